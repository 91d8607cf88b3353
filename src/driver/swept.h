/* Levels whose smoother is a sweep through their aggregates, and the cycle over them: all of mlms, and the coarse
   levels of wras. The arrays go by level, and all the levels below a swept one are swept. */
#ifndef PCDD_SWEPT_H
#define PCDD_SWEPT_H

#include "driver/multilevel.h"
#include "operators/sweep.h"

/* Two cycles are steps of Richardson's iteration with this factor, which suits eigenvalues from 0.6 to 1. Any factor
   below 2 keeps them definite. */
#define DD_RELAXATION 1.25

typedef struct {
  DDCover cover;
  DDSweep sweep;
  Vec     b, x; /* of the second cycle, on a level that has one */
} DDSweptLevel;

PetscErrorCode DDSweptSetUp(DD *dd, PetscInt l, DDSweptLevel levels[]);

/* Gives a second cycle to the cheap levels from first on. finest is the operations on level 0, unless that is swept. */
PetscErrorCode DDSweptChooseCycles(DD *dd, PetscInt first, PetscReal finest, DDSweptLevel levels[]);

/* One cycle from level l. The load of the next level is multiplied by factor. */
PetscErrorCode DDSweptCycle(DD *dd, DDSweptLevel levels[], PetscInt l, PetscReal factor, PetscBool transpose, Vec b,
                            Vec x);

/* From the b of coarse level l to its x: by its one or two cycles, or exactly on the coarsest. */
PetscErrorCode DDSweptSolve(DD *dd, DDSweptLevel levels[], PetscInt l, PetscBool transpose);
PetscErrorCode DDSweptDestroy(DDSweptLevel levels[]);

#endif
