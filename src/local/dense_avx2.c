/* The dense kernel with a Quad in an AVX2 register. */
#include "local/dense.h"

#if defined(DD_HAVE_X86_KERNELS)
  #include <immintrin.h>

  #define FUNCTION static __attribute__((target("avx2,fma")))
  #define INLINE   FUNCTION inline __attribute__((always_inline))

typedef __m256d Quad;

INLINE Quad ZeroQuad(void)
{
  return _mm256_setzero_pd();
}

INLINE Quad LoadQuad(const void *values, size_t item, int single)
{
  return single ? _mm256_cvtps_pd(_mm_loadu_ps((const float *)values + item))
                : _mm256_loadu_pd((const double *)values + item);
}

INLINE Quad MakeQuad(const PetscScalar *a, const PetscScalar *b, const PetscScalar *c, const PetscScalar *d)
{
  return (Quad){*a, *b, *c, *d};
}

INLINE PetscScalar Item(Quad q, int c)
{
  return q[c];
}

INLINE Quad Product(Quad p, Quad q)
{
  return p * q;
}

INLINE void StoreQuad(Quad q, PetscScalar values[])
{
  _mm256_storeu_pd(values, q);
}

INLINE Quad AddScaled(Quad sum, Quad q, PetscScalar factor)
{
  return sum + q * factor;
}

INLINE Quad AddProduct(Quad sum, Quad p, Quad q)
{
  return sum + p * q;
}

INLINE Quad SumEach(const Quad q[])
{
  const Quad low = _mm256_hadd_pd(q[0], q[1]), high = _mm256_hadd_pd(q[2], q[3]);

  return _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 0xc);
}

  #include "local/dense_kernel.h"

const DDDenseKernel DDDenseAVX2 = {"avx2", Invert, SolveRecord, Sweep};
#endif
