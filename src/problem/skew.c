/* The field whose couplings to the others are skew. */
#include "problem/skew.h"
#include "problem/rounding.h"

/* For a pass over all the rows in their order; a sample does without. */
typedef struct {
  DDLists      columns; /* the rows of the ghosts */
  PetscScalar *values;
  PetscInt    *next; /* by owned row: its entries before this one are in columns that the pass has left */
} Ghosts;

DD_INLINE PetscScalar Mirror(const DDMatrix *m, const Ghosts *ghosts, PetscInt i, PetscInt j)
{
  const DDRows *own = &m->csr.own;

  if (j < m->n) {
    const PetscInt first = own->start[j], end = own->start[j + 1];
    PetscInt       k = ghosts ? ghosts->next[j] : first + DDFindInterval(end - first, own->col + first, i);

    while (ghosts && k < end && own->col[k] < i) ghosts->next[j] = ++k;
    return k < end && own->col[k] == i ? own->values[k] : 0;
  }
  for (PetscInt k = ghosts->columns.start[j]; k < ghosts->columns.start[j + 1]; k++)
    if (ghosts->columns.items[k] == m->halo.first + i) return ghosts->values[k];
  return 0;
}

/* 1 if a_ij and its mirror image have like signs, -1 if they are skew, and 0 if they say nothing. */
static int Likeness(const DDMatrix *m, const Ghosts *ghosts, PetscInt i, PetscInt j, PetscScalar value)
{
  if (j == i || m->fixed[j] || value == 0) return 0;
  const PetscReal product = PetscRealPart(value / m->diagonal[i] * (Mirror(m, ghosts, i, j) / m->diagonal[j]));
  return (product > PetscSqr(DD_ZERO_ENTRY)) - (product < -PetscSqr(DD_ZERO_ENTRY));
}

static PetscBool IsSkew(const DDMatrix *m, const Ghosts *ghosts, PetscInt i)
{
  PetscInt votes = 0;

  for (int part = 0; part < (ghosts ? DDCsrParts(&m->csr) : 1) && !m->fixed[i]; part++) {
    const DDRows *rows = DDCsrPart(&m->csr, part);

    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
      votes += Likeness(m, ghosts, i, part * m->n + rows->col[k], rows->values[k]);
  }
  return (PetscBool)(votes < 0);
}

/* One coupling of each row in the sample is enough. */
PetscErrorCode DDMatrixHasSkewField(const DDMatrix *m, PetscBool *has)
{
  const DDRows *own       = &m->csr.own;
  PetscReal     counts[3] = {0, 0, 0}; /* the couplings; those between the fields; those that belie the fields */

  PetscFunctionBegin;
  *has = PETSC_FALSE;
  if (m->hermitian || m->symmetric || m->dominant || m->constraints > 0) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt s = 0; s < PetscMin(m->n, DD_SAMPLE); s++) {
    const PetscInt i = DDSampleItem(m->n, DD_SAMPLE, s), length = own->start[i + 1] - own->start[i];

    if (m->fixed[i] || length == 0) continue;
    const PetscInt k        = own->start[i] + (PetscInt)(DDMix((uint64_t)i) % (uint64_t)length);
    const int      likeness = Likeness(m, NULL, i, own->col[k], own->values[k]);
    if (likeness == 0) continue;
    const PetscBool between = (PetscBool)(IsSkew(m, NULL, i) != IsSkew(m, NULL, own->col[k]));
    counts[0]++;
    counts[1] += between;
    counts[2] += between != (likeness < 0);
  }
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 3, counts));
  /* Convection makes skew couplings too, but not between just two sets of rows. */
  *has = (PetscBool)(counts[1] > DD_BY_CHANCE * counts[0] && counts[2] < DD_BY_CHANCE * counts[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixMarkSkewField(const DDMatrix *m, char marks[])
{
  Ghosts ghosts;

  PetscFunctionBegin;
  PetscCall(DDCsrFetch(&m->csr, &m->halo, PETSC_FALSE, &ghosts.columns, &ghosts.values));
  PetscCall(DDMalloc1(m->n + 1, &ghosts.next));
  PetscCall(PetscArraycpy(ghosts.next, m->csr.own.start, m->n));
  for (PetscInt i = 0; i < m->n; i++) marks[i] = (char)IsSkew(m, &ghosts, i);
  PetscCall(DDListsDestroy(&ghosts.columns));
  PetscCall(DDFree(ghosts.values));
  PetscCall(DDFree(ghosts.next));
  PetscFunctionReturn(PETSC_SUCCESS);
}
