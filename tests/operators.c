/* Matrices that are no scalar Laplacians: elasticity, exact Neumann matrices, nonsymmetric, indefinite and complex
   problems, bad pivots and values that are not numbers. */
#include "support/formulas.h"
#include <string.h>

static const char *const modeNames[] = {"no modes", "a near null space", "coordinates on the PC",
                                        "the DM's coordinates"};

static Model Elastic(PetscInt dim, RigidModes modes, Layout layout)
{
  Model model = Cube(dim, dim == 2 ? 36 : 9);

  model.equation = ELASTICITY;
  model.boundary = FIXED_AT_LEFT;
  model.modes    = modes;
  model.layout   = layout;
  return model;
}

/* Without eigenproblems, which would find the rotations by themselves. */
static KSP ElasticSolver(const Problem *problem, const char method[])
{
  const char *boxes = BoxOptions(problem, problem->dim == 2 ? 6 : 3);

  return Solver(problem,
                Text("-pc_type %s -ksp_type cg -pc_dd_levels 2 -pc_dd_adaptive_threshold 0 %s", method, boxes));
}

/* Translations alone cannot follow the bending of a clamped body, so the rotations must save iterations. */
static void TestRigidModes(const char method[], int dim, RigidModes modes, Layout layout, PetscInt ceiling)
{
  Problem *with, *without;
  PetscInt iterations;

  if (!Case("%s, %dD elasticity, %s", method, dim, modeNames[modes])) return;
  with       = NewProblem(Elastic(dim, modes, layout));
  without    = NewProblem(Elastic(dim, NO_MODES, layout));
  iterations = CheckSolve(ElasticSolver(with, method), with, ceiling);
  Check(iterations < CheckSolve(ElasticSolver(without, method), without, 3 * ceiling), "the modes help");
}

static void TestElasticity(const Method *method, const char name[], Model model)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("%s, elasticity, %s", method->name, name)) return;
  problem = NewProblem(model);
  ksp     = NewSolver(problem, Text("-ksp_type %s %s", method->traits & NO_CG ? KSPGMRES : KSPCG,
                                method->traits & DUAL ? Text("-pc_type %s -pc_dd_subdomain_size 150", method->name)
                                                          : MethodOptions(method, problem)));
  if (method->traits & DUAL) SetCellMatrices(ksp, problem);
  CheckSolve(ksp, problem, 4 * method->ceiling);
}

static void TestWholeNodes(const char type[])
{
  Problem *problem;
  Cover    cover;
  int      split = 0;

  if (!Case("%s, nodes are kept whole", type)) return;
  problem = NewProblem((Model){.cells = {9, 8}, .equation = ELASTICITY, .dirichlet = ELIMINATED, .layout = NO_DM});
  cover   = CoverOf(Solver(problem, Text("-pc_type %s -pc_dd_subdomains 7", type)), FreeMask(DenseOfMat(problem->A)));
  for (PetscInt s = 0; s < cover.n; s++)
    for (PetscInt i = 0; i < cover.masks[s].rows; i += 2)
      split += cover.masks[s].values[i] != cover.masks[s].values[i + 1];
  Check(cover.n > 1 && split == 0, "%d split nodes in %d subdomains", split, (int)cover.n);
}

static void TestTinySubdomains(const char type[])
{
  const Model model = {
    .cells = {6, 2, 2}, .equation = ELASTICITY, .boundary = FIXED_AT_LEFT, .modes = MODES_ON_MATRIX, .layout = NO_DM};
  Problem *problem;

  if (!Case("%s, subdomains with fewer nodes than there are rigid modes", type)) return;
  problem = NewProblem(model);
  CheckSolve(Solver(problem, Text("-pc_type %s -pc_dd_subdomain_size 3", type)), problem, 100);
}

/* Only exact Neumann matrices, with their whole kernels in the coarse space, give BDD the smallest eigenvalue 1 and so
   small a largest one. */
static void CheckExactNeumann(KSP ksp, PetscReal ceiling)
{
  const Spectrum spectrum = InterfaceSpectrum(ksp);

  CheckWithin(spectrum.smallest, 1, 0.02, "smallest eigenvalue");
  CheckAtMost(spectrum.kappa, ceiling, "kappa");
  CheckViewSays(ksp, "Neumann matrices:");
}

static void TestUsersNeumannMatrices(RigidModes modes, const char space[])
{
  const Model model = {.cells = {12, 12, 12}, .equation = ELASTICITY, .modes = modes, .layout = NO_DM};
  Problem    *problem;
  KSP         ksp;

  if (ShortSuite() || !Case("bdd %s, the user's Neumann matrices for elasticity, %s", space, modeNames[modes])) return;
  problem = NewProblem(model);
  ksp     = NewSolver(problem, Text("-pc_type bdd -pc_bdd_coarse_space %s" DOUBLE, space));
  SetBoxSubdomains(ksp, problem, (PetscInt[]){3, 3, 3}, PETSC_TRUE);
  CheckExactNeumann(ksp, modes == NO_MODES || strcmp(space, "floating") == 0 ? 8 : 3.5);
  CheckSolve(ksp, problem, 30);
  if (strcmp(space, "floating") == 0) CheckViewNumber(ksp, "coarse unknowns", 6);
}

static void TestLocalMatricesOfMatIS(Layout layout)
{
  const Model model = {
    .cells = {24, 8}, .equation = ELASTICITY, .boundary = FIXED_AT_LEFT, .modes = MODES_ON_MATRIX, .layout = layout};
  Problem *problem;
  KSP      ksp;

  if (Ranks() == 1 || !Case("bdd, local matrices of a MATIS%s", layout == UNASSEMBLED ? "" : " with ghosts")) return;
  problem = NewProblem(model);
  ksp     = Solver(problem, "-pc_type bdd" DOUBLE);
  CheckViewNumber(ksp, "subdomains", Ranks());
  CheckExactNeumann(ksp, 3.5);
  CheckSolve(ksp, problem, 20);
}

static void TestLargeMatIS(void)
{
  Problem *problem;
  PetscInt subdomains;
  KSP      ksp;

  if (ShortSuite() || !Case("bdd, a MATIS with large pieces")) return;
  problem    = NewProblem((Model){.cells = {150, 150}, .layout = UNASSEMBLED});
  ksp        = Solver(problem, "-pc_type bdd");
  subdomains = ViewNumber(ksp, "subdomains");
  Check(subdomains > 2 * Ranks(), "they are cut into %d subdomains", (int)subdomains);
  CheckSolve(ksp, problem, 30);
}

static void TestNonsymmetric(const Method *method, const char name[], Model model)
{
  Problem *problem;
  KSP      ksp;

  if (method->traits & DUAL) return; /* constraints.c has their refusal */
  if ((model.layout == NO_DM && (method->traits & NEEDS_LEVELS)) || !Case("%s, %s", method->name, name)) return;
  problem = NewProblem(model);
  ksp     = NewSolver(problem, MethodOptions(method, problem));
  CheckSolve(ksp, problem, 2 * method->ceiling);
  CheckTranspose(PCOf(Solver(problem, Text("%s" DOUBLE, MethodOptions(method, problem)))), problem->count);
}

static void TestHelmholtz(Layout layout)
{
  Problem *problem;

  if (!Case("wras, indefinite Helmholtz, %s", layout == NO_DM ? "no DM" : "on a grid")) return;
  problem = NewProblem((Model){.cells = {48, 48}, .equation = HELMHOLTZ, .layout = layout});
  CheckSolve(Solver(problem, Text("-pc_type wras %s", BoxOptions(problem, 8))), problem, 60);
  CheckSolve(Solver(problem, Text("-pc_type wras %s", BoxOptions(problem, 2))), problem, 60); /* indefinite pieces */
}

#if defined(PETSC_USE_COMPLEX)
static void TestHermitian(const Method *method, Layout layout)
{
  Problem *problem;
  KSP      ksp;

  if ((method->traits & NO_CG) || (layout == NO_DM && (method->traits & NEEDS_LEVELS))) return;
  if (!Case("%s, Hermitian, %s", method->name, layout == NO_DM ? "no DM" : "on a grid")) return;
  problem = NewProblem((Model){.cells = {24, 24}, .equation = HERMITIAN, .layout = layout});
  /* The Neumann matrices have condition numbers of 1e7, and BDDC's constrained solves lose as many digits. */
  if (strcmp(method->name, "dd_bddc") == 0 || (method->traits & DUAL)) TRY(MatShift(problem->A, 0.01));
  /* FETI is symmetric only to within its tolerance. */
  ksp = Solver(problem, Text("%s -ksp_type cg %s" DOUBLE, MethodOptions(method, problem),
                             strcmp(method->name, "feti") == 0 ? "-dd_interface_ksp_rtol 1e-12" : ""));
  CheckSolve(ksp, problem, 2 * method->ceiling);
  CheckSymmetricPositive(PCOf(ksp), problem->count);
  CheckTranspose(PCOf(ksp), problem->count);
}
#endif

static void SetDiagonalEntry(const Problem *problem, PetscInt node, PetscScalar value)
{
  if (Rank() == 0) TRY(MatSetValue(problem->A, problem->number[node], problem->number[node], value, INSERT_VALUES));
  TRY(MatAssemblyBegin(problem->A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(problem->A, MAT_FINAL_ASSEMBLY));
}

/* Nonsingular blocks [d 1; 1 d] along the diagonal, weakly coupled: any order without pivoting starts with d. */
static void TestBadPivots(const char type[], PetscReal pivot)
{
  const PetscInt n = 60, rows = 2 * (FirstOfRank(n / 2, Rank() + 1) - FirstOfRank(n / 2, Rank()));
  Dense          A;
  Problem       *problem;
  KSP            ksp;

  if (!Case("%s, a diagonal of %g", type, (double)pivot)) return;
  A = Scaled(pivot, Identity(n));
  for (PetscInt i = 0; i + 1 < n; i++) AT(A, i, i + 1) = AT(A, i + 1, i) = i % 2 ? 0.1 : 1;
  problem = ProblemOfMat(MatOfDense(PETSC_COMM_WORLD, A, rows, rows));
  ksp     = NewSolver(problem, Text("-pc_type %s -pc_dd_subdomains 1 -pc_dd_precision single", type));
  CheckSolve(ksp, problem, 10);
}

/* A stiff patch amid soft ones leaves a last pivot that single precision cannot resolve. */
static void TestBeyondSinglePrecision(const char type[])
{
  const Model model = {.cells = {24, 24}, .patch = 2, .decades = 4.5, .seed = 5};
  Problem    *problem;
  const char *options;
  PetscInt    inDouble;

  if (!Case("%s, jumps of 1e9 inside the subdomains", type)) return;
  problem  = NewProblem(model);
  options  = Text("-pc_type %s -pc_dd_subdomains 2,2 -ksp_rtol 1e-12 -pc_dd_precision", type);
  inDouble = CheckSolve(Solver(problem, Text("%s double", options)), problem, 100);
  CheckSolve(Solver(problem, Text("%s single", options)), problem, 2 * inDouble + 10);
}

static void TestNotANumber(const Method *method, const char name[], PetscReal value)
{
  Problem           *problem;
  PCFailedReason     failure;
  KSPConvergedReason reason;
  KSP                ksp;
  Vec                b;

  if (!Case("%s, %s in the matrix", method->name, name)) return;
  problem = NewProblem(Cube(2, 16));
  SetDiagonalEntry(problem, 14 * 17 + 14, value);
  ksp = NewSolver(problem, MethodOptions(method, problem));
  TRY(PCSetUp(PCOf(ksp)));
  TRY(PCGetFailedReason(PCOf(ksp), &failure));
  Check(failure != PC_NOERROR, "every rank has a failed reason");
  b = RandomVec(problem, 1, PETSC_FALSE);
  TRY(KSPSolve(ksp, b, ZeroLike(b)));
  TRY(KSPGetConvergedReason(ksp, &reason));
  Check(reason < 0, "the solve ends with %s", KSPConvergedReasons[reason]);
  Reassemble(problem);
  TRY(KSPSetOperators(ksp, problem->A, problem->A));
  CheckSolve(ksp, problem, method->ceiling);
}

static void TestSystems(void)
{
  const char *types[] = {PCBDD, PCWRAS, PCMLAS};

  for (PetscInt t = 0; t < COUNT(types); t++) {
    const PetscInt ceiling = t == 2 ? 90 : 60;

    TestRigidModes(types[t], 2, MODES_ON_MATRIX, NO_DM, ceiling);
    TestRigidModes(types[t], 2, COORDINATES_ON_PC, NO_DM, ceiling);
    if (!ShortSuite()) TestRigidModes(types[t], 3, MODES_ON_MATRIX, NO_DM, ceiling);
    TestWholeNodes(types[t]);
    TestTinySubdomains(types[t]);
  }
  TestRigidModes("bdd", 2, COORDINATES_ON_DM, ON_GRID, 60);
  TestRigidModes("wras -pc_wras_coarse_space smoothed_aggregation", 2, COORDINATES_ON_DM, ON_GRID, 60);
  for (PetscInt m = 0; m < typeCount; m++) {
    const Model floating = {.cells = {16, 16}, .equation = ELASTICITY, .boundary = FLOATING, .modes = MODES_ON_MATRIX};

    TestElasticity(&methods[m], "2D", (Model){.cells = {24, 24}, .equation = ELASTICITY});
    TestElasticity(&methods[m], "floating", floating);
    if (!ShortSuite()) TestElasticity(&methods[m], "3D", Elastic(3, MODES_ON_MATRIX, ON_GRID));
  }
  TestUsersNeumannMatrices(MODES_ON_MATRIX, "all");
  TestUsersNeumannMatrices(NO_MODES, "all");
  TestUsersNeumannMatrices(NO_MODES, "floating");
  TestLocalMatricesOfMatIS(UNASSEMBLED);
  TestLocalMatricesOfMatIS(UNASSEMBLED_WITH_GHOSTS);
  TestLargeMatIS();
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  TestSystems();
  for (PetscInt m = 0; m < (ShortSuite() ? typeCount : methodCount); m++) {
    TestNonsymmetric(&methods[m], "convection", (Model){.cells = {24, 24}, .equation = CONVECTION});
    TestNonsymmetric(&methods[m], "convection, no DM",
                     (Model){.cells = {24, 24}, .equation = CONVECTION, .dirichlet = ROW_ONLY, .layout = NO_DM});
  }
  for (PetscInt m = 0; m < typeCount; m++) {
    TestNotANumber(&methods[m], "a NaN", NAN);
    TestNotANumber(&methods[m], "an infinity", INFINITY);
#if defined(PETSC_USE_COMPLEX)
    TestHermitian(&methods[m], ON_GRID);
    TestHermitian(&methods[m], NO_DM);
    TestNonsymmetric(&methods[m], "complex symmetric", (Model){.cells = {24, 24}, .equation = COMPLEX_SYMMETRIC});
#endif
  }
  TestHelmholtz(ON_GRID);
  TestHelmholtz(NO_DM);
  for (PetscInt t = 0; t < 2; t++) {
    TestBadPivots(t ? PCBDD : PCWRAS, 0);
    TestBadPivots(t ? PCBDD : PCWRAS, 1e-14);
    TestBeyondSinglePrecision(t ? PCBDD : PCWRAS);
  }
  return TestsEnd();
}
