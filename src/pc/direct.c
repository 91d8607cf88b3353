/* The factorization of the whole matrix, as a method that dd can fall back on. It is no type: PETSc has lu for that. */
#include "driver/driver.h"

static PetscErrorCode SetUp(DD *dd)
{
  PetscFunctionBegin;
  PetscCall(DDFactorizationSetUp(&dd->problem, &dd->balance, &dd->factorization));
  dd->failed = dd->factorization.failed;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  return DDFactorizationSolve(&dd->factorization, transpose, b, x);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  const DDFactorization *f = &dd->factorization;

  return PetscViewerASCIIPrintf(viewer, "factorization: %s by %s%s%s\n", f->cholesky ? "L D L^T" : "LU", f->package,
                                f->gathered ? ", on the first rank" : "",
                                f->singular ? "; some pivots vanish, and are set aside" : "");
}

/* The factorization is the driver's, which analyses it while another method is still set up. */
static PetscErrorCode Reset(DD *dd PETSC_UNUSED)
{
  return PETSC_SUCCESS;
}

static const DDFamily FAMILY = {0, SetUp, Apply, View, Reset};

const DDMethod DDMethodDirect = {.name = PCLU, .family = &FAMILY, .factors = PETSC_TRUE};
