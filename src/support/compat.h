/* Every difference between the supported PETSc versions, 3.18 to 3.26. The library tests versions only here. */
#ifndef PCDD_COMPAT_H
#define PCDD_COMPAT_H

#include <petscksp.h>

#if PETSC_VERSION_LT(3, 18, 0)
  #error "PCDD needs PETSc 3.18 or later"
#endif

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

#if PETSC_VERSION_LT(3, 20, 0)
  #define PetscAssertPointer PetscValidPointer
#endif

/* The parameter that PetscOptionsInt() and its relatives expect under the name PetscOptionsObject. */
#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *DDOptionItems;
#else
typedef PetscOptionItems DDOptionItems;
#endif

/* A container's destructor receives the pointer up to 3.22 and the pointer's address from 3.23. */
#if PETSC_VERSION_LT(3, 23, 0)
typedef void *DDContainerArgument;
  #define DDContainerPointer(argument)          (argument)
  #define DDContainerSetDestroy(box, destroyer) PetscContainerSetUserDestroy(box, destroyer)
#else
  #if PETSC_VERSION_LT(3, 25, 0)
typedef void           **DDContainerArgument;
  #else
typedef PetscCtxRt DDContainerArgument;
  #endif
  #define DDContainerPointer(argument)          (*(void **)(argument))
  #define DDContainerSetDestroy(box, destroyer) PetscContainerSetCtxDestroy(box, destroyer)
#endif

#if PETSC_VERSION_LT(3, 26, 0)
  #define KSPOrthogonalizationSetCGSRefinementType KSPGMRESSetCGSRefinementType
  #define KSP_ORTHOGONALIZATION_CGS_REFINE_ALWAYS  KSP_GMRES_CGS_REFINE_ALWAYS
#endif

/* Whether a PC has an operation of its own for PCMatApplyTranspose(). */
#define DD_HAVE_MATAPPLYTRANSPOSE PETSC_VERSION_GE(3, 24, 0)

/* Marks a result as invalid. Collective. */
static inline PetscErrorCode DDVecInvalidate(Vec v)
{
#if PETSC_VERSION_LT(3, 22, 0)
  return VecSetInf(v);
#else
  return VecFlag(v, 1);
#endif
}

/* The type that MatShellSetOperation() takes, under whichever name. */
typedef void (*DDShellOperation)(void);

#endif
