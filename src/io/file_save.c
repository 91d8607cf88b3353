/* Writing the HDF5 file and its XDMF file. */
#include "io/file_disk.h"
#include "io/file_store.h"

#if defined(PETSC_HAVE_HDF5)

/* More than the file needs besides its arrays. */
static const int64_t METADATA_BYTES = 1 << 16;

typedef struct {
  const DDProblem    *problem;
  const DDCover      *cover;
  const DDFileSets   *sets;
  const DDFileFields *fields;
  DDFileHeader        header;
  DDFileSets          closed;
  DDFileCells         cells;
} Contents;

typedef struct {
  MPI_Comm    comm;
  PetscBool   leader; /* the rank that deals with the file system */
  const char *path;
  DDFileName  name;
  DDDraft     data, xdmf;
  const char *cause; /* of a failure; it may be known to the leader alone */
} Job;

static int StemLength(const char path[])
{
  const char *slash = strrchr(path, '/'), *base = slash ? slash + 1 : path, *dot = strrchr(base, '.');

  return (int)(dot && dot > base ? (size_t)(dot - path) : strlen(path));
}

static PetscBool MayReplaceXdmf(const char path[])
{
  struct stat status;

  return (PetscBool)(!DDDiskObjection(path) && (stat(path, &status) != 0 || DDFileIsOurXdmf(path)));
}

/* STEM.xmf describes the root. STEM.NAME.xmf describes a group, or the root if the other name is taken. */
static const char *DraftXdmf(Job *job, const Contents *c, const char place[])
{
  const char *slash = strrchr(job->path, '/'), *cause;
  char        path[DD_PATH], group[DD_PATH];

  (void)snprintf(path, sizeof path, "%.*s.xmf", StemLength(job->path), job->path);
  if (place[0] || !MayReplaceXdmf(path))
    (void)snprintf(path, sizeof path, "%.*s.%s.xmf", StemLength(job->path), job->path, job->name.text);
  if (!MayReplaceXdmf(path))
    return "the .xmf beside it is read-only, or not one of -pc_dd_view. Move that, or give -pc_dd_view another name";
  cause = DDDraftBegin(path, PETSC_FALSE, 0, &job->xdmf);
  (void)snprintf(group, sizeof group, "%s:%s", slash ? slash + 1 : job->path, place);
  if (!cause && !DDFileWriteXdmf(job->xdmf.path, group, &c->header, (PetscBool)(c->fields->xyz != NULL)))
    cause = "the .xmf beside it could not be written. Give -pc_dd_view a file in a directory that can take it";
  return cause;
}

/* On a grid the fields have its shape, z first; then each rank writes its own box. */
static DDSlab Shape(const DDProblem *p, PetscInt components)
{
  const DDGrid *g    = p->grid;
  DDSlab        slab = {1, {(hsize_t)p->matrix.map->N}, {(hsize_t)p->matrix.halo.first}, {(hsize_t)p->matrix.n}};

  for (int d = 0; d < 3 && g; d++) {
    slab.directions = 3;
    slab.size[d]    = (hsize_t)g->size[2 - d];
    slab.low[d]     = (hsize_t)g->low[2 - d];
    slab.width[d]   = (hsize_t)g->width[2 - d];
  }
  slab.size[slab.directions] = slab.width[slab.directions] = (hsize_t)components;
  slab.directions += components > 1;
  return slab;
}

static PetscErrorCode WriteFields(DDStore *store, const DDProblem *p, const DDFileFields *fields)
{
  const PetscInt dof = p->grid ? p->grid->dof : 1, nodes = p->matrix.n / dof;
  const DDSlab   by_unknown = Shape(p, dof), by_node = Shape(p, 3);
  PetscInt      *order;
  double        *xyz;

  PetscFunctionBegin;
  PetscCall(DDStoreWriteInts(store, "/unknowns/subdomain", &by_unknown, fields->subdomain));
  PetscCall(DDStoreWriteInts(store, "/unknowns/multiplicity", &by_unknown, fields->multiplicity));
  PetscCall(DDStoreWriteInts(store, "/unknowns/class", &by_unknown, fields->kind));
  if (!fields->xyz) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(3 * nodes + 1, &xyz));
  for (PetscInt k = 0; k < 3 * nodes; k++) xyz[k] = fields->xyz[k / 3 * 3 * dof + k % 3];
  PetscCall(DDStoreWriteDoubles(store, "/unknowns/coordinates", &by_node, xyz));
  PetscCall(DDFree(xyz));
  if (p->grid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDFileSpatialOrder(&p->matrix, fields->xyz, &order));
  PetscCall(DDStoreWriteList(store, "/unknowns/spatial_order", p->matrix.n, order));
  PetscCall(DDFree(order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WriteSets(DDStore *store, PetscBool closed, const DDFileSets *sets)
{
  PetscFunctionBegin;
  PetscCall(DDStoreWriteList(store, DDFileSetsName(closed, 0), sets->n, sets->size));
  PetscCall(DDStoreWriteList(store, DDFileSetsName(closed, 1), sets->entries, sets->unknowns));
  PetscCall(DDStoreWriteList(store, DDFileSetsName(closed, 2), sets->entries, sets->core));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills the open store, and closes it. */
static PetscErrorCode Fill(Job *job, const Contents *c, PetscBool fresh, DDStore *store)
{
  const DDFileSets *sets = c->sets;
  const DDCuts     *cuts = &c->cover->cuts;

  PetscFunctionBegin;
  PetscCall(DDStoreClaim(store, job->name.text, fresh));
  PetscCall(DDStoreWriteHeader(store, &c->header));
  PetscCall(WriteSets(store, PETSC_FALSE, sets));
  PetscCall(DDStoreWriteList(store, "/subdomains/rank", sets->n, sets->rank));
  if (c->header.closed) PetscCall(WriteSets(store, PETSC_TRUE, &c->closed));
  if (c->header.cells) PetscCall(DDStoreWriteList(store, "/subdomains/of_cell", c->cells.n, c->cells.subdomain));
  for (int d = 0; d < 3 && c->cover->boxes; d++)
    PetscCall(DDStoreWriteList(store, DDFileCutsName(d), job->leader ? cuts->count[d] + 1 : 0, cuts->at[d]));
  PetscCall(WriteFields(store, c->problem, c->fields));
  PetscCall(DDStoreClose(store));
  job->cause = store->cause;
  if (job->leader && !job->cause) job->cause = DraftXdmf(job, c, store->place);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillCopy(Job *job, const Contents *c)
{
  const int64_t n      = c->problem->matrix.n,
                listed = (int64_t)c->sets->n + c->sets->entries + c->closed.n + c->closed.entries;
  int64_t   bytes      = (4 * n + 2 * listed + c->cells.n) * (int64_t)sizeof(PetscInt) + 24 * n;
  PetscBool busy       = DDDiskIsOpenHere(job->path), failed;
  DDStore   store;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &bytes, 1, MPI_INT64_T, MPI_SUM, job->comm));
  PetscCall(DDAnyRank(job->comm, &busy));
  if (busy)
    job->cause = "the program has it open for writing, and not through HDF5 on the ranks of this PC. Give -pc_dd_view "
                 "another name";
  else if (job->leader) job->cause = DDDraftBegin(job->path, PETSC_TRUE, bytes + METADATA_BYTES, &job->data);
  failed = (PetscBool)(job->cause != NULL);
  PetscCall(DDAnyRank(job->comm, &failed));
  if (failed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Bcast(&job->data, (PetscMPIInt)sizeof job->data, MPI_BYTE, 0, job->comm));
  PetscCall(DDStoreEdit(job->comm, job->data.path, (PetscBool)(job->data.old.st_size == 0), &store));
  PetscCall(Fill(job, c, (PetscBool)(job->data.old.st_size == 0), &store));
  if (job->leader && !job->cause) job->cause = DDDraftPublish(&job->data);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A file that the application has open cannot be replaced, or all that it writes later would be lost. */
static PetscErrorCode Write(Job *job, const Contents *c)
{
  PetscErrorCode status;
  DDStore        store;
  int            lock;

  PetscFunctionBegin;
  PetscCall(DDStoreBorrow(job->comm, job->path, &store));
  lock   = job->leader ? DDDiskLock(job->path) : -1;
  status = store.borrowed ? Fill(job, c, PETSC_FALSE, &store) : FillCopy(job, c);
  if (job->leader && !status && !job->cause) job->cause = DDDraftPublish(&job->xdmf);
  if (job->leader) DDDraftDiscard(&job->data);
  if (job->leader) DDDraftDiscard(&job->xdmf);
  DDDiskUnlock(lock);
  PetscCall(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Completes the contents, and gives the sets the file's numbering. */
static PetscErrorCode Prepare(DDFileSets *sets, Contents *c)
{
  const DDProblem *p      = c->problem;
  const DDCover   *cover  = c->cover;
  DDFileHeader    *header = &c->header;
  PetscInt        *number;

  PetscFunctionBegin;
  PetscCall(DDFileNumber(p, &number));
  PetscCall(DDFileDescribe(p, number, header));
  PetscCall(DDFileGet(p->matrix.map, sets->entries, sets->unknowns, number, sets->unknowns));
  if (cover->closed) {
    PetscCall(DDFileSurvey(p, cover->closed, &c->closed, NULL));
    PetscCall(DDFileGet(p->matrix.map, c->closed.entries, c->closed.unknowns, number, c->closed.unknowns));
    header->closed = 1;
  }
  if (cover->matrices) {
    PetscCall(DDFileCellsCreate(p, &cover->matrices->unknowns, number, sets, &c->cells));
    PetscCall(DDFileCellsLabel(cover, &c->cells));
    header->cells     = c->cells.map->N;
    header->cell_hash = c->cells.hash;
  }
  PetscCall(DDFree(number));
  header->irregular  = cover->irregular;
  header->undivided  = cover->undivided;
  header->dimension  = p->dimension;
  header->subdomains = cover->total;
  header->overlap    = cover->overlap;
  for (int d = 0; d < 3 && cover->boxes; d++) header->boxes[d] = cover->cuts.count[d];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileSave(const DDProblem *problem, const DDCover *cover, PetscBool prescribed, DDFileSets *sets,
                          const DDFileFields *fields, const char path[])
{
  Contents    contents = {.problem = problem, .cover = cover, .sets = sets, .fields = fields};
  Job         job      = {.comm = problem->matrix.comm, .path = path};
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCheck(strcmp(path + StemLength(path), ".xmf") != 0, job.comm, PETSC_ERR_ARG_WRONG,
             "%s is the name of the XDMF file that goes with the HDF5 file: give -pc_dd_view a name such as dd.h5",
             path);
  PetscCallMPI(MPI_Comm_rank(job.comm, &rank));
  job.leader = (PetscBool)(rank == 0);
  PetscCall(DDFileNameOf(problem, path, PETSC_TRUE, &job.name));
  PetscCall(Prepare(sets, &contents));
  contents.header.prescribed = prescribed;
  PetscCall(Write(&job, &contents));
  PetscCall(DDFileSetsDestroy(&contents.closed));
  PetscCall(DDFileCellsDestroy(&contents.cells));
  PetscCall(
    DDCheckAll(job.comm, !job.cause, PETSC_ERR_FILE_WRITE, "Cannot write %s: %s", path, job.cause ? job.cause : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#else

PetscErrorCode DDFileSave(const DDProblem *problem, const DDCover *cover PETSC_UNUSED,
                          PetscBool prescribed PETSC_UNUSED, DDFileSets *sets PETSC_UNUSED,
                          const DDFileFields *fields PETSC_UNUSED, const char path[])
{
  SETERRQ(problem->matrix.comm, PETSC_ERR_SUP_SYS,
          "Cannot write %s, as PETSc has no HDF5: configure it with --download-hdf5, or use -pc_dd_view ascii", path);
}

#endif
