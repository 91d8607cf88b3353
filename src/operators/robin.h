/* Robin conditions on the boundaries of overlapping subdomains, made from the assembled matrix.

   A principal submatrix takes the unknowns outside it for zero. Here each is taken for (1 - p) times its neighbour
   inside, which changes the diagonal alone: p = 1 is Dirichlet's condition and p = 0 Neumann's. */
#ifndef PCDD_ROBIN_H
#define PCDD_ROBIN_H

#include "local/batch.h"

typedef struct {
  PetscBool        on;
  PetscReal        parameter;  /* p, or negative to find it from the matrix */
  const DDObjects *local;      /* the user's matrices, which take the place of all this if they are given */
  PetscReal        used;       /* p, at the last set-up */
  PetscBool        eliminates; /* in place of p, as for the waves of edge elements */
  PetscScalar     *changes;    /* of the diagonal, by entry of the sets; only between Begin and End */
  PetscInt        *entries;
} DDRobin;

/* The patch must have the rows of its subdomains' neighbours. */
PetscErrorCode DDRobinBegin(const DDProblem *problem, const DDCover *cover, const DDPatch *patch,
                            const DDBatches *batches, DDRobin *robin);

/* Turns the principal submatrices of a batch into its local matrices. */
PetscErrorCode DDRobinApply(const DDRobin *robin, const DDPatch *patch, const DDBatches *batches, const DDBatch *batch,
                            DDValues *values);
PetscErrorCode DDRobinEnd(DDRobin *robin);

#endif
