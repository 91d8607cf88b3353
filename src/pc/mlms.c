/* mlms: multilevel multiplicative Schwarz on small disjoint subdomains.

   1. Sweep forwards through the subdomains of the level, solving each on the latest residual.
   2. Correct on the next coarser level, by the same method; the coarsest is solved exactly.
   3. Sweep backwards.

   The subdomains are aggregates along the strong couplings. A sweep reduces the energy of every error, so the method is
   definite whenever the matrix is, whatever the coarse spaces. So new values that differ little from a multiple of the
   old ones keep all the coarse levels, and only the finest sweep is made again. */
#include "driver/multilevel.h"
#include "multilevel/galerkin_probe.h"
#include "operators/sweep.h"
#include "pc/citations.h"

/* A cheap level gets two cycles, since their error would otherwise add up over the levels. Level l may then take the
   l-th power of this fraction of the finest level's work, which keeps the total proportional to the size. */
static const PetscReal WORK_DECAY = 0.7;

/* Work is that of the busiest rank in a sweep. On a level with several ranks, each sweep comes with two or three rounds
   of messages, of 5 microseconds each: the time of so many operations. */
static const PetscReal LATENCY = 2.5e4;

/* The two cycles are steps of Richardson's iteration with this factor, which suits eigenvalues from 0.6 to 1. Any
   factor below 2 keeps them definite. */
static const PetscReal RELAXATION = 1.25;

typedef struct {
  DDCover cover;
  DDSweep sweep;
  Vec     b, x; /* of the second cycle, on a level that has one */
} Level;

typedef struct {
  Level     levels[DD_MAX_LEVELS];
  PetscReal multiple; /* if the coarse levels were kept: the matrix over the one that they were made for; else 0 */
  uint64_t  modes;    /* a hash of this rank's modes at that time */
} State;

static PetscErrorCode SetUpLevel(DD *dd, PetscInt l)
{
  DDLevel        *level = &((DDMultilevel *)dd->data)->hierarchy.levels[l];
  const DDMatrix *m     = &level->problem->matrix;
  Level          *own   = &((State *)dd->state)->levels[l];

  PetscFunctionBegin;
  if (!level->r) {
    PetscCall(DDMultilevelAggregates(dd, l, DD_DENSE_LARGEST, &own->cover));
    if (!level->convective) PetscCall(DDSweepPutOuterFirst(m, &own->cover)); /* a flow keeps its order */
    PetscCall(DDCreateVec(m->map, &level->r));
  }
  PetscCall(DDSweepSetUp(m, &own->cover, level->convective, &dd->arithmetic, &own->sweep));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseCycles(DD *dd)
{
  const DDMultilevel *m                   = dd->data;
  const PetscInt      count               = DDMultilevelSmoothed(m);
  Level              *levels              = ((State *)dd->state)->levels;
  PetscReal           work[DD_MAX_LEVELS] = {0}, visits = 1;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < count; l++)
    work[l] = (PetscReal)levels[l].sweep.set.flops + (levels[l].sweep.far_count > 0 ? LATENCY : 0);
  PetscCall(DDReduceReals(dd->problem.matrix.comm, MPIU_MAX, count, work));
  for (PetscInt l = 1; l < count; l++) {
    if (2 * visits * work[l] > work[0] * PetscPowRealInt(WORK_DECAY, l)) continue;
    visits *= 2;
    PetscCall(DDCreateVec(levels[l].sweep.matrix->map, &levels[l].b));
    PetscCall(DDCreateVec(levels[l].sweep.matrix->map, &levels[l].x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveCoarse(DD *dd, PetscInt l, PetscBool transpose);

static uint64_t HashModes(const DDProblem *p)
{
  uint64_t hash = (uint64_t)p->modes.count;

  for (size_t k = 0; p->modes.values && k < (size_t)p->matrix.n * (size_t)p->modes.count; k++) {
    const double value = (double)p->modes.values[k];
    uint64_t     bits;

    memcpy(&bits, &value, sizeof bits);
    hash += DDMix(bits + k);
  }
  return hash;
}

/* Levels that the user laid down are always Galerkin's, and a level of single nodes stands for a direct solver. */
static PetscErrorCode TryKeepingLevels(DD *dd)
{
  DDHierarchy *h     = &((DDMultilevel *)dd->data)->hierarchy;
  State       *state = dd->state;
  PetscBool    unfit;

  PetscFunctionBegin;
  state->multiple = 0;
  if (h->count < 2 || h->request.levels > 0 || h->levels[0].space != &DDSpaceAggregation ||
      h->levels[0].aggregates.single_nodes || h->levels[0].waves.present || !dd->problem.matrix.symmetric ||
      dd->problem.singular != h->levels[1].problem->singular || dd->polls_solvers)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDProblemFindModes(&dd->problem));
  DDChoosePrecision(dd, PETSC_FALSE);
  unfit = (PetscBool)(HashModes(&dd->problem) != state->modes || h->solver.failed ||
                      dd->arithmetic.single != state->levels[0].sweep.set.single);
  PetscCall(DDAnyRank(dd->problem.matrix.comm, &unfit));
  if (!unfit) PetscCall(DDGalerkinProbeRough(h, &state->multiple));
  if (state->multiple == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SolveCoarse(dd, 1, PETSC_FALSE));
  PetscCall(DDGalerkinProbeSmooth(h, &state->multiple));
  if (state->multiple > 0) PetscCall(PetscInfo(dd->pc, "The values have changed little: keeping the coarse levels\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  State         *state   = dd->state;
  DDLevelRequest request = {.grid_ratio = 2, .leave_grid = PETSC_TRUE};

  PetscFunctionBegin;
  PetscCall(DDRefuseSaddlePoint(dd));
  PetscCall(DDHierarchyFindSpace(&dd->problem, &dd->settings->interpolations, &request.space));
  if (!request.space) request.space = &DDSpaceAggregation;
  PetscCall(TryKeepingLevels(dd));
  if (state->multiple == 0) {
    PetscCall(DDMultilevelSetUpLevels(dd, request));
    state->modes = HashModes(&dd->problem);
  }
  for (PetscInt l = 0; l < DDMultilevelSmoothed(dd->data); l++) {
    if (l == 0 || state->multiple == 0) PetscCall(SetUpLevel(dd, l));
    DDEnlistDense(dd, &state->levels[l].sweep.set);
  }
  if (!dd->cover) PetscCall(ChooseCycles(dd));
  dd->cover = &state->levels[0].cover;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the right-hand side of the level below l is multiplied by. */
static PetscReal CoarseFactor(const DD *dd, PetscInt l)
{
  const State *state = dd->state;

  return l == 0 && state->multiple > 0 ? 1 / state->multiple : 1;
}

static PetscErrorCode Cycle(DD *dd, PetscInt l, PetscBool transpose, Vec b, Vec x);

static PetscErrorCode SolveCoarse(DD *dd, PetscInt l, PetscBool transpose)
{
  DDHierarchy *h     = &((DDMultilevel *)dd->data)->hierarchy;
  DDLevel     *level = &h->levels[l];
  const Level *own   = &((State *)dd->state)->levels[l];

  PetscFunctionBegin;
  if (l + 1 == h->count) PetscCall(DDCoarseSolve(&h->solver, transpose, level->b, level->x));
  else PetscCall(Cycle(dd, l, transpose, level->b, level->x));
  if (!own->b) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecScale(level->x, RELAXATION));
  PetscCall(DDMatrixResidual(&level->problem->matrix, transpose, level->b, level->x, own->b));
  PetscCall(Cycle(dd, l, transpose, own->b, own->x));
  PetscCall(VecAXPY(level->x, RELAXATION, own->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cycle(DD *dd, PetscInt l, PetscBool transpose, Vec b, Vec x)
{
  DDHierarchy *h     = &((DDMultilevel *)dd->data)->hierarchy;
  DDSweep     *sweep = &((State *)dd->state)->levels[l].sweep;

  PetscFunctionBegin;
  PetscCall(DDSweepForwards(sweep, transpose, b, x, h->levels[l].r));
  if (l + 1 < h->count) {
    PetscCall(DDHierarchyRestrict(h, l, transpose, h->levels[l].r));
    if (CoarseFactor(dd, l) != 1) PetscCall(VecScale(h->levels[l + 1].b, CoarseFactor(dd, l)));
    PetscCall(SolveCoarse(dd, l + 1, transpose));
    PetscCall(DDHierarchyInterpolate(h, l, transpose, x));
  }
  PetscCall(DDSweepBackwards(sweep, transpose, b, x, h->levels[l].r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  return Cycle(dd, 0, transpose, b, x);
}

/* Cycle() on blocks, with the steps of SolveCoarse(). It uses up b, which saves a copy, unless keep is set. */
static PetscErrorCode CycleBlock(DD *dd, PetscInt l, PetscBool keep, DDBlockRow b[], DDBlockRow x[], DDBlockRow r[])
{
  DDHierarchy *h   = &((DDMultilevel *)dd->data)->hierarchy;
  const Level *own = &((State *)dd->state)->levels[l];
  DDBlockRow  *coarse_b;

  PetscFunctionBegin;
  PetscCall(DDSweepBlock(&own->sweep, PETSC_FALSE, b, x, r));
  if (l + 1 < h->count) {
    const DDHalo *halo = &h->levels[l + 1].problem->matrix.halo;

    PetscCall(DDMalloc1(5 * (size_t)halo->size + 1, &coarse_b));
    DDBlockRow *coarse_x = coarse_b + halo->size, *work = coarse_x + halo->size;
    DDBlockRow *rest = work + halo->size, *correction = rest + halo->size;

    PetscCall(DDHierarchyRestrictBlock(h, l, r, coarse_b));
    for (PetscInt i = 0; i < halo->n && CoarseFactor(dd, l) != 1; i++)
      DDBlockScale(coarse_b + i, CoarseFactor(dd, l), coarse_b + i);
    if (l + 2 == h->count) PetscCall(DDHierarchySolveBlock(h, coarse_b, coarse_x));
    else PetscCall(CycleBlock(dd, l + 1, (PetscBool)(own[1].b != NULL), coarse_b, coarse_x, work));
    if (own[1].b) {
      for (PetscInt i = 0; i < halo->n; i++) DDBlockScale(coarse_x + i, RELAXATION, coarse_x + i);
      PetscCall(DDHierarchyResidualBlock(h, l + 1, coarse_b, coarse_x, rest));
      PetscCall(CycleBlock(dd, l + 1, PETSC_FALSE, rest, correction, work));
      for (PetscInt i = 0; i < halo->n; i++) DDBlockAdd(coarse_x + i, RELAXATION, correction + i);
    }
    PetscCall(DDHierarchyInterpolateBlock(h, l, coarse_b, coarse_x, x));
    PetscCall(DDFree(coarse_b));
  }
  PetscCall(DDSweepBlock(&own->sweep, PETSC_TRUE, b, x, keep ? r : b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyBlock(DD *dd, DDBlockRow b[], DDBlockRow x[], DDBlockRow work[])
{
  return CycleBlock(dd, 0, PETSC_FALSE, b, x, work);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  PetscInt twice = 0;

  for (PetscInt l = 0; l < DD_MAX_LEVELS; l++) twice += ((State *)dd->state)->levels[l].b != NULL;
  return PetscViewerASCIIPrintf(viewer, "levels with two cycles: %" PetscInt_FMT "\n", twice);
}

static PetscErrorCode Reset(DD *dd)
{
  Level *levels = ((State *)dd->state)->levels;

  PetscFunctionBegin;
  for (Level *level = levels; level < levels + DD_MAX_LEVELS; level++) {
    PetscCall(DDSweepDestroy(&level->sweep));
    PetscCall(DDCoverDestroy(&level->cover));
    PetscCall(VecDestroy(&level->b));
    PetscCall(VecDestroy(&level->x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodMLMS = {
  .name        = PCMLMS,
  .description = "Multilevel multiplicative Schwarz",
  .citation    = DD_CITE_DRYJA_WIDLUND,
  .family      = &DDFamilyMultilevel,
  .rescales    = PETSC_TRUE,
  .finds_modes = PETSC_TRUE,
  .size        = sizeof(State),
  .setup       = SetUp,
  .apply       = Apply,
  .apply_block = ApplyBlock,
  .reset       = Reset,
  .view_parts  = ViewParts,
};
