/* The matrices of a lumped level.

   1. A P adds up the columns of each aggregate, and P^T A P then its rows.
   2. A function that jumps between aggregates of two nodes a side has twice the energy of the smooth one that it
      stands for, while its mass and its transport are right. So half of the diffusion goes to the diagonal block, which
      keeps the sums of the rows. The diffusion is what an entry of block IJ has in common with the same entry of block
      JI: the smaller of the two if they have one sign. An M-matrix stays one. */
#include "multilevel/lumping.h"
#include "problem/nodes.h"
#include "problem/selection.h"

/* Sums of the rows of one part of a matrix, with new numbers for its columns. */
typedef struct {
  DDRows          from;
  const PetscInt *column; /* by old column: the new one, or -1 */
  const PetscInt *key;    /* by old column: like the new one, but below the length of the next */
  PetscInt       *at;     /* by key: its place in the new row, or -1 */
  DDList          places; /* by entry of the last sum's rows: that place, or the row's length */
  DDList          found;  /* the keys of that sum */
  PetscInt       *start, *col;
  PetscScalar    *values;
} Sum;

/* Has each of the rows the columns of the one before it, and did those make the last sum? */
static PetscBool Repeats(const Sum *s, const DDLists *members, PetscInt k)
{
  const PetscInt count = DDListLength(members, k), *rows = members->items + members->start[k];

  if (k == 0 || count == 0 || DDListLength(members, k - 1) != count) return PETSC_FALSE;
  for (PetscInt r = 0; r < count; r++)
    if (rows[r] != rows[r - count] + 1 || !DDRowsHaveOnePattern(&s->from, rows[r] - 1, 2)) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Writes the columns of row k, and the places. */
static PetscErrorCode FindColumns(Sum *s, const DDLists *members, PetscInt k)
{
  const PetscInt *rows = members->items + members->start[k], *end = members->items + members->start[k + 1];
  PetscInt       *col = s->col + s->start[k], count = 0, entries = 0, *keys;

  PetscFunctionBegin;
  for (const PetscInt *r = rows; r < end; r++) entries += s->from.start[*r + 1] - s->from.start[*r];
  s->places.count = 0;
  PetscCall(DDListReserve(&s->places, entries));
  PetscCall(DDListReserve(&s->found, entries));
  keys = s->found.items;
  for (const PetscInt *r = rows; r < end; r++)
    for (PetscInt e = s->from.start[*r]; e < s->from.start[*r + 1]; e++) {
      const PetscInt key = s->places.items[s->places.count++] = s->key ? s->key[s->from.col[e]] : s->from.col[e];
      PetscInt       to                                       = count;

      if (key < 0 || s->at[key] >= 0) continue;
      s->at[key] = count++;
      for (; to > 0 && keys[to - 1] > key; to--) keys[to] = keys[to - 1];
      keys[to] = key;
    }
  for (PetscInt c = 0; c < count; c++) s->at[keys[c]] = c, col[c] = s->column ? s->column[keys[c]] : keys[c];
  for (PetscInt *place = s->places.items; place < s->places.items + entries; place++)
    *place = *place < 0 ? count : s->at[*place];
  for (PetscInt c = 0; c < count; c++) s->at[keys[c]] = -1;
  s->start[k + 1] = s->start[k] + count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With identity set, a sum of no rows is a row of that. */
static PetscErrorCode AddRows(Sum *s, PetscInt keys, const DDLists *members, PetscBool identity)
{
  PetscFunctionBegin;
  PetscCall(DDMalloc1(keys + 1, &s->at));
  for (PetscInt j = 0; j < keys; j++) s->at[j] = -1;
  for (PetscInt k = 0; k < members->n; k++) {
    PetscScalar *restrict values = s->values + s->start[k];

    if (Repeats(s, members, k)) {
      s->start[k + 1] = 2 * s->start[k] - s->start[k - 1];
      PetscCall(PetscArraycpy(s->col + s->start[k], s->col + s->start[k - 1], s->start[k] - s->start[k - 1]));
    } else PetscCall(FindColumns(s, members, k));
    PetscCall(PetscArrayzero(values, s->start[k + 1] - s->start[k] + 1));
    const PetscInt *place = s->places.items;
    for (const PetscInt *r = members->items + members->start[k]; r < members->items + members->start[k + 1]; r++)
      for (PetscInt e = s->from.start[*r], end = s->from.start[*r + 1]; e < end; e++)
        values[*place++] += s->from.values[e];
    if (identity && DDListLength(members, k) == 0) values[0] = 1, s->col[s->start[k + 1]++] = k;
  }
  PetscCall(DDFree(s->at));
  PetscCall(DDFree(s->places.items));
  PetscCall(DDFree(s->found.items));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The far columns get keys in the order of their new numbers. */
static PetscErrorCode FormColumns(const DDMatrix *m, DDLumping *l)
{
  const PetscInt ghosts = m->halo.ghost_count;
  PetscInt      *label, *sorted, *key, count = ghosts;
  DDLists        members;
  DDNewRows     *to;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->n + 1, &label));
  for (PetscInt i = 0; i < m->n; i++) label[i] = m->fixed[i] ? -1 : i;
  PetscCall(DDListsFromLabels(m->n, label, m->n, &members));
  PetscCall(PetscMalloc2(ghosts, &sorted, ghosts, &key));
  PetscCall(PetscArraycpy(sorted, l->coarse + m->n, ghosts));
  PetscCall(PetscSortRemoveDupsInt(&count, sorted));
  for (PetscInt g = 0; g < ghosts; g++)
    key[g] = l->coarse[m->n + g] < 0 ? -1 : DDFindInterval(count, sorted, l->coarse[m->n + g]);
  PetscCall(DDNewRowsCreate(&m->csr, 1, &to));
  for (int part = 0; part < DDCsrParts(&m->csr); part++) {
    Sum sum = {*DDCsrPart(&m->csr, part), part ? sorted : NULL, part ? key : l->coarse,
               .start = to->start[part],  to->col[part],        to->values[part]};

    PetscCall(AddRows(&sum, part ? count : l->count, &members, PETSC_FALSE));
  }
  PetscCall(MatDestroy(&l->columns));
  PetscCall(DDNewRowsToMatrix(m->comm, to, m->n, l->count, 0, &l->columns));
  PetscCall(PetscFree2(sorted, key));
  PetscCall(DDListsDestroy(&members));
  PetscCall(DDFree(label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The place of the column in row i, or -1. The search starts at a guess. */
static inline PetscInt Find(const PetscInt start[], const PetscInt col[], PetscInt i, PetscInt column, PetscInt guess)
{
  if (guess >= start[i] && guess < start[i + 1] && col[guess] == column) return guess;
  guess = start[i] + DDFindInterval(start[i + 1] - start[i], col + start[i], column);
  return guess < start[i + 1] && col[guess] == column ? guess : -1;
}

static inline PetscReal Common(PetscReal a, PetscReal b)
{
  return PetscMax(PetscMin(a, b), 0) + PetscMin(PetscMax(a, b), 0);
}

static inline PetscScalar HalfDiffusion(PetscScalar a, PetscScalar b)
{
#if defined(PETSC_USE_COMPLEX)
  return PetscCMPLX(Common(PetscRealPart(a), PetscRealPart(b)), Common(PetscImaginaryPart(a), PetscImaginaryPart(b))) /
         2;
#else
  return Common(a, b) / 2;
#endif
}

/* Step 2 within the rank, once for each pair of entries. */
static void HalveNear(const DDLumping *l, DDNewRows *rows)
{
  const PetscInt *start = rows->start[0], *col = rows->col[0], b = l->size;
  PetscScalar    *values = rows->values[0];

  for (PetscInt i = 0; i < l->count; i++) {
    const PetscInt r = i % b, top = i - r;
    PetscInt       other = -1, back = -1, own = -1, theirs = -1;

    for (PetscInt k = start[i]; k < start[i + 1]; k++) {
      if (col[k] < top + b) continue;
      if (col[k] >= other + b || other < 0) other = col[k] - col[k] % b;
      const PetscInt c = col[k] - other;

      back   = Find(start, col, other + r, top + c, back + 1);
      theirs = Find(start, col, other + r, col[k], theirs + 1);
      own    = Find(start, col, i, top + c, c == 0 ? own - b + 1 : own + 1);
      if (back < 0 || own < 0 || theirs < 0) continue;
      const PetscScalar half = HalfDiffusion(values[k], values[back]);
      values[k] -= half, values[own] += half;
      values[back] -= half, values[theirs] += half;
    }
  }
}

/* Step 2 between the ranks. Each changes its own entry of a pair. */
static PetscErrorCode HalveFar(const DDLumping *l, Mat A, DDNewRows *rows)
{
  const PetscInt b = l->size;
  PetscScalar   *values;
  PetscLayout    map;
  DDLists        fetched;
  DDHalo         halo;
  DDCsr          csr;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(A, &csr));
  PetscCall(MatGetLayouts(A, &map, NULL));
  PetscCall(DDHaloCreate(map, csr.far_count, csr.far_columns, &halo));
  PetscCall(DDCsrFetch(&csr, &halo, PETSC_FALSE, &fetched, &values));
  for (PetscInt g = halo.n; g < halo.size; g++)
    PetscCall(PetscSortIntWithScalarArray(DDListLength(&fetched, g), fetched.items + fetched.start[g],
                                          values + fetched.start[g]));
  for (PetscInt i = 0; i < l->count; i++)
    for (PetscInt k = csr.far.start[i], r = i % b; k < csr.far.start[i + 1]; k++) {
      const PetscInt j = csr.far_columns[csr.far.col[k]], c = j % b, row = DDHaloFindGhost(&halo, j - c + r);
      const PetscInt back = row < 0 ? -1 : Find(fetched.start, fetched.items, row, halo.first + i - r + c, -1);
      const PetscInt own  = Find(rows->start[0], rows->col[0], i, i - r + c, -1);

      if (back < 0 || own < 0) continue;
      const PetscScalar half = HalfDiffusion(rows->values[1][k], values[back]);
      rows->values[1][k] -= half, rows->values[0][own] += half;
    }
  PetscCall(DDFree(values));
  PetscCall(DDListsDestroy(&fetched));
  PetscCall(DDHaloDestroy(&halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLumpingProject(const DDMatrix *m, DDLumping *l)
{
  DDLists    members;
  DDNewRows *to;
  DDCsr      csr;
  Mat        fresh;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(FormColumns(m, l));
  PetscCall(DDCsrGet(l->columns, &csr));
  PetscCall(DDListsFromLabels(m->n, l->coarse, l->count, &members));
  PetscCall(DDNewRowsCreate(&csr, 1, &to));
  for (int part = 0; part < DDCsrParts(&csr); part++) {
    Sum sum = {*DDCsrPart(&csr, part), part ? csr.far_columns : NULL, .start = to->start[part], to->col[part],
               to->values[part]};

    PetscCall(AddRows(&sum, part ? csr.far_count : l->count, &members, (PetscBool)(part == 0)));
  }
  PetscCall(DDListsDestroy(&members));
  HalveNear(l, to);
  PetscCall(DDNewRowsToMatrix(m->comm, to, l->count, l->count, l->size, &fresh));
  if (DDCsrParts(&csr) > 1) PetscCall(HalveFar(l, fresh, to));
  if (l->matrix) PetscCall(MatCopy(fresh, l->matrix, SAME_NONZERO_PATTERN));
  else l->matrix = fresh, fresh = NULL;
  PetscCall(MatDestroy(&fresh));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}
