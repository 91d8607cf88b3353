/* What the files of saddle share. The matrix is [A G; B C], D is the diagonal of A, and V is a cycle for A. */
#ifndef PCDD_SADDLE_H
#define PCDD_SADDLE_H

#include "driver/composite.h"
#include "problem/fields.h"

enum {
  DD_SWEEP,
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
  PetscBool     fitted;   /* the weights of the sweep and the cycle are known */
  PetscReal     weights[DD_TERMS];
  KSP           primal, dual[DD_CONSTANT];
  Vec           inverse, W;                 /* D^-1; and the augmentation, by constraint */
  Vec           b[2], x[2], work[2], spare; /* the last is of the primal field */
} DDSaddle;

/* Does the fitted form use this one of the two solvers of Z, or may it yet? */
static inline PetscBool DDSaddleNeeds(const DDSaddle *s, int term)
{
  return (PetscBool)(!s->fitted || s->weights[term] > 0);
}

/* The weights of Q = w_0 sweep + w_1 cycle + w_2 e e^T. */
PetscErrorCode DDSaddleFitWeights(DD *dd);

#endif
