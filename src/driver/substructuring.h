/* The substructuring family. With the interiors I and the interface G, its preconditioner is

       [ I  -A_II^-1 A_IG ] [ A_II^-1  0 ] [      I          0 ]
       [ 0        I       ] [    0     M ] [ -A_GI A_II^-1   I ]

   where M, the interface step, approximates the inverse of the Schur complement. A method's apply is that step, on
   vectors of the interface. Its setup must factor the Schur complement, by DDSchurFactor() or DDProjectionSetUp(). */
#ifndef PCDD_SUBSTRUCTURING_H
#define PCDD_SUBSTRUCTURING_H

#include "coarse/projection.h"
#include "driver/driver.h"
#include "operators/faces.h"

/* A method sets up those of the parts after the first three that it needs. The family views and frees them. */
typedef struct {
  DDSubstructures sub;
  DDSchur         schur;
  Vec             g, u, work; /* of the interface; work is the method's */
  DDNeumann       neumann;
  DDProjection    coarse;
  DDFaces         faces;
  DDClasses       classes;
  DDBlocks        blocks[2];
  DDCoarseSolver  probed;
  Vec             jacobi;
  PetscReal      *rim_weights;
  Mat             S; /* made on request, like the next */
  IS              unknowns;
} DDSubstructuring;

extern const DDFamily DDFamilySubstructuring;

/* Parts that several methods have. */

/* jacobi = factor / diag(A) on the wire basket, and 0 on the faces. */
PetscErrorCode DDSubstructuringSetUpJacobi(DDSubstructuring *s, PetscReal factor);

/* Bramble, Pasciak and Schatz's sum of face solves, Jacobi on the rest, and a coarse problem on the cross points. */
PetscErrorCode DDBPSSetUp(DD *dd);
PetscErrorCode DDBPSApply(DD *dd, PetscBool transpose, Vec g, Vec u);
PetscErrorCode DDBPSOptions(PC pc, DDOptions *options, DDOptionItems PetscOptionsObject);
PetscErrorCode DDBPSView(DD *dd, PetscViewer viewer);

#endif
