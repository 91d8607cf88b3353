static const char help[] =
  "Solves a five-point problem once for each of -views A,B,... and -loads C,D,..., and prints a line for each: the\n"
  "iterations, or how many ranks met an error and its message.\n";

#include "pcdd.h"
#include "support/compat.h"
#include <petscdmda.h>
#include <signal.h>
#include <sys/resource.h>

typedef struct {
  PetscInt  nodes[2], block_size;
  PetscBool dm, periodic; /* without the DM, the matrix still has a DMDA's numbering, which depends on the ranks */
  PetscBool coordinates, box;
  PetscBool keep, apart; /* the solvers live side by side; each rank solves a problem of its own */
} Model;

static PetscErrorCode ReadModel(Model *m)
{
  PetscInt two = 2;

  PetscFunctionBeginUser;
  *m = (Model){.nodes = {18, 12}, .block_size = 1, .dm = PETSC_TRUE};
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, "-nodes", m->nodes, &two, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-block_size", &m->block_size, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-with_dm", &m->dm, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-periodic", &m->periodic, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-coordinates", &m->coordinates, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-box_stencil", &m->box, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-keep", &m->keep, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-apart", &m->apart, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The right-hand side is the same on any number of ranks. xy gets the position of each owned node. */
static PetscErrorCode Assemble(const Model *m, DM grid, Mat A, Vec b, PetscReal xy[])
{
  const PetscScalar weights[] = {4, -1, -1, -1, -1};
  PetscScalar      *rhs;
  DMDALocalInfo     g;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(grid, &g));
  PetscCall(VecGetArrayWrite(b, &rhs));
  for (PetscInt k = 0; k < g.xm * g.ym * g.dof; k++) {
    const PetscInt node = k / g.dof, i = g.xs + node % g.xm, j = g.ys + node / g.xm, c = k % g.dof;
    const PetscInt x[] = {i, i - 1, i + 1, i, i}, y[] = {j, j, j, j - 1, j + 1};

    for (int e = 0; e < 5; e++)
      if (y[e] >= 0 && y[e] < g.my && (m->periodic || (x[e] >= 0 && x[e] < g.mx)))
        PetscCall(MatSetValuesStencil(A, 1, &(MatStencil){0, j, i, c}, 1, &(MatStencil){0, y[e], x[e], c}, &weights[e],
                                      INSERT_VALUES));
    rhs[k]           = PetscSinReal((PetscReal)(i * i + 3 * j + c));
    xy[2 * node]     = 0.1 * (PetscReal)i;
    xy[2 * node + 1] = 0.3 * (PetscReal)j;
  }
  PetscCall(VecRestoreArrayWrite(b, &rhs));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  if (!m->dm) PetscCall(MatSetDM(A, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepMessage(MPI_Comm comm PETSC_UNUSED, int line PETSC_UNUSED, const char *function PETSC_UNUSED,
                                  const char *file PETSC_UNUSED, PetscErrorCode code, PetscErrorType type,
                                  const char *message, void *kept)
{
  if (type == PETSC_ERROR_INITIAL) (void)snprintf(kept, PETSC_MAX_PATH_LEN, "%s", message);
  return code;
}

static PetscErrorCode Attempt(KSP ksp, Vec b, const char name[])
{
  char     message[PETSC_MAX_PATH_LEN] = "";
  int      failures;
  PetscInt iterations;
  Vec      x;

  PetscFunctionBeginUser;
  PetscCall(PetscPushErrorHandler(KeepMessage, message));
  failures = KSPSetUp(ksp) != 0;
  PetscCall(PetscPopErrorHandler());
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &failures, 1, MPI_INT, MPI_SUM, PETSC_COMM_WORLD));
  if (failures) {
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s -> error on %d: %s\n", name, failures, message));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecDuplicate(b, &x));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s -> %" PetscInt_FMT " iterations\n", name, iterations));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A name may end in a type other than bdd, and that in a prefix, as in dd.h5@bps@flow_. */
static PetscErrorCode AttemptEach(const Model *m, Mat A, Vec b, PetscReal xy[], const char option[],
                                  PetscErrorCode (*set)(PC, const char[]))
{
  char    *names[64];
  KSP      solvers[64];
  PetscInt count = 64, n;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(b, &n));
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, option, names, &count, NULL));
  for (PetscInt k = 0; k < count; k++) {
    const char *mark = strchr(names[k], '@');
    char        type[32], *prefix;
    KSP         ksp;
    PC          pc;

    PetscCall(KSPCreate(PetscObjectComm((PetscObject)A), &ksp));
    PetscCall(KSPSetOperators(ksp, A, A));
    PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PetscStrncpy(type, mark ? mark + 1 : PCBDD, sizeof type));
    prefix = strchr(type, '@');
    if (prefix) *prefix++ = '\0';
    PetscCall(KSPSetOptionsPrefix(ksp, prefix));
    PetscCall(PCSetType(pc, type));
    PetscCall(KSPSetFromOptions(ksp));
    if (m->coordinates) PetscCall(PCSetCoordinates(pc, 2, n / m->block_size, xy));
    if (mark) names[k][mark - names[k]] = '\0';
    PetscCall(set(pc, names[k]));
    if (mark) names[k][mark - names[k]] = '@';
    PetscCall(Attempt(ksp, b, names[k]));
    if (!m->keep) PetscCall(KSPDestroy(&ksp));
    solvers[k] = ksp;
    PetscCall(PetscFree(names[k]));
  }
  for (PetscInt k = 0; k < count; k++) PetscCall(KSPDestroy(&solvers[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With -file_limit, the system kills the program when a file grows beyond so many bytes. */
static PetscErrorCode LimitFiles(void)
{
  PetscInt bytes = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-file_limit", &bytes, NULL));
  if (bytes == 0) PetscFunctionReturn(PETSC_SUCCESS);
  (void)signal(SIGXFSZ, SIG_DFL);
  PetscCheck(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0 &&
               setrlimit(RLIMIT_FSIZE, &(struct rlimit){(rlim_t)bytes, (rlim_t)bytes}) == 0,
             PETSC_COMM_SELF, PETSC_ERR_SYS, "Cannot limit the size of files");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Model      m;
  DM         grid;
  Mat        A;
  Vec        b;
  PetscInt   n;
  PetscReal *xy;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDDInitializePackage());
  PetscCall(ReadModel(&m));
  PetscCall(DMDACreate2d(m.apart ? PETSC_COMM_SELF : PETSC_COMM_WORLD,
                         m.periodic ? DM_BOUNDARY_PERIODIC : DM_BOUNDARY_NONE, DM_BOUNDARY_NONE,
                         m.box ? DMDA_STENCIL_BOX : DMDA_STENCIL_STAR, m.nodes[0], m.nodes[1], PETSC_DECIDE, 1,
                         m.block_size, 1, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMCreateMatrix(grid, &A));
  PetscCall(DMCreateGlobalVector(grid, &b));
  PetscCall(VecGetLocalSize(b, &n));
  PetscCall(PetscMalloc1(2 * n, &xy));
  PetscCall(Assemble(&m, grid, A, b, xy));
  PetscCall(LimitFiles());
  PetscCall(AttemptEach(&m, A, b, xy, "-views", PCDDSetViewTarget));
  PetscCall(AttemptEach(&m, A, b, xy, "-loads", PCDDSetLoadFile));
  PetscCall(PetscFree(xy));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
