/* Where in an HDF5 file a decomposition lies. The one that a file was made for is at its root. Any other, and one in a
   file of the user's, is in the group /pcdd/NAME. */
#include "io/file_store.h"

#if defined(PETSC_HAVE_HDF5)

static const char FOLDER[] = "/pcdd", OWNER[] = "pcdd_name";

/* All that a decomposition can consist of. Whatever else its groups hold is the user's. */
static const char *const DATASETS[] = {"subdomains/size",
                                       "subdomains/rank",
                                       "subdomains/unknowns",
                                       "subdomains/core",
                                       "subdomains/of_cell",
                                       "subdomains/closed/size",
                                       "subdomains/closed/unknowns",
                                       "subdomains/closed/core",
                                       "cuts/x",
                                       "cuts/y",
                                       "cuts/z",
                                       "unknowns/subdomain",
                                       "unknowns/multiplicity",
                                       "unknowns/class",
                                       "unknowns/coordinates",
                                       "unknowns/spatial_order"};
static const char *const GROUPS[]   = {"subdomains/closed", "subdomains", "cuts", "unknowns"};

typedef struct {
  char    name[DD_FILE_NAME], place[DD_FILE_PLACE];
  int64_t version; /* 0 if the place holds no decomposition */
  int64_t unknowns;
} Entry;

static hid_t NameType(size_t room)
{
  const hid_t type = H5Tcopy(H5T_C_S1);

  (void)H5Tset_size(type, room);
  return type;
}

static void ReadOwner(hid_t group, char name[DD_FILE_NAME])
{
  const hid_t attribute = H5Aopen(group, OWNER, H5P_DEFAULT), space = H5Aget_space(attribute);
  const hid_t type = NameType(DD_FILE_NAME);

  if (H5Sget_simple_extent_npoints(space) != 1 || H5Aread(attribute, type, name) < 0) name[0] = '\0';
  name[DD_FILE_NAME - 1] = '\0';
  (void)H5Tclose(type);
  (void)H5Sclose(space);
  (void)H5Aclose(attribute);
}

static int WriteOwner(hid_t group, const char name[])
{
  const hid_t type = NameType(strlen(name) + 1), space = H5Screate(H5S_SCALAR);
  hid_t       attribute;
  int         ok;

  if (H5Aexists(group, OWNER) > 0) (void)H5Adelete(group, OWNER);
  attribute = H5Acreate2(group, OWNER, type, space, H5P_DEFAULT, H5P_DEFAULT);
  ok        = H5Awrite(attribute, type, name) >= 0;
  ok &= H5Aclose(attribute) >= 0;
  (void)H5Sclose(space);
  (void)H5Tclose(type);
  return ok;
}

/* The group of that name, or with NULL the root. A root that does not name its PC has the name "". */
static Entry Describe(const DDStore *store, const char name[])
{
  Entry entry = {0};
  hid_t group;

  if (name) (void)snprintf(entry.name, sizeof entry.name, "%s", name);
  if (name) (void)snprintf(entry.place, sizeof entry.place, "%s/%s", FOLDER, entry.name);
  group = H5Gopen2(store->file, name ? entry.place : "/", H5P_DEFAULT);
  if (!DDStoreReadAttribute(group, ".", DD_FILE_VERSION_NAME, 1, &entry.version)) entry.version = 0;
  (void)DDStoreReadAttribute(group, ".", "unknowns", 1, &entry.unknowns);
  if (!name && entry.version > 0) ReadOwner(group, entry.name);
  (void)H5Gclose(group);
  return entry;
}

static PetscErrorCode Enter(DDStore *store, const Entry *entry)
{
  PetscFunctionBegin;
  PetscCall(PetscStrncpy(store->place, entry->place, sizeof store->place));
  store->group = H5Gopen2(store->file, entry->place[0] ? entry->place : "/", H5P_DEFAULT);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The root is number 0. False after the last. */
static PetscBool DescribeNext(const DDStore *store, hsize_t k, Entry *entry)
{
  char name[DD_FILE_NAME];

  if (k > 0 &&
      H5Lget_name_by_idx(store->file, FOLDER, H5_INDEX_NAME, H5_ITER_INC, k - 1, name, sizeof name, H5P_DEFAULT) < 0)
    return PETSC_FALSE;
  *entry = Describe(store, k > 0 ? name : NULL);
  return PETSC_TRUE;
}

PetscErrorCode DDStoreFind(DDStore *store, const char name[], PetscBool insist, int64_t unknowns)
{
  Entry  entry, best = {0};
  char   names[400] = "";
  int    best_score = -1, ties = 0;
  size_t length = 0;

  PetscFunctionBegin;
  for (hsize_t k = 0; DescribeNext(store, k, &entry); k++) {
    const int named = strcmp(entry.name, name) == 0 || !entry.name[0];
    const int score = insist ? named : 2 * (entry.unknowns == unknowns) + named;

    if (entry.version <= 0) continue;
    if (length < sizeof names)
      length += (size_t)snprintf(names + length, sizeof names - length, "%s%s", length ? ", " : "", entry.name);
    ties = score > best_score ? 0 : ties + (score == best_score);
    if (score > best_score) best = entry, best_score = score;
  }
  PetscCall(DDCheckAll(store->comm, insist ? best_score != 0 : best_score != 2 || ties == 0, PETSC_ERR_ARG_INCOMP,
                       "%s has no decomposition of the name %s, but holds %s: choose one with -pc_dd_load FILE:NAME",
                       store->path, name, names));
  PetscCall(Enter(store, &best));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Clear(hid_t group)
{
  H5G_info_t info;

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(DATASETS); k++)
    if (H5Lexists(group, DATASETS[k], H5P_DEFAULT) > 0) (void)H5Ldelete(group, DATASETS[k], H5P_DEFAULT);
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(GROUPS); k++)
    if (H5Gget_info_by_name(group, GROUPS[k], &info, H5P_DEFAULT) >= 0 && info.nlinks == 0)
      (void)H5Ldelete(group, GROUPS[k], H5P_DEFAULT);
}

static void CreateGroup(const DDStore *store, const char place[])
{
  const hid_t links = H5Pcreate(H5P_LINK_CREATE);

  (void)H5Pset_create_intermediate_group(links, 1);
  (void)H5Gclose(H5Gcreate2(store->file, place, links, H5P_DEFAULT, H5P_DEFAULT));
  (void)H5Pclose(links);
}

PetscErrorCode DDStoreClaim(DDStore *store, const char name[], PetscBool fresh)
{
  Entry entry;

  PetscFunctionBegin;
  if (store->cause) PetscFunctionReturn(PETSC_SUCCESS);
  entry = Describe(store, NULL);
  if (!fresh && (entry.version <= 0 || (entry.name[0] && strcmp(entry.name, name) != 0))) entry = Describe(store, name);
  if (entry.version > DD_FILE_VERSION)
    store->cause = "a later PCDD wrote the decomposition in it. Remove the file, or give -pc_dd_view another name";
  else if (entry.place[0] && entry.version <= 0) {
    if (H5Lexists(store->file, entry.place, H5P_DEFAULT) <= 0) CreateGroup(store, entry.place);
    else store->cause = "it has other data where this PC's belong, under /pcdd. Give -pc_dd_view another name";
  }
  if (!store->cause) PetscCall(Enter(store, &entry));
  if (!store->cause) Clear(store->group);
  PetscCall(DDStoreAgree(store, !store->cause && WriteOwner(store->group, name)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
