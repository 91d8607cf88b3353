/* The fields of a system, however many there are. */
#ifndef PCDD_LABELS_H
#define PCDD_LABELS_H

#include "problem/problem.h"

typedef struct {
  PetscInt    count;
  PetscInt   *label;      /* over the halo of the matrix */
  PetscBool   components; /* field f is every count-th unknown from f on */
  PetscBool   nest;       /* they are the blocks of a MatNest */
  PetscInt   *sizes;      /* by field: its own unknowns at a node */
  const char *source;
} DDLabels;

/* From the first source that has several: the user's index sets, a MatNest, a DMPlex, the nodes. Without any, all is
   one field. */
PetscErrorCode DDLabelsCreate(const DDProblem *problem, DDLabels *labels);
PetscErrorCode DDLabelsDestroy(DDLabels *labels);

/* Gives A, whose rows are the marked ones of the problem, that part of the problem's near null space. */
PetscErrorCode DDRestrictModes(const DDProblem *problem, const char marked[], char mark, Mat A);

#endif
