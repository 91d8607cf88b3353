/* Parts of a mesh of high order that consist of whole elements.

   When the parts are closed, a node joins the interface if it has a neighbour in a lower part. Where the cut runs
   through the elements, this puts the nodes on their edges and faces there too, though all their neighbours are in the
   lower subdomain. Moved to that part, they are interior. On quadratic tetrahedra they are a quarter of the interface.
 */
#include "partition/graph.h"

static inline PetscInt Degree(const DDWeightedGraph *g, PetscInt i)
{
  return g->start[i + 1] - g->start[i];
}

/* Has a neighbour of i all the neighbours of i and more, as the end of an edge has? */
static PetscBool IsInsideStar(const DDWeightedGraph *g, PetscInt i, PetscInt mark[])
{
  PetscInt others = 0;

  for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++) mark[g->adjacent[k]] = i + 1, others += g->adjacent[k] != i;
  mark[i] = 0;
  for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++) {
    const PetscInt j      = g->adjacent[k];
    PetscInt       common = 1;

    if (Degree(g, j) <= Degree(g, i) || DDIsHub(Degree(g, j), (PetscReal)Degree(g, i))) continue;
    for (PetscInt e = g->start[j]; e < g->start[j + 1]; e++)
      common += g->adjacent[e] != j && mark[g->adjacent[e]] == i + 1;
    if (common == others) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

PetscErrorCode DDGraphIsOfHighOrder(const DDWeightedGraph *g, PetscBool *high)
{
  PetscInt *mark, votes = 0;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(g->n, &mark));
  for (PetscInt k = 0; k < PetscMin(DD_SAMPLE, g->n); k++) {
    const PetscInt i = (PetscInt)(DDMix((uint64_t)k) % (uint64_t)g->n);

    if (g->size[i]) votes += IsInsideStar(g, i, mark) ? 1 : -1;
  }
  *high = (PetscBool)(votes > 0);
  PetscCall(DDFree(mark));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At a jump the soft side takes, and not the lower. */
static PetscBool IsSurrounded(const DDWeightedGraph *g, PetscInt i, const PetscInt lowest[])
{
  for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++)
    if (lowest[g->adjacent[k]] > lowest[i]) return PETSC_FALSE;
  for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++)
    if (g->size[g->adjacent[k]] && DDIsJump(g->magnitude[i], g->magnitude[g->adjacent[k]])) return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscErrorCode DDGraphAlignParts(const DDWeightedGraph *g, PetscInt label[], PetscInt *count)
{
  PetscInt *lowest, *number; /* the lowest part among a node and its neighbours; the new number of a part */

  PetscFunctionBegin;
  PetscCall(DDMalloc1(g->n, &lowest));
  PetscCall(DDCalloc1(*count + 1, &number));
  for (PetscInt i = 0; i < g->n; i++) {
    size_t least = (size_t)label[i]; /* without a sign, -1 is the largest */

    for (PetscInt k = g->start[i]; k < g->start[i + 1]; k++) least = PetscMin(least, (size_t)label[g->adjacent[k]]);
    lowest[i] = label[i] < 0 ? -1 : (PetscInt)least;
  }
  for (PetscInt i = 0; i < g->n; i++) {
    if (lowest[i] < label[i] && IsSurrounded(g, i, lowest)) label[i] = lowest[i];
    if (label[i] >= 0) number[label[i] + 1] = 1;
  }
  DDCountsToOffsets(*count, number);
  for (PetscInt i = 0; i < g->n; i++) label[i] = label[i] < 0 ? -1 : number[label[i]];
  *count = number[*count];
  PetscCall(DDFree(lowest));
  PetscCall(DDFree(number));
  PetscFunctionReturn(PETSC_SUCCESS);
}
