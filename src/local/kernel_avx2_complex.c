/* Two complex lanes in an AVX2 register. */
#include "local/complex_avx2.h"

#if defined(DD_HAVE_COMPLEX_X86_KERNELS)
  #include <petscblaslapack.h>

  #define WIDTH     2
  #define TILE_ROWS 2
  #define FUNCTION  DD_AVX2_FUNCTION
  #define INLINE    DD_AVX2_INLINE

typedef double Pack __attribute__((vector_size(WIDTH * sizeof(PetscScalar)), aligned(sizeof(double)), may_alias));

  #define HAVE_PACK_PRODUCTS
  #define Times DDTimesTwo

INLINE Pack Reciprocal(Pack a)
{
  return _mm256_set_m128d(DDReciprocalOne(_mm256_extractf128_pd(a, 1)), DDReciprocalOne(_mm256_castpd256_pd128(a)));
}

INLINE Pack Widen(const DDSingle *values)
{
  return DDLoadTwo(values, 0, 1);
}

INLINE void Narrow(Pack values, DDSingle *result)
{
  _mm_storeu_ps((float *)result, _mm256_cvtpd_ps(values));
}

  #include "local/kernel_eliminate.h"
  #include "local/kernel_apply.h"

const DDKernel DDKernelComplexAVX2 = {"avx2", WIDTH, &DDKernelComplexAVX2Narrow, Eliminate, Store, Solve, Multiply};
#endif
