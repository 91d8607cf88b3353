#include "spectral_space.h"
#include <petscdt.h>

/* ---- On a line ---- */

/* The Lagrange polynomial of nodes[a] at t. */
static PetscReal Lagrange(PetscInt degree, const PetscReal nodes[], PetscInt a, PetscReal t)
{
  PetscReal value = 1;

  for (PetscInt b = 0; b <= degree; b++)
    if (b != a) value *= (t - nodes[b]) / (nodes[a] - nodes[b]);
  return value;
}

PetscErrorCode SpectralSpaceCreate(SpectralMesh mesh, PetscInt degree, SpectralSpace *s)
{
  const PetscInt  n = degree + 1, last = mesh.elements * degree;
  const PetscReal half_width = 0.5 / mesh.elements;
  PetscReal      *nodes, *weights, **laplacian; /* on [-1, 1] */

  PetscFunctionBeginUser;
  *s          = (SpectralSpace){.mesh = mesh, .degree = degree, .last = last};
  s->unknowns = PetscPowInt(last - 1, mesh.dim) - (mesh.l_shaped ? PetscSqr(last / 2) : 0);
  PetscCall(PetscCalloc3(last + 1, &s->x, last + 1, &s->mass, n * n, &s->stiffness));
  PetscCall(PetscMalloc2(n, &nodes, n, &weights));
  PetscCall(PetscDTGaussLobattoLegendreQuadrature(n, PETSCGAUSSLOBATTOLEGENDRE_VIA_LINEAR_ALGEBRA, nodes, weights));
  for (PetscInt e = 0; e < mesh.elements; e++)
    for (PetscInt a = 0; a < n; a++) {
      s->x[e * degree + a] = (2 * e + 1 + nodes[a]) * half_width;
      s->mass[e * degree + a] += weights[a] * half_width;
    }
  PetscCall(PetscGaussLobattoLegendreElementLaplacianCreate(n, nodes, weights, &laplacian));
  for (PetscInt a = 0; a < n; a++)
    for (PetscInt b = 0; b < n; b++) s->stiffness[a * n + b] = (laplacian[a][b] + laplacian[b][a]) / (2 * half_width);
  PetscCall(PetscGaussLobattoLegendreElementLaplacianDestroy(n, nodes, weights, &laplacian));
  PetscCall(PetscFree2(nodes, weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpectralSpaceDestroy(SpectralSpace *s)
{
  PetscFunctionBeginUser;
  PetscCall(PetscFree3(s->x, s->mass, s->stiffness));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* ---- The numbering. In the L, the lines from the middle upwards are short. ---- */

PetscInt SpectralUnknown(const SpectralSpace *s, const PetscInt node[3])
{
  const PetscInt line = s->last - 1, middle = s->last / 2;

  for (PetscInt d = 0; d < s->mesh.dim; d++)
    if (node[d] <= 0 || node[d] >= s->last) return -1;
  if (s->mesh.l_shaped && node[1] >= middle)
    return node[0] >= middle ? -1 : line * (middle - 1) + (middle - 1) * (node[1] - middle) + node[0] - 1;
  return node[0] - 1 + line * (node[1] - 1 + (s->mesh.dim == 3 ? line * (node[2] - 1) : 0));
}

static void NodeOf(const SpectralSpace *s, PetscInt unknown, PetscInt node[3])
{
  const PetscInt  line = s->last - 1, middle = s->last / 2, in_short_lines = unknown - line * (middle - 1);
  const PetscBool is_short = (PetscBool)(s->mesh.l_shaped && in_short_lines >= 0);

  node[0] = 1 + (is_short ? in_short_lines % (middle - 1) : unknown % line);
  node[1] = is_short ? middle + in_short_lines / (middle - 1) : 1 + unknown / line % line;
  node[2] = 1 + unknown / line / line;
}

static PetscReal Mass(const SpectralSpace *s, const PetscInt node[3])
{
  return s->mass[node[0]] * s->mass[node[1]] * (s->mesh.dim == 3 ? s->mass[node[2]] : 1);
}

/* ---- Matrices and vectors ---- */

/* Along direction d a node is coupled to the nodes of the one or two elements of its line that hold it. */
static PetscErrorCode AddLineToRow(const SpectralSpace *s, PetscInt row, PetscInt d, Mat A)
{
  const PetscInt p = s->degree;
  PetscInt       node[3];

  PetscFunctionBeginUser;
  NodeOf(s, row, node);
  const PetscInt  i          = node[d];
  const PetscReal other_mass = Mass(s, node) / s->mass[i];

  for (PetscInt e = (i - 1) / p; e <= i / p; e++)
    for (PetscInt b = 0; b <= p; b++) {
      node[d] = e * p + b;
      PetscCall(MatSetValue(A, row, SpectralUnknown(s, node), other_mass * s->stiffness[(i - e * p) * (p + 1) + b],
                            ADD_VALUES));
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateMatrix(PetscInt rows, PetscInt columns, PetscInt row_length, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(
    MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, rows, columns, row_length, NULL, row_length, NULL, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpectralLaplacian(const SpectralSpace *s, Mat *A)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(CreateMatrix(s->unknowns, s->unknowns, 2 * s->degree * s->mesh.dim + 1, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt row = first; row < end; row++)
    for (PetscInt d = 0; d < s->mesh.dim; d++) PetscCall(AddLineToRow(s, row, d, *A));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* line[i * n + a] is the coarse function a of an element of a line, at its fine node i. */
static PetscErrorCode SetInterpolationRow(const SpectralSpace *coarse, const SpectralSpace *fine,
                                          const PetscReal line[], PetscInt row, Mat P)
{
  const PetscInt dim = fine->mesh.dim, n = coarse->degree + 1;
  PetscInt       node[3], source[3]      = {0, 0, 0};

  PetscFunctionBeginUser;
  NodeOf(fine, row, node);
  for (PetscInt function = 0; function < PetscPowInt(n, dim); function++) {
    PetscReal value = 1;

    for (PetscInt d = 0, rest = function; d < dim; d++, rest /= n) {
      source[d] = node[d] / fine->degree * coarse->degree + rest % n;
      value *= line[node[d] % fine->degree * n + rest % n];
    }
    if (value != 0) PetscCall(MatSetValue(P, row, SpectralUnknown(coarse, source), value, INSERT_VALUES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpectralInterpolation(const SpectralSpace *coarse, const SpectralSpace *fine, Mat *P)
{
  const PetscInt n = coarse->degree + 1;
  PetscInt       first, end;
  PetscReal     *line;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(fine->degree * n, &line));
  for (PetscInt i = 0; i < fine->degree; i++)
    for (PetscInt a = 0; a < n; a++) line[i * n + a] = Lagrange(coarse->degree, coarse->x, a, fine->x[i]);
  PetscCall(CreateMatrix(fine->unknowns, coarse->unknowns, PetscPowInt(n, fine->mesh.dim), P));
  PetscCall(MatGetOwnershipRange(*P, &first, &end));
  for (PetscInt row = first; row < end; row++) PetscCall(SetInterpolationRow(coarse, fine, line, row, *P));
  PetscCall(MatAssemblyBegin(*P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*P, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscFree(line));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpectralSample(const SpectralSpace *s, SpectralFunction *f, PetscBool as_load, Vec v)
{
  PetscInt     first, end, node[3];
  PetscScalar *values;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArrayWrite(v, &values));
  for (PetscInt row = first; row < end; row++) {
    NodeOf(s, row, node);
    const PetscReal x[3] = {s->x[node[0]], s->x[node[1]], s->x[node[2]]};

    values[row - first] = f(s->mesh.dim, x) * (as_load ? Mass(s, node) : 1);
  }
  PetscCall(VecRestoreArrayWrite(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
