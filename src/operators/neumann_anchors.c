/* Springs that make the matrix of a floating body regular. One spring for each mode gives a generalised inverse, as a
   pinned pivot does. But the last pivots belong to unknowns that lie close together, where the rotations hardly differ,
   and those that should vanish then come out as large as true ones. So does one in soft material,
   which collects the rounding errors of the stiff. These springs lie far apart, and where the material is stiff. */
#include "operators/neumann.h"
#include "problem/rounding.h"

/* Do all the modes satisfy the lane's equations? residuals has room for its unknowns. */
static PetscBool Floats(const DDBatch *batch, PetscInt lane, PetscInt k, const PetscReal modes[], const DDValues *v,
                        PetscScalar residuals[])
{
  const DDShape *s = batch->shape;
  const PetscInt w = batch->width, *index = batch->index + lane;

  for (PetscInt m = 0; m < k; m++) {
    PetscReal size = 0;

    for (PetscInt i = 0; i < s->n; i++)
      residuals[i] = 0, size = PetscMax(size, PetscAbsReal(modes[index[i * w] * k + m]));
    for (PetscInt e = 0; e < s->entries; e++) {
      residuals[s->row[e]] += v->lower[e * w + lane] * modes[index[s->col[e] * w] * k + m];
      if (s->row[e] != s->col[e]) residuals[s->col[e]] += v->upper[e * w + lane] * modes[index[s->row[e] * w] * k + m];
    }
    for (PetscInt i = 0; i < s->n; i++)
      if (PetscAbsScalar(residuals[i]) >
          DD_ZERO_ENTRY * size * PetscAbsScalar(v->lower[s->neumann->diagonal[i] * w + lane]))
        return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* The unknown at which the count vectors of n numbers are largest together. They are then combined to vanish there. */
static PetscInt TakeLargest(PetscInt n, PetscInt count, PetscReal vectors[], PetscReal row[])
{
  PetscReal largest = 0;
  PetscInt  best    = 0;

  for (PetscInt i = 0; i < n; i++) {
    PetscReal square = 0;
    for (PetscInt m = 0; m < count; m++) square += PetscSqr(vectors[m * n + i]);
    if (square > (1 + PETSC_SQRT_MACHINE_EPSILON) * largest) largest = square, best = i; /* equal boxes choose alike */
  }
  for (PetscInt m = 0; m < count; m++) row[m] = vectors[m * n + best] / PetscSqrtReal(largest);
  for (PetscInt i = 0; i < n; i++) {
    PetscReal along = 0;
    for (PetscInt m = 0; m < count; m++) along += vectors[m * n + i] * row[m];
    for (PetscInt m = 0; m < count; m++) vectors[m * n + i] -= along * row[m];
  }
  return best;
}

PetscErrorCode DDNeumannAnchor(DDNeumann *nn, PetscInt b, PetscInt lane, DDValues *v, PetscBool *anchored)
{
  const DDBatch *batch = &nn->sub->batches.items[b];
  const DDShape *s     = batch->shape;
  const PetscInt k = nn->sub->problem->modes.count, w = batch->width, n = s->n - s->interior;
  PetscInt       count = 0;
  PetscReal     *vectors;

  PetscFunctionBegin;
  *anchored = Floats(batch, lane, k, nn->modes, v, nn->work.data);
  if (!*anchored) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMalloc1((n + 1) * k, &vectors));
  for (PetscInt m = 0; m < k; m++) {
    for (PetscInt i = 0; i < n; i++)
      vectors[count * n + i] =
        nn->modes[batch->index[(s->interior + i) * w + lane] * k + m] *
        PetscSqrtReal(PetscAbsScalar(v->lower[s->neumann->diagonal[s->interior + i] * w + lane]));
    count += DDOrthonormalize(n, count, vectors, DD_DEPENDENT, NULL);
  }
  for (PetscInt m = 0; m < count; m++) {
    const PetscInt item =
      s->neumann->diagonal[s->interior + TakeLargest(n, count, vectors, vectors + n * k)] * w + lane;

    v->upper[item] = v->lower[item] = 2 * v->lower[item];
  }
  PetscCall(DDFree(vectors));
  PetscFunctionReturn(PETSC_SUCCESS);
}
