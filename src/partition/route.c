/* Star forests that send items to given ranks. */
#include "partition/route.h"

PetscErrorCode DDCreateRoute(MPI_Comm comm, PetscInt n, const PetscInt rank[], PetscSF *route, PetscInt *arrivals)
{
  PetscInt    *count, *end; /* by receiver: the items from this rank, and from the ranks up to this one */
  PetscSFNode *slots;
  PetscMPIInt  ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCall(PetscCalloc2(ranks, &count, ranks, &end));
  for (PetscInt k = 0; k < n; k++) count[rank[k]]++;
  PetscCallMPI(MPI_Scan(count, end, ranks, MPIU_INT, MPI_SUM, comm));
  PetscCallMPI(MPI_Reduce_scatter_block(count, arrivals, 1, MPIU_INT, MPI_SUM, comm));
  PetscCall(PetscMalloc1(n, &slots));
  for (PetscInt k = n - 1; k >= 0; k--) slots[k] = (PetscSFNode){rank[k], --end[rank[k]]};
  PetscCall(PetscSFCreate(comm, route));
  PetscCall(PetscSFSetGraph(*route, *arrivals, n, NULL, PETSC_OWN_POINTER, slots, PETSC_OWN_POINTER));
  PetscCall(PetscFree2(count, end));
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
