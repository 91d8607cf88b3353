/* Global indices beyond 2^32, on a small matrix. The first rank has no rows, but MPI's profiling interface makes
   PETSc's layouts believe that it has four billion, so that the numbers of all others start there. */
#include <mpi.h>
#include <stdint.h>

#define SIDE     67
#define UNKNOWNS ((int64_t)SIDE * SIDE)
#define PHANTOMS (((int64_t)1 << 32) - UNKNOWNS / 2)

static int IsIndex(MPI_Datatype type, MPI_Comm comm)
{
  int bytes, ranks;

  PMPI_Type_size(type, &bytes);
  PMPI_Comm_size(comm, &ranks);
  return bytes == sizeof(int64_t) && type != MPI_DOUBLE && ranks > 1;
}

int MPI_Allgather(const void *in, int count, MPI_Datatype type, void *out, int each, MPI_Datatype same, MPI_Comm comm)
{
  const int code  = PMPI_Allgather(in, count, type, out, each, same, comm);
  int64_t  *sizes = out, total = 0;
  int       rank, ranks;

  if (each != 1 || !IsIndex(same, comm)) return code;
  PMPI_Comm_size(comm, &ranks);
  PMPI_Comm_rank(comm, &rank);
  for (int r = 0; r < ranks; r++) total += sizes[r];
  if (total == UNKNOWNS && sizes[0] == 0) sizes[rank == 0] += PHANTOMS; /* the first rank itself must not believe it */
  return code;
}

int MPI_Allreduce(const void *in, void *out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm)
{
  const int code = PMPI_Allreduce(in, out, count, type, op, comm);

  if (count == 1 && op == MPI_SUM && IsIndex(type, comm) && *(int64_t *)out == UNKNOWNS) *(int64_t *)out += PHANTOMS;
  return code;
}

/* Only now, since PETSc's headers turn the names above into macros. */
#include "support/solver.h"

/* The five-point Laplacian, with a flow along x. */
static Mat NewMatrix(PetscReal flow)
{
  const PetscInt others = Ranks() - 1, rank = Rank(), offset = (PetscInt)PHANTOMS;
  const PetscInt first = rank ? UNKNOWNS * (rank - 1) / others : 0, end = UNKNOWNS * rank / others;
  Mat            A;

  TRY(MatCreateAIJ(PETSC_COMM_WORLD, end - first, end - first, PETSC_DETERMINE, PETSC_DETERMINE, 5, NULL, 5, NULL, &A));
  for (PetscInt k = first; k < end; k++) {
    const PetscInt    i = offset + k, x = k % SIDE, y = k / SIDE;
    const PetscInt    columns[] = {y ? i - SIDE : -1, x ? i - 1 : -1, i, x + 1 < SIDE ? i + 1 : -1,
                                y + 1 < SIDE ? i + SIDE : -1};
    const PetscScalar values[]  = {-1, -1 - flow, 4 + flow, -1, -1};

    TRY(MatSetValues(A, 1, &i, 5, columns, values, INSERT_VALUES));
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return A;
}

static void TestSolve(const char type[], PetscReal flow, PetscInt ceiling)
{
  PetscInt  size, iterations;
  PetscReal error;
  Mat       A;
  Vec       b, x, ones;
  KSP       ksp;
  PC        pc;

  if (!Case("%s with indices beyond 2^32, flow %g", type, (double)flow)) return;
  A = NewMatrix(flow);
  TRY(MatGetSize(A, &size, NULL));
  Check(size == (PetscInt)(PHANTOMS + UNKNOWNS), "the last index is %" PetscInt_FMT, size - 1);
  TRY(MatCreateVecs(A, &x, &b));
  TRY(VecDuplicate(x, &ones));
  TRY(VecSet(ones, 1));
  TRY(MatMult(A, ones, b));
  TRY(KSPCreate(PETSC_COMM_WORLD, &ksp));
  TRY(KSPSetOperators(ksp, A, A));
  TRY(KSPSetTolerances(ksp, 1e-10, PETSC_DEFAULT, PETSC_DEFAULT, 200));
  TRY(KSPGetPC(ksp, &pc));
  TRY(PCSetType(pc, type));
  TRY(KSPSolve(ksp, b, x));
  TRY(KSPGetIterationNumber(ksp, &iterations));
  TRY(VecAXPY(x, -1, ones));
  TRY(VecNorm(x, NORM_INFINITY, &error));
  CheckAtMost(error, 1e-7, "error:");
  CheckAtMost((PetscReal)iterations, (PetscReal)ceiling, "iterations:");
  TRY(KSPDestroy(&ksp));
  TRY(VecDestroy(&ones));
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&b));
  TRY(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  if (sizeof(PetscInt) == sizeof(int64_t)) {
    TestSolve(PCDD, 0, 13);
    TestSolve(PCDD, 2, 13);
    TestSolve(PCWRAS, 0, 18);
    TestSolve(PCMLAS, 0, 37);
    TestSolve(PCBDD, 0, 7);
    TestSolve(PCDDBDDC, 0, 14);
    TestSolve(PCFETIDP, 0, 1);
    TestSolve(PCGDSW, 0, 31);
    TestSolve(PCBPS, 0, 72);
    TestSolve(PCWIREBASKET, 0, 72);
  }
  return TestsEnd();
}
