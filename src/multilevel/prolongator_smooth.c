/* The step of Jacobi that smooths a prolongator: its damping, and the rows of (I - omega D^-1 A) T. */
#include "multilevel/prolongator.h"

/* Two weights that cancel differ by the weak couplings, which are less than this allows. */
static const PetscReal CANCELLING = 1.1;

/* The damping is judged by one row in so many, and by no fewer than DD_SAMPLE. They come in runs of this length. */
#define RUN 64

/* The node at hand. Each aggregate that it touches has a slot, and its own has the first. */
typedef struct {
  DDTentative t;
  int32_t    *slot_of;  /* by local coarse node, or -1 */
  PetscInt   *touched;  /* the converse */
  PetscReal  *products; /* A T, by slot, unknown of the node and mode; for one unknown and mode, by local coarse node */
  PetscReal  *weights;  /* by slot */
} Builder;

/* P is made of the real parts of the turned rows. This is 1 / a_ii of such a row, or 0 for a row that is not smoothed.
 */
static inline PetscReal InverseDiagonal(const DDTentative *b, PetscInt i)
{
  return b->aggregate[i] == b->P->halo.size || b->m->diagonal[i] == 0
           ? 0
           : 1 / PetscRealPart(DDTurn(b->m->diagonal[i]) * b->m->diagonal[i]);
}

/* Adds a tile of A, of so many rows from i on and terms from column j on, times T to the products from row to on. */
DD_INLINE void AddTile(const Builder *b, const PetscScalar tile[], PetscInt stride, PetscInt i, int rows, int terms,
                       PetscInt j, PetscInt to, PetscInt k)
{
  for (int r = 0; r < rows; r++) {
    PetscReal a[3];

    for (int u = 0; u < terms; u++) a[u] = PetscRealPart(DDTurn(b->t.m->diagonal[i + r]) * tile[r * stride + u]);
    DDAddMultiples(k, terms, a, b->t.T + j * k, (size_t)k, b->products + (to + r) * k);
  }
}

/* Adds one part of so many rows from the node's c-th on, which have the same columns, times T to the slots. Returns
   their new number. */
DD_INLINE int32_t AddProducts(const Builder *b, int part, PetscInt i, PetscInt c, int rows, int32_t count, PetscInt bs,
                              PetscInt k)
{
  const DDMatrix *m     = b->t.m;
  const DDRows   *A     = DDCsrPart(&m->csr, part);
  const PetscInt  first = A->start[i], length = A->start[i + 1] - first, *col = A->col + first;
  int32_t *restrict slot_of  = b->slot_of;
  PetscInt *restrict touched = b->touched;

  for (PetscInt e = 0; e < length; e++) {
    const PetscInt j = part * m->n + col[e];
    const int32_t  J = b->t.aggregate[j], known = slot_of[J], slot = known < 0 ? count : known;
    const PetscInt terms = rows == 3 && e + 2 < length && col[e + 2] == col[e] + 2 && b->t.aggregate[j + 1] == J &&
                               b->t.aggregate[j + 2] == J
                             ? 3
                             : 1;

    __builtin_prefetch(A->values + first + rows * (length + e)); /* the rows that follow */
    slot_of[J]     = slot;
    touched[count] = J;
    count += known < 0;
    if (rows == 1 && b->t.smoothing.apart && DDHaloGlobal(&m->halo, j) % bs != c) continue;
    if (terms == 3) AddTile(b, A->values + first + e, length, i, rows, 3, j, slot * bs + c, k);
    else AddTile(b, A->values + first + e, length, i, rows, 1, j, slot * bs + c, k);
    e += terms - 1;
  }
  return count;
}

/* Lists the slots to keep, the heaviest first, with -1 for an empty place. The weight of a slot is minus the energy
   that the node's modes share with it. Weights no larger than a negative one may only be there to cancel it, as between
   neighbouring lines of stretched cells, and keeping one without the other would tie those lines together. */
DD_INLINE void ChooseSlots(const Builder *b, PetscInt top, int32_t count, int32_t kept[], PetscInt bs, PetscInt k)
{
  const PetscReal *T       = b->t.T + top * k;
  PetscReal        largest = 0, cancelled = 0;

  for (int32_t s = 0; s < count; s++) {
    PetscReal weight = 0;
    for (PetscInt c = 0; c < bs; c++) {
      const PetscScalar diagonal = b->t.m->fixed[top + c] ? 0 : b->t.m->diagonal[top + c];
      PetscReal         shared = 0, own = 0;

      for (PetscInt v = c * k; v < (c + 1) * k; v++) shared += b->products[s * bs * k + v] * T[v];
      for (PetscInt v = c * k; v < (c + 1) * k && s == 0; v++) own += T[v] * T[v];
      weight += PetscAbsScalar(diagonal) * own + (PetscRealPart(diagonal) < 0 ? shared : -shared);
    }
    b->weights[s] = b->touched[s] < b->t.P->halo.size ? weight : 0;
    largest       = PetscMax(largest, b->weights[s]);
    cancelled     = s > 0 ? PetscMax(cancelled, -CANCELLING * b->weights[s]) : 0;
  }
  for (int w = 1; w < DD_ROW_WIDTH; w++) {
    PetscReal heaviest = b->t.P->damping > 0 ? PetscMax(b->t.smoothing.strength * largest, cancelled) : PETSC_MAX_REAL;
    int32_t   best     = -1;
    for (int32_t s = 1; s < count; s++) {
      best     = b->weights[s] > heaviest ? s : best;
      heaviest = PetscMax(b->weights[s], heaviest);
    }
    kept[w]                       = best;
    b->weights[PetscMax(best, 0)] = 0;
  }
}

DD_INLINE int IsDropped(const Builder *b, int32_t s, const int32_t kept[])
{
  int dropped = b->touched[s] < b->t.P->halo.size;

  for (int w = 1; w < DD_ROW_WIDTH; w++) dropped &= kept[w] != s;
  return dropped;
}

/* Gives the node's own aggregate what the others that are not kept add to the modes: products += (sum of products R)
 * R^-1. */
DD_INLINE void Lump(const Builder *b, int32_t count, const int32_t kept[], PetscInt bs, PetscInt k)
{
  const PetscReal *own  = b->t.R + (size_t)b->touched[0] * (size_t)(k * k);
  PetscReal       *lost = b->products + count * bs * k;

  for (int32_t s = 1; s < count; s++) {
    const PetscReal *R       = b->t.R + (size_t)b->touched[s] * (size_t)(k * k);
    const int        dropped = IsDropped(b, s, kept);

    for (PetscInt c = 0; c < bs && dropped; c++)
      DDAddMultiples(k, k, b->products + (s * bs + c) * k, R, (size_t)k, lost + c * k);
  }
  for (PetscInt c = 0; c < bs; c++)
    for (PetscInt m = 0; m < k; m++) {
      for (PetscInt p = 0; p < m; p++) lost[c * k + m] -= lost[c * k + p] * own[p * k + m];
      b->products[c * k + m] += lost[c * k + m];
    }
}

/* The same for a slope: products += (sum of products R) C. */
DD_INLINE void LumpSlope(const Builder *b, int32_t count, const int32_t kept[])
{
  const PetscInt all                       = 1 + DD_SMOOTH_MODES;
  PetscReal      lost[1 + DD_SMOOTH_MODES] = {0};

  for (int32_t s = 1; s < count; s++)
    if (IsDropped(b, s, kept))
      DDAddMultiples(all, 2, b->products + 2 * s, b->t.R + 2 * all * b->touched[s], (size_t)all, lost);
  DDAddMultiples(2, all, lost, b->t.C + 2 * all * b->touched[0], 2, b->products);
}

DD_INLINE void EmitRow(const Builder *b, PetscInt i, PetscInt c, const int32_t kept[], PetscInt bs, PetscInt k)
{
  const DDProlongator *P       = b->t.P;
  const PetscBool      empty   = (PetscBool)(b->t.aggregate[i] == P->halo.size);
  const PetscReal      damping = P->damping * InverseDiagonal(&b->t, i);

  for (int w = 0; w < DD_ROW_WIDTH; w++) {
    const size_t    e    = (size_t)i * DD_ROW_WIDTH + (size_t)w;
    const PetscBool used = (PetscBool)(!empty & (kept[w] >= 0));
    const int32_t   slot = used ? kept[w] : 0;
    const PetscReal step = used ? damping : 0;

    if (b->t.choose) P->index[e] = used ? (int32_t)b->touched[slot] : (int32_t)P->halo.size + w;
    for (PetscInt m = 0; m < k; m++)
      P->values[e * (size_t)k + (size_t)m] =
        (w == 0 && used ? b->t.T[i * k + m] : 0) - step * b->products[(slot * bs + c) * k + m];
  }
}

DD_INLINE void FillNode(const Builder *b, PetscInt top, PetscInt bs, PetscInt k)
{
  const DDMatrix *m     = b->t.m;
  const int32_t   none  = (int32_t)b->t.P->halo.size;
  int32_t         count = 1, kept[DD_ROW_WIDTH] = {0};
  PetscInt        member = top;

  while (member < top + bs - 1 && b->t.aggregate[member] == none) member++;
  b->slot_of[b->touched[0] = b->t.aggregate[member]] = 0;
  for (PetscInt c = 0, i = top; c < bs; c++, i++) {
    const int32_t *own = b->t.aggregate + i;

    if (own[0] == none) continue;
    const PetscBool three = (PetscBool)(c + 2 < bs && own[1] != none && own[2] != none && !b->t.smoothing.apart &&
                                        DDCsrThreeAlike(&m->csr, i));

    for (int part = 0; part < DDCsrParts(&m->csr); part++)
      count = three ? AddProducts(b, part, i, c, 3, count, bs, k) : AddProducts(b, part, i, c, 1, count, bs, k);
    if (three) c += 2, i += 2;
  }
  if (b->t.choose) ChooseSlots(b, top, count, kept, bs, k);
  for (int w = 1; w < DD_ROW_WIDTH && !b->t.choose; w++) kept[w] = b->slot_of[b->t.P->index[member * DD_ROW_WIDTH + w]];
  if (k == 2 && b->t.C) LumpSlope(b, count, kept);
  else Lump(b, count, kept, bs, k);
  for (PetscInt c = 0; c < bs; c++) EmitRow(b, top + c, c, kept, bs, k);
  for (int32_t s = 0; s < count; s++) {
    b->slot_of[b->touched[s]] = -1;
    for (PetscInt v = 0; v < bs * k; v++) b->products[s * bs * k + v] = 0;
  }
  for (PetscInt v = 0; v < bs * k; v++) b->products[count * bs * k + v] = 0;
}

/* The same steps for one unknown and one mode. Rows are then short, and each loop over them ends in a branch that is
   not predicted; so there are only two. An aggregate may have several slots, of which the first gets its product. */
typedef struct {
  PetscReal whole, largest, cancelled;  /* the sum of the products, and the extremes of their weights */
  int64_t   heaviest[DD_ROW_WIDTH - 1]; /* the leading bits of a weight, and then those of its slot, inverted */
} Summary;

/* Inlined, it would run out of registers. */
DD_CLONED static __attribute__((noinline)) size_t AddScalars(const Builder *b, const DDRows *rows, PetscInt offset,
                                                             PetscInt i, size_t count)
{
  const PetscScalar turn             = DDTurn(b->t.m->diagonal[i]);
  const PetscInt *restrict col       = rows->col;
  const PetscScalar *restrict values = rows->values;
  const int32_t *restrict aggregate  = b->t.aggregate + offset;
  const PetscReal *restrict T        = b->t.T + offset;
  PetscReal *restrict products       = b->products;
  PetscInt *restrict touched         = b->touched;

  for (size_t e = (size_t)rows->start[i], end = (size_t)rows->start[i + 1]; e < end; e++) {
    const size_t J = (size_t)aggregate[col[e]];

    DDAddAndNote(products, J, PetscRealPart(turn * values[e]) * T[col[e]], touched, count);
  }
  return count;
}

/* Moves the products of the other aggregates to the weights' array, by slot. A weight is factor times a product. */
DD_INLINE Summary Summarize(const Builder *b, PetscInt count, PetscReal factor)
{
  Summary s = {0};

  for (PetscInt slot = 1; slot < count; slot++) {
    const PetscInt  J       = b->touched[slot];
    const PetscReal product = b->weights[slot] = b->products[J];
    const double    weight                     = (double)(factor * product);
    int64_t         key;

    b->products[J] = 0;
    s.whole += product;
    s.largest   = PetscMax(s.largest, (PetscReal)weight);
    s.cancelled = PetscMin(s.cancelled, (PetscReal)weight);
    memcpy(&key, &weight, sizeof key);
    key = (key | UINT32_MAX) - slot;
    for (int w = 0; w < DD_ROW_WIDTH - 1; w++) {
      const int64_t other = s.heaviest[w];

      s.heaviest[w] = PetscMax(key, other);
      key           = PetscMin(key, other);
    }
  }
  return s;
}

/* Next to a boundary the whole product does not reproduce the mode. Where the slots that are kept do so better, as on a
   line of stretched cells whose neighbour is held, what was dropped is left out as far as that helps. */
DD_INLINE PetscReal WorthLumping(PetscReal whole, PetscReal lost)
{
  const PetscReal low = PetscMin(lost, 0), high = PetscMax(lost, 0), above = PetscMax(whole, low);

  return lost - PetscMin(above, high);
}

DD_INLINE void FillScalar(const Builder *b, PetscInt i, PetscBool choose)
{
  const DDTentative *t    = &b->t;
  const int32_t      none = (int32_t)t->P->halo.size, J = t->aggregate[i];
  const PetscReal    step = t->P->damping * InverseDiagonal(t, i), T = t->T[i];
  const PetscReal    factor = PetscRealPart(t->m->diagonal[i]) < 0 ? T : -T;
  int32_t           *index  = t->P->index + (size_t)i * DD_ROW_WIDTH;
  PetscReal         *values = t->P->values + (size_t)i * DD_ROW_WIDTH, kept[DD_ROW_WIDTH];
  size_t             count;

  for (int w = 0; w < DD_ROW_WIDTH && J == none; w++) index[w] = choose ? none + w : index[w], values[w] = 0;
  if (J == none) return;
  count = AddScalars(b, &t->m->csr.own, 0, i, 1);
  if (t->m->csr.far.start && t->m->csr.far.start[i + 1] > t->m->csr.far.start[i])
    count = AddScalars(b, &t->m->csr.far, t->m->n, i, count);
  for (int w = 1; w < DD_ROW_WIDTH && !choose; w++) kept[w] = b->products[index[w]];
  const PetscReal own = b->products[J];

  b->products[J] = b->products[none] = 0;
  const Summary   s                  = Summarize(b, (PetscInt)count, factor);
  const PetscReal largest            = PetscMax(s.largest, PetscAbsScalar(t->m->diagonal[i]) * T * T + factor * own);
  const PetscReal least =
    t->P->damping > 0 ? PetscMax(t->smoothing.strength * largest, -CANCELLING * s.cancelled) : PETSC_MAX_REAL;
  PetscReal lost = s.whole;

  for (int w = 1; w < DD_ROW_WIDTH; w++) {
    if (choose) {
      const int32_t slot = (int32_t)(~s.heaviest[w - 1] & UINT32_MAX) & -(s.heaviest[w - 1] > 0);
      const int32_t used = -(factor * b->weights[slot] > least);

      index[w] = ((int32_t)b->touched[slot] & used) | ((none + w) & ~used);
      kept[w]  = b->weights[slot & used];
    }
    values[w] = -step * kept[w];
    lost -= kept[w];
  }
  if (choose) index[0] = J;
  values[0] = T - step * (own + WorthLumping(own + s.whole, lost));
}

/* Slot 0 has no weight. */
DD_CLONED static void FillNodes(const Builder *shared)
{
  const DDMatrix m  = *shared->t.m; /* copies, which no mark can alias */
  DDProlongator  P  = *shared->t.P;
  Builder        b  = *shared;
  const PetscInt bs = m.block_size, k = P.modes;

  b.t.m = &m, b.t.P = &P;
  if (bs * k > 1)
    for (PetscInt top = 0; top < m.n; top += bs) DD_WITH_MODES(k, FillNode, &b, top, bs);
  else if (b.t.choose)
    for (PetscInt i = 0; i < m.n; i++) FillScalar(&b, i, PETSC_TRUE);
  else
    for (PetscInt i = 0; i < m.n; i++) FillScalar(&b, i, PETSC_FALSE);
}

PetscErrorCode DDProlongatorSmooth(const DDTentative *t)
{
  const PetscInt slots   = t->P->halo.size + DD_ROW_WIDTH;
  Builder        b       = {.t = *t};
  PetscInt       longest = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < t->m->n; i++) longest = PetscMax(longest, DDCsrRowLength(&t->m->csr, i));
  PetscCall(PetscCalloc3(slots, &b.slot_of, slots + longest, &b.touched, slots + longest, &b.weights));
  PetscCall(DDCalloc1((size_t)slots * (size_t)(t->m->block_size * t->P->modes), &b.products));
  for (PetscInt s = 0; s < slots; s++) b.slot_of[s] = -1;
  FillNodes(&b);
  PetscCall(PetscLogFlops(2 * (double)(t->P->modes + 1) * (double)t->m->csr.own.start[t->m->n]));
  PetscCall(PetscFree3(b.slot_of, b.touched, b.weights));
  PetscCall(DDFree(b.products));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscScalar RowTimes(const DDCsr *csr, PetscInt i, const PetscScalar v[])
{
  PetscScalar sum = 0;

  for (int part = 0; part < DDCsrParts(csr); part++) {
    const DDRows *rows = DDCsrPart(csr, part);

    for (PetscInt e = rows->start[i]; e < rows->start[i + 1]; e++)
      sum += rows->values[e] * v[part * csr->n + rows->col[e]];
  }
  return sum;
}

/* The rows of the sample get 2. Those where it needs g, or where another rank's may, get 1. */
static PetscReal MarkSample(const DDCsr *csr, char marks[])
{
  const PetscInt runs = (csr->n + RUN - 1) / RUN, taken = PetscMin(runs, PetscMax(DD_SAMPLE, runs) / RUN + 1);

  for (PetscInt i = 0; i < csr->n && csr->far.start; i++) marks[i] = (char)(csr->far.start[i + 1] > csr->far.start[i]);
  for (PetscInt k = 0; k < taken; k++)
    for (PetscInt i = RUN * DDSampleItem(runs, taken, k), end = PetscMin(i + RUN, csr->n); i < end; i++) {
      for (PetscInt e = csr->own.start[i]; e < csr->own.start[i + 1]; e++) marks[csr->own.col[e]] |= 1;
      marks[i] |= 2;
    }
  return (PetscReal)runs / (PetscReal)PetscMax(taken, 1);
}

/* The omega that gives (I - omega D^-1 A) v the least energy, where v is T times a random coarse vector. With
   g = D^-1 A v and the signs S of D it is (S g, A v) / (S g, A g), which for an indefinite matrix may be anything. */
PetscErrorCode DDProlongatorChooseDamping(const DDTentative *t)
{
  const DDMatrix *m = t->m;
  const PetscInt  k = t->P->modes;
  PetscReal      *random, sums[2] = {0, 0}, weight;
  PetscScalar    *v, *g;
  char           *marks;

  PetscFunctionBegin;
  PetscCall(DDCalloc1((t->P->halo.size + 1) * k, &random));
  PetscCall(DDCalloc1(m->halo.size + 1, &v));
  PetscCall(DDCalloc1(m->halo.size + 1, &g));
  PetscCall(DDCalloc1(m->n + 1, &marks));
  for (PetscInt c = 0; c < t->P->halo.size * k; c++)
    random[c] = DDNoise((uint64_t)DDHaloGlobal(&t->P->halo, c / k) * (uint64_t)k + (uint64_t)(c % k));
  for (PetscInt c = 0; c < k; c++)
    for (PetscInt i = 0; i < m->halo.size; i++) v[i] += t->T[i * k + c] * random[t->aggregate[i] * k + c];
  weight = MarkSample(&m->csr, marks);
  for (PetscInt i = 0; i < m->n; i++)
    if (marks[i]) g[i] = DDTurn(m->diagonal[i]) * InverseDiagonal(t, i) * RowTimes(&m->csr, i, v);
  PetscCall(DDHaloSpread(&m->halo, MPIU_SCALAR, g));
  for (PetscInt i = 0; i < m->n; i++) {
    if (marks[i] < 2) continue;
    const PetscScalar left = (PetscRealPart(m->diagonal[i]) < 0 ? -weight : weight) * PetscConj(g[i]);

    sums[0] += PetscRealPart(left * m->diagonal[i] * g[i]);
    sums[1] += PetscRealPart(left * RowTimes(&m->csr, i, g));
  }
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 2, sums));
  t->P->damping = sums[1] > 0 ? PetscMin(sums[0] / sums[1], t->smoothing.largest_damping) : 0;
  PetscCall(DDFree(random));
  PetscCall(DDFree(v));
  PetscCall(DDFree(g));
  PetscCall(DDFree(marks));
  PetscFunctionReturn(PETSC_SUCCESS);
}
