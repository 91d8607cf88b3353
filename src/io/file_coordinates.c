/* Where the unknowns lie. Off a grid, that is all that identifies them from one rank count to another. */
#include "io/file.h"
#include <petscdmplex.h>

/* Coordinates are compared on a lattice with this many steps across the domain. It is shifted, so that the rounding
   errors of simple fractions do not carry them over a step. */
static const double STEPS = 0x1p31, SHIFT = 0.3819660112501051;

/* From a vector with one block for each node, or for each unknown. */
static PetscErrorCode FromVector(const DDMatrix *m, Vec coordinates, double xyz[], PetscBool *missing)
{
  const PetscScalar *values;
  PetscInt           n, dim;

  PetscFunctionBegin;
  *missing = (PetscBool)(m->n > 0);
  if (coordinates) {
    PetscCall(VecGetLocalSize(coordinates, &n));
    PetscCall(VecGetBlockSize(coordinates, &dim));
    if (n > 0 && m->n % (n / dim) == 0) *missing = PETSC_FALSE;
    PetscCall(VecGetArrayRead(coordinates, &values));
    for (PetscInt i = 0; i < m->n && !*missing; i++)
      for (PetscInt d = 0; d < PetscMin(dim, 3); d++)
        xyz[3 * i + d] = (double)PetscRealPart(values[i / (m->n / (n / dim)) * dim + d]);
    PetscCall(VecRestoreArrayRead(coordinates, &values));
  }
  PetscCall(DDAnyRank(m->comm, missing));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromGrid(const DDProblem *p, double xyz[], PetscBool *missing)
{
  PetscInt *positions;
  Vec       coordinates;

  PetscFunctionBegin;
  PetscCall(DMGetCoordinates(p->dm, &coordinates));
  PetscCall(FromVector(&p->matrix, coordinates, xyz, missing));
  if (!*missing) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDGridPositions(p->grid, &positions));
  for (PetscInt k = 0; k < 3 * p->matrix.n; k++) xyz[k] = (double)positions[k];
  PetscCall(DDFree(positions));
  *missing = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mean of the coordinates in the closure of a mesh point. */
static PetscErrorCode FindCentre(DM dm, const PetscScalar coordinates[], PetscInt point, double centre[3])
{
  PetscInt     size, *closure = NULL, dim, first, end, nodes = 0;
  PetscSection section;

  PetscFunctionBegin;
  PetscCall(DMGetCoordinateDim(dm, &dim));
  PetscCall(DMGetCoordinateSection(dm, &section));
  PetscCall(PetscSectionGetChart(section, &first, &end));
  PetscCall(DMPlexGetTransitiveClosure(dm, point, PETSC_TRUE, &size, &closure));
  for (PetscInt c = 0, offset, count; c < size; c++) {
    if (closure[2 * c] < first || closure[2 * c] >= end) continue;
    PetscCall(PetscSectionGetOffset(section, closure[2 * c], &offset));
    PetscCall(PetscSectionGetDof(section, closure[2 * c], &count));
    for (PetscInt k = 0; k < count; k++)
      if (k % dim < 3) centre[k % dim] += (double)PetscRealPart(coordinates[offset + k]);
    nodes += count / dim;
  }
  PetscCall(DMPlexRestoreTransitiveClosure(dm, point, PETSC_TRUE, &size, &closure));
  for (int d = 0; d < 3 && nodes > 0; d++) centre[d] /= (double)nodes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromPlex(const DDProblem *p, double xyz[], PetscBool *missing)
{
  const DDMatrix    *m = &p->matrix;
  const PetscScalar *values;
  PetscInt           n, first, end;
  PetscSection       section;
  Vec                coordinates;

  PetscFunctionBegin;
  PetscCall(DMGetCoordinatesLocal(p->dm, &coordinates));
  PetscCall(DMGetGlobalSection(p->dm, &section));
  PetscCall(PetscSectionGetConstrainedStorageSize(section, &n));
  *missing = (PetscBool)(n != m->n || (n > 0 && !coordinates));
  PetscCall(DDAnyRank(m->comm, missing));
  if (*missing || n == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSectionGetChart(section, &first, &end));
  PetscCall(VecGetArrayRead(coordinates, &values));
  for (PetscInt point = first, offset, count, constrained; point < end; point++) {
    PetscCall(PetscSectionGetOffset(section, point, &offset));
    PetscCall(PetscSectionGetDof(section, point, &count)); /* negative if another rank owns the point */
    PetscCall(PetscSectionGetConstraintDof(section, point, &constrained));
    for (PetscInt k = 0; k < count - constrained; k++)
      PetscCall(FindCentre(p->dm, values, point, xyz + 3 * (offset - m->halo.first + k)));
  }
  PetscCall(VecRestoreArrayRead(coordinates, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileFindCoordinates(const DDProblem *p, double *xyz[])
{
  PetscBool missing;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(3 * p->matrix.n + 1, xyz));
  PetscCall(PetscArrayzero(*xyz, 3 * p->matrix.n));
  PetscCall(FromVector(&p->matrix, p->coordinates, *xyz, &missing));
  if (missing) PetscCall(PetscArrayzero(*xyz, 3 * p->matrix.n));

  if (missing && p->grid) PetscCall(FromGrid(p, *xyz, &missing));
  if (missing && p->plex) PetscCall(FromPlex(p, *xyz, &missing));
  if (missing) PetscCall(DDFree(*xyz));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A hash of each unknown's place on the lattice. Consecutive unknowns at one place are told apart by their order. */
static PetscErrorCode HashPlaces(const DDMatrix *m, const double xyz[], uint64_t keys[])
{
  double   bounds[6], extent = 0; /* the lowest coordinates, and minus the highest */
  uint64_t previous = 0;

  PetscFunctionBegin;
  for (int d = 0; d < 6; d++) bounds[d] = HUGE_VAL;
  for (PetscInt k = 0; k < 3 * m->n; k++) {
    bounds[k % 3]     = fmin(bounds[k % 3], xyz[k]);
    bounds[3 + k % 3] = fmin(bounds[3 + k % 3], -xyz[k]);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, bounds, 6, MPI_DOUBLE, MPI_MIN, m->comm));
  for (int d = 0; d < 3; d++) extent = fmax(extent, -bounds[3 + d] - bounds[d]);
  for (PetscInt i = 0, repeats = 0; i < m->n; i++) {
    uint64_t place = 0;
    for (int d = 0; d < 3; d++) {
      const double steps = (xyz[3 * i + d] - bounds[d]) / extent * STEPS + SHIFT;
      place              = DDMix(place + (isfinite(steps) ? (uint64_t)steps : 0));
    }
    repeats  = i > 0 && place == previous ? repeats + 1 : 0;
    previous = place;
    keys[i]  = DDMix(place + (uint64_t)repeats);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileSpatialOrder(const DDMatrix *m, const double xyz[], PetscInt *order[])
{
  uint64_t *keys;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(m->n + 1, &keys));
  PetscCall(HashPlaces(m, xyz, keys));
  PetscCall(DDFileOrder(m->comm, m->n, keys, order));
  PetscCall(PetscFree(keys));
  PetscFunctionReturn(PETSC_SUCCESS);
}
