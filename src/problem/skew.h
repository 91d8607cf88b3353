/* A saddle point problem whose second equation is multiplied by -1, as Biot's often is, has a diagonal of one sign.
   What shows its fields is that a_ij and a_ji have opposite signs between them, and like signs within each. */
#ifndef PCDD_SKEW_H
#define PCDD_SKEW_H

#include "problem/matrix.h"

/* By a sample of the rows. */
PetscErrorCode DDMatrixHasSkewField(const DDMatrix *matrix, PetscBool *has);

/* Marks the owned rows most of whose couplings are skew. They are those of the smaller field. */
PetscErrorCode DDMatrixMarkSkewField(const DDMatrix *matrix, char marks[]);

#endif
