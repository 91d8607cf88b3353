/* Multiplicative Schwarz on small disjoint subdomains: a forward sweep, and the backward sweep that is its adjoint.

   Each rank sweeps its own subdomains, with the other ranks' values from before the sweep. For that to converge, an
   unknown with couplings to other ranks has half their sizes added to its diagonal entry. So with the part M of A that
   a forward sweep inverts, M + M^T - A is definite if A is.

   Those springs weaken the sweep where the couplings are large, as for elements of high order. So on a large level of
   such a matrix the ranks take turns: subdomains that are coupled to a lower rank are late, and see its new values.
   Springs remain only between two late ones. This takes a second exchange in each sweep. */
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
  PetscInt        records, *first; /* by record: the first of its subdomains, which are consecutive */
  DDDenseSet      set;
  PetscBool       turns;
  PetscInt        outer, late;    /* the first and the last so many records have all the couplings between the ranks */
  PetscInt  far_late, far_behind; /* where the far couplings of the late records begin, and those to early ghosts */
  PetscInt  far_count, spring_count;
  DDTriple *far;     /* the couplings to ghosts */
  DDTriple *springs; /* what the subdomains have on their diagonals beyond the matrix's */
} DDSweep;

/* The records first .. end - 1. */
static inline DDDenseSet DDSweepPart(const DDSweep *sweep, PetscInt first, PetscInt end)
{
  DDDenseSet part = sweep->set;

  part.count = end - first;
  if (part.count > 0) part.records += first;
  return part;
}

/* Reorders disjoint subdomains so that a sweep can overlap its exchange: those coupled to other ranks come first,
   or last if they are late. */
PetscErrorCode DDSweepPutOuterFirst(const DDMatrix *matrix, DDCover *cover);

/* The first step of the set-up: it groups the subdomains into records. Bundling reorders them a little.
 */
PetscErrorCode DDSweepPlan(const DDMatrix *matrix, DDCover *cover, PetscBool bundling, DDSweep *sweep);

/* Factors the subdomains, which are whole nodes of this rank and have at most DD_DENSE_LARGEST unknowns. A sweep that
   was set up before must be given the same subdomains and pattern. */
PetscErrorCode DDSweepSetUp(const DDMatrix *matrix, DDCover *cover, PetscBool convective,
                            const DDArithmetic *arithmetic, DDSweep *sweep);
PetscErrorCode DDSweepDestroy(DDSweep *sweep);

/* x = M^-1 b and r = b - A x, on the free unknowns. */
PetscErrorCode DDSweepForwards(DDSweep *sweep, PetscBool transpose, Vec b, Vec x, Vec r);

/* x += M^-T (b - A x) for a symmetric matrix, and in general the same with its upper part. work is overwritten. */
PetscErrorCode DDSweepBackwards(DDSweep *sweep, PetscBool transpose, Vec b, Vec x, Vec work);

/* Either sweep on blocks over the matrix's halo. Backwards r may be b, whose fixed rows then stay as they are. */
PetscErrorCode DDSweepBlock(const DDSweep *sweep, PetscBool backwards, const DDBlockRow b[], DDBlockRow x[],
                            DDBlockRow r[]);

#endif
