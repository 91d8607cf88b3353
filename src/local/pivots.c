/* The treatment of pivots, which all kernels with lanes share. */
#include "local/kernel.h"

void DDPivotsInspect(DDPivots *pivots, PetscInt width, PetscInt unknown, PetscScalar pivot[])
{
  for (PetscInt l = 0; l < width; l++) DDPivotInspect(pivots, l, unknown * width + l, &pivot[l]);
}
