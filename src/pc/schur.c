/* schur: the Schur complement with a simple interface step (Zumbusch, sections 2 and 7).

   none               M = I over the largest diagonal entry, which only makes the method independent of A's scale
   dirichlet_neumann  Neumann solves, each interface unknown belonging to its subdomain of the lowest colour
   probing            M is the inverse of a sparse matrix that agrees with S on a few vectors
   vertex_space       exact blocks of S on the faces and around the wire basket, and bps's coarse problem */
#include "driver/substructuring.h"
#include "pc/citations.h"

static const char *const TYPES[] = {"none", "dirichlet_neumann", "probing", "vertex_space"};

/* The default of -pc_dd_overlap: how far a vertex space reaches along the interface. */
static const PetscInt VERTEX_OVERLAP = 2;

static PetscErrorCode SetUpIdentity(DDSubstructuring *s)
{
  const DDInterface *f          = &s->sub.interface;
  PetscReal          largest[2] = {0, 0}; /* size, and real part: all may be negative */

  PetscFunctionBegin;
  for (PetscInt i = 0; i < f->halo.n; i++) {
    largest[0] = PetscMax(largest[0], PetscAbsScalar(f->diagonal[i]));
    largest[1] = PetscMax(largest[1], PetscRealPart(f->diagonal[i]));
  }
  PetscCall(DDReduceReals(f->halo.comm, MPIU_MAX, 2, largest));
  if (!s->jacobi) PetscCall(DDCreateVec(f->map, &s->jacobi));
  PetscCall(VecSet(s->jacobi, largest[0] == 0 ? 1 : (largest[1] > 0 ? 1 : -1) / largest[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpProbing(DD *dd)
{
  DDSubstructuring *s = dd->data;
  Mat               probed;

  PetscFunctionBegin;
  if (s->sub.interface.map->N == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDSchurProbe(&s->schur, (Vec[]){s->g, s->u}, &probed));
  PetscCall(
    DDCoarseSolverSetUp(&dd->problem, probed, &(DDCoarseHints){.unknowns = s->sub.interface.map->N}, &s->probed));
  PetscCall(MatDestroy(&probed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpVertexSpace(DD *dd)
{
  DDSubstructuring *s       = dd->data;
  const DDLists    *classes = &s->classes.unknowns;
  const PetscInt    overlap = dd->settings->options.overlap < 0 ? VERTEX_OVERLAP : dd->settings->options.overlap;
  char             *chosen;

  PetscFunctionBegin;
  if (!classes->start) PetscCall(DDClassesCreate(&s->sub.cover, &s->sub.patch, &s->sub.interface, &s->classes));
  PetscCall(DDMalloc1(classes->n, &chosen));
  for (int faces = 0; faces < 2; faces++) {
    for (PetscInt c = 0; c < classes->n; c++) chosen[c] = (char)((int)DDClassIsFace(&s->sub, &s->classes, c) == faces);
    if (!s->blocks[faces].sub)
      PetscCall(DDBlocksCreate(&s->sub, &s->classes, chosen, faces ? 0 : overlap, -1, &s->blocks[faces]));
    PetscCall(DDBlocksFactor(&s->blocks[faces]));
  }
  PetscCall(DDFree(chosen));
  PetscCall(DDBasisOfCrossPoints(&s->sub, &s->classes, &s->coarse.basis));
  PetscCall(DDProjectionSetUp(&s->schur, PETSC_FALSE, &s->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  const PCSchurType type = dd->settings->options.schur_type;
  DDSubstructuring *s    = dd->data;

  PetscFunctionBegin;
  PetscCall(type == PC_SCHUR_VERTEX_SPACE ? SetUpVertexSpace(dd) : DDSchurFactor(&s->schur, NULL));
  if (type == PC_SCHUR_NONE) PetscCall(SetUpIdentity(s));
  if (type == PC_SCHUR_DIRICHLET_NEUMANN)
    PetscCall(DDNeumannSetUp(&s->sub, &(DDNeumannOptions){.mass = 1, .by_colour = PETSC_TRUE}, &s->neumann));
  if (type == PC_SCHUR_PROBING) PetscCall(SetUpProbing(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  DDSubstructuring *s = dd->data;

  PetscFunctionBegin;
  switch (dd->settings->options.schur_type) {
  case PC_SCHUR_NONE:
    PetscCall(VecPointwiseMult(u, s->jacobi, g));
    break;
  case PC_SCHUR_DIRICHLET_NEUMANN:
    PetscCall(DDNeumannApply(&s->neumann, transpose, g, u));
    break;
  case PC_SCHUR_PROBING:
    PetscCall(DDCoarseSolve(&s->probed, transpose, g, u));
    break;
  case PC_SCHUR_VERTEX_SPACE:
    PetscCall(VecZeroEntries(u));
    for (int k = 0; k < 2; k++) PetscCall(DDBlocksAdd(&s->blocks[k], transpose, g, u));
    PetscCall(DDProjectionAdd(&s->coarse, transpose, g, u));
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSchurSetType(PC pc, PCSchurType type)
{
  return DDSetChoice(pc, __func__, type, PC_SCHUR_VERTEX_SPACE, offsetof(DDOptions, schur_type));
}

static PetscErrorCode Options(PC pc PETSC_UNUSED, DDOptions *o, DDOptionItems PetscOptionsObject)
{
  return DDOptionsChoice("-pc_schur_type", "The preconditioner on the interface", "PCSchurSetType", TYPES,
                         &o->schur_type);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "interface preconditioner: %s\n", TYPES[dd->settings->options.schur_type]);
}

const DDMethod DDMethodSchur = {
  .name        = PCSCHUR,
  .description = "Schur complement method",
  .citation    = DD_CITE_ZUMBUSCH,
  .family      = &DDFamilySubstructuring,
  .side        = {256, 32, 8},
  .setup       = SetUp,
  .apply       = Apply,
  .options     = Options,
  .view        = View,
};
