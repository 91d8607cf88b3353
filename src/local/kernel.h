/* The arithmetic on batches of matrices with one pattern, one matrix in each lane of a vector register.

   Every array here is interleaved: item k of lane l is at [k * width + l]. A block of several vectors has item
   (i * columns + c). The reference kernel has width 1 and runs anywhere. */
#ifndef PCDD_KERNEL_H
#define PCDD_KERNEL_H

#include "local/symbolic.h"
#include "pcdd.h"
#include "problem/rounding.h"

#if defined(__x86_64__) && defined(__GNUC__) && defined(PETSC_USE_REAL_DOUBLE) && !defined(PETSC_USE_COMPLEX)
  #define DD_HAVE_X86_KERNELS
#endif

#if defined(__GNUC__) && defined(PETSC_USE_REAL_DOUBLE)
  #define DD_HAVE_PORTABLE_KERNEL
#endif

/* A negative pivot counts as zero up to this many tolerances: one that should vanish is more often spoilt than a true
   one is negative and that small. */
#define DD_NEGATIVE_MARGIN 100

#define DD_CACHE_LINE 64
#define DD_MAX_WIDTH  8
#define DD_BLOCK      4 /* solves and products take 1 vector or this many */

/* What the pivots of a factorization revealed. A vanishing pivot is pinned: it is replaced by the unknown's diagonal
   entry, as if a spring held that unknown. For a singular matrix this gives a generalised inverse. */
typedef struct {
  PetscReal    tolerance;
  PetscBool    may_grow; /* the matrix is quasi-definite, and its factor is kept in double precision */
  PetscScalar *scale;    /* the diagonal, or where that is zero the largest entry of the row */
  char        *pinned;   /* by unknown and lane */
  PetscReal    smallest; /* of the pivots that were not pinned, over their scales, in any lane */
  PetscInt     pins[DD_MAX_WIDTH], negative[DD_MAX_WIDTH];
  PetscBool    unstable[DD_MAX_WIDTH]; /* a pivot grew too much, or is no number */
} DDPivots;

/* Pivots are measured against their own diagonal entry, so neither the scale nor the sign of the matrix matters. item
   is the unknown's place in an interleaved vector. */
static inline void DDPivotInspect(DDPivots *pivots, PetscInt lane, PetscInt item, PetscScalar *pivot)
{
  const PetscScalar scale = pivots->scale[item], ratio = *pivot / scale;
  const PetscReal   size     = PetscAbsScalar(ratio);
  const PetscBool   negative = (PetscBool)(PetscRealPart(ratio) < 0);

  if (size <= pivots->tolerance * (negative ? DD_NEGATIVE_MARGIN : 1)) {
    *pivot               = scale;
    pivots->pinned[item] = 1;
    pivots->pins[lane]++;
  } else {
    if (negative) pivots->negative[lane]++;
    pivots->smallest = size < pivots->smallest ? size : pivots->smallest;
  }
  if (!(size < (pivots->may_grow ? PETSC_MAX_REAL : 1 / DD_FEW_DIGITS))) pivots->unstable[lane] = PETSC_TRUE;
}

void DDPivotsInspect(DDPivots *pivots, PetscInt width, PetscInt unknown, PetscScalar pivot[]);

/* A factorization in working precision. In lanes: the panels of L and U^T, with D on the diagonal of L's. With width 1:
   the arrays of a DDStoredFactor. */
typedef struct {
  PetscScalar *lower, *upper; /* the same array for a symmetric matrix */
  PetscScalar *inverse;
  PetscInt    *where, *relative;
  DDPivots     pivots;
} DDScratch;

/* A symmetric 2 x 2 matrix that acts on two unknowns between the sweeps: an inverted pivot, or an exchange. */
typedef struct {
  PetscInt    unknowns[2];
  PetscScalar diagonal[2], across;
} DDPair;

/* What pivoting has made of the layout of one matrix's factor. */
typedef struct {
  PetscInt       strip_count, pair_count;
  const DDStrip *strips[2]; /* of L and of U^T */
  DDPair        *pairs;
  size_t         entries; /* of each triangle */
} DDPivoting;

/* A stored factorization. L and U have unit diagonals and so no dimension; D stays in working precision. Single
   precision therefore sets no limit on the scale of the matrix. */
typedef struct {
  PetscBool         single;
  void             *lower, *upper; /* the strips of L and of U^T */
  PetscScalar      *inverse;       /* 1 / D, in the order of the strips */
  const void       *next;          /* the strips that will probably be needed after these, or NULL */
  const void       *next_strips;   /* and their symbolic factor's */
  const DDPivoting *pivoting;      /* in place of the symbolic factor; or NULL */
} DDStoredFactor;

/* A sparse matrix in each lane: scale[lane] times the values, which for the same reason are of order 1. */
typedef struct {
  PetscInt           rows;
  const PetscInt    *start, *col;
  PetscBool          single;
  const void        *values; /* entry e is item e - start[0] */
  const PetscScalar *scale;
  const PetscInt    *row; /* of each entry, counted from first_row */
  PetscInt           first_row;
} DDLaneMatrix;

typedef struct DDKernel {
  const char            *name;
  PetscInt               width;
  const struct DDKernel *narrow; /* its partner of width 1, for a matrix with a pattern of its own */
  /* NULL with width 1, where front.h does it. */
  void (*eliminate)(const DDSymbolic *, const PetscScalar lower[], const PetscScalar upper[], DDScratch *);
  void (*store)(const DDSymbolic *, const DDScratch *, DDStoredFactor *);
  /* x = A^-1 x or A^-T x. Condensed unknowns whose supernode is not stored are left alone. */
  void (*solve)(const DDSymbolic *, const DDStoredFactor *, PetscBool transpose, PetscInt columns, PetscScalar x[]);
  /* y += sign A x, or the same with A^T. */
  void (*multiply)(const DDLaneMatrix *, PetscBool transpose, PetscReal sign, PetscInt columns, const PetscScalar x[],
                   PetscScalar y[]);
} DDKernel;

extern const DDKernel DDKernelReference, DDKernelPortable;
#if defined(DD_HAVE_X86_KERNELS)
extern const DDKernel DDKernelAVX2, DDKernelAVX512, DDKernelAVX2Narrow;
#endif

/* NULL if this processor or this build of PETSc cannot run the kernel. */
const DDKernel *DDKernelFind(PCDDKernel choice);

#endif
