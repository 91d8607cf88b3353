/* Left-looking supernodal L D U without pivoting, for any Pack.

   A kernel with lanes defines Pack (one scalar for each of WIDTH lanes, with C's arithmetic operators), its conversions
   from and to single precision, and how many rows of a tile fit the registers. If its * and / are not those of the
   scalars, it defines HAVE_PACK_PRODUCTS, Times() and Reciprocal(). The algorithms are the same for all. */

#if !defined(HAVE_PACK_PRODUCTS)
  #define Times(a, b)   ((a) * (b))
  #define Reciprocal(a) (1 / (a))
#endif

/* An update T -= A (B D)^T. Row i of A goes to row relative[i] of T, and row j of B to column relative[j]. */
typedef struct {
  Pack           *target;
  const Pack     *a, *b, *pivot;
  const PetscInt *relative;
  PetscInt        target_stride, stride, rows, count, depth; /* A is rows x depth and B is count x depth */
} Product;

/* A tile of ni x nj entries of the product, summed in registers. */
INLINE void SubtractTile(const Product *p, const Pack scaled[], PetscInt i, PetscInt j, int ni, int nj)
{
  const Pack *a                        = p->a + i * p->stride;
  Pack        sum[TILE_ROWS][DD_STRIP] = {0};

  for (PetscInt k = 0; k < p->depth; k++)
    for (int r = 0; r < ni; r++)
      for (int c = 0; c < nj; c++) sum[r][c] += Times(a[r * p->stride + k], scaled[k * DD_STRIP + c]);
  for (int r = 0; r < ni; r++) {
    Pack *row = p->target + p->relative[i + r] * p->target_stride;
    for (int c = 0; c < nj; c++) row[p->relative[j + c]] -= sum[r][c];
  }
}

/* Columns j .. j + nj - 1, from their diagonal down. */
INLINE void SubtractColumns(const Product *p, PetscInt j, int nj)
{
  Pack     scaled[DD_SUPERNODE_COLUMNS * DD_STRIP];
  PetscInt i = j;

  for (PetscInt k = 0; k < p->depth; k++)
    for (int c = 0; c < nj; c++)
      scaled[k * DD_STRIP + c] = Times(p->b[(j + c) * p->stride + k], p->pivot[k * (p->stride + 1)]);
  for (; i + TILE_ROWS <= p->rows; i += TILE_ROWS) SubtractTile(p, scaled, i, j, TILE_ROWS, nj);
  for (; i < p->rows; i++) SubtractTile(p, scaled, i, j, 1, nj);
}

FUNCTION void Subtract(const Product *p)
{
  PetscInt j = 0;

  for (; j + 4 <= p->count; j += 4) SubtractColumns(p, j, 4);
  if (p->count - j == 3) SubtractColumns(p, j, 3);
  if (p->count - j == 2) SubtractColumns(p, j, 2);
  if (p->count - j == 1) SubtractColumns(p, j, 1);
}

/* Subtracts the first depth columns of the panels at l and u from the targets, of both L and U^T if they differ. */
FUNCTION void SubtractBoth(Product p, const Pack *l, const Pack *u, Pack *target_l, Pack *target_u)
{
  p.target = target_l, p.a = l, p.b = u;
  Subtract(&p);
  if (l == u) return;
  p.target = target_u, p.a = u, p.b = l;
  Subtract(&p);
}

/* Divides the first n columns of the given rows by the triangle (other D)^T from the right. */
INLINE void DivideRows(Pack *row, PetscInt rows, PetscInt stride, const Pack *other, const Pack pivot[],
                       const Pack inverse[], int n)
{
  Pack scaled[DD_STRIP][DD_STRIP] = {0};

  for (int c = 1; c < n; c++)
    for (int k = 0; k < c; k++) scaled[c][k] = Times(other[c * stride + k], pivot[k]);
  for (PetscInt r = 0; r < rows; r++, row += stride) {
    Pack l[DD_STRIP];
    for (int c = 0; c < n; c++) {
      l[c] = row[c];
      for (int k = 0; k < c; k++) l[c] -= Times(l[k], scaled[c][k]);
      row[c] = l[c] = Times(l[c], inverse[c]);
    }
  }
}

/* Factors n columns whose updates are complete. l and u point at their first diagonal entry. */
INLINE void FactorStrip(Pack *l, Pack *u, PetscInt rows, PetscInt stride, const PetscInt unknowns[], DDPivots *pivots,
                        int n)
{
  Pack pivot[DD_STRIP], inverse[DD_STRIP];

  for (int c = 0; c < n; c++) {
    Pack *diagonal = l + c * stride + c;
    DivideRows(l + c * stride, 1, stride, u, pivot, inverse, c);
    if (u != l) DivideRows(u + c * stride, 1, stride, l, pivot, inverse, c);
    for (int k = 0; k < c; k++) *diagonal -= Times(Times(l[c * stride + k], pivot[k]), u[c * stride + k]);
    DDPivotsInspect(pivots, WIDTH, unknowns[c], (PetscScalar *)diagonal);
    pivot[c]   = *diagonal;
    inverse[c] = Reciprocal(pivot[c]);
  }
  DivideRows(l + n * stride, rows - n, stride, u, pivot, inverse, n);
  if (u != l) DivideRows(u + n * stride, rows - n, stride, l, pivot, inverse, n);
}

FUNCTION void FactorPanel(const DDSupernode *node, Pack *l, Pack *u, DDScratch *scratch)
{
  const PetscInt stride = node->columns;

  for (PetscInt r = 0; r < node->rows; r++) scratch->relative[r] = r;
  for (PetscInt c = 0; c < node->columns; c += DD_STRIP) {
    const PetscInt n = PetscMin(DD_STRIP, node->columns - c), rows = node->rows - c, corner = c * stride + c;
    const Product  p = {.pivot         = l,
                        .relative      = scratch->relative,
                        .target_stride = stride,
                        .stride        = stride,
                        .rows          = rows,
                        .count         = n,
                        .depth         = c};

    if (c > 0) SubtractBoth(p, l + c * stride, u + c * stride, l + corner, u + corner);
    if (n == 4) FactorStrip(l + corner, u + corner, rows, stride, node->unknowns + c, &scratch->pivots, 4);
    if (n == 3) FactorStrip(l + corner, u + corner, rows, stride, node->unknowns + c, &scratch->pivots, 3);
    if (n == 2) FactorStrip(l + corner, u + corner, rows, stride, node->unknowns + c, &scratch->pivots, 2);
    if (n == 1) FactorStrip(l + corner, u + corner, rows, stride, node->unknowns + c, &scratch->pivots, 1);
  }
}

FUNCTION void FillPanel(const DDSymbolic *s, PetscInt t, const Pack *same, const Pack *across, Pack *panel)
{
  memset(panel, 0, sizeof(Pack) * (size_t)s->supernodes[t].rows * (size_t)s->supernodes[t].columns);
  for (PetscInt k = s->placement_start[t]; k < s->placement_start[t + 1]; k++) {
    const DDPlacement *place = &s->placements[k];
    panel[place->offset] += (place->swapped ? across : same)[place->entry];
  }
}

FUNCTION void Eliminate(const DDSymbolic *s, const PetscScalar lower[], const PetscScalar upper[], DDScratch *scratch)
{
  Pack *l = (Pack *)scratch->lower, *u = (Pack *)scratch->upper;

  for (PetscInt t = 0; t < s->supernode_count; t++) {
    const DDSupernode *node = &s->supernodes[t];

    FillPanel(s, t, (const Pack *)lower, (const Pack *)upper, l + node->panel);
    if (u != l) FillPanel(s, t, (const Pack *)upper, (const Pack *)lower, u + node->panel);
    for (PetscInt r = 0; r < node->rows; r++) scratch->where[node->unknowns[r]] = r;
    for (PetscInt k = s->update_start[t]; k < s->update_start[t + 1]; k++) {
      const DDUpdate    *update = &s->updates[k];
      const DDSupernode *source = &s->supernodes[update->source];
      const size_t       first  = source->panel + (size_t)update->first * (size_t)source->columns;
      const Product      p      = {.pivot         = l + source->panel,
                                   .relative      = scratch->relative,
                                   .target_stride = node->columns,
                                   .stride        = source->columns,
                                   .rows          = source->rows - update->first,
                                   .count         = update->count,
                                   .depth         = source->columns};

      for (PetscInt r = 0; r < p.rows; r++) scratch->relative[r] = scratch->where[source->unknowns[update->first + r]];
      SubtractBoth(p, l + first, u + first, l + node->panel, u + node->panel);
    }
    FactorPanel(node, l + node->panel, u + node->panel, scratch);
  }
}

INLINE void StoreTriangle(const DDSymbolic *s, const Pack *panels, void *stream, PetscBool single)
{
  size_t at = 0;

  for (const DDSupernode *node = s->supernodes; node < s->supernodes + s->supernode_count; node++)
    for (PetscInt c = 0; c < node->columns && node->stored; c += DD_STRIP) {
      const PetscInt n = PetscMin(DD_STRIP, node->columns - c);
      for (PetscInt r = c + 1; r < node->rows; r++) {
        const Pack *row = panels + node->panel + r * node->columns + c;
        for (PetscInt k = 0; k < PetscMin(n, r - c); k++, at++) {
          if (single) Narrow(row[k], (DDSingle *)stream + at * WIDTH);
          else ((Pack *)stream)[at] = row[k];
        }
      }
    }
}

FUNCTION void Store(const DDSymbolic *s, const DDScratch *scratch, DDStoredFactor *factor)
{
  const Pack *l = (const Pack *)scratch->lower, *u = (const Pack *)scratch->upper;
  Pack       *inverse = (Pack *)factor->inverse;

  StoreTriangle(s, l, factor->lower, factor->single);
  if (u != l) StoreTriangle(s, u, factor->upper, factor->single);
  for (const DDSupernode *node = s->supernodes; node < s->supernodes + s->supernode_count; node++)
    for (PetscInt c = 0; c < node->columns && node->stored; c++)
      *inverse++ = Reciprocal(l[node->panel + (size_t)(c * (node->columns + 1))]);
}
