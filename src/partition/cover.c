/* What a request for subdomains comes to, and what the sets of any source need. */
#include "partition/cover.h"
#include "partition/regroup.h"

/* A compact share of a mesh, of many subdomains' size, has far fewer of its entries in the columns of other ranks. */
static const PetscReal SCATTERED = 0.25, SUBDOMAINS_PER_RANK = 8;

PetscBool DDCoverIsPrescribed(const DDPrescription *user)
{
  return (PetscBool)(user->subdomains.given || user->directions > 0 || user->size > 0 ||
                     (user->file && !user->saved.automatic));
}

PetscInt DDCoverOverlap(const DDPrescription *user)
{
  return user->overlap >= 0 ? user->overlap : user->asm_overlap >= 0 ? user->asm_overlap : 1;
}

PetscInt DDRequestOverlap(const DDCoverRequest *request)
{
  return request->closed ? 1 : DDCoverOverlap(request->user);
}

PetscInt DDRequestTotal(const DDCoverRequest *request)
{
  PetscInt total = request->user->directions > 0;

  for (PetscInt d = 0; d < request->user->directions; d++)
    total = (PetscInt)PetscMin((PetscInt64)total * request->user->counts[d], PETSC_MAX_INT);
  return total;
}

PetscReal DDRequestSize(const DDCoverRequest *request, const DDProblem *p)
{
  if (request->user->size > 0) return (PetscReal)request->user->size;
  return (PetscReal)DDProblemComponents(p) * PetscPowRealInt(request->side[p->dimension - 1], p->dimension);
}

PetscErrorCode DDRanksAreScattered(const DDProblem *p, const DDCoverRequest *request, PetscBool *scattered)
{
  const DDMatrix *m = &p->matrix;
  PetscReal sums[3] = {m->csr.far.start ? (PetscReal)m->csr.far.start[m->n] : 0, (PetscReal)m->csr.own.start[m->n],
                       m->n > 0};

  PetscFunctionBegin;
  *scattered = PETSC_FALSE;
  if (!request->closed || DDRequestTotal(request) > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 3, sums));
  const PetscBool large =
    (PetscBool)((PetscReal)m->free_total >= SUBDOMAINS_PER_RANK * sums[2] * DDRequestSize(request, p));
  *scattered = (PetscBool)(sums[0] > (large ? SCATTERED : DD_FALLS_APART) * (sums[0] + sums[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDShareOut(MPI_Comm comm, PetscInt total, PetscInt items, PetscInt *mine)
{
  const PetscInt spare = PetscMax(0, items - 1);
  PetscInt       busy  = items > 0, before, all;

  PetscFunctionBegin;
  PetscCall(DDReduceInts(comm, MPI_SUM, 1, &busy));
  PetscCall(DDPrefixSum(comm, spare, &before, &all));
  PetscCheck(total <= all + busy, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "-pc_dd_subdomains asks for %" PetscInt_FMT " subdomains, but there are only %" PetscInt_FMT
             " cells or free nodes to divide: ask for fewer",
             total, all + busy);
  /* One for each rank with items, and the rest in proportion to the items that are left. */
  *mine = items > 0 && total >= busy;
  if (total > busy)
    *mine +=
      (PetscInt)((PetscInt64)(total - busy) * (before + spare) / all - (PetscInt64)(total - busy) * before / all);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverNumber(MPI_Comm comm, DDCover *cover)
{
  const PetscInt entries = cover->sets.start[cover->sets.n];

  PetscFunctionBegin;
  PetscCall(DDPrefixSum(comm, cover->sets.n, &cover->first, &cover->total));
  if (cover->core) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMalloc1(entries + 1, &cover->core));
  memset(cover->core, 1, (size_t)entries);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverFindMissing(const DDMatrix *matrix, const DDCover *cover, PetscInt *missing)
{
  const PetscInt entries = cover->sets.start[cover->sets.n];
  PetscInt      *held;
  DDHalo         halo;

  PetscFunctionBegin;
  PetscCall(DDHaloCreate(matrix->map, entries, cover->sets.items, &halo));
  PetscCall(DDCalloc1(halo.size + 1, &held));
  for (PetscInt k = 0; k < entries; k++)
    if (cover->sets.items[k] >= 0) held[DDHaloFind(&halo, cover->sets.items[k])] = 1;
  PetscCall(DDHaloCombine(&halo, MPIU_INT, MPI_MAX, held));
  *missing = matrix->map->N;
  for (PetscInt i = matrix->n - 1; i >= 0; i--)
    if (!held[i] && !matrix->fixed[i]) *missing = halo.first + i;
  PetscCall(DDReduceInts(matrix->comm, MPI_MIN, 1, missing));
  if (*missing == matrix->map->N) *missing = -1;
  PetscCall(DDFree(held));
  PetscCall(DDHaloDestroy(&halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverDestroy(DDCover *cover)
{
  PetscFunctionBegin;
  PetscCall(DDListsDestroy(&cover->sets));
  PetscCall(DDListsDestroy(&cover->cells));
  PetscCall(DDCutsDestroy(&cover->cuts));
  PetscCall(DDFree(cover->core));
  PetscCall(DDFree(cover->boxes));
  PetscCall(DDFree(cover->cell_ranks));
  *cover = (DDCover){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
