/* One pass over the rows writes the selected entries into the arrays that the new matrix keeps. */
#include "problem/selection.h"
#include "problem/nodes.h"

static PetscErrorCode FreeRows(DDContainerArgument argument)
{
  DDNewRows *rows = DDContainerPointer(argument);

  PetscFunctionBegin;
  for (int part = 0; part < 2; part++) {
    PetscCall(DDFree(rows->start[part]));
    PetscCall(DDFree(rows->col[part]));
    PetscCall(DDFree(rows->values[part]));
  }
  PetscCall(PetscFree(rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDNewRowsCreate(const DDCsr *most, PetscInt times, DDNewRows **rows)
{
  const size_t n = (size_t)most->n + 2 * DD_LARGEST_NODE;

  PetscFunctionBegin;
  PetscCall(PetscNew(rows));
  for (int part = 0; part < DDCsrParts(most); part++) {
    const size_t room = (size_t)times * ((size_t)DDCsrPart(most, part)->start[most->n] + n);

    PetscCall(DDCalloc1(n, &(*rows)->start[part]));
    PetscCall(DDMalloc1(room, &(*rows)->col[part]));
    PetscCall(DDMalloc1(room, &(*rows)->values[part]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDNewRowsToMatrix(MPI_Comm comm, DDNewRows *r, PetscInt n, PetscInt columns, PetscInt block_size, Mat *A)
{
  PetscFunctionBegin;
  for (int part = 0; part < 2 && r->start[part]; part++) {
    const size_t used = (size_t)r->start[part][n] + 1;

    PetscCall(DDShrink(used * sizeof(PetscInt), &r->col[part]));
    PetscCall(DDShrink(used * sizeof(PetscScalar), &r->values[part]));
  }
  if (!r->start[1]) PetscCall(MatCreateSeqAIJWithArrays(comm, n, columns, r->start[0], r->col[0], r->values[0], A));
  else
    PetscCall(MatCreateMPIAIJWithSplitArrays(comm, n, columns, PETSC_DETERMINE, PETSC_DETERMINE, r->start[0], r->col[0],
                                             r->values[0], r->start[1], r->col[1], r->values[1], A));
  if (block_size > 1) PetscCall(MatSetBlockSize(*A, block_size));
  PetscCall(DDAttach((PetscObject)*A, "PCDD rows", r, FreeRows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* numbers has the new column of each of the part's, or -1. Returns how many rows there are. */
static PetscInt SelectPart(const DDCsr *csr, int part, const char omitted[], const PetscInt numbers[], DDNewRows *to)
{
  const DDRows from            = *DDCsrPart(csr, part);
  PetscInt *restrict col       = to->col[part];
  PetscScalar *restrict values = to->values[part];
  PetscInt row = 0, at = 0;

  for (PetscInt i = 0; i < csr->n; i++) {
    if (omitted && omitted[i]) continue;
    for (PetscInt k = from.start[i], end = from.start[i + 1]; k < end; k++) {
      const PetscInt j = numbers[from.col[k]];

      col[at]    = j;
      values[at] = from.values[k];
      at += (j >= 0) & (from.values[k] != 0);
    }
    to->start[part][++row] = at;
  }
  return row;
}

PetscErrorCode DDSelectEntries(Mat aij, const DDSelection *s, Mat *result)
{
  PetscInt  *numbers, owned, count = 0, n = 0;
  DDNewRows *rows;
  DDCsr      csr;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(aij, &csr));
  PetscCall(MatGetLocalSize(aij, NULL, &owned));
  PetscCall(DDMalloc1(owned + 1, &numbers));
  for (PetscInt j = 0; j < owned; j++) numbers[j] = !s->columns || s->columns[j] >= 0 ? count++ : -1;
  PetscCall(DDNewRowsCreate(&csr, 1, &rows));
  for (int part = 0; part < DDCsrParts(&csr); part++)
    n = SelectPart(&csr, part, s->omitted, !part ? numbers : s->columns ? s->columns + owned : csr.far_columns, rows);
  PetscCall(DDFree(numbers));
  PetscCall(DDNewRowsToMatrix(PetscObjectComm((PetscObject)aij), rows, n, count, s->block_size, result));
  PetscFunctionReturn(PETSC_SUCCESS);
}
