/* The order of elimination of a pattern, and the shape of the factor that follows from it. */
#ifndef PCDD_ORDERING_H
#define PCDD_ORDERING_H

#include "local/symbolic.h"

/* Up to this size a set of unknowns is a row of bits, on which the analysis takes a fraction of the time of lists. */
#define DD_LARGEST_BITWISE 2048

/* The most unknowns that DDOrderByFill() takes. It is a power of 2. */
#define DD_LARGEST_BY_FILL 8192

/* dear tells that an entry of the factor stands for several, or for one in each of several matrices. */
PetscErrorCode DDOrderByFill(const DDPattern *pattern, PetscBool dear, PetscInt order[]);

/* The graph of a pattern: both directions of each edge, no loops. The lists are made when they are first needed. */
typedef struct {
  const DDPattern *pattern;
  PetscInt         n, *start, *adjacent;
} DDGraph;

PetscErrorCode DDGraphMakeLists(DDGraph *graph);
PetscErrorCode DDGraphFreeLists(DDGraph *graph);

/* An elimination order with its tree. All arrays are indexed by the step of the elimination, except step[]. */
typedef struct {
  PetscInt *unknown, *step, *parent, *below; /* below: nonzeros of L under the diagonal */
  PetscInt *needed;
  uint64_t *bits; /* for each column of L the steps of its rows; NULL for a large pattern */
  double    stored, flops;
} DDOrdering;

/* The best of a few orderings. Each vertex stands for node unknowns. The more matrices will use it, the more are tried.
 */
PetscErrorCode DDOrderingCreate(DDGraph *graph, PetscInt node, PetscInt uses, DDOrdering *ordering);
PetscErrorCode DDOrderingDestroy(DDOrdering *ordering);

/* Completes an ordering from its list of unknowns, which it may rearrange without changing the fill. */
PetscErrorCode DDOrderingEvaluate(DDGraph *graph, DDOrdering *ordering);

/* Appends the rows below its own columns to each supernode. owner is the supernode of each step, top its last step. */
void DDOrderingFindRows(const DDGraph *graph, const DDOrdering *ordering, const PetscInt owner[], const PetscInt top[],
                        DDSymbolic *symbolic);

/* Removes the lowest bit from a set and returns its number. Bit w of filled tells whether word w has any. There is no
   branch here, since none could be predicted. */
DD_INLINE int DDTakeBit(uint64_t set[], uint64_t *filled)
{
  const int      w    = __builtin_ctzll(*filled);
  const uint64_t word = set[w];

  set[w] = word & (word - 1);
  *filled &= *filled - (set[w] == 0);
  return 64 * w + __builtin_ctzll(word);
}

#endif
