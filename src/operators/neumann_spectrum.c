/* The eigenvectors of K v = lambda B v with small lambda, on the interface of each subdomain of a batch. K stands for
   the Schur complement of the factored matrix, and B is sparse and definite.

   1. The pivots tell how many eigenvalues are negative. Run Lanczos's method for K^-1 B, from a random vector, until
      it has as many negative Ritz values. K is negative on the images of their vectors, which join the basis, and so
      K^-1 is positive on all that is orthogonal to the basis, however rough they are.
   2. Make the basis orthonormal in B, and lock it.
   3. Run Lanczos's method on the complement of the locked vectors.
   4. Lock the Ritz vectors beyond the threshold. If there were any, go back to 3, since one run sees a multiple
      eigenvalue only once.

   The lanes take their steps together, so that they share the solves and the products. */
#include "operators/neumann.h"
#include "problem/rounding.h"
#include <petscblaslapack.h>

/* With the orthonormal polynomials p_k of a run, an eigenvector at mu that it has missed has a squared component of at
   most 1 / sum p_k(mu)^2 in the starting vector, where 1 / n is to be expected. A run ends when that is this many times
   less at a margin beyond the threshold. The sum grows exponentially with the distance from the Ritz values, and
   without the margin most steps would go into eigenvalues that hardly matter. */
static const PetscReal CONFIDENCE = 100, MARGIN = 1.2;

/* The negative Ritz pairs are taken when their residuals are below this fraction of their values. The error of the
   vectors lowers the preconditioner's smallest eigenvalue, by its square. */
static const PetscReal ROUGH = 0.2;

/* Bounds the memory and the orthogonalization. What a run leaves is found by the next. */
#define LONGEST_RUN 160

typedef enum {
  LOCKING,
  STARTING,
  ITERATING,
  DONE
} Phase;

/* The columns of Q are orthonormal in B, the locked ones first, and P = B Q. */
typedef struct {
  Phase        phase;
  PetscInt     n, given, locked, columns, room, runs;
  PetscInt     negative; /* eigenvalues that are still to be found */
  PetscScalar *Q, *P, *components;
  PetscReal    sign, limit, removed; /* of the matrix; 1 / threshold; the squared norm that orthogonalization took */
  PetscReal    alpha[LONGEST_RUN], beta[LONGEST_RUN];
  PetscReal    p[2], sum; /* the last two polynomials beyond the limit, and the sum of the squares of all */
  DDBasis     *basis;
  const PetscReal *weight; /* D, interleaved */
} Lanczos;

static PetscErrorCode MakeRoom(Lanczos *z)
{
  PetscScalar *Q;

  PetscFunctionBegin;
  if (z->columns < z->room) PetscFunctionReturn(PETSC_SUCCESS);
  z->room = 2 * z->room + 16;
  PetscCall(DDMalloc1((2 * (size_t)z->n + 1) * (size_t)z->room, &Q));
  PetscCall(PetscArraycpy(Q, z->Q, (size_t)z->n * z->columns));
  PetscCall(PetscArraycpy(Q + (size_t)z->n * z->room, z->P, (size_t)z->n * z->columns));
  PetscCall(DDFree(z->Q));
  z->Q          = Q;
  z->P          = Q + (size_t)z->n * z->room;
  z->components = z->P + (size_t)z->n * z->room;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Classical Gram-Schmidt, twice. */
static void Orthogonalize(Lanczos *z, PetscScalar q[])
{
  const PetscBLASInt n = (PetscBLASInt)z->n, k = (PetscBLASInt)z->columns, step = 1;
  const PetscScalar  one = 1, minus_one = -1, zero = 0;

  z->removed = 0;
  for (int pass = 0; pass < 2 && k > 0; pass++) {
    BLASgemv_("C", &n, &k, &one, z->P, &n, q, &step, &zero, z->components, &step);
    BLASgemv_("N", &n, &k, &minus_one, z->Q, &n, z->components, &step, &one, q, &step);
    for (PetscInt c = 0; c < k && pass == 0; c++) z->removed += PetscSqr(PetscAbsScalar(z->components[c]));
    if (pass == 0 && z->phase == ITERATING) z->alpha[k - z->locked - 1] = PetscRealPart(z->components[k - 1]);
  }
}

/* On the soft side of a jump D A D is tiny, and a negative 1 / lambda would be lost among the many positive ones near
   zero. The first run therefore has the metric D^-1/2 B D^-1/2, which is of the size of K everywhere. */
static void Unweigh(const Lanczos *z, PetscInt width, PetscScalar x[])
{
  for (PetscInt k = 0; k < z->n * width && z->negative > 0; k += width)
    if (z->weight[k] > 0) x[k] /= PetscSqrtReal(z->weight[k]);
}

/* Puts the next vector after the columns of Q and in its lane of x, which comes in as K^-1 times the last of P. */
static PetscErrorCode Propose(Lanczos *z, const DDLaneMatrix *B, PetscInt width, PetscInt lane, PetscScalar x[])
{
  PetscScalar *q;

  PetscFunctionBegin;
  PetscCall(MakeRoom(z));
  q = z->Q + (size_t)z->n * z->columns;
  if (z->phase == LOCKING && (z->negative > 0 || z->given == z->basis->count)) z->phase = STARTING;
  if (z->phase == LOCKING) {
    for (PetscInt i = 0; i < z->n; i++) q[i] = z->basis->vectors[(size_t)z->given * z->n + i];
    z->given++;
  } else if (z->phase == STARTING) {
    for (PetscInt i = 0; i < z->n; i++) {
      const PetscScalar *values = B->values;
      const PetscReal    size   = PetscAbsScalar(values[(B->start[i + 1] - 1 - B->start[0]) * width + lane]);
      q[i]                      = DDEvenNoise((uint64_t)z->runs * (uint64_t)z->n + (uint64_t)i, size);
      if (z->negative > 0) q[i] *= PetscSqrtReal(z->weight[i * width]);
    }
    z->runs++;
  } else
    for (PetscInt i = 0; i < z->n; i++) q[i] = z->sign * x[i * width + lane];
  Orthogonalize(z, q);
  for (PetscInt i = 0; i < z->n; i++) x[i * width + lane] = q[i];
  Unweigh(z, width, x + lane);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the run's columns of Q or P by so many combinations of them. */
static void Combine(const Lanczos *z, PetscBLASInt count, const PetscScalar weights[], PetscScalar spare[],
                    PetscScalar columns[])
{
  const PetscBLASInt n = (PetscBLASInt)z->n, steps = (PetscBLASInt)(z->columns - z->locked);
  const PetscScalar  one = 1, zero = 0;
  PetscScalar       *run = columns + (size_t)z->n * z->locked;

  BLASgemm_("N", "N", &n, &count, &steps, &one, run, &n, weights, &steps, &zero, spare, &n);
  memcpy(run, spare, (size_t)n * (size_t)count * sizeof *run);
}

PetscErrorCode DDBasisAddComplex(DDBasis *basis, const PetscScalar v[])
{
  PetscReal sizes[2] = {0, 0}, *next = NULL;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < basis->n; i++) {
    sizes[0] = PetscMax(sizes[0], PetscAbsReal(PetscRealPart(v[i])));
    sizes[1] = PetscMax(sizes[1], PetscAbsReal(PetscImaginaryPart(v[i])));
  }
  for (int part = 0; part < 2; part++) {
    if (sizes[part] <= DD_DEPENDENT * sizes[1 - part] || basis->count >= basis->n) continue;
    PetscCall(DDBasisNext(basis, &next));
    for (PetscInt i = 0; i < basis->n; i++) next[i] = part ? PetscImaginaryPart(v[i]) : PetscRealPart(v[i]);
    basis->count += DDOrthonormalize(basis->n, basis->count, basis->vectors, DD_DEPENDENT, NULL);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The number of Ritz values above mu, from the signs of the pivots of T - mu (Sylvester). */
static PetscInt CountAbove(const Lanczos *z, PetscReal mu)
{
  PetscReal pivot = 1;
  PetscInt  count = 0;

  for (PetscInt k = 0; k < z->columns - z->locked; k++) {
    pivot = z->alpha[k] - mu - (k > 0 ? PetscSqr(z->beta[k - 1]) / pivot : 0);
    if (pivot == 0) pivot = -PETSC_MACHINE_EPSILON * z->limit;
    count += pivot > 0;
  }
  return count;
}

static PetscErrorCode EndRun(Lanczos *z)
{
  const PetscBLASInt steps = (PetscBLASInt)(z->columns - z->locked), count = (PetscBLASInt)CountAbove(z, z->limit);
  PetscReal          work[2 * LONGEST_RUN];
  PetscScalar       *ritz;
  PetscBLASInt       info;

  PetscFunctionBegin;
  z->phase = DONE;
  if (count == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMalloc1((size_t)steps * steps + (size_t)z->n * count, &ritz));
  LAPACKsteqr_("I", &steps, z->alpha, z->beta, ritz, &steps, work, &info); /* ascending */
  if (info == 0) {
    Combine(z, count, ritz + (steps - count) * steps, ritz + steps * steps, z->Q);
    Combine(z, count, ritz + (steps - count) * steps, ritz + steps * steps, z->P);
    for (PetscInt c = count - 1; c >= 0; c--)
      PetscCall(DDBasisAddComplex(z->basis, z->Q + (size_t)z->n * (z->locked + c)));
    z->columns = z->locked += count;
    z->phase   = STARTING;
  }
  PetscCall(DDFree(ritz));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Ends the first run if it has the negative eigenvalues, or at the last chance if it has them at all. With the Ritz
   pair (theta, Q s), the image K^-1 B Q s is theta Q s plus the last entry of s times the proposed vector. */
static PetscErrorCode TakeNegative(Lanczos *z, PetscReal residual, PetscBool last)
{
  const PetscBLASInt steps = (PetscBLASInt)z->columns, count = (PetscBLASInt)z->negative;
  PetscReal          theta[LONGEST_RUN], beta[LONGEST_RUN], work[2 * LONGEST_RUN];
  PetscScalar       *ritz;
  PetscBLASInt       info;
  PetscBool          taken;

  PetscFunctionBegin;
  if (last) z->phase = DONE;
  /* The Ritz vectors cost steps^3, so they are looked at ever more rarely. */
  if (steps - CountAbove(z, 0) < count || (!last && steps % (2 + steps / 8))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMalloc1((size_t)steps * steps + (size_t)z->n * count, &ritz));
  PetscCall(PetscArraycpy(theta, z->alpha, steps));
  PetscCall(PetscArraycpy(beta, z->beta, steps));
  LAPACKsteqr_("I", &steps, theta, beta, ritz, &steps, work, &info);
  taken = (PetscBool)(info == 0);
  for (PetscInt c = 0; c < count && !last; c++)
    if (residual * PetscAbsScalar(ritz[(c + 1) * steps - 1]) > -ROUGH * theta[c]) taken = PETSC_FALSE;
  if (taken) Combine(z, count, ritz, ritz + steps * steps, z->Q);
  for (PetscInt c = 0; c < count && taken; c++) {
    PetscScalar *y = z->Q + (size_t)z->n * c;
    for (PetscInt i = 0; i < z->n; i++) y[i] += ritz[(c + 1) * steps - 1] / theta[c] * z->Q[(size_t)z->n * steps + i];
    PetscCall(DDBasisAddComplex(z->basis, y));
  }
  if (taken) {
    z->negative = z->columns = 0;
    z->phase                 = LOCKING;
  }
  PetscCall(DDFree(ritz));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the proposed vector, whose product with B is in its lane of y, or ends the run. */
static PetscErrorCode Accept(Lanczos *z, PetscInt width, PetscInt lane, PetscScalar y[])
{
  PetscScalar   *q = z->Q + (size_t)z->n * z->columns, *p = z->P + (size_t)z->n * z->columns;
  const PetscInt k      = z->columns - z->locked - 1;
  PetscReal      square = 0, norm;
  PetscBool      ends;

  PetscFunctionBegin;
  Unweigh(z, width, y + lane);
  for (PetscInt i = 0; i < z->n; i++) square += PetscRealPart(PetscConj(q[i]) * y[i * width + lane]);
  square *= z->sign;
  ends = (PetscBool)(z->columns == z->n || !(square > DD_DEPENDENT * DD_DEPENDENT * z->removed));
  norm = ends ? 1 : PetscSqrtReal(square);
  if (z->phase == ITERATING) {
    const PetscReal next =
      ((MARGIN * z->limit - z->alpha[k]) * z->p[1] - (k > 0 ? z->beta[k - 1] * z->p[0] : 0)) / norm;

    z->beta[k] = norm;
    z->p[0]    = z->p[1];
    z->p[1]    = next;
    z->sum += next * next;
    if (z->negative > 0) PetscCall(TakeNegative(z, norm, (PetscBool)(ends || k + 1 == LONGEST_RUN)));
    else if (ends || k + 1 == LONGEST_RUN || (k > 0 && z->sum > CONFIDENCE * (PetscReal)z->n)) PetscCall(EndRun(z));
    if (z->phase != ITERATING) PetscFunctionReturn(PETSC_SUCCESS);
  } else if (z->phase == STARTING) {
    z->phase = ends ? DONE : ITERATING;
    z->sum = z->p[1] = 1;
  }
  if (ends) PetscFunctionReturn(PETSC_SUCCESS);
  norm = 1 / norm;
  for (PetscInt i = 0; i < z->n; i++) {
    q[i] *= norm;
    p[i] = z->sign * norm * y[i * width + lane];
  }
  z->columns++;
  if (z->phase == LOCKING) z->locked++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y += B x for one lane, in one pass. The branch predictor learns the lengths of the rows from the steps before. */
DD_CLONED static void MultiplyAlone(const DDLaneMatrix B[2], const PetscScalar *restrict x, PetscScalar *restrict y)
{
  const PetscScalar *lower = B[0].values, *upper = B[1].values;
  const PetscInt    *start = B->start, *col = B->col + start[0], first = B->first_row;

  for (PetscInt i = 0, e = 0; i < B->rows; i++) {
    const PetscScalar own = x[first + i];
    PetscScalar       sum = 0;

    for (const PetscInt end = start[i + 1] - start[0]; e < end; e++) {
      sum += lower[e] * x[col[e]];
      y[col[e]] += upper[e] * own;
    }
    y[first + i] += sum;
  }
}

/* One step of every lane. x and y span the batch's unknowns, and B is B[0] + B[1]^T. */
static PetscErrorCode Step(DDNeumann *nn, PetscInt b, const DDLaneMatrix B[2], Lanczos lanes[], PetscScalar x[],
                           PetscScalar y[])
{
  const DDBatch *batch = &nn->sub->batches.items[b];
  const PetscInt w = batch->width, inner = batch->shape->interior * w, n = B->rows;
  PetscBool      solve = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(x, inner + n * w));
  PetscCall(PetscArrayzero(y + inner, n * w));
  for (PetscInt l = 0; l < batch->lanes; l++) {
    if (lanes[l].phase != ITERATING) continue;
    for (PetscInt i = 0; i < n; i++) x[inner + i * w + l] = lanes[l].P[(size_t)n * (lanes[l].columns - 1) + i];
    solve = PETSC_TRUE;
  }
  if (solve) PetscCall(DDSolverSolve(&nn->solver, &nn->factors[b], PETSC_FALSE, 1, x));
  for (PetscInt l = 0; l < batch->lanes; l++)
    if (lanes[l].phase != DONE) PetscCall(Propose(&lanes[l], B, w, l, x + inner));
  if (w == 1) MultiplyAlone(B, x, y);
  else {
    batch->kernel->multiply(&B[0], PETSC_FALSE, 1, 1, x, y + inner);
    batch->kernel->multiply(&B[1], PETSC_TRUE, 1, 1, x + inner, y);
  }
  for (PetscInt l = 0; l < batch->lanes; l++) {
    if (lanes[l].phase == DONE) continue;
    PetscCall(PetscLogFlops(4 * (double)(B->start[n] - B->start[0]) + 8 * (double)n * (double)lanes[l].columns));
    PetscCall(Accept(&lanes[l], w, l, y + inner));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the stored pivots. The others belong to the interior, which is definite if the matrix is. */
static PetscInt CountNegative(const DDFactor *factor, PetscInt lane, PetscReal sign)
{
  const PetscScalar *inverse = factor->stored.inverse + lane;
  PetscInt           count   = 0;

  for (PetscInt k = 0; k < factor->symbolic->strip_count; k++)
    for (PetscInt c = 0; c < factor->symbolic->strips[k].columns; c++, inverse += factor->kernel->width)
      count += sign * PetscRealPart(*inverse) < 0;
  return count;
}

PetscErrorCode DDNeumannAddEigenvectors(DDNeumann *nn, PetscInt b, const DDValues *metric, const PetscBool indefinite[],
                                        DDBasis bases[], PetscBool *failed)
{
  static const PetscScalar ones[DD_MAX_WIDTH] = {1, 1, 1, 1, 1, 1, 1, 1};
  const DDBatch           *batch              = &nn->sub->batches.items[b];
  const DDShape           *s                  = batch->shape;
  const PetscInt           n = s->n - s->interior, w = batch->width;
  const DDLaneMatrix       B[2] = {
          {n, s->outer, s->col, PETSC_FALSE, metric->lower + s->outer[0] * w, ones, s->row, s->interior},
          {n, s->outer, s->col, PETSC_FALSE, metric->upper + s->outer[0] * w, ones, s->row, s->interior}};
  PetscScalar *x = nn->work.data;
  Lanczos      lanes[DD_MAX_WIDTH];

  PetscFunctionBegin;
  for (PetscInt l = 0; l < batch->lanes; l++) {
    const PetscReal sign = PetscRealPart(nn->sub->interface.diagonal[nn->sub->outer[b][l]]) < 0 ? -1 : 1;
    lanes[l]             = (Lanczos){.n      = n,
                                     .sign   = sign,
                                     .limit  = 1 / nn->options.threshold,
                                     .basis  = &bases[l],
                                     .weight = nn->batches[b].weight + l};
    lanes[l].negative    = indefinite[l] ? CountNegative(&nn->factors[b], l, sign) : 0;
  }
  for (PetscInt l = 0; l < batch->lanes; l++)
    while (lanes[l].phase != DONE) PetscCall(Step(nn, b, B, lanes, x, x + s->n * w));
  *failed = PETSC_FALSE;
  for (PetscInt l = 0; l < batch->lanes; l++) {
    if (lanes[l].negative > 0) *failed = PETSC_TRUE;
    PetscCall(DDFree(lanes[l].Q));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
