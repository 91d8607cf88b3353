/* Disjoint subdomains from the matrix graph. Each rank partitions the nodes that it owns, unless those lie scattered
   over the mesh. */
#include "partition/graph.h"
#include "partition/cover.h"
#include "partition/cover_lines.h"
#include "partition/regroup.h"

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

/* Into count parts or, if that is negative, into parts of the given size. With cedes, lines stay whole. */
static PetscErrorCode PartitionNodes(const DDMatrix *m, PetscInt count, PetscReal size, PetscBool cedes, DDLists *sets)
{
  DDCession       cession = {0};
  DDWeightedGraph graph;
  PetscInt       *label;
  PetscBool       high = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(DDGraphFromMatrix(m, &graph));
  PetscCall(DDMalloc1(graph.n, &label));
  if (cedes)
    PetscCall(DDCessionCreate(m, (PetscInt)PetscMin(size / 8, m->n), &cession)); /* a part has room for a few */
  for (PetscInt k = 0; k < cession.unknowns.count; k++) ((PetscInt *)graph.size)[cession.unknowns.items[k]] = 0;
  if (count >= 0) PetscCall(DDGraphPartitionByCount(&graph, count, label));
  else {
    PetscCall(DDGraphWeigh(m, &graph));
    PetscCall(DDGraphPartitionBySize(&graph, size, label, &count));
    PetscCall(DDGraphIsOfHighOrder(&graph, &high));
    if (high) PetscCall(DDGraphAlignParts(&graph, label, &count));
  }
  PetscCall(ListParts(m, label, count, sets));
  if (cedes) PetscCall(DDCessionComplete(m, label, &cession, sets));
  PetscCall(DDFree(label));
  PetscCall(DDGraphDestroy(&graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Partitions a copy of the matrix whose ranks have compact parts. */
static PetscErrorCode PartitionRegrouped(const DDMatrix *m, PetscReal size, DDLists *sets)
{
  DDMatrix     moved = {0};
  Mat          copy  = NULL;
  DDRegrouping regrouping;
  PetscBool    changed;

  PetscFunctionBegin;
  PetscCall(DDRegroupingCreate(m, DD_REGROUP_ALWAYS, &regrouping));
  PetscCall(DDRegroupMatrix(m, &regrouping, &copy));
  PetscCall(DDMatrixScan(copy, DD_SCAN_ALL_FREE, &moved, &changed));
  PetscCall(PetscSFBcastBegin(regrouping.star, MPI_SIGNED_CHAR, m->fixed, moved.fixed, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(regrouping.star, MPI_SIGNED_CHAR, m->fixed, moved.fixed, MPI_REPLACE));
  PetscCall(PartitionNodes(&moved, -1, size, PETSC_FALSE, sets));
  for (PetscInt k = 0; k < sets->start[sets->n]; k++)
    sets->items[k] = regrouping.unknowns[sets->items[k] - moved.halo.first];
  PetscCall(DDMatrixReset(&moved));
  PetscCall(MatDestroy(&copy));
  PetscCall(DDRegroupingDestroy(&regrouping));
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
  if (scattered) PetscCall(PartitionRegrouped(m, size, &cover->sets));
  else if (separate)
    PetscCall(PartitionNodes(m, count, size, (PetscBool)(request->closed && m->dominant && total == 0), &cover->sets));
  else PetscCall(JoinRanks(m, total, (PetscBool)(nodes > 0), &cover->sets));
  cover->source = "the matrix graph";
  PetscCall(DDCoverNumber(m->comm, cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}
