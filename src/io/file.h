/* The parts of -pc_dd_view and -pc_dd_load. docs/file-format.md describes the file.

   A file numbers the unknowns in its own way: naturally on a grid, and otherwise as the writer's matrix did. Below,
   number[i] is the file's number of the owned unknown i. */
#ifndef PCDD_FILE_H
#define PCDD_FILE_H

#include "interface/interface.h"
#include "io/io.h"
#include "partition/route.h"

#define DD_FILE_VERSION 1

/* The class of a fixed unknown, after those of DDKind. */
#define DD_FILE_DIRICHLET (DD_VERTEX + 1)

/* Room for the name of a PC, and for that of its group. */
#define DD_FILE_NAME  200
#define DD_FILE_PLACE (DD_FILE_NAME + 8)

/* The attributes of a decomposition. The first six describe the problem, and the next the subdomains. */
typedef struct {
  int64_t unknowns, block_size;
  int64_t grid[3], periodic[3]; /* zeros without a grid */
  int64_t pattern;              /* a hash of the matrix's nonzero pattern, in the file's numbering */
  int64_t ownership;            /* a hash of which rank owns which unknown */
  int64_t dimension, subdomains, overlap;
  int64_t boxes[3];   /* zeros unless the subdomains are boxes */
  int64_t prescribed; /* by the user */
  /* A file may lack these, which then are 0. */
  int64_t irregular;        /* the subdomains are aggregates */
  int64_t undivided;        /* they only stand for the ranks */
  int64_t closed;           /* the file also has the closed sets that they were grown from */
  int64_t cells, cell_hash; /* if they are made from cell matrices: see DDFileCells */
  /* Not in the file: the pattern with a full diagonal, as a relaxed saddle point problem has it when it is written. */
  int64_t relaxed_pattern;
} DDFileHeader;

/* What the file tells of each owned unknown. */
typedef struct {
  PetscInt *subdomain, *multiplicity, *kind;
  double   *xyz; /* three for each, or NULL if they are not known */
} DDFileFields;

/* ---- Numberings. Arrays over a layout, and the places in them, may be on any rank. ---- */

/* array[place[k]] = values[k], and values[k] = array[place[k]], for k < n. To get, values may be place itself. */
PetscErrorCode DDFilePut(PetscLayout map, PetscInt n, const PetscInt place[], const PetscInt values[],
                         PetscInt array[]);
PetscErrorCode DDFileGet(PetscLayout map, PetscInt n, const PetscInt place[], const PetscInt array[],
                         PetscInt values[]);

/* The place of each of these hashes when those of all ranks are sorted. The caller frees it. */
PetscErrorCode DDFileOrder(MPI_Comm comm, PetscInt n, const uint64_t keys[], PetscInt *order[]);

/* The numbering of a file that this problem writes. The caller frees it. */
PetscErrorCode DDFileNumber(const DDProblem *problem, PetscInt *number[]);

/* Fills in the part of the header that describes the problem. */
PetscErrorCode DDFileDescribe(const DDProblem *problem, const PetscInt number[], DDFileHeader *header);

/* The hashes of the file are sums of these, so that they do not depend on the order or the ranks of their terms. */
static inline uint64_t DDFileHashPair(int64_t a, int64_t b)
{
  return DDMix(DDMix((uint64_t)a) + (uint64_t)b);
}

/* Adds up a hash over the ranks. */
PetscErrorCode DDFileSumHash(MPI_Comm comm, uint64_t hash, int64_t *sum);

/* Three coordinates for each owned unknown, or NULL on all ranks. The caller frees them. */
PetscErrorCode DDFileFindCoordinates(const DDProblem *problem, double *xyz[]);

/* A numbering that follows from the coordinates alone, and so is the same on any ranks. The caller frees it. */
PetscErrorCode DDFileSpatialOrder(const DDMatrix *matrix, const double xyz[], PetscInt *order[]);

/* ---- Lists of subdomains ---- */

/* The subdomains as the file lists them: no placeholders, and each free unknown in exactly one core. */
typedef struct {
  PetscInt  n, entries;
  PetscInt *size, *rank;     /* by subdomain */
  PetscInt *unknowns, *core; /* by entry */
} DDFileSets;

PetscErrorCode DDFileSetsDestroy(DDFileSets *sets);

/* For sets of global unknowns: gives each the rank that owns most of it; sends each to its rank. */
PetscErrorCode DDFileSetsChooseRanks(PetscLayout map, DDFileSets *sets);
PetscErrorCode DDFileSetsToCover(const DDProblem *problem, DDFileSets *sets, DDCover *cover);

/* The sets, still in global unknowns, and the fields of a cover. fields may be NULL. */
PetscErrorCode DDFileSurvey(const DDProblem *problem, const DDCover *cover, DDFileSets *sets, DDFileFields *fields);
PetscErrorCode DDFileFieldsDestroy(DDFileFields *fields);

/* ---- Cells ---- */

/* This rank's cells that have unknowns, and its share of the file's list of all such. */
typedef struct {
  PetscInt    n, *cell, *place; /* each one's number on this rank, and its place in the list */
  PetscLayout map;              /* of the list, n on this rank */
  PetscInt   *subdomain;        /* the list */
  int64_t     hash;             /* of the cells and the sets together, which only fit each other */
} DDFileCells;

/* All but the list. The sets are in the file's numbering and order. */
PetscErrorCode DDFileCellsCreate(const DDProblem *problem, const DDLists *cells, const PetscInt number[],
                                 const DDFileSets *sets, DDFileCells *listed);
PetscErrorCode DDFileCellsDestroy(DDFileCells *listed);

/* Makes the list from a cover; and from the list, for all n cells of this rank, the cover's cells and cell_ranks. */
PetscErrorCode DDFileCellsLabel(const DDCover *cover, DDFileCells *listed);
PetscErrorCode DDFileCellsToCover(const DDFileCells *listed, PetscInt n, const DDFileSets *sets, DDCover *cover);

/* ---- The files ---- */

/* The datasets of the sets' sizes, unknowns and cores. */
static inline const char *DDFileSetsName(PetscBool closed, int part)
{
  const char *const names[2][3] = {
    {"/subdomains/size", "/subdomains/unknowns", "/subdomains/core"},
    {"/subdomains/closed/size", "/subdomains/closed/unknowns", "/subdomains/closed/core"}};

  return names[closed ? 1 : 0][part];
}

static inline const char *DDFileCutsName(int d)
{
  return d == 0 ? "/cuts/x" : d == 1 ? "/cuts/y" : "/cuts/z";
}

typedef struct {
  char      text[DD_FILE_NAME];
  PetscBool shared; /* other PCs of this run use the file too, or may on other ranks */
} DDFileName;

/* The name that the problem's PC has among those that write this file, or among those that read it. */
PetscErrorCode DDFileNameOf(const DDProblem *problem, const char path[], PetscBool writing, DDFileName *name);

/* Describes a group of an HDF5 file in the same directory, given as FILE:GROUP. False if the text was not written. */
PetscBool DDFileWriteXdmf(const char path[], const char group[], const DDFileHeader *header, PetscBool coordinates);

/* Did that function write the file? */
PetscBool DDFileIsOurXdmf(const char path[]);

/* Puts the decomposition into the HDF5 file and writes its XDMF file, or leaves both as they are. Renumbers the sets.
 */
PetscErrorCode DDFileSave(const DDProblem *problem, const DDCover *cover, PetscBool prescribed, DDFileSets *sets,
                          const DDFileFields *fields, const char path[]);

#endif
