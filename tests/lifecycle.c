/* One PC through changes of values, pattern, size and type, and the other ways to solve with it. */
#include "support/formulas.h"
#include "support/staggered.h"

/* Two set-ups from the same data agree to this, with single-precision factors too. */
#define REPEATABLE 1e-6

static const Model onGrid  = {.cells = {20, 16}, .smooth = PETSC_TRUE};
static const Model offGrid = {.cells = {20, 16}, .smooth = PETSC_TRUE, .layout = NO_DM};

static KSP FreshSolver(const Method *method, const Problem *problem)
{
  return Solver(problem, MethodOptions(method, problem));
}

static void CheckAsFresh(KSP ksp, const Method *method, const Problem *problem)
{
  CheckSolve(ksp, problem, 3 * method->ceiling);
  CheckSameOperator(ksp, FreshSolver(method, problem), REPEATABLE);
}

static void ChangeValues(Problem *problem)
{
  problem->model.seed += 2;
  problem->model.scale = 100.0 * problem->model.seed;
  Reassemble(problem);
}

static void TestNewValues(const Method *method, Model model)
{
  Problem *problem;
  PetscInt before;
  int      analyses;
  KSP      ksp;

  if (!Case("%s, new values, %s", method->name, model.layout == NO_DM ? "no DM" : "on a grid")) return;
  problem  = NewProblem(model);
  ksp      = FreshSolver(method, problem);
  before   = CheckSolve(ksp, problem, 3 * method->ceiling);
  analyses = EventCount("DDPartition") + EventCount("DDSymbolic");
  ChangeValues(problem);
  TRY(KSPSetUp(ksp));
  Check(EventCount("DDPartition") + EventCount("DDSymbolic") == analyses, "no new partition or symbolic factor");
  /* Aggregates and partitions of the graph depend on the values, so that a fresh solver would differ. */
  if (model.layout == NO_DM || strstr(ViewText(ksp), "aggregat")) CheckSolve(ksp, problem, 2 * before);
  else CheckAsFresh(ksp, method, problem);
}

/* The pattern stays, but other rows are Dirichlet rows, or the matrix is symmetric no more. */
static void TestNewKindOfValues(const Method *method, const char name[], Model changed)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("%s, new values with %s", method->name, name)) return;
  problem = NewProblem((Model){.cells = {20, 16}});
  ksp     = FreshSolver(method, problem);
  CheckSolve(ksp, problem, method->ceiling);
  problem->model = changed;
  Reassemble(problem);
  CheckAsFresh(ksp, method, problem);
}

static void TestNewPattern(const Method *method, Layout layout)
{
  Problem *problem, *wider;
  KSP      ksp;

  if (!Case("%s, a new pattern, %s", method->name, layout == NO_DM ? "no DM" : "on a grid")) return;
  problem = NewProblem((Model){.cells = {20, 16}, .equation = STAR, .layout = layout});
  ksp     = FreshSolver(method, problem);
  CheckSolve(ksp, problem, 2 * method->ceiling);
  problem->model.equation = DIFFUSION;
  TRY(MatSetOption(problem->A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  Reassemble(problem);
  CheckAsFresh(ksp, method, problem);
  if (method->traits & DUAL) return;
  wider = NewProblem((Model){.cells = {20, 16}, .equation = WIDE_STAR, .layout = layout});
  TRY(KSPSetOperators(ksp, wider->A, wider->A));
  if (wider->grid) TRY(PCSetDM(PCOf(ksp), wider->grid));
  CheckAsFresh(ksp, method, wider);
}

static void TestNewSize(const Method *method)
{
  Problem *larger;
  KSP      ksp;

  if (!Case("%s, reset and a new size", method->name)) return;
  ksp    = FreshSolver(method, NewProblem(onGrid));
  larger = NewProblem((Model){.cells = {28, 24}});
  TRY(PCReset(PCOf(ksp)));
  TRY(KSPReset(ksp));
  TRY(KSPSetOperators(ksp, larger->A, larger->A));
  TRY(PCSetDM(PCOf(ksp), larger->grid));
  CheckAsFresh(ksp, method, larger);
}

/* The levels of cpr are aggregates even on a grid. They would stay whole through a small shift, and keep the damping
   of their basis through a large one. */
static void TestReuse(const Method *method)
{
  const int algebraic = method == MethodNamed(PCCPR);
  Problem  *problem;
  int       factorizations;
  KSP       ksp;

  if (!Case("%s, a reused preconditioner", method->name)) return;
  problem        = NewProblem(onGrid);
  ksp            = FreshSolver(method, problem);
  factorizations = EventCount("DDLocalFactor") + EventCount("DDCoarseSetUp");
  TRY(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
  TRY(MatShift(problem->A, algebraic ? 0.1 : 0.01));
  CheckSolve(ksp, problem, 4 * method->ceiling);
  Check(EventCount("DDLocalFactor") + EventCount("DDCoarseSetUp") == factorizations, "nothing is set up again");
  TRY(KSPSetReusePreconditioner(ksp, PETSC_FALSE));
  CheckSolve(ksp, problem, 3 * method->ceiling);
  CheckSameOperator(ksp, FreshSolver(method, problem), algebraic ? 1e-3 : REPEATABLE);
}

static void TestChangesOfType(void)
{
  const char *shared = "-pc_dd_subdomains 4,4 -pc_dd_levels 2";
  Problem    *problem;
  KSP         ksp;

  if (!Case("changes of type")) return;
  problem = NewProblem(onGrid);
  ksp     = Solver(problem, Text("-pc_type bdd %s", shared));
  for (PetscInt k = 1; k <= 2 * typeCount; k++) {
    const Method *method = &methods[k * 5 % typeCount];

    if (k > typeCount) {
      TRY(PCSetType(PCOf(ksp), PCJACOBI));
      TRY(PCSetUp(PCOf(ksp)));
    }
    TRY(PCSetType(PCOf(ksp), method->name));
    CheckSolve(ksp, problem, 3 * method->ceiling);
    CheckSameOperator(ksp, Solver(problem, Text("-pc_type %s %s", method->name, shared)), REPEATABLE);
  }
}

static void TestNeverSetUp(const Method *method)
{
  KSP ksp;

  if (!Case("%s, viewed and reset before any set-up", method->name)) return;
  ksp = NewSolver(NewProblem(onGrid), Text("-pc_type %s", method->name));
  CheckViewSays(ksp, method->name);
  TRY(PCReset(PCOf(ksp)));
}

static void TestPrefixes(void)
{
  const char *prefixes[] = {"one_", "two_"};
  Problem    *problem;
  KSP         solvers[2];

  if (!Case("two PCs with different prefixes")) return;
  problem = NewProblem(onGrid);
  UseOptions("-pc_dd_subdomains 1 -dd_coarse_pc_type nonsense -one_pc_type bdd -one_pc_dd_subdomains 3,2 "
             "-one_dd_dirichlet_pc_type lu -one_dd_interface_ksp_type preonly -two_pc_type wras "
             "-two_pc_dd_subdomains 5,4 -two_pc_wras_type as -two_dd_coarse_pc_type redundant");
  for (PetscInt i = 0; i < 2; i++) {
    solvers[i] = NewKSP(problem);
    TRY(KSPSetOptionsPrefix(solvers[i], prefixes[i]));
    TRY(KSPSetFromOptions(solvers[i]));
  }
  for (PetscInt k = 0; k < 4; k++) CheckSolve(solvers[k % 2], problem, 55);
  CheckViewNumber(solvers[0], "subdomains", 6);
  CheckViewNumber(solvers[1], "subdomains", 20);
  CheckOptionUsed("-one_dd_dirichlet_pc_type");
  CheckOptionUsed("-one_dd_interface_ksp_type");
  CheckOptionUsed("-two_pc_wras_type");
  CheckOptionUsed("-two_dd_coarse_pc_type");
}

/* The user's Neumann matrices are read again, and PCReset() forgets the user's subdomains. */
static void TestUsersDataAgain(void)
{
  const PetscInt parts[3] = {Ranks(), 1};
  Problem       *problem;
  Dense          before;
  Box            box;
  IS             unknowns;
  Mat            neumann;
  KSP            ksp;

  if (!Case("bdd, the user's data at a second set-up")) return;
  problem  = NewProblem((Model){.cells = {18, 6}, .dirichlet = ELIMINATED, .layout = NO_DM});
  box      = BoxOf(problem, parts, Rank());
  unknowns = BoxUnknowns(problem, box);
  neumann  = NeumannMatrix(problem, box, box);
  ksp      = NewSolver(problem, "-pc_type bdd -pc_dd_subdomain_size 12");
  TRY(PCDDSetSubdomains(PCOf(ksp), 1, &unknowns));
  TRY(PCDDSetNeumannMatrices(PCOf(ksp), 1, &neumann));
  before = Response(ksp);
  TRY(MatScale(problem->A, 8));
  TRY(MatScale(neumann, 8));
  CheckAtMost(Distance(Scaled(8, Response(ksp)), before), ROUNDING, "distance from the scaled operator");
  TRY(KSPReset(ksp));
  TRY(KSPSetOperators(ksp, problem->A, problem->A));
  CheckSolve(ksp, problem, 25);
  Check(ViewNumber(ksp, "subdomains") > Ranks(), "after a reset the PC makes its own subdomains");
}

static void CheckTransposedSolve(KSP ksp, const Problem *problem, PetscInt ceiling)
{
  const Vec exact = RandomVec(problem, 1, PETSC_FALSE), b = ZeroLike(exact), x = ZeroLike(exact);

  TRY(MatMultTranspose(problem->A, exact, b));
  TRY(KSPSolveTranspose(ksp, b, x));
  CheckOutcome(OutcomeOf(ksp, problem, x, exact), ceiling);
}

static void CheckBlockSolve(KSP ksp, const Problem *problem)
{
  const Dense exact = Probes(problem->count);
  PetscInt    rows;
  Mat         B, X;

  TRY(MatGetLocalSize(problem->A, &rows, NULL));
  TRY(MatConvert(MatOfDense(problem->comm, MatTimes(problem->A, exact), rows, PETSC_DECIDE), MATDENSE,
                 MAT_INITIAL_MATRIX, &B));
  OWN(B);
  TRY(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  OWN(X);
  TRY(KSPMatSolve(ksp, B, X));
  CheckAtMost(Distance(DenseOfMat(X), exact), SOLVE_ERROR, "error of KSPMatSolve()");
  TRY(PCMatApply(PCOf(ksp), B, X));
  CheckAtMost(Distance(DenseOfMat(X), PCTimes(PCOf(ksp), DenseOfMat(B))), ROUNDING, "error of PCMatApply()");
}

static void CheckNonzeroGuess(KSP ksp, const Problem *problem, PetscInt ceiling)
{
  const Vec exact = RandomVec(problem, 1, PETSC_FALSE), x = RandomVec(problem, 7, PETSC_FALSE);

  TRY(KSPSetInitialGuessNonzero(ksp, PETSC_TRUE));
  TRY(KSPSolve(ksp, Product(problem->A, exact), x));
  CheckOutcome(OutcomeOf(ksp, problem, x, exact), ceiling);
}

static void TestOtherSolves(const Method *method)
{
  const PetscInt ceiling = 2 * method->ceiling;
  Problem       *problem;
  KSP            ksp;

  if (!Case("%s, transposed, block, warm and right-preconditioned solves", method->name)) return;
  problem = NewProblem((Model){.cells = {20, 16}, .dirichlet = ROW_ONLY});
  ksp     = FreshSolver(method, problem);
  CheckTransposedSolve(ksp, problem, ceiling);
  CheckBlockSolve(ksp, problem);
  CheckNonzeroGuess(ksp, problem, ceiling);
  CheckSolve(Solver(problem, Text("%s -ksp_pc_side right", MethodOptions(method, problem))), problem, ceiling);
  Check(Norm(PCTimes(PCOf(ksp), Zeros(problem->count, 1))) == 0, "zero goes to zero");
}

static Staggered ProblemFor(const Method *method, PetscInt cells)
{
  return NewStaggered(cells, (PetscBool)!strcmp(method->name, PCSADDLE));
}

static KSP CompositeSolver(const Method *method, const Staggered *staggered, const char options[])
{
  const KSP ksp = NewSolver(staggered->problem, Text("-pc_type %s %s", method->name, options));

  DescribeStaggered(staggered, ksp);
  TRY(KSPSetUp(ksp));
  return ksp;
}

static void CheckCompositeAsFresh(KSP ksp, const Method *method, const Staggered *staggered, const char options[])
{
  CheckSolve(ksp, staggered->problem, method->ceiling);
  CheckSameOperator(ksp, CompositeSolver(method, staggered, options), REPEATABLE);
}

static void TestCompositeValues(const Method *method)
{
  Staggered staggered;
  Dense     before;
  int       events;
  KSP       ksp;

  if (!Case("%s, reuse and new values", method->name)) return;
  staggered = ProblemFor(method, 24);
  ksp       = CompositeSolver(method, &staggered, "-pc_dd_rebuild never");
  CheckSolve(ksp, staggered.problem, method->ceiling);
  before = Response(ksp);
  events = EventCount("DDLocalFactor") + EventCount("DDCoarseSetUp");
  TRY(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
  TRY(MatScale(staggered.problem->A, 8));
  CheckSolve(ksp, staggered.problem, method->ceiling);
  Check(EventCount("DDLocalFactor") + EventCount("DDCoarseSetUp") == events, "nothing is set up again");
  CheckAtMost(Distance(Response(ksp), before), REPEATABLE, "distance of the reused operator from the first");
  TRY(KSPSetReusePreconditioner(ksp, PETSC_FALSE));
  CheckCompositeAsFresh(ksp, method, &staggered, "");
  AssembleStaggered(&staggered, staggered.problem->A, 2);
  CheckSolve(ksp, staggered.problem, method->ceiling);
}

static void TestCompositeReset(const Method *method)
{
  Staggered first, larger;
  KSP       ksp;

  if (!Case("%s, a change of type, a reset and a new size", method->name)) return;
  first  = ProblemFor(method, 12);
  larger = ProblemFor(method, 24);
  ksp    = CompositeSolver(method, &first, "");
  TRY(PCSetType(PCOf(ksp), PCJACOBI));
  TRY(PCSetUp(PCOf(ksp)));
  TRY(PCSetType(PCOf(ksp), method->name));
  CheckCompositeAsFresh(ksp, method, &first, "");
  TRY(PCReset(PCOf(ksp)));
  TRY(KSPReset(ksp));
  TRY(KSPSetOperators(ksp, larger.problem->A, larger.problem->A));
  DescribeStaggered(&larger, ksp);
  CheckCompositeAsFresh(ksp, method, &larger, "");
}

static void TestCompositeSolves(const Method *method)
{
  Staggered staggered;
  KSP       ksp;

  if (!Case("%s, transposed, block, warm and right-preconditioned solves", method->name)) return;
  staggered = ProblemFor(method, 16);
  ksp       = CompositeSolver(method, &staggered, "");
  CheckTransposedSolve(ksp, staggered.problem, method->ceiling);
  CheckBlockSolve(ksp, staggered.problem);
  CheckNonzeroGuess(ksp, staggered.problem, method->ceiling);
  CheckSolve(CompositeSolver(method, &staggered, "-ksp_pc_side right -ksp_rtol 1e-11"), staggered.problem,
             method->ceiling);
  Check(Norm(PCTimes(PCOf(ksp), Zeros(staggered.problem->count, 1))) == 0, "zero goes to zero");
}

static void TestCompositeFault(const Method *method)
{
  PCFailedReason failure;
  Staggered      staggered;
  KSP            ksp;

  if (!Case("%s, a NaN among the new values", method->name)) return;
  staggered = ProblemFor(method, 16);
  ksp       = CompositeSolver(method, &staggered, "");
  if (Rank() == 0) TRY(MatSetValue(staggered.problem->A, 40, 40, NAN, INSERT_VALUES));
  TRY(MatAssemblyBegin(staggered.problem->A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(staggered.problem->A, MAT_FINAL_ASSEMBLY));
  TRY(PCSetUp(PCOf(ksp)));
  TRY(PCGetFailedReason(PCOf(ksp), &failure));
  Check(failure != PC_NOERROR, "every rank has a failed reason");
  AssembleStaggered(&staggered, staggered.problem->A, 1);
  CheckCompositeAsFresh(ksp, method, &staggered, "");
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  for (PetscInt m = 0; m < (ShortSuite() ? typeCount : methodCount); m++) TestNewValues(&methods[m], onGrid);
  for (const Method *method = methods; method < methods + typeCount; method++) {
    if (!(method->traits & NEEDS_LEVELS)) {
      TestNewValues(method, offGrid);
      TestNewPattern(method, NO_DM);
    }
    TestNewPattern(method, ON_GRID);
    TestNewKindOfValues(method, "other Dirichlet rows", (Model){.cells = {20, 16}, .boundary = FIXED_AT_LEFT});
    TestNewSize(method);
    TestReuse(method);
    TestNeverSetUp(method);
    TestOtherSolves(method);
  }
  for (const Method *method = methods + methodCount; method < methods + allCount; method++) {
    TestNeverSetUp(method);
    TestCompositeValues(method);
    TestCompositeReset(method);
    TestCompositeSolves(method);
    TestCompositeFault(method);
  }
  TestNewKindOfValues(MethodNamed(PCWRAS), "convection", (Model){.cells = {20, 16}, .equation = CONVECTION});
  TestChangesOfType();
  TestPrefixes();
  TestUsersDataAgain();
  return TestsEnd();
}
