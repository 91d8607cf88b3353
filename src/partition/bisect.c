/* Recursive bisection by breadth-first search, for when the number of parts is prescribed. */
#include "partition/graph.h"

/* Reorders the vertices of a part by their distance from its last, piece after piece. While they are visited their
   label is -1. */
static void Sweep(const DDWeightedGraph *g, PetscInt n, PetscInt list[], PetscInt queue[], PetscInt label[])
{
  const PetscInt part = label[list[0]];
  PetscInt       head = 0, tail = 0;

  for (PetscInt seed = n - 1; seed >= 0; seed--) {
    if (label[list[seed]] != part) continue;
    label[queue[tail++] = list[seed]] = -1;
    for (; head < tail; head++)
      for (PetscInt k = g->start[queue[head]]; k < g->start[queue[head] + 1]; k++)
        if (label[g->adjacent[k]] == part) label[queue[tail++] = g->adjacent[k]] = -1;
  }
  for (PetscInt k = 0; k < n; k++) label[list[k] = queue[k]] = part;
}

/* Gives the vertices of the list, which have one label, count consecutive labels from that one on. */
static void Bisect(const DDWeightedGraph *g, PetscInt n, PetscInt list[], PetscInt count, PetscInt queue[],
                   PetscInt label[])
{
  const PetscInt half = count / 2, split = (PetscInt)((PetscInt64)n * half / count);

  if (count == 1) return;
  Sweep(g, n, list, queue, label); /* ends at a far vertex, from which the second sweep runs along the part's length */
  Sweep(g, n, list, queue, label);
  for (PetscInt k = split; k < n; k++) label[list[k]] += half;
  Bisect(g, split, list, half, queue, label);
  Bisect(g, n - split, list + split, count - half, queue, label);
}

PetscErrorCode DDGraphPartitionByCount(const DDWeightedGraph *graph, PetscInt count, PetscInt label[])
{
  PetscInt *list, *queue, n = 0;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(graph->n, &list));
  PetscCall(DDMalloc1(graph->n, &queue));
  for (PetscInt i = 0; i < graph->n; i++) {
    label[i] = graph->size[i] ? 0 : -1;
    if (graph->size[i]) list[n++] = i;
  }
  if (n > 0) Bisect(graph, n, list, count, queue, label);
  PetscCall(DDFree(list));
  PetscCall(DDFree(queue));
  PetscFunctionReturn(PETSC_SUCCESS);
}
