/* Several vectors side by side, for PCMatApply(). A block is an array with a DDBlockRow for each unknown, so that an
   entry of a matrix or a factor is read once for all of them, and one instruction serves several. */
#ifndef PCDD_BLOCK_H
#define PCDD_BLOCK_H

#include "support/halo.h"

#define DD_COLUMNS 8

typedef PetscReal DDFourReals __attribute__((vector_size(4 * sizeof(PetscReal)), aligned(sizeof(PetscReal))));

typedef union {
  PetscScalar at[DD_COLUMNS];
  DDFourReals fours[DD_COLUMNS * sizeof(PetscScalar) / sizeof(DDFourReals)];
} DDBlockRow;

/* y += a x, or y = a x unless adding. The two may be the same. Complex numbers go two at a time: left to the compiler,
   their products take minutes to compile. */
DD_INLINE void DDBlockMultiply(DDBlockRow *y, int adding, PetscScalar a, const DDBlockRow *x)
{
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(y->fours); k++) {
    const DDFourReals v       = x->fours[k];
    DDFourReals       product = PetscRealPart(a) * v;

#if defined(PETSC_USE_COMPLEX)
    product += PetscImaginaryPart(a) * (DDFourReals){-1, 1, -1, 1} * (DDFourReals){v[1], v[0], v[3], v[2]};
#endif
    y->fours[k] = adding ? y->fours[k] + product : product;
  }
}

DD_INLINE void DDBlockAdd(DDBlockRow *y, PetscScalar a, const DDBlockRow *x)
{
  DDBlockMultiply(y, 1, a, x);
}

DD_INLINE void DDBlockScale(DDBlockRow *y, PetscScalar a, const DDBlockRow *x)
{
  DDBlockMultiply(y, 0, a, x);
}

DD_INLINE void DDBlockClear(DDBlockRow *y)
{
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(y->fours); k++) y->fours[k] = (DDFourReals){0};
}

/* DDHaloCombineRuns() on a block with so many rows for each item of the halo. */
static inline PetscErrorCode DDBlockCombine(const DDHalo *halo, PetscInt rows, MPI_Op op, DDBlockRow block[])
{
  return DDHaloCombineRuns(halo, rows * DD_COLUMNS, MPIU_SCALAR, op, block);
}

/* Copies between a column and the owned entries of a vector. */
PetscErrorCode DDBlockSetColumn(DDBlockRow block[], PetscInt column, Vec from);
PetscErrorCode DDBlockGetColumn(const DDBlockRow block[], PetscInt column, Vec to);

/* What a cycle works on: a vector, or a block with so many owned rows, which ghosts may follow. */
typedef struct {
  Vec         vec;
  DDBlockRow *block;
  PetscInt    n;
} DDOperand;

static inline DDOperand DDOperandOf(Vec vec)
{
  return (DDOperand){.vec = vec};
}

/* y = 0, y = a y, and y += a x. */
PetscErrorCode DDOperandClear(DDOperand y);
PetscErrorCode DDOperandScale(DDOperand y, PetscReal a);
PetscErrorCode DDOperandAdd(DDOperand y, PetscReal a, DDOperand x);

#endif
