/* The options of wras, with their setters and getters. */
#include "pc/wras_options.h"
#include "pc/transmission.h"

const DDOptionGroup DDWRASGroup = {sizeof(DDWRASOptions),
                                   &(const DDWRASOptions){.weights = PC_WRAS_WEIGHTS_AUTO, .damping = 1}};

const char *const DDWRASTypeNames[]        = {"wras", "wash", "wrash", "ras", "rash", "as", "multiplicative"};
const char *const DDWRASWeightNames[]      = {"counting", "linear", "stiffness", "auto"};
const char *const DDWRASSpaceNames[]       = {"auto",    "none", "grid", "partition_of_unity", "smoothed_aggregation",
                                              "harmonic"};
const char *const DDWRASCompositionNames[] = {"auto", "additive", "multiplicative", "symmetric"};

/*@
  PCWRASSetType - Sets the variant of overlapping Schwarz

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- type - `PC_WRAS_WRAS`, `PC_WRAS_WASH`, `PC_WRAS_WRASH`, `PC_WRAS_RAS`, `PC_WRAS_RASH`, `PC_WRAS_AS` or
         `PC_WRAS_MULTIPLICATIVE`

  Options Database Key:
. -pc_wras_type <wras,wash,wrash,ras,rash,as,multiplicative> - the same

  Level: intermediate

  Note:
  The default, wras, weighs the result of each local solve; wash weighs its load, wrash both and as neither. ras and
  rash are wras and wrash with weights of 0 and 1. multiplicative sweeps over the subdomains.

.seealso: `PCWRASGetType()`, `PCWRASSetWeights()`, `PCWRASSetComposition()`
@*/
PetscErrorCode PCWRASSetType(PC pc, PCWRASType type)
{
  DDWRASOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDSetChoice(pc, __func__, type, PC_WRAS_MULTIPLICATIVE, &DDWRASGroup, offsetof(DDWRASOptions, type)));
  PetscCall(DDGroupEdit(pc, &DDWRASGroup, &o));
  o->type_given = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCWRASGetType - Gets the variant of overlapping Schwarz

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. type - `PC_WRAS_WRAS`, `PC_WRAS_WASH`, `PC_WRAS_WRASH`, `PC_WRAS_RAS`, `PC_WRAS_RASH`, `PC_WRAS_AS` or
         `PC_WRAS_MULTIPLICATIVE`

  Level: intermediate

.seealso: `PCWRASSetType()`
@*/
PetscErrorCode PCWRASGetType(PC pc, PCWRASType *type)
{
  return DDGetSetting(pc, &DDWRASGroup, offsetof(DDWRASOptions, type), sizeof *type, type);
}

/*@
  PCWRASSetWeights - Sets how wras computes its weights

  Logically Collective

  Input Parameters:
+ pc      - the preconditioner
- weights - `PC_WRAS_WEIGHTS_COUNTING`, `PC_WRAS_WEIGHTS_LINEAR`, `PC_WRAS_WEIGHTS_STIFFNESS` or `PC_WRAS_WEIGHTS_AUTO`

  Options Database Key:
. -pc_wras_weights <counting,linear,stiffness,auto> - the same

  Level: intermediate

  Note:
  The default is auto. `PCDDSetWeights()` gives the weights themselves.

.seealso: `PCWRASGetWeights()`, `PCDDSetWeights()`, `PCWRASSetType()`
@*/
PetscErrorCode PCWRASSetWeights(PC pc, PCWRASWeights weights)
{
  return DDSetChoice(pc, __func__, weights, PC_WRAS_WEIGHTS_AUTO, &DDWRASGroup, offsetof(DDWRASOptions, weights));
}

/*@
  PCWRASGetWeights - Gets how wras computes its weights

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. weights - `PC_WRAS_WEIGHTS_COUNTING`, `PC_WRAS_WEIGHTS_LINEAR`, `PC_WRAS_WEIGHTS_STIFFNESS` or `PC_WRAS_WEIGHTS_AUTO`

  Level: intermediate

.seealso: `PCWRASSetWeights()`
@*/
PetscErrorCode PCWRASGetWeights(PC pc, PCWRASWeights *weights)
{
  return DDGetSetting(pc, &DDWRASGroup, offsetof(DDWRASOptions, weights), sizeof *weights, weights);
}

/*@
  PCWRASSetCoarseSpace - Sets where the coarse levels of wras come from

  Logically Collective

  Input Parameters:
+ pc    - the preconditioner
- space - `PC_WRAS_COARSE_AUTO`, `PC_WRAS_COARSE_NONE`, `PC_WRAS_COARSE_GRID`, `PC_WRAS_COARSE_PARTITION_OF_UNITY`,
          `PC_WRAS_COARSE_SMOOTHED_AGGREGATION` or `PC_WRAS_COARSE_HARMONIC`

  Options Database Key:
. -pc_wras_coarse_space <auto,none,grid,partition_of_unity,smoothed_aggregation,harmonic> - the same

  Level: intermediate

  Note:
  The default, auto, is grid if the application has a hierarchy, and smoothed_aggregation otherwise.

.seealso: `PCWRASGetCoarseSpace()`, `PCDDSetInterpolations()`, `PCDDSetLevels()`
@*/
PetscErrorCode PCWRASSetCoarseSpace(PC pc, PCWRASCoarseSpace space)
{
  return DDSetChoice(pc, __func__, space, PC_WRAS_COARSE_HARMONIC, &DDWRASGroup, offsetof(DDWRASOptions, coarse_space));
}

/*@
  PCWRASGetCoarseSpace - Gets where the coarse levels of wras come from

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. space - `PC_WRAS_COARSE_AUTO`, `PC_WRAS_COARSE_NONE`, `PC_WRAS_COARSE_GRID`, `PC_WRAS_COARSE_PARTITION_OF_UNITY`,
          `PC_WRAS_COARSE_SMOOTHED_AGGREGATION` or `PC_WRAS_COARSE_HARMONIC`

  Level: intermediate

.seealso: `PCWRASSetCoarseSpace()`
@*/
PetscErrorCode PCWRASGetCoarseSpace(PC pc, PCWRASCoarseSpace *space)
{
  return DDGetSetting(pc, &DDWRASGroup, offsetof(DDWRASOptions, coarse_space), sizeof *space, space);
}

/*@
  PCWRASSetHarmonicVectors - Sets the size of the harmonic coarse space of wras

  Logically Collective

  Input Parameters:
+ pc    - the preconditioner
- count - the vectors for each subdomain, from 1 to 1000, or `PETSC_DECIDE`

  Options Database Key:
. -pc_wras_harmonic_vectors <auto,count> - the same

  Level: intermediate

.seealso: `PCWRASGetHarmonicVectors()`, `PCWRASSetCoarseSpace()`
@*/
PetscErrorCode PCWRASSetHarmonicVectors(PC pc, PetscInt count)
{
  DDWRASOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDGroupEdit(pc, &DDWRASGroup, &o));
  PetscCheck((count >= 1 && count <= 1000) || count == PETSC_DECIDE, PetscObjectComm((PetscObject)pc),
             PETSC_ERR_ARG_OUTOFRANGE, "-pc_wras_harmonic_vectors is %" PetscInt_FMT ": give 1 to 1000, or auto",
             count);
  o->vectors = PetscMax(count, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCWRASGetHarmonicVectors - Gets the size of the harmonic coarse space of wras

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. count - the vectors for each subdomain, or `PETSC_DECIDE`

  Level: intermediate

.seealso: `PCWRASSetHarmonicVectors()`
@*/
PetscErrorCode PCWRASGetHarmonicVectors(PC pc, PetscInt *count)
{
  PetscFunctionBegin;
  PetscCall(DDGetSetting(pc, &DDWRASGroup, offsetof(DDWRASOptions, vectors), sizeof *count, count));
  if (*count == 0) *count = PETSC_DECIDE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCWRASSetComposition - Sets how wras combines the local solves with the coarse correction

  Logically Collective

  Input Parameters:
+ pc          - the preconditioner
- composition - `PC_WRAS_COMPOSITION_AUTO`, `PC_WRAS_COMPOSITION_ADDITIVE`, `PC_WRAS_COMPOSITION_MULTIPLICATIVE` or
                `PC_WRAS_COMPOSITION_SYMMETRIC`

  Options Database Key:
. -pc_wras_composition <auto,additive,multiplicative,symmetric> - the same

  Level: intermediate

  Note:
  The default, auto, is additive for a symmetric variant. For the others it is symmetric if the Krylov method needs
  that, and multiplicative if not.

.seealso: `PCWRASGetComposition()`, `PCWRASSetType()`
@*/
PetscErrorCode PCWRASSetComposition(PC pc, PCWRASComposition composition)
{
  return DDSetChoice(pc, __func__, composition, PC_WRAS_COMPOSITION_SYMMETRIC, &DDWRASGroup,
                     offsetof(DDWRASOptions, composition));
}

/*@
  PCWRASGetComposition - Gets how wras combines the local solves with the coarse correction

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. composition - `PC_WRAS_COMPOSITION_AUTO`, `PC_WRAS_COMPOSITION_ADDITIVE`, `PC_WRAS_COMPOSITION_MULTIPLICATIVE` or
                `PC_WRAS_COMPOSITION_SYMMETRIC`

  Level: intermediate

.seealso: `PCWRASSetComposition()`
@*/
PetscErrorCode PCWRASGetComposition(PC pc, PCWRASComposition *composition)
{
  return DDGetSetting(pc, &DDWRASGroup, offsetof(DDWRASOptions, composition), sizeof *composition, composition);
}

static PetscErrorCode SetDamping(PC pc, PetscReal theta, PetscBool may_decide)
{
  DDWRASOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDGroupEdit(pc, &DDWRASGroup, &o));
  PetscCheck((theta > 0 && !PetscIsInfReal(theta)) || (may_decide && theta == PETSC_DECIDE),
             PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_wras_damping (PCWRASSetDamping) is %g: it must be positive, or auto (PETSC_DECIDE) for 1/q",
             (double)theta);
  o->damping       = theta;
  o->damping_given = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCWRASSetDamping - Sets the factor on the local solves of wras

  Logically Collective

  Input Parameters:
+ pc    - the preconditioner
- theta - a positive factor, or `PETSC_DECIDE`

  Options Database Key:
. -pc_wras_damping <theta,auto> - the same

  Level: intermediate

  Note:
  `PETSC_DECIDE`, or auto as the option's value, is 1/q for the largest number q of subdomains that share an unknown.
  The default is 1.

.seealso: `PCWRASGetDamping()`, `PCWRASSetType()`
@*/
PetscErrorCode PCWRASSetDamping(PC pc, PetscReal theta)
{
  return SetDamping(pc, theta, PETSC_TRUE);
}

/*@
  PCWRASGetDamping - Gets the factor on the local solves of wras

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. theta - a positive factor, or `PETSC_DECIDE`

  Level: intermediate

.seealso: `PCWRASSetDamping()`
@*/
PetscErrorCode PCWRASGetDamping(PC pc, PetscReal *theta)
{
  return DDGetSetting(pc, &DDWRASGroup, offsetof(DDWRASOptions, damping), sizeof *theta, theta);
}

static PetscErrorCode ReadDamping(PC pc, const DDWRASOptions *o, DDOptionItems PetscOptionsObject)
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

static PetscErrorCode ReadVectors(PC pc, const DDWRASOptions *o, DDOptionItems PetscOptionsObject)
{
  PetscInt count = o->vectors > 0 ? o->vectors : PETSC_DECIDE;

  PetscFunctionBegin;
  PetscCall(DDOptionsCount(PetscOptionsObject, "-pc_wras_harmonic_vectors",
                           "Coarse vectors for each subdomain, or auto", "PCWRASSetHarmonicVectors", NULL, 0, &count));
  PetscCall(PCWRASSetHarmonicVectors(pc, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDWRASReadOptions(PC pc, void *options, DDOptionItems PetscOptionsObject)
{
  DDWRASOptions *o = options;

  PetscFunctionBegin;
  PetscCall(DDOptionsChoose(PetscOptionsObject, "-pc_wras_type", "The variant of Schwarz", "PCWRASSetType",
                            DDWRASTypeNames, PETSC_STATIC_ARRAY_LENGTH(DDWRASTypeNames), (int *)&o->type,
                            &o->type_given));
  PetscCall(DDOptionsChoice("-pc_wras_weights", "The weights of wras, wash and wrash", "PCWRASSetWeights",
                            DDWRASWeightNames, &o->weights));
  PetscCall(ReadDamping(pc, o, PetscOptionsObject));
  PetscCall(DDOptionsChoice("-pc_wras_coarse_space", "Where the coarse levels come from", "PCWRASSetCoarseSpace",
                            DDWRASSpaceNames, &o->coarse_space));
  PetscCall(DDOptionsChoice("-pc_wras_composition", "How the subdomain solves and the coarse correction combine",
                            "PCWRASSetComposition", DDWRASCompositionNames, &o->composition));
  PetscCall(ReadVectors(pc, o, PetscOptionsObject));
  PetscCall(DDTransmissionReadOptions(pc, PetscOptionsObject));
  PetscFunctionReturn(PETSC_SUCCESS);
}
