/* What the parts of wras share. */
#ifndef PCDD_WRAS_H
#define PCDD_WRAS_H

#include "coarse/harmonic.h"
#include "driver/swept.h"
#include "pc/wras_options.h"

typedef struct {
  DDSchwarz      schwarz[DD_MAX_LEVELS];
  DDSweptLevel   swept[DD_MAX_LEVELS]; /* in place of those, on a level that is swept */
  DDHarmonic     harmonic;
  PetscReal      damping[DD_MAX_LEVELS];
  PetscReal      safeguard[DD_MAX_LEVELS]; /* a further damping, which keeps the symmetric composition definite */
  PetscBool      fitted;                   /* those are found for the present values, */
  DDDefiniteness verdict;                  /* and this is what came of it */
  PetscBool      warned;
} DDWRAS;

/* Where a variant has weights, and whether they are 1 on the cores and 0 on the overlap. */
typedef struct {
  PetscBool input, output, cores;
} DDWRASWeighted;

extern const DDWRASWeighted DDWRASVariants[];

/* Those in use, which depend on the Krylov method. */
PCWRASType        DDWRASVariant(const DD *dd);
PCWRASComposition DDWRASComposition(const DD *dd);

/* Makes the symmetric composition definite if the Krylov method needs that. solve is M on a level. */
PetscErrorCode DDWRASPreSolve(DD *dd, KSP ksp, DDLevelOperator *solve);

#endif
