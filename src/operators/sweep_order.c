/* The order in which a sweep takes the subdomains, and which of them share a record. */
#include "operators/sweep.h"

/* With so many entries on each rank, a sweep takes some fifty times as long as a second exchange. */
static const double TURNS_PAY = 2e5;

/* So many successive subdomains may be reordered among themselves. One word has a bit for each. */
#define WINDOW 64

/* A set is of the highest kind among its unknowns. */
enum {
  INNER,
  OUTER,
  LATE
};

static PetscErrorCode FindKinds(const DDMatrix *m, PetscBool turns, char kind[])
{
  const DDRows *far = &m->csr.far;

  memset(kind + m->n, OUTER, (size_t)m->halo.ghost_count);
  for (PetscInt i = 0; i < m->n; i++)
    kind[i] = far->start[i + 1] == far->start[i]                                 ? INNER
              : turns && m->halo.ghosts[far->col[far->start[i]]] < m->halo.first ? LATE
                                                                                 : OUTER;
  return DDHaloCombine(&m->halo, MPI_SIGNED_CHAR, MPI_MAX, kind);
}

static PetscErrorCode Reorder(const PetscInt order[], DDLists *sets)
{
  DDLists ordered = {.n = sets->n};

  PetscFunctionBegin;
  PetscCall(DDCalloc1(sets->n + 1, &ordered.start));
  PetscCall(DDMalloc1(sets->start[sets->n], &ordered.items));
  for (PetscInt s = 0, at = 0; s < sets->n; ordered.start[++s] = at)
    for (PetscInt k = sets->start[order[s]]; k < sets->start[order[s] + 1]; k++) ordered.items[at++] = sets->items[k];
  PetscCall(DDListsDestroy(sets));
  *sets = ordered;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSweepPutOuterFirst(const DDMatrix *m, DDCover *cover)
{
  const DDLists *sets   = &cover->sets;
  const PetscInt turn[] = {[OUTER] = 0, [INNER] = 1, [LATE] = 2};
  PetscInt      *label;
  DDLists        by_turn;
  PetscMPIInt    ranks;
  char          *kind;

  PetscFunctionBegin;
  if (!m->csr.far.start) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Comm_size(m->comm, &ranks));
  cover->turns = (PetscBool)(m->symmetric && !m->dominant && m->entries > TURNS_PAY * ranks);
  PetscCall(DDCalloc1(m->halo.size + 1, &kind));
  PetscCall(FindKinds(m, cover->turns, kind));
  PetscCall(DDMalloc1(sets->n, &label));
  for (PetscInt s = 0; s < sets->n; s++) {
    int found = INNER;

    for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++)
      found = PetscMax(found, kind[sets->items[k] - m->halo.first]);
    label[s] = turn[found];
  }
  PetscCall(DDListsFromLabels(sets->n, label, 3, &by_turn));
  cover->inner = DDListLength(&by_turn, turn[INNER]);
  cover->late  = DDListLength(&by_turn, turn[LATE]);
  PetscCall(Reorder(by_turn.items, &cover->sets));
  PetscCall(DDListsDestroy(&by_turn));
  PetscCall(DDFree(label));
  PetscCall(DDFree(kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each set, the bits of those in its window that it is coupled to, either way. Stored zeros count, since new
   values keep the plan. */
static PetscErrorCode FindConflicts(const DDMatrix *m, const DDLists *sets, uint64_t conflicts[])
{
  const DDRows rows = m->csr.own;
  uint32_t    *set_of;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->n, &set_of));
  for (PetscInt i = 0; i < m->n; i++) set_of[i] = UINT32_MAX;
  for (PetscInt s = 0; s < sets->n; s++)
    for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++) set_of[sets->items[k] - m->halo.first] = (uint32_t)s;
  for (PetscInt i = 0; i < m->n; i++) {
    const uint32_t s     = set_of[i];
    uint64_t       found = 0;

    if (s == UINT32_MAX) continue;
    for (PetscInt e = rows.start[i]; e < rows.start[i + 1]; e++)
      found |= (uint64_t)((set_of[rows.col[e]] ^ s) < WINDOW) << set_of[rows.col[e]] % WINDOW;
    conflicts[s] |= found;
  }
  for (PetscInt s = 0; s < sets->n; s++)
    for (uint64_t left = conflicts[s]; left; left &= left - 1)
      conflicts[s - s % WINDOW + __builtin_ctzll(left)] |= (uint64_t)1 << s % WINDOW;
  PetscCall(DDFree(set_of));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the sets first .. end - 1, which lie in one window. The largest that is left starts a record, and the next largest
   that fit join it. So its lanes are about equally long. */
static void Bundle(const DDLists *sets, const uint64_t conflicts[], PetscInt first, PetscInt end, DDLists *plan)
{
  uint64_t of_size[DD_DEEPEST_BUNDLE + 2] = {0};

  for (PetscInt s = first; s < end; s++)
    of_size[PetscMin(DDListLength(sets, s), DD_DEEPEST_BUNDLE + 1)] |= (uint64_t)1 << s % WINDOW;
  for (int top = DD_DEEPEST_BUNDLE + 1; top >= 0; top--)
    while (of_size[top]) {
      PetscInt       at     = plan->start[plan->n];
      const PetscInt full   = at + (top > DD_DEEPEST_BUNDLE || top == 0 ? 1 : DD_QUAD);
      uint64_t       barred = 0;

      for (int size = top; size >= 0 && at < full; size--)
        while (at < full && (of_size[size] & ~barred)) {
          const PetscInt s = first - first % WINDOW + __builtin_ctzll(of_size[size] & ~barred);

          of_size[size] ^= (uint64_t)1 << s % WINDOW;
          barred |= conflicts[s];
          plan->items[at++] = s;
        }
      plan->start[++plan->n] = at;
    }
}

/* The same in their order: a set joins the record before it if it fits. Without conflicts each has its own. */
static void BundleInOrder(const DDLists *sets, const uint64_t conflicts[], PetscInt first, PetscInt end, DDLists *plan)
{
  uint64_t barred = UINT64_MAX;

  for (PetscInt s = first; s < end; s++) {
    const PetscBool small = (PetscBool)(conflicts && DDListLength(sets, s) <= DD_DEEPEST_BUNDLE);

    if (!small || barred >> s % WINDOW & 1 || DDListLength(plan, plan->n - 1) == DD_QUAD) plan->n++, barred = 0;
    barred |= small ? conflicts[s] : UINT64_MAX;
    plan->items[s]       = s;
    plan->start[plan->n] = s + 1;
  }
}

/* Appends the records of the sets first .. end - 1, and returns their number. */
static PetscInt PlanPart(const DDCover *cover, const uint64_t conflicts[], PetscInt first, PetscInt end, DDLists *plan)
{
  const PetscInt before = plan->n;

  for (PetscInt s = first, next; s < end; s = next) {
    next = PetscMin(s + WINDOW - s % WINDOW, end);
    if (conflicts && !cover->in_order) Bundle(&cover->sets, conflicts, s, next, plan);
    else BundleInOrder(&cover->sets, conflicts, s, next, plan);
  }
  return plan->n - before;
}

PetscErrorCode DDSweepPlan(const DDMatrix *m, DDCover *cover, PetscBool bundling, DDSweep *sweep)
{
  const DDLists *sets = &cover->sets;
  const PetscInt late = sets->n - cover->late, inner = late - cover->inner;
  uint64_t      *conflicts = NULL;
  DDLists        plan      = {0}; /* by record: its sets */

  PetscFunctionBegin;
  PetscCall(DDCalloc1(sets->n + 1, &plan.start));
  PetscCall(DDMalloc1(sets->n, &plan.items));
  if (bundling) {
    PetscCall(DDCalloc1(sets->n + 1, &conflicts));
    PetscCall(FindConflicts(m, sets, conflicts));
  }
  sweep->turns = cover->turns;
  sweep->outer = PlanPart(cover, conflicts, 0, inner, &plan);
  (void)PlanPart(cover, conflicts, inner, late, &plan);
  sweep->late    = PlanPart(cover, conflicts, late, sets->n, &plan);
  sweep->records = plan.n;
  sweep->first   = plan.start;
  if (bundling) PetscCall(Reorder(plan.items, &cover->sets));
  PetscCall(DDFree(plan.items));
  PetscCall(DDFree(conflicts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
