/* From an ordering to the supernodes, their updates and the layout of the stored factor. */
#include "local/symbolic.h"

static PetscErrorCode BuildGraph(const DDPattern *p, DDGraph *graph)
{
  PetscFunctionBegin;
  graph->n = p->n;
  PetscCall(DDCalloc1(p->n + 1, &graph->start));
  PetscCall(DDMalloc1(2 * (p->entries - p->n), &graph->adjacent));
  for (PetscInt e = 0; e < p->entries; e++) {
    if (p->row[e] == p->col[e]) continue;
    graph->start[p->row[e] + 1]++;
    graph->start[p->col[e] + 1]++;
  }
  DDCountsToOffsets(p->n, graph->start);
  for (PetscInt e = 0; e < p->entries; e++) {
    if (p->row[e] == p->col[e]) continue;
    graph->adjacent[graph->start[p->row[e]]++] = p->col[e];
    graph->adjacent[graph->start[p->col[e]]++] = p->row[e];
  }
  DDRewindOffsets(p->n, graph->start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills owner[step] with the supernode and lists each supernode's own columns. */
static PetscErrorCode FindSupernodes(const DDOrdering *o, DDSymbolic *s, PetscInt owner[])
{
  const PetscInt n    = s->pattern.n;
  size_t         rows = 0;

  PetscFunctionBegin;
  for (PetscInt j = 0, columns = 0; j < n; j++, columns++) {
    if (j == 0 || o->parent[j - 1] != j || o->below[j - 1] != o->below[j] + 1 || o->needed[j - 1] != o->needed[j] ||
        columns == DD_SUPERNODE_COLUMNS) {
      s->supernode_count++;
      rows += (size_t)o->below[j] + 1;
      columns = 0;
    }
    owner[j] = s->supernode_count - 1;
  }
  PetscCall(DDCalloc1(s->supernode_count, &s->supernodes));
  PetscCall(DDMalloc1(rows, &s->unknowns));
  rows = 0;
  for (PetscInt j = 0; j < n; j++) {
    DDSupernode *node = &s->supernodes[owner[j]];
    if (node->columns++ == 0) {
      node->unknowns = s->unknowns + rows;
      node->stored   = (PetscBool)o->needed[j];
      rows += (size_t)o->below[j] + 1;
    }
    node->unknowns[node->rows++] = o->unknown[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends row j to the supernodes on the paths from j's neighbours up to j. */
static void FindRows(const DDGraph *graph, const DDOrdering *o, const PetscInt owner[], DDSymbolic *s)
{
  for (PetscInt j = 0; j < graph->n; j++) {
    const PetscInt unknown = o->unknown[j];
    for (PetscInt k = graph->start[unknown]; k < graph->start[unknown + 1]; k++)
      for (PetscInt i = o->step[graph->adjacent[k]]; owner[i] < owner[j];) {
        DDSupernode *node = &s->supernodes[owner[i]];
        if (node->unknowns[node->rows - 1] == unknown) break;
        node->unknowns[node->rows++] = unknown;
        i                            = o->step[node->unknowns[node->columns]];
      }
  }
}

/* The first pass counts each supernode's updates and the second lists them. */
static PetscErrorCode FindUpdates(const DDOrdering *o, const PetscInt owner[], DDSymbolic *s)
{
  PetscFunctionBegin;
  PetscCall(DDCalloc1(s->supernode_count + 1, &s->update_start));
  for (int listing = 0; listing < 2; listing++) {
    for (PetscInt source = 0; source < s->supernode_count; source++) {
      const DDSupernode *node = &s->supernodes[source];
      for (PetscInt first = node->columns, end; first < node->rows; first = end) {
        const PetscInt target = owner[o->step[node->unknowns[first]]];
        for (end = first + 1; end < node->rows && owner[o->step[node->unknowns[end]]] == target;) end++;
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

static PetscErrorCode PlaceEntries(const DDOrdering *o, const PetscInt owner[], DDSymbolic *s)
{
  const DDPattern *p = &s->pattern;
  PetscInt        *where;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(s->supernode_count + 1, &s->placement_start));
  PetscCall(DDMalloc1(p->entries, &s->placements));
  PetscCall(DDMalloc1(p->n, &s->diagonal));
  PetscCall(DDMalloc1(p->n, &where));
  for (PetscInt e = 0; e < p->entries; e++)
    s->placement_start[owner[PetscMin(o->step[p->row[e]], o->step[p->col[e]])] + 1]++;
  DDCountsToOffsets(s->supernode_count, s->placement_start);
  for (PetscInt e = 0; e < p->entries; e++) {
    const PetscInt i = o->step[p->row[e]], j = o->step[p->col[e]];
    s->placements[s->placement_start[owner[PetscMin(i, j)]]++] = (DDPlacement){e, 0, i < j};
    if (i == j) s->diagonal[p->row[e]] = e;
  }
  DDRewindOffsets(s->supernode_count, s->placement_start);
  for (PetscInt t = 0; t < s->supernode_count; t++) {
    const DDSupernode *node = &s->supernodes[t];
    for (PetscInt r = 0; r < node->rows; r++) where[node->unknowns[r]] = r;
    for (PetscInt k = s->placement_start[t]; k < s->placement_start[t + 1]; k++) {
      DDPlacement   *place = &s->placements[k];
      const PetscInt i = where[p->row[place->entry]], j = where[p->col[place->entry]];
      place->offset = PetscMax(i, j) * node->columns + PetscMin(i, j);
    }
  }
  PetscCall(DDFree(where));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LayOut(DDSymbolic *s)
{
  PetscFunctionBegin;
  PetscCall(DDMalloc1(s->supernode_count + s->pattern.n / DD_STRIP, &s->strips));
  for (PetscInt t = 0; t < s->supernode_count; t++) {
    DDSupernode *node = &s->supernodes[t];
    node->panel       = s->scratch;
    s->scratch += (size_t)node->rows * (size_t)node->columns;
    s->longest = PetscMax(s->longest, node->rows);
    for (PetscInt c = 0; c < node->columns && node->stored; c += DD_STRIP) {
      const PetscInt columns = PetscMin(DD_STRIP, node->columns - c), below = node->rows - c - columns;
      s->strips[s->strip_count++] = (DDStrip){columns, below, node->unknowns + c};
      s->stored += (size_t)(columns * (columns - 1) / 2 + columns * below);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSymbolicCreate(const DDPattern *pattern, PetscInt uses, DDSymbolic **symbolic)
{
  DDSymbolic *s;
  DDGraph     graph;
  DDOrdering  ordering;
  PetscInt   *owner;

  PetscFunctionBegin;
  PetscCall(PetscNew(symbolic));
  s                   = *symbolic;
  s->pattern          = *pattern;
  s->pattern.position = NULL;
  PetscCall(BuildGraph(pattern, &graph));
  PetscCall(DDOrderingCreate(pattern, &graph, uses, &ordering));
  s->flops = ordering.flops;
  PetscCall(DDMalloc1(pattern->n, &owner));
  PetscCall(FindSupernodes(&ordering, s, owner));
  FindRows(&graph, &ordering, owner, s);
  PetscCall(DDFree(graph.start));
  PetscCall(DDFree(graph.adjacent));
  PetscCall(FindUpdates(&ordering, owner, s));
  PetscCall(PlaceEntries(&ordering, owner, s));
  PetscCall(LayOut(s));
  PetscCall(DDFree(owner));
  PetscCall(DDOrderingDestroy(&ordering));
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
  PetscCall(DDFree(s->unknowns));
  PetscCall(DDFree(s->update_start));
  PetscCall(DDFree(s->updates));
  PetscCall(DDFree(s->placement_start));
  PetscCall(DDFree(s->placements));
  PetscCall(DDFree(*symbolic));
  PetscFunctionReturn(PETSC_SUCCESS);
}
