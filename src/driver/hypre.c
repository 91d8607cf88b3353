/* The setters of the de Rham complex, and programs that were written for hypre's AMS and ADS. Those may hand over their
   matrices to a PC of type hypre and read the options last. So, as for PCASM, the creator is wrapped: the type behaves
   as before, and also leaves a note in our settings. */
#include "driver/driver.h"
#include <petsc/private/pcimpl.h>

typedef PetscErrorCode SetMatrix(PC, Mat);

static const char GRADIENT[] = "PCHYPRESetDiscreteGradient_C", CURL[] = "PCHYPRESetDiscreteCurl_C",
                  CONSTANTS[] = "PCHYPRESetEdgeConstantVectors_C", COORDINATES[] = "PCSetCoordinates_C";

/* PETSc's own. */
static struct {
  PetscErrorCode (*create)(PC), (*reset)(PC);
  SetMatrix *gradient, *curl;
  PetscErrorCode (*constants)(PC, Vec, Vec, Vec);
  PetscErrorCode (*coordinates)(PC, PetscInt, PetscInt, PetscReal[]);
} original;

static PetscErrorCode KeepMatrix(PC pc, Mat given, Mat *kept)
{
  PetscFunctionBegin;
  if (given) {
    PetscMPIInt relation;

    PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)pc), PetscObjectComm((PetscObject)given), &relation));
    PetscCheck(relation == MPI_IDENT || relation == MPI_CONGRUENT, PetscObjectComm((PetscObject)pc),
               PETSC_ERR_ARG_NOTSAMECOMM,
               "A discrete gradient or curl lives on other ranks than the PC: create it on the PC's communicator");
  }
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
  The elements must be of the lowest order. `PCSetCoordinates()` gives the vertices that the rank owns.
  `PCHYPRESetDiscreteGradient()` has the same effect.

.seealso: `PCDDGetDiscreteGradient()`, `PCDDSetDiscreteCurl()`, `PCDDSetEdgeConstants()`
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
  if (original.gradient) PetscCall(PetscObjectComposeFunction(object, GRADIENT, NoteGradient));
  if (original.curl) PetscCall(PetscObjectComposeFunction(object, CURL, NoteCurl));
  if (original.constants) PetscCall(PetscObjectComposeFunction(object, CONSTANTS, NoteConstants));
  if (original.coordinates) PetscCall(PetscObjectComposeFunction(object, COORDINATES, NoteCoordinates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDHypreRegister(void)
{
  PetscFunctionBegin;
  PetscCall(PetscFunctionListFind(PCList, PCHYPRE, &original.create));
  if (original.create) PetscCall(PCRegister(PCHYPRE, CreateHypre));
  PetscFunctionReturn(PETSC_SUCCESS);
}
