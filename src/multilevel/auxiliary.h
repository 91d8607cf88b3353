/* Auxiliary spaces of edge and face elements: the range of a basis P, with the matrix P^T A P. Spaces whose bases share
   a pattern are kept together, each in a lane. The columns of the bases are called nodes. */
#ifndef PCDD_AUXILIARY_H
#define PCDD_AUXILIARY_H

#include "partition/cover.h"
#include "problem/bases.h"

typedef struct {
  PetscInt     active; /* the nodes on all ranks that are not idle. Idle ones have no energy */
  Mat          A;      /* the identity on the idle nodes; like the vectors, made once some node is active */
  Vec          b, x;
  PetscScalar *values; /* of A, if it is sequential */
} DDAuxiliarySpace;

/* What the product keeps for new values. All lists are by local node. */
typedef struct {
  DDLists reach;   /* the pattern of P^T A, in the numbering of the matrix's halo */
  DDLists pattern; /* of this rank's share of P^T A P: symmetric, ascending, and with the diagonal */
} DDAuxiliaryProduct;

typedef struct {
  DDBases            P;       /* a row for each item of the matrix's halo, empty if that is fixed; with local nodes */
  DDLists            columns; /* by local node: the owned rows of P that hold it */
  PetscInt          *entries; /* beside these: the entry of P */
  DDHalo             nodes;
  MPI_Datatype       lanes;
  DDAuxiliaryProduct product;
  char              *active; /* by local node and lane, like work */
  PetscScalar       *work;
  DDAuxiliarySpace   spaces[DD_BASES_LANES];
  PetscBool          paired; /* the caller's: nodes 2 v and 2 v + 1 are the real and imaginary parts at one place */
  PetscBool          waves;  /* the caller's: the axes all get the scalar Helmholtz matrix, which the first one holds */
} DDAuxiliary;

/* One run of DDScatterLanes(). It reads its indices first, since a processor that does not speculate on stores holds
   back every load until their addresses are known. */
DD_INLINE void DDScatterRun(size_t width, int count, const PetscInt index[], const PetscScalar lanes[], size_t step,
                            const PetscScalar values[], PetscScalar y[])
{
  size_t at[4];

  for (int k = 0; k < count; k++) at[k] = width * (size_t)index[k];
  for (int k = 0; k < count; k++)
    if (step == 1) DDAddLanes(width, values[k], lanes, y + at[k]);
    else DDAddProducts(width, lanes, values + step * (size_t)k, y + at[k]);
}

/* Adds lanes times entry k of a row to item index[k] of y. An entry has step values: 1, or one for each lane. */
DD_INLINE void DDScatterLanes(size_t width, PetscInt count, const PetscInt index[], const PetscScalar lanes[],
                              size_t step, const PetscScalar values[], PetscScalar y[])
{
  for (; count >= 4; count -= 4, index += 4, values += 4 * step) DDScatterRun(width, 4, index, lanes, step, values, y);
  if (count == 3) DDScatterRun(width, 3, index, lanes, step, values, y);
  else if (count == 2) DDScatterRun(width, 2, index, lanes, step, values, y);
  else if (count == 1) DDScatterRun(width, 1, index, lanes, step, values, y);
}

/* Takes over the bases, whose rows are laid out like the matrix's. */
PetscErrorCode DDAuxiliaryCreate(const DDMatrix *matrix, DDBases *bases, DDAuxiliary *auxiliary);
PetscErrorCode DDAuxiliaryDestroy(DDAuxiliary *auxiliary);

/* Has every column of the last lane at least this fraction of the energy that the matrix's diagonal gives it? False if
   there is no column. */
PetscErrorCode DDAuxiliaryIsStiff(const DDMatrix *matrix, const DDAuxiliary *auxiliary, PetscReal fraction,
                                  PetscBool *stiff);

/* Do most columns of the last lane have an energy of the other sign than the diagonal's, as the gradients have under
   curl curl - k^2? */
PetscErrorCode DDAuxiliaryHasWaves(const DDMatrix *matrix, const DDAuxiliary *auxiliary, PetscBool *waves);

/* Fills the product's lists. */
PetscErrorCode DDAuxiliaryFindPatterns(const DDMatrix *matrix, DDAuxiliary *auxiliary);

/* Gives the spaces their matrices, or these their new values. The matrix keeps its pattern and its fixed rows. */
PetscErrorCode DDAuxiliaryProject(const DDMatrix *matrix, DDAuxiliary *auxiliary);

/* In each space with active nodes: b = P^T r, and x += P times its x. */
PetscErrorCode DDAuxiliaryRestrict(DDAuxiliary *auxiliary, Vec r);
PetscErrorCode DDAuxiliaryInterpolate(DDAuxiliary *auxiliary, Vec x);

/* Disjoint vertex patches: each unknown goes to the first of the nodes that its interpolation reads. */
PetscErrorCode DDCoverFromVertices(const DDMatrix *matrix, const DDBases *nodal, PetscInt largest, DDCover *cover);

#endif
