/* Between dense matrices and PETSc's objects. */
#include "dense.h"

typedef enum {
  MULTIPLY,
  MULTIPLY_TRANSPOSE,
  PRECONDITION,
  PRECONDITION_TRANSPOSE
} Action;

/* Each rank has filled its own rows. */
static Dense Assembled(PetscObject object, Dense A)
{
  TRY_MPI(
    MPI_Allreduce(MPI_IN_PLACE, A.values, (int)(A.rows * A.columns), MPIU_SCALAR, MPIU_SUM, PetscObjectComm(object)));
  return A;
}

Dense DenseOfMat(Mat A)
{
  PetscInt rows, columns, first, end;
  Dense    C;

  TRY(MatGetSize(A, &rows, &columns));
  TRY(MatGetOwnershipRange(A, &first, &end));
  C = Zeros(rows, columns);
  for (PetscInt i = first; i < end; i++) {
    PetscInt           n;
    const PetscInt    *indices;
    const PetscScalar *values;

    TRY(MatGetRow(A, i, &n, &indices, &values));
    for (PetscInt k = 0; k < n; k++) AT(C, i, indices[k]) = values[k];
    TRY(MatRestoreRow(A, i, &n, &indices, &values));
  }
  return Assembled((PetscObject)A, C);
}

Dense RestrictionOfIS(IS is, PetscInt unknowns)
{
  PetscInt        n, total, end;
  const PetscInt *indices;
  Dense           R;

  TRY(ISGetLocalSize(is, &n));
  TRY(ISGetSize(is, &total));
  TRY_MPI(MPI_Scan(&n, &end, 1, MPIU_INT, MPI_SUM, PetscObjectComm((PetscObject)is)));
  R = Zeros(total, unknowns);
  TRY(ISGetIndices(is, &indices));
  for (PetscInt k = 0; k < n; k++) AT(R, end - n + k, indices[k]) = 1;
  TRY(ISRestoreIndices(is, &indices));
  return Assembled((PetscObject)is, R);
}

IS ISOfMask(Dense mask)
{
  PetscInt *indices = Scratch((size_t)mask.rows * sizeof(PetscInt)), n = 0;
  IS        is;

  for (PetscInt i = mask.rows - 1; i >= 0; i--)
    if (mask.values[i] != 0) indices[n++] = i;
  TRY(ISCreateGeneral(PETSC_COMM_SELF, n, indices, PETSC_COPY_VALUES, &is));
  OWN(is);
  return is;
}

Mat MatOfDense(MPI_Comm comm, Dense A, PetscInt localRows, PetscInt localColumns)
{
  PetscInt first, end;
  Mat      C;

  TRY(MatCreateAIJ(comm, localRows, localColumns, A.rows, A.columns, PETSC_DEFAULT, NULL, PETSC_DEFAULT, NULL, &C));
  OWN(C);
  TRY(MatSetOption(C, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  TRY(MatGetOwnershipRange(C, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = 0; j < A.columns; j++)
      if (AT(A, i, j) != 0) TRY(MatSetValue(C, i, j, AT(A, i, j), INSERT_VALUES));
  TRY(MatAssemblyBegin(C, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(C, MAT_FINAL_ASSEMBLY));
  return C;
}

void Eigenvalues(Dense A, PetscReal real[], PetscReal imaginary[])
{
  const Mat C = MatOfDense(PETSC_COMM_SELF, A, A.rows, A.rows);
  KSP       ksp;
  PC        pc;

  TRY(KSPCreate(PETSC_COMM_SELF, &ksp));
  OWN(ksp);
  TRY(KSPSetOperators(ksp, C, C));
  TRY(KSPGetPC(ksp, &pc));
  TRY(PCSetType(pc, PCNONE));
  TRY(KSPSetUp(ksp));
  TRY(KSPComputeEigenvaluesExplicitly(ksp, A.rows, real, imaginary));
}

static Dense Act(Action action, Mat A, PC pc, Dense X)
{
  Dense    Y = Zeros(X.rows, X.columns);
  PetscInt first, end;
  Vec      x, y;

  if (pc) TRY(PCGetOperators(pc, NULL, &A));
  TRY(MatCreateVecs(A, &x, &y));
  OWN(x);
  OWN(y);
  TRY(VecGetOwnershipRange(x, &first, &end));
  for (PetscInt j = 0; j < X.columns; j++) {
    PetscScalar       *in;
    const PetscScalar *out;

    TRY(VecGetArrayWrite(x, &in));
    for (PetscInt i = first; i < end; i++) in[i - first] = AT(X, i, j);
    TRY(VecRestoreArrayWrite(x, &in));
    TRY(VecSet(y, 1e10)); /* what the result held before must not matter */
    if (action == MULTIPLY) TRY(MatMult(A, x, y));
    else if (action == MULTIPLY_TRANSPOSE) TRY(MatMultTranspose(A, x, y));
    else if (action == PRECONDITION) TRY(PCApply(pc, x, y));
    else TRY(PCApplyTranspose(pc, x, y));
    TRY(VecGetArrayRead(y, &out));
    for (PetscInt i = first; i < end; i++) AT(Y, i, j) = out[i - first];
    TRY(VecRestoreArrayRead(y, &out));
  }
  return Assembled((PetscObject)A, Y);
}

Dense MatTimes(Mat A, Dense X)
{
  return Act(MULTIPLY, A, NULL, X);
}

Dense MatTransposedTimes(Mat A, Dense X)
{
  return Act(MULTIPLY_TRANSPOSE, A, NULL, X);
}

Dense PCTimes(PC pc, Dense X)
{
  return Act(PRECONDITION, NULL, pc, X);
}

Dense PCTransposedTimes(PC pc, Dense X)
{
  return Act(PRECONDITION_TRANSPOSE, NULL, pc, X);
}
