/* The coarse space of smoothed aggregation.

   1. Group the nodes into aggregates: along the strong couplings, or by size if the user gave a ratio.
   2. Restrict the modes to each aggregate, and smooth them by one step of Jacobi (prolongator.h). That is P. The
      unknowns that a penalty ties together are not smoothed: their sums are the continuous functions.
   3. The restriction is P^T. Under strong convection it is smoothed with A^T instead, and for a symmetric matrix with
      scaled rows it undoes that scaling.
   4. Form the coarse matrix (galerkin.h). */
#include "multilevel/level.h"
#include "partition/graph.h"
#include "problem/convection.h"
#include "problem/symmetrize.h"

/* Aggregation has stalled if it keeps more than this fraction of the unknowns. */
static const PetscReal STALLED = 0.8;

/* A matrix with a narrow band, such as a beam's, goes whole to the direct solver. That is its fastest method whatever
   the order of its equation, within these sizes. */
static const PetscInt WIDEST_BAND = 16, SHORTEST_BAND = 64, LONGEST_BAND = 100000;

/* With a restriction of its own, the coarse matrix is T^T A (I - omega D^-1 A)^2 T. The eigenvalues of D^-1 A fill the
   disc |z - 1| <= 1 for convection, and with more damping than this the product turns them far to the left. */
static const PetscReal CONVECTIVE_DAMPING = 0.4;

/* The first coarse matrix is the dear one. So a row of the first P leaves out the aggregates below this share of the
   heaviest, which costs a third of an iteration. On coarser levels it would cost several where coefficients jump. */
static const PetscReal FINEST_SHARE = 2 * DD_DEFAULT_STRENGTH;

static PetscErrorCode AggregateByRatio(const DDProblem *problem, PetscInt ratio, DDAggregates *aggregates)
{
  const DDMatrix *m    = &problem->matrix;
  const PetscReal size = (PetscReal)m->block_size * PetscPowRealInt((PetscReal)ratio, problem->dimension);
  DDWeightedGraph graph;

  PetscFunctionBegin;
  PetscCall(DDGraphFromMatrix(m, &graph));
  PetscCall(DDGraphWeigh(m, &graph));
  PetscCall(DDMalloc1(graph.n, &aggregates->label));
  PetscCall(DDGraphPartitionBySize(&graph, size, aggregates->label, &aggregates->count));
  PetscCall(DDGraphDestroy(&graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under oblique anisotropy the couplings across the direction are only a few times weaker than those along it. */
static PetscErrorCode AggregateForSlope(const DDProblem *p, PetscReal strength, DDAggregates *aggregates)
{
  return DDAggregatesCreateForModes(&p->matrix, p->modes.slope ? PetscCbrtReal(strength) : strength,
                                    DDModesKept(&p->modes), aggregates);
}

/* Is no entry farther from the diagonal than a row is long? Then a factor has hardly more entries than the matrix. */
static PetscErrorCode IsBanded(const DDMatrix *m, PetscBool *banded)
{
  const DDCsr   *csr  = &m->csr;
  const PetscInt mean = csr->own.start[m->n] / PetscMax(m->n, 1);
  PetscBool      wide = (PetscBool)(m->map->N < SHORTEST_BAND || m->map->N > LONGEST_BAND);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < m->n && !wide; i++)
    for (PetscInt k = csr->own.start[i]; k < csr->own.start[i + 1]; k++)
      if (PetscAbsInt(csr->own.col[k] - i) > PetscMin(mean, WIDEST_BAND)) wide = PETSC_TRUE;
  if (csr->far_count > 2 * WIDEST_BAND) wide = PETSC_TRUE;
  if (m->map->N <= LONGEST_BAND) PetscCall(DDAnyRank(m->comm, &wide));
  *banded = (PetscBool)!wide;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepEveryNode(const DDMatrix *m, DDAggregates *aggregates)
{
  const PetscInt bs = m->block_size;

  PetscFunctionBegin;
  *aggregates = (DDAggregates){.single_nodes = PETSC_TRUE};
  PetscCall(DDMalloc1(m->n / bs, &aggregates->label));
  for (PetscInt node = 0; node < m->n / bs; node++)
    aggregates->label[node] = memchr(m->fixed + node * bs, 0, (size_t)bs) ? aggregates->count++ : -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A penalty is looked for in the user's matrix, which may have been regrouped. In a diagonally dominant one the entries
   show all that there is. */
static PetscBool MayHaveTies(const DDLevelRequest *request, PetscInt l, const DDLevel *level)
{
  const DDProblem *p = level->problem;

  return (PetscBool)((l == 0 || (l == 1 && level[-1].space == &DDSpaceGather)) && request->levels < 0 &&
                     p->matrix.block_size == 1 && p->modes.count == 1 && !p->matrix.dominant && !level->convective);
}

static PetscErrorCode Create(const DDLevelRequest *request, PetscInt l, DDLevel *level, PetscBool *made)
{
  DDProblem *fine   = level->problem;
  PetscBool  banded = PETSC_FALSE;
  PetscInt   count;

  PetscFunctionBegin;
  PetscCall(DDProblemFindModes(fine));
  if (l == 0 && request->levels < 0 && request->ratio < 0) PetscCall(IsBanded(&fine->matrix, &banded));
  if (banded) PetscCall(KeepEveryNode(&fine->matrix, &level->aggregates));
  else if (request->ratio > 0) PetscCall(AggregateByRatio(fine, request->ratio, &level->aggregates));
  else if (MayHaveTies(request, l, level))
    PetscCall(DDAggregatesCreateOrTie(&fine->matrix, request->strength, &level->aggregates));
  else if (request->finest->modes.slope) PetscCall(AggregateForSlope(fine, request->strength, &level->aggregates));
  else PetscCall(DDAggregatesCreate(&fine->matrix, DDLevelStrength(request, level), &level->aggregates));
  level->aggregates.total = level->aggregates.count - level->aggregates.followers;
  PetscCall(DDReduceInts(fine->matrix.comm, MPI_SUM, 1, &level->aggregates.total));
  if (level->aggregates.coarse) PetscCall(PetscInfo(fine->parent, "a penalty ties most unknowns to others\n"));
  count = level->aggregates.total * DDModesKept(&fine->modes);
  *made = (PetscBool)(count > 0 && (l == 0 || (PetscReal)count < STALLED * (PetscReal)fine->matrix.map->N));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static DDProlongator *Side(DDLevel *level, PetscBool restricting)
{
  return level->convective && restricting ? &level->restrictor : &level->prolongator;
}

static PetscErrorCode Project(const DDLevelRequest *request, DDLevel *level)
{
  DDProblem        *fine = level->problem;
  DDProlongator    *P = &level->prolongator, *R = Side(level, PETSC_TRUE);
  const DDSmoothing smoothing = {PetscMax(DDLevelStrength(request, level), fine == request->finest ? FINEST_SHARE : 0),
                                 level->convective ? CONVECTIVE_DAMPING : 1, level->paired};
  DDModes          *modes     = &level[1].problem->modes;
  DDMatrix          transpose;

  PetscFunctionBegin;
  PetscCall(DDProblemFindModes(fine));
  PetscCall(DDProlongatorFill(&fine->matrix, &fine->modes, &level->aggregates, smoothing, P, modes));
  if (R != P) {
    PetscCall(DDMatrixCreateTranspose(&fine->matrix, &transpose));
    PetscCall(DDProlongatorFill(&transpose, &fine->modes, &level->aggregates, smoothing, R, modes));
    PetscCall(DDMatrixReset(&transpose));
  } else {
    PetscCall(DDFree(P->scaling));
    PetscCall(DDMatrixFindRowScaling(&fine->matrix, &P->scaling));
  }
  PetscCall(DDGalerkinFill(R, &fine->matrix, P, &level->product, &level->galerkin));
  if (request->arithmetic->single) PetscCall(DDProlongatorNarrow(P));
  if (request->arithmetic->single && R != P) PetscCall(DDProlongatorNarrow(R));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Restrict(DDLevel *level, PetscBool transpose, Vec fine, Vec coarse)
{
  return DDProlongatorRestrict(Side(level, (PetscBool)!transpose), transpose, fine, coarse);
}

static PetscErrorCode Interpolate(DDLevel *level, PetscBool transpose, Vec coarse, Vec fine)
{
  return DDProlongatorInterpolate(Side(level, transpose), transpose, coarse, fine);
}

const DDCoarseSpace DDSpaceAggregation = {"by smoothed aggregation", Create, Project, Restrict, Interpolate};
