/* Reading bases from PETSc's matrices, joining them, and fetching the rows of other ranks. */
#include "problem/bases.h"

PetscErrorCode DDBasesCreate(PetscLayout map, PetscInt width, PetscInt rows, PetscInt entries, DDBases *b)
{
  PetscFunctionBegin;
  *b = (DDBases){.width = width};
  PetscCall(PetscLayoutReference(map, &b->map));
  PetscCall(DDCalloc1(rows + 2, &b->rows.start));
  PetscCall(DDMalloc1(entries + 1, &b->rows.items));
  PetscCall(DDMalloc1((size_t)(entries + 1) * (size_t)width, &b->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasesShrink(DDBases *b)
{
  const size_t count = (size_t)DDBasesSize(b) + 1;

  PetscFunctionBegin;
  PetscCall(DDShrink(count * sizeof *b->rows.items, &b->rows.items));
  PetscCall(DDShrink(count * (size_t)b->width * sizeof *b->values, &b->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasesDestroy(DDBases *b)
{
  PetscFunctionBegin;
  PetscCall(PetscLayoutDestroy(&b->map));
  PetscCall(DDListsDestroy(&b->rows));
  PetscCall(DDFree(b->values));
  *b = (DDBases){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal LargestInRow(PetscInt count, const DDCsr csr[], PetscInt i)
{
  PetscReal largest = 0;

  for (const DDCsr *c = csr; c < csr + count; c++)
    for (int part = 0; part < DDCsrParts(c); part++) {
      const DDRows *rows = DDCsrPart(c, part);
      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
        largest = PetscMax(largest, PetscAbsScalar(rows->values[k]));
    }
  return largest;
}

/* Column j of matrix d is column j / stride of lane d + j % stride. An entry that is not finite is kept. */
DD_INLINE void CopyRows(PetscInt count, const DDCsr csr[], PetscInt stride, DDBases *b)
{
  for (PetscInt i = 0; i < csr->n; i++) {
    /* Interpolation matrices are often assembled cell by cell, with rounding errors in the place of their zeros. */
    const PetscReal noise = PETSC_SQRT_MACHINE_EPSILON * PetscMin(LargestInRow(count, csr, i), PETSC_MAX_REAL);

    for (PetscInt d = 0; d < count; d++)
      for (int part = 0; part < DDCsrParts(&csr[d]); part++) {
        const DDRows *rows = DDCsrPart(&csr[d], part);

        for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
          const PetscInt j = part ? csr[d].far_columns[rows->col[k]] : csr[d].first_column + rows->col[k];
          if (!(PetscAbsScalar(rows->values[k]) <= noise))
            DDBasesEntry(b, j / stride)[d + j % stride] = rows->values[k];
        }
      }
    DDBasesCloseRow(b);
  }
}

PetscErrorCode DDBasesRead(PetscInt count, const Mat matrices[], PetscInt lanes, DDBases *b)
{
  const PetscInt stride                 = lanes / count;
  PetscInt       entries                = 0, columns;
  Mat            copies[DD_BASES_LANES] = {NULL};
  DDCsr          csr[DD_BASES_LANES]    = {{0}};
  PetscLayout    map;

  PetscFunctionBegin;
  for (PetscInt d = 0; d < count; d++) {
    PetscBool is_aij;

    PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)matrices[d], &is_aij, MATSEQAIJ, MATMPIAIJ, ""));
    if (!is_aij) PetscCall(MatConvert(matrices[d], MATAIJ, MAT_INITIAL_MATRIX, &copies[d]));
    PetscCall(DDCsrGet(is_aij ? matrices[d] : copies[d], &csr[d]));
    entries += csr[d].own.start[csr[d].n] + (csr[d].far.start ? csr[d].far.start[csr[d].n] : 0);
  }
  PetscCall(MatGetLocalSize(matrices[0], NULL, &columns));
  PetscCall(
    PetscLayoutCreateFromSizes(PetscObjectComm((PetscObject)matrices[0]), columns / stride, PETSC_DECIDE, 1, &map));
  PetscCall(DDBasesCreate(map, lanes > 1 ? DD_BASES_LANES : 1, csr->n, entries, b));
  PetscCall(PetscLayoutDestroy(&map));
  if (lanes == 1) CopyRows(1, csr, 1, b);
  else CopyRows(count, csr, stride, b);
  PetscCall(DDBasesShrink(b));
  for (PetscInt d = 0; d < count; d++) PetscCall(MatDestroy(&copies[d]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The entry of the column in row i, or -1. */
static inline PetscInt Find(const DDLists *rows, PetscInt i, PetscInt column)
{
  for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
    if (rows->items[k] == column) return k;
  return -1;
}

PetscErrorCode DDBasesJoin(const DDBases *narrow, DDBases *wide)
{
  const PetscInt *start = narrow->rows.start, *columns = narrow->rows.items;
  PetscInt        missing = 0;
  DDBases         joined;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < narrow->rows.n; i++)
    for (PetscInt k = start[i]; k < start[i + 1]; k++) {
      const PetscInt at = Find(&wide->rows, i, columns[k]);
      if (at < 0) missing++;
      else wide->values[(size_t)at * DD_BASES_LANES + DD_BASES_LANES - 1] = narrow->values[k];
    }
  if (missing == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDBasesCreate(wide->map, DD_BASES_LANES, wide->rows.n, DDBasesSize(wide) + missing, &joined));
  for (PetscInt i = 0; i < narrow->rows.n; i++) {
    for (PetscInt k = wide->rows.start[i]; k < wide->rows.start[i + 1]; k++)
      PetscCall(PetscArraycpy(DDBasesEntry(&joined, wide->rows.items[k]), wide->values + (size_t)k * DD_BASES_LANES,
                              DD_BASES_LANES));
    for (PetscInt k = start[i]; k < start[i + 1]; k++)
      DDBasesEntry(&joined, columns[k])[DD_BASES_LANES - 1] = narrow->values[k];
    DDBasesCloseRow(&joined);
  }
  PetscCall(DDBasesDestroy(wide));
  *wide = joined;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves the rows that are kept to their new starts, a run at a time. The arrays may be the present ones. */
static PetscErrorCode MoveRows(const DDBases *b, const char omitted[], const PetscInt start[], PetscInt items[],
                               PetscScalar values[])
{
  const size_t width = (size_t)b->width;

  PetscFunctionBegin;
  for (PetscInt i = 0, end; i < b->rows.n; i = end + 1) {
    const size_t from = (size_t)b->rows.start[i], to = (size_t)start[i];

    for (end = i; end < b->rows.n && !(omitted && omitted[end]);) end++;
    PetscCall(PetscArraymove(items + to, b->rows.items + from, (size_t)start[end] - to));
    PetscCall(PetscArraymove(values + to * width, b->values + from * width, ((size_t)start[end] - to) * width));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasesFetch(const DDHalo *halo, const char omitted[], DDBases *b)
{
  const size_t width = (size_t)b->width;
  PetscInt    *start, *items = b->rows.items, owned;
  PetscScalar *values = b->values;
  MPI_Datatype lanes;
  PetscSF      sf;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(halo->size + 1, &start));
  for (PetscInt i = 0; i < halo->n; i++)
    start[i + 1] = start[i] + (omitted && omitted[i] ? 0 : DDListLength(&b->rows, i));
  owned = start[halo->n];
  PetscCall(DDHaloJoinLists(halo, start, &sf));
  if (start[halo->size] > DDBasesSize(b)) {
    PetscCall(DDMalloc1(start[halo->size] + 1, &items));
    PetscCall(DDMalloc1((size_t)(start[halo->size] + 1) * width, &values));
  }
  PetscCall(MoveRows(b, omitted, start, items, values));
  if (items != b->rows.items) {
    PetscCall(DDFree(b->rows.items));
    PetscCall(DDFree(b->values));
  }
  PetscCall(DDFree(b->rows.start));
  b->rows   = (DDLists){halo->size, start, items};
  b->values = values;
  PetscCall(PetscSFBcastBegin(sf, MPIU_INT, items, items + owned, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(sf, MPIU_INT, items, items + owned, MPI_REPLACE));
  PetscCall(DDTypeCreate(b->width, MPIU_SCALAR, &lanes));
  PetscCall(PetscSFBcastBegin(sf, lanes, values, values + (size_t)owned * width, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(sf, lanes, values, values + (size_t)owned * width, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&sf));
  PetscCall(DDTypeDestroy(b->width, &lanes));
  PetscCall(DDBasesShrink(b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasesCreateHalo(const DDBases *b, DDHalo *columns)
{
  return DDHaloCreate(b->map, DDBasesSize(b), b->rows.items, columns);
}
