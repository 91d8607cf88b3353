/* The events of -log_view, one for each phase of the set-up and of the application. */
#include "support/support.h"

static const char *const names[DD_EVENT_COUNT] = {
  "DDScan",        "DDPartition", "DDSymbolic",  "DDWeights", "DDLocalFactor", "DDCoarseSetUp",  "DDLocalSolve",
  "DDCoarseSolve", "DDTransfer",  "DDTransform", "DDTrial",   "DDCheck",       "DDDirectFactor", "DDDirectSolve"};

static PetscLogEvent events[DD_EVENT_COUNT];

PetscErrorCode DDLogRegister(void)
{
  PetscFunctionBegin;
  for (int e = 0; e < DD_EVENT_COUNT; e++) PetscCall(PetscLogEventRegister(names[e], PC_CLASSID, &events[e]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLogBegin(DDEvent event)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(events[event], NULL, NULL, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLogEnd(DDEvent event)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventEnd(events[event], NULL, NULL, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
