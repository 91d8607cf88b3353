/* The last resort.

   1. Copy the matrix with equilibrated rows and columns, so that pivots are chosen alike in any units.
   2. Let MUMPS analyse it, which tells the work and the memory. If the fronts come out narrow, as for circuits, UMFPACK
      takes over on one rank. A small matrix goes to UMFPACK at once.
   3. Factor it, with more memory if pivoting needs that.
   4. Solve for a random load. If the solution is huge the matrix is singular, and MUMPS factors it again, this time
      setting aside the vanishing pivots. */
#include "coarse/factorization.h"
#include "problem/rounding.h"

/* Beside an operation in a sparse product, one in a dense front costs the first, and an entry of the factor the second.
 */
static const double DENSE_OPERATION = 1.0 / 12, FACTOR_ENTRY = 40;

/* Below so many operations in all, or so many for each entry of the factor, the overhead of MUMPS rules its time. */
static const double FEW_OPERATIONS = 1e8, NARROW_FRONT = 20;

/* An equilibrated matrix counts as singular from this condition number on. */
static const PetscReal SINGULAR = 0.1 / PETSC_MACHINE_EPSILON;

/* The memory that MUMPS adds for pivoting grows fourfold from the first percentage to the second. */
static const PetscInt FIRST_MARGIN = 40, LAST_MARGIN = 2560;

static const char ROLE[] = "dd_direct_";

static PetscBool Uses(const DDFactorization *f, MatSolverType package)
{
  return (PetscBool)(strcmp(f->package, package) == 0);
}

/* The separator of a cube of k^d nodes with b unknowns each has b k^(d - 1) unknowns, and a row has 3^d b entries. */
DDFactorSize DDFactorizationGuess(const DDProblem *p)
{
  const double n = PetscMax(1, (double)p->matrix.free_total), d = (double)p->dimension;
  const double separator = pow(n, (d - 1) / d) * pow(p->matrix.entries / n / pow(3, d), 1 / d);
  const double levels    = d < 3 ? log2(2 + separator) : 2;

  return (DDFactorSize){30 * pow(separator, 3), 2 * p->matrix.entries + 8 * levels * separator * separator};
}

double DDFactorizationCost(DDFactorSize size)
{
  return DENSE_OPERATION * size.flops + FACTOR_ENTRY * size.entries;
}

static PetscErrorCode DropFactor(DDFactorization *f)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&f->F));
  if (f->gathered) PetscCall(MatDestroySubMatrices(1, &f->gathered));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix that this rank factors, or NULL. */
static Mat Input(const DDFactorization *f)
{
  return !f->gathered ? f->scaled : f->b && f->x ? f->gathered[0] : NULL;
}

/* A sequential package gets all the rows on the first rank. */
static PetscErrorCode Gather(const DDMatrix *m, DDFactorization *f)
{
  PetscMPIInt rank, ranks;
  IS          all;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(m->comm, &rank));
  PetscCallMPI(MPI_Comm_size(m->comm, &ranks));
  if (!f->alone || ranks == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ISCreateStride(PETSC_COMM_SELF, rank == 0 ? m->map->N : 0, 0, 1, &all));
  PetscCall(
    MatCreateSubMatrices(f->scaled, 1, &all, &all, f->gathered ? MAT_REUSE_MATRIX : MAT_INITIAL_MATRIX, &f->gathered));
  PetscCall(ISDestroy(&all));
  if (!f->gather) PetscCall(VecScatterCreateToZero(f->work, &f->gather, &f->b));
  if (!f->x && rank == 0) PetscCall(VecDuplicate(f->b, &f->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 1. */
static PetscErrorCode CopyValues(const DDMatrix *m, const DDBalance *balance, DDFactorization *f)
{
  PetscReal *factors[2];

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(m->halo.size, &factors[0], m->halo.size, &factors[1]));
  if (!f->work) PetscCall(DDCreateVec(m->map, &f->work));
  for (int side = 0; side < 2; side++) {
    PetscScalar *owned;

    for (PetscInt i = 0; i < m->halo.size; i++) factors[side][i] = DDBalanceFactor(balance, m, (PetscBool)side, i);
    if (!f->factors[side]) PetscCall(DDCreateVec(m->map, &f->factors[side]));
    PetscCall(VecGetArrayWrite(f->factors[side], &owned));
    for (PetscInt i = 0; i < m->n; i++) owned[i] = factors[side][i];
    PetscCall(VecRestoreArrayWrite(f->factors[side], &owned));
  }
  PetscCall(DDMatrixCopyScaled(m, factors[0], factors[1], &f->scaled));
  if (m->symmetric) PetscCall(MatSetOption(f->scaled, MAT_SYMMETRIC, PETSC_TRUE));
  PetscCall(PetscFree2(factors[0], factors[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#if defined(PETSC_HAVE_MUMPS)
/* In a plane, nested dissection takes longer to find than it saves over approximate minimum fill, until the
   factorization has so many operations for each entry of the matrix. */
static const double QUICK_ORDER = 1e4;

static PetscErrorCode ConfigureMumps(const DDProblem *p, const DDFactorization *f)
{
  PetscFunctionBegin;
  if (p->dimension < 3 && f->size.flops < QUICK_ORDER * p->matrix.entries) PetscCall(MatMumpsSetIcntl(f->F, 7, 2));
  PetscCall(MatMumpsSetIcntl(f->F, 14, f->margin));
  if (f->singular) PetscCall(MatMumpsSetIcntl(f->F, 24, 1));
  if (f->singular) PetscCall(MatMumpsSetCntl(f->F, 3, DD_ZERO_ENTRY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AskMumps(DDFactorization *f, double *bytes)
{
  PetscInt  entries, megabytes;
  PetscReal flops;

  PetscFunctionBegin;
  PetscCall(MatMumpsGetRinfog(f->F, 1, &flops));
  PetscCall(MatMumpsGetInfog(f->F, 20, &entries)); /* a negative number counts millions */
  PetscCall(MatMumpsGetInfo(f->F, 15, &megabytes));
  f->size = (DDFactorSize){flops, entries < 0 ? -1e6 * (double)entries : (double)entries};
  *bytes  = 1e6 * (double)megabytes;
  PetscFunctionReturn(PETSC_SUCCESS);
}
#else
  #define ConfigureMumps(p, f) PETSC_SUCCESS
  #define AskMumps(f, bytes)   PETSC_SUCCESS
#endif

/* PETSc's own LU does not pivot. It moves the zeros off the diagonal, and replaces those that arise. */
static void DescribeFactor(const DDFactorization *f, MatFactorInfo *info)
{
  *info = (MatFactorInfo){.fill = 5, .dtcol = 1e-6, .zeropivot = DD_ZERO_ENTRY, .pivotinblocks = 1};
  if (!Uses(f, MATSOLVERPETSC)) return;
  info->shifttype   = MAT_SHIFT_INBLOCKS;
  info->shiftamount = PETSC_SQRT_MACHINE_EPSILON;
}

/* SuperLU_DIST fixes its pivots beforehand, and only an option lets it replace one that vanishes. */
static PetscErrorCode AnalyseWithReplacedPivots(Mat A, const MatFactorInfo *info, Mat F)
{
  PetscOptions   own;
  PetscErrorCode code;

  PetscFunctionBegin;
  PetscCall(MatSetOptionsPrefix(F, NULL));
  PetscCall(PetscOptionsCreate(&own));
  PetscCall(PetscOptionsSetValue(own, "-mat_superlu_dist_replacetinypivot", "true"));
  PetscCall(PetscOptionsPush(own));
  code = MatLUFactorSymbolic(F, A, NULL, NULL, info);
  PetscCall(PetscOptionsPop());
  PetscCall(PetscOptionsDestroy(&own));
  PetscFunctionReturn(code);
}

/* MUMPS is a tenth faster if it need not look for pivots. A matrix that belies its declaration fails or seems singular,
   and gets them in step 4. */
static PetscErrorCode DeclareDefinite(const DDProblem *p, const DDFactorization *f, Mat A)
{
  PetscBool known, definite;

  PetscFunctionBegin;
  PetscCall(MatIsSPDKnown(p->original, &known, &definite));
  PetscCall(MatSetOption(A, MAT_SPD, (PetscBool)(known && definite && p->matrix.duals == 0 && !f->singular)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorSymbolically(const DDProblem *p, DDFactorization *f)
{
  const Mat     A    = Input(f);
  IS            rows = NULL, columns = NULL;
  MatFactorInfo info;

  PetscFunctionBegin;
  if (!A) PetscFunctionReturn(PETSC_SUCCESS);
  if (f->cholesky) PetscCall(DeclareDefinite(p, f, A));
  PetscCall(MatGetFactor(A, f->package, f->cholesky ? MAT_FACTOR_CHOLESKY : MAT_FACTOR_LU, &f->F));
  PetscCall(DDInheritOptions(p->parent, ROLE, (PetscObject)f->F));
  if (Uses(f, MATSOLVERMUMPS)) PetscCall(ConfigureMumps(p, f));
  if (Uses(f, MATSOLVERPETSC)) {
    PetscCall(MatGetOrdering(A, MATORDERINGND, &rows, &columns));
    PetscCall(MatReorderForNonzeroDiagonal(A, PETSC_SQRT_MACHINE_EPSILON, rows, columns));
  }
  DescribeFactor(f, &info);
  if (f->singular && Uses(f, MATSOLVERSUPERLU_DIST)) PetscCall(AnalyseWithReplacedPivots(A, &info, f->F));
  else if (f->cholesky) PetscCall(MatCholeskyFactorSymbolic(f->F, A, rows, &info));
  else PetscCall(MatLUFactorSymbolic(f->F, A, rows, columns, &info));
  PetscCall(ISDestroy(&rows));
  PetscCall(ISDestroy(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Has(MatSolverType package, MatType type)
{
  PetscErrorCode (*create)(Mat, MatFactorType, Mat *) = NULL;

  return (PetscBool)(MatSolverTypeGet(package, type, MAT_FACTOR_LU, NULL, NULL, &create) == PETSC_SUCCESS && create);
}

/* The symbolic factorization by a package, if the memory allows it. MUMPS knows the size only afterwards. */
static PetscErrorCode Begin(const DDProblem *p, MatSolverType package, DDFactorization *f)
{
  const DDMatrix *m = &p->matrix;
  PetscMPIInt     ranks, rank;
  const PetscBool parallel = Has(package, MATMPIAIJ);
  MatFactorError  error    = MAT_FACTOR_NOERROR;
  double          bytes;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(m->comm, &ranks));
  PetscCallMPI(MPI_Comm_rank(m->comm, &rank));
  PetscCall(DropFactor(f));
  if (package != f->package) PetscCall(PetscStrncpy(f->package, package, sizeof f->package));
  f->alone    = (PetscBool)!parallel;
  f->cholesky = (PetscBool)(m->symmetric && Uses(f, MATSOLVERMUMPS) && !(PetscDefined(USE_COMPLEX) && m->hermitian));
  if (Uses(f, MATSOLVERMUMPS))
    bytes = rank == 0 ? 4 * sizeof(PetscInt) * m->entries : 0; /* it orders the graph there */
  else bytes = 2 * sizeof(PetscScalar) * f->size.entries * (parallel ? 1.0 / ranks : rank == 0);
  PetscCall(DDMemoryFits(m->comm, bytes, &f->fits));
  if (!f->fits) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Gather(m, f));
  PetscCall(FactorSymbolically(p, f));
  if (!Uses(f, MATSOLVERMUMPS)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatFactorGetError(f->F, &error));
  if (error != MAT_FACTOR_NOERROR) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AskMumps(f, &bytes));
  PetscCall(DDMemoryFits(m->comm, bytes, &f->fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The package that the user named, or an empty text. */
static PetscErrorCode ReadPackage(const DDProblem *p, size_t room, char named[])
{
  PetscOptions database;
  const char  *prefix;

  PetscFunctionBegin;
  named[0] = '\0';
  PetscCall(PetscObjectGetOptions(p->parent, &database));
  PetscCall(PetscObjectGetOptionsPrefix(p->parent, &prefix));
  PetscCall(PetscOptionsGetString(database, prefix, "-dd_direct_pc_factor_mat_solver_type", named, room, NULL));
  if (!named[0]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(Has(named, MATSEQAIJ) && strcmp(named, "dd") != 0, p->matrix.comm, PETSC_ERR_ARG_UNKNOWN_TYPE,
             "-dd_direct_pc_factor_mat_solver_type %s is no LU factorization of this PETSc: leave the option out, or "
             "name one such as petsc",
             named);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 2. */
PetscErrorCode DDFactorizationAnalyse(const DDProblem *p, const DDBalance *balance, DDFactorization *f)
{
  const PetscBool mumps = Has(MATSOLVERMUMPS, MATSEQAIJ), umfpack = Has(MATSOLVERUMFPACK, MATSEQAIJ);
  const PetscBool superlu = Has(MATSOLVERSUPERLU_DIST, MATSEQAIJ);
  char            named[sizeof f->package];

  PetscFunctionBegin;
  if (f->package[0]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReadPackage(p, sizeof named, named));
  PetscCall(DDLogBegin(DD_EVENT_DIRECT_FACTOR));
  f->size   = DDFactorizationGuess(p);
  f->margin = FIRST_MARGIN;
  PetscCall(CopyValues(&p->matrix, balance, f));
  f->named = (PetscBool)(named[0] != 0);
  if (f->named) PetscCall(Begin(p, named, f));
  else if (umfpack && f->size.flops < FEW_OPERATIONS) PetscCall(Begin(p, MATSOLVERUMFPACK, f));
  else {
    PetscCall(Begin(p,
                    mumps     ? MATSOLVERMUMPS
                    : superlu ? MATSOLVERSUPERLU_DIST
                    : umfpack ? MATSOLVERUMFPACK
                              : MATSOLVERPETSC,
                    f));
    if (mumps && umfpack && f->fits && f->size.flops < NARROW_FRONT * f->size.entries)
      PetscCall(Begin(p, MATSOLVERUMFPACK, f));
  }
  PetscCall(DDLogEnd(DD_EVENT_DIRECT_FACTOR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 3. Some packages raise an error at a singular matrix, on their one rank. */
static PetscErrorCode FactorNumerically(const DDProblem *p, DDFactorization *f)
{
  MatFactorError error = MAT_FACTOR_NOERROR;
  MatFactorInfo  info;

  PetscFunctionBegin;
  DescribeFactor(f, &info);
  while (f->fits) {
    PetscErrorCode raised = PETSC_SUCCESS;

    if (f->F) PetscCall(MatFactorGetError(f->F, &error));
    PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
    if (f->F && !error) raised = (f->cholesky ? MatCholeskyFactorNumeric : MatLUFactorNumeric)(f->F, Input(f), &info);
    PetscCall(PetscPopErrorHandler());
    if (f->F) PetscCall(MatFactorGetError(f->F, &error));
    if (raised) error = MAT_FACTOR_OTHER;
    if (error != MAT_FACTOR_OUTMEMORY || !Uses(f, MATSOLVERMUMPS) || f->margin >= LAST_MARGIN) break;
    f->margin *= 4;
    PetscCall(Begin(p, f->package, f));
  }
  f->failed = (PetscBool)(error != MAT_FACTOR_NOERROR || !f->fits);
  PetscCall(DDAnyRank(p->matrix.comm, &f->failed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the equilibrated matrix. */
static PetscErrorCode SolveScaled(const DDFactorization *f, PetscBool transpose, Vec b, Vec x)
{
  PetscErrorCode (*const solve)(Mat, Vec, Vec) = transpose && !f->cholesky ? MatSolveTranspose : MatSolve;
  PetscBool able                               = PETSC_TRUE;

  PetscFunctionBegin;
  if (!f->gathered) {
    if (solve == MatSolveTranspose) PetscCall(MatHasOperation(f->F, MATOP_SOLVE_TRANSPOSE, &able));
    PetscCheck(able, PetscObjectComm((PetscObject)b), PETSC_ERR_SUP,
               "%s cannot solve with the transpose: name another with -dd_direct_pc_factor_mat_solver_type",
               f->package);
    PetscCall(solve(f->F, b, x));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecScatterBegin(f->gather, b, f->b, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(f->gather, b, f->b, INSERT_VALUES, SCATTER_FORWARD));
  if (f->F) PetscCall(solve(f->F, f->b, f->x));
  PetscCall(VecScatterBegin(f->gather, f->F ? f->x : f->b, x, INSERT_VALUES, SCATTER_REVERSE));
  PetscCall(VecScatterEnd(f->gather, f->F ? f->x : f->b, x, INSERT_VALUES, SCATTER_REVERSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 4. A load of entries about 1 has a part about 1 along any vector, which the inverse magnifies by its norm. */
static PetscErrorCode EstimateCondition(const DDMatrix *m, const DDFactorization *f, PetscReal *condition)
{
  PetscScalar *load;
  Vec          x;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(f->work, &load));
  for (PetscInt i = 0; i < m->n; i++) load[i] = DDNoise((uint64_t)(m->halo.first + i));
  PetscCall(VecRestoreArrayWrite(f->work, &load));
  PetscCall(DDCreateVec(m->map, &x));
  PetscCall(SolveScaled(f, PETSC_FALSE, f->work, x));
  PetscCall(VecNorm(x, NORM_2, condition));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFactorizationSetUp(const DDProblem *p, const DDBalance *balance, DDFactorization *f)
{
  PetscReal condition = 0;

  PetscFunctionBegin;
  if (f->failed || (f->cholesky && !p->matrix.symmetric)) PetscCall(DDFactorizationDestroy(f));
  if (f->package[0]) {
    PetscCall(CopyValues(&p->matrix, balance, f));
    if (f->fits) PetscCall(Gather(&p->matrix, f));
  } else PetscCall(DDFactorizationAnalyse(p, balance, f));
  PetscCall(DDLogBegin(DD_EVENT_DIRECT_FACTOR));
  PetscCall(FactorNumerically(p, f));
  if (!f->failed) PetscCall(EstimateCondition(&p->matrix, f, &condition));
  const MatSolverType again = !f->named && Has(MATSOLVERMUMPS, MATSEQAIJ) ? MATSOLVERMUMPS : f->package;
  if ((strcmp(again, MATSOLVERMUMPS) == 0 || strcmp(again, MATSOLVERSUPERLU_DIST) == 0) && f->fits && !f->singular &&
      (f->failed || !(condition < SINGULAR))) {
    f->singular = PETSC_TRUE;
    PetscCall(Begin(p, again, f));
    PetscCall(FactorNumerically(p, f));
  } else if (PetscIsInfOrNanReal(condition)) f->failed = PETSC_TRUE;
  PetscCall(DDLogEnd(DD_EVENT_DIRECT_FACTOR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFactorizationSolve(DDFactorization *f, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_DIRECT_SOLVE));
  PetscCall(VecPointwiseMult(f->work, f->factors[transpose ? 1 : 0], b));
  PetscCall(SolveScaled(f, transpose, f->work, x));
  PetscCall(VecPointwiseMult(x, f->factors[transpose ? 0 : 1], x));
  PetscCall(DDLogEnd(DD_EVENT_DIRECT_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFactorizationDestroy(DDFactorization *f)
{
  Vec *const vectors[] = {&f->factors[0], &f->factors[1], &f->work, &f->b, &f->x};

  PetscFunctionBegin;
  PetscCall(DropFactor(f));
  PetscCall(MatDestroy(&f->scaled));
  PetscCall(VecScatterDestroy(&f->gather));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  *f = (DDFactorization){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
