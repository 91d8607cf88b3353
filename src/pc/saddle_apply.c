/* The application of saddle, whose steps and forms saddle.c describes. */
#include "pc/saddle.h"

/* y = the block of this row and column of the matrix, or of its transpose, times x. */
static PetscErrorCode Multiply(const DDSaddle *s, PetscBool transpose, int row, int column, Vec x, Vec y)
{
  return transpose ? MatMultTranspose(s->fields.blocks[column][row], x, y)
                   : MatMult(s->fields.blocks[row][column], x, y);
}

/* y = (share C - B D^-1 (skew + share symmetric) D^-1 G) p, with those parts of A. This spoils p. */
static PetscErrorCode MultiplyCommutator(DDSaddle *s, PetscBool transpose, Vec p, Vec y)
{
  const Vec v = s->work[DD_PRIMAL];

  PetscFunctionBegin;
  PetscCall(Multiply(s, transpose, DD_PRIMAL, DD_DUAL, p, s->spare));
  PetscCall(VecPointwiseMult(s->spare, s->spare, s->inverse));
  PetscCall(Multiply(s, transpose, DD_PRIMAL, DD_PRIMAL, s->spare, v));
  PetscCall(VecScale(s->spare, (s->share - 1) / (s->share + 1)));
  if (s->share < 1)
    PetscCall((transpose ? MatMultAdd : MatMultTransposeAdd)(s->fields.blocks[DD_PRIMAL][DD_PRIMAL], s->spare, v, v));
  PetscCall(VecPointwiseMult(v, v, s->inverse));
  PetscCall(Multiply(s, transpose, DD_DUAL, DD_DUAL, p, y));
  PetscCall(Multiply(s, transpose, DD_DUAL, DD_PRIMAL, v, p));
  PetscCall(VecAXPBY(y, -(s->share + 1) / 2, s->share, p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* p = Q b_p for the forms that are made of solvers for Z. This spoils b_p. */
static PetscErrorCode ApplyFitted(DD *dd, PetscBool transpose)
{
  DDSaddle       *s = dd->state;
  const Vec       b = s->b[DD_DUAL], p = s->x[DD_DUAL], y = s->work[DD_DUAL];
  const PetscBool commutator = (PetscBool)(s->schur == PC_SADDLE_SCHUR_COMMUTATOR);
  PetscScalar     sum        = 0;

  PetscFunctionBegin;
  if (s->weights[DD_CONSTANT] > 0) PetscCall(VecSum(b, &sum));
  PetscCall(VecSet(p, s->weights[DD_CONSTANT] * sum / s->signs[DD_DUAL]));
  for (int k = DD_LOCAL; k <= DD_CYCLE; k++) {
    if (s->weights[k] == 0 && !(commutator && k == DD_CYCLE)) continue;
    PetscCall(DDInnerSolve(dd, s->dual[k], transpose, b, y));
    PetscCall(VecAXPY(p, s->weights[k] / s->signs[DD_DUAL], y));
  }
  if (!commutator) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MultiplyCommutator(s, transpose, y, b));
  PetscCall(DDInnerSolve(dd, s->dual[DD_CYCLE], transpose, b, y));
  PetscCall(VecAXPY(p, 1 / PetscSqr(s->signs[DD_DUAL]), y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The field's x = V b or Q b. */
static PetscErrorCode SolveField(DD *dd, int field, PetscBool transpose)
{
  DDSaddle *s = dd->state;

  PetscFunctionBegin;
  if (field == DD_PRIMAL) PetscCall(DDInnerSolve(dd, s->primal, transpose, s->b[field], s->x[field]));
  else if (s->schur != PC_SADDLE_SCHUR_AUGMENTED) PetscCall(ApplyFitted(dd, transpose));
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
