/* The life cycle of a PC of ours. */
#include "driver/driver.h"
#include "io/io.h"
#include <petsc/private/dmimpl.h>
#include <petsc/private/pcimpl.h>

/* Looking for a method can cost as much as the factorization that it ends with. So one that is in use stays for at
   least so many new values. */
static const PetscInt FEWEST_FACTORIZATIONS = 4;

static PetscErrorCode DropAll(DD *dd)
{
  PetscFunctionBegin;
  dd->ready  = PETSC_FALSE;
  dd->choice = (DDChoice){0};
  PetscCall(DDDropMethod(dd));
  PetscCall(DDFactorizationDestroy(&dd->factorization));
  PetscCall(DDLedgerDestroy(&dd->ledger));
  PetscCall(DDBalanceDestroy(&dd->balance));
  PetscCall(VecDestroy(&dd->residual));
  for (int k = 0; k < 2; k++) PetscCall(VecDestroy(&dd->copies[k]));
  PetscCall(DDProblemReset(&dd->problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The PC's DM, unless that is a mere placeholder and the matrix knows a better one. */
static PetscErrorCode FindDM(PC pc, DM *dm)
{
  PetscBool shell = PETSC_FALSE;
  DM        of_matrix;

  PetscFunctionBegin;
  *dm = pc->dm;
  if (*dm) PetscCall(PetscObjectTypeCompare((PetscObject)*dm, DMSHELL, &shell));
  PetscCall(MatGetDM(pc->pmat, &of_matrix));
  if (of_matrix && (!*dm || (shell && !(*dm)->ops->createdomaindecomposition))) *dm = of_matrix;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DescribeProblem(DD *dd)
{
  DDProblem   *p = &dd->problem;
  MatNullSpace null;

  PetscFunctionBegin;
  p->parent             = (PetscObject)dd->pc;
  p->coordinates        = dd->settings->coordinates;
  p->field_sets         = &dd->settings->fields;
  p->original           = dd->pc->pmat;
  p->system             = dd->pc->mat;
  dd->arithmetic.kernel = DDKernelFind(dd->settings->options.kernel);
  PetscCall(
    DDCheckAll(PetscObjectComm(p->parent), dd->arithmetic.kernel && DDBlasHasRoom(), PETSC_ERR_SUP, "%s",
               dd->arithmetic.kernel
                 ? "The limit of ulimit -v or -d leaves less than the 129 MB that OpenBLAS needs: raise the limit"
                 : "The kernel of -pc_dd_kernel needs a processor with that instruction set and a PETSc with "
                   "double precision, and real scalars for avx512: use auto"));
  PetscCall(FindDM(dd->pc, &p->dm));
  PetscCall(DDProblemGetNullSpace(p, &null));
  p->singular = (PetscBool)(null != NULL);
  PetscCall(DDModesDestroy(&p->modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A file for which dd chose a method without subdomains has none for it to load. */
static void DescribeSubdomains(DD *dd)
{
  const PetscBool   idle = (PetscBool)(dd->type->propose && dd->prescription.saved.kind == DD_SAVED_NONE);
  const DDSettings *s    = dd->settings;
  const DDOptions  *o    = &s->options;

  dd->prescription = (DDPrescription){.directions  = o->directions,
                                      .counts      = {o->counts[0], o->counts[1], o->counts[2]},
                                      .size        = o->subdomain_size,
                                      .overlap     = o->overlap,
                                      .asm_overlap = s->asm_overlap,
                                      .subdomains  = s->subdomains,
                                      .cores       = s->cores,
                                      .neumann     = s->neumann,
                                      .weights     = s->weights,
                                      .file        = o->load_file[0] && !idle ? o->load_file : NULL,
                                      .load        = DDCoverFromFile,
                                      .saved       = dd->prescription.saved};
}

/* Where dd has chosen a method without subdomains, the rows of each rank stand for them. Those of a method that only
   a trial can select are written as they are, and marked likewise, so that dd repeats its search. */
static PetscErrorCode WriteDecomposition(DD *dd)
{
  const char     *target = dd->settings->options.view_target;
  const DDMatrix *m      = &dd->problem.matrix;
  DDCover         ranks  = {0};
  IS              rows;

  PetscFunctionBegin;
  if (!target[0] || (dd->failed && dd->type->propose)) PetscFunctionReturn(PETSC_SUCCESS);
  if (dd->cover) {
    const PetscBool users = DDCoverIsUsers(dd, dd->cover);
    DDCover         cover = *dd->cover;

    if (dd->type->propose && !users && (dd->method->incomplete || dd->method->dearer > 0)) cover.undivided = PETSC_TRUE;
    PetscFunctionReturn(DDCoverWrite(&dd->problem, &cover, users, target));
  }
  PetscCheck(dd->type->propose, m->comm, PETSC_ERR_SUP,
             "%s has no subdomains for -pc_dd_view to write: leave the option out, or use a type such as mlas",
             dd->type->name);
  PetscCall(ISCreateStride(PETSC_COMM_SELF, m->n, m->halo.first, 1, &rows));
  PetscCall(DDCoverFromIndexSets(&dd->problem, m->n > 0, &rows, "the rows of each rank", &ranks));
  ranks.undivided = PETSC_TRUE;
  PetscCall(DDCoverWrite(&dd->problem, &ranks, PETSC_FALSE, target));
  PetscCall(DDCoverDestroy(&ranks));
  PetscCall(ISDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MatAXPY() and other operations in place may put a new matrix behind the old handle. PETSc compares only their counts
   of changes to the pattern, which can be equal; but the new matrix brings its own id. */
static PetscBool SamePattern(const DD *dd)
{
  const PC pc = dd->pc;

  return (PetscBool)(dd->ready && pc->setupcalled && pc->flag == SAME_NONZERO_PATTERN &&
                     ((PetscObject)pc->pmat)->id == dd->matrix_id);
}

/* Matrices that the application gives besides are in its own units. */
static PetscBool MayRescale(const DD *dd)
{
  return (PetscBool)(dd->type->rescales && !dd->settings->neumann.given && dd->settings->interpolations.count == 0);
}

/* The set-up that makes all the structure anew, for the values that were scanned. */
static PetscErrorCode Build(DD *dd, PetscBool new_pattern)
{
  DDProblem  *p    = &dd->problem;
  const char *file = dd->settings->options.load_file;

  PetscFunctionBegin;
  PetscCall(DDDropMethod(dd));
  if (new_pattern) PetscCall(DDFactorizationDestroy(&dd->factorization));
  if (MayRescale(dd)) PetscCall(DDUnitsChoose(&p->units, DDScanModeOf(dd), &p->matrix));
  PetscCall(DDProblemFindGeometry(p));
  dd->prescription.saved = (DDSaved){0};
  if (file[0]) PetscCall(DDCoverInspect(p, file, &dd->prescription.saved));
  DescribeSubdomains(dd);
  PetscCall(DDLedgerOpen(&dd->ledger, &p->matrix));
  PetscCall(DDBalanceCreate(&p->matrix, &dd->balance));
  if (!dd->residual) PetscCall(DDCreateVec(p->matrix.map, &dd->residual));
  PetscCall(DDChoose(dd));
  PetscCall(WriteDecomposition(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The set-up that keeps the structure. A method that was chosen and fails on the new values is chosen again. */
static PetscErrorCode Update(DD *dd)
{
  const PetscBool chooses = (PetscBool)(dd->type->propose != NULL);

  PetscFunctionBegin;
  PetscCall(PetscInfo(dd->pc, "New values only: keeping the subdomains and the symbolic factors\n"));
  PetscCall(DDBalanceCreate(&dd->problem.matrix, &dd->balance));
  if (chooses && dd->settings->options.trial == PC_DD_TRIAL_ALWAYS) PetscFunctionReturn(DDChoose(dd));
  dd->searching = chooses;
  PetscCall(DDSetUpMethod(dd, dd->method));
  dd->searching = PETSC_FALSE;
  if (chooses && dd->failed) PetscCall(DDChoose(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsRebuildDue(DD *dd, PetscBool *due)
{
  const PCDDRebuild rebuild = dd->settings->options.rebuild;
  const DDChoice   *choice  = &dd->choice;

  PetscFunctionBegin;
  *due = (PetscBool)(rebuild == PC_DD_REBUILD_ALWAYS || (dd->type->propose && dd->failed));
  if (*due || rebuild == PC_DD_REBUILD_NEVER) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDLedgerIsDue(&dd->ledger, &dd->problem.matrix, choice->items[choice->chosen].steps, due));
  if (dd->method->factors && dd->ledger.updates < FEWEST_FACTORIZATIONS) *due = PETSC_FALSE;
  if (*due) PetscCall(PetscInfo(dd->pc, "The values have outgrown the subdomains and coarse spaces: rebuilding\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes a failure of the set-up the PC's, unless the method has done so with a cause of its own. */
static PetscErrorCode Conclude(DD *dd)
{
  char cause[1024] = "a subdomain or coarse matrix is singular: try -pc_type dd, other subdomains, or a solver under "
                     "-dd_local_, -dd_dirichlet_ or -dd_coarse_";

  PetscFunctionBegin;
  DDPoolTrim();
  dd->ready = PETSC_TRUE;
  if (!dd->failed || dd->pc->failedreason) PetscFunctionReturn(PETSC_SUCCESS);
  if (dd->type->propose) PetscCall(DDChoiceSummarize(dd, sizeof cause, cause));
  PetscCall(DDFail(dd, dd->type->propose ? PC_FACTOR_OTHER : PC_FACTOR_NUMERIC_ZEROPIVOT, cause));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(PC pc)
{
  DD             *dd       = pc->data;
  const PetscBool reusable = SamePattern(dd);
  PetscBool       changed, due = PETSC_FALSE;

  PetscFunctionBegin;
  /* After an error the next attempt is to start afresh. PCSetUp() undoes this on success. */
  pc->setupcalled = PETSC_FALSE;
  dd->ready = dd->searching = PETSC_FALSE;
  dd->matrix_id             = ((PetscObject)pc->pmat)->id;
  dd->matrix_state          = ((PetscObject)pc->pmat)->state;
  PetscCall(PCSetFailedReason(pc, PC_NOERROR));
  if (!reusable) PetscCall(DropAll(dd));
  PetscCall(DDRefuseUnfitMatrix(dd, pc->pmat));
  PetscCall(DescribeProblem(dd));
  PetscCall(DDAsmAgree(dd));
  DescribeSubdomains(dd);
  PetscCall(DDScan(dd, &changed));
  if (!dd->problem.matrix.finite) {
    PetscCall(DropAll(dd));
    PetscCall(DDFail(dd, PC_FACTOR_OTHER, "the matrix has an entry that is NaN or infinite: check its assembly"));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!changed) PetscCall(IsRebuildDue(dd, &due));
  PetscCall(changed || due ? Build(dd, changed) : Update(dd));
  PetscCall(Conclude(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDRefresh(DD *dd)
{
  PetscFunctionBegin;
  if (dd->pc->reusepreconditioner) dd->pc->setupcalled = PETSC_FALSE; /* the matrix may have changed in any way since */
  else dd->pc->flag = SAME_NONZERO_PATTERN;
  PetscCall(SetUp(dd->pc));
  dd->pc->setupcalled = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Ends a search that the set-up has left open, unless this use can do without. ksp may be NULL. */
static PetscErrorCode FitToUse(DD *dd, KSP ksp)
{
  const DDMethod *method = dd->method;

  PetscFunctionBegin;
  if (!dd->ready || !dd->choice.deferred) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDChooseForUse(dd, ksp));
  if (dd->method != method) PetscCall(WriteDecomposition(dd));
  if (!dd->choice.deferred) PetscCall(Conclude(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyEither(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(FitToUse(dd, NULL));
  PetscCall(dd->ready ? DDApply(dd, transpose, b, x) : DDVecInvalidate(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, Vec b, Vec x)
{
  return ApplyEither(pc->data, PETSC_FALSE, b, x);
}

static PetscErrorCode ApplyTranspose(PC pc, Vec b, Vec x)
{
  return ApplyEither(pc->data, PETSC_TRUE, b, x);
}

/* Sets the PC up for a kind of Krylov method. One that is being reused stays what it is. */
static PetscErrorCode FitToKrylov(DD *dd, DDKrylovKind kind)
{
  const DDKrylovKind before = dd->krylov;
  const DDMethod    *method;

  PetscFunctionBegin;
  dd->krylov = kind;
  PetscCall(PCSetUp(dd->pc));
  if (!dd->ready || kind == before || !DDMatrixIsCurrent(dd)) PetscFunctionReturn(PETSC_SUCCESS);
  if (dd->pc->reusepreconditioner && before != DD_KRYLOV_UNKNOWN) PetscFunctionReturn(PETSC_SUCCESS);
  method = dd->method;
  PetscCall(DDChooseForKrylov(dd));
  if (dd->method == method) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(WriteDecomposition(dd));
  PetscCall(Conclude(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* KSPMatSolve() comes here only under preonly and block methods, and without a call of PreSolve(). */
static PetscErrorCode MatApply(PC pc, Mat B, Mat X)
{
  DD *dd = pc->data;

  PetscFunctionBegin;
  if (dd->krylov == DD_KRYLOV_UNKNOWN) PetscCall(FitToKrylov(dd, DD_KRYLOV_NONE));
  PetscCall(FitToUse(dd, NULL));
  PetscCall(DDApplyToColumns(dd, B, X));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a change of values in place, KSPSolve() leaves the set-up to the first application. A method fits itself to the
   Krylov method only once it is set up, so that happens here. */
static PetscErrorCode PreSolve(PC pc, KSP ksp, Vec b PETSC_UNUSED, Vec x PETSC_UNUSED)
{
  DD          *dd = pc->data;
  DDKrylovKind kind;

  PetscFunctionBegin;
  pc->presolvedone--; /* a solve that is refused here never reaches PCPostSolve(), which counts back */
  PetscCall(DDCallUsersPreSolve(pc, ksp));
  PetscCall(DDKrylovKindOf(ksp, &kind));
  PetscCall(FitToKrylov(dd, kind));
  PetscCall(FitToUse(dd, ksp));
  PetscCall(DDPrepareSolve(dd, ksp));
  if (dd->ready && !dd->failed) PetscCall(DDGuardEnter(dd, ksp));
  pc->presolvedone++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PostSolve(PC pc PETSC_UNUSED, KSP ksp, Vec b PETSC_UNUSED, Vec x PETSC_UNUSED)
{
  return DDGuardLeave(ksp);
}

static PetscErrorCode Reset(PC pc)
{
  DD *dd = pc->data;

  PetscFunctionBegin;
  PetscCall(DropAll(dd));
  PetscCall(DDSettingsDropObjects(dd->settings));
  DDPoolTrim();
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Also runs when the type changes, and so leaves the settings alone. */
static PetscErrorCode Destroy(PC pc)
{
  DD *dd = pc->data;

  PetscFunctionBegin;
  PetscCall(DropAll(dd));
  PetscCall(KSPDestroy(&dd->interface));
  DDPoolTrim();
  PetscCall(DDHypreCompose(pc, PETSC_FALSE));
  PetscCall(DDAsmCompose(pc, PETSC_FALSE));
  PetscCall(DDFieldSplitCompose(pc, PETSC_FALSE));
  dd->settings->in_use = PETSC_FALSE;
  PetscCall(PetscFree(dd->state));
  PetscCall(PetscFree(dd->data));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCreate(PC pc, const DDMethod *method)
{
  DD *dd;

  PetscFunctionBegin;
  PetscCall(PetscNew(&dd));
  PetscCall(DDSettingsGet(pc, &dd->settings));
  dd->settings->in_use    = PETSC_TRUE;
  dd->pc                  = pc;
  dd->type                = method;
  pc->data                = dd;
  pc->ops->setup          = SetUp;
  pc->ops->apply          = Apply;
  pc->ops->applytranspose = ApplyTranspose;
  pc->ops->matapply       = MatApply;
  pc->ops->presolve       = PreSolve;
  pc->ops->postsolve      = PostSolve;
  pc->ops->setfromoptions = DDSetFromOptions;
  pc->ops->view           = DDView;
  pc->ops->reset          = Reset;
  pc->ops->destroy        = Destroy;
  PetscCall(DDAdoptMethod(dd, method));
  PetscCall(DDHypreCompose(pc, PETSC_TRUE));
  PetscCall(DDAsmCompose(pc, PETSC_TRUE));
  PetscCall(DDFieldSplitCompose(pc, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGet(PC pc, const char caller[], DD **dd)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscCheck(pc->ops->setup == SetUp, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_WRONG,
             "%s() needs a PC of one of PCDD's types, such as bdd: call PCSetType() or PCSetFromOptions() first",
             caller);
  *dd = pc->data;
  PetscCall(PCSetUp(pc));
  PetscCheck((*dd)->ready, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_WRONGSTATE,
             "%s() has nothing to give, since the set-up failed: -info tells why", caller);
  /* Either matrix may have been replaced without a new set-up. */
  (*dd)->problem.original = pc->pmat;
  (*dd)->problem.system   = pc->mat;
  PetscFunctionReturn(PETSC_SUCCESS);
}
