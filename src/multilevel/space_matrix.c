/* Interpolations that are stored as matrices: the application's, and the partition of unity. */
#include "multilevel/level.h"
#include "problem/rounding.h"
#include <petscdmplex.h>

/* The mesh that is so many refinements coarser than the application's, or NULL. */
static PetscErrorCode CoarserMesh(const DDProblem *finest, PetscInt steps, DM *dm)
{
  PetscFunctionBegin;
  *dm = finest->plex ? finest->dm : NULL;
  for (PetscInt k = 0; k < steps && *dm; k++) PetscCall(DMGetCoarseDM(*dm, dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDInterpolationCount(const DDProblem *finest, const DDObjects *given, PetscInt *count)
{
  PetscInt fields;
  DM       dm = NULL;

  PetscFunctionBegin;
  *count = given->count;
  if (*count == 0) PetscCall(CoarserMesh(finest, 1, &dm));
  while (dm) {
    /* A mesh counts if the application gave it a discretization. */
    PetscCall(DMGetNumFields(dm, &fields));
    if (fields == 0) break;
    PetscCall(CoarserMesh(finest, ++*count + 1, &dm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An unknown is inherited if its row of P is a single 1. */
static PetscErrorCode FindInherited(DDLevel *level)
{
  DDCsr csr;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(level->P, &csr));
  PetscCall(DDMalloc1(csr.n + 1, &level->inherited));
  for (PetscInt i = 0; i < csr.n; i++) {
    PetscInt ones = 0, others = 0;
    for (int part = 0; part < (csr.far.start ? 2 : 1); part++) {
      const DDRows *rows = part ? &csr.far : &csr.own;
      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
        if (PetscAbsScalar(rows->values[k] - 1) < PETSC_SMALL) ones++;
        else if (PetscAbsScalar(rows->values[k]) > PETSC_SMALL) others++;
      }
    }
    level->inherited[i] = (char)(ones == 1 && others == 0);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Clears the rows of the fixed unknowns, and the columns of the coarse unknowns that they inherit from. */
static PetscErrorCode MaskFixed(DDLevel *level)
{
  const DDMatrix *m = &level->problem->matrix;
  PetscScalar    *v;
  PetscInt        n;
  Vec             rows, columns;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(level->P, &columns, &rows));
  PetscCall(VecGetArrayWrite(rows, &v));
  for (PetscInt i = 0; i < m->n; i++) v[i] = m->fixed[i] && level->inherited[i];
  PetscCall(VecRestoreArrayWrite(rows, &v));
  PetscCall(MatMultTranspose(level->P, rows, columns));
  PetscCall(VecGetLocalSize(columns, &n));
  PetscCall(VecGetArray(columns, &v));
  for (PetscInt i = 0; i < n; i++) v[i] = PetscAbsScalar(v[i]) < 0.5;
  PetscCall(VecRestoreArray(columns, &v));
  PetscCall(VecSet(rows, 1));
  PetscCall(DDMatrixClearFixed(m, rows));
  PetscCall(MatDiagonalScale(level->P, rows, columns));
  PetscCall(VecDestroy(&rows));
  PetscCall(VecDestroy(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeInterpolation(const DDProblem *finest, const DDObjects *given, PetscInt l, DDLevel *level)
{
  const DDMatrix *m = &level->problem->matrix;
  PetscInt        rows;
  DM              fine, coarse;

  PetscFunctionBegin;
  if (given->count > 0) {
    Mat P = (Mat)given->items[given->count - 1 - l];
    PetscCall(MatGetLocalSize(P, &rows, NULL));
    PetscCall(DDCheckAll(m->comm, rows == m->n, PETSC_ERR_ARG_SIZ,
                         "Matrix %" PetscInt_FMT " of PCDDSetInterpolations() has %" PetscInt_FMT
                         " rows on a rank where its level has %" PetscInt_FMT
                         " unknowns: list the coarsest first, each laid out like the columns of the next",
                         given->count - 1 - l, rows, m->n));
    PetscCall(MatConvert(P, MATAIJ, MAT_INITIAL_MATRIX, &level->P));
  } else {
    PetscCall(CoarserMesh(finest, l, &fine));
    PetscCall(CoarserMesh(finest, l + 1, &coarse));
    PetscCall(DMCreateInterpolation(coarse, fine, &level->P, NULL));
  }
  PetscCall(DDMakeSequentialIfAlone(&level->P));
  PetscCall(FindInherited(level));
  PetscCall(MaskFixed(level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sets and weights of a basis, with the modes in the numbering of its halo and room for one set's vectors. */
typedef struct {
  const DDLists   *sets;
  const PetscReal *weights, *modes;
  PetscReal       *vectors, *column;
  PetscInt        *columns;
  PetscScalar     *values;
} Support;

/* The weighted modes on set s, made orthonormal. Row c of coefficients gets the modes' components along vector c. */
static PetscErrorCode AddSet(const Support *support, PetscInt s, DDBasisBuilder *builder, PetscReal coefficients[])
{
  const PetscInt  first = support->sets->start[s], n = support->sets->start[s + 1] - first, k = builder->block_size;
  const PetscInt *items = support->sets->items;

  PetscFunctionBegin;
  for (PetscInt m = 0; m < k; m++) {
    support->columns[m] = builder->first_column + s * k + m;
    if (!builder->P) continue;
    for (PetscInt i = 0; i < n; i++)
      support->vectors[m * n + i] =
        items[first + i] < 0 ? 0 : support->weights[first + i] * support->modes[items[first + i] * k + m];
    DDOrthonormalize(n, m, support->vectors, DD_DEPENDENT, support->column);
    for (PetscInt c = 0; c <= m; c++) coefficients[c * k + m] = support->column[c];
  }
  for (PetscInt i = 0; i < n; i++) {
    for (PetscInt m = 0; m < k && builder->P; m++) support->values[m] = support->vectors[m * n + i];
    if (items[first + i] >= 0) PetscCall(DDBasisAdd(builder, items[first + i], k, support->columns, support->values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromSets(DDProblem *problem, const DDHalo *halo, const DDLists *sets, const PetscReal weights[],
                               Mat *P, DDModes *coarse)
{
  Support        support = {.sets = sets, .weights = weights};
  DDBasisBuilder builder;
  PetscReal     *modes;
  PetscInt       k, longest = 0;

  PetscFunctionBegin;
  PetscCall(DDProblemFindModes(problem));
  PetscCall(DDModesSpread(&problem->modes, halo, &modes));
  support.modes = modes;
  k             = problem->modes.count;
  *coarse       = (DDModes){.count = k, .source = problem->modes.source};
  for (PetscInt s = 0; s < sets->n; s++) longest = PetscMax(longest, sets->start[s + 1] - sets->start[s]);
  PetscCall(DDCalloc1(sets->n * k * k + 1, &coarse->values));
  PetscCall(PetscMalloc4(k * longest, &support.vectors, k, &support.column, k, &support.columns, k, &support.values));
  PetscCall(DDBasisBegin(halo, sets->n * k, k, P, &builder));
  while (!*P) {
    for (PetscInt s = 0; s < sets->n; s++) PetscCall(AddSet(&support, s, &builder, coarse->values + s * k * k));
    PetscCall(DDBasisEndPass(&builder, P));
  }
  PetscCall(PetscFree4(support.vectors, support.column, support.columns, support.values));
  PetscCall(DDFree(modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromSubdomains(DDProblem *problem, const DDCover *cover, Mat *P, DDModes *coarse)
{
  PetscReal *weights;
  DDPatch    patch;

  PetscFunctionBegin;
  PetscCall(DDPatchCreate(&problem->matrix, cover, PETSC_FALSE, &patch));
  PetscCall(DDCoverWeigh(problem, cover, &patch, &(DDWeighting){.kind = DD_WEIGHTS_LINEAR}, &weights));
  PetscCall(FromSets(problem, &patch.halo, &patch.sets, weights, P, coarse));
  PetscCall(DDFree(weights));
  PetscCall(DDPatchDestroy(&patch));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateFromApplication(const DDLevelRequest *request, PetscInt l, DDLevel *level, PetscBool *made)
{
  PetscInt count;

  PetscFunctionBegin;
  PetscCall(DDInterpolationCount(request->finest, request->interpolations, &count));
  *made = (PetscBool)(l < count);
  if (*made) PetscCall(TakeInterpolation(request->finest, request->interpolations, l, level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateFromUnity(const DDLevelRequest *request, PetscInt l PETSC_UNUSED, DDLevel *level,
                                      PetscBool *made)
{
  PetscInt count;

  PetscFunctionBegin;
  PetscCall(FromSubdomains(level->problem, request->cover, &level->P, &level[1].coarse_problem.modes));
  PetscCall(MatGetSize(level->P, NULL, &count));
  *made = (PetscBool)(count > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Project(const DDLevelRequest *request PETSC_UNUSED, DDLevel *level)
{
  const DDMatrix *m = &level->problem->matrix;
  PetscInt        active;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&level->galerkin));
  PetscCall(MatPtAP(m->A, level->P, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &level->galerkin));
  PetscCall(MatProductClear(level->galerkin));
  PetscCall(DDCoarsePinIdle(level->P, m->diagonal, level->galerkin, &active));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Restrict(DDLevel *level, PetscBool transpose PETSC_UNUSED, Vec fine, Vec coarse)
{
  return MatMultTranspose(level->P, fine, coarse);
}

static PetscErrorCode Interpolate(DDLevel *level, PetscBool transpose PETSC_UNUSED, Vec coarse, Vec fine)
{
  return MatMultAdd(level->P, coarse, fine, fine);
}

const DDCoarseSpace DDSpaceApplication = {"from the application's interpolations", CreateFromApplication, Project,
                                          Restrict, Interpolate};
const DDCoarseSpace DDSpaceUnity = {"from the partition of unity", CreateFromUnity, Project, Restrict, Interpolate};
