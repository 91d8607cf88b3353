/* The factor's own copy of the matrix. Programs change or destroy theirs and go on solving, as with a lagged
   Jacobian. */
#include "mat/factor.h"
#include <petscdm.h>

static PetscBool SameRows(PetscInt n, const DDRows *a, const DDRows *b)
{
  if (!a->start || !b->start) return (PetscBool)(a->start == b->start);
  if (memcmp(a->start, b->start, (size_t)(n + 1) * sizeof(PetscInt)) != 0) return PETSC_FALSE;
  return (PetscBool)(a->start[n] == 0 || memcmp(a->col, b->col, (size_t)a->start[n] * sizeof(PetscInt)) == 0);
}

/* By the entries, since a conversion may drop zeros and a program may factor one matrix after another. */
static PetscErrorCode ComparePatterns(Mat A, Mat B, PetscBool *differ)
{
  DDCsr a, b;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(A, &a));
  PetscCall(DDCsrGet(B, &b));
  *differ = (PetscBool)(a.n != b.n || a.far_count != b.far_count || A->rmap->bs != B->rmap->bs ||
                        !SameRows(a.n, &a.own, &b.own) || !SameRows(a.n, &a.far, &b.far));
  for (PetscInt k = 0; k < a.far_count && !*differ; k++) *differ = (PetscBool)(a.far_columns[k] != b.far_columns[k]);
  PetscCall(DDAnyRank(PetscObjectComm((PetscObject)A), differ));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CopyAttachments(Mat A, Mat copy)
{
  MatNullSpace space;
  DM           dm;

  PetscFunctionBegin;
  PetscCall(MatPropagateSymmetryOptions(A, copy));
  PetscCall(MatGetDM(A, &dm));
  PetscCall(MatSetDM(copy, dm));
  PetscCall(MatGetNearNullSpace(A, &space));
  PetscCall(MatSetNearNullSpace(copy, space));
  PetscCall(MatGetNullSpace(A, &space));
  PetscCall(MatSetNullSpace(copy, space));
  PetscCall(MatGetTransposeNullSpace(A, &space));
  PetscCall(MatSetTransposeNullSpace(copy, space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Some conversions assemble their source again, which its PC would take for new values. */
PetscErrorCode DDPackageCopyMatrix(Mat A, Mat *copy)
{
  const PetscObjectState state = ((PetscObject)A)->state;
  PetscBool              aij, differ = PETSC_TRUE;
  Mat                    converted = NULL;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (!aij) PetscCall(MatConvert(A, MATAIJ, MAT_INITIAL_MATRIX, &converted));
  ((PetscObject)A)->state = state;
  if (*copy) PetscCall(ComparePatterns(aij ? A : converted, *copy, &differ));
  if (differ) {
    PetscCall(MatDestroy(copy));
    if (aij) PetscCall(MatDuplicate(A, MAT_COPY_VALUES, copy));
    else *copy = converted;
  } else {
    PetscCall(MatCopy(aij ? A : converted, *copy, SAME_NONZERO_PATTERN));
    PetscCall(MatDestroy(&converted));
  }
  PetscCall(CopyAttachments(A, *copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDPackageRefuseTriangle(Mat A)
{
  const MPI_Comm comm     = PetscObjectComm((PetscObject)A);
  PetscInt       sides[2] = {0, 0}; /* whether there is an entry below the diagonal, and above */
  DDCsr          csr;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(A, &csr));
  for (int part = 0; part < DDCsrParts(&csr); part++) {
    const DDRows *rows = DDCsrPart(&csr, part);

    for (PetscInt i = 0; i < csr.n && !sides[0]; i++)
      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
        const PetscInt column = part ? csr.far_columns[rows->col[k]] - csr.first_column : rows->col[k];

        if (column != i && rows->values[k] != 0) sides[column > i] = 1;
      }
  }
  PetscCall(DDReduceInts(comm, MPI_MAX, 2, sides));
  PetscCheck(sides[0] || !sides[1], comm, PETSC_ERR_ARG_WRONG,
             "The matrix for cholesky has only its upper triangle, and the solver package dd reads both: assemble "
             "the lower one too, or use -mat_type sbaij");
  PetscFunctionReturn(PETSC_SUCCESS);
}
