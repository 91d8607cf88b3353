/* Two passes over the matrix: one for the diagonal and the Dirichlet rows, one for row sums, symmetry and NaNs. */
#include "problem/matrix.h"
#include "problem/rounding.h"
#include <petsc/private/petscimpl.h>

/* Two pseudo-random vectors, zero on the fixed rows. y^T A x = x^T A y shows that the free block is symmetric. */
typedef PetscReal Probe __attribute__((vector_size(2 * sizeof(PetscReal)), aligned(sizeof(PetscReal))));

typedef struct {
  Probe       real, imaginary; /* the parts of the products with x and y */
  PetscScalar all;
  PetscReal   size;
  char        fixed;
} RowSums;

/* What the ranks add up, in one reduction. */
typedef struct {
  double free, zero, positive, negative;  /* rows, and those with such a diagonal */
  double changed;                         /* rows that have become fixed or free */
  double asymmetry[2], terms;             /* y^T A x - x^T A y in two parts, and its terms squared */
  double non_hermitian;                   /* the imaginary part of y^T A x + x^T A y */
  double invalid, undominated, sinks;     /* rows */
  double entries, free_fixed, fixed_free; /* all, and those that join the two kinds of row */
} Totals;

static uint64_t HashPattern(const DDCsr *csr)
{
  uint64_t hash = 0;

  for (PetscInt i = 0; i < csr->n; i++) {
    for (PetscInt k = csr->own.start[i]; k < csr->own.start[i + 1]; k++) hash = 31 * hash + (uint64_t)csr->own.col[k];
    for (PetscInt k = csr->far.start ? csr->far.start[i] : 0; csr->far.start && k < csr->far.start[i + 1]; k++)
      hash = 37 * hash + (uint64_t)csr->far_columns[csr->far.col[k]];
    hash = DDMix(hash);
  }
  return hash;
}

static uint64_t HashCounts(const DDCsr *csr)
{
  const uint64_t own = DDMix((uint64_t)csr->own.start[csr->n]);

  return csr->far.start ? DDMix(DDMix(own + (uint64_t)csr->far.start[csr->n]) + (uint64_t)csr->far_count) : own;
}

/* Some conversions assemble their source again. That would tell every PC on it that its values have changed. */
static PetscErrorCode Convert(Mat A, Mat *aij)
{
  const PetscObjectState state = ((PetscObject)A)->state;

  PetscFunctionBegin;
  PetscCall(MatConvert(A, MATAIJ, MAT_INITIAL_MATRIX, aij));
  ((PetscObject)A)->state = state;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CopyLayout(DDMatrix *matrix)
{
  PetscBool   same = PETSC_FALSE;
  PetscLayout map;

  PetscFunctionBegin;
  PetscCall(MatGetLayouts(matrix->A, &map, NULL));
  if (matrix->map && matrix->map->comm == matrix->comm) PetscCall(PetscLayoutCompare(map, matrix->map, &same));
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLayoutDestroy(&matrix->map));
  PetscCall(PetscLayoutCreateFromRanges(matrix->comm, map->range, PETSC_COPY_VALUES, 1, &matrix->map));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A conversion to AIJ may drop zeros, and so change the pattern although the original's stays. */
static PetscErrorCode Assemble(Mat A, DDMatrix *matrix, PetscBool *changed)
{
  const uint64_t before = matrix->pattern_hash;
  const PetscInt blocks = matrix->block_size;
  PetscBool      aij;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (aij) PetscCall(PetscObjectReference((PetscObject)A));
  PetscCall(MatDestroy(&matrix->A));
  if (aij) matrix->A = A;
  else PetscCall(Convert(A, &matrix->A));
  PetscCall(DDMakeSequentialIfAlone(&matrix->A));
  matrix->converted = (PetscBool)!aij;
  matrix->comm      = PetscObjectComm((PetscObject)matrix->A);
  PetscCall(CopyLayout(matrix));
  PetscCall(MatGetBlockSize(A, &matrix->block_size));
  PetscCall(DDCsrGet(matrix->A, &matrix->csr));
  matrix->n            = matrix->csr.n;
  matrix->pattern_hash = aij ? HashCounts(&matrix->csr) : HashPattern(&matrix->csr);
  *changed             = (PetscBool)(!matrix->fixed || matrix->pattern_hash != before || matrix->block_size != blocks);
  if (matrix->fixed) PetscCall(DDAnyRank(matrix->comm, changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds up the sizes of the row's entries outside column skip, stopping once they exceed the limit. */
static PetscReal SumUpTo(const DDRows *rows, PetscInt i, PetscInt skip, PetscReal limit)
{
  PetscReal sum = 0;

  if (!rows->start) return 0;
  for (PetscInt k = rows->start[i]; k < rows->start[i + 1] && sum <= limit; k++)
    if (rows->col[k] != skip) sum += PetscAbsScalar(rows->values[k]);
  return sum;
}

/* The diagonal entry of row i, or else its last one. Bisection fails if the application's own arrays are not sorted. */
static inline PetscInt FindDiagonal(const DDRows *rows, PetscInt i)
{
  const PetscInt first = rows->start[i], end = rows->start[i + 1];
  PetscInt       k = first;

  for (PetscInt left = end - first; left > 1; left -= left / 2) k += rows->col[k + left / 2 - 1] < i ? left / 2 : 0;
  if (k == end || rows->col[k] == i) return k;
  for (k = first; k + 1 < end && rows->col[k] != i;) k++;
  return k;
}

/* Most of the values need not be read, so the processor does not foresee the others. A row is searched so many steps
   before its values are read, and its columns are fetched as many earlier still. */
#define AHEAD 16

DD_INLINE PetscInt LookAhead(const DDRows *rows, PetscInt n, PetscInt i)
{
  const PetscInt later = PetscMin(i + AHEAD, n - 1), k = FindDiagonal(rows, i);

  __builtin_prefetch(rows->col + rows->start[later] + (rows->start[later + 1] - rows->start[later]) / 2);
  __builtin_prefetch(rows->values + rows->start[i]);
  __builtin_prefetch(rows->values + k);
  return k;
}

static PetscBool IsFixed(const DDMatrix *m, PetscInt i)
{
  const PetscReal limit = DD_ZERO_ENERGY * PetscAbsScalar(m->diagonal[i]), near = SumUpTo(&m->csr.own, i, i, limit);

  return (PetscBool)(near <= limit && near + SumUpTo(&m->csr.far, i, -1, limit) <= limit);
}

static PetscErrorCode FindFixedRows(PetscBool eliminate, DDMatrix *m, Totals *t)
{
  PetscReal    extremes[2] = {0, 0}; /* of |d| and of 1 / |d| */
  PetscInt     changed = 0, zero = 0, positive = 0, negative = 0;
  PetscInt     found[AHEAD];
  const DDRows own = m->csr.own;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < PetscMin(AHEAD, m->n); i++) found[i] = FindDiagonal(&own, i);
  m->fixed_rows.count = 0;
  for (PetscInt i = 0; i < m->n; i++) {
    const PetscInt k = found[(size_t)i % AHEAD];

    if (i + AHEAD < m->n) found[(size_t)i % AHEAD] = LookAhead(&own, m->n, i + AHEAD);
    m->diagonal[i]        = k < own.start[i + 1] && own.col[k] == i ? own.values[k] : 0;
    const PetscReal size  = PetscAbsScalar(m->diagonal[i]);
    const char      fixed = (char)(eliminate && IsFixed(m, i));

    changed += fixed != m->fixed[i];
    m->fixed[i] = fixed;
    if (fixed) PetscCall(DDListAppend(&m->fixed_rows, i));
    if (fixed && size == 0) m->diagonal[i] = 1;
    if (fixed) continue;
    zero += size == 0;
    positive += PetscRealPart(m->diagonal[i]) > 0;
    negative += PetscRealPart(m->diagonal[i]) < 0;
    if (size > extremes[0]) extremes[0] = size;
    if (size > 0 && size * extremes[1] < 1) extremes[1] = 1 / size;
  }
  *t = (Totals){
    .zero = (double)zero, .positive = (double)positive, .negative = (double)negative, .changed = (double)changed};
  PetscCall(DDHaloSpread(&m->halo, MPI_SIGNED_CHAR, m->fixed));
  PetscCall(DDHaloSpread(&m->halo, MPIU_SCALAR, m->diagonal));
  PetscCall(DDReduceReals(m->comm, MPIU_MAX, 2, extremes));
  m->contrast = extremes[0] * extremes[1];
  t->free     = (double)(m->n - m->fixed_rows.count);
  PetscFunctionReturn(PETSC_SUCCESS);
}

DD_INLINE void AddRow(DDRows rows, PetscInt i, const Probe probe[], const char fixed[], RowSums *s)
{
  for (size_t k = (size_t)rows.start[i], end = (size_t)rows.start[i + 1]; k < end; k++) {
    const PetscScalar a = rows.values[k];
    const size_t      j = (size_t)rows.col[k];

    s->all += a;
    s->size += PetscAbsScalar(a);
    s->real += PetscRealPart(a) * probe[j];
    if (PetscDefined(USE_COMPLEX)) s->imaginary += PetscImaginaryPart(a) * probe[j];
    s->fixed |= fixed[j];
  }
}

/* For a row that is fixed or has fixed columns: records the entries that join the two kinds, and sums the others. */
static PetscErrorCode SplitRow(DDMatrix *m, PetscInt i)
{
  DDCoupling *coupling = m->fixed[i] ? &m->fixed_free : &m->free_fixed;
  PetscScalar sum      = 0;

  PetscFunctionBegin;
  for (int part = 0; part < (m->csr.far.start ? 2 : 1); part++) {
    const DDRows *rows = part ? &m->csr.far : &m->csr.own;
    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
      const PetscInt j = rows->col[k] + part * m->n;
      if (m->fixed[j] == m->fixed[i]) sum += rows->values[k];
      else if (rows->values[k] != 0) {
        PetscCall(DDListAppend(&coupling->rows, i));
        PetscCall(DDListAppend(&coupling->cols, part ? -1 - k : k)); /* for now, where the entry is */
      }
    }
  }
  m->row_sum[i] = sum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FinishCoupling(const DDMatrix *m, DDCoupling *coupling)
{
  PetscFunctionBegin;
  PetscCall(DDFree(coupling->values));
  PetscCall(DDMalloc1(coupling->cols.count, &coupling->values));
  for (PetscInt e = 0; e < coupling->cols.count; e++) {
    const PetscInt k        = coupling->cols.items[e];
    coupling->values[e]     = k < 0 ? m->csr.far.values[-1 - k] : m->csr.own.values[k];
    coupling->cols.items[e] = k < 0 ? m->n + m->csr.far.col[-1 - k] : m->csr.own.col[k];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The two halves of one hash serve the two vectors. */
DD_INLINE void MakeProbes(const DDMatrix *m, Probe probe[])
{
  for (PetscInt i = 0; i < m->halo.size; i++) {
    const PetscReal size = PetscAbsScalar(m->diagonal[i]), scale = size > 0 ? 1 / PetscSqrtReal(size) : 1;
    const uint64_t  bits = DDMix((uint64_t)DDHaloGlobal(&m->halo, i));

    probe[i] = (m->fixed[i] ? 0 : scale * (PetscReal)0x1p-31) * (Probe){(int32_t)bits, (int32_t)(bits >> 32)};
  }
}

DD_CLONED static PetscErrorCode SumRows(DDMatrix *m, Totals *totals)
{
  const DDRows own = m->csr.own, far = m->csr.far;
  Totals       t           = *totals;
  PetscInt     undominated = 0, sinks = 0;
  Probe       *probe;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->halo.size + 1, &probe));
  MakeProbes(m, probe);
  m->free_fixed.rows.count = m->free_fixed.cols.count = m->fixed_free.rows.count = m->fixed_free.cols.count = 0;
  for (PetscInt i = 0; i < m->n; i++) {
    RowSums sums = {.fixed = m->fixed[i]};

    AddRow(own, i, probe, m->fixed, &sums);
    if (far.start) AddRow(far, i, probe + m->n, m->fixed + m->n, &sums);
    const Probe turned = {probe[i][1], probe[i][0]}, real = turned * sums.real, imaginary = turned * sums.imaginary;

    m->row_sum[i] = sums.all;
    t.asymmetry[0] += real[0] - real[1];
    t.terms += real[0] * real[0];
    if (PetscDefined(USE_COMPLEX)) {
      t.asymmetry[1] += imaginary[0] - imaginary[1];
      t.non_hermitian += imaginary[0] + imaginary[1];
      t.terms += imaginary[0] * imaginary[0];
    }
    t.invalid += 0 * sums.size;
    undominated += sums.size > (1 + DD_UNDOMINATED) * PetscAbsScalar(m->diagonal[i]);
    sinks += !m->fixed[i] & ((PetscRealPart(m->diagonal[i]) < 0 ? 1 : -1) * PetscRealPart(sums.all) >
                             PETSC_SQRT_MACHINE_EPSILON * sums.size);
    if (sums.fixed) PetscCall(SplitRow(m, i));
  }
  PetscCall(DDFree(probe));
  t.undominated = (double)undominated;
  t.sinks       = (double)sinks;
  for (int part = 0; part < DDCsrParts(&m->csr); part++) t.entries += (double)DDCsrPart(&m->csr, part)->start[m->n];
  t.free_fixed = (double)m->free_fixed.cols.count;
  t.fixed_free = (double)m->fixed_free.cols.count;
  *totals      = t;
  PetscCall(FinishCoupling(m, &m->free_fixed));
  PetscCall(FinishCoupling(m, &m->fixed_free));
  PetscCall(PetscLogFlops(5 * (double)m->csr.own.start[m->n]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Conclude(const Totals *t, DDMatrix *m)
{
  const double rounding = DD_ZERO_ENTRY * sqrt(t->terms);

  m->free_total          = (PetscInt)t->free;
  m->constraints         = (PetscInt)t->zero;
  m->sign                = t->positive < t->negative ? -1 : 1;
  m->entries             = t->entries;
  m->dominant            = (PetscBool)(t->undominated == 0);
  m->duals               = m->dominant ? 0 : (PetscInt)(t->zero + PetscMin(t->positive, t->negative));
  m->sinks               = (PetscInt)t->sinks;
  m->finite              = (PetscBool)(t->invalid == 0);
  m->symmetric           = (PetscBool)(fabs(t->asymmetry[0]) + fabs(t->asymmetry[1]) <= rounding);
  m->hermitian           = (PetscBool)(fabs(t->asymmetry[0]) + fabs(t->non_hermitian) <= rounding);
  m->free_fixed.anywhere = (PetscBool)(t->free_fixed > 0);
  m->fixed_free.anywhere = (PetscBool)(t->fixed_free > 0);
}

static PetscErrorCode DestroyCoupling(DDCoupling *coupling)
{
  PetscFunctionBegin;
  PetscCall(DDFree(coupling->rows.items));
  PetscCall(DDFree(coupling->cols.items));
  PetscCall(DDFree(coupling->values));
  *coupling = (DDCoupling){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropKeptValues(DDMatrix *matrix)
{
  PetscFunctionBegin;
  PetscCall(DDSnapshotDestroy(&matrix->kept_own));
  PetscCall(DestroyCoupling(&matrix->kept_far));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropArrays(DDMatrix *matrix)
{
  PetscFunctionBegin;
  PetscCall(DDHaloDestroy(&matrix->halo));
  PetscCall(DDFree(matrix->fixed));
  PetscCall(DDFree(matrix->diagonal));
  PetscCall(DDFree(matrix->row_sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixScan(Mat A, DDScanMode mode, DDMatrix *matrix, PetscBool *changed)
{
  const PetscBool was_symmetric = matrix->symmetric;
  Totals          totals        = {0};

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_SCAN));
  PetscCall(DropKeptValues(matrix));
  PetscCall(Assemble(A, matrix, changed));
  if (*changed) {
    PetscCall(DropArrays(matrix));
    PetscCall(DDHaloCreate(matrix->map, matrix->csr.far_count, matrix->csr.far_columns, &matrix->halo));
    PetscCall(DDCalloc1(matrix->halo.size + 1, &matrix->fixed));
    PetscCall(DDMalloc1(matrix->halo.size + 1, &matrix->diagonal));
    PetscCall(DDMalloc1(matrix->n, &matrix->row_sum));
  }
  PetscCall(FindFixedRows((PetscBool)(mode != DD_SCAN_ALL_FREE), matrix, &totals));
  PetscCall(SumRows(matrix, &totals));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &totals, sizeof totals / sizeof(double), MPI_DOUBLE, MPI_SUM, matrix->comm));
  Conclude(&totals, matrix);
  if (mode == DD_SCAN_SYMMETRIC) matrix->symmetric = PETSC_TRUE;
  if (matrix->symmetric != was_symmetric || totals.changed > 0) *changed = PETSC_TRUE;
  PetscCall(DDLogEnd(DD_EVENT_SCAN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Exact row sums keep the energy of the constant, to which a scalar equation is most sensitive. A system has further
   modes of low energy, and keeps all its digits. */
PetscErrorCode DDMatrixKeepValues(DDMatrix *m, PetscBool single)
{
  const DDRows           *far     = &m->csr.far;
  const DDSnapshotRequest request = {.n          = m->n,
                                     .block_size = m->block_size,
                                     .rows       = m->csr.own,
                                     .diagonal   = m->diagonal,
                                     .omitted    = m->fixed,
                                     .symmetric  = m->symmetric,
                                     .single     = (PetscBool)(single && m->block_size == 1)};

  PetscFunctionBegin;
  if (m->converted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDLogBegin(DD_EVENT_SCAN));
  PetscCall(DropKeptValues(m));
  PetscCall(DDSnapshotCreate(&request, &m->kept_own));
  for (PetscInt i = 0; i < m->n && far->start; i++)
    for (PetscInt k = far->start[i]; k < far->start[i + 1] && !m->fixed[i]; k++) {
      if (m->fixed[m->n + far->col[k]]) continue;
      PetscCall(DDListAppend(&m->kept_far.rows, i));
      PetscCall(DDListAppend(&m->kept_far.cols, -1 - k));
    }
  PetscCall(FinishCoupling(m, &m->kept_far));
  m->kept_far.anywhere = (PetscBool)(far->start != NULL);
  PetscCall(DDLogEnd(DD_EVENT_SCAN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixReset(DDMatrix *matrix)
{
  PetscFunctionBegin;
  PetscCall(DropArrays(matrix));
  PetscCall(DropKeptValues(matrix));
  PetscCall(PetscLayoutDestroy(&matrix->map));
  PetscCall(MatDestroy(&matrix->A));
  PetscCall(DDFree(matrix->fixed_rows.items));
  PetscCall(DestroyCoupling(&matrix->free_fixed));
  PetscCall(DestroyCoupling(&matrix->fixed_free));
  *matrix = (DDMatrix){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
