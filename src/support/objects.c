/* PETSc objects the way this library always wants them. */
#include "support/support.h"
#include <strings.h>

PetscErrorCode DDInheritOptions(PetscObject parent, const char role[], PetscObject child)
{
  PetscOptions database;
  const char  *prefix;

  PetscFunctionBegin;
  PetscCall(PetscObjectGetOptions(parent, &database));
  PetscCall(PetscObjectSetOptions(child, database));
  PetscCall(PetscObjectGetOptionsPrefix(parent, &prefix));
  PetscCall(PetscObjectSetOptionsPrefix(child, prefix));
  PetscCall(PetscObjectAppendOptionsPrefix(child, role));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCreateInnerKSP(MPI_Comm comm, PetscObject parent, const char role[], KSP *ksp)
{
  PC pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(comm, ksp));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)*ksp, parent, 1));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(DDInheritOptions(parent, role, (PetscObject)*ksp));
  PetscCall(DDInheritOptions(parent, role, (PetscObject)pc));
  PetscCall(KSPSetType(*ksp, KSPPREONLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Does the text begin with start, or with start less some of its numbers between underscores? */
static PetscBool Begins(const char text[], const char start[])
{
  for (; *start; text++, start++) {
    const size_t digits = *start == '_' ? strspn(start + 1, "0123456789") : 0;

    if (digits > 0 && start[digits + 1] == '_' && Begins(text, start + digits + 1)) return PETSC_TRUE;
    if (strncasecmp(text, start, 1) != 0) return PETSC_FALSE;
  }
  return PETSC_TRUE;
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
    if ((dash == all || dash[-1] == ' ') && Begins(dash, start)) *found = PETSC_TRUE;
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Huge pages for the block of a newly preallocated matrix that holds nearly all its entries. */
static PetscErrorCode AdviseEntries(Mat A)
{
  const PetscInt    *start, *col;
  const PetscScalar *values;
  PetscBool          parallel, done;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATMPIAIJ, &parallel));
  if (parallel) PetscCall(MatMPIAIJGetSeqAIJ(A, &A, NULL, NULL));
  PetscCall(MatGetRowIJ(A, 0, PETSC_FALSE, PETSC_FALSE, &n, &start, &col, &done));
  PetscCall(MatSeqAIJGetArrayRead(A, &values));
  if (done) {
    DDAdviseHugePages(col, (size_t)start[n] * sizeof *col);
    DDAdviseHugePages(values, (size_t)start[n] * sizeof *values);
  }
  PetscCall(MatSeqAIJRestoreArrayRead(A, &values));
  PetscCall(MatRestoreRowIJ(A, 0, PETSC_FALSE, PETSC_FALSE, &n, &start, &col, &done));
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
  PetscCall(AdviseEntries(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMakeSequentialIfAlone(Mat *A)
{
  PetscMPIInt ranks;
  PetscBool   parallel;
  Mat         block;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)*A), &ranks));
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)*A, MATMPIAIJ, &parallel));
  if (ranks > 1 || !parallel) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatMPIAIJGetSeqAIJ(*A, &block, NULL, NULL));
  PetscCall(PetscObjectReference((PetscObject)block));
  PetscCall(MatDestroy(A));
  *A = block;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeValues(DDContainerArgument argument)
{
  void *values = DDContainerPointer(argument);

  return DDFree(values);
}

PetscErrorCode DDAttach(PetscObject object, const char key[], void *pointer,
                        PetscErrorCode (*destroy)(DDContainerArgument))
{
  PetscContainer box;

  PetscFunctionBegin;
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &box));
  PetscCall(PetscContainerSetPointer(box, pointer));
  PetscCall(DDContainerSetDestroy(box, destroy));
  PetscCall(PetscObjectCompose(object, key, (PetscObject)box));
  PetscCall(PetscContainerDestroy(&box));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* VecCreateMPIWithArray() would gather the layout again. So the vector gets its type while it is empty. */
static PetscErrorCode CreateVecOnArray(PetscLayout map, PetscScalar values[], Vec *v)
{
  PetscLayout layout;
  PetscInt   *zeros;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(map->comm, &ranks));
  if (ranks == 1) PetscFunctionReturn(VecCreateSeqWithArray(map->comm, 1, map->n, values, v));
  PetscCall(PetscCalloc1(ranks + 1, &zeros));
  PetscCall(PetscLayoutCreateFromRanges(map->comm, zeros, PETSC_OWN_POINTER, 1, &layout));
  PetscCall(VecCreate(map->comm, v));
  PetscCall(VecSetLayout(*v, layout));
  PetscCall(VecSetType(*v, VECMPI));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscCall(PetscLayoutCreateFromRanges(PetscObjectComm((PetscObject)*v), map->range, PETSC_COPY_VALUES, 1, &layout));
  PetscCall(VecSetLayout(*v, layout));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscCall(VecPlaceArray(*v, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCreateVec(PetscLayout map, Vec *v)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(map->n, &values));
  PetscCall(CreateVecOnArray(map, values, v));
  PetscCall(DDAttach((PetscObject)*v, "PCDD values", values, FreeValues));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From PETSc 3.20 on, KSPSolve() under preonly ends with a reduction of the failed reason. Ours is known to all. */
PetscErrorCode DDSolveInner(KSP ksp, PetscBool ours, PetscBool transpose, Vec b, Vec x, PetscBool *failed)
{
  KSPConvergedReason reason;
  PCFailedReason     failure;
  MatNullSpace       null;
  PetscBool          once;
  Mat                A;
  PC                 pc;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPPREONLY, &once));
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(MatGetNullSpace(A, &null));
  if (ours && once && !null) {
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(transpose ? PCApplyTranspose(pc, b, x) : PCApply(pc, b, x));
    PetscCall(PCGetFailedReason(pc, &failure));
    if (failure != PC_NOERROR) *failed = PETSC_TRUE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(transpose ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  if (reason == KSP_DIVERGED_PC_FAILED) *failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDObjectsSet(DDObjects *objects, PetscInt n, const void *items)
{
  DDObjects old = *objects;

  PetscFunctionBegin;
  *objects = (DDObjects){(PetscBool)(n >= 0), PetscMax(n, 0), NULL};
  PetscCall(PetscMalloc1(objects->count, &objects->items));
  PetscCall(PetscMemcpy(objects->items, items, (size_t)objects->count * sizeof(PetscObject)));
  for (PetscInt k = 0; k < objects->count; k++) PetscCall(PetscObjectReference(objects->items[k]));
  for (PetscInt k = 0; k < old.count; k++) PetscCall(PetscObjectDestroy(&old.items[k]));
  PetscCall(PetscFree(old.items));
  PetscFunctionReturn(PETSC_SUCCESS);
}
