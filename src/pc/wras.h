/* The options of wras, which are many enough for a file of their own. */
#ifndef PCDD_WRAS_H
#define PCDD_WRAS_H

#include "driver/multilevel.h"

extern const char *const DDWRASTypes[7], *const DDWRASWeights[2], *const DDWRASCoarseSpaces[5],
                                                                    *const DDWRASCompositions[4];

PetscErrorCode DDWRASOptions(PC pc, DDOptions *options, DDOptionItems PetscOptionsObject);

#endif
