/* The order in which the unknowns of a sparse matrix are eliminated. Eliminating one couples all its neighbours, so a
   good order keeps the factor small.

   1. Make a few candidates. With grid positions: nested dissection, which cuts the box in two by a plane, orders each
      half likewise, and puts the plane last. Without them: minimum degree, which always takes the unknown with the
      fewest neighbours. PETSc's orderings cost more, and are tried if enough matrices share the pattern to repay that.
   2. For each, find the elimination tree and the number of entries in each column, without forming the factor.
   3. Keep the one with the least cost: the stored entries, which every solve reads, plus a little for the flops.

   The first unknowns of a pattern may be "condensed": no solve has a load there or asks for their values, so only the
   columns that the others depend on are stored. */
#include "local/symbolic.h"

#if defined(PETSC_HAVE_SUITESPARSE)
  #define MINIMUM_DEGREE MATORDERINGAMD
#else
  #define MINIMUM_DEGREE MATORDERINGQMD
#endif

/* A stored entry is read in every solve; it takes as long as this many flops, which are spent once. */
static const double FLOPS_PER_ENTRY = 400;

/* Up to this size, minimum degree on rows of bits takes a fraction of the time of PETSc's, for about the same fill. */
#define LARGEST_BITWISE 2048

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

static PetscErrorCode OrderByPosition(const DDGraph *graph, const PetscInt position[], PetscInt order[])
{
  Dissection d = {graph, position, NULL, NULL, 0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(graph->n, &d.left, graph->n, &d.spare));
  for (PetscInt i = 0; i < graph->n; i++) order[i] = i;
  Dissect(&d, graph->n, order);
  PetscCall(PetscFree2(d.left, d.spare));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Row i has a bit for i and for each of its neighbours in the graph that the eliminations so far have left. */
typedef struct {
  int       n, words;
  uint64_t *rows;
  int       degree[LARGEST_BITWISE]; /* INT_MAX once eliminated */
} BitGraph;

/* Eliminates the unknown and the neighbours that this would leave without fill of their own. Returns their number. */
DD_INLINE int EliminateBits(BitGraph *g, int pivot, PetscInt order[])
{
  const int words = g->words;
  uint64_t  clique[LARGEST_BITWISE / 64], gone[LARGEST_BITWISE / 64];
  int       count = 0, kept = 0, others[LARGEST_BITWISE];

  for (int w = 0; w < words; w++) clique[w] = g->rows[pivot * words + w], gone[w] = 0;
  for (int w = 0; w < words; w++)
    for (uint64_t bits = clique[w]; bits; bits &= bits - 1) {
      const int i       = 64 * w + __builtin_ctzll(bits);
      uint64_t  outside = g->degree[i] != g->degree[pivot];

      for (int k = 0; k < words && !outside; k++) outside = g->rows[i * words + k] & ~clique[k];
      if (outside) others[kept++] = i;
      else {
        order[count++] = i;
        gone[w] |= bits & -bits;
      }
    }
  for (int k = 0; k < count; k++) g->degree[order[k]] = INT_MAX;
  for (int k = 0; k < kept; k++) {
    uint64_t *row    = g->rows + others[k] * words;
    int       degree = 0;
    for (int w = 0; w < words; w++) degree += __builtin_popcountll(row[w] = (row[w] | clique[w]) & ~gone[w]);
    g->degree[others[k]] = degree;
  }
  return count;
}

DD_CLONED static void MinimumDegree(BitGraph *g, PetscInt order[])
{
  for (int i = 0; i < g->n; i++) {
    g->degree[i] = 0;
    for (int w = 0; w < g->words; w++) g->degree[i] += __builtin_popcountll(g->rows[i * g->words + w]);
  }
  for (int done = 0; done < g->n;) {
    int least = INT_MAX;

    /* The index in the low bits makes the search one minimum, which vectorises. */
    for (int i = 0; i < g->n; i++)
      least = PetscMin(least, PetscMin(g->degree[i], 2 * LARGEST_BITWISE) * LARGEST_BITWISE + i);
    done += EliminateBits(g, least % LARGEST_BITWISE, order + done);
  }
}

static PetscErrorCode OrderByBits(const DDGraph *graph, PetscInt order[])
{
  BitGraph g;

  PetscFunctionBegin;
  g.n     = (int)graph->n;
  g.words = (g.n + 63) / 64;
  PetscCall(PetscCalloc1(g.n * g.words, &g.rows));
  for (int i = 0; i < g.n; i++) {
    uint64_t *row = g.rows + i * g.words;
    row[i / 64] |= (uint64_t)1 << i % 64;
    for (PetscInt k = graph->start[i]; k < graph->start[i + 1]; k++)
      row[graph->adjacent[k] >> 6] |= (uint64_t)1 << (graph->adjacent[k] & 63);
  }
  MinimumDegree(&g, order);
  PetscCall(PetscFree(g.rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OrderByPetsc(const DDGraph *graph, MatOrderingType type, PetscInt order[])
{
  const PetscInt  n = graph->n;
  const PetscInt *indices;
  PetscInt       *start, *col, e = 0, length;
  PetscScalar    *values;
  Mat             G;
  IS              rows, cols;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(n + 1, &start, graph->start[n] + n, &col, graph->start[n] + n, &values));
  for (PetscInt i = 0; i < n; i++) {
    start[i] = e;
    col[e++] = i;
    for (PetscInt k = graph->start[i]; k < graph->start[i + 1]; k++) col[e++] = graph->adjacent[k];
    length = e - start[i];
    PetscCall(PetscSortRemoveDupsInt(&length, col + start[i]));
    e = start[i] + length;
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

/* The elimination tree, by Liu's algorithm with path compression. */
static void FindParents(const DDGraph *graph, DDOrdering *o, PetscInt ancestor[])
{
  for (PetscInt j = 0; j < graph->n; j++) o->step[o->unknown[j]] = j;
  for (PetscInt j = 0; j < graph->n; j++) {
    o->parent[j] = ancestor[j] = -1;
    for (PetscInt k = graph->start[o->unknown[j]]; k < graph->start[o->unknown[j] + 1]; k++)
      for (PetscInt i = o->step[graph->adjacent[k]], next; i >= 0 && i < j; i = next) {
        next        = ancestor[i];
        ancestor[i] = j;
        if (next < 0) o->parent[i] = j;
      }
  }
}

/* Renumbers the steps so that each subtree is contiguous, which lets supernodes form. The fill stays the same. */
static void Postorder(PetscInt n, DDOrdering *o, PetscInt size[])
{
  PetscInt *end = o->below, *renumbered = o->needed, roots_end = n;

  for (PetscInt j = 0; j < n; j++) size[j] = 1;
  for (PetscInt j = 0; j < n; j++)
    if (o->parent[j] >= 0) size[o->parent[j]] += size[j];
  for (PetscInt j = n - 1; j >= 0; j--) {
    PetscInt *room = o->parent[j] < 0 ? &roots_end : &end[o->parent[j]];
    renumbered[j] = end[j] = *room - 1;
    *room -= size[j];
  }
  for (PetscInt j = 0; j < n; j++) size[renumbered[j]] = o->parent[j] < 0 ? -1 : renumbered[o->parent[j]];
  for (PetscInt j = 0; j < n; j++) o->parent[j] = size[j];
  for (PetscInt i = 0; i < n; i++) o->unknown[o->step[i] = renumbered[o->step[i]]] = i;
}

/* The column counts of Gilbert, Ng and Peyton. Row i of L is the union of the paths from i's neighbours up to i. Give
   each leaf of that union 1, and take 1 from where two successive leaves meet and from i: then a column's count is the
   sum over its subtree. work has room for four numbers for each unknown. */
static void CountColumns(const DDGraph *graph, DDOrdering *o, PetscInt work[])
{
  const PetscInt n     = graph->n;
  PetscInt      *first = work, *set = work + n, *last = work + 2 * n, *leaf = work + 3 * n;

  for (PetscInt j = 0; j < n; j++) first[j] = set[j] = j, last[j] = leaf[j] = -1, o->below[j] = 0;
  for (PetscInt j = 0; j < n; j++) {
    for (PetscInt k = graph->start[o->unknown[j]]; k < graph->start[o->unknown[j] + 1]; k++) {
      const PetscInt i = o->step[graph->adjacent[k]];

      if (i < j) continue;
      if (last[i] < first[j]) {
        o->below[j]++;
        o->below[leaf[i] < 0 ? i : DDFindRoot(set, leaf[i])]--;
        leaf[i] = j;
      }
      last[i] = j;
    }
    if (o->parent[j] < 0) continue;
    set[j]              = o->parent[j];
    first[o->parent[j]] = PetscMin(first[o->parent[j]], first[j]);
  }
  for (PetscInt j = 0; j < n; j++)
    if (o->parent[j] >= 0) o->below[o->parent[j]] += o->below[j];
}

/* Completes an ordering from its list of unknowns. */
static PetscErrorCode Evaluate(const DDGraph *graph, PetscInt condensed, DDOrdering *o)
{
  const PetscInt n = graph->n;
  PetscInt      *mark;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(4 * n, &mark));
  FindParents(graph, o, mark);
  Postorder(n, o, mark);
  CountColumns(graph, o, mark);
  for (PetscInt j = 0; j < n; j++) o->needed[j] = o->unknown[j] >= condensed;
  o->stored = o->flops = 0;
  for (PetscInt j = 0; j < n; j++) {
    if (o->needed[j] && o->parent[j] >= 0) o->needed[o->parent[j]] = 1;
    if (o->needed[j]) o->stored += (double)o->below[j];
    o->flops += (double)o->below[j] * (double)(o->below[j] + 2);
  }
  PetscCall(DDFree(mark));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Allocate(PetscInt n, DDOrdering *o)
{
  PetscFunctionBegin;
  PetscCall(PetscMalloc5(n, &o->unknown, n, &o->step, n, &o->parent, n, &o->below, n, &o->needed));
  o->stored = o->flops = PETSC_MAX_REAL / 4;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepBetter(const DDGraph *graph, PetscInt condensed, DDOrdering *trial, DDOrdering *best)
{
  PetscFunctionBegin;
  PetscCall(Evaluate(graph, condensed, trial));
  if (trial->stored + trial->flops / FLOPS_PER_ENTRY < best->stored + best->flops / FLOPS_PER_ENTRY) {
    const DDOrdering worse = *best;
    *best                  = *trial;
    *trial                 = worse;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Choose(const DDPattern *pattern, const DDGraph *graph, PetscInt uses, DDOrdering *best)
{
  const PetscInt  n = pattern->n, condensed = pattern->condensed;
  const double    kept = (double)(n - condensed);
  const PetscBool tiny = (PetscBool)(n <= TINY), star = (PetscBool)(graph->start[n] <= 6 * n);
  const PetscBool bitwise = (PetscBool)(!tiny && !pattern->position && n <= LARGEST_BITWISE);
  DDOrdering      trial;

  PetscFunctionBegin;
  PetscCall(Allocate(n, best));
  PetscCall(Allocate(n, &trial));
  if (pattern->position || tiny) {
    for (PetscInt i = 0; i < n; i++) trial.unknown[i] = i;
    if (pattern->position) PetscCall(OrderByPosition(graph, pattern->position, trial.unknown));
    PetscCall(KeepBetter(graph, condensed, &trial, best));
  }
  if (bitwise) {
    PetscCall(OrderByBits(graph, trial.unknown));
    PetscCall(KeepBetter(graph, condensed, &trial, best));
  }
  /* On star stencils minimum degree finds diagonal separators, which are smaller than the planes. */
  if (!tiny && (pattern->position ? uses >= (star ? SOME_USES : MANY_USES) : !bitwise || uses >= SOME_USES)) {
    PetscCall(OrderByPetsc(graph, MINIMUM_DEGREE, trial.unknown));
    PetscCall(KeepBetter(graph, condensed, &trial, best));
  }
  if (!pattern->position &&
      (double)uses * best->flops * PetscPowRealInt((PetscReal)PetscMax(pattern->node, 1), 3) > DISSECTION_FLOPS) {
    PetscCall(OrderByPetsc(graph, MATORDERINGND, trial.unknown));
    PetscCall(KeepBetter(graph, condensed, &trial, best));
  }
  /* With the condensed unknowns first, only the dense Schur complement of the others is stored. */
  if (condensed > 0 && kept * (kept - 1) / 2 < best->stored) {
    for (PetscInt j = 0, early = 0, late = condensed; j < n; j++)
      trial.unknown[best->unknown[j] < condensed ? early++ : late++] = best->unknown[j];
    PetscCall(KeepBetter(graph, condensed, &trial, best));
  }
  PetscCall(DDOrderingDestroy(&trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The graph of the runs of so many unknowns. */
static PetscErrorCode Contract(const DDGraph *graph, PetscInt run, DDGraph *nodes)
{
  PetscInt *seen, count = 0;

  PetscFunctionBegin;
  nodes->n = graph->n / run;
  PetscCall(DDCalloc1(nodes->n + 1, &nodes->start));
  PetscCall(DDMalloc1(graph->start[graph->n] + 1, &nodes->adjacent));
  PetscCall(DDMalloc1(graph->n, &seen));
  for (PetscInt i = 0; i < graph->n; i++) seen[i] = -1;
  for (PetscInt a = 0; a < nodes->n; nodes->start[++a] = count) {
    for (PetscInt c = 0; c < run; c++) seen[a * run + c] = a;
    for (PetscInt k = graph->start[a * run]; k < graph->start[(a + 1) * run]; k++) {
      if (seen[graph->adjacent[k]] == a) continue;
      nodes->adjacent[count] = graph->adjacent[k] / run;
      for (PetscInt c = 0; c < run; c++) seen[nodes->adjacent[count] * run + c] = a;
      count++;
    }
  }
  PetscCall(DDFree(seen));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Off the grid it orders the nodes, whose graph is smaller by the square of their size. */
PetscErrorCode DDOrderingCreate(const DDPattern *pattern, const DDGraph *graph, PetscInt uses, DDOrdering *o)
{
  const PetscInt run   = pattern->node;
  DDPattern      whole = *pattern;
  DDOrdering     coarse;
  DDGraph        nodes;

  PetscFunctionBegin;
  if (run < 2 || pattern->position || pattern->n % run || pattern->condensed % run) {
    whole.node = 1;
    PetscCall(Choose(&whole, graph, uses, o));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Contract(graph, run, &nodes));
  PetscCall(
    Choose(&(DDPattern){.n = nodes.n, .condensed = pattern->condensed / run, .node = run}, &nodes, uses, &coarse));
  PetscCall(Allocate(graph->n, o));
  for (PetscInt j = 0; j < graph->n; j++) o->unknown[j] = coarse.unknown[j / run] * run + j % run;
  PetscCall(Evaluate(graph, pattern->condensed, o));
  PetscCall(DDOrderingDestroy(&coarse));
  PetscCall(DDFree(nodes.start));
  PetscCall(DDFree(nodes.adjacent));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDOrderingDestroy(DDOrdering *o)
{
  PetscFunctionBegin;
  PetscCall(PetscFree5(o->unknown, o->step, o->parent, o->below, o->needed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
