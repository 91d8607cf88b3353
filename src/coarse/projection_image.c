/* Products with an image. Both read it as one stream, and their inner loops run over the rows of a tile. */
#include "coarse/projection_image.h"

#define TILE DD_IMAGE_TILE

/* The entries that are read while a request to memory is under way. */
#define AHEAD (48 * TILE)

DD_CLONED static void FindScales(const PetscScalar *restrict values, PetscInt stride, const DDImage *image)
{
  PetscReal *restrict scale = image->scale;
  const PetscInt columns    = image->columns;

  for (PetscInt c = 0; c < columns; c++) scale[c] = 0;
  for (PetscInt i = 0; i < image->rows; i++, values += stride)
    for (PetscInt c = 0; c < columns; c++) scale[c] = PetscMax(scale[c], PetscAbsScalar(values[c]));
}

PetscErrorCode DDImageCreate(PetscInt rows, PetscInt columns, const PetscScalar values[], PetscInt stride,
                             PetscBool single, DDArena *arena, DDImage *image)
{
  const size_t tiles = (size_t)(rows + TILE - 1) / TILE;
  const size_t bytes = TILE * (size_t)columns * (single ? sizeof(DDSingle) : sizeof(PetscScalar));
  size_t       at    = 0;

  PetscFunctionBegin;
  *image = (DDImage){.rows = rows, .columns = columns, .single = single};
  PetscCall(DDArenaArray(arena, columns, &image->scale));
  PetscCall(DDArenaTake(arena, tiles * bytes, &image->values));
  if (tiles) PetscCall(PetscMemzero((char *)image->values + (tiles - 1) * bytes, bytes));
  FindScales(values, stride, image);
  for (PetscInt first = 0; first < rows; first += TILE)
    for (PetscInt c = 0, count = PetscMin(TILE, rows - first); c < columns; c++, at += TILE) {
      const PetscScalar *from    = values + (size_t)first * (size_t)stride + c;
      const PetscReal    inverse = image->scale[c] > 1 / PETSC_MAX_REAL ? 1 / image->scale[c] : 0;

      for (PetscInt r = 0; r < count; r++, from += stride)
        if (single) ((DDSingle *)image->values)[at + (size_t)r] = (DDSingle)(inverse * *from);
        else ((PetscScalar *)image->values)[at + (size_t)r] = inverse * *from;
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Half a column of a tile. */
DD_INLINE void Load(const void *values, size_t at, int single, DDBlockRow *half)
{
  const DDSingle *narrow = (const DDSingle *)values + at;

  if (!single) DDBlockScale(half, 1, (const DDBlockRow *)((const PetscScalar *)values + at));
#if defined(PETSC_USE_COMPLEX)
  for (int r = 0; r < DD_COLUMNS && single; r++) half->at[r] = narrow[r];
#else
  for (int k = 0; k < DD_COLUMNS / 4 && single; k++, narrow += 4)
    half->fours[k] = (DDFourReals){narrow[0], narrow[1], narrow[2], narrow[3]};
#endif
}

DD_INLINE void AddProducts(DDBlockRow *y, const DDBlockRow *a, const DDBlockRow *x)
{
#if defined(PETSC_USE_COMPLEX)
  for (int r = 0; r < DD_COLUMNS; r++) y->at[r] += a->at[r] * x->at[r];
#else
  for (int k = 0; k < DD_COLUMNS / 4; k++) y->fours[k] += a->fours[k] * x->fours[k];
#endif
}

DD_INLINE void Prefetch(const void *values, size_t at, int single)
{
  const size_t size = single ? sizeof(DDSingle) : sizeof(PetscScalar);

  for (size_t k = 0; k < TILE * size; k += 64) __builtin_prefetch((const char *)values + (at + AHEAD) * size + k, 0, 2);
}

DD_INLINE void Combine(DDImage image, const PetscScalar *restrict coarse, PetscScalar *restrict fine, int single)
{
  size_t at = 0;

  for (PetscInt first = 0; first < image.rows; first += TILE) {
    DDBlockRow sums[2], half;

    DDBlockClear(&sums[0]);
    DDBlockClear(&sums[1]);

    for (PetscInt c = 0; c < image.columns; c++, at += TILE) {
      Prefetch(image.values, at, single);
      for (size_t h = 0; h < 2; h++) {
        Load(image.values, at + h * DD_COLUMNS, single, &half);
        DDBlockAdd(&sums[h], coarse[c], &half);
      }
    }
    for (size_t h = 0; h < 2; h++) DDBlockScale((DDBlockRow *)(fine + first) + h, 1, &sums[h]);
  }
}

DD_CLONED static void Multiply(const DDImage *image, PetscScalar coarse[], PetscScalar fine[])
{
  for (PetscInt c = 0; c < image->columns; c++) coarse[c] *= image->scale[c];
  if (image->single) Combine(*image, coarse, fine, 1);
  else Combine(*image, coarse, fine, 0);
}

void DDImageMultiply(const DDImage *image, PetscScalar coarse[], PetscScalar fine[])
{
  Multiply(image, coarse, fine);
}

/* Each column has a sum for each row of half a tile. */
DD_INLINE void Accumulate(DDImage image, const DDBlockRow *restrict fine, DDBlockRow *restrict sums, int single)
{
  size_t at = 0;

  for (PetscInt first = 0; first < image.rows; first += TILE, fine += 2)
    for (PetscInt c = 0; c < image.columns; c++, at += TILE) {
      DDBlockRow half;

      Prefetch(image.values, at, single);
      for (size_t h = 0; h < 2; h++) {
        Load(image.values, at + h * DD_COLUMNS, single, &half);
        AddProducts(&sums[c], &half, &fine[h]);
      }
    }
}

DD_CLONED static void MultiplyTranspose(const DDImage *image, PetscScalar fine[], PetscScalar coarse[])
{
  for (PetscInt i = image->rows; i % TILE; i++) fine[i] = 0;
  memset(coarse, 0, DD_COLUMNS * (size_t)image->columns * sizeof *coarse);
  if (image->single) Accumulate(*image, (DDBlockRow *)fine, (DDBlockRow *)coarse, 1);
  else Accumulate(*image, (DDBlockRow *)fine, (DDBlockRow *)coarse, 0);
  for (PetscInt c = 0; c < image->columns; c++) {
    PetscScalar sum = 0;

    for (PetscInt r = 0; r < DD_COLUMNS; r++) sum += coarse[c * DD_COLUMNS + r];
    coarse[c] = sum * image->scale[c];
  }
}

void DDImageMultiplyTranspose(const DDImage *image, PetscScalar fine[], PetscScalar coarse[])
{
  MultiplyTranspose(image, fine, coarse);
}
