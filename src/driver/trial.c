/* The trial of a preconditioner M: GMRES on M A x = M A x* for a known x*, watching the error. A poor preconditioner
   can make its own residual fall while the error stays, and only the error shows that.

   x* is a constant plus noise in the equilibrated unknowns, so it has smooth and rough parts, and some of every mode.
   The iteration runs in those unknowns too, which makes the verdict independent of their units. */
#include "driver/driver.h"
#include <petsc/private/pcimpl.h>

/* The rate is that of the later half of the steps, since the first ones remove what is easy. It is judged after each
   run of so many steps. The trial ends after two runs, unless the matrix seems singular. */
#define RUN  15
#define RUNS 10

/* Predictions are for this many digits. A method that needs more than so many iterations for them has stalled. */
static const PetscReal DIGITS = 8, MOST_ITERATIONS = 1000;

/* An error whose residual is smaller than itself by this factor is a null vector. */
static const PetscReal NULL_VECTOR = 1e-9;

typedef struct {
  DD          *dd;
  MatNullSpace null;
  Vec          columns; /* the unknowns are these factors times the equilibrated ones */
  Vec          answer, work[3];
  PetscReal    enough;                 /* an error so small has lost every mode */
  PetscReal    errors[RUN * RUNS + 1]; /* by step */
  PetscReal    residuals[RUNS + 1];    /* by run */
  PetscInt     steps;
  PetscBool    singular;
} Trial;

/* work[1] = A times the equilibrated unknowns y. */
static PetscErrorCode MultiplyMatrix(const Trial *t, Vec y)
{
  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(t->work[0], t->columns, y));
  PetscCall(MatMult(t->dd->pc->pmat, t->work[0], t->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The equilibrated unknowns of work[0], without its part in the null space. */
static PetscErrorCode Equilibrate(const Trial *t, Vec y)
{
  PetscFunctionBegin;
  if (t->null) PetscCall(MatNullSpaceRemove(t->null, t->work[0]));
  PetscCall(VecPointwiseDivide(y, t->work[0], t->columns));
  PetscCall(DDMatrixClearFixed(&t->dd->problem.matrix, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(Mat shell, Vec y, Vec image)
{
  Trial *t;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &t));
  PetscCall(MultiplyMatrix(t, y));
  PetscCall(DDApply(t->dd, PETSC_FALSE, t->work[1], t->work[0]));
  PetscCall(Equilibrate(t, image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MakeAnswer(Trial *t)
{
  const DDMatrix *m = &t->dd->problem.matrix;
  PetscScalar    *columns, *x;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(t->columns, &columns));
  PetscCall(VecGetArrayWrite(t->work[0], &x));
  for (PetscInt i = 0; i < m->n; i++) {
    columns[i] = m->fixed[i] ? 1 : DDWeight(t->dd, PETSC_TRUE, i);
    x[i]       = m->fixed[i] ? 0 : columns[i] * (0.5 + DDNoise((uint64_t)(m->halo.first + i)));
  }
  PetscCall(VecRestoreArrayWrite(t->work[0], &x));
  PetscCall(VecRestoreArrayWrite(t->columns, &columns));
  PetscCall(Equilibrate(t, t->answer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Those of a solve, if so many steps take a norm from before to after. */
static PetscReal Iterations(PetscReal before, PetscReal after, PetscInt steps)
{
  if (after == 0) return (PetscReal)steps;
  return after < before ? DIGITS * (PetscReal)steps / PetscLog10Real(before / after) : PETSC_MAX_REAL;
}

static PetscReal IterationsByError(const Trial *t)
{
  return Iterations(t->errors[t->steps / 2], t->errors[t->steps], t->steps - t->steps / 2);
}

/* At the end of a run. The error of a singular matrix stays while its residual goes on falling, and so does for a while
   that of a method which misses some soft modes, or must first carry a smooth error out with the flow. Only going on
   tells these apart. Where a rejection is dear, as with a deferred trial, a slower residual is reason enough. */
static PetscBool HasSeenEnough(Trial *t)
{
  const PetscInt  run         = t->steps / RUN;
  const PetscReal by_residual = Iterations(t->residuals[run - 1], t->residuals[run], RUN);

  t->singular = (PetscBool)(t->residuals[run] <= NULL_VECTOR * PetscMin(t->errors[t->steps], t->errors[0]));
  if (t->singular || run == RUNS) return PETSC_TRUE;
  if (run == 1) return (PetscBool)(PetscMin(IterationsByError(t), by_residual) > MOST_ITERATIONS);
  if (by_residual > (t->dd->choice.deferred ? MOST_ITERATIONS : RUN * RUNS)) return PETSC_TRUE;
  return (PetscBool)(IterationsByError(t) < PetscMax(RUN * RUNS, by_residual));
}

static PetscErrorCode Observe(KSP ksp, PetscInt step, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  Trial    *t     = context;
  const Vec error = t->work[2];

  PetscFunctionBegin;
  *reason  = PetscIsInfOrNanReal(norm) ? KSP_DIVERGED_BREAKDOWN : KSP_CONVERGED_ITERATING;
  t->steps = step;
  PetscCall(KSPBuildSolution(ksp, error, NULL));
  PetscCall(VecAXPY(error, -1, t->answer));
  PetscCall(VecNorm(error, NORM_2, &t->errors[step]));
  if (t->errors[step] <= t->enough * t->errors[0]) *reason = KSP_CONVERGED_RTOL;
  if (*reason || step % RUN) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MultiplyMatrix(t, error));
  PetscCall(DDMeasureResidual(t->dd, PETSC_FALSE, t->work[1], &t->residuals[step / RUN]));
  PetscCall(PetscInfo(t->dd->pc, "Trial, step %" PetscInt_FMT ": error %.1e, residual %.1e\n", step,
                      (double)t->errors[step], (double)t->residuals[step / RUN]));
  if (step > 0 && HasSeenEnough(t)) *reason = KSP_CONVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(Trial *t, Vec b, Vec y)
{
  const PetscLayout map = t->dd->problem.matrix.map;
  Mat               shell;
  KSP               ksp;
  PC                none;

  PetscFunctionBegin;
  PetscCall(MatCreateShell(map->comm, map->n, map->n, map->N, map->N, t, &shell));
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, (DDShellOperation)Multiply));
  PetscCall(DDCreateInnerKSP(map->comm, (PetscObject)t->dd->pc, "dd_trial_", &ksp));
  PetscCall(KSPSetType(ksp, KSPGMRES));
  PetscCall(KSPGMRESSetRestart(ksp, 2 * RUN));
  PetscCall(KSPSetOperators(ksp, shell, shell));
  PetscCall(KSPGetPC(ksp, &none));
  PetscCall(PCSetType(none, PCNONE));
  PetscCall(KSPSetConvergenceTest(ksp, Observe, t, NULL));
  PetscCall(MatMult(shell, t->answer, b));
  PetscCall(KSPSolve(ksp, b, y));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&shell));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Judge(const Trial *t, PetscReal operations, DDCandidate *c)
{
  c->steps      = t->steps;
  c->iterations = t->singular ? Iterations(t->residuals[0], t->residuals[t->steps / RUN], t->steps)
                  : t->steps  ? IterationsByError(t)
                              : PETSC_MAX_REAL;
  if (t->errors[t->steps] > t->errors[0] && !t->singular) c->iterations = PETSC_MAX_REAL;
  c->rate    = PetscPowReal(10.0, -DIGITS / c->iterations);
  c->verdict = c->iterations <= MOST_ITERATIONS && !t->dd->failed ? DD_PASSED : DD_STALLED;
  /* PETSc may have been built without its counters. */
  c->cost = (double)c->iterations * PetscMax((double)operations / (double)(t->steps + 1), 3 * DDProductCost(t->dd));
}

PetscErrorCode DDTry(DD *dd, DDCandidate *candidate)
{
  const DDMatrix *m = &dd->problem.matrix;
  /* Noise has this share of its norm in each mode. */
  const PetscReal share = 1 / PetscSqrtReal((PetscReal)PetscMax(m->free_total, 1));
  Trial           t     = {.dd = dd, .enough = PetscMin(1e-3, share / 10)};
  Vec b, y, *const vectors[] = {&t.columns, &t.answer, &t.work[0], &t.work[1], &t.work[2], &b, &y};
  PetscLogDouble before, after;
  PetscReal      operations;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_TRIAL));
  dd->problem.original = dd->pc->pmat;
  dd->problem.system   = dd->pc->mat;
  PetscCall(DDProblemGetNullSpace(&dd->problem, &t.null));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(DDCreateVec(m->map, vectors[k]));
  PetscCall(MakeAnswer(&t));
  PetscCall(PetscGetFlops(&before));
  PetscCall(Iterate(&t, b, y));
  PetscCall(PetscGetFlops(&after));
  operations = (PetscReal)(after - before) / (PetscDefined(USE_COMPLEX) ? 4 : 1); /* as PETSc counts them */
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 1, &operations));
  Judge(&t, operations, candidate);
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  PetscCall(DDLogEnd(DD_EVENT_TRIAL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
