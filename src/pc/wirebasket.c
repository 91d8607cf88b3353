/* wirebasket: Smith's method for three dimensions (Zumbusch, section 5).

       M = sum over the faces of F sigma^-1 F  +  E diag(A)^-1 E^T  +  Z (Z^T S Z)^-1 Z^T

   E extends values on the wire basket to each face by their average over its boundary, and Z is E times each
   subdomain's weights. The last two terms stand for the inverse of Smith's form on the wire basket, which is a diagonal
   less one term of rank one for each subdomain. The condition number is bounded by C (1 + log H/h)^2. The vertex-based
   form, and Smith's below three dimensions, is bps. The face-based form has no E, and Z holds the modes on each face,
   edge and vertex. */
#include "pc/bps.h"
#include "pc/citations.h"

typedef struct {
  DDBPS      bps;
  PetscReal *rim_weights;
  DDWalk     walk; /* over the faces */
} State;

static const DDOptionGroup OPTIONS = {sizeof(PCWirebasketType), &(const PCWirebasketType){PC_WIREBASKET_SMITH}};
static const char *const   TYPES[] = {"smith", "vertex", "face"};

static PetscBool IsSmith(const DD *dd)
{
  return (PetscBool)(dd->problem.dimension == 3 && *(PCWirebasketType *)dd->options == PC_WIREBASKET_SMITH);
}

static PetscBool IsFaceBased(const DD *dd)
{
  return (PetscBool)(*(PCWirebasketType *)dd->options == PC_WIREBASKET_FACE);
}

static PetscErrorCode ListFaces(const DDSubstructures *sub, const DDClasses *classes, DDWalk *walk)
{
  const DDLists *face = &classes->unknowns, *rim = &classes->rim;
  const DDHalo  *halo = &sub->interface.halo;

  PetscFunctionBegin;
  PetscCall(DDWalkDestroy(walk));
  for (PetscInt c = 0; c < face->n; c++)
    if (DDClassIsFace(sub, classes, c))
      PetscCall(DDWalkAppend(walk, c,
                             (PetscBool)(DDHaloHasGhosts(halo, DDListLength(face, c), face->items + face->start[c]) ||
                                         DDHaloHasGhosts(halo, DDListLength(rim, c), rim->items + rim->start[c]))));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  DDSubstructuring *s = dd->data;
  State            *w = dd->state;

  PetscFunctionBegin;
  if (IsFaceBased(dd)) {
    PetscCall(DDBPSSetUpLocal(dd, 1));
    PetscCall(DDBasisOfClasses(&s->sub, &w->bps.faces.classes, &w->bps.coarse.basis));
    PetscCall(DDBPSSetUpCoarse(dd));
  } else if (!IsSmith(dd)) PetscCall(DDBPSSetUp(dd));
  else {
    PetscCall(DDBPSSetUpLocal(dd, 1));
    PetscCall(ListFaces(&s->sub, &w->bps.faces.classes, &w->walk));
    PetscCall(DDRimWeigh(&s->sub, &w->bps.faces.classes, &w->rim_weights));
    PetscCall(DDBasisOfWireBaskets(&s->sub, &w->bps.faces.classes, w->rim_weights, &w->bps.coarse.basis));
    PetscCall(DDBPSSetUpCoarse(dd));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* to += (E - I) from, or its transpose: sums on one side of each face, and spreads on the other. */
static PetscErrorCode Average(const State *w, PetscBool transpose, Vec from, Vec to)
{
  const DDSubstructures *sub     = w->bps.faces.sub;
  const DDClasses       *classes = &w->bps.faces.classes;
  const DDLists         *source  = transpose ? &classes->unknowns : &classes->rim,
                *target          = transpose ? &classes->rim : &classes->unknowns;
  DDSpan in, out;

  PetscFunctionBegin;
  PetscCall(DDHaloReadStart(&sub->interface.halo, from, &in));
  PetscCall(DDHaloAddBegin(&sub->interface.halo, to, &out));
  for (PetscInt step = 0; step < w->walk.count; step++) {
    const PetscInt c = DDWalkPiece(&w->walk, step);

    PetscCall(DDWalkReach(&w->walk, step, &in, &out));
    for (PetscInt component = 0; component < DDProblemComponents(sub->problem); component++) {
      PetscScalar sum = 0;
      for (PetscInt k = source->start[c]; k < source->start[c + 1]; k++)
        if (DDInterfaceComponent(sub, source->items[k]) == component)
          sum += (transpose ? 1 : w->rim_weights[k]) * *DDSpanAt(&in, source->items[k]);

      for (PetscInt k = target->start[c]; k < target->start[c + 1]; k++)
        if (DDInterfaceComponent(sub, target->items[k]) == component)
          *DDSpanAt(&out, target->items[k]) += (transpose ? w->rim_weights[k] : 1) * sum;
    }
    PetscCall(PetscLogFlops((double)(DDListLength(&classes->unknowns, c) + 2 * DDListLength(&classes->rim, c))));
  }
  PetscCall(DDHaloReadEnd(from, &in));
  PetscCall(DDHaloAddEnd(&sub->interface.halo, to, &out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  DDSubstructuring *s = dd->data;
  State            *w = dd->state;

  PetscFunctionBegin;
  if (!IsSmith(dd)) PetscCall(DDBPSApply(dd, transpose, g, u));
  else {
    PetscCall(VecCopy(g, u));
    PetscCall(Average(w, PETSC_TRUE, g, u));
    PetscCall(VecPointwiseMult(s->work, w->bps.jacobi, u));
    PetscCall(VecCopy(s->work, u));
    PetscCall(Average(w, PETSC_FALSE, s->work, u));
    PetscCall(DDFacesAdd(&w->bps.faces, transpose, g, u));
    PetscCall(DDProjectionAdd(&w->bps.coarse, transpose, g, u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCWirebasketSetType - Sets the variant of wirebasket

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- type - `PC_WIREBASKET_SMITH`, `PC_WIREBASKET_VERTEX` or `PC_WIREBASKET_FACE`

  Options Database Key:
. -pc_wirebasket_type <smith,vertex,face> - the same

  Level: intermediate

  Note:
  The variants differ in their coarse space. The default is smith.

.seealso: `PCWirebasketGetType()`, `PCBPSSetSymbol()`
@*/
PetscErrorCode PCWirebasketSetType(PC pc, PCWirebasketType type)
{
  return DDSetChoice(pc, __func__, type, PC_WIREBASKET_FACE, &OPTIONS, 0);
}

/*@
  PCWirebasketGetType - Gets the variant of wirebasket

  Not Collective

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. type - `PC_WIREBASKET_SMITH`, `PC_WIREBASKET_VERTEX` or `PC_WIREBASKET_FACE`

  Level: intermediate

.seealso: `PCWirebasketSetType()`
@*/
PetscErrorCode PCWirebasketGetType(PC pc, PCWirebasketType *type)
{
  return DDGetSetting(pc, &OPTIONS, 0, sizeof *type, type);
}

static PetscErrorCode ReadOptions(PC pc, void *options, DDOptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  PetscCall(DDOptionsChoice("-pc_wirebasket_type",
                            "Where the coarse problem lives: on the wire basket, its vertices, or the faces too",
                            "PCWirebasketSetType", TYPES, options));
  PetscCall(DDBPSReadOptions(pc, NULL, PetscOptionsObject));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(
    viewer, "form: %s%s\n", TYPES[*(PCWirebasketType *)dd->options],
    dd->ready && dd->problem.dimension < 3 && !IsFaceBased(dd) ? ", which below 3D is bps" : ""));
  PetscCall(DDBPSView(dd, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(DD *dd)
{
  PetscFunctionBegin;
  PetscCall(DDBPSReset(dd));
  PetscCall(DDWalkDestroy(&((State *)dd->state)->walk));
  PetscCall(DDFree(((State *)dd->state)->rim_weights));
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
  .size           = sizeof(State),
  .options        = &OPTIONS,
  .setup          = SetUp,
  .apply          = Apply,
  .reset          = Reset,
  .read_options   = ReadOptions,
  .view           = View,
  .view_parts     = DDBPSViewParts,
};
