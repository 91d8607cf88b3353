/* Sending items, and cell matrices, to the ranks that are to have them. */
#ifndef PCDD_ROUTE_H
#define PCDD_ROUTE_H

#include "problem/cells.h"

/* The route takes item k to rank[k]. Items arrive ordered by their sender and then by k. */
PetscErrorCode DDCreateRoute(MPI_Comm comm, PetscInt n, const PetscInt rank[], PetscSF *route, PetscInt *arrivals);
PetscErrorCode DDDeliver(PetscSF route, MPI_Datatype type, const void *sent, void *received);

/* Replaces moved by the cells that arrive here, in that order. */
PetscErrorCode DDCellsMove(MPI_Comm comm, const DDCells *cells, const PetscInt rank[], DDCells *moved);

#endif
