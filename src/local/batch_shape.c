/* The pattern of a subdomain, from the rows of the matrix. If it is symmetric, one pass over them finds the lower
   triangle. Otherwise the entries of both triangles are sorted by their rows in the lower one, and merged. */
#include "local/batch_shape.h"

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

/* Of the rows of the subdomain, and one more. */
static size_t CountEntries(const DDPatch *patch, PetscInt n, const PetscInt entry[])
{
  size_t count = 1;

  for (PetscInt k = 0; k < n; k++) {
    const PetscInt i = patch->sets.items[entry[k]];

    count += (size_t)(patch->extra.start[i + 1] - patch->extra.start[i]);
    if (i < patch->halo.n) count += (size_t)(patch->own.start[i + 1] - patch->own.start[i]);
  }
  return count;
}

/* The entries of the lower triangle, as they are found in the rows: [0] with an interior column, [1] the others. */
typedef struct {
  PetscInt *col[2], count[2];
  uint16_t *place[2], diagonal;
  uint64_t  balance; /* over a row, the tags left of the diagonal less those right of it */
} Triangle;

/* Takes the part of row k that lies left of the diagonal. A tag has 1 + the unknown's number in its lower half. */
DD_INLINE void TakeLeft(const DDRows *rows, PetscInt i, uint32_t k, uint32_t interior, const uint64_t tag[],
                        Triangle *t)
{
  for (PetscInt begin = rows->start[i], end = rows->start[i + 1], e = begin; e < end; e++) {
    const uint64_t other = tag[rows->col[e]];
    const uint32_t j     = (uint32_t)other - 1;

    for (int side = 0; side < 2; side++) {
      t->col[side][t->count[side]]   = (PetscInt)j;
      t->place[side][t->count[side]] = (uint16_t)(e - begin);
      t->count[side] += (j < k) & (side ? j >= interior : j < interior);
    }
    t->balance += other * (uint64_t)((j < k) - (j > k));
    t->diagonal |= (uint16_t)((j == k) * (e - begin));
  }
}

/* Lists the lower triangle and the start of its lines. Returns whether the upper triangle is its mirror image. */
static PetscBool ListLower(const DDPatch *patch, const DDShape *shape, const PetscInt entry[], uint64_t tag[],
                           PetscInt start[], Triangle *result)
{
  const PetscInt n = shape->n, interior = shape->interior, *items = patch->sets.items;
  uint64_t       asymmetry = 0;
  Triangle       t         = *result;

  for (PetscInt k = 0; k < n; k++) tag[items[entry[k]]] = DDMix((uint64_t)k) << 32 | (uint64_t)(k + 1);
  for (PetscInt k = 0; k < n; k++) {
    const PetscInt i = items[entry[k]];

    start[k] = t.count[0];
    if (k >= interior) start[k + n - interior] = t.count[1];
    t.balance = t.diagonal = 0;
    DDPatchPrefetch(patch, items[entry[PetscMin(k + DD_ROWS_AHEAD, n - 1)]], PETSC_FALSE);
    if (i < patch->halo.n) TakeLeft(&patch->own, i, (uint32_t)k, (uint32_t)interior, tag, &t);
    TakeLeft(&patch->extra, i, (uint32_t)k, (uint32_t)interior, tag, &t);
    asymmetry += tag[i] * t.balance;
    if (k < interior) t.col[0][t.count[0]] = k, t.place[0][t.count[0]++] = t.diagonal;
    else t.col[1][t.count[1]] = k, t.place[1][t.count[1]++] = t.diagonal;
  }
  for (PetscInt k = 0; k < n; k++) tag[items[entry[k]]] = 0;
  start[2 * n - interior] = t.count[1];
  for (PetscInt line = n; line <= 2 * n - interior; line++) start[line] += t.count[0];
  *result = t;
  return (PetscBool)(asymmetry == 0);
}

/* The entries of a symmetric pattern, in the order of the matrix's rows. Leaves any other without them. */
static PetscErrorCode ReadSymmetric(DDBatches *b, const DDPatch *patch, const PetscInt entry[], uint64_t tag[],
                                    DDBuffer *work, DDShape *shape)
{
  const size_t room = CountEntries(patch, shape->n, entry) + (size_t)shape->n;
  Triangle     t    = {0};

  PetscFunctionBegin;
  PetscCall(DDBufferReserve(work, 2 * room * (sizeof(PetscInt) + sizeof(uint16_t))));
  for (size_t side = 0; side < 2; side++) {
    t.col[side]   = (PetscInt *)work->data + side * room;
    t.place[side] = (uint16_t *)((PetscInt *)work->data + 2 * room) + side * room;
  }
  if (!ListLower(patch, shape, entry, tag, shape->inner, &t)) PetscFunctionReturn(PETSC_SUCCESS);
  shape->entries = t.count[0] + t.count[1];
  PetscCall(DDArenaArray(&b->storage, shape->entries, &shape->col));
  PetscCall(DDArenaArray(&b->storage, shape->entries, &shape->guess[0]));
  shape->guess[1] = shape->guess[0];
  for (PetscInt side = 0; side < 2; side++) {
    PetscCall(PetscArraycpy(shape->col + side * t.count[0], t.col[side], t.count[side]));
    PetscCall(PetscArraycpy(shape->guess[0] + side * t.count[0], t.place[side], t.count[side]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The subdomain's entries, line by line; start[line] becomes the end of each. Both arrays are in work. */
static PetscErrorCode SortCouplings(const DDPatch *patch, const DDShape *shape, const PetscInt entry[], uint64_t tag[],
                                    DDBuffer *work, Coupling *sorted[], PetscInt *start[])
{
  const PetscInt n = shape->n, lines = 2 * n - shape->interior, *items = patch->sets.items;
  const size_t   room = CountEntries(patch, n, entry);
  Coupling      *found, *end;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < n; k++) tag[items[entry[k]]] = (uint64_t)k + 1;
  PetscCall(DDBufferReserve(work, 2 * room * sizeof(Coupling) + (size_t)(lines + 1) * sizeof(PetscInt)));
  end = found = work->data;
  *sorted     = found + room;
  *start      = (PetscInt *)(found + 2 * room);
  for (PetscInt k = 0; k < n; k++) {
    const PetscInt i = items[entry[k]];
    DDPatchPrefetch(patch, items[entry[PetscMin(k + DD_ROWS_AHEAD, n - 1)]], PETSC_FALSE);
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

/* The entries of both triangles together. The rows of a symmetric pattern come out sorted. */
static PetscErrorCode ReadAny(DDBatches *b, const DDPatch *patch, const PetscInt entry[], uint64_t tag[],
                              DDBuffer *work, DDShape *shape)
{
  const PetscInt n = shape->n, lines = 2 * n - shape->interior;
  PetscInt      *start  = NULL, *slot, *col;
  Coupling      *sorted = NULL;
  uint16_t(*places)[2];

  PetscFunctionBegin;
  PetscCall(SortCouplings(patch, shape, entry, tag, work, &sorted, &start));
  PetscCall(PetscMalloc3(n, &slot, start[lines] + n + 1, &col, start[lines] + n + 1, &places));
  MergeCouplings(sorted, start, slot, col, places, shape);
  PetscCall(DDArenaArray(&b->storage, shape->entries, &shape->col));
  PetscCall(PetscArraycpy(shape->col, col, shape->entries));
  PetscCall(PetscArraycpy(shape->inner, start, lines + 1));
  for (int side = 0; side < 2; side++) {
    PetscCall(DDArenaArray(&b->storage, shape->entries, &shape->guess[side]));
    for (PetscInt e = 0; e < shape->entries; e++) shape->guess[side][e] = places[e][side];
  }
  PetscCall(PetscFree3(slot, col, places));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDShapeCreate(DDBatches *b, const DDPatch *patch, const PetscInt entry[], PetscBool quick,
                             uint64_t tag[], DDBuffer *work, DDShape *shape)
{
  const PetscInt n = shape->n, lines = 2 * n - shape->interior;

  PetscFunctionBegin;
  PetscCall(DDArenaArray(&b->storage, lines + 1, &shape->inner));
  shape->coupling = shape->inner + shape->interior;
  shape->outer    = shape->inner + n;
  if (quick) PetscCall(ReadSymmetric(b, patch, entry, tag, work, shape));
  if (!shape->col) PetscCall(ReadAny(b, patch, entry, tag, work, shape));
  PetscCall(DDArenaArray(&b->storage, shape->entries, &shape->row));
  for (PetscInt line = 0; line < lines; line++)
    for (PetscInt e = shape->inner[line], end = shape->inner[line + 1]; e < end; e++)
      shape->row[e] = line < n ? line : line - (lines - n);
  PetscFunctionReturn(PETSC_SUCCESS);
}
