/* A small coarse problem, gathered on the first rank and solved by the built-in factorization. Unlike PETSc's direct
   solvers, that one copes with the singular matrices of dependent coarse bases and of pure Neumann problems. */
#include "coarse/solver.h"
#include "partition/route.h"

/* A pivot below this multiple of its diagonal entry counts as zero. It is stricter than a subdomain's, since the
   coarse problem alone sees the whole contrast between the materials. */
static const PetscReal SINGULAR = 1e5 * PETSC_MACHINE_EPSILON;

typedef struct {
  DDSolverOptions options;
  const DDKernel *kernel;
  PetscInt        entries, *row, *col;
  PetscInt       *positions;    /* of all unknowns, or NULL */
  PetscBool       root, spread; /* this is the first rank; others have rows too, so that there is something to gather */
  DDSymbolic     *symbolic;
  DDSolver        solver;
  DDFactor        factor;
  PetscSF         whole; /* if spread, from the rows to the first rank: only ranks with rows take part in a solve */
  PetscScalar    *x;
} Direct;

/* The lower triangle of a matrix, in the form of a DDPattern's values. */
typedef struct {
  PetscInt     count, *row, *col;
  PetscScalar *lower, *upper; /* upper is NULL if it is symmetric */
} Triangle;

/* Prepares to send so many items from this rank to the first. route is NULL if no other rank has any. */
static PetscErrorCode RouteToFirst(MPI_Comm comm, const Direct *d, PetscInt mine, PetscSF *route, PetscInt *arrivals)
{
  PetscInt *zeros;

  PetscFunctionBegin;
  *route    = NULL;
  *arrivals = mine;
  if (!d->spread) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCalloc1(mine, &zeros));
  PetscCall(DDCreateRoute(comm, mine, zeros, route, arrivals));
  PetscCall(DDFree(zeros));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces an array of this rank's items by those that arrive. */
static PetscErrorCode Gather(PetscSF route, PetscInt arrivals, MPI_Datatype type, void *array)
{
  void *mine = *(void **)array;
  int   bytes;

  PetscFunctionBegin;
  if (!route) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Type_size(type, &bytes));
  PetscCall(DDAllocate((size_t)arrivals * (size_t)bytes, PETSC_FALSE, array));
  PetscCall(DDDeliver(route, type, mine, *(void **)array));
  PetscCall(DDFree(mine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists this rank's entries or, without arrays, only counts them. An entry above
   the diagonal of a nonsymmetric matrix is a repeat of its mirror image. */
static PetscInt ListEntries(const DDCsr *csr, PetscBool symmetric, Triangle *t)
{
  PetscInt at = 0;
  for (int part = 0; part < (csr->far.start ? 2 : 1); part++) {
    const DDRows *rows = part ? &csr->far : &csr->own;
    for (PetscInt i = csr->first_column, local = 0; local < csr->n; i++, local++)
      for (PetscInt k = rows->start[local]; k < rows->start[local + 1]; k++) {
        const PetscInt j = part ? csr->far_columns[rows->col[k]] : csr->first_column + rows->col[k];
        if (symmetric && j > i) continue;
        if (t->row) {
          t->row[at] = PetscMax(i, j);
          t->col[at] = PetscMin(i, j);
          if (!symmetric) t->upper[at] = j >= i ? rows->values[k] : 0;
          t->lower[at] = j <= i ? rows->values[k] : 0;
        }
        at++;
      }
  }
  return at;
}

static PetscErrorCode GatherTriangle(Mat A, Direct *d, Triangle *t)
{
  const MPI_Comm  comm      = PetscObjectComm((PetscObject)A);
  const PetscBool symmetric = d->options.symmetric;
  PetscInt        mine;
  PetscSF         route;
  DDCsr           csr;

  PetscFunctionBegin;
  *t = (Triangle){0};
  PetscCall(DDCsrGet(A, &csr));
  mine = ListEntries(&csr, symmetric, t);
  PetscCall(DDMalloc1(mine, &t->row));
  PetscCall(DDMalloc1(mine, &t->col));
  PetscCall(DDMalloc1(mine, &t->lower));
  if (!symmetric) PetscCall(DDMalloc1(mine, &t->upper));
  ListEntries(&csr, symmetric, t);
  PetscCall(RouteToFirst(comm, d, mine, &route, &t->count));
  PetscCall(Gather(route, t->count, MPIU_INT, &t->row));
  PetscCall(Gather(route, t->count, MPIU_INT, &t->col));
  PetscCall(Gather(route, t->count, MPIU_SCALAR, &t->lower));
  if (!symmetric) PetscCall(Gather(route, t->count, MPIU_SCALAR, &t->upper));
  PetscCall(PetscSFDestroy(&route));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over the triangle's pattern, unless it is the one that is analysed already. */
static PetscErrorCode Analyse(PetscInt n, Triangle *t, Direct *d)
{
  const size_t bytes = (size_t)t->count * sizeof(PetscInt);

  PetscFunctionBegin;
  if (!d->root || (d->symbolic && d->symbolic->pattern.n == n && d->entries == t->count &&
                   !memcmp(d->row, t->row, bytes) && !memcmp(d->col, t->col, bytes))) {
    PetscCall(DDFree(t->row));
    PetscCall(DDFree(t->col));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DDSymbolicDestroy(&d->symbolic));
  PetscCall(DDFree(d->row));
  PetscCall(DDFree(d->col));
  PetscCall(DDFree(d->x));
  d->entries = t->count;
  d->row     = t->row;
  d->col     = t->col;
  PetscCall(DDSymbolicCreate(&(DDPattern){n, d->entries, d->row, d->col, d->positions, 0, 0}, 1, &d->symbolic));
  PetscCall(DDMalloc1(n, &d->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode JoinRows(PetscLayout map, Direct *d)
{
  const PetscInt n = d->root ? map->N : 0;
  PetscInt      *all;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(n, &all));
  for (PetscInt i = 0; i < n; i++) all[i] = i;
  PetscCall(DDCreateStar(map, n, all, &d->whole));
  PetscCall(DDFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(PC pc)
{
  PetscLayout map;
  Triangle    triangle;
  Direct     *d;
  Mat         A;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &d));
  PetscCall(PCGetOperators(pc, NULL, &A));
  PetscCall(GatherTriangle(A, d, &triangle));
  PetscCall(MatGetLayouts(A, &map, NULL));
  PetscCall(PetscSFDestroy(&d->whole));
  if (d->spread) PetscCall(JoinRows(map, d));
  PetscCall(Analyse(map->N, &triangle, d));
  PetscCall(DDExternalDestroy(&d->factor));
  d->factor = (DDFactor){.symbolic = d->symbolic, .kernel = d->kernel, .lanes = 1};
  PetscCall(DDSolverBegin(&d->solver, &d->options));
  if (d->root)
    PetscCall(
      DDSolverFactor(&d->solver, &d->factor, triangle.lower, d->options.symmetric ? triangle.lower : triangle.upper));
  PetscCall(DDSolverEnd(&d->solver));
  PetscCall(DDFree(triangle.lower));
  PetscCall(DDFree(triangle.upper));
  PetscCall(DDAnyRank(PetscObjectComm((PetscObject)pc), &d->solver.failed));
  PetscCall(PCSetFailedReason(pc, d->solver.failed ? PC_FACTOR_NUMERIC_ZEROPIVOT : PC_NOERROR));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(PC pc, PetscBool transpose, Vec b, Vec x)
{
  const PetscScalar *rhs;
  PetscScalar       *solution;
  Direct            *d;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &d));
  PetscCall(VecGetArrayRead(b, &rhs));
  if (d->whole) {
    PetscCall(PetscSFBcastBegin(d->whole, MPIU_SCALAR, rhs, d->x, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(d->whole, MPIU_SCALAR, rhs, d->x, MPI_REPLACE));
  } else if (d->root) PetscCall(PetscArraycpy(d->x, rhs, d->symbolic->pattern.n));
  PetscCall(VecRestoreArrayRead(b, &rhs));
  if (d->root) PetscCall(DDSolverSolve(&d->solver, &d->factor, transpose, 1, d->x));
  PetscCall(VecGetArrayWrite(x, &solution));
  if (d->whole) PetscCall(DDDeliver(d->whole, MPIU_SCALAR, d->x, solution));
  else if (d->root) PetscCall(PetscArraycpy(solution, d->x, d->symbolic->pattern.n));
  PetscCall(VecRestoreArrayWrite(x, &solution));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, Vec b, Vec x)
{
  return Solve(pc, PETSC_FALSE, b, x);
}

static PetscErrorCode ApplyTranspose(PC pc, Vec b, Vec x)
{
  return Solve(pc, PETSC_TRUE, b, x);
}

static PetscErrorCode Destroy(PC pc)
{
  Direct *d;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &d));
  PetscCall(DDExternalDestroy(&d->factor));
  PetscCall(DDSolverReset(&d->solver));
  PetscCall(PetscSFDestroy(&d->whole));
  PetscCall(DDSymbolicDestroy(&d->symbolic));
  PetscCall(DDFree(d->row));
  PetscCall(DDFree(d->col));
  PetscCall(DDFree(d->positions));
  PetscCall(DDFree(d->x));
  PetscCall(DDFree(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDDirectInstall(PC pc, const DDProblem *problem, const DDArithmetic *arithmetic, PetscInt rows,
                               const PetscInt positions[])
{
  PetscMPIInt rank;
  PetscInt    total;
  PetscSF     route;
  Direct     *d;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &d));
  if (!d) {
    PetscCall(PetscNew(&d));
    PetscCallMPI(MPI_Comm_rank(problem->matrix.comm, &rank));
    d->root = (PetscBool)(rank == 0);
    PetscCall(PCShellSetContext(pc, d));
    PetscCall(PCShellSetName(pc, "PCDD's sparse factorization, on the first rank"));
    PetscCall(PCShellSetSetUp(pc, SetUp));
    PetscCall(PCShellSetApply(pc, Apply));
    PetscCall(PCShellSetApplyTranspose(pc, ApplyTranspose));
    PetscCall(PCShellSetDestroy(pc, Destroy));
  }
  d->options           = DDSolverOptionsOf(problem, arithmetic, NULL);
  d->options.tolerance = SINGULAR;
  d->options.sole      = PETSC_TRUE;
  d->kernel            = arithmetic->kernel->narrow;
  d->spread            = (PetscBool)(!d->root && rows > 0);
  PetscCall(DDAnyRank(problem->matrix.comm, &d->spread));
  PetscCall(DDFree(d->positions));
  if (!positions) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RouteToFirst(problem->matrix.comm, d, 3 * rows, &route, &total));
  PetscCall(DDMalloc1(3 * rows, &d->positions));
  PetscCall(PetscArraycpy(d->positions, positions, 3 * rows));
  PetscCall(Gather(route, total, MPIU_INT, &d->positions));
  PetscCall(PetscSFDestroy(&route));
  PetscFunctionReturn(PETSC_SUCCESS);
}
