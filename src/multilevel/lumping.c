/* The aggregates of a lumped level, and its transfers. Each grows from the first node that is left, by the node that
   it depends on most. */
#include "multilevel/lumping.h"
#include "problem/nodes.h"

/* The most nodes that an aggregate grows to: two in each direction of space. */
#define NODES 8

enum {
  OPEN = -1,
  HELD = -2 /* all its unknowns are fixed */
};

/* The rank's nodes count from the one that holds its first unknown. */
typedef struct {
  const DDMatrix *m;
  PetscInt        size, offset, most; /* the last is the nodes of an aggregate */
  PetscInt       *node;               /* by owned unknown */
  PetscInt       *aggregate;          /* by node */
  float          *pull;               /* by node: how much the aggregate at hand depends on it */
  DDList          near;               /* the open nodes for which that is not zero */
} Growth;

/* In an element the constant leaves no residual only as a whole, and not in each of its unknowns. */
PetscErrorCode DDLumpingNodeSize(const DDProblem *p, PetscInt *size)
{
  const DDMatrix *m        = &p->matrix;
  PetscReal       norms[2] = {0, 0}; /* of the sums of whole rows, and of those by component */

  PetscFunctionBegin;
  PetscCall(DDProblemNodeSize(p, size));
  for (PetscInt s = 0; s < PetscMin(m->n, DD_SAMPLE); s++) {
    const PetscInt i                     = DDSampleItem(m->n, DD_SAMPLE, s);
    PetscScalar    sums[DD_LARGEST_NODE] = {0}, whole = 0;
    PetscReal      sizes = 0;

    for (int part = 0; part < DDCsrParts(&m->csr) && !m->fixed[i]; part++) {
      const DDRows *rows = DDCsrPart(&m->csr, part);

      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
        sums[DDHaloGlobal(&m->halo, part * m->n + rows->col[k]) % *size] += rows->values[k];
        sizes += PetscAbsScalar(rows->values[k]);
      }
    }
    for (PetscInt c = 0; c < *size && sizes > 0; c++) whole += sums[c], norms[1] += PetscAbsScalar(sums[c]) / sizes;
    if (sizes > 0) norms[0] += PetscAbsScalar(whole) / sizes;
  }
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 2, norms));
  if ((PetscReal)*size * norms[0] < norms[1]) *size = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt FirstFreeRow(const Growth *g, PetscInt node)
{
  PetscInt i = PetscMax(node * g->size - g->offset, 0);

  while (g->m->fixed[i]) i++;
  return i;
}

/* Of the entry of row i. Lone unknowns depend only on those that have the other sign than their diagonal. */
static inline PetscReal Strength(const Growth *g, PetscInt i, PetscScalar value)
{
  if (g->size > 1) return PetscAbsScalar(value);
  return PetscMax(0, PetscRealPart(g->m->diagonal[i]) < 0 ? PetscRealPart(value) : -PetscRealPart(value));
}

/* Adds the couplings of one row of the node to the open nodes, as shares of the row's sum. Which those are cannot be
   foreseen, so there is no branch. */
static PetscErrorCode AddPulls(Growth *g, PetscInt node)
{
  const DDRows   own = g->m->csr.own;
  const PetscInt i = FirstFreeRow(g, node), first = own.start[i], end = own.start[i + 1];
  PetscInt       count = g->near.count;
  PetscReal      sum   = 0;

  PetscFunctionBegin;
  for (PetscInt k = first; k < end; k++) sum += PetscAbsScalar(own.values[k]);
  if (sum == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDListReserve(&g->near, end - first));
  for (PetscInt k = first; k < end; k++) {
    const PetscInt j     = g->node[own.col[k]];
    const float    share = (float)(Strength(g, i, own.values[k]) / sum) * (float)(g->aggregate[j] == OPEN);

    g->near.items[count] = j;
    count += (g->pull[j] == 0) & (share > 0);
    g->pull[j] += share;
  }
  g->near.count = count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the node with the most pull out of the near ones, or gives -1. */
static PetscInt TakeStrongest(Growth *g)
{
  PetscInt *near = g->near.items, best = 0, node;
  float     most = 0;

  if (g->near.count == 0) return -1;
  for (PetscInt k = 0; k < g->near.count; k++) {
    best = g->pull[near[k]] > most ? k : best;
    most = PetscMax(most, g->pull[near[k]]);
  }
  node       = near[best];
  near[best] = near[--g->near.count];
  return node;
}

/* The aggregate before this one that the node depends on most, or -1. */
static PetscInt FindHost(const Growth *g, PetscInt node, PetscInt aggregate)
{
  const DDRows  *own  = &g->m->csr.own;
  const PetscInt i    = FirstFreeRow(g, node);
  PetscInt       host = -1;
  PetscReal      most = 0;

  for (PetscInt k = own->start[i]; k < own->start[i + 1]; k++) {
    const PetscInt  a        = g->aggregate[g->node[own->col[k]]];
    const PetscReal strength = Strength(g, i, own->values[k]);

    if (a >= 0 && a < aggregate && strength > most) most = strength, host = a;
  }
  return host;
}

/* One that stays under half the size joins a neighbour. */
static PetscErrorCode Grow(Growth *g, PetscInt root, PetscInt *count)
{
  PetscInt members[NODES], n = 0, host;

  PetscFunctionBegin;
  for (PetscInt next = root; next >= 0; next = TakeStrongest(g)) {
    g->aggregate[members[n++] = next] = *count;
    if (n == g->most) break;
    PetscCall(AddPulls(g, next));
  }
  host = 2 * n < g->most ? FindHost(g, root, *count) : -1;
  for (PetscInt k = 0; k < n && host >= 0; k++) g->aggregate[members[k]] = host;
  if (host < 0) ++*count;
  while (g->near.count > 0) g->pull[g->near.items[--g->near.count]] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLumpingCreate(const DDProblem *p, PetscInt size, DDLumping *l)
{
  const DDMatrix *m = &p->matrix;
  Growth          g = {
             .m = m, .size = size, .offset = m->halo.first % size, .most = p->dimension == 2 && size > 1 ? NODES / 2 : NODES};
  const PetscInt nodes = (g.offset + m->n + size - 1) / size;
  PetscInt       count = 0, first;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_PARTITION));
  PetscCall(DDMalloc1(m->halo.size + 1, &l->coarse));
  PetscCall(DDMalloc1(nodes + 1, &g.aggregate));
  PetscCall(DDCalloc1(nodes + 1, &g.pull));
  g.node = l->coarse;
  for (PetscInt k = 0; k < nodes; k++) g.aggregate[k] = HELD;
  for (PetscInt i = 0; i < m->n; i++) {
    g.node[i] = (g.offset + i) / size;
    if (!m->fixed[i]) g.aggregate[g.node[i]] = OPEN;
  }
  for (PetscInt k = 0; k < nodes; k++)
    if (g.aggregate[k] == OPEN) PetscCall(Grow(&g, k, &count));
  l->size  = size;
  l->count = count * size;
  PetscCall(DDPrefixSum(m->comm, l->count, &first, &l->total));
  for (PetscInt i = 0; i < m->n; i++)
    l->coarse[i] = m->fixed[i] ? -1 : first + (g.aggregate[g.node[i]] - g.node[i]) * size + g.offset + i;
  PetscCall(DDHaloSpread(&m->halo, MPIU_INT, l->coarse));
  for (PetscInt i = 0; i < m->n; i++) l->coarse[i] -= m->fixed[i] ? 0 : first;
  PetscCall(DDFree(g.aggregate));
  PetscCall(DDFree(g.pull));
  PetscCall(DDFree(g.near.items));
  PetscCall(DDLogEnd(DD_EVENT_PARTITION));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLumpingRestrict(const DDLumping *l, Vec fine, Vec coarse)
{
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(fine, &n));
  PetscCall(VecGetArrayRead(fine, &from));
  PetscCall(VecGetArrayWrite(coarse, &to));
  PetscCall(PetscArrayzero(to, l->count));
  for (PetscInt i = 0; i < n; i++)
    if (l->coarse[i] >= 0) to[l->coarse[i]] += from[i];
  PetscCall(VecRestoreArrayWrite(coarse, &to));
  PetscCall(VecRestoreArrayRead(fine, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLumpingExtend(const DDLumping *l, Vec coarse, Vec fine)
{
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(fine, &n));
  PetscCall(VecGetArrayRead(coarse, &from));
  PetscCall(VecGetArray(fine, &to));
  for (PetscInt i = 0; i < n; i++)
    if (l->coarse[i] >= 0) to[i] += from[l->coarse[i]];
  PetscCall(VecRestoreArray(fine, &to));
  PetscCall(VecRestoreArrayRead(coarse, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLumpingDestroy(DDLumping *l)
{
  PetscFunctionBegin;
  PetscCall(DDFree(l->coarse));
  PetscCall(MatDestroy(&l->columns));
  PetscCall(MatDestroy(&l->matrix));
  *l = (DDLumping){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
