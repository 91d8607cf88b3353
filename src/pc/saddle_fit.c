/* What saddle measures of its Schur complement S = C - B V G, on a rough pressure and on a smooth one.

   If A is a mass matrix, as in Darcy flow, S is like Z and needs a cycle for Z. If A is a Laplacian, as in Stokes flow,
   S is like a mass matrix, which is what a sweep through the subdomains of Z inverts. So the weights give Q S the
   Rayleigh quotient 1 on both vectors, and on the constant e, which an enclosed and almost incompressible body leaves
   nearly free.

   The first two weights have no units, and like the subdomains they stay for new values until a rebuild. */
#include "pc/saddle.h"
#include "problem/rounding.h"

/* Steps of inverse iteration that make the smooth vector from the rough one. */
static const int SMOOTHING_STEPS = 2;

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

/* With t = S p, the equation t^H Q t = t^H p for the weights: the factors of the sweep and the cycle, and its right
   side. */
static PetscErrorCode Measure(DD *dd, Vec p, PetscReal equation[DD_TERMS])
{
  DDSaddle *s = dd->state;
  const Vec t = s->b[DD_DUAL];

  PetscFunctionBegin;
  PetscCall(MultiplySchur(dd, p, t));
  for (int k = DD_SWEEP; k <= DD_CYCLE; k++) {
    equation[k] = 0;
    if (!DDSaddleNeeds(s, k)) continue;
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
  for (PetscInt i = 0; i < end - first; i++)
    values[i] = d[i] == 0 ? 0 : DDNoise((uint64_t)first + (uint64_t)i) / PetscSqrtReal(PetscAbsScalar(d[i]));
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
  const PetscReal r[2]        = {rough[DD_SWEEP] / rough[2], rough[DD_CYCLE] / rough[2]};
  const PetscReal s[2]        = {smooth[DD_SWEEP] / smooth[2], smooth[DD_CYCLE] / smooth[2]};
  const PetscReal determinant = r[DD_SWEEP] * s[DD_CYCLE] - r[DD_CYCLE] * s[DD_SWEEP];

  w[DD_SWEEP] = (s[DD_CYCLE] - r[DD_CYCLE]) / determinant;
  w[DD_CYCLE] = (r[DD_SWEEP] - s[DD_SWEEP]) / determinant;
  if (!(determinant > 0 && w[DD_SWEEP] > 0)) w[DD_SWEEP] = 0, w[DD_CYCLE] = 1 / r[DD_CYCLE];
  else if (!(w[DD_CYCLE] > 0)) w[DD_SWEEP] = 1 / r[DD_SWEEP], w[DD_CYCLE] = 0;
  if (!(w[DD_SWEEP] + w[DD_CYCLE] > 0) || PetscIsInfOrNanReal(w[DD_SWEEP] + w[DD_CYCLE]))
    w[DD_SWEEP] = 0, w[DD_CYCLE] = 1;
}

PetscErrorCode DDSaddleFitWeights(DD *dd)
{
  DDSaddle *s = dd->state;
  const Vec p = s->x[DD_DUAL];
  PetscReal rough[DD_TERMS], smooth[DD_TERMS], constant[DD_TERMS], trace, lacking;
  Vec       diagonal;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(p, &diagonal));
  PetscCall(MatGetDiagonal(s->Z, diagonal));
  if (!s->fitted) {
    PetscCall(MakeRough(diagonal, p));
    PetscCall(Measure(dd, p, rough));
    PetscCall(MakeSmooth(dd, diagonal, p));
    PetscCall(Measure(dd, p, smooth));
    SolveForWeights(rough, smooth, s->weights);
    s->fitted = (PetscBool)!dd->failed;
  }
  PetscCall(VecNorm(diagonal, NORM_1, &trace));
  PetscCall(VecDestroy(&diagonal));
  s->weights[DD_CONSTANT] = 0;
  if (dd->problem.singular) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSet(p, 1));
  PetscCall(Measure(dd, p, constant));
  lacking = constant[2] - s->weights[DD_SWEEP] * constant[DD_SWEEP] - s->weights[DD_CYCLE] * constant[DD_CYCLE];
  if (constant[2] > DD_ZERO_ENTRY * trace && lacking > 0) s->weights[DD_CONSTANT] = lacking / constant[2] / constant[2];
  PetscFunctionReturn(PETSC_SUCCESS);
}
