/* What the files of saddle share. The matrix is [A G; B C], D is the diagonal of A, and V is a cycle for A. */
#ifndef PCDD_SADDLE_H
#define PCDD_SADDLE_H

#include "driver/composite.h"
#include "problem/fields.h"

enum {
  DD_LOCAL,
  DD_CYCLE,
  DD_CONSTANT,
  DD_TERMS
};

typedef struct {
  DDFields      fields;
  PCSaddleSchur schur;    /* the form in use */
  Mat           Z;        /* C - B D^-1 G. It is divided by its sign, as S and Q are in the fit */
  PetscScalar   signs[2]; /* of the traces of A and Z; complex ones have size 1 */
  PetscBool     upper;    /* the dual field is solved first */
  PetscBool     flat;     /* the cycle for A has one level */
  PetscReal     weights[DD_TERMS];
  PetscReal     share; /* of A's symmetric part, which the commutator takes */
  KSP           primal, dual[DD_CONSTANT];
  Vec           inverse, W;                 /* D^-1; and the augmentation, by constraint */
  Vec           b[2], x[2], work[2], spare; /* the last is of the primal field */
} DDSaddle;

/* V, with as many levels as A needs. */
PetscErrorCode DDSaddleSetUpPrimal(DD *dd);

/* The weights of Q = w_0 diag(Z)^-1 + w_1 cycle + w_2 e e^T, and the commutator's share. */
PetscErrorCode DDSaddleFitWeights(DD *dd);

PetscErrorCode DDSaddleApply(DD *dd, PetscBool transpose, Vec b, Vec x);

/* Are V and Q side by side, each with a positive sign? */
PetscBool DDSaddleIsDefinite(const DD *dd);

#endif
