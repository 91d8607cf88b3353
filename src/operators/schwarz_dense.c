/* The Schwarz sum on small subdomains of irregular shape. */
#include "operators/schwarz.h"

/* place[] is scratch over the patch, all DD_DENSE_LARGEST: that of the unknowns outside. */
static void Extract(const DDPatch *patch, const PetscInt items[], unsigned char place[], DDDenseMatrix *a)
{
  const PetscInt stride = DDDensePadded(a->n);
  PetscScalar    row[DD_DENSE_LARGEST + 1];

  for (PetscInt k = 0; k < a->n; k++)
    if (items[k] >= 0) place[items[k]] = (unsigned char)k;
  for (PetscInt k = 0; k < a->n; k++) {
    const PetscInt i = items[k];

    memset(row, 0, (size_t)a->n * sizeof *row);
    for (int part = i < patch->halo.n ? 0 : 1; part < 2 && i >= 0; part++) {
      const DDRows *rows = part ? &patch->extra : &patch->own;
      for (PetscInt e = rows->start[i], end = rows->start[i + 1]; e < end; e++)
        row[place[rows->col[e]]] = rows->values[e];
    }
    memcpy(a->sides[0] + k * stride, row, (size_t)(k + 1) * sizeof *row);
    for (PetscInt j = k; j < a->n && a->sides[1] != a->sides[0]; j++) a->sides[1][j * stride + k] = row[j];
  }
  for (PetscInt k = 0; k < a->n; k++)
    if (items[k] >= 0) place[items[k]] = DD_DENSE_LARGEST;
}

/* Fixed unknowns and constraints, whose diagonal entries are zero here, take no part. */
static void Invert(const DDDenseKernel *kernel, DDDenseMatrix *a)
{
  const PetscInt stride = DDDensePadded(a->n);
  PetscBool      idle[DD_DENSE_LARGEST];

  for (PetscInt k = 0; k < a->n; k++) {
    idle[k] = (PetscBool)(a->sides[0][k * stride + k] == 0);
    for (int side = 0; side < 2 && idle[k]; side++)
      for (PetscInt j = 0; j < a->n; j++) a->sides[side][PetscMax(j, k) * stride + PetscMin(j, k)] = j == k;
  }
  kernel->invert(a);
  for (PetscInt k = 0; k < a->n; k++)
    if (idle[k]) a->inverse[k] = 0;
}

PetscErrorCode DDSchwarzFactorDense(DDSchwarz *s)
{
  const DDPatch *patch = &s->patch;
  const DDLists *sets  = &patch->sets;
  int32_t        index[DD_DENSE_LARGEST];
  unsigned char *place;
  DDDenseWriter  writer;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(patch->halo.size + 1, &place));
  memset(place, DD_DENSE_LARGEST, (size_t)patch->halo.size + 1);
  PetscCall(DDDenseBegin(s->arithmetic, s->problem->matrix.symmetric, sets->n, 1, &s->dense, &writer));
  for (PetscInt t = 0; t < sets->n; t++) {
    const PetscInt *items = sets->items + sets->start[t];

    for (PetscInt k = sets->start[t + 1]; t + 1 < sets->n && k < sets->start[t + 2]; k++)
      if (sets->items[k] >= 0 && sets->items[k] < patch->halo.n) DDPrefetchRow(&patch->own, sets->items[k]);
    DDDenseClear(&writer, sets->start[t + 1] - sets->start[t]);
    Extract(patch, items, place, &writer.matrix);
    Invert(s->dense.kernel, &writer.matrix);
    for (PetscInt k = 0; k < writer.matrix.n; k++) index[k] = (int32_t)PetscMax(items[k], 0);
    PetscCall(DDDenseAppend(&writer, index, 1));
  }
  PetscCall(DDDenseEnd(&writer));
  PetscCall(DDFree(place));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void DDSchwarzSolveDense(const DDSchwarz *s, PetscScalar values[])
{
  const PetscInt *start = s->patch.sets.start;

  for (PetscInt t = 0; t < s->dense.count; t++) {
    const size_t bytes                   = (size_t)(start[t + 1] - start[t]) * sizeof *values;
    PetscScalar  local[DD_DENSE_LARGEST] = {0};

    memcpy(local, values + start[t], bytes);
    s->dense.kernel->solve(&s->dense, t, PETSC_FALSE, local);
    memcpy(values + start[t], local, bytes);
  }
}

/* The record has unknown 0 in the place of a fixed one, whose solution is zero. The next record's part of the vectors
   is fetched amid this one's. */
DD_CLONED static void AddOwned(const DDSchwarz *s, const DDSchwarzStep *step, PetscInt t, const PetscScalar *restrict b,
                               PetscScalar *restrict x)
{
  const DDDenseSet *set  = &s->dense;
  const DDDenseView v    = DDDenseOpen(set->records + t, 1, set->single, set->symmetric);
  const DDDenseView next = DDDenseOpen(set->records + PetscMin(t + 1, set->count - 1), 1, set->single, set->symmetric);
  const PetscReal  *weight = s->unity ? s->unity + s->patch.sets.start[t] : NULL, damping = step->damping;
  _Alignas(32) PetscScalar local[DD_DENSE_LARGEST];

  for (PetscInt k = 0; k < v.padded; k += DD_QUAD)
    for (int c = 0; c < DD_QUAD; c++) local[k + c] = damping * b[v.index[k + c]];
  for (PetscInt k = 0; k < next.padded; k += DD_QUAD)
    for (int c = 0; c < DD_QUAD; c++)
      __builtin_prefetch(b + next.index[k + c]), __builtin_prefetch(x + next.index[k + c]);
  for (PetscInt k = 0; k < v.n && step->weigh_input; k++) local[k] *= weight[k];
  set->kernel->solve(set, t, step->transpose, local);
  if (step->weigh_output)
    for (PetscInt k = 0; k < v.n; k++) x[v.index[k]] += weight[k] * local[k];
  else
    for (PetscInt k = 0; k < v.n; k++) x[v.index[k]] += local[k];
}

static void AddWithGhosts(const DDSchwarz *s, const DDSchwarzStep *step, PetscInt t, DDSpan in, DDSpan out)
{
  const PetscInt   n = DDListLength(&s->patch.sets, t), *items = s->patch.sets.items + s->patch.sets.start[t];
  const PetscReal *weight                  = s->unity ? s->unity + s->patch.sets.start[t] : NULL;
  PetscScalar      local[DD_DENSE_LARGEST] = {0};

  for (PetscInt k = 0; k < n; k++)
    if (items[k] >= 0)
      local[k] = (step->weigh_input ? step->damping * weight[k] : step->damping) * *DDSpanAt(&in, items[k]);
  s->dense.kernel->solve(&s->dense, t, step->transpose, local);
  for (PetscInt k = 0; k < n; k++)
    if (items[k] >= 0) *DDSpanAt(&out, items[k]) += step->weigh_output ? weight[k] * local[k] : local[k];
}

PetscErrorCode DDSchwarzAddDense(const DDSchwarz *s, const DDSchwarzStep *step, DDSpan *b, DDSpan *x)
{
  const double   flops = s->dense.flops / (double)PetscMax(s->dense.count, 1);
  const PetscInt outer = s->walk.inner.count / 2; /* the first step with ghosts */

  PetscFunctionBegin;
  for (PetscInt k = 0; k < s->walk.count; k++) {
    const PetscInt t = DDWalkPiece(&s->walk, k);

    if (s->colour && s->colour[t] != step->colour) continue;
    PetscCall(DDWalkReach(&s->walk, k, b, x));
    if (b->n > 0 && (k < outer || k >= outer + s->walk.outer.count)) AddOwned(s, step, t, b->owned, x->owned);
    else AddWithGhosts(s, step, t, *b, *x);
    PetscCall(PetscLogFlops(flops));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
