/* The connected parts of the Dirichlet boundary, found by passing the least node number along the fixed rows. */
#include "problem/conductors.h"

/* The label of the nodes whose potential is zero. Any other label is the column that a node is added to. */
enum {
  GROUND = -1
};

/* Replaces each column by its label, and empties the fixed rows. The result is written over the entries already read.
 */
static void Relabel(const DDMatrix *m, const DDHalo *nodes, const PetscInt label[], DDBases *b)
{
  PetscInt *start = b->rows.start, *columns = b->rows.items, count = 0;

  for (PetscInt i = 0, from = 0; i < m->n; i++) {
    for (PetscInt k = from; k < start[i + 1] && !m->fixed[i]; k++) {
      const PetscInt    column = label[DDHaloFind(nodes, columns[k])];
      const PetscScalar value  = b->values[k];
      PetscInt          at     = start[i];

      if (column == GROUND) continue;
      while (at < count && columns[at] != column) at++;
      if (at == count) columns[count] = column, b->values[count++] = 0;
      b->values[at] += value;
    }
    from         = start[i + 1];
    start[i + 1] = count;
  }
}

static PetscErrorCode CreateLabels(const DDBases *b, DDHalo *nodes, PetscInt *label[])
{
  PetscFunctionBegin;
  PetscCall(DDBasesCreateHalo(b, nodes));
  PetscCall(DDMalloc1(nodes->size + 1, label));
  for (PetscInt v = 0; v < nodes->size; v++) (*label)[v] = DDHaloGlobal(nodes, v);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGroundBoundary(const DDMatrix *m, DDBases *b)
{
  PetscInt *label;
  DDHalo    nodes;

  PetscFunctionBegin;
  PetscCall(CreateLabels(b, &nodes, &label));
  for (const PetscInt *i = m->fixed_rows.items; i < m->fixed_rows.items + m->fixed_rows.count; i++)
    for (PetscInt k = b->rows.start[*i]; k < b->rows.start[*i + 1]; k++)
      label[DDHaloFind(&nodes, b->rows.items[k])] = GROUND;
  PetscCall(DDHaloCombine(&nodes, MPIU_INT, MPI_MIN, label));
  Relabel(m, &nodes, label, b);
  PetscCall(DDFree(label));
  PetscCall(DDHaloDestroy(&nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Joins the nodes of each fixed row in a forest, and counts the row at its first node. A row that does not sum to zero
   grounds its nodes: their common potential would not vanish on it. */
static void JoinNodes(const DDMatrix *m, const DDBases *G, const DDHalo *nodes, PetscInt parent[], PetscInt rows[],
                      PetscInt label[])
{
  for (PetscInt v = 0; v < nodes->size; v++) parent[v] = v;
  for (PetscInt f = 0; f < m->fixed_rows.count; f++) {
    const PetscInt i    = m->fixed_rows.items[f];
    PetscScalar    sum  = 0;
    PetscReal      size = 0;
    PetscInt       first;

    if (DDListLength(&G->rows, i) == 0) continue;
    first = DDHaloFind(nodes, G->rows.items[G->rows.start[i]]);
    for (PetscInt k = G->rows.start[i]; k < G->rows.start[i + 1]; k++) {
      const PetscInt root = DDFindRoot(parent, first);

      parent[DDFindRoot(parent, DDHaloFind(nodes, G->rows.items[k]))] = root;
      sum += G->values[k];
      size += PetscAbsScalar(G->values[k]);
    }
    rows[first]++;
    if (PetscAbsScalar(sum) > PETSC_SQRT_MACHINE_EPSILON * size) label[first] = GROUND;
  }
}

/* Gives each node the least label of its conductor. A round carries it across one more rank. */
static PetscErrorCode SpreadLeast(const DDHalo *nodes, PetscInt parent[], PetscInt label[])
{
  PetscBool changed = PETSC_TRUE;

  PetscFunctionBegin;
  while (changed) {
    changed = PETSC_FALSE;
    PetscCall(DDHaloCombine(nodes, MPIU_INT, MPI_MIN, label));
    for (PetscInt v = 0; v < nodes->size; v++) {
      const PetscInt root = DDFindRoot(parent, v);
      if (label[v] != label[root]) changed = PETSC_TRUE;
      label[root] = PetscMin(label[root], label[v]);
    }
    for (PetscInt v = 0; v < nodes->size; v++) label[v] = label[DDFindRoot(parent, v)];
    PetscCall(DDAnyRank(nodes->comm, &changed));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Grounds the conductor with the most rows, with all its parts, unless some node is grounded already. */
static PetscErrorCode GroundLargest(PetscLayout map, const DDHalo *nodes, const PetscInt rows[], PetscInt label[],
                                    PetscInt parts, PetscInt *floating)
{
  PetscInt *totals, most[2] = {0, 0}, largest = GROUND; /* most: rows of a conductor, and whether any is grounded */
  DDHalo    firsts;

  PetscFunctionBegin;
  PetscCall(DDHaloCreate(map, nodes->size, label, &firsts));
  PetscCall(DDCalloc1(firsts.size + 1, &totals));
  for (PetscInt v = 0; v < nodes->size; v++)
    if (label[v] == GROUND) most[1] = 1;
    else totals[DDHaloFind(&firsts, label[v])] += rows[v];
  PetscCall(DDHaloCombine(&firsts, MPIU_INT, MPI_SUM, totals));
  *floating = 0;
  for (PetscInt v = 0; v < firsts.n; v++) most[0] = PetscMax(most[0], totals[v]), *floating += totals[v] > 0;
  PetscCall(DDReduceInts(nodes->comm, MPI_SUM, 1, floating));
  PetscCall(DDReduceInts(nodes->comm, MPI_MAX, 2, most));
  if (most[0] > 0 && !most[1]) {
    for (PetscInt v = 0; v < firsts.n; v++) largest = totals[v] == most[0] ? firsts.first + v : largest;
    PetscCall(DDReduceInts(nodes->comm, MPI_MAX, 1, &largest));
    for (PetscInt v = 0; v < nodes->size; v++) label[v] = label[v] / parts == largest / parts ? GROUND : label[v];
    *floating = PetscMax(0, *floating - parts);
  }
  PetscCall(DDFree(totals));
  PetscCall(DDHaloDestroy(&firsts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDGroundOneConductor(const DDMatrix *m, DDBases *G, PetscInt parts, PetscInt *floating)
{
  PetscInt *label, *parent, *rows;
  DDHalo    nodes;

  PetscFunctionBegin;
  PetscCall(CreateLabels(G, &nodes, &label));
  PetscCall(DDMalloc1(nodes.size + 1, &parent));
  PetscCall(DDCalloc1(nodes.size + 1, &rows));
  JoinNodes(m, G, &nodes, parent, rows, label);
  PetscCall(SpreadLeast(&nodes, parent, label));
  PetscCall(GroundLargest(G->map, &nodes, rows, label, parts, floating));
  Relabel(m, &nodes, label, G);
  PetscCall(DDFree(rows));
  PetscCall(DDFree(parent));
  PetscCall(DDFree(label));
  PetscCall(DDHaloDestroy(&nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
