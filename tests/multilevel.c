/* mlas, bpx and hb against their dense formulas, and the hierarchies that they and wras accept.

   Z_l holds the hat functions of level l, so Z_l^T A Z_l is its Galerkin matrix. */
#include "support/formulas.h"
#include <string.h>

typedef struct {
  const char *name;
  Model       model;
  int         ratio, levels;
} Hierarchy;

static PetscInt CoarsestSpacing(const Hierarchy *hierarchy)
{
  return PetscPowInt(hierarchy->ratio, hierarchy->levels - 1);
}

/* Z diag(Z^T A Z)^-1 Z^T */
static Dense DiagonalScaling(Dense A, Dense Z)
{
  return Times3(Z, DiagonalMatrix(Power(DiagonalOf(Times3(Transposed(Z), A, Z)), -1)), Transposed(Z));
}

/* The subdomains of a level are the closed cells of the next coarser one. */
static Dense LevelSchwarz(const Problem *problem, Dense A, PetscInt spacing, PetscInt coarser)
{
  const PetscInt *cells = problem->model.cells;
  const Dense     nodes = LatticeMask(problem, spacing), Z = Hats(problem, spacing, nodes);
  const Cover cover = BoxCover(problem, (PetscInt[]){cells[0] / coarser, cells[1] / coarser, cells[2] / coarser}, 0);

  for (PetscInt s = 0; s < cover.n; s++) cover.masks[s] = Times(Restriction(nodes), cover.masks[s]);
  return Times3(Z, WeightedSchwarz(Times3(Transposed(Z), A, Z), cover, cover, 0, 0), Transposed(Z));
}

static Dense Formula(const Problem *problem, const Hierarchy *hierarchy, const char type[], Dense A)
{
  const PetscInt coarsest = CoarsestSpacing(hierarchy);
  Dense          B        = CoarseInverse(A, Hats(problem, coarsest, LatticeMask(problem, coarsest)));

  for (PetscInt spacing = 1; spacing < coarsest; spacing *= hierarchy->ratio) {
    const PetscInt coarser = spacing * hierarchy->ratio;
    Dense          nodes   = LatticeMask(problem, spacing);

    if (strcmp(type, PCHB) == 0) nodes = Minus(nodes, LatticeMask(problem, coarser));
    if (strcmp(type, PCMLAS) == 0) B = Plus(B, LevelSchwarz(problem, A, spacing, coarser));
    else B = Plus(B, DiagonalScaling(A, Hats(problem, spacing, nodes)));
  }
  return B;
}

static void TestFormula(const Hierarchy *hierarchy, const char type[])
{
  Problem *problem;
  Dense    A;
  KSP      ksp;

  if (!Case("%s, %s", type, hierarchy->name)) return;
  problem = NewProblem(hierarchy->model);
  A       = DenseOfMat(problem->A);
  ksp     = Solver(problem, Text("-pc_type %s -pc_dd_levels %d -pc_dd_coarsening %d" DOUBLE, type, hierarchy->levels,
                                 hierarchy->ratio));
  CheckOperator(ksp, A, Formula(problem, hierarchy, type, A));
  if (Asymmetry(A) < ROUNDING) CheckSymmetricPositive(PCOf(ksp), A.rows);
}

static void TestClassicalTwoLevel(void)
{
  Problem *problem;
  KSP      reference;

  if (!Case("mlas with two levels is two-level additive Schwarz")) return;
  problem   = NewProblem((Model){.cells = {16, 12}, .smooth = PETSC_TRUE});
  reference = Solver(problem, "-pc_type wras -pc_wras_type as -pc_wras_coarse_space grid -pc_dd_levels 2 "
                              "-pc_dd_subdomains 4,3 -pc_dd_overlap 1" DOUBLE);
  CheckSameOperator(Solver(problem, "-pc_type mlas -pc_dd_levels 2 -pc_dd_subdomains 4,3" DOUBLE), reference, ROUNDING);
}

static void SetInterpolations(KSP ksp, const Problem *problem, const Hierarchy *hierarchy)
{
  Mat     *interpolations = Scratch((size_t)hierarchy->levels * sizeof(Mat));
  PetscInt rows;

  TRY(MatGetLocalSize(problem->A, &rows, NULL));
  for (PetscInt l = hierarchy->levels - 2, spacing = 1; l >= 0; l--, spacing *= hierarchy->ratio) {
    const PetscInt coarser = spacing * hierarchy->ratio;
    const Dense    P =
      Times(Restriction(LatticeMask(problem, spacing)), Hats(problem, coarser, LatticeMask(problem, coarser)));

    interpolations[l] = MatOfDense(problem->comm, P, rows, PETSC_DECIDE);
    TRY(MatGetLocalSize(interpolations[l], NULL, &rows));
  }
  TRY(PCDDSetInterpolations(PCOf(ksp), hierarchy->levels - 1, interpolations));
}

/* The user's levels do not tell where the cells are, so only bpx and hb have a formula. */
static void TestUsersInterpolations(const char type[])
{
  const Hierarchy hierarchy = {
    "", {.cells = {16, 16}, .smooth = PETSC_TRUE, .dirichlet = ELIMINATED, .layout = NO_DM}, 2, 3};
  const Method *method = MethodNamed(type);
  Problem      *problem;
  Dense         A;
  KSP           ksp;

  if (!Case("%s, the user's interpolations", type)) return;
  problem = NewProblem(hierarchy.model);
  A       = DenseOfMat(problem->A);
  ksp     = NewSolver(problem, Text("-pc_type %s -pc_dd_subdomain_size 16" DOUBLE, type));
  SetInterpolations(ksp, problem, &hierarchy);
  CheckSolve(ksp, problem, method->ceiling);
  CheckViewNumber(ksp, "levels", 3);
  CheckViewNumber(ksp, "coarse unknowns", 9);
  if (method->traits & NEEDS_LEVELS) CheckOperator(ksp, A, Formula(problem, &hierarchy, type, A));
}

static PetscInt CoarsestSize(KSP ksp)
{
  PetscInt n;
  KSP      coarse;
  Mat      A;

  TRY(PCDDGetCoarseKSP(PCOf(ksp), &coarse));
  if (!coarse) return 0;
  TRY(KSPGetOperators(coarse, &A, NULL));
  TRY(MatGetSize(A, &n, NULL));
  return n;
}

static void TestMoreLevels(const char method[], Layout layout)
{
  const char *options;
  Problem    *problem;
  PetscInt    twoLevels, threeLevels;
  KSP         ksp;

  if (ShortSuite() || !Case("%s, a third level, %s", method, layout == NO_DM ? "no DM" : "on a grid")) return;
  problem     = NewProblem((Model){.cells = {96, 96}, .layout = layout});
  options     = Text("-pc_type %s -pc_dd_subdomain_size 25 -pc_dd_levels", method);
  twoLevels   = CoarsestSize(Solver(problem, Text("%s 2", options)));
  ksp         = Solver(problem, Text("%s 3", options));
  threeLevels = CoarsestSize(ksp);
  Check(threeLevels > 0 && 3 * threeLevels < twoLevels, "the coarsest problem shrinks from %d to %d", (int)twoLevels,
        (int)threeLevels);
  CheckViewNumber(ksp, "levels", 3);
  CheckSolve(ksp, problem, 2 * MethodNamed(method)->ceiling);
  CheckTranspose(PCOf(Solver(problem, Text("%s 3" DOUBLE, options))), problem->count);
}

/* On each of these Jacobi needs over 100 iterations. */
static const Hierarchy awkward[] = {
  {"prime sizes", {.cells = {97, 89}}, 2, 5},
  {"prime sizes, ratio 3", {.cells = {101, 83}}, 3, 4},
  {"eliminated boundary", {.cells = {96, 96}, .dirichlet = ELIMINATED}, 2, 5},
  {"cell-centred", {.cells = {79, 79}, .equation = STAR, .boundary = FLOATING, .cellCentred = PETSC_TRUE}, 2, 5},
  {"periodic", {.cells = {96, 96}, .boundary = PERIODIC}, 2, 5},
  {"periodic, odd sizes", {.cells = {91, 85}, .boundary = CHANNEL}, 2, 5},
  {"long and thin", {.cells = {300, 5}, .boundary = FIXED_AT_LEFT}, 2, 6},
  {"lopsided ownership", {.cells = {90, 90}, .layout = ON_LOPSIDED_GRID}, 2, 5},
  {"1D", {.cells = {1000}}, 4, 4},
};

static void TestAwkwardGrid(const Hierarchy *hierarchy, const char type[])
{
  Problem *problem;
  KSP      ksp;

  if (!Case("%s, %s", type, hierarchy->name)) return;
  problem = NewProblem(hierarchy->model);
  ksp = Solver(problem, Text("-pc_type %s -pc_dd_levels %d -pc_dd_coarsening %d -ksp_type cg", type, hierarchy->levels,
                             hierarchy->ratio));
  CheckSolve(ksp, problem, strcmp(type, PCHB) == 0 ? 100 : 60);
}

static void TestNoTripleProduct(const char type[])
{
  const char *products[] = {"MatPtAPNumeric", "MatMatMultNum", "MatRARtNum", "MatTrnMatMultNum"};
  Problem    *problem;
  int         count = 0;

  if (!Case("%s, set-up on a grid", type)) return;
  problem = NewProblem(Cube(2, 32));
  for (PetscInt i = 0; i < COUNT(products); i++) count -= EventCount(products[i]);
  Solver(problem, Text("-pc_type %s -pc_dd_levels 4 -pc_dd_coarsening 2", type));
  for (PetscInt i = 0; i < COUNT(products); i++) count += EventCount(products[i]);
  Check(count == 0, "%d general sparse products", count);
}

static const Hierarchy nested[] = {
  {"2D, ratio 2", {.cells = {16, 8}, .smooth = PETSC_TRUE}, 2, 3},
  {"2D, ratio 3, kept columns", {.cells = {18, 18}, .equation = STAR, .dirichlet = ROW_ONLY}, 3, 3},
  {"2D, Neumann boundary", {.cells = {8, 8}, .boundary = FIXED_AT_LEFT}, 2, 3},
  {"2D, nonsymmetric", {.cells = {12, 12}, .equation = CONVECTION}, 2, 2},
  {"1D", {.cells = {64}, .smooth = PETSC_TRUE}, 4, 3},
  {"3D", {.cells = {6, 6, 6}, .smooth = PETSC_TRUE}, 3, 2},
#if defined(PETSC_USE_COMPLEX)
  {"Hermitian", {.cells = {8, 8}, .equation = HERMITIAN}, 2, 3},
  {"complex symmetric", {.cells = {8, 8}, .equation = COMPLEX_SYMMETRIC}, 2, 3},
#endif
};

int main(int argc, char **argv)
{
  const char *types[] = {PCMLAS, PCBPX, PCHB};

  TestsBegin(&argc, &argv);
  for (PetscInt t = 0; t < COUNT(types); t++) {
    for (PetscInt i = 0; i < COUNT(nested); i++) TestFormula(&nested[i], types[t]);
    for (PetscInt i = 0; i < COUNT(awkward) && !ShortSuite(); i++) TestAwkwardGrid(&awkward[i], types[t]);
    TestUsersInterpolations(types[t]);
  }
  TestUsersInterpolations(PCWRAS);
  TestClassicalTwoLevel();
  TestNoTripleProduct(PCBPX);
  TestNoTripleProduct(PCHB);
  TestMoreLevels("wras", ON_GRID);
  TestMoreLevels("wras", NO_DM);
  TestMoreLevels("wras -pc_wras_coarse_space partition_of_unity", NO_DM);
  TestMoreLevels("mlas", NO_DM);
  return TestsEnd();
}
