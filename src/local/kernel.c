/* What the kernels share: the choice among them and the treatment of pivots. */
#include "local/kernel.h"

/* Rounding errors grow with the pivots; beyond this factor single precision would keep too few digits. */
static const PetscReal LARGEST_GROWTH = 1e4;

/* A pivot that should vanish is more often spoilt than a true one is negative and this small. */
static const PetscReal NEGATIVE_MARGIN = 100;

const DDKernel *DDKernelFind(PCDDKernel choice)
{
  const PetscBool any = (PetscBool)(choice == PC_DD_KERNEL_AUTO);

#if defined(DD_HAVE_X86_KERNELS)
  if ((any || choice == PC_DD_KERNEL_AVX512) && __builtin_cpu_supports("avx512f")) return &DDKernelAVX512;
  if ((any || choice == PC_DD_KERNEL_AVX2) && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    return &DDKernelAVX2;
#endif
  return any || choice == PC_DD_KERNEL_REFERENCE ? &DDKernelReference : NULL;
}

/* Pivots are measured against their own diagonal entry, so neither the scale nor the sign of the matrix matters. */
void DDPivotsInspect(DDPivots *pivots, PetscInt width, PetscInt unknown, PetscScalar pivot[])
{
  for (PetscInt l = 0; l < width; l++) {
    const PetscScalar scale = pivots->scale[unknown * width + l], ratio = pivot[l] / scale;
    const PetscReal   size     = PetscAbsScalar(ratio);
    const PetscBool   negative = (PetscBool)(PetscRealPart(ratio) < 0);

    if (size <= pivots->tolerance * (negative ? NEGATIVE_MARGIN : 1)) {
      pivot[l]                            = scale;
      pivots->pinned[unknown * width + l] = 1;
      pivots->pins[l]++;
    } else if (negative) pivots->negative[l]++;
    if (!(size < LARGEST_GROWTH)) pivots->unstable[l] = PETSC_TRUE;
  }
}
