/* cpr: constrained pressure residual (Wallis), for a system with elliptic fields among others.

   0. x = M b if another field is transported, and else 0. M is restricted Schwarz with incomplete factors. A saturation
      changes the fluxes far downwind, which W does not take out of the pressure's equation.
   1. x += P V W (b - A x). P injects the elliptic fields, W combines the equations of each node so that the node's
      other fields drop out, and V is a cycle for W A P.
   2. x += M (b - A x).

   With the coarse space of aggregates, step 1 is for all the fields, on lumped levels. */
#include "driver/coarse_cycle.h"
#include "driver/composite.h"
#include "driver/overlapping.h"
#include "multilevel/lumped_cycle.h"
#include "pc/citations.h"
#include "problem/elliptic.h"
#include <petsc/private/petscimpl.h>

typedef struct {
  PetscInt         count, fields[DD_LARGEST_NODE]; /* by component or field: the user's choice, if there is any */
  PCCPRCoarseSpace space;
} Options;

static const DDOptionGroup GROUP    = {sizeof(Options), &(const Options){0}};
static const char *const   SPACES[] = {"elliptic", "aggregates"};

typedef struct {
  DDElliptic    elliptic;
  DDSchwarz     schwarz;
  DDLumpedCycle lumped;
  PetscBool     aggregates; /* that is in use, and not the rest */
  KSP           cycle;
  Vec           b, x, r; /* the first two are of the elliptic fields */
} State;

/* A level of fill about adds as many neighbours as a node has, and factors serve best with some 20 in a row. So cells
   that meet only at faces get up to three levels, and the vertices of tetrahedra none. */
static PetscErrorCode ChooseFill(const DDProblem *p, PetscInt *fill)
{
  PetscInt size;

  PetscFunctionBegin;
  PetscCall(DDProblemNodeSize(p, &size));
  *fill = (PetscInt)PetscClipInterval(20 * (double)size * (double)p->matrix.map->N / PetscMax(p->matrix.entries, 1) - 1,
                                      0, 3);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(DD *dd)
{
  const Options *o = dd->options;
  State         *s = dd->state;

  PetscFunctionBegin;
  s->aggregates = (PetscBool)(o->space == PC_CPR_COARSE_AGGREGATES);
  PetscCheck(!s->aggregates || o->count == 0, dd->problem.matrix.comm, PETSC_ERR_ARG_INCOMP,
             "-pc_cpr_coarse_space aggregates takes all the fields: leave out -pc_cpr_fields");
  if (!s->aggregates) PetscCall(DDEllipticCreate(&dd->problem, o->count, o->fields, &s->elliptic));
  if (!s->aggregates) PetscCall(DDCreateVec(dd->problem.matrix.map, &s->r));
  PetscCall(DDChooseLocalFactors(dd, &s->schwarz));
  if (s->aggregates && dd->settings->options.fill == PETSC_DECIDE)
    PetscCall(ChooseFill(&dd->problem, &s->schwarz.incomplete.fill));
  if (!s->schwarz.cover.sets.start)
    PetscCall(DDCoverCreate(&dd->problem, &(DDCoverRequest){.user = &dd->prescription, .side = {64, 16, 6}},
                            &s->schwarz.cover));
  PetscCall(DDSchwarzCreate(&dd->problem, &dd->arithmetic, PETSC_FALSE, &s->schwarz));
  PetscCall(DDSchwarzWeigh(&s->schwarz, &(DDWeighting){.kind = DD_WEIGHTS_CORE}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool TakesResiduals(const DDElliptic *e)
{
  return (PetscBool)(e->beside_transport || !e->columns);
}

static PetscErrorCode SetUp(DD *dd)
{
  State *s = dd->state;

  PetscFunctionBegin;
  if (!s->schwarz.problem) PetscCall(Create(dd));
  dd->cover = &s->schwarz.cover;
  DDChoosePrecision(dd, PETSC_FALSE);
  PetscCall(DDSchwarzFactor(&s->schwarz));
  DDEnlistSolver(dd, &s->schwarz.solver);
  if (s->aggregates) PetscFunctionReturn(DDLumpedCycleSetUp(&s->schwarz, DDSetCoarseCycle, &s->lumped, &dd->failed));
  PetscCall(DDEllipticReduce(&dd->problem, &s->elliptic));
  if (TakesResiduals(&s->elliptic)) PetscCall(DDMatrixKeepValues(&dd->problem.matrix, PETSC_FALSE));
  if (!s->x) PetscCall(MatCreateVecs(s->elliptic.reduced, &s->x, &s->b));
  PetscCall(DDInnerSetUp(dd, "dd_elliptic_", s->elliptic.reduced, PETSC_DECIDE, &s->cycle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Smooth(DD *dd, PetscBool transpose, Vec r, Vec x)
{
  State              *s    = dd->state;
  const DDSchwarzStep step = {
    .transpose = transpose, .weigh_input = transpose, .weigh_output = (PetscBool)!transpose, .damping = 1};

  return DDSchwarzAdd(&s->schwarz, &step, r, x);
}

/* Adds steps 0 to 2, or their transpose, to x = 0. Without whole residuals, the elliptic fields' columns are enough. */
static PetscErrorCode AddSteps(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  const DDMatrix   *m       = &dd->problem.matrix;
  State            *s       = dd->state;
  const DDElliptic *e       = &s->elliptic;
  const PetscBool   smooths = (PetscBool)(transpose || e->beside_transport);
  const Vec         r       = smooths && TakesResiduals(e) ? s->r : b;

  PetscFunctionBegin;
  if (smooths) PetscCall(Smooth(dd, transpose, b, x));
  if (r != b) PetscCall(DDMatrixResidual(m, transpose, b, x, r));
  PetscCall(DDEllipticRestrict(e, (PetscBool)!transpose, r, s->b));
  if (smooths && r == b) {
    PetscCall(MatMultTranspose(e->columns, x, s->x));
    PetscCall(VecAXPY(s->b, -1, s->x));
  }
  PetscCall(DDInnerSolve(dd, s->cycle, transpose, s->b, s->x));
  PetscCall(DDEllipticExtend(e, transpose, s->x, x));
  if (transpose && !e->beside_transport) PetscFunctionReturn(PETSC_SUCCESS);
  if (transpose || !e->columns) PetscCall(DDMatrixResidual(m, transpose, b, x, s->r));
  else {
    PetscCall(VecScale(s->x, -1));
    PetscCall(MatMultAdd(e->columns, s->x, r, s->r));
    PetscCall(DDMatrixClearFixed(m, s->r));
  }
  PetscCall(Smooth(dd, transpose, s->r, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  State *s = dd->state;

  PetscFunctionBegin;
  if (s->aggregates) PetscCall(DDLumpedCycleApply(&s->schwarz, &s->lumped, transpose, b, x, &dd->failed));
  else {
    PetscCall(VecZeroEntries(x));
    PetscCall(AddSteps(dd, transpose, b, x));
  }
  if (dd->failed) PetscCall(DDFail(dd, PC_SUBPC_ERROR, "an inner solver failed: -ksp_view shows them"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PreSolve(DD *dd, KSP ksp)
{
  KSPType type;

  PetscFunctionBegin;
  PetscCall(KSPGetType(ksp, &type));
  PetscCheck(dd->krylov != DD_KRYLOV_SYMMETRIC || dd->type->propose, dd->problem.matrix.comm, PETSC_ERR_ARG_INCOMP,
             "-ksp_type %s needs a symmetric preconditioner, and cpr is not: use -ksp_type gmres, or -pc_type dd",
             type);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  const State *s = dd->state;

  PetscFunctionBegin;
  PetscCall(s->aggregates ? DDLumpedCycleView(&s->lumped, viewer) : DDEllipticView(&s->elliptic, viewer));
  PetscCall(DDSchwarzViewIncomplete(&s->schwarz, viewer));
  if (!s->aggregates) PetscCall(DDInnerView(s->cycle, "solver of the elliptic fields", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  State *s = dd->state;

  PetscFunctionBegin;
  PetscCall(KSPDestroy(&s->cycle));
  PetscCall(DDEllipticDestroy(&s->elliptic));
  PetscCall(DDLumpedCycleDestroy(&s->lumped));
  PetscCall(DDSchwarzDestroy(&s->schwarz));
  PetscCall(VecDestroy(&s->b));
  PetscCall(VecDestroy(&s->x));
  PetscCall(VecDestroy(&s->r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCCPRSetFields - Names the elliptic fields of cpr

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
. n      - how many there are, or 0 to let the set-up find them
- fields - their numbers, from 0

  Options Database Key:
. -pc_cpr_fields <0,...> - the same

  Level: intermediate

  Note:
  The fields are those of a MatNest or a DMPlex, or else the components of a node.

.seealso: `PCCPRGetFields()`, `PCDDSetLocalFill()`
@*/
PetscErrorCode PCCPRSetFields(PC pc, PetscInt n, const PetscInt fields[])
{
  Options *o, chosen = {.count = n};

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscCheck(n >= 0 && n <= DD_LARGEST_NODE && (fields || n == 0), PetscObjectComm((PetscObject)pc),
             PETSC_ERR_ARG_OUTOFRANGE, "-pc_cpr_fields takes a list of 0 to %d fields: give fewer", DD_LARGEST_NODE);
  for (PetscInt k = 0; k < n; k++) {
    PetscCheck(fields[k] >= 0, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
               "-pc_cpr_fields has the field %" PetscInt_FMT ": count them from 0", fields[k]);
    chosen.fields[k] = fields[k];
  }
  PetscCall(DDGroupEdit(pc, &GROUP, &o));
  chosen.space = o->space;
  *o           = chosen;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCCPRGetFields - Gets the fields that were named as the elliptic ones of cpr

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ n      - how many there are, or 0 if the set-up is to find them
- fields - their numbers, which belong to the preconditioner

  Level: intermediate

.seealso: `PCCPRSetFields()`
@*/
PetscErrorCode PCCPRGetFields(PC pc, PetscInt *n, const PetscInt *fields[])
{
  Options *o;

  PetscFunctionBegin;
  PetscCall(DDGroupGet(pc, &GROUP, &o));
  if (n) *n = o->count;
  if (fields) *fields = o->fields;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCCPRSetCoarseSpace - Sets what cpr corrects before its Schwarz step

  Logically Collective

  Input Parameters:
+ pc    - the preconditioner
- space - `PC_CPR_COARSE_ELLIPTIC`, which is the default, or `PC_CPR_COARSE_AGGREGATES`

  Options Database Key:
. -pc_cpr_coarse_space <elliptic,aggregates> - the same

  Level: intermediate

  Note:
  The first is the elliptic fields. The second is the constants of all fields on aggregates of nodes, level after level,
  which suits flow and phase fields.

.seealso: `PCCPRGetCoarseSpace()`, `PCCPRSetFields()`
@*/
PetscErrorCode PCCPRSetCoarseSpace(PC pc, PCCPRCoarseSpace space)
{
  return DDSetChoice(pc, __func__, space, PC_CPR_COARSE_AGGREGATES, &GROUP, offsetof(Options, space));
}

/*@
  PCCPRGetCoarseSpace - Gets what cpr corrects before its Schwarz step

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. space - `PC_CPR_COARSE_ELLIPTIC` or `PC_CPR_COARSE_AGGREGATES`

  Level: intermediate

.seealso: `PCCPRSetCoarseSpace()`
@*/
PetscErrorCode PCCPRGetCoarseSpace(PC pc, PCCPRCoarseSpace *space)
{
  return DDGetSetting(pc, &GROUP, offsetof(Options, space), sizeof *space, space);
}

static PetscErrorCode ReadOptions(PC pc, void *options, DDOptionItems PetscOptionsObject)
{
  Options   typed = *(Options *)options;
  PetscInt  n     = DD_LARGEST_NODE;
  PetscBool set;

  PetscFunctionBegin;
  PetscCall(PetscOptionsIntArray("-pc_cpr_fields", "The elliptic fields; by default the set-up finds them",
                                 "PCCPRSetFields", typed.fields, &n, &set));
  PetscCheck(!set || n > 0, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_WRONG,
             "-pc_cpr_fields has no value: give numbers such as 0 or 0,2");
  if (set) PetscCall(PCCPRSetFields(pc, n, typed.fields));
  PetscCall(DDOptionsChoice("-pc_cpr_coarse_space", "What is corrected before the Schwarz step", "PCCPRSetCoarseSpace",
                            SPACES, &((Options *)options)->space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const DDFamily FAMILY = {0, SetUp, Apply, View, Reset};

const DDMethod DDMethodCPR = {
  .name         = PCCPR,
  .description  = "Constrained pressure residual",
  .citation     = DD_CITE_WALLIS,
  .family       = &FAMILY,
  .rescales     = PETSC_TRUE,
  .incomplete   = PETSC_TRUE,
  .size         = sizeof(State),
  .options      = &GROUP,
  .read_options = ReadOptions,
  .presolve     = PreSolve,
};

const DDMethod DDMethodCPRFilled = {
  .name       = PCCPR " -pc_dd_local_fill 1",
  .family     = &FAMILY,
  .incomplete = PETSC_TRUE,
  .fill       = 1,
  .size       = sizeof(State),
  .options    = &GROUP,
  .presolve   = PreSolve,
};

const DDMethod DDMethodCPRAggregates = {
  .name       = PCCPR " -pc_cpr_coarse_space aggregates",
  .family     = &FAMILY,
  .incomplete = PETSC_TRUE,
  .size       = sizeof(State),
  .options    = &(const DDOptionGroup){sizeof(Options), &(const Options){.space = PC_CPR_COARSE_AGGREGATES}},
  .presolve   = PreSolve,
};
