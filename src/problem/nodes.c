/* The size of the nodes, and the inverse of a block. */
#include "problem/nodes.h"
#include "problem/rounding.h"

/* Rows at a boundary may have lost entries, so this fraction of the runs is enough. */
static const PetscReal MOST_RUNS = 0.8;

PetscBool DDRowsHaveOnePattern(const DDRows *rows, PetscInt top, PetscInt count)
{
  const PetscInt length = rows->start[top + 1] - rows->start[top];

  for (PetscInt i = top + 1; i < top + count; i++)
    if (rows->start[i + 1] - rows->start[i] != length ||
        memcmp(rows->col + rows->start[i], rows->col + rows->start[top], (size_t)length * sizeof(PetscInt)) != 0)
      return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscErrorCode DDProblemNodeSize(const DDProblem *p, PetscInt *size)
{
  const DDMatrix *m                              = &p->matrix;
  PetscInt        counts[DD_LARGEST_NODE + 1][2] = {{0}}; /* by length: the runs in the sample, and those that fit */

  PetscFunctionBegin;
  *size = DDProblemComponents(p);
  if (*size > 1 && *size <= DD_LARGEST_NODE) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt b = 2; b <= DD_LARGEST_NODE; b++)
    for (PetscInt k = 0; k < PetscMin(m->n, DD_SAMPLE) && m->map->N % b == 0; k++) {
      const PetscInt i = DDSampleItem(m->n, DD_SAMPLE, k), top = i - (m->halo.first + i) % b;

      if (top < 0 || top + b > m->n || m->fixed[i]) continue;
      counts[b][0]++;
      counts[b][1] += DDRowsHaveOnePattern(&m->csr.own, top, b);
    }
  PetscCall(DDReduceInts(m->comm, MPI_SUM, 2 * (DD_LARGEST_NODE + 1), counts[0]));
  for (*size = DD_LARGEST_NODE; *size > 1; --*size)
    if ((PetscReal)counts[*size][1] > MOST_RUNS * (PetscReal)counts[*size][0]) break;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void Swap(PetscScalar *a, PetscScalar *b)
{
  const PetscScalar kept = *a;

  *a = *b;
  *b = kept;
}

/* Gauss-Jordan in place. The exchanges of rows come back as exchanges of the inverse's columns. */
PetscInt DDInvertBlock(PetscInt b, const PetscReal row_sizes[], PetscScalar a[])
{
  PetscInt    from[DD_LARGEST_NODE], replaced = 0;
  PetscReal   sizes[DD_LARGEST_NODE];
  PetscScalar column[DD_LARGEST_NODE];

  for (PetscInt r = 0; r < b; r++) sizes[r] = row_sizes[r];
  for (PetscInt k = 0; k < b; k++) {
    PetscInt best = k;

    for (PetscInt r = k + 1; r < b; r++)
      if (PetscAbsScalar(a[k * b + r]) / sizes[r] > PetscAbsScalar(a[k * b + best]) / sizes[best]) best = r;
    for (PetscInt c = 0; c < b && best != k; c++) Swap(&a[c * b + k], &a[c * b + best]);
    if (!(PetscAbsScalar(a[k * b + k]) > DD_ZERO_ENERGY * sizes[best])) a[k * b + k] = sizes[best], replaced++;
    sizes[best]               = sizes[k];
    from[k]                   = best;
    const PetscScalar inverse = 1 / a[k * b + k];
    for (PetscInt r = 0; r < b; r++) column[r] = a[k * b + r], a[k * b + r] = r == k;
    for (PetscInt c = 0; c < b; c++) {
      const PetscScalar top = a[c * b + k] * inverse;

      for (PetscInt r = 0; r < b; r++) a[c * b + r] -= column[r] * top;
      a[c * b + k] = top;
    }
  }
  for (PetscInt k = b - 1; k >= 0; k--)
    for (PetscInt r = 0; r < b && from[k] != k; r++) Swap(&a[k * b + r], &a[from[k] * b + r]);
  return replaced;
}
