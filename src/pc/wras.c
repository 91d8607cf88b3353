/* wras: overlapping Schwarz with weights and a coarse correction (Loisel, Nabben and Szyld).

       M = theta * sum of R_i^T [W_i] A_i^-1 [W_i] R_i

   The variant says which of the two weights are there. The coarse correction C is the same method on the next level,
   down to an exact solve. The compositions are M + C; C and then M on the residual; and the adjoint of M, C and M. */
#include "pc/wras.h"
#include "pc/citations.h"

static const struct {
  PetscBool input, output, cores;
} VARIANTS[] = {
  [PC_WRAS_WRAS]           = {PETSC_FALSE, PETSC_TRUE, PETSC_FALSE},
  [PC_WRAS_WASH]           = {PETSC_TRUE, PETSC_FALSE, PETSC_FALSE},
  [PC_WRAS_WRASH]          = {PETSC_TRUE, PETSC_TRUE, PETSC_FALSE},
  [PC_WRAS_RAS]            = {PETSC_FALSE, PETSC_TRUE, PETSC_TRUE},
  [PC_WRAS_RASH]           = {PETSC_TRUE, PETSC_TRUE, PETSC_TRUE},
  [PC_WRAS_AS]             = {PETSC_FALSE, PETSC_FALSE, PETSC_FALSE},
  [PC_WRAS_MULTIPLICATIVE] = {PETSC_FALSE, PETSC_FALSE, PETSC_FALSE},
};

static PetscBool IsSymmetric(PCWRASType type)
{
  return (PetscBool)(VARIANTS[type].input == VARIANTS[type].output && type != PC_WRAS_MULTIPLICATIVE);
}

/* The variant in use. Additive Schwarz takes over if the default symmetric composition turns out indefinite. */
static PCWRASType Variant(const DD *dd)
{
  const DDMultilevel *m = dd->data;

  return m->symmetric_ksp && m->definiteness == DD_INDEFINITE ? PC_WRAS_AS : dd->settings->options.wras_type;
}

static PCWRASComposition Composition(const DD *dd)
{
  const DDOptions *o = &dd->settings->options;

  if (o->wras_composition != PC_WRAS_COMPOSITION_AUTO) return o->wras_composition;
  if (IsSymmetric(Variant(dd))) return PC_WRAS_COMPOSITION_ADDITIVE;
  return ((DDMultilevel *)dd->data)->symmetric_ksp ? PC_WRAS_COMPOSITION_SYMMETRIC : PC_WRAS_COMPOSITION_MULTIPLICATIVE;
}

/* On the user's own sets and with one level, this is PCASM's operator, which knows nothing of Dirichlet rows. */
static PetscBool KeepsFixedRows(const DDSettings *s)
{
  return (PetscBool)(s->subdomains.given &&
                     (s->options.wras_coarse_space == PC_WRAS_COARSE_NONE || s->options.levels == 1));
}

static PetscErrorCode FindSource(const DD *dd, DDLevelSource *source)
{
  const PCWRASCoarseSpace space = dd->settings->options.wras_coarse_space;

  PetscFunctionBegin;
  PetscCall(DDHierarchyFindSource(&dd->problem, source));
  PetscCheck(space != PC_WRAS_COARSE_GRID || *source != DD_LEVELS_NONE, dd->problem.matrix.comm,
             PETSC_ERR_ARG_WRONGSTATE,
             "-pc_wras_coarse_space grid needs a DMDA, a refined DMPlex or PCDDSetInterpolations(): without one, use "
             "smoothed_aggregation");
  if (space == PC_WRAS_COARSE_NONE) *source = DD_LEVELS_NONE;
  else if (space == PC_WRAS_COARSE_PARTITION_OF_UNITY) *source = DD_LEVELS_SUBDOMAINS;
  else if (space == PC_WRAS_COARSE_SMOOTHED_AGGREGATION || *source == DD_LEVELS_NONE) *source = DD_LEVELS_AGGREGATION;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateLevel(DD *dd, PetscInt l)
{
  const DDOptions *o       = &dd->settings->options;
  DDMultilevel    *m       = dd->data;
  DDSchwarz       *schwarz = &m->schwarz[l];
  DDWeightKind     kind    = o->wras_weights == PC_WRAS_WEIGHTS_LINEAR ? DD_WEIGHTS_LINEAR : DD_WEIGHTS_COUNTING;
  PetscInt         q       = 1;

  PetscFunctionBegin;
  PetscCall(DDMultilevelCover(dd, l));
  PetscCall(
    DDSchwarzCreate(m->hierarchy.levels[l].problem, (PetscBool)(o->wras_type == PC_WRAS_MULTIPLICATIVE), schwarz));
  if (l == 0 && dd->settings->weights.given) kind = DD_WEIGHTS_USER;
  if (VARIANTS[o->wras_type].cores) kind = DD_WEIGHTS_CORE;
  if (VARIANTS[o->wras_type].input || VARIANTS[o->wras_type].output)
    PetscCall(DDSchwarzWeigh(schwarz, kind, (PetscBool)(o->wras_type == PC_WRAS_WRASH)));
  if (o->damping < 0) PetscCall(DDPatchMostShared(&schwarz->patch, &q));
  m->damping[l] = o->damping < 0 ? 1 / (PetscReal)q : o->damping;
  PetscCall(DDCreateVec(schwarz->problem->matrix.map, &m->hierarchy.levels[l].r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  DDMultilevel      *m       = dd->data;
  DDHierarchyRequest request = {.ratio = 2, .cover = &m->schwarz[0].cover};

  PetscFunctionBegin;
  m->definiteness = DD_UNTESTED;
  PetscCall(FindSource(dd, &request.source));
  PetscCall(DDMultilevelCover(dd, 0));
  request.cuts = DDMultilevelUserCuts(dd);
  PetscCall(DDMultilevelSetUpLevels(dd, &request));
  for (PetscInt l = 0; l < DDMultilevelSmoothed(m); l++) {
    if (!m->schwarz[l].problem) PetscCall(CreateLevel(dd, l));
    PetscCall(DDSchwarzFactor(&m->schwarz[l], "dd_local_"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x += M (b - A x), colour after colour. The adjoint swaps the weights and reverses the colours. */
static PetscErrorCode Smooth(DD *dd, PetscInt l, PetscBool adjoint, PetscBool transpose, PetscBool from_zero, Vec b,
                             Vec x)
{
  DDMultilevel    *m       = dd->data;
  DDSchwarz       *schwarz = &m->schwarz[l];
  const PCWRASType type    = Variant(dd);
  const PetscBool  input = VARIANTS[type].input, output = VARIANTS[type].output;
  DDSchwarzStep    step = {adjoint ? output : input, adjoint ? input : output, transpose, 0, m->damping[l]};
  Vec              r    = m->hierarchy.levels[l].r;

  PetscFunctionBegin;
  if (from_zero) PetscCall(VecZeroEntries(x));
  for (PetscInt c = 0; c < schwarz->colours; c++, from_zero = PETSC_FALSE) {
    step.colour = adjoint ? schwarz->colours - 1 - c : c;
    if (!from_zero) PetscCall(DDMatrixResidual(&schwarz->problem->matrix, transpose, b, x, r));
    PetscCall(DDSchwarzAdd(schwarz, &step, from_zero ? b : r, x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveSubdomains(DD *dd, PetscInt l, PetscBool transpose, Vec b, Vec x)
{
  return Smooth(dd, l, transpose, transpose, PETSC_TRUE, b, x);
}

/* Transposing a cycle reverses its steps and takes the adjoint of each. */
static PetscErrorCode Cycle(DD *dd, PetscInt l, PetscBool transpose, Vec b, Vec x)
{
  DDHierarchy    *h         = &((DDMultilevel *)dd->data)->hierarchy;
  DDLevel        *level     = &h->levels[l];
  const PetscBool symmetric = (PetscBool)(Composition(dd) == PC_WRAS_COMPOSITION_SYMMETRIC),
                  coarse    = (PetscBool)(l + 1 < h->count);
  const PetscBool before = (PetscBool)(symmetric || transpose), after = (PetscBool)(symmetric || !transpose);

  PetscFunctionBegin;
  if (before) PetscCall(Smooth(dd, l, PETSC_TRUE, transpose, PETSC_TRUE, b, x));
  if (coarse) {
    PetscCall(before ? DDMatrixResidual(&level->problem->matrix, transpose, b, x, level->r) : VecZeroEntries(x));
    PetscCall(DDHierarchyRestrict(h, l, before ? level->r : b));
    if (l + 2 < h->count) PetscCall(Cycle(dd, l + 1, transpose, level[1].b, level[1].x));
    else PetscCall(DDCoarseSolve(&h->solver, transpose, level[1].b, level[1].x));
    PetscCall(DDHierarchyInterpolate(h, l, x));
  }
  if (after) PetscCall(Smooth(dd, l, PETSC_FALSE, transpose, (PetscBool)(!before && !coarse), b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  if (Composition(dd) == PC_WRAS_COMPOSITION_ADDITIVE)
    return DDMultilevelAdditive(dd, SolveSubdomains, transpose, b, x);
  return Cycle(dd, 0, transpose, b, x);
}

/* The symmetric composition is definite if M reduces the energy of every error. Weights that vary where the local
   solutions differ can spoil that: across a wide overlap, or inside a stiff inclusion. A short run of CG finds out. */
static PetscErrorCode TestDefiniteness(DD *dd)
{
  DDMultilevel   *m        = dd->data;
  const PetscBool plain    = (PetscBool)(dd->cover->boxes && !DDCoverIsPrescribed(dd->settings) &&
                                      dd->cover->overlap == 1 && dd->problem.matrix.contrast < 100);
  PetscBool       definite = PETSC_TRUE;

  PetscFunctionBegin;
  m->definiteness = DD_DEFINITE;
  if (!plain && !dd->failed && dd->problem.matrix.hermitian && Variant(dd) != PC_WRAS_MULTIPLICATIVE)
    PetscCall(DDMultilevelIsDefinite(dd, &definite));
  if (definite) PetscFunctionReturn(PETSC_SUCCESS);
  m->definiteness = DD_INDEFINITE;
  PetscCall(PetscInfo(dd->pc, "The symmetric composition is indefinite: using additive Schwarz\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Chebyshev is mostly a smoother in multigrid, perhaps under CG: it gets the symmetric default, but no complaint. */
static PetscErrorCode PreSolve(DD *dd, KSP ksp)
{
  const DDOptions *o    = &dd->settings->options;
  const MPI_Comm   comm = dd->problem.matrix.comm;
  DDMultilevel    *m    = dd->data;
  PetscBool        needs, prefers;
  KSPType          type;

  PetscFunctionBegin;
  PetscCall(KSPGetType(ksp, &type));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &needs, KSPCG, KSPMINRES, KSPSYMMLQ, KSPCR, KSPGROPPCG,
                                      KSPPIPECG, KSPPIPECGRR, KSPPIPELCG, KSPPIPEPRCG, KSPPIPECG2, KSPPIPECR, KSPNASH,
                                      KSPSTCG, KSPGLTR, KSPQCG, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &prefers, KSPCHEBYSHEV, KSPFCG, KSPPIPEFCG, ""));
  m->symmetric_ksp = (PetscBool)(needs || (prefers && !o->wras_type_given));
  if (!needs) PetscFunctionReturn(PETSC_SUCCESS);
  if (o->wras_composition == PC_WRAS_COMPOSITION_AUTO && !IsSymmetric(o->wras_type) && m->definiteness == DD_UNTESTED)
    PetscCall(TestDefiniteness(dd));
  PetscCheck(
    Composition(dd) == PC_WRAS_COMPOSITION_SYMMETRIC ||
      (IsSymmetric(Variant(dd)) && (Composition(dd) == PC_WRAS_COMPOSITION_ADDITIVE || m->hierarchy.count == 1)),
    comm, PETSC_ERR_ARG_INCOMP,
    "-ksp_type %s needs a symmetric preconditioner, and -pc_wras_type %s with the %s composition is not: use "
    "-pc_wras_composition symmetric, or -ksp_type gmres",
    type, DDWRASTypes[o->wras_type], DDWRASCompositions[Composition(dd)]);
  if (o->wras_type_given && o->wras_composition == PC_WRAS_COMPOSITION_AUTO && !IsSymmetric(o->wras_type) &&
      !m->warned) {
    m->warned = PETSC_TRUE;
    PetscCall(PetscFPrintf(comm, PETSC_STDERR,
                           "PCDD warning: -pc_wras_type %s is not symmetric, so under -ksp_type %s it is composed with "
                           "its adjoint. Say -pc_wras_composition symmetric to agree, or use -ksp_type gmres.\n",
                           DDWRASTypes[o->wras_type], type));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  const DDOptions    *o       = &dd->settings->options;
  const DDMultilevel *m       = dd->data;
  const char         *weights = VARIANTS[o->wras_type].cores                                      ? "0 or 1"
                                : !VARIANTS[o->wras_type].input && !VARIANTS[o->wras_type].output ? "none"
                                : dd->settings->weights.given                                     ? "the user's"
                                                              : DDWRASWeights[o->wras_weights];

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "variant: %s; weights: %s; composition: %s; coarse space: %s\n",
                                   DDWRASTypes[o->wras_type], weights, DDWRASCompositions[Composition(dd)],
                                   DDWRASCoarseSpaces[o->wras_coarse_space]));
  if (Variant(dd) != o->wras_type)
    PetscCall(
      PetscViewerASCIIPrintf(viewer, "  the symmetric composition would be indefinite, so the variant in use is as\n"));
  if (dd->ready)
    PetscCall(PetscViewerASCIIPrintf(viewer, "damping: %g; colours: %" PetscInt_FMT "\n", (double)m->damping[0],
                                     m->schwarz[0].colours));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodWRAS = {
  .name             = PCWRAS,
  .alias            = "pcwras",
  .description      = "Weighted overlapping Schwarz",
  .citation         = DD_CITE_LOISEL_NABBEN_SZYLD,
  .family           = &DDFamilyMultilevel,
  .side             = {16, 4, 3},
  .setup            = SetUp,
  .apply            = Apply,
  .options          = DDWRASOptions,
  .view             = View,
  .presolve         = PreSolve,
  .keeps_fixed_rows = KeepsFixedRows,
};
