/* Building the levels one below the other, and moving vectors between them.

   1. The coarse space of a level (see level.h) chooses the coarse unknowns and their interpolation P.
   2. The next level's matrix is the Galerkin product P^T A P, adjusted to any waves (dispersion.h).
   3. Repeat until the level is small, no longer shrinks or carries the waves, or the user's number of levels is
   reached.
   4. Hand the last matrix to the coarse solver.

   New values in the same pattern keep the coarse unknowns, and repeat the rest. */
#include "multilevel/dispersion.h"
#include "multilevel/hierarchy.h"
#include "problem/conductance.h"
#include "problem/convection.h"

/* By default the coarsening stops at a level with so few unknowns, whose factor is nearly dense. That of a grid is
   sparse, and DD_SMALL_COARSE_PROBLEM will do. */
static const PetscInt SMALL_LEVEL = 500;

PetscErrorCode DDHierarchyFindSpace(const DDProblem *problem, const DDObjects *interpolations,
                                    const DDCoarseSpace **space)
{
  PetscInt count;

  PetscFunctionBegin;
  PetscCall(DDInterpolationCount(problem, interpolations, &count));
  *space = count > 0 ? &DDSpaceApplication : problem->grid ? &DDSpaceGrid : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LeavesGrid(const DDLevelRequest *request, const DDProblem *problem, PetscBool *leaves)
{
  PetscBool suits;
  DDCuts    cuts;

  PetscFunctionBegin;
  /* The conductances of fields that drive each other say little, and their grid serves them better than aggregates. */
  if (problem->grid->dof > 1 && !problem->matrix.symmetric && !problem->matrix.hermitian)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCutsCreateFitted(problem->grid, &problem->matrix, (PetscReal)request->grid_ratio, 2, &cuts));
  PetscCall(DDGridSuits(problem, &(DDGridDemands){request->strength, request->strength, &cuts}, &suits));
  PetscCall(DDCutsDestroy(&cuts));
  *leaves = (PetscBool)!suits;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The skew part of a wave's matrix in real form is absorption, which has no direction. This also finds out
   whether the level is paired. */
static PetscErrorCode IsConvective(DDLevel *level, PetscBool *convective)
{
  const PetscBool two   = (PetscBool)(level->problem->matrix.block_size == 2);
  PetscBool       waves = level->waves.present;

  PetscFunctionBegin;
  PetscCall(DDMatrixIsConvective(&level->problem->matrix, convective));
  if ((*convective || two) && !waves) PetscCall(DDMatrixSuggestsWaves(&level->problem->matrix, &waves));
  if (waves) *convective = PETSC_FALSE;
  level->paired = (PetscBool)(waves && two);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the way from level l to a coarser one, if there is any. */
static PetscErrorCode Coarsen(DDHierarchy *h, PetscInt l, PetscBool *made)
{
  const DDLevelRequest *request   = &h->request;
  const DDProblem      *finest    = request->finest;
  DDLevel              *level     = &h->levels[l];
  PetscBool             algebraic = PETSC_FALSE;

  PetscFunctionBegin;
  level[1].coarse_problem =
    (DDProblem){.parent = finest->parent, .singular = finest->singular, .dimension = finest->dimension};
  level->space = l == 0 ? request->space : level[-1].space;
  if (level->space == &DDSpaceGrid && request->leave_grid && request->ratio < 0 && (l == 0 || !request->keep_coarse))
    PetscCall(LeavesGrid(request, level->problem, &algebraic));
  if (algebraic || (l > 0 && (level->space == &DDSpaceUnity || level->space == &DDSpaceGather)))
    level->space = &DDSpaceAggregation;
  if (level->space == &DDSpaceAggregation) PetscCall(IsConvective(level, &level->convective));
  *made = PETSC_FALSE;
  if (level->space == &DDSpaceAggregation && request->levels < 0 && level->problem->matrix.map->N > SMALL_LEVEL)
    PetscCall(DDSpaceGather.create(request, l, level, made));
  if (*made) level->space = &DDSpaceGather;
  else PetscCall(level->space->create(request, l, level, made));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives level l + 1 its matrix. */
static PetscErrorCode Project(DDHierarchy *h, PetscInt l, PetscBool *changed)
{
  DDLevel        *level = &h->levels[l];
  const DDMatrix *m     = &level->problem->matrix;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(level->space->project(&h->request, level));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscCall(DDMatrixScan(level->galerkin, m->symmetric ? DD_SCAN_SYMMETRIC : DD_SCAN_DEFAULT, &level[1].problem->matrix,
                         changed));
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(DDDispersionMatch(level, &level->waves, &level[1].waves));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A level that is too coarse for the waves does harm. It is left out, unless it is the only one or was asked for. */
static PetscBool IsTooCoarse(const DDHierarchy *h, PetscInt l)
{
  return (PetscBool)(l > 1 && h->levels[l].waves.lost && h->request.levels < 0 &&
                     h->request.interpolations->count == 0);
}

static PetscErrorCode SetUpCoarsest(DDHierarchy *h)
{
  const DDProblem *last  = h->levels[h->count - 1].problem;
  const DDLevel   *above = &h->levels[h->count - 2];
  /* An algebraic basis may be nearly dependent, and its level is too small for the bytes to matter. */
  const DDArithmetic exact     = {.kernel = h->request.arithmetic->kernel};
  PetscInt          *positions = NULL, unknowns = last->matrix.map->N, idle = 0;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  /* A row of the coarsest matrix may be diagonal without being idle, as when it is the only one. */
  for (PetscInt i = 0; i < last->matrix.n; i++)
    idle += above->tensor.fine ? above->problem->matrix.fixed[above->tensor.injected[i]] : 0;
  if (above->space == &DDSpaceGrid) PetscCall(DDReduceInts(last->matrix.comm, MPI_SUM, 1, &idle));
  h->solver.demand = above[1].waves.present ? DD_COARSE_EXACT : DD_COARSE_ROUGH;
  if (last->grid) PetscCall(DDGridPositions(last->grid, &positions));
  PetscCall(DDCoarseSolverSetUp(last, DDLevelIsAlgebraic(above) ? &exact : h->request.arithmetic, last->matrix.A,
                                &(DDCoarseHints){positions, last->modes.values ? &last->modes : NULL, unknowns - idle,
                                                 h->request.coarse_cycle, h->stalled},
                                &h->solver));
  PetscCall(DDFree(positions));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* While many ranks wait for one, its factorization had better be over at once. */
static PetscInt SmallLevel(const DDHierarchy *h)
{
  PetscMPIInt ranks = 1;

  (void)MPI_Comm_size(h->request.finest->matrix.comm, &ranks);
  return ranks > DD_MOST_RANKS_SERVED ? SMALL_LEVEL / 4 : SMALL_LEVEL;
}

static PetscBool WantsMore(const DDHierarchy *h)
{
  const PetscInt wanted = h->request.levels;

  if (!h->request.space || h->count == DD_MAX_LEVELS) return PETSC_FALSE;
  if (h->levels[0].aggregates.single_nodes) return PETSC_FALSE;
  if (wanted > 0) return (PetscBool)(h->count < wanted);
  if (h->count == 1 || h->request.interpolations->count > 0) return PETSC_TRUE;
  return (PetscBool)(h->levels[h->count - 1].problem->matrix.map->N >
                     (DDLevelIsAlgebraic(&h->levels[h->count - 2]) ? SmallLevel(h) : DD_SMALL_COARSE_PROBLEM));
}

PetscErrorCode DDHierarchyCreate(DDProblem *problem, const DDLevelRequest *request, DDHierarchy *h)
{
  const PetscInt wanted = request->levels;
  PetscBool      made, changed;

  PetscFunctionBegin;
  h->request           = *request;
  h->request.finest    = problem;
  h->count             = 1;
  h->levels[0].problem = problem;
  while (WantsMore(h)) {
    DDLevel *next = &h->levels[h->count];

    PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
    PetscCall(Coarsen(h, h->count - 1, &made));
    PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
    h->stalled = (PetscBool)!made;
    if (!made) break;
    if (next[-1].aggregates.single_nodes) next->coarse_problem.dimension = 1;
    next->problem = &next->coarse_problem;
    PetscCall(Project(h, h->count - 1, &changed));
    if (IsTooCoarse(h, h->count)) break;
    h->count++;
    PetscCall(DDCreateVec(next->problem->matrix.map, &next->b));
    PetscCall(DDCreateVec(next->problem->matrix.map, &next->x));
  }
  PetscCheck(!h->request.space || wanted <= h->count, problem->matrix.comm, PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_dd_levels asks for %" PetscInt_FMT " levels, but this problem can be coarsened to only %" PetscInt_FMT
             ": ask for fewer, or for a smaller -pc_dd_coarsening",
             wanted, h->count);
  if (h->count > 1) PetscCall(SetUpCoarsest(h));
  PetscCall(PetscInfo(problem->parent, "%" PetscInt_FMT " levels, the coarsest with %" PetscInt_FMT " unknowns\n",
                      h->count, h->levels[h->count - 1].problem->matrix.map->N));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHierarchyUpdate(DDHierarchy *h, PetscBool *stale)
{
  PetscFunctionBegin;
  *stale = PETSC_FALSE;
  for (PetscInt l = 1; l < h->count; l++) h->levels[l].problem->singular = h->levels[0].problem->singular;
  for (PetscInt l = 0; l + 1 < h->count && !*stale; l++) {
    DDLevel       *level      = &h->levels[l];
    const PetscInt modes      = level->prolongator.modes;
    PetscBool      convective = PETSC_FALSE;

    if (DDLevelIsAlgebraic(level)) PetscCall(IsConvective(level, &convective));
    if (modes > 0) PetscCall(DDProblemFindModes(level->problem));
    if (convective != level->convective || (modes > 0 && modes != DDModesKept(&level->problem->modes)))
      *stale = PETSC_TRUE;
    else PetscCall(Project(h, l, stale));
    if (IsTooCoarse(h, l + 1)) *stale = PETSC_TRUE;
  }
  if (h->count > 1 && !*stale) PetscCall(SetUpCoarsest(h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHierarchyRestrict(DDHierarchy *h, PetscInt l, PetscBool transpose, Vec r)
{
  DDLevel *level = &h->levels[l];

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_TRANSFER));
  PetscCall(level->space->restriction(level, transpose, r, level[1].b));
  PetscCall(DDLogEnd(DD_EVENT_TRANSFER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The methods leave out the diagonal rows of a coarse level, as they do Dirichlet rows. But such a row may stand for a
   region that is enclosed, and then needs its solution. */
static PetscErrorCode SolveFixed(DDLevel *level)
{
  const DDMatrix    *m     = &level->problem->matrix;
  const PetscInt    *fixed = m->fixed_rows.items;
  const PetscScalar *b;
  PetscScalar       *x;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(level->b, &b));
  PetscCall(VecGetArray(level->x, &x));
  for (PetscInt k = 0; k < m->fixed_rows.count; k++) x[fixed[k]] = b[fixed[k]] / m->diagonal[fixed[k]];
  PetscCall(VecRestoreArray(level->x, &x));
  PetscCall(VecRestoreArrayRead(level->b, &b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHierarchyInterpolate(DDHierarchy *h, PetscInt l, PetscBool transpose, Vec x)
{
  DDLevel *level = &h->levels[l];

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_TRANSFER));
  if (l + 2 < h->count) PetscCall(SolveFixed(level + 1));
  PetscCall(level->space->interpolation(level, transpose, level[1].x, x));
  PetscCall(DDLogEnd(DD_EVENT_TRANSFER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHierarchyView(const DDHierarchy *h, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "levels: %" PetscInt_FMT ", %s\n", h->count,
                                   h->request.space ? h->levels[0].space ? h->levels[0].space->description
                                                                         : h->request.space->description
                                                    : "without a coarse space"));
  for (PetscInt l = 0; l < h->count && h->count > 1; l++) {
    const DDProblem *p        = h->levels[l].problem;
    char             grid[96] = "";
    const PetscBool  turns    = (PetscBool)(l > 1 && h->levels[l - 1].space != h->levels[l - 2].space);
    MatInfo          info;

    PetscCall(MatGetInfo(p->matrix.A, MAT_GLOBAL_SUM, &info));
    if (p->grid)
      PetscCall(PetscSNPrintf(grid, sizeof grid, " on %" PetscInt_FMT " x %" PetscInt_FMT " x %" PetscInt_FMT " nodes",
                              p->grid->size[0], p->grid->size[1], p->grid->size[2]));
    PetscCall(
      PetscViewerASCIIPrintf(viewer, "  level %" PetscInt_FMT ": %" PetscInt_FMT " unknowns%s, %.0f nonzeros%s%s%s\n",
                             l, p->matrix.map->N, grid, info.nz_used, h->levels[l].convective ? ", convective" : "",
                             turns ? ", " : "", turns ? h->levels[l - 1].space->description : ""));
    if (h->levels[l].waves.excess > 0)
      PetscCall(PetscViewerASCIIPrintf(viewer, "    waves: mass term raised by %.1f%%\n",
                                       100 * (double)h->levels[l].waves.excess));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHierarchyDestroy(DDHierarchy *h)
{
  PetscFunctionBegin;
  PetscCall(DDCoarseSolverDestroy(&h->solver));
  for (DDLevel *level = h->levels; level < h->levels + DD_MAX_LEVELS; level++) {
    PetscCall(DDTensorDestroy(&level->tensor));
    PetscCall(DDCutsDestroy(&level->cuts));
    PetscCall(DDRegroupingDestroy(&level->regrouping));
    PetscCall(MatDestroy(&level->P));
    PetscCall(DDFree(level->aggregates.label));
    PetscCall(DDProlongatorDestroy(&level->prolongator));
    PetscCall(DDProlongatorDestroy(&level->restrictor));
    PetscCall(DDGalerkinDestroy(&level->product));
    PetscCall(MatDestroy(&level->galerkin));
    PetscCall(DDFree(level->inherited));
    PetscCall(VecDestroy(&level->b));
    PetscCall(VecDestroy(&level->x));
    PetscCall(VecDestroy(&level->r));
    PetscCall(DDProblemReset(&level->coarse_problem));
  }
  *h = (DDHierarchy){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
