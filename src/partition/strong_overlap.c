/* Overlap along the strong couplings. For each subdomain:

   1. Give each node outside it the sum of the strong couplings by which the subdomain's nodes depend on it.
   2. Take in the nodes with the largest sums. */
#include "partition/graph.h"
#include "partition/strong.h"

/* A subdomain takes in at most as many nodes as it has, and at most these. More would cost more in the dense solves
   than they save. */
static const PetscInt MOST_NODES = 14;

#define BARRED 1.0f

typedef struct {
  PetscReal weight;
  PetscInt  node; /* owned, or after those a ghost of one of its unknowns */
} Candidate;

typedef struct {
  const DDMatrix *m;
  DDStrength      strength;
  float *sums; /* by node: its weight so far; or from BARRED on, if it is inside the subdomain or may not be taken */
  Candidate      *candidates; /* of the subdomain at hand */
  PetscInt        count;
  PetscInt       *inside; /* its nodes, */
  float          *before; /* and the sums that they had */
  const PetscInt *last;   /* of the items of all the sets */
} Growth;

static inline PetscInt UnknownOf(const Growth *g, PetscInt node)
{
  return node < g->strength.nodes ? node * g->m->block_size : g->m->n + node - g->strength.nodes;
}

/* No subdomain takes in a hub, whose long row would be read for each of them. */
static PetscErrorCode BarNodes(Growth *g)
{
  const DDMatrix *m   = g->m;
  const PetscInt *own = m->csr.own.start, *far = m->csr.far.start, nodes = g->strength.nodes;
  const PetscReal mean = (PetscReal)(own[m->n] + (far ? far[m->n] : 0)) / (PetscReal)PetscMax(m->n, 1);
  char           *ordinary;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->halo.size + 1, &ordinary));
  for (PetscInt node = 0, i = 0; node < nodes; node++)
    for (PetscInt c = 0; c < m->block_size; c++, i++)
      ordinary[i] = (char)(g->strength.kind[node] == DD_NODE_COUPLED && !DDIsHub(DDCsrRowLength(&m->csr, i), mean));
  PetscCall(DDHaloSpread(&m->halo, MPI_SIGNED_CHAR, ordinary));
  for (PetscInt node = 0; node < nodes + m->halo.ghost_count; node++)
    g->sums[node] = ordinary[UnknownOf(g, node)] ? 0 : BARRED;
  PetscCall(DDFree(ordinary));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a branch, which could not be predicted. A node is listed when its sum is still zero. */
static void AddCandidates(Growth *g, const DDRows *rows, PetscInt offset, PetscInt i)
{
  const PetscScalar scale        = g->strength.scale[i];
  const PetscReal   theta        = g->strength.theta;
  float *restrict sums           = g->sums;
  Candidate *restrict candidates = g->candidates;
  PetscInt count                 = g->count;

  for (PetscInt k = rows->start[i], end = rows->start[i + 1]; k < end; k++) {
    const PetscInt  j      = offset + rows->col[k];
    const PetscReal weight = PetscRealPart(scale * rows->values[k]);
    const float     before = sums[j], choices[2] = {0, (float)weight};
    const int       strong = weight >= theta;

    sums[j]                = before + choices[strong];
    candidates[count].node = j;
    count += strong & (before <= 0) & (before >= 0);
  }
  g->count = count;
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

/* The rows of the scalar unknowns that come after this one in the sets. */
DD_INLINE void FetchAhead(const Growth *g, const PetscInt *item)
{
  const PetscInt next  = *PetscMin(item + 8, g->last) - g->m->halo.first;
  const PetscInt later = *PetscMin(item + 24, g->last) - g->m->halo.first;

  DDPrefetchRow(&g->strength.rows, next);
  __builtin_prefetch(g->strength.scale + next);
  __builtin_prefetch(g->strength.rows.start + later);
  if (g->strength.far.start) __builtin_prefetch(g->strength.far.start + next);
}

static PetscErrorCode GrowSet(Growth *g, PetscInt n, const PetscInt set[], PetscInt largest, DDList *grown)
{
  const DDHalo  *halo = &g->m->halo;
  const PetscInt bs = g->m->block_size, nodes = n / bs;
  PetscInt       wanted, *inside              = g->inside;
  float         *before = g->before;

  PetscFunctionBegin;
  g->count = 0;
  for (PetscInt k = 0; k < nodes; k++) {
    inside[k]          = bs == 1 ? set[k] - halo->first : (set[k * bs] - halo->first) / bs;
    before[k]          = g->sums[inside[k]];
    g->sums[inside[k]] = BARRED;
  }
  for (PetscInt k = 0; k < nodes; k++) {
    if (bs == 1) FetchAhead(g, set + k);
    AddCandidates(g, &g->strength.rows, 0, inside[k]);
    if (g->strength.far.start) AddCandidates(g, &g->strength.far, g->strength.nodes, inside[k]);
  }
  for (PetscInt k = 0; k < nodes; k++) g->sums[inside[k]] = before[k];
  for (Candidate *c = g->candidates; c < g->candidates + g->count; c++) {
    c->weight        = g->sums[c->node];
    g->sums[c->node] = 0;
  }
  wanted = PetscMin(g->count, PetscMin(PetscMin(nodes, MOST_NODES), (largest - n) / bs));
  SelectHeaviest(g->count, wanted, g->candidates);
  PetscCall(DDListReserve(grown, n + wanted * bs));
  for (PetscInt k = 0; k < n; k++) grown->items[grown->count++] = set[k];
  for (PetscInt c = 0; c < wanted; c++) {
    const PetscInt any = DDHaloGlobal(halo, UnknownOf(g, g->candidates[c].node)), first = bs == 1 ? any : any / bs * bs;

    for (PetscInt k = 0; k < bs; k++) grown->items[grown->count++] = first + k;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverGrowStrongly(const DDMatrix *m, PetscReal theta, PetscInt largest, DDCover *cover)
{
  const DDLists *sets  = &cover->sets;
  const PetscInt nodes = m->n / m->block_size + m->halo.ghost_count;
  Growth         g     = {.m = m, .last = sets->items + PetscMax(sets->start[sets->n] - 1, 0)};
  DDList         grown = {0};
  PetscInt      *start;

  PetscFunctionBegin;
  PetscCall(DDStrengthCreate(m, theta, &g.strength));
  PetscCall(DDMalloc1(nodes, &g.sums));
  PetscCall(BarNodes(&g));
  PetscCall(DDMalloc1(nodes + 1, &g.candidates));
  PetscCall(PetscMalloc2(largest, &g.inside, largest, &g.before));
  PetscCall(DDCalloc1(sets->n + 1, &start));
  PetscCall(DDListReserve(&grown, 2 * sets->start[sets->n]));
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
  PetscCall(DDFree(g.sums));
  PetscCall(DDFree(g.candidates));
  PetscCall(PetscFree2(g.inside, g.before));
  PetscCall(DDStrengthDestroy(&g.strength));
  PetscFunctionReturn(PETSC_SUCCESS);
}
