/* The image S_i Z_i of the coarse basis on one subdomain: a dense matrix, which each application reads twice. */
#ifndef PCDD_PROJECTION_IMAGE_H
#define PCDD_PROJECTION_IMAGE_H

#include "support/block.h"

/* The values come in tiles of so many rows, column after column, and the last tile is padded with zeros. */
#define DD_IMAGE_TILE (2 * DD_COLUMNS)

typedef struct {
  PetscInt   rows, columns;
  PetscBool  single;
  PetscReal *scale; /* of each column, whose values are of order 1 */
  void      *values;
} DDImage;

/* Row i of the matrix starts at values + i * stride. */
PetscErrorCode DDImageCreate(PetscInt rows, PetscInt columns, const PetscScalar values[], PetscInt stride,
                             PetscBool single, DDArena *arena, DDImage *image);

/* fine = image coarse. fine needs room for whole tiles, and coarse is lost. */
void DDImageMultiply(const DDImage *image, PetscScalar coarse[], PetscScalar fine[]);

/* coarse = image^T fine. fine needs room for whole tiles, and coarse for DD_COLUMNS numbers for each column. */
void DDImageMultiplyTranspose(const DDImage *image, PetscScalar fine[], PetscScalar coarse[]);

#endif
