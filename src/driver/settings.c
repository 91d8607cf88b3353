/* The settings of a PC, and the setters that the types share. */
#include "driver/settings.h"
#include "problem/strength.h"
#include <petsc/private/pcimpl.h>

static const char KEY[] = "PCDD settings";

struct DDGroupValues {
  const DDOptionGroup *group;
  void                *values;
  DDGroupValues       *next;
};

PetscErrorCode DDSettingsDropObjects(DDSettings *s)
{
  DDObjects *const all[] = {&s->subdomains, &s->neumann, &s->weights, &s->interpolations, &s->cores};

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(all); k++) PetscCall(DDObjectsSet(all[k], -1, NULL));
  PetscCall(VecDestroy(&s->coordinates));
  PetscCall(DDDeRhamDestroy(&s->de_rham));
  PetscCall(DDCellsDestroy(&s->cells));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroySettings(DDContainerArgument argument)
{
  DDSettings *settings = DDContainerPointer(argument);

  PetscFunctionBegin;
  PetscCall(DDSettingsDropObjects(settings));
  while (settings->groups) {
    DDGroupValues *first = settings->groups;
    settings->groups     = first->next;
    PetscCall(PetscFree(first->values));
    PetscCall(PetscFree(first));
  }
  PetscCall(PetscFree(settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSettingsGet(PC pc, DDSettings **settings)
{
  PetscContainer box;
  DDOptions     *o;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscCall(PetscObjectQuery((PetscObject)pc, KEY, (PetscObject *)&box));
  if (box) {
    PetscCall(PetscContainerGetPointer(box, (void **)settings));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscNew(settings));
  o                 = &(*settings)->options;
  o->subdomain_size = o->overlap = o->levels = o->coarsening = (*settings)->asm_overlap = PETSC_DECIDE;
  o->strength                                                                           = DD_DEFAULT_STRENGTH;
  o->constraints                                                                        = PC_DD_CONSTRAINTS_EDGES;
  o->adaptive_threshold                                                                 = PETSC_DECIDE;
  PetscCall(DDAttach((PetscObject)pc, KEY, *settings, DestroySettings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSettingsEdit(PC pc, DDSettings **settings)
{
  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, settings));
  if ((*settings)->in_use) pc->setupcalled = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static uint64_t HashBytes(uint64_t hash, const void *bytes, size_t count)
{
  for (size_t k = 0; k < count; k++) hash = DDMix(hash + ((const unsigned char *)bytes)[k]);
  return hash;
}

uint64_t DDSettingsHash(const DDSettings *settings)
{
  uint64_t hash = HashBytes(0, &settings->options, sizeof settings->options);

  for (const DDGroupValues *g = settings->groups; g; g = g->next) hash = HashBytes(hash, g->values, g->group->size);
  return hash;
}

PetscErrorCode DDGroupGet(PC pc, const DDOptionGroup *group, void *values)
{
  DDSettings     *settings;
  DDGroupValues **link;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  for (link = &settings->groups; *link && (*link)->group != group;) link = &(*link)->next;
  if (!*link) {
    PetscCall(PetscNew(link));
    (*link)->group = group;
    PetscCall(PetscMalloc(group->size, &(*link)->values));
    PetscCall(PetscMemcpy((*link)->values, group->defaults, group->size));
  }
  PetscCall(PetscMemcpy(values, (const void *)&(*link)->values, sizeof(void *)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGroupEdit(PC pc, const DDOptionGroup *group, void *values)
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  PetscCall(DDGroupGet(pc, group, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EditShared(PC pc, DDOptions **options)
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  *options = &settings->options;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetObjects(PC pc, const char setter[], PetscClassId kind, PetscInt n, const void *items,
                                 size_t offset)
{
  PetscBool   valid = (PetscBool)(n == 0 || (n > 0 && items));
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  for (PetscInt k = 0; k < n && valid; k++) {
    PetscObject item;
    PetscCall(PetscMemcpy(&item, (const char *)items + (size_t)k * sizeof(PetscObject), sizeof(PetscObject)));
    valid = (PetscBool)(item && item->classid == kind);
  }
  PetscCall(DDCheckAll(PetscObjectComm((PetscObject)pc), valid, PETSC_ERR_ARG_WRONG,
                       "%s() got the count %" PetscInt_FMT
                       ": it needs a count >= 0 and an array of that many objects, none of them NULL",
                       setter, n));
  PetscCall(DDObjectsSet((DDObjects *)((char *)settings + offset), n, items));
  if (kind == IS_CLASSID) PetscCall(DDObjectsSet(&settings->cores, -1, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCDDSetSubdomains(PC pc, PetscInt n, const IS subdomains[])
{
  return SetObjects(pc, "PCDDSetSubdomains", IS_CLASSID, n, subdomains, offsetof(DDSettings, subdomains));
}

PetscErrorCode PCDDSetNeumannMatrices(PC pc, PetscInt n, const Mat neumann[])
{
  return SetObjects(pc, "PCDDSetNeumannMatrices", MAT_CLASSID, n, neumann, offsetof(DDSettings, neumann));
}

PetscErrorCode PCDDSetCellMatrices(PC pc, PetscInt n, const PetscInt sizes[], const PetscInt unknowns[],
                                   const PetscScalar values[])
{
  PetscBool   valid = (PetscBool)(n == 0 || (n > 0 && sizes && unknowns && values)), any = (PetscBool)(n > 0);
  DDSettings *settings;
  DDCells    *cells;

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  for (PetscInt c = 0; c < n && valid; c++) valid = (PetscBool)(sizes[c] >= 0);
  PetscCall(DDCheckAll(PetscObjectComm((PetscObject)pc), valid, PETSC_ERR_ARG_WRONG,
                       "PCDDSetCellMatrices() got %" PetscInt_FMT
                       " cells: it needs a count >= 0, a size >= 0 for each cell, and arrays that are not NULL",
                       n));
  PetscCall(DDAnyRank(PetscObjectComm((PetscObject)pc), &any));
  cells = &settings->cells;
  PetscCall(any ? DDCellsAllocate(n, sizes, "the cells of PCDDSetCellMatrices()", cells) : DDCellsDestroy(cells));
  if (n > 0) PetscCall(PetscArraycpy(cells->unknowns.items, unknowns, cells->unknowns.start[n]));
  if (n > 0) PetscCall(PetscArraycpy(cells->values, values, cells->first[n]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCDDSetWeights(PC pc, PetscInt n, const Vec weights[])
{
  return SetObjects(pc, "PCDDSetWeights", VEC_CLASSID, n, weights, offsetof(DDSettings, weights));
}

PetscErrorCode PCDDSetInterpolations(PC pc, PetscInt n, const Mat interpolations[])
{
  return SetObjects(pc, "PCDDSetInterpolations", MAT_CLASSID, n, interpolations, offsetof(DDSettings, interpolations));
}

PetscErrorCode PCDDSetSubdomainCounts(PC pc, PetscInt n, const PetscInt counts[])
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(EditShared(pc, &o));
  PetscCheck(n >= 0 && n <= 3, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_dd_subdomains (PCDDSetSubdomainCounts) has %" PetscInt_FMT
             " numbers: give one for each direction, or one total",
             n);
  for (PetscInt d = 0; d < n; d++)
    PetscCheck(counts[d] >= 1, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
               "-pc_dd_subdomains (PCDDSetSubdomainCounts) asks for %" PetscInt_FMT
               " subdomains: each number must be at least 1",
               counts[d]);
  o->directions = n;
  for (PetscInt d = 0; d < 3; d++) o->counts[d] = d < n ? counts[d] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDIntegerOption DDIntegerOptions[DD_INTEGER_OPTIONS] = {
  {"-pc_dd_subdomain_size", "Unknowns per subdomain to aim for", "PCDDSetSubdomainSize", 1,
   offsetof(DDOptions, subdomain_size)},
  {"-pc_dd_overlap", "Overlap in elements; 1 is the closed subdomain", "PCDDSetOverlap", 0,
   offsetof(DDOptions, overlap)},
  {"-pc_dd_levels", "Levels, the finest and the coarsest included", "PCDDSetLevels", 1, offsetof(DDOptions, levels)},
  {"-pc_dd_coarsening", "Ratio of the mesh sizes of successive levels", "PCDDSetCoarsening", 2,
   offsetof(DDOptions, coarsening)},
};

PetscErrorCode DDSetInteger(PC pc, const DDIntegerOption *option, PetscInt value, PetscBool may_decide)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(EditShared(pc, &o));
  PetscCheck(value >= option->least || (may_decide && value == PETSC_DECIDE), PetscObjectComm((PetscObject)pc),
             PETSC_ERR_ARG_OUTOFRANGE, "%s (%s) is %" PetscInt_FMT ": it must be at least %" PetscInt_FMT, option->name,
             option->setter, value, option->least);
  *(PetscInt *)((char *)o + option->offset) = value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCDDSetSubdomainSize(PC pc, PetscInt unknowns)
{
  return DDSetInteger(pc, &DDIntegerOptions[DD_SUBDOMAIN_SIZE], unknowns, PETSC_TRUE);
}

PetscErrorCode PCDDSetOverlap(PC pc, PetscInt elements)
{
  return DDSetInteger(pc, &DDIntegerOptions[DD_OVERLAP], elements, PETSC_TRUE);
}

PetscErrorCode PCDDSetLevels(PC pc, PetscInt levels)
{
  return DDSetInteger(pc, &DDIntegerOptions[DD_LEVELS], levels, PETSC_TRUE);
}

PetscErrorCode PCDDSetCoarsening(PC pc, PetscInt ratio)
{
  return DDSetInteger(pc, &DDIntegerOptions[DD_COARSENING], ratio, PETSC_TRUE);
}

PetscErrorCode PCDDSetStrength(PC pc, PetscReal theta)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(EditShared(pc, &o));
  PetscCheck(theta >= 0 && theta <= 1, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_dd_strength (PCDDSetStrength) is %g: it must be between 0 and 1", (double)theta);
  o->strength = theta;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCDDSetAdaptiveThreshold(PC pc, PetscReal tau)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(EditShared(pc, &o));
  PetscCheck(
    tau == PETSC_DECIDE || (tau >= 0 && !PetscIsInfReal(tau)), PetscObjectComm((PetscObject)pc),
    PETSC_ERR_ARG_OUTOFRANGE,
    "-pc_dd_adaptive_threshold (PCDDSetAdaptiveThreshold) is %g: it must be positive, or 0 for no eigenproblems",
    (double)tau);
  o->adaptive_threshold = tau;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSetChoice(PC pc, const char setter[], int value, int last, const DDOptionGroup *group, size_t offset)
{
  DDOptions *o = NULL;
  char      *base;

  PetscFunctionBegin;
  PetscCall(EditShared(pc, &o));
  base = (char *)o;
  if (group) PetscCall(DDGroupGet(pc, group, &base));
  PetscCheck(value >= 0 && value <= last, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "%s() got %d: use one of the values in pcdd.h", setter, value);
  *(int *)(base + offset) = value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCDDSetScaling(PC pc, PCDDScaling scaling)
{
  return DDSetChoice(pc, __func__, scaling, PC_DD_SCALING_DELUXE, NULL, offsetof(DDOptions, scaling));
}

PetscErrorCode PCDDSetConstraints(PC pc, PCDDConstraints constraints)
{
  return DDSetChoice(pc, __func__, constraints, PC_DD_CONSTRAINTS_FACES, NULL, offsetof(DDOptions, constraints));
}

PetscErrorCode PCDDSetPrecision(PC pc, PCDDPrecision precision)
{
  return DDSetChoice(pc, __func__, precision, PC_DD_PRECISION_DOUBLE, NULL, offsetof(DDOptions, precision));
}

PetscErrorCode PCDDSetKernel(PC pc, PCDDKernel kernel)
{
  return DDSetChoice(pc, __func__, kernel, PC_DD_KERNEL_PORTABLE, NULL, offsetof(DDOptions, kernel));
}

PetscErrorCode PCDDSetTrial(PC pc, PCDDTrial trial)
{
  return DDSetChoice(pc, __func__, trial, PC_DD_TRIAL_NEVER, NULL, offsetof(DDOptions, trial));
}

PetscErrorCode PCDDSetFallback(PC pc, PCDDFallback fallback)
{
  return DDSetChoice(pc, __func__, fallback, PC_DD_FALLBACK_NONE, NULL, offsetof(DDOptions, fallback));
}

PetscErrorCode PCDDSetRebuild(PC pc, PCDDRebuild rebuild)
{
  return DDSetChoice(pc, __func__, rebuild, PC_DD_REBUILD_NEVER, NULL, offsetof(DDOptions, rebuild));
}

static PetscErrorCode SetPath(PC pc, const char setter[], const char path[], size_t offset)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(EditShared(pc, &o));
  PetscCheck(!path || strlen(path) < PETSC_MAX_PATH_LEN, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "%s() got a path of more than %d characters: shorten it", setter, PETSC_MAX_PATH_LEN - 1);
  PetscCall(PetscStrncpy((char *)o + offset, path ? path : "", PETSC_MAX_PATH_LEN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCDDSetViewTarget(PC pc, const char viewer[])
{
  return SetPath(pc, __func__, viewer, offsetof(DDOptions, view_target));
}

PetscErrorCode PCDDSetLoadFile(PC pc, const char path[])
{
  return SetPath(pc, __func__, path, offsetof(DDOptions, load_file));
}
