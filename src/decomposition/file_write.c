/* Writing a decomposition. */
#include "decomposition/cover.h"

PetscErrorCode DDCoverWrite(const DDProblem *problem, const DDCover *cover PETSC_UNUSED, const char target[])
{
  SETERRQ(problem->matrix.comm, PETSC_ERR_SUP, "-pc_dd_view cannot write %s in this build", target);
}
