/* Moving between the numberings of a file and of a run, and the hashes that tell whether they describe one problem. */
#include "io/file.h"

PetscErrorCode DDFilePut(PetscLayout map, PetscInt n, const PetscInt place[], const PetscInt values[], PetscInt array[])
{
  PetscSF sf;

  PetscFunctionBegin;
  PetscCall(DDCreateStar(map, n, place, &sf));
  PetscCall(PetscSFReduceBegin(sf, MPIU_INT, values, array, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(sf, MPIU_INT, values, array, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&sf));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileGet(PetscLayout map, PetscInt n, const PetscInt place[], const PetscInt array[], PetscInt values[])
{
  PetscSF sf;

  PetscFunctionBegin;
  PetscCall(DDCreateStar(map, n, place, &sf));
  PetscCall(PetscSFBcastBegin(sf, MPIU_INT, array, values, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(sf, MPIU_INT, array, values, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&sf));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  uint64_t key;
  PetscInt arrival;
} Ticket;

static int CompareTickets(const void *left, const void *right)
{
  const Ticket *a = left, *b = right;

  return a->key != b->key ? (a->key > b->key) - (a->key < b->key)
                          : (a->arrival > b->arrival) - (a->arrival < b->arrival);
}

/* Each rank sorts an equal share of the range of the keys, which as hashes are spread evenly. */
PetscErrorCode DDFileOrder(MPI_Comm comm, PetscInt n, const uint64_t keys[], PetscInt *order[])
{
  PetscInt   *position, arrivals, first, total;
  uint64_t   *arrived;
  Ticket     *tickets;
  PetscSF     route;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCall(PetscMalloc1(n + 1, order));
  for (PetscInt i = 0; i < n; i++) (*order)[i] = (PetscInt)((keys[i] >> 32) * (uint64_t)ranks >> 32);
  PetscCall(DDCreateRoute(comm, n, *order, &route, &arrivals));
  PetscCall(PetscMalloc3(arrivals, &arrived, arrivals + 1, &tickets, arrivals, &position));
  PetscCall(DDDeliver(route, MPI_UINT64_T, keys, arrived));
  for (PetscInt k = 0; k < arrivals; k++) tickets[k] = (Ticket){arrived[k], k};
  qsort(tickets, (size_t)arrivals, sizeof *tickets, CompareTickets);
  PetscCall(DDPrefixSum(comm, arrivals, &first, &total));
  for (PetscInt k = 0; k < arrivals; k++) position[tickets[k].arrival] = first + k;
  PetscCall(PetscSFBcastBegin(route, MPIU_INT, position, *order, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(route, MPIU_INT, position, *order, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&route));
  PetscCall(PetscFree3(arrived, tickets, position));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileNumber(const DDProblem *problem, PetscInt *number[])
{
  const DDMatrix *m = &problem->matrix;
  const DDGrid   *g = problem->grid;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(m->n + 1, number));
  for (PetscInt i = 0, p[3]; i < m->n; i++) {
    if (g) DDGridLocate(g, m->halo.first + i, p);
    (*number)[i] = g ? i % g->dof + g->dof * (p[0] + g->size[0] * (p[1] + g->size[1] * p[2])) : m->halo.first + i;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileSumHash(MPI_Comm comm, uint64_t hash, int64_t *sum)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &hash, 1, MPI_UINT64_T, MPI_SUM, comm));
  *sum = (int64_t)hash;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static uint64_t HashRow(const DDRows *rows, PetscInt i, PetscInt row_number, const PetscInt column_number[])
{
  uint64_t hash = 0;

  for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
    hash += DDFileHashPair(row_number, column_number[rows->col[k]]);
  return hash;
}

static PetscBool HasDiagonal(const DDRows *rows, PetscInt i)
{
  for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
    if (rows->col[k] == i) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscErrorCode DDFileDescribe(const DDProblem *problem, const PetscInt number[], DDFileHeader *header)
{
  const DDMatrix *m       = &problem->matrix;
  uint64_t        pattern = 0, ownership = 0, absent = 0;
  PetscInt       *spread;
  PetscMPIInt     rank;

  PetscFunctionBegin;
  *header = (DDFileHeader){.unknowns = m->map->N, .block_size = DDProblemComponents(problem)};
  for (int d = 0; d < 3 && problem->grid; d++) {
    header->grid[d]     = problem->grid->size[d];
    header->periodic[d] = problem->grid->periodic[d];
  }
  PetscCallMPI(MPI_Comm_rank(m->comm, &rank));
  PetscCall(PetscMalloc1(m->halo.size + 1, &spread));
  PetscCall(PetscArraycpy(spread, number, m->n));
  PetscCall(DDHaloSpread(&m->halo, MPIU_INT, spread));
  for (PetscInt i = 0; i < m->n; i++) {
    ownership += DDFileHashPair(number[i], rank);
    pattern += HashRow(&m->csr.own, i, number[i], spread);
    if (m->csr.far.start) pattern += HashRow(&m->csr.far, i, number[i], spread + m->n);
    if (!HasDiagonal(&m->csr.own, i)) absent += DDFileHashPair(number[i], number[i]);
  }
  PetscCall(DDFree(spread));
  PetscCall(DDFileSumHash(m->comm, pattern, &header->pattern));
  PetscCall(DDFileSumHash(m->comm, pattern + absent, &header->relaxed_pattern));
  PetscCall(DDFileSumHash(m->comm, ownership, &header->ownership));
  PetscFunctionReturn(PETSC_SUCCESS);
}
