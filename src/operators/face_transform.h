/* FFTW's sine and cosine transforms, as tables that stay valid whatever the application does with FFTW.

   A plan cannot be kept. It is void after fftw_cleanup(), which PETSc calls whenever it destroys a MATFFTW, and only
   the planner can tell whether that has happened. But the planner must not run beside another thread's. */
#ifndef PCDD_FACE_TRANSFORM_H
#define PCDD_FACE_TRANSFORM_H

#include "support/support.h"

typedef enum {
  DD_RODFT00,
  DD_REDFT00,
  DD_REDFT01,
  DD_REDFT10
} DDTransformKind;

/* A short one is a matrix, and a long one a convolution. */
typedef struct {
  PetscInt         n, padded;
  double          *matrix;
  double _Complex *before, *after, *spectrum, *roots, *work;
} DDTransform;

PetscErrorCode DDTransformCreate(DDTransformKind kind, PetscInt n, DDTransform *transform);
PetscErrorCode DDTransformDestroy(DDTransform *transform);

/* In place, along the middle direction of an array of outer x n x inner numbers. */
PetscErrorCode DDTransformApply(const DDTransform *transform, PetscInt outer, PetscInt inner, double values[]);

#endif
