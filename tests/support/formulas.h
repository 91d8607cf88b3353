/* The pieces from which the tests write the preconditioners as dense formulas. Masks and matrices are numbered like
   the problem's matrix. */
#ifndef TESTS_FORMULAS_H
#define TESTS_FORMULAS_H

#include "dense.h"
#include "solver.h"

/* What is left of an identity that holds in exact arithmetic. */
#define ROUNDING 1e-9

typedef struct {
  PetscInt n;
  Dense   *masks;
} Cover;

Dense FreeMask(Dense A);                        /* the rows that are no Dirichlet rows */
Dense BoxMask(const Problem *problem, Box box); /* without fixed nodes, as are the next */
Dense LatticeMask(const Problem *problem, PetscInt spacing);
Cover BoxCover(const Problem *problem, const PetscInt parts[3], PetscInt layers);
Cover CoverOf(KSP ksp, Dense freeMask); /* the PC's subdomains, rank after rank */
Dense Multiplicity(Cover cover);

/* The colour of a box that greedy colouring in lexicographic order gives: one bit per direction. */
PetscInt BoxColour(const PetscInt parts[3], PetscInt index);

/* The multilinear hat function, of half width spacing, of each node in a mask, as columns. */
Dense Hats(const Problem *problem, PetscInt spacing, Dense centres);

/* R_a A R_b^T for two masks. */
Dense Block(Dense A, Dense rows, Dense columns);

/* R^T (R A R^T)^-1 R for the unknowns of a mask, and Z (Z^* A Z)^+ Z^* for the columns of Z. */
Dense LocalInverse(Dense A, Dense mask);
Dense CoarseInverse(Dense A, Dense Z);

/* sum_i W_i^left A_i^-1 W_i^right with diagonal weights W_i, which are 0 outside subdomain i. */
Dense WeightedSchwarz(Dense A, Cover cover, Cover weights, PetscReal left, PetscReal right);
Cover CountingWeights(Cover cover);
Cover FirstHolderWeights(Cover cover);

/* The correction by the first and then, on what residual is left, by the second. */
Dense OneAfterAnother(Dense A, Dense first, Dense second);

Dense SchurComplement(Dense A, Dense interface, Dense interior);

/* The restriction to the PC's interface unknowns, in the order of its Schur complement. */
Dense InterfaceRestriction(KSP ksp, PetscInt unknowns);

/* Checks the PC and its transpose against B, given on the free unknowns, with the Dirichlet rows eliminated. */
void CheckOperator(KSP ksp, Dense A, Dense B);

/* Checks S against the dense Schur complement, and the PC against the block factorization around its own interface
   step. */
void CheckBlockFactorization(KSP ksp, Dense A);

void CheckTranspose(PC pc, PetscInt unknowns);
void CheckSymmetricPositive(PC pc, PetscInt unknowns);

/* PCTimes() on the probes, and the check that two solvers agree on them. */
Dense Response(KSP ksp);
void  CheckSameOperator(KSP ksp, KSP reference, PetscReal tolerance);

#endif
