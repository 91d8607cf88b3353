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
    for (PetscInt k = 0; k < writer.matrix.n; k++) index[k] = (int32_t)items[k];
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

static void AddRecord(const DDSchwarz *s, const DDSchwarzStep *step, PetscInt t, DDSpan in, DDSpan out)
{
  const DDDenseView v      = DDDenseOpen(s->dense.records + t, 1, s->dense.single, s->dense.symmetric);
  const PetscReal  *weight = s->unity ? s->unity + s->patch.sets.start[t] : NULL;
  PetscScalar       local[DD_DENSE_LARGEST];

  for (PetscInt k = v.padded - DD_QUAD; k < v.padded && k >= 0; k++) local[k] = 0;
  for (PetscInt k = 0; k < v.n; k++)
    local[k] =
      v.index[k] < 0 ? 0 : (step->weigh_input ? step->damping * weight[k] : step->damping) * *DDSpanAt(&in, v.index[k]);
  s->dense.kernel->solve(&s->dense, t, step->transpose, local);
  for (PetscInt k = 0; k < v.n; k++)
    if (v.index[k] >= 0) *DDSpanAt(&out, v.index[k]) += step->weigh_output ? weight[k] * local[k] : local[k];
}

PetscErrorCode DDSchwarzAddDense(const DDSchwarz *s, const DDSchwarzStep *step, DDSpan *b, DDSpan *x)
{
  const double flops = s->dense.flops / (double)PetscMax(s->dense.count, 1);

  PetscFunctionBegin;
  for (PetscInt k = 0; k < s->walk.count; k++) {
    const PetscInt t = DDWalkPiece(&s->walk, k);

    if (s->colour && s->colour[t] != step->colour) continue;
    PetscCall(DDWalkReach(&s->walk, k, b, x));
    AddRecord(s, step, t, *b, *x);
    PetscCall(PetscLogFlops(flops));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
