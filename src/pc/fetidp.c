/* fetidp: the dual-primal FETI method of Farhat, Lesoinne, Le Tallec, Pierson and Rixen.

   The subdomains agree in the primal constraints throughout, and CG finds the forces that close the other jumps. With
   the Dirichlet preconditioner its eigenvalues are those of dd_bddc, apart from 0 and 1. */
#include "coarse/primal.h"
#include "driver/dual.h"
#include "pc/citations.h"

typedef struct {
  DDDual   dual;
  DDPrimal primal;
} State;

static PetscErrorCode SolveTorn(DD *dd, Vec r, Vec u)
{
  return DDPrimalSolve(&((State *)dd->state)->primal, PETSC_FALSE, r, u);
}

static PetscErrorCode SetUp(DD *dd)
{
  State *s = dd->state;

  PetscFunctionBegin;
  PetscCall(DDDualSetUp(dd, SolveTorn, &s->dual));
  s->primal.solver.demand = DD_COARSE_EXACT;
  PetscCall(DDPrimalSetUp(&s->dual.torn, DDLeastPrimalKind(dd), dd->settings->options.adaptive_threshold, &s->primal));
  dd->coarse = &s->primal.solver;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(DD *dd, PetscBool transpose, Vec g, Vec u)
{
  return DDDualApply(&((State *)dd->state)->dual, transpose, g, u);
}

static PetscErrorCode View(DD *dd, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(DDViewConstraints(dd, viewer));
  PetscCall(DDDualView(dd, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewParts(DD *dd, PetscViewer viewer)
{
  return DDPrimalView(&((State *)dd->state)->primal, viewer);
}

static PetscErrorCode Reset(DD *dd)
{
  State *s = dd->state;

  PetscFunctionBegin;
  PetscCall(DDPrimalDestroy(&s->primal));
  PetscCall(DDDualDestroy(&s->dual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const DDMethod DDMethodFETIDP = {
  .name         = PCFETIDP,
  .description  = "Dual-primal finite element tearing and interconnecting",
  .citation     = DD_CITE_FARHAT_DUAL_PRIMAL,
  .family       = &DDFamilySubstructuring,
  .side         = {256, 16, 6},
  .tears        = PETSC_TRUE,
  .iterates     = PETSC_TRUE,
  .size         = sizeof(State),
  .options      = &DDDualOptions,
  .setup        = SetUp,
  .apply        = Apply,
  .reset        = Reset,
  .read_options = DDDualReadOptions,
  .view         = View,
  .view_parts   = ViewParts,
};
