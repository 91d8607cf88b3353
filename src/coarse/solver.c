/* The choice and the use of the coarse KSP. */
#include "coarse/solver.h"
#include "problem/rounding.h"

/* Up to this many nonzeros a factorization takes some ten GFlop at most: 10,000 boxes in 3D, or 40,000 in 2D. */
static const PetscReal MOST_DIRECT_ENTRIES = 1e6;

/* A matrix with no more rows than this many times the entries in each has no room for further levels, and its factor
   is only a few times its own size. */
static const PetscReal FEWEST_STENCILS = 12;

/* Of the multilevel method, on a larger problem. */
static const PetscInt CYCLES = 3;

/* Aggregation knows the modes, and not the further vectors of low energy that eigenvectors bring. A few cycles may then
   be far from a solve. So such a problem is factored up to this many times the size, and beyond that CG runs so far
   that it is as good as a linear operator. */
static const PetscReal SPECTRAL_ALLOWANCE = 10, SPECTRAL_TOLERANCE = 1e-7;
static const PetscInt  SPECTRAL_ITERATIONS = 1000;

/* A solver that is itself a coarse solver's has been coarsened as far as it goes. */
static PetscErrorCode IsSmall(const DDProblem *problem, Mat A, const DDCoarseSolver *solver, PetscBool *small)
{
  const char *prefix;
  MatInfo     info;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  PetscCall(PetscObjectGetOptionsPrefix(problem->parent, &prefix));
  PetscCall(PetscStrendswith(prefix ? prefix : "", "dd_coarse_", small));
  if (info.nz_used <= MOST_DIRECT_ENTRIES * (solver->spectral ? SPECTRAL_ALLOWANCE : 1) ||
      PetscSqr((PetscReal)solver->unknowns) <= FEWEST_STENCILS * info.nz_used)
    *small = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AttachModes(const DDModes *modes, Mat A)
{
  MatNullSpace space;

  PetscFunctionBegin;
  PetscCall(DDModesToNullSpace(modes, A, &space));
  PetscCall(MatSetNearNullSpace(A, space));
  PetscCall(MatNullSpaceDestroy(&space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Coarse bases may be linearly dependent, which only the built-in solver can bear. Any other gets a shifted matrix. */
static PetscErrorCode Shift(Mat A)
{
  Vec diagonal;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, NULL, &diagonal));
  PetscCall(MatGetDiagonal(A, diagonal));
  PetscCall(VecScale(diagonal, DD_ZERO_ENTRY));
  PetscCall(MatDiagonalSet(A, diagonal, ADD_VALUES));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fixed number of cycles is a linear operator. */
static PetscErrorCode ChooseMultilevel(const DDProblem *problem, PCType cycle, PetscBool spectral, KSP ksp)
{
  PetscBool own_ksp, own_pc;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, cycle));
  PetscCall(DDOptionsHaveRole(problem->parent, "dd_coarse_ksp_type", &own_ksp));
  PetscCall(DDOptionsHaveRole(problem->parent, "dd_coarse_pc_type", &own_pc));
  if (own_ksp || own_pc || !problem->matrix.hermitian) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPSetType(ksp, spectral ? KSPCG : KSPRICHARDSON));
  PetscCall(KSPSetNormType(ksp, spectral ? KSP_NORM_NATURAL : KSP_NORM_NONE));
  PetscCall(KSPSetTolerances(ksp, spectral ? SPECTRAL_TOLERANCE : 0, 0, PETSC_DEFAULT,
                             spectral ? SPECTRAL_ITERATIONS : CYCLES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoarseSolverSetUp(const DDProblem *problem, const DDArithmetic *arithmetic, Mat A,
                                   const DDCoarseHints *hints, DDCoarseSolver *solver)
{
  PetscBool      small = PETSC_FALSE, direct;
  PCFailedReason reason;
  PetscInt       rows;
  PC             pc;

  PetscFunctionBegin;
  solver->unknowns  = hints->unknowns;
  solver->symmetric = problem->matrix.symmetric;
  solver->failed    = PETSC_FALSE;
  if (hints->unknowns == 0) {
    PetscCall(KSPDestroy(&solver->ksp));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatGetLocalSize(A, &rows, NULL));
  if (problem->matrix.symmetric) PetscCall(MatSetOption(A, MAT_SYMMETRIC, PETSC_TRUE));
  if (solver->ksp) {
    PetscCall(KSPGetPC(solver->ksp, &pc));
    PetscCall(KSPReset(solver->ksp));
    PetscCall(KSPSetOperators(solver->ksp, A, A));
  } else {
    PetscCall(DDCreateInnerKSP(problem->matrix.comm, problem->parent, "dd_coarse_", &solver->ksp));
    PetscCall(KSPSetOperators(solver->ksp, A, A));
    PetscCall(KSPGetPC(solver->ksp, &pc));
    PetscCall(IsSmall(problem, A, solver, &small));
    PetscCall(small ? PCSetType(pc, PCSHELL) : ChooseMultilevel(problem, hints->cycle, solver->spectral, solver->ksp));
    PetscCall(KSPSetFromOptions(solver->ksp));
  }
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCSHELL, &direct));
  if (direct) PetscCall(DDDirectInstall(pc, problem, arithmetic, rows, hints->positions));
  else {
    PetscCall(Shift(A));
    if (hints->modes) PetscCall(AttachModes(hints->modes, A));
  }
  PetscCall(KSPSetUp(solver->ksp));
  PetscCall(PCGetFailedReason(pc, &reason));
  solver->failed = (PetscBool)(reason != PC_NOERROR);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoarseSolve(DDCoarseSolver *solver, PetscBool transpose, Vec b, Vec x)
{
  KSPConvergedReason reason;

  PetscFunctionBegin;
  if (!solver->ksp) {
    PetscCall(VecZeroEntries(x));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SOLVE));
  PetscCall(transpose && !solver->symmetric ? KSPSolveTranspose(solver->ksp, b, x) : KSPSolve(solver->ksp, b, x));
  PetscCall(KSPGetConvergedReason(solver->ksp, &reason));
  if (reason == KSP_DIVERGED_PC_FAILED) solver->failed = PETSC_TRUE;
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoarseSolverView(const DDCoarseSolver *solver, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "coarse unknowns: %" PetscInt_FMT "\n", solver->unknowns));
  if (solver->ksp) PetscCall(KSPView(solver->ksp, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoarseSolverDestroy(DDCoarseSolver *solver)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&solver->ksp));
  *solver = (DDCoarseSolver){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
