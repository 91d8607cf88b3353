/* The Neumann-Neumann sum on the interface: sum of R_i^T D_i P_i S_i^-1 P_i D_i R_i. D_i is a partition of unity,
   S_i^-1 a solve with the subdomain's Neumann matrix, and P_i the orthogonal projection that removes the subdomain's
   basis.

   A subdomain floats if its Neumann matrix is singular. The test for that is a vanishing pivot, whose null vector joins
   the basis; it needs no modes, and finds the kernel of each loose piece. Two other tests serve where the pivots
   cannot:

   - Before the factorization, the matrix may have to be changed: by a mass term if its row sums are far smaller than
     that (neumann_matrices.c), or by well-placed springs if the modes are its kernel (neumann_anchors.c).
   - A matrix that is shared out from the assembled one does not keep the rotations in its kernel, and a blend hides
     even the constants. torn.c then asks whether the modes satisfy the subdomain's rows of the assembled matrix. */
#ifndef PCDD_NEUMANN_H
#define PCDD_NEUMANN_H

#include "interface/interface.h"

/* What a subdomain's basis spans on its interface. */
typedef enum {
  DD_BASIS_NONE,
  DD_BASIS_KERNEL,   /* the kernel of its Neumann matrix, which makes the solve a pseudo-inverse */
  DD_BASIS_FLOATING, /* the same, or the problem's modes where a blend hides the kernel */
  DD_BASIS_ALL       /* the modes and the kernel */
} DDBasisKind;

typedef struct {
  DDBasisKind basis;
  PetscReal   threshold;       /* local eigenvectors below it join the basis; 0 for none */
  PetscReal   mass;            /* regularises the floating subdomains */
  PetscBool   mass_everywhere; /* regularises all, and leaves the basis in the solves */
  PetscBool   by_colour;       /* D_i is 1 in the subdomain of lowest colour and 0 in the others */
  PetscBool   constrained;     /* the solves are part of a torn problem */
  const char *floats;          /* by subdomain, or NULL: the modes are its kernel if a blend hides that */
} DDNeumannOptions;

/* What the set-up met, over all ranks. The first four count subdomains. */
typedef struct {
  PetscInt  floating, indefinite, blended, unexamined;
  PetscInt  added;         /* eigenvectors */
  PetscReal largest_blend; /* 1 is the principal submatrix */
  PetscReal thinnest;      /* the least DDInterfaceFraction() */
} DDNeumannCensus;

typedef struct {
  PetscReal *weight;   /* D_i, interleaved */
  char      *detached; /* likewise: the subdomain has no couplings at the unknown, and holds it by a spring */
  PetscInt   counts[DD_MAX_WIDTH], count; /* vectors in each lane, and the most of these */
  PetscReal *basis;                       /* count interleaved vectors, in each lane orthonormal or zero */
} DDNeumannBatch;

typedef struct {
  DDSubstructures *sub;
  DDNeumannOptions options;
  DDSolver         solver;
  DDFactor        *factors;
  DDNeumannBatch  *batches;
  PetscInt        *colours;      /* by entry of the interface's members, if by_colour */
  PetscReal       *coefficients; /* by subdomain, modes x modes: row m holds mode m in the subdomain's basis */
  PetscReal       *modes;        /* over the patch, during the set-up */
  DDNeumannCensus  census;
  DDArena          storage;
  DDBuffer         work;
} DDNeumann;

/* Creates it if need be, and factors it for the matrix's present values. */
PetscErrorCode DDNeumannSetUp(DDSubstructures *sub, const DDNeumannOptions *options, DDNeumann *neumann);
PetscErrorCode DDNeumannApply(DDNeumann *neumann, PetscBool transpose, Vec r, Vec u);
PetscErrorCode DDNeumannView(const DDNeumann *neumann, PetscViewer viewer);
PetscErrorCode DDNeumannDestroy(DDNeumann *neumann);

/* x = P_i S_i^-1 P_i x on the interface unknowns of a batch's interleaved vector, whose interior part is scratch. */
PetscErrorCode DDNeumannSolve(DDNeumann *neumann, PetscInt b, PetscBool transpose, PetscScalar x[]);

/* The same for DD_BLOCK interleaved vectors of the interface alone, one after another. */
PetscErrorCode DDNeumannSolveBlock(DDNeumann *neumann, PetscInt b, PetscScalar vectors[]);

/* The eigenvectors that were added and, if the sum is balanced and all its matrices are semidefinite, the bound. */
PetscErrorCode DDNeumannViewAdaptivity(const DDNeumann *neumann, PetscBool balanced, PetscViewer viewer);

/* What became of the lanes of a batch. If analysed, the solver's scratch tells their kernels. */
typedef struct {
  PetscReal blend[DD_MAX_WIDTH], smoothing[DD_MAX_WIDTH]; /* the second is a multiple of the Laplacian */
  PetscBool massive[DD_MAX_WIDTH], indefinite[DD_MAX_WIDTH], anchored[DD_MAX_WIDTH], analysed;
  PetscBool repeated; /* the matrices are those of the batch before */
} DDNeumannLanes;

/* Only a Hermitian matrix has the eigenproblem. */
static inline PetscBool DDNeumannIsAdaptive(const DDNeumann *neumann)
{
  return (PetscBool)(neumann->options.threshold > 0 && neumann->sub->problem->matrix.hermitian);
}

/* The fraction of a subdomain's unknowns that lie on the interface. It is about 2 d h / H in d dimensions. */
static inline PetscReal DDInterfaceFraction(const DDShape *shape)
{
  return (PetscReal)(shape->n - shape->interior) / (PetscReal)shape->n;
}

/* Chooses the matrices of a batch and factors them, definite ones if that is asked for. lanes comes in as the previous
   batch left it. It may improve the batch's weights. With KSPs of the user's, values is left for DDExternalCreate().
   The interface block of metric gets the right-hand matrix of the eigenproblem, with half its diagonal. */
PetscErrorCode DDNeumannFactorBatch(DDNeumann *neumann, PetscInt b, PetscBool definite, DDValues *values,
                                    DDValues *metric, DDNeumannLanes *lanes);

/* If the modes are the kernel of the lane's matrix, adds a spring for each. */
PetscErrorCode DDNeumannAnchor(DDNeumann *neumann, PetscInt b, PetscInt lane, DDValues *values, PetscBool *anchored);

/* A subdomain's basis while it is built: count vectors of n numbers, orthonormal or zero. */
typedef struct {
  PetscInt   n, count;
  size_t     capacity;
  PetscReal *vectors;
} DDBasis;

/* Room for one more vector. */
static inline PetscErrorCode DDBasisNext(DDBasis *basis, PetscReal *next[])
{
  const size_t used = (size_t)basis->count * (size_t)basis->n;

  if (used + (size_t)basis->n > basis->capacity) {
    basis->capacity = 2 * (used + (size_t)basis->n);
    PetscCall(PetscRealloc(basis->capacity * sizeof(PetscReal), &basis->vectors));
  }
  *next = basis->vectors + used;
  return PETSC_SUCCESS;
}

/* Bases are real, so a complex vector gives two. */
PetscErrorCode DDBasisAddComplex(DDBasis *basis, const PetscScalar v[]);

/* Extends each lane's basis until K >= threshold B on what the basis leaves of the interface, where K is the Schur
   complement of the batch's factored matrix and B the metric. It fails if it cannot find all the negative part of K. */
PetscErrorCode DDNeumannAddEigenvectors(DDNeumann *neumann, PetscInt b, const DDValues *metric,
                                        const PetscBool indefinite[], DDBasis bases[], PetscBool *failed);

#endif
