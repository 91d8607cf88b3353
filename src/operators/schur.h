/* The Schur complement S = A_GG - A_GI A_II^-1 A_IG on the interface G, and the interior solves around it. */
#ifndef PCDD_SCHUR_H
#define PCDD_SCHUR_H

#include "interface/interface.h"

/* A batch's share of S. Of each pair, [0] has the lower triangle's values and [1] the upper's. */
typedef struct {
  const DDFactor *interior;
  DDLaneMatrix    coupling[2]; /* A_GI and A_IG^T */
  DDLaneMatrix    outer[2];    /* the subdomains' part of A_GG is outer[0] + outer[1]^T; each has half the diagonal */
} DDPiece;

typedef struct {
  DDSubstructures *sub;
  DDSolver         solver;
  DDFactor        *factors;
  DDPiece         *pieces;
  DDArena          storage;
  DDBuffer         work;
} DDSchur;

/* A piece on the values as they are, after halving their diagonal on the interface. */
DDPiece DDPieceOfValues(const DDBatch *batch, const DDFactor *interior, DDValues *values);

/* Sees each batch while it is being factored, when its piece is still at hand in working precision. */
typedef struct {
  PetscErrorCode (*visit)(void *context, PetscInt batch, const DDPiece *piece);
  void     *context;
  PetscBool only; /* nothing else needs the factors and the pieces, and they are not kept */
} DDPieceVisitor;

PetscErrorCode DDSchurCreate(DDSubstructures *sub, DDSchur *schur);
PetscErrorCode DDSchurFactor(DDSchur *schur, const DDPieceVisitor *visitor);
PetscErrorCode DDSchurDestroy(DDSchur *schur);

/* y = S_i x on the interface unknowns of a batch. Both are blocks of interleaved vectors over all of the batch's
   unknowns; their interior parts are scratch. */
PetscErrorCode DDPieceApply(DDSchur *schur, PetscInt batch, const DDPiece *piece, PetscBool transpose, PetscInt columns,
                            PetscScalar x[], PetscScalar y[]);

/* y = S u. */
PetscErrorCode DDSchurApply(DDSchur *schur, PetscBool transpose, Vec u, Vec y);

/* g = b_G - A_GI A_II^-1 b_I. */
PetscErrorCode DDSchurCondense(DDSchur *schur, PetscBool transpose, Vec b, Vec g);

/* x_G = u and x_I = A_II^-1 (b_I - A_IG u). */
PetscErrorCode DDSchurExtend(DDSchur *schur, PetscBool transpose, Vec b, Vec u, Vec x);

/* A sparse matrix on the pattern of A_GG that agrees with S on a few probing vectors. */
PetscErrorCode DDSchurProbe(DDSchur *schur, Vec work[2], Mat *probed);

/* u = x_G, and x = u extended by zeros. */
PetscErrorCode DDInterfaceRestrict(const DDInterface *interface, Vec x, Vec u);
PetscErrorCode DDInterfaceExtend(const DDInterface *interface, Vec u, Vec x);

#endif
