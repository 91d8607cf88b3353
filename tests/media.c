/* dd, wras and mlas on the matrices that users without a plain grid bring, and what dd chooses. */
#include "support/formulas.h"
#include "support/medium.h"
#include <string.h>

#define SQUARE .cells = {96, 90}
#define CUBE   .cells = {22, 20, 24}

typedef struct {
  const char *name;
  Medium      medium;
} Input;

static const Input inputs[] = {
  {"thin layers", {CUBE, .stretch = {1, 1, 1e4}}},
  {"inclusions", {SQUARE, .contrast = 1e6, .ragged = PETSC_TRUE}},
  {"solid cells", {CUBE, .solid = 0.55}},
  {"rows divided by their diagonal", {SQUARE, .contrast = 1e5, .unitRows = PETSC_TRUE}},
  /* The short suite ends here. */
  {"anisotropy", {SQUARE, .stretch = {1e-3}}},
  {"a thin wall", {SQUARE, .wall = PETSC_TRUE}},
  {"an enclosed region", {SQUARE, .frame = PETSC_TRUE}},
  {"inclusions in 3D", {CUBE, .contrast = 1e6, .seed = 5}},
  {"soft inclusions", {SQUARE, .contrast = 1e-6, .seed = 7}},
};

static void TestMedium(const Input *input, PetscBool onGrid)
{
  const struct {
    const char *options;
    PetscInt    ceiling;
  } solvers[]     = {{"dd -ksp_type cg", 22}, {"wras -ksp_type cg", 28}, {"wras", 32}, {"mlas", 90}};
  Medium   medium = input->medium;
  Problem *problem;

  if (!Case("%s%s", input->name, onGrid ? ", on a grid" : "")) return;
  medium.onGrid = onGrid;
  problem       = NewMedium(medium);
  for (PetscInt k = 0; k < COUNT(solvers); k++)
    CheckSolve(Solver(problem, Text("-pc_type %s -ksp_rtol 1e-10 %s", solvers[k].options,
                                    medium.unitRows ? "-ksp_type gmres" : "")),
               problem, solvers[k].ceiling);
  if (medium.unitRows) CheckTranspose(PCOf(Solver(problem, "-pc_type dd")), problem->count);
}

static void TestVortex(const char type[], PetscBool onGrid, PetscInt ceiling)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("%s, a vortex%s", type, onGrid ? ", on a grid" : "")) return;
  problem = NewMedium((Medium){.cells = {170, 160}, .peclet = 100, .onGrid = onGrid});
  ksp     = Solver(problem, Text("-pc_type %s -ksp_rtol 1e-10", type));
  CheckSolve(ksp, problem, ceiling);
  CheckViewSays(ksp, "convective");
  CheckTranspose(PCOf(ksp), problem->count);
  TRY(MatShift(problem->A, 1));
  CheckSolve(ksp, problem, ceiling);
}

static void CheckChoice(const Problem *problem, const char options[], const char type[], const char levels[])
{
  const KSP ksp = Solver(problem, Text("-pc_type dd %s", options));

  CheckSolve(ksp, problem, 60);
  CheckViewSays(ksp, Text("choice: -pc_type %s,", type));
  CheckViewSays(ksp, levels);
  CheckSameOperator(ksp, Solver(problem, Text("-pc_type %s %s", type, options)), 1e-14);
}

static void TestChoices(void)
{
  const char *grids = "of coarser grids", *aggregates = "by smoothed aggregation";

  if (!Case("what dd chooses, and that its options reproduce it")) return;
  CheckChoice(NewProblem(Cube(2, 40)), "", "bpx", grids);
  CheckChoice(NewProblem((Model){.cells = {14, 13, 12}, .equation = STAR, .boundary = FIXED_AT_LEFT}), "", "bpx",
              grids);
  CheckChoice(NewProblem(Cube(2, 40)), "-ksp_type richardson", "mlms", grids);
  CheckChoice(NewProblem(Cube(2, 40)), "-pc_dd_subdomains 4,4", "mlas", grids);
  CheckChoice(NewProblem(Cube(2, 40)), "-dd_local_pc_type cholesky", "mlas", grids);
  CheckChoice(NewProblem((Model){.cells = {40, 40}, .layout = NO_DM}), "", "mlms", aggregates);
  CheckChoice(NewProblem((Model){.cells = {64, 48}, .patch = 16, .decades = 2}), "", "bdd", "interface unknowns");
  CheckChoice(NewProblem((Model){.cells = {40, 40}, .patch = 4, .decades = 2}), "", "mlms", grids);
  CheckChoice(NewProblem((Model){.cells = {16, 16, 16}, .patch = 8, .decades = 2}), "", "mlms", grids);
  CheckChoice(NewProblem((Model){.cells = {40, 40}, .equation = CONVECTION}), "", "mlms", grids);
  CheckChoice(NewProblem((Model){.cells = {30, 30}, .equation = ELASTICITY, .modes = MODES_ON_MATRIX}), "", "mlms",
              grids);
  CheckChoice(NewMedium((Medium){.cells = {40, 40}, .stretch = {50}, .onGrid = PETSC_TRUE}), "", "mlms", aggregates);
  CheckChoice(NewMedium((Medium){.cells = {40, 40}, .wall = PETSC_TRUE, .onGrid = PETSC_TRUE}), "", "mlms", aggregates);
  CheckChoice(NewMedium((Medium){.cells = {40, 40}, .solid = 0.1, .onGrid = PETSC_TRUE}), "", "mlms", aggregates);
}

/* A coarse grid has a diagonal row for a region that solid cells enclose. */
static void TestEnclosedRegion(const char type[])
{
  Problem *problem;

  if (!Case("%s, an enclosed region on the grid's own levels", type)) return;
  problem = NewMedium((Medium){.cells = {129, 129}, .frame = PETSC_TRUE, .onGrid = PETSC_TRUE});
  CheckSolve(Solver(problem, Text("-pc_type %s -ksp_type cg -ksp_rtol 1e-11", type)), problem, 250);
}

static void TestSymmetricComposition(void)
{
  const char    *options = "-pc_type wras -pc_wras_composition symmetric -ksp_type minres -ksp_rtol 1e-11";
  PCFailedReason reason;
  Problem       *problem;
  KSP            ksp;

  if (!Case("wras, the symmetric composition is definite or fails")) return;
  problem = NewMedium((Medium){.cells = {24, 20}, .contrast = 1e4, .ragged = PETSC_TRUE});
  ksp     = Solver(problem, options);
  CheckSolve(ksp, problem, 25);
  CheckViewSays(ksp, "weights: stiffness");
  CheckSymmetricPositive(PCOf(ksp), problem->count);
  ksp = Solver(problem, Text("%s -pc_wras_type as -pc_dd_subdomains 12", options));
  CheckSolve(ksp, problem, 120);
  CheckSymmetricPositive(PCOf(ksp), problem->count);
  ksp = Solver(problem, Text("%s -pc_wras_damping 3", options));
  Check(Solve(ksp, problem).reason < 0, "with too little damping the solve fails");
  TRY(PCGetFailedReason(PCOf(ksp), &reason));
  Check(reason != PC_NOERROR, "and the PC says so");
}

static void TestHubs(const char type[])
{
  Problem *problem;
  PetscInt plain;
  KSP      ksp;

  if (!Case("%s, hubs", type)) return;
  plain   = ViewNumber(Solver(NewMedium((Medium){.cells = {60, 60}}), Text("-pc_type %s", type)), "factor bytes");
  problem = NewMedium((Medium){.cells = {60, 60}, .hubs = 2});
  ksp     = Solver(problem, Text("-pc_type %s", type));
  CheckSolve(ksp, problem, 25);
  CheckAtMost((PetscReal)ViewNumber(ksp, "factor bytes"), 6 * (PetscReal)plain, "bytes of the factors");
}

/* A banded matrix of the given rows; bordered adds a multiplier that couples to all others. */
static Problem *NewStencil(PetscInt n, PetscInt count, const PetscInt offsets[], const PetscScalar values[],
                           PetscBool bordered)
{
  PetscInt first, end;
  Mat      A;

  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n + bordered, n + bordered, count + 1, NULL, count + 1,
                   NULL, &A));
  OWN(A);
  TRY(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < PetscMin(end, n); i++) {
    for (PetscInt k = 0; k < count; k++) {
      const PetscInt j = bordered ? (i + offsets[k] + n) % n : i + offsets[k];
      if (j >= 0 && j < n) TRY(MatSetValue(A, i, j, values[k], ADD_VALUES));
    }
    if (bordered) TRY(MatSetValue(A, i, n, 1 / (PetscReal)n, ADD_VALUES));
    if (bordered) TRY(MatSetValue(A, n, i, 1 / (PetscReal)n, ADD_VALUES));
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return ProblemOfMat(A);
}

static void TestStencils(const char type[])
{
  Problem *problem;

  if (!Case("%s, a beam and a multiplier", type)) return;
  problem = NewStencil(700, 5, (PetscInt[]){-2, -1, 0, 1, 2}, (PetscScalar[]){1, -4, 6, -4, 1}, PETSC_FALSE);
  CheckSolve(Solver(problem, Text("-pc_type %s", type)), problem, 4);
  problem = NewStencil(3600, 5, (PetscInt[]){-60, -1, 0, 1, 60}, (PetscScalar[]){-1, -1, 4, -1, -1}, PETSC_TRUE);
  CheckSolve(Solver(problem, Text("-pc_type %s", type)), problem, 20);
}

static void TestRanksCutStrongCouplings(void)
{
  Problem *problem;
  KSP      ksp;

  if (Ranks() == 1 || !Case("ranks that cut the strong couplings")) return;
  problem = NewMedium((Medium){.cells = {40, 40, Ranks()}, .stretch = {1, 1, 1e4}});
  ksp     = Solver(problem, "-pc_type dd -ksp_type cg -ksp_rtol 1e-10");
  CheckSolve(ksp, problem, 22);
  CheckViewSays(ksp, "on other ranks");
  TRY(MatScale(problem->A, 3));
  CheckSolve(ksp, problem, 22);
}

static Problem *WithoutBlockSize(const Problem *problem)
{
  PetscInt first, end, rows;
  Mat      A;

  TRY(MatGetLocalSize(problem->A, &rows, NULL));
  TRY(MatCreateAIJ(PETSC_COMM_WORLD, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, 81, NULL, 81, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(problem->A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt    *columns;
    const PetscScalar *values;

    TRY(MatGetRow(problem->A, i, &rows, &columns, &values));
    TRY(MatSetValues(A, 1, &i, rows, columns, values, INSERT_VALUES));
    TRY(MatRestoreRow(problem->A, i, &rows, &columns, &values));
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return ProblemOfMat(A);
}

static void TestElasticityWithoutModes(void)
{
  Model       model   = {.cells = {120, 12}, .equation = ELASTICITY, .boundary = FIXED_AT_LEFT, .layout = NO_DM};
  const char *options = "-pc_type dd -ksp_type cg -ksp_rtol 1e-10";
  Problem    *problem;
  KSP         ksp;

  if (!Case("elasticity without modes or block size")) return;
  problem = NewProblem(model);
  ksp     = Solver(problem, options);
  CheckSolve(ksp, problem, 28);
  CheckViewSays(ksp, "modes: 3 (constants and the slowest errors)");
  CheckViewSays(ksp, "advice: if this is elasticity");
  TRY(MatScale(problem->A, 3));
  CheckSolve(ksp, problem, 28);
  problem = WithoutBlockSize(problem);
  ksp     = Solver(problem, options);
  CheckSolve(ksp, problem, 35);
  CheckViewSays(ksp, "MatSetBlockSize()");
  model.modes = MODES_ON_MATRIX;
  Check(!strstr(ViewText(Solver(NewProblem(model), options)), "advice"), "with its modes it gets no advice");
}

static void TestChangingModes(const char type[])
{
  const Model model = {
    .cells = {60, 24}, .equation = ELASTICITY, .boundary = FIXED_AT_LEFT, .layout = NO_DM, .modes = MODES_ON_MATRIX};
  MatNullSpace rigid;
  Problem     *problem;
  KSP          ksp;
  PetscInt     with;

  if (!Case("%s, modes that come and go with new values", type)) return;
  problem = NewProblem(model);
  ksp     = Solver(problem, Text("-pc_type %s -pc_dd_levels 3 -ksp_gmres_restart 200", type));
  with    = CheckSolve(ksp, problem, 60);
  TRY(MatGetNearNullSpace(problem->A, &rigid));
  TRY(PetscObjectReference((PetscObject)rigid));
  OWN(rigid);
  for (int round = 0; round < 2; round++) {
    TRY(MatSetNearNullSpace(problem->A, round ? rigid : NULL));
    TRY(MatScale(problem->A, 2));
    CheckSolve(ksp, problem, round ? with + 1 : 3 * with);
    CheckViewNumber(ksp, "modes", 2 + round);
  }
}

/* The rows add up to zero along each line, so with 48 nodes a row they pass for those of two or three components. */
static void TestLinesAreNoComponents(void)
{
  KSP ksp;

  if (!Case("the lines of stretched Q1 elements are no vector field")) return;
  ksp = Solver(NewProblem((Model){.cells = {47, 47}, .stretch = 100, .layout = NO_DM}), "-pc_type mlms");
  CheckViewSays(ksp, "modes: 1 (constants)");
}

static void TestStretchedElements(PetscReal stretch, PetscInt layers)
{
  const PetscInt side = layers ? 20 : 96;
  Problem       *problem;

  if (!Case("%dD Q1 elements, stretched by %g", layers ? 3 : 2, (double)stretch)) return;
  problem = NewProblem((Model){.cells = {side, side, layers}, .stretch = stretch, .layout = NO_DM});
  CheckSolve(Solver(problem, "-pc_type dd -ksp_type cg"), problem, 28);
}

/* Q1 diffusion that is weaker by a factor across a direction, which turns by the given angle from y = 0 to the top. The
   side x = 0 is held by springs. */
static Problem *NewOblique(PetscInt n, PetscReal weaker, PetscReal angle, PetscReal turn)
{
  PetscInt first, end;
  Mat      A;

  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n * n, n * n, 9, NULL, 9, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt  nodes[4] = {i, i + 1, i + n, i + n + 1}, line = i / n;
    const PetscReal a = angle + turn * (PetscReal)line / (PetscReal)n, c = PetscCosReal(a), s = PetscSinReal(a);
    PetscScalar     cell[16];

    if (i % n == 0) TRY(MatSetValue(A, i, i, 1, ADD_VALUES));
    if (i % n == n - 1 || line == n - 1) continue;
    for (int k = 0; k < 16; k++) {
      const int x[2] = {k & 1 ? 1 : -1, k & 4 ? 1 : -1}, y[2] = {k & 2 ? 1 : -1, k & 8 ? 1 : -1};

      cell[k] = (c * c + weaker) * x[0] * x[1] * (3 + y[0] * y[1]) / 12 +
                (s * s + weaker) * y[0] * y[1] * (3 + x[0] * x[1]) / 12 + c * s * (x[0] * y[1] + y[0] * x[1]) / 4;
    }
    TRY(MatSetValues(A, 4, nodes, 4, nodes, cell, ADD_VALUES));
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return ProblemOfMat(A);
}

static void TestOblique(const char type[], PetscReal angle, PetscReal turn, PetscInt most)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("%s, anisotropy across the mesh lines%s", type, turn > 0 ? " that curves" : "")) return;
  const char *options = Text("-pc_type %s -ksp_type cg -ksp_rtol 1e-10 -pc_dd_fallback none", type);

  problem = NewOblique(128, 1e-4, angle, turn);
  ksp     = Solver(problem, options);
  CheckSolve(ksp, problem, most);
  CheckViewNumber(ksp, "modes", 5);
  TRY(MatScale(problem->A, -3));
  CheckSolve(ksp, problem, most);
  CheckViewNumber(Solver(NewOblique(64, 0.05, angle, turn), options), "modes", 1);
}

static void TestAdvice(void)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("advice on the Krylov method and the dimension")) return;
  problem = NewProblem((Model){.cells = {20, 20}, .equation = CONVECTION, .layout = NO_DM});
  ksp     = Solver(problem, "-pc_type dd -ksp_type cg -ksp_max_it 1");
  Solve(ksp, problem);
  CheckViewSays(ksp, "advice: the matrix is not symmetric");
  ksp = Solver(problem, "-pc_type dd");
  Solve(ksp, problem);
  Check(!strstr(ViewText(ksp), "advice"), "under GMRES there is none");
  CheckViewSays(Solver(problem, "-pc_type schur"), "advice: the dimension is guessed");
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  for (PetscInt i = 0; i < (ShortSuite() ? 4 : COUNT(inputs)); i++)
    for (int onGrid = ShortSuite(); onGrid < 2; onGrid++) TestMedium(&inputs[i], (PetscBool)onGrid);
  TestVortex("dd", PETSC_FALSE, 22);
  TestVortex("dd", PETSC_TRUE, 22);
  TestVortex("wras", PETSC_FALSE, 45);
  TestChoices();
  TestEnclosedRegion("hb");
  TestEnclosedRegion("bpx");
  TestSymmetricComposition();
  TestHubs("dd");
  TestHubs("wras");
  TestStencils("dd");
  TestStencils("wras");
  TestRanksCutStrongCouplings();
  TestElasticityWithoutModes();
  TestChangingModes("dd");
  TestChangingModes("wras");
  TestChangingModes("bdd");
  TestChangingModes("gdsw");
  TestChangingModes("dd_bddc");
  TestStretchedElements(30, 0);
  TestLinesAreNoComponents();
  TestStretchedElements(0.03, 20);
  TestOblique("dd", 0.7, 0, 28);
  TestOblique("wras", 0.1, 0.7, 34);
  TestAdvice();
  return TestsEnd();
}
