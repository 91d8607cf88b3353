/* The dense kernel with a Quad of complex numbers in two AVX2 registers. */
#include "local/complex_avx2.h"

#if defined(DD_HAVE_COMPLEX_X86_KERNELS)
  #define FUNCTION DD_AVX2_FUNCTION
  #define INLINE   DD_AVX2_INLINE

typedef struct {
  __m256d low, high;
} Quad;

INLINE Quad ZeroQuad(void)
{
  return (Quad){_mm256_setzero_pd(), _mm256_setzero_pd()};
}

INLINE Quad LoadQuad(const void *values, size_t item, int single)
{
  return (Quad){DDLoadTwo(values, item, single), DDLoadTwo(values, item + 2, single)};
}

INLINE Quad MakeQuad(const PetscScalar *a, const PetscScalar *b, const PetscScalar *c, const PetscScalar *d)
{
  return (Quad){_mm256_loadu2_m128d((const double *)b, (const double *)a),
                _mm256_loadu2_m128d((const double *)d, (const double *)c)};
}

INLINE PetscScalar Item(Quad q, int c)
{
  return c < 2 ? PetscCMPLX(q.low[2 * c], q.low[2 * c + 1]) : PetscCMPLX(q.high[2 * c - 4], q.high[2 * c - 3]);
}

INLINE Quad Product(Quad p, Quad q)
{
  return (Quad){DDTimesTwo(p.low, q.low), DDTimesTwo(p.high, q.high)};
}

INLINE void StoreQuad(Quad q, PetscScalar values[])
{
  _mm256_storeu_pd((double *)values, q.low);
  _mm256_storeu_pd((double *)(values + 2), q.high);
}

INLINE Quad AddScaled(Quad sum, Quad q, PetscScalar factor)
{
  const double  real = PetscRealPart(factor), imaginary = PetscImaginaryPart(factor);
  const __m256d turn = {-imaginary, imaginary, -imaginary, imaginary};

  return (Quad){sum.low + (q.low * real + _mm256_permute_pd(q.low, 5) * turn),
                sum.high + (q.high * real + _mm256_permute_pd(q.high, 5) * turn)};
}

INLINE Quad AddProduct(Quad sum, Quad p, Quad q)
{
  return (Quad){sum.low + DDTimesTwo(p.low, q.low), sum.high + DDTimesTwo(p.high, q.high)};
}

INLINE __m256d SumBoth(Quad first, Quad second)
{
  const __m256d a = first.low + first.high, b = second.low + second.high;

  return _mm256_permute2f128_pd(a, b, 0x21) + _mm256_blend_pd(a, b, 0xc);
}

INLINE Quad SumEach(const Quad q[])
{
  return (Quad){SumBoth(q[0], q[1]), SumBoth(q[2], q[3])};
}

  #include "local/dense_kernel.h"

const DDDenseKernel DDDenseComplexAVX2 = {"avx2", Invert, SolveRecord, Sweep};
#endif
