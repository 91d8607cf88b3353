/* Closed subdomains and their weights on the interface, which must follow the stiffness of the material.

   1. Make the subdomains, and number the unknowns that lie in more than one.
   2. Find each subdomain's stiffness at each of those. With exact Neumann matrices it is the diagonal entry. Otherwise
   it is the strongest coupling from there to the subdomain's own interior, which the assembled matrix holds unmixed
   with the neighbours'.
   3. Divide the stiffnesses at an unknown by their sum. */
#include "partition/graph.h"
#include "interface/interface.h"
#include "problem/fields.h"
#include "problem/symmetrize.h"
#include "problem/rounding.h"

/* About the strongest coupling in a row, as a fraction of its diagonal entry. */
static const PetscReal TYPICAL = 0.1;

/* In couplings: from a corner of a box along an edge and a face to the interior, and one to spare. */
static const int LONGEST_PATH = 3;

static PetscErrorCode CheckExact(const DDSubstructures *sub)
{
  const DDObjects *neumann = &sub->request.cover.user->neumann;
  const DDLists   *sets    = &sub->cover.sets;
  const MPI_Comm   comm    = sub->problem->matrix.comm;
  PetscInt         s = 0, rows = 0, cols = 0;

  PetscFunctionBegin;
  if (!neumann->given) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCheckAll(comm, sub->request.cover.user->subdomains.given && neumann->count == sets->n, PETSC_ERR_ARG_SIZ,
                       "PCDDSetNeumannMatrices() gave %" PetscInt_FMT
                       " matrices on a rank: it needs one for each index set of PCDDSetSubdomains()",
                       neumann->count));
  for (; s < sets->n; s++) {
    PetscCall(MatGetSize((Mat)neumann->items[s], &rows, &cols));
    if (rows != cols || rows != sets->start[s + 1] - sets->start[s]) break;
  }
  PetscCall(DDCheckAll(comm, s == sets->n, PETSC_ERR_ARG_SIZ,
                       "Matrix %" PetscInt_FMT " of PCDDSetNeumannMatrices() is %" PetscInt_FMT " x %" PetscInt_FMT
                       ": it must be square, of the size of its index set",
                       s, rows, cols));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const DDLocalMatrices *ChooseNeumann(const DDSubstructures *sub)
{
  if (sub->cover.cells.start) return &DDLocalFromCells;
  if (sub->cover.matis) return &DDLocalFromMatIS;
  return sub->request.cover.user->neumann.given ? &DDLocalFromUser : &DDLocalShared;
}

PetscErrorCode DDSubstructuresCreate(DDProblem *problem, const DDSubstructuresRequest *request, DDSubstructures *sub)
{
  PetscFunctionBegin;
  sub->problem = problem;
  sub->request = *request;
  PetscCall(DDCoverCreate(problem, &request->cover, &sub->cover));
  PetscCall(CheckExact(sub));
  sub->neumann = ChooseNeumann(sub);
  PetscCall(DDLogBegin(DD_EVENT_PARTITION));
  PetscCall(DDPatchCreate(&problem->matrix, &sub->cover, request->cover.whole_rows, &sub->patch));
  PetscCall(DDPatchLoadRows(&problem->matrix, &sub->patch));
  PetscCall(DDInterfaceCreate(&sub->cover, &sub->patch, &sub->interface));
  PetscCall(
    DDBatchesCreate(problem, request->arithmetic, &sub->cover, &sub->patch, sub->interface.of, NULL, &sub->batches));
  PetscCall(DDMalloc1(sub->batches.count, &sub->outer));
  PetscCall(DDMalloc1(sub->interface.halo.size, &sub->place));
  for (PetscInt b = 0; b < sub->batches.count; b++) {
    const DDBatch *batch = &sub->batches.items[b];
    const PetscInt first = batch->shape->interior * batch->width, count = batch->shape->n * batch->width - first;
    PetscCall(DDArenaArray(&sub->batches.storage, count, &sub->outer[b]));
    for (PetscInt k = 0; k < count; k++) sub->outer[b][k] = sub->interface.of[batch->index[first + k]];
  }
  PetscCall(DDLogEnd(DD_EVENT_PARTITION));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscReal CouplingSize(const DDValues *v, PetscInt item)
{
  return PetscMax(PetscAbsScalar(v->lower[item]), PetscAbsScalar(v->upper[item]));
}

/* Unknowns that touch no interior, such as the edges and corners of a star stencil, take the strongest path there: the
   one whose weakest link is largest. stiffness and direct are by interface unknown of the batch. */
static void Propagate(const DDBatch *batch, const DDValues *v, const char direct[], PetscReal stiffness[])
{
  const DDShape *s = batch->shape;
  const PetscInt w = batch->width;

  for (int sweep = 0; sweep < LONGEST_PATH; sweep++)
    for (PetscInt e = s->outer[0]; e < s->entries; e++)
      for (PetscInt l = 0; l < w; l++) {
        const PetscInt i = (s->row[e] - s->interior) * w + l, j = (s->col[e] - s->interior) * w + l;
        if (!direct[i]) stiffness[i] = PetscMax(stiffness[i], PetscMin(CouplingSize(v, e * w + l), stiffness[j]));
        if (!direct[j]) stiffness[j] = PetscMax(stiffness[j], PetscMin(CouplingSize(v, e * w + l), stiffness[i]));
      }
}

static inline PetscReal DiagonalSize(const DDInterface *f, PetscInt i)
{
  return PetscAbsScalar(f->diagonal[i]) * (f->scaling ? f->scaling[i] : 1);
}

/* Entries of the interface rows. Those of a matrix with scaled rows are given as the symmetric matrix has them. */
static void ExtractCouplings(const DDSubstructures *sub, PetscInt b, PetscInt from, PetscInt to, DDValues *v)
{
  const DDBatch *batch = &sub->batches.items[b];
  const PetscInt w     = batch->width;

  DDBatchExtract(&sub->patch, batch, from, to, v);
  for (PetscInt k = from * w; k < to * w && sub->interface.scaling; k++) {
    const PetscInt i = sub->outer[b][(batch->shape->row[k / w] - batch->shape->interior) * w + k % w];
    v->upper[k]      = v->lower[k] *= sub->interface.scaling[i];
  }
}

static void EstimateStiffness(const DDSubstructures *sub, PetscInt b, DDValues *v, char direct[], PetscReal stiffness[])
{
  const DDBatch *batch = &sub->batches.items[b];
  const DDShape *s     = batch->shape;
  const PetscInt w = batch->width, count = (s->n - s->interior) * w;
  PetscInt       indirect = 0;

  ExtractCouplings(sub, b, s->coupling[0], s->outer[0], v);
  for (PetscInt k = 0; k < count; k++) stiffness[k] = 0;
  for (PetscInt e = s->coupling[0]; e < s->outer[0]; e++) {
    PetscReal *row = stiffness + (s->row[e] - s->interior) * w;
    for (PetscInt l = 0; l < w; l++) row[l] = PetscMax(row[l], CouplingSize(v, e * w + l));
  }
  for (PetscInt k = 0; k < count; k++) {
    const PetscReal noise = DD_ZERO_ENTRY * DiagonalSize(&sub->interface, sub->outer[b][k]);
    direct[k]             = (char)(stiffness[k] > noise);
    indirect += !direct[k];
  }
  if (!indirect) return;
  ExtractCouplings(sub, b, s->outer[0], s->entries, v);
  Propagate(batch, v, direct, stiffness);
  /* With no path at all, nothing tells this subdomain from the others, and it gets a typical coupling. */
  for (PetscInt k = 0; k < count; k++) {
    const PetscReal size = DiagonalSize(&sub->interface, sub->outer[b][k]);
    if (stiffness[k] <= DD_ZERO_ENTRY * size) stiffness[k] = TYPICAL * size;
  }
}

/* Fills the interface's share with this rank's stiffnesses: the exact Neumann diagonals, or the estimates. */
static PetscErrorCode FindStiffness(DDSubstructures *sub)
{
  const PetscBool exact = sub->neumann->exact;
  DDInterface    *f     = &sub->interface;
  PetscReal      *stiffness;
  char           *direct;
  DDValues        values;

  PetscFunctionBegin;
  PetscCall(DDValuesCreate(&sub->batches, sub->problem->matrix.symmetric, &values));
  PetscCall(PetscMalloc2(sub->batches.most_unknowns, &stiffness, sub->batches.most_unknowns, &direct));
  for (PetscInt b = 0; b < sub->batches.count; b++) {
    const DDBatch *batch = &sub->batches.items[b];
    const DDShape *s     = batch->shape;

    if (exact) PetscCall(sub->neumann->read(sub, b, &values));
    else EstimateStiffness(sub, b, &values, direct, stiffness);
    for (PetscInt i = 0; i < s->n - s->interior; i++)
      for (PetscInt l = 0; l < batch->lanes; l++) {
        const PetscInt k     = i * batch->width + l,
                       entry = DDMembersFind(&f->members, sub->outer[b][k], sub->cover.first + batch->subdomain[l]);
        f->share[entry]      = exact ? CouplingSize(&values, (s->outer[i + 1] - 1) * batch->width + l) : stiffness[k];
      }
    PetscCall(PetscLogFlops((double)((s->entries - s->coupling[0]) * batch->lanes)));
  }
  PetscCall(PetscFree2(stiffness, direct));
  PetscCall(DDBufferFree(&values.memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the stiffnesses at an unknown to shares. Where couplings cancel, the strongest differs from node to node with
   the shape of the elements alone, and weights that jump about cost iterations. So off the grid only a jump of the
   material counts then. */
static void Normalize(PetscInt n, PetscBool erratic, PetscReal share[])
{
  PetscReal sum = 0, largest = 0;

  for (PetscInt k = 0; k < n; k++) largest = PetscMax(largest, share[k]);
  for (PetscInt k = 0; k < n; k++) {
    if (erratic && !DDMuchSmaller(share[k], largest)) share[k] = largest;
    sum += share[k];
  }
  for (PetscInt k = 0; k < n; k++) share[k] = sum > 0 ? share[k] / sum : 1 / (PetscReal)n;
}

static PetscErrorCode SumRows(DDSubstructures *sub)
{
  const DDMatrix *m          = &sub->problem->matrix;
  const PetscInt  components = DDProblemComponents(sub->problem), k = components > 1 ? components : 0;
  DDInterface    *f = &sub->interface;

  PetscFunctionBegin;
  PetscCall(DDFree(f->component_sums));
  PetscCall(DDCalloc1(k * f->halo.size + 1, &f->component_sums));
  for (PetscInt i = 0; i < f->halo.n; i++) {
    const PetscInt row  = f->unknown[i];
    PetscReal      size = PetscAbsScalar(m->row_sum[row]);

    for (int part = 0; part < (m->csr.far.start ? 2 : 1); part++) {
      const DDRows *rows = part ? &m->csr.far : &m->csr.own;
      for (PetscInt e = rows->start[row]; e < rows->start[row + 1]; e++) {
        const PetscInt j = rows->col[e] + part * m->n;
        if (m->fixed[j]) continue;
        if (j != row) size += PetscAbsScalar(rows->values[e]);
        if (k) f->component_sums[DDHaloGlobal(&m->halo, j) % k * f->halo.size + i] += rows->values[e];
      }
    }
    f->diagonal[i] = m->diagonal[row];
    f->row_sum[i]  = m->row_sum[row];
    f->row_size[i] = size;
  }
  PetscCall(DDHaloSpread(&f->halo, MPIU_SCALAR, f->diagonal));
  PetscCall(DDHaloSpread(&f->halo, MPIU_SCALAR, f->row_sum));
  PetscCall(DDHaloSpread(&f->halo, MPIU_REAL, f->row_size));
  for (PetscInt c = 0; c < k; c++) PetscCall(DDHaloSpread(&f->halo, MPIU_SCALAR, f->component_sums + c * f->halo.size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindScaling(DDSubstructures *sub)
{
  DDInterface *f = &sub->interface;
  PetscReal   *all, largest = 0;

  PetscFunctionBegin;
  PetscCall(DDFree(f->scaling));
  PetscCall(DDMatrixFindRowScaling(&sub->problem->matrix, &all));
  if (!all) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMalloc1(f->halo.size + 1, &f->scaling));
  for (PetscInt i = 0; i < f->halo.n; i++) largest = PetscMax(largest, all[f->unknown[i]]);
  PetscCall(DDReduceReals(f->halo.comm, MPIU_MAX, 1, &largest));
  for (PetscInt i = 0; i < f->halo.n; i++) f->scaling[i] = all[f->unknown[i]] / largest;
  PetscCall(DDHaloSpread(&f->halo, MPIU_REAL, f->scaling));
  PetscCall(DDFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSubstructuresWeigh(DDSubstructures *sub)
{
  const DDMatrix *m     = &sub->problem->matrix;
  DDInterface    *f     = &sub->interface;
  const PetscInt *start = f->members.lists.start;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_WEIGHTS));
  if (!sub->patch.extra.start) PetscCall(DDPatchLoadRows(m, &sub->patch));
  PetscCall(PetscArrayzero(f->share, start[f->halo.size]));
  PetscCall(SumRows(sub));
  PetscCall(FindScaling(sub));
  PetscCall(FindStiffness(sub));
  PetscCall(DDMembersSum(&f->members, f->share));
  for (PetscInt i = 0; i < f->halo.size; i++)
    Normalize(start[i + 1] - start[i], (PetscBool)(!sub->cover.boxes && !sub->neumann->exact && !m->dominant),
              f->share + start[i]);
  PetscCall(DDLogEnd(DD_EVENT_WEIGHTS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSubstructuresRelax(DDSubstructures *sub)
{
  PetscFunctionBegin;
  PetscCall(DDPatchDropRows(&sub->patch));
  PetscCall(DDProblemRelax(sub->problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSubstructuresMostNeighbours(const DDSubstructures *sub, PetscInt *most)
{
  const DDLists *sets = &sub->patch.sets, *members = &sub->interface.members.lists;
  DDList         met = {0};

  PetscFunctionBegin;
  *most = 1;
  for (PetscInt s = 0; s < sets->n; s++) {
    met.count = 0;
    for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++) {
      const PetscInt i = sets->items[k] < 0 ? -1 : sub->interface.of[sets->items[k]];
      for (PetscInt m = i < 0 ? 0 : members->start[i]; i >= 0 && m < members->start[i + 1]; m++)
        PetscCall(DDListAppend(&met, members->items[m]));
    }
    if (met.count) PetscCall(PetscSortRemoveDupsInt(&met.count, met.items));
    *most = PetscMax(*most, met.count);
  }
  PetscCall(DDFree(met.items));
  PetscCall(DDReduceInts(sub->interface.halo.comm, MPI_MAX, 1, most));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSubstructuresDestroy(DDSubstructures *sub)
{
  PetscFunctionBegin;
  PetscCall(DDFree(sub->outer));
  PetscCall(DDFree(sub->place));
  PetscCall(DDBatchesDestroy(&sub->batches));
  PetscCall(DDInterfaceDestroy(&sub->interface));
  PetscCall(DDPatchDestroy(&sub->patch));
  PetscCall(DDCoverDestroy(&sub->cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}
