/* Solves on the principal submatrices of overlapping subdomains. */
#include "operators/schwarz.h"

static const char ROLE[] = "dd_local_";

static PetscErrorCode ChooseStorage(DDSchwarz *s)
{
  const DDLists *sets = &s->cover.sets;
  PetscBool      sparse;

  PetscFunctionBegin;
  PetscCall(DDOptionsHaveRole(s->problem->parent, ROLE, &sparse));
  if (!s->cover.irregular || s->robin.on || s->incomplete.on) sparse = PETSC_TRUE;
  for (PetscInt t = 0; t < sets->n; t++)
    if (sets->start[t + 1] - sets->start[t] > DD_DENSE_LARGEST) sparse = PETSC_TRUE;
  PetscCall(DDAnyRank(s->problem->matrix.comm, &sparse));
  s->is_dense = (PetscBool)!sparse;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasBatches(const DDSchwarz *s)
{
  return (PetscBool)(!s->is_dense && !s->incomplete.on);
}

PetscErrorCode DDSchwarzCreate(DDProblem *problem, const DDArithmetic *arithmetic, PetscBool coloured, DDSchwarz *s)
{
  const DDLists *sets = &s->patch.sets;

  PetscFunctionBegin;
  PetscCheck(!s->robin.on || !s->incomplete.on, problem->matrix.comm, PETSC_ERR_ARG_INCOMP,
             "Robin transmission needs exact local factors: leave out -pc_dd_local_fill");
  s->problem    = problem;
  s->arithmetic = arithmetic;
  s->colours    = 1;
  PetscCall(DDLogBegin(DD_EVENT_PARTITION));
  PetscCall(ChooseStorage(s));
  if (coloured) {
    PetscCall(DDMalloc1(s->cover.sets.n, &s->colour));
    PetscCall(DDCoverColour(&problem->matrix, &s->cover, PETSC_TRUE, s->colour, &s->colours));
  }
  PetscCall(DDPatchCreate(&problem->matrix, &s->cover, s->robin.on, &s->patch));
  PetscCall(DDPatchLoadRows(&problem->matrix, &s->patch));
  if (HasBatches(s))
    PetscCall(DDBatchesCreate(problem, arithmetic, &s->cover, &s->patch, NULL, s->colour, &s->batches));
  if (s->is_dense) PetscCall(DDSchwarzCreateDense(s));
  for (PetscInt t = 0; t < sets->n && s->incomplete.on; t++)
    PetscCall(
      DDWalkAppend(&s->walk, t, DDHaloHasGhosts(&s->patch.halo, DDListLength(sets, t), sets->items + sets->start[t])));
  PetscCall(DDBufferReserve(&s->work, (size_t)s->batches.most_unknowns * sizeof(PetscScalar)));
  PetscCall(DDLogEnd(DD_EVENT_PARTITION));
  if (HasBatches(s)) PetscCall(DDBatchesCreateFactors(&s->batches, PETSC_FALSE, &s->factors));
  if (s->incomplete.on) PetscCall(DDSchwarzCreateIncomplete(s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveEachBatch(DDSchwarz *s, PetscScalar values[])
{
  PetscScalar *local = s->work.data;
  PetscInt    *entry;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(s->batches.most_unknowns, &entry));
  for (PetscInt b = 0; b < s->batches.count; b++) {
    const DDBatch *batch = &s->batches.items[b];
    const PetscInt n = batch->shape->n, w = batch->width;

    for (PetscInt l = 0; l < w; l++) DDBatchEntries(&s->batches, &s->patch, batch, l, entry + l * n);
    for (PetscInt k = 0; k < n * w; k++) local[k % n * w + k / n] = values[entry[k]];
    PetscCall(DDSolverSolve(&s->solver, &s->factors[b], PETSC_FALSE, 1, local));
    for (PetscInt k = 0; k < n * batch->lanes; k++) values[entry[k]] = local[k % n * w + k / n];
  }
  PetscCall(DDFree(entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzSolveEach(DDSchwarz *s, PetscScalar values[])
{
  PetscFunctionBegin;
  if (s->is_dense) DDSchwarzSolveDense(s, values);
  else if (s->incomplete.on) DDSchwarzSolveIncomplete(s, values);
  else PetscCall(SolveEachBatch(s, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each subdomain's displacement under a load of diag(A). It falls to the subdomain's boundary, and is level across
   whatever is stiff; so it cuts a local solution off with little energy. One unknown alone has 1. */
static PetscErrorCode WeighByStiffness(DDSchwarz *s, PetscBool squared, PetscReal *unity[])
{
  const PetscInt entries = s->patch.sets.start[s->patch.sets.n], *items = s->patch.sets.items;
  PetscScalar   *diagonal, *values;

  PetscFunctionBegin;
  PetscCall(DDPatchSpread(&s->patch, s->problem->matrix.diagonal, &diagonal));
  PetscCall(DDMalloc1(entries, &values));
  PetscCall(DDMalloc1(entries + 1, unity));
  for (PetscInt k = 0; k < entries; k++) values[k] = items[k] < 0 ? 0 : diagonal[items[k]];
  PetscCall(DDSchwarzSolveEach(s, values));
  for (PetscInt k = 0; k < entries; k++) {
    const PetscReal u = PetscRealPart(values[k]);
    (*unity)[k]       = u > 1 && !PetscIsInfReal(u) ? u : 1;
  }
  PetscCall(DDPatchNormalize(&s->patch, squared, *unity));
  PetscCall(DDFree(values));
  PetscCall(DDFree(diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Interleave(DDSchwarz *s, const PetscReal unity[])
{
  PetscReal *previous = NULL, *weights = s->work.data;
  PetscInt  *entry, previous_count     = 0;

  PetscFunctionBegin;
  PetscCall(DDFree(s->weights));
  PetscCall(DDArenaFree(&s->storage));
  PetscCall(DDMalloc1(s->batches.count, &s->weights));
  PetscCall(DDMalloc1(s->batches.most_unknowns, &entry));
  for (PetscInt b = 0; b < s->batches.count; b++) {
    const DDBatch *batch = &s->batches.items[b];
    const PetscInt count = batch->shape->n * batch->width;

    for (PetscInt l = 0; l < batch->width; l++) {
      DDBatchEntries(&s->batches, &s->patch, batch, l, entry);
      for (PetscInt i = 0; i < batch->shape->n; i++) weights[i * batch->width + l] = unity[entry[i]];
    }
    /* Away from the boundary of a grid all batches have the same weights, and share them. */
    if (!previous || count != previous_count || memcmp(previous, weights, (size_t)count * sizeof *weights)) {
      PetscCall(DDArenaArray(&s->storage, count, &previous));
      PetscCall(PetscArraycpy(previous, weights, count));
      previous_count = count;
    }
    s->weights[b] = previous;
  }
  PetscCall(DDFree(entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzWeigh(DDSchwarz *s, const DDWeighting *weighting)
{
  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_WEIGHTS));
  PetscCall(DDFree(s->unity));
  if (weighting->kind == DD_WEIGHTS_STIFFNESS) PetscCall(WeighByStiffness(s, weighting->squared, &s->unity));
  else PetscCall(DDCoverWeigh(s->problem, &s->cover, &s->patch, weighting, &s->unity));
  if (HasBatches(s)) {
    PetscCall(Interleave(s, s->unity));
    PetscCall(DDFree(s->unity));
  }
  PetscCall(DDLogEnd(DD_EVENT_WEIGHTS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorBatches(DDSchwarz *s)
{
  const DDSolverOptions options = DDSolverOptionsOf(s->problem, s->arithmetic, ROLE);
  DDValues              values;

  PetscFunctionBegin;
  if (s->robin.on) PetscCall(DDRobinBegin(s->problem, &s->cover, &s->patch, &s->batches, &s->robin));
  PetscCall(DDValuesCreate(&s->batches, options.symmetric, &values));
  PetscCall(DDSolverBegin(&s->solver, &options));
  for (PetscInt b = 0; b < s->batches.count; b++) {
    DDBatchExtract(&s->patch, &s->batches.items[b], 0, s->batches.items[b].shape->entries, &values);
    if (s->robin.on) PetscCall(DDRobinApply(&s->robin, &s->patch, &s->batches, &s->batches.items[b], &values));
    PetscCall(DDSolverFactor(&s->solver, &s->factors[b], values.lower, values.upper));
  }
  PetscCall(DDSolverEnd(&s->solver));
  PetscCall(DDRobinEnd(&s->robin));
  PetscCall(DDBufferFree(&values.memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzFactor(DDSchwarz *s)
{
  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_FACTOR));
  if (!s->patch.extra.start) PetscCall(DDPatchLoadRows(&s->problem->matrix, &s->patch));
  PetscCall(HasBatches(s) ? FactorBatches(s) : s->is_dense ? DDSchwarzFactorDense(s) : DDSchwarzFactorIncomplete(s));
  PetscCall(DDPatchDropRows(&s->patch));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_FACTOR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddBatches(DDSchwarz *s, const DDSchwarzStep *step, DDSpan *in, DDSpan *out)
{
  PetscScalar *local = s->work.data;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < s->batches.count; k++) {
    PetscCall(DDWalkReach(&s->batches.walk, k, in, out));
    const PetscInt b     = DDWalkPiece(&s->batches.walk, k);
    const DDBatch *batch = &s->batches.items[b];
    const PetscInt n     = batch->shape->n;

    if (batch->colour != step->colour) continue;
    DDBatchGather(batch, n, batch->index, step->weigh_input ? s->weights[b] : NULL, in, local);
    PetscCall(DDSolverSolve(&s->solver, &s->factors[b], step->transpose, 1, local));
    for (PetscInt i = 0; step->damping != 1 && i < n * batch->width; i++) local[i] *= step->damping;
    DDBatchScatter(batch, n, batch->index, step->weigh_output ? s->weights[b] : NULL, local, out);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzAdd(DDSchwarz *s, const DDSchwarzStep *step, Vec b, Vec x)
{
  DDSpan in, out;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_SOLVE));
  PetscCall(DDHaloReadStart(&s->patch.halo, b, &in));
  PetscCall(DDHaloAddBegin(&s->patch.halo, x, &out));
  if (s->is_dense) PetscCall(DDSchwarzAddDense(s, step, &in, &out));
  else if (s->incomplete.on) PetscCall(DDSchwarzAddIncomplete(s, step, &in, &out));
  else PetscCall(AddBatches(s, step, &in, &out));
  PetscCall(DDHaloReadEnd(b, &in));
  PetscCall(DDHaloAddEnd(&s->patch.halo, x, &out));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzDestroy(DDSchwarz *s)
{
  PetscFunctionBegin;
  PetscCall(DDBatchesDestroyFactors(&s->batches, &s->factors));
  PetscCall(DDSolverReset(&s->solver));
  PetscCall(DDBatchesDestroy(&s->batches));
  PetscCall(DDPatchDestroy(&s->patch));
  PetscCall(DDCoverDestroy(&s->cover));
  PetscCall(DDFree(s->weights));
  PetscCall(DDFree(s->unity));
  PetscCall(DDFree(s->colour));
  PetscCall(DDWalkDestroy(&s->walk));
  PetscCall(DDDenseDestroy(&s->dense));
  PetscCall(DDListsDestroy(&s->lanes));
  PetscCall(DDSchwarzDestroyIncomplete(s));
  PetscCall(DDArenaFree(&s->storage));
  PetscCall(DDBufferFree(&s->work));
  s->problem = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
