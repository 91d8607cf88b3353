/* The steps of galerkin_row.c for one unknown and one mode, where finding the pattern costs as much as the values. */
#include "multilevel/galerkin.h"

/* The columns are listed after so many unknowns. */
#define STRIP 256

/* Moves so many unknowns from the row of R^T A to the sums. */
DD_INLINE void MoveStrip(DDGalerkinRow *row, const PetscInt unknowns[], size_t count, PetscBool listing)
{
  const int32_t *restrict index    = row->P->index;
  const PetscReal *restrict values = row->P->values;
  PetscScalar *restrict fine = row->fine, *restrict sums = row->sums;
  PetscInt notes[DD_ROW_WIDTH * STRIP];
  size_t   kept = 0;

  for (size_t e = 0; e < count; e++) {
    const size_t at = DD_ROW_WIDTH * (size_t)unknowns[e], next = DD_ROW_WIDTH * (size_t)unknowns[e + DD_ROWS_AHEAD];
    const PetscScalar a = fine[unknowns[e]];

    __builtin_prefetch(index + next);
    __builtin_prefetch(values + next);
    fine[unknowns[e]] = 0;
    for (size_t w = 0; w < DD_ROW_WIDTH; w++) {
      const size_t place = (size_t)index[at + w];

      if (listing) DDAddAndNote(sums, place, a * values[at + w], notes, kept);
      else sums[place] += a * values[at + w];
    }
  }
  PetscInt columns = row->count;

  for (size_t e = 0; e < kept; e++) columns = DDListOnce(notes[e], row->listed, row->columns, columns);
  row->count = columns;
}

DD_CLONED static void MoveNoted(DDGalerkinRow *row, size_t count, PetscBool listing)
{
  for (size_t e = 0; e < DD_ROWS_AHEAD; e++) row->reached[count + e] = 0;
  for (size_t e = 0; e < count; e += STRIP)
    if (listing) MoveStrip(row, row->reached + e, PetscMin(STRIP, count - e), PETSC_TRUE);
    else MoveStrip(row, row->reached + e, PetscMin(STRIP, count - e), PETSC_FALSE);
}

/* Adds a multiple of one part of row i to the row of R^T A, and returns the number of notes. */
DD_INLINE size_t AddEntries(DDGalerkinRow *row, DDRows rows, int32_t offset, size_t i, PetscReal factor, size_t noted,
                            PetscBool listing)
{
  const size_t first = (size_t)rows.start[i], length = (size_t)rows.start[i + 1] - first;

  if (noted + length > (size_t)row->m->halo.size) MoveNoted(row, noted, listing), noted = 0;
  const PetscInt *restrict col       = rows.col + first;
  const PetscScalar *restrict values = rows.values + first;
  PetscScalar *restrict fine         = row->fine;
  PetscInt *restrict notes           = row->reached;

#pragma GCC unroll 2
  for (size_t e = 0; e < length; e++) {
    const size_t j = (size_t)offset + (size_t)col[e];

    DDAddAndNote(fine, j, factor * values[e], notes, noted);
  }
  return noted;
}

DD_CLONED static void AddUsers(DDGalerkinRow *row, PetscInt coarse, PetscBool listing)
{
  const DDRows     own = row->m->csr.own, far = row->m->csr.far;
  const PetscReal *R = row->R->values, *scaling = row->R->scaling;
  const PetscInt  *users = row->users.items, last = row->users.start[row->users.n] - 1;
  size_t           noted = 0;

  for (PetscInt u = row->users.start[coarse], end = row->users.start[coarse + 1]; u < end; u++) {
    const size_t    i = (size_t)users[u] / DD_ROW_WIDTH, next = (size_t)users[PetscMin(u + DD_ROWS_AHEAD, last)];
    const PetscReal factor = scaling ? scaling[i] * R[users[u]] : R[users[u]];

    __builtin_prefetch(own.start + (size_t)users[PetscMin(u + 2 * DD_ROWS_AHEAD, last)] / DD_ROW_WIDTH);
    DDPrefetchRow(&own, (PetscInt)(next / DD_ROW_WIDTH));
    __builtin_prefetch(R + next);
    noted = AddEntries(row, own, 0, i, factor, noted, listing);
    if (far.start) __builtin_prefetch(far.start + next / DD_ROW_WIDTH);
    if (far.start && far.start[i + 1] > far.start[i])
      noted = AddEntries(row, far, (int32_t)row->m->n, i, factor, noted, listing);
  }
  MoveNoted(row, noted, listing);
}

void DDGalerkinRowAddScalars(DDGalerkinRow *row, PetscInt i, PetscBool listing)
{
  for (int w = 0; w < DD_ROW_WIDTH; w++) row->sums[row->P->halo.size + w] = 1; /* an empty place is never new */
  AddUsers(row, i, listing);
}
