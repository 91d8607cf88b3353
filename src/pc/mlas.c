/* mlas: multilevel additive Schwarz (Dryja and Widlund, section 3).

       B = sum over the levels l and their subdomains i of P_l R_li^T A_li^-1 R_li P_l^T,    plus the coarsest solve

   On a grid, the subdomains of a level are the cells of the next coarser one, with their overlap. Two levels give the
   classical two-level method. Without a hierarchy, the levels come from smoothed aggregation. */
#include "driver/multilevel.h"
#include "operators/schwarz.h"
#include "pc/citations.h"

typedef struct {
  DDSchwarz schwarz[DD_MAX_LEVELS];
} State;

static PetscErrorCode Cover(DD *dd, PetscInt l)
{
  DDMultilevel  *m     = dd->data;
  const DDLevel *level = &m->hierarchy.levels[l];
  DDCover       *cover = &((State *)dd->state)->schwarz[l].cover;

  PetscFunctionBegin;
  if (level->tensor.fine && !cover->sets.start && (l > 0 || !dd->prescription.file))
    PetscCall(DDCoverFromCuts(level->problem, &level->cuts, DDCoverOverlap(&dd->prescription), cover));
  PetscCall(DDMultilevelCover(dd, l, cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(DD *dd)
{
  DDMultilevel  *m       = dd->data;
  DDSchwarz     *schwarz = ((State *)dd->state)->schwarz;
  DDLevelRequest request = {.grid_ratio = (PetscInt)dd->method->side[dd->problem.dimension - 1],
                            .leave_grid = (PetscBool)!DDCoverIsPrescribed(&dd->prescription)};

  PetscFunctionBegin;
  PetscCall(DDHierarchyFindSpace(&dd->problem, &dd->settings->interpolations, &request.space));
  if (request.space == NULL) request.space = &DDSpaceAggregation;
  if (DDCoverIsPrescribed(&dd->prescription)) PetscCall(DDMultilevelCover(dd, 0, &schwarz[0].cover));
  request.cuts = DDMultilevelUserCuts(dd, &schwarz[0].cover);
  PetscCall(DDMultilevelSetUpLevels(dd, request));
  for (PetscInt l = 0; l < DDMultilevelSmoothed(m); l++) {
    PetscCall(Cover(dd, l));
    if (!schwarz[l].problem)
      PetscCall(DDSchwarzCreate(m->hierarchy.levels[l].problem, &dd->arithmetic, PETSC_FALSE, &schwarz[l]));
    PetscCall(DDSchwarzFactor(&schwarz[l]));
    DDEnlistSolver(dd, &schwarz[l].solver);
    DDEnlistDense(dd, &schwarz[l].dense);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveSubdomains(DD *dd, PetscInt l, PetscBool transpose, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(x));
  PetscCall(
    DDSchwarzAdd(&((State *)dd->state)->schwarz[l], &(DDSchwarzStep){.transpose = transpose, .damping = 1}, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec b, Vec x)
{
  return DDMultilevelAdditive(dd, SolveSubdomains, transpose, b, x);
}

static PetscErrorCode Reset(DD *dd)
{
  PetscFunctionBegin;
  for (PetscInt l = 0; l < DD_MAX_LEVELS; l++) PetscCall(DDSchwarzDestroy(&((State *)dd->state)->schwarz[l]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodMLAS = {
  .name        = PCMLAS,
  .description = "Multilevel additive Schwarz",
  .citation    = DD_CITE_DRYJA_WIDLUND,
  .family      = &DDFamilyMultilevel,
  .rescales    = PETSC_TRUE,
  .side        = {16, 4, 4},
  .size        = sizeof(State),
  .setup       = SetUp,
  .apply       = Apply,
  .reset       = Reset,
};
