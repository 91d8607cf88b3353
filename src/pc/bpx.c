/* bpx: Bramble, Pasciak and Xu's multilevel diagonal scaling (Dryja and Widlund, section 5).

       B = sum over the levels of P_l diag(A_l)^-1 P_l^T,    with A^-1 in place of the diagonal on the coarsest

   The condition number is bounded independently of the mesh size, for coefficients that the coarse meshes resolve. */
#include "pc/bpx.h"
#include "pc/citations.h"

static PetscErrorCode InvertDiagonal(DD *dd, PetscInt l, PetscBool only_new)
{
  DDMultilevel   *m      = dd->data;
  const DDLevel  *level  = &m->hierarchy.levels[l];
  const DDMatrix *matrix = &level->problem->matrix;
  DDBPX          *bpx    = dd->state;
  PetscScalar    *inverse;

  PetscFunctionBegin;
  if (!bpx->jacobi[l]) PetscCall(DDCreateVec(matrix->map, &bpx->jacobi[l]));
  PetscCall(VecGetArrayWrite(bpx->jacobi[l], &inverse));
  for (PetscInt i = 0; i < matrix->n; i++) {
    if (matrix->diagonal[i] == 0) dd->failed = PETSC_TRUE;
    inverse[i] =
      matrix->diagonal[i] == 0 || (only_new && level->inherited && level->inherited[i]) ? 0 : 1 / matrix->diagonal[i];
  }
  for (PetscInt i = 0; only_new && level->tensor.fine && i < level->tensor.halo.n; i++)
    inverse[level->tensor.injected[i]] = 0;
  PetscCall(VecRestoreArrayWrite(bpx->jacobi[l], &inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One option file may serve several types, so a file that fits the problem is no error. */
static PetscErrorCode PassOverFile(DD *dd)
{
  DDCover unused = {0};

  PetscFunctionBegin;
  PetscCall(DDCoverLoad(&dd->problem, &dd->prescription, &unused));
  PetscCall(DDCoverDestroy(&unused));
  PetscCall(PetscFPrintf(dd->problem.matrix.comm, PETSC_STDERR,
                         "PCDD warning: %s has no subdomains, and does not use those of %s. Leave out -pc_dd_load, or "
                         "use -pc_type mlas.\n",
                         dd->method->name, dd->prescription.file));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBPXSetUp(DD *dd, PetscBool only_new)
{
  DDLevelRequest request = {.grid_ratio = 2, .flatten = PETSC_TRUE};

  PetscFunctionBegin;
  PetscCall(DDRefuseSaddlePoint(dd));
  PetscCall(DDHierarchyFindSpace(&dd->problem, &dd->settings->interpolations, &request.space));
  PetscCheck(request.space != NULL, dd->problem.matrix.comm, PETSC_ERR_ARG_WRONGSTATE,
             "%s needs a hierarchy of meshes: a DMDA, a DMPlex with -dm_refine_hierarchy, or PCDDSetInterpolations(). "
             "Without one, use -pc_type mlas, wras or bdd",
             dd->method->name);
  if (dd->prescription.file && !((DDBPX *)dd->state)->jacobi[0]) PetscCall(PassOverFile(dd));
  PetscCall(DDMultilevelSetUpLevels(dd, request));
  for (PetscInt l = 0; l < DDMultilevelSmoothed(dd->data); l++) PetscCall(InvertDiagonal(dd, l, only_new));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ScaleByDiagonal(DD *dd, PetscInt l, PetscBool transpose PETSC_UNUSED, Vec b, Vec x)
{
  return VecPointwiseMult(x, ((DDBPX *)dd->state)->jacobi[l], b);
}

PetscErrorCode DDBPXApply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  return DDMultilevelAdditive(dd, ScaleByDiagonal, transpose, b, x);
}

PetscErrorCode DDBPXReset(DD *dd)
{
  PetscFunctionBegin;
  for (PetscInt l = 0; l < DD_MAX_LEVELS; l++) PetscCall(VecDestroy(&((DDBPX *)dd->state)->jacobi[l]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  return DDBPXSetUp(dd, PETSC_FALSE);
}

const DDMethod DDMethodBPX = {
  .name        = PCBPX,
  .description = "Bramble-Pasciak-Xu multilevel method",
  .citation    = DD_CITE_DRYJA_WIDLUND,
  .family      = &DDFamilyMultilevel,
  .size        = sizeof(DDBPX),
  .setup       = SetUp,
  .apply       = DDBPXApply,
  .reset       = DDBPXReset,
};
