/* wras: overlapping Schwarz with weights and a coarse correction (Loisel, Nabben and Szyld).

       M = theta * sum of R_i^T [W_i] A_i^-1 [W_i] R_i

   The variant says which of the two weights are there. The coarse correction C is the same method on the next level,
   or by default a cycle of sweeps on levels of aggregates, down to an exact solve. The compositions are M + C; C and
   then M on the residual; and the adjoint of M, C and M. */
#include "driver/coarse_cycle.h"
#include "driver/overlapping.h"
#include "pc/citations.h"
#include "pc/transmission.h"
#include "pc/wras.h"
#include "problem/residual_block.h"

/* The harmonic vectors of a subdomain, by default. */
static const PetscInt VECTORS = 30;

static PetscReal Safeguard(const DD *dd, PetscInt l)
{
  return DDWRASComposition(dd) == PC_WRAS_COMPOSITION_SYMMETRIC ? ((DDWRAS *)dd->state)->safeguard[l] : 1;
}

/* On the user's own sets and with one level, this is PCASM's operator, which knows nothing of Dirichlet rows. */
static PetscBool KeepsFixedRows(const DD *dd)
{
  const DDSettings *s = dd->settings;

  return (PetscBool)(s->subdomains.given &&
                     (((DDWRASOptions *)dd->options)->coarse_space == PC_WRAS_COARSE_NONE || s->options.levels == 1));
}

static PetscErrorCode FindSource(const DD *dd, const DDCoarseSpace **source)
{
  const PCWRASCoarseSpace space = ((DDWRASOptions *)dd->options)->coarse_space;

  PetscFunctionBegin;
  PetscCall(DDHierarchyFindSpace(&dd->problem, &dd->settings->interpolations, source));
  PetscCheck(space != PC_WRAS_COARSE_GRID || *source != NULL, dd->problem.matrix.comm, PETSC_ERR_ARG_WRONGSTATE,
             "-pc_wras_coarse_space grid needs a DMDA, a refined DMPlex or PCDDSetInterpolations(): without one, use "
             "smoothed_aggregation");
  if (space == PC_WRAS_COARSE_NONE || space == PC_WRAS_COARSE_HARMONIC) *source = NULL;
  else if (space == PC_WRAS_COARSE_PARTITION_OF_UNITY) *source = &DDSpaceUnity;
  else if (space == PC_WRAS_COARSE_SMOOTHED_AGGREGATION || *source == NULL) *source = &DDSpaceAggregation;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsHarmonic(const DD *dd)
{
  return (PetscBool)(((DDWRASOptions *)dd->options)->coarse_space == PC_WRAS_COARSE_HARMONIC);
}

static DDWeightKind WeightKind(const DD *dd, PetscInt l)
{
  const DDWRASOptions *o = dd->options;

  if (DDWRASVariants[o->type].cores) return DD_WEIGHTS_CORE;
  if (l == 0 && dd->settings->weights.given) return DD_WEIGHTS_USER;
  if (o->weights == PC_WRAS_WEIGHTS_AUTO && IsHarmonic(dd)) return DD_WEIGHTS_CORE;
  /* Taking the two ends of a stiff spring from different subdomains would stretch it. */
  if (o->weights == PC_WRAS_WEIGHTS_AUTO && ((DDWRAS *)dd->state)->schwarz[l].incomplete.on) return DD_WEIGHTS_COUNTING;
  if (o->weights == PC_WRAS_WEIGHTS_AUTO)
    return ((DDWRAS *)dd->state)->schwarz[l].cover.irregular ? DD_WEIGHTS_STIFFNESS : DD_WEIGHTS_COUNTING;
  return o->weights == PC_WRAS_WEIGHTS_STIFFNESS ? DD_WEIGHTS_STIFFNESS
         : o->weights == PC_WRAS_WEIGHTS_LINEAR  ? DD_WEIGHTS_LINEAR
                                                 : DD_WEIGHTS_COUNTING;
}

static PetscErrorCode Weigh(DD *dd, PetscInt l, PetscBool fresh)
{
  const PCWRASType  type      = ((DDWRASOptions *)dd->options)->type;
  const DDWeighting weighting = {WeightKind(dd, l), (PetscBool)(type == PC_WRAS_WRASH), &dd->prescription};

  PetscFunctionBegin;
  if ((DDWRASVariants[type].input || DDWRASVariants[type].output) && (fresh || weighting.kind == DD_WEIGHTS_STIFFNESS))
    PetscCall(DDSchwarzWeigh(&((DDWRAS *)dd->state)->schwarz[l], &weighting));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateLevel(DD *dd, PetscInt l)
{
  const DDWRASOptions *o       = dd->options;
  DDMultilevel        *m       = dd->data;
  DDWRAS              *w       = dd->state;
  DDSchwarz           *schwarz = &w->schwarz[l];
  PetscInt             q       = 1;

  PetscFunctionBegin;
  PetscCall(DDMultilevelCover(dd, l, &schwarz->cover));
  if (l == 0) PetscCall(DDTransmissionGet(dd, &schwarz->robin));
  if (l == 0 && o->robin) schwarz->robin.on = PETSC_TRUE;
  PetscCall(DDSchwarzCreate(m->hierarchy.levels[l].problem, &dd->arithmetic,
                            (PetscBool)(o->type == PC_WRAS_MULTIPLICATIVE), schwarz));
  if (o->damping < 0) PetscCall(DDPatchMostShared(&schwarz->patch, &q));
  w->damping[l] = o->damping < 0 ? 1 / (PetscReal)q : o->damping;
  PetscCall(DDCreateVec(schwarz->problem->matrix.map, &m->hierarchy.levels[l].r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On a coarse level of aggregates, sweeps are cheaper than overlap and gain more. They are the default for a definite
   matrix. Incomplete factors need them: they serve stiff springs, which the coarse levels inherit and weights would
   stretch. */
static PetscBool IsSwept(const DD *dd, PetscInt l)
{
  const DDWRASOptions *o      = dd->options;
  const DDMatrix      *m      = &dd->problem.matrix;
  const DDLevel       *levels = ((DDMultilevel *)dd->data)->hierarchy.levels;

  if (l == 0 || !m->hermitian || o->type_given || !DDLevelIsAlgebraic(&levels[l])) return PETSC_FALSE;
  return (PetscBool)(((DDWRAS *)dd->state)->schwarz[0].incomplete.on ||
                     (o->composition == PC_WRAS_COMPOSITION_AUTO && m->duals == 0 && !levels->waves.present));
}

/* A second cycle on level 1 gains nothing, since the one Schwarz step on level 0 limits the convergence. */
static PetscErrorCode ChooseCycles(DD *dd)
{
  const DDMatrix *m     = &dd->problem.matrix;
  DDWRAS         *w     = dd->state;
  PetscInt        first = 2;

  PetscFunctionBegin;
  while (first < DDMultilevelSmoothed(dd->data) && !IsSwept(dd, first)) first++;
  if (first < DDMultilevelSmoothed(dd->data))
    PetscCall(DDSweptChooseCycles(
      dd, first, 2 * (PetscReal)m->csr.own.start[m->n] + (PetscReal)w->schwarz[0].dense.flops, w->swept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One level takes none, unless it has colours or is composed with its adjoint. A Krylov method may yet ask for that if
   the matrix is Hermitian. */
static PetscBool TakesResiduals(const DD *dd)
{
  const PCWRASComposition composition = DDWRASComposition(dd);

  if (DDWRASVariant(dd) == PC_WRAS_MULTIPLICATIVE || composition == PC_WRAS_COMPOSITION_SYMMETRIC) return PETSC_TRUE;
  return (PetscBool)(composition != PC_WRAS_COMPOSITION_ADDITIVE && (((DDMultilevel *)dd->data)->hierarchy.count > 1 ||
                                                                     IsHarmonic(dd) || dd->problem.matrix.hermitian));
}

static PetscErrorCode SetUp(DD *dd)
{
  DDMultilevel   *m          = dd->data;
  DDWRAS         *w          = dd->state;
  const PetscBool prescribed = DDCoverIsPrescribed(&dd->prescription);
  const PetscBool first      = (PetscBool)(m->hierarchy.count == 0);
  DDLevelRequest  request    = {.grid_ratio = 2, .cover = &w->schwarz[0].cover};

  PetscFunctionBegin;
  w->fitted  = PETSC_FALSE;
  w->verdict = DD_DEFINITE;
  for (PetscInt l = 0; l < DD_MAX_LEVELS; l++) w->safeguard[l] = 1;
  PetscCall(FindSource(dd, &request.space));
  request.leave_grid = (PetscBool)(!prescribed && ((DDWRASOptions *)dd->options)->coarse_space == PC_WRAS_COARSE_AUTO);
  /* Boxes with overlap are wide enough to smooth the centred differences that coarse grids make of convection. */
  request.keep_coarse = (PetscBool)!dd->problem.matrix.hermitian;
  if (IsHarmonic(dd) || ((DDWRASOptions *)dd->options)->robin)
    PetscCall(DDCoverLarge(dd, IsHarmonic(dd), &w->schwarz[0].cover));
  PetscCall(DDChooseLocalFactors(dd, &w->schwarz[0]));
  if (prescribed || request.space == &DDSpaceUnity) PetscCall(DDMultilevelCover(dd, 0, &w->schwarz[0].cover));
  request.cuts = DDMultilevelUserCuts(dd, request.cover);
  PetscCall(DDMultilevelSetUpLevels(dd, request));
  if (IsHarmonic(dd)) DDChoosePrecision(dd, PETSC_TRUE);
  if (TakesResiduals(dd)) PetscCall(DDMatrixKeepValues(&dd->problem.matrix, dd->arithmetic.single));
  for (PetscInt l = 0; l < DDMultilevelSmoothed(m); l++) {
    const PetscBool fresh = (PetscBool)!w->schwarz[l].problem;

    if (first ? IsSwept(dd, l) : w->swept[l].sweep.matrix != NULL) {
      PetscCall(DDSweptSetUp(dd, l, w->swept));
      DDEnlistDense(dd, &w->swept[l].sweep.set);
      continue;
    }
    if (fresh) PetscCall(CreateLevel(dd, l));
    PetscCall(DDSchwarzFactor(&w->schwarz[l]));
    PetscCall(Weigh(dd, l, fresh));
    DDEnlistSolver(dd, &w->schwarz[l].solver);
    DDEnlistDense(dd, &w->schwarz[l].dense);
  }
  if (first) PetscCall(ChooseCycles(dd));
  if (!IsHarmonic(dd)) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscInt vectors = ((DDWRASOptions *)dd->options)->vectors;
  PetscCall(DDHarmonicSetUp(w->schwarz, &dd->balance, vectors > 0 ? vectors : VECTORS, DDSetCoarseCycle, &w->harmonic));
  if (w->harmonic.solver.failed) dd->failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x += M (b - A x), colour after colour, with r as room. The adjoint swaps the weights and reverses the colours. */
static PetscErrorCode Smooth(DD *dd, PetscInt l, PetscBool adjoint, PetscBool transpose, PetscBool from_zero,
                             DDOperand b, DDOperand x, DDOperand r)
{
  DDWRAS          *w       = dd->state;
  DDSchwarz       *schwarz = &w->schwarz[l];
  const PCWRASType type    = DDWRASVariant(dd);
  const PetscBool  input = DDWRASVariants[type].input, output = DDWRASVariants[type].output;
  DDSchwarzStep    step = {adjoint ? output : input, adjoint ? input : output, transpose, 0,
                        w->damping[l] * Safeguard(dd, l)};

  PetscFunctionBegin;
  if (from_zero) PetscCall(DDOperandClear(x));
  for (PetscInt c = 0; c < schwarz->colours; c++, from_zero = PETSC_FALSE) {
    const DDOperand load = from_zero ? b : r;

    step.colour = adjoint ? schwarz->colours - 1 - c : c;
    if (!from_zero) PetscCall(DDOperandResidual(&schwarz->problem->matrix, transpose, b, x, r));
    PetscCall(b.vec ? DDSchwarzAdd(schwarz, &step, load.vec, x.vec)
                    : DDSchwarzAddBlock(schwarz, &step, load.block, x.block));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveSubdomains(DD *dd, PetscInt l, PetscBool transpose, Vec b, Vec x)
{
  DDSweep  *sweep = &((DDWRAS *)dd->state)->swept[l].sweep;
  const Vec r     = ((DDMultilevel *)dd->data)->hierarchy.levels[l].r;

  PetscFunctionBegin;
  if (!sweep->matrix)
    PetscFunctionReturn(
      Smooth(dd, l, transpose, transpose, PETSC_TRUE, DDOperandOf(b), DDOperandOf(x), DDOperandOf(r)));
  PetscCall(DDSweepForwards(sweep, transpose, b, x, r));
  PetscCall(DDSweepBackwards(sweep, transpose, b, x, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Is the level below l swept, or the coarsest? */
static PetscBool IsLastOverlapping(const DD *dd, PetscInt l)
{
  return (PetscBool)(l + 2 == ((DDMultilevel *)dd->data)->hierarchy.count ||
                     ((DDWRAS *)dd->state)->swept[l + 1].sweep.matrix);
}

/* Transposing a cycle reverses its steps and takes the adjoint of each. */
static PetscErrorCode Cycle(DD *dd, PetscInt l, PetscBool transpose, DDOperand b, DDOperand x, DDOperand r)
{
  DDHierarchy    *h         = &((DDMultilevel *)dd->data)->hierarchy;
  DDWRAS         *w         = dd->state;
  const DDLevel  *level     = &h->levels[l];
  const PetscBool symmetric = (PetscBool)(DDWRASComposition(dd) == PC_WRAS_COMPOSITION_SYMMETRIC),
                  coarse    = (PetscBool)(l + 1 < h->count || IsHarmonic(dd));
  const PetscBool before = (PetscBool)(symmetric || transpose), after = (PetscBool)(symmetric || !transpose);
  const DDOperand load = before ? r : b;

  PetscFunctionBegin;
  if (before) PetscCall(Smooth(dd, l, PETSC_TRUE, transpose, PETSC_TRUE, b, x, r));
  if (coarse) PetscCall(before ? DDOperandResidual(&level->problem->matrix, transpose, b, x, r) : DDOperandClear(x));
  if (IsHarmonic(dd)) PetscCall(DDHarmonicCorrect(&w->harmonic, transpose, load.vec, x.vec));
  else if (coarse && IsLastOverlapping(dd, l)) PetscCall(DDSweptCorrect(dd, w->swept, l, 1, transpose, load, x));
  else if (coarse) {
    PetscCall(DDHierarchyRestrict(h, l, transpose, load.vec));
    PetscCall(Cycle(dd, l + 1, transpose, DDOperandOf(level[1].b), DDOperandOf(level[1].x), DDOperandOf(level[1].r)));
    PetscCall(DDHierarchyInterpolate(h, l, transpose, x.vec));
  }
  if (after) PetscCall(Smooth(dd, l, PETSC_FALSE, transpose, (PetscBool)(!before && !coarse), b, x, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  const Vec r = ((DDMultilevel *)dd->data)->hierarchy.levels[0].r;

  PetscFunctionBegin;
  if (DDWRASComposition(dd) != PC_WRAS_COMPOSITION_ADDITIVE)
    PetscFunctionReturn(Cycle(dd, 0, transpose, DDOperandOf(b), DDOperandOf(x), DDOperandOf(r)));
  PetscCall(DDMultilevelAdditive(dd, SolveSubdomains, transpose, b, x));
  if (IsHarmonic(dd)) PetscCall(DDHarmonicCorrect(&((DDWRAS *)dd->state)->harmonic, transpose, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Dense records above swept levels of aggregates, which is the default off the grid. */
static PetscBool TakesBlocks(const DD *dd)
{
  const DDHierarchy *h = &((DDMultilevel *)dd->data)->hierarchy;

  return (PetscBool)(DDWRASComposition(dd) != PC_WRAS_COMPOSITION_ADDITIVE && h->count > 1 &&
                     h->levels[0].space == &DDSpaceAggregation && ((DDWRAS *)dd->state)->schwarz[0].is_dense &&
                     IsLastOverlapping(dd, 0));
}

static PetscErrorCode ApplyBlock(DD *dd, DDOperand b, DDOperand x, DDOperand work)
{
  return Cycle(dd, 0, PETSC_FALSE, b, x, work);
}

static PetscErrorCode PreSolve(DD *dd, KSP ksp)
{
  return DDWRASPreSolve(dd, ksp, SolveSubdomains);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  const DDWRASOptions *o = dd->options;
  const DDWRAS        *w = dd->state;
  const char          *weights =
    DDWRASVariants[o->type].cores ||
        (WeightKind(dd, 0) == DD_WEIGHTS_CORE && DDWRASVariants[o->type].input + DDWRASVariants[o->type].output > 0)
               ? "0 or 1"
             : !DDWRASVariants[o->type].input && !DDWRASVariants[o->type].output ? "none"
             : dd->settings->weights.given
               ? "the user's"
               : DDWRASWeightNames[!dd->ready || o->weights != PC_WRAS_WEIGHTS_AUTO ? o->weights
                                   : WeightKind(dd, 0) == DD_WEIGHTS_STIFFNESS      ? PC_WRAS_WEIGHTS_STIFFNESS
                                                                                    : PC_WRAS_WEIGHTS_COUNTING];

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "variant: %s; weights: %s; composition: %s; coarse space: %s\n",
                                   DDWRASTypeNames[o->type], weights, DDWRASCompositionNames[DDWRASComposition(dd)],
                                   DDWRASSpaceNames[o->coarse_space]));
  if (DDWRASVariant(dd) != o->type)
    PetscCall(
      PetscViewerASCIIPrintf(viewer, "  the symmetric composition would be indefinite, so the variant in use is as\n"));
  if (dd->ready)
    PetscCall(PetscViewerASCIIPrintf(viewer, "damping: %g; colours: %" PetscInt_FMT "\n",
                                     (double)(w->damping[0] * Safeguard(dd, 0)), w->schwarz[0].colours));
  if (dd->ready) PetscCall(DDTransmissionView(&w->schwarz[0].robin, viewer));
  if (dd->ready && IsHarmonic(dd))
    PetscCall(PetscViewerASCIIPrintf(viewer, "harmonic vectors: %" PetscInt_FMT " for each subdomain; condition: %s\n",
                                     w->harmonic.vectors, w->harmonic.galerkin ? "Galerkin's" : "least squares"));
  if (dd->ready && IsHarmonic(dd)) PetscCall(DDCoarseSolverView(&w->harmonic.solver, viewer));
  if (dd->ready) PetscCall(DDSchwarzViewIncomplete(&w->schwarz[0], viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  PetscFunctionBegin;
  PetscCall(DDHarmonicDestroy(&((DDWRAS *)dd->state)->harmonic));
  PetscCall(DDSweptDestroy(((DDWRAS *)dd->state)->swept));
  for (PetscInt l = 0; l < DD_MAX_LEVELS; l++) PetscCall(DDSchwarzDestroy(&((DDWRAS *)dd->state)->schwarz[l]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodWRAS = {
  .name             = PCWRAS,
  .alias            = "pcwras",
  .description      = "Weighted overlapping Schwarz",
  .citation         = DD_CITE_LOISEL_NABBEN_SZYLD,
  .family           = &DDFamilyMultilevel,
  .rescales         = PETSC_TRUE,
  .finds_modes      = PETSC_TRUE,
  .side             = {16, 4, 3},
  .size             = sizeof(DDWRAS),
  .options          = &DDWRASGroup,
  .setup            = SetUp,
  .apply            = Apply,
  .apply_block      = ApplyBlock,
  .takes_blocks     = TakesBlocks,
  .reset            = Reset,
  .read_options     = DDWRASReadOptions,
  .view             = View,
  .presolve         = PreSolve,
  .keeps_fixed_rows = KeepsFixedRows,
};

/* The settings of wras that dd chooses among: their names, their options, and what else differs. */
#define PRESET(words, settings, ...)                                                                                   \
  {                                                                                                                    \
    .name = PCWRAS words, .family = &DDFamilyMultilevel, .side = {16, 4, 3}, .size = sizeof(DDWRAS),                   \
    .options =                                                                                                         \
      &(const DDOptionGroup){sizeof(DDWRASOptions),                                                                    \
                             &(const DDWRASOptions){.weights = PC_WRAS_WEIGHTS_AUTO, .damping = 1, settings}},         \
    .setup = SetUp, .apply = Apply, .reset = Reset, .view = View, .presolve = PreSolve, __VA_ARGS__                    \
  }

const DDMethod DDMethodSymmetricWRAS =
  PRESET(" -pc_wras_composition symmetric", .composition = PC_WRAS_COMPOSITION_SYMMETRIC, .finds_modes = PETSC_TRUE);
const DDMethod DDMethodIncomplete = PRESET(" -pc_dd_local_fill 1 -pc_wras_coarse_space none",
                                           .coarse_space = PC_WRAS_COARSE_NONE, .incomplete = PETSC_TRUE, .fill = 1);
const DDMethod DDMethodIncompleteLevels =
  PRESET(" -pc_dd_local_fill 1", .coarse_space = PC_WRAS_COARSE_AUTO, .incomplete = PETSC_TRUE, .fill = 1);
const DDMethod DDMethodHarmonic =
  PRESET(" -pc_wras_coarse_space harmonic", .coarse_space = PC_WRAS_COARSE_HARMONIC, .dearer = 9);

#define ROBIN(space) .type = PC_WRAS_RAS, .coarse_space = space, .robin = PETSC_TRUE

const DDMethod DDMethodRobin =
  PRESET(" -pc_wras_type ras -pc_wras_transmission robin -pc_dd_levels 1 -pc_dd_overlap 2 -pc_dd_subdomain_size 1000",
         ROBIN(PC_WRAS_COARSE_NONE), .dearer = 1);
const DDMethod DDMethodRobinHarmonic =
  PRESET(" -pc_wras_coarse_space harmonic -pc_wras_transmission robin", ROBIN(PC_WRAS_COARSE_HARMONIC), .dearer = 9);
