/* One row of R^T A P, as (R^T A) P. The first factor is a combination of the few dozen rows of A that the coarse node
   restricts from, so it stays in the cache, and no product is stored. */
#include "multilevel/galerkin.h"

DD_INLINE PetscReal Scale(const DDProlongator *R, PetscInt i)
{
  return R->scaling ? R->scaling[i] : 1;
}

/* Adds one part of so many rows from i on, which have the same columns, times their entries of R. Meanwhile it fetches
 * as many entries of the own part, from coming on. Returns the number of unknowns reached. */
DD_INLINE PetscInt AddRows(const DDGalerkinRow *row, int part, PetscInt i, int terms, const PetscReal *restrict R,
                           PetscInt coming, PetscInt count, PetscInt k)
{
  const DDRows  *rows  = DDCsrPart(&row->m->csr, part);
  const PetscInt first = rows->start[i], length = rows->start[i + 1] - first, offset = part * row->m->n;
  const PetscInt *restrict col       = rows->col + first;
  const PetscScalar *restrict values = rows->values + first;
  PetscScalar *restrict fine         = row->fine;
  PetscInt *restrict reached         = row->reached;
  char *restrict seen                = row->seen;
  const PetscScalar *coming_values   = row->m->csr.own.values + coming;
  const PetscInt    *coming_col      = row->m->csr.own.col + coming;
  PetscReal          factors[3 * DD_MODES_AT_ONCE];

  for (int t = 0; t < terms && k <= DD_MODES_AT_ONCE; t++)
    for (PetscInt m = 0; m < k; m++) factors[t * k + m] = Scale(row->R, i + t) * R[t * DD_ROW_WIDTH * k + m];
  for (PetscInt e = 0; e < length; e++) {
    const PetscInt j = offset + col[e];
    PetscScalar    a[3], *to = fine + (size_t)j * (size_t)k;

    __builtin_prefetch(coming_values + e * terms);
    __builtin_prefetch(coming_col + e);
    for (int t = 0; t < terms; t++) a[t] = values[t * length + e] * (k <= DD_MODES_AT_ONCE ? 1 : Scale(row->R, i + t));
    if (k <= DD_MODES_AT_ONCE) DDAddTerms(k, terms, a, factors, (size_t)k, to);
    else DDAddTerms(k, terms, a, R, (size_t)(DD_ROW_WIDTH * k), to);
    count = DDListOnce(j, seen, reached, count);
  }
  return count;
}

DD_INLINE PetscInt AddBothParts(const DDGalerkinRow *row, PetscInt i, PetscInt w, int terms, PetscInt coming,
                                PetscInt count, PetscInt k)
{
  const PetscReal *R   = row->R->values + ((size_t)i * DD_ROW_WIDTH + (size_t)w) * (size_t)k;
  const PetscInt  *far = row->m->csr.far.start;

  count = AddRows(row, 0, i, terms, R, coming, count, k);
  return far && far[i + 1] > far[i] ? AddRows(row, 1, i, terms, R, coming, count, k) : count;
}

DD_INLINE PetscInt Restrict(const DDGalerkinRow *row, PetscInt coarse, PetscInt bs, PetscInt k)
{
  const PetscInt *users = row->users.items, all = row->users.start[row->users.n];
  const DDRows    own   = row->m->csr.own;
  PetscInt        count = 0;

  for (PetscInt u = row->users.start[coarse], end = row->users.start[coarse + 1]; u < end; u++) {
    const PetscInt node = (PetscInt)((size_t)users[u] / DD_ROW_WIDTH), w = (PetscInt)((size_t)users[u] % DD_ROW_WIDTH);
    const size_t   next  = (size_t)users[PetscMin(u + 1, all - 1)] / DD_ROW_WIDTH * (size_t)bs;
    const size_t   later = (size_t)users[PetscMin(u + DD_ROWS_AHEAD / 2, all - 1)];

    __builtin_prefetch(own.start + (size_t)users[PetscMin(u + DD_ROWS_AHEAD, all - 1)] / DD_ROW_WIDTH * (size_t)bs);
    DDPrefetchRow(&own, (PetscInt)(later / DD_ROW_WIDTH) * bs);
    if (row->m->csr.far.start) __builtin_prefetch(row->m->csr.far.start + later / DD_ROW_WIDTH * (size_t)bs);
    for (size_t c = 0; c < (size_t)bs; c++) {
      const PetscReal *R =
        row->R->values +
        ((later - later % DD_ROW_WIDTH) * (size_t)bs + c * DD_ROW_WIDTH + later % DD_ROW_WIDTH) * (size_t)k;

      __builtin_prefetch(R), __builtin_prefetch(R + k - 1);
    }
    if (bs % 3 == 0 && row->alike[node])
      for (PetscInt c = 0; c < bs; c += 3)
        count = AddBothParts(row, node * bs + c, w, 3, own.start[next + (size_t)c], count, k);
    else
      for (PetscInt c = 0; c < bs; c++)
        count = AddBothParts(row, node * bs + c, w, 1, own.start[next + (size_t)c], count, k);
  }
  return count;
}

/* block += fine^T P, over so many rows of both. */
DD_INLINE void AddBlock(const PetscScalar *restrict fine, const PetscReal *restrict P, int terms,
                        PetscScalar *restrict block, PetscInt k)
{
  for (PetscInt r = 0; r < k; r++) {
    PetscScalar a[3];

    for (int t = 0; t < terms; t++) a[t] = fine[t * k + r];
    DDAddTerms(k, terms, a, P, (size_t)(DD_ROW_WIDTH * k), block + r * k);
  }
}

/* Moves so many unknowns from j on, which have the same coarse nodes, to the sums. Returns the number of columns. */
DD_INLINE PetscInt MoveUnknowns(const DDGalerkinRow *row, size_t j, int terms, PetscBool listing, PetscInt count,
                                PetscInt k)
{
  const size_t width          = (size_t)(DD_ROW_WIDTH * k);
  const PetscReal *restrict P = row->P->values + j * width;
  PetscScalar *restrict fine  = row->fine + j * (size_t)k;
  int32_t index[DD_ROW_WIDTH];

  memcpy(index, row->P->index + j * DD_ROW_WIDTH, sizeof index);
  for (PetscInt w = 0; w < DD_ROW_WIDTH; w++) {
    PetscScalar *restrict block = row->sums + (size_t)index[w] * (size_t)(k * k);

    if (index[w] >= row->lowest && index[w] < row->P->halo.size) AddBlock(fine, P + w * k, terms, block, k);
    if (listing) count = DDListOnce(index[w], row->listed, row->columns, count);
  }
  for (int t = 0; t < terms; t++) {
    memset(fine + t * k, 0, (size_t)k * sizeof *fine);
    row->seen[j + (size_t)t] = 0;
  }
  return count;
}

DD_INLINE void AddRow(DDGalerkinRow *shared, PetscInt coarse, PetscBool listing, PetscInt bs, PetscInt k)
{
  const DDProlongator P       = *shared->P; /* copies, which no mark can alias */
  DDGalerkinRow       row     = *shared;
  const PetscInt      reached = Restrict(&row, coarse, bs, k), *j = row.reached;

  row.P      = &P;
  row.lowest = row.mirrored && coarse < P.halo.n ? coarse : 0;
  for (PetscInt e = 0; e < reached; e++) {
    const size_t    later = (size_t)j[PetscMin(e + 3 * (DD_ROWS_AHEAD / 2), reached - 1)] * DD_ROW_WIDTH;
    const PetscBool three = (PetscBool)(bs % 3 == 0 && e + 2 < reached && j[e + 1] == j[e] + 1 &&
                                        j[e + 2] == j[e] + 2 && DDProlongatorThreeAlike(&P, (size_t)j[e]));

    __builtin_prefetch(P.index + later), __builtin_prefetch(P.index + later + 3 * DD_ROW_WIDTH - 1);
    for (size_t at = 0; at < (three ? 3 : 1) * DD_ROW_WIDTH * (size_t)k; at += 64 / sizeof *P.values)
      __builtin_prefetch(P.values + later * (size_t)k + at);
    if (three) {
      row.count = MoveUnknowns(&row, (size_t)j[e], 3, listing, row.count, k);
      e += 2;
    } else row.count = MoveUnknowns(&row, (size_t)j[e], 1, listing, row.count, k);
  }
  shared->count = row.count;
}

DD_CLONED static void AddAnyRow(DDGalerkinRow *row, PetscInt i, PetscBool listing)
{
  DD_WITH_MODES(row->P->modes, AddRow, row, i, listing, row->m->block_size);
}

void DDGalerkinRowAdd(DDGalerkinRow *row, PetscInt i, PetscBool listing)
{
  if (row->m->block_size * row->P->modes == 1) DDGalerkinRowAddScalars(row, i, listing);
  else AddAnyRow(row, i, listing);
}

/* The coarse nodes in the rows of a fine one. All its unknowns have the same, unless they are fixed and have none. */
static inline const int32_t *CoarseNodes(const DDProlongator *R, PetscInt node, PetscInt bs)
{
  const int32_t *index = R->index + (size_t)(node * bs) * DD_ROW_WIDTH;

  for (PetscInt c = 1; c < bs && index[0] >= R->halo.size; c++) index += DD_ROW_WIDTH;
  return index;
}

/* Further lists take the empty places. */
static PetscErrorCode ListUsers(const DDProlongator *R, PetscInt bs, DDLists *lists)
{
  const PetscInt nodes = R->rows / bs;
  PetscInt      *start, *items;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(R->halo.size + DD_ROW_WIDTH + 1, &start));
  PetscCall(DDMalloc1(nodes * DD_ROW_WIDTH, &items));
  *lists = (DDLists){R->halo.size + DD_ROW_WIDTH, start, items};
  for (PetscInt node = 0; node < nodes; node++) {
    const int32_t *coarse = CoarseNodes(R, node, bs);
    for (int w = 0; w < DD_ROW_WIDTH; w++) start[coarse[w] + 1]++;
  }
  DDCountsToOffsets(lists->n, start);
  for (PetscInt node = 0; node < nodes; node++) {
    const int32_t *coarse = CoarseNodes(R, node, bs);
    for (int w = 0; w < DD_ROW_WIDTH; w++) items[start[coarse[w]]++] = node * DD_ROW_WIDTH + w;
  }
  DDRewindOffsets(lists->n, start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGalerkinRowCreate(const DDProlongator *R, const DDMatrix *m, const DDProlongator *P,
                                   DDGalerkinRow *row)
{
  const PetscInt bs = m->block_size;

  PetscFunctionBegin;
  *row = (DDGalerkinRow){
    .R = R, .P = P, .m = m, .mirrored = (PetscBool)(R == P && m->symmetric && !P->scaling && P->modes > 1)};
  PetscCall(ListUsers(R, bs, &row->users));
  PetscCall(DDMalloc1(m->n / bs, &row->alike));
  for (PetscInt i = 0; i < m->n && bs % 3 == 0; i += 3)
    row->alike[i / bs] = (char)((i % bs == 0 || row->alike[i / bs]) && DDCsrThreeAlike(&m->csr, i));
  PetscCall(DDCalloc1((size_t)m->halo.size * (size_t)P->modes, &row->fine));
  PetscCall(DDCalloc1(m->halo.size, &row->seen));
  PetscCall(DDMalloc1(m->halo.size + DD_ROWS_AHEAD, &row->reached));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The empty places count as listed, so they never are. */
PetscErrorCode DDGalerkinRowSetPlaces(DDGalerkinRow *row, PetscInt places)
{
  PetscFunctionBegin;
  PetscCall(DDFree(row->sums));
  PetscCall(DDFree(row->listed));
  PetscCall(DDFree(row->columns));
  PetscCall(DDCalloc1((size_t)places * (size_t)PetscSqr(row->P->modes), &row->sums));
  PetscCall(DDCalloc1(places, &row->listed));
  PetscCall(DDMalloc1(places, &row->columns));
  memset(row->listed + row->P->halo.size, 1, DD_ROW_WIDTH);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGalerkinRowDestroy(DDGalerkinRow *row)
{
  PetscFunctionBegin;
  PetscCall(DDListsDestroy(&row->users));
  PetscCall(DDFree(row->alike));
  PetscCall(DDFree(row->fine));
  PetscCall(DDFree(row->seen));
  PetscCall(DDFree(row->reached));
  PetscCall(DDFree(row->sums));
  PetscCall(DDFree(row->listed));
  PetscCall(DDFree(row->columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}
