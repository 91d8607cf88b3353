/* The choice between exact and incomplete local factors. */
#include "driver/overlapping.h"

/* The levels of fill of the finest level's factors, or a negative number if they are exact or the user's. */
static PetscErrorCode FindFill(const DD *dd, PetscInt *fill)
{
  PetscBool own_solver;

  PetscFunctionBegin;
  *fill = dd->settings->options.fill;
  PetscCall(DDOptionsHaveRole((PetscObject)dd->pc, "dd_local_", &own_solver));
  PetscCheck(*fill < 0 || !own_solver, dd->problem.matrix.comm, PETSC_ERR_ARG_INCOMP,
             "-pc_dd_local_fill and the options under -dd_local_ both choose the local solver: leave one out");
  if (*fill == PETSC_DECIDE && dd->method->incomplete && !own_solver) *fill = dd->method->fill;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDChooseLocalFactors(DD *dd, DDSchwarz *s)
{
  const DDPrescription *user = &dd->prescription;

  PetscFunctionBegin;
  PetscCall(FindFill(dd, &s->incomplete.fill));
  s->incomplete.on     = (PetscBool)(s->incomplete.fill >= 0);
  s->incomplete.single = (PetscBool)(dd->settings->options.precision != PC_DD_PRECISION_DOUBLE);
  if (s->incomplete.on && !s->cover.sets.start && !user->file && !DDCoverIsPrescribed(user))
    PetscCall(DDCoverFromRanks(&dd->problem, DDCoverOverlap(user), &s->cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}
