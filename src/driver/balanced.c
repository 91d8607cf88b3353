/* The guess, and the short form of the preconditioner for CG's residual. */
#include "driver/balanced.h"
#include "driver/substructuring.h"
#include "problem/rounding.h"
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>

/* Rounding leaves a part of the residual unbalanced, which may stay while the rest falls. It is measured again when it
   could have reached this fraction, and the short form goes on if that is a digit away. Early errors delay CG most, so
   the guess and the first step must each leave less than DD_FEW_DIGITS. */
static const PetscReal TOLERATED = 0.03;

static PetscErrorCode ApplyForm(DD *dd, DDForm form, Vec b, Vec x)
{
  DDSubstructuring *s = dd->data;
  PetscErrorCode    code;

  s->form = form;
  code    = DDApply(dd, PETSC_FALSE, b, x);
  s->form = DD_FORM_WHOLE;
  return code;
}

/* The part of the residual that is not balanced, in the norm of the preconditioner. x gets the short form. */
static PetscErrorCode Measure(DD *dd, Vec r, Vec x, PetscReal *imbalance)
{
  PetscScalar part, whole;

  PetscFunctionBegin;
  PetscCall(ApplyForm(dd, DD_FORM_GUESS, r, x));
  PetscCall(VecDot(r, x, &part));
  PetscCall(ApplyForm(dd, DD_FORM_SHORT, r, x));
  PetscCall(VecDot(r, x, &whole));
  *imbalance = whole == 0 ? 0 : PetscSqrtReal(PetscAbsScalar(part / whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, Vec b, Vec x)
{
  DD               *dd        = pc->data;
  DDSubstructuring *s         = dd->data;
  const KSP         ksp       = s->krylov;
  PetscReal         imbalance = 0;

  PetscFunctionBegin;
  if (b != ksp->work[0] || s->trusted < 0) PetscFunctionReturn(ApplyForm(dd, DD_FORM_WHOLE, b, x));
  if (ksp->its > 1 && ksp->rnorm > s->trusted) PetscFunctionReturn(ApplyForm(dd, DD_FORM_SHORT, b, x));
  PetscCall(Measure(dd, b, x, &imbalance));
  s->trusted = ksp->its > 0 ? ksp->rnorm * imbalance / TOLERATED : 0;
  if (imbalance <= (ksp->its > 1 ? TOLERATED / 10 : DD_FEW_DIGITS)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(pc, "In step %" PetscInt_FMT ", %.1e of the residual is not balanced: using the whole operator\n",
                      ksp->its, (double)imbalance));
  s->trusted = -1;
  PetscCall(ApplyForm(dd, DD_FORM_WHOLE, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The interior solves must be those of the operator itself, and the tolerance relative to the load. On boxes the
   iterations are too few, and the interior solves too cheap, to repay the guess and the measurements. */
static PetscErrorCode IsSafe(const DD *dd, KSP ksp, PetscBool *safe)
{
  const KSPConvergedDefaultCtx *test = ksp->cnvP;
  const DDSubstructuring       *s    = dd->data;

  PetscFunctionBegin;
  *safe = PETSC_FALSE;
  if (!dd->method->keeps_balance || !dd->method->keeps_balance(dd) || s->S || s->schur.solver.external ||
      s->sub.cover.boxes || s->sub.interface.map->N == 0)
    PetscFunctionReturn(PETSC_SUCCESS);
  if (dd->pc->mat != dd->pc->pmat || !DDMatrixIsCurrent(dd) || !dd->problem.matrix.hermitian || dd->problem.relaxed)
    PetscFunctionReturn(PETSC_SUCCESS);
  if (!ksp->guess_zero || ksp->transpose_solve || ksp->max_it == 0 || test->initialrtol || test->mininitialrtol)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPCG, safe));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveFromGuess(DD *dd, KSP ksp, PetscErrorCode (*solve)(KSP))
{
  PetscErrorCode (*const whole)(PC, Vec, Vec) = dd->pc->ops->apply;
  const PetscBool   raises                    = ksp->errorifnotconverged;
  DDSubstructuring *s                         = dd->data;
  PetscErrorCode    code;

  PetscFunctionBegin;
  PetscCall(ApplyForm(dd, DD_FORM_GUESS, ksp->vec_rhs, ksp->vec_sol));
  PetscCall(KSP_RemoveNullSpace(ksp, ksp->vec_sol));
  s->krylov          = ksp;
  s->trusted         = 0;
  dd->pc->ops->apply = Apply, ksp->guess_zero = PETSC_FALSE, ksp->errorifnotconverged = PETSC_FALSE;
  code               = solve(ksp);
  dd->pc->ops->apply = whole, ksp->guess_zero = PETSC_TRUE, ksp->errorifnotconverged = raises;
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSolveBalanced(DD *dd, KSP ksp, PetscErrorCode (*solve)(KSP))
{
  PetscBool safe;

  PetscFunctionBegin;
  PetscCall(IsSafe(dd, ksp, &safe));
  if (safe) {
    PetscCall(SolveFromGuess(dd, ksp, solve));
    /* A step to the edge of a trust region, or along a negative curvature, is meant to start from zero. */
    if (ksp->reason == KSP_CONVERGED_RTOL || ksp->reason == KSP_CONVERGED_ATOL || ksp->reason == KSP_DIVERGED_ITS)
      PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PetscInfo(dd->pc, "CG stopped short after the balanced guess: starting again from zero\n"));
    PetscCall(VecZeroEntries(ksp->vec_sol));
    ksp->reason = KSP_CONVERGED_ITERATING;
  }
  PetscCall(solve(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}
