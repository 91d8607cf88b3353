/* The variant, the composition and the damping that make wras symmetric and definite for a Krylov method. */
#include "pc/wras.h"
#include "problem/conductance.h"

/* The local solves of the symmetric composition must magnify no error by 2. They are damped until the estimate of that
   is this, which leaves room for the estimate's error. */
static const PetscReal SAFE_RADIUS = 1.6;

const DDWRASWeighted DDWRASVariants[] = {
  [PC_WRAS_WRAS]           = {PETSC_FALSE, PETSC_TRUE, PETSC_FALSE},
  [PC_WRAS_WASH]           = {PETSC_TRUE, PETSC_FALSE, PETSC_FALSE},
  [PC_WRAS_WRASH]          = {PETSC_TRUE, PETSC_TRUE, PETSC_FALSE},
  [PC_WRAS_RAS]            = {PETSC_FALSE, PETSC_TRUE, PETSC_TRUE},
  [PC_WRAS_RASH]           = {PETSC_TRUE, PETSC_TRUE, PETSC_TRUE},
  [PC_WRAS_AS]             = {PETSC_FALSE, PETSC_FALSE, PETSC_FALSE},
  [PC_WRAS_MULTIPLICATIVE] = {PETSC_FALSE, PETSC_FALSE, PETSC_FALSE},
};

static PetscBool IsSymmetric(PCWRASType type)
{
  return (PetscBool)(DDWRASVariants[type].input == DDWRASVariants[type].output && type != PC_WRAS_MULTIPLICATIVE);
}

/* Chebyshev is mostly a smoother in multigrid, perhaps under CG: it gets the symmetric default, but no complaint. */
static PetscBool WantsSymmetry(const DD *dd)
{
  return (PetscBool)(dd->krylov == DD_KRYLOV_SYMMETRIC ||
                     (dd->krylov == DD_KRYLOV_TOLERANT && !((DDWRASOptions *)dd->options)->type_given));
}

/* The variant in use. If the user named none, additive Schwarz takes over where no damping makes the default definite.
 */
PCWRASType DDWRASVariant(const DD *dd)
{
  const DDWRASOptions *o = dd->options;

  return WantsSymmetry(dd) && ((DDWRAS *)dd->state)->verdict != DD_DEFINITE && !o->type_given &&
             o->composition == PC_WRAS_COMPOSITION_AUTO
           ? PC_WRAS_AS
           : o->type;
}

PCWRASComposition DDWRASComposition(const DD *dd)
{
  const DDWRASOptions *o = dd->options;

  if (o->composition != PC_WRAS_COMPOSITION_AUTO) return o->composition;
  if (IsSymmetric(DDWRASVariant(dd))) return PC_WRAS_COMPOSITION_ADDITIVE;
  return WantsSymmetry(dd) ? PC_WRAS_COMPOSITION_SYMMETRIC : PC_WRAS_COMPOSITION_MULTIPLICATIVE;
}

static PetscErrorCode FindSafeguards(DD *dd, DDLevelOperator *solve)
{
  DDWRAS   *w = dd->state;
  PetscReal radius;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < DDMultilevelSmoothed(dd->data); l++) {
    if (w->swept[l].sweep.matrix) continue;
    PetscCall(DDMultilevelRadius(dd, solve, l, &radius));
    if (radius > SAFE_RADIUS) w->safeguard[l] *= SAFE_RADIUS / radius;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The symmetric composition is definite if M reduces the energy of every error. Weights that vary where the local
   solutions differ can spoil that: across a wide overlap, or inside a stiff inclusion. A short run of CG finds out, and
   unless the user chose the damping, more of it is the cure. Irregular subdomains mostly need some. */
static PetscErrorCode MakeDefinite(DD *dd, DDLevelOperator *solve)
{
  const DDWRASOptions *o        = dd->options;
  DDWRAS              *w        = dd->state;
  const PetscBool      may_damp = (PetscBool)(!o->damping_given || o->damping < 0);
  const PetscBool      boxes    = (PetscBool)(dd->cover->boxes && !DDCoverIsPrescribed(&dd->prescription) &&
                                      dd->cover->overlap == 1 && o->type <= PC_WRAS_WASH && o->damping <= 1);
  PetscBool            even     = PETSC_FALSE;
  DDDefiniteness       verdict;

  PetscFunctionBegin;
  w->fitted = PETSC_TRUE;
  if (dd->failed || !dd->problem.matrix.hermitian || (o->type == PC_WRAS_MULTIPLICATIVE && o->damping < 2))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (boxes && !w->schwarz[0].robin.on) PetscCall(DDGridSuits(&dd->problem, &DDEvenGrid, &even));
  if (even) PetscFunctionReturn(PETSC_SUCCESS);
  if (may_damp && dd->cover->irregular) PetscCall(FindSafeguards(dd, solve));
  PetscCall(DDMultilevelTest(dd, &verdict));
  if (may_damp && verdict == DD_METHOD_INDEFINITE) {
    PetscCall(FindSafeguards(dd, solve));
    PetscCall(DDMultilevelTest(dd, &verdict));
  }
  w->verdict = verdict;
  if (DDWRASVariant(dd) != o->type)
    PetscCall(PetscInfo(dd->pc, "The symmetric composition is indefinite: using additive Schwarz\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDWRASPreSolve(DD *dd, KSP ksp, DDLevelOperator *solve)
{
  const DDWRASOptions *o     = dd->options;
  const MPI_Comm       comm  = dd->problem.matrix.comm;
  DDMultilevel        *m     = dd->data;
  DDWRAS              *w     = dd->state;
  const PetscBool      needs = (PetscBool)(dd->krylov == DD_KRYLOV_SYMMETRIC);
  KSPType              type;

  PetscFunctionBegin;
  PetscCall(KSPGetType(ksp, &type));
  if (dd->krylov == DD_KRYLOV_GENERAL) PetscFunctionReturn(PETSC_SUCCESS);
  if (!w->fitted && DDWRASComposition(dd) == PC_WRAS_COMPOSITION_SYMMETRIC &&
      (needs || o->composition != PC_WRAS_COMPOSITION_AUTO))
    PetscCall(MakeDefinite(dd, solve));
  if (w->verdict == DD_METHOD_INDEFINITE && DDWRASComposition(dd) == PC_WRAS_COMPOSITION_SYMMETRIC)
    PetscCall(DDFail(dd, PC_FACTOR_OTHER,
                     "the symmetric composition is indefinite: use a smaller -pc_wras_damping, -pc_wras_weights "
                     "stiffness, or -pc_type dd"));
  if (!needs) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(DDWRASComposition(dd) == PC_WRAS_COMPOSITION_SYMMETRIC ||
               (IsSymmetric(DDWRASVariant(dd)) &&
                (DDWRASComposition(dd) == PC_WRAS_COMPOSITION_ADDITIVE || m->hierarchy.count == 1)),
             comm, PETSC_ERR_ARG_INCOMP,
             "-ksp_type %s needs a symmetric preconditioner, and -pc_wras_type %s with the %s composition is not: use "
             "-pc_wras_composition symmetric, or -ksp_type gmres",
             type, DDWRASTypeNames[o->type], DDWRASCompositionNames[DDWRASComposition(dd)]);
  if (o->type_given && o->composition == PC_WRAS_COMPOSITION_AUTO && !IsSymmetric(o->type) && !w->warned) {
    w->warned = PETSC_TRUE;
    PetscCall(PetscFPrintf(comm, PETSC_STDERR,
                           "PCDD warning: -pc_wras_type %s is not symmetric, so under -ksp_type %s it is composed with "
                           "its adjoint. Say -pc_wras_composition symmetric to agree, or use -ksp_type gmres.\n",
                           DDWRASTypeNames[o->type], type));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
