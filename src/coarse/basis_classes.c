/* The coarse bases of GDSW: the modes times a partition of unity on the interface that follows its classes. */
#include "coarse/projection.h"
#include "problem/rounding.h"

/* An orthonormal basis of the modes on each class. Class c has the vectors first[c] .. first[c + 1] - 1. */
typedef struct {
  PetscInt  *first;
  PetscReal *vectors;      /* those of class c start at the number of modes times its place in the classes' unknowns */
  PetscReal *coefficients; /* by vector: the component of each mode along it */
} ClassBases;

static PetscErrorCode Orthonormalize(const DDSubstructures *sub, const DDLists *classes, const PetscReal modes[],
                                     ClassBases *b)
{
  const PetscInt k = sub->problem->modes.count;
  PetscReal     *components;

  PetscFunctionBegin;
  PetscCall(DDCalloc1(classes->n + 1, &b->first));
  PetscCall(DDMalloc1(classes->start[classes->n] * k, &b->vectors));
  PetscCall(DDCalloc1(classes->n * k * k + 1, &b->coefficients));
  PetscCall(DDMalloc1(k, &components));
  for (PetscInt c = 0; c < classes->n; c++) {
    const PetscInt n = classes->start[c + 1] - classes->start[c], *unknowns = classes->items + classes->start[c];
    PetscReal     *vectors = b->vectors + classes->start[c] * k;
    PetscInt       count   = 0;

    for (PetscInt m = 0; m < k; m++) {
      for (PetscInt i = 0; i < n; i++) vectors[count * n + i] = modes[sub->interface.unknown[unknowns[i]] * k + m];
      count += DDOrthonormalize(n, count, vectors, DD_DEPENDENT, components);
      for (PetscInt v = 0; v < count; v++) b->coefficients[(b->first[c] + v) * k + m] = components[v];
    }
    b->first[c + 1] = b->first[c] + count;
  }
  PetscCall(DDFree(components));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddClasses(const DDLists *classes, PetscInt k, const ClassBases *b, DDBasisBuilder *builder)
{
  PetscInt    *columns;
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(k, &columns, k, &values));
  for (PetscInt c = 0; c < classes->n; c++) {
    const PetscInt n = classes->start[c + 1] - classes->start[c], count = b->first[c + 1] - b->first[c];

    for (PetscInt v = 0; v < count; v++) columns[v] = builder->first_column + b->first[c] + v;
    for (PetscInt i = 0; i < n; i++) {
      for (PetscInt v = 0; v < count; v++) values[v] = b->vectors[classes->start[c] * k + v * n + i];
      PetscCall(DDBasisAdd(builder, classes->items[classes->start[c] + i], count, columns, values));
    }
  }
  PetscCall(PetscFree2(columns, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasisOfClasses(const DDSubstructures *sub, const DDClasses *classes, DDCoarseBasis *basis)
{
  ClassBases     b = {0};
  DDBasisBuilder builder;
  PetscReal     *modes;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(DDProblemFindModes(sub->problem));
  PetscCall(DDModesSpread(&sub->problem->modes, &sub->patch.halo, &modes));
  PetscCall(Orthonormalize(sub, &classes->unknowns, modes, &b));
  PetscCall(MatDestroy(&basis->Z)); /* new modes may give the classes other numbers of vectors */
  PetscCall(DDBasisBegin(&sub->interface.halo, b.first[classes->unknowns.n], 1, &basis->Z, &builder));
  while (!basis->Z) {
    PetscCall(AddClasses(&classes->unknowns, sub->problem->modes.count, &b, &builder));
    PetscCall(DDBasisEndPass(&builder, &basis->Z));
  }
  PetscCall(DDModesDestroy(&basis->modes));
  basis->modes = (DDModes){.count = sub->problem->modes.count, .values = b.coefficients};
  PetscCall(DDFree(b.first));
  PetscCall(DDFree(b.vectors));
  PetscCall(DDFree(modes));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A root is a class without a rim. For each local interface unknown: the global number of its root, or -1. */
static PetscErrorCode NumberRoots(const DDHalo *halo, const DDClasses *classes, PetscInt root[], PetscInt *count)
{
  const DDLists *own = &classes->unknowns, *rim = &classes->rim;
  PetscInt       next, total;

  PetscFunctionBegin;
  *count = 0;
  for (PetscInt c = 0; c < own->n; c++) *count += rim->start[c + 1] == rim->start[c];
  PetscCall(DDPrefixSum(halo->comm, *count, &next, &total));
  for (PetscInt i = 0; i < halo->size; i++) root[i] = -1;
  for (PetscInt c = 0; c < own->n; c++) {
    if (rim->start[c + 1] > rim->start[c]) continue;
    for (PetscInt k = own->start[c]; k < own->start[c + 1]; k++) root[own->items[k]] = next;
    next++;
  }
  PetscCall(DDHaloCombine(halo, MPIU_INT, MPI_MAX, root));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddRootedClass(const DDSubstructures *sub, const DDClasses *classes, PetscInt c,
                                     const PetscInt root[], const PetscReal modes[], DDBasisRow *weighted,
                                     DDBasisBuilder *builder)
{
  const DDLists *own    = &classes->unknowns;
  const DDLists *around = classes->rim.start[c + 1] > classes->rim.start[c] ? &classes->rim : own;

  PetscFunctionBegin;
  weighted->blocks.count = 0;
  for (PetscInt k = around->start[c]; k < around->start[c + 1]; k++)
    if (root[around->items[k]] >= 0) PetscCall(DDBasisRowAdd(weighted, root[around->items[k]], 0));
  for (PetscInt r = 0; r < weighted->blocks.count; r++) weighted->weights[r] = 1 / (PetscReal)weighted->blocks.count;
  for (PetscInt k = own->start[c]; k < own->start[c + 1]; k++)
    PetscCall(DDBasisRowEmit(weighted, own->items[k],
                             modes + sub->interface.unknown[own->items[k]] * builder->block_size, builder));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDBasisOfRoots(const DDSubstructures *sub, const DDClasses *classes, DDCoarseBasis *basis)
{
  DDBasisRow     weighted = {0};
  DDBasisBuilder builder;
  PetscInt      *root, count = 0, k;
  PetscReal     *modes;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(DDProblemFindModes(sub->problem));
  k = sub->problem->modes.count;
  PetscCall(DDModesSpread(&sub->problem->modes, &sub->patch.halo, &modes));
  PetscCall(DDMalloc1(sub->interface.halo.size + 1, &root));
  PetscCall(NumberRoots(&sub->interface.halo, classes, root, &count));
  PetscCall(DDBasisBegin(&sub->interface.halo, count * k, k, &basis->Z, &builder));
  while (!basis->Z) {
    for (PetscInt c = 0; c < classes->unknowns.n; c++)
      PetscCall(AddRootedClass(sub, classes, c, root, modes, &weighted, &builder));
    PetscCall(DDBasisEndPass(&builder, &basis->Z));
  }
  PetscCall(DDModesDestroy(&basis->modes));
  basis->modes.count = k;
  PetscCall(DDCalloc1(count * k * k + 1, &basis->modes.values));
  for (PetscInt i = 0; i < count * k; i++) basis->modes.values[i * k + i % k] = 1;
  PetscCall(DDBasisRowDestroy(&weighted));
  PetscCall(DDFree(root));
  PetscCall(DDFree(modes));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}
