/* Growing lists, aligned buffers and arenas. */
#include "support/support.h"
#if defined(__linux__)
  #include <sys/mman.h>
#endif

static const size_t CACHE_LINE = 64, HUGE_PAGE = (size_t)2 << 20, FIRST_CHUNK = (size_t)64 << 10;

static size_t RoundUp(size_t bytes, size_t unit)
{
  return (bytes + unit - 1) / unit * unit;
}

PetscErrorCode DDListReserve(DDList *list, PetscInt more)
{
  PetscInt *items;

  PetscFunctionBegin;
  if (list->count + more <= list->capacity) PetscFunctionReturn(PETSC_SUCCESS);
  list->capacity = PetscMax(list->count + more, 2 * list->capacity + 64);
  PetscCall(PetscMalloc1(list->capacity, &items));
  PetscCall(PetscArraycpy(items, list->items, list->count));
  PetscCall(PetscFree(list->items));
  list->items = items;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDListAppend(DDList *list, PetscInt item)
{
  PetscFunctionBegin;
  if (list->count == list->capacity) PetscCall(DDListReserve(list, 1));
  list->items[list->count++] = item;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBufferReserve(DDBuffer *buffer, size_t bytes)
{
  const size_t alignment = bytes >= 2 * HUGE_PAGE ? HUGE_PAGE : CACHE_LINE;
  size_t       padding;

  PetscFunctionBegin;
  if (buffer->data && bytes <= buffer->bytes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDBufferFree(buffer));
  PetscCall(PetscMalloc(bytes + alignment, &buffer->allocation));
  padding       = RoundUp((size_t)buffer->allocation, alignment) - (size_t)buffer->allocation;
  buffer->data  = (char *)buffer->allocation + padding;
  buffer->bytes = bytes;
#if defined(MADV_HUGEPAGE)
  /* Only advice: faulting in small pages can cost more than the factorization that fills them. */
  if (alignment == HUGE_PAGE) (void)madvise(buffer->data, bytes / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBufferFree(DDBuffer *buffer)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(buffer->allocation));
  *buffer = (DDBuffer){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDArenaTake(DDArena *arena, size_t bytes, void *pointer)
{
  DDBuffer *chunk = &arena->chunks[arena->current];

  PetscFunctionBegin;
  bytes = RoundUp(bytes, CACHE_LINE);
  if (!chunk->data || arena->offset + bytes > chunk->bytes) {
    if (arena->offset > 0) chunk = &arena->chunks[++arena->current];
    arena->offset = 0;
    /* Each chunk doubles the arena, which bounds their number; pages that stay untouched cost nothing. */
    PetscCall(DDBufferReserve(chunk, PetscMax(bytes, PetscMax(FIRST_CHUNK, arena->used))));
  }
  *(void **)pointer = (char *)chunk->data + arena->offset;
  arena->offset += bytes;
  arena->used += bytes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void DDArenaRewind(DDArena *arena)
{
  arena->current = 0;
  arena->offset = arena->used = 0;
}

PetscErrorCode DDArenaFree(DDArena *arena)
{
  PetscFunctionBegin;
  for (int c = 0; c < DD_ARENA_CHUNKS; c++) PetscCall(DDBufferFree(&arena->chunks[c]));
  DDArenaRewind(arena);
  PetscFunctionReturn(PETSC_SUCCESS);
}
