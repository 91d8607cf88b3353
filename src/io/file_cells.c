/* The cells of subdomains that are made from cell matrices.

   The unknowns of a subdomain do not tell which cells it has: one that lies wholly on the interface fits into two. So
   the file lists each cell's subdomain. A cell is known by a hash of its unknowns, and the list is in the order of the
   hashes, which does not depend on the ranks. */
#include "io/file.h"

PetscErrorCode DDFileCellsCreate(const DDProblem *problem, const DDLists *cells, const PetscInt number[],
                                 const DDFileSets *sets, DDFileCells *listed)
{
  const MPI_Comm comm    = problem->matrix.comm;
  PetscInt       entries = 0, first, total, *unknowns;
  uint64_t       sum     = 0, *keys;

  PetscFunctionBegin;
  *listed = (DDFileCells){0};
  PetscCall(PetscMalloc2(cells->start[cells->n] + 1, &unknowns, cells->n + 1, &keys));
  PetscCall(PetscMalloc1(cells->n + 1, &listed->cell));
  for (PetscInt k = 0; k < cells->start[cells->n]; k++)
    if (cells->items[k] >= 0) unknowns[entries++] = cells->items[k];
  PetscCall(DDFileGet(problem->matrix.map, entries, unknowns, number, unknowns));
  for (PetscInt c = 0, next = 0; c < cells->n; c++) {
    const PetscInt before = next;
    uint64_t       key    = 0;

    for (PetscInt k = cells->start[c]; k < cells->start[c + 1]; k++)
      if (cells->items[k] >= 0) key += DDMix((uint64_t)unknowns[next++]);
    if (next == before) continue;
    sum += keys[listed->n]    = DDMix(key);
    listed->cell[listed->n++] = c;
  }
  PetscCall(DDPrefixSum(comm, sets->n, &first, &total));
  for (PetscInt s = 0, entry = 0; s < sets->n; s++)
    for (PetscInt k = 0; k < sets->size[s]; k++) sum += DDFileHashPair(first + s, sets->unknowns[entry++]);
  PetscCall(DDFileSumHash(comm, sum, &listed->hash));
  PetscCall(DDFileOrder(comm, listed->n, keys, &listed->place));
  PetscCall(PetscLayoutCreateFromSizes(comm, listed->n, PETSC_DECIDE, 1, &listed->map));
  PetscCall(PetscFree2(unknowns, keys));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileCellsDestroy(DDFileCells *listed)
{
  PetscFunctionBegin;
  PetscCall(DDFree(listed->cell));
  PetscCall(DDFree(listed->place));
  PetscCall(DDFree(listed->subdomain));
  PetscCall(PetscLayoutDestroy(&listed->map));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileCellsLabel(const DDCover *cover, DDFileCells *listed)
{
  PetscInt *label;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(cover->matrices->unknowns.n + 1, &label));
  PetscCall(PetscMalloc1(listed->n + 1, &listed->subdomain));
  for (PetscInt s = 0; s < cover->cells.n; s++)
    for (PetscInt k = cover->cells.start[s]; k < cover->cells.start[s + 1]; k++)
      label[cover->cells.items[k]] = cover->first + s;
  for (PetscInt k = 0; k < listed->n; k++) label[k] = label[listed->cell[k]];
  PetscCall(DDFilePut(listed->map, listed->n, listed->place, label, listed->subdomain));
  PetscCall(PetscFree(label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The number that each set will have on the rank that it goes to. */
static PetscErrorCode FindArrivals(MPI_Comm comm, const DDFileSets *sets, PetscInt arrival[], PetscInt *count)
{
  PetscInt *identity;
  PetscSF   route;

  PetscFunctionBegin;
  PetscCall(DDCreateRoute(comm, sets->n, sets->rank, &route, count));
  PetscCall(PetscMalloc1(*count + 1, &identity));
  for (PetscInt s = 0; s < *count; s++) identity[s] = s;
  PetscCall(PetscSFBcastBegin(route, MPIU_INT, identity, arrival, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(route, MPIU_INT, identity, arrival, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&route));
  PetscCall(PetscFree(identity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileCellsToCover(const DDFileCells *listed, PetscInt n, const DDFileSets *sets, DDCover *cover)
{
  const MPI_Comm comm = listed->map->comm;
  PetscInt      *subdomain, *rank, *local, *arrival, *label, *arrived, sets_here, cells_here;
  PetscLayout    map;
  PetscSF        route;

  PetscFunctionBegin;
  PetscCall(PetscMalloc5(n + 1, &subdomain, n + 1, &rank, n + 1, &local, n + 1, &label, sets->n + 1, &arrival));
  PetscCall(FindArrivals(comm, sets, arrival, &sets_here));
  PetscCall(PetscLayoutCreateFromSizes(comm, sets->n, PETSC_DECIDE, 1, &map));
  PetscCall(DDFileGet(listed->map, listed->n, listed->place, listed->subdomain, subdomain));
  PetscCall(DDFileGet(map, listed->n, subdomain, sets->rank, rank));
  PetscCall(DDFileGet(map, listed->n, subdomain, arrival, local));
  PetscCall(DDMalloc1(n + 1, &cover->cell_ranks));
  for (PetscInt c = 0; c < n; c++) cover->cell_ranks[c] = 0, label[c] = -1;
  for (PetscInt k = 0; k < listed->n; k++) {
    cover->cell_ranks[listed->cell[k]] = rank[k];
    label[listed->cell[k]]             = local[k];
  }
  PetscCall(DDCreateRoute(comm, n, cover->cell_ranks, &route, &cells_here));
  PetscCall(PetscMalloc1(cells_here + 1, &arrived));
  PetscCall(DDDeliver(route, MPIU_INT, label, arrived));
  PetscCall(DDListsFromLabels(cells_here, arrived, sets_here, &cover->cells));
  PetscCall(PetscSFDestroy(&route));
  PetscCall(PetscLayoutDestroy(&map));
  PetscCall(PetscFree(arrived));
  PetscCall(PetscFree5(subdomain, rank, local, label, arrival));
  PetscFunctionReturn(PETSC_SUCCESS);
}
