/* A coarse level that costs little more than a pass over the matrix. P is constant on aggregates of nodes, in each
   component, so A P and P^T A P are sums of entries. It asks for no symmetry and no order of the equations.

   The aggregates of partition/strong.h would not do. They are whole neighbourhoods, too large for a P that is not
   smoothed, and their strengths need a definite diagonal block. */
#ifndef PCDD_LUMPING_H
#define PCDD_LUMPING_H

#include "problem/problem.h"

/* All zeros is the empty one. Component c of aggregate a is the coarse unknown a * size + c. */
typedef struct {
  PetscInt  size, count, total; /* of a node; the coarse unknowns on this rank, and on all */
  PetscInt *coarse;             /* over the halo: the local number of an owned unknown's, a ghost's global one, or -1 */
  Mat       columns, matrix;    /* A P without the fixed rows; and the coarse matrix, which stays the same Mat */
} DDLumping;

/* The size of the nodes whose components are fields, or 1 if they are the unknowns of one field in an element. */
PetscErrorCode DDLumpingNodeSize(const DDProblem *problem, PetscInt *size);

/* The aggregates, of nodes of this size. */
PetscErrorCode DDLumpingCreate(const DDProblem *problem, PetscInt size, DDLumping *lumping);
PetscErrorCode DDLumpingDestroy(DDLumping *lumping);

/* Both matrices, for the present values. */
PetscErrorCode DDLumpingProject(const DDMatrix *matrix, DDLumping *lumping);

/* coarse = P^T fine, and fine += P coarse. */
PetscErrorCode DDLumpingRestrict(const DDLumping *lumping, Vec fine, Vec coarse);
PetscErrorCode DDLumpingExtend(const DDLumping *lumping, Vec coarse, Vec fine);

#endif
