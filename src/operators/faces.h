/* Solvers on the faces, by which we mean the classes between two subdomains: edges in 2D. A face that is a rectangle of
   the grid or a path in the graph gets sine transforms, one component at a time; any other gets an algebraic block. */
#ifndef PCDD_FACES_H
#define PCDD_FACES_H

#include "operators/blocks.h"

/* One component of a face as an array of size[0] x size[1] unknowns, the first index running fastest. A direction
   with one Neumann end starts there. */
typedef struct {
  PetscInt size[2],
    free_ends[2];             /* free_ends: 0, 1 or 2 ends on a Neumann boundary; -1 if there is no such direction */
  PetscInt  first;            /* of its unknowns in the list of all */
  PetscBool ghosts;           /* some of those are */
  PetscReal along[2], across; /* conductances of the stencil at its centre, in units of the diagonal entry */
  PetscReal mass, depth;      /* its row sum, in the same units; the cells from the face to the next one */
} DDLattice;

typedef struct {
  DDLattice *lattices;
  PetscInt   count, capacity;
  DDList     unknowns; /* local interface numbers */
} DDLattices;

/* Appends the lattices of class c if all its components have the form. The patch must have its rows. */
PetscErrorCode DDLatticesAdd(const DDSubstructures *sub, const DDClasses *classes, PetscInt c, PetscInt mark[],
                             DDLattices *lattices, PetscBool *added);

typedef struct DDLatticeGroup DDLatticeGroup;

typedef struct {
  const DDSubstructures *sub;
  DDClasses              classes;
  PetscInt               group_count, count; /* count: unknowns of all lattices */
  DDLatticeGroup        *groups;
  PetscInt              *unknowns;                    /* of the lattices, group after group */
  PetscReal             *before, *after, *multiplier; /* likewise: the scalings around the transforms, and 1 / symbol */
  double                *buffer;
  char                  *algebraic; /* by class */
  DDBlocks               blocks;
  PetscInt               totals[2]; /* faces on all ranks: transformed, algebraic */
} DDFaces;

/* Creates it if need be, and scales it for the matrix's present values. */
PetscErrorCode DDFacesSetUp(const DDSubstructures *sub, PCBPSSymbol symbol, DDFaces *faces);

/* u += the sum of the face solves applied to r. */
PetscErrorCode DDFacesAdd(DDFaces *faces, PetscBool transpose, Vec r, Vec u);
PetscErrorCode DDFacesView(const DDFaces *faces, PetscViewer viewer);
PetscErrorCode DDFacesDestroy(DDFaces *faces);

#endif
