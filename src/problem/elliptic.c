/* A field is elliptic if its unknowns act on each other both ways alike, and a constant in it leaves no residual.
   Transport lacks the first, and a mass term the second. */
#include "problem/elliptic.h"
#include "problem/refill.h"

/* The two defects, each between 0 and 1, add up to less than this in an elliptic field. In a transported one the first
   is as close to 1. */
static const PetscReal DEFECT = 0.25;

/* The owned rows of the node of unknown i, as first .. end - 1; top is where the node would start. */
typedef struct {
  PetscInt top, first, end;
} Node;

static Node NodeOf(const DDElliptic *e, PetscInt i)
{
  const PetscInt top = e->node > 1 ? i - e->labels.label[i] : i;

  return (Node){top, PetscMax(top, 0), PetscMin(top + e->node, e->rows)};
}

/* The size of the entries with which the owned unknown j acts on the node of i. */
static PetscReal Action(const DDMatrix *m, const DDElliptic *e, PetscInt i, PetscInt j)
{
  const DDRows *own  = &m->csr.own;
  const Node    node = NodeOf(e, i);
  PetscReal     size = 0;

  for (PetscInt r = node.first; r < node.end; r++) {
    const PetscInt length = own->start[r + 1] - own->start[r];
    const PetscInt k      = own->start[r] + DDFindInterval(length, own->col + own->start[r], j);

    if (!m->fixed[r] && length > 0 && own->col[k] == j) size += PetscAbsScalar(own->values[k]);
  }
  return size;
}

typedef struct {
  PetscReal rows, one_way, residual, zeros, foreign;
} Defects;

static void AddDefects(const DDMatrix *m, const DDElliptic *e, PetscInt i, Defects *defects)
{
  const PetscInt *label = e->labels.label;
  const Node      node  = NodeOf(e, i);
  PetscReal       sums = 0, sizes = 0, smaller = 0, larger = 0;

  for (PetscInt r = node.first; r < node.end; r++) {
    PetscScalar sum = 0;

    for (int part = 0; part < DDCsrParts(&m->csr) && !m->fixed[r]; part++) {
      const DDRows *rows = DDCsrPart(&m->csr, part);

      for (PetscInt k = rows->start[r]; k < rows->start[r + 1]; k++) {
        const PetscInt j = part * m->n + rows->col[k];

        defects->foreign += label[j] != label[i] && rows->values[k] != 0;
        if (label[j] != label[i]) continue;
        sum += rows->values[k];
        sizes += PetscAbsScalar(rows->values[k]);
        if (part > 0 || j == i || m->fixed[j] || rows->values[k] == 0) continue;
        const PetscReal there = Action(m, e, i, j), back = Action(m, e, j, i);
        smaller += PetscMin(there, back);
        larger += PetscMax(there, back);
      }
    }
    sums += PetscAbsScalar(sum);
  }
  defects->rows++;
  defects->zeros += m->diagonal[i] == 0;
  defects->one_way += larger > 0 ? 1 - smaller / larger : 0;
  defects->residual += sizes > 0 ? sums / sizes : 1;
}

/* Sets chosen. */
static PetscErrorCode FindFields(const DDMatrix *m, DDElliptic *e, DDCensus *census)
{
  PetscReal least = PETSC_MAX_REAL;
  PetscInt  best  = 0;
  Defects  *sums;

  PetscFunctionBegin;
  *census = (DDCensus){.count = e->labels.count, .node = e->node};
  PetscCall(PetscCalloc1(census->count, &sums));
  for (PetscInt k = 0; k < PetscMin(m->n, DD_SAMPLE); k++) {
    const PetscInt i = DDSampleItem(m->n, DD_SAMPLE, k);

    if (!m->fixed[i]) AddDefects(m, e, i, &sums[e->labels.label[i]]);
  }
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 5 * census->count, (PetscReal *)sums));
  for (PetscInt f = 0; f < census->count; f++) {
    const PetscReal defect = sums[f].rows > 0 ? (sums[f].one_way + sums[f].residual) / sums[f].rows : 2;

    e->chosen[f] = (char)(defect < DEFECT);
    census->elliptic += e->chosen[f];
    census->transported += sums[f].one_way > (1 - DEFECT) * sums[f].rows;
    if (sums[f].zeros > (1 - DEFECT) * sums[f].rows) census->hollow = PETSC_TRUE;
    if (defect < least) least = defect, best = f;
  }
  e->chosen[best] = 1;
  census->apart   = (PetscBool)(sums[census->count - 1].rows > 0 && sums[census->count - 1].foreign == 0);
  PetscCall(PetscFree(sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Exchanges pairs of equations for as long as that raises the product of the diagonal entries by a factor of 2. Such a
   product does not depend on the units. */
static PetscErrorCode MatchEquations(const DDMatrix *m, DDElliptic *e)
{
  const PetscInt b                                       = e->node;
  PetscReal      sums[DD_LARGEST_NODE * DD_LARGEST_NODE] = {0}; /* over a sample of the blocks, by rows */
  PetscInt      *row                                     = e->equation;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < PetscMin(m->n, DD_SAMPLE) && b > 1; s++) {
    const Node node = NodeOf(e, DDSampleItem(m->n, DD_SAMPLE, s));

    for (PetscInt r = node.first; r < node.end; r++)
      for (PetscInt k = m->csr.own.start[r]; k < m->csr.own.start[r + 1] && !m->fixed[r]; k++)
        if (m->csr.own.col[k] >= node.first && m->csr.own.col[k] < node.end)
          sums[(r - node.top) * b + m->csr.own.col[k] - node.top] += PetscAbsScalar(m->csr.own.values[k]);
  }
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, b * b, sums));
  for (PetscInt c = 0; c < b; c++) row[c] = c;
  for (PetscInt pair = 0; pair < b * b * b; pair++) {
    const PetscInt c = pair % b, d = pair / b % b, r = row[c], s = row[d];

    if (sums[s * b + c] * sums[r * b + d] > 2 * sums[r * b + c] * sums[s * b + d]) row[c] = s, row[d] = r;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Begin(const DDProblem *p, DDElliptic *e)
{
  PetscFunctionBegin;
  PetscCall(DDLabelsCreate(p, &e->labels));
  PetscCall(PetscCalloc1(e->labels.count, &e->chosen));
  e->node   = e->labels.components && e->labels.count <= DD_LARGEST_NODE ? e->labels.count : 1;
  e->offset = p->matrix.halo.first % e->node;
  e->rows   = p->matrix.n;
  PetscCall(MatchEquations(&p->matrix, e));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDEllipticCensus(const DDProblem *p, DDCensus *census)
{
  DDElliptic e = {0};

  PetscFunctionBegin;
  PetscCall(Begin(p, &e));
  PetscCall(FindFields(&p->matrix, &e, census));
  for (PetscInt c = 0; c < e.node; c++)
    if (e.equation[c] != c) census->exchanged = PETSC_TRUE;
  /* A transported field beside an elliptic one shows a reservoir, and several elliptic ones a displacement. */
  census->lumped =
    (PetscBool)(e.node > 1 && (census->elliptic == 0 || (census->elliptic == 1 && census->transported == 0) ||
                               (census->elliptic == census->count && census->exchanged)));
  PetscCall(PetscInfo(p->parent,
                      "Of %" PetscInt_FMT " fields, %" PetscInt_FMT " are elliptic and %" PetscInt_FMT " transported\n",
                      census->count, census->elliptic, census->transported));
  PetscCall(DDEllipticDestroy(&e));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDEllipticCreate(const DDProblem *p, PetscInt n, const PetscInt fields[], DDElliptic *e)
{
  const DDMatrix *m = &p->matrix;
  DDCensus        census;

  PetscFunctionBegin;
  PetscCall(Begin(p, e));
  PetscCall(FindFields(m, e, &census));
  e->beside_transport = (PetscBool)(census.transported > 0);
  if (n > 0) PetscCall(PetscArrayzero(e->chosen, e->labels.count));
  for (PetscInt k = 0; k < n; k++) {
    PetscCheck(fields[k] < e->labels.count, m->comm, PETSC_ERR_ARG_OUTOFRANGE,
               "-pc_cpr_fields names the field %" PetscInt_FMT ", but the matrix shows %" PetscInt_FMT
               ": count from 0, and declare them with MatSetBlockSize() or PCFieldSplitSetIS()",
               fields[k], e->labels.count);
    e->chosen[fields[k]] = 1;
  }
  PetscCall(DDMalloc1(m->n + 1, &e->unknowns));
  for (PetscInt i = 0; i < m->n; i++)
    if (e->chosen[e->labels.label[i]]) e->unknowns[e->count++] = i;
  PetscCall(DDMalloc1(e->count * e->node + 1, &e->weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The components and the equations of a node that make the weights of its unknown i. The other elliptic fields keep
   theirs. At a node with a Dirichlet row the equations are taken to be in order. */
static PetscInt ListParts(const DDMatrix *m, const DDElliptic *e, PetscInt i, PetscInt columns[], PetscInt rows[])
{
  const Node node  = NodeOf(e, i);
  PetscBool  whole = (PetscBool)(node.end - node.first == e->node);
  PetscInt   count = 0;

  for (PetscInt j = node.first; j < node.end; j++)
    if (m->fixed[j]) whole = PETSC_FALSE;
  for (PetscInt j = node.first; j < node.end; j++) {
    if (m->fixed[j] || (j != i && e->chosen[e->labels.label[j]])) continue;
    rows[count]      = whole ? node.top + e->equation[j - node.top] : j;
    columns[count++] = j;
  }
  return count;
}

/* Its row of the inverse of that block, scaled to a largest weight of 1. That keeps the equations conservative, and
   their matrix nearly symmetric. */
static void FindWeights(const DDMatrix *m, const DDElliptic *e, PetscInt i, PetscInt b, const PetscInt columns[],
                        const PetscInt rows[], PetscScalar weights[])
{
  const DDRows *own = &m->csr.own;
  PetscScalar   block[DD_LARGEST_NODE * DD_LARGEST_NODE];
  PetscReal     sizes[DD_LARGEST_NODE] = {0}, largest = 0;
  PetscInt      mine = 0;

  for (PetscInt r = 0; r < e->node; r++) weights[r] = 0;
  if (b == 0) return;
  while (columns[mine] != i) mine++;
  for (PetscInt r = 0; r < b; r++) {
    PetscReal size = 0;

    for (PetscInt c = 0; c < b; c++) block[c * b + r] = 0;
    for (PetscInt k = own->start[rows[r]], c = 0; k < own->start[rows[r] + 1]; k++) {
      size = PetscMax(size, PetscAbsScalar(own->values[k]));
      while (c + 1 < b && columns[c] < own->col[k]) c++;
      if (columns[c] == own->col[k]) block[c * b + r] = own->values[k];
    }
    sizes[r] = size > 0 ? size : 1;
  }
  DDInvertBlock(b, sizes, block);
  for (PetscInt r = 0; r < b; r++) largest = PetscMax(largest, PetscAbsScalar(block[r * b + mine]));
  for (PetscInt r = 0; r < b; r++) weights[rows[r] - NodeOf(e, i).top] = block[r * b + mine] / largest;
}

/* Lone equations all get the sign that most of their field's diagonal entries have. Each one's own may change from node
   to node, and fields of opposite signs would hide from the coarse levels that they drive each other. */
static PetscErrorCode WeighEquations(const DDMatrix *m, DDElliptic *e)
{
  PetscInt  columns[DD_LARGEST_NODE], rows[DD_LARGEST_NODE];
  PetscReal votes[DD_LARGEST_NODE] = {0};

  PetscFunctionBegin;
  for (int counted = 0; counted < 2; counted++) {
    if (counted) PetscCall(DDReduceReals(m->comm, MPIU_SUM, DD_LARGEST_NODE, votes));
    for (PetscInt k = 0; k < e->count; k++) {
      const PetscInt i = e->unknowns[k], count = m->fixed[i] ? 0 : ListParts(m, e, i, columns, rows);
      PetscScalar   *weights = e->weights + k * e->node;

      if (!counted) FindWeights(m, e, i, count, columns, rows, weights);
      if (count != 1) continue;
      PetscScalar *lone = weights + rows[0] - NodeOf(e, i).top;
      PetscReal   *vote = votes + e->labels.label[i] % DD_LARGEST_NODE;
      if (counted) *lone = *vote < 0 ? -1 : 1;
      else *vote += PetscRealPart(*lone) < 0 ? -1 : 1;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The reduced matrix while it is written. */
typedef struct {
  DDNewRows *rows;
  PetscInt  *column; /* over the halo: that of a free unknown in its part of the rows, or -1 */
  PetscInt  *at;     /* over the halo: its latest place in those */
} Reduction;

/* One part of row k. Its pattern is that of all the equations which make it up, whatever their weights, and it has the
   diagonal entry. */
static PetscErrorCode FormRow(const DDMatrix *m, const DDElliptic *e, PetscInt k, int part, PetscInt count,
                              const PetscInt equations[], Reduction *to)
{
  const DDRows   from = *DDCsrPart(&m->csr, part);
  const PetscInt i = e->unknowns[k], top = NodeOf(e, i).top, first = to->rows->start[part][k],
                 *column = to->column + part * m->n;
  PetscInt    *col = to->rows->col[part], *at = to->at + part * m->n, end = first;
  PetscScalar *values = to->rows->values[part];
  PetscBool    sorted = PETSC_TRUE;

  PetscFunctionBegin;
  for (const PetscInt *r = equations; r < equations + count; r++) {
    const PetscScalar weight = e->weights[k * e->node + *r - top];

    for (PetscInt a = from.start[*r], stop = from.start[*r + 1]; a < stop; a++) {
      const PetscInt j = from.col[a];

      if (column[j] < 0) continue;
      if (at[j] >= first) values[at[j]] += weight * from.values[a];
      else values[at[j] = end] = weight * from.values[a], col[end++] = column[j];
    }
  }
  if (part == 0 && at[i] < first) values[end] = m->fixed[i] ? 1 : 0, col[end++] = k;
  for (PetscInt a = first + 1; a < end; a++) sorted = (PetscBool)(sorted & (col[a - 1] < col[a]));
  if (!sorted) PetscCall(PetscSortIntWithScalarArray(end - first, col + first, values + first));
  to->rows->start[part][k + 1] = end;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* numbers has the global column of each unknown of the halo, or -1. */
static PetscErrorCode CreateReduced(const DDProblem *p, DDElliptic *e, const PetscInt numbers[], PetscInt first,
                                    Mat *reduced)
{
  const DDMatrix *m      = &p->matrix;
  PetscInt        fields = 0, size = 0, columns[DD_LARGEST_NODE], equations[DD_LARGEST_NODE];
  char           *marked;
  Reduction       to;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < e->labels.count; f++)
    if (e->chosen[f]) fields++, size += e->labels.sizes[f];
  if (e->labels.components ? m->block_size != e->labels.count : fields > 1) size = 1;
  PetscCall(DDNewRowsCreate(&m->csr, fields < e->node ? fields : 1, &to.rows));
  PetscCall(PetscMalloc3(m->halo.size, &to.column, m->halo.size, &to.at, m->n, &marked));
  for (PetscInt j = 0; j < m->halo.size; j++) {
    to.column[j] = numbers[j] < 0 || m->fixed[j] ? -1 : numbers[j] - (j < m->n ? first : 0);
    to.at[j]     = -1;
  }
  for (PetscInt k = 0; k < e->count; k++) {
    const PetscInt i = e->unknowns[k], count = m->fixed[i] ? 0 : ListParts(m, e, i, columns, equations);

    for (int part = 0; part < DDCsrParts(&m->csr); part++) PetscCall(FormRow(m, e, k, part, count, equations, &to));
  }
  PetscCall(DDNewRowsToMatrix(m->comm, to.rows, e->count, e->count, size, reduced));
  for (PetscInt i = 0; i < m->n; i++) marked[i] = e->chosen[e->labels.label[i]];
  if (!e->reduced && (size > 1 || fields > 1)) PetscCall(DDRestrictModes(p, marked, 1, *reduced));
  PetscCall(PetscFree3(to.column, to.at, marked));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDEllipticReduce(const DDProblem *p, DDElliptic *e)
{
  const DDMatrix *m = &p->matrix;
  PetscInt        first, total, *numbers;
  Mat             reduced;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(DDMalloc1(m->halo.size + 1, &numbers));
  PetscCall(DDPrefixSum(m->comm, e->count, &first, &total));
  for (PetscInt i = 0; i < m->n; i++) numbers[i] = -1;
  for (PetscInt k = 0; k < e->count; k++) numbers[e->unknowns[k]] = first + k;
  PetscCall(DDHaloSpread(&m->halo, MPIU_INT, numbers));
  PetscCall(WeighEquations(m, e));
  PetscCall(CreateReduced(p, e, numbers, first, &reduced));
  if (e->reduced) PetscCall(MatCopy(reduced, e->reduced, SAME_NONZERO_PATTERN));
  else e->reduced = reduced, reduced = NULL;
  PetscCall(MatDestroy(&reduced));
  if (total < m->map->N) PetscCall(DDRefillEntries(m->A, &(DDSelection){.columns = numbers}, &e->columns));
  PetscCall(DDFree(numbers));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDEllipticRestrict(const DDElliptic *e, PetscBool weighted, Vec whole, Vec part)
{
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(whole, &from));
  PetscCall(VecGetArrayWrite(part, &to));
  for (PetscInt k = 0; k < e->count; k++) {
    const Node  node = NodeOf(e, e->unknowns[k]);
    PetscScalar sum  = weighted ? 0 : from[e->unknowns[k]];

    for (PetscInt r = node.first; r < node.end && weighted; r++)
      sum += e->weights[k * e->node + r - node.top] * from[r];
    to[k] = sum;
  }
  PetscCall(VecRestoreArrayWrite(part, &to));
  PetscCall(VecRestoreArrayRead(whole, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDEllipticExtend(const DDElliptic *e, PetscBool weighted, Vec part, Vec whole)
{
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(part, &from));
  PetscCall(VecGetArray(whole, &to));
  for (PetscInt k = 0; k < e->count && !weighted; k++) to[e->unknowns[k]] += from[k];
  for (PetscInt k = 0; k < e->count && weighted; k++) {
    const Node node = NodeOf(e, e->unknowns[k]);

    for (PetscInt r = node.first; r < node.end; r++) to[r] += e->weights[k * e->node + r - node.top] * from[k];
  }
  PetscCall(VecRestoreArray(whole, &to));
  PetscCall(VecRestoreArrayRead(part, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDEllipticView(const DDElliptic *e, PetscViewer viewer)
{
  char list[256] = "", number[24];

  PetscFunctionBegin;
  for (PetscInt f = 0; f < e->labels.count; f++) {
    PetscCall(PetscSNPrintf(number, sizeof number, "%s%" PetscInt_FMT, list[0] ? "," : "", f));
    if (e->chosen[f]) PetscCall(PetscStrlcat(list, number, sizeof list));
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "fields: %" PetscInt_FMT ", from %s; elliptic: %s\n", e->labels.count,
                                   e->labels.source, list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDEllipticDestroy(DDElliptic *e)
{
  PetscFunctionBegin;
  PetscCall(DDLabelsDestroy(&e->labels));
  PetscCall(PetscFree(e->chosen));
  PetscCall(DDFree(e->unknowns));
  PetscCall(DDFree(e->weights));
  PetscCall(MatDestroy(&e->reduced));
  PetscCall(MatDestroy(&e->columns));
  *e = (DDElliptic){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
