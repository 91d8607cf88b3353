/* Face solves by sine transforms. Between two half-spaces, the five- or seven-point stencil with conductances t_d along
   the face and c across it has the Schur complement 2 sqrt(c L + L^2 / 4), with L = sum of t_d 4 sin^2(theta_d / 2):
   Golub and Mayers' symbol. Dryja's leaves out the L^2. Scaling by the diagonal on both sides follows the coefficient.
 */
#include "operators/faces.h"
#include "operators/face_transform.h"

/* An algebraic face block sees so many layers of the interiors: its cost grows with each, and the couplings that
   they add fall off quickly. */
static const PetscInt STRIP_DEPTH = 3;

#if defined(PETSC_USE_COMPLEX)
  #define PARTS 2 /* real and imaginary parts are transformed separately */
#else
  #define PARTS 1
#endif

/* Lattices of one form, all with ghosts or all without. In the buffer the lattice's number runs fastest. */
struct DDLatticeGroup {
  DDLattice   form;
  PetscInt    count, first;
  DDTransform forward[2], backward[2]; /* in each direction that the form has */
};

/* By the number of Neumann ends: the transforms, and mode j's angle, pi (j + shift) / (n + extra). */
static const struct {
  DDTransformKind forward, backward;
  PetscReal       shift;
  PetscInt        extra;
} TRANSFORMS[3] = {
  {DD_RODFT00, DD_RODFT00, 1, 1},
  {DD_REDFT01, DD_REDFT10, 0.5, 0},
  {DD_REDFT00, DD_REDFT00, 0, -1},
};

static int CompareForms(const DDLattice *a, const DDLattice *b)
{
  for (int t = 0; t < 2; t++) {
    if (a->size[t] != b->size[t]) return a->size[t] < b->size[t] ? -1 : 1;
    if (a->free_ends[t] != b->free_ends[t]) return a->free_ends[t] < b->free_ends[t] ? -1 : 1;
  }
  return (int)a->ghosts - (int)b->ghosts;
}

static int CompareLattices(const void *left, const void *right)
{
  const DDLattice *a = left, *b = right;
  const int        order = CompareForms(a, b);

  return order ? order : a->first < b->first ? -1 : 1;
}

static PetscErrorCode CreateTransforms(DDLatticeGroup *group)
{
  PetscFunctionBegin;
  for (int t = 0; t < 2; t++) {
    const PetscInt ends = group->form.free_ends[t];

    if (ends < 0) continue;
    PetscCall(DDTransformCreate(TRANSFORMS[ends].forward, group->form.size[t], &group->forward[t]));
    PetscCall(DDTransformCreate(TRANSFORMS[ends].backward, group->form.size[t], &group->backward[t]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyGroups(DDFaces *faces)
{
  PetscFunctionBegin;
  for (PetscInt g = 0; g < faces->group_count; g++)
    for (int t = 0; t < 2; t++) {
      PetscCall(DDTransformDestroy(&faces->groups[g].forward[t]));
      PetscCall(DDTransformDestroy(&faces->groups[g].backward[t]));
    }
  faces->group_count = 0;
  PetscCall(DDFree(faces->groups));
  PetscCall(DDFree(faces->unknowns));
  PetscCall(DDFree(faces->before));
  PetscCall(DDFree(faces->after));
  PetscCall(DDFree(faces->multiplier));
  PetscCall(DDFree(faces->buffer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Groups the sorted lattices. The transforms stay if the groups are the same as before. */
static PetscErrorCode Group(const DDLattices *all, DDFaces *faces)
{
  DDLatticeGroup *groups;
  PetscInt        count = 0, first = 0;
  PetscBool       same;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < all->count; s++) count += s == 0 || CompareForms(&all->lattices[s - 1], &all->lattices[s]);
  PetscCall(DDCalloc1(count, &groups));
  for (PetscInt s = 0, g = -1; s < all->count; s++) {
    if (g < 0 || CompareForms(&groups[g].form, &all->lattices[s]))
      groups[++g] = (DDLatticeGroup){.form = all->lattices[s], .first = first};
    groups[g].count++;
    first += all->lattices[s].size[0] * all->lattices[s].size[1];
  }
  same = (PetscBool)(count == faces->group_count);
  for (PetscInt g = 0; g < count && same; g++)
    same =
      (PetscBool)(groups[g].count == faces->groups[g].count && !CompareForms(&groups[g].form, &faces->groups[g].form));
  if (same) {
    PetscCall(DDFree(groups));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DestroyGroups(faces));
  faces->groups      = groups;
  faces->group_count = count;
  faces->count       = first;
  PetscCall(DDMalloc1(first, &faces->unknowns));
  PetscCall(DDMalloc1(first, &faces->before));
  PetscCall(DDMalloc1(first, &faces->after));
  PetscCall(DDMalloc1(first, &faces->multiplier));
  PetscCall(DDMalloc1(PARTS * first, &faces->buffer));
  for (PetscInt g = 0; g < count; g++) PetscCall(CreateTransforms(&groups[g]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Entry k of a lattice. A node on a Neumann boundary has half a cell, which FFTW's cosine transforms assume. */
static void ScaleEntry(const DDLattice *lattice, PetscInt k, PetscScalar diagonal, PCBPSSymbol symbol, DDFaces *faces,
                       PetscInt item)
{
  const PetscInt index[2] = {k % lattice->size[0], k / lattice->size[0]};
  PetscReal      cell = 1, norm = 1, tangential = lattice->mass, sigma, scale;

  for (int t = 0; t < 2; t++) {
    const PetscInt ends = lattice->free_ends[t], period = ends < 0 ? 0 : lattice->size[t] + TRANSFORMS[ends].extra;
    if (ends < 0) continue;
    if ((ends > 0 && index[t] == 0) || (ends == 2 && index[t] == lattice->size[t] - 1)) cell /= 2;
    norm *= 2 * (PetscReal)period;
    tangential +=
      lattice->along[t] * 4 *
      PetscSqr(PetscSinReal(PETSC_PI * ((PetscReal)index[t] + TRANSFORMS[ends].shift) / (2 * (PetscReal)period)));
  }
  sigma =
    2 * PetscSqrtReal(lattice->across * tangential + (symbol == PC_BPS_GOLUB_MAYERS ? tangential * tangential / 4 : 0));
  sigma               = PetscMax(sigma, 2 * lattice->across / lattice->depth); /* the subdomains are no half-spaces */
  scale               = diagonal == 0 ? 0 : PetscSqrtReal(cell / PetscAbsScalar(diagonal));
  faces->before[item] = scale / cell;
  faces->after[item]  = PetscRealPart(diagonal) < 0 ? -scale : scale;
  faces->multiplier[item] = 1 / (sigma * norm);
}

static void Scale(const DDLattices *all, PCBPSSymbol symbol, DDFaces *faces)
{
  const DDLattice *lattice = all->lattices;

  for (PetscInt g = 0; g < faces->group_count; g++)
    for (PetscInt s = 0; s < faces->groups[g].count; s++, lattice++)
      for (PetscInt k = 0; k < lattice->size[0] * lattice->size[1]; k++) {
        const PetscInt item   = faces->groups[g].first + k * faces->groups[g].count + s,
                       i      = all->unknowns.items[lattice->first + k];
        faces->unknowns[item] = i;
        ScaleEntry(lattice, k, faces->sub->interface.diagonal[i], symbol, faces, item);
      }
}

/* Which faces have lattices depends on the pattern alone, so faces->algebraic comes out the same each time. */
static PetscErrorCode FindLattices(DDFaces *faces, DDLattices *all)
{
  const DDSubstructures *sub = faces->sub;
  PetscInt              *mark;

  PetscFunctionBegin;
  faces->totals[0] = faces->totals[1] = 0;
  PetscCall(DDCalloc1(sub->patch.halo.size + 1, &mark));
  for (PetscInt c = 0; c < faces->classes.unknowns.n; c++) {
    PetscBool added;
    if (!DDClassIsFace(sub, &faces->classes, c)) continue;
    PetscCall(DDLatticesAdd(sub, &faces->classes, c, mark, all, &added));
    faces->algebraic[c] = (char)!added;
    faces->totals[added ? 0 : 1]++;
  }
  for (PetscInt s = 0; s < all->count; s++) {
    DDLattice *l = &all->lattices[s];
    l->ghosts    = DDHaloHasGhosts(&sub->interface.halo, l->size[0] * l->size[1], all->unknowns.items + l->first);
  }
  PetscCall(DDFree(mark));
  PetscCall(DDReduceInts(sub->problem->matrix.comm, MPI_SUM, 2, faces->totals));
  if (all->count) qsort(all->lattices, (size_t)all->count, sizeof *all->lattices, CompareLattices);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFacesSetUp(const DDSubstructures *sub, PCBPSSymbol symbol, DDFaces *faces)
{
  DDLattices all = {0};

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_WEIGHTS));
  if (!faces->sub) {
    faces->sub = sub;
    PetscCall(DDClassesCreate(&sub->cover, &sub->patch, &sub->interface, &faces->classes));
    PetscCall(DDCalloc1(faces->classes.unknowns.n, &faces->algebraic));
  }
  PetscCall(FindLattices(faces, &all));
  PetscCall(Group(&all, faces));
  Scale(&all, symbol, faces);
  PetscCall(DDFree(all.lattices));
  PetscCall(DDFree(all.unknowns.items));
  PetscCall(DDLogEnd(DD_EVENT_WEIGHTS));
  if (!faces->blocks.sub)
    PetscCall(DDBlocksCreate(sub, &faces->classes, faces->algebraic, 0, STRIP_DEPTH, &faces->blocks));
  PetscCall(DDBlocksFactor(&faces->blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the groups with ghosts, or the others: forward from the vector to the buffer, or backward to add to it. */
static PetscErrorCode Transform(DDFaces *faces, PetscBool ghosts, PetscBool forward, DDSpan vector)
{
  double *buffer = faces->buffer;

  PetscFunctionBegin;
  for (PetscInt g = 0; g < faces->group_count; g++) {
    const DDLatticeGroup *group = &faces->groups[g];
    const DDTransform    *along = forward ? group->forward : group->backward;
    const PetscInt       *size = group->form.size, many = PARTS * group->count;
    const PetscInt        first = group->first, end = first + group->count * size[0] * size[1];

    if (group->form.ghosts != ghosts) continue;
    for (PetscInt k = first; k < end && forward; k++) {
      const PetscScalar value       = faces->before[k] * *DDSpanAt(&vector, faces->unknowns[k]);
      buffer[PARTS * k + PARTS - 1] = (double)PetscImaginaryPart(value);
      buffer[PARTS * k]             = (double)PetscRealPart(value);
    }
    for (PetscInt k = PARTS * first; k < PARTS * end && !forward; k++)
      buffer[k] *= (double)faces->multiplier[k / PARTS];
    if (along[0].n > 0) PetscCall(DDTransformApply(&along[0], size[1], many, buffer + PARTS * first));
    if (along[1].n > 0) PetscCall(DDTransformApply(&along[1], 1, size[0] * many, buffer + PARTS * first));
    for (PetscInt k = first; k < end && !forward; k++) {
      PetscReal *parts = (PetscReal *)DDSpanAt(&vector, faces->unknowns[k]);
      for (int p = 0; p < PARTS; p++) parts[p] += faces->after[k] * (PetscReal)buffer[PARTS * k + p];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFacesAdd(DDFaces *faces, PetscBool transpose, Vec r, Vec u)
{
  const DDHalo *halo = &faces->sub->interface.halo;
  DDSpan        in, out;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_TRANSFORM));
  PetscCall(DDHaloReadStart(halo, r, &in));
  PetscCall(Transform(faces, PETSC_FALSE, PETSC_TRUE, in));
  PetscCall(DDHaloReadWait(&in));
  PetscCall(Transform(faces, PETSC_TRUE, PETSC_TRUE, in));
  PetscCall(DDHaloReadEnd(r, &in));
  PetscCall(DDHaloAddBegin(halo, u, &out));
  PetscCall(Transform(faces, PETSC_TRUE, PETSC_FALSE, out));
  PetscCall(DDHaloAddSend(&out));
  PetscCall(Transform(faces, PETSC_FALSE, PETSC_FALSE, out));
  PetscCall(DDHaloAddEnd(halo, u, &out));
  PetscCall(DDLogEnd(DD_EVENT_TRANSFORM));
  PetscCall(DDBlocksAdd(&faces->blocks, transpose, r, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFacesView(const DDFaces *faces, PetscViewer viewer)
{
  const char *name = faces->sub->problem->dimension == 3 ? "faces" : "edges";

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s with sine transforms: %" PetscInt_FMT "\n", name, faces->totals[0]));
  if (faces->totals[1])
    PetscCall(PetscViewerASCIIPrintf(
      viewer, "%s with algebraic blocks, being no rectangles or paths: %" PetscInt_FMT "\n", name, faces->totals[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFacesDestroy(DDFaces *faces)
{
  PetscFunctionBegin;
  PetscCall(DestroyGroups(faces));
  PetscCall(DDClassesDestroy(&faces->classes));
  PetscCall(DDBlocksDestroy(&faces->blocks));
  PetscCall(DDFree(faces->algebraic));
  *faces = (DDFaces){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
