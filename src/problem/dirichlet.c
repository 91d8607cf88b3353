/* The elimination of the fixed unknowns, which lets every method see the free block alone. */
#include "problem/matrix.h"

/* Begin and End make y -= C x or C^T x, and only End touches y. The two may be one vector, since C reads one kind of
   unknown and writes the other. */
static PetscErrorCode SubtractBegin(const DDHalo *halo, const DDCoupling *C, PetscBool transpose, const PetscScalar x[],
                                    PetscScalar y[])
{
  const PetscInt *row = C->rows.items, *col = C->cols.items;

  if (!C->anywhere) return PETSC_SUCCESS;
  if (!transpose) return PetscSFBcastBegin(halo->sf, MPIU_SCALAR, x, halo->incoming, MPI_REPLACE);
  for (PetscInt g = 0; g < halo->ghost_count; g++) halo->outgoing[g] = 0;
  for (PetscInt e = 0; e < C->rows.count; e++)
    if (col[e] >= halo->n) halo->outgoing[col[e] - halo->n] -= C->values[e] * x[row[e]];
  return PetscSFReduceBegin(halo->sf, MPIU_SCALAR, halo->outgoing, y, MPIU_SUM);
}

static PetscErrorCode SubtractEnd(const DDHalo *halo, const DDCoupling *C, PetscBool transpose, const PetscScalar x[],
                                  PetscScalar y[])
{
  const PetscInt *row = C->rows.items, *col = C->cols.items, n = halo->n;

  PetscFunctionBegin;
  if (!C->anywhere) PetscFunctionReturn(PETSC_SUCCESS);
  if (transpose) {
    for (PetscInt e = 0; e < C->rows.count; e++)
      if (col[e] < n) y[col[e]] -= C->values[e] * x[row[e]];
    PetscCall(PetscSFReduceEnd(halo->sf, MPIU_SCALAR, halo->outgoing, y, MPIU_SUM));
  } else {
    PetscCall(PetscSFBcastEnd(halo->sf, MPIU_SCALAR, x, halo->incoming, MPI_REPLACE));
    for (PetscInt e = 0; e < C->rows.count; e++)
      y[row[e]] -= C->values[e] * (col[e] < n ? x[col[e]] : halo->incoming[col[e] - n]);
  }
  PetscCall(PetscLogFlops(2 * (double)C->rows.count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Subtract(const DDHalo *halo, const DDCoupling *C, PetscBool transpose, PetscScalar v[])
{
  PetscFunctionBegin;
  PetscCall(SubtractBegin(halo, C, transpose, v, v));
  PetscCall(SubtractEnd(halo, C, transpose, v, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixCondense(const DDMatrix *m, PetscBool transpose, PetscScalar v[])
{
  const PetscInt *fixed = m->fixed_rows.items;

  for (PetscInt k = 0; k < m->fixed_rows.count; k++) v[fixed[k]] /= m->diagonal[fixed[k]];
  return Subtract(&m->halo, transpose ? &m->fixed_free : &m->free_fixed, transpose, v);
}

PetscErrorCode DDMatrixEnter(const DDMatrix *m, PetscBool transpose, Vec b, Vec r)
{
  const PetscScalar *rhs;
  PetscScalar       *residual;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(r, &residual));
  PetscCall(VecGetArrayRead(b, &rhs));
  PetscCall(PetscArraycpy(residual, rhs, m->n));
  PetscCall(VecRestoreArrayRead(b, &rhs));
  PetscCall(DDMatrixCondense(m, transpose, residual));
  PetscCall(VecRestoreArrayWrite(r, &residual));
  PetscCall(DDMatrixClearFixed(m, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixLeave(const DDMatrix *m, PetscBool transpose, Vec b, Vec x)
{
  const PetscInt    *fixed = m->fixed_rows.items;
  const PetscScalar *rhs;
  PetscScalar       *solution;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(b, &rhs));
  PetscCall(VecGetArray(x, &solution));
  for (PetscInt k = 0; k < m->fixed_rows.count; k++) solution[fixed[k]] = rhs[fixed[k]];
  PetscCall(Subtract(&m->halo, transpose ? &m->free_fixed : &m->fixed_free, transpose, solution));
  for (PetscInt k = 0; k < m->fixed_rows.count; k++) solution[fixed[k]] /= m->diagonal[fixed[k]];
  PetscCall(VecRestoreArray(x, &solution));
  PetscCall(VecRestoreArrayRead(b, &rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixClearFixed(const DDMatrix *m, Vec v)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArray(v, &values));
  for (PetscInt k = 0; k < m->fixed_rows.count; k++) values[m->fixed_rows.items[k]] = 0;
  PetscCall(VecRestoreArray(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeptResidual(const DDMatrix *m, PetscBool transpose, Vec b, Vec x, Vec r)
{
  const PetscScalar *rhs, *solution;
  PetscScalar       *residual;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(b, &rhs));
  PetscCall(VecGetArrayRead(x, &solution));
  PetscCall(VecGetArrayWrite(r, &residual));
  PetscCall(SubtractBegin(&m->halo, &m->kept_far, transpose, solution, residual));
  PetscCall(DDSnapshotResidual(&m->kept_own, transpose, rhs, solution, residual));
  PetscCall(SubtractEnd(&m->halo, &m->kept_far, transpose, solution, residual));
  PetscCall(VecRestoreArrayWrite(r, &residual));
  PetscCall(VecRestoreArrayRead(x, &solution));
  PetscCall(VecRestoreArrayRead(b, &rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixResidual(const DDMatrix *m, PetscBool transpose, Vec b, Vec x, Vec r)
{
  PetscFunctionBegin;
  if (m->symmetric) transpose = PETSC_FALSE;
  if (m->kept_own.rows) PetscCall(KeptResidual(m, transpose, b, x, r));
  else {
    PetscCall(transpose ? MatMultTranspose(m->A, x, r) : MatMult(m->A, x, r));
    PetscCall(VecAYPX(r, -1, b));
  }
  PetscCall(DDMatrixClearFixed(m, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}
