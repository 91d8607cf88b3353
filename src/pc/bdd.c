/* bdd: Mandel's balancing domain decomposition (Zumbusch, section 3.4).

       M = Q + (I - Q S) N (I - S Q),    Q = Z (Z^T S Z)^-1 Z^T

   N is the Neumann-Neumann sum, and Z holds each subdomain's weights times its modes. The condition number is bounded
   by C (1 + log H/h)^2, whatever the number of subdomains and the jumps between them. Dryja and Widlund's variant has
   the same bound with M = Q + N, where a mass term in each Neumann matrix takes the place of the projections. */
#include "driver/substructuring.h"
#include "pc/citations.h"

static const char *const COARSE_SPACES[] = {"all", "floating", "dryja_widlund"};

/* In units of 1 / H^2. It is about the first nonzero eigenvalue of a floating box, pi^2, in the Neumann matrix. */
static const PetscReal DRYJA_WIDLUND_MASS = 10;

static PetscErrorCode SetUp(DD *dd)
{
  const PCBDDCoarseSpace space    = dd->settings->options.bdd_coarse_space;
  const PetscBool        additive = (PetscBool)(space == PC_BDD_COARSE_DRYJA_WIDLUND);
  const DDNeumannOptions options  = {.basis = space == PC_BDD_COARSE_FLOATING ? DD_BASIS_FLOATING : DD_BASIS_ALL,
                                     .mass  = additive ? DRYJA_WIDLUND_MASS : 0,
                                     .mass_everywhere = additive};
  DDSubstructuring      *s        = dd->data;

  PetscFunctionBegin;
  PetscCall(DDNeumannSetUp(&s->sub, &options, &s->neumann));
  PetscCall(DDBasisOfSubdomains(&s->neumann, &s->coarse.basis));
  PetscCall(DDProjectionSetUp(&s->schur, (PetscBool)!additive, &s->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  DDSubstructuring *s = dd->data;

  PetscFunctionBegin;
  if (dd->settings->options.bdd_coarse_space == PC_BDD_COARSE_DRYJA_WIDLUND) {
    PetscCall(DDNeumannApply(&s->neumann, transpose, g, u));
    PetscCall(DDProjectionAdd(&s->coarse, transpose, g, u));
  } else {
    PetscCall(DDProjectionBalance(&s->coarse, transpose, g, s->work, u));
    PetscCall(DDNeumannApply(&s->neumann, transpose, s->work, u));
    PetscCall(DDProjectionCorrect(&s->coarse, transpose, g, u, s->work));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCBDDSetCoarseSpace(PC pc, PCBDDCoarseSpace space)
{
  return DDSetChoice(pc, __func__, space, PC_BDD_COARSE_DRYJA_WIDLUND, offsetof(DDOptions, bdd_coarse_space));
}

static PetscErrorCode Options(PC pc PETSC_UNUSED, DDOptions *o, DDOptionItems PetscOptionsObject)
{
  return DDOptionsChoice("-pc_bdd_coarse_space", "Which subdomains have coarse vectors, and how they are used",
                         "PCBDDSetCoarseSpace", COARSE_SPACES, &o->bdd_coarse_space);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "coarse space: %s\n", COARSE_SPACES[dd->settings->options.bdd_coarse_space]);
}

const DDMethod DDMethodBDD = {
  .name        = PCBDD,
  .alias       = "pcbdd",
  .description = "Balancing domain decomposition",
  .citation    = DD_CITE_MANDEL DD_CITE_ZUMBUSCH,
  .family      = &DDFamilySubstructuring,
  .side        = {256, 16, 6},
  .setup       = SetUp,
  .apply       = Apply,
  .options     = Options,
  .view        = View,
};
