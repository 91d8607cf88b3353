/* The share of transport in a matrix, and its transpose. */
#include "problem/convection.h"
#include "problem/symmetrize.h"

/* A matrix is convective above this cell Peclet number, as a mean over its couplings. Centred differences lose their
   signs at 1, and coarsening triples it. */
static const PetscReal CONVECTIVE = 0.4;

/* The squared norms of (A - A^H) v and of (A + A^H - 2 D) v, in the weights of D^-1. For a random v of unit energies
   they estimate the sums of |a_ij - a_ji|^2 and |a_ij + a_ji|^2 over the couplings of the equilibrated matrix. No row
   counts for more than its diagonal, or a few boundary conditions in other units would outweigh all the rest. */
static PetscErrorCode MeasureParts(const DDMatrix *m, Vec v, Vec forwards, Vec backwards, PetscReal squares[2])
{
  const PetscScalar *f, *b;
  PetscScalar       *x;

  PetscFunctionBegin;
  PetscCall(VecGetArray(v, &x));
  for (PetscInt i = 0; i < m->n; i++)
    if (!m->fixed[i] && m->diagonal[i] != 0) x[i] = DDEvenNoise((uint64_t)(m->halo.first + i), m->diagonal[i]);
  PetscCall(VecRestoreArray(v, &x));
  PetscCall(MatMult(m->A, v, forwards));
  PetscCall(MatMultHermitianTranspose(m->A, v, backwards));
  PetscCall(VecGetArray(v, &x));
  PetscCall(VecGetArrayRead(forwards, &f));
  PetscCall(VecGetArrayRead(backwards, &b));
  for (PetscInt i = 0; i < m->n; i++) {
    const PetscScalar d = m->diagonal[i], off = f[i] - d * x[i], mirror = b[i] - PetscConj(d) * x[i];
    const PetscReal   skew = PetscSqr(PetscAbsScalar(off - mirror)), even = PetscSqr(PetscAbsScalar(off + mirror));

    if (x[i] == 0) continue;
    squares[0] += skew / PetscMax(PetscAbsScalar(d), skew + even);
    squares[1] += even / PetscMax(PetscAbsScalar(d), skew + even);
  }
  PetscCall(VecRestoreArrayRead(backwards, &b));
  PetscCall(VecRestoreArrayRead(forwards, &f));
  PetscCall(VecRestoreArray(v, &x));
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 2, squares));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixIsConvective(const DDMatrix *m, PetscBool *convective)
{
  PetscReal squares[2] = {0, 0}, *scaling;
  Vec       work[3];

  PetscFunctionBegin;
  *convective = PETSC_FALSE;
  if (m->symmetric || m->hermitian) PetscFunctionReturn(PETSC_SUCCESS);
  for (int k = 0; k < 3; k++) PetscCall(DDCreateVec(m->map, &work[k]));
  PetscCall(MeasureParts(m, work[0], work[1], work[2], squares));
  for (int k = 0; k < 3; k++) PetscCall(VecDestroy(&work[k]));
  if (squares[0] <= PetscSqr(CONVECTIVE) * squares[1]) PetscFunctionReturn(PETSC_SUCCESS);
  /* Diffusion with scaled rows only looks so. */
  PetscCall(DDMatrixFindRowScaling(m, &scaling));
  *convective = (PetscBool)!scaling;
  PetscCall(DDFree(scaling));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixCreateTranspose(const DDMatrix *m, DDMatrix *t)
{
  PetscBool changed;
  Mat       A;

  PetscFunctionBegin;
  *t = (DDMatrix){0};
  PetscCall(MatTranspose(m->A, MAT_INITIAL_MATRIX, &A));
  PetscCall(DDMatrixScan(A, DD_SCAN_ALL_FREE, t, &changed));
  PetscCall(MatDestroy(&A));
  t->block_size = m->block_size;
  PetscCall(PetscArraycpy(t->fixed, m->fixed, m->n));
  PetscCall(DDHaloSpread(&t->halo, MPI_SIGNED_CHAR, t->fixed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
