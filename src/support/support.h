/* What every layer needs: log events, errors on all ranks, inner PETSc objects and small helpers. */
#ifndef PCDD_SUPPORT_H
#define PCDD_SUPPORT_H

#include "support/memory.h"

/* A scalar in single precision. */
#if defined(PETSC_USE_COMPLEX)
typedef float _Complex DDSingle;
#else
typedef float DDSingle;
#endif

/* For a loop body that constants specialise. */
#define DD_INLINE static inline __attribute__((always_inline))

/* Compiles a function once more for processors with AVX2 and FMA; the loader picks one of the two. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12 && !defined(__SANITIZE_ADDRESS__)
  #define DD_CLONED __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
  #define DD_CLONED
#endif

typedef enum {
  DD_EVENT_SCAN,
  DD_EVENT_PARTITION,
  DD_EVENT_SYMBOLIC,
  DD_EVENT_WEIGHTS,
  DD_EVENT_LOCAL_FACTOR,
  DD_EVENT_COARSE_SETUP,
  DD_EVENT_LOCAL_SOLVE,
  DD_EVENT_COARSE_SOLVE,
  DD_EVENT_TRANSFER,
  DD_EVENT_TRANSFORM,
  DD_EVENT_TRIAL,
  DD_EVENT_CHECK,
  DD_EVENT_DIRECT_FACTOR,
  DD_EVENT_DIRECT_SOLVE,
  DD_EVENT_COUNT
} DDEvent;

/* An error that names both, if the running PETSc differs from the compiled one in version, scalars or indices. */
PetscErrorCode DDCheckBuild(void);

PetscErrorCode DDLogRegister(void);
PetscErrorCode DDLogBegin(DDEvent event);
PetscErrorCode DDLogEnd(DDEvent event);

/* Collective PetscCheck(): if ok is false on any rank, all raise the message of the first such rank. */
PetscErrorCode DDCheckAll(MPI_Comm comm, int ok, PetscErrorCode code, const char format[], ...)
  PETSC_ATTRIBUTE_FORMAT(4, 5);

/* One rank may do the work of so many on a coarse problem. Beyond that the others' wait would grow with their number.
 */
#define DD_MOST_RANKS_SERVED 8

/* In-place reductions over the ranks. */
PetscErrorCode DDReduceInts(MPI_Comm comm, MPI_Op op, PetscInt n, PetscInt values[]);
PetscErrorCode DDReduceReals(MPI_Comm comm, MPI_Op op, PetscInt n, PetscReal values[]);
PetscErrorCode DDAnyRank(MPI_Comm comm, PetscBool *flag);

/* Is there room for so many more bytes on each rank, within the limits of its process, container and machine? */
PetscErrorCode DDMemoryFits(MPI_Comm comm, double bytes, PetscBool *fits);

/* The MPI type of count items in a row. */
PetscErrorCode DDTypeCreate(PetscInt count, MPI_Datatype item, MPI_Datatype *type);
PetscErrorCode DDTypeDestroy(PetscInt count, MPI_Datatype *type);

/* The sum of count over the lower ranks, and over all. */
PetscErrorCode DDPrefixSum(MPI_Comm comm, PetscInt count, PetscInt *first, PetscInt *total);

/* An array of PETSc objects of which we hold references. given tells an empty array from none at all. */
typedef struct {
  PetscBool    given;
  PetscInt     count;
  PetscObject *items;
} DDObjects;

/* Gives the PC a multilevel type for a large coarse matrix. The types lie above the layers that need one. */
typedef PetscErrorCode DDCoarseCycle(PC pc, PetscBool overlapping);

/* Replaces the array; n < 0 leaves none. */
PetscErrorCode DDObjectsSet(DDObjects *objects, PetscInt n, const void *items);

/* Is there any option that starts with the parent's prefix followed by role? As in PETSc, it may leave out the
   numbers in a prefix such as mg_levels_2_. */
PetscErrorCode DDOptionsHaveRole(PetscObject parent, const char role[], PetscBool *found);

/* Makes an object read the parent's options, under the parent's prefix followed by role. */
PetscErrorCode DDInheritOptions(PetscObject parent, const char role[], PetscObject child);

/* A KSP of type preonly that reads its options under the parent's prefix followed by role. */
PetscErrorCode DDCreateInnerKSP(MPI_Comm comm, PetscObject parent, const char role[], KSP *ksp);

/* An AIJ matrix with these local sizes and block sizes, and room for so many entries in each row: near in this rank's
   columns and far in the others'. */
PetscErrorCode DDCreateAIJ(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt row_block, PetscInt column_block,
                           const PetscInt near[], const PetscInt far[], Mat *A);

/* Replaces a parallel AIJ matrix on one rank by its diagonal block. PETSc has no products of the two kinds. */
PetscErrorCode DDMakeSequentialIfAlone(Mat *A);

/* Composes the pointer with the object, to be destroyed with it. */
PetscErrorCode DDAttach(PetscObject object, const char key[], void *pointer,
                        PetscErrorCode (*destroy)(DDContainerArgument));

/* x = the KSP's solution for b; sets failed if its PC has. ours tells that the user has had no hand in the KSP. */
PetscErrorCode DDSolveInner(KSP ksp, PetscBool ours, PetscBool transpose, Vec b, Vec x, PetscBool *failed);

/* A vector with this layout, on zeros from the pool. It sends no message. */
PetscErrorCode DDCreateVec(PetscLayout map, Vec *v);

/* Turns the counts in start[1..n] into the offsets start[0..n]. */
static inline void DDCountsToOffsets(PetscInt n, PetscInt start[])
{
  start[0] = 0;
  for (PetscInt i = 0; i < n; i++) start[i + 1] += start[i];
}

/* Undoes the shift that filling with start[i]++ leaves behind. */
static inline void DDRewindOffsets(PetscInt n, PetscInt start[])
{
  for (PetscInt i = n; i > 0; i--) start[i] = start[i - 1];
  start[0] = 0;
}

/* The last k in 0 .. n - 1 with sorted[k] <= value, or 0 if there is none. */
static inline PetscInt DDFindInterval(PetscInt n, const PetscInt sorted[], PetscInt value)
{
  PetscInt k = 0;

  for (PetscInt left = n; left > 1; left -= left / 2) k += sorted[k + left / 2] <= value ? left / 2 : 0;
  return k;
}

/* In a forest whose roots are their own parents. It shortens the path on the way. */
static inline PetscInt DDFindRoot(PetscInt parent[], PetscInt k)
{
  while (parent[k] != k) k = parent[k] = parent[parent[k]];
  return k;
}

/* A bijective scrambling of 64 bits, for hashes and for reproducible pseudo-random numbers. */
static inline uint64_t DDMix(uint64_t h)
{
  h = (h + 0x9e3779b97f4a7c15U) * 0xd6e8feb86659fd93U;
  h = (h ^ h >> 32) * 0xd6e8feb86659fd93U;
  return h ^ h >> 32;
}

/* A pseudo-random number in [-1, 1) that depends on the key alone. */
static inline PetscReal DDNoise(uint64_t key)
{
  return (PetscReal)((double)(int64_t)DDMix(key) * 0x1p-63);
}

/* The same with about equal energy in every row of a matrix with this diagonal entry; 0 if that is 0. */
static inline PetscReal DDEvenNoise(uint64_t key, PetscScalar diagonal)
{
  return diagonal == 0 ? 0 : DDNoise(key) / PetscSqrtReal(PetscAbsScalar(diagonal));
}

/* Item k of a sample of 0 .. n - 1 with at most so many: one at random from each of as many runs. */
static inline PetscInt DDSampleItem(PetscInt n, PetscInt most, PetscInt k)
{
  if (n <= most) return k;
  return (PetscInt)((PetscInt64)n * k / most) + (PetscInt)(DDMix((uint64_t)k) % (uint64_t)(n / most));
}

#endif
