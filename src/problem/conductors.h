/* The potentials whose gradients or curls vanish on the fixed unknowns. */
#ifndef PCDD_CONDUCTORS_H
#define PCDD_CONDUCTORS_H

#include "problem/bases.h"

/* Removes the columns of a gradient or a curl that have an entry in a fixed row. */
PetscErrorCode DDGroundBoundary(const DDMatrix *matrix, DDBases *derivative);

/* The same for a gradient, except on the conductors that float. A conductor is a set of nodes that fixed rows join. The
   largest is grounded, and the columns of each other one are added up in its first, which then stands for the
   conductor's potential. floating is their number on all ranks. In a real form a node has 2 parts, and otherwise 1. */
PetscErrorCode DDGroundOneConductor(const DDMatrix *matrix, DDBases *gradient, PetscInt parts, PetscInt *floating);

#endif
