/* The field of each unknown. */
#include "problem/labels.h"
#include "problem/nodes.h"
#include <petscdm.h>

/* The fields that the application knows, as lists of owned unknowns in global numbers. */
static PetscErrorCode FindSets(const DDProblem *p, PetscInt *count, IS *sets[], DDLabels *l)
{
  PetscBool nest;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)p->original, MATNEST, &nest));
  if (p->field_sets && p->field_sets->count > 0) {
    l->source = "the index sets";
    *count    = p->field_sets->count;
    PetscCall(PetscMalloc1(*count, sets));
    for (PetscInt f = 0; f < *count; f++) (*sets)[f] = (IS)p->field_sets->items[f];
  } else if (nest) {
    l->source = "the MatNest";
    l->nest   = PETSC_TRUE;
    PetscCall(MatNestGetSize(p->original, count, NULL));
    PetscCall(PetscMalloc1(*count, sets));
    PetscCall(MatNestGetISs(p->original, *sets, NULL));
  } else if (p->plex) {
    l->source = "the DM";
    PetscFunctionReturn(DMCreateFieldIS(p->dm, count, NULL, sets));
  }
  for (PetscInt f = 0; f < *count; f++) PetscCall(PetscObjectReference((PetscObject)(*sets)[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What no set holds is one more field. */
static PetscErrorCode LabelSets(const DDMatrix *m, PetscInt count, const IS sets[], DDLabels *l)
{
  PetscBool rest = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(count + 1, &l->sizes));
  for (PetscInt i = 0; i < m->n; i++) l->label[i] = count;
  for (PetscInt f = 0; f < count; f++) {
    const PetscInt *items;
    PetscInt        n;

    PetscCall(ISGetBlockSize(sets[f], &l->sizes[f]));
    PetscCall(ISGetLocalSize(sets[f], &n));
    PetscCall(ISGetIndices(sets[f], &items));
    for (PetscInt k = 0; k < n; k++)
      if (items[k] >= m->halo.first && items[k] < m->halo.first + m->n) l->label[items[k] - m->halo.first] = f;
    PetscCall(ISRestoreIndices(sets[f], &items));
  }
  for (PetscInt i = 0; i < m->n; i++)
    if (l->label[i] == count) rest = PETSC_TRUE;
  PetscCall(DDAnyRank(m->comm, &rest));
  l->count        = count + rest;
  l->sizes[count] = 1;
  PetscCall(DDHaloSpread(&m->halo, MPIU_INT, l->label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLabelsCreate(const DDProblem *p, DDLabels *l)
{
  const DDMatrix *m     = &p->matrix;
  PetscInt        count = 0;
  IS             *sets  = NULL;

  PetscFunctionBegin;
  *l = (DDLabels){0};
  PetscCall(DDMalloc1(m->halo.size + 1, &l->label));
  PetscCall(FindSets(p, &count, &sets, l));
  if (count > 0) PetscCall(LabelSets(m, count, sets, l));
  for (PetscInt f = 0; f < count; f++) PetscCall(ISDestroy(&sets[f]));
  PetscCall(PetscFree(sets));
  if (l->count > 1) PetscFunctionReturn(PETSC_SUCCESS);
  l->nest       = PETSC_FALSE;
  l->components = PETSC_TRUE;
  l->source     = "the components of the blocks";
  l->count      = m->block_size;
  if (l->count == 1) PetscCall(DDProblemNodeSize(p, &l->count));
  PetscCall(PetscFree(l->sizes));
  PetscCall(PetscMalloc1(l->count, &l->sizes));
  for (PetscInt f = 0; f < l->count; f++) l->sizes[f] = 1;
  for (PetscInt i = 0; i < m->halo.size; i++) l->label[i] = DDHaloGlobal(&m->halo, i) % l->count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLabelsDestroy(DDLabels *l)
{
  PetscFunctionBegin;
  PetscCall(DDFree(l->label));
  PetscCall(PetscFree(l->sizes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDRestrictModes(const DDProblem *p, const char marked[], char mark, Mat A)
{
  MatNullSpace near;
  DDModes      modes;

  PetscFunctionBegin;
  PetscCall(MatGetNearNullSpace(p->original, &near));
  if (!near) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDModesFromNullSpace(near, p->matrix.n, 0, &modes));
  for (PetscInt k = 0, kept = 0; k < p->matrix.n * modes.count; k++)
    if (marked[k / modes.count] == mark)
      modes.values[kept++] = modes.values[k] / DDUnitsFactor(&p->units, PETSC_TRUE, k / modes.count);
  PetscCall(DDModesToNullSpace(&modes, A, &near));
  PetscCall(MatSetNearNullSpace(A, near));
  PetscCall(MatNullSpaceDestroy(&near));
  PetscCall(DDModesDestroy(&modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
