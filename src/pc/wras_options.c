/* The setters and options of wras. */
#include "pc/wras.h"

const char *const DDWRASTypes[7]        = {"wras", "wash", "wrash", "ras", "rash", "as", "multiplicative"};
const char *const DDWRASWeights[2]      = {"counting", "linear"};
const char *const DDWRASCoarseSpaces[5] = {"auto", "none", "grid", "partition_of_unity", "smoothed_aggregation"};
const char *const DDWRASCompositions[4] = {"auto", "additive", "multiplicative", "symmetric"};

PetscErrorCode PCWRASSetType(PC pc, PCWRASType type)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDSetChoice(pc, __func__, type, PC_WRAS_MULTIPLICATIVE, offsetof(DDOptions, wras_type)));
  PetscCall(DDOptionsEdit(pc, &o));
  o->wras_type_given = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCWRASSetWeights(PC pc, PCWRASWeights weights)
{
  return DDSetChoice(pc, __func__, weights, PC_WRAS_WEIGHTS_LINEAR, offsetof(DDOptions, wras_weights));
}

PetscErrorCode PCWRASSetCoarseSpace(PC pc, PCWRASCoarseSpace space)
{
  return DDSetChoice(pc, __func__, space, PC_WRAS_COARSE_SMOOTHED_AGGREGATION, offsetof(DDOptions, wras_coarse_space));
}

PetscErrorCode PCWRASSetComposition(PC pc, PCWRASComposition composition)
{
  return DDSetChoice(pc, __func__, composition, PC_WRAS_COMPOSITION_SYMMETRIC, offsetof(DDOptions, wras_composition));
}

static PetscErrorCode SetDamping(PC pc, PetscReal theta, PetscBool may_decide)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDOptionsEdit(pc, &o));
  PetscCheck((theta > 0 && !PetscIsInfReal(theta)) || (may_decide && theta == PETSC_DECIDE),
             PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_wras_damping (PCWRASSetDamping) is %g: it must be positive, or auto (PETSC_DECIDE) for 1/q",
             (double)theta);
  o->damping = theta;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCWRASSetDamping(PC pc, PetscReal theta)
{
  return SetDamping(pc, theta, PETSC_TRUE);
}

static PetscErrorCode ReadDamping(PC pc, const DDOptions *o, DDOptionItems PetscOptionsObject)
{
  char      now[64] = "auto", text[64] = "";
  PetscReal theta = PETSC_DECIDE;
  PetscBool set, automatic;

  PetscFunctionBegin;
  if (o->damping > 0) PetscCall(PetscSNPrintf(now, sizeof now, "%g", (double)o->damping));
  PetscCall(PetscOptionsString("-pc_wras_damping",
                               "Factor on the subdomain solves; auto is 1/q for q subdomains at an unknown",
                               "PCWRASSetDamping", now, text, sizeof text, &set));
  if (!set) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrcasecmp(text, "auto", &automatic));
  if (!automatic) PetscCall(PetscOptionsStringToReal(text, &theta));
  PetscCall(SetDamping(pc, theta, automatic));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDWRASOptions(PC pc, DDOptions *o, DDOptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  PetscCall(DDOptionsChoose(PetscOptionsObject, "-pc_wras_type", "The variant of Schwarz", "PCWRASSetType", DDWRASTypes,
                            PETSC_STATIC_ARRAY_LENGTH(DDWRASTypes), (int *)&o->wras_type, &o->wras_type_given));
  PetscCall(DDOptionsChoice("-pc_wras_weights", "The weights of wras, wash and wrash", "PCWRASSetWeights",
                            DDWRASWeights, &o->wras_weights));
  PetscCall(ReadDamping(pc, o, PetscOptionsObject));
  PetscCall(DDOptionsChoice("-pc_wras_coarse_space", "Where the coarse levels come from", "PCWRASSetCoarseSpace",
                            DDWRASCoarseSpaces, &o->wras_coarse_space));
  PetscCall(DDOptionsChoice("-pc_wras_composition", "How the subdomain solves and the coarse correction combine",
                            "PCWRASSetComposition", DDWRASCompositions, &o->wras_composition));
  PetscFunctionReturn(PETSC_SUCCESS);
}
