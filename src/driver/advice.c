/* What -ksp_view advises, where the set-up can tell that something is missing; and what the set-up refuses. */
#include "driver/driver.h"

/* A type without rows of its own may have a conversion, as MATIS, MATNEST and parallel SELL do. */
static PetscErrorCode IsConvertible(Mat A, MatType type, PetscBool *convertible)
{
  const MatType targets[] = {MATSEQAIJ, MATMPIAIJ};

  PetscFunctionBegin;
  *convertible = PETSC_FALSE;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(targets) && !*convertible; k++) {
    PetscErrorCode (*convert)(Mat, MatType, MatReuse, Mat *);
    char name[256];

    PetscCall(PetscSNPrintf(name, sizeof name, "MatConvert_%s_%s_C", type, targets[k]));
    PetscCall(PetscObjectQueryFunction((PetscObject)A, name, &convert));
    *convertible = (PetscBool)(convert != NULL);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDRefuseUnfitMatrix(const DD *dd, Mat A)
{
  const MPI_Comm comm = PetscObjectComm((PetscObject)dd->pc);
  PetscInt       M, N, m, n;
  PetscBool      has_rows, convertible, assembled;
  MatType        type;

  PetscFunctionBegin;
  PetscCall(MatGetSize(A, &M, &N));
  PetscCall(MatGetLocalSize(A, &m, &n));
  PetscCall(MatGetType(A, &type));
  PetscCall(MatHasOperation(A, MATOP_GET_ROW, &has_rows));
  PetscCall(IsConvertible(A, type, &convertible));
  PetscCall(MatAssembled(A, &assembled));
  PetscCheck(M == N, comm, PETSC_ERR_ARG_SIZ,
             "%s needs a square matrix, not a rectangular one of %" PetscInt_FMT " x %" PetscInt_FMT
             ": for least squares, precondition the normal equations",
             dd->type->name, M, N);
  PetscCheck(has_rows || convertible, comm, PETSC_ERR_SUP,
             "%s needs the entries of an assembled matrix, which type %s does not have: give KSPSetOperators() an "
             "assembled approximation as its second matrix",
             dd->type->name, type);
  PetscCheck(assembled, comm, PETSC_ERR_ARG_WRONGSTATE,
             "The matrix is not assembled: call MatAssemblyBegin() and MatAssemblyEnd()");
  PetscCall(DDCheckAll(comm, m == n, PETSC_ERR_ARG_SIZ,
                       "A rank has %" PetscInt_FMT " rows but %" PetscInt_FMT
                       " columns of the square matrix: lay both out alike in MatSetSizes()",
                       m, n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Subdomains or inner solvers that the user chose may be fit for the constraints. */
PetscErrorCode DDRefuseSaddlePoint(const DD *dd)
{
  const DDMatrix *m = &dd->problem.matrix;
  PetscBool       own_solvers;

  PetscFunctionBegin;
  if (!DDMatrixHasZeroBlock(m)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDOptionsHaveRole((PetscObject)dd->pc, "dd_", &own_solvers));
  PetscCheck(own_solvers || dd->prescription.file || DDCoverIsPrescribed(&dd->prescription), m->comm, PETSC_ERR_SUP,
             "%s cannot take a zero diagonal block, and %" PetscInt_FMT " of %" PetscInt_FMT
             " rows have a zero on the diagonal: use -pc_type saddle, or -pc_type dd if they are no constraints",
             dd->method->name, m->constraints, m->free_total);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Advise(PetscViewer viewer, PetscBool applies, const char text[])
{
  PetscFunctionBegin;
  if (applies) PetscCall(PetscViewerASCIIPrintf(viewer, "advice: %s\n", text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDViewAdvice(const DD *dd, PetscViewer viewer)
{
  const DDProblem *p = &dd->problem;
  const DDMatrix  *m = &p->matrix;

  PetscFunctionBegin;
  PetscCall(
    Advise(viewer, (PetscBool)(p->hidden_components > 1),
           "the rows look like those of a vector field, but the matrix has no block size: call MatSetBlockSize()"));
  PetscCall(
    Advise(viewer, (PetscBool)(DDProblemLacksRotations(p) || p->modes.found),
           "if this is elasticity, give its rigid body modes with MatSetNearNullSpace() or PCSetCoordinates()"));
  PetscCall(Advise(viewer, (PetscBool)(dd->krylov == DD_KRYLOV_SYMMETRIC && !m->symmetric && !m->hermitian),
                   "the matrix is not symmetric, and this Krylov method needs it to be: use -ksp_type gmres"));
  PetscCall(Advise(viewer,
                   (PetscBool)(DDMatrixIsSaddlePoint(m) && m->constraints > 0 && !dd->type->propose &&
                               strcmp(dd->method->name, PCSADDLE) != 0),
                   "the matrix has a zero diagonal block: use -pc_type dd"));
  /* Aggregates follow the couplings; other subdomains of the default size need the dimension. */
  PetscCall(Advise(
    viewer, (PetscBool)(p->dimension_guessed && dd->cover && !dd->cover->irregular && !DDCoverIsUsers(dd, dd->cover)),
    "the dimension is guessed from the matrix graph: if it is wrong, call KSPSetDM() or PCSetCoordinates()"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
