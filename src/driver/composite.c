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
  PetscCall(dd->method->reset(dd));
  PetscCall(dd->method->setup(dd));
  PetscCheck(dd->cover || !dd->prescription.file, dd->problem.matrix.comm, PETSC_ERR_SUP,
             "%s has no subdomains of its own to load: leave out -pc_dd_load, or use -pc_type gdsw", dd->method->name);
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

const DDFamily DDFamilyComposite = {0, SetUp, Apply, View, Reset};

PetscErrorCode DDInnerCreate(DD *dd, const char role[], Mat A, PetscInt levels, KSP *ksp)
{
  const DDOptions *o = &dd->settings->options;
  PCFailedReason   reason;
  PetscBool        failed;
  PC               pc;

  PetscFunctionBegin;
  PetscCall(DDCreateInnerKSP(dd->problem.matrix.comm, (PetscObject)dd->pc, role, ksp));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCMLMS));
  PetscCall(PCDDSetLevels(pc, levels));
  PetscCall(PCDDSetKernel(pc, o->kernel));
  PetscCall(PCDDSetPrecision(pc, o->precision));
  PetscCall(PCDDSetStrength(pc, o->strength));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscCall(KSPSetUp(*ksp));
  PetscCall(PCGetFailedReason(pc, &reason));
  failed = (PetscBool)(reason != PC_NOERROR);
  PetscCall(DDAnyRank(dd->problem.matrix.comm, &failed));
  if (failed) dd->failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDInnerSolve(DD *dd, KSP ksp, PetscBool transpose, Vec b, Vec x)
{
  KSPConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(transpose ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  if (reason == KSP_DIVERGED_PC_FAILED) dd->failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDInnerView(KSP ksp, const char title[], PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s:%s\n", title, ksp ? "" : " none"));
  if (ksp) PetscCall(KSPView(ksp, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
