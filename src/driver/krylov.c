/* What a Krylov method asks of its preconditioner. */
#include "driver/driver.h"
#include <petsc/private/pcimpl.h>

/* Chebyshev's method estimates the eigenvalues with a KSP of its own on the same PC, which must then act alike. */
PetscErrorCode DDKrylovKindOf(KSP ksp, DDKrylovKind *kind)
{
  PetscBool   needs, prefers, estimates, stationary, none;
  const char *prefix;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &needs, KSPCG, KSPMINRES, KSPSYMMLQ, KSPCR, KSPGROPPCG,
                                      KSPPIPECG, KSPPIPECGRR, KSPPIPELCG, KSPPIPEPRCG, KSPPIPECG2, KSPPIPECR, KSPNASH,
                                      KSPSTCG, KSPGLTR, KSPQCG, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &prefers, KSPCHEBYSHEV, KSPFCG, KSPPIPEFCG, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &none, KSPPREONLY, "none", ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPRICHARDSON, &stationary));
  PetscCall(KSPGetOptionsPrefix(ksp, &prefix));
  PetscCall(PetscStrendswith(prefix ? prefix : "", "esteig_", &estimates));
  *kind = estimates    ? DD_KRYLOV_TOLERANT
          : needs      ? DD_KRYLOV_SYMMETRIC
          : none       ? DD_KRYLOV_NONE
          : prefers    ? DD_KRYLOV_TOLERANT
          : stationary ? DD_KRYLOV_STATIONARY
                       : DD_KRYLOV_GENERAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCallUsersPreSolve(PC pc PETSC_UNUSED, KSP ksp PETSC_UNUSED)
{
#if PETSC_VERSION_LT(3, 24, 0)
  if (pc->presolve) return pc->presolve(pc, ksp);
#endif
  return PETSC_SUCCESS;
}
