/* What the Schwarz and multilevel types share. */
#include "driver/multilevel.h"

/* A negative eigenvalue lies apart from the others, and CG meets it within so many steps. */
static const int TRIAL_STEPS = 12;

static PetscErrorCode Reset(DD *dd)
{
  DDMultilevel *m = dd->data;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < DD_MAX_LEVELS; l++) {
    PetscCall(DDSchwarzDestroy(&m->schwarz[l]));
    PetscCall(VecDestroy(&m->jacobi[l]));
  }
  PetscCall(DDHierarchyDestroy(&m->hierarchy));
  m->stale = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  DDMultilevel *m = dd->data;

  PetscFunctionBegin;
  PetscCall(dd->method->setup(dd));
  if (m->stale) {
    PetscCall(Reset(dd));
    PetscCall(dd->method->setup(dd));
  }
  dd->cover  = m->schwarz[0].problem ? &m->schwarz[0].cover : NULL;
  dd->coarse = &m->hierarchy.solver;
  for (PetscInt l = 0; l < DDMultilevelSmoothed(m); l++) DDEnlistSolver(dd, &m->schwarz[l].solver);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  return dd->method->apply(dd, transpose, b, x);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  return DDHierarchyView(&((DDMultilevel *)dd->data)->hierarchy, viewer);
}

const DDFamily DDFamilyMultilevel = {sizeof(DDMultilevel), SetUp, Apply, View, Reset};

PetscErrorCode DDMultilevelSetUpLevels(DD *dd, const DDHierarchyRequest *request)
{
  DDMultilevel *m = dd->data;

  PetscFunctionBegin;
  dd->cover = m->schwarz[0].cover.sets.start ? &m->schwarz[0].cover : NULL;
  DDChoosePrecision(dd, PETSC_FALSE);
  if (m->hierarchy.count == 0) PetscCall(DDHierarchyCreate(&dd->problem, request, &m->hierarchy));
  else PetscCall(DDHierarchyUpdate(&m->hierarchy, &m->stale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMultilevelCover(DD *dd, PetscInt l)
{
  DDMultilevel  *m       = dd->data;
  DDCoverRequest request = {.defaults = (PetscBool)(l > 0)};

  PetscFunctionBegin;
  if (m->schwarz[l].cover.sets.start) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraycpy(request.side, dd->method->side, 3));
  PetscCall(DDCoverCreate(l == 0 ? &dd->problem : m->hierarchy.levels[l].problem, &request, &m->schwarz[l].cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDCuts *DDMultilevelUserCuts(const DD *dd)
{
  const DDCover *cover = &((DDMultilevel *)dd->data)->schwarz[0].cover;
  /* Boxes from a file count as they did in the run that wrote it. */
  const PetscBool users = dd->settings->options.load_file[0] ? cover->given : DDCoverIsPrescribed(dd->settings);

  return cover->boxes && users && dd->settings->options.coarsening < 0 ? &cover->cuts : NULL;
}

PetscErrorCode DDMultilevelAdditive(DD *dd, DDLevelOperator *op, PetscBool transpose, Vec b, Vec x)
{
  DDMultilevel  *m    = dd->data;
  DDHierarchy   *h    = &m->hierarchy;
  const PetscInt last = h->count - 1;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < last; l++) PetscCall(DDHierarchyRestrict(h, l, l == 0 ? b : h->levels[l].b));
  if (last > 0) PetscCall(DDCoarseSolve(&h->solver, transpose, h->levels[last].b, h->levels[last].x));
  for (PetscInt l = DDMultilevelSmoothed(m) - 1; l >= 0; l--) {
    PetscCall(op(dd, l, transpose, l == 0 ? b : h->levels[l].b, l == 0 ? x : h->levels[l].x));
    if (l < last) PetscCall(DDHierarchyInterpolate(h, l, l == 0 ? x : h->levels[l].x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = A times noise of equal energy everywhere, which is a consistent load for a singular matrix too. */
static PetscErrorCode MakeLoad(const DDMatrix *m, Vec noise, Vec r)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(noise, &values));
  for (PetscInt i = 0; i < m->n; i++)
    values[i] = m->fixed[i] || m->diagonal[i] == 0
                  ? 0
                  : DDNoise((uint64_t)(m->halo.first + i)) / PetscSqrtReal(PetscAbsScalar(m->diagonal[i]));
  PetscCall(VecRestoreArrayWrite(noise, &values));
  PetscCall(MatMult(m->A, noise, r));
  PetscCall(DDMatrixClearFixed(m, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMultilevelIsDefinite(DD *dd, PetscBool *definite)
{
  const DDMatrix *m     = &dd->problem.matrix;
  PetscReal       first = 0, previous = 1;
  PetscScalar     rz, pq;
  Vec             r, z, p;

  PetscFunctionBegin;
  PetscCall(DDCreateVec(m->map, &r));
  PetscCall(DDCreateVec(m->map, &z));
  PetscCall(DDCreateVec(m->map, &p));
  PetscCall(MakeLoad(m, z, r));
  *definite = PETSC_TRUE;
  for (int step = 0; step < TRIAL_STEPS && *definite; step++) {
    PetscCall(dd->method->apply(dd, PETSC_FALSE, r, z));
    PetscCall(VecDot(r, z, &rz));
    if (step == 0) first = PetscAbsScalar(rz);
    if (PetscAbsScalar(rz) <= 1e3 * PETSC_MACHINE_EPSILON * first) break;
    PetscCall(VecAYPX(p, PetscRealPart(rz) / previous, z));
    PetscCall(MatMult(m->A, p, z));
    PetscCall(DDMatrixClearFixed(m, z));
    PetscCall(VecDot(z, p, &pq));
    previous  = PetscRealPart(rz);
    *definite = (PetscBool)(previous * PetscRealPart(pq) > 0);
    if (*definite) PetscCall(VecAXPY(r, -previous / PetscRealPart(pq), z));
  }
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InvertDiagonal(DD *dd, PetscInt l, PetscBool only_new)
{
  DDMultilevel   *m      = dd->data;
  const DDLevel  *level  = &m->hierarchy.levels[l];
  const DDMatrix *matrix = &level->problem->matrix;
  PetscScalar    *inverse;

  PetscFunctionBegin;
  if (!m->jacobi[l]) PetscCall(DDCreateVec(matrix->map, &m->jacobi[l]));
  PetscCall(VecGetArrayWrite(m->jacobi[l], &inverse));
  for (PetscInt i = 0; i < matrix->n; i++) {
    if (matrix->diagonal[i] == 0) dd->failed = PETSC_TRUE;
    inverse[i] =
      matrix->diagonal[i] == 0 || (only_new && level->inherited && level->inherited[i]) ? 0 : 1 / matrix->diagonal[i];
  }
  for (PetscInt i = 0; only_new && level->tensor.fine && i < level->tensor.halo.n; i++)
    inverse[level->tensor.injected[i]] = 0;
  PetscCall(VecRestoreArrayWrite(m->jacobi[l], &inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMultilevelSetUpJacobi(DD *dd, PetscBool only_new)
{
  DDHierarchyRequest request = {.ratio = 2, .flatten = PETSC_TRUE};

  PetscFunctionBegin;
  PetscCall(DDHierarchyFindSource(&dd->problem, &request.source));
  PetscCheck(request.source != DD_LEVELS_NONE, dd->problem.matrix.comm, PETSC_ERR_ARG_WRONGSTATE,
             "%s needs a hierarchy of meshes: a DMDA, a DMPlex with -dm_refine_hierarchy, or PCDDSetInterpolations(). "
             "Without one, use -pc_type mlas, wras or bdd",
             dd->method->name);
  PetscCall(DDMultilevelSetUpLevels(dd, &request));
  for (PetscInt l = 0; l < DDMultilevelSmoothed(dd->data); l++) PetscCall(InvertDiagonal(dd, l, only_new));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ScaleByDiagonal(DD *dd, PetscInt l, PetscBool transpose PETSC_UNUSED, Vec b, Vec x)
{
  return VecPointwiseMult(x, ((DDMultilevel *)dd->data)->jacobi[l], b);
}

PetscErrorCode DDMultilevelApplyJacobi(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  return DDMultilevelAdditive(dd, ScaleByDiagonal, transpose, b, x);
}
