/* A multilevel partitioner without a prescribed number of parts.

   1. Match the vertices in pairs along their heaviest edges, and contract, until they have the size of a part. On a
      denser stencil than a star, one grouping of whole neighbourhoods takes the place of the first matchings.
   2. On the way back, move each vertex to the part that it is joined to most, which smooths the boundaries.
   3. Split the parts into connected pieces, and let small pieces join their neighbours.

   The cut then runs through weak edges: parts are long where the cells are flat, and end at jumps of the material. */
#include "partition/graph.h"

/* An edge must be this much heavier than another to be preferred. Ties go by the numbering, so a smooth coefficient
   leaves the parts of a regular mesh alike. */
static const float PREFERENCE = 1.3f;

/* A vertex does without a partner whose edge has less than this fraction of its heaviest. */
static const float WEAK_PARTNER = 0.4f;

/* In units of the size to aim for: parts stop looking for partners at the first, never grow beyond the second, and
   join a neighbour in the end if they are below the third. */
static const PetscReal GROWN = 0.69, LARGEST = 1.5, SMALLEST = 0.3;

/* A vertex changes its part only for a pull so much stronger, which rounding errors and ties never give. */
static const float STRONGER = 1.02f;

/* With more entries in a row than a star stencil has, the edges do not tell the sides of a cell from its diagonals. */
static const PetscReal STAR_DEGREE = 7.5;

/* Of the smoothing on each level, which only revisits the neighbours of what moved. */
static const int SWEEPS = 3;

/* The heaviest edges from a vertex to a neighbour that has a label and to one that has none. */
typedef struct {
  PetscInt  vertex[2];
  float     weight[2];
  PetscBool isolated;
} Choice;

static Choice Choose(const DDWeightedGraph *g, PetscInt i, const PetscInt label[], const PetscInt filled[],
                     PetscReal room)
{
  Choice best = {{-1, -1}, {0, 0}, PETSC_TRUE};

  for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++) {
    const PetscInt j = g->adjacent[k], taken = label[j] >= 0;
    const float    w = g->weight[k];

    if (j == i || !g->size[j] || w == 0) continue;
    best.isolated = PETSC_FALSE;
    if ((PetscReal)(taken ? filled[label[j]] : g->size[j]) > room) continue;
    if (w > PREFERENCE * best.weight[taken] || (PREFERENCE * w >= best.weight[taken] && j < best.vertex[taken])) {
      best.vertex[taken] = j;
      best.weight[taken] = w;
    }
  }
  return best;
}

/* Vertices below the size seeking pair up, to at most largest. One that finds no partner joins a pair if it is no
   larger than small. Those without edges gather with each other. filled gets the sizes of the parts. */
static void Match(const DDWeightedGraph *g, PetscReal seeking, PetscReal small, PetscReal largest, PetscInt label[],
                  PetscInt filled[], PetscInt *count)
{
  PetscInt gathering = -1;

  *count = 0;
  for (PetscInt i = 0; i < g->n; i++) label[i] = -1;
  for (PetscInt i = 0; i < g->n; i++) {
    const PetscReal size = (PetscReal)g->size[i];

    if (size == 0 || size >= seeking || label[i] >= 0) continue;
    const Choice    c      = Choose(g, i, label, filled, largest - size);
    const PetscBool paired = (PetscBool)(c.vertex[0] >= 0 && c.weight[0] >= WEAK_PARTNER * c.weight[1]);

    if (c.isolated && gathering >= 0 && (PetscReal)filled[gathering] < seeking) label[i] = gathering;
    else if (!paired && c.vertex[1] >= 0 && size <= small) label[i] = label[c.vertex[1]];
    else filled[label[i] = (*count)++] = 0;
    filled[label[i]] += g->size[i];
    if (paired) filled[label[c.vertex[0]] = label[i]] += g->size[c.vertex[0]];
    if (c.isolated) gathering = label[i];
  }
  for (PetscInt i = 0; i < g->n; i++)
    if (g->size[i] && label[i] < 0) label[i] = (*count)++;
}

/* The part other than its own to which a vertex is joined most, if that is by clearly more; or else its own. pull is
   zero before and after. */
static PetscInt Attractor(const DDWeightedGraph *g, PetscInt i, const PetscInt label[], float pull[])
{
  PetscInt best = label[i];
  float    most, balance = 0;

  /* Most vertices are joined more to their own part than to all others together. */
  for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++)
    balance += g->weight[k] * (float)(2 * (label[g->adjacent[k]] == best) - 1 - (g->adjacent[k] == i));
  if (balance >= 0) return best;
  for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++)
    if (g->adjacent[k] != i) pull[label[g->adjacent[k]]] += g->weight[k];
  most = STRONGER * pull[best];
  for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++) {
    const PetscInt part = label[g->adjacent[k]];
    if (part >= 0 && pull[part] > most) most = pull[best = part];
    pull[part] = 0;
  }
  return best;
}

static PetscErrorCode Smooth(const DDWeightedGraph *g, PetscReal largest, PetscInt count, PetscInt label[])
{
  PetscInt *filled;
  float    *pull;
  char     *settled;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(count, &filled, count + 1, &pull, g->n, &settled)); /* pull is shifted, for the label -1 */
  for (PetscInt i = 0; i < g->n; i++)
    if (label[i] >= 0) filled[label[i]] += g->size[i];
  for (int sweep = 0; sweep < SWEEPS; sweep++)
    for (PetscInt i = 0; i < g->n; i++) {
      if (label[i] < 0 || settled[i]) continue;
      const PetscInt part = Attractor(g, i, label, pull + 1);

      settled[i] = 1;
      if (part == label[i] || (PetscReal)(filled[part] + g->size[i]) > largest) continue;
      filled[label[i]] -= g->size[i];
      filled[label[i] = part] += g->size[i];
      for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++) settled[g->adjacent[k]] = 0;
    }
  PetscCall(PetscFree3(filled, pull, settled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Coarsen(const DDWeightedGraph *g, PetscReal size, PetscInt label[], PetscInt *count);

/* Goes on from groups of vertices, which label holds at first. */
static PetscErrorCode Merge(const DDWeightedGraph *g, PetscReal size, PetscInt label[], PetscInt *count)
{
  PetscInt       *coarse;
  DDWeightedGraph groups;

  PetscFunctionBegin;
  PetscCall(DDGraphContract(g, label, *count, &groups));
  PetscCall(DDMalloc1(groups.n, &coarse));
  PetscCall(Coarsen(&groups, size, coarse, count));
  for (PetscInt i = 0; i < g->n; i++) label[i] = label[i] < 0 ? -1 : coarse[label[i]];
  PetscCall(DDFree(coarse));
  PetscCall(DDGraphDestroy(&groups));
  PetscCall(Smooth(g, LARGEST * size, *count, label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Coarsen(const DDWeightedGraph *g, PetscReal size, PetscInt label[], PetscInt *count)
{
  PetscInt *filled, vertices = 0;
  PetscReal total = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < g->n; i++) {
    total += (PetscReal)g->size[i];
    vertices += g->size[i] > 0;
  }
  PetscCall(DDMalloc1(g->n, &filled));
  Match(g, GROWN * size, total / (PetscReal)PetscMax(vertices, 1), LARGEST * size, label, filled, count);
  PetscCall(DDFree(filled));
  if (*count < vertices) PetscCall(Merge(g, size, label, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Joins i to the trees of its neighbours in its part. A tree's root is its first vertex. */
static void Connect(const DDWeightedGraph *g, const PetscInt label[], PetscInt i, PetscInt root[])
{
  for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++) {
    if (label[g->adjacent[k]] != label[i] || g->weight[k] == 0) continue;
    const PetscInt mine = DDFindRoot(root, i), other = DDFindRoot(root, g->adjacent[k]);

    root[PetscMax(mine, other)] = PetscMin(mine, other);
  }
}

/* Gives each connected piece of a part a label of its own. A search would wait for each row, so the rows come in their
   order. In most, all the earlier neighbours hang from one root, which a loop without branches finds. */
static PetscErrorCode SplitPieces(const DDWeightedGraph *g, PetscInt label[], PetscInt *count)
{
  PetscInt *root, *pieces;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(g->n, &root));
  PetscCall(DDCalloc1(*count + 1, &pieces));
  for (PetscInt i = 0; i < g->n; i++) root[i] = i;
  for (PetscInt i = 0; i < g->n; i++) {
    PetscInt lowest = root[i], highest = root[i] < i ? root[i] : -1;

    if (label[i] < 0) continue;
    for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++) {
      const PetscInt j = g->adjacent[k], apart = -((label[j] != label[i]) | (g->weight[k] == 0) | (root[j] >= i));

      lowest  = PetscMin(lowest, root[j] | (apart & PETSC_MAX_INT));
      highest = PetscMax(highest, root[j] | apart);
    }
    if (highest > lowest) Connect(g, label, i, root);
    else root[i] = DDFindRoot(root, lowest);
  }
  /* An edge may be stored only at its earlier end. */
  for (PetscInt i = 0; i < g->n; i++) pieces[label[i] + 1] += root[i] == i;
  for (PetscInt i = 0; i < g->n; i++)
    if (label[i] >= 0 && pieces[label[i] + 1] > 1) Connect(g, label, i, root);
  *count = 0;
  for (PetscInt i = 0; i < g->n; i++)
    if (label[i] >= 0) label[i] = root[i] == i ? (*count)++ : label[root[i]];
  PetscCall(DDFree(root));
  PetscCall(DDFree(pieces));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AbsorbSmall(const DDWeightedGraph *g, PetscReal size, PetscInt label[], PetscInt *count)
{
  DDWeightedGraph parts, next;
  PetscInt       *step, *filled;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(*count, &step, *count, &filled));
  PetscCall(DDGraphContractSmall(g, label, *count, SMALLEST * size, &parts));
  for (;;) {
    Match(&parts, SMALLEST * size, SMALLEST * size, (LARGEST + SMALLEST) * size, step, filled, count);
    if (*count == parts.n) break;
    for (PetscInt i = 0; i < g->n; i++) label[i] = label[i] < 0 ? -1 : step[label[i]];
    PetscCall(DDGraphContract(&parts, step, *count, &next));
    PetscCall(DDGraphDestroy(&parts));
    parts = next;
  }
  PetscCall(DDGraphDestroy(&parts));
  PetscCall(PetscFree2(step, filled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Numbers the parts in the order of their first vertices. */
static PetscErrorCode Renumber(PetscInt n, PetscInt count, PetscInt label[])
{
  PetscInt *number, next = 0;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(count, &number));
  for (PetscInt i = 0; i < n; i++) {
    if (label[i] < 0) continue;
    if (!number[label[i]]) number[label[i]] = ++next;
    label[i] = number[label[i]] - 1;
  }
  PetscCall(DDFree(number));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscBool SameMaterial(const DDWeightedGraph *g, PetscInt i, PetscInt j)
{
  return (PetscBool)(g->size[j] && !(g->magnitude && DDIsJump(g->magnitude[i], g->magnitude[j])));
}

/* Are there neighbours in the vertex's own material, and has none of them a label? */
static PetscBool HasFreeNeighbourhood(const DDWeightedGraph *g, PetscInt i, const PetscInt label[])
{
  PetscBool any = PETSC_FALSE;

  for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++) {
    if (g->adjacent[k] == i || !SameMaterial(g, i, g->adjacent[k])) continue;
    if (label[g->adjacent[k]] >= 0) return PETSC_FALSE;
    any = PETSC_TRUE;
  }
  return any;
}

/* Groups vertices with all their neighbours in the same material; the rest join their first neighbour in a group. It
   goes by the pattern alone, unlike the aggregates of strong.c, and so gives the boxes of a regular mesh. */
static void GroupNeighbourhoods(const DDWeightedGraph *g, PetscInt label[], PetscInt *count)
{
  *count = 0;
  for (PetscInt i = 0; i < g->n; i++) label[i] = -1;
  for (PetscInt i = 0; i < g->n; i++) {
    if (!g->size[i] || label[i] >= 0 || !HasFreeNeighbourhood(g, i, label)) continue;
    for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++)
      if (SameMaterial(g, i, g->adjacent[k])) label[g->adjacent[k]] = *count;
    label[i] = (*count)++;
  }
  /* Labels below -1 keep those that have joined from attracting others in turn. */
  for (PetscInt i = 0; i < g->n; i++) {
    PetscInt first = g->n;

    if (!g->size[i] || label[i] >= 0) continue;
    for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++)
      if (label[g->adjacent[k]] >= 0 && SameMaterial(g, i, g->adjacent[k])) first = PetscMin(first, g->adjacent[k]);
    label[i] = first < g->n ? -2 - label[first] : (*count)++;
  }
  for (PetscInt i = 0; i < g->n; i++)
    if (label[i] < -1) label[i] = -2 - label[i];
}

PetscErrorCode DDGraphPartitionBySize(const DDWeightedGraph *g, PetscReal size, PetscInt label[], PetscInt *count)
{
  const PetscReal degree  = (PetscReal)g->start[g->n] / (PetscReal)PetscMax(g->n, 1);
  PetscReal       largest = 0; /* of a vertex with its neighbours */

  PetscFunctionBegin;
  for (PetscInt i = 0; i < g->n; i++)
    largest = PetscMax(largest, (PetscReal)(g->start[i + 1] - g->start[i]) * (PetscReal)g->size[i]);
  if (degree > STAR_DEGREE && largest <= LARGEST * size) {
    GroupNeighbourhoods(g, label, count);
    PetscCall(Merge(g, size, label, count));
  } else PetscCall(Coarsen(g, size, label, count));
  PetscCall(SplitPieces(g, label, count));
  PetscCall(AbsorbSmall(g, size, label, count));
  PetscCall(Renumber(g->n, *count, label));
  PetscFunctionReturn(PETSC_SUCCESS);
}
