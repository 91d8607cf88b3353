/* Threshold pivoting in a front. The summed columns take turns as the candidate:

   1. Bring a copy of the candidate up to date with the panel.
   2. Take its diagonal entry if that is large enough in the column.
   3. Otherwise look at its largest entry in a summed row. L D U takes that if it is large enough, and exchanges the
      rows. L D L^T takes the 2 x 2 block of both columns if that bounds L as well (Duff and Reid).
   4. Otherwise go on to the next. A front at a root has only summed rows, and there this fails only on zeros. */
#include "local/front.h"
#include <petscblaslapack.h>

/* No entry of L exceeds the inverse of this, in the equilibrated matrix. It is UMFPACK's default; MUMPS has 0.01. */
static const PetscReal THRESHOLD = 0.1;

/* Ruiz's steps on the rows and columns; each takes the root of what imbalance is left. */
static const int BALANCING_STEPS = 3;

/* An unknown is measured by its diagonal entry or, as a multiplier, by its couplings to those with a larger one. */
static void WeighByDiagonal(const DDFrontInput *in, PetscReal weight[], PetscReal root[])
{
  const DDPattern *p = &in->symbolic->pattern;

  for (PetscInt i = 0; i < p->n; i++)
    weight[i] = root[i] = PetscSqrtReal(PetscAbsScalar(in->lower[in->symbolic->diagonal[i] * in->step]));
  for (PetscInt e = 0; e < p->entries; e++) {
    const PetscInt  i = p->row[e], j = p->col[e], weak = root[i] < root[j] ? i : j, strong = i + j - weak;
    const PetscReal size = PetscAbsScalar((weak == i ? in->lower : in->upper)[e * in->step]);

    if (root[strong] > 0) weight[weak] = PetscMax(weight[weak], size / root[strong]);
  }
  for (PetscInt i = 0; i < p->n; i++) weight[i] = weight[i] > 0 ? 1 / weight[i] : 1;
}

void DDPivotWeights(const DDFrontInput *in, PetscReal weight[])
{
  const DDPattern *p = &in->symbolic->pattern;
  const PetscInt   n = p->n, across = in->symmetric ? 0 : n; /* where the weights of the columns start */
  PetscReal       *most = weight + 2 * n;

  WeighByDiagonal(in, weight, most);
  for (PetscInt i = 0; i < across; i++) weight[n + i] = weight[i];
  for (int step = 0; step < BALANCING_STEPS; step++) {
    for (PetscInt i = 0; i < n + across; i++) most[i] = 0;
    for (PetscInt e = 0; e < p->entries; e++)
      for (int side = 0; side < (in->symmetric ? 1 : 2); side++) {
        const PetscInt  i = (side ? p->col : p->row)[e], j = across + (side ? p->row : p->col)[e];
        const PetscReal size = weight[i] * PetscAbsScalar((side ? in->upper : in->lower)[e * in->step]) * weight[j];

        most[i] = PetscMax(most[i], size);
        most[j] = PetscMax(most[j], size);
      }
    for (PetscInt i = 0; i < n + across; i++)
      if (most[i] > 0) weight[i] /= PetscSqrtReal(most[i]);
  }
}

static inline PetscScalar *At(const DDFront *f, PetscScalar matrix[], PetscInt i, PetscInt j)
{
  return matrix + (size_t)j * (size_t)f->stride + i;
}

/* Column j of what the panel leaves of the front, or its row j. */
static void Fetch(const DDFront *f, PetscInt j, PetscBool row, PetscScalar v[])
{
  const PetscInt     k = f->first + f->count, turn = row ? f->size : f->symmetric ? j : k;
  const PetscBLASInt rows = (PetscBLASInt)(f->size - k), count = (PetscBLASInt)f->count;
  const PetscBLASInt stride = (PetscBLASInt)f->stride, step = 1;
  const PetscScalar  one = 1, minus_one = -1;

  for (PetscInt i = k; i < turn; i++) v[i] = *At(f, f->values, j, i);
  for (PetscInt i = turn; i < f->size; i++) v[i] = *At(f, f->values, i, j);
  for (PetscInt i = f->size; i < f->stride; i++) v[i] = 0;
  if (count > 0)
    BLASgemv_("N", &rows, &count, &minus_one, (row ? f->u : f->l) + k, &stride, (row ? f->l : f->u) + j, &stride, &one,
              v + k, &step);
}

/* The largest weighted entry of v in a range, but for two; and its place, or -1. */
static PetscReal Largest(const PetscScalar v[], const PetscReal weight[], PetscInt from, PetscInt to, PetscInt skip,
                         PetscInt skip_too, PetscInt *place)
{
  PetscReal most = 0;

  *place = -1;
  for (PetscInt i = from; i < to; i++) {
    const PetscReal size = PetscAbsScalar(v[i]) * weight[i];
    if (size > most && i != skip && i != skip_too) most = size, *place = i;
  }
  return most;
}

static void Swap(PetscInt count, PetscScalar *a, PetscInt a_step, PetscScalar *b, PetscInt b_step)
{
  for (PetscInt k = 0; k < count; k++, a += a_step, b += b_step) {
    const PetscScalar t = *a;
    *a = *b, *b = t;
  }
}

/* Exchanges i and j in the rows (side 0) or columns of all but the front itself. The panel has so many columns. */
static void SwapLabels(DDPivotSearch *s, DDFront *f, int side, PetscInt columns, PetscInt i, PetscInt j)
{
  const PetscInt  unknown = s->unknowns[side][i];
  const PetscReal weight  = s->weights[i];
  PetscScalar    *panel   = side ? f->u : f->l;

  s->unknowns[side][i] = s->unknowns[side][j], s->unknowns[side][j] = unknown;
  if (side == 0) s->weights[i] = s->weights[j], s->weights[j] = weight;
  Swap(columns, panel + i, f->stride, panel + j, f->stride);
}

/* Exchanges both the rows and the columns i <= j, also in so many fetched columns of the panel. */
static void SwapBoth(DDPivotSearch *s, DDFront *f, PetscInt fetched, PetscInt i, PetscInt j)
{
  const PetscInt k = f->first + f->count;
  PetscScalar   *a = f->values;

  if (i == j) return;
  SwapLabels(s, f, 0, f->count + (f->symmetric ? 0 : fetched), i, j);
  SwapLabels(s, f, 1, f->count + (f->symmetric ? fetched : 0), i, j);
  Swap((f->symmetric ? i : f->size) - k, At(f, a, i, k), f->stride, At(f, a, j, k), f->stride);
  if (f->symmetric) {
    Swap(1, At(f, a, i, i), 1, At(f, a, j, j), 1);
    Swap(j - i - 1, At(f, a, i + 1, i), 1, At(f, a, j, i + 1), f->stride);
    Swap(f->size - j - 1, At(f, a, j + 1, i), 1, At(f, a, j + 1, j), 1);
  } else Swap(f->size - k, At(f, a, k, i), 1, At(f, a, k, j), 1);
}

static PetscErrorCode AddPair(DDPivotSearch *s, PetscInt i, PetscInt j, PetscScalar a, PetscScalar b, PetscScalar c)
{
  DDPair *pair;

  PetscFunctionBegin;
  PetscCall(DDPileExtend(&s->pairs, sizeof *pair, &pair));
  *pair = (DDPair){{s->unknowns[1][i], s->unknowns[1][j]}, {a, c}, b};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fetched column j with its entry in row i. */
static PetscErrorCode TakeSingle(DDPivotSearch *s, DDFront *f, PetscInt i, PetscInt j)
{
  const PetscInt     k = f->first + f->count;
  PetscScalar       *l = At(f, f->l, 0, f->count), *u = At(f, f->u, 0, f->count), inverse;
  const PetscScalar *v = f->symmetric ? u : l;

  PetscFunctionBegin;
  SwapBoth(s, f, 1, k, j);
  if (i != j) {
    if (i == k) i = j;
    SwapLabels(s, f, 0, f->count + 1, k, i);
    Swap(f->size - k, At(f, f->values, k, k), f->stride, At(f, f->values, i, k), f->stride);
    PetscCall(AddPair(s, k, i, 0, 1, 0));
  }
  if (!f->symmetric) Fetch(f, k, PETSC_TRUE, u);
  f->inverse[f->count++] = inverse = 1 / v[k];
  for (PetscInt r = k; r < f->stride; r++) l[r] = v[r] * inverse;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fetched columns j and i. The block [a b; b c] is inverted in units of b, so that nothing overflows. */
static PetscErrorCode TakeBlock(DDPivotSearch *s, DDFront *f, PetscInt i, PetscInt j)
{
  const PetscInt     k = f->first + f->count;
  const PetscScalar *v = At(f, f->u, 0, f->count), *w = v + f->stride;
  const PetscScalar  a = v[j] / v[i], c = w[i] / v[i], scale = 1 / (v[i] * (a * c - 1));
  PetscScalar       *l = At(f, f->l, 0, f->count), *m = l + f->stride;

  PetscFunctionBegin;
  SwapBoth(s, f, 2, k, j);
  SwapBoth(s, f, 2, k + 1, i == k ? j : i);
  for (PetscInt r = k + 2; r < f->stride; r++) l[r] = scale * (c * v[r] - w[r]), m[r] = scale * (a * w[r] - v[r]);
  l[k + 1]             = 0;
  f->inverse[f->count] = f->inverse[f->count + 1] = 1;
  f->count += 2;
  PetscCall(AddPair(s, k, k + 1, scale * c, -scale, scale * a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Its determinant must not cancel, and its inverse must bound both columns of L. */
static PetscBool IsStableBlock(const DDPivotSearch *s, const DDFront *f, PetscInt i, PetscInt j)
{
  const PetscInt     k = f->first + f->count;
  const PetscScalar *v = At(f, f->u, 0, f->count), *w = v + f->stride;
  const PetscReal   *weight = s->weights, b = PetscAbsScalar(v[i]) * weight[i] * weight[j];
  const PetscScalar  a = v[j] * weight[j] * weight[j] / b, c = w[i] * weight[i] * weight[i] / b;
  const PetscReal    determinant = PetscAbsScalar((v[j] / v[i]) * (w[i] / v[i]) - 1);
  PetscInt           place;
  const PetscReal    first  = Largest(v, weight, k, f->size, i, j, &place) * weight[j] / b;
  const PetscReal    second = Largest(w, weight, k, f->size, i, j, &place) * weight[i] / b;

  return (PetscBool)(2 * determinant >= 1 && THRESHOLD * (PetscAbsScalar(c) * first + second) <= determinant &&
                     THRESHOLD * (first + PetscAbsScalar(a) * second) <= determinant);
}

static PetscErrorCode Try(DDPivotSearch *s, DDFront *f, PetscInt j)
{
  const PetscInt k = f->first + f->count;
  PetscScalar   *v = At(f, f->symmetric ? f->u : f->l, 0, f->count);
  PetscReal      summed, least, diagonal;
  PetscInt       i, other;

  PetscFunctionBegin;
  Fetch(f, j, PETSC_FALSE, v);
  summed   = Largest(v, s->weights, k, f->summed, j, j, &i);
  least    = Largest(v, s->weights, f->summed, f->size, j, j, &other);
  least    = THRESHOLD * PetscMax(summed, least);
  diagonal = PetscAbsScalar(v[j]) * s->weights[j];
  if (diagonal > 0 && diagonal >= least) PetscCall(TakeSingle(s, f, j, j));
  else if (i >= 0 && f->symmetric) {
    Fetch(f, i, PETSC_FALSE, v + f->stride);
    if (IsStableBlock(s, f, i, j)) PetscCall(TakeBlock(s, f, i, j));
  } else if (i >= 0 && summed >= least) PetscCall(TakeSingle(s, f, i, j));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDPivotPanel(DDPivotSearch *s, DDFront *f, PetscBool *exhausted)
{
  PetscInt refused = 0; /* since the last pivot */

  PetscFunctionBegin;
  f->count = 0;
  for (PetscInt i = f->first; i < f->size; i++) s->weights[i] = s->weight[s->unknowns[0][i]];
  for (PetscInt j = f->first; refused < f->summed - f->first - f->count && f->count + 2 <= DD_PANEL; j++) {
    const PetscInt before = f->count;

    if (j >= f->summed || j < f->first + f->count) j = f->first + f->count;
    PetscCall(Try(s, f, j));
    refused = f->count > before ? 0 : refused + 1;
  }
  *exhausted = (PetscBool)(refused >= f->summed - f->first - f->count);
  PetscFunctionReturn(PETSC_SUCCESS);
}
