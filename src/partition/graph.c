/* The graph of a matrix, its weights, and its contraction. */
#include "partition/graph.h"
#include <float.h>

/* The edges of the part at hand. met and sum are by part, and have a place for the label -1. */
typedef struct {
  PetscInt *adjacent, count, *met;
  float    *sum;
} Edges;

/* An edge that is met again is overwritten by the next, since no branch on that could be predicted. */
static inline void AddEdges(const DDWeightedGraph *g, const PetscInt label[], PetscInt i, Edges *e)
{
  const PetscInt a = label[i];

  for (PetscInt k = g->start[i], end = g->start[i + 1]; k < end; k++) {
    const float    w = g->weight ? g->weight[k] : 1;
    const PetscInt b = w == 0 ? a : label[g->adjacent[k]];

    e->adjacent[e->count] = b;
    e->count += e->met[b] != a + 1;
    e->met[b] = a + 1;
    if (g->weight) e->sum[b] += w;
  }
}

DD_INLINE void PrefetchEdges(const DDWeightedGraph *g, PetscInt i)
{
  for (PetscInt k = g->start[i]; k < g->start[i + 1] + 15; k += 16) {
    __builtin_prefetch(g->adjacent + k);
    if (g->weight) __builtin_prefetch(g->weight + k);
  }
}

PetscErrorCode DDGraphContractSmall(const DDWeightedGraph *g, const PetscInt label[], PetscInt count, PetscReal limit,
                                    DDWeightedGraph *parts)
{
  PetscInt *start, *size, *met, *adjacent;
  float    *weight = NULL, *sum;
  DDLists   members;

  PetscFunctionBegin;
  PetscCall(DDListsFromLabels(g->n, label, count, &members));
  PetscCall(DDCalloc1(count + 1, &start));
  PetscCall(DDCalloc1(count, &size));
  PetscCall(DDCalloc1(count + 1, &met));
  PetscCall(DDCalloc1(count + 1, &sum));
  PetscCall(DDMalloc1(g->start[g->n] + 1, &adjacent));
  if (g->weight) PetscCall(DDMalloc1(g->start[g->n], &weight));
  Edges e = {adjacent, 0, met + 1, sum + 1};

  for (PetscInt a = 0; a < count; start[++a] = e.count) {
    for (PetscInt m = members.start[a]; m < members.start[a + 1]; m++) size[a] += g->size[members.items[m]];
    if ((PetscReal)size[a] >= limit) continue;
    e.met[-1] = e.met[a] = a + 1;
    for (PetscInt m = members.start[a]; m < members.start[a + 1]; m++) {
      PrefetchEdges(g, members.items[PetscMin(m + DD_ROWS_AHEAD, members.start[count] - 1)]);
      AddEdges(g, label, members.items[m], &e);
    }
    for (PetscInt k = start[a]; k < e.count && weight; k++) weight[k] = e.sum[adjacent[k]], e.sum[adjacent[k]] = 0;
    e.sum[a] = 0;
  }
  *parts = (DDWeightedGraph){count, start, adjacent, size, weight, NULL, PETSC_FALSE};
  PetscCall(DDFree(met));
  PetscCall(DDFree(sum));
  PetscCall(DDListsDestroy(&members));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGraphContract(const DDWeightedGraph *g, const PetscInt label[], PetscInt count, DDWeightedGraph *parts)
{
  return DDGraphContractSmall(g, label, count, PETSC_MAX_REAL, parts);
}

PetscErrorCode DDGraphFromMatrix(const DDMatrix *m, DDWeightedGraph *graph)
{
  const PetscInt  block_size = m->block_size, nodes = m->n / block_size;
  DDWeightedGraph unknowns = {m->n, m->csr.own.start, m->csr.own.col, NULL, NULL, NULL, PETSC_TRUE};
  PetscInt       *size, *node;
  PetscReal      *magnitude;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->n, &size));
  PetscCall(DDCalloc1(nodes, &magnitude));
  for (PetscInt i = 0; i < m->n; i++) {
    size[i] = !m->fixed[i];
    if (size[i]) magnitude[i / block_size] += PetscAbsScalar(m->diagonal[i]);
  }
  unknowns.size = size;
  if (block_size == 1) *graph = unknowns;
  else {
    PetscCall(DDMalloc1(m->n, &node));
    for (PetscInt i = 0; i < m->n; i++) node[i] = size[i] ? i / block_size : -1;
    PetscCall(DDGraphContract(&unknowns, node, nodes, graph));
    PetscCall(DDFree(node));
    PetscCall(DDFree(size));
  }
  graph->magnitude = magnitude;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGraphDestroy(DDWeightedGraph *graph)
{
  PetscFunctionBegin;
  if (!graph->borrowed) {
    PetscCall(DDFree(graph->start));
    PetscCall(DDFree(graph->adjacent));
  }
  PetscCall(DDFree(graph->weight));
  PetscCall(DDFree(graph->size));
  PetscCall(DDFree(graph->magnitude));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGraphWeigh(const DDMatrix *m, DDWeightedGraph *graph)
{
  const DDRows   *rows = &m->csr.own;
  const PetscInt  bs   = m->block_size;
  const PetscReal mean = (PetscReal)graph->start[graph->n] / (PetscReal)PetscMax(graph->n, 1);
  PetscReal      *scale, *squares;
  float          *weight;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(graph->start[graph->n], &weight));
  PetscCall(DDCalloc1(graph->n, &scale));
  PetscCall(DDCalloc1(bs > 1 ? graph->n : 0, &squares));
  for (PetscInt p = 0; p < graph->n; p++)
    if (!DDIsHub(graph->start[p + 1] - graph->start[p], mean))
      scale[p] = graph->magnitude[p] > 0 ? 1 / PetscSqrtReal(graph->magnitude[p]) : 1;
  for (PetscInt p = 0; p < graph->n; p++) {
    for (PetscInt k = rows->start[p * bs]; bs > 1 && k < rows->start[(p + 1) * bs]; k++)
      squares[rows->col[k] / bs] += PetscSqr(scale[p] * PetscAbsScalar(rows->values[k]) * scale[rows->col[k] / bs]);
    for (PetscInt k = graph->start[p]; k < graph->start[p + 1]; k++) {
      const PetscInt  q = graph->adjacent[k];
      const PetscReal s = bs > 1 ? PetscSqrtReal(squares[q]) : scale[p] * PetscAbsScalar(rows->values[k]) * scale[q];

      weight[k] = scale[p] > 0 && scale[q] > 0 ? sqrtf((float)PetscClipInterval(s, FLT_EPSILON, 1)) : 0;
      if (bs > 1) squares[q] = 0;
    }
    if (bs > 1) squares[p] = 0;
  }
  graph->weight = weight;
  PetscCall(DDFree(scale));
  PetscCall(DDFree(squares));
  PetscFunctionReturn(PETSC_SUCCESS);
}
