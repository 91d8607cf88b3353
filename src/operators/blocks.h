/* Additive Schwarz on the interface: sum of R_c^T S_cc^-1 R_c over sets c of interface unknowns. S_cc^-1 is a solve on
   c together with the interior unknowns around it, and is exact if these are the whole of the adjacent interiors. */
#ifndef PCDD_BLOCKS_H
#define PCDD_BLOCKS_H

#include "operators/schur.h"
#include "operators/schwarz.h"

typedef struct {
  const DDSubstructures *sub;
  DDSchwarz              schwarz;
  Vec                    b, x; /* over all unknowns */
} DDBlocks;

/* One set for each chosen class, widened by overlap layers along the interface and then by depth layers into the
   interiors; by all of them if depth < 0. */
PetscErrorCode DDBlocksCreate(const DDSubstructures *sub, const DDClasses *classes, const char chosen[],
                              PetscInt overlap, PetscInt depth, DDBlocks *blocks);
PetscErrorCode DDBlocksFactor(DDBlocks *blocks);

/* u += the sum applied to r. */
PetscErrorCode DDBlocksAdd(DDBlocks *blocks, PetscBool transpose, Vec r, Vec u);
PetscErrorCode DDBlocksDestroy(DDBlocks *blocks);

#endif
