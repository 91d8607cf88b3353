/* The two columns of T for anisotropy across the mesh lines: on each aggregate the first mode z, and the slope that
   has the least energy there.

   The other modes are smooth, so on an aggregate they span the linear functions. Less their parts along z they are Y.
   The slope is Y c for the c with the largest c^T M c / c^T E c, where M = Y^T Y, and E is the aggregate's share of the
   energies: the sum over its unknowns i of -a_ij z_i z_j (w_i - w_j) (w_i - w_j)^T / 2, with w = modes / z. */
#include "multilevel/prolongator.h"
#include "problem/rounding.h"

#define N   DD_SMOOTH_MODES
#define ALL (1 + N)

/* A symmetric matrix, or a vector in each row. */
typedef DDFour Square[N];

DD_INLINE PetscReal Dot(const DDFour *u, const DDFour *v)
{
  const DDFour w = *u * *v;

  return (w[0] + w[2]) + (w[1] + w[3]);
}

/* One of Jacobi's rotations, which clears S[p][q]. */
DD_INLINE void Rotate(int p, int q, Square S, Square V)
{
  const PetscReal half = (S[q][q] - S[p][p]) / 2, root = PetscSqrtReal(half * half + S[p][q] * S[p][q]);
  const PetscReal t = S[p][q] / (half < 0 ? half - root : half + root), c = 1 / PetscSqrtReal(1 + t * t), s = t * c;
  const PetscReal low = S[p][p] - t * S[p][q], high = S[q][q] + t * S[p][q];
  const DDFour    a = S[p], b = S[q], u = V[p], v = V[q];

  S[p] = c * a - s * b, S[q] = s * a + c * b;
  V[p] = c * u - s * v, V[q] = s * u + c * v;
  S[p][p] = low, S[q][q] = high, S[p][q] = S[q][p] = 0;
  for (int k = 0; k < N; k++) S[k][p] = S[p][k], S[k][q] = S[q][k];
}

/* Makes S diagonal up to entries of the given size, and combines the rows of V in the same way. */
DD_INLINE void Diagonalize(PetscReal small, Square S, Square V)
{
  for (int sweep = 0, rotations = 1; sweep < 2 * N && rotations > 0; sweep++) {
    rotations = 0;
    for (int p = 0; p < N; p++)
      for (int q = p + 1; q < N; q++)
        if (PetscAbsReal(S[p][q]) > small) Rotate(p, q, S, V), rotations++;
  }
}

typedef struct {
  const DDMatrix  *m;
  const PetscReal *modes; /* by unknown of the halo */
  const PetscInt  *first, *end;
  DDFour           along;     /* the parts of the smooth modes along z */
  PetscReal        stiffness; /* the mean of the diagonal */
  Square           M, E;
} Aggregate;

#define SMOOTH(mode) (*(const DDFour *)((mode) + 1))

DD_INLINE void AddEnergy(Aggregate *a, PetscInt i)
{
  const DDMatrix  *m    = a->m;
  const PetscReal *here = a->modes + i * ALL, factor = PetscRealPart(m->diagonal[i]) < 0 ? 0.5 : -0.5;

  for (int part = 0; part < DDCsrParts(&m->csr); part++) {
    const DDRows *rows = DDCsrPart(&m->csr, part);

    for (PetscInt e = rows->start[i]; e < rows->start[i + 1]; e++) {
      const PetscInt   j     = part * m->n + rows->col[e];
      const PetscReal *there = a->modes + j * ALL, both = here[0] * there[0];

      if (m->fixed[j] || both == 0) continue;
      const DDFour d        = SMOOTH(here) * there[0] - SMOOTH(there) * here[0];
      const DDFour weighted = d * (factor * PetscRealPart(rows->values[e]) / both);

      for (int p = 0; p < N; p++) a->E[p] += d[p] * weighted;
    }
  }
}

DD_INLINE void Measure(Aggregate *a)
{
  PetscReal square = 0;

  for (const PetscInt *i = a->first; i < a->end; i++) {
    const PetscReal *here = a->modes + *i * ALL;

    square += here[0] * here[0];
    a->along += here[0] * SMOOTH(here);
    a->stiffness += PetscAbsScalar(a->m->diagonal[*i]);
    AddEnergy(a, *i);
  }
  a->stiffness /= (PetscReal)(a->end - a->first);
  if (square > 0) a->along /= square;
  for (const PetscInt *i = a->first; i < a->end; i++) {
    const DDFour y = SMOOTH(a->modes + *i * ALL) - a->modes[*i * ALL] * a->along;

    for (int p = 0; p < N; p++) a->M[p] += y[p] * y;
  }
}

/* c, with c^T M c = size. A share of the energy may be negative, and counts by its modulus. The modes are not exactly
   linear, so a combination in which they cancel to a few digits gets no credit for that. */
DD_INLINE void Solve(Aggregate *a, PetscReal size, DDFour *c)
{
  const PetscReal least = DD_FEW_DIGITS * size * a->stiffness;
  Square          S, V = {{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}, {0, 0, 0, 1}};
  PetscReal       trace = 0;
  int             best  = 0;

  Diagonalize(least, a->E, V);
  for (int p = 0; p < N; p++) V[p] /= PetscSqrtReal(PetscAbsReal(a->E[p][p]) + least);
  for (int p = 0; p < N; p++) {
    const DDFour image = V[p][0] * a->M[0] + V[p][1] * a->M[1] + V[p][2] * a->M[2] + V[p][3] * a->M[3];

    for (int q = 0; q < N; q++) S[p][q] = Dot(&image, &V[q]);
    trace += S[p][p];
  }
  Diagonalize(DD_FEW_DIGITS * trace, S, V);
  for (int p = 1; p < N; p++) best = S[p][p] > S[best][best] ? p : best;
  *c = V[best] * PetscSqrtReal(size / S[best][best]);
}

/* Fills the aggregate's rows of T, and its R and C. The slope gets the size of Y, which is far below that of z, so that
   the traces of the coarse blocks show the strong couplings. A single node has none. */
DD_CLONED static void Choose(Aggregate *a, PetscReal T[], PetscReal R[], PetscReal C[])
{
  PetscReal size = 0;
  DDFour    c    = {0};

  Measure(a);
  for (int p = 0; p < N; p++) size += a->M[p][p];
  if (a->end - a->first > 1 && DD_FEW_DIGITS * size * a->stiffness > 0) Solve(a, size, &c);
  R[0] = C[0] = 1;
  C[1]        = -Dot(&c, &a->along);
  for (int p = 0; p < N; p++) {
    R[1 + p]       = a->along[p];
    R[ALL + 1 + p] = size > 0 ? Dot(&c, &a->M[p]) / size : 0;
    C[2 * p + 3]   = c[p];
  }
  for (const PetscInt *i = a->first; i < a->end; i++) {
    const PetscReal *here = a->modes + *i * ALL;

    T[2 * *i]     = here[0];
    T[2 * *i + 1] = C[1] * here[0] + Dot(&c, &SMOOTH(here));
  }
}

PetscErrorCode DDProlongatorChooseSlope(const DDModes *modes, const DDLists *members, DDTentative *t)
{
  PetscReal *spread;

  PetscFunctionBegin;
  PetscCall(DDModesSpread(modes, &t->m->halo, &spread));
  PetscCall(DDCalloc1((size_t)(members->n + 1) * 2 * ALL, &t->C));
  PetscCall(PetscArrayzero(t->T, 2 * (size_t)t->m->n));
  for (PetscInt s = 0; s < members->n; s++) {
    Aggregate a = {.m = t->m, .modes = spread};

    a.first = members->items + members->start[s], a.end = members->items + members->start[s + 1];
    if (a.first < a.end) Choose(&a, t->T, t->R + (size_t)s * 2 * ALL, t->C + (size_t)s * 2 * ALL);
  }
  PetscCall(DDFree(spread));
  PetscFunctionReturn(PETSC_SUCCESS);
}
