/* The averages over the classes, and the way of all constraints to the subdomains. */
#include "coarse/constraints.h"
#include "problem/rounding.h"

PetscErrorCode DDConstraintsAddModes(const DDTorn *t, const PetscReal modes[], PetscInt c, DDBasis *basis)
{
  const DDSubstructures *sub   = t->neumann.sub;
  const DDLists         *owned = &t->classes.owned.unknowns;
  const PetscInt         k = sub->problem->modes.count, *unknowns = owned->items + owned->start[c];
  PetscReal             *next = NULL;

  PetscFunctionBegin;
  for (PetscInt m = 0; m < k && basis->count < basis->n; m++) {
    PetscCall(DDBasisNext(basis, &next));
    for (PetscInt i = 0; i < basis->n; i++) next[i] = modes[sub->interface.unknown[unknowns[i]] * k + m];
    basis->count += DDOrthonormalize(basis->n, basis->count, basis->vectors, DD_DEPENDENT, NULL);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureModes(const DDTorn *t, const PetscReal modes[], const DDBasis bases[], DDConstraints *c)
{
  const DDSubstructures *sub   = t->neumann.sub;
  const DDLists         *owned = &t->classes.owned.unknowns;
  const PetscInt         k     = sub->problem->modes.count;

  PetscFunctionBegin;
  c->modes.count = k;
  PetscCall(DDCalloc1(c->map->n * k + 1, &c->modes.values));
  for (PetscInt s = 0, j = 0; s < owned->n; s++)
    for (PetscInt v = 0; v < bases[s].count; v++, j++)
      for (PetscInt i = 0; i < bases[s].n; i++) {
        const PetscReal *there = modes + sub->interface.unknown[owned->items[owned->start[s] + i]] * k;
        for (PetscInt m = 0; m < k; m++) c->modes.values[j * k + m] += bases[s].vectors[v * bases[s].n + i] * there[m];
      }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* start gets the offsets of the copies' coefficients, and the caller frees it. */
static PetscErrorCode SendCoefficients(const DDTorn *t, const DDBasis bases[], DDConstraints *c, PetscInt *start[])
{
  const PetscInt classes = t->classes.owned.unknowns.n;
  PetscInt      *offsets;
  PetscReal     *all;
  PetscSF        sf;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(classes + 1, &offsets));
  for (PetscInt s = 0; s < classes; s++) offsets[s + 1] = bases[s].count * bases[s].n;
  DDCountsToOffsets(classes, offsets);
  PetscCall(DDMalloc1(offsets[classes], &all));
  for (PetscInt s = 0; s < classes; s++)
    PetscCall(PetscArraycpy(all + offsets[s], bases[s].vectors, offsets[s + 1] - offsets[s]));
  PetscCall(DDTornClassesJoin(&t->classes, offsets, start, &sf));
  PetscCall(DDMalloc1((*start)[t->classes.entries.n], &c->coefficients));
  PetscCall(PetscSFBcastBegin(sf, MPIU_REAL, all, c->coefficients, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(sf, MPIU_REAL, all, c->coefficients, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&sf));
  PetscCall(DDFree(all));
  PetscCall(DDFree(offsets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* numbers gets the first coarse unknown of each copy's class, and the caller frees it. */
static PetscErrorCode SendNumbers(const DDTorn *t, const DDBasis bases[], DDConstraints *c, PetscInt *numbers[])
{
  const PetscInt classes = t->classes.owned.unknowns.n;
  PetscInt      *first;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(classes + 1, &first));
  for (PetscInt s = 0; s < classes; s++) first[s + 1] = bases[s].count;
  DDCountsToOffsets(classes, first);
  PetscCall(PetscLayoutCreateFromSizes(t->map->comm, first[classes], PETSC_DECIDE, 1, &c->map));
  for (PetscInt s = 0; s < classes; s++) first[s] += c->map->rstart;
  PetscCall(DDMalloc1(t->classes.entries.n, numbers));
  PetscCall(PetscSFBcastBegin(t->classes.sf, MPIU_INT, first, *numbers, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(t->classes.sf, MPIU_INT, first, *numbers, MPI_REPLACE));
  PetscCall(DDFree(first));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A detached entry could meet any constraint for free. */
static PetscBool IsLoose(const DDTorn *t, PetscInt copy)
{
  const DDLists *copies = &t->classes.entries;

  for (PetscInt k = copies->start[copy]; k < copies->start[copy + 1]; k++)
    if (t->detached[copies->items[k]]) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscErrorCode DDConstraintsCreate(const DDTorn *t, const PetscReal modes[], const DDBasis bases[], DDConstraints *c)
{
  const DDLists *copies     = &t->classes.entries;
  const PetscInt subdomains = t->neumann.sub->cover.sets.n;
  PetscInt      *start, *numbers, count = 0;

  PetscFunctionBegin;
  PetscCall(DDConstraintsDestroy(c));
  PetscCall(SendNumbers(t, bases, c, &numbers));
  PetscCall(SendCoefficients(t, bases, c, &start));
  for (PetscInt p = 0; p < copies->n; p++) count += (start[p + 1] - start[p]) / DDListLength(copies, p);
  PetscCall(DDCalloc1(subdomains + 1, &c->first));
  PetscCall(DDCalloc1(count + 1, &c->start));
  PetscCall(DDMalloc1(count, &c->global));
  PetscCall(DDMalloc1(count, &c->copy));
  for (PetscInt s = 0, j = 0; s < subdomains; c->first[++s] = j)
    for (PetscInt p = t->classes.first[s]; p < t->classes.first[s + 1]; p++)
      for (PetscInt at = IsLoose(t, p) ? start[p + 1] : start[p]; at < start[p + 1];
           at += DDListLength(copies, p), j++) {
        c->copy[j]   = p;
        c->global[j] = numbers[p]++;
        c->start[j]  = at;
      }
  PetscCall(MeasureModes(t, modes, bases, c));
  PetscCall(DDFree(numbers));
  PetscCall(DDFree(start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDConstraintsDestroy(DDConstraints *c)
{
  PetscFunctionBegin;
  PetscCall(PetscLayoutDestroy(&c->map));
  PetscCall(DDFree(c->first));
  PetscCall(DDFree(c->global));
  PetscCall(DDFree(c->copy));
  PetscCall(DDFree(c->start));
  PetscCall(DDFree(c->coefficients));
  PetscCall(DDModesDestroy(&c->modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
