/* One subdomain for each rank. */
#include "partition/cover.h"
#include "problem/nodes.h"

/* The first layer needs no search: it is the nodes of the matrix's ghosts. */
PetscErrorCode DDCoverFromRanks(const DDProblem *p, PetscInt overlap, DDCover *cover)
{
  const DDMatrix *m     = &p->matrix;
  DDList          items = {0};
  PetscInt        size;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_PARTITION));
  PetscCall(DDProblemNodeSize(p, &size));
  PetscCall(DDListReserve(&items, m->halo.size + 1));
  for (PetscInt i = 0; i < m->n; i++) items.items[items.count++] = m->halo.first + i;
  for (PetscInt g = 0, last = -1; g < m->halo.ghost_count && overlap > 0; last = m->halo.ghosts[g++] / size) {
    const PetscInt node = m->halo.ghosts[g] / size;

    for (PetscInt j = node * size; j < (node + 1) * size && node != last; j++)
      if (j < m->halo.first || j >= m->halo.first + m->n) PetscCall(DDListAppend(&items, j));
  }
  *cover = (DDCover){.sets = {m->n > 0, NULL, items.items}, .source = "the ranks", .overlap = overlap};
  PetscCall(DDCalloc1(2, &cover->sets.start));
  cover->sets.start[1] = items.count;
  PetscCall(DDCalloc1(items.count + 1, &cover->core));
  memset(cover->core, 1, (size_t)m->n);
  PetscCall(DDCoverNumber(m->comm, cover));
  if (overlap > 1) PetscCall(DDCoverGrow(m, overlap - 1, NULL, cover));
  PetscCall(DDLogEnd(DD_EVENT_PARTITION));
  PetscFunctionReturn(PETSC_SUCCESS);
}
