/* Vectors on the torn interface, and the subdomains' solves and products on them. */
#include "operators/torn.h"

static PetscErrorCode LayOut(const DDSubstructures *sub, DDTorn *t)
{
  const DDBatches *batches = &sub->batches;
  const PetscInt   count   = sub->cover.sets.n;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(count + 1, &t->start));
  for (const DDBatch *batch = batches->items; batch < batches->items + batches->count; batch++)
    for (PetscInt l = 0; l < batch->lanes; l++)
      t->start[batch->subdomain[l] + 1] = batch->shape->n - batch->shape->interior;
  for (PetscInt s = 0; s < count; s++) t->start[s + 1] += t->start[s];
  PetscCall(DDMalloc1(t->start[count], &t->outer));
  PetscCall(DDMalloc1(t->start[count], &t->weight));
  PetscCall(DDMalloc1(t->start[count], &t->scratch));
  PetscCall(DDMalloc1(t->start[count], &t->detached));
  for (PetscInt b = 0; b < batches->count; b++)
    for (PetscInt l = 0; l < batches->items[b].lanes; l++) {
      const DDTornPart part = DDTornPartOf(t, b, l);
      for (PetscInt i = 0; i < part.n; i++) t->outer[part.first + i] = sub->outer[b][i * part.width + l];
    }
  for (PetscInt s = 0; s < count; s++)
    PetscCall(DDWalkAppend(
      &t->walk, s, DDHaloHasGhosts(&sub->interface.halo, t->start[s + 1] - t->start[s], t->outer + t->start[s])));
  PetscCall(PetscLayoutCreateFromSizes(sub->problem->matrix.comm, t->start[count], PETSC_DECIDE, 1, &t->map));
  PetscCall(DDCreateVec(t->map, &t->work));
  PetscCall(DDCreateVec(sub->interface.map, &t->mean));
  PetscCall(DDTornClassesCreate(sub, &(DDLists){count, t->start, t->outer}, &t->classes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By unknown of the patch: the largest residual of a mode, in units of the diagonal and of that mode's size. */
static PetscErrorCode MeasureResiduals(const DDSubstructures *sub, PetscReal residual[])
{
  const DDMatrix *m     = &sub->problem->matrix;
  const DDModes  *modes = &sub->problem->modes;
  PetscScalar    *values;
  PetscReal       size;
  Vec             mode, image;

  PetscFunctionBegin;
  PetscCall(DDCreateVec(m->map, &mode));
  PetscCall(DDCreateVec(m->map, &image));
  for (PetscInt c = 0; c < modes->count; c++) {
    PetscCall(VecGetArrayWrite(mode, &values));
    for (PetscInt i = 0; i < m->n; i++) values[i] = m->fixed[i] ? 0 : modes->values[i * modes->count + c];
    PetscCall(VecRestoreArrayWrite(mode, &values));
    PetscCall(VecNorm(mode, NORM_INFINITY, &size));
    PetscCall(MatMult(m->A, mode, image));
    PetscCall(VecGetArray(image, &values));
    for (PetscInt i = 0; i < m->n; i++)
      if (size > 0 && m->diagonal[i] != 0)
        residual[i] = PetscMax(residual[i], PetscAbsScalar(values[i] / m->diagonal[i]) / size);
    PetscCall(VecRestoreArray(image, &values));
  }
  PetscCall(VecDestroy(&mode));
  PetscCall(VecDestroy(&image));
  PetscCall(DDHaloSpread(&sub->patch.halo, MPIU_REAL, residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A subdomain floats if the modes satisfy all its equations. */
static PetscErrorCode FindFloating(const DDSubstructures *sub, char floats[])
{
  const DDBatches *batches = &sub->batches;
  PetscReal       *residual;

  PetscFunctionBegin;
  PetscCall(DDProblemFindModes(sub->problem));
  PetscCall(DDCalloc1(sub->patch.halo.size + 1, &residual));
  PetscCall(MeasureResiduals(sub, residual));
  for (const DDBatch *batch = batches->items; batch < batches->items + batches->count; batch++)
    for (PetscInt l = 0; l < batch->lanes; l++) {
      PetscReal largest = 0;
      for (PetscInt i = 0; i < batch->shape->n; i++)
        largest = PetscMax(largest, residual[batch->index[i * batch->width + l]]);
      floats[batch->subdomain[l]] = (char)(largest < PETSC_SQRT_MACHINE_EPSILON);
    }
  PetscCall(DDFree(residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The other copies of an unknown take over the weight of a detached one. If all are detached, none counts as such. */
static PetscErrorCode TakeWeights(const DDSubstructures *sub, DDTorn *t)
{
  PetscReal *sums;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(sub->interface.halo.size + 1, &sums));
  for (PetscInt b = 0; b < sub->batches.count; b++)
    for (PetscInt l = 0; l < sub->batches.items[b].lanes; l++) {
      const DDTornPart part = DDTornPartOf(t, b, l);

      for (PetscInt i = 0, e = part.first; i < part.n; i++, e++) {
        t->weight[e]   = t->neumann.batches[b].weight[i * part.width + l];
        t->detached[e] = t->neumann.batches[b].detached[i * part.width + l];
        if (!t->detached[e]) sums[t->outer[e]] += t->weight[e];
      }
    }
  PetscCall(DDHaloCombine(&sub->interface.halo, MPIU_REAL, MPIU_SUM, sums));
  for (PetscInt e = 0; e < t->map->n; e++) {
    if (sums[t->outer[e]] == 0) t->detached[e] = 0;
    else t->weight[e] = t->detached[e] ? 0 : t->weight[e] / sums[t->outer[e]];
  }
  PetscCall(DDFree(sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTornSetUp(DDSubstructures *sub, DDTorn *t)
{
  char *floats;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(sub->cover.sets.n + 1, &floats));
  if (!sub->neumann->exact) PetscCall(FindFloating(sub, floats));
  PetscCall(DDNeumannSetUp(
    sub, &(DDNeumannOptions){.basis = DD_BASIS_KERNEL, .constrained = PETSC_TRUE, .floats = floats}, &t->neumann));
  t->neumann.options.floats = NULL;
  PetscCall(DDFree(floats));
  if (!t->map) PetscCall(LayOut(sub, t));
  PetscCall(TakeWeights(sub, t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* to = D from, or with its transpose, on the entries of subdomain s. */
static void Weigh(const DDTorn *t, PetscInt s, PetscBool transpose, const PetscScalar from[], PetscScalar to[])
{
  const DDLists *copies = &t->classes.entries;

  for (PetscInt e = t->start[s]; e < t->start[s + 1] && !t->blocks; e++) to[e] = t->weight[e] * from[e];
  for (PetscInt p = t->classes.first[s]; p < t->classes.first[s + 1] && t->blocks; p++) {
    const PetscInt   n = DDListLength(copies, p), *entries = copies->items + copies->start[p];
    const PetscReal *D = t->blocks + t->block_start[p];

    for (PetscInt i = 0; i < n; i++) {
      PetscScalar sum = 0;
      for (PetscInt j = 0; j < n; j++) sum += D[transpose ? i * n + j : j * n + i] * from[entries[j]];
      to[entries[i]] = sum;
    }
  }
}

PetscErrorCode DDTornSpread(DDTorn *t, PetscBool weighted, Vec g, Vec torn)
{
  PetscScalar *to, *copied;
  DDSpan       in;

  PetscFunctionBegin;
  PetscCall(DDHaloReadStart(&t->neumann.sub->interface.halo, g, &in));
  PetscCall(VecGetArrayWrite(torn, &to));
  copied = weighted ? t->scratch : to;
  for (PetscInt k = 0; k < t->walk.count; k++) {
    const PetscInt s = DDWalkPiece(&t->walk, k);

    PetscCall(DDWalkReach(&t->walk, k, &in, NULL));
    for (PetscInt e = t->start[s]; e < t->start[s + 1]; e++) copied[e] = *DDSpanAt(&in, t->outer[e]);
    if (weighted) Weigh(t, s, PETSC_TRUE, copied, to);
    PetscCall(PetscLogFlops((double)(t->start[s + 1] - t->start[s])));
  }
  PetscCall(VecRestoreArrayWrite(torn, &to));
  PetscCall(DDHaloReadEnd(g, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTornSum(DDTorn *t, PetscBool weighted, Vec torn, Vec g)
{
  const DDHalo      *halo = &t->neumann.sub->interface.halo;
  const PetscScalar *from, *terms;
  DDSpan             out;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(g));
  PetscCall(VecGetArrayRead(torn, &from));
  PetscCall(DDHaloAddBegin(halo, g, &out));
  terms = weighted ? t->scratch : from;
  for (PetscInt k = 0; k < t->walk.count; k++) {
    const PetscInt s = DDWalkPiece(&t->walk, k);

    PetscCall(DDWalkReach(&t->walk, k, NULL, &out));
    if (weighted) Weigh(t, s, PETSC_FALSE, from, t->scratch);
    for (PetscInt e = t->start[s]; e < t->start[s + 1]; e++) *DDSpanAt(&out, t->outer[e]) += terms[e];
    PetscCall(PetscLogFlops((double)(t->start[s + 1] - t->start[s])));
  }
  PetscCall(DDHaloAddEnd(halo, g, &out));
  PetscCall(VecRestoreArrayRead(torn, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ClearDetached(const DDTorn *t, Vec torn)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArray(torn, &values));
  for (PetscInt e = 0; e < t->map->n; e++) values[e] = t->detached[e] ? 0 : values[e];
  PetscCall(VecRestoreArray(torn, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTornJump(DDTorn *t, PetscBool transpose, Vec torn)
{
  PetscFunctionBegin;
  if (transpose) PetscCall(ClearDetached(t, torn));
  PetscCall(DDTornSum(t, (PetscBool)!transpose, torn, t->mean));
  PetscCall(DDTornSpread(t, transpose, t->mean, t->work));
  PetscCall(VecAXPY(torn, -1, t->work));
  if (!transpose) PetscCall(ClearDetached(t, torn));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Both move between a torn array and the interface part of a batch's interleaved vector. */
static void Load(const DDTorn *t, const DDBatch *batch, const PetscScalar torn[], PetscScalar x[])
{
  const PetscInt n = batch->shape->n - batch->shape->interior, w = batch->width;

  for (PetscInt l = 0; l < w; l++)
    for (PetscInt i = 0, first = t->start[batch->subdomain[l]]; i < n; i++) x[i * w + l] = torn[first + i];
}

static void Store(const DDTorn *t, const DDBatch *batch, const PetscScalar x[], PetscScalar torn[])
{
  const PetscInt n = batch->shape->n - batch->shape->interior, w = batch->width;

  for (PetscInt l = 0; l < batch->lanes; l++)
    for (PetscInt i = 0, first = t->start[batch->subdomain[l]]; i < n; i++) torn[first + i] = x[i * w + l];
}

PetscErrorCode DDTornSolve(DDTorn *t, PetscBool transpose, Vec r, Vec u)
{
  const DDBatches *batches = &t->neumann.sub->batches;
  PetscScalar     *x       = t->neumann.work.data, *values;

  PetscFunctionBegin;
  PetscCall(VecCopy(r, u));
  PetscCall(VecGetArray(u, &values));
  for (PetscInt b = 0; b < batches->count; b++) {
    const DDBatch *batch = &batches->items[b];
    const PetscInt inner = batch->shape->interior * batch->width;

    if (batch->shape->n == batch->shape->interior) continue;
    Load(t, batch, values, x + inner);
    PetscCall(DDNeumannSolve(&t->neumann, b, transpose, x));
    Store(t, batch, x + inner, values);
  }
  PetscCall(VecRestoreArray(u, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTornKeepMatrices(const DDSchur *schur, DDTorn *t)
{
  const DDSubstructures *sub = schur->sub;
  DDValues               values;

  PetscFunctionBegin;
  PetscCall(DDArenaFree(&t->storage));
  PetscCall(DDArenaArray(&t->storage, sub->batches.count, &t->pieces));
  PetscCall(DDValuesCreate(&sub->batches, schur->solver.options.symmetric, &values));
  for (PetscInt b = 0; b < sub->batches.count; b++) {
    const DDBatch *batch = &sub->batches.items[b];
    const PetscInt count = (batch->shape->entries - batch->shape->outer[0]) * batch->width;
    DDPiece        own;

    PetscCall(sub->neumann->read(sub, b, &values));
    own          = DDPieceOfValues(batch, NULL, &values);
    t->pieces[b] = schur->pieces[b];
    for (int side = 0; side < 2; side++) {
      PetscScalar *copy;

      PetscCall(DDArenaArray(&t->storage, count, &copy));
      PetscCall(PetscArraycpy(copy, (const PetscScalar *)own.outer[side].values, count));
      t->pieces[b].outer[side]        = own.outer[side];
      t->pieces[b].outer[side].values = copy;
    }
  }
  PetscCall(DDBufferFree(&values.memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTornMultiply(DDTorn *t, DDSchur *schur, PetscBool lumped, Vec torn)
{
  const DDBatches *batches = &schur->sub->batches;
  PetscScalar     *x = schur->work.data, *y = x + batches->most_unknowns, *values;

  PetscFunctionBegin;
  PetscCall(VecGetArray(torn, &values));
  for (PetscInt b = 0; b < batches->count; b++) {
    const DDBatch *batch = &batches->items[b];
    const PetscInt inner = batch->shape->interior * batch->width;

    Load(t, batch, values, x + inner);
    if (lumped) {
      PetscCall(PetscArrayzero(y, batch->shape->n * batch->width));
      batch->kernel->multiply(&t->pieces[b].outer[0], PETSC_FALSE, 1, 1, x, y + inner);
      batch->kernel->multiply(&t->pieces[b].outer[1], PETSC_TRUE, 1, 1, x + inner, y);
    } else PetscCall(DDPieceApply(schur, b, &t->pieces[b], PETSC_FALSE, 1, x, y));
    Store(t, batch, y + inner, values);
  }
  PetscCall(VecRestoreArray(torn, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTornDestroy(DDTorn *t)
{
  PetscFunctionBegin;
  PetscCall(DDNeumannDestroy(&t->neumann));
  PetscCall(PetscLayoutDestroy(&t->map));
  PetscCall(DDWalkDestroy(&t->walk));
  PetscCall(VecDestroy(&t->work));
  PetscCall(VecDestroy(&t->mean));
  PetscCall(DDFree(t->start));
  PetscCall(DDFree(t->outer));
  PetscCall(DDFree(t->weight));
  PetscCall(DDFree(t->blocks));
  PetscCall(DDFree(t->block_start));
  PetscCall(DDFree(t->scratch));
  PetscCall(DDFree(t->detached));
  PetscCall(DDTornClassesDestroy(&t->classes));
  PetscCall(DDArenaFree(&t->storage));
  PetscFunctionReturn(PETSC_SUCCESS);
}
