/* The setters of the de Rham complex, and programs that were written for hypre's AMS and ADS. Those may hand over their
   matrices to a PC of type hypre and read the options last. So, as for PCASM, the creator is wrapped: the type behaves
   as before, and also leaves a note in our settings. */
#include "driver/driver.h"
#include <petsc/private/pcimpl.h>

typedef PetscErrorCode SetMatrix(PC, Mat);

static const char GRADIENT[] = "PCHYPRESetDiscreteGradient_C", CURL[] = "PCHYPRESetDiscreteCurl_C",
                  CONSTANTS[] = "PCHYPRESetEdgeConstantVectors_C", COORDINATES[] = "PCSetCoordinates_C",
                  INTERPOLATIONS[] = "PCHYPRESetInterpolations_C";

/* PETSc's own. */
static struct {
  PetscErrorCode (*create)(PC), (*reset)(PC);
  SetMatrix *gradient, *curl;
  PetscErrorCode (*constants)(PC, Vec, Vec, Vec);
  PetscErrorCode (*coordinates)(PC, PetscInt, PetscInt, PetscReal[]);
  PetscErrorCode (*interpolations)(PC, PetscInt, Mat, Mat[], Mat, Mat[]);
} original;

static PetscErrorCode CheckRanks(PC pc, Mat given)
{
  PetscMPIInt relation;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)pc), PetscObjectComm((PetscObject)given), &relation));
  PetscCheck(relation == MPI_IDENT || relation == MPI_CONGRUENT, PetscObjectComm((PetscObject)pc),
             PETSC_ERR_ARG_NOTSAMECOMM,
             "A discrete gradient, curl or interpolation lives on other ranks than the PC: create it on the PC's "
             "communicator");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepMatrix(PC pc, Mat given, Mat *kept)
{
  PetscFunctionBegin;
  if (given) PetscCall(CheckRanks(pc, given));
  PetscCall(PetscObjectReference((PetscObject)given));
  PetscCall(MatDestroy(kept));
  *kept = given;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDSetDiscreteGradient - Sets the discrete gradient, for edge or face elements

  Logically Collective

  Input Parameters:
+ pc       - the preconditioner
- gradient - a matrix with a row for each edge and a column for each vertex, or NULL for none

  Level: intermediate

  Note:
  At the lowest order, `PCSetCoordinates()` gives the vertices that the rank owns. At a higher one, the rows and columns
  are the unknowns of the edge elements and of the nodal elements, and `PCDDSetNodalInterpolations()` is needed.
  `PCHYPRESetDiscreteGradient()` has the same effect.

.seealso: `PCDDGetDiscreteGradient()`, `PCDDSetDiscreteCurl()`, `PCDDSetEdgeConstants()`,
          `PCDDSetNodalInterpolations()`
@*/
PetscErrorCode PCDDSetDiscreteGradient(PC pc, Mat gradient)
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  PetscCall(KeepMatrix(pc, gradient, &settings->de_rham.gradient));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetDiscreteGradient - Gets the discrete gradient, for edge or face elements

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. gradient - a matrix with a row for each edge and a column for each vertex, or NULL for none

  Level: intermediate

  Note:
  The PC holds the reference to it, until the next call of the setter or of `PCReset()`.

.seealso: `PCDDSetDiscreteGradient()`
@*/
PetscErrorCode PCDDGetDiscreteGradient(PC pc, Mat *gradient)
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  PetscAssertPointer(gradient, 2);
  *gradient = settings->de_rham.gradient;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDSetDiscreteCurl - Sets the discrete curl, for face elements

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- curl - a matrix with a row for each face and a column for each edge, or NULL for none

  Level: intermediate

  Note:
  `PCHYPRESetDiscreteCurl()` has the same effect.

.seealso: `PCDDGetDiscreteCurl()`, `PCDDSetDiscreteGradient()`
@*/
PetscErrorCode PCDDSetDiscreteCurl(PC pc, Mat curl)
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  PetscCall(KeepMatrix(pc, curl, &settings->de_rham.curl));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetDiscreteCurl - Gets the discrete curl, for face elements

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. curl - a matrix with a row for each face and a column for each edge, or NULL for none

  Level: intermediate

  Note:
  The PC holds the reference to it, until the next call of the setter or of `PCReset()`.

.seealso: `PCDDSetDiscreteCurl()`
@*/
PetscErrorCode PCDDGetDiscreteCurl(PC pc, Mat *curl)
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  PetscAssertPointer(curl, 2);
  *curl = settings->de_rham.curl;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDSetEdgeConstants - Sets the unit vector fields in the basis of the edge elements

  Logically Collective

  Input Parameters:
+ pc - the preconditioner
. x  - the field along the first axis
. y  - the field along the second
- z  - the field along the third, or NULL in the plane

  Level: intermediate

  Note:
  They take the place of the coordinates. Three times NULL takes them away. `PCHYPRESetEdgeConstantVectors()` has the
  same effect.

.seealso: `PCDDGetEdgeConstants()`, `PCDDSetDiscreteGradient()`
@*/
PetscErrorCode PCDDSetEdgeConstants(PC pc, Vec x, Vec y, Vec z)
{
  const Vec   given[3] = {x, y, z};
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  PetscCheck((x && y) || !(x || y || z), PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_NULL,
             "PCDDSetEdgeConstants() lacks the field along x or y: only the third may be NULL");
  for (int d = 0; d < 3; d++) PetscCall(PetscObjectReference((PetscObject)given[d]));
  for (int d = 0; d < 3; d++) {
    PetscCall(VecDestroy(&settings->de_rham.constants[d]));
    settings->de_rham.constants[d] = given[d];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetEdgeConstants - Gets the unit vector fields in the basis of the edge elements

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ x - the field along the first axis
. y - the field along the second
- z - the field along the third, or NULL in the plane

  Level: intermediate

  Note:
  The PC owns the results, until the next call of the setter or of `PCReset()`. Pass NULL for any that is not wanted.

.seealso: `PCDDSetEdgeConstants()`
@*/
PetscErrorCode PCDDGetEdgeConstants(PC pc, Vec *x, Vec *y, Vec *z)
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  if (x) *x = settings->de_rham.constants[0];
  if (y) *y = settings->de_rham.constants[1];
  if (z) *z = settings->de_rham.constants[2];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeInterpolation(PC pc, PetscInt dimension, PetscInt count, const Mat matrices[],
                                        DDNodalInterpolation *taken)
{
  PetscFunctionBegin;
  PetscCheck(count == 0 || count == 1 || count == dimension, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "An interpolation of vector fields has %" PetscInt_FMT " matrices: give none, one, or %" PetscInt_FMT,
             count, dimension);
  *taken = (DDNodalInterpolation){.count = count};
  for (PetscInt d = 0; d < count; d++) {
    PetscCheck(matrices && matrices[d], PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_NULL,
               "An interpolation of vector fields lacks its matrix %" PetscInt_FMT ": give one for each component", d);
    PetscCall(CheckRanks(pc, matrices[d]));
    taken->matrices[d] = matrices[d];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDSetNodalInterpolations - Sets the interpolations of continuous vector fields to edge and face elements

  Logically Collective

  Input Parameters:
+ pc         - the preconditioner
. dimension  - the components of a field, 2 or 3
. edge_count - the number of matrices in `to_edges`: 0, 1 or `dimension`
. to_edges   - matrices with the rows of the discrete gradient
. face_count - the number of matrices in `to_faces`: 0, 1 or 3
- to_faces   - matrices with the rows of the discrete curl

  Level: intermediate

  Notes:
  Elements above the lowest order need them: edge elements the first, and face elements both. They take the place of
  the coordinates and of the constant fields. Two counts of 0 take them away, whatever the dimension.

  Give a matrix for each component, with a column for each node, or a single one in which the components of a node are
  successive columns. `PCHYPRESetInterpolations()` has the same effect.

.seealso: `PCDDGetNodalInterpolations()`, `PCDDSetDiscreteGradient()`, `PCDDSetDiscreteCurl()`
@*/
PetscErrorCode PCDDSetNodalInterpolations(PC pc, PetscInt dimension, PetscInt edge_count, const Mat to_edges[],
                                          PetscInt face_count, const Mat to_faces[])
{
  const PetscBool      none = (PetscBool)(edge_count == 0 && face_count == 0);
  DDNodalInterpolation edges, faces;
  DDSettings          *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsEdit(pc, &settings));
  PetscCheck(none || dimension == 3 || (dimension == 2 && face_count == 0), PetscObjectComm((PetscObject)pc),
             PETSC_ERR_ARG_OUTOFRANGE,
             "The interpolations of vector fields have dimension %" PetscInt_FMT
             ": it must be 3, or 2 without an interpolation to the faces",
             dimension);
  PetscCall(TakeInterpolation(pc, dimension, edge_count, to_edges, &edges));
  PetscCall(TakeInterpolation(pc, dimension, face_count, to_faces, &faces));
  for (int d = 0; d < 3; d++) {
    PetscCall(PetscObjectReference((PetscObject)edges.matrices[d]));
    PetscCall(PetscObjectReference((PetscObject)faces.matrices[d]));
  }
  for (int d = 0; d < 3; d++) {
    PetscCall(MatDestroy(&settings->de_rham.to_edges.matrices[d]));
    PetscCall(MatDestroy(&settings->de_rham.to_faces.matrices[d]));
  }
  settings->de_rham.dimension = none ? 0 : dimension;
  settings->de_rham.to_edges  = edges;
  settings->de_rham.to_faces  = faces;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCDDGetNodalInterpolations - Gets the interpolations of continuous vector fields to edge and face elements

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameters:
+ dimension  - the components of a field, or 0 if there are no matrices
. edge_count - the number of matrices in `to_edges`
. to_edges   - the interpolation to the edge elements
. face_count - the number of matrices in `to_faces`
- to_faces   - the interpolation to the face elements

  Level: intermediate

  Note:
  The PC owns the results, until the next call of the setter or of `PCReset()`. Pass NULL for any that is not wanted.

.seealso: `PCDDSetNodalInterpolations()`
@*/
PetscErrorCode PCDDGetNodalInterpolations(PC pc, PetscInt *dimension, PetscInt *edge_count, const Mat *to_edges[],
                                          PetscInt *face_count, const Mat *to_faces[])
{
  DDSettings *settings;

  PetscFunctionBegin;
  PetscCall(DDSettingsGet(pc, &settings));
  if (dimension) *dimension = settings->de_rham.dimension;
  if (edge_count) *edge_count = settings->de_rham.to_edges.count;
  if (to_edges) *to_edges = settings->de_rham.to_edges.matrices;
  if (face_count) *face_count = settings->de_rham.to_faces.count;
  if (to_faces) *to_faces = settings->de_rham.to_faces.matrices;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of hypre's two forms, the full matrix serves unless all components are there, or it is missing too. */
static DDNodalInterpolation ChooseForm(PetscInt dim, Mat full, Mat components[])
{
  DDNodalInterpolation form    = {.count = dim};
  PetscInt             present = 0;

  for (PetscInt d = 0; d < PetscMin(dim, 3) && components; d++) {
    form.matrices[d] = components[d];
    present += components[d] != NULL;
  }
  if (present > 0 && (present == dim || !full)) return form;
  return (DDNodalInterpolation){full ? 1 : 0, {full}};
}

static PetscErrorCode SetInterpolations(PC pc, PetscInt dim, Mat faces_full, Mat faces[], Mat edges_full, Mat edges[])
{
  const DDNodalInterpolation e = ChooseForm(dim, edges_full, edges), f = ChooseForm(dim, faces_full, faces);

  return PCDDSetNodalInterpolations(pc, dim, e.count, e.matrices, f.count, f.matrices);
}

static PetscErrorCode SetCoordinates(PC pc, PetscInt dim, PetscInt n, PetscReal coordinates[])
{
  DDSettings  *settings;
  PetscScalar *copy;

  PetscFunctionBegin;
  PetscCheck(dim >= 1 && dim <= 3, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "PCSetCoordinates() got dimension %" PetscInt_FMT ": it must be 1, 2 or 3", dim);
  PetscCall(DDSettingsEdit(pc, &settings));
  PetscCall(VecDestroy(&settings->coordinates));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, dim * n, &settings->coordinates));
  PetscCall(VecSetBlockSize(settings->coordinates, dim));
  PetscCall(VecGetArrayWrite(settings->coordinates, &copy));
  for (PetscInt k = 0; k < dim * n; k++) copy[k] = coordinates[k];
  PetscCall(VecRestoreArrayWrite(settings->coordinates, &copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHypreCompose(PC pc, PetscBool install)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, GRADIENT, install ? PCDDSetDiscreteGradient : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, CURL, install ? PCDDSetDiscreteCurl : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, CONSTANTS, install ? PCDDSetEdgeConstants : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, COORDINATES, install ? SetCoordinates : NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, INTERPOLATIONS, install ? SetInterpolations : NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NoteGradient(PC pc, Mat gradient)
{
  PetscFunctionBegin;
  PetscCall(original.gradient(pc, gradient));
  PetscCall(PCDDSetDiscreteGradient(pc, gradient));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NoteCurl(PC pc, Mat curl)
{
  PetscFunctionBegin;
  PetscCall(original.curl(pc, curl));
  PetscCall(PCDDSetDiscreteCurl(pc, curl));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NoteConstants(PC pc, Vec x, Vec y, Vec z)
{
  PetscFunctionBegin;
  PetscCall(original.constants(pc, x, y, z));
  PetscCall(PCDDSetEdgeConstants(pc, x, y, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NoteCoordinates(PC pc, PetscInt dim, PetscInt n, PetscReal coordinates[])
{
  PetscFunctionBegin;
  PetscCall(original.coordinates(pc, dim, n, coordinates));
  if (dim >= 1 && dim <= 3) PetscCall(SetCoordinates(pc, dim, n, coordinates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What hypre takes and we would refuse leaves no note. */
static PetscErrorCode NoteInterpolations(PC pc, PetscInt dim, Mat faces_full, Mat faces[], Mat edges_full, Mat edges[])
{
  DDNodalInterpolation forms[2] = {ChooseForm(dim, edges_full, edges), ChooseForm(dim, faces_full, faces)};

  PetscFunctionBegin;
  PetscCall(original.interpolations(pc, dim, faces_full, faces, edges_full, edges));
  for (int k = 0; k < 2; k++) {
    if (dim != 3 && (dim != 2 || k == 1)) forms[k].count = 0;
    for (PetscInt d = 0; d < forms[k].count; d++)
      if (!forms[k].matrices[d]) forms[k].count = 0;
  }
  PetscCall(PCDDSetNodalInterpolations(pc, dim, forms[0].count, forms[0].matrices, forms[1].count, forms[1].matrices));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCHYPRE forgets its matrices at a reset, and so must the note. A change of type does not come here. */
static PetscErrorCode ResetHypre(PC pc)
{
  DDSettings *settings;

  PetscFunctionBegin;
  if (original.reset) PetscCall(original.reset(pc));
  PetscCall(DDSettingsGet(pc, &settings));
  PetscCall(DDSettingsDropObjects(settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateHypre(PC pc)
{
  const PetscObject object = (PetscObject)pc;

  PetscFunctionBegin;
  PetscCall(original.create(pc));
  original.reset = pc->ops->reset;
  pc->ops->reset = ResetHypre;
  PetscCall(PetscObjectQueryFunction(object, GRADIENT, &original.gradient));
  PetscCall(PetscObjectQueryFunction(object, CURL, &original.curl));
  PetscCall(PetscObjectQueryFunction(object, CONSTANTS, &original.constants));
  PetscCall(PetscObjectQueryFunction(object, COORDINATES, &original.coordinates));
  PetscCall(PetscObjectQueryFunction(object, INTERPOLATIONS, &original.interpolations));
  if (original.gradient) PetscCall(PetscObjectComposeFunction(object, GRADIENT, NoteGradient));
  if (original.curl) PetscCall(PetscObjectComposeFunction(object, CURL, NoteCurl));
  if (original.constants) PetscCall(PetscObjectComposeFunction(object, CONSTANTS, NoteConstants));
  if (original.coordinates) PetscCall(PetscObjectComposeFunction(object, COORDINATES, NoteCoordinates));
  if (original.interpolations) PetscCall(PetscObjectComposeFunction(object, INTERPOLATIONS, NoteInterpolations));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHypreRegister(void)
{
  PetscFunctionBegin;
  PetscCall(PetscFunctionListFind(PCList, PCHYPRE, &original.create));
  if (original.create) PetscCall(PCRegister(PCHYPRE, CreateHypre));
  PetscFunctionReturn(PETSC_SUCCESS);
}
