/* The Schwarz sum of schwarz_dense.c on a block of vectors, from the same records. */
#include "local/dense_block.h"
#include "operators/schwarz.h"

/* The rows of the two blocks that are the patch's ghosts. */
typedef struct {
  DDBlockRow *b, *x;
} Ghosts;

DD_INLINE void AddRecord(const DDSchwarz *s, const DDSchwarzStep *step, PetscInt t, const DDBlockRow b[],
                         DDBlockRow x[], Ghosts ghosts, int single)
{
  const DDLists          *sets = &s->patch.sets;
  const DDDenseView       v    = DDDenseOpen(s->dense.records + t, 1, single, s->dense.symmetric);
  const PetscInt          n = s->patch.halo.n, first = sets->start[t], *items = sets->items + first;
  const PetscInt          coming = PetscMin(v.n, sets->start[sets->n] - sets->start[t + 1]);
  _Alignas(64) DDBlockRow local[DD_DENSE_LARGEST];

  for (size_t at = 0; at < v.bytes; at += 64)
    __builtin_prefetch(s->dense.records[PetscMin(t + 1, sets->n - 1)].bytes + at);
  for (PetscInt k = 0; k < v.n; k++) {
    const PetscInt i = items[k];

    if (i < 0) DDBlockClear(local + k);
    else
      DDBlockScale(local + k, step->damping * (step->weigh_input ? s->unity[first + k] : 1),
                   i < n ? b + i : ghosts.b + i - n);
    if (i >= 0 && i < n) __builtin_prefetch(x + i);
  }
  DDDenseSolveBlock(&v, local, single);
  for (PetscInt k = 0; k < v.n; k++) {
    const PetscInt i = items[k], next = k < coming ? items[v.n + k] : -1;

    if (i >= 0) DDBlockAdd(i < n ? x + i : ghosts.x + i - n, step->weigh_output ? s->unity[first + k] : 1, local + k);
    if (next >= 0 && next < n) __builtin_prefetch(b + next);
  }
}

DD_CLONED static PetscInt AddRecords(const DDSchwarz *s, const DDSchwarzStep *step, const DDBlockRow b[],
                                     DDBlockRow x[], Ghosts ghosts)
{
  PetscInt count = 0;

  for (PetscInt t = 0; t < s->dense.count; t++) {
    if (s->colour && s->colour[t] != step->colour) continue;
    if (s->dense.single) AddRecord(s, step, t, b, x, ghosts, 1);
    else AddRecord(s, step, t, b, x, ghosts, 0);
    count++;
  }
  return count;
}

PetscErrorCode DDSchwarzAddBlock(const DDSchwarz *s, const DDSchwarzStep *step, const DDBlockRow b[], DDBlockRow x[])
{
  const DDHalo *halo = &s->patch.halo;
  MPI_Datatype  row;
  Ghosts        ghosts;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_SOLVE));
  PetscCall(DDCalloc1(2 * (size_t)halo->ghost_count + 1, &ghosts.b));
  ghosts.x = ghosts.b + halo->ghost_count;
  PetscCall(DDTypeCreate(DD_COLUMNS, MPIU_SCALAR, &row));
  PetscCall(PetscSFBcastBegin(halo->sf, row, b, ghosts.b, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(halo->sf, row, b, ghosts.b, MPI_REPLACE));
  const PetscInt solved = AddRecords(s, step, b, x, ghosts);

  PetscCall(PetscSFReduceBegin(halo->sf, row, ghosts.x, x, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(halo->sf, row, ghosts.x, x, MPIU_SUM));
  PetscCall(DDTypeDestroy(DD_COLUMNS, &row));
  PetscCall(DDFree(ghosts.b));
  PetscCall(PetscLogFlops(DD_COLUMNS * s->dense.flops * (double)solved / (double)PetscMax(s->dense.count, 1)));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
