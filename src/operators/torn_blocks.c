/* The dense blocks of the classes, and deluxe scaling. */
#include "operators/torn_blocks.h"
#include "problem/rounding.h"
#include <petscblaslapack.h>

static PetscErrorCode LayOut(const DDTorn *t, DDTornBlocks *b)
{
  const DDLists *owned = &t->classes.owned.unknowns, *copies = &t->classes.entries;
  PetscInt64     size = 0;

  PetscFunctionBegin;
  for (PetscInt p = 0; p < copies->n; p++) size += PetscSqr((PetscInt64)DDListLength(copies, p));
  PetscCall(DDCheckAll(t->map->comm, size < PETSC_MAX_INT, PETSC_ERR_SUP,
                       "The faces are too large for the dense matrices of deluxe scaling and adaptive constraints: use "
                       "smaller subdomains, or more ranks"));
  PetscCall(DDMalloc1(owned->n + 1, &b->class_start));
  for (PetscInt c = 0; c < owned->n; c++) b->class_start[c + 1] = PetscSqr(DDListLength(owned, c));
  DDCountsToOffsets(owned->n, b->class_start);
  PetscCall(DDTornClassesJoin(&t->classes, b->class_start, &b->start, &b->sf));
  for (int kind = 0; kind < DD_BLOCK_KINDS; kind++) PetscCall(DDMalloc1(size, &b->values[kind]));
  PetscCall(DDMalloc1(size, &b->total));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K^+ of each lane, one matrix after another. */
static PetscErrorCode SolveForAll(DDTorn *t, PetscInt b, PetscScalar inverses[])
{
  const DDBatch *batch = &t->neumann.sub->batches.items[b];
  const size_t   n = (size_t)(batch->shape->n - batch->shape->interior), w = (size_t)batch->width;
  PetscScalar   *x;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(DD_BLOCK * n * w, &x));
  for (size_t first = 0; first < n; first += DD_BLOCK) {
    const size_t count = PetscMin(DD_BLOCK, n - first);

    PetscCall(PetscArrayzero(x, DD_BLOCK * n * w));
    for (size_t k = 0; k < count * w; k++) x[(k / w * (n + 1) + first) * w + k % w] = 1;
    PetscCall(DDNeumannSolveBlock(&t->neumann, b, x));
    for (size_t l = 0; l < (size_t)batch->lanes; l++)
      for (size_t k = 0; k < count * n; k++) inverses[(l * n + first) * n + k] = x[k * w + l];
  }
  PetscCall(DDFree(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* X += factor s^rows Z Z^T s^columns, where s is the scaling of the matrix's rows. */
static void AddKernel(const DDTorn *t, const DDTornPart *part, PetscReal factor, int rows, int columns, PetscScalar X[])
{
  const PetscReal *s     = t->neumann.sub->interface.scaling;
  const PetscInt  *outer = t->outer + part->first;

  for (PetscInt m = 0; m < part->nullity; m++)
    for (PetscInt j = 0; j < part->n; j++) {
      const PetscReal z = factor * DDTornKernel(part, m, j) * (s ? PetscPowRealInt(s[outer[j]], columns) : 1);

      for (PetscInt i = 0; i < part->n; i++)
        X[(size_t)j * (size_t)part->n + (size_t)i] +=
          z * DDTornKernel(part, m, i) * (s ? PetscPowRealInt(s[outer[i]], rows) : 1);
    }
}

static void KeepBlocks(const DDTorn *t, PetscInt s, const PetscScalar X[], const DDTornBlocks *b, DDBlockKind kind)
{
  const DDLists *copies = &t->classes.entries;
  const size_t   order  = (size_t)(t->start[s + 1] - t->start[s]);

  for (PetscInt p = t->classes.first[s]; p < t->classes.first[s + 1]; p++) {
    const PetscInt n = DDListLength(copies, p), *entries = copies->items + copies->start[p];

    for (PetscInt j = 0; j < n; j++)
      for (PetscInt i = 0; i < n; i++)
        b->values[kind][b->start[p] + j * n + i] =
          t->detached[entries[i]] || t->detached[entries[j]]
            ? 0
            : X[(size_t)(entries[j] - t->start[s]) * order + (size_t)(entries[i] - t->start[s])];
  }
}

/* B = A^-1 B for square matrices; A is lost. */
static PetscErrorCode Divide(PetscInt order, PetscScalar A[], PetscScalar B[], PetscBool *regular)
{
  PetscBLASInt n, info, *pivots;

  PetscFunctionBegin;
  PetscCall(PetscBLASIntCast(order, &n));
  PetscCall(PetscMalloc1(order, &pivots));
  PetscCallBLAS("LAPACKgetrf", LAPACKgetrf_(&n, &n, A, &n, pivots, &info));
  *regular = (PetscBool)(info == 0);
  if (*regular) PetscCallBLAS("LAPACKgetrs", LAPACKgetrs_("N", &n, &n, A, &n, pivots, B, &n, &info));
  PetscCall(PetscFree(pivots));
  PetscCall(PetscLogFlops(8.0 / 3 * PetscPowRealInt((PetscReal)order, 3)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From X = K^+, which is lost. The inverse of K^+ + c Z Z^T is K + Z Z^T / c. So this K is the one that the method
   solves with, be it blended, rounded or the user's. */
static PetscErrorCode FillSubdomain(DDTorn *t, const DDTornPart *part, PetscInt s, PetscScalar X[], PetscScalar Y[],
                                    const DDTornBlocks *b)
{
  const PetscScalar diagonal = t->neumann.sub->interface.diagonal[t->outer[part->first]];
  const size_t      n        = (size_t)part->n;
  PetscReal         softest  = diagonal == 0 ? 0 : 1 / PetscAbsScalar(diagonal);
  PetscBool         regular;

  PetscFunctionBegin;
  for (size_t e = 0; e < n * n && PetscRealPart(diagonal) < 0; e++) X[e] = -X[e];
  KeepBlocks(t, s, X, b, DD_BLOCK_COMPLIANCE);
  PetscCall(PetscArrayzero(Y, n * n));
  AddKernel(t, part, 1, 0, 0, Y);
  KeepBlocks(t, s, Y, b, DD_BLOCK_KERNEL);
  for (size_t i = 0; i < n; i++) softest = PetscMax(softest, PetscAbsScalar(X[i * n + i]));
  AddKernel(t, part, softest, 0, 1, X);
  PetscCall(PetscArrayzero(Y, n * n));
  for (size_t i = 0; i < n; i++) Y[i * n + i] = 1;
  PetscCall(Divide(part->n, X, Y, &regular));
  if (!regular) t->neumann.solver.failed = PETSC_TRUE;
  /* A kernel keeps a trace of the subdomain's least stiffness, so that the total is regular if nothing is held. */
  AddKernel(t, part, (DD_ZERO_PIVOT - 1) / softest, -1, 0, Y);
  KeepBlocks(t, s, Y, b, DD_BLOCK_STIFFNESS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTornBlocksSum(const DDTorn *t, const DDTornBlocks *b, const PetscScalar values[], PetscScalar *sums[])
{
  PetscFunctionBegin;
  PetscCall(DDCalloc1(b->class_start[t->classes.owned.unknowns.n] + 1, sums));
  PetscCall(PetscSFReduceBegin(b->sf, MPIU_SCALAR, values, *sums, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(b->sf, MPIU_SCALAR, values, *sums, MPIU_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTornBlocksCreate(DDTorn *t, DDTornBlocks *blocks)
{
  const DDBatches *batches = &t->neumann.sub->batches;
  DDBuffer         room    = {0};
  PetscScalar     *sums;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_WEIGHTS));
  PetscCall(LayOut(t, blocks));
  for (PetscInt b = 0; b < batches->count; b++) {
    const DDBatch *batch = &batches->items[b];
    const size_t   size = PetscSqr((size_t)(batch->shape->n - batch->shape->interior)), lanes = (size_t)batch->lanes;

    PetscCall(DDBufferReserve(&room, (lanes + 1) * size * sizeof(PetscScalar)));
    PetscCall(SolveForAll(t, b, room.data));
    for (size_t l = 0; l < lanes && size > 0; l++) {
      const DDTornPart part = DDTornPartOf(t, b, (PetscInt)l);
      PetscScalar     *all  = room.data;

      PetscCall(FillSubdomain(t, &part, batch->subdomain[l], all + l * size, all + lanes * size, blocks));
    }
  }
  PetscCall(DDBufferFree(&room));
  PetscCall(DDTornBlocksSum(t, blocks, blocks->values[DD_BLOCK_STIFFNESS], &sums));
  PetscCall(PetscSFBcastBegin(blocks->sf, MPIU_SCALAR, sums, blocks->total, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(blocks->sf, MPIU_SCALAR, sums, blocks->total, MPI_REPLACE));
  PetscCall(DDFree(sums));
  PetscCall(DDLogEnd(DD_EVENT_WEIGHTS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTornWeighByBlocks(const DDTornBlocks *b, DDTorn *t)
{
  const DDLists *copies = &t->classes.entries;
  DDBuffer       room   = {0};

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_WEIGHTS));
  PetscCall(DDFree(t->blocks));
  PetscCall(DDMalloc1(b->start[copies->n] + 1, &t->blocks));
  if (!t->block_start) PetscCall(DDMalloc1(copies->n + 1, &t->block_start));
  PetscCall(PetscArraycpy(t->block_start, b->start, copies->n));
  for (PetscInt p = 0; p < copies->n; p++) {
    const PetscInt n = DDListLength(copies, p), first = b->start[p];
    PetscScalar   *total, *own;
    PetscBool      regular;

    PetscCall(DDBufferReserve(&room, 2 * (size_t)(n * n) * sizeof(PetscScalar)));
    total = room.data;
    own   = total + n * n;
    for (PetscInt e = 0; e < n * n; e++) total[e] = PetscRealPart(b->total[first + e]);
    for (PetscInt e = 0; e < n * n; e++) own[e] = PetscRealPart(b->values[DD_BLOCK_STIFFNESS][first + e]);
    PetscCall(Divide(n, total, own, &regular));
    if (!regular) t->neumann.solver.failed = PETSC_TRUE;
    for (PetscInt e = 0; e < n * n; e++) t->blocks[first + e] = PetscRealPart(own[e]);
  }
  PetscCall(DDBufferFree(&room));
  PetscCall(DDLogEnd(DD_EVENT_WEIGHTS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTornBlocksDestroy(DDTornBlocks *b)
{
  PetscFunctionBegin;
  for (int kind = 0; kind < DD_BLOCK_KINDS; kind++) PetscCall(DDFree(b->values[kind]));
  PetscCall(DDFree(b->total));
  PetscCall(DDFree(b->start));
  PetscCall(DDFree(b->class_start));
  PetscCall(PetscSFDestroy(&b->sf));
  PetscFunctionReturn(PETSC_SUCCESS);
}
