/* The coarse matrix Z^T S Z. The Schur complement is a sum of one S_i for each subdomain, and so this is a sum of small
   dense blocks Z_i^T S_i Z_i, where Z_i is the part of the basis on that subdomain's interface.

   1. List the basis vectors that do not vanish on each subdomain, which gives the pattern of the coarse matrix.
   2. Factor the interiors batch by batch. While a factor is in cache, apply S_i to Z_i: the result is the image of Z_i.
   3. Add Z_i^T times the image to the coarse matrix.
   4. Keep the images if that is cheaper than applying S to a coarse vector in each iteration. */
#include "coarse/projection.h"

/* A subdomain whose pattern no other shares is solved without the lanes of a batch, and with an index for each entry.
   An entry of its factor then takes as long as so many entries of a dense image. */
static const PetscReal UNBATCHED_COST = 4;

typedef struct {
  DDProjection *q;
  DDLists       rows;   /* of Z, for all local interface unknowns; columns in the local numbering of q->halo */
  PetscScalar  *values; /* of those rows */
  PetscInt     *slot;   /* by local coarse unknown: its place among the columns of the subdomain at hand */
  PetscInt     *global; /* room for the columns of a subdomain */
  DDBuffer      dense;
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

/* The columns of row i that this rank's blocks and the diagonal fill, globally numbered. Returns their number. */
static PetscInt ListRow(const Assembly *a, const DDLists *blocks, PetscInt i, PetscInt stamp, PetscInt seen[])
{
  const DDLists *columns = &a->q->columns;
  PetscInt       count   = 0;

  a->global[count++] = DDHaloGlobal(&a->q->halo, i);
  seen[i]            = stamp;
  for (PetscInt m = blocks->start[i]; m < blocks->start[i + 1]; m++)
    for (PetscInt k = columns->start[blocks->items[m]]; k < columns->start[blocks->items[m] + 1]; k++) {
      if (seen[columns->items[k]] != stamp) a->global[count++] = DDHaloGlobal(&a->q->halo, columns->items[k]);
      seen[columns->items[k]] = stamp;
    }
  return count;
}

/* The owned rows get their pattern in ascending order first, so that adding the blocks moves no entries. */
static PetscErrorCode CreateMatrix(Assembly *a)
{
  const DDHalo *halo = &a->q->halo;
  PetscInt     *near, *far, *seen, block_size, total;
  PetscScalar  *zeros;
  DDLists       blocks;

  PetscFunctionBegin;
  PetscCall(MatGetBlockSizes(a->q->basis.Z, NULL, &block_size));
  PetscCall(MatGetSize(a->q->basis.Z, NULL, &total));
  PetscCall(DDListsTranspose(&a->q->columns, halo->size, &blocks));
  PetscCall(PetscCalloc4(halo->size + 1, &near, halo->size + 1, &far, halo->size, &seen, halo->size, &zeros));
  for (PetscInt i = 0; i < halo->size; i++)
    for (PetscInt k = ListRow(a, &blocks, i, i + 1, seen) - 1; k >= 0; k--) {
      const PetscBool mine = (PetscBool)(a->global[k] >= halo->first && a->global[k] < halo->first + halo->n);
      near[i] += i < halo->n ? mine : !mine;
      far[i] += i >= halo->n || !mine;
    }
  PetscCall(DDHaloCombine(halo, MPIU_INT, MPI_SUM, near));
  PetscCall(DDHaloCombine(halo, MPIU_INT, MPI_SUM, far));
  for (PetscInt i = 0; i < halo->n; i++) {
    near[i] = PetscMin(near[i], halo->n);
    far[i]  = PetscMin(far[i], total - halo->n);
  }
  PetscCall(DDCreateAIJ(halo->comm, halo->n, halo->n, block_size, block_size, near, far, &a->q->A));
  for (PetscInt i = 0; i < halo->n; i++) {
    const PetscInt row = halo->first + i, count = ListRow(a, &blocks, i, -i - 1, seen);
    PetscCall(PetscSortInt(count, a->global));
    PetscCall(MatSetValues(a->q->A, 1, &row, count, a->global, zeros, ADD_VALUES));
  }
  PetscCall(PetscFree4(near, far, seen, zeros));
  PetscCall(DDListsDestroy(&blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt AssignSlots(Assembly *a, PetscInt s)
{
  const DDLists *columns = &a->q->columns;
  const PetscInt count   = columns->start[s + 1] - columns->start[s];

  for (PetscInt c = 0; c < count; c++) {
    a->slot[columns->items[columns->start[s] + c]] = c;
    a->global[c]                                   = DDHaloGlobal(&a->q->halo, columns->items[columns->start[s] + c]);
  }
  return count;
}

/* block += z^T row, for the sparse row z of the test vectors; if symmetric, on and below the diagonal. */
DD_CLONED static double AddRow(const Assembly *a, PetscInt unknown, PetscInt count, PetscBool symmetric,
                               const PetscScalar *restrict row, PetscScalar *restrict block)
{
  const PetscReal *scaling = a->q->schur->sub->interface.scaling;
  double           flops   = 0;

  for (PetscInt e = a->rows.start[unknown]; e < a->rows.start[unknown + 1]; e++) {
    const PetscScalar z = a->values[e] * (scaling ? scaling[unknown] : 1);
    const PetscInt    r = a->slot[a->rows.items[e]], end = symmetric ? r + 1 : count;
    for (PetscInt c = 0; c < end; c++) block[r * count + c] += z * row[c];
    flops += 2 * (double)end;
  }
  return flops;
}

/* Adds Z_i^T Y to the matrix, where row i of Y starts at image + i * stride. */
static PetscErrorCode AddBlock(Assembly *a, PetscInt b, PetscInt lane, const PetscScalar *restrict image,
                               PetscInt stride, PetscScalar *restrict block)
{
  const DDSubstructures *sub   = a->q->schur->sub;
  const DDBatch         *batch = &sub->batches.items[b];
  const PetscInt  s = batch->subdomain[lane], count = AssignSlots(a, s), n = batch->shape->n - batch->shape->interior;
  const PetscBool symmetric = sub->problem->matrix.symmetric;
  double          flops     = 0;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(block, count * count));
  for (PetscInt i = 0; i < n; i++)
    flops += AddRow(a, sub->outer[b][i * batch->width + lane], count, symmetric, image + i * stride, block);
  for (PetscInt r = 0; r < count && symmetric; r++)
    for (PetscInt c = 0; c < r; c++) block[c * count + r] = block[r * count + c];
  PetscCall(MatSetValues(a->q->A, count, a->global, count, a->global, block, ADD_VALUES));
  if (a->q->images) {
    PetscCall(DDArenaArray(&a->q->storage, n * count, &a->q->images[s]));
    for (PetscInt i = 0; i < n; i++) PetscCall(PetscArraycpy(a->q->images[s] + i * count, image + i * stride, count));
  }
  PetscCall(PetscLogFlops(flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Z_i for all lanes, as blocks of DD_BLOCK interleaved columns over the interface unknowns. */
static void SpreadBasis(Assembly *a, PetscInt b, PetscScalar z[])
{
  const DDSubstructures *sub   = a->q->schur->sub;
  const DDBatch         *batch = &sub->batches.items[b];
  const PetscInt         n = batch->shape->n - batch->shape->interior, w = batch->width;

  for (PetscInt l = 0; l < batch->lanes; l++) {
    AssignSlots(a, batch->subdomain[l]);
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt unknown = sub->outer[b][i * w + l], e = a->rows.start[unknown]; e < a->rows.start[unknown + 1];
           e++) {
        const PetscInt c                                                      = a->slot[a->rows.items[e]];
        z[((size_t)(c / DD_BLOCK * n + i) * DD_BLOCK + c % DD_BLOCK) * w + l] = a->values[e];
      }
  }
}

static PetscErrorCode VisitBatch(void *context, PetscInt b, const DDPiece *piece)
{
  Assembly      *a     = context;
  const DDBatch *batch = &a->q->schur->sub->batches.items[b];
  const PetscInt n = batch->shape->n - batch->shape->interior, w = batch->width, *start = a->q->columns.start;
  const size_t   outer = (size_t)n * w * DD_BLOCK, inner = (size_t)batch->shape->interior * w * DD_BLOCK;
  PetscInt       blocks = 0, stride;
  PetscScalar   *x, *y, *z, *images;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  for (PetscInt l = 0; l < batch->lanes; l++)
    blocks = PetscMax(blocks, (start[batch->subdomain[l] + 1] - start[batch->subdomain[l]] + DD_BLOCK - 1) / DD_BLOCK);
  stride = blocks * DD_BLOCK;
  PetscCall(DDBufferReserve(&a->dense, (2 * (inner + outer) + 2 * blocks * outer + (size_t)stride * stride) *
                                         sizeof(PetscScalar)));
  x      = a->dense.data;
  y      = x + inner + outer;
  z      = y + inner + outer;
  images = z + blocks * outer; /* lane after lane, row by row */
  PetscCall(PetscArrayzero(z, blocks * outer));
  SpreadBasis(a, b, z);
  for (PetscInt k = 0; k < blocks; k++) {
    PetscCall(PetscArraycpy(x + inner, z + k * outer, outer));
    PetscCall(DDPieceApply(a->q->schur, b, piece, PETSC_FALSE, DD_BLOCK, x, y));
    for (PetscInt l = 0; l < batch->lanes; l++)
      for (PetscInt i = 0; i < n; i++)
        for (PetscInt c = 0; c < DD_BLOCK; c++)
          images[(size_t)(l * n + i) * stride + k * DD_BLOCK + c] = y[inner + (size_t)((i * DD_BLOCK + c) * w + l)];
  }
  for (PetscInt l = 0; l < batch->lanes; l++)
    PetscCall(AddBlock(a, b, l, images + (size_t)l * n * stride, stride, images + blocks * outer));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The images replace two products with S in each application. They pay if they are smaller than its factors. */
static PetscErrorCode ImagesPay(const DDProjection *q, PetscBool *pay)
{
  const DDSubstructures *sub      = q->schur->sub;
  PetscReal              sizes[2] = {0, 0};

  PetscFunctionBegin;
  for (PetscInt b = 0; b < sub->batches.count; b++) {
    const DDBatch *batch  = &sub->batches.items[b];
    const size_t   stored = batch->shape->dirichlet->stored,
                 entries  = (size_t)(batch->shape->entries - batch->shape->coupling[0]);
    for (PetscInt l = 0; l < batch->lanes; l++) {
      sizes[0] += (PetscReal)(batch->shape->n - batch->shape->interior) *
                  (PetscReal)(q->columns.start[batch->subdomain[l] + 1] - q->columns.start[batch->subdomain[l]]);
      sizes[1] += batch->width > 1 ? (PetscReal)stored : UNBATCHED_COST * (PetscReal)(stored + entries);
    }
  }
  PetscCall(DDReduceReals(q->halo.comm, MPIU_SUM, 2, sizes));
  *pay = (PetscBool)(sub->problem->matrix.symmetric && sizes[0] < sizes[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fetches the rows of Z. Unless its pattern is as before, finds the subdomains' columns and lays out the matrix. */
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
  PetscCall(PetscCalloc2(q->halo.size, &a->slot, q->halo.size, &a->global));
  if (q->A) PetscCall(MatZeroEntries(q->A));
  else {
    PetscCall(FindColumns(a));
    PetscCall(CreateMatrix(a));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProjectionAssemble(DDProjection *q, PetscBool keep_images)
{
  Assembly a = {.q = q};

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(Prepare(&a));
  PetscCall(DDFree(q->images));
  PetscCall(DDArenaFree(&q->storage));
  if (keep_images) PetscCall(ImagesPay(q, &keep_images));
  if (keep_images) PetscCall(DDCalloc1(q->columns.n, &q->images));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscCall(DDSchurFactor(q->schur, &(DDPieceVisitor){VisitBatch, &a}));
  PetscCall(MatAssemblyBegin(q->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(q->A, MAT_FINAL_ASSEMBLY));
  PetscCall(DDBufferFree(&a.dense));
  PetscCall(PetscFree2(a.slot, a.global));
  PetscCall(DDFree(a.values));
  PetscCall(DDListsDestroy(&a.rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
