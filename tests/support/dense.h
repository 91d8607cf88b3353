/* Small dense matrices for writing down formulas. Every rank holds all of each, and the case owns them.

   A mask is a column of zeros and ones that stands for a set of unknowns. */
#ifndef TESTS_DENSE_H
#define TESTS_DENSE_H

#include "harness.h"

typedef struct {
  PetscInt     rows, columns;
  PetscScalar *values;
} Dense;

#define AT(A, i, j) ((A).values[(i) * (A).columns + (j)])

Dense Zeros(PetscInt rows, PetscInt columns);
Dense Ones(PetscInt rows);
Dense Identity(PetscInt n);
Dense Probes(PetscInt rows); /* a few random columns: operators that agree on them are equal */

Dense Plus(Dense A, Dense B);
Dense Minus(Dense A, Dense B);
Dense Scaled(PetscScalar factor, Dense A);
Dense Times(Dense A, Dense B);
Dense Times3(Dense A, Dense B, Dense C);
Dense Transposed(Dense A);
Dense Adjoint(Dense A);
Dense Beside(Dense A, Dense B);
Dense Inverse(Dense A);
Dense Range(Dense A);         /* orthonormal columns that span those of A */
Dense PseudoInverse(Dense A); /* of a Hermitian matrix */

Dense Entrywise(Dense A, Dense B);
Dense Power(Dense A, PetscReal exponent); /* of each entry; zeros stay */
Dense Above(Dense A, PetscReal bound);    /* 1 where an entry's modulus is above the bound, else 0 */
Dense DiagonalOf(Dense A);                /* as a column */
Dense DiagonalMatrix(Dense column);
Dense Restriction(Dense mask); /* the rows of the identity that the mask selects */

PetscReal Norm(Dense A);                      /* Frobenius */
PetscReal Distance(Dense A, Dense reference); /* relative to the reference */
PetscReal Asymmetry(Dense A);                 /* the distance from its adjoint */

/* The relative residual of the best fit of one or two matrices to a target; infinite unless it is by positive
   multiples. */
PetscReal FitResidual(Dense target, PetscInt n, const Dense terms[]);

/* In no particular order. */
void Eigenvalues(Dense A, PetscReal real[], PetscReal imaginary[]);

Dense DenseOfMat(Mat A);
Dense RestrictionOfIS(IS is, PetscInt unknowns); /* of a parallel one too, rank after rank */
IS    ISOfMask(Dense mask);                      /* sequential and, to be awkward, descending */
Mat   MatOfDense(MPI_Comm comm, Dense A, PetscInt localRows, PetscInt localColumns); /* AIJ, without the zeros */

/* The action of PETSc's objects on the columns of X. */
Dense MatTimes(Mat A, Dense X);
Dense MatTransposedTimes(Mat A, Dense X);
Dense PCTimes(PC pc, Dense X);
Dense PCTransposedTimes(PC pc, Dense X);

#endif
