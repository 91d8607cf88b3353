/* What the types for several fields and for edge and face elements share. */
#include "driver/composite.h"

static PetscErrorCode SetUp(DD *dd)
{
  DDPrescription besides_file = dd->prescription;

  PetscFunctionBegin;
  besides_file.file = NULL;
  PetscCheck(!DDCoverIsPrescribed(&besides_file), dd->problem.matrix.comm, PETSC_ERR_SUP,
             "%s makes its own subdomains: leave their sets, number and size open, or use -pc_type wras",
             dd->method->name);
  dd->cover = NULL;
  PetscCall(dd->method->setup(dd));
  PetscCheck(dd->cover || !dd->prescription.file, dd->problem.matrix.comm, PETSC_ERR_SUP,
             "%s has no subdomains of its own to load: leave out -pc_dd_load, or use -pc_type gdsw", dd->method->name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpAfresh(DD *dd)
{
  PetscFunctionBegin;
  PetscCall(dd->method->reset(dd));
  PetscCall(SetUp(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(dd->method->apply(dd, transpose, b, x));
  if (dd->failed) PetscCall(DDFail(dd, PC_SUBPC_ERROR, "an inner solver failed: -ksp_view shows them"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  return dd->method->view_parts(dd, viewer);
}

static PetscErrorCode Reset(DD *dd PETSC_UNUSED)
{
  return PETSC_SUCCESS;
}

const DDFamily DDFamilyComposite        = {.setup = SetUpAfresh, .apply = Apply, .view = View, .reset = Reset};
const DDFamily DDFamilyCompositeKeeping = {.setup = SetUp, .apply = Apply, .view = View, .reset = Reset};

static PetscErrorCode HasFailed(KSP ksp, PetscBool *failed)
{
  PCFailedReason reason;
  PC             pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCGetFailedReason(pc, &reason));
  *failed = (PetscBool)(reason != PC_NOERROR);
  PetscCall(DDAnyRank(PetscObjectComm((PetscObject)ksp), failed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpInner(DD *dd, KSP ksp)
{
  PetscBool failed;

  PetscFunctionBegin;
  PetscCall(KSPSetUp(ksp));
  PetscCall(HasFailed(ksp, &failed));
  if (failed) dd->failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(DD *dd, const char role[], Mat A, PetscInt levels, PetscInt fill, KSP *ksp)
{
  const DDOptions *o = &dd->settings->options;
  DDSettings      *settings;
  PetscBool        users;
  PC               pc;

  PetscFunctionBegin;
  PetscCall(DDOptionsHaveRole((PetscObject)dd->pc, role, &users));
  if (users) dd->users_inner = PETSC_TRUE;
  PetscCall(DDCreateInnerKSP(dd->problem.matrix.comm, (PetscObject)dd->pc, role, ksp));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, levels == 0 ? PCJACOBI : fill < 0 ? PCMLMS : PCWRAS));
  if (fill >= 0) PetscCall(PCDDSetLocalFill(pc, fill));
  if (levels != 0) PetscCall(PCDDSetLevels(pc, levels));
  PetscCall(DDSettingsGet(pc, &settings));
  settings->within_waves = dd->waves;
  PetscCall(PCDDSetKernel(pc, o->kernel));
  PetscCall(PCDDSetPrecision(pc, o->precision));
  PetscCall(PCDDSetStrength(pc, o->strength));
  PetscCall(PCDDSetRebuild(pc, o->rebuild));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscCall(SetUpInner(dd, *ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDInnerCreate(DD *dd, const char role[], Mat A, PetscInt levels, KSP *ksp)
{
  return Create(dd, role, A, levels, PETSC_DECIDE, ksp);
}

PetscErrorCode DDInnerSetUp(DD *dd, const char role[], Mat A, PetscInt levels, KSP *ksp)
{
  return DDInnerSetUpFilled(dd, role, A, levels, PETSC_DECIDE, ksp);
}

/* A solver that has failed is replaced, since PETSc's own types do not all forget a failure. */
PetscErrorCode DDInnerSetUpFilled(DD *dd, const char role[], Mat A, PetscInt levels, PetscInt fill, KSP *ksp)
{
  PetscBool failed = PETSC_FALSE;

  PetscFunctionBegin;
  if (*ksp) PetscCall(HasFailed(*ksp, &failed));
  if (failed) PetscCall(KSPDestroy(ksp));
  if (!*ksp) PetscFunctionReturn(Create(dd, role, A, levels, fill, ksp));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(SetUpInner(dd, *ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDInnerSolve(DD *dd, KSP ksp, PetscBool transpose, Vec b, Vec x)
{
  return DDSolveInner(ksp, (PetscBool)!dd->users_inner, transpose, b, x, &dd->failed);
}

PetscErrorCode DDInnerView(KSP ksp, const char title[], PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s:%s\n", title, ksp ? "" : " none"));
  if (ksp) PetscCall(KSPView(ksp, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
