/* Subdomains as sets of unknowns, and where they come from. */
#ifndef PCDD_COVER_H
#define PCDD_COVER_H

#include "partition/cuts.h"
#include "problem/cells.h"
#include "problem/problem.h"

typedef struct {
  PetscInt low[3], width[3];
} DDBox;

/* This rank's subdomains. Subdomain s here is number first + s of total. A set lists global unknowns, of any rank. It
   may list fixed ones, and -1 as a placeholder; both take no part in anything. */
typedef struct DDCover {
  DDLists     sets;
  char       *core; /* by entry of the sets: it was there before the set grew */
  PetscInt    first, total;
  PetscInt    inner; /* the last so many sets are known to have no coupling to or from another rank, */
  PetscInt    late;  /* but for so many at the very end, which a sweep takes after the lower ranks' sets */
  PetscBool   turns; /* any rank may have such */
  const char *source;
  PetscBool   given;     /* by the user, not chosen here */
  PetscBool   irregular; /* made of aggregates, so that few sets have the same pattern */
  PetscBool   in_order;  /* a sweep must not reorder them for its own speed */
  PetscBool   undivided; /* the rows of the ranks, which stand for a method without subdomains in a file */

  PetscBool matis;   /* the one set of each rank is numbered like its local matrix */
  DDLists   cells;   /* of each set, if it was made from the request's cells; otherwise cells.start is NULL */
  PetscInt  overlap; /* in elements */
  DDCuts    cuts;    /* on a grid. Then each set is a box, listed x first; otherwise boxes is NULL. */
  DDBox    *boxes;

  /* What a file must tell besides the sets. Either may be NULL. */
  const DDCells        *matrices; /* that cells refers to */
  const struct DDCover *closed;   /* the sets that these were grown from, if the method uses both */

  /* What a file has told. */
  PetscInt *cell_ranks;    /* where each of the request's cells must go; cells refers to those that arrive */
  PetscInt  saved_overlap; /* the file's, even if these are its closed sets */
  PetscBool complete;      /* they are closed, and have their dual unknowns */
} DDCover;

typedef enum {
  DD_SAVED_OTHER,
  DD_SAVED_DISJOINT, /* index sets without overlap, as a sweep has them */
  DD_SAVED_GROWN,    /* index sets with the closed ones inside them, as gdsw has them */
  DD_SAVED_BOXES,
  DD_SAVED_NONE /* the rows of the ranks, for a method without subdomains */
} DDSavedKind;

/* How the subdomains of a file came about. With all zeros they count as the user's. */
typedef struct {
  DDSavedKind kind;
  PetscBool   automatic; /* the method chose them, and so goes on as if it had done so again */
} DDSaved;

typedef struct DDCoverRequest DDCoverRequest;

/* A source of subdomains. It fills the sets, or leaves cover->sets.start NULL on all ranks if it does not apply. */
typedef PetscErrorCode DDPartitioner(DDProblem *problem, const DDCoverRequest *request, DDCover *cover);

/* What the user has said of the subdomains. A negative size or overlap leaves it open. */
typedef struct {
  PetscInt       directions, counts[3]; /* boxes in each direction, or one total */
  PetscInt       size, overlap;
  PetscInt       asm_overlap;      /* from PCASMSetOverlap(), in layers of the graph */
  DDObjects      subdomains;       /* index sets */
  DDObjects      cores;            /* PCASM's is_local: the part of each that restricted Schwarz keeps */
  DDObjects      neumann, weights; /* a matrix and a vector for each */
  const char    *file;             /* to load them from, or NULL */
  DDPartitioner *load;             /* which reads that file */
  DDSaved        saved;
} DDPrescription;

struct DDCoverRequest {
  const DDPrescription *user;
  PetscReal             side[3];    /* the default cells per side of a subdomain, in 1, 2 and 3 dimensions */
  PetscBool             closed;     /* each nonzero must lie within one subdomain, as substructuring needs */
  PetscBool             whole_rows; /* the patch of the subdomains must hold all the columns of their rows */
  const char           *duals;      /* by owned unknown, or NULL: a constraint, which joins every set that it touches */
  const DDCells        *cells;      /* matrices that add up to the problem's, or NULL */
};

/* From the first source that applies: a file, the user's index sets, cell matrices, a MATIS, the DM, the matrix graph.
 */
PetscErrorCode DDCoverCreate(DDProblem *problem, const DDCoverRequest *request, DDCover *cover);
PetscErrorCode DDCoverDestroy(DDCover *cover);

/* Has the user chosen the subdomains, or their number or size, here or in the run that wrote the file? */
PetscBool DDCoverIsPrescribed(const DDPrescription *user);

/* The overlap that the user asked for, or the default. */
PetscInt DDCoverOverlap(const DDPrescription *user);

/* What a request comes to: the overlap, the number of subdomains or 0 if that is open, and the unknowns in each. */
PetscInt  DDRequestOverlap(const DDCoverRequest *request);
PetscInt  DDRequestTotal(const DDCoverRequest *request);
PetscReal DDRequestSize(const DDCoverRequest *request, const DDProblem *problem);

/* For the cover of a MATIS: have new values made other rows of its local matrices empty? */
PetscErrorCode DDCoverIsOutdated(DDProblem *problem, const DDCoverRequest *request, const DDCover *cover,
                                 PetscBool *outdated);

DDPartitioner DDCoverFromUser, DDCoverFromCells, DDCoverFromMatIS, DDCoverFromDM, DDCoverFromGrid, DDCoverFromPlex,
  DDCoverFromGraph;

PetscErrorCode DDCoverFromIndexSets(const DDProblem *problem, PetscInt n, const IS sets[], const char *source,
                                    DDCover *cover);
PetscErrorCode DDCoverFromRanks(const DDProblem *problem, PetscInt overlap, DDCover *cover);
PetscErrorCode DDCoverFromCuts(const DDProblem *problem, const DDCuts *cuts, PetscInt overlap, DDCover *cover);

/* The subdomains of the user's file, as they were written. */
PetscErrorCode DDCoverLoad(DDProblem *problem, const DDPrescription *user, DDCover *cover);

/* Their cores, cut into disjoint subdomains of whole nodes of one rank, with at most so many unknowns. */
PetscErrorCode DDCoverFromSavedCores(DDProblem *problem, const DDPrescription *user, PetscInt largest, DDCover *cover);

/* Groups this rank's cells, given by their global unknowns, if they suit the request. matrices may be NULL. */
PetscErrorCode DDCoverFromCellLists(DDProblem *problem, const DDCoverRequest *request, const DDLists *cells,
                                    const DDCells *matrices, DDCover *cover);

/* Are the unknowns of the ranks so interleaved that closed subdomains should be chosen without regard to them? */
PetscErrorCode DDRanksAreScattered(const DDProblem *problem, const DDCoverRequest *request, PetscBool *scattered);

/* For the sources: numbers the subdomains and, unless the source did, marks all their entries as core. */
PetscErrorCode DDCoverNumber(MPI_Comm comm, DDCover *cover);

/* How many of total subdomains go to a rank with so many items. It is 0 on all ranks if some would have to share. */
PetscErrorCode DDShareOut(MPI_Comm comm, PetscInt total, PetscInt items, PetscInt *mine);

/* The first free unknown that no set holds, or -1. */
PetscErrorCode DDCoverFindMissing(const DDMatrix *matrix, const DDCover *cover, PetscInt *missing);

/* Adds layers of neighbours to each set. allowed, if not NULL, marks the owned unknowns that may be added. With
   layers < 0 it goes on until nothing is left to add. */
PetscErrorCode DDCoverGrow(const DDMatrix *matrix, PetscInt layers, const char allowed[], DDCover *cover);

/* Takes out of each set the marked unknowns whose rows reach beyond it. marked is by owned unknown. */
PetscErrorCode DDCoverTrim(const DDMatrix *matrix, const char marked[], DDCover *cover);

/* Adds what it takes for each nonzero to lie within one set. With nonzeros_only, stored zeros need not. With at_jumps,
   the interface follows the jumps of the diagonal. */
PetscErrorCode DDCoverClose(const DDMatrix *matrix, PetscBool nonzeros_only, PetscBool at_jumps, DDCover *cover,
                            PetscBool *grown);

/* On a star stencil, closing a box leaves out its far edges and corner, so that the faces of neighbours do not meet in
   cross points. This adds them. It does nothing to other matrices. */
PetscErrorCode DDCoverFillCorners(const DDMatrix *matrix, PetscInt dimension, DDCover *cover);

/* Colours 0 .. count - 1 such that subdomains of one colour share no unknown and, if coupled, no nonzero either. */
PetscErrorCode DDCoverColour(const DDMatrix *matrix, const DDCover *cover, PetscBool coupled, PetscInt colour[],
                             PetscInt *count);

/* The part of the matrix that a rank's subdomains see, in the local numbering of its halo. Row i is the owned columns
   in own (for i < halo.n) and then the rest in extra. A column outside the halo is numbered halo.size. */
typedef struct {
  DDHalo  halo;
  DDLists sets;  /* the cover's, in local numbers, with -1 for fixed unknowns; start is the cover's */
  char   *fixed; /* over the halo, and true beyond it */
  DDRows  own, extra;
} DDPatch;

/* With neighbours, the halo also holds all columns of the subdomains' rows. */
PetscErrorCode DDPatchCreate(const DDMatrix *matrix, const DDCover *cover, PetscBool neighbours, DDPatch *patch);
PetscErrorCode DDPatchDestroy(DDPatch *patch);

/* The rows are there only between these two. */
PetscErrorCode DDPatchLoadRows(const DDMatrix *matrix, DDPatch *patch);
PetscErrorCode DDPatchDropRows(DDPatch *patch);

/* The values that an array over the owned unknowns has on the whole halo. The caller frees them. */
PetscErrorCode DDPatchSpread(const DDPatch *patch, const PetscScalar owned[], PetscScalar *values[]);

typedef enum {
  DD_WEIGHTS_COUNTING,
  DD_WEIGHTS_LINEAR, /* the distance in the graph to the nearest unknown outside the subdomain */
  DD_WEIGHTS_CORE,   /* 1 in the lowest-numbered subdomain that has the unknown in its core */
  DD_WEIGHTS_USER,
  DD_WEIGHTS_STIFFNESS /* these come from the local solves, and not from here */
} DDWeightKind;

typedef struct {
  DDWeightKind          kind;
  PetscBool             squared; /* the squares sum to 1 */
  const DDPrescription *user;    /* for DD_WEIGHTS_USER */
} DDWeighting;

/* A partition of unity, by entry of the sets. The caller frees it. */
PetscErrorCode DDCoverWeigh(const DDProblem *problem, const DDCover *cover, const DDPatch *patch,
                            const DDWeighting *weighting, PetscReal *weights[]);

/* Scales weights >= 0 to a partition of unity. */
PetscErrorCode DDPatchNormalize(const DDPatch *patch, PetscBool squared, PetscReal weights[]);

/* Over the halo: how many subdomains, on all ranks, hold each free unknown. The caller frees the array. */
PetscErrorCode DDPatchCount(const DDPatch *patch, PetscInt *multiplicity[]);

/* The largest of those numbers on any rank, and at least 1. */
PetscErrorCode DDPatchMostShared(const DDPatch *patch, PetscInt *most);

/* The rows of a subdomain lie scattered over the matrix, in a way that the processor does not foresee. Unless this is
   inlined, the compiler drops it for having no effect. */
DD_INLINE void DDPatchPrefetch(const DDPatch *patch, PetscInt i, PetscBool values)
{
  const DDRows *own = &patch->own;

  if (i >= patch->halo.n) return;
  const PetscInt begin = own->start[i], end = own->start[i + 1];
  for (PetscInt k = begin; k < end + 7 && values; k += 8) __builtin_prefetch(own->values + k);
  for (PetscInt k = begin; k < end + 15; k += 16) __builtin_prefetch(own->col + k);
}

/* Runs through a row: for (DDEntry e = DDRowBegin(patch, i); DDRowNext(&e);) use e.col and e.value. */
typedef struct {
  const DDRows *rows, *then;
  PetscInt      row, next, end, col;
  PetscScalar   value;
} DDEntry;

static inline DDEntry DDRowBegin(const DDPatch *patch, PetscInt i)
{
  const PetscBool owned = (PetscBool)(i < patch->halo.n);

  return (DDEntry){
    &patch->own, &patch->extra, i, owned ? patch->own.start[i] : 0, owned ? patch->own.start[i + 1] : 0, 0, 0};
}

static inline PetscBool DDRowNext(DDEntry *e)
{
  if (e->next == e->end) {
    if (!e->then) return PETSC_FALSE;
    e->rows = e->then;
    e->then = NULL;
    e->next = e->rows->start[e->row];
    e->end  = e->rows->start[e->row + 1];
    if (e->next == e->end) return PETSC_FALSE;
  }
  e->col   = e->rows->col[e->next];
  e->value = e->rows->values[e->next++];
  return PETSC_TRUE;
}

#endif
