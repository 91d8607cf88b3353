/* Adaptive constraints, from an eigenproblem on each class.

   Let the class lie in m subdomains, with the stiffnesses S_i and the compliances G_i. The averaging spends at most
   v^H A v on a jump v across it, and the subdomains need at least v^H G^-1 v to have that jump, where

       A = sum of D_i^T (sum of S_j over j != i) D_i / (m - 1),    G = sum of G_i.

   With A = L L^H the ratios are the eigenvalues of T = L^H G L. The constraints that the class has already are
   eliminated from T, and an eigenvector y above 1 / threshold gives the constraint L y. */
#include "coarse/constraints.h"
#include <petscblaslapack.h>

static const PetscScalar ONE = 1, ZERO = 0;

/* C = A^H B A, with room for one matrix as work. C may be B. */
static void Transform(PetscBLASInt n, const PetscScalar A[], const PetscScalar B[], PetscScalar work[], PetscScalar C[])
{
  BLASgemm_("N", "N", &n, &n, &n, &ONE, B, &n, A, &n, &ZERO, work, &n);
  BLASgemm_("C", "N", &n, &n, &n, &ONE, A, &n, work, &n, &ZERO, C, &n);
}

/* Replaces the stiffness of each copy by its term of A. */
static PetscErrorCode WeighStiffnesses(const DDTorn *t, DDTornBlocks *b)
{
  const DDLists *copies = &t->classes.entries;
  DDBuffer       room   = {0};

  PetscFunctionBegin;
  for (PetscInt p = 0; p < copies->n; p++) {
    const PetscInt  n = DDListLength(copies, p), *entries = copies->items + copies->start[p];
    const PetscReal others = (PetscReal)DDMembersCount(&t->neumann.sub->interface.members, t->outer[entries[0]]) - 1;
    PetscScalar    *S      = b->values[DD_BLOCK_STIFFNESS] + b->start[p], *D;

    PetscCall(DDBufferReserve(&room, 2 * (size_t)(n * n) * sizeof(PetscScalar)));
    D = room.data;
    for (PetscInt e = 0; e < n * n; e++) {
      S[e] = (b->total[b->start[p] + e] - S[e]) / others;
      D[e] = t->blocks ? t->blocks[b->start[p] + e] : e / n == e % n ? t->weight[entries[e / n]] : 0;
    }
    Transform((PetscBLASInt)n, D, S, D + n * n, S);
  }
  PetscCall(DDBufferFree(&room));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* T -= T y y^H T / y^H T y with y = L^-1 c, which is the compliance under the constraint c. */
static void Eliminate(PetscBLASInt n, const PetscScalar L[], const PetscReal c[], PetscScalar work[], PetscScalar T[])
{
  const PetscBLASInt step = 1;
  PetscScalar       *y = work, *image = work + n;
  PetscReal          energy = 0;

  for (PetscInt i = 0; i < n; i++) y[i] = c[i];
  BLAStrsm_("L", "L", "N", "N", &n, &step, &ONE, L, &n, y, &n);
  BLASgemv_("N", &n, &n, &ONE, T, &n, y, &step, &ZERO, image, &step);
  for (PetscInt i = 0; i < n; i++) energy += PetscRealPart(PetscConj(y[i]) * image[i]);
  for (PetscInt j = 0; j < n && energy > 0; j++)
    for (PetscInt i = 0; i < n; i++) T[j * n + i] -= image[i] * PetscConj(image[j]) / energy;
}

/* Replaces T by its eigenvectors. The values ascend, and have room for 3 n more numbers. */
static PetscBool Diagonalize(PetscBLASInt n, PetscScalar T[], PetscReal values[], PetscScalar work[])
{
  const PetscBLASInt room = n * n + 3 * n;
  PetscBLASInt       info;

#if defined(PETSC_USE_COMPLEX)
  LAPACKsyev_("V", "L", &n, T, &n, values, work, &room, values + n, &info);
#else
  LAPACKsyev_("V", "L", &n, T, &n, values, work, &room, &info);
#endif
  return (PetscBool)(info == 0);
}

/* The three matrices are lost. One that is not definite, as for a wave, has no use for the eigenproblem. */
static PetscErrorCode Examine(PetscScalar *const sums[DD_BLOCK_KINDS], PetscInt first, PetscReal threshold,
                              DDBasis *basis)
{
  const PetscBLASInt n = (PetscBLASInt)basis->n, step = 1;
  PetscScalar       *L = sums[DD_BLOCK_STIFFNESS] + first, *T = sums[DD_BLOCK_COMPLIANCE] + first,
              *kernel = sums[DD_BLOCK_KERNEL] + first, *work;
  PetscReal   *values, trace = 0;
  PetscBLASInt info;
  PetscBool    solved;

  PetscFunctionBegin;
  LAPACKpotrf_("L", &n, L, &n, &info);
  if (info) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc2(n * n + 3 * n, &work, 4 * n, &values));
  for (PetscInt j = 0; j < n; j++) PetscCall(PetscArrayzero(L + j * n, j));
  Transform(n, L, T, work, T);
  Transform(n, L, kernel, work, kernel);
  for (PetscInt i = 0; i < n; i++) trace += PetscRealPart(kernel[i * n + i]);
  /* This stands for the infinite compliance of a kernel. Its vectors may have errors of 1e-5, which stay harmless. */
  for (PetscInt e = 0; e < n * n && trace > 0; e++) T[e] += kernel[e] / (PETSC_SQRT_MACHINE_EPSILON * trace);
  for (PetscInt v = 0; v < basis->count; v++) Eliminate(n, L, basis->vectors + v * n, work, T);
  solved = Diagonalize(n, T, values, work);
  for (PetscInt v = n - 1; solved && v >= 0 && values[v] * threshold > 1; v--) {
    BLASgemv_("N", &n, &n, &ONE, L, &n, T + v * n, &step, &ZERO, work, &step);
    PetscCall(DDBasisAddComplex(basis, work));
  }
  PetscCall(PetscFree2(work, values));
  PetscCall(PetscLogFlops(18 * PetscPowRealInt(n, 3)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDConstraintsAddEigenvectors(const DDTorn *t, DDTornBlocks *b, PetscReal threshold, DDBasis bases[])
{
  PetscScalar *sums[DD_BLOCK_KINDS];

  PetscFunctionBegin;
  PetscCall(WeighStiffnesses(t, b));
  for (int kind = 0; kind < DD_BLOCK_KINDS; kind++) PetscCall(DDTornBlocksSum(t, b, b->values[kind], &sums[kind]));
  for (PetscInt c = 0; c < t->classes.owned.unknowns.n; c++)
    if (bases[c].count < bases[c].n) PetscCall(Examine(sums, b->class_start[c], threshold, &bases[c]));
  for (int kind = 0; kind < DD_BLOCK_KINDS; kind++) PetscCall(DDFree(sums[kind]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
