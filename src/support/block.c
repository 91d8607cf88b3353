/* Vectors into and out of a block. */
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
