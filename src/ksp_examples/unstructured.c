static const char help[] =
  "Solves Poisson's equation on a 2D or 3D mesh from a Gmsh file, with Lagrange elements of any\n"
  "degree. The known solution exp(x + 2y + 3z) gives the values on the whole boundary.\n"
  "  unstructured -mesh tests/data/plate.msh -dm_refine 3 -petscspace_degree 2\n\n";

#include "common/example.h"
#include <petscdmplex.h>
#include <petscds.h>
#include <petscsnes.h>

/* PETSc fixes the arguments of the pointwise functions, and each needs only a few of them. */
#pragma GCC diagnostic ignored "-Wunused-parameter"
#define FIELDS                                                                                                         \
  PetscInt dim, PetscInt fields, PetscInt aux_fields, const PetscInt u_offsets[], const PetscInt u_x_offsets[],        \
    const PetscScalar u[], const PetscScalar u_t[], const PetscScalar u_x[], const PetscInt a_offsets[],               \
    const PetscInt a_x_offsets[], const PetscScalar a[], const PetscScalar a_t[], const PetscScalar a_x[], PetscReal t
#define POINT const PetscReal x[], PetscInt n_constants, const PetscScalar constants[]

static PetscReal KnownValue(PetscInt dim, const PetscReal x[])
{
  return PetscExpReal(x[0] + 2 * x[1] + (dim == 3 ? 3 * x[2] : 0));
}

static PetscErrorCode KnownSolution(PetscInt dim, PetscReal t, const PetscReal x[], PetscInt components,
                                    PetscScalar u[], void *context)
{
  u[0] = KnownValue(dim, x);
  return PETSC_SUCCESS;
}

/* The residual is (Source, phi) + (Flux, grad phi). */
static void Source(FIELDS, POINT, PetscScalar laplacian[])
{
  laplacian[0] = (dim == 3 ? 14 : 5) * KnownValue(dim, x);
}

static void Flux(FIELDS, POINT, PetscScalar flux[])
{
  for (PetscInt d = 0; d < dim; d++) flux[d] = u_x[d];
}

static void FluxDerivative(FIELDS, PetscReal shift, POINT, PetscScalar identity[])
{
  for (PetscInt d = 0; d < dim; d++) identity[d * dim + d] = 1;
}

static PetscErrorCode ReadMesh(DM *mesh)
{
  char      path[PETSC_MAX_PATH_LEN] = "";
  DMLabel   boundary;
  PetscInt  dim, space_dim;
  PetscBool readable;

  PetscFunctionBeginUser;
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Gmsh mesh", NULL);
  PetscCall(PetscOptionsString("-mesh", "The .msh file, of format 2.2 or 4.1", NULL, path, path, sizeof(path), NULL));
  PetscOptionsEnd();
  PetscCall(PetscTestFile(path, 'r', &readable));
  PetscCheck(readable, PETSC_COMM_WORLD, PETSC_ERR_FILE_OPEN, "Cannot read the mesh '%s': name one with -mesh", path);
  PetscCall(DMPlexCreateGmshFromFile(PETSC_COMM_WORLD, path, PETSC_TRUE, mesh));
  PetscCall(DMGetDimension(*mesh, &dim));
  PetscCall(DMGetCoordinateDim(*mesh, &space_dim));
  PetscCheck(dim >= 2 && dim == space_dim, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "%s has cells of dimension %" PetscInt_FMT
             ": mesh a plane surface or a volume, and put it in a physical group",
             path, dim);

  /* Marked while one rank has the whole mesh: the label then follows it through distribution and refinement. */
  PetscCall(DMCreateLabel(*mesh, "boundary"));
  PetscCall(DMGetLabel(*mesh, "boundary", &boundary));
  PetscCall(DMPlexMarkBoundaryFaces(*mesh, 1, boundary));
  PetscCall(DMPlexLabelComplete(*mesh, boundary));
  if (PetscDefined(USE_64BIT_INDICES)) { /* Debian pairs such a PETSc with a 32-bit PT-Scotch, which crashes */
    PetscPartitioner partitioner;

    PetscCall(DMPlexGetPartitioner(*mesh, &partitioner));
    PetscCall(PetscPartitionerSetType(partitioner, PETSCPARTITIONERSIMPLE));
  }
  PetscCall(DMSetFromOptions(*mesh));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The one shape of all cells. A rank may have no cell to look at. */
static PetscErrorCode FindCellShape(DM mesh, DMPolytopeType *shape)
{
  PetscInt first, end;
  int      lowest = DM_NUM_POLYTOPES, highest = -1;

  PetscFunctionBeginUser;
  PetscCall(DMPlexGetHeightStratum(mesh, 0, &first, &end));
  for (PetscInt cell = first; cell < end; cell++) {
    PetscCall(DMPlexGetCellType(mesh, cell, shape));
    lowest  = PetscMin(lowest, (int)*shape);
    highest = PetscMax(highest, (int)*shape);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &lowest, 1, MPI_INT, MPI_MIN, PETSC_COMM_WORLD));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &highest, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD));
  PetscCheck(lowest == highest, PETSC_COMM_WORLD, PETSC_ERR_SUP, "The cells have several shapes: mesh with only one");
  *shape = (DMPolytopeType)highest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateElement(DM mesh, PetscFE *element)
{
  PetscInt       dim;
  DMPolytopeType shape;
  PetscBool      has_degree; /* PETSc's default is 0 */

  PetscFunctionBeginUser;
  PetscCall(DMGetDimension(mesh, &dim));
  PetscCall(FindCellShape(mesh, &shape));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-petscspace_degree", &has_degree));
  if (!has_degree) PetscCall(PetscOptionsSetValue(NULL, "-petscspace_degree", "1"));
  PetscCall(PetscFECreateByCell(PETSC_COMM_SELF, dim, 1, shape, NULL, PETSC_DETERMINE, element));
  PetscCall(PetscObjectSetName((PetscObject)*element, "u"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Discretize(DM mesh)
{
  const PetscInt marked = 1;
  PetscFE        element;
  PetscDS        equations;
  DMLabel        boundary;

  PetscFunctionBeginUser;
  PetscCall(CreateElement(mesh, &element));
  PetscCall(DMSetField(mesh, 0, NULL, (PetscObject)element));
  PetscCall(PetscFEDestroy(&element));
  PetscCall(DMCreateDS(mesh));
  PetscCall(DMGetDS(mesh, &equations));
  PetscCall(PetscDSSetResidual(equations, 0, Source, Flux));
  PetscCall(PetscDSSetJacobian(equations, 0, 0, NULL, NULL, NULL, FluxDerivative));
  PetscCall(DMGetLabel(mesh, "boundary", &boundary));
  PetscCall(DMAddBoundary(mesh, DM_BC_ESSENTIAL, "known", boundary, 1, &marked, 0, 0, NULL,
                          (void (*)(void))KnownSolution, NULL, NULL, NULL));
  for (DM level = mesh, coarser;; level = coarser) { /* the meshes of -dm_refine_hierarchy */
    PetscCall(DMGetCoarseDM(level, &coarser));
    if (!coarser) break;
    PetscCall(DMCopyDisc(mesh, coarser));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A is the Jacobian, and -b the residual of the function that is 0 at all nodes off the boundary. */
static PetscErrorCode Assemble(DM mesh, Mat *A, Vec *b)
{
  Vec lifting, residual;

  PetscFunctionBeginUser;
  PetscCall(DMCreateMatrix(mesh, A));
  PetscCall(DMCreateGlobalVector(mesh, b));
  PetscCall(DMCreateLocalVector(mesh, &lifting));
  PetscCall(DMCreateLocalVector(mesh, &residual));
  PetscCall(DMPlexInsertBoundaryValues(mesh, PETSC_TRUE, lifting, 0, NULL, NULL, NULL));
  PetscCall(DMPlexSNESComputeJacobianFEM(mesh, lifting, *A, *A, NULL));
  PetscCall(DMPlexSNESComputeResidualFEM(mesh, lifting, residual, NULL));
  PetscCall(DMLocalToGlobal(mesh, residual, ADD_VALUES, *b));
  PetscCall(VecScale(*b, -1));
  PetscCall(VecDestroy(&residual));
  PetscCall(VecDestroy(&lifting));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscErrorCode (*known)(PetscInt, PetscReal, const PetscReal[], PetscInt, PetscScalar[], void *) = KnownSolution;

  DM        mesh;
  Mat       A;
  Vec       b, x;
  KSP       ksp;
  PC        pc;
  PetscReal error;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDDInitializePackage());
  PetscCall(ReadMesh(&mesh));
  PetscCall(Discretize(mesh));
  PetscCall(Assemble(mesh, &A, &b));

  PetscCall(ExampleCreateSolver(A, KSPCG, PCBDD, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetDM(pc, mesh)); /* the subdomains are then made of whole cells */
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(ExampleSolve(ksp, b, &x));
  PetscCall(DMComputeL2Diff(mesh, 0, &known, NULL, x, &error));
  PetscCall(ExampleReport("L2 error", error));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&mesh));
  PetscCall(PetscFinalize());
  return 0;
}
