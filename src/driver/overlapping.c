/* The choices for large overlapping subdomains: their size, and exact or incomplete factors. */
#include "driver/overlapping.h"
#include "problem/fields.h"
#include <float.h>

/* The defaults of the harmonic space: the unknowns of a subdomain, and its overlap. */
static const PetscInt LARGE_SUBDOMAIN = 1000, WIDE_OVERLAP = 3;

/* The least overlap that keeps a subdomain's core clear of its Robin condition. */
static const PetscInt ROBIN_OVERLAP = 2;

/* The levels of fill of the finest level's factors, or a negative number if they are exact or the user's. */
static PetscErrorCode FindFill(const DD *dd, PetscInt *fill)
{
  PetscBool own_solver;

  PetscFunctionBegin;
  *fill = dd->settings->options.fill;
  PetscCall(DDOptionsHaveRole((PetscObject)dd->pc, "dd_local_", &own_solver));
  PetscCheck(*fill < 0 || !own_solver, dd->problem.matrix.comm, PETSC_ERR_ARG_INCOMP,
             "-pc_dd_local_fill and the options under -dd_local_ both choose the local solver: leave one out");
  if (*fill == PETSC_DECIDE && dd->method->incomplete && !own_solver) *fill = dd->method->fill;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rounding the entries of a stiff spring leaves errors as large as what it joins. GMRES makes up for those, but CG
   needs the factors to stay Hermitian. */
static PetscBool IsSingleEnough(const DD *dd)
{
  const DDMatrix     *m         = &dd->problem.matrix;
  const PCDDPrecision precision = dd->settings->options.precision;

  if (precision != PC_DD_PRECISION_AUTO) return (PetscBool)(precision == PC_DD_PRECISION_SINGLE);
  return (PetscBool)(!m->hermitian || m->contrast * FLT_EPSILON < 0.01);
}

PetscErrorCode DDChooseLocalFactors(DD *dd, DDSchwarz *s)
{
  const DDPrescription *user = &dd->prescription;

  PetscFunctionBegin;
  PetscCall(FindFill(dd, &s->incomplete.fill));
  s->incomplete.on     = (PetscBool)(s->incomplete.fill >= 0);
  s->incomplete.single = IsSingleEnough(dd);
  if (s->incomplete.on && !s->cover.sets.start && !user->file && !DDCoverIsPrescribed(user))
    PetscCall(DDCoverFromRanks(&dd->problem, DDCoverOverlap(user), &s->cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverLarge(DD *dd, PetscBool harmonic, DDCover *cover)
{
  const DDMatrix *m    = &dd->problem.matrix;
  DDPrescription  user = dd->prescription;
  char           *duals;

  PetscFunctionBegin;
  PetscCheck(dd->settings->options.levels < 0 || dd->settings->options.levels == 2, m->comm, PETSC_ERR_ARG_INCOMP,
             "-pc_wras_coarse_space harmonic has two levels: leave out -pc_dd_levels");
  if (cover->sets.start) PetscFunctionReturn(PETSC_SUCCESS);
  if (!DDCoverIsPrescribed(&user)) user.size = LARGE_SUBDOMAIN;
  if (user.overlap < 0 && user.asm_overlap < 0 && !user.file && !user.subdomains.given)
    user.overlap = harmonic ? WIDE_OVERLAP : ROBIN_OVERLAP;
  PetscCall(DDCoverCreate(&dd->problem, &(DDCoverRequest){.user = &user, .side = {16, 4, 3}}, cover));
  if (m->constraints == 0 || cover->given || cover->overlap < 2 || user.file) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMatrixMarkDuals(m, &duals));
  PetscCall(DDCoverTrim(m, duals, cover));
  PetscCall(DDFree(duals));
  PetscFunctionReturn(PETSC_SUCCESS);
}
