/* The symbolic factorization A = L D U of a sparsity pattern, shared by all the matrices that have it. */
#ifndef PCDD_SYMBOLIC_H
#define PCDD_SYMBOLIC_H

#include "support/support.h"

/* The lower triangle of a symmetric pattern, with the whole diagonal. A matrix is two arrays of values:
   lower[e] = A(row[e], col[e]) and upper[e] = A(col[e], row[e]), which are the same array if it is symmetric.
   Entries off the diagonal may repeat, and then add up. */
typedef struct {
  PetscInt        n, entries;
  const PetscInt *row, *col;
  const PetscInt *position; /* three grid coordinates for each unknown, or NULL; read only by DDSymbolicCreate() */
  PetscInt condensed;       /* the first so many unknowns have a zero right-hand side, and their solution is unwanted */
  PetscInt node;            /* a hint: so many successive unknowns have the same couplings; or 0 */
} DDPattern;

/* Columns of L with the same rows below them, some of whose entries may be zeros. */
typedef struct {
  PetscInt  columns, rows;
  PetscInt *unknowns; /* of its rows, in the order of elimination: its own columns come first. Then padding */
  size_t    panel;    /* in lanes: where its dense panel, row by row, starts in the scratch factor */
  size_t    tiles;    /* alone: where its strips start in the stored factor */
  PetscInt  pivots;   /* where its pivots start there */
  PetscInt  parent;   /* or -1 */
  PetscBool stored;   /* false if no solve needs it, because it and all below it in the tree are condensed */
} DDSupernode;

/* Rows first .. first + count - 1 of an earlier supernode are columns of the one that it updates. */
typedef struct {
  PetscInt source, first, count;
} DDUpdate;

/* Where an entry of the matrix goes in its supernode's panel. If swapped, the ordering moved it across the diagonal. */
typedef struct {
  PetscInt entry, offset, swapped;
} DDPlacement;

/* The stored factor is a stream of strips of up to DD_STRIP columns: the triangle, then the rows below it. In
   lanes these come one by one. A factor on its own has them in tiles of DD_STRIP rows, column by column; its last tile
   is padded with zeros, whose unknown is the first of the supernode. */
#define DD_STRIP 4
typedef struct {
  PetscInt        columns, below;
  const PetscInt *unknowns; /* the columns, then the rows below */
} DDStrip;

static inline PetscInt DDWholeTiles(PetscInt rows)
{
  return (rows + DD_STRIP - 1) & -DD_STRIP;
}

/* The entries of the strips of so many columns, with their padding. rows includes those of the columns. */
static inline size_t DDTiledEntries(PetscInt columns, PetscInt rows)
{
  const size_t full = (size_t)columns / DD_STRIP, rest = (size_t)columns % DD_STRIP;

  return full * (DD_STRIP * (DD_STRIP - 1) / 2 + DD_STRIP * (size_t)DDWholeTiles(rows)) -
         DD_STRIP * DD_STRIP * (full * (full + 1) / 2) + rest * (rest - 1) / 2 +
         rest * (size_t)DDWholeTiles(rows - columns);
}

/* The most that a supernode has in lanes. */
#define DD_SUPERNODE_COLUMNS 48

typedef struct {
  DDPattern    pattern;
  PetscInt    *diagonal;                              /* the entry of each unknown's diagonal */
  PetscInt     supernode_count, strip_count, longest; /* longest: the most rows of any supernode */
  DDSupernode *supernodes;                            /* each subtree is contiguous, and ends with its root */
  DDStrip     *strips;                                /* in one array with the unknowns, of index_bytes */
  PetscInt    *placement_start, *update_start;        /* by supernode; these and the next two only for lanes */
  DDUpdate    *updates;
  DDPlacement *placements;
  size_t       scratch, stored, tiled; /* entries of all panels; of all strips; of these with their padding */
  size_t       index_bytes;
  double       flops; /* of a symmetric factorization */
} DDSymbolic;

/* The pattern's row and col arrays must outlive the result. uses is the number of matrices that have the pattern; with
   one, the result serves only the kernels of width 1. */
PetscErrorCode DDSymbolicCreate(const DDPattern *pattern, PetscInt uses, DDSymbolic **symbolic);
PetscErrorCode DDSymbolicDestroy(DDSymbolic **symbolic);

#endif
