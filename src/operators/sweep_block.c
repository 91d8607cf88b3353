/* The sweeps of sweep.c on a block of vectors, from the same records. The vector unit runs across the columns. */
#include "operators/sweep.h"

/* t = U^-1 D^-1 L^-1 t, four rows at a time. */
DD_INLINE void Solve(const DDDenseView *v, DDBlockRow t[], int single)
{
  DDBlockRow sums[DD_QUAD];

  for (PetscInt i = v->padded - DD_QUAD; i >= 0; i -= DD_QUAD) {
    for (int r = 0; r < DD_QUAD; r++) DDBlockClear(sums + r);
    for (PetscInt j = 0, at = i * (i + DD_QUAD) / 2; j < PetscMin(i + DD_QUAD, v->n); j++, at += DD_QUAD)
      for (int r = 0; r < DD_QUAD; r++)
        DDBlockAdd(sums + r, DDDenseValue(v->sides[0].factor, (size_t)(at + r), single), t + j);
    for (int r = 0; r < DD_QUAD; r++) DDBlockScale(t + i + r, v->inverse[i + r], sums + r);
  }
  for (PetscInt j = 0; j < v->padded; j += DD_QUAD) {
    for (int c = 0; c < DD_QUAD; c++) DDBlockClear(sums + c);
    for (PetscInt i = j; i < v->n; i++) {
      const size_t top = (size_t)i / DD_QUAD * DD_QUAD,
                   at  = top * (top + DD_QUAD) / 2 + (size_t)(j * DD_QUAD + i) - top;

      for (int c = 0; c < DD_QUAD; c++)
        DDBlockAdd(sums + c, DDDenseValue(v->sides[1].factor, at + (size_t)c * DD_QUAD, single), t + i);
    }
    for (int c = 0; c < DD_QUAD; c++) DDBlockScale(t + j + c, 1, sums + c);
  }
}

/* The same for a bundle, a row of all its lanes at a time. */
DD_INLINE void SolveBundle(const DDDenseView *v, DDBlockRow t[], int single)
{
  _Alignas(64) DDBlockRow y[DD_DENSE_LARGEST];
  DDBlockRow              sums[DD_QUAD];

  for (size_t k = 0, at = 0; k < (size_t)v->depth; k++) {
    for (size_t l = 0; l < DD_QUAD; l++) DDBlockScale(sums + l, 1, t + v->row_of[DD_QUAD * k + l]);
    for (size_t j = 0; j < k; j++, at += DD_QUAD)
      for (size_t l = 0; l < DD_QUAD; l++)
        DDBlockAdd(sums + l, DDDenseValue(v->sides[0].factor, at + l, single), y + DD_QUAD * j + l);
    for (size_t l = 0; l < DD_QUAD; l++) DDBlockScale(y + DD_QUAD * k + l, 1, sums + l);
  }
  for (size_t j = (size_t)v->depth; j-- > 0;) {
    for (size_t l = 0; l < DD_QUAD; l++) DDBlockScale(sums + l, v->inverse[DD_QUAD * j + l], y + DD_QUAD * j + l);
    for (size_t k = (size_t)v->depth - 1; k > j; k--)
      for (size_t l = 0; l < DD_QUAD; l++)
        DDBlockAdd(sums + l, DDDenseValue(v->sides[1].factor, DD_QUAD * (k * (k - 1) / 2 + j) + l, single),
                   y + DD_QUAD * k + l);
    for (size_t l = 0; l < DD_QUAD; l++) DDBlockScale(y + DD_QUAD * j + l, 1, sums + l);
  }
  for (PetscInt k = 0; k < v->n; k++) DDBlockScale(t + k, 1, y + v->slot[k]);
}

/* t += the couplings times x, or r += their transposes times t. With tiles of 1 it goes a step at a time. */
DD_INLINE void Couple(const DDDenseView *v, const DDDenseSide *side, int transposed, DDBlockRow t[],
                      DDBlockRow vector[], int narrow, int tile, int single)
{
  const DDDenseView origin = {0};
  const DDDenseSide s      = *side;

  if (narrow) vector += v->base;
  for (size_t step = 0; step < (size_t)s.couplings / DD_QUAD; step++) {
    DDBlockRow *const first = t + s.row[step];

    for (size_t u = 0; u < DD_QUAD; u++) {
      const size_t e     = step * DD_QUAD + u;
      DDBlockRow  *here  = tile == 1 ? first + u : t + s.row[e] * tile;
      DDBlockRow  *there = vector + DDDenseColumn(&origin, &s, e, narrow);
      DDBlockRow  *to = transposed ? there : here, *from = transposed ? here : there, sum;

      for (int i = 0; i < tile; i++) {
        DDBlockScale(&sum, 1, to + i);
        for (int j = 0; j < tile; j++) {
          const size_t item = e * (size_t)(tile * tile) + (size_t)(transposed ? i * tile + j : j * tile + i);

          DDBlockAdd(&sum, DDDenseValue(s.values, item, single), from + j);
        }
        DDBlockScale(to + i, 1, &sum);
      }
    }
  }
}

/* A block's rows are whole lines of the cache. Those of the next record are fetched one at a time, amid other work. */
DD_INLINE void FetchRow(const DDDenseView *next, PetscInt k, const DDBlockRow block[], int tile)
{
  if (k < next->n) __builtin_prefetch(block + next->index[k / tile] + k % tile);
}

DD_INLINE void Visit(const DDDenseView *v, const DDDenseView *next, PetscBool backwards, const DDBlockRow b[],
                     DDBlockRow x[], DDBlockRow r[], int narrow, int tile, int single)
{
  const PetscReal         factor = -*v->scale;
  _Alignas(64) DDBlockRow t[DD_DENSE_LARGEST];

  for (PetscInt k = 0; k < v->padded; k++) DDBlockClear(t + k), FetchRow(next, k, b, tile);
  Couple(v, &v->sides[0], 0, t, x, narrow, tile, single);
  for (PetscInt k = 0; k < v->n; k++) {
    DDBlockScale(t + k, factor, t + k);
    DDBlockAdd(t + k, 1, b + v->index[k / tile] + k % tile);
    FetchRow(next, k, x, tile);
  }
  if (v->depth) SolveBundle(v, t, single);
  else Solve(v, t, single);
  for (PetscInt k = 0; k < v->n; k++) {
    const PetscInt i = v->index[k / tile] + k % tile;

    DDBlockScale(x + i, 1, t + k);
    if (!backwards) DDBlockClear(r + i), FetchRow(next, k, r, tile);
    DDBlockScale(t + k, factor, t + k);
  }
  Couple(v, &v->sides[1], 1, t, r, narrow, tile, single);
}

DD_INLINE void VisitAll(const DDDenseSet *set, PetscBool backwards, const DDBlockRow b[], DDBlockRow x[],
                        DDBlockRow r[], int single)
{
  for (PetscInt k = 0; k < set->count; k++) {
    const PetscInt    s = backwards ? set->count - 1 - k : k, step = backwards ? -1 : 1;
    const DDDenseView v = DDDenseOpen(set->records + s, set->tile, single, set->symmetric);
    const DDDenseView next =
      DDDenseOpen(set->records + s + (k + 1 < set->count ? step : 0), set->tile, single, set->symmetric);
    const DDDenseRecord *later = set->records + s + (k + 2 < set->count ? 2 * step : 0);

    for (size_t at = 0; at < next.bytes; at += 64) __builtin_prefetch(later->bytes + at);
    if (v.base >= 0) Visit(&v, &next, backwards, b, x, r, 1, 1, single);
    else if (set->tile == 1) Visit(&v, &next, backwards, b, x, r, 0, 1, single);
    else if (set->tile == 2) Visit(&v, &next, backwards, b, x, r, 0, 2, single);
    else Visit(&v, &next, backwards, b, x, r, 0, 3, single);
  }
}

DD_CLONED static void SweepRecords(const DDDenseSet *set, PetscBool backwards, const DDBlockRow b[], DDBlockRow x[],
                                   DDBlockRow r[])
{
  if (set->single) VisitAll(set, backwards, b, x, r, 1);
  else VisitAll(set, backwards, b, x, r, 0);
}

/* r -= (the far couplings first .. end - 1) x. */
static PetscErrorCode SubtractFar(const DDSweep *s, PetscInt first, PetscInt end, DDBlockRow x[], DDBlockRow r[])
{
  const DDBlockRow *ghosts = x + s->matrix->n;

  PetscFunctionBegin;
  PetscCall(DDBlockCombine(&s->matrix->halo, 1, MPI_OP_NULL, x));
  for (PetscInt e = first; e < end; e++) DDBlockAdd(r + s->far[e].row, -s->far[e].value, ghosts + s->far[e].col);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AddSprings(const DDSweep *s, const DDBlockRow x[], DDBlockRow r[])
{
  for (const DDTriple *e = s->springs; e < s->springs + s->spring_count; e++)
    DDBlockAdd(r + e->row, e->value, x + e->row);
}

static void ClearFixed(const DDMatrix *m, DDBlockRow block[])
{
  for (PetscInt k = 0; k < m->fixed_rows.count; k++) DDBlockClear(block + m->fixed_rows.items[k]);
}

PetscErrorCode DDSweepBlock(const DDSweep *s, PetscBool backwards, const DDBlockRow b[], DDBlockRow x[], DDBlockRow r[])
{
  const DDDenseSet early = DDSweepPart(s, 0, s->set.count - s->late), late = DDSweepPart(s, early.count, s->set.count);

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_SOLVE));
  if ((backwards || late.count > 0) && r != b) PetscCall(PetscArraycpy(r, b, s->matrix->n));
  if (backwards) {
    AddSprings(s, x, r);
    if (s->turns) PetscCall(SubtractFar(s, s->far_late, s->far_count, x, r));
    SweepRecords(&late, PETSC_TRUE, r, x, r);
    PetscCall(SubtractFar(s, 0, s->far_late, x, r));
    SweepRecords(&early, PETSC_TRUE, r, x, r);
  } else {
    ClearFixed(s->matrix, x);
    SweepRecords(&early, PETSC_FALSE, b, x, r);
    if (s->turns) PetscCall(SubtractFar(s, s->far_behind, s->far_count, x, r));
    SweepRecords(&late, PETSC_FALSE, r, x, r);
    AddSprings(s, x, r);
    PetscCall(SubtractFar(s, 0, s->far_behind, x, r));
    ClearFixed(s->matrix, r);
  }
  PetscCall(PetscLogFlops(DD_COLUMNS * s->set.flops));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
