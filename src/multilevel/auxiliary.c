/* The transfers to and from the auxiliary spaces, and the patches of the vertices. */
#include "multilevel/auxiliary.h"
#include "partition/strong.h"

static PetscErrorCode TransposeBases(PetscInt n, DDAuxiliary *a)
{
  const DDLists *rows = &a->P.rows;
  PetscInt      *start;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(a->nodes.size + 1, &start));
  a->columns = (DDLists){a->nodes.size, start, NULL};
  PetscCall(DDMalloc1(rows->start[n] + 1, &a->columns.items));
  PetscCall(DDMalloc1(rows->start[n] + 1, &a->entries));
  for (PetscInt k = 0; k < rows->start[n]; k++) start[rows->items[k] + 1]++;
  DDCountsToOffsets(a->nodes.size, start);
  for (PetscInt i = 0; i < n; i++)
    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
      a->columns.items[start[rows->items[k]]] = i;
      a->entries[start[rows->items[k]]++]     = k;
    }
  DDRewindOffsets(a->nodes.size, start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDAuxiliaryCreate(const DDMatrix *m, DDBases *bases, DDAuxiliary *a)
{
  const size_t width = (size_t)bases->width;

  PetscFunctionBegin;
  a->P   = *bases;
  *bases = (DDBases){0};
  PetscCall(DDBasesFetch(&m->halo, m->fixed, &a->P));
  PetscCall(DDBasesCreateHalo(&a->P, &a->nodes));
  for (PetscInt k = 0; k < DDBasesSize(&a->P); k++) a->P.rows.items[k] = DDHaloFind(&a->nodes, a->P.rows.items[k]);
  PetscCall(TransposeBases(m->n, a));
  PetscCall(DDCalloc1((size_t)(a->nodes.size + 1) * width, &a->active));
  PetscCall(DDTypeCreate(a->P.width, MPIU_SCALAR, &a->lanes));
  PetscCall(DDMalloc1((size_t)(a->nodes.size + 1) * width, &a->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDAuxiliaryDestroy(DDAuxiliary *a)
{
  PetscFunctionBegin;
  for (DDAuxiliarySpace *s = a->spaces; s < a->spaces + DD_BASES_LANES; s++) {
    PetscCall(MatDestroy(&s->A));
    PetscCall(VecDestroy(&s->b));
    PetscCall(VecDestroy(&s->x));
    PetscCall(DDFree(s->values));
  }
  PetscCall(DDListsDestroy(&a->columns));
  PetscCall(DDFree(a->entries));
  PetscCall(DDListsDestroy(&a->product.reach));
  PetscCall(DDListsDestroy(&a->product.pattern));
  PetscCall(DDHaloDestroy(&a->nodes));
  if (a->work) PetscCall(DDTypeDestroy(a->P.width, &a->lanes));
  PetscCall(DDFree(a->work));
  PetscCall(DDFree(a->active));
  PetscCall(DDBasesDestroy(&a->P));
  *a = (DDAuxiliary){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the column p of node v in the last lane, adds this rank's shares of p^H A p and of p^H diag(A) p to the sums. */
static void AddEnergies(const DDMatrix *m, const DDAuxiliary *a, PetscInt v, PetscScalar sums[2])
{
  const size_t       width = (size_t)a->P.width;
  const PetscInt    *start = a->P.rows.start, *node = a->P.rows.items;
  const PetscScalar *values = a->P.values + width - 1;

  for (PetscInt c = a->columns.start[v]; c < a->columns.start[v + 1]; c++) {
    const PetscInt    i       = a->columns.items[c];
    const PetscScalar p       = values[width * a->entries[c]];
    PetscScalar       product = 0;

    for (int part = 0; part < DDCsrParts(&m->csr); part++) {
      const DDRows *rows = DDCsrPart(&m->csr, part);

      for (PetscInt e = rows->start[i]; e < rows->start[i + 1]; e++)
        for (PetscInt j = part * m->n + rows->col[e], k = start[j]; k < start[j + 1]; k++)
          product += (PetscReal)(node[k] == v) * rows->values[e] * values[width * k];
    }
    sums[0] += PetscConj(p) * product;
    sums[1] += PetscConj(p) * m->diagonal[i] * p;
  }
}

PetscErrorCode DDAuxiliaryIsStiff(const DDMatrix *m, const DDAuxiliary *a, PetscReal fraction, PetscBool *stiff)
{
  PetscScalar sample[2] = {0, 0}, *sums;
  PetscInt    counts[2] = {0, 0}; /* of the columns, and of the soft ones */

  PetscFunctionBegin;
  *stiff = PETSC_FALSE;
  for (PetscInt k = 0; k < PetscMin(a->nodes.n, DD_SAMPLE); k++)
    AddEnergies(m, a, DDSampleItem(a->nodes.n, DD_SAMPLE, k), sample);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sample, 2, MPIU_SCALAR, MPIU_SUM, m->comm));
  if (sample[1] != 0 && PetscRealPart(sample[0] / sample[1]) < fraction) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCalloc1(2 * (size_t)a->nodes.size + 1, &sums));
  for (PetscInt v = 0; v < a->nodes.size; v++) AddEnergies(m, a, v, sums + 2 * (size_t)v);
  PetscCall(DDHaloCombineRuns(&a->nodes, 2, MPIU_SCALAR, MPIU_SUM, sums));
  for (const PetscScalar *s = sums; s < sums + 2 * (size_t)a->nodes.n; s += 2) {
    counts[0] += s[1] != 0;
    counts[1] += s[1] != 0 && PetscRealPart(s[0] / s[1]) < fraction;
  }
  PetscCall(DDFree(sums));
  PetscCall(DDReduceInts(m->comm, MPI_SUM, 2, counts));
  *stiff = (PetscBool)(counts[0] > 0 && counts[1] == 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In a conductor or on an absorbing wall the energy is imaginary, and has no say. */
PetscErrorCode DDAuxiliaryHasWaves(const DDMatrix *m, const DDAuxiliary *a, PetscBool *waves)
{
  PetscInt counts[2] = {0, 0}; /* of the positive columns, and of the negative ones */

  PetscFunctionBegin;
  for (PetscInt k = 0; k < PetscMin(a->nodes.n, DD_SAMPLE); k++) {
    PetscScalar sums[2] = {0, 0};

    AddEnergies(m, a, DDSampleItem(a->nodes.n, DD_SAMPLE, k), sums);
    if (sums[1] == 0) continue;
    const PetscScalar ratio = sums[0] / sums[1];
    if (PetscAbsReal(PetscRealPart(ratio)) > PetscAbsReal(PetscImaginaryPart(ratio)) + PETSC_SQRT_MACHINE_EPSILON)
      counts[PetscRealPart(ratio) < 0]++;
  }
  PetscCall(DDReduceInts(m->comm, MPI_SUM, 2, counts));
  *waves = (PetscBool)(counts[1] > counts[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

DD_INLINE void RestrictLanes(const DDBases *P, PetscInt n, size_t width, const PetscScalar r[],
                             PetscScalar *restrict sums)
{
  const PetscScalar *restrict values = P->values;
  const PetscInt *start = P->rows.start, *node = P->rows.items;

  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar lanes[DD_BASES_LANES] = {r[i], r[i], r[i], r[i]};

    DDScatterLanes(width, start[i + 1] - start[i], node + start[i], lanes, width, values + width * start[i], sums);
  }
}

DD_CLONED static void Restrict(const DDBases *P, PetscInt n, const PetscScalar r[], PetscScalar sums[])
{
  if (P->width == 1) RestrictLanes(P, n, 1, r, sums);
  else RestrictLanes(P, n, DD_BASES_LANES, r, sums);
}

DD_INLINE void InterpolateLanes(const DDBases *P, PetscInt n, size_t width, const PetscScalar nodal[],
                                PetscScalar *restrict x)
{
  const PetscInt *start = P->rows.start, *node = P->rows.items;

  for (PetscInt i = 0; i < n; i++) {
    PetscScalar sums[DD_BASES_LANES] = {0};

    for (PetscInt k = start[i]; k < start[i + 1]; k++)
      DDAddProducts(width, P->values + width * k, nodal + width * node[k], sums);
    x[i] += width == 1 ? sums[0] : (sums[0] + sums[2]) + (sums[1] + sums[3]);
  }
}

DD_CLONED static void Interpolate(const DDBases *P, PetscInt n, const PetscScalar nodal[], PetscScalar x[])
{
  if (P->width == 1) InterpolateLanes(P, n, 1, nodal, x);
  else InterpolateLanes(P, n, DD_BASES_LANES, nodal, x);
}

PetscErrorCode DDAuxiliaryRestrict(DDAuxiliary *a, Vec r)
{
  const size_t       width = (size_t)a->P.width, owned = (size_t)a->nodes.n;
  const PetscScalar *residual;
  PetscScalar       *b;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_TRANSFER));
  PetscCall(PetscArrayzero(a->work, (size_t)a->nodes.size * width));
  PetscCall(VecGetLocalSize(r, &n));
  PetscCall(VecGetArrayRead(r, &residual));
  Restrict(&a->P, n, residual, a->work);
  PetscCall(VecRestoreArrayRead(r, &residual));
  PetscCall(PetscSFReduceBegin(a->nodes.sf, a->lanes, a->work + owned * width, a->work, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(a->nodes.sf, a->lanes, a->work + owned * width, a->work, MPIU_SUM));
  for (size_t l = 0; l < width; l++) {
    if (a->spaces[l].active == 0) continue;
    PetscCall(VecGetArrayWrite(a->spaces[l].b, &b));
    for (size_t v = 0; v < owned; v++) b[v] = a->active[v * width + l] ? a->work[v * width + l] : 0;
    PetscCall(VecRestoreArrayWrite(a->spaces[l].b, &b));
  }
  PetscCall(PetscLogFlops(2.0 * (double)width * (double)a->P.rows.start[n]));
  PetscCall(DDLogEnd(DD_EVENT_TRANSFER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDAuxiliaryInterpolate(DDAuxiliary *a, Vec x)
{
  const size_t       width = (size_t)a->P.width, owned = (size_t)a->nodes.n;
  const PetscScalar *correction;
  PetscScalar       *solution;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_TRANSFER));
  PetscCall(PetscArrayzero(a->work, owned * width));
  for (size_t l = 0; l < width; l++) {
    if (a->spaces[l].active == 0) continue;
    PetscCall(VecGetArrayRead(a->spaces[l].x, &correction));
    for (size_t v = 0; v < owned; v++) a->work[v * width + l] = a->active[v * width + l] ? correction[v] : 0;
    PetscCall(VecRestoreArrayRead(a->spaces[l].x, &correction));
  }
  PetscCall(PetscSFBcastBegin(a->nodes.sf, a->lanes, a->work, a->work + owned * width, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(a->nodes.sf, a->lanes, a->work, a->work + owned * width, MPI_REPLACE));
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArray(x, &solution));
  Interpolate(&a->P, n, a->work, solution);
  PetscCall(VecRestoreArray(x, &solution));
  PetscCall(PetscLogFlops(2.0 * (double)width * (double)a->P.rows.start[n]));
  PetscCall(DDLogEnd(DD_EVENT_TRANSFER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The unknowns of a block, which are not of one place, follow the first of them. */
PetscErrorCode DDCoverFromVertices(const DDMatrix *m, const DDBases *nodal, PetscInt largest, DDCover *cover)
{
  const DDLists *rows    = &nodal->rows;
  const PetscInt bs      = m->block_size;
  DDAggregates   patches = {0};
  DDHalo         nodes;

  PetscFunctionBegin;
  PetscCall(DDBasesCreateHalo(nodal, &nodes));
  patches.count = nodes.size;
  PetscCall(DDMalloc1(m->n / bs, &patches.label));
  for (PetscInt i = 0; i < m->n; i += bs) {
    PetscInt first = nodes.size;

    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
      first = PetscMin(first, DDHaloFind(&nodes, rows->items[k]));
    patches.label[i / bs] = first < nodes.size && memchr(m->fixed + i, 0, (size_t)bs) ? first : -1;
  }
  PetscCall(DDCoverFromAggregates(m, &patches, DD_JOINED, largest, cover));
  cover->source = "the patches of the vertices";
  PetscCall(DDFree(patches.label));
  PetscCall(DDHaloDestroy(&nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
