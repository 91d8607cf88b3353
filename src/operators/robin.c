/* The change of each subdomain's diagonal, and the choice of the parameter. */
#include "operators/robin.h"

static PetscErrorCode CheckLocalMatrices(MPI_Comm comm, const DDLists *sets, const DDObjects *local)
{
  PetscBool fit = (PetscBool)(local->count == sets->n);

  PetscFunctionBegin;
  for (PetscInt s = 0; s < sets->n && fit; s++) {
    PetscInt rows, columns;

    PetscCall(MatGetSize((Mat)local->items[s], &rows, &columns));
    fit = (PetscBool)(rows == columns && rows == sets->start[s + 1] - sets->start[s]);
  }
  PetscCall(DDCheckAll(comm, fit, PETSC_ERR_ARG_SIZ,
                       "The local matrices do not fit the subdomains: give PCDDSetNeumannMatrices() a square one for "
                       "each index set of PCDDSetSubdomains(), and no further overlap"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the Laplacian, an overlap L and the lowest frequency k, the best Robin coefficient is (k^2 / 2 L)^(1/3). Lengths
   are in cells here, and k is pi over the width of the domain. */
static PetscReal FindParameter(const DDProblem *problem, const DDCover *cover)
{
  const PetscReal nodes     = (PetscReal)problem->matrix.map->N / (PetscReal)DDProblemComponents(problem);
  const PetscReal frequency = PETSC_PI / PetscPowReal(nodes, 1 / (PetscReal)problem->dimension);
  const PetscReal width     = (PetscReal)PetscMax(1, 2 * cover->overlap - 1);

  return PetscMin(1, PetscCbrtReal(frequency * frequency / (2 * width)));
}

/* The sign of the imaginary part of the trace tells which way an absorbing boundary lets the waves go. If the row sums
   are of the size of the diagonal, neighbours are not alike in a smooth field: so it is with edges, whose signs are
   arbitrary. */
static PetscErrorCode Survey(const DDMatrix *m, PetscReal *absorption, PetscBool *unlike)
{
  PetscReal sums[2] = {0, 0};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < m->n; i++) {
    if (m->fixed[i]) continue;
    sums[0] += PetscImaginaryPart(m->diagonal[i]);
    sums[1] += 2 * PetscAbsScalar(m->row_sum[i]) > PetscAbsScalar(m->diagonal[i]);
  }
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 2, sums));
  *absorption = sums[0];
  *unlike     = (PetscBool)(2 * sums[1] > (PetscReal)m->free_total);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sum of row i over the free columns outside. Of a_ij and a_ji the smaller counts: along a line, that is the exact
   condition for convection and diffusion, at the inflow as at the outflow. */
static PetscScalar SumOutside(const DDPatch *patch, PetscInt i, const char inside[], PetscScalar *row_sum)
{
  PetscScalar sum = 0;

  *row_sum = 0;
  for (DDEntry e = DDRowBegin(patch, i); DDRowNext(&e);) {
    PetscScalar mirror = 0;

    *row_sum += e.value;
    if (patch->fixed[e.col] || inside[e.col]) continue;
    for (DDEntry f = DDRowBegin(patch, e.col); DDRowNext(&f);)
      if (f.col == i) mirror = f.value;
    sum += PetscAbsScalar(mirror) < PetscAbsScalar(e.value) ? mirror : e.value;
  }
  return sum;
}

/* A row sum of -(kh)^2 times the couplings is that of a wave, which leaves through a boundary with p = +-ikh. */
static PetscScalar Change(const DDRobin *robin, PetscScalar outside, PetscScalar row_sum, PetscReal absorption)
{
  PetscScalar p = robin->used;

  if (outside == 0) return 0;
#if defined(PETSC_USE_COMPLEX)
  const PetscReal wave = PetscRealPart(row_sum / outside);

  if (absorption != 0 && wave > 0)
    p += PETSC_i * PetscSqrtReal(wave) * (absorption * PetscRealPart(outside) < 0 ? 1 : -1);
#else
  (void)row_sum, (void)absorption;
#endif
  return (1 - p) * outside;
}

/* For unlike neighbours. Eliminating each unknown outside by itself would take a_ij a_ji / a_jj from the diagonal. The
   change is that sum, turned by 45 degrees so that it absorbs as much as it softens. */
static PetscScalar ChangeByElimination(const DDPatch *patch, PetscInt i, const char inside[], PetscReal absorption)
{
  PetscScalar sum = 0;

  for (DDEntry e = DDRowBegin(patch, i); DDRowNext(&e);) {
    PetscScalar mirror = 0, diagonal = 0;

    if (patch->fixed[e.col] || inside[e.col]) continue;
    for (DDEntry f = DDRowBegin(patch, e.col); DDRowNext(&f);) {
      if (f.col == i) mirror = f.value;
      if (f.col == e.col) diagonal = f.value;
    }
    if (diagonal != 0) sum += e.value * mirror / diagonal;
  }
  return (PetscSqrtScalar((PetscScalar)-1) * PetscSign(absorption) * PetscAbsScalar(sum) - sum) / PETSC_SQRT2;
}

PetscErrorCode DDRobinBegin(const DDProblem *problem, const DDCover *cover, const DDPatch *patch,
                            const DDBatches *batches, DDRobin *robin)
{
  const DDLists *sets       = &patch->sets;
  PetscReal      absorption = 0;
  PetscBool      unlike     = PETSC_FALSE;
  char          *inside;

  PetscFunctionBegin;
  PetscCall(DDRobinEnd(robin));
  if (robin->local->given) PetscCall(CheckLocalMatrices(problem->matrix.comm, sets, robin->local));
  PetscCall(DDMalloc1(batches->most_unknowns, &robin->entries));
  if (robin->local->given) PetscFunctionReturn(PETSC_SUCCESS);
  robin->used = robin->parameter < 0 ? FindParameter(problem, cover) : robin->parameter;
  PetscCall(Survey(&problem->matrix, &absorption, &unlike));
  robin->eliminates = (PetscBool)(unlike && absorption != 0 && robin->parameter < 0);
  PetscCall(DDCalloc1(sets->start[sets->n], &robin->changes));
  PetscCall(DDCalloc1(patch->halo.size + 1, &inside));
  for (PetscInt s = 0; s < sets->n; s++)
    for (int pass = 0; pass < 3; pass++) /* mark the subdomain, read its rows, clear the marks */
      for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++) {
        const PetscInt i       = sets->items[k];
        PetscScalar    row_sum = 0;

        if (i >= 0 && pass != 1) inside[i] = (char)(pass == 0);
        if (i < 0 || pass != 1) continue;
        const PetscScalar outside = robin->eliminates ? 0 : SumOutside(patch, i, inside, &row_sum);
        robin->changes[k]         = robin->eliminates ? ChangeByElimination(patch, i, inside, absorption)
                                                      : Change(robin, outside, row_sum, absorption);
      }
  PetscCall(DDFree(inside));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDRobinApply(const DDRobin *robin, const DDPatch *patch, const DDBatches *batches, const DDBatch *batch,
                            DDValues *values)
{
  const DDShape *shape = batch->shape;

  PetscFunctionBegin;
  for (PetscInt lane = 0; lane < batch->width; lane++) {
    const PetscInt s = batch->subdomain[lane];

    DDBatchEntries(batches, patch, batch, lane, robin->entries);
    if (robin->local->given)
      PetscCall(DDBatchRead(batch, lane, (Mat)robin->local->items[s], robin->entries, patch->sets.start[s], values));
    for (PetscInt e = 0; e < shape->entries && robin->changes; e++) {
      const PetscInt at = e * batch->width + lane;

      if (shape->row[e] != shape->col[e]) continue;
      values->lower[at] += robin->changes[robin->entries[shape->row[e]]];
      values->upper[at] = values->lower[at];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDRobinEnd(DDRobin *robin)
{
  PetscFunctionBegin;
  PetscCall(DDFree(robin->changes));
  PetscCall(DDFree(robin->entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}
