/* The nodes of an incomplete factor, their graph and order, and the pattern with its levels of fill. */
#include "local/incomplete.h"

/* A node may hang on a spring if its diagonal block is so many times as large as a neighbour's. A corner makes 8. */
static const PetscReal STIFF = 16;

/* The graph of the nodes, without loops. */
typedef struct {
  DDLists    lists;
  float     *weights;
  PetscReal *sizes; /* the largest entry of the diagonal block */
  char      *late;  /* a row of the diagonal block is zero, and needs what other nodes add to it */
} Graph;

void DDIncompletePlace(const DDPatch *patch, const DDIncomplete *f, PetscBool clear, PetscInt place[])
{
  for (PetscInt i = 0; i < f->nodes; i++)
    for (PetscInt c = 0; c < f->size; c++) {
      const PetscInt entry = f->entry[i * f->size + c];

      if (entry >= 0) place[patch->sets.items[entry]] = clear ? -1 : i * DD_LARGEST_NODE + c;
    }
}

/* In the order of the set, but with the ghosts from lower ranks first, where a banded order has them. */
static PetscErrorCode FindNodes(const DDPatch *patch, PetscInt s, PetscInt place[], DDIncomplete *f)
{
  const PetscInt first = patch->sets.start[s], end = patch->sets.start[s + 1], *items = patch->sets.items;
  DDList         entries = {0};

  PetscFunctionBegin;
  for (PetscInt k = first; k < end; k++)
    if (items[k] >= 0) place[items[k]] = k;
  PetscCall(DDListReserve(&entries, end - first + f->size));
  for (int pass = 0; pass < 2; pass++)
    for (PetscInt k = first; k < end; k++) {
      if (items[k] < 0 || place[items[k]] < 0) continue;
      const PetscInt global = DDHaloGlobal(&patch->halo, items[k]);
      if (pass == 0 && global >= patch->halo.first) continue;
      for (PetscInt c = 0, top = global / f->size * f->size; c < f->size; c++) {
        const PetscInt i = DDHaloFind(&patch->halo, top + c);

        PetscCall(DDListAppend(&entries, i < 0 ? -1 : place[i]));
        if (i >= 0) place[i] = -1;
      }
    }
  f->entry = entries.items;
  f->nodes = entries.count / f->size;
  PetscCheck(f->nodes < PETSC_MAX_INT / DD_LARGEST_NODE, PETSC_COMM_SELF, PETSC_ERR_SUP,
             "A subdomain is too large for these indices: set -pc_dd_subdomain_size");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a row of node i to its list. Its entries count relative to the largest in the diagonal block. at[j] is where
   node j stands in the lists, if that is in this one. */
static void AddRow(const DDPatch *patch, PetscInt row, PetscInt i, const PetscInt place[], PetscInt at[], Graph *g)
{
  PetscInt *end = &g->lists.start[i + 1];
  PetscReal own = 0;

  for (DDEntry e = DDRowBegin(patch, row); DDRowNext(&e);)
    if ((size_t)(place[e.col] - i * DD_LARGEST_NODE) < DD_LARGEST_NODE) own = PetscMax(own, PetscAbsScalar(e.value));
  if (own == 0) g->late[i] = 1;
  g->sizes[i]           = PetscMax(g->sizes[i], own);
  const PetscReal scale = own > 0 ? 1 / own : 0;
  for (DDEntry e = DDRowBegin(patch, row); DDRowNext(&e);) {
    const PetscInt j = place[e.col] / DD_LARGEST_NODE;

    if (place[e.col] < 0 || j == i) continue;
    if (at[j] < g->lists.start[i]) {
      g->lists.items[at[j] = (*end)++] = j;
      g->weights[at[j]]                = 0;
    }
    g->weights[at[j]] += (float)PetscSqr(PetscMin(PetscAbsScalar(e.value) * scale, 1e6));
  }
}

static PetscInt RowLength(const DDPatch *patch, PetscInt i)
{
  return (i < patch->halo.n ? patch->own.start[i + 1] - patch->own.start[i] : 0) + patch->extra.start[i + 1] -
         patch->extra.start[i];
}

static PetscErrorCode MakeGraph(const DDPatch *patch, const DDIncomplete *f, PetscInt place[], Graph *g)
{
  size_t    room = 1; /* of which blocks touch only a part */
  PetscInt *at;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < f->nodes * f->size; k++)
    if (f->entry[k] >= 0) room += (size_t)RowLength(patch, patch->sets.items[f->entry[k]]);
  g->lists.n = f->nodes;
  PetscCall(DDCalloc1(f->nodes + 1, &g->lists.start));
  PetscCall(DDMalloc1(room, &g->lists.items));
  PetscCall(DDMalloc1(room, &g->weights));
  PetscCall(DDCalloc1(f->nodes + 1, &g->late));
  PetscCall(DDCalloc1(f->nodes + 1, &g->sizes));
  PetscCall(DDMalloc1(f->nodes + 1, &at));
  for (PetscInt i = 0; i < f->nodes; i++) at[i] = -1;
  DDIncompletePlace(patch, f, PETSC_FALSE, place);
  for (PetscInt i = 0; i < f->nodes; i++) {
    g->lists.start[i + 1] = g->lists.start[i];
    for (PetscInt k = i * f->size; k < (i + 1) * f->size; k++)
      if (f->entry[k] >= 0) AddRow(patch, patch->sets.items[f->entry[k]], i, place, at, g);
  }
  DDIncompletePlace(patch, f, PETSC_TRUE, place);
  PetscCall(DDFree(at));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only the right order lets a level of fill cancel a spring's entries, and what is left of them spoils the pivots. */
static PetscBool HasSprings(const Graph *g)
{
  for (PetscInt i = 0; i < g->lists.n; i++)
    for (PetscInt e = g->lists.start[i]; e < g->lists.start[i + 1]; e++)
      if (g->sizes[i] > STIFF * g->sizes[g->lists.items[e]]) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The pattern so far, with the rows of U from the first to the last, and the row at hand as a sorted chain. */
typedef struct {
  PetscInt  fill, nodes;
  DDList    lower, upper, levels; /* the last of the entries of U */
  PetscInt *upper_start;
  PetscInt *next, *level; /* by node; next[nodes] is the first of the chain, and nodes ends it */
} Pattern;

/* What eliminating node k adds to the chain. */
static void AddFill(Pattern *p, PetscInt k)
{
  for (PetscInt e = p->upper_start[k], at = k; e < p->upper_start[k + 1]; e++) {
    const PetscInt j = p->upper.items[e], level = p->level[k] + p->levels.items[e] + 1;

    if (level > p->fill) continue;
    while (p->next[at] < j) at = p->next[at];
    if (p->next[at] == j) p->level[j] = PetscMin(p->level[j], level);
    else {
      p->next[j]  = p->next[at];
      p->next[at] = j;
      p->level[j] = level;
    }
  }
}

/* columns are those of the matrix in row i, with the diagonal, and sorted. */
static PetscErrorCode AppendRow(Pattern *p, PetscInt i, PetscInt count, const PetscInt columns[])
{
  PetscFunctionBegin;
  for (PetscInt k = 0, last = p->nodes; k < count; last = columns[k++]) {
    p->next[last]        = columns[k];
    p->next[columns[k]]  = p->nodes;
    p->level[columns[k]] = 0;
  }
  for (PetscInt j = p->next[p->nodes]; j < p->nodes; j = p->next[j]) {
    if (j != i) PetscCall(DDListAppend(j < i ? &p->lower : &p->upper, j));
    if (j > i && p->fill > 0) PetscCall(DDListAppend(&p->levels, p->level[j]));
    if (j < i && p->level[j] < p->fill) AddFill(p, j);
  }
  p->upper_start[i + 1] = p->upper.count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReverseRows(const Pattern *p, DDLists *upper)
{
  PetscFunctionBegin;
  upper->n = p->nodes;
  PetscCall(DDMalloc1(p->nodes + 1, &upper->start));
  PetscCall(DDMalloc1(p->upper.count + 1, &upper->items));
  for (PetscInt i = 0; i <= p->nodes; i++) upper->start[i] = p->upper.count - p->upper_start[p->nodes - i];
  for (PetscInt e = 0; e < p->upper.count; e++) upper->items[e] = p->upper.items[p->upper.count - 1 - e];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindPattern(const DDLists *graph, const PetscInt order[], PetscInt fill, DDIncomplete *f)
{
  const PetscInt n = f->nodes;
  Pattern        p = {.fill = fill, .nodes = n};
  PetscInt      *position, *columns;
  PetscInt     **arrays[] = {&p.upper_start, &p.next, &p.level, &position, &columns};

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(arrays); k++) PetscCall(DDCalloc1(n + 1, arrays[k]));
  PetscCall(DDCalloc1(n + 1, &f->lower.start));
  PetscCall(DDListReserve(&p.lower, graph->start[n] / 2 + 1));
  PetscCall(DDListReserve(&p.upper, graph->start[n] / 2 + 1));
  for (PetscInt i = 0; i < n; i++) position[order[i]] = i;
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt count = DDListLength(graph, order[i]);

    for (PetscInt k = 0; k < count; k++) columns[k] = position[graph->items[graph->start[order[i]] + k]];
    columns[count] = i;
    PetscCall(PetscSortInt(count + 1, columns));
    PetscCall(AppendRow(&p, i, count + 1, columns));
    f->lower.start[i + 1] = p.lower.count;
  }
  f->lower.n     = n;
  f->lower.items = p.lower.items;
  PetscCall(ReverseRows(&p, &f->upper));
  PetscCall(DDFree(p.upper.items));
  PetscCall(DDFree(p.levels.items));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(arrays); k++) PetscCall(DDFree(*arrays[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindSlots(const DDPatch *patch, PetscInt s, DDIncomplete *f)
{
  PetscFunctionBegin;
  f->first = patch->sets.start[s];
  f->end   = patch->sets.start[s + 1];
  PetscCall(DDMalloc1(f->end - f->first + 1, &f->slot));
  for (PetscInt k = 0; k < f->end - f->first; k++) f->slot[k] = -1;
  for (PetscInt k = 0; k < f->nodes * f->size; k++)
    if (f->entry[k] >= 0) f->slot[f->entry[k] - f->first] = k;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDIncompleteCreate(const DDPatch *patch, PetscInt s, PetscInt size, PetscInt fill, PetscInt place[],
                                  DDIncomplete *f)
{
  PetscInt *order, *entry;
  Graph     g;

  PetscFunctionBegin;
  f->size = size;
  PetscCall(FindNodes(patch, s, place, f));
  PetscCall(MakeGraph(patch, f, place, &g));
  PetscCall(DDMalloc1(f->nodes + 1, &order));
  PetscCall(DDOrderByDiscardedFill(&g.lists, g.weights, g.late, (PetscBool)(fill > 0 && HasSprings(&g)), order));
  PetscCall(FindPattern(&g.lists, order, fill, f));
  PetscCall(DDMalloc1(f->nodes * size + 1, &entry));
  for (PetscInt i = 0; i < f->nodes; i++)
    for (PetscInt c = 0; c < size; c++) entry[i * size + c] = f->entry[order[i] * size + c];
  PetscCall(DDFree(f->entry));
  f->entry = entry;
  PetscCall(FindSlots(patch, s, f));
  PetscCall(DDFree(order));
  PetscCall(DDFree(g.weights));
  PetscCall(DDFree(g.late));
  PetscCall(DDFree(g.sizes));
  PetscCall(DDListsDestroy(&g.lists));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDIncompleteDestroy(DDIncomplete *f)
{
  PetscFunctionBegin;
  PetscCall(DDFree(f->entry));
  PetscCall(DDFree(f->slot));
  PetscCall(DDListsDestroy(&f->lower));
  PetscCall(DDListsDestroy(&f->upper));
  for (int k = 0; k < 2; k++) PetscCall(DDFree(f->values[k]));
  PetscCall(DDFree(f->inverses));
  *f = (DDIncomplete){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
