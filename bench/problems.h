/* The model problems of the benchmark, on a DMDA over the unit square or cube or, with -system FILE, from
   systems.py. */
#ifndef PROBLEMS_H
#define PROBLEMS_H

#include <petscdmda.h>

typedef enum {
  POISSON, /* 5- or 7-point Laplacian */
  ROUGH,   /* Q1 diffusion, a smooth coefficient over four decades: no two subdomains are alike */
  JUMPS,   /* Q1 diffusion, a random coefficient 1e-3..1e3 in each block of cells */
  ELASTIC, /* Q1 elasticity, nu = 0.3, smooth stiffness, clamped at x = 0, with its rigid modes attached */
  CONVECT, /* upwind convection-diffusion in a swirling wind */
  COUPLED  /* several fields, only from a file */
} ProblemKind;

typedef struct {
  ProblemKind kind;
  PetscInt    dim, dof;
  PetscInt    nodes; /* per side */
  PetscInt    block; /* cells per side of a block of JUMPS */
  PetscInt    seed;
  PetscReal   peclet;
  DM          da;   /* NULL for a system from a file */
  Vec         load; /* of such a system */
  Mat         A;
} Problem;

PetscErrorCode ProblemCreateFromOptions(Problem *problem);
PetscErrorCode ProblemDestroy(Problem *problem);

/* Assembles A with the next seed: the same pattern and, for the Q1 problems, other coefficients. A system from a
   file is scaled and shifted, as by another time step. */
PetscErrorCode ProblemChangeValues(Problem *problem);

/* Random right-hand sides, one for each index. A system from a file has its own. */
PetscErrorCode ProblemGetLoad(const Problem *problem, PetscInt index, Vec b);

#endif
