/* The cycle over swept levels. */
#include "driver/swept.h"

/* A cheap level gets two cycles, since their error would otherwise add up over the levels. Level l may then take the
   l-th power of this fraction of the finest level's work, which keeps the total proportional to the size.
   With waves a second cycle can halve the iterations, so each level may take what the one above it could. */
static const PetscReal WORK_DECAY = 0.7;

/* Work is that of the busiest rank in a sweep. On a level with several ranks, each sweep comes with two or three rounds
   of messages, of 5 microseconds each: the time of so many operations. */
static const PetscReal LATENCY = 2.5e4;

PetscErrorCode DDSweptSetUp(DD *dd, PetscInt l, DDSweptLevel levels[])
{
  DDLevel        *level = &((DDMultilevel *)dd->data)->hierarchy.levels[l];
  const DDMatrix *m     = &level->problem->matrix;
  DDSweptLevel   *own   = &levels[l];

  PetscFunctionBegin;
  if (!level->r) {
    PetscCall(DDMultilevelAggregates(dd, l, DD_DENSE_LARGEST, &own->cover));
    if (!level->convective) PetscCall(DDSweepPutOuterFirst(m, &own->cover)); /* a flow keeps its order */
    PetscCall(DDCreateVec(m->map, &level->r));
  }
  PetscCall(DDSweepSetUp(m, &own->cover, level->convective, &dd->arithmetic, &own->sweep));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweptChooseCycles(DD *dd, PetscInt first, PetscReal finest, DDSweptLevel levels[])
{
  const DDMultilevel *m     = dd->data;
  const PetscInt      count = DDMultilevelSmoothed(m);
  const PetscBool     waves = (PetscBool)(m->hierarchy.levels->waves.present || dd->settings->within_waves);
  PetscReal           work[DD_MAX_LEVELS] = {finest}, visits = 1;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < count; l++)
    work[l] += (PetscReal)levels[l].sweep.set.flops + (levels[l].sweep.far_count > 0 ? LATENCY : 0);
  PetscCall(DDReduceReals(dd->problem.matrix.comm, MPIU_MAX, count, work));
  for (PetscInt l = first; l < count; l++) {
    if (2 * visits * work[l] > work[0] * PetscPowRealInt(WORK_DECAY, waves ? l - 1 : l)) continue;
    visits *= 2;
    PetscCall(DDCreateVec(levels[l].sweep.matrix->map, &levels[l].b));
    PetscCall(DDCreateVec(levels[l].sweep.matrix->map, &levels[l].x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweptSolve(DD *dd, DDSweptLevel levels[], PetscInt l, PetscBool transpose)
{
  DDHierarchy        *h     = &((DDMultilevel *)dd->data)->hierarchy;
  DDLevel            *level = &h->levels[l];
  const DDSweptLevel *own   = &levels[l];

  PetscFunctionBegin;
  if (l + 1 == h->count) PetscCall(DDCoarseSolve(&h->solver, transpose, level->b, level->x));
  else PetscCall(DDSweptCycle(dd, levels, l, 1, transpose, level->b, level->x));
  if (!own->b) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecScale(level->x, DD_RELAXATION));
  PetscCall(DDMatrixResidual(&level->problem->matrix, transpose, level->b, level->x, own->b));
  PetscCall(DDSweptCycle(dd, levels, l, 1, transpose, own->b, own->x));
  PetscCall(VecAXPY(level->x, DD_RELAXATION, own->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweptCycle(DD *dd, DDSweptLevel levels[], PetscInt l, PetscReal factor, PetscBool transpose, Vec b,
                            Vec x)
{
  DDHierarchy *h     = &((DDMultilevel *)dd->data)->hierarchy;
  DDSweep     *sweep = &levels[l].sweep;

  PetscFunctionBegin;
  PetscCall(DDSweepForwards(sweep, transpose, b, x, h->levels[l].r));
  if (l + 1 < h->count) {
    PetscCall(DDHierarchyRestrict(h, l, transpose, h->levels[l].r));
    if (factor != 1) PetscCall(VecScale(h->levels[l + 1].b, factor));
    PetscCall(DDSweptSolve(dd, levels, l + 1, transpose));
    PetscCall(DDHierarchyInterpolate(h, l, transpose, x));
  }
  PetscCall(DDSweepBackwards(sweep, transpose, b, x, h->levels[l].r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweptDestroy(DDSweptLevel levels[])
{
  PetscFunctionBegin;
  for (DDSweptLevel *level = levels; level < levels + DD_MAX_LEVELS; level++) {
    PetscCall(DDSweepDestroy(&level->sweep));
    PetscCall(DDCoverDestroy(&level->cover));
    PetscCall(VecDestroy(&level->b));
    PetscCall(VecDestroy(&level->x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
