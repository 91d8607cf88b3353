/* The same problem with its unknowns on other ranks, as partition/regroup.h chooses them. */
#include "multilevel/level.h"

static PetscErrorCode Create(const DDLevelRequest *request PETSC_UNUSED, PetscInt l, DDLevel *level, PetscBool *made)
{
  PetscBool inherited;

  PetscFunctionBegin;
  /* The unknowns of a coarse problem lie with their subdomains. Only far fewer ranks would cut less. */
  PetscCall(DDProblemIsCoarse(level->problem, &inherited));
  *made = PETSC_FALSE;
  if (inherited && l == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(
    DDRegroupingCreate(&level->problem->matrix, l == 0 ? DD_REGROUP_FINE : DD_REGROUP_COARSE, &level->regrouping));
  *made = (PetscBool)(level->regrouping.star != NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Move(const DDLevel *level, PetscInt count, MPI_Datatype item, const void *from, void *to)
{
  MPI_Datatype run;

  PetscFunctionBegin;
  PetscCall(DDTypeCreate(count, item, &run));
  PetscCall(PetscSFBcastBegin(level->regrouping.star, run, from, to, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(level->regrouping.star, run, from, to, MPI_REPLACE));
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

static PetscErrorCode Project(const DDLevelRequest *request PETSC_UNUSED, DDLevel *level)
{
  DDProblem *fine  = level->problem;
  DDModes   *modes = &level[1].problem->modes;

  PetscFunctionBegin;
  PetscCall(DDRegroupMatrix(&fine->matrix, &level->regrouping, &level->galerkin));
  PetscCall(DDProblemFindModes(fine));
  PetscCall(DDModesDestroy(modes));
  *modes = (DDModes){.count = fine->modes.count, .source = fine->modes.source, .slope = fine->modes.slope};
  PetscCall(DDMalloc1((size_t)level->regrouping.count * (size_t)modes->count, &modes->values));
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
  PetscCall(PetscSFReduceBegin(level->regrouping.star, MPIU_SCALAR, from, to, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(level->regrouping.star, MPIU_SCALAR, from, to, MPIU_SUM));
  PetscCall(VecRestoreArray(fine, &to));
  PetscCall(VecRestoreArrayRead(coarse, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDCoarseSpace DDSpaceGather = {"on other ranks", Create, Project, Restrict, Interpolate};
