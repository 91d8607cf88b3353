/* Factors and solves a set of small matrices, batch by batch, with the kernels or with one PETSc KSP for each. */
#ifndef PCDD_SOLVER_H
#define PCDD_SOLVER_H

#include "local/front.h"
#include "problem/problem.h"

/* How local matrices are stored and solved. */
typedef struct {
  const DDKernel *kernel;
  PetscBool       single;    /* the precision of the stored factors */
  PetscReal      *condition; /* solvers raise it to the condition numbers that they find; or NULL if nobody asks */
} DDArithmetic;

/* One batch. Its owner sets the first three fields. Lanes beyond the last matrix hold copies of it. */
typedef struct {
  const DDSymbolic *symbolic;
  const DDKernel   *kernel;
  PetscInt          lanes;
  DDStoredFactor    stored;  /* perhaps shared with an equal batch */
  KSP              *ksp;     /* by lane, in place of the stored factor; or NULL */
  DDStoredFactor   *pivoted; /* likewise, with pivoting and in working precision */
} DDFactor;

typedef struct {
  PetscBool   single, symmetric, may_grow;
  PetscReal   tolerance; /* a pivot below this multiple of its diagonal entry counts as zero */
  PetscReal  *condition; /* as in DDArithmetic */
  PetscObject parent;    /* supplies the options database and the start of the prefix */
  const char *role;      /* the rest of the prefix under which the user may ask for KSPs, as "dd_local_"; or NULL */
  PetscBool   sole;      /* there is one matrix, of width 1, which is factored straight into its storage */
} DDSolverOptions;

typedef struct {
  DDSolverOptions options;

  PetscBool       external; /* the user asked for KSPs */
  PetscBool       failed;   /* on this rank */
  PetscInt        pivoted;  /* matrices that needed pivoting */
  PetscInt        factored; /* batches since Begin, without the repeated ones */
  KSP             sample;   /* one of the KSPs, for viewing */
  DDArena         storage;
  DDScratch       scratch; /* the last elimination */
  DDFronts        fronts;
  DDBuffer        panels, indices, exact, vector, remembered;
  const DDFactor *last;          /* the batch whose values are remembered */
  PetscBool       remembers_all; /* of them, or only the first few */
  DDStoredFactor *stored_last;
  DDBuffer        lane; /* the vectors of one lane, for a factor with pivoting */
} DDSolver;

/* How to factor matrices of this problem; role is the prefix of the user's own solver. */
DDSolverOptions DDSolverOptionsOf(const DDProblem *problem, const DDArithmetic *arithmetic, const char *role);

/* Factorizations lie between Begin and End. Begin invalidates all earlier factors. */
PetscErrorCode DDSolverBegin(DDSolver *solver, const DDSolverOptions *options);
PetscErrorCode DDSolverEnd(DDSolver *solver);
PetscErrorCode DDSolverReset(DDSolver *solver);

/* Prepares exact solves, or the user's. A singular matrix gets a generalised inverse, and one that cannot do without
   pivoting is factored again with it, lane by lane. */
PetscErrorCode DDSolverFactor(DDSolver *solver, DDFactor *factor, const PetscScalar lower[], const PetscScalar upper[]);

/* The steps of DDSolverFactor(), for callers that judge solver->scratch.pivots themselves. If the values are those of
   the previous batch, Recall makes the factor share its storage, and the scratch still describes it. */
PetscErrorCode DDSolverRecall(DDSolver *solver, DDFactor *factor, const PetscScalar lower[], const PetscScalar upper[],
                              PetscBool *repeated);
PetscErrorCode DDSolverEliminate(DDSolver *solver, const DDFactor *factor, const PetscScalar lower[],
                                 const PetscScalar upper[]);
PetscErrorCode DDSolverStore(DDSolver *solver, DDFactor *factor);

/* A stand-in in working precision for the batch that was factored last, valid until the next one is. */
PetscErrorCode DDSolverBorrowExact(DDSolver *solver, const DDFactor *factor, DDFactor *exact);

/* For the batch that was factored last: in each lane, the null vector that its k-th pin reveals, or zero. genuine tells
   whether it is a null vector indeed; if not, the pivot vanished only for want of pivoting. */
PetscErrorCode DDSolverNullVector(DDSolver *solver, const DDFactor *factor, PetscInt k, PetscScalar x[],
                                  PetscBool genuine[]);

/* x = A^-1 x or A^-T x in each lane, for 1 or DD_BLOCK columns. */
PetscErrorCode DDSolverSolve(DDSolver *solver, const DDFactor *factor, PetscBool transpose, PetscInt columns,
                             PetscScalar x[]);

/* One KSP of the user's for each lane. */
PetscErrorCode DDExternalCreate(DDSolver *solver, DDFactor *factor, const PetscScalar lower[],
                                const PetscScalar upper[]);
PetscErrorCode DDExternalSolve(DDSolver *solver, const DDFactor *factor, PetscBool transpose, PetscInt columns,
                               PetscScalar x[]);
PetscErrorCode DDExternalDestroy(DDFactor *factor);

#endif
