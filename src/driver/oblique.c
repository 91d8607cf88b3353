/* Modes for diffusion that is strong along a direction which the mesh lines do not follow.

   A function that varies only across that direction has little energy, because its positive couplings cancel its strong
   ones. Aggregates with one mode do not reproduce its slope, and the steps that they leave have the energy of the
   strong couplings alone. So the iterations go like the root of the ratio of these two energies.

   1. Smooth noise with the cycle that has one mode, and run that on A e = 0. Go on only if that ratio falls.
   2. The cycle makes a few more smooth vectors. On an aggregate they are linear, and one of their combinations has
      that slope (multilevel/prolongator_slope.c).

   This serves plane problems. In three dimensions two slopes cut the iterations to a third, but cost more time. */
#include "driver/multilevel.h"

/* One cycle lowers the error's energy over that of its strong couplings until it nears the ratio of the conductivities.
   It falls to 0.2 to 0.5 of what it was if they differ by 1000, and to 0.6 to 0.8 if by 20, where one mode is faster.
 */
static const PetscReal FALLING = 0.55;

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

/* r = -A e. work is overwritten. */
static PetscErrorCode Residual(const DDMatrix *m, Vec e, Vec r, Vec work)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(work));
  PetscCall(DDMatrixResidual(m, PETSC_FALSE, work, e, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One cycle on A e = 0, given its residual. It takes out the steps that the aggregates have left. */
static PetscErrorCode Correct(DD *dd, Vec e, Vec r, Vec step)
{
  PetscFunctionBegin;
  PetscCall(dd->method->apply(dd, PETSC_FALSE, r, step));
  PetscCall(VecAXPY(e, 1, step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsSlow(DD *dd, Vec e, Vec r, Vec step, PetscBool *slow)
{
  const DDMatrix *m = &dd->problem.matrix;
  DDStrength      strength;
  PetscScalar     energy;
  PetscReal       strong, shares[2];

  PetscFunctionBegin;
  PetscCall(DDStrengthCreate(m, dd->settings->options.strength, &strength));
  for (int k = 0; k < 2; k++) {
    if (k > 0) PetscCall(Correct(dd, e, r, step));
    PetscCall(Residual(m, e, r, step));
    PetscCall(VecDot(r, e, &energy));
    PetscCall(StrongEnergy(m, &strength, e, &strong));
    shares[k] = strong > 0 ? PetscAbsScalar(energy) / strong : 0;
  }
  *slow = (PetscBool)(shares[1] < FALLING * shares[0]);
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

/* Each is smoothed twice and then corrected. The test's error comes last, where the coarse levels leave it out. */
PetscErrorCode DDMultilevelFindSlopes(DD *dd, DDModes *modes)
{
  const DDMatrix *m    = &dd->problem.matrix;
  PetscBool       slow = PETSC_TRUE;
  Vec             v, r, work;

  PetscFunctionBegin;
  *modes = (DDModes){.count = 1 + DD_SMOOTH_MODES, .source = "with smooth vectors for anisotropy", .slope = PETSC_TRUE};
  PetscCall(DDCreateVec(m->map, &v));
  PetscCall(DDCreateVec(m->map, &r));
  PetscCall(DDCreateVec(m->map, &work));
  for (PetscInt c = DD_SMOOTH_MODES; c > 0; c--) {
    PetscCall(DDMultilevelNoise(m, c, v));
    PetscCall(Smooth(dd, r, v));
    if (!modes->values) PetscCall(IsSlow(dd, v, r, work, &slow));
    if (!slow) break;
    if (!modes->values) PetscCall(DDMalloc1((size_t)(m->n + 1) * (size_t)modes->count, &modes->values));
    PetscCall(Smooth(dd, r, v));
    PetscCall(Residual(m, v, r, work));
    PetscCall(Correct(dd, v, r, work));
    PetscCall(StoreMode(v, c, modes));
  }
  for (PetscInt i = 0; i < m->n && slow; i++) modes->values[i * modes->count] = dd->problem.modes.values[i];
  PetscCall(VecDestroy(&v));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&work));
  PetscFunctionReturn(PETSC_SUCCESS);
}
