/* schurnn: Neumann-Neumann without a coarse space (Zumbusch, sections 3.1 to 3.3).

       M = sum of R_i^T D_i S_i^-1 D_i R_i

   Floating subdomains get a mass term or, with mass 0, the pseudo-inverse. The condition number grows like 1 / H^2. */
#include "driver/substructuring.h"
#include "operators/neumann.h"
#include "pc/citations.h"

/* The one option is the mass, and the state is a DDNeumann. */
static const DDOptionGroup OPTIONS = {sizeof(PetscReal), &(const PetscReal){1}};

static PetscErrorCode SetUp(DD *dd)
{
  DDSubstructuring *s       = dd->data;
  const PetscReal   mass    = *(PetscReal *)dd->options;
  DDNeumann        *neumann = dd->state;

  PetscFunctionBegin;
  PetscCall(DDNeumannSetUp(
    &s->sub, &(DDNeumannOptions){.basis = mass > 0 ? DD_BASIS_NONE : DD_BASIS_KERNEL, .mass = mass}, neumann));
  PetscCall(DDSchurFactor(&s->schur, NULL));
  DDEnlistSolver(dd, &neumann->solver);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  return DDNeumannApply(dd->state, transpose, g, u);
}

/*@
  PCSchurNNSetMass - Sets the mass term that makes the floating subdomains of schurnn definite

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- mass - the factor, or 0 for the pseudo-inverse

  Options Database Key:
. -pc_schurnn_mass <mass> - the same

  Level: intermediate

  Note:
  The term is about mass / H^2 times the mass matrix times the coefficient, so the default of 1 suits any units.

.seealso: `PCSchurNNGetMass()`, `PCBDDSetCoarseSpace()`
@*/
PetscErrorCode PCSchurNNSetMass(PC pc, PetscReal mass)
{
  PetscReal *option = NULL;

  PetscFunctionBegin;
  PetscCall(DDGroupEdit(pc, &OPTIONS, &option));
  PetscCheck(mass >= 0 && !PetscIsInfReal(mass), PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_schurnn_mass (PCSchurNNSetMass) is %g: it must be positive, or 0 for the pseudo-inverse",
             (double)mass);
  *option = mass;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCSchurNNGetMass - Gets the mass term that makes the floating subdomains of schurnn definite

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. mass - the factor, or 0 for the pseudo-inverse

  Level: intermediate

.seealso: `PCSchurNNSetMass()`
@*/
PetscErrorCode PCSchurNNGetMass(PC pc, PetscReal *mass)
{
  return DDGetSetting(pc, &OPTIONS, 0, sizeof *mass, mass);
}

static PetscErrorCode ReadOptions(PC pc, void *options, DDOptionItems PetscOptionsObject)
{
  PetscReal mass = *(PetscReal *)options;

  PetscFunctionBegin;
  PetscCall(PetscOptionsReal("-pc_schurnn_mass",
                             "Mass term of floating subdomains, in units of 1/H^2; 0 for the pseudo-inverse",
                             "PCSchurNNSetMass", mass, &mass, NULL));
  PetscCall(PCSchurNNSetMass(pc, mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "mass: %g\n", (double)*(PetscReal *)dd->options);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  return DDNeumannView(dd->state, viewer);
}

static PetscErrorCode Reset(DD *dd)
{
  return DDNeumannDestroy(dd->state);
}

const DDMethod DDMethodSchurNN = {
  .name         = PCSCHURNN,
  .alias        = "pcschurnn",
  .description  = "Neumann-Neumann",
  .citation     = DD_CITE_ZUMBUSCH,
  .family       = &DDFamilySubstructuring,
  .side         = {256, 32, 6},
  .size         = sizeof(DDNeumann),
  .options      = &OPTIONS,
  .setup        = SetUp,
  .apply        = Apply,
  .reset        = Reset,
  .read_options = ReadOptions,
  .view         = View,
  .view_parts   = ViewParts,
};
