/* The dense arithmetic on a front, for any Quad: kernel_reference.c says what to define first. */

/* A column of tiles T = S - A B^T. A and B are columns of a panel, and B has as many rows as a tile. */
typedef struct {
  const PetscScalar *source, *a, *b;
  PetscScalar       *target;
  size_t             stride, column_step, tile_step; /* of S, A and B; of T */
  PetscInt           depth;
} Product;

INLINE void SubtractTiles(const Product *p, size_t tile, int tiles)
{
  const size_t i = tile * DD_STRIP;
  Quad         sum[TILES][DD_STRIP];

  for (int t = 0; t < tiles; t++)
    for (size_t c = 0; c < DD_STRIP; c++) sum[t][c] = Load(p->source + c * p->stride + i + DD_STRIP * t);
  for (size_t k = 0, end = (size_t)p->depth * p->stride; k < end; k += p->stride)
    for (size_t c = 0; c < DD_STRIP; c++)
      for (int t = 0; t < tiles; t++)
        sum[t][c] = Less(sum[t][c], Load(p->a + k + i + DD_STRIP * t), Splat(p->b[k + c]));
  for (int t = 0; t < tiles; t++)
    for (size_t c = 0; c < DD_STRIP; c++)
      Put(p->target + (tile + (size_t)t) * p->tile_step + c * p->column_step, sum[t][c]);
}

INLINE void Subtract(Product p, PetscInt rows)
{
  const size_t tiles = (size_t)rows / DD_STRIP;
  size_t       t     = 0;

  for (; t + TILES <= tiles; t += TILES) SubtractTiles(&p, t, TILES);
  for (; t < tiles; t++) SubtractTiles(&p, t, 1);
}

FUNCTION void Add(DDFront *f, PetscInt size, const PetscInt place[], const PetscScalar *restrict tile)
{
  for (PetscInt j = 0; j < size; j += DD_STRIP) {
    PetscScalar *column[DD_STRIP];

    for (int c = 0; c < DD_STRIP; c++) column[c] = f->values + (size_t)place[j + c] * (size_t)f->stride;
    if (f->symmetric) {
      for (int c = 0; c < DD_STRIP; c++)
        for (int r = c; r < DD_STRIP; r++) column[c][place[j + r]] += tile[c * DD_STRIP + r];
      tile += DD_STRIP * DD_STRIP;
    }
    for (PetscInt i = f->symmetric ? j + DD_STRIP : 0; i < size; i += DD_STRIP, tile += DD_STRIP * DD_STRIP)
      if (place[i + DD_STRIP - 1] - place[i] == DD_STRIP - 1)
        for (int c = 0; c < DD_STRIP; c++)
          Put(column[c] + place[i], Plus(Load(column[c] + place[i]), Load(tile + c * DD_STRIP)));
      else
        for (int r = 0; r < DD_STRIP; r++)
          for (int c = 0; c < DD_STRIP; c++) column[c][place[i + r]] += tile[c * DD_STRIP + r];
  }
}

/* Factors the first n rows and columns of a strip, whose diagonal starts at l and u. */
INLINE void FactorCorner(PetscScalar *l, PetscScalar *u, size_t stride, PetscBool symmetric, const PetscInt unknowns[],
                         DDPivots *pivots, PetscScalar inverse[], size_t n)
{
  PetscScalar *column = symmetric ? u : l; /* of L D */

  for (size_t c = 0; c < n; c++) {
    for (size_t k = 0; k < c; k++)
      for (size_t r = c; r < n; r++) {
        column[c * stride + r] -= Times(l[k * stride + r], u[k * stride + c]);
        if (!symmetric) u[c * stride + r] -= Times(u[k * stride + r], l[k * stride + c]);
      }
    DDPivotInspect(pivots, 0, unknowns[c], &column[c * stride + c]);
    inverse[c] = 1 / column[c * stride + c];
    for (size_t r = c + 1; r < n; r++) l[c * stride + r] = Times(column[c * stride + r], inverse[c]);
  }
}

/* Completes the rows below the corner. */
INLINE void DivideRows(PetscScalar *l, PetscScalar *u, size_t stride, size_t rows, PetscBool symmetric,
                       const PetscScalar inverse[], size_t n)
{
  for (size_t i = n; i + DD_STRIP <= rows; i += DD_STRIP) {
    Quad lower[DD_STRIP], upper[DD_STRIP];

    for (size_t c = 0; c < n; c++) {
      Quad column = Load((symmetric ? u : l) + c * stride + i);

      for (size_t k = 0; k < c; k++) column = Less(column, lower[k], Splat(u[k * stride + c]));
      upper[c] = symmetric ? column : Load(u + c * stride + i);
      for (size_t k = 0; k < c && !symmetric; k++) upper[c] = Less(upper[c], upper[k], Splat(l[k * stride + c]));
      lower[c] = Scaled(column, Splat(inverse[c]));
    }
    for (size_t c = 0; c < n; c++) Put(l + c * stride + i, lower[c]), Put(u + c * stride + i, upper[c]);
  }
}

/* The n columns from column q of the panel. */
INLINE void EliminateStrip(DDFront *f, PetscInt q, const PetscInt unknowns[], DDPivots *pivots, PetscBool symmetric,
                           size_t n)
{
  const size_t       stride = (size_t)f->stride, k = (size_t)(f->first + q), rows = stride - k;
  const PetscScalar *corner = f->values + k * stride + k;
  PetscScalar       *l = f->l + (size_t)q * stride + k, *u = f->u + (size_t)q * stride + k;

  Subtract((Product){corner, f->l + k, f->u + k, symmetric ? u : l, stride, stride, DD_STRIP, q}, (PetscInt)rows);
  if (!symmetric) {
    for (size_t j = 0; j < rows; j++)
      for (size_t c = 0; c < DD_STRIP; c++) u[c * stride + j] = corner[j * stride + c];
    Subtract((Product){u, f->u + k, f->l + k, u, stride, stride, DD_STRIP, q}, (PetscInt)rows);
  }
  FactorCorner(l, u, stride, symmetric, unknowns + k, pivots, f->inverse + q, n);
  DivideRows(l, u, stride, rows, symmetric, f->inverse + q, n);
}

INLINE void EliminateStrips(DDFront *f, const PetscInt unknowns[], DDPivots *pivots, PetscBool symmetric)
{
  PetscInt q = 0;

  for (; q + 4 <= f->count; q += 4) EliminateStrip(f, q, unknowns, pivots, symmetric, 4);
  if (f->count - q == 3) EliminateStrip(f, q, unknowns, pivots, symmetric, 3);
  if (f->count - q == 2) EliminateStrip(f, q, unknowns, pivots, symmetric, 2);
  if (f->count - q == 1) EliminateStrip(f, q, unknowns, pivots, symmetric, 1);
}

FUNCTION void EliminatePanel(DDFront *f, const PetscInt unknowns[], DDPivots *pivots)
{
  if (f->symmetric) EliminateStrips(f, unknowns, pivots, PETSC_TRUE);
  else EliminateStrips(f, unknowns, pivots, PETSC_FALSE);
}

FUNCTION void UpdateByBlas(DDFront *f)
{
  const PetscBLASInt stride = (PetscBLASInt)f->stride, depth = (PetscBLASInt)f->count;
  const PetscScalar  one = 1, minus_one = -1;

  for (PetscInt j = f->first + f->count; j < f->size; j += f->symmetric ? DD_PANEL : f->size) {
    const PetscBLASInt rows = (PetscBLASInt)(f->size - j), columns = f->symmetric ? PetscMin(rows, DD_PANEL) : rows;
    BLASgemm_("N", "T", &rows, &columns, &depth, &minus_one, f->l + j, &stride, f->u + j, &stride, &one,
              f->values + (size_t)j * (size_t)stride + j, &stride);
  }
}

FUNCTION void Update(DDFront *f, PetscScalar remainder[])
{
  const PetscInt k = f->first + f->count, end = k + DDWholeTiles(f->size - k);
  const size_t   stride = (size_t)f->stride;
  const int      blas   = f->count >= BLAS_DEPTH && f->size - k >= BLAS_ROWS;

  if (blas) UpdateByBlas(f);
  for (PetscInt j = k; j < end && (remainder || !blas); j += DD_STRIP) {
    const PetscInt i      = f->symmetric ? j : k;
    PetscScalar   *source = f->values + (size_t)j * stride + i;
    Product        p      = {source, f->l + i, f->u + j, source, stride, stride, DD_STRIP, blas ? 0 : f->count};

    if (remainder) {
      p.target = remainder, p.column_step = DD_STRIP, p.tile_step = DD_STRIP * DD_STRIP;
      remainder += DD_STRIP * (end - i);
    }
    Subtract(p, end - i);
  }
}

/* Returns the end of the strip. Its columns are multiplied by scale, unless that is NULL. */
INLINE PetscScalar *EmitStrip(const PetscScalar *corner, size_t stride, size_t rows, const PetscScalar scale[],
                              PetscScalar *out, size_t n)
{
  for (size_t r = 1; r < n; r++)
    for (size_t c = 0; c < r; c++) *out++ = scale ? Times(corner[c * stride + r], scale[c]) : corner[c * stride + r];
  for (size_t i = n; i < rows; i += DD_STRIP)
    for (size_t c = 0; c < n; c++, out += DD_STRIP) {
      const Quad column = Load(corner + c * stride + i);
      Put(out, scale ? Scaled(column, Splat(scale[c])) : column);
    }
  return out;
}

INLINE void EmitPanel(const DDFront *f, const PetscScalar panel[], PetscScalar *out, int scaled)
{
  const size_t stride = (size_t)f->stride;

  for (PetscInt q = 0; q < f->count; q += DD_STRIP) {
    const PetscScalar *corner = panel + (size_t)q * (stride + 1) + f->first, *scale = scaled ? f->inverse + q : NULL;
    const size_t       rows = (size_t)(f->size - f->first - q);

    if (f->count - q >= 4) out = EmitStrip(corner, stride, rows, scale, out, 4);
    else if (f->count - q == 3) out = EmitStrip(corner, stride, rows, scale, out, 3);
    else if (f->count - q == 2) out = EmitStrip(corner, stride, rows, scale, out, 2);
    else out = EmitStrip(corner, stride, rows, scale, out, 1);
  }
}

FUNCTION void Emit(const DDFront *f, PetscScalar lower[], PetscScalar upper[])
{
  EmitPanel(f, f->l, lower, 0);
  if (!f->symmetric) EmitPanel(f, f->u, upper, 1);
}
