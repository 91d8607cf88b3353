/* Aggregates of the unknowns that a penalty ties together, as those at one point of discontinuous elements.

   The entries do not show the ties: a penalty on a face also couples each unknown to the others there, by large entries
   of both signs that cancel for a continuous function. Relaxation shows them, since it soon removes all that has a
   jump.

   1. Relax a few random vectors. The distance of two unknowns is the sum of the squares of their differences.
   2. A coupling is a tie if its distance is far below the mean over the strong couplings, at both its ends.
   3. Do that on a small patch of each rank, and then on all. Each time, go on only if most unknowns are tied.
   4. An aggregate is what the ties connect on one rank. Those that are tied across the ranks share a coarse node.

   The same patch shows whether anisotropy may run across the mesh lines (driver/oblique.c). */
#include "partition/strong.h"

/* A tie's distance is below this fraction of the mean. In the median, the closest neighbour is at 0.2 to 0.6 for
   continuous elements of any order and anisotropy, and at 0.03 or less under a penalty. */
static const float TIE = 0.07f;

/* These sweeps even out the two dozen unknowns at a vertex of tetrahedra. */
static const int SWEEPS = 15;

/* Positive couplings cancel a part of the energy of the strong ones. For isotropic elements of any order, what is left
   has settled after a third of the sweeps. Under oblique anisotropy it goes on falling, to 0.4 to 0.8 of that. */
static const double FALLING = 0.85;

#define VECTORS 8

typedef float Values __attribute__((vector_size(VECTORS * sizeof(float)), aligned(sizeof(float))));

/* The unknowns that are relaxed have places from 1 on. All others share place 0, whose values are zero. */
typedef struct {
  const DDMatrix   *m;
  const DDStrength *strength;
  PetscBool         whole;   /* the patch is all the coupled unknowns of the halo */
  PetscInt          count;   /* of the owned unknowns in it */
  PetscInt         *unknown; /* those, in the order of the sweeps */
  int32_t          *place;   /* by unknown of the halo */
  Values           *x;       /* by place */
  float            *mean;    /* by place: the mean distance */
  PetscBool         falling; /* see FALLING */
} Patch;

DD_INLINE float Distance(const Patch *p, int32_t a, int32_t b)
{
  const Values d = (p->x[a] - p->x[b]) * (p->x[a] - p->x[b]);

  return ((d[0] + d[4]) + (d[2] + d[6])) + ((d[1] + d[5]) + (d[3] + d[7]));
}

/* Gauss-Seidel for A x = 0, with the springs of sweep.h between the ranks. */
DD_CLONED static void Relax(const Patch *p)
{
  const DDMatrix *m   = p->m;
  const DDRows   *own = &m->csr.own, *far = &m->csr.far;

  for (const PetscInt *i = p->unknown; i < p->unknown + p->count; i++) {
    const PetscScalar inverse  = 1 / m->diagonal[*i];
    const PetscInt    end      = own->start[*i + 1];
    Values            sums[2]  = {{0}, {0}};
    float             diagonal = 1;
    PetscInt          e        = own->start[*i];

    for (; e + 1 < end; e += 2)
      for (int k = 0; k < 2; k++)
        sums[k] += (float)PetscRealPart(inverse * own->values[e + k]) * p->x[p->place[own->col[e + k]]];
    if (e < end) sums[0] += (float)PetscRealPart(inverse * own->values[e]) * p->x[p->place[own->col[e]]];
    for (PetscInt f = far->start ? far->start[*i] : 0; far->start && f < far->start[*i + 1]; f++) {
      const float a = (float)PetscRealPart(inverse * far->values[f]);

      sums[1] += a * p->x[p->place[m->n + far->col[f]]];
      diagonal += fabsf(a) / 2;
    }
    p->x[p->place[*i]] -= (sums[0] + sums[1]) / diagonal;
  }
}

DD_CLONED static void FindMeans(const Patch *p)
{
  const DDStrength *s = p->strength;

  for (const PetscInt *i = p->unknown; i < p->unknown + p->count; i++) {
    float sum = 0, weights = 0;

    for (int part = 0; part < DDCsrParts(&p->m->csr); part++) {
      const DDRows *rows = DDCsrPart(&p->m->csr, part);

      for (PetscInt e = rows->start[*i]; e < rows->start[*i + 1]; e++) {
        const PetscReal weight = PetscRealPart(s->scale[*i] * rows->values[e]);
        const int32_t   there  = p->place[part * p->m->n + rows->col[e]];

        if (weight < s->theta || there == 0) continue;
        sum += (float)weight * Distance(p, p->place[*i], there);
        weights += (float)weight;
      }
    }
    p->mean[p->place[*i]] = weights > 0 ? sum / weights : 0;
  }
}

/* The energy over that of the strong couplings, far from the rim. An energy is a sum of weights times distances. */
static double Uncancelled(const Patch *p)
{
  const DDStrength *s   = p->strength;
  double            all = 0, strong = 0;

  for (const PetscInt *i = p->unknown; i < p->unknown + p->count / 4 && !p->whole; i++)
    for (PetscInt e = s->rows.start[*i]; e < s->rows.start[*i + 1]; e++) {
      const double energy = DDStrengthFor(s, *i, e) * Distance(p, p->place[*i], p->place[s->rows.col[e]]);

      all += energy;
      strong += DDIsStrong(s, *i, e) ? energy : 0;
    }
  return strong > 0 ? PetscAbsReal(all) / strong : 0;
}

/* In the whole patch, unknown i has place i + 1. */
static PetscErrorCode Measure(Patch *p)
{
  const DDHalo  *halo   = &p->m->halo;
  const PetscInt places = 1 + (p->whole ? halo->size : p->count);
  double         early  = 0;

  PetscFunctionBegin;
  PetscCall(DDFree(p->x));
  PetscCall(DDFree(p->mean));
  PetscCall(DDCalloc1(places, &p->x));
  PetscCall(DDCalloc1(places, &p->mean));
  for (const PetscInt *i = p->unknown; i < p->unknown + p->count; i++)
    for (int v = 0; v < VECTORS; v++)
      p->x[p->place[*i]][v] = (float)DDNoise((uint64_t)(halo->first + *i) * VECTORS + (uint64_t)v);
  for (int sweep = 0; sweep < SWEEPS; sweep++) {
    if (sweep == SWEEPS / 3) early = Uncancelled(p);
    Relax(p);
    if (p->whole) PetscCall(DDHaloCombineRuns(halo, VECTORS, MPI_FLOAT, MPI_OP_NULL, p->x + 1));
  }
  p->falling = (PetscBool)(Uncancelled(p) < FALLING * early);
  FindMeans(p);
  if (p->whole) PetscCall(DDHaloSpread(halo, MPI_FLOAT, p->mean + 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Entry e of a part of row i. Place 0 has a mean of 0, and so no ties. Nor has a sweep that overflowed. */
DD_INLINE PetscBool IsTie(const Patch *p, PetscInt i, int part, PetscInt e)
{
  const DDRows *rows = DDCsrPart(&p->m->csr, part);
  const int32_t here = p->place[i], there = p->place[part * p->m->n + rows->col[e]];

  return (PetscBool)(PetscRealPart(p->strength->scale[i] * rows->values[e]) > PETSC_SMALL &&
                     Distance(p, here, there) < TIE * PetscMin(p->mean[here], p->mean[there]));
}

static void Admit(Patch *p, PetscInt i)
{
  if (p->place[i] > 0 || p->strength->kind[i] != DD_NODE_COUPLED || p->count == DD_SAMPLE) return;
  p->unknown[p->count++] = i;
  p->place[i]            = (int32_t)p->count;
}

/* The patch grows breadth first from the middle of the rank's rows, so its first unknowns are far from its rim. */
static void CoverSome(Patch *p)
{
  const DDRows  *own = &p->m->csr.own;
  const PetscInt n   = p->m->n;

  for (PetscInt k = 0, next = 0; k < n && p->count < DD_SAMPLE; k++)
    for (Admit(p, (n / 2 + k) % n); next < p->count && p->count < DD_SAMPLE; next++)
      for (PetscInt i = p->unknown[next], e = own->start[i]; e < own->start[i + 1]; e++) Admit(p, own->col[e]);
}

static void CoverAll(Patch *p)
{
  const DDMatrix *m = p->m;

  p->whole = PETSC_TRUE;
  p->count = 0;
  for (PetscInt i = 0; i < m->halo.size; i++) {
    const int relaxed = i < m->n ? p->strength->kind[i] == DD_NODE_COUPLED : !m->fixed[i];

    if (relaxed && i < m->n) p->unknown[p->count++] = i;
    p->place[i] = relaxed ? (int32_t)i + 1 : 0;
  }
}

/* Only an unknown's heaviest coupling is asked. Among all of them, some run along the contours of a smooth vector. */
static PetscErrorCode Vote(const Patch *p, PetscBool *tied, PetscBool *oblique)
{
  const DDStrength *s        = p->strength;
  const PetscInt    asked    = p->whole ? p->count : p->count / 4;
  PetscInt          votes[2] = {0, p->falling ? 1 : -1};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < PetscMin(asked, DD_SAMPLE); k++) {
    const PetscInt i        = p->unknown[DDSampleItem(asked, DD_SAMPLE, k)];
    PetscInt       heaviest = s->rows.start[i];

    for (PetscInt e = heaviest; e < s->rows.start[i + 1]; e++)
      if (DDStrengthFor(s, i, e) > DDStrengthFor(s, i, heaviest)) heaviest = e;
    votes[0] += IsTie(p, i, 0, heaviest) ? 1 : -1;
  }
  PetscCall(DDReduceInts(p->m->comm, MPI_SUM, 2, votes));
  *tied    = (PetscBool)(votes[0] > 0);
  *oblique = (PetscBool)(votes[1] >= 0 && !*tied);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No member is farther from the root than the root's neighbours are, so that a few false ties make no long chain. */
DD_CLONED static void Connect(const Patch *p, PetscInt queue[], DDAggregates *a)
{
  const DDRows *own = &p->m->csr.own;

  for (PetscInt i = 0; i < p->m->n; i++) a->label[i] = -1;
  for (PetscInt root = 0; root < p->m->n; root++) {
    if (a->label[root] >= 0 || (p->place[root] == 0 && p->strength->kind[root] != DD_NODE_CONSTRAINT)) continue;
    a->label[queue[0] = root] = a->count;
    for (PetscInt next = 0, end = 1; next < end; next++)
      for (PetscInt i = queue[next], e = own->start[i]; e < own->start[i + 1]; e++) {
        const PetscInt j = own->col[e];

        if (a->label[j] < 0 && IsTie(p, i, 0, e) && Distance(p, p->place[root], p->place[j]) < p->mean[p->place[root]])
          a->label[queue[end++] = j] = a->count;
      }
    a->count++;
  }
}

/* Gives each aggregate the least number among those that it is tied to, on any rank and through any others. */
static PetscErrorCode SpreadLeast(const Patch *p, const DDAggregates *a, PetscInt number[])
{
  const DDMatrix *m       = p->m;
  const DDRows   *far     = &m->csr.far;
  PetscBool       changed = PETSC_TRUE;
  PetscInt       *seen;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->halo.size + 1, &seen));
  while (changed) {
    changed = PETSC_FALSE;
    for (PetscInt i = 0; i < m->n; i++) seen[i] = a->label[i] < 0 ? PETSC_MAX_INT : number[a->label[i]];
    PetscCall(DDHaloSpread(&m->halo, MPIU_INT, seen));
    for (PetscInt i = 0; i < m->n && far->start; i++)
      for (PetscInt e = far->start[i]; e < far->start[i + 1] && a->label[i] >= 0; e++)
        if (seen[m->n + far->col[e]] < number[a->label[i]] && IsTie(p, i, 1, e)) {
          number[a->label[i]] = seen[m->n + far->col[e]];
          changed             = PETSC_TRUE;
        }
    PetscCall(DDAnyRank(m->comm, &changed));
  }
  PetscCall(DDFree(seen));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first of the aggregates that are tied together leads them, and the leaders are numbered. */
static PetscErrorCode ShareCoarseNodes(const Patch *p, DDAggregates *a)
{
  const PetscInt first   = p->m->halo.first;
  PetscInt       leaders = 0, next;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < a->count; s++) a->coarse[s] = first + s;
  PetscCall(SpreadLeast(p, a, a->coarse));
  for (PetscInt s = 0; s < a->count; s++) leaders += a->coarse[s] == first + s;
  a->followers = a->count - leaders;
  PetscCallMPI(MPI_Scan(&leaders, &next, 1, MPIU_INT, MPI_SUM, p->m->comm));
  next -= leaders;
  for (PetscInt s = 0; s < a->count; s++) a->coarse[s] = a->coarse[s] == first + s ? next++ : PETSC_MAX_INT;
  PetscCall(SpreadLeast(p, a, a->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDAggregatesFromTies(const DDMatrix *m, const DDStrength *strength, DDAggregates *a)
{
  Patch     p    = {.m = m, .strength = strength};
  PetscBool tied = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->n + 1, &p.unknown));
  PetscCall(DDCalloc1(m->halo.size + 1, &p.place));
  CoverSome(&p);
  PetscCall(Measure(&p));
  PetscCall(Vote(&p, &tied, &a->oblique));
  if (tied) {
    CoverAll(&p);
    PetscCall(Measure(&p));
    PetscCall(Vote(&p, &tied, &a->oblique));
  }
  if (tied) {
    PetscCall(DDMalloc1(2 * (size_t)m->n + 1, &a->label));
    a->coarse = a->label + m->n;
    Connect(&p, p.unknown, a);
    PetscCall(ShareCoarseNodes(&p, a));
  }
  PetscCall(DDFree(p.x));
  PetscCall(DDFree(p.mean));
  PetscCall(DDFree(p.place));
  PetscCall(DDFree(p.unknown));
  PetscFunctionReturn(PETSC_SUCCESS);
}
