/* The functions of getters.h. They keep what is set, and have fixed arrays. */
#include "getters.h"

static struct {
  PCDDSampleShape shape;
  PetscInt        size;
  PetscReal       kind;
  PetscBool       on;
  char            text[64];
  PetscBool       has_text;
  Mat             matrix;
  Vec             vector;
} kept;

PetscErrorCode PCDDSetSample(PETSC_UNUSED PC pc, PCDDSampleShape shape, PetscInt size, PetscReal kind, PetscBool on)
{
  kept.shape = shape, kept.size = size, kept.kind = kind, kept.on = on;
  return 0;
}

PetscErrorCode PCDDGetSample(PETSC_UNUSED PC pc, PCDDSampleShape *shape, PetscInt *size, PetscReal *kind, PetscBool *on)
{
  *shape = kept.shape, *size = kept.size, *kind = kept.kind, *on = kept.on;
  return 0;
}

PetscErrorCode PCDDSetSampleText(PETSC_UNUSED PC pc, const char text[])
{
  kept.has_text = (PetscBool)(text != NULL);
  return PetscStrncpy(kept.text, text ? text : "", sizeof kept.text);
}

PetscErrorCode PCDDGetSampleText(PETSC_UNUSED PC pc, const char *text[])
{
  *text = kept.has_text ? kept.text : NULL;
  return 0;
}

PetscErrorCode PCDDGetSampleType(PC pc, PCType *type)
{
  return PCGetType(pc, type);
}

PetscErrorCode PCDDSetSampleObjects(PETSC_UNUSED PC pc, Mat matrix, Vec vector)
{
  kept.matrix = matrix, kept.vector = vector;
  return 0;
}

PetscErrorCode PCDDGetSampleObjects(PETSC_UNUSED PC pc, Mat *matrix, Vec *vector)
{
  *matrix = kept.matrix, *vector = kept.vector;
  return 0;
}

PetscErrorCode PCDDGetSampleCounts(PETSC_UNUSED PC pc, PetscInt *n, const PetscInt *counts[])
{
  static const PetscInt fixed[] = {4, 5, 6};

  *n = 3, *counts = fixed;
  return 0;
}

PetscErrorCode PCDDGetSampleVectors(PETSC_UNUSED PC pc, PetscInt *n, Vec **vectors)
{
  *n = kept.vector ? 1 : 0, *vectors = kept.vector ? &kept.vector : NULL;
  return 0;
}

PetscErrorCode PCDDGetSampleCells(PETSC_UNUSED PC pc, PetscInt *n, const PetscInt *sizes[], const PetscInt *unknowns[],
                                  const PetscScalar *values[])
{
  static const PetscInt    fixed_sizes[] = {1, 2}, fixed_unknowns[] = {7, 8, 9};
  static const PetscScalar fixed_values[] = {1, 2, 3, 4, 5};

  *n = 2, *sizes = fixed_sizes, *unknowns = fixed_unknowns, *values = fixed_values;
  return 0;
}
