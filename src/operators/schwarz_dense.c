/* The Schwarz sum on small subdomains of irregular shape. Four of about one size share a record, as a bundle whose
   lanes are all padded to its depth. Their unknowns, in the record's index and in the solves, go by slot. */
#include "operators/schwarz.h"

/* The subdomains of a bundle are among so many successive ones, whose parts of the vectors stay in the cache. */
#define WINDOW 64

/* Appends the records of the sets first .. end - 1, by size. Coloured ones, and those with ghosts, are not bundled. */
static PetscErrorCode PlanWindow(DDSchwarz *s, PetscInt first, PetscInt end)
{
  const DDLists *sets                           = &s->patch.sets;
  DDLists       *plan                           = &s->lanes;
  uint64_t       of_size[DD_DEEPEST_BUNDLE + 1] = {0};
  PetscInt       at = plan->start[plan->n], small = 0;

  PetscFunctionBegin;
  for (PetscInt t = first; t < end; t++) {
    const PetscInt  n      = DDListLength(sets, t);
    const PetscBool ghosts = DDHaloHasGhosts(&s->patch.halo, n, sets->items + sets->start[t]);

    if (!ghosts && !s->colour && n > 0 && n <= DD_DEEPEST_BUNDLE) of_size[n] |= (uint64_t)1 << (t - first), small++;
    else {
      PetscCall(DDWalkAppend(&s->walk, plan->n, ghosts));
      plan->items[at++]      = t;
      plan->start[++plan->n] = at;
    }
  }
  for (int n = DD_DEEPEST_BUNDLE; n > 0; n--)
    for (uint64_t left = of_size[n]; left; left &= left - 1) {
      plan->items[at++] = first + __builtin_ctzll(left);
      if (small >= DD_QUAD && at - plan->start[plan->n] < DD_QUAD) continue;
      small -= at - plan->start[plan->n];
      PetscCall(DDWalkAppend(&s->walk, plan->n, PETSC_FALSE));
      plan->start[++plan->n] = at;
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzCreateDense(DDSchwarz *s)
{
  const PetscInt count = s->patch.sets.n;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(count + 1, &s->lanes.start));
  PetscCall(DDMalloc1(count, &s->lanes.items));
  for (PetscInt t = 0; t < count; t += WINDOW) PetscCall(PlanWindow(s, t, PetscMin(t + WINDOW, count)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One subdomain's place in the matrix of its record: entry (k, j) of a side is at origin + k * stride + j * width. */
typedef struct {
  PetscInt n, origin, stride, width;
} Lane;

/* place[] is scratch over the patch, all DD_DENSE_LARGEST: that of the unknowns outside, whose entries go to a spare
   place behind the row. The rows of the next subdomain are fetched meanwhile. */
static void Extract(const DDPatch *patch, const PetscInt items[], const PetscInt next[], PetscInt coming, Lane lane,
                    unsigned char place[], PetscScalar dense[])
{
  const size_t n = (size_t)lane.n, width = (size_t)lane.width;

  for (PetscInt k = 0; k < lane.n; k++)
    if (items[k] >= 0) place[items[k]] = (unsigned char)k;
  for (PetscInt k = 0; k < lane.n; k++) {
    const PetscInt i   = items[k];
    PetscScalar   *row = dense + lane.origin + k * lane.stride;

    if (k < coming && next[k] >= 0 && next[k] < patch->halo.n) DDPrefetchRow(&patch->own, next[k]);
    row[k * lane.width] = 0;
    for (int part = i < patch->halo.n ? 0 : 1; part < 2 && i >= 0; part++) {
      const DDRows rows = part ? patch->extra : patch->own;

      for (size_t e = (size_t)rows.start[i], end = (size_t)rows.start[i + 1]; e < end; e++)
        row[PetscMin(place[rows.col[e]], n) * width] = rows.values[e];
    }
    row[n * width] = 0;
  }
  for (PetscInt k = 0; k < lane.n; k++)
    if (items[k] >= 0) place[items[k]] = DD_DENSE_LARGEST;
}

/* Fills the second side. Fixed unknowns and constraints, whose diagonal entries are zero here, are marked as idle and
   take no part. */
static void Complete(Lane lane, DDDenseMatrix *a, char idle[])
{
  PetscScalar *first = a->sides[0] + lane.origin, *second = a->sides[1] + lane.origin;

  for (PetscInt k = 0; k < lane.n; k++) {
    if (first[k * (lane.stride + lane.width)] != 0) continue;
    idle[lane.origin + k * lane.width] = 1;
    for (PetscInt j = 0; j < lane.n; j++)
      first[k * lane.stride + j * lane.width] = first[j * lane.stride + k * lane.width] = j == k;
  }
  for (PetscInt k = 0; k < lane.n && second != first; k++)
    for (PetscInt j = 0; j <= k; j++)
      second[k * lane.stride + j * lane.width] = first[j * lane.stride + k * lane.width];
}

static PetscErrorCode AddRecord(DDSchwarz *s, PetscInt r, unsigned char place[], DDDenseWriter *writer)
{
  const DDLists  *sets = &s->patch.sets;
  const PetscInt *set = s->lanes.items + s->lanes.start[r], width = DDListLength(&s->lanes, r);
  const PetscInt  depth = DDListLength(sets, set[0]), *last = s->lanes.items + sets->n - 1;
  int32_t         index[DD_RECORD_ROWS] = {0};
  char            idle[DD_RECORD_ROWS]  = {0};

  PetscFunctionBegin;
  if (width > 1) DDDenseClearBundle(writer, DD_QUAD, (const PetscInt[]){0, depth, 2 * depth, 3 * depth, 4 * depth});
  else DDDenseClear(writer, depth);
  for (PetscInt l = 0; l < width; l++) {
    const PetscInt *items = sets->items + sets->start[set[l]], next = *PetscMin(set + l + 1, last);
    const Lane lane = {DDListLength(sets, set[l]), l, width > 1 ? DDBundleEntry(depth, 1, 0) : DDDensePadded(depth),
                       width};

    Extract(&s->patch, items, sets->items + sets->start[next], DDListLength(sets, next), lane, place,
            writer->matrix.sides[0]);
    Complete(lane, &writer->matrix, idle);
    for (PetscInt k = 0; k < lane.n; k++) index[k * width + l] = (int32_t)PetscMax(items[k], 0);
  }
  s->dense.kernel->invert(&writer->matrix);
  for (PetscInt k = 0; k < depth * width; k++)
    if (idle[k]) writer->matrix.inverse[k] = 0;
  PetscCall(DDDenseAppend(writer, index, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzFactorDense(DDSchwarz *s)
{
  unsigned char *place;
  DDDenseWriter  writer;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(s->patch.halo.size + 1, &place));
  memset(place, DD_DENSE_LARGEST, (size_t)s->patch.halo.size + 1);
  PetscCall(DDDenseBegin(s->arithmetic, s->problem->matrix.symmetric, s->lanes.n, 1, &s->dense, &writer));
  for (PetscInt r = 0; r < s->lanes.n; r++) PetscCall(AddRecord(s, r, place, &writer));
  PetscCall(DDDenseEnd(&writer));
  PetscCall(DDFree(place));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void DDSchwarzSolveDense(const DDSchwarz *s, PetscScalar values[])
{
  const PetscInt *start = s->patch.sets.start;

  for (PetscInt r = 0; r < s->lanes.n; r++) {
    const PetscInt *set = s->lanes.items + s->lanes.start[r], width = DDListLength(&s->lanes, r);
    PetscScalar     local[DD_RECORD_ROWS];

    memset(local, 0, (size_t)DDDensePadded(s->dense.records[r].n) * sizeof *local);
    for (PetscInt l = 0; l < width; l++)
      for (PetscInt e = start[set[l]], k = l; e < start[set[l] + 1]; e++, k += width) local[k] = values[e];
    s->dense.kernel->solve(&s->dense, r, PETSC_FALSE, local);
    for (PetscInt l = 0; l < width; l++)
      for (PetscInt e = start[set[l]], k = l; e < start[set[l] + 1]; e++, k += width) values[e] = local[k];
  }
}

/* The record has unknown 0 in the place of a fixed one, whose solution is zero. The next record's part of the vectors
   is fetched amid this one's. */
DD_INLINE void AddLanes(const DDSchwarz *s, const DDSchwarzStep *step, PetscInt r, const PetscScalar *restrict b,
                        PetscScalar *restrict x, size_t width)
{
  const DDDenseSet *dense = &s->dense;
  const DDDenseView v     = DDDenseOpen(dense->records + r, 1, dense->single, dense->symmetric);
  const DDDenseView next =
    DDDenseOpen(dense->records + PetscMin(r + 1, dense->count - 1), 1, dense->single, dense->symmetric);
  const PetscInt          *set = s->lanes.items + s->lanes.start[r], *start = s->patch.sets.start;
  const PetscReal          damping = step->damping;
  _Alignas(32) PetscScalar local[DD_RECORD_ROWS];

  for (size_t k = 0; k < (size_t)v.padded; k += DD_QUAD) {
    const int32_t *later = next.index + PetscMin(k, (size_t)PetscMax(next.padded - DD_QUAD, 0));

    __builtin_prefetch((const void *)((uintptr_t)(v.index + k) + (uintptr_t)dense->ahead));
    for (size_t c = 0; c < DD_QUAD; c++) local[k + c] = damping * b[v.index[k + c]];
    for (size_t c = 0; c < DD_QUAD && next.n > 0; c++)
      __builtin_prefetch(b + later[c]), __builtin_prefetch(x + later[c]);
  }
  for (size_t l = 0; l < width && s->unity; l++)
    for (PetscInt e = start[set[l]]; e < start[set[l] + 1]; e += 8) __builtin_prefetch(s->unity + e);
  for (size_t l = 0; l < width && step->weigh_input; l++)
    for (size_t e = (size_t)start[set[l]], k = l; e < (size_t)start[set[l] + 1]; e++, k += width)
      local[k] *= s->unity[e];
  dense->kernel->solve(dense, r, step->transpose, local);
  for (size_t l = 0; l < width; l++) {
    const PetscReal *weight = step->weigh_output ? s->unity + start[set[l]] : NULL;

    for (size_t k = 0, n = (size_t)(start[set[l] + 1] - start[set[l]]); k < n; k++)
      x[v.index[k * width + l]] += weight ? weight[k] * local[k * width + l] : local[k * width + l];
  }
}

DD_CLONED static void AddOwned(const DDSchwarz *s, const DDSchwarzStep *step, PetscInt r, const PetscScalar b[],
                               PetscScalar x[])
{
  if (DDListLength(&s->lanes, r) > 1) AddLanes(s, step, r, b, x, DD_QUAD);
  else AddLanes(s, step, r, b, x, 1);
}

/* Such a subdomain has a record of its own. */
static void AddWithGhosts(const DDSchwarz *s, const DDSchwarzStep *step, PetscInt r, DDSpan in, DDSpan out)
{
  const PetscInt   t = s->lanes.items[s->lanes.start[r]];
  const PetscInt   n = DDListLength(&s->patch.sets, t), *items = s->patch.sets.items + s->patch.sets.start[t];
  const PetscReal *weight                  = s->unity ? s->unity + s->patch.sets.start[t] : NULL;
  PetscScalar      local[DD_DENSE_LARGEST] = {0};

  for (PetscInt k = 0; k < n; k++)
    if (items[k] >= 0)
      local[k] = (step->weigh_input ? step->damping * weight[k] : step->damping) * *DDSpanAt(&in, items[k]);
  s->dense.kernel->solve(&s->dense, r, step->transpose, local);
  for (PetscInt k = 0; k < n; k++)
    if (items[k] >= 0) *DDSpanAt(&out, items[k]) += step->weigh_output ? weight[k] * local[k] : local[k];
}

PetscErrorCode DDSchwarzAddDense(const DDSchwarz *s, const DDSchwarzStep *step, DDSpan *b, DDSpan *x)
{
  const double   flops = s->dense.flops / (double)PetscMax(s->dense.count, 1);
  const PetscInt outer = s->walk.inner.count / 2; /* the first step with ghosts */

  PetscFunctionBegin;
  for (PetscInt k = 0; k < s->walk.count; k++) {
    const PetscInt r = DDWalkPiece(&s->walk, k);

    if (s->colour && s->colour[r] != step->colour) continue;
    PetscCall(DDWalkReach(&s->walk, k, b, x));
    if (k >= outer && k < outer + s->walk.outer.count) AddWithGhosts(s, step, r, *b, *x);
    else if (b->n > 0) AddOwned(s, step, r, b->owned, x->owned);
    PetscCall(PetscLogFlops(flops));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
