/* The check of every solve. A Krylov method judges by a residual that it only estimates, and mostly sees through the
   preconditioner. So its solve runs inside this one:

   1. If it claims to have converged, compute the true residual, with equilibrated rows.
   2. If that is far above the tolerance, solve again for the correction, as long as this helps.
   3. If it does not help, or the method broke down or is very slow, let dd choose again and start over.
   4. Otherwise the solve has diverged.

   PCPostSolve() would be too late for this, since the reason has been printed by then. */
#include "driver/residual.h"
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>

typedef PetscErrorCode Solver(KSP);

static const char ORIGINAL[] = "PCDDOriginalSolve_C";

/* A sound solve may leave a residual so many times larger than its tolerance, since the matrix magnifies a
   rough error more than the smooth solution. Without this allowance, half of the sound solves to the default tolerance
   would go on to a correction. */
static const PetscReal MAGNIFIED = 1e4;

/* No sound preconditioner among those of dd has eigenvalues so large. */
static const PetscReal INFLATED = 100;

/* So many products with noise are unlikely all to vanish in any one row. */
#define PROBES 3

typedef struct {
  DD       *dd;
  KSP       ksp;
  Solver   *solve;
  Vec       b, x;
  PetscBool standard;  /* the convergence test is PETSc's, so that the tolerance means what it says */
  DDNorms   initial;   /* of the residual of a nonzero guess */
  PetscReal tolerance; /* relative, as the first leg understood it */
  PetscReal reached;   /* by the legs since the last start, in the Krylov method's own norm */
  PetscInt  iterations, from_start;
  Vec       softness; /* by row, of the operator beside the preconditioner's matrix; mostly NULL */
} Solve;

/* r is lost. The plain norm is 0 unless the operator is another matrix. */
static PetscErrorCode Weigh(const Solve *s, Vec r, DDNorms *norms)
{
  PetscFunctionBegin;
  norms->plain = 0;
  if (s->softness) PetscCall(VecPointwiseMult(r, r, s->softness));
  else if (s->dd->pc->mat != s->dd->pc->pmat) PetscCall(VecNorm(r, NORM_2, &norms->plain));
  PetscCall(DDMeasureResidual(s->dd, s->ksp->transpose_solve, r, &norms->weighted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The norms of the residual and, unless it is NULL, of the load. */
static PetscErrorCode Measure(const Solve *s, DDNorms *residual, DDNorms *load)
{
  PetscBool plain;
  Vec       r = s->dd->residual;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_CHECK));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)s->b, &plain, VECSEQ, VECMPI, ""));
  if (!plain) PetscCall(VecDuplicate(s->b, &r));
  PetscCall(DDFormResidual(s->dd, s->ksp->transpose_solve, s->b, s->x, r));
  PetscCall(Weigh(s, r, residual));
  if (load) PetscCall(VecCopy(s->b, r));
  if (load) PetscCall(Weigh(s, r, load));
  if (!plain) PetscCall(VecDestroy(&r));
  PetscCall(DDLogEnd(DD_EVENT_CHECK));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights come from the preconditioner's matrix, and hide a row in which that is far stiffer than the operator.
   Products with noise show the size of the operator's rows, even if it has no entries to read. */
static PetscErrorCode FindSoftness(Solve *s)
{
  const DDMatrix *m         = &s->dd->problem.matrix;
  const PetscBool transpose = s->ksp->transpose_solve;
  PetscScalar    *v;
  Vec             noise, image;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(s->x, &noise));
  PetscCall(VecDuplicate(s->b, &image));
  PetscCall(VecDuplicate(s->b, &s->softness));
  PetscCall(VecZeroEntries(s->softness));
  for (uint64_t probe = 0; probe < PROBES; probe++) {
    PetscCall(VecGetArray(noise, &v));
    for (PetscInt i = 0; i < m->n; i++)
      v[i] = DDWeight(s->dd, (PetscBool)!transpose, i) * DDNoise(PROBES * (uint64_t)(m->halo.first + i) + probe);
    PetscCall(VecRestoreArray(noise, &v));
    PetscCall(KSP_MatMult(s->ksp, s->dd->pc->mat, noise, image));
    PetscCall(VecAbs(image));
    PetscCall(VecAXPY(s->softness, 1, image));
  }
  PetscCall(VecGetArray(s->softness, &v));
  for (PetscInt i = 0; i < m->n; i++) {
    const PetscReal size = DDWeight(s->dd, transpose, i) * PetscRealPart(v[i]);

    v[i] = size > 0 ? PetscMax(1, 1 / size) : 1;
  }
  PetscCall(VecRestoreArray(s->softness, &v));
  PetscCall(VecDestroy(&noise));
  PetscCall(VecDestroy(&image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureRounding(const Solve *s, DDNorms *norms)
{
  Vec r;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(s->b, &r));
  PetscCall(DDFormRounding(s->dd, s->ksp->transpose_solve, s->x, s->iterations, r));
  PetscCall(Weigh(s, r, norms));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 1: the factor by which the true residual is too large, or at most 1. Half the digits are always enough, and a
   residual above the load never is. Of the user's own test nothing is known but that it wants some progress. */
static PetscErrorCode FindExcess(Solve *s, PetscReal *excess)
{
  const PetscReal far = s->standard ? PetscMin(1, PetscMax(MAGNIFIED * s->tolerance, PetscSqrtReal(s->tolerance))) : 1;
  DDNorms         r, b, rounding;

  PetscFunctionBegin;
  PetscCall(Measure(s, &r, &b));
  if (r.plain > far * PetscMax(b.plain, s->initial.plain)) {
    PetscCall(FindSoftness(s));
    PetscCall(Measure(s, &r, &b));
  }
  b.weighted = PetscMax(b.weighted, s->initial.weighted);
  *excess    = r.weighted == 0 ? 0 : r.weighted / (far * b.weighted);
  if (*excess <= 1 || !DDIsExcusable(r, b)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MeasureRounding(s, &rounding));
  *excess = r.weighted / PetscMax(far * b.weighted, rounding.weighted);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One run of the Krylov method, within what is left of its iterations. */
static PetscErrorCode RunLeg(Solve *s)
{
  const KSP       ksp    = s->ksp;
  const PetscInt  most   = ksp->max_it;
  const PetscBool raises = ksp->errorifnotconverged;
  PetscErrorCode  code;

  PetscFunctionBegin;
  ksp->max_it = PetscMin(most - s->iterations, s->standard ? DDPatience(s->dd) : PETSC_MAX_INT);
  ksp->reason = KSP_CONVERGED_ITERATING;
  ksp->its    = 0;
  if (DDCanChooseAgain(s->dd)) ksp->errorifnotconverged = PETSC_FALSE; /* KSPSolve() raises it, if it stands */
  code                     = s->solve(ksp);
  ksp->max_it              = most;
  ksp->errorifnotconverged = raises;
  PetscCall(code);
  s->iterations += ksp->its;
  s->reached *= ksp->rnorm0 > 0 ? ksp->rnorm / ksp->rnorm0 : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Start(Solve *s)
{
  const KSP ksp = s->ksp;

  PetscFunctionBegin;
  s->reached = 1;
  PetscCall(RunLeg(s));
  s->from_start = ksp->its;
  s->tolerance  = s->standard && ksp->rnorm0 > 0 ? ksp->ttol / ksp->rnorm0 : ksp->rtol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves for the correction, to a relative tolerance. Estimates of eigenvalues stay those of the first leg. */
static PetscErrorCode Correct(Solve *s, PetscReal tolerance)
{
  const KSP       ksp  = s->ksp;
  const PetscReal rtol = ksp->rtol, abstol = ksp->abstol;
  const PetscBool guess_zero = ksp->guess_zero, estimates = ksp->calc_sings;
  PetscErrorCode  code;
  Vec             r, correction;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(s->b, &r));
  PetscCall(VecDuplicate(s->x, &correction));
  PetscCall(VecZeroEntries(correction));
  PetscCall(DDFormResidual(s->dd, s->ksp->transpose_solve, s->b, s->x, r));
  ksp->vec_rhs = r, ksp->vec_sol = correction, ksp->rtol = tolerance, ksp->abstol = 0;
  ksp->guess_zero = PETSC_TRUE, ksp->calc_sings = PETSC_FALSE;
  code         = RunLeg(s);
  ksp->vec_rhs = s->b, ksp->vec_sol = s->x, ksp->rtol = rtol, ksp->abstol = abstol;
  ksp->guess_zero = guess_zero, ksp->calc_sings = estimates;
  PetscCall(code);
  if (ksp->reason > 0 || ksp->reason == KSP_DIVERGED_ITS) PetscCall(VecAXPY(s->x, 1, correction));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool ClaimsTolerance(const Solve *s)
{
  const KSPConvergedReason reason = s->ksp->reason;

  return (PetscBool)((reason == KSP_CONVERGED_RTOL || reason == KSP_CONVERGED_ATOL ||
                      reason == KSP_CONVERGED_HAPPY_BREAKDOWN) &&
                     s->tolerance < 1);
}

/* The preconditioned residual stands for the error, and its tolerance is relative to M b, which stands for the
   solution. For the methods that dd chooses both hold, unless M magnifies some vector, as it does the kernel of a
   primal block. */
static PetscErrorCode MakeUpForInflation(Solve *s)
{
  const KSP ksp = s->ksp;
  PetscReal wanted;

  PetscFunctionBegin;
  if (!s->dd->type->propose || !s->standard || ksp->normtype != KSP_NORM_PRECONDITIONED || s->iterations >= ksp->max_it)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecNorm(s->x, NORM_2, &wanted));
  wanted = PetscMax(ksp->abstol, ksp->rtol * wanted);
  if (wanted > 0 && ksp->rnorm > INFLATED * wanted) PetscCall(Correct(s, PetscMax(ksp->rtol, wanted / ksp->rnorm)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Steps 1 and 2. A correction that gains less than a factor of 2 ends them. */
static PetscErrorCode Verify(Solve *s)
{
  const KSPConvergedReason claimed = s->ksp->reason;
  PetscReal                excess, before = PETSC_MAX_REAL;

  PetscFunctionBegin;
  PetscCall(MakeUpForInflation(s));
  PetscCall(FindExcess(s, &excess));
  while (excess > 1 && DDHasGained(excess, before) && s->standard && s->iterations < s->ksp->max_it) {
    PetscCall(PetscInfo(s->dd->pc, "The true residual is %.1e times too large: correcting\n", (double)excess));
    before = excess;
    PetscCall(Correct(s, PetscMax(s->tolerance, DDCorrectionTolerance(excess))));
    PetscCall(FindExcess(s, &excess));
  }
  s->ksp->reason = excess <= 1 ? claimed : KSP_DIVERGED_BREAKDOWN;
  if (!(excess <= 1))
    PetscCall(PetscInfo(s->dd->pc, "The true residual stays %.1e times too large: the solve has failed. %s\n",
                        (double)excess,
                        s->dd->type->propose ? "Check that the system has a solution" : "Try -pc_type dd"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MINRES is for indefinite matrices, but cannot take their inverses. These need no Krylov method. */
static PetscErrorCode SolveByFactors(Solve *s)
{
  PetscBool minres;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)s->ksp, &minres, KSPMINRES, KSPSYMMLQ, ""));
  if (!minres || !s->dd->method->factors || !DDMatrixIsCurrent(s->dd)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSP_PCApply(s->ksp, s->b, s->x));
  s->iterations++;
  s->tolerance   = s->ksp->rtol;
  s->ksp->reason = KSP_CONVERGED_RTOL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Optimisers take the reasons about indefinite matrices for an answer, so those stand. */
static PetscErrorCode SolveAndCheck(Solve *s)
{
  const KSP ksp = s->ksp;
  PetscBool switched, spared = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(Start(s));
  for (;;) {
    if (ksp->reason == KSP_DIVERGED_INDEFINITE_PC) PetscCall(SolveByFactors(s));
    if (ClaimsTolerance(s)) PetscCall(Verify(s));
    if (ksp->reason > 0 || ksp->reason == KSP_DIVERGED_INDEFINITE_MAT || ksp->reason == KSP_DIVERGED_INDEFINITE_PC)
      break;
    if (s->iterations >= ksp->max_it || !DDCanChooseAgain(s->dd)) break;
    const PetscBool slow = (PetscBool)(ksp->reason == KSP_DIVERGED_ITS);
    /* A true residual that has gained half its digits says more than a trial would, so that waits for one more leg. */
    spared   = (PetscBool)(!spared && slow && s->dd->choice.deferred && PetscSqr(s->reached) <= s->tolerance);
    switched = PETSC_FALSE;
    if (!spared) PetscCall(DDChooseAgain(s->dd, (PetscBool)!slow, &switched));
    if (switched) {
      PetscCall(DDPrepareSolve(s->dd, ksp));
      PetscCall(VecZeroEntries(s->x));
      ksp->guess_zero = PETSC_TRUE;
      PetscCall(Start(s));
    } else if (slow) PetscCall(Correct(s, s->tolerance / s->reached));
    else break;
  }
  ksp->its = ksp->calc_sings ? s->from_start : s->iterations;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc removes the null space from the load only if it has been told that the matrix is symmetric. */
static PetscErrorCode MakeConsistent(const Solve *s, Vec *load)
{
  MatNullSpace null, left;

  PetscFunctionBegin;
  *load = NULL;
  PetscCall(MatGetNullSpace(s->dd->pc->mat, &null));
  PetscCall(MatGetTransposeNullSpace(s->dd->pc->mat, &left));
  if (!null || left || !s->dd->problem.matrix.hermitian || s->dd->problem.units.rows)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(s->b, load));
  PetscCall(VecCopy(s->b, *load));
  PetscCall(MatNullSpaceRemove(null, *load));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GuardedSolve(KSP ksp)
{
  const Vec      b = ksp->vec_rhs;
  Solve          s = {.dd = ksp->pc->data, .ksp = ksp, .b = b, .x = ksp->vec_sol};
  PetscErrorCode code;
  Vec            load;

  PetscFunctionBegin;
  PetscCall(DDGuardLeave(ksp));
  s.solve    = ksp->ops->solve;
  s.standard = (PetscBool)(ksp->converged == KSPConvergedDefault);
  PetscCall(MakeConsistent(&s, &load));
  if (load) ksp->vec_rhs = s.b = load;
  code = ksp->guess_zero ? PETSC_SUCCESS : Measure(&s, &s.initial, NULL);
  if (!code) code = SolveAndCheck(&s);
  ksp->vec_rhs = b;
  PetscCall(VecDestroy(&load));
  PetscCall(VecDestroy(&s.softness));
  PetscCall(code);
  if (s.standard) DDLedgerAddSolve(&s.dd->ledger, s.iterations, s.reached);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Left alone are the methods that claim no small residual: those without a norm, for least squares, and in a trust
   region. */
PetscErrorCode DDGuardEnter(DD *dd, KSP ksp)
{
  PetscBool other_aim;
  PetscInt  rows, columns;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &other_aim, KSPLSQR, KSPCGLS, KSPCGNE, KSPNASH, KSPSTCG,
                                      KSPGLTR, KSPQCG, ""));
  PetscCall(MatGetSize(dd->pc->mat, &rows, &columns));
  if (other_aim || rows != columns || dd->krylov == DD_KRYLOV_NONE || ksp->normtype == KSP_NORM_NONE ||
      ksp->pc != dd->pc || ksp->ops->solve == GuardedSolve)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, ORIGINAL, ksp->ops->solve));
  ksp->ops->solve = GuardedSolve;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGuardLeave(KSP ksp)
{
  PetscFunctionBegin;
  if (ksp->ops->solve != GuardedSolve) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectQueryFunction((PetscObject)ksp, ORIGINAL, &ksp->ops->solve));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, ORIGINAL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
