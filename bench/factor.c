static const char help[] =
  "Races the factorization of subdomains with a pattern of their own against PETSc's packages, on one rank.\n"
  "  -file F           a matrix in PETSc's binary format\n"
  "  -sizes N,...      unknowns of a subdomain, which is a ball in the matrix graph\n"
  "  -unknowns N       of all subdomains of a size together; their factors should be larger than the caches\n"
  "  -packages P,...   among cholmod, umfpack, mumps and petsc\n"
  "The times are the processor's, in milliseconds for each subdomain. The error is the largest backward error.\n\n";

#include "local/solver.h"
#include <time.h>

enum {
  SOLVES = 4,
  MOST   = 16
};

typedef struct {
  Mat          A;
  Vec          b, x;
  DDPattern    pattern;
  PetscInt    *row, *col;
  PetscScalar *lower, *upper;
  DDSymbolic  *symbolic;
  DDFactor     factor;
  Mat          F; /* a package's factor */
} Subdomain;

typedef struct {
  PetscInt   count, node;
  PetscBool  symmetric;
  Subdomain *items;
} Set;

typedef struct {
  double    symbolic, numeric, solve, bytes;
  PetscReal error;
} Result;

static double Now(void)
{
  return (double)clock() / CLOCKS_PER_SEC;
}

/* Whole nodes by breadth-first search. A multiplier belongs to the ball only together with its whole row. */
static PetscErrorCode Ball(const DDCsr *csr, PetscInt node, PetscInt centre, PetscInt size, IS *ball)
{
  const DDRows *rows  = &csr->own;
  PetscInt      count = 0, kept = 0, *list;
  char         *inside;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(size + node, &list, csr->n, &inside));
  for (PetscInt next = -1; next < count && count < size; next++) {
    const PetscInt i = next < 0 ? centre : list[next];
    for (PetscInt e = rows->start[i]; e < rows->start[i + 1] && count < size; e++)
      for (PetscInt j = rows->col[e] / node * node, end = j + node; j < end && !inside[j]; j++)
        inside[list[count++] = j] = 1;
  }
  for (PetscInt k = 0; k < count; k++) {
    PetscBool whole = PETSC_TRUE, diagonal = PETSC_FALSE;
    for (PetscInt e = rows->start[list[k]]; e < rows->start[list[k] + 1]; e++) {
      if (!inside[rows->col[e]]) whole = PETSC_FALSE;
      if (rows->col[e] == list[k] && rows->values[e] != 0) diagonal = PETSC_TRUE;
    }
    if (whole || diagonal) list[kept++] = list[k];
  }
  PetscCall(PetscSortInt(kept, list));
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, kept, list, PETSC_COPY_VALUES, ball));
  PetscCall(PetscFree2(list, inside));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the matrix a symmetric pattern with a diagonal, and lists its triangles. */
static PetscErrorCode Describe(const Set *set, Subdomain *s)
{
  PetscInt count = 0;
  DDCsr    csr;
  Mat      T;

  PetscFunctionBegin;
  PetscCall(MatTranspose(s->A, MAT_INITIAL_MATRIX, &T));
  PetscCall(MatZeroEntries(T));
  PetscCall(MatSetOption(T, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatShift(T, 1));
  PetscCall(MatZeroEntries(T));
  PetscCall(MatAXPY(s->A, 1, T, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&T));
  PetscCall(MatSetOption(s->A, MAT_SYMMETRIC, set->symmetric));
  PetscCall(DDCsrGet(s->A, &csr));
  count = (csr.own.start[csr.n] + csr.n) / 2;
  PetscCall(PetscMalloc4(count, &s->row, count, &s->col, count, &s->lower, set->symmetric ? 0 : count, &s->upper));
  s->pattern = (DDPattern){.n = csr.n, .row = s->row, .col = s->col, .node = set->node};
  for (PetscInt i = 0; i < csr.n; i++)
    for (PetscInt k = csr.own.start[i]; k < csr.own.start[i + 1] && csr.own.col[k] <= i; k++) {
      const PetscInt e = s->pattern.entries++;

      s->row[e] = i, s->col[e] = csr.own.col[k], s->lower[e] = csr.own.values[k];
      if (!set->symmetric) PetscCall(MatGetValue(s->A, s->col[e], i, &s->upper[e]));
    }
  PetscCall(MatCreateVecs(s->A, &s->x, &s->b));
  PetscCall(VecSetRandom(s->x, NULL));
  PetscCall(MatMult(s->A, s->x, s->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cut(Mat A, PetscInt size, Set *set)
{
  DDCsr csr;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(A, &csr));
  PetscCall(PetscCalloc1(set->count, &set->items));
  for (PetscInt k = 0, draws = 0; k < set->count; draws++) {
    PetscInt found;
    IS       ball;

    PetscCheck(draws < 100 * set->count, PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ, "No such balls; use smaller -sizes");
    PetscCall(Ball(&csr, set->node, (PetscInt)(DDMix((uint64_t)draws) % (uint64_t)csr.n), size, &ball));
    PetscCall(ISGetSize(ball, &found));
    if (2 * found > size) { /* not so around a Dirichlet row */
      PetscCall(MatCreateSubMatrix(A, ball, ball, MAT_INITIAL_MATRIX, &set->items[k].A));
      PetscCall(Describe(set, &set->items[k++]));
    }
    PetscCall(ISDestroy(&ball));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Report(const Set *set, const char name[], Result r)
{
  const double each = 1e3 / (double)set->count;

  PetscFunctionBegin;
  for (Subdomain *s = set->items; s < set->items + set->count; s++) {
    PetscReal matrix, solution, residual, error;
    Vec       rest;

    PetscCall(VecDuplicate(s->b, &rest));
    PetscCall(MatResidual(s->A, s->b, s->x, rest));
    PetscCall(MatNorm(s->A, NORM_INFINITY, &matrix));
    PetscCall(VecNorm(s->x, NORM_INFINITY, &solution));
    PetscCall(VecNorm(rest, NORM_INFINITY, &residual));
    PetscCall(VecDestroy(&rest));
    error = residual / (matrix * solution);
    if (!(error <= r.error) && !PetscIsNanReal(r.error)) r.error = error;
  }
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "  %-22s %9.3f %9.3f %9.4f %8.0e", name, each * r.symbolic, each * r.numeric,
                        each * r.solve, (double)r.error));
  if (r.bytes > 0) PetscCall(PetscPrintf(PETSC_COMM_SELF, " %8.1f %6.1f", r.bytes / 1e6, r.bytes / r.solve / 1e9));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RaceOurs(Set *set, PetscBool single)
{
  const DDSolverOptions options = {.single = single, .symmetric = set->symmetric, .tolerance = DD_ZERO_ENERGY};
  const DDKernel       *kernel  = DDKernelFind(PC_DD_KERNEL_AUTO)->narrow;
  Subdomain            *end     = set->items + set->count;
  DDSolver              solver  = {0};
  Result                r       = {.symbolic = -Now(), .solve = INFINITY};
  char                  name[64];

  PetscFunctionBegin;
  for (Subdomain *s = set->items; s < end; s++) PetscCall(DDSymbolicCreate(&s->pattern, 1, &s->symbolic));
  r.symbolic += Now(), r.numeric = -Now();
  PetscCall(DDSolverBegin(&solver, &options));
  for (Subdomain *s = set->items; s < end; s++) {
    s->factor = (DDFactor){.symbolic = s->symbolic, .kernel = kernel, .lanes = 1};
    PetscCall(DDSolverFactor(&solver, &s->factor, s->lower, set->symmetric ? s->lower : s->upper));
    if (!s->factor.pivoted) r.bytes += (double)s->symbolic->index_bytes;
  }
  PetscCall(DDSolverEnd(&solver));
  r.numeric += Now(), r.bytes += (double)solver.storage.used;
  for (int k = 0; k < SOLVES; k++) {
    for (Subdomain *s = set->items; s < end; s++) PetscCall(VecCopy(s->b, s->x));
    const double start = Now();
    for (Subdomain *s = set->items; s < end; s++) {
      PetscScalar *x;
      PetscCall(VecGetArray(s->x, &x));
      PetscCall(DDSolverSolve(&solver, &s->factor, PETSC_FALSE, 1, x));
      PetscCall(VecRestoreArray(s->x, &x));
    }
    r.solve = fmin(r.solve, Now() - start);
  }
  PetscCall(PetscSNPrintf(name, sizeof name, solver.pivoted ? "%s, %" PetscInt_FMT " pivoted" : "%s",
                          single ? "single" : "double", solver.pivoted));
  PetscCall(Report(set, name, r));
  PetscCall(DDSolverReset(&solver));
  for (Subdomain *s = set->items; s < end; s++) PetscCall(DDSymbolicDestroy(&s->symbolic));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Analyse(Subdomain *s, MatSolverType package, MatFactorType type, const MatFactorInfo *info)
{
  IS        rows = NULL, columns = NULL;
  PetscBool ordered;

  PetscFunctionBegin;
  PetscCall(MatGetFactor(s->A, package, type, &s->F));
  PetscCall(MatFactorGetCanUseOrdering(s->F, &ordered));
  if (ordered && !strcmp(package, MATSOLVERPETSC)) PetscCall(MatGetOrdering(s->A, MATORDERINGND, &rows, &columns));
  PetscCall(type == MAT_FACTOR_LU ? MatLUFactorSymbolic(s->F, s->A, rows, columns, info)
                                  : MatCholeskyFactorSymbolic(s->F, s->A, rows, info));
  PetscCall(ISDestroy(&rows));
  PetscCall(ISDestroy(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RacePackage(Set *set, MatSolverType package)
{
  const MatFactorType type = set->symmetric && strcmp(package, "umfpack") ? MAT_FACTOR_CHOLESKY : MAT_FACTOR_LU;
  Subdomain          *end  = set->items + set->count;
  Result              r    = {.solve = INFINITY};
  MatFactorInfo       info;
  PetscBool           available;

  PetscFunctionBegin;
  PetscCall(MatGetFactorAvailable(set->items->A, package, type, &available));
  if (!available) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatFactorInfoInitialize(&info));
  info.fill  = 5;
  r.symbolic = -Now();
  for (Subdomain *s = set->items; s < end; s++) PetscCall(Analyse(s, package, type, &info));
  r.symbolic += Now(), r.numeric = -Now();
  for (Subdomain *s = set->items; s < end; s++)
    PetscCall(type == MAT_FACTOR_LU ? MatLUFactorNumeric(s->F, s->A, &info)
                                    : MatCholeskyFactorNumeric(s->F, s->A, &info));
  r.numeric += Now();
  for (int k = 0; k < SOLVES; k++) {
    const double start = Now();
    for (Subdomain *s = set->items; s < end; s++) PetscCall(MatSolve(s->F, s->b, s->x));
    r.solve = fmin(r.solve, Now() - start);
  }
  PetscCall(Report(set, package, r));
  for (Subdomain *s = set->items; s < end; s++) PetscCall(MatDestroy(&s->F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Load(Mat *A, Set *set)
{
  char        file[PETSC_MAX_PATH_LEN];
  PetscViewer viewer;
  PetscReal   norm, skew;
  PetscBool   given;
  Mat         T;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-file", file, sizeof file, &given));
  PetscCheck(given, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "Name a matrix with -file");
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_SELF, file, FILE_MODE_READ, &viewer));
  PetscCall(MatCreate(PETSC_COMM_SELF, A));
  PetscCall(MatSetType(*A, MATSEQAIJ));
  PetscCall(MatLoad(*A, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(MatGetBlockSize(*A, &set->node));
  PetscCall(MatTranspose(*A, MAT_INITIAL_MATRIX, &T));
  PetscCall(MatAXPY(T, -1, *A, UNKNOWN_NONZERO_PATTERN));
  PetscCall(MatNorm(*A, NORM_INFINITY, &norm));
  PetscCall(MatNorm(T, NORM_INFINITY, &skew));
  PetscCall(MatDestroy(&T));
  set->symmetric = (PetscBool)(skew <= DD_ZERO_ENTRY * norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt  sizes[MOST] = {100, 500, 3000, 20000}, size_count = MOST, package_count = MOST, unknowns = 100000;
  char     *packages[MOST];
  PetscBool given;
  Set       set;
  Mat       A;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, "-sizes", sizes, &size_count, &given));
  if (!given) size_count = 4;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-unknowns", &unknowns, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-packages", &given));
  if (!given) PetscCall(PetscOptionsSetValue(NULL, "-packages", "cholmod,umfpack,mumps"));
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, "-packages", packages, &package_count, NULL));
  PetscCall(Load(&A, &set));
  for (PetscInt k = 0; k < size_count; k++) {
    set.count = PetscMax(1, unknowns / sizes[k]);
    PetscCall(Cut(A, sizes[k], &set));
    PetscCall(PetscPrintf(PETSC_COMM_SELF, "%5d of %-15d  symbolic   numeric     solve    error       MB   GB/s\n",
                          (int)set.count, (int)sizes[k]));
    PetscCall(RaceOurs(&set, PETSC_TRUE));
    PetscCall(RaceOurs(&set, PETSC_FALSE));
    for (PetscInt p = 0; p < package_count; p++) PetscCall(RacePackage(&set, packages[p]));
    for (Subdomain *s = set.items; s < set.items + set.count; s++) {
      PetscCall(MatDestroy(&s->A));
      PetscCall(VecDestroy(&s->b));
      PetscCall(VecDestroy(&s->x));
      PetscCall(PetscFree4(s->row, s->col, s->lower, s->upper));
    }
    PetscCall(PetscFree(set.items));
  }
  for (PetscInt p = 0; p < package_count; p++) PetscCall(PetscFree(packages[p]));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
