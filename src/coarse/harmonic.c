/* Subspace iteration, on all subdomains at once and in the equilibrated unknowns.

   1. Start with noise in each core.
   2. Replace it by the error that its own subdomain's solve leaves there, for the data of all the cores together.
   3. Make the vectors of each core orthonormal, and repeat. */
#include "coarse/harmonic.h"
#include "problem/rounding.h"

static const int STEPS = 2;

/* Vector v has the value values[v * entries + k] at entry k of the patch's sets, which is zero outside the cores. */
typedef struct {
  DDSchwarz   *schwarz;
  PetscInt     count, entries;
  PetscReal   *factors; /* by entry: of the column, and 0 outside the cores */
  PetscScalar *values;
  Vec          work[2];
} Basis;

static PetscErrorCode BeginBasis(const DDBalance *balance, Basis *z)
{
  const DDPatch  *patch = &z->schwarz->patch;
  const DDMatrix *m     = &z->schwarz->problem->matrix;
  PetscReal      *columns;

  PetscFunctionBegin;
  z->entries = patch->sets.start[patch->sets.n];
  PetscCall(
    DDCoverWeigh(z->schwarz->problem, &z->schwarz->cover, patch, &(DDWeighting){.kind = DD_WEIGHTS_CORE}, &z->factors));
  PetscCall(DDMalloc1(patch->halo.size + 1, &columns));
  for (PetscInt i = 0; i < m->n; i++) columns[i] = DDBalanceFactor(balance, m, PETSC_TRUE, i);
  PetscCall(DDHaloSpread(&patch->halo, MPIU_REAL, columns));
  PetscCall(DDCalloc1((size_t)z->count * (size_t)z->entries + 1, &z->values));
  for (PetscInt k = 0; k < z->entries; k++) {
    if (z->factors[k] == 0) continue;
    const uint64_t key = DDMix((uint64_t)DDHaloGlobal(&patch->halo, patch->sets.items[k]));
    z->factors[k]      = columns[patch->sets.items[k]];
    for (PetscInt v = 0; v < z->count; v++)
      z->values[(size_t)v * (size_t)z->entries + (size_t)k] = DDNoise(key + (uint64_t)v);
  }
  PetscCall(DDFree(columns));
  for (int k = 0; k < 2; k++) PetscCall(DDCreateVec(m->map, &z->work[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 2 for one vector. local is scratch, by entry. */
static PetscErrorCode Propagate(const Basis *z, PetscScalar y[], PetscScalar local[])
{
  const DDPatch  *patch = &z->schwarz->patch;
  const PetscInt *items = patch->sets.items;
  DDSpan          span;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(z->work[0]));
  PetscCall(DDHaloAddBegin(&patch->halo, z->work[0], &span));
  for (PetscInt k = 0; k < z->entries; k++)
    if (z->factors[k] > 0) *DDSpanAt(&span, items[k]) += z->factors[k] * y[k];
  PetscCall(DDHaloAddEnd(&patch->halo, z->work[0], &span));
  PetscCall(MatMult(z->schwarz->problem->matrix.A, z->work[0], z->work[1]));
  PetscCall(DDHaloReadBegin(&patch->halo, z->work[1], &span));
  for (PetscInt k = 0; k < z->entries; k++) local[k] = items[k] < 0 ? 0 : *DDSpanAt(&span, items[k]);
  PetscCall(DDHaloReadEnd(z->work[1], &span));
  PetscCall(DDSchwarzSolveEach(z->schwarz, local));
  for (PetscInt k = 0; k < z->entries; k++)
    if (z->factors[k] > 0) y[k] -= local[k] / z->factors[k];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscScalar Dot(PetscInt n, const PetscScalar u[], const PetscScalar v[])
{
  PetscScalar sum = 0;

  for (PetscInt k = 0; k < n; k++) sum += PetscConj(u[k]) * v[k];
  return sum;
}

/* Step 3 for one core, by Gram-Schmidt twice over. A vector that depends on the others becomes zero. */
static void Orthonormalize(const Basis *z, PetscInt first, PetscInt n)
{
  for (PetscInt v = 0; v < z->count; v++) {
    PetscScalar    *y      = z->values + (size_t)v * (size_t)z->entries + first;
    const PetscReal before = PetscSqrtReal(PetscRealPart(Dot(n, y, y)));

    for (PetscInt pass = 0; pass < 2 * v; pass++) {
      const PetscScalar *q = z->values + (size_t)(pass % v) * (size_t)z->entries + first, part = Dot(n, q, y);

      for (PetscInt k = 0; k < n; k++) y[k] -= part * q[k];
    }
    const PetscReal after = PetscSqrtReal(PetscRealPart(Dot(n, y, y)));
    const PetscReal scale = after > DD_ZERO_PIVOT * PetscMax(before, 1) && !PetscIsInfReal(after) ? 1 / after : 0;
    for (PetscInt k = 0; k < n; k++) y[k] = scale > 0 ? y[k] * scale : 0;
  }
}

static PetscErrorCode Iterate(const Basis *z)
{
  const DDLists *sets = &z->schwarz->patch.sets;
  PetscScalar   *local;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(z->entries + 1, &local));
  for (int step = 0; step < STEPS; step++) {
    for (PetscInt v = 0; v < z->count; v++) PetscCall(Propagate(z, z->values + (size_t)v * (size_t)z->entries, local));
    for (PetscInt s = 0; s < sets->n; s++) Orthonormalize(z, sets->start[s], DDListLength(sets, s));
  }
  PetscCall(DDFree(local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AssembleBasis(const Basis *z, Mat *Z)
{
  const DDPatch *patch = &z->schwarz->patch;
  DDBasisBuilder builder;
  PetscScalar   *row;
  PetscInt      *columns;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(z->count, &row, z->count, &columns));
  PetscCall(DDBasisBegin(&patch->halo, patch->sets.n * z->count, z->count, Z, &builder));
  while (!*Z) {
    for (PetscInt s = 0; s < patch->sets.n; s++)
      for (PetscInt k = patch->sets.start[s]; k < patch->sets.start[s + 1]; k++) {
        for (PetscInt v = 0; v < z->count && z->factors[k] > 0; v++) {
          columns[v] = builder.first_column + s * z->count + v;
          row[v]     = z->factors[k] * z->values[(size_t)v * (size_t)z->entries + (size_t)k];
        }
        if (z->factors[k] > 0) PetscCall(DDBasisAdd(&builder, patch->sets.items[k], z->count, columns, row));
      }
    PetscCall(DDBasisEndPass(&builder, Z));
  }
  PetscCall(PetscFree2(row, columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Y and the coarse matrix. With the factors R of the rows, least squares has Y = R^2 A Z. */
static PetscErrorCode Project(const DDMatrix *m, const DDBalance *balance, Vec work, DDHarmonic *h, Mat *E)
{
  PetscScalar *weights;
  Mat          AZ;

  PetscFunctionBegin;
  PetscCall(MatMatMult(m->A, h->Z, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &AZ));
  PetscCall(MatProductClear(AZ));
  PetscCall(MatDuplicate(h->galerkin ? h->Z : AZ, MAT_COPY_VALUES, &h->Y));
  PetscCall(MatConjugate(h->Y));
  PetscCall(VecGetArrayWrite(work, &weights));
  for (PetscInt i = 0; i < m->n; i++) weights[i] = PetscSqr(DDBalanceFactor(balance, m, PETSC_FALSE, i));
  PetscCall(VecRestoreArrayWrite(work, &weights));
  if (!h->galerkin) PetscCall(MatDiagonalScale(h->Y, work, NULL));
  PetscCall(MatTransposeMatMult(h->Y, AZ, MAT_INITIAL_MATRIX, PETSC_DEFAULT, E));
  PetscCall(MatProductClear(*E));
  PetscCall(MatDestroy(&AZ));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The vectors that are zero get a row of the identity. */
static PetscErrorCode PinIdle(Mat E, Vec diagonal, PetscInt *active)
{
  PetscScalar *d;
  PetscInt     n;

  PetscFunctionBegin;
  *active = 0;
  PetscCall(MatGetDiagonal(E, diagonal));
  PetscCall(VecGetLocalSize(diagonal, &n));
  PetscCall(VecGetArray(diagonal, &d));
  for (PetscInt i = 0; i < n; i++) {
    *active += d[i] != 0;
    d[i] = d[i] == 0;
  }
  PetscCall(VecRestoreArray(diagonal, &d));
  PetscCall(MatSetOption(E, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatDiagonalSet(E, diagonal, ADD_VALUES));
  PetscCall(DDReduceInts(PetscObjectComm((PetscObject)E), MPI_SUM, 1, active));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHarmonicSetUp(DDSchwarz *schwarz, const DDBalance *balance, PetscInt vectors, DDCoarseCycle *cycle,
                               DDHarmonic *h)
{
  const DDMatrix *m     = &schwarz->problem->matrix;
  Basis           z     = {.schwarz = schwarz, .count = vectors};
  DDCoarseHints   hints = {.cycle = cycle};
  Mat             E;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(DDHarmonicDestroy(h));
  h->vectors  = vectors;
  h->galerkin = (PetscBool)(m->hermitian && m->duals == 0 && (m->block_size > 1 || DDMatrixHasFewSinks(m)));
  PetscCall(BeginBasis(balance, &z));
  PetscCall(Iterate(&z));
  PetscCall(AssembleBasis(&z, &h->Z));
  PetscCall(DDFree(z.values));
  PetscCall(DDFree(z.factors));
  PetscCall(Project(m, balance, z.work[0], h, &E));
  for (int k = 0; k < 2; k++) PetscCall(VecDestroy(&z.work[k]));
  PetscCall(MatCreateVecs(E, &h->x, &h->b));
  PetscCall(PinIdle(E, h->b, &hints.unknowns));
  h->solver.demand = DD_COARSE_EXACT;
  h->problem =
    (DDProblem){.parent    = schwarz->problem->parent,
                .singular  = schwarz->problem->singular,
                .dimension = schwarz->problem->dimension,
                .matrix    = {.comm = m->comm, .symmetric = !PetscDefined(USE_COMPLEX), .hermitian = PETSC_TRUE}};
  PetscCall(
    DDCoarseSolverSetUp(&h->problem, &(DDArithmetic){.kernel = schwarz->arithmetic->kernel}, E, &hints, &h->solver));
  PetscCall(MatDestroy(&E));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHarmonicCorrect(DDHarmonic *h, PetscBool transpose, Vec r, Vec x)
{
  PetscFunctionBegin;
  PetscCall(MatMultTranspose(transpose ? h->Z : h->Y, r, h->b));
  PetscCall(DDCoarseSolve(&h->solver, transpose, h->b, h->x));
  PetscCall(MatMultAdd(transpose ? h->Y : h->Z, h->x, x, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHarmonicDestroy(DDHarmonic *h)
{
  PetscFunctionBegin;
  PetscCall(DDCoarseSolverDestroy(&h->solver));
  PetscCall(MatDestroy(&h->Z));
  PetscCall(MatDestroy(&h->Y));
  PetscCall(VecDestroy(&h->b));
  PetscCall(VecDestroy(&h->x));
  *h = (DDHarmonic){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
