/* The torn interface, on which each subdomain has its own copy of its interface unknowns. R copies a vector of the
   interface to it, D holds the partition of unity, and K is block diagonal with the Schur complements of the Neumann
   matrices. So R^T D R = I, and R^T K R = S if those matrices add up to A. */
#ifndef PCDD_TORN_H
#define PCDD_TORN_H

#include "operators/neumann.h"
#include "operators/schur.h"
#include "operators/torn_classes.h"

typedef struct {
  DDNeumann     neumann;
  PetscLayout   map;
  PetscInt     *start; /* by subdomain: its first entry on this rank */
  PetscInt     *outer; /* by entry: its local interface unknown */
  DDWalk        walk;  /* over the subdomains */
  DDTornClasses classes;
  PetscReal    *weight;      /* by entry: D, or with blocks the weights by stiffness */
  PetscReal    *blocks;      /* D of deluxe scaling, copy after copy and by columns; or NULL */
  PetscInt     *block_start; /* by copy */
  char         *detached;    /* by entry: it has no stiffness, and so no weight, no jump and no constraint */
  Vec           work, mean;
  PetscScalar  *scratch; /* by entry */
  DDPiece      *pieces;  /* by batch, after DDTornKeepMatrices() */
  DDArena       storage;
} DDTorn;

/* One subdomain's entries, and the kernel of its block of K: mode m has the value kernel[(m * n + i) * width]. */
typedef struct {
  PetscInt         subdomain, first, n, nullity, width;
  const PetscReal *kernel;
} DDTornPart;

static inline DDTornPart DDTornPartOf(const DDTorn *torn, PetscInt b, PetscInt lane)
{
  const DDBatch        *batch = &torn->neumann.sub->batches.items[b];
  const DDNeumannBatch *bases = &torn->neumann.batches[b];

  return (DDTornPart){batch->subdomain[lane],
                      torn->start[batch->subdomain[lane]],
                      batch->shape->n - batch->shape->interior,
                      bases->counts[lane],
                      batch->width,
                      bases->basis ? bases->basis + lane : NULL};
}

static inline PetscReal DDTornKernel(const DDTornPart *part, PetscInt m, PetscInt i)
{
  return part->kernel[(m * part->n + i) * part->width];
}

/* If so, whoever sets it up must go on with DDTornWeighByBlocks(). */
static inline PetscBool DDTornIsDeluxe(const DDTorn *torn)
{
  return (PetscBool)(torn->neumann.sub->request.scaling == PC_DD_SCALING_DELUXE);
}

/* The patch must have its rows. */
PetscErrorCode DDTornSetUp(DDSubstructures *sub, DDTorn *torn);
PetscErrorCode DDTornDestroy(DDTorn *torn);

/* t = R g and g = R^T t, or with D^T R in place of R. */
PetscErrorCode DDTornSpread(DDTorn *torn, PetscBool weighted, Vec g, Vec t);
PetscErrorCode DDTornSum(DDTorn *torn, PetscBool weighted, Vec t, Vec g);

/* t = (I - R R^T D) t, which leaves the jumps between the copies; or the transpose, which leaves forces that cancel. */
PetscErrorCode DDTornJump(DDTorn *torn, PetscBool transpose, Vec t);

/* u = K^+ r, orthogonal to the kernels. The vectors may be the same. */
PetscErrorCode DDTornSolve(DDTorn *torn, PetscBool transpose, Vec r, Vec u);

/* t = K t or, lumped, with the interface blocks of the Neumann matrices. It needs them kept, in the set-up and after
   the Schur complement is factored. */
PetscErrorCode DDTornKeepMatrices(const DDSchur *schur, DDTorn *torn);
PetscErrorCode DDTornMultiply(DDTorn *torn, DDSchur *schur, PetscBool lumped, Vec t);

#endif
