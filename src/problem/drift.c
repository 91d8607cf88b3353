/* The sample of a matrix's couplings, and its comparison with later values. */
#include "problem/drift.h"

/* A row has moved if one of its major couplings, which are at least half its largest, changed by this factor. Two such
   steps make a strong coupling weak. */
static const float MOVED = 4;

/* Of each rank: enough to meet several rows of a flaw that is just too large to be tolerated. */
static const PetscInt ROWS = 4 * DD_SAMPLE;

static PetscInt Length(const DDMatrix *m, PetscInt i)
{
  return m->csr.own.start[i + 1] - m->csr.own.start[i];
}

/* What the entries of a row are multiplied by. */
static PetscReal Unit(const DDMatrix *m, PetscInt i)
{
  return m->fixed[i] || m->diagonal[i] == 0 ? 0 : 1 / PetscAbsScalar(m->diagonal[i]);
}

static inline float Share(const DDMatrix *m, PetscInt i, PetscInt k, PetscReal unit)
{
  const DDRows  *rows = &m->csr.own;
  const PetscInt e    = rows->start[i] + k;

  return m->fixed[rows->col[e]] || rows->col[e] == i ? 0 : (float)(unit * PetscAbsScalar(rows->values[e]));
}

PetscErrorCode DDDriftRecord(const DDMatrix *m, DDDrift *drift)
{
  const PetscInt rows    = PetscMin(m->n, ROWS);
  size_t         entries = 0;

  PetscFunctionBegin;
  PetscCall(DDDriftDestroy(drift));
  for (PetscInt s = 0; s < rows; s++) entries += (size_t)Length(m, DDSampleItem(m->n, ROWS, s));
  PetscCall(DDMalloc1(entries, &drift->shares));
  entries = 0;
  for (PetscInt s = 0; s < rows; s++)
    for (PetscInt i = DDSampleItem(m->n, ROWS, s), k = 0; k < Length(m, i); k++)
      drift->shares[entries++] = Share(m, i, k, Unit(m, i));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasMoved(const DDMatrix *m, PetscInt i, const float before[])
{
  const PetscReal unit    = Unit(m, i);
  float           largest = 0, moved = 0;

  for (PetscInt k = 0; k < Length(m, i); k++) {
    const float now = Share(m, i, k, unit), larger = PetscMax(now, before[k]);

    largest = PetscMax(largest, larger);
    if (larger > MOVED * PetscMin(now, before[k])) moved = PetscMax(moved, larger);
  }
  return (PetscBool)(2 * moved > largest);
}

PetscErrorCode DDDriftIsLarge(const DDDrift *drift, const DDMatrix *m, PetscBool *large)
{
  const float *before    = drift->shares;
  PetscInt     counts[2] = {PetscMin(m->n, ROWS), 0}; /* looked at, moved */

  PetscFunctionBegin;
  for (PetscInt s = 0; s < counts[0]; s++) {
    const PetscInt i = DDSampleItem(m->n, ROWS, s);

    DDPrefetchRow(&m->csr.own, DDSampleItem(m->n, ROWS, PetscMin(s + 2, counts[0] - 1)));
    counts[1] += HasMoved(m, i, before);
    before += Length(m, i);
  }
  PetscCall(DDReduceInts(m->comm, MPI_SUM, 2, counts));
  *large = (PetscBool)((PetscReal)counts[1] > DD_TOLERATED * (PetscReal)counts[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDDriftDestroy(DDDrift *drift)
{
  return DDFree(drift->shares);
}
