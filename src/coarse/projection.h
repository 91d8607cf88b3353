/* A coarse correction on the interface, Q = Z (Z^T S Z)^-1 Z^T, and the bases Z that the methods use. */
#ifndef PCDD_PROJECTION_H
#define PCDD_PROJECTION_H

#include "coarse/projection_image.h"
#include "coarse/solver.h"
#include "operators/neumann.h"
#include "operators/schur.h"

/* The functions that make a basis refill one that they made before. All zeros is none. */
typedef struct {
  Mat         Z;           /* interface unknowns x coarse unknowns */
  PetscInt   *positions;   /* see DDCoarseHints */
  DDModes     modes;       /* likewise; values may be NULL */
  const char *description; /* for the view, or NULL */
  uint64_t    counts;      /* a hash of how many vectors each subdomain has, where that can vary */
} DDCoarseBasis;

/* A row of Z in the making: weights for some blocks of columns, each block having one column for each mode. */
typedef struct {
  DDList     blocks;
  PetscReal *weights;
  DDBuffer   row;
} DDBasisRow;

PetscErrorCode DDBasisRowAdd(DDBasisRow *weighted, PetscInt block, PetscReal weight);
PetscErrorCode DDBasisRowEmit(DDBasisRow *weighted, PetscInt row, const PetscReal modes[], DDBasisBuilder *builder);
PetscErrorCode DDBasisRowDestroy(DDBasisRow *weighted);

/* The weights of the Neumann-Neumann sum times its subdomains' bases. */
PetscErrorCode DDBasisOfSubdomains(const DDNeumann *neumann, DDCoarseBasis *basis);

/* One function for each cross point and component: multilinear on a grid, else by inverse distances in the graph. */
PetscErrorCode DDBasisOfCrossPoints(const DDSubstructures *sub, const DDClasses *classes, DDCoarseBasis *basis);

/* The modes on each class; and the modes on each class that has no rim, shared equally on the classes that it bounds.
 */
PetscErrorCode DDBasisOfClasses(const DDSubstructures *sub, const DDClasses *classes, DDCoarseBasis *basis);
PetscErrorCode DDBasisOfRoots(const DDSubstructures *sub, const DDClasses *classes, DDCoarseBasis *basis);

/* Each subdomain's weights on the wire basket, times the modes, extended to the faces by their averages. */
PetscErrorCode DDBasisOfWireBaskets(const DDSubstructures *sub, const DDClasses *classes, const PetscReal rim_weights[],
                                    DDCoarseBasis *basis);

/* By entry of the rims: the weights of each face's averages over its boundary, one for each component. They follow the
   stiffness, and the part of the boundary that is a Dirichlet boundary counts with the value 0. */
PetscErrorCode DDRimWeigh(const DDSubstructures *sub, const DDClasses *classes, PetscReal *weights[]);

typedef struct {
  DDSchur         *schur;
  DDCoarseBasis    basis;
  DDCoarseSolver   solver;
  Mat              Y;             /* the test vectors: Z, times the interface's scaling if there is one */
  Mat              A;             /* Y^T S Z */
  PetscObjectId    basis_id;      /* of the Z that A and the columns were laid out for, */
  PetscObjectState basis_pattern; /* and its nonzero state */
  Vec              b, x;
  DDHalo           halo;      /* over the coarse unknowns that this rank's subdomains see */
  DDLists          columns;   /* those of each subdomain, in the local numbering of that halo, ascending globally */
  DDImage         *images;    /* by subdomain, if kept */
  DDImage         *interiors; /* likewise A_II^-1 A_IG Z. Then the Schur complement keeps no factors */
  PetscBool coarse_only;      /* set by the owner: it solves in the interiors only through Condense and Extend below */
  Vec       load;             /* of the last Condense, borrowed */
  PetscReal condition;        /* of A, as its factor shows it */
  DDWalk    walk;             /* over those, each as its batch times DD_MAX_WIDTH plus its lane */
  DDArena   storage;
} DDProjection;

/* Factors the Schur complement and builds the coarse matrix of projection->basis on the way. With keep_images, it
   also keeps S Z where that takes less memory than the interior factors. */
PetscErrorCode DDProjectionSetUp(DDSchur *schur, PetscBool keep_images, DDProjection *projection);
PetscErrorCode DDProjectionView(const DDProjection *projection, PetscViewer viewer);
PetscErrorCode DDProjectionDestroy(DDProjection *projection);

/* u += Q r. */
PetscErrorCode DDProjectionAdd(DDProjection *projection, PetscBool transpose, Vec r, Vec u);

/* The two halves of balancing, with a vector of the interface as work.
   Balance: r = (I - S Q) g. Correct: u += Q (g - S u). */
PetscErrorCode DDProjectionBalance(DDProjection *projection, PetscBool transpose, Vec g, Vec r, Vec work);
PetscErrorCode DDProjectionCorrect(DDProjection *projection, PetscBool transpose, Vec g, Vec u, Vec work);

/* Around a coarse correction of all unknowns. Condense makes the g for one Add or Balance, and Extend continues the
   u = Z x of the last coarse solve into the interiors. They stand for those of the Schur complement, with zero for the
   load of the second, but g is right only as far as Z sees it. */
PetscErrorCode DDProjectionCondense(DDProjection *projection, PetscBool transpose, Vec b, Vec g);
PetscErrorCode DDProjectionExtend(DDProjection *projection, PetscBool transpose, Vec zero, Vec u, Vec x);

/* projection->A from the subdomains' pieces, made while the Schur complement is factored. */
PetscErrorCode DDProjectionAssemble(DDProjection *projection, PetscBool keep_images);

#endif
