/* New values for a selection of a matrix's entries. */
#ifndef PCDD_REFILL_H
#define PCDD_REFILL_H

#include "problem/selection.h"

/* As DDSelectEntries(). If *result exists and
   has room for all the entries that are not zero, it stays the same Mat with the same pattern, and its other entries
   become zero. Otherwise it is replaced. */
PetscErrorCode DDRefillEntries(Mat aij, const DDSelection *selection, Mat *result);

#endif
