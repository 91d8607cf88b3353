/* -pc_wras_transmission and -pc_wras_robin. */
#include "pc/transmission.h"

typedef struct {
  PetscReal          parameter;
  PCWRASTransmission transmission;
} Options;

static const DDOptionGroup OPTIONS = {sizeof(Options), &(const Options){.parameter = PETSC_DECIDE}};

static const char *const TRANSMISSIONS[] = {"dirichlet", "robin"};

/*@
  PCWRASSetTransmission - Sets the condition on the artificial boundaries of wras

  Logically Collective

  Input Parameters:
+ pc           - the preconditioner
- transmission - `PC_WRAS_TRANSMISSION_DIRICHLET` or `PC_WRAS_TRANSMISSION_ROBIN`

  Options Database Key:
. -pc_wras_transmission <dirichlet,robin> - the same

  Level: intermediate

  Note:
  The default is dirichlet. With robin, matrices from `PCDDSetNeumannMatrices()` are the local matrices as they are.

.seealso: `PCWRASGetTransmission()`, `PCWRASSetRobin()`
@*/
PetscErrorCode PCWRASSetTransmission(PC pc, PCWRASTransmission transmission)
{
  return DDSetChoice(pc, __func__, transmission, PC_WRAS_TRANSMISSION_ROBIN, &OPTIONS, offsetof(Options, transmission));
}

/*@
  PCWRASGetTransmission - Gets the condition on the artificial boundaries of wras

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. transmission - `PC_WRAS_TRANSMISSION_DIRICHLET` or `PC_WRAS_TRANSMISSION_ROBIN`

  Level: intermediate

.seealso: `PCWRASSetTransmission()`
@*/
PetscErrorCode PCWRASGetTransmission(PC pc, PCWRASTransmission *transmission)
{
  return DDGetSetting(pc, &OPTIONS, offsetof(Options, transmission), sizeof *transmission, transmission);
}

static PetscErrorCode SetParameter(PC pc, PetscReal p, PetscBool may_decide)
{
  Options *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDGroupEdit(pc, &OPTIONS, &o));
  PetscCheck((p > 0 && !PetscIsInfReal(p)) || (may_decide && p == PETSC_DECIDE), PetscObjectComm((PetscObject)pc),
             PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_wras_robin (PCWRASSetRobin) is %g: it must be positive, or auto (PETSC_DECIDE)", (double)p);
  o->parameter = p;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCWRASSetRobin - Sets the coefficient of Robin's condition in wras

  Logically Collective

  Input Parameters:
+ pc - the preconditioner
- p  - the coefficient times the mesh size, or `PETSC_DECIDE`

  Options Database Key:
. -pc_wras_robin <p,auto> - the same

  Level: intermediate

  Note:
  1 is Dirichlet's condition. `PETSC_DECIDE`, or auto as the option's value, is the default and finds p from the matrix.

.seealso: `PCWRASGetRobin()`, `PCWRASSetTransmission()`
@*/
PetscErrorCode PCWRASSetRobin(PC pc, PetscReal p)
{
  return SetParameter(pc, p, PETSC_TRUE);
}

/*@
  PCWRASGetRobin - Gets the coefficient of Robin's condition in wras

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. p - the coefficient times the mesh size, or `PETSC_DECIDE`

  Level: intermediate

.seealso: `PCWRASSetRobin()`
@*/
PetscErrorCode PCWRASGetRobin(PC pc, PetscReal *p)
{
  return DDGetSetting(pc, &OPTIONS, offsetof(Options, parameter), sizeof *p, p);
}

PetscErrorCode DDTransmissionReadOptions(PC pc, DDOptionItems PetscOptionsObject)
{
  char      now[64] = "auto", text[64] = "";
  PetscReal p = PETSC_DECIDE;
  PetscBool set, automatic;
  Options  *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDGroupGet(pc, &OPTIONS, &o));
  PetscCall(DDOptionsChoice("-pc_wras_transmission", "The condition on the boundaries of the finest subdomains",
                            "PCWRASSetTransmission", TRANSMISSIONS, &o->transmission));
  if (o->parameter > 0) PetscCall(PetscSNPrintf(now, sizeof now, "%g", (double)o->parameter));
  PetscCall(PetscOptionsString("-pc_wras_robin", "Robin's coefficient times the mesh size, or auto", "PCWRASSetRobin",
                               now, text, sizeof text, &set));
  if (!set) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrcasecmp(text, "auto", &automatic));
  if (!automatic) PetscCall(PetscOptionsStringToReal(text, &p));
  PetscCall(SetParameter(pc, p, automatic));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTransmissionGet(const DD *dd, DDRobin *robin)
{
  Options *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDGroupGet(dd->pc, &OPTIONS, &o));
  robin->on        = (PetscBool)(o->transmission == PC_WRAS_TRANSMISSION_ROBIN);
  robin->parameter = o->parameter;
  robin->local     = &dd->settings->neumann;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTransmissionView(const DDRobin *robin, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!robin->on) PetscFunctionReturn(PETSC_SUCCESS);
  if (robin->local->given) PetscCall(PetscViewerASCIIPrintf(viewer, "transmission: the user's local matrices\n"));
  else if (robin->eliminates) PetscCall(PetscViewerASCIIPrintf(viewer, "transmission: robin, by elimination\n"));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "transmission: robin, with p = %.3g\n", (double)robin->used));
  PetscFunctionReturn(PETSC_SUCCESS);
}
