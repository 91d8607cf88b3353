/* The lumped levels, each made from the one above, and their cycle. */
#include "multilevel/lumped_cycle.h"
#include "problem/nodes.h"

/* Schwarz needs no coarse levels if it leaves less than this share of a constant error, added up over the fields. They
   would save fewer iterations than their set-up costs. So it is with a short time step, and with transport out of the
   domain. */
static const PetscReal SMALL_REST = 1.0 / 3;

static const DDSchwarzStep SMOOTH  = {.weigh_output = PETSC_TRUE, .damping = 1},
                           ADJOINT = {.transpose = PETSC_TRUE, .weigh_input = PETSC_TRUE, .damping = 1};

static PetscErrorCode DropSmoother(DDLumpedCycle *c)
{
  PetscFunctionBegin;
  if (c->below) PetscCall(DDLumpedCycleDestroy(c->below));
  PetscCall(PetscFree(c->below));
  PetscCall(DDSchwarzDestroy(&c->schwarz));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With half their diffusion, several fields need a level of fill to stay stable. Aggregates of single unknowns have too
   many neighbours for that. */
static PetscErrorCode CreateSmoother(const DDSchwarz *above, DDLumpedCycle *c)
{
  PetscFunctionBegin;
  PetscCall(DropSmoother(c));
  c->schwarz.incomplete = (DDIncompleteSet){.on = PETSC_TRUE, .fill = c->lumping.size > 1};
  PetscCall(DDCoverFromRanks(&c->problem, 1, &c->schwarz.cover));
  PetscCall(DDSchwarzCreate(&c->problem, above->arithmetic, PETSC_FALSE, &c->schwarz));
  PetscCall(DDSchwarzWeigh(&c->schwarz, &(DDWeighting){.kind = DD_WEIGHTS_CORE}));
  PetscCall(PetscNew(&c->below));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A level whose nodes do not come together, since they are alone or each on its own rank, gets none below it. */
static PetscErrorCode SetUp(DDSchwarz *above, PetscInt size, DDCoarseCycle *coarse_cycle, DDLumpedCycle *c,
                            PetscBool *failed)
{
  const DDProblem *fine = above->problem;
  DDMatrix        *m    = &c->problem.matrix;
  PetscBool        changed;

  PetscFunctionBegin;
  if (!c->lumping.coarse) PetscCall(DDLumpingCreate(fine, size, &c->lumping));
  if (c->lumping.total == 0 || c->lumping.total > fine->matrix.map->N / 2) PetscFunctionReturn(PETSC_SUCCESS);
  c->problem.parent    = fine->parent;
  c->problem.singular  = fine->singular;
  c->problem.dimension = fine->dimension;
  PetscCall(DDLumpingProject(&fine->matrix, &c->lumping));
  PetscCall(DDMatrixScan(c->lumping.matrix, DD_SCAN_DEFAULT, m, &changed));
  if (!c->r) {
    PetscCall(DDCreateVec(fine->matrix.map, &c->r));
    PetscCall(DDCreateVec(m->map, &c->b));
    PetscCall(DDCreateVec(m->map, &c->x));
    PetscCall(DDCreateVec(m->map, &c->entered));
  }
  if (m->map->N <= DD_SMALL_COARSE_PROBLEM) {
    PetscCall(DDCoarseSolverSetUp(&c->problem, &(DDArithmetic){.kernel = above->arithmetic->kernel}, m->A,
                                  &(DDCoarseHints){.unknowns = m->map->N, .cycle = coarse_cycle}, &c->solver));
    if (c->solver.failed) *failed = PETSC_TRUE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (changed) PetscCall(CreateSmoother(above, c));
  c->schwarz.incomplete.single = above->incomplete.single;
  PetscCall(DDSchwarzFactor(&c->schwarz));
  PetscCall(SetUp(&c->schwarz, size, coarse_cycle, c->below, failed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NeedsLevels(DDSchwarz *s, PetscInt size, PetscBool *needs)
{
  const DDMatrix *m    = &s->problem->matrix;
  PetscReal       rest = 0;
  PetscScalar    *values;
  Vec             r, x;

  PetscFunctionBegin;
  PetscCall(DDCreateVec(m->map, &r));
  PetscCall(DDCreateVec(m->map, &x));
  PetscCall(VecGetArrayWrite(r, &values));
  for (PetscInt i = 0; i < m->n; i++) values[i] = m->fixed[i] ? 0 : m->row_sum[i];
  PetscCall(VecRestoreArrayWrite(r, &values));
  PetscCall(DDSchwarzAdd(s, &SMOOTH, r, x));
  PetscCall(VecGetArray(x, &values));
  for (PetscInt i = 0; i < m->n; i++)
    if (!m->fixed[i]) rest += PetscAbsScalar(1 - values[i]);
  PetscCall(VecRestoreArray(x, &values));
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 1, &rest));
  *needs = (PetscBool)((PetscReal)size * rest > SMALL_REST * (PetscReal)m->free_total);
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLumpedCycleSetUp(DDSchwarz *above, DDCoarseCycle *coarse_cycle, DDLumpedCycle *c, PetscBool *failed)
{
  PetscBool needed = (PetscBool)(c->lumping.coarse != NULL);

  PetscFunctionBegin;
  if (c->lumping.size == 0) PetscCall(DDLumpingNodeSize(above->problem, &c->lumping.size));
  if (!needed) PetscCall(NeedsLevels(above, c->lumping.size, &needed));
  if (needed) PetscCall(SetUp(above, c->lumping.size, coarse_cycle, c, failed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = V b on the coarse vectors. */
static PetscErrorCode SolveCoarse(DDLumpedCycle *c, PetscBool transpose, PetscBool *failed)
{
  PetscFunctionBegin;
  if (!c->below) {
    PetscCall(DDCoarseSolve(&c->solver, transpose, c->b, c->x));
    if (c->solver.failed) *failed = PETSC_TRUE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DDMatrixEnter(&c->problem.matrix, transpose, c->b, c->entered));
  PetscCall(DDLumpedCycleApply(&c->schwarz, c->below, transpose, c->entered, c->x, failed));
  PetscCall(DDMatrixLeave(&c->problem.matrix, transpose, c->b, c->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLumpedCycleApply(DDSchwarz *above, DDLumpedCycle *c, PetscBool transpose, Vec b, Vec x,
                                  PetscBool *failed)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(x));
  if (transpose || !c->r) PetscCall(DDSchwarzAdd(above, transpose ? &ADJOINT : &SMOOTH, b, x));
  if (!c->r) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDLumpingRestrict(&c->lumping, b, c->b));
  if (transpose) {
    PetscCall(MatMultTranspose(c->lumping.columns, x, c->x));
    PetscCall(VecAXPY(c->b, -1, c->x));
  }
  PetscCall(SolveCoarse(c, transpose, failed));
  PetscCall(DDLumpingExtend(&c->lumping, c->x, x));
  if (transpose) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecScale(c->x, -1));
  PetscCall(MatMultAdd(c->lumping.columns, c->x, b, c->r));
  PetscCall(DDSchwarzAdd(above, &SMOOTH, c->r, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLumpedCycleView(const DDLumpedCycle *c, PetscViewer viewer)
{
  char list[256] = "", number[24];

  PetscFunctionBegin;
  for (const DDLumpedCycle *level = c; level && level->r; level = level->below) {
    PetscCall(PetscSNPrintf(number, sizeof number, "%s%" PetscInt_FMT, list[0] ? ", " : "", level->lumping.total));
    PetscCall(PetscStrlcat(list, number, sizeof list));
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "fields: %" PetscInt_FMT "; unknowns on the levels of aggregates: %s\n",
                                   c->lumping.size, list[0] ? list : "none"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLumpedCycleDestroy(DDLumpedCycle *c)
{
  PetscFunctionBegin;
  PetscCall(DropSmoother(c));
  PetscCall(DDCoarseSolverDestroy(&c->solver));
  PetscCall(DDProblemReset(&c->problem));
  PetscCall(DDLumpingDestroy(&c->lumping));
  PetscCall(VecDestroy(&c->r));
  PetscCall(VecDestroy(&c->b));
  PetscCall(VecDestroy(&c->x));
  PetscCall(VecDestroy(&c->entered));
  PetscFunctionReturn(PETSC_SUCCESS);
}
