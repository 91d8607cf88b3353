/* The graph of a matrix, its weights, and its contraction. */
#include "partition/graph.h"
#include <float.h>

PetscErrorCode DDGraphContract(const DDWeightedGraph *g, const PetscInt label[], PetscInt count, DDWeightedGraph *parts)
{
  PetscInt *start, *adjacent, *size, *where, edges = 0;
  float    *weight = NULL;
  DDLists   members;

  PetscFunctionBegin;
  PetscCall(DDListsFromLabels(g->n, label, count, &members));
  PetscCall(DDCalloc1(count + 1, &start));
  PetscCall(DDCalloc1(count, &size));
  PetscCall(DDCalloc1(count, &where)); /* one past the edge to that part */
  PetscCall(DDMalloc1(g->start[g->n], &adjacent));
  if (g->weight) PetscCall(DDMalloc1(g->start[g->n], &weight));
  for (PetscInt a = 0; a < count; a++) {
    for (PetscInt m = members.start[a]; m < members.start[a + 1]; m++) {
      const PetscInt i = members.items[m];
      size[a] += g->size[i];
      for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++) {
        const PetscInt b = label[g->adjacent[k]];
        if (b < 0 || b == a || (weight && g->weight[k] == 0)) continue;
        if (where[b] <= start[a]) {
          if (weight) weight[edges] = 0;
          adjacent[edges] = b;
          where[b]        = ++edges;
        }
        if (weight) weight[where[b] - 1] += g->weight[k];
      }
    }
    start[a + 1] = edges;
  }
  *parts = (DDWeightedGraph){count, start, adjacent, size, weight, NULL, PETSC_FALSE};
  PetscCall(DDFree(where));
  PetscCall(DDListsDestroy(&members));
  PetscFunctionReturn(PETSC_SUCCESS);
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
  PetscCall(DDCalloc1(graph->n, &squares));
  for (PetscInt p = 0; p < graph->n; p++)
    if (!DDIsHub(graph->start[p + 1] - graph->start[p], mean))
      scale[p] = graph->magnitude[p] > 0 ? 1 / PetscSqrtReal(graph->magnitude[p]) : 1;
  for (PetscInt p = 0; p < graph->n; p++) {
    for (PetscInt k = rows->start[p * bs]; bs > 1 && k < rows->start[(p + 1) * bs]; k++)
      squares[rows->col[k] / bs] += PetscSqr(scale[p] * PetscAbsScalar(rows->values[k]) * scale[rows->col[k] / bs]);
    for (PetscInt k = graph->start[p]; k < graph->start[p + 1]; k++) {
      const PetscInt  q = graph->adjacent[k];
      const PetscReal s = bs > 1 ? PetscSqrtReal(squares[q]) : scale[p] * PetscAbsScalar(rows->values[k]) * scale[q];

      weight[k]  = scale[p] > 0 && scale[q] > 0 ? sqrtf((float)PetscClipInterval(s, FLT_EPSILON, 1)) : 0;
      squares[q] = 0;
    }
    squares[p] = 0;
  }
  graph->weight = weight;
  PetscCall(DDFree(scale));
  PetscCall(DDFree(squares));
  PetscFunctionReturn(PETSC_SUCCESS);
}
