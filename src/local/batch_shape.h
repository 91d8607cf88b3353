/* Making the shapes of batch.h. */
#ifndef PCDD_BATCH_SHAPE_H
#define PCDD_BATCH_SHAPE_H

#include "local/batch.h"

/* Completes a shape that has its numbers of unknowns, whose entries in the sets are listed. With quick, the rows need
   not be sorted, and the matrix is expected to be symmetric. tag is over the patch, and zero before and after. */
PetscErrorCode DDShapeCreate(DDBatches *batches, const DDPatch *patch, const PetscInt entry[], PetscBool quick,
                             uint64_t tag[], DDBuffer *work, DDShape *shape);

#endif
