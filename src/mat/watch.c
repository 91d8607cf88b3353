/* The types lu and cholesky look at the factor error only in their set-up, since a true factor cannot fail later. One
   of dd can, and a KSP of type preonly would call that converged. So their applications pass the error on. */
#include "mat/factor.h"
#include <petsc/private/pcimpl.h>

typedef struct {
  PetscErrorCode (*create)(PC);
  struct _PCOps ops;
} Original;

static Original lu, cholesky;

static const struct _PCOps *OriginalOps(PC pc)
{
  return strcmp(((PetscObject)pc)->type_name, PCLU) == 0 ? &lu.ops : &cholesky.ops;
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
  pc->ops->apply          = Apply;
  pc->ops->applytranspose = ApplyTranspose;
  pc->ops->matapply       = MatApply;
#if DD_HAVE_MATAPPLYTRANSPOSE
  if (pc->ops->matapplytranspose) pc->ops->matapplytranspose = MatApplyTranspose;
#endif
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
