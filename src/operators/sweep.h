/* Multiplicative Schwarz on small disjoint subdomains: a forward sweep, and the backward sweep that is its adjoint.

   Each rank sweeps its own subdomains, with the other ranks' values from before the sweep. For that to converge, an
   unknown with couplings to other ranks has half their sizes added to its diagonal entry. So with the part M of A that
   a forward sweep inverts, M + M^T - A is definite if A is. */
#ifndef PCDD_SWEEP_H
#define PCDD_SWEEP_H

#include "local/dense.h"
#include "partition/cover.h"
#include "support/block.h"

typedef struct {
  PetscInt    row, col;
  PetscScalar value;
} DDTriple;

/* It has its own copy of all that it reads from the matrix. */
typedef struct {
  const DDMatrix *matrix;
  DDDenseSet      set;
  PetscInt        outer; /* the first so many records have all the couplings between the ranks */
  PetscInt        far_count, spring_count;
  DDTriple       *far;     /* the couplings to ghosts */
  DDTriple       *springs; /* what the subdomains have on their diagonals beyond the matrix's */
} DDSweep;

/* Reorders disjoint subdomains so that a sweep can overlap its exchange: those coupled to other ranks come first. */
PetscErrorCode DDSweepPutOuterFirst(const DDMatrix *matrix, DDCover *cover);

/* Factors the subdomains, which are whole nodes of this rank and have at most DD_DENSE_LARGEST unknowns. */
PetscErrorCode DDSweepSetUp(const DDMatrix *matrix, const DDCover *cover, PetscBool convective,
                            const DDArithmetic *arithmetic, DDSweep *sweep);
PetscErrorCode DDSweepDestroy(DDSweep *sweep);

/* x = M^-1 b and r = b - A x, on the free unknowns. */
PetscErrorCode DDSweepForwards(DDSweep *sweep, PetscBool transpose, Vec b, Vec x, Vec r);

/* x += M^-T (b - A x) for a symmetric matrix, and in general the same with its upper part. work is overwritten. */
PetscErrorCode DDSweepBackwards(DDSweep *sweep, PetscBool transpose, Vec b, Vec x, Vec work);

/* Either sweep on blocks over the matrix's halo. */
PetscErrorCode DDSweepBlock(const DDSweep *sweep, PetscBool backwards, const DDBlockRow b[], DDBlockRow x[],
                            DDBlockRow r[]);

#endif
