/* The factors of the components, from a sample of the nodes.

   1. The product R_p C_p makes the geometric mean of component p's diagonal that of all components.
   2. The quotient R_p / C_p is fitted by least squares to the logarithms of the couplings between the components, in a
      matrix with unit diagonal. Couplings both ways then become equal.

   Scaling a component's rows or columns changes the factors by just the inverse, so the copy stays the same. */
#include "problem/units.h"
#include "problem/balance.h"

/* Components whose factors lie within this ratio of each other need no copy. The directions of a displacement do.
   A coupling that goes only one way can be given any size, and gets the smallest that is alike to its diagonal. */
static const PetscReal ALIKE = 32;

/* Larger blocks are the unknowns of an element, and not fields. */
#define MOST_COMPONENTS 16

/* Of Gauss-Seidel, on the least squares problem. */
static const int SWEEPS = 200;

typedef struct {
  PetscReal rows[MOST_COMPONENTS], logarithms[MOST_COMPONENTS]; /* with a diagonal entry; the sum of log2 of those */
  PetscReal couplings[MOST_COMPONENTS][MOST_COMPONENTS];        /* the sums of |a_ij| / sqrt(|a_ii a_jj|) */
} Sums;

static void AddRow(const DDMatrix *m, PetscInt i, Sums *sums)
{
  const PetscInt  p        = i % m->block_size;
  const PetscReal diagonal = PetscAbsScalar(m->diagonal[i]);

  sums->rows[p]++;
  sums->logarithms[p] += PetscLog2Real(diagonal);
  for (int part = 0; part < DDCsrParts(&m->csr) && !m->symmetric && !m->hermitian; part++) {
    const DDRows *rows = DDCsrPart(&m->csr, part);

    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
      const PetscInt j = part * m->n + rows->col[k];

      if (m->fixed[j] || m->diagonal[j] == 0) continue;
      sums->couplings[p][DDHaloGlobal(&m->halo, j) % m->block_size] +=
        PetscAbsScalar(rows->values[k]) / PetscSqrtReal(diagonal) / PetscSqrtReal(PetscAbsScalar(m->diagonal[j]));
    }
  }
}

/* Step 2: the coupling from p to q is multiplied by 2^(shift[p] - shift[q]). */
static void FitShifts(PetscInt count, const Sums *sums, PetscReal shift[])
{
  PetscReal excess[MOST_COMPONENTS][MOST_COMPONENTS];

  for (PetscInt p = 0; p < count; p++)
    for (PetscInt q = 0; q < count; q++)
      excess[p][q] = sums->couplings[p][q] > 0 ? PetscLog2Real(sums->couplings[p][q] / sums->rows[p] * ALIKE) : 0;
  for (PetscInt step = 0; step < SWEEPS * count; step++) {
    const PetscInt p   = step % count;
    PetscReal      sum = 0, terms = 0;

    for (PetscInt q = 0; q < count; q++) {
      if (q != p && sums->couplings[p][q] > 0) sum += shift[q] - excess[p][q], terms++;
      if (q != p && sums->couplings[q][p] > 0) sum += shift[q] + excess[q][p], terms++;
    }
    if (terms > 0) shift[p] = sum / terms;
  }
}

/* log2 of the factors of the rows and of the columns. Returns whether they differ enough to be used. A component
   without a diagonal keeps its units, to which the methods for saddle points are indifferent. */
static PetscBool FindExponents(PetscInt count, const Sums *sums, PetscReal exponents[2][MOST_COMPONENTS])
{
  PetscReal shift[MOST_COMPONENTS] = {0}, mean = 0, present = 0, spread = 0;

  FitShifts(count, sums, shift);
  for (PetscInt p = 0; p < count; p++)
    if (sums->rows[p] > 0) mean += sums->logarithms[p] / sums->rows[p], present++;
  for (PetscInt p = 0; p < count; p++) {
    const PetscReal half = sums->rows[p] > 0 ? (mean / present - sums->logarithms[p] / sums->rows[p]) / 2 : 0;

    exponents[0][p] = half + shift[p];
    exponents[1][p] = half - shift[p];
    for (PetscInt q = 0; q < p && sums->rows[p] > 0; q++)
      if (sums->rows[q] > 0)
        spread = PetscMax(spread, PetscAbsReal(exponents[0][p] - exponents[0][q]) +
                                    PetscAbsReal(exponents[1][p] - exponents[1][q]));
  }
  return (PetscBool)(spread > PetscLog2Real(ALIKE));
}

static PetscErrorCode ScanCopy(DDUnits *units, DDScanMode mode, DDMatrix *matrix, PetscBool *changed)
{
  const DDMatrix *given = &units->given;
  PetscReal      *r, *c;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(given->halo.size, &r, given->halo.size, &c));
  for (PetscInt i = 0; i < given->halo.size; i++) {
    r[i] = DDUnitsFactor(units, PETSC_FALSE, DDHaloGlobal(&given->halo, i));
    c[i] = DDUnitsFactor(units, PETSC_TRUE, DDHaloGlobal(&given->halo, i));
  }
  PetscCall(DDMatrixCopyScaled(given, r, c, &units->copy));
  PetscCall(PetscFree2(r, c));
  PetscCall(DDMatrixScan(units->copy, mode, matrix, changed));
  matrix->converted = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the scan of the application's matrix the one in use again. */
static PetscErrorCode DropCopy(DDUnits *units, DDMatrix *matrix)
{
  PetscFunctionBegin;
  if (!units->rows) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMatrixReset(matrix));
  *matrix      = units->given;
  units->given = (DDMatrix){0};
  PetscCall(DDUnitsDestroy(units));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDUnitsScan(DDUnits *units, Mat A, DDScanMode mode, DDMatrix *matrix, PetscBool *changed)
{
  PetscFunctionBegin;
  PetscCall(DDMatrixScan(A, mode, units->rows ? &units->given : matrix, changed));
  if (units->rows) PetscCall(*changed ? DropCopy(units, matrix) : ScanCopy(units, mode, matrix, changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDUnitsChoose(DDUnits *units, DDScanMode mode, DDMatrix *m)
{
  const PetscInt count = m->block_size, nodes = m->n / count;
  PetscReal      exponents[2][MOST_COMPONENTS];
  PetscBool      changed;
  Sums           sums = {0};

  PetscFunctionBegin;
  PetscCall(DropCopy(units, m));
  if (count == 1 || count > MOST_COMPONENTS) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < PetscMin(nodes, DD_SAMPLE); k++)
    for (PetscInt top = DDSampleItem(nodes, DD_SAMPLE, k) * count, i = top; i < top + count; i++)
      if (!m->fixed[i] && m->diagonal[i] != 0) AddRow(m, i, &sums);
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, sizeof sums / sizeof(PetscReal), (PetscReal *)&sums));
  if (!FindExponents(count, &sums, exponents)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc2(count, &units->rows, count, &units->columns));
  for (PetscInt p = 0; p < count; p++) {
    units->rows[p]    = PetscPowReal(2.0, PetscFloorReal(exponents[0][p] + 0.5));
    units->columns[p] = PetscPowReal(2.0, PetscFloorReal(exponents[1][p] + 0.5));
  }
  units->given = *m;
  *m           = (DDMatrix){0};
  PetscCall(ScanCopy(units, mode, m, &changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDUnitsDestroy(DDUnits *units)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(units->rows, units->columns));
  PetscCall(DDMatrixReset(&units->given));
  PetscCall(MatDestroy(&units->copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}
