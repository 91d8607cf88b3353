/* The application of saddle, whose steps and forms saddle.c describes. */
#include "pc/saddle.h"

/* y = the block of this row and column of the matrix, or of its transpose, times x. */
static PetscErrorCode Multiply(const DDSaddle *s, PetscBool transpose, int row, int column, Vec x, Vec y)
{
  return transpose ? MatMultTranspose(s->fields.blocks[column][row], x, y)
                   : MatMult(s->fields.blocks[row][column], x, y);
}

/* p = Q b_p, in each form. This one spoils b_p. */
static PetscErrorCode ApplyCommutator(DD *dd, PetscBool transpose)
{
  DDSaddle *s = dd->state;
  const Vec p = s->x[DD_DUAL], v = s->work[DD_PRIMAL], t = s->work[DD_DUAL];

  PetscFunctionBegin;
  PetscCall(DDInnerSolve(dd, s->dual[DD_CYCLE], transpose, s->b[DD_DUAL], p));
  PetscCall(Multiply(s, transpose, DD_PRIMAL, DD_DUAL, p, s->spare));
  PetscCall(VecPointwiseMult(s->spare, s->spare, s->inverse));
  PetscCall(Multiply(s, transpose, DD_PRIMAL, DD_PRIMAL, s->spare, v));
  PetscCall(VecPointwiseMult(v, v, s->inverse));
  PetscCall(Multiply(s, transpose, DD_DUAL, DD_PRIMAL, v, t));
  PetscCall(Multiply(s, transpose, DD_DUAL, DD_DUAL, p, s->b[DD_DUAL]));
  PetscCall(VecAYPX(t, -1, s->b[DD_DUAL]));
  PetscCall(DDInnerSolve(dd, s->dual[DD_CYCLE], transpose, t, p));
  PetscCall(VecScale(p, 1 / PetscSqr(s->signs[DD_DUAL])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyFitted(DD *dd, PetscBool transpose)
{
  DDSaddle   *s = dd->state;
  const Vec   b = s->b[DD_DUAL], p = s->x[DD_DUAL];
  PetscScalar sum = 0;

  PetscFunctionBegin;
  if (s->weights[DD_CONSTANT] > 0) PetscCall(VecSum(b, &sum));
  PetscCall(VecSet(p, s->weights[DD_CONSTANT] * sum / s->signs[DD_DUAL]));
  for (int k = DD_LOCAL; k <= DD_CYCLE; k++) {
    if (s->weights[k] == 0) continue;
    PetscCall(DDInnerSolve(dd, s->dual[k], transpose, b, s->work[DD_DUAL]));
    PetscCall(VecAXPY(p, s->weights[k] / s->signs[DD_DUAL], s->work[DD_DUAL]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The field's x = V b or Q b. */
static PetscErrorCode SolveField(DD *dd, int field, PetscBool transpose)
{
  DDSaddle *s = dd->state;

  PetscFunctionBegin;
  if (field == DD_PRIMAL) PetscCall(DDInnerSolve(dd, s->primal, transpose, s->b[field], s->x[field]));
  else if (s->schur == PC_SADDLE_SCHUR_FITTED) PetscCall(ApplyFitted(dd, transpose));
  else if (s->schur == PC_SADDLE_SCHUR_COMMUTATOR) PetscCall(ApplyCommutator(dd, transpose));
  else {
    PetscCall(VecPointwiseMult(s->x[field], s->W, s->b[field]));
    PetscCall(VecScale(s->x[field], -1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under preonly, the method further out may be one that needs it. */
PetscBool DDSaddleIsDefinite(const DD *dd)
{
  const DDMatrix *m = &dd->problem.matrix;

  return (PetscBool)(dd->krylov == DD_KRYLOV_SYMMETRIC || (dd->krylov == DD_KRYLOV_NONE && m->hermitian));
}

/* The springs take the constraint's force once, and so the augmented form couples the fields twice. */
PetscErrorCode DDSaddleApply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  DDSaddle       *s        = dd->state;
  const PetscBool definite = DDSaddleIsDefinite(dd);
  const int       first = transpose == s->upper ? DD_PRIMAL : DD_DUAL, second = 1 - first;

  PetscFunctionBegin;
  PetscCall(DDFieldsSplit(&s->fields, b, s->b));
  PetscCall(SolveField(dd, first, transpose));
  if (!definite) {
    PetscCall(Multiply(s, transpose, second, first, s->x[first], s->x[second]));
    PetscCall(VecAXPY(s->b[second], s->W ? -2 : -1, s->x[second]));
  }
  PetscCall(SolveField(dd, second, transpose));
  for (int k = 0; k < 2 && definite; k++) PetscCall(VecScale(s->x[k], s->signs[k]));
  PetscCall(DDFieldsJoin(&s->fields, s->x, x));
  PetscCall(DDMatrixClearFixed(&dd->problem.matrix, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
