/* The life cycle of a factor of the package dd, with its options, its view and its public functions. */
#include "mat/factor.h"
#include "driver/residual.h"

static const char ROLE[] = "mat_dd_";

static PetscErrorCode NamePackage(Mat F PETSC_UNUSED, MatSolverType *package)
{
  *package = MATSOLVERDD;
  return PETSC_SUCCESS;
}

/* A factor that was made before its PC's set-up has no prefix yet. */
static PetscErrorCode ReadOptions(Mat F, Mat A)
{
  DDPackage *f    = F->data;
  PetscReal  rtol = f->rtol;
  PC         pc;

  PetscFunctionBegin;
  if (!((PetscObject)F)->prefix) PetscCall(MatSetOptionsPrefix(F, A->factorprefix));
  PetscObjectOptionsBegin((PetscObject)F);
  PetscCall(PetscOptionsReal("-mat_dd_rtol", "The true relative residual of every solve", "MatDDSetTolerance", rtol,
                             &rtol, NULL));
  PetscOptionsEnd();
  PetscCall(MatDDSetTolerance(F, rtol));
  PetscCall(KSPGetPC(f->ksp, &pc));
  PetscCall(DDInheritOptions((PetscObject)F, ROLE, (PetscObject)f->ksp));
  PetscCall(DDInheritOptions((PetscObject)F, ROLE, (PetscObject)pc));
  PetscCall(KSPSetFromOptions(f->ksp));
  PetscCall(DDOptionsHaveRole((PetscObject)f->ksp, "ksp_type", &f->named));
  PetscCall(DDOptionsHaveRole((PetscObject)f->ksp, "ksp_pc_side", &f->sided));
  if (!f->sided) PetscCall(DDOptionsHaveRole((PetscObject)f->ksp, "ksp_norm_type", &f->sided));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorNumerically(Mat F, Mat A, const MatFactorInfo *info PETSC_UNUSED)
{
  DDPackage *f = F->data;
  PetscBool  ours;
  PC         pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(f->ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCDD, &ours));
  PetscCheck(ours, PetscObjectComm((PetscObject)F), PETSC_ERR_SUP,
             "The solver package dd works with the type dd alone: leave out -mat_dd_pc_type");
  f->raises = (PetscBool)(A->erroriffailure || F->erroriffailure);
  PetscCall(DDPackageCopyMatrix(A, &f->A));
  if (F->factortype == MAT_FACTOR_CHOLESKY) PetscCall(DDPackageRefuseTriangle(f->A));
  PetscCall(DDPackageTakeGeometry(A, pc));
  F->assembled = PETSC_TRUE;
  PetscCall(DDPackageSetUp(F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The set-up of dd needs the values, so the symbolic phases only read the options. */
static PetscErrorCode AnalyseLU(Mat F, Mat A, IS rows PETSC_UNUSED, IS columns PETSC_UNUSED,
                                const MatFactorInfo *info PETSC_UNUSED)
{
  F->ops->lufactornumeric = FactorNumerically;
  return ReadOptions(F, A);
}

static PetscErrorCode AnalyseCholesky(Mat F, Mat A, IS order PETSC_UNUSED, const MatFactorInfo *info PETSC_UNUSED)
{
  F->ops->choleskyfactornumeric = FactorNumerically;
  return ReadOptions(F, A);
}

static PetscErrorCode RefuseInertia(Mat F, PetscInt *negative PETSC_UNUSED, PetscInt *zero PETSC_UNUSED,
                                    PetscInt *positive PETSC_UNUSED)
{
  SETERRQ(PetscObjectComm((PetscObject)F), PETSC_ERR_SUP,
          "The solver package dd has no pivots to count for MatGetInertia(): use -pc_factor_mat_solver_type mumps");
}

static PetscErrorCode RefuseTriangularSolve(Mat F, Vec b PETSC_UNUSED, Vec x PETSC_UNUSED)
{
  SETERRQ(PetscObjectComm((PetscObject)F), PETSC_ERR_SUP,
          "The solver package dd has no triangular factors to solve with: use -pc_factor_mat_solver_type petsc");
}

static PetscErrorCode GetInfo(Mat F PETSC_UNUSED, MatInfoType type PETSC_UNUSED, MatInfo *info)
{
  *info = (MatInfo){.block_size = 1};
  return PETSC_SUCCESS;
}

static PetscErrorCode View(Mat F, PetscViewer viewer)
{
  const DDPackage *f = F->data;
  const DDTally   *t = &f->tally;
  PetscBool        ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "every solve iterates to a true relative residual of %g, or to rounding\n",
                                   (double)f->rtol));
  if (F->factorerrortype) PetscCall(PetscViewerASCIIPrintf(viewer, "failed: %s\n", f->cause));
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "solves: %" PetscInt_FMT " with these values, in %" PetscInt_FMT " iterations\n",
                                   t->solves, t->iterations));
  if (t->solves > 0)
    PetscCall(PetscViewerASCIIPrintf(
      viewer, "last solve: %" PetscInt_FMT " iterations; residual %.1e, and %.1e with equilibrated rows\n",
      t->last_iterations, (double)t->plain, (double)t->weighted));
  PetscCall(KSPView(f->ksp, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(Mat F)
{
  DDPackage *f = F->data;

  PetscFunctionBegin;
  PetscCall(KSPDestroy(&f->ksp));
  PetscCall(MatDestroy(&f->A));
  PetscCall(PetscObjectComposeFunction((PetscObject)F, "MatFactorGetSolverType_C", NULL));
  PetscCall(PetscFree(F->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(Mat A, MatFactorType type, Mat *factor)
{
  const MPI_Comm comm = PetscObjectComm((PetscObject)A);
  PetscOptions   database;
  DDPackage     *f;
  Mat            F;
  PC             pc;

  PetscFunctionBegin;
  PetscCall(MatCreate(comm, &F));
  PetscCall(MatSetSizes(F, A->rmap->n, A->cmap->n, A->rmap->N, A->cmap->N));
  PetscCall(PetscLayoutSetUp(F->rmap));
  PetscCall(PetscLayoutSetUp(F->cmap));
  PetscCall(PetscObjectChangeTypeName((PetscObject)F, MATSOLVERDD));
  PetscCall(PetscObjectGetOptions((PetscObject)A, &database));
  PetscCall(PetscObjectSetOptions((PetscObject)F, database));
  PetscCall(PetscFree(F->solvertype));
  PetscCall(PetscStrallocpy(MATSOLVERDD, &F->solvertype));
  PetscCall(PetscObjectComposeFunction((PetscObject)F, "MatFactorGetSolverType_C", NamePackage));
  PetscCall(PetscNew(&f));
  F->data           = f;
  F->factortype     = type;
  F->preallocated   = PETSC_TRUE;
  F->canuseordering = PETSC_FALSE;
  if (type == MAT_FACTOR_LU) F->ops->lufactorsymbolic = AnalyseLU;
  else F->ops->choleskyfactorsymbolic = AnalyseCholesky;
  F->ops->solve          = DDPackageSolve;
  F->ops->solvetranspose = DDPackageSolveTranspose;
  F->ops->forwardsolve = F->ops->backwardsolve = RefuseTriangularSolve;
  F->ops->getinertia                           = RefuseInertia;
  F->ops->getinfo                              = GetInfo;
  F->ops->view                                 = View;
  F->ops->destroy                              = Destroy;
  f->rtol                                      = DD_EXACT_TOLERANCE;
  PetscCall(DDCreateInnerKSP(comm, (PetscObject)F, ROLE, &f->ksp));
  PetscCall(KSPSetType(f->ksp, KSPCG));
  PetscCall(KSPSetTolerances(f->ksp, PETSC_DEFAULT, 0, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPGetPC(f->ksp, &pc));
  PetscCall(PCSetType(pc, PCDD));
  *factor = F;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDPackageRegister(void)
{
  const MatType types[] = {MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ, MATNEST};

  PetscFunctionBegin;
  PetscCall(MatInitializePackage()); /* or the first registration would replace the list of PETSc's own packages */
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(types); k++) {
    PetscCall(MatSolverTypeRegister(MATSOLVERDD, types[k], MAT_FACTOR_LU, Create));
    PetscCall(MatSolverTypeRegister(MATSOLVERDD, types[k], MAT_FACTOR_CHOLESKY, Create));
  }
  PetscCall(DDPackageWatchTypes());
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetFactor(Mat F, const char caller[], DDPackage **f)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(F, MAT_CLASSID, 1);
  PetscCheck(F->ops->solve == DDPackageSolve, PetscObjectComm((PetscObject)F), PETSC_ERR_ARG_WRONG,
             "%s() needs a factor of the solver package dd: take it from PCFactorGetMatrix() or MatGetFactor()",
             caller);
  *f = F->data;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatDDSetTolerance - Sets the true relative residual that every solve with a factor of the package dd reaches

  Logically Collective

  Input Parameters:
+ F    - the factor, from `PCFactorGetMatrix()` or `MatGetFactor()`
- rtol - the tolerance, below 1; 0 asks for a residual that is only rounding error

  Options Database Key:
. -mat_dd_rtol <1e-10> - the tolerance

  Level: beginner

  Notes:
  The residual meets it both as it stands and with equilibrated rows, unless rounding errors are larger.

  A factor of another package ignores the call, so that the options can still change the package.

.seealso: `MatDDGetTolerance()`, `MatDDGetKSP()`, `PCFactorSetMatSolverType()`
@*/
PetscErrorCode MatDDSetTolerance(Mat F, PetscReal rtol)
{
  DDPackage *f;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(F, MAT_CLASSID, 1);
  if (F->factortype && F->ops->solve != DDPackageSolve) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GetFactor(F, "MatDDSetTolerance", &f));
  PetscCheck(rtol >= 0 && rtol < 1, PetscObjectComm((PetscObject)F), PETSC_ERR_ARG_OUTOFRANGE,
             "-mat_dd_rtol (MatDDSetTolerance) is %g: it must be at least 0 and below 1", (double)rtol);
  f->rtol = rtol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatDDGetTolerance - Gets the true relative residual that every solve with a factor of the package dd reaches

  Not Collective

  Input Parameter:
. F - the factor

  Output Parameter:
. rtol - the tolerance

  Level: beginner

  Note:
  The option is read in the symbolic phase.

.seealso: `MatDDSetTolerance()`
@*/
PetscErrorCode MatDDGetTolerance(Mat F, PetscReal *rtol)
{
  DDPackage *f;

  PetscFunctionBegin;
  PetscCall(GetFactor(F, "MatDDGetTolerance", &f));
  PetscAssertPointer(rtol, 2);
  *rtol = f->rtol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatDDGetKSP - Gets the solver inside a factor of the package dd

  Not Collective

  Input Parameter:
. F - the factor

  Output Parameter:
. ksp - the solver, whose options have the prefix mat_dd_

  Level: advanced

  Note:
  The factor owns it, and sets its operators, its tolerance and, unless options name them, its type and its side. Its
  PC has the type dd, and takes a discrete gradient before the numeric phase.

.seealso: `MatDDSetTolerance()`, `PCDDSetDiscreteGradient()`, `PCFactorSetUpMatSolverType()`
@*/
PetscErrorCode MatDDGetKSP(Mat F, KSP *ksp)
{
  DDPackage *f;

  PetscFunctionBegin;
  PetscCall(GetFactor(F, "MatDDGetKSP", &f));
  PetscAssertPointer(ksp, 2);
  *ksp = f->ksp;
  PetscFunctionReturn(PETSC_SUCCESS);
}
