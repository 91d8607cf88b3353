/* The count of the work that an outdated structure loses. */
#include "driver/ledger.h"

/* A set-up from nothing costs about so many iterations more than one for new values. */
static const PetscReal REBUILDING = 8;

PetscErrorCode DDLedgerOpen(DDLedger *ledger, const DDMatrix *matrix)
{
  PetscFunctionBegin;
  PetscCall(DDLedgerDestroy(ledger));
  PetscCall(DDDriftRecord(matrix, &ledger->drift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves differ in their tolerances, so each is charged for what it takes beyond the digits that it gains. One
   iteration is rounding. */
void DDLedgerAddSolve(DDLedger *ledger, PetscInt iterations, PetscReal reduction)
{
  const PetscReal digits = reduction < 1 ? -PetscLog10Real(PetscMax(reduction, PETSC_MACHINE_EPSILON)) : 0;

  if (ledger->per_digit == 0 && digits >= 1) ledger->per_digit = (PetscReal)iterations / digits;
  else if (ledger->updates > 0)
    ledger->lost = PetscMax(0, ledger->lost + (PetscReal)(iterations - 1) - ledger->per_digit * digits);
}

PetscErrorCode DDLedgerIsDue(DDLedger *ledger, const DDMatrix *matrix, PetscInt trial_steps, PetscBool *due)
{
  PetscFunctionBegin;
  ledger->updates++;
  *due = (PetscBool)(ledger->lost >= REBUILDING + (PetscReal)trial_steps);
  if (!*due) PetscCall(DDDriftIsLarge(&ledger->drift, matrix, due));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLedgerDestroy(DDLedger *ledger)
{
  PetscFunctionBegin;
  PetscCall(DDDriftDestroy(&ledger->drift));
  *ledger = (DDLedger){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
