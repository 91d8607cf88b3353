/* Nested levels with Galerkin matrices. Level 0 is the finest. */
#ifndef PCDD_HIERARCHY_H
#define PCDD_HIERARCHY_H

#include "multilevel/level.h"
#include "support/block.h"

#define DD_MAX_LEVELS 32

typedef struct {
  DDLevelRequest request;
  PetscInt       count;
  PetscBool      stalled; /* the last level was to be coarsened, and could not be */
  DDLevel        levels[DD_MAX_LEVELS];
  DDCoarseSolver solver; /* of the last level, if there are several */
} DDHierarchy;

/* The space that the application offers by itself: its interpolations, its grid, its refined meshes; or NULL. */
PetscErrorCode DDHierarchyFindSpace(const DDProblem *problem, const DDObjects *interpolations,
                                    const DDCoarseSpace **space);

PetscErrorCode DDHierarchyCreate(DDProblem *problem, const DDLevelRequest *request, DDHierarchy *hierarchy);

/* For new values on the finest level. stale tells that a coarser one changed its structure, and all must be rebuilt. */
PetscErrorCode DDHierarchyUpdate(DDHierarchy *hierarchy, PetscBool *stale);
PetscErrorCode DDHierarchyView(const DDHierarchy *hierarchy, PetscViewer viewer);
PetscErrorCode DDHierarchyDestroy(DDHierarchy *hierarchy);

/* b of level l + 1 = P^T r, and x += P times x of level l + 1. */
PetscErrorCode DDHierarchyRestrict(DDHierarchy *hierarchy, PetscInt l, PetscBool transpose, Vec r);
PetscErrorCode DDHierarchyInterpolate(DDHierarchy *hierarchy, PetscInt l, PetscBool transpose, Vec x);

/* The same on blocks over the halos of the levels' matrices, which need the levels' vectors r. Solve is for the
   coarsest level. */
PetscErrorCode DDHierarchyRestrictBlock(DDHierarchy *hierarchy, PetscInt l, DDBlockRow r[], DDBlockRow coarse_b[]);
PetscErrorCode DDHierarchyInterpolateBlock(DDHierarchy *hierarchy, PetscInt l, const DDBlockRow coarse_b[],
                                           DDBlockRow coarse_x[], DDBlockRow x[]);
PetscErrorCode DDHierarchySolveBlock(DDHierarchy *hierarchy, const DDBlockRow b[], DDBlockRow x[]);

#endif
