/* The options of wras. Those of its transmission conditions are in transmission.h. */
#ifndef PCDD_WRAS_OPTIONS_H
#define PCDD_WRAS_OPTIONS_H

#include "driver/driver.h"

typedef struct {
  PCWRASType        type;
  PetscBool         type_given;
  PCWRASWeights     weights;
  PCWRASCoarseSpace coarse_space;
  PCWRASComposition composition;
  PetscReal         damping;
  PetscBool         damping_given;
  PetscInt          vectors; /* of the harmonic space, or 0 for the default */
  PetscBool         robin;   /* whatever -pc_wras_transmission says: for a preset of dd */
} DDWRASOptions;

extern const DDOptionGroup DDWRASGroup;

extern const char *const DDWRASTypeNames[PC_WRAS_MULTIPLICATIVE + 1];
extern const char *const DDWRASWeightNames[PC_WRAS_WEIGHTS_AUTO + 1];
extern const char *const DDWRASSpaceNames[PC_WRAS_COARSE_HARMONIC + 1];
extern const char *const DDWRASCompositionNames[PC_WRAS_COMPOSITION_SYMMETRIC + 1];

PetscErrorCode DDWRASReadOptions(PC pc, void *options, DDOptionItems PetscOptionsObject);

#endif
