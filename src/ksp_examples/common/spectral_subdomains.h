/* Overlapping subdomains of a spectral element space: blocks of elements, grown by some nodes or elements. */
#ifndef SPECTRAL_SUBDOMAINS_H
#define SPECTRAL_SUBDOMAINS_H

#include "spectral_space.h"

/* A subdomain holds the unknowns strictly inside a box. That box reaches overlap_elements elements and overlap_nodes
   nodes beyond its block, so a single node gives the closed block. */
typedef struct {
  PetscInt  block_elements, overlap_elements, overlap_nodes;
  PetscBool tent_weights; /* from 1 at the centre to 0 on the box, linear in the maximum norm */
} SpectralBlocks;

/* Gives the PC the subdomains and, if asked for, their weights. */
PetscErrorCode SpectralSetSubdomains(PC pc, const SpectralSpace *space, const SpectralBlocks *blocks);

#endif
