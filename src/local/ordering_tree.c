/* Where the factor of an ordering has its entries, found without forming it. The parent of a column is its first row
   below the diagonal, and a column has the rows of the matrix and those of its children.

   A small pattern follows that rule to the letter, on rows of bits. A large one finds the tree first, then the number
   of rows of each column, and at last the rows of the supernodes alone. */
#include "local/ordering.h"

PetscErrorCode DDGraphMakeLists(DDGraph *graph)
{
  const DDPattern *p = graph->pattern;

  PetscFunctionBegin;
  if (graph->start) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCalloc1(p->n + 1, &graph->start));
  PetscCall(DDMalloc1(2 * p->entries, &graph->adjacent));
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

PetscErrorCode DDGraphFreeLists(DDGraph *graph)
{
  PetscFunctionBegin;
  PetscCall(DDFree(graph->start));
  PetscCall(DDFree(graph->adjacent));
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

DD_CLONED static void EliminateBits(const DDPattern *p, DDOrdering *o)
{
  const PetscInt n = p->n, words = (n + 63) / 64, entries = p->entries, *row = p->row, *col = p->col;
  PetscInt      *step = o->step;
  uint64_t      *bits = o->bits;

  memset(bits, 0, sizeof *bits * (size_t)(n * words));
  for (PetscInt j = 0; j < n; j++) step[o->unknown[j]] = j;
  for (PetscInt e = 0; e < entries; e++) {
    const PetscInt a = step[row[e]], b = step[col[e]], i = PetscMax(a, b), j = a + b - i;
    bits[j * words + (i >> 6)] |= (uint64_t)1 << (i & 63);
  }
  for (PetscInt j = 0; j < n; j++) {
    uint64_t *column = bits + j * words, filled = 0;
    PetscInt  count = 0, w;

    column[j >> 6] &= ~((uint64_t)1 << (j & 63));
    for (w = j >> 6; w < words; w++)
      count += __builtin_popcountll(column[w]), filled |= (uint64_t)(column[w] != 0) << w;
    o->below[j]  = count;
    o->parent[j] = -1;
    if (count == 0) continue;
    w            = __builtin_ctzll(filled);
    o->parent[j] = 64 * w + __builtin_ctzll(column[w]);
    for (w = j >> 6; w < words; w++) bits[o->parent[j] * words + w] |= column[w];
  }
}

PetscErrorCode DDOrderingEvaluate(DDGraph *graph, DDOrdering *o)
{
  const PetscInt n      = graph->n;
  double         stored = 0, flops = 0;
  PetscInt      *work;

  PetscFunctionBegin;
  if (n <= DD_LARGEST_BITWISE) {
    if (!o->bits) PetscCall(DDMalloc1(n * ((n + 63) / 64) + 1, &o->bits));
    EliminateBits(graph->pattern, o);
  } else {
    PetscCall(DDGraphMakeLists(graph));
    PetscCall(DDMalloc1(4 * n, &work));
    FindParents(graph, o, work);
    Postorder(n, o, work);
    CountColumns(graph, o, work);
    PetscCall(DDFree(work));
  }
  for (PetscInt j = 0; j < n; j++) o->needed[j] = o->unknown[j] >= graph->pattern->condensed;
  for (PetscInt j = 0; j < n; j++) {
    if (o->parent[j] >= 0) o->needed[o->parent[j]] |= o->needed[j];
    stored += (double)(o->needed[j] * o->below[j]);
    flops += (double)o->below[j] * (double)(o->below[j] + 2);
  }
  o->stored = stored;
  o->flops  = flops;
  PetscFunctionReturn(PETSC_SUCCESS);
}

DD_CLONED static void ListBits(PetscInt n, const DDOrdering *o, PetscInt j, DDSupernode *node)
{
  const PetscInt words = (n + 63) / 64, count = o->below[j];
  PetscInt      *rows = node->unknowns + node->rows;
  uint64_t       set[DD_LARGEST_BITWISE / 64], filled = 0;

  for (PetscInt w = 0; w < words; w++) set[w] = o->bits[j * words + w], filled |= (uint64_t)(set[w] != 0) << w;
  for (PetscInt r = 0; r < count; r++) rows[r] = o->unknown[DDTakeBit(set, &filled)];
  node->rows += count;
}

/* Without bits, row j joins the supernodes on the paths from j's neighbours up to j. */
void DDOrderingFindRows(const DDGraph *graph, const DDOrdering *o, const PetscInt owner[], const PetscInt top[],
                        DDSymbolic *s)
{
  for (PetscInt t = 0; t < s->supernode_count && o->bits; t++) ListBits(graph->n, o, top[t], &s->supernodes[t]);
  for (PetscInt j = 0; j < graph->n && !o->bits; j++) {
    const PetscInt unknown = o->unknown[j];
    for (PetscInt k = graph->start[unknown]; k < graph->start[unknown + 1]; k++)
      for (PetscInt t = owner[o->step[graph->adjacent[k]]]; t < owner[j]; t = s->supernodes[t].parent) {
        DDSupernode *node = &s->supernodes[t];
        if (node->unknowns[node->rows - 1] == unknown) break;
        node->unknowns[node->rows++] = unknown;
      }
  }
}
