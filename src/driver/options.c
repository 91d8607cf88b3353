/* Reading the options that the types share. */
#include "driver/driver.h"
#include <petsc/private/pcimpl.h>

const char *const        DDScalingNames[] = {"stiffness", "counting", "deluxe"};
static const char *const CONSTRAINTS[]    = {"vertices", "edges", "faces"};
static const char *const PRECISIONS[]     = {"auto", "single", "double"};
static const char *const KERNELS[]        = {"auto", "reference", "avx2", "avx512", "portable"};
static const char *const OCCASIONS[]      = {"auto", "always", "never"};
static const char *const FALLBACKS[]      = {"direct", "none"};

PetscErrorCode DDOptionsChoose(DDOptionItems PetscOptionsObject, const char option[], const char text[],
                               const char setter[], const char *const names[], PetscInt count, int *field,
                               PetscBool *given)
{
  PetscInt  choice = *field;
  PetscBool set;

  PetscFunctionBegin;
  PetscCall(
    PetscOptionsEList(option, text, setter, names, count, choice < count ? names[choice] : "auto", &choice, &set));
  if (set) *field = (int)choice;
  if (set && given) *given = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadNumbers(PC pc, const DDOptions *o, DDOptionItems PetscOptionsObject)
{
  PetscInt  counts[4] = {o->counts[0], o->counts[1], o->counts[2], 0}, n = 4;
  PetscReal theta = o->strength, tau = o->adaptive_threshold;
  PetscBool set;

  PetscFunctionBegin;
  PetscCall(PetscOptionsIntArray("-pc_dd_subdomains", "Boxes per direction of the grid, or one total",
                                 "PCDDSetSubdomainCounts", counts, &n, &set));
  PetscCheck(!set || n > 0, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_WRONG,
             "-pc_dd_subdomains has no value: give numbers such as 4,4,2");
  if (set) PetscCall(PCDDSetSubdomainCounts(pc, n, counts));
  for (const DDIntegerOption *option = DDIntegerOptions; option < DDIntegerOptions + DD_INTEGER_OPTIONS; option++) {
    PetscInt value = *(const PetscInt *)((const char *)o + option->offset);
    PetscCall(PetscOptionsInt(option->name, option->text, option->setter, value, &value, &set));
    if (set) PetscCall(DDSetInteger(pc, option, value, PETSC_FALSE));
  }
  PetscCall(PetscOptionsReal("-pc_dd_strength", "A coupling is strong from this fraction of its row's strongest on",
                             "PCDDSetStrength", theta, &theta, &set));
  if (set) PetscCall(PCDDSetStrength(pc, theta));
  PetscCall(PetscOptionsReal("-pc_dd_adaptive_threshold",
                             "Local eigenvectors below it join the coarse space; 0 for none",
                             "PCDDSetAdaptiveThreshold", tau, &tau, &set));
  if (set) PetscCall(PCDDSetAdaptiveThreshold(pc, tau));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDOptionsCount(DDOptionItems PetscOptionsObject, const char option[], const char text[],
                              const char setter[], const char word[], PetscInt meaning, PetscInt *value)
{
  char      now[32], typed[32] = "", *end;
  PetscBool set, special, automatic;

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(now, sizeof now, "%" PetscInt_FMT, *value));
  PetscCall(PetscOptionsString(option, text, setter,
                               *value >= 0              ? now
                               : *value == PETSC_DECIDE ? "auto"
                                                        : word,
                               typed, sizeof typed, &set));
  if (!set) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrcasecmp(typed, word, &special));
  PetscCall(PetscStrcasecmp(typed, "auto", &automatic));
  const long number = strtol(typed, &end, 10);
  PetscCheck(special || automatic || (end > typed && !*end && number >= 0 && number <= INT_MAX / 4),
             PetscOptionsObject->comm, PETSC_ERR_ARG_WRONG,
             "%s is '%s': give a whole number without a sign, or auto%s%s", option, typed, word ? ", or " : "",
             word ? word : "");
  *value = special ? meaning : automatic ? PETSC_DECIDE : (PetscInt)number;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadFiles(PC pc, const DDOptions *o, DDOptionItems PetscOptionsObject)
{
  char      path[PETSC_MAX_PATH_LEN] = "";
  PetscBool set;

  PetscFunctionBegin;
  PetscCall(PetscOptionsString("-pc_dd_view", "Writes the decomposition, as in hdf5:dd.h5", "PCDDSetViewTarget",
                               o->view_target, path, sizeof path, &set));
  if (set) PetscCall(PCDDSetViewTarget(pc, path[0] ? path : "ascii"));
  path[0] = '\0';
  PetscCall(PetscOptionsString("-pc_dd_load", "Reads the decomposition from a file of -pc_dd_view", "PCDDSetLoadFile",
                               o->load_file, path, sizeof path, &set));
  PetscCheck(!set || path[0], PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_WRONG,
             "-pc_dd_load has no value: give the name of a file");
  if (set) PetscCall(PCDDSetLoadFile(pc, path));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadAll(PC pc, DDOptions *o, DDOptionItems PetscOptionsObject)
{
  const DD *dd = pc->data;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "PCDD options");
  if (dd->type->read_options) PetscCall(dd->type->read_options(pc, dd->options, PetscOptionsObject));
  PetscCall(ReadNumbers(pc, o, PetscOptionsObject));
  PetscCall(DDOptionsCount(PetscOptionsObject, "-pc_dd_local_fill",
                           "The levels of fill of incomplete local factors, or exact", "PCDDSetLocalFill", "exact",
                           PC_DD_FILL_EXACT, &o->fill));
  PetscCall(DDOptionsChoice("-pc_dd_scaling", "The partition of unity on the interface", "PCDDSetScaling",
                            DDScalingNames, &o->scaling));
  PetscCall(DDOptionsChoice("-pc_dd_constraints", "The primal constraints, with those before them",
                            "PCDDSetConstraints", CONSTRAINTS, &o->constraints));
  PetscCall(
    DDOptionsChoice("-pc_dd_precision", "Storage of the local factors", "PCDDSetPrecision", PRECISIONS, &o->precision));
  PetscCall(DDOptionsChoice("-pc_dd_kernel", "The kernel of the local solvers", "PCDDSetKernel", KERNELS, &o->kernel));
  PetscCall(DDOptionsChoice("-pc_dd_trial", "Whether dd tries its choice on a problem with a known answer",
                            "PCDDSetTrial", OCCASIONS, &o->trial));
  PetscCall(DDOptionsChoice("-pc_dd_fallback", "Whether dd may factor the whole matrix", "PCDDSetFallback", FALLBACKS,
                            &o->fallback));
  PetscCall(DDOptionsChoice("-pc_dd_rebuild", "Whether new values get new subdomains and coarse spaces",
                            "PCDDSetRebuild", OCCASIONS, &o->rebuild));
  PetscCall(ReadFiles(pc, o, PetscOptionsObject));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Programs often read the options again before each solve. Only a changed value costs a new set-up. */
PetscErrorCode DDSetFromOptions(PC pc, DDOptionItems PetscOptionsObject)
{
  DDSettings     *settings   = ((DD *)pc->data)->settings;
  const PetscBool was_set_up = (PetscBool)(pc->setupcalled != 0);
  const uint64_t  before     = DDSettingsHash(settings);

  PetscFunctionBegin;
  PetscCall(ReadAll(pc, &settings->options, PetscOptionsObject));
  pc->setupcalled = (PetscBool)(was_set_up && DDSettingsHash(settings) == before);
  PetscFunctionReturn(PETSC_SUCCESS);
}
