/* Another distribution of a matrix's unknowns, for ranks whose own are not compact parts of the mesh. */
#ifndef PCDD_REGROUP_H
#define PCDD_REGROUP_H

#include "problem/matrix.h"

typedef struct {
  PetscInt count, *unknowns; /* that this rank takes over, in whole nodes and ascending */
  PetscSF  star;             /* from their owners to here */
} DDRegrouping;

/* With more than this share of their couplings between the ranks, the ranks' parts fall apart into single nodes. */
#define DD_FALLS_APART 0.5

typedef enum {
  DD_REGROUP_FINE,   /* if the ranks cut much */
  DD_REGROUP_COARSE, /* likewise if a few ranks can merge. Small parts always cut much, so otherwise they must fall
                        apart */
  DD_REGROUP_ALWAYS
} DDRegroupingNeed;

/* The smallest groups of consecutive ranks that hardly cut any couplings merge, if they are small. Otherwise each rank
   gets a few compact parts. star is NULL if nothing is to move. */
PetscErrorCode DDRegroupingCreate(const DDMatrix *matrix, DDRegroupingNeed need, DDRegrouping *regrouping);
PetscErrorCode DDRegroupingDestroy(DDRegrouping *regrouping);

/* The matrix in the new numbering, with rows and columns of the identity for the fixed unknowns. If *A is there
   already, it gets the new values. */
PetscErrorCode DDRegroupMatrix(const DDMatrix *matrix, const DDRegrouping *regrouping, Mat *A);

/* The rank that each owned node goes to, so that all get compact parts and about the same load. */
PetscErrorCode DDFindCompactParts(const DDMatrix *matrix, PetscInt rank[]);

/* Couplings with the sign of the diagonal do not count: in flat cells they would hide the few that tie the layers. */
static inline PetscReal DDTie(PetscScalar entry, PetscScalar diagonal)
{
  return PetscRealPart(entry * PetscConj(diagonal)) > 0 ? 0 : PetscAbsScalar(entry);
}

#endif
