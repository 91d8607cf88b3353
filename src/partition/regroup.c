/* Moving unknowns to other ranks. Aggregates, sweeps and parts of the graph stay within a rank, and so fail if the
   ranks cut most of the strong couplings: as when a thin plate is divided through its thickness, each rank has one
   component of a field, or the numbering is random. */
#include "partition/regroup.h"
#include "partition/route.h"

/* The share of the couplings, by their weights in each row, that may lie between the ranks. */
static const PetscReal MOST_CUT = 0.2;

/* Merging cuts nothing, but leaves ranks idle. With so many unknowns on a rank that loses about a tenth of a second. */
static const PetscInt64 MOST_MERGED = 60000;

/* The sum over this rank's rows of the share of their couplings that leaves the columns first .. end - 1. */
static PetscReal SumCut(const DDMatrix *m, PetscInt first, PetscInt end)
{
  const DDCsr *csr = &m->csr;
  PetscReal    sum = 0;

  for (PetscInt i = 0; i < m->n; i++) {
    PetscReal cut = 0, all = 0;
    if (m->fixed[i] || csr->far.start[i + 1] == csr->far.start[i]) continue;
    for (PetscInt k = csr->own.start[i]; k < csr->own.start[i + 1]; k++)
      if (csr->own.col[k] != i) all += DDTie(csr->own.values[k], m->diagonal[i]);
    for (PetscInt k = csr->far.start[i]; k < csr->far.start[i + 1]; k++) {
      const PetscInt column = csr->far_columns[csr->far.col[k]];
      all += DDTie(csr->far.values[k], m->diagonal[i]);
      if (column < first || column >= end) cut += DDTie(csr->far.values[k], m->diagonal[i]);
    }
    if (cut > 0) sum += cut / all;
  }
  return sum;
}

/* The size of the smallest groups that cut little: 1 if nothing is to move, and 0 if merging does not help. */
static PetscErrorCode ChooseGroups(const DDMatrix *m, DDRegroupingNeed need, PetscMPIInt *group)
{
  const PetscInt *range = m->map->range;
  PetscReal       cuts[CHAR_BIT * sizeof(PetscMPIInt)];
  PetscMPIInt     rank, ranks, sizes[PETSC_STATIC_ARRAY_LENGTH(cuts)], count = 0;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(m->comm, &rank));
  PetscCallMPI(MPI_Comm_size(m->comm, &ranks));
  *group = 1;
  if (ranks == 1) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscMPIInt size = need == DD_REGROUP_ALWAYS ? ranks : 1;; size = PetscMin(2 * size, ranks)) {
    const PetscMPIInt leader = rank - rank % size;

    if (size > 1 && (PetscInt64)m->map->N / ranks * size > MOST_MERGED) break;
    if (size > DD_MOST_RANKS_SERVED && need == DD_REGROUP_COARSE) break;
    sizes[count]  = size;
    cuts[count++] = size < ranks ? SumCut(m, range[leader], range[PetscMin(leader + size, ranks)]) : 0;
    if (size == ranks) break;
  }
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, count, cuts));
  if (need != DD_REGROUP_COARSE || (count > 0 && cuts[0] > DD_FALLS_APART * (PetscReal)m->free_total)) *group = 0;
  for (PetscMPIInt k = count - 1; k >= 0; k--)
    if (cuts[k] <= MOST_CUT * (PetscReal)m->free_total) *group = sizes[k];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDRegroupingCreate(const DDMatrix *m, DDRegroupingNeed need, DDRegrouping *r)
{
  const PetscInt bs = m->block_size, nodes = m->n / bs;
  PetscInt      *to, arrivals;
  PetscMPIInt    rank, group = 1;
  PetscSF        route;

  PetscFunctionBegin;
  *r = (DDRegrouping){0};
  PetscCall(ChooseGroups(m, need, &group));
  if (group == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Comm_rank(m->comm, &rank));
  PetscCall(DDMalloc1(nodes + 1, &to));
  for (PetscInt node = 0; node < nodes && group > 0; node++) to[node] = rank - rank % group;
  if (group == 0) PetscCall(DDFindCompactParts(m, to));
  PetscCall(DDCreateRoute(m->comm, nodes, to, &route, &arrivals));
  r->count = arrivals * bs;
  PetscCall(DDMalloc1(r->count + 1, &r->unknowns));
  for (PetscInt node = 0; node < nodes; node++) to[node] = m->halo.first + node * bs;
  PetscCall(DDDeliver(route, MPIU_INT, to, r->unknowns));
  for (PetscInt k = r->count - 1; k >= 0; k--) r->unknowns[k] = r->unknowns[k / bs] + k % bs;
  PetscCall(DDCreateStar(m->map, r->count, r->unknowns, &r->star));
  PetscCall(PetscSFDestroy(&route));
  PetscCall(DDFree(to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The new global number of each unknown of the halo. */
static PetscErrorCode Renumber(const DDMatrix *m, const DDRegrouping *r, PetscInt number[])
{
  PetscInt *taken, first, total;

  PetscFunctionBegin;
  PetscCall(DDPrefixSum(m->comm, r->count, &first, &total));
  PetscCall(DDMalloc1(r->count + 1, &taken));
  for (PetscInt k = 0; k < r->count; k++) taken[k] = first + k;
  PetscCall(DDDeliver(r->star, MPIU_INT, taken, number));
  PetscCall(DDHaloSpread(&m->halo, MPIU_INT, number));
  PetscCall(DDFree(taken));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists the entries, with one more on the diagonal of each row: their values, or else their places. */
static void ListEntries(const DDMatrix *m, const PetscInt number[], PetscInt row[], PetscInt col[], PetscScalar value[])
{
  size_t e = 0;

  for (PetscInt i = 0; i < m->n; i++, e++) {
    for (int part = 0; part < DDCsrParts(&m->csr); part++) {
      const DDRows *rows = DDCsrPart(&m->csr, part);

      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++, e++) {
        const PetscInt j = part * m->n + rows->col[k];

        if (value) value[e] = m->fixed[i] || m->fixed[j] ? 0 : rows->values[k];
        else row[e] = number[i], col[e] = number[j];
      }
    }
    if (value) value[e] = m->fixed[i] ? 1 : 0;
    else row[e] = col[e] = number[i];
  }
}

PetscErrorCode DDRegroupMatrix(const DDMatrix *m, const DDRegrouping *r, Mat *A)
{
  PetscCount   entries = m->n;
  PetscInt    *number, *row, *col;
  PetscScalar *values;

  PetscFunctionBegin;
  for (int part = 0; part < DDCsrParts(&m->csr); part++) entries += DDCsrPart(&m->csr, part)->start[m->n];
  if (!*A) {
    PetscCall(PetscMalloc3(m->halo.size + 1, &number, entries + 1, &row, entries + 1, &col));
    PetscCall(Renumber(m, r, number));
    ListEntries(m, number, row, col, NULL);
    PetscCall(MatCreate(m->comm, A));
    PetscCall(MatSetSizes(*A, r->count, r->count, m->map->N, m->map->N));
    PetscCall(MatSetBlockSize(*A, m->block_size));
    PetscCall(MatSetType(*A, MATAIJ));
    PetscCall(MatSetPreallocationCOO(*A, entries, row, col));
    PetscCall(PetscFree3(number, row, col));
  }
  PetscCall(DDMalloc1(entries + 1, &values));
  ListEntries(m, NULL, NULL, NULL, values);
  PetscCall(MatSetValuesCOO(*A, values, INSERT_VALUES));
  PetscCall(DDFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDRegroupingDestroy(DDRegrouping *r)
{
  PetscFunctionBegin;
  PetscCall(DDFree(r->unknowns));
  PetscCall(PetscSFDestroy(&r->star));
  PetscFunctionReturn(PETSC_SUCCESS);
}
