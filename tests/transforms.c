/* The sine and cosine transforms of bps and wirebasket, short and long, against FFTW. */
#include "support/harness.h"
#include <fftw3.h>

/* The library does not export these. */
#include "operators/face_transform.c" // NOLINT(bugprone-suspicious-include)
#include "support/pool.c"             // NOLINT(bugprone-suspicious-include)

static void TestAgainstFFTW(DDTransformKind kind, int n)
{
  const int   outer = 2, inner = 5, count = outer * n * inner;
  double     *ours, *theirs, error        = 0;
  DDTransform transform;
  fftw_plan   plan;

  if (!Case("transform %d of length %d", (int)kind, n)) return;
  ours   = Scratch((size_t)count * sizeof(double));
  theirs = Scratch((size_t)count * sizeof(double));
  plan   = fftw_plan_guru_r2r(1, &(fftw_iodim){n, inner, inner}, 2,
                              (fftw_iodim[]){{outer, n * inner, n * inner}, {inner, 1, 1}}, theirs, theirs,
                              &KINDS[kind].fftw, FFTW_ESTIMATE);
  for (int k = 0; k < count; k++) ours[k] = theirs[k] = (double)Random(1, k) - 0.5;
  fftw_execute(plan);
  fftw_destroy_plan(plan);
  TRY(DDTransformCreate(kind, n, &transform));
  fftw_cleanup();
  TRY(DDTransformApply(&transform, outer, inner, ours));
  TRY(DDTransformDestroy(&transform));
  for (int k = 0; k < count; k++) error += fabs(ours[k] - theirs[k]) / count;
  CheckAtMost((PetscReal)error, 1e-14 * PetscSqrtReal((PetscReal)n), "mean distance from FFTW's");
}

int main(int argc, char **argv)
{
  const int lengths[] = {2, 7, LONGEST_MATRIX, LONGEST_MATRIX + 1, 256, 257, 5003};

  TestsBegin(&argc, &argv);
  for (DDTransformKind kind = DD_RODFT00; kind <= DD_REDFT10; kind++)
    for (PetscInt k = 0; k < COUNT(lengths); k++) TestAgainstFFTW(kind, lengths[k]);
  return TestsEnd();
}
