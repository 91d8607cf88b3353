/* When new values in the same pattern get new subdomains and coarse spaces: at once if the couplings have moved, and
   otherwise when the iterations lost since the last time would have paid for it. The second rule is never more than
   twice as dear as the best schedule. */
#ifndef PCDD_LEDGER_H
#define PCDD_LEDGER_H

#include "problem/drift.h"

/* All zeros is the empty one. */
typedef struct {
  DDDrift   drift;
  PetscInt  updates;   /* set-ups for new values since the structure was built */
  PetscReal per_digit; /* the iterations for each digit in the first solve, or 0 */
  PetscReal lost;      /* iterations beyond that in later ones */
} DDLedger;

/* For a structure that is built for the present values. */
PetscErrorCode DDLedgerOpen(DDLedger *ledger, const DDMatrix *matrix);

/* A solve that reduced its residual by this factor. */
void DDLedgerAddSolve(DDLedger *ledger, PetscInt iterations, PetscReal reduction);

/* For new values. The trial's steps would have to be paid again. */
PetscErrorCode DDLedgerIsDue(DDLedger *ledger, const DDMatrix *matrix, PetscInt trial_steps, PetscBool *due);
PetscErrorCode DDLedgerDestroy(DDLedger *ledger);

#endif
