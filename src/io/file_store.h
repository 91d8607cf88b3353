/* A decomposition in an HDF5 file, as named integers and arrays. All calls are collective, and HDF5 itself prints
   nothing. The name of an array starts with a slash, and counts from the decomposition's group. */
#ifndef PCDD_FILE_STORE_H
#define PCDD_FILE_STORE_H

#include "io/file.h"

#if defined(PETSC_HAVE_HDF5)
  #include <hdf5.h>

  #define DD_FILE_VERSION_NAME "pcdd_format_version"

typedef struct {
  MPI_Comm    comm;
  const char *path;
  hid_t       file, group;
  char        place[DD_FILE_PLACE]; /* the group's name; empty for the root */
  PetscBool   borrowed;             /* the file is the application's to close */
  const char *cause;                /* why writing has failed, with a remedy; NULL on all ranks or on none */
  H5E_auto2_t printer;              /* the application's handler of HDF5's errors */
  void       *printer_context;
} DDStore;

/* The part of an array, slowest direction first, that a rank holds. */
typedef struct {
  int     directions;
  hsize_t size[4], low[4], width[4];
} DDSlab;

/* Writing raises no error, since the ranks must still close the file together. It sets the cause and does no more. */
PetscErrorCode DDStoreAgree(DDStore *store, int ok);

/* Opens a file for writing, or with fresh makes it anew. */
PetscErrorCode DDStoreEdit(MPI_Comm comm, const char path[], PetscBool fresh, DDStore *store);

/* Takes the file as the application has it open for writing, if it has. Unless store->borrowed, it needs no closing. */
PetscErrorCode DDStoreBorrow(MPI_Comm comm, const char path[], DDStore *store);

/* Enters the group for the PC of that name, and clears it of an earlier decomposition. */
PetscErrorCode DDStoreClaim(DDStore *store, const char name[], PetscBool fresh);

PetscErrorCode DDStoreWriteHeader(DDStore *store, const DDFileHeader *header);
PetscErrorCode DDStoreWriteInts(DDStore *store, const char name[], const DDSlab *slab, const PetscInt values[]);
PetscErrorCode DDStoreWriteDoubles(DDStore *store, const char name[], const DDSlab *slab, const double values[]);

/* A list is the ranks' values one after the other, with a checksum. */
PetscErrorCode DDStoreWriteList(DDStore *store, const char name[], PetscInt n, const PetscInt values[]);

/* Reading raises its errors on all ranks. The store must be closed even if opening it fails. */
PetscErrorCode DDStoreOpen(MPI_Comm comm, const char path[], DDStore *store);

/* Enters the decomposition of that name or, unless the caller insists, the only one with so many unknowns. */
PetscErrorCode DDStoreFind(DDStore *store, const char name[], PetscBool insist, int64_t unknowns);

PetscErrorCode DDStoreReadHeader(const DDStore *store, DDFileHeader *header);
PetscBool      DDStoreHas(const DDStore *store, const char name[]);

/* Reads count 64-bit integers on this rank alone, and tells whether it could. */
int DDStoreReadAttribute(hid_t group, const char object[], const char name[], hsize_t count, void *values);

/* The n of all ranks must add up to the list's length, and its values lie in 0 .. largest. The caller frees them. */
PetscErrorCode DDStoreReadList(const DDStore *store, const char name[], int64_t n, PetscInt largest,
                               PetscInt *values[]);

/* Raises "the file is damaged" unless ok holds on all ranks. what is the faulty dataset or attribute. */
PetscErrorCode DDStoreCheck(const DDStore *store, int ok, const char what[], const char fault[]);

PetscErrorCode DDStoreClose(DDStore *store);

#endif
#endif
