/* Where the settings of a PC are kept. The public setters and getters are in the files settings_*.c. */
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
  DDObjects *const all[] = {&s->subdomains, &s->neumann, &s->weights, &s->interpolations, &s->cores, &s->fields};

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(all); k++) PetscCall(DDObjectsSet(all[k], -1, NULL));
  PetscCall(VecDestroy(&s->coordinates));
  PetscCall(DDDeRhamDestroy(&s->de_rham));
  PetscCall(DDCellsDestroy(&s->cells));
  PetscCall(PetscFree(s->cell_sizes));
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
  o->subdomain_size = o->overlap = o->levels = o->coarsening = o->fill = (*settings)->asm_overlap = PETSC_DECIDE;
  o->strength                                                                                     = DD_DEFAULT_STRENGTH;
  o->constraints        = PC_DD_CONSTRAINTS_EDGES;
  o->adaptive_threshold = PETSC_DECIDE;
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

PetscErrorCode DDOptionsEdit(PC pc, DDOptions **options)
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  *options = &settings->options;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSetChoice(PC pc, const char setter[], int value, int last, const DDOptionGroup *group, size_t offset)
{
  DDOptions *o = NULL;
  char      *base;

  PetscFunctionBegin;
  PetscCall(DDOptionsEdit(pc, &o));
  base = (char *)o;
  if (group) PetscCall(DDGroupGet(pc, group, &base));
  PetscCheck(value >= 0 && value <= last, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "%s() got %d: use one of the values in pcdd.h", setter, value);
  *(int *)(base + offset) = value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGetSetting(PC pc, const DDOptionGroup *group, size_t offset, size_t size, void *value)
{
  DDSettings *settings;
  char       *base;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  PetscAssertPointer(value, 2);
  base = (char *)&settings->options;
  if (group) PetscCall(DDGroupGet(pc, group, &base));
  PetscCall(PetscMemcpy(value, base + offset, size));
  PetscFunctionReturn(PETSC_SUCCESS);
}
