/* The solver of a coarsest problem: a KSP with the prefix dd_coarse_. By default a small problem is factored on one
   rank and a large one gets an iteration with the multilevel method that the caller names. Either way it may be
   singular, if consistent. */
#ifndef PCDD_COARSE_SOLVER_H
#define PCDD_COARSE_SOLVER_H

#include "local/solver.h"

/* With so few unknowns a coarse problem is always factored. */
#define DD_SMALL_COARSE_PROBLEM 2500

/* What a problem needs that is too large to factor. */
typedef enum {
  DD_COARSE_ROUGH, /* a few cycles */
  DD_COARSE_CLOSE, /* three digits, as with eigenvectors */
  DD_COARSE_EXACT  /* it is indefinite, or nothing corrects its error, as in a dual method */
} DDCoarseDemand;

typedef struct {
  KSP            ksp;
  PetscInt       unknowns; /* without the rows that only fill a block or stand for Dirichlet nodes */
  PetscBool      symmetric, failed;
  PetscBool      users;       /* the KSP has options of the user's, or has been handed out */
  DDCoarseDemand demand;      /* set by the owner */
  PetscBool      ragged;      /* likewise: constraints off the grid, which coarsen badly and fill in little */
  PetscBool      bearable;    /* it may still be factored if no cheap iteration is found */
  PetscBool      fitted;      /* DDCoarseFitIteration() chooses the iteration */
  PetscBool      overlapping; /* and has given the cycle overlap */
} DDCoarseSolver;

/* What is known of a coarse matrix. positions has three grid coordinates for each owned row. Both may be NULL. */
typedef struct {
  const PetscInt *positions;
  const DDModes  *modes;
  PetscInt        unknowns;
  DDCoarseCycle  *cycle;   /* the multilevel method for a matrix that is too large to factor */
  PetscBool       stalled; /* the matrix is a level that could not be coarsened */
} DDCoarseHints;

PetscErrorCode DDCoarseSolverSetUp(const DDProblem *problem, const DDArithmetic *arithmetic, Mat A,
                                   const DDCoarseHints *hints, DDCoarseSolver *solver);
PetscErrorCode DDCoarseSolve(DDCoarseSolver *solver, PetscBool transpose, Vec b, Vec x);
PetscErrorCode DDCoarseSolverView(const DDCoarseSolver *solver, PetscViewer viewer);
PetscErrorCode DDCoarseSolverDestroy(DDCoarseSolver *solver);

/* Is it the problem of a coarse solver, or a level of that? */
PetscErrorCode DDProblemIsCoarse(const DDProblem *problem, PetscBool *coarse);

/* For a large Hermitian problem that a few cycles do not solve. The first is safe for any cycle. The second looks at
   the cycle that is set up, and chooses something cheaper if it can. */
PetscErrorCode DDCoarseUseCG(KSP ksp);
PetscErrorCode DDCoarseFitIteration(DDCoarseCycle *cycle, DDCoarseSolver *solver);

/* Makes the PC the sparse direct solver that the first rank runs on a copy of the whole matrix. If it is that already,
   it keeps its symbolic factor for as long as the pattern stays. */
PetscErrorCode DDDirectInstall(PC pc, const DDProblem *problem, const DDArithmetic *arithmetic, PetscInt rows,
                               const PetscInt positions[]);

/* Gives a diagonal entry to each row of A = P^T (something) P whose column of P is zero or has no energy, measured by
   the diagonal of the something. Returns how many other rows there are. */
PetscErrorCode DDCoarsePinIdle(Mat P, const PetscScalar diagonal[], Mat A, PetscInt *active);

/* Builds a matrix of basis vectors in two passes over the same calls of Add: the first only counts. Rows are given in
   the local numbering of the halo. */
typedef struct {
  const DDHalo *halo;
  PetscInt      columns, block_size, first_column;
  PetscInt     *near, *far; /* entries by row: in this rank's columns and in others */
  Mat           P;          /* NULL during the first pass */
} DDBasisBuilder;

/* Each rank owns so many columns. If *P has those already it is refilled, in a single pass; otherwise it is destroyed.
   Either way *P is NULL until the last pass ends. */
PetscErrorCode DDBasisBegin(const DDHalo *halo, PetscInt columns, PetscInt block_size, Mat *P, DDBasisBuilder *builder);
PetscErrorCode DDBasisAdd(DDBasisBuilder *builder, PetscInt row, PetscInt count, const PetscInt columns[],
                          const PetscScalar values[]);

/* Ends a pass. After the last it sets *P. */
PetscErrorCode DDBasisEndPass(DDBasisBuilder *builder, Mat *P);

#endif
