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

/* Before the method, X gets the loads of the free unknowns. After it, the fixed unknowns get their solution. */
static PetscErrorCode TreatFixedRows(const DDMatrix *m, PetscBool after, Mat B, Mat X, PetscInt first, PetscInt count)
{
  PetscFunctionBegin;
  for (PetscInt c = first; c < first + count; c++) {
    Vec b, x;

    PetscCall(MatDenseGetColumnVecRead(B, c, &b));
    PetscCall(MatDenseGetColumnVec(X, c, &x));
    PetscCall(after ? DDMatrixLeave(m, PETSC_FALSE, b, x) : DDMatrixEnter(m, PETSC_FALSE, b, x));
    PetscCall(MatDenseRestoreColumnVec(X, c, &x));
    PetscCall(MatDenseRestoreColumnVecRead(B, c, &b));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* room is three blocks. Their columns beyond count repeat the last. */
static PetscErrorCode ApplyToBlock(DD *dd, Mat B, Mat X, PetscInt first, PetscInt count, DDBlockRow room[])
{
  const DDMatrix    *m     = &dd->problem.matrix;
  const PetscBool    fixed = (PetscBool)(m->free_total < m->map->N);
  const Mat          loads = fixed ? X : B;
  DDBlockRow        *b = room, *x = b + m->halo.size;
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           stride;

  PetscFunctionBegin;
  if (fixed) PetscCall(TreatFixedRows(m, PETSC_FALSE, B, X, first, count));
  PetscCall(MatDenseGetLDA(loads, &stride));
  PetscCall(MatDenseGetArrayRead(loads, &from));
  for (PetscInt i = 0; i < m->n; i++)
    for (PetscInt c = 0; c < DD_COLUMNS; c++)
      b[i].at[c] = from[(size_t)(first + PetscMin(c, count - 1)) * (size_t)stride + (size_t)i];
  PetscCall(MatDenseRestoreArrayRead(loads, &from));
  PetscCall(dd->method->apply_block(dd, b, x, x + m->halo.size));
  PetscCall(MatDenseGetLDA(X, &stride));
  PetscCall(MatDenseGetArray(X, &to));
  for (PetscInt i = 0; i < m->n; i++)
    for (PetscInt c = 0; c < count; c++) to[(size_t)(first + c) * (size_t)stride + (size_t)i] = x[i].at[c];
  PetscCall(MatDenseRestoreArray(X, &to));
  if (fixed) PetscCall(TreatFixedRows(m, PETSC_TRUE, B, X, first, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDApplyToColumns(DD *dd, Mat B, Mat X)
{
  const PetscBool blocks =
    (PetscBool)(dd->ready && dd->method->apply_block && !dd->failed && !dd->polls_solvers && !dd->problem.units.rows);
  DDBlockRow *room = NULL;
  PetscInt    columns, done = 0;

  PetscFunctionBegin;
  PetscCall(MatGetSize(B, NULL, &columns));
  for (; blocks && columns - done > BLOCK_COST; done += DD_COLUMNS) {
    if (!room) PetscCall(DDMalloc1(3 * (size_t)dd->problem.matrix.halo.size + 1, &room));
    PetscCall(ApplyToBlock(dd, B, X, done, PetscMin(DD_COLUMNS, columns - done), room));
  }
  PetscCall(DDFree(room));
  for (; done < columns; done++) PetscCall(ApplyToColumn(dd, B, X, done));
  PetscFunctionReturn(PETSC_SUCCESS);
}
