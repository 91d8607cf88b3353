/* bps: Bramble, Pasciak and Schatz's method (Zumbusch, sections 4 and 5).

       M = sum over the faces of F sigma^-1 F  +  Jacobi on the wire basket  +  Z (Z^T S Z)^-1 Z^T

   F is a sine transform and Z interpolates from the cross points. In 2D the faces are edges, and the condition number
   is bounded by C (1 + log H/h)^2. In 3D this is the vertex-based method, whose bound with jumps is H/h. */
#include "driver/substructuring.h"
#include "pc/citations.h"

static const char *const SYMBOLS[] = {"golub_mayers", "dryja"};

PetscErrorCode DDBPSSetUp(DD *dd)
{
  DDSubstructuring *s = dd->data;
  /* Below three dimensions, the wire basket of a grid is the cross points, which the coarse problem holds. */
  const PetscBool covered =
    (PetscBool)(dd->problem.dimension < 3 && s->sub.cover.boxes && dd->problem.grid->reach == 1);

  PetscFunctionBegin;
  PetscCall(DDFacesSetUp(&s->sub, dd->settings->options.symbol, &s->faces));
  PetscCall(DDSubstructuringSetUpJacobi(s, covered ? 0 : 1));
  PetscCall(DDBasisOfCrossPoints(&s->sub, &s->faces.classes, &s->coarse.basis));
  PetscCall(DDProjectionSetUp(&s->schur, PETSC_FALSE, &s->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBPSApply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  DDSubstructuring *s = dd->data;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(u, s->jacobi, g));
  PetscCall(DDFacesAdd(&s->faces, transpose, g, u));
  PetscCall(DDProjectionAdd(&s->coarse, transpose, g, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCBPSSetSymbol(PC pc, PCBPSSymbol symbol)
{
  return DDSetChoice(pc, __func__, symbol, PC_BPS_DRYJA, offsetof(DDOptions, symbol));
}

PetscErrorCode DDBPSOptions(PC pc PETSC_UNUSED, DDOptions *o, DDOptionItems PetscOptionsObject)
{
  return DDOptionsChoice("-pc_bps_symbol", "The eigenvalues assumed for an edge or face", "PCBPSSetSymbol", SYMBOLS,
                         &o->symbol);
}

PetscErrorCode DDBPSView(DD *dd, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "symbol: %s\n", SYMBOLS[dd->settings->options.symbol]);
}

const DDMethod DDMethodBPS = {
  .name           = PCBPS,
  .alias          = "pcbps",
  .description    = "Bramble-Pasciak-Schatz substructuring",
  .citation       = DD_CITE_BRAMBLE_PASCIAK_SCHATZ DD_CITE_ZUMBUSCH,
  .family         = &DDFamilySubstructuring,
  .side           = {256, 16, 6},
  .reads_stencils = PETSC_TRUE,
  .setup          = DDBPSSetUp,
  .apply          = DDBPSApply,
  .options        = DDBPSOptions,
  .view           = DDBPSView,
};
