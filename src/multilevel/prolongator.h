/* The interpolation of smoothed aggregation, P = (I - omega D^-1 A) T.

   T holds the modes on each aggregate, made orthogonal there, so a coarse node has one unknown for each mode. A row of
   P keeps its own aggregate and the few that it depends on most. What the others would add to the modes goes to its
   own, so P reproduces the modes as well as the whole product does. Rows of a fixed width keep time and memory
   proportional to the nonzeros of A, also around a hub. P is real, so that P^T A P is Hermitian if A is. */
#ifndef PCDD_PROLONGATOR_H
#define PCDD_PROLONGATOR_H

#include "partition/strong.h"

/* The coarse nodes in a row. */
#define DD_ROW_WIDTH 4

/* Numbers for so many modes stay in registers. */
#define DD_MODES_AT_ONCE 6

typedef struct {
  PetscInt     rows, modes;
  PetscReal    damping; /* omega */
  PetscInt     first;   /* the global coarse node of this rank's first aggregate */
  PetscLayout  map;     /* of the coarse nodes, which may be on fewer ranks than their aggregates */
  DDHalo       halo;    /* over those */
  MPI_Datatype node;    /* the scalars of one coarse node */
  int32_t     *index;  /* by unknown of the matrix's halo and place w: a local coarse node, or halo.size + w for none */
  PetscReal   *values; /* likewise, one for each mode */
  float       *single; /* the owned rows of those, in their place once the Galerkin product is made; or NULL */
  DDList       runs[2]; /* the first row and the end of each run of owned rows: without coarse ghosts, and with them */
  PetscScalar *coarse;  /* room for a coarse vector over the halo and the empty places */
  PetscReal *scaling; /* by owned unknown, or NULL: S, where the restriction is P^T S and the coarse matrix P^T S A P */
} DDProlongator;

/* Have the three rows from i on the same coarse nodes? */
DD_INLINE PetscBool DDProlongatorThreeAlike(const DDProlongator *P, size_t i)
{
  const int32_t *index = P->index + i * DD_ROW_WIDTH;

  return (PetscBool)!memcmp(index, index + DD_ROW_WIDTH, 2 * DD_ROW_WIDTH * sizeof *index);
}

typedef struct {
  PetscReal strength, largest_damping;
  PetscBool apart; /* each component is smoothed by its own couplings alone */
} DDSmoothing;

/* Fills P for the matrix's present values. The first call also chooses its pattern. It gives the coarse modes. */
PetscErrorCode DDProlongatorFill(const DDMatrix *matrix, const DDModes *modes, const DDAggregates *aggregates,
                                 DDSmoothing smoothing, DDProlongator *P, DDModes *coarse);

/* What the steps of that share. */
typedef struct {
  const DDMatrix *m;
  DDProlongator  *P;
  DDSmoothing     smoothing;
  PetscBool       choose;    /* the pattern is still open */
  int32_t        *aggregate; /* by unknown of the halo: its local coarse node, or P->halo.size */
  PetscReal      *T;         /* by unknown of the halo and mode */
  PetscReal      *R;         /* by local coarse node: modes = T R, with R upper triangular and 1 on its diagonal */
  /* For a slope there are more modes than columns of T. Then T = modes C, and T R is the nearest to the modes. */
  PetscReal *C; /* by local coarse node, or NULL */
} DDTentative;

PetscErrorCode DDProlongatorChooseSlope(const DDModes *modes, const DDLists *members, DDTentative *tentative);
PetscErrorCode DDProlongatorChooseDamping(const DDTentative *tentative);
PetscErrorCode DDProlongatorSmooth(const DDTentative *tentative);

/* Rounds the values to single precision. */
PetscErrorCode DDProlongatorNarrow(DDProlongator *P);

/* coarse = P^T S fine, and fine += P coarse. For the transposed problem S goes with P instead. */
PetscErrorCode DDProlongatorRestrict(const DDProlongator *P, PetscBool transpose, Vec fine, Vec coarse);
PetscErrorCode DDProlongatorInterpolate(const DDProlongator *P, PetscBool transpose, Vec coarse, Vec fine);
PetscErrorCode DDProlongatorDestroy(DDProlongator *P);

/* The compiler does not vectorise a loop over the modes by itself, since it is so short. */
typedef PetscReal DDFour __attribute__((vector_size(4 * sizeof(PetscReal)), aligned(sizeof(PetscReal))));
typedef PetscReal DDTwo __attribute__((vector_size(2 * sizeof(PetscReal)), aligned(sizeof(PetscReal))));

/* y += a[0] x[0] + ... for a few terms of n numbers, whose counts are constants. Those of x lie stride apart. */
DD_INLINE void DDAddMultiples(PetscInt n, PetscInt terms, const PetscReal a[], const PetscReal *restrict x,
                              size_t stride, PetscReal *restrict y)
{
  PetscInt m = 0;

  for (; m + 4 <= n; m += 4) {
    DDFour sum = *(DDFour *)(y + m);
    for (PetscInt t = 0; t < terms; t++) sum += a[t] * *(const DDFour *)(x + (size_t)t * stride + m);
    *(DDFour *)(y + m) = sum;
  }
  for (; m + 2 <= n; m += 2) {
    DDTwo sum = *(DDTwo *)(y + m);
    for (PetscInt t = 0; t < terms; t++) sum += a[t] * *(const DDTwo *)(x + (size_t)t * stride + m);
    *(DDTwo *)(y + m) = sum;
  }
  for (; m < n; m++)
    for (PetscInt t = 0; t < terms; t++) y[m] += a[t] * x[(size_t)t * stride + (size_t)m];
}

/* DDAddMultiples() with scalars for a and y. */
DD_INLINE void DDAddTerms(PetscInt n, int terms, const PetscScalar a[], const PetscReal *restrict x, size_t stride,
                          PetscScalar *restrict y)
{
#if defined(PETSC_USE_COMPLEX)
  for (PetscInt m = 0; m < n; m++)
    for (int t = 0; t < terms; t++) y[m] += a[t] * x[(size_t)t * stride + (size_t)m];
#else
  DDAddMultiples(n, terms, a, x, stride, y);
#endif
}

/* Appends an item unless it is marked, without a branch, which could not be predicted. Returns the new count. */
DD_INLINE PetscInt DDListOnce(PetscInt item, char *restrict marks, PetscInt *restrict list, PetscInt count)
{
  const char before = marks[item];

  marks[item] = 1;
  list[count] = item;
  return count + 1 - before;
}

/* sums[j] += term, and appends j to the notes if that sum was zero, which raises count. This takes half the
   instructions of DDListOnce(), but notes a sum again if it is still zero. The sums are scalars or reals. */
#define DDAddAndNote(sums, j, term, notes, count)                                                                      \
  ((notes)[count] = (PetscInt)(j), (count) += DDIsCleared((sums) + (j)), (sums)[j] += (term))

DD_INLINE size_t DDIsCleared(const void *number)
{
  uint64_t bits = 0;

  memcpy(&bits, number, PetscMin(sizeof bits, sizeof(PetscReal)));
  return bits < 1;
}

/* Calls a function whose last argument is the number of modes, as a constant if it is a usual one. */
#define DD_WITH_MODES(modes, function, ...)                                                                            \
  ((modes) == 1   ? function(__VA_ARGS__, 1)                                                                           \
   : (modes) == 2 ? function(__VA_ARGS__, 2)                                                                           \
   : (modes) == 3 ? function(__VA_ARGS__, 3)                                                                           \
   : (modes) == 6 ? function(__VA_ARGS__, 6)                                                                           \
                  : function(__VA_ARGS__, modes))

#endif
