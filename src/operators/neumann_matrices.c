/* The matrix that each subdomain factors.

   1. Take its Neumann matrix N: the exact one, or one that is shared out from the assembled matrix and may be
   indefinite.
   2. Blend it with the principal submatrix A, to (1 - beta) N + beta A, or add beta times a Laplacian on the interface.
      Off the grid a little of that Laplacian is added in any case, against the errors of sharing.
   3. Factor it. If a pivot is unstable, or negative where the matrix must be definite, double beta and go back to 2.

   The eigenproblem of neumann_spectrum.c deals with an indefinite N better, by giving its negative eigenvectors to the
   coarse space, and where it runs beta is raised only if the factorization or the eigenproblem fails. But it cannot
   replace the blends. That way needs a Hermitian matrix, the built-in factorization and a balancing coarse space, which
   convection, the user's solvers, schurnn and dd_bddc lack. Nor can one blend replace the doubling: going straight to
   A holds the stiff inclusions that the interface cuts, and dd_bddc then takes several times the iterations. */
#include "operators/neumann.h"
#include "partition/graph.h"
#include "problem/rounding.h"
#include "problem/strength.h"

/* Beside the eigenproblem a blend only saves vectors, and it hides motions that are softer than it. This much spares
   two thirds of the coarse space of elasticity on tetrahedra. */
static const PetscReal LIGHT_BLEND = 0.1;

/* A matrix that is only just definite gives the preconditioner large eigenvalues. Where nothing else removes those,
   the blend starts well above the 0.15 that elasticity needs, and that leaves P2 subdomains nearly singular. */
static const PetscReal SAFE_BLEND = 0.4;

/* A subdomain floats, for the purpose of the mass, if its own zero-order term is below this fraction of the mass. */
static const PetscReal NEARLY_FLOATING = 0.01;

/* With the user's own solver, matrices that cost more flops than this are not factored just to be judged. */
static const double DEAREST_TRIAL = 2e9;

static inline PetscInt DiagonalItem(const DDBatch *batch, PetscInt i, PetscInt lane)
{
  return batch->shape->neumann->diagonal[i] * batch->width + lane;
}

/* Each row's sum, or with absolute the sum of the sizes of its entries, in units of its diagonal entry. */
static void SumRows(const DDBatch *batch, const DDValues *v, PetscBool absolute, PetscScalar sums[])
{
  const DDShape *s = batch->shape;
  const PetscInt w = batch->width;

  for (PetscInt k = 0; k < s->n * w; k++) sums[k] = 0;
  for (PetscInt e = 0; e < s->entries; e++)
    for (PetscInt l = 0; l < w; l++) {
      sums[s->row[e] * w + l] += absolute ? PetscAbsScalar(v->lower[e * w + l]) : v->lower[e * w + l];
      if (s->row[e] != s->col[e])
        sums[s->col[e] * w + l] += absolute ? PetscAbsScalar(v->upper[e * w + l]) : v->upper[e * w + l];
    }
  for (PetscInt i = 0; i < s->n; i++)
    for (PetscInt l = 0; l < w; l++) {
      const PetscScalar diagonal = v->lower[DiagonalItem(batch, i, l)];
      sums[i * w + l]            = diagonal == 0 ? 0 : sums[i * w + l] / diagonal;
    }
}

static void ScaleDiagonal(const DDBatch *batch, PetscInt i, PetscInt lane, PetscReal factor, DDValues *v)
{
  const PetscInt item = DiagonalItem(batch, i, lane);

  v->upper[item] = v->lower[item] = v->lower[item] * factor;
}

/* An interface unknown usually lies in two subdomains. A hub gets all its weight in its first: otherwise the coarse
   vectors of all its subdomains would be coupled with each other, in each of them. */
static void ConcentrateHubs(DDNeumann *nn, PetscInt b)
{
  const DDSubstructures *sub     = nn->sub;
  const DDBatch         *batch   = &sub->batches.items[b];
  const DDLists         *members = &sub->interface.members.lists;

  for (PetscInt k = 0; k < (batch->shape->n - batch->shape->interior) * batch->width; k++) {
    const PetscInt *start = members->start + sub->outer[b][k];
    if (DDIsHub(start[1] - start[0], 2))
      nn->batches[b].weight[k] = members->items[start[0]] == sub->cover.first + batch->subdomain[k % batch->width];
  }
}

/* A diagonal entry that is zero for want of couplings becomes the matrix's. */
static void AttachRows(const DDSubstructures *sub, PetscInt b, DDValues *v, char detached[])
{
  const DDBatch *batch = &sub->batches.items[b];

  for (PetscInt i = batch->shape->interior, k = 0; i < batch->shape->n; i++)
    for (PetscInt l = 0; l < batch->width; l++, k++) {
      const PetscInt    item     = DiagonalItem(batch, i, l);
      const PetscScalar diagonal = sub->interface.diagonal[sub->outer[b][k]];
      detached[k]                = (char)(PetscAbsScalar(v->lower[item]) <= DD_ZERO_ENERGY * PetscAbsScalar(diagonal));
      if (detached[k]) v->upper[item] = v->lower[item] = diagonal;
    }
}

/* Turns the interface block A of the principal submatrices into the metric rho D A D, with half its diagonal. */
static void ScaleMetric(const DDNeumann *nn, PetscInt b, PetscScalar values[])
{
  const DDBatch  *batch = &nn->sub->batches.items[b];
  const DDShape  *s     = batch->shape;
  const PetscInt  w     = batch->width;
  const PetscReal rho = DDInterfaceFraction(s), *D = nn->batches[b].weight;

  for (PetscInt i = 0; i < s->n - s->interior; i++)
    for (PetscInt e = s->outer[i]; e < s->outer[i + 1]; e++) {
      const PetscInt  j      = s->col[e] - s->interior;
      const PetscReal factor = i == j ? rho / 2 : rho;
      for (PetscInt l = 0; l < w; l++) values[e * w + l] *= factor * D[i * w + l] * D[j * w + l];
    }
}

/* The graph Laplacian of the interface block, for each component, with the sizes of the principal couplings as weights.
   A row sum is a coupling to a Dirichlet node, and may be shared out as badly as any other. */
static void AddLaplacian(const DDNeumann *nn, PetscInt b, PetscInt lane, PetscReal factor,
                         const PetscScalar principal[], PetscScalar values[])
{
  const DDSubstructures *sub       = nn->sub;
  const DDBatch         *batch     = &sub->batches.items[b];
  const DDShape         *s         = batch->shape;
  const PetscInt         w         = batch->width;
  PetscInt              *component = nn->work.data;

  for (PetscInt i = 0; i < s->n - s->interior; i++) {
    const PetscInt  row = DiagonalItem(batch, s->interior + i, lane), unknown = sub->outer[b][i * w + lane];
    const PetscReal sum   = PetscAbsScalar(sub->interface.row_sum[unknown]);
    const PetscReal scale = PetscRealPart(principal[row]) < 0 ? -factor : factor;
    PetscReal       added = sum > DD_ZERO_ENTRY * PetscAbsScalar(principal[row]) ? scale * sum : 0;

    component[s->interior + i] = DDInterfaceComponent(sub, unknown);
    for (PetscInt e = s->outer[i]; e < s->outer[i + 1] - 1; e++) {
      const PetscReal alike  = component[s->col[e]] == component[s->interior + i];
      const PetscReal weight = alike * scale * PetscAbsScalar(principal[e * w + lane]);

      values[e * w + lane] -= weight;
      values[DiagonalItem(batch, s->col[e], lane)] += weight;
      added += weight;
    }
    values[row] += added;
  }
}

/* Without eigenvectors to make up for it, the principal submatrix would hold a stiff inclusion that the interface cuts.
   So constrained diffusion gets the Laplacian in its place, which leaves every constant free. */
static PetscBool BlendsLaplacian(const DDNeumann *nn)
{
  const DDProblem *p = nn->sub->problem;

  return (PetscBool)(nn->options.constrained && p->matrix.symmetric && p->modes.count == 1);
}

/* Outside the interface block the two matrices agree. A blend of 1 is always the principal submatrix. */
static void Blend(const DDNeumann *nn, PetscInt b, const DDNeumannLanes *lanes, const PetscScalar principal[],
                  PetscScalar values[])
{
  const DDBatch *batch = &nn->sub->batches.items[b];
  const PetscInt w     = batch->width;

  for (PetscInt l = 0; l < w; l++) {
    const PetscReal beta = lanes->blend[l];

    if (lanes->smoothing[l] > 0) AddLaplacian(nn, b, l, lanes->smoothing[l], principal, values);
    if (beta == 0) continue;
    if (BlendsLaplacian(nn) && beta != 1) AddLaplacian(nn, b, l, beta, principal, values);
    else
      for (PetscInt k = batch->shape->outer[0] * w + l; k < batch->shape->entries * w; k += w)
        values[k] += beta * (principal[k] - values[k]);
  }
}

/* The lumped mass matrix over H^2 is about diag(N) / (2 dim (H/h)^2), whatever the coefficient and the mesh size. */
static void AddMass(DDNeumann *nn, const DDBatch *batch, DDNeumannLanes *lanes, DDValues *v)
{
  const PetscInt  n = batch->shape->n, w = batch->width;
  const PetscReal dim  = (PetscReal)nn->sub->problem->dimension,
                  mass = nn->options.mass / (2 * dim * PetscPowReal((PetscReal)n, 2 / dim));
  PetscScalar *sums    = nn->work.data;

  SumRows(batch, v, PETSC_FALSE, sums);
  for (PetscInt l = 0; l < w; l++) {
    PetscReal mean = 0;
    for (PetscInt i = 0; i < n; i++) mean += PetscRealPart(sums[i * w + l]) / (PetscReal)n;
    if (nn->options.mass_everywhere || PetscAbsReal(mean) < NEARLY_FLOATING * mass / PetscMax(1, nn->options.mass))
      lanes->massive[l] = PETSC_TRUE;
    for (PetscInt i = 0; i < n && lanes->massive[l]; i++) ScaleDiagonal(batch, i, l, 1 + mass, v);
  }
}

/* Eigenvectors take over the softest motions of a subdomain, and so do constraints if those are its modes. */
static PetscReal LeastBlend(const DDNeumann *nn)
{
  return DDNeumannIsAdaptive(nn) || (nn->options.constrained && !BlendsLaplacian(nn)) ? LIGHT_BLEND : SAFE_BLEND;
}

/* Enough of the Laplacian makes the share of a definite matrix semidefinite, so that goes on beyond 1. It ends where
   it has become a material of its own. */
static PetscReal NextBlend(const DDNeumann *nn, PetscReal beta)
{
  const PetscReal next = PetscMax(2 * beta, LeastBlend(nn));

  return beta == 1 || next > (BlendsLaplacian(nn) ? DD_JUMP : 1) ? 1 : next;
}

static PetscBool HasRotations(const DDProblem *p)
{
  return (PetscBool)(p->modes.count > DDProblemComponents(p) && p->modes.count >= 3);
}

/* Do large positive couplings show stretched cells in most rows of the lane's interface? */
static PetscBool IsStretched(const DDSubstructures *sub, PetscInt b, PetscInt lane)
{
  const DDBatch     *batch = &sub->batches.items[b];
  const DDInterface *f     = &sub->interface;
  PetscInt           votes = 0;

  for (PetscInt k = lane; k < (batch->shape->n - batch->shape->interior) * batch->width; k += batch->width) {
    const PetscInt  i    = sub->outer[b][k];
    const PetscReal size = PetscAbsScalar(f->diagonal[i]);

    votes += f->row_size[i] - size > 2 * DD_CANCELLED * size ? 1 : -1;
  }
  return (PetscBool)(votes > 0);
}

/* Off the grid, sharing errs on each coupling of the interface by a part of its size. The rough motions that this makes
   soft are not soft in the body, yet would get most of the eigenvectors. The Laplacian lifts them, and costs smooth
   ones little. But in stretched cells rough motions are soft indeed. Of a solid's couplings it sees about half. */
static PetscReal Smoothing(const DDNeumann *nn, PetscInt b, PetscInt lane)
{
  const DDSubstructures *sub = nn->sub;
  const DDMatrix        *m   = &sub->problem->matrix;

  if (sub->neumann->exact || sub->cover.boxes || m->dominant || !m->symmetric) return 0;
  if (HasRotations(sub->problem)) return 2 * LIGHT_BLEND;
  return DDNeumannIsAdaptive(nn) && !IsStretched(sub, b, lane) ? LIGHT_BLEND : 0;
}

/* Neumann matrices are semidefinite if they are exact, or shared out from a dominant matrix. On a grid the two sides of
   the interface mirror each other, and their shares are right at any order. But sharing leaves rotations with an energy
   of either sign, which no eigenvector should be spent on. */
static PetscReal FirstBlend(const DDNeumann *nn)
{
  const DDProblem *p         = nn->sub->problem;
  const PetscBool  rotations = HasRotations(p);

  if (nn->sub->neumann->exact) return 0;
  if (DDNeumannIsAdaptive(nn)) return rotations ? LIGHT_BLEND : 0;
  if (rotations || !(p->matrix.dominant || nn->sub->cover.boxes)) return LeastBlend(nn);
  /* Where a flow enters through a ragged boundary, the shared matrix can be nearly singular with no small pivot. */
  return p->matrix.symmetric || p->matrix.hermitian || nn->sub->interface.scaling || nn->sub->cover.boxes ? 0
                                                                                                          : LIGHT_BLEND;
}

/* Reads the Neumann matrices and the metric, and applies the blends and the masses that lanes asks for. */
static PetscErrorCode Build(DDNeumann *nn, PetscInt b, DDNeumannLanes *lanes, DDValues *v, DDValues *metric)
{
  const DDSubstructures *sub   = nn->sub;
  const DDBatch         *batch = &sub->batches.items[b];
  const PetscInt  first = batch->shape->outer[0] * batch->width, count = batch->shape->entries * batch->width - first;
  const PetscBool by_size = (PetscBool)(!nn->options.by_colour && sub->request.scaling != PC_DD_SCALING_COUNTING);

  PetscFunctionBegin;
  PetscCall(DDLocalPrincipal.read(sub, b, v));
  PetscCall(PetscArraycpy(metric->lower + first, v->lower + first, count));
  if (v->upper != v->lower) PetscCall(PetscArraycpy(metric->upper + first, v->upper + first, count));
  if (sub->neumann->exact) PetscCall(sub->neumann->read(sub, b, v));
  else PetscCall(DDSubstructuresSplit(sub, b, v, by_size ? nn->batches[b].weight : NULL));
  if (by_size) ConcentrateHubs(nn, b);
  for (int side = 0; side < (v->upper == v->lower ? 1 : 2); side++) {
    Blend(nn, b, lanes, side ? metric->upper : metric->lower, side ? v->upper : v->lower);
    if (DDNeumannIsAdaptive(nn)) ScaleMetric(nn, b, side ? metric->upper : metric->lower);
  }
  AttachRows(sub, b, v, nn->batches[b].detached);
  if (nn->options.mass > 0) AddMass(nn, batch, lanes, v);
  for (PetscInt l = 0;
       l < batch->width && nn->options.constrained && (sub->neumann->exact || sub->problem->modes.count == 1); l++)
    PetscCall(DDNeumannAnchor(nn, b, l, v, &lanes->anchored[l]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The pivots are measured against the local diagonal, which must have the sign of the matrix's. */
static PetscBool IsSemidefinite(const DDNeumann *nn, PetscInt b, PetscInt lane)
{
  const DDBatch  *batch  = &nn->sub->batches.items[b];
  const DDPivots *pivots = &nn->solver.scratch.pivots;
  const PetscInt  w = batch->width, inner = batch->shape->interior * w;

  for (PetscInt k = lane; k < batch->shape->n * w - inner; k += w)
    if (PetscRealPart(pivots->scale[inner + k] * PetscConj(nn->sub->interface.diagonal[nn->sub->outer[b][k]])) < 0)
      return PETSC_FALSE;
  return (PetscBool)(pivots->negative[lane] == 0);
}

/* Gives the lanes whose pivots were bad their next blend. Returns whether any lane's matrix is to change. */
static PetscBool Judge(const DDNeumann *nn, PetscInt b, PetscBool definite, DDNeumannLanes *lanes)
{
  const DDPivots *pivots = &nn->solver.scratch.pivots;
  PetscBool       moved  = PETSC_FALSE;

  for (PetscInt l = 0; l < nn->sub->batches.items[b].width; l++) {
    lanes->indefinite[l] = (PetscBool)!IsSemidefinite(nn, b, l);
    if (pivots->unstable[l] || (definite && lanes->indefinite[l])) {
      if (lanes->blend[l] == 1) lanes->analysed = PETSC_FALSE;
      else moved = PETSC_TRUE;
      lanes->blend[l] = NextBlend(nn, lanes->blend[l]);
    } else if (pivots->pins[l] > 0 && nn->options.mass > 0 && !lanes->massive[l])
      moved = lanes->massive[l] = PETSC_TRUE;
  }
  return moved;
}

/* Without a trial, only diagonal dominance vouches for a shared matrix. A small shift makes a singular one regular. */
static PetscErrorCode ChooseWithoutFactoring(DDNeumann *nn, PetscInt b, DDValues *v, DDValues *metric,
                                             DDNeumannLanes *lanes)
{
  const DDBatch *batch = &nn->sub->batches.items[b];
  PetscScalar   *sums  = nn->work.data;
  PetscReal      most  = 0;

  PetscFunctionBegin;
  SumRows(batch, v, PETSC_TRUE, sums);
  for (PetscInt k = 0; k < batch->shape->n * batch->width; k++) most = PetscMax(most, PetscAbsScalar(sums[k]));
  if (!nn->sub->neumann->exact && most > 2 + PETSC_SQRT_MACHINE_EPSILON) {
    for (PetscInt l = 0; l < batch->width; l++) lanes->blend[l] = 1;
    PetscCall(Build(nn, b, lanes, v, metric));
  }
  for (PetscInt k = 0; k < batch->shape->n * batch->width; k++)
    ScaleDiagonal(batch, k / batch->width, k % batch->width, 1 + DD_ZERO_PIVOT, v);
  lanes->analysed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The user's solver gets the springs that the pinned pivots stand for, and with them a regular matrix. */
static void AddSprings(const DDBatch *batch, const DDPivots *pivots, DDValues *v)
{
  for (PetscInt k = 0; k < batch->shape->n * batch->width; k++) {
    const PetscInt item = DiagonalItem(batch, k / batch->width, k % batch->width);
    if (pivots->pinned[k]) v->upper[item] = v->lower[item] = v->lower[item] + pivots->scale[k];
  }
}

PetscErrorCode DDNeumannFactorBatch(DDNeumann *nn, PetscInt b, PetscBool definite, DDValues *v, DDValues *metric,
                                    DDNeumannLanes *lanes)
{
  const DDBatch *batch  = &nn->sub->batches.items[b];
  DDFactor      *factor = &nn->factors[b];
  DDNeumannLanes fresh  = {.analysed = PETSC_TRUE};

  PetscFunctionBegin;
  for (PetscInt l = 0; l < batch->width; l++) {
    fresh.blend[l]     = FirstBlend(nn);
    fresh.smoothing[l] = Smoothing(nn, b, l);
  }
  PetscCall(Build(nn, b, &fresh, v, metric));
  PetscCall(DDSolverRecall(&nn->solver, factor, v->lower, v->upper, &lanes->repeated));
  if (lanes->repeated) PetscFunctionReturn(PETSC_SUCCESS);
  *lanes = fresh;
  if (nn->solver.external && factor->symbolic->flops > DEAREST_TRIAL) {
    PetscCall(ChooseWithoutFactoring(nn, b, v, metric, lanes));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DDSolverEliminate(&nn->solver, factor, v->lower, v->upper));
  while (Judge(nn, b, definite, lanes)) {
    PetscCall(Build(nn, b, lanes, v, metric));
    PetscCall(DDSolverEliminate(&nn->solver, factor, v->lower, v->upper));
  }
  if (!lanes->analysed && !nn->solver.external) {
    /* The matrix itself is indefinite, and may need pivoting. */
    nn->solver.last = NULL;
    PetscCall(DDSolverFactor(&nn->solver, factor, v->lower, v->upper));
  } else PetscCall(DDSolverStore(&nn->solver, factor));
  if (nn->solver.external) AddSprings(batch, &nn->solver.scratch.pivots, v);
  PetscFunctionReturn(PETSC_SUCCESS);
}
