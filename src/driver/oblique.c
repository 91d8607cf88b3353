/* Modes for diffusion that is strong along a direction which the mesh lines do not follow.

   A function that varies only across that direction has little energy, because its positive couplings cancel its strong
   ones. Aggregates with one mode do not reproduce its slope, and the steps that they leave have the energy of the
   strong couplings alone. So the iterations go like the root of the ratio of these two energies.

   1. Smooth noise with the cycle that has one mode, and run that on A e = 0. Go on only if that ratio keeps falling.
   2. The cycle makes two smooth vectors. On an aggregate they are linear, and one of their combinations has that slope.

   This serves plane problems. In three dimensions the further modes cost more time than they save. */
#include "driver/multilevel.h"

/* After k cycles, the error's energy over that of its strong couplings falls like 1 / k, until it nears the ratio of
   the conductivities. If it falls by this factor a cycle on average, they differ by several hundred or more. CG then
   needs 45 iterations or more on a large problem, and a second set-up pays. */
static const PetscReal FALLING = 0.73;

#define CYCLES 3
#define MORE   2

/* v = B D (v - c z), where B is the cycle, D the diagonal and z the mode. c makes the load consistent, in case z is a
   null vector. */
static PetscErrorCode Smooth(DD *dd, Vec load, Vec v)
{
  const DDMatrix  *m       = &dd->problem.matrix;
  const PetscReal *z       = dd->problem.modes.values;
  PetscReal        sums[2] = {0, 0};
  PetscScalar     *values, *b;

  PetscFunctionBegin;
  PetscCall(VecGetArray(v, &values));
  for (PetscInt i = 0; i < m->n; i++) {
    const PetscReal weight = m->fixed[i] ? 0 : PetscAbsScalar(m->diagonal[i]);

    sums[0] += weight * z[i] * PetscRealPart(values[i]);
    sums[1] += weight * z[i] * z[i];
  }
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 2, sums));
  const PetscReal c = sums[1] > 0 ? sums[0] / sums[1] : 0;

  PetscCall(VecGetArrayWrite(load, &b));
  for (PetscInt i = 0; i < m->n; i++)
    b[i] = m->fixed[i] ? 0 : PetscAbsScalar(m->diagonal[i]) * (PetscRealPart(values[i]) - c * z[i]);
  PetscCall(VecRestoreArrayWrite(load, &b));
  PetscCall(VecRestoreArray(v, &values));
  PetscCall(dd->method->apply(dd, PETSC_FALSE, load, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sum of |a_ij| |e_i - e_j|^2 over the strong couplings within the ranks, each from both ends. */
static PetscErrorCode StrongEnergy(const DDMatrix *m, const DDStrength *s, Vec e, PetscReal *energy)
{
  const PetscScalar *x;
  PetscReal          sum = 0;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(e, &x));
  for (PetscInt i = 0; i < m->n; i++)
    for (PetscInt k = s->rows.start[i]; k < s->rows.start[i + 1]; k++)
      sum += (PetscReal)DDIsStrong(s, i, k) * PetscAbsScalar(s->rows.values[k] * PetscSqr(x[i] - x[s->rows.col[k]]));
  PetscCall(VecRestoreArrayRead(e, &x));
  *energy = sum / 2;
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 1, energy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsSlow(DD *dd, Vec e, Vec r, Vec step, PetscBool *slow)
{
  const DDMatrix *m = &dd->problem.matrix;
  DDStrength      strength;
  PetscScalar     energy;
  PetscReal       strong, first = 0;

  PetscFunctionBegin;
  PetscCall(DDStrengthCreate(m, dd->settings->options.strength, &strength));
  *slow = PETSC_TRUE;
  for (int k = 0; k <= CYCLES && *slow; k++) {
    if (k > 0) PetscCall(dd->method->apply(dd, PETSC_FALSE, r, step));
    if (k > 0) PetscCall(VecAXPY(e, 1, step));
    PetscCall(VecZeroEntries(step));
    PetscCall(DDMatrixResidual(m, PETSC_FALSE, step, e, r));
    if (k == 0) continue;
    PetscCall(VecDot(r, e, &energy));
    PetscCall(StrongEnergy(m, &strength, e, &strong));
    if (k == 1) first = strong > 0 ? PetscAbsScalar(energy) / strong : 0;
    else *slow = (PetscBool)(PetscAbsScalar(energy) < PetscPowRealInt(FALLING, k - 1) * first * strong);
  }
  PetscCall(DDStrengthDestroy(&strength));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StoreMode(Vec v, PetscInt c, DDModes *modes)
{
  const PetscScalar *values;
  PetscReal          largest;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecNorm(v, NORM_INFINITY, &largest));
  PetscCall(VecGetLocalSize(v, &n));
  PetscCall(VecGetArrayRead(v, &values));
  for (PetscInt i = 0; i < n; i++)
    modes->values[i * modes->count + c] = largest > 0 ? PetscRealPart(values[i]) / largest : 0;
  PetscCall(VecRestoreArrayRead(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMultilevelFindSlopes(DD *dd, DDModes *modes)
{
  const DDMatrix *m    = &dd->problem.matrix;
  PetscBool       slow = PETSC_TRUE;
  Vec             v[3];

  PetscFunctionBegin;
  *modes = (DDModes){1 + MORE, NULL, "two smooth vectors more, for anisotropy", PETSC_FALSE};
  for (int k = 0; k < 3; k++) PetscCall(DDCreateVec(m->map, &v[k]));
  for (PetscInt c = 1; c <= MORE && slow; c++) {
    PetscCall(DDMultilevelNoise(m, c, v[0]));
    PetscCall(Smooth(dd, v[1], v[0]));
    if (c == 1) PetscCall(IsSlow(dd, v[0], v[1], v[2], &slow));
    if (!slow) break;
    if (c == 1) PetscCall(DDMalloc1((size_t)(m->n + 1) * (size_t)modes->count, &modes->values));
    PetscCall(Smooth(dd, v[1], v[0]));
    PetscCall(StoreMode(v[0], c, modes));
  }
  for (PetscInt i = 0; i < m->n && slow; i++) modes->values[i * modes->count] = dd->problem.modes.values[i];
  for (int k = 0; k < 3; k++) PetscCall(VecDestroy(&v[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
