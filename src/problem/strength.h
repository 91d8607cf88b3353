/* Strength of connection between the nodes of a rank.

   Node i depends on node j by the weight -a_ij, taken with the sign of a_ii; for blocks, by minus their trace. So a
   positive coupling has no weight. The coupling is strong for i if its weight is at least the fraction theta of the
   largest in the row, on any rank. A large positive coupling raises that fraction. */
#ifndef PCDD_STRENGTH_H
#define PCDD_STRENGTH_H

#include "problem/matrix.h"

/* The default of -pc_dd_strength. Couplings that differ by the shape of good elements alone stay above it, and cells
   more than about three times longer than wide fall below it. */
#define DD_DEFAULT_STRENGTH 0.1

/* In a stretched quadrilateral or hexahedron the couplings along the diagonals stay at a quarter of the largest, though
   they only cancel positive ones across. These add up to half the diagonal or more, however the cells are graded, and
   in most rows of other elements to less than this fraction. */
#define DD_CANCELLED 0.4

typedef enum {
  DD_NODE_FIXED,     /* all its unknowns are */
  DD_NODE_COUPLED,   /* an ordinary node */
  DD_NODE_DOMINANT,  /* its diagonal so outweighs its weights that local solves leave no smooth error there */
  DD_NODE_CONSTRAINT /* its diagonal is zero, as for a Lagrange multiplier */
} DDNodeKind;

typedef struct {
  PetscInt     nodes;
  PetscReal    theta;
  DDRows       rows;     /* between the owned nodes: the matrix's own, or for blocks their traces */
  DDRows       far;      /* likewise to the ghosts: a column is one unknown of the node, counted from the first ghost */
  PetscBool    borrowed; /* the rows are the matrix's */
  PetscScalar *scale; /* by node: minus the phase of its diagonal over its largest weight or more; 0 if it has none */
  char        *kind;  /* by node: a DDNodeKind */
} DDStrength;

/* The factor of modulus 1 that makes a diagonal entry real, and keeps the sign of its real part. A complex row is
   judged after this turn, so that an imaginary coefficient, as of a conductor or an absorbing wall, counts like a real
   one. */
static inline PetscScalar DDTurn(PetscScalar diagonal)
{
  if (PetscImaginaryPart(diagonal) == 0) return 1;
  return PetscConj(diagonal) / (PetscRealPart(diagonal) < 0 ? -PetscAbsScalar(diagonal) : PetscAbsScalar(diagonal));
}

PetscErrorCode DDStrengthCreate(const DDMatrix *matrix, PetscReal theta, DDStrength *strength);
PetscErrorCode DDStrengthDestroy(DDStrength *strength);

/* The weight of entry k of the rows as a fraction of the largest of a node, which is one of its two ends. */
static inline PetscReal DDStrengthFor(const DDStrength *strength, PetscInt node, PetscInt k)
{
  return PetscRealPart(strength->scale[node] * strength->rows.values[k]);
}

static inline PetscBool DDIsStrong(const DDStrength *strength, PetscInt node, PetscInt k)
{
  return (PetscBool)(DDStrengthFor(strength, node, k) >= strength->theta);
}

#endif
