#include "example.h"
#include <petsctime.h>
#include <stdint.h>

#define LABEL "%-22s"

PetscErrorCode ExampleCreateSolver(Mat A, KSPType ksp_type, PCType pc_type, KSP *ksp)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPSetType(*ksp, ksp_type));
  PetscCall(KSPSetTolerances(*ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, pc_type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExampleReport(const char label[], PetscReal value)
{
  PetscFunctionBeginUser;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, LABEL "%.6e\n", label, (double)value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReportIterations(const char label[], KSP ksp)
{
  PetscInt    iterations;
  const char *reason;

  PetscFunctionBeginUser;
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(KSPGetConvergedReasonString(ksp, &reason));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, LABEL "%" PetscInt_FMT " (%s)\n", label, iterations, reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the Schur complement iteration the outer solver takes one step, and the count of interest is the inner one. */
static PetscErrorCode ReportInterfaceIterations(PC pc)
{
  KSP       interface;
  PetscBool substructuring, chosen, single_step;

  PetscFunctionBeginUser;
  PetscCall(
    PetscObjectTypeCompareAny((PetscObject)pc, &substructuring, PCSCHUR, PCSCHURNN, PCBDD, PCBPS, PCWIREBASKET, ""));
  if (!substructuring) PetscFunctionReturn(PETSC_SUCCESS);
  /* Asking for a KSP that no option has called for would repeat the set-up, in double precision. */
  PetscCall(PetscOptionsHasName(NULL, NULL, "-dd_interface_ksp_type", &chosen));
  if (!chosen) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCDDGetInterfaceKSP(pc, &interface));
  PetscCall(PetscObjectTypeCompare((PetscObject)interface, KSPPREONLY, &single_step));
  if (!single_step) PetscCall(ReportIterations("interface iterations", interface));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReportResidual(KSP ksp, Vec b, Vec x)
{
  Mat       A;
  Vec       r;
  PetscReal r_norm, b_norm;

  PetscFunctionBeginUser;
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(MatResidual(A, b, x, r));
  PetscCall(VecNorm(r, NORM_2, &r_norm));
  PetscCall(VecNorm(b, NORM_2, &b_norm));
  PetscCall(ExampleReport("relative residual", b_norm > 0 ? r_norm / b_norm : r_norm));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The time once every rank has arrived, so that a difference of two readings is that of the slowest rank. */
static PetscErrorCode ReadClock(PetscLogDouble *seconds)
{
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  PetscCall(PetscTime(seconds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExampleSolve(KSP ksp, Vec b, Vec *x)
{
  PC             pc;
  KSPType        ksp_type;
  PCType         pc_type;
  PetscInt       unknowns;
  PetscLogDouble start, ready, solved;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, x));
  PetscCall(PetscObjectSetName((PetscObject)*x, "solution"));
  PetscCall(ReadClock(&start));
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPSetUpOnBlocks(ksp));
  PetscCall(ReadClock(&ready));
  PetscCall(KSPSolve(ksp, b, *x));
  PetscCall(ReadClock(&solved));

  PetscCall(VecGetSize(b, &unknowns));
  PetscCall(KSPGetType(ksp, &ksp_type));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCGetType(pc, &pc_type));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, LABEL "%" PetscInt_FMT "\n", "unknowns", unknowns));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, LABEL "%s with %s\n", "solver", ksp_type, pc_type));
  PetscCall(ReportIterations("iterations", ksp));
  PetscCall(ReportInterfaceIterations(pc));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, LABEL "%.3f s\n", "set-up time", ready - start));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, LABEL "%.3f s\n", "solve time", solved - ready));
  PetscCall(ReportResidual(ksp, b, *x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExampleReportMaxError(Vec x, Vec exact)
{
  Vec       difference;
  PetscReal error;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &difference));
  PetscCall(VecWAXPY(difference, -1, exact, x));
  PetscCall(VecNorm(difference, NORM_INFINITY, &error));
  PetscCall(ExampleReport("max error", error));
  PetscCall(VecDestroy(&difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExampleSolveForKnownVector(KSP ksp)
{
  Mat A;
  Vec exact, b, x;

  PetscFunctionBeginUser;
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(MatCreateVecs(A, &exact, &b));
  PetscCall(ExampleFillWithNoise(exact));
  PetscCall(MatMult(A, exact, b));
  PetscCall(ExampleSolve(ksp, b, &x));
  PetscCall(ExampleReportMaxError(x, exact));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExampleShareOut(PetscInt total, PetscInt *first, PetscInt *count)
{
  PetscFunctionBeginUser;
  *count = PETSC_DECIDE;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, count, &total));
  PetscCallMPI(MPI_Scan(count, first, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  *first -= *count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal ExampleNoise(PetscInt64 key)
{
  const uint64_t golden = 0x9E3779B97F4A7C15u; /* 2^64 over the golden ratio */
  uint64_t       bits   = (uint64_t)key + 1;

  /* A product carries each bit upwards; the shift brings the high bits back down. */
  for (int round = 0; round < 3; round++) {
    bits *= golden;
    bits ^= bits >> 29;
  }
  return (PetscReal)(bits >> 40) / (1 << 24);
}

PetscErrorCode ExampleFillWithNoise(Vec v)
{
  PetscInt     first, end;
  PetscScalar *entries;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArrayWrite(v, &entries));
  for (PetscInt i = first; i < end; i++) entries[i - first] = ExampleNoise(i) - 0.5;
  PetscCall(VecRestoreArrayWrite(v, &entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}
