/* Writing dense records. */
#include "local/complex_avx2.h"

/* Records are packed into pieces of about this many bytes. */
static const size_t PIECE = (size_t)256 << 10;

/* Scalars of a side of the largest matrix, with one more that a row may spill into. */
static const size_t SIDE = (size_t)DD_DENSE_LARGEST * DD_DENSE_LARGEST + 1;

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
  PetscCall(DDCalloc1(2 * SIDE, &w->matrix.sides[0]));
  w->matrix.sides[1] = w->matrix.sides[0] + (symmetric ? 0 : SIDE);
  w->next            = (char *)w->matrix.sides[0]; /* any address will do for measuring the first record */
  PetscFunctionReturn(PETSC_SUCCESS);
}

void DDDenseClear(DDDenseWriter *w, PetscInt n)
{
  w->matrix.n = n;
  for (int side = 0; side < (w->set->symmetric ? 1 : 2); side++) {
    memset(w->matrix.sides[side], 0, (size_t)PetscSqr(DDDensePadded(n)) * sizeof(PetscScalar));
    w->couplings[side].count = 0;
  }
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

/* With zeros in the place of the last. */
static void Pad(PetscInt tile, DDDenseCouplings *c)
{
  for (; c->count % DD_QUAD; c->count++) {
    c->col[c->count] = c->col[c->count - 1];
    c->row[c->count] = c->row[c->count - 1];
    for (PetscInt v = 0; v < tile * tile; v++) c->values[c->count * tile * tile + v] = 0;
  }
}

DD_INLINE void Put(void *values, PetscInt item, PetscScalar value, PetscBool single)
{
  if (single) ((DDSingle *)values)[item] = (DDSingle)value;
  else ((PetscScalar *)values)[item] = value;
}

DD_INLINE void StoreSide(const DDDenseView *v, PetscScalar dense[], const DDDenseCouplings *c, PetscInt tile,
                         const DDDenseSide *side, PetscBool single)
{
  const PetscReal unit = 1 / *v->scale;

  for (PetscInt i = 0; i < v->n; i++) {
    dense[i * v->padded + i] = 1;
    for (PetscInt j = i + 1; j % DD_QUAD; j++) dense[i * v->padded + j] = 0;
  }
  for (PetscInt i = 0, at = 0; i < v->padded; i += DD_QUAD)
    for (PetscInt j = 0; j < i + DD_QUAD; j++)
      for (PetscInt r = 0; r < DD_QUAD; r++) Put(side->factor, at++, dense[(i + r) * v->padded + j], single);
  for (PetscInt e = 0; e < c->count * tile * tile; e++) Put(side->values, e, unit * c->values[e], single);
  if (c->count == 0) return;
  memcpy(side->col, c->col, (size_t)c->count * sizeof *c->col);
  memcpy(side->row, c->row, (size_t)c->count);
}

PetscErrorCode DDDenseAppend(DDDenseWriter *w, const int32_t index[], PetscReal scale)
{
  DDDenseSet    *set    = w->set;
  DDDenseRecord *record = &set->records[set->count];
  const PetscInt n = w->matrix.n, tile = set->tile, sides = set->symmetric ? 1 : 2;
  PetscReal     *condition = w->arithmetic->condition;
  DDDenseView    v;
  size_t         bytes;

  PetscFunctionBegin;
  for (int side = 0; side < sides; side++) Pad(tile, &w->couplings[side]);
  *record = (DDDenseRecord){w->next, (int32_t)n, {(int32_t)w->couplings[0].count, (int32_t)w->couplings[1].count}};
  bytes =
    (DDDenseOpen(record, tile, set->single, set->symmetric).bytes / sizeof(PetscScalar) + 1) * sizeof(PetscScalar);
  if (bytes > w->room) {
    w->room = PetscMax(bytes, PetscMin(PIECE, bytes * (size_t)(w->total - set->count)));
    PetscCall(DDArenaTake(&set->storage, w->room, &w->next));
  }
  record->bytes = w->next;
  w->next += bytes;
  w->room -= bytes;
  v        = DDDenseOpen(record, tile, set->single, set->symmetric);
  *v.scale = scale;
  for (PetscInt k = 0; k < v.padded; k++) v.inverse[k] = k < n ? w->matrix.inverse[k] : 0;
  memcpy(v.index, index, (size_t)(n / tile) * sizeof *index);
  for (int side = 0; side < sides; side++) {
    if (set->single) StoreSide(&v, w->matrix.sides[side], &w->couplings[side], tile, &v.sides[side], PETSC_TRUE);
    else StoreSide(&v, w->matrix.sides[side], &w->couplings[side], tile, &v.sides[side], PETSC_FALSE);
  }
  if (condition) *condition = PetscMax(*condition, w->matrix.condition);
  set->count++;
  set->flops += 2 * (double)(n * n + (v.sides[0].couplings + v.sides[1].couplings) * tile * tile);
  w->flops += 2 * (double)(sides * n * n * n) / 3;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDDenseEnd(DDDenseWriter *w)
{
  PetscFunctionBegin;
  for (DDDenseCouplings *c = w->couplings; c < w->couplings + 2; c++) PetscCall(PetscFree3(c->values, c->col, c->row));
  PetscCall(DDFree(w->matrix.sides[0]));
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
