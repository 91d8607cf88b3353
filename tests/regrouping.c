/* Matrices that are too large for one rank to take over: with scattered unknowns, or with levels that stall. */
#include "support/solver.h"

/* The five-point Laplacian on side^2 nodes, in which node k is unknown k * stride modulo their number. The last lines
   are cut into bodies of four nodes. */
static Problem *NewLaplacian(PetscInt side, PetscInt stride, PetscInt loose)
{
  const PetscInt n = side * side, steps[] = {-side, -1, 1, side};
  PetscInt       first, end;
  Mat            A;

  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 5, NULL, 5, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt k = 0; k < n; k++) {
    const PetscInt i = (PetscInt)((PetscInt64)k * stride % n), whole = n - loose * side;

    if (i < first || i >= end) continue;
    TRY(MatSetValue(A, i, i, k < whole ? 4 : 2, ADD_VALUES));
    for (int d = 0; d < 4; d++) {
      const PetscInt next = k + steps[d];

      if (next < 0 || next >= n || (next / side != k / side && next % side != k % side)) continue;
      if (PetscMax(k, next) < whole || k / 4 == next / 4)
        TRY(MatSetValue(A, i, (PetscInt)((PetscInt64)next * stride % n), -1, ADD_VALUES));
    }
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return ProblemOfMat(A);
}

static void TestScattered(const char type[], PetscInt ceiling)
{
  Problem  *problem;
  PetscInt  count, most, total;
  const IS *sets;
  KSP       ksp;

  if (!Case("%s, 68,000 scattered unknowns", type)) return;
  problem = NewLaplacian(260, 28657, 4);
  ksp     = Solver(problem, Text("-pc_type %s -ksp_type cg", type));
  CheckSolve(ksp, problem, ceiling);
  if (!strcmp(type, PCMLMS)) CheckViewSays(ksp, "on other ranks");
  else {
    TRY(PCDDGetSubdomains(PCOf(ksp), &count, &sets));
    TRY_MPI(MPI_Allreduce(&count, &most, 1, MPIU_INT, MPI_MAX, PETSC_COMM_WORLD));
    TRY_MPI(MPI_Allreduce(&count, &total, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
    CheckAtMost((PetscReal)(most * Ranks()) / (PetscReal)total, 2, "the busiest rank's subdomains over the mean:");
  }
  TRY(MatScale(problem->A, 3));
  CheckSolve(ksp, problem, ceiling);
}

/* The couplings grow along a chain, so with a strength of 1 none is strong for both its ends. */
static void TestStalled(void)
{
  const PetscInt n = 340000;
  PetscInt       first, end;
  Problem       *problem;
  KSP            ksp;
  Mat            A;

  if (ShortSuite() || !Case("a large level that stalls stays on its ranks")) return;
  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscReal   before = 1 + (PetscReal)i / n, after = 1 + (PetscReal)(i + 1) / n;
    const PetscInt    columns[] = {i - 1, i, i + 1 < n ? i + 1 : -1};
    const PetscScalar values[]  = {-before, 1.1 * (before + after), -after};

    TRY(MatSetValues(A, 1, &i, 3, columns, values, INSERT_VALUES));
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  problem = ProblemOfMat(A);
  ksp     = Solver(problem, "-pc_type mlms -ksp_type cg -pc_dd_strength 1 -dd_coarse_pc_dd_strength 1");
  CheckViewSays(ksp, "type: jacobi");
  CheckSolve(ksp, problem, 7);
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  TestScattered(PCMLMS, 17);
  TestScattered(PCBDD, 30);
  TestStalled();
  return TestsEnd();
}
