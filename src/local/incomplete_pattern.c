/* The nodes of an incomplete factor, their graph and order, and the pattern with its levels of fill. */
#include "local/incomplete.h"

/* A node may hang on a spring if its diagonal block is so many times as large as a neighbour's. A corner makes 8. */
static const PetscReal STIFF = 16;

/* The graph of the nodes, without loops. */
typedef struct {
  DDLists    lists;
  float     *weights;
  PetscReal *sizes; /* the largest entry of the diagonal block */
  char      *ghost; /* another rank's, whose own neighbours may be missing here */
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

PetscInt DDIncompleteRuns(const DDPatch *patch, const DDIncomplete *f, PetscInt i, DDRowRun runs[])
{
  PetscInt count = 0;

  for (int part = 0; part < 2; part++) {
    const DDRows *rows = part ? &patch->extra : &patch->own;

    for (PetscInt c = 0; c < f->size; c++) {
      const PetscInt entry = f->entry[i * f->size + c], row = entry < 0 ? -1 : patch->sets.items[entry];

      if (row < 0 || (part == 0 && row >= patch->halo.n) || rows->start[row] == rows->start[row + 1]) continue;
      const DDRowRun own  = {c, 1, rows->start[row + 1] - rows->start[row], rows->col + rows->start[row],
                             rows->values + rows->start[row]};
      DDRowRun      *last = runs + PetscMax(count - 1, 0);

      if (count > 0 && last->component + last->rows == c && last->length == own.length &&
          last->values + last->rows * last->length == own.values &&
          !memcmp(last->col, own.col, (size_t)own.length * sizeof *own.col))
        last->rows++;
      else runs[count++] = own;
    }
  }
  return count;
}

/* One over the largest entry that each row of node i has in the diagonal block, or 0. */
static void FindScales(const DDPatch *patch, const DDIncomplete *f, PetscInt i, PetscInt count, const DDRowRun runs[],
                       const PetscInt place[], PetscReal scales[], Graph *g)
{
  for (PetscInt c = 0; c < f->size; c++) scales[c] = 0;
  for (const DDRowRun *run = runs; run < runs + count; run++)
    for (PetscInt k = 0; k < run->length; k++) {
      PetscReal *own = scales + run->component;

      if ((size_t)(place[run->col[k]] - i * DD_LARGEST_NODE) >= DD_LARGEST_NODE) continue;
      for (PetscInt r = 0; r < run->rows; r++)
        own[r] = PetscMax(own[r], PetscAbsScalar(run->values[r * run->length + k]));
    }
  for (PetscInt c = 0; c < f->size; c++) {
    if (scales[c] == 0 && f->entry[i * f->size + c] >= 0) g->late[i] = 1;
    if (f->entry[i * f->size + c] >= 0 && patch->sets.items[f->entry[i * f->size + c]] >= patch->halo.n)
      g->ghost[i] = 1;
    g->sizes[i] = PetscMax(g->sizes[i], scales[c]);
    scales[c]   = scales[c] > 0 ? 1 / scales[c] : 0;
  }
}

/* Makes the list of node i. at[j] is where node j stands in the lists, if that is in this one. */
static void AddNode(const DDPatch *patch, const DDIncomplete *f, PetscInt i, const PetscInt place[], PetscInt at[],
                    Graph *g)
{
  DDRowRun       runs[2 * DD_LARGEST_NODE];
  PetscReal      scales[DD_LARGEST_NODE];
  const PetscInt count = DDIncompleteRuns(patch, f, i, runs), first = g->lists.start[i];
  PetscInt       end = first;

  FindScales(patch, f, i, count, runs, place, scales, g);
  for (const DDRowRun *run = runs; run < runs + count; run++)
    for (PetscInt k = 0; k < run->length; k++) {
      const PetscInt j   = place[run->col[k]] / DD_LARGEST_NODE;
      PetscReal      sum = 0;

      if (place[run->col[k]] < 0 || j == i) continue;
      for (PetscInt r = 0; r < run->rows; r++)
        sum += PetscSqr(PetscAbsScalar(run->values[r * run->length + k]) * scales[run->component + r]);
      if (at[j] < first) {
        g->lists.items[at[j] = end++] = j;
        g->weights[at[j]]             = 0;
      }
      g->weights[at[j]] += (float)PetscMin(sum, 1e12);
    }
  g->lists.start[i + 1] = end;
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
  PetscCall(DDCalloc1(f->nodes + 1, &g->ghost));
  PetscCall(DDCalloc1(f->nodes + 1, &g->sizes));
  PetscCall(DDMalloc1(f->nodes + 1, &at));
  for (PetscInt i = 0; i < f->nodes; i++) at[i] = -1;
  DDIncompletePlace(patch, f, PETSC_FALSE, place);
  for (PetscInt i = 0; i < f->nodes; i++) AddNode(patch, f, i, place, at, g);
  DDIncompletePlace(patch, f, PETSC_TRUE, place);
  PetscCall(DDFree(at));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only the right order lets a level of fill cancel a spring's entries, and what is left of them spoils the pivots.
   A ghost is compared with its neighbours' neighbours. */
static PetscBool HasSprings(const Graph *g)
{
  for (PetscInt i = 0; i < g->lists.n; i++) {
    PetscReal least = g->sizes[i], most = least;

    for (PetscInt e = g->lists.start[i]; e < g->lists.start[i + 1]; e++) {
      const PetscInt j = g->lists.items[e];

      least = PetscMin(least, g->sizes[j]);
      if (g->ghost[j]) most = PetscMax(most, g->sizes[j]);
    }
    if (most > STIFF * least) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* The pattern so far, with the rows of U from the first to the last. Only the rows of L are sorted. */
typedef struct {
  PetscInt  fill, nodes;
  DDList    lower, upper, levels; /* the last of the entries of U */
  PetscInt *upper_start;
  PetscInt *level; /* by node: that of its entry in the row at hand, or -1 */
} Pattern;

/* What eliminating node k adds to row i. The lists have room for that. */
static void AddFill(Pattern *p, PetscInt i, PetscInt k)
{
  PetscInt *lower = p->lower.items, *level = p->level;

  for (PetscInt e = p->upper_start[k], end = p->upper_start[k + 1], own = level[k] + 1; e < end; e++) {
    const PetscInt j = p->upper.items[e], reached = own + p->levels.items[e];

    if (reached > p->fill) continue;
    if (level[j] < 0 && j > i) p->upper.items[p->upper.count++] = j;
    else if (level[j] < 0) {
      PetscInt at = p->lower.count++;

      for (; lower[at - 1] > j; at--) lower[at] = lower[at - 1];
      lower[at] = j;
    }
    level[j] = level[j] < 0 ? reached : PetscMin(level[j], reached);
  }
}

/* The matrix has the entries position[neighbours] in row i, and the diagonal. */
static PetscErrorCode AppendRow(Pattern *p, PetscInt i, PetscInt count, const PetscInt neighbours[],
                                const PetscInt position[])
{
  const PetscInt first  = p->lower.count;
  PetscBool      sorted = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(DDListReserve(&p->lower, count));
  PetscCall(DDListReserve(&p->upper, count));
  p->level[i] = 0;
  for (PetscInt k = 0; k < count; k++) {
    const PetscInt j    = position[neighbours[k]];
    DDList        *list = j < i ? &p->lower : &p->upper;

    list->items[list->count++] = j;
    p->level[j]                = 0;
  }
  for (PetscInt e = first + 1; e < p->lower.count; e++)
    sorted = (PetscBool)(sorted & (p->lower.items[e - 1] < p->lower.items[e]));
  if (!sorted) PetscCall(PetscSortInt(p->lower.count - first, p->lower.items + first));
  for (PetscInt e = first; e < p->lower.count && p->fill > 0; e++) {
    const PetscInt k = p->lower.items[e];

    if (p->level[k] >= p->fill) continue;
    PetscCall(DDListReserve(&p->lower, p->upper_start[k + 1] - p->upper_start[k]));
    PetscCall(DDListReserve(&p->upper, p->upper_start[k + 1] - p->upper_start[k]));
    AddFill(p, i, k);
  }
  p->upper_start[i + 1] = p->upper.count;
  if (p->fill > 0) PetscCall(DDListReserve(&p->levels, p->upper.count - p->upper_start[i]));
  for (PetscInt e = p->upper_start[i]; e < p->upper.count; e++) {
    if (p->fill > 0) p->levels.items[p->levels.count++] = p->level[p->upper.items[e]];
    p->level[p->upper.items[e]] = -1;
  }
  for (PetscInt e = first; e < p->lower.count; e++) p->level[p->lower.items[e]] = -1;
  p->level[i] = -1;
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
  PetscInt      *position;
  PetscInt     **arrays[] = {&p.upper_start, &p.level, &position};

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(arrays); k++) PetscCall(DDCalloc1(n + 1, arrays[k]));
  PetscCall(DDCalloc1(n + 1, &f->lower.start));
  PetscCall(DDListReserve(&p.lower, graph->start[n] / 2 + 1));
  PetscCall(DDListReserve(&p.upper, graph->start[n] / 2 + 1));
  for (PetscInt i = 0; i < n; i++) position[order[i]] = i, p.level[i] = -1;
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(AppendRow(&p, i, DDListLength(graph, order[i]), graph->items + graph->start[order[i]], position));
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
  PetscCall(DDFree(g.ghost));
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
