/* Equilibration of a matrix whose diagonal does not suffice for it.

   1. Give the rows that are no constraints a diagonal of size 1.
   2. Keeping that diagonal, shift weight between each such row and its column until their largest entries agree. This
      undoes a scaling of one field's equations alone, or of its unknowns alone (Osborne's balancing).
   3. Scale the row and the column of each constraint to the largest entry 1 against those.
   4. Divide each row and column by the root of its largest entry, until none is far from 1 (Ruiz's iteration). */
#include "problem/balance.h"
#include "problem/selection.h"

/* The factors serve norms, for which the order of magnitude is enough. */
static const PetscReal CLOSE = 10;

/* Each sweep halves the exponent of an imbalance, so these take 1e300 below that. */
static const int SWEEPS = 9;

typedef struct {
  const DDMatrix *m;
  PetscReal      *r, *c;           /* over the halo */
  PetscReal      *in_row, *in_col; /* the largest |a_ij| c_j of each row, and r_i |a_ij| of each column */
} Work;

static PetscErrorCode Survey(const Work *w)
{
  const DDMatrix *m = w->m;

  PetscFunctionBegin;
  PetscCall(DDHaloSpread(&m->halo, MPIU_REAL, w->c));
  PetscCall(PetscArrayzero(w->in_col, m->halo.size));
  for (PetscInt i = 0; i < m->n; i++) {
    PetscReal largest = 0;

    for (int part = 0; part < DDCsrParts(&m->csr); part++) {
      const DDRows *rows = DDCsrPart(&m->csr, part);

      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
        const PetscInt  j    = part * m->n + rows->col[k];
        const PetscReal size = PetscAbsScalar(rows->values[k]);

        largest      = PetscMax(largest, size * w->c[j]);
        w->in_col[j] = PetscMax(w->in_col[j], size * w->r[i]);
      }
    }
    w->in_row[i] = largest;
  }
  PetscCall(DDHaloCombine(&m->halo, MPIU_REAL, MPIU_MAX, w->in_col));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 2, or without keep_diagonal step 4. */
static PetscErrorCode Sweep(const Work *w, PetscBool keep_diagonal)
{
  PetscBool far = PETSC_TRUE;

  PetscFunctionBegin;
  for (int sweep = 0; sweep < SWEEPS && far; sweep++) {
    PetscCall(Survey(w));
    far = PETSC_FALSE;
    for (PetscInt i = 0; i < w->m->n; i++) {
      PetscReal row = w->r[i] * w->in_row[i], column = w->c[i] * w->in_col[i];

      if (row == 0 || column == 0) continue;
      if (keep_diagonal) row = PetscSqrtReal(row / column), column = 1 / row;
      if (PetscMax(row, column) > CLOSE || CLOSE * PetscMin(row, column) < 1) far = PETSC_TRUE;
      w->r[i] /= PetscSqrtReal(row);
      w->c[i] /= PetscSqrtReal(column);
    }
    PetscCall(DDAnyRank(w->m->comm, &far));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 3. A diagonal entry that would exceed 1 sets the scale instead. */
static PetscErrorCode ScaleConstraints(const Work *w)
{
  PetscFunctionBegin;
  PetscCall(Survey(w));
  for (PetscInt i = 0; i < w->m->n; i++) {
    const PetscReal diagonal = PetscAbsScalar(w->m->diagonal[i]);
    PetscReal       row = w->in_row[i], column = w->in_col[i], excess;

    if (!DDMatrixIsDual(w->m, i)) continue;
    if (row == 0) row = diagonal > 0 ? (column > 0 ? diagonal / column : PetscSqrtReal(diagonal)) : 1;
    if (column == 0) column = diagonal > 0 ? diagonal / row : 1;
    excess  = PetscSqrtReal(PetscMax(1, diagonal / row / column));
    w->r[i] = 1 / (row * excess);
    w->c[i] = 1 / (column * excess);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Equilibrate(Work *w)
{
  const DDMatrix *m         = w->m;
  const PetscBool symmetric = (PetscBool)(m->symmetric || m->hermitian);

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->halo.size + 1, &w->r));
  PetscCall(DDMalloc1(m->halo.size + 1, &w->c));
  PetscCall(DDMalloc1(m->n, &w->in_row));
  PetscCall(DDMalloc1(m->halo.size + 1, &w->in_col));
  for (PetscInt i = 0; i < m->n; i++)
    w->r[i] = w->c[i] = m->fixed[i] || DDMatrixIsDual(w->m, i) ? 0 : 1 / PetscSqrtReal(PetscAbsScalar(m->diagonal[i]));
  if (!symmetric) PetscCall(Sweep(w, PETSC_TRUE));
  if (m->duals > 0) PetscCall(ScaleConstraints(w));
  PetscCall(Sweep(w, PETSC_FALSE));
  if (symmetric) PetscCall(PetscArraycpy(w->c, w->r, m->n));
  PetscCall(DDHaloSpread(&m->halo, MPIU_REAL, w->r));
  PetscCall(DDHaloSpread(&m->halo, MPIU_REAL, w->c));
  PetscCall(DDFree(w->in_row));
  PetscCall(DDFree(w->in_col));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBalanceCreate(const DDMatrix *m, DDBalance *balance)
{
  Work w = {.m = m};

  PetscFunctionBegin;
  PetscCall(DDBalanceDestroy(balance));
  if (m->dominant || (m->duals == 0 && (m->symmetric || m->hermitian))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDLogBegin(DD_EVENT_SCAN));
  PetscCall(Equilibrate(&w));
  *balance = (DDBalance){w.r, w.c};
  PetscCall(DDLogEnd(DD_EVENT_SCAN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBalanceDestroy(DDBalance *balance)
{
  PetscFunctionBegin;
  PetscCall(DDFree(balance->rows));
  PetscCall(DDFree(balance->columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Writes one part of the rows, with the columns of DDNewRows. */
static void ScalePart(const DDMatrix *m, int part, const PetscReal r[], const PetscReal c[], DDNewRows *to)
{
  const DDRows from            = *DDCsrPart(&m->csr, part);
  PetscInt *restrict col       = to->col[part];
  PetscScalar *restrict values = to->values[part];

  for (PetscInt i = 0, at = 0; i < m->n; to->start[part][++i] = at) {
    PetscInt diagonal = at;

    for (PetscInt k = from.start[i], end = from.start[i + 1]; k < end; k++, at++) {
      const PetscInt j = from.col[k];

      col[at]    = part ? m->csr.far_columns[j] : j;
      values[at] = r[i] * from.values[k] * c[part * m->n + j];
      diagonal += j < i;
    }
    if (part > 0) continue;
    if (diagonal == at || col[diagonal] != i) {
      for (PetscInt k = at++; k > diagonal; k--) col[k] = col[k - 1], values[k] = values[k - 1];
      col[diagonal]    = i;
      values[diagonal] = 0;
    }
    if (r[i] == 0) values[diagonal] = 1;
  }
}

PetscErrorCode DDMatrixCopyScaled(const DDMatrix *m, const PetscReal r[], const PetscReal c[], Mat *copy)
{
  DDNewRows *rows;
  Mat        fresh;

  PetscFunctionBegin;
  PetscCall(DDNewRowsCreate(&m->csr, 1, &rows));
  for (int part = 0; part < DDCsrParts(&m->csr); part++) ScalePart(m, part, r, c, rows);
  PetscCall(DDNewRowsToMatrix(m->comm, rows, m->n, m->n, m->block_size, &fresh));
  if (*copy) PetscCall(MatCopy(fresh, *copy, SAME_NONZERO_PATTERN));
  else *copy = fresh, fresh = NULL;
  PetscCall(MatDestroy(&fresh));
  PetscFunctionReturn(PETSC_SUCCESS);
}
