/* Grouping subdomains into batches, so that one instruction works on several of them.

   1. Number each subdomain's unknowns, the interior first, and hash its pattern.
   2. Subdomains with one hash share a shape, and with it an ordering and a symbolic factor.
   3. Deal the subdomains of a shape out to batches, one for each lane of the kernel. The few that are left over are
      solved one by one. */
#include "local/batch.h"

/* So few subdomains are solved one by one rather than in a batch of mostly idle lanes. */
static const PetscInt FEWEST_LANES = 2;

typedef struct {
  uint64_t hash;
  PetscInt colour, subdomain;
} Key;

static int CompareKeys(const void *left, const void *right)
{
  const Key *a = left, *b = right;

  if (a->hash != b->hash) return a->hash < b->hash ? -1 : 1;
  if (a->colour != b->colour) return a->colour < b->colour ? -1 : 1;
  return a->subdomain < b->subdomain ? -1 : 1;
}

/* Lists the entries of the set's free unknowns, the interior ones first. Returns how many there are. */
static PetscInt Order(const DDLists *sets, const PetscInt interface[], PetscInt s, PetscInt entry[], PetscInt *interior)
{
  PetscInt n = 0;

  for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++)
    if (sets->items[k] >= 0 && (!interface || interface[sets->items[k]] < 0)) entry[n++] = k;
  *interior = n;
  for (PetscInt k = sets->start[s]; k < sets->start[s + 1] && interface; k++)
    if (sets->items[k] >= 0 && interface[sets->items[k]] >= 0) entry[n++] = k;
  return n;
}

void DDBatchEntries(const DDBatches *batches, const DDPatch *patch, const DDBatch *batch, PetscInt lane,
                    PetscInt entry[])
{
  PetscInt interior;

  Order(&patch->sets, batches->interface, batch->subdomain[lane], entry, &interior);
}

static inline uint64_t SumTags(const DDRows *rows, PetscInt i, const uint64_t tag[])
{
  uint64_t sum = 0;

  for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) sum += tag[rows->col[k]];
  return sum;
}

/* Each unknown of the subdomain is tagged by its number there, and all others by 0. A row's hash is the sum of its
   columns' tags, which depends neither on their order nor on the columns outside. */
static uint64_t Hash(const DDPatch *patch, PetscInt n, PetscInt interior, const PetscInt entry[], uint64_t tag[])
{
  const PetscInt *items = patch->sets.items;
  uint64_t        hash  = DDMix((uint64_t)interior);

  for (PetscInt k = 0; k < n; k++) tag[items[entry[k]]] = DDMix((uint64_t)k);
  for (PetscInt k = 0; k < n; k++) {
    const PetscInt i = items[entry[k]];
    hash = DDMix(hash + (i < patch->halo.n ? SumTags(&patch->own, i, tag) : 0) + SumTags(&patch->extra, i, tag));
  }
  for (PetscInt k = 0; k < n; k++) tag[items[entry[k]]] = 0;
  return hash;
}

/* For each unknown the lower-numbered ones that it is coupled with in either direction, ascending. */
static PetscErrorCode LowerNeighbours(const DDPatch *patch, PetscInt n, const PetscInt entry[], uint64_t tag[],
                                      DDLists *lower)
{
  DDList    high = {0}, low = {0};
  DDLists   higher;
  PetscInt *last;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < n; k++) tag[patch->sets.items[entry[k]]] = (uint64_t)k + 1;
  for (PetscInt k = 0; k < n; k++)
    for (DDEntry e = DDRowBegin(patch, patch->sets.items[entry[k]]); DDRowNext(&e);) {
      const PetscInt j = (PetscInt)tag[e.col] - 1;
      if (j < 0 || j == k) continue;
      if (high.count == high.capacity) PetscCall(DDListReserve(&high, 16 * n));
      if (low.count == low.capacity) PetscCall(DDListReserve(&low, 16 * n));
      high.items[high.count++] = PetscMax(j, k);
      low.items[low.count++]   = PetscMin(j, k);
    }
  for (PetscInt k = 0; k < n; k++) tag[patch->sets.items[entry[k]]] = 0;
  PetscCall(DDListsFromLabels(low.count, low.items, n, &higher));
  PetscCall(DDCalloc1(n, &last));
  for (PetscInt j = 0; j < n; j++)
    for (PetscInt k = higher.start[j]; k < higher.start[j + 1]; k++) {
      const PetscInt i = high.items[higher.items[k]];
      higher.items[k]  = last[i] == j + 1 ? -1 : i;
      last[i]          = j + 1;
    }
  PetscCall(DDListsTranspose(&higher, n, lower));
  PetscCall(DDFree(last));
  PetscCall(DDFree(high.items));
  PetscCall(DDFree(low.items));
  PetscCall(DDListsDestroy(&higher));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends the rows first .. end - 1 with their columns in low .. high - 1, the diagonal too if it is in range. */
static void AppendBlock(const DDLists *lower, PetscInt first, PetscInt end, PetscInt low, PetscInt high, DDShape *shape,
                        PetscInt start[])
{
  for (PetscInt i = first; i < end; i++) {
    start[i - first] = shape->entries;
    for (PetscInt k = lower->start[i]; k <= lower->start[i + 1]; k++) {
      const PetscInt j = k < lower->start[i + 1] ? lower->items[k] : i;
      if (j < low || j >= high) continue;
      shape->row[shape->entries]   = i;
      shape->col[shape->entries++] = j;
    }
  }
  start[end - first] = shape->entries;
}

static PetscErrorCode CreateShape(DDBatches *b, const DDPatch *patch, PetscInt s, PetscInt entry[], uint64_t tag[],
                                  DDShape *shape)
{
  DDLists  lower;
  PetscInt n, entries, interior;

  PetscFunctionBegin;
  shape->n = n    = Order(&patch->sets, b->interface, s, entry, &interior);
  shape->interior = interior;
  PetscCall(LowerNeighbours(patch, n, entry, tag, &lower));
  entries = lower.start[n] + n;
  PetscCall(DDArenaArray(&b->storage, entries, &shape->row));
  PetscCall(DDArenaArray(&b->storage, entries, &shape->col));
  PetscCall(DDArenaArray(&b->storage, 2 * entries, &shape->guess));
  PetscCall(DDArenaArray(&b->storage, interior + 1, &shape->inner));
  PetscCall(DDArenaArray(&b->storage, n - interior + 1, &shape->coupling));
  PetscCall(DDArenaArray(&b->storage, n - interior + 1, &shape->outer));
  PetscCall(PetscArrayzero(shape->guess, 2 * entries));
  AppendBlock(&lower, 0, interior, 0, interior, shape, shape->inner);
  AppendBlock(&lower, interior, n, 0, interior, shape, shape->coupling);
  AppendBlock(&lower, interior, n, interior, n, shape, shape->outer);
  PetscCall(DDListsDestroy(&lower));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Locate(DDBatches *b, const DDCover *cover, PetscInt dof, PetscInt s, const PetscInt entry[],
                             DDShape *shape)
{
  const PetscInt *width = cover->boxes[s].width;

  PetscFunctionBegin;
  PetscCall(DDArenaArray(&b->storage, 3 * shape->n, &shape->position));
  for (PetscInt k = 0; k < shape->n; k++)
    for (PetscInt d = 0, node = (entry[k] - cover->sets.start[s]) / dof; d < 3; node /= width[d++])
      shape->position[3 * k + d] = node % width[d];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Puts the subdomains of n keys, all of one shape and colour, into batches. */
static PetscErrorCode AddBatches(DDBatches *b, const DDPatch *patch, const DDKernel *kernel, DDShape *shape, PetscInt n,
                                 const Key keys[], PetscInt entry[])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < n;) {
    DDBatch *batch = &b->items[b->count++];

    batch->shape  = shape;
    batch->kernel = n - k > FEWEST_LANES * kernel->width / DD_MAX_WIDTH ? kernel : kernel->narrow;
    batch->width  = batch->kernel->width;
    batch->lanes  = PetscMin(batch->width, n - k);
    batch->colour = keys[k].colour;
    PetscCall(DDArenaArray(&b->storage, shape->n * batch->width, &batch->index));
    for (PetscInt l = 0; l < batch->width; l++) {
      batch->subdomain[l] = keys[k + PetscMin(l, batch->lanes - 1)].subdomain;
      DDBatchEntries(b, patch, batch, l, entry);
      for (PetscInt i = 0; i < shape->n; i++) batch->index[i * batch->width + l] = patch->sets.items[entry[i]];
    }
    b->most_unknowns = PetscMax(b->most_unknowns, shape->n * batch->width);
    b->most_entries  = PetscMax(b->most_entries, shape->entries * batch->width);
    k += batch->lanes;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBatchesCreate(const DDProblem *problem, const DDArithmetic *arithmetic, const DDCover *cover,
                               const DDPatch *patch, const PetscInt interface[], const PetscInt colour[], DDBatches *b)
{
  const DDLists *sets  = &patch->sets;
  PetscInt       count = 0, longest = 0, interior, *entry;
  DDShape       *shape = NULL;
  uint64_t      *tag;
  Key           *keys;

  PetscFunctionBegin;
  b->interface  = interface;
  b->arithmetic = arithmetic;
  b->node       = DDProblemComponents(problem);
  for (PetscInt s = 0; s < sets->n; s++) longest = PetscMax(longest, sets->start[s + 1] - sets->start[s]);
  PetscCall(PetscMalloc2(sets->n + 1, &keys, longest, &entry));
  PetscCall(DDCalloc1(patch->halo.size + 1, &tag));
  for (PetscInt s = 0; s < sets->n; s++) {
    const PetscInt n = Order(sets, interface, s, entry, &interior);
    if (n > 0) keys[count++] = (Key){Hash(patch, n, interior, entry, tag), colour ? colour[s] : 0, s};
  }
  qsort(keys, (size_t)count, sizeof *keys, CompareKeys);
  PetscCall(PetscMalloc2(count, &b->items, count, &b->shapes));
  for (PetscInt k = 0, end; k < count; k = end) {
    for (end = k + 1; end < count && keys[end].hash == keys[k].hash && keys[end].colour == keys[k].colour;) end++;
    if (k == 0 || keys[k].hash != keys[k - 1].hash) {
      shape  = &b->shapes[b->shape_count++];
      *shape = (DDShape){0};
      PetscCall(CreateShape(b, patch, keys[k].subdomain, entry, tag, shape));
      if (cover->boxes) PetscCall(Locate(b, cover, problem->grid->dof, keys[k].subdomain, entry, shape));
    }
    shape->uses += end - k;
    PetscCall(AddBatches(b, patch, arithmetic->kernel, shape, end - k, keys + k, entry));
  }
  PetscCall(PetscInfo(problem->parent,
                      "%" PetscInt_FMT " subdomains have %" PetscInt_FMT " patterns and fill %" PetscInt_FMT
                      " batches\n",
                      count, b->shape_count, b->count));
  PetscCall(DDFree(tag));
  PetscCall(PetscFree2(keys, entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBatchesCreateFactors(const DDBatches *batches, PetscBool whole, DDFactor *factors[])
{
  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_SYMBOLIC));
  PetscCall(DDCalloc1(batches->count + 1, factors));
  for (PetscInt b = 0; b < batches->count; b++) {
    const DDBatch  *batch    = &batches->items[b];
    DDShape        *s        = batch->shape;
    DDSymbolic    **symbolic = whole ? &s->neumann : &s->dirichlet;
    const DDPattern pattern  = {whole ? s->n : s->interior,
                               whole ? s->entries : s->coupling[0],
                               s->row,
                               s->col,
                               s->position,
                               whole ? s->interior : 0,
                               batches->node};

    if (!*symbolic) PetscCall(DDSymbolicCreate(&pattern, s->uses, symbolic));
    (*factors)[b] = (DDFactor){.symbolic = *symbolic, .kernel = batch->kernel, .lanes = batch->lanes};
  }
  PetscCall(DDLogEnd(DD_EVENT_SYMBOLIC));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBatchesDestroyFactors(const DDBatches *batches, DDFactor *factors[])
{
  PetscFunctionBegin;
  for (PetscInt b = 0; b < batches->count && *factors; b++) PetscCall(DDExternalDestroy(&(*factors)[b]));
  PetscCall(DDFree(*factors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBatchesDestroy(DDBatches *batches)
{
  PetscFunctionBegin;
  for (PetscInt s = 0; s < batches->shape_count; s++) {
    PetscCall(DDSymbolicDestroy(&batches->shapes[s].dirichlet));
    PetscCall(DDSymbolicDestroy(&batches->shapes[s].neumann));
  }
  PetscCall(PetscFree2(batches->items, batches->shapes));
  PetscCall(DDArenaFree(&batches->storage));
  *batches = (DDBatches){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
