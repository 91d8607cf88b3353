/* What programs may do with PETSc's own preconditioners, and so with ours: change, replace and free things behind the
   PC's back, and use any type of matrix. */
#include "support/formulas.h"
#include <fftw3.h>
#include <petsc/private/petscimpl.h>
#include <stdlib.h>
#include <string.h>

#define FEW_BOXES "-pc_dd_subdomains 4 "

static const Model smooth = {.cells = {20, 16}, .smooth = PETSC_TRUE};

static KSP MethodSolver(const Method *method, const Problem *problem, const char options[])
{
  return Solver(problem, Text("%s %s", MethodOptions(method, problem), options));
}

/* An error that passes through KSPSetUp() or KSPSolve() leaves their count of nested calls raised, and only the
   outermost solve objects to running out of iterations. So this is the first case, and the only one to see an error. */
static void TestFailureLeavesNoTrace(void)
{
  const PetscInt n = 8, rows = FirstOfRank(n, Rank() + 1) - FirstOfRank(n, Rank());
  PCFailedReason reason;
  Dense          A;
  KSP            ksp;

  if (!Case("a singular matrix that needs pivoting, and then a solve that runs out of iterations")) return;
  A = Zeros(n, n);
  for (PetscInt i = 1; i < n; i++) AT(A, 0, i) = AT(A, i, 0) = 1;
  ksp = Solver(ProblemOfMat(MatOfDense(PETSC_COMM_WORLD, A, rows, rows)),
               "-pc_type wras -pc_dd_subdomains 1 -pc_dd_levels 1");
  TRY(PCGetFailedReason(PCOf(ksp), &reason));
  Check(reason == PC_FACTOR_NUMERIC_ZEROPIVOT, "the failed reason is %s", PCFailedReasons[reason]);
  UseOptions("-pc_type none -ksp_max_it 1 -ksp_error_if_not_converged");
  CHECK_ERROR("not converged", ConfigureAndSolve(NewKSP(NewProblem(smooth))));
}

/* Unlike MatConvert(), this also gives a parallel type on one rank. */
static Mat InFormat(Mat A, MatType format)
{
  PetscInt rows, first;
  Mat      B;

  TRY(MatGetLocalSize(A, &rows, NULL));
  TRY(MatCreate(PETSC_COMM_WORLD, &B));
  OWN(B);
  TRY(MatSetSizes(B, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE));
  TRY(MatSetType(B, format));
  TRY(MatXAIJSetPreallocation(B, 1, NULL, NULL, NULL, NULL));
  TRY(MatSeqSELLSetPreallocation(B, 9, NULL));
  TRY(MatMPISELLSetPreallocation(B, 9, NULL, 9, NULL));
  TRY(MatSetOption(B, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  TRY(MatGetOwnershipRange(A, &first, NULL));
  for (PetscInt i = first; i < first + rows; i++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           n;

    TRY(MatGetRow(A, i, &n, &columns, &values));
    TRY(MatSetValues(B, 1, &i, n, columns, values, INSERT_VALUES));
    TRY(MatRestoreRow(A, i, &n, &columns, &values));
  }
  TRY(MatAssemblyBegin(B, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(B, MAT_FINAL_ASSEMBLY));
  return B;
}

static void TestFormat(const Method *method, MatType format)
{
  PetscObjectState before, after;
  Problem         *problem;
  Dense            expected;
  KSP              ksp;
  int              scans;

  if (!Case("%s, a matrix of type %s", method->name, format)) return;
  expected   = Response(MethodSolver(method, NewProblem(smooth), DOUBLE));
  problem    = NewProblem(smooth);
  problem->A = InFormat(problem->A, format);
  TRY(PetscObjectStateGet((PetscObject)problem->A, &before));
  ksp   = MethodSolver(method, problem, DOUBLE);
  scans = EventCount("DDScan");
  CheckAtMost(Distance(Response(ksp), expected), ROUNDING, "distance from the operator for AIJ");
  TRY(PetscObjectStateGet((PetscObject)problem->A, &after));
  Check(after == before && EventCount("DDScan") == scans, "the matrix counts as unchanged, and is not read again");
}

static void TestFormatWithoutGrid(const char type[], MatType format)
{
  Problem *problem;

  if (!Case("%s, a matrix of type %s, no DM", type, format)) return;
  problem    = NewProblem((Model){.cells = {20, 16}, .layout = NO_DM});
  problem->A = InFormat(problem->A, format);
  CheckSolve(Solver(problem, Text("-pc_type %s " FEW_BOXES, type)), problem, 60);
}

/* With so wide an overlap, wras has to find out that its default under CG is indefinite. */
static void TestLazySetUp(void)
{
  Problem *problem;
  PetscInt first;
  KSP      ksp;

  if (!Case("wras under CG, values that change in place")) return;
  problem = NewProblem(Cube(2, 96));
  ksp     = Solver(problem, "-ksp_type cg -pc_type wras -pc_dd_subdomains 4,4 -pc_dd_overlap 3");
  first   = CheckSolve(ksp, problem, 45);
  TRY(MatScale(problem->A, 2));
  CheckSolve(ksp, problem, first);
}

/* A reused preconditioner is the same operator, whatever becomes of the matrix. */
static void TestReuse(const Method *method, const char name[], Model model)
{
  Problem *problem;
  Dense    before, transposed, X;
  PetscInt first;
  KSP      ksp;

  if ((model.layout == NO_DM && (method->traits & NEEDS_LEVELS)) || !Case("%s, reused, %s", method->name, name)) return;
  problem = NewProblem(model);
  X       = Probes(problem->count * problem->fields);
  ksp     = MethodSolver(method, problem, "");
  TRY(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
  first      = CheckSolve(ksp, problem, 4 * method->ceiling);
  before     = PCTimes(PCOf(ksp), X);
  transposed = PCTransposedTimes(PCOf(ksp), X);
  TRY(MatScale(problem->A, 3));
  CheckSolve(ksp, problem, first + 1);
  TRY(MatTranspose(problem->A, MAT_INPLACE_MATRIX, &problem->A));
  TRY(MatShift(problem->A, 1));
  CheckAtMost(Distance(PCTimes(PCOf(ksp), X), before), 1e-13, "change of the operator");
  CheckAtMost(Distance(PCTransposedTimes(PCOf(ksp), X), transposed), 1e-13, "change of its transpose");
}

static void TestReuseBeforeAnySolve(void)
{
  Problem *problem;
  PetscInt fresh;
  KSP      ksp;

  if (!Case("wras under CG, reused before its first solve")) return;
  problem = NewProblem(smooth);
  fresh   = CheckSolve(Solver(problem, "-ksp_type cg -pc_type wras"), problem, 25);
  ksp     = Solver(problem, "-ksp_type cg -pc_type wras -ksp_reuse_preconditioner");
  TRY(MatScale(problem->A, 2));
  CheckSolve(ksp, problem, fresh + 1);
}

/* Rounding the matrix for the residuals must not disturb the low energies of stiff patches, nor limit the scale.
   The unknowns are scaled over so many decades, from the first to the last. */
static void TestKeptValues(const char name[], Model model, PetscReal decades)
{
  const char *options = "-pc_type wras -pc_wras_composition symmetric -pc_dd_subdomains 9 -pc_dd_precision";
  Problem    *problem;
  PetscInt    first, end;
  Vec         scales;

  if (!Case("wras, residuals in single precision, %s", name)) return;
  problem = NewProblem(model);
  scales  = ZeroLike(RandomVec(problem, 1, PETSC_FALSE));
  TRY(VecGetOwnershipRange(scales, &first, &end));
  for (PetscInt i = first; i < end; i++)
    TRY(VecSetValue(scales, i, PetscPowReal(10, decades * (PetscReal)i / (PetscReal)problem->count), INSERT_VALUES));
  TRY(VecAssemblyBegin(scales));
  TRY(VecAssemblyEnd(scales));
  TRY(MatDiagonalScale(problem->A, scales, scales));
  if (decades > 0) { /* the smooth vector is no constant any more, and a coarse space without it magnifies any change */
    MatNullSpace mode;

    TRY(VecReciprocal(scales));
    TRY(VecNormalize(scales, NULL));
    TRY(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, &scales, &mode));
    OWN(mode);
    TRY(MatSetNearNullSpace(problem->A, mode));
  }
  CheckSameOperator(Solver(problem, Text("%s single", options)), Solver(problem, Text("%s double", options)), 1e-4);
}

static void TestNumberedPrefix(const char option[], int applies)
{
  KSP ksp;

  if (!Case("%s, under the prefix mg_levels_12_sub_3_", option)) return;
  ksp = NewKSP(NewProblem(smooth));
  UseOptions(Text("%s lu", option));
  TRY(KSPSetOptionsPrefix(ksp, "mg_levels_12_sub_3_"));
  TRY(PCSetType(PCOf(ksp), PCWRAS));
  TRY(KSPSetUp(ksp));
  Check((strstr(ViewText(ksp), "one KSP for each subdomain") != NULL) == applies, "it %s",
        applies ? "applies" : "does not apply");
}

static void TestReplacedSystemMatrix(void)
{
  MatNullSpace kernel;
  Problem     *problem;
  Mat          first, S;
  KSP          ksp;

  if (!Case("the Schur complement after the first matrix of the KSP was replaced")) return;
  problem = NewProblem((Model){.cells = {12, 12}, .boundary = FLOATING});
  ksp     = NewSolver(problem, "-pc_type bdd " FEW_BOXES DOUBLE);
  TRY(MatDuplicate(problem->A, MAT_COPY_VALUES, &first));
  TRY(MatSetNullSpace(first, NULL));
  TRY(KSPSetOperators(ksp, first, problem->A));
  TRY(MatDestroy(&first));
  TRY(KSPSetUp(ksp));
  TRY(KSPSetOperators(ksp, problem->A, problem->A));
  TRY(PCDDGetSchurComplement(PCOf(ksp), &S));
  TRY(MatGetNullSpace(S, &kernel));
  Check(kernel != NULL, "it has the null space of the present matrix");
}

/* Newer PETSc cannot make further vectors for such a matrix, so there is no solve here. */
static void TestFreedCommunicator(const char type[])
{
  const char *options;
  Problem    *problem;
  MPI_Comm    comm;
  PetscInt    rows;
  PetscReal   error, size;
  Vec         b, x, expected;
  KSP         ksp;

  if (!Case("%s, a communicator that was freed after the matrix was made", type)) return;
  options = Text("-pc_type %s " FEW_BOXES, type);
  problem = NewProblem((Model){.cells = {12, 12}, .layout = NO_DM});
  TRY(MatGetLocalSize(problem->A, &rows, NULL));
  TRY_MPI(MPI_Comm_dup(PETSC_COMM_WORLD, &comm));
  problem  = ProblemOfMat(MatOfDense(comm, DenseOfMat(problem->A), rows, rows));
  b        = RandomVec(problem, 1, PETSC_FALSE);
  x        = ZeroLike(b);
  expected = ZeroLike(b);
  TRY(PCApply(PCOf(Solver(problem, options)), b, expected));
  ksp = NewSolver(problem, options);
  TRY_MPI(MPI_Comm_free(&comm));
  TRY(PCApply(PCOf(ksp), b, x));
  TRY(VecAXPY(x, -1, expected));
  TRY(VecNorm(x, NORM_2, &error));
  TRY(VecNorm(expected, NORM_2, &size));
  CheckAtMost(error / size, ROUNDING, "distance from the result before");
}

/* The second sum is built as the first was, so its count of changes to the pattern need not be larger. */
static void TestSumWithNewPattern(const Method *method)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("%s, MatAXPY() with a new pattern", method->name)) return;
  problem = NewProblem((Model){.cells = {20, 16}, .equation = STAR, .layout = NO_DM});
  TRY(MatAXPY(problem->A, 1, NewProblem(problem->model)->A, DIFFERENT_NONZERO_PATTERN));
  ksp = MethodSolver(method, problem, DOUBLE);
  TRY(MatAXPY(problem->A, 1, NewProblem((Model){.cells = {20, 16}, .layout = NO_DM})->A, DIFFERENT_NONZERO_PATTERN));
  CheckSolve(ksp, problem, 2 * method->ceiling);
  CheckSameOperator(ksp, MethodSolver(method, problem, DOUBLE), ROUNDING);
}

static size_t WisdomLength(void)
{
  char        *wisdom = fftw_export_wisdom_to_string();
  const size_t length = strlen(wisdom);

  free(wisdom);
  return length;
}

/* PETSc calls fftw_cleanup() when it destroys a MATFFTW. What FFTW has learnt since shows if its planner ran. */
static void TestTransformsAfterCleanup(void)
{
  KSP    solvers[2];
  Dense  before;
  size_t unused;

  if (!Case("bps after fftw_cleanup()")) return;
  fftw_cleanup();
  for (int k = 0; k < 2; k++) solvers[k] = MethodSolver(MethodNamed(PCBPS), NewProblem(smooth), "");
  before = Response(solvers[0]);
  fftw_cleanup();
  unused = WisdomLength();
  for (int k = 0; k < 2; k++) {
    CheckAtMost(Distance(Response(solvers[k]), before), 1e-13, "change of the operator");
    Check(WisdomLength() == unused, "an application does not call the planner");
  }
  fftw_cleanup(); /* the solvers are destroyed after it, too */
}

typedef enum {
  KEPT,
  RESET,
  REPLACED_BY_A_COUNT
} Fate;

/* The first rank gives PCASM three subdomains, and the others give none. */
static void TestSubdomainsOfASM(const char name[], Fate fate)
{
  const PetscInt parts[3] = {3, 1};
  Problem       *problem;
  IS             sets[3];
  KSP            ksp;

  if (!Case("PCASM's subdomains, %s", name)) return;
  problem = NewProblem((Model){.cells = {18, 6}, .layout = NO_DM});
  for (PetscInt s = 0; s < 3; s++) sets[s] = BoxUnknowns(problem, BoxOf(problem, parts, s));
  ksp = NewSolver(problem, "-pc_type asm");
  TRY(PCASMSetLocalSubdomains(PCOf(ksp), 3, Rank() == 0 ? sets : NULL, NULL));
  if (fate == RESET) TRY(KSPReset(ksp));
  if (fate == REPLACED_BY_A_COUNT) TRY(PCASMSetTotalSubdomains(PCOf(ksp), Ranks(), NULL, NULL));
  TRY(KSPSetOperators(ksp, problem->A, problem->A));
  TRY(PCSetType(PCOf(ksp), PCWRAS));
  CheckSolve(ksp, problem, 40);
  Check((strstr(ViewText(ksp), "subdomains: 3, from the index sets") != NULL) == (fate == KEPT), "wras %s them",
        fate == KEPT ? "takes" : "does not take");
}

/* Fourth differences, clamped at both ends. Its diagonal is constant, and its condition number grows like n^4. */
static Problem *Beam(PetscInt n)
{
  const PetscScalar stencil[5] = {0.3, -1.2, 1.8, -1.2, 0.3};
  PetscInt          first, end;
  Mat               A;

  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 5, NULL, 2, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = PetscMax(0, i - 2); j < PetscMin(n, i + 3); j++)
      TRY(MatSetValue(A, i, j, stencil[j - i + 2], INSERT_VALUES));
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return ProblemOfMat(A);
}

static void TestIllConditionedFactors(const char type[])
{
  const char *options;
  Problem    *problem;
  KSP         ksp;
  int         before, twice;

  if (!Case("%s, factors that are too ill-conditioned for single precision", type)) return;
  options = Text("-pc_type %s -pc_dd_subdomains 2", type);
  CheckViewSays(Solver(Beam(100), options), "precision: single");
  problem = Beam(4000);
  CheckViewSays(Solver(problem, Text("%s -pc_dd_precision single", options)), "precision: single");
  before = EventCount("DDLocalFactor");
  ksp    = Solver(problem, options);
  twice  = EventCount("DDLocalFactor") - before;
  CheckViewSays(ksp, "precision: double");
  TRY(MatScale(problem->A, 2));
  TRY(PCSetUp(PCOf(ksp)));
  Check(2 * (EventCount("DDLocalFactor") - before - twice) == twice, "new values are factored only once");
  CheckSameOperator(ksp, Solver(problem, Text("%s" DOUBLE, options)), ROUNDING);
}

static void TestJumpsStaySingle(const Method *method)
{
  if ((method->traits & (NEEDS_LEVELS | DUAL)) || !Case("%s, jumps of 1e6 stay in single precision", method->name))
    return;
  CheckViewSays(MethodSolver(method, NewProblem((Model){.cells = {40, 40}, .patch = 3, .decades = 3}), ""),
                "precision: single");
}

static void TestEveryType(const Method *method)
{
  const MatType formats[] = {MATMPIAIJ, MATBAIJ, MATMPIBAIJ, MATSELL};

  for (PetscInt f = 0; f < COUNT(formats); f++) TestFormat(method, formats[f]);
  TestReuse(method, "Dirichlet rows that keep their columns", (Model){.cells = {20, 16}, .dirichlet = ROW_ONLY});
  TestReuse(method, "no DM", (Model){.cells = {20, 16}, .smooth = PETSC_TRUE, .layout = NO_DM});
  TestJumpsStaySingle(method);
  if (method->traits & NEEDS_LEVELS) return;
  TestFormatWithoutGrid(method->name, MATMPIAIJ);
  TestFreedCommunicator(method->name);
  TestSumWithNewPattern(method);
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  TestFailureLeavesNoTrace();
  for (PetscInt m = 0; m < typeCount; m++) TestEveryType(&methods[m]);
  TestLazySetUp();
  TestReuse(MethodNamed(PCWRAS), "convection", (Model){.cells = {20, 16}, .equation = CONVECTION});
  TestReuse(MethodNamed(PCWRAS), "elasticity", (Model){.cells = {12, 12}, .equation = ELASTICITY});
  TestReuse(MethodNamed("wras -pc_wras_type multiplicative"), "on a grid", smooth);
  TestReuseBeforeAnySolve();
  TestKeptValues("stiff patches", (Model){.cells = {24, 24}, .patch = 2, .decades = 3, .seed = 5}, 0);
  TestKeptValues("a tiny scale", (Model){.cells = {24, 24}, .scale = 1e-60}, 0);
  TestKeptValues("a range of 1e60", (Model){.cells = {24, 24}, .layout = NO_DM}, 30);
  TestNumberedPrefix("-mg_levels_12_sub_3_dd_local_pc_type", 1);
  TestNumberedPrefix("-mg_levels_sub_3_dd_local_pc_type", 1);
  TestNumberedPrefix("-mg_levels_sub_dd_local_pc_type", 1);
  TestNumberedPrefix("-mg_levels_1_sub_dd_local_pc_type", 0);
  TestReplacedSystemMatrix();
  TestTransformsAfterCleanup();
  TestSubdomainsOfASM("from one rank", KEPT);
  TestSubdomainsOfASM("after a reset", RESET);
  TestSubdomainsOfASM("replaced by a count", REPLACED_BY_A_COUNT);
  TestIllConditionedFactors(PCBDD);
  TestIllConditionedFactors(PCSCHUR);
  TestIllConditionedFactors(PCWRAS);
  TestIllConditionedFactors(PCMLAS);
  return TestsEnd();
}
