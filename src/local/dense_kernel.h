/* The arithmetic on dense records, for any Quad: dense_reference.c says what to define first. The arguments tile,
   single and symmetric are constants wherever these functions are inlined. */
#include "problem/rounding.h"

/* Step k on one side. Row k holds its row of L^-1 to the left of the diagonal, and its row of U is column k of the
   other side; so one pass over each later row updates both L^-1 and the Schur complement. */
INLINE void EliminateSide(PetscInt n, PetscInt k, PetscScalar inverse, const PetscScalar pivot_row[],
                          PetscScalar side[])
{
  const PetscInt stride = DDDensePadded(n);

  for (PetscInt i = k + 1; i < n; i++) {
    PetscScalar      *row      = side + i * stride;
    const PetscScalar multiple = -row[k] * inverse;
    if (multiple == 0) continue;
    for (PetscInt j = 0; j <= i; j += DD_QUAD)
      StoreQuad(AddScaled(LoadQuad(row, (size_t)j, 0), LoadQuad(pivot_row, (size_t)j, 0), multiple), row + j);
    row[k] = multiple;
  }
}

FUNCTION void Invert(DDDenseMatrix *a)
{
  const PetscInt n = a->n, stride = DDDensePadded(n);
  const int      sides = a->sides[0] == a->sides[1] ? 1 : 2;
  PetscScalar    diagonal[DD_DENSE_LARGEST], pivot_rows[2][DD_DENSE_LARGEST];

  a->condition = 1;
  for (PetscInt k = 0; k < n; k++) diagonal[k] = a->sides[0][k * stride + k];
  for (PetscInt k = 0; k < n; k++) {
    const PetscScalar pivot    = a->sides[0][k * stride + k];
    const PetscReal   fraction = PetscAbsScalar(pivot) / PetscAbsScalar(diagonal[k]);

    /* A pivot vanishes in a singular subdomain, such as a closed pocket. */
    a->spring[k]  = fraction > DD_ZERO_ENTRY ? 0 : diagonal[k];
    a->inverse[k] = 1 / (pivot + a->spring[k]);
    if (fraction > DD_ZERO_ENTRY && fraction * a->condition < 1) a->condition = 1 / fraction;
    for (int s = 0; s < sides; s++) {
      for (PetscInt j = 0; j <= k; j++) pivot_rows[s][j] = a->sides[s][k * stride + j];
      for (PetscInt j = k + 1; j < stride; j++) pivot_rows[s][j] = a->sides[1 - s][j * stride + k];
    }
    for (int s = 0; s < sides; s++) EliminateSide(n, k, a->inverse[k], pivot_rows[s], a->sides[s]);
  }
}

/* t = U^-1 D^-1 L^-1 t, where first is L^-1 and second is U^-T. */
INLINE void Solve(const DDDenseView *v, const void *first, const void *second, PetscScalar t[], int single)
{
  Quad   y[DD_DENSE_LARGEST / DD_QUAD];
  size_t at = 0;

  for (PetscInt i = 0; i < v->padded; i += DD_QUAD) {
    Quad sums[2] = {ZeroQuad(), ZeroQuad()};
    for (PetscInt j = 0; j <= i; j += DD_QUAD)
      for (int c = 0; c < DD_QUAD; c++, at += DD_QUAD)
        sums[c % 2] = AddScaled(sums[c % 2], LoadQuad(first, at, single), t[j + c]);
    y[i / DD_QUAD] = AddProduct(ZeroQuad(), AddScaled(sums[0], sums[1], 1), LoadQuad(v->inverse, (size_t)i, 0));
  }
  for (PetscInt j = 0; j < v->padded; j += DD_QUAD) {
    Quad sums[DD_QUAD] = {ZeroQuad(), ZeroQuad(), ZeroQuad(), ZeroQuad()};
    for (PetscInt i = j; i < v->padded; i += DD_QUAD) {
      at = (size_t)(i * (i + DD_QUAD) / 2 + j * DD_QUAD);
      for (int c = 0; c < DD_QUAD; c++, at += DD_QUAD)
        sums[c] = AddProduct(sums[c], LoadQuad(second, at, single), y[i / DD_QUAD]);
    }
    StoreQuad(SumEach(sums), t + j);
  }
}

/* t += the couplings times x. Successive couplings mostly have one row, and would wait for each other; so they are
   taken from DD_QUAD runs in turn. Each step reads its indices before it stores anything, since a processor that does
   not speculate on stores holds back every load until their addresses are known. */
INLINE void Gather(const DDDenseSide *side, const PetscScalar *restrict x, PetscScalar *restrict t, int tile,
                   int single)
{
  const int    runs   = tile == 1 ? DD_QUAD : 2;
  const size_t length = (size_t)side->couplings / (size_t)runs, block = (size_t)(tile * tile);

  for (size_t step = 0; step < length; step++) {
    const PetscScalar *from[DD_QUAD];
    PetscScalar       *to[DD_QUAD];
    for (int u = 0; u < runs; u++) {
      from[u] = x + side->col[step + (size_t)u * length];
      to[u]   = t + side->row[step + (size_t)u * length];
    }
    for (int u = 0; u < runs; u++)
      for (int i = 0; i < tile; i++) {
        const size_t first = (step + (size_t)u * length) * block + (size_t)i;
        PetscScalar  sum   = to[u][i];
        for (int j = 0; j < tile; j++)
          sum += DDDenseValue(side->values, first + (size_t)(j * tile), single) * from[u][j];
        to[u][i] = sum;
      }
  }
}

/* r -= the transposed couplings times t. */
INLINE void Scatter(const DDDenseSide *side, const PetscScalar *restrict t, PetscScalar *restrict r, int tile,
                    int single)
{
  const int run = tile == 1 ? DD_QUAD : 2;

  for (size_t e = 0; e < (size_t)side->couplings; e += (size_t)run) {
    const PetscScalar *from[DD_QUAD];
    PetscScalar       *to[DD_QUAD];
    for (int u = 0; u < run; u++) {
      from[u] = t + side->row[e + (size_t)u];
      to[u]   = r + side->col[e + (size_t)u];
    }
    for (int u = 0; u < run; u++)
      for (int j = 0; j < tile; j++) {
        const size_t first = ((e + (size_t)u) * (size_t)tile + (size_t)j) * (size_t)tile;
        PetscScalar  sum   = to[u][j];
        for (int i = 0; i < tile; i++) sum -= DDDenseValue(side->values, first + (size_t)i, single) * from[u][i];
        to[u][j] = sum;
      }
  }
}

/* Either way a subdomain reads x of those before it, and subtracts its own solution from their r. */
INLINE void Visit(const DDDenseView *v, PetscBool transpose, const PetscScalar b[], PetscScalar x[], PetscScalar r[],
                  int tile, int single)
{
  const DDDenseSide lower = transpose ? v->sides[1] : v->sides[0], upper = transpose ? v->sides[0] : v->sides[1];
  const PetscReal   scale = *v->scale;
  PetscScalar       t[DD_DENSE_LARGEST];

  for (PetscInt i = 0; i < v->padded; i += DD_QUAD) StoreQuad(ZeroQuad(), t + i);
  Gather(&lower, x, t, tile, single);
  for (PetscInt k = 0; k < v->n / tile; k++)
    for (int c = 0; c < tile; c++) t[k * tile + c] = b[v->index[k] + c] - scale * t[k * tile + c];
  Solve(v, lower.factor, upper.factor, t, single);
  for (PetscInt k = 0; k < v->n / tile; k++)
    for (int c = 0; c < tile; c++) {
      x[v->index[k] + c] = t[k * tile + c];
      r[v->index[k] + c] = 0;
    }
  for (PetscInt i = 0; i < v->padded; i += DD_QUAD)
    StoreQuad(AddScaled(ZeroQuad(), LoadQuad(t, (size_t)i, 0), scale), t + i);
  Scatter(&upper, t, r, tile, single);
}

/* Records are short and a backward sweep reads each forwards, so the processor does not foresee what comes next. */
#define RECORDS_AHEAD 2

INLINE void PrefetchRecord(const DDDenseSet *set, PetscInt s, PetscInt tile, int single, int symmetric)
{
  const size_t bytes = s >= 0 && s < set->count ? DDDenseOpen(set->records + s, tile, single, symmetric).bytes : 0;

  for (size_t at = 0; at < bytes; at += 64) __builtin_prefetch(set->records[s].bytes + at);
}

FUNCTION void SolveRecord(const DDDenseSet *set, PetscInt s, PetscBool transpose, PetscScalar t[])
{
  const DDDenseView v     = DDDenseOpen(set->records + s, set->tile, set->single, set->symmetric);
  const void       *first = v.sides[transpose ? 1 : 0].factor, *second = v.sides[transpose ? 0 : 1].factor;

  PrefetchRecord(set, s + 1, set->tile, set->single, set->symmetric);
  if (set->single) Solve(&v, first, second, t, 1);
  else Solve(&v, first, second, t, 0);
}

INLINE void SweepAs(const DDDenseSet *set, PetscBool backwards, PetscBool transpose, const PetscScalar b[],
                    PetscScalar x[], PetscScalar r[], int tile, int single, int symmetric)
{
  for (PetscInt k = 0; k < set->count; k++) {
    const PetscInt    s = backwards ? set->count - 1 - k : k;
    const DDDenseView v = DDDenseOpen(set->records + s, tile, single, symmetric);

    PrefetchRecord(set, backwards ? s - RECORDS_AHEAD : s + RECORDS_AHEAD, tile, single, symmetric);
    Visit(&v, transpose, b, x, r, tile, single);
  }
}

INLINE void SweepTiles(const DDDenseSet *set, PetscBool backwards, PetscBool transpose, const PetscScalar b[],
                       PetscScalar x[], PetscScalar r[], int single, int symmetric)
{
  if (set->tile == 1) SweepAs(set, backwards, transpose, b, x, r, 1, single, symmetric);
  else if (set->tile == 2) SweepAs(set, backwards, transpose, b, x, r, 2, single, symmetric);
  else SweepAs(set, backwards, transpose, b, x, r, 3, single, symmetric);
}

FUNCTION void Sweep(const DDDenseSet *set, PetscBool backwards, PetscBool transpose, const PetscScalar b[],
                    PetscScalar x[], PetscScalar r[])
{
  if (set->single && set->symmetric) SweepTiles(set, backwards, PETSC_FALSE, b, x, r, 1, 1);
  else if (set->single) SweepTiles(set, backwards, transpose, b, x, r, 1, set->symmetric);
  else SweepTiles(set, backwards, transpose, b, x, r, 0, set->symmetric);
}
