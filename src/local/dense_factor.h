/* The factorization of a DDDenseMatrix, for any Quad. It is a part of dense_kernel.h. */
#include "problem/rounding.h"

/* DD_QUAD pivots, from row k on, as one side sees them. */
typedef struct {
  _Alignas(32) PetscScalar rows[DD_QUAD][DD_DENSE_LARGEST]; /* of L^-1, and beyond the pivots those of D U */
  Quad inverse[DD_QUAD];                                    /* the columns of the pivots' own block of L^-1 */
} Panel;

/* A pivot vanishes in a singular subdomain, such as a closed pocket. */
INLINE void TakePivot(DDDenseMatrix *a, PetscInt k, PetscScalar pivot, PetscScalar diagonal)
{
  const PetscReal size = PetscAbsScalar(pivot), whole = PetscAbsScalar(diagonal);
  const PetscBool sound = (PetscBool)(size > DD_ZERO_ENTRY * whole);

  a->spring[k]  = sound ? 0 : diagonal;
  a->inverse[k] = 1 / (pivot + a->spring[k]);
  if (sound && size * a->condition < whole) a->condition = whole / size;
}

/* Replaces the pivots' block by that of L^-1, on both sides. The padding counts as a zero pivot. */
INLINE void InvertPivots(DDDenseMatrix *a, PetscInt k, const PetscScalar diagonal[], PetscScalar w[2][DD_QUAD][DD_QUAD],
                         int sides)
{
#pragma GCC unroll 4
  for (int c = 0; c < DD_QUAD; c++) {
    PetscScalar column[2][DD_QUAD];

    TakePivot(a, k + c, w[0][c][c], diagonal[k + c]);
    for (int s = 0; s < sides; s++)
      for (int i = c + 1; i < DD_QUAD; i++) column[s][i] = w[s][i][c];
    for (int s = 0; s < sides; s++) {
      w[s][c][c] = 1;
      for (int i = c + 1; i < DD_QUAD; i++) {
        const PetscScalar multiple = -column[s][i] * a->inverse[k + c];

        w[s][c][i] = 0;
        w[s][i][c] = multiple;
        for (int j = 0; j < c; j++) w[s][i][j] += multiple * w[s][c][j];
        for (int j = c + 1; j <= i; j++) w[s][i][j] += multiple * column[sides - 1 - s][j];
      }
    }
  }
}

/* Finishes the pivots' rows of L^-1, which go to the panel too. */
INLINE void FinishRows(PetscInt k, PetscInt stride, PetscScalar w[DD_QUAD][DD_QUAD], PetscScalar rows[], Panel *panel)
{
  for (PetscInt j = 0; j < k; j += DD_QUAD)
    for (int c = DD_QUAD - 1; c >= 0; c--) {
      Quad sum = LoadQuad(rows + c * stride, (size_t)j, 0);

      for (int d = 0; d < c; d++) sum = AddScaled(sum, LoadQuad(rows + d * stride, (size_t)j, 0), w[c][d]);
      StoreQuad(sum, rows + c * stride + j);
      StoreQuad(sum, panel->rows[c] + j);
    }
  for (int c = 0; c < DD_QUAD; c++) {
    const Quad row = MakeQuad(&w[c][0], &w[c][1], &w[c][2], &w[c][3]);

    StoreQuad(row, rows + c * stride + k);
    StoreQuad(row, panel->rows[c] + k);
    panel->inverse[c] = MakeQuad(&w[0][c], &w[1][c], &w[2][c], &w[3][c]);
  }
}

/* The pivots' columns of L D on one side are their rows of D U on the other. */
INLINE void FindMultiples(const DDDenseMatrix *a, PetscInt k, PetscScalar side[], Panel *other,
                          PetscScalar multiples[][DD_QUAD])
{
  const PetscInt stride = DDDensePadded(a->n);
  const Quad     scales = AddScaled(ZeroQuad(), LoadQuad(a->inverse, (size_t)k, 0), -1);

  for (PetscInt i = k + DD_QUAD; i < stride; i++) {
    Quad sum = ZeroQuad();

    for (int c = 0; c < DD_QUAD; c++) sum = AddScaled(sum, other->inverse[c], side[i * stride + k + c]);
    for (int c = 0; c < DD_QUAD; c++) other->rows[c][i] = Item(sum, c);
    StoreQuad(Product(sum, scales), multiples[i]);
    StoreQuad(ZeroQuad(), side + i * stride + k);
  }
}

/* One pass over the later rows updates both L^-1 and the Schur complement. */
INLINE void UpdateRows(PetscInt k, PetscInt stride, PetscScalar multiples[][DD_QUAD], const Panel *panel,
                       PetscScalar side[])
{
  for (PetscInt i = k + DD_QUAD; i < stride; i += 2)
    for (PetscInt j = 0; j <= i; j += DD_QUAD) {
      Quad sums[2] = {LoadQuad(side + i * stride, (size_t)j, 0), LoadQuad(side + (i + 1) * stride, (size_t)j, 0)};

      for (int c = 0; c < DD_QUAD; c++)
        for (int r = 0; r < 2; r++)
          sums[r] = AddScaled(sums[r], LoadQuad(panel->rows[c], (size_t)j, 0), multiples[i + r][c]);
      for (int r = 0; r < 2; r++) StoreQuad(sums[r], side + (i + r) * stride + j);
    }
}

INLINE void InvertSides(DDDenseMatrix *a, int sides)
{
  const PetscInt           stride = DDDensePadded(a->n);
  _Alignas(32) PetscScalar diagonal[DD_DENSE_LARGEST], multiples[2][DD_DENSE_LARGEST][DD_QUAD];
  Panel                    panels[2];

  for (PetscInt k = 0; k < stride; k++) diagonal[k] = k < a->n ? a->sides[0][k * stride + k] : 1;
  for (PetscInt k = 0; k < stride; k += DD_QUAD) {
    PetscScalar w[2][DD_QUAD][DD_QUAD];

    for (int s = 0; s < sides; s++)
      for (int i = 0; i < DD_QUAD; i++)
        for (int j = 0; j <= i; j++) w[s][i][j] = a->sides[s][(k + i) * stride + k + j];
    InvertPivots(a, k, diagonal, w, sides);
    for (int s = 0; s < sides; s++) FinishRows(k, stride, w[s], a->sides[s] + k * stride, &panels[s]);
    for (int s = 0; s < sides; s++) FindMultiples(a, k, a->sides[s], &panels[sides - 1 - s], multiples[s]);
    for (int s = 0; s < sides; s++) UpdateRows(k, stride, multiples[s], &panels[s], a->sides[s]);
  }
}

/* Row after row, in all the lanes at once. scaled is the row of L D, or of (D U)^T. */
INLINE void FactorBundle(DDDenseMatrix *a, int sides)
{
  const PetscInt depth = a->depth;

  for (PetscInt k = 0; k < depth; k++) {
    const Quad diagonal = LoadQuad(a->sides[0], (size_t)DDBundleEntry(depth, k, k), 0);
    Quad       scaled[2][DD_DEEPEST_BUNDLE], pivot = diagonal;

    for (PetscInt j = 0; j < k; j++) {
      const Quad factor = AddScaled(ZeroQuad(), LoadQuad(a->inverse, (size_t)(DD_QUAD * j), 0), -1);

      for (int s = 0; s < sides; s++) {
        Quad sum = LoadQuad(a->sides[s], (size_t)DDBundleEntry(depth, k, j), 0);

        for (PetscInt i = 0; i < j; i++)
          sum = AddProduct(sum, scaled[s][i], LoadQuad(a->sides[sides - 1 - s], (size_t)DDBundleEntry(depth, j, i), 0));
        scaled[s][j] = sum;
        StoreQuad(Product(sum, factor), a->sides[s] + DDBundleEntry(depth, k, j));
      }
      pivot = AddProduct(pivot, scaled[0][j], Product(scaled[sides - 1][j], factor));
    }
    for (int l = 0; l < DD_QUAD; l++) TakePivot(a, DD_QUAD * k + l, Item(pivot, l), Item(diagonal, l));
  }
}

FUNCTION void Invert(DDDenseMatrix *a)
{
  a->condition = 1;
  if (a->depth && a->sides[0] == a->sides[1]) FactorBundle(a, 1);
  else if (a->depth) FactorBundle(a, 2);
  else if (a->sides[0] == a->sides[1]) InvertSides(a, 1);
  else InvertSides(a, 2);
}
