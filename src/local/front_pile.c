/* The arrays of the fronts whose size only pivoting will tell. */
#include "local/front.h"

PetscErrorCode DDPileExtend(DDPile *pile, size_t bytes, void *pointer)
{
  PetscFunctionBegin;
  if (pile->used + bytes > pile->memory.bytes || !pile->memory.data) {
    DDBuffer larger = {0};

    PetscCall(DDBufferReserve(&larger, pile->used + pile->used / 2 + bytes + 1));
    PetscCall(PetscMemcpy(larger.data, pile->memory.data, pile->used));
    PetscCall(DDBufferFree(&pile->memory));
    pile->memory = larger;
  }
  *(void **)pointer = (char *)pile->memory.data + pile->used;
  pile->used += bytes;
  PetscFunctionReturn(PETSC_SUCCESS);
}
