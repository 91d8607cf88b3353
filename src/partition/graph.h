/* Weighted graphs on one rank, and their partitions into subdomains.

   The library weighs couplings in two ways, since it asks two questions of them:

   - Where should a subdomain end? A cut is best where it severs the least energy, whatever the signs and from whichever
     side it is seen. That is the edge weight of this file.
   - Along which couplings is the error smooth after a sweep? Only along negative ones, and each row judges by its own
     largest. That is the strength of problem/strength.h, which the aggregates of strong.h follow.

   The difference matters: the trilinear Laplacian has zeros between the ends of a cell's edge, so its aggregates
   interlock, while its subdomains must be boxes if they are to share a shape. */
#ifndef PCDD_GRAPH_H
#define PCDD_GRAPH_H

#include "problem/matrix.h"

/* A graph that may have loops. Vertices of size 0 are left out of every part and get the label -1. */
typedef struct {
  PetscInt         n;
  const PetscInt  *start, *adjacent;
  const PetscInt  *size;      /* of the vertices */
  const float     *weight;    /* of the edges, where 0 is no edge; or NULL while they are not weighed */
  const PetscReal *magnitude; /* of the vertices, or NULL: the stiffness of the material there */
  PetscBool        borrowed;  /* start and adjacent are a matrix's */
} DDWeightedGraph;

/* Two materials differ if their stiffnesses do by this factor. The shapes of the cells and the kinds of node of a high
   order element account for less. */
#define DD_JUMP 8

/* Is a so much smaller than b that a material interface lies between them? */
static inline PetscBool DDMuchSmaller(PetscReal a, PetscReal b)
{
  return (PetscBool)(DD_JUMP * a < b);
}

static inline PetscBool DDIsJump(PetscReal a, PetscReal b)
{
  return (PetscBool)(DDMuchSmaller(a, b) || DDMuchSmaller(b, a));
}

/* A hub joins distant parts of the mesh, as a constraint or an electrode does. It has so many times the usual number
   of neighbours, which the vertices of high order elements stay well below. */
#define DD_HUB 25

static inline PetscBool DDIsHub(PetscInt neighbours, PetscReal usual)
{
  return (PetscBool)((PetscReal)neighbours > DD_HUB * usual);
}

/* The graph of the owned nodes, not yet weighed. The size of a node is its number of free unknowns. */
PetscErrorCode DDGraphFromMatrix(const DDMatrix *matrix, DDWeightedGraph *graph);
PetscErrorCode DDGraphDestroy(DDWeightedGraph *graph);

/* Gives each edge of that graph the root of |a_ij| / sqrt(|a_ii a_jj|), or between nodes of the same with the Frobenius
   norm and the traces. Couplings go by the squares of the cells' widths, so the lightest cut by the root gives parts
   that are as wide as long in space. The edges of a hub get 0. */
PetscErrorCode DDGraphWeigh(const DDMatrix *matrix, DDWeightedGraph *graph);

/* The graph of the count parts that label names. Sizes add up, and so do the weights of parallel edges. */
PetscErrorCode DDGraphContract(const DDWeightedGraph *graph, const PetscInt label[], PetscInt count,
                               DDWeightedGraph *parts);

/* The same, but the parts of at least the given size get no edges of their own. */
PetscErrorCode DDGraphContractSmall(const DDWeightedGraph *graph, const PetscInt label[], PetscInt count,
                                    PetscReal limit, DDWeightedGraph *parts);

/* Labels the vertices of a weighed graph with parts 0 .. count - 1 of about the given size. A part is connected unless
   it gathers small bodies that have no edge to anything else. On a regular mesh most come out alike. */
PetscErrorCode DDGraphPartitionBySize(const DDWeightedGraph *graph, PetscReal size, PetscInt label[], PetscInt *count);

/* Do most nodes lie on the edges, on the faces or inside of elements? A sample tells. */
PetscErrorCode DDGraphIsOfHighOrder(const DDWeightedGraph *graph, PetscBool *high);

/* Moves nodes of a matrix's graph to other parts, so that these share fewer once they are closed. */
PetscErrorCode DDGraphAlignParts(const DDWeightedGraph *graph, PetscInt label[], PetscInt *count);

/* A partition with exactly count parts, and no regard for weights. So many vertices must have a nonzero size. */
PetscErrorCode DDGraphPartitionByCount(const DDWeightedGraph *graph, PetscInt count, PetscInt label[]);

#endif
