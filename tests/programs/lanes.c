/* The portable kernel by itself, for a processor that has no PETSc here: it takes only types from PETSc's headers.
   Each lane gets another full matrix, and the results are compared with plain sums. */
#include "local/kernel.h"
#include <stdlib.h>

/* Supernodes of these widths give strips and tiles of every size. */
static const PetscInt WIDTHS[] = {1, 2, 3, 4, 7, 13, 5};

#define NODES   ((PetscInt)(sizeof WIDTHS / sizeof *WIDTHS))
#define N       35
#define ENTRIES (N * (N + 1) / 2)
#define LANES   DD_MAX_WIDTH

/* The portable kernel names it as its partner. It would need BLAS, and is not called. */
const DDKernel DDKernelReference = {0};

static const DDKernel *const kernel = &DDKernelPortable;

static PetscScalar matrices[LANES][N][N];
static PetscInt    order[N], rows[ENTRIES], columns[ENTRIES];

static PetscScalar Random(void)
{
  const PetscReal real = drand48() - 0.5;

#if defined(PETSC_USE_COMPLEX)
  return real + (drand48() - 0.5) * _Complex_I;
#else
  return real;
#endif
}

static void FillMatrices(int symmetric)
{
  for (int lane = 0; lane < LANES; lane++)
    for (int i = 0; i < N; i++)
      for (int j = 0; j <= i; j++) {
        matrices[lane][i][j] = Random() + (i == j ? N / 2.0 : 0);
        if (j < i) matrices[lane][j][i] = symmetric ? matrices[lane][i][j] : Random();
      }
}

/* The symbolic factorization of a full matrix, whose unknowns are eliminated out of their order. */
static DDSymbolic FullSymbolic(void)
{
  static DDSupernode nodes[NODES];
  static DDStrip     strips[N];
  static DDUpdate    updates[NODES * NODES];
  static DDPlacement placements[ENTRIES];
  static PetscInt    update_start[NODES + 1], placement_start[NODES + 1];
  DDSymbolic         s = {.supernode_count = NODES, .supernodes = nodes, .strips = strips, .updates = updates};
  PetscInt           update_count = 0, entry = 0;

  s.placements = placements, s.update_start = update_start, s.placement_start = placement_start;
  for (int k = 0; k < N; k++) order[k] = 11 * k % N;
  for (PetscInt t = 0, first = 0; t < NODES; first += WIDTHS[t++]) {
    const PetscInt width = WIDTHS[t], height = N - first;

    nodes[t]        = (DDSupernode){.columns = width, .rows = height, .unknowns = order + first, .panel = s.scratch};
    nodes[t].stored = PETSC_TRUE;
    s.scratch += (size_t)(width * height);
    for (PetscInt source = 0; source < t; source++)
      updates[update_count++] = (DDUpdate){.source = source, .first = nodes[source].rows - height, .count = width};
    for (PetscInt c = 0; c < width; c++)
      for (PetscInt r = c; r < height; r++, entry++) {
        rows[entry] = order[first + r], columns[entry] = order[first + c];
        placements[entry] = (DDPlacement){.entry = entry, .offset = r * width + c};
      }
    for (PetscInt c = 0; c < width; c += DD_STRIP) {
      const PetscInt n        = PetscMin(DD_STRIP, width - c);
      strips[s.strip_count++] = (DDStrip){.columns = n, .below = height - c - n, .unknowns = order + first + c};
    }
    update_start[t + 1] = update_count, placement_start[t + 1] = entry;
  }
  return s;
}

static DDStoredFactor Factor(const DDSymbolic *s, int symmetric, int single)
{
  static PetscScalar values[2][ENTRIES * LANES], panels[2][N * N * LANES], stored[2][ENTRIES * LANES];
  static PetscScalar scale[N * LANES], inverse[N * LANES];
  static PetscInt    where[N], relative[N];
  static char        pinned[N * LANES];
  DDScratch          scratch = {.lower = panels[0], .upper = panels[!symmetric], .where = where, .relative = relative};
  DDStoredFactor     factor  = {.single = (PetscBool)single, .lower = stored[0], .upper = stored[!symmetric]};

  factor.inverse = inverse;
  scratch.pivots = (DDPivots){.tolerance = 1e-12, .scale = scale, .pinned = pinned};
  for (PetscInt lane = 0; lane < kernel->width; lane++) {
    for (PetscInt i = 0; i < N; i++) scale[i * kernel->width + lane] = matrices[lane][i][i];
    for (PetscInt e = 0; e < ENTRIES; e++) {
      values[0][e * kernel->width + lane] = matrices[lane][rows[e]][columns[e]];
      values[1][e * kernel->width + lane] = matrices[lane][columns[e]][rows[e]];
    }
  }
  kernel->eliminate(s, values[0], values[!symmetric], &scratch);
  kernel->store(s, &scratch, &factor);
  return factor;
}

static DDLaneMatrix LaneMatrix(int single)
{
  static PetscInt    start[N + 1], row[N * N], col[N * N];
  static PetscScalar wide[N * N * LANES], scale[LANES];
  static DDSingle    narrow[N * N * LANES];

  for (PetscInt i = 0; i <= N; i++) start[i] = i * N;
  for (PetscInt lane = 0; lane < kernel->width; lane++) {
    scale[lane] = (PetscReal)lane + 2;
    for (PetscInt e = 0; e < N * N; e++) {
      row[e]                           = e / N;
      col[e]                           = e % N;
      wide[e * kernel->width + lane]   = matrices[lane][e / N][e % N] / scale[lane];
      narrow[e * kernel->width + lane] = (DDSingle)wide[e * kernel->width + lane];
    }
  }
  return (DDLaneMatrix){N, start, col, (PetscBool)single, single ? (void *)narrow : (void *)wide, scale, row, 0};
}

/* Prints a verdict on the solve A^-1 (A x) = x and on the product (A x) - A x = 0. */
static void Check(const DDSymbolic *s, int symmetric, int single, int transpose, PetscInt vectors)
{
  static PetscScalar   x[N * DD_BLOCK * LANES], solved[N * DD_BLOCK * LANES], rest[N * DD_BLOCK * LANES];
  const PetscInt       stride    = vectors * kernel->width;
  const PetscReal      tolerance = single ? 1e-5 : 1e-13;
  const DDStoredFactor factor    = Factor(s, symmetric, single);
  const DDLaneMatrix   A         = LaneMatrix(single);
  int                  good      = 1;

  for (PetscInt k = 0; k < N * stride; k++) x[k] = Random();
  for (PetscInt k = 0; k < N * stride; k++) {
    const PetscInt i = k / stride, lane = k % kernel->width;

    solved[k] = 0;
    for (PetscInt j = 0; j < N; j++)
      solved[k] += (transpose ? matrices[lane][j][i] : matrices[lane][i][j]) * x[j * stride + k % stride];
    rest[k] = solved[k];
  }
  kernel->solve(s, &factor, (PetscBool)transpose, vectors, solved);
  kernel->multiply(&A, (PetscBool)transpose, -1, vectors, x, rest);
  for (PetscInt k = 0; k < N * stride; k++)
    good = good && PetscAbsScalar(solved[k] - x[k]) < tolerance && PetscAbsScalar(rest[k]) < tolerance;
  printf("%s: %s, %s, %s, %d at once\n", good ? "pass" : "FAIL", symmetric ? "symmetric" : "unsymmetric",
         single ? "single" : "double", transpose ? "transposed" : "plain", (int)vectors);
}

int main(void)
{
  const DDSymbolic s = FullSymbolic();

  for (int symmetric = 0; symmetric < 2; symmetric++) {
    FillMatrices(symmetric);
    for (int choice = 0; choice < 8; choice++)
      Check(&s, symmetric, choice & 1, choice >> 1 & 1, choice & 4 ? DD_BLOCK : 1);
  }
  return 0;
}
