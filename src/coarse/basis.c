/* Sparse matrices whose columns are coarse basis vectors. */
#include "coarse/solver.h"
#include "problem/rounding.h"

PetscErrorCode DDBasisBegin(const DDHalo *halo, PetscInt columns, PetscInt block_size, Mat *P, DDBasisBuilder *b)
{
  PetscInt total, before = -1;

  PetscFunctionBegin;
  *b = (DDBasisBuilder){.halo = halo, .columns = columns, .block_size = block_size};
  PetscCall(DDPrefixSum(halo->comm, columns, &b->first_column, &total));
  if (*P) PetscCall(MatGetSize(*P, NULL, &before));
  if (before == total) {
    b->P = *P;
    *P   = NULL;
    PetscCall(MatZeroEntries(b->P));
    PetscCall(MatSetOption(b->P, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE)); /* new modes may have other zeros */
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatDestroy(P));
  PetscCall(DDCalloc1(halo->size, &b->near));
  PetscCall(DDCalloc1(halo->size, &b->far));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasisAdd(DDBasisBuilder *b, PetscInt row, PetscInt count, const PetscInt columns[],
                          const PetscScalar values[])
{
  const PetscInt global = DDHaloGlobal(b->halo, row);

  if (b->P) return MatSetValues(b->P, 1, &global, count, columns, values, ADD_VALUES);
  for (PetscInt k = 0; k < count; k++) {
    /* Whose columns those of a ghost row are is not known here, so they count as both kinds. */
    const PetscBool mine = (PetscBool)(columns[k] >= b->first_column && columns[k] < b->first_column + b->columns);
    b->near[row] += row < b->halo->n ? mine : !mine;
    b->far[row] += row >= b->halo->n || !mine;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode DDBasisEndPass(DDBasisBuilder *b, Mat *P)
{
  PetscInt total = b->columns;

  PetscFunctionBegin;
  if (b->P) {
    PetscCall(MatAssemblyBegin(b->P, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(b->P, MAT_FINAL_ASSEMBLY));
    *P = b->P;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DDReduceInts(b->halo->comm, MPI_SUM, 1, &total));
  PetscCall(DDHaloCreateAIJ(b->halo, b->columns, total, 1, b->block_size, b->near, b->far, &b->P));
  PetscCall(DDFree(b->near));
  PetscCall(DDFree(b->far));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each owned column of P, the sum of |diagonal_i| P_ij^2. */
static PetscErrorCode SumSquares(Mat P, const PetscScalar diagonal[], PetscReal *sums[])
{
  PetscLayout map;
  DDHalo      halo;
  DDCsr       csr;

  PetscFunctionBegin;
  PetscCall(DDCsrGet(P, &csr));
  PetscCall(MatGetLayouts(P, NULL, &map));
  PetscCall(DDHaloCreate(map, csr.far_count, csr.far_columns, &halo));
  PetscCall(DDCalloc1(halo.size + 1, sums));
  for (int part = 0; part < (csr.far.start ? 2 : 1); part++) {
    const DDRows *rows = part ? &csr.far : &csr.own;
    for (PetscInt i = 0; i < csr.n; i++)
      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
        (*sums)[part * halo.n + rows->col[k]] += PetscAbsScalar(diagonal[i] * rows->values[k] * rows->values[k]);
  }
  PetscCall(DDHaloCombine(&halo, MPIU_REAL, MPIU_SUM, *sums));
  PetscCall(DDHaloDestroy(&halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoarsePinIdle(Mat P, const PetscScalar diagonal[], Mat A, PetscInt *active)
{
  PetscScalar *entries;
  PetscReal   *reference;
  PetscInt     n;
  Vec          coarse;

  PetscFunctionBegin;
  PetscCall(SumSquares(P, diagonal, &reference));
  PetscCall(MatCreateVecs(A, NULL, &coarse));
  PetscCall(MatGetDiagonal(A, coarse));
  PetscCall(VecGetLocalSize(coarse, &n));
  PetscCall(VecGetArray(coarse, &entries));
  *active = 0;
  for (PetscInt i = 0; i < n; i++) {
    if (PetscAbsScalar(entries[i]) <= DD_ZERO_ENERGY * reference[i]) entries[i] = reference[i] > 0 ? reference[i] : 1;
    *active += reference[i] > 0;
  }
  PetscCall(VecRestoreArray(coarse, &entries));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscCall(MatDiagonalSet(A, coarse, INSERT_VALUES));
  PetscCall(DDReduceInts(PetscObjectComm((PetscObject)A), MPI_SUM, 1, active));
  PetscCall(VecDestroy(&coarse));
  PetscCall(DDFree(reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}
