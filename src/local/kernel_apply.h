/* Triangular solves and sparse products, for any Pack. The arguments single, n (columns of a strip) and m (vectors)
   are constants wherever these functions are inlined, so their loops unroll and their arrays live in registers. */

/* The bytes that a sweep reads while a request to memory is under way, with a margin. */
#define AHEAD 4096

INLINE Pack Load(const void *values, size_t item, int single)
{
  return single ? Widen((const DDSingle *)values + item * WIDTH) : ((const Pack *)values)[item];
}

/* Asks for the n items that lie so many bytes after this one. The sweeps are bound by the wait for memory. */
INLINE void Prefetch(const void *values, size_t item, ptrdiff_t ahead, int single, int n)
{
  const size_t bytes = WIDTH * (single ? sizeof(DDSingle) : sizeof(PetscScalar));

  for (size_t k = 0; k < (size_t)n * bytes; k += DD_CACHE_LINE)
    __builtin_prefetch((const char *)values + item * bytes + k + ahead, 0, 2);
}

/* One strip of x = D^-1 L^-1 x. Its entries start at item at of the stream. */
INLINE void ForwardStrip(const DDStrip *strip, const void *stream, size_t at, const Pack *inverse, Pack *x, int single,
                         int n, int m)
{
  const PetscInt *unknown = strip->unknowns, end = n + strip->below;
  Pack            y[DD_STRIP][DD_BLOCK];

  for (int c = 0; c < n; c++) {
    for (int v = 0; v < m; v++) y[c][v] = x[unknown[c] * m + v];
    for (int k = 0; k < c; k++, at++)
      for (int v = 0; v < m; v++) y[c][v] -= Times(Load(stream, at, single), y[k][v]);
    for (int v = 0; v < m; v++) x[unknown[c] * m + v] = Times(y[c][v], inverse[c]);
  }
  for (PetscInt r = n; r < end; r++, at += (size_t)n) {
    Pack *row = x + unknown[r] * m, l[DD_STRIP];
    Prefetch(stream, at, AHEAD, single, n);
    for (int c = 0; c < n; c++) l[c] = Load(stream, at + (size_t)c, single);
    for (int v = 0; v < m; v++) {
      Pack sum = row[v];
      for (int c = 0; c < n; c++) sum -= Times(l[c], y[c][v]);
      row[v] = sum;
    }
  }
}

/* One strip of x = U^-1 x. Its entries end before item at, and are read backwards like the rest of the stream. */
INLINE void BackwardStrip(const DDStrip *strip, const void *stream, size_t at, ptrdiff_t ahead, Pack *x, int single,
                          int n, int m)
{
  const PetscInt *unknown = strip->unknowns;
  Pack            y[DD_STRIP][DD_BLOCK];

  for (int c = 0; c < n; c++)
    for (int v = 0; v < m; v++) y[c][v] = x[unknown[c] * m + v];
  for (PetscInt r = n + strip->below - 1; r >= n; r--) {
    const Pack *row = x + unknown[r] * m;
    at -= (size_t)n;
    Prefetch(stream, at, ahead, single, n);
    for (int c = 0; c < n; c++)
      for (int v = 0; v < m; v++) y[c][v] -= Times(Load(stream, at + (size_t)c, single), row[v]);
  }
  for (int c = n - 1; c >= 0; c--) {
    at -= (size_t)c;
    for (int k = 0; k < c; k++)
      for (int v = 0; v < m; v++) y[k][v] -= Times(Load(stream, at + (size_t)k, single), y[c][v]);
    for (int v = 0; v < m; v++) x[unknown[c] * m + v] = y[c][v];
  }
}

INLINE size_t StripEntries(const DDStrip *strip)
{
  return (size_t)(strip->columns * (strip->columns - 1) / 2 + strip->columns * strip->below);
}

INLINE void Sweeps(const DDSymbolic *s, const void *first, const void *second, ptrdiff_t ahead, const Pack *inverse,
                   Pack *x, int single, int m)
{
  size_t at = 0;

  for (PetscInt k = 0; k < s->strip_count; k++) {
    const DDStrip *strip = &s->strips[k];
    if (strip->columns == 4) ForwardStrip(strip, first, at, inverse, x, single, 4, m);
    else if (strip->columns == 1) ForwardStrip(strip, first, at, inverse, x, single, 1, m);
    else if (strip->columns == 2) ForwardStrip(strip, first, at, inverse, x, single, 2, m);
    else ForwardStrip(strip, first, at, inverse, x, single, 3, m);
    at += StripEntries(strip);
    inverse += strip->columns;
  }
  for (PetscInt k = s->strip_count - 1; k >= 0; k--) {
    const DDStrip *strip = &s->strips[k];
    if (strip->columns == 4) BackwardStrip(strip, second, at, ahead, x, single, 4, m);
    else if (strip->columns == 1) BackwardStrip(strip, second, at, ahead, x, single, 1, m);
    else if (strip->columns == 2) BackwardStrip(strip, second, at, ahead, x, single, 2, m);
    else BackwardStrip(strip, second, at, ahead, x, single, 3, m);
    at -= StripEntries(strip);
  }
}

FUNCTION void Solve(const DDSymbolic *s, const DDStoredFactor *factor, PetscBool transpose, PetscInt columns,
                    PetscScalar x[])
{
  const void *first = transpose ? factor->upper : factor->lower, *second = transpose ? factor->lower : factor->upper;
  const Pack *inverse = (const Pack *)factor->inverse;
  /* The second sweep of a symmetric factor finds it in the cache, and has time to fetch the next batch's. */
  const ptrdiff_t ahead = first == second && factor->next ? (ptrdiff_t)((size_t)factor->next - (size_t)second) : -AHEAD;

  if (factor->single && columns == 1) Sweeps(s, first, second, ahead, inverse, (Pack *)x, 1, 1);
  else if (factor->single) Sweeps(s, first, second, ahead, inverse, (Pack *)x, 1, DD_BLOCK);
  else if (columns == 1) Sweeps(s, first, second, ahead, inverse, (Pack *)x, 0, 1);
  else Sweeps(s, first, second, ahead, inverse, (Pack *)x, 0, DD_BLOCK);
}

INLINE void MultiplyRows(const DDLaneMatrix *A, PetscBool transpose, PetscReal sign, const Pack *x, Pack *y, int single,
                         int m)
{
  const PetscInt *start = A->start, *col = A->col, rows = A->rows;
  const void     *values = A->values;
  const Pack      scale  = sign * *(const Pack *)A->scale;
  size_t          at     = 0;

  for (PetscInt i = 0; i < rows; i++) {
    const PetscInt end         = start[i + 1];
    Pack           t[DD_BLOCK] = {0};
    Prefetch(values, at, AHEAD, single, (int)(end - start[i]));
    if (transpose) {
      for (int v = 0; v < m; v++) t[v] = Times(scale, x[i * m + v]);
      for (PetscInt e = start[i]; e < end; e++, at++) {
        const Pack a = Load(values, at, single);
        for (int v = 0; v < m; v++) y[col[e] * m + v] += Times(a, t[v]);
      }
    } else {
      for (PetscInt e = start[i]; e < end; e++, at++)
        for (int v = 0; v < m; v++) t[v] += Times(Load(values, at, single), x[col[e] * m + v]);
      for (int v = 0; v < m; v++) y[i * m + v] += Times(scale, t[v]);
    }
  }
}

FUNCTION void Multiply(const DDLaneMatrix *A, PetscBool transpose, PetscReal sign, PetscInt columns,
                       const PetscScalar x[], PetscScalar y[])
{
  if (A->single && columns == 1) MultiplyRows(A, transpose, sign, (const Pack *)x, (Pack *)y, 1, 1);
  else if (A->single) MultiplyRows(A, transpose, sign, (const Pack *)x, (Pack *)y, 1, DD_BLOCK);
  else if (columns == 1) MultiplyRows(A, transpose, sign, (const Pack *)x, (Pack *)y, 0, 1);
  else MultiplyRows(A, transpose, sign, (const Pack *)x, (Pack *)y, 0, DD_BLOCK);
}
