/* What saddle measures of A, and of its Schur complement S = C - B V G, on a rough pressure and on a smooth one.

   If A is a mass matrix, as in Darcy flow, S is like Z and needs a cycle for Z. If A is a Laplacian, as in Stokes flow,
   S is like a mass matrix, and so is the diagonal of Z. So the weights give Q S the
   Rayleigh quotient 1 on both vectors, and on the constant e, which an enclosed and almost incompressible body leaves
   nearly free.

   Those quotients do not see a skew part of Q, so with convection they give its symmetric part. But then S makes no
   vector smooth enough to tell the terms apart, and only the diagonal gets a weight. */
#include "pc/saddle.h"
#include "problem/rounding.h"

/* Steps of inverse iteration that make the smooth vector from the rough one. */
static const int SMOOTHING_STEPS = 2;

/* The commutator's share of the symmetric part. Without any, the iterations would not grow, but on coarse meshes they
   would be up to two thirds more. */
static const PetscReal LEAST_SHARE = 1.0 / 3;

/* Without given modes, coarse levels hold constants. They add nothing if those leave hardly any row at rest, as in a
   mass matrix. Where the unknowns have arbitrary signs, as fluxes do, a few rows are so by chance. */
static PetscErrorCode IsFlat(const DDSaddle *s, PetscBool *flat)
{
  const Mat          A = s->fields.blocks[DD_PRIMAL][DD_PRIMAL];
  const PetscScalar *sums;
  PetscInt           n, resting = 0;
  MatNullSpace       near;

  PetscFunctionBegin;
  *flat = PETSC_FALSE;
  PetscCall(MatGetNearNullSpace(A, &near));
  if (near || s->W) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSet(s->spare, 1));
  PetscCall(MatMult(A, s->spare, s->work[DD_PRIMAL]));
  PetscCall(VecPointwiseMult(s->spare, s->work[DD_PRIMAL], s->inverse));
  PetscCall(VecGetLocalSize(s->spare, &n));
  PetscCall(VecGetArrayRead(s->spare, &sums));
  for (PetscInt i = 0; i < n; i++) resting += PetscAbsScalar(sums[i]) < DD_HELD;
  PetscCall(VecRestoreArrayRead(s->spare, &sums));
  PetscCall(DDReduceInts(PetscObjectComm((PetscObject)A), MPI_SUM, 1, &resting));
  *flat = (PetscBool)((PetscReal)resting < DD_BY_CHANCE * (PetscReal)s->fields.totals[DD_PRIMAL]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSaddleSetUpPrimal(DD *dd)
{
  DDSaddle       *s      = dd->state;
  const PetscBool before = s->flat;
  const PetscInt  asked  = dd->settings->options.fill;
  const PetscInt  fill   = asked == PETSC_DECIDE && dd->method->incomplete ? dd->method->fill : asked;
  const Mat       A      = s->fields.blocks[DD_PRIMAL][DD_PRIMAL];

  PetscFunctionBegin;
  PetscCall(IsFlat(s, &s->flat));
  if (s->flat != before) PetscCall(KSPDestroy(&s->primal));
  PetscCall(DDInnerSetUpFilled(dd, "dd_primal_", A, s->flat ? 1 : PETSC_DECIDE, fill, &s->primal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* t = S p. */
static PetscErrorCode MultiplySchur(DD *dd, Vec p, Vec t)
{
  DDSaddle *s     = dd->state;
  Mat(*blocks)[2] = s->fields.blocks;

  PetscFunctionBegin;
  PetscCall(MatMult(blocks[DD_PRIMAL][DD_DUAL], p, s->b[DD_PRIMAL]));
  PetscCall(DDInnerSolve(dd, s->primal, PETSC_FALSE, s->b[DD_PRIMAL], s->x[DD_PRIMAL]));
  PetscCall(MatMult(blocks[DD_DUAL][DD_PRIMAL], s->x[DD_PRIMAL], t));
  PetscCall(VecScale(t, -1));
  PetscCall(MatMultAdd(blocks[DD_DUAL][DD_DUAL], p, t, t));
  PetscCall(VecScale(t, 1 / s->signs[DD_DUAL]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With t = S p, the equation t^H Q t = t^H p for the weights: the factors of the local term and the cycle, and its
   right side. */
static PetscErrorCode Measure(DD *dd, Vec p, PetscReal equation[DD_TERMS])
{
  DDSaddle *s = dd->state;
  const Vec t = s->b[DD_DUAL];

  PetscFunctionBegin;
  PetscCall(MultiplySchur(dd, p, t));
  for (int k = DD_LOCAL; k <= DD_CYCLE; k++) {
    PetscCall(DDInnerSolve(dd, s->dual[k], PETSC_FALSE, t, s->work[DD_DUAL]));
    PetscCall(VecDotRealPart(s->work[DD_DUAL], t, &equation[k]));
  }
  PetscCall(VecDotRealPart(p, t, &equation[DD_TERMS - 1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the diagonal of Z as weights, so that diagonal times p is in the range of a Z whose kernel is the constant. */
static PetscErrorCode RemoveMean(Vec diagonal, Vec p)
{
  PetscScalar moment, trace;

  PetscFunctionBegin;
  PetscCall(VecTDot(p, diagonal, &moment));
  PetscCall(VecSum(diagonal, &trace));
  if (trace != 0) PetscCall(VecShift(p, -moment / trace));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MakeRough(Vec diagonal, Vec p)
{
  const PetscScalar *d;
  PetscScalar       *values;
  PetscInt           first, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(p, &first, &end));
  PetscCall(VecGetArrayRead(diagonal, &d));
  PetscCall(VecGetArrayWrite(p, &values));
  for (PetscInt i = 0; i < end - first; i++) values[i] = DDEvenNoise((uint64_t)(first + i), d[i]);
  PetscCall(VecRestoreArrayWrite(p, &values));
  PetscCall(VecRestoreArrayRead(diagonal, &d));
  PetscCall(RemoveMean(diagonal, p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MakeSmooth(DD *dd, Vec diagonal, Vec p)
{
  DDSaddle *s = dd->state;

  PetscFunctionBegin;
  for (int step = 0; step < SMOOTHING_STEPS; step++) {
    PetscCall(VecPointwiseMult(s->work[DD_DUAL], diagonal, p));
    PetscCall(DDInnerSolve(dd, s->dual[DD_CYCLE], PETSC_FALSE, s->work[DD_DUAL], p));
    PetscCall(RemoveMean(diagonal, p));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the two equations ask for a negative weight, the other term alone takes the rough vector. If even that fails, as
   it does for a single constraint, Z stands for S. */
static void SolveForWeights(const PetscReal rough[DD_TERMS], const PetscReal smooth[DD_TERMS], PetscReal w[DD_TERMS])
{
  const PetscReal r[2]        = {rough[DD_LOCAL] / rough[2], rough[DD_CYCLE] / rough[2]};
  const PetscReal s[2]        = {smooth[DD_LOCAL] / smooth[2], smooth[DD_CYCLE] / smooth[2]};
  const PetscReal determinant = r[DD_LOCAL] * s[DD_CYCLE] - r[DD_CYCLE] * s[DD_LOCAL];

  w[DD_LOCAL] = (s[DD_CYCLE] - r[DD_CYCLE]) / determinant;
  w[DD_CYCLE] = (r[DD_LOCAL] - s[DD_LOCAL]) / determinant;
  if (!(determinant > 0 && w[DD_LOCAL] > 0)) w[DD_LOCAL] = 0, w[DD_CYCLE] = 1 / r[DD_CYCLE];
  else if (!(w[DD_CYCLE] > 0)) w[DD_LOCAL] = 1 / r[DD_LOCAL], w[DD_CYCLE] = 0;
  if (!(w[DD_LOCAL] + w[DD_CYCLE] > 0) || PetscIsInfOrNanReal(w[DD_LOCAL] + w[DD_CYCLE]))
    w[DD_LOCAL] = 0, w[DD_CYCLE] = 1;
}

/* The symmetric part of A is its diffusion only if the equations are tested as the unknowns are, and then G is a
   multiple of B^T. Scaled rows and streamline weights spoil both. So the share grows by the sine of the angle between
   G p and B^T p, in the weights of D^-1. */
static PetscErrorCode FindShare(DDSaddle *s, Vec p)
{
  const Vec   images[2] = {s->b[DD_PRIMAL], s->x[DD_PRIMAL]};
  PetscReal   norms[2], cosine;
  PetscScalar product;

  PetscFunctionBegin;
  PetscCall(MatMult(s->fields.blocks[DD_PRIMAL][DD_DUAL], p, images[0]));
  PetscCall(MatMultTranspose(s->fields.blocks[DD_DUAL][DD_PRIMAL], p, images[1]));
  PetscCall(VecCopy(s->inverse, s->spare));
  PetscCall(VecSqrtAbs(s->spare));
  for (int k = 0; k < 2; k++) {
    PetscCall(VecPointwiseMult(images[k], images[k], s->spare));
    PetscCall(VecNorm(images[k], NORM_2, &norms[k]));
  }
  PetscCall(VecDot(images[0], images[1], &product));
  cosine   = norms[0] > 0 && norms[1] > 0 ? PetscAbsScalar(product) / norms[0] / norms[1] : 0;
  s->share = PetscMin(1, LEAST_SHARE + PetscSqrtReal(PetscMax(0, 1 - cosine * cosine)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FitConstant(DD *dd, Vec diagonal, Vec p)
{
  DDSaddle *s = dd->state;
  PetscReal constant[DD_TERMS], trace, lacking;

  PetscFunctionBegin;
  PetscCall(VecNorm(diagonal, NORM_1, &trace));
  PetscCall(VecSet(p, 1));
  PetscCall(Measure(dd, p, constant));
  lacking = constant[2] - s->weights[DD_LOCAL] * constant[DD_LOCAL] - s->weights[DD_CYCLE] * constant[DD_CYCLE];
  if (constant[2] > DD_ZERO_ENTRY * trace && lacking > 0) s->weights[DD_CONSTANT] = lacking / constant[2] / constant[2];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSaddleFitWeights(DD *dd)
{
  DDSaddle *s = dd->state;
  const Vec p = s->x[DD_DUAL];
  PetscReal rough[DD_TERMS], smooth[DD_TERMS];
  Vec       diagonal;

  PetscFunctionBegin;
  s->share = s->weights[DD_LOCAL] = s->weights[DD_CYCLE] = s->weights[DD_CONSTANT] = 0;
  PetscCall(VecDuplicate(p, &diagonal));
  PetscCall(MatGetDiagonal(s->Z, diagonal));
  PetscCall(MakeRough(diagonal, p));
  PetscCall(Measure(dd, p, rough));
  if (s->schur == PC_SADDLE_SCHUR_COMMUTATOR) {
    s->share = 1;
    if (!s->flat && rough[2] > 0 && rough[DD_LOCAL] > 0) PetscCall(FindShare(s, p));
    if (s->share < 1) s->weights[DD_LOCAL] = (1 - s->share) * rough[2] / rough[DD_LOCAL];
  } else {
    PetscCall(MakeSmooth(dd, diagonal, p));
    PetscCall(Measure(dd, p, smooth));
    SolveForWeights(rough, smooth, s->weights);
    if (!dd->problem.singular) PetscCall(FitConstant(dd, diagonal, p));
  }
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}
