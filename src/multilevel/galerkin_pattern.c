/* The pattern of R^T A P over the nodes, from that of A P, and an AIJ matrix that has it. */
#include "multilevel/galerkin.h"

/* Rows up to this length are sorted by counting, for each entry, the ones before it: no branch depends on the data. */
#define SHORT_ROW 128

/* Appends a column unless it has the mark, without a branch, which could not be predicted. */
DD_INLINE PetscInt Visit(PetscInt column, PetscInt mark, PetscInt *restrict marks, PetscInt *restrict list,
                         PetscInt count)
{
  const PetscInt before = marks[column];

  marks[column] = mark;
  list[count]   = column;
  return count + (before != mark);
}

/* In a matrix of blocks most columns repeat the coarse nodes of the one before, and most rows the row before. */
DD_INLINE PetscInt VisitRows(const DDRows *rows, const int32_t *restrict index, PetscInt node, PetscInt *restrict marks,
                             PetscInt *restrict list, PetscInt count, PetscInt bs)
{
  for (const PetscInt *start = rows->start + node * bs; start < rows->start + (node + 1) * bs; start++) {
    const PetscInt *col = rows->col + start[0], length = start[1] - start[0];

    if (start > rows->start + node * bs && length == start[0] - start[-1] &&
        !memcmp(col, col - length, (size_t)length * sizeof *col))
      continue;
    for (PetscInt e = 0; e < length; e++) {
      const int32_t *nodes = index + (size_t)col[e] * DD_ROW_WIDTH;

      if (bs > 1 && e > 0 && !memcmp(nodes, index + (size_t)col[e - 1] * DD_ROW_WIDTH, DD_ROW_WIDTH * sizeof *nodes))
        continue;
      for (int w = 0; w < DD_ROW_WIDTH; w++) count = Visit(nodes[w], node + 1, marks, list, count);
    }
  }
  return count;
}

/* By owned fine node: the coarse nodes in its rows of A P. */
static PetscErrorCode FindProduct(const DDMatrix *m, const DDProlongator *P, DDLists *product)
{
  const DDCsr   *csr = &m->csr;
  const PetscInt bs = m->block_size, size = P->halo.size;
  const int32_t *far  = P->index + (size_t)m->n * DD_ROW_WIDTH;
  DDList         list = {0};
  PetscInt      *marks;

  PetscFunctionBegin;
  product->n = m->n / bs;
  PetscCall(DDCalloc1(product->n + 1, &product->start));
  PetscCall(DDCalloc1(size + DD_ROW_WIDTH, &marks));
  PetscCall(DDListReserve(&list, csr->own.start[m->n] / (bs * bs) + size + 1));
  for (PetscInt node = 0; node < product->n; product->start[++node] = list.count) {
    if (list.capacity - list.count <= size) PetscCall(DDListReserve(&list, size + 1));
    for (int w = 0; w < DD_ROW_WIDTH; w++) marks[size + w] = node + 1;
    if (bs == 1) list.count = VisitRows(&csr->own, P->index, node, marks, list.items, list.count, 1);
    else list.count = VisitRows(&csr->own, P->index, node, marks, list.items, list.count, bs);
    if (csr->far.start) list.count = VisitRows(&csr->far, far, node, marks, list.items, list.count, bs);
  }
  product->items = list.items;
  PetscCall(DDFree(marks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By row: the fine nodes that have it in so many first places of their rows of R. Four further lists take the empty
   places. */
static PetscErrorCode ListFineNodes(const DDProlongator *R, PetscInt bs, int places, DDLists *lists)
{
  const PetscInt nodes = R->rows / bs;

  PetscFunctionBegin;
  lists->n = R->halo.size + DD_ROW_WIDTH;
  PetscCall(DDCalloc1(lists->n + 1, &lists->start));
  PetscCall(DDMalloc1(nodes * places, &lists->items));
  for (PetscInt node = 0; node < nodes; node++)
    for (int w = 0; w < places; w++) lists->start[DDProlongatorNodes(R, node, bs)[w] + 1]++;
  DDCountsToOffsets(lists->n, lists->start);
  for (PetscInt node = 0; node < nodes; node++)
    for (int w = 0; w < places; w++) lists->items[lists->start[DDProlongatorNodes(R, node, bs)[w]]++] = node;
  DDRewindOffsets(lists->n, lists->start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of different numbers. */
DD_CLONED static PetscErrorCode Sort(PetscInt n, PetscInt items[])
{
  PetscInt copy[SHORT_ROW];

  if (n > SHORT_ROW) return PetscSortInt(n, items);
  for (PetscInt k = 0; k < (n + 7) / 8 * 8; k++) copy[k] = k < n ? items[k] : PETSC_MAX_INT;
  for (PetscInt k = 0; k < n; k++) {
    PetscInt before = 0;
    for (PetscInt j = 0; j < (n + 7) / 8 * 8; j++) before += copy[j] < copy[k];
    items[before] = copy[k];
  }
  return PETSC_SUCCESS;
}

typedef struct {
  const DDProlongator *R, *P;
  DDLists              product, users; /* of FindProduct(), and the fine nodes in each column of R */
  PetscInt            *marks;          /* by column: 1 + the last row that had it */
  DDHalo               columns;
  DDLists              sent;
} Builder;

/* Appends this rank's columns of a row, in the numbering of P. There must be room. */
static void AppendRow(const Builder *b, PetscInt row, DDList *list)
{
  const PetscInt *start = b->product.start, *items = b->product.items, *users = b->users.items;
  PetscInt        count = list->count;

  for (PetscInt k = b->users.start[row + 1]; k < b->users.start[row + 2]; k++)
    __builtin_prefetch(items + start[users[k]]);
  for (PetscInt k = b->users.start[row]; k < b->users.start[row + 1]; k++)
    for (PetscInt e = start[users[k]], end = start[users[k] + 1]; e < end; e++)
      count = Visit(items[e], row + 1, b->marks, list->items, count);
  list->count = count;
}

/* The owners get the ghosts' rows with global columns. Then the columns are numbered, and all the lists renumbered. */
static PetscErrorCode SendRows(Builder *b, DDGalerkin *g)
{
  const DDHalo *rows = &b->R->halo, *narrow = &b->P->halo;
  DDList        sent = {0};
  PetscInt      count, *wide;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(rows->ghost_count + 1, &b->sent.start));
  for (PetscInt k = 0; k < rows->ghost_count; b->sent.start[++k] = sent.count) {
    PetscCall(DDListReserve(&sent, narrow->size + 1));
    AppendRow(b, rows->n + k, &sent);
    PetscCall(Sort(sent.count - b->sent.start[k], sent.items + b->sent.start[k]));
  }
  b->sent.items = sent.items;
  for (PetscInt e = 0; e < sent.count; e++) sent.items[e] = DDHaloGlobal(narrow, sent.items[e]);
  PetscCall(DDCalloc1(rows->n + 1, &g->received.start));
  PetscCall(DDHaloDeliverLists(rows, b->sent.start, g->received.start, &g->delivery));
  count = g->received.start[g->received.n = rows->n];
  PetscCall(DDMalloc1(count + narrow->ghost_count, &g->received.items));
  PetscCall(PetscSFReduceBegin(g->delivery, MPIU_INT, sent.items, g->received.items, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(g->delivery, MPIU_INT, sent.items, g->received.items, MPI_REPLACE));
  PetscCall(PetscArraycpy(g->received.items + count, narrow->ghosts, narrow->ghost_count));
  PetscCall(DDHaloCreate(b->P->map, count + narrow->ghost_count, g->received.items, &b->columns));
  for (PetscInt e = 0; e < count; e++) g->received.items[e] = DDHaloFind(&b->columns, g->received.items[e]);
  for (PetscInt e = 0; e < sent.count; e++) sent.items[e] = DDHaloFind(&b->columns, sent.items[e]);
  PetscCall(DDMalloc1(g->columns = b->columns.size, &g->narrow));
  PetscCall(DDMalloc1(narrow->size, &wide));
  for (PetscInt j = 0; j < g->columns; j++) g->narrow[j] = narrow->size;
  for (PetscInt j = 0; j < narrow->size; j++) g->narrow[wide[j] = DDHaloFind(&b->columns, DDHaloGlobal(narrow, j))] = j;
  for (PetscInt e = 0; e < b->product.start[b->product.n] && g->columns > narrow->size; e++)
    b->product.items[e] = wide[b->product.items[e]];
  PetscCall(DDFree(wide));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindRows(Builder *b, DDGalerkin *g)
{
  const DDHalo *rows = &b->R->halo;
  DDList        list = {0};
  PetscInt     *start;

  PetscFunctionBegin;
  PetscCall(DDFree(b->marks));
  PetscCall(DDCalloc1(g->columns + 1, &b->marks));
  PetscCall(DDCalloc1(rows->size + 1, &start));
  PetscCall(DDListReserve(&list, b->product.start[b->product.n] / 2 + g->columns + 1));
  for (PetscInt row = 0; row < rows->n; start[++row] = list.count) {
    PetscInt *from = g->received.items + g->received.start[row], *to = g->received.items + g->received.start[row + 1];

    if (list.capacity - list.count <= g->columns) PetscCall(DDListReserve(&list, g->columns + 1));
    list.count = Visit(row, row + 1, b->marks, list.items, list.count);
    AppendRow(b, row, &list);
    for (PetscInt *e = from; e < to; e++) list.count = Visit(*e, row + 1, b->marks, list.items, list.count);
    PetscCall(Sort(list.count - start[row], list.items + start[row]));
    for (PetscInt *e = from; e < to; e++)
      *e = start[row] + DDFindInterval(list.count - start[row], list.items + start[row], *e);
  }
  for (PetscInt k = 0; k < rows->ghost_count; k++) start[rows->n + k + 1] = list.count + b->sent.start[k + 1];
  PetscCall(DDListReserve(&list, b->sent.start[rows->ghost_count]));
  PetscCall(PetscArraycpy(list.items + list.count, b->sent.items, b->sent.start[rows->ghost_count]));
  PetscCall(DDShrink((size_t)(start[rows->size] + 1) * sizeof *list.items, &list.items));
  g->pattern = (DDLists){rows->size, start, list.items};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The arrays of this rank's columns and of the others', which the matrix keeps. */
typedef struct {
  PetscInt    *start[2], *col[2];
  PetscScalar *values[2];
} Arrays;

static PetscErrorCode FreeArrays(DDContainerArgument argument)
{
  Arrays *a = DDContainerPointer(argument);

  PetscFunctionBegin;
  for (int part = 0; part < 2; part++) {
    PetscCall(DDFree(a->start[part]));
    PetscCall(DDFree(a->col[part]));
    PetscCall(DDFree(a->values[part]));
  }
  PetscCall(PetscFree(a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each node becomes k unknowns. */
static PetscErrorCode Expand(const DDLists *pattern, const DDHalo *columns, PetscInt k, Arrays *a)
{
  const PetscInt n         = columns->n;
  PetscInt64     counts[2] = {0, 0};

  PetscFunctionBegin;
  for (PetscInt e = 0; e < pattern->start[n]; e++) counts[1] += pattern->items[e] >= n;
  counts[0] = pattern->start[n] - counts[1];
  PetscCall(
    DDCheckAll(columns->comm, PetscMax(counts[0], counts[1]) * k * k < PETSC_MAX_INT, PETSC_ERR_SUP,
               "A coarse matrix has too many entries on one rank: use more ranks, or a PETSc with 64-bit indices"));
  for (int part = 0; part < 2; part++) {
    PetscCall(DDCalloc1(n * k + 1, &a->start[part]));
    PetscCall(DDMalloc1(counts[part] * k * k + 1, &a->col[part]));
    PetscCall(DDMalloc1(counts[part] * k * k + 1, &a->values[part]));
  }
  for (PetscInt i = 0, near = 0, far = 0; i < n * k; i++) {
    const PetscInt *j = pattern->items + pattern->start[i / k], *end = pattern->items + pattern->start[i / k + 1];

    for (; j < end && *j < n; j++)
      for (PetscInt m = 0; m < k; m++) a->col[0][near++] = *j * k + m;
    for (; j < end; j++)
      for (PetscInt m = 0; m < k; m++) a->col[1][far++] = columns->ghosts[*j - n] * k + m;
    a->start[0][i + 1] = near;
    a->start[1][i + 1] = far;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMatrix(const DDLists *pattern, const DDHalo *columns, PetscInt nodes, PetscInt k, Mat *A)
{
  const PetscInt n = columns->n * k;
  PetscMPIInt    ranks;
  Arrays        *a;

  PetscFunctionBegin;
  PetscCall(PetscNew(&a));
  PetscCall(Expand(pattern, columns, k, a));
  PetscCallMPI(MPI_Comm_size(columns->comm, &ranks));
  if (ranks == 1) PetscCall(MatCreateSeqAIJWithArrays(columns->comm, n, n, a->start[0], a->col[0], a->values[0], A));
  else
    PetscCall(MatCreateMPIAIJWithSplitArrays(columns->comm, n, n, nodes * k, nodes * k, a->start[0], a->col[0],
                                             a->values[0], a->start[1], a->col[1], a->values[1], A));
  PetscCall(MatSetBlockSize(*A, k));
  PetscCall(DDAttach((PetscObject)*A, "PCDD rows", a, FreeArrays));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGalerkinCreate(const DDProlongator *R, const DDMatrix *m, const DDProlongator *P, DDGalerkin *g,
                                Mat *coarse)
{
  Builder b = {.R = R, .P = P};

  PetscFunctionBegin;
  PetscCall(ListFineNodes(R, m->block_size, 1, &g->members));
  PetscCall(ListFineNodes(R, m->block_size, DD_ROW_WIDTH, &b.users));
  PetscCall(FindProduct(m, P, &b.product));
  PetscCall(DDCalloc1(P->halo.size + 1, &b.marks));
  PetscCall(SendRows(&b, g));
  PetscCall(FindRows(&b, g));
  PetscCall(DDListsDestroy(&b.product));
  PetscCall(DDListsDestroy(&b.users));
  PetscCall(DDListsDestroy(&b.sent));
  PetscCall(DDFree(b.marks));
  PetscCall(CreateMatrix(&g->pattern, &b.columns, P->map->N, P->modes, coarse));
  PetscCall(DDHaloDestroy(&b.columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGalerkinDestroy(DDGalerkin *g)
{
  PetscFunctionBegin;
  PetscCall(DDListsDestroy(&g->members));
  PetscCall(DDListsDestroy(&g->pattern));
  PetscCall(DDListsDestroy(&g->received));
  PetscCall(DDFree(g->narrow));
  PetscCall(PetscSFDestroy(&g->delivery));
  PetscFunctionReturn(PETSC_SUCCESS);
}
