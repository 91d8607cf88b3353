/* Multilinear interpolation between two grids, as a product of one-dimensional ones and without a stored matrix. */
#ifndef PCDD_TENSOR_H
#define PCDD_TENSOR_H

#include "partition/cuts.h"
#include "support/block.h"

typedef struct {
  const DDGrid *fine, *coarse;
  /* For the owned fine nodes and reach more on either side, so that item reach is the first owned one: the coarse node
     before it, counted within the box, and the weight of the one after. */
  PetscInt    *before[3];
  PetscReal   *after[3];
  PetscInt     low[3], width[3]; /* the box of coarse nodes that this rank's rows reach */
  PetscInt     inner[3][2];      /* the first and the end of the owned fine nodes that reach only owned coarse ones */
  PetscInt    *global, *local;   /* of its unknowns: global numbers and those in the halo; -1 if outside or fixed */
  DDList       ghosts;           /* those of them that are ghosts */
  PetscLayout  map;
  DDHalo       halo;
  PetscInt    *injected; /* by owned coarse unknown: the fine one at its place */
  PetscScalar *box, *plane, *line;
} DDTensor;

/* Coarse unknowns at the place of fixed fine ones are fixed too, and are left out of the interpolation. */
PetscErrorCode DDTensorCreate(const DDGrid *fine, const char fixed[], const DDCuts *cuts, const DDGrid *coarse,
                              DDTensor *tensor);
PetscErrorCode DDTensorDestroy(DDTensor *tensor);

/* coarse = P^T fine, and fine += P coarse. The fixed fine unknowns are the caller's to keep at zero. */
PetscErrorCode DDTensorRestrict(DDTensor *tensor, Vec fine, Vec coarse);
PetscErrorCode DDTensorInterpolate(DDTensor *tensor, Vec coarse, Vec fine);

/* The same on the owned rows of blocks. */
PetscErrorCode DDTensorRestrictBlock(const DDTensor *tensor, const DDBlockRow fine[], DDBlockRow coarse[]);
PetscErrorCode DDTensorInterpolateBlock(const DDTensor *tensor, const DDBlockRow coarse[], DDBlockRow fine[]);

/* P^T A P over the free unknowns, with a unit diagonal on the fixed coarse ones. Reuses *coarse if it exists. */
PetscErrorCode DDTensorGalerkin(const DDTensor *tensor, const DDMatrix *matrix, Mat *coarse);

#endif
