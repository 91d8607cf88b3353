/* The order in which the unknowns of a sparse matrix are eliminated. Eliminating one couples all its neighbours, so a
   good order keeps the factor small.

   1. Make a few candidates. With grid positions: nested dissection, which cuts the box in two by a plane, orders each
      half likewise, and puts the plane last. Without them: the unknown that makes the least fill comes next
      (ordering_fill.c) or, in a large pattern, the one with the fewest neighbours. PETSc's orderings are tried
      too if enough matrices share the pattern to repay that.
   2. For each, find the elimination tree and the number of entries in each column (ordering_tree.c).
   3. Keep the one with the least cost: the stored entries, which every solve reads, plus a little for the flops.

   The first unknowns of a pattern may be "condensed": no solve has a load there or asks for their values, so only the
   columns that the others depend on are stored. */
#include "local/ordering.h"

#if defined(PETSC_HAVE_SUITESPARSE)
  #define MINIMUM_DEGREE MATORDERINGAMD
#else
  #define MINIMUM_DEGREE MATORDERINGQMD
#endif

/* A stored entry is read in every solve; it takes as long as this many flops, which are spent once. */
static const double FLOPS_PER_ENTRY = 400;

/* PETSc's minimum degree is tried if so many matrices share the pattern. It often wins on star stencils and off the
   grid, and seldom on other grids, where it must promise more. */
static const PetscInt SOME_USES = 8, MANY_USES = 64;

/* PETSc's nested dissection of a graph is slow, and pays only if the factorizations take this many flops together. */
static const double DISSECTION_FLOPS = 1e8;

/* So few unknowns fill in whatever their order. */
static const PetscInt TINY = 8;

typedef struct {
  const DDGraph  *graph;
  const PetscInt *position;
  PetscInt       *left; /* the last cut that had the unknown on its left */
  PetscInt       *spare, cuts;
} Dissection;

static PetscBool TouchesLeft(const Dissection *d, PetscInt i)
{
  for (PetscInt k = d->graph->start[i]; k < d->graph->start[i + 1]; k++)
    if (d->left[d->graph->adjacent[k]] == d->cuts) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Reorders the list as left half, right half, separator, across the longest side of its bounding box. */
static void Dissect(Dissection *d, PetscInt n, PetscInt list[])
{
  PetscInt axis = 0, extent = 0, cut = 0, nleft = 0, nright = 0, nrest = 0, nseparator = 0;

  for (PetscInt a = 0; a < 3 && n > 2; a++) {
    PetscInt low = PETSC_MAX_INT, high = PETSC_MIN_INT;
    for (PetscInt k = 0; k < n; k++) {
      low  = PetscMin(low, d->position[3 * list[k] + a]);
      high = PetscMax(high, d->position[3 * list[k] + a]);
    }
    if (high - low <= extent) continue;
    axis   = a;
    extent = high - low;
    cut    = low + PetscMax(1, extent / 2);
  }
  if (extent == 0) return;
  d->cuts++;
  for (PetscInt k = 0; k < n; k++) {
    const PetscInt i = list[k];
    if (d->position[3 * i + axis] >= cut) d->spare[nrest++] = i;
    else d->left[list[nleft++] = i] = d->cuts;
  }
  for (PetscInt k = 0; k < nrest; k++) {
    if (TouchesLeft(d, d->spare[k])) list[n - ++nseparator] = d->spare[k];
    else list[nleft + nright++] = d->spare[k];
  }
  Dissect(d, nleft, list);
  Dissect(d, nright, list + nleft);
}

static PetscErrorCode OrderByPosition(DDGraph *graph, const PetscInt position[], PetscInt order[])
{
  Dissection d = {graph, position, NULL, NULL, 0};

  PetscFunctionBegin;
  PetscCall(DDGraphMakeLists(graph));
  PetscCall(PetscCalloc2(graph->n, &d.left, graph->n, &d.spare));
  for (PetscInt i = 0; i < graph->n; i++) order[i] = i;
  Dissect(&d, graph->n, order);
  PetscCall(PetscFree2(d.left, d.spare));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OrderByPetsc(DDGraph *graph, MatOrderingType type, PetscInt order[])
{
  const PetscInt  n = graph->n;
  const PetscInt *indices;
  PetscInt       *start, *col, e = 0;
  PetscScalar    *values;
  Mat             G;
  IS              rows, cols;

  PetscFunctionBegin;
  PetscCall(DDGraphMakeLists(graph));
  PetscCall(PetscMalloc3(n + 1, &start, graph->start[n] + n, &col, graph->start[n] + n, &values));
  /* The graph is its own transpose, whose rows come out sorted. Then the repeated edges are neighbours. */
  for (PetscInt i = 0; i < n; i++) start[i] = graph->start[i] + i;
  for (PetscInt i = 0; i < n; i++) {
    col[start[i]++] = i;
    for (PetscInt k = graph->start[i]; k < graph->start[i + 1]; k++) col[start[graph->adjacent[k]]++] = i;
  }
  for (PetscInt i = 0, k = 0; i < n; i++) {
    const PetscInt end = start[i];

    start[i] = e;
    for (; k < end; k++)
      if (e == start[i] || col[k] != col[e - 1]) col[e++] = col[k];
  }
  start[n] = e;
  PetscCall(MatCreateSeqAIJWithArrays(PETSC_COMM_SELF, n, n, start, col, values, &G));
  PetscCall(MatGetOrdering(G, type, &rows, &cols));
  PetscCall(ISGetIndices(rows, &indices));
  PetscCall(PetscArraycpy(order, indices, n));
  PetscCall(ISRestoreIndices(rows, &indices));
  PetscCall(ISDestroy(&rows));
  PetscCall(ISDestroy(&cols));
  PetscCall(MatDestroy(&G));
  PetscCall(PetscFree3(start, col, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Allocate(PetscInt n, DDOrdering *o)
{
  PetscFunctionBegin;
  PetscCall(PetscMalloc5(n, &o->unknown, n, &o->step, n, &o->parent, n, &o->below, n, &o->needed));
  o->bits   = NULL;
  o->stored = o->flops = PETSC_MAX_REAL / 4;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepBetter(DDGraph *graph, DDOrdering *trial, DDOrdering *best)
{
  PetscFunctionBegin;
  PetscCall(DDOrderingEvaluate(graph, trial));
  if (trial->stored + trial->flops / FLOPS_PER_ENTRY < best->stored + best->flops / FLOPS_PER_ENTRY) {
    const DDOrdering worse = *best;
    *best                  = *trial;
    *trial                 = worse;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDOrderingCreate(DDGraph *graph, PetscInt node, PetscInt uses, DDOrdering *best)
{
  const DDPattern *pattern = graph->pattern;
  const PetscInt   n = pattern->n, condensed = pattern->condensed;
  const double     kept = (double)(n - condensed);
  const PetscBool  tiny = (PetscBool)(n <= TINY), star = (PetscBool)(pattern->entries <= 4 * n);
  const PetscBool  by_fill = (PetscBool)(!tiny && !pattern->position && n <= DD_LARGEST_BY_FILL);
  DDOrdering       trial;

  PetscFunctionBegin;
  PetscCall(Allocate(n, best));
  PetscCall(Allocate(n, &trial));
  if (pattern->position || tiny) {
    for (PetscInt i = 0; i < n; i++) trial.unknown[i] = i;
    if (pattern->position) PetscCall(OrderByPosition(graph, pattern->position, trial.unknown));
    PetscCall(KeepBetter(graph, &trial, best));
  }
  if (by_fill) {
    PetscCall(DDOrderByFill(pattern, (PetscBool)(node * uses > 1), trial.unknown));
    PetscCall(KeepBetter(graph, &trial, best));
  }
  /* On star stencils minimum degree finds diagonal separators, which are smaller than the planes. */
  if (!tiny && (pattern->position ? uses >= (star ? SOME_USES : MANY_USES) : !by_fill || uses >= SOME_USES)) {
    PetscCall(OrderByPetsc(graph, MINIMUM_DEGREE, trial.unknown));
    PetscCall(KeepBetter(graph, &trial, best));
  }
  if (!pattern->position && (double)uses * best->flops * PetscPowRealInt((PetscReal)node, 3) > DISSECTION_FLOPS) {
    PetscCall(OrderByPetsc(graph, MATORDERINGND, trial.unknown));
    PetscCall(KeepBetter(graph, &trial, best));
  }
  /* With the condensed unknowns first, only the dense Schur complement of the others is stored. */
  if (condensed > 0 && kept * (kept - 1) / 2 < best->stored) {
    for (PetscInt j = 0, early = 0, late = condensed; j < n; j++)
      trial.unknown[best->unknown[j] < condensed ? early++ : late++] = best->unknown[j];
    PetscCall(KeepBetter(graph, &trial, best));
  }
  PetscCall(DDOrderingDestroy(&trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDOrderingDestroy(DDOrdering *o)
{
  PetscFunctionBegin;
  PetscCall(PetscFree5(o->unknown, o->step, o->parent, o->below, o->needed));
  PetscCall(DDFree(o->bits));
  PetscFunctionReturn(PETSC_SUCCESS);
}
