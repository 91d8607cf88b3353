/* The interface of closed subdomains: the free unknowns that lie in more than one. Its numbering, its classes, the
   partitions of unity on it, and the splitting of the matrix into Neumann matrices. */
#ifndef PCDD_INTERFACE_H
#define PCDD_INTERFACE_H

#include "local/batch.h"

typedef struct {
  PetscLayout  map;
  DDHalo       halo;               /* over the interface's own numbering; "local" means this halo below */
  PetscInt    *unknown;            /* by local interface unknown: its number in the patch */
  PetscInt    *of;                 /* by unknown of the patch: its local interface number, or -1 */
  DDMembers    members;            /* the subdomains of each local interface unknown */
  PetscReal   *share;              /* by entry of the members: the partition of unity by stiffness */
  PetscScalar *diagonal, *row_sum; /* of the matrix, by local interface unknown */
  PetscReal   *scaling;            /* of the rows, if that makes a nonsymmetric matrix symmetric; at most 1; or NULL */
  PetscReal   *row_size;           /* the sizes of the row's couplings and of its sum, added up */
  PetscScalar *component_sums;     /* the row sums over the columns of each component, one component after another */
} DDInterface;

PetscErrorCode DDInterfaceCreate(const DDCover *cover, const DDPatch *patch, DDInterface *interface);
PetscErrorCode DDInterfaceDestroy(DDInterface *interface);

/* Does j lie in all the subdomains of i? */
static inline PetscBool DDMembersWithin(const DDMembers *members, PetscInt i, PetscInt j)
{
  const PetscInt *items = members->lists.items, *start = members->lists.start;
  PetscInt        k = start[i];

  for (PetscInt m = start[j]; m < start[j + 1] && k < start[i + 1]; m++) k += items[m] == items[k];
  return (PetscBool)(k == start[i + 1]);
}

/* Does a Dirichlet condition, eliminated or not, act on the interface unknown? */
static inline PetscBool DDInterfaceIsHeld(const DDInterface *interface, PetscInt i)
{
  return (PetscBool)(PetscAbsScalar(interface->row_sum[i]) > DD_HELD * PetscAbsScalar(interface->diagonal[i]));
}

typedef struct {
  DDCoverRequest      cover;
  PCDDScaling         scaling;
  const DDArithmetic *arithmetic;
  DDCoarseCycle      *coarse_cycle; /* as in DDCoarseHints */
} DDSubstructuresRequest;

typedef struct DDSubstructures DDSubstructures;

/* A way to give each subdomain a matrix. read fills in all the entries of a batch. */
typedef struct {
  const char *description;
  PetscBool   exact; /* the matrices are those of the subdomains' own cells */
  PetscErrorCode (*read)(const DDSubstructures *sub, PetscInt batch, DDValues *values);
} DDLocalMatrices;

/* The principal submatrices; and Neumann matrices, which add up to the matrix: by sharing out its couplings, from a
   MATIS, from PCDDSetNeumannMatrices(), or from cell matrices. */
extern const DDLocalMatrices DDLocalPrincipal, DDLocalShared, DDLocalFromMatIS, DDLocalFromUser, DDLocalFromCells;

/* Closed subdomains with all that the substructuring methods share. */
struct DDSubstructures {
  DDProblem             *problem;
  DDSubstructuresRequest request;
  DDCover                cover;
  DDPatch                patch;
  DDInterface            interface;
  DDBatches              batches;
  PetscInt **outer; /* by batch, interleaved: the local interface number of each of its interface unknowns */
  const DDLocalMatrices *neumann;
  PetscInt              *place; /* scratch, by local interface unknown */
};

/* Create makes the structure, and Weigh reads the values, again for each new matrix. The patch has its rows from
   either until DDPatchDropRows(). */
PetscErrorCode DDSubstructuresCreate(DDProblem *problem, const DDSubstructuresRequest *request, DDSubstructures *sub);
PetscErrorCode DDSubstructuresWeigh(DDSubstructures *sub);
PetscErrorCode DDSubstructuresDestroy(DDSubstructures *sub);

/* DDProblemRelax(), before Weigh. */
PetscErrorCode DDSubstructuresRelax(DDSubstructures *sub);

/* The most subdomains that share unknowns with one, itself included, on any rank. */
PetscErrorCode DDSubstructuresMostNeighbours(const DDSubstructures *sub, PetscInt *most);

/* The global unknown of the matrix that each owned interface unknown is. */
PetscErrorCode DDInterfaceList(const DDSubstructures *sub, IS *unknowns);

/* Is the interface unknown on a face (an edge in 2D), or else on the wire basket? */
static inline PetscBool DDInterfaceIsFace(const DDSubstructures *sub, PetscInt i)
{
  return (PetscBool)(sub->problem->dimension > 1 && DDMembersCount(&sub->interface.members, i) == 2);
}

static inline PetscInt DDInterfaceComponent(const DDSubstructures *sub, PetscInt i)
{
  const PetscInt components = DDProblemComponents(sub->problem);

  return components == 1 ? 0 : DDHaloGlobal(&sub->patch.halo, sub->interface.unknown[i]) % components;
}

/* The weight that -pc_dd_scaling gives entry k of the members, which belongs to the local interface unknown i. */
static inline PetscReal DDSubstructuresUnity(const DDSubstructures *sub, PetscInt i, PetscInt k)
{
  const PetscBool counting = (PetscBool)(sub->request.scaling == PC_DD_SCALING_COUNTING);

  return counting ? 1 / (PetscReal)DDMembersCount(&sub->interface.members, i) : sub->interface.share[k];
}

/* Turns the principal submatrices of a batch into Neumann matrices, which over all subdomains add up to the matrix.
   Each coupling is shared among the subdomains that hold both its ends. The entries within each node are then set to
   give its rows their share of the row sums, component by component. weight, if not NULL, gets each subdomain's part
   of the size of each interface row, interleaved: a partition of unity. */
PetscErrorCode DDSubstructuresSplit(const DDSubstructures *sub, PetscInt b, DDValues *values, PetscReal weight[]);

typedef enum {
  DD_INTERIOR,
  DD_FACE,
  DD_EDGE,
  DD_VERTEX
} DDKind;

/* A class is a connected piece of the interface unknowns of one set of subdomains; if the patch has no rows, all of
   them. It belongs to the rank of the lowest of them, which also
   holds all that surrounds it. Between two subdomains it is a face (an edge in 2D, a vertex in 1D); where more meet
   it is an edge, or a vertex if no class lies in yet more of its subdomains and it is one node or the problem 2D. */
typedef struct {
  DDLists   unknowns;  /* local interface numbers, in the order of the subdomain's set */
  PetscInt *subdomain; /* on this rank */
  DDLists   rim;       /* the local interface unknowns that lie in all of the class's subdomains and in more */
} DDClasses;

PetscErrorCode          DDClassesCreate(const DDCover *cover, const DDPatch *patch, const DDInterface *interface,
                                        DDClasses *classes);
PetscErrorCode          DDClassesDestroy(DDClasses *classes);
static inline PetscBool DDClassIsFace(const DDSubstructures *sub, const DDClasses *classes, PetscInt c)
{
  return DDInterfaceIsFace(sub, classes->unknowns.items[classes->unknowns.start[c]]);
}

DDKind DDClassKind(const DDProblem *problem, const DDInterface *interface, const DDClasses *classes, PetscInt c);

#endif
