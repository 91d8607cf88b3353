/* Products of vectors with a prolongator. The rows without coarse ghosts are done while the messages travel. */
#include "multilevel/prolongator.h"

PetscErrorCode DDProlongatorNarrow(DDProlongator *P)
{
  const size_t count = (size_t)P->rows * DD_ROW_WIDTH * (size_t)P->modes;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(count, &P->single));
  for (size_t k = 0; k < count; k++) P->single[k] = (float)P->values[k];
  PetscCall(DDFree(P->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The entries of row i for so many modes from first on, at place w. */
DD_INLINE void ReadEntries(const DDProlongator *P, size_t i, size_t w, PetscInt first, PetscInt count,
                           PetscReal entries[], int single, PetscInt k)
{
  const size_t at = (i * DD_ROW_WIDTH + w) * (size_t)k + (size_t)first;

  for (size_t m = 0; m < (size_t)count; m++) entries[m] = single ? P->single[at + m] : P->values[at + m];
}

/* The rows of several modes come too fast for the processor's own fetching. */
DD_INLINE void FetchRow(const DDProlongator *P, size_t i, int single, PetscInt k)
{
  const size_t bytes = DD_ROW_WIDTH * (size_t)k * (single ? sizeof *P->single : sizeof *P->values);

  for (size_t at = 0; at < bytes; at += 64)
    __builtin_prefetch((const void *)((single ? (uintptr_t)P->single : (uintptr_t)P->values) + i * bytes + at + 2048));
}

/* Adds so many rows from i on, which have the same coarse nodes. */
DD_INLINE void RestrictRows(const DDProlongator *P, size_t i, int rows, const PetscReal scaling[],
                            const PetscScalar *restrict fine, int single, PetscInt k)
{
  PetscScalar values[3];

  for (size_t t = 0; t < (size_t)rows; t++) FetchRow(P, i + t, single, k);
  for (size_t t = 0; t < (size_t)rows; t++) values[t] = scaling ? scaling[i + t] * fine[i + t] : fine[i + t];
  for (PetscInt first = 0; first < k; first += DD_MODES_AT_ONCE)
    for (size_t w = 0; w < DD_ROW_WIDTH; w++) {
      const PetscInt count = PetscMin(DD_MODES_AT_ONCE, k - first);
      PetscReal      entries[3][8]; /* whole vectors */

      for (size_t t = 0; t < (size_t)rows; t++) ReadEntries(P, i + t, w, first, count, entries[t], single, k);
      DDAddTerms(count, rows, values, entries[0], 8,
                 P->coarse + (size_t)P->index[i * DD_ROW_WIDTH + w] * (size_t)k + first);
    }
}

/* Six modes are those of a solid, whose rows mostly come in threes. */
DD_INLINE void Restrict(const DDProlongator *P, const PetscInt run[], const PetscReal scaling[],
                        const PetscScalar *restrict fine, int single, PetscInt k)
{
  for (size_t i = (size_t)run[0], end = (size_t)run[1]; i < end; i++) {
    if (k == 6 && i + 2 < end && DDProlongatorThreeAlike(P, i)) RestrictRows(P, i, 3, scaling, fine, single, k), i += 2;
    else RestrictRows(P, i, 1, scaling, fine, single, k);
  }
}

/* Row i times the coarse vector. The modes go four and two at a time, as in DDAddMultiples(). */
DD_INLINE PetscScalar RowTimes(const DDProlongator *P, size_t i, int single, PetscInt k)
{
  const int32_t *index = P->index + i * DD_ROW_WIDTH;
  PetscScalar    sum   = 0;
  PetscReal      e[4];
  PetscInt       m = 0;

#if !defined(PETSC_USE_COMPLEX)
  for (; m + 4 <= k; m += 4) {
    DDFour sums = {0};

    for (size_t w = 0; w < DD_ROW_WIDTH; w++) {
      ReadEntries(P, i, w, m, 4, e, single, k);
      sums += (DDFour){e[0], e[1], e[2], e[3]} * *(const DDFour *)(P->coarse + (size_t)index[w] * (size_t)k + m);
    }
    sum += (sums[0] + sums[2]) + (sums[1] + sums[3]);
  }
  for (; m + 2 <= k; m += 2) {
    DDTwo sums = {0};

    for (size_t w = 0; w < DD_ROW_WIDTH; w++) {
      ReadEntries(P, i, w, m, 2, e, single, k);
      sums += (DDTwo){e[0], e[1]} * *(const DDTwo *)(P->coarse + (size_t)index[w] * (size_t)k + m);
    }
    sum += sums[0] + sums[1];
  }
#endif
  for (; m < k; m++)
    for (size_t w = 0; w < DD_ROW_WIDTH; w++) {
      ReadEntries(P, i, w, m, 1, e, single, k);
      sum += e[0] * P->coarse[(size_t)index[w] * (size_t)k + (size_t)m];
    }
  return sum;
}

DD_INLINE void Interpolate(const DDProlongator *P, const PetscInt run[], const PetscReal scaling[],
                           PetscScalar *restrict fine, int single, PetscInt k)
{
  for (size_t i = (size_t)run[0], end = (size_t)run[1]; i < end; i++) {
    const PetscScalar sum = RowTimes(P, i, single, k);

    FetchRow(P, i, single, k);
    fine[i] += scaling ? scaling[i] * sum : sum;
  }
}

static double Operations(const DDProlongator *P, const DDList *runs)
{
  PetscInt rows = 0;

  for (PetscInt r = 0; r < runs->count; r += 2) rows += runs->items[r + 1] - runs->items[r];
  return 2 * DD_ROW_WIDTH * (double)rows * (double)P->modes;
}

DD_CLONED static PetscErrorCode RestrictRuns(const DDProlongator *shared, const DDList *runs, const PetscReal scaling[],
                                             const PetscScalar fine[])
{
  const DDProlongator copy = *shared, *P = &copy; /* which no store can alias */

  for (PetscInt r = 0; r < runs->count; r += 2)
    if (P->single) DD_WITH_MODES(P->modes, Restrict, P, runs->items + r, scaling, fine, 1);
    else DD_WITH_MODES(P->modes, Restrict, P, runs->items + r, scaling, fine, 0);
  return PetscLogFlops(Operations(P, runs));
}

DD_CLONED static PetscErrorCode InterpolateRuns(const DDProlongator *shared, const DDList *runs,
                                                const PetscReal scaling[], PetscScalar fine[])
{
  const DDProlongator copy = *shared, *P = &copy; /* which no store can alias */

  for (PetscInt r = 0; r < runs->count; r += 2)
    if (P->single) DD_WITH_MODES(P->modes, Interpolate, P, runs->items + r, scaling, fine, 1);
    else DD_WITH_MODES(P->modes, Interpolate, P, runs->items + r, scaling, fine, 0);
  return PetscLogFlops(Operations(P, runs));
}

PetscErrorCode DDProlongatorRestrict(const DDProlongator *P, PetscBool transpose, Vec fine, Vec coarse)
{
  const PetscInt     owned = P->halo.n * P->modes;
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(P->coarse, (P->halo.size + DD_ROW_WIDTH) * P->modes));
  PetscCall(VecGetArrayRead(fine, &from));
  PetscCall(VecGetArrayWrite(coarse, &to));
  PetscCall(PetscArrayzero(to, owned));
  PetscCall(RestrictRuns(P, &P->runs[1], transpose ? NULL : P->scaling, from));
  PetscCall(PetscSFReduceBegin(P->halo.sf, P->node, P->coarse + owned, to, MPIU_SUM));
  PetscCall(RestrictRuns(P, &P->runs[0], transpose ? NULL : P->scaling, from));
  PetscCall(PetscSFReduceEnd(P->halo.sf, P->node, P->coarse + owned, to, MPIU_SUM));
  for (PetscInt i = 0; i < owned; i++) to[i] += P->coarse[i];
  PetscCall(VecRestoreArrayWrite(coarse, &to));
  PetscCall(VecRestoreArrayRead(fine, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProlongatorInterpolate(const DDProlongator *P, PetscBool transpose, Vec coarse, Vec fine)
{
  const PetscInt     owned = P->halo.n * P->modes;
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(coarse, &from));
  PetscCall(PetscSFBcastBegin(P->halo.sf, P->node, from, P->coarse + owned, MPI_REPLACE));
  PetscCall(PetscArraycpy(P->coarse, from, owned));
  PetscCall(PetscArrayzero(P->coarse + P->halo.size * P->modes, DD_ROW_WIDTH * P->modes));
  PetscCall(VecGetArray(fine, &to));
  PetscCall(InterpolateRuns(P, &P->runs[0], transpose ? P->scaling : NULL, to));
  PetscCall(PetscSFBcastEnd(P->halo.sf, P->node, from, P->coarse + owned, MPI_REPLACE));
  PetscCall(InterpolateRuns(P, &P->runs[1], transpose ? P->scaling : NULL, to));
  PetscCall(VecRestoreArray(fine, &to));
  PetscCall(VecRestoreArrayRead(coarse, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}
