/* The adaptive coarse space of bdd: its spectrum against the threshold, and the choice of the local matrices. */
#include "support/formulas.h"

#define CG " -ksp_type cg "

static Model Contrast(PetscInt dim, PetscInt cells, Equation equation, PetscInt seed)
{
  Model model = Cube(dim, cells);

  model.equation = equation;
  model.boundary = FIXED_AT_LEFT;
  model.layout   = NO_DM;
  model.modes    = equation == ELASTICITY ? MODES_ON_MATRIX : NO_MODES;
  model.patch    = 1;
  model.decades  = 2.5;
  model.seed     = seed;
  return model;
}

static KSP WithCells(const Problem *problem, const char options[])
{
  const KSP ksp = NewSolver(problem, Text("-pc_type bdd %s", options));

  SetCellMatrices(ksp, problem);
  TRY(KSPSetUp(ksp));
  return ksp;
}

static PetscInt Bound(KSP ksp)
{
  return ViewNumber(ksp, "with exact solves");
}

/* On boxes the theory's constants are known: a box meets 3^d, and at least the given fraction of it is interface. */
static void TestBoundOnBoxes(const char name[], Model model, PetscReal tau)
{
  const PetscInt  parts[3] = {3, 3, model.cells[2] ? 3 : 0}, m = model.cells[0] / 3, dim = model.cells[2] ? 3 : 2;
  const PetscReal fraction = 1 - PetscPowRealInt((PetscReal)m / (PetscReal)(m + 1), dim);
  const PetscReal bound    = PetscPowRealInt(3, dim) / (tau * fraction);
  Problem        *problem;
  Spectrum        spectrum;
  KSP             ksp;

  if (!Case("the bound on boxes, %s, threshold %g", name, (double)tau)) return;
  problem = NewProblem(model);
  ksp     = NewSolver(problem, Text("-pc_type bdd -pc_dd_adaptive_threshold %g" DOUBLE, (double)tau));
  SetBoxSubdomains(ksp, problem, parts, PETSC_TRUE);
  spectrum = InterfaceSpectrum(ksp);
  CheckWithin(spectrum.smallest, 1, 1e-2, "smallest eigenvalue");
  /* The theorem lets all neighbours add up, which they hardly do. */
  CheckAtMost(spectrum.largest, 1 + 2 / tau, "largest eigenvalue");
  CheckWithin((PetscReal)Bound(ksp), PetscCeilReal(bound), 1e-2, "the bound in the view");
  Check(ViewNumber(ksp, "eigenvectors added") > 0, "it takes eigenvectors");
}

static void TestWithoutEigenvectors(void)
{
  const PetscInt parts[3] = {3, 3};
  Problem       *problem;
  PetscReal      largest;
  KSP            ksp;

  if (!Case("threshold 0 leaves the contrast in the spectrum")) return;
  problem = NewProblem(Contrast(2, 24, ELASTICITY, 1));
  ksp     = NewSolver(problem, "-pc_type bdd -pc_dd_adaptive_threshold 0" DOUBLE);
  SetBoxSubdomains(ksp, problem, parts, PETSC_TRUE);
  largest = InterfaceSpectrum(ksp).largest;
  Check(largest > 1 + 2 / 0.2, "the largest eigenvalue is %g", (double)largest);
  CheckViewNumber(ksp, "eigenvectors added", -1);
  CheckViewNumber(ksp, "coarse unknowns", 9 * 3);
}

static void TestCells(const char name[], Model model, int size)
{
  Problem *problem;
  PetscInt before = 0;

  if (!Case("cell matrices, %s", name)) return;
  problem = NewProblem(model);
  for (int k = 0; k < 2; k++) {
    const PetscReal tau = k ? 1 : 0.2;
    const KSP       ksp =
      WithCells(problem, Text(CG DOUBLE "-pc_dd_subdomain_size %d -pc_dd_adaptive_threshold %g", size, (double)tau));
    const Spectrum spectrum = InterfaceSpectrum(ksp);

    CheckViewSays(ksp, "exact, from the cell matrices");
    CheckWithin(spectrum.smallest, 1, 1e-2, "smallest eigenvalue");
    CheckAtMost(spectrum.largest, PetscMin((PetscReal)Bound(ksp), 1 + 2 / tau), "largest eigenvalue");
    Check(ViewNumber(ksp, "eigenvectors added") > before, "more than %d eigenvectors", (int)before);
    before = ViewNumber(ksp, "eigenvectors added");
  }
}

static void TestCellsInAnyForm(const char name[], Model model)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("cell matrices with %s", name)) return;
  problem = NewProblem(model);
  ksp =
    WithCells(problem, Text("-pc_dd_subdomains 7 -ksp_pc_side %s", model.equation == CONVECTION ? "right" : "left"));
  CheckViewSays(ksp, "exact, from the cell matrices");
  CheckViewNumber(ksp, "subdomains", 7);
  CheckSolve(ksp, problem, 30);
}

/* Shared matrices are indefinite here, and the operator must be definite all the same. */
static void TestAssembled(const char name[], Model model, int size, PetscReal kappa)
{
  Problem *problem;
  Spectrum spectrum;
  KSP      ksp;

  if (!Case("the assembled matrix alone, %s", name)) return;
  problem  = NewProblem(model);
  ksp      = Solver(problem, Text("-pc_type bdd -pc_dd_subdomain_size %d" DOUBLE, size));
  spectrum = InterfaceSpectrum(ksp);
  CheckViewSays(ksp, "made from the assembled matrix");
  Check(ViewNumber(ksp, "indefinite") > 0, "some Neumann matrices are indefinite");
  CheckViewNumber(ksp, "with exact solves", -1);
  Check(spectrum.smallest > 1 / 3.0, "the smallest eigenvalue is %g", (double)spectrum.smallest);
  CheckAtMost(spectrum.kappa, kappa, "condition number");
}

/* One material has no soft motions but its modes, whatever sharing makes of the ragged subdomains. */
static void TestErrorsOfSharing(void)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("few eigenvectors go to the errors of sharing")) return;
  problem = NewProblem((Model){.cells    = {13, 11, 9},
                               .equation = ELASTICITY,
                               .boundary = FIXED_AT_LEFT,
                               .layout   = NO_DM,
                               .modes    = MODES_ON_MATRIX});
  ksp     = Solver(problem, "-pc_type bdd -pc_dd_subdomain_size 375" CG);
  CheckAtMost((PetscReal)ViewNumber(ksp, "eigenvectors added"), 8, "eigenvectors");
  CheckSolve(ksp, problem, 25);
}

static void TestNothingToFind(int dim, int cells)
{
  Problem    *problem;
  const char *boxes;
  KSP         ksp;

  if (!Case("nothing to find on the Laplacian, %dD, %d cells a box", dim, cells)) return;
  problem = NewProblem(Cube(dim, 3 * cells));
  boxes   = BoxOptions(problem, 3);
  ksp     = Solver(problem, Text("-pc_type bdd %s" DOUBLE, boxes));
  CheckViewNumber(ksp, "eigenvectors added", 0);
  CheckSameOperator(ksp, Solver(problem, Text("-pc_type bdd -pc_dd_adaptive_threshold 0 %s" DOUBLE, boxes)), ROUNDING);
}

/* Equal boxes have multiple eigenvalues, which one run of Lanczos's method sees only once. */
static void TestMultipleEigenvalues(void)
{
  KSP ksp;

  if (!Case("multiple eigenvalues")) return;
  ksp = Solver(NewProblem((Model){.cells = {24, 24}, .boundary = PERIODIC}),
               "-pc_type bdd -pc_dd_subdomains 3,3 -pc_dd_adaptive_threshold 1.1" DOUBLE);
  Check(ViewNumber(ksp, "eigenvectors added") == 9 * 2, "each box adds its two slopes: %d",
        (int)ViewNumber(ksp, "eigenvectors added"));
}

/* The ranks divide the rows of the grid, and so cut each of its 41 lines. */
static void TestLinesAcrossRanks(void)
{
  Problem *problem;
  KSP      ksp;

  if (Ranks() != 2 || !Case("lines of flat cells across the ranks")) return;
  problem = NewProblem(
    (Model){.cells = {40, 20}, .equation = STAR, .boundary = FIXED_AT_LEFT, .layout = NO_DM, .stretch = 100});
  ksp = Solver(problem, "-pc_type bdd -pc_dd_subdomain_size 100" CG);
  CheckAtMost((PetscReal)ViewNumber(ksp, "coarse unknowns"), 25, "coarse unknowns");
  CheckSolve(ksp, problem, 20);
}

static void TestNoPadding(void)
{
  PetscInt rows;
  KSP      ksp, coarse;
  Mat      A;

  if (!Case("the coarse matrix has a row for each vector and no other")) return;
  ksp = Solver(NewProblem(Contrast(2, 24, DIFFUSION, 2)), "-pc_type bdd -pc_dd_subdomains 9");
  TRY(PCDDGetCoarseKSP(PCOf(ksp), &coarse));
  TRY(KSPGetOperators(coarse, NULL, &A));
  TRY(MatGetSize(A, &rows, NULL));
  Check(rows > 9 && rows == ViewNumber(ksp, "coarse unknowns"), "%d rows", (int)rows);
}

static void TestMultilevelCoarseSolver(void)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("a large coarse problem goes to mlms")) return;
  problem = NewProblem(Cube(3, 48));
  ksp     = Solver(problem, "-pc_type bdd -pc_dd_subdomains 24,24,24" CG);
  CheckViewSays(ksp, "type: mlms");
  CheckSolve(ksp, problem, 15);
}

/* Each row divided by its diagonal entry, as in many finite volume programs. */
static void TestScaledRows(void)
{
  Problem *problem;
  KSP      ksp;
  Vec      diagonal;

  if (!Case("scaled rows")) return;
  problem = NewProblem((Model){.cells = {32, 32}, .patch = 8, .decades = 2});
  TRY(MatCreateVecs(problem->A, NULL, &diagonal));
  OWN(diagonal);
  TRY(MatGetDiagonal(problem->A, diagonal));
  TRY(VecReciprocal(diagonal));
  TRY(MatDiagonalScale(problem->A, diagonal, NULL));
  ksp = Solver(problem, "-pc_type bdd -pc_dd_subdomains 4,4" DOUBLE);
  CheckSolve(ksp, problem, 12);
  CheckTranspose(PCOf(ksp), problem->count);
}

static void TestChoice(const char name[], Model model, const char options[], const char source[], PetscInt blended)
{
  KSP ksp;

  if (!Case("the local matrices, %s", name)) return;
  ksp = Solver(NewProblem(model), options);
  CheckViewSays(ksp, source);
  CheckViewNumber(ksp, "blended", blended ? blended : -1);
}

static void TestUnusedCells(void)
{
  const PetscInt parts[3] = {3, 3};
  Problem       *problem;
  KSP            ksp;

  if (!Case("cell matrices that are not used")) return;
  problem = NewProblem(Contrast(2, 18, DIFFUSION, 3));
  ksp     = WithCells(problem, "-pc_dd_subdomains 9");
  problem->model.seed++;
  Reassemble(problem);
  CheckSolve(ksp, problem, 40);
  CheckViewSays(ksp, "offered and not used: the cell matrices do not add up");
  SetCellMatrices(ksp, problem);
  CheckSolve(ksp, problem, 40);
  CheckViewSays(ksp, "exact, from the cell matrices");
  SetBoxSubdomains(ksp, problem, parts, PETSC_FALSE);
  CheckSolve(ksp, problem, 40);
  CheckViewSays(ksp, "offered and not used: the subdomains that were asked for");
  TRY(PCDDSetCellMatrices(PCOf(ksp), 0, NULL, NULL, NULL));
  TRY(KSPSetUp(ksp));
  TRY(PCSetUp(PCOf(ksp)));
  CheckViewNumber(ksp, "offered and not used", -1);
}

/* A chain of springs that the ranks take in turn. No rank has an unknown twice, which older PETSc would not keep. */
static void TestBlocksOfMatIS(void)
{
  const PetscInt         springs = 8, n = springs * Ranks() + 1;
  const PetscScalar      spring[4] = {1.1, -1, -1, 1.1};
  PetscInt               unknowns[16], sizes[8];
  ISLocalToGlobalMapping mapping;
  Problem               *problem;
  Mat                    A, local;
  KSP                    ksp;

  if (Ranks() == 1 || !Case("a MATIS with a block for each cell")) return;
  for (PetscInt k = 0; k < 2 * springs; k++) unknowns[k] = k / 2 * Ranks() + Rank() + k % 2;
  TRY(ISLocalToGlobalMappingCreate(PETSC_COMM_WORLD, 1, 2 * springs, unknowns, PETSC_COPY_VALUES, &mapping));
  OWN(mapping);
  TRY(MatCreateIS(PETSC_COMM_WORLD, 1, PETSC_DECIDE, PETSC_DECIDE, n, n, mapping, mapping, &A));
  OWN(A);
  TRY(MatISSetPreallocation(A, 3, NULL, 3, NULL));
  for (PetscInt c = 0; c < springs; c++) {
    const PetscInt ends[2] = {2 * c, 2 * c + 1};
    sizes[c]               = 2;
    TRY(MatSetValuesLocal(A, 2, ends, 2, ends, spring, ADD_VALUES));
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  TRY(MatISGetLocalMat(A, &local));
  TRY(MatSetVariableBlockSizes(local, springs, sizes));
  TRY(MatISRestoreLocalMat(A, &local));
  problem = ProblemOfMat(A);
  ksp     = Solver(problem, Text("-pc_type bdd -pc_dd_subdomains %d", 4 * Ranks()));
  CheckViewSays(ksp, "from the blocks of the MATIS");
  CheckViewSays(ksp, "exact, from the cell matrices");
  CheckSolve(ksp, problem, 20);
}

static void TestErrors(void)
{
  const PetscInt    one = 1, negative = -1, far = 1000;
  const PetscScalar value = 1;
  KSP               ksp;

  if (!Case("bad thresholds and cells")) return;
  ksp = NewSolver(NewProblem(Cube(2, 6)), "-pc_type bdd");
  CHECK_ERROR("must be positive, or 0", PCDDSetAdaptiveThreshold(PCOf(ksp), -0.5));
  CHECK_ERROR("must be positive, or 0", PCDDSetAdaptiveThreshold(PCOf(ksp), NAN));
  CHECK_ERROR("a count >= 0", PCDDSetCellMatrices(PCOf(ksp), Rank() == 0 ? -1 : 0, NULL, NULL, NULL));
  CHECK_ERROR("not NULL", PCDDSetCellMatrices(PCOf(ksp), 1, &one, NULL, &value));
  CHECK_ERROR("a size >= 0", PCDDSetCellMatrices(PCOf(ksp), 1, &negative, &one, &value));
  TRY(PCDDSetCellMatrices(PCOf(ksp), Rank() == Ranks() - 1, &one, &far, &value));
  CHECK_ERROR("Index 1000", PCSetUp(PCOf(ksp)));
}

static void TestChoices(void)
{
  const Model elastic = {.cells = {12, 12}, .equation = ELASTICITY, .modes = MODES_ON_MATRIX};
  const Model matis   = {.cells = {12, 12}, .layout = UNASSEMBLED};
  const Model wide    = {.cells = {12, 12}, .equation = WIDE_STAR, .layout = NO_DM};

  TestChoice("diffusion", Cube(2, 12), "-pc_type bdd -pc_dd_subdomains 3,3", "made from the assembled matrix", 0);
  TestChoice("elasticity", elastic, "-pc_type bdd -pc_dd_subdomains 3,3", "made from the assembled matrix", 9);
  TestChoice("high order", wide, "-pc_type bdd -pc_dd_subdomains 9", "by up to 0.1", 9);
  TestChoice("stretched cells", (Model){.cells = {12, 12}, .stretch = 10, .layout = NO_DM},
             "-pc_type bdd -pc_dd_subdomains 9", "made from the assembled matrix", 0);
  TestChoice("high order without a coarse space", wide, "-pc_type schurnn -pc_dd_subdomains 9", "by up to 0.4", 9);
  TestChoice("a MATIS", matis, "-pc_type bdd", "exact, from the MATIS", 0);
  TestChoice("a MATIS that is cut up", matis, "-pc_type bdd -pc_dd_subdomains 9", "offered and not used", 0);
  TestChoice("convection", (Model){.cells = {24, 24}, .equation = CONVECTION}, "-pc_type bdd -pc_dd_subdomains 1",
             "not Hermitian", 0);
}

int main(int argc, char **argv)
{
  Model negative = Contrast(2, 24, DIFFUSION, 7), stretched = Contrast(2, 32, DIFFUSION, 5);

  TestsBegin(&argc, &argv);
  negative.scale    = -1e-8;
  stretched.stretch = 5;
  for (PetscInt seed = 1; seed <= (ShortSuite() ? 1 : 3); seed++) {
    TestBoundOnBoxes(Text("diffusion %d", (int)seed), Contrast(2, 24, DIFFUSION, seed), 0.1);
    TestBoundOnBoxes(Text("diffusion %d", (int)seed), Contrast(2, 24, DIFFUSION, seed), 1);
    TestBoundOnBoxes(Text("elasticity %d", (int)seed), Contrast(2, 18, ELASTICITY, seed), 0.3);
    TestBoundOnBoxes(Text("3D %d", (int)seed), Contrast(3, 12, DIFFUSION, seed), 0.3);
  }
  TestBoundOnBoxes("a negative matrix", negative, 0.3);
  if (PetscDefined(USE_COMPLEX)) TestBoundOnBoxes("Hermitian", Contrast(2, 24, HERMITIAN, 1), 0.3);
  TestWithoutEigenvectors();
  TestCells("diffusion", Contrast(2, 32, DIFFUSION, 4), 64);
  TestCells("elasticity", Contrast(2, 24, ELASTICITY, 4), 100);
  if (!ShortSuite()) TestCells("elasticity in 3D", Contrast(3, 9, ELASTICITY, 4), 200);
  TestCellsInAnyForm("eliminated rows", (Model){.cells = {14, 14}, .dirichlet = ELIMINATED, .layout = NO_DM});
  TestCellsInAnyForm("a penalty", (Model){.cells = {14, 14}, .dirichlet = PENALTY});
  TestCellsInAnyForm("kept columns", (Model){.cells = {14, 14}, .dirichlet = ROW_ONLY, .layout = FIRST_RANK_EMPTY});
  TestCellsInAnyForm("convection", (Model){.cells = {14, 14}, .equation = CONVECTION});
  TestAssembled("stretched cells", stretched, 64, 25);
  TestAssembled("contrast in 3D", Contrast(3, 14, WIDE_STAR, 6), 100, 15);
  TestErrorsOfSharing();
  TestNothingToFind(2, 4);
  TestNothingToFind(2, 32);
  TestNothingToFind(3, 5);
  TestMultipleEigenvalues();
  TestLinesAcrossRanks();
  TestNoPadding();
  if (!ShortSuite()) TestMultilevelCoarseSolver();
  TestScaledRows();
  TestChoices();
  TestUnusedCells();
  TestBlocksOfMatIS();
  TestErrors();
  return TestsEnd();
}
