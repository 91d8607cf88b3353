/* The rows of a prolongator, and the ranks that its coarse nodes go to. */
#include "multilevel/prolongator.h"
#include "problem/rounding.h"
#include "problem/strength.h"

/* A level moves to fewer ranks until each has about so many unknowns. With fewer, a sweep would take less time than
   its exchange, and too many couplings would lie between the ranks for the sweeps and the aggregates to be good. */
static const PetscInt64 FEWEST_UNKNOWNS = 2000;

/* Two weights that cancel differ by the weak couplings, which are less than this allows. */
static const PetscReal CANCELLING = 1.1;

typedef struct {
  const DDMatrix *m;
  DDProlongator  *P;
  DDSmoothing     smoothing;
  PetscBool       choose;    /* the pattern is still open */
  int32_t        *aggregate; /* by unknown of the halo: its local coarse node, or P->halo.size */
  PetscReal      *T;         /* by unknown of the halo and mode */
  PetscReal      *R;         /* by local coarse node: modes = T R, with R upper triangular and 1 on its diagonal */
  /* The node at hand. Each aggregate that it touches has a slot, and its own has the first. */
  int32_t   *slot_of, *touched; /* by local coarse node, or -1; and the converse */
  PetscReal *products;          /* A T, by slot, unknown of the node and mode */
  PetscReal *weights;           /* by slot */
} Builder;

/* Among many ranks half as many must do, since all the others wait. In a large group an eighth must: the rank that
   takes it over also receives all its senders' parts of the matrix. */
static PetscInt64 FewestUnknowns(PetscMPIInt ranks, PetscMPIInt group)
{
  return FEWEST_UNKNOWNS / (ranks <= DD_MOST_RANKS_SERVED ? 1 : group < DD_MOST_RANKS_SERVED ? 2 : 8);
}

/* Groups of consecutive ranks hand their coarse nodes to one of them. That is the middle one, which differs for each
   size of the groups, so that no rank is burdened on several levels; but the first if one group has all. */
static PetscErrorCode LayOut(MPI_Comm comm, const DDAggregates *aggregates, DDProlongator *P)
{
  PetscLayout even;
  PetscMPIInt ranks, group = 1;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCall(PetscLayoutCreateFromSizes(comm, aggregates->count - aggregates->followers, aggregates->total, 1, &even));
  while (group < ranks && (PetscInt64)even->N * P->modes * group < FewestUnknowns(ranks, group) * ranks) group *= 2;
  P->first = even->rstart;
  for (PetscMPIInt r = 1; r < ranks; r++) {
    const PetscMPIInt first = r - r % group, taker = group < ranks ? first + group / 2 : 0;

    even->range[r] = even->range[r <= taker ? first : PetscMin(first + group, ranks)];
  }
  PetscCall(PetscLayoutCreateFromRanges(comm, even->range, PETSC_COPY_VALUES, 1, &P->map));
  PetscCall(PetscLayoutDestroy(&even));
  PetscCall(DDTypeCreate(P->modes, MPIU_SCALAR, &P->node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindAggregates(const DDAggregates *a, Builder *b)
{
  const DDMatrix *m = b->m;
  DDProlongator  *P = b->P;
  PetscInt       *global;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->halo.size + 1, &global));
  for (PetscInt node = 0, i = 0; i < m->n; node++)
    for (PetscInt c = 0; c < m->block_size; c++, i++)
      global[i] = m->fixed[i] || a->label[node] < 0 ? -1
                  : a->coarse                       ? a->coarse[a->label[node]]
                                                    : P->first + a->label[node];
  PetscCall(DDHaloSpread(&m->halo, MPIU_INT, global));
  if (b->choose) PetscCall(DDHaloCreate(P->map, m->halo.size, global, &P->halo));
  PetscCall(DDMalloc1(m->halo.size, &b->aggregate));
  for (PetscInt i = 0; i < m->halo.size; i++)
    b->aggregate[i] = (int32_t)(global[i] < 0 ? P->halo.size : DDHaloFind(&P->halo, global[i]));
  PetscCall(DDFree(global));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gram-Schmidt on the n unknowns of an aggregate, without normalising: a coarse unknown keeps the meaning and the size
   of its mode. vectors has room for n + 1 numbers for each mode. */
static void Orthogonalize(PetscInt n, const PetscInt unknowns[], PetscInt k, PetscReal vectors[], PetscReal T[],
                          PetscReal R[])
{
  PetscReal *column = vectors + n * k, largest = 0;

  for (PetscInt i = 0; i < n; i++)
    for (PetscInt m = 0; m < k; m++) largest = PetscMax(largest, PetscAbsReal(T[unknowns[i] * k + m]));
  for (PetscInt m = 0; m < k; m++) {
    for (PetscInt i = 0; i < n; i++)
      vectors[m * n + i] = PetscAbsReal(T[unknowns[i] * k + m]) > DD_ZERO_PIVOT * largest ? T[unknowns[i] * k + m] : 0;
    DDOrthonormalize(n, m, vectors, DD_DEPENDENT, column);
    for (PetscInt i = 0; i < n; i++) T[unknowns[i] * k + m] = column[m] * vectors[m * n + i];
    for (PetscInt c = 0; c <= m; c++) R[c * k + m] = column[c];
  }
  for (PetscInt c = 0; c < k; c++) {
    for (PetscInt m = c + 1; m < k && R[c * k + c] > 0; m++) R[c * k + m] /= R[c * k + c];
    R[c * k + c] = 1;
  }
}

static PetscErrorCode OrthogonalizeAll(const Builder *b, PetscReal T[])
{
  const PetscInt n = b->m->n, k = b->P->modes, count = b->P->halo.size;
  PetscInt      *label, longest = 0;
  PetscReal     *vectors;
  DDLists        members;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(n, &label));
  for (PetscInt i = 0; i < n; i++) label[i] = b->aggregate[i] < count ? b->aggregate[i] : -1;
  PetscCall(DDListsFromLabels(n, label, count, &members));
  for (PetscInt a = 0; a < count; a++) longest = PetscMax(longest, members.start[a + 1] - members.start[a]);
  PetscCall(DDMalloc1((longest + 1) * k, &vectors));
  for (PetscInt a = 0; a < count; a++)
    if (members.start[a + 1] > members.start[a])
      Orthogonalize(members.start[a + 1] - members.start[a], members.items + members.start[a], k, vectors, T,
                    b->R + (size_t)a * (size_t)(k * k));
  PetscCall(DDFree(vectors));
  PetscCall(DDListsDestroy(&members));
  PetscCall(DDFree(label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MakeTentative(const DDModes *modes, Builder *b, DDModes *coarse)
{
  const DDHalo  *halo = &b->P->halo;
  const PetscInt k    = modes->count;

  PetscFunctionBegin;
  PetscCall(DDCalloc1((size_t)(halo->size + 1) * (size_t)(k * k), &b->R));
  PetscCall(DDMalloc1((size_t)b->m->halo.size * (size_t)k, &b->T));
  PetscCall(PetscArraycpy(b->T, modes->values, (size_t)b->m->n * (size_t)k));
  for (PetscInt a = 0; a < halo->n && k == 1; a++) b->R[a] = 1;
  if (k > 1) PetscCall(OrthogonalizeAll(b, b->T));
  PetscCall(DDHaloCombineRuns(&b->m->halo, k, MPIU_REAL, MPI_OP_NULL, b->T));
  PetscCall(DDHaloCombineRuns(halo, k * k, MPIU_REAL, MPIU_SUM, b->R));
  PetscCall(DDModesDestroy(coarse));
  *coarse = (DDModes){.count = k, .values = b->R, .source = modes->source};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P is made of the real parts of the turned rows. This is 1 / a_ii of such a row, or 0 for a row that is not smoothed.
 */
static inline PetscReal InverseDiagonal(const Builder *b, PetscInt i)
{
  return b->aggregate[i] == b->P->halo.size || b->m->diagonal[i] == 0
           ? 0
           : 1 / PetscRealPart(DDTurn(b->m->diagonal[i]) * b->m->diagonal[i]);
}

/* Adds one part of row i, the node's c-th, times T to the slots. Returns their new number. */
DD_INLINE int32_t AddProducts(const Builder *b, const DDRows *rows, PetscInt offset, PetscInt i, PetscInt c,
                              int32_t count, PetscInt bs, PetscInt k)
{
  int32_t *restrict slot_of = b->slot_of, *restrict touched = b->touched;
  PetscReal *restrict products = b->products + c * k;
  const PetscScalar turn       = DDTurn(b->m->diagonal[i]);
  const PetscBool   apart      = (PetscBool)(bs > 1 && b->smoothing.apart);

  for (PetscInt e = rows->start[i], end = rows->start[i + 1]; e < end; e++) {
    const PetscInt  j = offset + rows->col[e];
    const PetscReal a = apart && DDHaloGlobal(&b->m->halo, j) % bs != c ? 0 : PetscRealPart(turn * rows->values[e]);
    const int32_t   J = b->aggregate[j], known = slot_of[J], slot = known < 0 ? count : known;

    slot_of[J]     = slot;
    touched[count] = J;
    count += known < 0;
    DDAddMultiple(k, a, b->T + j * k, products + slot * bs * k);
  }
  return count;
}

/* Lists the slots to keep, the heaviest first, with -1 for an empty place. The weight of a slot is minus the energy
   that the node's modes share with it. Weights no larger than a negative one may only be there to cancel it, as between
   neighbouring lines of stretched cells, and keeping one without the other would tie those lines together. */
DD_INLINE void ChooseSlots(const Builder *b, PetscInt top, int32_t count, int32_t kept[], PetscInt bs, PetscInt k)
{
  const PetscReal *T       = b->T + top * k;
  PetscReal        largest = 0, cancelled = 0;

  for (int32_t s = 0; s < count; s++) {
    PetscReal weight = 0;
    for (PetscInt v = 0; v < bs * k; v++) {
      const PetscScalar diagonal = b->m->fixed[top + v / k] ? 0 : b->m->diagonal[top + v / k];

      if (s == 0) weight += PetscAbsScalar(diagonal) * T[v] * T[v];
      weight -= (PetscRealPart(diagonal) < 0 ? -1 : 1) * b->products[s * bs * k + v] * T[v];
    }
    b->weights[s] = b->touched[s] < b->P->halo.size ? weight : 0;
    largest       = PetscMax(largest, b->weights[s]);
    cancelled     = s > 0 ? PetscMax(cancelled, -CANCELLING * b->weights[s]) : 0;
  }
  for (int w = 1; w < DD_ROW_WIDTH; w++) {
    PetscReal heaviest = b->P->damping > 0 ? PetscMax(b->smoothing.strength * largest, cancelled) : PETSC_MAX_REAL;
    int32_t   best     = -1;
    for (int32_t s = 1; s < count; s++) {
      best     = b->weights[s] > heaviest ? s : best;
      heaviest = PetscMax(b->weights[s], heaviest);
    }
    kept[w]                       = best;
    b->weights[PetscMax(best, 0)] = 0;
  }
}

/* Next to a boundary the whole product does not reproduce the mode. Where the slots that are kept do so better, as on a
   line of stretched cells whose neighbour is held, what was dropped is left out as far as that helps. */
static inline PetscReal WorthLumping(const Builder *b, int32_t count, PetscReal lost)
{
  PetscReal whole = 0;

  for (int32_t s = 0; s < count; s++) whole += b->touched[s] < b->P->halo.size ? b->products[s] : 0;
  return lost - PetscClipInterval(whole, PetscMin(0, lost), PetscMax(0, lost));
}

/* Gives the node's own aggregate what the others that are not kept add to the modes: products += (sum of products R)
 * R^-1. */
DD_INLINE void Lump(const Builder *b, int32_t count, const int32_t kept[], PetscInt bs, PetscInt k)
{
  const PetscReal *own  = b->R + (size_t)b->touched[0] * (size_t)(k * k);
  PetscReal       *lost = b->products + count * bs * k;

  for (int32_t s = 1; s < count; s++) {
    const PetscReal *R       = b->R + (size_t)b->touched[s] * (size_t)(k * k);
    int              dropped = b->touched[s] < b->P->halo.size;

    for (int w = 1; w < DD_ROW_WIDTH; w++) dropped &= kept[w] != s;
    for (PetscInt c = 0; c < bs && k == 1; c++) lost[c] += dropped * b->products[s * bs + c];
    for (PetscInt c = 0; c < bs && k > 1 && dropped; c++)
      for (PetscInt p = 0; p < k; p++) DDAddMultiple(k, b->products[(s * bs + c) * k + p], R + p * k, lost + c * k);
  }
  if (bs * k == 1) lost[0] = WorthLumping(b, count, lost[0]);
  for (PetscInt c = 0; c < bs; c++)
    for (PetscInt m = 0; m < k; m++) {
      for (PetscInt p = 0; p < m; p++) lost[c * k + m] -= lost[c * k + p] * own[p * k + m];
      b->products[c * k + m] += lost[c * k + m];
    }
}

DD_INLINE void EmitRow(const Builder *b, PetscInt i, PetscInt c, const int32_t kept[], PetscInt bs, PetscInt k)
{
  const DDProlongator *P       = b->P;
  const PetscBool      empty   = (PetscBool)(b->aggregate[i] == P->halo.size);
  const PetscReal      damping = P->damping * InverseDiagonal(b, i);

  for (int w = 0; w < DD_ROW_WIDTH; w++) {
    const size_t    e    = (size_t)i * DD_ROW_WIDTH + (size_t)w;
    const PetscBool used = (PetscBool)(!empty & (kept[w] >= 0));
    const int32_t   slot = used ? kept[w] : 0;
    const PetscReal step = used ? damping : 0;

    if (b->choose) P->index[e] = used ? b->touched[slot] : (int32_t)P->halo.size + w;
    for (PetscInt m = 0; m < k; m++)
      P->values[e * (size_t)k + (size_t)m] =
        (w == 0 && used ? b->T[i * k + m] : 0) - step * b->products[(slot * bs + c) * k + m];
  }
}

DD_INLINE void FillNode(const Builder *b, PetscInt top, PetscInt bs, PetscInt k)
{
  const DDMatrix *m     = b->m;
  const int32_t   none  = (int32_t)b->P->halo.size;
  int32_t         count = 1, kept[DD_ROW_WIDTH] = {0};
  PetscInt        member = top;

  while (member < top + bs - 1 && b->aggregate[member] == none) member++;
  b->slot_of[b->touched[0] = b->aggregate[member]] = 0;
  for (PetscInt c = 0, i = top; c < bs; c++, i++) {
    if (b->aggregate[i] == none) continue;
    count = AddProducts(b, &m->csr.own, 0, i, c, count, bs, k);
    if (m->csr.far.start) count = AddProducts(b, &m->csr.far, m->n, i, c, count, bs, k);
  }
  if (b->choose) ChooseSlots(b, top, count, kept, bs, k);
  for (int w = 1; w < DD_ROW_WIDTH && !b->choose; w++) kept[w] = b->slot_of[b->P->index[member * DD_ROW_WIDTH + w]];
  Lump(b, count, kept, bs, k);
  for (PetscInt c = 0; c < bs; c++) EmitRow(b, top + c, c, kept, bs, k);
  for (int32_t s = 0; s < count; s++) {
    b->slot_of[b->touched[s]] = -1;
    for (PetscInt v = 0; v < bs * k; v++) b->products[s * bs * k + v] = 0;
  }
  for (PetscInt v = 0; v < bs * k; v++) b->products[count * bs * k + v] = 0;
}

DD_CLONED static void FillNodes(const Builder *b)
{
  const PetscInt bs = b->m->block_size, k = b->P->modes;

  for (PetscInt top = 0; top < b->m->n && bs * k == 1; top++) FillNode(b, top, 1, 1);
  for (PetscInt top = 0; top < b->m->n && bs * k > 1; top += bs) DD_WITH_MODES(k, FillNode, b, top, bs);
}

static PetscErrorCode TakeSigns(const DDMatrix *m, Vec v)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArray(v, &values));
  for (PetscInt i = 0; i < m->n; i++) values[i] *= PetscRealPart(m->diagonal[i]) < 0 ? -1 : 1;
  PetscCall(VecRestoreArray(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The omega that gives (I - omega D^-1 A) v the least energy, where v is T times a random coarse vector. With
   g = D^-1 A v and the signs S of D it is (S g, A v) / (S g, A g), which for an indefinite matrix may be anything. */
static PetscErrorCode ChooseDamping(const Builder *b)
{
  const DDMatrix *m = b->m;
  const PetscInt  k = b->P->modes;
  PetscScalar    *values, gain, cost;
  PetscReal      *random;
  Vec             v, image;

  PetscFunctionBegin;
  PetscCall(DDCalloc1((b->P->halo.size + 1) * k, &random));
  for (PetscInt c = 0; c < b->P->halo.size * k; c++) random[c] = DDNoise((uint64_t)(b->P->first * k + c));
  PetscCall(DDCreateVec(m->map, &v));
  PetscCall(DDCreateVec(m->map, &image));
  PetscCall(VecGetArray(v, &values));
  for (PetscInt i = 0; i < m->n; i++)
    for (PetscInt c = 0; c < k; c++) values[i] += b->T[i * k + c] * random[b->aggregate[i] * k + c];
  PetscCall(VecRestoreArray(v, &values));
  PetscCall(MatMult(m->A, v, image));
  PetscCall(VecCopy(image, v));
  PetscCall(VecGetArray(v, &values));
  for (PetscInt i = 0; i < m->n; i++) values[i] *= DDTurn(b->m->diagonal[i]) * InverseDiagonal(b, i);
  PetscCall(VecRestoreArray(v, &values));
  PetscCall(TakeSigns(m, image));
  PetscCall(VecDotBegin(image, v, &gain));
  PetscCall(MatMult(m->A, v, image));
  PetscCall(TakeSigns(m, image));
  PetscCall(VecDotBegin(image, v, &cost));
  PetscCall(VecDotEnd(image, v, &gain));
  PetscCall(VecDotEnd(image, v, &cost));
  b->P->damping = PetscRealPart(gain) / PetscRealPart(cost);
  b->P->damping = b->P->damping > 0 ? PetscMin(b->P->damping, b->smoothing.largest_damping) : 0;
  PetscCall(VecDestroy(&v));
  PetscCall(VecDestroy(&image));
  PetscCall(DDFree(random));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillRows(Builder *b)
{
  const DDMatrix *m     = b->m;
  const PetscInt  slots = b->P->halo.size + DD_ROW_WIDTH;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(slots, &b->slot_of, slots, &b->touched, slots, &b->weights));
  PetscCall(DDCalloc1((size_t)slots * (size_t)(m->block_size * b->P->modes), &b->products));
  for (PetscInt s = 0; s < slots; s++) b->slot_of[s] = -1;
  FillNodes(b);
  PetscCall(PetscLogFlops(2 * (double)(b->P->modes + 1) * (double)m->csr.own.start[m->n]));
  PetscCall(PetscFree3(b->slot_of, b->touched, b->weights));
  PetscCall(DDFree(b->products));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fetches the pattern of the ghosts' rows, and widens the coarse halo by their nodes. */
static PetscErrorCode FetchPattern(const DDHalo *fine, DDProlongator *P)
{
  const PetscInt owned = fine->n * DD_ROW_WIDTH, all = fine->size * DD_ROW_WIDTH;
  DDHalo         narrow = P->halo;
  PetscInt      *global;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(all + narrow.ghost_count, &global));
  for (PetscInt e = 0; e < owned; e++) global[e] = P->index[e] < narrow.size ? DDHaloGlobal(&narrow, P->index[e]) : -1;
  PetscCall(DDHaloCombineRuns(fine, DD_ROW_WIDTH, MPIU_INT, MPI_OP_NULL, global));
  PetscCall(PetscArraycpy(global + all, narrow.ghosts, narrow.ghost_count));
  PetscCall(DDHaloCreate(P->map, all - owned + narrow.ghost_count, global + owned, &P->halo));
  for (PetscInt e = 0; e < all; e++)
    P->index[e] = (int32_t)(global[e] < 0 ? P->halo.size + e % DD_ROW_WIDTH : DDHaloFind(&P->halo, global[e]));
  PetscCall(DDMalloc1((P->halo.size + DD_ROW_WIDTH) * P->modes, &P->coarse));
  PetscCall(DDFree(global));
  PetscCall(DDHaloDestroy(&narrow));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasGhosts(const DDProlongator *P, PetscInt i)
{
  for (size_t e = (size_t)i * DD_ROW_WIDTH; e < (size_t)(i + 1) * DD_ROW_WIDTH; e++)
    if (P->index[e] >= P->halo.n && P->index[e] < P->halo.size) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscErrorCode FindRuns(DDProlongator *P)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < P->rows;) {
    const PetscBool ghosts = HasGhosts(P, i);

    PetscCall(DDListAppend(&P->runs[ghosts], i));
    while (i < P->rows && (P->halo.ghost_count == 0 || HasGhosts(P, i) == ghosts)) i++;
    PetscCall(DDListAppend(&P->runs[ghosts], i));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProlongatorFill(const DDMatrix *m, const DDModes *modes, const DDAggregates *aggregates,
                                 DDSmoothing smoothing, DDProlongator *P, DDModes *coarse)
{
  const size_t entries = (size_t)m->halo.size * DD_ROW_WIDTH;
  Builder      b       = {.m = m, .P = P, .smoothing = smoothing, .choose = (PetscBool)!P->map};

  PetscFunctionBegin;
  if (b.choose) {
    P->rows  = m->n;
    P->modes = modes->count;
    PetscCall(LayOut(m->comm, aggregates, P));
    PetscCall(DDMalloc1(entries, &P->index));
  }
  PetscCall(DDFree(P->single));
  if (!P->values) PetscCall(DDMalloc1(entries * (size_t)P->modes, &P->values));
  PetscCall(FindAggregates(aggregates, &b));
  PetscCall(MakeTentative(modes, &b, coarse));
  if (b.choose && !aggregates->single_nodes && !aggregates->coarse) PetscCall(ChooseDamping(&b));
  PetscCall(FillRows(&b));
  PetscCall(DDFree(b.aggregate));
  PetscCall(DDFree(b.T));
  PetscCall(DDHaloCombineRuns(&m->halo, DD_ROW_WIDTH * P->modes, MPIU_REAL, MPI_OP_NULL, P->values));
  if (b.choose) PetscCall(FetchPattern(&m->halo, P));
  if (b.choose) PetscCall(FindRuns(P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProlongatorDestroy(DDProlongator *P)
{
  PetscFunctionBegin;
  if (P->map) PetscCall(DDTypeDestroy(P->modes, &P->node));
  PetscCall(PetscLayoutDestroy(&P->map));
  PetscCall(DDHaloDestroy(&P->halo));
  PetscCall(DDFree(P->index));
  PetscCall(DDFree(P->values));
  PetscCall(DDFree(P->single));
  PetscCall(DDFree(P->coarse));
  PetscCall(DDFree(P->scaling));
  for (int k = 0; k < 2; k++) {
    PetscCall(DDFree(P->runs[k].items));
    P->runs[k] = (DDList){0};
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
