/* PCMatApply(): the columns go through the method in blocks if it can take those, and otherwise one by one. */
#include "driver/driver.h"

/* A block costs about as much as so many single columns. */
static const PetscInt BLOCK_COST = 3;

static PetscErrorCode ApplyToColumn(DD *dd, Mat B, Mat X, PetscInt c)
{
  Vec b, x;

  PetscFunctionBegin;
  PetscCall(MatDenseGetColumnVecRead(B, c, &b));
  PetscCall(MatDenseGetColumnVecWrite(X, c, &x));
  PetscCall(dd->ready ? DDApply(dd, PETSC_FALSE, b, x) : DDVecInvalidate(x));
  PetscCall(MatDenseRestoreColumnVecWrite(X, c, &x));
  PetscCall(MatDenseRestoreColumnVecRead(B, c, &b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Columns are transposed so many rows at a time. With a stride of a power of 2, they would else evict each other. */
#define STRIP 64

/* The block's columns beyond count repeat the last. */
DD_CLONED static void ReadColumns(PetscInt n, PetscInt count, const PetscScalar from[], size_t stride,
                                  DDBlockRow block[])
{
  for (PetscInt top = 0; top < n; top += STRIP)
    for (PetscInt c = 0; c < DD_COLUMNS; c += 2) {
      const PetscScalar *left  = from + (size_t)PetscMin(c, count - 1) * stride,
                        *right = from + (size_t)PetscMin(c + 1, count - 1) * stride;

      for (PetscInt i = top; i < PetscMin(top + STRIP, n); i++) block[i].at[c] = left[i], block[i].at[c + 1] = right[i];
    }
}

DD_CLONED static void WriteColumns(PetscInt n, PetscInt             count, const DDBlockRow *restrict block,
                                   PetscScalar *restrict to, size_t stride)
{
  for (PetscInt top = 0; top < n; top += STRIP)
    for (PetscInt c = 0; c < count; c++)
      for (PetscInt i = top; i < PetscMin(top + STRIP, n); i++) to[(size_t)c * stride + (size_t)i] = block[i].at[c];
}

/* block -= C block, where the fixed rows of C are divided by their diagonal. */
static PetscErrorCode Subtract(const DDMatrix *m, const DDCoupling *C, DDBlockRow block[])
{
  PetscFunctionBegin;
  if (C->anywhere) PetscCall(DDBlockCombine(&m->halo, 1, MPI_OP_NULL, block));
  for (PetscInt e = 0; e < C->rows.count; e++) {
    const PetscInt i = C->rows.items[e];

    DDBlockAdd(block + i, m->fixed[i] ? -C->values[e] / m->diagonal[i] : -C->values[e], block + C->cols.items[e]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The steps of DDMatrixEnter() and DDMatrixLeave() around the method, which does not read the fixed rows of b. */
static PetscErrorCode ApplyToBlock(DD *dd, DDBlockRow b[], DDBlockRow x[], DDBlockRow work[])
{
  const DDMatrix *m     = &dd->problem.matrix;
  const PetscInt *fixed = m->fixed_rows.items;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < m->fixed_rows.count; k++)
    DDBlockScale(b + fixed[k], 1 / m->diagonal[fixed[k]], b + fixed[k]);
  PetscCall(Subtract(m, &m->free_fixed, b));
  PetscCall(
    dd->method->apply_block(dd, (DDOperand){NULL, b, m->n}, (DDOperand){NULL, x, m->n}, (DDOperand){NULL, work, m->n}));
  for (PetscInt k = 0; k < m->fixed_rows.count; k++) x[fixed[k]] = b[fixed[k]];
  PetscCall(Subtract(m, &m->fixed_free, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* To the first so many columns. */
static PetscErrorCode ApplyInBlocks(DD *dd, Mat B, Mat X, PetscInt columns)
{
  const DDHalo      *halo = &dd->problem.matrix.halo;
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           in, out;
  DDBlockRow        *b;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(3 * (size_t)halo->size + 1, &b));
  PetscCall(MatDenseGetLDA(B, &in));
  PetscCall(MatDenseGetLDA(X, &out));
  PetscCall(MatDenseGetArrayRead(B, &from));
  PetscCall(MatDenseGetArray(X, &to));
  for (PetscInt c = 0; c < columns; c += DD_COLUMNS) {
    const PetscInt count = PetscMin(DD_COLUMNS, columns - c);
    DDBlockRow    *x     = b + halo->size;

    if (halo->n > 0) ReadColumns(halo->n, count, from + (size_t)c * (size_t)in, (size_t)in, b);
    PetscCall(ApplyToBlock(dd, b, x, x + halo->size));
    if (halo->n > 0) WriteColumns(halo->n, count, x, to + (size_t)c * (size_t)out, (size_t)out);
  }
  PetscCall(MatDenseRestoreArray(X, &to));
  PetscCall(MatDenseRestoreArrayRead(B, &from));
  PetscCall(DDFree(b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDApplyToColumns(DD *dd, Mat B, Mat X)
{
  const PetscBool blocks =
    (PetscBool)(dd->ready && dd->method->apply_block && !dd->failed && !dd->polls_solvers && !dd->problem.units.rows &&
                (!dd->method->takes_blocks || dd->method->takes_blocks(dd)));
  PetscInt columns, done = 0;

  PetscFunctionBegin;
  PetscCall(MatGetSize(B, NULL, &columns));
  if (blocks) done = columns % DD_COLUMNS > BLOCK_COST ? columns : columns - columns % DD_COLUMNS;
  if (done > 0) PetscCall(ApplyInBlocks(dd, B, X, done));
  for (; done < columns; done++) PetscCall(ApplyToColumn(dd, B, X, done));
  PetscFunctionReturn(PETSC_SUCCESS);
}
