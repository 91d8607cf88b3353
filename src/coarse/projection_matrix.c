/* The coarse matrix Z^T S Z. The Schur complement is a sum of one S_i for each subdomain, and so this is a sum of small
   dense blocks Z_i^T S_i Z_i, where Z_i is the part of the basis on that subdomain's interface.

   1. List the basis vectors that do not vanish on each subdomain, which gives the pattern of the coarse matrix.
   2. Factor the interiors batch by batch. While a factor is in cache, apply S_i to Z_i: the result is the image of Z_i.
   3. Add Z_i^T times the image to the coarse matrix.
   4. Keep the images if that is cheaper than applying S to a coarse vector in each iteration. */
#include "coarse/block_sum.h"
#include "coarse/projection.h"

/* A subdomain whose pattern no other shares is solved without the lanes of a batch, and with an index for each entry.
   An entry of its factor is then worth so many entries of a dense image, in time and memory together. */
static const PetscReal UNBATCHED_COST = 3;

/* So many sums of a product stay in registers. */
#define SUMS (2 * DD_COLUMNS)

typedef struct {
  DDProjection *q;
  DDLists       rows;   /* of Z, for all local interface unknowns; columns in the local numbering of q->halo */
  PetscScalar  *values; /* of those rows */
  PetscInt     *slot;   /* by local coarse unknown: its place among the columns of the subdomain at hand */
  DDBlockSum    sum;
  DDBuffer      dense, sparse;
} Assembly;

/* Lists the coarse unknowns whose basis vectors do not vanish on each subdomain. */
static PetscErrorCode FindColumns(Assembly *a)
{
  const DDSubstructures *sub   = a->q->schur->sub;
  const DDLists         *sets  = &sub->patch.sets;
  DDList                 found = {0};
  PetscInt              *start, *seen;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(sets->n + 1, &start));
  PetscCall(DDCalloc1(a->q->halo.size, &seen));
  for (PetscInt s = 0; s < sets->n; s++) {
    for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++) {
      const PetscInt i = sets->items[k] < 0 ? -1 : sub->interface.of[sets->items[k]];
      for (PetscInt e = i < 0 ? 0 : a->rows.start[i]; i >= 0 && e < a->rows.start[i + 1]; e++) {
        if (seen[a->rows.items[e]] == s + 1) continue;
        seen[a->rows.items[e]] = s + 1;
        PetscCall(DDListAppend(&found, DDHaloGlobal(&a->q->halo, a->rows.items[e])));
      }
    }
    start[s + 1] = found.count;
    if (found.count > start[s]) PetscCall(PetscSortInt(found.count - start[s], found.items + start[s]));
  }
  for (PetscInt k = 0; k < found.count; k++) found.items[k] = DDHaloFind(&a->q->halo, found.items[k]);
  a->q->columns = (DDLists){sets->n, start, found.items};
  PetscCall(DDFree(seen));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt AssignSlots(Assembly *a, PetscInt s)
{
  const DDLists *columns = &a->q->columns;
  const PetscInt count   = columns->start[s + 1] - columns->start[s];

  for (PetscInt c = 0; c < count; c++) a->slot[columns->items[columns->start[s] + c]] = c;
  return count;
}

/* The columns of a sparse matrix in each lane. */
typedef struct {
  PetscInt    *start, *row;
  PetscScalar *values; /* interleaved */
} Columns;

static PetscErrorCode ReserveColumns(DDBuffer *buffer, PetscInt count, PetscInt entries, PetscInt width, Columns *c)
{
  const size_t items = (size_t)entries * (size_t)width;

  PetscFunctionBegin;
  PetscCall(DDBufferReserve(buffer, items * sizeof(PetscScalar) + (size_t)(entries + count + 1) * sizeof(PetscInt)));
  c->values = buffer->data;
  c->row    = (PetscInt *)(c->values + items);
  c->start  = c->row + entries;
  PetscCall(PetscArrayzero(c->start, count + 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The columns of the piece's matrix that belong to the interface: A_IG, and below it the part of A_GG. */
static PetscErrorCode ListPiece(const DDBatch *batch, const DDPiece *piece, DDBuffer *buffer, Columns *c)
{
  const DDShape     *s = batch->shape;
  const PetscInt     n = s->n - s->interior, w = batch->width;
  const PetscScalar *above[2] = {piece->coupling[1].values, piece->outer[1].values}, *below = piece->outer[0].values;

  PetscFunctionBegin;
  PetscCall(ReserveColumns(buffer, n, 2 * s->entries - s->coupling[0] - s->outer[0], w, c));
  for (PetscInt i = 0; i < n; i++)
    c->start[i + 1] = s->coupling[i + 1] - s->coupling[i] + s->outer[i + 1] - s->outer[i];
  for (PetscInt e = s->outer[0]; e < s->entries; e++) c->start[s->col[e] - s->interior + 1]++;
  DDCountsToOffsets(n, c->start);
  for (PetscInt part = 0; part < 3; part++) {
    const PetscInt    *column = part < 2 ? s->row : s->col, *row = part < 2 ? s->col : s->row;
    const PetscInt    *range  = part ? s->outer : s->coupling;
    const PetscScalar *values = part < 2 ? above[part] : below;

    for (PetscInt e = range[0], end = range[n]; e < end; e++, values += w) {
      const PetscInt at = c->start[column[e] - s->interior]++;

      c->row[at] = row[e];
      if (w == 1) c->values[at] = *values;
      else if (w == 4) memcpy(c->values + at * 4, values, 4 * sizeof *values); /* inlined */
      else memcpy(c->values + at * w, values, (size_t)w * sizeof *values);
    }
  }
  DDRewindOffsets(n, c->start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

DD_INLINE void ScatterRows(const Columns *A, PetscInt n, const char used[], const PetscScalar *restrict z,
                           PetscScalar *restrict y, PetscInt w)
{
  for (PetscInt i = 0; i < n; i++) {
    PetscScalar weights[DD_BLOCK * DD_MAX_WIDTH];

    if (!used[i]) continue;
    for (PetscInt k = 0; k < DD_BLOCK * w; k++) weights[k] = z[i * DD_BLOCK * w + k];
    for (PetscInt e = A->start[i], end = A->start[i + 1]; e < end; e++) {
      PetscScalar *row = y + A->row[e] * DD_BLOCK * w, entry[DD_MAX_WIDTH];

#if !defined(PETSC_USE_COMPLEX)
      if (w == 1) *(DDFourReals *)row += A->values[e] * *(DDFourReals *)weights;
      for (PetscInt c = 0; c < DD_BLOCK && w % 4 == 0; c++)
        for (PetscInt l = 0; l < w; l += 4)
          *(DDFourReals *)(row + c * w + l) +=
            *(DDFourReals *)(A->values + e * w + l) * *(DDFourReals *)(weights + c * w + l);
      if (w == 1 || w % 4 == 0) continue;
#endif
      for (PetscInt l = 0; l < w; l++) entry[l] = A->values[e * w + l];
      for (PetscInt c = 0; c < DD_BLOCK; c++)
        for (PetscInt l = 0; l < w; l++) row[c * w + l] += entry[l] * weights[c * w + l];
    }
  }
}

/* y += A z for a block z, of which only the marked rows count: most basis vectors touch a small part of a subdomain. */
DD_CLONED static void MultiplyMarked(const Columns *A, PetscInt n, PetscInt width, const char used[],
                                     const PetscScalar z[], PetscScalar y[])
{
  if (width == 1) ScatterRows(A, n, used, z, y, 1);
  else if (width == 4) ScatterRows(A, n, used, z, y, 4);
  else if (width == DD_MAX_WIDTH) ScatterRows(A, n, used, z, y, DD_MAX_WIDTH);
  else ScatterRows(A, n, used, z, y, width);
}

/* The test vectors of one subdomain, whose slots are assigned, over its interface. */
static PetscErrorCode ListTestVectors(Assembly *a, PetscInt b, PetscInt lane, PetscInt count, Columns *c)
{
  const DDSubstructures *sub   = a->q->schur->sub;
  const DDBatch         *batch = &sub->batches.items[b];
  const PetscInt         n = batch->shape->n - batch->shape->interior, w = batch->width, *outer = sub->outer[b] + lane;
  PetscInt               entries = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) entries += DDListLength(&a->rows, outer[i * w]);
  PetscCall(ReserveColumns(&a->sparse, count, entries, 1, c));
  for (PetscInt i = 0; i < n; i++)
    for (PetscInt e = a->rows.start[outer[i * w]], end = a->rows.start[outer[i * w] + 1]; e < end; e++)
      c->start[a->slot[a->rows.items[e]] + 1]++;
  DDCountsToOffsets(count, c->start);
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal scaling = sub->interface.scaling ? sub->interface.scaling[outer[i * w]] : 1;

    for (PetscInt e = a->rows.start[outer[i * w]], end = a->rows.start[outer[i * w] + 1]; e < end; e++) {
      const PetscInt at = c->start[a->slot[a->rows.items[e]]]++;

      c->row[at]    = i;
      c->values[at] = scaling * a->values[e];
    }
  }
  DDRewindOffsets(count, c->start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* block = Y^T image; if symmetric, at least on and below the diagonal. The stride is a multiple of SUMS. */
DD_CLONED static double MultiplyTests(const Columns *Y, PetscInt count, PetscBool symmetric,
                                      const PetscScalar *restrict image, PetscInt stride, PetscScalar *restrict block)
{
  double flops = 0;

  for (PetscInt r = 0; r < count; r++)
    for (PetscInt first = 0; first < (symmetric ? r + 1 : count); first += SUMS) {
      DDBlockRow sums[2];

      for (int h = 0; h < 2; h++) DDBlockClear(&sums[h]);
      for (PetscInt e = Y->start[r]; e < Y->start[r + 1]; e++) {
        const DDBlockRow *row = (const DDBlockRow *)(image + (size_t)Y->row[e] * (size_t)stride + first);
        for (int h = 0; h < 2; h++) DDBlockAdd(&sums[h], Y->values[e], &row[h]);
      }
      /* The next row overwrites any excess. */
      for (int h = 0; h < 2; h++) DDBlockScale((DDBlockRow *)(block + r * count + first) + h, 1, &sums[h]);
      flops += 2 * (double)PetscMin(SUMS, count - first) * (double)(Y->start[r + 1] - Y->start[r]);
    }
  return flops;
}

/* Adds Y_i^T times the image to the matrix, where row i of the image starts at image + i * stride. */
static PetscErrorCode AddBlock(Assembly *a, PetscInt b, PetscInt lane, const PetscScalar *restrict image,
                               PetscInt stride, PetscScalar *restrict block)
{
  const DDSubstructures *sub   = a->q->schur->sub;
  const DDBatch         *batch = &sub->batches.items[b];
  const PetscInt  s = batch->subdomain[lane], count = AssignSlots(a, s), n = batch->shape->n - batch->shape->interior;
  const PetscBool symmetric = sub->problem->matrix.symmetric;
  Columns         tests;

  PetscFunctionBegin;
  PetscCall(ListTestVectors(a, b, lane, count, &tests));
  PetscCall(PetscLogFlops(MultiplyTests(&tests, count, symmetric, image, stride, block)));
  for (PetscInt r = 0; r < count && symmetric; r++)
    for (PetscInt c = 0; c < r; c++) block[c * count + r] = block[r * count + c];
  DDBlockSumAdd(&a->sum, s, block);
  if (a->q->images)
    PetscCall(
      DDImageCreate(n, count, image, stride, a->q->schur->solver.options.single, &a->q->storage, &a->q->images[s]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Z_i for all lanes, as blocks of DD_BLOCK interleaved columns over the interface unknowns, and their rows in use. */
static void SpreadBasis(Assembly *a, PetscInt b, PetscScalar z[], char *restrict used)
{
  const DDSubstructures *sub   = a->q->schur->sub;
  const DDBatch         *batch = &sub->batches.items[b];
  const PetscInt         n = batch->shape->n - batch->shape->interior, w = batch->width;

  for (PetscInt l = 0; l < batch->lanes; l++) {
    AssignSlots(a, batch->subdomain[l]);
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt unknown = sub->outer[b][i * w + l], e = a->rows.start[unknown]; e < a->rows.start[unknown + 1];
           e++) {
        const size_t c = (size_t)a->slot[a->rows.items[e]], row = c / DD_BLOCK * n + i;

        z[(row * DD_BLOCK + c % DD_BLOCK) * w + l] = a->values[e];
        used[row]                                  = 1;
      }
  }
}

/* From a block of interleaved vectors to DD_BLOCK columns of the images, which come lane after lane and row by row. */
static void CopyBlock(const DDBatch *batch, PetscInt n, const PetscScalar *restrict y, PetscInt stride,
                      PetscScalar *restrict images)
{
  const PetscInt w = batch->width;

  for (PetscInt l = 0; l < batch->lanes; l++)
    for (PetscInt i = 0; i < n; i++, images += stride)
      for (PetscInt c = 0; c < DD_BLOCK; c++) images[c] = y[(i * DD_BLOCK + c) * w + l];
}

static PetscErrorCode VisitBatch(void *context, PetscInt b, const DDPiece *piece)
{
  Assembly      *a     = context;
  const DDBatch *batch = &a->q->schur->sub->batches.items[b];
  const DDShape *s     = batch->shape;
  const PetscInt n = s->n - s->interior, w = batch->width, kept = a->q->interiors ? s->interior : 0;
  const size_t   outer = (size_t)n * w * DD_BLOCK, inner = (size_t)s->interior * w * DD_BLOCK;
  PetscInt       count = 0;
  Columns        A;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  for (PetscInt l = 0; l < batch->lanes; l++)
    count = PetscMax(count, DDListLength(&a->q->columns, batch->subdomain[l]));
  const PetscInt blocks = (count + DD_BLOCK - 1) / DD_BLOCK, stride = (count + SUMS - 1) / SUMS * SUMS;
  const size_t   all = outer * (size_t)stride / DD_BLOCK,
               items = inner + outer + 2 * all + (size_t)stride * (size_t)(stride + kept * w);

  PetscCall(DDBufferReserve(&a->dense, items * sizeof(PetscScalar) + (size_t)blocks * (size_t)n));
  PetscScalar *x = a->dense.data, *z = x + inner + outer, *images = z + all,
              *interiors = images + all + (size_t)stride * (size_t)stride;
  char *used             = (char *)(x + items);

  PetscCall(PetscArrayzero(z, 2 * all));
  PetscCall(PetscArrayzero(used, blocks * n));
  SpreadBasis(a, b, z, used);
  PetscCall(ListPiece(batch, piece, &a->sparse, &A));
  for (PetscInt k = 0; k < blocks; k++) {
    PetscCall(PetscArrayzero(x, inner + outer));
    MultiplyMarked(&A, n, w, used + k * n, z + k * outer, x);
    PetscCall(DDSolverSolve(&a->q->schur->solver, piece->interior, PETSC_FALSE, DD_BLOCK, x));
    batch->kernel->multiply(&piece->coupling[0], PETSC_FALSE, -1, DD_BLOCK, x, x + inner);
    CopyBlock(batch, n, x + inner, stride, images + k * DD_BLOCK);
    CopyBlock(batch, kept, x, stride, interiors + k * DD_BLOCK);
  }
  PetscCall(PetscLogFlops(2 * (double)(s->outer[0] - s->coupling[0]) * (double)(count * batch->lanes)));
  for (PetscInt l = 0; l < batch->lanes; l++)
    PetscCall(AddBlock(a, b, l, images + (size_t)l * n * stride, stride, images + all));
  for (PetscInt l = 0; l < batch->lanes && a->q->interiors; l++)
    PetscCall(DDImageCreate(kept, DDListLength(&a->q->columns, batch->subdomain[l]),
                            interiors + (size_t)l * kept * stride, stride, a->q->schur->solver.options.single,
                            &a->q->storage, &a->q->interiors[batch->subdomain[l]]));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The images replace two products with S in each application. They pay if they are smaller than its factors. If the
   extensions of the basis into the interiors are smaller too, they may take the place of those factors, unless these
   are in lanes, where equal ones share their storage. */
static PetscErrorCode ReserveImages(DDProjection *q)
{
  const DDSubstructures *sub        = q->schur->sub;
  PetscReal              savings[2] = {0, 0};

  PetscFunctionBegin;
  for (const DDBatch *batch = sub->batches.items; batch < sub->batches.items + sub->batches.count; batch++) {
    const DDShape  *s      = batch->shape;
    const PetscReal stored = (PetscReal)s->dirichlet->stored, entries = (PetscReal)(s->entries - s->coupling[0]);

    for (PetscInt l = 0; l < batch->lanes; l++) {
      const PetscReal columns = (PetscReal)DDListLength(&q->columns, batch->subdomain[l]);

      savings[0] +=
        (batch->width > 1 ? stored : UNBATCHED_COST * (stored + entries)) - columns * (PetscReal)(s->n - s->interior);
      savings[1] += (batch->width > 1 ? 0 : stored + entries) - columns * (PetscReal)s->interior;
    }
  }
  PetscCall(DDReduceReals(q->halo.comm, MPIU_SUM, 2, savings));
  if (!sub->problem->matrix.symmetric || savings[0] <= 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCalloc1(q->columns.n + 1, &q->images));
  if (q->coarse_only && savings[1] > 0) PetscCall(DDCalloc1(q->columns.n + 1, &q->interiors));
  PetscCall(PetscInfo(sub->problem->parent, "Keeping S Z%s\n", q->interiors ? ", and the interior of the basis" : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fetches the rows of Z. Unless its pattern is as before, finds the subdomains' columns. */
static PetscErrorCode Prepare(Assembly *a)
{
  DDProjection    *q = a->q;
  PetscObjectId    id;
  PetscObjectState pattern;
  PetscLayout      map;
  DDCsr            csr;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(q->basis.Z, &csr));
  PetscCall(DDCsrFetch(&csr, &q->schur->sub->interface.halo, PETSC_TRUE, &a->rows, &a->values));
  PetscCall(PetscObjectGetId((PetscObject)q->basis.Z, &id));
  PetscCall(MatGetNonzeroState(q->basis.Z, &pattern));
  if (!q->A || id != q->basis_id || pattern != q->basis_pattern) {
    q->basis_id      = id;
    q->basis_pattern = pattern;
    PetscCall(MatDestroy(&q->A));
    PetscCall(DDListsDestroy(&q->columns));
    PetscCall(DDHaloDestroy(&q->halo));
    PetscCall(MatGetLayouts(q->basis.Z, NULL, &map));
    PetscCall(DDHaloCreate(map, a->rows.start[a->rows.n], a->rows.items, &q->halo));
  }
  for (PetscInt e = 0; e < a->rows.start[a->rows.n]; e++) a->rows.items[e] = DDHaloFind(&q->halo, a->rows.items[e]);
  PetscCall(DDCalloc1(q->halo.size, &a->slot));
  if (!q->A) PetscCall(FindColumns(a));
  PetscCall(DDBlockSumBegin(&q->halo, &q->columns, &a->sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProjectionAssemble(DDProjection *q, PetscBool keep_images)
{
  Assembly    a = {.q = q};
  PetscLayout map;
  PetscInt    block_size;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(Prepare(&a));
  PetscCall(DDFree(q->images));
  PetscCall(DDArenaFree(&q->storage));
  PetscCall(DDFree(q->interiors));
  if (keep_images) PetscCall(ReserveImages(q));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscCall(DDSchurFactor(q->schur, &(DDPieceVisitor){VisitBatch, &a, (PetscBool)(q->interiors != NULL)}));
  PetscCall(DDBufferFree(&a.dense));
  PetscCall(DDBufferFree(&a.sparse));
  PetscCall(DDFree(a.slot));
  PetscCall(DDFree(a.values));
  PetscCall(DDListsDestroy(&a.rows));
  PetscCall(MatGetLayouts(q->basis.Z, NULL, &map));
  PetscCall(MatGetBlockSizes(q->basis.Z, NULL, &block_size));
  PetscCall(DDBlockSumEnd(&a.sum, map, block_size, &q->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}
