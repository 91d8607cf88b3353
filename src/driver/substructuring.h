/* The substructuring family. With the interiors I and the interface G, its preconditioner is

       [ I  -A_II^-1 A_IG ] [ A_II^-1  0 ] [      I          0 ]
       [ 0        I       ] [    0     M ] [ -A_GI A_II^-1   I ]

   where M, the interface step, approximates the inverse of the Schur complement. A method's apply is that step, on
   vectors of the interface. Its setup must factor the Schur complement, by DDSchurFactor() or DDProjectionSetUp(). */
#ifndef PCDD_SUBSTRUCTURING_H
#define PCDD_SUBSTRUCTURING_H

#include "driver/driver.h"
#include "operators/schur.h"

typedef struct {
  DDSubstructures sub;
  DDSchur         schur;
  Vec             g, u, work; /* of the interface; work is the method's */
  Mat             S;          /* made on request, like the next */
  IS              unknowns;
  PetscBool       incompressible; /* nearly, and with cell matrices */
  DDCells         blocks;         /* of a MATIS */
  const DDCells  *offered;        /* those or the user's cell matrices, when the subdomains were made; or NULL */
  DDCells         moved;          /* the same, on the ranks that a file's subdomains have gone to */
  const char     *unused;         /* why exact matrices that were offered are not in use, or NULL */
} DDSubstructuring;

extern const DDFamily DDFamilySubstructuring;

#endif
