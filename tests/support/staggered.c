#include "staggered.h"

/* The edges along x come first, then those along y, and then the cells. */
static PetscInt EdgeCount(PetscInt cells)
{
  return 2 * cells * (cells + 1);
}

static PetscInt Edge(PetscInt cells, int direction, PetscInt x, PetscInt y)
{
  return direction == 0 ? y * cells + x : EdgeCount(cells) / 2 + y * (cells + 1) + x;
}

static void AddCell(const Staggered *s, PetscInt x, PetscInt y, PetscInt seed, Mat A)
{
  const PetscInt    n = s->cells, cell = EdgeCount(n) + y * n + x;
  const PetscInt    edges[4] = {Edge(n, 0, x, y), Edge(n, 1, x + 1, y), Edge(n, 0, x, y + 1), Edge(n, 1, x, y)};
  const PetscScalar curl[4]  = {1, 1, -1, -1};
  const PetscReal   k        = 2 + PetscSinReal((PetscReal)seed + (PetscReal)(3 * x + 2 * y) / (PetscReal)n);

  for (int i = 0; i < 4; i++) {
    TRY(MatSetValue(A, edges[i], edges[i], s->saddle ? k : 0.5 / (PetscReal)(n * n), ADD_VALUES));
    for (int j = 0; j < 4 && !s->saddle; j++)
      TRY(MatSetValue(A, edges[i], edges[j], k * curl[i] * curl[j], ADD_VALUES));
  }
  if (!s->saddle) return;
  TRY(MatSetValues(A, 1, &cell, 4, edges, curl, ADD_VALUES));
  TRY(MatSetValues(A, 4, edges, 1, &cell, curl, ADD_VALUES));
  TRY(MatSetValue(A, cell, cell, 0, ADD_VALUES));
}

static Mat NewSparse(PetscInt rows, PetscInt columns)
{
  Mat A;

  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, rows, columns, 7, NULL, 7, NULL, &A));
  OWN(A);
  return A;
}

static void Finish(Mat A)
{
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

void AssembleStaggered(const Staggered *s, Mat A, PetscInt seed)
{
  TRY(MatZeroEntries(A));
  for (PetscInt c = 0; c < s->cells * s->cells && Rank() == 0; c++) AddCell(s, c % s->cells, c / s->cells, seed, A);
  Finish(A);
}

Staggered NewStaggered(PetscInt cells, PetscBool saddle)
{
  const PetscInt size = EdgeCount(cells) + (saddle ? cells * cells : 0);
  const Mat      A    = NewSparse(size, size);
  Staggered      s    = {cells, saddle, NULL};

  AssembleStaggered(&s, A, 0);
  s.problem = ProblemOfMat(A);
  return s;
}

void DescribeStaggered(const Staggered *s, KSP ksp)
{
  const PetscInt n = s->cells;
  Mat            gradient;
  Vec            fields[2];

  if (s->saddle) return;
  gradient = NewSparse(EdgeCount(n), (n + 1) * (n + 1));
  for (int d = 0; d < 2; d++) {
    fields[d] = ZeroLike(RandomVec(s->problem, 0, PETSC_FALSE));
    for (PetscInt y = 0; y < n + 1 - d && Rank() == 0; y++)
      for (PetscInt x = 0; x < n + d; x++) {
        const PetscInt edge = Edge(n, d, x, y), ends[2] = {y * (n + 1) + x, (y + d) * (n + 1) + x + 1 - d};

        TRY(MatSetValues(gradient, 1, &edge, 2, ends, (PetscScalar[]){-1, 1}, INSERT_VALUES));
        TRY(VecSetValue(fields[d], edge, 1, INSERT_VALUES));
      }
    TRY(VecAssemblyBegin(fields[d]));
    TRY(VecAssemblyEnd(fields[d]));
  }
  Finish(gradient);
  TRY(PCDDSetDiscreteGradient(PCOf(ksp), gradient));
  TRY(PCDDSetEdgeConstants(PCOf(ksp), fields[0], fields[1], NULL));
}
