/* saddle: multilevel Schwarz on each field of [A G; B C], composed block triangularly (Murphy, Golub and Wathen).

   1. u = V b_u, where V is a cycle for A.
   2. p = Q (b_p - B u), where Q stands for the inverse of the Schur complement S = C - B V G.

   So a load on one field alone gives both their true sizes, which a Krylov method with the preconditioner on its left
   measures its tolerance by. One that has it on its right gets p first, for the same reason about the residual.

   A Krylov method that needs a definite preconditioner gets V and Q side by side, each with a positive sign.

   Q has three forms, all made of Z = C - B D^-1 G with the diagonal D of A.

   fitted      A weighted sum of the inverse of Z's diagonal and a cycle for Z.
   commutator  Z^-1 (C - B D^-1 A D^-1 G) Z^-1 with cycles for Z, the least squares commutator, for convection.
               Its D has half the sizes of the rows of A, since the diagonal does not show central differences.
               At walls it overrates diffusion by up to 1/h. So of C and of A's symmetric part it takes only a share,
               and the inverse of Z's diagonal, with a fitted weight, stands for the rest.
   augmented   -W, a multiple of the inverse of Z's diagonal, with V a cycle for A + G W B. That replaces constraints by
               springs, so A may be singular. The springs would fill a matrix whose constraints are everywhere.

   For new values all the matrices stay the same objects, so that the cycles keep their structure. */
#include "pc/citations.h"
#include "pc/saddle.h"
#include "problem/refill.h"

static const DDOptionGroup GROUP   = {sizeof(PCSaddleSchur), &(const PCSaddleSchur){PC_SADDLE_SCHUR_AUTO}};
static const char *const   FORMS[] = {"auto", "fitted", "commutator", "augmented"};

/* Constraints lie on a surface if they act on less than this fraction of the primal unknowns. */
static const PetscReal SURFACE = 0.3;

/* The springs are so many times as stiff as the unknowns that they join. Stiffer ones are harder on the cycle. */
static const PetscReal SPRING = 4;

/* Forming Z may take so many operations for each entry of the matrix. Elements of any order stay well below it. */
static const PetscReal MOST_PRODUCTS = 200;

static PetscScalar Sign(PetscScalar value)
{
  return value == 0 ? 1 : value / PetscAbsScalar(value);
}

/* The diagonal entry of a pinned pressure has any size and sign, and must not count in a trace. The transpose of A may
   reach fixed unknowns, and B must not see that. */
static PetscErrorCode DropFixed(DD *dd)
{
  DDSaddle *s = dd->state;
  Vec       mask;

  PetscFunctionBegin;
  PetscCall(DDCreateVec(dd->problem.matrix.map, &mask));
  PetscCall(VecSet(mask, 1));
  PetscCall(DDMatrixClearFixed(&dd->problem.matrix, mask));
  PetscCall(DDFieldsSplit(&s->fields, mask, s->x));
  PetscCall(MatDiagonalScale(s->fields.blocks[DD_DUAL][DD_DUAL], s->x[DD_DUAL], s->x[DD_DUAL]));
  PetscCall(MatDiagonalScale(s->fields.blocks[DD_PRIMAL][DD_DUAL], s->x[DD_PRIMAL], s->x[DD_DUAL]));
  PetscCall(MatDiagonalScale(s->fields.blocks[DD_DUAL][DD_PRIMAL], NULL, s->x[DD_PRIMAL]));
  PetscCall(VecDestroy(&mask));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* sum = base + left diag(middle) right. The sum may be the base, and keeps its pattern if it can. */
static PetscErrorCode FormSchur(Mat base, Mat left, Vec middle, Mat right, Mat *sum)
{
  Mat      scaled, product;
  PetscInt size;

  PetscFunctionBegin;
  PetscCall(MatDuplicate(right, MAT_COPY_VALUES, &scaled));
  PetscCall(MatDiagonalScale(scaled, middle, NULL));
  PetscCall(MatMatMult(left, scaled, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &product));
  PetscCall(MatProductClear(product));
  PetscCall(MatDestroy(&scaled));
  PetscCall(MatAXPY(product, 1, base, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatGetBlockSize(base, &size));
  if (*sum) PetscCall(DDRefillEntries(product, &(DDSelection){.block_size = size}, sum));
  else *sum = product, product = NULL;
  PetscCall(MatDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives each entry of the diagonal the size of half its row. */
static PetscErrorCode TakeRowSizes(Mat A, Vec diagonal)
{
  PetscScalar *d;
  DDCsr        csr;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(A, &csr));
  PetscCall(VecGetArray(diagonal, &d));
  for (PetscInt i = 0; i < csr.n; i++) {
    PetscReal size = 0;

    for (int part = 0; part < DDCsrParts(&csr); part++) {
      const DDRows *rows = DDCsrPart(&csr, part);

      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) size += PetscAbsScalar(rows->values[k]);
    }
    d[i] = Sign(d[i]) * size / 2;
  }
  PetscCall(VecRestoreArray(diagonal, &d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormZ(const DDMatrix *m, DDSaddle *s)
{
  Mat(*blocks)[2]   = s->fields.blocks;
  PetscScalar trace = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < m->n; i++)
    if (!m->fixed[i] && s->fields.field[i] == DD_PRIMAL) trace += m->diagonal[i];
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &trace, 1, MPIU_SCALAR, MPIU_SUM, m->comm));
  s->signs[DD_PRIMAL] = Sign(trace);
  PetscCall(MatGetDiagonal(blocks[DD_PRIMAL][DD_PRIMAL], s->inverse));
  if (s->schur == PC_SADDLE_SCHUR_COMMUTATOR) PetscCall(TakeRowSizes(blocks[DD_PRIMAL][DD_PRIMAL], s->inverse));
  PetscCall(VecReciprocal(s->inverse));
  PetscCall(VecAXPBY(s->x[DD_PRIMAL], -1, 0, s->inverse));
  PetscCall(FormSchur(blocks[DD_DUAL][DD_DUAL], blocks[DD_DUAL][DD_PRIMAL], s->x[DD_PRIMAL], blocks[DD_PRIMAL][DD_DUAL],
                      &s->Z));
  PetscCall(MatGetDiagonal(s->Z, s->work[DD_DUAL]));
  PetscCall(VecSum(s->work[DD_DUAL], &trace));
  s->signs[DD_DUAL] = Sign(trace);
  PetscCall(MatScale(s->Z, 1 / s->signs[DD_DUAL]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Both checks fail on matrices whose zeros on the diagonal belong to no constraints, such as those of circuits. Each
   primal unknown adds at most the square of its couplings to the dual field to the entries of Z. */
static PetscErrorCode CheckPrimalField(DD *dd)
{
  const DDMatrix *m       = &dd->problem.matrix;
  const DDSaddle *s       = dd->state;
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
  const DDSaddle    *s     = dd->state;
  PetscBool          zeros = PETSC_FALSE;
  const PetscScalar *diagonal;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(s->work[DD_DUAL], &diagonal));
  for (PetscInt i = 0, k = 0; i < m->n; k += s->fields.field[i++] == DD_DUAL)
    if (s->fields.field[i] == DD_DUAL && !m->fixed[i] && diagonal[k] == 0) zeros = PETSC_TRUE;
  PetscCall(VecRestoreArrayRead(s->work[DD_DUAL], &diagonal));
  PetscCall(DDAnyRank(m->comm, &zeros));
  if (zeros)
    PetscCall(DDFail(dd, PC_FACTOR_OTHER, "a constraint acts on none of the unknowns in its row: use -pc_type dd"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Are the constraints pure multipliers on a surface, whose springs add fewer entries than the matrix has? */
static PetscErrorCode AreOnSurface(const DDMatrix *m, const DDFields *f, PetscBool *surface)
{
  PetscReal sums[2] = {0, 0}; /* the unknowns that they act on, and the entries of the springs */
  DDCsr     G, B;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(f->blocks[DD_PRIMAL][DD_DUAL], &G));
  PetscCall(DDCsrGet(f->blocks[DD_DUAL][DD_PRIMAL], &B));
  for (PetscInt i = 0; i < G.n; i++) sums[0] += DDCsrRowLength(&G, i) > 0;
  for (PetscInt i = 0; i < B.n; i++) sums[1] += PetscSqr((PetscReal)DDCsrRowLength(&B, i));
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 2, sums));
  *surface = (PetscBool)(m->constraints > 0 && m->constraints == m->duals &&
                         sums[0] < SURFACE * (PetscReal)f->totals[DD_PRIMAL] && sums[1] < m->entries);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces A by A + G W B. work holds the diagonal of Z before it was divided by its sign. */
static PetscErrorCode Augment(DDSaddle *s)
{
  Mat(*blocks)[2] = s->fields.blocks, *A = &blocks[DD_PRIMAL][DD_PRIMAL];
  MatNullSpace near;

  PetscFunctionBegin;
  if (!s->W) PetscCall(VecDuplicate(s->work[DD_DUAL], &s->W));
  PetscCall(VecAXPBY(s->W, -1 / SPRING, 0, s->work[DD_DUAL]));
  PetscCall(VecReciprocal(s->W));
  PetscCall(MatGetNearNullSpace(*A, &near));
  PetscCall(PetscObjectReference((PetscObject)near));
  PetscCall(FormSchur(*A, blocks[DD_PRIMAL][DD_DUAL], s->W, blocks[DD_DUAL][DD_PRIMAL], A));
  PetscCall(MatSetNearNullSpace(*A, near));
  PetscCall(MatNullSpaceDestroy(&near));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Even a little convection costs the fitted form more iterations than the commutator needs. */
static PetscErrorCode ChooseByConvection(const DDMatrix *whole, DDSaddle *s)
{
  DDMatrix  primal = {0};
  PetscBool changed;

  PetscFunctionBegin;
  s->schur = PC_SADDLE_SCHUR_FITTED;
  if (whole->symmetric || whole->hermitian) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMatrixScan(s->fields.blocks[DD_PRIMAL][DD_PRIMAL], DD_SCAN_DEFAULT, &primal, &changed));
  if (!primal.symmetric && !primal.hermitian) s->schur = PC_SADDLE_SCHUR_COMMUTATOR;
  PetscCall(DDMatrixReset(&primal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The forms that need cycles for Z. */
static PetscErrorCode SetUpDual(DD *dd)
{
  DDSaddle *s = dd->state;

  PetscFunctionBegin;
  PetscCall(DDInnerSetUp(dd, "dd_dual_", s->Z, PETSC_DECIDE, &s->dual[DD_CYCLE]));
  PetscCall(DDInnerSetUp(dd, "dd_sweep_", s->Z, 0, &s->dual[DD_LOCAL]));
  if (!dd->failed) PetscCall(DDSaddleFitWeights(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Options for the solvers of Z ask for a form that has them. */
static PetscErrorCode ChooseForm(DD *dd)
{
  DDSaddle *s       = dd->state;
  PetscBool surface = PETSC_FALSE, cycle, sweep;

  PetscFunctionBegin;
  s->schur = *(PCSaddleSchur *)dd->options;
  PetscCall(DDOptionsHaveRole((PetscObject)dd->pc, "dd_dual_", &cycle));
  PetscCall(DDOptionsHaveRole((PetscObject)dd->pc, "dd_sweep_", &sweep));
  PetscCall(AreOnSurface(&dd->problem.matrix, &s->fields, &surface));
  if (s->schur == PC_SADDLE_SCHUR_AUTO && sweep) s->schur = PC_SADDLE_SCHUR_FITTED;
  if (s->schur == PC_SADDLE_SCHUR_AUTO && surface && !cycle) s->schur = PC_SADDLE_SCHUR_AUGMENTED;
  if (s->schur == PC_SADDLE_SCHUR_AUTO) PetscCall(ChooseByConvection(&dd->problem.matrix, s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  DDSaddle *s = dd->state;

  PetscFunctionBegin;
  PetscCall(KSPDestroy(&s->primal));
  for (int k = 0; k < 2; k++) {
    PetscCall(KSPDestroy(&s->dual[k]));
    PetscCall(VecDestroy(&s->b[k]));
    PetscCall(VecDestroy(&s->x[k]));
    PetscCall(VecDestroy(&s->work[k]));
  }
  PetscCall(VecDestroy(&s->inverse));
  PetscCall(VecDestroy(&s->spare));
  PetscCall(VecDestroy(&s->W));
  PetscCall(MatDestroy(&s->Z));
  PetscCall(DDFieldsDestroy(&s->fields));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(DD *dd)
{
  DDSaddle *s = dd->state;

  PetscFunctionBegin;
  PetscCall(Reset(dd));
  PetscCall(DDFieldsCreate(&dd->problem, &s->fields));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatCreateVecs(s->fields.blocks[k][k], &s->x[k], &s->b[k]));
    PetscCall(VecDuplicate(s->x[k], &s->work[k]));
  }
  PetscCall(VecDuplicate(s->x[DD_PRIMAL], &s->inverse));
  PetscCall(VecDuplicate(s->x[DD_PRIMAL], &s->spare));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  DDSaddle *s = dd->state;

  PetscFunctionBegin;
  if (s->primal && s->fields.duals == dd->problem.matrix.duals) PetscCall(DDFieldsUpdate(&dd->problem, &s->fields));
  else PetscCall(Create(dd));
  PetscCall(DropFixed(dd));
  PetscCall(CheckPrimalField(dd));
  if (!dd->failed) PetscCall(ChooseForm(dd));
  if (!dd->failed) PetscCall(FormZ(&dd->problem.matrix, s));
  if (!dd->failed) PetscCall(CheckZ(dd));
  if (dd->failed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(s->schur == PC_SADDLE_SCHUR_AUGMENTED ? Augment(s) : VecDestroy(&s->W));
  PetscCall(DDSaddleSetUpPrimal(dd));
  if (s->schur != PC_SADDLE_SCHUR_AUGMENTED) PetscCall(SetUpDual(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PreSolve(DD *dd, KSP ksp)
{
  PCSide side;

  PetscFunctionBegin;
  PetscCall(KSPGetPCSide(ksp, &side));
  ((DDSaddle *)dd->state)->upper = (PetscBool)(side == PC_RIGHT);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  const DDSaddle *s      = dd->state;
  const PetscBool fitted = (PetscBool)(s->schur != PC_SADDLE_SCHUR_AUGMENTED);

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(
    viewer, "fields: %" PetscInt_FMT " primal and %" PetscInt_FMT " dual unknowns, from %s; composition: %s\n",
    s->fields.totals[DD_PRIMAL], s->fields.totals[DD_DUAL], s->fields.source,
    DDSaddleIsDefinite(dd) ? "diagonal" : "triangular"));
  PetscCall(PetscViewerASCIIPrintf(viewer, "Schur complement: %s\n", FORMS[s->schur]));
  if (s->schur == PC_SADDLE_SCHUR_COMMUTATOR)
    PetscCall(PetscViewerASCIIPrintf(viewer, "its share of the symmetric part: %.2f\n", (double)s->share));
  if (fitted)
    PetscCall(PetscViewerASCIIPrintf(viewer, "weights of the dual field: local %.3g, cycle %.3g, constant %.3g\n",
                                     (double)s->weights[DD_LOCAL], (double)s->weights[DD_CYCLE],
                                     (double)s->weights[DD_CONSTANT]));
  PetscCall(DDInnerView(s->primal, "solver of the primal field", viewer));
  PetscCall(DDInnerView(fitted && s->weights[DD_LOCAL] > 0 ? s->dual[DD_LOCAL] : NULL, "local solver of the dual field",
                        viewer));
  PetscCall(DDInnerView(s->schur != PC_SADDLE_SCHUR_FITTED || s->weights[DD_CYCLE] > 0 ? s->dual[DD_CYCLE] : NULL,
                        "cycle of the dual field", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCSaddleSetSchur - Sets what stands for the inverse of the Schur complement in saddle

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- form - `PC_SADDLE_SCHUR_AUTO`, `PC_SADDLE_SCHUR_FITTED`, `PC_SADDLE_SCHUR_COMMUTATOR` or `PC_SADDLE_SCHUR_AUGMENTED`

  Options Database Key:
. -pc_saddle_schur <auto,fitted,commutator,augmented> - the same

  Level: intermediate

  Note:
  The default is augmented for multipliers on a surface, commutator with convection, and fitted elsewhere.

.seealso: `PCSaddleGetSchur()`
@*/
PetscErrorCode PCSaddleSetSchur(PC pc, PCSaddleSchur form)
{
  return DDSetChoice(pc, __func__, form, PC_SADDLE_SCHUR_AUGMENTED, &GROUP, 0);
}

/*@
  PCSaddleGetSchur - Gets what was asked to stand for the inverse of the Schur complement in saddle

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. form - `PC_SADDLE_SCHUR_AUTO`, `PC_SADDLE_SCHUR_FITTED`, `PC_SADDLE_SCHUR_COMMUTATOR` or `PC_SADDLE_SCHUR_AUGMENTED`

  Level: intermediate

.seealso: `PCSaddleSetSchur()`
@*/
PetscErrorCode PCSaddleGetSchur(PC pc, PCSaddleSchur *form)
{
  return DDGetSetting(pc, &GROUP, 0, sizeof *form, form);
}

static PetscErrorCode ReadOptions(PC pc PETSC_UNUSED, void *options, DDOptionItems PetscOptionsObject)
{
  return DDOptionsChoice("-pc_saddle_schur", "What stands for the Schur complement", "PCSaddleSetSchur", FORMS,
                         options);
}

const DDMethod DDMethodSaddle = {
  .name         = PCSADDLE,
  .description  = "Multilevel Schwarz on the two fields of a saddle point problem",
  .citation     = DD_CITE_MURPHY_GOLUB_WATHEN,
  .family       = &DDFamilyCompositeKeeping,
  .rescales     = PETSC_TRUE,
  .size         = sizeof(DDSaddle),
  .options      = &GROUP,
  .read_options = ReadOptions,
  .setup        = SetUp,
  .apply        = DDSaddleApply,
  .reset        = Reset,
  .presolve     = PreSolve,
  .view_parts   = ViewParts,
};

const DDMethod DDMethodSaddleFilled = {
  .name       = PCSADDLE " -pc_dd_local_fill 1",
  .family     = &DDFamilyCompositeKeeping,
  .incomplete = PETSC_TRUE,
  .fill       = 1,
  .size       = sizeof(DDSaddle),
  .options    = &GROUP,
  .setup      = SetUp,
  .apply      = DDSaddleApply,
  .reset      = Reset,
  .presolve   = PreSolve,
  .view_parts = ViewParts,
};
