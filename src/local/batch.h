/* Subdomains grouped by their pattern into batches, one subdomain for each lane, and their matrices. */
#ifndef PCDD_BATCH_H
#define PCDD_BATCH_H

#include "local/solver.h"
#include "partition/cover.h"

/* The pattern that some subdomains share. Their free unknowns are numbered in the order of their sets, the interior
   ones first; without an interface, all are interior. The entries of the lower triangle come in three blocks of rows,
   each row with its diagonal last: interior-interior, interface-interior, interface-interface. */
typedef struct {
  PetscInt    n, interior, entries, uses;
  PetscInt   *row, *col;
  PetscInt   *inner, *coupling, *outer; /* where each row of the three blocks starts */
  PetscInt   *position;                 /* on the grid, or NULL */
  uint16_t   *guess[2]; /* where in its row of the matrix an entry was last found, and its mirror; may be one array */
  DDSymbolic *dirichlet, *neumann; /* of the interior block; of the whole, with a condensed interior */
} DDShape;

/* Lanes beyond the last subdomain repeat it. */
typedef struct {
  DDShape        *shape;
  const DDKernel *kernel;
  PetscInt        width, lanes, colour, subdomain[DD_MAX_WIDTH];
  PetscInt       *index; /* interleaved: the patch's number of each unknown */
} DDBatch;

typedef struct {
  PetscInt            count, shape_count;
  PetscInt            most_unknowns, most_entries; /* the largest n * width and entries * width */
  PetscInt            node;                        /* the unknowns at each */
  DDBatch            *items;
  DDWalk              walk; /* over those */
  DDShape            *shapes;
  const PetscInt     *interface; /* over the patch: negative for interior unknowns; or NULL */
  const DDArithmetic *arithmetic;
  DDArena             storage;
} DDBatches;

/* The patch must have its rows. A batch holds one colour only, if colours are given. */
PetscErrorCode DDBatchesCreate(const DDProblem *problem, const DDArithmetic *arithmetic, const DDCover *cover,
                               const DDPatch *patch, const PetscInt interface[], const PetscInt colour[],
                               DDBatches *batches);
PetscErrorCode DDBatchesDestroy(DDBatches *batches);

/* Makes the symbolic factors of the interior blocks or of the whole patterns, and a DDFactor for each batch. */
PetscErrorCode DDBatchesCreateFactors(const DDBatches *batches, PetscBool whole, DDFactor *factors[]);
PetscErrorCode DDBatchesDestroyFactors(const DDBatches *batches, DDFactor *factors[]);

/* For each unknown of the shape, its entry in the cover's sets. */
void DDBatchEntries(const DDBatches *batches, const DDPatch *patch, const DDBatch *batch, PetscInt lane,
                    PetscInt entry[]);

/* The values of a batch's matrices; see DDPattern. */
typedef struct {
  PetscScalar *lower, *upper;
  DDBuffer     memory;
} DDValues;

PetscErrorCode DDValuesCreate(const DDBatches *batches, PetscBool symmetric, DDValues *values);

/* Entries from .. to - 1 of the principal submatrices. */
void DDBatchExtract(const DDPatch *patch, const DDBatch *batch, PetscInt from, PetscInt to, DDValues *values);

/* One lane from a sequential matrix whose row entry[i] - first is the shape's unknown i. */
PetscErrorCode DDBatchRead(const DDBatch *batch, PetscInt lane, Mat local, const PetscInt entry[], PetscInt first,
                           DDValues *values);

/* x = weight * v(index) and v(index) += weight * x on n interleaved unknowns. weight may be NULL. */
void DDBatchGather(const DDBatch *batch, PetscInt n, const PetscInt index[], const PetscReal weight[], const DDSpan *v,
                   PetscScalar x[]);
void DDBatchScatter(const DDBatch *batch, PetscInt n, const PetscInt index[], const PetscReal weight[],
                    const PetscScalar x[], const DDSpan *v);

#endif
