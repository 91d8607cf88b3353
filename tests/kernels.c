/* Every kernel and precision of the local solvers, against the reference kernel in double precision. */
#include "support/formulas.h"
#include <string.h>

/* Single-precision factors of these well-conditioned subdomains are good to this. */
#define SINGLE_ERROR 2e-4

typedef struct {
  const char *name, *options;
  Model       model;
} Workload;

static const Workload workloads[] = {
  {"Cholesky, 35 alike", "wras -pc_dd_subdomains 7,5", {.cells = {35, 25}, .smooth = PETSC_TRUE}},
  {"LU, 35 alike", "wras -pc_dd_subdomains 7,5", {.cells = {35, 25}, .equation = CONVECTION, .smooth = PETSC_TRUE}},
  {"singular Neumann matrices", "bdd -pc_dd_subdomains 7,7", {.cells = {28, 28}, .smooth = PETSC_TRUE}},
  {"uneven boxes, 3D", "bdd -pc_dd_subdomains 3,4,3", {.cells = {11, 13, 10}, .equation = STAR, .smooth = PETSC_TRUE}},
  {"Cholesky, patterns of their own", "bdd -pc_dd_subdomains 23", {.cells = {31, 27}, .layout = NO_DM}},
  {"LU, patterns of their own",
   "wras -pc_dd_subdomains 23",
   {.cells = {31, 27}, .equation = CONVECTION, .layout = NO_DM}},
  {"elasticity, patterns of their own",
   "bdd -pc_dd_subdomains 11",
   {.cells = {7, 6, 5}, .equation = ELASTICITY, .modes = MODES_ON_MATRIX, .layout = NO_DM}},
  {"one large subdomain, LU",
   "wras -pc_dd_subdomains 1",
   {.cells = {15, 14, 13}, .equation = CONVECTION, .layout = NO_DM}},
  {"one large subdomain", "wras -pc_dd_subdomains 1", {.cells = {11, 11, 11}}},
  {"subdomains of one cell", "wras -pc_dd_subdomains 9,9", {.cells = {9, 9}}},
  {"equal values", "schurnn -pc_dd_subdomains 6,6", {.cells = {24, 24}}},
#if defined(PETSC_USE_COMPLEX)
  {"Hermitian", "wras -pc_dd_subdomains 5,5", {.cells = {20, 20}, .equation = HERMITIAN}},
  {"complex symmetric", "wras -pc_dd_subdomains 5,5", {.cells = {20, 20}, .equation = COMPLEX_SYMMETRIC}},
#endif
};

static int ProcessorRuns(const char kernel[])
{
#if defined(__x86_64__) && defined(PETSC_USE_REAL_DOUBLE)
  if (strcmp(kernel, "avx2") == 0) return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (strcmp(kernel, "avx512") == 0) return !PetscDefined(USE_COMPLEX) && __builtin_cpu_supports("avx512f");
#endif
  return strncmp(kernel, "avx", 3) != 0;
}

static KSP KernelSolver(const Problem *problem, const Workload *workload, const char kernel[], const char precision[])
{
  return Solver(problem,
                Text("-pc_type %s -pc_dd_kernel %s -pc_dd_precision %s", workload->options, kernel, precision));
}

static void TestKernel(const Workload *workload, const char kernel[], const char precision[])
{
  const PetscReal tolerance = strcmp(precision, "single") == 0 ? SINGLE_ERROR : ROUNDING;
  Problem        *problem;
  Dense           X;
  KSP             reference, ksp;

  if (!ProcessorRuns(kernel) || !Case("%s, %s kernel, %s", workload->name, kernel, precision)) return;
  problem   = NewProblem(workload->model);
  X         = Probes(problem->count * problem->fields);
  reference = KernelSolver(problem, workload, "reference", "double");
  ksp       = KernelSolver(problem, workload, kernel, precision);
  CheckSameOperator(ksp, reference, tolerance);
  CheckAtMost(Distance(PCTransposedTimes(PCOf(ksp), X), PCTransposedTimes(PCOf(reference), X)), tolerance,
              "distance between the transposes");
  CheckTranspose(PCOf(ksp), X.rows);
  CheckAtMost(Distance(PCTimes(PCOf(ksp), Scaled(1e-60 / 3, X)), Scaled(1e-60 / 3, Response(ksp))), 1e-12,
              "departure from linearity");
  CheckViewSays(ksp, Text("precision: %s", precision));
  CheckViewSays(ksp, Text("kernel: %s", kernel));
}

static void TestReferenceKernel(const Workload *workload)
{
  Problem *problem;
  KSP      petsc;

  if (strncmp(workload->options, PCWRAS, strlen(PCWRAS)) != 0 || !Case("%s, against PETSc's LU", workload->name))
    return;
  problem = NewProblem(workload->model);
  petsc   = Solver(problem, Text("-pc_type %s -dd_local_pc_type lu" DOUBLE, workload->options));
  CheckSameOperator(KernelSolver(problem, workload, "reference", "double"), petsc, ROUNDING);
}

static void TestMissingKernel(const char kernel[])
{
  if (ProcessorRuns(kernel) || !Case("the %s kernel on a processor without it", kernel)) return;
  UseOptions(Text("-pc_type wras -pc_dd_kernel %s", kernel));
  CHECK_ERROR("kernel", ConfigureAndSolve(NewKSP(NewProblem(Cube(2, 16)))));
  if (!PetscDefined(USE_COMPLEX)) Skip(Text("this processor cannot compare the %s kernel with the reference", kernel));
}

static void TestDefaults(void)
{
  const char *best = ProcessorRuns("avx512") ? "avx512" : ProcessorRuns("avx2") ? "avx2" : "portable";
  Problem    *problem;
  PetscReal   ratio;
  KSP         ksp;

  if (!Case("the default kernel and precision")) return;
  problem = NewProblem((Model){.cells = {64, 64}, .smooth = PETSC_TRUE});
  ksp     = Solver(problem, "-pc_type bdd -pc_dd_subdomains 8,8");
  CheckViewSays(ksp, "precision: single");
  CheckViewSays(ksp, Text("kernel: %s", best));
  ratio = (PetscReal)ViewNumber(ksp, "factor bytes");
  ratio /= ViewNumber(Solver(problem, "-pc_type bdd -pc_dd_subdomains 8,8" DOUBLE), "factor bytes");
  Check(0.4 < ratio && ratio < 0.8, "single precision takes %.2f of the bytes", (double)ratio);
  CheckViewSays(Solver(problem, "-pc_type bdd -pc_dd_subdomains 1"), "precision: double");
  CheckViewSays(Solver(problem, "-pc_type bdd -pc_dd_subdomains 8,8 -dd_interface_ksp_type cg"), "precision: double");
}

static void TestNoSolverEach(void)
{
  Problem *problem;
  int      before;

  if (!Case("subdomains with patterns of their own need no PETSc factor each")) return;
  problem = NewProblem((Model){.cells = {41, 37}, .layout = NO_DM});
  before  = EventCount("MatLUFactorNum") + EventCount("MatCholFctrNum");
  Solver(problem, "-pc_type wras -pc_wras_coarse_space none -pc_dd_subdomains 40");
  CheckAtMost(EventCount("MatLUFactorNum") + EventCount("MatCholFctrNum") - before, 0, "factorizations by PETSc:");
}

typedef enum {
  SADDLE,
  HOLLOW,
  BADLY_SCALED
} Indefinite;

/* A ring with chords, on which every third unknown, or every one, has a zero on the diagonal. The chords make fronts of
   several panels, and many pivots must wait for a later front. */
static Dense IndefiniteMatrix(Indefinite kind, PetscBool symmetric, PetscInt n)
{
  const Dense random = Probes(9 * n);
  Dense       A      = Zeros(n, n);

  for (PetscInt i = 0; i < n; i++) {
    if (kind != HOLLOW && i % 3) AT(A, i, i) = AT(random, 9 * i, 0);
    for (PetscInt k = 1; k <= 4; k++) {
      const PetscInt j = (i + (k <= 2 ? k : 1 + (i * i + 37 * k * i) % (n - 1))) % n;

      AT(A, i, j) = AT(random, 9 * i + k, 0);
      AT(A, j, i) = symmetric ? AT(A, i, j) : AT(random, 9 * i + 4 + k, 0);
    }
  }
  return A;
}

static void TestPivoting(Indefinite kind, PetscBool symmetric, const char kernel[])
{
  const char *const names[] = {"zeros on the diagonal", "no diagonal", "units 2^40 apart"};
  const PetscInt    n = 240, rows = FirstOfRank(n, Rank() + 1) - FirstOfRank(n, Rank());
  Dense             A, X, S;
  KSP               ksp;

  if (!Case("%s with pivoting, %s, %s kernel", symmetric ? "L D L^T" : "L D U", names[kind], kernel)) return;
  A = IndefiniteMatrix(kind, symmetric, n);
  X = Probes(n);
  S = Identity(n);
  for (PetscInt i = 0; i < n && kind == BADLY_SCALED; i++) AT(S, i, i) = ldexp(1, (int)(i % 5) * 10 - 20);
  ksp = Solver(ProblemOfMat(MatOfDense(PETSC_COMM_WORLD, Times3(S, A, S), rows, rows)),
               Text("-pc_type wras -pc_dd_subdomains 1 -pc_dd_levels 1 -pc_dd_kernel %s", kernel));
  CheckViewSays(ksp, "had bad pivots");
  CheckAtMost(Distance(Times3(A, S, PCTimes(PCOf(ksp), Times(S, X))), X), ROUNDING, "residual");
  CheckAtMost(Distance(Times3(Transposed(A), S, PCTransposedTimes(PCOf(ksp), Times(S, X))), X), ROUNDING,
              "residual of the transpose");
}

/* Subdomains that share the lanes, and blocks of vectors for the coarse matrix. */
static void TestPivotingInLanes(Equation equation, const char type[], const char role[])
{
  Problem *problem;
  Vec      diagonal;
  KSP      ksp;

  if (!Case("%s with pivoting in lanes, %s", type, equation == CONVECTION ? "L D U" : "L D L^T")) return;
  problem = NewProblem((Model){.cells = {25, 25}, .equation = equation, .smooth = PETSC_TRUE});
  TRY(MatCreateVecs(problem->A, &diagonal, NULL));
  TRY(MatGetDiagonal(problem->A, diagonal));
  TRY(VecScale(diagonal, 1e-7));
  TRY(MatDiagonalSet(problem->A, diagonal, INSERT_VALUES));
  TRY(VecDestroy(&diagonal));
  ksp = Solver(problem, Text("-pc_type %s -pc_dd_subdomains 5,5" DOUBLE, type));
  CheckViewSays(ksp, "had bad pivots");
  CheckSameOperator(
    ksp, Solver(problem, Text("-pc_type %s -pc_dd_subdomains 5,5 -dd_%s_pc_type svd" DOUBLE, type, role)), 1e-6);
}

int main(int argc, char **argv)
{
  const char *kernels[] = {"reference", "portable", "avx2", "avx512"};

  TestsBegin(&argc, &argv);
  for (PetscInt w = 0; w < COUNT(workloads); w++) {
    TestReferenceKernel(&workloads[w]);
    for (PetscInt k = 0; k < COUNT(kernels); k++) {
      TestKernel(&workloads[w], kernels[k], "single");
      if (k > 0) TestKernel(&workloads[w], kernels[k], "double");
    }
  }
  for (PetscInt k = 0; k < COUNT(kernels); k++) TestMissingKernel(kernels[k]);
  for (int k = 0; k < 12; k++) TestPivoting((Indefinite)(k / 4), (PetscBool)(k % 2), k / 2 % 2 ? "auto" : "reference");
  for (int k = 0; k < 4; k++)
    TestPivotingInLanes(k % 2 ? CONVECTION : DIFFUSION, k / 2 ? PCGDSW : PCWRAS, k / 2 ? "dirichlet" : "local");
  TestDefaults();
  TestNoSolverEach();
  return TestsEnd();
}
