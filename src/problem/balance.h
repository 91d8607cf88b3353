/* Equilibration: factors r and c for which the entries r_i a_ij c_j are at most about 1, and some in each row and
   column reach that. Residuals are measured as r_i times themselves and errors as themselves over c_j, so that no
   equation and no unknown counts for more because of its units. */
#ifndef PCDD_BALANCE_H
#define PCDD_BALANCE_H

#include "problem/matrix.h"

/* Over the halo, and 0 on the fixed unknowns. They are NULL where the diagonal alone gives the factors. */
typedef struct {
  PetscReal *rows, *columns;
} DDBalance;

PetscErrorCode DDBalanceCreate(const DDMatrix *matrix, DDBalance *balance);
PetscErrorCode DDBalanceDestroy(DDBalance *balance);

/* r_i, or with column set c_i. A symmetric matrix stays so. */
static inline PetscReal DDBalanceFactor(const DDBalance *balance, const DDMatrix *m, PetscBool column, PetscInt i)
{
  if (balance->rows) return (column ? balance->columns : balance->rows)[i];
  if (m->fixed[i]) return 0;
  if (m->symmetric || m->hermitian) return 1 / PetscSqrtReal(PetscAbsScalar(m->diagonal[i]));
  return column ? 1 : 1 / PetscAbsScalar(m->diagonal[i]);
}

/* Makes the AIJ matrix of the r_i a_ij c_j, or refills it if it is there. The factors are over the halo. Each row has a
   place for its diagonal entry, which is 1 where r_i is 0. */
PetscErrorCode DDMatrixCopyScaled(const DDMatrix *matrix, const PetscReal rows[], const PetscReal columns[], Mat *copy);

#endif
