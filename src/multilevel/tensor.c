/* Transfers between grids: along x within a line, along y within a plane, along z within the box. The inner
   nodes are done while the messages of the shell around them travel. */
#include "multilevel/tensor.h"

/* The inner nodes are one part, and the shell is a slab on either side of them in each direction. */
enum {
  INNER = 6
};

/* A box of owned fine nodes, and where the coarse ones that it reaches lie in a plane. */
typedef struct {
  PetscInt low[3], end[3], nodes;
  PetscInt first, length; /* the unknowns of each line */
  PetscInt lines[2];      /* the first and the end */
  PetscInt even, pairs;   /* along x from that node on, so many coarse nodes are each followed by a midpoint */
} Part;

/* The end of the coarse nodes that owned node k of direction d reaches. */
static PetscInt Reached(const DDTensor *t, int d, PetscInt k)
{
  return t->before[d][t->fine->reach + k] + (t->after[d][t->fine->reach + k] != 0 ? 2 : 1);
}

static void FindInner(DDTensor *t, int d)
{
  const PetscInt owned = t->coarse->low[d] - t->low[d], n = t->fine->width[d];
  PetscInt       k = 0;

  while (k < n && t->before[d][t->fine->reach + k] < owned) k++;
  t->inner[d][0] = k;
  while (k < n && Reached(t, d, k) <= owned + t->coarse->width[d]) k++;
  t->inner[d][1] = k;
}

static void FindPairs(const DDTensor *t, Part *p)
{
  const PetscReal *after  = t->after[0] + t->fine->reach;
  const PetscInt  *before = t->before[0] + t->fine->reach;

  p->even = p->low[0] + (after[p->low[0]] != 0);
  for (PetscInt x = p->even; x + 1 < p->end[0] && t->fine->dof == 1; x += 2, p->pairs++)
    if (after[x] != 0 || 2 * after[x + 1] != 1 || before[x] != before[p->even] + p->pairs || before[x + 1] != before[x])
      break;
}

static Part PartOf(const DDTensor *t, int number)
{
  Part p = {.nodes = 1};

  for (int d = 0; d < 3; d++) {
    const PetscInt bounds[4] = {0, t->inner[d][0], t->inner[d][1], t->fine->width[d]};
    const int      across = 2 - number / 2, side = d == across ? 2 * (number % 2) : 1;

    p.low[d] = bounds[d < across ? 0 : side];
    p.end[d] = bounds[d < across ? 3 : side + 1];
    p.nodes *= p.end[d] - p.low[d];
  }
  if (p.nodes == 0) return (Part){0};
  p.first    = t->fine->dof * t->before[0][t->fine->reach + p.low[0]];
  p.length   = t->fine->dof * Reached(t, 0, p.end[0] - 1) - p.first;
  p.lines[0] = t->before[1][t->fine->reach + p.low[1]];
  p.lines[1] = Reached(t, 1, p.end[1] - 1);
  FindPairs(t, &p);
  return p;
}

static PetscErrorCode DescribeDirection(const DDCuts *cuts, int d, DDTensor *t)
{
  const DDGrid  *g     = t->fine;
  const PetscInt count = g->width[d] + 2 * g->reach, margin = g->size[d] > 1 ? g->reach : 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(count, &t->before[d], count, &t->after[d]));
  for (PetscInt k = 0; k < count; k++)
    t->before[d][k] = DDCutsInterpolate(g, cuts, d, g->low[d] - g->reach + k, &t->after[d][k]);
  t->low[d] = t->before[d][g->reach] - margin;
  t->width[d] =
    DDGridOwned(g) == 0 ? 0 : t->before[d][g->reach + g->width[d] - 1] + (g->size[d] > 1 ? 2 : 1) + margin - t->low[d];
  for (PetscInt k = 0; k < count; k++) t->before[d][k] -= t->low[d];
  FindInner(t, d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTensorCreate(const DDGrid *fine, const char fixed[], const DDCuts *cuts, const DDGrid *coarse,
                              DDTensor *t)
{
  PetscInt count;
  char    *coarse_fixed;

  PetscFunctionBegin;
  t->fine   = fine;
  t->coarse = coarse;
  for (int d = 0; d < 3; d++) PetscCall(DescribeDirection(cuts, d, t));
  count = fine->dof * t->width[0] * t->width[1] * t->width[2];
  PetscCall(DDMalloc1(count, &t->global));
  PetscCall(DDMalloc1(count, &t->local));
  PetscCall(DDMalloc1(count, &t->box));
  PetscCall(DDMalloc1(fine->dof * t->width[0] * t->width[1], &t->plane));
  PetscCall(DDMalloc1(fine->dof * (t->width[0] + 1), &t->line));
  DDGridListBox(coarse, t->low, t->width, t->global);
  PetscCall(PetscLayoutCreateFromSizes(fine->comm, DDGridOwned(coarse), PETSC_DECIDE, 1, &t->map));
  PetscCall(DDHaloCreate(t->map, count, t->global, &t->halo));
  PetscCall(DDGridInject(fine, cuts, coarse, &t->injected));
  PetscCall(DDMalloc1(t->halo.size + 1, &coarse_fixed));
  for (PetscInt i = 0; i < t->halo.n; i++) coarse_fixed[i] = fixed[t->injected[i]];
  PetscCall(DDHaloSpread(&t->halo, MPI_SIGNED_CHAR, coarse_fixed));
  for (PetscInt k = 0; k < count; k++) {
    t->local[k] = DDHaloFind(&t->halo, t->global[k]);
    if (t->local[k] >= 0 && coarse_fixed[t->local[k]]) t->local[k] = t->global[k] = -1;
    if (t->local[k] >= t->halo.n) PetscCall(DDListAppend(&t->ghosts, k));
  }
  PetscCall(DDFree(coarse_fixed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shares n numbers of slice k of direction d between the two coarse slices around it, which are a stride apart. */
DD_INLINE void Distribute(const DDTensor *t, int d, PetscInt k, PetscInt n, PetscInt stride,
                          const PetscScalar *restrict slice, PetscScalar *restrict coarse)
{
  const PetscReal after = t->after[d][t->fine->reach + k];

  coarse += t->before[d][t->fine->reach + k] * stride;
  for (PetscInt i = 0; i < n; i++) coarse[i] += (1 - after) * slice[i];
  for (PetscInt i = 0; i < n && after != 0; i++) coarse[stride + i] += after * slice[i];
}

/* The transpose: adds to the slice or, unless add, sets it. */
DD_INLINE void Collect(const DDTensor *t, int d, PetscInt k, PetscInt n, PetscInt stride,
                       const PetscScalar *restrict coarse, PetscBool add, PetscScalar *restrict slice)
{
  const PetscReal after = t->after[d][t->fine->reach + k];
  const PetscInt  next  = after != 0 ? stride : 0;

  coarse += t->before[d][t->fine->reach + k] * stride;
  for (PetscInt i = 0; i < n; i++) slice[i] = (add ? slice[i] : 0) + (1 - after) * coarse[i] + after * coarse[next + i];
}

/* Along x. The pairs have constant weights, and go through the vector unit. */
DD_INLINE void RestrictLine(const DDTensor *t, const Part *p, const PetscScalar *restrict v, PetscScalar *restrict line)
{
  const PetscInt dof = t->fine->dof, pairs = p->pairs;

  if (pairs > 0) {
    const PetscScalar *from = v + p->even;
    PetscScalar       *to   = line + t->before[0][t->fine->reach + p->even];

    to[0] = from[0] + from[1] / 2;
    for (PetscInt k = 1; k < pairs; k++) to[k] = from[2 * k] + (from[2 * k - 1] + from[2 * k + 1]) / 2;
    to[pairs] = from[2 * pairs - 1] / 2;
  }
  if (p->even > p->low[0]) Distribute(t, 0, p->low[0], dof, dof, v + p->low[0] * dof, line);
  for (PetscInt x = p->even + 2 * pairs; x < p->end[0] && dof == 1; x++) Distribute(t, 0, x, 1, 1, v + x, line);
  for (PetscInt x = p->even; x < p->end[0] && dof > 1; x++)
    if (dof == DD_COLUMNS) Distribute(t, 0, x, DD_COLUMNS, DD_COLUMNS, v + x * dof, line);
    else Distribute(t, 0, x, dof, dof, v + x * dof, line);
}

DD_INLINE void InterpolateLine(const DDTensor *t, const Part *p, const PetscScalar *restrict line,
                               PetscScalar *restrict v)
{
  const PetscInt dof = t->fine->dof, pairs = p->pairs;

  if (pairs > 0) {
    const PetscScalar *from = line + t->before[0][t->fine->reach + p->even];
    PetscScalar       *to   = v + p->even;

    for (PetscInt k = 0; k < pairs; k++) {
      to[2 * k] += from[k];
      to[2 * k + 1] += (from[k] + from[k + 1]) / 2;
    }
  }
  if (p->even > p->low[0]) Collect(t, 0, p->low[0], dof, dof, line, PETSC_TRUE, v + p->low[0] * dof);
  for (PetscInt x = p->even + 2 * pairs; x < p->end[0] && dof == 1; x++)
    Collect(t, 0, x, 1, 1, line, PETSC_TRUE, v + x);
  for (PetscInt x = p->even; x < p->end[0] && dof > 1; x++)
    if (dof == DD_COLUMNS) Collect(t, 0, x, DD_COLUMNS, DD_COLUMNS, line, PETSC_TRUE, v + x * dof);
    else Collect(t, 0, x, dof, dof, line, PETSC_TRUE, v + x * dof);
}

DD_CLONED static PetscErrorCode RestrictPart(const DDTensor *t, int number, const PetscScalar fine[])
{
  const PetscInt *width = t->fine->width, dof = t->fine->dof, line = dof * t->width[0], plane = line * t->width[1];
  const Part      p     = PartOf(t, number);
  const PetscInt  first = p.lines[0] * line + p.first, end = p.lines[1] * line;

  PetscFunctionBegin;
  for (PetscInt z = p.low[2]; z < p.end[2]; z++) {
    for (PetscInt i = first; i < end; i += line) PetscCall(PetscArrayzero(t->plane + i, p.length));
    for (PetscInt y = p.low[1]; y < p.end[1]; y++) {
      const PetscScalar *v = fine + (ptrdiff_t)dof * width[0] * (z * width[1] + y);

      PetscCall(PetscArrayzero(t->line + p.first, p.length));
      RestrictLine(t, &p, v, t->line);
      Distribute(t, 1, y, p.length, line, t->line + p.first, t->plane + p.first);
    }
    for (PetscInt i = first; i < end; i += line) Distribute(t, 2, z, p.length, plane, t->plane + i, t->box + i);
  }
  PetscCall(PetscLogFlops(5 * (double)(dof * p.nodes)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

DD_CLONED static PetscErrorCode InterpolatePart(const DDTensor *t, int number, PetscScalar fine[])
{
  const PetscInt *width = t->fine->width, dof = t->fine->dof, line = dof * t->width[0], plane = line * t->width[1];
  const Part      p     = PartOf(t, number);
  const PetscInt  first = p.lines[0] * line + p.first, end = p.lines[1] * line;

  for (PetscInt z = p.low[2]; z < p.end[2]; z++) {
    for (PetscInt i = first; i < end; i += line)
      Collect(t, 2, z, p.length, plane, t->box + i, PETSC_FALSE, t->plane + i);
    for (PetscInt y = p.low[1]; y < p.end[1]; y++) {
      PetscScalar *v = fine + (ptrdiff_t)dof * width[0] * (z * width[1] + y);

      Collect(t, 1, y, p.length, line, t->plane + p.first, PETSC_FALSE, t->line + p.first);
      InterpolateLine(t, &p, t->line, v);
    }
  }
  return PetscLogFlops(7 * (double)(dof * p.nodes));
}

PetscErrorCode DDTensorRestrict(DDTensor *t, Vec fine, Vec coarse)
{
  const PetscInt     count = t->fine->dof * t->width[0] * t->width[1] * t->width[2], n = t->halo.n, *local = t->local;
  const PetscScalar *values;
  DDSpan             out;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(t->box, count));
  PetscCall(VecZeroEntries(coarse));
  PetscCall(VecGetArrayRead(fine, &values));
  PetscCall(DDHaloAddBegin(&t->halo, coarse, &out));
  for (int part = 0; part < INNER; part++) PetscCall(RestrictPart(t, part, values));
  for (PetscInt g = 0; g < t->ghosts.count; g++) out.ghost[local[t->ghosts.items[g]] - n] += t->box[t->ghosts.items[g]];
  PetscCall(DDHaloAddSend(&out));
  PetscCall(RestrictPart(t, INNER, values));
  for (PetscInt k = 0; k < count; k++)
    if (local[k] >= 0 && local[k] < n) out.owned[local[k]] += t->box[k];
  PetscCall(DDHaloAddEnd(&t->halo, coarse, &out));
  PetscCall(VecRestoreArrayRead(fine, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTensorInterpolate(DDTensor *t, Vec coarse, Vec fine)
{
  const PetscInt count = t->fine->dof * t->width[0] * t->width[1] * t->width[2], n = t->halo.n, *local = t->local;
  PetscScalar   *values;
  DDSpan         in;

  PetscFunctionBegin;
  PetscCall(DDHaloReadStart(&t->halo, coarse, &in));
  PetscCall(VecGetArray(fine, &values));
  for (PetscInt k = 0; k < count; k++) t->box[k] = local[k] >= 0 && local[k] < n ? in.owned[local[k]] : 0;
  PetscCall(InterpolatePart(t, INNER, values));
  PetscCall(DDHaloReadWait(&in));
  for (PetscInt g = 0; g < t->ghosts.count; g++) t->box[t->ghosts.items[g]] = in.ghost[local[t->ghosts.items[g]] - n];
  for (int part = 0; part < INNER; part++) PetscCall(InterpolatePart(t, part, values));
  PetscCall(VecRestoreArray(fine, &values));
  PetscCall(DDHaloReadEnd(coarse, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A block is a vector on a grid with DD_COLUMNS times the unknowns at each node. */
typedef struct {
  DDGrid      grid;
  DDTensor    tensor;
  PetscInt    count;        /* the rows of box */
  DDBlockRow *box, *coarse; /* the second is over the halo */
} Widened;

static PetscErrorCode Widen(const DDTensor *t, Widened *w)
{
  const PetscInt line = t->fine->dof * t->width[0], plane = line * t->width[1];

  PetscFunctionBegin;
  *w = (Widened){*t->fine, *t, plane * t->width[2], NULL, NULL};
  w->grid.dof *= DD_COLUMNS;
  PetscCall(DDCalloc1((size_t)w->count + (size_t)t->halo.size + (size_t)(plane + line + t->fine->dof), &w->box));
  w->coarse       = w->box + w->count;
  w->tensor.fine  = &w->grid;
  w->tensor.box   = (PetscScalar *)w->box;
  w->tensor.plane = (PetscScalar *)(w->coarse + t->halo.size);
  w->tensor.line  = (PetscScalar *)(w->coarse + t->halo.size + plane);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTensorRestrictBlock(const DDTensor *t, const DDBlockRow fine[], DDBlockRow coarse[])
{
  Widened w;

  PetscFunctionBegin;
  PetscCall(Widen(t, &w));
  for (int part = 0; part <= INNER; part++) PetscCall(RestrictPart(&w.tensor, part, (const PetscScalar *)fine));
  for (PetscInt k = 0; k < w.count; k++)
    if (t->local[k] >= 0) DDBlockAdd(w.coarse + t->local[k], 1, w.box + k);
  PetscCall(DDBlockCombine(&t->halo, 1, MPIU_SUM, w.coarse));
  PetscCall(PetscArraycpy(coarse, w.coarse, t->halo.n));
  PetscCall(DDFree(w.box));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTensorInterpolateBlock(const DDTensor *t, const DDBlockRow coarse[], DDBlockRow fine[])
{
  Widened w;

  PetscFunctionBegin;
  PetscCall(Widen(t, &w));
  PetscCall(PetscArraycpy(w.coarse, coarse, t->halo.n));
  PetscCall(DDBlockCombine(&t->halo, 1, MPI_OP_NULL, w.coarse));
  for (PetscInt k = 0; k < w.count; k++)
    if (t->local[k] >= 0) w.box[k] = w.coarse[t->local[k]];
  for (int part = 0; part <= INNER; part++) PetscCall(InterpolatePart(&w.tensor, part, (PetscScalar *)fine));
  PetscCall(DDFree(w.box));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTensorDestroy(DDTensor *t)
{
  PetscFunctionBegin;
  for (int d = 0; d < 3; d++) PetscCall(PetscFree2(t->before[d], t->after[d]));
  PetscCall(DDFree(t->global));
  PetscCall(DDFree(t->local));
  PetscCall(DDFree(t->box));
  PetscCall(DDFree(t->plane));
  PetscCall(DDFree(t->line));
  PetscCall(DDFree(t->injected));
  PetscCall(DDHaloDestroy(&t->halo));
  PetscCall(PetscLayoutDestroy(&t->map));
  PetscCall(DDFree(t->ghosts.items));
  *t = (DDTensor){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
