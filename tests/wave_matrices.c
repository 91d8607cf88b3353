/* Waves that no example has: a narrow cavity, real forms off the grid, and time-harmonic Maxwell with absorbing walls
   on the edges of a plane grid. Those point either way, as on a mesh. */
#include "support/harness.h"
#include "support/solver.h"

/* Most aggregates touch its fixed walls, so their own row sums show no mass term. */
static void TestNarrowCavity(void)
{
  const PetscInt nodes[3] = {13, 11, 80}, strides[3] = {1, nodes[0], nodes[0] * nodes[1]}, n = strides[2] * nodes[2];
  PetscInt       first, end;
  KSP            ksp;
  Mat            A;

  if (!Case("a narrow cavity")) return;
  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 7, NULL, 6, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    TRY(MatSetValue(A, i, i, 6 - 0.25, INSERT_VALUES));
    for (int d = 0; d < 3; d++) {
      if (i / strides[d] % nodes[d] > 0) TRY(MatSetValue(A, i, i - strides[d], -1, INSERT_VALUES));
      if (i / strides[d] % nodes[d] < nodes[d] - 1) TRY(MatSetValue(A, i, i + strides[d], -1, INSERT_VALUES));
    }
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  UseOptions("-pc_type mlms");
  TRY(KSPCreate(PETSC_COMM_WORLD, &ksp));
  OWN(ksp);
  TRY(KSPSetOperators(ksp, A, A));
  TRY(KSPSetFromOptions(ksp));
  TRY(KSPSetUp(ksp));
  CheckViewSays(ksp, "mass term raised");
  CheckViewNumber(ksp, "levels", 2);
}

/* [R -I; -sign I, -sign R] for Helmholtz's equation R + i I on a square with absorbing walls, node by node. */
static Mat RealForm(PetscInt side, PetscReal kh, PetscReal sign)
{
  PetscInt nodes = PETSC_DECIDE, total = side * side, first, end;
  Mat      A;

  TRY(PetscSplitOwnership(PETSC_COMM_WORLD, &nodes, &total));
  TRY(MatCreateBAIJ(PETSC_COMM_WORLD, 2, 2 * nodes, 2 * nodes, 2 * total, 2 * total, 5, NULL, 4, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt v = first / 2; v < end / 2; v++)
    for (int k = 0; k < 4; k++) {
      const PetscInt  stride = k / 2 ? side : 1, w = v + (k % 2 ? stride : -stride);
      const int       wall = v / stride % side == (k % 2 ? side - 1 : 0);
      const PetscReal real = !wall - kh * kh / 4, imaginary = -kh * wall;

      TRY(MatSetValuesBlocked(A, 1, &v, 1, &v, (PetscScalar[]){real, -imaginary, -sign * imaginary, -sign * real},
                              ADD_VALUES));
      if (!wall) TRY(MatSetValuesBlocked(A, 1, &v, 1, &w, (PetscScalar[]){-1, 0, 0, sign}, ADD_VALUES));
    }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return A;
}

/* The components of the symmetric form must not cancel, and coordinates must not make a displacement of either. */
static void TestRealForm(PetscReal sign)
{
  const PetscInt side = 80;
  PetscInt       first, end, iterations;
  PetscReal     *points;
  KSP            ksp;
  Mat            A;
  Vec            b;

  if (!Case("the %s real form, with coordinates", sign > 0 ? "symmetric" : "nonsymmetric")) return;
  A = RealForm(side, 0.35, sign);
  UseOptions("-pc_type mlms -ksp_pc_side right -ksp_rtol 1e-8 -ksp_max_it 50");
  TRY(KSPCreate(PETSC_COMM_WORLD, &ksp));
  OWN(ksp);
  TRY(KSPSetOperators(ksp, A, A));
  TRY(KSPSetFromOptions(ksp));
  TRY(MatGetOwnershipRange(A, &first, &end));
  points = Scratch((size_t)(end - first) * sizeof *points);
  for (PetscInt i = first; i < end; i++) points[i - first] = (PetscReal)(i % 2 ? i / 2 / side : i / 2 % side);
  TRY(PCSetCoordinates(PCOf(ksp), 2, (end - first) / 2, points));
  TRY(MatCreateVecs(A, &b, NULL));
  OWN(b);
  TRY(VecSet(b, 1));
  TRY(KSPSolve(ksp, b, ZeroLike(b)));
  TRY(KSPGetIterationNumber(ksp, &iterations));
  CheckAtMost((PetscReal)iterations, 25, "iterations");
  Check(ViewNumber(ksp, "coarse unknowns") < side * side / 2, "the coarse level is small");
}

#define ONE_LEVEL_RAS "-pc_type wras -pc_wras_type ras -pc_dd_levels 1 -pc_dd_overlap 2 -pc_dd_subdomain_size 1000"

/* With real scalars each complex number is two. */
enum {
  PARTS = PetscDefined(USE_COMPLEX) ? 1 : 2,
  CELLS = 64,
  SIDE  = CELLS + 1,
  EDGES = 2 * SIDE * SIDE
};

/* Edge 2 v + d starts at vertex v and runs along axis d, unless that leaves the square. Then its row is diagonal. */
static PetscInt Position(PetscInt vertex, PetscInt d)
{
  return d ? vertex / SIDE : vertex % SIDE;
}

static PetscReal Direction(PetscInt edge)
{
  return Random(3, edge) < 0.5 ? -1 : 1;
}

static Mat NewMatrix(PetscInt rows, PetscInt columns, PetscInt *first, PetscInt *end)
{
  Mat A;

  TRY(MatCreate(PETSC_COMM_WORLD, &A));
  OWN(A);
  TRY(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, PARTS * rows, PARTS * columns));
  TRY(MatSetBlockSizes(A, PARTS, PARTS));
  TRY(MatSetType(A, MATAIJ));
  TRY(MatSeqAIJSetPreallocation(A, 8, NULL));
  TRY(MatMPIAIJSetPreallocation(A, 8, NULL, 8, NULL));
  TRY(MatGetOwnershipRange(A, first, end));
  *first /= PARTS, *end /= PARTS;
  return A;
}

static void Add(Mat A, PetscInt i, PetscInt j, PetscReal real, PetscReal imaginary)
{
#if defined(PETSC_USE_COMPLEX)
  TRY(MatSetValue(A, i, j, PetscCMPLX(real, imaginary), ADD_VALUES));
#else
  for (int part = 0; part < 2; part++) {
    TRY(MatSetValue(A, 2 * i + part, 2 * j + part, real, ADD_VALUES));
    if (imaginary != 0) TRY(MatSetValue(A, 2 * i + part, 2 * j + 1 - part, part ? imaginary : -imaginary, ADD_VALUES));
  }
#endif
}

/* curl curl - k^2 - i k on the walls, with a lumped mass. The sign of k is that of the time's factor. */
static Mat Maxwell(PetscReal kh)
{
  PetscInt  first, end;
  const Mat A = NewMatrix(EDGES, EDGES, &first, &end);

  for (PetscInt e = first; e < end; e++) {
    const PetscInt v = e / 2, d = e % 2, sides[4] = {e, 2 * (v + 1) + 1, 2 * (v + SIDE), e + 1};
    const int      outside = Position(v, d) == CELLS, wall = !outside && Position(v, 1 - d) % CELLS == 0;

    Add(A, e, e, outside ? 1 : -kh * kh / (1 + wall), -kh * wall);
    if (d || outside || Position(v, 1) == CELLS) continue;
    for (int a = 0; a < 4; a++)
      for (int b = 0; b < 4; b++)
        Add(A, sides[a], sides[b], Direction(sides[a]) * Direction(sides[b]) * (a / 2 == b / 2 ? 1 : -1), 0);
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return A;
}

static void GiveGradient(PC pc)
{
  PetscInt   first, end;
  PetscReal *x;
  const Mat  G = NewMatrix(EDGES, SIDE * SIDE, &first, &end);

  for (PetscInt e = first; e < end; e++) {
    if (Position(e / 2, e % 2) == CELLS) continue;
    Add(G, e, e / 2, -Direction(e), 0);
    Add(G, e, e / 2 + (e % 2 ? SIDE : 1), Direction(e), 0);
  }
  TRY(MatAssemblyBegin(G, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(G, MAT_FINAL_ASSEMBLY));
  TRY(PCDDSetDiscreteGradient(pc, G));
  TRY(MatGetOwnershipRangeColumn(G, &first, &end));
  x = Scratch(2 * (size_t)(end - first) * sizeof *x);
  for (PetscInt k = 0; k < 2 * (end - first); k++) x[k] = (PetscReal)Position((first + k / 2) / PARTS, k % 2);
  TRY(PCSetCoordinates(pc, 2, end - first, x));
}

/* The largest error in a known solution, after at most so many iterations. */
static PetscReal Error(PetscReal wavelengths, const char options[], PetscBool gradient, PetscInt iterations)
{
  const Mat    A = Maxwell(2 * PETSC_PI * wavelengths / CELLS);
  PetscInt     first, end;
  PetscScalar *values;
  PetscReal    error;
  KSP          ksp;
  Vec          exact, x;

  TRY(MatCreateVecs(A, &exact, NULL));
  OWN(exact);
  TRY(VecGetOwnershipRange(exact, &first, &end));
  TRY(VecGetArrayWrite(exact, &values));
  for (PetscInt e = first; e < end; e++) values[e - first] = Random(4, e);
  TRY(VecRestoreArrayWrite(exact, &values));
  UseOptions(
    Text("-ksp_gmres_restart 100 -ksp_pc_side right -ksp_rtol 1e-9 -ksp_max_it %d %s", (int)iterations, options));
  TRY(KSPCreate(PETSC_COMM_WORLD, &ksp));
  OWN(ksp);
  TRY(KSPSetOperators(ksp, A, A));
  TRY(KSPSetFromOptions(ksp));
  if (gradient) GiveGradient(PCOf(ksp));
  x = ZeroLike(exact);
  TRY(KSPSolve(ksp, Product(A, exact), x));
  TRY(VecAXPY(x, -1, exact));
  TRY(VecNorm(x, NORM_INFINITY, &error));
  return error;
}

static void TestEdges(int sign)
{
  if (PetscDefined(USE_COMPLEX) && Case("transmission on edges, with the sign %d of time", sign)) {
    CheckAtMost(Error(6 * sign, ONE_LEVEL_RAS " -pc_wras_transmission robin", PETSC_FALSE, 60), SOLVE_ERROR, "Robin");
    Check(Error(6 * sign, ONE_LEVEL_RAS, PETSC_FALSE, 60) > 1e-2, "Dirichlet's condition is far from that");
  }
  if (Case("auxms, with the sign %d of time", sign))
    CheckAtMost(Error(3 * sign, "-pc_type auxms", PETSC_TRUE, PARTS == 1 ? 30 : 90), SOLVE_ERROR, "the error");
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  TestNarrowCavity();
  TestRealForm(1);
  TestRealForm(-1);
  TestEdges(1);
  TestEdges(-1);
  return TestsEnd();
}
