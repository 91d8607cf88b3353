/* Small subdomains of any shape, solved one after the other.

   Each has a record with the inverses of its dense triangular factors and with its couplings to the subdomains before
   it, so it needs no ordering and no symbolic factor, and a sweep reads one stream. Unknowns come in tiles of 1, 2 or 3
   that are consecutive in the vectors, and a coupling joins two tiles.

   With tiles of 1, the couplings come in *steps* of DD_QUAD, one for each of as many successive rows. The rows are
   sorted by their numbers of couplings, so that few zeros are needed to fill the steps.

   Up to DD_QUAD small subdomains that are not coupled to each other may share a record, as a *bundle*. Their rows are
   sorted together, and their factors lie side by side in lanes. Row k of lane l has the *slot* DD_QUAD k + l. */
#ifndef PCDD_DENSE_H
#define PCDD_DENSE_H

#include "local/solver.h"

/* The most unknowns of a subdomain. The dense factors cost n^2 / 2 to store and n^3 / 3 to make. */
#define DD_DENSE_LARGEST 96

/* Dense rows and columns are padded to a multiple of this. */
#define DD_QUAD 4

/* The most unknowns of a subdomain in a bundle, which then takes no more room than the largest; and so of any record.
 */
#define DD_DEEPEST_BUNDLE 44
#define DD_RECORD_ROWS    (DD_QUAD * DD_DEEPEST_BUNDLE)

/* What a record holds of A, or of A^T. */
typedef struct {
  PetscInt couplings; /* a multiple of DD_QUAD */
  void    *values;    /* of the couplings, each a tile stored by columns, in units of the record's scale */
  void    *factor;    /* L^-1 of L D U, in blocks of DD_QUAD x DD_QUAD, row after row; a block is stored by columns.
                         In a bundle -L below its diagonal, row after row, each entry for all the lanes */
  void    *col;       /* the first unknown of the earlier tile, in the vectors: see DDDenseColumn() */
  uint8_t *row;       /* in the record: the number of the tile, or the first row of the step */
} DDDenseSide;

/* The record itself is one run of bytes; DDDenseOpen() finds its parts. */
typedef struct {
  char   *bytes;
  int16_t n, depth; /* the rows; and those of the longest lane of a bundle, or else 0 */
  int32_t couplings[2];
  int32_t base; /* the columns are 16-bit offsets from this; or -1, and they have 32 bits */
} DDDenseRecord;

typedef struct {
  PetscInt     n, padded, depth, base;
  PetscReal   *scale;
  PetscScalar *inverse;       /* 1 / D, and 0 on the padding; in a bundle by slot */
  int32_t     *index;         /* the first unknown of each tile, in the vectors; the padding repeats the last */
  uint8_t     *slot, *row_of; /* in a bundle: the slot of each row, and the converse; 0 on the padding of either */
  DDDenseSide  sides[2];
  size_t       bytes;
} DDDenseView;

typedef struct DDDenseKernel DDDenseKernel;

typedef struct {
  const DDDenseKernel *kernel;
  PetscInt             count, tile;
  PetscBool            single, symmetric; /* a symmetric matrix has one side */
  DDDenseRecord       *records;
  DDArena              storage;
  double               flops; /* of one pass over the records */
  ptrdiff_t            ahead; /* the bytes between what is read and what is prefetched: over two records */
} DDDenseSet;

static inline PetscInt DDDensePadded(PetscInt n)
{
  return (n + DD_QUAD - 1) & -DD_QUAD;
}

/* An entry of a record's factors or couplings. */
DD_INLINE PetscScalar DDDenseValue(const void *values, size_t item, int single)
{
  return single ? ((const DDSingle *)values)[item] : ((const PetscScalar *)values)[item];
}

/* Of coupling e. narrow tells whether the record has a base, from which the column then counts. */
DD_INLINE size_t DDDenseColumn(const DDDenseSide *side, size_t e, int narrow)
{
  return narrow ? ((const uint16_t *)side->col)[e] : ((const uint32_t *)side->col)[e];
}

/* The wider types come first, so that all stay aligned. A Quad may be read from any coupling, since a factor follows.
 */
DD_INLINE DDDenseView DDDenseOpen(const DDDenseRecord *record, PetscInt tile, int single, int symmetric)
{
  const size_t size = single ? sizeof(DDSingle) : sizeof(PetscScalar), padded = (size_t)DDDensePadded(record->n);
  const size_t column = record->base < 0 ? sizeof(uint32_t) : sizeof(uint16_t);
  const size_t depth = tile == 1 ? (size_t)record->depth : 0, slots = DD_QUAD * depth;
  const int    sides = symmetric ? 1 : 2;
  DDDenseView  v     = {.n = record->n, .padded = (PetscInt)padded, .depth = (PetscInt)depth, .base = record->base};
  char        *at    = record->bytes;

  v.scale   = (PetscReal *)at, at += sizeof(PetscScalar);
  v.inverse = (PetscScalar *)at, at += (depth ? slots : padded) * sizeof(PetscScalar);
  for (int s = 0; s < sides; s++) {
    v.sides[s].couplings = record->couplings[s];
    v.sides[s].values    = at, at += (size_t)(record->couplings[s] * tile * tile) * size;
    v.sides[s].factor    = at, at += (depth ? slots * (depth - 1) : padded * (padded + DD_QUAD)) / 2 * size;
  }
  v.index = (int32_t *)at, at += (tile == 1 ? padded : (size_t)(record->n / tile)) * sizeof(int32_t);
  for (int s = 0; s < sides; s++) v.sides[s].col = at, at += (size_t)record->couplings[s] * column;
  for (int s = 0; s < sides; s++)
    v.sides[s].row = (uint8_t *)at, at += (size_t)record->couplings[s] / (tile == 1 ? DD_QUAD : 1);
  v.row_of = (uint8_t *)at, at += slots;
  v.slot   = (uint8_t *)at, at += depth ? padded : 0;
  if (symmetric) v.sides[1] = v.sides[0];
  v.bytes = (size_t)(at - record->bytes);
  return v;
}

/* A dense matrix while it is factored. Row i of a side starts at i * DDDensePadded(n) and holds the entries up to the
   diagonal, of A and of A^T. The two are one array for a symmetric matrix. In a bundle, entry (k, j) of lane l is at
   DDBundleEntry(depth, k, j) + l, and inverse and spring go by slot. */
typedef struct {
  PetscInt     n, depth;
  uint8_t      slot[DD_RECORD_ROWS]; /* by row of a bundle */
  PetscScalar *sides[2];
  PetscScalar  inverse[DD_RECORD_ROWS]; /* 1 / D */
  PetscScalar  spring[DD_RECORD_ROWS];  /* what was added to the diagonal where a pivot vanished */
  PetscReal    condition;               /* the largest diagonal entry over its pivot: a bound from below */
} DDDenseMatrix;

/* Each row has room for one more entry, which means nothing. */
static inline PetscInt DDBundleEntry(PetscInt depth, PetscInt k, PetscInt j)
{
  return DD_QUAD * (k * (depth + 1) + j);
}

/* Where row k has its pivot in inverse and spring, and its diagonal entry in the sides. */
static inline PetscInt DDDensePivot(const DDDenseMatrix *a, PetscInt k)
{
  return a->depth ? a->slot[k] : k;
}

static inline PetscInt DDDenseDiagonal(const DDDenseMatrix *a, PetscInt k)
{
  return a->depth ? DDBundleEntry(a->depth, a->slot[k] / DD_QUAD, 0) + a->slot[k] : k * DDDensePadded(a->n) + k;
}

struct DDDenseKernel {
  const char *name;

  /* Replaces the sides by L^-1 and U^-T, with whole blocks on the diagonal; or those of a bundle by -L and -U^T. */
  void (*invert)(DDDenseMatrix *matrix);

  /* t = A^-1 t or A^-T t with the matrix of one record. t is finite, and has its padded length or its slots. */
  void (*solve)(const DDDenseSet *set, PetscInt record, PetscBool transpose, PetscScalar t[]);

  /* Block Gauss-Seidel for A = L + D + U, where D is the subdomains, or for A^T.
     Forwards: x = (L + D)^-1 b and r = -U x. Backwards, with r as b: x = (D + U)^-1 (r - L x), and r is lost. */
  void (*sweep)(const DDDenseSet *set, PetscBool backwards, PetscBool transpose, const PetscScalar b[], PetscScalar x[],
                PetscScalar r[]);
};

extern const DDDenseKernel DDDenseReference, DDDenseAVX2;

/* The couplings of a side while they are collected. */
typedef struct {
  PetscInt     count, room;
  int32_t     *col;
  PetscScalar *values;
  uint8_t     *row;                                           /* with larger tiles */
  int32_t      first[DD_RECORD_ROWS], length[DD_RECORD_ROWS]; /* with tiles of 1: the run of each row */
} DDDenseCouplings;

typedef struct {
  const DDArithmetic *arithmetic;
  DDDenseSet         *set;
  DDDenseMatrix       matrix;
  PetscScalar        *scratch, *spare; /* room for three sides; and the one of them that is not in use */
  DDDenseCouplings    couplings[2];
  PetscInt            total;
  char               *next;        /* free room for records */
  size_t              room, bytes; /* there; and of all the records */
  double              flops;
} DDDenseWriter;

/* Between Begin and End, for each of count records: Clear, fill the matrix and the couplings, invert, Append.
   Sort may precede the inversion if the tiles are of 1. It moves row order[k] to place k, except for the diagonal. */
PetscErrorCode DDDenseBegin(const DDArithmetic *arithmetic, PetscBool symmetric, PetscInt count, PetscInt tile,
                            DDDenseSet *set, DDDenseWriter *writer);
void           DDDenseClear(DDDenseWriter *writer, PetscInt n);
void           DDDenseClearBundle(DDDenseWriter *writer, PetscInt lanes, const PetscInt start[]); /* of their rows */
PetscErrorCode DDDenseReserve(PetscInt count, PetscInt tile, DDDenseCouplings *couplings);
void           DDDenseSort(DDDenseWriter *writer, int32_t order[]);
PetscErrorCode DDDenseAppend(DDDenseWriter *writer, const int32_t index[], PetscReal scale);
PetscErrorCode DDDenseEnd(DDDenseWriter *writer);
PetscErrorCode DDDenseDestroy(DDDenseSet *set);

#endif
