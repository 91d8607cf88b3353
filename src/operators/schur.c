/* The Dirichlet solves of substructuring. */
#include "operators/schur.h"

static const PetscScalar UNSCALED[DD_MAX_WIDTH] = {1, 1, 1, 1, 1, 1, 1, 1};

/* After so many bytes of an array the processor foresees the rest. */
static const size_t PREFETCHED_BYTES = 1024;

PetscErrorCode DDSchurCreate(DDSubstructures *sub, DDSchur *schur)
{
  PetscFunctionBegin;
  schur->sub = sub;
  PetscCall(DDBatchesCreateFactors(&sub->batches, PETSC_FALSE, &schur->factors));
  PetscCall(DDCalloc1(sub->batches.count, &schur->pieces));
  PetscCall(DDBufferReserve(&schur->work, 2 * (size_t)sub->batches.most_unknowns * sizeof(PetscScalar)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

DDPiece DDPieceOfValues(const DDBatch *batch, const DDFactor *interior, DDValues *v)
{
  const DDShape *s = batch->shape;
  const PetscInt n = s->n - s->interior, w = batch->width;
  DDPiece        piece = {.interior = interior};

  for (PetscInt i = 0; i < n; i++)
    for (PetscInt k = (s->outer[i + 1] - 1) * w; k < s->outer[i + 1] * w; k++)
      v->upper[k] = v->lower[k] = v->lower[k] / 2;
  for (int side = 0; side < 2; side++) {
    const PetscScalar *values = side ? v->upper : v->lower;
    piece.coupling[side] =
      (DDLaneMatrix){n, s->coupling, s->col, PETSC_FALSE, values + s->coupling[0] * w, UNSCALED, s->row, s->interior};
    piece.outer[side] =
      (DDLaneMatrix){n, s->outer, s->col, PETSC_FALSE, values + s->outer[0] * w, UNSCALED, s->row, s->interior};
  }
  return piece;
}

/* Gives the matrix storage of its own, or that of previous if their entries are equal. Its values are overwritten. */
static PetscErrorCode Keep(DDSchur *schur, PetscInt width, const DDLaneMatrix *previous, DDLaneMatrix *A)
{
  const PetscBool single                = schur->solver.options.single;
  const PetscInt  count                 = (A->start[A->rows] - A->start[0]) * width;
  const size_t    bytes                 = (size_t)count * (single ? sizeof(DDSingle) : sizeof(PetscScalar));
  PetscScalar    *values                = (PetscScalar *)A->values, *scale;
  PetscReal       largest[DD_MAX_WIDTH] = {0}, inverse[DD_MAX_WIDTH];
  void           *memory;

  PetscFunctionBegin;
  if (single) {
    PetscCall(DDArenaArray(&schur->storage, width, &scale));
    for (PetscInt k = 0; k < count; k += width)
      for (PetscInt l = 0; l < width; l++) largest[l] = PetscMax(largest[l], PetscAbsScalar(values[k + l]));
    for (PetscInt l = 0; l < width; l++) {
      scale[l]   = largest[l];
      inverse[l] = largest[l] > 0 ? 1 / largest[l] : 0;
    }
    PetscCall(DDBufferReserve(&schur->solver.vector, bytes));
    A->values = schur->solver.vector.data;
    for (PetscInt k = 0; k < count; k += width)
      for (PetscInt l = 0; l < width; l++) ((DDSingle *)A->values)[k + l] = (DDSingle)(values[k + l] * inverse[l]);
    A->scale  = scale;
    A->single = PETSC_TRUE;
  }
  if (previous && !memcmp(previous->values, A->values, bytes)) memory = (void *)previous->values;
  else {
    PetscCall(DDArenaTake(&schur->storage, bytes, &memory));
    PetscCall(PetscMemcpy(memory, A->values, bytes));
  }
  A->values = memory;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepPiece(DDSchur *schur, PetscInt b, const DDPiece *fresh)
{
  const DDBatch  *batch = &schur->sub->batches.items[b];
  const PetscBool alike = (PetscBool)(b > 0 && batch[-1].shape == batch->shape && batch[-1].width == batch->width);
  DDPiece        *piece = &schur->pieces[b];

  PetscFunctionBegin;
  *piece          = *fresh;
  piece->interior = &schur->factors[b];
  for (int side = 0; side < (schur->solver.options.symmetric ? 1 : 2); side++) {
    PetscCall(Keep(schur, batch->width, alike ? &piece[-1].coupling[side] : NULL, &piece->coupling[side]));
    PetscCall(Keep(schur, batch->width, alike ? &piece[-1].outer[side] : NULL, &piece->outer[side]));
  }
  if (schur->solver.options.symmetric) {
    piece->coupling[1] = piece->coupling[0];
    piece->outer[1]    = piece->outer[0];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Frees the factors so far. */
static PetscErrorCode Forget(DDSolver *solver)
{
  solver->last        = NULL;
  solver->stored_last = NULL;
  return DDArenaFree(&solver->storage);
}

PetscErrorCode DDSchurFactor(DDSchur *schur, const DDPieceVisitor *visitor)
{
  const DDSubstructures *sub     = schur->sub;
  const DDSolverOptions  options = DDSolverOptionsOf(sub->problem, sub->request.arithmetic, "dd_dirichlet_");
  DDValues               values;

  PetscFunctionBegin;
  PetscCall(DDValuesCreate(&sub->batches, options.symmetric, &values));
  PetscCall(DDSolverBegin(&schur->solver, &options));
  PetscCall(DDArenaFree(&schur->storage));
  for (PetscInt b = 0; b < sub->batches.count; b++) {
    const DDBatch *batch = &sub->batches.items[b];
    DDFactor       exact;
    DDPiece        piece;

    PetscCall(DDLogBegin(DD_EVENT_LOCAL_FACTOR));
    DDBatchExtract(&sub->patch, batch, 0, batch->shape->entries, &values);
    PetscCall(DDSubstructuresSplit(sub, b, &values, NULL));
    PetscCall(DDSolverFactor(&schur->solver, &schur->factors[b], values.lower, values.upper));
    if (visitor) PetscCall(DDSolverBorrowExact(&schur->solver, &schur->factors[b], &exact));
    piece = DDPieceOfValues(batch, &exact, &values);
    PetscCall(DDLogEnd(DD_EVENT_LOCAL_FACTOR));
    if (visitor) PetscCall(visitor->visit(visitor->context, b, &piece));
    PetscCall(visitor && visitor->only ? Forget(&schur->solver) : KeepPiece(schur, b, &piece));
  }
  PetscCall(DDSolverEnd(&schur->solver));
  PetscCall(DDBufferFree(&values.memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(const DDBatch *batch, const DDLaneMatrix *A, PetscBool transpose, PetscReal sign,
                               PetscInt columns, const PetscScalar x[], PetscScalar y[])
{
  batch->kernel->multiply(A, transpose, sign, columns, x, y);
  return PetscLogFlops(2 * (double)(A->start[A->rows] - A->start[0]) * (double)(columns * batch->lanes));
}

/* Asks for the start of a batch's coupling, which comes from memory while other work is done. */
DD_INLINE void PrefetchCoupling(const DDBatch *batch, const DDLaneMatrix *A)
{
  const PetscInt first = batch->shape->dirichlet->pattern.entries;

  for (size_t k = 0; k < PREFETCHED_BYTES && batch->width == 1; k += DD_CACHE_LINE) {
    __builtin_prefetch((const char *)(A->row + first) + k, 0, 2);
    __builtin_prefetch((const char *)(A->col + first) + k, 0, 2);
    __builtin_prefetch((const char *)A->values + k, 0, 2);
  }
}

PetscErrorCode DDPieceApply(DDSchur *schur, PetscInt b, const DDPiece *piece, PetscBool transpose, PetscInt columns,
                            PetscScalar x[], PetscScalar y[])
{
  const DDBatch *batch = &schur->sub->batches.items[b];
  const PetscInt inner = batch->shape->interior * batch->width * columns,
                 all   = batch->shape->n * batch->width * columns;
  const int low = transpose ? 1 : 0, up = 1 - low;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(x, inner));
  PetscCall(PetscArrayzero(y + inner, all - inner));
  PetscCall(Multiply(batch, &piece->coupling[up], PETSC_TRUE, 1, columns, x + inner, x));
  PetscCall(DDSolverSolve(&schur->solver, piece->interior, transpose, columns, x));
  PetscCall(Multiply(batch, &piece->coupling[low], PETSC_FALSE, -1, columns, x, y + inner));
  PetscCall(Multiply(batch, &piece->outer[low], PETSC_FALSE, 1, columns, x, y + inner));
  PetscCall(Multiply(batch, &piece->outer[up], PETSC_TRUE, 1, columns, x + inner, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchurApply(DDSchur *schur, PetscBool transpose, Vec u, Vec result)
{
  const DDSubstructures *sub = schur->sub;
  PetscScalar           *x = schur->work.data, *y = x + sub->batches.most_unknowns;
  DDSpan                 in, out;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_SOLVE));
  PetscCall(VecZeroEntries(result));
  PetscCall(DDHaloReadStart(&sub->interface.halo, u, &in));
  PetscCall(DDHaloAddBegin(&sub->interface.halo, result, &out));
  for (PetscInt k = 0; k < sub->batches.count; k++) {
    PetscCall(DDWalkReach(&sub->batches.walk, k, &in, &out));
    const PetscInt b     = DDWalkPiece(&sub->batches.walk, k);
    const DDBatch *batch = &sub->batches.items[b];
    const PetscInt inner = batch->shape->interior * batch->width, n = batch->shape->n - batch->shape->interior;

    DDBatchGather(batch, n, sub->outer[b], NULL, &in, x + inner);
    PetscCall(DDPieceApply(schur, b, &schur->pieces[b], transpose, 1, x, y));
    DDBatchScatter(batch, n, sub->outer[b], NULL, y + inner, &out);
  }
  PetscCall(DDHaloReadEnd(u, &in));
  PetscCall(DDHaloAddEnd(&sub->interface.halo, result, &out));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchurCondense(DDSchur *schur, PetscBool transpose, Vec rhs, Vec g)
{
  const DDSubstructures *sub = schur->sub;
  PetscScalar           *x   = schur->work.data;
  DDSpan                 in, out;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_SOLVE));
  PetscCall(DDInterfaceRestrict(&sub->interface, rhs, g));
  PetscCall(DDHaloReadStart(&sub->patch.halo, rhs, &in));
  PetscCall(DDHaloAddBegin(&sub->interface.halo, g, &out));
  for (PetscInt k = 0; k < sub->batches.count; k++) {
    PetscCall(DDWalkReach(&sub->batches.walk, k, &in, &out));
    const PetscInt b     = DDWalkPiece(&sub->batches.walk, k);
    const DDBatch *batch = &sub->batches.items[b];
    const PetscInt inner = batch->shape->interior * batch->width, n = batch->shape->n - batch->shape->interior;

    if (n == 0) continue;
    PrefetchCoupling(batch, &schur->pieces[b].coupling[transpose ? 1 : 0]);
    DDBatchGather(batch, batch->shape->interior, batch->index, NULL, &in, x);
    PetscCall(DDSolverSolve(&schur->solver, &schur->factors[b], transpose, 1, x));
    PetscCall(PetscArrayzero(x + inner, n * batch->width));
    PetscCall(Multiply(batch, &schur->pieces[b].coupling[transpose ? 1 : 0], PETSC_FALSE, -1, 1, x, x + inner));
    DDBatchScatter(batch, n, sub->outer[b], NULL, x + inner, &out);
  }
  PetscCall(DDHaloReadEnd(rhs, &in));
  PetscCall(DDHaloAddEnd(&sub->interface.halo, g, &out));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchurExtend(DDSchur *schur, PetscBool transpose, Vec rhs, Vec u, Vec solution)
{
  const DDSubstructures *sub = schur->sub;
  PetscScalar           *x   = schur->work.data;
  DDSpan                 in, boundary, out;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_SOLVE));
  PetscCall(DDInterfaceExtend(&sub->interface, u, solution));
  PetscCall(DDHaloReadStart(&sub->patch.halo, rhs, &in));
  PetscCall(DDHaloReadStart(&sub->interface.halo, u, &boundary));
  PetscCall(DDHaloAddBegin(&sub->patch.halo, solution, &out));
  for (PetscInt k = 0; k < sub->batches.count; k++) {
    PetscCall(DDWalkReach(&sub->batches.walk, k, &boundary, NULL));
    PetscCall(DDWalkReach(&sub->batches.walk, k, &in, &out));
    const PetscInt b        = DDWalkPiece(&sub->batches.walk, k);
    const DDBatch *batch    = &sub->batches.items[b];
    const PetscInt interior = batch->shape->interior, inner = interior * batch->width;

    PrefetchCoupling(batch, &schur->pieces[b].coupling[transpose ? 0 : 1]);
    DDBatchGather(batch, interior, batch->index, NULL, &in, x);
    DDBatchGather(batch, batch->shape->n - interior, sub->outer[b], NULL, &boundary, x + inner);
    PetscCall(Multiply(batch, &schur->pieces[b].coupling[transpose ? 0 : 1], PETSC_TRUE, -1, 1, x + inner, x));
    PetscCall(DDSolverSolve(&schur->solver, &schur->factors[b], transpose, 1, x));
    DDBatchScatter(batch, interior, batch->index, NULL, x, &out);
  }
  PetscCall(DDHaloReadEnd(u, &boundary));
  PetscCall(DDHaloReadEnd(rhs, &in));
  PetscCall(DDHaloAddEnd(&sub->patch.halo, solution, &out));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDInterfaceRestrict(const DDInterface *interface, Vec x, Vec u)
{
  const PetscScalar *whole;
  PetscScalar       *part;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &whole));
  PetscCall(VecGetArrayWrite(u, &part));
  for (PetscInt i = 0; i < interface->halo.n; i++) part[i] = whole[interface->unknown[i]];
  PetscCall(VecRestoreArrayWrite(u, &part));
  PetscCall(VecRestoreArrayRead(x, &whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDInterfaceExtend(const DDInterface *interface, Vec u, Vec x)
{
  const PetscScalar *part;
  PetscScalar       *whole;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(x));
  PetscCall(VecGetArrayRead(u, &part));
  PetscCall(VecGetArray(x, &whole));
  for (PetscInt i = 0; i < interface->halo.n; i++) whole[interface->unknown[i]] = part[i];
  PetscCall(VecRestoreArray(x, &whole));
  PetscCall(VecRestoreArrayRead(u, &part));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchurDestroy(DDSchur *schur)
{
  PetscFunctionBegin;
  if (schur->sub) PetscCall(DDBatchesDestroyFactors(&schur->sub->batches, &schur->factors));
  PetscCall(DDSolverReset(&schur->solver));
  PetscCall(DDFree(schur->pieces));
  PetscCall(DDArenaFree(&schur->storage));
  PetscCall(DDBufferFree(&schur->work));
  schur->sub = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
