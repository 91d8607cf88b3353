/* A header in the manner of pcdd.h, with every form of getter that the generators of the bindings know. */
#include <pcdd.h>

#define MATSOLVERSAMPLE "sample"

typedef enum {
  PC_DD_SAMPLE_ROUND = 2,
  PC_DD_SAMPLE_LONG
} PCDDSampleShape;

/* -pc_dd_sample */
PCDD_EXTERN PetscErrorCode PCDDSetSample(PC pc, PCDDSampleShape shape, PetscInt size, PetscReal kind, PetscBool on);
PCDD_EXTERN PetscErrorCode PCDDGetSample(PC pc, PCDDSampleShape *shape, PetscInt *size, PetscReal *kind, PetscBool *on);

PCDD_EXTERN PetscErrorCode PCDDSetSampleText(PC pc, const char text[]);
PCDD_EXTERN PetscErrorCode PCDDGetSampleText(PC pc, const char *text[]);
PCDD_EXTERN PetscErrorCode PCDDGetSampleType(PC pc, PCType *type);

PCDD_EXTERN PetscErrorCode PCDDSetSampleObjects(PC pc, Mat matrix, Vec vector);
PCDD_EXTERN PetscErrorCode PCDDGetSampleObjects(PC pc, Mat *matrix, Vec *vector);

PCDD_EXTERN PetscErrorCode PCDDGetSampleCounts(PC pc, PetscInt *n, const PetscInt *counts[]);
PCDD_EXTERN PetscErrorCode PCDDGetSampleVectors(PC pc, PetscInt *n, Vec **vectors);
PCDD_EXTERN PetscErrorCode PCDDGetSampleCells(PC pc, PetscInt *n, const PetscInt *sizes[], const PetscInt *unknowns[],
                                              const PetscScalar *values[]);
