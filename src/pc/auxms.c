/* auxms: multiplicative Schwarz on vertex patches with auxiliary spaces, for curl-curl or grad-div plus mass on edge
   or face elements (Hiptmair and Xu).

   1. Sweep forwards through the patches.
   2. On that one residual, correct in the continuous vector fields along each axis, and in the kernel of the operator.
      For edges that is the gradients. For faces it is the curls, whose problem on the edges gets this same cycle; there
      the gradients have no energy.
   3. Sweep backwards.

   With a sweep S and the corrections C the method is the symmetrised S plus (I - S^T A) C (I - A S). So it is definite
   whenever the matrix is, however much the auxiliary spaces overlap.

   Waves make the gradients' energy negative. They are then corrected first, and the vector fields on the residual that
   is left, each component as a solution of Helmholtz's equation.

   New values keep the patches, the bases, the patterns of the products and the inner solvers' structure. */
#include "driver/composite.h"
#include "multilevel/auxiliary.h"
#include "operators/sweep.h"
#include "pc/citations.h"
#include "problem/conductors.h"
#include "problem/derham.h"

/* The sweeps reduce an error in the kernel by about its energy over that with the diagonal of the matrix. From this
   fraction on, as in a short time step, the iterations that the auxiliary spaces save cost less than those do. That
   holds only at the lowest order: above it the sweeps are slow on the mass matrix itself. */
static const PetscReal STIFF_KERNEL = 0.2;

/* The auxiliary spaces of a level: one for each axis, and the kernel. */
enum {
  KERNEL = DD_BASES_LANES - 1,
  SPACES
};

typedef struct {
  const DDMatrix *matrix;
  DDElementSpace  elements; /* until the level is built */
  DDCover         cover;
  DDSweep         sweep;
  DDAuxiliary     nodal, kernel;   /* the second is empty if the gradients are the last lane of the first */
  KSP             solvers[SPACES]; /* of the nodal spaces that are not empty */
  PetscBool       stiff;           /* the kernel is, so the sweeps work alone */
  Vec             r;
} Level;

typedef struct {
  Level            faces, edges;
  DDMatrix         curls;    /* the matrix of the edges below the faces */
  PetscBool        lowest;   /* order */
  PetscInt         floating; /* conductors */
  PetscObjectState given;    /* of the application's objects when they were read */
} State;

static PetscBool IsApart(const Level *level)
{
  return (PetscBool)(level->kernel.P.width > 0);
}

static const DDAuxiliarySpace *Space(const Level *level, int k)
{
  return k == KERNEL && IsApart(level) ? level->kernel.spaces : &level->nodal.spaces[k];
}

/* The unknowns of a space that are in use. */
static PetscInt Active(const Level *level, int k)
{
  return level->stiff ? 0 : Space(level, k)->active;
}

/* The space whose solver serves space k. */
static int Server(const Level *level, int k)
{
  return level->nodal.waves && k != KERNEL ? 0 : k;
}

static Level *Finest(State *s)
{
  return s->faces.matrix ? &s->faces : &s->edges;
}

/* A real 2 x 2 form shows in the block sizes of the matrix and of the gradient's columns. */
static PetscErrorCode FindPairs(Mat gradient, Level *level)
{
  PetscInt  rows, columns;
  PetscBool single;

  PetscFunctionBegin;
  PetscCall(MatGetBlockSizes(gradient, &rows, &columns));
  single = (PetscBool)(level->matrix->block_size != 2 || columns != 2 || level->elements.nodal.map->n % 2);
  PetscCall(DDAnyRank(level->matrix->comm, &single));
  level->nodal.paired = level->kernel.paired = (PetscBool)!single;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The gradients share the pattern of the vector fields if they have the same nodes. A floating conductor would give
   all lanes a dense row. */
static PetscErrorCode CreateKernel(State *s, Level *level)
{
  DDElementSpace *e      = &level->elements;
  PetscBool       shares = PETSC_FALSE;

  PetscFunctionBegin;
  if (level == &s->faces) PetscCall(DDGroundBoundary(level->matrix, &e->derivative));
  else PetscCall(DDGroundOneConductor(level->matrix, &e->derivative, level->kernel.paired ? 2 : 1, &s->floating));
  if (level == &s->edges && s->floating == 0) PetscCall(PetscLayoutCompare(e->derivative.map, e->nodal.map, &shares));
  if (shares) PetscCall(DDBasesJoin(&e->derivative, &e->nodal));
  else PetscCall(DDAuxiliaryCreate(level->matrix, &e->derivative, &level->kernel));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What depends only on the pattern and on the fixed rows. */
static PetscErrorCode BuildLevel(DD *dd, const DDMatrix *m, Level *level)
{
  const PetscBool first = (PetscBool)(m == &dd->problem.matrix);

  PetscFunctionBegin;
  level->matrix = m;
  PetscCall(DDCreateVec(m->map, &level->r));
  PetscCall(DDLogBegin(DD_EVENT_PARTITION));
  if (first && dd->prescription.file)
    PetscCall(DDCoverFromSavedCores(&dd->problem, &dd->prescription, DD_DENSE_LARGEST, &level->cover));
  else PetscCall(DDCoverFromVertices(m, &level->elements.nodal, DD_DENSE_LARGEST, &level->cover));
  PetscCall(DDLogEnd(DD_EVENT_PARTITION));
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  if (first && !dd->settings->de_rham.curl) PetscCall(FindPairs(dd->settings->de_rham.gradient, level));
  if (first) PetscCall(CreateKernel(dd->state, level));
  PetscCall(DDAuxiliaryCreate(m, &level->elements.nodal, &level->nodal));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscCall(DDElementSpaceDestroy(&level->elements));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpLevel(DD *dd, const DDMatrix *m, Level *level)
{
  const PetscBool first = (PetscBool)(m == &dd->problem.matrix);

  PetscFunctionBegin;
  if (!level->matrix) PetscCall(BuildLevel(dd, m, level));
  if (first) {
    dd->cover = &level->cover;
    DDChoosePrecision(dd, PETSC_FALSE);
  }
  PetscCall(DDSweepSetUp(m, &level->cover, PETSC_FALSE, &dd->arithmetic, &level->sweep));
  DDEnlistDense(dd, &level->sweep.set);
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  if (first && ((State *)dd->state)->lowest)
    PetscCall(DDAuxiliaryIsStiff(m, IsApart(level) ? &level->kernel : &level->nodal, STIFF_KERNEL, &level->stiff));
  if (first && level == &((State *)dd->state)->edges)
    PetscCall(DDAuxiliaryHasWaves(m, IsApart(level) ? &level->kernel : &level->nodal, &level->nodal.waves));
  if (first) dd->waves = level->nodal.waves;
  if (level->nodal.waves) PetscCall(DDMatrixKeepValues(&dd->problem.matrix, dd->arithmetic.single));
  if (!level->stiff) PetscCall(DDAuxiliaryProject(m, &level->nodal));
  if (!level->stiff && IsApart(level)) PetscCall(DDAuxiliaryProject(m, &level->kernel));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the first so many spaces. */
static PetscErrorCode SetUpSolvers(DD *dd, Level *level, int count)
{
  PetscFunctionBegin;
  for (int k = 0; k < count; k++)
    if (Active(level, k) == 0 || Server(level, k) != k) PetscCall(KSPDestroy(&level->solvers[k]));
    else
      PetscCall(DDInnerSetUp(dd, k == KERNEL ? "dd_gradient_" : "dd_nodal_", Space(level, k)->A, PETSC_DECIDE,
                             &level->solvers[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResetLevel(Level *level)
{
  PetscFunctionBegin;
  for (int k = 0; k < SPACES; k++) PetscCall(KSPDestroy(&level->solvers[k]));
  PetscCall(DDAuxiliaryDestroy(&level->nodal));
  PetscCall(DDAuxiliaryDestroy(&level->kernel));
  PetscCall(DDSweepDestroy(&level->sweep));
  PetscCall(DDCoverDestroy(&level->cover));
  PetscCall(DDElementSpaceDestroy(&level->elements));
  PetscCall(VecDestroy(&level->r));
  level->matrix = NULL;
  level->stiff  = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  State *s = dd->state;

  PetscFunctionBegin;
  dd->waves = PETSC_FALSE;
  PetscCall(ResetLevel(&s->edges));
  PetscCall(DDMatrixReset(&s->curls));
  PetscCall(ResetLevel(&s->faces));
  s->floating = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The edges below the faces. Their level is stale if other curls than before are idle. */
static PetscErrorCode SetUpCurls(DD *dd, PetscBool *stale)
{
  State    *s = dd->state;
  PetscBool changed;

  PetscFunctionBegin;
  if (Active(&s->faces, KERNEL) == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMatrixScan(Space(&s->faces, KERNEL)->A,
                         dd->problem.matrix.symmetric ? DD_SCAN_SYMMETRIC : DD_SCAN_DEFAULT, &s->curls, &changed));
  *stale = (PetscBool)(changed && s->edges.matrix);
  if (!*stale) PetscCall(SetUpLevel(dd, &s->curls, &s->edges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpLevels(DD *dd, PetscBool *stale)
{
  const DDMatrix *m     = &dd->problem.matrix;
  const DDDeRham *given = &dd->settings->de_rham;
  State          *s     = dd->state;

  PetscFunctionBegin;
  if (!Finest(s)->matrix) {
    PetscCall(DDElementSpacesCreate(m, given, dd->problem.coordinates, &s->edges.elements, &s->faces.elements));
    s->given  = DDDeRhamState(given);
    s->lowest = s->edges.elements.lowest;
  }
  PetscCall(SetUpLevel(dd, m, given->curl ? &s->faces : &s->edges));
  if (given->curl) PetscCall(SetUpCurls(dd, stale));
  if (*stale) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SetUpSolvers(dd, &s->faces, KERNEL));
  if (!given->curl || Active(&s->faces, KERNEL) > 0) PetscCall(SetUpSolvers(dd, &s->edges, SPACES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  const DDMatrix *m     = &dd->problem.matrix;
  State          *s     = dd->state;
  PetscBool       stale = (PetscBool)(!Finest(s)->matrix || s->given != DDDeRhamState(&dd->settings->de_rham));

  PetscFunctionBegin;
  PetscCheck(!DDMatrixHasZeroBlock(m), m->comm, PETSC_ERR_SUP,
             "auxms cannot take a zero diagonal block: use -pc_type saddle, or give auxms one field of fieldsplit");
  PetscCall(DDAnyRank(m->comm, &stale));
  if (!stale) PetscCall(SetUpLevels(dd, &stale));
  if (!stale) PetscFunctionReturn(PETSC_SUCCESS);
  dd->dense_count = 0;
  stale           = PETSC_FALSE;
  PetscCall(Reset(dd));
  PetscCall(SetUpLevels(dd, &stale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cycle(DD *dd, Level *level, PetscBool transpose, Vec b, Vec x);

/* In the spaces first .. last. */
static PetscErrorCode Correct(DD *dd, Level *level, int first, int last, PetscBool transpose, Vec x)
{
  const PetscBool nodal = (PetscBool)(first < KERNEL || !IsApart(level)),
                  apart = (PetscBool)(last == KERNEL && IsApart(level));

  PetscFunctionBegin;
  if (nodal) PetscCall(DDAuxiliaryRestrict(&level->nodal, level->r));
  if (apart) PetscCall(DDAuxiliaryRestrict(&level->kernel, level->r));
  for (int k = 0; k < SPACES; k++) {
    const DDAuxiliarySpace *a      = Space(level, k);
    const KSP               solver = level->solvers[Server(level, k)];

    if (a->active == 0) continue;
    if (k < first || k > last) PetscCall(VecZeroEntries(a->x));
    else if (solver) PetscCall(DDInnerSolve(dd, solver, transpose, a->b, a->x));
    else PetscCall(Cycle(dd, &((State *)dd->state)->edges, transpose, a->b, a->x));
  }
  if (nodal) PetscCall(DDAuxiliaryInterpolate(&level->nodal, x));
  if (apart) PetscCall(DDAuxiliaryInterpolate(&level->kernel, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gradients, vector fields, and gradients again. A Krylov method that needs no symmetry does without the last. */
static PetscErrorCode CorrectWaves(DD *dd, Level *level, PetscBool transpose, Vec b, Vec x)
{
  const PetscBool symmetric = (PetscBool)(dd->krylov != DD_KRYLOV_GENERAL);
  const int       begin = symmetric || !transpose ? 0 : 1, end = symmetric || transpose ? 3 : 2;

  PetscFunctionBegin;
  for (int step = begin; step < end; step++) {
    if (step > begin) PetscCall(DDMatrixResidual(level->matrix, transpose, b, x, level->r));
    PetscCall(Correct(dd, level, step == 1 ? 0 : KERNEL, step == 1 ? KERNEL - 1 : KERNEL, transpose, x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cycle(DD *dd, Level *level, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(DDSweepForwards(&level->sweep, transpose, b, x, level->r));
  if (level->nodal.waves) PetscCall(CorrectWaves(dd, level, transpose, b, x));
  else if (!level->stiff) PetscCall(Correct(dd, level, 0, KERNEL, transpose, x));
  PetscCall(DDSweepBackwards(&level->sweep, transpose, b, x, level->r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  return Cycle(dd, Finest(dd->state), transpose, b, x);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  State *s     = dd->state;
  Level *level = Finest(s);

  PetscFunctionBegin;
  if (level->stiff)
    PetscFunctionReturn(
      PetscViewerASCIIPrintf(viewer, "unknowns on the %s; no auxiliary spaces, since the mass term dominates\n",
                             s->faces.matrix ? "faces" : "edges"));
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "unknowns on the %s; auxiliary spaces: %" PetscInt_FMT " %s, and %" PetscInt_FMT
                                   " + %" PetscInt_FMT " + %" PetscInt_FMT " nodal fields\n",
                                   s->faces.matrix ? "faces" : "edges", Space(level, KERNEL)->active,
                                   s->faces.matrix ? "curls" : "gradients", Space(level, 0)->active,
                                   Space(level, 1)->active, Space(level, 2)->active));
  if (s->floating > 0)
    PetscCall(
      PetscViewerASCIIPrintf(viewer, "conductors with a potential of their own: %" PetscInt_FMT "\n", s->floating));
  PetscCall(DDInnerView(level->solvers[0],
                        level->nodal.waves ? "waves; solver of Helmholtz's equation for each axis"
                                           : "solver of the nodal fields along x",
                        viewer));
  if (!s->faces.matrix) PetscCall(DDInnerView(level->solvers[KERNEL], "solver of the gradients", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodAuxMS = {
  .name        = PCAUXMS,
  .description = "Multiplicative Schwarz on vertex patches, with auxiliary spaces",
  .citation    = DD_CITE_HIPTMAIR_XU,
  .family      = &DDFamilyCompositeKeeping,
  .size        = sizeof(State),
  .setup       = SetUp,
  .apply       = Apply,
  .reset       = Reset,
  .view_parts  = ViewParts,
};
