/* Subdomains of whole cells, each of which is the unknowns of its cells. Every rank groups its own cells. */
#include "partition/graph.h"
#include "partition/cover.h"

/* A neighbour across a face shares more than this fraction of the most that any shares; one across an edge has at most
   two thirds, as between linear tetrahedra. */
static const PetscReal FACE = 0.7;

/* Drops the other neighbours from the last list of edges, which is cell c's and starts at first. */
static void KeepFaces(PetscInt c, PetscInt first, PetscInt where[], DDList *adjacent, DDList *weight)
{
  PetscInt most = 0, kept = first;

  for (PetscInt k = first; k < adjacent->count; k++)
    if (adjacent->items[k] != c) most = PetscMax(most, weight->items[k]);
  for (PetscInt k = first; k < adjacent->count; k++) {
    where[adjacent->items[k]] = 0;
    if (adjacent->items[k] == c || (PetscReal)weight->items[k] <= FACE * (PetscReal)most) continue;
    adjacent->items[kept] = adjacent->items[k];
    weight->items[kept++] = weight->items[k];
  }
  adjacent->count = weight->count = kept;
}

/* Cells are neighbours by as much as they share unknowns, so a common face outweighs a common vertex. */
static PetscErrorCode CreateCellGraph(const DDLists *cells, PetscInt unknowns, PetscBool faces_only,
                                      DDWeightedGraph *graph)
{
  DDList    adjacent = {0}, weight = {0};
  DDLists   around;
  PetscInt *start, *size, *where;

  PetscFunctionBegin;
  PetscCall(DDListsTranspose(cells, unknowns, &around));
  PetscCall(DDCalloc1(cells->n + 1, &start));
  PetscCall(DDMalloc1(cells->n, &size));
  PetscCall(DDCalloc1(cells->n, &where)); /* one past the edge to that cell */
  for (PetscInt c = 0; c < cells->n; c++) {
    size[c] = cells->start[c + 1] > cells->start[c];
    for (PetscInt k = cells->start[c]; k < cells->start[c + 1]; k++)
      for (PetscInt m = around.start[cells->items[k]]; m < around.start[cells->items[k] + 1]; m++) {
        const PetscInt other = around.items[m];
        if (where[other] <= start[c]) {
          PetscCall(DDListAppend(&adjacent, other));
          PetscCall(DDListAppend(&weight, 0));
          where[other] = adjacent.count;
        }
        weight.items[where[other] - 1]++;
      }
    if (faces_only) KeepFaces(c, start[c], where, &adjacent, &weight);
    start[c + 1] = adjacent.count;
  }
  *graph = (DDWeightedGraph){cells->n, start, adjacent.items, size, NULL, NULL, PETSC_FALSE};
  PetscCall(DDFree(weight.items));
  PetscCall(DDFree(where));
  PetscCall(DDListsDestroy(&around));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each part's unknowns in the order in which its cells list them, so that parts of one shape get one pattern. */
static PetscErrorCode Unite(const DDLists *cells, const DDHalo *halo, const DDLists *parts, DDLists *sets)
{
  DDList    unknowns = {0};
  PetscInt *seen;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(halo->size, &seen));
  PetscCall(DDCalloc1(parts->n + 1, &sets->start));
  for (PetscInt s = 0; s < parts->n; s++) {
    for (PetscInt m = parts->start[s]; m < parts->start[s + 1]; m++)
      for (PetscInt k = cells->start[parts->items[m]]; k < cells->start[parts->items[m] + 1]; k++) {
        if (seen[cells->items[k]] != s + 1) PetscCall(DDListAppend(&unknowns, DDHaloGlobal(halo, cells->items[k])));
        seen[cells->items[k]] = s + 1;
      }
    sets->start[s + 1] = unknowns.count;
  }
  sets->n     = parts->n;
  sets->items = unknowns.items;
  PetscCall(DDFree(seen));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The cells in the local numbering of the halo, without negative unknowns. With a stride, only its multiples. */
static PetscErrorCode Localize(const DDLists *cells, const DDHalo *halo, PetscInt stride, DDLists *local)
{
  PetscFunctionBegin;
  local->n = cells->n;
  PetscCall(DDCalloc1(cells->n + 1, &local->start));
  PetscCall(DDMalloc1(cells->start[cells->n] + 1, &local->items));
  for (PetscInt c = 0, at = 0; c < cells->n; local->start[++c] = at) {
    for (PetscInt step = stride; at == local->start[c] && step > 0; step = step > 1 ? 1 : 0) /* no cell may vanish */
      for (PetscInt k = cells->start[c]; k < cells->start[c + 1]; k++)
        if (cells->items[k] >= 0 && cells->items[k] % step == 0) local->items[at++] = DDHaloFind(halo, cells->items[k]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* All faces weigh the same, except that one between two materials is cheap to cut. */
static PetscErrorCode PartitionAlongFaces(DDWeightedGraph *graph, const PetscReal stiffness[], PetscReal size,
                                          PetscInt label[], PetscInt *count)
{
  float *weight;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(graph->start[graph->n], &weight));
  for (PetscInt c = 0; c < graph->n; c++)
    for (PetscInt k = graph->start[c]; k < graph->start[c + 1]; k++)
      weight[k] = DDIsJump(stiffness[c], stiffness[graph->adjacent[k]]) ? 1.0f / DD_JUMP : 1;
  graph->weight = weight;
  PetscCall(DDGraphPartitionBySize(graph, size, label, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without its matrix, a cell is as stiff as its softest unknown. */
static PetscErrorCode FindStiffness(const DDMatrix *m, const DDHalo *halo, const DDLists *local,
                                    const DDCells *matrices, PetscReal stiffness[])
{
  PetscReal *diagonal;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(halo->size + 1, &diagonal));
  for (PetscInt i = 0; i < m->n; i++) diagonal[i] = m->fixed[i] ? PETSC_MAX_REAL / 16 : PetscAbsScalar(m->diagonal[i]);
  PetscCall(DDHaloSpread(halo, MPIU_REAL, diagonal));
  for (PetscInt c = 0; c < local->n; c++) {
    const PetscInt n = matrices ? matrices->unknowns.start[c + 1] - matrices->unknowns.start[c] : 0;

    stiffness[c] = matrices ? 0 : PETSC_MAX_REAL / 16;
    for (PetscInt i = 0; i < n; i++)
      stiffness[c] += PetscAbsScalar(matrices->values[matrices->first[c] + (size_t)(i * (n + 1))]);
    for (PetscInt k = local->start[c]; k < local->start[c + 1] && !matrices; k++)
      stiffness[c] = PetscMin(stiffness[c], diagonal[local->items[k]]);
  }
  PetscCall(DDFree(diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Into count parts or, if that is 0, into parts of size cells. With by_faces, only a common face joins two cells. */
static PetscErrorCode Group(const DDMatrix *m, const DDLists *cells, const DDCells *matrices, PetscBool by_faces,
                            PetscInt count, PetscReal size, DDCover *cover)
{
  DDWeightedGraph graph;
  DDHalo          halo;
  DDLists         local;
  PetscInt       *label;
  PetscReal      *stiffness;

  PetscFunctionBegin;
  PetscCall(DDHaloCreate(m->map, cells->start[cells->n], cells->items, &halo));
  PetscCall(Localize(cells, &halo, by_faces ? m->block_size : 1, &local));
  PetscCall(CreateCellGraph(&local, halo.size, by_faces, &graph));
  PetscCall(PetscMalloc2(cells->n, &label, cells->n, &stiffness));
  PetscCall(FindStiffness(m, &halo, &local, matrices, stiffness));
  if (count > 0) PetscCall(DDGraphPartitionByCount(&graph, count, label));
  else PetscCall(PartitionAlongFaces(&graph, stiffness, size, label, &count));
  PetscCall(DDListsFromLabels(cells->n, label, count, &cover->cells));
  PetscCall(DDListsDestroy(&local));
  PetscCall(Localize(cells, &halo, 1, &local));
  PetscCall(Unite(&local, &halo, &cover->cells, &cover->sets));
  if (!matrices) PetscCall(DDListsDestroy(&cover->cells));
  PetscCall(PetscFree2(label, stiffness));
  PetscCall(DDListsDestroy(&local));
  PetscCall(DDGraphDestroy(&graph));
  PetscCall(DDHaloDestroy(&halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverFromCellLists(DDProblem *problem, const DDCoverRequest *request, const DDLists *cells,
                                    const DDCells *matrices, DDCover *cover)
{
  const PetscInt  total   = DDRequestTotal(request);
  const DDMatrix *m       = &problem->matrix;
  PetscReal       sums[3] = {0, (PetscReal)cells->start[cells->n], 0}; /* cells, their entries, busy ranks */
  PetscInt        used = 0, count = 0, missing;

  PetscFunctionBegin;
  for (PetscInt c = 0; c < cells->n; c++) {
    PetscInt k = cells->start[c];
    while (k < cells->start[c + 1] && cells->items[k] < 0) k++;
    used += k < cells->start[c + 1];
  }
  sums[0] = (PetscReal)used, sums[2] = used > 0;
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 3, sums));
  /* Cells that share no unknowns, as in finite volumes, are better partitioned by the matrix graph. */
  if (sums[1] <= (PetscReal)m->map->N || (total > 0 && ((PetscReal)total < sums[2] || (PetscReal)total > sums[0])))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (total > 0) PetscCall(DDShareOut(m->comm, total, used, &count));
  PetscCall(Group(m, cells, matrices, (PetscBool)(total == 0 || (request->closed && matrices)), count,
                  DDRequestSize(request, problem) * sums[0] / (PetscReal)m->map->N, cover));
  cover->matrices = matrices;
  cover->source   = matrices ? matrices->source : "the cells of the DMPlex";
  PetscCall(DDCoverNumber(m->comm, cover));
  PetscCall(DDCoverFindMissing(m, cover, &missing));
  if (missing >= 0) PetscCall(DDCoverDestroy(cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverFromCells(DDProblem *problem, const DDCoverRequest *request, DDCover *cover)
{
  PetscFunctionBegin;
  if (request->cells)
    PetscCall(DDCoverFromCellLists(problem, request, &request->cells->unknowns, request->cells, cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}
