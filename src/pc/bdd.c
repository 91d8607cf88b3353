/* bdd: Mandel's balancing domain decomposition (Zumbusch, section 3.4).

       M = Q + (I - Q S) N (I - S Q),    Q = Z (Z^T S Z)^-1 Z^T

   N is the Neumann-Neumann sum, and Z holds each subdomain's weights times its modes. The condition number is bounded
   by C (1 + log H/h)^2, whatever the number of subdomains and the jumps between them. Dryja and Widlund's variant has
   the same bound with M = Q + N, where a mass term in each Neumann matrix takes the place of the projections.

   On other meshes and materials Z also gets the eigenvectors of each subdomain that N would handle badly, after
   Spillane and Rixen. Then the bound is the number of neighbours over the threshold: see docs/adaptive.md. */
#include "coarse/projection.h"
#include "driver/substructuring.h"
#include "pc/citations.h"

typedef struct {
  PCBDDCoarseSpace coarse_space;
} Options;

typedef struct {
  DDNeumann    neumann;
  DDProjection coarse;
} State;

static const DDOptionGroup OPTIONS         = {sizeof(Options), &(const Options){PC_BDD_COARSE_ALL}};
static const char *const   COARSE_SPACES[] = {"all", "floating", "dryja_widlund"};

/* In units of 1 / H^2. It is about the first nonzero eigenvalue of a floating box, pi^2, in the Neumann matrix. */
static const PetscReal DRYJA_WIDLUND_MASS = 10;

/* A square or a cube has no eigenvalue below 0.5 but those of its modes. */
static const PetscReal DEFAULT_THRESHOLD = 0.3;

/* Near incompressibility a large part of the interface's motions lies below that, and the coarse problem would be
   nearly as large as the whole. */
static const PetscReal INCOMPRESSIBLE_THRESHOLD = 0.05;

/* The other coarse spaces and weights give the methods of their papers, unless the user asks for more. */
static PetscReal Threshold(const DD *dd)
{
  const DDOptions *shared = &dd->settings->options;

  if (shared->adaptive_threshold >= 0) return shared->adaptive_threshold;
  if (((Options *)dd->options)->coarse_space != PC_BDD_COARSE_ALL) return 0;
  if (shared->scaling != PC_DD_SCALING_STIFFNESS) return 0;
  return ((DDSubstructuring *)dd->data)->incompressible ? INCOMPRESSIBLE_THRESHOLD : DEFAULT_THRESHOLD;
}

static PetscErrorCode SetUp(DD *dd)
{
  const PCBDDCoarseSpace space    = ((Options *)dd->options)->coarse_space;
  const PetscBool        additive = (PetscBool)(space == PC_BDD_COARSE_DRYJA_WIDLUND);
  const DDNeumannOptions options  = {.basis     = space == PC_BDD_COARSE_FLOATING ? DD_BASIS_FLOATING : DD_BASIS_ALL,
                                     .threshold = Threshold(dd),
                                     .mass      = additive ? DRYJA_WIDLUND_MASS : 0,
                                     .mass_everywhere = additive};
  DDSubstructuring      *s        = dd->data;
  State                 *bdd      = dd->state;

  PetscFunctionBegin;
  PetscCall(DDNeumannSetUp(&s->sub, &options, &bdd->neumann));
  PetscCall(DDBasisOfSubdomains(&bdd->neumann, &bdd->coarse.basis));
  bdd->coarse.solver.demand = dd->problem.relaxed             ? DD_COARSE_EXACT
                              : bdd->neumann.census.added > 0 ? DD_COARSE_CLOSE
                                                              : DD_COARSE_ROUGH;
  PetscCall(DDProjectionSetUp(&s->schur, (PetscBool)!additive, &bdd->coarse));
  dd->coarse = &bdd->coarse.solver;
  DDEnlistSolver(dd, &bdd->neumann.solver);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  DDSubstructuring *s   = dd->data;
  State            *bdd = dd->state;

  PetscFunctionBegin;
  if (((Options *)dd->options)->coarse_space == PC_BDD_COARSE_DRYJA_WIDLUND) {
    PetscCall(DDNeumannApply(&bdd->neumann, transpose, g, u));
    PetscCall(DDProjectionAdd(&bdd->coarse, transpose, g, u));
  } else {
    PetscCall(DDProjectionBalance(&bdd->coarse, transpose, g, s->work, u));
    PetscCall(DDNeumannApply(&bdd->neumann, transpose, s->work, u));
    PetscCall(DDProjectionCorrect(&bdd->coarse, transpose, g, u, s->work));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCBDDSetCoarseSpace - Sets the coarse space of bdd

  Logically Collective

  Input Parameters:
+ pc    - the preconditioner
- space - `PC_BDD_COARSE_ALL`, `PC_BDD_COARSE_FLOATING` or `PC_BDD_COARSE_DRYJA_WIDLUND`

  Options Database Key:
. -pc_bdd_coarse_space <all,floating,dryja_widlund> - the same

  Level: intermediate

  Note:
  With all, the default, every subdomain has coarse vectors, and with floating only those whose Neumann matrix is
  singular. dryja_widlund adds the coarse correction instead of balancing with it.

.seealso: `PCBDDGetCoarseSpace()`, `PCDDSetAdaptiveThreshold()`
@*/
PetscErrorCode PCBDDSetCoarseSpace(PC pc, PCBDDCoarseSpace space)
{
  return DDSetChoice(pc, __func__, space, PC_BDD_COARSE_DRYJA_WIDLUND, &OPTIONS, offsetof(Options, coarse_space));
}

/*@
  PCBDDGetCoarseSpace - Gets the coarse space of bdd

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. space - `PC_BDD_COARSE_ALL`, `PC_BDD_COARSE_FLOATING` or `PC_BDD_COARSE_DRYJA_WIDLUND`

  Level: intermediate

.seealso: `PCBDDSetCoarseSpace()`
@*/
PetscErrorCode PCBDDGetCoarseSpace(PC pc, PCBDDCoarseSpace *space)
{
  return DDGetSetting(pc, &OPTIONS, offsetof(Options, coarse_space), sizeof *space, space);
}

static PetscErrorCode ReadOptions(PC pc PETSC_UNUSED, void *options, DDOptionItems PetscOptionsObject)
{
  return DDOptionsChoice("-pc_bdd_coarse_space", "Which subdomains have coarse vectors, and how they are used",
                         "PCBDDSetCoarseSpace", COARSE_SPACES, &((Options *)options)->coarse_space);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "coarse space: %s; adaptive threshold: %g\n",
                                COARSE_SPACES[((Options *)dd->options)->coarse_space], (double)Threshold(dd));
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  const State *bdd = dd->state;

  PetscFunctionBegin;
  PetscCall(DDNeumannView(&bdd->neumann, viewer));
  PetscCall(DDNeumannViewAdaptivity(&bdd->neumann, (PetscBool)!bdd->neumann.options.mass_everywhere, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  State *bdd = dd->state;

  PetscFunctionBegin;
  PetscCall(DDProjectionDestroy(&bdd->coarse));
  PetscCall(DDNeumannDestroy(&bdd->neumann));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodBDD = {
  .name         = PCBDD,
  .alias        = "pcbdd",
  .description  = "Balancing domain decomposition",
  .citation     = DD_CITE_MANDEL DD_CITE_ZUMBUSCH,
  .family       = &DDFamilySubstructuring,
  .side         = {256, 16, 6},
  .relaxes      = PETSC_TRUE,
  .size         = sizeof(State),
  .options      = &OPTIONS,
  .setup        = SetUp,
  .apply        = Apply,
  .reset        = Reset,
  .read_options = ReadOptions,
  .view         = View,
  .view_parts   = ViewParts,
};
