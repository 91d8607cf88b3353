/* The arithmetic on dense records, for any Quad: dense_reference.c says what to define first. The arguments tile,
   single and symmetric are constants wherever these functions are inlined. */
#include "local/dense_factor.h"

/* Records are short and a backward sweep reads each forwards, so the processor does not foresee what comes next. Each
   read therefore fetches what lies a fixed number of bytes ahead in the stream. All of a record at once would stall,
   so where two steps read the same values, each fetches half of them. */
INLINE void Fetch(const void *values, size_t item, size_t size, ptrdiff_t ahead)
{
  __builtin_prefetch((const void *)((uintptr_t)values + item * size + (uintptr_t)ahead));
}

#define VALUE_SIZE(single) ((single) ? sizeof(DDSingle) : sizeof(PetscScalar))

/* A block of a factor, or half as much. */
INLINE void FetchBlock(const void *factor, size_t item, int half, ptrdiff_t ahead, int single)
{
  for (size_t line = 0; line < DD_QUAD * DD_QUAD * VALUE_SIZE(single) / (half ? 2 : 1); line += 64)
    Fetch(factor, item, VALUE_SIZE(single), ahead + (ptrdiff_t)line);
}

/* t = U^-1 D^-1 L^-1 t, where first is L^-1 and second is U^-T. */
INLINE void Solve(const DDDenseView *v, const void *first, const void *second, PetscScalar t[], ptrdiff_t ahead,
                  int single)
{
  const PetscInt padded = v->padded;
  Quad           y[DD_RECORD_ROWS / DD_QUAD];
  size_t         at = 0;

  for (PetscInt i = 0; i < padded; i += DD_QUAD) {
    Quad sums[2] = {ZeroQuad(), ZeroQuad()};
    for (PetscInt j = 0; j <= i; j += DD_QUAD) {
      FetchBlock(first, first == second ? at / 2 : at, first == second, ahead, single);
      for (int c = 0; c < DD_QUAD; c++, at += DD_QUAD)
        sums[c % 2] = AddScaled(sums[c % 2], LoadQuad(first, at, single), t[j + c]);
    }
    Fetch(v->inverse, (size_t)i, sizeof *v->inverse, ahead);
    Fetch(v->index, (size_t)i, sizeof *v->index, ahead);
    y[i / DD_QUAD] = AddProduct(ZeroQuad(), AddScaled(sums[0], sums[1], 1), LoadQuad(v->inverse, (size_t)i, 0));
  }
  size_t fetched = at / 2;

  for (PetscInt j = 0; j < padded; j += DD_QUAD) {
    Quad sums[DD_QUAD] = {ZeroQuad(), ZeroQuad(), ZeroQuad(), ZeroQuad()};
    for (PetscInt i = j; i < padded; i += DD_QUAD) {
      at = (size_t)(i * (i + DD_QUAD) / 2 + j * DD_QUAD);
      FetchBlock(second, first == second ? fetched : at, first == second, ahead, single);
      fetched += DD_QUAD * DD_QUAD / 2;
      for (int c = 0; c < DD_QUAD; c++, at += DD_QUAD)
        sums[c] = AddProduct(sums[c], LoadQuad(second, at, single), y[i / DD_QUAD]);
    }
    StoreQuad(SumEach(sums), t + j);
  }
}

INLINE Quad PickQuad(const PetscScalar values[], const uint8_t which[])
{
  return MakeQuad(values + which[0], values + which[1], values + which[2], values + which[3]);
}

/* Row k of all the lanes, from t by row; or by slot if there is no row_of. */
INLINE Quad LanesOf(const PetscScalar t[], const uint8_t row_of[], size_t k)
{
  return row_of ? PickQuad(t, row_of + DD_QUAD * k) : LoadQuad(t, DD_QUAD * k, 0);
}

/* x = D^-1 L^-1 t by slot, two rows at a time. An odd depth leaves row 0, which has no entries. The factor
   may be shared with the way up. */
INLINE void SubstituteDown(const DDDenseView *v, const void *factor, int shared, const PetscScalar t[],
                           const uint8_t row_of[], PetscScalar x[], ptrdiff_t ahead, int single)
{
  const size_t depth = (size_t)v->depth;
  Quad         y[DD_DEEPEST_BUNDLE];

  y[0] = LanesOf(t, row_of, 0);
  if (depth % 2) StoreQuad(Product(y[0], LoadQuad(v->inverse, 0, 0)), x);
  for (size_t k = depth % 2; k < depth; k += 2) {
    const size_t upper = DD_QUAD * k * (k - 1) / 2, lower = upper + DD_QUAD * k;
    Quad         sums[2] = {LanesOf(t, row_of, k), LanesOf(t, row_of, k + 1)};

    for (size_t j = 0; j < k; j++) {
      Fetch(factor, upper + (shared ? 1 : 2) * DD_QUAD * j, VALUE_SIZE(single), ahead);
      sums[0] = AddProduct(sums[0], LoadQuad(factor, upper + DD_QUAD * j, single), y[j]);
      sums[1] = AddProduct(sums[1], LoadQuad(factor, lower + DD_QUAD * j, single), y[j]);
    }
    y[k]     = sums[0];
    y[k + 1] = sums[1] = AddProduct(sums[1], LoadQuad(factor, lower + DD_QUAD * k, single), sums[0]);
    for (size_t r = 0; r < 2; r++)
      StoreQuad(Product(sums[r], LoadQuad(v->inverse, DD_QUAD * (k + r), 0)), x + DD_QUAD * (k + r));
    Fetch(v->inverse, DD_QUAD * k, sizeof *v->inverse, ahead);
  }
}

/* x = U^-1 x, likewise. */
INLINE void SubstituteUp(size_t depth, const void *factor, int shared, PetscScalar x[], ptrdiff_t ahead, int single)
{
  for (; depth >= 2; depth -= 2) {
    const size_t k = depth - 2, upper = DD_QUAD * k * (k - 1) / 2, lower = upper + DD_QUAD * k;
    const Quad   last   = LoadQuad(x, DD_QUAD * (k + 1), 0);
    const Quad   solved = AddProduct(LoadQuad(x, DD_QUAD * k, 0), LoadQuad(factor, lower + DD_QUAD * k, single), last);

    StoreQuad(solved, x + DD_QUAD * k);
    for (size_t j = DD_QUAD * k; j > 0;) {
      j -= DD_QUAD;
      const Quad sum = AddProduct(LoadQuad(x, j, 0), LoadQuad(factor, lower + j, single), last);

      Fetch(factor, shared ? lower + j : upper + 2 * j, VALUE_SIZE(single), ahead);
      StoreQuad(AddProduct(sum, LoadQuad(factor, upper + j, single), solved), x + j);
    }
  }
}

/* Solve() for a bundle. */
INLINE void SolveBundle(const DDDenseView *v, const void *first, const void *second, PetscScalar t[], ptrdiff_t ahead,
                        int single)
{
  _Alignas(32) PetscScalar x[DD_RECORD_ROWS];

  if (!v->row_of) __builtin_unreachable(); /* so LanesOf() need not ask */
  SubstituteDown(v, first, second == first, t, v->row_of, x, ahead, single);
  SubstituteUp((size_t)v->depth, second, second == first, x, ahead, single);
  for (PetscInt k = 0; k < v->padded; k += DD_QUAD) {
    StoreQuad(PickQuad(x, v->slot + k), t + k);
    Fetch(v->index, (size_t)k, sizeof *v->index, ahead);
  }
  Fetch(v->row_of, 0, 1, ahead);
  Fetch(v->slot, 0, 1, ahead);
}

INLINE void GatherStep(DDDenseSide side, size_t s, const PetscScalar *restrict x, PetscScalar *restrict sums,
                       int narrow, int single)
{
  const size_t e    = DD_QUAD * s;
  PetscScalar *to   = sums + side.row[s];
  const Quad   from = MakeQuad(x + DDDenseColumn(&side, e, narrow), x + DDDenseColumn(&side, e + 1, narrow),
                               x + DDDenseColumn(&side, e + 2, narrow), x + DDDenseColumn(&side, e + 3, narrow));

  StoreQuad(AddProduct(LoadQuad(to, 0, 0), LoadQuad(side.values, e, single), from), to);
}

INLINE void ScatterStep(DDDenseSide side, size_t s, const PetscScalar *restrict t, PetscScalar *restrict r, int narrow,
                        int single)
{
  const Quad terms = Product(LoadQuad(side.values, DD_QUAD * s, single), LoadQuad(t, side.row[s], 0));

  for (int c = 0; c < DD_QUAD; c++) r[DDDenseColumn(&side, DD_QUAD * s + (size_t)c, narrow)] += Item(terms, c);
}

/* sums += the couplings times x, with tiles of 1 and x from the record's base on. Two steps share a fetch. */
INLINE void GatherSteps(DDDenseSide side, const PetscScalar *restrict x, PetscScalar *restrict sums, int narrow,
                        ptrdiff_t ahead, int single)
{
  const size_t steps = (size_t)side.couplings / DD_QUAD;

  for (size_t s = 1; s < steps; s += 2) {
    Fetch(side.values, DD_QUAD * s, VALUE_SIZE(single), ahead);
    GatherStep(side, s - 1, x, sums, narrow, single);
    GatherStep(side, s, x, sums, narrow, single);
  }
  if (steps % 2) GatherStep(side, steps - 1, x, sums, narrow, single);
}

/* r += the transposed couplings times t. */
INLINE void ScatterSteps(DDDenseSide side, const PetscScalar *restrict t, PetscScalar *restrict r, int narrow,
                         ptrdiff_t ahead, int single)
{
  const size_t steps = (size_t)side.couplings / DD_QUAD;

  for (size_t s = 1; s < steps; s += 2) {
    Fetch(side.col, DD_QUAD * s, narrow ? sizeof(uint16_t) : sizeof(uint32_t), ahead);
    ScatterStep(side, s - 1, t, r, narrow, single);
    ScatterStep(side, s, t, r, narrow, single);
  }
  if (steps % 2) ScatterStep(side, steps - 1, t, r, narrow, single);
}

/* Inlined into a sweep, these two would run out of registers. */
FUNCTION __attribute__((noinline)) void Gather(const DDDenseSide *side, PetscInt base, const PetscScalar x[],
                                               PetscScalar sums[], ptrdiff_t ahead, int single)
{
  if (base < 0 && single) GatherSteps(*side, x, sums, 0, ahead, 1);
  else if (base < 0) GatherSteps(*side, x, sums, 0, ahead, 0);
  else if (single) GatherSteps(*side, x + base, sums, 1, ahead, 1);
  else GatherSteps(*side, x + base, sums, 1, ahead, 0);
}

FUNCTION __attribute__((noinline)) void Scatter(const DDDenseSide *side, PetscInt base, const PetscScalar t[],
                                                PetscScalar r[], ptrdiff_t ahead, int single)
{
  r += PetscMax(base, 0);
  __asm__("" : "+r"(r)); /* or GCC adds the base to each column */
  if (base < 0 && single) ScatterSteps(*side, t, r, 0, ahead, 1);
  else if (base < 0) ScatterSteps(*side, t, r, 0, ahead, 0);
  else if (single) ScatterSteps(*side, t, r, 1, ahead, 1);
  else ScatterSteps(*side, t, r, 1, ahead, 0);
}

/* The padding repeats the last unknown, whose own value is stored after it. */
INLINE void SolveScalars(const DDDenseView *v, const DDDenseSide *lower, const DDDenseSide *upper,
                         const PetscScalar b[], PetscScalar x[], PetscScalar r[], PetscScalar sums[], PetscScalar t[],
                         ptrdiff_t ahead, int single)
{
  const PetscInt  padded = v->padded;
  const PetscReal factor = -*v->scale;
  const int32_t  *i      = v->index;

  for (PetscInt k = 0; k < padded; k += DD_QUAD) {
    StoreQuad(
      AddScaled(MakeQuad(b + i[k], b + i[k + 1], b + i[k + 2], b + i[k + 3]), LoadQuad(sums, (size_t)k, 0), factor),
      t + k);
    StoreQuad(ZeroQuad(), sums + k);
  }
  if (v->depth) SolveBundle(v, lower->factor, upper->factor, t, ahead, single);
  else Solve(v, lower->factor, upper->factor, t, ahead, single);
  for (PetscInt k = 0; k < padded; k += DD_QUAD) {
    const Quad solution = LoadQuad(t, (size_t)k, 0);

    for (int c = DD_QUAD - 1; c >= 0; c--) x[i[k + c]] = Item(solution, c), r[i[k + c]] = 0;
    StoreQuad(AddScaled(ZeroQuad(), solution, factor), t + k);
  }
}

/* Either way a subdomain reads x of those before it, and subtracts its own solution from their r. sums is zero before
   and after. */
INLINE void VisitScalars(const DDDenseView *v, const DDDenseSide *lower, const DDDenseSide *upper,
                         const PetscScalar b[], PetscScalar x[], PetscScalar r[], PetscScalar sums[], ptrdiff_t ahead,
                         int single)
{
  _Alignas(32) PetscScalar t[DD_RECORD_ROWS];

  Gather(lower, v->base, x, sums, ahead, single);
  SolveScalars(v, lower, upper, b, x, r, sums, t, ahead, single);
  Scatter(upper, v->base, t, r, ahead, single);
}

/* With larger tiles, each has a Quad of the sums, whose further items mean nothing. Successive couplings mostly have
   one row, and would wait for each other; so they are taken from two runs in turn. */
INLINE void GatherTiles(const DDDenseSide *side, int shared, const PetscScalar *restrict x, PetscScalar *restrict sums,
                        int tile, ptrdiff_t ahead, int single)
{
  const size_t half = (size_t)side->couplings / 2;

  for (size_t step = 0; step < half; step++)
    for (size_t run = 0, e = step; run < 2; run++, e += half) {
      const PetscScalar *from = x + ((const uint32_t *)side->col)[e];
      PetscScalar       *to   = sums + side->row[e] * DD_QUAD;
      Quad               sum  = LoadQuad(to, 0, 0);

      if (run == 0 || !shared) Fetch(side->values, e * (size_t)(tile * tile), VALUE_SIZE(single), ahead);
      for (int j = 0; j < tile; j++)
        sum = AddScaled(sum, LoadQuad(side->values, (e * (size_t)tile + (size_t)j) * (size_t)tile, single), from[j]);
      StoreQuad(sum, to);
    }
}

/* Here the further items of each Quad of t are zero. */
INLINE void ScatterTiles(const DDDenseSide *side, int shared, const PetscScalar *restrict t, PetscScalar *restrict r,
                         int tile, ptrdiff_t ahead, int single)
{
  for (size_t e = 0; e < (size_t)side->couplings; e++) {
    const Quad   from           = LoadQuad(t, (size_t)side->row[e] * DD_QUAD, 0);
    PetscScalar *to             = r + ((const uint32_t *)side->col)[e];
    Quad         terms[DD_QUAD] = {ZeroQuad(), ZeroQuad(), ZeroQuad(), ZeroQuad()};

    for (int j = 0; j < tile; j++)
      terms[j] = Product(LoadQuad(side->values, (e * (size_t)tile + (size_t)j) * (size_t)tile, single), from);
    const Quad sums = SumEach(terms);

    Fetch(side->values, (shared ? ((size_t)side->couplings + e) / 2 : e) * (size_t)(tile * tile), VALUE_SIZE(single),
          ahead);
    Fetch(side->col, e, sizeof(uint32_t), ahead);
    for (int j = 0; j < tile; j++) to[j] += Item(sums, j);
  }
}

INLINE void VisitTiles(const DDDenseView *v, const DDDenseSide *lower, const DDDenseSide *upper, const PetscScalar b[],
                       PetscScalar x[], PetscScalar r[], PetscScalar sums[], int tile, ptrdiff_t ahead, int single)
{
  const PetscReal          scale = *v->scale;
  const PetscInt           tiles = v->n / tile;
  const PetscScalar        zero  = 0;
  _Alignas(32) PetscScalar t[DD_RECORD_ROWS];

  GatherTiles(lower, lower->values == upper->values, x, sums, tile, ahead, single);
  if (tiles > 0) StoreQuad(ZeroQuad(), t + v->padded - DD_QUAD);
  for (PetscInt k = 0; k < tiles; k++)
    for (int c = 0; c < tile; c++) t[k * tile + c] = b[v->index[k] + c] - scale * sums[k * DD_QUAD + c];
  Solve(v, lower->factor, upper->factor, t, ahead, single);
  for (PetscInt k = 0; k < tiles; k++) {
    const PetscScalar *own = t + k * tile;

    for (int c = 0; c < tile; c++) x[v->index[k] + c] = own[c], r[v->index[k] + c] = 0;
    StoreQuad(AddScaled(ZeroQuad(), MakeQuad(own, own + 1, tile > 2 ? own + 2 : &zero, &zero), -scale),
              sums + k * DD_QUAD);
  }
  ScatterTiles(upper, lower->values == upper->values, sums, r, tile, ahead, single);
  for (PetscInt k = 0; k < tiles; k++) StoreQuad(ZeroQuad(), sums + k * DD_QUAD);
}

INLINE void SolveSlots(const DDDenseView *v, const void *first, const void *second, PetscScalar t[], ptrdiff_t ahead,
                       int single)
{
  if (v->depth == 0) Solve(v, first, second, t, ahead, single);
  if (v->depth == 0) return;
  SubstituteDown(v, first, second == first, t, NULL, t, ahead, single);
  SubstituteUp((size_t)v->depth, second, second == first, t, ahead, single);
}

FUNCTION void SolveRecord(const DDDenseSet *set, PetscInt s, PetscBool transpose, PetscScalar t[])
{
  const DDDenseView v     = DDDenseOpen(set->records + s, set->tile, set->single, set->symmetric);
  const void       *first = transpose ? v.sides[1].factor : v.sides[0].factor,
             *second      = transpose ? v.sides[0].factor : v.sides[1].factor;
  const ptrdiff_t ahead   = set->ahead;

  if (set->single) SolveSlots(&v, first, second, t, ahead, 1);
  else SolveSlots(&v, first, second, t, ahead, 0);
}

/* A sweep first meets an unknown in its own record; or, going backwards, among the lowest columns of another. */
INLINE void FetchVectors(const DDDenseRecord *record, PetscBool backwards, const PetscScalar b[], const PetscScalar x[],
                         const PetscScalar r[], int tile, int single, int symmetric)
{
  const DDDenseView v = DDDenseOpen(record, tile, single, symmetric);

  const int run = tile == 1 ? DD_QUAD : 1;

  for (const int32_t *i = v.index, *end = i + (tile == 1 ? v.padded : v.n / tile); i < end; i += run) {
    for (int c = 0; c < run; c++) __builtin_prefetch(x + i[c]), __builtin_prefetch(r + i[c]);
    for (int c = 0; c < run && !backwards; c++) __builtin_prefetch(b + i[c]);
  }
  if (!backwards || v.sides[0].couplings == 0) return;
  const size_t lowest = v.base >= 0 ? (size_t)v.base : DDDenseColumn(v.sides, 0, 0);

  for (ptrdiff_t line = 2; line < 5; line++) {
    Fetch(x, lowest, sizeof *x, -64 * line);
    Fetch(r, lowest, sizeof *r, -64 * line);
  }
}

INLINE void SweepAs(const DDDenseSet *set, PetscBool backwards, PetscBool transpose, const PetscScalar b[],
                    PetscScalar x[], PetscScalar r[], int tile, int single, int symmetric)
{
  const PetscInt           step                     = backwards ? -1 : 1;
  const ptrdiff_t          ahead                    = step * set->ahead;
  _Alignas(32) PetscScalar sums[2 * DD_RECORD_ROWS] = {0};

  for (PetscInt k = 0, s = backwards ? set->count - 1 : 0; k < set->count; k++, s += step) {
    const DDDenseView v     = DDDenseOpen(set->records + s, tile, single, symmetric);
    const DDDenseSide lower = transpose ? v.sides[1] : v.sides[0], upper = transpose ? v.sides[0] : v.sides[1];

    Fetch(lower.row, 0, 1, ahead);
    if (k + 1 < set->count) FetchVectors(set->records + s + step, backwards, b, x, r, tile, single, symmetric);
    if (tile == 1) VisitScalars(&v, &lower, &upper, b, x, r, sums, ahead, single);
    else VisitTiles(&v, &lower, &upper, b, x, r, sums, tile, ahead, single);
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
