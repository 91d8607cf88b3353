/* The Galerkin matrices of all lanes in one pass.

   A rank's share is the sum of P_i^T (A P)_i over its rows i. It is made node by node: a row of P^T A in a dense array,
   and from that the row of the share. In (A G)_i the terms of the curl have cancelled, so the shares of a gradient G
   are small by themselves, and adding them up loses no digits. */
#include "multilevel/auxiliary.h"
#include "problem/rounding.h"
#include "problem/waves.h"

/* A conductor amid idle nodes has a constant potential without energy. Its inverse would magnify the rounding errors of
   a residual without bound, so the nodes on its surface get springs of this fraction of their energy. */
static const PetscReal SURFACE_SPRING = 1e-2;

/* The arrays of one numerical product, with the lanes of an item side by side. */
typedef struct {
  PetscScalar *row;       /* of P^T A, over the matrix's halo; zero between two nodes */
  PetscScalar *share;     /* by entry of the pattern */
  PetscScalar *sizes;     /* s_j by local node; later what is added to the diagonal */
  PetscInt    *diagonals; /* by local node: its entry of the pattern */
} Scratch;

/* row += (P^T A)_v, and s_v. */
DD_INLINE void MultiplyLeft(const DDMatrix *m, const DDAuxiliary *a, size_t width, PetscInt v, const Scratch *s)
{
  for (PetscInt c = a->columns.start[v]; c < a->columns.start[v + 1]; c++) {
    const PetscInt i = a->columns.items[c];
    PetscScalar    lanes[DD_BASES_LANES], squares[DD_BASES_LANES];

    for (size_t l = 0; l < width; l++) lanes[l] = a->P.values[width * a->entries[c] + l];
    for (size_t l = 0; l < width; l++) squares[l] = lanes[l] * PetscConj(lanes[l]);
    DDAddLanes(width, PetscAbsScalar(m->diagonal[i]), squares, s->sizes + width * v);
    for (int part = 0; part < DDCsrParts(&m->csr); part++) {
      const DDRows rows = *DDCsrPart(&m->csr, part);
      PetscScalar *row  = s->row + width * part * m->n;

      DDScatterLanes(width, rows.start[i + 1] - rows.start[i], rows.col + rows.start[i], lanes, 1,
                     rows.values + rows.start[i], row);
    }
  }
}

/* Row v of the share is row times P. It is summed in work, and both arrays are left as zeros. */
DD_INLINE void MultiplyRight(const DDAuxiliary *a, size_t width, PetscInt v, const Scratch *s)
{
  const DDAuxiliaryProduct *p     = &a->product;
  const PetscInt           *start = a->P.rows.start, *node = a->P.rows.items;
  const PetscScalar        *values = a->P.values;
  PetscScalar              *sums   = a->work;

  for (PetscInt r = p->reach.start[v]; r < p->reach.start[v + 1]; r++) {
    const PetscInt j = p->reach.items[r];
    PetscScalar    lanes[DD_BASES_LANES];

    for (size_t l = 0; l < width; l++) lanes[l] = s->row[width * j + l];
    for (size_t l = 0; l < width; l++) s->row[width * j + l] = 0;
    DDScatterLanes(width, start[j + 1] - start[j], node + start[j], lanes, width, values + width * start[j], sums);
  }
  for (PetscInt k = p->pattern.start[v]; k < p->pattern.start[v + 1]; k++) {
    const PetscInt w = p->pattern.items[k];

    if (w == v) s->diagonals[v] = k;
    memcpy(s->share + width * k, sums + width * w, width * sizeof *sums);
    memset(sums + width * w, 0, width * sizeof *sums);
  }
}

DD_CLONED static void Multiply(const DDMatrix *m, const DDAuxiliary *a, const Scratch *s)
{
  for (PetscInt v = 0; v < a->nodes.size && a->P.width == 1; v++)
    MultiplyLeft(m, a, 1, v, s), MultiplyRight(a, 1, v, s);
  for (PetscInt v = 0; v < a->nodes.size && a->P.width > 1; v++)
    MultiplyLeft(m, a, DD_BASES_LANES, v, s), MultiplyRight(a, DD_BASES_LANES, v, s);
}

/* Cancellation spoils the symmetry. Rows are visited in order, so the mirror image of an entry is the first of its row
   that has not been met. */
static PetscErrorCode Symmetrize(const DDMatrix *m, const DDAuxiliary *a, const Scratch *s)
{
  const DDLists *pattern = &a->product.pattern;
  const size_t   width   = (size_t)a->P.width;
  PetscInt      *next;

  PetscFunctionBegin;
  if (!m->symmetric && !m->hermitian) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMalloc1(pattern->n + 1, &next));
  PetscCall(PetscArraycpy(next, pattern->start, pattern->n));
  for (PetscInt v = 0; v < pattern->n; v++)
    for (PetscInt k = s->diagonals[v]; k < pattern->start[v + 1]; k++) {
      PetscScalar *upper = s->share + width * k, *lower = s->share + width * next[pattern->items[k]]++;

      for (size_t l = 0; l < width; l++) {
        upper[l] = (upper[l] + (m->symmetric ? lower[l] : PetscConj(lower[l]))) / 2;
        lower[l] = m->symmetric ? upper[l] : PetscConj(upper[l]);
      }
    }
  PetscCall(DDFree(next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first so many lanes of an item all become their sum. */
static void ShareSum(int axes, PetscScalar lanes[])
{
  for (int l = 1; l < axes; l++) lanes[0] += lanes[l];
  for (int l = 1; l < axes; l++) lanes[l] = lanes[0];
}

/* A field along one axis has no curl along that axis, so its own matrix resonates where no wave does. In d dimensions
   the matrices of all axes add up to (d - 1) L - d k^2 M, with the Laplacian L. Without one d-th of its mass term that
   is d - 1 times Helmholtz's matrix, which each component of a wave obeys. */
static PetscErrorCode MakeHelmholtz(const DDMatrix *m, const DDAuxiliary *a, const Scratch *s)
{
  const DDLists *pattern = &a->product.pattern;
  const size_t   width   = (size_t)a->P.width;
  PetscInt       axes    = 2;
  PetscReal     *sums;

  PetscFunctionBegin;
  for (PetscInt v = 0; v < a->nodes.size; v++) axes = s->sizes[width * v + 2] != 0 ? 3 : axes;
  PetscCall(DDReduceInts(m->comm, MPI_MAX, 1, &axes));
  PetscCall(DDCalloc1(a->nodes.size + 1, &sums));
  for (PetscInt v = 0; v < a->nodes.size; v++) {
    ShareSum((int)axes, s->sizes + width * v);
    for (PetscInt k = pattern->start[v]; k < pattern->start[v + 1]; k++) {
      ShareSum((int)axes, s->share + width * k);
      for (PetscInt l = 0; l < axes; l++) s->share[width * k + l] /= (PetscReal)(axes - 1);
      if (!a->paired || (DDHaloGlobal(&a->nodes, v) - DDHaloGlobal(&a->nodes, pattern->items[k])) % 2 == 0)
        sums[v] += PetscRealPart(s->share[width * k]);
    }
  }
  PetscCall(DDHaloCombine(&a->nodes, MPIU_REAL, MPIU_SUM, sums));
  for (PetscInt v = 0; v < a->nodes.n; v++)
    for (PetscInt l = 0; l < axes && PetscRealPart(s->share[width * s->diagonals[v]]) * sums[v] < 0; l++)
      s->share[width * s->diagonals[v] + l] -= sums[v] / (PetscReal)axes;
  PetscCall(DDFree(sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds the active nodes, and leaves their energies in work. */
static PetscErrorCode FindActive(DDAuxiliary *a, const Scratch *s)
{
  const size_t width                  = (size_t)a->P.width;
  PetscInt     counts[DD_BASES_LANES] = {0};
  PetscScalar *energies               = a->work;

  PetscFunctionBegin;
  for (PetscInt v = 0; v < a->nodes.size; v++)
    for (size_t l = 0; l < width; l++) energies[width * v + l] = s->share[width * s->diagonals[v] + l];
  PetscCall(DDHaloCombine(&a->nodes, a->lanes, MPIU_SUM, energies));
  PetscCall(DDHaloCombine(&a->nodes, a->lanes, MPIU_SUM, s->sizes));
  for (PetscInt v = 0; v < a->nodes.size; v++)
    for (size_t l = 0, k = width * v; l < width; l++, k++) {
      a->active[k] = (char)(PetscAbsScalar(energies[k]) > DD_ZERO_ENERGY * PetscRealPart(s->sizes[k]));
      counts[l] += v < a->nodes.n && a->active[k];
    }
  PetscCall(DDReduceInts(a->nodes.comm, MPI_SUM, DD_BASES_LANES, counts));
  for (size_t l = 0; l < width; l++) a->spaces[l].active = counts[l];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the sizes by what the owners add to the diagonal. A node without a size is not in the space at all. */
static PetscErrorCode FindSprings(const DDAuxiliary *a, const Scratch *s)
{
  const DDLists     *pattern  = &a->product.pattern;
  const size_t       width    = (size_t)a->P.width;
  const PetscScalar *energies = a->work;
  PetscInt          *surface;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(width * (a->nodes.size + 1), &surface));
  for (PetscInt v = 0; v < a->nodes.size; v++)
    for (size_t l = 0; l < width; l++) {
      if (a->active[width * v + l] || s->sizes[width * v + l] == 0) continue;
      for (PetscInt k = pattern->start[v]; k < pattern->start[v + 1]; k++) surface[width * pattern->items[k] + l] = 1;
    }
  PetscCall(DDHaloCombineRuns(&a->nodes, a->P.width, MPIU_INT, MPI_MAX, surface));
  /* The energy of a gradient is what cancellation leaves of terms of the size s_j = sum of P_ij^2 |a_ii|, and may be
     rounding error. That share of s_j goes on the diagonal, so that such errors cannot make the matrix indefinite. */
  for (size_t k = 0; k < width * a->nodes.size; k++)
    if (k >= width * a->nodes.n) s->sizes[k] = 0;
    else if (!a->active[k]) s->sizes[k] = 1;
    else
      s->sizes[k] = energies[k] * (DD_ROUNDING * PetscRealPart(s->sizes[k]) / PetscAbsScalar(energies[k]) +
                                   (surface[k] ? SURFACE_SPRING : 0));
  PetscCall(DDFree(surface));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One lane of the share, with the idle nodes pinned. */
static void ExtractLane(const DDAuxiliary *a, const Scratch *s, size_t l, PetscScalar values[])
{
  const DDLists *pattern = &a->product.pattern;
  const size_t   width   = (size_t)a->P.width;
  const char    *active  = a->active + l;

  for (PetscInt v = 0; v < pattern->n; v++) {
    for (PetscInt k = pattern->start[v]; k < pattern->start[v + 1]; k++)
      values[k] = active[width * v] & active[width * pattern->items[k]] ? s->share[width * k + l] : 0;
    values[s->diagonals[v]] += s->sizes[width * v + l];
  }
}

/* A row gets room for the shares of all ranks, as if they had no column in common. */
static PetscErrorCode CreateParallel(const DDAuxiliary *a, Mat *A)
{
  const DDLists    *pattern = &a->product.pattern;
  const DDHalo     *nodes   = &a->nodes;
  const PetscLayout map     = a->P.map;
  PetscInt         *near, *far;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(nodes->size, &near, nodes->size, &far));
  for (PetscInt v = 0; v < nodes->size; v++) {
    PetscMPIInt owner;

    PetscCall(PetscLayoutFindOwner(map, DDHaloGlobal(nodes, v), &owner));
    for (PetscInt k = pattern->start[v]; k < pattern->start[v + 1]; k++) {
      const PetscInt w = DDHaloGlobal(nodes, pattern->items[k]);
      (w >= map->range[owner] && w < map->range[owner + 1] ? near : far)[v]++;
    }
  }
  PetscCall(DDHaloCombine(nodes, MPIU_INT, MPI_SUM, near));
  PetscCall(DDHaloCombine(nodes, MPIU_INT, MPI_SUM, far));
  for (PetscInt v = 0; v < nodes->n; v++)
    near[v] = PetscMin(near[v], map->n), far[v] = PetscMin(far[v], map->N - map->n);
  PetscCall(DDCreateAIJ(nodes->comm, map->n, map->n, 1, 1, near, far, A));
  PetscCall(PetscFree2(near, far));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillParallel(DDAuxiliary *a, const Scratch *s, size_t l)
{
  const DDLists *pattern = &a->product.pattern;
  Mat           *A       = &a->spaces[l].A;
  PetscScalar   *values;
  PetscInt      *columns;

  PetscFunctionBegin;
  if (*A) PetscCall(MatZeroEntries(*A));
  else PetscCall(CreateParallel(a, A));
  PetscCall(DDMalloc1(pattern->start[pattern->n] + 1, &values));
  PetscCall(DDMalloc1(pattern->n + 1, &columns));
  ExtractLane(a, s, l, values);
  for (PetscInt v = 0; v < pattern->n; v++) {
    const PetscInt row = DDHaloGlobal(&a->nodes, v), first = pattern->start[v], count = DDListLength(pattern, v);

    for (PetscInt k = 0; k < count; k++) columns[k] = DDHaloGlobal(&a->nodes, pattern->items[first + k]);
    PetscCall(MatSetValues(*A, 1, &row, count, columns, values + first, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(DDFree(columns));
  PetscCall(DDFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On one rank the share is the matrix, and all lanes use the arrays of its pattern. */
static PetscErrorCode FillSequential(DDAuxiliary *a, const Scratch *s, size_t l)
{
  const DDLists    *pattern = &a->product.pattern;
  DDAuxiliarySpace *space   = &a->spaces[l];
  PetscScalar      *values;

  PetscFunctionBegin;
  if (!space->A) {
    if (!space->values) PetscCall(DDMalloc1(pattern->start[pattern->n], &space->values));
    PetscCall(MatCreateSeqAIJWithArrays(a->nodes.comm, pattern->n, pattern->n, pattern->start, pattern->items,
                                        space->values, &space->A));
  }
  PetscCall(MatSeqAIJGetArrayWrite(space->A, &values));
  ExtractLane(a, s, l, values);
  PetscCall(MatSeqAIJRestoreArrayWrite(space->A, &values));
  PetscCall(MatAssemblyBegin(space->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(space->A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With its two constants given, no further modes are sought: that search is for definite matrices. */
static PetscErrorCode Pair(Mat A)
{
  MatNullSpace near;
  Vec          constants[2];

  PetscFunctionBegin;
  PetscCall(MatSetBlockSize(A, 2));
  PetscCall(DDDeclareRealForm(A));
  for (int part = 0; part < 2; part++) {
    PetscCall(MatCreateVecs(A, &constants[part], NULL));
    PetscCall(VecStrideSet(constants[part], part, 1));
    PetscCall(VecNormalize(constants[part], NULL));
  }
  PetscCall(MatNullSpaceCreate(PetscObjectComm((PetscObject)A), PETSC_FALSE, 2, constants, &near));
  PetscCall(MatSetNearNullSpace(A, near));
  PetscCall(MatNullSpaceDestroy(&near));
  for (int part = 0; part < 2; part++) PetscCall(VecDestroy(&constants[part]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDAuxiliaryProject(const DDMatrix *m, DDAuxiliary *a)
{
  const size_t        width    = (size_t)a->P.width;
  DDAuxiliaryProduct *p        = &a->product;
  const PetscBool     in_place = (PetscBool)(width == 1 && !m->csr.far.start); /* the share is the matrix's own array */
  Scratch             s;

  PetscFunctionBegin;
  if (!p->pattern.start) PetscCall(DDAuxiliaryFindPatterns(m, a));
  PetscCall(DDCalloc1(width * (m->halo.size + 1), &s.row));
  s.share = in_place ? a->spaces->values : NULL;
  if (!s.share) PetscCall(DDMalloc1(width * (p->pattern.start[a->nodes.size] + 1), &s.share));
  if (in_place) a->spaces->values = s.share;
  PetscCall(DDCalloc1(width * (a->nodes.size + 1), &s.sizes));
  PetscCall(DDMalloc1(a->nodes.size + 1, &s.diagonals));
  PetscCall(PetscArrayzero(a->work, width * a->nodes.size));
  Multiply(m, a, &s);
  PetscCall(Symmetrize(m, a, &s));
  if (a->waves) PetscCall(MakeHelmholtz(m, a, &s));
  PetscCall(FindActive(a, &s));
  PetscCall(FindSprings(a, &s));
  for (size_t l = 0; l < width; l++) {
    DDAuxiliarySpace *space = &a->spaces[l];

    if (space->active == 0) continue;
    const PetscBool borrows = (PetscBool)(a->waves && l > 0 && l < DD_BASES_LANES - 1);
    if (!borrows) PetscCall(m->csr.far.start ? FillParallel(a, &s, l) : FillSequential(a, &s, l));
    if (!space->b && !borrows && a->paired) PetscCall(Pair(space->A));
    if (!space->b) PetscCall(MatCreateVecs(borrows ? a->spaces->A : space->A, &space->x, &space->b));
  }
  PetscCall(DDFree(s.diagonals));
  PetscCall(DDFree(s.sizes));
  if (!in_place) PetscCall(DDFree(s.share));
  PetscCall(DDFree(s.row));
  PetscFunctionReturn(PETSC_SUCCESS);
}
