/* One method of a PC: its scan of the matrix, its set-up, its application and its failure. */
#include "driver/driver.h"
#include <petsc/private/pcimpl.h>

/* Single precision perturbs energies by 1e-14 of the stiffest material's; beyond this contrast that begins to show.
   The condition number of a matrix with unit diagonal is such a contrast, between its stiffest and softest vectors. */
static const PetscReal LARGEST_SINGLE_CONTRAST = 1e10;

PetscErrorCode DDDropMethod(DD *dd)
{
  PetscFunctionBegin;
  dd->cover        = NULL;
  dd->coarse       = NULL;
  dd->solver_count = dd->dense_count = 0;
  dd->condition                      = 0;
  for (PetscInt s = 0; s < dd->subdomain_count; s++) PetscCall(ISDestroy(&dd->subdomains[s]));
  PetscCall(PetscFree(dd->subdomains));
  dd->subdomain_count = 0;
  if (dd->method->reset) PetscCall(dd->method->reset(dd));
  if (dd->method->family) PetscCall(dd->method->family->reset(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDAdoptMethod(DD *dd, const DDMethod *method)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(dd->state));
  PetscCall(PetscFree(dd->data));
  dd->method = method;
  PetscCall(PetscCalloc(method->size, &dd->state));
  if (method->family) PetscCall(PetscCalloc(method->family->size, &dd->data));
  if (method->options) PetscCall(DDGroupGet(dd->pc, method->options, &dd->options));
  PetscFunctionReturn(PETSC_SUCCESS);
}

DDScanMode DDScanModeOf(const DD *dd)
{
  return dd->type->keeps_fixed_rows && dd->type->keeps_fixed_rows(dd) ? DD_SCAN_ALL_FREE : DD_SCAN_DEFAULT;
}

PetscErrorCode DDScan(DD *dd, PetscBool *changed)
{
  DDProblem *p = &dd->problem;

  PetscFunctionBegin;
  p->original = dd->pc->pmat;
  p->system   = dd->pc->mat;
  p->relaxed  = PETSC_FALSE;
  PetscCall(DDUnitsScan(&p->units, p->original, DDScanModeOf(dd), &p->matrix, changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool DDMatrixIsCurrent(const DD *dd)
{
  const PetscObject A = (PetscObject)dd->pc->pmat;

  return (PetscBool)(A->id == dd->matrix_id && A->state == dd->matrix_state);
}

PetscErrorCode DDFail(DD *dd, PCFailedReason reason, const char cause[])
{
  PetscFunctionBegin;
  PetscCall(PetscInfo(dd->pc, "%s\n", cause));
  dd->failed = PETSC_TRUE;
  if (dd->searching) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSetFailedReason(dd->pc, reason));
  PetscCheck(!dd->pc->erroriffailure, PetscObjectComm((PetscObject)dd->pc), PETSC_ERR_NOT_CONVERGED, "%s: %s",
             dd->type->name, cause);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Learns on all ranks whether a solver has failed on any. */
static PetscErrorCode PollSolvers(DD *dd)
{
  PetscFunctionBegin;
  if (dd->coarse && dd->coarse->failed) dd->failed = PETSC_TRUE;
  for (PetscInt k = 0; k < dd->solver_count; k++)
    if (dd->solvers[k]->failed) dd->failed = PETSC_TRUE;
  PetscCall(DDAnyRank(dd->problem.matrix.comm, &dd->failed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The verdict on single precision stands for later values too, so that they do not pay for two set-ups. */
static PetscErrorCode SetUpFamily(DD *dd)
{
  PetscFunctionBegin;
  dd->solver_count = dd->dense_count = 0;
  dd->arithmetic.condition           = NULL;
  PetscCall(dd->method->family->setup(dd));
  if (!dd->arithmetic.condition) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDReduceReals(dd->problem.matrix.comm, MPIU_MAX, 1, &dd->condition));
  if (dd->condition <= LARGEST_SINGLE_CONTRAST) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(dd->pc, "A factor has a condition number of %.1e: setting up again in double precision\n",
                      (double)dd->condition));
  dd->solver_count = dd->dense_count = 0;
  PetscCall(dd->method->family->setup(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSetUpMethod(DD *dd, const DDMethod *method)
{
  PetscBool changed;

  PetscFunctionBegin;
  if (method != dd->method) {
    PetscCall(DDDropMethod(dd));
    PetscCall(DDAdoptMethod(dd, method));
    PetscCall(DDModesDestroy(&dd->problem.modes));
    if (dd->problem.relaxed) PetscCall(DDScan(dd, &changed));
  }
  dd->problem.original = dd->pc->pmat;
  dd->problem.system   = dd->pc->mat;
  dd->failed           = PETSC_FALSE;
  PetscCall(SetUpFamily(dd));
  PetscCall(DDModesDestroy(&dd->problem.modes));
  PetscCall(DDOptionsHaveRole((PetscObject)dd->pc, "dd_coarse_", &dd->polls_solvers));
  for (PetscInt k = 0; k < dd->solver_count; k++)
    if (dd->solvers[k]->external) dd->polls_solvers = PETSC_TRUE;
  PetscCall(PollSolvers(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDPrepareSolve(DD *dd, KSP ksp)
{
  return dd->ready && !dd->failed && dd->method->presolve ? dd->method->presolve(dd, ksp) : PETSC_SUCCESS;
}

static PetscErrorCode ApplyInUnits(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  const DDMatrix *m = &dd->problem.matrix;

  PetscFunctionBegin;
  if (m->free_total == m->map->N) PetscCall(dd->method->family->apply(dd, transpose, b, x));
  else {
    PetscCall(DDMatrixEnter(m, transpose, b, dd->residual));
    PetscCall(dd->method->family->apply(dd, transpose, dd->residual, x));
    PetscCall(DDMatrixLeave(m, transpose, b, x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Through the arrays, which unlike VecCopy() also serves a VecNest. */
static PetscErrorCode CopyScaled(const DDProblem *p, PetscBool column, Vec from, Vec to)
{
  const PetscInt     components = p->matrix.block_size;
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(from, &in));
  PetscCall(VecGetArray(to, &out));
  for (PetscInt c = 0; c < components; c++) {
    const PetscReal factor = DDUnitsFactor(&p->units, column, c);

    for (PetscInt i = c; i < p->matrix.n; i += components) out[i] = factor * in[i];
  }
  PetscCall(VecRestoreArray(to, &out));
  PetscCall(VecRestoreArrayRead(from, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDApply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  const DDProblem *p = &dd->problem;
  PetscBool        nested[2];

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)b, VECNEST, &nested[0]));
  PetscCall(PetscObjectTypeCompare((PetscObject)x, VECNEST, &nested[1]));
  if (dd->failed) PetscFunctionReturn(DDVecInvalidate(x));
  if (p->units.rows || nested[0] || nested[1]) {
    for (int k = 0; k < 2; k++)
      if (!dd->copies[k]) PetscCall(DDCreateVec(p->matrix.map, &dd->copies[k]));
    PetscCall(CopyScaled(p, transpose, b, dd->copies[0]));
    PetscCall(ApplyInUnits(dd, transpose, dd->copies[0], dd->copies[1]));
    PetscCall(CopyScaled(p, (PetscBool)!transpose, dd->copies[1], x));
  } else PetscCall(ApplyInUnits(dd, transpose, b, x));
  if (dd->polls_solvers) PetscCall(PollSolvers(dd));
  if (dd->failed) PetscCall(DDFail(dd, PC_SUBPC_ERROR, "an inner solver failed: -ksp_view shows them"));
  if (dd->failed) PetscCall(DDVecInvalidate(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Double precision is for where the solves are meant to be exact: a lone subdomain, the user's own, or on request. */
void DDChoosePrecision(DD *dd, PetscBool need_exact)
{
  const PCDDPrecision precision = dd->settings->options.precision;
  const PetscBool     by_cover  = (PetscBool)(dd->cover && (dd->cover->total <= 1 || dd->settings->subdomains.given));

  if (precision != PC_DD_PRECISION_AUTO) dd->arithmetic.single = (PetscBool)(precision == PC_DD_PRECISION_SINGLE);
  else
    dd->arithmetic.single = (PetscBool) !(
      need_exact || by_cover || PetscMax(dd->problem.matrix.contrast, dd->condition) > LARGEST_SINGLE_CONTRAST);
  dd->arithmetic.condition = precision == PC_DD_PRECISION_AUTO && dd->arithmetic.single ? &dd->condition : NULL;
}

void DDEnlistSolver(DD *dd, DDSolver *solver)
{
  if (solver->options.parent) dd->solvers[dd->solver_count++] = solver;
}

void DDEnlistDense(DD *dd, const DDDenseSet *set)
{
  if (set->kernel) dd->dense[dd->dense_count++] = set;
}

PetscErrorCode DDMeasureResidual(const DD *dd, PetscBool transpose, Vec r, PetscReal *norm)
{
  const DDProblem *p = &dd->problem;
  PetscScalar     *v;

  PetscFunctionBegin;
  *norm = 0;
  PetscCall(VecGetArray(r, &v));
  for (PetscInt i = 0; i < p->matrix.n && p->units.rows; i++) v[i] *= DDUnitsFactor(&p->units, transpose, i);
  PetscCall(DDMatrixCondense(&p->matrix, transpose, v));
  for (PetscInt i = 0; i < p->matrix.n; i++)
    *norm += PetscSqr(DDBalanceFactor(&dd->balance, &p->matrix, transpose, i) * PetscAbsScalar(v[i]));
  PetscCall(VecRestoreArray(r, &v));
  PetscCall(DDReduceReals(p->matrix.comm, MPIU_SUM, 1, norm));
  *norm = PetscSqrtReal(*norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}
