/* The multilevel family: something on each level of a hierarchy, and an exact solve on the coarsest. A method's setup
   calls DDMultilevelSetUpLevels() and then prepares its levels; its apply runs a cycle. */
#ifndef PCDD_MULTILEVEL_H
#define PCDD_MULTILEVEL_H

#include "multilevel/hierarchy.h"
#include "driver/driver.h"

typedef struct {
  DDHierarchy hierarchy;
  PetscBool   stale; /* the set-up met a changed structure, and will be repeated */
  DDModes     found; /* by the method itself, for want of the application's; the values may be NULL */
} DDMultilevel;

extern const DDFamily DDFamilyMultilevel;

/* The levels that are not solved exactly: all but the coarsest, or the only one. */
static inline PetscInt DDMultilevelSmoothed(const DDMultilevel *m)
{
  return m->stale ? 0 : PetscMax(1, m->hierarchy.count - 1);
}

/* Creates the hierarchy or gives it the new values. The shared options complete the request. */
PetscErrorCode DDMultilevelSetUpLevels(DD *dd, DDLevelRequest request);

/* Disjoint subdomains of level l with at most so many unknowns: its aggregates, or on the finest those of a file. */
PetscErrorCode DDMultilevelAggregates(DD *dd, PetscInt l, PetscInt largest, DDCover *cover);

/* Gives level l overlapping subdomains unless it has them: a file's or the user's on the finest, else its aggregates
   if it is coarsened by them, else those of the default size. */
PetscErrorCode DDMultilevelCover(DD *dd, PetscInt l, DDCover *cover);

/* The cuts of the finest level's boxes if the user chose these and left the coarse grid open; else NULL. */
const DDCuts *DDMultilevelUserCuts(const DD *dd, const DDCover *cover);

/* x = M_l b, with the level's operator M_l. */
typedef PetscErrorCode DDLevelOperator(DD *dd, PetscInt l, PetscBool transpose, Vec b, Vec x);

/* x = (M_0 + P (M_1 + ... + P A^-1 P^T ...) P^T) b. */
PetscErrorCode DDMultilevelAdditive(DD *dd, DDLevelOperator *op, PetscBool transpose, Vec b, Vec x);

typedef enum {
  DD_DEFINITE,
  DD_METHOD_INDEFINITE,
  DD_MATRIX_INDEFINITE
} DDDefiniteness;

/* Noise of equal energy everywhere. A times it is a consistent load for a singular matrix too. */
PetscErrorCode DDMultilevelNoise(const DDMatrix *matrix, PetscInt seed, Vec noise);

/* What a few steps of CG on a pseudo-random load find. A definite method has the sign of the matrix. */
PetscErrorCode DDMultilevelTest(DD *dd, DDDefiniteness *verdict);

/* The problem's modes, followed by so many errors that the method hardly reduces. Leaves modes->values NULL if it
   reduces all of them well. */
PetscErrorCode DDMultilevelFindModes(DD *dd, PetscInt more, DDModes *modes);

/* The problem's one mode and a few smooth vectors, if anisotropy across the mesh lines makes the method slow. Otherwise
   modes->values stays NULL. */
PetscErrorCode DDMultilevelFindSlopes(DD *dd, DDModes *modes);

/* The most by which M_l A magnifies an error, in the energy norm: an estimate from below. */
PetscErrorCode DDMultilevelRadius(DD *dd, DDLevelOperator *op, PetscInt l, PetscReal *radius);

#endif
