/* The geometry, numbering and PETSc objects of the model problems. */
#include "problem.h"

static const PetscInt oneBox[3] = {1, 1, 1};

Model Cube(PetscInt dim, PetscInt cells)
{
  return (Model){.cells = {cells, dim > 1 ? cells : 0, dim > 2 ? cells : 0}};
}

static int IsPeriodic(const Problem *problem, PetscInt d)
{
  return d < problem->dim && (problem->model.boundary == PERIODIC || (problem->model.boundary == CHANNEL && d == 0));
}

void NodePosition(const Problem *problem, PetscInt node, PetscInt position[3])
{
  for (PetscInt d = 0; d < 3; d++) {
    position[d] = node % problem->nodes[d];
    node /= problem->nodes[d];
  }
}

int NodeIsFixed(const Problem *problem, PetscInt node)
{
  PetscInt position[3];

  NodePosition(problem, node, position);
  if (problem->model.boundary == FLOATING) return 0;
  if (problem->model.boundary == FIXED_AT_LEFT) return position[0] == 0;
  for (PetscInt d = 0; d < problem->dim; d++)
    if (!IsPeriodic(problem, d) && (position[d] == 0 || position[d] == problem->nodes[d] - 1)) return 1;
  return 0;
}

int NodeInBox(const Problem *problem, PetscInt node, Box box)
{
  PetscInt position[3];

  NodePosition(problem, node, position);
  for (PetscInt d = 0; d < problem->dim; d++)
    if (position[d] < box.low[d] || position[d] > box.high[d]) return 0;
  return 1;
}

PetscInt BoxCount(const PetscInt parts[3])
{
  return PetscMax(parts[0], 1) * PetscMax(parts[1], 1) * PetscMax(parts[2], 1);
}

Box BoxOf(const Problem *problem, const PetscInt parts[3], PetscInt index)
{
  Box box;

  for (PetscInt d = 0; d < 3; d++) {
    const PetscInt n = PetscMax(parts[d], 1), cells = problem->model.cells[d];

    box.low[d]  = index % n * cells / n;
    box.high[d] = (index % n + 1) * cells / n;
    index /= n;
  }
  return box;
}

Box Grown(Box box, PetscInt layers)
{
  for (PetscInt d = 0; d < 3; d++) {
    box.low[d] -= layers;
    box.high[d] += layers;
  }
  return box;
}

/* Numbers a box's nodes from 0, and returns how many there are. */
static PetscInt NumberBox(const Problem *problem, Box box, PetscInt **local, PetscInt **global)
{
  PetscInt n = 0;

  *local  = Scratch((size_t)problem->count * sizeof(PetscInt));
  *global = Scratch((size_t)problem->count * sizeof(PetscInt));
  for (PetscInt node = 0; node < problem->count; node++) {
    (*local)[node] = problem->number[node] >= 0 && NodeInBox(problem, node, box) ? n : -1;
    if ((*local)[node] >= 0) (*global)[n++] = problem->number[node];
  }
  return n;
}

IS BoxUnknowns(const Problem *problem, Box box)
{
  PetscInt      *local, *global;
  const PetscInt n = NumberBox(problem, box, &local, &global);
  IS             is;

  if (problem->fields > 1) TRY(ISCreateBlock(PETSC_COMM_SELF, problem->fields, n, global, PETSC_COPY_VALUES, &is));
  else TRY(ISCreateGeneral(PETSC_COMM_SELF, n, global, PETSC_COPY_VALUES, &is));
  OWN(is);
  return is;
}

static Mat EmptyMatrix(const Problem *problem, MPI_Comm comm, PetscInt localNodes)
{
  const PetscInt rows = localNodes * problem->fields, perRow = problem->fields * (PetscPowInt(3, problem->dim) + 2);
  Mat            A;

  TRY(MatCreate(comm, &A));
  OWN(A);
  TRY(MatSetSizes(A, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE));
  TRY(MatSetBlockSize(A, problem->fields));
  TRY(MatSetType(A, MATAIJ));
  TRY(MatSeqAIJSetPreallocation(A, perRow, NULL));
  TRY(MatMPIAIJSetPreallocation(A, perRow, NULL, perRow, NULL));
  return A;
}

Mat NeumannMatrix(const Problem *problem, Box cells, Box unknowns)
{
  PetscInt *local, *global;
  const Mat A = EmptyMatrix(problem, PETSC_COMM_SELF, NumberBox(problem, unknowns, &local, &global));

  AssembleCells(problem, cells, local, A);
  return A;
}

/* The DMDA holds all nodes or, when those on the boundary are eliminated, the inner ones. */
static void CreateGrid(Problem *problem, PetscInt margin)
{
  const Model   *model = &problem->model;
  DMBoundaryType sides[3];
  PetscInt       sizes[3];
  PetscMPIInt    ranks;

  for (PetscInt d = 0; d < 3; d++) {
    sides[d] = IsPeriodic(problem, d) ? DM_BOUNDARY_PERIODIC : DM_BOUNDARY_NONE;
    sizes[d] = d < problem->dim ? problem->nodes[d] - 2 * margin : 1;
  }
  TRY(DMDACreate(problem->comm, &problem->grid));
  OWN(problem->grid);
  TRY(DMSetDimension(problem->grid, problem->dim));
  TRY(DMDASetSizes(problem->grid, sizes[0], sizes[1], sizes[2]));
  TRY(DMDASetBoundaryType(problem->grid, sides[0], sides[1], sides[2]));
  TRY(DMDASetDof(problem->grid, problem->fields));
  TRY(DMDASetStencilWidth(problem->grid, model->equation == WIDE_STAR ? 2 : 1));
  if (model->equation == STAR && !model->storedZeros) TRY(DMDASetStencilType(problem->grid, DMDA_STENCIL_STAR));
  if (model->cellCentred) TRY(DMDASetInterpolationType(problem->grid, DMDA_Q0));
  if (model->layout == ON_LOPSIDED_GRID) {
    PetscInt *widths;

    TRY_MPI(MPI_Comm_size(problem->comm, &ranks));
    widths = Scratch((size_t)ranks * sizeof(PetscInt));
    for (PetscInt r = 0; r < ranks; r++) widths[r] = r + 1 < ranks ? 2 : sizes[0] - 2 * r;
    TRY(DMDASetNumProcs(problem->grid, ranks, 1, 1));
    TRY(DMDASetOwnershipRanges(problem->grid, widths, NULL, NULL));
  }
  TRY(DMSetUp(problem->grid));
  if (model->modes == COORDINATES_ON_DM) {
    const PetscReal h = 1.0 / model->cells[0];

    TRY(DMDASetUniformCoordinates(problem->grid, 0, 1, 0, h * model->cells[1], 0, h * model->cells[2]));
  }
}

/* This and the next fill in the numbering, and return how many nodes this rank owns. */
static PetscInt NumberOnGrid(Problem *problem)
{
  const PetscInt margin = problem->model.dirichlet == ELIMINATED;
  PetscInt       sizes[3], owned, next;
  Box            box;

  CreateGrid(problem, margin);
  TRY(DMDAGetCorners(problem->grid, &box.low[0], &box.low[1], &box.low[2], &sizes[0], &sizes[1], &sizes[2]));
  for (PetscInt d = 0; d < 3; d++) {
    box.low[d] += margin;
    box.high[d] = box.low[d] + sizes[d] - 1;
  }
  owned = BoxCount(sizes);
  TRY_MPI(MPI_Scan(&owned, &next, 1, MPIU_INT, MPI_SUM, problem->comm));
  next -= owned;
  for (PetscInt node = 0; node < problem->count; node++)
    problem->number[node] = NodeInBox(problem, node, box) ? next++ : -1;
  TRY_MPI(MPI_Allreduce(MPI_IN_PLACE, problem->number, (int)problem->count, MPIU_INT, MPI_MAX, problem->comm));
  return owned;
}

static PetscInt NumberLexicographically(Problem *problem)
{
  PetscInt    total = 0;
  PetscMPIInt rank, ranks;

  for (PetscInt node = 0; node < problem->count; node++)
    problem->number[node] = problem->model.dirichlet == ELIMINATED && NodeIsFixed(problem, node) ? -1 : total++;
  TRY_MPI(MPI_Comm_rank(problem->comm, &rank));
  TRY_MPI(MPI_Comm_size(problem->comm, &ranks));
  if (problem->model.layout == FIRST_RANK_EMPTY && ranks > 1) {
    if (rank-- == 0) return 0;
    ranks--;
  }
  return total * (rank + 1) / ranks - total * rank / ranks;
}

static Mat UnassembledMatrix(const Problem *problem, PetscInt ownedNodes)
{
  const PetscInt         rows       = ownedNodes * problem->fields;
  int                    factors[3] = {0, 0, 0};
  PetscInt              *local, *global, n;
  PetscMPIInt            rank, ranks;
  Box                    cells, nodes;
  ISLocalToGlobalMapping map;
  Mat                    A;

  TRY_MPI(MPI_Comm_rank(problem->comm, &rank));
  TRY_MPI(MPI_Comm_size(problem->comm, &ranks));
  TRY_MPI(MPI_Dims_create(ranks, (int)problem->dim, factors));
  cells = BoxOf(problem, (PetscInt[]){factors[0], factors[1], factors[2]}, rank);
  nodes = Grown(cells, problem->model.layout == UNASSEMBLED_WITH_GHOSTS);
  n     = NumberBox(problem, nodes, &local, &global);
  TRY(ISLocalToGlobalMappingCreate(problem->comm, problem->fields, n, global, PETSC_COPY_VALUES, &map));
  OWN(map);
  TRY(MatCreateIS(problem->comm, problem->fields, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, map, map, &A));
  OWN(A);
  TRY(MatISSetLocalMat(A, NeumannMatrix(problem, cells, nodes)));
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return A;
}

static void ConvertFormat(Problem *problem)
{
  PetscBool halfStored;

  TRY(PetscStrcmp(problem->model.format, MATSBAIJ, &halfStored));
  if (halfStored) TRY(MatSetOption(problem->A, MAT_SYMMETRIC, PETSC_TRUE));
  TRY(MatConvert(problem->A, problem->model.format, MAT_INITIAL_MATRIX, &problem->A));
  OWN(problem->A);
}

static void AttachNullSpaces(const Problem *problem)
{
  const int    singular = problem->model.boundary == FLOATING || problem->model.boundary == PERIODIC;
  MatNullSpace modes;

  if (!singular && problem->model.modes != MODES_ON_MATRIX) return;
  if (problem->model.equation == ELASTICITY) TRY(MatNullSpaceCreateRigidBody(Coordinates(problem), &modes));
  else TRY(MatNullSpaceCreate(problem->comm, PETSC_TRUE, 0, NULL, &modes));
  OWN(modes);
  if (singular) TRY(MatSetNullSpace(problem->A, modes));
  if (problem->model.modes == MODES_ON_MATRIX) TRY(MatSetNearNullSpace(problem->A, modes));
}

Problem *NewProblemOn(MPI_Comm comm, Model model)
{
  Problem *problem = Scratch(sizeof(Problem));
  PetscInt owned;

  problem->model  = model;
  problem->comm   = comm;
  problem->dim    = model.cells[2] ? 3 : model.cells[1] ? 2 : 1;
  problem->fields = model.equation == ELASTICITY ? problem->dim : model.equation == TWO_FIELDS ? 2 : 1;
  for (PetscInt d = 0; d < 3; d++) problem->nodes[d] = model.cells[d] + !IsPeriodic(problem, d);
  problem->count  = BoxCount(problem->nodes);
  problem->number = Scratch((size_t)problem->count * sizeof(PetscInt));
  owned           = model.layout < NO_DM ? NumberOnGrid(problem) : NumberLexicographically(problem);
  if (model.layout >= UNASSEMBLED) problem->A = UnassembledMatrix(problem, owned);
  else {
    problem->A = EmptyMatrix(problem, comm, owned);
    AssembleCells(problem, BoxOf(problem, oneBox, 0), problem->number, problem->A);
  }
  if (model.format) ConvertFormat(problem);
  if (problem->grid) TRY(MatSetDM(problem->A, problem->grid));
  AttachNullSpaces(problem);
  return problem;
}

Problem *NewProblem(Model model)
{
  return NewProblemOn(PETSC_COMM_WORLD, model);
}

Problem *ProblemOfMat(Mat A)
{
  Problem *problem = Scratch(sizeof(Problem));

  *problem = (Problem){.model.boundary = FLOATING, .comm = PetscObjectComm((PetscObject)A), .A = A, .fields = 1};
  TRY(MatGetSize(A, &problem->count, NULL));
  problem->nodes[0] = problem->count;
  problem->nodes[1] = problem->nodes[2] = 1;
  problem->number                       = Scratch((size_t)problem->count * sizeof(PetscInt));
  for (PetscInt node = 0; node < problem->count; node++) problem->number[node] = node;
  return problem;
}

void Reassemble(Problem *problem)
{
  TRY(MatZeroEntries(problem->A));
  AssembleCells(problem, BoxOf(problem, oneBox, 0), problem->number, problem->A);
}

/* A vector whose entry for field f of a node is values[node * fields + f]. */
static Vec NodalVec(const Problem *problem, const PetscScalar values[])
{
  PetscInt     first, end;
  PetscScalar *entries;
  Vec          x;

  TRY(MatCreateVecs(problem->A, &x, NULL));
  OWN(x);
  TRY(VecGetOwnershipRange(x, &first, &end));
  TRY(VecGetArrayWrite(x, &entries));
  for (PetscInt k = 0; k < problem->count * problem->fields; k++) {
    const PetscInt i = problem->number[k / problem->fields] * problem->fields + k % problem->fields;

    if (first <= i && i < end) entries[i - first] = values[k];
  }
  TRY(VecRestoreArrayWrite(x, &entries));
  return x;
}

Vec RandomVec(const Problem *problem, PetscInt seed, PetscBool zeroWhereFixed)
{
  const PetscInt n      = problem->count * problem->fields;
  PetscScalar   *values = Scratch((size_t)n * sizeof(PetscScalar));

  for (PetscInt k = 0; k < n; k++)
    if (!zeroWhereFixed || !NodeIsFixed(problem, k / problem->fields)) values[k] = Random(seed, k);
  return NodalVec(problem, values);
}

/* Only where there are as many fields as directions. */
Vec Coordinates(const Problem *problem)
{
  PetscScalar *values = Scratch((size_t)(problem->count * problem->dim) * sizeof(PetscScalar));

  for (PetscInt node = 0; node < problem->count; node++) {
    PetscInt position[3];

    NodePosition(problem, node, position);
    for (PetscInt d = 0; d < problem->dim; d++)
      values[node * problem->dim + d] = position[d] / (PetscReal)problem->model.cells[0];
  }
  return NodalVec(problem, values);
}
