/* The iteration on the multipliers, and the options of the dual and constrained methods. */
#include "driver/dual.h"
#include "driver/residual.h"
#include "problem/rounding.h"
#include <petsc/private/petscimpl.h>

typedef struct {
  PCFETIPreconditioner preconditioner;
} Options;

const DDOptionGroup      DDDualOptions     = {sizeof(Options), &(const Options){PC_FETI_DIRICHLET}};
static const char *const PRECONDITIONERS[] = {"dirichlet", "lumped"};

/* The iteration measures the jumps, and not the residual. But a residual beyond this multiple of the root of its
   tolerance shows that the torn problem is not the user's. */
static const PetscReal RESIDUAL_SLACK = 10;

static PetscErrorCode Multiply(Mat F, Vec forces, Vec jumps)
{
  DDDual *d;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(F, &d));
  PetscCall(VecCopy(forces, d->work));
  PetscCall(DDTornJump(&d->torn, PETSC_TRUE, d->work));
  PetscCall(d->solve(d->dd, d->work, jumps));
  PetscCall(DDTornJump(&d->torn, PETSC_FALSE, jumps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(PC shell, Vec jumps, Vec forces)
{
  DDDual *d;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(shell, &d));
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_SOLVE));
  PetscCall(VecCopy(jumps, forces));
  PetscCall(DDTornJump(&d->torn, PETSC_FALSE, forces));
  PetscCall(DDTornMultiply(&d->torn, &((DDSubstructuring *)d->dd->data)->schur,
                           (PetscBool)(((Options *)d->dd->options)->preconditioner == PC_FETI_LUMPED), forces));
  PetscCall(DDTornJump(&d->torn, PETSC_TRUE, forces));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateIteration(DD *dd, DDDual *d)
{
  const PetscLayout map       = d->torn.map;
  Vec *const        vectors[] = {&d->load, &d->work, &d->jumps, &d->forces};
  const PetscBool   fresh     = (PetscBool)!dd->interface;
  PC                shell;

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(DDCreateVec(map, vectors[k]));
  PetscCall(MatCreateShell(map->comm, map->n, map->n, map->N, map->N, d, &d->F));
  PetscCall(MatShellSetOperation(d->F, MATOP_MULT, (DDShellOperation)Multiply));
  if (fresh) {
    PetscCall(DDCreateInnerKSP(map->comm, (PetscObject)dd->pc, "dd_interface_", &dd->interface));
    PetscCall(KSPSetType(dd->interface, KSPCG));
    PetscCall(KSPSetTolerances(dd->interface, DD_EXACT_TOLERANCE, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
    PetscCall(KSPSetResidualHistory(dd->interface, NULL, PETSC_DECIDE, PETSC_TRUE));
    PetscCall(KSPGetPC(dd->interface, &shell));
    PetscCall(PCSetType(shell, PCSHELL));
    PetscCall(PCShellSetName(shell, "the subdomains' reaction to the jumps"));
    PetscCall(PCShellSetContext(shell, d));
    PetscCall(PCShellSetApply(shell, Precondition));
  }
  PetscCall(KSPSetOperators(dd->interface, d->F, d->F));
  if (fresh) PetscCall(KSPSetFromOptions(dd->interface));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDDualSetUp(DD *dd, DDTornSolver *solve, DDDual *d)
{
  DDSubstructuring *s = dd->data;
  const DDMatrix   *m = &dd->problem.matrix;

  PetscFunctionBegin;
  PetscCheck(m->hermitian, m->comm, PETSC_ERR_SUP,
             "%s needs a symmetric or Hermitian matrix, and this is neither: use -pc_type dd_bddc or dd",
             dd->method->name);
  d->dd    = dd;
  d->solve = solve;
  PetscCall(DDSchurFactor(&s->schur, NULL));
  PetscCall(DDTornSetUp(&s->sub, &d->torn));
  PetscCheck(d->torn.neumann.census.blended == 0, m->comm, PETSC_ERR_SUP,
             "%s needs semidefinite Neumann matrices that add up to the matrix, and %" PetscInt_FMT
             " subdomains have none: supply PCDDSetCellMatrices(), PCDDSetNeumannMatrices() or a MATIS, or use "
             "-pc_type dd_bddc or bdd",
             dd->method->name, d->torn.neumann.census.blended);
  PetscCall(DDTornKeepMatrices(&s->schur, &d->torn));
  DDEnlistSolver(dd, &d->torn.neumann.solver);
  if (d->F) PetscCall(PetscObjectStateIncrease((PetscObject)d->F));
  else PetscCall(CreateIteration(dd, d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckResidual(DD *dd, Vec g, Vec u)
{
  DDSubstructuring *s = dd->data;
  PetscReal         tolerance, load, residual;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(dd->interface, &tolerance, NULL, NULL, NULL));
  PetscCall(DDSchurApply(&s->schur, PETSC_FALSE, u, s->work));
  PetscCall(VecAXPY(s->work, -1, g));
  PetscCall(VecNorm(s->work, NORM_2, &residual));
  PetscCall(VecNorm(g, NORM_2, &load));
  if (residual <= RESIDUAL_SLACK * PetscSqrtReal(PetscMax(tolerance, DD_EXACT_TOLERANCE)) * load)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(dd->pc,
                      "The subdomains agree, but leave a relative residual of %.1e: check that the Neumann matrices "
                      "add up to the matrix, or use -pc_type dd_bddc\n",
                      (double)(residual / load)));
  dd->failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The multipliers are redundant. Once CG has reached the rounding errors, it may take a huge step along a combination
   without effect, and then break down. This repeats it up to its least residual. */
static PetscErrorCode StopAtBest(DDDual *d)
{
  const KSP        ksp = d->dd->interface;
  const PetscReal *norms;
  PetscReal        tolerances[3];
  PetscInt         count, limit, best = 0;

  PetscFunctionBegin;
  PetscCall(KSPGetResidualHistory(ksp, &norms, &count));
  for (PetscInt k = 1; k < count; k++) best = norms[k] < norms[best] ? k : best;
  PetscCall(KSPGetTolerances(ksp, &tolerances[0], &tolerances[1], &tolerances[2], &limit));
  PetscCall(KSPSetTolerances(ksp, tolerances[0], tolerances[1], tolerances[2], PetscMax(best, 1)));
  PetscCall(KSPSolve(ksp, d->jumps, d->forces));
  PetscCall(KSPSetTolerances(ksp, tolerances[0], tolerances[1], tolerances[2], limit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(DDDual *d, Vec g, Vec u)
{
  DD                *dd     = d->dd;
  const PetscBool    alone  = (PetscBool)(dd->krylov == DD_KRYLOV_NONE || dd->krylov == DD_KRYLOV_STATIONARY);
  KSPConvergedReason reason = KSP_CONVERGED_RTOL;
  PetscReal          size, jumps;
  PetscBool          broken;

  PetscFunctionBegin;
  PetscCall(DDTornSpread(&d->torn, PETSC_TRUE, g, d->load));
  PetscCall(d->solve(dd, d->load, d->jumps));
  PetscCall(VecNorm(d->jumps, NORM_2, &size));
  PetscCall(DDTornJump(&d->torn, PETSC_FALSE, d->jumps));
  PetscCall(VecNorm(d->jumps, NORM_2, &jumps));
  /* CG would break down on jumps that are only rounding errors. */
  if (jumps <= DD_ZERO_ENTRY * size) PetscCall(VecZeroEntries(d->jumps));
  PetscCall(KSPSolve(dd->interface, d->jumps, d->forces));
  PetscCall(KSPGetConvergedReason(dd->interface, &reason));
  broken = (PetscBool)(reason < 0 && reason != KSP_DIVERGED_ITS);
  if (broken) PetscCall(StopAtBest(d));
  PetscCall(DDTornJump(&d->torn, PETSC_TRUE, d->forces));
  PetscCall(VecAXPY(d->load, -1, d->forces));
  PetscCall(d->solve(dd, d->load, d->jumps));
  PetscCall(DDTornSum(&d->torn, PETSC_TRUE, d->jumps, u));
  /* An outer method makes up for an iteration that was cut short. Without one, nobody else would notice. */
  if (alone && reason == KSP_DIVERGED_ITS) dd->failed = PETSC_TRUE;
  else if (broken || (alone && reason == KSP_CONVERGED_RTOL)) PetscCall(CheckResidual(dd, g, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The transpose of a Hermitian matrix is its conjugate. */
PetscErrorCode DDDualApply(DDDual *d, PetscBool transpose, Vec g, Vec u)
{
  PetscFunctionBegin;
  if (transpose) PetscCall(VecConjugate(g));
  PetscCall(Solve(d, g, u));
  if (transpose) PetscCall(VecConjugate(u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDDualDestroy(DDDual *d)
{
  PetscFunctionBegin;
  PetscCall(DDTornDestroy(&d->torn));
  PetscCall(MatDestroy(&d->F));
  PetscCall(VecDestroy(&d->load));
  PetscCall(VecDestroy(&d->work));
  PetscCall(VecDestroy(&d->jumps));
  PetscCall(VecDestroy(&d->forces));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFETISetPreconditioner - Sets the preconditioner of the multipliers of fetidp and feti

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- kind - `PC_FETI_DIRICHLET` or `PC_FETI_LUMPED`

  Options Database Key:
. -pc_feti_preconditioner <dirichlet,lumped> - the same

  Level: intermediate

  Note:
  The default, dirichlet, applies the local Schur complements. lumped applies only their interface blocks, which saves a
  local solve and costs iterations.

.seealso: `PCFETIGetPreconditioner()`, `PCDDSetScaling()`, `PCDDGetInterfaceKSP()`
@*/
PetscErrorCode PCFETISetPreconditioner(PC pc, PCFETIPreconditioner kind)
{
  return DDSetChoice(pc, __func__, kind, PC_FETI_LUMPED, &DDDualOptions, offsetof(Options, preconditioner));
}

/*@
  PCFETIGetPreconditioner - Gets the preconditioner of the multipliers of fetidp and feti

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. kind - `PC_FETI_DIRICHLET` or `PC_FETI_LUMPED`

  Level: intermediate

.seealso: `PCFETISetPreconditioner()`
@*/
PetscErrorCode PCFETIGetPreconditioner(PC pc, PCFETIPreconditioner *kind)
{
  return DDGetSetting(pc, &DDDualOptions, offsetof(Options, preconditioner), sizeof *kind, kind);
}

PetscErrorCode DDDualReadOptions(PC pc PETSC_UNUSED, void *options, DDOptionItems PetscOptionsObject)
{
  return DDOptionsChoice("-pc_feti_preconditioner", "How the subdomains react to the jumps", "PCFETISetPreconditioner",
                         PRECONDITIONERS, &((Options *)options)->preconditioner);
}

PetscErrorCode DDDualView(DD *dd, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "preconditioner: %s\n",
                                PRECONDITIONERS[((Options *)dd->options)->preconditioner]);
}

DDKind DDLeastPrimalKind(const DD *dd)
{
  const DDKind kinds[] = {DD_VERTEX, DD_EDGE, DD_FACE};

  return kinds[dd->settings->options.constraints];
}

PetscErrorCode DDViewConstraints(DD *dd, PetscViewer viewer)
{
  const char *const lists[] = {"vertices", "vertices and edges", "vertices, edges and faces"};

  return PetscViewerASCIIPrintf(viewer, "constraints: %s; adaptive threshold: %g\n",
                                lists[dd->settings->options.constraints],
                                (double)PetscMax(0, dd->settings->options.adaptive_threshold));
}
