static const char help[] = "Solves one model problem with whatever the options select and prints a line of JSON.\n"
                           "It is a plain PETSc program: PCDD comes in through -dll_append.\n"
                           "  -solves K      right-hand sides for one set-up\n"
                           "  -second_setup  then change the matrix's values, set up and solve again\n"
                           "  -no_dm         hide the grid from the solver\n\n";

#include <petscksp.h>
#include <sys/resource.h>
#include "problems.h"

typedef struct {
  PetscInt  iterations;   /* of the last solve */
  double    setup, solve; /* seconds on the slowest rank */
  PetscReal residual;     /* the largest true relative residual */
} Figures;

/* The time at which the last rank gets here. */
static PetscErrorCode Clock(double *now)
{
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  *now = MPI_Wtime();
  PetscFunctionReturn(0);
}

/* The peak resident memory, summed over the ranks. */
static PetscErrorCode PeakBytes(double *bytes)
{
  struct rusage usage;

  PetscFunctionBeginUser;
  PetscCheck(!getrusage(RUSAGE_SELF, &usage), PETSC_COMM_SELF, PETSC_ERR_SYS, "getrusage() failed");
  *bytes = 1024 * (double)usage.ru_maxrss;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, bytes, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateSolver(const Problem *problem, KSP *ksp)
{
  PetscBool hide_grid = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-no_dm", &hide_grid, NULL));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  if (hide_grid) PetscCall(MatSetDM(problem->A, NULL));
  else {
    PetscCall(KSPSetDM(*ksp, problem->da));
#if PETSC_VERSION_GE(3, 25, 0)
    PetscCall(KSPSetDMActive(*ksp, KSP_DMACTIVE_ALL, PETSC_FALSE));
#else
    PetscCall(KSPSetDMActive(*ksp, PETSC_FALSE));
#endif
  }
  PetscCall(KSPSetType(*ksp, problem->kind == CONVECT ? KSPGMRES : KSPCG));
  PetscCall(KSPSetOperators(*ksp, problem->A, problem->A));
  PetscCall(KSPSetNormType(*ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(*ksp, 1e-8, 0, 1e12, 2000));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetUpAndSolve(const Problem *problem, KSP ksp, PetscInt solves, Vec work[3], Figures *figures)
{
  Vec       x = work[0], b = work[1], r = work[2];
  double    start, end;
  PetscReal before, after;

  PetscFunctionBeginUser;
  PetscCall(Clock(&start));
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPSetUpOnBlocks(ksp));
  PetscCall(Clock(&end));
  figures->setup = end - start;
  for (PetscInt k = 0; k < solves; k++) {
    PetscCall(ProblemGetLoad(problem, k, b));
    PetscCall(Clock(&start));
    PetscCall(KSPSolve(ksp, b, x));
    PetscCall(Clock(&end));
    figures->solve += end - start;
    PetscCall(KSPGetIterationNumber(ksp, &figures->iterations));
    PetscCall(MatResidual(problem->A, b, x, r));
    PetscCall(VecNorm(b, NORM_2, &before));
    PetscCall(VecNorm(r, NORM_2, &after));
    figures->residual = PetscMax(figures->residual, PetscIsInfOrNanReal(after) ? PETSC_MAX_REAL / 2 : after / before);
  }
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Problem   problem;
  Figures   first = {0}, second = {0};
  PetscInt  solves = 1, unknowns;
  PetscBool again  = PETSC_FALSE;
  double    bytes_before, bytes_after;
  Vec       work[3];
  KSP       ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-solves", &solves, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-second_setup", &again, NULL));
  PetscCall(ProblemCreateFromOptions(&problem));
  PetscCall(MatCreateVecs(problem.A, &work[0], &work[1]));
  PetscCall(VecDuplicate(work[1], &work[2]));
  PetscCall(VecGetSize(work[0], &unknowns));
  PetscCall(CreateSolver(&problem, &ksp));

  PetscCall(PeakBytes(&bytes_before));
  PetscCall(SetUpAndSolve(&problem, ksp, solves, work, &first));
  PetscCall(PeakBytes(&bytes_after));
  if (again) {
    PetscCall(ProblemChangeValues(&problem));
    PetscCall(KSPSetOperators(ksp, problem.A, problem.A));
    PetscCall(SetUpAndSolve(&problem, ksp, 1, work, &second));
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                        "{\"unknowns\": %" PetscInt_FMT ", \"iterations\": %" PetscInt_FMT ", \"setup\": %.6f, "
                        "\"solve\": %.6f, \"second_setup\": %.6f, \"residual\": %.2e, \"memory\": %.0f}\n",
                        unknowns, first.iterations, first.setup, first.solve, second.setup,
                        (double)PetscMax(first.residual, second.residual), bytes_after - bytes_before));

  PetscCall(KSPDestroy(&ksp));
  for (int i = 0; i < 3; i++) PetscCall(VecDestroy(&work[i]));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(PetscFinalize());
  return 0;
}
