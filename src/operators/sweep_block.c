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

DD_INLINE void Visit(const DDDenseView *v, const DDBlockRow b[], DDBlockRow x[], DDBlockRow r[], int tile, int single)
{
  const DDDenseSide lower = v->sides[0], upper = v->sides[1];
  const PetscReal   scale = *v->scale;
  DDBlockRow        t[DD_DENSE_LARGEST], sum;

  for (PetscInt k = 0; k < v->n; k++) DDBlockScale(t + k, 1, b + v->index[k / tile] + k % tile);
  for (PetscInt k = v->n; k < v->padded; k++) DDBlockClear(t + k);
  for (PetscInt e = 0; e < lower.couplings; e++) {
    const DDBlockRow *from = x + DDDenseColumn(v, &lower, (size_t)e, v->base >= 0);
    DDBlockRow       *to   = t + DDDenseRow(&lower, (size_t)e, tile);

    for (int i = 0; i < tile; i++) {
      DDBlockScale(&sum, 1, to + i);
      for (int j = 0; j < tile; j++)
        DDBlockAdd(&sum, -scale * DDDenseValue(lower.values, (size_t)((e * tile + j) * tile + i), single), from + j);
      DDBlockScale(to + i, 1, &sum);
    }
  }
  Solve(v, t, single);
  for (PetscInt k = 0; k < v->n; k++) {
    const PetscInt i = v->index[k / tile] + k % tile;

    DDBlockScale(x + i, 1, t + k);
    DDBlockClear(r + i);
    DDBlockScale(t + k, -scale, t + k);
  }
  for (PetscInt e = 0; e < upper.couplings; e++) {
    const DDBlockRow *from = t + DDDenseRow(&upper, (size_t)e, tile);
    DDBlockRow       *to   = r + DDDenseColumn(v, &upper, (size_t)e, v->base >= 0);

    for (int j = 0; j < tile; j++) {
      DDBlockScale(&sum, 1, to + j);
      for (int i = 0; i < tile; i++)
        DDBlockAdd(&sum, DDDenseValue(upper.values, (size_t)((e * tile + j) * tile + i), single), from + i);
      DDBlockScale(to + j, 1, &sum);
    }
  }
}

DD_INLINE void VisitAll(const DDDenseSet *set, PetscBool backwards, const DDBlockRow b[], DDBlockRow x[],
                        DDBlockRow r[], int single)
{
  for (PetscInt k = 0; k < set->count; k++) {
    const DDDenseView v =
      DDDenseOpen(set->records + (backwards ? set->count - 1 - k : k), set->tile, single, set->symmetric);

    const PetscInt next = backwards ? set->count - 2 - k : k + 1;

    if (next >= 0 && next < set->count) {
      const DDDenseView w = DDDenseOpen(set->records + next, set->tile, single, set->symmetric);

      for (size_t at = 0; at < w.bytes; at += 64) __builtin_prefetch(set->records[next].bytes + at);
    }
    if (set->tile == 1) Visit(&v, b, x, r, 1, single);
    else if (set->tile == 2) Visit(&v, b, x, r, 2, single);
    else Visit(&v, b, x, r, 3, single);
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
  if (backwards || late.count > 0) PetscCall(PetscArraycpy(r, b, s->matrix->n));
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
