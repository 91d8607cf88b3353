/* Ceding the ends of lines to lower ranks, in one exchange between neighbours. */
#include "partition/cover_lines.h"
#include "partition/route.h"

/* A coupling is half the diagonal entry on a line, and at most a quarter in a plane or in space, if the
   matrix is diagonally dominant. */
static inline PetscBool Holds(const DDMatrix *m, PetscScalar coupling, PetscInt i)
{
  return (PetscBool)(!m->fixed[i] && 3 * PetscAbsScalar(coupling) > PetscAbsScalar(m->diagonal[i]));
}

/* The global unknown of a lower rank that holds i, or -1. */
static PetscInt FindAnchor(const DDMatrix *m, PetscInt i)
{
  const DDRows *far = &m->csr.far;

  for (PetscInt k = far->start[i]; k < far->start[i + 1]; k++) {
    const PetscInt j = m->csr.far_columns[far->col[k]];
    if (j < m->map->rstart && !m->fixed[m->n + far->col[k]] && Holds(m, far->values[k], i)) return j;
  }
  return -1;
}

PetscErrorCode DDCessionCreate(const DDMatrix *m, PetscInt longest, DDCession *c)
{
  const DDRows *own = &m->csr.own;
  char         *met;

  PetscFunctionBegin;
  *c = (DDCession){0};
  if (!m->csr.far.start || m->block_size > 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCalloc1(m->n + 1, &met));
  for (PetscInt seed = 0; seed < m->n; seed++) {
    const PetscInt anchor = met[seed] ? -1 : FindAnchor(m, seed), first = c->unknowns.count;

    if (anchor < 0) continue;
    met[seed] = 1;
    PetscCall(DDListAppend(&c->unknowns, seed));
    for (PetscInt head = first; head < c->unknowns.count; head++)
      for (PetscInt i = c->unknowns.items[head], k = own->start[i]; k < own->start[i + 1]; k++) {
        if (met[own->col[k]] || !Holds(m, own->values[k], own->col[k])) continue;
        met[own->col[k]] = 1;
        PetscCall(DDListAppend(&c->unknowns, own->col[k]));
      }
    if (c->unknowns.count - first > longest) c->unknowns.count = first; /* it will be cut in any case */
    while (c->anchors.count < c->unknowns.count) PetscCall(DDListAppend(&c->anchors, anchor));
  }
  PetscCall(DDFree(met));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends each unknown to the set that it names. */
static PetscErrorCode Append(PetscInt count, const PetscInt unknowns[], const PetscInt set[], PetscInt total,
                             DDLists *sets)
{
  DDLists arrived, all = {.n = total};

  PetscFunctionBegin;
  PetscCall(DDListsFromLabels(count, set, total, &arrived));
  PetscCall(DDCalloc1(total + 1, &all.start));
  PetscCall(DDMalloc1(sets->start[sets->n] + count, &all.items));
  for (PetscInt s = 0, next = 0; s < total; all.start[++s] = next) {
    for (PetscInt k = 0; s < sets->n && k < DDListLength(sets, s); k++)
      all.items[next++] = sets->items[sets->start[s] + k];
    for (PetscInt k = arrived.start[s]; k < arrived.start[s + 1]; k++) all.items[next++] = unknowns[arrived.items[k]];
    PetscCall(PetscSortInt(DDListLength(&arrived, s), all.items + next - DDListLength(&arrived, s)));
  }
  PetscCall(DDListsDestroy(&arrived));
  PetscCall(DDListsDestroy(sets));
  *sets = all;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ends whose anchors have been ceded in turn make a set of their own. */
static PetscErrorCode Exchange(const DDMatrix *m, const PetscInt label[], DDCession *c, DDLists *sets)
{
  PetscInt *ranks, *unknowns, *set, arrivals, total = sets->n;
  PetscSF   route;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(c->unknowns.count, &ranks));
  for (PetscInt k = 0; k < c->unknowns.count; k++) {
    PetscMPIInt owner;

    PetscCall(PetscLayoutFindOwner(m->map, c->anchors.items[k], &owner));
    ranks[k] = owner;
    c->unknowns.items[k] += m->map->rstart;
  }
  PetscCall(DDCreateRoute(m->comm, c->unknowns.count, ranks, &route, &arrivals));
  PetscCall(PetscMalloc2(arrivals, &unknowns, arrivals, &set));
  PetscCall(DDDeliver(route, MPIU_INT, c->unknowns.items, unknowns));
  PetscCall(DDDeliver(route, MPIU_INT, c->anchors.items, set));
  for (PetscInt k = 0; k < arrivals; k++) {
    set[k] = label[set[k] - m->map->rstart];
    if (set[k] < 0) total = (set[k] = sets->n) + 1;
  }
  if (arrivals) PetscCall(Append(arrivals, unknowns, set, total, sets));
  PetscCall(PetscFree2(unknowns, set));
  PetscCall(PetscSFDestroy(&route));
  PetscCall(DDFree(ranks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCessionComplete(const DDMatrix *m, const PetscInt label[], DDCession *c, DDLists *sets)
{
  PetscBool any = (PetscBool)(c->unknowns.count > 0);

  PetscFunctionBegin;
  PetscCall(DDAnyRank(m->comm, &any));
  if (any) PetscCall(Exchange(m, label, c, sets));
  PetscCall(DDFree(c->unknowns.items));
  PetscCall(DDFree(c->anchors.items));
  PetscFunctionReturn(PETSC_SUCCESS);
}
