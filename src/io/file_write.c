/* -pc_dd_view: the choice of a viewer, and the listing as text. */
#include "io/file.h"
#include "io/file_disk.h"

/* -pc_dd_view TYPE:FILE:FORMAT:MODE, as PETSc's own viewers are named. */
typedef struct {
  char        text[PETSC_MAX_PATH_LEN];
  const char *path;
  PetscBool   ascii, append;
} Target;

static PetscErrorCode PrintSummary(const DDProblem *p, const DDCover *cover, const DDFileFields *fields,
                                   PetscViewer viewer)
{
  PetscInt count[DD_FILE_DIRICHLET + 1] = {0};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < p->matrix.n; i++) count[fields->kind[i]]++;
  PetscCall(DDReduceInts(p->matrix.comm, MPI_SUM, DD_FILE_DIRICHLET + 1, count));
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "Decomposition of %" PetscInt_FMT " unknowns into %" PetscInt_FMT
                                   " subdomains with overlap %" PetscInt_FMT ", from %s\n",
                                   p->matrix.map->N, cover->total, cover->overlap, cover->source));
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "  unknowns: %" PetscInt_FMT " interior, %" PetscInt_FMT " face, %" PetscInt_FMT
                                   " edge, %" PetscInt_FMT " vertex, %" PetscInt_FMT " Dirichlet\n",
                                   count[DD_INTERIOR], count[DD_FACE], count[DD_EDGE], count[DD_VERTEX],
                                   count[DD_FILE_DIRICHLET]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrintSubdomains(const DDCover *cover, const DDFileSets *sets, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPushSynchronized(viewer));
  for (PetscInt s = 0; s < sets->n; s++) {
    char nodes[160] = "";
    if (cover->boxes) {
      const PetscInt *low = cover->boxes[s].low, *width = cover->boxes[s].width;
      PetscCall(PetscSNPrintf(nodes, sizeof nodes,
                              ", nodes %" PetscInt_FMT "..%" PetscInt_FMT " x %" PetscInt_FMT "..%" PetscInt_FMT
                              " x %" PetscInt_FMT "..%" PetscInt_FMT,
                              low[0], low[0] + width[0] - 1, low[1], low[1] + width[1] - 1, low[2],
                              low[2] + width[2] - 1));
    }
    PetscCall(PetscViewerASCIISynchronizedPrintf(
      viewer, "  subdomain %" PetscInt_FMT ": rank %" PetscInt_FMT ", %" PetscInt_FMT " unknowns%s\n", cover->first + s,
      sets->rank[s], sets->size[s], nodes));
  }
  PetscCall(PetscViewerFlush(viewer));
  PetscCall(PetscViewerASCIIPopSynchronized(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum {
  LISTINGS, /* of ours, or nothing */
  OTHER_TEXT,
  NO_TEXT
} Content;

static Content FindContent(const char path[])
{
  const char *const starts[] = {"Decomposition of ", "  unknowns: ", "  subdomain "};
  FILE             *stream   = fopen(path, "r");
  Content           content  = stream ? LISTINGS : OTHER_TEXT;
  char             *line     = NULL;
  size_t            room     = 0;

  while (content == LISTINGS && getline(&line, &room, stream) > 0) {
    content = OTHER_TEXT;
    for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(starts); k++)
      if (strncmp(line, starts[k], strlen(starts[k])) == 0) content = LISTINGS;
  }
  if (stream && content == OTHER_TEXT) {
    char block[4096];

    rewind(stream);
    if (memchr(block, 0, fread(block, 1, sizeof block, stream))) content = NO_TEXT;
  }
  free(line);
  if (stream) (void)fclose(stream);
  return content;
}

/* Why the file cannot take a listing, or NULL. Sets append if it holds more than listings. */
static const char *ProbeText(const char path[], PetscBool *append)
{
  struct stat status;
  FILE       *probe;

  if (stat(path, &status) == 0 && S_ISREG(status.st_mode)) {
    const Content content = FindContent(path);

    if (DDDiskObjection(path)) return DDDiskObjection(path);
    if (content == NO_TEXT) return "it holds data that are no text. Give -pc_dd_view another name";
    if (content == OTHER_TEXT) *append = PETSC_TRUE;
  }
  probe = fopen(path, "a");
  return probe && fclose(probe) == 0 ? NULL : "give -pc_dd_view a file in a directory that can take it";
}

static PetscErrorCode OpenText(const DDProblem *p, const Target *target, PetscViewer *viewer)
{
  const MPI_Comm comm = p->matrix.comm;
  const char    *path = target->path, *cause = NULL;
  PetscBool      append;
  PetscMPIInt    rank;
  DDFileName     name;

  PetscFunctionBegin;
  if (!path[0] || strcmp(path, "stdout") == 0 || strcmp(path, "stderr") == 0) {
    PetscCall(PetscViewerASCIIOpen(comm, path[0] ? path : "stdout", viewer));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(DDFileNameOf(p, path, PETSC_TRUE, &name));
  append = (PetscBool)(target->append || name.shared);
  if (rank == 0) cause = ProbeText(path, &append); /* PETSc would fail on the first rank alone */
  PetscCall(DDCheckAll(comm, !cause, PETSC_ERR_FILE_OPEN, "Cannot write %s: %s", path, cause ? cause : ""));
  PetscCall(DDAnyRank(comm, &append));
  PetscCall(PetscViewerCreate(comm, viewer));
  PetscCall(PetscViewerSetType(*viewer, PETSCVIEWERASCII));
  PetscCall(PetscViewerFileSetMode(*viewer, append ? FILE_MODE_APPEND : FILE_MODE_WRITE));
  PetscCall(PetscViewerFileSetName(*viewer, path));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Print(const DDProblem *p, const DDCover *cover, const DDFileSets *sets,
                            const DDFileFields *fields, const Target *target)
{
  PetscViewer viewer;

  PetscFunctionBegin;
  PetscCall(OpenText(p, target, &viewer));
  PetscCall(PrintSummary(p, cover, fields, viewer));
  PetscCall(PrintSubdomains(cover, sets, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* There is one layout, so any of PETSc's formats will do. */
static PetscErrorCode ParseTarget(MPI_Comm comm, const char text[], Target *target)
{
  const char *words[4] = {target->text, "", "", ""};
  char       *colon    = target->text;
  PetscEnum   format, mode = (PetscEnum)FILE_MODE_WRITE;
  PetscBool   known_format = PETSC_TRUE, known_mode = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(PetscStrncpy(target->text, text, sizeof target->text));
  for (int k = 1; k < 4 && (colon = strchr(colon, ':')); k++) {
    *colon++ = '\0';
    words[k] = colon;
  }
  if (words[2][0]) PetscCall(PetscEnumFind(PetscViewerFormats, words[2], &format, &known_format));
  if (words[3][0]) PetscCall(PetscEnumFind(PetscFileModes, words[3], &mode, &known_mode));
  target->path   = words[1];
  target->ascii  = (PetscBool)(!words[0][0] || strcmp(words[0], "ascii") == 0);
  target->append = (PetscBool)((PetscFileMode)mode != FILE_MODE_WRITE);
  PetscCheck((target->ascii || (strcmp(words[0], "hdf5") == 0 && words[1][0])) && known_format && known_mode &&
               (PetscFileMode)mode != FILE_MODE_READ,
             comm, PETSC_ERR_ARG_WRONG,
             "-pc_dd_view cannot write to '%s': give hdf5:FILE, ascii:FILE, ascii:FILE::append or ascii", text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverWrite(const DDProblem *problem, const DDCover *cover, PetscBool prescribed, const char target[])
{
  Target         parsed;
  DDFileFields   fields;
  DDFileSets     sets;
  PetscErrorCode status;

  PetscFunctionBegin;
  PetscCall(ParseTarget(problem->matrix.comm, target, &parsed));
  PetscCall(DDFileSurvey(problem, cover, &sets, &fields));
  status = parsed.ascii ? Print(problem, cover, &sets, &fields, &parsed)
                        : DDFileSave(problem, cover, prescribed, &sets, &fields, parsed.path);
  PetscCall(DDFileSetsDestroy(&sets));
  PetscCall(DDFileFieldsDestroy(&fields));
  PetscCall(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}
