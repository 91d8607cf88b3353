#include "dense.h"

#define PROBE_COUNT    3
#define RANK_TOLERANCE 1e-9

static PetscInt Entries(Dense A)
{
  return A.rows * A.columns;
}

static void RequireFit(int fit)
{
  TRY(fit ? (PetscErrorCode)0 : PETSC_ERR_ARG_SIZ);
}

Dense Zeros(PetscInt rows, PetscInt columns)
{
  return (Dense){rows, columns, Scratch((size_t)(rows * columns) * sizeof(PetscScalar))};
}

Dense Ones(PetscInt rows)
{
  Dense C = Zeros(rows, 1);

  for (PetscInt i = 0; i < rows; i++) C.values[i] = 1;
  return C;
}

Dense Identity(PetscInt n)
{
  return DiagonalMatrix(Ones(n));
}

Dense Probes(PetscInt rows)
{
  Dense C = Zeros(rows, PROBE_COUNT);

  for (PetscInt k = 0; k < Entries(C); k++) {
    C.values[k] = Random(101, k) - 0.5;
#if defined(PETSC_USE_COMPLEX)
    C.values[k] += PETSC_i * (Random(102, k) - 0.5);
#endif
  }
  return C;
}

static Dense Combination(PetscScalar a, Dense A, PetscScalar b, Dense B)
{
  Dense C = Zeros(A.rows, A.columns);

  RequireFit(A.rows == B.rows && A.columns == B.columns);
  for (PetscInt k = 0; k < Entries(C); k++) C.values[k] = a * A.values[k] + b * B.values[k];
  return C;
}

Dense Plus(Dense A, Dense B)
{
  return Combination(1, A, 1, B);
}

Dense Minus(Dense A, Dense B)
{
  return Combination(1, A, -1, B);
}

Dense Scaled(PetscScalar factor, Dense A)
{
  return Combination(factor, A, 0, A);
}

Dense Times(Dense A, Dense B)
{
  Dense C = Zeros(A.rows, B.columns);

  RequireFit(A.columns == B.rows);
  for (PetscInt i = 0; i < A.rows; i++) {
    for (PetscInt k = 0; k < A.columns; k++) {
      const PetscScalar a = AT(A, i, k);

      if (a == 0) continue;
      for (PetscInt j = 0; j < B.columns; j++) AT(C, i, j) += a * AT(B, k, j);
    }
  }
  return C;
}

Dense Times3(Dense A, Dense B, Dense C)
{
  return Times(A, Times(B, C));
}

Dense Transposed(Dense A)
{
  Dense C = Zeros(A.columns, A.rows);

  for (PetscInt i = 0; i < A.rows; i++)
    for (PetscInt j = 0; j < A.columns; j++) AT(C, j, i) = AT(A, i, j);
  return C;
}

Dense Adjoint(Dense A)
{
  Dense C = Transposed(A);

  for (PetscInt k = 0; k < Entries(C); k++) C.values[k] = PetscConj(C.values[k]);
  return C;
}

Dense Beside(Dense A, Dense B)
{
  Dense C = Zeros(A.rows, A.columns + B.columns);

  RequireFit(A.rows == B.rows);
  for (PetscInt i = 0; i < C.rows; i++)
    for (PetscInt j = 0; j < C.columns; j++) AT(C, i, j) = j < A.columns ? AT(A, i, j) : AT(B, i, j - A.columns);
  return C;
}

/* Gauss-Jordan elimination on [A I], with row exchanges. */
Dense Inverse(Dense A)
{
  const PetscInt n = A.rows;
  Dense          W = Beside(A, Identity(n)), C = Zeros(n, n);

  for (PetscInt k = 0; k < n; k++) {
    PetscInt    best = k;
    PetscScalar pivot;

    for (PetscInt i = k + 1; i < n; i++)
      if (PetscAbsScalar(AT(W, i, k)) > PetscAbsScalar(AT(W, best, k))) best = i;
    pivot = AT(W, best, k);
    for (PetscInt j = k; j < 2 * n; j++) {
      const PetscScalar entry = AT(W, best, j) / pivot;

      AT(W, best, j) = AT(W, k, j);
      AT(W, k, j)    = entry;
    }
    for (PetscInt i = 0; i < n; i++) {
      const PetscScalar multiple = AT(W, i, k);

      if (i == k || multiple == 0) continue;
      for (PetscInt j = k; j < 2 * n; j++) AT(W, i, j) -= multiple * AT(W, k, j);
    }
  }
  for (PetscInt i = 0; i < n; i++) TRY(PetscArraycpy(&AT(C, i, 0), &AT(W, i, n), n));
  return C;
}

static Dense RowView(Dense A, PetscInt i)
{
  return (Dense){1, A.columns, &AT(A, i, 0)};
}

static PetscScalar Dot(Dense A, Dense B)
{
  PetscScalar sum = 0;

  for (PetscInt k = 0; k < Entries(A); k++) sum += PetscConj(A.values[k]) * B.values[k];
  return sum;
}

/* Gram-Schmidt, twice over, on the rows of the transpose. */
Dense Range(Dense A)
{
  Dense    U    = Transposed(A);
  PetscInt rank = 0;

  for (PetscInt j = 0; j < U.rows; j++) {
    const Dense     v      = RowView(U, j);
    const PetscReal before = Norm(v);
    PetscReal       after;

    for (PetscInt step = 0; step < 2 * rank; step++) {
      const Dense       u         = RowView(U, step % rank);
      const PetscScalar component = Dot(u, v);

      for (PetscInt i = 0; i < U.columns; i++) v.values[i] -= component * u.values[i];
    }
    after = Norm(v);
    if (after <= RANK_TOLERANCE * before) continue;
    for (PetscInt i = 0; i < U.columns; i++) AT(U, rank, i) = v.values[i] / after;
    rank++;
  }
  U.rows = rank;
  return Transposed(U);
}

Dense PseudoInverse(Dense A)
{
  const Dense U = Range(A);

  return Times3(U, Inverse(Times3(Adjoint(U), A, U)), Adjoint(U));
}

Dense Entrywise(Dense A, Dense B)
{
  Dense C = Zeros(A.rows, A.columns);

  RequireFit(A.rows == B.rows && A.columns == B.columns);
  for (PetscInt k = 0; k < Entries(C); k++) C.values[k] = A.values[k] * B.values[k];
  return C;
}

Dense Power(Dense A, PetscReal exponent)
{
  Dense C = Zeros(A.rows, A.columns);

  for (PetscInt k = 0; k < Entries(C); k++)
    if (A.values[k] != 0) C.values[k] = PetscPowScalarReal(A.values[k], exponent);
  return C;
}

Dense Above(Dense A, PetscReal bound)
{
  Dense C = Zeros(A.rows, A.columns);

  for (PetscInt k = 0; k < Entries(C); k++) C.values[k] = PetscAbsScalar(A.values[k]) > bound;
  return C;
}

Dense DiagonalOf(Dense A)
{
  Dense C = Zeros(A.rows, 1);

  for (PetscInt i = 0; i < A.rows; i++) C.values[i] = AT(A, i, i);
  return C;
}

Dense DiagonalMatrix(Dense column)
{
  Dense C = Zeros(column.rows, column.rows);

  for (PetscInt i = 0; i < C.rows; i++) AT(C, i, i) = column.values[i];
  return C;
}

Dense Restriction(Dense mask)
{
  PetscInt selected = 0;
  Dense    R;

  for (PetscInt j = 0; j < mask.rows; j++) selected += mask.values[j] != 0;
  R = Zeros(selected, mask.rows);
  for (PetscInt j = 0, i = 0; j < mask.rows; j++)
    if (mask.values[j] != 0) AT(R, i++, j) = 1;
  return R;
}

PetscReal Norm(Dense A)
{
  return PetscSqrtReal(PetscRealPart(Dot(A, A)));
}

PetscReal Distance(Dense A, Dense reference)
{
  const PetscReal difference = Norm(Minus(A, reference));

  return difference == 0 ? 0 : difference / Norm(reference);
}

PetscReal Asymmetry(Dense A)
{
  return Distance(Adjoint(A), A);
}

PetscReal FitResidual(Dense target, PetscInt n, const Dense terms[])
{
  Dense gram = Zeros(n, n), moments = Zeros(n, 1), fit = Zeros(target.rows, target.columns), multiples;

  for (PetscInt i = 0; i < n; i++) {
    moments.values[i] = Dot(terms[i], target);
    for (PetscInt j = 0; j < n; j++) AT(gram, i, j) = Dot(terms[i], terms[j]);
  }
  multiples = Times(Inverse(gram), moments);
  for (PetscInt i = 0; i < n; i++) {
    if (!(PetscRealPart(multiples.values[i]) > 0)) return PETSC_INFINITY;
    fit = Combination(1, fit, multiples.values[i], terms[i]);
  }
  return Distance(fit, target);
}
