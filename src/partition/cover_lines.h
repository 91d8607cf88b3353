/* In flat cells the unknowns are tied into lines. Each line that the interface cuts costs a coarse vector, and the
   border between two ranks may cut thousands. So the higher rank cedes its end of such a line to the subdomain that has
   the other end. */
#ifndef PCDD_COVER_LINES_H
#define PCDD_COVER_LINES_H

#include "problem/matrix.h"

/* The owned unknowns that go to lower ranks, and for each the global unknown there whose subdomain it joins. */
typedef struct {
  DDList unknowns, anchors;
} DDCession;

/* Finds the ends of at most so many unknowns. */
PetscErrorCode DDCessionCreate(const DDMatrix *matrix, PetscInt longest, DDCession *cession);

/* Adds what the other ranks cede to the sets, which label names for the owned unknowns, and frees the cession. */
PetscErrorCode DDCessionComplete(const DDMatrix *matrix, const PetscInt label[], DDCession *cession, DDLists *sets);

#endif
