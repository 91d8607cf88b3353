/* The solves of the package dd, by iterative refinement.

   1. Compute r = b - A x. Stop if it meets the tolerance, both as it stands and with equilibrated rows, or is rounding
      error.
   2. Solve A e = r for the digits that are missing, and add e to x.
   3. If that gained less than a factor of 2, go on to something stronger: from CG, GMRES from the right or a
      factorization alone, to GMRES from the left; then to the next of dd's candidates. If there is none, fail.

   The work of the iterations is counted. Once it would have paid for a factorization, that takes over. */
#include "driver/residual.h"
#include "mat/factor.h"
#include "problem/rounding.h"
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>

/* Of GMRES. With a factorization it gets no second cycle. */
static const PetscInt RESTART = 60;

typedef struct {
  DDPackage *f;
  DD        *dd;
  PetscBool  transpose;
  PetscBool  accelerated; /* a factorization is used inside the Krylov method, and not alone */
  Vec        b, x, r, work;
  DDNorms    load, residual;
  PetscInt   corrections, iterations;
} Solve;

/* PETSc's types lu and cholesky recover from this error alone when they get new values. */
static PetscErrorCode Fail(Mat F)
{
  const DDPackage *f = F->data;

  PetscFunctionBegin;
  F->factorerrortype = MAT_FACTOR_NUMERIC_ZEROPIVOT;
  PetscCall(PetscInfo(F, "%s\n", f->cause));
  PetscCheck(!f->raises, PetscObjectComm((PetscObject)F), PETSC_ERR_NOT_CONVERGED, "Solver package dd: %s", f->cause);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new type has yet to read its options. From the right, GMRES minimises the residual that is promised, and so needs
   no trial. From the left it does not see the units of the rows. */
static PetscErrorCode UseKrylov(const DDPackage *f, KSPType type, PCSide side)
{
  PetscBool same;

  PetscFunctionBegin;
  if (f->named) PetscFunctionReturn(PETSC_SUCCESS);
  if (!f->sided) {
    PetscCall(KSPSetPCSide(f->ksp, side));
    PetscCall(KSPSetNormType(f->ksp, side == PC_RIGHT ? KSP_NORM_UNPRECONDITIONED : KSP_NORM_PRECONDITIONED));
  }
  PetscCall(PetscObjectTypeCompare((PetscObject)f->ksp, type, &same));
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPSetType(f->ksp, type));
  PetscCall(KSPGMRESSetRestart(f->ksp, RESTART));
  PetscCall(KSPSetFromOptions(f->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A factorization that the last values did not earn gives way to a new choice. */
PetscErrorCode DDPackageSetUp(Mat F)
{
  DDPackage *f  = F->data;
  const PC   pc = f->ksp->pc;
  DD        *dd = pc->data;

  PetscFunctionBegin;
  if (f->bought && f->price * (double)f->tally.solves < DDFactorizationCost(dd->factorization.size)) {
    pc->setupcalled = PETSC_FALSE;
    f->bought       = PETSC_FALSE;
  }
  f->tally           = (DDTally){0};
  F->factorerrortype = MAT_FACTOR_NOERROR;
  dd->stands_in      = PETSC_TRUE;
  PetscCall(KSPSetOperators(f->ksp, f->A, f->A));
  PetscCall(PCSetUp(pc));
  if (!dd->ready || dd->failed) {
    if (dd->ready) PetscCall(DDChoiceSummarize(dd, sizeof f->cause, f->cause));
    else PetscCall(PetscStrncpy(f->cause, "an entry is NaN or infinite: check the assembly", sizeof f->cause));
    PetscCall(Fail(F));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  const DDMatrix *m = &dd->problem.matrix;
  if (!dd->method->factors) f->bought = PETSC_FALSE;
  if (dd->method->factors) PetscCall(UseKrylov(f, KSPGMRES, PC_LEFT));
  else if (m->hermitian && m->duals == 0) PetscCall(UseKrylov(f, KSPCG, PC_LEFT));
  else PetscCall(UseKrylov(f, KSPGMRES, PC_RIGHT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Dirichlet rows have no weight. */
static PetscErrorCode Measure(const Solve *s, Vec v, DDNorms *norms)
{
  const DDMatrix    *m       = &s->dd->problem.matrix;
  PetscReal          sums[2] = {0, 0};
  const PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(v, &values));
  for (PetscInt i = 0; i < m->n; i++) {
    sums[0] += PetscSqr(PetscAbsScalar(values[i]));
    sums[1] += PetscSqr(DDWeight(s->dd, s->transpose, i) * PetscAbsScalar(values[i]));
  }
  PetscCall(VecRestoreArrayRead(v, &values));
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 2, sums));
  *norms = (DDNorms){PetscSqrtReal(sums[0]), PetscSqrtReal(sums[1])};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Ratio(PetscReal norm, PetscReal bound)
{
  return norm == 0 ? 0 : bound > 0 && norm < PETSC_MAX_REAL ? norm / bound : PETSC_MAX_REAL;
}

static PetscReal Excess(DDNorms residual, DDNorms allowed)
{
  return PetscMax(Ratio(residual.plain, allowed.plain), Ratio(residual.weighted, allowed.weighted));
}

/* Step 1: the factor by which the residual is too large, or at most 1. The first residual shows the load that the
   Dirichlet values put on the other rows. */
static PetscErrorCode FindExcess(Solve *s, PetscReal *excess)
{
  DDNorms allowed, rounding;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_CHECK));
  PetscCall(DDFormResidual(s->dd, s->transpose, s->b, s->x, s->r));
  PetscCall(Measure(s, s->r, &s->residual));
  if (s->corrections == 0) s->load.weighted = PetscMax(s->load.weighted, s->residual.weighted);
  allowed = (DDNorms){s->f->rtol * s->load.plain, s->f->rtol * s->load.weighted};
  if (Excess(s->residual, allowed) > 1 && DDIsExcusable(s->residual, s->load)) {
    PetscCall(DDFormRounding(s->dd, s->transpose, s->x, s->corrections, s->work));
    PetscCall(Measure(s, s->work, &rounding));
    allowed = (DDNorms){PetscMax(allowed.plain, rounding.plain), PetscMax(allowed.weighted, rounding.weighted)};
  }
  *excess = Excess(s->residual, allowed);
  PetscCall(DDLogEnd(DD_EVENT_CHECK));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x is zero but on the Dirichlet rows, which then hold exactly, as they do with a true factor. */
static PetscErrorCode Start(Solve *s, PetscReal *excess)
{
  const DDProblem   *p = &s->dd->problem;
  const PetscScalar *b;
  PetscScalar       *x;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(s->x));
  if (p->matrix.free_total == p->matrix.map->N) {
    PetscCall(VecCopy(s->b, s->r));
    s->residual = s->load;
    *excess     = Ratio(1, s->f->rtol);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecGetArrayRead(s->b, &b));
  PetscCall(VecGetArray(s->x, &x));
  for (PetscInt k = 0; k < p->matrix.fixed_rows.count; k++) {
    const PetscInt  i     = p->matrix.fixed_rows.items[k];
    const PetscReal units = DDUnitsFactor(&p->units, PETSC_FALSE, i) * DDUnitsFactor(&p->units, PETSC_TRUE, i);

    x[i] = units * b[i] / p->matrix.diagonal[i];
  }
  PetscCall(VecRestoreArray(s->x, &x));
  PetscCall(VecRestoreArrayRead(s->b, &b));
  PetscCall(FindExcess(s, excess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 2. The recurrences of a Krylov method cannot be trusted down to rounding. The guard of the inner solve may
   choose another method by itself. */
static PetscErrorCode Correct(Solve *s, PetscReal excess, PetscBool *converged)
{
  const KSP      ksp  = s->f->ksp;
  const PetscInt most = ksp->max_it;
  const Vec      e    = s->work;
  PetscErrorCode code;

  PetscFunctionBegin;
  s->corrections++;
  *converged = PETSC_TRUE;
  if (s->dd->method->factors && !s->accelerated) {
    PetscCall(DDApply(s->dd, s->transpose, s->r, e));
    s->iterations++;
  } else {
    ksp->rtol = PetscMax(DDCorrectionTolerance(excess), DD_ZERO_ENTRY);
    if (s->dd->method->factors) ksp->max_it = PetscMin(most, RESTART);
    code        = (s->transpose ? KSPSolveTranspose : KSPSolve)(ksp, s->r, e);
    ksp->max_it = most;
    PetscCall(code);
    s->iterations += ksp->its;
    *converged = (PetscBool)(ksp->reason > 0);
  }
  PetscCall(VecAXPY(s->x, 1, e));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 3. */
static PetscErrorCode Strengthen(Solve *s, PetscBool *stronger)
{
  const PetscBool right = (PetscBool)(s->f->ksp->pc_side == PC_RIGHT && !s->f->sided);
  PetscBool       cg;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)s->f->ksp, KSPCG, &cg));
  PetscCall(UseKrylov(s->f, KSPGMRES, PC_LEFT));
  *stronger = (PetscBool)!s->dd->failed;
  if (s->dd->method->factors) {
    if (s->accelerated) *stronger = PETSC_FALSE;
    s->accelerated = PETSC_TRUE;
  } else if (!(cg || right) || s->f->named) {
    *stronger = DDCanChooseAgain(s->dd);
    if (*stronger) PetscCall(DDChooseAgain(s->dd, PETSC_TRUE, stronger));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A correction may move the residual from one norm to the other, so only the second in a row that does not beat the
   best is a stall. What a stalled method leaves may have a huge part in the near kernel, and is dropped. */
static PetscErrorCode Refine(Solve *s, PetscBool *solved)
{
  PetscReal excess, best     = PETSC_MAX_REAL;
  PetscBool converged, going = PETSC_TRUE;
  PetscInt  misses = 0;

  PetscFunctionBegin;
  PetscCall(Start(s, &excess));
  while (going && !(excess <= 1)) {
    PetscCall(Correct(s, excess, &converged));
    PetscCall(FindExcess(s, &excess));
    PetscCall(PetscInfo(s->f->ksp, "After %" PetscInt_FMT " iterations the residual is %.1e times what is allowed\n",
                        s->iterations, (double)excess));
    if (DDHasGained(excess, best)) best = excess, misses = 0;
    else misses++;
    if (excess <= 1 || (converged && misses < 2)) continue;
    PetscCall(Strengthen(s, &going));
    if (going) PetscCall(Start(s, &excess));
    best = PETSC_MAX_REAL, misses = 0;
  }
  *solved = going;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Through the arrays, which unlike VecCopy() also serves a VecNest. */
static PetscErrorCode CopyScaled(Vec from, PetscReal factor, Vec to)
{
  const PetscScalar *in;
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(from, &n));
  PetscCall(VecGetArrayRead(from, &in));
  PetscCall(VecGetArray(to, &out));
  for (PetscInt i = 0; i < n; i++) out[i] = factor * in[i];
  PetscCall(VecRestoreArray(to, &out));
  PetscCall(VecRestoreArrayRead(from, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The load divided by a power of 2 near its size, so that no norm overflows or vanishes, and without the part that a
   declared null space rules out. */
static PetscErrorCode TakeLoad(Solve *s, Vec b, PetscReal *size)
{
  MatNullSpace spaces[2];

  PetscFunctionBegin;
  PetscCall(VecNorm(b, NORM_INFINITY, size));
  *size =
    *size > 2 / PETSC_MAX_REAL && *size < PETSC_MAX_REAL ? PetscPowReal(2, PetscFloorReal(PetscLog2Real(*size))) : 1;
  PetscCall(CopyScaled(b, 1 / *size, s->b));
  PetscCall(MatGetTransposeNullSpace(s->f->A, &spaces[s->transpose ? 1 : 0]));
  PetscCall(MatGetNullSpace(s->f->A, &spaces[s->transpose ? 0 : 1]));
  if (!spaces[0] && s->dd->problem.matrix.hermitian && !s->dd->problem.units.rows) spaces[0] = spaces[1];
  PetscCall(Measure(s, s->b, &s->load));
  if (spaces[0]) PetscCall(MatNullSpaceRemove(spaces[0], s->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc counts a complex operation as four, and may have been built without its counters. */
static PetscErrorCode Count(const Solve *s, PetscReal operations)
{
  DDTally *t = &s->f->tally;

  PetscFunctionBegin;
  t->solves++;
  t->iterations += t->last_iterations = s->iterations;
  t->plain                            = Ratio(s->residual.plain, s->load.plain);
  t->weighted                         = Ratio(s->residual.weighted, s->load.weighted);
  if (s->dd->method->factors) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDReduceReals(s->dd->problem.matrix.comm, MPIU_SUM, 1, &operations));
  if (PetscDefined(USE_COMPLEX)) operations /= 4;
  t->iterated++;
  t->work += PetscMax((double)operations, 3 * (double)s->iterations * DDProductCost(s->dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorIfEarned(DDPackage *f, DD *dd)
{
  PetscFunctionBegin;
  if (dd->method->factors || f->tally.iterated == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDChooseFactorization(dd, f->tally.work, f->tally.iterated));
  f->bought = dd->method->factors;
  f->price  = f->tally.work / (double)f->tally.iterated;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A load that is not finite has no solution, but that is no fault of the factor's. */
static PetscErrorCode Run(Mat F, PetscBool transpose, Vec b, Vec x)
{
  DDPackage     *f         = F->data;
  Solve          s         = {.f = f, .transpose = transpose};
  Vec *const     vectors[] = {&s.b, &s.x, &s.r, &s.work};
  PetscLogDouble before, after;
  PetscBool      solved = PETSC_FALSE;
  PetscReal      size;

  PetscFunctionBegin;
  PetscCheck(f->A, PetscObjectComm((PetscObject)F), PETSC_ERR_ARG_WRONGSTATE,
             "The factor has no values yet: call MatLUFactorNumeric() or MatCholeskyFactorNumeric() first");
  if (F->factorerrortype) PetscFunctionReturn(DDVecInvalidate(x));
  PetscCall(DDGet(f->ksp->pc, "MatSolve", &s.dd));
  PetscCall(FactorIfEarned(f, s.dd));
  /* Dirichlet rows that keep their columns make the transpose unfit for CG. */
  if (transpose && s.dd->problem.matrix.free_fixed.anywhere) PetscCall(UseKrylov(f, KSPGMRES, f->ksp->pc_side));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(MatCreateVecs(f->A, vectors[k], NULL));
  PetscCall(TakeLoad(&s, b, &size));
  const PetscBool finite = (PetscBool)!PetscIsInfOrNanReal(s.load.plain);
  PetscCall(PetscGetFlops(&before));
  if (s.load.plain == 0) solved = PETSC_TRUE;
  else if (finite) PetscCall(Refine(&s, &solved));
  PetscCall(PetscGetFlops(&after));
  PetscCall(Count(&s, (PetscReal)(after - before)));
  PetscCall(solved ? CopyScaled(s.x, size, x) : DDVecInvalidate(x));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  if (solved || !finite) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSNPrintf(f->cause, sizeof f->cause, "a solve stalls above -mat_dd_rtol %g: %s", (double)f->rtol,
                          s.dd->method->factors
                            ? "the matrix is singular, so check its boundary conditions or declare its null space"
                            : "it needs a factorization, so allow one and give it the memory"));
  PetscCall(Fail(F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDPackageSolve(Mat F, Vec b, Vec x)
{
  return Run(F, PETSC_FALSE, b, x);
}

PetscErrorCode DDPackageSolveTranspose(Mat F, Vec b, Vec x)
{
  return Run(F, PETSC_TRUE, b, x);
}
