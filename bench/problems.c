#include "problems.h"

enum {
  MAX_CORNERS       = 8,
  MAX_CELL_UNKNOWNS = 3 * MAX_CORNERS
};

/* Uniform in [0, 1) and a function of the position alone, so that every rank count sees the same problem. */
static double Noise(const Problem *problem, const PetscInt position[3], PetscInt salt)
{
  uint64_t hash = (uint64_t)problem->seed;

  for (int d = 0; d < 4; d++) {
    hash = (hash + (uint64_t)(d < 3 ? position[d] : salt) + 0x9e3779b97f4a7c15U) * 0xbf58476d1ce4e5b9U;
    hash ^= hash >> 29;
  }
  return ldexp((double)(hash >> 11), -53);
}

static PetscBool IsFixed(const Problem *problem, const PetscInt node[3])
{
  if (problem->kind == ELASTIC) return (PetscBool)(node[0] == 0);
  for (int d = 0; d < 3; d++)
    if (d < problem->dim && (node[d] == 0 || node[d] == problem->nodes - 1)) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscBool IsStencil(const Problem *problem)
{
  return (PetscBool)(problem->kind == POISSON || problem->kind == CONVECT);
}

static double MeshWidth(const Problem *problem)
{
  return 1 / (double)(problem->nodes - 1);
}

static double Coefficient(const Problem *problem, const PetscInt cell[3])
{
  const PetscInt block[3] = {cell[0] / problem->block, cell[1] / problem->block, cell[2] / problem->block};
  const double   h = MeshWidth(problem), x = (double)cell[0] * h, y = (double)cell[1] * h, z = (double)cell[2] * h;
  double         wave;

  if (problem->kind == JUMPS) return pow(10, 6 * Noise(problem, block, -1) - 3);
  wave = sin(7 * x + 3 * y + (double)problem->seed) * cos(5 * y - 4 * z) * 0.8 + 0.2 * sin(13 * z + 11 * x * y);
  return pow(10, (problem->kind == ELASTIC ? 0.5 : 2) * wave);
}

/* The gradient of a corner's shape function at a Gauss point of the unit cell. Bit d of either number is its side in
   direction d. */
static void ShapeGradient(PetscInt dim, int corner, int point, double gradient[3])
{
  for (int d = 0; d < 3; d++) {
    gradient[d] = d < dim;
    for (int e = 0; e < dim; e++) {
      const double t = 0.5 + ((point >> e & 1) ? 0.5 : -0.5) / sqrt(3);

      if (corner >> e & 1) gradient[d] *= e == d ? 1 : t;
      else gradient[d] *= e == d ? -1 : 1 - t;
    }
  }
}

/* Adds the Q1 stiffness matrix of the unit cell to K. */
static void UnitStiffness(const Problem *problem, double K[][MAX_CELL_UNKNOWNS])
{
  const int    corners = 1 << problem->dim, dof = (int)problem->dof;
  const double lambda = 0.3 / (1.3 * 0.4), mu = 1 / 2.6;

  for (int point = 0; point < corners; point++)
    for (int row = 0; row < corners * dof; row++)
      for (int column = 0; column < corners * dof; column++) {
        const int i = row % dof, j = column % dof;
        double    u[3], v[3], dot;

        ShapeGradient(problem->dim, row / dof, point, u);
        ShapeGradient(problem->dim, column / dof, point, v);
        dot = u[0] * v[0] + u[1] * v[1] + u[2] * v[2];
        K[row][column] += (dof == 1 ? dot : lambda * u[i] * v[j] + mu * u[j] * v[i] + (i == j) * mu * dot) / corners;
      }
}

typedef struct {
  PetscInt first[3], width[3];
} Box;

static PetscInt BoxSize(const Box *box)
{
  return box->width[0] * box->width[1] * box->width[2];
}

/* The k-th point of a box, x running fastest. */
static void BoxPoint(const Box *box, PetscInt k, PetscInt point[3])
{
  for (int d = 0; d < 3; k /= box->width[d], d++) point[d] = box->first[d] + k % box->width[d];
}

static PetscErrorCode GetOwnedNodes(DM da, Box *box)
{
  return DMDAGetCorners(da, box->first, box->first + 1, box->first + 2, box->width, box->width + 1, box->width + 2);
}

/* Rows and columns of fixed nodes keep only their diagonal. */
static PetscErrorCode AddCell(const Problem *problem, const Box *ghosted, double K[][MAX_CELL_UNKNOWNS],
                              const PetscInt cell[3])
{
  const int    corners = 1 << problem->dim, dof = (int)problem->dof, size = corners * dof;
  const double coefficient = Coefficient(problem, cell);
  PetscScalar  values[MAX_CELL_UNKNOWNS * MAX_CELL_UNKNOWNS];
  PetscInt     local[MAX_CORNERS];
  PetscBool    fixed[MAX_CELL_UNKNOWNS];

  PetscFunctionBeginUser;
  for (int corner = 0; corner < corners; corner++) {
    const PetscInt node[3] = {cell[0] + (corner & 1), cell[1] + (corner >> 1 & 1), cell[2] + (corner >> 2 & 1)};

    local[corner] = 0;
    for (int d = 2; d >= 0; d--) local[corner] = local[corner] * ghosted->width[d] + node[d] - ghosted->first[d];
    for (int i = 0; i < dof; i++) fixed[corner * dof + i] = IsFixed(problem, node);
  }
  for (int i = 0; i < size; i++)
    for (int j = 0; j < size; j++) values[i * size + j] = i != j && (fixed[i] || fixed[j]) ? 0 : coefficient * K[i][j];
  PetscCall(MatSetValuesBlockedLocal(problem->A, corners, local, corners, local, values, ADD_VALUES));
  PetscFunctionReturn(0);
}

/* A rank assembles the cells that DMDAGetElements() gives it, as a MATIS requires. */
static PetscErrorCode AddCells(const Problem *problem)
{
  double   K[MAX_CELL_UNKNOWNS][MAX_CELL_UNKNOWNS] = {{0}};
  Box      owned, ghosted, cells = {{0, 0, 0}, {1, 1, 1}};
  PetscInt cell[3];

  PetscFunctionBeginUser;
  UnitStiffness(problem, K);
  PetscCall(GetOwnedNodes(problem->da, &owned));
  PetscCall(DMDAGetGhostCorners(problem->da, ghosted.first, ghosted.first + 1, ghosted.first + 2, ghosted.width,
                                ghosted.width + 1, ghosted.width + 2));
  for (int d = 0; d < problem->dim; d++) {
    cells.first[d] = ghosted.first[d];
    cells.width[d] = owned.first[d] + owned.width[d] - 1 - ghosted.first[d];
  }
  for (PetscInt k = 0; k < BoxSize(&cells); k++) {
    BoxPoint(&cells, k, cell);
    PetscCall(AddCell(problem, &ghosted, K, cell));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode SetStencilRow(const Problem *problem, const PetscInt node[3])
{
  const double    h = MeshWidth(problem), x = 2 * (double)node[0] * h - 1, y = 2 * (double)node[1] * h - 1;
  const double    wind[3]    = {y * (1 - x * x), -x * (1 - y * y), 0.3};
  const double    peclet     = problem->kind == CONVECT ? (double)problem->peclet : 0;
  const PetscBool fixed      = IsFixed(problem, node);
  MatStencil      columns[7] = {{node[2], node[1], node[0], 0}};
  PetscScalar     values[7]  = {fixed ? 1 : 0};
  PetscInt        count      = 1;

  PetscFunctionBeginUser;
  for (int d = 0; d < problem->dim && !fixed; d++)
    for (int side = -1; side <= 1; side += 2) {
      const double coupling     = 1 + peclet * h * fmax(0, -side * wind[d]);
      PetscInt     neighbour[3] = {node[0], node[1], node[2]};

      neighbour[d] += side;
      values[0] += coupling;
      if (IsFixed(problem, neighbour)) continue;
      columns[count]  = (MatStencil){neighbour[2], neighbour[1], neighbour[0], 0};
      values[count++] = -coupling;
    }
  PetscCall(MatSetValuesStencil(problem->A, 1, columns, count, columns, values, INSERT_VALUES));
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(const Problem *problem)
{
  PetscFunctionBeginUser;
  if (IsStencil(problem)) {
    Box      owned;
    PetscInt node[3];

    PetscCall(GetOwnedNodes(problem->da, &owned));
    for (PetscInt k = 0; k < BoxSize(&owned); k++) {
      BoxPoint(&owned, k, node);
      PetscCall(SetStencilRow(problem, node));
    }
  } else PetscCall(AddCells(problem));
  PetscCall(MatAssemblyBegin(problem->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(problem->A, MAT_FINAL_ASSEMBLY));
  if (problem->kind != CONVECT) PetscCall(MatSetOption(problem->A, MAT_SPD, PETSC_TRUE));
  PetscFunctionReturn(0);
}

static PetscErrorCode ReadOptions(Problem *problem)
{
  const char *const kinds[] = {"poisson", "rough", "jumps", "elastic", "convect", "coupled"};
  PetscInt          kind    = POISSON;

  PetscFunctionBeginUser;
  *problem = (Problem){.dim = 3, .nodes = 33, .block = 8, .seed = 1, .peclet = 100};
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Model problem", NULL);
  PetscCall(
    PetscOptionsEList("-problem", "Equation", NULL, kinds, PETSC_STATIC_ARRAY_LENGTH(kinds), kinds[kind], &kind, NULL));
  PetscCall(PetscOptionsRangeInt("-dim", "Dimension", NULL, problem->dim, &problem->dim, NULL, 2, 3));
  PetscCall(PetscOptionsBoundedInt("-n", "Nodes per side", NULL, problem->nodes, &problem->nodes, NULL, 3));
  PetscCall(PetscOptionsBoundedInt("-block", "Cells between jumps", NULL, problem->block, &problem->block, NULL, 1));
  PetscCall(PetscOptionsInt("-seed", "Seed of coefficient and load", NULL, problem->seed, &problem->seed, NULL));
  PetscCall(PetscOptionsReal("-peclet", "Strength of the wind", NULL, problem->peclet, &problem->peclet, NULL));
  PetscOptionsEnd();
  problem->kind = (ProblemKind)kind;
  problem->dof  = problem->kind == ELASTIC ? problem->dim : 1;
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateGrid(Problem *problem)
{
  PetscFunctionBeginUser;
  PetscCall(DMDACreate(PETSC_COMM_WORLD, &problem->da));
  PetscCall(DMSetDimension(problem->da, problem->dim));
  PetscCall(DMDASetSizes(problem->da, problem->nodes, problem->nodes, problem->dim == 3 ? problem->nodes : 1));
  PetscCall(DMDASetDof(problem->da, problem->dof));
  PetscCall(DMDASetStencilType(problem->da, IsStencil(problem) ? DMDA_STENCIL_STAR : DMDA_STENCIL_BOX));
  PetscCall(DMDASetStencilWidth(problem->da, 1));
  PetscCall(DMSetFromOptions(problem->da));
  PetscCall(DMSetUp(problem->da));
  PetscCall(DMDASetUniformCoordinates(problem->da, 0, 1, 0, 1, 0, 1));
  PetscFunctionReturn(0);
}

static PetscErrorCode AttachRigidModes(Mat A, Vec coordinates)
{
  MatNullSpace rigid;

  PetscFunctionBeginUser;
  PetscCall(MatNullSpaceCreateRigidBody(coordinates, &rigid));
  PetscCall(MatSetNearNullSpace(A, rigid));
  PetscCall(MatNullSpaceDestroy(&rigid));
  PetscFunctionReturn(0);
}

/* The file holds the matrix, the load and, with -problem elastic, the coordinates of nodes with three unknowns. */
static PetscErrorCode LoadSystem(Problem *problem, const char path[])
{
  const PetscBool elastic = (PetscBool)(problem->kind == ELASTIC);
  PetscViewer     viewer;
  Vec             coordinates;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path, FILE_MODE_READ, &viewer));
  PetscCall(MatCreate(PETSC_COMM_WORLD, &problem->A));
  PetscCall(MatSetType(problem->A, MATAIJ));
  PetscCall(MatSetBlockSize(problem->A, elastic ? 3 : 1));
  PetscCall(MatLoad(problem->A, viewer));
  PetscCall(MatSetOption(problem->A, MAT_SPD, PETSC_TRUE));
  PetscCall(MatCreateVecs(problem->A, &coordinates, &problem->load));
  PetscCall(VecLoad(problem->load, viewer));
  if (elastic) {
    PetscCall(VecLoad(coordinates, viewer));
    PetscCall(AttachRigidModes(problem->A, coordinates));
  }
  PetscCall(VecDestroy(&coordinates));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(0);
}

/* A rank gets whole nodes, as in the program that assembled the system. */
static PetscErrorCode ReadShare(PetscViewer viewer, PetscInt nodes, PetscInt *rows)
{
  PetscInt   *starts;
  PetscMPIInt rank, size;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCall(PetscMalloc1(nodes + 1, &starts));
  PetscCall(PetscViewerBinaryRead(viewer, starts, nodes + 1, NULL, PETSC_INT));
  *rows = starts[(int64_t)nodes * (rank + 1) / size] - starts[(int64_t)nodes * rank / size];
  PetscCall(PetscFree(starts));
  PetscFunctionReturn(0);
}

static PetscErrorCode LoadModes(Problem *problem, PetscViewer viewer, PetscInt count)
{
  MatNullSpace space;
  Vec         *modes;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicateVecs(problem->load, count, &modes));
  for (PetscInt k = 0; k < count; k++) PetscCall(VecLoad(modes[k], viewer));
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, count, modes, &space));
  PetscCall(MatSetNearNullSpace(problem->A, space));
  PetscCall(MatNullSpaceDestroy(&space));
  PetscCall(VecDestroyVecs(count, &modes));
  PetscFunctionReturn(0);
}

/* systems.py describes the file. */
static PetscErrorCode LoadCoupled(Problem *problem, const char path[])
{
  enum {
    SYMMETRIC,
    BLOCK_SIZE,
    MODES,
    NODES,
    LENGTH
  };
  PetscInt    header[LENGTH], rows;
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path, FILE_MODE_READ, &viewer));
  PetscCall(PetscViewerBinaryRead(viewer, header, LENGTH, NULL, PETSC_INT));
  PetscCheck(header[SYMMETRIC] != MAT_FILE_CLASSID, PETSC_COMM_WORLD, PETSC_ERR_FILE_UNEXPECTED,
             "%s holds no coupled system: leave out -problem coupled", path);
  PetscCall(ReadShare(viewer, header[NODES], &rows));
  PetscCall(MatCreate(PETSC_COMM_WORLD, &problem->A));
  PetscCall(MatSetSizes(problem->A, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(problem->A, MATAIJ));
  PetscCall(MatSetBlockSize(problem->A, header[BLOCK_SIZE]));
  PetscCall(MatSetFromOptions(problem->A));
  PetscCall(MatLoad(problem->A, viewer));
  if (header[SYMMETRIC]) PetscCall(MatSetOption(problem->A, MAT_SYMMETRIC, PETSC_TRUE));
  PetscCall(MatCreateVecs(problem->A, NULL, &problem->load));
  PetscCall(VecLoad(problem->load, viewer));
  if (header[MODES] > 0) PetscCall(LoadModes(problem, viewer, header[MODES]));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(0);
}

static PetscErrorCode ScaleAndShift(Mat A, PetscBool definite)
{
  Vec diagonal;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, NULL, &diagonal));
  PetscCall(MatGetDiagonal(A, diagonal));
  PetscCall(VecScale(diagonal, 1e-5));
  PetscCall(MatScale(A, 1.5));
  PetscCall(MatDiagonalSet(A, diagonal, ADD_VALUES));
  if (definite) PetscCall(MatSetOption(A, MAT_SPD, PETSC_TRUE));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(0);
}

PetscErrorCode ProblemCreateFromOptions(Problem *problem)
{
  char      path[PETSC_MAX_PATH_LEN];
  PetscBool from_file;

  PetscFunctionBeginUser;
  PetscCall(ReadOptions(problem));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-system", path, sizeof(path), &from_file));
  if (from_file) {
    PetscCall((problem->kind == COUPLED ? LoadCoupled : LoadSystem)(problem, path));
    PetscFunctionReturn(0);
  }
  PetscCheck(problem->kind != COUPLED, PETSC_COMM_WORLD, PETSC_ERR_ARG_WRONG, "-problem coupled needs -system FILE");
  PetscCall(CreateGrid(problem));
  PetscCall(DMCreateMatrix(problem->da, &problem->A));
  PetscCall(Assemble(problem));
  if (problem->kind == ELASTIC) {
    Vec coordinates;

    PetscCall(DMGetCoordinates(problem->da, &coordinates));
    PetscCall(AttachRigidModes(problem->A, coordinates));
  }
  PetscFunctionReturn(0);
}

PetscErrorCode ProblemDestroy(Problem *problem)
{
  PetscFunctionBeginUser;
  PetscCall(MatDestroy(&problem->A));
  PetscCall(VecDestroy(&problem->load));
  PetscCall(DMDestroy(&problem->da));
  PetscFunctionReturn(0);
}

PetscErrorCode ProblemChangeValues(Problem *problem)
{
  PetscFunctionBeginUser;
  if (!problem->da) {
    PetscCall(ScaleAndShift(problem->A, (PetscBool)(problem->kind != COUPLED)));
    PetscFunctionReturn(0);
  }
  problem->seed++;
  PetscCall(MatZeroEntries(problem->A));
  PetscCall(Assemble(problem));
  PetscFunctionReturn(0);
}

PetscErrorCode ProblemGetLoad(const Problem *problem, PetscInt index, Vec b)
{
  PetscScalar *load;
  Box          owned;
  PetscInt     node[3];

  PetscFunctionBeginUser;
  if (problem->load) {
    PetscCall(VecCopy(problem->load, b));
    PetscFunctionReturn(0);
  }
  PetscCall(GetOwnedNodes(problem->da, &owned));
  PetscCall(VecGetArray(b, &load));
  for (PetscInt k = 0; k < BoxSize(&owned); k++) {
    BoxPoint(&owned, k, node);
    for (PetscInt c = 0; c < problem->dof; c++)
      load[k * problem->dof + c] = IsFixed(problem, node) ? 0 : Noise(problem, node, 3 * index + c) - 0.25;
  }
  PetscCall(VecRestoreArray(b, &load));
  PetscFunctionReturn(0);
}
