/* Weak scaling by counts. Each of p^3 ranks has a cube of -side^3 unknowns of the 7-point Laplacian with a smoothly
   varying coefficient, as a plain AIJ matrix. -contrast multiplies the coefficient in a checkerboard of cubes of 7^3,
   and -grid tells the solvers the grid. For each prefix of -solvers it prints a line of JSON with the counts of the
   busiest rank: in the set-up, in one application and in a whole solve. */
#include "traffic.h"
#include <petscdmda.h>
#include <petscksp.h>
#include <sys/resource.h>

#define MOST_SOLVERS 32

typedef struct {
  PetscInt  side, boxes; /* the unknowns along a rank's cube, and the cubes along the domain */
  PetscReal contrast;
} Lattice;

/* Cube after cube. -1 outside the domain. */
static PetscInt Number(const Lattice *l, const PetscInt at[])
{
  PetscInt cube = 0, within = 0;

  for (int d = 2; d >= 0; d--) {
    if (at[d] < 0 || at[d] >= l->side * l->boxes) return -1;
    cube   = cube * l->boxes + at[d] / l->side;
    within = within * l->side + at[d] % l->side;
  }
  return cube * l->side * l->side * l->side + within;
}

static PetscReal Coefficient(const Lattice *l, const PetscInt at[])
{
  const PetscReal wave =
    PetscSinReal(0.3 * (PetscReal)at[0]) * PetscSinReal(0.2 * (PetscReal)at[1]) * PetscSinReal(0.25 * (PetscReal)at[2]);

  return (2 + wave) * ((at[0] / 7 + at[1] / 7 + at[2] / 7) % 2 ? l->contrast : 1);
}

static PetscErrorCode SetRow(const Lattice *l, const PetscInt at[], Mat A)
{
  PetscInt    columns[7] = {Number(l, at)};
  PetscScalar values[7]  = {0};

  PetscFunctionBeginUser;
  for (int k = 0; k < 6; k++) {
    PetscInt next[3] = {at[0], at[1], at[2]};

    next[k / 2] += k % 2 ? 1 : -1;
    columns[k + 1] = Number(l, next);
    values[k + 1]  = -(Coefficient(l, at) + Coefficient(l, next));
    values[0] -= values[k + 1];
  }
  PetscCall(MatSetValues(A, 1, columns, 7, columns, values, INSERT_VALUES));
  PetscFunctionReturn(0);
}

/* A DMDA numbers its nodes cube after cube too. */
static PetscErrorCode AttachGrid(const Lattice *l, Mat A)
{
  const PetscInt n = l->side * l->boxes;
  DM             grid;

  PetscFunctionBeginUser;
  PetscCall(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n,
                         n, n, l->boxes, l->boxes, l->boxes, 1, 1, NULL, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(MatSetDM(A, grid));
  PetscCall(DMDestroy(&grid));
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(PetscInt side, Mat *A)
{
  const PetscInt n    = side * side * side;
  Lattice        l    = {side, 1, 1};
  PetscBool      grid = PETSC_FALSE;
  PetscMPIInt    rank, ranks;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-contrast", &l.contrast, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-grid", &grid, NULL));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  while (l.boxes * l.boxes * l.boxes < ranks) l.boxes++;
  PetscCheck(l.boxes * l.boxes * l.boxes == ranks, PETSC_COMM_WORLD, PETSC_ERR_WRONG_MPI_SIZE,
             "The number of ranks must be a cube");
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, n, n, PETSC_DETERMINE, PETSC_DETERMINE, 7, NULL, 3, NULL, A));
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt at[3] = {rank % l.boxes * side + i % side, rank / l.boxes % l.boxes * side + i / side % side,
                            rank / l.boxes / l.boxes * side + i / side / side};

    PetscCall(SetRow(&l, at, *A));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatSetOption(*A, MAT_SYMMETRIC, PETSC_TRUE));
  if (grid) PetscCall(AttachGrid(&l, *A));
  PetscFunctionReturn(0);
}

double Operations(void)
{
  PetscLogDouble count = 0;

  (void)PetscGetFlops(&count);
  return count;
}

typedef struct {
  double operations, heap;
} Mark;

static PetscErrorCode Begin(int watch_heap, Mark *mark)
{
  PetscFunctionBeginUser;
  mark->operations = Operations();
  mark->heap       = HeapBytes();
  traffic          = (Traffic){.heap = mark->heap, .watch_heap = watch_heap};
  PetscFunctionReturn(0);
}

static PetscErrorCode End(const char phase[], const Mark *mark)
{
  const char *const names[] = {"reductions", "gathers", "messages", "bytes", "rounds", "bare", "memory", "operations"};
  const Traffic     t       = traffic;
  double            most[]  = {t.reductions,
                               t.gathers,
                               t.messages,
                               t.bytes,
                               t.rounds,
                               t.bare,
                               PetscMax(t.heap, HeapBytes()) - mark->heap,
                               Operations() - mark->operations};

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, most, 8, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\"%s\": {", phase));
  for (int k = 0; k < 8; k++)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\"%s\": %.0f%s", names[k], most[k], k < 7 ? ", " : "}, "));
  PetscFunctionReturn(0);
}

static PetscErrorCode Count(const char name[], Mat A, Vec b, Vec x)
{
  KSPConvergedReason reason;
  PetscInt           iterations;
  char               prefix[64];
  Mark               mark;
  KSP                ksp;
  PC                 pc;

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(prefix, sizeof prefix, "%s_", name));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOptionsPrefix(ksp, prefix));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 100));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "{\"solver\": \"%s\", ", name));
  PetscCall(Begin(1, &mark));
  PetscCall(PCSetUp(pc));
  PetscCall(End("setup", &mark));
  PetscCall(Begin(0, &mark));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(End("solve", &mark));
  PetscCall(Begin(0, &mark));
  PetscCall(PCApply(pc, b, x));
  PetscCall(End("application", &mark));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\"iterations\": %" PetscInt_FMT ", \"converged\": %s}\n", iterations,
                        reason > 0 ? "true" : "false"));
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(0);
}

/* Under any limit on its data PCDD takes all its memory from malloc(), where it is counted. */
static void LimitData(void)
{
  struct rlimit limit;

  if (sizeof(rlim_t) < 8 || getrlimit(RLIMIT_DATA, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY) return;
  limit.rlim_cur = (rlim_t)((uint64_t)1 << 50);
  (void)setrlimit(RLIMIT_DATA, &limit);
}

int main(int argc, char **argv)
{
  PetscInt side = 24, count = MOST_SOLVERS;
  char    *solvers[MOST_SOLVERS];
  Mat      A;
  Vec      b, x;

  LimitData();
  PetscCall(PetscInitialize(&argc, &argv, NULL, "Counts the messages, operations and memory of solvers.\n"));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-side", &side, NULL));
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, "-solvers", solvers, &count, NULL));
  PetscCall(Assemble(side, &A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSetRandom(b, NULL));
  PetscCall(MatMult(A, b, x)); /* sets up the matrix's own exchange */
  for (PetscInt k = 0; k < count; k++) {
    PetscCall(Count(solvers[k], A, b, x));
    PetscCall(PetscFree(solvers[k]));
  }
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
