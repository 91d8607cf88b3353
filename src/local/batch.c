/* Grouping subdomains into batches, so that one instruction works on several of them.

   1. Number each subdomain's unknowns, the interior first, and hash its pattern.
   2. Subdomains with one hash share a shape, and with it an ordering and a symbolic factor.
   3. Deal the subdomains of a shape out to batches, one for each lane of the kernel. The few that are left over are
      solved one by one. */
#include "local/batch_shape.h"

/* So few subdomains are solved one by one rather than in a batch of mostly idle lanes. */
static const PetscInt FEWEST_LANES = 2;

typedef struct {
  uint64_t hash;
  PetscInt colour, ghosts, subdomain;
} Key;

static int CompareKeys(const void *left, const void *right)
{
  const Key *a = left, *b = right;

  if (a->hash != b->hash) return a->hash < b->hash ? -1 : 1;
  if (a->colour != b->colour) return a->colour < b->colour ? -1 : 1;
  if (a->ghosts != b->ghosts) return a->ghosts < b->ghosts ? -1 : 1;
  return a->subdomain < b->subdomain ? -1 : 1;
}

/* Subdomains with a pattern of their own come last and in their order, in which each finds its neighbours' data in the
   cache. Their numbers take the place of their hashes. */
static void SortKeys(PetscInt count, Key keys[])
{
  qsort(keys, (size_t)count, sizeof *keys, CompareKeys);
  for (PetscInt k = 0, end; k < count; k = end) {
    for (end = k + 1; end < count && keys[end].hash == keys[k].hash;) end++;
    if (end == k + 1) keys[k].hash = ~(uint64_t)0 << 33 | (uint64_t)keys[k].ghosts << 32 | (uint64_t)keys[k].subdomain;
  }
  qsort(keys, (size_t)count, sizeof *keys, CompareKeys);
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
    DDPatchPrefetch(patch, items[entry[PetscMin(k + DD_ROWS_AHEAD, n - 1)]], PETSC_FALSE);
    hash = DDMix(hash + (i < patch->halo.n ? SumTags(&patch->own, i, tag) : 0) + SumTags(&patch->extra, i, tag));
  }
  for (PetscInt k = 0; k < n; k++) tag[items[entry[k]]] = 0;
  return hash;
}

/* The keys come with hashes of their sizes. Only those whose sizes repeat need hashes of their patterns. */
static void HashAlike(const DDPatch *patch, const PetscInt interface[], PetscInt count, Key keys[], PetscInt entry[],
                      uint64_t tag[])
{
  qsort(keys, (size_t)count, sizeof *keys, CompareKeys);
  for (PetscInt first = 0, end, interior; first < count; first = end) {
    for (end = first + 1; end < count && keys[end].hash == keys[first].hash;) end++;
    for (PetscInt k = first; k < end && end > first + 1; k++) {
      const PetscInt n = Order(&patch->sets, interface, keys[k].subdomain, entry, &interior);

      keys[k].hash = Hash(patch, n, interior, entry, tag);
    }
  }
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
    batch->kernel = n - k > PetscMax(1, FEWEST_LANES * kernel->width / DD_MAX_WIDTH) ? kernel : kernel->narrow;
    batch->width  = batch->kernel->width;
    batch->lanes  = PetscMin(batch->width, n - k);
    batch->colour = keys[k].colour;
    PetscCall(DDArenaArray(&b->storage, shape->n * batch->width, &batch->index));
    for (PetscInt l = 0; l < batch->width; l++) {
      batch->subdomain[l] = keys[k + PetscMin(l, batch->lanes - 1)].subdomain;
      DDBatchEntries(b, patch, batch, l, entry);
      for (PetscInt i = 0; i < shape->n; i++) batch->index[i * batch->width + l] = patch->sets.items[entry[i]];
    }
    PetscCall(
      DDWalkAppend(&b->walk, b->count - 1, DDHaloHasGhosts(&patch->halo, shape->n * batch->width, batch->index)));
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
  DDBuffer       work = {0};
  /* Cell matrices are added by a search in sorted rows. */
  const PetscBool quick = (PetscBool)(problem->matrix.symmetric && !cover->cells.start);

  PetscFunctionBegin;
  b->interface  = interface;
  b->arithmetic = arithmetic;
  b->node       = DDProblemComponents(problem);
  for (PetscInt s = 0; s < sets->n; s++) longest = PetscMax(longest, sets->start[s + 1] - sets->start[s]);
  PetscCall(PetscMalloc2(sets->n + 1, &keys, longest, &entry));
  PetscCall(DDCalloc1(patch->halo.size + 1, &tag));
  for (PetscInt s = 0; s < sets->n; s++) {
    const PetscInt n      = Order(sets, interface, s, entry, &interior);
    const PetscInt ghosts = DDHaloHasGhosts(&patch->halo, DDListLength(sets, s), sets->items + sets->start[s]);

    if (n > 0) keys[count++] = (Key){DDMix(DDMix((uint64_t)n) + (uint64_t)interior), colour ? colour[s] : 0, ghosts, s};
  }
  HashAlike(patch, interface, count, keys, entry, tag);
  SortKeys(count, keys);
  PetscCall(PetscMalloc2(count, &b->items, count, &b->shapes));
  for (PetscInt k = 0, end; k < count; k = end) {
    for (end = k + 1; end < count && keys[end].hash == keys[k].hash && keys[end].colour == keys[k].colour;) end++;
    if (k == 0 || keys[k].hash != keys[k - 1].hash) {
      shape    = &b->shapes[b->shape_count++];
      *shape   = (DDShape){0};
      shape->n = Order(sets, interface, keys[k].subdomain, entry, &shape->interior);
      PetscCall(DDShapeCreate(b, patch, entry, quick, tag, &work, shape));
      if (cover->boxes) PetscCall(Locate(b, cover, problem->grid->dof, keys[k].subdomain, entry, shape));
    }
    shape->uses += end - k;
    PetscCall(AddBatches(b, patch, arithmetic->kernel, shape, end - k, keys + k, entry));
  }
  PetscCall(PetscInfo(problem->parent,
                      "%" PetscInt_FMT " subdomains have %" PetscInt_FMT " patterns and fill %" PetscInt_FMT
                      " batches\n",
                      count, b->shape_count, b->count));
  PetscCall(DDBufferFree(&work));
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
  PetscCall(DDWalkDestroy(&batches->walk));
  PetscCall(DDArenaFree(&batches->storage));
  *batches = (DDBatches){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
