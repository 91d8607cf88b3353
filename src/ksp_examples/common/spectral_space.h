/* Gauss-Lobatto spectral elements on the unit square or cube, or on the square without its upper right quarter.

   The nodes form a lattice with elements * degree + 1 points a side. The unknowns are the nodes inside the domain,
   numbered with x running fastest. All elements around such a node belong to the domain, so the matrices are rows and
   columns of tensor products of matrices on a line. */
#ifndef SPECTRAL_SPACE_H
#define SPECTRAL_SPACE_H

#include "example.h"

typedef struct {
  PetscInt  dim, elements; /* elements a side */
  PetscBool l_shaped;
} SpectralMesh;

typedef struct {
  SpectralMesh mesh;
  PetscInt     degree, last; /* a lattice index runs from 0 to last */
  PetscInt     unknowns;
  PetscReal   *x, *mass;  /* by lattice index: the coordinate, and the diagonal mass matrix of a line */
  PetscReal   *stiffness; /* of one element of a line, by rows */
} SpectralSpace;

typedef PetscReal SpectralFunction(PetscInt dim, const PetscReal x[]);

PetscErrorCode SpectralSpaceCreate(SpectralMesh mesh, PetscInt degree, SpectralSpace *space);
PetscErrorCode SpectralSpaceDestroy(SpectralSpace *space);

/* The unknown at a lattice point, or -1 on and beyond the boundary. In 2D node[2] is ignored. */
PetscInt SpectralUnknown(const SpectralSpace *space, const PetscInt node[3]);

/* The matrix of -laplace, by Gauss-Lobatto quadrature. */
PetscErrorCode SpectralLaplacian(const SpectralSpace *space, Mat *A);

/* Evaluates the functions of a space of lower degree at the nodes of a space of higher degree. */
PetscErrorCode SpectralInterpolation(const SpectralSpace *coarse, const SpectralSpace *fine, Mat *P);

/* The values of f at the nodes; as a load, they are multiplied by the mass matrix. */
PetscErrorCode SpectralSample(const SpectralSpace *space, SpectralFunction *f, PetscBool as_load, Vec v);

#endif
