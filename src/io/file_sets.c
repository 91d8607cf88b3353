/* From a cover to what a file tells of it, and from a file's sets to a cover. */
#include "io/file.h"

static PetscErrorCode CreateSets(PetscInt n, PetscInt entries, DDFileSets *sets)
{
  PetscFunctionBegin;
  *sets = (DDFileSets){.n = n, .entries = entries};
  PetscCall(PetscCalloc1(n + 1, &sets->size));
  PetscCall(PetscCalloc1(n + 1, &sets->rank));
  PetscCall(PetscCalloc1(entries + 1, &sets->unknowns));
  PetscCall(PetscCalloc1(entries + 1, &sets->core));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileSetsDestroy(DDFileSets *sets)
{
  PetscFunctionBegin;
  PetscCall(DDFree(sets->size));
  PetscCall(DDFree(sets->rank));
  PetscCall(DDFree(sets->unknowns));
  PetscCall(DDFree(sets->core));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileFieldsDestroy(DDFileFields *fields)
{
  PetscFunctionBegin;
  PetscCall(DDFree(fields->subdomain));
  PetscCall(DDFree(fields->multiplicity));
  PetscCall(DDFree(fields->kind));
  PetscCall(DDFree(fields->xyz));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Classify(const DDProblem *problem, const DDCover *cover, const DDPatch *patch, PetscInt *kind[])
{
  DDInterface interface = {0};
  DDClasses   classes;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(patch->halo.size + 1, kind));
  for (PetscInt i = 0; i < patch->halo.size; i++) (*kind)[i] = patch->fixed[i] ? DD_FILE_DIRICHLET : DD_INTERIOR;
  PetscCall(DDInterfaceCreate(cover, patch, &interface));
  PetscCall(DDClassesCreate(cover, patch, &interface, &classes));
  for (PetscInt c = 0; c < classes.unknowns.n; c++)
    for (PetscInt k = classes.unknowns.start[c]; k < classes.unknowns.start[c + 1]; k++)
      (*kind)[interface.unknown[classes.unknowns.items[k]]] = DDClassKind(problem, &interface, &classes, c);
  PetscCall(DDHaloCombine(&patch->halo, MPIU_INT, MPI_MAX, *kind));
  PetscCall(DDClassesDestroy(&classes));
  PetscCall(DDInterfaceDestroy(&interface));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Overlapping cores are settled by the subdomains' numbers, which change with the ranks: so the outcome is listed. */
static PetscErrorCode List(const DDProblem *problem, const DDCover *cover, const DDPatch *patch, DDFileSets *sets,
                           PetscInt *keeper[])
{
  PetscReal  *kept;
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(problem->matrix.comm, &rank));
  PetscCall(DDCoverWeigh(problem, cover, patch, &(DDWeighting){.kind = DD_WEIGHTS_CORE}, &kept));
  PetscCall(PetscMalloc1(patch->halo.size + 1, keeper));
  for (PetscInt i = 0; i < patch->halo.size; i++) (*keeper)[i] = -1;
  PetscCall(CreateSets(cover->sets.n, cover->sets.start[cover->sets.n], sets));
  sets->entries = 0;
  for (PetscInt s = 0; s < sets->n; s++) {
    sets->rank[s] = rank;
    for (PetscInt k = cover->sets.start[s]; k < cover->sets.start[s + 1]; k++) {
      if (cover->sets.items[k] < 0) continue;
      if (kept[k] > 0) (*keeper)[patch->sets.items[k]] = cover->first + s;
      sets->unknowns[sets->entries] = cover->sets.items[k];
      sets->core[sets->entries++]   = kept[k] > 0;
      sets->size[s]++;
    }
  }
  PetscCall(DDHaloCombine(&patch->halo, MPIU_INT, MPI_MAX, *keeper));
  PetscCall(DDFree(kept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileSurvey(const DDProblem *problem, const DDCover *cover, DDFileSets *sets, DDFileFields *fields)
{
  DDPatch   patch;
  PetscInt *keeper;

  PetscFunctionBegin;
  PetscCall(DDPatchCreate(&problem->matrix, cover, PETSC_FALSE, &patch));
  PetscCall(List(problem, cover, &patch, sets, &keeper));
  if (fields) {
    fields->subdomain = keeper;
    PetscCall(DDPatchCount(&patch, &fields->multiplicity));
    PetscCall(Classify(problem, cover, &patch, &fields->kind));
    PetscCall(DDFileFindCoordinates(problem, &fields->xyz));
  } else PetscCall(DDFree(keeper));
  PetscCall(DDPatchDestroy(&patch));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileSetsChooseRanks(PetscLayout map, DDFileSets *sets)
{
  const PetscInt *unknowns = sets->unknowns;
  DDList          owners   = {0};
  PetscMPIInt     rank, ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(map->comm, &rank));
  PetscCallMPI(MPI_Comm_size(map->comm, &ranks));
  for (PetscInt s = 0; s < sets->n; unknowns += sets->size[s++]) {
    sets->rank[s] = rank;
    owners.count  = 0;
    for (PetscInt k = 0; k < sets->size[s]; k++)
      PetscCall(DDListAppend(&owners, DDFindInterval(ranks, map->range, unknowns[k])));
    if (owners.count > 0) PetscCall(PetscSortInt(owners.count, owners.items));
    for (PetscInt k = 0, votes = 0, most = 0; k < owners.count; k++) {
      votes = k > 0 && owners.items[k] == owners.items[k - 1] ? votes + 1 : 1;
      if (votes > most) most = votes, sets->rank[s] = owners.items[k];
    }
  }
  PetscCall(DDFree(owners.items));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Migrate(MPI_Comm comm, DDFileSets *sets)
{
  PetscInt  *rank, n, entries;
  PetscSF    by_set, by_entry;
  DDFileSets mine;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(sets->entries, &rank));
  for (PetscInt s = 0, entry = 0; s < sets->n; s++)
    for (PetscInt k = 0; k < sets->size[s]; k++) rank[entry++] = sets->rank[s];
  PetscCall(DDCreateRoute(comm, sets->n, sets->rank, &by_set, &n));
  PetscCall(DDCreateRoute(comm, sets->entries, rank, &by_entry, &entries));
  PetscCall(CreateSets(n, entries, &mine));
  PetscCall(DDDeliver(by_set, MPIU_INT, sets->size, mine.size));
  PetscCall(DDDeliver(by_entry, MPIU_INT, sets->unknowns, mine.unknowns));
  PetscCall(DDDeliver(by_entry, MPIU_INT, sets->core, mine.core));
  PetscCall(PetscSFDestroy(&by_set));
  PetscCall(PetscSFDestroy(&by_entry));
  PetscCall(DDFree(rank));
  PetscCall(DDFileSetsDestroy(sets));
  *sets = mine;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileSetsToCover(const DDProblem *problem, DDFileSets *sets, DDCover *cover)
{
  PetscErrorCode status;
  IS            *lists;

  PetscFunctionBegin;
  PetscCall(Migrate(problem->matrix.comm, sets));
  PetscCall(PetscMalloc1(sets->n, &lists));
  for (PetscInt s = 0, first = 0; s < sets->n; first += sets->size[s++])
    PetscCall(ISCreateGeneral(PETSC_COMM_SELF, sets->size[s], sets->unknowns + first, PETSC_USE_POINTER, &lists[s]));
  status = DDCoverFromIndexSets(problem, sets->n, lists, "the index sets of -pc_dd_load", cover);
  for (PetscInt s = 0; s < sets->n; s++) PetscCall(ISDestroy(&lists[s]));
  PetscCall(DDFree(lists));
  PetscCall(status);
  for (PetscInt k = 0; k < sets->entries; k++) cover->core[k] = (char)sets->core[k];
  PetscFunctionReturn(PETSC_SUCCESS);
}
