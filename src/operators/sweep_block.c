/* The sweeps of sweep.c on a block of vectors, from the same records. The vector unit runs across the columns. */
#include "local/dense_block.h"
#include "operators/sweep.h"

/* t += the couplings times x, or r += their transposes times t. With tiles of 1 it goes a step at a time. Meanwhile it
   fetches the rows of another block that the couplings of the coming side reach. */
DD_INLINE void Couple(const DDDenseView *v, const DDDenseSide *side, int transposed, DDBlockRow t[],
                      DDBlockRow vector[], const DDDenseSide *coming, const DDBlockRow other[], int narrow, int tile,
                      int single)
{
  const DDDenseSide s = *side, c = *coming;

  if (narrow) vector += v->base;
  for (size_t step = 0; step < (size_t)s.couplings / DD_QUAD; step++) {
    DDBlockRow *const first = t + s.row[step];

    for (size_t u = 0; u < DD_QUAD && step < (size_t)c.couplings / DD_QUAD; u++)
      for (int i = 0; i < tile; i++) __builtin_prefetch(other + DDDenseColumn(&c, step * DD_QUAD + u, narrow) + i);
    for (size_t u = 0; u < DD_QUAD; u++) {
      const size_t e     = step * DD_QUAD + u;
      DDBlockRow  *here  = tile == 1 ? first + u : t + s.row[e] * tile;
      DDBlockRow  *there = vector + DDDenseColumn(&s, e, narrow);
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
  const DDDenseSide       coming = (next->base >= 0) == narrow ? next->sides[0] : (DDDenseSide){0};
  _Alignas(64) DDBlockRow t[DD_RECORD_ROWS];

  for (PetscInt k = 0; k < v->padded; k++) DDBlockClear(t + k), FetchRow(next, k, b, tile);
  Couple(v, &v->sides[0], 0, t, x, &v->sides[1], r + PetscMax(v->base, 0), narrow, tile, single);
  for (PetscInt k = 0; k < v->n; k++) {
    DDBlockScale(t + k, factor, t + k);
    DDBlockAdd(t + k, 1, b + v->index[k / tile] + k % tile);
    FetchRow(next, k, x, tile);
  }
  if (v->depth) DDDenseSolveBundleBlock(v, t, single);
  else DDDenseSolveBlock(v, t, single);
  for (PetscInt k = 0; k < v->n; k++) {
    const PetscInt i = v->index[k / tile] + k % tile;

    DDBlockScale(x + i, 1, t + k);
    if (!backwards) DDBlockClear(r + i), FetchRow(next, k, r, tile);
    DDBlockScale(t + k, factor, t + k);
  }
  Couple(v, &v->sides[1], 1, t, r, &coming, x + PetscMax(next->base, 0), narrow, tile, single);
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
    /* Complex tiles of a constant size would take minutes to compile. */
    if (v.base >= 0) Visit(&v, &next, backwards, b, x, r, 1, 1, single);
    else if (PetscDefined(USE_COMPLEX)) Visit(&v, &next, backwards, b, x, r, 0, (int)set->tile, single);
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

DD_CLONED static void SubtractTriples(const DDTriple *e, const DDTriple *end, const DDBlockRow ghosts[], DDBlockRow r[])
{
  while (e < end) {
    const PetscInt row = e->row;
    DDBlockRow     sum;

    DDBlockClear(&sum);
    for (; e < end && e->row == row; e++) DDBlockAdd(&sum, e->value, ghosts + e->col);
    DDBlockAdd(r + row, -1, &sum);
  }
}

/* r -= (the far couplings first .. end - 1) x. */
static PetscErrorCode SubtractFar(const DDSweep *s, PetscInt first, PetscInt end, DDBlockRow x[], DDBlockRow r[])
{
  PetscFunctionBegin;
  PetscCall(DDBlockCombine(&s->matrix->halo, 1, MPI_OP_NULL, x));
  SubtractTriples(s->far + first, s->far + end, x + s->matrix->n, r);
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
