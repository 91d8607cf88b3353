/* Ghosts and their exchange. */
#include "support/halo.h"

PetscErrorCode DDHaloCreate(PetscLayout map, PetscInt count, const PetscInt indices[], DDHalo *halo)
{
  DDList ghosts = {0};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < count; k++)
    if (indices[k] >= 0 && (indices[k] < map->rstart || indices[k] >= map->rend))
      PetscCall(DDListAppend(&ghosts, indices[k]));
  if (ghosts.count) PetscCall(PetscSortRemoveDupsInt(&ghosts.count, ghosts.items));
  *halo = (DDHalo){.comm        = map->comm,
                   .n           = map->n,
                   .first       = map->rstart,
                   .ghost_count = ghosts.count,
                   .size        = map->n + ghosts.count,
                   .ghosts      = ghosts.items};
  PetscCall(DDCreateStar(map, ghosts.count, ghosts.items, &halo->sf));
  PetscCall(PetscMalloc2(ghosts.count, &halo->incoming, ghosts.count, &halo->outgoing));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHaloDestroy(DDHalo *halo)
{
  PetscFunctionBegin;
  PetscCall(DDFree(halo->ghosts));
  PetscCall(PetscFree2(halo->incoming, halo->outgoing));
  PetscCall(PetscSFDestroy(&halo->sf));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt DDHaloFindGhost(const DDHalo *halo, PetscInt global)
{
  const PetscInt k = DDFindInterval(halo->ghost_count, halo->ghosts, global);

  return halo->ghost_count > 0 && halo->ghosts[k] == global ? halo->n + k : -1;
}

/* Exchanges within one array whose first roots items are the roots of the PetscSF and whose rest are its leaves. */
static PetscErrorCode Exchange(PetscSF sf, PetscInt roots, MPI_Datatype type, MPI_Op op, void *values)
{
  PetscMPIInt bytes;
  void       *leaves;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Type_size(type, &bytes));
  leaves = values ? (char *)values + (size_t)roots * (size_t)bytes : NULL;
  if (op != MPI_OP_NULL) {
    PetscCall(PetscSFReduceBegin(sf, type, leaves, values, op));
    PetscCall(PetscSFReduceEnd(sf, type, leaves, values, op));
  }
  PetscCall(PetscSFBcastBegin(sf, type, values, leaves, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(sf, type, values, leaves, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHaloSpread(const DDHalo *halo, MPI_Datatype type, void *values)
{
  return Exchange(halo->sf, halo->n, type, MPI_OP_NULL, values);
}

PetscErrorCode DDHaloCombine(const DDHalo *halo, MPI_Datatype type, MPI_Op op, void *values)
{
  return Exchange(halo->sf, halo->n, type, op, values);
}

PetscErrorCode DDHaloCombineRuns(const DDHalo *halo, PetscInt count, MPI_Datatype type, MPI_Op op, void *values)
{
  MPI_Datatype run;

  PetscFunctionBegin;
  PetscCall(DDTypeCreate(count, type, &run));
  PetscCall(Exchange(halo->sf, halo->n, run, op, values));
  PetscCall(DDTypeDestroy(count, &run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMembersSum(const DDMembers *members, PetscReal values[])
{
  return Exchange(members->sf, members->owned, MPIU_REAL, MPIU_SUM, values);
}

PetscErrorCode DDHaloCreateAIJ(const DDHalo *halo, PetscInt columns, PetscInt total, PetscInt row_block,
                               PetscInt column_block, PetscInt near[], PetscInt far[], Mat *A)
{
  PetscFunctionBegin;
  PetscCall(DDHaloCombine(halo, MPIU_INT, MPI_SUM, near));
  PetscCall(DDHaloCombine(halo, MPIU_INT, MPI_SUM, far));
  for (PetscInt i = 0; i < halo->n; i++) {
    near[i] = PetscMin(near[i], columns);
    far[i]  = PetscMin(far[i], total - columns);
  }
  PetscCall(DDCreateAIJ(halo->comm, halo->n, columns, row_block, column_block, near, far, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHaloReadStart(const DDHalo *halo, Vec v, DDSpan *span)
{
  PetscFunctionBegin;
  *span = (DDSpan){halo->n, NULL, halo->incoming, halo->sf, NULL};
  PetscCall(VecGetArrayRead(v, (const PetscScalar **)&span->owned));
  PetscCall(PetscSFBcastBegin(halo->sf, MPIU_SCALAR, span->owned, span->ghost, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHaloReadWait(DDSpan *span)
{
  PetscFunctionBegin;
  if (span->arriving) PetscCall(PetscSFBcastEnd(span->arriving, MPIU_SCALAR, span->owned, span->ghost, MPI_REPLACE));
  span->arriving = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHaloReadBegin(const DDHalo *halo, Vec v, DDSpan *span)
{
  PetscFunctionBegin;
  PetscCall(DDHaloReadStart(halo, v, span));
  PetscCall(DDHaloReadWait(span));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHaloReadEnd(Vec v, DDSpan *span)
{
  PetscFunctionBegin;
  PetscCall(DDHaloReadWait(span));
  PetscCall(VecRestoreArrayRead(v, (const PetscScalar **)&span->owned));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHaloAddBegin(const DDHalo *halo, Vec v, DDSpan *span)
{
  PetscFunctionBegin;
  *span = (DDSpan){halo->n, NULL, halo->outgoing, NULL, halo->sf};
  PetscCall(VecGetArray(v, &span->owned));
  PetscCall(PetscArrayzero(span->ghost, halo->ghost_count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A PetscSF of the basic type receives sums in a buffer, and adds them to the roots only at its End. */
PetscErrorCode DDHaloAddSend(DDSpan *span)
{
  PetscFunctionBegin;
  if (span->leaving) PetscCall(PetscSFReduceBegin(span->leaving, MPIU_SCALAR, span->ghost, span->owned, MPIU_SUM));
  span->leaving = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHaloAddEnd(const DDHalo *halo, Vec v, DDSpan *span)
{
  PetscFunctionBegin;
  PetscCall(DDHaloAddSend(span));
  PetscCall(PetscSFReduceEnd(halo->sf, MPIU_SCALAR, span->ghost, span->owned, MPIU_SUM));
  PetscCall(VecRestoreArray(v, &span->owned));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDWalkAppend(DDWalk *walk, PetscInt piece, PetscBool has_ghosts)
{
  walk->count++;
  return DDListAppend(has_ghosts ? &walk->outer : &walk->inner, piece);
}

PetscErrorCode DDWalkDestroy(DDWalk *walk)
{
  PetscFunctionBegin;
  PetscCall(DDFree(walk->inner.items));
  PetscCall(DDFree(walk->outer.items));
  *walk = (DDWalk){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCreateStar(PetscLayout map, PetscInt n, const PetscInt global[], PetscSF *sf)
{
  PetscFunctionBegin;
  PetscCall(PetscSFCreate(map->comm, sf));
  PetscCall(PetscSFSetType(*sf, PETSCSFBASIC));
  PetscCall(PetscSFSetGraphLayout(*sf, map, n, NULL, PETSC_COPY_VALUES, global));
  PetscFunctionReturn(PETSC_SUCCESS);
}
