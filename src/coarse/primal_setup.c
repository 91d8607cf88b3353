/* The set-up of the partly assembled problem of primal.h.

   1. Choose the constraints: the averages of the modes over the classes that the user asked for, more where a subdomain
      would still float, and those of the eigenproblems.
   2. For each subdomain, solve with its constraints as loads, and invert the small saddle point matrix.
   3. Add the leading blocks of those inverses up to the coarse matrix, and hand that to the coarse solver. */
#include "coarse/block_sum.h"
#include "coarse/primal.h"
#include "problem/rounding.h"
#include <petscblaslapack.h>

static PetscInt Count(const DDPrimal *p, PetscInt s)
{
  return p->constraints.first[s + 1] - p->constraints.first[s];
}

/* H = C Z, row by row. */
static void ConstrainKernel(const DDPrimal *p, const DDTornPart *part, PetscBool left, PetscReal H[])
{
  for (PetscInt j = 0; j < Count(p, part->subdomain); j++) {
    const DDConstraint c = DDConstraintOf(&p->constraints, p->torn, p->constraints.first[part->subdomain] + j);

    for (PetscInt m = 0; m < part->nullity; m++, H++) {
      *H = 0;
      for (PetscInt k = 0; k < c.n; k++)
        *H += c.coefficients[k] * DDPrimalKernel(p, part, left, m, c.entries[k] - part->first);
    }
  }
}

/* Turns H into an orthonormal basis of the null vectors that the constraints hold, and returns their number. */
static PetscInt FindHeld(PetscInt count, PetscInt z, PetscReal H[])
{
  PetscInt held = 0;

  for (PetscInt c = 0; c < count && held < z; c++) {
    PetscReal square = 0;

    for (PetscInt m = 0; m < z; m++) square += PetscSqr(H[c * z + m]);
    /* The constraints hold a null vector only if they see more of it than its errors. */
    if (square < DD_FEW_DIGITS * DD_FEW_DIGITS) continue;
    for (PetscInt m = 0; m < z; m++) H[held * z + m] = H[c * z + m];
    held += DDOrthonormalize(z, held, H, DD_FEW_DIGITS / PetscSqrtReal(square), NULL);
  }
  return held;
}

/* Marks the interface unknowns of the subdomains that float in spite of their constraints. */
static PetscErrorCode MarkFloating(DDPrimal *p, PetscInt marked[])
{
  const DDSubstructures *sub  = p->torn->neumann.sub;
  DDBuffer               room = {0};

  PetscFunctionBegin;
  p->promoted = 0;
  for (PetscInt b = 0; b < sub->batches.count; b++)
    for (PetscInt l = 0; l < sub->batches.items[b].lanes; l++) {
      const DDTornPart part  = DDTornPartOf(p->torn, b, l);
      const PetscInt   count = Count(p, part.subdomain);

      PetscCall(DDBufferReserve(&room, (size_t)(count * part.nullity + 1) * sizeof(PetscReal)));
      ConstrainKernel(p, &part, PETSC_FALSE, room.data);
      if (FindHeld(count, part.nullity, room.data) == part.nullity) continue;
      for (PetscInt i = 0; i < part.n; i++) marked[p->torn->outer[part.first + i]] = 1;
      p->promoted++;
    }
  PetscCall(DDBufferFree(&room));
  PetscCall(DDReduceInts(sub->problem->matrix.comm, MPI_SUM, 1, &p->promoted));
  PetscCall(DDHaloCombine(&sub->interface.halo, MPIU_INT, MPI_MAX, marked));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the averages of the modes to all the classes of the subdomains that would float. */
static PetscErrorCode HoldFloating(const PetscReal modes[], DDBasis bases[], DDPrimal *p)
{
  const DDLists *classes = &p->torn->classes.owned.unknowns;
  PetscInt      *marked;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(p->torn->neumann.sub->interface.halo.size + 1, &marked));
  PetscCall(MarkFloating(p, marked));
  for (PetscInt c = 0; c < classes->n; c++)
    if (marked[classes->items[classes->start[c]]]) PetscCall(DDConstraintsAddModes(p->torn, modes, c, &bases[c]));
  if (p->promoted > 0) PetscCall(DDConstraintsCreate(p->torn, modes, bases, &p->constraints));
  PetscCall(DDFree(marked));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* blocks is NULL if there are to be no eigenproblems. */
static PetscErrorCode ChooseConstraints(DDKind least, PetscReal threshold, DDTornBlocks *blocks, DDPrimal *p)
{
  const DDSubstructures *sub     = p->torn->neumann.sub;
  const DDClasses       *classes = &p->torn->classes.owned;
  PetscReal             *modes;
  DDBasis               *bases;

  PetscFunctionBegin;
  PetscCall(DDModesSpread(&sub->problem->modes, &sub->patch.halo, &modes));
  PetscCall(DDCalloc1(classes->unknowns.n + 1, &bases));
  for (PetscInt c = 0; c < classes->unknowns.n; c++) {
    bases[c].n = DDListLength(&classes->unknowns, c);
    if (DDClassKind(sub->problem, &sub->interface, classes, c) >= least)
      PetscCall(DDConstraintsAddModes(p->torn, modes, c, &bases[c]));
  }
  PetscCall(DDConstraintsCreate(p->torn, modes, bases, &p->constraints));
  p->added = -1;
  if (blocks) {
    const PetscInt before = p->constraints.map->N;

    PetscCall(DDConstraintsAddEigenvectors(p->torn, blocks, threshold, bases));
    PetscCall(DDConstraintsCreate(p->torn, modes, bases, &p->constraints));
    p->added = p->constraints.map->N - before;
  }
  PetscCall(HoldFloating(modes, bases, p));
  for (PetscInt c = 0; c < classes->unknowns.n; c++) PetscCall(PetscFree(bases[c].vectors));
  PetscCall(DDFree(bases));
  PetscCall(DDFree(modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* DD_BLOCK columns of C K^+ C^T from the given one on, in all the lanes of a batch that have them. */
static PetscErrorCode FillColumns(DDPrimal *p, PetscInt b, PetscInt from, PetscScalar vectors[])
{
  DDNeumann      *nn    = &p->torn->neumann;
  const DDBatch  *batch = &nn->sub->batches.items[b];
  const PetscInt *first = p->constraints.first, w = batch->width, n = batch->shape->n - batch->shape->interior;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(vectors, DD_BLOCK * n * w));
  for (PetscInt l = 0; l < batch->lanes; l++)
    for (PetscInt s = batch->subdomain[l], j = from; j < PetscMin(from + DD_BLOCK, Count(p, s)); j++) {
      const DDConstraint c     = DDConstraintOf(&p->constraints, p->torn, first[s] + j);
      const PetscInt     shift = (j - from) * n - p->torn->start[s];

      for (PetscInt k = 0; k < c.n; k++) vectors[(c.entries[k] + shift) * w + l] = c.coefficients[k];
    }
  PetscCall(DDNeumannSolveBlock(nn, b, vectors));
  for (PetscInt l = 0; l < batch->lanes; l++) {
    const PetscInt s = batch->subdomain[l], count = Count(p, s), order = count + nn->batches[b].counts[l];

    for (PetscInt i = 0; i < count && from < count; i++) {
      const DDConstraint c              = DDConstraintOf(&p->constraints, p->torn, first[s] + i);
      PetscScalar        sums[DD_BLOCK] = {0};

      for (PetscInt k = 0; k < c.n; k++)
        for (PetscInt v = 0; v < DD_BLOCK; v++)
          sums[v] += c.coefficients[k] * vectors[(v * n + c.entries[k] - p->torn->start[s]) * w + l];
      for (PetscInt j = from; j < PetscMin(from + DD_BLOCK, count); j++) p->inverse[s][j * order + i] = sums[j - from];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Completes the matrix, with its leading block in units of the stiffness. A null vector that no constraint holds gets
   a spring of that stiffness. H has room for the matrix. */
static void Border(const DDPrimal *p, const DDTornPart *part, PetscInt count, PetscReal stiffness, PetscReal H[],
                   PetscScalar B[])
{
  const PetscInt z = part->nullity, order = count + z;
  PetscInt       held;

  for (PetscInt e = 0; e < count * order; e++) B[e] *= stiffness;
  ConstrainKernel(p, part, PETSC_TRUE, H);
  for (PetscInt e = 0; e < count * z; e++) B[e / z * order + count + e % z] = -H[e];
  ConstrainKernel(p, part, PETSC_FALSE, H);
  for (PetscInt e = 0; e < count * z; e++) B[(count + e % z) * order + e / z] = -H[e];
  held = FindHeld(count, z, H);
  for (PetscInt e = 0; e < z * z && held < z; e++) {
    PetscScalar *entry = &B[(count + e / z) * order + count + e % z];
    *entry             = e / z == e % z ? -1 : 0;
    for (PetscInt h = 0; h < held; h++) *entry += H[h * z + e / z] * H[h * z + e % z];
  }
}

static PetscErrorCode Invert(DDPrimal *p, const DDTornPart *part, PetscInt count, PetscScalar B[])
{
  const DDInterface *interface = &p->torn->neumann.sub->interface;
  const PetscInt     order     = count + part->nullity;
  PetscReal          stiffness = 0, *H;
  PetscScalar       *copy;
  PetscBLASInt       n, info, *pivots;

  PetscFunctionBegin;
  if (order == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscBLASIntCast(order, &n));
  PetscCall(PetscMalloc3(order * order, &copy, order * order, &H, order, &pivots));
  for (PetscInt e = part->first; e < part->first + part->n; e++) {
    const PetscScalar own = p->torn->weight[e] * interface->diagonal[p->torn->outer[e]];
    if (PetscAbsScalar(own) > PetscAbsReal(stiffness))
      stiffness = PetscRealPart(own) < 0 ? -PetscAbsScalar(own) : PetscAbsScalar(own);
  }
  if (stiffness == 0) stiffness = 1;
  Border(p, part, count, stiffness, H, B);
  PetscCall(PetscArraycpy(copy, B, order * order));
  for (PetscInt e = 0; e < order * order; e++) B[e] = e / order == e % order;
  PetscCallBLAS("LAPACKgetrf", LAPACKgetrf_(&n, &n, copy, &n, pivots, &info));
  if (info) p->torn->neumann.solver.failed = PETSC_TRUE;
  else PetscCallBLAS("LAPACKgetrs", LAPACKgetrs_("N", &n, &n, copy, &n, pivots, B, &n, &info));
  for (PetscInt e = 0; e < order * order; e++)
    if ((e / order < count) == (e % order < count)) B[e] *= e / order < count ? stiffness : 1 / stiffness;
  PetscCall(PetscFree3(copy, H, pivots));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InvertBatch(DDPrimal *p, PetscInt b)
{
  const DDBatch *batch = &p->torn->neumann.sub->batches.items[b];
  PetscInt       most  = 0;
  PetscScalar   *vectors;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < batch->lanes; l++) {
    const PetscInt order = Count(p, batch->subdomain[l]) + p->torn->neumann.batches[b].counts[l];

    PetscCall(DDArenaArray(&p->storage, order * order, &p->inverse[batch->subdomain[l]]));
    PetscCall(PetscArrayzero(p->inverse[batch->subdomain[l]], order * order));
    most       = PetscMax(most, Count(p, batch->subdomain[l]));
    p->largest = PetscMax(p->largest, order);
  }
  PetscCall(DDMalloc1(DD_BLOCK * batch->shape->n * batch->width, &vectors));
  for (PetscInt j = 0; j < most; j += DD_BLOCK) PetscCall(FillColumns(p, b, j, vectors));
  PetscCall(DDFree(vectors));
  for (PetscInt l = 0; l < batch->lanes; l++) {
    const DDTornPart part = DDTornPartOf(p->torn, b, l);
    PetscCall(Invert(p, &part, Count(p, batch->subdomain[l]), p->inverse[batch->subdomain[l]]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(DDPrimal *p)
{
  const DDConstraints   *c      = &p->constraints;
  const DDSubstructures *sub    = p->torn->neumann.sub;
  DDLists                blocks = {sub->cover.sets.n, c->first, NULL};
  PetscScalar           *block;
  DDBlockSum             sum;
  DDHalo                 halo;

  PetscFunctionBegin;
  PetscCall(DDHaloCreate(c->map, c->first[blocks.n], c->global, &halo));
  PetscCall(PetscMalloc2(c->first[blocks.n], &blocks.items, (size_t)p->largest * (size_t)p->largest, &block));
  for (PetscInt k = 0; k < c->first[blocks.n]; k++) blocks.items[k] = DDHaloFind(&halo, c->global[k]);
  PetscCall(DDBlockSumBegin(&halo, &blocks, &sum));
  for (PetscInt b = 0; b < sub->batches.count; b++)
    for (PetscInt l = 0; l < sub->batches.items[b].lanes; l++) {
      const PetscInt s = sub->batches.items[b].subdomain[l], count = Count(p, s);
      const PetscInt order = count + p->torn->neumann.batches[b].counts[l];

      for (PetscInt i = 0; i < count; i++)
        for (PetscInt j = 0; j < count; j++) {
          const PetscScalar entry = p->inverse[s][j * order + i], mirror = p->inverse[s][i * order + j];

          block[i * count + j] = sub->problem->matrix.symmetric ? (entry + mirror) / 2 : entry;
        }
      DDBlockSumAdd(&sum, s, block);
    }
  PetscCall(DDBlockSumEnd(&sum, c->map, 1, &p->A));
  PetscCall(PetscFree2(blocks.items, block));
  PetscCall(DDHaloDestroy(&halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropValues(DDPrimal *p)
{
  PetscFunctionBegin;
  PetscCall(DDArenaFree(&p->storage));
  PetscCall(PetscSFDestroy(&p->copies));
  PetscCall(MatDestroy(&p->A));
  PetscCall(VecDestroy(&p->b));
  PetscCall(VecDestroy(&p->x));
  p->largest = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDPrimalSetUp(DDTorn *torn, DDKind least, PetscReal threshold, DDPrimal *p)
{
  const DDSubstructures *sub      = torn->neumann.sub;
  const DDArithmetic     exact    = {.kernel = sub->request.arithmetic->kernel};
  const PetscBool        adaptive = (PetscBool)(threshold > 0 && sub->problem->matrix.hermitian);
  const DDConstraints   *c        = &p->constraints;
  DDTornBlocks           blocks   = {0};

  PetscFunctionBegin;
  p->torn = torn;
  PetscCall(DropValues(p));
  if (adaptive || DDTornIsDeluxe(torn)) PetscCall(DDTornBlocksCreate(torn, &blocks));
  if (DDTornIsDeluxe(torn)) PetscCall(DDTornWeighByBlocks(&blocks, torn));
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(ChooseConstraints(least, threshold, adaptive ? &blocks : NULL, p));
  PetscCall(DDTornBlocksDestroy(&blocks));
  PetscCall(DDArenaArray(&p->storage, sub->cover.sets.n, &p->inverse));
  for (PetscInt b = 0; b < sub->batches.count; b++) PetscCall(InvertBatch(p, b));
  PetscCall(DDArenaArray(&p->storage, c->first[sub->cover.sets.n] + 2 * p->largest, &p->forces));
  PetscCall(DDCreateStar(c->map, c->first[sub->cover.sets.n], c->global, &p->copies));
  PetscCall(DDCreateVec(c->map, &p->b));
  PetscCall(DDCreateVec(c->map, &p->x));
  if (c->map->N > 0) PetscCall(Assemble(p));
  p->solver.ragged = (PetscBool)!sub->cover.boxes;
  if (p->added > 0) p->solver.demand = PetscMax(p->solver.demand, DD_COARSE_CLOSE);
  PetscCall(DDCoarseSolverSetUp(sub->problem, &exact, p->A,
                                &(DDCoarseHints){NULL, &c->modes, c->map->N, sub->request.coarse_cycle, PETSC_FALSE},
                                &p->solver));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDPrimalView(const DDPrimal *p, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(DDNeumannView(&p->torn->neumann, viewer));
  if (p->added >= 0) PetscCall(PetscViewerASCIIPrintf(viewer, "eigenvectors added: %" PetscInt_FMT "\n", p->added));
  if (p->promoted)
    PetscCall(
      PetscViewerASCIIPrintf(viewer, "subdomains held by further constraints: %" PetscInt_FMT "\n", p->promoted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDPrimalDestroy(DDPrimal *p)
{
  PetscFunctionBegin;
  PetscCall(DropValues(p));
  PetscCall(DDConstraintsDestroy(&p->constraints));
  PetscCall(DDCoarseSolverDestroy(&p->solver));
  *p = (DDPrimal){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
