/* A prolongator before it is smoothed, and the ranks that its coarse nodes go to. */
#include "multilevel/prolongator.h"
#include "problem/rounding.h"

/* A level moves to fewer ranks until each has about so many unknowns. With fewer, a sweep would take less time than
   its exchange, and too many couplings would lie between the ranks for the sweeps and the aggregates to be good. */
static const PetscInt64 FEWEST_UNKNOWNS = 2000;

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

static PetscErrorCode FindAggregates(const DDAggregates *a, DDTentative *b)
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

static PetscErrorCode OrthogonalizeAll(const DDModes *modes, DDTentative *b)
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
  if (modes->slope) PetscCall(DDProlongatorChooseSlope(modes, &members, b));
  for (PetscInt a = 0; a < count && !modes->slope; a++)
    if (members.start[a + 1] > members.start[a])
      Orthogonalize(members.start[a + 1] - members.start[a], members.items + members.start[a], k, vectors, b->T,
                    b->R + (size_t)a * (size_t)(k * k));
  PetscCall(DDFree(vectors));
  PetscCall(DDListsDestroy(&members));
  PetscCall(DDFree(label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MakeTentative(const DDModes *modes, DDTentative *b, DDModes *coarse)
{
  const DDHalo  *halo = &b->P->halo;
  const PetscInt k = b->P->modes, all = modes->count;

  PetscFunctionBegin;
  PetscCall(DDCalloc1((size_t)(halo->size + 1) * (size_t)(k * all), &b->R));
  PetscCall(DDMalloc1((size_t)b->m->halo.size * (size_t)k, &b->T));
  PetscCall(PetscArraycpy(b->T, modes->values, (size_t)b->m->n * (size_t)k));
  for (PetscInt a = 0; a < halo->n && k == 1; a++) b->R[a] = 1;
  if (k > 1) PetscCall(OrthogonalizeAll(modes, b));
  PetscCall(DDHaloCombineRuns(&b->m->halo, k, MPIU_REAL, MPI_OP_NULL, b->T));
  PetscCall(DDHaloCombineRuns(halo, k * all, MPIU_REAL, MPIU_SUM, b->R));
  PetscCall(DDModesDestroy(coarse));
  *coarse = (DDModes){.count = all, .values = b->R, .source = modes->source};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Below a slope, the levels take the first mode and two smooth ones as they are. */
static void KeepThree(PetscInt n, DDModes *modes)
{
  for (PetscInt i = 0; i < n; i++)
    for (PetscInt m = 0; m < 3; m++) modes->values[i * 3 + m] = modes->values[i * modes->count + m];
  modes->count = 3;
}

/* Fetches the pattern of the ghosts' rows, and widens the coarse halo by their nodes. */
static PetscErrorCode FetchPattern(const DDHalo *fine, DDProlongator *P)
{
  const PetscInt owned = fine->n * DD_ROW_WIDTH, all = fine->size * DD_ROW_WIDTH;
  DDHalo         narrow = P->halo;
  int32_t       *index  = P->index;
  PetscInt      *global, *number;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(all + narrow.ghost_count, &global));
  PetscCall(DDMalloc1(narrow.size + DD_ROW_WIDTH, &number));
  for (PetscInt j = 0; j < narrow.size + DD_ROW_WIDTH; j++) number[j] = j < narrow.size ? DDHaloGlobal(&narrow, j) : -1;
  for (PetscInt e = 0; e < owned; e++) global[e] = number[index[e]];
  PetscCall(DDHaloCombineRuns(fine, DD_ROW_WIDTH, MPIU_INT, MPI_OP_NULL, global));
  PetscCall(PetscArraycpy(global + all, narrow.ghosts, narrow.ghost_count));
  PetscCall(DDHaloCreate(P->map, all - owned + narrow.ghost_count, global + owned, &P->halo));
  for (PetscInt j = 0; j < narrow.size + DD_ROW_WIDTH; j++)
    number[j] = j < narrow.size ? DDHaloFind(&P->halo, number[j]) : j - narrow.size + P->halo.size;
  for (PetscInt e = 0; e < owned && P->halo.size > narrow.size; e++) index[e] = (int32_t)number[index[e]];
  for (PetscInt e = owned; e < all; e++)
    index[e] = (int32_t)(global[e] < 0 ? P->halo.size + e % DD_ROW_WIDTH : DDHaloFind(&P->halo, global[e]));
  PetscCall(DDFree(number));
  PetscCall(DDMalloc1((P->halo.size + DD_ROW_WIDTH) * P->modes, &P->coarse));
  PetscCall(DDFree(global));
  PetscCall(DDHaloDestroy(&narrow));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscBool HasGhosts(const DDProlongator *P, PetscInt i)
{
  int any = 0;

  for (size_t w = 0; w < DD_ROW_WIDTH; w++)
    any |= (uint32_t)(P->index[(size_t)i * DD_ROW_WIDTH + w] - P->halo.n) < (uint32_t)P->halo.ghost_count;
  return (PetscBool)any;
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
  DDTentative  b       = {.m = m, .P = P, .smoothing = smoothing, .choose = (PetscBool)!P->map};

  PetscFunctionBegin;
  if (b.choose) {
    P->rows  = m->n;
    P->modes = DDModesKept(modes);
    PetscCall(LayOut(m->comm, aggregates, P));
    PetscCall(DDMalloc1(entries, &P->index));
  }
  PetscCall(DDFree(P->single));
  if (!P->values) PetscCall(DDMalloc1(entries * (size_t)P->modes, &P->values));
  PetscCall(FindAggregates(aggregates, &b));
  PetscCall(MakeTentative(modes, &b, coarse));
  if (b.choose && !aggregates->single_nodes && !aggregates->coarse) PetscCall(DDProlongatorChooseDamping(&b));
  PetscCall(DDProlongatorSmooth(&b));
  PetscCall(DDFree(b.aggregate));
  PetscCall(DDFree(b.T));
  PetscCall(DDFree(b.C));
  if (modes->slope) KeepThree(P->halo.n * P->modes, coarse);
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
