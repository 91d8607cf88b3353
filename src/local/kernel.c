/* The choice among the kernels. */
#include "local/complex_avx2.h"

const DDKernel *DDKernelFind(PCDDKernel choice)
{
  const PetscBool any = (PetscBool)(choice == PC_DD_KERNEL_AUTO);

#if defined(DD_HAVE_X86_KERNELS)
  if ((any || choice == PC_DD_KERNEL_AVX512) && __builtin_cpu_supports("avx512f")) return &DDKernelAVX512;
  if ((any || choice == PC_DD_KERNEL_AVX2) && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    return &DDKernelAVX2;
#elif defined(DD_HAVE_COMPLEX_X86_KERNELS)
  if ((any || choice == PC_DD_KERNEL_AVX2) && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    return &DDKernelComplexAVX2;
#endif
#if defined(DD_HAVE_PORTABLE_KERNEL)
  if (any || choice == PC_DD_KERNEL_PORTABLE) return &DDKernelPortable;
#endif
  return any || choice == PC_DD_KERNEL_REFERENCE ? &DDKernelReference : NULL;
}
