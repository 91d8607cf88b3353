/* Disjoint subdomains from the matrix graph. Each rank partitions the nodes that it owns, unless those lie scattered
   over the mesh. */
#include "partition/graph.h"
#include "partition/cover.h"

/* With fewer subdomains than ranks, consecutive ranks send all their unknowns to the first of their group. */
static PetscErrorCode JoinRanks(const DDMatrix *m, PetscInt total, PetscBool busy, DDLists *sets)
{
  PetscInt    index, count, range[2] = {-m->map->rstart, m->map->rend};
  PetscMPIInt place;
  MPI_Comm    group;

  PetscFunctionBegin;
  PetscCall(DDPrefixSum(m->comm, busy ? 1 : 0, &index, &count));
  PetscCallMPI(
    MPI_Comm_split(m->comm, busy ? (PetscMPIInt)((PetscInt64)index * total / count) : MPI_UNDEFINED, 0, &group));
  PetscCall(DDCalloc1(2, &sets->start));
  if (!busy) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDReduceInts(group, MPI_MAX, 2, range));
  PetscCallMPI(MPI_Comm_rank(group, &place));
  PetscCallMPI(MPI_Comm_free(&group));
  if (place > 0) PetscFunctionReturn(PETSC_SUCCESS);
  sets->n        = 1;
  sets->start[1] = range[1] + range[0];
  PetscCall(DDMalloc1(sets->start[1], &sets->items));
  for (PetscInt k = 0; k < sets->start[1]; k++) sets->items[k] = k - range[0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ListParts(const DDMatrix *m, const PetscInt label[], PetscInt count, DDLists *sets)
{
  const PetscInt bs = m->block_size;

  PetscFunctionBegin;
  sets->n = count;
  PetscCall(DDCalloc1(count + 1, &sets->start));
  for (PetscInt node = 0; node < m->n / bs; node++)
    if (label[node] >= 0) sets->start[label[node] + 1] += bs;
  DDCountsToOffsets(count, sets->start);
  PetscCall(DDMalloc1(sets->start[count], &sets->items));
  for (PetscInt node = 0; node < m->n / bs; node++)
    for (PetscInt c = 0; c < bs && label[node] >= 0; c++)
      sets->items[sets->start[label[node]]++] = m->map->rstart + node * bs + c;
  DDRewindOffsets(count, sets->start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Into count parts or, if that is negative, into parts of the given size. */
static PetscErrorCode PartitionNodes(const DDMatrix *m, PetscInt count, PetscReal size, DDLists *sets)
{
  DDWeightedGraph graph;
  PetscInt       *label;

  PetscFunctionBegin;
  PetscCall(DDGraphFromMatrix(m, &graph));
  PetscCall(DDMalloc1(graph.n, &label));
  if (count >= 0) PetscCall(DDGraphPartitionByCount(&graph, count, label));
  else {
    PetscCall(DDGraphWeigh(m, &graph));
    PetscCall(DDGraphPartitionBySize(&graph, size, label, &count));
  }
  PetscCall(ListParts(m, label, count, sets));
  PetscCall(DDFree(label));
  PetscCall(DDGraphDestroy(&graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives each rank an equal run of the first rank's sets. */
static PetscErrorCode DealOut(MPI_Comm comm, const DDLists *all, DDLists *sets)
{
  PetscInt    total;
  PetscLayout map;
  PetscSF     sf;
  DDHalo      halo;
  PetscInt   *wanted, *start, first = 0;

  PetscFunctionBegin;
  PetscCall(PetscLayoutCreateFromSizes(comm, all->n, PETSC_DECIDE, 1, &map));
  total   = map->N;
  sets->n = PETSC_DECIDE;
  PetscCall(PetscSplitOwnership(comm, &sets->n, &total));
  PetscCall(DDPrefixSum(comm, sets->n, &first, &total));
  PetscCall(DDMalloc1(sets->n, &wanted));
  for (PetscInt s = 0; s < sets->n; s++) wanted[s] = first + s;
  PetscCall(DDHaloCreate(map, sets->n, wanted, &halo));
  PetscCall(DDCalloc1(halo.size + 1, &start));
  if (all->n > 0) PetscCall(PetscArraycpy(start, all->start, all->n + 1));
  PetscCall(DDHaloJoinLists(&halo, start, &sf));
  /* The first rank keeps its first sets, and the others have nothing but ghosts. */
  *sets = (DDLists){sets->n, start, NULL};
  PetscCall(DDMalloc1(start[sets->n] + 1, &sets->items));
  if (all->n > 0) PetscCall(PetscArraycpy(sets->items, all->items, start[sets->n]));
  PetscCall(PetscSFBcastBegin(sf, MPIU_INT, all->items, sets->items, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(sf, MPIU_INT, all->items, sets->items, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&sf));
  PetscCall(DDHaloDestroy(&halo));
  PetscCall(PetscLayoutDestroy(&map));
  PetscCall(DDFree(wanted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PartitionOnFirstRank(const DDMatrix *m, PetscReal size, DDLists *sets)
{
  DDLists     all   = {0};
  DDMatrix    whole = {0};
  PetscMPIInt rank;
  PetscBool   changed;
  IS          rows;
  Mat        *copy;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(m->comm, &rank));
  PetscCall(ISCreateStride(PETSC_COMM_SELF, rank == 0 ? m->map->N : 0, 0, 1, &rows));
  PetscCall(MatCreateSubMatrices(m->A, 1, &rows, &rows, MAT_INITIAL_MATRIX, &copy));
  if (rank == 0) {
    PetscCall(DDMatrixScan(copy[0], DD_SCAN_DEFAULT, &whole, &changed));
    whole.block_size = m->block_size;
    PetscCall(PartitionNodes(&whole, -1, size, &all));
    PetscCall(DDMatrixReset(&whole));
  }
  PetscCall(MatDestroySubMatrices(1, &copy));
  PetscCall(ISDestroy(&rows));
  PetscCall(DealOut(m->comm, &all, sets));
  PetscCall(DDListsDestroy(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverFromGraph(DDProblem *problem, const DDCoverRequest *request, DDCover *cover)
{
  const PetscInt  total = DDRequestTotal(request);
  const PetscReal size  = DDRequestSize(request, problem);
  const DDMatrix *m     = &problem->matrix;
  PetscInt        count = -1, nodes = 0;
  PetscBool       separate = PETSC_TRUE, scattered;

  PetscFunctionBegin;
  if (total > 0) {
    for (PetscInt i = 0; i < m->n; i += m->block_size) nodes += memchr(m->fixed + i, 0, (size_t)m->block_size) != NULL;
    PetscCall(DDShareOut(m->comm, total, nodes, &count));
    separate = (PetscBool)(count > 0);
    PetscCall(DDAnyRank(m->comm, &separate));
  }
  PetscCall(DDRanksAreScattered(problem, request, &scattered));
  if (scattered) PetscCall(PartitionOnFirstRank(m, size, &cover->sets));
  else if (separate) PetscCall(PartitionNodes(m, count, size, &cover->sets));
  else PetscCall(JoinRanks(m, total, (PetscBool)(nodes > 0), &cover->sets));
  cover->source = "the matrix graph";
  PetscCall(DDCoverNumber(m->comm, cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}
