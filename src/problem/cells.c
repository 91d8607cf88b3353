/* Cell matrices: their storage, and the test that they are the matrix's. */
#include "problem/cells.h"
#include "problem/rounding.h"

/* A larger block of a MATIS is a subdomain and no cell, and too large to be stored as a dense matrix. */
static const PetscInt LARGEST_CELL = 400;

PetscErrorCode DDCellsAllocate(PetscInt n, const PetscInt sizes[], const char *source, DDCells *cells)
{
  PetscFunctionBegin;
  PetscCall(DDCellsDestroy(cells));
  cells->source     = source;
  cells->unknowns.n = n;
  PetscCall(PetscCalloc1(n + 1, &cells->unknowns.start));
  PetscCall(PetscCalloc1(n + 1, &cells->first));
  for (PetscInt c = 0; c < n; c++) {
    cells->unknowns.start[c + 1] = cells->unknowns.start[c] + sizes[c];
    cells->first[c + 1]          = cells->first[c] + (size_t)sizes[c] * (size_t)sizes[c];
  }
  PetscCall(PetscMalloc1(cells->unknowns.start[n] + 1, &cells->unknowns.items));
  PetscCall(PetscMalloc1(cells->first[n] + 1, &cells->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCellsDestroy(DDCells *cells)
{
  PetscFunctionBegin;
  PetscCall(DDListsDestroy(&cells->unknowns));
  PetscCall(PetscFree(cells->first));
  PetscCall(PetscFree(cells->values));
  cells->source = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadBlocks(Mat local, DDCells *cells)
{
  const PetscInt *start = cells->unknowns.start;
  Mat             aij;
  DDCsr           csr;

  PetscFunctionBegin;
  PetscCall(MatConvert(local, MATSEQAIJ, MAT_INITIAL_MATRIX, &aij));
  PetscCall(DDCsrGet(aij, &csr));
  PetscCall(PetscArrayzero(cells->values, cells->first[cells->unknowns.n]));
  for (PetscInt c = 0; c < cells->unknowns.n; c++)
    for (PetscInt i = start[c], size = start[c + 1] - start[c]; i < start[c + 1]; i++)
      for (PetscInt k = csr.own.start[i]; k < csr.own.start[i + 1]; k++) {
        const PetscInt j = csr.own.col[k] - start[c];
        if (j >= 0 && j < size)
          cells->values[cells->first[c] + (size_t)((i - start[c]) * size + j)] = csr.own.values[k];
      }
  PetscCall(MatDestroy(&aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCellsFromMatIS(Mat A, DDCells *cells)
{
  ISLocalToGlobalMapping mapping;
  const PetscInt        *sizes, *indices;
  PetscInt               n, rows, mapped, facts[2] = {0, 0}; /* the most blocks, any misfit */
  PetscBool              matis;
  Mat                    local;

  PetscFunctionBegin;
  PetscCall(DDCellsDestroy(cells));
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATIS, &matis));
  if (!matis) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatISGetLocalToGlobalMapping(A, &mapping, NULL));
  PetscCall(ISLocalToGlobalMappingGetSize(mapping, &mapped));
  PetscCall(MatISGetLocalMat(A, &local));
  PetscCall(MatGetVariableBlockSizes(local, &n, &sizes));
  rows = 0;
  for (PetscInt c = 0; c < n; c++) {
    rows += sizes[c];
    facts[1] += sizes[c] > LARGEST_CELL;
  }
  facts[0] = n;
  facts[1] += rows != mapped;
  PetscCall(DDReduceInts(PetscObjectComm((PetscObject)A), MPI_MAX, 2, facts));
  if (facts[0] > 1 && !facts[1]) {
    PetscCall(DDCellsAllocate(n, sizes, "the blocks of the MATIS", cells));
    PetscCall(ISLocalToGlobalMappingGetIndices(mapping, &indices));
    PetscCall(PetscArraycpy(cells->unknowns.items, indices, rows));
    PetscCall(ISLocalToGlobalMappingRestoreIndices(mapping, &indices));
    PetscCall(ReadBlocks(local, cells));
  }
  PetscCall(MatISRestoreLocalMat(A, &local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y -= the cells' sum times x, over a halo that holds their unknowns. */
static PetscErrorCode SubtractCells(const DDCells *cells, const DDHalo *halo, const PetscScalar x[], PetscScalar y[])
{
  const DDLists *unknowns = &cells->unknowns;
  DDList         local    = {0};

  PetscFunctionBegin;
  for (PetscInt c = 0; c < unknowns->n; c++) {
    const PetscScalar *row = cells->values + cells->first[c];

    local.count = 0;
    for (PetscInt k = unknowns->start[c]; k < unknowns->start[c + 1]; k++)
      PetscCall(DDListAppend(&local, DDHaloFind(halo, unknowns->items[k])));
    for (PetscInt i = 0; i < local.count; i++, row += local.count)
      for (PetscInt j = 0; j < local.count && local.items[i] >= 0; j++)
        if (local.items[j] >= 0) y[local.items[i]] -= row[j] * x[local.items[j]];
  }
  PetscCall(DDFree(local.items));
  PetscCall(DDHaloCombine(halo, MPIU_SCALAR, MPIU_SUM, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pseudo-random vector that is zero on the fixed unknowns, scaled like the inverse root of the diagonal. */
static PetscScalar Probe(const DDMatrix *m, PetscInt i)
{
  const PetscReal size = PetscAbsScalar(m->diagonal[i]);

  return m->fixed[i] ? 0 : DDNoise((uint64_t)DDHaloGlobal(&m->halo, i)) / (size > 0 ? PetscSqrtReal(size) : 1);
}

PetscErrorCode DDCellsMatch(const DDCells *cells, const DDMatrix *m, PetscBool *match)
{
  const PetscInt entries = cells->unknowns.start[cells->unknowns.n];
  PetscInt       largest = -1;
  PetscBool      differs = PETSC_FALSE;
  PetscScalar   *x, *y;
  DDHalo         halo;
  Vec            in, out;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < entries; k++) largest = PetscMax(largest, cells->unknowns.items[k]);
  PetscCall(DDCheckAll(m->comm, largest < m->map->N, PETSC_ERR_ARG_OUTOFRANGE,
                       "Index %" PetscInt_FMT " in %s is out of range: the unknowns are 0 to %" PetscInt_FMT
                       ", in the global numbering",
                       largest, cells->source, m->map->N - 1));
  PetscCall(DDHaloCreate(m->map, entries, cells->unknowns.items, &halo));
  PetscCall(PetscCalloc2(halo.size + 1, &x, halo.size + 1, &y));
  for (PetscInt i = 0; i < m->n; i++) x[i] = Probe(m, i);
  PetscCall(VecCreateMPIWithArray(m->comm, 1, m->n, m->map->N, x, &in));
  PetscCall(VecCreateMPIWithArray(m->comm, 1, m->n, m->map->N, y, &out));
  PetscCall(MatMult(m->A, in, out));
  PetscCall(VecDestroy(&in));
  PetscCall(VecDestroy(&out));
  PetscCall(DDHaloSpread(&halo, MPIU_SCALAR, x));
  PetscCall(SubtractCells(cells, &halo, x, y));
  for (PetscInt i = 0; i < m->n; i++) {
    const PetscReal size = PetscAbsScalar(m->diagonal[i]);
    if (!m->fixed[i] && !(PetscAbsScalar(y[i]) <= DD_ZERO_PIVOT * (size > 0 ? PetscSqrtReal(size) : 1)))
      differs = PETSC_TRUE;
  }
  PetscCall(DDAnyRank(m->comm, &differs));
  *match = (PetscBool)!differs;
  PetscCall(PetscFree2(x, y));
  PetscCall(DDHaloDestroy(&halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}
