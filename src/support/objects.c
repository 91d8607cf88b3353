/* PETSc objects the way this library always wants them. */
#include "support/support.h"
#include <strings.h>

PetscErrorCode DDCreateInnerKSP(MPI_Comm comm, PetscObject parent, const char role[], KSP *ksp)
{
  PetscOptions database;
  const char  *prefix;
  PC           pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(comm, ksp));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)*ksp, parent, 1));
  PetscCall(PetscObjectGetOptions(parent, &database));
  PetscCall(PetscObjectSetOptions((PetscObject)*ksp, database));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PetscObjectSetOptions((PetscObject)pc, database));
  PetscCall(PetscObjectGetOptionsPrefix(parent, &prefix));
  PetscCall(KSPSetOptionsPrefix(*ksp, prefix));
  PetscCall(KSPAppendOptionsPrefix(*ksp, role));
  PetscCall(KSPSetType(*ksp, KSPPREONLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDOptionsHaveRole(PetscObject parent, const char role[], PetscBool *found)
{
  PetscOptions database;
  const char  *prefix;
  char         start[512], *all;

  PetscFunctionBegin;
  *found = PETSC_FALSE;
  PetscCall(PetscObjectGetOptionsPrefix(parent, &prefix));
  PetscCall(PetscSNPrintf(start, sizeof start, "-%s%s", prefix ? prefix : "", role));
  PetscCall(PetscObjectGetOptions(parent, &database));
  PetscCall(PetscOptionsGetAll(database, &all));
  for (const char *dash = strchr(all, '-'); dash; dash = strchr(dash + 1, '-'))
    if ((dash == all || dash[-1] == ' ') && !strncasecmp(dash, start, strlen(start))) *found = PETSC_TRUE;
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCreateAIJ(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt row_block, PetscInt column_block,
                           const PetscInt near[], const PetscInt far[], Mat *A)
{
  PetscFunctionBegin;
  PetscCall(MatCreate(comm, A));
  PetscCall(MatSetSizes(*A, rows, columns, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetBlockSizes(*A, row_block, column_block));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocation(*A, 0, near));
  PetscCall(MatMPIAIJSetPreallocation(*A, 0, near, 0, far));
  PetscFunctionReturn(PETSC_SUCCESS);
}
