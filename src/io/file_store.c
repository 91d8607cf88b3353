/* The calls to HDF5. It is written through MPI-IO, and read by each rank alone, so that damage cannot cause a hang.
   HDF5 refuses the negative handle of a failed call, so a sequence of calls needs one test at its end. */
#include "io/file_store.h"

#if defined(PETSC_HAVE_HDF5)
  #include <errno.h>
  #include <sys/stat.h>
  #include <unistd.h>

static const char VERSION[] = DD_FILE_VERSION_NAME, CHECKSUM[] = "checksum";

static const struct {
  const char *name;
  size_t      offset;
  hsize_t     count;
} ATTRIBUTES[] = {
  {"unknowns", offsetof(DDFileHeader, unknowns), 1},
  {"block_size", offsetof(DDFileHeader, block_size), 1},
  {"grid", offsetof(DDFileHeader, grid), 3},
  {"periodic", offsetof(DDFileHeader, periodic), 3},
  {"pattern", offsetof(DDFileHeader, pattern), 1},
  {"ownership", offsetof(DDFileHeader, ownership), 1},
  {"dimension", offsetof(DDFileHeader, dimension), 1},
  {"subdomains", offsetof(DDFileHeader, subdomains), 1},
  {"overlap", offsetof(DDFileHeader, overlap), 1},
  {"boxes", offsetof(DDFileHeader, boxes), 3},
  {"prescribed", offsetof(DDFileHeader, prescribed), 1},
  {"irregular", offsetof(DDFileHeader, irregular), 1},
  {"undivided", offsetof(DDFileHeader, undivided), 1},
  {"closed", offsetof(DDFileHeader, closed), 1},
  {"cells", offsetof(DDFileHeader, cells), 1},
  {"cell_hash", offsetof(DDFileHeader, cell_hash), 1},
};

static hid_t IntegerType(void)
{
  return sizeof(PetscInt) == 8 ? H5T_NATIVE_INT64 : H5T_NATIVE_INT32;
}

static void Begin(MPI_Comm comm, const char path[], DDStore *store)
{
  *store = (DDStore){.comm = comm, .path = path, .file = -1, .group = -1};
  (void)H5Eget_auto2(H5E_DEFAULT, &store->printer, &store->printer_context);
  (void)H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
}

PetscErrorCode DDStoreAgree(DDStore *store, int ok)
{
  PetscBool failed = (PetscBool)(!ok || store->cause);

  PetscFunctionBegin;
  PetscCall(DDAnyRank(store->comm, &failed));
  if (failed && !store->cause)
    store->cause = "HDF5 failed. Remove the file if it is damaged; on several ranks, HDF5 needs a parallel build and a "
                   "file system that they share";
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDStoreClose(DDStore *store)
{
  int ok;

  PetscFunctionBegin;
  (void)H5Gclose(store->group);
  ok = (store->borrowed ? H5Fflush(store->file, H5F_SCOPE_LOCAL) : H5Fclose(store->file)) >= 0;
  (void)H5Eset_auto2(H5E_DEFAULT, store->printer, store->printer_context);
  PetscCall(DDStoreAgree(store, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PlaceList(MPI_Comm comm, int64_t n, DDSlab *slab)
{
  int64_t end, total;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Scan(&n, &end, 1, MPI_INT64_T, MPI_SUM, comm));
  PetscCallMPI(MPI_Allreduce(&n, &total, 1, MPI_INT64_T, MPI_SUM, comm));
  *slab = (DDSlab){1, {(hsize_t)total}, {(hsize_t)(end - n)}, {(hsize_t)n}};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SumList(MPI_Comm comm, const DDSlab *slab, const PetscInt values[], int64_t *checksum)
{
  uint64_t hash = 0;

  PetscFunctionBegin;
  for (hsize_t k = 0; k < slab->width[0]; k++) hash += DDFileHashPair((int64_t)(slab->low[0] + k), values[k]);
  PetscCall(DDFileSumHash(comm, hash, checksum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Selects the slab in the file's space, and returns the space of the rank's array. */
static hid_t Select(const DDSlab *slab, hid_t space)
{
  for (int d = 0; d < slab->directions; d++)
    if (slab->width[d] == 0) {
      const hid_t empty = H5Screate_simple(1, &(hsize_t){1}, NULL);
      return H5Sselect_none(space) < 0 || H5Sselect_none(empty) < 0 ? -1 : empty;
    }
  if (H5Sselect_hyperslab(space, H5S_SELECT_SET, slab->low, NULL, slab->width, NULL) < 0) return -1;
  return H5Screate_simple(slab->directions, slab->width, NULL);
}

static int IsHdf5(const char path[])
{
  const hid_t file = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);

  return H5Fclose(file) >= 0;
}

PetscErrorCode DDStoreEdit(MPI_Comm comm, const char path[], PetscBool fresh, DDStore *store)
{
  PetscMPIInt rank, ranks;
  PetscBool   foreign;
  hid_t       access;
  int         ok;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  Begin(comm, path, store);
  foreign = (PetscBool)(!fresh && rank == 0 && !IsHdf5(path)); /* alone, since a failure in MPI-IO may hang */
  PetscCall(DDAnyRank(comm, &foreign));
  if (foreign)
    store->cause = "it is no HDF5 file, or is damaged or was left open. Remove it, or give -pc_dd_view another name";
  access = H5Pcreate(H5P_FILE_ACCESS);
  ok     = ranks == 1;
  #if defined(H5_HAVE_PARALLEL)
  if (ranks > 1) ok = H5Pset_fapl_mpio(access, comm, MPI_INFO_NULL) >= 0;
  #endif
  #if H5_VERSION_GE(1, 10, 2) /* V18 is the first layout with checksums; a file of the user's may have a later one */
  (void)H5Pset_libver_bounds(access, H5F_LIBVER_V18, fresh ? H5F_LIBVER_V18 : H5F_LIBVER_LATEST);
  #endif
  PetscCall(DDStoreAgree(store, ok));
  if (!store->cause)
    store->file = fresh ? H5Fcreate(path, H5F_ACC_TRUNC, H5P_DEFAULT, access) : H5Fopen(path, H5F_ACC_RDWR, access);
  (void)H5Pclose(access);
  PetscCall(DDStoreAgree(store, store->file >= 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Changes to a file are collective, so its ranks must be ours. */
static int HasRanks(hid_t file, MPI_Comm comm)
{
  const hid_t access   = H5Fget_access_plist(file);
  int         relation = MPI_UNEQUAL;

  (void)MPI_Comm_compare(comm, MPI_COMM_SELF, &relation);
  #if defined(H5_HAVE_PARALLEL)
  MPI_Comm theirs;
  if (H5Pget_driver(access) == H5FD_MPIO && H5Pget_fapl_mpio(access, &theirs, NULL) >= 0) {
    (void)MPI_Comm_compare(comm, theirs, &relation);
    (void)MPI_Comm_free(&theirs);
  }
  #endif
  (void)H5Pclose(access);
  return relation != MPI_UNEQUAL;
}

static int IsWriting(hid_t file, const char path[])
{
  char        name[PETSC_MAX_PATH_LEN];
  struct stat ours, theirs;
  unsigned    intent;

  return H5Fget_intent(file, &intent) >= 0 && intent & H5F_ACC_RDWR && H5Fget_name(file, name, sizeof name) > 0 &&
         stat(name, &theirs) == 0 && stat(path, &ours) == 0 && ours.st_dev == theirs.st_dev &&
         ours.st_ino == theirs.st_ino;
}

PetscErrorCode DDStoreBorrow(MPI_Comm comm, const char path[], DDStore *store)
{
  const ssize_t room  = H5Fget_obj_count((hid_t)H5F_OBJ_ALL, H5F_OBJ_FILE);
  ssize_t       count = 0;
  hid_t        *files;
  PetscBool     lacking;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(PetscMax(room, 1), &files));
  Begin(comm, path, store);
  if (room > 0) count = H5Fget_obj_ids((hid_t)H5F_OBJ_ALL, H5F_OBJ_FILE, (size_t)room, files);
  for (ssize_t k = 0; k < count; k++)
    if (IsWriting(files[k], path) && HasRanks(files[k], comm)) store->file = files[k];
  lacking = (PetscBool)(store->file < 0);
  PetscCall(DDAnyRank(comm, &lacking));
  store->borrowed = (PetscBool)!lacking;
  if (lacking) (void)H5Eset_auto2(H5E_DEFAULT, store->printer, store->printer_context);
  PetscCall(PetscFree(files));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WriteAttribute(DDStore *store, const char object[], const char name[], hsize_t count,
                                     const void *values)
{
  hid_t space, owner, attribute;
  int   ok;

  PetscFunctionBegin;
  if (store->cause) PetscFunctionReturn(PETSC_SUCCESS);
  space = count == 1 ? H5Screate(H5S_SCALAR) : H5Screate_simple(1, &count, NULL);
  owner = H5Oopen(store->group, object, H5P_DEFAULT);
  if (H5Aexists(owner, name) > 0) (void)H5Adelete(owner, name);
  attribute = H5Acreate2(owner, name, H5T_STD_I64LE, space, H5P_DEFAULT, H5P_DEFAULT);
  ok        = H5Awrite(attribute, H5T_NATIVE_INT64, values) >= 0;
  ok &= H5Aclose(attribute) >= 0;
  (void)H5Oclose(owner);
  (void)H5Sclose(space);
  PetscCall(DDStoreAgree(store, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDStoreWriteHeader(DDStore *store, const DDFileHeader *header)
{
  PetscFunctionBegin;
  PetscCall(WriteAttribute(store, ".", VERSION, 1, &(int64_t){DD_FILE_VERSION}));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(ATTRIBUTES); k++)
    PetscCall(
      WriteAttribute(store, ".", ATTRIBUTES[k].name, ATTRIBUTES[k].count, (const char *)header + ATTRIBUTES[k].offset));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WriteArray(DDStore *store, const char name[], const DDSlab *slab, hid_t type, const void *values)
{
  hid_t links, transfer, space, memory, dataset;
  int   ok;

  PetscFunctionBegin;
  if (store->cause) PetscFunctionReturn(PETSC_SUCCESS);
  links    = H5Pcreate(H5P_LINK_CREATE);
  transfer = H5Pcreate(H5P_DATASET_XFER);
  (void)H5Pset_create_intermediate_group(links, 1);
  #if defined(H5_HAVE_PARALLEL)
  if (slab->directions > 2) { /* a rank's box of a grid is many short runs, which MPI-IO merges */
    PetscMPIInt ranks;
    PetscCallMPI(MPI_Comm_size(store->comm, &ranks));
    if (ranks > 1) (void)H5Pset_dxpl_mpio(transfer, H5FD_MPIO_COLLECTIVE);
  }
  #endif
  space   = H5Screate_simple(slab->directions, slab->size, NULL);
  dataset = H5Dcreate2(store->group, name + 1, type, space, links, H5P_DEFAULT, H5P_DEFAULT);
  memory  = Select(slab, space);
  PetscCall(DDStoreAgree(store, dataset >= 0 && memory >= 0));
  ok = !store->cause && H5Dwrite(dataset, type, memory, space, transfer, values) >= 0;
  ok &= H5Dclose(dataset) >= 0;
  (void)H5Sclose(memory);
  (void)H5Sclose(space);
  (void)H5Pclose(transfer);
  (void)H5Pclose(links);
  PetscCall(DDStoreAgree(store, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDStoreWriteInts(DDStore *store, const char name[], const DDSlab *slab, const PetscInt values[])
{
  return WriteArray(store, name, slab, IntegerType(), values);
}

PetscErrorCode DDStoreWriteDoubles(DDStore *store, const char name[], const DDSlab *slab, const double values[])
{
  return WriteArray(store, name, slab, H5T_NATIVE_DOUBLE, values);
}

PetscErrorCode DDStoreWriteList(DDStore *store, const char name[], PetscInt n, const PetscInt values[])
{
  int64_t checksum;
  DDSlab  slab;

  PetscFunctionBegin;
  PetscCall(PlaceList(store->comm, n, &slab));
  PetscCall(SumList(store->comm, &slab, values, &checksum));
  PetscCall(DDStoreWriteInts(store, name, &slab, values));
  PetscCall(WriteAttribute(store, name + 1, CHECKSUM, 1, &checksum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDStoreCheck(const DDStore *store, int ok, const char what[], const char fault[])
{
  return DDCheckAll(store->comm, ok, PETSC_ERR_FILE_UNEXPECTED, "%s is damaged: %s %s. Write it again with -pc_dd_view",
                    store->path, what, fault);
}

PetscErrorCode DDStoreOpen(MPI_Comm comm, const char path[], DDStore *store)
{
  const int cause = access(path, R_OK) == 0 ? 0 : errno;

  PetscFunctionBegin;
  Begin(comm, path, store);
  PetscCall(DDCheckAll(comm, cause == 0, PETSC_ERR_FILE_OPEN,
                       "Cannot read %s: %s. Give -pc_dd_load a file of -pc_dd_view hdf5:FILE", path, strerror(cause)));
  store->file = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);
  PetscCall(DDCheckAll(comm, store->file >= 0, PETSC_ERR_FILE_UNEXPECTED,
                       "Cannot open %s: it is no HDF5 file, is truncated or damaged, or is open for writing. Give "
                       "-pc_dd_load a file of -pc_dd_view hdf5:FILE",
                       path));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool DDStoreHas(const DDStore *store, const char name[])
{
  return (PetscBool)(H5Lexists(store->group, name + 1, H5P_DEFAULT) != 0); /* a damaged link shows on reading */
}

int DDStoreReadAttribute(hid_t group, const char object[], const char name[], hsize_t count, void *values)
{
  const hid_t attribute = H5Aopen_by_name(group, object, name, H5P_DEFAULT, H5P_DEFAULT);
  const hid_t space     = H5Aget_space(attribute);
  const int   ok =
    H5Sget_simple_extent_npoints(space) == (hssize_t)count && H5Aread(attribute, H5T_NATIVE_INT64, values) >= 0;

  (void)H5Sclose(space);
  (void)H5Aclose(attribute);
  return ok;
}

PetscErrorCode DDStoreReadHeader(const DDStore *store, DDFileHeader *header)
{
  int64_t   version = 0;
  const int ours    = DDStoreReadAttribute(store->group, ".", VERSION, 1, &version) && version > 0;

  PetscFunctionBegin;
  PetscCall(
    DDCheckAll(store->comm, ours, PETSC_ERR_FILE_UNEXPECTED,
               "%s holds no decomposition, or is damaged: it has no valid attribute %s. Give -pc_dd_load a file "
               "of -pc_dd_view hdf5:FILE",
               store->path, VERSION));
  PetscCall(DDCheckAll(store->comm, version <= DD_FILE_VERSION, PETSC_ERR_FILE_UNEXPECTED,
                       "%s has format version %lld, but PCDD %s reads up to version %d: use a later PCDD, or write the "
                       "file again with this one",
                       store->path, (long long)version, PCDD_VERSION, DD_FILE_VERSION));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(ATTRIBUTES); k++) {
    const int ok       = DDStoreReadAttribute(store->group, ".", ATTRIBUTES[k].name, ATTRIBUTES[k].count,
                                              (char *)header + ATTRIBUTES[k].offset);
    const int optional = ATTRIBUTES[k].offset >= offsetof(DDFileHeader, irregular);

    PetscCall(DDStoreCheck(store, ok || optional, ATTRIBUTES[k].name, "is missing or unreadable"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Is the list there, with the slab's length and with data? Unless values is NULL, also reads the slab. */
static int ReadSlab(const DDStore *store, const char name[], const DDSlab *slab, PetscInt values[])
{
  const hid_t dataset = H5Dopen2(store->group, name + 1, H5P_DEFAULT), space = H5Dget_space(dataset);
  int ok = H5Sget_simple_extent_ndims(space) == 1 && H5Sget_simple_extent_npoints(space) == (hssize_t)slab->size[0] &&
           (slab->size[0] == 0 || H5Dget_storage_size(dataset) > 0);

  if (ok && values) {
    const hid_t memory = Select(slab, space);
    ok                 = H5Dread(dataset, IntegerType(), memory, space, H5P_DEFAULT, values) >= 0;
    (void)H5Sclose(memory);
  }
  (void)H5Sclose(space);
  (void)H5Dclose(dataset);
  return ok;
}

PetscErrorCode DDStoreReadList(const DDStore *store, const char name[], int64_t n, PetscInt largest, PetscInt *values[])
{
  int64_t checksum, recorded;
  int     in_range = 1;
  DDSlab  slab;

  PetscFunctionBegin;
  PetscCall(PlaceList(store->comm, n, &slab));
  PetscCall(DDStoreCheck(store, ReadSlab(store, name, &slab, NULL), name, "is missing or has the wrong length"));
  PetscCall(DDCheckAll(store->comm, n < PETSC_MAX_INT, PETSC_ERR_SUP,
                       "%s of %s is too long for PETSc's indices: use more ranks", name, store->path));
  PetscCall(PetscMalloc1(n + 1, values));
  PetscCall(DDStoreCheck(store, ReadSlab(store, name, &slab, *values), name, "is unreadable"));
  PetscCall(SumList(store->comm, &slab, *values, &checksum));
  if (!DDStoreReadAttribute(store->group, name + 1, CHECKSUM, 1, &recorded))
    recorded = checksum; /* other programs may leave it out */
  PetscCall(DDStoreCheck(store, checksum == recorded, name, "does not match its checksum"));
  for (int64_t k = 0; k < n; k++) in_range &= (*values)[k] >= 0 && (*values)[k] <= largest;
  PetscCall(DDStoreCheck(store, in_range, name, "has a value out of range"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
