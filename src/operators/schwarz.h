/* The one-level Schwarz sum over overlapping subdomains: sum of R_i^T [W_i] A_i^-1 [W_i] R_i. */
#ifndef PCDD_SCHWARZ_H
#define PCDD_SCHWARZ_H

#include "local/batch.h"
#include "local/dense.h"
#include "local/incomplete.h"
#include "operators/robin.h"
#include "support/block.h"

typedef struct {
  PetscBool     on, single; /* these three are the caller's */
  PetscInt      fill;
  PetscInt      count, size; /* of the subdomains, and of a node */
  DDIncomplete *factors;
  DDLists       ghosts; /* by subdomain: the entries of its set that are ghosts */
} DDIncompleteSet;

/* With exact factors, small subdomains of irregular shape are dense records, and all others are sparse batches. */
typedef struct {
  DDProblem          *problem;
  const DDArithmetic *arithmetic;
  PetscBool           is_dense;
  DDDenseSet          dense;
  DDLists
    lanes; /* by dense record: its subdomain, or its four from the largest down. With colours record t has set t */
  DDIncompleteSet incomplete;
  PetscReal      *unity;  /* the weights by entry of the sets, unless there are batches; or NULL */
  PetscInt       *colour; /* by subdomain, or NULL */
  DDWalk          walk;   /* over the records or the subdomains, unless there are batches */
  DDCover         cover;
  DDRobin         robin; /* the caller's, like the cover */
  DDPatch         patch;
  DDBatches       batches;
  DDSolver        solver;
  DDFactor       *factors;
  PetscReal     **weights; /* by batch, interleaved; or NULL */
  PetscInt        colours; /* 1 unless it was asked to colour */
  DDArena         storage;
  DDBuffer        work;
} DDSchwarz;

typedef struct {
  PetscBool weigh_input, weigh_output, transpose; /* transpose applies to the local matrices alone */
  PetscInt  colour;
  PetscReal damping;
} DDSchwarzStep;

/* The caller has filled schwarz->cover. The user may ask for KSPs under the prefix dd_local_. Weights by stiffness need
   the factors. */
PetscErrorCode DDSchwarzCreate(DDProblem *problem, const DDArithmetic *arithmetic, PetscBool coloured,
                               DDSchwarz *schwarz);
PetscErrorCode DDSchwarzWeigh(DDSchwarz *schwarz, const DDWeighting *weighting);
PetscErrorCode DDSchwarzFactor(DDSchwarz *schwarz);
PetscErrorCode DDSchwarzDestroy(DDSchwarz *schwarz);

/* x += the sum over the subdomains of the step's colour, applied to b. */
PetscErrorCode DDSchwarzAdd(DDSchwarz *schwarz, const DDSchwarzStep *step, Vec b, Vec x);

/* The same on the owned rows of blocks, for dense records and without the transpose. */
PetscErrorCode DDSchwarzAddBlock(const DDSchwarz *schwarz, const DDSchwarzStep *step, const DDBlockRow b[],
                                 DDBlockRow x[]);

/* Replaces values, by entry of the sets, by each subdomain's solution for them. */
PetscErrorCode DDSchwarzSolveEach(DDSchwarz *schwarz, PetscScalar values[]);

/* The parts for dense records. */
PetscErrorCode DDSchwarzCreateDense(DDSchwarz *schwarz);
PetscErrorCode DDSchwarzFactorDense(DDSchwarz *schwarz);
void           DDSchwarzSolveDense(const DDSchwarz *schwarz, PetscScalar values[]);
PetscErrorCode DDSchwarzAddDense(const DDSchwarz *schwarz, const DDSchwarzStep *step, DDSpan *b, DDSpan *x);

/* The same for incomplete factors. */
PetscErrorCode DDSchwarzCreateIncomplete(DDSchwarz *schwarz);
PetscErrorCode DDSchwarzFactorIncomplete(DDSchwarz *schwarz);
void           DDSchwarzSolveIncomplete(const DDSchwarz *schwarz, PetscScalar values[]);
PetscErrorCode DDSchwarzAddIncomplete(const DDSchwarz *schwarz, const DDSchwarzStep *step, DDSpan *b, DDSpan *x);
PetscErrorCode DDSchwarzViewIncomplete(const DDSchwarz *schwarz, PetscViewer viewer);
PetscErrorCode DDSchwarzDestroyIncomplete(DDSchwarz *schwarz);

#endif
