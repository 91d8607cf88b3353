/* Sets that take in their neighbours in the matrix graph: for overlap, and to close a partition. */
#include "partition/graph.h"
#include "partition/cover.h"

/* Which neighbours a set takes. With members, it takes only those that share no set with the unknown they touch, and
   only if that unknown has the set as its lowest. */
typedef struct {
  const char        *allowed;
  const DDMembers   *members;
  const PetscScalar *diagonal; /* if not NULL, only one of the two sides of a nonzero takes the other */
  PetscBool          nonzeros_only;
  PetscInt           block_size;
  PetscBool          corners; /* in place of all the above, FillCorners() */
  const char        *hubs;    /* with diagonal: a hub is always the side that is taken */
  PetscBool          at_jumps;
} Rule;

/* At a jump of the coefficient the soft side takes, which puts the interface on the jump; elsewhere the lower set. */
static PetscBool Takes(const Rule *rule, PetscInt i, const DDEntry *e)
{
  const DDLists *lists = rule->members ? &rule->members->lists : NULL;
  const PetscInt j     = e->col;

  if (!lists) return (PetscBool)(!rule->allowed || rule->allowed[j]);
  if (rule->nonzeros_only && e->value == 0) return PETSC_FALSE;
  if (rule->diagonal) {
    const PetscReal here = PetscAbsScalar(rule->diagonal[i]), there = PetscAbsScalar(rule->diagonal[j]);
    PetscBool       takes = (PetscBool)(lists->items[lists->start[i]] <= lists->items[lists->start[j]]);

    if (rule->at_jumps && rule->block_size == 1 && DDIsJump(here, there)) takes = (PetscBool)(here < there);
    if (rule->hubs[i] != rule->hubs[j]) takes = (PetscBool)rule->hubs[j];
    if (!takes) return PETSC_FALSE;
  }
  return (PetscBool)(DDMembersCommon(rule->members, i, j) == 0);
}

/* Appends the neighbours that two of the unknowns it has taken in lead to. seen[j] is s + 1 for what it
   holds, and -(s + 1) for what one of them leads to. */
static PetscErrorCode FillCorners(const DDPatch *patch, const DDCover *cover, PetscInt s, PetscInt seen[],
                                  DDList *grown)
{
  const DDLists *sets = &patch->sets;

  PetscFunctionBegin;
  for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++) {
    if (sets->items[k] < 0 || cover->core[k]) continue;
    for (DDEntry e = DDRowBegin(patch, sets->items[k]); DDRowNext(&e);) {
      if (seen[e.col] == s + 1 || patch->fixed[e.col]) continue;
      if (seen[e.col] == -(s + 1)) PetscCall(DDListAppend(grown, DDHaloGlobal(&patch->halo, e.col)));
      seen[e.col] = seen[e.col] == -(s + 1) ? s + 1 : -(s + 1);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends set s and the whole nodes that it takes. seen[j] is s + 1 for what it holds. */
static PetscErrorCode GrowSet(const DDPatch *patch, const DDCover *cover, const Rule *rule, PetscInt s, PetscInt seen[],
                              DDList *grown)
{
  const DDLists *sets = &patch->sets;

  PetscFunctionBegin;
  for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++) {
    if (sets->items[k] >= 0) seen[sets->items[k]] = s + 1;
    PetscCall(DDListAppend(grown, cover->sets.items[k]));
  }
  if (rule->corners) PetscCall(FillCorners(patch, cover, s, seen, grown));
  for (PetscInt k = sets->start[s]; k < sets->start[s + 1] && !rule->corners; k++) {
    const PetscInt i = sets->items[k], later = sets->items[PetscMin(k + DD_ROWS_AHEAD, sets->start[sets->n] - 1)];

    if (later >= 0) DDPatchPrefetch(patch, later, rule->nonzeros_only);
    if (i < 0 || (rule->members && rule->members->lists.items[rule->members->lists.start[i]] != cover->first + s))
      continue;
    for (DDEntry e = DDRowBegin(patch, i); DDRowNext(&e);) {
      if (seen[e.col] == s + 1 || patch->fixed[e.col] || !Takes(rule, i, &e)) continue;
      const PetscInt node = DDHaloGlobal(&patch->halo, e.col) / rule->block_size;
      for (PetscInt global = node * rule->block_size; global < (node + 1) * rule->block_size; global++) {
        const PetscInt j = DDHaloFind(&patch->halo, global);
        if (j < 0 || seen[j] == s + 1 || patch->fixed[j] || (rule->allowed && !rule->allowed[j])) continue;
        seen[j] = s + 1;
        PetscCall(DDListAppend(grown, global));
      }
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds one layer to the cover, after which the patch is stale. */
static PetscErrorCode GrowOnce(const DDPatch *patch, const Rule *rule, DDCover *cover, PetscBool *grown)
{
  const PetscInt n = cover->sets.n, *old = cover->sets.start;
  DDList         items = {0};
  PetscInt      *start, *seen;
  char          *core;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(n + 1, &start));
  PetscCall(DDCalloc1(patch->halo.size + 1, &seen));
  PetscCall(DDListReserve(&items, 2 * old[n]));
  for (PetscInt s = 0; s < n; s++) {
    PetscCall(GrowSet(patch, cover, rule, s, seen, &items));
    start[s + 1] = items.count;
  }
  PetscCall(DDCalloc1(items.count + 1, &core));
  for (PetscInt s = 0; s < n; s++) PetscCall(PetscArraycpy(core + start[s], cover->core + old[s], old[s + 1] - old[s]));
  *grown = (PetscBool)(items.count > old[n]);
  PetscCall(DDAnyRank(patch->halo.comm, grown));
  PetscCall(DDListsDestroy(&cover->sets));
  PetscCall(DDFree(cover->core));
  PetscCall(DDFree(seen));
  cover->sets = (DDLists){n, start, items.items};
  cover->core = core;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverGrow(const DDMatrix *matrix, PetscInt layers, const char allowed[], DDCover *cover)
{
  PetscBool grown = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt layer = 0; layer != layers && grown; layer++) {
    char   *mask = NULL;
    DDPatch patch;

    PetscCall(DDPatchCreate(matrix, cover, PETSC_TRUE, &patch));
    PetscCall(DDPatchLoadRows(matrix, &patch));
    if (allowed) {
      PetscCall(DDMalloc1(patch.halo.size + 1, &mask));
      PetscCall(PetscArraycpy(mask, allowed, matrix->n));
      PetscCall(DDHaloSpread(&patch.halo, MPI_SIGNED_CHAR, mask));
    }
    PetscCall(GrowOnce(&patch, &(Rule){.allowed = mask, .block_size = matrix->block_size}, cover, &grown));
    PetscCall(DDFree(mask));
    PetscCall(DDPatchDestroy(&patch));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverTrim(const DDMatrix *matrix, const char marked[], DDCover *cover)
{
  const PetscInt *start = cover->sets.start;
  PetscInt       *seen;
  char           *mask;
  DDPatch         patch;

  PetscFunctionBegin;
  PetscCall(DDPatchCreate(matrix, cover, PETSC_TRUE, &patch));
  PetscCall(DDPatchLoadRows(matrix, &patch));
  PetscCall(DDCalloc1(patch.halo.size + 1, &seen));
  PetscCall(DDMalloc1(patch.halo.size + 1, &mask));
  PetscCall(PetscArraycpy(mask, marked, matrix->n));
  PetscCall(DDHaloSpread(&patch.halo, MPI_SIGNED_CHAR, mask));
  for (PetscInt s = 0; s < cover->sets.n; s++) {
    const PetscInt *items = patch.sets.items;

    for (PetscInt k = start[s]; k < start[s + 1]; k++)
      if (items[k] >= 0) seen[items[k]] = s + 1;
    for (PetscInt k = start[s]; k < start[s + 1]; k++) {
      if (items[k] < 0 || !mask[items[k]]) continue;
      for (DDEntry e = DDRowBegin(&patch, items[k]); DDRowNext(&e);)
        if (seen[e.col] != s + 1 && !patch.fixed[e.col] && !mask[e.col] && e.value != 0) cover->sets.items[k] = -1;
    }
  }
  PetscCall(DDFree(mask));
  PetscCall(DDFree(seen));
  PetscCall(DDPatchDestroy(&patch));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindHubs(const DDMatrix *m, const DDPatch *patch, char *hubs[])
{
  const PetscInt *own = patch->own.start, *extra = patch->extra.start;
  PetscReal       mean = (PetscReal)(own[m->n] + extra[m->n]) / (PetscReal)PetscMax(m->free_total, 1);

  PetscFunctionBegin;
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 1, &mean));
  PetscCall(DDMalloc1(patch->halo.size + 1, hubs));
  for (PetscInt i = 0; i < patch->halo.size; i++)
    (*hubs)[i] = (char)DDIsHub((i < m->n ? own[i + 1] - own[i] : 0) + extra[i + 1] - extra[i], mean);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A nonzero whose mirror image is not stored may be seen only by the side that does not take: hence a second round. */
PetscErrorCode DDCoverClose(const DDMatrix *matrix, PetscBool nonzeros_only, PetscBool at_jumps, DDCover *cover,
                            PetscBool *grown)
{
  PetscFunctionBegin;
  *grown = PETSC_FALSE;
  for (int round = 0; round < (matrix->symmetric ? 1 : 2); round++) {
    PetscScalar *diagonal = NULL;
    char        *hubs     = NULL;
    PetscBool    added;
    DDMembers    members;
    DDPatch      patch;

    PetscCall(DDPatchCreate(matrix, cover, PETSC_TRUE, &patch));
    PetscCall(DDPatchLoadRows(matrix, &patch));
    PetscCall(DDMembersCreate(&patch.halo, &patch.sets, cover->first, &members));
    if (round == 0) PetscCall(DDPatchSpread(&patch, matrix->diagonal, &diagonal));
    if (round == 0) PetscCall(FindHubs(matrix, &patch, &hubs));
    PetscCall(GrowOnce(
      &patch, &(Rule){NULL, &members, diagonal, nonzeros_only, matrix->block_size, PETSC_FALSE, hubs, at_jumps}, cover,
      &added));
    if (added) *grown = PETSC_TRUE;
    PetscCall(DDFree(diagonal));
    PetscCall(DDFree(hubs));
    PetscCall(DDMembersDestroy(&members));
    PetscCall(DDPatchDestroy(&patch));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverFillCorners(const DDMatrix *matrix, PetscInt dimension, DDCover *cover)
{
  const DDCsr *csr   = &matrix->csr;
  PetscBool    dense = (PetscBool)(matrix->block_size > 1), grown;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < matrix->n && !dense; i++)
    dense = (PetscBool)(csr->own.start[i + 1] - csr->own.start[i] > 2 * dimension + 1);
  PetscCall(DDAnyRank(matrix->comm, &dense));
  for (PetscInt round = 1; round < dimension && !dense; round++) {
    DDPatch patch;
    PetscCall(DDPatchCreate(matrix, cover, PETSC_TRUE, &patch));
    PetscCall(DDPatchLoadRows(matrix, &patch));
    PetscCall(GrowOnce(&patch, &(Rule){.corners = PETSC_TRUE}, cover, &grown));
    PetscCall(DDPatchDestroy(&patch));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
