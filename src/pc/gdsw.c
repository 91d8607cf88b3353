/* gdsw: overlapping Schwarz with the energy-minimising coarse space of Dohrmann, Klawonn and Widlund.

   1. Split the interface of the closed subdomains into its vertices, edges and faces.
   2. Restrict the modes to each of them, which gives Z, and extend those into the interiors with the least energy,
      which gives Phi. Then Phi^T A Phi = Z^T S Z.
   3. With M = sum of R_i^T A_i^-1 R_i over the grown subdomains and Q = Phi (Phi^T A Phi)^-1 Phi^T, apply M + Q, or
      Q + (I - Q A) M (I - A Q).

   It needs no Neumann matrices, and both forms are definite whenever the matrix is. For a saddle point problem it is
   monolithic: each subdomain and the coarse space have both fields (Heinlein, Hochmuth and Klawonn). */
#include "driver/coarse_cycle.h"
#include "coarse/projection.h"
#include "driver/driver.h"
#include "operators/schwarz.h"
#include "pc/citations.h"
#include "problem/fields.h"
#include <petsc/private/pcimpl.h>

typedef struct {
  PCGDSWType        type;
  PCGDSWComposition composition;
} Options;

typedef struct {
  DDPrescription  user; /* without the Neumann matrices */
  DDSubstructures sub;
  DDClasses       classes;
  DDSchur         schur;
  DDProjection    coarse;
  DDSchwarz       schwarz;
  Vec             g, u, v, work; /* of the interface */
  Vec             r, zero;       /* of all unknowns */
} State;

/* The default type: full, or reduced for a saddle point problem. */
#define OPEN ((PCGDSWType)(PC_GDSW_REDUCED + 1))

static const DDOptionGroup OPTIONS = {sizeof(Options), &(const Options){OPEN, PC_GDSW_MULTIPLICATIVE}};
static const char *const TYPES[] = {"full", "reduced"}, *const COMPOSITIONS[] = {"additive", "multiplicative"};

/* Off the grid no lanes are lost with larger subdomains, and their overlap and their many classes cost less. */
static const PetscReal RAGGED_SIDES[3] = {256, 16, 10};

/* Near incompressibility the iterations fall faster with the number of subdomains than their cost grows. */
static const PetscReal INCOMPRESSIBLE_SIDE = 13;

static PCGDSWType TypeOf(const DD *dd)
{
  const PCGDSWType type = ((const Options *)dd->options)->type;

  return type != OPEN ? type : dd->problem.relaxed ? PC_GDSW_REDUCED : PC_GDSW_FULL;
}

/* Boxes and the user's sets stay closed by default. The ragged parts of a mesh need one more layer, which on nearly
   incompressible elasticity saves more than half the iterations. */
static PetscInt Overlap(const DDPrescription *user, const DDCover *closed)
{
  if (user->overlap >= 0 || user->asm_overlap >= 0) return PetscMax(DDCoverOverlap(user), 1);
  if (user->file) return PetscMax(closed->saved_overlap, 1);
  return closed->boxes || closed->given ? 1 : 2;
}

static PetscErrorCode GrowSubdomains(const DDSubstructures *sub, PetscInt overlap, DDCover *grown)
{
  const DDCover *closed = &sub->cover;
  const PetscInt n = closed->sets.n, entries = closed->sets.start[n];

  PetscFunctionBegin;
  if (closed->boxes) PetscCall(DDCoverFromCuts(sub->problem, &closed->cuts, overlap, grown));
  else {
    *grown = (DDCover){.sets.n = n, .overlap = overlap};
    PetscCall(DDMalloc1(n + 1, &grown->sets.start));
    PetscCall(DDMalloc1(entries + 1, &grown->sets.items));
    PetscCall(PetscArraycpy(grown->sets.start, closed->sets.start, n + 1));
    PetscCall(PetscArraycpy(grown->sets.items, closed->sets.items, entries));
    PetscCall(DDCoverNumber(sub->problem->matrix.comm, grown));
    PetscCall(DDCoverGrow(&sub->problem->matrix, overlap - 1, NULL, grown));
    grown->closed = closed;
  }
  grown->source = closed->source;
  grown->given  = closed->given;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A local problem with only a part of a constraint's row might be singular. So a dual unknown is interior only if all
   its row is, and stays in a grown subdomain only if all its row does. */
static PetscErrorCode CreateStructure(DD *dd, PetscBool saddle, PetscBool incompressible)
{
  State                 *s       = dd->data;
  DDSubstructuresRequest request = {
    {.user = &s->user, .closed = PETSC_TRUE}, PC_DD_SCALING_STIFFNESS, &dd->arithmetic, DDSetCoarseCycle};
  Vec *const interface[] = {&s->g, &s->u, &s->v, &s->work};
  char      *duals       = NULL;

  PetscFunctionBegin;
  PetscCheck(dd->prescription.overlap != 0, dd->problem.matrix.comm, PETSC_ERR_ARG_OUTOFRANGE,
             "gdsw needs subdomains that share an interface, and -pc_dd_overlap 0 makes them disjoint: use 1 or more");
  PetscCheck(!saddle || dd->prescription.overlap != 1, dd->problem.matrix.comm, PETSC_ERR_ARG_OUTOFRANGE,
             "For a saddle point problem gdsw needs whole constraints in its subdomains: use -pc_dd_overlap 2 or more");
  s->user         = dd->prescription;
  s->user.neumann = (DDObjects){0};
  PetscCall(PetscArraycpy(request.cover.side, dd->problem.grid && !saddle ? dd->method->side : RAGGED_SIDES, 3));
  if (incompressible && !dd->problem.grid) request.cover.side[2] = INCOMPRESSIBLE_SIDE;
  if (saddle) PetscCall(DDMatrixMarkDuals(&dd->problem.matrix, &duals));
  request.cover.duals = duals;
  PetscCall(DDSubstructuresCreate(&dd->problem, &request, &s->sub));
  PetscCall(DDClassesCreate(&s->sub.cover, &s->sub.patch, &s->sub.interface, &s->classes));
  PetscCall(DDSchurCreate(&s->sub, &s->schur));
  PetscCall(
    GrowSubdomains(&s->sub, PetscMax(Overlap(&dd->prescription, &s->sub.cover), saddle ? 2 : 1), &s->schwarz.cover));
  if (saddle) PetscCall(DDCoverTrim(&dd->problem.matrix, duals, &s->schwarz.cover));
  s->sub.request.cover.duals = NULL;
  PetscCall(DDFree(duals));
  PetscCall(DDSchwarzCreate(&dd->problem, &dd->arithmetic, PETSC_FALSE, &s->schwarz));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(interface); k++)
    PetscCall(DDCreateVec(s->sub.interface.map, interface[k]));
  PetscCall(DDCreateVec(dd->problem.matrix.map, &s->r));
  PetscCall(DDCreateVec(dd->problem.matrix.map, &s->zero));
  PetscCall(VecZeroEntries(s->zero));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  State     *s         = dd->data;
  Vec *const vectors[] = {&s->g, &s->u, &s->v, &s->work, &s->r, &s->zero};

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  PetscCall(DDSchwarzDestroy(&s->schwarz));
  PetscCall(DDProjectionDestroy(&s->coarse));
  PetscCall(DDSchurDestroy(&s->schur));
  PetscCall(DDClassesDestroy(&s->classes));
  PetscCall(DDSubstructuresDestroy(&s->sub));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  const Options *options  = dd->options;
  State         *s        = dd->data;
  PetscBool      outdated = PETSC_FALSE, saddle = DDMatrixIsSaddlePoint(&dd->problem.matrix);
  PetscReal      moduli = 0;

  PetscFunctionBegin;
  PetscCheck(!saddle || options->type != PC_GDSW_FULL, dd->problem.matrix.comm, PETSC_ERR_SUP,
             "The full coarse space of gdsw is not stable for a saddle point problem: use -pc_gdsw_type reduced");
  if (s->sub.cover.matis) PetscCall(DDCoverIsOutdated(&dd->problem, &s->sub.request.cover, &s->sub.cover, &outdated));
  if (outdated || saddle) PetscCall(Reset(dd));
  if (!saddle) PetscCall(DDProblemModulusRatio(&dd->problem, &moduli));
  if (!s->zero) PetscCall(CreateStructure(dd, saddle, (PetscBool)(moduli > DD_STIFF_VOLUME)));
  dd->cover = &s->schwarz.cover;
  if (saddle) PetscCall(DDSubstructuresRelax(&s->sub));
  if (saddle) PetscCall(DDPatchDropRows(&s->schwarz.patch));
  DDChoosePrecision(dd, saddle);
  PetscCall(DDSubstructuresWeigh(&s->sub));
  PetscCall((TypeOf(dd) == PC_GDSW_FULL ? DDBasisOfClasses : DDBasisOfRoots)(&s->sub, &s->classes, &s->coarse.basis));
  /* The coarse problem of a nearly incompressible body is one too, and a few cycles are far from solving it. */
  s->coarse.solver.demand = saddle ? DD_COARSE_EXACT : moduli > DD_STIFF_VOLUME ? DD_COARSE_CLOSE : DD_COARSE_ROUGH;
  s->coarse.coarse_only   = PETSC_TRUE;
  PetscCall(DDProjectionSetUp(&s->schur, (PetscBool)(options->composition == PC_GDSW_MULTIPLICATIVE), &s->coarse));
  PetscCall(DDPatchDropRows(&s->sub.patch));
  PetscCall(DDSchwarzFactor(&s->schwarz));
  dd->coarse = &s->coarse.solver;
  DDEnlistSolver(dd, &s->schwarz.solver);
  DDEnlistSolver(dd, &s->schur.solver);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A Phi vanishes in the interiors, and Phi^T A is Z^T S on the interface values. So the products with A become products
   with S: x = M (b - S Q g) with the condensed b in g, and u is the coarse correction of x. */
static PetscErrorCode SolveBalanced(State *s, const DDSchwarzStep *step, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(DDProjectionBalance(&s->coarse, step->transpose, s->g, s->v, s->work));
  PetscCall(VecAXPY(s->v, -1, s->g));
  PetscCall(DDInterfaceExtend(&s->sub.interface, s->v, s->r));
  PetscCall(VecAXPY(s->r, 1, b));
  PetscCall(DDSchwarzAdd(&s->schwarz, step, s->r, x));
  PetscCall(DDInterfaceRestrict(&s->sub.interface, x, s->v));
  PetscCall(VecCopy(s->v, s->u));
  PetscCall(DDProjectionCorrect(&s->coarse, step->transpose, s->g, s->u, s->work));
  PetscCall(VecAXPY(s->u, -1, s->v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  const DDSchwarzStep step = {.transpose = transpose, .damping = 1};
  State              *s    = dd->data;
  const PetscBool     multiplicative =
    (PetscBool)(s->coarse.solver.ksp && ((Options *)dd->options)->composition == PC_GDSW_MULTIPLICATIVE);

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(x));
  if (!multiplicative) PetscCall(DDSchwarzAdd(&s->schwarz, &step, b, x));
  if (!s->coarse.solver.ksp) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDProjectionCondense(&s->coarse, transpose, b, s->g));
  PetscCall(VecZeroEntries(s->u));
  PetscCall(multiplicative ? SolveBalanced(s, &step, b, x) : DDProjectionAdd(&s->coarse, transpose, s->g, s->u));
  PetscCall(DDProjectionExtend(&s->coarse, transpose, s->zero, s->u, s->r));
  PetscCall(VecAXPY(x, 1, s->r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  const State *s       = dd->data;
  PetscInt     classes = s->classes.unknowns.n;

  PetscFunctionBegin;
  PetscCall(DDReduceInts(dd->problem.matrix.comm, MPI_SUM, 1, &classes));
  PetscCall(PetscViewerASCIIPrintf(viewer, "interface unknowns: %" PetscInt_FMT "; classes: %" PetscInt_FMT "\n",
                                   s->sub.interface.map->N, classes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCGDSWSetType - Sets the coarse space of gdsw

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- type - `PC_GDSW_FULL` or `PC_GDSW_REDUCED`

  Options Database Key:
. -pc_gdsw_type <full,reduced> - the same

  Level: intermediate

  Note:
  The default is reduced for a saddle point problem, and full otherwise.

.seealso: `PCGDSWGetType()`, `PCGDSWSetComposition()`
@*/
PetscErrorCode PCGDSWSetType(PC pc, PCGDSWType type)
{
  return DDSetChoice(pc, __func__, type, PC_GDSW_REDUCED, &OPTIONS, offsetof(Options, type));
}

/*@
  PCGDSWGetType - Gets the coarse space of gdsw

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. type - `PC_GDSW_FULL` or `PC_GDSW_REDUCED`

  Level: intermediate

  Note:
  If none was set, this is the default for the matrix of the last set-up, and full before the first.

.seealso: `PCGDSWSetType()`
@*/
PetscErrorCode PCGDSWGetType(PC pc, PCGDSWType *type)
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  PetscCall(DDGetSetting(pc, &OPTIONS, offsetof(Options, type), sizeof *type, type));
  if (*type == OPEN) *type = settings->in_use && ((DD *)pc->data)->problem.relaxed ? PC_GDSW_REDUCED : PC_GDSW_FULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCGDSWSetComposition - Sets how gdsw combines the local solves with the coarse correction

  Logically Collective

  Input Parameters:
+ pc          - the preconditioner
- composition - `PC_GDSW_ADDITIVE` or `PC_GDSW_MULTIPLICATIVE`

  Options Database Key:
. -pc_gdsw_composition <additive,multiplicative> - the same

  Level: intermediate

  Note:
  The default is multiplicative.

.seealso: `PCGDSWGetComposition()`, `PCGDSWSetType()`
@*/
PetscErrorCode PCGDSWSetComposition(PC pc, PCGDSWComposition composition)
{
  return DDSetChoice(pc, __func__, composition, PC_GDSW_MULTIPLICATIVE, &OPTIONS, offsetof(Options, composition));
}

/*@
  PCGDSWGetComposition - Gets how gdsw combines the local solves with the coarse correction

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. composition - `PC_GDSW_ADDITIVE` or `PC_GDSW_MULTIPLICATIVE`

  Level: intermediate

.seealso: `PCGDSWSetComposition()`
@*/
PetscErrorCode PCGDSWGetComposition(PC pc, PCGDSWComposition *composition)
{
  return DDGetSetting(pc, &OPTIONS, offsetof(Options, composition), sizeof *composition, composition);
}

static PetscErrorCode ReadOptions(PC pc PETSC_UNUSED, void *values, DDOptionItems PetscOptionsObject)
{
  Options *options = values;

  PetscFunctionBegin;
  PetscCall(DDOptionsChoice("-pc_gdsw_type",
                            "Coarse vectors on all vertices, edges and faces, or one set for each vertex",
                            "PCGDSWSetType", TYPES, &options->type));
  PetscCall(DDOptionsChoice("-pc_gdsw_composition", "How the coarse correction joins the subdomain solves",
                            "PCGDSWSetComposition", COMPOSITIONS, &options->composition));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  const Options *options = dd->options;

  return PetscViewerASCIIPrintf(viewer, "coarse space: %s; composition: %s\n", TYPES[TypeOf(dd)],
                                COMPOSITIONS[options->composition]);
}

/* It has parts of both families, and so is one of its own. */
static const DDFamily FAMILY = {sizeof(State), SetUp, Apply, ViewParts, Reset};

const DDMethod DDMethodGDSW = {
  .name         = PCGDSW,
  .description  = "Overlapping Schwarz with an energy-minimising coarse space",
  .citation     = DD_CITE_DOHRMANN_KLAWONN_WIDLUND,
  .family       = &FAMILY,
  .rescales     = PETSC_TRUE,
  .side         = {256, 16, 6},
  .options      = &OPTIONS,
  .read_options = ReadOptions,
  .view         = View,
};
