/* The choice among the sources of subdomains, and the overlap that their sets get. */
#include "partition/cover.h"

/* In the order of preference. The last applies to any matrix. */
static DDPartitioner *const PARTITIONERS[] = {DDCoverFromUser, DDCoverFromCells, DDCoverFromMatIS, DDCoverFromDM,
                                              DDCoverFromGrid, DDCoverFromPlex,  DDCoverFromGraph};

/* Boxes are made with their overlap. Other sets are closed and grown here. */
static PetscErrorCode Widen(const DDProblem *p, const DDCoverRequest *request, DDCover *cover)
{
  const PetscBool exact   = (PetscBool)(request->closed && request->user->neumann.given);
  const PetscInt  layers  = request->closed ? -1 : request->user->asm_overlap;
  PetscInt        overlap = DDRequestOverlap(request);
  PetscBool       grown   = PETSC_FALSE;

  PetscFunctionBegin;
  if (cover->cells.start) cover->overlap = 1;
  if (cover->boxes || cover->matis || cover->cells.start || cover->complete) PetscFunctionReturn(PETSC_SUCCESS);
  if (request->closed || (!cover->given && overlap > 0))
    PetscCall(DDCoverClose(&p->matrix, exact, (PetscBool)!request->duals, cover, &grown));
  PetscCheck(!exact || !grown, p->matrix.comm, PETSC_ERR_ARG_INCOMP,
             "The matrix couples unknowns that share no subdomain, so the matrices of PCDDSetNeumannMatrices() cannot "
             "add up to it: list all the unknowns of a subdomain's elements in PCDDSetSubdomains()");
  if (request->duals) PetscCall(DDCoverGrow(&p->matrix, 1, request->duals, cover));
  /* Only the methods that read stencils need cross points; for the others they just thicken the interface. */
  if (request->closed && request->whole_rows && !cover->given)
    PetscCall(DDCoverFillCorners(&p->matrix, p->dimension, cover));
  /* PCASM's overlap counts the layers added to the sets as they are given. */
  if (cover->given && layers >= 0 && request->user->overlap < 0) overlap = layers + 1;
  /* The sets of a file come with an overlap. */
  if (request->user->file && !request->closed && request->user->overlap < 0 && layers < 0) overlap = cover->overlap;
  if (overlap > PetscMax(1, cover->overlap))
    PetscCall(DDCoverGrow(&p->matrix, overlap - PetscMax(1, cover->overlap), NULL, cover));
  cover->overlap = PetscMax(overlap, cover->overlap);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverCreate(DDProblem *p, const DDCoverRequest *request, DDCover *cover)
{
  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_PARTITION));
  if (request->user->file) PetscCall(request->user->load(p, request, cover));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(PARTITIONERS) && !cover->sets.start; k++)
    PetscCall(PARTITIONERS[k](p, request, cover));
  PetscCall(Widen(p, request, cover));
  if (request->user->file && !DDCoverIsPrescribed(request->user)) cover->given = PETSC_FALSE;
  PetscCall(DDLogEnd(DD_EVENT_PARTITION));
  PetscCall(PetscInfo(p->parent, "%" PetscInt_FMT " subdomains from %s, %" PetscInt_FMT " on this rank\n", cover->total,
                      cover->source, cover->sets.n));
  PetscFunctionReturn(PETSC_SUCCESS);
}
