/* From an ordering to the supernodes and the layout of the stored factor.

   1. Join each column to its parent if they have the same rows.
   2. For a pattern that only one matrix has, also join supernodes whose rows differ a little.
   3. Number the supernodes so that each subtree is contiguous.
   4. Lay out the strips in the order in which the solves take them, and list their rows.
   5. For the lanes, sort the entries of the matrix by supernode, and list which supernodes update which.

   Where the matrix consists of dense blocks, the first three steps work on the nodes, whose graph is smaller by the
   square of their size. */
#include "local/ordering.h"

/* In the solves of one matrix, a strip and each row below it take as long as so many entries. */
static const PetscInt STRIP_COST = 40, ROW_COST = 2;

/* Blocks that hold this share of their entries fill in completely anyway. */
static const double FULL = 0.75;

/* By step, while the supernodes form. A supernode is known by its top, which is its last column. */
typedef struct {
  PetscInt  run; /* the unknowns of a step */
  PetscInt *top, *columns, *owner;
  PetscInt *tops; /* by supernode */
} Grouping;

static void JoinEqual(PetscInt n, const DDOrdering *o, PetscInt most, Grouping *g)
{
  for (PetscInt j = 0; j < n; j++) g->columns[j] = 1;
  for (PetscInt j = 0; j < n; j++) {
    const PetscInt p = o->parent[j] < 0 ? j : o->parent[j];
    const PetscInt join =
      (g->columns[p] == 1) & (o->below[j] == o->below[p] + 1) & (o->needed[j] == o->needed[p]) & (g->columns[j] < most);

    g->top[j] = j + join * (p - j);
    g->columns[p] += join * g->columns[j];
  }
  for (PetscInt j = n - 1; j >= 0; j--) g->top[j] = g->top[g->top[j]];
}

static inline size_t Cost(const Grouping *g, PetscInt steps, PetscInt steps_below)
{
  const PetscInt columns = g->run * steps, below = g->run * steps_below;
  const size_t   strips = (size_t)DDWholeTiles(columns) / DD_STRIP;

  return DDTiledEntries(columns, columns + below) +
         strips * (size_t)(STRIP_COST + ROW_COST * (DDWholeTiles(below) + DD_STRIP * ((PetscInt)strips - 1) / 2));
}

static void JoinSimilar(PetscInt n, const DDOrdering *o, Grouping *g)
{
  for (PetscInt j = 0; j < n; j++) {
    if (g->top[j] != j || o->parent[j] < 0) continue;
    const PetscInt p = g->top[o->parent[j]], both = g->columns[j] + g->columns[p];
    const PetscInt join =
      (o->needed[j] == o->needed[p]) &
      (Cost(g, both, o->below[p]) <= Cost(g, g->columns[j], o->below[j]) + Cost(g, g->columns[p], o->below[p]));

    g->top[j] = j + join * (p - j);
    g->columns[p] += join * g->columns[j];
  }
  for (PetscInt j = n - 1; j >= 0; j--) g->top[j] = g->top[g->top[j]];
}

static PetscErrorCode NumberSupernodes(const DDOrdering *o, Grouping *g, DDSymbolic *s)
{
  const PetscInt n     = s->pattern.n / g->run;
  PetscInt       count = 0, *size = g->owner, *found, *end, roots_end;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n + 1, &found, n, &end));
  for (PetscInt j = 0; j < n; j++) found[count] = j, count += g->top[j] == j, size[j] = 1;
  for (PetscInt k = 0; k < count; k++)
    if (o->parent[found[k]] >= 0) size[g->top[o->parent[found[k]]]] += size[found[k]];
  s->supernode_count = roots_end = count;
  PetscCall(DDMalloc1(count, &s->supernodes));
  for (PetscInt k = count - 1; k >= 0; k--) {
    const PetscInt j = found[k], p = o->parent[j] < 0 ? -1 : g->top[o->parent[j]];
    PetscInt      *room = p < 0 ? &roots_end : &end[p];
    const PetscInt t = end[j] = *room - 1;

    *room -= size[j];
    g->owner[j]      = t;
    g->tops[t]       = j;
    s->supernodes[t] = (DDSupernode){.columns = g->run * g->columns[j],
                                     .rows    = g->run * (g->columns[j] + o->below[j]),
                                     .parent  = p < 0 ? -1 : g->owner[p],
                                     .stored  = (PetscBool)o->needed[j]};
  }
  for (PetscInt j = 0; j < n; j++) g->owner[j] = g->owner[g->top[j]];
  PetscCall(PetscFree2(found, end));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sorts the list by the keys of its items, which are below the bound. Equal ones keep their order. */
static void SortByKey(PetscInt count, const PetscInt list[], const PetscInt key[], PetscInt bound, PetscInt start[],
                      PetscInt sorted[])
{
  for (PetscInt k = 0; k <= bound; k++) start[k] = 0;
  for (PetscInt k = 0; k < count; k++) start[key[list[k]] + 1]++;
  DDCountsToOffsets(bound, start);
  for (PetscInt k = 0; k < count; k++) sorted[start[key[list[k]]]++] = list[k];
}

/* Supernodes of one height in the tree do not wait for each other, and loops of one length are predicted. */
static PetscErrorCode SortByHeight(const DDSymbolic *s, PetscInt order[])
{
  const PetscInt count = s->supernode_count, most = 8, kinds = most * most; /* longer loops need no prediction */
  PetscInt      *key, *start, *sorted;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(count, &key, count + kinds + 1, &start, count, &sorted));
  for (PetscInt t = 0; t < count; t++) {
    const DDSupernode *node = &s->supernodes[t];
    key[t]                  = PetscMin(node->columns - 1, most - 1) * most +
             PetscMin(DDWholeTiles(node->rows - node->columns) / DD_STRIP, most - 1);
  }
  SortByKey(count, order, key, kinds, start, sorted);
  for (PetscInt t = 0; t < count; t++) key[t] = 0;
  for (PetscInt t = 0; t < count; t++) {
    const PetscInt p = s->supernodes[t].parent;
    if (p >= 0) key[p] = PetscMax(key[p], key[t] + 1);
  }
  SortByKey(count, sorted, key, count, start, order);
  PetscCall(PetscFree3(key, start, sorted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AppendStrips(DDSupernode *node, DDSymbolic *s)
{
  node->tiles = s->tiled;
  s->tiled += DDTiledEntries(node->columns, node->rows);
  for (PetscInt c = 0; c < node->columns; c += DD_STRIP) {
    const PetscInt columns = PetscMin(DD_STRIP, node->columns - c), below = node->rows - c - columns;
    s->strips[s->strip_count++] = (DDStrip){columns, below, node->unknowns + c};
    s->stored += (size_t)(columns * (columns - 1) / 2 + columns * below);
  }
}

/* The solves read the strips and the lists of the stored supernodes in one run of memory. */
static PetscErrorCode LayOut(PetscBool alone, DDSymbolic *s)
{
  size_t    strips = 0, rows = 0, stored_rows = 0;
  PetscInt *order, *next[2], pivots           = 0;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(s->supernode_count, &order));
  for (PetscInt t = 0; t < s->supernode_count; t++) {
    DDSupernode *node = &s->supernodes[t];

    order[t]    = t;
    node->panel = s->scratch;
    s->scratch += (size_t)node->rows * (size_t)node->columns;
    s->longest = PetscMax(s->longest, node->rows);
    rows += (size_t)node->rows + DD_STRIP - 1;
    stored_rows += node->stored ? (size_t)node->rows + DD_STRIP - 1 : 0;
    strips += node->stored ? (size_t)DDWholeTiles(node->columns) / DD_STRIP : 0;
  }
  if (alone) PetscCall(SortByHeight(s, order));
  s->index_bytes = strips * sizeof(DDStrip) + stored_rows * sizeof(PetscInt);
  PetscCall(DDAllocate((strips + 1) * sizeof(DDStrip) + rows * sizeof(PetscInt), PETSC_FALSE, &s->strips));
  next[1] = (PetscInt *)(s->strips + strips);
  next[0] = next[1] + stored_rows;
  for (PetscInt k = 0; k < s->supernode_count; k++) {
    DDSupernode *node = &s->supernodes[order[k]];

    node->unknowns = next[node->stored];
    next[node->stored] += node->rows + DD_STRIP - 1;
    if (!node->stored) continue;
    node->pivots = pivots;
    pivots += node->columns;
    AppendStrips(node, s);
  }
  PetscCall(DDFree(order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void ListRows(const DDGraph *graph, const DDOrdering *o, const Grouping *g, DDSymbolic *s)
{
  for (PetscInt t = 0; t < s->supernode_count; t++) s->supernodes[t].rows = 0;
  for (PetscInt j = 0; j < graph->n; j++) {
    DDSupernode *node            = &s->supernodes[g->owner[j]];
    node->unknowns[node->rows++] = o->unknown[j];
  }
  DDOrderingFindRows(graph, o, g->owner, g->tops, s);
  for (DDSupernode *node = s->supernodes; node < s->supernodes + s->supernode_count; node++) {
    for (PetscInt r = node->rows - 1; r >= 0 && g->run > 1; r--)
      for (PetscInt c = g->run - 1; c >= 0; c--) node->unknowns[r * g->run + c] = node->unknowns[r] * g->run + c;
    node->rows *= g->run;
    for (PetscInt r = 0; r < DD_STRIP - 1; r++) node->unknowns[node->rows + r] = node->unknowns[0];
  }
}

static PetscErrorCode FindDiagonal(DDSymbolic *s)
{
  const DDPattern p = s->pattern;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(p.n + DD_STRIP, &s->diagonal));
  for (PetscInt e = 0; e < p.entries; e++) /* the other entries go to spare places, without a branch */
    s->diagonal[p.row[e] + (p.row[e] != p.col[e]) * (p.n + (e & (DD_STRIP - 1)) - p.row[e])] = e;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Here and below, owner is by unknown. */
static PetscErrorCode SortEntries(const PetscInt owner[], DDSymbolic *s)
{
  const DDPattern p = s->pattern;
  PetscInt       *start;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(s->supernode_count + 1, &s->placement_start));
  PetscCall(DDMalloc1(p.entries, &s->placements));
  start = s->placement_start;
  for (PetscInt e = 0; e < p.entries; e++) start[PetscMin(owner[p.row[e]], owner[p.col[e]]) + 1]++;
  DDCountsToOffsets(s->supernode_count, start);
  for (PetscInt e = 0; e < p.entries; e++) s->placements[start[PetscMin(owner[p.row[e]], owner[p.col[e]])]++].entry = e;
  DDRewindOffsets(s->supernode_count, start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first pass counts each supernode's updates and the second lists them. */
static PetscErrorCode FindUpdates(const PetscInt owner[], DDSymbolic *s)
{
  PetscFunctionBegin;
  PetscCall(DDCalloc1(s->supernode_count + 1, &s->update_start));
  for (int listing = 0; listing < 2; listing++) {
    for (PetscInt source = 0; source < s->supernode_count; source++) {
      const DDSupernode *node = &s->supernodes[source];
      for (PetscInt first = node->columns, end; first < node->rows; first = end) {
        const PetscInt target = owner[node->unknowns[first]];
        for (end = first + 1; end < node->rows && owner[node->unknowns[end]] == target;) end++;
        if (listing) s->updates[s->update_start[target]++] = (DDUpdate){source, first, end - first};
        else s->update_start[target + 1]++;
      }
    }
    if (listing) break;
    DDCountsToOffsets(s->supernode_count, s->update_start);
    PetscCall(DDMalloc1(s->update_start[s->supernode_count], &s->updates));
  }
  DDRewindOffsets(s->supernode_count, s->update_start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PlaceEntries(DDSymbolic *s)
{
  const DDPattern *p = &s->pattern;
  PetscInt        *where;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(p->n, &where));
  for (PetscInt t = 0; t < s->supernode_count; t++) {
    const DDSupernode *node = &s->supernodes[t];
    for (PetscInt r = 0; r < node->rows; r++) where[node->unknowns[r]] = r;
    for (PetscInt k = s->placement_start[t]; k < s->placement_start[t + 1]; k++) {
      const PetscInt e = s->placements[k].entry, i = where[p->row[e]], j = where[p->col[e]];
      s->placements[k] = (DDPlacement){e, PetscMax(i, j) * node->columns + PetscMin(i, j), i < j};
    }
  }
  PetscCall(DDFree(where));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Off the grid, replaces the pattern by that of its nodes if their blocks are mostly full. run becomes their size,
   or 1. Few entries repeat if the rows come one after another. The caller frees ends. */
static PetscErrorCode Contract(DDPattern *p, PetscInt *run, PetscInt *ends[])
{
  const PetscInt k = p->node;
  PetscInt      *node, *seen, *row, *col, count = 0;

  PetscFunctionBegin;
  *run = 1;
  if (k < 2 || k > DD_SUPERNODE_COLUMNS || p->position || p->n % k || p->condensed % k)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMalloc1(2 * (size_t)p->entries + 1, ends));
  PetscCall(PetscMalloc2(p->n, &node, p->n, &seen));
  row = *ends, col = row + p->entries;
  for (PetscInt i = 0; i < p->n; i++) node[i] = i / k, seen[i] = -1;
  for (PetscInt e = 0; e < p->entries; e++) {
    const PetscInt a = row[count] = node[p->row[e]], b = col[count] = node[p->col[e]];
    count += seen[b] != a;
    seen[b] = a;
  }
  PetscCall(PetscFree2(node, seen));
  if ((double)p->entries < FULL * (double)k * ((double)k * (double)count - (double)p->n / 2))
    PetscFunctionReturn(PETSC_SUCCESS);
  *p   = (DDPattern){.n = p->n / k, .entries = count, .row = row, .col = col, .condensed = p->condensed / k};
  *run = k;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double CountFlops(PetscInt n, const DDOrdering *o, PetscInt run)
{
  double flops = 0;

  for (PetscInt j = 0; j < n && run > 1; j++)
    for (PetscInt below = run * o->below[j]; below < run * (o->below[j] + 1); below++)
      flops += (double)below * (double)(below + 2);
  return run > 1 ? flops : o->flops;
}

static PetscErrorCode PrepareLanes(DDSymbolic *s)
{
  PetscInt *owner;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(s->pattern.n, &owner));
  for (PetscInt t = 0; t < s->supernode_count; t++)
    for (PetscInt c = 0; c < s->supernodes[t].columns; c++) owner[s->supernodes[t].unknowns[c]] = t;
  PetscCall(SortEntries(owner, s));
  PetscCall(FindUpdates(owner, s));
  PetscCall(PlaceEntries(s));
  PetscCall(DDFree(owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSymbolicCreate(const DDPattern *pattern, PetscInt uses, DDSymbolic **symbolic)
{
  const PetscBool alone = (PetscBool)(uses == 1);
  DDPattern       nodes = *pattern;
  PetscInt       *ends  = NULL;
  DDSymbolic     *s;
  DDOrdering      ordering;
  Grouping        g;

  PetscFunctionBegin;
  PetscCall(PetscNew(symbolic));
  s                   = *symbolic;
  s->pattern          = *pattern;
  s->pattern.position = NULL;
  PetscCall(Contract(&nodes, &g.run, &ends));
  const PetscInt n     = nodes.n;
  DDGraph        graph = {.pattern = &nodes, .n = n};

  PetscCall(DDOrderingCreate(&graph, g.run, uses, &ordering));
  s->flops = CountFlops(n, &ordering, g.run);
  PetscCall(PetscMalloc4(n, &g.top, n, &g.columns, n, &g.owner, n, &g.tops));
  JoinEqual(n, &ordering, alone ? n : DD_SUPERNODE_COLUMNS / g.run, &g);
  if (alone) JoinSimilar(n, &ordering, &g);
  PetscCall(NumberSupernodes(&ordering, &g, s));
  PetscCall(LayOut(alone, s));
  ListRows(&graph, &ordering, &g, s);
  PetscCall(DDGraphFreeLists(&graph));
  PetscCall(DDFree(ends));
  PetscCall(PetscFree4(g.top, g.columns, g.owner, g.tops));
  PetscCall(DDOrderingDestroy(&ordering));
  PetscCall(FindDiagonal(s));
  if (!alone) PetscCall(PrepareLanes(s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSymbolicDestroy(DDSymbolic **symbolic)
{
  DDSymbolic *s = *symbolic;

  PetscFunctionBegin;
  if (!s) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDFree(s->diagonal));
  PetscCall(DDFree(s->supernodes));
  PetscCall(DDFree(s->strips));
  PetscCall(DDFree(s->update_start));
  PetscCall(DDFree(s->updates));
  PetscCall(DDFree(s->placement_start));
  PetscCall(DDFree(s->placements));
  PetscCall(DDFree(*symbolic));
  PetscFunctionReturn(PETSC_SUCCESS);
}
