/* Writing dense records. */
#include "local/complex_avx2.h"

/* Records are packed into pieces of about this many bytes. */
static const size_t PIECE = (size_t)256 << 10;

/* Scalars of a side of the largest matrix, and a few more that a row may spill into and that keep it aligned. */
static const size_t SIDE = (size_t)DD_DENSE_LARGEST * DD_DENSE_LARGEST + 8;

static const DDDenseKernel *KernelFor(const DDKernel *lanes PETSC_UNUSED)
{
#if defined(DD_HAVE_X86_KERNELS)
  if (lanes->narrow == &DDKernelAVX2Narrow) return &DDDenseAVX2;
#elif defined(DD_HAVE_COMPLEX_X86_KERNELS)
  if (lanes->narrow == &DDKernelComplexAVX2Narrow) return &DDDenseComplexAVX2;
#endif
  return &DDDenseReference;
}

PetscErrorCode DDDenseBegin(const DDArithmetic *arithmetic, PetscBool symmetric, PetscInt count, PetscInt tile,
                            DDDenseSet *set, DDDenseWriter *w)
{
  PetscFunctionBegin;
  PetscCall(DDDenseDestroy(set));
  *set = (DDDenseSet){
    .kernel = KernelFor(arithmetic->kernel), .tile = tile, .single = arithmetic->single, .symmetric = symmetric};
  *w = (DDDenseWriter){.arithmetic = arithmetic, .set = set, .total = count};
  PetscCall(DDMalloc1(count, &set->records));
  PetscCall(DDCalloc1(3 * SIDE, &w->scratch));
  w->matrix.sides[0] = w->scratch;
  w->spare           = w->scratch + 2 * SIDE;
  w->matrix.sides[1] = w->matrix.sides[0] + (symmetric ? 0 : SIDE);
  w->next            = (char *)w->matrix.sides[0]; /* any address will do for measuring the first record */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Clear(DDDenseWriter *w, PetscInt n, PetscInt depth, PetscInt entries)
{
  w->matrix.n     = n;
  w->matrix.depth = depth;
  for (int side = 0; side < (w->set->symmetric ? 1 : 2); side++) {
    memset(w->matrix.sides[side], 0, (size_t)entries * sizeof(PetscScalar));
    w->couplings[side].count = 0;
    memset(w->couplings[side].length, 0, (size_t)DDDensePadded(n) * sizeof(int32_t));
  }
}

void DDDenseClear(DDDenseWriter *w, PetscInt n)
{
  Clear(w, n, 0, PetscSqr(DDDensePadded(n)));
}

/* The padding gets a diagonal of 1, and is coupled to nothing. */
void DDDenseClearBundle(DDDenseWriter *w, PetscInt lanes, const PetscInt start[])
{
  DDDenseMatrix *a     = &w->matrix;
  PetscInt       depth = 0;

  for (PetscInt l = 0; l < lanes; l++) {
    depth = PetscMax(depth, start[l + 1] - start[l]);
    for (PetscInt k = 0; k < start[l + 1] - start[l]; k++)
      a->slot[start[l] - start[0] + k] = (uint8_t)(DD_QUAD * k + l);
  }
  Clear(w, start[lanes] - start[0], depth, DDBundleEntry(depth, depth, 0));
  for (PetscInt k = 0; k < depth; k++)
    for (int l = 0; l < DD_QUAD; l++) a->sides[0][DDBundleEntry(depth, k, k) + l] = 1;
}

PetscErrorCode DDDenseReserve(PetscInt count, PetscInt tile, DDDenseCouplings *c)
{
  PetscFunctionBegin;
  if (count + DD_QUAD <= c->room) PetscFunctionReturn(PETSC_SUCCESS);
  c->room = 2 * count + DD_QUAD;
  PetscCall(PetscFree3(c->values, c->col, c->row));
  PetscCall(PetscMalloc3(c->room * tile * tile, &c->values, c->room, &c->col, c->room, &c->row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By counting, for each row, the longer ones. */
DD_CLONED static void OrderRows(PetscInt n, const int32_t first[], const int32_t second[], int32_t order[])
{
  int32_t keys[DD_RECORD_ROWS + 8];

  for (int32_t k = 0; k < n; k++) keys[k] = PetscMin(first[k] + second[k], 1 << 20) * DD_RECORD_ROWS - k;
  for (int u = 0; u < 8; u++) keys[n + u] = INT32_MIN;
  for (int32_t k = 0; k < n; k += 8) {
    int32_t before[8] = {0};

    for (PetscInt j = 0; j < n; j++)
#pragma GCC unroll 1
      for (int u = 0; u < 8; u++) before[u] += keys[j] > keys[k + u];
    for (int u = 0; u < 8; u++) order[before[u]] = k + u;
  }
}

/* Each side moves to the spare room, and leaves its own as such. */
static void PermuteMatrix(DDDenseWriter *w, int sides, const int32_t order[])
{
  DDDenseMatrix *a = &w->matrix;
  const PetscInt n = a->n, stride = DDDensePadded(n);
  int32_t        from[DD_RECORD_ROWS];

  for (PetscInt k = 0; k < stride; k++) from[k] = k < n ? order[k] : (int32_t)k;
  for (int side = 0; side < sides; side++) {
    PetscScalar *old = a->sides[side];

    a->sides[side] = w->spare;
    w->spare       = old;
    for (PetscInt k = 0; k < stride; k++) {
      const PetscScalar *row   = old + from[k] * stride;
      PetscScalar *restrict to = a->sides[side] + k * stride;

      for (PetscInt j = 0; j <= k; j += DD_QUAD)
        for (int u = 0; u < DD_QUAD; u++) to[j + u] = row[from[j + u]];
    }
  }
  a->sides[1] = a->sides[sides - 1];
}

void DDDenseSort(DDDenseWriter *w, int32_t order[])
{
  DDDenseMatrix *a     = &w->matrix;
  const int      sides = w->set->symmetric ? 1 : 2;
  uint8_t        slot[DD_RECORD_ROWS];

  OrderRows(a->n, w->couplings[0].length, w->couplings[sides - 1].length, order);
  for (DDDenseCouplings *c = w->couplings; c < w->couplings + sides; c++) {
    int32_t first[DD_RECORD_ROWS], length[DD_RECORD_ROWS];

    for (PetscInt k = 0; k < a->n; k++) first[k] = c->first[k], length[k] = c->length[k];
    for (PetscInt k = 0; k < a->n; k++) c->first[k] = first[order[k]], c->length[k] = length[order[k]];
  }
  memcpy(slot, a->slot, sizeof slot);
  if (a->depth == 0) PermuteMatrix(w, sides, order);
  else
    for (PetscInt k = 0; k < a->n; k++) a->slot[k] = slot[order[k]];
}

/* The steps that the rows from k on need. */
static inline int32_t Steps(const DDDenseCouplings *c, PetscInt k)
{
  return PetscMax(PetscMax(c->length[k], c->length[k + 1]), PetscMax(c->length[k + 2], c->length[k + 3]));
}

/* The number of couplings to store. Larger tiles get zeros in the place of the last. */
static int32_t Pad(PetscInt n, PetscInt tile, DDDenseCouplings *c)
{
  int32_t steps = 0;

  for (PetscInt k = 0; k < n && tile == 1; k += DD_QUAD) steps += Steps(c, k);
  if (tile == 1) return DD_QUAD * steps;
  for (; c->count % DD_QUAD; c->count++) {
    c->col[c->count] = c->col[c->count - 1];
    c->row[c->count] = c->row[c->count - 1];
    for (PetscInt v = 0; v < tile * tile; v++) c->values[c->count * tile * tile + v] = 0;
  }
  return (int32_t)c->count;
}

DD_INLINE int32_t FindBase(const DDDenseWriter *w)
{
  int32_t lowest = INT32_MAX, highest = 0;

  for (const DDDenseCouplings *c = w->couplings; c < w->couplings + 2; c++)
    for (PetscInt e = 0; e < c->count; e++) {
      lowest  = PetscMin(lowest, c->col[e]);
      highest = PetscMax(highest, c->col[e]);
    }
  return w->set->tile > 1 || highest - lowest > UINT16_MAX ? -1 : PetscMin(lowest, highest);
}

DD_INLINE void Put(void *values, PetscInt item, PetscScalar value, PetscBool single)
{
  if (single) ((DDSingle *)values)[item] = (DDSingle)value;
  else ((PetscScalar *)values)[item] = value;
}

DD_INLINE void PutQuad(const PetscScalar *restrict from, void *restrict values, PetscInt at, PetscBool single)
{
  for (int k = 0; k < DD_QUAD; k++) Put(values, at + k, from[k], single);
}

/* A block of DD_QUAD x DD_QUAD. */
DD_INLINE void PutTransposed(const PetscScalar *restrict rows, PetscInt stride, void *values, PetscInt at,
                             PetscBool single)
{
  PetscScalar columns[DD_QUAD * DD_QUAD];

  for (int k = 0; k < DD_QUAD * DD_QUAD; k++) columns[k] = rows[k % DD_QUAD * stride + k / DD_QUAD];
  for (int k = 0; k < DD_QUAD * DD_QUAD; k++) Put(values, at + k, columns[k], single);
}

/* Successive steps take turns among the rows, and the zeros among the columns, so that no sum waits for the last. */
DD_INLINE void StoreSteps(const DDDenseView *v, const DDDenseCouplings *c, const DDDenseSide *side, PetscBool single,
                          PetscBool narrow)
{
  const PetscReal units[2]    = {0, 1 / *v->scale};
  const int32_t *restrict col = c->col, base = (int32_t)v->base;
  const PetscScalar *restrict values = c->values;
  const DDDenseSide to               = *side;
  int32_t           steps[DD_RECORD_ROWS / DD_QUAD], quads = 0;

  for (PetscInt k = 0; k < v->padded; k += DD_QUAD) steps[quads++] = Steps(c, k);
  for (int32_t s = 0, at = 0; at < to.couplings; s++) {
    while (steps[quads - 1] <= s) quads--;
    for (int32_t q = 0; q < quads; q++) {
      if (s >= steps[q]) continue;
      to.row[at / DD_QUAD] = (uint8_t)(q * DD_QUAD);
      for (int32_t k = q * DD_QUAD; k < (q + 1) * DD_QUAD; k++, at++) {
        const int32_t real = s < c->length[k], e = s + (c->first[k] & -real);

        Put(to.values, at, units[real] * values[e], single);
        if (narrow) ((uint16_t *)to.col)[at] = (uint16_t)(col[e] - base);
        else ((int32_t *)to.col)[at] = col[e];
      }
    }
  }
}

DD_INLINE void StoreSide(const DDDenseView *v, PetscScalar dense[], const DDDenseCouplings *c, PetscInt tile,
                         const DDDenseSide *side, PetscBool single)
{
  const PetscReal unit = 1 / *v->scale;

  for (PetscInt k = 1, at = 0; k < v->depth; k++)
    for (PetscInt j = 0; j < k; j++, at += DD_QUAD)
      PutQuad(dense + DDBundleEntry(v->depth, k, j), side->factor, at, single);
  for (PetscInt i = 0, at = 0; i < v->padded && v->depth == 0; i += DD_QUAD)
    for (PetscInt j = 0; j <= i; j += DD_QUAD, at += DD_QUAD * DD_QUAD)
      PutTransposed(dense + i * v->padded + j, v->padded, side->factor, at, single);
  if (c->count == 0) return;
  if (tile == 1 && v->base >= 0) StoreSteps(v, c, side, single, PETSC_TRUE);
  else if (tile == 1) StoreSteps(v, c, side, single, PETSC_FALSE);
  else {
    for (PetscInt e = 0; e < c->count * tile * tile; e++) Put(side->values, e, unit * c->values[e], single);
    memcpy(side->col, c->col, (size_t)c->count * sizeof *c->col);
    memcpy(side->row, c->row, (size_t)c->count);
  }
}

DD_INLINE void StorePivots(const DDDenseView *v, const DDDenseMatrix *a)
{
  for (PetscInt k = 0; k < v->padded && v->depth == 0; k++) v->inverse[k] = k < a->n ? a->inverse[k] : 0;
  if (v->depth == 0) return;
  memset(v->inverse, 0, (size_t)(DD_QUAD * v->depth) * sizeof *v->inverse);
  memset(v->row_of, 0, (size_t)(DD_QUAD * v->depth + v->padded));
  for (PetscInt k = 0; k < a->n; k++) {
    v->inverse[a->slot[k]] = a->inverse[a->slot[k]];
    v->row_of[a->slot[k]]  = (uint8_t)k;
    v->slot[k]             = a->slot[k];
  }
}

DD_CLONED static PetscErrorCode Append(DDDenseWriter *w, const int32_t index[], PetscReal scale)
{
  DDDenseSet    *set    = w->set;
  DDDenseRecord *record = &set->records[set->count];
  const PetscInt n = w->matrix.n, depth = w->matrix.depth, width = depth ? depth : n, tile = set->tile,
                 sides  = set->symmetric ? 1 : 2;
  PetscReal  *condition = w->arithmetic->condition;
  DDDenseView v;
  size_t      bytes;

  PetscFunctionBegin;
  set->flops += 2 * (double)(n * width + (w->couplings[0].count + w->couplings[sides - 1].count) * tile * tile);
  *record = (DDDenseRecord){w->next, (int16_t)n, (int16_t)depth, .base = FindBase(w)};
  for (int side = 0; side < sides; side++) record->couplings[side] = Pad(n, tile, &w->couplings[side]);
  bytes =
    (DDDenseOpen(record, tile, set->single, set->symmetric).bytes / sizeof(PetscScalar) + 1) * sizeof(PetscScalar);
  if (bytes > w->room) {
    w->room = PetscMax(bytes, PetscMin(PIECE, bytes * (size_t)(w->total - set->count)));
    PetscCall(DDArenaTake(&set->storage, w->room, &w->next));
  }
  record->bytes = w->next;
  w->next += bytes;
  w->room -= bytes;
  w->bytes += bytes;
  v        = DDDenseOpen(record, tile, set->single, set->symmetric);
  *v.scale = scale;
  StorePivots(&v, &w->matrix);
  for (PetscInt k = 0; k < (tile == 1 ? v.padded : n / tile); k++) v.index[k] = index[PetscMin(k, n - 1)];
  for (int side = 0; side < sides; side++) {
    if (set->single) StoreSide(&v, w->matrix.sides[side], &w->couplings[side], tile, &v.sides[side], PETSC_TRUE);
    else StoreSide(&v, w->matrix.sides[side], &w->couplings[side], tile, &v.sides[side], PETSC_FALSE);
  }
  if (condition) *condition = PetscMax(*condition, w->matrix.condition);
  set->count++;
  w->flops += 2 * (double)(sides * n * width * width) / 3;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDDenseAppend(DDDenseWriter *w, const int32_t index[], PetscReal scale)
{
  return Append(w, index, scale);
}

PetscErrorCode DDDenseEnd(DDDenseWriter *w)
{
  PetscFunctionBegin;
  for (DDDenseCouplings *c = w->couplings; c < w->couplings + 2; c++) PetscCall(PetscFree3(c->values, c->col, c->row));
  PetscCall(DDFree(w->scratch));
  w->set->ahead = (ptrdiff_t)(w->bytes / (size_t)PetscMax(w->total, 1) * 5 / 2 + 1024);
  PetscCall(PetscLogFlops(w->flops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDDenseDestroy(DDDenseSet *set)
{
  PetscFunctionBegin;
  PetscCall(DDFree(set->records));
  PetscCall(DDArenaFree(&set->storage));
  *set = (DDDenseSet){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
