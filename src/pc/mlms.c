/* mlms: multilevel multiplicative Schwarz on small disjoint subdomains.

   1. Sweep forwards through the subdomains of the level, solving each on the latest residual.
   2. Correct on the next coarser level, by the same method; the coarsest is solved exactly.
   3. Sweep backwards.

   The subdomains are aggregates along the strong couplings. A sweep reduces the energy of every error, so the method is
   definite whenever the matrix is, whatever the coarse spaces. So new values that differ little from a multiple of the
   old ones keep all the coarse levels, and only the finest sweep is made again. */
#include "driver/swept.h"
#include "multilevel/galerkin_probe.h"
#include "pc/citations.h"

typedef struct {
  DDSweptLevel levels[DD_MAX_LEVELS];
  PetscReal    multiple; /* if the coarse levels were kept: the matrix over the one that they were made for; else 0 */
  uint64_t     modes;    /* a hash of this rank's modes at that time */
} State;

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
  PetscCall(DDSweptSolve(dd, state->levels, 1));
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
    if (l == 0 || state->multiple == 0) PetscCall(DDSweptSetUp(dd, l, state->levels));
    DDEnlistDense(dd, &state->levels[l].sweep.set);
  }
  if (!dd->cover) PetscCall(DDSweptChooseCycles(dd, 1, 0, state->levels));
  dd->cover = &state->levels[0].cover;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cycle(DD *dd, PetscBool transpose, DDOperand b, DDOperand x, DDOperand r)
{
  State *state = dd->state;

  return DDSweptCycle(dd, state->levels, 0, state->multiple > 0 ? 1 / state->multiple : 1, transpose, b, x, r);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  const Vec r = ((DDMultilevel *)dd->data)->hierarchy.levels[0].r;

  return Cycle(dd, transpose, DDOperandOf(b), DDOperandOf(x), DDOperandOf(r));
}

static PetscErrorCode ApplyBlock(DD *dd, DDOperand b, DDOperand x, DDOperand work)
{
  return Cycle(dd, PETSC_FALSE, b, x, work);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  PetscInt twice = 0;

  for (PetscInt l = 0; l < DD_MAX_LEVELS; l++) twice += ((State *)dd->state)->levels[l].b != NULL;
  return PetscViewerASCIIPrintf(viewer, "levels with two cycles: %" PetscInt_FMT "\n", twice);
}

static PetscErrorCode Reset(DD *dd)
{
  return DDSweptDestroy(((State *)dd->state)->levels);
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
