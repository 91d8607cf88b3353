/* An incomplete factorization of one subdomain's matrix by blocks: A is about D (I + L) (I + U).

   A block joins two nodes, each of size consecutive global unknowns. Those of a node that are fixed or outside the
   subdomain get a row of the identity. Pivoting within D lets the equations of a node come in any order, and L and U
   do not depend on their units, so they can be stored in single precision. */
#ifndef PCDD_INCOMPLETE_H
#define PCDD_INCOMPLETE_H

#include "partition/cover.h"
#include "problem/nodes.h"

/* All zeros is the empty one. Nodes are numbered in the order of elimination, and component c of node i is the slot
   i * size + c. */
typedef struct {
  PetscInt     nodes, size;
  PetscInt    *entry;        /* by slot: its place in the patch's sets, or -1 */
  PetscInt     first, end;   /* the places of its set */
  PetscInt    *slot;         /* by those places, from the first: the inverse of entry, or -1 */
  DDLists      lower, upper; /* the columns of L by row, and those of U from the last row to the first */
  PetscBool    single;       /* the precision of the next two */
  void        *values[2];    /* the blocks of those lists, each by columns */
  PetscScalar *inverses;     /* of the blocks of D */
  PetscInt     replaced;     /* pivots that vanished */
  double       bytes, flops; /* of the factor and of a solve */
} DDIncomplete;

/* The order and the pattern, with so many levels of fill, for set s of a patch with its rows. place is scratch over
   the halo and one beyond, and is all -1 before and after. */
PetscErrorCode DDIncompleteCreate(const DDPatch *patch, PetscInt s, PetscInt size, PetscInt fill, PetscInt place[],
                                  DDIncomplete *factor);
PetscErrorCode DDIncompleteFactor(const DDPatch *patch, PetscBool single, PetscInt place[], DDIncomplete *factor);
PetscErrorCode DDIncompleteDestroy(DDIncomplete *factor);

/* In place, on a vector over the slots. */
void DDIncompleteSolve(const DDIncomplete *factor, PetscBool transpose, PetscScalar x[]);

/* ---- For the files of the factorization ---- */

/* Consecutive rows with the same columns, so that a node's are mostly read in one go. Entry k of row r is
   values[r * length + k]. */
typedef struct {
  PetscInt           component, rows, length; /* the first is that of its first row */
  const PetscInt    *col;
  const PetscScalar *values;
} DDRowRun;

/* The entries of node i. Returns the number of runs, which is at most twice the node's size. */
PetscInt DDIncompleteRuns(const DDPatch *patch, const DDIncomplete *factor, PetscInt i, DDRowRun runs[]);

/* Sets the places of the factor's unknowns to node * DD_LARGEST_NODE + component, or with clear set back to -1. */
void DDIncompletePlace(const DDPatch *patch, const DDIncomplete *factor, PetscBool clear, PetscInt place[]);

/* The order in which each node in turn discards the least fill, or, unless always is set, the given one if that does
   nearly as well. weights has the square of the size of each coupling, relative to its row's diagonal. Nodes that are
   marked as late come last. */
PetscErrorCode DDOrderByDiscardedFill(const DDLists *graph, const float weights[], const char late[], PetscBool always,
                                      PetscInt order[]);

#endif
