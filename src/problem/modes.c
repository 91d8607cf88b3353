/* The vectors of low energy that coarse spaces must reproduce. They are real in complex builds too, which keeps the
   preconditioner of a Hermitian matrix Hermitian. */
#include "problem/problem.h"
#include "problem/waves.h"
#include "problem/rounding.h"
#include <petscdmplex.h>

/* count modes, of which the first are the constants of so many components, and the others zero. */
static PetscErrorCode Allocate(PetscInt n, PetscInt components, PetscInt count, DDModes *modes)
{
  PetscFunctionBegin;
  *modes = (DDModes){.count = count};
  PetscCall(DDCalloc1(n * count + 1, &modes->values));
  for (PetscInt i = 0; i < n && components > 0; i += components)
    for (PetscInt c = 0; c < components; c++) modes->values[(i + c) * count + c] = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDModesFromNullSpace(MatNullSpace space, PetscInt n, PetscInt components, DDModes *modes)
{
  const Vec *vectors;
  PetscInt   count;
  PetscBool  constant;

  PetscFunctionBegin;
  PetscCall(MatNullSpaceGetVecs(space, &constant, &count, &vectors));
  if (components == 0 && (constant || count == 0)) components = 1;
  PetscCall(Allocate(n, components, components + count, modes));
  for (PetscInt m = 0; m < count; m++) {
    const PetscScalar *v;
    PetscCall(VecGetArrayRead(vectors[m], &v));
    for (PetscInt i = 0; i < n; i++) modes->values[i * modes->count + components + m] = PetscRealPart(v[i]);
    PetscCall(VecRestoreArrayRead(vectors[m], &v));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDModesToNullSpace(const DDModes *modes, Mat A, MatNullSpace *space)
{
  Vec      model, *vectors;
  PetscInt n, count = 0;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, &model, NULL));
  PetscCall(VecGetLocalSize(model, &n));
  PetscCall(VecDuplicateVecs(model, modes->count, &vectors));
  for (PetscInt m = 0; m < modes->count; m++) {
    PetscScalar *v, overlap;
    PetscReal    before, after;
    PetscCall(VecGetArrayWrite(vectors[count], &v));
    for (PetscInt i = 0; i < n; i++) v[i] = modes->values[i * modes->count + m];
    PetscCall(VecRestoreArrayWrite(vectors[count], &v));
    PetscCall(VecNorm(vectors[count], NORM_2, &before));
    for (PetscInt c = 0; c < count; c++) {
      PetscCall(VecDot(vectors[count], vectors[c], &overlap));
      PetscCall(VecAXPY(vectors[count], -overlap, vectors[c]));
    }
    PetscCall(VecNorm(vectors[count], NORM_2, &after));
    if (after > DD_FEW_DIGITS * before) PetscCall(VecScale(vectors[count++], 1 / after));
  }
  *space = NULL;
  if (count > 0) PetscCall(MatNullSpaceCreate(PetscObjectComm((PetscObject)A), PETSC_FALSE, count, vectors, space));
  PetscCall(VecDestroyVecs(modes->count, &vectors));
  PetscCall(VecDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rigid body modes from nodal coordinates, if there is one unknown for each of them. */
static PetscErrorCode RigidFromCoordinates(const DDProblem *p, Vec coordinates, MatNullSpace *rigid)
{
  const PetscScalar *xyz;
  PetscInt           n, dim;
  PetscBool          unfit;
  Vec                parallel;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(coordinates, &n));
  PetscCall(VecGetBlockSize(coordinates, &dim));
  unfit = (PetscBool)(n != p->matrix.n || dim < 2 || dim > 3);
  PetscCall(DDAnyRank(p->matrix.comm, &unfit));
  if (unfit) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(coordinates, &xyz));
  PetscCall(VecCreateMPIWithArray(p->matrix.comm, dim, n, PETSC_DETERMINE, xyz, &parallel));
  PetscCall(MatNullSpaceCreateRigidBody(parallel, rigid));
  PetscCall(VecDestroy(&parallel));
  PetscCall(VecRestoreArrayRead(coordinates, &xyz));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rigid body modes of a DMPlex whose one field is a finite element displacement. */
static PetscErrorCode RigidFromMesh(const DDProblem *p, MatNullSpace *rigid)
{
  PetscInt     fields, components, dim;
  PetscObject  space;
  PetscClassId kind;

  PetscFunctionBegin;
  PetscCall(DMGetNumFields(p->dm, &fields));
  if (fields != 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMGetField(p->dm, 0, NULL, &space));
  PetscCall(PetscObjectGetClassId(space, &kind));
  if (kind != PETSCFE_CLASSID) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFEGetNumComponents((PetscFE)space, &components));
  PetscCall(DMGetCoordinateDim(p->dm, &dim));
  if (dim > 1 && components == dim) PetscCall(DMPlexCreateRigidBody(p->dm, 0, rigid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateRigid(const DDProblem *p, MatNullSpace *rigid)
{
  Vec       coordinates = p->coordinates;
  PetscBool waves       = PETSC_FALSE;

  PetscFunctionBegin;
  /* Two components that carry waves are their real and imaginary parts, which have no rotation. */
  if (p->matrix.block_size == 2) PetscCall(DDMatrixSuggestsWaves(&p->matrix, &waves));
  if (waves) PetscFunctionReturn(PETSC_SUCCESS);
  if (!coordinates && p->grid && p->dm) PetscCall(DMGetCoordinates(p->dm, &coordinates));
  if (coordinates) PetscCall(RigidFromCoordinates(p, coordinates, rigid));
  else if (p->plex) PetscCall(RigidFromMesh(p, rigid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a block size, a rank may start in the middle of a node. */
static PetscErrorCode AllocateHidden(const DDProblem *p, DDModes *modes)
{
  const PetscInt count = p->hidden_components;

  PetscFunctionBegin;
  PetscCall(Allocate(p->matrix.n, 0, count, modes));
  for (PetscInt i = 0; i < p->matrix.n; i++) modes->values[i * count + (p->matrix.halo.first + i) % count] = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProblemFindModes(DDProblem *p)
{
  const PetscInt components = DDProblemComponents(p);
  MatNullSpace   near = NULL, null = NULL, rigid = NULL;

  PetscFunctionBegin;
  if (p->modes.values) PetscFunctionReturn(PETSC_SUCCESS);
  if (p->original) {
    PetscCall(MatGetNearNullSpace(p->original, &near));
    if (!near) PetscCall(MatGetNearNullSpace(p->system, &near));
    PetscCall(MatGetNullSpace(p->system, &null));
    if (!near) PetscCall(CreateRigid(p, &rigid));
  }
  if (near || rigid) PetscCall(DDModesFromNullSpace(near ? near : rigid, p->matrix.n, 0, &p->modes));
  else if (null) PetscCall(DDModesFromNullSpace(null, p->matrix.n, components, &p->modes));
  else if (p->hidden_components > 1) PetscCall(AllocateHidden(p, &p->modes));
  else PetscCall(Allocate(p->matrix.n, components, components, &p->modes));
  for (PetscInt k = 0; k < p->matrix.n * p->modes.count && p->units.rows && (near || rigid || null); k++)
    p->modes.values[k] /= DDUnitsFactor(&p->units, PETSC_TRUE, k / p->modes.count);
  p->modes.source = near    ? "the near null space"
                    : rigid ? "rigid body modes from the coordinates"
                    : null  ? "constants and the null space"
                            : "constants";
  PetscCall(MatNullSpaceDestroy(&rigid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDModesDestroy(DDModes *modes)
{
  if (modes->borrowed) modes->values = NULL;
  return DDFree(modes->values);
}

PetscErrorCode DDModesSpread(const DDModes *modes, const DDHalo *halo, PetscReal *values[])
{
  const PetscInt k = modes->count;
  PetscReal     *mode;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(halo->size * k + 1, values));
  PetscCall(PetscArraycpy(*values, modes->values, halo->n * k));
  mode = *values;
  if (k > 1) PetscCall(DDMalloc1(halo->size + 1, &mode));
  for (PetscInt m = 0; m < k; m++) {
    for (PetscInt i = 0; i < halo->n; i++) mode[i] = modes->values[i * k + m];
    PetscCall(DDHaloSpread(halo, MPIU_REAL, mode));
    for (PetscInt i = halo->n; i < halo->size; i++) (*values)[i * k + m] = mode[i];
  }
  if (k > 1) PetscCall(DDFree(mode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Dot(PetscInt n, const PetscReal x[], const PetscReal y[])
{
  PetscReal sum = 0;

  for (PetscInt i = 0; i < n; i++) sum += x[i] * y[i];
  return sum;
}

PetscBool DDOrthonormalize(PetscInt n, PetscInt count, PetscReal vectors[], PetscReal tolerance,
                           PetscReal coefficients[])
{
  PetscReal      *v      = vectors + count * n;
  const PetscReal before = PetscSqrtReal(Dot(n, v, v));
  PetscReal       after, scale;

  for (PetscInt c = 0; c < count; c++) {
    const PetscReal overlap = Dot(n, vectors + c * n, v);
    for (PetscInt i = 0; i < n; i++) v[i] -= overlap * vectors[c * n + i];
    if (coefficients) coefficients[c] = overlap;
  }
  after = count ? PetscSqrtReal(Dot(n, v, v)) : before;
  scale = after > tolerance * before ? 1 / after : 0;
  for (PetscInt i = 0; i < n; i++) v[i] *= scale;
  if (coefficients) coefficients[count] = scale > 0 ? after : 0;
  return (PetscBool)(scale > 0);
}
