/* saddle: multilevel Schwarz on each field of [A G; B C], composed block triangularly (Murphy, Golub and Wathen).

   1. p = Q b_p, where Q stands for the inverse of the Schur complement S = C - B V G.
   2. u = V (b_u - G p), where V is a cycle for A.

   A Krylov method that needs a definite preconditioner gets V and Q side by side, each with a positive sign.

   Q is made of Z = C - B diag(A)^-1 G. If A is a mass matrix, as in Darcy flow, S is like Z and needs a cycle for Z. If
   A is a Laplacian, as in Stokes flow, S is like a mass matrix, which is what a sweep through the subdomains of Z
   inverts. So Q = w_0 sweep + w_1 cycle + w_2 e e^T, with weights that give Q S the Rayleigh quotient 1 on a rough
   vector, on a smooth one, and on the constant e. An enclosed and almost incompressible body leaves e nearly free. */
#include "driver/composite.h"
#include "pc/citations.h"
#include "problem/fields.h"

enum {
  SWEEP,
  CYCLE,
  CONSTANT,
  TERMS
};

/* Below this fraction of the trace of Z, the energy of the constant is rounding error. */
static const PetscReal KERNEL = 1e4 * PETSC_MACHINE_EPSILON;

/* Forming Z may take so many operations for each entry of the matrix. Elements of any order stay well below it. */
static const PetscReal MOST_PRODUCTS = 200;

/* Steps of inverse iteration that make the smooth vector from the rough one. */
static const int SMOOTHING_STEPS = 2;

typedef struct {
  DDFields    fields;
  Mat         Z;        /* divided by its sign, as S and Q are below */
  PetscScalar signs[2]; /* of the traces of A and Z; complex ones have size 1 */
  PetscReal   weights[TERMS];
  KSP         primal, dual[CONSTANT];
  Vec         b[2], x[2], work; /* work is of the dual field */
} State;

static PetscScalar Sign(PetscScalar value)
{
  return value == 0 ? 1 : value / PetscAbsScalar(value);
}

/* The diagonal entry of a pinned pressure has any size and sign, and must not count in a trace. */
static PetscErrorCode DropFixedDuals(DD *dd)
{
  State *s = dd->state;
  Vec    mask;

  PetscFunctionBegin;
  PetscCall(DDCreateVec(dd->problem.matrix.map, &mask));
  PetscCall(VecSet(mask, 1));
  PetscCall(DDMatrixClearFixed(&dd->problem.matrix, mask));
  PetscCall(DDFieldsSplit(&s->fields, mask, s->x));
  PetscCall(MatDiagonalScale(s->fields.blocks[DD_DUAL][DD_DUAL], s->x[DD_DUAL], s->x[DD_DUAL]));
  PetscCall(MatDiagonalScale(s->fields.blocks[DD_PRIMAL][DD_DUAL], s->x[DD_PRIMAL], s->x[DD_DUAL]));
  PetscCall(VecDestroy(&mask));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormZ(const DDMatrix *m, State *s)
{
  Mat(*blocks)[2]   = s->fields.blocks;
  PetscScalar trace = 0;
  Mat         scaled;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < m->n; i++)
    if (!m->fixed[i] && s->fields.field[i] == DD_PRIMAL) trace += m->diagonal[i];
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &trace, 1, MPIU_SCALAR, MPIU_SUM, m->comm));
  s->signs[DD_PRIMAL] = Sign(trace);
  PetscCall(MatGetDiagonal(blocks[DD_PRIMAL][DD_PRIMAL], s->x[DD_PRIMAL]));
  PetscCall(VecReciprocal(s->x[DD_PRIMAL]));
  PetscCall(VecScale(s->x[DD_PRIMAL], -1));
  PetscCall(MatDuplicate(blocks[DD_PRIMAL][DD_DUAL], MAT_COPY_VALUES, &scaled));
  PetscCall(MatDiagonalScale(scaled, s->x[DD_PRIMAL], NULL));
  PetscCall(MatMatMult(blocks[DD_DUAL][DD_PRIMAL], scaled, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &s->Z));
  PetscCall(MatProductClear(s->Z));
  PetscCall(MatDestroy(&scaled));
  PetscCall(MatAXPY(s->Z, 1, blocks[DD_DUAL][DD_DUAL], DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatGetDiagonal(s->Z, s->work));
  PetscCall(VecSum(s->work, &trace));
  s->signs[DD_DUAL] = Sign(trace);
  PetscCall(MatScale(s->Z, 1 / s->signs[DD_DUAL]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Both checks fail on matrices whose zeros on the diagonal belong to no constraints, such as those of circuits. Each
   primal unknown adds at most the square of its couplings to the dual field to the entries of Z. */
static PetscErrorCode CheckPrimalField(DD *dd)
{
  const DDMatrix *m       = &dd->problem.matrix;
  const State    *s       = dd->state;
  PetscReal       sums[2] = {0, 0}; /* zeros on the diagonal, entries of Z */
  DDCsr           G;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(s->fields.blocks[DD_PRIMAL][DD_DUAL], &G));
  for (PetscInt i = 0; i < m->n; i++) sums[0] += s->fields.field[i] == DD_PRIMAL && m->diagonal[i] == 0;
  for (PetscInt i = 0; i < G.n; i++) sums[1] += PetscSqr((PetscReal)DDCsrRowLength(&G, i));
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 2, sums));
  if (sums[0] > 0 || sums[1] > MOST_PRODUCTS * m->entries)
    PetscCall(
      DDFail(dd, PC_FACTOR_OTHER,
             "the primal field has zeros on its diagonal, or unknowns in very many constraints: use -pc_type dd"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckZ(DD *dd)
{
  const DDMatrix    *m     = &dd->problem.matrix;
  const State       *s     = dd->state;
  PetscBool          zeros = PETSC_FALSE;
  const PetscScalar *diagonal;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(s->work, &diagonal));
  for (PetscInt i = 0, k = 0; i < m->n; k += s->fields.field[i++] == DD_DUAL)
    if (s->fields.field[i] == DD_DUAL && !m->fixed[i] && diagonal[k] == 0) zeros = PETSC_TRUE;
  PetscCall(VecRestoreArrayRead(s->work, &diagonal));
  PetscCall(DDAnyRank(m->comm, &zeros));
  if (zeros)
    PetscCall(DDFail(dd, PC_FACTOR_OTHER, "a constraint acts on none of the unknowns in its row: use -pc_type dd"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* t = S p. */
static PetscErrorCode MultiplySchur(DD *dd, Vec p, Vec t)
{
  State *s        = dd->state;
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
static PetscErrorCode Measure(DD *dd, Vec p, PetscReal equation[TERMS])
{
  State    *s = dd->state;
  const Vec t = s->b[DD_DUAL];

  PetscFunctionBegin;
  PetscCall(MultiplySchur(dd, p, t));
  for (int k = SWEEP; k <= CYCLE; k++) {
    PetscCall(DDInnerSolve(dd, s->dual[k], PETSC_FALSE, t, s->work));
    PetscCall(VecDotRealPart(s->work, t, &equation[k]));
  }
  PetscCall(VecDotRealPart(p, t, &equation[TERMS - 1]));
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

/* If the two equations ask for a negative weight, the other term alone takes the rough vector. If even that fails, as
   it does for a single constraint, Z stands for S. */
static void SolveForWeights(const PetscReal rough[TERMS], const PetscReal smooth[TERMS], PetscReal w[TERMS])
{
  const PetscReal r[2]        = {rough[SWEEP] / rough[2], rough[CYCLE] / rough[2]};
  const PetscReal s[2]        = {smooth[SWEEP] / smooth[2], smooth[CYCLE] / smooth[2]};
  const PetscReal determinant = r[SWEEP] * s[CYCLE] - r[CYCLE] * s[SWEEP];

  w[SWEEP] = (s[CYCLE] - r[CYCLE]) / determinant;
  w[CYCLE] = (r[SWEEP] - s[SWEEP]) / determinant;
  if (!(determinant > 0 && w[SWEEP] > 0)) w[SWEEP] = 0, w[CYCLE] = 1 / r[CYCLE];
  else if (!(w[CYCLE] > 0)) w[SWEEP] = 1 / r[SWEEP], w[CYCLE] = 0;
  if (!(w[SWEEP] + w[CYCLE] > 0) || PetscIsInfOrNanReal(w[SWEEP] + w[CYCLE])) w[SWEEP] = 0, w[CYCLE] = 1;
}

static PetscErrorCode FitWeights(DD *dd)
{
  State    *s = dd->state;
  const Vec p = s->x[DD_DUAL];
  PetscReal rough[TERMS], smooth[TERMS], constant[TERMS], trace, lacking;
  Vec       diagonal;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(p, &diagonal));
  PetscCall(MatGetDiagonal(s->Z, diagonal));
  PetscCall(MakeRough(diagonal, p));
  PetscCall(Measure(dd, p, rough));
  for (int step = 0; step < SMOOTHING_STEPS; step++) {
    PetscCall(VecPointwiseMult(s->work, diagonal, p));
    PetscCall(DDInnerSolve(dd, s->dual[CYCLE], PETSC_FALSE, s->work, p));
    PetscCall(RemoveMean(diagonal, p));
  }
  PetscCall(Measure(dd, p, smooth));
  PetscCall(VecNorm(diagonal, NORM_1, &trace));
  PetscCall(VecDestroy(&diagonal));
  SolveForWeights(rough, smooth, s->weights);
  s->weights[CONSTANT] = 0;
  if (dd->problem.singular) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSet(p, 1));
  PetscCall(Measure(dd, p, constant));
  lacking = constant[2] - s->weights[SWEEP] * constant[SWEEP] - s->weights[CYCLE] * constant[CYCLE];
  if (constant[2] > KERNEL * trace && lacking > 0) s->weights[CONSTANT] = lacking / constant[2] / constant[2];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  State *s = dd->state;

  PetscFunctionBegin;
  PetscCall(DDFieldsCreate(&dd->problem, &s->fields));
  for (int k = 0; k < 2; k++) PetscCall(MatCreateVecs(s->fields.blocks[k][k], &s->x[k], &s->b[k]));
  PetscCall(VecDuplicate(s->x[DD_DUAL], &s->work));
  PetscCall(DropFixedDuals(dd));
  PetscCall(CheckPrimalField(dd));
  if (!dd->failed) PetscCall(FormZ(&dd->problem.matrix, s));
  if (!dd->failed) PetscCall(CheckZ(dd));
  if (dd->failed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDInnerCreate(dd, "dd_primal_", s->fields.blocks[DD_PRIMAL][DD_PRIMAL], PETSC_DECIDE, &s->primal));
  PetscCall(DDInnerCreate(dd, "dd_dual_", s->Z, PETSC_DECIDE, &s->dual[CYCLE]));
  PetscCall(DDInnerCreate(dd, "dd_sweep_", s->Z, 1, &s->dual[SWEEP]));
  if (!dd->failed) PetscCall(FitWeights(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The field's x = V b or Q b. */
static PetscErrorCode SolveField(DD *dd, int field, PetscBool transpose)
{
  State      *s   = dd->state;
  PetscScalar sum = 0;

  PetscFunctionBegin;
  if (field == DD_PRIMAL) {
    PetscCall(DDInnerSolve(dd, s->primal, transpose, s->b[field], s->x[field]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (s->weights[CONSTANT] > 0) PetscCall(VecSum(s->b[field], &sum));
  PetscCall(VecSet(s->x[field], s->weights[CONSTANT] * sum / s->signs[field]));
  for (int k = SWEEP; k <= CYCLE; k++) {
    if (s->weights[k] == 0) continue;
    PetscCall(DDInnerSolve(dd, s->dual[k], transpose, s->b[field], s->work));
    PetscCall(VecAXPY(s->x[field], s->weights[k] / s->signs[field], s->work));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under preonly, the method further out may be one that needs it. */
static PetscBool IsDefinite(const DD *dd)
{
  const DDMatrix *m = &dd->problem.matrix;

  return (PetscBool)(dd->krylov == DD_KRYLOV_SYMMETRIC || (dd->krylov == DD_KRYLOV_NONE && m->hermitian));
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  State          *s        = dd->state;
  const Mat       G        = s->fields.blocks[DD_PRIMAL][DD_DUAL];
  const PetscBool definite = IsDefinite(dd);
  const int       first = transpose ? DD_PRIMAL : DD_DUAL, second = 1 - first;

  PetscFunctionBegin;
  PetscCall(DDFieldsSplit(&s->fields, b, s->b));
  PetscCall(SolveField(dd, first, transpose));
  if (!definite) {
    PetscCall((transpose ? MatMultTranspose : MatMult)(G, s->x[first], s->x[second]));
    PetscCall(VecAXPY(s->b[second], -1, s->x[second]));
  }
  PetscCall(SolveField(dd, second, transpose));
  for (int k = 0; k < 2 && definite; k++) PetscCall(VecScale(s->x[k], s->signs[k]));
  PetscCall(DDFieldsJoin(&s->fields, s->x, x));
  PetscCall(DDMatrixClearFixed(&dd->problem.matrix, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  const State *s = dd->state;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(
    viewer, "fields: %" PetscInt_FMT " primal and %" PetscInt_FMT " dual unknowns, from %s; composition: %s\n",
    s->fields.totals[DD_PRIMAL], s->fields.totals[DD_DUAL], s->fields.source,
    IsDefinite(dd) ? "diagonal" : "triangular"));
  PetscCall(PetscViewerASCIIPrintf(viewer, "weights of the dual field: sweep %.3g, cycle %.3g, constant %.3g\n",
                                   (double)s->weights[SWEEP], (double)s->weights[CYCLE], (double)s->weights[CONSTANT]));
  PetscCall(DDInnerView(s->primal, "solver of the primal field", viewer));
  PetscCall(DDInnerView(s->weights[SWEEP] > 0 ? s->dual[SWEEP] : NULL, "sweep of the dual field", viewer));
  PetscCall(DDInnerView(s->weights[CYCLE] > 0 ? s->dual[CYCLE] : NULL, "cycle of the dual field", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  State *s = dd->state;

  PetscFunctionBegin;
  PetscCall(KSPDestroy(&s->primal));
  for (int k = 0; k < 2; k++) {
    PetscCall(KSPDestroy(&s->dual[k]));
    PetscCall(VecDestroy(&s->b[k]));
    PetscCall(VecDestroy(&s->x[k]));
  }
  PetscCall(VecDestroy(&s->work));
  PetscCall(MatDestroy(&s->Z));
  PetscCall(DDFieldsDestroy(&s->fields));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodSaddle = {
  .name        = PCSADDLE,
  .description = "Multilevel Schwarz on the two fields of a saddle point problem",
  .citation    = DD_CITE_MURPHY_GOLUB_WATHEN,
  .family      = &DDFamilyComposite,
  .rescales    = PETSC_TRUE,
  .size        = sizeof(State),
  .setup       = SetUp,
  .apply       = Apply,
  .reset       = Reset,
  .view_parts  = ViewParts,
};
