/* Reading a decomposition. */
#include "decomposition/cover.h"

PetscErrorCode DDCoverFromFile(const DDProblem *problem, const char path[], DDCover *cover PETSC_UNUSED)
{
  SETERRQ(problem->matrix.comm, PETSC_ERR_SUP, "-pc_dd_load cannot read %s in this build", path);
}
