/* wirebasket: Smith's method for three dimensions (Zumbusch, section 5).

       M = sum over the faces of F sigma^-1 F  +  E diag(A)^-1 E^T  +  Z (Z^T S Z)^-1 Z^T

   E extends values on the wire basket to each face by their average over its boundary, and Z is E times each
   subdomain's weights. The last two terms stand for the inverse of Smith's form on the wire basket, which is a diagonal
   less one term of rank one for each subdomain. The condition number is bounded by C (1 + log H/h)^2. The vertex-based
   form, and either form below three dimensions, is bps. */
#include "driver/substructuring.h"
#include "pc/citations.h"

static const char *const TYPES[] = {"smith", "vertex"};

static PetscBool IsSmith(const DD *dd)
{
  return (PetscBool)(dd->problem.dimension == 3 && dd->settings->options.wirebasket_type == PC_WIREBASKET_SMITH);
}

static PetscErrorCode SetUp(DD *dd)
{
  DDSubstructuring *s = dd->data;

  PetscFunctionBegin;
  if (!IsSmith(dd)) PetscCall(DDBPSSetUp(dd));
  else {
    PetscCall(DDFacesSetUp(&s->sub, dd->settings->options.symbol, &s->faces));
    PetscCall(DDSubstructuringSetUpJacobi(s, 1));
    PetscCall(DDRimWeigh(&s->sub, &s->faces.classes, &s->rim_weights));
    PetscCall(DDBasisOfWireBaskets(&s->sub, &s->faces.classes, s->rim_weights, &s->coarse.basis));
    PetscCall(DDProjectionSetUp(&s->schur, PETSC_FALSE, &s->coarse));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* to += (E - I) from, or its transpose: sums on one side of each face, and spreads on the other. */
static PetscErrorCode Average(const DDSubstructuring *s, PetscBool transpose, Vec from, Vec to)
{
  const DDSubstructures *sub     = &s->sub;
  const DDClasses       *classes = &s->faces.classes;
  const DDLists         *source  = transpose ? &classes->unknowns : &classes->rim,
                *target          = transpose ? &classes->rim : &classes->unknowns;
  DDSpan in, out;

  PetscFunctionBegin;
  PetscCall(DDHaloReadBegin(&sub->interface.halo, from, &in));
  PetscCall(DDHaloAddBegin(&sub->interface.halo, to, &out));
  for (PetscInt c = 0; c < classes->unknowns.n; c++) {
    if (!DDClassIsFace(sub, classes, c)) continue;
    for (PetscInt component = 0; component < DDProblemComponents(sub->problem); component++) {
      PetscScalar sum = 0;
      for (PetscInt k = source->start[c]; k < source->start[c + 1]; k++)
        if (DDInterfaceComponent(sub, source->items[k]) == component)
          sum += (transpose ? 1 : s->rim_weights[k]) * *DDSpanAt(&in, source->items[k]);

      for (PetscInt k = target->start[c]; k < target->start[c + 1]; k++)
        if (DDInterfaceComponent(sub, target->items[k]) == component)
          *DDSpanAt(&out, target->items[k]) += (transpose ? s->rim_weights[k] : 1) * sum;
    }
  }
  PetscCall(DDHaloAddEnd(&sub->interface.halo, to, &out));
  PetscCall(DDHaloReadEnd(from, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  DDSubstructuring *s = dd->data;

  PetscFunctionBegin;
  if (!IsSmith(dd)) PetscCall(DDBPSApply(dd, transpose, g, u));
  else {
    PetscCall(VecCopy(g, u));
    PetscCall(Average(s, PETSC_TRUE, g, u));
    PetscCall(VecPointwiseMult(s->work, s->jacobi, u));
    PetscCall(VecCopy(s->work, u));
    PetscCall(Average(s, PETSC_FALSE, s->work, u));
    PetscCall(DDFacesAdd(&s->faces, transpose, g, u));
    PetscCall(DDProjectionAdd(&s->coarse, transpose, g, u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCWirebasketSetType(PC pc, PCWirebasketType type)
{
  return DDSetChoice(pc, __func__, type, PC_WIREBASKET_VERTEX, offsetof(DDOptions, wirebasket_type));
}

static PetscErrorCode Options(PC pc, DDOptions *o, DDOptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  PetscCall(DDOptionsChoice("-pc_wirebasket_type", "Where the coarse problem lives: on the wire basket or its vertices",
                            "PCWirebasketSetType", TYPES, &o->wirebasket_type));
  PetscCall(DDBPSOptions(pc, o, PetscOptionsObject));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "form: %s%s\n", TYPES[dd->settings->options.wirebasket_type],
                                   dd->ready && dd->problem.dimension < 3 ? ", which below 3D is bps" : ""));
  PetscCall(DDBPSView(dd, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodWirebasket = {
  .name           = PCWIREBASKET,
  .alias          = "pcwirebasket",
  .description    = "Wire basket substructuring",
  .citation       = DD_CITE_SMITH DD_CITE_ZUMBUSCH,
  .family         = &DDFamilySubstructuring,
  .side           = {256, 16, 6},
  .reads_stencils = PETSC_TRUE,
  .setup          = SetUp,
  .apply          = Apply,
  .options        = Options,
  .view           = View,
};
