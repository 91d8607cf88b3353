/* feti: the one-level FETI method of Farhat and Roux.

   Nothing holds the subdomains together but the forces, so those must leave each floating one in equilibrium. With the
   kernels Z, their jumps G = J Z, and the local diagonals Q, the torn problem is solved by

       T = P^T K^+ P,    P = I - J^T Q G (G^T Q G)^-1 Z^T.

   P adds the forces that give equilibrium, and P^T the rigid motions that make the jumps least. This Q keeps the bound
   C (1 + log H/h)^2 free of the jumps in the coefficient. */
#include "driver/coarse_cycle.h"
#include "coarse/solver.h"
#include "driver/dual.h"
#include "operators/torn_blocks.h"
#include "pc/citations.h"

typedef struct {
  DDDual         dual;
  Mat            Z, QG; /* torn entries x null vectors; NULL if nothing floats */
  Vec            b, x;
  DDCoarseSolver coarse;
} State;

/* A matrix with the rows of the torn interface, from compressed rows that it copies. */
static PetscErrorCode CreateMatrix(const DDTorn *t, PetscInt columns, const DDRows *rows, Mat *A)
{
  PetscFunctionBegin;
  PetscCall(MatCreate(t->map->comm, A));
  PetscCall(MatSetSizes(*A, t->map->n, columns, t->map->N, PETSC_DETERMINE));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocationCSR(*A, rows->start, rows->col, rows->values));
  PetscCall(MatMPIAIJSetPreallocationCSR(*A, rows->start, rows->col, rows->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateKernels(const DDTorn *t, Mat *Z)
{
  const DDBatches *batches = &t->neumann.sub->batches;
  PetscInt        *start, *col, count = 0, next, total;
  PetscScalar     *values;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(t->map->n + 1, &start));
  for (PetscInt b = 0; b < batches->count; b++)
    for (PetscInt l = 0; l < batches->items[b].lanes; l++) {
      const DDTornPart part = DDTornPartOf(t, b, l);
      for (PetscInt i = 0; i < part.n; i++) start[part.first + i + 1] = part.nullity;
      count += part.nullity;
    }
  for (PetscInt e = 0; e < t->map->n; e++) start[e + 1] += start[e];
  PetscCall(DDPrefixSum(t->map->comm, count, &next, &total));
  PetscCall(PetscMalloc2(start[t->map->n], &col, start[t->map->n], &values));
  for (PetscInt b = 0; b < batches->count; b++)
    for (PetscInt l = 0; l < batches->items[b].lanes; l++) {
      const DDTornPart part = DDTornPartOf(t, b, l);
      for (PetscInt m = 0; m < part.nullity; m++, next++)
        for (PetscInt i = 0; i < part.n; i++) {
          col[start[part.first + i] + m]    = next;
          values[start[part.first + i] + m] = DDTornKernel(&part, m, i);
        }
    }
  if (total > 0) PetscCall(CreateMatrix(t, count, &(DDRows){start, col, values}, Z));
  PetscCall(PetscFree2(col, values));
  PetscCall(DDFree(start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* R, or D^T R. */
static PetscErrorCode CreateCopies(const DDTorn *t, PetscBool weighted, Mat *R)
{
  const DDHalo    *halo   = &t->neumann.sub->interface.halo;
  const DDLists   *copies = &t->classes.entries;
  const PetscReal *D      = weighted ? t->blocks : NULL;
  PetscInt        *start, *col;
  PetscScalar     *values;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(t->map->n + 1, &start));
  for (PetscInt p = 0; p < copies->n; p++)
    for (PetscInt k = copies->start[p]; k < copies->start[p + 1]; k++)
      start[copies->items[k] + 1] = D ? DDListLength(copies, p) : 1;
  DDCountsToOffsets(t->map->n, start);
  PetscCall(PetscMalloc2(start[t->map->n], &col, start[t->map->n], &values));
  for (PetscInt p = 0; p < copies->n; p++)
    for (PetscInt k = copies->start[p]; k < copies->start[p + 1]; k++)
      for (PetscInt e = copies->items[k], at = start[e]; at < start[e + 1]; at++) {
        col[at]    = DDHaloGlobal(halo, t->outer[D ? copies->items[copies->start[p] + at - start[e]] : e]);
        values[at] = D ? *D++ : weighted ? t->weight[e] : 1;
      }
  PetscCall(CreateMatrix(t, halo->n, &(DDRows){start, col, values}, R));
  PetscCall(PetscFree2(col, values));
  PetscCall(DDFree(start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G = J Z, or J^T Z. */
static PetscErrorCode CreateJumps(const DDTorn *t, PetscBool transpose, Mat Z, Mat *G)
{
  Mat R, DR, means;

  PetscFunctionBegin;
  PetscCall(CreateCopies(t, PETSC_FALSE, &R));
  PetscCall(CreateCopies(t, PETSC_TRUE, &DR));
  PetscCall(MatTransposeMatMult(transpose ? R : DR, Z, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &means));
  PetscCall(MatMatMult(transpose ? DR : R, means, MAT_INITIAL_MATRIX, PETSC_DEFAULT, G));
  PetscCall(MatAYPX(*G, -1, Z, SUBSET_NONZERO_PATTERN));
  PetscCall(MatDestroy(&R));
  PetscCall(MatDestroy(&DR));
  PetscCall(MatDestroy(&means));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropCoarseSpace(State *s)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&s->Z));
  PetscCall(MatDestroy(&s->QG));
  PetscCall(VecDestroy(&s->b));
  PetscCall(VecDestroy(&s->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets QG = J^T Q G, and makes the coarse matrix G^T Q G. */
static PetscErrorCode CreateCoarseMatrix(State *s, Mat *E)
{
  const DDTorn *t = &s->dual.torn;
  PetscScalar  *q;
  Mat           G;

  PetscFunctionBegin;
  PetscCall(CreateJumps(t, PETSC_FALSE, s->Z, &G));
  PetscCall(VecGetArrayWrite(t->work, &q));
  for (PetscInt e = 0; e < t->map->n; e++) q[e] = t->weight[e] * t->neumann.sub->interface.diagonal[t->outer[e]];
  PetscCall(VecRestoreArrayWrite(t->work, &q));
  PetscCall(MatDuplicate(G, MAT_COPY_VALUES, &s->QG));
  PetscCall(MatDiagonalScale(s->QG, t->work, NULL));
  PetscCall(MatTransposeMatMult(G, s->QG, MAT_INITIAL_MATRIX, PETSC_DEFAULT, E));
  PetscCall(MatProductClear(*E));
  PetscCall(MatCreateVecs(*E, &s->x, &s->b));
  PetscCall(MatDestroy(&G));
  /* With diagonal weights Q is a multiple of D at each unknown, and J^T Q J = Q J. */
  if (!t->blocks) PetscFunctionReturn(PETSC_SUCCESS);
  G = s->QG;
  PetscCall(CreateJumps(t, PETSC_TRUE, G, &s->QG));
  PetscCall(MatProductClear(s->QG));
  PetscCall(MatDestroy(&G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* v -= to (G^T Q G)^-1 from^T v. */
static PetscErrorCode Project(State *s, Mat from, Mat to, Vec v)
{
  PetscFunctionBegin;
  PetscCall(MatMultTranspose(from, v, s->b));
  PetscCall(DDCoarseSolve(&s->coarse, PETSC_FALSE, s->b, s->x));
  PetscCall(VecScale(s->x, -1));
  PetscCall(MatMultAdd(to, s->x, v, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveTorn(DD *dd, Vec r, Vec u)
{
  State *s = dd->state;

  PetscFunctionBegin;
  PetscCall(VecCopy(r, u));
  if (s->Z) PetscCall(Project(s, s->Z, s->QG, u));
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_SOLVE));
  PetscCall(DDTornSolve(&s->dual.torn, PETSC_FALSE, u, u));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_SOLVE));
  if (s->Z) PetscCall(Project(s, s->QG, s->Z, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  const DDArithmetic exact  = {.kernel = dd->arithmetic.kernel};
  State             *s      = dd->state;
  DDCoarseHints      hints  = {.cycle = DDSetCoarseCycle};
  DDTornBlocks       blocks = {0};
  Mat                E      = NULL;

  PetscFunctionBegin;
  PetscCall(DDDualSetUp(dd, SolveTorn, &s->dual));
  if (DDTornIsDeluxe(&s->dual.torn)) {
    PetscCall(DDTornBlocksCreate(&s->dual.torn, &blocks));
    PetscCall(DDTornWeighByBlocks(&blocks, &s->dual.torn));
    PetscCall(DDTornBlocksDestroy(&blocks));
  }
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(DropCoarseSpace(s));
  PetscCall(CreateKernels(&s->dual.torn, &s->Z));
  if (s->Z) PetscCall(CreateCoarseMatrix(s, &E));
  if (s->Z) PetscCall(MatGetSize(E, &hints.unknowns, NULL));
  s->coarse.demand = DD_COARSE_EXACT;
  PetscCall(DDCoarseSolverSetUp(&dd->problem, &exact, E, &hints, &s->coarse));
  PetscCall(MatDestroy(&E));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  dd->coarse = &s->coarse;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  return DDDualApply(&((State *)dd->state)->dual, transpose, g, u);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  return DDNeumannView(&((State *)dd->state)->dual.torn.neumann, viewer);
}

static PetscErrorCode Reset(DD *dd)
{
  State *s = dd->state;

  PetscFunctionBegin;
  PetscCall(DropCoarseSpace(s));
  PetscCall(DDCoarseSolverDestroy(&s->coarse));
  PetscCall(DDDualDestroy(&s->dual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodFETI = {
  .name         = PCFETI,
  .description  = "Finite element tearing and interconnecting",
  .citation     = DD_CITE_FARHAT_ROUX,
  .family       = &DDFamilySubstructuring,
  .side         = {256, 16, 6},
  .tears        = PETSC_TRUE,
  .iterates     = PETSC_TRUE,
  .size         = sizeof(State),
  .options      = &DDDualOptions,
  .setup        = SetUp,
  .apply        = Apply,
  .reset        = Reset,
  .read_options = DDDualReadOptions,
  .view         = DDDualView,
  .view_parts   = ViewParts,
};
