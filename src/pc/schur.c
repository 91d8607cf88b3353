/* schur: the Schur complement with a simple interface step (Zumbusch, sections 2 and 7).

   none               M = I over the largest diagonal entry, which only makes the method independent of A's scale
   dirichlet_neumann  Neumann solves, each interface unknown belonging to its subdomain of the lowest colour
   probing            M is the inverse of a sparse matrix that agrees with S on a few vectors
   vertex_space       exact blocks of S on the faces and around the wire basket, and bps's coarse problem */
#include "driver/coarse_cycle.h"
#include "coarse/projection.h"
#include "driver/substructuring.h"
#include "operators/blocks.h"
#include "pc/citations.h"

/* The parts of the four steps, in their order. */
typedef struct {
  Vec            scaling;
  DDNeumann      neumann;
  DDCoarseSolver probed;
  DDClasses      classes;
  DDBlocks       blocks[2];
  DDProjection   coarse;
} State;

static const DDOptionGroup OPTIONS = {sizeof(PCSchurType), &(const PCSchurType){PC_SCHUR_NONE}};
static const char *const   TYPES[] = {"none", "dirichlet_neumann", "probing", "vertex_space"};

/* The default of -pc_dd_overlap: how far a vertex space reaches along the interface. */
static const PetscInt VERTEX_OVERLAP = 2;

static PetscErrorCode SetUpIdentity(const DDSubstructuring *s, State *step)
{
  const DDInterface *f          = &s->sub.interface;
  PetscReal          largest[2] = {0, 0}; /* size, and real part: all may be negative */

  PetscFunctionBegin;
  for (PetscInt i = 0; i < f->halo.n; i++) {
    largest[0] = PetscMax(largest[0], PetscAbsScalar(f->diagonal[i]));
    largest[1] = PetscMax(largest[1], PetscRealPart(f->diagonal[i]));
  }
  PetscCall(DDReduceReals(f->halo.comm, MPIU_MAX, 2, largest));
  if (!step->scaling) PetscCall(DDCreateVec(f->map, &step->scaling));
  PetscCall(VecSet(step->scaling, largest[0] == 0 ? 1 : (largest[1] > 0 ? 1 : -1) / largest[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpProbing(DD *dd)
{
  DDSubstructuring *s    = dd->data;
  State            *step = dd->state;
  Mat               probed;

  PetscFunctionBegin;
  if (s->sub.interface.map->N == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDSchurProbe(&s->schur, (Vec[]){s->g, s->u}, &probed));
  PetscCall(DDCoarseSolverSetUp(&dd->problem, &dd->arithmetic, probed,
                                &(DDCoarseHints){.unknowns = s->sub.interface.map->N, .cycle = DDSetCoarseCycle},
                                &step->probed));
  PetscCall(MatDestroy(&probed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpVertexSpace(DD *dd)
{
  DDSubstructuring *s       = dd->data;
  State            *step    = dd->state;
  const DDLists    *classes = &step->classes.unknowns;
  const PetscInt    overlap = dd->settings->options.overlap < 0 ? VERTEX_OVERLAP : dd->settings->options.overlap;
  char             *chosen;

  PetscFunctionBegin;
  if (!classes->start) PetscCall(DDClassesCreate(&s->sub.cover, &s->sub.patch, &s->sub.interface, &step->classes));
  PetscCall(DDMalloc1(classes->n, &chosen));
  for (int faces = 0; faces < 2; faces++) {
    for (PetscInt c = 0; c < classes->n; c++)
      chosen[c] = (char)((int)DDClassIsFace(&s->sub, &step->classes, c) == faces);
    if (!step->blocks[faces].sub)
      PetscCall(DDBlocksCreate(&s->sub, &step->classes, chosen, faces ? 0 : overlap, -1, &step->blocks[faces]));
    PetscCall(DDBlocksFactor(&step->blocks[faces]));
  }
  PetscCall(DDFree(chosen));
  PetscCall(DDBasisOfCrossPoints(&s->sub, &step->classes, &step->coarse.basis));
  PetscCall(DDProjectionSetUp(&s->schur, PETSC_FALSE, &step->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  const PCSchurType type = *(PCSchurType *)dd->options;
  DDSubstructuring *s    = dd->data;
  State            *step = dd->state;

  PetscFunctionBegin;
  PetscCall(type == PC_SCHUR_VERTEX_SPACE ? SetUpVertexSpace(dd) : DDSchurFactor(&s->schur, NULL));
  if (type == PC_SCHUR_NONE) PetscCall(SetUpIdentity(s, step));
  if (type == PC_SCHUR_DIRICHLET_NEUMANN)
    PetscCall(DDNeumannSetUp(&s->sub, &(DDNeumannOptions){.mass = 1, .by_colour = PETSC_TRUE}, &step->neumann));
  if (type == PC_SCHUR_PROBING) PetscCall(SetUpProbing(dd));
  dd->coarse = step->coarse.schur ? &step->coarse.solver : step->probed.ksp ? &step->probed : NULL;
  DDEnlistSolver(dd, &step->neumann.solver);
  for (int k = 0; k < 2; k++) DDEnlistSolver(dd, &step->blocks[k].schwarz.solver);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  State *step = dd->state;

  PetscFunctionBegin;
  switch (*(PCSchurType *)dd->options) {
  case PC_SCHUR_NONE:
    PetscCall(VecPointwiseMult(u, step->scaling, g));
    break;
  case PC_SCHUR_DIRICHLET_NEUMANN:
    PetscCall(DDNeumannApply(&step->neumann, transpose, g, u));
    break;
  case PC_SCHUR_PROBING:
    PetscCall(DDCoarseSolve(&step->probed, transpose, g, u));
    break;
  case PC_SCHUR_VERTEX_SPACE:
    PetscCall(VecZeroEntries(u));
    for (int k = 0; k < 2; k++) PetscCall(DDBlocksAdd(&step->blocks[k], transpose, g, u));
    PetscCall(DDProjectionAdd(&step->coarse, transpose, g, u));
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCSchurSetType - Sets the preconditioner that schur applies on the interface

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- type - `PC_SCHUR_NONE`, `PC_SCHUR_DIRICHLET_NEUMANN`, `PC_SCHUR_PROBING` or `PC_SCHUR_VERTEX_SPACE`

  Options Database Key:
. -pc_schur_type <none,dirichlet_neumann,probing,vertex_space> - the same

  Level: intermediate

  Note:
  The default is none.

.seealso: `PCSchurGetType()`, `PCDDGetSchurComplement()`, `PCDDGetInterfaceKSP()`
@*/
PetscErrorCode PCSchurSetType(PC pc, PCSchurType type)
{
  return DDSetChoice(pc, __func__, type, PC_SCHUR_VERTEX_SPACE, &OPTIONS, 0);
}

/*@
  PCSchurGetType - Gets the preconditioner that schur applies on the interface

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. type - `PC_SCHUR_NONE`, `PC_SCHUR_DIRICHLET_NEUMANN`, `PC_SCHUR_PROBING` or `PC_SCHUR_VERTEX_SPACE`

  Level: intermediate

.seealso: `PCSchurSetType()`
@*/
PetscErrorCode PCSchurGetType(PC pc, PCSchurType *type)
{
  return DDGetSetting(pc, &OPTIONS, 0, sizeof *type, type);
}

static PetscErrorCode ReadOptions(PC pc PETSC_UNUSED, void *options, DDOptionItems PetscOptionsObject)
{
  return DDOptionsChoice("-pc_schur_type", "The preconditioner on the interface", "PCSchurSetType", TYPES, options);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "interface preconditioner: %s\n", TYPES[*(PCSchurType *)dd->options]);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  const State *step = dd->state;

  PetscFunctionBegin;
  if (step->neumann.sub) PetscCall(DDNeumannView(&step->neumann, viewer));
  PetscCall(DDProjectionView(&step->coarse, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  State *step = dd->state;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&step->scaling));
  PetscCall(DDNeumannDestroy(&step->neumann));
  PetscCall(DDCoarseSolverDestroy(&step->probed));
  PetscCall(DDClassesDestroy(&step->classes));
  for (int k = 0; k < 2; k++) PetscCall(DDBlocksDestroy(&step->blocks[k]));
  PetscCall(DDProjectionDestroy(&step->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodSchur = {
  .name         = PCSCHUR,
  .description  = "Schur complement method",
  .citation     = DD_CITE_ZUMBUSCH,
  .family       = &DDFamilySubstructuring,
  .side         = {256, 32, 8},
  .size         = sizeof(State),
  .options      = &OPTIONS,
  .setup        = SetUp,
  .apply        = Apply,
  .reset        = Reset,
  .read_options = ReadOptions,
  .view         = View,
  .view_parts   = ViewParts,
};
