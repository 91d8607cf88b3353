/* The calls to the file system. */
#include "io/file_disk.h"
#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

/* A longer chain of symbolic links is a circle, which the next call on the path reports. */
static const int MOST_LINKS = 40;

/* The lock may be held for good by a program such as flock(1). DDDraftPublish() does not rely on it. */
static const int LOCK_ATTEMPTS = 3000, MICROSECONDS_BETWEEN = 10000;

/* Descriptors are handed out from 0, so few programs have higher ones. */
static const int MOST_DESCRIPTORS = 4096;

static const char *Explain(int cause)
{
  static char text[256];

  (void)snprintf(text, sizeof text, "%s. Give -pc_dd_view a file in a directory that can take it", strerror(cause));
  return text;
}

static int FolderLength(const char path[])
{
  const char *slash = strrchr(path, '/');

  return slash ? (int)(slash - path) + 1 : 0;
}

static void Join(const char head[], int length, const char middle[], const char tail[], char path[DD_PATH])
{
  char joined[DD_PATH];

  if (snprintf(joined, sizeof joined, "%.*s%s%s", length, head, middle, tail) < DD_PATH)
    memcpy(path, joined, strlen(joined) + 1);
}

void DDDiskResolve(const char path[], char resolved[DD_PATH])
{
  char text[DD_PATH] = ".", *folder;

  Join("", 0, "", path, resolved);
  for (int links = 0; links < MOST_LINKS; links++) {
    char          link[DD_PATH];
    const ssize_t length = readlink(resolved, link, sizeof link - 1);

    if (length < 0) break;
    link[length] = '\0';
    Join(resolved, link[0] == '/' ? 0 : FolderLength(resolved), "", link, resolved);
  }
  Join(resolved, FolderLength(resolved), "", ".", text);
  folder = realpath(text, NULL);
  if (folder) Join(folder, (int)strlen(folder), "/", resolved + FolderLength(resolved), resolved);
  free(folder);
}

const char *DDDiskObjection(const char path[])
{
  struct stat status;

  if (stat(path, &status) != 0) return errno == ENOENT ? NULL : Explain(errno);
  if (!S_ISREG(status.st_mode)) return "it is not a regular file. Give -pc_dd_view another name";
  /* access() alone would let the superuser change any file. */
  if (!(status.st_mode & (S_IWUSR | S_IWGRP | S_IWOTH)) || access(path, W_OK) != 0)
    return "it is read-only. Make it writable, or give -pc_dd_view another name";
  return NULL;
}

PetscBool DDDiskIsOpenHere(const char path[])
{
  struct stat file, other;

  if (stat(path, &file) != 0) return PETSC_FALSE;
  for (int descriptor = 0; descriptor < MOST_DESCRIPTORS; descriptor++)
    if (fstat(descriptor, &other) == 0 && other.st_dev == file.st_dev && other.st_ino == file.st_ino &&
        (fcntl(descriptor, F_GETFL) & O_ACCMODE) != O_RDONLY)
      return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The folder is locked, since the file itself is about to be replaced. */
int DDDiskLock(const char path[])
{
  char folder[DD_PATH] = "";
  int  lock;

  DDDiskResolve(path, folder);
  Join(folder, FolderLength(folder), "", ".", folder);
  lock = open(folder, O_RDONLY | O_CLOEXEC);
  for (int k = 0; lock >= 0 && k < LOCK_ATTEMPTS && flock(lock, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK; k++)
    (void)usleep((useconds_t)MICROSECONDS_BETWEEN);
  return lock;
}

void DDDiskUnlock(int lock)
{
  if (lock >= 0) (void)close(lock);
}

static const char *Copy(const char path[], int to)
{
  char        block[1 << 16];
  const int   from  = open(path, O_RDONLY);
  const char *cause = NULL;

  if (from < 0) return Explain(errno);
  /* HDF5 holds such a lock on a file that it writes. That program would go on writing to the file that we replace. */
  if (flock(from, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK)
    cause = "another program has it open for writing. Close it there, or give -pc_dd_view another name";
  for (ssize_t length = 1; length != 0 && !cause;) {
    length = read(from, block, sizeof block);
    if (length < 0 && errno != EINTR) cause = Explain(errno);
    for (ssize_t done = 0; done < length && !cause;) {
      const ssize_t written = write(to, block + done, (size_t)(length - done));
      if (written >= 0) done += written;
      else if (errno != EINTR) cause = Explain(errno);
    }
  }
  (void)close(from);
  return cause;
}

/* A killed run may have left a draft behind, under the number that this process now has. */
static int CreateDraft(DDDraft *draft)
{
  for (int attempt = 0;; attempt++) {
    int descriptor;

    (void)snprintf(draft->path, sizeof draft->path, "%s.%ld-%d.partial", draft->target, (long)getpid(), attempt);
    descriptor = open(draft->path, O_WRONLY | O_CREAT | O_EXCL, draft->old.st_mode ? 0600 : 0666);
    if (descriptor >= 0) return descriptor;
    draft->path[0] = '\0';
    if (errno != EEXIST) return -1;
  }
}

/* A full disk is best found here: MPI-IO and HDF5 recover badly from one. */
const char *DDDraftBegin(const char path[], PetscBool copy, int64_t more, DDDraft *draft)
{
  const char *cause = DDDiskObjection(path);
  int         descriptor, fault;
  off_t       kept;

  if (cause) return cause;
  DDDiskResolve(path, draft->target);
  if (stat(draft->target, &draft->old) != 0) draft->old = (struct stat){0};
  descriptor = CreateDraft(draft);
  if (descriptor < 0) return Explain(errno);
  kept = copy ? draft->old.st_size : 0;
  if (kept > 0) cause = Copy(draft->target, descriptor);
  fault = cause || more == 0 ? 0 : posix_fallocate(descriptor, kept, (off_t)more);
  if (fault == ENOSPC || fault == EDQUOT || fault == EFBIG) cause = Explain(fault);
  if (!cause && ftruncate(descriptor, kept) != 0) cause = Explain(errno);
  if (close(descriptor) != 0 && !cause) cause = Explain(errno);
  return cause;
}

const char *DDDraftPublish(DDDraft *draft)
{
  const struct stat *old        = &draft->old;
  const int          descriptor = open(draft->path, O_WRONLY);
  struct stat        now;
  int                fault;

  if (descriptor < 0) return Explain(errno);
  if (old->st_mode) { /* only the superuser may keep another's ownership, but any member may keep the group */
    if (fchown(descriptor, old->st_uid, old->st_gid) != 0) (void)!fchown(descriptor, (uid_t)-1, old->st_gid);
    (void)fchmod(descriptor, old->st_mode & 07777);
  }
  fault = fsync(descriptor) != 0 && errno != EINVAL ? errno : 0;
  (void)close(descriptor);
  if (fault) return Explain(fault);
  if (stat(draft->target, &now) != 0) now = (struct stat){0};
  if (now.st_ino != old->st_ino || now.st_size != old->st_size || now.st_mtime != old->st_mtime)
    return "another program changed it meanwhile. Give each its own file";
  if (rename(draft->path, draft->target) != 0) return Explain(errno);
  draft->path[0] = '\0';
  return NULL;
}

void DDDraftDiscard(DDDraft *draft)
{
  if (draft->path[0]) (void)remove(draft->path);
  draft->path[0] = '\0';
}
