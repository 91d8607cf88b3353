/* The multilevel methods that all families hand to their coarse solvers. */
#ifndef PCDD_COARSE_CYCLE_H
#define PCDD_COARSE_CYCLE_H

#include "pcdd.h"
#include "support/support.h"

/* A DDCoarseCycle. Both types need only the matrix and the modes, and are symmetric operators. A layer of overlap adds
   some 500 unknowns of a coarse matrix to a subdomain, so a smaller core would be mostly overlap. */
static inline PetscErrorCode DDSetCoarseCycle(PC pc, PetscBool overlapping)
{
  PetscFunctionBegin;
  PetscCall(PCSetType(pc, overlapping ? PCMLAS : PCMLMS));
  if (overlapping) PetscCall(PCDDSetSubdomainSize(pc, 200));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
