/* The Schwarz sum of schwarz_dense.c on a block of vectors, from the same records. */
#include "local/dense_block.h"
#include "operators/schwarz.h"

/* The rows of the two blocks that are the patch's ghosts. */
typedef struct {
  DDBlockRow *b, *x;
} Ghosts;

DD_INLINE void ReadSet(const DDSchwarz *s, const DDSchwarzStep *step, PetscInt t, const DDBlockRow b[],
                       const DDBlockRow x[], Ghosts ghosts, DDBlockRow local[])
{
  const DDLists *sets = &s->patch.sets;
  const PetscInt n    = s->patch.halo.n;

  for (PetscInt e = sets->start[t]; e < sets->start[t + 1]; e++, local++) {
    const PetscInt i = sets->items[e];

    if (i < 0) continue;
    DDBlockScale(local, step->damping * (step->weigh_input ? s->unity[e] : 1), i < n ? b + i : ghosts.b + (i - n));
    if (i < n) __builtin_prefetch(x + i);
  }
}

DD_INLINE void AddSet(const DDSchwarz *s, const DDSchwarzStep *step, PetscInt t, const DDBlockRow local[],
                      DDBlockRow x[], Ghosts ghosts)
{
  const DDLists *sets = &s->patch.sets;
  const PetscInt n    = s->patch.halo.n;

  for (PetscInt e = sets->start[t]; e < sets->start[t + 1]; e++, local++) {
    const PetscInt i = sets->items[e];

    if (i >= 0) DDBlockAdd(i < n ? x + i : ghosts.x + (i - n), step->weigh_output ? s->unity[e] : 1, local);
  }
}

/* Here the rows of a bundle go lane after lane. */
DD_INLINE void AddRecord(const DDSchwarz *s, const DDSchwarzStep *step, PetscInt r, const DDBlockRow b[],
                         DDBlockRow x[], Ghosts ghosts, int single)
{
  const DDDenseRecord    *later = s->dense.records + PetscMin(r + 1, s->dense.count - 1);
  const DDDenseView       v     = DDDenseOpen(s->dense.records + r, 1, single, s->dense.symmetric);
  const DDDenseView       next  = DDDenseOpen(later, 1, single, s->dense.symmetric);
  const PetscInt         *set = s->lanes.items + s->lanes.start[r], width = DDListLength(&s->lanes, r);
  _Alignas(64) DDBlockRow local[DD_RECORD_ROWS];

  for (size_t at = 0; at < next.bytes; at += 64) __builtin_prefetch(later->bytes + at);
  for (PetscInt k = 0; k < v.n; k++) DDBlockClear(local + k);
  for (PetscInt l = 0; l < width; l++) ReadSet(s, step, set[l], b, x, ghosts, local + l * v.depth);
  if (v.depth) DDDenseSolveBundleBlock(&v, local, single);
  else DDDenseSolveBlock(&v, local, single);
  for (PetscInt k = 0; k < next.n; k++) __builtin_prefetch(b + next.index[k]);
  for (PetscInt l = 0; l < width; l++) AddSet(s, step, set[l], local + l * v.depth, x, ghosts);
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
