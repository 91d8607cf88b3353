/* Nodes: runs of consecutive unknowns that a method treats as one, with a small dense block between any two. */
#ifndef PCDD_NODES_H
#define PCDD_NODES_H

#include "problem/problem.h"

#define DD_LARGEST_NODE 32

/* The unknowns of a node: the problem's components, or else the longest runs of rows that have one pattern, as those of
   a discontinuous element do. A run starts at a multiple of its length, and may straddle two ranks. */
PetscErrorCode DDProblemNodeSize(const DDProblem *problem, PetscInt *size);

/* Have so many rows from this one on the same columns? */
PetscBool DDRowsHaveOnePattern(const DDRows *rows, PetscInt top, PetscInt count);

/* Inverts a block that is stored by columns, with pivoting. The size of its row in the matrix makes the pivots
   comparable, and replaces one that vanishes. Returns how many did. */
PetscInt DDInvertBlock(PetscInt size, const PetscReal row_sizes[], PetscScalar block[]);

#endif
