/* Whether the Galerkin matrix A_c that was made for earlier values is still near a multiple of P^T A P. Two products
   tell: a rough vector sees a change in any row, and a smooth one the small changes that decide the lowest energies, as
   of a mass term or of Poisson's ratio. The coarse vector b and the fine vector r are overwritten. */
#ifndef PCDD_GALERKIN_PROBE_H
#define PCDD_GALERKIN_PROBE_H

#include "multilevel/hierarchy.h"

/* Gives the multiple, or 0 if there is none. It leaves a smooth load in b of level 1. */
PetscErrorCode DDGalerkinProbeRough(DDHierarchy *hierarchy, PetscReal *multiple);

/* Sets the multiple to 0 unless it also holds for the energy of x of level 1. */
PetscErrorCode DDGalerkinProbeSmooth(DDHierarchy *hierarchy, PetscReal *multiple);

#endif
