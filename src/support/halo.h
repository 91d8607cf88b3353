/* A rank's view of a distributed index space: its own n items, numbered 0 .. n - 1, followed by some ghosts. This
   numbering is called local. One PetscSF joins the ghosts to their owners. */
#ifndef PCDD_HALO_H
#define PCDD_HALO_H

#include "support/support.h"
#include <petscsf.h>

typedef struct {
  MPI_Comm     comm;
  PetscInt     n, first, ghost_count, size; /* size = n + ghost_count */
  PetscInt    *ghosts;                      /* global numbers, ascending */
  PetscSF      sf;
  PetscScalar *incoming, *outgoing; /* the ghost parts of a vector being read and of one being added to */
} DDHalo;

/* The ghosts are those of the indices that this rank does not own. Repeats and negative indices are ignored. */
PetscErrorCode DDHaloCreate(PetscLayout map, PetscInt count, const PetscInt indices[], DDHalo *halo);
PetscErrorCode DDHaloDestroy(DDHalo *halo);

/* The local number, or -1. */
PetscInt DDHaloFindGhost(const DDHalo *halo, PetscInt global);

static inline PetscInt DDHaloFind(const DDHalo *halo, PetscInt global)
{
  return global >= halo->first && global < halo->first + halo->n ? global - halo->first : DDHaloFindGhost(halo, global);
}

static inline PetscInt DDHaloGlobal(const DDHalo *halo, PetscInt local)
{
  return local < halo->n ? halo->first + local : halo->ghosts[local - halo->n];
}

/* On an array in the local numbering: copy from the owners to the ghosts; combine at the owners and then copy. */
PetscErrorCode DDHaloSpread(const DDHalo *halo, MPI_Datatype type, void *values);
PetscErrorCode DDHaloCombine(const DDHalo *halo, MPI_Datatype type, MPI_Op op, void *values);

/* The same with count values for each item. With MPI_OP_NULL it only copies. */
PetscErrorCode DDHaloCombineRuns(const DDHalo *halo, PetscInt count, MPI_Datatype type, MPI_Op op, void *values);

/* DDCreateAIJ() for the rows of a halo, with so many columns on this rank and in all. near and far count the entries
   that this rank will add to each local row. They are summed in place. */
PetscErrorCode DDHaloCreateAIJ(const DDHalo *halo, PetscInt columns, PetscInt total, PetscInt row_block,
                               PetscInt column_block, PetscInt near[], PetscInt far[], Mat *A);

/* A vector in the local numbering, without a copy of its owned part. */
typedef struct {
  PetscInt     n;
  PetscScalar *owned, *ghost;
  PetscSF      arriving; /* the ghosts' values are still on their way through this; or NULL */
  PetscSF      leaving;  /* what was added to the ghosts has yet to be sent through this; or NULL */
} DDSpan;

static inline PetscScalar *DDSpanAt(const DDSpan *span, PetscInt i)
{
  return i < span->n ? span->owned + i : span->ghost + (i - span->n);
}

/* A halo can have one vector open for reading and one for adding. What is added to ghosts reaches the owners at End. */
PetscErrorCode DDHaloReadBegin(const DDHalo *halo, Vec v, DDSpan *span);
PetscErrorCode DDHaloReadEnd(Vec v, DDSpan *span);
PetscErrorCode DDHaloAddBegin(const DDHalo *halo, Vec v, DDSpan *span);
PetscErrorCode DDHaloAddEnd(const DDHalo *halo, Vec v, DDSpan *span);

/* DDHaloReadBegin() in two steps, between which the owned part can be read. Wait may be repeated, and End includes it.
   It must precede the sending of sums, so that all ranks finish their exchanges in the same order. */
PetscErrorCode DDHaloReadStart(const DDHalo *halo, Vec v, DDSpan *span);
PetscErrorCode DDHaloReadWait(DDSpan *span);

/* The first step of DDHaloAddEnd(), after which only the owned part can be added to. It too may be repeated. */
PetscErrorCode DDHaloAddSend(DDSpan *span);

/* Is any of the local numbers that of a ghost? */
static inline PetscBool DDHaloHasGhosts(const DDHalo *halo, PetscInt count, const PetscInt local[])
{
  for (PetscInt k = 0; k < count; k++)
    if (local[k] >= halo->n) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* An order of some pieces of work that hides both exchanges. Half of the pieces without ghosts are done while the
   ghosts arrive, then come those with ghosts, and the other half are done while the sums return. All zeros is empty. */
typedef struct {
  PetscInt count;
  DDList   inner, outer; /* the pieces without ghosts and with them */
} DDWalk;

PetscErrorCode DDWalkAppend(DDWalk *walk, PetscInt piece, PetscBool has_ghosts);
PetscErrorCode DDWalkDestroy(DDWalk *walk);

static inline PetscInt DDWalkPiece(const DDWalk *walk, PetscInt step)
{
  const PetscInt k = step - walk->inner.count / 2, outer = walk->outer.count;

  return k >= 0 && k < outer ? walk->outer.items[k] : walk->inner.items[k < 0 ? step : step - outer];
}

/* Before a step: waits for the vector being read, and sends from the one being added to, if it is time. Either may be
   NULL. */
static inline PetscErrorCode DDWalkReach(const DDWalk *walk, PetscInt step, DDSpan *in, DDSpan *out)
{
  const PetscInt k = step - walk->inner.count / 2;

  PetscFunctionBegin;
  if (in && in->arriving && k >= 0) PetscCall(DDHaloReadWait(in));
  if (out && out->leaving && k >= walk->outer.count) PetscCall(DDHaloAddSend(out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* List i is items[start[i] .. start[i + 1] - 1]. */
typedef struct {
  PetscInt n, *start, *items;
} DDLists;

PetscErrorCode DDListsDestroy(DDLists *lists);

static inline PetscInt DDListLength(const DDLists *lists, PetscInt i)
{
  return lists->start[i + 1] - lists->start[i];
}

/* For each of the targets 0 .. n - 1, the lists that hold it, ascending. Negative items are ignored. */
PetscErrorCode DDListsTranspose(const DDLists *lists, PetscInt n, DDLists *transpose);

/* For each of the labels 0 .. count - 1, the items among 0 .. n - 1 that have it. */
PetscErrorCode DDListsFromLabels(PetscInt n, const PetscInt label[], PetscInt count, DDLists *lists);

/* Where each item has a list on its owner: given start[0 .. n], continues start[] over the ghosts, and makes the
   PetscSF that joins the ghosts' list entries, counted from start[n], to the owners'. */
PetscErrorCode DDHaloJoinLists(const DDHalo *halo, PetscInt start[], PetscSF *entries);

/* The other way: ghost g has the entries ghost_start[g] .. ghost_start[g + 1] - 1 for its owner's list. start[1 .. n]
   comes in as the lengths of the owners' own lists and leaves as the offsets of the whole ones. A reduction over the
   PetscSF, from the first ghost's entries on, puts them after the owners' own. */
PetscErrorCode DDHaloDeliverLists(const DDHalo *halo, const PetscInt ghost_start[], PetscInt start[],
                                  PetscSF *delivery);

/* For each local item, the global numbers of the sets that hold it, ascending, on whichever rank they are. */
typedef struct {
  DDLists  lists;
  PetscInt owned; /* entries that belong to owned items */
  PetscSF  sf;
} DDMembers;

/* This rank's sets hold local numbers (negative ones are ignored) and are numbered from first. */
PetscErrorCode DDMembersCreate(const DDHalo *halo, const DDLists *sets, PetscInt first, DDMembers *members);
PetscErrorCode DDMembersDestroy(DDMembers *members);

/* With one value for each entry of the lists: sums over the ranks. */
PetscErrorCode DDMembersSum(const DDMembers *members, PetscReal values[]);

/* The entry of the set in the item's list, or -1. */
static inline PetscInt DDMembersFind(const DDMembers *members, PetscInt item, PetscInt set)
{
  for (PetscInt k = members->lists.start[item]; k < members->lists.start[item + 1]; k++)
    if (members->lists.items[k] == set) return k;
  return -1;
}

static inline PetscInt DDMembersCount(const DDMembers *members, PetscInt item)
{
  return members->lists.start[item + 1] - members->lists.start[item];
}

/* How many sets hold both items. */
PetscInt DDMembersCommon(const DDMembers *members, PetscInt i, PetscInt j);

/* A star forest from the items of a layout to n copies of them, given by their global numbers. */
PetscErrorCode DDCreateStar(PetscLayout map, PetscInt n, const PetscInt global[], PetscSF *sf);

#endif
