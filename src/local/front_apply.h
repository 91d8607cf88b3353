/* Triangular solves and sparse products with one matrix, for any Quad. With one vector a Quad holds the four rows of a
   tile, and with a block the four vectors. The arguments single, n (columns of a strip) and block are constants
   wherever these functions are inlined. */

/* The bytes that a sweep reads while a request to memory is under way, with a margin. */
#define AHEAD 2048

/* Two factors of this many bytes fit the second-level cache. */
#define SMALL_FACTOR 200000

INLINE size_t EntryBytes(int single)
{
  return single ? sizeof(DDSingle) : sizeof(PetscScalar);
}

INLINE PetscScalar Entry(const char *stream, PetscInt k, int single)
{
  return single ? ((const DDSingle *)stream)[k] : ((const PetscScalar *)stream)[k];
}

INLINE Quad TileColumn(const char *tile, int c, int single)
{
  return single ? Widen((const DDSingle *)tile + c * DD_STRIP) : Load((const PetscScalar *)tile + c * DD_STRIP);
}

INLINE void Prefetch(const char *stream, ptrdiff_t ahead, size_t bytes)
{
  for (size_t k = 0; k < bytes; k += DD_CACHE_LINE) __builtin_prefetch(stream + ahead + k, 0, 2);
}

/* One strip of x = D^-1 L^-1 x. Returns the end of its entries. */
INLINE const char *ForwardStrip(const DDStrip *strip, const char *stream, const PetscScalar inverse[], PetscScalar x[],
                                int single, int n)
{
  const PetscInt *unknown = strip->unknowns, *end = unknown + n + strip->below;
  const size_t    tile = (size_t)n * DD_STRIP * EntryBytes(single);
  PetscScalar     y[DD_STRIP];

  Prefetch(stream, AHEAD, 1);
  for (int c = 0; c < n; c++) {
    y[c] = x[unknown[c]];
    for (int k = 0; k < c; k++) y[c] -= Times(Entry(stream, c * (c - 1) / 2 + k, single), y[k]);
  }
  stream += (size_t)(n * (n - 1) / 2) * EntryBytes(single);
  for (const PetscInt *row = unknown + n; row < end; row += DD_STRIP, stream += tile) {
    Quad sum = Gather(x, row);

    Prefetch(stream, AHEAD, tile);
    for (int c = 0; c < n; c++) sum = Less(sum, TileColumn(stream, c, single), Splat(y[c]));
    Scatter(x, row, sum);
  }
  for (int c = 0; c < n; c++) x[unknown[c]] = Times(y[c], inverse[c]);
  return stream;
}

/* One strip of x = U^-1 x, from the end of its entries. Returns their start. */
INLINE const char *BackwardStrip(const DDStrip *strip, const char *stream, ptrdiff_t ahead, PetscScalar x[], int single,
                                 int n)
{
  const PetscInt *unknown = strip->unknowns;
  const size_t    tile    = (size_t)n * DD_STRIP * EntryBytes(single);
  Quad            sums[DD_STRIP];
  PetscScalar     y[DD_STRIP];

  for (int c = 0; c < n; c++) sums[c] = Splat(0);
  for (const PetscInt *row = unknown + n + DDWholeTiles(strip->below); row > unknown + n;) {
    const Quad known = Gather(x, row -= DD_STRIP);

    stream -= tile;
    Prefetch(stream, ahead, tile);
    for (int c = 0; c < n; c++) sums[c] = Less(sums[c], TileColumn(stream, c, single), known);
  }
  stream -= (size_t)(n * (n - 1) / 2) * EntryBytes(single);
  Prefetch(stream, ahead, 1);
  Totals(sums, y, n);
  for (int c = n - 1; c >= 0; c--) {
    y[c] += x[unknown[c]];
    for (int r = n - 1; r > c; r--) y[c] -= Times(Entry(stream, r * (r - 1) / 2 + c, single), y[r]);
    x[unknown[c]] = y[c];
  }
  return stream;
}

INLINE const char *ForwardBlock(const DDStrip *strip, const char *stream, const PetscScalar inverse[], PetscScalar x[],
                                int single, int n)
{
  const PetscInt *unknown = strip->unknowns, *end = unknown + n + strip->below;
  const size_t    tile = (size_t)n * DD_STRIP * EntryBytes(single);
  Quad            y[DD_STRIP];

  for (int c = 0; c < n; c++) {
    y[c] = Load(x + unknown[c] * DD_BLOCK);
    for (int k = 0; k < c; k++) y[c] = Less(y[c], Splat(Entry(stream, c * (c - 1) / 2 + k, single)), y[k]);
  }
  stream += (size_t)(n * (n - 1) / 2) * EntryBytes(single);
  for (const PetscInt *row = unknown + n; row < end; row += DD_STRIP, stream += tile) {
    PetscScalar        wide[DD_STRIP * DD_STRIP];
    const PetscScalar *l = single ? wide : (const PetscScalar *)stream;

    Prefetch(stream, AHEAD, tile);
    for (int c = 0; c < n && single; c++) Put(wide + c * DD_STRIP, TileColumn(stream, c, single));
    for (int r = 0; r < DD_STRIP; r++) {
      Quad sum = Load(x + row[r] * DD_BLOCK);
      for (int c = 0; c < n; c++) sum = Less(sum, Splat(l[c * DD_STRIP + r]), y[c]);
      Put(x + row[r] * DD_BLOCK, sum);
    }
  }
  for (int c = 0; c < n; c++) Put(x + unknown[c] * DD_BLOCK, Scaled(y[c], Splat(inverse[c])));
  return stream;
}

INLINE const char *BackwardBlock(const DDStrip *strip, const char *stream, ptrdiff_t ahead, PetscScalar x[], int single,
                                 int n)
{
  const PetscInt *unknown = strip->unknowns;
  const size_t    tile    = (size_t)n * DD_STRIP * EntryBytes(single);
  Quad            y[DD_STRIP], odd[DD_STRIP]; /* two sums, which do not wait for each other */

  for (int c = 0; c < n; c++) y[c] = Load(x + unknown[c] * DD_BLOCK), odd[c] = Splat(0);
  for (const PetscInt *row = unknown + n + DDWholeTiles(strip->below); row > unknown + n;) {
    PetscScalar        wide[DD_STRIP * DD_STRIP];
    const PetscScalar *l = single ? wide : (const PetscScalar *)(stream - tile);

    row -= DD_STRIP, stream -= tile;
    Prefetch(stream, ahead, tile);
    for (int c = 0; c < n && single; c++) Put(wide + c * DD_STRIP, TileColumn(stream, c, single));
    for (int r = DD_STRIP - 2; r >= 0; r -= 2)
      for (int c = 0; c < n; c++) {
        odd[c] = Less(odd[c], Splat(l[c * DD_STRIP + r + 1]), Load(x + row[r + 1] * DD_BLOCK));
        y[c]   = Less(y[c], Splat(l[c * DD_STRIP + r]), Load(x + row[r] * DD_BLOCK));
      }
  }
  stream -= (size_t)(n * (n - 1) / 2) * EntryBytes(single);
  for (int c = n - 1; c >= 0; c--) {
    y[c] = Plus(y[c], odd[c]);
    for (int r = n - 1; r > c; r--) y[c] = Less(y[c], Splat(Entry(stream, r * (r - 1) / 2 + c, single)), y[r]);
    Put(x + unknown[c] * DD_BLOCK, y[c]);
  }
  return stream;
}

FUNCTION void ApplyPairs(const DDPivoting *p, PetscBool transpose, PetscInt columns, PetscScalar x[])
{
  for (PetscInt k = 0; k < p->pair_count; k++) {
    const DDPair *pair = &p->pairs[transpose ? p->pair_count - 1 - k : k];
    PetscScalar  *a = x + pair->unknowns[0] * columns, *b = x + pair->unknowns[1] * columns;

    for (PetscInt v = 0; v < columns; v++) {
      const PetscScalar first = a[v], second = b[v];
      a[v] = pair->diagonal[0] * first + pair->across * second;
      b[v] = pair->across * first + pair->diagonal[1] * second;
    }
  }
}

INLINE void Sweeps(const DDSymbolic *s, const DDStoredFactor *factor, PetscBool transpose, PetscScalar x[], int single,
                   int block)
{
  const DDPivoting  *p     = factor->pivoting;
  const PetscInt     count = p ? p->strip_count : s->strip_count;
  const DDStrip     *down = p ? p->strips[transpose] : s->strips, *up = p ? p->strips[!transpose] : s->strips;
  const char        *first = transpose ? factor->upper : factor->lower, *at = first;
  const char        *second  = transpose ? factor->lower : factor->upper;
  const PetscScalar *inverse = factor->inverse;
  /* The second sweep of a small symmetric factor finds it in the cache, and has time to fetch the next one. */
  const int       idle  = first == second && factor->next && s->tiled * EntryBytes(single) < SMALL_FACTOR;
  const ptrdiff_t ahead = idle ? (ptrdiff_t)((size_t)factor->next - (size_t)second) : -AHEAD;

  for (const DDStrip *strip = down; strip < down + count; inverse += strip++->columns) {
    if (strip->columns == 4) at = (block ? ForwardBlock : ForwardStrip)(strip, at, inverse, x, single, 4);
    else if (strip->columns == 3) at = (block ? ForwardBlock : ForwardStrip)(strip, at, inverse, x, single, 3);
    else if (strip->columns == 2) at = (block ? ForwardBlock : ForwardStrip)(strip, at, inverse, x, single, 2);
    else at = (block ? ForwardBlock : ForwardStrip)(strip, at, inverse, x, single, 1);
  }
  if (p) ApplyPairs(p, transpose, block ? DD_BLOCK : 1, x);
  at = second + (at - first);
  for (PetscInt k = count - 1; k >= 0; k--) {
    const DDStrip *strip = &up[k];
    if (idle && (size_t)k * 2 * DD_CACHE_LINE < s->index_bytes)
      Prefetch(factor->next_strips, k * 2 * DD_CACHE_LINE, 2 * DD_CACHE_LINE);
    if (strip->columns == 4) at = (block ? BackwardBlock : BackwardStrip)(strip, at, ahead, x, single, 4);
    else if (strip->columns == 3) at = (block ? BackwardBlock : BackwardStrip)(strip, at, ahead, x, single, 3);
    else if (strip->columns == 2) at = (block ? BackwardBlock : BackwardStrip)(strip, at, ahead, x, single, 2);
    else at = (block ? BackwardBlock : BackwardStrip)(strip, at, ahead, x, single, 1);
  }
}

FUNCTION void Solve(const DDSymbolic *s, const DDStoredFactor *factor, PetscBool transpose, PetscInt columns,
                    PetscScalar x[])
{
  if (factor->single && columns == 1) Sweeps(s, factor, transpose, x, 1, 0);
  else if (factor->single) Sweeps(s, factor, transpose, x, 1, 1);
  else if (columns == 1) Sweeps(s, factor, transpose, x, 0, 0);
  else Sweeps(s, factor, transpose, x, 0, 1);
}

/* The fronts have left the factor in the scratch, as it is stored but for its precision. */
FUNCTION void Store(const DDSymbolic *s, const DDScratch *scratch, DDStoredFactor *factor)
{
  memcpy(factor->inverse, scratch->inverse, (size_t)s->pattern.n * sizeof(PetscScalar));
  for (int side = 0; side < (scratch->lower == scratch->upper ? 1 : 2); side++) {
    const PetscScalar *from = side ? scratch->upper : scratch->lower;
    void              *to   = side ? factor->upper : factor->lower;

    if (!factor->single) memcpy(to, from, s->tiled * sizeof(PetscScalar));
    else
      for (size_t k = 0, count = s->tiled; k < count; k++) ((DDSingle *)to)[k] = (DDSingle)from[k];
  }
}

/* One loop over all entries, for rows that are too short and too uneven for loops of their own. */
INLINE void MultiplyEntries(const DDLaneMatrix *A, PetscBool transpose, PetscScalar scale, const PetscScalar x[],
                            PetscScalar y[], int single, int block)
{
  const PetscInt  first = A->start[0], count = A->start[A->rows] - first;
  const PetscInt *to = (transpose ? A->col : A->row) + first, *from = (transpose ? A->row : A->col) + first;
  const PetscInt  to_shift = transpose ? 0 : A->first_row, from_shift = A->first_row - to_shift;
  const char     *values = A->values;

  for (PetscInt e = 0; e < count; e++) {
    const PetscScalar a = Times(scale, Entry(values, e, single));
    const PetscInt    i = to[e] - to_shift, j = from[e] - from_shift;

    if (!block) y[i] += Times(a, x[j]);
    else Put(y + i * DD_BLOCK, Less(Load(y + i * DD_BLOCK), Splat(-a), Load(x + j * DD_BLOCK)));
  }
}

INLINE void MultiplyRows(const DDLaneMatrix *A, PetscBool transpose, PetscScalar scale, const PetscScalar x[],
                         PetscScalar y[], int single, int block)
{
  const PetscInt *col    = A->col + A->start[0];
  const char     *values = A->values;

  for (PetscInt i = 0, e = 0; i < A->rows; i++) {
    const PetscInt end = A->start[i + 1] - A->start[0];
    Quad           sum = Splat(0);
    PetscScalar    total[DD_STRIP];

    Prefetch((const char *)(col + e), AHEAD / 2, 2 * DD_CACHE_LINE);
    Prefetch(values + (size_t)e * EntryBytes(single), AHEAD / 2, 2 * DD_CACHE_LINE);
    if (block && transpose) {
      sum = Scaled(Splat(-scale), Load(x + i * DD_BLOCK));
      for (; e < end; e++)
        Put(y + col[e] * DD_BLOCK, Less(Load(y + col[e] * DD_BLOCK), Splat(Entry(values, e, single)), sum));
    } else if (block) {
      for (; e < end; e++) sum = Less(sum, Splat(Entry(values, e, single)), Load(x + col[e] * DD_BLOCK));
      Put(y + i * DD_BLOCK, Less(Load(y + i * DD_BLOCK), Splat(scale), sum));
    } else if (transpose) {
      for (const PetscScalar t = Times(scale, x[i]); e < end; e++) y[col[e]] += Times(Entry(values, e, single), t);
    } else {
      for (; e + DD_STRIP <= end; e += DD_STRIP)
        sum = Less(sum, TileColumn(values + (size_t)e * EntryBytes(single), 0, single), Gather(x, col + e));
      Totals(&sum, total, 1);
      for (; e < end; e++) total[0] -= Times(Entry(values, e, single), x[col[e]]);
      y[i] -= Times(scale, total[0]);
    }
  }
}

/* The end of a row's loop is mispredicted, which takes as long as this many entries lose without such loops. */
#define LONG_ROW 8

INLINE void MultiplyAny(const DDLaneMatrix *A, PetscBool transpose, PetscScalar scale, const PetscScalar x[],
                        PetscScalar y[], int single, int block)
{
  if ((A->start[A->rows] - A->start[0]) / LONG_ROW >= A->rows) MultiplyRows(A, transpose, scale, x, y, single, block);
  else MultiplyEntries(A, transpose, scale, x, y, single, block);
}

FUNCTION void Multiply(const DDLaneMatrix *A, PetscBool transpose, PetscReal sign, PetscInt columns,
                       const PetscScalar x[], PetscScalar y[])
{
  const PetscScalar scale = sign * A->scale[0];

  if (A->single && columns == 1) MultiplyAny(A, transpose, scale, x, y, 1, 0);
  else if (A->single) MultiplyAny(A, transpose, scale, x, y, 1, 1);
  else if (columns == 1) MultiplyAny(A, transpose, scale, x, y, 0, 0);
  else MultiplyAny(A, transpose, scale, x, y, 0, 1);
}
