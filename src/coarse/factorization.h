/* The whole matrix, equilibrated and factored with pivoting by one of PETSc's packages. Its options have the prefix
   dd_direct_. */
#ifndef PCDD_FACTORIZATION_H
#define PCDD_FACTORIZATION_H

#include "problem/balance.h"
#include "problem/problem.h"

/* The size of a factorization, over all ranks. */
typedef struct {
  double flops, entries;
} DDFactorSize;

/* All zeros is none. */
typedef struct {
  char         package[32];
  PetscBool    alone, cholesky; /* the package runs on the first rank; it uses the symmetry */
  PetscBool    singular;        /* vanishing pivots are being looked for */
  PetscBool    named, fits, failed;
  PetscInt     margin; /* for pivoting, in percent of the predicted memory */
  DDFactorSize size;
  Mat          scaled, *gathered, F;
  Vec          factors[2]; /* of the rows and of the columns */
  Vec          work, b, x; /* the last two on the first rank */
  VecScatter   gather;
} DDFactorization;

/* What nested dissection would take if the domain were a square or a cube. A slender one takes less. */
DDFactorSize DDFactorizationGuess(const DDProblem *problem);

/* The time of a factorization and a solve, as a number of operations in products with a sparse matrix. */
double DDFactorizationCost(DDFactorSize size);

/* Chooses the package and sets size and fits, unless that is done. */
PetscErrorCode DDFactorizationAnalyse(const DDProblem *problem, const DDBalance *balance, DDFactorization *f);

/* Factors the present values, and sets failed. A singular matrix gets a generalised inverse if PETSc has MUMPS. */
PetscErrorCode DDFactorizationSetUp(const DDProblem *problem, const DDBalance *balance, DDFactorization *f);

/* On the free unknowns. x is zero on the others. */
PetscErrorCode DDFactorizationSolve(DDFactorization *f, PetscBool transpose, Vec b, Vec x);
PetscErrorCode DDFactorizationDestroy(DDFactorization *f);

#endif
