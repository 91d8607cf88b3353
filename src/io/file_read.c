/* -pc_dd_load: is the file for this problem, which unknown is which, and the subdomains as boxes or as sets. */
#include "io/file_store.h"

#if defined(PETSC_HAVE_HDF5)
  #include <inttypes.h>
  #include <unistd.h>

/* Beyond this an overlap can only be damage, and the extent of a box would overflow. */
static const int64_t LARGEST_OVERLAP = 1 << 24;

/* All that must be freed, whichever check fails. */
typedef struct {
  DDProblem            *problem;
  const DDCoverRequest *request;
  char                  path[PETSC_MAX_PATH_LEN];
  DDStore               store;
  DDFileHeader          file, run;
  PetscInt             *number, *order; /* order: this rank's rows of the file's spatial order */
  DDFileSets            sets;
  DDFileCells           cells;
  DDCuts                cuts;
  DDCover               own; /* the application's subdomains */
} Reader;

static void NameGrid(const DDFileHeader *h, size_t room, char text[])
{
  const char *const mark[] = {"", " (periodic)"};

  (void)snprintf(text, room, "%" PRId64 "%s x %" PRId64 "%s x %" PRId64 "%s", h->grid[0], mark[h->periodic[0] != 0],
                 h->grid[1], mark[h->periodic[1] != 0], h->grid[2], mark[h->periodic[2] != 0]);
}

static PetscErrorCode CheckSizes(const Reader *r)
{
  const DDFileHeader *file = &r->file, *run = &r->run;
  const char         *path = r->store.path, remedy[] = "Write one for this problem with -pc_dd_view";
  char                theirs[128], ours[128];

  PetscFunctionBegin;
  NameGrid(file, sizeof theirs, theirs);
  NameGrid(run, sizeof ours, ours);
  PetscCheck(file->unknowns == run->unknowns, r->store.comm, PETSC_ERR_ARG_INCOMP,
             "%s is for another problem: it has %" PRId64 " unknowns, and the matrix %" PRId64 ". %s", path,
             file->unknowns, run->unknowns, remedy);
  PetscCheck(file->block_size == run->block_size, r->store.comm, PETSC_ERR_ARG_INCOMP,
             "%s is for another problem: it has block size %" PRId64 ", and the matrix %" PRId64 ". %s", path,
             file->block_size, run->block_size, remedy);
  PetscCheck(!file->grid[0] || !run->grid[0] || strcmp(theirs, ours) == 0, r->store.comm, PETSC_ERR_ARG_INCOMP,
             "%s is for another problem: its grid has %s nodes, and this one %s. %s", path, theirs, ours, remedy);
  PetscCall(
    DDStoreCheck(&r->store, file->subdomains >= (r->problem->matrix.free_total > 0), "subdomains", "is out of range"));
  PetscCall(
    DDStoreCheck(&r->store, file->overlap >= 0 && file->overlap <= LARGEST_OVERLAP, "overlap", "is out of range"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* inverse[permutation[i]] = i, over the matrix's layout. Places that nothing goes to get -1. */
static PetscErrorCode Invert(const DDMatrix *m, const PetscInt permutation[], PetscInt *inverse[])
{
  PetscInt *identity;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(m->n + 1, inverse));
  PetscCall(PetscMalloc1(m->n + 1, &identity));
  for (PetscInt i = 0; i < m->n; i++) {
    identity[i]   = m->halo.first + i;
    (*inverse)[i] = -1;
  }
  PetscCall(DDFilePut(m->map, m->n, permutation, identity, *inverse));
  PetscCall(DDFree(identity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool SamePattern(const DDFileHeader *run, const DDFileHeader *file)
{
  return (PetscBool)(run->pattern == file->pattern || run->relaxed_pattern == file->pattern);
}

/* Takes each unknown to be the file's unknown at the same place, if the patterns then agree. */
static PetscErrorCode MatchByPlace(Reader *r, PetscBool *tried)
{
  const DDMatrix *m = &r->problem->matrix;
  PetscInt       *row, *number; /* row: the file's unknown at each position of the spatial order */
  DDFileHeader    run;
  double         *xyz;
  PetscBool       absent = (PetscBool)!DDStoreHas(&r->store, "/unknowns/spatial_order");

  PetscFunctionBegin;
  *tried = PETSC_FALSE;
  PetscCall(DDAnyRank(m->comm, &absent));
  if (absent) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDStoreReadList(&r->store, "/unknowns/spatial_order", m->n, m->map->N - 1, &r->order));
  PetscCall(DDFileFindCoordinates(r->problem, &xyz));
  if (!xyz) PetscFunctionReturn(PETSC_SUCCESS);
  *tried = PETSC_TRUE;
  PetscCall(DDFileSpatialOrder(m, xyz, &number));
  PetscCall(Invert(m, r->order, &row));
  PetscCall(DDFileGet(m->map, m->n, number, row, number));
  PetscCall(DDFileDescribe(r->problem, number, &run));
  if (SamePattern(&run, &r->file)) {
    r->run = run;
    PetscCall(PetscArraycpy(r->number, number, m->n));
  }
  PetscCall(DDFree(row));
  PetscCall(DDFree(number));
  PetscCall(DDFree(xyz));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Match(Reader *r)
{
  PetscBool by_place;

  PetscFunctionBegin;
  PetscCall(MatchByPlace(r, &by_place));
  if (SamePattern(&r->run, &r->file)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(!by_place && !(r->file.grid[0] && r->run.grid[0]), r->store.comm, PETSC_ERR_ARG_INCOMP,
             "%s is for another problem: its matrix has another nonzero pattern%s. Write one for this problem with "
             "-pc_dd_view",
             r->store.path, by_place ? ", or its unknowns lie elsewhere" : "");
  SETERRQ(r->store.comm, PETSC_ERR_ARG_INCOMP,
          "%s is for another problem or another numbering: its matrix has another nonzero pattern. If the numbering "
          "depends on the ranks, load it on as many as wrote it, or give both runs the DM or PCSetCoordinates()",
          r->store.path);
}

/* The first rank reads the cuts. They must ascend from the first node to the last. */
static PetscErrorCode ReadCuts(Reader *r, int d)
{
  const PetscInt cells = DDGridCells(r->problem->grid, d), count = (PetscInt)r->file.boxes[d];
  PetscInt     **at = &r->cuts.at[d];
  PetscMPIInt    rank;
  int            ok = r->file.boxes[d] > 0 && r->file.boxes[d] <= PetscMax(1, cells);

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(r->store.comm, &rank));
  PetscCall(DDStoreCheck(&r->store, ok, "boxes", "is out of range"));
  PetscCall(DDStoreReadList(&r->store, DDFileCutsName(d), rank == 0 ? count + 1 : 0, cells, at));
  if (rank > 0) PetscCall(PetscRealloc(((size_t)count + 1) * sizeof(PetscInt), at));
  PetscCallMPI(MPI_Bcast(*at, (PetscMPIInt)count + 1, MPIU_INT, 0, r->store.comm));
  r->cuts.count[d] = count;
  ok               = (*at)[0] == 0 && (*at)[count] == cells;
  for (PetscInt k = 0; k < count && cells > 0; k++) ok &= (*at)[k] < (*at)[k + 1];
  PetscCall(DDStoreCheck(&r->store, ok, DDFileCutsName(d), "does not ascend from the first node to the last"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadBoxes(Reader *r, PetscBool closed, DDCover *cover)
{
  const DDPrescription *s       = r->request->user;
  const PetscBool       asked   = (PetscBool)(s->overlap >= 0 || s->asm_overlap >= 0);
  const PetscInt        overlap = closed ? 1 : asked ? DDCoverOverlap(s) : (PetscInt)r->file.overlap;

  PetscFunctionBegin;
  for (int d = 0; d < 3; d++) PetscCall(ReadCuts(r, d));
  PetscCall(DDCoverFromCuts(r->problem, &r->cuts, overlap, cover));
  cover->source = "the boxes of -pc_dd_load";
  cover->given  = (PetscBool)(r->file.prescribed != 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each rank reads an equal share of the subdomains. */
static PetscErrorCode ReadLists(Reader *r, PetscBool closed)
{
  const PetscInt N    = r->problem->matrix.map->N;
  DDFileSets    *sets = &r->sets;
  PetscMPIInt    rank, ranks;
  int64_t        n, entries = 0;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(r->store.comm, &rank));
  PetscCallMPI(MPI_Comm_size(r->store.comm, &ranks));
  n = r->file.subdomains / ranks + (rank < r->file.subdomains % ranks);
  PetscCall(DDStoreReadList(&r->store, DDFileSetsName(closed, 0), n, N, &sets->size));
  for (int64_t s = 0; s < n; s++) entries += sets->size[s];
  PetscCall(DDStoreReadList(&r->store, "/subdomains/rank", n, PETSC_MAX_INT, &sets->rank));
  PetscCall(DDStoreReadList(&r->store, DDFileSetsName(closed, 1), entries, N - 1, &sets->unknowns));
  PetscCall(DDStoreReadList(&r->store, DDFileSetsName(closed, 2), entries, 1, &sets->core));
  sets->n       = (PetscInt)n;
  sets->entries = (PetscInt)entries;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reads which subdomain each cell is in, if the application's cells and the file's sets are those that were written.
   Nothing else shows that a cell lies within its subdomain, so an edited list is passed over too. */
static PetscErrorCode ReadCells(Reader *r)
{
  const DDPrescription *user = r->request->user;
  PetscBool             edited;
  int64_t               checksum;

  PetscFunctionBegin;
  if (!r->request->cells || !r->file.cells || user->neumann.given) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDFileCellsCreate(r->problem, &r->request->cells->unknowns, r->number, &r->sets, &r->cells));
  edited = (PetscBool)(r->cells.hash != r->file.cell_hash ||
                       !DDStoreReadAttribute(r->store.group, "subdomains/of_cell", "checksum", 1, &checksum));
  PetscCall(DDAnyRank(r->store.comm, &edited));
  if (edited) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDStoreReadList(&r->store, "/subdomains/of_cell", r->cells.n, (PetscInt)r->file.subdomains - 1,
                            &r->cells.subdomain));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where all own what they did, the sets go back to their ranks. */
static PetscErrorCode ReadSets(Reader *r, PetscBool closed, DDCover *cover)
{
  const DDMatrix *m       = &r->problem->matrix;
  const PetscBool inner   = (PetscBool)(closed && r->file.closed);
  const PetscInt  asked   = closed ? 1 : r->request->user->overlap;
  const PetscInt  overlap = inner ? 1 : (PetscInt)r->file.overlap;
  DDFileSets     *sets    = &r->sets;
  PetscBool       moved   = (PetscBool)(r->run.ownership != r->file.ownership);
  PetscInt       *global;
  PetscMPIInt     ranks;

  PetscFunctionBegin;
  PetscCheck(asked < 0 || asked >= overlap, m->comm, PETSC_ERR_ARG_INCOMP,
             "The subdomains of %s have overlap %" PetscInt_FMT " and cannot shrink to the %" PetscInt_FMT
             " %s: write the file with -pc_dd_overlap %" PetscInt_FMT,
             r->store.path, overlap, asked, closed ? "that substructuring needs" : "of -pc_dd_overlap", asked);
  PetscCallMPI(MPI_Comm_size(m->comm, &ranks));
  PetscCall(ReadLists(r, inner));
  PetscCall(ReadCells(r));
  for (PetscInt s = 0; s < sets->n; s++)
    if (sets->rank[s] >= ranks) moved = PETSC_TRUE;
  PetscCall(DDAnyRank(m->comm, &moved));
  PetscCall(Invert(m, r->number, &global));
  PetscCall(DDFileGet(m->map, sets->entries, sets->unknowns, global, sets->unknowns));
  PetscCall(DDFree(global));
  if (moved) PetscCall(DDFileSetsChooseRanks(m->map, sets));
  if (r->cells.subdomain) PetscCall(DDFileCellsToCover(&r->cells, r->request->cells->unknowns.n, sets, cover));
  PetscCall(DDFileSetsToCover(r->problem, sets, cover));
  cover->overlap   = overlap;
  cover->irregular = (PetscBool)(r->file.irregular && !closed);
  cover->complete  = inner;
  if (overlap == 0 && asked > 0) cover->given = PETSC_FALSE; /* so that they are closed before they grow */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same for the same sets, in any order and on any ranks. */
static PetscErrorCode HashSets(MPI_Comm comm, const DDLists *sets, int64_t *hash)
{
  uint64_t sum = 0;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < sets->n; s++) {
    uint64_t of_set = 0;
    for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++)
      if (sets->items[k] >= 0) of_set += DDMix((uint64_t)sets->items[k]);
    sum += DDMix(of_set);
  }
  PetscCall(DDFileSumHash(comm, sum, hash));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Exact Neumann matrices and the user's weights follow the order of the application's own sets. So if those are the
   file's sets, they are taken in its place. */
static PetscErrorCode PreferOwn(Reader *r, PetscBool closed, DDCover *cover)
{
  DDProblem            *p    = r->problem;
  const DDPrescription *s    = r->request->user;
  const PetscBool       tied = (PetscBool)(s->subdomains.given && (closed ? s->neumann.given : s->weights.given));
  int64_t               ours, theirs;

  PetscFunctionBegin;
  if (tied) {
    PetscCall(DDCoverFromUser(p, r->request, &r->own));
    if (cover->overlap > 1) PetscCall(DDCoverGrow(&p->matrix, cover->overlap - 1, NULL, &r->own));
    r->own.overlap = cover->overlap;
  } else if (closed && !cover->boxes && !cover->cells.start) PetscCall(DDCoverFromMatIS(p, r->request, &r->own));
  if (!r->own.sets.start) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(HashSets(r->store.comm, &r->own.sets, &ours));
  PetscCall(HashSets(r->store.comm, &cover->sets, &theirs));
  PetscCheck(ours == theirs || !tied, r->store.comm, PETSC_ERR_ARG_INCOMP,
             "The subdomains of %s are not those of PCDDSetSubdomains(), which %s belong to: leave out -pc_dd_load",
             r->store.path, closed ? "the Neumann matrices" : "the weights");
  if (ours != theirs) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDCoverDestroy(cover));
  *cover = r->own;
  r->own = (DDCover){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The source is [hdf5:]FILE[:NAME]. The name of a file may have a colon too. */
static PetscErrorCode Open(Reader *r, const char source[])
{
  const DDMatrix *m = &r->problem->matrix;
  PetscBool       whole;
  DDFileName      own;
  char           *colon;

  PetscFunctionBegin;
  PetscCall(PetscStrncpy(r->path, strncmp(source, "hdf5:", 5) == 0 ? source + 5 : source, sizeof r->path));
  colon = strrchr(r->path, ':');
  whole = (PetscBool)(!colon || access(r->path, F_OK) == 0);
  PetscCall(DDAnyRank(m->comm, &whole));
  if (colon && !whole) *colon = '\0';
  PetscCall(DDStoreOpen(m->comm, r->path, &r->store));
  if (whole) PetscCall(DDFileNameOf(r->problem, r->path, PETSC_FALSE, &own));
  PetscCall(DDStoreFind(&r->store, whole ? own.text : colon + 1, (PetscBool)!whole, m->map->N));
  PetscCall(DDStoreReadHeader(&r->store, &r->file));
  PetscCall(DDFileNumber(r->problem, &r->number));
  PetscCall(DDFileDescribe(r->problem, r->number, &r->run));
  PetscCall(CheckSizes(r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(Reader *r, PetscBool closed, DDCover *cover)
{
  PetscFunctionBegin;
  PetscCall(Open(r, r->request->user->file));
  PetscCall(Match(r));
  if (r->file.subdomains == 0) PetscFunctionReturn(PETSC_SUCCESS); /* all rows are fixed, and no aggregate has any */
  PetscCall(r->file.boxes[0] && r->problem->grid ? ReadBoxes(r, closed, cover) : ReadSets(r, closed, cover));
  PetscCall(PreferOwn(r, closed, cover));
  cover->saved_overlap = (PetscInt)r->file.overlap;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Finish(Reader *r, PetscErrorCode status)
{
  PetscFunctionBegin;
  PetscCall(DDStoreClose(&r->store));
  PetscCall(DDFree(r->number));
  PetscCall(DDFree(r->order));
  PetscCall(DDFileSetsDestroy(&r->sets));
  PetscCall(DDFileCellsDestroy(&r->cells));
  PetscCall(DDCutsDestroy(&r->cuts));
  PetscCall(DDCoverDestroy(&r->own));
  PetscCall(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverFromFile(DDProblem *problem, const DDCoverRequest *request, DDCover *cover)
{
  Reader r = {.problem = problem, .request = request};

  return Finish(&r, Read(&r, request->closed, cover));
}

PetscErrorCode DDCoverInspect(DDProblem *problem, const char file[], DDSaved *saved)
{
  Reader r = {.problem = problem};

  PetscFunctionBegin;
  PetscCall(Finish(&r, Open(&r, file)));
  saved->automatic = (PetscBool)!r.file.prescribed;
  saved->kind      = r.file.undivided      ? DD_SAVED_NONE
                     : r.file.closed       ? DD_SAVED_GROWN
                     : r.file.boxes[0]     ? DD_SAVED_BOXES
                     : r.file.overlap == 0 ? DD_SAVED_DISJOINT
                                           : DD_SAVED_OTHER;
  PetscFunctionReturn(PETSC_SUCCESS);
}

#else

PetscErrorCode DDCoverInspect(DDProblem *problem, const char file[], DDSaved *saved PETSC_UNUSED)
{
  SETERRQ(problem->matrix.comm, PETSC_ERR_SUP_SYS,
          "Cannot read %s, as PETSc has no HDF5: configure it with --download-hdf5, or leave out -pc_dd_load", file);
}

PetscErrorCode DDCoverFromFile(DDProblem *problem, const DDCoverRequest *request, DDCover *cover PETSC_UNUSED)
{
  return DDCoverInspect(problem, request->user->file, NULL);
}

#endif
