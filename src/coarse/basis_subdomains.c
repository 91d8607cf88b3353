/* Coarse bases with a block of vectors for each subdomain: those of balancing and of the wire basket method. */
#include "coarse/projection.h"
#include "problem/rounding.h"

/* On a grid, the coarse unknowns of a subdomain lie at its place among the boxes. Those of subdomain s start at
   first[s], or without first at s * block_size. */
static PetscErrorCode LocateBoxes(const DDCover *cover, const PetscInt first[], PetscInt block_size,
                                  PetscInt *positions[])
{
  const PetscInt n = cover->sets.n;

  PetscFunctionBegin;
  PetscCall(DDFree(*positions));
  if (!cover->boxes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMalloc1(3 * (first ? first[n] : n * block_size) + 1, positions));
  for (PetscInt s = 0, i = 0; s < n; s++)
    for (; i < (first ? first[s + 1] : (s + 1) * block_size); i++)
      for (int d = 0; d < 3; d++)
        (*positions)[3 * i + d] = DDFindInterval(cover->cuts.count[d], cover->cuts.at[d], cover->boxes[s].low[d]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The lane's basis times its weights, made orthonormal or zero again. Two vectors that differ only where the weights
   are small would make the coarse matrix nearly singular. */
static void WeighBasis(const DDNeumannBatch *part, PetscInt n, PetscInt w, PetscInt lane, PetscReal vectors[])
{
  for (PetscInt c = 0; c < part->counts[lane]; c++) {
    PetscReal *v = vectors + c * n;

    for (PetscInt i = 0; i < n; i++) v[i] = part->weight[i * w + lane] * part->basis[(c * n + i) * w + lane];
    if (!DDOrthonormalize(n, c, vectors, DD_ZERO_ENTRY, NULL)) memset(v, 0, (size_t)n * sizeof *v);
  }
}

/* The first vectors stay as they are, since the modes have their coefficients in them. */
static PetscErrorCode AddBatch(const DDNeumann *nn, PetscInt b, const PetscInt first[], DDBasisBuilder *builder)
{
  const DDBatch        *batch = &nn->sub->batches.items[b];
  const DDNeumannBatch *part  = &nn->batches[b];
  const PetscInt w = batch->width, n = batch->shape->n - batch->shape->interior, modes = nn->sub->problem->modes.count;
  PetscInt      *columns;
  PetscScalar   *values;
  PetscReal     *weighted;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(part->count, &columns, part->count, &values, part->count * n, &weighted));
  for (PetscInt l = 0; l < batch->lanes; l++) {
    const PetscInt count = part->counts[l], plain = builder->P ? modes : count; /* the first pass only counts */

    if (count > plain) WeighBasis(part, n, w, l, weighted);
    for (PetscInt c = 0; c < count; c++) columns[c] = builder->first_column + first[batch->subdomain[l]] + c;
    for (PetscInt i = 0, k = l; i < n && count; i++, k += w) {
      if (part->weight[k] == 0) continue;
      for (PetscInt c = 0; c < count; c++)
        values[c] = c < plain ? part->weight[k] * part->basis[c * n * w + k] : weighted[c * n + i];
      PetscCall(DDBasisAdd(builder, nn->sub->outer[b][k], count, columns, values));
    }
  }
  PetscCall(PetscFree3(columns, values, weighted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the vectors of each subdomain start among this rank's, and their number if it is the same for all, or else 1.
   Drops a Z that was made for other numbers. */
static PetscErrorCode NumberVectors(const DDNeumann *nn, PetscInt first[], PetscInt *block_size, DDCoarseBasis *basis)
{
  const DDSubstructures *sub      = nn->sub;
  PetscInt               facts[3] = {0, PETSC_MIN_INT, 0}; /* the most, minus the fewest, any change */
  uint64_t               counts   = 0;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < sub->batches.count; b++)
    for (PetscInt l = 0; l < sub->batches.items[b].lanes; l++)
      first[sub->batches.items[b].subdomain[l] + 1] = nn->batches[b].counts[l];
  for (PetscInt s = 0; s < sub->cover.sets.n; s++) {
    counts   = DDMix(counts + (uint64_t)first[s + 1]);
    facts[0] = PetscMax(facts[0], first[s + 1]);
    if (first[s + 1] > 0) facts[1] = PetscMax(facts[1], -first[s + 1]);
  }
  DDCountsToOffsets(sub->cover.sets.n, first);
  facts[2]      = counts != basis->counts;
  basis->counts = counts;
  PetscCall(DDReduceInts(sub->interface.halo.comm, MPI_MAX, 3, facts));
  if (facts[2]) PetscCall(MatDestroy(&basis->Z));
  *block_size = facts[0] + facts[1] == 0 ? facts[0] : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasisOfSubdomains(const DDNeumann *nn, DDCoarseBasis *basis)
{
  const DDSubstructures *sub = nn->sub;
  const PetscInt         n = sub->cover.sets.n, k = sub->problem->modes.count;
  PetscInt               block_size = 1, *first;
  DDBasisBuilder         builder;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(DDCalloc1(n + 1, &first));
  PetscCall(NumberVectors(nn, first, &block_size, basis));
  PetscCall(DDBasisBegin(&sub->interface.halo, first[n], block_size, &basis->Z, &builder));
  while (!basis->Z) {
    for (PetscInt b = 0; b < sub->batches.count; b++) PetscCall(AddBatch(nn, b, first, &builder));
    PetscCall(DDBasisEndPass(&builder, &basis->Z));
  }
  PetscCall(LocateBoxes(&sub->cover, first, block_size, &basis->positions));
  PetscCall(DDModesDestroy(&basis->modes));
  if (nn->options.basis == DD_BASIS_ALL) {
    basis->modes.count = k;
    PetscCall(DDCalloc1(first[n] * k + 1, &basis->modes.values));
    for (PetscInt s = 0; s < n; s++)
      for (PetscInt c = 0; c < PetscMin(k, first[s + 1] - first[s]); c++)
        for (PetscInt m = 0; m < k; m++)
          basis->modes.values[(first[s] + c) * k + m] = nn->coefficients[(s * k + m) * k + c];
  }
  PetscCall(DDFree(first));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The diagonal entry of i in the Neumann matrices of the two subdomains of the face that has the unknown example. */
static PetscReal FaceStiffness(const DDInterface *f, PetscInt example, PetscInt i)
{
  PetscReal share = 0;

  for (PetscInt k = f->members.lists.start[example]; k < f->members.lists.start[example + 1]; k++)
    share += f->share[DDMembersFind(&f->members, i, f->members.lists.items[k])];
  return share * PetscAbsScalar(f->diagonal[i]);
}

PetscErrorCode DDRimWeigh(const DDSubstructures *sub, const DDClasses *classes, PetscReal *weights[])
{
  const DDInterface *f   = &sub->interface;
  const DDLists     *own = &classes->unknowns, *rim = &classes->rim;
  const PetscInt     components = DDProblemComponents(sub->problem);
  PetscReal         *sum;

  PetscFunctionBegin;
  PetscCall(DDFree(*weights));
  PetscCall(DDCalloc1(rim->start[rim->n], weights));
  PetscCall(DDMalloc1(components, &sum));
  for (PetscInt c = 0; c < own->n; c++) {
    const PetscInt example = own->items[own->start[c]];

    if (!DDInterfaceIsFace(sub, example)) continue;
    PetscCall(PetscArrayzero(sum, components));
    for (PetscInt k = rim->start[c]; k < rim->start[c + 1]; k++)
      sum[DDInterfaceComponent(sub, rim->items[k])] += (*weights)[k] = FaceStiffness(f, example, rim->items[k]);
    /* Each unknown next to a Dirichlet boundary stands for a node of the rim there, which has half its stiffness. */
    for (PetscInt k = own->start[c]; k < own->start[c + 1]; k++)
      if (DDInterfaceIsHeld(f, own->items[k]))
        sum[DDInterfaceComponent(sub, own->items[k])] += PetscAbsScalar(f->diagonal[own->items[k]]) / 2;
    for (PetscInt k = rim->start[c]; k < rim->start[c + 1]; k++)
      if ((*weights)[k] > 0) (*weights)[k] /= sum[DDInterfaceComponent(sub, rim->items[k])];
  }
  PetscCall(DDFree(sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasisRowAdd(DDBasisRow *weighted, PetscInt block, PetscReal weight)
{
  PetscInt k = 0;

  PetscFunctionBegin;
  while (k < weighted->blocks.count && weighted->blocks.items[k] != block) k++;
  if (k == weighted->blocks.count) {
    const PetscInt capacity = weighted->blocks.capacity;
    PetscCall(DDListAppend(&weighted->blocks, block));
    if (weighted->blocks.capacity > capacity)
      PetscCall(PetscRealloc((size_t)weighted->blocks.capacity * sizeof(PetscReal), &weighted->weights));
    weighted->weights[k] = 0;
  }
  weighted->weights[k] += weight;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasisRowEmit(DDBasisRow *weighted, PetscInt row, const PetscReal modes[], DDBasisBuilder *builder)
{
  const PetscInt k = builder->block_size, most = weighted->blocks.count * k;
  PetscInt      *columns, count                = 0;
  PetscScalar   *values;

  PetscFunctionBegin;
  PetscCall(DDBufferReserve(&weighted->row, (size_t)most * (sizeof(PetscScalar) + sizeof(PetscInt))));
  values  = weighted->row.data;
  columns = (PetscInt *)(values + most);
  for (PetscInt b = 0; b < weighted->blocks.count; b++)
    for (PetscInt m = 0; m < k; m++) {
      columns[count] = weighted->blocks.items[b] * k + m;
      values[count]  = weighted->weights[b] * modes[m];
      count += values[count] != 0;
    }
  PetscCall(DDBasisAdd(builder, row, count, columns, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasisRowDestroy(DDBasisRow *weighted)
{
  PetscFunctionBegin;
  PetscCall(DDFree(weighted->blocks.items));
  PetscCall(DDFree(weighted->weights));
  PetscCall(DDBufferFree(&weighted->row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddSubdomains(const DDSubstructures *sub, PetscInt i, PetscReal scale, DDBasisRow *weighted)
{
  const DDLists *members = &sub->interface.members.lists;

  PetscFunctionBegin;
  for (PetscInt k = members->start[i]; k < members->start[i + 1]; k++)
    PetscCall(DDBasisRowAdd(weighted, members->items[k], scale * DDSubstructuresUnity(sub, i, k)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddWireClass(const DDSubstructures *sub, const DDClasses *classes, const PetscReal rim_weights[],
                                   PetscInt c, const PetscReal modes[], DDBasisRow *weighted, DDBasisBuilder *builder)
{
  const DDLists  *own = &classes->unknowns, *rim = &classes->rim;
  const PetscBool face = DDClassIsFace(sub, classes, c);

  PetscFunctionBegin;
  for (PetscInt component = 0; component < DDProblemComponents(sub->problem); component++) {

    weighted->blocks.count = 0;
    for (PetscInt k = rim->start[c]; face && k < rim->start[c + 1]; k++)
      if (DDInterfaceComponent(sub, rim->items[k]) == component)
        PetscCall(AddSubdomains(sub, rim->items[k], rim_weights[k], weighted));
    for (PetscInt k = own->start[c]; k < own->start[c + 1]; k++) {
      const PetscInt i = own->items[k];
      if (DDInterfaceComponent(sub, i) != component) continue;
      if (!face) weighted->blocks.count = 0;
      if (!face) PetscCall(AddSubdomains(sub, i, 1, weighted));
      PetscCall(DDBasisRowEmit(weighted, i, modes + sub->interface.unknown[i] * builder->block_size, builder));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasisOfWireBaskets(const DDSubstructures *sub, const DDClasses *classes, const PetscReal rim_weights[],
                                    DDCoarseBasis *basis)
{
  DDBasisRow     weighted = {0};
  DDBasisBuilder builder;
  PetscReal     *modes;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));

  PetscCall(DDProblemFindModes(sub->problem));
  PetscCall(DDModesSpread(&sub->problem->modes, &sub->patch.halo, &modes));
  PetscCall(DDBasisBegin(&sub->interface.halo, sub->cover.sets.n * sub->problem->modes.count, sub->problem->modes.count,
                         &basis->Z, &builder));
  while (!basis->Z) {
    for (PetscInt c = 0; c < classes->unknowns.n; c++)
      PetscCall(AddWireClass(sub, classes, rim_weights, c, modes, &weighted, &builder));
    PetscCall(DDBasisEndPass(&builder, &basis->Z));
  }
  PetscCall(LocateBoxes(&sub->cover, NULL, builder.block_size, &basis->positions));
  PetscCall(DDBasisRowDestroy(&weighted));
  PetscCall(DDFree(modes));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}
