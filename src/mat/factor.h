/* The solver package dd: a Mat that PETSc takes for an LU or Cholesky factor, and whose solves iterate with the type
   dd until their true residual is small. */
#ifndef PCDD_FACTOR_H
#define PCDD_FACTOR_H

#include "driver/driver.h"

/* Its inline functions have parameters that they do not use. */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#include <petsc/private/matimpl.h>
#pragma GCC diagnostic pop

/* The solves since the last numeric phase. */
typedef struct {
  PetscInt  solves, iterations;
  PetscInt  iterated;        /* those solves that ended without a factorization, */
  double    work;            /* and their operations on all ranks */
  PetscInt  last_iterations; /* of the last solve, like the next */
  PetscReal plain, weighted; /* its relative residuals: as they stand, and with equilibrated rows */
} DDTally;

typedef struct {
  PetscReal rtol;
  Mat       A; /* a copy: a factor goes on solving with the values that it was given */
  KSP       ksp;
  PetscBool named;  /* the user chose the Krylov method */
  PetscBool sided;  /* or its side or its norm */
  PetscBool raises; /* a failure is an error */
  PetscBool bought; /* the count of the work has brought in the factorization that is in use */
  double    price;  /* of a solve by iteration, before that */
  DDTally   tally;
  char      cause[1024]; /* of the factor error */
} DDPackage;

/* Registers the package. */
PetscErrorCode DDPackageRegister(void);

/* Makes the types lu and cholesky serve a factor of this package, and fail with its solves. */
PetscErrorCode DDPackageWatchTypes(void);

/* Gives the inner PC the DM and the coordinates of the PC that is factoring A, if there is one. */
PetscErrorCode DDPackageTakeGeometry(Mat A, PC inner);

/* Makes *copy an AIJ matrix with the values of A and with what is attached to it. It stays the same object as long as
   the pattern does. */
PetscErrorCode DDPackageCopyMatrix(Mat A, Mat *copy);

/* An error if the AIJ matrix has entries above its diagonal but none below. */
PetscErrorCode DDPackageRefuseTriangle(Mat A);

/* Sets the inner solver up for the copy. */
PetscErrorCode DDPackageSetUp(Mat F);

/* The operations of the Mat. On failure x is invalid, and the factor error is set. */
PetscErrorCode DDPackageSolve(Mat F, Vec b, Vec x);
PetscErrorCode DDPackageSolveTranspose(Mat F, Vec b, Vec x);

#endif
