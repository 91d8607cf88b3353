/* The elliptic fields of a system, such as the pressure of a reservoir, and their equations W A P. */
#ifndef PCDD_ELLIPTIC_H
#define PCDD_ELLIPTIC_H

#include "problem/labels.h"
#include "problem/nodes.h"

/* All zeros is the empty one. Row k of the reduced matrix is that of the owned unknown unknowns[k], and combines the
   rows of its node. A node is one unknown, unless the fields are components. */
typedef struct {
  DDLabels  labels;
  PetscBool beside_transport;          /* some field acts mostly one way */
  char     *chosen;                    /* by field */
  PetscInt  count, node, offset, rows; /* of the unknowns; their nodes' size; where the rank starts in one; its rows */
  PetscInt  equation[DD_LARGEST_NODE]; /* by component: the row of a node that says most about it */
  PetscInt *unknowns;
  PetscScalar *weights; /* of the node's rows, for each of the unknowns */
  Mat reduced, columns; /* W A P and A P; if all fields are chosen, W only exchanges rows and the last is NULL */
} DDElliptic;

/* Takes the n fields that are named. With n = 0 it finds them, and takes the likeliest if none is elliptic. */
PetscErrorCode DDEllipticCreate(const DDProblem *problem, PetscInt n, const PetscInt fields[], DDElliptic *elliptic);
PetscErrorCode DDEllipticDestroy(DDElliptic *elliptic);

typedef struct {
  PetscInt  count, elliptic, transported; /* of the fields. The last kind acts mostly one way. */
  PetscInt  node;                         /* how many of them share a node */
  PetscBool hollow;                       /* one has mostly zeros on its diagonal */
  PetscBool apart;                        /* no other field acts on the last one */
  PetscBool exchanged;                    /* the equations are in another order than they are */
  PetscBool lumped;                       /* coarse levels had better take them all together */
} DDCensus;

PetscErrorCode DDEllipticCensus(const DDProblem *problem, DDCensus *census);

/* Makes the weights and both matrices for the present values. The reduced one stays the same Mat. */
PetscErrorCode DDEllipticReduce(const DDProblem *problem, DDElliptic *elliptic);

/* part = W whole and whole += W^T part; or without the weights, P^T and P. */
PetscErrorCode DDEllipticRestrict(const DDElliptic *elliptic, PetscBool weighted, Vec whole, Vec part);
PetscErrorCode DDEllipticExtend(const DDElliptic *elliptic, PetscBool weighted, Vec part, Vec whole);

PetscErrorCode DDEllipticView(const DDElliptic *elliptic, PetscViewer viewer);

#endif
