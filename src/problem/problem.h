/* A linear system with all that is known of it: on the finest level from the application, below from the coarsening. */
#ifndef PCDD_PROBLEM_H
#define PCDD_PROBLEM_H

#include "problem/grid.h"
#include "problem/units.h"

/* Vectors of low energy: mode m at the owned unknown i is values[i * count + m]. */
typedef struct {
  PetscInt    count;
  PetscReal  *values;
  const char *source;
  PetscBool   found;    /* some come from the method's own iteration, and not from the application */
  PetscBool   slope;    /* the first is followed by DD_SMOOTH_MODES, of which each aggregate takes one combination */
  PetscBool   borrowed; /* the values belong to the method that found them */
} DDModes;

/* Two gradients would span a plane, but not where they happen to be parallel. */
#define DD_SMOOTH_MODES 4

/* The unknowns of a coarse node. */
static inline PetscInt DDModesKept(const DDModes *modes)
{
  return modes->slope ? 2 : modes->count;
}

typedef struct {
  PetscObject      parent;   /* the PC, for its prefix and options */
  PetscBool        singular; /* the application declared a null space */
  Mat              original; /* the application's matrices and DM, on the finest level; not referenced */
  Mat              system;
  DM               dm;
  Vec              coordinates; /* from PCSetCoordinates(), sequential, with the dimension as block size; or NULL */
  const DDObjects *field_sets;  /* from PCFieldSplitSetIS(), or NULL */
  PetscBool        plex;        /* the DM is a DMPlex whose unknowns are the matrix's */
  DDMatrix         matrix;
  DDUnits          units;     /* in which that matrix and the modes are */
  PetscBool        relaxed;   /* by DDProblemRelax() */
  DDGrid          *grid;      /* or NULL */
  PetscInt         dimension; /* of the grid or mesh, or as the graph suggests */
  PetscBool        dimension_guessed;
  PetscInt         hidden_components; /* of a vector field whose matrix has no block size, as its values show; or 0 */
  PetscBool        apart;             /* the components of its blocks do not act on each other */
  DDModes          modes;
} DDProblem;

/* The unknowns at each node. */
static inline PetscInt DDProblemComponents(const DDProblem *problem)
{
  return problem->grid ? problem->grid->dof : problem->matrix.block_size;
}

/* Has it two or three components whose couplings outweigh the diagonal, as those of a displacement do, and no more
   modes than their constants? A vector Laplacian and a saddle point problem are no such case. */
PetscBool DDProblemLacksRotations(const DDProblem *problem);

/* The dimension of the mesh, as the graph tells it. */
PetscErrorCode DDMatrixGuessDimension(const DDMatrix *matrix, PetscInt *dimension);

/* From a Poisson ratio of 0.49 on, the motions without a change of volume are much softer than all others. */
#define DD_STIFF_VOLUME 50

/* (lambda + 2 mu) / mu, if the problem is elasticity with its rigid body modes; otherwise 0. */
PetscErrorCode DDProblemModulusRatio(DDProblem *problem, PetscReal *ratio);

/* That of the operator or else of the matrix, or NULL. */
PetscErrorCode DDProblemGetNullSpace(const DDProblem *problem, MatNullSpace *null);

/* Finds the grid and the dimension of the application's problem, once its matrix is scanned. */
PetscErrorCode DDProblemFindGeometry(DDProblem *problem);

/* Has the DM a decomposition of its own? That of a DMDA or a DMPlex is one subdomain for each rank, and does not count.
 */
PetscBool DDProblemOffersSubdomains(const DDProblem *problem);

/* Fills problem->modes unless they are there: the near null space, else rigid body modes, else constants. */
PetscErrorCode DDProblemFindModes(DDProblem *problem);
PetscErrorCode DDModesDestroy(DDModes *modes);

/* The vectors of the space on n owned unknowns, after the constants of so many components; with 0, after the one
   constant if the space has it. */
PetscErrorCode DDModesFromNullSpace(MatNullSpace space, PetscInt n, PetscInt components, DDModes *modes);

/* An orthonormal basis of the modes, laid out like A; NULL if they are all zero. */
PetscErrorCode DDModesToNullSpace(const DDModes *modes, Mat A, MatNullSpace *space);

/* The modes in the local numbering of a halo over the unknowns. The caller frees them. */
PetscErrorCode DDModesSpread(const DDModes *modes, const DDHalo *halo, PetscReal *values[]);

/* Gram-Schmidt for one more vector: makes vectors[count] orthogonal to the orthonormal or zero ones before it, and then
   of length 1, or zero if less than the fraction tolerance of it is left. Each vector is n consecutive numbers.
   coefficients, if not NULL, receives its count + 1 components. Returns whether it stays. */
PetscBool DDOrthonormalize(PetscInt n, PetscInt count, PetscReal vectors[], PetscReal tolerance,
                           PetscReal coefficients[]);

PetscErrorCode DDProblemReset(DDProblem *problem);

#endif
