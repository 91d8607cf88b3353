/* The conductances of a sample of a grid's nodes. */
#include "problem/conductance.h"

/* About so many nodes are looked at, and at least one in so many, which finds any flaw that is not tolerated. */
static const uint64_t SAMPLE = 8192, SPARSEST = 128;

const DDGridDemands DDEvenGrid = {.directions = 0.5, .sides = 0.25};

static void SumSides(const DDProblem *p, PetscInt i, const PetscInt node[3], PetscReal sides[3][2])
{
  const DDMatrix *m    = &p->matrix;
  const PetscReal sign = PetscRealPart(m->diagonal[i]) < 0 ? 1 : -1;

  for (int part = 0; part < (m->csr.far.start ? 2 : 1); part++) {
    const DDRows *rows = part ? &m->csr.far : &m->csr.own;
    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
      const PetscInt global = DDHaloGlobal(&m->halo, part * m->n + rows->col[k]);
      PetscInt       other[3];

      if ((global - m->halo.first - i) % p->grid->dof) continue;
      DDGridLocate(p->grid, global, other);
      for (int d = 0; d < 3; d++) {
        const PetscInt offset = DDGridOffset(p->grid, d, node[d], other[d]);
        sides[d][offset > 0] += (PetscReal)(offset * offset) * sign * PetscRealPart(rows->values[k]);
      }
    }
  }
}

/* A Dirichlet boundary may have taken the couplings to the outermost nodes away. */
static PetscBool IsInner(const DDGrid *grid, int d, PetscInt place)
{
  return (PetscBool)(grid->periodic[d] || (place > 0 && place < grid->size[d] - 1));
}

static PetscBool IsOnCut(const DDCuts *cuts, int d, PetscInt place)
{
  return (PetscBool)(cuts && cuts->at[d][DDFindInterval(cuts->count[d] + 1, cuts->at[d], place)] == place);
}

static PetscBool IsFlawed(const DDProblem *p, const DDGridDemands *demands, PetscInt top, const PetscInt node[3])
{
  const DDGrid *g           = p->grid;
  PetscReal     sides[3][2] = {{0}}, least = PETSC_MAX_REAL, most = 0;
  PetscInt      unknowns = 0, outer = 0;

  for (int d = 0; d < 3; d++) outer += g->size[d] > 1 && !IsInner(g, d, node[d]);
  for (PetscInt i = top; i < top + g->dof; i++) {
    if (!p->matrix.fixed[i]) SumSides(p, i, node, sides);
    unknowns += !p->matrix.fixed[i];
  }
  if (unknowns == 0) return (PetscBool)(outer == 0);
  for (int d = 0; d < 3; d++) {
    const PetscBool before = IsInner(g, d, node[d] - 1), after = IsInner(g, d, node[d] + 1);
    const PetscReal mean = before && after ? (sides[d][0] + sides[d][1]) / 2 : sides[d][after];

    if (!before && !after) continue;
    if (before && after && !IsOnCut(demands->cuts, d, node[d]) &&
        PetscMin(sides[d][0], sides[d][1]) < demands->sides * PetscMax(sides[d][0], sides[d][1]))
      return PETSC_TRUE;
    /* A node on a natural boundary has half a cell: half the conductance along it, and all of it inwards. */
    const PetscReal inwards = mean / (IsInner(g, d, node[d]) ? 1 : 2);
    least                   = PetscMin(least, mean);
    most                    = PetscMax(most, inwards);
  }
  return (PetscBool)(least < demands->directions * most);
}

PetscErrorCode DDGridSuits(const DDProblem *p, const DDGridDemands *demands, PetscBool *suits)
{
  const DDGrid  *g     = p->grid;
  const uint64_t nodes = (uint64_t)(p->matrix.map->N / g->dof), spacing = PetscMin(SPARSEST, 1 + nodes / SAMPLE);
  PetscInt       node[3] = {g->low[0], g->low[1], g->low[2]}, counts[2] = {0, 0}; /* looked at, flawed */

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_SCAN));
  for (PetscInt top = 0; top < p->matrix.n; top += g->dof, DDNextPoint(g->low, g->width, node)) {
    if (DDMix((uint64_t)(node[0] + g->size[0] * (node[1] + g->size[1] * node[2]))) > UINT64_MAX / spacing) continue;
    counts[0]++;
    counts[1] += IsFlawed(p, demands, top, node);
  }
  PetscCall(DDReduceInts(p->matrix.comm, MPI_SUM, 2, counts));
  *suits = (PetscBool)((PetscReal)counts[1] <= DD_TOLERATED * (PetscReal)counts[0]);
  PetscCall(DDLogEnd(DD_EVENT_SCAN));
  PetscFunctionReturn(PETSC_SUCCESS);
}
