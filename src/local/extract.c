/* Moving values into and out of the lanes: matrices straight from the application's rows, and vectors. */
#include "local/batch.h"

static const PetscInt ROWS_AHEAD = 3, ENTRIES_AHEAD = 64;

PetscErrorCode DDValuesCreate(const DDBatches *batches, PetscBool symmetric, DDValues *values)
{
  const size_t entries = (size_t)batches->most_entries;

  PetscFunctionBegin;
  *values = (DDValues){0};
  PetscCall(DDBufferReserve(&values->memory, (symmetric ? 1 : 2) * entries * sizeof(PetscScalar)));
  values->lower = values->memory.data;
  values->upper = values->lower + (symmetric ? 0 : entries);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A(i, j), or zero. If it is among the owned columns of an owned row, guess becomes its place there. */
static PetscScalar Search(const DDPatch *patch, PetscInt i, PetscInt j, uint16_t *guess)
{
  const DDRows *own = &patch->own, *extra = &patch->extra;

  if (i < patch->halo.n && j < patch->halo.n) {
    const PetscInt begin = own->start[i], length = own->start[i + 1] - begin;
    const PetscInt k = DDFindInterval(length, own->col + begin, j);
    if (length == 0 || own->col[begin + k] != j) return 0;
    *guess = (uint16_t)k;
    return own->values[begin + k];
  }
  for (PetscInt k = extra->start[i]; k < extra->start[i + 1]; k++)
    if (extra->col[k] == j) return extra->values[k];
  return 0;
}

/* Subdomains of one shape mostly have an entry at the same place of its row, so one comparison finds it. */
static void ExtractTriangle(const DDPatch *patch, const DDBatch *batch, const PetscInt row[], const PetscInt col[],
                            uint16_t guess[], PetscInt from, PetscInt to, PetscScalar values[])
{
  const DDRows   own   = patch->own;
  const PetscInt width = batch->width, n = patch->halo.n, *index = batch->index;

  for (PetscInt first = from, last; first < to; first = last) {
    for (last = first + 1; last < to && row[last] == row[first];) last++;
    for (PetscInt l = 0; l < width && row == batch->shape->row && row[first] + ROWS_AHEAD < batch->shape->n; l++)
      DDPatchPrefetch(patch, index[(row[first] + ROWS_AHEAD) * width + l], PETSC_TRUE);
    for (PetscInt l = 0; l < width; l++) {
      const PetscInt i = index[row[first] * width + l], begin = i < n ? own.start[i] : 0,
                     length = i < n ? own.start[i + 1] - begin : 0;
      for (PetscInt e = first; e < last; e++) {
        const PetscInt j = index[col[e] * width + l], k = guess[e];
        values[e * width + l] =
          k < length && own.col[begin + k] == j ? own.values[begin + k] : Search(patch, i, j, &guess[e]);
      }
    }
  }
}

/* One loop over all entries, in which the processor can wait for many rows at once. */
static void ExtractAlone(const DDPatch *patch, const DDBatch *batch, const PetscInt row[], const PetscInt col[],
                         uint16_t guess[], PetscInt from, PetscInt to, PetscScalar values[])
{
  const DDRows   own = patch->own;
  const PetscInt n = patch->halo.n, *index = batch->index;

  for (PetscInt e = from; e < to; e++) {
    const PetscInt ahead = PetscMin(e + ENTRIES_AHEAD, to - 1), later = index[row[ahead]];
    const PetscInt i = index[row[e]], j = index[col[e]], k = i < n ? own.start[i] + guess[e] : 0;

    if (later < n) {
      __builtin_prefetch(own.col + own.start[later] + guess[ahead]);
      __builtin_prefetch(own.values + own.start[later] + guess[ahead]);
    }
    values[e] = i < n && k < own.start[i + 1] && own.col[k] == j ? own.values[k] : Search(patch, i, j, &guess[e]);
  }
}

void DDBatchExtract(const DDPatch *patch, const DDBatch *batch, PetscInt from, PetscInt to, DDValues *values)
{
  const DDShape *s = batch->shape;

  for (int side = 0; side < (values->upper == values->lower ? 1 : 2); side++)
    (batch->width == 1 ? ExtractAlone : ExtractTriangle)(patch, batch, side ? s->col : s->row, side ? s->row : s->col,
                                                         s->guess[side], from, to,
                                                         side ? values->upper : values->lower);
}

PetscErrorCode DDBatchRead(const DDBatch *batch, PetscInt lane, Mat local, const PetscInt entry[], PetscInt first,
                           DDValues *values)
{
  const DDShape *s = batch->shape;
  Mat            aij;

  PetscFunctionBegin;
  PetscCall(MatConvert(local, MATSEQAIJ, MAT_INITIAL_MATRIX, &aij));
  for (PetscInt e = 0; e < s->entries; e++) {
    const PetscInt i = entry[s->row[e]] - first, j = entry[s->col[e]] - first;
    PetscCall(MatGetValues(aij, 1, &j, 1, &i, &values->upper[e * batch->width + lane]));
    PetscCall(MatGetValues(aij, 1, &i, 1, &j, &values->lower[e * batch->width + lane]));
  }
  PetscCall(MatDestroy(&aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void DDBatchGather(const DDBatch *batch, PetscInt n, const PetscInt index[], const PetscReal weight[], const DDSpan *v,
                   PetscScalar x[])
{
  const DDSpan   span  = *v;
  const PetscInt count = n * batch->width;

  if (weight)
    for (PetscInt k = 0; k < count; k++) x[k] = weight[k] * *DDSpanAt(&span, index[k]);
  else
    for (PetscInt k = 0; k < count; k++) x[k] = *DDSpanAt(&span, index[k]);
}

void DDBatchScatter(const DDBatch *batch, PetscInt n, const PetscInt index[], const PetscReal weight[],
                    const PetscScalar x[], const DDSpan *v)
{
  const DDSpan   span  = *v;
  const PetscInt count = n * batch->width;
  /* A full batch is one run over all its items; otherwise each unknown is a run that leaves out the idle lanes. */
  const PetscInt step = batch->lanes == batch->width ? count : batch->width,
                 run  = batch->lanes == batch->width ? count : batch->lanes;

  for (PetscInt first = 0; first < count; first += step) {
    if (weight)
      for (PetscInt k = first; k < first + run; k++) *DDSpanAt(&span, index[k]) += weight[k] * x[k];
    else
      for (PetscInt k = first; k < first + run; k++) *DDSpanAt(&span, index[k]) += x[k];
  }
}
