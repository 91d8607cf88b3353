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

/* One rank takes the coarse entries of a few, or as many as it has of the fine matrix. */
static PetscErrorCode IsSmall(const DDProblem *problem, Mat A, const DDCoarseSolver *solver, PetscBool *small)
{
  const PetscReal allowance = solver->spectral ? SPECTRAL_ALLOWANCE : 1;
  PetscMPIInt     ranks;
  MatInfo         info;

  PetscFunctionBegin;
  *small = (PetscBool)(solver->unknowns <= DD_SMALL_COARSE_PROBLEM);
  if (*small) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  PetscCallMPI(MPI_Comm_size(problem->matrix.comm, &ranks));
  const PetscReal share = (PetscReal)PetscMax(problem->matrix.entries, DD_MOST_RANKS_SERVED * info.nz_used) / ranks;

  *small = (PetscBool)(info.nz_used <= allowance * PetscMin(MOST_DIRECT_ENTRIES, share) ||
                       PetscSqr((PetscReal)solver->unknowns) <= FEWEST_STENCILS * info.nz_used);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the coarsest matrix of a coarse solver. If it is large because its coarsening has stalled, few of its couplings
   are strong, and the level above has swept nearly the same unknowns. So its diagonal will do. */
static PetscErrorCode ChooseLast(const DDProblem *problem, const DDCoarseHints *hints, PC pc)
{
  return PCSetType(pc, hints->stalled && problem->matrix.entries > MOST_DIRECT_ENTRIES ? PCJACOBI : PCSHELL);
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

/* A solver that is itself a coarse solver's has been coarsened as far as it goes. */
static PetscErrorCode CreateKSP(const DDProblem *problem, Mat A, const DDCoarseHints *hints, DDCoarseSolver *solver)
{
  PetscBool   small = PETSC_FALSE, nested;
  const char *prefix;
  PC          pc;

  PetscFunctionBegin;
  PetscCall(DDCreateInnerKSP(problem->matrix.comm, problem->parent, "dd_coarse_", &solver->ksp));
  PetscCall(KSPSetOperators(solver->ksp, A, A));
  PetscCall(KSPGetPC(solver->ksp, &pc));
  PetscCall(PetscObjectGetOptionsPrefix(problem->parent, &prefix));
  PetscCall(PetscStrendswith(prefix ? prefix : "", "dd_coarse_", &nested));
  PetscCall(IsSmall(problem, A, solver, &small));
  if (small) PetscCall(PCSetType(pc, PCSHELL));
  else if (nested) PetscCall(ChooseLast(problem, hints, pc));
  else PetscCall(ChooseMultilevel(problem, hints->cycle, solver->spectral, solver->ksp));
  PetscCall(DDOptionsHaveRole(problem->parent, "dd_coarse_", &solver->users));
  PetscCall(KSPSetFromOptions(solver->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoarseSolverSetUp(const DDProblem *problem, const DDArithmetic *arithmetic, Mat A,
                                   const DDCoarseHints *hints, DDCoarseSolver *solver)
{
  PetscBool      direct;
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
    PetscCall(KSPReset(solver->ksp));
    PetscCall(KSPSetOperators(solver->ksp, A, A));
  } else PetscCall(CreateKSP(problem, A, hints, solver));
  PetscCall(KSPGetPC(solver->ksp, &pc));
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
  PetscFunctionBegin;
  if (!solver->ksp) {
    PetscCall(VecZeroEntries(x));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SOLVE));
  PetscCall(DDSolveInner(solver->ksp, (PetscBool)!solver->users, (PetscBool)(transpose && !solver->symmetric), b, x,
                         &solver->failed));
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
