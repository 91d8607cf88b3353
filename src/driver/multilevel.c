/* What the Schwarz and multilevel types share. */
#include "driver/coarse_cycle.h"
#include "driver/multilevel.h"

/* A larger aggregate is divided, to leave room for its overlap in a dense record. */
static const PetscInt LARGEST_CORE = DD_DENSE_LARGEST * 2 / 3;

static PetscErrorCode Reset(DD *dd)
{
  DDMultilevel *m = dd->data;

  PetscFunctionBegin;
  PetscCall(DDHierarchyDestroy(&m->hierarchy));
  if (dd->problem.modes.borrowed) PetscCall(DDModesDestroy(&dd->problem.modes));
  PetscCall(DDModesDestroy(&m->found));
  m->stale = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpAfresh(DD *dd)
{
  PetscFunctionBegin;
  dd->cover        = NULL;
  dd->solver_count = dd->dense_count = 0;
  PetscCall(dd->method->reset(dd));
  PetscCall(DDHierarchyDestroy(&((DDMultilevel *)dd->data)->hierarchy));
  ((DDMultilevel *)dd->data)->stale = PETSC_FALSE;
  PetscCall(dd->method->setup(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UseFoundModes(DD *dd)
{
  PetscFunctionBegin;
  PetscCall(DDModesDestroy(&dd->problem.modes));
  dd->problem.modes          = ((DDMultilevel *)dd->data)->found;
  dd->problem.modes.borrowed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without the rotations of elasticity, the errors that a cycle leaves are bending modes. On an aggregate these are
   rotations, so they can take their place. Anisotropy across the mesh lines needs slopes in the same way. */
static PetscErrorCode FindModes(DD *dd)
{
  DDMultilevel  *m          = dd->data;
  const PetscInt components = dd->problem.modes.count;
  const DDLevel *levels     = m->hierarchy.levels;

  PetscFunctionBegin;
  if (m->hierarchy.count < 2 || !DDLevelIsAlgebraic(levels)) PetscFunctionReturn(PETSC_SUCCESS);
  if (DDProblemLacksRotations(&dd->problem))
    PetscCall(DDMultilevelFindModes(dd, components * (components - 1) / 2, &m->found));
  else if ((levels[0].aggregates.oblique || levels[1].aggregates.oblique) && dd->problem.dimension == 2 &&
           dd->problem.matrix.hermitian && !levels[0].waves.present)
    PetscCall(DDMultilevelFindSlopes(dd, &m->found));
  if (!m->found.values) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UseFoundModes(dd));
  PetscCall(SetUpAfresh(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  DDMultilevel   *m     = dd->data;
  const PetscBool first = (PetscBool)(m->hierarchy.count == 0);

  PetscFunctionBegin;
  if (m->found.values) PetscCall(UseFoundModes(dd));
  PetscCall(dd->method->setup(dd));
  if (m->stale) PetscCall(SetUpAfresh(dd));
  /* Whoever lays down the subdomains or the levels gets the modes that were given, too. */
  if (first && dd->method->finds_modes && dd->settings->options.levels < 0 && !DDCoverIsPrescribed(&dd->prescription))
    PetscCall(FindModes(dd));
  dd->coarse = &m->hierarchy.solver;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  return dd->method->apply(dd, transpose, b, x);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(DDHierarchyView(&((DDMultilevel *)dd->data)->hierarchy, viewer));
  if (dd->method->view_parts) PetscCall(dd->method->view_parts(dd, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDFamily DDFamilyMultilevel = {sizeof(DDMultilevel), SetUp, Apply, View, Reset};

PetscErrorCode DDMultilevelSetUpLevels(DD *dd, DDLevelRequest request)
{
  DDMultilevel *m = dd->data;

  PetscFunctionBegin;
  request.levels         = dd->settings->options.levels;
  request.ratio          = dd->settings->options.coarsening;
  request.interpolations = &dd->settings->interpolations;
  request.strength       = dd->settings->options.strength;
  request.arithmetic     = &dd->arithmetic;
  request.coarse_cycle   = DDSetCoarseCycle;
  DDChoosePrecision(dd, PETSC_FALSE);
  if (m->hierarchy.count == 0) PetscCall(DDHierarchyCreate(&dd->problem, &request, &m->hierarchy));
  else PetscCall(DDHierarchyUpdate(&m->hierarchy, &m->stale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMultilevelAggregates(DD *dd, PetscInt l, PetscInt largest, DDCover *cover)
{
  DDLevel        *level = &((DDMultilevel *)dd->data)->hierarchy.levels[l];
  const DDMatrix *m     = &level->problem->matrix;
  /* Aggregates for a slope are thin, and what they miss reaches across several. */
  const PetscInt joined = level->problem->modes.slope ? 3 * DD_JOINED : DD_JOINED;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_PARTITION));
  if (l == 0 && dd->prescription.file)
    PetscCall(DDCoverFromSavedCores(&dd->problem, &dd->prescription, largest, cover));
  else {
    if (!level->aggregates.label) PetscCall(DDAggregatesCreate(m, dd->settings->options.strength, &level->aggregates));
    PetscCall(DDCoverFromAggregates(m, &level->aggregates, joined, largest, cover));
  }
  PetscCall(DDLogEnd(DD_EVENT_PARTITION));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OverlapAggregates(DD *dd, PetscInt l, DDCover *cover)
{
  const DDMatrix *m       = &((DDMultilevel *)dd->data)->hierarchy.levels[l].problem->matrix;
  const PetscInt  overlap = DDCoverOverlap(&dd->prescription);

  PetscFunctionBegin;
  PetscCall(DDMultilevelAggregates(dd, l, PetscMax(LARGEST_CORE, m->block_size), cover));
  PetscCall(DDLogBegin(DD_EVENT_PARTITION));
  if (overlap > 0) PetscCall(DDCoverGrowStrongly(m, dd->settings->options.strength, DD_DENSE_LARGEST, cover));
  if (overlap > 1) PetscCall(DDCoverGrow(m, overlap - 1, NULL, cover));
  cover->overlap = overlap;
  PetscCall(DDLogEnd(DD_EVENT_PARTITION));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMultilevelCover(DD *dd, PetscInt l, DDCover *cover)
{
  const DDLevel       *level    = &((DDMultilevel *)dd->data)->hierarchy.levels[l];
  const DDPrescription defaults = {.overlap = DDCoverOverlap(&dd->prescription), .asm_overlap = PETSC_DECIDE};
  DDCoverRequest       request  = {.user = l == 0 ? &dd->prescription : &defaults};
  DDProblem           *problem  = l == 0 ? &dd->problem : level->problem;

  PetscFunctionBegin;
  if (l == 0) dd->cover = cover;
  if (cover->sets.start) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraycpy(request.side, dd->method->side, 3));
  if (DDLevelIsAlgebraic(level) && !request.user->file && !DDCoverIsPrescribed(request.user) &&
      !DDProblemOffersSubdomains(problem) && !DDMatrixIsSaddlePoint(&problem->matrix))
    PetscCall(OverlapAggregates(dd, l, cover));
  else PetscCall(DDCoverCreate(problem, &request, cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDCuts *DDMultilevelUserCuts(const DD *dd, const DDCover *cover)
{
  return cover->boxes && DDCoverIsUsers(dd, cover) && dd->settings->options.coarsening < 0 ? &cover->cuts : NULL;
}

PetscErrorCode DDMultilevelAdditive(DD *dd, DDLevelOperator *op, PetscBool transpose, Vec b, Vec x)
{
  DDMultilevel  *m    = dd->data;
  DDHierarchy   *h    = &m->hierarchy;
  const PetscInt last = h->count - 1;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < last; l++) PetscCall(DDHierarchyRestrict(h, l, transpose, l == 0 ? b : h->levels[l].b));
  if (last > 0) PetscCall(DDCoarseSolve(&h->solver, transpose, h->levels[last].b, h->levels[last].x));
  for (PetscInt l = DDMultilevelSmoothed(m) - 1; l >= 0; l--) {
    PetscCall(op(dd, l, transpose, l == 0 ? b : h->levels[l].b, l == 0 ? x : h->levels[l].x));
    if (l < last) PetscCall(DDHierarchyInterpolate(h, l, transpose, l == 0 ? x : h->levels[l].x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
