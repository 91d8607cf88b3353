/* Moving a block of vectors between the levels. Smoothed aggregation and grids do all columns at once, and any other
   coarse space one after the other. */
#include "multilevel/hierarchy.h"

DD_INLINE PetscReal Entry(const DDProlongator *P, size_t item)
{
  return P->single ? P->single[item] : P->values[item];
}

DD_INLINE void Transfer(const DDProlongator *P, PetscBool restricting, DDBlockRow fine[], DDBlockRow coarse[],
                        PetscInt k)
{
  for (size_t i = 0; i < (size_t)P->rows; i++) {
    DDBlockRow row;

    DDBlockScale(&row, restricting && P->scaling ? P->scaling[i] : 1, fine + i);
    for (size_t e = i * DD_ROW_WIDTH; e < (i + 1) * DD_ROW_WIDTH; e++)
      for (PetscInt m = 0; m < k; m++) {
        const PetscReal p = Entry(P, e * (size_t)k + (size_t)m);

        if (restricting) DDBlockAdd(coarse + P->index[e] * k + m, p, &row);
        else DDBlockAdd(&row, p, coarse + P->index[e] * k + m);
      }
    if (!restricting) DDBlockScale(fine + i, 1, &row);
  }
}

DD_CLONED static void TransferRows(const DDProlongator *P, PetscBool restricting, DDBlockRow fine[],
                                   DDBlockRow coarse[])
{
  if (restricting) DD_WITH_MODES(P->modes, Transfer, P, PETSC_TRUE, fine, coarse);
  else DD_WITH_MODES(P->modes, Transfer, P, PETSC_FALSE, fine, coarse);
}

static PetscErrorCode TransferAtOnce(const DDProlongator *P, PetscBool restricting, DDBlockRow fine[],
                                     DDBlockRow coarse[])
{
  const PetscInt owned = P->halo.n * P->modes;
  DDBlockRow    *wide; /* over the halo and the empty places */

  PetscFunctionBegin;
  PetscCall(DDCalloc1((P->halo.size + DD_ROW_WIDTH) * P->modes, &wide));
  if (!restricting) {
    PetscCall(PetscArraycpy(wide, coarse, owned));
    PetscCall(DDBlockCombine(&P->halo, P->modes, MPI_OP_NULL, wide));
  }
  TransferRows(P, restricting, fine, wide);
  if (restricting) {
    PetscCall(DDBlockCombine(&P->halo, P->modes, MPIU_SUM, wide));
    PetscCall(PetscArraycpy(coarse, wide, owned));
  }
  PetscCall(DDFree(wide));
  PetscCall(PetscLogFlops(2 * DD_COLUMNS * DD_ROW_WIDTH * (double)P->rows * (double)P->modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool GoesByColumns(const DDLevel *level)
{
  return (PetscBool)(level->space != &DDSpaceAggregation && level->space != &DDSpaceGrid);
}

PetscErrorCode DDHierarchyRestrictBlock(DDHierarchy *h, PetscInt l, DDBlockRow r[], DDBlockRow coarse_b[])
{
  DDLevel *level = &h->levels[l];

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_TRANSFER));
  if (level->space == &DDSpaceAggregation)
    PetscCall(TransferAtOnce(level->convective ? &level->restrictor : &level->prolongator, PETSC_TRUE, r, coarse_b));
  if (level->space == &DDSpaceGrid) PetscCall(DDTensorRestrictBlock(&level->tensor, r, coarse_b));
  for (PetscInt c = 0; c < DD_COLUMNS && GoesByColumns(level); c++) {
    PetscCall(DDBlockGetColumn(r, c, level->r));
    PetscCall(level->space->restriction(level, PETSC_FALSE, level->r, level[1].b));
    PetscCall(DDBlockSetColumn(coarse_b, c, level[1].b));
  }
  PetscCall(DDLogEnd(DD_EVENT_TRANSFER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHierarchyInterpolateBlock(DDHierarchy *h, PetscInt l, const DDBlockRow coarse_b[],
                                           DDBlockRow coarse_x[], DDBlockRow x[])
{
  DDLevel        *level = &h->levels[l];
  const DDMatrix *m     = &level[1].problem->matrix;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_TRANSFER));
  for (PetscInt k = 0; k < m->fixed_rows.count && l + 2 < h->count; k++) {
    const PetscInt i = m->fixed_rows.items[k];

    DDBlockScale(coarse_x + i, 1 / m->diagonal[i], coarse_b + i);
  }
  if (level->space == &DDSpaceAggregation) PetscCall(TransferAtOnce(&level->prolongator, PETSC_FALSE, x, coarse_x));
  if (level->space == &DDSpaceGrid) {
    const DDList *fixed = &level->problem->matrix.fixed_rows;

    PetscCall(DDTensorInterpolateBlock(&level->tensor, coarse_x, x));
    for (PetscInt k = 0; k < fixed->count; k++) DDBlockClear(x + fixed->items[k]);
  }
  for (PetscInt c = 0; c < DD_COLUMNS && GoesByColumns(level); c++) {
    PetscCall(DDBlockGetColumn(coarse_x, c, level[1].x));
    PetscCall(DDBlockGetColumn(x, c, level->r));
    PetscCall(level->space->interpolation(level, PETSC_FALSE, level[1].x, level->r));
    PetscCall(DDBlockSetColumn(x, c, level->r));
  }
  PetscCall(DDLogEnd(DD_EVENT_TRANSFER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHierarchySolveBlock(DDHierarchy *h, const DDBlockRow b[], DDBlockRow x[])
{
  const DDLevel *last = &h->levels[h->count - 1];

  PetscFunctionBegin;
  for (PetscInt c = 0; c < DD_COLUMNS; c++) {
    PetscCall(DDBlockGetColumn(b, c, last->b));
    PetscCall(DDCoarseSolve(&h->solver, PETSC_FALSE, last->b, last->x));
    PetscCall(DDBlockSetColumn(x, c, last->x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
