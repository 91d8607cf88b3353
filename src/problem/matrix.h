/* The matrix as the other layers read it: its rows without a copy, and what two passes over them reveal. */
#ifndef PCDD_MATRIX_H
#define PCDD_MATRIX_H

#include "problem/snapshot.h"
#include "support/halo.h"

/* The rows or nodes of each rank that a guess looks at. */
#define DD_SAMPLE 1000

/* Flaws at this fraction of the nodes cost a few iterations, which is less than another set-up or a dearer method. */
#define DD_TOLERATED 2e-3

/* So many of the rows may pass or fail a test of their signs by chance. */
#define DD_BY_CHANCE 0.03

/* A row is held if its sum exceeds this fraction of its diagonal. A Dirichlet neighbour leaves a tenth or more, and a
   reaction term of the order of h^2. */
#define DD_HELD 0.05

/* For rows whose arrays are our own. */
PetscErrorCode DDRowsFree(DDRows *rows);

/* For rows that are read in an order which the processor does not foresee, so many ahead of the one at hand. */
#define DD_ROWS_AHEAD 8

DD_INLINE void DDPrefetchRow(const DDRows *rows, PetscInt i)
{
  const char *col = (const char *)(rows->col + rows->start[i]), *values = (const char *)(rows->values + rows->start[i]);

  __builtin_prefetch(col);
  __builtin_prefetch(col + 64);
  for (int line = 0; line < 3; line++) __builtin_prefetch(values + 64 * line);
}

/* The arrays of an AIJ matrix, valid until it is changed. The columns of own count from the rank's first column, and
   those of far index far_columns. On one rank, far.start is NULL. */
typedef struct {
  PetscInt        n, first_column, far_count;
  DDRows          own, far;
  const PetscInt *far_columns;
} DDCsr;

PetscErrorCode DDCsrGet(Mat aij, DDCsr *csr);

/* Part 0 is own, and part 1 is far if that is there. In a halo of the far columns, column j of a part is part n + j. */
static inline int DDCsrParts(const DDCsr *csr)
{
  return csr->far.start ? 2 : 1;
}

static inline PetscInt DDCsrRowLength(const DDCsr *csr, PetscInt i)
{
  return csr->own.start[i + 1] - csr->own.start[i] + (csr->far.start ? csr->far.start[i + 1] - csr->far.start[i] : 0);
}

static inline const DDRows *DDCsrPart(const DDCsr *csr, int part)
{
  return part ? &csr->far : &csr->own;
}

/* Have the three rows from i on the same columns? */
static inline PetscBool DDCsrThreeAlike(const DDCsr *csr, PetscInt i)
{
  for (int part = 0; part < DDCsrParts(csr); part++) {
    const PetscInt *start = DDCsrPart(csr, part)->start + i, length = start[1] - start[0];

    if (start[2] - start[1] != length || start[3] - start[2] != length) return PETSC_FALSE;
    if (length == 0) continue;
    const PetscInt *col = DDCsrPart(csr, part)->col + start[0];
    if (memcmp(col, col + length, 2 * (size_t)length * sizeof *col)) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* Rows with global columns for all the items of a halo over the matrix's rows. With all false, the list of an owned
   row is filled only if another rank has it as a ghost. */
PetscErrorCode DDCsrFetch(const DDCsr *csr, const DDHalo *halo, PetscBool all, DDLists *columns, PetscScalar *values[]);

/* A few entries, such as those that join fixed and free unknowns. Columns are in the local numbering of the matrix's
 * halo. */
typedef struct {
  PetscBool    anywhere; /* on any rank */
  DDList       rows, cols;
  PetscScalar *values;
} DDCoupling;

/* A row is far from diagonally dominant if the sizes of its other entries add up to this multiple of its diagonal. */
#define DD_UNDOMINATED 1.1

/* A row is fixed (a Dirichlet row) if its off-diagonal entries are zero or negligible; all others are free. */
typedef struct {
  MPI_Comm     comm;
  Mat          A;            /* AIJ, and sequential on one rank */
  PetscBool    converted;    /* A is a copy that nobody else changes */
  uint64_t     pattern_hash; /* of a converted copy; otherwise of the numbers of entries alone */
  PetscLayout  map;          /* not A's own, which A may replace and whose communicator the user may free */
  PetscInt     n, block_size;
  DDCsr        csr;
  DDHalo       halo;     /* its ghosts are csr.far_columns */
  char        *fixed;    /* over the halo */
  PetscScalar *diagonal; /* over the halo; 1 on an empty row */
  PetscScalar *row_sum;  /* of the owned free rows, over the free columns */
  DDList       fixed_rows;
  DDCoupling   free_fixed, fixed_free;
  DDSnapshot   kept_own;                /* the free block as DDMatrixKeepValues() found it: in this rank's columns, */
  DDCoupling   kept_far;                /* and in the others' */
  PetscInt     free_total, constraints; /* on all ranks: the free rows, and those of them with a zero diagonal */
  PetscInt     duals;                   /* on all ranks: the rows of DDMatrixIsDual() */
  PetscReal    sign;                    /* that most diagonal entries have */
  PetscInt     sinks; /* on all ranks: the free rows whose sum has the other sign than their diagonal */
  PetscBool    finite, symmetric, hermitian; /* the last two: the block of the free rows and columns */
  PetscBool    dominant;                     /* no row is far from diagonally dominant */
  double       entries;                      /* on all ranks */
  PetscReal    contrast;                     /* largest over smallest diagonal entry of the free rows */
} DDMatrix;

/* A row is dual, as that of a pressure or a multiplier is, if its diagonal entry is zero or has the rarer sign. In a
   dominant matrix such a sign only shows an equation that was multiplied by -1. */
static inline PetscBool DDMatrixIsDual(const DDMatrix *m, PetscInt i)
{
  return (PetscBool)(!m->fixed[i] && !m->dominant &&
                     (m->diagonal[i] == 0 || m->sign * PetscRealPart(m->diagonal[i]) < 0));
}

/* Are its dual rows a field of their own, and not a few multipliers? */
static inline PetscBool DDMatrixIsSaddlePoint(const DDMatrix *m)
{
  return (PetscBool)(m->duals > m->free_total / 100 && m->duals < m->free_total);
}

/* Has it more zeros on its diagonal than a method for definite matrices can leave to its coarsest problem, or to the
   Krylov method? */
static inline PetscBool DDMatrixHasZeroBlock(const DDMatrix *m)
{
  return (PetscBool)(m->constraints > PetscMax(100, m->free_total / 100));
}

/* Rows next to an eliminated boundary may have sums of either sign, and are at most a tenth. More sinks show waves. */
static inline PetscBool DDMatrixHasFewSinks(const DDMatrix *m)
{
  return (PetscBool)((PetscReal)m->sinks <= 0.1 * (PetscReal)m->free_total);
}

typedef enum {
  DD_SCAN_DEFAULT,
  DD_SCAN_ALL_FREE, /* no row counts as fixed */
  DD_SCAN_SYMMETRIC /* the matrix is known to be symmetric, whatever its rounding errors */
} DDScanMode;

/* Reads A, of any assembled type. If the DDMatrix already describes a matrix of the same pattern, changed tells whether
   the fixed rows or the symmetry differ. */
PetscErrorCode DDMatrixScan(Mat A, DDScanMode mode, DDMatrix *matrix, PetscBool *changed);
PetscErrorCode DDMatrixReset(DDMatrix *matrix);

/* Block elimination of the fixed unknowns D around a preconditioner of the free ones F, or its transpose.
   Enter: r_F = b_F - A_FD b_D / d and r_D = 0. Leave: x_D = (b_D - A_DF x_F) / d. */
PetscErrorCode DDMatrixEnter(const DDMatrix *matrix, PetscBool transpose, Vec b, Vec r);
PetscErrorCode DDMatrixLeave(const DDMatrix *matrix, PetscBool transpose, Vec b, Vec x);

/* Enter in place, except that v_D becomes b_D / d. */
PetscErrorCode DDMatrixCondense(const DDMatrix *matrix, PetscBool transpose, PetscScalar v[]);

PetscErrorCode DDMatrixClearFixed(const DDMatrix *matrix, Vec v);

/* The application may change its matrix and reuse the preconditioner. So a method that takes residuals calls this in
   its set-up, for the finest level: until the next scan, they are then those of the present values. */
PetscErrorCode DDMatrixKeepValues(DDMatrix *matrix, PetscBool single);

/* r = b - A x or b - A^T x on the free rows, and zero on the fixed ones, where x must be zero. */
PetscErrorCode DDMatrixResidual(const DDMatrix *matrix, PetscBool transpose, Vec b, Vec x, Vec r);

#endif
