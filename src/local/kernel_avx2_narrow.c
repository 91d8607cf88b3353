/* One matrix at a time, for the subdomains whose pattern no other shares, with a Quad in an AVX2 register. */
#include "local/front.h"

#if defined(DD_HAVE_X86_KERNELS)
  #include <immintrin.h>
  #include <petscblaslapack.h>

  #define TILES      2
  #define BLAS_DEPTH 16
  #define BLAS_ROWS  200
  #define FUNCTION   static __attribute__((target("avx2,fma")))
  #define INLINE     FUNCTION inline __attribute__((always_inline))

typedef __m256d Quad;

  #define Times(a, b)   ((a) * (b))
  #define Splat(a)      _mm256_set1_pd(a)
  #define Load(x)       _mm256_loadu_pd(x)
  #define Widen(x)      _mm256_cvtps_pd(_mm_loadu_ps(x))
  #define Put(x, a)     _mm256_storeu_pd(x, a)
  #define Plus(a, b)    _mm256_add_pd(a, b)
  #define Scaled(a, b)  _mm256_mul_pd(a, b)
  #define Less(a, b, c) _mm256_fnmadd_pd(b, c, a)

/* Blends go to more ports than shuffles do, and the instruction that gathers is slower than either. */
INLINE Quad Gather(const double x[], const PetscInt index[])
{
  return _mm256_blend_pd(_mm256_blend_pd(Splat(x[index[0]]), Splat(x[index[1]]), 2),
                         _mm256_blend_pd(Splat(x[index[2]]), Splat(x[index[3]]), 8), 12);
}

INLINE void Scatter(double x[], const PetscInt index[], Quad a)
{
  for (int k = 0; k < 4; k++) x[index[k]] = a[k];
}

INLINE void Totals(const Quad a[], double sums[], int n)
{
  for (int c = 0; c < n; c += 2) {
    const Quad    other = a[c + 1 < n ? c + 1 : c];
    const Quad    pairs = _mm256_unpacklo_pd(a[c], other) + _mm256_unpackhi_pd(a[c], other);
    const __m128d both  = _mm256_castpd256_pd128(pairs) + _mm256_extractf128_pd(pairs, 1);

    sums[c] = both[0], sums[c + 1] = both[1];
  }
}

  #include "local/front_eliminate.h"
  #include "local/front_apply.h"

const DDFrontKernel DDFrontsAVX2       = {Add, EliminatePanel, Update, Emit};
const DDKernel      DDKernelAVX2Narrow = {"avx2", 1, &DDKernelAVX2Narrow, NULL, Store, Solve, Multiply};
#endif
