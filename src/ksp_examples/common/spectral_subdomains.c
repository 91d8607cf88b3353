#include "spectral_subdomains.h"

/* The lattice indices low[d] < i < high[d]. They may reach beyond the domain. */
typedef struct {
  PetscInt low[3], high[3];
} Box;

static PetscInt BlocksASide(const SpectralSpace *s, const SpectralBlocks *blocks)
{
  return s->mesh.elements / blocks->block_elements;
}

static Box BoxOfBlock(const SpectralSpace *s, const SpectralBlocks *blocks, PetscInt block)
{
  const PetscInt side = BlocksASide(s, blocks), half = side / 2, width = blocks->block_elements * s->degree;
  const PetscInt reach       = blocks->overlap_elements * s->degree + blocks->overlap_nodes;
  PetscInt       position[3] = {block % side, block / side % side, block / side / side};
  Box            box         = {{0, 0, 0}, {2, 2, 2}};

  if (s->mesh.l_shaped && block >= side * half) {
    position[0] = block % half;
    position[1] = block / half - half;
  }
  for (PetscInt d = 0; d < s->mesh.dim; d++) {
    box.low[d]  = position[d] * width - reach;
    box.high[d] = (position[d] + 1) * width + reach;
  }
  return box;
}

/* The coordinate of any lattice index, as if the elements went on beyond the domain. */
static PetscReal Coordinate(const SpectralSpace *s, PetscInt i)
{
  const PetscInt within = (i % s->degree + s->degree) % s->degree, element = (i - within) / s->degree;

  return (PetscReal)element / s->mesh.elements + s->x[within];
}

static PetscReal Tent(const SpectralSpace *s, const Box *box, const PetscInt node[3])
{
  PetscReal height = 1;

  for (PetscInt d = 0; d < s->mesh.dim; d++) {
    const PetscReal low = Coordinate(s, box->low[d]), high = Coordinate(s, box->high[d]), x = s->x[node[d]];

    height = PetscMin(height, 2 * PetscMin(x - low, high - x) / (high - low));
  }
  return height;
}

static PetscErrorCode CreateSubdomain(const SpectralSpace *s, const Box *box, IS *set, Vec *weights)
{
  PetscInt     first[3], extent[3], points = 1, n = 0, *unknowns;
  PetscScalar *heights, *entries;

  PetscFunctionBeginUser;
  for (PetscInt d = 0; d < 3; d++) {
    first[d]  = PetscMax(box->low[d], 0) + 1;
    extent[d] = PetscMin(box->high[d], s->last) - first[d];
    points *= extent[d];
  }
  PetscCall(PetscMalloc2(points, &unknowns, points, &heights));
  for (PetscInt k = 0; k < points; k++) {
    const PetscInt node[3] = {first[0] + k % extent[0], first[1] + k / extent[0] % extent[1],
                              first[2] + k / extent[0] / extent[1]};

    unknowns[n] = SpectralUnknown(s, node);
    if (unknowns[n] >= 0) heights[n++] = Tent(s, box, node);
  }
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, n, unknowns, PETSC_COPY_VALUES, set));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, n, weights));
  PetscCall(VecGetArrayWrite(*weights, &entries));
  PetscCall(PetscArraycpy(entries, heights, n));
  PetscCall(VecRestoreArrayWrite(*weights, &entries));
  PetscCall(PetscFree2(unknowns, heights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpectralSetSubdomains(PC pc, const SpectralSpace *s, const SpectralBlocks *blocks)
{
  const PetscInt side  = BlocksASide(s, blocks);
  const PetscInt total = PetscPowInt(side, s->mesh.dim) - (s->mesh.l_shaped ? PetscSqr(side / 2) : 0);
  PetscInt       first, n;
  IS            *sets;
  Vec           *weights;

  PetscFunctionBeginUser;
  PetscCall(ExampleShareOut(total, &first, &n));
  PetscCall(PetscMalloc2(n, &sets, n, &weights));
  for (PetscInt i = 0; i < n; i++) {
    const Box box = BoxOfBlock(s, blocks, first + i);

    PetscCall(CreateSubdomain(s, &box, &sets[i], &weights[i]));
  }
  PetscCall(PCDDSetSubdomains(pc, n, sets));
  if (blocks->tent_weights) PetscCall(PCDDSetWeights(pc, n, weights));
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(ISDestroy(&sets[i]));
    PetscCall(VecDestroy(&weights[i]));
  }
  PetscCall(PetscFree2(sets, weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}
