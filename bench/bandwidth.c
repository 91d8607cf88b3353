static const char help[] = "Prints the bytes per second that all ranks together read from memory, by dot products.\n"
                           "  -megabytes M  data per rank; it must be far larger than the caches\n\n";

#include <petscvec.h>

int main(int argc, char **argv)
{
  PetscInt    megabytes = 512, length;
  double      fastest   = INFINITY;
  PetscScalar dot;
  Vec         x, y;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-megabytes", &megabytes, NULL));
  length = megabytes * (PetscInt)(1000000 / (2 * sizeof(PetscScalar)));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, length, PETSC_DETERMINE, &x));
  PetscCall(VecDuplicate(x, &y));
  PetscCall(VecSet(x, 1));
  PetscCall(VecSet(y, 2));
  for (int repeat = 0; repeat < 10; repeat++) {
    const double start = MPI_Wtime(); /* the previous product's reduction has lined the ranks up */

    PetscCall(VecDot(x, y, &dot));
    if (repeat > 0) fastest = fmin(fastest, MPI_Wtime() - start);
  }
  PetscCall(VecGetSize(x, &length));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%.4e\n", 2 * (double)length * sizeof(PetscScalar) / fastest));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(PetscFinalize());
  return 0;
}
