/* Probing. The interface unknowns are coloured so that no row of A_GG holds two of one colour. S times the indicator of
   a colour then tells each row its entry of that colour, up to the far entries of S, which decay quickly. */
#include "operators/schur.h"

static PetscErrorCode ExtractInterfaceBlock(const DDSubstructures *sub, Mat *block)
{
  const DDInterface *f = &sub->interface;
  Mat                mirrored;
  IS                 unknowns;

  PetscFunctionBegin;
  PetscCall(DDInterfaceList(sub, &unknowns));
  PetscCall(MatCreateSubMatrix(sub->problem->matrix.A, unknowns, unknowns, MAT_INITIAL_MATRIX, block));
  PetscCall(ISDestroy(&unknowns));
  /* Only the pattern matters, which must be symmetric and have the diagonal. */
  PetscCall(MatSetOption(*block, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(*block, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  for (PetscInt i = f->map->rstart; i < f->map->rend; i++) PetscCall(MatSetValue(*block, i, i, 1, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(*block, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*block, MAT_FINAL_ASSEMBLY));
  PetscCall(MatTranspose(*block, MAT_INITIAL_MATRIX, &mirrored));
  PetscCall(MatAXPY(*block, 1, mirrored, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&mirrored));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each unknown is a set of its own, grown by its neighbours: two such sets meet if the unknowns share a row. */
static PetscErrorCode Colour(const DDMatrix *block, PetscInt colour[], PetscInt *count)
{
  DDCover cover = {.sets.n = block->n};

  PetscFunctionBegin;
  PetscCall(DDMalloc1(block->n + 1, &cover.sets.start));
  PetscCall(DDMalloc1(block->n, &cover.sets.items));
  for (PetscInt i = 0; i <= block->n; i++) cover.sets.start[i] = i;
  for (PetscInt i = 0; i < block->n; i++) cover.sets.items[i] = block->halo.first + i;
  PetscCall(DDCoverNumber(block->comm, &cover));
  PetscCall(DDCoverGrow(block, 1, NULL, &cover));
  PetscCall(DDCoverColour(block, &cover, PETSC_FALSE, colour, count));
  PetscCall(DDHaloSpread(&block->halo, MPIU_INT, colour));
  PetscCall(DDCoverDestroy(&cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The two value arrays of an AIJ matrix, for writing. far is NULL on one rank. */
static PetscErrorCode OpenValues(Mat A, PetscBool open, PetscScalar *values[2])
{
  PetscBool parallel;
  Mat       parts[2] = {A, NULL};

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)A, MATMPIAIJ, &parallel));
  if (parallel) PetscCall(MatMPIAIJGetSeqAIJ(A, &parts[0], &parts[1], NULL));
  for (int p = 0; p < 2 && parts[p]; p++)
    PetscCall(open ? MatSeqAIJGetArray(parts[p], &values[p]) : MatSeqAIJRestoreArray(parts[p], &values[p]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ProbeColour(DDSchur *schur, const DDMatrix *block, const PetscInt colour[], PetscInt c,
                                  Vec work[2], PetscScalar *values[2])
{
  const PetscScalar *image;
  PetscScalar       *probe;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(work[0], &probe));
  for (PetscInt i = 0; i < block->n; i++) probe[i] = colour[i] == c;
  PetscCall(VecRestoreArrayWrite(work[0], &probe));
  PetscCall(DDSchurApply(schur, PETSC_FALSE, work[0], work[1]));
  PetscCall(VecGetArrayRead(work[1], &image));
  for (int part = 0; part < 2 && values[part]; part++) {
    const DDRows *rows = part ? &block->csr.far : &block->csr.own;
    for (PetscInt i = 0; i < block->n; i++)
      for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
        if (colour[part * block->n + rows->col[k]] == c) values[part][k] = image[i];
  }
  PetscCall(VecRestoreArrayRead(work[1], &image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of two mirror entries the smaller is kept, which keeps a diagonally dominant matrix so. */
static PetscErrorCode Symmetrize(Mat A, PetscBool conjugate, PetscScalar *values[2])
{
  Mat   mirrored;
  DDCsr csr;

  PetscFunctionBegin;
  PetscCall(MatTranspose(A, MAT_INITIAL_MATRIX, &mirrored));
  if (conjugate) PetscCall(MatConjugate(mirrored));
  PetscCall(DDCsrGet(mirrored, &csr));
  for (int part = 0; part < 2 && values[part]; part++) {
    const DDRows *rows = part ? &csr.far : &csr.own;
    for (PetscInt k = 0; k < rows->start[csr.n]; k++) {
      const PetscReal here = PetscAbsScalar(values[part][k]), there = PetscAbsScalar(rows->values[k]);
      values[part][k] = here == there  ? (values[part][k] + rows->values[k]) / 2
                        : here < there ? values[part][k]
                                       : rows->values[k];
    }
  }
  PetscCall(MatDestroy(&mirrored));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSchurProbe(DDSchur *schur, Vec work[2], Mat *probed)
{
  const DDMatrix *m         = &schur->sub->problem->matrix;
  PetscScalar    *values[2] = {NULL, NULL};
  DDMatrix        block     = {0};
  PetscInt       *colour, count;
  PetscBool       changed;

  PetscFunctionBegin;
  PetscCall(ExtractInterfaceBlock(schur->sub, probed));
  PetscCall(DDMatrixScan(*probed, DD_SCAN_ALL_FREE, &block, &changed));
  block.block_size = 1;
  PetscCall(DDMalloc1(block.halo.size + 1, &colour));
  PetscCall(Colour(&block, colour, &count));
  PetscCall(OpenValues(*probed, PETSC_TRUE, values));
  for (PetscInt c = 0; c < count; c++) PetscCall(ProbeColour(schur, &block, colour, c, work, values));
  if (m->symmetric || m->hermitian) PetscCall(Symmetrize(*probed, m->hermitian, values));
  PetscCall(OpenValues(*probed, PETSC_FALSE, values));
  PetscCall(DDFree(colour));
  PetscCall(DDMatrixReset(&block));
  PetscFunctionReturn(PETSC_SUCCESS);
}
