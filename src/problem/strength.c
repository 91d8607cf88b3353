/* The weights between nodes, and the largest of each node. */
#include "problem/strength.h"

/* A node is dominant if its weights add up to less than this fraction of its diagonal. Positive couplings count against
   them, so the rows of a mass matrix are dominant: no smooth vector is soft there. */
static const PetscReal DOMINANT = 0.2;

/* In rows beyond DD_CANCELLED, a strong coupling must exceed this fraction of the largest. */
static const PetscReal MOST_NOISE = 0.3;

/* Over a row's couplings to free unknowns: the sum of their sizes, and the sum and the extremes of their real parts. */
typedef struct {
  PetscReal sizes, sum, lowest, highest;
} Survey;

/* Of the whole row if fixed is NULL, and otherwise of its free columns. */
DD_INLINE void SurveyRow(const DDRows *rows, PetscInt i, const char fixed[], PetscScalar turn, Survey *survey)
{
  Survey s = *survey;

  for (size_t k = (size_t)rows->start[i], end = (size_t)rows->start[i + 1]; k < end; k++) {
    const PetscScalar a = fixed && fixed[rows->col[k]] ? 0 : turn * rows->values[k];

    s.sizes += PetscAbsScalar(a);
    s.sum += PetscRealPart(a);
    s.lowest  = PetscMin(s.lowest, PetscRealPart(a));
    s.highest = PetscMax(s.highest, PetscRealPart(a));
  }
  *survey = s;
}

/* stiff tells that the sum speaks for each component of the node. */
DD_INLINE void Classify(PetscInt node, PetscScalar diagonal, const Survey *survey, PetscBool stiff, DDStrength *s)
{
  const PetscReal sign    = PetscRealPart(diagonal) < 0 ? -1 : 1;
  const PetscReal largest = sign < 0 ? survey->highest : -survey->lowest;
  const PetscReal size = PetscAbsScalar(diagonal), against = (survey->sizes + sign * survey->sum) / 2;
  const PetscReal noise   = against > DD_CANCELLED * size ? MOST_NOISE * largest : 0;
  const PetscReal weights = stiff ? -sign * survey->sum : survey->sizes;

  s->kind[node] = (char)(diagonal == 0               ? DD_NODE_CONSTRAINT
                         : weights < DOMINANT * size ? DD_NODE_DOMINANT
                                                     : DD_NODE_COUPLED);
  s->scale[node] =
    largest == 0 || diagonal == 0 ? 0 : -sign / PetscMax(largest, s->theta > PETSC_SMALL ? noise / s->theta : 0);
}

/* Only the rows that are coupled to fixed unknowns need their columns. The diagonal is taken out of the sums
   afterwards; it may stay among the extremes, since the one of its sign is not used. */
DD_CLONED static void SurveyScalars(const DDMatrix *m, DDStrength *s)
{
  const DDList *held = &m->free_fixed.rows; /* ascending */

  for (PetscInt i = 0, next = 0; i < m->n; i++) {
    const PetscScalar turn = DDTurn(m->diagonal[i]), diagonal = turn * m->diagonal[i];
    Survey            survey = {0};

    if (m->fixed[i]) continue;
    while (next < held->count && held->items[next] < i) next++;
    if (next < held->count && held->items[next] == i) SurveyRow(&m->csr.own, i, m->fixed, turn, &survey);
    else SurveyRow(&m->csr.own, i, NULL, turn, &survey);
    if (m->csr.far.start) SurveyRow(&m->csr.far, i, m->fixed + m->n, turn, &survey);
    survey.sizes -= PetscAbsScalar(diagonal);
    survey.sum -= PetscRealPart(diagonal);
    Classify(i, diagonal, &survey, PETSC_TRUE, s);
    s->scale[i] *= turn;
  }
}

/* The rows of traces while they are built. Ghost nodes are numbered after the owned ones, by their first ghost. */
typedef struct {
  PetscInt    *node, *component; /* by unknown of the halo; the component of a fixed one is -1 */
  PetscInt    *where;            /* by node: one past its entry in the row at hand */
  PetscInt    *start, *col, *far_start, *far_col;
  PetscScalar *values, *far_values;
  PetscScalar  sum; /* of what the row at hand has added */
} Traces;

static void NumberNodes(const DDMatrix *m, Traces *t)
{
  const PetscInt bs = m->block_size;

  for (PetscInt j = 0, node = -1, previous = -1; j < m->halo.size; j++) {
    const PetscInt global = DDHaloGlobal(&m->halo, j);
    if (global / bs != previous) node = j < m->n ? j / bs : m->n / bs + j - m->n;
    previous        = global / bs;
    t->node[j]      = node;
    t->component[j] = m->fixed[j] ? -1 : global % bs;
  }
}

/* Adds sign times the entries of row i that lie on the diagonals of their blocks. Returns the new end of the traces. */
static PetscInt AddDiagonals(const DDRows *rows, PetscInt offset, PetscInt i, PetscReal sign, PetscInt end, Traces *t)
{
  for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
    const PetscInt j = offset + rows->col[k];
    if (t->component[j] != t->component[i] || j == i) continue;
    if (!t->where[t->node[j]]) {
      t->col[end]          = t->node[j];
      t->values[end]       = 0;
      t->where[t->node[j]] = ++end;
    }
    t->values[t->where[t->node[j]] - 1] += sign * rows->values[k];
    t->sum += rows->values[k];
  }
  return end;
}

static void SurveyNode(const DDMatrix *m, PetscInt node, Traces *t, DDStrength *s)
{
  PetscInt    end = t->start[node], kept = end, far = t->far_start[node], unknowns = 0;
  PetscScalar diagonal = 0;
  Survey      survey   = {0};
  PetscBool   stiff    = PETSC_TRUE;

  for (PetscInt i = node * m->block_size; i < (node + 1) * m->block_size; i++) {
    if (m->fixed[i]) continue;
    unknowns++;
    /* Components of opposite signs, as in the symmetric real form of a complex matrix, must not cancel. */
    const PetscReal sign = PetscRealPart(diagonal) * PetscRealPart(m->diagonal[i]) < 0 ? -1 : 1;
    diagonal += sign * m->diagonal[i];
    t->sum = 0;
    end    = AddDiagonals(&m->csr.own, 0, i, sign, end, t);
    if (m->csr.far.start) end = AddDiagonals(&m->csr.far, m->n, i, sign, end, t);
    if (m->diagonal[i] == 0 || -PetscRealPart(t->sum / m->diagonal[i]) >= DOMINANT) stiff = PETSC_FALSE;
  }
  for (PetscInt k = t->start[node]; k < end; k++) {
    t->where[t->col[k]] = 0;
    survey.sizes += PetscAbsScalar(t->values[k]);
    survey.sum += PetscRealPart(t->values[k]);
    survey.lowest  = PetscMin(survey.lowest, PetscRealPart(t->values[k]));
    survey.highest = PetscMax(survey.highest, PetscRealPart(t->values[k]));
    if (t->col[k] >= s->nodes) {
      t->far_col[far]      = t->col[k] - s->nodes;
      t->far_values[far++] = t->values[k];
      continue;
    }
    t->col[kept]      = t->col[k];
    t->values[kept++] = t->values[k];
  }
  t->start[node + 1]     = kept;
  t->far_start[node + 1] = far;
  if (unknowns > 0) Classify(node, diagonal, &survey, stiff, s);
}

static PetscErrorCode SurveyBlocks(const DDMatrix *m, DDStrength *s)
{
  const PetscInt room     = m->halo.size + m->csr.own.start[m->n]; /* most of which is never touched */
  const PetscInt far_room = m->csr.far.start ? m->csr.far.start[m->n] : 0;
  Traces         t;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->halo.size, &t.node));
  PetscCall(DDMalloc1(m->halo.size, &t.component));
  PetscCall(DDCalloc1(m->halo.size, &t.where));
  PetscCall(DDCalloc1(s->nodes + 1, &t.start));
  PetscCall(DDCalloc1(s->nodes + 1, &t.far_start));
  PetscCall(DDMalloc1(far_room, &t.far_col));
  PetscCall(DDMalloc1(far_room, &t.far_values));
  NumberNodes(m, &t);
  PetscCall(DDMalloc1(room, &t.col));
  PetscCall(DDMalloc1(room, &t.values));
  for (PetscInt node = 0; node < s->nodes; node++) SurveyNode(m, node, &t, s);
  s->rows = (DDRows){t.start, t.col, t.values};
  s->far  = (DDRows){t.far_start, t.far_col, t.far_values};
  PetscCall(DDFree(t.node));
  PetscCall(DDFree(t.component));
  PetscCall(DDFree(t.where));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDStrengthCreate(const DDMatrix *m, PetscReal theta, DDStrength *s)
{
  PetscFunctionBegin;
  /* Rounding decides neither whether a zero is strong nor whether a coupling at the threshold is. */
  *s = (DDStrength){m->n / m->block_size,
                    PetscMax(PETSC_SMALL, theta - PETSC_SMALL),
                    m->csr.own,
                    m->csr.far,
                    (PetscBool)(m->block_size == 1),
                    NULL,
                    NULL};
  PetscCall(DDCalloc1(s->nodes, &s->scale));
  PetscCall(DDCalloc1(s->nodes, &s->kind));
  if (s->borrowed) SurveyScalars(m, s);
  else PetscCall(SurveyBlocks(m, s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDStrengthDestroy(DDStrength *s)
{
  PetscFunctionBegin;
  if (!s->borrowed) {
    PetscCall(DDRowsFree(&s->rows));
    PetscCall(DDRowsFree(&s->far));
  }
  PetscCall(DDFree(s->scale));
  PetscCall(DDFree(s->kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}
