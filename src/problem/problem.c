/* The geometry of a problem. */
#include "problem/problem.h"
#include <petsc/private/dmimpl.h>
#include <petscdmplex.h>

/* A row is balanced if its sums are below this fraction of its diagonal, which leaves room for a mass term. */
static const PetscReal BALANCED = 1e-3;

/* Do the entries of row i add up to about zero in each of so many interleaved components? */
static PetscBool IsBalanced(const DDMatrix *m, PetscInt i, PetscInt components)
{
  PetscScalar sums[3] = {0, 0, 0};

  for (int part = 0; part < (m->csr.far.start ? 2 : 1); part++) {
    const DDRows *rows = part ? &m->csr.far : &m->csr.own;
    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
      sums[DDHaloGlobal(&m->halo, part * m->n + rows->col[k]) % components] += rows->values[k];
  }
  return (PetscBool)(PetscAbsScalar(sums[0]) + PetscAbsScalar(sums[1]) + PetscAbsScalar(sums[2]) <
                     BALANCED * PetscAbsScalar(m->diagonal[i]));
}

/* Do all the rows of i's node end in the same node? Those of a scalar field, in a run along a grid line, do not. */
static PetscBool EndsAlike(const DDMatrix *m, PetscInt i, PetscInt components)
{
  const DDRows  *own   = &m->csr.own;
  const PetscInt first = m->halo.first, top = i - (first + i) % components;

  for (PetscInt j = PetscMax(top, 0); j < PetscMin(top + components, m->n); j++)
    if (!m->fixed[j] && own->start[j + 1] > own->start[j] && own->start[i + 1] > own->start[i] &&
        (first + own->col[own->start[j + 1] - 1]) / components !=
          (first + own->col[own->start[i + 1] - 1]) / components)
      return PETSC_FALSE;
  return PETSC_TRUE;
}

/* The translations of a vector field leave most rows at rest, one component at a time. So do the lines of a scalar
   field in stretched cells. */
static PetscErrorCode FindHiddenComponents(DDProblem *p)
{
  const DDMatrix *m         = &p->matrix;
  PetscInt        counts[4] = {0, 0, 0, 0}; /* the rows looked at, and from item 2 on those balanced in so many */

  PetscFunctionBegin;
  p->hidden_components = 0;
  if (p->grid || m->block_size > 1 || m->dominant) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < m->n; i += 1 + m->n / DD_SAMPLE) {
    if (m->fixed[i]) continue;
    counts[0]++;
    for (PetscInt c = 2; c <= 3; c++) counts[c] += IsBalanced(m, i, c) && EndsAlike(m, i, c);
  }
  PetscCall(DDReduceInts(m->comm, MPI_SUM, 4, counts));
  for (PetscInt c = 2; c <= 3; c++)
    if (m->map->N % c == 0 && 2 * counts[c] > counts[0]) p->hidden_components = c;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindComponentsApart(DDProblem *p)
{
  const DDMatrix *m       = &p->matrix;
  const DDRows   *own     = &m->csr.own;
  PetscBool       coupled = PETSC_FALSE;

  PetscFunctionBegin;
  p->apart = PETSC_FALSE;
  if (m->block_size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt s = 0; s < PetscMin(m->n, DD_SAMPLE) && !coupled; s++)
    for (PetscInt i = DDSampleItem(m->n, DD_SAMPLE, s), k = own->start[i]; k < own->start[i + 1]; k++)
      if ((own->col[k] - i) % m->block_size != 0 && own->values[k] != 0) coupled = PETSC_TRUE;
  PetscCall(DDAnyRank(m->comm, &coupled));
  p->apart = (PetscBool)!coupled;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindPlex(DDProblem *p)
{
  PetscSection section;
  PetscBool    foreign;
  PetscInt     n;

  PetscFunctionBegin;
  p->plex = PETSC_FALSE;
  if (p->dm) PetscCall(PetscObjectTypeCompare((PetscObject)p->dm, DMPLEX, &p->plex));
  if (!p->plex) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMGetGlobalSection(p->dm, &section));
  PetscCall(PetscSectionGetConstrainedStorageSize(section, &n));
  foreign = (PetscBool)(n != p->matrix.n);
  PetscCall(DDAnyRank(p->matrix.comm, &foreign));
  p->plex = (PetscBool)!foreign;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProblemFindGeometry(DDProblem *p)
{
  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_SCAN));
  PetscCall(DDGridDestroy(&p->grid));
  PetscCall(DDGridCreate(p->dm, &p->matrix, &p->grid));
  PetscCall(FindPlex(p));
  p->dimension = 0;
  if (p->grid) p->dimension = PetscMax(1, (p->grid->size[0] > 1) + (p->grid->size[1] > 1) + (p->grid->size[2] > 1));
  else if (p->dm) PetscCall(DMGetDimension(p->dm, &p->dimension));
  if (p->dimension < 1 && p->coordinates) PetscCall(VecGetBlockSize(p->coordinates, &p->dimension));
  p->dimension_guessed = (PetscBool)(p->dimension < 1 || p->dimension > 3);
  if (p->dimension_guessed) PetscCall(DDMatrixGuessDimension(&p->matrix, &p->dimension));
  PetscCall(FindHiddenComponents(p));
  PetscCall(FindComponentsApart(p));
  PetscCall(DDLogEnd(DD_EVENT_SCAN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProblemGetNullSpace(const DDProblem *p, MatNullSpace *null)
{
  PetscFunctionBegin;
  PetscCall(MatGetNullSpace(p->system, null));
  if (!*null) PetscCall(MatGetNullSpace(p->original, null));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool DDProblemOffersSubdomains(const DDProblem *p)
{
  const char *type = p->dm && p->dm->ops->createdomaindecomposition ? ((PetscObject)p->dm)->type_name : NULL;

  return (PetscBool)(type && strcmp(type, DMDA) != 0 && strcmp(type, DMPLEX) != 0);
}

PetscBool DDProblemLacksRotations(const DDProblem *p)
{
  const PetscInt components = PetscMax(DDProblemComponents(p), p->hidden_components);

  return (PetscBool)(p->matrix.hermitian && !p->matrix.dominant && (components == 2 || components == 3) && !p->apart &&
                     !DDMatrixIsSaddlePoint(&p->matrix) && p->modes.source && p->modes.count == components);
}

PetscErrorCode DDProblemReset(DDProblem *problem)
{
  PetscFunctionBegin;
  PetscCall(DDMatrixReset(&problem->matrix));
  PetscCall(DDUnitsDestroy(&problem->units));
  PetscCall(DDGridDestroy(&problem->grid));
  PetscCall(DDModesDestroy(&problem->modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
