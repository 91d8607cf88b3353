static const char help[] =
  "Solves a vector problem on a staggered grid in the unit cube, whose matrices are products of\n"
  "the discrete gradient G, curl C and divergence D. The right-hand side is that of a random vector.\n"
  "  staggered -problem maxwell|graddiv|stokes|darcy -cells 32 -mass 1e-4\n\n";

#include "common/example.h"

/* Each node has a vertex, the three edges and the three faces that start there, and a cell. An entity is known by the
   directions that it spans, as bits. Those that stick out of the cube are rows of the identity. */
typedef struct {
  PetscInt cells, first, count; /* this rank's nodes */
} Grid;

static const PetscInt KINDS[4] = {1, 3, 3, 1}, SPANS[4][3] = {{0}, {1, 2, 4}, {6, 5, 3}, {7}};

static PetscInt Stride(const Grid *grid, PetscInt d)
{
  return PetscPowInt(grid->cells + 1, d);
}

static PetscInt Position(const Grid *grid, PetscInt node, PetscInt d)
{
  return node / Stride(grid, d) % (grid->cells + 1);
}

/* Is it within the closed cube, or with interior, within the open one? */
static PetscBool IsWithin(const Grid *grid, PetscInt node, PetscInt span, PetscBool interior)
{
  for (PetscInt d = 0; d < 3; d++) {
    const PetscInt at = Position(grid, node, d);
    if (span >> d & 1 ? at == grid->cells : interior && at % grid->cells == 0) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* The differences from the entities of one dimension less to those of this one. */
static PetscErrorCode CreateDerivative(const Grid *grid, PetscInt dim, Mat *M)
{
  const PetscInt rows = KINDS[dim], columns = KINDS[dim - 1];

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, rows * grid->count, columns * grid->count, PETSC_DETERMINE, PETSC_DETERMINE,
                         2 * dim, NULL, 2 * dim, NULL, M));
  for (PetscInt i = rows * grid->first; i < rows * (grid->first + grid->count); i++)
    for (PetscInt d = 0; d < 3; d++) {
      const PetscInt    node = i / rows, kind = i % rows, span = SPANS[dim][kind];
      const PetscInt    side    = dim == 1 ? 0 : dim == 2 ? 3 - kind - d : d;
      const PetscInt    ends[2] = {columns * node + side, columns * (node + Stride(grid, d)) + side};
      const PetscScalar sign = dim == 2 && d != (kind + 1) % 3 ? -1 : 1, values[2] = {-sign, sign};

      if (span >> d & 1 && IsWithin(grid, node, span, PETSC_FALSE))
        PetscCall(MatSetValues(*M, 1, &i, 2, ends, values, INSERT_VALUES));
    }
  PetscCall(MatAssemblyBegin(*M, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*M, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The diagonal matrix with one value on the interior entities of a dimension, and another on the rest. */
static PetscErrorCode CreateDiagonal(const Grid *grid, PetscInt dim, PetscScalar inside, PetscScalar outside, Mat *M)
{
  const PetscInt kinds = KINDS[dim], n = kinds * grid->count;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, n, n, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, M));
  for (PetscInt i = kinds * grid->first; i < kinds * grid->first + n; i++)
    PetscCall(MatSetValue(*M, i, i, IsWithin(grid, i / kinds, SPANS[dim][i % kinds], PETSC_TRUE) ? inside : outside,
                          INSERT_VALUES));
  PetscCall(MatAssemblyBegin(*M, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*M, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M, or its transpose, on the interior entities of a dimension alone. */
static PetscErrorCode Restrict(const Grid *grid, PetscInt dim, Mat M, PetscBool transpose, Mat *R)
{
  Mat interior;

  PetscFunctionBeginUser;
  PetscCall(CreateDiagonal(grid, dim, 1, 0, &interior));
  PetscCall((transpose ? MatTransposeMatMult : MatMatMult)(M, interior, MAT_INITIAL_MATRIX, PETSC_DEFAULT, R));
  PetscCall(MatDestroy(&interior));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A += R^T R, with R from Restrict(). */
static PetscErrorCode AddSquare(const Grid *grid, PetscInt dim, Mat M, PetscBool transpose, Mat A)
{
  Mat R, square;

  PetscFunctionBeginUser;
  PetscCall(Restrict(grid, dim, M, transpose, &R));
  PetscCall(MatTransposeMatMult(R, R, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &square));
  PetscCall(MatAXPY(A, 1, square, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&square));
  PetscCall(MatDestroy(&R));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces A by [A D^T; D 0]. No fluid crosses the boundary, so the constant pressure is a kernel. */
static PetscErrorCode Constrain(const Grid *grid, Mat D, Mat *A)
{
  Mat blocks[4] = {*A};

  PetscFunctionBeginUser;
  PetscCall(Restrict(grid, 2, D, PETSC_FALSE, &blocks[2]));
  PetscCall(MatTranspose(blocks[2], MAT_INITIAL_MATRIX, &blocks[1]));
  PetscCall(CreateDiagonal(grid, 3, 0, 1, &blocks[3]));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, blocks, A));
  for (int k = 0; k < 4; k++) PetscCall(MatDestroy(&blocks[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetVertices(const Grid *grid, PC pc)
{
  PetscReal *x;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(3 * grid->count, &x));
  for (PetscInt k = 0; k < 3 * grid->count; k++)
    x[k] = (PetscReal)Position(grid, grid->first + k / 3, k % 3) / (PetscReal)grid->cells;
  PetscCall(PCSetCoordinates(pc, 3, grid->count, x));
  PetscCall(PetscFree(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

enum {
  MAXWELL,
  GRADDIV,
  STOKES,
  DARCY
};

static PetscErrorCode Solve(const Grid *grid, PetscInt problem, PetscReal mass)
{
  Mat G, C, D, A;
  Vec b, x;
  KSP ksp;
  PC  pc;

  PetscFunctionBeginUser;
  PetscCall(CreateDerivative(grid, 1, &G));
  PetscCall(CreateDerivative(grid, 2, &C));
  PetscCall(CreateDerivative(grid, 3, &D));
  PetscCall(CreateDiagonal(grid, problem == MAXWELL ? 1 : 2, mass / PetscSqr((PetscReal)grid->cells), 1, &A));
  if (problem == MAXWELL) PetscCall(AddSquare(grid, 1, C, PETSC_FALSE, A));
  if (problem == GRADDIV || problem == STOKES) PetscCall(AddSquare(grid, 2, D, PETSC_FALSE, A));
  if (problem == STOKES) PetscCall(AddSquare(grid, 2, C, PETSC_TRUE, A));
  if (problem >= STOKES) PetscCall(Constrain(grid, D, &A));

  PetscCall(ExampleCreateSolver(A, problem >= STOKES || mass < 0 ? KSPGMRES : KSPCG, PCDD, &ksp));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  if (problem <= GRADDIV) PetscCall(PCDDSetDiscreteGradient(pc, G));
  if (problem == GRADDIV) PetscCall(PCDDSetDiscreteCurl(pc, C));
  if (problem <= GRADDIV) PetscCall(SetVertices(grid, pc));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(ExampleFillWithNoise(x));
  PetscCall(MatMult(A, x, b));
  PetscCall(VecDestroy(&x));
  PetscCall(ExampleSolve(ksp, b, &x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&D));
  PetscCall(MatDestroy(&C));
  PetscCall(MatDestroy(&G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const problems[] = {"maxwell", "graddiv", "stokes", "darcy"};
  PetscInt          problem    = MAXWELL;
  PetscReal         mass       = 1;
  Grid              grid       = {.cells = 16};

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDDInitializePackage());
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Staggered grid", NULL);
  PetscCall(PetscOptionsEList("-problem", "The equation", NULL, problems, 4, problems[problem], &problem, NULL));
  PetscCall(PetscOptionsInt("-cells", "Cells a side", NULL, grid.cells, &grid.cells, NULL));
  PetscCall(
    PetscOptionsReal("-mass", "The coefficient of the mass term; -k^2 for Maxwell's waves", NULL, mass, &mass, NULL));
  PetscOptionsEnd();
  PetscCheck(grid.cells >= 2 && grid.cells <= 800, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "-cells is %" PetscInt_FMT ": make it 2 to 800", grid.cells);
  PetscCheck((mass > 0 || (mass == 0 && problem != DARCY) || (mass < 0 && problem == MAXWELL)) && !PetscIsInfReal(mass),
             PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-mass is %g: make it positive and finite", (double)mass);
  PetscCall(ExampleShareOut(Stride(&grid, 3), &grid.first, &grid.count));
  PetscCall(Solve(&grid, problem, mass));
  PetscCall(PetscFinalize());
  return 0;
}
