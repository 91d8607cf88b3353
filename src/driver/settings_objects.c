/* The setters and getters of what the application hands over: subdomains, their matrices and weights, cells, levels. */
#include "driver/settings.h"
#include <petsc/private/pcimpl.h>

static PetscErrorCode SetObjects(PC pc, const char setter[], PetscClassId kind, PetscInt n, const void *items,
                                 size_t offset)
{
  PetscBool   valid = (PetscBool)(n == 0 || (n > 0 && items));
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  for (PetscInt k = 0; k < n && valid; k++) {
    PetscObject item;
    PetscCall(PetscMemcpy(&item, (const char *)items + (size_t)k * sizeof(PetscObject), sizeof(PetscObject)));
    valid = (PetscBool)(item && item->classid == kind);
  }
  PetscCall(DDCheckAll(PetscObjectComm((PetscObject)pc), valid, PETSC_ERR_ARG_WRONG,
                       "%s() got the count %" PetscInt_FMT
                       ": it needs a count >= 0 and an array of that many objects, none of them NULL",
                       setter, n));
  PetscCall(DDObjectsSet((DDObjects *)((char *)settings + offset), n, items));
  if (kind == IS_CLASSID) PetscCall(DDObjectsSet(&settings->cores, -1, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* items is the address of a pointer to the array. */
static PetscErrorCode GetObjects(PC pc, size_t offset, PetscInt *n, void *items)
{
  DDSettings      *settings;
  const DDObjects *objects;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  objects = (const DDObjects *)((char *)settings + offset);
  if (n) *n = objects->count;
  if (items) PetscCall(PetscMemcpy(items, (const void *)&objects->items, sizeof(void *)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDSetSubdomains - Sets the subdomains that the application has made

  Collective

  Input Parameters:
+ pc         - the preconditioner
. n          - the number of subdomains on this rank, which may be 0
- subdomains - a sequential index set for each, of global unknowns owned by any rank

  Level: intermediate

  Note:
  Together the sets must hold every unknown, Dirichlet rows excepted. They count as overlap 1: the Schwarz types use
  them as they are, and the substructuring types add what it takes for each nonzero to lie within one subdomain. The PC
  keeps a reference to each set.

.seealso: `PCDDGetGivenSubdomains()`, `PCDDGetSubdomains()`, `PCDDSetNeumannMatrices()`, `PCDDSetWeights()`,
          `PCDDSetSubdomainCounts()`
@*/
PetscErrorCode PCDDSetSubdomains(PC pc, PetscInt n, const IS subdomains[])
{
  return SetObjects(pc, "PCDDSetSubdomains", IS_CLASSID, n, subdomains, offsetof(DDSettings, subdomains));
}

/*@
  PCDDGetGivenSubdomains - Gets the subdomains that the application has made

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ n          - the number of subdomains on this rank, which may be 0
- subdomains - a sequential index set for each, of global unknowns owned by any rank

  Level: intermediate

  Note:
  The PC owns the results, until the next call of the setter or of `PCReset()`. Pass NULL for any that is not wanted.

.seealso: `PCDDSetSubdomains()`
@*/
PetscErrorCode PCDDGetGivenSubdomains(PC pc, PetscInt *n, const IS *subdomains[])
{
  return GetObjects(pc, offsetof(DDSettings, subdomains), n, (void *)subdomains);
}

/*@
  PCDDSetNeumannMatrices - Sets the unassembled matrices of the application's subdomains

  Collective

  Input Parameters:
+ pc      - the preconditioner
. n       - the number of subdomains on this rank
- neumann - a sequential matrix for each set of `PCDDSetSubdomains()`, numbered like that set

  Level: advanced

  Note:
  The PC keeps a reference to each matrix, and reads its values again at each set-up.

.seealso: `PCDDGetNeumannMatrices()`, `PCDDSetSubdomains()`, `PCDDSetCellMatrices()`
@*/
PetscErrorCode PCDDSetNeumannMatrices(PC pc, PetscInt n, const Mat neumann[])
{
  return SetObjects(pc, "PCDDSetNeumannMatrices", MAT_CLASSID, n, neumann, offsetof(DDSettings, neumann));
}

/*@
  PCDDGetNeumannMatrices - Gets the unassembled matrices of the application's subdomains

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ n       - the number of subdomains on this rank
- neumann - a sequential matrix for each set of `PCDDSetSubdomains()`, numbered like that set

  Level: advanced

  Note:
  The PC owns the results, until the next call of the setter or of `PCReset()`. Pass NULL for any that is not wanted.

.seealso: `PCDDSetNeumannMatrices()`
@*/
PetscErrorCode PCDDGetNeumannMatrices(PC pc, PetscInt *n, const Mat *neumann[])
{
  return GetObjects(pc, offsetof(DDSettings, neumann), n, (void *)neumann);
}

/*@
  PCDDSetCellMatrices - Sets the matrices of this rank's cells

  Collective

  Input Parameters:
+ pc       - the preconditioner
. n        - the number of cells on this rank, which may be 0
. sizes    - the number of unknowns of each cell
. unknowns - their global indices, cell after cell; a negative one is left out
- values   - the square matrices one after another, each row by row

  Level: advanced

  Note:
  Over all ranks the matrices must add up to the PC's, except in its Dirichlet rows and columns. Subdomains are then
  groups of cells, with exact Neumann matrices; -ksp_view tells if the cells are not used. The arrays are copied, so
  call again when the values change. No cells on any rank takes them away.

.seealso: `PCDDGetCellMatrices()`, `PCDDSetNeumannMatrices()`, `PCDDSetAdaptiveThreshold()`
@*/
PetscErrorCode PCDDSetCellMatrices(PC pc, PetscInt n, const PetscInt sizes[], const PetscInt unknowns[],
                                   const PetscScalar values[])
{
  PetscBool   valid = (PetscBool)(n == 0 || (n > 0 && sizes && unknowns && values)), any = (PetscBool)(n > 0);
  DDSettings *settings;
  DDCells     cells = {0};

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  for (PetscInt c = 0; c < n && valid; c++) valid = (PetscBool)(sizes[c] >= 0);
  PetscCall(DDCheckAll(PetscObjectComm((PetscObject)pc), valid, PETSC_ERR_ARG_WRONG,
                       "PCDDSetCellMatrices() got %" PetscInt_FMT
                       " cells: it needs a count >= 0, a size >= 0 for each cell, and arrays that are not NULL",
                       n));
  PetscCall(DDAnyRank(PetscObjectComm((PetscObject)pc), &any));
  /* The arrays may be those of the getter, so the old cells go last. */
  if (any) PetscCall(DDCellsAllocate(n, sizes, "the cells of PCDDSetCellMatrices()", &cells));
  if (n > 0) PetscCall(PetscArraycpy(cells.unknowns.items, unknowns, cells.unknowns.start[n]));
  if (n > 0) PetscCall(PetscArraycpy(cells.values, values, cells.first[n]));
  PetscCall(DDCellsDestroy(&settings->cells));
  PetscCall(PetscFree(settings->cell_sizes));
  settings->cells = cells;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetCellMatrices - Gets the matrices of this rank's cells

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ n        - the number of cells on this rank, which may be 0
. sizes    - the number of unknowns of each cell
. unknowns - their global indices, cell after cell; a negative one is left out
- values   - the square matrices one after another, each row by row

  Level: advanced

  Note:
  The PC owns the results, until the next call of the setter or of `PCReset()`. Pass NULL for any that is not wanted.

.seealso: `PCDDSetCellMatrices()`
@*/
PetscErrorCode PCDDGetCellMatrices(PC pc, PetscInt *n, const PetscInt *sizes[], const PetscInt *unknowns[],
                                   const PetscScalar *values[])
{
  DDSettings    *settings;
  const DDLists *cells;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  cells = &settings->cells.unknowns;
  if (sizes && !settings->cell_sizes) {
    PetscCall(PetscMalloc1(cells->n, &settings->cell_sizes));
    for (PetscInt c = 0; c < cells->n; c++) settings->cell_sizes[c] = cells->start[c + 1] - cells->start[c];
  }
  if (n) *n = cells->n;
  if (sizes) *sizes = settings->cell_sizes;
  if (unknowns) *unknowns = cells->items;
  if (values) *values = settings->cells.values;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDSetWeights - Sets the weights of wras on the application's subdomains

  Collective

  Input Parameters:
+ pc      - the preconditioner
. n       - the number of subdomains on this rank
- weights - a sequential vector for each set of `PCDDSetSubdomains()`, numbered like that set

  Level: advanced

  Note:
  No weight may be negative. The method normalises them so that at each unknown they sum to 1, or their squares do for
  wrash.

.seealso: `PCDDGetWeights()`, `PCDDSetSubdomains()`, `PCWRASSetWeights()`
@*/
PetscErrorCode PCDDSetWeights(PC pc, PetscInt n, const Vec weights[])
{
  return SetObjects(pc, "PCDDSetWeights", VEC_CLASSID, n, weights, offsetof(DDSettings, weights));
}

/*@
  PCDDGetWeights - Gets the weights of wras on the application's subdomains

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ n       - the number of subdomains on this rank
- weights - a sequential vector for each set of `PCDDSetSubdomains()`, numbered like that set

  Level: advanced

  Note:
  The PC owns the results, until the next call of the setter or of `PCReset()`. Pass NULL for any that is not wanted.

.seealso: `PCDDSetWeights()`
@*/
PetscErrorCode PCDDGetWeights(PC pc, PetscInt *n, const Vec *weights[])
{
  return GetObjects(pc, offsetof(DDSettings, weights), n, (void *)weights);
}

/*@
  PCDDSetInterpolations - Sets the application's hierarchy of levels

  Collective

  Input Parameters:
+ pc             - the preconditioner
. n              - the number of levels, less one
- interpolations - matrix l maps level l to level l + 1, and level 0 is the coarsest

  Level: intermediate

  Note:
  For bpx, hb, mlas and wras. The rows of the last matrix are laid out like those of the PC's.

.seealso: `PCDDGetInterpolations()`, `PCDDSetLevels()`, `PCWRASSetCoarseSpace()`
@*/
PetscErrorCode PCDDSetInterpolations(PC pc, PetscInt n, const Mat interpolations[])
{
  return SetObjects(pc, "PCDDSetInterpolations", MAT_CLASSID, n, interpolations, offsetof(DDSettings, interpolations));
}

/*@
  PCDDGetInterpolations - Gets the application's hierarchy of levels

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ n              - the number of levels, less one
- interpolations - matrix l maps level l to level l + 1, and level 0 is the coarsest

  Level: intermediate

  Note:
  The PC owns the results, until the next call of the setter or of `PCReset()`. Pass NULL for any that is not wanted.

.seealso: `PCDDSetInterpolations()`
@*/
PetscErrorCode PCDDGetInterpolations(PC pc, PetscInt *n, const Mat *interpolations[])
{
  return GetObjects(pc, offsetof(DDSettings, interpolations), n, (void *)interpolations);
}
