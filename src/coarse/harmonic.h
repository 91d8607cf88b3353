/* A coarse space for any matrix. The error that restricted Schwarz leaves in a subdomain's core is the harmonic
   extension of data on the rim of its overlap, and few such extensions reach the core with any size. They are the basis
   Z. */
#ifndef PCDD_HARMONIC_H
#define PCDD_HARMONIC_H

#include "coarse/solver.h"
#include "operators/schwarz.h"
#include "problem/balance.h"

/* All zeros is none. The correction is Z (Y^H A Z)^-1 Y^H. */
typedef struct {
  PetscInt       vectors;  /* for each subdomain */
  PetscBool      galerkin; /* Y is Z. Otherwise it minimises the equilibrated residual. */
  Mat            Z, Y;     /* the second is conjugated */
  Vec            b, x;
  DDProblem      problem; /* what the solver needs to know of the coarse matrix, which is Hermitian */
  DDCoarseSolver solver;
} DDHarmonic;

/* For the present factors of the Schwarz sum. The matrix must have kept its values. cycle is as in DDCoarseHints. */
PetscErrorCode DDHarmonicSetUp(DDSchwarz *schwarz, const DDBalance *balance, PetscInt vectors, DDCoarseCycle *cycle,
                               DDHarmonic *harmonic);
PetscErrorCode DDHarmonicDestroy(DDHarmonic *harmonic);

/* x += the correction for the residual r. */
PetscErrorCode DDHarmonicCorrect(DDHarmonic *harmonic, PetscBool transpose, Vec r, Vec x);

#endif
