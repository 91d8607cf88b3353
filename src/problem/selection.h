/* A new AIJ matrix from some of the entries of another. */
#ifndef PCDD_SELECTION_H
#define PCDD_SELECTION_H

#include "problem/matrix.h"

/* All zeros selects every entry that is not zero. The rows and columns keep their order and their owners. */
typedef struct {
  const char     *omitted;    /* by owned row: it is left out; or NULL */
  const PetscInt *columns;    /* by owned and then by far column: its new global number, or -1; or NULL */
  PetscInt        block_size; /* of the result, or 0 for none */
} DDSelection;

PetscErrorCode DDSelectEntries(Mat aij, const DDSelection *selection, Mat *result);

/* The rows of a square or oblong matrix while they are written: those in this rank's columns, which count from its
   first, and those in the others', which are global. Each row is sorted. */
typedef struct {
  PetscInt    *start[2], *col[2];
  PetscScalar *values[2];
} DDNewRows;

/* Makes room for as many rows as a matrix has in whole nodes, and for so many times its entries and its diagonal. */
PetscErrorCode DDNewRowsCreate(const DDCsr *most, PetscInt times, DDNewRows **rows);

/* The matrix takes the arrays over, and gives back the room that was not used. A block size of 0 is none. */
PetscErrorCode DDNewRowsToMatrix(MPI_Comm comm, DDNewRows *rows, PetscInt n, PetscInt columns, PetscInt block_size,
                                 Mat *A);

#endif
