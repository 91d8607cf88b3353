/* The values of R^T A P, one aggregate at a time. Its rows of A P have no columns but those of its own coarse row, and
   its rows of R few coarse nodes. So their product is a small dense matrix, which is then added to those nodes' rows.
 */
#include "multilevel/galerkin.h"
#include "partition/graph.h"
#include "problem/rounding.h"
#include <petsc/private/petscimpl.h>

/* The first slots stay zero. They stand for the empty places of P, and for the columns that the aggregate lacks. */
#define SPARE DD_ROW_WIDTH

typedef struct {
  const DDProlongator *R, *P;
  const DDMatrix      *m;
  const DDGalerkin    *g;
  DDCsr                coarse;
  PetscScalar         *values[2], *sent; /* of the matrix's two parts; and the ghosts' rows, block after block */
  /* The aggregate at hand. */
  const PetscInt *columns;
  PetscInt        count, width;                  /* of those; and of the slots, a multiple of 4 */
  int32_t        *slot_of_node, *slot_of_column; /* by the halo of P, and by the pattern's numbering */
  int32_t        *line_of, *rows, lines;         /* by row, or -1; the converse; and how many there are */
  PetscScalar    *product;                       /* a node's rows of A P: by slot, unknown and mode */
  PetscScalar    *dense;                         /* by line and slot: a block, row by row */
  char           *touched;                       /* with blocks: by slot, and then by line and slot */
} Product;

/* y += a x, in which either a or x is real. */
DD_INLINE void AddReal(PetscInt n, PetscScalar a, const PetscReal *restrict x, PetscScalar *restrict y)
{
#if defined(PETSC_USE_COMPLEX)
  for (PetscInt m = 0; m < n; m++) y[m] += a * x[m];
#else
  DDAddMultiple(n, a, x, y);
#endif
}

DD_INLINE void AddScalars(PetscInt n, PetscReal a, const PetscScalar *restrict x, PetscScalar *restrict y)
{
  DDAddMultiple(PetscDefined(USE_COMPLEX) ? 2 * n : n, a, (const PetscReal *)x, (PetscReal *)y);
}

/* Adds one part of row i, the node's c-th, times P. */
DD_INLINE void AddRow(const Product *p, const DDRows *rows, PetscInt offset, PetscInt i, PetscInt c, PetscInt bs,
                      PetscInt k)
{
  const int32_t *restrict slot_of = p->slot_of_node;
  const int32_t *restrict index   = p->P->index + (size_t)offset * DD_ROW_WIDTH;
  const PetscReal *restrict P     = p->P->values + (size_t)offset * DD_ROW_WIDTH * (size_t)k;
  PetscScalar *restrict product   = p->product + c * k;
  char *restrict touched          = p->touched;

  for (PetscInt e = rows->start[i], end = rows->start[i + 1]; e < end; e++) {
    const size_t      first = (size_t)rows->col[e] * DD_ROW_WIDTH;
    const PetscScalar a     = rows->values[e];
    int32_t           slots[DD_ROW_WIDTH];

    for (size_t w = 0; w < DD_ROW_WIDTH; w++) slots[w] = slot_of[index[first + w]];
    /* The unknowns of a node have the same slots. */
    if (bs % 3 == 0 && e + 2 < end && rows->col[e + 2] == rows->col[e] + 2 &&
        !memcmp(index + first, index + first + DD_ROW_WIDTH, 2 * DD_ROW_WIDTH * sizeof *index)) {
      const PetscScalar three[3] = {a, rows->values[e + 1], rows->values[e + 2]};

      for (size_t w = 0; w < DD_ROW_WIDTH; w++) {
        for (size_t u = 0; u < 3; u++)
          AddReal(k, three[u], P + (first + u * DD_ROW_WIDTH + w) * (size_t)k, product + slots[w] * bs * k);
        touched[slots[w]] = 1;
      }
      e += 2;
      continue;
    }
    for (size_t w = 0; w < DD_ROW_WIDTH; w++) {
      AddReal(k, a, P + (first + w) * (size_t)k, product + slots[w] * bs * k);
      if (bs * k > 1) touched[slots[w]] = 1;
    }
  }
}

static inline PetscReal Scale(const DDProlongator *P, PetscInt i)
{
  return P->scaling ? P->scaling[i] : 1;
}

/* The empty places have zeros in R, and a line of their own. */
DD_INLINE void RestrictScalar(const Product *p, PetscInt i)
{
  PetscScalar *lines[DD_ROW_WIDTH], *restrict product = p->product;
  PetscReal    factors[DD_ROW_WIDTH];

  for (size_t w = 0, e = (size_t)i * DD_ROW_WIDTH; w < DD_ROW_WIDTH; w++, e++) {
    factors[w] = Scale(p->R, i) * p->R->values[e];
    lines[w]   = p->dense + (size_t)p->line_of[p->R->index[e]] * (size_t)p->width;
  }
  for (PetscInt s = 0, width = p->width; s < width; s += 4) {
    for (int w = 0; w < DD_ROW_WIDTH; w++) AddScalars(4, factors[w], product + s, lines[w] + s);
    for (int u = 0; u < 4; u++) product[s + u] = 0;
  }
}

DD_INLINE void RestrictBlocks(const Product *p, PetscInt node, PetscInt bs, PetscInt k)
{
  const int32_t *rows = DDProlongatorNodes(p->R, node, bs);

  for (PetscInt s = SPARE; s < SPARE + p->count; s++) {
    PetscScalar *restrict product = p->product + s * bs * k;

    if (!p->touched[s]) continue;
    for (PetscInt c = 0; c < bs && p->R->scaling; c++)
      for (PetscInt m = 0; m < k; m++) product[c * k + m] *= p->R->scaling[node * bs + c];
    for (size_t w = 0; w < DD_ROW_WIDTH; w++) {
      const size_t at             = (size_t)p->line_of[rows[w]] * (size_t)p->width + (size_t)s;
      PetscScalar *restrict block = p->dense + at * (size_t)(k * k);
      const PetscReal *restrict R = p->R->values + ((size_t)(node * bs) * DD_ROW_WIDTH + w) * (size_t)k;

      if (rows[w] >= p->R->halo.size) continue;
      p->touched[(size_t)p->width + at] = 1;
      for (PetscInt r = 0; r < k; r++)
        for (PetscInt c = 0; c < bs; c++) AddScalars(k, R[c * DD_ROW_WIDTH * k + r], product + c * k, block + r * k);
    }
    for (PetscInt v = 0; v < bs * k; v++) product[v] = 0;
    p->touched[s] = 0;
  }
}

/* The blocks of a row lie in runs: with the owned columns and with the others, or all in one for a ghost's row. Entry
   (r, m) of the block at place e of the pattern is values[(e - first) * step + r * stride + m]. */
typedef struct {
  PetscScalar *values;
  PetscInt     first, end, step, stride;
} Run;

DD_INLINE Run RunOf(const Product *p, PetscInt row, int part, PetscInt k)
{
  const PetscInt *start = p->g->pattern.start, owned = p->R->halo.n, *near = p->coarse.own.start + row * k;

  if (row >= owned) {
    PetscScalar *values = p->sent + (size_t)(start[row] - start[owned]) * (size_t)(k * k);
    return (Run){values, start[row], start[part ? row : row + 1], k * k, k};
  }
  const PetscInt length = near[1] - near[0], middle = start[row] + length / k;
  if (part == 0) return (Run){p->values[0] + near[0], start[row], middle, k, length};
  return (Run){p->values[1] + (p->coarse.far.start ? p->coarse.far.start[row * k] : 0), middle, start[row + 1], k,
               (start[row + 1] - middle) * k};
}

DD_INLINE void AddBlock(const Run *run, PetscInt place, const PetscScalar *restrict block, PetscInt k)
{
  PetscScalar *restrict to = run->values + (size_t)(place - run->first) * (size_t)run->step;

  for (PetscInt r = 0; r < k; r++) AddScalars(k, 1, block + r * k, to + r * run->stride);
}

DD_INLINE void AddLine(const Product *p, int32_t line, int part, PetscInt bs, PetscInt k)
{
  const Run          run     = RunOf(p, p->rows[line], part, k);
  const PetscInt    *columns = p->g->pattern.items;
  const PetscScalar *blocks  = p->dense + (size_t)line * (size_t)p->width * (size_t)(k * k);
  const char        *touched = p->touched + (size_t)(line + 1) * (size_t)p->width;

  /* A hub's row is searched, and any other is run through. */
  if (!DDIsHub(run.end - run.first, (PetscReal)p->count)) {
    for (PetscInt e = run.first; e < run.end; e++) {
      const size_t s = (size_t)p->slot_of_column[columns[e]];
      if (bs * k == 1 || touched[s]) AddBlock(&run, e, blocks + s * (size_t)(k * k), k);
    }
    return;
  }
  for (PetscInt s = SPARE; s < SPARE + p->count; s++) {
    const PetscInt e = run.first + DDFindInterval(run.end - run.first, columns + run.first, p->columns[s - SPARE]);
    if (columns[e] == p->columns[s - SPARE] && (bs * k == 1 || touched[s]))
      AddBlock(&run, e, blocks + (size_t)s * (size_t)(k * k), k);
  }
}

DD_INLINE void PrefetchNeighbours(const Product *p, PetscInt i, PetscInt k)
{
  const DDRows *rows = &p->m->csr.own;

  for (const PetscInt *j = rows->col + rows->start[i]; j < rows->col + rows->start[i + 1]; j++) {
    __builtin_prefetch(p->P->index + (size_t)*j * DD_ROW_WIDTH);
    __builtin_prefetch(p->P->values + (size_t)*j * DD_ROW_WIDTH * (size_t)k);
  }
}

DD_INLINE void MultiplyMembers(const Product *p, PetscInt aggregate, PetscInt bs, PetscInt k)
{
  const DDCsr   *csr     = &p->m->csr;
  const DDLists *members = &p->g->members;

  for (PetscInt at = members->start[aggregate]; at < members->start[aggregate + 1]; at++) {
    const PetscInt node = members->items[at];

    if (at + 1 < members->start[members->n]) PrefetchNeighbours(p, members->items[at + 1] * bs, k);
    for (PetscInt c = 0; c < bs; c++) {
      AddRow(p, &csr->own, 0, node * bs + c, c, bs, k);
      if (csr->far.start) AddRow(p, &csr->far, csr->n, node * bs + c, c, bs, k);
    }
    if (bs * k == 1) RestrictScalar(p, node);
    else RestrictBlocks(p, node, bs, k);
  }
  for (int32_t line = 1; line < p->lines; line++) {
    AddLine(p, line, 0, bs, k);
    AddLine(p, line, 1, bs, k);
  }
}

DD_CLONED static void Multiply(const Product *p, PetscInt aggregate)
{
  const PetscInt bs = p->m->block_size, k = p->P->modes;

  if (bs * k == 1) MultiplyMembers(p, aggregate, 1, 1);
  else if (bs == 2 && k == 2) MultiplyMembers(p, aggregate, 2, 2);
  else if (bs == 3 && k == 6) MultiplyMembers(p, aggregate, 3, 6);
  else if (bs == 6 && k == 6) MultiplyMembers(p, aggregate, 6, 6);
  else DD_WITH_MODES(k, MultiplyMembers, p, aggregate, bs);
}

/* Gives the aggregate's columns their slots and its rows of R their lines. */
static void Enter(Product *p, PetscInt aggregate)
{
  const DDLists *members = &p->g->members, *pattern = &p->g->pattern;
  const PetscInt bs = p->m->block_size;

  for (PetscInt at = members->start[aggregate + 1]; at < members->start[aggregate + 2]; at++)
    DDPrefetchRow(&p->m->csr.own, members->items[at] * bs);
  p->columns = pattern->items + pattern->start[aggregate];
  p->count   = DDListLength(pattern, aggregate);
  p->width   = (SPARE + p->count + 3) / 4 * 4;
  for (int32_t s = 0; s < p->count; s++)
    p->slot_of_node[p->g->narrow[p->columns[s]]] = p->slot_of_column[p->columns[s]] = SPARE + s;
  p->slot_of_node[p->P->halo.size] = 0;
  p->lines                         = 1;
  for (PetscInt at = members->start[aggregate]; at < members->start[aggregate + 1]; at++) {
    const int32_t *rows = DDProlongatorNodes(p->R, members->items[at], bs);

    for (int w = 0; w < DD_ROW_WIDTH; w++) {
      const int32_t known = p->line_of[rows[w]];

      p->rows[p->lines]   = rows[w];
      p->line_of[rows[w]] = known < 0 ? p->lines : known;
      p->lines += known < 0;
    }
  }
}

static void Leave(const Product *p)
{
  for (PetscInt s = 0; s < p->count; s++) p->slot_of_column[p->columns[s]] = 0;
  for (int32_t line = 1; line < p->lines; line++) p->line_of[p->rows[line]] = -1;
}

static PetscErrorCode MultiplyAll(Product *p)
{
  const PetscInt rows = p->R->halo.size, bs = p->m->block_size, k = p->P->modes;
  DDBuffer       dense = {0}, touched = {0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(p->P->halo.size + SPARE, &p->slot_of_node, p->g->columns, &p->slot_of_column, rows + SPARE,
                         &p->line_of, rows + 2, &p->rows));
  PetscCall(DDCalloc1((size_t)(p->g->columns + 2 * SPARE) * (size_t)(bs * k), &p->product));
  for (int32_t w = 0; w < SPARE; w++) p->slot_of_node[p->P->halo.size + w] = w;
  for (PetscInt row = 0; row < rows; row++) p->line_of[row] = -1;
  for (PetscInt aggregate = 0; aggregate < rows; aggregate++) {
    if (DDListLength(&p->g->members, aggregate) == 0) continue;
    Enter(p, aggregate);
    const size_t blocks = (size_t)p->lines * (size_t)p->width;
    PetscCall(DDBufferReserve(&dense, blocks * (size_t)(k * k) * sizeof(PetscScalar)));
    PetscCall(DDBufferReserve(&touched, blocks + (size_t)p->width));
    p->dense   = dense.data;
    p->touched = touched.data;
    memset(p->dense, 0, blocks * (size_t)(k * k) * sizeof(PetscScalar));
    if (bs * k > 1) memset(p->touched, 0, blocks + (size_t)p->width);
    Multiply(p, aggregate);
    Leave(p);
  }
  PetscCall(PetscLogFlops(2 * (double)(DD_ROW_WIDTH * k) * (2 * (double)p->m->csr.own.start[p->m->n])));
  PetscCall(PetscFree4(p->slot_of_node, p->slot_of_column, p->line_of, p->rows));
  PetscCall(DDFree(p->product));
  PetscCall(DDBufferFree(&dense));
  PetscCall(DDBufferFree(&touched));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddReceived(const Product *p)
{
  const DDLists *received = &p->g->received;
  const PetscInt k        = p->P->modes;
  PetscScalar   *blocks;
  MPI_Datatype   type;

  PetscFunctionBegin;
  PetscCall(DDMalloc1((size_t)received->start[received->n] * (size_t)(k * k), &blocks));
  PetscCall(DDTypeCreate(k * k, MPIU_SCALAR, &type));
  PetscCall(PetscSFReduceBegin(p->g->delivery, type, p->sent, blocks, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(p->g->delivery, type, p->sent, blocks, MPI_REPLACE));
  PetscCall(DDTypeDestroy(k * k, &type));
  for (PetscInt row = 0; row < received->n; row++)
    for (PetscInt e = received->start[row]; e < received->start[row + 1]; e++) {
      const Run run = RunOf(p, row, p->g->pattern.items[received->items[e]] >= received->n, k);
      AddBlock(&run, received->items[e], blocks + (size_t)e * (size_t)(k * k), k);
    }
  PetscCall(DDFree(blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsEmpty(const Product *p, PetscInt i)
{
  for (int part = 0; part < (p->coarse.far.start ? 2 : 1); part++) {
    const PetscInt *start = (part ? &p->coarse.far : &p->coarse.own)->start + i;
    for (PetscInt e = start[0]; e < start[1]; e++)
      if (p->values[part][e] != 0) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* The reference of a coarse unknown j is the sum of |a_ii| R_ij^2 over its aggregate. A constraint has none, and keeps
 * its zero. */
static PetscErrorCode PinIdle(const Product *p)
{
  const DDProlongator *R    = p->R;
  const DDRows        *rows = &p->coarse.own;
  const PetscInt       k    = R->modes;
  PetscReal           *reference;

  PetscFunctionBegin;
  PetscCall(DDCalloc1((R->halo.size + DD_ROW_WIDTH) * k, &reference));
  for (PetscInt i = 0; i < R->rows; i++) {
    const size_t    e    = (size_t)i * DD_ROW_WIDTH;
    const PetscReal size = Scale(R, i) * PetscAbsScalar(p->m->diagonal[i]), *own = R->values + e * (size_t)k;

    for (PetscInt m = 0; m < k; m++) reference[R->index[e] * k + m] += size * own[m] * own[m];
  }
  PetscCall(DDHaloCombineRuns(&R->halo, k, MPIU_REAL, MPIU_SUM, reference));
  for (PetscInt i = 0; i < p->coarse.n; i++) {
    const PetscInt first    = rows->start[i];
    PetscScalar   *diagonal = p->values[0] + first + DDFindInterval(rows->start[i + 1] - first, rows->col + first, i);

    /* A column of P without energy is a null vector of the matrix. */
    if (reference[i] > 0 && PetscAbsScalar(*diagonal) <= DD_ZERO_ENERGY * reference[i]) *diagonal = reference[i];
    if (reference[i] == 0 && IsEmpty(p, i)) *diagonal = 1;
  }
  PetscCall(DDFree(reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGalerkinFill(const DDProlongator *R, const DDMatrix *matrix, const DDProlongator *P,
                              const DDGalerkin *g, Mat coarse)
{
  const PetscInt *start    = g->pattern.start;
  Product         p        = {.R = R, .P = P, .m = matrix, .g = g};
  Mat             parts[2] = {coarse, NULL};

  PetscFunctionBegin;
  PetscCall(DDCsrGet(coarse, &p.coarse));
  if (p.coarse.far.start) PetscCall(MatMPIAIJGetSeqAIJ(coarse, &parts[0], &parts[1], NULL));
  PetscCall(DDCalloc1((size_t)(start[R->halo.size] - start[R->halo.n]) * (size_t)PetscSqr(P->modes) + 1, &p.sent));
  p.values[1] = p.sent; /* on one rank its runs are empty */
  for (int part = 0; part < 2 && parts[part]; part++) {
    PetscCall(MatSeqAIJGetArrayWrite(parts[part], &p.values[part]));
    PetscCall(PetscArrayzero(p.values[part], (part ? &p.coarse.far : &p.coarse.own)->start[p.coarse.n]));
  }
  PetscCall(MultiplyAll(&p));
  PetscCall(AddReceived(&p));
  PetscCall(PinIdle(&p));
  for (int part = 0; part < 2 && parts[part]; part++) {
    PetscBool plain;

    PetscCall(MatSeqAIJRestoreArrayWrite(parts[part], &p.values[part]));
    /* The variants of -mat_seqaij_type multiply with a copy of the values, which an assembly makes. */
    PetscCall(PetscObjectTypeCompare((PetscObject)parts[part], MATSEQAIJ, &plain));
    if (!plain) PetscCall(MatAssemblyBegin(parts[part], MAT_FINAL_ASSEMBLY));
    if (!plain) PetscCall(MatAssemblyEnd(parts[part], MAT_FINAL_ASSEMBLY));
  }
  PetscCall(PetscObjectStateIncrease((PetscObject)coarse));
  PetscCall(DDFree(p.sent));
  PetscFunctionReturn(PETSC_SUCCESS);
}
