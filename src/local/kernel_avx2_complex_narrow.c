/* One complex matrix at a time, with a Quad in two AVX2 registers. */
#include "local/complex_avx2.h"
#include "local/front.h"

#if defined(DD_HAVE_COMPLEX_X86_KERNELS)
  #include <petscblaslapack.h>

  #define TILES      1
  #define BLAS_DEPTH 4
  #define BLAS_ROWS  24
  #define FUNCTION   DD_AVX2_FUNCTION
  #define INLINE     DD_AVX2_INLINE

typedef struct {
  __m256d low, high;
} Quad;

INLINE PetscScalar Times(PetscScalar a, PetscScalar b)
{
  const PetscReal x = PetscRealPart(a), y = PetscImaginaryPart(a), u = PetscRealPart(b), v = PetscImaginaryPart(b);

  return PetscCMPLX(x * u - y * v, x * v + y * u);
}

INLINE Quad Splat(PetscScalar a)
{
  const __m256d two = {PetscRealPart(a), PetscImaginaryPart(a), PetscRealPart(a), PetscImaginaryPart(a)};

  return (Quad){two, two};
}

INLINE Quad Load(const PetscScalar x[])
{
  return (Quad){DDLoadTwo(x, 0, 0), DDLoadTwo(x, 2, 0)};
}

INLINE Quad Widen(const DDSingle x[])
{
  return (Quad){DDLoadTwo(x, 0, 1), DDLoadTwo(x, 2, 1)};
}

INLINE Quad Gather(const PetscScalar x[], const PetscInt index[])
{
  return (Quad){_mm256_loadu2_m128d((const double *)(x + index[1]), (const double *)(x + index[0])),
                _mm256_loadu2_m128d((const double *)(x + index[3]), (const double *)(x + index[2]))};
}

INLINE void Put(PetscScalar x[], Quad a)
{
  _mm256_storeu_pd((double *)x, a.low);
  _mm256_storeu_pd((double *)(x + 2), a.high);
}

INLINE void Scatter(PetscScalar x[], const PetscInt index[], Quad a)
{
  _mm256_storeu2_m128d((double *)(x + index[1]), (double *)(x + index[0]), a.low);
  _mm256_storeu2_m128d((double *)(x + index[3]), (double *)(x + index[2]), a.high);
}

INLINE Quad Plus(Quad a, Quad b)
{
  return (Quad){a.low + b.low, a.high + b.high};
}

INLINE Quad Scaled(Quad a, Quad b)
{
  return (Quad){DDTimesTwo(a.low, b.low), DDTimesTwo(a.high, b.high)};
}

INLINE Quad Less(Quad a, Quad b, Quad c)
{
  return (Quad){a.low - DDTimesTwo(b.low, c.low), a.high - DDTimesTwo(b.high, c.high)};
}

INLINE void Totals(const Quad a[], PetscScalar sums[], int n)
{
  for (int c = 0; c < n; c++) _mm_storeu_pd((double *)(sums + c), DDSumTwo(a[c].low + a[c].high));
}

  #include "local/front_eliminate.h"
  #include "local/front_apply.h"

const DDFrontKernel DDFrontsComplexAVX2       = {Add, EliminatePanel, Update, Emit};
const DDKernel      DDKernelComplexAVX2Narrow = {"avx2", 1, &DDKernelComplexAVX2Narrow, NULL, Store, Solve, Multiply};
#endif
