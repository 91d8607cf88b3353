/* Star forests that send items to given ranks. */
#include "partition/route.h"

/* Sends a number to each of some ranks. The senders and their numbers arrive in the order of their ranks. */
static PetscErrorCode Tell(MPI_Comm comm, PetscMPIInt count, const PetscMPIInt to[], const PetscInt told[],
                           PetscMPIInt *senders, PetscMPIInt *from[], PetscInt *heard[])
{
  PetscFunctionBegin;
  PetscCall(PetscCommBuildTwoSided(comm, 1, MPIU_INT, count, to, told, senders, from, heard));
  PetscCall(PetscSortMPIIntWithIntArray(*senders, *from, *heard));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each receiver hears how many items come from each sender, and answers with the place of the first. */
PetscErrorCode DDCreateRoute(MPI_Comm comm, PetscInt n, const PetscInt rank[], PetscSF *route, PetscInt *arrivals)
{
  DDList       receivers = {0};
  PetscInt    *count, *places, *next;
  PetscMPIInt *to, *from, *again, senders, answers;
  PetscSFNode *slots;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < n; k++)
    if (k == 0 || rank[k] != rank[k - 1]) PetscCall(DDListAppend(&receivers, rank[k]));
  if (n > 0) PetscCall(PetscSortRemoveDupsInt(&receivers.count, receivers.items));
  PetscCall(PetscCalloc2(receivers.count + 1, &count, receivers.count + 1, &to));
  for (PetscInt r = 0; r < receivers.count; r++) to[r] = (PetscMPIInt)receivers.items[r];
  for (PetscInt k = 0; k < n; k++) count[DDFindInterval(receivers.count, receivers.items, rank[k])]++;
  PetscCall(Tell(comm, (PetscMPIInt)receivers.count, to, count, &senders, &from, &places));
  *arrivals = 0;
  for (PetscMPIInt s = 0; s < senders; s++) {
    *arrivals += places[s];
    places[s] = *arrivals - places[s];
  }
  PetscCall(Tell(comm, senders, from, places, &answers, &again, &next));
  PetscCall(PetscMalloc1(n, &slots));
  for (PetscInt k = 0; k < n; k++)
    slots[k] = (PetscSFNode){rank[k], next[DDFindInterval(receivers.count, receivers.items, rank[k])]++};
  PetscCall(PetscSFCreate(comm, route));
  PetscCall(PetscSFSetGraph(*route, *arrivals, n, NULL, PETSC_OWN_POINTER, slots, PETSC_OWN_POINTER));
  PetscCall(PetscFree2(count, to));
  PetscCall(PetscFree(from));
  PetscCall(PetscFree(places));
  PetscCall(PetscFree(again));
  PetscCall(PetscFree(next));
  PetscCall(DDFree(receivers.items));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDDeliver(PetscSF route, MPI_Datatype type, const void *sent, void *received)
{
  PetscFunctionBegin;
  PetscCall(PetscSFReduceBegin(route, type, sent, received, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(route, type, sent, received, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sends a vector, or with square a matrix, for each cell. */
static PetscErrorCode MoveEntries(MPI_Comm comm, const DDCells *cells, const PetscInt rank[], PetscBool square,
                                  DDCells *moved)
{
  const DDLists *lists   = &cells->unknowns;
  const size_t   entries = square ? cells->first[lists->n] : (size_t)lists->start[lists->n];
  PetscInt      *receiver, count = 0, arrivals;
  PetscSF        route;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(entries + 1, &receiver));
  for (PetscInt c = 0; c < lists->n; c++)
    for (PetscInt k = 0; k < DDListLength(lists, c) * (square ? DDListLength(lists, c) : 1); k++)
      receiver[count++] = rank[c];
  PetscCall(DDCreateRoute(comm, count, receiver, &route, &arrivals));
  if (square) PetscCall(DDDeliver(route, MPIU_SCALAR, cells->values, moved->values));
  else PetscCall(DDDeliver(route, MPIU_INT, lists->items, moved->unknowns.items));
  PetscCall(PetscSFDestroy(&route));
  PetscCall(DDFree(receiver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCellsMove(MPI_Comm comm, const DDCells *cells, const PetscInt rank[], DDCells *moved)
{
  const PetscInt n = cells->unknowns.n;
  PetscInt      *sizes, *arrived, arrivals;
  PetscSF        route;

  PetscFunctionBegin;
  PetscCall(DDCreateRoute(comm, n, rank, &route, &arrivals));
  PetscCall(PetscMalloc2(n + 1, &sizes, arrivals + 1, &arrived));
  for (PetscInt c = 0; c < n; c++) sizes[c] = DDListLength(&cells->unknowns, c);
  PetscCall(DDDeliver(route, MPIU_INT, sizes, arrived));
  PetscCall(DDCellsAllocate(arrivals, arrived, cells->source, moved));
  PetscCall(PetscFree2(sizes, arrived));
  PetscCall(PetscSFDestroy(&route));
  PetscCall(DDCheckAll(comm, PetscMax(cells->first[n], moved->first[arrivals]) < (size_t)PETSC_MAX_INT, PETSC_ERR_SUP,
                       "A rank has more entries of cell matrices than PETSc's indices can count: use more ranks"));
  PetscCall(MoveEntries(comm, cells, rank, PETSC_FALSE, moved));
  PetscCall(MoveEntries(comm, cells, rank, PETSC_TRUE, moved));
  PetscFunctionReturn(PETSC_SUCCESS);
}
