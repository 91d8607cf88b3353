/* Finding the two fields, and their blocks. */
#include "problem/fields.h"
#include "problem/selection.h"
#include <petscdm.h>

/* The fields that the application knows, as lists of owned unknowns in global numbers. */
typedef struct {
  PetscInt count;
  IS      *sets;
  PetscInt block_size; /* of the primal field */
  Mat      primal;     /* the block of a nest, if one is the primal field; not referenced */
} Declared;

PetscErrorCode DDMatrixMarkDuals(const DDMatrix *m, char *marks[])
{
  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->n + 1, marks));
  for (PetscInt i = 0; i < m->n; i++) (*marks)[i] = (char)DDMatrixIsDual(m, i);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindDeclared(const DDProblem *p, Declared *d, const char **source)
{
  const DDMatrix *m = &p->matrix;
  PetscBool       nest;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)p->original, MATNEST, &nest));
  if (nest) {
    *source = "the MatNest";
    PetscCall(MatNestGetSize(p->original, &d->count, NULL));
    PetscCall(PetscMalloc1(d->count, &d->sets));
    PetscCall(MatNestGetISs(p->original, d->sets, NULL));
    for (PetscInt f = 0; f < d->count; f++) PetscCall(PetscObjectReference((PetscObject)d->sets[f]));
  } else if (p->plex) {
    *source = "the DM";
    PetscCall(DMCreateFieldIS(p->dm, &d->count, NULL, &d->sets));
  } else if (m->block_size > 1) {
    *source  = "the components of the blocks";
    d->count = m->block_size;
    PetscCall(PetscMalloc1(d->count, &d->sets));
    for (PetscInt f = 0; f < d->count; f++)
      PetscCall(ISCreateStride(m->comm, m->n / d->count, m->halo.first + f, d->count, &d->sets[f]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Counts the set's free unknowns by their marks if mark is negative, and gives all of them that mark otherwise. */
static PetscErrorCode VisitSet(const DDMatrix *m, IS set, int mark, char field[], PetscInt counts[2])
{
  const PetscInt *items;
  PetscInt        n;

  PetscFunctionBegin;
  PetscCall(ISGetLocalSize(set, &n));
  PetscCall(ISGetIndices(set, &items));
  for (PetscInt k = 0; k < n; k++) {
    const PetscInt i = items[k] - m->halo.first;

    if (i < 0 || i >= m->n) continue;
    if (mark >= 0) field[i] = (char)mark;
    else if (!m->fixed[i]) counts[(int)field[i]]++;
  }
  PetscCall(ISRestoreIndices(set, &items));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DescribePrimal(const DDProblem *p, PetscInt primals, PetscInt last, Declared *d)
{
  PetscBool nest;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)p->original, MATNEST, &nest));
  if (!nest && !p->plex) d->block_size = primals;
  else if (primals == 1 && nest) PetscCall(MatNestGetSubMat(p->original, last, last, &d->primal));
  else if (primals == 1) PetscCall(ISGetBlockSize(d->sets[last], &d->block_size));
  if (d->primal) PetscCall(MatGetBlockSize(d->primal, &d->block_size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the diagonal has a dual field that none of the declared ones is, its marks stay. */
static PetscErrorCode MarkByFields(const DDProblem *p, PetscInt duals, Declared *d, char field[], PetscBool *used)
{
  const DDMatrix *m = &p->matrix;
  PetscInt(*counts)[2], primals = 0, last = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(d->count, &counts));
  for (PetscInt f = 0; f < d->count; f++) PetscCall(VisitSet(m, d->sets[f], -1, field, counts[f]));
  PetscCall(DDReduceInts(m->comm, MPI_SUM, 2 * d->count, counts[0]));
  if (duals == 0) counts[d->count - 1][DD_DUAL] = counts[d->count - 1][DD_PRIMAL] + 1;
  for (PetscInt f = 0; f < d->count; f++)
    if (counts[f][DD_DUAL] <= counts[f][DD_PRIMAL]) primals++, last = f;
  *used = (PetscBool)(primals > 0 && primals < d->count);
  for (PetscInt f = 0; f < d->count && *used; f++)
    PetscCall(VisitSet(m, d->sets[f], counts[f][DD_DUAL] > counts[f][DD_PRIMAL], field, NULL));
  if (*used) PetscCall(DescribePrimal(p, primals, last, d));
  PetscCall(PetscFree(counts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExtractBlocks(const DDMatrix *m, PetscInt block_size, DDFields *f)
{
  PetscInt *number;
  char     *omitted;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(m->halo.size + 1, &number, m->n, &omitted));
  for (int c = 0; c < 2; c++) {
    PetscInt count = 0, next;

    for (PetscInt i = 0; i < m->n; i++) count += f->field[i] == c;
    PetscCall(DDPrefixSum(m->comm, count, &next, &f->totals[c]));
    for (PetscInt i = 0; i < m->n; i++) number[i] = f->field[i] == c ? next++ : -1;
    PetscCall(DDHaloSpread(&m->halo, MPIU_INT, number));
    for (int r = 0; r < 2; r++) {
      const DDSelection selection = {omitted, number, count, r == DD_PRIMAL && c == DD_PRIMAL ? block_size : 0, 0, 0};

      for (PetscInt i = 0; i < m->n; i++) omitted[i] = (char)(f->field[i] != r);
      PetscCall(DDSelectEntries(m->A, &selection, &f->blocks[r][c]));
    }
  }
  PetscCall(PetscFree2(number, omitted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of the nest's block, or the primal part of the whole matrix's. */
static PetscErrorCode InheritModes(const DDProblem *p, Mat of_nest, DDFields *f)
{
  const Mat    A    = f->blocks[DD_PRIMAL][DD_PRIMAL];
  MatNullSpace near = NULL;
  DDModes      modes;

  PetscFunctionBegin;
  if (of_nest) PetscCall(MatGetNearNullSpace(of_nest, &near));
  if (near) {
    PetscCall(MatSetNearNullSpace(A, near));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatGetNearNullSpace(p->original, &near));
  if (!near) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDModesFromNullSpace(near, p->matrix.n, 0, &modes));
  for (PetscInt k = 0, kept = 0; k < p->matrix.n * modes.count; k++)
    if (f->field[k / modes.count] == DD_PRIMAL) modes.values[kept++] = modes.values[k];
  PetscCall(DDModesToNullSpace(&modes, A, &near));
  PetscCall(MatSetNearNullSpace(A, near));
  PetscCall(MatNullSpaceDestroy(&near));
  PetscCall(DDModesDestroy(&modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFieldsCreate(const DDProblem *p, DDFields *f)
{
  const DDMatrix *m        = &p->matrix;
  Declared        declared = {0};
  PetscBool       used     = PETSC_FALSE;
  const PetscInt  duals    = m->duals;

  PetscFunctionBegin;
  PetscCall(DDMatrixMarkDuals(m, &f->field));
  PetscCall(FindDeclared(p, &declared, &f->source));
  if (declared.count > 1) PetscCall(MarkByFields(p, duals, &declared, f->field, &used));
  for (PetscInt k = 0; k < declared.count; k++) PetscCall(ISDestroy(&declared.sets[k]));
  PetscCall(PetscFree(declared.sets));
  if (!used) f->source = "the diagonal";
  PetscCheck(used || (duals > 0 && duals < m->free_total), m->comm, PETSC_ERR_ARG_WRONG,
             "The matrix shows no two fields of a saddle point problem: give it as a MatNest, or use -pc_type dd");
  PetscCall(ExtractBlocks(m, declared.block_size, f));
  PetscCall(InheritModes(p, declared.primal, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFieldsDestroy(DDFields *f)
{
  PetscFunctionBegin;
  for (int k = 0; k < 4; k++) PetscCall(MatDestroy(&f->blocks[k / 2][k % 2]));
  PetscCall(DDFree(f->field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFieldsSplit(const DDFields *f, Vec whole, Vec parts[2])
{
  const PetscScalar *from;
  PetscScalar       *to[2];
  PetscInt           n, at[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(whole, &n));
  PetscCall(VecGetArrayRead(whole, &from));
  for (int k = 0; k < 2; k++) PetscCall(VecGetArrayWrite(parts[k], &to[k]));
  for (PetscInt i = 0; i < n; i++) to[(int)f->field[i]][at[(int)f->field[i]]++] = from[i];
  for (int k = 0; k < 2; k++) PetscCall(VecRestoreArrayWrite(parts[k], &to[k]));
  PetscCall(VecRestoreArrayRead(whole, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFieldsJoin(const DDFields *f, Vec parts[2], Vec whole)
{
  const PetscScalar *from[2];
  PetscScalar       *to;
  PetscInt           n, at[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(whole, &n));
  PetscCall(VecGetArray(whole, &to));
  for (int k = 0; k < 2; k++) PetscCall(VecGetArrayRead(parts[k], &from[k]));
  for (PetscInt i = 0; i < n; i++) to[i] = from[(int)f->field[i]][at[(int)f->field[i]]++];
  for (int k = 0; k < 2; k++) PetscCall(VecRestoreArrayRead(parts[k], &from[k]));
  PetscCall(VecRestoreArray(whole, &to));
  PetscFunctionReturn(PETSC_SUCCESS);
}
