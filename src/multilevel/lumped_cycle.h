/* A cycle on lumped levels, with restricted Schwarz M on each:

       x = P V P^T b,    x += M (b - A x)

   V is the same on the coarse matrix, with incomplete factors for each rank, down to an exact solve. */
#ifndef PCDD_LUMPED_CYCLE_H
#define PCDD_LUMPED_CYCLE_H

#include "coarse/solver.h"
#include "multilevel/lumping.h"
#include "operators/schwarz.h"

/* All that lies below one level. All zeros is the empty one. */
typedef struct DDLumpedCycle {
  DDLumping      lumping;
  Vec            r, b, x, entered; /* the first is of the level above; the last is b without the fixed unknowns */
  DDProblem      problem;
  DDCoarseSolver solver; /* if that is small; otherwise the next two */
  DDSchwarz      schwarz;
  struct DDLumpedCycle *below;
} DDLumpedCycle;

/* The Schwarz sum is factored and has its weights. Where it does well enough alone there are no levels. New values keep
   those that exist. failed is set if the coarsest solver has, then or in a cycle. */
PetscErrorCode DDLumpedCycleSetUp(DDSchwarz *above, DDCoarseCycle *coarse_cycle, DDLumpedCycle *cycle,
                                  PetscBool *failed);
PetscErrorCode DDLumpedCycleApply(DDSchwarz *above, DDLumpedCycle *cycle, PetscBool transpose, Vec b, Vec x,
                                  PetscBool *failed);
PetscErrorCode DDLumpedCycleView(const DDLumpedCycle *cycle, PetscViewer viewer);
PetscErrorCode DDLumpedCycleDestroy(DDLumpedCycle *cycle);

#endif
