/* The rows of R^T A P go straight into the arrays of an AIJ matrix. Those of the ghosts come first, so that each owned
   row is complete when it is written. */
#include "multilevel/galerkin.h"
#include "problem/rounding.h"
#include <petsc/private/petscimpl.h>

/* Rows up to this length are sorted by counting, for each entry, the ones before it: no branch depends on the data. */
#define SHORT_ROW 128

/* One row in so many is made beforehand, to tell how much room all will need. */
#define SAMPLED 32

/* The arrays of this rank's columns and of the others', which the matrix keeps. */
typedef struct {
  PetscInt    *start[2], *col[2];
  PetscScalar *values[2];
  size_t       count[2], room[2];
} Arrays;

typedef struct {
  DDGalerkinRow row;
  DDGalerkin   *g;
  PetscScalar  *received;             /* the blocks of g->received */
  DDHalo        columns;              /* while the pattern is made: all the coarse nodes in this rank's rows, */
  PetscInt     *column_of, *place_of; /* and the maps between them and the places */
} Product;

/* Of different numbers. */
DD_CLONED static PetscErrorCode Sort(PetscInt n, PetscInt items[])
{
  PetscInt copy[SHORT_ROW];

  if (n > SHORT_ROW) return PetscSortInt(n, items);
  for (PetscInt k = 0; k < (n + 7) / 8 * 8; k++) copy[k] = k < n ? items[k] : PETSC_MAX_INT;
  for (PetscInt k = 0; k < n; k += 8) {
    PetscInt before[8] = {0};

    for (PetscInt j = 0; j < n; j++)
#pragma GCC unroll 1
      for (int u = 0; u < 8; u++) before[u] += copy[j] < copy[k + u];
    for (int u = 0; u < PetscMin(8, n - k); u++) items[before[u]] = copy[k + u];
  }
  return PETSC_SUCCESS;
}

/* Takes the blocks at some places out of the sums. Entry (r, m) of the e-th goes to values[e * step + r * stride + m].
 */
DD_INLINE void TakeBlocks(PetscScalar *restrict sums, PetscInt count, const PetscInt places[],
                          PetscScalar *restrict values, PetscInt step, PetscInt stride, PetscInt k)
{
  for (PetscInt e = 0; e < count; e++)
    for (PetscInt r = 0; r < k; r++)
      for (PetscInt m = 0; m < k; m++) {
        PetscScalar *sum = sums + ((size_t)places[e] * (size_t)k + (size_t)r) * (size_t)k + m;

        values[(size_t)e * (size_t)step + (size_t)r * (size_t)stride + (size_t)m] = *sum;
        *sum                                                                      = 0;
      }
}

static void Take(const DDGalerkinRow *row, PetscInt count, const PetscInt places[], PetscScalar values[], PetscInt step,
                 PetscInt stride)
{
  DD_WITH_MODES(row->P->modes, TakeBlocks, row->sums, count, places, values, step, stride);
}

/* Leaves this rank's columns of row i in the list, and nothing else behind. */
static void FindColumns(DDGalerkinRow *row, PetscInt i)
{
  const size_t block = (size_t)PetscSqr(row->P->modes);

  row->count = 0;
  DDGalerkinRowAdd(row, i, PETSC_TRUE);
  for (PetscInt e = 0; e < row->count; e++) {
    row->listed[row->columns[e]] = 0;
    memset(row->sums + (size_t)row->columns[e] * block, 0, block * sizeof *row->sums);
  }
}

static PetscErrorCode NumberColumns(Product *p)
{
  const DDHalo  *narrow = &p->row.P->halo;
  DDGalerkin    *g      = p->g;
  const PetscInt count  = g->received.start[g->received.n];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(g->received.items + count, narrow->ghosts, narrow->ghost_count));
  PetscCall(DDHaloCreate(p->row.P->map, count + narrow->ghost_count, g->received.items, &p->columns));
  PetscCall(DDMalloc1(p->columns.size + DD_ROW_WIDTH, &p->column_of));
  PetscCall(DDMalloc1(p->columns.size, &p->place_of));
  g->places = narrow->size + DD_ROW_WIDTH;
  for (PetscInt j = 0; j < p->columns.size; j++) {
    const PetscInt known = DDHaloFind(narrow, DDHaloGlobal(&p->columns, j));

    p->place_of[j]               = known < 0 ? g->places++ : known;
    p->column_of[p->place_of[j]] = j;
  }
  for (PetscInt e = 0; e < count; e++)
    g->received.items[e] = p->place_of[DDHaloFind(&p->columns, g->received.items[e])];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The owners get the columns of the ghosts' rows. */
static PetscErrorCode SendPattern(Product *p)
{
  const DDHalo *rows = &p->row.R->halo;
  DDGalerkin   *g    = p->g;
  DDList        sent = {0};
  PetscInt     *global;

  PetscFunctionBegin;
  PetscCall(DDGalerkinRowSetPlaces(&p->row, p->row.P->halo.size + DD_ROW_WIDTH));
  PetscCall(DDCalloc1(rows->ghost_count + 1, &g->sent.start));
  PetscCall(DDListReserve(&sent, 1));
  for (PetscInt k = 0; k < rows->ghost_count; g->sent.start[++k] = sent.count) {
    FindColumns(&p->row, rows->n + k);
    for (PetscInt e = 0; e < p->row.count; e++) PetscCall(DDListAppend(&sent, p->row.columns[e]));
  }
  g->sent = (DDLists){rows->ghost_count, g->sent.start, sent.items};
  PetscCall(DDMalloc1(sent.count, &global));
  for (PetscInt e = 0; e < sent.count; e++) global[e] = DDHaloGlobal(&p->row.P->halo, sent.items[e]);
  PetscCall(DDCalloc1(rows->n + 1, &g->received.start));
  PetscCall(DDHaloDeliverLists(rows, g->sent.start, g->received.start, &g->delivery));
  PetscCall(DDMalloc1(g->received.start[g->received.n = rows->n] + p->row.P->halo.ghost_count, &g->received.items));
  PetscCall(PetscSFReduceBegin(g->delivery, MPIU_INT, global, g->received.items, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(g->delivery, MPIU_INT, global, g->received.items, MPI_REPLACE));
  PetscCall(DDFree(global));
  PetscCall(NumberColumns(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SendValues(Product *p)
{
  const DDLists *sent = &p->g->sent, *received = &p->g->received;
  const PetscInt k = p->row.P->modes;
  PetscScalar   *blocks;
  MPI_Datatype   type;

  PetscFunctionBegin;
  PetscCall(DDMalloc1((size_t)sent->start[sent->n] * (size_t)(k * k), &blocks));
  PetscCall(DDMalloc1((size_t)received->start[received->n] * (size_t)(k * k), &p->received));
  for (PetscInt g = 0; g < sent->n; g++) {
    DDGalerkinRowAdd(&p->row, received->n + g, PETSC_FALSE);
    Take(&p->row, DDListLength(sent, g), sent->items + sent->start[g],
         blocks + (size_t)sent->start[g] * (size_t)(k * k), k * k, k);
  }
  PetscCall(DDTypeCreate(k * k, MPIU_SCALAR, &type));
  PetscCall(PetscSFReduceBegin(p->g->delivery, type, blocks, p->received, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(p->g->delivery, type, blocks, p->received, MPI_REPLACE));
  PetscCall(DDTypeDestroy(k * k, &type));
  PetscCall(DDFree(blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An owned row, with what the other ranks have sent. */
static void SumRow(Product *p, PetscInt i, PetscBool listing)
{
  DDGalerkinRow *row      = &p->row;
  const DDLists *received = &p->g->received;
  const size_t   block    = (size_t)PetscSqr(row->P->modes);

  row->count = listing ? DDListOnce(i, row->listed, row->columns, 0) : 0;
  DDGalerkinRowAdd(row, i, listing);
  for (PetscInt e = received->start[i]; e < received->start[i + 1]; e++) {
    const PetscInt place = received->items[e];

    for (size_t v = 0; v < block; v++) row->sums[(size_t)place * block + v] += p->received[(size_t)e * block + v];
    if (listing) row->count = DDListOnce(place, row->listed, row->columns, row->count);
  }
}

static PetscErrorCode Reserve(Arrays *a, int part, size_t more)
{
  PetscInt    *col    = a->col[part];
  PetscScalar *values = a->values[part];

  PetscFunctionBegin;
  if (a->count[part] + more < a->room[part]) PetscFunctionReturn(PETSC_SUCCESS);
  a->room[part] = a->count[part] + a->count[part] / 2 + more + 1;
  PetscCall(DDMalloc1(a->room[part], &a->col[part]));
  PetscCall(DDMalloc1(a->room[part], &a->values[part]));
  PetscCall(PetscArraycpy(a->col[part], col, a->count[part]));
  PetscCall(PetscArraycpy(a->values[part], values, a->count[part]));
  PetscCall(DDFree(col));
  PetscCall(DDFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each node becomes k unknowns. The far part has global columns. */
static PetscErrorCode AppendPart(const Product *p, PetscInt i, int part, PetscInt count, PetscInt columns[], Arrays *a)
{
  const PetscInt k = p->row.P->modes, length = count * k;

  PetscFunctionBegin;
  PetscCall(Reserve(a, part, (size_t)length * (size_t)k));
  PetscInt *restrict col = a->col[part] + a->count[part];

  if (k == 1 && part == 0) memcpy(col, columns, (size_t)count * sizeof *col);
  else
    for (PetscInt e = 0; e < count; e++) {
      const PetscInt node = part ? DDHaloGlobal(&p->columns, columns[e]) : columns[e];

      for (PetscInt m = 0; m < k; m++) col[e * k + m] = node * k + m;
      columns[e] = p->place_of[columns[e]];
    }
  for (PetscInt r = 1; r < k; r++) memcpy(col + r * length, col, (size_t)length * sizeof *col);
  Take(&p->row, count, columns, a->values[part] + a->count[part], k, length);
  for (PetscInt r = 0; r < k; r++) a->start[part][i * k + r + 1] = (PetscInt)(a->count[part] += (size_t)length);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MakeRows(Product *p, Arrays *a)
{
  const PetscInt n = p->columns.n, k = p->row.P->modes;
  PetscInt      *columns = p->row.columns;
  char          *listed  = p->row.listed;
  size_t         sampled = 0;

  PetscFunctionBegin;
  for (PetscInt i = SAMPLED / 2; i < n; i += SAMPLED, sampled += (size_t)p->row.count) FindColumns(&p->row, i);
  for (int part = 0; part < 2; part++) {
    PetscCall(DDCalloc1(n * k + 1, &a->start[part]));
    PetscCall(Reserve(a, part, part ? 0 : sampled * (SAMPLED + SAMPLED / 8) * (size_t)(k * k)));
  }
  for (PetscInt i = 0; i < n; i++) {
    SumRow(p, i, PETSC_TRUE);
    const PetscInt count = p->row.count;
    PetscInt       own   = count;

    for (PetscInt e = 0; e < count; e++) {
      listed[columns[e]] = 0;
      if (columns[e] >= n) columns[e] = p->column_of[columns[e]], own--;
    }
    PetscCall(Sort(count, columns));
    PetscCall(AppendPart(p, i, 0, own, columns, a));
    PetscCall(AppendPart(p, i, 1, count - own, columns + own, a));
  }
  PetscCall(
    DDCheckAll(p->columns.comm, PetscMax(a->count[0], a->count[1]) < (size_t)PETSC_MAX_INT, PETSC_ERR_SUP,
               "A coarse matrix has too many entries on one rank: use more ranks, or a PETSc with 64-bit indices"));
  for (int part = 0; part < 2; part++) {
    PetscCall(DDShrink((a->count[part] + 1) * sizeof(PetscInt), &a->col[part]));
    PetscCall(DDShrink((a->count[part] + 1) * sizeof(PetscScalar), &a->values[part]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeArrays(DDContainerArgument argument)
{
  Arrays *a = DDContainerPointer(argument);

  PetscFunctionBegin;
  for (int part = 0; part < 2; part++) {
    PetscCall(DDFree(a->start[part]));
    PetscCall(DDFree(a->col[part]));
    PetscCall(DDFree(a->values[part]));
  }
  PetscCall(PetscFree(a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMatrix(Product *p, Mat *A)
{
  const MPI_Comm comm = p->columns.comm;
  const PetscInt k = p->row.P->modes, n = p->columns.n * k, N = p->row.P->map->N * k;
  PetscMPIInt    ranks;
  Arrays        *a;
  DDCsr          csr;

  PetscFunctionBegin;
  PetscCall(PetscNew(&a));
  PetscCall(MakeRows(p, a));
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  if (ranks == 1) PetscCall(MatCreateSeqAIJWithArrays(comm, n, n, a->start[0], a->col[0], a->values[0], A));
  else
    PetscCall(MatCreateMPIAIJWithSplitArrays(comm, n, n, N, N, a->start[0], a->col[0], a->values[0], a->start[1],
                                             a->col[1], a->values[1], A));
  PetscCall(MatSetBlockSize(*A, k));
  PetscCall(DDAttach((PetscObject)*A, "PCDD rows", a, FreeArrays));
  PetscCall(DDCsrGet(*A, &csr));
  PetscCall(DDMalloc1(csr.far_count / k, &p->g->far));
  for (PetscInt f = 0; f < csr.far_count / k; f++)
    p->g->far[f] = p->place_of[DDHaloFind(&p->columns, csr.far_columns[f * k] / k)];
  PetscCall(DDHaloDestroy(&p->columns));
  PetscCall(DDFree(p->column_of));
  PetscCall(DDFree(p->place_of));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void RefillRows(Product *p, const DDCsr *csr, PetscScalar *const values[])
{
  const PetscInt k = p->row.P->modes;

  for (PetscInt i = 0; i < csr->n / k; i++) {
    SumRow(p, i, PETSC_FALSE);
    for (int part = 0; part < DDCsrParts(csr); part++) {
      const PetscInt *start = DDCsrPart(csr, part)->start + i * k, length = start[1] - start[0];

      if (length == 0) continue;
      const PetscInt *col = DDCsrPart(csr, part)->col + start[0], *places = k == 1 && part == 0 ? col : p->row.columns;

      for (PetscInt e = 0; e < length / k && places != col; e++)
        p->row.columns[e] = part ? p->g->far[col[e * k] / k] : col[e * k] / k;
      Take(&p->row, length / k, places, values[part] + start[0], k, length);
    }
  }
}

DD_INLINE void MirrorBlocks(const DDRows *rows, PetscInt nodes, PetscInt next[], PetscScalar values[], PetscInt k)
{
  for (PetscInt i = 0; i < nodes; i++) next[i] = rows->start[i * k];
  for (PetscInt i = 0; i < nodes; i++) {
    const PetscInt first = rows->start[i * k], length = rows->start[i * k + 1] - first;

    for (PetscInt e = first; e < first + length && rows->col[e] < i * k; e += k) {
      const PetscInt j = rows->col[e] / k, end = rows->start[j * k + 1], stride = end - rows->start[j * k];

      while (next[j] < end && rows->col[next[j]] < i * k) next[j] += k;
      if (next[j] == end || rows->col[next[j]] != i * k) continue;
      for (PetscInt r = 0; r < k; r++)
        for (PetscInt m = 0; m < k; m++) values[e + r * length + m] = values[next[j] + m * stride + r];
    }
  }
}

/* Fills the blocks before the diagonal from those behind it. next is how far each row of blocks has been read. */
static PetscErrorCode Mirror(const DDCsr *csr, PetscInt k, PetscScalar values[])
{
  PetscInt *next;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(csr->n / k, &next));
  DD_WITH_MODES(k, MirrorBlocks, &csr->own, csr->n / k, next, values);
  PetscCall(DDFree(next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsEmpty(const DDCsr *csr, PetscScalar *const values[], PetscInt i)
{
  for (int part = 0; part < DDCsrParts(csr); part++)
    for (PetscInt e = DDCsrPart(csr, part)->start[i]; e < DDCsrPart(csr, part)->start[i + 1]; e++)
      if (values[part][e] != 0) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* The reference of a coarse unknown j is the sum of |a_ii| R_ij^2 over its aggregate. A constraint has none, and keeps
 * its zero. */
static PetscErrorCode PinIdle(const DDProlongator *R, const DDMatrix *m, const DDCsr *csr, PetscScalar *const values[])
{
  const PetscInt k = R->modes;
  PetscReal     *reference;

  PetscFunctionBegin;
  PetscCall(DDCalloc1((R->halo.size + DD_ROW_WIDTH) * k, &reference));
  for (PetscInt i = 0; i < R->rows; i++) {
    const size_t     e    = (size_t)i * DD_ROW_WIDTH;
    const PetscReal  size = (R->scaling ? R->scaling[i] : 1) * PetscAbsScalar(m->diagonal[i]);
    const PetscReal *own  = R->values + e * (size_t)k;

    for (PetscInt c = 0; c < k; c++) reference[R->index[e] * k + c] += size * own[c] * own[c];
  }
  PetscCall(DDHaloCombineRuns(&R->halo, k, MPIU_REAL, MPIU_SUM, reference));
  for (PetscInt i = 0; i < csr->n; i++) {
    PetscScalar *diagonal = values[0] + csr->own.start[i];

    for (PetscInt e = csr->own.start[i]; e < csr->own.start[i + 1]; e++) diagonal += csr->own.col[e] < i;
    /* A column of P without energy is a null vector of the matrix. */
    if (reference[i] > 0 && PetscAbsScalar(*diagonal) <= DD_ZERO_ENERGY * reference[i]) *diagonal = reference[i];
    if (reference[i] == 0 && IsEmpty(csr, values, i)) *diagonal = 1;
  }
  PetscCall(DDFree(reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WriteValues(Product *p, PetscBool refill, Mat coarse)
{
  Mat          parts[2] = {coarse, NULL};
  PetscScalar *values[2];
  DDCsr        csr;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(coarse, &csr));
  if (csr.far.start) PetscCall(MatMPIAIJGetSeqAIJ(coarse, &parts[0], &parts[1], NULL));
  for (int part = 0; part < DDCsrParts(&csr); part++) PetscCall(MatSeqAIJGetArray(parts[part], &values[part]));
  if (refill) RefillRows(p, &csr, values);
  if (p->row.mirrored) PetscCall(Mirror(&csr, p->row.P->modes, values[0]));
  PetscCall(PinIdle(p->row.R, p->row.m, &csr, values));
  for (int part = 0; part < DDCsrParts(&csr); part++) {
    PetscBool plain;

    PetscCall(MatSeqAIJRestoreArray(parts[part], &values[part]));
    /* The variants of -mat_seqaij_type multiply with a copy of the values, which an assembly makes. */
    PetscCall(PetscObjectTypeCompare((PetscObject)parts[part], MATSEQAIJ, &plain));
    if (!plain) PetscCall(MatAssemblyBegin(parts[part], MAT_FINAL_ASSEMBLY));
    if (!plain) PetscCall(MatAssemblyEnd(parts[part], MAT_FINAL_ASSEMBLY));
  }
  PetscCall(PetscObjectStateIncrease((PetscObject)coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGalerkinFill(const DDProlongator *R, const DDMatrix *m, const DDProlongator *P, DDGalerkin *g,
                              Mat *coarse)
{
  const PetscBool refill = (PetscBool)(*coarse != NULL);
  Product         p      = {.g = g};

  PetscFunctionBegin;
  PetscCall(DDGalerkinRowCreate(R, m, P, &p.row));
  if (!refill) PetscCall(SendPattern(&p));
  PetscCall(DDGalerkinRowSetPlaces(&p.row, g->places));
  PetscCall(SendValues(&p));
  if (!refill) PetscCall(CreateMatrix(&p, coarse));
  PetscCall(WriteValues(&p, refill, *coarse));
  PetscCall(PetscLogFlops(2 * (double)(DD_ROW_WIDTH * P->modes) * (2 * (double)m->csr.own.start[m->n])));
  PetscCall(DDGalerkinRowDestroy(&p.row));
  PetscCall(DDFree(p.received));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGalerkinDestroy(DDGalerkin *g)
{
  PetscFunctionBegin;
  PetscCall(DDListsDestroy(&g->sent));
  PetscCall(DDListsDestroy(&g->received));
  PetscCall(DDFree(g->far));
  PetscCall(PetscSFDestroy(&g->delivery));
  PetscFunctionReturn(PETSC_SUCCESS);
}
