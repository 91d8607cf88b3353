/* The iteration for a large Hermitian coarse problem that must be solved closely.

   1. CG with the plain cycle solves for a random load. If that shows a wide spectrum, the cycle gets overlapping
      subdomains and CG runs again. The eigenvectors of neighbouring subdomains are nearly dependent, and only a local
      solve that has them all sees their differences.
   2. CG's coefficients give the ends of the spectrum. Chebyshev's iteration on that interval takes over, with a fixed
      number of steps. It is a linear operator and has no reductions.

   CG stays if it was slow with both cycles, or if the owner needs an exact solve. */
#include "coarse/solver.h"

/* With overlap a step costs several plain ones, and CG mostly takes 20 to 35 of them for bdd. */
static const PetscInt FEW_STEPS = 50;

/* A nearly singular Neumann matrix magnifies the square of the coarse error by up to 1e5. With 1e-2, bdd takes a
   quarter more iterations across high contrasts, and with 1e-1 it stalls. */
static const PetscReal ACCURACY = 1e-3;

/* With half the digits CG is as good as a linear operator, and has found the ends of the spectrum. */
PetscErrorCode DDCoarseUseCG(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_NATURAL));
  PetscCall(KSPSetTolerances(ksp, PETSC_SQRT_MACHINE_EPSILON, 0, PETSC_DEFAULT, 20 * FEW_STEPS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A times noise of equal energy everywhere, which is consistent for a singular matrix too. */
static PetscErrorCode MakeLoad(Mat A, Vec noise, Vec load)
{
  PetscScalar *values;
  PetscInt     first, end;

  PetscFunctionBegin;
  PetscCall(MatGetDiagonal(A, noise));
  PetscCall(VecGetOwnershipRange(noise, &first, &end));
  PetscCall(VecGetArray(noise, &values));
  for (PetscInt i = 0; i < end - first; i++) values[i] = DDEvenNoise((uint64_t)(first + i), values[i]);
  PetscCall(VecRestoreArray(noise, &values));
  PetscCall(MatMult(A, noise, load));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ends of the preconditioned spectrum, and the steps that Chebyshev's iteration needs on it; 0 if too many. */
static PetscErrorCode Measure(PC pc, PetscReal *least, PetscReal *largest, PetscInt *steps)
{
  KSPConvergedReason reason;
  KSP                trial;
  Mat                A;
  Vec                x, b;

  PetscFunctionBegin;
  PetscCall(PCGetOperators(pc, &A, NULL));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(MakeLoad(A, x, b));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)pc), &trial));
  PetscCall(KSPSetPC(trial, pc));
  PetscCall(DDCoarseUseCG(trial));
  PetscCall(KSPSetTolerances(trial, PETSC_SQRT_MACHINE_EPSILON, 0, PETSC_DEFAULT, FEW_STEPS));
  PetscCall(KSPSetComputeSingularValues(trial, PETSC_TRUE));
  PetscCall(KSPSolve(trial, b, x));
  PetscCall(KSPGetConvergedReason(trial, &reason));
  *steps = 0;
  if (reason == KSP_CONVERGED_RTOL) {
    PetscCall(KSPComputeExtremeSingularValues(trial, largest, least));
    *largest *= 1.05; /* CG approaches it from below, and beyond the interval the polynomial grows fast */
    const PetscReal root = PetscSqrtReal(*least / *largest), rate = (1 - root) / (1 + root);

    /* k steps leave at most 2 rate^k of the error. */
    for (PetscInt k = FEW_STEPS; 2 * PetscPowRealInt(rate, k) <= ACCURACY; k--) *steps = k;
  }
  PetscCall(KSPDestroy(&trial));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoarseFitIteration(DDCoarseCycle *cycle, DDCoarseSolver *solver)
{
  PetscReal least = 0, largest = 0;
  PetscInt  steps = 0;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(solver->ksp, &pc));
  PetscCall(Measure(pc, &least, &largest, &steps));
  if (steps == 0 && !solver->overlapping && !solver->users) {
    solver->overlapping = PETSC_TRUE;
    PetscCall(cycle(pc, PETSC_TRUE));
    PetscCall(Measure(pc, &least, &largest, &steps));
  }
  PetscCall(DDCoarseUseCG(solver->ksp));
  if (steps == 0 || solver->demand == DD_COARSE_EXACT) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPSetType(solver->ksp, KSPCHEBYSHEV));
  PetscCall(KSPChebyshevSetEigenvalues(solver->ksp, largest, least));
  PetscCall(KSPSetNormType(solver->ksp, KSP_NORM_NONE));
  PetscCall(KSPSetTolerances(solver->ksp, 0, 0, PETSC_DEFAULT, steps));
  PetscFunctionReturn(PETSC_SUCCESS);
}
