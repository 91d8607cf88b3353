/* Whether new values have moved so far that subdomains and coarse spaces made for the old ones no longer fit. Those
   follow the sizes of the couplings beside their diagonal entries, so a sample of these sizes is kept. */
#ifndef PCDD_DRIFT_H
#define PCDD_DRIFT_H

#include "problem/matrix.h"

/* All zeros is none. */
typedef struct {
  float *shares; /* |a_ij / a_ii|, row after row of the sample */
} DDDrift;

PetscErrorCode DDDriftRecord(const DDMatrix *matrix, DDDrift *drift);

/* The matrix has the pattern of the recorded one. */
PetscErrorCode DDDriftIsLarge(const DDDrift *drift, const DDMatrix *matrix, PetscBool *large);
PetscErrorCode DDDriftDestroy(DDDrift *drift);

#endif
