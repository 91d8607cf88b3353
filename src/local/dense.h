/* Small subdomains of any shape, solved one after the other.

   Each has a record with the inverses of its dense triangular factors and with its couplings to the subdomains before
   it, so it needs no ordering and no symbolic factor, and a sweep reads one stream. Unknowns come in tiles of 1, 2 or 3
   that are consecutive in the vectors, and a coupling joins two tiles. */
#ifndef PCDD_DENSE_H
#define PCDD_DENSE_H

#include "local/solver.h"

/* The most unknowns of a record. The dense factors cost n^2 / 2 to store and n^3 / 3 to make. */
#define DD_DENSE_LARGEST 96

/* Dense rows and columns are padded to a multiple of this. */
#define DD_QUAD 4

/* What a record holds of A, or of A^T. */
typedef struct {
  PetscInt couplings; /* a multiple of DD_QUAD */
  void    *factor;    /* L^-1 of L D U, in blocks of DD_QUAD x DD_QUAD, row after row; a block is stored by columns */
  void    *values;    /* of the couplings, each a tile stored by columns, in units of the record's scale */
  int32_t *col;       /* the first unknown of the earlier tile, in the vectors */
  uint8_t *row;       /* the first unknown of the tile here, in the record */
} DDDenseSide;

/* The record itself is one run of bytes; DDDenseOpen() finds its parts. */
typedef struct {
  char   *bytes;
  int32_t n, couplings[2];
} DDDenseRecord;

typedef struct {
  PetscInt     n, padded;
  PetscReal   *scale;
  PetscScalar *inverse; /* 1 / D, and 0 on the padding */
  int32_t     *index;   /* the first unknown of each tile, in the vectors */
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
} DDDenseSet;

static inline PetscInt DDDensePadded(PetscInt n)
{
  return (n + DD_QUAD - 1) / DD_QUAD * DD_QUAD;
}

/* An entry of a record's factors or couplings. */
DD_INLINE PetscScalar DDDenseValue(const void *values, size_t item, int single)
{
  return single ? ((const DDSingle *)values)[item] : ((const PetscScalar *)values)[item];
}

/* The wider types come first, so that all stay aligned. */
DD_INLINE DDDenseView DDDenseOpen(const DDDenseRecord *record, PetscInt tile, int single, int symmetric)
{
  const size_t size = single ? sizeof(DDSingle) : sizeof(PetscScalar), padded = (size_t)DDDensePadded(record->n);
  const int    sides = symmetric ? 1 : 2;
  DDDenseView  v     = {.n = record->n, .padded = (PetscInt)padded};
  char        *at    = record->bytes;

  v.scale   = (PetscReal *)at, at += sizeof(PetscScalar);
  v.inverse = (PetscScalar *)at, at += padded * sizeof(PetscScalar);
  for (int s = 0; s < sides; s++) {
    v.sides[s].couplings = record->couplings[s];
    v.sides[s].factor    = at, at += padded * (padded + DD_QUAD) / 2 * size;
    v.sides[s].values    = at, at += (size_t)(record->couplings[s] * tile * tile) * size;
  }
  v.index = (int32_t *)at, at += (size_t)(record->n / tile) * sizeof(int32_t);
  for (int s = 0; s < sides; s++) v.sides[s].col = (int32_t *)at, at += (size_t)record->couplings[s] * sizeof(int32_t);
  for (int s = 0; s < sides; s++) v.sides[s].row = (uint8_t *)at, at += record->couplings[s];
  if (symmetric) v.sides[1] = v.sides[0];
  v.bytes = (size_t)(at - record->bytes);
  return v;
}

/* A dense matrix while it is factored. Row i of a side starts at i * DDDensePadded(n) and holds the entries up to the
   diagonal, of A and of A^T. The two are one array for a symmetric matrix. */
typedef struct {
  PetscInt     n;
  PetscScalar *sides[2];
  PetscScalar  inverse[DD_DENSE_LARGEST]; /* 1 / D */
  PetscScalar  spring[DD_DENSE_LARGEST];  /* what was added to the diagonal where a pivot vanished */
  PetscReal    condition;                 /* the largest diagonal entry over its pivot: a bound from below */
} DDDenseMatrix;

struct DDDenseKernel {
  const char *name;

  /* Replaces the sides by L^-1 and U^-T. */
  void (*invert)(DDDenseMatrix *matrix);

  /* t = A^-1 t or A^-T t with the matrix of one record. t has its padded length, and is finite. */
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
  uint8_t     *row;
  PetscScalar *values;
} DDDenseCouplings;

typedef struct {
  const DDArithmetic *arithmetic;
  DDDenseSet         *set;
  DDDenseMatrix       matrix;
  DDDenseCouplings    couplings[2];
  PetscInt            total;
  char               *next; /* free room for records */
  size_t              room;
  double              flops;
} DDDenseWriter;

/* Between Begin and End, for each of count subdomains: Clear, fill the matrix and the couplings, invert, Append. */
PetscErrorCode DDDenseBegin(const DDArithmetic *arithmetic, PetscBool symmetric, PetscInt count, PetscInt tile,
                            DDDenseSet *set, DDDenseWriter *writer);
void           DDDenseClear(DDDenseWriter *writer, PetscInt n);
PetscErrorCode DDDenseReserve(PetscInt count, PetscInt tile, DDDenseCouplings *couplings);
PetscErrorCode DDDenseAppend(DDDenseWriter *writer, const int32_t index[], PetscReal scale);
PetscErrorCode DDDenseEnd(DDDenseWriter *writer);
PetscErrorCode DDDenseDestroy(DDDenseSet *set);

#endif
