/* The choice among the sources of subdomains, and what is done to the sets of any source. */
#include "decomposition/cover.h"

PetscBool DDCoverIsPrescribed(const DDSettings *s)
{
  return (PetscBool)(s->subdomains.given || s->options.directions > 0 || s->options.subdomain_size > 0 ||
                     s->options.load_file[0]);
}

PetscInt DDCoverOverlap(const DDSettings *s)
{
  return s->options.overlap >= 0 ? s->options.overlap : s->asm_overlap >= 0 ? s->asm_overlap : 1;
}

PetscErrorCode DDCoverNumber(MPI_Comm comm, DDCover *cover)
{
  const PetscInt entries = cover->sets.start[cover->sets.n];

  PetscFunctionBegin;
  PetscCall(DDPrefixSum(comm, cover->sets.n, &cover->first, &cover->total));
  if (cover->core) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDMalloc1(entries + 1, &cover->core));
  memset(cover->core, 1, (size_t)entries);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverFindMissing(const DDMatrix *matrix, const DDCover *cover, PetscInt *missing)
{
  const PetscInt entries = cover->sets.start[cover->sets.n];
  PetscInt      *held;
  DDHalo         halo;

  PetscFunctionBegin;
  PetscCall(DDHaloCreate(matrix->map, entries, cover->sets.items, &halo));
  PetscCall(DDCalloc1(halo.size + 1, &held));
  for (PetscInt k = 0; k < entries; k++)
    if (cover->sets.items[k] >= 0) held[DDHaloFind(&halo, cover->sets.items[k])] = 1;
  PetscCall(DDHaloCombine(&halo, MPIU_INT, MPI_MAX, held));
  *missing = matrix->map->N;
  for (PetscInt i = matrix->n - 1; i >= 0; i--)
    if (!held[i] && !matrix->fixed[i]) *missing = halo.first + i;
  PetscCall(DDReduceInts(matrix->comm, MPI_MIN, 1, missing));
  if (*missing == matrix->map->N) *missing = -1;
  PetscCall(DDFree(held));
  PetscCall(DDHaloDestroy(&halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromUser(const DDProblem *p, const DDCoverRequest *request, DDCover *cover)
{
  const DDSettings *s = p->settings;

  PetscFunctionBegin;
  if (s->options.load_file[0]) PetscCall(DDCoverFromFile(p, request, s->options.load_file, cover));
  else if (s->subdomains.given) PetscCall(DDCoverFromSettings(p, cover));
  else if (request->closed) PetscCall(DDCoverFromMatIS(p, &s->options, cover));
  else if (!p->grid && !DDCoverIsPrescribed(s)) PetscCall(DDCoverFromDM(p, cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Choose(const DDProblem *p, const DDCoverRequest *request, PetscInt overlap, DDCover *cover)
{
  const DDOptions *o     = request->defaults ? &(DDOptions){0} : &p->settings->options;
  const PetscReal  dof   = (PetscReal)DDProblemComponents(p);
  const PetscReal  size  = o->subdomain_size > 0 ? (PetscReal)o->subdomain_size
                                                 : dof * PetscPowRealInt(request->side[p->dimension - 1], p->dimension);
  PetscInt         total = o->directions > 0;

  PetscFunctionBegin;
  for (PetscInt d = 0; d < o->directions; d++)
    total = (PetscInt)PetscMin((PetscInt64)total * o->counts[d], PETSC_MAX_INT);
  if (p->grid) PetscCall(DDCoverFromGrid(p, o, PetscPowReal(size / dof, 1 / (PetscReal)p->dimension), overlap, cover));
  if (!cover->sets.start && overlap > 0) PetscCall(DDCoverFromPlex(p, total, size, cover));
  if (!cover->sets.start) PetscCall(DDCoverFromGraph(p, total, size, cover));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Boxes are made with their overlap. Other sets are closed and grown here. */
static PetscErrorCode Widen(const DDProblem *p, const DDCoverRequest *request, PetscInt overlap, DDCover *cover)
{
  const PetscBool exact  = (PetscBool)(request->closed && p->settings->neumann.given);
  const PetscInt  layers = request->closed || request->defaults ? -1 : p->settings->asm_overlap;
  PetscBool       grown  = PETSC_FALSE;

  PetscFunctionBegin;
  if (cover->boxes || cover->matis) PetscFunctionReturn(PETSC_SUCCESS);
  if (request->closed || (!cover->given && overlap > 0)) PetscCall(DDCoverClose(&p->matrix, exact, cover, &grown));
  PetscCheck(!exact || !grown, p->matrix.comm, PETSC_ERR_ARG_INCOMP,
             "The matrix couples unknowns that share no subdomain, so the matrices of PCDDSetNeumannMatrices() cannot "
             "add up to it: list all the unknowns of a subdomain's elements in PCDDSetSubdomains()");
  if (request->closed && !cover->given) PetscCall(DDCoverFillCorners(&p->matrix, p->dimension, cover));
  /* PCASM's overlap counts the layers added to the sets as they are given. */
  if (cover->given && layers >= 0 && p->settings->options.overlap < 0) overlap = layers + 1;
  /* The sets of a file come with an overlap. */
  if (overlap > PetscMax(1, cover->overlap))
    PetscCall(DDCoverGrow(&p->matrix, overlap - PetscMax(1, cover->overlap), NULL, cover));
  cover->overlap = PetscMax(overlap, cover->overlap);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverCreate(DDProblem *p, const DDCoverRequest *request, DDCover *cover)
{
  const PetscInt overlap = request->closed ? 1 : DDCoverOverlap(p->settings);

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_PARTITION));
  if (!request->defaults) PetscCall(FromUser(p, request, cover));
  if (!cover->sets.start) PetscCall(Choose(p, request, overlap, cover));
  PetscCall(Widen(p, request, overlap, cover));
  PetscCall(DDLogEnd(DD_EVENT_PARTITION));
  PetscCall(PetscInfo(p->parent, "%" PetscInt_FMT " subdomains from %s, %" PetscInt_FMT " on this rank\n", cover->total,
                      cover->source, cover->sets.n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDCoverDestroy(DDCover *cover)
{
  PetscFunctionBegin;
  PetscCall(DDListsDestroy(&cover->sets));
  PetscCall(DDCutsDestroy(&cover->cuts));
  PetscCall(DDFree(cover->core));
  PetscCall(DDFree(cover->boxes));
  *cover = (DDCover){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
