/* The aggregates of smoothed aggregation, along the strong couplings and in the order of the nodes.

   1. A node whose strong neighbours are all still free becomes a root, and forms an aggregate with them. Here a
   coupling must be strong as seen from both its ends.
   2. Each node that is left joins the aggregate that it depends on most.
   3. Those that depend on none form aggregates of their own. */
#include "partition/strong.h"

/* Labels of the nodes that are in no aggregate: those that will stay so, and those that are waiting for one. A node
   that has chosen aggregate a to join has the label JOINING - a, so that it attracts no others yet. */
enum {
  OUTSIDE = -1,
  WAITING = -2,
  JOINING = -3
};

/* Where few couplings are strong, as along the lines of stretched cells, a root and its neighbours are two or three
   nodes, and the levels would hardly shrink. So an aggregate goes on growing until it has this many, or
   as many unknowns for each mode. */
#define SMALLEST_AGGREGATE 4
#define MOST_MODES         3

static inline PetscBool IsMutual(const DDStrength *s, PetscInt i, PetscInt k)
{
  const PetscInt j = s->rows.col[k];

  return (PetscBool)(DDIsStrong(s, i, k) & DDIsStrong(s, j, k) & (s->kind[j] == DD_NODE_COUPLED));
}

static PetscBool CanBeRoot(const DDStrength *s, PetscInt i, const PetscInt label[])
{
  PetscInt neighbours = 0;

  for (PetscInt k = s->rows.start[i]; k < s->rows.start[i + 1]; k++) {
    const PetscBool mutual = IsMutual(s, i, k);
    if (mutual & (label[s->rows.col[k]] != WAITING)) return PETSC_FALSE;
    neighbours += mutual;
  }
  return (PetscBool)(neighbours > 0);
}

/* Takes in the waiting neighbours of the root and, while the aggregate is small, those of its other nodes in turn. */
static void Gather(const DDStrength *s, PetscInt root, PetscInt smallest, DDAggregates *a)
{
  PetscInt members[MOST_MODES * SMALLEST_AGGREGATE + 1] = {root}, count = 1;

  a->label[root] = a->count;
  for (PetscInt m = 0; m < count && (m == 0 || count < smallest); m++)
    for (PetscInt i = members[m], k = s->rows.start[i]; k < s->rows.start[i + 1]; k++) {
      const PetscInt j = s->rows.col[k];
      if (!IsMutual(s, i, k) || a->label[j] != WAITING) continue;
      a->label[j]                        = a->count;
      members[PetscMin(count, smallest)] = j;
      count++;
    }
  a->count++;
}

/* The label that a waiting node gets from the aggregated neighbour that it depends on most. */
static PetscInt Join(const DDStrength *s, PetscInt i, const PetscInt label[])
{
  PetscReal strongest = s->theta;
  PetscInt  choice    = WAITING;

  for (PetscInt k = s->rows.start[i]; k < s->rows.start[i + 1]; k++) {
    const PetscInt  other  = label[s->rows.col[k]];
    const PetscReal weight = DDStrengthFor(s, i, k) * (const PetscReal[]){0, 1}[other >= 0];
    choice                 = weight > strongest ? JOINING - other : choice;
    strongest              = PetscMax(weight, strongest);
  }
  return choice;
}

/* The passes over the waiting nodes skip rows, so the processor does not foresee the others. */
DD_INLINE void FetchIfWaiting(const DDStrength *s, PetscInt i, const PetscInt label[])
{
  const PetscInt later = PetscMin(i + 16, s->nodes - 1);

  DDPrefetchRow(&s->rows, label[later] == WAITING ? later : 0);
}

static void Aggregate(const DDStrength *s, PetscInt smallest, DDAggregates *a)
{
  PetscInt *label = a->label;

  for (PetscInt i = 0; i < s->nodes; i++) label[i] = s->kind[i] == DD_NODE_COUPLED ? WAITING : OUTSIDE;
  for (PetscInt i = 0; i < s->nodes; i++) {
    FetchIfWaiting(s, i, label);
    if (label[i] == WAITING && CanBeRoot(s, i, label)) Gather(s, i, smallest, a);
  }
  for (PetscInt i = 0; i < s->nodes; i++) {
    FetchIfWaiting(s, i, label);
    if (label[i] == WAITING) label[i] = Join(s, i, label);
  }
  for (PetscInt i = 0; i < s->nodes; i++) label[i] = label[i] <= JOINING ? JOINING - label[i] : label[i];
  /* A constraint stays a node of its own on every level, down to the direct solver. */
  for (PetscInt i = 0; i < s->nodes; i++)
    if (label[i] == WAITING || s->kind[i] == DD_NODE_CONSTRAINT) Gather(s, i, smallest, a);
}

static PetscErrorCode Create(const DDMatrix *matrix, PetscReal theta, PetscInt smallest, PetscBool ties,
                             DDAggregates *a)
{
  DDStrength s;

  PetscFunctionBegin;
  *a = (DDAggregates){0};
  PetscCall(DDStrengthCreate(matrix, theta, &s));
  if (ties) PetscCall(DDAggregatesFromTies(matrix, &s, a));
  if (!a->coarse) {
    PetscCall(DDMalloc1(s.nodes, &a->label));
    Aggregate(&s, smallest, a);
  }
  PetscCall(DDStrengthDestroy(&s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDAggregatesCreate(const DDMatrix *matrix, PetscReal theta, DDAggregates *a)
{
  return Create(matrix, theta, SMALLEST_AGGREGATE, PETSC_FALSE, a);
}

PetscErrorCode DDAggregatesCreateForModes(const DDMatrix *matrix, PetscReal theta, PetscInt modes, DDAggregates *a)
{
  return Create(matrix, theta, SMALLEST_AGGREGATE * PetscMin(modes, MOST_MODES) / matrix->block_size, PETSC_FALSE, a);
}

PetscErrorCode DDAggregatesCreateOrTie(const DDMatrix *matrix, PetscReal theta, DDAggregates *a)
{
  return Create(matrix, theta, SMALLEST_AGGREGATE, PETSC_TRUE, a);
}

/* The unknowns of each aggregate, and as a last list those of the other nodes that are not fixed. */
static PetscErrorCode ListUnknowns(const DDMatrix *m, const DDAggregates *a, DDLists *lists)
{
  const PetscInt bs = m->block_size;

  PetscFunctionBegin;
  lists->n = a->count + 1;
  PetscCall(DDCalloc1(lists->n + 1, &lists->start));
  PetscCall(DDMalloc1(m->n, &lists->items));
  for (int filling = 0; filling < 2; filling++) {
    for (PetscInt node = 0; node < m->n / bs; node++) {
      const PetscInt list = a->label[node] < 0 ? a->count : a->label[node];
      if (a->label[node] < 0 && !memchr(m->fixed + node * bs, 0, (size_t)bs)) continue;
      if (!filling) lists->start[list + 1] += bs;
      for (PetscInt c = 0; c < bs && filling; c++) lists->items[lists->start[list]++] = m->halo.first + node * bs + c;
    }
    if (filling) DDRewindOffsets(lists->n, lists->start);
    else DDCountsToOffsets(lists->n, lists->start);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverFromAggregates(const DDMatrix *m, const DDAggregates *a, PetscInt joined, PetscInt largest,
                                     DDCover *cover)
{
  const PetscInt unit  = m->block_size <= largest ? m->block_size : 1;
  DDList         start = {0};
  DDLists        lists;

  PetscFunctionBegin;
  PetscCall(ListUnknowns(m, a, &lists));
  for (PetscInt s = 0; s < lists.n; s++) {
    const PetscInt units = (lists.start[s + 1] - lists.start[s]) / unit;
    const PetscInt most = PetscMax(1, (s < a->count ? largest : joined) / unit), pieces = (units + most - 1) / most;
    if (start.count > 0 && lists.start[s + 1] - start.items[start.count - 1] <= joined) continue;
    for (PetscInt p = 0; p < pieces; p++)
      PetscCall(DDListAppend(&start, lists.start[s] + unit * (PetscInt)((PetscInt64)units * p / pieces)));
  }
  PetscCall(DDListAppend(&start, lists.start[lists.n]));
  PetscCall(DDFree(lists.start));
  cover->sets      = (DDLists){start.count - 1, start.items, lists.items};
  cover->irregular = PETSC_TRUE;
  cover->source    = "aggregates along the strong couplings";
  PetscCall(DDCoverNumber(m->comm, cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}
