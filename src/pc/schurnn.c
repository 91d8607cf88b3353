/* schurnn: Neumann-Neumann without a coarse space (Zumbusch, sections 3.1 to 3.3).

       M = sum of R_i^T D_i S_i^-1 D_i R_i

   Floating subdomains get a mass term or, with mass 0, the pseudo-inverse. The condition number grows like 1 / H^2. */
#include "driver/substructuring.h"
#include "pc/citations.h"

static PetscErrorCode SetUp(DD *dd)
{
  DDSubstructuring *s    = dd->data;
  const PetscReal   mass = dd->settings->options.mass;

  PetscFunctionBegin;
  PetscCall(DDNeumannSetUp(
    &s->sub, &(DDNeumannOptions){.basis = mass > 0 ? DD_BASIS_NONE : DD_BASIS_KERNEL, .mass = mass}, &s->neumann));
  PetscCall(DDSchurFactor(&s->schur, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  return DDNeumannApply(&((DDSubstructuring *)dd->data)->neumann, transpose, g, u);
}

PetscErrorCode PCSchurNNSetMass(PC pc, PetscReal mass)
{
  DDOptions *o = NULL;

  PetscFunctionBegin;
  PetscCall(DDOptionsEdit(pc, &o));
  PetscCheck(mass >= 0 && !PetscIsInfReal(mass), PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_schurnn_mass (PCSchurNNSetMass) is %g: it must be positive, or 0 for the pseudo-inverse",
             (double)mass);
  o->mass = mass;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Options(PC pc, DDOptions *o, DDOptionItems PetscOptionsObject)
{
  PetscReal mass = o->mass;

  PetscFunctionBegin;
  PetscCall(PetscOptionsReal("-pc_schurnn_mass",
                             "Mass term of floating subdomains, in units of 1/H^2; 0 for the pseudo-inverse",
                             "PCSchurNNSetMass", mass, &mass, NULL));
  PetscCall(PCSchurNNSetMass(pc, mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "mass: %g\n", (double)dd->settings->options.mass);
}

const DDMethod DDMethodSchurNN = {
  .name        = PCSCHURNN,
  .alias       = "pcschurnn",
  .description = "Neumann-Neumann",
  .citation    = DD_CITE_ZUMBUSCH,
  .family      = &DDFamilySubstructuring,
  .side        = {256, 32, 6},
  .setup       = SetUp,
  .apply       = Apply,
  .options     = Options,
  .view        = View,
};
