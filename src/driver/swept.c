/* The cycle over swept levels. */
#include "driver/swept.h"
#include "problem/residual_block.h"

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

/* What a coarse level works on. The last two are the b and x of its second cycle. */
enum {
  B,
  X,
  R,
  REST,
  CORRECTION,
  OPERANDS
};

/* The level's own vectors; or new blocks, which are freed with the first. */
static PetscErrorCode GetOperands(const DDLevel *level, const DDSweptLevel *own, PetscBool blocks, DDOperand v[])
{
  const Vec     vectors[OPERANDS] = {level->b, level->x, level->r, own->b, own->x};
  const DDHalo *halo              = &level->problem->matrix.halo;
  DDBlockRow   *room              = NULL;

  PetscFunctionBegin;
  if (blocks) PetscCall(DDMalloc1(OPERANDS * (size_t)halo->size + 1, &room));
  for (size_t k = 0; k < OPERANDS; k++)
    v[k] = blocks ? (DDOperand){NULL, room + k * (size_t)halo->size, halo->n} : DDOperandOf(vectors[k]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The backward sweep of a block works in spare, which saves a copy if that is b. */
static PetscErrorCode Cycle(DD *dd, DDSweptLevel levels[], PetscInt l, PetscReal factor, PetscBool transpose,
                            const DDOperand v[], DDOperand spare)
{
  DDSweep *sweep = &levels[l].sweep;

  PetscFunctionBegin;
  PetscCall(v[B].vec ? DDSweepForwards(sweep, transpose, v[B].vec, v[X].vec, v[R].vec)
                     : DDSweepBlock(sweep, PETSC_FALSE, v[B].block, v[X].block, v[R].block));
  if (l + 1 < ((DDMultilevel *)dd->data)->hierarchy.count)
    PetscCall(DDSweptCorrect(dd, levels, l, factor, transpose, v[R], v[X]));
  PetscCall(v[B].vec ? DDSweepBackwards(sweep, transpose, v[B].vec, v[X].vec, v[R].vec)
                     : DDSweepBlock(sweep, PETSC_TRUE, v[B].block, v[X].block, spare.block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(DD *dd, DDSweptLevel levels[], PetscInt l, PetscBool transpose, const DDOperand v[])
{
  DDHierarchy *h = &((DDMultilevel *)dd->data)->hierarchy;

  PetscFunctionBegin;
  if (l + 1 < h->count) PetscCall(Cycle(dd, levels, l, 1, transpose, v, v[levels[l].b ? R : B]));
  else if (v[B].vec) PetscCall(DDCoarseSolve(&h->solver, transpose, v[B].vec, v[X].vec));
  else PetscCall(DDHierarchySolveBlock(h, v[B].block, v[X].block));
  if (!levels[l].b) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDOperandScale(v[X], DD_RELAXATION));
  PetscCall(DDOperandResidual(&h->levels[l].problem->matrix, transpose, v[B], v[X], v[REST]));
  PetscCall(DDSweptCycle(dd, levels, l, 1, transpose, v[REST], v[CORRECTION], v[R]));
  PetscCall(DDOperandAdd(v[X], DD_RELAXATION, v[CORRECTION]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweptCycle(DD *dd, DDSweptLevel levels[], PetscInt l, PetscReal factor, PetscBool transpose,
                            DDOperand b, DDOperand x, DDOperand r)
{
  return Cycle(dd, levels, l, factor, transpose, (const DDOperand[]){b, x, r}, b);
}

PetscErrorCode DDSweptCorrect(DD *dd, DDSweptLevel levels[], PetscInt l, PetscReal factor, PetscBool transpose,
                              DDOperand r, DDOperand x)
{
  DDHierarchy *h = &((DDMultilevel *)dd->data)->hierarchy;
  DDOperand    v[OPERANDS];

  PetscFunctionBegin;
  PetscCall(GetOperands(&h->levels[l + 1], &levels[l + 1], (PetscBool)!r.vec, v));
  PetscCall(r.vec ? DDHierarchyRestrict(h, l, transpose, r.vec) : DDHierarchyRestrictBlock(h, l, r.block, v[B].block));
  PetscCall(DDOperandScale(v[B], factor));
  PetscCall(Solve(dd, levels, l + 1, transpose, v));
  PetscCall(r.vec ? DDHierarchyInterpolate(h, l, transpose, x.vec)
                  : DDHierarchyInterpolateBlock(h, l, v[B].block, v[X].block, x.block));
  PetscCall(DDFree(v[B].block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweptSolve(DD *dd, DDSweptLevel levels[], PetscInt l)
{
  DDOperand v[OPERANDS];

  PetscFunctionBegin;
  PetscCall(GetOperands(&((DDMultilevel *)dd->data)->hierarchy.levels[l], &levels[l], PETSC_FALSE, v));
  PetscCall(Solve(dd, levels, l, PETSC_FALSE, v));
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
