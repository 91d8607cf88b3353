/* Aggregates that follow the strong couplings, and the small subdomains that they make. */
#ifndef PCDD_STRONG_H
#define PCDD_STRONG_H

#include "partition/cover.h"
#include "problem/strength.h"

/* Disjoint sets of a rank's nodes. Fixed and dominant nodes are in none. */
typedef struct {
  PetscInt  count, total; /* here, and on all ranks once a coarse space has counted them */
  PetscInt *label;        /* by node: its aggregate, or -1 */
  PetscBool single_nodes; /* each node is one, so that the coarse problem is the problem itself */
  PetscBool oblique; /* ties were looked for, and relaxation showed that the strong couplings cancel more and more */
  /* Only where the aggregates are the unknowns that a penalty ties together. coarse is freed with label. */
  PetscInt *coarse;    /* by aggregate: its global coarse node, which it shares with those tied to it on other ranks */
  PetscInt  followers; /* the aggregates whose coarse node is counted for another */
} DDAggregates;

/* Each is a root with the neighbours that are strong for both, and the nodes that depend on it most. */
PetscErrorCode DDAggregatesCreate(const DDMatrix *matrix, PetscReal theta, DDAggregates *aggregates);

/* The same, but large enough for up to three modes. */
PetscErrorCode DDAggregatesCreateForModes(const DDMatrix *matrix, PetscReal theta, PetscInt modes,
                                          DDAggregates *aggregates);

/* The same for nodes of one unknown; but if a penalty ties most of them to others, each aggregate is what it ties. */
PetscErrorCode DDAggregatesCreateOrTie(const DDMatrix *matrix, PetscReal theta, DDAggregates *aggregates);

/* That case. Otherwise the aggregates stay without labels. */
PetscErrorCode DDAggregatesFromTies(const DDMatrix *matrix, const DDStrength *strength, DDAggregates *aggregates);

/* Successive sets share a subdomain up to this size, below which the work on one is mostly overhead. */
#define DD_JOINED 8

/* Disjoint subdomains of whole nodes, which hold every free unknown: the aggregates, and then the nodes outside them.
   Successive ones are joined while they stay within the smaller number of unknowns, and none exceeds the larger. */
PetscErrorCode DDCoverFromAggregates(const DDMatrix *matrix, const DDAggregates *aggregates, PetscInt joined,
                                     PetscInt largest, DDCover *cover);

/* Gives each of those subdomains an overlap: the nodes on any rank that it depends on most, up to a number of unknowns.
 */
PetscErrorCode DDCoverGrowStrongly(const DDMatrix *matrix, PetscReal theta, PetscInt largest, DDCover *cover);

#endif
