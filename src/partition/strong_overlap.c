/* Overlap along the strong couplings. For each subdomain:

   1. Give each node outside it the sum of the strong couplings by which the subdomain's nodes depend on it.
   2. Take in the nodes with the largest sums. */
#include "partition/graph.h"
#include "partition/strong.h"

/* A subdomain takes in at most as many nodes as it has, and at most these. More would cost more in the dense solves
   than they save. */
static const PetscInt MOST_NODES = 14;

typedef struct {
  PetscReal weight;
  PetscInt  node; /* owned, or after those a ghost of one of its unknowns */
} Candidate;

typedef struct {
  const DDMatrix *m;
  DDStrength      strength;
  char           *ordinary;   /* by unknown of the halo: its node may be taken */
  PetscInt       *where;      /* by node: its candidate, -1, or -2 inside the subdomain */
  Candidate      *candidates; /* of the subdomain at hand */
  PetscInt        count;
} Growth;

/* No subdomain takes in a hub, whose long row would be read for each of them. */
static PetscErrorCode FindOrdinary(Growth *g)
{
  const DDMatrix *m   = g->m;
  const PetscInt *own = m->csr.own.start, *far = m->csr.far.start;
  const PetscReal mean = (PetscReal)(own[m->n] + (far ? far[m->n] : 0)) / (PetscReal)PetscMax(m->n, 1);

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->halo.size + 1, &g->ordinary));
  for (PetscInt i = 0; i < m->n; i++)
    g->ordinary[i] =
      (char)(g->strength.kind[i / m->block_size] == DD_NODE_COUPLED && !DDIsHub(DDCsrRowLength(&m->csr, i), mean));
  PetscCall(DDHaloSpread(&m->halo, MPI_SIGNED_CHAR, g->ordinary));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscInt UnknownOf(const Growth *g, PetscInt node)
{
  return node < g->strength.nodes ? node * g->m->block_size : g->m->n + node - g->strength.nodes;
}

static void AddCandidates(Growth *g, const DDRows *rows, PetscInt offset, PetscInt i)
{
  for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
    const PetscInt  j      = offset + rows->col[k];
    const PetscReal weight = PetscRealPart(g->strength.scale[i] * rows->values[k]);

    if (weight < g->strength.theta || g->where[j] == -2 || !g->ordinary[UnknownOf(g, j)]) continue;
    if (g->where[j] < 0) g->candidates[g->where[j] = g->count++] = (Candidate){0, j};
    g->candidates[g->where[j]].weight += weight;
  }
}

/* Moves the wanted heaviest candidates to the front, by Hoare's selection. */
static void SelectHeaviest(PetscInt count, PetscInt wanted, Candidate c[])
{
  for (PetscInt low = 0, high = count - 1; low < high && wanted < count;) {
    const PetscReal pivot = c[wanted].weight;
    PetscInt        i = low, j = high;

    while (i <= j) {
      while (c[i].weight > pivot) i++;
      while (c[j].weight < pivot) j--;
      if (i > j) break;
      const Candidate kept = c[i];
      c[i++]               = c[j];
      c[j--]               = kept;
    }
    if (j < wanted) low = i;
    if (wanted < i) high = j;
  }
}

static PetscErrorCode GrowSet(Growth *g, PetscInt n, const PetscInt set[], PetscInt largest, DDList *grown)
{
  const DDHalo  *halo = &g->m->halo;
  const PetscInt bs = g->m->block_size, nodes = n / bs;
  PetscInt       wanted;

  PetscFunctionBegin;
  g->count = 0;
  for (PetscInt k = 0; k < nodes; k++) g->where[(set[k * bs] - halo->first) / bs] = -2;
  for (PetscInt k = 0; k < nodes; k++) {
    const PetscInt i = (set[k * bs] - halo->first) / bs;
    AddCandidates(g, &g->strength.rows, 0, i);
    if (g->strength.far.start) AddCandidates(g, &g->strength.far, g->strength.nodes, i);
  }
  for (PetscInt k = 0; k < nodes; k++) g->where[(set[k * bs] - halo->first) / bs] = -1;
  for (PetscInt c = 0; c < g->count; c++) g->where[g->candidates[c].node] = -1;
  wanted = PetscMin(g->count, PetscMin(PetscMin(nodes, MOST_NODES), (largest - n) / bs));
  SelectHeaviest(g->count, wanted, g->candidates);
  PetscCall(DDListReserve(grown, n + wanted * bs));
  for (PetscInt k = 0; k < n; k++) grown->items[grown->count++] = set[k];
  for (PetscInt c = 0; c < wanted; c++) {
    const PetscInt first = DDHaloGlobal(halo, UnknownOf(g, g->candidates[c].node)) / bs * bs;
    for (PetscInt k = 0; k < bs; k++) grown->items[grown->count++] = first + k;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverGrowStrongly(const DDMatrix *m, PetscReal theta, PetscInt largest, DDCover *cover)
{
  const DDLists *sets  = &cover->sets;
  const PetscInt nodes = m->n / m->block_size + m->halo.ghost_count;
  Growth         g     = {.m = m};
  DDList         grown = {0};
  PetscInt      *start;

  PetscFunctionBegin;
  PetscCall(DDStrengthCreate(m, theta, &g.strength));
  PetscCall(FindOrdinary(&g));
  PetscCall(DDMalloc1(nodes, &g.where));
  PetscCall(DDMalloc1(nodes, &g.candidates));
  PetscCall(DDCalloc1(sets->n + 1, &start));
  PetscCall(DDListReserve(&grown, 2 * sets->start[sets->n]));
  for (PetscInt j = 0; j < nodes; j++) g.where[j] = -1;
  for (PetscInt s = 0; s < sets->n; s++) {
    PetscCall(GrowSet(&g, sets->start[s + 1] - sets->start[s], sets->items + sets->start[s], largest, &grown));
    start[s + 1] = grown.count;
  }
  PetscCall(DDFree(cover->core));
  PetscCall(DDCalloc1(grown.count + 1, &cover->core));
  for (PetscInt s = 0; s < sets->n; s++)
    memset(cover->core + start[s], 1, (size_t)(sets->start[s + 1] - sets->start[s]));
  PetscCall(DDFree(cover->sets.start));
  PetscCall(DDFree(cover->sets.items));
  cover->sets    = (DDLists){sets->n, start, grown.items};
  cover->overlap = 1;
  PetscCall(DDFree(g.where));
  PetscCall(DDFree(g.candidates));
  PetscCall(DDFree(g.ordinary));
  PetscCall(DDStrengthDestroy(&g.strength));
  PetscFunctionReturn(PETSC_SUCCESS);
}
