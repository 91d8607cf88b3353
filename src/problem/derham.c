/* Checks the application's objects, and at the lowest order derives the interpolations from the vertices. */
#include "problem/derham.h"
#include <petsc/private/petscimpl.h>

PetscErrorCode DDDeRhamDestroy(DDDeRham *given)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&given->gradient));
  PetscCall(MatDestroy(&given->curl));
  for (int d = 0; d < 3; d++) {
    PetscCall(VecDestroy(&given->constants[d]));
    PetscCall(MatDestroy(&given->to_edges.matrices[d]));
    PetscCall(MatDestroy(&given->to_faces.matrices[d]));
  }
  *given = (DDDeRham){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscObjectState StateOf(const void *object)
{
  return object ? ((const struct _p_PetscObject *)object)->state : 0;
}

PetscObjectState DDDeRhamState(const DDDeRham *given)
{
  PetscObjectState sum = StateOf(given->gradient) + StateOf(given->curl);

  for (int d = 0; d < 3; d++)
    sum += StateOf(given->constants[d]) + StateOf(given->to_edges.matrices[d]) + StateOf(given->to_faces.matrices[d]);
  return sum;
}

PetscErrorCode DDElementSpaceDestroy(DDElementSpace *space)
{
  PetscFunctionBegin;
  PetscCall(DDBasesDestroy(&space->derivative));
  PetscCall(DDBasesDestroy(&space->nodal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRows(MPI_Comm comm, Mat given, const char name[], PetscInt rows, const char remedy[])
{
  PetscBool assembled;
  PetscInt  m;

  PetscFunctionBegin;
  PetscCall(MatAssembled(given, &assembled));
  PetscCall(DDCheckAll(comm, assembled, PETSC_ERR_ARG_WRONGSTATE,
                       "The %s is not assembled: call MatAssemblyBegin() and MatAssemblyEnd()", name));
  PetscCall(MatGetLocalSize(given, &m, NULL));
  PetscCall(DDCheckAll(comm, m == rows, PETSC_ERR_ARG_SIZ,
                       "The %s has %" PetscInt_FMT " rows on a rank that needs %" PetscInt_FMT ": %s", name, m, rows,
                       remedy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFinite(const DDBases *b, const char name[])
{
  const size_t count = (size_t)DDBasesSize(b) * (size_t)b->width;
  int          bad   = 0;

  PetscFunctionBegin;
  for (size_t k = 0; k < count; k++) bad |= !(PetscAbsScalar(b->values[k]) <= PETSC_MAX_REAL);
  PetscCall(DDCheckAll(b->map->comm, !bad, PETSC_ERR_FP,
                       "The %s has an entry that is NaN or infinite: check how it was computed", name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadDerivative(MPI_Comm comm, Mat given, const char name[], PetscInt rows, DDBases *derivative)
{
  PetscFunctionBegin;
  PetscCall(CheckRows(comm, given, name, rows,
                      "lay the gradient's rows out like the unknowns on the edges, and for unknowns on the faces give "
                      "a curl whose rows are laid out like them"));
  PetscCall(DDBasesRead(1, &given, 1, derivative));
  PetscCall(CheckFinite(derivative, name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadInterpolation(const DDNodalInterpolation *given, PetscInt dimension, const char name[],
                                        DDElementSpace *space)
{
  const MPI_Comm comm       = space->derivative.map->comm;
  PetscInt       columns[3] = {0};

  PetscFunctionBegin;
  for (PetscInt d = 0; d < given->count; d++) {
    PetscCall(CheckRows(comm, given->matrices[d], name, space->derivative.rows.n,
                        "lay the rows out like the gradient's for the edges, and like the curl's for the faces"));
    PetscCall(MatGetLocalSize(given->matrices[d], NULL, &columns[d]));
    PetscCall(DDCheckAll(comm, columns[d] == columns[0], PETSC_ERR_ARG_SIZ,
                         "The components of the %s have %" PetscInt_FMT " and %" PetscInt_FMT
                         " columns on a rank: give them the same nodes",
                         name, columns[0], columns[d]));
  }
  PetscCall(DDCheckAll(comm, given->count > 1 || columns[0] % dimension == 0, PETSC_ERR_ARG_SIZ,
                       "The %s has %" PetscInt_FMT " columns on a rank: give each node %" PetscInt_FMT
                       " successive columns, or give a matrix for each component",
                       name, columns[0], dimension));
  PetscCall(DDBasesRead(given->count, given->matrices, dimension, &space->nodal));
  PetscCall(CheckFinite(&space->nodal, name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The coordinates of a halo's vertices, three for each. */
static PetscErrorCode SpreadCoordinates(Vec coordinates, const DDHalo *vertices, PetscScalar *x[])
{
  const PetscScalar *given;
  PetscInt           length, dimension;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(coordinates, &length));
  PetscCall(VecGetBlockSize(coordinates, &dimension));
  PetscCall(DDCalloc1(3 * (size_t)vertices->size + 1, x));
  PetscCall(VecGetArrayRead(coordinates, &given));
  for (PetscInt v = 0; v < vertices->n; v++)
    for (PetscInt d = 0; d < dimension; d++) (*x)[3 * (size_t)v + d] = given[(size_t)v * dimension + d];
  PetscCall(VecRestoreArrayRead(coordinates, &given));
  PetscCall(DDHaloCombineRuns(vertices, 3, MPIU_SCALAR, MPI_OP_NULL, *x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckCoordinates(Vec coordinates, const DDBases *gradient, PetscBool for_faces)
{
  PetscInt length, dimension;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(coordinates, &length));
  PetscCall(VecGetBlockSize(coordinates, &dimension));
  PetscCall(DDCheckAll(gradient->map->comm, length == gradient->map->n * dimension, PETSC_ERR_ARG_SIZ,
                       "PCSetCoordinates() got %" PetscInt_FMT " points on a rank with %" PetscInt_FMT
                       " columns of the discrete gradient: give the vertices that the rank owns",
                       length / dimension, gradient->map->n));
  PetscCall(DDCheckAll(gradient->map->comm, !for_faces || dimension == 3, PETSC_ERR_ARG_INCOMP,
                       "A discrete curl needs three coordinates: in the plane, give the rotated gradient as the "
                       "discrete gradient, and no curl"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A field f e_d has on an edge the unknown of e_d times the mean of f at the edge's vertices. This closes row i. */
static inline void AppendEdge(const DDBases *G, PetscInt i, const PetscScalar constants[3], DDBases *nodal)
{
  PetscReal sum = 0;

  for (PetscInt k = G->rows.start[i]; k < G->rows.start[i + 1]; k++) sum += PetscAbsScalar(G->values[k]);
  for (PetscInt k = G->rows.start[i]; k < G->rows.start[i + 1]; k++) {
    PetscScalar    *lanes  = DDBasesEntry(nodal, G->rows.items[k]);
    const PetscReal weight = PetscAbsScalar(G->values[k]) / sum;
    for (int d = 0; d < 3; d++) lanes[d] = weight * constants[d];
  }
  DDBasesCloseRow(nodal);
}

/* e_d is the gradient of x_d. */
static PetscErrorCode EdgesFromCoordinates(Vec coordinates, DDElementSpace *edges)
{
  const DDBases *G = &edges->derivative;
  DDHalo         vertices;
  PetscScalar   *x;

  PetscFunctionBegin;
  PetscCall(CheckCoordinates(coordinates, G, PETSC_FALSE));
  PetscCall(DDBasesCreateHalo(G, &vertices));
  PetscCall(SpreadCoordinates(coordinates, &vertices, &x));
  PetscCall(DDBasesCreate(G->map, DD_BASES_LANES, G->rows.n, DDBasesSize(G), &edges->nodal));
  for (PetscInt i = 0; i < G->rows.n; i++) {
    PetscScalar constants[3] = {0};

    for (PetscInt k = G->rows.start[i]; k < G->rows.start[i + 1]; k++) {
      const PetscScalar *point = x + 3 * (size_t)DDHaloFind(&vertices, G->rows.items[k]);
      for (int d = 0; d < 3; d++) constants[d] += G->values[k] * point[d];
    }
    AppendEdge(G, i, constants, &edges->nodal);
  }
  PetscCall(DDFree(x));
  PetscCall(DDHaloDestroy(&vertices));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EdgesFromConstants(const Vec given[3], DDElementSpace *edges)
{
  const DDBases     *G         = &edges->derivative;
  const int          dimension = given[2] ? 3 : 2;
  const PetscScalar *fields[3];
  PetscInt           length;

  PetscFunctionBegin;
  for (int d = 0; d < dimension; d++) {
    PetscCall(VecGetLocalSize(given[d], &length));
    PetscCall(DDCheckAll(G->map->comm, length == G->rows.n, PETSC_ERR_ARG_SIZ,
                         "A constant field has %" PetscInt_FMT " entries on a rank with %" PetscInt_FMT
                         " edges: lay it out like the rows of the discrete gradient",
                         length, G->rows.n));
  }
  PetscCall(DDBasesCreate(G->map, DD_BASES_LANES, G->rows.n, DDBasesSize(G), &edges->nodal));
  for (int d = 0; d < dimension; d++) PetscCall(VecGetArrayRead(given[d], &fields[d]));
  for (PetscInt i = 0; i < G->rows.n; i++)
    AppendEdge(G, i, (PetscScalar[3]){fields[0][i], fields[1][i], dimension == 3 ? fields[2][i] : 0}, &edges->nodal);
  for (int d = 0; d < dimension; d++) PetscCall(VecRestoreArrayRead(given[d], &fields[d]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the indices taken modulo 3, e_d is the curl of x_(d+1) e_(d+2), whose circulations the midpoints give exactly.
   Returns these three for each row of the gradient. */
static PetscErrorCode FindPotentials(const DDBases *G, Vec coordinates, PetscScalar *potentials[])
{
  DDHalo       vertices;
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(DDBasesCreateHalo(G, &vertices));
  PetscCall(SpreadCoordinates(coordinates, &vertices, &x));
  PetscCall(DDCalloc1(3 * (size_t)G->rows.n + 1, potentials));
  for (PetscInt e = 0; e < G->rows.n; e++) {
    PetscScalar along[3] = {0}, middle[3] = {0};

    for (PetscInt k = G->rows.start[e]; k < G->rows.start[e + 1]; k++) {
      const PetscScalar *point = x + 3 * (size_t)DDHaloFind(&vertices, G->rows.items[k]);
      for (int d = 0; d < 3; d++) along[d] += G->values[k] * point[d], middle[d] += point[d];
    }
    for (int d = 0; d < 3 && DDListLength(&G->rows, e) > 0; d++)
      (*potentials)[3 * (size_t)e + d] =
        middle[(d + 1) % 3] / (PetscReal)DDListLength(&G->rows, e) * along[(d + 2) % 3];
  }
  PetscCall(DDFree(x));
  PetscCall(DDHaloDestroy(&vertices));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A field f e_d has on a face the flux of e_d times the mean of f at the ends of the face's edges. G and the potentials
   have the rows of the halo. */
static void AppendFace(const DDBases *C, const DDHalo *halo, const DDBases *G, const PetscScalar potentials[],
                       DDBases *nodal)
{
  const PetscInt i       = nodal->rows.n;
  PetscScalar    flux[3] = {0};
  PetscInt       ends    = 0;

  for (PetscInt k = C->rows.start[i]; k < C->rows.start[i + 1]; k++) {
    const PetscInt e = DDHaloFind(halo, C->rows.items[k]);

    for (int d = 0; d < 3; d++) flux[d] += C->values[k] * potentials[3 * (size_t)e + d];
    for (PetscInt q = G->rows.start[e]; q < G->rows.start[e + 1]; q++, ends++)
      *DDBasesEntry(nodal, G->rows.items[q]) += 1;
  }
  for (PetscInt k = nodal->rows.start[i]; k < nodal->rows.start[i + 1]; k++) {
    PetscScalar    *lanes  = nodal->values + (size_t)k * DD_BASES_LANES;
    const PetscReal weight = PetscRealPart(lanes[0]) / (PetscReal)ends;
    for (int d = 0; d < 3; d++) lanes[d] = weight * flux[d];
  }
  DDBasesCloseRow(nodal);
}

static PetscErrorCode FacesFromCoordinates(DDBases *G, Vec coordinates, DDElementSpace *faces)
{
  const DDBases *C = &faces->derivative;
  PetscScalar   *potentials;
  DDHalo         halo;

  PetscFunctionBegin;
  PetscCall(CheckCoordinates(coordinates, G, PETSC_TRUE));
  PetscCall(DDBasesCreateHalo(C, &halo));
  PetscCall(DDBasesFetch(&halo, NULL, G));
  PetscCall(FindPotentials(G, coordinates, &potentials));
  PetscCall(DDBasesCreate(G->map, DD_BASES_LANES, C->rows.n, 2 * DDBasesSize(C), &faces->nodal));
  while (faces->nodal.rows.n < C->rows.n) AppendFace(C, &halo, G, potentials, &faces->nodal);
  PetscCall(DDBasesShrink(&faces->nodal));
  PetscCall(DDFree(potentials));
  PetscCall(DDHaloDestroy(&halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whatever interpolation was not given has to follow from the vertices or from the constant fields. */
static PetscErrorCode CheckDerivable(const DDDeRham *given, Vec coordinates, DDElementSpace *edges)
{
  const MPI_Comm  comm        = edges->derivative.map->comm;
  const PetscBool lacks_edges = (PetscBool)(given->to_edges.count == 0);
  const PetscBool lacks_faces = (PetscBool)(given->curl && given->to_faces.count == 0);
  PetscInt        longest     = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < edges->derivative.rows.n; i++)
    longest = PetscMax(longest, DDListLength(&edges->derivative.rows, i));
  PetscCall(DDReduceInts(comm, MPI_MAX, 1, &longest));
  edges->lowest = (PetscBool)(longest <= 2);
  PetscCheck(edges->lowest || !(lacks_edges || lacks_faces), comm, PETSC_ERR_ARG_WRONGSTATE,
             "A row of the discrete gradient has %" PetscInt_FMT
             " entries, so the elements are not of the lowest order: give the interpolation to the %s with "
             "PCDDSetNodalInterpolations() or PCHYPRESetInterpolations()",
             longest, lacks_edges ? "edges" : "faces");
  PetscCall(DDCheckAll(comm, coordinates || (!lacks_faces && (!lacks_edges || given->constants[0])),
                       PETSC_ERR_ARG_WRONGSTATE,
                       "A discrete gradient needs the vertices: call PCSetCoordinates() on every rank, or "
                       "PCDDSetNodalInterpolations(), or for edge elements PCDDSetEdgeConstants()"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDElementSpacesCreate(const DDMatrix *m, const DDDeRham *given, Vec coordinates, DDElementSpace *edges,
                                     DDElementSpace *faces)
{
  PetscFunctionBegin;
  PetscCheck(given->gradient, m->comm, PETSC_ERR_ARG_WRONGSTATE,
             "Edge and face elements need the discrete gradient: call PCDDSetDiscreteGradient() or "
             "PCHYPRESetDiscreteGradient(). For other elements use -pc_type dd");
  if (given->curl) PetscCall(ReadDerivative(m->comm, given->curl, "discrete curl", m->n, &faces->derivative));
  PetscCall(ReadDerivative(m->comm, given->gradient, "discrete gradient", given->curl ? faces->derivative.map->n : m->n,
                           &edges->derivative));
  PetscCall(CheckDerivable(given, coordinates, edges));
  if (given->to_edges.count > 0)
    PetscCall(ReadInterpolation(&given->to_edges, given->dimension, "interpolation to the edges", edges));
  else if (given->constants[0] && !(given->curl && given->to_faces.count == 0))
    PetscCall(EdgesFromConstants(given->constants, edges));
  else PetscCall(EdgesFromCoordinates(coordinates, edges));
  if (!given->curl) PetscFunctionReturn(PETSC_SUCCESS);
  if (given->to_faces.count > 0)
    PetscCall(ReadInterpolation(&given->to_faces, given->dimension, "interpolation to the faces", faces));
  else PetscCall(FacesFromCoordinates(&edges->derivative, coordinates, faces));
  PetscCall(DDBasesDestroy(&edges->derivative));
  PetscFunctionReturn(PETSC_SUCCESS);
}
