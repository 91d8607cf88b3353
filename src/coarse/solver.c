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

/* Aggregation knows the modes, and not the further vectors of low energy that eigenvectors bring. A solve then takes
   this many times the cycles, and so the problem is factored up to this many times the size. */
static const PetscReal ALLOWANCE = 10;

/* A problem is small if one rank takes the coarse entries of only a few, or no more than it has of the fine matrix.
   With the allowance it is bearable: it is factored unless a cheap iteration is found. */
static PetscErrorCode Weigh(const DDProblem *problem, Mat A, DDCoarseSolver *solver, PetscBool *small)
{
  const PetscReal allowance = solver->demand == DD_COARSE_ROUGH && !solver->ragged ? 1 : ALLOWANCE;
  PetscMPIInt     ranks;
  MatInfo         info;

  PetscFunctionBegin;
  *small = (PetscBool)(solver->unknowns <= DD_SMALL_COARSE_PROBLEM);
  if (*small) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  PetscCallMPI(MPI_Comm_size(problem->matrix.comm, &ranks));
  const PetscReal share = (PetscReal)PetscMax(problem->matrix.entries, DD_MOST_RANKS_SERVED * info.nz_used) / ranks;
  const PetscBool hope =
    (PetscBool)(solver->demand == DD_COARSE_ROUGH ||
                (solver->demand == DD_COARSE_CLOSE && problem->matrix.hermitian && !solver->users));

  solver->bearable = (PetscBool)(info.nz_used <= allowance * PetscMin(MOST_DIRECT_ENTRIES, share));
  *small           = (PetscBool)((solver->bearable && (info.nz_used <= share || !hope)) ||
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
static PetscErrorCode ChooseMultilevel(const DDProblem *problem, DDCoarseCycle *cycle, DDCoarseSolver *solver)
{
  PetscBool own_ksp, own_pc;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(solver->ksp, &pc));
  PetscCall(cycle(pc, PETSC_FALSE));
  PetscCall(DDOptionsHaveRole(problem->parent, "dd_coarse_ksp_type", &own_ksp));
  PetscCall(DDOptionsHaveRole(problem->parent, "dd_coarse_pc_type", &own_pc));
  if (own_ksp || own_pc || !problem->matrix.hermitian) PetscFunctionReturn(PETSC_SUCCESS);
  solver->fitted = (PetscBool)(solver->demand != DD_COARSE_ROUGH && !solver->users);
  if (solver->demand != DD_COARSE_ROUGH) PetscCall(DDCoarseUseCG(solver->ksp));
  else {
    PetscCall(KSPSetType(solver->ksp, KSPRICHARDSON));
    PetscCall(KSPSetNormType(solver->ksp, KSP_NORM_NONE));
    PetscCall(KSPSetTolerances(solver->ksp, 0, 0, PETSC_DEFAULT, CYCLES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An application that has asked for the KSP may have changed it. Only Chebyshev's interval must follow new values. */
static PetscErrorCode SetUpIteration(Mat A, const DDCoarseHints *hints, DDCoarseSolver *solver, PetscBool *direct)
{
  PetscBool chebyshev;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(Shift(A));
  if (hints->modes) PetscCall(AttachModes(hints->modes, A));
  PetscCall(PetscObjectTypeCompare((PetscObject)solver->ksp, KSPCHEBYSHEV, &chebyshev));
  if (solver->users && !chebyshev) solver->fitted = PETSC_FALSE;
  if (!solver->fitted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCoarseFitIteration(hints->cycle, solver));
  PetscCall(PetscObjectTypeCompare((PetscObject)solver->ksp, KSPCHEBYSHEV, &chebyshev));
  if (chebyshev || !solver->bearable) PetscFunctionReturn(PETSC_SUCCESS);
  *direct        = PETSC_TRUE;
  solver->fitted = PETSC_FALSE;
  PetscCall(KSPSetType(solver->ksp, KSPPREONLY));
  PetscCall(KSPSetNormType(solver->ksp, KSP_NORM_NONE));
  PetscCall(KSPGetPC(solver->ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProblemIsCoarse(const DDProblem *problem, PetscBool *coarse)
{
  const char *prefix;

  PetscFunctionBegin;
  PetscCall(PetscObjectGetOptionsPrefix(problem->parent, &prefix));
  PetscCall(PetscStrendswith(prefix ? prefix : "", "dd_coarse_", coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A solver that is itself a coarse solver's has been coarsened as far as it goes. */
static PetscErrorCode CreateKSP(const DDProblem *problem, Mat A, const DDCoarseHints *hints, DDCoarseSolver *solver)
{
  PetscBool small = PETSC_FALSE, nested;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(DDCreateInnerKSP(problem->matrix.comm, problem->parent, "dd_coarse_", &solver->ksp));
  PetscCall(KSPSetOperators(solver->ksp, A, A));
  PetscCall(KSPGetPC(solver->ksp, &pc));
  PetscCall(DDProblemIsCoarse(problem, &nested));
  PetscCall(DDOptionsHaveRole(problem->parent, "dd_coarse_", &solver->users));
  solver->fitted = solver->overlapping = PETSC_FALSE;
  PetscCall(Weigh(problem, A, solver, &small));
  if (small) PetscCall(PCSetType(pc, PCSHELL));
  else if (nested) PetscCall(ChooseLast(problem, hints, pc));
  else PetscCall(ChooseMultilevel(problem, hints->cycle, solver));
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
  if (!direct) PetscCall(SetUpIteration(A, hints, solver, &direct));
  if (direct) PetscCall(DDDirectInstall(pc, problem, arithmetic, rows, hints->positions));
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
