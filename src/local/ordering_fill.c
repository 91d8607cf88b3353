/* The ordering by least mean fill (Rothberg and Eisenstat), on rows of bits.

   Eliminating an unknown makes a clique of its neighbours. Those that the last elimination has joined already need no
   new edges, so the fill is at most the pairs of all its neighbours less the pairs of those. Unknowns with the same
   neighbours form a group, which is eliminated together and shares that fill. Dividing it by the root of the group's
   size gives smaller factors than dividing by the size, or not at all. */
#include "local/ordering.h"

#define MOST  DD_LARGEST_BY_FILL
#define WORDS (MOST / 64)
#define SLOTS 256

/* An unknown that leads a group. */
typedef struct {
  int16_t size, next; /* of the group; the next in a ring of it, which the others have too */
  float   weight;     /* 1 / sqrt(size) */
} Group;

/* A leader among the pivot's neighbours, with the number of bits in its row. */
typedef struct {
  int unknown, degree;
} Member;

/* Row i has a bit for i and for each unknown that the eliminations so far have made its neighbour. It is kept up only
   while i leads a group. */
typedef struct {
  int       words;
  uint64_t *rows, alive[WORDS], leading[WORDS];
  Group    *groups;
  Member   *members, *finished; /* of the last clique: those that stay, and those that have no other neighbours */
  int32_t  *key;                /* the leading bits of the score, and then the unknown; INT_MAX unless it leads */
  uint64_t  hashes[SLOTS];      /* of rows, together with the pivot that left them */
  int16_t   hashed[SLOTS];      /* whose rows those are */
} BitGraph;

/* Positive floats are ordered like their bits. The counts leave out the group itself. */
DD_INLINE int32_t Key(int unknown, int neighbours, int joined, float weight)
{
  const float score = weight * (float)((neighbours - joined) * (neighbours + joined - 1) + neighbours);
  int32_t     bits;

  memcpy(&bits, &score, sizeof bits);
  return (bits & -MOST) | unknown;
}

DD_INLINE void Clear(uint64_t set[], int i)
{
  set[i >> 6] &= ~((uint64_t)1 << (i & 63));
}

/* Merges the group of i with one whose row had the same hash, if there is one. A false match only costs some fill. */
DD_INLINE PetscBool Merge(BitGraph *g, int i, uint64_t hash)
{
  const size_t slot = (hash * 0x9e3779b97f4a7c15U >> 32) * SLOTS >> 32;

  if (g->hashes[slot] != hash) {
    g->hashes[slot] = hash;
    g->hashed[slot] = (int16_t)i;
    return PETSC_FALSE;
  }
  Group *const  leader = &g->groups[g->hashed[slot]], *mine = &g->groups[i];
  const int16_t after = leader->next;

  leader->size   = (int16_t)(leader->size + mine->size);
  leader->weight = 1 / sqrtf(leader->size);
  leader->next   = mine->next;
  mine->next     = after;
  g->key[i]      = INT_MAX;
  Clear(g->leading, i);
  return PETSC_TRUE;
}

/* Gives the leaders in the clique all of it as neighbours, and lists them. counts gets the lengths of both lists. */
DD_INLINE void Join(BitGraph *restrict g, const uint64_t *restrict clique, int size, int pivot, int counts[2],
                    int words, int grouped)
{
  for (int first = 0; first < words; first += 64) {
    uint64_t rest[64], filled = 0;

    for (int w = 0; w < PetscMin(64, words - first); w++) {
      rest[w] = clique[first + w] & g->leading[first + w];
      filled |= (uint64_t)(rest[w] != 0) << w;
    }
    while (filled) {
      Member m               = {64 * first + DDTakeBit(rest, &filled), 0};
      uint64_t *restrict row = g->rows + m.unknown * words;
      uint64_t hash          = DDMix((uint64_t)pivot);

      for (int w = 0; w < words; w++) {
        row[w] = (row[w] | clique[w]) & g->alive[w];
        m.degree += __builtin_popcountll(row[w]);
        hash = 9 * hash + row[w];
      }
      if (grouped && Merge(g, m.unknown, hash + (uint64_t)m.degree)) continue;
      g->members[counts[0]] = g->finished[counts[1]] = m;
      counts[0] += m.degree != size;
      counts[1] += m.degree == size;
    }
  }
}

/* Eliminates the pivot's group, and those that this would leave without fill of their own. Returns their unknowns. */
DD_INLINE int Eliminate(BitGraph *restrict g, int pivot, PetscInt *restrict order, int words, int grouped)
{
  uint64_t clique[WORDS];
  int      size = 0, gone = 0, counts[2] = {0, 0};

  for (int w = 0; w < words; w++) size += __builtin_popcountll(clique[w] = g->rows[pivot * words + w] & g->alive[w]);
  Join(g, clique, size, pivot, counts, words, grouped);
  for (const Member *m = g->finished; m < g->finished + counts[1]; m++) {
    int i = m->unknown;

    g->key[i] = INT_MAX;
    do Clear(g->alive, (int)(order[gone++] = i));
    while (grouped && (i = g->groups[i].next) != m->unknown);
  }
  for (const Member *m = g->members; m < g->members + counts[0]; m++) {
    const Group *group  = &g->groups[m->unknown];
    const int    others = gone + (grouped ? group->size : 1);

    g->key[m->unknown] = Key(m->unknown, m->degree - others, size - others, grouped ? group->weight : 1);
  }
  return gone;
}

DD_INLINE void EliminateAll(BitGraph *g, int n, PetscInt order[], int words, int grouped)
{
  for (int w = 0; w < words; w++) g->alive[w] = g->leading[w] = ~(uint64_t)0;
  for (int i = n; i < 64 * words; i++) g->key[i] = INT_MAX;
  for (int i = 0; i < n; i++) {
    int degree = 0;

    for (int w = 0; w < words; w++) degree += __builtin_popcountll(g->rows[i * words + w]);
    g->key[i]    = Key(i, degree - 1, 0, 1);
    g->groups[i] = (Group){1, (int16_t)i, 1};
  }
  for (int done = 0; done < n;) {
    int32_t least = INT_MAX;

    for (int i = 0; i < 64 * words; i++) least = PetscMin(least, g->key[i]);
    done += Eliminate(g, least % MOST, order + done, words, grouped);
  }
}

/* The loops over a few words unroll if their number is a constant. Finding the groups takes half as long again, which
   the 4% of so small a factor that they save do not repay. */
DD_CLONED static void OrderByFill(BitGraph *g, int n, PetscBool dear, PetscInt order[])
{
  if (dear || g->words > 8) EliminateAll(g, n, order, g->words, 1);
  else if (g->words == 2) EliminateAll(g, n, order, 2, 0);
  else if (g->words == 4) EliminateAll(g, n, order, 4, 0);
  else if (g->words == 6) EliminateAll(g, n, order, 6, 0);
  else EliminateAll(g, n, order, 8, 0);
}

PetscErrorCode DDOrderByFill(const DDPattern *p, PetscBool dear, PetscInt order[])
{
  const PetscInt words = (p->n + 127) / 128 * 2;
  BitGraph       g     = {.words = (int)words};

  PetscFunctionBegin;
  PetscCall(DDCalloc1(p->n * words, &g.rows));
  PetscCall(PetscMalloc4(p->n, &g.groups, p->n, &g.members, p->n, &g.finished, 64 * words, &g.key));
  for (PetscInt e = 0; e < p->entries; e++) {
    const PetscInt i = p->row[e], j = p->col[e];
    g.rows[i * words + (j >> 6)] |= (uint64_t)1 << (j & 63);
    g.rows[j * words + (i >> 6)] |= (uint64_t)1 << (i & 63);
  }
  OrderByFill(&g, (int)p->n, dear, order);
  PetscCall(PetscFree4(g.groups, g.members, g.finished, g.key));
  PetscCall(DDFree(g.rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
