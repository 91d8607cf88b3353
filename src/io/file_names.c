/* The names under which several PCs share a file.

   A name is the PC's prefix followed by "pc". PCs with one prefix are numbered in the order in which they first use the
   file, so a run that loads names its PCs as the run that wrote did. A PC inherits the number of a destroyed one of the
   same type and size, or else a program that makes a new PC in each time step would fill the disk. */
#include "io/file.h"
#include "io/file_disk.h"
#include <ctype.h>

static const char TOKEN[] = "PCDD token";

/* One PC's use of one file. Only the first rank of the PC knows of it. */
typedef struct Seat {
  uint64_t     file, stem, problem; /* hashes */
  PetscObject  token;               /* the PC holds a reference to it too, for as long as it lives */
  struct Seat *next;
} Seat;

static Seat *seats;

static PetscErrorCode DropSeats(void)
{
  PetscFunctionBegin;
  while (seats) {
    Seat *seat = seats;

    seats = seat->next;
    PetscCall(PetscObjectDereference(seat->token));
    PetscCall(PetscFree(seat));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static uint64_t HashText(uint64_t hash, const char text[])
{
  for (; *text; text++) hash = DDMix(hash + (unsigned char)*text);
  return hash;
}

static PetscErrorCode GetToken(PetscObject pc, PetscObject *token)
{
  PetscContainer box;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery(pc, TOKEN, token));
  if (*token) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &box));
  *token = (PetscObject)box;
  PetscCall(PetscObjectCompose(pc, TOKEN, *token));
  PetscCall(PetscContainerDestroy(&box));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsVacant(const Seat *seat, PetscBool *vacant)
{
  PetscInt references;

  PetscFunctionBegin;
  PetscCall(PetscObjectGetReference(seat->token, &references));
  for (const Seat *other = seats; other; other = other->next) references -= other->token == seat->token;
  *vacant = (PetscBool)(references == 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The PC's own seat, else one that it inherits, else a new one at the end. */
static PetscErrorCode TakeSeat(const Seat *wanted, Seat **taken)
{
  Seat **link = &seats;

  PetscFunctionBegin;
  *taken = NULL;
  for (; *link; link = &(*link)->next) {
    PetscBool vacant = PETSC_FALSE;

    if ((*link)->file != wanted->file || (*link)->stem != wanted->stem) continue;
    if (!*taken && (*link)->problem == wanted->problem) PetscCall(IsVacant(*link, &vacant));
    if (vacant || (*link)->token == wanted->token) *taken = *link;
  }
  if (!*taken) {
    if (!seats) PetscCall(PetscRegisterFinalize(DropSeats));
    PetscCall(PetscNew(link));
    *taken = *link;
  }
  PetscCall(PetscObjectReference(wanted->token));
  PetscCall(PetscObjectDereference((*taken)->token));
  **taken = (Seat){wanted->file, wanted->stem, wanted->problem, wanted->token, (*taken)->next};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Name(const DDProblem *problem, const char path[], PetscBool writing, DDFileName *name)
{
  const char *prefix, *type;
  char        resolved[DD_PATH] = "";
  PetscMPIInt rank;
  Seat        wanted = {0}, *taken;
  int         number = 1, length;

  PetscFunctionBegin;
  PetscCall(PetscObjectGetOptionsPrefix(problem->parent, &prefix));
  PetscCall(PetscObjectGetType(problem->parent, &type));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  length = snprintf(name->text, sizeof name->text, "%.160spc", prefix ? prefix : "");
  for (char *c = name->text; *c; c++)
    if (!isalnum((unsigned char)*c)) *c = '_';
  if (rank > 0) length += snprintf(name->text + length, sizeof name->text - (size_t)length, "_rank%d", rank);
  DDDiskResolve(path, resolved);
  wanted.file    = HashText(writing ? 1 : 0, resolved);
  wanted.stem    = HashText(0, name->text);
  wanted.problem = HashText(DDMix((uint64_t)problem->matrix.map->N), type);
  PetscCall(GetToken(problem->parent, &wanted.token));
  PetscCall(TakeSeat(&wanted, &taken));
  for (const Seat *seat = seats; seat != taken; seat = seat->next)
    number += seat->file == wanted.file && seat->stem == wanted.stem;
  for (const Seat *seat = seats; seat; seat = seat->next)
    if (seat != taken && seat->file == wanted.file) name->shared = PETSC_TRUE;
  if (number > 1) (void)snprintf(name->text + length, sizeof name->text - (size_t)length, "_%d", number);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDFileNameOf(const DDProblem *problem, const char path[], PetscBool writing, DDFileName *name)
{
  PetscMPIInt rank, ranks, all;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(problem->matrix.comm, &rank));
  PetscCallMPI(MPI_Comm_size(problem->matrix.comm, &ranks));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &all));
  *name = (DDFileName){.shared = (PetscBool)(ranks < all)};
  if (rank == 0) PetscCall(Name(problem, path, writing, name));
  PetscCallMPI(MPI_Bcast(name, (PetscMPIInt)sizeof *name, MPI_BYTE, 0, problem->matrix.comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
