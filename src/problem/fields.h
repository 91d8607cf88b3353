/* The two fields of a saddle point problem: the primal one, such as a velocity, and the dual one that constrains it. */
#ifndef PCDD_FIELDS_H
#define PCDD_FIELDS_H

#include "problem/problem.h"

enum {
  DD_PRIMAL,
  DD_DUAL
};

/* Each field keeps the order and the owners that its unknowns have in the matrix. */
typedef struct {
  const char *source;
  char       *field; /* by owned unknown */
  PetscInt    totals[2];
  PetscInt    duals;              /* the matrix's count, when the fields were found */
  PetscInt    block_size, nested; /* of the primal field, or 0; and one past its place in a nest, or 0 */
  Mat         blocks[2][2]; /* made without stored zeros. The primal one has its block size and near null space. */
} DDFields;

/* DDMatrixIsDual() by owned unknown. The caller frees the marks. */
PetscErrorCode DDMatrixMarkDuals(const DDMatrix *matrix, char *marks[]);

/* A row is dual by its diagonal, or else by its skew couplings. The fields that the application declares are dual if
   most of their rows are, and else the last of them is. */
PetscErrorCode DDFieldsCreate(const DDProblem *problem, DDFields *fields);
PetscErrorCode DDFieldsDestroy(DDFields *fields);

/* New values for the blocks. Each stays the same Mat, unless one of its zeros has become an entry. */
PetscErrorCode DDFieldsUpdate(const DDProblem *problem, DDFields *fields);

/* Replaces the problem's matrix by a slightly compressible copy, whose local matrices need no pivoting but double
   precision. The modes become those of the primal field and, last, the constant of the dual one. */
PetscErrorCode DDProblemRelax(DDProblem *problem);

/* From a vector of the whole system to one for each field, and back. */
PetscErrorCode DDFieldsSplit(const DDFields *fields, Vec whole, Vec parts[2]);
PetscErrorCode DDFieldsJoin(const DDFields *fields, Vec parts[2], Vec whole);

#endif
