/* auxms: multiplicative Schwarz on vertex patches with auxiliary spaces, for curl-curl or grad-div plus mass on edge
   or face elements of the lowest order (Hiptmair and Xu).

   1. Sweep forwards through the patches.
   2. On that one residual, correct in the continuous vector fields along each axis, and in the kernel of the operator.
      For edges that is the gradients. For faces it is the curls, whose problem on the edges gets this same cycle; there
      the gradients have no energy.
   3. Sweep backwards.

   With a sweep S and the corrections C the method is the symmetrised S plus (I - S^T A) C (I - A S). So it is definite
   whenever the matrix is, however much the auxiliary spaces overlap. */
#include "driver/composite.h"
#include "multilevel/auxiliary.h"
#include "operators/sweep.h"
#include "pc/citations.h"

/* The auxiliary spaces of a level: one for each axis, and the kernel. */
enum {
  KERNEL = 3,
  SPACES
};

typedef struct {
  const DDMatrix *matrix;
  DDElementSpace  elements;
  DDCover         cover;
  DDSweep         sweep;
  DDAuxiliary     spaces[SPACES];
  KSP             solvers[SPACES]; /* of the nodal spaces that are not empty */
  Vec             r;
} Level;

typedef struct {
  Level    faces, edges;
  DDMatrix curls; /* the matrix of the edges below the faces */
} State;

static PetscErrorCode SetUpLevel(DD *dd, const DDMatrix *m, Level *level)
{
  const State    *s     = dd->state;
  const PetscBool first = (PetscBool)(m == &dd->problem.matrix);

  PetscFunctionBegin;
  level->matrix = m;
  PetscCall(DDCreateVec(m->map, &level->r));
  if (first && dd->prescription.file)
    PetscCall(DDCoverFromSavedCores(&dd->problem, &dd->prescription, DD_DENSE_LARGEST, &level->cover));
  else PetscCall(DDCoverFromVertices(m, &level->elements, DD_DENSE_LARGEST, &level->cover));
  if (first) {
    dd->cover = &level->cover;
    DDChoosePrecision(dd, PETSC_FALSE);
  }
  PetscCall(DDSweepSetUp(m, &level->cover, PETSC_FALSE, &dd->arithmetic, &level->sweep));
  DDEnlistDense(dd, &level->sweep.set);
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(DDAuxiliariesFromComponents(m, &level->elements, level->spaces));
  if (first) PetscCall(DDAuxiliaryFromDerivative(m, &level->elements, &level->spaces[KERNEL]));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscCall(DDElementSpaceDestroy(&level->elements));
  for (int k = 0; k < (level == &s->faces ? KERNEL : SPACES); k++)
    if (level->spaces[k].active > 0)
      PetscCall(DDInnerCreate(dd, k == KERNEL ? "dd_gradient_" : "dd_nodal_", level->spaces[k].A, PETSC_DECIDE,
                              &level->solvers[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  const DDMatrix *m = &dd->problem.matrix;
  State          *s = dd->state;
  PetscBool       changed;

  PetscFunctionBegin;
  PetscCheck(!DDMatrixHasZeroBlock(m), m->comm, PETSC_ERR_SUP,
             "auxms cannot take a zero diagonal block: use -pc_type saddle, or give auxms one field of fieldsplit");
  PetscCall(
    DDElementSpacesCreate(m, &dd->settings->de_rham, dd->problem.coordinates, &s->edges.elements, &s->faces.elements));
  if (s->faces.elements.derivative) {
    PetscCall(SetUpLevel(dd, m, &s->faces));
    PetscCall(
      DDMatrixScan(s->faces.spaces[KERNEL].A, m->symmetric ? DD_SCAN_SYMMETRIC : DD_SCAN_DEFAULT, &s->curls, &changed));
    m = &s->curls;
  }
  PetscCall(SetUpLevel(dd, m, &s->edges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cycle(DD *dd, Level *level, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(DDSweepForwards(&level->sweep, transpose, b, x, level->r));
  for (int k = 0; k < SPACES; k++) {
    const DDAuxiliary *a = &level->spaces[k];

    if (a->active == 0) continue;
    PetscCall(MatMultTranspose(a->P, level->r, a->b));
    if (level->solvers[k]) PetscCall(DDInnerSolve(dd, level->solvers[k], transpose, a->b, a->x));
    else PetscCall(Cycle(dd, &((State *)dd->state)->edges, transpose, a->b, a->x));
    PetscCall(MatMultAdd(a->P, a->x, x, x));
  }
  PetscCall(DDSweepBackwards(&level->sweep, transpose, b, x, level->r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  State *s = dd->state;

  return Cycle(dd, s->faces.matrix ? &s->faces : &s->edges, transpose, b, x);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  const State *s     = dd->state;
  const Level *level = s->faces.matrix ? &s->faces : &s->edges;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "unknowns on the %s; auxiliary spaces: %" PetscInt_FMT " %s, and %" PetscInt_FMT
                                   " + %" PetscInt_FMT " + %" PetscInt_FMT " nodal fields\n",
                                   s->faces.matrix ? "faces" : "edges", level->spaces[KERNEL].active,
                                   s->faces.matrix ? "curls" : "gradients", level->spaces[0].active,
                                   level->spaces[1].active, level->spaces[2].active));
  PetscCall(DDInnerView(level->solvers[0], "solver of the nodal fields along x", viewer));
  if (!s->faces.matrix) PetscCall(DDInnerView(level->solvers[KERNEL], "solver of the gradients", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResetLevel(Level *level)
{
  PetscFunctionBegin;
  for (int k = 0; k < SPACES; k++) {
    PetscCall(KSPDestroy(&level->solvers[k]));
    PetscCall(DDAuxiliaryDestroy(&level->spaces[k]));
  }
  PetscCall(DDSweepDestroy(&level->sweep));
  PetscCall(DDCoverDestroy(&level->cover));
  PetscCall(DDElementSpaceDestroy(&level->elements));
  PetscCall(VecDestroy(&level->r));
  level->matrix = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  State *s = dd->state;

  PetscFunctionBegin;
  PetscCall(ResetLevel(&s->edges));
  PetscCall(DDMatrixReset(&s->curls));
  PetscCall(ResetLevel(&s->faces));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodAuxMS = {
  .name        = PCAUXMS,
  .description = "Multiplicative Schwarz on vertex patches, with auxiliary spaces",
  .citation    = DD_CITE_HIPTMAIR_XU,
  .family      = &DDFamilyComposite,
  .size        = sizeof(State),
  .setup       = SetUp,
  .apply       = Apply,
  .reset       = Reset,
  .view_parts  = ViewParts,
};
