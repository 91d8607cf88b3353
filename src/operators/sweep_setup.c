/* The set-up of a block Gauss-Seidel sweep. It reads the matrix once, and writes a record (see local/dense.h) for each
   subdomain or bundle, in the order of the sweep:

   1. Sort the entries of the subdomain's rows. Those within it go into a small dense matrix, and those to earlier
      subdomains into a list of couplings. Those to later ones are left to their records. A nonsymmetric matrix gets the
      same for its transpose.
   2. Add "springs", which are extra terms on the diagonal, where the sweep might otherwise diverge: at couplings to
   other ranks, at constraints, and where convection outweighs the diagonal. They are listed, since the residual that a
   sweep leaves must be that of the true matrix.
   3. Factor the dense matrix. If it is too ill-conditioned for single precision, start again with a further spring.
   4. Append the unknowns, the factors and the couplings to the stream. */
#include "operators/sweep.h"
#include "problem/rounding.h"

/* Rounding the couplings to single precision changes energies by some 1e-7 of the diagonal. A subdomain with a small
   pivot may have softer vectors than that, as a nearly dependent coarse basis does, and a sweep would then blow up. So
   this fraction of its diagonal is added. */
static const PetscReal ROUNDING_SPRING = 2e-6;

/* The rows that are fetched ahead of the one at hand. */
#define AHEAD 8

typedef struct {
  const DDMatrix *m;
  const DDLists  *sets;
  PetscBool       convective;
  PetscReal       zero;    /* a coupling up to this multiple of a diagonal entry is left out */
  DDRows          rows[2]; /* of A and of A^T */
  int32_t        *place;   /* by unknown: its entry in the sets, or INT32_MAX if it is fixed */
  PetscInt       *where;   /* by tile of the vectors: one past its coupling from the tile at hand */
  char           *late;    /* by unknown of the halo */
  DDDenseWriter   writer;
  int32_t         unknowns[DD_RECORD_ROWS]; /* of the subdomain at hand, in the order of its record */
} Builder;

static PetscErrorCode Transpose(PetscInt n, const DDRows *rows, DDRows *transpose)
{
  PetscInt    *start, *col;
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(n + 1, &start));
  PetscCall(DDMalloc1(rows->start[n], &col));
  PetscCall(DDMalloc1(rows->start[n], &values));
  for (PetscInt k = 0; k < rows->start[n]; k++) start[rows->col[k] + 1]++;
  DDCountsToOffsets(n, start);
  for (PetscInt i = 0; i < n; i++)
    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
      col[start[rows->col[k]]]      = i;
      values[start[rows->col[k]]++] = rows->values[k];
    }
  DDRewindOffsets(n, start);
  *transpose = (DDRows){start, col, values};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* While entry k of the sets is at hand. The next record needs the lengths of all its rows at once. */
DD_INLINE void FetchAhead(const Builder *b, const DDRows *rows, PetscInt k)
{
  const PetscInt last  = b->sets->start[b->sets->n] - 1;
  const PetscInt next  = b->sets->items[PetscMin(k + AHEAD, last)] - b->m->halo.first;
  const PetscInt later = b->sets->items[PetscMin(k + DD_RECORD_ROWS, last)] - b->m->halo.first;

  DDPrefetchRow(rows, next);
  __builtin_prefetch(b->m->diagonal + next);
  __builtin_prefetch(b->place + next);
  __builtin_prefetch(rows->start + later);
  if (b->m->csr.far.start) __builtin_prefetch(b->m->csr.far.start + next);
}

static PetscErrorCode ReserveCouplings(const Builder *b, const DDRows *rows, PetscInt s, PetscInt end, PetscInt tile,
                                       DDDenseCouplings *c)
{
  PetscInt entries = 0;

  PetscFunctionBegin;
  for (PetscInt k = b->sets->start[s]; k < b->sets->start[end]; k++) {
    const PetscInt i = b->sets->items[k] - b->m->halo.first;

    entries += rows->start[i + 1] - rows->start[i];
  }
  PetscCall(DDDenseReserve(entries, tile, c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sorts the entries of row i into its dense row and its couplings, without a branch: an entry is written
   to both, and stays where it belongs. The subdomain has n places from top on, whose entries lie 2^shift apart. Returns
   the new number of couplings. Inlined, it would run out of registers. */
static __attribute__((noinline)) size_t SplitEntries(const DDRows *rows, PetscInt i, const int32_t *restrict place,
                                                     int32_t top, uint32_t n, int shift, PetscScalar *restrict dense,
                                                     const DDDenseCouplings *c, PetscReal zero)
{
  const PetscInt *restrict from_col = rows->col;
  const PetscScalar *restrict from  = rows->values;
  int32_t *restrict col             = c->col;
  PetscScalar *restrict values      = c->values;
  size_t count                      = (size_t)c->count;

  for (size_t e = (size_t)rows->start[i], end = (size_t)rows->start[i + 1]; e < end; e++) {
    const int32_t     j = (int32_t)from_col[e], at = place[j] - top;
    const PetscScalar a = from[e];

    dense[PetscMin((uint32_t)at, n) << shift] = a;
    col[count]                                = j;
    values[count]                             = a;
    count += (at < 0) & (PetscAbsReal(PetscRealPart(a)) + PetscAbsReal(PetscImaginaryPart(a)) > zero);
  }
  dense[n << shift] = 0;
  return count;
}

/* With tiles of 1: the subdomain s, whose rows in the record begin with row. */
static void SplitRows(const Builder *b, const DDRows *rows, PetscInt s, PetscInt row, PetscScalar dense[],
                      DDDenseCouplings *c)
{
  const DDDenseMatrix *a     = &b->writer.matrix;
  const PetscInt       first = b->sets->start[s], n = b->sets->start[s + 1] - first;
  const PetscInt       stride = a->depth ? DDBundleEntry(a->depth, 1, 0) : DDDensePadded(n);

  for (PetscInt k = 0; k < n; k++) {
    const PetscInt i = b->sets->items[first + k] - b->m->halo.first;

    FetchAhead(b, rows, first + k);
    if (b->m->fixed[i]) continue;
    c->first[row + k]  = (int32_t)c->count;
    c->count           = (PetscInt)SplitEntries(rows, i, b->place, (int32_t)first, (uint32_t)n, a->depth ? 2 : 0,
                                                dense + k * stride, c, b->zero * PetscAbsScalar(b->m->diagonal[i]));
    c->length[row + k] = (int32_t)c->count - c->first[row + k];
  }
}

/* Takes the tile whose first entry is the e-th of the given row. Its rows have the same columns. */
DD_INLINE void TakeTile(const Builder *b, const DDRows *rows, PetscInt top, PetscInt e, PetscInt at, PetscInt k,
                        PetscScalar dense[], DDDenseCouplings *c, PetscInt tile)
{
  const PetscInt     length = rows->start[top + 1] - rows->start[top], stride = DDDensePadded(b->writer.matrix.n);
  const PetscScalar *from = rows->values + e;
  PetscScalar       *to   = c->values + c->count * tile * tile;

  if (at > k) return;
  for (PetscInt r = 0; r < tile; r++)
    for (PetscInt j = 0; j < tile; j++)
      *(at < 0 ? to + j * tile + r : dense + r * stride + at + j) = from[r * length + j];
  c->col[c->count] = (int32_t)rows->col[e];
  c->row[c->count] = (uint8_t)(k / tile);
  c->count += at < 0;
}

/* Are the rows from top on made of whole tiles of free unknowns? */
DD_INLINE PetscBool HasWholeTiles(const Builder *b, const DDRows *rows, PetscInt top, PetscInt tile)
{
  const PetscInt *start = rows->start + top, length = start[1] - start[0], *col = rows->col + start[0];
  int             flaws = length % tile != 0;

  for (PetscInt r = 0; r < tile; r++) flaws |= b->m->fixed[top + r] | (start[r + 1] - start[r] != length);
  if (flaws || length == 0 || memcmp(col, col + length, (size_t)((tile - 1) * length) * sizeof *col))
    return PETSC_FALSE;
  for (PetscInt e = 0; e < length; e += tile) {
    flaws |= (col[e] % tile != 0) | (col[e + tile - 1] != col[e] + tile - 1);
    for (PetscInt j = 0; j < tile; j++) flaws |= b->m->fixed[col[e + j]];
  }
  return (PetscBool)!flaws;
}

DD_INLINE void SplitTile(Builder *b, const DDRows *rows, PetscInt first, PetscInt k, PetscScalar dense[],
                         DDDenseCouplings *c, PetscInt tile)
{
  const PetscInt top = b->sets->items[first + k] - b->m->halo.first, before = c->count;

  for (PetscInt r = 0; r < tile; r++) FetchAhead(b, rows, first + k + r);
  if (HasWholeTiles(b, rows, top, tile)) {
    for (PetscInt e = rows->start[top]; e < rows->start[top + 1]; e += tile)
      TakeTile(b, rows, top, e, b->place[rows->col[e]] - first, k, dense, c, tile);
    return;
  }
  for (PetscInt r = 0; r < tile; r++, dense += DDDensePadded(b->writer.matrix.n))
    for (PetscInt e = rows->start[top + r]; e < rows->start[top + r + 1] && !b->m->fixed[top + r]; e++) {
      const PetscInt j = rows->col[e], at = b->place[j] - first;
      if (at >= 0) {
        if (at <= k + r) dense[at] = rows->values[e];
        continue;
      }
      if (!b->where[j / tile]) {
        c->col[c->count] = (int32_t)(j - j % tile);
        c->row[c->count] = (uint8_t)(k / tile);
        for (PetscInt v = 0; v < tile * tile; v++) c->values[c->count * tile * tile + v] = 0;
        b->where[j / tile] = ++c->count;
      }
      c->values[((b->where[j / tile] - 1) * tile + j % tile) * tile + r] = rows->values[e];
    }
  for (PetscInt e = before; e < c->count; e++) b->where[c->col[e] / tile] = 0;
}

static PetscErrorCode Extract(Builder *b, PetscInt s, PetscInt end, PetscInt tile, int side)
{
  const PetscInt    first = b->sets->start[s], stride = DDDensePadded(b->writer.matrix.n);
  const DDRows     *rows  = &b->rows[side];
  DDDenseCouplings *c     = &b->writer.couplings[side];
  PetscScalar      *dense = b->writer.matrix.sides[side];

  PetscFunctionBegin;
  PetscCall(ReserveCouplings(b, rows, s, end, tile, c));
  for (PetscInt lane = 0; lane < end - s && tile == 1; lane++)
    SplitRows(b, rows, s + lane, b->sets->start[s + lane] - first, dense + lane, c);
  for (PetscInt k = 0; k < b->writer.matrix.n && tile == 2; k += 2)
    SplitTile(b, rows, first, k, dense + k * stride, c, 2);
  for (PetscInt k = 0; k < b->writer.matrix.n && tile == 3; k += 3)
    SplitTile(b, rows, first, k, dense + k * stride, c, 3);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the couplings of row i to ghosts, and returns the spring that they call for. The weights sqrt(a_ii / a_jj) make
   it independent of the scaling of the unknowns. */
static PetscScalar KeepFarCouplings(const DDMatrix *m, const char late[], PetscInt i, DDSweep *s)
{
  const DDRows *far = &m->csr.far;
  PetscReal     sum = 0;

  if (!far->start) return 0;
  for (PetscInt e = far->start[i]; e < far->start[i + 1]; e++) {
    const PetscInt j = m->n + far->col[e];
    if (m->fixed[j] || far->values[e] == 0) continue;
    s->far[s->far_count++] = (DDTriple){i, far->col[e], far->values[e]};
    if (late[i] == late[j] && m->diagonal[j] != 0 && m->diagonal[i] != 0)
      sum += PetscAbsScalar(far->values[e]) / PetscSqrtReal(PetscAbsScalar(m->diagonal[i])) /
             PetscSqrtReal(PetscAbsScalar(m->diagonal[j]));
  }
  return m->diagonal[i] * sum / 2;
}

/* A constraint cannot be relaxed. It gets so stiff a spring that the sweeps leave it to the coarser levels. */
static PetscScalar HoldConstraint(const DDMatrix *m, PetscInt i)
{
  PetscReal largest = 0;

  for (int part = 0; part < (m->csr.far.start ? 2 : 1); part++) {
    const DDRows *rows = part ? &m->csr.far : &m->csr.own;
    for (PetscInt e = rows->start[i]; e < rows->start[i + 1]; e++) {
      const PetscReal size  = PetscAbsScalar(rows->values[e]),
                      there = PetscAbsScalar(m->diagonal[part * m->n + rows->col[e]]);
      largest               = PetscMax(largest, there > 0 ? size / there * size : size);
    }
  }
  return (largest > 0 ? largest : 1) / PETSC_MACHINE_EPSILON;
}

/* Where the couplings of unknown i to other subdomains outweigh its diagonal, a sweep along a flow would grow from one
   to the next. This spring makes up the difference. Row and column count half each. */
static PetscScalar Stabilize(const Builder *b, PetscInt s, PetscInt i)
{
  const PetscScalar diagonal = b->m->diagonal[i];
  PetscReal         sum      = 0;

  for (const DDRows *rows = b->rows; rows < b->rows + 2; rows++)
    for (PetscInt e = rows->start[i]; e < rows->start[i + 1]; e++) {
      const PetscInt at = b->place[rows->col[e]];
      if (at < b->sets->start[s] || (at >= b->sets->start[s + 1] && at < INT32_MAX))
        sum += PetscAbsScalar(rows->values[e]) / 2;
    }
  return diagonal * PetscMax(0, sum / PetscAbsScalar(diagonal) - 1);
}

static void Factor(Builder *b, PetscInt s, PetscReal shift, DDSweep *sweep)
{
  const DDMatrix *m = b->m;
  DDDenseMatrix  *a = &b->writer.matrix;
  PetscScalar     springs[DD_RECORD_ROWS];

  for (PetscInt k = 0; k < a->n; k++) {
    const PetscInt i = b->unknowns[k];
    springs[k]       = m->fixed[i] ? 0 : KeepFarCouplings(m, b->late, i, sweep) + shift * m->diagonal[i];
    if (m->diagonal[i] == 0) springs[k] = HoldConstraint(m, i);
    else if (b->convective && !m->fixed[i]) springs[k] += Stabilize(b, s, i);
    a->sides[0][DDDenseDiagonal(a, k)] = a->sides[1][DDDenseDiagonal(a, k)] = m->diagonal[i] + springs[k];
  }
  sweep->set.kernel->invert(a);
  for (PetscInt k = 0; k < a->n; k++) {
    const PetscInt i = b->unknowns[k], pivot = DDDensePivot(a, k);
    if (m->fixed[i]) a->inverse[pivot] = 0;
    if (springs[k] + a->spring[pivot] != 0)
      sweep->springs[sweep->spring_count++] = (DDTriple){i, i, springs[k] + a->spring[pivot]};
  }
}

static void OrderUnknowns(Builder *b, PetscInt s, PetscInt tile)
{
  const PetscInt *items = b->sets->items + b->sets->start[s];
  int32_t         order[DD_RECORD_ROWS + 1];

  if (tile == 1) DDDenseSort(&b->writer, order);
  for (PetscInt k = 0; k < b->writer.matrix.n; k++)
    b->unknowns[k] = (int32_t)(items[tile == 1 ? order[k] : k] - b->m->halo.first);
}

static PetscErrorCode Store(Builder *b, PetscInt tile)
{
  const PetscInt n     = b->writer.matrix.n;
  PetscReal      scale = 0;

  PetscFunctionBegin;
  for (const int32_t *i = b->unknowns; i < b->unknowns + n; i++)
    if (!b->m->fixed[*i]) scale = PetscMax(scale, PetscAbsScalar(b->m->diagonal[*i]));
  for (PetscInt t = 0; tile > 1 && t < n / tile; t++) b->unknowns[t] = b->unknowns[t * tile];
  PetscCall(DDDenseAppend(&b->writer, b->unknowns, scale > 0 ? scale : 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the subdomains s .. end - 1. */
static PetscErrorCode AddRecord(Builder *b, PetscInt s, PetscInt end, DDSweep *sweep)
{
  const PetscInt far = sweep->far_count, springs = sweep->spring_count;

  PetscFunctionBegin;
  for (int attempt = 0; attempt < 2; attempt++) {
    sweep->far_count    = far;
    sweep->spring_count = springs;
    if (end - s > 1) DDDenseClearBundle(&b->writer, end - s, b->sets->start + s);
    else DDDenseClear(&b->writer, DDListLength(b->sets, s));
    for (int side = 0; side < (sweep->set.symmetric ? 1 : 2); side++)
      PetscCall(Extract(b, s, end, sweep->set.tile, side));
    OrderUnknowns(b, s, sweep->set.tile);
    Factor(b, s, attempt > 0 ? ROUNDING_SPRING : 0, sweep);
    if (!sweep->set.single || b->writer.matrix.condition * DD_FEW_DIGITS < 1) break;
  }
  PetscCall(Store(b, sweep->set.tile));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MarkLate(const Builder *b, const DDSweep *sweep)
{
  const DDLists *sets = b->sets;

  for (PetscInt k = sets->start[sweep->first[sweep->records - sweep->late]]; k < sets->start[sets->n]; k++)
    b->late[sets->items[k] - b->m->halo.first] = 1;
  return DDHaloSpread(&b->m->halo, MPI_SIGNED_CHAR, b->late);
}

/* The far couplings are in the order of the records. Of the late ones', those to early ghosts go to the end. */
static void SortFarCouplings(const Builder *b, DDSweep *s)
{
  while (s->far_late < s->far_count && !b->late[s->far[s->far_late].row]) s->far_late++;
  s->far_behind = s->far_late;
  for (PetscInt e = s->far_late; e < s->far_count; e++) {
    const DDTriple coupling = s->far[e];

    if (!b->late[b->m->n + coupling.col]) continue;
    s->far[e]               = s->far[s->far_behind];
    s->far[s->far_behind++] = coupling;
  }
}

static PetscErrorCode BuildRecords(Builder *b, DDSweep *sweep)
{
  const DDLists *sets = b->sets;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < b->m->n; i++) b->place[i] = INT32_MAX;
  for (PetscInt k = 0; k < sets->start[sets->n]; k++) {
    const PetscInt i = sets->items[k] - b->m->halo.first;
    if (!b->m->fixed[i]) b->place[i] = (int32_t)k;
  }
  if (sweep->turns) PetscCall(MarkLate(b, sweep));
  for (PetscInt r = 0; r < sweep->records; r++) PetscCall(AddRecord(b, sweep->first[r], sweep->first[r + 1], sweep));
  SortFarCouplings(b, sweep);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropValues(DDSweep *sweep)
{
  PetscFunctionBegin;
  PetscCall(DDDenseDestroy(&sweep->set));
  PetscCall(DDFree(sweep->far));
  PetscCall(DDFree(sweep->springs));
  sweep->far_late = sweep->far_count = sweep->spring_count = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweepSetUp(const DDMatrix *m, DDCover *cover, PetscBool convective, const DDArithmetic *arithmetic,
                            DDSweep *sweep)
{
  const PetscInt bs   = m->block_size;
  const PetscInt tile = bs > DD_DENSE_LARGEST ? 1 : bs % 3 == 0 ? 3 : bs % 2 == 0 ? 2 : 1;
  Builder        b    = {.m = m, .sets = &cover->sets, .convective = convective, .rows = {m->csr.own}};

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_FACTOR));
  PetscCall(DropValues(sweep));
  sweep->matrix = m;
  /* Assembly leaves noise where terms cancel, as across the faces of cubes. Against the smallest diagonal entry, that
     is far less than single precision does to the other couplings. A constraint has no such scale. */
  if (arithmetic->single && m->constraints == 0 && m->contrast >= 1) b.zero = DD_ZERO_PIVOT / m->contrast;
  if (!sweep->first) PetscCall(DDSweepPlan(m, cover, (PetscBool)(tile == 1 && !convective), sweep));
  PetscCall(DDCalloc1(m->halo.size + 1, &b.late));
  PetscCall(DDMalloc1(m->csr.far.start ? m->csr.far.start[m->n] : 0, &sweep->far));
  PetscCall(DDMalloc1(m->n, &sweep->springs));
  PetscCall(DDMalloc1(m->n, &b.place));
  PetscCall(DDCalloc1(tile > 1 ? m->n / tile : 0, &b.where));
  PetscCall(DDDenseBegin(arithmetic, m->symmetric, sweep->records, tile, &sweep->set, &b.writer));
  if (!m->symmetric) PetscCall(Transpose(m->n, &b.rows[0], &b.rows[1]));
  PetscCall(BuildRecords(&b, sweep));
  PetscCall(DDDenseEnd(&b.writer));
  PetscCall(DDShrink((size_t)sweep->spring_count * sizeof(DDTriple), &sweep->springs));
  PetscCall(DDRowsFree(&b.rows[1]));
  PetscCall(DDFree(b.where));
  PetscCall(DDFree(b.place));
  PetscCall(DDFree(b.late));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_FACTOR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweepDestroy(DDSweep *sweep)
{
  PetscFunctionBegin;
  PetscCall(DropValues(sweep));
  PetscCall(DDFree(sweep->first));
  *sweep = (DDSweep){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
