/* The block factorization around an interface step (Zumbusch, section 6), and the iteration on the interface.

   1. Solve the interiors for the load, which leaves a residual on the interface alone.
   2. Apply the type's interface step to that, or iterate on the Schur complement with the step as preconditioner.
   3. Solve the interiors again, with the result as their boundary values. */
#include "driver/coarse_cycle.h"
#include "driver/substructuring.h"
#include "partition/route.h"
#include "problem/fields.h"
#include <petsc/private/petscimpl.h>

/* The coarse space of a nearly incompressible solid grows with the interface, which larger subdomains keep small. */
static const PetscReal INCOMPRESSIBLE_SIDE = 10;

/* Off the grid, larger subdomains pay where the coarse problem has many unknowns for each: with constraints, and
   with a star stencil, whose factors stay small. */
static const PetscReal LARGER_SIDE = 7.5;

static PetscErrorCode MultiplyEither(Mat S, PetscBool transpose, Vec u, Vec y)
{
  DD *dd;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(S, &dd));
  PetscCheck(((DDSubstructuring *)dd->data)->S == S, PetscObjectComm((PetscObject)S), PETSC_ERR_ARG_WRONGSTATE,
             "This Schur complement is from an earlier set-up: call PCDDGetSchurComplement() again");
  PetscCall(DDSchurApply(&((DDSubstructuring *)dd->data)->schur, transpose, u, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(Mat S, Vec u, Vec y)
{
  return MultiplyEither(S, PETSC_FALSE, u, y);
}

static PetscErrorCode MultiplyTranspose(Mat S, Vec u, Vec y)
{
  return MultiplyEither(S, PETSC_TRUE, u, y);
}

static PetscErrorCode StepEither(PC shell, PetscBool transpose, Vec g, Vec u)
{
  DD *dd;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(shell, &dd));
  PetscCall(dd->method->apply(dd, transpose, g, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(PC shell, Vec g, Vec u)
{
  return StepEither(shell, PETSC_FALSE, g, u);
}

static PetscErrorCode StepTranspose(PC shell, Vec g, Vec u)
{
  return StepEither(shell, PETSC_TRUE, g, u);
}

/* The null vectors of S are those of A, restricted to the interface. */
static PetscErrorCode InheritNullSpace(const DD *dd, Mat S)
{
  const DDInterface *f = &((DDSubstructuring *)dd->data)->sub.interface;
  MatNullSpace       null, inherited;
  DDModes            modes;

  PetscFunctionBegin;
  PetscCall(MatGetNullSpace(dd->problem.system, &null));
  if (!null) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDModesFromNullSpace(null, dd->problem.matrix.n, 0, &modes));
  for (PetscInt k = 0; k < f->halo.n * modes.count; k++)
    modes.values[k] = modes.values[f->unknown[k / modes.count] * modes.count + k % modes.count];
  PetscCall(DDModesToNullSpace(&modes, S, &inherited));
  PetscCall(MatSetNullSpace(S, inherited));
  PetscCall(MatNullSpaceDestroy(&inherited));
  PetscCall(DDModesDestroy(&modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes S and gives it to the interface KSP, whose PC is the interface step unless the options say otherwise. */
static PetscErrorCode SetUpIteration(DD *dd)
{
  DDSubstructuring *s     = dd->data;
  const PetscLayout map   = s->sub.interface.map;
  const PetscBool   fresh = (PetscBool)!dd->interface;
  PC                step;

  PetscFunctionBegin;
  if (s->S) PetscCall(PetscObjectStateIncrease((PetscObject)s->S));
  if (s->S) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateShell(map->comm, map->n, map->n, map->N, map->N, dd, &s->S));
  PetscCall(MatShellSetOperation(s->S, MATOP_MULT, (DDShellOperation)Multiply));
  PetscCall(MatShellSetOperation(s->S, MATOP_MULT_TRANSPOSE, (DDShellOperation)MultiplyTranspose));
  if (dd->problem.matrix.symmetric) PetscCall(MatSetOption(s->S, MAT_SYMMETRIC, PETSC_TRUE));
  PetscCall(InheritNullSpace(dd, s->S));
  if (dd->method->iterates) PetscFunctionReturn(PETSC_SUCCESS);
  if (fresh) {
    PetscCall(DDCreateInnerKSP(map->comm, (PetscObject)dd->pc, "dd_interface_", &dd->interface));
    PetscCall(KSPGetPC(dd->interface, &step));
    PetscCall(PCSetType(step, PCSHELL));
    PetscCall(PCShellSetName(step, "the interface step"));
    PetscCall(PCShellSetContext(step, dd));
    PetscCall(PCShellSetApply(step, Step));
    PetscCall(PCShellSetApplyTranspose(step, StepTranspose));
  }
  PetscCall(KSPSetOperators(dd->interface, s->S, s->S));
  if (fresh) PetscCall(KSPSetFromOptions(dd->interface));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropStructure(DD *dd)
{
  DDSubstructuring *s = dd->data;

  PetscFunctionBegin;
  if (dd->interface) PetscCall(KSPReset(dd->interface));
  PetscCall(MatDestroy(&s->S));
  PetscCall(ISDestroy(&s->unknowns));
  PetscCall(VecDestroy(&s->g));
  PetscCall(VecDestroy(&s->u));
  PetscCall(VecDestroy(&s->work));
  PetscCall(DDSchurDestroy(&s->schur));
  PetscCall(DDSubstructuresDestroy(&s->sub));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  PetscFunctionBegin;
  PetscCall(DropStructure(dd));
  PetscCall(DDCellsDestroy(&((DDSubstructuring *)dd->data)->blocks));
  PetscCall(DDCellsDestroy(&((DDSubstructuring *)dd->data)->moved));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The cell matrices to make the subdomains from, or NULL. The types that work on stencils have no use for them. */
static PetscErrorCode FindCells(DD *dd, const DDCells **cells)
{
  DDSubstructuring *s = dd->data;
  PetscBool         match;

  PetscFunctionBegin;
  *cells    = NULL;
  s->unused = NULL;
  if (dd->method->reads_stencils) PetscFunctionReturn(PETSC_SUCCESS);
  if (!dd->settings->cells.source) PetscCall(DDCellsFromMatIS(dd->problem.original, &s->blocks));
  if (!dd->settings->cells.source && !s->blocks.source) PetscFunctionReturn(PETSC_SUCCESS);
  *cells = s->blocks.source ? &s->blocks : &dd->settings->cells;
  PetscCall(DDCellsMatch(*cells, &dd->problem.matrix, &match));
  if (!match && !s->blocks.source) s->unused = "the cell matrices do not add up to the matrix";
  if (!match) *cells = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExplainUnused(DD *dd)
{
  DDSubstructuring *s = dd->data;
  PetscBool         matis;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)dd->problem.original, MATIS, &matis));
  if (s->sub.neumann->exact || dd->method->reads_stencils) s->unused = NULL;
  else if (s->offered && dd->prescription.file) s->unused = "the file of -pc_dd_load was not written with these cells";
  else if (s->offered) s->unused = "the subdomains that were asked for are not groups of the cells";
  else if (matis && !s->unused)
    s->unused =
      "the local matrices of the MATIS are not the subdomains, as they are if -pc_dd_subdomains is the number of ranks";
  if (s->unused) PetscCall(PetscInfo(dd->pc, "Exact matrices are not used: %s\n", s->unused));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool WantsLarger(const DD *dd)
{
  const DDMatrix *m = &dd->problem.matrix;

  if (dd->problem.grid || dd->method->reads_stencils) return PETSC_FALSE;
  return (PetscBool)(dd->method->tears || m->entries <= 7 * (PetscReal)m->map->N);
}

static PetscErrorCode CreateStructure(DD *dd, const DDCells *cells)
{
  DDSubstructuring      *s       = dd->data;
  DDSubstructuresRequest request = {
    {.user = &dd->prescription, .closed = PETSC_TRUE, .whole_rows = dd->method->reads_stencils, .cells = cells},
    dd->settings->options.scaling,
    &dd->arithmetic,
    DDSetCoarseCycle};
  PetscReal moduli = 0;

  PetscFunctionBegin;
  if (cells) PetscCall(DDProblemModulusRatio(&dd->problem, &moduli));
  s->offered        = cells;
  s->incompressible = (PetscBool)(moduli > DD_STIFF_VOLUME);
  PetscCall(PetscArraycpy(request.cover.side, dd->method->side, 3));
  if (WantsLarger(dd)) request.cover.side[2] = PetscMax(request.cover.side[2], LARGER_SIDE);
  if (s->incompressible) request.cover.side[2] = PetscMax(request.cover.side[2], INCOMPRESSIBLE_SIDE);
  PetscCall(DDSubstructuresCreate(&dd->problem, &request, &s->sub));
  PetscCall(DDSchurCreate(&s->sub, &s->schur));
  PetscCall(DDCreateVec(s->sub.interface.map, &s->g));
  PetscCall(DDCreateVec(s->sub.interface.map, &s->u));
  PetscCall(DDCreateVec(s->sub.interface.map, &s->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FetchCells(DD *dd)
{
  DDSubstructuring *s = dd->data;

  PetscFunctionBegin;
  PetscCall(DDCellsMove(dd->problem.matrix.comm, s->offered, s->sub.cover.cell_ranks, &s->moved));
  s->sub.request.cover.cells = s->sub.cover.matrices = &s->moved;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Frees our copies of the cell matrices, unless -pc_dd_view has yet to list their unknowns. */
static PetscErrorCode DropCells(DD *dd)
{
  DDSubstructuring *s = dd->data;

  PetscFunctionBegin;
  if (dd->settings->options.view_target[0]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCellsDestroy(&s->blocks));
  PetscCall(DDCellsDestroy(&s->moved));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Schur complement of the relaxed matrix is definite if no dual unknown lies on the interface. */
static PetscErrorCode TreatSaddlePoint(DD *dd)
{
  DDSubstructures *sub    = &((DDSubstructuring *)dd->data)->sub;
  const DDMatrix  *m      = &dd->problem.matrix;
  const PetscBool  saddle = (PetscBool)(dd->method->relaxes && sub->neumann->exact && DDMatrixIsSaddlePoint(m));
  PetscBool        shared = PETSC_FALSE;

  PetscFunctionBegin;
  if (sub->cover.total <= 1) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < sub->interface.halo.n && saddle; i++)
    if (DDMatrixIsDual(m, sub->interface.unknown[i])) shared = PETSC_TRUE;
  if (saddle) PetscCall(DDAnyRank(m->comm, &shared));
  if (saddle && !shared) PetscCall(DDSubstructuresRelax(sub));
  else if (!sub->cover.matis) PetscCall(DDRefuseSaddlePoint(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  DDSubstructuring *s = dd->data;
  PetscBool         iterates, outdated = PETSC_FALSE;
  const DDCells    *cells;

  PetscFunctionBegin;
  PetscCheck(
    dd->method->tears || dd->settings->options.scaling != PC_DD_SCALING_DELUXE, dd->problem.matrix.comm, PETSC_ERR_SUP,
    "%s has no deluxe scaling: use -pc_dd_scaling stiffness, or -pc_type dd_bddc, fetidp or feti", dd->method->name);
  PetscCall(FindCells(dd, &cells));
  if (s->sub.cover.matis) PetscCall(DDCoverIsOutdated(&dd->problem, &s->sub.request.cover, &s->sub.cover, &outdated));
  if (s->g && cells != s->offered) outdated = PETSC_TRUE;
  if (outdated && dd->method->reset) PetscCall(dd->method->reset(dd));
  if (outdated) PetscCall(DropStructure(dd));
  if (!s->g) PetscCall(CreateStructure(dd, cells));
  if (s->sub.cover.cell_ranks) PetscCall(FetchCells(dd));
  PetscCall(ExplainUnused(dd));
  dd->cover = &s->sub.cover;
  PetscCall(TreatSaddlePoint(dd));
  PetscCall(DDOptionsHaveRole((PetscObject)dd->pc, "dd_interface_", &iterates));
  if (dd->method->iterates) iterates = PETSC_TRUE;
  DDChoosePrecision(dd, (PetscBool)(iterates || dd->want_exact || dd->problem.relaxed));
  PetscCall(DDSubstructuresWeigh(&s->sub));
  PetscCall(dd->method->setup(dd));
  DDEnlistSolver(dd, &s->schur.solver);
  PetscCall(DDPatchDropRows(&s->sub.patch));
  PetscCall(DropCells(dd));
  if (iterates || dd->want_exact) PetscCall(SetUpIteration(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  DDSubstructuring  *s = dd->data;
  KSPConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(DDSchurCondense(&s->schur, transpose, b, s->g));
  if (s->S && !dd->method->iterates && s->sub.interface.map->N > 0) {
    PetscCall(transpose ? KSPSolveTranspose(dd->interface, s->g, s->u) : KSPSolve(dd->interface, s->g, s->u));
    PetscCall(KSPGetConvergedReason(dd->interface, &reason));
    if (reason < 0 && reason != KSP_DIVERGED_ITS) dd->failed = PETSC_TRUE;
  } else if (s->sub.interface.map->N > 0) PetscCall(dd->method->apply(dd, transpose, s->g, s->u));
  PetscCall(DDSchurExtend(&s->schur, transpose, b, s->u, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  const DDSubstructuring *s = dd->data;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "interface unknowns: %" PetscInt_FMT ", with %s scaling\n",
                                   s->sub.interface.map->N, DDScalingNames[dd->settings->options.scaling]));
  if (s->unused) PetscCall(PetscViewerASCIIPrintf(viewer, "exact matrices offered and not used: %s\n", s->unused));
  if (dd->method->view_parts) PetscCall(dd->method->view_parts(dd, viewer));
  if (s->S) PetscCall(KSPView(dd->interface, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDFamily DDFamilySubstructuring = {sizeof(DDSubstructuring), SetUp, Apply, View, Reset};

/* Whoever holds S or its KSP may solve with them, so from now on the default precision is double. */
static PetscErrorCode GetSubstructuring(PC pc, const char caller[], PetscBool with_schur, DD **dd)
{
  PetscFunctionBegin;
  PetscCall(DDGet(pc, caller, dd));
  PetscCheck((*dd)->method->family == &DDFamilySubstructuring, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_WRONG,
             "%s() needs a substructuring type such as bdd or schur, not %s", caller, (*dd)->method->name);
  if (!with_schur || ((DDSubstructuring *)(*dd)->data)->S) PetscFunctionReturn(PETSC_SUCCESS);
  (*dd)->want_exact = PETSC_TRUE;

  if ((*dd)->arithmetic.single && (*dd)->settings->options.precision == PC_DD_PRECISION_AUTO) PetscCall(DDRefresh(*dd));
  else PetscCall(SetUpIteration(*dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetSchurComplement - Gets the Schur complement of a substructuring type

  Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. S - the operator on the interface

  Level: advanced

  Note:
  S is as accurate as the local factors, so from this call on the precision auto means double. It sets the PC up if need
  be. The PC owns the result, which lasts until its next set-up or reset.

.seealso: `PCDDGetInterface()`, `PCDDGetInterfaceKSP()`, `PCDDSetPrecision()`
@*/
PetscErrorCode PCDDGetSchurComplement(PC pc, Mat *S)
{
  DD *dd = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(S, 2);
  PetscCall(GetSubstructuring(pc, __func__, PETSC_TRUE, &dd));
  *S = ((DDSubstructuring *)dd->data)->S;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetInterfaceKSP - Gets the iteration on the interface of a substructuring type

  Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. ksp - the solver, whose PC is the type's interface step

  Level: advanced

  Note:
  The solver's options have the prefix dd_interface_. It sets the PC up if need be. The PC owns the result, which lasts
  until its next set-up or reset.

.seealso: `PCDDGetSchurComplement()`, `PCDDGetCoarseKSP()`
@*/
PetscErrorCode PCDDGetInterfaceKSP(PC pc, KSP *ksp)
{
  DD *dd = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(ksp, 2);
  PetscCall(GetSubstructuring(pc, __func__, PETSC_TRUE, &dd));
  *ksp = dd->interface;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetInterface - Gets the interface of a substructuring type

  Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. unknowns - for each row of the Schur complement, the unknown of the matrix that it stands for

  Level: advanced

  Note:
  The set is laid out like the rows of the Schur complement. It sets the PC up if need be. The PC owns the result, which
  lasts until its next set-up or reset.

.seealso: `PCDDGetSchurComplement()`
@*/
PetscErrorCode PCDDGetInterface(PC pc, IS *unknowns)
{
  DDSubstructuring *s;

  DD *dd = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(unknowns, 2);
  PetscCall(GetSubstructuring(pc, __func__, PETSC_FALSE, &dd));
  s = dd->data;
  if (!s->unknowns) PetscCall(DDInterfaceList(&s->sub, &s->unknowns));
  *unknowns = s->unknowns;
  PetscFunctionReturn(PETSC_SUCCESS);
}
