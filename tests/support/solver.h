/* Making solvers, and measuring them. The case owns them. */
#ifndef TESTS_SOLVER_H
#define TESTS_SOLVER_H

#include "problem.h"

#define DOUBLE " -pc_dd_precision double "

/* The error, in the maximum norm, that a solve to the default tolerance of 1e-9 may leave in a solution of size 1. */
#define SOLVE_ERROR 1e-5

enum {
  SUBSTRUCTURING = 1,
  NEEDS_LEVELS   = 2, /* a grid or another hierarchy */
  SYMMETRIC      = 4, /* under any KSP */
  ONE_LEVEL      = 8,
  OWN_SUBDOMAINS = 16, /* which it makes itself, whatever the options */
  DUAL           = 32, /* a solver, which needs a Hermitian matrix and true Neumann matrices */
  NO_CG          = 64
};

typedef struct {
  const char *name;    /* what follows -pc_type */
  int         traits;  /* from the list above */
  PetscInt    ceiling; /* iterations on the Laplacian, 4x4 boxes of 8x8 cells or 3x3x3 of 4x4x4 */
} Method;

/* The first typeCount methods are the types with their defaults; up to methodCount come their variants. The last
   ones run only on the problems of staggered.h. */
extern const Method   methods[];
extern const PetscInt typeCount, methodCount, allCount;

const Method *MethodNamed(const char name[]);

/* Options for so many boxes a side, or as many in all where there is no grid; and those with a method's. */
const char *BoxOptions(const Problem *problem, PetscInt perSide);
const char *MethodOptions(const Method *method, const Problem *problem);

/* GMRES unless the options say otherwise. Inner solvers read their options during the set-up, so a solver from
   NewSolver() must be set up before the next is made. */
KSP NewKSP(const Problem *problem); /* has not read any options */
KSP NewSolver(const Problem *problem, const char options[]);
KSP Solver(const Problem *problem, const char options[]); /* set up */
PC  PCOf(KSP ksp);
PC  InterfacePC(KSP ksp);

/* Reads the options, sets up and solves, for CHECK_ERROR(). */
PetscErrorCode ConfigureAndSolve(KSP ksp);

/* Gives each rank a run of the closed boxes, in order, with their Neumann matrices if asked. */
void     SetBoxSubdomains(KSP ksp, const Problem *problem, const PetscInt parts[3], PetscBool withNeumann);
PetscInt FirstOfRank(PetscInt total, PetscMPIInt rank);

typedef struct {
  KSPConvergedReason reason;
  PetscInt           iterations;
  PetscReal          error;
} Outcome;

/* These solve for a known random solution. CheckSolve() returns the iterations. */
Outcome  Solve(KSP ksp, const Problem *problem);
Outcome  OutcomeOf(KSP ksp, const Problem *problem, Vec computed, Vec exact);
void     CheckOutcome(Outcome outcome, PetscInt ceiling);
PetscInt CheckSolve(KSP ksp, const Problem *problem, PetscInt ceiling);
Vec      Product(Mat A, Vec x);
Vec      ZeroLike(Vec x);

/* Lanczos estimates of the extreme eigenvalues of the preconditioned operator, and their ratio. */
typedef struct {
  PetscReal smallest, largest, kappa;
} Spectrum;

Spectrum SystemSpectrum(KSP ksp, const Problem *problem); /* Dirichlet rows left out */
Spectrum InterfaceSpectrum(KSP ksp);

/* What PCView() prints, and the number after the first "key: " that starts a word in it, or -1. */
const char *ViewText(KSP ksp);
PetscInt    ViewNumber(KSP ksp, const char key[]);
void        CheckViewNumber(KSP ksp, const char key[], PetscInt expected);
void        CheckViewSays(KSP ksp, const char text[]);

/* How often a log event has run on the rank where it ran most. */
int EventCount(const char name[]);

#endif
