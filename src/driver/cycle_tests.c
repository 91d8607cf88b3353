/* Short iterations that tell whether a cycle is definite, how much its local solves overshoot, and what it misses. Each
   starts from noise and takes a few steps, after which the extreme eigenvalue that it looks for dominates. */
#include "driver/multilevel.h"
#include "problem/rounding.h"

/* The eigenvalue that either looks for lies apart from the others, and so shows within so many steps. */
static const int STEPS = 12;

/* An error is slow if a cycle leaves more than this fraction of its energy. */
static const PetscReal SLOW = 0.6;

PetscErrorCode DDMultilevelNoise(const DDMatrix *m, PetscInt seed, Vec noise)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(noise, &values));
  for (PetscInt i = 0; i < m->n; i++)
    values[i] = m->fixed[i]
                  ? 0
                  : DDEvenNoise((uint64_t)(m->halo.first + i) + (uint64_t)seed * (uint64_t)m->map->N, m->diagonal[i]);
  PetscCall(VecRestoreArrayWrite(noise, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateVecs(const DDMatrix *m, int count, Vec v[])
{
  PetscFunctionBegin;
  for (int k = 0; k < count; k++) PetscCall(DDCreateVec(m->map, &v[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyVecs(int count, Vec v[])
{
  PetscFunctionBegin;
  for (int k = 0; k < count; k++) PetscCall(VecDestroy(&v[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* image = -A v and energy = (v, A v). */
static PetscErrorCode Energy(const DDMatrix *m, Vec zero, Vec v, Vec image, PetscReal *energy)
{
  PetscScalar dot;

  PetscFunctionBegin;
  *energy = 0; /* GCC cannot tell that a failed call returns an error */
  PetscCall(DDMatrixResidual(m, PETSC_FALSE, zero, v, image));
  PetscCall(VecDot(image, v, &dot));
  *energy = -PetscRealPart(dot);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMultilevelTest(DD *dd, DDDefiniteness *verdict)
{
  const DDMatrix *m     = &dd->problem.matrix;
  PetscReal       first = 0, previous = 1, sign, pq;
  PetscScalar     rz;
  Vec             v[4];

  PetscFunctionBegin;
  PetscCall(CreateVecs(m, 4, v));
  const Vec zero = v[0], r = v[1], z = v[2], p = v[3];
  PetscCall(DDMultilevelNoise(m, 0, z));
  PetscCall(Energy(m, zero, z, r, &sign));
  sign     = sign < 0 ? -1 : 1;
  *verdict = DD_DEFINITE;
  for (int step = 0; step < STEPS && *verdict == DD_DEFINITE; step++) {
    PetscCall(dd->method->apply(dd, PETSC_FALSE, r, z));
    PetscCall(VecDot(r, z, &rz));
    if (step == 0) first = PetscAbsScalar(rz);
    if (PetscAbsScalar(rz) <= DD_ZERO_ENERGY * first) break; /* CG has converged */
    PetscCall(VecAYPX(p, PetscRealPart(rz) / previous, z));
    PetscCall(Energy(m, zero, p, z, &pq));
    previous = PetscRealPart(rz);
    *verdict = !(sign * pq > 0) ? DD_MATRIX_INDEFINITE : sign * previous > 0 ? DD_DEFINITE : DD_METHOD_INDEFINITE;
    if (*verdict == DD_DEFINITE) PetscCall(VecAXPY(r, previous / pq, z));
  }
  PetscCall(DestroyVecs(4, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Nearly all the energy of noise may lie in stiff springs, which the local solves get right, and what they magnify may
   be confined to a corner. So the noise first goes through Chebyshev's polynomial for the eigenvalues from 0 to
   1.5, which grows much faster beyond them than a power does. */
PetscErrorCode DDMultilevelRadius(DD *dd, DDLevelOperator *op, PetscInt l, PetscReal *radius)
{
  const DDMatrix *m = &((DDMultilevel *)dd->data)->hierarchy.levels[l].problem->matrix;
  PetscReal       energy;
  Vec             v[5];

  PetscFunctionBegin;
  PetscCall(CreateVecs(m, 5, v));
  const Vec zero = v[0], error = v[1], image = v[2], before = v[3], correction = v[4];
  PetscCall(DDMultilevelNoise(m, 0, error));
  PetscCall(Energy(m, zero, error, image, &energy));
  for (int step = 0; step < STEPS; step++) {
    const PetscReal factor = step == 0 ? 1 : 2;

    PetscCall(op(dd, l, PETSC_FALSE, image, correction));
    PetscCall(VecAXPBYPCZ(before, factor, factor / 0.75, -1, error, correction));
    PetscCall(VecSwap(before, error));
    PetscCall(Energy(m, zero, error, image, &energy));
  }
  *radius = 0;
  for (int step = 0; step < 2 && energy != 0; step++) {
    PetscCall(VecScale(image, 1 / PetscSqrtReal(PetscAbsReal(energy))));
    PetscCall(op(dd, l, PETSC_FALSE, image, error));
    PetscCall(Energy(m, zero, error, image, &energy));
    *radius = PetscMax(*radius, PetscSqrtReal(PetscAbsReal(energy)));
  }
  PetscCall(DestroyVecs(5, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs the method on A e = 0 from noise, and makes e orthogonal to the slow errors before it, which have energy 1. */
static PetscErrorCode FindSlowError(DD *dd, PetscInt count, Vec errors[], Vec work[3], PetscBool *slow)
{
  const DDMatrix *m    = &dd->problem.matrix;
  const Vec       zero = work[0], r = work[1], step = work[2], e = errors[count];
  PetscReal       energy, before = 0;
  PetscScalar     overlap;

  PetscFunctionBegin;
  PetscCall(DDMultilevelNoise(m, count, e));
  PetscCall(Energy(m, zero, e, r, &energy));
  for (int k = 0; k < STEPS; k++) {
    before = energy;
    PetscCall(dd->method->apply(dd, PETSC_FALSE, r, step));
    PetscCall(VecAXPY(e, 1, step));
    PetscCall(Energy(m, zero, e, r, &energy));
  }
  *slow = (PetscBool)(energy / before > SLOW && energy / before < 1);
  for (PetscInt c = 0; c < count; c++) {
    PetscCall(VecDot(r, errors[c], &overlap));
    PetscCall(VecAXPY(e, energy < 0 ? -overlap : overlap, errors[c]));
  }
  PetscCall(Energy(m, zero, e, r, &energy));
  if (energy != 0) PetscCall(VecScale(e, 1 / PetscSqrtReal(PetscAbsReal(energy))));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMultilevelFindModes(DD *dd, PetscInt more, DDModes *modes)
{
  const DDMatrix *m     = &dd->problem.matrix;
  const DDModes  *known = &dd->problem.modes;
  const PetscInt  count = known->count + more;
  PetscBool       slow  = PETSC_TRUE, also;
  Vec             work[3], *errors;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(more, &errors));
  PetscCall(CreateVecs(m, (int)more, errors));
  PetscCall(CreateVecs(m, 3, work));
  for (PetscInt c = 0; c < more && slow; c++) PetscCall(FindSlowError(dd, c, errors, work, c == 0 ? &slow : &also));
  *modes = (DDModes){.count = count, .source = "constants and the slowest errors", .found = PETSC_TRUE};
  if (slow) PetscCall(DDMalloc1((size_t)m->n * (size_t)count, &modes->values));
  for (PetscInt c = 0; c < more && slow; c++) {
    const PetscScalar *values;
    PetscReal          largest;

    PetscCall(VecNorm(errors[c], NORM_INFINITY, &largest));
    PetscCall(VecGetArrayRead(errors[c], &values));
    for (PetscInt i = 0; i < m->n; i++)
      modes->values[i * count + known->count + c] = largest > 0 ? PetscRealPart(values[i]) / largest : 0;
    PetscCall(VecRestoreArrayRead(errors[c], &values));
  }
  for (PetscInt i = 0; i < m->n && slow; i++)
    for (PetscInt c = 0; c < known->count; c++) modes->values[i * count + c] = known->values[i * known->count + c];
  PetscCall(DestroyVecs(3, work));
  PetscCall(DestroyVecs((int)more, errors));
  PetscCall(PetscFree(errors));
  PetscFunctionReturn(PETSC_SUCCESS);
}
