/* On a DMPlex the subdomains are made of whole cells. */
#include "support/formulas.h"
#include <petscdmplex.h>

/* Quadrilaterals, with an unknown on each vertex and, for degree 2, on each edge and cell too. */
static DM Mesh(PetscInt degree)
{
  PetscInt     unknownsOn[3] = {1, degree - 1, degree - 1}, components = 1;
  PetscSection section;
  DM           dm;

  UseOptions("-dm_plex_simplex 0 -dm_plex_box_faces 12,10 -petscpartitioner_type simple");
  TRY(DMCreate(PETSC_COMM_WORLD, &dm));
  OWN(dm);
  TRY(DMSetType(dm, DMPLEX));
  TRY(DMSetFromOptions(dm));
  TRY(DMSetNumFields(dm, 1));
  TRY(DMSetAdjacency(dm, 0, PETSC_FALSE, PETSC_TRUE));
  TRY(DMPlexCreateSection(dm, NULL, &components, unknownsOn, 0, NULL, NULL, NULL, NULL, &section));
  OWN(section);
  TRY(DMSetLocalSection(dm, section));
  return dm;
}

/* The unknowns of each of this rank's cells. */
static Cover Cells(DM dm, PetscInt unknowns)
{
  PetscSection local, global;
  PetscInt     first, end;
  Cover        cells;

  TRY(DMGetLocalSection(dm, &local));
  TRY(DMGetGlobalSection(dm, &global));
  TRY(DMPlexGetHeightStratum(dm, 0, &first, &end));
  cells = (Cover){end - first, Scratch((size_t)(end - first) * sizeof(Dense))};
  for (PetscInt c = 0; c < cells.n; c++) {
    PetscInt n, *indices;

    cells.masks[c] = Zeros(unknowns, 1);
    TRY(DMPlexGetClosureIndices(dm, local, global, first + c, PETSC_TRUE, &n, &indices, NULL, NULL));
    for (PetscInt k = 0; k < n; k++) cells.masks[c].values[indices[k]] = 1;
    TRY(DMPlexRestoreClosureIndices(dm, local, global, first + c, PETSC_TRUE, &n, &indices, NULL, NULL));
  }
  return cells;
}

/* The Laplacian of the complete graph on each cell, slightly shifted. */
static Problem *ProblemOnMesh(DM dm, PetscInt degree)
{
  const PetscInt n       = PetscSqr(degree + 1);
  const Dense    element = Minus(Scaled(n + 0.01, Identity(n)), Times(Ones(n), Transposed(Ones(n))));
  PetscInt       first, end;
  Problem       *problem;
  Mat            A;

  TRY(DMCreateMatrix(dm, &A));
  OWN(A);
  TRY(DMPlexGetHeightStratum(dm, 0, &first, &end));
  for (PetscInt c = first; c < end; c++) TRY(DMPlexMatSetClosure(dm, NULL, NULL, A, c, element.values, ADD_VALUES));
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  problem       = ProblemOfMat(A);
  problem->grid = dm;
  return problem;
}

/* The union of the cells, of any rank, that lie within a subdomain. */
static Dense CellsWithin(Cover cells, Dense subdomain)
{
  Dense sum = Zeros(subdomain.rows, 1);

  for (PetscInt c = 0; c < cells.n; c++)
    if (Distance(Entrywise(cells.masks[c], subdomain), cells.masks[c]) == 0) sum = Plus(sum, cells.masks[c]);
  TRY_MPI(MPI_Allreduce(MPI_IN_PLACE, sum.values, (int)sum.rows, MPIU_SCALAR, MPIU_SUM, PETSC_COMM_WORLD));
  return Above(sum, 0);
}

static void TestWholeCells(const char type[], int degree)
{
  Problem *problem;
  Cover    cells, subdomains;
  KSP      ksp;
  int      whole = 0;

  if (!Case("%s, degree %d", type, degree)) return;
  problem    = ProblemOnMesh(Mesh(degree), degree);
  ksp        = Solver(problem, Text("-pc_type %s -pc_dd_subdomains 8", type));
  cells      = Cells(problem->grid, problem->count);
  subdomains = CoverOf(ksp, Ones(problem->count));
  for (PetscInt s = 0; s < subdomains.n; s++)
    whole += Distance(CellsWithin(cells, subdomains.masks[s]), subdomains.masks[s]) == 0;
  Check(subdomains.n == 8 && whole == 8, "%d of %d subdomains are unions of cells", whole, (int)subdomains.n);
  CheckSolve(ksp, problem, 2 * MethodNamed(type)->ceiling);
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  for (int degree = 1; degree <= 2; degree++)
    for (PetscInt m = 0; m < typeCount; m++)
      if ((methods[m].traits & SUBSTRUCTURING) || &methods[m] == MethodNamed(PCWRAS))
        TestWholeCells(methods[m].name, degree);
  return TestsEnd();
}
