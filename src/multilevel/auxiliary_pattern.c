/* The patterns of P^T A and of P^T A P. Each of their rows is the union of many short lists. Those are first copied
   one after the other, so that the repeats are removed in long loops without branches. */
#include "multilevel/auxiliary.h"

/* Items are copied and sifted so many at a time. */
#define RUN 8

/* The lists that are being made. The open one starts at first. */
typedef struct {
  DDList    items;
  PetscInt  first, *start;
  PetscInt *last; /* by item: its last place in the open list */
} Union;

static PetscErrorCode Begin(PetscInt n, PetscInt range, PetscInt room, Union *u)
{
  PetscFunctionBegin;
  *u = (Union){0};
  PetscCall(DDCalloc1(n + 1, &u->start));
  PetscCall(DDMalloc1(range + 1, &u->last));
  PetscCall(DDListReserve(&u->items, room + RUN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode End(PetscInt n, Union *u, DDLists *lists)
{
  PetscFunctionBegin;
  PetscCall(DDShrink((size_t)(u->items.count + 1) * sizeof(PetscInt), &u->items.items));
  *lists = (DDLists){n, u->start, u->items.items};
  PetscCall(DDFree(u->last));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends offset plus the items of the chosen lists. A whole run may reach into the next list, but not beyond all. */
DD_INLINE PetscErrorCode Append(const DDLists *from, PetscInt count, const PetscInt chosen[], PetscInt offset, Union *u)
{
  const PetscInt *start = from->start, *items = from->items, total = start[from->n];
  PetscInt        room = RUN, *to;

  PetscFunctionBeginHot;
  for (PetscInt c = 0; c < count; c++) room += start[chosen[c] + 1] - start[chosen[c]];
  if (u->items.capacity - u->items.count < room) PetscCall(DDListReserve(&u->items, room));
  to = u->items.items + u->items.count;
  for (PetscInt c = 0; c < count; c++) {
    const PetscInt first = start[chosen[c]], length = start[chosen[c] + 1] - first;
    PetscInt       k = 0, run[RUN];

    for (; k < length && total - (first + k) >= RUN; k += RUN) {
      for (int q = 0; q < RUN; q++) run[q] = offset + items[first + k + q];
      memcpy(to + k, run, sizeof run);
    }
    for (; k < length; k++) to[k] = offset + items[first + k];
    to += length;
  }
  u->items.count += room - RUN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Closes list v with the last of each repeated item. Each run has all its loads before its stores. */
DD_INLINE void Close(PetscInt v, Union *u)
{
  PetscInt *list = u->items.items + u->first, *last = u->last, count = u->items.count - u->first, kept = 0;
  PetscInt  run[RUN], places[RUN];

  for (int q = 0; q < RUN && count > 0; q++) list[count + q] = list[count - 1];
  for (PetscInt k = 0; k < count; k += RUN) {
    for (int q = 0; q < RUN; q++) run[q] = list[k + q];
    for (int q = 0; q < RUN; q++) last[run[q]] = k + q;
  }
  for (PetscInt k = 0; k < count; k += RUN) {
    for (int q = 0; q < RUN; q++) places[q] = last[run[q] = list[k + q]];
    for (int q = 0; q < RUN; q++) list[kept] = run[q], kept += places[q] == k + q;
  }
  u->start[v + 1] = u->items.count = u->first += kept;
}

DD_CLONED static PetscErrorCode FindReach(const DDMatrix *m, const DDLists *columns, DDLists *reach)
{
  Union u;

  PetscFunctionBegin;
  PetscCall(Begin(columns->n, m->halo.size, m->csr.own.start[m->n], &u));
  for (PetscInt v = 0; v < columns->n; v++) {
    for (int part = 0; part < DDCsrParts(&m->csr); part++) {
      const DDRows *rows = DDCsrPart(&m->csr, part);

      PetscCall(Append(&(DDLists){m->n, (PetscInt *)rows->start, (PetscInt *)rows->col}, DDListLength(columns, v),
                       columns->items + columns->start[v], part * m->n, &u));
    }
    Close(v, &u);
  }
  PetscCall(End(columns->n, &u, reach));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the diagonal, and in no order. */
DD_CLONED static PetscErrorCode FindShare(const DDLists *P, const DDLists *reach, DDLists *share)
{
  Union u;

  PetscFunctionBegin;
  PetscCall(Begin(reach->n, reach->n, reach->start[reach->n], &u));
  for (PetscInt v = 0; v < reach->n; v++) {
    PetscCall(DDListReserve(&u.items, 1));
    u.items.items[u.items.count++] = v;
    PetscCall(Append(P, DDListLength(reach, v), reach->items + reach->start[v], 0, &u));
    Close(v, &u);
  }
  PetscCall(End(reach->n, &u, share));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Has each list the items of its counterpart? */
static PetscErrorCode HaveSameItems(const DDLists *lists, const DDLists *others, PetscBool *same)
{
  PetscInt *marks, differ = 0;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(lists->n + 1, &marks));
  for (PetscInt v = 0; v < lists->n; v++) {
    for (PetscInt k = lists->start[v]; k < lists->start[v + 1]; k++) marks[lists->items[k]] = v + 1;
    for (PetscInt k = others->start[v]; k < others->start[v + 1]; k++) differ |= marks[others->items[k]] != v + 1;
  }
  *same = (PetscBool)!differ;
  PetscCall(DDFree(marks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The lists of a pattern that is symmetric and ascending, from those of one that may be neither. */
static PetscErrorCode Symmetrize(const DDLists *lists, DDLists *pattern)
{
  const PetscInt n    = lists->n;
  PetscBool      same = PETSC_FALSE;
  DDLists        both;
  Union          u;

  PetscFunctionBegin;
  PetscCall(DDListsTranspose(lists, n, pattern));
  PetscCall(HaveSameItems(lists, pattern, &same));
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Begin(n, n, lists->start[n], &u));
  for (PetscInt v = 0; v < n; v++) {
    PetscCall(Append(lists, 1, &v, 0, &u));
    PetscCall(Append(pattern, 1, &v, 0, &u));
    Close(v, &u);
  }
  PetscCall(End(n, &u, &both));
  PetscCall(DDListsDestroy(pattern));
  PetscCall(DDListsTranspose(&both, n, pattern));
  PetscCall(DDListsDestroy(&both));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDAuxiliaryFindPatterns(const DDMatrix *m, DDAuxiliary *a)
{
  DDLists share;

  PetscFunctionBegin;
  PetscCall(FindReach(m, &a->columns, &a->product.reach));
  PetscCall(FindShare(&a->P.rows, &a->product.reach, &share));
  PetscCall(Symmetrize(&share, &a->product.pattern));
  PetscCall(DDListsDestroy(&share));
  PetscFunctionReturn(PETSC_SUCCESS);
}
