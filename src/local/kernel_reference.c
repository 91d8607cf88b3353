/* The reference kernel, one matrix at a time, in plain C.

   A kernel of width 1 defines Quad (four scalars) with the operations below, how many tiles of a product fit the
   registers, and from what size BLAS is faster. The algorithms are the same for all. */
#include "local/front.h"
#include <petscblaslapack.h>

#define TILES      1
#define BLAS_DEPTH 4
#define BLAS_ROWS  (PetscDefined(USE_COMPLEX) ? 12 : 24)
#define FUNCTION   static
#define INLINE     static inline __attribute__((always_inline))

typedef struct {
  PetscScalar v[4];
} Quad;

/* Without the rescue of infinities by C's complex product, which costs a branch each time. */
INLINE PetscScalar Times(PetscScalar a, PetscScalar b)
{
#if defined(PETSC_USE_COMPLEX)
  const PetscReal x = PetscRealPart(a), y = PetscImaginaryPart(a), u = PetscRealPart(b), v = PetscImaginaryPart(b);

  return PetscCMPLX(x * u - y * v, x * v + y * u);
#else
  return a * b;
#endif
}

INLINE Quad Splat(PetscScalar a)
{
  return (Quad){{a, a, a, a}};
}

INLINE Quad Load(const PetscScalar x[])
{
  return (Quad){{x[0], x[1], x[2], x[3]}};
}

INLINE Quad Widen(const DDSingle x[])
{
  return (Quad){{x[0], x[1], x[2], x[3]}};
}

INLINE Quad Gather(const PetscScalar x[], const PetscInt index[])
{
  return (Quad){{x[index[0]], x[index[1]], x[index[2]], x[index[3]]}};
}

INLINE void Put(PetscScalar x[], Quad a)
{
  for (int k = 0; k < 4; k++) x[k] = a.v[k];
}

INLINE void Scatter(PetscScalar x[], const PetscInt index[], Quad a)
{
  for (int k = 0; k < 4; k++) x[index[k]] = a.v[k];
}

INLINE Quad Plus(Quad a, Quad b)
{
  for (int k = 0; k < 4; k++) a.v[k] += b.v[k];
  return a;
}

INLINE Quad Scaled(Quad a, Quad b)
{
  for (int k = 0; k < 4; k++) a.v[k] = Times(a.v[k], b.v[k]);
  return a;
}

/* a - b c */
INLINE Quad Less(Quad a, Quad b, Quad c)
{
  for (int k = 0; k < 4; k++) a.v[k] -= Times(b.v[k], c.v[k]);
  return a;
}

/* The sum of each of n Quads. */
INLINE void Totals(const Quad a[], PetscScalar sums[], int n)
{
  for (int c = 0; c < n; c++) sums[c] = (a[c].v[0] + a[c].v[2]) + (a[c].v[1] + a[c].v[3]);
}

#include "local/front_eliminate.h"
#include "local/front_apply.h"

const DDFrontKernel DDFrontsReference = {Add, EliminatePanel, Update, Emit};
const DDKernel      DDKernelReference = {"reference", 1, &DDKernelReference, NULL, Store, Solve, Multiply};
