/* The values of an incomplete factor, and its solves. Each common size of block gets its own code, in which a column of
   a block is a few Packs. A Pack may reach into the next column, and what it finds there is never used. */
#include "local/incomplete.h"

#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
  #define WIDTH 1
typedef PetscScalar Pack;
typedef DDSingle    SinglePack;
  #define PACK_AT(p) ((Pack)(p)[0])
  #define ROUNDED(p) ((DDSingle)(p))
#else
  #define WIDTH      4
typedef double Pack __attribute__((vector_size(WIDTH * sizeof(double)), aligned(sizeof(double)), may_alias));
typedef float  SinglePack __attribute__((vector_size(WIDTH * sizeof(float))));
  #define PACK_AT(p) ((Pack){(p)[0], (p)[1], (p)[2], (p)[3]})
  #define ROUNDED(p) __builtin_convertvector(p, SinglePack)
#endif

#define PACKS(b)   (((b) + WIDTH - 1) / WIDTH)
#define MOST_PACKS PACKS(DD_LARGEST_NODE)

#define UNROLLED _Pragma("GCC unroll 10")

/* A number is spread over a Pack faster from memory than from another Pack. */
#define IN_MEMORY(array) __asm__("" : "+m"(array))

/* Runs a function whose first arguments are the size and the precision, with constants for them. */
/* clang-format off */
#define WITH_SIZE(function, f, ...) \
  switch ((f)->single ? (f)->size : 0) { \
  case 1: function(1, PETSC_TRUE, __VA_ARGS__); break; \
  case 2: function(2, PETSC_TRUE, __VA_ARGS__); break; \
  case 3: function(3, PETSC_TRUE, __VA_ARGS__); break; \
  case 4: function(4, PETSC_TRUE, __VA_ARGS__); break; \
  case 5: function(5, PETSC_TRUE, __VA_ARGS__); break; \
  case 6: function(6, PETSC_TRUE, __VA_ARGS__); break; \
  case 7: function(7, PETSC_TRUE, __VA_ARGS__); break; \
  case 8: function(8, PETSC_TRUE, __VA_ARGS__); break; \
  default: function((f)->size, (f)->single, __VA_ARGS__); \
  }
/* clang-format on */

DD_INLINE PetscScalar Stored(PetscBool single, const void *values, size_t k)
{
  return single ? (PetscScalar)((const DDSingle *)values)[k] : ((const PetscScalar *)values)[k];
}

/* sum += sign times the block that starts at value k, whose columns are so far apart, times x. */
DD_INLINE void AddProduct(PetscInt b, PetscBool single, const void *values, size_t k, PetscInt stride, int sign,
                          const PetscScalar x[], Pack sum[])
{
  for (PetscInt p = 0; p < PACKS(b); p++) {
    Pack product = {0};

    for (PetscInt c = 0; c < b; c++) {
      const size_t at     = k + (size_t)(c * stride + p * WIDTH);
      const Pack   column = single ? PACK_AT((const DDSingle *)values + at) : PACK_AT((const PetscScalar *)values + at);

      product = c == 0 ? column * x[c] : product + column * x[c];
    }
    sum[p] = sign > 0 ? sum[p] + product : sum[p] - product;
  }
}

/* The row of blocks that is being eliminated. Each column of a block is whole Packs, and the diagonal block comes
   first, then those of L, and then those of U. */
typedef struct {
  Pack     *blocks;
  PetscInt *block; /* by node: which of them it has, or dropped */
  PetscInt *kept;  /* the places of a row of U that meet one */
  PetscInt  dropped;
  PetscReal sizes[DD_LARGEST_NODE]; /* of the matrix's rows */
} Row;

static void MarkRow(const DDIncomplete *f, PetscInt i, PetscBool clear, Row *row)
{
  const PetscInt back = f->nodes - 1 - i;
  PetscInt       next = 0;

  row->block[i] = clear ? row->dropped : next++;
  for (PetscInt e = f->lower.start[i]; e < f->lower.start[i + 1]; e++)
    row->block[f->lower.items[e]] = clear ? row->dropped : next++;
  for (PetscInt e = f->upper.start[back]; e < f->upper.start[back + 1]; e++)
    row->block[f->upper.items[e]] = clear ? row->dropped : next++;
}

/* rows is the run's number of them, as a constant where it has a whole node. */
DD_INLINE void LoadRun(PetscInt b, PetscInt rows, const DDRowRun *run, const PetscInt place[], Row *row)
{
  const PetscInt length = run->length;
  PetscScalar   *values = (PetscScalar *)row->blocks + run->component;
  PetscReal      sizes[DD_LARGEST_NODE];

  for (PetscInt r = 0; r < rows; r++) sizes[r] = row->sizes[run->component + r];
  for (PetscInt k = 0; k < length; k++) {
    const size_t at = (size_t)place[run->col[k]];

    if (place[run->col[k]] < 0) continue;
    PetscScalar *column =
      values + ((size_t)(row->block[at / DD_LARGEST_NODE] * b) + at % DD_LARGEST_NODE) * (size_t)(PACKS(b) * WIDTH);
    UNROLLED for (PetscInt r = 0; r < rows; r++)
    {
      const PetscScalar a = run->values[r * length + k];

      column[r] = a;
      sizes[r]  = PetscMax(sizes[r], PetscAbsScalar(a));
    }
  }
  for (PetscInt r = 0; r < rows; r++) row->sizes[run->component + r] = sizes[r];
}

DD_INLINE void LoadRow(PetscInt b, const DDPatch *patch, const PetscInt place[], const DDIncomplete *f, PetscInt i,
                       Row *row)
{
  const PetscInt blocks = 1 + DDListLength(&f->lower, i) + DDListLength(&f->upper, f->nodes - 1 - i);
  DDRowRun       runs[2 * DD_LARGEST_NODE];
  const PetscInt count = DDIncompleteRuns(patch, f, i, runs);

  memset(row->blocks, 0, (size_t)(blocks * b * PACKS(b)) * sizeof(Pack));
  for (PetscInt r = 0; r < b; r++) row->sizes[r] = 0;
  for (const DDRowRun *run = runs; run < runs + count; run++) {
    if (run->rows == b) LoadRun(b, b, run, place, row);
    else LoadRun(b, run->rows, run, place, row);
  }
  for (PetscInt r = 0; r < b; r++) {
    if (f->entry[i * b + r] < 0) ((PetscScalar *)row->blocks)[r * PACKS(b) * WIDTH + r] = 1;
    if (row->sizes[r] == 0) row->sizes[r] = 1;
  }
}

/* sum -= left times a column. The caller's copy of left can stay in registers. */
DD_INLINE void SubtractColumn(PetscInt b, const Pack left[], const PetscScalar column[], Pack sum[])
{
  UNROLLED for (PetscInt p = 0; p < PACKS(b); p++)
  {
    Pack own = sum[p];

    UNROLLED for (PetscInt r = 0; r < b; r++) own -= left[r * PACKS(b) + p] * column[r];
    sum[p] = own;
  }
}

/* Which fill is dropped cannot be foreseen, so the rest is first listed without a branch. */
DD_INLINE void Eliminate(PetscInt b, PetscBool single, const DDIncomplete *f, PetscInt i, Row *row)
{
  const PetscInt  packs = b * PACKS(b), square = b * b, dropped = row->dropped;
  const PetscInt *block = row->block, *items = f->upper.items;
  PetscInt *restrict kept = row->kept;
  const void *values      = f->values[1];
  Pack       *blocks      = row->blocks, left[DD_LARGEST_NODE * MOST_PACKS];
  PetscScalar right[DD_LARGEST_NODE * DD_LARGEST_NODE];

  for (PetscInt e = f->lower.start[i]; e < f->lower.start[i + 1]; e++) {
    const PetscInt back  = f->nodes - 1 - f->lower.items[e];
    PetscInt       count = 0;

    for (PetscInt u = f->upper.start[back], end = f->upper.start[back + 1]; u < end; u++) {
      kept[count] = u;
      count += block[items[u]] != dropped;
    }
    UNROLLED for (PetscInt p = 0; p < packs; p++) left[p] = blocks[(1 + e - f->lower.start[i]) * packs + p];
    for (PetscInt k = 0; k < count; k++) {
      Pack *target = blocks + block[items[kept[k]]] * packs;

      for (PetscInt v = 0; v < square; v += WIDTH) {
        const size_t at = (size_t)kept[k] * (size_t)square + (size_t)v;

        *(Pack *)(right + v) =
          single ? PACK_AT((const DDSingle *)values + at) : PACK_AT((const PetscScalar *)values + at);
      }
      IN_MEMORY(right);
      UNROLLED for (PetscInt c = 0; c < b; c++) SubtractColumn(b, left, right + c * b, target + c * PACKS(b));
    }
  }
}

/* Stores the inverse times the blocks of list k of L or U, which start at this one of the row. */
DD_INLINE void StoreBlocks(PetscInt b, PetscBool single, const PetscScalar inverse[], const Pack *from,
                           const DDLists *lists, PetscInt k, void *values)
{
  Pack left[DD_LARGEST_NODE * MOST_PACKS];

  UNROLLED for (PetscInt p = 0; p < b * PACKS(b); p++) left[p] =
    -PACK_AT(inverse + p / PACKS(b) * b + p % PACKS(b) * WIDTH);
  for (size_t c = (size_t)lists->start[k] * (size_t)b, end = (size_t)lists->start[k + 1] * (size_t)b; c < end; c++) {
    Pack       product[MOST_PACKS];
    SinglePack rounded[MOST_PACKS];

    UNROLLED for (PetscInt p = 0; p < PACKS(b); p++) product[p] = (Pack){0};
    SubtractColumn(b, left, (const PetscScalar *)from, product);
    UNROLLED for (PetscInt p = 0; p < PACKS(b); p++) rounded[p] = ROUNDED(product[p]);
    if (single) memcpy((DDSingle *)values + c * (size_t)b, rounded, (size_t)b * sizeof(DDSingle));
    else memcpy((PetscScalar *)values + c * (size_t)b, product, (size_t)b * sizeof(PetscScalar));
    from += PACKS(b);
  }
}

DD_INLINE void FactorRows(PetscInt b, PetscBool single, const DDPatch *patch, const PetscInt place[], DDIncomplete *f,
                          Row *row)
{
  for (PetscInt i = 0; i < f->nodes; i++) {
    PetscScalar *inverse = f->inverses + (size_t)i * (size_t)(b * b);
    const Pack  *lower   = row->blocks + b * PACKS(b);

    MarkRow(f, i, PETSC_FALSE, row);
    LoadRow(b, patch, place, f, i, row);
    Eliminate(b, single, f, i, row);
    for (PetscInt c = 0; c < b; c++) memcpy(inverse + c * b, row->blocks + c * PACKS(b), (size_t)b * sizeof *inverse);
    f->replaced += DDInvertBlock(b, row->sizes, inverse);
    StoreBlocks(b, single, inverse, lower, &f->lower, i, f->values[0]);
    StoreBlocks(b, single, inverse, lower + DDListLength(&f->lower, i) * b * PACKS(b), &f->upper, f->nodes - 1 - i,
                f->values[1]);
    MarkRow(f, i, PETSC_TRUE, row);
  }
}

DD_CLONED static void FactorAllRows(const DDPatch *patch, const PetscInt place[], DDIncomplete *f, Row *row)
{
  WITH_SIZE(FactorRows, f, patch, place, f, row)
}

static PetscErrorCode MakeRoom(PetscBool single, DDIncomplete *f)
{
  const size_t square = (size_t)(f->size * f->size), width = single ? sizeof(DDSingle) : sizeof(PetscScalar);

  PetscFunctionBegin;
  if (!f->inverses) PetscCall(DDCalloc1((size_t)f->nodes * square + WIDTH, &f->inverses));
  f->flops = 2 * (double)f->nodes * (double)square;
  f->bytes = (double)f->nodes * (double)(square * sizeof(PetscScalar));
  for (int k = 0; k < 2; k++) {
    const size_t count = (size_t)(k ? &f->upper : &f->lower)->start[f->nodes] * square;

    if (single != f->single) PetscCall(DDFree(f->values[k]));
    if (!f->values[k]) PetscCall(DDAllocate((count + WIDTH) * width, PETSC_FALSE, &f->values[k]));
    memset((char *)f->values[k] + count * width, 0, WIDTH * width);
    f->flops += 2 * (double)count;
    f->bytes += (double)(count * width);
  }
  f->single = single;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDIncompleteFactor(const DDPatch *patch, PetscBool single, PetscInt place[], DDIncomplete *f)
{
  Row row = {0};

  PetscFunctionBegin;
  PetscCall(MakeRoom(single, f));
  for (PetscInt i = 0; i < f->nodes; i++)
    row.dropped = PetscMax(row.dropped, 1 + DDListLength(&f->lower, i) + DDListLength(&f->upper, f->nodes - 1 - i));
  PetscCall(DDCalloc1((row.dropped + 1) * f->size * PACKS(f->size), &row.blocks));
  PetscCall(DDMalloc1(f->nodes + 1, &row.block));
  PetscCall(DDMalloc1(row.dropped + 1, &row.kept));
  for (PetscInt i = 0; i < f->nodes; i++) row.block[i] = row.dropped;
  f->replaced = 0;
  DDIncompletePlace(patch, f, PETSC_FALSE, place);
  FactorAllRows(patch, place, f, &row);
  DDIncompletePlace(patch, f, PETSC_TRUE, place);
  PetscCall(DDFree(row.blocks));
  PetscCall(DDFree(row.block));
  PetscCall(DDFree(row.kept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* own = sum - the blocks of list k times x. */
DD_INLINE void Substitute(PetscInt b, PetscBool single, const DDLists *lists, const void *values, PetscInt k,
                          Pack sum[], PetscScalar x[], PetscScalar own[])
{
  for (PetscInt e = lists->start[k]; e < lists->start[k + 1]; e++)
    AddProduct(b, single, values, (size_t)e * (size_t)(b * b), b, -1, x + lists->items[e] * b, sum);
  memcpy(own, sum, (size_t)b * sizeof *own);
}

DD_INLINE void SolveRows(PetscInt b, PetscBool single, const DDIncomplete *f, PetscScalar x[])
{
  Pack sum[MOST_PACKS];

  for (PetscInt i = 0; i < f->nodes; i++) {
    for (PetscInt p = 0; p < PACKS(b); p++) sum[p] = (Pack){0};
    AddProduct(b, PETSC_FALSE, f->inverses, (size_t)i * (size_t)(b * b), b, 1, x + i * b, sum);
    Substitute(b, single, &f->lower, f->values[0], i, sum, x, x + i * b);
  }
  for (PetscInt k = 0; k < f->nodes; k++) {
    PetscScalar *own = x + (f->nodes - 1 - k) * b;

    for (PetscInt p = 0; p < PACKS(b); p++) sum[p] = (Pack){0};
    memcpy(sum, own, (size_t)b * sizeof *own);
    Substitute(b, single, &f->upper, f->values[1], k, sum, x, own);
  }
}

DD_CLONED static void SolveAllRows(const DDIncomplete *f, PetscScalar x[])
{
  WITH_SIZE(SolveRows, f, f, x)
}

/* x -= the transposes of the blocks of list k, times own. */
static void Spread(const DDIncomplete *f, const DDLists *lists, const void *values, PetscInt k, const PetscScalar own[],
                   PetscScalar x[])
{
  const PetscInt b  = f->size;
  size_t         at = (size_t)lists->start[k] * (size_t)(b * b);

  for (PetscInt e = lists->start[k]; e < lists->start[k + 1]; e++)
    for (PetscInt c = 0; c < b; c++)
      for (PetscInt r = 0; r < b; r++) x[lists->items[e] * b + c] -= Stored(f->single, values, at++) * own[r];
}

static void SolveTransposed(const DDIncomplete *f, PetscScalar x[])
{
  const PetscInt b = f->size;

  for (PetscInt i = 0; i < f->nodes; i++) Spread(f, &f->upper, f->values[1], f->nodes - 1 - i, x + i * b, x);
  for (PetscInt i = f->nodes - 1; i >= 0; i--) {
    const PetscScalar *inverse = f->inverses + (size_t)i * (size_t)(b * b);
    PetscScalar        own[DD_LARGEST_NODE];

    memcpy(own, x + i * b, (size_t)b * sizeof *own);
    Spread(f, &f->lower, f->values[0], i, own, x);
    for (PetscInt c = 0; c < b; c++) {
      x[i * b + c] = 0;
      for (PetscInt r = 0; r < b; r++) x[i * b + c] += inverse[c * b + r] * own[r];
    }
  }
}

void DDIncompleteSolve(const DDIncomplete *f, PetscBool transpose, PetscScalar x[])
{
  if (transpose) SolveTransposed(f, x);
  else SolveAllRows(f, x);
}
