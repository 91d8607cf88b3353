/* Vectors into and out of a block, and the arithmetic that a cycle does on either. */
#include "support/block.h"

PetscErrorCode DDBlockSetColumn(DDBlockRow block[], PetscInt column, Vec from)
{
  const PetscScalar *values;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(from, &n));
  PetscCall(VecGetArrayRead(from, &values));
  for (PetscInt i = 0; i < n; i++) block[i].at[column] = values[i];
  PetscCall(VecRestoreArrayRead(from, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBlockGetColumn(const DDBlockRow block[], PetscInt column, Vec to)
{
  PetscScalar *values;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(to, &n));
  PetscCall(VecGetArrayWrite(to, &values));
  for (PetscInt i = 0; i < n; i++) values[i] = block[i].at[column];
  PetscCall(VecRestoreArrayWrite(to, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDOperandClear(DDOperand y)
{
  return y.vec ? VecZeroEntries(y.vec) : PetscArrayzero(y.block, y.n);
}

PetscErrorCode DDOperandScale(DDOperand y, PetscReal a)
{
  for (PetscInt i = 0; i < y.n && a != 1; i++) DDBlockScale(y.block + i, a, y.block + i);
  return y.vec && a != 1 ? VecScale(y.vec, a) : PETSC_SUCCESS;
}

PetscErrorCode DDOperandAdd(DDOperand y, PetscReal a, DDOperand x)
{
  for (PetscInt i = 0; i < y.n; i++) DDBlockAdd(y.block + i, a, x.block + i);
  return y.vec ? VecAXPY(y.vec, a, x.vec) : PETSC_SUCCESS;
}
