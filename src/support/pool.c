/* The pool of huge pages: regions of address space, each with a list of its free blocks in the order of their
   addresses. A request takes the lowest that fits, which keeps the touched part of a region compact. */
#include "support/memory.h"
#include <petscblaslapack.h>

#if defined(__linux__) && !defined(__SANITIZE_ADDRESS__)
  #include <sys/mman.h>
  #include <sys/resource.h>
#endif

#if defined(MADV_HUGEPAGE)
static const size_t HUGE_PAGE = (size_t)2 << 20;

/* malloc() reuses smaller arrays well, and they would lengthen the lists. */
static const size_t SMALLEST = (size_t)64 << 10;

/* Untouched address space costs nothing, unless it is limited. Regions double from this size, so that there are few. */
static const size_t FIRST_REGION = (size_t)128 << 20;

/* Precedes each block, and is as long as a cache line so that the blocks stay aligned. */
typedef struct Block {
  _Alignas(64) size_t bytes; /* with this header */
  struct Block *next;        /* if it is free */
} Block;

typedef struct Region {
  char          *mapping, *begin;
  size_t         bytes;
  Block         *free;
  struct Region *next;
} Region;

/* Like PETSc itself, the pool serves one thread. */
static Region *regions;

static size_t Padding(const void *address)
{
  return (HUGE_PAGE - (size_t)address % HUGE_PAGE) % HUGE_PAGE;
}

/* Advises the whole huge pages within the range. It is only advice, so a refusal is no error. */
static void Advise(char *begin, size_t bytes, int advice)
{
  const size_t padding = Padding(begin);

  if (bytes >= padding + HUGE_PAGE) (void)madvise(begin + padding, (bytes - padding) / HUGE_PAGE * HUGE_PAGE, advice);
}

void DDAdviseHugePages(const void *memory, size_t bytes)
{
  Advise((char *)memory, bytes, MADV_HUGEPAGE);
}

void DDPoolTrim(void)
{
  for (const Region *region = regions; region; region = region->next)
    for (Block *block = region->free; block; block = block->next)
      Advise((char *)(block + 1), block->bytes - sizeof *block, MADV_DONTNEED);
}

static void *TakeFrom(Region *region, size_t bytes)
{
  for (Block **link = &region->free; *link; link = &(*link)->next) {
    Block *block = *link;
    if (block->bytes < bytes) continue;
    if (block->bytes > bytes) {
      *link        = block + bytes / sizeof *block;
      **link       = (Block){block->bytes - bytes, block->next};
      block->bytes = bytes;
    } else *link = block->next;
    return block + 1;
  }
  return NULL;
}

static size_t BlockBytes(size_t bytes)
{
  return (bytes + 2 * sizeof(Block) - 1) / sizeof(Block) * sizeof(Block);
}

/* Under ulimit -v or -d, what a region holds in reserve is lacking elsewhere. */
static PetscBool SpaceIsLimited(void)
{
  struct rlimit space, data;

  return (PetscBool)((getrlimit(RLIMIT_AS, &space) == 0 && space.rlim_cur != RLIM_INFINITY) ||
                     (getrlimit(RLIMIT_DATA, &data) == 0 && data.rlim_cur != RLIM_INFINITY));
}

/* NULL with any other BLAS. */
extern char *openblas_get_config(void) __attribute__((weak));

/* OpenBLAS maps a buffer on its first use, and if there is no room for it, tries again for ever. So it gets its buffer
   before we take any memory, and a later shortage is an error of PETSc's. */
PetscBool DDBlasHasRoom(void)
{
  static PetscBool done;
  const size_t     buffer = (size_t)129 << 20;
  PetscBLASInt     n      = 1;
  PetscScalar      one = 1, x = 1;
  void            *probe;

  if (!done && openblas_get_config && SpaceIsLimited()) {
    probe = mmap(NULL, buffer, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (probe == MAP_FAILED) return PETSC_FALSE;
    (void)munmap(probe, buffer);
    BLAStrsm_("L", "L", "N", "N", &n, &n, &one, &one, &n, &x, &n);
  }
  done = PETSC_TRUE;
  return PETSC_TRUE;
}

/* Leaves *memory NULL if the request is not for the pool, or the system has no address space to give. */
static PetscErrorCode PoolTake(size_t bytes, void **memory)
{
  size_t    size = FIRST_REGION;
  Region  **link = &regions;
  char     *mapping;
  PetscBool traced;

  PetscFunctionBegin;
  if (bytes < SMALLEST) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMallocGetDebug(&traced, NULL, NULL));
  if (traced) PetscFunctionReturn(PETSC_SUCCESS);
  bytes = BlockBytes(bytes);
  for (; *link; link = &(*link)->next) {
    *memory = TakeFrom(*link, bytes);
    if (*memory) PetscFunctionReturn(PETSC_SUCCESS);
    size = PetscMax(size, 2 * (*link)->bytes);
  }
  if (SpaceIsLimited()) PetscFunctionReturn(PETSC_SUCCESS);
  size    = PetscMax(size, (bytes / HUGE_PAGE + 1) * HUGE_PAGE);
  mapping = mmap(NULL, size + HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapping == MAP_FAILED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(link));
  **link = (Region){mapping, mapping + Padding(mapping), size, (Block *)(mapping + Padding(mapping)), NULL};
  DDAdviseHugePages((*link)->begin, size);
  *(*link)->free = (Block){size, NULL};
  *memory        = TakeFrom(*link, bytes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void MergeWithNext(Block *block)
{
  if (!block->next || block + block->bytes / sizeof *block != block->next) return;
  *block = (Block){block->bytes + block->next->bytes, block->next->next};
}

/* The link to the region that holds the memory, or to the end of the list. */
static Region **FindRegion(const void *memory)
{
  Region **link = &regions;

  while (*link && (size_t)memory - (size_t)(*link)->begin >= (*link)->bytes) link = &(*link)->next;
  return link;
}

/* Sets *memory to NULL if it was the pool's. */
static PetscErrorCode PoolReturn(void **memory)
{
  Region **link = FindRegion(*memory), *region = *link;
  Block   *block, *before                      = NULL;

  PetscFunctionBegin;
  if (!region) PetscFunctionReturn(PETSC_SUCCESS);
  block   = (Block *)*memory - 1;
  *memory = NULL;
  for (block->next = region->free; block->next && block->next < block; block->next = before->next) before = block->next;
  *(before ? &before->next : &region->free) = block;
  MergeWithNext(block);
  if (before) MergeWithNext(before);
  if (region->free->bytes < region->bytes) PetscFunctionReturn(PETSC_SUCCESS);
  *link = region->next;
  (void)munmap(region->mapping, region->bytes + HUGE_PAGE);
  PetscCall(PetscFree(region));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Returns the end of the block as a block of its own. */
static PetscErrorCode PoolShrink(void *memory, size_t bytes, PetscBool *pooled)
{
  Block *block = (Block *)memory - 1, *rest;

  PetscFunctionBegin;
  *pooled = (PetscBool)(*FindRegion(memory) != NULL);
  bytes   = BlockBytes(PetscMax(bytes, 1));
  if (!*pooled || block->bytes < bytes + SMALLEST) PetscFunctionReturn(PETSC_SUCCESS);
  rest         = block + bytes / sizeof *block;
  *rest        = (Block){block->bytes - bytes, NULL};
  block->bytes = bytes;
  memory       = rest + 1;
  PetscCall(PoolReturn(&memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#else
void DDAdviseHugePages(const void *memory PETSC_UNUSED, size_t bytes PETSC_UNUSED)
{
}

void DDPoolTrim(void)
{
}

PetscBool DDBlasHasRoom(void)
{
  return PETSC_TRUE;
}

  #define PoolTake(bytes, memory)           PETSC_SUCCESS
  #define PoolReturn(memory)                PETSC_SUCCESS
  #define PoolShrink(memory, bytes, pooled) PETSC_SUCCESS
#endif

PetscErrorCode DDAllocate(size_t bytes, PetscBool zero, void *pointer)
{
  void *memory = NULL;

  PetscFunctionBegin;
  PetscCall(PoolTake(bytes, &memory));
  if (!memory) {
    PetscCall(PetscMalloc(PetscMax(bytes, 1), &memory));
    DDAdviseHugePages(memory, bytes);
  }
  if (zero) memset(memory, 0, bytes);
  memcpy(pointer, (const void *)&memory, sizeof memory);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDShrink(size_t bytes, void *pointer)
{
  PetscBool pooled = PETSC_FALSE;
  void     *memory;

  PetscFunctionBegin;
  memcpy((void *)&memory, pointer, sizeof memory);
  PetscCall(PoolShrink(memory, bytes, &pooled));
  if (!pooled) PetscCall(PetscRealloc(PetscMax(bytes, 1), &memory));
  memcpy(pointer, (const void *)&memory, sizeof memory);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDRelease(void *pointer)
{
  void *memory;

  PetscFunctionBegin;
  memcpy((void *)&memory, pointer, sizeof memory);
  PetscCall(PoolReturn(&memory));
  PetscCall(PetscFree(memory));
  memcpy(pointer, (const void *)&memory, sizeof memory);
  PetscFunctionReturn(PETSC_SUCCESS);
}
