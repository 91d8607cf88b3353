/* Sparse matrices that share one pattern, and whose columns are the bases of spaces. An entry has a value for each of
   them, in its lanes, so one pass over the pattern serves all. */
#ifndef PCDD_BASES_H
#define PCDD_BASES_H

#include "problem/matrix.h"

/* For the three components of a vector field and for a gradient. */
#define DD_BASES_LANES 4

typedef struct {
  PetscLayout  map;    /* of the columns */
  PetscInt     width;  /* the lanes of an entry: 1 or DD_BASES_LANES */
  DDLists      rows;   /* this rank's, with global columns in any order */
  PetscScalar *values; /* width for each entry */
} DDBases;

/* With room for so many entries, and no rows yet. Rows are made one after the other: DDBasesEntry() gives the lanes
   of a column in the open row, which start as zeros, and DDBasesCloseRow() ends it. */
PetscErrorCode DDBasesCreate(PetscLayout map, PetscInt width, PetscInt rows, PetscInt entries, DDBases *bases);
PetscErrorCode DDBasesShrink(DDBases *bases); /* to the entries in use */
PetscErrorCode DDBasesDestroy(DDBases *bases);

static inline PetscScalar *DDBasesEntry(DDBases *b, PetscInt column)
{
  PetscInt *end = &b->rows.start[b->rows.n + 1], k = end[-1];

  while (k < *end && b->rows.items[k] != column) k++;
  if (k == *end) {
    b->rows.items[(*end)++] = column;
    if (b->width == 1) b->values[k] = 0;
    else memset(b->values + (size_t)k * DD_BASES_LANES, 0, DD_BASES_LANES * sizeof *b->values);
  }
  return b->values + (size_t)k * (size_t)b->width;
}

static inline void DDBasesCloseRow(DDBases *b)
{
  b->rows.n++;
  b->rows.start[b->rows.n + 1] = b->rows.start[b->rows.n];
}

static inline PetscInt DDBasesSize(const DDBases *b)
{
  return b->rows.start[b->rows.n];
}

/* On the lanes of an entry, for a width that is a constant: y += a x, and y += x z lane by lane. All loads come before
   the stores, which lets the compiler make one vector operation of them. */
DD_INLINE void DDAddLanes(size_t width, PetscScalar a, const PetscScalar x[], PetscScalar y[])
{
  PetscScalar sums[DD_BASES_LANES];

  for (size_t l = 0; l < width; l++) sums[l] = y[l] + a * x[l];
  for (size_t l = 0; l < width; l++) y[l] = sums[l];
}

DD_INLINE void DDAddProducts(size_t width, const PetscScalar x[], const PetscScalar z[], PetscScalar y[])
{
  PetscScalar sums[DD_BASES_LANES];

  for (size_t l = 0; l < width; l++) sums[l] = y[l] + x[l] * z[l];
  for (size_t l = 0; l < width; l++) y[l] = sums[l];
}

/* Copies matrices of one layout and of any type, without the entries that are rounding errors. With one lane to fill
   the width is 1. Otherwise there is a matrix for each lane, or a single one whose columns take turns among them. */
PetscErrorCode DDBasesRead(PetscInt count, const Mat matrices[], PetscInt lanes, DDBases *bases);

/* The bases on the union of the two patterns, with those of narrow in the last lane. They replace wide. */
PetscErrorCode DDBasesJoin(const DDBases *narrow, DDBases *wide);

/* Continues the rows over the ghosts of a halo. The owned rows that are omitted become empty; omitted may be NULL. */
PetscErrorCode DDBasesFetch(const DDHalo *halo, const char omitted[], DDBases *bases);

/* A halo over the columns in use. */
PetscErrorCode DDBasesCreateHalo(const DDBases *bases, DDHalo *columns);

#endif
