/* What the examples share: a solver with defaults, a timed solve with its report, and reproducible noise. */
#ifndef EXAMPLE_H
#define EXAMPLE_H

#include <pcdd.h>

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

/* A solver for A with these types and a relative tolerance of 1e-8. The caller adds what it knows of the problem and
   then calls KSPSetFromOptions(). */
PetscErrorCode ExampleCreateSolver(Mat A, KSPType ksp_type, PCType pc_type, KSP *ksp);

/* Sets up, solves, and prints the iterations, the times and the true residual. x is a new vector. */
PetscErrorCode ExampleSolve(KSP ksp, Vec b, Vec *x);

/* ExampleSolve() with b = A x for the x of ExampleFillWithNoise(), and the error against that x. */
PetscErrorCode ExampleSolveForKnownVector(KSP ksp);

/* Prints a label and a value as a line of that report. */
PetscErrorCode ExampleReport(const char label[], PetscReal value);

/* Prints max |x - exact| as a line of that report. */
PetscErrorCode ExampleReportMaxError(Vec x, Vec exact);

/* This rank's share of the items 0 to total - 1, as PETSc would lay out a vector. */
PetscErrorCode ExampleShareOut(PetscInt total, PetscInt *first, PetscInt *count);

/* A number in [0, 1) that looks random and depends on the key alone, so not on the number of ranks. */
PetscReal ExampleNoise(PetscInt64 key);

/* v[i] = ExampleNoise(i) - 1/2 */
PetscErrorCode ExampleFillWithNoise(Vec v);

#endif
