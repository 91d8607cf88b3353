/* The shape of a face, its boundary conditions and its stencil, all read from the matrix. */
#include "operators/faces.h"
#include "problem/rounding.h"

/* Along fewer unknowns, each is at an end, where the stencil tells neither the directions apart nor a mass term from a
   boundary condition. */
static const PetscInt SHORTEST_TELLING = 3;

/* The conductance of the isotropic five-point stencil, in units of its diagonal entry. */
static const PetscReal ISOTROPIC = 0.25;

typedef struct {
  const DDSubstructures *sub;
  PetscInt               n, *unknowns; /* one component of the class, in local interface numbers */
  PetscInt              *mark;         /* scratch over the patch, all zero */
} Face;

static inline PetscInt Global(const Face *face, PetscInt unknown)
{
  return DDHaloGlobal(&face->sub->patch.halo, unknown);
}

static inline PetscBool SameComponent(const Face *face, PetscInt i, PetscInt j)
{
  const PetscInt components = DDProblemComponents(face->sub->problem);

  return (PetscBool)(components == 1 || Global(face, i) % components == Global(face, j) % components);
}

/* The size of a coupling in units of the row's diagonal entry, positive if it has the sign of diffusion. */
static inline PetscReal Conductance(const Face *face, PetscInt i, PetscScalar value)
{
  const PetscScalar diagonal = face->sub->interface.diagonal[i];

  return diagonal == 0 ? 0 : -PetscRealPart(value / diagonal);
}

static void Reverse(const DDLattice *lattice, int direction, PetscInt unknowns[])
{
  const PetscInt n = lattice->size[direction], stride = direction ? lattice->size[0] : 1;

  for (PetscInt k = 0; k < lattice->size[0] * lattice->size[1]; k++) {
    const PetscInt i = k / stride % n, mirror = k + (n - 1 - 2 * i) * stride, kept = unknowns[k];
    if (mirror <= k) continue;
    unknowns[k]      = unknowns[mirror];
    unknowns[mirror] = kept;
  }
}

static void SetEnds(DDLattice *lattice, int direction, const PetscBool neumann[2], PetscInt unknowns[])
{
  lattice->free_ends[direction] = lattice->size[direction] > 1 ? neumann[0] + neumann[1] : neumann[0] || neumann[1];
  if (neumann[1] && !neumann[0]) Reverse(lattice, direction, unknowns);
}

/* Does the layer of the lattice at this index hold an unknown that no Dirichlet condition acts on? */
static PetscBool LayerIsFree(const Face *face, const DDLattice *lattice, int direction, PetscInt layer)
{
  for (PetscInt k = 0; k < face->n; k++)
    if ((direction ? k / lattice->size[0] : k % lattice->size[0]) == layer &&
        !DDInterfaceIsHeld(&face->sub->interface, face->unknowns[k]))
      return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The middle unknown, or failing that one whose stencil no Dirichlet condition has cut. */
static PetscInt FindCentre(const Face *face, const DDLattice *lattice)
{
  PetscInt centre = face->unknowns[lattice->size[1] / 2 * lattice->size[0] + lattice->size[0] / 2];

  for (PetscInt k = 0; k < face->n && DDInterfaceIsHeld(&face->sub->interface, centre); k++)
    if (!DDInterfaceIsHeld(&face->sub->interface, face->unknowns[k])) centre = face->unknowns[k];
  return centre;
}

/* The conductances of the centre's row towards the two sides in each direction of the grid. */
static void SumSides(const Face *face, PetscInt centre, PetscReal sides[3][2])
{
  const DDSubstructures *sub  = face->sub;
  const DDGrid          *grid = sub->problem->grid;
  const PetscInt         row  = sub->interface.unknown[centre];
  PetscInt               p[3], q[3];

  DDGridLocate(grid, Global(face, row), p);
  for (DDEntry e = DDRowBegin(&sub->patch, row); DDRowNext(&e);) {
    if (sub->patch.fixed[e.col] || !SameComponent(face, row, e.col)) continue;
    DDGridLocate(grid, Global(face, e.col), q);
    for (int d = 0; d < 3; d++) {
      const PetscInt offset = DDGridOffset(grid, d, p[d], q[d]);
      sides[d][offset > 0] += (PetscReal)(offset * offset) * Conductance(face, centre, e.value);
    }
  }
}

/* The unknowns come in the order of their box, so they are a rectangle if they fill their bounding box. */
static PetscBool DescribeRectangle(const Face *face, const DDBox *box, DDLattice *lattice)
{
  const DDGrid *grid = face->sub->problem->grid;
  PetscInt  low[3] = {PETSC_MAX_INT, PETSC_MAX_INT, PETSC_MAX_INT}, high[3] = {0, 0, 0}, p[3], volume = 1, normal = -1;
  PetscReal sides[3][2] = {{0}};

  for (PetscInt k = 0; k < face->n; k++) {
    DDGridLocate(grid, Global(face, face->sub->interface.unknown[face->unknowns[k]]), p);
    for (int d = 0; d < 3; d++) {
      p[d]    = (p[d] - box->low[d] + grid->size[d]) % grid->size[d];
      low[d]  = PetscMin(low[d], p[d]);
      high[d] = PetscMax(high[d], p[d]);
    }
  }
  for (int d = 0; d < 3; d++) {
    const PetscInt  node  = box->low[d] + low[d];
    const PetscBool inner = (PetscBool)(grid->periodic[d] || (node > 0 && node < grid->size[d] - 1));
    volume *= high[d] - low[d] + 1;
    if (low[d] == high[d] && inner && (low[d] == 0 || low[d] == box->width[d] - 1)) normal = d;
  }
  if (volume != face->n || normal < 0) return PETSC_FALSE;
  const int tangent[2] = {normal == 0 ? 1 : 0, normal == 2 ? 1 : 2};
  for (int t = 0; t < 2; t++) lattice->size[t] = high[tangent[t]] - low[tangent[t]] + 1;
  SumSides(face, FindCentre(face, lattice), sides);
  lattice->across = (sides[normal][0] + sides[normal][1]) / 2;
  lattice->depth  = (PetscReal)PetscMax(1, box->width[normal] - 1);
  for (int t = 0; t < 2; t++) {
    const int       d          = tangent[t];
    const PetscBool whole      = (PetscBool)(lattice->size[t] == grid->size[d]);
    const PetscBool neumann[2] = {(whole || (!grid->periodic[d] && box->low[d] + low[d] == 0)) &&
                                    LayerIsFree(face, lattice, t, 0),
                                  (whole || (!grid->periodic[d] && box->low[d] + high[d] == grid->size[d] - 1)) &&
                                    LayerIsFree(face, lattice, t, lattice->size[t] - 1)};
    lattice->along[t]          = PetscMax(sides[d][0], sides[d][1]);
    if (grid->size[d] == 1) lattice->free_ends[t] = -1;
    else SetEnds(lattice, t, neumann, face->unknowns);
  }
  return PETSC_TRUE;
}

/* Counts the neighbours of interface unknown i that are marked 1, and returns the last of them or -1. */
static PetscInt MarkedNeighbour(const Face *face, PetscInt i, PetscInt *count)
{
  const DDInterface *f    = &face->sub->interface;
  PetscInt           last = -1;

  *count = 0;
  for (DDEntry e = DDRowBegin(&face->sub->patch, f->unknown[i]); DDRowNext(&e);)
    if (e.col != f->unknown[i] && face->mark[e.col] == 1) {
      last = f->of[e.col];
      ++*count;
    }
  return last;
}

/* Sorts the unknowns along their path, if they form one. */
static PetscBool OrderPath(const Face *face, PetscInt scratch[])
{
  const PetscInt *unknown = face->sub->interface.unknown;
  PetscInt        next = -1, length = 0, count = 0;

  for (PetscInt k = 0; k < face->n; k++) face->mark[unknown[face->unknowns[k]]] = 1;
  for (PetscInt k = 0; k < face->n && next < 0; k++) {
    MarkedNeighbour(face, face->unknowns[k], &count);
    if (count <= 1) next = face->unknowns[k];
  }
  while (next >= 0 && count <= 1) {
    face->mark[unknown[scratch[length++] = next]] = 0;
    next                                          = MarkedNeighbour(face, next, &count);
  }
  for (PetscInt k = 0; k < face->n; k++) face->mark[unknown[face->unknowns[k]]] = 0;
  for (PetscInt k = 0; k < face->n && length == face->n; k++) face->unknowns[k] = scratch[k];
  return (PetscBool)(length == face->n);
}

/* An end of a path is on a Neumann boundary if nothing holds it and the interface does not go on from there. */
static PetscBool EndIsFree(const Face *face, PetscInt i)
{
  const DDInterface *f = &face->sub->interface;

  for (DDEntry e = DDRowBegin(&face->sub->patch, f->unknown[i]); DDRowNext(&e);) {
    const PetscInt j = f->of[e.col];
    if (j >= 0 && (DDMembersCount(&f->members, j) > 2 || DDMembersCommon(&f->members, i, j) < 2)) return PETSC_FALSE;
  }
  return (PetscBool)!DDInterfaceIsHeld(f, i);
}

/* A neighbour of the centre lies ahead if it is, or touches, the next unknown of the path but not the one before. */
static void DescribePath(const Face *face, DDLattice *lattice)
{
  const DDPatch  *patch   = &face->sub->patch;
  const PetscInt *unknown = face->sub->interface.unknown, middle = face->n / 2, centre = face->unknowns[middle];
  const PetscInt  beside[2]  = {unknown[face->unknowns[PetscMax(middle - 1, 0)]],
                                unknown[face->unknowns[PetscMin(middle + 1, face->n - 1)]]};
  const PetscBool neumann[2] = {EndIsFree(face, face->unknowns[0]), EndIsFree(face, face->unknowns[face->n - 1])};

  for (int side = 0; side < 2; side++)
    for (DDEntry e = DDRowBegin(patch, beside[side]); DDRowNext(&e);) face->mark[e.col] |= 1 << side;
  for (DDEntry e = DDRowBegin(patch, unknown[centre]); DDRowNext(&e);) {
    if (e.col == unknown[centre] || (e.col < patch->halo.size && !SameComponent(face, unknown[centre], e.col)))
      continue;
    if (e.col != beside[0] && e.col != beside[1]) lattice->across += Conductance(face, centre, e.value) / 2;
    if (face->mark[e.col] == 1 || face->mark[e.col] == 2) lattice->along[0] += Conductance(face, centre, e.value) / 2;
  }
  for (int side = 0; side < 2; side++)
    for (DDEntry e = DDRowBegin(patch, beside[side]); DDRowNext(&e);) face->mark[e.col] = 0;
  if (face->n < SHORTEST_TELLING) lattice->along[0] = lattice->across = ISOTROPIC;
  lattice->size[0]      = face->n;
  lattice->size[1]      = 1;
  lattice->free_ends[1] = -1;
  lattice->depth        = (PetscReal)face->n + 1;
  SetEnds(lattice, 0, neumann, face->unknowns);
}

static PetscErrorCode AppendLattice(const Face *face, DDLattice lattice, DDLattices *all)
{
  const DDInterface *f = &face->sub->interface;

  PetscFunctionBegin;
  lattice.mass = 1;
  for (PetscInt k = 0; k < face->n; k++)
    lattice.mass = PetscMin(lattice.mass, -Conductance(face, face->unknowns[k], f->row_sum[face->unknowns[k]]));
  if (lattice.mass < PETSC_SMALL || lattice.size[0] < SHORTEST_TELLING ||
      (lattice.free_ends[1] >= 0 && lattice.size[1] < SHORTEST_TELLING))
    lattice.mass = 0;
  /* The symbol must stay positive, whatever the signs in the stencil. */
  lattice.across = PetscMax(lattice.across, DD_ZERO_PIVOT);
  for (int t = 0; t < 2; t++)
    lattice.along[t] =
      lattice.size[t] > 1 ? PetscMax(lattice.along[t], DD_ZERO_PIVOT) : PetscMax(lattice.along[t], lattice.across);
  if (all->count == all->capacity) {
    all->capacity = 2 * all->capacity + 64;
    PetscCall(PetscRealloc((size_t)all->capacity * sizeof lattice, &all->lattices));
  }
  lattice.first               = all->unknowns.count;
  all->lattices[all->count++] = lattice;
  all->unknowns.count += face->n;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDLatticesAdd(const DDSubstructures *sub, const DDClasses *classes, PetscInt c, PetscInt mark[],
                             DDLattices *lattices, PetscBool *added)
{
  const PetscInt components = DDProblemComponents(sub->problem), first = classes->unknowns.start[c],
                 size            = classes->unknowns.start[c + 1] - first;
  const PetscInt lattices_before = lattices->count, unknowns_before = lattices->unknowns.count;

  PetscFunctionBegin;
  *added = PETSC_TRUE;
  PetscCall(DDListReserve(&lattices->unknowns, 2 * size));
  for (PetscInt component = 0; component < components && *added; component++) {
    Face      face    = {sub, 0, lattices->unknowns.items + lattices->unknowns.count, mark};
    DDLattice lattice = {0};

    for (PetscInt k = first; k < first + size; k++)
      if (DDInterfaceComponent(sub, classes->unknowns.items[k]) == component)
        face.unknowns[face.n++] = classes->unknowns.items[k];
    if (face.n == 0) continue;
    if (sub->cover.boxes) *added = DescribeRectangle(&face, &sub->cover.boxes[classes->subdomain[c]], &lattice);
    else if ((*added = (PetscBool)(sub->problem->dimension == 2 && OrderPath(&face, face.unknowns + face.n))))
      DescribePath(&face, &lattice);
    if (*added) PetscCall(AppendLattice(&face, lattice, lattices));
  }
  if (!*added) {
    lattices->count          = lattices_before;
    lattices->unknowns.count = unknowns_before;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
