/* The setters and getters of the shared options that are numbers. */
#include "driver/settings.h"
#include <petsc/private/pcimpl.h>

/*@
  PCDDSetSubdomainCounts - Sets how many subdomains to make

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
. n      - the length of counts, at most 3; 0 stands for the default
- counts - the boxes in each direction of the grid or, if n is 1, the total

  Options Database Key:
. -pc_dd_subdomains <4,4,2> - the counts

  Level: beginner

  Note:
  The counts are over all ranks. Without a grid, their product is taken as the total.

.seealso: `PCDDGetSubdomainCounts()`, `PCDDSetSubdomainSize()`, `PCDDSetSubdomains()`
@*/
PetscErrorCode PCDDSetSubdomainCounts(PC pc, PetscInt n, const PetscInt counts[])
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDOptionsEdit(pc, &o));
  PetscCheck(n >= 0 && n <= 3, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_dd_subdomains (PCDDSetSubdomainCounts) has %" PetscInt_FMT
             " numbers: give one for each direction, or one total",
             n);
  for (PetscInt d = 0; d < n; d++)
    PetscCheck(counts[d] >= 1, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
               "-pc_dd_subdomains (PCDDSetSubdomainCounts) asks for %" PetscInt_FMT
               " subdomains: each number must be at least 1",
               counts[d]);
  o->directions = n;
  for (PetscInt d = 0; d < 3; d++) o->counts[d] = d < n ? counts[d] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetSubdomainCounts - Gets how many subdomains to make

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ n      - the length of counts, at most 3; 0 stands for the default
- counts - the boxes in each direction of the grid or, if n is 1, the total

  Level: beginner

  Note:
  The PC owns the array. Pass NULL for a result that is not wanted.

.seealso: `PCDDSetSubdomainCounts()`
@*/
PetscErrorCode PCDDGetSubdomainCounts(PC pc, PetscInt *n, const PetscInt *counts[])
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  if (n) *n = settings->options.directions;
  if (counts) *counts = settings->options.counts;
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDIntegerOption DDIntegerOptions[DD_INTEGER_OPTIONS] = {
  {"-pc_dd_subdomain_size", "Unknowns per subdomain to aim for", "PCDDSetSubdomainSize", 1,
   offsetof(DDOptions, subdomain_size)},
  {"-pc_dd_overlap", "Overlap in elements; 1 is the closed subdomain", "PCDDSetOverlap", 0,
   offsetof(DDOptions, overlap)},
  {"-pc_dd_levels", "Levels, the finest and the coarsest included", "PCDDSetLevels", 1, offsetof(DDOptions, levels)},
  {"-pc_dd_coarsening", "Ratio of the mesh sizes of successive levels", "PCDDSetCoarsening", 2,
   offsetof(DDOptions, coarsening)},
};

PetscErrorCode DDSetInteger(PC pc, const DDIntegerOption *option, PetscInt value, PetscBool may_decide)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDOptionsEdit(pc, &o));
  PetscCheck(value >= option->least || (may_decide && value == PETSC_DECIDE), PetscObjectComm((PetscObject)pc),
             PETSC_ERR_ARG_OUTOFRANGE, "%s (%s) is %" PetscInt_FMT ": it must be at least %" PetscInt_FMT, option->name,
             option->setter, value, option->least);
  *(PetscInt *)((char *)o + option->offset) = value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDSetSubdomainSize - Sets the size of a subdomain to aim for

  Logically Collective

  Input Parameters:
+ pc       - the preconditioner
- unknowns - the unknowns before closing and overlap, at least 1, or `PETSC_DECIDE`

  Options Database Key:
. -pc_dd_subdomain_size <unknowns> - the size of a subdomain to aim for

  Level: beginner

  Note:
  The default depends on the type and on the dimension.

.seealso: `PCDDGetSubdomainSize()`, `PCDDSetSubdomainCounts()`
@*/
PetscErrorCode PCDDSetSubdomainSize(PC pc, PetscInt unknowns)
{
  return DDSetInteger(pc, &DDIntegerOptions[DD_SUBDOMAIN_SIZE], unknowns, PETSC_TRUE);
}

/*@
  PCDDGetSubdomainSize - Gets the size of a subdomain to aim for

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. unknowns - the unknowns before closing and overlap, at least 1, or `PETSC_DECIDE`

  Level: beginner

.seealso: `PCDDSetSubdomainSize()`
@*/
PetscErrorCode PCDDGetSubdomainSize(PC pc, PetscInt *unknowns)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, subdomain_size), sizeof *unknowns, unknowns);
}

/*@
  PCDDSetOverlap - Sets how far the subdomains overlap

  Logically Collective

  Input Parameters:
+ pc       - the preconditioner
- elements - the overlap, at least 0, or `PETSC_DECIDE`

  Options Database Key:
. -pc_dd_overlap <elements> - how far the subdomains overlap

  Level: intermediate

  Note:
  1 is the closed subdomain or the application's set, each more adds a layer of elements, and 0 makes the subdomains
  disjoint, which gdsw refuses.

.seealso: `PCDDGetOverlap()`, `PCDDSetSubdomainSize()`, `PCWRASSetType()`
@*/
PetscErrorCode PCDDSetOverlap(PC pc, PetscInt elements)
{
  return DDSetInteger(pc, &DDIntegerOptions[DD_OVERLAP], elements, PETSC_TRUE);
}

/*@
  PCDDGetOverlap - Gets how far the subdomains overlap

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. elements - the overlap, at least 0, or `PETSC_DECIDE`

  Level: intermediate

.seealso: `PCDDSetOverlap()`
@*/
PetscErrorCode PCDDGetOverlap(PC pc, PetscInt *elements)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, overlap), sizeof *elements, elements);
}

/*@
  PCDDSetLocalFill - Chooses between exact and incomplete factors of the subdomains

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
- levels - the levels of fill of incomplete factors, `PC_DD_FILL_EXACT` or `PETSC_DECIDE`

  Options Database Key:
. -pc_dd_local_fill <auto,exact,levels> - the same

  Level: intermediate

  Note:
  It applies to cpr, whose default is 0, to the finest level of wras, whose default is exact, and to the primal field of
  saddle, which otherwise gets mlms. The factors are by blocks, and each rank has one subdomain unless others are asked
  for.

.seealso: `PCDDGetLocalFill()`, `PCDDSetOverlap()`
@*/
PetscErrorCode PCDDSetLocalFill(PC pc, PetscInt levels)
{
  DDOptions *o;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscCheck(levels >= 0 || levels == PETSC_DECIDE || levels == PC_DD_FILL_EXACT, PetscObjectComm((PetscObject)pc),
             PETSC_ERR_ARG_OUTOFRANGE, "PCDDSetLocalFill() got %" PetscInt_FMT ": give at least 0, or PC_DD_FILL_EXACT",
             levels);
  PetscCall(DDOptionsEdit(pc, &o));
  o->fill = levels;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetLocalFill - Gets the choice between exact and incomplete factors of the subdomains

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. levels - the levels of fill of incomplete factors, `PC_DD_FILL_EXACT` or `PETSC_DECIDE`

  Level: intermediate

.seealso: `PCDDSetLocalFill()`
@*/
PetscErrorCode PCDDGetLocalFill(PC pc, PetscInt *levels)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, fill), sizeof *levels, levels);
}

/*@
  PCDDSetLevels - Sets the number of levels of a multilevel type

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
- levels - the levels, with the finest and the coarsest, or `PETSC_DECIDE`

  Options Database Key:
. -pc_dd_levels <levels> - the number of levels of a multilevel type

  Level: intermediate

  Note:
  By default, levels are added until the coarsest is cheap to solve.

.seealso: `PCDDGetLevels()`, `PCDDSetCoarsening()`, `PCDDSetInterpolations()`
@*/
PetscErrorCode PCDDSetLevels(PC pc, PetscInt levels)
{
  return DDSetInteger(pc, &DDIntegerOptions[DD_LEVELS], levels, PETSC_TRUE);
}

/*@
  PCDDGetLevels - Gets the number of levels of a multilevel type

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. levels - the levels, with the finest and the coarsest, or `PETSC_DECIDE`

  Level: intermediate

.seealso: `PCDDSetLevels()`
@*/
PetscErrorCode PCDDGetLevels(PC pc, PetscInt *levels)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, levels), sizeof *levels, levels);
}

/*@
  PCDDSetCoarsening - Sets the ratio of the mesh sizes of successive levels

  Logically Collective

  Input Parameters:
+ pc    - the preconditioner
- ratio - the ratio, at least 2, or `PETSC_DECIDE`

  Options Database Key:
. -pc_dd_coarsening <ratio> - the ratio of the mesh sizes of successive levels

  Level: intermediate

  Note:
  Off the grid, the default lets the aggregates follow the strong couplings.

.seealso: `PCDDGetCoarsening()`, `PCDDSetLevels()`, `PCDDSetStrength()`
@*/
PetscErrorCode PCDDSetCoarsening(PC pc, PetscInt ratio)
{
  return DDSetInteger(pc, &DDIntegerOptions[DD_COARSENING], ratio, PETSC_TRUE);
}

/*@
  PCDDGetCoarsening - Gets the ratio of the mesh sizes of successive levels

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. ratio - the ratio, at least 2, or `PETSC_DECIDE`

  Level: intermediate

.seealso: `PCDDSetCoarsening()`
@*/
PetscErrorCode PCDDGetCoarsening(PC pc, PetscInt *ratio)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, coarsening), sizeof *ratio, ratio);
}

/*@
  PCDDSetStrength - Sets the threshold of a strong coupling

  Logically Collective

  Input Parameters:
+ pc    - the preconditioner
- theta - the fraction of its row's strongest that a strong coupling reaches, from 0 to 1

  Options Database Key:
. -pc_dd_strength <theta> - the threshold of a strong coupling

  Level: advanced

  Note:
  The aggregates of the multilevel types follow the strong couplings. The default is 0.1.

.seealso: `PCDDGetStrength()`, `PCDDSetCoarsening()`
@*/
PetscErrorCode PCDDSetStrength(PC pc, PetscReal theta)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDOptionsEdit(pc, &o));
  PetscCheck(theta >= 0 && theta <= 1, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_dd_strength (PCDDSetStrength) is %g: it must be between 0 and 1", (double)theta);
  o->strength = theta;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetStrength - Gets the threshold of a strong coupling

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. theta - the fraction of its row's strongest that a strong coupling reaches, from 0 to 1

  Level: advanced

.seealso: `PCDDSetStrength()`
@*/
PetscErrorCode PCDDGetStrength(PC pc, PetscReal *theta)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, strength), sizeof *theta, theta);
}

/*@
  PCDDSetAdaptiveThreshold - Sets the threshold of the local eigenproblems

  Logically Collective

  Input Parameters:
+ pc  - the preconditioner
- tau - the threshold, 0 for no eigenproblems, or `PETSC_DECIDE`

  Options Database Key:
. -pc_dd_adaptive_threshold <tau> - the threshold of the local eigenproblems

  Level: advanced

  Note:
  Eigenvectors below it join the coarse space of bdd, or the constraints of dd_bddc and fetidp. A larger one buys fewer
  iterations with a larger coarse problem. The default is 0.3 for bdd, and 0 for the others.

.seealso: `PCDDGetAdaptiveThreshold()`, `PCDDSetCellMatrices()`, `PCDDSetConstraints()`
@*/
PetscErrorCode PCDDSetAdaptiveThreshold(PC pc, PetscReal tau)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDOptionsEdit(pc, &o));
  PetscCheck(
    tau == PETSC_DECIDE || (tau >= 0 && !PetscIsInfReal(tau)), PetscObjectComm((PetscObject)pc),
    PETSC_ERR_ARG_OUTOFRANGE,
    "-pc_dd_adaptive_threshold (PCDDSetAdaptiveThreshold) is %g: it must be positive, or 0 for no eigenproblems",
    (double)tau);
  o->adaptive_threshold = tau;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetAdaptiveThreshold - Gets the threshold of the local eigenproblems

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. tau - the threshold, 0 for no eigenproblems, or `PETSC_DECIDE`

  Level: advanced

.seealso: `PCDDSetAdaptiveThreshold()`
@*/
PetscErrorCode PCDDGetAdaptiveThreshold(PC pc, PetscReal *tau)
{
  return DDGetSetting(pc, NULL, offsetof(DDOptions, adaptive_threshold), sizeof *tau, tau);
}
