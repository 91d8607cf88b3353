/* CG from a balanced start (Mandel). A residual is balanced if it vanishes in the interiors and is orthogonal to the
   coarse space. On such a vector the first interior solve and the first balancing of the preconditioner change nothing,
   and the matrix times the result is balanced too. So if CG's first residual is balanced, all are, and both steps can
   be left out. They are left out for that one vector of CG's; any other gets the whole operator. */
#ifndef PCDD_BALANCED_H
#define PCDD_BALANCED_H

#include "driver/driver.h"

/* Runs solve, the KSP's own, from a balanced guess if that is safe, and otherwise or after a breakdown as it is. The
   KSP must have PETSc's convergence test. */
PetscErrorCode DDSolveBalanced(DD *dd, KSP ksp, PetscErrorCode (*solve)(KSP));

#endif
