/* The products of a coarse vector with the old Galerkin matrix and with the new one, which is not formed. */
#include "multilevel/galerkin_probe.h"

/* A coarse correction that is wrong by this fraction in its worst row costs less than one iteration, and new coarse
   levels about four. One that is too large by 1 would make Richardson's iteration diverge. */
static const PetscReal NEAR = 0.4;

/* With x and b of level 1: b = P^T A P x and old = A_c x. ratio is that of their energies. */
static PetscErrorCode MultiplyBoth(DDHierarchy *h, Vec old, PetscReal *ratio)
{
  DDLevel    *fine = &h->levels[0], *coarse = &h->levels[1];
  PetscScalar energies[2];
  Vec         x;

  PetscFunctionBegin;
  PetscCall(DDCreateVec(fine->problem->matrix.map, &x));
  PetscCall(fine->space->interpolation(fine, PETSC_FALSE, coarse->x, x));
  PetscCall(MatMult(fine->problem->matrix.A, x, fine->r));
  PetscCall(VecDestroy(&x));
  PetscCall(fine->space->restriction(fine, PETSC_FALSE, fine->r, coarse->b));
  PetscCall(MatMult(coarse->problem->matrix.A, coarse->x, old));
  PetscCall(VecMDot(coarse->x, 2, (Vec[]){coarse->b, old}, energies));
  *ratio = energies[1] == 0 ? 0 : PetscRealPart(energies[0] / energies[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The vector and the differences are scaled by the roots of the diagonal. A zero column of P is not compared. */
PetscErrorCode DDGalerkinProbeRough(DDHierarchy *h, PetscReal *multiple)
{
  DDLevel           *coarse = &h->levels[1];
  const DDMatrix    *m      = &coarse->problem->matrix;
  PetscBool          far    = PETSC_FALSE;
  const PetscScalar *before;
  PetscScalar       *v;
  Vec                old;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(coarse->x, &v));
  for (PetscInt i = 0; i < m->n; i++)
    v[i] = m->diagonal[i] == 0
             ? 1
             : (DDNoise((uint64_t)(m->halo.first + i)) < 0 ? -1 : 1) / PetscSqrtReal(PetscAbsScalar(m->diagonal[i]));
  PetscCall(VecRestoreArrayWrite(coarse->x, &v));
  PetscCall(DDCreateVec(m->map, &old));
  PetscCall(MultiplyBoth(h, old, multiple));
  PetscCall(VecGetArrayRead(old, &before));
  PetscCall(VecGetArray(coarse->b, &v));
  for (PetscInt i = 0; i < m->n; i++) {
    const PetscReal limit = NEAR * *multiple * PetscSqrtReal(PetscAbsScalar(m->diagonal[i]));

    if (!(PetscAbsScalar(v[i] - *multiple * before[i]) < limit) && !(m->fixed[i] && v[i] == 0)) far = PETSC_TRUE;
    v[i] = m->fixed[i] ? 0 : m->diagonal[i];
  }
  PetscCall(VecRestoreArray(coarse->b, &v));
  PetscCall(VecRestoreArrayRead(old, &before));
  PetscCall(VecDestroy(&old));
  PetscCall(DDAnyRank(m->comm, &far));
  if (far || !(*multiple > 0)) *multiple = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGalerkinProbeSmooth(DDHierarchy *h, PetscReal *multiple)
{
  PetscReal ratio = 0;
  Vec       old;

  PetscFunctionBegin;
  PetscCall(DDCreateVec(h->levels[1].problem->matrix.map, &old));
  PetscCall(MultiplyBoth(h, old, &ratio));
  PetscCall(VecDestroy(&old));
  if (!(PetscAbsReal(ratio - *multiple) < NEAR * *multiple)) *multiple = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
