/* The basis of a coarse level is a little rough, so a smooth function has 1 + e times its true stiffness there. The
   level's waves are then too long, and after a few wavelengths its correction has the wrong phase.

   1. Restrict the mass term. The coarse level's own row sums miss it wherever a basis function nears a fixed wall, and
      on a level too coarse for the waves they are noise.
   2. Take a random sum of waves on the coarse level, and interpolate it.
   3. Smooth it on the fine level. Its stiffness, for the same mass, falls by the factor 1 + e.
   4. Multiply the mass term of the coarse matrix by that factor. */
#include "multilevel/dispersion.h"

/* A level carries waves up to this coarseness, which is about four nodes in a wavelength. */
static const PetscReal COARSEST = 0.4;

/* Aggregates in three dimensions have an excess of up to 0.4. What is measured beyond this comes from the walls of a
   domain of a wavelength or two, which no match makes up for. So the match fades out, and ends half as far again. */
static const PetscReal LARGEST_EXCESS = 0.5;

/* Step 1: the row sums of R M P. */
static PetscErrorCode InheritMass(DDLevel *level, const DDWaves *fine, DDWaves *coarse)
{
  PetscFunctionBegin;
  PetscCall(VecSet(coarse->work[0], 1));
  PetscCall(VecZeroEntries(fine->work[1]));
  PetscCall(level->space->interpolation(level, PETSC_FALSE, coarse->work[0], fine->work[1]));
  PetscCall(DDWavesGetMassTerm(fine, fine->work[0]));
  PetscCall(VecPointwiseMult(fine->work[0], fine->work[0], fine->work[1]));
  PetscCall(level->space->restriction(level, PETSC_FALSE, fine->work[0], coarse->work[0]));
  PetscCall(DDWavesSetMassTerm(coarse, coarse->work[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 3. */
static PetscErrorCode MeasureExcess(DDLevel *level, const DDWaves *fine, const DDWaves *coarse, Vec wave,
                                    PetscReal *excess)
{
  PetscReal mass, energy, rough;
  Vec       u;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(coarse->work[0], coarse->mass, wave));
  PetscCall(VecDotRealPart(coarse->work[0], wave, &mass));
  PetscCall(DDCreateVec(fine->matrix->map, &u));
  PetscCall(level->space->interpolation(level, PETSC_FALSE, wave, u));
  PetscCall(DDWavesRoughness(fine, u, &energy, &rough));
  PetscCall(VecDestroy(&u));
  *excess = rough / (mass + energy - rough);
  *excess = *excess > 0 ? PetscMax(0, PetscMin(*excess, 3 * LARGEST_EXCESS - 2 * *excess)) : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Step 4. */
static PetscErrorCode AddMass(DDLevel *level, const DDWaves *coarse, PetscReal excess)
{
  DDMatrix *m = &level[1].problem->matrix;
  PetscBool changed;

  PetscFunctionBegin;
  PetscCall(DDWavesGetMassTerm(coarse, coarse->work[0]));
  PetscCall(VecScale(coarse->work[0], excess));
  PetscCall(MatDiagonalSet(level->galerkin, coarse->work[0], ADD_VALUES));
  PetscCall(DDMatrixScan(level->galerkin, m->symmetric ? DD_SCAN_SYMMETRIC : DD_SCAN_DEFAULT, m, &changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDDispersionMatch(DDLevel *level, const DDLevelWaves *finer, DDLevelWaves *waves)
{
  const DDMatrix *m     = &level[1].problem->matrix;
  PetscBool       found = PETSC_FALSE, declared;
  DDWaves         fine, coarse;
  Vec             wave;

  PetscFunctionBegin;
  *waves = (DDLevelWaves){.present = finer->present};
  PetscCall(DDIsDeclaredRealForm(level->problem->matrix.A, &declared));
  if (declared) PetscCall(DDDeclareRealForm(m->A));
  if (level->space == &DDSpaceGather || level->convective || m->block_size > 2) PetscFunctionReturn(PETSC_SUCCESS);
  if (!waves->present && (DDMatrixHasFewSinks(&level->problem->matrix) || DDMatrixHasFewSinks(m)))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDWavesCreate(&level->problem->matrix, &fine));
  PetscCall(DDWavesCreate(m, &coarse));
  if (fine.likely) PetscCall(InheritMass(level, &fine, &coarse));
  PetscCall(DDCreateVec(m->map, &wave));
  if (coarse.likely) PetscCall(DDWavesSample(&coarse, wave, &found));
  if (found) waves->present = PETSC_TRUE;
  waves->lost = (PetscBool)(waves->present && (!found || coarse.coarseness > COARSEST));
  if (found) PetscCall(MeasureExcess(level, &fine, &coarse, wave, &waves->excess));
  if (waves->excess > 0) PetscCall(AddMass(level, &coarse, waves->excess));
  PetscCall(VecDestroy(&wave));
  PetscCall(DDWavesDestroy(&coarse));
  PetscCall(DDWavesDestroy(&fine));
  PetscFunctionReturn(PETSC_SUCCESS);
}
