/* Memory for large arrays. The first touch of a small page can cost more than all the arithmetic on it, above all in a
   virtual machine. So large arrays come from a pool of huge pages, in which those that a set-up frees are reused.
   While PETSc traces its allocations, as under -malloc_debug, they come from PETSc like all others. */
#ifndef PCDD_MEMORY_H
#define PCDD_MEMORY_H

#include "support/compat.h"

/* Like PetscMalloc1(), PetscCalloc1() and PetscFree(). DDFree() also takes what those allocated; the converse fails. */
#define DDMalloc1(count, pointer) DDAllocate((size_t)(count) * sizeof(**(pointer)), PETSC_FALSE, pointer)
#define DDCalloc1(count, pointer) DDAllocate((size_t)(count) * sizeof(**(pointer)), PETSC_TRUE, pointer)
#define DDFree(array)             DDRelease((void *)&(array))

PetscErrorCode DDAllocate(size_t bytes, PetscBool zero, void *pointer);
PetscErrorCode DDRelease(void *pointer);

/* Gives back all but the first bytes of an array from DDAllocate(), which may move. */
PetscErrorCode DDShrink(size_t bytes, void *pointer);

/* Returns the pool's free pages to the system, as after a set-up or a reset. */
void DDPoolTrim(void);

/* Lets the BLAS take its buffer, before a set-up takes the room. False if a limit on the address space leaves none. */
PetscBool DDBlasHasRoom(void);

/* Asks for huge pages under memory that someone else allocated and nobody has touched yet. */
void DDAdviseHugePages(const void *memory, size_t bytes);

/* A list of integers that grows as needed. All zeros is the empty list. */
typedef struct {
  PetscInt count, capacity, *items;
} DDList;

PetscErrorCode DDListReserve(DDList *list, PetscInt more);

static inline PetscErrorCode DDListAppend(DDList *list, PetscInt item)
{
  if (list->count == list->capacity) PetscCall(DDListReserve(list, 1));
  list->items[list->count++] = item;
  return PETSC_SUCCESS;
}

/* Memory aligned for the vector unit. All zeros is the empty buffer. */
typedef struct {
  void  *allocation, *data;
  size_t bytes;
} DDBuffer;

/* Makes room for the given bytes; the contents are lost if the buffer has to grow. */
PetscErrorCode DDBufferReserve(DDBuffer *buffer, size_t bytes);
PetscErrorCode DDBufferFree(DDBuffer *buffer);

/* Many aligned arrays with one lifetime. All zeros is the empty arena. */
typedef struct {
  void  *last;       /* allocation; each starts with a pointer to the one before */
  char  *next;       /* free room for small arrays */
  size_t room, used; /* bytes there; bytes handed out */
} DDArena;

PetscErrorCode DDArenaTake(DDArena *arena, size_t bytes, void *pointer);
PetscErrorCode DDArenaFree(DDArena *arena);

#define DDArenaArray(arena, count, pointer) DDArenaTake(arena, (size_t)(count) * sizeof(**(pointer)), pointer)

#endif
