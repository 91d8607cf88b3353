/* dd on matrices outside diffusion and elasticity: its trial, its factorization, its indifference to units, and when it
   builds anew. */
#include "support/coupled.h"
#include "support/formulas.h"
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#define DD "-pc_type dd -ksp_gmres_restart 30 "

static const Coupled stokes = {.side = 48, .flow = PETSC_TRUE};
static const Coupled eddies = {.side = 64, .peclet = 1000};

static PetscInt CheckCoupled(KSP ksp, Coupled model, PetscInt ceiling)
{
  const Outcome outcome = SolveCoupled(ksp, model, PETSC_FALSE);

  CheckOutcome(outcome, ceiling);
  return outcome.iterations;
}

static void TestTrial(void)
{
  int trials;
  KSP ksp;

  if (!Case("a trial, where nothing vouches for the choice")) return;
  trials = EventCount("DDTrial");
  CheckSolve(Solver(NewProblem((Model){.cells = {40, 40}, .layout = NO_DM}), DD),
             NewProblem((Model){.cells = {40, 40}, .layout = NO_DM}), 12);
  Solver(NewProblem((Model){.cells = {30, 30}, .equation = ELASTICITY, .modes = MODES_ON_MATRIX}), DD);
  Solver(NewCoupled((Coupled){.side = 60, .peclet = 5, .upwind = PETSC_TRUE}), DD);
  Check(EventCount("DDTrial") == trials, "none for diffusion, elasticity and upwind convection");
  CheckViewSays(Solver(NewProblem((Model){.cells = {40, 40}, .layout = NO_DM}), DD "-pc_dd_trial always"),
                "tried mlms: passed, error times 0.");
  ksp = Solver(NewCoupled(stokes), DD "-pc_dd_trial always -pc_dd_fallback none");
  CheckViewSays(ksp, "tried saddle: passed");
  CheckCoupled(ksp, stokes, 45);
  ksp = Solver(NewCoupled(eddies), DD "-pc_dd_trial always");
  CheckViewSays(ksp, "tried mlms: stalled");
  CheckViewSays(ksp, "choice: -pc_type lu");
  CheckCoupled(ksp, eddies, 2);
  trials = EventCount("DDTrial");
  ksp    = Solver(NewCoupled(eddies), DD "-pc_dd_trial never");
  Check(EventCount("DDTrial") == trials, "none if it is turned off");
  CheckViewSays(ksp, "choice: -pc_type mlms");
  CheckCoupled(ksp, eddies, 90);
  CheckViewSays(ksp, "choice: -pc_type lu");
  CheckViewSays(Solver(NewCoupled((Coupled){.side = 12, .flow = PETSC_TRUE}), DD), "lu, since the matrix is small");
}

static void TestNoFallback(void)
{
  PCFailedReason reason;
  KSP            ksp;

  if (!Case("no method passes, and no factorization is allowed")) return;
  ksp = Solver(NewCoupled(eddies), DD "-pc_dd_fallback none");
  TRY(PCGetFailedReason(PCOf(ksp), &reason));
  Check(reason != PC_NOERROR, "the PC says that it failed");
  Check(SolveCoupled(ksp, eddies, PETSC_FALSE).reason == KSP_DIVERGED_PC_FAILED, "and so does the solve");
  CheckViewSays(ksp, "choice: none");
  ksp = NewSolver(NewCoupled(eddies), DD "-pc_dd_fallback none -ksp_error_if_not_converged");
  CHECK_ERROR("-pc_dd_fallback direct", KSPSetUp(ksp));
}

/* The limit leaves room for the trial, and not for the 500 MB of the factors. AddressSanitizer cannot run under one. */
static void TestTooLarge(void)
{
#if defined(__linux__) && !defined(__SANITIZE_ADDRESS__)
  struct rlimit limit, lowered;
  char          pages[32] = "";
  FILE         *file;
  KSP           ksp;

  if (ShortSuite() || !Case("no method passes, and the factorization does not fit")) return;
  ksp = NewSolver(NewCoupled((Coupled){.side = 50, .dim = 3, .peclet = 300}),
                  DD "-pc_dd_subdomain_size 30 -pc_dd_levels 1 -ksp_error_if_not_converged");
  TRY(PetscFOpen(PETSC_COMM_SELF, "/proc/self/statm", "r", &file));
  TRY(PetscSynchronizedFGets(PETSC_COMM_SELF, file, sizeof pages, pages));
  TRY(PetscFClose(PETSC_COMM_SELF, file));
  TRY(getrlimit(RLIMIT_AS, &limit));
  lowered = (struct rlimit){strtoul(pages, NULL, 10) * (rlim_t)sysconf(_SC_PAGESIZE) + 500000000, limit.rlim_max};
  TRY(setrlimit(RLIMIT_AS, &lowered));
  CHECK_ERROR("too large for the memory): run it with more memory", ConfigureAndSolve(ksp));
  TRY(setrlimit(RLIMIT_AS, &limit));
#endif
}

static PetscBool PetscHas(MatSolverType package, Mat sequential)
{
  PetscBool available;

  TRY(MatGetFactorAvailable(sequential, package, MAT_FACTOR_LU, &available));
  return available;
}

static void TestPackages(void)
{
  const MatSolverType packages[] = {MATSOLVERMUMPS, MATSOLVERUMFPACK, MATSOLVERSUPERLU_DIST, MATSOLVERPETSC};
  Coupled             model      = {.side = 12, .flow = PETSC_TRUE, .peclet = 3, .rowUnit = 1e10};

  if (!Case("the factorization by each package")) return;
  for (PetscInt k = 0; k < COUNT(packages); k++) {
    if (!PetscHas(packages[k], MatOfDense(PETSC_COMM_SELF, Identity(1), 1, 1))) continue;
    const Problem *problem = NewCoupled(model);
    const KSP      ksp     = Solver(problem, Text(DD "-dd_direct_pc_factor_mat_solver_type %s", packages[k]));

    CheckViewSays(ksp, Text("LU by %s", packages[k]));
    CheckCoupled(ksp, model, 3);
    model.peclet += 1;
    RefillCoupled(model, problem->A);
    CheckCoupled(ksp, model, 3);
    if (strcmp(packages[k], MATSOLVERSUPERLU_DIST) != 0) CheckOutcome(SolveCoupled(ksp, model, PETSC_TRUE), 3);
  }
  CHECK_ERROR("no LU factorization",
              KSPSetUp(NewSolver(NewCoupled(model), DD "-dd_direct_pc_factor_mat_solver_type none")));
  model = (Coupled){.side = 12, .flow = PETSC_TRUE};
  CheckCoupled(Solver(NewCoupled(model), DD "-ksp_type minres"), model, 3);
}

/* The error is measured without its part in the null space, whether or not the solver knows that. */
static void TestSingular(PetscInt side, const char options[], PetscBool declared, PetscInt ceiling)
{
  const Coupled model = {.side = side, .peclet = 2, .insulated = PETSC_TRUE};
  MatNullSpace  constant;
  Problem      *problem;
  KSP           ksp;

  if (!Case("singular convection, %s, %s", options, declared ? "declared" : "undeclared")) return;
  problem = NewCoupled(model);
  TRY(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &constant));
  OWN(constant);
  if (declared) TRY(MatSetNullSpace(problem->A, constant));
  const Vec exact = RandomVec(problem, 1, PETSC_FALSE), x = ZeroLike(exact);
  ksp = Solver(problem, Text(DD "%s", options));
  TRY(KSPSolve(ksp, Product(problem->A, exact), x));
  TRY(MatSetNullSpace(problem->A, constant));
  CheckOutcome(OutcomeOf(ksp, problem, x, exact), ceiling);
}

/* The Krylov method measures in the user's units, which moves its count and its error a little. */
static void TestUnits(const char name[], Coupled model, const char options[], PetscInt ceiling)
{
  PetscInt plain;

  if (!Case("units, %s, %s", name, options)) return;
  plain = CheckCoupled(Solver(NewCoupled(model), options), model, ceiling);
  for (int k = 0; k < 4; k++) {
    const PetscReal unit = k % 2 ? 1e10 : 1e-10;
    Outcome         outcome;

    model.rowUnit    = k < 2 ? unit : 1;
    model.columnUnit = k < 2 ? 1 : unit;
    outcome          = SolveCoupled(Solver(NewCoupled(model), options), model, PETSC_FALSE);
    Check(outcome.reason > 0 && outcome.error < 1e-3 && 10 * PetscAbsInt(outcome.iterations - plain) <= 3 * plain,
          "%s times %g: %d iterations against %d, error %.1e", k < 2 ? "rows" : "columns", (double)unit,
          (int)outcome.iterations, (int)plain, (double)outcome.error);
  }
}

/* Q1 on a square or a cube of nodes, as a sum of products of the mass and stiffness matrices of lines. The cells grow
   by a factor along the last direction, in which they are thin. Half of the bottom is held. */
typedef struct {
  PetscInt  side, layers;
  PetscReal mass, stiffness, thickness, growth;
} Slab;

static void LineEntries(const Slab *s, PetscInt d, PetscInt at, PetscInt step, PetscReal *mass, PetscReal *stiffness)
{
  *mass = *stiffness = 0;
  for (PetscInt cell = at - 1; cell <= at; cell++) {
    const PetscReal h = d < 2 ? 1 : s->thickness * PetscPowRealInt(s->growth, cell + 1 - s->layers);

    if (cell < 0 || cell >= (d < 2 ? s->side : s->layers) - 1 || (step != 0 && (step > 0) != (cell == at))) continue;
    *mass += step ? h / 6 : h / 3;
    *stiffness += step ? -1 / h : 1 / h;
  }
}

static Problem *NewSlab(Slab s)
{
  const PetscInt n = s.side * s.side * s.layers, strides[3] = {s.layers, s.layers * s.side, 1};
  PetscInt       first, end, held = 0, *rows = Scratch((size_t)n * sizeof(PetscInt));
  Mat            A;

  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 27, NULL, 27, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    for (PetscInt k = 0; k < 27; k++) {
      PetscReal m[3], t[3];
      PetscInt  j = i;

      for (PetscInt d = 0, code = k; d < 3; d++, code /= 3) {
        LineEntries(&s, d, i / strides[d] % (d < 2 ? s.side : s.layers), code % 3 - 1, &m[d], &t[d]);
        j += (code % 3 - 1) * strides[d];
      }
      const PetscReal stiffness = t[0] * m[1] * m[2] + m[0] * t[1] * m[2] + m[0] * m[1] * t[2];
      if (m[0] * m[1] * m[2] > 0)
        TRY(MatSetValue(A, i, j, s.mass * m[0] * m[1] * m[2] + s.stiffness * stiffness, INSERT_VALUES));
    }
    if (i % s.layers == 0 && i / s.layers % s.side < s.side / 2) rows[held++] = i;
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  TRY(MatZeroRowsColumns(A, held, rows, 1, NULL, NULL));
  return ProblemOfMat(A);
}

static void TestSlabs(void)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("a mass matrix, and thin graded layers")) return;
  problem = NewSlab((Slab){14, 14, 1, 1e-3, 1, 1});
  ksp     = Solver(problem, DD "-ksp_type cg");
  CheckSolve(ksp, problem, 16);
  CheckViewNumber(ksp, "levels", 1);
  problem = NewSlab((Slab){23, 13, 0, 1, 0.01, 1.4});
  CheckSolve(Solver(problem, DD "-ksp_type cg -ksp_rtol 1e-11"), problem, 27);
}

/* Its side is a ring of ghost nodes, whose rows ask for a mean of zero with their neighbours and know no mesh size. */
static void TestGhostNodes(void)
{
  const PetscInt side = 100, n = side * side;
  PetscInt       first, end;
  Problem       *problem;
  Mat            A;

  if (!Case("boundary rows in other units")) return;
  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 5, NULL, 2, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt x = i % side, y = i / side,
                   inwards = x == 0          ? 1
                             : x == side - 1 ? -1
                             : y == 0        ? side
                             : y == side - 1 ? -side
                                             : 0;

    if (inwards) TRY(MatSetValues(A, 1, &i, 2, (PetscInt[]){i, i + inwards}, (PetscScalar[]){0.5, 0.5}, INSERT_VALUES));
    else
      TRY(MatSetValues(A, 1, &i, 5, (PetscInt[]){i - side, i - 1, i, i + 1, i + side},
                       (PetscScalar[]){-1e4, -1e4, 4e4, -1e4, -1e4}, INSERT_VALUES));
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  problem = ProblemOfMat(A);
  CheckSolve(Solver(problem, DD), problem, 20);
}

/* The iterations of the last of a sequence in which the mass falls from 1e3 to 1e-4, and the structures built. */
static PetscInt RunSequence(const char options[], int *builds)
{
  Coupled        model   = {.side = 64, .mass = 1e3};
  const Problem *problem = NewCoupled(model);
  const KSP      ksp     = Solver(problem, Text("-ksp_type cg %s", options));
  PetscInt       last    = 0;

  *builds = 0;
  for (int step = 0; step < 8; step++) {
    const int before = EventCount("DDPartition");

    RefillCoupled(model, problem->A);
    last = CheckCoupled(ksp, model, 200);
    *builds += EventCount("DDPartition") > before;
    model.mass /= 10;
  }
  return last;
}

static void TestRebuilding(const char type[])
{
  int      builds[3];
  PetscInt never, always, automatic;

  if (!Case("%s, a growing time step", type)) return;
  never     = RunSequence(Text("-pc_type %s -pc_dd_fallback none -pc_dd_rebuild never", type), &builds[0]);
  always    = RunSequence(Text("-pc_type %s -pc_dd_rebuild always", type), &builds[1]);
  automatic = RunSequence(Text("-pc_type %s", type), &builds[2]);
  Check(builds[0] == 0 && builds[1] >= 8 && builds[2] > 0 && 2 * builds[2] < builds[1],
        "structures built: %d never, %d always, %d by default", builds[0], builds[1], builds[2]);
  Check(never > 3 * always && automatic <= always + 2, "iterations at the end: %d never, %d always, %d by default",
        (int)never, (int)always, (int)automatic);
}

/* Only a solve that sees its true residual can do without. */
static void TestProvenMethod(const char side[], int expected)
{
  const int before = EventCount("DDTrial");

  if (!Case("trials in three rebuilds, from the %s", side)) return;
  const Problem *problem = NewCoupled(stokes);
  const KSP      ksp     = Solver(problem, Text(DD "-pc_dd_fallback none -pc_dd_rebuild always -ksp_pc_side %s", side));
  for (int step = 0; step < 3; step++) {
    RefillCoupled(stokes, problem->A);
    CheckCoupled(ksp, stokes, 45);
  }
  Check(EventCount("DDTrial") - before == expected, "%d, with that of the first set-up",
        EventCount("DDTrial") - before);
}

/* The couplings of a few rows move, too few for a sample to mind, and the solves show that it matters. */
static void TestLostIterations(void)
{
  Coupled  model = {.side = 128};
  Problem *problem;
  PetscInt counts[8], shifts[2] = {0, 0};
  KSP      ksp;

  if (!Case("iterations that are lost pay for a new structure")) return;
  problem = NewCoupled(model);
  ksp     = Solver(problem, "-pc_type mlms -ksp_type cg");
  CheckCoupled(ksp, model, 14);
  for (PetscInt step = 0; step < COUNT(counts); step++) {
    const int before = EventCount("DDPartition");

    RefillCoupled(model, problem->A);
    for (PetscInt k = 0, i = 331; k < 10 && Rank() == 0; k++, i += 1397)
      TRY(MatSetValues(problem->A, 2, (PetscInt[]){i, i + model.side}, 2, (PetscInt[]){i, i + model.side},
                       (PetscScalar[]){1e7, -1e7, -1e7, 1e7}, ADD_VALUES));
    TRY(MatAssemblyBegin(problem->A, MAT_FINAL_ASSEMBLY));
    TRY(MatAssemblyEnd(problem->A, MAT_FINAL_ASSEMBLY));
    counts[step] = CheckCoupled(ksp, model, 100);
    shifts[step > 0] += EventCount("DDPartition") > before;
  }
  Check(shifts[0] == 0 && shifts[1] == 1 && counts[COUNT(counts) - 1] < counts[0],
        "built %d times at once and %d later, and the iterations fall from %d to %d", (int)shifts[0], (int)shifts[1],
        (int)counts[0], (int)counts[COUNT(counts) - 1]);
}

/* The cubes are too large to factor. */
static void TestDeferredTrial(void)
{
  const Coupled cube  = {.side = 34, .dim = 3, .fields = 2, .coupling = 0.01, .mass = 0.5, .peclet = 2};
  const char   *right = "-pc_type dd -ksp_type gmres -ksp_pc_side right";
  Problem      *problem;
  PetscInt      trials;
  KSP           ksp;
  Vec           b;

  if (!Case("only a solve that sees its true residual goes without the trial")) return;
  problem = NewCoupled(cube);
  trials  = EventCount("DDTrial");
  ksp     = Solver(problem, right);
  CheckOutcome(SolveCoupled(ksp, cube, PETSC_FALSE), 30);
  Check(EventCount("DDTrial") == trials, "none from the right");
  TRY(KSPSetPCSide(ksp, PC_LEFT));
  TRY(KSPSetNormType(ksp, KSP_NORM_PRECONDITIONED));
  CheckOutcome(SolveCoupled(ksp, cube, PETSC_FALSE), 30);
  Check(EventCount("DDTrial") == trials + 1, "one from the left");
  TRY(MatCreateVecs(problem->A, &b, NULL));
  OWN(b);
  TRY(PCApply(PCOf(Solver(problem, right)), b, ZeroLike(b)));
  Check(EventCount("DDTrial") == trials + 2, "and one before an application outside a solve");
}

static void TestSlowWithoutTrial(void)
{
  const Coupled waves = {.side = 44, .dim = 3, .mass = -1};
  PetscInt      trials;
  KSP           ksp;

  if (!Case("a slow solve makes up for the trial")) return;
  trials = EventCount("DDTrial");
  ksp    = Solver(NewCoupled(waves), "-pc_type dd -pc_dd_levels 1 -pc_dd_local_fill 0 -pc_dd_fallback none "
                                        "-ksp_type gmres -ksp_pc_side right -ksp_max_it 170");
  Check(EventCount("DDTrial") == trials, "none in the set-up");
  CheckHonest(SolveCoupled(ksp, waves, PETSC_FALSE));
  Check(EventCount("DDTrial") > trials, "but in the solve");
}

/* Each cell passes this share of what it gets on to the next. */
static void FillPipe(PetscReal share, Mat A)
{
  PetscInt first, end;

  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++)
    TRY(MatSetValues(A, 1, &i, 2, (PetscInt[]){i - 1, i}, (PetscScalar[]){-share, 1}, INSERT_VALUES));
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

/* A smooth error leaves the pipe by one subdomain in each step, and hardly falls before it reaches the end. */
static void TestLongTrial(void)
{
  Problem *problem;
  KSP      ksp;
  Mat      A;

  if (!Case("a deferred trial waits for the flow to carry the error out")) return;
  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 960, 960, 2, NULL, 1, NULL, &A));
  OWN(A);
  FillPipe(0.5, A);
  problem = ProblemOfMat(A);
  ksp     = Solver(problem, "-pc_type dd -pc_dd_local_fill 0 -pc_dd_levels 1 -pc_dd_subdomains 40 -pc_dd_fallback none "
                                "-pc_dd_rebuild always -ksp_type gmres -ksp_gmres_restart 100");
  CheckSolve(ksp, problem, 10);
  FillPipe(1, A);
  CheckSolve(ksp, problem, 60);
  CheckViewSays(ksp, "tried wras -pc_dd_local_fill 1: passed");
}

static void TestPlane(void)
{
  const Coupled dense = {.side = 48, .fields = 5, .coupling = 0.1, .peclet = 0.2};
  Problem      *problem;
  PetscInt      trials;
  KSP           ksp;

  if (!Case("a plane problem with long rows is factored without a trial")) return;
  problem = NewCoupled(dense);
  Mat square;
  TRY(MatMatMult(problem->A, problem->A, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &square));
  OWN(square);
  trials = EventCount("DDTrial");
  ksp    = Solver(ProblemOfMat(square), "-pc_type dd");
  CheckViewSays(ksp, "since the matrix is small");
  CheckOutcome(SolveCoupled(ksp, dense, PETSC_FALSE), 2);
  Check(EventCount("DDTrial") == trials, "no trial");
}

int main(int argc, char **argv)
{
  const Coupled reacting = {.side = 48, .fields = 3, .coupling = 0.002, .mass = 0.01, .peclet = 0.3};

  TestsBegin(&argc, &argv);
  TestTrial();
  TestNoFallback();
  TestTooLarge();
  TestPackages();
  for (int declared = 0; declared < 2; declared++) {
    TestSingular(64, "-pc_dd_fallback none", (PetscBool)declared, 21);
    if (PetscDefined(HAVE_MUMPS)) TestSingular(48, "-pc_dd_trial auto", (PetscBool)declared, 2);
  }
  TestUnits("three fields", reacting, DD "-pc_dd_fallback none", 13);
  TestUnits("three fields", reacting, "-pc_type wras", 20);
  TestUnits("Stokes flow", stokes, DD "-pc_dd_fallback none", 45);
  TestUnits("multipliers", (Coupled){.side = 64, .multipliers = 9}, DD "-pc_dd_fallback none", 15);
  TestSlabs();
  TestGhostNodes();
  TestRebuilding("dd");
  if (!ShortSuite()) TestRebuilding("wras");
  TestProvenMethod("left", 4);
  TestProvenMethod("right", 1);
  TestLostIterations();
  TestDeferredTrial();
  TestSlowWithoutTrial();
  TestLongTrial();
  TestPlane();
  return TestsEnd();
}
