/* What PETSc's types lu and cholesky do in addition, for a factor of the package dd.

   - A true factor needs only the matrix. One of dd is faster with the PC's DM and coordinates, so their set-up shows it
     the PC.
   - A true factor cannot fail after the set-up. One of dd can, and a KSP of type preonly would call that converged. So
     their applications pass the error on. */
#include "mat/factor.h"
#include <petsc/private/pcimpl.h>

typedef struct {
  PetscErrorCode (*create)(PC);
  struct _PCOps ops;
} Original;

static Original lu, cholesky;

static const char OWNER[] = "PCDD factoring PC";

static const struct _PCOps *OriginalOps(PC pc)
{
  return strcmp(((PetscObject)pc)->type_name, PCLU) == 0 ? &lu.ops : &cholesky.ops;
}

/* PETSc ignores the call for these types, so a wrong dimension is no error. */
static PetscErrorCode NoteCoordinates(PC pc, PetscInt dim, PetscInt n, PetscReal coordinates[])
{
  DDSettings  *settings;
  PetscScalar *copy;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  PetscCall(VecDestroy(&settings->coordinates));
  if (dim < 1 || dim > 3 || (n > 0 && !coordinates)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, dim * n, &settings->coordinates));
  PetscCall(VecSetBlockSize(settings->coordinates, dim));
  PetscCall(VecGetArrayWrite(settings->coordinates, &copy));
  for (PetscInt k = 0; k < dim * n; k++) copy[k] = coordinates[k];
  PetscCall(VecRestoreArrayWrite(settings->coordinates, &copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factor is made inside the set-up and sees only the matrix, which therefore points to the PC meanwhile. */
static PetscErrorCode SetUp(PC pc)
{
  const PetscObject A = (PetscObject)pc->pmat;
  PetscErrorCode    code;

  PetscFunctionBegin;
  PetscCall(PetscObjectCompose(A, OWNER, (PetscObject)pc));
  code = OriginalOps(pc)->setup(pc);
  PetscCall(PetscObjectCompose(A, OWNER, NULL));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDPackageTakeGeometry(Mat A, PC inner)
{
  DDSettings *given, *settings;
  PC          pc;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)A, OWNER, (PetscObject *)&pc));
  if (!pc) PetscFunctionReturn(PETSC_SUCCESS);
  if (pc->dm) PetscCall(PCSetDM(inner, pc->dm));
  PetscCall(DDSettingsGet(pc, &given));
  PetscCall(DDSettingsGet(inner, &settings));
  if (!given->coordinates || given->coordinates == settings->coordinates) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDSettingsEdit(inner, &settings));
  PetscCall(PetscObjectReference((PetscObject)given->coordinates));
  PetscCall(VecDestroy(&settings->coordinates));
  settings->coordinates = given->coordinates;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The next matrix may have other nodes. */
static PetscErrorCode Reset(PC pc)
{
  PetscFunctionBegin;
  PetscCall(OriginalOps(pc)->reset(pc));
  PetscCall(NoteCoordinates(pc, 0, 0, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PassErrorOn(PC pc)
{
  Mat F;

  PetscFunctionBegin;
  if (pc->failedreason) PetscFunctionReturn(PETSC_SUCCESS); /* there may be no factor to ask for */
  PetscCall(OriginalOps(pc)->getfactoredmatrix(pc, &F));
  if (F->ops->solve == DDPackageSolve && F->factorerrortype)
    PetscCall(PCSetFailedReason(pc, (PCFailedReason)F->factorerrortype));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(OriginalOps(pc)->apply(pc, b, x));
  PetscCall(PassErrorOn(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyTranspose(PC pc, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(OriginalOps(pc)->applytranspose(pc, b, x));
  PetscCall(PassErrorOn(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatApply(PC pc, Mat B, Mat X)
{
  PetscFunctionBegin;
  PetscCall(OriginalOps(pc)->matapply(pc, B, X));
  PetscCall(PassErrorOn(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#if DD_HAVE_MATAPPLYTRANSPOSE
static PetscErrorCode MatApplyTranspose(PC pc, Mat B, Mat X)
{
  PetscFunctionBegin;
  PetscCall(OriginalOps(pc)->matapplytranspose(pc, B, X));
  PetscCall(PassErrorOn(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif

static PetscErrorCode Create(PC pc, Original *original)
{
  PetscFunctionBegin;
  PetscCall(original->create(pc));
  original->ops           = *pc->ops;
  pc->ops->setup          = SetUp;
  pc->ops->reset          = Reset;
  pc->ops->apply          = Apply;
  pc->ops->applytranspose = ApplyTranspose;
  pc->ops->matapply       = MatApply;
#if DD_HAVE_MATAPPLYTRANSPOSE
  if (pc->ops->matapplytranspose) pc->ops->matapplytranspose = MatApplyTranspose;
#endif
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", NoteCoordinates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateLU(PC pc)
{
  return Create(pc, &lu);
}

static PetscErrorCode CreateCholesky(PC pc)
{
  return Create(pc, &cholesky);
}

PetscErrorCode DDPackageWatchTypes(void)
{
  PetscFunctionBegin;
  PetscCall(PetscFunctionListFind(PCList, PCLU, &lu.create));
  PetscCall(PetscFunctionListFind(PCList, PCCHOLESKY, &cholesky.create));
  PetscCall(PCRegister(PCLU, CreateLU));
  PetscCall(PCRegister(PCCHOLESKY, CreateCholesky));
  PetscFunctionReturn(PETSC_SUCCESS);
}
