/* The rows of a sum of dense blocks, on one rank and then in a matrix. */
#include "coarse/block_sum.h"

/* holders lists the blocks of each unknown. A row in none has only its diagonal, and is a run of its own. */
static PetscBool ContinuesRun(const DDLists *holders, PetscInt i)
{
  const PetscInt length = DDListLength(holders, i), *mine = holders->items + holders->start[i];

  return (PetscBool)(i > 0 && length > 0 && length == DDListLength(holders, i - 1) &&
                     !memcmp(mine, mine - length, (size_t)length * sizeof *mine));
}

/* Appends the columns of row i. place marks those that it has met. */
static PetscErrorCode ListColumns(DDBlockSum *sum, const DDLists *holders, PetscInt i, DDList *found)
{
  const DDLists *blocks = sum->blocks;
  const PetscInt first  = found->count;

  PetscFunctionBegin;
  PetscCall(DDListAppend(found, DDHaloGlobal(sum->halo, i)));
  sum->place[i] = i + 1;
  for (const PetscInt *s = holders->items + holders->start[i]; s < holders->items + holders->start[i + 1]; s++)
    for (const PetscInt *j = blocks->items + blocks->start[*s]; j < blocks->items + blocks->start[*s + 1]; j++) {
      if (sum->place[*j] != i + 1) PetscCall(DDListAppend(found, DDHaloGlobal(sum->halo, *j)));
      sum->place[*j] = i + 1;
    }
  PetscCall(PetscSortInt(found->count - first, found->items + first));
  for (PetscInt k = first; k < found->count; k++) found->items[k] = DDHaloFind(sum->halo, found->items[k]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBlockSumBegin(const DDHalo *halo, const DDLists *blocks, DDBlockSum *sum)
{
  DDLists *columns = &sum->columns, holders;
  DDList   found   = {0};

  PetscFunctionBegin;
  *sum = (DDBlockSum){.halo = halo, .blocks = blocks};
  PetscCall(DDListsTranspose(blocks, halo->size, &holders));
  PetscCall(PetscCalloc3(halo->size, &sum->run, halo->size + 1, &sum->start, halo->size, &sum->place));
  PetscCall(DDCalloc1(halo->size + 1, &columns->start));
  for (PetscInt i = 0; i < halo->size; i++) {
    if (!ContinuesRun(&holders, i)) {
      PetscCall(ListColumns(sum, &holders, i, &found));
      columns->start[++columns->n] = found.count;
    }
    sum->run[i]       = columns->n - 1;
    sum->start[i + 1] = sum->start[i] + (size_t)DDListLength(columns, sum->run[i]);
  }
  columns->items = found.items;
  PetscCall(DDCalloc1(sum->start[halo->size] + 1, &sum->values));
  PetscCall(DDListsDestroy(&holders));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void DDBlockSumAdd(DDBlockSum *sum, PetscInt s, const PetscScalar block[])
{
  const PetscInt count = DDListLength(sum->blocks, s), *unknowns = sum->blocks->items + sum->blocks->start[s];
  PetscInt *restrict place = sum->place;

  for (PetscInt r = 0, placed = -1; r < count; r++, block += count) {
    const PetscInt run = sum->run[unknowns[r]], *columns = sum->columns.items + sum->columns.start[run];
    PetscScalar   *row = sum->values + sum->start[unknowns[r]];

    for (PetscInt k = 0, length = run == placed ? 0 : DDListLength(&sum->columns, run); k < length; k++)
      place[columns[k]] = k;
    placed = run;
    for (PetscInt c = 0; c < count; c++) row[place[unknowns[c]]] += block[c];
  }
}

/* Whose columns those of a ghost row are is not known here, so they count as both kinds. */
static PetscErrorCode CreateMatrix(const DDBlockSum *sum, PetscLayout map, PetscInt block_size, Mat *A)
{
  const DDHalo  *halo    = sum->halo;
  const DDLists *columns = &sum->columns;
  PetscInt      *near, *far;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(halo->size + 1, &near, halo->size + 1, &far));
  for (PetscInt i = 0; i < halo->size; i++) {
    const PetscInt run = sum->run[i], length = DDListLength(columns, run);
    PetscInt       mine = 0;

    for (PetscInt k = columns->start[run]; k < columns->start[run + 1]; k++) mine += columns->items[k] < halo->n;
    near[i] = i < halo->n ? mine : length - mine;
    far[i]  = i < halo->n ? length - mine : length;
  }
  PetscCall(DDHaloCreateAIJ(halo, halo->n, map->N, block_size, block_size, near, far, A));
  PetscCall(PetscFree2(near, far));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBlockSumEnd(DDBlockSum *sum, PetscLayout map, PetscInt block_size, Mat *A)
{
  DDLists *columns = &sum->columns;

  PetscFunctionBegin;
  PetscCall(*A ? MatZeroEntries(*A) : CreateMatrix(sum, map, block_size, A));
  for (PetscInt k = 0; k < columns->start[columns->n]; k++)
    columns->items[k] = DDHaloGlobal(sum->halo, columns->items[k]);
  for (PetscInt i = 0; i < sum->halo->size; i++) {
    const PetscInt row = DDHaloGlobal(sum->halo, i), run = sum->run[i];

    PetscCall(MatSetValues(*A, 1, &row, DDListLength(columns, run), columns->items + columns->start[run],
                           sum->values + sum->start[i], ADD_VALUES));
  }
  PetscCall(DDFree(sum->values));
  PetscCall(DDListsDestroy(columns));
  PetscCall(PetscFree3(sum->run, sum->start, sum->place));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}
