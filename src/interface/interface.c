/* The numbering of the interface and its classes. */
#include "interface/interface.h"

/* A class without a rim that lies in more subdomains than an edge of boxes does is a thick vertex. */
static const PetscInt BOXES_AT_EDGE = 4;

/* Numbers the unknowns of the patch that lie in several subdomains. of[] holds global interface numbers at first. */
static PetscErrorCode Number(const DDPatch *patch, DDInterface *f)
{
  const DDHalo *halo = &patch->halo;
  PetscInt      n    = 0;

  PetscFunctionBegin;
  PetscCall(DDPatchCount(patch, &f->of));
  for (PetscInt i = 0; i < halo->n; i++) n += f->of[i] > 1;
  PetscCall(PetscLayoutCreateFromSizes(halo->comm, n, PETSC_DECIDE, 1, &f->map));
  for (PetscInt i = 0, next = f->map->rstart; i < halo->n; i++) f->of[i] = f->of[i] > 1 ? next++ : -1;
  PetscCall(DDHaloSpread(halo, MPIU_INT, f->of));
  PetscCall(DDHaloCreate(f->map, halo->ghost_count, f->of + halo->n, &f->halo));
  PetscCall(DDMalloc1(f->halo.size, &f->unknown));
  for (PetscInt i = 0; i < halo->size; i++)
    if (f->of[i] >= 0) f->unknown[f->of[i] = DDHaloFind(&f->halo, f->of[i])] = i;
  f->of[halo->size] = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDInterfaceCreate(const DDCover *cover, const DDPatch *patch, DDInterface *f)
{
  const PetscInt entries = patch->sets.start[patch->sets.n];
  DDLists        sets    = patch->sets;

  PetscFunctionBegin;
  PetscCall(Number(patch, f));
  PetscCall(DDMalloc1(entries, &sets.items));
  for (PetscInt k = 0; k < entries; k++) sets.items[k] = patch->sets.items[k] < 0 ? -1 : f->of[patch->sets.items[k]];
  PetscCall(DDMembersCreate(&f->halo, &sets, cover->first, &f->members));
  PetscCall(DDFree(sets.items));
  PetscCall(DDMalloc1(f->members.lists.start[f->halo.size] + 1, &f->share));
  PetscCall(DDMalloc1(f->halo.size + 1, &f->diagonal));
  PetscCall(DDMalloc1(f->halo.size + 1, &f->row_sum));
  PetscCall(DDMalloc1(f->halo.size + 1, &f->row_size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDInterfaceDestroy(DDInterface *f)
{
  PetscFunctionBegin;
  PetscCall(PetscLayoutDestroy(&f->map));
  PetscCall(DDHaloDestroy(&f->halo));
  PetscCall(DDMembersDestroy(&f->members));
  PetscCall(DDFree(f->unknown));
  PetscCall(DDFree(f->of));
  PetscCall(DDFree(f->share));
  PetscCall(DDFree(f->diagonal));
  PetscCall(DDFree(f->row_sum));
  PetscCall(DDFree(f->row_size));
  PetscCall(DDFree(f->scaling));
  PetscCall(DDFree(f->component_sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDInterfaceList(const DDSubstructures *sub, IS *unknowns)
{
  const DDInterface *f = &sub->interface;
  PetscInt          *indices;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(f->halo.n, &indices));
  for (PetscInt i = 0; i < f->halo.n; i++) indices[i] = sub->patch.halo.first + f->unknown[i];
  PetscCall(ISCreateGeneral(f->halo.comm, f->halo.n, indices, PETSC_OWN_POINTER, unknowns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  DDList    unknowns, start, rim, rim_start, subdomain; /* the result so far */
  DDList    all, label, examples;                       /* of one subdomain: its interface, their groups, one of each */
  DDList    root, piece;                                /* of one group: a forest over its unknowns; their pieces */
  PetscInt *reached; /* over the patch: -1 outside the subdomain, else 1 + the last place in the groups that led here */
} ClassBuilder;

/* Groups the interface unknowns of subdomain s by their sets of subdomains. */
static PetscErrorCode Group(const DDPatch *patch, const DDInterface *f, PetscInt s, ClassBuilder *b)
{
  const DDLists *lists = &f->members.lists;

  PetscFunctionBegin;
  b->all.count = b->label.count = b->examples.count = 0;
  for (PetscInt k = patch->sets.start[s]; k < patch->sets.start[s + 1]; k++) {
    const PetscInt i = patch->sets.items[k] < 0 ? -1 : f->of[patch->sets.items[k]];
    PetscInt       g = b->examples.count - 1;

    if (i < 0) continue;
    for (; g >= 0; g--) {
      const PetscInt j = b->examples.items[g], count = DDMembersCount(&f->members, i);
      PetscInt       equal = 0;
      if (DDMembersCount(&f->members, j) != count) continue;
      while (equal < count && lists->items[lists->start[i] + equal] == lists->items[lists->start[j] + equal]) equal++;
      if (equal == count) break;
    }
    if (g < 0) PetscCall(DDListAppend(&b->examples, i));
    PetscCall(DDListAppend(&b->all, i));
    PetscCall(DDListAppend(&b->label, g < 0 ? b->examples.count - 1 : g));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Labels the unknowns of group g by their connected pieces. Two are connected if they are neighbours or have a common
   one in the subdomain, since those of a slanting face of a star stencil do not touch. */
static PetscErrorCode FindPieces(const DDPatch *patch, const DDInterface *f, const DDLists *groups, PetscInt g,
                                 ClassBuilder *b, DDLists *pieces)
{
  const PetscInt first = groups->start[g], n = groups->start[g + 1] - first;
  PetscInt       count = 0, *root;

  PetscFunctionBegin;
  PetscCall(DDListReserve(&b->root, n));
  PetscCall(DDListReserve(&b->piece, n));
  root = b->root.items;
  for (PetscInt k = 0; k < n; k++) root[k] = patch->extra.start ? k : 0;
  for (PetscInt k = 0; k < n && n > 1 && patch->extra.start; k++)
    for (DDEntry e = DDRowBegin(patch, f->unknown[b->all.items[groups->items[first + k]]]); DDRowNext(&e);) {
      if (b->reached[e.col] > first) {
        const PetscInt mine = DDFindRoot(root, k), other = DDFindRoot(root, b->reached[e.col] - 1 - first);
        root[PetscMax(mine, other)] = PetscMin(mine, other);
      }
      if (b->reached[e.col] >= 0) b->reached[e.col] = first + k + 1;
    }
  for (PetscInt k = 0; k < n; k++) b->piece.items[k] = root[k] == k ? count++ : b->piece.items[root[k]];
  PetscCall(DDListsFromLabels(n, b->piece.items, count, pieces));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddRim(const DDMembers *members, const DDLists *groups, PetscInt g, ClassBuilder *b)
{
  PetscFunctionBegin;
  for (PetscInt h = 0; h < groups->n; h++) {
    if (h == g || !DDMembersWithin(members, b->examples.items[g], b->examples.items[h])) continue;
    for (PetscInt k = groups->start[h]; k < groups->start[h + 1]; k++)
      PetscCall(DDListAppend(&b->rim, b->all.items[groups->items[k]]));
  }
  PetscCall(DDListAppend(&b->rim_start, b->rim.count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void MarkSubdomain(const DDLists *sets, PetscInt s, PetscInt mark, PetscInt marks[])
{
  for (PetscInt k = sets->start[s]; k < sets->start[s + 1]; k++)
    if (sets->items[k] >= 0) marks[sets->items[k]] = mark;
}

static PetscErrorCode AddClasses(const DDPatch *patch, const DDInterface *f, PetscInt s, PetscInt global,
                                 ClassBuilder *b)
{
  const DDLists *members = &f->members.lists;
  DDLists        groups, pieces;

  PetscFunctionBegin;
  PetscCall(DDListsFromLabels(b->all.count, b->label.items, b->examples.count, &groups));
  MarkSubdomain(&patch->sets, s, 0, b->reached);
  for (PetscInt g = 0; g < groups.n; g++) {
    if (members->items[members->start[b->examples.items[g]]] != global) continue;
    PetscCall(FindPieces(patch, f, &groups, g, b, &pieces));
    for (PetscInt c = 0; c < pieces.n; c++) {
      for (PetscInt k = pieces.start[c]; k < pieces.start[c + 1]; k++)
        PetscCall(DDListAppend(&b->unknowns, b->all.items[groups.items[groups.start[g] + pieces.items[k]]]));
      PetscCall(DDListAppend(&b->start, b->unknowns.count));
      PetscCall(DDListAppend(&b->subdomain, s));
      PetscCall(AddRim(&f->members, &groups, g, b));
    }
    PetscCall(DDListsDestroy(&pieces));
  }
  MarkSubdomain(&patch->sets, s, -1, b->reached);
  PetscCall(DDListsDestroy(&groups));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDClassesCreate(const DDCover *cover, const DDPatch *patch, const DDInterface *interface,
                               DDClasses *classes)
{
  ClassBuilder b = {0};

  PetscFunctionBegin;
  PetscCall(DDMalloc1(patch->halo.size + 1, &b.reached));
  for (PetscInt i = 0; i <= patch->halo.size; i++) b.reached[i] = -1;
  PetscCall(DDListAppend(&b.start, 0));
  PetscCall(DDListAppend(&b.rim_start, 0));
  for (PetscInt s = 0; s < cover->sets.n; s++) {
    PetscCall(Group(patch, interface, s, &b));
    PetscCall(AddClasses(patch, interface, s, cover->first + s, &b));
  }
  classes->unknowns  = (DDLists){b.subdomain.count, b.start.items, b.unknowns.items};
  classes->rim       = (DDLists){b.subdomain.count, b.rim_start.items, b.rim.items};
  classes->subdomain = b.subdomain.items;
  PetscCall(DDFree(b.reached));
  PetscCall(DDFree(b.root.items));
  PetscCall(DDFree(b.piece.items));
  PetscCall(DDFree(b.all.items));
  PetscCall(DDFree(b.label.items));
  PetscCall(DDFree(b.examples.items));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDClassesDestroy(DDClasses *classes)
{
  PetscFunctionBegin;
  PetscCall(DDListsDestroy(&classes->unknowns));
  PetscCall(DDListsDestroy(&classes->rim));
  PetscCall(DDFree(classes->subdomain));
  PetscFunctionReturn(PETSC_SUCCESS);
}

DDKind DDClassKind(const DDProblem *problem, const DDInterface *interface, const DDClasses *classes, PetscInt c)
{
  const PetscInt first = classes->unknowns.start[c], size = classes->unknowns.start[c + 1] - first;
  const PetscInt multiplicity = DDMembersCount(&interface->members, classes->unknowns.items[first]);

  if (problem->dimension == 1) return DD_VERTEX;
  if (multiplicity == 2) return problem->dimension == 2 ? DD_EDGE : DD_FACE;
  if (classes->rim.start[c + 1] > classes->rim.start[c]) return DD_EDGE;
  return problem->dimension == 2 || multiplicity > BOXES_AT_EDGE || size <= problem->matrix.block_size ? DD_VERTEX
                                                                                                       : DD_EDGE;
}
