/* The treatment of pivots, which all kernels share. */
#include "local/kernel.h"
#include "problem/rounding.h"

/* Pivots are measured against their own diagonal entry, so neither the scale nor the sign of the matrix matters. */
void DDPivotsInspect(DDPivots *pivots, PetscInt width, PetscInt unknown, PetscScalar pivot[])
{
  for (PetscInt l = 0; l < width; l++) {
    const PetscScalar scale = pivots->scale[unknown * width + l], ratio = pivot[l] / scale;
    const PetscReal   size     = PetscAbsScalar(ratio);
    const PetscBool   negative = (PetscBool)(PetscRealPart(ratio) < 0);

    if (size <= pivots->tolerance * (negative ? DD_NEGATIVE_MARGIN : 1)) {
      pivot[l]                            = scale;
      pivots->pinned[unknown * width + l] = 1;
      pivots->pins[l]++;
    } else {
      if (negative) pivots->negative[l]++;
      if (size < pivots->smallest) pivots->smallest = size;
    }
    if (!(size < (pivots->may_grow ? PETSC_MAX_REAL : 1 / DD_FEW_DIGITS))) pivots->unstable[l] = PETSC_TRUE;
  }
}
