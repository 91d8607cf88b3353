/* Compact parts of a distributed graph, in a number of exchanges that does not grow with the ranks.

   1. Each rank picks a few of its nodes at random, as seeds.
   2. Every node goes to the rank of the nearest seed. Distances spread within a rank by a queue, and between the ranks
      by exchanges, until none falls any more. A strong coupling is short, so that few of those are cut.
   3. A body without a seed goes whole to a rank that is picked at random. */
#include "partition/regroup.h"

/* Nodes for each seed. In space such a part has a tenth of its couplings on its surface, and a radius of 10. */
static const PetscInt PART = 4000;

/* Couplings go by the squares of the distances, so a length is the root of the row's largest coupling over its own. */
static const PetscReal LONGEST = 64;

/* A key is a distance times the number of ranks, plus the seed's rank. In step 3 it is above this, and a hash. */
static const double SEEDLESS = 0x1p52;

typedef struct {
  const DDMatrix *m;
  double          unit;        /* of distance, in a key */
  double         *key, *spent; /* over the halo; and by owned unknown, the key that its neighbours have been offered */
  PetscInt       *queue;       /* a ring */
  char           *queued;
  PetscInt        head, count;
} Search;

static void Enqueue(Search *s, PetscInt i)
{
  if (i >= s->m->n || s->queued[i]) return;
  s->queued[i]                               = 1;
  s->queue[(s->head + s->count++) % s->m->n] = i;
}

static void Offer(Search *s, PetscInt i)
{
  const DDMatrix *m       = s->m;
  PetscReal       largest = 0;

  s->spent[i] = s->key[i];
  for (int pass = 0; pass < 2; pass++)
    for (int part = 0; part < DDCsrParts(&m->csr); part++) {
      const DDRows *rows = DDCsrPart(&m->csr, part);

      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
        const PetscInt  j   = part * m->n + rows->col[k];
        const PetscReal tie = j == i || m->fixed[j] ? 0 : DDTie(rows->values[k], m->diagonal[i]);

        if (pass == 0) largest = PetscMax(largest, tie);
        if (pass == 0 || m->fixed[j] || s->key[j] <= s->key[i]) continue;
        const double length = tie * LONGEST * LONGEST > largest ? floor(sqrt((double)(largest / tie))) : LONGEST;
        const double key    = s->key[i] + s->unit * length;

        if (key >= s->key[j]) continue;
        s->key[j] = key;
        Enqueue(s, j);
      }
    }
}

static PetscErrorCode Spread(Search *s)
{
  const DDMatrix *m = s->m;

  PetscFunctionBegin;
  for (PetscBool moved = PETSC_TRUE; moved;) {
    for (PetscInt i = 0; i < m->n; i++)
      if (s->key[i] < s->spent[i]) Enqueue(s, i);
    moved = (PetscBool)(s->count > 0);
    while (s->count > 0) {
      const PetscInt i = s->queue[s->head];

      s->head      = (s->head + 1) % m->n, s->count--;
      s->queued[i] = 0;
      Offer(s, i);
    }
    PetscCall(DDHaloCombine(&m->halo, MPI_DOUBLE, MPI_MIN, s->key));
    PetscCall(DDAnyRank(m->comm, &moved));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFindCompactParts(const DDMatrix *m, PetscInt to[])
{
  const PetscInt bs = m->block_size;
  Search         s  = {.m = m};
  PetscMPIInt    rank, ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(m->comm, &rank));
  PetscCallMPI(MPI_Comm_size(m->comm, &ranks));
  PetscCall(PetscMalloc3(m->halo.size + 1, &s.key, m->n, &s.spent, m->n, &s.queue));
  PetscCall(DDCalloc1(m->n, &s.queued));
  for (PetscInt i = 0; i < m->halo.size; i++) s.key[i] = HUGE_VAL;
  for (PetscInt i = 0; i < m->n; i++) s.spent[i] = HUGE_VAL;
  for (PetscInt k = 0; k < (m->n / bs + PART - 1) / PART; k++) {
    const PetscInt seed = (PetscInt)(DDMix((uint64_t)m->halo.first + (uint64_t)k) % (uint64_t)m->n);

    if (!m->fixed[seed]) s.key[seed] = rank;
  }
  s.unit = ranks;
  PetscCall(Spread(&s));
  for (PetscInt i = 0; i < m->n; i++)
    if (s.key[i] > SEEDLESS && !m->fixed[i]) s.key[i] = SEEDLESS + (double)(DDMix((uint64_t)(m->halo.first + i)) >> 13);
  s.unit = 0;
  PetscCall(Spread(&s));
  for (PetscInt node = 0; node < m->n / bs; node++) {
    double key = HUGE_VAL;

    for (PetscInt c = 0; c < bs; c++) key = PetscMin(key, s.key[node * bs + c]);
    to[node] = key < HUGE_VAL ? (PetscInt)fmod(key, ranks) : rank;
  }
  PetscCall(PetscFree3(s.key, s.spent, s.queue));
  PetscCall(DDFree(s.queued));
  PetscFunctionReturn(PETSC_SUCCESS);
}
