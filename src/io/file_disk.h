/* Changing a file that may hold the user's data: a copy is changed, and takes the file's place once it is whole.

   One rank makes these calls. Those that can fail return the cause, with a remedy, or NULL. */
#ifndef PCDD_FILE_DISK_H
#define PCDD_FILE_DISK_H

#include "support/support.h"
#include <sys/stat.h>

/* Room for a path and for what we append to it. */
#define DD_PATH (PETSC_MAX_PATH_LEN + 512)

typedef struct {
  char        target[DD_PATH];
  char        path[DD_PATH + 48]; /* of the copy; empty while there is none */
  struct stat old;                /* the target before the change; all zeros if there was none */
} DDDraft;

/* The absolute name of what the path and its symbolic links lead to, which need not exist. */
void DDDiskResolve(const char path[], char resolved[DD_PATH]);

/* Why the file may not be changed. A missing one may. */
const char *DDDiskObjection(const char path[]);

/* Has this process the file open for writing? */
PetscBool DDDiskIsOpenHere(const char path[]);

/* Makes other writers in the file's folder wait until the result is given to DDDiskUnlock(). */
int  DDDiskLock(const char path[]);
void DDDiskUnlock(int lock);

/* Starts a draft, as a copy or empty, if the disk has room for so many more bytes. */
const char *DDDraftBegin(const char path[], PetscBool copy, int64_t more, DDDraft *draft);
const char *DDDraftPublish(DDDraft *draft);

/* Removes the draft, unless it is published. */
void DDDraftDiscard(DDDraft *draft);

#endif
