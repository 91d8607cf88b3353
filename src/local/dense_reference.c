/* The dense kernel in plain C. A kernel defines Quad, which is DD_QUAD scalars, and these operations on it. */
#include "local/dense.h"

#define FUNCTION static
#define INLINE   static inline __attribute__((always_inline))

typedef struct {
  PetscScalar at[DD_QUAD];
} Quad;

INLINE Quad ZeroQuad(void)
{
  return (Quad){{0}};
}

INLINE Quad LoadQuad(const void *values, size_t item, int single)
{
  Quad q;

  for (int c = 0; c < DD_QUAD; c++)
    q.at[c] = single ? ((const DDSingle *)values + item)[c] : ((const PetscScalar *)values + item)[c];
  return q;
}

INLINE Quad MakeQuad(const PetscScalar *a, const PetscScalar *b, const PetscScalar *c, const PetscScalar *d)
{
  return (Quad){{*a, *b, *c, *d}};
}

INLINE PetscScalar Item(Quad q, int c)
{
  return q.at[c];
}

INLINE Quad Product(Quad p, Quad q)
{
  for (int c = 0; c < DD_QUAD; c++) p.at[c] *= q.at[c];
  return p;
}

INLINE void StoreQuad(Quad q, PetscScalar values[])
{
  for (int c = 0; c < DD_QUAD; c++) values[c] = q.at[c];
}

INLINE Quad AddScaled(Quad sum, Quad q, PetscScalar factor)
{
  for (int c = 0; c < DD_QUAD; c++) sum.at[c] += q.at[c] * factor;
  return sum;
}

INLINE Quad AddProduct(Quad sum, Quad p, Quad q)
{
  for (int c = 0; c < DD_QUAD; c++) sum.at[c] += p.at[c] * q.at[c];
  return sum;
}

/* The sum of the items of each of DD_QUAD quads. */
INLINE Quad SumEach(const Quad q[])
{
  Quad sums;

  for (int c = 0; c < DD_QUAD; c++) sums.at[c] = (q[c].at[0] + q[c].at[1]) + (q[c].at[2] + q[c].at[3]);
  return sums;
}

#include "local/dense_kernel.h"

const DDDenseKernel DDDenseReference = {"reference", Invert, SolveRecord, Sweep};
