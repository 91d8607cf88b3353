/* The scaling spreads along the couplings: by a search within each connected piece of a rank, and then from piece to
   piece, each following the lowest-numbered one that it is joined to. */
#include "problem/symmetrize.h"
#include "problem/rounding.h"

typedef struct {
  const DDMatrix *m;
  PetscReal      *s;     /* over the halo */
  PetscInt       *piece; /* by owned unknown: the first one of its piece, or -1 */
  PetscReal      *ratio; /* by entry of the far rows: s_i / s_j, or 0 if it joins nothing */
} Search;

/* s_i / s_j = a_ji / a_ij; 0 if both vanish, and negative if no scaling makes them equal. */
static PetscReal Ratio(PetscScalar entry, PetscScalar mirror)
{
  if (entry == 0 || mirror == 0) return entry == mirror ? 0 : -1;
  return PetscAbsReal(PetscImaginaryPart(mirror / entry)) > DD_FEW_DIGITS * PetscRealPart(mirror / entry)
           ? -1
           : PetscRealPart(mirror / entry);
}

static PetscBool Agree(PetscReal a, PetscReal b)
{
  return (PetscBool)(PetscAbsReal(a - b) <= DD_FEW_DIGITS * a);
}

static PetscScalar OwnEntry(const DDRows *rows, PetscInt i, PetscInt j)
{
  const PetscInt length = rows->start[i + 1] - rows->start[i];
  const PetscInt k      = rows->start[i] + DDFindInterval(length, rows->col + rows->start[i], j);

  return length > 0 && rows->col[k] == j ? rows->values[k] : 0;
}

static PetscBool SearchPiece(Search *search, PetscInt seed, PetscInt queue[])
{
  const DDRows *rows = &search->m->csr.own;

  search->piece[queue[0] = seed] = seed;
  for (PetscInt head = 0, tail = 1; head < tail; head++)
    for (PetscInt i = queue[head], k = rows->start[i]; k < rows->start[i + 1]; k++) {
      const PetscInt  j     = rows->col[k];
      const PetscReal ratio = j == i || search->m->fixed[j] ? 0 : Ratio(rows->values[k], OwnEntry(rows, j, i));

      if (ratio == 0) continue;
      if (ratio < 0 || (search->piece[j] >= 0 && !Agree(search->s[j], search->s[i] / ratio))) return PETSC_FALSE;
      if (search->piece[j] >= 0) continue;
      search->s[j]                     = search->s[i] / ratio;
      search->piece[queue[tail++] = j] = seed;
    }
  return PETSC_TRUE;
}

static PetscErrorCode FindFarRatios(Search *search)
{
  const DDMatrix *m   = search->m;
  const DDRows   *far = &m->csr.far;
  PetscScalar    *values;
  DDLists         rows;

  PetscFunctionBegin;
  PetscCall(DDCsrFetch(&m->csr, &m->halo, PETSC_FALSE, &rows, &values));
  for (PetscInt j = m->n; j < rows.n; j++)
    PetscCall(PetscSortIntWithScalarArray(rows.start[j + 1] - rows.start[j], rows.items + rows.start[j],
                                          values + rows.start[j]));
  PetscCall(DDMalloc1(far->start[m->n], &search->ratio));
  for (PetscInt i = 0; i < m->n; i++)
    for (PetscInt k = far->start[i]; k < far->start[i + 1]; k++) {
      const PetscInt j = m->n + far->col[k];
      search->ratio[k] =
        m->fixed[i] || m->fixed[j]
          ? 0
          : Ratio(far->values[k], OwnEntry(&(DDRows){rows.start, rows.items, values}, j, m->halo.first + i));
    }
  PetscCall(DDListsDestroy(&rows));
  PetscCall(DDFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* leader is over the halo: the global unknown whose scale is 1. Returns whether any piece has a new one. */
static PetscBool FollowLeaders(Search *search, PetscInt leader[], PetscReal factor[])
{
  const DDMatrix *m     = search->m;
  const DDRows   *far   = &m->csr.far;
  PetscBool       moved = PETSC_FALSE;

  for (PetscInt i = 0; i < m->n; i++) factor[i] = 1;
  for (PetscInt i = 0; i < m->n; i++)
    for (PetscInt k = far->start[i]; k < far->start[i + 1]; k++) {
      const PetscInt j = m->n + far->col[k], piece = search->piece[i];
      if (search->ratio[k] <= 0 || leader[j] >= leader[piece]) continue;
      leader[piece] = leader[j];
      factor[piece] = search->ratio[k] * search->s[j] / search->s[i];
      moved         = PETSC_TRUE;
    }
  for (PetscInt i = 0; i < m->n && moved; i++) {
    search->s[i] *= factor[search->piece[i]];
    leader[i] = leader[search->piece[i]];
  }
  return moved;
}

static PetscErrorCode JoinPieces(Search *search, PetscBool *failed)
{
  const DDMatrix *m   = search->m;
  const DDRows   *far = &m->csr.far;
  PetscInt       *leader;
  PetscReal      *factor;

  PetscFunctionBegin;
  PetscCall(FindFarRatios(search));
  PetscCall(DDMalloc1(m->halo.size + 1, &leader));
  PetscCall(DDMalloc1(m->n, &factor));
  for (PetscInt i = 0; i < m->n; i++) leader[i] = m->halo.first + search->piece[i];
  for (PetscBool moved = PETSC_TRUE; moved;) {
    PetscCall(DDHaloSpread(&m->halo, MPIU_INT, leader));
    PetscCall(DDHaloSpread(&m->halo, MPIU_REAL, search->s));
    moved = FollowLeaders(search, leader, factor);
    PetscCall(DDAnyRank(m->comm, &moved));
  }
  for (PetscInt i = 0; i < m->n; i++)
    for (PetscInt k = far->start[i]; k < far->start[i + 1]; k++)
      if (search->ratio[k] != 0 && !Agree(search->s[i], search->ratio[k] * search->s[m->n + far->col[k]]))
        *failed = PETSC_TRUE;
  PetscCall(DDFree(search->ratio));
  PetscCall(DDFree(factor));
  PetscCall(DDFree(leader));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixFindRowScaling(const DDMatrix *m, PetscReal *scaling[])
{
  Search    search = {.m = m};
  PetscBool failed = PETSC_FALSE;
  PetscInt *queue;

  PetscFunctionBegin;
  *scaling = NULL;
  if (m->symmetric || m->hermitian) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMalloc1(m->halo.size + 1, &search.s));
  PetscCall(DDMalloc1(m->n, &search.piece));
  PetscCall(DDMalloc1(m->n, &queue));
  for (PetscInt i = 0; i < m->n; i++) {
    search.s[i]     = 1;
    search.piece[i] = m->fixed[i] ? i : -1;
  }
  for (PetscInt i = 0; i < m->n && !failed; i++)
    if (search.piece[i] < 0) failed = (PetscBool)!SearchPiece(&search, i, queue);
  PetscCall(DDAnyRank(m->comm, &failed));
  if (!failed && m->csr.far.start) PetscCall(JoinPieces(&search, &failed));
  /* Convection in a potential flow can be made symmetric as well, but by a scaling that grows exponentially along it
     and says nothing of the energy. No mesh or material spans so much that its small entries pass for zeros. */
  for (PetscInt i = 0; i < m->n; i++)
    if (!(search.s[i] * DD_ZERO_ENTRY < 1 && search.s[i] > DD_ZERO_ENTRY)) failed = PETSC_TRUE;
  PetscCall(DDAnyRank(m->comm, &failed));
  if (failed) PetscCall(DDFree(search.s));
  *scaling = search.s;
  PetscCall(DDFree(queue));
  PetscCall(DDFree(search.piece));
  PetscFunctionReturn(PETSC_SUCCESS);
}
