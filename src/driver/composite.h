/* The composite family: methods that leave their elliptic parts to inner solvers, by default a cycle of mlms. */
#ifndef PCDD_COMPOSITE_H
#define PCDD_COMPOSITE_H

#include "driver/driver.h"

/* Every set-up starts from a reset. */
extern const DDFamily DDFamilyComposite;

/* The same without the reset: for new values in the same pattern, with the same fixed rows and symmetry, the method's
   setup finds its state as it left it, even if an inner solver failed then. It must set dd->cover and enlist its dense
   sets each time. */
extern const DDFamily DDFamilyCompositeKeeping;

/* A solver for A with the PC's kernel, precision and strength, which reads its options under the role. Its failure, in
   the set-up or later, is the PC's. levels may be PETSC_DECIDE, or 0 for the diagonal alone. */
PetscErrorCode DDInnerCreate(DD *dd, const char role[], Mat A, PetscInt levels, KSP *ksp);

/* Creates the solver if *ksp is NULL, and otherwise sets it up for A as it is now. The solver keeps its structure if A
   is the same Mat with new values in its pattern. */
PetscErrorCode DDInnerSetUp(DD *dd, const char role[], Mat A, PetscInt levels, KSP *ksp);

/* The same, but wras with incomplete factors if fill is not negative. */
PetscErrorCode DDInnerSetUpFilled(DD *dd, const char role[], Mat A, PetscInt levels, PetscInt fill, KSP *ksp);
PetscErrorCode DDInnerSolve(DD *dd, KSP ksp, PetscBool transpose, Vec b, Vec x);

/* The title, and below it the solver if there is one. */
PetscErrorCode DDInnerView(KSP ksp, const char title[], PetscViewer viewer);

#endif
