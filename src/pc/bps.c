/* bps: Bramble, Pasciak and Schatz's method (Zumbusch, sections 4 and 5).

       M = sum over the faces of F sigma^-1 F  +  Jacobi on the wire basket  +  Z (Z^T S Z)^-1 Z^T

   F is a sine transform and Z interpolates from the cross points. In 2D the faces are edges, and the condition number
   is bounded by C (1 + log H/h)^2. In 3D this is the vertex-based method, whose bound with jumps is H/h. */
#include "pc/bps.h"
#include "pc/citations.h"

static const DDOptionGroup OPTIONS   = {sizeof(PCBPSSymbol), &(const PCBPSSymbol){PC_BPS_GOLUB_MAYERS}};
static const char *const   SYMBOLS[] = {"golub_mayers", "dryja"};

PetscErrorCode DDBPSSetUpLocal(DD *dd, PetscReal factor)
{
  const DDSubstructures *sub = &((DDSubstructuring *)dd->data)->sub;
  const DDInterface     *f   = &sub->interface;
  DDBPS                 *bps = dd->state;
  PCBPSSymbol           *symbol;
  PetscScalar           *inverse;

  PetscFunctionBegin;
  PetscCall(DDGroupGet(dd->pc, &OPTIONS, &symbol));
  PetscCall(DDFacesSetUp(sub, *symbol, &bps->faces));
  DDEnlistSolver(dd, &bps->faces.blocks.schwarz.solver);
  if (!bps->jacobi) PetscCall(DDCreateVec(f->map, &bps->jacobi));
  PetscCall(VecGetArrayWrite(bps->jacobi, &inverse));
  for (PetscInt i = 0; i < f->halo.n; i++)
    inverse[i] = DDInterfaceIsFace(sub, i) || f->diagonal[i] == 0 ? 0 : factor / f->diagonal[i];
  PetscCall(VecRestoreArrayWrite(bps->jacobi, &inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBPSSetUpCoarse(DD *dd)
{
  DDBPS *bps = dd->state;

  PetscFunctionBegin;
  PetscCall(DDProjectionSetUp(&((DDSubstructuring *)dd->data)->schur, PETSC_FALSE, &bps->coarse));
  dd->coarse = &bps->coarse.solver;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBPSSetUp(DD *dd)
{
  DDSubstructuring *s   = dd->data;
  DDBPS            *bps = dd->state;
  /* Below three dimensions, the wire basket of a grid is the cross points, which the coarse problem holds. */
  const PetscBool covered =
    (PetscBool)(dd->problem.dimension < 3 && s->sub.cover.boxes && dd->problem.grid->reach == 1);

  PetscFunctionBegin;
  PetscCall(DDBPSSetUpLocal(dd, covered ? 0 : 1));
  PetscCall(DDBasisOfCrossPoints(&s->sub, &bps->faces.classes, &bps->coarse.basis));
  PetscCall(DDBPSSetUpCoarse(dd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBPSApply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  DDBPS *bps = dd->state;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(u, bps->jacobi, g));
  PetscCall(DDFacesAdd(&bps->faces, transpose, g, u));
  PetscCall(DDProjectionAdd(&bps->coarse, transpose, g, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCBPSSetSymbol - Sets the symbol of the sine transform solves of bps and wirebasket

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
- symbol - `PC_BPS_GOLUB_MAYERS` or `PC_BPS_DRYJA`

  Options Database Key:
. -pc_bps_symbol <golub_mayers,dryja> - the same

  Level: intermediate

  Note:
  The default is golub_mayers.

.seealso: `PCBPSGetSymbol()`, `PCWirebasketSetType()`
@*/
PetscErrorCode PCBPSSetSymbol(PC pc, PCBPSSymbol symbol)
{
  return DDSetChoice(pc, __func__, symbol, PC_BPS_DRYJA, &OPTIONS, 0);
}

/*@
  PCBPSGetSymbol - Gets the symbol of the sine transform solves of bps and wirebasket

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. symbol - `PC_BPS_GOLUB_MAYERS` or `PC_BPS_DRYJA`

  Level: intermediate

.seealso: `PCBPSSetSymbol()`
@*/
PetscErrorCode PCBPSGetSymbol(PC pc, PCBPSSymbol *symbol)
{
  return DDGetSetting(pc, &OPTIONS, 0, sizeof *symbol, symbol);
}

PetscErrorCode DDBPSReadOptions(PC pc, void *options PETSC_UNUSED, DDOptionItems PetscOptionsObject)
{
  PCBPSSymbol *symbol;

  PetscFunctionBegin;
  PetscCall(DDGroupGet(pc, &OPTIONS, &symbol));
  PetscCall(DDOptionsChoice("-pc_bps_symbol", "The eigenvalues assumed for an edge or face", "PCBPSSetSymbol", SYMBOLS,
                            symbol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBPSView(DD *dd, PetscViewer viewer)
{
  PCBPSSymbol *symbol;

  PetscFunctionBegin;
  PetscCall(DDGroupGet(dd->pc, &OPTIONS, &symbol));
  PetscCall(PetscViewerASCIIPrintf(viewer, "symbol: %s\n", SYMBOLS[*symbol]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBPSViewParts(DD *dd, PetscViewer viewer)
{
  const DDBPS *bps = dd->state;

  PetscFunctionBegin;
  PetscCall(DDFacesView(&bps->faces, viewer));
  PetscCall(DDProjectionView(&bps->coarse, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBPSReset(DD *dd)
{
  DDBPS *bps = dd->state;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&bps->jacobi));
  PetscCall(DDFacesDestroy(&bps->faces));
  PetscCall(DDProjectionDestroy(&bps->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodBPS = {
  .name           = PCBPS,
  .alias          = "pcbps",
  .description    = "Bramble-Pasciak-Schatz substructuring",
  .citation       = DD_CITE_BRAMBLE_PASCIAK_SCHATZ DD_CITE_ZUMBUSCH,
  .family         = &DDFamilySubstructuring,
  .side           = {256, 16, 6},
  .reads_stencils = PETSC_TRUE,
  .size           = sizeof(DDBPS),
  .options        = &OPTIONS,
  .setup          = DDBPSSetUp,
  .apply          = DDBPSApply,
  .reset          = DDBPSReset,
  .read_options   = DDBPSReadOptions,
  .view           = DDBPSView,
  .view_parts     = DDBPSViewParts,
};
