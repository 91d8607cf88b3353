/* Eight lanes in AVX-512 registers. Only the functions of this file are compiled for that instruction set. */
#include "local/kernel.h"

#if defined(DD_HAVE_X86_KERNELS)
  #include <immintrin.h>

  #define WIDTH     8
  #define TILE_ROWS 4
  #define FUNCTION  static __attribute__((target("avx512f,fma")))
  #define INLINE    FUNCTION inline __attribute__((always_inline))

typedef double Pack __attribute__((vector_size(WIDTH * sizeof(double)), aligned(sizeof(double))));

INLINE Pack Widen(const DDSingle *values)
{
  return _mm512_cvtps_pd(_mm256_loadu_ps(values));
}

INLINE void Narrow(Pack values, DDSingle *result)
{
  _mm256_storeu_ps(result, _mm512_cvtpd_ps(values));
}

  #include "local/kernel_eliminate.h"
  #include "local/kernel_apply.h"

const DDKernel DDKernelAVX512 = {"avx512", WIDTH, &DDKernelAVX2Narrow, Eliminate, Store, Solve, Multiply};
#endif
