/* Finding the two fields, and their blocks. */
#include "problem/fields.h"
#include "problem/labels.h"
#include "problem/nodes.h"
#include "problem/refill.h"
#include "problem/skew.h"

PetscErrorCode DDMatrixMarkDuals(const DDMatrix *m, char *marks[])
{
  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->n + 1, marks));
  for (PetscInt i = 0; i < m->n; i++) (*marks)[i] = (char)DDMatrixIsDual(m, i);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the application has said of the primal field. */
static PetscErrorCode DescribePrimal(const DDProblem *p, const DDLabels *labels, PetscInt count, PetscInt last,
                                     DDFields *f)
{
  Mat block = NULL;

  PetscFunctionBegin;
  if (labels->components) f->block_size = count;
  else if (count == 1 && labels->nest) PetscCall(MatNestGetSubMat(p->original, last, last, &block));
  else if (count == 1) f->block_size = labels->sizes[last];
  if (block) PetscCall(MatGetBlockSize(block, &f->block_size));
  f->nested = block ? last + 1 : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the marks show a dual field that none of the declared ones is, they stay. */
static PetscErrorCode MarkByLabels(const DDProblem *p, const DDLabels *labels, PetscBool marked, DDFields *fields,
                                   PetscBool *used)
{
  const DDMatrix *m     = &p->matrix;
  char           *field = fields->field;
  PetscInt(*counts)[2], primals = 0, last = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(labels->count, &counts));
  for (PetscInt i = 0; i < m->n; i++) counts[labels->label[i]][(int)field[i]] += !m->fixed[i];
  PetscCall(DDReduceInts(m->comm, MPI_SUM, 2 * labels->count, counts[0]));
  if (!marked) counts[labels->count - 1][DD_DUAL] = counts[labels->count - 1][DD_PRIMAL] + 1;
  for (PetscInt f = 0; f < labels->count; f++)
    if (counts[f][DD_DUAL] <= counts[f][DD_PRIMAL]) primals++, last = f;
  *used = (PetscBool)(primals > 0 && primals < labels->count);
  for (PetscInt i = 0; i < m->n && *used; i++)
    field[i] = (char)(counts[labels->label[i]][DD_DUAL] > counts[labels->label[i]][DD_PRIMAL]);
  if (*used) PetscCall(DescribePrimal(p, labels, primals, last, fields));
  PetscCall(PetscFree(counts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Are the primal unknowns whole nodes of this size, but for fixed ones if those may stray? Unless field is NULL, the
   strays become dual in it. */
static PetscBool FormNodes(const DDMatrix *m, const char marks[], PetscInt size, PetscBool may_stray, char field[])
{
  for (PetscInt i = 0; i < m->n; i++) {
    PetscInt run = 0;

    while (run < size && i + run < m->n && marks[i + run] == DD_PRIMAL) run++;
    if (run == size && DDRowsHaveOnePattern(&m->csr.own, i, size)) i += size - 1;
    else if (run > 0 && !(may_stray && m->fixed[i])) return PETSC_FALSE;
    else if (field) field[i] = DD_DUAL;
  }
  return PETSC_TRUE;
}

/* A mixed space has no block size, but the components of its velocity have one pattern. Unless the fields were
   declared, a fixed pressure passes for primal so far. */
static PetscErrorCode FindPrimalNodes(const DDMatrix *m, PetscBool declared, char field[], PetscInt *block_size)
{
  PetscFunctionBegin;
  for (PetscInt size = 3; size > 1 && *block_size <= 1; size--) {
    PetscBool fails = (PetscBool)!FormNodes(m, field, size, (PetscBool)!declared, NULL);

    PetscCall(DDAnyRank(m->comm, &fails));
    if (fails) continue;
    FormNodes(m, field, size, PETSC_TRUE, field);
    *block_size = size;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExtractBlocks(const DDMatrix *m, DDFields *f)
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
      const DDSelection selection = {omitted, number, r == DD_PRIMAL && c == DD_PRIMAL ? f->block_size : 0};

      for (PetscInt i = 0; i < m->n; i++) omitted[i] = (char)(f->field[i] != r);
      PetscCall(DDRefillEntries(m->A, &selection, &f->blocks[r][c]));
    }
  }
  PetscCall(PetscFree2(number, omitted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of the nest's block, or the primal part of the whole matrix's. */
static PetscErrorCode InheritModes(const DDProblem *p, DDFields *f)
{
  const Mat    A       = f->blocks[DD_PRIMAL][DD_PRIMAL];
  MatNullSpace near    = NULL;
  Mat          of_nest = NULL;

  PetscFunctionBegin;
  if (f->nested) PetscCall(MatNestGetSubMat(p->original, f->nested - 1, f->nested - 1, &of_nest));
  if (of_nest) PetscCall(MatGetNearNullSpace(of_nest, &near));
  PetscCall(near ? MatSetNearNullSpace(A, near) : DDRestrictModes(p, f->field, DD_PRIMAL, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFieldsUpdate(const DDProblem *p, DDFields *f)
{
  PetscFunctionBegin;
  PetscCall(ExtractBlocks(&p->matrix, f));
  PetscCall(InheritModes(p, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFieldsCreate(const DDProblem *p, DDFields *f)
{
  const DDMatrix *m    = &p->matrix;
  PetscBool       used = PETSC_FALSE, skew = PETSC_FALSE;
  DDLabels        labels;

  PetscFunctionBegin;
  PetscCall(DDMatrixMarkDuals(m, &f->field));
  if (m->duals == 0) PetscCall(DDMatrixHasSkewField(m, &skew));
  if (skew) PetscCall(DDMatrixMarkSkewField(m, f->field));
  PetscCall(DDLabelsCreate(p, &labels));
  if (!labels.components || m->block_size > 1)
    PetscCall(MarkByLabels(p, &labels, (PetscBool)(skew || m->duals > 0), f, &used));
  f->source = used ? labels.source : skew ? "the signs of the couplings" : "the diagonal";
  PetscCall(DDLabelsDestroy(&labels));
  PetscCheck(used || skew || (m->duals > 0 && m->duals < m->free_total), m->comm, PETSC_ERR_ARG_WRONG,
             "The matrix shows no two fields of a saddle point problem: give it as a MatNest, or use -pc_type dd");
  PetscCall(FindPrimalNodes(m, used, f->field, &f->block_size));
  f->duals = m->duals;
  PetscCall(DDFieldsUpdate(p, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFieldsDestroy(DDFields *f)
{
  PetscFunctionBegin;
  for (int k = 0; k < 4; k++) PetscCall(MatDestroy(&f->blocks[k / 2][k % 2]));
  PetscCall(DDFree(f->field));
  *f = (DDFields){0};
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
