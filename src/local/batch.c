/* Grouping subdomains into batches, so that one instruction works on several of them.

   1. Number each subdomain's unknowns, the interior first, and hash its pattern.
   2. Subdomains with one hash share a shape, and with it an ordering and a symbolic factor.
   3. Deal the subdomains of a shape out to batches, one for each lane of the kernel. The few that are left over are
      solved one by one. */
#include "local/batch.h"

/* So few subdomains are solved one by one rather than in a batch of mostly idle lanes. */
static const PetscInt FEWEST_LANES = 2;

static const PetscInt ROWS_AHEAD = 8;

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
    DDPatchPrefetch(patch, items[entry[PetscMin(k + ROWS_AHEAD, n - 1)]], PETSC_FALSE);
    hash = DDMix(hash + (i < patch->halo.n ? SumTags(&patch->own, i, tag) : 0) + SumTags(&patch->extra, i, tag));
  }
  for (PetscInt k = 0; k < n; k++) tag[items[entry[k]]] = 0;
  return hash;
}

/* An entry of the matrix, as one of the lower triangle. A line is a row of one of the shape's three blocks. */
typedef struct {
  PetscInt line, col;
  uint16_t place, mirrored; /* in its row of the matrix; whether it lies above the diagonal */
} Coupling;

/* Appends row k of the subdomain. An entry outside it is overwritten by the next, which spares a branch. */
static inline Coupling *AppendRow(const DDRows *rows, PetscInt i, PetscInt k, const DDShape *shape,
                                  const uint64_t tag[], Coupling *next)
{
  const PetscInt interior = shape->interior, outer = shape->n - interior;

  for (PetscInt begin = rows->start[i], end = rows->start[i + 1], e = begin; e < end; e++) {
    const PetscInt j = (PetscInt)tag[rows->col[e]] - 1, low = PetscMin(j, k);

    *next = (Coupling){j + k - low + (low >= interior) * outer, low, (uint16_t)(e - begin), j > k};
    next += j >= 0;
  }
  return next;
}

/* The subdomain's entries, line by line; start[line] becomes the end of each. Both arrays are in work. */
static PetscErrorCode SortCouplings(const DDPatch *patch, const DDShape *shape, const PetscInt entry[], uint64_t tag[],
                                    DDBuffer *work, Coupling *sorted[], PetscInt *start[])
{
  const PetscInt n = shape->n, lines = 2 * n - shape->interior, *items = patch->sets.items;
  size_t         room = 1;
  Coupling      *found, *end;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < n; k++) {
    const PetscInt i = items[entry[k]];
    tag[i]           = (uint64_t)k + 1;
    room += (size_t)(patch->extra.start[i + 1] - patch->extra.start[i]);
    if (i < patch->halo.n) room += (size_t)(patch->own.start[i + 1] - patch->own.start[i]);
  }
  PetscCall(DDBufferReserve(work, 2 * room * sizeof(Coupling) + (size_t)(lines + 1) * sizeof(PetscInt)));
  end = found = work->data;
  *sorted     = found + room;
  *start      = (PetscInt *)(found + 2 * room);
  for (PetscInt k = 0; k < n; k++) {
    const PetscInt i = items[entry[k]];
    DDPatchPrefetch(patch, items[entry[PetscMin(k + ROWS_AHEAD, n - 1)]], PETSC_FALSE);
    if (i < patch->halo.n) end = AppendRow(&patch->own, i, k, shape, tag, end);
    end = AppendRow(&patch->extra, i, k, shape, tag, end);
  }
  for (PetscInt k = 0; k < n; k++) tag[items[entry[k]]] = 0;
  PetscCall(PetscArrayzero(*start, lines + 1));
  for (const Coupling *c = found; c < end; c++) (*start)[c->line + 1]++;
  DDCountsToOffsets(lines, *start);
  for (const Coupling *c = found; c < end; c++) (*sorted)[(*start)[c->line]++] = *c;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Merges each entry with its mirror image, and gives each row a diagonal. On return start has the lines' entries. */
static void MergeCouplings(const Coupling sorted[], PetscInt start[], PetscInt slot[], PetscInt col[],
                           uint16_t places[][2], DDShape *shape)
{
  const PetscInt n = shape->n, outer = n - shape->interior;
  PetscInt       count = 0;

  for (PetscInt j = 0; j < n; j++) slot[j] = -1;
  for (PetscInt line = 0, k = 0; line < n + outer; line++) {
    const PetscInt i = line < n ? line : line - outer, first = count, end = start[line];
    uint16_t       diagonal = 0;

    for (; k < end; k++) {
      const Coupling c     = sorted[k];
      const PetscInt fresh = slot[c.col] < first, e = slot[c.col] + fresh * (count - slot[c.col]);

      places[count][0] = places[count][1] = 0;
      places[e][c.mirrored]               = c.place;
      col[e]                              = c.col;
      slot[c.col]                         = c.col == i ? -1 : e;
      diagonal                            = c.col == i ? c.place : diagonal;
      count += fresh & (c.col != i);
    }
    col[count]       = i;
    places[count][0] = places[count][1] = diagonal;
    count += line < shape->interior || line >= n;
    start[line] = first;
  }
  shape->entries = start[n + outer] = count;
}

static PetscErrorCode CreateShape(DDBatches *b, const DDPatch *patch, PetscInt s, PetscInt entry[], uint64_t tag[],
                                  PetscBool symmetric, DDBuffer *work, DDShape *shape)
{
  PetscInt  n, lines, *start = NULL, *slot, *col;
  Coupling *sorted = NULL;
  uint16_t(*places)[2];

  PetscFunctionBegin;
  shape->n = n = Order(&patch->sets, b->interface, s, entry, &shape->interior);
  lines        = 2 * n - shape->interior;
  PetscCall(SortCouplings(patch, shape, entry, tag, work, &sorted, &start));
  PetscCall(PetscMalloc3(n, &slot, start[lines] + n + 1, &col, start[lines] + n + 1, &places));
  MergeCouplings(sorted, start, slot, col, places, shape);
  PetscCall(DDArenaArray(&b->storage, shape->entries, &shape->row));
  PetscCall(DDArenaArray(&b->storage, shape->entries, &shape->col));
  PetscCall(DDArenaArray(&b->storage, lines + 1, &shape->inner));
  PetscCall(PetscArraycpy(shape->col, col, shape->entries));
  PetscCall(PetscArraycpy(shape->inner, start, lines + 1));
  shape->coupling = shape->inner + shape->interior;
  shape->outer    = shape->inner + n;
  for (PetscInt line = 0; line < lines; line++)
    for (PetscInt e = start[line]; e < start[line + 1]; e++) shape->row[e] = line < n ? line : line - (lines - n);
  for (int side = 0; side < (symmetric ? 1 : 2); side++) {
    PetscCall(DDArenaArray(&b->storage, shape->entries, &shape->guess[side]));
    for (PetscInt e = 0; e < shape->entries; e++) shape->guess[side][e] = places[e][side];
  }
  if (symmetric) shape->guess[1] = shape->guess[0];
  PetscCall(PetscFree3(slot, col, places));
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

    if (n > 0) keys[count++] = (Key){Hash(patch, n, interior, entry, tag), colour ? colour[s] : 0, ghosts, s};
  }
  SortKeys(count, keys);
  PetscCall(PetscMalloc2(count, &b->items, count, &b->shapes));
  for (PetscInt k = 0, end; k < count; k = end) {
    for (end = k + 1; end < count && keys[end].hash == keys[k].hash && keys[end].colour == keys[k].colour;) end++;
    if (k == 0 || keys[k].hash != keys[k - 1].hash) {
      shape  = &b->shapes[b->shape_count++];
      *shape = (DDShape){0};
      PetscCall(CreateShape(b, patch, keys[k].subdomain, entry, tag, problem->matrix.symmetric, &work, shape));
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
