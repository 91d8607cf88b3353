/* The de Rham complex of nodal, edge and face elements. At the lowest order their unknowns are values at vertices,
   circulations along edges and fluxes through faces. */
#ifndef PCDD_DERHAM_H
#define PCDD_DERHAM_H

#include "problem/bases.h"

/* The interpolation of continuous vector fields: no matrix, one for each component, or a single one whose columns are
   the components of one node after the other. */
typedef struct {
  PetscInt count;
  Mat      matrices[3];
} DDNodalInterpolation;

/* What the application gives. Any may be NULL. */
typedef struct {
  Mat                  gradient, curl; /* edges by nodes, and faces by edges */
  Vec                  constants[3];   /* the unit vector fields, on the edges */
  PetscInt             dimension;      /* of the fields that the next two interpolate */
  DDNodalInterpolation to_edges, to_faces;
} DDDeRham;

PetscErrorCode DDDeRhamDestroy(DDDeRham *given);

/* A number that grows whenever one of the objects is changed in place on this rank. */
PetscObjectState DDDeRhamState(const DDDeRham *given);

/* The edge or the face elements. */
typedef struct {
  DDBases   derivative; /* into this space: the gradient, or the curl */
  DDBases   nodal;      /* the continuous fields along each axis, a lane for each */
  PetscBool lowest;     /* of the edges: their order is, so that no row of the gradient has more than two entries */
} DDElementSpace;

/* Checks what was given against the matrix, whose unknowns are the faces if there is a curl and the edges otherwise.
   coordinates is sequential with the dimension as block size, or NULL. faces stays empty without a curl. With one,
   the edges are left without their gradient, which has no energy there. */
PetscErrorCode DDElementSpacesCreate(const DDMatrix *matrix, const DDDeRham *given, Vec coordinates,
                                     DDElementSpace *edges, DDElementSpace *faces);
PetscErrorCode DDElementSpaceDestroy(DDElementSpace *space);

#endif
