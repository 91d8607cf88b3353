/* The residuals of a block, with the values that were kept if there are any. */
#include "problem/residual_block.h"

DD_CLONED static void SubtractRows(const DDCsr *csr, const DDBlockRow b[], const DDBlockRow x[], DDBlockRow r[])
{
  for (PetscInt i = 0; i < csr->n; i++) {
    DDBlockRow sum;

    DDBlockScale(&sum, 1, b + i);
    for (int part = 0; part < DDCsrParts(csr); part++) {
      const DDRows *rows = DDCsrPart(csr, part);

      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
        DDBlockAdd(&sum, -rows->values[k], x + part * csr->n + rows->col[k]);
    }
    DDBlockScale(r + i, 1, &sum);
  }
}

/* As in snapshot.c, the entries of a symmetric matrix act as a column too. */
DD_INLINE void SubtractKeptRow(const DDSnapshot *s, PetscInt i, const DDBlockRow b[], const DDBlockRow x[],
                               DDBlockRow r[], int single)
{
  const DDSnapshotRow row       = s->rows[i];
  const PetscInt     *offsets   = s->offsets + row.offsets;
  const void         *values    = s->values;
  const PetscBool     symmetric = s->symmetric;
  DDBlockRow          own, sum;

  DDBlockScale(&own, -s->scale, x + i);
  DDBlockClear(&sum);
  for (PetscInt k = 0, e = row.values; k < row.length; k++, e++) {
    const PetscScalar a = single ? ((const DDSingle *)values)[e] : ((const PetscScalar *)values)[e];
    const PetscInt    j = i + offsets[k];

    DDBlockAdd(&sum, a, x + j);
    if (symmetric) DDBlockAdd(r + j, a, &own);
  }
  DDBlockScale(&sum, -s->scale, &sum);
  DDBlockAdd(&sum, -s->diagonal[i], x + i);
  DDBlockAdd(&sum, 1, b + i);
  DDBlockScale(r + i, 1, &sum);
}

DD_CLONED static void SubtractKept(const DDMatrix *m, const DDBlockRow b[], const DDBlockRow x[], DDBlockRow r[])
{
  const DDCoupling *far = &m->kept_far;

  for (PetscInt i = 0; i < m->n; i++)
    if (m->kept_own.single) SubtractKeptRow(&m->kept_own, i, b, x, r, 1);
    else SubtractKeptRow(&m->kept_own, i, b, x, r, 0);
  for (PetscInt e = 0; e < far->rows.count; e++)
    DDBlockAdd(r + far->rows.items[e], -far->values[e], x + far->cols.items[e]);
}

PetscErrorCode DDOperandResidual(const DDMatrix *m, PetscBool transpose, DDOperand b, DDOperand x, DDOperand r)
{
  PetscFunctionBegin;
  if (b.vec) PetscFunctionReturn(DDMatrixResidual(m, transpose, b.vec, x.vec, r.vec));
  PetscCall(DDBlockCombine(&m->halo, 1, MPI_OP_NULL, x.block));
  if (m->kept_own.rows) SubtractKept(m, b.block, x.block, r.block);
  else SubtractRows(&m->csr, b.block, x.block, r.block);
  for (PetscInt k = 0; k < m->fixed_rows.count; k++) DDBlockClear(r.block + m->fixed_rows.items[k]);
  PetscCall(PetscLogFlops(2 * DD_COLUMNS * (double)m->csr.own.start[m->n]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
