/* The Schwarz sum with incomplete factors. */
#include "operators/schwarz.h"

static PetscErrorCode MakePlaces(const DDPatch *patch, PetscInt *place[])
{
  PetscFunctionBegin;
  PetscCall(DDMalloc1(patch->halo.size + 1, place));
  for (PetscInt i = 0; i <= patch->halo.size; i++) (*place)[i] = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ListGhosts(const DDPatch *patch, DDLists *ghosts)
{
  const DDLists *sets  = &patch->sets;
  DDList         found = {0};
  PetscInt      *start;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(sets->n + 1, &start));
  for (PetscInt t = 0; t < sets->n; start[++t] = found.count)
    for (PetscInt e = sets->start[t]; e < sets->start[t + 1]; e++)
      if (sets->items[e] >= patch->halo.n) PetscCall(DDListAppend(&found, e));
  *ghosts = (DDLists){sets->n, start, found.items};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzCreateIncomplete(DDSchwarz *s)
{
  DDIncompleteSet *set = &s->incomplete;
  PetscInt        *place;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_SYMBOLIC));
  PetscCall(ListGhosts(&s->patch, &set->ghosts));
  PetscCall(DDProblemNodeSize(s->problem, &set->size));
  PetscCall(MakePlaces(&s->patch, &place));
  PetscCall(DDCalloc1(s->patch.sets.n + 1, &set->factors));
  for (set->count = 0; set->count < s->patch.sets.n;) {
    DDIncomplete *f = &set->factors[set->count++];

    PetscCall(DDIncompleteCreate(&s->patch, set->count - 1, set->size, set->fill, place, f));
    PetscCall(DDBufferReserve(&s->work, (size_t)(f->nodes * f->size) * sizeof(PetscScalar)));
  }
  PetscCall(DDFree(place));
  PetscCall(DDLogEnd(DD_EVENT_SYMBOLIC));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzFactorIncomplete(DDSchwarz *s)
{
  const DDIncompleteSet *set = &s->incomplete;
  PetscInt              *place;

  PetscFunctionBegin;
  PetscCall(MakePlaces(&s->patch, &place));
  for (PetscInt t = 0; t < set->count; t++)
    PetscCall(DDIncompleteFactor(&s->patch, set->single, place, &set->factors[t]));
  PetscCall(DDFree(place));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void DDSchwarzSolveIncomplete(const DDSchwarz *s, PetscScalar values[])
{
  PetscScalar *local = s->work.data;

  for (const DDIncomplete *f = s->incomplete.factors; f < s->incomplete.factors + s->incomplete.count; f++) {
    memset(local, 0, (size_t)(f->nodes * f->size) * sizeof *local);
    for (PetscInt e = f->first; e < f->end; e++)
      if (f->slot[e - f->first] >= 0) local[f->slot[e - f->first]] = values[e];
    DDIncompleteSolve(f, PETSC_FALSE, local);
    for (PetscInt e = f->first; e < f->end; e++)
      if (f->slot[e - f->first] >= 0) values[e] = local[f->slot[e - f->first]];
  }
}

/* The vectors are read in their own order, so that only one access for each unknown is scattered. A rank often has a
   single subdomain, so the exchanges also run while its owned entries are moved. */
PetscErrorCode DDSchwarzAddIncomplete(const DDSchwarz *s, const DDSchwarzStep *step, DDSpan *b, DDSpan *x)
{
  const DDLists   *ghosts = &s->incomplete.ghosts;
  const PetscInt  *items = s->patch.sets.items, n = b->n;
  const PetscReal *in = step->weigh_input ? s->unity : NULL, *out = step->weigh_output ? s->unity : NULL;
  const PetscReal  damping = step->damping;
  const DDSpan     from = *b, to = *x;
  PetscScalar     *local = s->work.data;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < s->walk.count; k++) {
    const PetscInt      t = DDWalkPiece(&s->walk, k);
    const DDIncomplete *f = &s->incomplete.factors[t];

    if (s->colour && s->colour[t] != step->colour) continue;
    PetscCall(PetscArrayzero(local, f->nodes * f->size));
    for (PetscInt e = f->first; e < f->end; e++)
      if (items[e] >= 0 && items[e] < n) local[f->slot[e - f->first]] = from.owned[items[e]] * (in ? in[e] : 1);
    PetscCall(PetscLogFlops((double)(f->end - f->first)));
    PetscCall(DDWalkReach(&s->walk, k, b, x));
    for (PetscInt g = ghosts->start[t]; g < ghosts->start[t + 1]; g++) {
      const PetscInt e             = ghosts->items[g];
      local[f->slot[e - f->first]] = from.ghost[items[e] - n] * (in ? in[e] : 1);
    }
    DDIncompleteSolve(f, step->transpose, local);
    PetscCall(PetscLogFlops(f->flops));
    for (PetscInt g = ghosts->start[t]; g < ghosts->start[t + 1]; g++) {
      const PetscInt e = ghosts->items[g];
      to.ghost[items[e] - n] += local[f->slot[e - f->first]] * (damping * (out ? out[e] : 1));
    }
    PetscCall(DDWalkReach(&s->walk, k + 1, b, x));
    for (PetscInt e = f->first; e < f->end; e++)
      if (items[e] >= 0 && items[e] < n)
        to.owned[items[e]] += local[f->slot[e - f->first]] * (damping * (out ? out[e] : 1));
    PetscCall(PetscLogFlops((double)(f->end - f->first)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzViewIncomplete(const DDSchwarz *s, PetscViewer viewer)
{
  const DDIncompleteSet *set     = &s->incomplete;
  PetscReal              sums[2] = {0, 0};

  PetscFunctionBegin;
  if (!set->on) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt t = 0; t < set->count; t++) {
    sums[0] += (PetscReal)set->factors[t].bytes;
    sums[1] += (PetscReal)set->factors[t].replaced;
  }
  PetscCall(DDReduceReals(s->problem->matrix.comm, MPIU_SUM, 2, sums));
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "incomplete factors: ILU(%" PetscInt_FMT ") by blocks of %" PetscInt_FMT
                                   "; precision: %s; bytes: %.0f; pivots replaced: %.0f\n",
                                   set->fill, set->size, set->single ? "single" : "double", (double)sums[0],
                                   (double)sums[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchwarzDestroyIncomplete(DDSchwarz *s)
{
  PetscFunctionBegin;
  for (PetscInt t = 0; t < s->incomplete.count; t++) PetscCall(DDIncompleteDestroy(&s->incomplete.factors[t]));
  PetscCall(DDFree(s->incomplete.factors));
  PetscCall(DDListsDestroy(&s->incomplete.ghosts));
  s->incomplete = (DDIncompleteSet){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
