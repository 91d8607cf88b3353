/* Local solves by PETSc's KSPs, where the user asks for them. */
#include "local/solver.h"

static PetscErrorCode CreateMatrix(const DDFactor *factor, PetscInt lane, const PetscScalar lower[],
                                   const PetscScalar upper[], Mat *A)
{
  const DDPattern *p     = &factor->symbolic->pattern;
  const PetscInt   width = factor->kernel->width;
  PetscInt        *counts;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(p->n, &counts));
  for (PetscInt e = 0; e < p->entries; e++) {
    counts[p->row[e]]++;
    counts[p->col[e]] += p->row[e] != p->col[e];
  }
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, p->n, p->n, 0, counts, A));
  PetscCall(DDFree(counts));
  PetscCall(MatSetOption(*A, MAT_USE_INODES, PETSC_FALSE)); /* so that SSOR is the pointwise method, for any omega */
  for (PetscInt e = 0; e < p->entries; e++) {
    PetscCall(MatSetValue(*A, p->col[e], p->row[e], upper[e * width + lane], INSERT_VALUES));
    PetscCall(MatSetValue(*A, p->row[e], p->col[e], lower[e * width + lane], INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatSetOption(*A, MAT_SYMMETRIC, (PetscBool)(lower == upper)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateKSP(DDSolver *solver, Mat A, KSP *ksp)
{
  PCFailedReason reason;
  PC             pc;

  PetscFunctionBegin;
  PetscCall(DDCreateInnerKSP(PETSC_COMM_SELF, solver->options.parent, solver->options.role, ksp));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCLU));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscCall(KSPSetUp(*ksp));
  PetscCall(PCGetFailedReason(pc, &reason));
  if (reason != PC_NOERROR) solver->failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDExternalCreate(DDSolver *solver, DDFactor *factor, const PetscScalar lower[],
                                const PetscScalar upper[])
{
  PetscFunctionBegin;
  PetscCall(DDExternalDestroy(factor));
  PetscCall(DDCalloc1(factor->lanes, &factor->ksp));
  for (PetscInt l = 0; l < factor->lanes && factor->symbolic->pattern.n > 0; l++) {
    Mat A;
    PetscCall(CreateMatrix(factor, l, lower, upper, &A));
    PetscCall(CreateKSP(solver, A, &factor->ksp[l]));
    PetscCall(MatDestroy(&A));
    if (!solver->sample) solver->sample = factor->ksp[l];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves for the vector x[0], x[stride], ... in place. */
static PetscErrorCode SolveStrided(DDSolver *solver, KSP ksp, PetscBool transpose, Vec b, Vec y, PetscInt stride,
                                   PetscScalar x[])
{
  const PetscScalar *solution;
  PetscScalar       *rhs;
  KSPConvergedReason reason;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(b, &n));
  PetscCall(VecGetArrayWrite(b, &rhs));
  for (PetscInt i = 0; i < n; i++) rhs[i] = x[i * stride];
  PetscCall(VecRestoreArrayWrite(b, &rhs));
  PetscCall(transpose ? KSPSolveTranspose(ksp, b, y) : KSPSolve(ksp, b, y));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  if (reason == KSP_DIVERGED_PC_FAILED || reason == KSP_DIVERGED_NANORINF) solver->failed = PETSC_TRUE;
  PetscCall(VecGetArrayRead(y, &solution));
  for (PetscInt i = 0; i < n; i++) x[i * stride] = solution[i];
  PetscCall(VecRestoreArrayRead(y, &solution));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDExternalSolve(DDSolver *solver, const DDFactor *factor, PetscBool transpose, PetscInt columns,
                               PetscScalar x[])
{
  const PetscInt n = factor->symbolic->pattern.n, width = factor->kernel->width;
  Vec            b, y;

  PetscFunctionBegin;
  if (n == 0 || solver->failed) PetscFunctionReturn(PETSC_SUCCESS);
  if (solver->options.symmetric) transpose = PETSC_FALSE;
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, n, &b));
  PetscCall(VecDuplicate(b, &y));
  for (PetscInt c = 0; c < columns; c++)
    for (PetscInt l = 0; l < factor->lanes; l++)
      PetscCall(SolveStrided(solver, factor->ksp[l], transpose, b, y, columns * width, x + c * width + l));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDExternalDestroy(DDFactor *factor)
{
  PetscFunctionBegin;
  for (PetscInt l = 0; l < factor->lanes && factor->ksp; l++) PetscCall(KSPDestroy(&factor->ksp[l]));
  PetscCall(DDFree(factor->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}
