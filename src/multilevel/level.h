/* One level of a hierarchy, and the coarse spaces that lead from it to the next coarser one. */
#ifndef PCDD_LEVEL_H
#define PCDD_LEVEL_H

#include "coarse/solver.h"
#include "multilevel/galerkin.h"
#include "multilevel/tensor.h"
#include "partition/regroup.h"
#include "problem/waves.h"

typedef struct DDCoarseSpace DDCoarseSpace;

typedef struct {
  const DDCoarseSpace *space;          /* of the finest level, or NULL for one level alone */
  PetscInt             levels;         /* or negative, to coarsen until a direct solve is cheap */
  PetscInt             ratio;          /* of the mesh sizes, or negative */
  PetscInt             grid_ratio;     /* what a negative ratio means on a grid */
  PetscReal            strength;       /* the threshold of a strong coupling */
  PetscBool            flatten;        /* collapse a direction of the grid that runs out of cells before the others */
  PetscBool            leave_grid;     /* go on by aggregation from the first level that its grid does not suit */
  PetscBool            keep_coarse;    /* but not from a coarse one */
  const DDCuts        *cuts;           /* of the finest grid, or NULL to choose them */
  const DDCover       *cover;          /* for the partition of unity */
  const DDObjects     *interpolations; /* the user's */
  const DDProblem     *finest;
  const DDArithmetic  *arithmetic;
  DDCoarseCycle       *coarse_cycle; /* as in DDCoarseHints */
} DDLevelRequest;

/* The next coarser level is the next one in memory. */
typedef struct {
  DDProblem   *problem;
  DDProblem    coarse_problem; /* what problem points to, below the finest */
  PetscBool    convective;
  Vec          b, x, r; /* b and x only below the finest */
  PetscBool    paired;  /* its two components are the real and imaginary parts of waves */
  DDLevelWaves waves;
  /* The way to the next coarser level, with the parts that the spaces use. */
  const DDCoarseSpace *space;
  DDCuts               cuts;
  DDTensor             tensor;
  DDAggregates         aggregates;
  DDProlongator        prolongator;
  DDProlongator        restrictor; /* on a convective level: the prolongator of the transposed matrix */
  DDGalerkin           product;
  Mat                  P;         /* zero in the rows and columns of fixed unknowns */
  char                *inherited; /* by owned unknown, with a matrix P: the coarser level has the same unknown */
  DDRegrouping         regrouping;
  Mat                  galerkin; /* the coarser level's matrix */
} DDLevel;

struct DDCoarseSpace {
  const char *description;
  /* Makes what new values leave as it is, if level l can be coarsened. */
  PetscErrorCode (*create)(const DDLevelRequest *request, PetscInt l, DDLevel *level, PetscBool *made);
  /* Gives the level its Galerkin matrix. */
  PetscErrorCode (*project)(const DDLevelRequest *request, DDLevel *level);
  PetscErrorCode (*restriction)(DDLevel *level, PetscBool transpose, Vec fine, Vec coarse);   /* coarse = P^T fine */
  PetscErrorCode (*interpolation)(DDLevel *level, PetscBool transpose, Vec coarse, Vec fine); /* fine += P coarse */
};

/* Multilinear on a grid; the user's interpolations, or those between refined meshes; smoothed aggregation; the
 * subdomains' partition of unity times the modes, which serves the finest level only; and the whole level on other
 * ranks, which is made only if its ranks cut too many couplings. */
extern const DDCoarseSpace DDSpaceGrid, DDSpaceApplication, DDSpaceAggregation, DDSpaceUnity, DDSpaceGather;

static inline PetscBool DDLevelIsAlgebraic(const DDLevel *level)
{
  return (PetscBool)(level->space == &DDSpaceAggregation || level->space == &DDSpaceGather);
}

/* The threshold of a strong coupling. On a convective level the aggregates must follow the streamlines, although
   the couplings across them are only a few times weaker than those along. */
static inline PetscReal DDLevelStrength(const DDLevelRequest *request, const DDLevel *level)
{
  return level->convective ? PetscCbrtReal(request->strength) : request->strength;
}

/* How many interpolations the application has. */
PetscErrorCode DDInterpolationCount(const DDProblem *finest, const DDObjects *given, PetscInt *count);

#endif
