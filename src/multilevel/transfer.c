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

DD_INLINE void Restrict(const DDProlongator *P, const PetscInt run[], const PetscReal scaling[],
                        const PetscScalar *restrict fine, int single, PetscInt k)
{
  for (size_t i = (size_t)run[0], end = (size_t)run[1]; i < end; i++) {
    const PetscScalar value = scaling ? scaling[i] * fine[i] : fine[i];

    for (PetscInt first = 0; first < k; first += DD_MODES_AT_ONCE)
      for (size_t w = 0; w < DD_ROW_WIDTH; w++) {
        const PetscInt count = PetscMin(DD_MODES_AT_ONCE, k - first);
        PetscReal      entries[DD_MODES_AT_ONCE];

        ReadEntries(P, i, w, first, count, entries, single, k);
        DDAddTerms(count, 1, &value, entries, 0,
                   P->coarse + (size_t)P->index[i * DD_ROW_WIDTH + w] * (size_t)k + first);
      }
  }
}

DD_INLINE void Interpolate(const DDProlongator *P, const PetscInt run[], const PetscReal scaling[],
                           PetscScalar *restrict fine, int single, PetscInt k)
{
  for (size_t i = (size_t)run[0], end = (size_t)run[1]; i < end; i++)
    for (PetscInt first = 0; first < k; first += DD_MODES_AT_ONCE) {
      const PetscInt count                  = PetscMin(DD_MODES_AT_ONCE, k - first);
      PetscScalar    sums[DD_MODES_AT_ONCE] = {0};

      for (size_t w = 0; w < DD_ROW_WIDTH; w++) {
        const PetscScalar *coarse = P->coarse + (size_t)P->index[i * DD_ROW_WIDTH + w] * (size_t)k + first;
        PetscReal          entries[DD_MODES_AT_ONCE];

        ReadEntries(P, i, w, first, count, entries, single, k);
        for (PetscInt m = 0; m < count; m++) sums[m] += entries[m] * coarse[m];
      }
      for (PetscInt m = 1; m < count; m++) sums[0] += sums[m];
      fine[i] += scaling ? scaling[i] * sums[0] : sums[0];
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
