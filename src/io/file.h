/* The parts of -pc_dd_view and -pc_dd_load. docs/file-format.md describes the file.

   A file numbers the unknowns in its own way: naturally on a grid, and otherwise as the writer's matrix did. Below,
   number[i] is the file's number of the owned unknown i. */
#ifndef PCDD_FILE_H
#define PCDD_FILE_H

#include "interface/interface.h"
#include "io/io.h"

#define DD_FILE_VERSION 1

/* The class of a fixed unknown, after those of DDKind. */
#define DD_FILE_DIRICHLET (DD_VERTEX + 1)

/* Room for the name of a PC, and for that of its group. */
#define DD_FILE_NAME  200
#define DD_FILE_PLACE (DD_FILE_NAME + 8)

/* The attributes of a decomposition. The first six describe the problem, and the others the subdomains. */
typedef struct {
  int64_t unknowns, block_size;
  int64_t grid[3], periodic[3]; /* zeros without a grid */
  int64_t pattern;              /* a hash of the matrix's nonzero pattern, in the file's numbering */
  int64_t ownership;            /* a hash of which rank owns which unknown */
  int64_t dimension, subdomains, overlap;
  int64_t boxes[3];   /* zeros unless the subdomains are boxes */
  int64_t prescribed; /* by the user */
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

/* A reduction over this PetscSF delivers item k to rank[k]. Items arrive ordered by their sender and then by k. */
PetscErrorCode DDFileRoute(MPI_Comm comm, PetscInt n, const PetscInt rank[], PetscSF *route, PetscInt *arrivals);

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

/* Sends each set, of global unknowns, to its rank; with by_owner, to the rank that owns most of it instead. */
PetscErrorCode DDFileSetsToCover(const DDProblem *problem, DDFileSets *sets, PetscBool by_owner, DDCover *cover);

/* The sets, still in global unknowns, and the fields of a cover. */
PetscErrorCode DDFileSurvey(const DDProblem *problem, const DDCover *cover, DDFileSets *sets, DDFileFields *fields);
PetscErrorCode DDFileFieldsDestroy(DDFileFields *fields);

/* ---- The files ---- */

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
