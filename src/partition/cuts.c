/* Where to cut a grid into boxes, so that few boxes hold two materials.

   1. Each jump between the diagonal entries of two neighbouring nodes is a vote for the plane of the larger one.
   2. A plane with many votes, and far more than the planes beside it, is a material interface and becomes a cut.
   3. Further cuts divide the spaces between those evenly.

   Only integers are summed over the ranks, so the cuts do not depend on their number. */
#include "partition/cuts.h"
#include "partition/graph.h"

/* Neighbouring diagonal entries that differ by this factor vote for the plane of the larger one. On an interface
   the diagonal is the mean of those of the two materials. */
static const PetscReal STEP = (1 + DD_JUMP) / 2.0;

/* A plane is a material interface if this share of its nodes vote for it, and this many times more than for the planes
   beside it. A curved interface or a noisy coefficient spreads its votes, and so moves no cut. */
static const PetscReal QUORUM = 0.01, MAJORITY = 4;

PetscErrorCode DDCutsCreateEven(const DDGrid *grid, const PetscInt count[3], DDCuts *cuts)
{
  PetscFunctionBegin;
  for (int d = 0; d < 3; d++) {
    cuts->count[d] = count[d];
    PetscCall(DDMalloc1(count[d] + 1, &cuts->at[d]));
    for (PetscInt k = 0; k <= count[d]; k++)
      cuts->at[d][k] = (PetscInt)((PetscInt64)k * DDGridCells(grid, d) / count[d]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Vote(const DDGrid *g, const DDMatrix *m, int d, PetscInt votes[])
{
  const PetscInt stride = g->dof * (d > 0 ? g->width[0] : 1) * (d > 1 ? g->width[1] : 1);
  PetscInt       p[3]   = {g->low[0], g->low[1], g->low[2]};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < m->n; i += g->dof, DDNextPoint(g->low, g->width, p)) {
    PetscInt  j = i + stride;
    PetscReal here, there;

    if (p[d] + 1 == g->low[d] + g->width[d]) {
      PetscInt q[3] = {p[0], p[1], p[2]};
      if (++q[d] == g->size[d]) continue;
      j = DDHaloFindGhost(&m->halo, DDGridIndex(g, q));
    }
    if (j < 0 || m->fixed[i] || m->fixed[j]) continue;
    here  = PetscAbsScalar(m->diagonal[i]);
    there = PetscAbsScalar(m->diagonal[j]);
    if (here > STEP * there) votes[p[d]]++;
    if (there > STEP * here) votes[p[d] + 1]++;
  }
  PetscCall(DDReduceInts(m->comm, MPI_SUM, g->size[d], votes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Elected(const DDGrid *g, int d, const PetscInt votes[], PetscInt plane)
{
  const PetscReal nodes = (PetscReal)g->size[(d + 1) % 3] * (PetscReal)g->size[(d + 2) % 3];
  const PetscInt  rival = PetscMax(votes[plane - 1], plane + 1 < g->size[d] ? votes[plane + 1] : 0);

  return (PetscBool)(votes[plane] >= QUORUM * nodes && votes[plane] > MAJORITY * rival);
}

/* Divides the stretch from the last cut to end evenly. */
static PetscErrorCode CutUpTo(PetscInt end, PetscReal cells, DDList *at)
{
  const PetscInt from = at->items[at->count - 1], length = end - from;
  const PetscInt parts = PetscMax(1, PetscMin(length, (PetscInt)(length / cells + 0.5)));

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= parts; k++) PetscCall(DDListAppend(at, from + (PetscInt)((PetscInt64)k * length / parts)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCutsCreateFitted(const DDGrid *grid, const DDMatrix *matrix, PetscReal cells, PetscInt fewest,
                                  DDCuts *cuts)
{
  PetscFunctionBegin;
  for (int d = 0; d < 3; d++) {
    const PetscInt  end     = DDGridCells(grid, d);
    const PetscReal target  = PetscMin(cells, (PetscReal)PetscMax(end, 1) / (PetscReal)fewest),
                    closest = PetscMax(2, target / 2);
    DDList at               = {0};

    PetscCall(DDListAppend(&at, 0));
    if (grid->dim > 1 && matrix->contrast > STEP) {
      PetscInt *votes;
      PetscCall(DDCalloc1(grid->size[d], &votes));
      PetscCall(Vote(grid, matrix, d, votes));
      for (PetscInt plane = 1; plane + closest <= end; plane++)
        if (plane - at.items[at.count - 1] >= closest && Elected(grid, d, votes, plane))
          PetscCall(CutUpTo(plane, target, &at));
      PetscCall(DDFree(votes));
    }
    PetscCall(CutUpTo(end, target, &at));
    cuts->count[d] = at.count - 1;
    cuts->at[d]    = at.items;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt DDCutsInterpolate(const DDGrid *grid, const DDCuts *cuts, int d, PetscInt node, PetscReal *weight)
{
  const PetscInt size = grid->size[d], *at = cuts->at[d];
  const PetscInt inside = grid->periodic[d] ? (node % size + size) % size : PetscMax(0, PetscMin(node, size - 1));
  const PetscInt k = DDFindInterval(cuts->count[d], at, inside), from = DDGridPlace(grid, d, at[k]);

  *weight = inside == at[k] || cuts->count[d] == 0
              ? 0
              : (PetscReal)(DDGridPlace(grid, d, inside) - from) / (PetscReal)(DDGridPlace(grid, d, at[k + 1]) - from);
  return k + (grid->periodic[d] ? (node - inside) / size * cuts->count[d] : 0);
}

PetscErrorCode DDCutsCopy(const DDCuts *from, DDCuts *to)
{
  PetscFunctionBegin;
  for (int d = 0; d < 3; d++) {
    to->count[d] = from->count[d];
    PetscCall(DDMalloc1(from->count[d] + 1, &to->at[d]));
    PetscCall(PetscArraycpy(to->at[d], from->at[d], from->count[d] + 1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCutsDestroy(DDCuts *cuts)
{
  PetscFunctionBegin;
  for (int d = 0; d < 3; d++) PetscCall(DDFree(cuts->at[d]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
