/* A coarse matrix as a sum of dense blocks, one for each subdomain. They are added up on this rank first, which takes
   a tenth of the time of MatSetValues() for each. */
#ifndef PCDD_BLOCK_SUM_H
#define PCDD_BLOCK_SUM_H

#include "support/halo.h"

/* Successive rows that lie in the same blocks form a run, and share one list of columns. */
typedef struct {
  const DDHalo  *halo;
  const DDLists *blocks;  /* the unknowns of each, in the local numbering of the halo */
  PetscInt      *run;     /* by local unknown */
  DDLists        columns; /* by run: local numbers, ascending globally */
  size_t        *start;   /* by local unknown: of its row's values */
  PetscScalar   *values;
  PetscInt      *place; /* scratch, by local unknown */
} DDBlockSum;

/* The sum starts at zero, and has the whole diagonal. It borrows both arguments. */
PetscErrorCode DDBlockSumBegin(const DDHalo *halo, const DDLists *blocks, DDBlockSum *sum);

/* Adds block s, given row by row. */
void DDBlockSumAdd(DDBlockSum *sum, PetscInt s, const PetscScalar block[]);

/* Adds up the ranks' sums in *A, which is created unless it is from an earlier sum of the same blocks. */
PetscErrorCode DDBlockSumEnd(DDBlockSum *sum, PetscLayout map, PetscInt block_size, Mat *A);

#endif
