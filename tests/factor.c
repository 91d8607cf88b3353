/* -pc_factor_mat_solver_type dd: it keeps its promise on every kind of matrix or says that it failed, and behaves as a
   factor does. */
#include "support/coupled.h"
#include <string.h>

#define PACKAGE "-ksp_type preonly -pc_factor_mat_solver_type dd "
#define LU      PACKAGE "-pc_type lu "
/* Which keeps a small matrix from being factored at once. */
#define ITERATE "-mat_dd_pc_dd_fallback none "

static const Model   cube     = {.cells = {16, 16, 16}, .layout = NO_DM};
static const Model   square   = {.cells = {40, 40}, .layout = NO_DM};
static const Coupled stokes   = {.side = 32, .flow = PETSC_TRUE};
static const Coupled floating = {.side = 32, .insulated = PETSC_TRUE};

static Mat FactorOf(KSP ksp)
{
  Mat F;

  TRY(PCFactorGetMatrix(PCOf(ksp), &F));
  return F;
}

static KSP Inner(KSP ksp)
{
  KSP inner;

  TRY(MatDDGetKSP(FactorOf(ksp), &inner));
  return inner;
}

static int IsFactored(KSP ksp)
{
  return strstr(ViewText(ksp), "choice: -pc_type lu") != NULL;
}

static PetscReal Length(Vec v)
{
  PetscReal norm;

  TRY(VecNorm(v, NORM_2, &norm));
  return norm;
}

static PetscReal Residual(Mat A, Vec b, Vec x)
{
  const Vec r = Product(A, x);

  TRY(VecAXPY(r, -1, b));
  return Length(r) / Length(b);
}

/* A load of one sign has a smooth solution, which a small preconditioned residual serves worst. */
static PetscReal SolveSmooth(KSP ksp, const Problem *problem)
{
  const Vec b = RandomVec(problem, 2, PETSC_TRUE), x = ZeroLike(b);

  TRY(KSPSolve(ksp, b, x));
  return Residual(problem->A, b, x);
}

static void CheckExact(Outcome outcome)
{
  Check(outcome.reason > 0 && outcome.error <= 1e-6, "%s, error %.1e", KSPConvergedReasons[outcome.reason],
        (double)outcome.error);
}

static void TestModel(const char name[], Model model, const char type[], const char krylov[], PetscInt ceiling)
{
  if (!Case("%s, %s", name, type)) return;
  const Problem *problem = NewProblem(model);
  const KSP      ksp     = Solver(problem, Text(PACKAGE ITERATE "-pc_type %s", type));

  CheckExact(Solve(ksp, problem));
  CheckAtMost(ViewNumber(ksp, "last solve"), ceiling, "iterations");
  CheckViewSays(ksp, Text("type: %s", krylov));
  if (model.boundary < FLOATING) CheckAtMost(SolveSmooth(ksp, problem), 1e-10, "the residual");
}

static void TestModels(void)
{
  const Model elastic = {.cells = {24, 24}, .equation = ELASTICITY, .modes = MODES_ON_MATRIX, .layout = NO_DM};
  Model       blocks  = elastic;

  TestModel("diffusion", cube, "cholesky", KSPCG, 14);
  TestModel("a grid", (Model){.cells = {32, 32}}, "lu", KSPCG, 22);
  TestModel("an empty rank", (Model){.cells = {40, 40}, .layout = FIRST_RANK_EMPTY}, "lu", KSPCG, 14);
  TestModel("Dirichlet rows", (Model){.cells = {40, 40}, .dirichlet = ROW_ONLY, .layout = NO_DM}, "lu", KSPCG, 14);
  TestModel("penalties", (Model){.cells = {40, 40}, .dirichlet = PENALTY, .layout = NO_DM}, "lu", KSPCG, 14);
  TestModel("a negative matrix", (Model){.cells = {40, 40}, .scale = -1e-20, .layout = NO_DM}, "lu", KSPCG, 14);
  TestModel("a null space", (Model){.cells = {40, 40}, .boundary = FLOATING, .layout = NO_DM}, "cholesky", KSPCG, 14);
  TestModel("convection", (Model){.cells = {40, 40}, .equation = CONVECTION, .layout = NO_DM}, "lu", KSPGMRES, 14);
  TestModel("elasticity", elastic, "cholesky", KSPCG, 17);
  blocks.format = MATBAIJ;
  TestModel("BAIJ", blocks, "lu", KSPCG, 17);
  blocks.format = MATSBAIJ;
  TestModel("SBAIJ", blocks, "cholesky", KSPCG, 17);
  if (!PetscDefined(USE_COMPLEX)) return;
  TestModel("Hermitian", (Model){.cells = {40, 40}, .equation = HERMITIAN, .layout = NO_DM}, "lu", KSPCG, 14);
  TestModel("absorption", (Model){.cells = {40, 40}, .equation = COMPLEX_SYMMETRIC, .layout = NO_DM}, "cholesky",
            KSPGMRES, 14);
}

static void TestCoupled(const char name[], Coupled model, const char options[], int factored)
{
  if (!Case("%s%s", name, factored ? ", factored" : "")) return;
  const KSP ksp = Solver(NewCoupled(model), Text(LU "%s", options));

  CheckExact(SolveCoupled(ksp, model, PETSC_FALSE));
  Check(IsFactored(ksp) == factored, "the method");
  CheckExact(SolveCoupled(ksp, model, PETSC_TRUE));
}

/* Whichever method serves them, and with or without the factorization to fall back on. */
static void TestAwkward(void)
{
  const Coupled models[] = {
    {.side = 48, .peclet = 300},
    {.side = 48, .contrast = 1e6},
    {.side = 48, .multipliers = 9, .rowUnit = 1e9},
    {.side = 32, .fields = 2, .coupling = 0.5, .swapped = PETSC_TRUE},
    {.side = 32, .flow = PETSC_TRUE, .peclet = 20, .stacked = PETSC_TRUE, .columnUnit = 1e-9},
  };

  for (PetscInt k = 0; k < COUNT(models); k++) {
    if (!Case("awkward model %d", (int)k)) continue;
    const Problem *problem = NewCoupled(models[k]);
    CheckExact(SolveCoupled(Solver(problem, LU "-mat_dd_pc_dd_trial never"), models[k], PETSC_FALSE));
    const Outcome alone = SolveCoupled(Solver(problem, LU ITERATE "-mat_dd_ksp_max_it 300"), models[k], PETSC_FALSE);
    Check(alone.reason < 0 || alone.error <= 1e-6, "%s without a factorization, error %.1e",
          KSPConvergedReasons[alone.reason], (double)alone.error);
  }
}

static void TestNest(void)
{
  Mat      blocks[4], nest;
  IS       fields[2];
  Vec      x, b;
  PetscInt first, end;

  if (!Case("a MatNest, with both kinds of vector")) return;
  const Mat A = NewProblem((Model){.cells = {30, 30}, .equation = TWO_FIELDS, .layout = NO_DM})->A;
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (int k = 0; k < 2; k++) TRY(ISCreateStride(PETSC_COMM_WORLD, (end - first) / 2, first + k, 2, &fields[k]));
  for (int k = 0; k < 4; k++) TRY(MatCreateSubMatrix(A, fields[k / 2], fields[k % 2], MAT_INITIAL_MATRIX, &blocks[k]));
  TRY(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, blocks, &nest));
  OWN(nest), OWN(fields[0]), OWN(fields[1]);
  for (int k = 0; k < 4; k++) OWN(blocks[k]);
  const Problem *problem = ProblemOfMat(nest);
  const KSP      ksp     = Solver(problem, LU ITERATE);
  CheckExact(Solve(ksp, problem));
  TRY(MatScale(nest, 3));
  TRY(MatNestSetVecType(nest, VECNEST));
  TRY(MatCreateVecs(nest, &x, &b));
  OWN(x), OWN(b);
  TRY(VecSet(b, 1));
  TRY(KSPSolve(ksp, b, x));
  CheckAtMost(Residual(nest, b, x), 1e-10, "the residual for new values");
}

static void TestTolerance(void)
{
  PetscReal rtol;

  if (!Case("the tolerance")) return;
  const Problem *problem = NewProblem(square);
  const KSP      ksp     = NewKSP(problem);
  UseOptions("-a_ksp_type preonly -a_pc_type lu -a_pc_factor_mat_solver_type dd -a_mat_dd_pc_dd_fallback none "
             "-a_mat_dd_rtol 1e-4 -a_mat_dd_ksp_type bcgs");
  TRY(KSPSetOptionsPrefix(ksp, "a_"));
  TRY(KSPSetFromOptions(ksp));
  TRY(PCFactorSetUpMatSolverType(PCOf(ksp)));
  const PetscReal loose = SolveSmooth(ksp, problem);
  TRY(MatDDGetTolerance(FactorOf(ksp), &rtol));
  Check(rtol == 1e-4 && loose <= 1e-4 && loose > 1e-9, "follows the prefix: residual %.1e", (double)loose);
  CheckViewSays(ksp, "type: bcgs");
  TRY(MatDDSetTolerance(FactorOf(ksp), 0));
  CheckAtMost(SolveSmooth(ksp, problem), 1e-11, "the residual that rounding leaves");
  CHECK_ERROR("below 1", MatDDSetTolerance(FactorOf(ksp), 1));
  CHECK_ERROR("PCFactorGetMatrix", MatDDGetTolerance(problem->A, &rtol));
}

static void TestLoads(void)
{
  const PetscReal sizes[] = {1e-200, 1e200};
  Mat             B, X;
  Vec             column;

  if (!Case("loads of any size, and several at once")) return;
  const Problem *problem = NewProblem((Model){.cells = {40, 40}, .dirichlet = ROW_ONLY, .layout = NO_DM});
  const KSP      ksp     = Solver(problem, LU ITERATE);
  const Vec      b = RandomVec(problem, 1, PETSC_FALSE), x = ZeroLike(b), scaled = ZeroLike(b);
  PetscInt       n;
  TRY(VecSet(x, 1));
  TRY(KSPSolve(ksp, scaled, x));
  Check(Length(x) == 0, "no load, no solution");
  for (PetscInt k = 0; k < COUNT(sizes); k++) {
    TRY(VecAXPBY(scaled, sizes[k], 0, b));
    TRY(KSPSolve(ksp, scaled, x));
    TRY(VecScale(x, 1 / sizes[k]));
    CheckAtMost(Residual(problem->A, b, x), 1e-10, Text("the residual at the size %g", (double)sizes[k]));
  }
  const Vec rim = RandomVec(problem, 1, PETSC_TRUE);
  TRY(VecAYPX(rim, -1, b));
  TRY(KSPSolve(ksp, Product(problem->A, rim), x));
  TRY(VecAXPY(x, -1, rim));
  CheckAtMost(Length(x), 1e-12, "the error of a solution that is zero but on the Dirichlet rows");
  TRY(VecSet(scaled, NAN));
  TRY(MatSolve(FactorOf(ksp), scaled, x));
  Check(PetscIsInfOrNanReal(Length(x)), "a load of NaNs has no solution");
  TRY(VecGetLocalSize(b, &n));
  TRY(MatCreateDense(PETSC_COMM_WORLD, n, PETSC_DECIDE, PETSC_DETERMINE, 3, NULL, &B));
  TRY(MatSetRandom(B, NULL));
  TRY(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  OWN(B), OWN(X);
  TRY(KSPMatSolve(ksp, B, X));
  for (PetscInt c = 0; c < 3; c++) {
    TRY(MatGetColumnVector(B, scaled, c));
    TRY(MatDenseGetColumnVecRead(X, c, &column));
    CheckAtMost(Residual(problem->A, scaled, column), 1e-10, "the residual of a column");
    TRY(MatDenseRestoreColumnVecRead(X, c, &column));
  }
  TRY(KSPSolveTranspose(ksp, b, x));
  TRY(MatMultTranspose(problem->A, x, scaled));
  TRY(VecAXPY(scaled, -1, b));
  CheckAtMost(Length(scaled) / Length(b), 1e-10, "the residual with the transpose");
}

static void TestNewValues(void)
{
  if (!Case("new values")) return;
  const Problem *problem = NewProblem(square), *old = NewProblem(square), *other = NewProblem(cube);
  const KSP      ksp        = Solver(problem, LU ITERATE);
  const int      partitions = EventCount("DDPartition");

  TRY(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
  TRY(MatShift(problem->A, 0.01));
  CheckAtMost(SolveSmooth(ksp, old), 1e-10, "a reused factor has the old values: the residual");
  TRY(KSPSetReusePreconditioner(ksp, PETSC_FALSE));
  CheckAtMost(SolveSmooth(ksp, problem), 1e-10, "and a new one the new: the residual");
  Check(EventCount("DDPartition") == partitions, "on the same subdomains");
  TRY(KSPReset(ksp));
  TRY(KSPSetOperators(ksp, other->A, other->A));
  CheckAtMost(SolveSmooth(ksp, other), 1e-10, "another matrix: the residual");
}

static void TestWork(void)
{
  PetscInt solves = 0;

  if (!Case("the count of the work")) return;
  CheckViewSays(Solver(NewProblem(Cube(2, 12)), LU), "lu, since the matrix is small");
  const Problem *problem = NewProblem(cube);
  const KSP      ksp     = Solver(problem, LU);
  PetscReal      worst   = 0;
  for (; solves < 40 && !IsFactored(ksp); solves++) worst = PetscMax(worst, SolveSmooth(ksp, problem));
  Check(solves > 2 && IsFactored(ksp), "it factors for solve %d", (int)solves);
  CheckAtMost(worst, 1e-10, "the residual");
  CheckViewSays(ksp, "would have paid for it");
  TRY(MatScale(problem->A, 2));
  CheckExact(Solve(ksp, problem));
  Check(IsFactored(ksp), "and at once for the next values");
  TRY(MatScale(problem->A, 2));
  CheckExact(Solve(ksp, problem));
  Check(!IsFactored(ksp), "but not after those had a single solve");
}

/* The same flow at two sizes. On the smaller, a trial that failed would add too much to the factorization. */
static void TestStake(void)
{
  const Coupled small = {.side = 12, .dim = 3, .flow = PETSC_TRUE}, large = {.side = 20, .dim = 3, .flow = PETSC_TRUE};

  if (!Case("no trial that could cost much beside a factorization")) return;
  CheckViewSays(Solver(NewCoupled(small), "-pc_type dd"), "tried saddle");
  CheckViewSays(Solver(NewCoupled(small), LU), "lu, since the matrix is small");
  const KSP ksp = Solver(NewCoupled(large), LU);
  CheckExact(SolveCoupled(ksp, large, PETSC_FALSE));
  CheckViewSays(ksp, "choice: -pc_type saddle");
  CheckViewSays(ksp, "right preconditioning");
}

static void CheckFailed(KSP ksp, Vec b, PetscBool transpose)
{
  const Vec          x = ZeroLike(b);
  KSPConvergedReason reason;
  MatFactorError     error;

  TRY(transpose ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
  TRY(KSPGetConvergedReason(ksp, &reason));
  TRY(MatFactorGetError(FactorOf(ksp), &error));
  Check(reason == KSP_DIVERGED_PC_FAILED && error != MAT_FACTOR_NOERROR && PetscIsInfOrNanReal(Length(x)),
        "%s, with the factor error and no solution", KSPConvergedReasons[reason]);
}

static void TestEscalation(void)
{
  if (!Case("a method that falls short")) return;
  const Problem *problem = NewProblem(cube);
  KSP            ksp     = Solver(problem, LU "-mat_dd_ksp_max_it 2");

  Check(!IsFactored(ksp), "it begins with an iteration");
  CheckAtMost(SolveSmooth(ksp, problem), 1e-10, "the residual");
  Check(IsFactored(ksp), "and ends with a factorization");
  ksp = Solver(problem, LU ITERATE "-mat_dd_ksp_max_it 2");
  CheckFailed(ksp, RandomVec(problem, 1, PETSC_TRUE), PETSC_FALSE);
  CheckViewSays(ksp, "needs a factorization");
}

static void TestSingular(const char options[], PetscBool transpose)
{
  MatNullSpace constant;

  if (!Case("a singular matrix, %s%s", options, transpose ? ", transposed" : "")) return;
  const Problem *problem = NewCoupled(floating);
  const Vec      b = RandomVec(problem, 1, PETSC_FALSE), x = ZeroLike(b);
  KSP            ksp = Solver(problem, Text(PACKAGE "%s", options));
  CheckFailed(ksp, b, transpose);
  TRY(MatShift(problem->A, 1));
  CheckAtMost(SolveSmooth(ksp, problem), 1e-10, "it recovers with new values: the residual");
  problem = NewCoupled(floating);
  CHECK_ERROR("stalls", ConfigureAndSolve(NewSolver(problem, Text(PACKAGE "%s -ksp_error_if_not_converged", options))));
  TRY(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &constant));
  OWN(constant);
  TRY(MatSetNullSpace(problem->A, constant));
  ksp = Solver(problem, Text(PACKAGE "%s", options));
  TRY(KSPSolve(ksp, b, x));
  TRY(MatNullSpaceRemove(constant, b));
  CheckAtMost(Residual(problem->A, b, x), 1e-9, "with the null space declared, the residual");
}

static void TestRefusals(void)
{
  PetscInt negative, first, end;
  Mat      upper;

  if (!Case("what it refuses")) return;
  const Problem *problem = NewProblem(square);
  const KSP      ksp     = Solver(problem, PACKAGE "-pc_type cholesky");
  const Vec      b       = RandomVec(problem, 1, PETSC_TRUE);
  CHECK_ERROR("mat_solver_type mumps", MatGetInertia(FactorOf(ksp), &negative, NULL, NULL));
  CHECK_ERROR("no triangular factors", MatForwardSolve(FactorOf(ksp), b, ZeroLike(b)));
  CHECK_ERROR("leave out -mat_dd_pc_type", KSPSetUp(NewSolver(problem, LU "-mat_dd_pc_type jacobi")));
  CHECK_ERROR("at least 0", KSPSetUp(NewSolver(problem, LU "-mat_dd_rtol -1")));
  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 8, 8, 2, NULL, 1, NULL, &upper));
  OWN(upper);
  TRY(MatGetOwnershipRange(upper, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = i; j < PetscMin(i + 2, 8); j++) TRY(MatSetValue(upper, i, j, i == j ? 2 : -1, INSERT_VALUES));
  TRY(MatAssemblyBegin(upper, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(upper, MAT_FINAL_ASSEMBLY));
  CHECK_ERROR("upper triangle", KSPSetUp(NewSolver(ProblemOfMat(upper), PACKAGE "-pc_type cholesky")));
  UseOptions("");
  TRY(MatShift(problem->A, NAN));
  CheckFailed(ksp, b, PETSC_FALSE);
  CheckViewSays(ksp, "NaN or infinite");
}

static void TestInnerSolver(void)
{
  if (!Case("settings for the inner solver")) return;
  const Problem *problem = NewProblem(cube);
  const KSP      ksp     = NewSolver(problem, LU);

  TRY(PCFactorSetUpMatSolverType(PCOf(ksp)));
  TRY(PCDDSetLevels(PCOf(Inner(ksp)), 2));
  CheckExact(Solve(ksp, problem));
  CheckViewNumber(ksp, "levels", 2);
}

static void TestGeometry(const char type[])
{
  if (!Case("the DM and the coordinates of %s", type)) return;
  const char    *options = Text(PACKAGE ITERATE "-pc_type %s", type);
  const Problem *grid    = NewProblem((Model){.cells = {32, 32}});
  const Problem *solid =
    NewProblem((Model){.cells = {24, 24}, .equation = ELASTICITY, .modes = COORDINATES_ON_PC, .layout = NO_DM});
  KSP ksp;
  DM  dm;

  TRY(MatSetDM(grid->A, NULL));
  ksp = Solver(grid, options);
  CheckExact(Solve(ksp, grid));
  TRY(PCGetDM(PCOf(Inner(ksp)), &dm));
  Check(dm == grid->grid, "the inner solver has the grid");
  ksp = Solver(solid, options);
  CheckExact(Solve(ksp, solid));
  CheckViewSays(ksp, "rigid body modes from the coordinates");
  TRY(KSPReset(ksp));
  TRY(KSPSetOperators(ksp, solid->A, solid->A));
  CheckExact(Solve(ksp, solid));
  Check(!strstr(ViewText(ksp), "from the coordinates"), "a reset drops the coordinates");
}

int main(int argc, char **argv)
{
  Coupled units = stokes;

  TestsBegin(&argc, &argv);
  TestModels();
  units.rowUnit = 1e-12, units.columnUnit = 1e8;
  for (int factored = 0; factored < 2; factored++) {
    TestCoupled("Stokes flow", stokes, factored ? "" : ITERATE, factored);
    TestCoupled("Stokes flow in other units", units, factored ? "" : ITERATE, factored);
  }
  TestCoupled("a few negative eigenvalues", (Coupled){.side = 48, .mass = -0.02}, ITERATE, 0);
  TestCoupled("waves", (Coupled){.side = 48, .mass = -1}, "", 1);
  TestAwkward();
  TestNest();
  TestTolerance();
  TestLoads();
  TestNewValues();
  TestWork();
  TestStake();
  TestEscalation();
  TestSingular("-pc_type lu", PETSC_FALSE);
  TestSingular("-pc_type cholesky -mat_dd_pc_dd_trial never", PETSC_TRUE);
  TestRefusals();
  TestInnerSolver();
  TestGeometry("lu");
  TestGeometry("cholesky");
  return TestsEnd();
}
