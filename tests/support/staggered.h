/* Problems on the edges of a square grid, for the types that need more than a scalar or a nodal field. With the curl C
   and a smooth coefficient K, the matrix is C^T K C + I / cells^2, or the saddle point [K C^T; C 0]. */
#ifndef TESTS_STAGGERED_H
#define TESTS_STAGGERED_H

#include "solver.h"

typedef struct {
  PetscInt  cells; /* a side */
  PetscBool saddle;
  Problem  *problem;
} Staggered;

Staggered NewStaggered(PetscInt cells, PetscBool saddle);

/* New values in the same pattern: the coefficient moves with the seed. */
void AssembleStaggered(const Staggered *staggered, Mat A, PetscInt seed);

/* Hands the PC the discrete gradient and the unit vector fields, if the problem has them. */
void DescribeStaggered(const Staggered *staggered, KSP ksp);

#endif
