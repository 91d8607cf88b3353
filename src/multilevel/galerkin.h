/* The Galerkin matrix R^T A P of two prolongators. Its pattern is found with its first values, and new values go into
   the same matrix.

   The rows are numbered by the halo of R. A rank adds to the rows of its ghosts too, and sends those to their owners.
   The columns have *places*: the halo of P, its empty places, and then the nodes that only other ranks bring. */
#ifndef PCDD_GALERKIN_H
#define PCDD_GALERKIN_H

#include "multilevel/prolongator.h"

typedef struct {
  PetscInt  places;
  DDLists   sent, received; /* the places of the blocks: by ghost, and by owned row for those that other ranks send */
  PetscSF   delivery;       /* from the second to the first */
  PetscInt *far;            /* by node among the matrix's far columns: its place */
} DDGalerkin;

/* Makes the AIJ matrix if there is none yet. A coarse unknown whose column of P is zero or has no energy gets a
   diagonal entry. */
PetscErrorCode DDGalerkinFill(const DDProlongator *R, const DDMatrix *matrix, const DDProlongator *P,
                              DDGalerkin *galerkin, Mat *coarse);
PetscErrorCode DDGalerkinDestroy(DDGalerkin *galerkin);

/* This rank's part of one row of blocks. Between two rows, sums and listed are zero. */
typedef struct {
  const DDProlongator *R, *P;
  const DDMatrix      *m;
  PetscBool mirrored; /* the product is symmetric, so an owned row leaves out the blocks before its diagonal: */
  PetscInt  lowest;   /* those at places below this */
  DDLists   users;    /* by row: DD_ROW_WIDTH times a fine node, plus the row's place in that node's rows of R */
  char     *alike;    /* by fine node: its rows come in threes with the same columns */
  /* The row of R^T A, by unknown of the matrix's halo. */
  PetscScalar *fine; /* one for each mode */
  char        *seen;
  PetscInt    *reached; /* those that are seen, and room for DD_ROWS_AHEAD more */
  /* That times P, by place. */
  PetscScalar *sums; /* a block, row by row */
  char        *listed;
  PetscInt    *columns, count; /* those that are listed */
} DDGalerkinRow;

PetscErrorCode DDGalerkinRowCreate(const DDProlongator *R, const DDMatrix *matrix, const DDProlongator *P,
                                   DDGalerkinRow *row);
PetscErrorCode DDGalerkinRowSetPlaces(DDGalerkinRow *row, PetscInt places);
PetscErrorCode DDGalerkinRowDestroy(DDGalerkinRow *row);

/* Adds row i to the sums, and lists their columns if that is asked. */
void DDGalerkinRowAdd(DDGalerkinRow *row, PetscInt i, PetscBool listing);
void DDGalerkinRowAddScalars(DDGalerkinRow *row, PetscInt i, PetscBool listing); /* its case of one unknown and mode */

#endif
