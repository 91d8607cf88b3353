/* The dimension of a mesh, guessed from the graph of the matrix alone.

   1. Pick a node, and count the nodes within 2, 4 and 8 couplings of it. These sets are the balls of that radius.
   2. The volume of a ball grows like radius^dimension. So twice the radius gives at most 2 times the volume on a line,
      at most about 4 times in a plane, and more only in space. That ratio is the growth.
   3. A ball that has reached the boundary grows less. Then its volume at radius 4 decides.
   4. Do this for a few nodes, and take the median. */
#include "problem/problem.h"

/* The largest growth in a plane. It is above 4 since a graded mesh has more nodes further out. */
static const PetscReal PLANE_GROWTH = 4.5;

/* A ball has filled the domain if it holds most of it, or grows by less than a plane's ever does. That domain is a
   small solid if the ball of radius 4 has more nodes than in a plane of low order, where it has at most about 81. */
static const PetscReal FULL_GROWTH = 3, PLANE_VOLUME = 100;

/* The median of so many balls counts, since one may lie in a corner or in a refined region. */
#define BALLS 3

enum {
  UNSEEN,
  REACHED,
  DONE
};

/* The free neighbour with the longest row, or i itself. That is a vertex if the elements have a high order. */
static PetscInt FindVertex(const DDMatrix *m, PetscInt i)
{
  const DDRows *rows   = &m->csr.own;
  PetscInt      vertex = i;

  for (const PetscInt *j = rows->col + rows->start[i]; j < rows->col + rows->start[i + 1]; j++)
    if (!m->fixed[*j] && rows->start[*j + 1] - rows->start[*j] > rows->start[vertex + 1] - rows->start[vertex])
      vertex = *j;
  return vertex;
}

/* The balls about a vertex are round. */
static void MarkCentre(const DDMatrix *m, PetscInt global, char state[])
{
  PetscInt i = global - m->halo.first;

  while (i >= 0 && i < m->n && m->fixed[i]) i++;
  if (i >= 0 && i < m->n) state[FindVertex(m, i)] = REACHED;
}

/* Takes the unknowns that were reached into the ball, which lists the owned ones. */
static PetscErrorCode Absorb(const DDMatrix *m, char state[], DDList *ball)
{
  PetscFunctionBegin;
  PetscCall(DDHaloCombine(&m->halo, MPI_SIGNED_CHAR, MPI_MAX, state));
  for (char *at = state; (at = memchr(at, REACHED, (size_t)(state + m->n - at))); *at = DONE)
    PetscCall(DDListAppend(ball, (PetscInt)(at - state)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Reach(const DDRows *rows, PetscInt i, const char fixed[], char state[])
{
  for (const PetscInt *j = rows->col + rows->start[i]; j < rows->col + rows->start[i + 1]; j++)
    if (state[*j] == UNSEEN && !fixed[*j]) state[*j] = REACHED;
}

static PetscErrorCode MeasureBall(const DDMatrix *m, PetscInt centre, char state[], PetscInt *dimension)
{
  DDList    ball       = {0};
  PetscReal volumes[9] = {0}, growth = 0; /* in nodes, by radius */

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(state, m->halo.size));
  MarkCentre(m, centre, state);
  PetscCall(Absorb(m, state, &ball));
  for (PetscInt radius = 1, next = 0; radius <= 8 && growth <= PLANE_GROWTH; radius++) {
    for (; next < ball.count; next++) {
      Reach(&m->csr.own, ball.items[next], m->fixed, state);
      if (m->csr.far.start) Reach(&m->csr.far, ball.items[next], m->fixed + m->n, state + m->n);
    }
    PetscCall(Absorb(m, state, &ball));
    if (radius != 2 && radius % 4) continue;
    volumes[radius] = (PetscReal)ball.count / (PetscReal)m->block_size;
    if (radius == 2) continue;
    PetscCall(DDReduceReals(m->comm, MPIU_SUM, radius == 4 ? 3 : 1, &volumes[radius == 4 ? 2 : radius]));
    if (volumes[radius / 2] > 0) growth = volumes[radius] / volumes[radius / 2];
  }
  const PetscBool full =
    (PetscBool)(growth < FULL_GROWTH || 2 * volumes[8] * (PetscReal)m->block_size > (PetscReal)m->free_total);

  if (growth > PLANE_GROWTH || (full && volumes[4] > PLANE_VOLUME)) *dimension = 3;
  else *dimension = volumes[4] > 2 * 4 + 1 || volumes[8] > 2 * 8 + 1 ? 2 : 1; /* more than a line has */
  PetscCall(DDFree(ball.items));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixGuessDimension(const DDMatrix *m, PetscInt *dimension)
{
  PetscInt guesses[BALLS];
  char    *state;

  PetscFunctionBegin;
  PetscCall(DDMalloc1(m->halo.size + 1, &state));
  for (PetscInt k = 0; k < BALLS; k++) {
    if (k == 2 && guesses[0] == guesses[1]) guesses[k] = guesses[0];
    else PetscCall(MeasureBall(m, m->map->N / (BALLS + 1) * (k + 1), state, &guesses[k]));
  }
  PetscCall(PetscSortInt(BALLS, guesses));
  *dimension = guesses[BALLS / 2];
  PetscCall(DDFree(state));
  PetscFunctionReturn(PETSC_SUCCESS);
}
