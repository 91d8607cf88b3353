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

/* One cycle from level l, with r as room. The load of the next level is multiplied by factor. Blocks are over the halo
   of the level's matrix; they are never for the transpose, and the free rows of b are used up. */
PetscErrorCode DDSweptCycle(DD *dd, DDSweptLevel levels[], PetscInt l, PetscReal factor, PetscBool transpose,
                            DDOperand b, DDOperand x, DDOperand r);

/* Its middle step: x += factor times the correction that the levels below l give for the residual r. */
PetscErrorCode DDSweptCorrect(DD *dd, DDSweptLevel levels[], PetscInt l, PetscReal factor, PetscBool transpose,
                              DDOperand r, DDOperand x);

/* From the b of coarse level l to its x: by its one or two cycles, or exactly on the coarsest. */
PetscErrorCode DDSweptSolve(DD *dd, DDSweptLevel levels[], PetscInt l);
PetscErrorCode DDSweptDestroy(DDSweptLevel levels[]);

#endif
