/* The same problem on fewer ranks. Aggregates and sweeps stay within a rank, and so fail if the ranks cut most of the
   strong couplings: as when a thin plate is divided through its thickness, or each rank has one component of a field.
 */
#include "multilevel/level.h"

/* The share of the couplings, by their weights in each row, that may lie between the ranks. */
static const PetscReal MOST_CUT = 0.2;

/* Groups of ranks are merged only while a rank gets at most so many times its unknowns, or at most so many in all. */
static const PetscInt64 LARGEST_GROUP = 8, MOST_UNKNOWNS = 500000;

/* Couplings with the sign of the diagonal do not count: in flat cells they would hide the few that tie the layers. */
static PetscReal Weight(PetscScalar entry, PetscScalar diagonal)
{
  return PetscRealPart(entry * PetscConj(diagonal)) > 0 ? 0 : PetscAbsScalar(entry);
}

/* The sum over this rank's rows of the share of their couplings that leaves the columns first .. end - 1. */
static PetscReal SumCut(const DDMatrix *m, PetscInt first, PetscInt end)
{
  const DDCsr *csr = &m->csr;
  PetscReal    sum = 0;

  for (PetscInt i = 0; i < m->n; i++) {
    PetscReal cut = 0, all = 0;
    if (m->fixed[i] || csr->far.start[i + 1] == csr->far.start[i]) continue;
    for (PetscInt k = csr->own.start[i]; k < csr->own.start[i + 1]; k++)
      if (csr->own.col[k] != i) all += Weight(csr->own.values[k], m->diagonal[i]);
    for (PetscInt k = csr->far.start[i]; k < csr->far.start[i + 1]; k++) {
      const PetscInt column = csr->far_columns[csr->far.col[k]];
      all += Weight(csr->far.values[k], m->diagonal[i]);
      if (column < first || column >= end) cut += Weight(csr->far.values[k], m->diagonal[i]);
    }
    if (cut > 0) sum += cut / all;
  }
  return sum;
}

/* The smallest groups of consecutive ranks that cut little. rows is what this rank gets, or -1 if nothing is to move.
 */
static PetscErrorCode ChooseGroups(const DDMatrix *m, PetscInt *rows)
{
  const PetscInt *range = m->map->range;
  PetscMPIInt     rank, ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(m->comm, &rank));
  PetscCallMPI(MPI_Comm_size(m->comm, &ranks));
  *rows = -1;
  for (PetscMPIInt group = 1; group < 2 * ranks && ranks > 1; group *= 2) {
    const PetscInt first = range[rank - rank % group], end = range[PetscMin(rank - rank % group + group, ranks)];
    PetscReal      cut = SumCut(m, first, end);

    if (group > LARGEST_GROUP && (PetscInt64)m->map->N * PetscMin(group, ranks) > MOST_UNKNOWNS * ranks) break;
    PetscCall(DDReduceReals(m->comm, MPIU_SUM, 1, &cut));
    if (cut > MOST_CUT * (PetscReal)m->free_total) continue;
    if (group > 1) *rows = rank % group ? 0 : end - first;
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(const DDLevelRequest *request PETSC_UNUSED, PetscInt l PETSC_UNUSED, DDLevel *level,
                             PetscBool *made)
{
  const DDMatrix *m = &level->problem->matrix;
  const PetscInt *indices;
  PetscInt        rows;

  PetscFunctionBegin;
  PetscCall(ChooseGroups(m, &rows));
  *made = (PetscBool)(rows >= 0);
  if (!*made) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ISCreateStride(m->comm, rows, m->map->rstart, 1, &level->gathered));
  PetscCall(ISSetBlockSize(level->gathered, m->block_size));
  PetscCall(ISGetIndices(level->gathered, &indices));
  PetscCall(DDCreateStar(m->map, rows, indices, &level->gathering));
  PetscCall(ISRestoreIndices(level->gathered, &indices));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Move(const DDLevel *level, PetscInt count, MPI_Datatype item, const void *from, void *to)
{
  MPI_Datatype run;

  PetscFunctionBegin;
  PetscCall(DDTypeCreate(count, item, &run));
  PetscCall(PetscSFBcastBegin(level->gathering, run, from, to, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(level->gathering, run, from, to, MPI_REPLACE));
  PetscCall(DDTypeDestroy(count, &run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Restrict(DDLevel *level, PetscBool transpose PETSC_UNUSED, Vec fine, Vec coarse)
{
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(fine, &from));
  PetscCall(VecGetArrayWrite(coarse, &to));
  PetscCall(Move(level, 1, MPIU_SCALAR, from, to));
  PetscCall(VecRestoreArrayWrite(coarse, &to));
  PetscCall(VecRestoreArrayRead(fine, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the fixed unknowns rows and columns of the identity, as on any coarse level. */
static PetscErrorCode Isolate(DDLevel *level)
{
  Vec fine, mask;

  PetscFunctionBegin;
  PetscCall(DDCreateVec(level->problem->matrix.map, &fine));
  PetscCall(VecSet(fine, 1));
  PetscCall(DDMatrixClearFixed(&level->problem->matrix, fine));
  PetscCall(MatCreateVecs(level->galerkin, &mask, NULL));
  PetscCall(Restrict(level, PETSC_FALSE, fine, mask));
  PetscCall(MatDiagonalScale(level->galerkin, mask, mask));
  PetscCall(VecScale(mask, -1));
  PetscCall(VecShift(mask, 1));
  PetscCall(MatSetOption(level->galerkin, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatDiagonalSet(level->galerkin, mask, ADD_VALUES));
  PetscCall(VecDestroy(&mask));
  PetscCall(VecDestroy(&fine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Project(const DDLevelRequest *request PETSC_UNUSED, DDLevel *level)
{
  DDProblem *fine  = level->problem;
  DDModes   *modes = &level[1].problem->modes;
  PetscInt   rows;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&level->galerkin));
  PetscCall(MatCreateSubMatrix(fine->matrix.A, level->gathered, level->gathered, MAT_INITIAL_MATRIX, &level->galerkin));
  PetscCall(Isolate(level));
  PetscCall(DDProblemFindModes(fine));
  PetscCall(ISGetLocalSize(level->gathered, &rows));
  PetscCall(DDModesDestroy(modes));
  *modes = (DDModes){.count = fine->modes.count, .source = fine->modes.source};
  PetscCall(DDMalloc1((size_t)rows * (size_t)modes->count, &modes->values));
  PetscCall(Move(level, modes->count, MPIU_REAL, fine->modes.values, modes->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Interpolate(DDLevel *level, PetscBool transpose PETSC_UNUSED, Vec coarse, Vec fine)
{
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(coarse, &from));
  PetscCall(VecGetArray(fine, &to));
  PetscCall(PetscSFReduceBegin(level->gathering, MPIU_SCALAR, from, to, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(level->gathering, MPIU_SCALAR, from, to, MPIU_SUM));
  PetscCall(VecRestoreArray(fine, &to));
  PetscCall(VecRestoreArrayRead(coarse, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDCoarseSpace DDSpaceGather = {"on fewer ranks", Create, Project, Restrict, Interpolate};
