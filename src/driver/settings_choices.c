/* The setters and getters of the shared options that are members of an enumeration, or files. */
#include "driver/settings.h"
#include <petsc/private/pcimpl.h>

/*@
  PCDDSetScaling - Sets the partition of unity on the interface

  Logically Collective

  Input Parameters:
+ pc      - the preconditioner
- scaling - `PC_DD_SCALING_STIFFNESS`, `PC_DD_SCALING_COUNTING` or `PC_DD_SCALING_DELUXE`

  Options Database Key:
. -pc_dd_scaling <stiffness,counting,deluxe> - the partition of unity on the interface

  Level: intermediate

  Note:
  The default, stiffness, weighs the subdomains by their diagonal entries, and counting weighs them equally. deluxe is
  for dd_bddc, fetidp and feti.

.seealso: `PCDDGetScaling()`, `PCDDSetConstraints()`
@*/
PetscErrorCode PCDDSetScaling(PC pc, PCDDScaling scaling)
{
  return DDSetChoice(pc, __func__, scaling, PC_DD_SCALING_DELUXE, NULL, offsetof(DDOptions, scaling));
}

/*@
  PCDDGetScaling - Gets the partition of unity on the interface

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. scaling - `PC_DD_SCALING_STIFFNESS`, `PC_DD_SCALING_COUNTING` or `PC_DD_SCALING_DELUXE`

  Level: intermediate

.seealso: `PCDDSetScaling()`
@*/
PetscErrorCode PCDDGetScaling(PC pc, PCDDScaling *scaling)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, scaling), sizeof *scaling, scaling);
}

/*@
  PCDDSetConstraints - Sets the primal constraints of dd_bddc and fetidp

  Logically Collective

  Input Parameters:
+ pc          - the preconditioner
- constraints - `PC_DD_CONSTRAINTS_VERTICES`, `PC_DD_CONSTRAINTS_EDGES` or `PC_DD_CONSTRAINTS_FACES`

  Options Database Key:
. -pc_dd_constraints <vertices,edges,faces> - the primal constraints of dd_bddc and fetidp

  Level: intermediate

  Note:
  Each choice includes those before it. The default is edges.

.seealso: `PCDDGetConstraints()`, `PCDDSetScaling()`, `PCDDSetAdaptiveThreshold()`
@*/
PetscErrorCode PCDDSetConstraints(PC pc, PCDDConstraints constraints)
{
  return DDSetChoice(pc, __func__, constraints, PC_DD_CONSTRAINTS_FACES, NULL, offsetof(DDOptions, constraints));
}

/*@
  PCDDGetConstraints - Gets the primal constraints of dd_bddc and fetidp

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. constraints - `PC_DD_CONSTRAINTS_VERTICES`, `PC_DD_CONSTRAINTS_EDGES` or `PC_DD_CONSTRAINTS_FACES`

  Level: intermediate

.seealso: `PCDDSetConstraints()`
@*/
PetscErrorCode PCDDGetConstraints(PC pc, PCDDConstraints *constraints)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, constraints), sizeof *constraints, constraints);
}

/*@
  PCDDSetPrecision - Sets the precision in which the local factors are stored

  Logically Collective

  Input Parameters:
+ pc        - the preconditioner
- precision - `PC_DD_PRECISION_AUTO`, `PC_DD_PRECISION_SINGLE` or `PC_DD_PRECISION_DOUBLE`

  Options Database Key:
. -pc_dd_precision <auto,single,double> - the precision in which the local factors are stored

  Level: intermediate

  Note:
  The default, auto, is single except where the solves are meant to be exact or the rounding would show.

.seealso: `PCDDGetPrecision()`, `PCDDSetKernel()`
@*/
PetscErrorCode PCDDSetPrecision(PC pc, PCDDPrecision precision)
{
  return DDSetChoice(pc, __func__, precision, PC_DD_PRECISION_DOUBLE, NULL, offsetof(DDOptions, precision));
}

/*@
  PCDDGetPrecision - Gets the precision in which the local factors are stored

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. precision - `PC_DD_PRECISION_AUTO`, `PC_DD_PRECISION_SINGLE` or `PC_DD_PRECISION_DOUBLE`

  Level: intermediate

.seealso: `PCDDSetPrecision()`
@*/
PetscErrorCode PCDDGetPrecision(PC pc, PCDDPrecision *precision)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, precision), sizeof *precision, precision);
}

/*@
  PCDDSetKernel - Sets the kernel of the local solvers

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
- kernel - `PC_DD_KERNEL_AUTO`, `PC_DD_KERNEL_REFERENCE`, `PC_DD_KERNEL_AVX2`, `PC_DD_KERNEL_AVX512` or
           `PC_DD_KERNEL_PORTABLE`

  Options Database Key:
. -pc_dd_kernel <auto,reference,avx2,avx512,portable> - the kernel of the local solvers

  Level: advanced

  Note:
  The default, auto, picks one for the processor at run time. avx2 needs double scalars, and avx512 real ones.

.seealso: `PCDDGetKernel()`, `PCDDSetPrecision()`
@*/
PetscErrorCode PCDDSetKernel(PC pc, PCDDKernel kernel)
{
  return DDSetChoice(pc, __func__, kernel, PC_DD_KERNEL_PORTABLE, NULL, offsetof(DDOptions, kernel));
}

/*@
  PCDDGetKernel - Gets the kernel of the local solvers

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. kernel - `PC_DD_KERNEL_AUTO`, `PC_DD_KERNEL_REFERENCE`, `PC_DD_KERNEL_AVX2`, `PC_DD_KERNEL_AVX512` or
           `PC_DD_KERNEL_PORTABLE`

  Level: advanced

.seealso: `PCDDSetKernel()`
@*/
PetscErrorCode PCDDGetKernel(PC pc, PCDDKernel *kernel)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, kernel), sizeof *kernel, kernel);
}

/*@
  PCDDSetTrial - Sets whether dd tries its choice of method during the set-up

  Logically Collective

  Input Parameters:
+ pc    - the preconditioner
- trial - `PC_DD_TRIAL_AUTO`, `PC_DD_TRIAL_ALWAYS` or `PC_DD_TRIAL_NEVER`

  Options Database Key:
. -pc_dd_trial <auto,always,never> - whether dd tries its choice of method during the set-up

  Level: intermediate

  Note:
  The trial solves a problem with a known answer. The default, auto, skips it where theory vouches for the method.

.seealso: `PCDDGetTrial()`, `PCDDSetFallback()`
@*/
PetscErrorCode PCDDSetTrial(PC pc, PCDDTrial trial)
{
  return DDSetChoice(pc, __func__, trial, PC_DD_TRIAL_NEVER, NULL, offsetof(DDOptions, trial));
}

/*@
  PCDDGetTrial - Gets whether dd tries its choice of method during the set-up

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. trial - `PC_DD_TRIAL_AUTO`, `PC_DD_TRIAL_ALWAYS` or `PC_DD_TRIAL_NEVER`

  Level: intermediate

.seealso: `PCDDSetTrial()`
@*/
PetscErrorCode PCDDGetTrial(PC pc, PCDDTrial *trial)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, trial), sizeof *trial, trial);
}

/*@
  PCDDSetFallback - Sets whether dd may factor the whole matrix

  Logically Collective

  Input Parameters:
+ pc       - the preconditioner
- fallback - `PC_DD_FALLBACK_DIRECT` or `PC_DD_FALLBACK_NONE`

  Options Database Key:
. -pc_dd_fallback <direct,none> - whether dd may factor the whole matrix

  Level: intermediate

  Note:
  By default it may. With none, it sets the PC's failed reason if no method passes.

.seealso: `PCDDGetFallback()`, `PCDDSetTrial()`
@*/
PetscErrorCode PCDDSetFallback(PC pc, PCDDFallback fallback)
{
  return DDSetChoice(pc, __func__, fallback, PC_DD_FALLBACK_NONE, NULL, offsetof(DDOptions, fallback));
}

/*@
  PCDDGetFallback - Gets whether dd may factor the whole matrix

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. fallback - `PC_DD_FALLBACK_DIRECT` or `PC_DD_FALLBACK_NONE`

  Level: intermediate

.seealso: `PCDDSetFallback()`
@*/
PetscErrorCode PCDDGetFallback(PC pc, PCDDFallback *fallback)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, fallback), sizeof *fallback, fallback);
}

/*@
  PCDDSetRebuild - Sets whether new values get new subdomains and coarse spaces

  Logically Collective

  Input Parameters:
+ pc      - the preconditioner
- rebuild - `PC_DD_REBUILD_AUTO`, `PC_DD_REBUILD_ALWAYS` or `PC_DD_REBUILD_NEVER`

  Options Database Key:
. -pc_dd_rebuild <auto,always,never> - whether new values get new subdomains and coarse spaces

  Level: intermediate

  Note:
  This concerns a set-up for new values in the same pattern. When dd rebuilds, it also chooses its method again.

.seealso: `PCDDGetRebuild()`, `PCDDSetTrial()`
@*/
PetscErrorCode PCDDSetRebuild(PC pc, PCDDRebuild rebuild)
{
  return DDSetChoice(pc, __func__, rebuild, PC_DD_REBUILD_NEVER, NULL, offsetof(DDOptions, rebuild));
}

/*@
  PCDDGetRebuild - Gets whether new values get new subdomains and coarse spaces

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. rebuild - `PC_DD_REBUILD_AUTO`, `PC_DD_REBUILD_ALWAYS` or `PC_DD_REBUILD_NEVER`

  Level: intermediate

.seealso: `PCDDSetRebuild()`
@*/
PetscErrorCode PCDDGetRebuild(PC pc, PCDDRebuild *rebuild)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, rebuild), sizeof *rebuild, rebuild);
}

static PetscErrorCode SetPath(PC pc, const char setter[], const char path[], size_t offset)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDOptionsEdit(pc, &o));
  PetscCheck(!path || strlen(path) < PETSC_MAX_PATH_LEN, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "%s() got a path of more than %d characters: shorten it", setter, PETSC_MAX_PATH_LEN - 1);
  if (path != (char *)o + offset) PetscCall(PetscStrncpy((char *)o + offset, path ? path : "", PETSC_MAX_PATH_LEN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetPath(PC pc, size_t offset, const char *path[])
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  PetscAssertPointer(path, 2);
  *path = (const char *)&settings->options + offset;
  if (!**path) *path = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDSetViewTarget - Sets where the set-up writes the decomposition

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
- viewer - a viewer in the form of an option's value, such as hdf5:dd.h5, or NULL for none

  Options Database Key:
. -pc_dd_view <viewer> - the viewer

  Level: intermediate

.seealso: `PCDDGetViewTarget()`, `PCDDSetLoadFile()`
@*/
PetscErrorCode PCDDSetViewTarget(PC pc, const char viewer[])
{
  return SetPath(pc, __func__, viewer, offsetof(DDOptions, view_target));
}

/*@
  PCDDGetViewTarget - Gets where the set-up writes the decomposition

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. viewer - a viewer in the form of an option's value, such as hdf5:dd.h5, or NULL for none

  Level: intermediate

  Note:
  The PC owns the string.

.seealso: `PCDDSetViewTarget()`
@*/
PetscErrorCode PCDDGetViewTarget(PC pc, const char *viewer[])
{
  return GetPath(pc, offsetof(DDOptions, view_target), viewer);
}

/*@
  PCDDSetLoadFile - Sets the file from which the set-up reads the decomposition

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- path - a file that -pc_dd_view wrote, or NULL for none

  Options Database Key:
. -pc_dd_load <path> - the file

  Level: intermediate

.seealso: `PCDDGetLoadFile()`, `PCDDSetViewTarget()`
@*/
PetscErrorCode PCDDSetLoadFile(PC pc, const char path[])
{
  return SetPath(pc, __func__, path, offsetof(DDOptions, load_file));
}

/*@
  PCDDGetLoadFile - Gets the file from which the set-up reads the decomposition

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. path - a file that -pc_dd_view wrote, or NULL for none

  Level: intermediate

  Note:
  The PC owns the string.

.seealso: `PCDDSetLoadFile()`
@*/
PetscErrorCode PCDDGetLoadFile(PC pc, const char *path[])
{
  return GetPath(pc, offsetof(DDOptions, load_file), path);
}
