/* What the guard of a solve and the solver package share. Both compute the true residual, excuse what rounding errors
   explain, and solve for a correction of the rest. They differ in their aims: the guard looks for gross failures of the
   application's own tolerance, and the package keeps one of its own. */
#ifndef PCDD_RESIDUAL_H
#define PCDD_RESIDUAL_H

#include "driver/driver.h"

/* The default tolerance of an iteration that stands in for an exact solve, as under preonly. */
#define DD_EXACT_TOLERANCE 1e-10

/* Of a residual or a load: as it stands, and with equilibrated rows. */
typedef struct {
  PetscReal plain, weighted;
} DDNorms;

/* r = b - A x, with the operator, which need not be the matrix of the preconditioner. */
PetscErrorCode DDFormResidual(const DD *dd, PetscBool transpose, Vec b, Vec x, Vec r);

/* Can rounding errors be an excuse for this residual at all? */
PetscBool DDIsExcusable(DDNorms residual, DDNorms load);

/* The residual r that rounding errors in x leave. Another seed draws other errors. */
PetscErrorCode DDFormRounding(const DD *dd, PetscBool transpose, Vec x, PetscInt seed, Vec r);

/* The relative tolerance of a correction for a residual that is so many times too large. */
PetscReal DDCorrectionTolerance(PetscReal excess);

/* Has a correction gained enough for another to follow? */
static inline PetscBool DDHasGained(PetscReal excess, PetscReal before)
{
  return (PetscBool)(excess < before / 2);
}

#endif
