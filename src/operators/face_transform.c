/* Each transform is y_k = sum over j of w_j x_j cos(pi (j + a) (k + b) / p), or the same with the sine.

   FFTW gives the matrix of a short one. For a long one, 2 (j + a) (k + b) = (j + a)^2 + (k + b)^2 - (k - j + b - a)^2
   turns the sum into a convolution between two scalings (Bluestein), which takes two FFTs of a power of 2. */
#include "operators/face_transform.h"
#include <complex.h>
#include <fftw3.h>

#define LONGEST_MATRIX 128 /* beyond this length the convolution is faster */
#define LANES          8   /* lines that go through a matrix together */

/* Twice a and b, and p - n. w_j is 2, but 1 where j + a is 0 or p. */
static const struct {
  fftw_r2r_kind fftw;
  int           a, b, extra;
} KINDS[] = {
  [DD_RODFT00] = {FFTW_RODFT00, 2, 2, 1},
  [DD_REDFT00] = {FFTW_REDFT00, 0, 0, -1},
  [DD_REDFT01] = {FFTW_REDFT01, 0, 1, 0},
  [DD_REDFT10] = {FFTW_REDFT10, 1, 0, 0},
};

/* Transforms the columns of the identity. FFTW_ESTIMATE gives the same plan, and so the same rounding, in every run. */
static PetscErrorCode CreateMatrix(DDTransformKind kind, DDTransform *t)
{
  const int n = (int)t->n;
  fftw_plan plan;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(n * n, &t->matrix));
  for (int j = 0; j < n; j++) t->matrix[j * n + j] = 1;
  plan = fftw_plan_many_r2r(1, &n, n, t->matrix, NULL, n, 1, t->matrix, NULL, n, 1, &KINDS[kind].fftw, FFTW_ESTIMATE);
  PetscCheck(plan, PETSC_COMM_SELF, PETSC_ERR_LIB, "FFTW could not plan a sine transform: use -pc_type bdd");
  fftw_execute(plan);
  fftw_destroy_plan(plan);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without the library's care for infinities, which would cost a call. */
static inline double complex Times(double complex x, double complex y)
{
  return __builtin_complex(creal(x) * creal(y) - cimag(x) * cimag(y), creal(x) * cimag(y) + cimag(x) * creal(y));
}

/* The FFT, with its result in bit-reversed order. A convolution needs no other. */
static void Analyse(const DDTransform *t, double complex z[])
{
  for (PetscInt half = t->padded / 2, step = 1; half > 0; half /= 2, step *= 2)
    for (double complex *low = z; low < z + t->padded; low += 2 * half)
      for (PetscInt k = 0; k < half; k++) {
        const double complex difference = low[k] - low[half + k];

        low[k] += low[half + k];
        low[half + k] = Times(difference, t->roots[k * step]);
      }
}

/* Its inverse, times the length. */
static void Synthesise(const DDTransform *t, double complex z[])
{
  for (PetscInt half = 1, step = t->padded / 2; step > 0; half *= 2, step /= 2)
    for (double complex *low = z; low < z + t->padded; low += 2 * half)
      for (PetscInt k = 0; k < half; k++) {
        const double complex turned = Times(low[half + k], conj(t->roots[k * step]));

        low[half + k] = low[k] - turned;
        low[k] += turned;
      }
}

/* exp(i pi m / half_turn). Whole turns are taken out exactly. */
static double complex Phase(int64_t m, int64_t half_turn)
{
  const double angle = (double)PETSC_PI * (double)(m % (2 * half_turn)) / (double)half_turn;

  return __builtin_complex(cos(angle), sin(angle));
}

static double complex Chirp(int64_t twice, int64_t p)
{
  return Phase(twice * twice, 8 * p);
}

static PetscErrorCode CreateConvolution(DDTransformKind kind, DDTransform *t)
{
  const int64_t n = t->n, a = KINDS[kind].a, b = KINDS[kind].b, p = n + KINDS[kind].extra;

  PetscFunctionBegin;
  for (t->padded = 1; t->padded < 2 * n - 1;) t->padded *= 2;
  PetscCall(DDMalloc1(n, &t->before));
  PetscCall(DDMalloc1(n, &t->after));
  PetscCall(DDCalloc1(t->padded, &t->spectrum));
  PetscCall(DDMalloc1(t->padded / 2, &t->roots));
  PetscCall(DDMalloc1(t->padded, &t->work));
  for (PetscInt k = 0; k < t->padded / 2; k++) t->roots[k] = Phase(k, t->padded / 2);
  for (int64_t j = 0; j < n; j++) {
    t->before[j] = ((2 * j + a) % (2 * p) == 0 ? 1 : 2) * Chirp(2 * j + a, p);
    t->after[j] = Times(kind == DD_RODFT00 ? __builtin_complex(0.0, -1.0) : 1, Chirp(2 * j + b, p)) / (double)t->padded;
  }
  for (int64_t d = 1 - n; d < n; d++) t->spectrum[d < 0 ? d + t->padded : d] = conj(Chirp(2 * d + b - a, p));
  Analyse(t, t->spectrum);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTransformCreate(DDTransformKind kind, PetscInt n, DDTransform *t)
{
  *t = (DDTransform){.n = n};
  return n <= LONGEST_MATRIX ? CreateMatrix(kind, t) : CreateConvolution(kind, t);
}

PetscErrorCode DDTransformDestroy(DDTransform *t)
{
  PetscFunctionBegin;
  PetscCall(DDFree(t->matrix));
  PetscCall(DDFree(t->before));
  PetscCall(DDFree(t->after));
  PetscCall(DDFree(t->spectrum));
  PetscCall(DDFree(t->roots));
  PetscCall(DDFree(t->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For so many lines, of which line l has its entries at first[l] + j * stride. */
DD_CLONED static void Multiply(const DDTransform *t, int lines, double *const first[], PetscInt stride)
{
  double x[LONGEST_MATRIX][LANES];

  for (PetscInt j = 0; j < t->n; j++)
    for (int l = 0; l < LANES; l++) x[j][l] = l < lines ? first[l][j * stride] : 0;
  for (PetscInt k = 0; k < t->n; k++) {
    double y[LANES] = {0};

    for (PetscInt j = 0; j < t->n; j++)
#pragma GCC unroll 1 /* so that the lanes become the vector, and not the sum */
      for (int l = 0; l < LANES; l++) y[l] += t->matrix[k * t->n + j] * x[j][l];
    for (int l = 0; l < lines; l++) first[l][k * stride] = y[l];
  }
}

static void Convolve(const DDTransform *t, double line[], PetscInt stride)
{
  double complex *z = t->work;

  for (PetscInt j = 0; j < t->padded; j++) z[j] = j < t->n ? line[j * stride] * t->before[j] : 0;
  Analyse(t, z);
  for (PetscInt j = 0; j < t->padded; j++) z[j] = Times(z[j], t->spectrum[j]);
  Synthesise(t, z);
  for (PetscInt k = 0; k < t->n; k++) line[k * stride] = creal(Times(z[k], t->after[k]));
}

PetscErrorCode DDTransformApply(const DDTransform *t, PetscInt outer, PetscInt inner, double values[])
{
  const double n = (double)t->n, padded = (double)t->padded;
  double      *first[LANES];
  int          lines = 0;

  PetscFunctionBegin;
  for (PetscInt o = 0; o < outer; o++)
    for (PetscInt i = 0; i < inner; i++) {
      first[lines] = values + o * t->n * inner + i;
      if (!t->matrix) Convolve(t, first[0], inner);
      else if (++lines == LANES) Multiply(t, lines, first, inner), lines = 0;
    }
  if (lines > 0) Multiply(t, lines, first, inner);
  PetscCall(
    PetscLogFlops((double)outer * (double)inner * (t->matrix ? 2 * n * n : padded * (10 * log2(padded) + 6) + 5 * n)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
