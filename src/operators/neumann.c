/* The Neumann-Neumann sum (Zumbusch, section 3). The set-up, batch by batch:

   1. Find the weights D_i on the interface.
   2. Choose the Neumann matrices and factor them (neumann_matrices.c).
   3. Collect each subdomain's basis: the modes, the null vectors that the pivots show, and the eigenvectors of low
      energy (neumann_spectrum.c), as far as the options ask for them.

   An application weighs the residual, removes its part along the basis, solves, removes that part again, weighs the
   result and adds it up. */
#include "operators/neumann.h"
#include "partition/graph.h"
#include "problem/rounding.h"

/* The tolerance of the pivots where the basis becomes a coarse space. It also catches the parts that nearly float, such
   as a stiff inclusion: pinning one changes the solve only along its null vector, which the coarse space then takes
   over. */
static const PetscReal NEARLY_SINGULAR = 1e-5;

static PetscErrorCode ColourMembers(DDNeumann *nn)
{
  const DDSubstructures *sub     = nn->sub;
  const DDLists         *members = &sub->interface.members.lists;
  const PetscInt         entries = members->start[members->n];
  PetscInt              *colour, count;
  PetscReal             *values;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(sub->cover.sets.n, &colour, entries + 1, &values));
  PetscCall(DDCoverColour(&sub->problem->matrix, &sub->cover, PETSC_FALSE, colour, &count));
  for (PetscInt k = 0; k < entries; k++) {
    const PetscInt s = members->items[k] - sub->cover.first;
    values[k]        = s >= 0 && s < sub->cover.sets.n ? (PetscReal)colour[s] : 0;
  }
  PetscCall(DDMembersSum(&sub->interface.members, values));
  PetscCall(DDMalloc1(entries, &nn->colours));
  for (PetscInt k = 0; k < entries; k++) nn->colours[k] = (PetscInt)values[k];
  PetscCall(PetscFree2(colour, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillWeights(DDNeumann *nn, PetscInt b)
{
  const DDSubstructures *sub     = nn->sub;
  const DDMembers       *members = &sub->interface.members;
  const DDBatch         *batch   = &sub->batches.items[b];
  const PetscInt         n = batch->shape->n - batch->shape->interior, w = batch->width;
  PetscReal             *weight;

  PetscFunctionBegin;
  PetscCall(DDArenaArray(&nn->storage, n * w, &weight));
  PetscCall(DDArenaArray(&nn->storage, n * w, &nn->batches[b].detached));
  nn->batches[b].weight = weight;
  for (PetscInt k = 0; k < n * w; k += w)
    for (PetscInt l = 0; l < w; l++) {
      const PetscInt i     = sub->outer[b][k + l],
                     entry = DDMembersFind(members, i, sub->cover.first + batch->subdomain[l]);
      weight[k + l]        = nn->options.by_colour ? 1 : DDSubstructuresUnity(sub, i, entry);
      for (PetscInt m = members->lists.start[i]; nn->options.by_colour && m < members->lists.start[i + 1]; m++)
        if (nn->colours[m] < nn->colours[entry]) weight[k + l] = 0;
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddModes(DDNeumann *nn, PetscInt b, PetscInt lane, DDBasis *basis)
{
  const DDBatch  *batch = &nn->sub->batches.items[b];
  const PetscInt  k = nn->sub->problem->modes.count, w = batch->width;
  const PetscInt *index        = batch->index + batch->shape->interior * w + lane;
  PetscReal      *coefficients = nn->coefficients + batch->subdomain[lane] * k * k, *next = NULL;

  PetscFunctionBegin;
  for (PetscInt m = 0; m < k; m++) {
    PetscCall(DDBasisNext(basis, &next));
    for (PetscInt i = 0; i < basis->n; i++) next[i] = nn->modes[index[i * w] * k + m];
    basis->count += DDOrthonormalize(basis->n, basis->count, basis->vectors, DD_DEPENDENT, coefficients + m * k);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddNullVectors(DDNeumann *nn, PetscInt b, DDBasis bases[])
{
  const DDBatch  *batch = &nn->sub->batches.items[b];
  const PetscInt *pins = nn->solver.scratch.pivots.pins, w = batch->width;
  PetscScalar    *x = nn->work.data;
  PetscBool       genuine[DD_MAX_WIDTH];
  PetscInt        most = 0;
  PetscReal      *next = NULL;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < w; l++) most = PetscMax(most, pins[l]);
  for (PetscInt k = 0; k < most; k++) {
    PetscCall(DDSolverNullVector(&nn->solver, &nn->factors[b], k, x, genuine));
    for (PetscInt l = 0; l < batch->lanes; l++) {
      DDBasis *basis = &bases[l];
      if (k >= pins[l] || !(genuine[l] || DDNeumannIsAdaptive(nn))) continue;
      PetscCall(DDBasisNext(basis, &next));
      for (PetscInt i = 0; i < basis->n; i++) next[i] = PetscRealPart(x[(batch->shape->interior + i) * w + l]);
      basis->count += DDOrthonormalize(basis->n, basis->count, basis->vectors, DD_FEW_DIGITS, NULL);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a pressure that is interior, the flux through the subdomain's boundary cannot change without a great energy. The
   coarse space must be able to restore it after the averaging (Pavarino and Widlund). */
static PetscErrorCode AddFlux(const DDNeumann *nn, const DDBatch *batch, PetscInt lane, const DDValues *v,
                              DDBasis *basis)
{
  const DDShape *s = batch->shape;
  const PetscInt k = nn->sub->problem->modes.count, w = batch->width;
  PetscScalar   *flux = nn->work.data;

  for (PetscInt i = 0; i < basis->n; i++) {
    flux[i] = 0;
    for (PetscInt e = s->coupling[i]; e < s->coupling[i + 1]; e++)
      flux[i] += v->lower[e * w + lane] * nn->modes[batch->index[s->col[e] * w + lane] * k + k - 1];
  }
  return DDBasisAddComplex(basis, flux);
}

/* What one batch leaves for the next. */
typedef struct {
  DDNeumannLanes lanes;
  DDValues       values, metric;
  DDBasis        bases[DD_MAX_WIDTH];
  DDBuffer       cleared; /* the metric of the last batch, if that needed no eigenvectors */
  size_t         cleared_bytes;
  PetscBool      failed; /* the batch is to be factored again, with definite matrices */
} Factoring;

/* A batch that is like one without eigenvectors has none either. */
static PetscErrorCode AddEigenvectors(DDNeumann *nn, PetscInt b, Factoring *f)
{
  const DDBatch     *batch  = &nn->sub->batches.items[b];
  const DDShape     *s      = batch->shape;
  const PetscScalar *metric = f->metric.lower + s->outer[0] * batch->width;
  const size_t       bytes  = (size_t)(s->entries - s->outer[0]) * (size_t)batch->width * sizeof(PetscScalar);
  PetscInt           added  = 0;

  PetscFunctionBegin;
  if (f->lanes.repeated && f->cleared_bytes == bytes && !memcmp(f->cleared.data, metric, bytes))
    PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt l = 0; l < batch->lanes; l++) added -= f->bases[l].count;
  PetscCall(DDNeumannAddEigenvectors(nn, b, &f->metric, f->lanes.indefinite, f->bases, &f->failed));
  if (f->failed) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt l = 0; l < batch->lanes; l++) added += f->bases[l].count;
  nn->census.added += added;
  f->cleared_bytes = added == 0 && f->lanes.repeated ? bytes : 0;
  PetscCall(DDBufferReserve(&f->cleared, f->cleared_bytes));
  PetscCall(PetscMemcpy(f->cleared.data, metric, f->cleared_bytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillBases(DDNeumann *nn, PetscInt b, Factoring *f)
{
  const DDBatch        *batch  = &nn->sub->batches.items[b];
  const DDNeumannLanes *lanes  = &f->lanes;
  const DDBasisKind     kind   = nn->options.basis;
  const char           *floats = nn->options.floats;
  const PetscInt        w = batch->width, n = batch->shape->n - batch->shape->interior;
  DDNeumannBatch       *part = &nn->batches[b];

  PetscFunctionBegin;
  if (kind == DD_BASIS_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt l = 0; l < batch->lanes; l++) {
    const PetscBool hidden = (PetscBool)(lanes->blend[l] > 0 || !lanes->analysed);

    f->bases[l].n     = n;
    f->bases[l].count = 0;
    if (kind == DD_BASIS_ALL || lanes->anchored[l] ||
        (hidden && (floats ? floats[batch->subdomain[l]] : kind == DD_BASIS_FLOATING)))
      PetscCall(AddModes(nn, b, l, &f->bases[l]));
    if (nn->sub->problem->relaxed) PetscCall(AddFlux(nn, batch, l, &f->values, &f->bases[l]));
  }
  if (lanes->analysed) PetscCall(AddNullVectors(nn, b, f->bases));
  if (DDNeumannIsAdaptive(nn) && lanes->analysed) PetscCall(AddEigenvectors(nn, b, f));
  else nn->census.unexamined += batch->lanes;
  if (f->failed) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt l = 0; l < batch->lanes; l++) part->count = PetscMax(part->count, part->counts[l] = f->bases[l].count);
  PetscCall(DDArenaArray(&nn->storage, part->count * n * w, &part->basis));
  for (PetscInt l = 0; l < w; l++)
    for (PetscInt k = 0; k < part->count * n; k++)
      part->basis[k * w + l] = k < part->counts[l] * n ? f->bases[l].vectors[k] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void CountLanes(DDNeumann *nn, const DDBatch *batch, const DDNeumannLanes *lanes)
{
  DDNeumannCensus *c = &nn->census;

  c->thinnest = PetscMin(c->thinnest, DDInterfaceFraction(batch->shape));
  for (PetscInt l = 0; l < batch->lanes; l++) {
    c->floating += lanes->anchored[l] || (lanes->massive[l] && !nn->options.mass_everywhere) ||
                   (lanes->analysed && nn->solver.scratch.pivots.pins[l] > 0);
    c->indefinite += lanes->indefinite[l];
    c->blended += lanes->blend[l] > 0 || lanes->smoothing[l] > 0;
    c->largest_blend = PetscMax(c->largest_blend, PetscMax(lanes->blend[l], lanes->smoothing[l]));
  }
}

static PetscErrorCode ReduceCensus(MPI_Comm comm, DDNeumannCensus *c)
{
  PetscInt  sums[5]     = {c->floating, c->indefinite, c->blended, c->unexamined, c->added};
  PetscReal extremes[2] = {c->largest_blend, -c->thinnest};

  PetscFunctionBegin;
  PetscCall(DDReduceInts(comm, MPI_SUM, 5, sums));
  PetscCall(DDReduceReals(comm, MPIU_MAX, 2, extremes));
  *c = (DDNeumannCensus){sums[0], sums[1], sums[2], sums[3], sums[4], extremes[0], -extremes[1]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorBatch(DDNeumann *nn, PetscInt b, PetscBool definite, Factoring *f)
{
  PetscFunctionBegin;
  f->failed = PETSC_FALSE;
  PetscCall(DDNeumannFactorBatch(nn, b, definite, &f->values, &f->metric, &f->lanes));
  if (!f->lanes.repeated) f->cleared_bytes = 0;
  PetscCall(FillBases(nn, b, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorBatches(DDNeumann *nn)
{
  const DDBatches *batches = &nn->sub->batches;
  Factoring        f       = {0};

  PetscFunctionBegin;
  nn->census = (DDNeumannCensus){.thinnest = 1};
  PetscCall(DDValuesCreate(batches, nn->solver.options.symmetric, &f.values));
  PetscCall(DDValuesCreate(batches, nn->solver.options.symmetric, &f.metric));
  for (PetscInt b = 0; b < batches->count; b++) {
    const DDBatch *batch = &batches->items[b];

    nn->batches[b] = (DDNeumannBatch){0};
    if (batch->shape->n == batch->shape->interior) continue;
    PetscCall(FillWeights(nn, b));
    PetscCall(FactorBatch(nn, b, (PetscBool)(!DDNeumannIsAdaptive(nn) || nn->solver.external), &f));
    if (f.failed) {
      nn->solver.last = NULL;
      PetscCall(FactorBatch(nn, b, PETSC_TRUE, &f));
    }
    if (nn->solver.external) PetscCall(DDExternalCreate(&nn->solver, &nn->factors[b], f.values.lower, f.values.upper));
    CountLanes(nn, batch, &f.lanes);
  }
  PetscCall(ReduceCensus(nn->sub->problem->matrix.comm, &nn->census));
  for (PetscInt l = 0; l < DD_MAX_WIDTH; l++) PetscCall(PetscFree(f.bases[l].vectors));
  PetscCall(DDBufferFree(&f.cleared));
  PetscCall(DDBufferFree(&f.values.memory));
  PetscCall(DDBufferFree(&f.metric.memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the couplings of a row cancel, as at high order, the strongest of them tells little of the material. Uneven
   shares then cost more eigenvectors than a moderate jump would. So it takes two jumps to make them differ. */
static void EvenShares(const DDSubstructures *sub)
{
  const DDLists *members = &sub->interface.members.lists;
  PetscReal     *share   = sub->interface.share;

  if (sub->neumann->exact || sub->cover.boxes || sub->problem->matrix.dominant || sub->problem->modes.count > 1) return;
  for (PetscInt i = 0; i < members->n; i++) {
    PetscReal largest = 0, sum = 0;

    for (PetscInt k = members->start[i]; k < members->start[i + 1]; k++) largest = PetscMax(largest, share[k]);
    for (PetscInt k = members->start[i]; k < members->start[i + 1]; k++)
      sum += share[k] = DDMuchSmaller(DD_JUMP * share[k], largest) ? share[k] : largest;
    for (PetscInt k = members->start[i]; k < members->start[i + 1]; k++) share[k] /= sum;
  }
}

PetscErrorCode DDNeumannSetUp(DDSubstructures *sub, const DDNeumannOptions *options, DDNeumann *nn)
{
  DDSolverOptions solver = DDSolverOptionsOf(sub->problem, sub->request.arithmetic, "dd_neumann_");

  PetscFunctionBegin;
  nn->options = *options;
  if (!nn->sub) {
    nn->sub = sub;
    PetscCall(DDBatchesCreateFactors(&sub->batches, PETSC_TRUE, &nn->factors));
    PetscCall(DDCalloc1(sub->batches.count, &nn->batches));
    PetscCall(DDBufferReserve(&nn->work, DD_BLOCK * (size_t)sub->batches.most_unknowns * sizeof(PetscScalar)));
    if (options->by_colour) PetscCall(ColourMembers(nn));
  }
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_FACTOR));
  PetscCall(DDProblemFindModes(sub->problem));
  PetscCall(DDModesSpread(&sub->problem->modes, &sub->patch.halo, &nn->modes));
  if (DDNeumannIsAdaptive(nn)) EvenShares(sub);
  PetscCall(DDFree(nn->coefficients));
  PetscCall(DDCalloc1(sub->cover.sets.n * PetscSqr(sub->problem->modes.count), &nn->coefficients));
  PetscCall(DDArenaFree(&nn->storage));
  solver.tolerance = options->basis >= DD_BASIS_FLOATING ? NEARLY_SINGULAR : DD_ZERO_PIVOT;
  PetscCall(DDSolverBegin(&nn->solver, &solver));
  PetscCall(FactorBatches(nn));
  PetscCall(DDSolverEnd(&nn->solver));
  PetscCall(DDFree(nn->modes));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_FACTOR));
  PetscCall(PetscInfo(sub->problem->parent,
                      "%" PetscInt_FMT " subdomains float, %" PetscInt_FMT " are blended; %" PetscInt_FMT
                      " eigenvectors added\n",
                      nn->census.floating, nn->census.blended, nn->census.added));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void ProjectLanes(const DDNeumannBatch *part, PetscInt n, PetscInt w, PetscScalar *restrict x)
{
  for (PetscInt c = 0; c < part->count; c++) {
    const PetscReal *restrict v   = part->basis + c * n * w;
    PetscScalar dot[DD_MAX_WIDTH] = {0};
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt l = 0; l < w; l++) dot[l] += v[i * w + l] * x[i * w + l];
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt l = 0; l < w; l++) x[i * w + l] -= dot[l] * v[i * w + l];
  }
}

/* With one lane, the sums are split into parts that do not wait for each other. */
static inline void ProjectAlone(const DDNeumannBatch *part, PetscInt n, PetscScalar *restrict x)
{
  for (PetscInt c = 0; c < part->count; c++) {
    const PetscReal *restrict v     = part->basis + c * n;
    PetscScalar parts[DD_MAX_WIDTH] = {0}, dot = 0;
    PetscInt    i = 0;

    for (; i + DD_MAX_WIDTH <= n; i += DD_MAX_WIDTH)
      for (PetscInt l = 0; l < DD_MAX_WIDTH; l++) parts[l] += v[i + l] * x[i + l];
    for (; i < n; i++) dot += v[i] * x[i];
    for (PetscInt l = 0; l < DD_MAX_WIDTH; l++) dot += parts[l];
    for (i = 0; i < n; i++) x[i] -= dot * v[i];
  }
}

DD_CLONED static void Project(const DDNeumann *nn, const DDNeumannBatch *part, PetscInt n, PetscInt width,
                              PetscScalar x[])
{
  if (nn->options.mass_everywhere) return;
  if (width == DD_MAX_WIDTH) ProjectLanes(part, n, DD_MAX_WIDTH, x); /* a constant width keeps the sums in registers */
  else if (width == 1) ProjectAlone(part, n, x);
  else ProjectLanes(part, n, width, x);
}

/* With rows scaled by s, a residual must be orthogonal to s times the basis. This is s^-1 P s, or its transpose. */
static void ProjectResidual(const DDNeumann *nn, PetscInt b, PetscBool transpose, PetscScalar x[])
{
  const DDBatch   *batch = &nn->sub->batches.items[b];
  const PetscInt   n = batch->shape->n - batch->shape->interior, *outer = nn->sub->outer[b];
  const PetscReal *s = nn->sub->interface.scaling;

  for (PetscInt k = 0; s && k < n * batch->width; k++) x[k] *= transpose ? 1 / s[outer[k]] : s[outer[k]];
  Project(nn, &nn->batches[b], n, batch->width, x);
  for (PetscInt k = 0; s && k < n * batch->width; k++) x[k] *= transpose ? s[outer[k]] : 1 / s[outer[k]];
}

PetscErrorCode DDNeumannSolve(DDNeumann *nn, PetscInt b, PetscBool transpose, PetscScalar x[])
{
  const DDBatch        *batch = &nn->sub->batches.items[b];
  const DDNeumannBatch *part  = &nn->batches[b];
  const PetscInt        inner = batch->shape->interior * batch->width, n = batch->shape->n - batch->shape->interior;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(x, inner));
  if (transpose) Project(nn, part, n, batch->width, x + inner);
  else ProjectResidual(nn, b, PETSC_FALSE, x + inner);
  PetscCall(DDSolverSolve(&nn->solver, &nn->factors[b], transpose, 1, x));
  if (transpose) ProjectResidual(nn, b, PETSC_TRUE, x + inner);
  else Project(nn, part, n, batch->width, x + inner);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDNeumannSolveBlock(DDNeumann *nn, PetscInt b, PetscScalar vectors[])
{
  const DDBatch *batch = &nn->sub->batches.items[b];
  const PetscInt w = batch->width, inner = batch->shape->interior * w * DD_BLOCK;
  const PetscInt n = batch->shape->n - batch->shape->interior;
  PetscScalar   *x = nn->work.data;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(x, inner));
  for (PetscInt c = 0; c < DD_BLOCK; c++) {
    ProjectResidual(nn, b, PETSC_FALSE, vectors + c * n * w);
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt l = 0; l < w; l++) x[inner + (i * DD_BLOCK + c) * w + l] = vectors[(c * n + i) * w + l];
  }
  PetscCall(DDSolverSolve(&nn->solver, &nn->factors[b], PETSC_FALSE, DD_BLOCK, x));
  for (PetscInt c = 0; c < DD_BLOCK; c++) {
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt l = 0; l < w; l++) vectors[(c * n + i) * w + l] = x[inner + (i * DD_BLOCK + c) * w + l];
    Project(nn, &nn->batches[b], n, w, vectors + c * n * w);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDNeumannApply(DDNeumann *nn, PetscBool transpose, Vec r, Vec u)
{
  const DDSubstructures *sub = nn->sub;
  PetscScalar           *x   = nn->work.data;
  DDSpan                 in, out;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_LOCAL_SOLVE));
  PetscCall(VecZeroEntries(u));
  PetscCall(DDHaloReadStart(&sub->interface.halo, r, &in));
  PetscCall(DDHaloAddBegin(&sub->interface.halo, u, &out));
  for (PetscInt k = 0; k < sub->batches.count; k++) {
    PetscCall(DDWalkReach(&sub->batches.walk, k, &in, &out));
    const PetscInt        b     = DDWalkPiece(&sub->batches.walk, k);
    const DDBatch        *batch = &sub->batches.items[b];
    const DDNeumannBatch *part  = &nn->batches[b];
    const PetscInt        inner = batch->shape->interior * batch->width, n = batch->shape->n - batch->shape->interior;

    if (n == 0) continue;
    DDBatchGather(batch, n, sub->outer[b], part->weight, &in, x + inner);
    PetscCall(DDNeumannSolve(nn, b, transpose, x));
    DDBatchScatter(batch, n, sub->outer[b], part->weight, x + inner, &out);
  }
  PetscCall(DDHaloReadEnd(r, &in));
  PetscCall(DDHaloAddEnd(&sub->interface.halo, u, &out));
  PetscCall(DDLogEnd(DD_EVENT_LOCAL_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDNeumannView(const DDNeumann *nn, PetscViewer viewer)
{
  const DDNeumannCensus *c = &nn->census;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "Neumann matrices: %s; %" PetscInt_FMT " floating\n",
                                   nn->sub->neumann->description, c->floating));
  if (c->indefinite) PetscCall(PetscViewerASCIIPrintf(viewer, "  indefinite: %" PetscInt_FMT "\n", c->indefinite));
  if (c->blended)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  blended: %" PetscInt_FMT ", by up to %g\n", c->blended,
                                     (double)c->largest_blend));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDNeumannViewAdaptivity(const DDNeumann *nn, PetscBool balanced, PetscViewer viewer)
{
  const DDNeumannCensus *c = &nn->census;
  PetscInt               neighbours;

  PetscFunctionBegin;
  if (nn->options.threshold > 0 && !DDNeumannIsAdaptive(nn))
    PetscCall(PetscViewerASCIIPrintf(viewer, "no eigenproblems, since the matrix is not Hermitian\n"));
  if (!DDNeumannIsAdaptive(nn)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "eigenvectors added: %" PetscInt_FMT "\n", c->added));
  if (!balanced || c->indefinite || c->blended || c->unexamined || nn->sub->problem->relaxed)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDSubstructuresMostNeighbours(nn->sub, &neighbours));
  PetscCall(
    PetscViewerASCIIPrintf(viewer, "bound on the condition number, with exact solves: %.0f\n",
                           ceil((double)PetscMax(1, (PetscReal)neighbours / (nn->options.threshold * c->thinnest)))));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDNeumannDestroy(DDNeumann *nn)
{
  PetscFunctionBegin;
  if (nn->sub) PetscCall(DDBatchesDestroyFactors(&nn->sub->batches, &nn->factors));
  PetscCall(DDSolverReset(&nn->solver));
  PetscCall(DDFree(nn->batches));
  PetscCall(DDFree(nn->modes));
  PetscCall(DDFree(nn->colours));
  PetscCall(DDFree(nn->coefficients));
  PetscCall(DDArenaFree(&nn->storage));
  PetscCall(DDBufferFree(&nn->work));
  nn->sub = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
