/* The order of minimum discarded fill, by blocks.

   Eliminating node k would add A_ik A_kk^-1 A_kj between its neighbours. With the weights w, the squares of that add up
   to the product of the sums of w_ik and of w_kj over the nodes that are left. It is zero for a node that depends on no
   other, so transport is ordered downwind; and it is small at the end of a line of strong couplings.

   Where the couplings go both ways, every order discards nearly as much. The given one then stays: it suits the cache,
   and a banded order takes fewer iterations than one that grows from many places. */
#include "local/incomplete.h"
#include <float.h>

/* Scores only fall, and need not be told apart finely. So the queue has a bucket for each exponent of a float and its
   first bit, and one more for the late nodes. */
#define DROPPED_BITS 22
#define BUCKETS      ((1 << (31 - DROPPED_BITS)) + 1)

/* Another order is looked for if the given one discards more than this multiple of what any must. */
static const double WASTEFUL = 2;

typedef struct {
  double   sums[2]; /* over its row and over its column */
  PetscInt before, after;
  int      bucket; /* or -1 once it is ordered */
} Node;

typedef struct {
  Node    *nodes;
  PetscInt first[BUCKETS];
  int      lowest; /* no bucket below it holds anything */
} Queue;

static int BucketOf(const Node *node)
{
  const float score = (float)PetscMin(PetscMax(node->sums[0], 0) * PetscMax(node->sums[1], 0), FLT_MAX);
  uint32_t    bits;

  memcpy(&bits, &score, sizeof bits);
  return (int)((bits & INT32_MAX) >> DROPPED_BITS);
}

/* At the front, so that the order goes on where it is and stays in the cache. */
static void Insert(Queue *q, PetscInt i, int bucket)
{
  Node *node = &q->nodes[i];

  node->bucket = bucket;
  node->before = -1;
  node->after  = q->first[bucket];
  if (node->after >= 0) q->nodes[node->after].before = i;
  q->first[bucket] = i;
  q->lowest        = PetscMin(q->lowest, bucket);
}

static void Remove(Queue *q, PetscInt i)
{
  Node *node = &q->nodes[i];

  *(node->before < 0 ? &q->first[node->bucket] : &q->nodes[node->before].after) = node->after;
  if (node->after >= 0) q->nodes[node->after].before = node->before;
  node->bucket = -1;
}

/* Takes node k out of one of the sums of its neighbours. */
static void Release(Queue *q, const DDLists *graph, const float weights[], PetscInt k, int side)
{
  for (PetscInt e = graph->start[k]; e < graph->start[k + 1]; e++) {
    const PetscInt i    = graph->items[e];
    Node          *node = &q->nodes[i];

    if (node->bucket < 0 || node->bucket == BUCKETS - 1) continue;
    node->sums[side] -= weights[e];
    const int bucket = BucketOf(node);
    if (bucket == node->bucket) continue;
    Remove(q, i);
    Insert(q, i, bucket);
  }
}

static PetscErrorCode Transpose(const DDLists *graph, const float weights[], DDLists *columns, float *transposed[])
{
  PetscFunctionBegin;
  PetscCall(DDListsTranspose(graph, graph->n, columns));
  PetscCall(DDMalloc1(graph->start[graph->n] + 1, transposed));
  for (PetscInt e = 0; e < graph->start[graph->n]; e++) (*transposed)[columns->start[graph->items[e]]++] = weights[e];
  DDRewindOffsets(graph->n, columns->start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A node discards the root of the product of its two sums. That is at least the sum of the roots of w_ij w_ji over the
   nodes j that are left, and in any order each pair of nodes adds this once. */
static PetscErrorCode IsWasteful(const DDLists *graph, const float weights[], const DDLists *columns,
                                 const float transposed[], PetscBool *wasteful)
{
  double given = 0, least = 0;
  float *row;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(graph->n + 1, &row));
  for (PetscInt i = 0; i < graph->n; i++) {
    double sums[2] = {0, 0};

    for (PetscInt e = graph->start[i]; e < graph->start[i + 1]; e++)
      if (graph->items[e] > i) sums[0] += row[graph->items[e]] = weights[e];
    for (PetscInt e = columns->start[i + 1] - 1; e >= columns->start[i] && columns->items[e] > i; e--) {
      sums[1] += transposed[e];
      least += sqrtf(transposed[e] * row[columns->items[e]]);
    }
    for (PetscInt e = graph->start[i]; e < graph->start[i + 1]; e++) row[graph->items[e]] = 0;
    given += sqrt(sums[0] * sums[1]);
  }
  PetscCall(DDFree(row));
  *wasteful = (PetscBool)(given > WASTEFUL * least);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OrderGreedily(const DDLists *graph, const float weights[], const DDLists *columns,
                                    const float transposed[], const char late[], PetscInt order[])
{
  Queue q = {.lowest = BUCKETS - 1};

  PetscFunctionBegin;
  PetscCall(DDCalloc1(graph->n + 1, &q.nodes));
  for (int b = 0; b < BUCKETS; b++) q.first[b] = -1;
  for (PetscInt i = graph->n - 1; i >= 0; i--) {
    for (PetscInt e = graph->start[i]; e < graph->start[i + 1]; e++) q.nodes[i].sums[0] += weights[e];
    for (PetscInt e = columns->start[i]; e < columns->start[i + 1]; e++) q.nodes[i].sums[1] += transposed[e];
    Insert(&q, i, late[i] ? BUCKETS - 1 : BucketOf(&q.nodes[i]));
  }
  for (PetscInt next = 0; next < graph->n; next++) {
    while (q.first[q.lowest] < 0) q.lowest++;
    const PetscInt k = order[next] = q.first[q.lowest];
    Remove(&q, k);
    Release(&q, graph, weights, k, 1);
    Release(&q, columns, transposed, k, 0);
  }
  PetscCall(DDFree(q.nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDOrderByDiscardedFill(const DDLists *graph, const float weights[], const char late[], PetscBool always,
                                      PetscInt order[])
{
  PetscBool wasteful = always;
  DDLists   columns;
  float    *transposed;

  PetscFunctionBegin;
  PetscCall(Transpose(graph, weights, &columns, &transposed));
  if (!always) PetscCall(IsWasteful(graph, weights, &columns, transposed, &wasteful));
  if (wasteful) PetscCall(OrderGreedily(graph, weights, &columns, transposed, late, order));
  for (PetscInt last = 0, next = 0; last < 2 && !wasteful; last++)
    for (PetscInt i = 0; i < graph->n; i++)
      if (late[i] == last) order[next++] = i;
  PetscCall(DDFree(transposed));
  PetscCall(DDListsDestroy(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}
