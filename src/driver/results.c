/* What the set-up of any type can give out. */
#include "driver/driver.h"
#include <petsc/private/pcimpl.h>

/*@
  PCDDGetSubdomains - Gets the subdomains in use on the finest level

  Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ n          - their number on this rank; may be NULL
- subdomains - a sequential index set of global unknowns for each; may be NULL

  Level: advanced

  Note:
  The sets may list Dirichlet rows, which take no part in the local problems. bpx and hb have none. It sets the PC up if
  need be. The PC owns the result, which lasts until its next set-up or reset.

.seealso: `PCDDSetSubdomains()`, `PCDDGetGivenSubdomains()`
@*/
PetscErrorCode PCDDGetSubdomains(PC pc, PetscInt *n, const IS *subdomains[])
{
  DD *dd = NULL;

  PetscFunctionBegin;
  PetscCall(DDGet(pc, "PCDDGetSubdomains", &dd));
  if (dd->cover && !dd->subdomains) {
    const DDLists *sets = &dd->cover->sets;
    PetscCall(PetscCalloc1(sets->n, &dd->subdomains));
    dd->subdomain_count = sets->n;
    for (PetscInt s = 0; s < sets->n; s++) {
      PetscInt *indices, count = 0;
      PetscCall(PetscMalloc1(sets->start[s + 1] - sets->start[s], &indices));
      for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++)
        if (sets->items[k] >= 0) indices[count++] = sets->items[k];
      PetscCall(ISCreateGeneral(PETSC_COMM_SELF, count, indices, PETSC_OWN_POINTER, &dd->subdomains[s]));
    }
  }
  if (n) *n = dd->subdomain_count;
  if (subdomains) *subdomains = dd->subdomains;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetCoarseKSP - Gets the solver of the coarsest problem

  Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. ksp - the solver, or NULL if there is none

  Level: advanced

  Note:
  The solver's options have the prefix dd_coarse_. It sets the PC up if need be. The PC owns the result, which lasts
  until its next set-up or reset.

.seealso: `PCDDGetInterfaceKSP()`
@*/
PetscErrorCode PCDDGetCoarseKSP(PC pc, KSP *ksp)
{
  DD *dd = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(ksp, 2);
  PetscCall(DDGet(pc, "PCDDGetCoarseKSP", &dd));
  *ksp = dd->coarse ? dd->coarse->ksp : NULL;
  if (dd->coarse) dd->coarse->users = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
