/* The units of the components of a block matrix. A program may measure a displacement in metres and a pressure in
   pascals, and multiply each equation as it likes. The methods compare entries of different components, so they get a
   copy R A C in which one factor for each component makes these alike, and the preconditioner is C M R. */
#ifndef PCDD_UNITS_H
#define PCDD_UNITS_H

#include "problem/matrix.h"

/* All zeros leaves the matrix as it is. */
typedef struct {
  PetscReal *rows, *columns; /* R and C by component: powers of 2 */
  DDMatrix   given;          /* the scan of the application's matrix */
  Mat        copy;
} DDUnits;

/* DDMatrixScan() of A, or of its copy in the units if there are any. */
PetscErrorCode DDUnitsScan(DDUnits *units, Mat A, DDScanMode mode, DDMatrix *matrix, PetscBool *changed);

/* Finds new units for the matrix that was scanned last, and rescans it if they call for a copy. */
PetscErrorCode DDUnitsChoose(DDUnits *units, DDScanMode mode, DDMatrix *matrix);
PetscErrorCode DDUnitsDestroy(DDUnits *units);

/* The factor of row i, or with column set that of column i. */
static inline PetscReal DDUnitsFactor(const DDUnits *units, PetscBool column, PetscInt i)
{
  return units->rows ? (column ? units->columns : units->rows)[i % units->given.block_size] : 1;
}

#endif
