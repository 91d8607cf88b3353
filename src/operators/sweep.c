/* The two sweeps, with what lies between the ranks. If the subdomains that other ranks are coupled to come first, their
   values travel while the others are swept, in either direction. */
#include "operators/sweep.h"

static PetscBool SendsSums(const DDSweep *s, PetscBool transpose)
{
  return (PetscBool)(transpose && !s->set.symmetric);
}

/* Begin and End make r -= (far couplings) x. Only End touches r. With turns it takes the couplings first .. end - 1. */
static PetscErrorCode SubtractFarBegin(const DDSweep *s, PetscBool transpose, const PetscScalar x[], PetscScalar r[])
{
  const DDHalo   *halo  = &s->matrix->halo;
  const DDTriple *far   = s->far;
  PetscScalar    *ghost = halo->incoming;

  if (!SendsSums(s, transpose)) return PetscSFBcastBegin(halo->sf, MPIU_SCALAR, x, ghost, MPI_REPLACE);
  for (PetscInt g = 0; g < halo->ghost_count; g++) ghost[g] = 0;
  for (PetscInt e = 0; e < s->far_count; e++) ghost[far[e].col] -= far[e].value * x[far[e].row];
  return PetscSFReduceBegin(halo->sf, MPIU_SCALAR, ghost, r, MPIU_SUM);
}

static PetscErrorCode SubtractFarEnd(const DDSweep *s, PetscBool transpose, PetscInt first, PetscInt end,
                                     const PetscScalar x[], PetscScalar r[])
{
  const DDHalo   *halo  = &s->matrix->halo;
  const DDTriple *far   = s->far;
  PetscScalar    *ghost = halo->incoming;

  PetscFunctionBegin;
  if (SendsSums(s, transpose)) PetscCall(PetscSFReduceEnd(halo->sf, MPIU_SCALAR, ghost, r, MPIU_SUM));
  else {
    PetscCall(PetscSFBcastEnd(halo->sf, MPIU_SCALAR, x, ghost, MPI_REPLACE));
    for (PetscInt e = first; e < end;) {
      const PetscInt row = far[e].row;
      PetscScalar    sum = 0;

      for (; e < end && far[e].row == row; e++) sum += far[e].value * ghost[far[e].col];
      r[row] -= sum;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r += springs x, which is what the kernel's matrix has on its diagonal beyond A. */
static void AddSprings(const DDSweep *s, const PetscScalar x[], PetscScalar r[])
{
  for (const DDTriple *e = s->springs; e < s->springs + s->spring_count; e++) r[e->row] += e->value * x[e->row];
}

static PetscErrorCode SweepPart(const DDSweep *s, PetscInt first, PetscInt end, PetscBool backwards,
                                PetscBool transpose, const PetscScalar b[], PetscScalar x[], PetscScalar r[])
{
  const DDDenseSet part = DDSweepPart(s, first, end);

  s->set.kernel->sweep(&part, backwards, transpose, b, x, r);
  return PetscLogFlops(s->set.flops * (double)part.count / (double)PetscMax(s->set.count, 1));
}

static PetscErrorCode Forwards(const DDSweep *s, PetscBool transpose, const PetscScalar b[], PetscScalar x[],
                               PetscScalar r[])
{
  const PetscInt late = s->set.count - s->late;

  PetscFunctionBegin;
  if (s->late > 0) PetscCall(PetscArraycpy(r, b, s->matrix->n));
  PetscCall(SweepPart(s, 0, s->outer, PETSC_FALSE, transpose, b, x, r));
  PetscCall(SubtractFarBegin(s, transpose, x, r));
  PetscCall(SweepPart(s, s->outer, late, PETSC_FALSE, transpose, b, x, r));
  if (s->turns) {
    PetscCall(SubtractFarEnd(s, transpose, s->far_behind, s->far_count, x, r));
    PetscCall(SweepPart(s, late, s->set.count, PETSC_FALSE, transpose, r, x, r));
    PetscCall(SubtractFarBegin(s, transpose, x, r));
  }
  AddSprings(s, x, r);
  PetscCall(SubtractFarEnd(s, transpose, 0, s->far_behind, x, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Backwards(const DDSweep *s, PetscBool transpose, const PetscScalar b[], PetscScalar x[],
                                PetscScalar r[])
{
  const PetscInt late = s->set.count - s->late;

  PetscFunctionBegin;
  PetscCall(SubtractFarBegin(s, transpose, x, r));
  PetscCall(PetscArraycpy(r, b, s->matrix->n));
  AddSprings(s, x, r);
  if (s->turns) {
    PetscCall(SubtractFarEnd(s, transpose, s->far_late, s->far_count, x, r));
    PetscCall(SweepPart(s, late, s->set.count, PETSC_TRUE, transpose, r, x, r));
    PetscCall(SubtractFarBegin(s, transpose, x, r));
  }
  PetscCall(SweepPart(s, s->outer, late, PETSC_TRUE, transpose, r, x, r));
  PetscCall(SubtractFarEnd(s, transpose, 0, s->far_late, x, r));
  PetscCall(SweepPart(s, 0, s->outer, PETSC_TRUE, transpose, r, x, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Sweep(DDSweep *s, PetscBool backwards, PetscBool transpose, Vec b, Vec x, Vec r)
{
  const PetscScalar *rhs;
  PetscScalar       *solution, *residual;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_SOLVE));
  PetscCall(VecGetArrayRead(b, &rhs));
  PetscCall(VecGetArray(x, &solution));
  PetscCall(VecGetArray(r, &residual));
  PetscCall((backwards ? Backwards : Forwards)(s, transpose, rhs, solution, residual));
  PetscCall(VecRestoreArray(r, &residual));
  PetscCall(VecRestoreArray(x, &solution));
  PetscCall(VecRestoreArrayRead(b, &rhs));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweepForwards(DDSweep *s, PetscBool transpose, Vec b, Vec x, Vec r)
{
  PetscFunctionBegin;
  PetscCall(DDMatrixClearFixed(s->matrix, x));
  PetscCall(Sweep(s, PETSC_FALSE, transpose, b, x, r));
  PetscCall(DDMatrixClearFixed(s->matrix, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweepBackwards(DDSweep *s, PetscBool transpose, Vec b, Vec x, Vec work)
{
  return Sweep(s, PETSC_TRUE, transpose, b, x, work);
}
