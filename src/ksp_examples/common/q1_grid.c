/* The grid of the Q1 examples, from the options. */
#include "q1.h"

/* One more than a grid has directions, so that a list that is too long shows. */
#define LIST_ROOM 4

static PetscErrorCode CellsFromSubdomains(PetscInt dim, PetscInt subdomain_cells, PetscReal cells[])
{
  PetscInt boxes[LIST_ROOM], n = LIST_ROOM;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, "-pc_dd_subdomains", boxes, &n, NULL));
  PetscCheck(n == dim, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "-subdomain_cells needs -pc_dd_subdomains with a count for each of the %" PetscInt_FMT " directions", dim);
  for (PetscInt d = 0; d < dim; d++) cells[d] = (PetscReal)boxes[d] * subdomain_cells;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CellsFromLevels(PetscInt dim, PetscInt coarse_cells, PetscReal cells[])
{
  PetscInt levels = 0, ratio = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-pc_dd_levels", &levels, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-pc_dd_coarsening", &ratio, NULL));
  PetscCheck(levels >= 1 && ratio >= 2, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "-coarse_cells needs -pc_dd_levels of at least 1 and -pc_dd_coarsening of at least 2");
  for (PetscInt d = 0; d < dim; d++) cells[d] = coarse_cells * PetscPowRealInt(ratio, levels - 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The counts are real numbers until it is known that they fit an integer. */
static PetscErrorCode ReadGridOptions(PetscInt *dim, PetscReal cells[])
{
  PetscInt  listed[LIST_ROOM] = {32}, n = LIST_ROOM, subdomain_cells = 0, coarse_cells = 0;
  PetscBool by_list, by_subdomains, by_levels;

  PetscFunctionBeginUser;
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Grid", NULL);
  PetscCall(PetscOptionsInt("-dim", "2 or 3", NULL, *dim, dim, NULL));
  PetscCall(PetscOptionsIntArray("-cells", "Cells a side, N or NX,NY[,NZ]", NULL, listed, &n, &by_list));
  PetscCall(PetscOptionsInt("-subdomain_cells", "Cells a side of each box of -pc_dd_subdomains", NULL, subdomain_cells,
                            &subdomain_cells, &by_subdomains));
  PetscCall(PetscOptionsInt("-coarse_cells", "Cells a side on the coarsest of -pc_dd_levels", NULL, coarse_cells,
                            &coarse_cells, &by_levels));
  PetscOptionsEnd();
  PetscCheck(*dim == 2 || *dim == 3, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-dim is %" PetscInt_FMT ": use 2 or 3",
             *dim);
  PetscCheck(by_list + by_subdomains + by_levels <= 1, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "Give only one of -cells, -subdomain_cells and -coarse_cells");
  if (by_subdomains) PetscCall(CellsFromSubdomains(*dim, subdomain_cells, cells));
  else if (by_levels) PetscCall(CellsFromLevels(*dim, coarse_cells, cells));
  else {
    PetscCheck(!by_list || n == 1 || n == *dim, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
               "-cells takes one count, or one for each of the %" PetscInt_FMT " directions of -dim", *dim);
    for (PetscInt d = 0; d < *dim; d++) cells[d] = listed[n == *dim ? d : 0];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Q1CreateGrid(PetscBool vector_valued, DM *grid)
{
  PetscInt  dim      = 2, fields;
  PetscReal cells[3] = {0, 0, 0}, unknowns;

  PetscFunctionBeginUser;
  PetscCall(ReadGridOptions(&dim, cells));
  for (PetscInt d = 0; d < dim; d++)
    PetscCheck(cells[d] >= 1, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
               "The grid has %.0f cells in direction %c: give at least 1", (double)cells[d], "xyz"[d]);
  fields   = vector_valued ? dim : 1;
  unknowns = fields * (cells[0] + 1) * (cells[1] + 1) * (cells[2] + 1);
  PetscCheck(unknowns < (PetscReal)PETSC_MAX_INT, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "The grid has %.3g unknowns, more than this PETSc can number: use fewer cells", (double)unknowns);

  PetscCall(DMDACreate(PETSC_COMM_WORLD, grid));
  PetscCall(DMSetDimension(*grid, dim));
  PetscCall(DMDASetSizes(*grid, (PetscInt)cells[0] + 1, (PetscInt)cells[1] + 1, (PetscInt)cells[2] + 1));
  PetscCall(DMDASetDof(*grid, fields));
  PetscCall(DMDASetStencilType(*grid, DMDA_STENCIL_BOX));
  PetscCall(DMDASetStencilWidth(*grid, 1));
  PetscCall(DMSetFromOptions(*grid));
  PetscCall(DMSetUp(*grid));
  PetscCall(DMDASetUniformCoordinates(*grid, 0, 1, 0, 1, 0, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}
