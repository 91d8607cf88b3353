/* A program that names its fields for PCFIELDSPLIT names them for our types too. */
#include "driver/driver.h"
#include <petsc/private/pcimpl.h>

/* The name of a field is the prefix of its solver, and ours have none. */
static PetscErrorCode AddField(PC pc, const char name[] PETSC_UNUSED, IS field)
{
  DDSettings  *settings;
  PetscObject *sets;
  DDObjects    longer = {0};

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  const PetscInt count = settings->fields.count;
  /* PCFIELDSPLIT ignores the call once it is set up, so programs repeat it before each solve. */
  if (count > 0 && pc->setupcalled) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDSettingsEdit(pc, &settings));
  PetscCall(PetscMalloc1(count + 1, &sets));
  PetscCall(PetscArraycpy(sets, settings->fields.items, count));
  sets[count] = (PetscObject)field;
  PetscCall(DDObjectsSet(&longer, count + 1, sets));
  PetscCall(DDObjectsSet(&settings->fields, -1, NULL));
  settings->fields = longer;
  PetscCall(PetscFree(sets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFieldSplitCompose(PC pc, PetscBool install)
{
  return PetscObjectComposeFunction((PetscObject)pc, "PCFieldSplitSetIS_C", install ? AddField : NULL);
}
