/* The true residual of a solve, and the part of it that rounding errors explain. */
#include "driver/residual.h"
#include "problem/rounding.h"
#include <petsc/private/pcimpl.h>

/* Rounding errors are an excuse only below this fraction of the load: a singular matrix gets its solution as large as
   it takes. */
static const PetscReal EXCUSABLE = 1e-2;

/* A Krylov method sees the residual through the preconditioner, and so aims lower by this factor. */
static const PetscReal MARGIN = 0.1;

static PetscErrorCode Multiply(const DD *dd, PetscBool transpose, Vec x, Vec y)
{
  return transpose ? MatMultTranspose(dd->pc->mat, x, y) : MatMult(dd->pc->mat, x, y);
}

PetscErrorCode DDFormResidual(const DD *dd, PetscBool transpose, Vec b, Vec x, Vec r)
{
  PetscFunctionBegin;
  PetscCall(Multiply(dd, transpose, x, r));
  PetscCall(VecAYPX(r, -1, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool DDIsExcusable(DDNorms residual, DDNorms load)
{
  return (PetscBool)(residual.weighted <= EXCUSABLE * load.weighted);
}

/* A product by differences has only half the digits. */
PetscErrorCode DDFormRounding(const DD *dd, PetscBool transpose, Vec x, PetscInt seed, Vec r)
{
  const DDMatrix *m = &dd->problem.matrix;
  PetscBool       differenced;
  PetscScalar    *v;
  Vec             errors;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)dd->pc->mat, MATMFFD, &differenced));
  const PetscReal size = differenced ? DD_ROUNDING / PETSC_SQRT_MACHINE_EPSILON : DD_ROUNDING;
  PetscCall(VecDuplicate(x, &errors));
  PetscCall(VecCopy(x, errors));
  PetscCall(VecGetArray(errors, &v));
  for (PetscInt i = 0; i < m->n; i++) v[i] *= size * DDNoise(DDMix((uint64_t)seed) + (uint64_t)(m->halo.first + i));
  PetscCall(VecRestoreArray(errors, &v));
  PetscCall(Multiply(dd, transpose, errors, r));
  PetscCall(VecDestroy(&errors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal DDCorrectionTolerance(PetscReal excess)
{
  return MARGIN / excess;
}
