static const char help[] =
  "Solves one model problem with whatever the options select and prints a line of JSON.\n"
  "It is a plain PETSc program: PCDD comes in through -dll_append.\n"
  "  -solves K      right-hand sides for one set-up\n"
  "  -second_setup  then change the matrix's values, set up and solve again\n"
  "  -no_dm         hide the grid from the solver\n"
  "  -system FILE   a system of systems.py in place of the grid; add -problem elastic or coupled if it is that\n"
  "  -time_limit S  give up if the first set-up and its solves take longer\n"
  "  -number_types  only print NumPy's names for PetscInt and PetscScalar\n\n";

#include <petscksp.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <unistd.h>
#if defined(__GLIBC__)
  #include <malloc.h>
#endif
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

/* Reading a system takes memory for a while. That must neither hide the solver's peak nor be left for it to reuse. */
static void ForgetPeak(void)
{
  FILE *file = fopen("/proc/self/clear_refs", "w");

#if defined(__GLIBC__)
  malloc_trim(0);
#endif
  if (!file) return;
  (void)fputs("5", file);
  (void)fclose(file);
}

static void GiveUp(int signal_number)
{
  static const char message[] = "over the time limit\n";

  (void)!write(STDERR_FILENO, message, sizeof(message) - 1);
  _exit(128 + signal_number);
}

/* Ends the program after so many seconds. Zero lifts the limit. */
static PetscErrorCode SetTimeLimit(PetscReal seconds)
{
  const struct itimerval timer = {.it_value = {(time_t)seconds, (suseconds_t)(1e6 * fmod(seconds, 1))}};

  PetscFunctionBeginUser;
  PetscCheck(signal(SIGALRM, GiveUp) != SIG_ERR && !setitimer(ITIMER_REAL, &timer, NULL), PETSC_COMM_SELF,
             PETSC_ERR_ARG_OUTOFRANGE, "-time_limit is %g; give a positive number of seconds", (double)seconds);
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateSolver(const Problem *problem, KSP *ksp)
{
  PetscBool hide_grid = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-no_dm", &hide_grid, NULL));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  if (hide_grid || !problem->da) PetscCall(MatSetDM(problem->A, NULL));
  else {
    PetscCall(KSPSetDM(*ksp, problem->da));
#if PETSC_VERSION_GE(3, 25, 0)
    PetscCall(KSPSetDMActive(*ksp, KSP_DMACTIVE_ALL, PETSC_FALSE));
#else
    PetscCall(KSPSetDMActive(*ksp, PETSC_FALSE));
#endif
  }
  PetscCall(KSPSetType(*ksp, problem->kind == CONVECT || problem->kind == COUPLED ? KSPGMRES : KSPCG));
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

static PetscErrorCode Measure(void)
{
  Problem   problem;
  Figures   first = {0}, second = {0};
  PetscInt  solves = 1, unknowns;
  PetscBool again  = PETSC_FALSE;
  PetscReal limit  = 0;
  double    bytes_before, bytes_after;
  Vec       work[3];
  KSP       ksp;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-time_limit", &limit, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-solves", &solves, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-second_setup", &again, NULL));
  PetscCall(ProblemCreateFromOptions(&problem));
  PetscCall(MatCreateVecs(problem.A, &work[0], &work[1]));
  PetscCall(VecDuplicate(work[1], &work[2]));
  PetscCall(VecGetSize(work[0], &unknowns));
  PetscCall(CreateSolver(&problem, &ksp));

  ForgetPeak();
  PetscCall(PeakBytes(&bytes_before));
  PetscCall(SetTimeLimit(limit));
  PetscCall(SetUpAndSolve(&problem, ksp, solves, work, &first));
  PetscCall(SetTimeLimit(0));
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
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscBool types_only;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-number_types", &types_only));
  if (types_only)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "i%d %c%d\n", (int)sizeof(PetscInt), PetscDefined(USE_COMPLEX) ? 'c' : 'f',
                          (int)sizeof(PetscScalar)));
  else PetscCall(Measure());
  PetscCall(PetscFinalize());
  return 0;
}
