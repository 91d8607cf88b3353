/* The factorization of one matrix on its own, by fronts, with or without pivoting.

   The front of a supernode is the dense matrix of its rows and as many columns. It collects entries of the matrix and
   what the fronts of its children have left. Its own columns are eliminated in panels, and the rest goes on a stack
   for its parent. */
#ifndef PCDD_FRONT_H
#define PCDD_FRONT_H

#include "local/kernel.h"

/* The most columns of a panel. With so many, the update of a front is bound by arithmetic and not by the cache. */
#define DD_PANEL 48

/* All matrices are stored by columns, with one stride that leaves room for a tile of zeros after the last row. */
typedef struct {
  PetscBool    symmetric; /* then only the lower triangle counts */
  PetscInt     size, stride;
  PetscInt     summed;       /* the leading rows and columns, to which no later front adds */
  PetscInt     first, count; /* the columns of the panel */
  PetscScalar *values;
  PetscScalar *l, *u; /* the panel's columns of L, and of (D U)^T */
  PetscScalar  inverse[DD_PANEL];
} DDFront;

/* What a front leaves is a square of tiles, or its lower triangle, column by column. */
static inline size_t DDRemainderEntries(PetscBool symmetric, PetscInt size)
{
  const size_t side = (size_t)DDWholeTiles(size);

  return symmetric ? side * (side + DD_STRIP) / 2 : side * side;
}

/* The dense arithmetic of a kernel of width 1. */
typedef struct {
  /* Adds a child's remainder. Its row i, padding included, is the front's row place[i]; these ascend. */
  void (*add)(DDFront *, PetscInt size, const PetscInt place[], const PetscScalar remainder[]);
  /* Fills the panel without pivoting. */
  void (*eliminate)(DDFront *, const PetscInt unknowns[], DDPivots *);
  /* Subtracts the panel's product from the rest of the front, which it copies to remainder unless that is NULL. */
  void (*update)(DDFront *, PetscScalar remainder[]);
  /* Writes the panel's strips of L, and of U^T unless the front is symmetric. */
  void (*emit)(const DDFront *, PetscScalar lower[], PetscScalar upper[]);
} DDFrontKernel;

extern const DDFrontKernel DDFrontsReference;
#if defined(DD_HAVE_X86_KERNELS)
extern const DDFrontKernel DDFrontsAVX2;
#endif

/* An array that keeps its contents as it grows. */
typedef struct {
  DDBuffer memory;
  size_t   used; /* bytes */
} DDPile;

/* Makes room for more bytes at the end, and points at them. */
PetscErrorCode DDPileExtend(DDPile *pile, size_t bytes, void *pointer);

/* The work space, which serves one matrix after another. All zeros is the empty one. */
typedef struct {
  DDBuffer front, indices, strips;
  DDPile   remainders, children, delayed;
} DDFronts;

/* One matrix: entry e is at [e * step], see DDPattern. */
typedef struct {
  const DDSymbolic  *symbolic;
  const DDKernel    *kernel;
  const PetscScalar *lower, *upper;
  PetscInt           step;
  PetscBool          symmetric;
} DDFrontInput;

/* In the order of the symbolic factor, into the arrays of a factor in either precision. */
PetscErrorCode DDFrontsFactor(DDFronts *work, const DDFrontInput *input, DDPivots *pivots, DDStoredFactor *factor);

/* With pivoting, into memory from the arena. A matrix that is singular or holds no numbers gets no factor. */
PetscErrorCode DDFrontsFactorPivoting(DDFronts *work, const DDFrontInput *input, DDArena *arena, DDStoredFactor *factor,
                                      PetscBool *failed);

PetscErrorCode DDFrontsFree(DDFronts *work);

/* The search for pivots in a front. */
typedef struct {
  PetscInt        *unknowns[2]; /* of the front's rows and of its columns */
  const PetscReal *weight;      /* by unknown: what its row is multiplied by before entries are compared */
  PetscReal       *weights;     /* room for those of a front */
  DDPile           pairs;
} DDPivotSearch;

/* Weights that equilibrate the matrix. weight has room for four numbers for each unknown. */
void DDPivotWeights(const DDFrontInput *input, PetscReal weight[]);

/* Fills the panel with stable pivots from the summed rows and columns, until it is full or none is left. */
PetscErrorCode DDPivotPanel(DDPivotSearch *search, DDFront *front, PetscBool *exhausted);

#endif
