/* The solve of a dense record on a block of vectors. The vector unit runs across the columns. */
#ifndef PCDD_DENSE_BLOCK_H
#define PCDD_DENSE_BLOCK_H

#include "local/dense.h"
#include "support/block.h"

/* t = U^-1 D^-1 L^-1 t, four rows at a time. */
DD_INLINE void DDDenseSolveBlock(const DDDenseView *v, DDBlockRow t[], int single)
{
  DDBlockRow sums[DD_QUAD];

  for (PetscInt i = v->padded - DD_QUAD; i >= 0; i -= DD_QUAD) {
    for (int r = 0; r < DD_QUAD; r++) DDBlockClear(sums + r);
    for (PetscInt j = 0, at = i * (i + DD_QUAD) / 2; j < PetscMin(i + DD_QUAD, v->n); j++, at += DD_QUAD)
      for (int r = 0; r < DD_QUAD; r++)
        DDBlockAdd(sums + r, DDDenseValue(v->sides[0].factor, (size_t)(at + r), single), t + j);
    for (int r = 0; r < DD_QUAD; r++) DDBlockScale(t + i + r, v->inverse[i + r], sums + r);
  }
  for (PetscInt j = 0; j < v->padded; j += DD_QUAD) {
    for (int c = 0; c < DD_QUAD; c++) DDBlockClear(sums + c);
    for (PetscInt i = j; i < v->n; i++) {
      const size_t top = (size_t)i / DD_QUAD * DD_QUAD,
                   at  = top * (top + DD_QUAD) / 2 + (size_t)(j * DD_QUAD + i) - top;

      for (int c = 0; c < DD_QUAD; c++)
        DDBlockAdd(sums + c, DDDenseValue(v->sides[1].factor, at + (size_t)c * DD_QUAD, single), t + i);
    }
    for (int c = 0; c < DD_QUAD; c++) DDBlockScale(t + j + c, 1, sums + c);
  }
}

/* The same for a bundle, a row of all its lanes at a time. */
DD_INLINE void DDDenseSolveBundleBlock(const DDDenseView *v, DDBlockRow t[], int single)
{
  _Alignas(64) DDBlockRow y[DD_RECORD_ROWS];
  DDBlockRow              sums[DD_QUAD];

  for (size_t k = 0, at = 0; k < (size_t)v->depth; k++) {
    for (size_t l = 0; l < DD_QUAD; l++) DDBlockScale(sums + l, 1, t + v->row_of[DD_QUAD * k + l]);
    for (size_t j = 0; j < k; j++, at += DD_QUAD)
      for (size_t l = 0; l < DD_QUAD; l++)
        DDBlockAdd(sums + l, DDDenseValue(v->sides[0].factor, at + l, single), y + DD_QUAD * j + l);
    for (size_t l = 0; l < DD_QUAD; l++) DDBlockScale(y + DD_QUAD * k + l, 1, sums + l);
  }
  for (size_t j = (size_t)v->depth; j-- > 0;) {
    for (size_t l = 0; l < DD_QUAD; l++) DDBlockScale(sums + l, v->inverse[DD_QUAD * j + l], y + DD_QUAD * j + l);
    for (size_t k = (size_t)v->depth - 1; k > j; k--)
      for (size_t l = 0; l < DD_QUAD; l++)
        DDBlockAdd(sums + l, DDDenseValue(v->sides[1].factor, DD_QUAD * (k * (k - 1) / 2 + j) + l, single),
                   y + DD_QUAD * k + l);
    for (size_t l = 0; l < DD_QUAD; l++) DDBlockScale(y + DD_QUAD * j + l, 1, sums + l);
  }
  for (PetscInt k = 0; k < v->n; k++) DDBlockScale(t + k, 1, y + v->slot[k]);
}

#endif
