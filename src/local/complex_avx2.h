/* The kernels for complex scalars on x86, and the arithmetic that they share. A register holds the real and the
   imaginary parts in turn. */
#ifndef PCDD_COMPLEX_AVX2_H
#define PCDD_COMPLEX_AVX2_H

#include "local/dense.h"
#include "local/front.h"

#if defined(__x86_64__) && defined(__GNUC__) && defined(PETSC_USE_REAL_DOUBLE) && defined(PETSC_USE_COMPLEX)
  #include <immintrin.h>

  #define DD_HAVE_COMPLEX_X86_KERNELS
  #define DD_AVX2_FUNCTION static __attribute__((target("avx2,fma")))
  #define DD_AVX2_INLINE   DD_AVX2_FUNCTION inline __attribute__((always_inline))

extern const DDKernel      DDKernelComplexAVX2, DDKernelComplexAVX2Narrow;
extern const DDDenseKernel DDDenseComplexAVX2;
extern const DDFrontKernel DDFrontsComplexAVX2;

/* Two successive items of a stream in either precision. */
DD_AVX2_INLINE __m256d DDLoadTwo(const void *values, size_t item, int single)
{
  return single ? _mm256_cvtps_pd(_mm_loadu_ps((const float *)values + 2 * item))
                : _mm256_loadu_pd((const double *)values + 2 * item);
}

/* The products of two pairs. Unlike C's, they do not rescue infinities. */
DD_AVX2_INLINE __m256d DDTimesTwo(__m256d a, __m256d b)
{
  return _mm256_fmaddsub_pd(a, _mm256_movedup_pd(b), _mm256_permute_pd(a, 5) * _mm256_permute_pd(b, 15));
}

DD_AVX2_INLINE __m128d DDSumTwo(__m256d a)
{
  return _mm256_castpd256_pd128(a) + _mm256_extractf128_pd(a, 1);
}

/* By C's complex division, which does not overflow where the square of the modulus would. */
DD_AVX2_INLINE __m128d DDReciprocalOne(__m128d a)
{
  const PetscScalar inverse = 1 / PetscCMPLX(a[0], a[1]);

  return (__m128d){PetscRealPart(inverse), PetscImaginaryPart(inverse)};
}
#endif

#endif
