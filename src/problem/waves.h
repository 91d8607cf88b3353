/* Does a matrix describe waves, as K - k^2 M - i k B does, and what do they look like?

   All is read from its energy E: the real part of (S A + A^T S) / 2, where S holds the signs of the diagonal. That is
   K - k^2 M for the complex matrix, and twice over for each of its real 2 x 2 forms. The row sums of E are the mass
   term. */
#ifndef PCDD_WAVES_H
#define PCDD_WAVES_H

#include "problem/matrix.h"

typedef struct {
  const DDMatrix *matrix;
  PetscBool       plain;      /* S A is symmetric */
  PetscBool       likely;     /* most rows have a negative mass term, and most of the matrix is its energy */
  PetscReal       coarseness; /* the mass terms over the diagonal of K, which goes with (kh)^2 */
  Vec             mass;       /* k^2 M and its like, lumped: minus the row sums where those are negative, else 0 */
  Vec             work[2];
} DDWaves;

/* What is known of the waves on a coarse level. */
typedef struct {
  PetscBool present; /* they were found on it, or on a finer one */
  PetscBool lost;    /* it is too coarse for them */
  PetscReal excess;  /* the fraction by which its mass term was raised */
} DDLevelWaves;

PetscErrorCode DDWavesCreate(const DDMatrix *matrix, DDWaves *waves);
PetscErrorCode DDWavesDestroy(DDWaves *waves);

/* The same, for a caller that wants no more than likely. It costs nothing if the matrix has few sinks. */
PetscErrorCode DDMatrixSuggestsWaves(const DDMatrix *matrix, PetscBool *likely);

/* Makes a matrix with a block size of 2 count as the real form of waves, though it may have no mass term. Its
   components are then given the same coarse basis, and its skew part is not taken for a flow. */
PetscErrorCode DDDeclareRealForm(Mat A);
PetscErrorCode DDIsDeclaredRealForm(Mat A, PetscBool *declared);

/* The mass term as a part of the matrix's diagonal, with the sign that it has there. */
PetscErrorCode DDWavesGetMassTerm(const DDWaves *waves, Vec term);
PetscErrorCode DDWavesSetMassTerm(DDWaves *waves, Vec term);

/* Looks for a vector of negative energy. If it finds one, wave becomes a random sum of waves: E wave is nearly 0. */
PetscErrorCode DDWavesSample(const DDWaves *waves, Vec wave, PetscBool *found);

/* The energy of a sum of waves, and how much of it is due to a rough part. u is overwritten. */
PetscErrorCode DDWavesRoughness(const DDWaves *waves, Vec u, PetscReal *energy, PetscReal *rough);

static inline PetscReal DDWavesSign(const DDMatrix *m, PetscInt i)
{
  return m->fixed[i] ? 0 : PetscRealPart(m->diagonal[i]) < 0 ? -1 : 1;
}

#endif
