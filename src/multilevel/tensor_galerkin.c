/* The Galerkin product on a grid. The rows are read as stencils, and coarsened one direction at a time, in one pass
   over the matrix and with no more than two lines and two planes in memory.

   A stencil has the indices [oz][oy][ox][row component][column component], with offsets counted from -reach. A line
   holds the stencils of its nodes as [oy][oz][node][ox][...], and a plane those of its lines as [line][oy][oz][...]. So
   along y and z the coarsening is a few sums of long runs. Along x it is not, and comes last, when little is left.
 */
#include "multilevel/tensor.h"

/* One term of the one-dimensional product: out[node][to] += weight * in[from]. node is 0 or 1 after the one before. */
typedef struct {
  PetscInt  node, to, from;
  PetscReal weight;
} Term;

typedef struct {
  const DDTensor *t;
  const DDMatrix *m;
  PetscInt        reach[3], span[3], block; /* span = 2 reach + 1; block = dof^2 */
  PetscInt        stencil_size, line_size, plane_size;
  PetscInt        stride[3]; /* in a line: of a step in ox, oy and oz */
  PetscInt       *key;       /* by local unknown: differences of keys are places in a line */
  Term           *terms[3];  /* for each fine node in turn */
  PetscInt       *term_start[3];
  PetscScalar    *line, *lines[2], *planes[2]; /* fine; coarse along y; and along z too */
  PetscScalar    *coarse_line;                 /* along all three, as [node][ox][oy][oz][...] */
  PetscScalar    *rows;                        /* of one node */
  PetscInt       *columns;
  Mat             coarse;
} Galerkin;

static PetscErrorCode ListTerms(Galerkin *g, int d)
{
  const PetscInt   n = g->t->fine->width[d], *before = g->t->before[d] + g->t->fine->reach;
  const PetscReal *after = g->t->after[d] + g->t->fine->reach;
  PetscInt         count = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n + 1, &g->term_start[d], 4 * n * g->span[d], &g->terms[d]));
  for (PetscInt i = 0; i < n; i++) {
    g->term_start[d][i] = count;
    for (PetscInt from = 0; from < g->span[d]; from++)
      for (int sides = 0; sides < 4; sides++) {
        const PetscInt  j = i + from - g->reach[d], row = sides / 2, col = sides % 2;
        const PetscReal weight = (row ? after[i] : 1 - after[i]) * (col ? after[j] : 1 - after[j]);
        if (weight != 0)
          g->terms[d][count++] = (Term){row, before[j] + col - before[i] - row + g->reach[d], from, weight};
      }
  }
  g->term_start[d][n] = count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void AddRun(PetscInt n, PetscReal weight, const PetscScalar *restrict from, PetscScalar *restrict to)
{
  for (PetscInt k = 0; k < n; k++) to[k] += weight * from[k];
}

/* Only the differences of keys matter, and those are small. So keys may wrap around, as they do on a long grid. */
static inline PetscInt Wrap(uint64_t key)
{
  return (PetscInt)(key & (uint64_t)PETSC_MAX_INT);
}

static inline uint64_t Key(const Galerkin *g, const PetscInt p[3])
{
  uint64_t key = 0;

  for (int d = 0; d < 3; d++) key += (uint64_t)p[d] * (uint64_t)g->stride[d];
  return key;
}

/* Fixed unknowns have the key -1. */
static PetscErrorCode AssignKeys(Galerkin *g)
{
  const DDGrid *grid = g->t->fine;
  const DDHalo *halo = &g->m->halo;
  PetscInt      p[3] = {grid->low[0], grid->low[1], grid->low[2]};

  PetscFunctionBegin;
  PetscCall(DDMalloc1(halo->size + 1, &g->key));
  for (PetscInt i = 0, component = 0; i < halo->size; i++) {
    if (i >= halo->n) {
      DDGridLocate(grid, DDHaloGlobal(halo, i), p);
      component = DDHaloGlobal(halo, i) % grid->dof;
    }
    g->key[i] = g->m->fixed[i] ? -1 : Wrap(Key(g, p) + (uint64_t)component);
    if (++component < grid->dof) continue;
    component = 0;
    DDNextPoint(grid->low, grid->width, p);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds row i of one part of the matrix to the stencil. Near a periodic boundary the keys do not tell the offsets. */
static inline void ReadRow(const Galerkin *g, const DDRows *rows, PetscInt first, PetscInt i, const PetscInt p[3],
                           PetscBool wraps, PetscScalar *restrict stencil)
{
  const DDGrid   *grid   = g->t->fine;
  const PetscInt *key    = g->key + first;
  const uint64_t  centre = Key(g, g->reach), corner = Key(g, p) - centre;

  for (PetscInt k = rows->start[i], end = rows->start[i + 1]; k < end && !wraps; k++)
    if (key[rows->col[k]] >= 0) stencil[Wrap((uint64_t)key[rows->col[k]] - corner)] = rows->values[k];
  for (PetscInt k = rows->start[i]; wraps && k < rows->start[i + 1]; k++) {
    const PetscInt global = DDHaloGlobal(&g->m->halo, first + rows->col[k]);
    PetscInt       q[3];
    DDGridLocate(grid, global, q);
    for (int d = 0; d < 3; d++) q[d] = DDGridOffset(grid, d, p[d], q[d]);
    if (key[rows->col[k]] >= 0) stencil[Wrap(centre + Key(g, q)) + global % grid->dof] = rows->values[k];
  }
}

static void ReadLine(const Galerkin *g, PetscInt y, PetscInt z)
{
  const DDGrid *grid = g->t->fine;
  const DDCsr  *csr  = &g->m->csr;
  PetscInt      p[3] = {grid->low[0], grid->low[1] + y, grid->low[2] + z};

  memset(g->line, 0, (size_t)g->line_size * sizeof(PetscScalar));
  for (PetscInt x = 0, i = (z * grid->width[1] + y) * grid->width[0] * grid->dof; x < grid->width[0]; x++, p[0]++) {
    PetscBool wraps = PETSC_FALSE;

    for (int d = 0; d < 3; d++)
      if (grid->periodic[d] && (p[d] < g->reach[d] || p[d] + g->reach[d] >= grid->size[d])) wraps = PETSC_TRUE;
    for (PetscInt c = 0; c < grid->dof; c++, i++) {
      PetscScalar *stencil = g->line + x * g->span[0] * g->block + c * grid->dof;

      if (g->m->fixed[i]) continue;
      ReadRow(g, &csr->own, 0, i, p, wraps, stencil);
      if (csr->far.start) ReadRow(g, &csr->far, g->m->n, i, p, wraps, stencil);
    }
  }
}

/* Adds a slice of node k of direction d to the two coarse slices around it. Each has so many runs for every offset. */
DD_CLONED static void Coarsen(const Galerkin *g, int d, PetscInt k, PetscInt runs, const PetscScalar fine[],
                              PetscScalar *const coarse[2])
{
  const PetscInt run = g->stride[d];

  for (PetscInt r = 0; r < runs; r++)
    for (const Term *term = g->terms[d] + g->term_start[d][k]; term < g->terms[d] + g->term_start[d][k + 1]; term++)
      AddRun(run, term->weight, fine + (r * g->span[d] + term->from) * run,
             coarse[term->node] + (r * g->span[d] + term->to) * run);
}

/* Clears the first of two slices, and makes the second one the first. */
static void Advance(PetscInt size, PetscScalar *slices[2])
{
  PetscScalar *finished = slices[0];

  memset(finished, 0, (size_t)size * sizeof *finished);
  slices[0] = slices[1];
  slices[1] = finished;
}

DD_INLINE void CoarsenAlongX(const Galerkin *g, const PetscScalar line[], PetscInt block)
{
  const PetscInt runs = g->span[1] * g->span[2], *before = g->t->before[0] + g->t->fine->reach;

  memset(g->coarse_line, 0, (size_t)(g->stencil_size * g->t->width[0]) * sizeof(PetscScalar));
  for (PetscInt x = 0; x < g->t->fine->width[0]; x++)
    for (const Term *term = g->terms[0] + g->term_start[0][x]; term < g->terms[0] + g->term_start[0][x + 1]; term++) {
      const PetscScalar *from   = line + (x * g->span[0] + term->from) * block;
      PetscScalar       *to     = g->coarse_line + ((before[x] + term->node) * g->span[0] + term->to) * runs * block;
      const PetscReal    weight = term->weight;

      for (PetscInt r = 0; r < runs; r++) AddRun(block, weight, from + r * g->stride[2], to + r * block);
    }
}

/* Adds the rows of the coarse node p of the box to the matrix. */
static PetscErrorCode EmitNode(const Galerkin *g, const PetscInt p[3])
{
  const PetscInt *width = g->t->width, dof = g->t->fine->dof, length = g->stencil_size / dof;
  const PetscInt *rows = g->t->global + ((p[2] * width[1] + p[1]) * width[0] + p[0]) * dof;

  for (PetscInt oz = 0, count = 0; oz < g->span[2]; oz++)
    for (PetscInt oy = 0; oy < g->span[1]; oy++) {
      const PetscInt *columns =
        rows + (((oz - g->reach[2]) * width[1] + oy - g->reach[1]) * width[0] - g->reach[0]) * dof;

      for (PetscInt ox = 0; ox < g->span[0]; ox++) {
        const PetscScalar *values =
          g->coarse_line + (((p[0] * g->span[0] + ox) * g->span[1] + oy) * g->span[2] + oz) * g->block;

        for (PetscInt j = 0; j < dof; j++, count++) {
          g->columns[count] = columns[ox * dof + j];
          for (PetscInt i = 0; i < dof; i++) g->rows[i * length + count] = values[i * dof + j];
        }
      }
    }
  return MatSetValues(g->coarse, dof, rows, length, g->columns, g->rows, ADD_VALUES);
}

/* The coarse nodes of a direction that the owned fine nodes contribute to end before this one. */
static PetscInt End(const DDTensor *t, int d)
{
  const PetscInt last = t->fine->reach + t->fine->width[d] - 1;

  return t->before[d][last] + (t->after[d][last] != 0 ? 2 : 1);
}

/* Of a line of the box that is finished along y and z. */
static PetscErrorCode EmitLine(const Galerkin *g, const PetscScalar line[], PetscInt y, PetscInt z)
{
  PetscFunctionBegin;
  if (g->block == 1) CoarsenAlongX(g, line, 1); /* the constant lets the compiler drop the innermost loop */
  else CoarsenAlongX(g, line, g->block);
  for (PetscInt x = g->reach[0]; x < End(g->t, 0); x++) PetscCall(EmitNode(g, (PetscInt[]){x, y, z}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EmitPlane(Galerkin *g, PetscInt z)
{
  PetscFunctionBegin;
  for (PetscInt y = g->reach[1]; y < End(g->t, 1); y++)
    PetscCall(EmitLine(g, g->planes[0] + (y - g->reach[1]) * g->line_size, y, z));
  Advance(g->plane_size, g->planes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Line y of the box, in the fine plane z. A flat grid needs no planes. */
static PetscErrorCode FinishLine(Galerkin *g, PetscInt y, PetscInt z)
{
  const PetscInt at = (y - g->reach[1]) * g->line_size;

  PetscFunctionBegin;
  if (g->plane_size == 0) PetscCall(EmitLine(g, g->lines[0], y, 0));
  else Coarsen(g, 2, z, g->span[1], g->lines[0], (PetscScalar *const[]){g->planes[0] + at, g->planes[1] + at});
  Advance(g->line_size, g->lines);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddPlane(Galerkin *g, PetscInt z)
{
  const DDTensor *t = g->t;
  PetscInt        y = g->reach[1];

  PetscFunctionBegin;
  for (PetscInt k = 0; k < t->fine->width[1]; k++) {
    if (t->before[1][t->fine->reach + k] > y) PetscCall(FinishLine(g, y++, z));
    ReadLine(g, k, z);
    Coarsen(g, 1, k, 1, g->line, g->lines);
  }
  while (y < End(t, 1)) PetscCall(FinishLine(g, y++, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMatrix(Galerkin *g)
{
  const DDGrid  *grid = g->t->coarse;
  const PetscInt n = DDGridOwned(grid), length = g->stencil_size / grid->dof;
  PetscInt      *near, *far, p[3] = {grid->low[0], grid->low[1], grid->low[2]};

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n + 1, &near, n + 1, &far));
  for (PetscInt i = 0; i < n; i += grid->dof, DDNextPoint(grid->low, grid->width, p)) {
    PetscInt inside = grid->dof;
    for (int d = 0; d < 3; d++)
      inside *= grid->width[d] == grid->size[d] ? g->span[d]
                                                : PetscMin(p[d] + g->reach[d] + 1, grid->low[d] + grid->width[d]) -
                                                    PetscMax(p[d] - g->reach[d], grid->low[d]);
    for (PetscInt c = 0; c < grid->dof; c++) {
      near[i + c] = PetscMin(length, n);
      far[i + c]  = PetscMin(length - inside, g->t->map->N - n);
    }
  }
  PetscCall(DDCreateAIJ(grid->comm, n, n, grid->dof, grid->dof, near, far, &g->coarse));
  PetscCall(PetscFree2(near, far));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Sweep(Galerkin *g)
{
  const DDTensor *t = g->t;
  PetscInt        z = g->reach[2];

  PetscFunctionBegin;
  for (int d = 0; d < 3; d++) PetscCall(ListTerms(g, d));
  PetscCall(AssignKeys(g));
  PetscCall(PetscMalloc3(g->stencil_size * t->width[0], &g->coarse_line, g->stencil_size, &g->rows, g->stencil_size,
                         &g->columns));
  PetscCall(DDCalloc1(3 * (size_t)g->line_size + 2 * (size_t)g->plane_size, &g->line));
  for (int k = 0; k < 2; k++) {
    g->lines[k]  = g->line + (size_t)(1 + k) * (size_t)g->line_size;
    g->planes[k] = g->line + 3 * (size_t)g->line_size + (size_t)k * (size_t)g->plane_size;
  }
  for (PetscInt k = 0; k < t->fine->width[2]; k++) {
    if (t->before[2][t->fine->reach + k] > z) PetscCall(EmitPlane(g, z++));
    PetscCall(AddPlane(g, k));
  }
  while (z < End(t, 2) && g->plane_size > 0) PetscCall(EmitPlane(g, z++));
  PetscCall(PetscFree3(g->coarse_line, g->rows, g->columns));
  PetscCall(DDFree(g->line));
  PetscCall(DDFree(g->key));
  PetscCall(
    PetscLogFlops(4 * (double)g->term_start[0][t->fine->width[0]] * (double)(t->fine->width[1] * t->fine->width[2]) *
                  (double)(g->span[1] * g->span[2] * g->block)));
  for (int d = 0; d < 3; d++) PetscCall(PetscFree2(g->term_start[d], g->terms[d]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDTensorGalerkin(const DDTensor *t, const DDMatrix *matrix, Mat *coarse)
{
  Galerkin g = {.t = t, .m = matrix, .block = PetscSqr(t->fine->dof), .coarse = *coarse};

  PetscFunctionBegin;
  g.stencil_size = g.block;
  for (int d = 0; d < 3; d++) {
    g.reach[d] = t->fine->size[d] > 1 ? t->fine->reach : 0;
    g.span[d]  = 2 * g.reach[d] + 1;
    g.stencil_size *= g.span[d];
  }
  PetscCall(
    DDCheckAll(matrix->comm,
               (double)g.stencil_size * (double)PetscMax(t->width[0], t->fine->width[0]) * (double)t->width[1] <=
                 (double)PETSC_MAX_INT,
               PETSC_ERR_SUP,
               "The stencils of a plane of a rank's coarse grid have more entries than a PetscInt counts: use more "
               "ranks, or a PETSc with 64-bit indices"));
  g.stride[0]  = g.block;
  g.stride[2]  = g.block * g.span[0] * t->fine->width[0];
  g.stride[1]  = g.stride[2] * g.span[2];
  g.line_size  = g.stride[1] * g.span[1];
  g.plane_size = matrix->n > 0 && t->fine->size[2] > 1 ? g.line_size * (End(t, 1) - g.reach[1]) : 0;
  PetscCall(g.coarse ? MatZeroEntries(g.coarse) : CreateMatrix(&g));
  *coarse = g.coarse;
  if (matrix->n > 0) PetscCall(Sweep(&g));
  for (PetscInt i = 0; i < t->halo.n; i++)
    if (matrix->fixed[t->injected[i]])
      PetscCall(MatSetValue(g.coarse, t->halo.first + i, t->halo.first + i, 1, ADD_VALUES));
  PetscCall(MatAssemblyBegin(g.coarse, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(g.coarse, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}
