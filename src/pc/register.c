/* The entry points of the library, and the list of its types. */
#include "mat/factor.h"

/* Each is defined in a file of this folder. */
/* clang-format off */
#define FOR_EACH_TYPE(X) \
  X(DD) X(WRAS) X(MLAS) X(MLMS) X(BPX) X(HB) X(GDSW) X(AuxMS) X(Saddle) X(CPR) \
  X(Schur) X(SchurNN) X(BDD) X(BDDC) X(FETIDP) X(FETI) X(BPS) X(Wirebasket)
/* clang-format on */

/* PETSc calls a type's creator with the PC alone, so each needs a function of its own. */
#define CREATOR(type)                                                                                                  \
  extern const DDMethod DDMethod##type;                                                                                \
  static PetscErrorCode Create##type(PC pc)                                                                            \
  {                                                                                                                    \
    static PetscBool cited = PETSC_FALSE;                                                                              \
    PetscFunctionBegin;                                                                                                \
    PetscCall(PetscCitationsRegister(DDMethod##type.citation, &cited));                                                \
    PetscCall(DDCreate(pc, &DDMethod##type));                                                                          \
    PetscFunctionReturn(PETSC_SUCCESS);                                                                                \
  }

#define ROW(type) {&DDMethod##type, Create##type},

FOR_EACH_TYPE(CREATOR)

static const struct {
  const DDMethod *method;
  PetscErrorCode (*create)(PC);
} TYPES[] = {FOR_EACH_TYPE(ROW)};

static PetscBool initialized = PETSC_FALSE;

static PetscErrorCode Finalize(void)
{
  initialized = PETSC_FALSE;
  return PETSC_SUCCESS;
}

/*@
  PCDDInitializePackage - Registers PCDD's types with PETSc

  Not Collective

  Level: beginner

  Note:
  A program that links the library calls this on every rank, after `PetscInitialize()`. A second call does nothing. With
  -dll_append libpcdd.so, PETSc makes the call.

.seealso: `PCSetType()`
@*/
PetscErrorCode PCDDInitializePackage(void)
{
  const PetscErrorCode mismatch = DDCheckBuild();

  if (mismatch) return mismatch;
  PetscFunctionBegin;
  if (initialized) PetscFunctionReturn(PETSC_SUCCESS);
  initialized = PETSC_TRUE;
  PetscCall(PCInitializePackage());
  PetscCall(DDLogRegister());
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(TYPES); k++) {
    PetscCall(PCRegister(TYPES[k].method->name, TYPES[k].create));
    if (TYPES[k].method->alias) PetscCall(PCRegister(TYPES[k].method->alias, TYPES[k].create));
  }
  PetscCall(DDAsmRegister());
  PetscCall(DDHypreRegister());
  PetscCall(DDPackageRegister());
  PetscCall(PetscRegisterFinalize(Finalize));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What -dll_append looks for in a library named libpcdd. */
PCDD_EXTERN PetscErrorCode PetscDLLibraryRegister_pcdd(void);

PetscErrorCode PetscDLLibraryRegister_pcdd(void)
{
  return PCDDInitializePackage();
}
