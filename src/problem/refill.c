/* The rows of both matrices are sorted, so one pass along each pair of them copies the values. */
#include "problem/refill.h"
#include <petsc/private/petscimpl.h>

static PetscInt GlobalColumn(const DDCsr *csr, int part, PetscInt j)
{
  return part ? csr->far_columns[j] : csr->first_column + j;
}

/* numbers are those of the selection for this part's columns, or NULL. Returns whether all entries had a place. */
DD_INLINE PetscBool CopyPart(const DDCsr *from, const char omitted[], const PetscInt numbers[], const DDCsr *to,
                             int part, PetscScalar values[])
{
  const DDRows *source = DDCsrPart(from, part), *target = DDCsrPart(to, part);

  for (PetscInt i = 0, row = 0; i < from->n; i++) {
    if (omitted && omitted[i]) continue;
    PetscInt       at  = target->start[row];
    const PetscInt end = target->start[++row];

    for (PetscInt k = source->start[i]; k < source->start[i + 1]; k++) {
      const PetscInt column = numbers ? numbers[source->col[k]] : GlobalColumn(from, part, source->col[k]);

      if (column < 0 || source->values[k] == 0) continue;
      while (at < end && GlobalColumn(to, part, target->col[at]) < column) values[at++] = 0;
      if (at == end || GlobalColumn(to, part, target->col[at]) != column) return PETSC_FALSE;
      values[at++] = source->values[k];
    }
    while (at < end) values[at++] = 0;
  }
  return PETSC_TRUE;
}

static PetscErrorCode CopyValues(Mat aij, const DDSelection *s, Mat result, PetscBool *lacking)
{
  Mat      parts[2] = {result, NULL};
  DDCsr    from, to;
  PetscInt owned;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(aij, &from));
  PetscCall(DDCsrGet(result, &to));
  PetscCall(MatGetLocalSize(aij, NULL, &owned));
  if (to.far.start) PetscCall(MatMPIAIJGetSeqAIJ(result, &parts[0], &parts[1], NULL));
  for (int part = 0; part < DDCsrParts(&to); part++) {
    PetscScalar *values;

    PetscCall(MatSeqAIJGetArray(parts[part], &values));
    if (part ? !CopyPart(&from, s->omitted, s->columns ? s->columns + owned : NULL, &to, 1, values)
             : !CopyPart(&from, s->omitted, s->columns, &to, 0, values))
      *lacking = PETSC_TRUE;
    PetscCall(MatSeqAIJRestoreArray(parts[part], &values));
  }
  PetscCall(PetscObjectStateIncrease((PetscObject)result));
  PetscCall(DDAnyRank(PetscObjectComm((PetscObject)aij), lacking));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDRefillEntries(Mat aij, const DDSelection *s, Mat *result)
{
  PetscBool lacking = PETSC_FALSE;

  PetscFunctionBegin;
  if (*result) PetscCall(CopyValues(aij, s, *result, &lacking));
  if (lacking) PetscCall(MatDestroy(result));
  if (!*result) PetscCall(DDSelectEntries(aij, s, result));
  PetscFunctionReturn(PETSC_SUCCESS);
}
