/* One matrix at a time, for the subdomains whose pattern no other shares, with AVX2 along the strips. */
#include "local/kernel.h"

#if defined(DD_HAVE_X86_KERNELS)
  #include <immintrin.h>
  #include <petscblaslapack.h>

  #define WIDTH     1
  #define TILE_ROWS 4
  #define FUNCTION  static __attribute__((target("avx2,fma")))
  #define INLINE    FUNCTION inline __attribute__((always_inline))

typedef double Pack;

INLINE Pack Widen(const DDSingle *value)
{
  return *value;
}

INLINE void Narrow(Pack value, DDSingle *result)
{
  *result = (DDSingle)value;
}

INLINE __m256d LoadRow(const void *stream, size_t at, int single)
{
  return single ? _mm256_cvtps_pd(_mm_loadu_ps((const float *)stream + at))
                : _mm256_loadu_pd((const double *)stream + at);
}

/* The rows below a strip of four columns, for one vector, in place of the portable loops. Both return how many rows
   they did: the forward sweep the first ones, and the backward sweep the last. */
  #define HAVE_ROW_KERNELS

INLINE PetscInt ForwardRows(PetscInt rows, const PetscInt unknown[], const void *stream, size_t at, Pack y[][DD_BLOCK],
                            Pack x[], int single)
{
  const __m256d v = {y[0][0], y[1][0], y[2][0], y[3][0]};
  PetscInt      r = 0;

  for (; r + 4 <= rows; r += 4, at += 16) {
    const __m256d low  = _mm256_hadd_pd(LoadRow(stream, at, single) * v, LoadRow(stream, at + 4, single) * v);
    const __m256d high = _mm256_hadd_pd(LoadRow(stream, at + 8, single) * v, LoadRow(stream, at + 12, single) * v);
    const __m256d sums = _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 0xc);
    for (int k = 0; k < 4; k++) x[unknown[r + k]] -= sums[k];
  }
  return r;
}

INLINE PetscInt BackwardRows(PetscInt rows, const PetscInt unknown[], const void *stream, size_t at, Pack y[][DD_BLOCK],
                             const Pack x[], int single)
{
  __m256d  sums[4] = {0};
  PetscInt r       = rows;

  for (; r >= 4; r -= 4, at -= 16)
    for (int k = 0; k < 4; k++) sums[k] += LoadRow(stream, at - 4 * (size_t)(k + 1), single) * x[unknown[r - 1 - k]];
  sums[0] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  for (int c = 0; c < 4; c++) y[c][0] -= sums[0][c];
  return rows - r;
}

  #include "local/kernel_eliminate.h"
  #include "local/kernel_apply.h"

const DDKernel DDKernelAVX2Narrow = {"avx2", WIDTH, &DDKernelAVX2Narrow, Eliminate, Store, Solve, Multiply};
#endif
