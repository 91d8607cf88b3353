/* The disjoint subdomains of a sweep, from a file. */
#include "partition/strong.h"

/* For each owned unknown, the lowest subdomain with it in its core; else total plus the lowest that has it at all. */
static PetscErrorCode FindKeepers(const DDMatrix *m, const DDCover *cover, PetscInt *keeper[])
{
  const DDLists *sets = &cover->sets;
  DDHalo         halo;

  PetscFunctionBegin;
  PetscCall(DDHaloCreate(m->map, sets->start[sets->n], sets->items, &halo));
  PetscCall(DDMalloc1(halo.size + 1, keeper));
  for (PetscInt i = 0; i < halo.size; i++) (*keeper)[i] = PETSC_MAX_INT;
  for (PetscInt s = 0; s < sets->n; s++)
    for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++) {
      const PetscInt i = DDHaloFind(&halo, sets->items[k]);
      (*keeper)[i]     = PetscMin((*keeper)[i], cover->first + s + (cover->core[k] ? 0 : cover->total));
    }
  PetscCall(DDHaloCombine(&halo, MPIU_INT, MPI_MIN, *keeper));
  PetscCall(DDHaloDestroy(&halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each node goes with the first keeper of its free unknowns. The labels keep the order of the subdomains. */
static PetscErrorCode LabelNodes(const DDMatrix *m, const PetscInt keeper[], DDAggregates *parts)
{
  const PetscInt bs = m->block_size, nodes = m->n / bs;
  PetscInt      *present;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(nodes + 1, &parts->label));
  PetscCall(DDMalloc1(nodes + 1, &present));
  for (PetscInt node = 0; node < nodes; node++) {
    PetscInt first = -1;

    for (PetscInt i = node * bs; i < (node + 1) * bs && keeper; i++)
      if (!m->fixed[i] && (first < 0 || keeper[i] < first)) first = keeper[i];
    parts->label[node] = first;
    if (first >= 0) present[parts->count++] = first;
  }
  if (parts->count > 0) PetscCall(PetscSortRemoveDupsInt(&parts->count, present));
  for (PetscInt node = 0; node < nodes; node++)
    if (parts->label[node] >= 0) parts->label[node] = DDFindInterval(parts->count, present, parts->label[node]);
  PetscCall(DDFree(present));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverLoad(DDProblem *problem, const DDPrescription *user, DDCover *cover)
{
  const DDPrescription plain  = {.overlap = PETSC_DECIDE, .asm_overlap = PETSC_DECIDE, .file = user->file};
  const PetscErrorCode status = user->load(problem, &(DDCoverRequest){.user = &plain}, cover);

  PetscFunctionBegin;
  if (status) PetscCall(DDCoverDestroy(cover));
  PetscCall(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverFromSavedCores(DDProblem *problem, const DDPrescription *user, PetscInt largest, DDCover *cover)
{
  DDAggregates parts  = {0};
  DDCover      saved  = {0};
  PetscInt    *keeper = NULL;

  PetscFunctionBegin;
  PetscCall(DDCoverLoad(problem, user, &saved));
  if (problem->matrix.free_total > 0) PetscCall(FindKeepers(&problem->matrix, &saved, &keeper));
  PetscCall(LabelNodes(&problem->matrix, keeper, &parts));
  PetscCall(DDCoverFromAggregates(&problem->matrix, &parts, 0, largest, cover));
  cover->in_order = PETSC_TRUE;
  cover->source   = saved.overlap > 0             ? "the cores of the subdomains of -pc_dd_load"
                    : cover->total != saved.total ? "the index sets of -pc_dd_load, cut to fit the ranks and a sweep"
                                                  : "the index sets of -pc_dd_load";
  PetscCall(DDFree(parts.label));
  PetscCall(DDFree(keeper));
  PetscCall(DDCoverDestroy(&saved));
  PetscFunctionReturn(PETSC_SUCCESS);
}
