/* Several fields in one matrix, by differences on a square or a cube of nodes whose outside is held at zero. A zeroed
   member means the plainest choice. The case owns everything. */
#ifndef TESTS_COUPLED_H
#define TESTS_COUPLED_H

#include "solver.h"

typedef struct {
  PetscInt  side, dim, fields;
  PetscInt  seed;        /* of the couplings and of the multipliers' places */
  PetscReal mass;        /* in units of the stencil; a negative one makes waves */
  PetscReal peclet;      /* of the cells, in a vortex with centred differences */
  PetscBool upwind;      /* those are one-sided instead */
  PetscReal coupling;    /* the size of random terms between the fields at a node */
  PetscReal contrast;    /* of a disc in the middle */
  PetscBool flow;        /* the last field has no diagonal, and is a pressure on the others */
  PetscBool insulated;   /* the outside is not held, so that the matrix is singular unless something else holds it */
  PetscInt  multipliers; /* nodes whose values further unknowns prescribe */
  PetscBool swapped;     /* the first two equations of each node change places */
  PetscBool stacked;     /* field after field, without a block size */
  PetscReal rowUnit, columnUnit; /* factors on the last field, or on the multipliers if there are any */
} Coupled;

Problem *NewCoupled(Coupled model);

/* New values in the same pattern. */
void RefillCoupled(Coupled model, Mat A);

/* Solves for a known solution with a smooth and a rough part. The error is in the natural units of the unknowns. */
Outcome SolveCoupled(KSP ksp, Coupled model, PetscBool transpose);

/* Checks that a new solver with these options solves the model. */
PetscInt CoupledIterations(Coupled model, const char options[], PetscInt ceiling);

/* The property of every solve: the answer is right, or it says that it failed. */
void CheckHonest(Outcome outcome);

#endif
