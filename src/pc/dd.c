/* dd: the candidates among the other types for this matrix and this Krylov method, the cheapest first. Unless the
   Krylov method can do without, each is definite if the matrix is. driver/choice.c tries them. */
#include "driver/multilevel.h"
#include "pc/citations.h"
#include "problem/conductance.h"
#include "problem/elliptic.h"
#include "problem/skew.h"
#include "problem/waves.h"

extern const DDMethod DDMethodMLMS, DDMethodMLAS, DDMethodBPX, DDMethodAuxMS, DDMethodSaddle, DDMethodGDSW, DDMethodBDD,
  DDMethodCPR, DDMethodSymmetricWRAS, DDMethodIncomplete, DDMethodIncompleteLevels, DDMethodHarmonic, DDMethodRobin,
  DDMethodRobinHarmonic, DDMethodDirect;
extern const DDMethod DDMethodCPRFilled, DDMethodCPRAggregates, DDMethodSaddleFilled;

/* The diagonal of one elastic material varies by less than this, even on a graded mesh of a high order. */
static const PetscReal ONE_MATERIAL = 1e3;

/* Where a diagonal scaling has nothing to make up for, its cheap iterations are few enough to beat the sweeps. In a
   plane the factors of boxes are small, and balancing wins if all the jumps lie between them. */
static PetscErrorCode ChooseForGrid(const DD *dd, const DDMethod **method, const char **reason)
{
  const DDProblem     *p = &dd->problem;
  const DDOptions     *o = &dd->settings->options;
  const DDCoarseSpace *space;
  PetscBool            suits;
  DDCuts               cuts;

  PetscFunctionBegin;
  PetscCall(DDHierarchyFindSpace(p, &dd->settings->interpolations, &space));
  if (space != &DDSpaceGrid || p->grid->dof > 1 || !p->matrix.hermitian || !p->matrix.dominant || o->levels >= 0 ||
      o->coarsening >= 0)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDGridSuits(p, &DDEvenGrid, &suits));
  if (suits) *method = &DDMethodBPX, *reason = "for diffusion with an even coefficient on a grid";
  if (suits || p->dimension != 2 || o->scaling != PC_DD_SCALING_STIFFNESS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCutsCreateFitted(p->grid, &p->matrix, DDMethodBDD.side[1], 1, &cuts));
  PetscCall(DDGridSuits(p, &(DDGridDemands){DDEvenGrid.directions, DDEvenGrid.sides, &cuts}, &suits));
  PetscCall(DDCutsDestroy(&cuts));
  if (suits) *method = &DDMethodBDD, *reason = "for diffusion on a plane grid, with jumps between its boxes";
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Is the matrix one for which sweeps converge and the modes are the smooth errors? That holds for diffusion, upwind
   convection and the elasticity of one material, with any mass term. None has many rows that add up to less than zero.
 */
static PetscErrorCode IsWellUnderstood(const DD *dd, PetscBool *understood)
{
  const DDMatrix *m = &dd->problem.matrix;
  PetscBool       known, definite;

  PetscFunctionBegin;
  PetscCall(MatIsSPDKnown(dd->problem.original, &known, &definite));
  *understood =
    (PetscBool)(m->duals == 0 && DDMatrixHasFewSinks(m) &&
                (m->dominant ||
                 (m->hermitian && (m->block_size == 1 || (m->block_size <= 3 && m->contrast < ONE_MATERIAL)))));
  if (known && definite && m->duals == 0 && m->block_size <= 3) *understood = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void ProposeForSubdomains(const DD *dd, DDChoice *choice)
{
  DDPropose(choice,
            DDMatrixIsSaddlePoint(&dd->problem.matrix) ? &DDMethodGDSW
            : dd->krylov == DD_KRYLOV_STATIONARY       ? &DDMethodSymmetricWRAS
                                                       : &DDMethodMLAS,
            "which takes the subdomains, the overlap or the local solver that were asked for");
}

/* May the preconditioner be nonsymmetric, or become symmetric only when a Krylov method asks for that? */
static PetscBool AllowsSchwarz(const DD *dd)
{
  const DDMatrix *m = &dd->problem.matrix;

  return (PetscBool)(!m->hermitian || dd->krylov == DD_KRYLOV_UNKNOWN || dd->krylov == DD_KRYLOV_GENERAL ||
                     (dd->krylov == DD_KRYLOV_SYMMETRIC && m->duals == 0));
}

/* Sweeps on aggregates serve elliptic fields, and scalar convection. Any other system needs incomplete factors. */
static void ProposeForFields(const DD *dd, const DDCensus *fields, const DDMethod *sweeps, const char reason[],
                             DDChoice *choice)
{
  const PetscBool mixed = (PetscBool)(fields->elliptic > 0 && (fields->elliptic < fields->count || fields->exchanged));
  const PetscBool none  = (PetscBool)(fields->count > 1 && fields->elliptic == 0);

  /* cpr needs no fill for the fields that its cycle takes, nor for those that are ordered downwind. */
  const PetscBool rest = (PetscBool)(fields->elliptic + fields->transported < fields->count);

  if (mixed) DDPropose(choice, rest ? &DDMethodCPRFilled : &DDMethodCPR, "for a system with an elliptic field");
  else if (none) DDPropose(choice, &DDMethodIncomplete, "for a system without an elliptic field");
  else DDPropose(choice, sweeps, reason);
  if (sweeps != &DDMethodMLMS) DDPropose(choice, &DDMethodMLMS, "since the grid did not serve");
  if (!AllowsSchwarz(dd)) return;
  DDPropose(choice, &DDMethodIncompleteLevels, "whose factors take in more couplings than a sweep");
  if (!none && !dd->problem.matrix.hermitian)
    DDPropose(choice, &DDMethodIncomplete, "since coarse levels did not serve");
}

/* The last iterations. Waves that are absorbed somewhere are let out of the subdomains too. */
static void ProposeLargeSubdomains(const DD *dd, PetscBool waves, DDChoice *choice)
{
  const DDMatrix *m = &dd->problem.matrix;

  if (!AllowsSchwarz(dd) || dd->settings->options.levels >= 0) return;
  if (waves && m->symmetric && !m->hermitian && m->constraints == 0) {
    DDPropose(choice, &DDMethodRobin, "for waves that are too short for coarse levels");
    DDPropose(choice, &DDMethodRobinHarmonic, "for short waves across many subdomains");
  } else DDPropose(choice, &DDMethodHarmonic, "which asks the least of a matrix");
}

/* What the fields show, for a matrix that is no plain diffusion. Many zeros on the diagonal are a block for saddle,
   unless they are Dirichlet rows among exchanged equations. Two elliptic fields of which one is dual drive each other,
   as a phase and its potential do. */
static PetscErrorCode TakeCensus(const DD *dd, PetscBool *dual, DDCensus *fields)
{
  const DDMatrix *m       = &dd->problem.matrix;
  const PetscBool coupled = (PetscBool)(AllowsSchwarz(dd) && (*dual || !(m->hermitian || m->dominant)));
  const PetscBool given = *dual, other = (PetscBool)(!given && dd->problem.system != dd->problem.original);
  DDCensus        found = {0};

  PetscFunctionBegin;
  if (coupled || other) PetscCall(DDEllipticCensus(&dd->problem, &found));
  /* A program may leave the couplings of its fields out of the preconditioner's matrix, and put a mass matrix in place
     of the zero block. Each field then needs a cycle of its own. */
  if (other) *dual = (PetscBool)(found.count > 1 && found.node == 1 && found.apart);
  if (!coupled) PetscFunctionReturn(PETSC_SUCCESS);
  if (DDMatrixHasZeroBlock(m) && (found.hollow || !found.exchanged)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!m->hermitian) *fields = found;
  if (given && m->constraints == 0 && found.node == 2 && found.elliptic == 2) fields->lumped = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Levels can carry a few multipliers down to their coarsest problem. */
static PetscErrorCode ProposeForMatrix(const DD *dd, DDChoice *choice)
{
  const DDMatrix *m      = &dd->problem.matrix;
  const DDMethod *method = &DDMethodMLMS;
  const char     *reason = "which follows the strong couplings of any matrix";
  const DDDeRham *given  = &dd->settings->de_rham;
  DDCensus        fields = {.count = 1};
  const PetscBool nodal  = (PetscBool)(!given->gradient && !given->curl);
  PetscBool       dual   = (PetscBool)(DDMatrixIsSaddlePoint(m) || (m->constraints > 0 && m->duals < m->free_total));

  PetscFunctionBegin;
  if (!nodal) {
    dual = (PetscBool)(dual && m->constraints > 0);
    if (!dual) DDPropose(choice, &DDMethodAuxMS, "for edge or face elements");
  } else if (m->duals == 0) PetscCall(DDMatrixHasSkewField(m, &dual));
  if (nodal) PetscCall(TakeCensus(dd, &dual, &fields));
  /* The sign of an equation of transport makes no dual field. */
  if (fields.elliptic > 0 && fields.transported > 0 && m->constraints == 0) dual = PETSC_FALSE;
  if (fields.lumped) DDPropose(choice, &DDMethodCPRAggregates, "for fields that drive each other or are transported");
  if (dual) DDPropose(choice, &DDMethodSaddle, "for a matrix with a dual field");
  if (nodal && !DDMatrixHasZeroBlock(m)) {
    if (dd->krylov != DD_KRYLOV_STATIONARY && dd->krylov != DD_KRYLOV_NONE) /* the others do not converge alone */
      PetscCall(ChooseForGrid(dd, &method, &reason));
    ProposeForFields(dd, &fields, method, reason, choice);
  } else if (dual && AllowsSchwarz(dd))
    DDPropose(choice, &DDMethodSaddleFilled, "whose factors take in more couplings than a sweep");
  ProposeLargeSubdomains(dd, (PetscBool)!DDMatrixHasFewSinks(m), choice);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The candidates that have incomplete factors, or may have. */
static PetscErrorCode ProposeForFill(const DD *dd, DDChoice *choice)
{
  DDCensus fields = {0};

  PetscFunctionBegin;
  if (DDMatrixHasZeroBlock(&dd->problem.matrix)) DDPropose(choice, &DDMethodSaddle, "with the fill that was asked for");
  if (!dd->problem.matrix.hermitian) PetscCall(DDEllipticCensus(&dd->problem, &fields));
  if (fields.elliptic > 0 && fields.elliptic < fields.count)
    DDPropose(choice, &DDMethodCPR, "for a system with an elliptic field");
  DDPropose(choice, &DDMethodIncompleteLevels, "with the fill that was asked for");
  DDPropose(choice, &DDMethodIncomplete, "with the fill that was asked for");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Could the method have written the file of -pc_dd_load? */
static PetscBool Wrote(const DDMethod *method, DDSavedKind kind)
{
  if (method == &DDMethodBDD) return (PetscBool)(kind == DD_SAVED_BOXES);
  return (PetscBool)((method == &DDMethodMLMS || method == &DDMethodAuxMS) && kind == DD_SAVED_DISJOINT);
}

/* Leaves the candidates that can take the subdomains of a file. */
static void KeepWriters(DDSavedKind kind, DDChoice *choice)
{
  const PetscInt count = choice->count;

  choice->count = 0;
  for (PetscInt k = 0; k < count; k++)
    if (Wrote(choice->items[k].method, kind)) choice->items[choice->count++] = choice->items[k];
}

static PetscErrorCode Propose(DD *dd, DDChoice *choice)
{
  const DDPrescription *user = &dd->prescription;
  const DDOptions      *o    = &dd->settings->options;
  PetscBool             own_solver, understood = PETSC_FALSE, waves = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(DDOptionsHaveRole((PetscObject)dd->pc, "dd_local_", &own_solver));
  choice->prescribed = (PetscBool)(own_solver || DDCoverIsPrescribed(user) || DDCoverOverlap(user) > 1);
  if (!choice->prescribed && !dd->settings->de_rham.gradient && !dd->settings->de_rham.curl)
    PetscCall(DDMatrixSuggestsWaves(&dd->problem.matrix, &waves));
  if (o->fill >= 0) PetscCall(ProposeForFill(dd, choice));
  else if (waves) {
    DDPropose(choice, &DDMethodMLMS, "for waves, with coarse levels of the same wavelength");
    ProposeLargeSubdomains(dd, PETSC_TRUE, choice);
  } else if (!choice->prescribed) PetscCall(ProposeForMatrix(dd, choice));
  if (user->file) KeepWriters(user->saved.kind, choice);
  if (choice->count == 0 && (choice->prescribed || user->file)) ProposeForSubdomains(dd, choice);
  if (user->file || o->levels >= 0 || o->coarsening >= 0 || o->fill >= 0) choice->prescribed = PETSC_TRUE;
  PetscCall(IsWellUnderstood(dd, &understood));
  if (understood && choice->count > 0 && o->fill < 0) choice->items[0].verdict = DD_VOUCHED;
  if (o->fallback == PC_DD_FALLBACK_DIRECT)
    DDPropose(choice, &DDMethodDirect, "since no iteration is as fast and as sure");
  else if (choice->count == 0) DDPropose(choice, &DDMethodMLAS, "for want of anything better");
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodDD = {
  .name        = PCDD,
  .description = "Domain decomposition, chosen for the problem",
  .citation    = DD_CITE_DRYJA_WIDLUND,
  .rescales    = PETSC_TRUE,
  .propose     = Propose,
};
