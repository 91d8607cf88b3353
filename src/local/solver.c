/* The life of a set of factors: scratch space, storage, sharing among equal batches, recovery from bad pivots. */
#include "local/solver.h"
#include "problem/rounding.h"

/* A matrix is ill-conditioned by its kind, as for a slender beam, or by a local accident, such as a stiff inclusion.
   The first shows in any sample of the batches, and one in so many costs no measurable time. The second shows in a
   small pivot. */
static const PetscInt SAMPLE_SPACING = 16;

/* Batches whose values differ nearly always do so within their first cache lines. */
static const size_t HEAD_BYTES = 256;

DDSolverOptions DDSolverOptionsOf(const DDProblem *p, const DDArithmetic *arithmetic, const char *role)
{
  return (DDSolverOptions){
    arithmetic->single,    p->matrix.symmetric, p->relaxed, p->singular ? DD_ZERO_PIVOT : DD_ROUNDING,
    arithmetic->condition, p->parent,           role,       PETSC_FALSE};
}

static size_t Bytes(const DDFactor *factor, size_t items, size_t size)
{
  return items * (size_t)factor->kernel->width * size;
}

PetscErrorCode DDSolverBegin(DDSolver *solver, const DDSolverOptions *options)
{
  PetscFunctionBegin;
  solver->options  = *options;
  solver->external = solver->failed = PETSC_FALSE;
  solver->pivoted                   = 0;
  solver->factored                  = 0;
  solver->last                      = NULL;
  solver->sample                    = NULL;
  solver->stored_last               = NULL;
  PetscCall(DDArenaFree(&solver->storage));
  if (options->role) PetscCall(DDOptionsHaveRole(options->parent, options->role, &solver->external));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSolverEnd(DDSolver *solver)
{
  PetscFunctionBegin;
  solver->last = NULL;
  PetscCall(DDFrontsFree(&solver->fronts));
  PetscCall(DDBufferFree(&solver->panels));
  PetscCall(DDBufferFree(&solver->indices));
  PetscCall(DDBufferFree(&solver->exact));
  PetscCall(DDBufferFree(&solver->vector));
  PetscCall(DDBufferFree(&solver->remembered));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSolverReset(DDSolver *solver)
{
  PetscFunctionBegin;
  PetscCall(DDSolverEnd(solver));
  PetscCall(DDArenaFree(&solver->storage));
  PetscCall(DDBufferFree(&solver->lane));
  PetscCall(PetscMemzero(solver, sizeof *solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copying all the values pays only if they may repeat: at the start of a pattern, and while their first ones do. */
PetscErrorCode DDSolverRecall(DDSolver *solver, DDFactor *factor, const PetscScalar lower[], const PetscScalar upper[],
                              PetscBool *repeated)
{
  const DDFactor *last      = solver->last;
  const size_t    bytes     = Bytes(factor, (size_t)factor->symbolic->pattern.entries, sizeof(PetscScalar)),
               head         = PetscMin(bytes, HEAD_BYTES);
  const char     *copy      = solver->remembered.data;
  const PetscBool alike     = (PetscBool)(last && !last->ksp && !last->pivoted && last->symbolic == factor->symbolic &&
                                      last->kernel == factor->kernel);
  const PetscBool promising = (PetscBool)(!alike || !memcmp(copy, lower, head));

  PetscFunctionBegin;
  PetscCall(DDExternalDestroy(factor));
  factor->pivoted = NULL;
  *repeated       = (PetscBool)(alike && promising && solver->remembers_all && !memcmp(copy, lower, bytes) &&
                          (upper == lower || !memcmp(copy + bytes, upper, bytes)));
  solver->last    = factor;
  if (*repeated) {
    factor->stored      = last->stored;
    solver->stored_last = &factor->stored;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (solver->options.sole) PetscFunctionReturn(PETSC_SUCCESS);
  solver->remembers_all = promising;
  PetscCall(DDBufferReserve(&solver->remembered, 2 * bytes));
  PetscCall(PetscMemcpy(solver->remembered.data, lower, promising ? bytes : head));
  if (promising && upper != lower) PetscCall(PetscMemcpy((char *)solver->remembered.data + bytes, upper, bytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrepareScratch(DDSolver *solver, const DDFactor *factor)
{
  const DDSymbolic *s = factor->symbolic;
  const size_t      n = (size_t)s->pattern.n, width = (size_t)factor->kernel->width,
               panels  = solver->options.sole ? 0
                         : width == 1         ? s->tiled
                                              : s->scratch * width;
  const size_t copies  = solver->options.symmetric ? 1 : 2;
  DDScratch   *scratch = &solver->scratch;

  PetscFunctionBegin;
  PetscCall(DDBufferReserve(&solver->panels, (copies * panels + n * width + n) * sizeof(PetscScalar)));
  PetscCall(DDBufferReserve(&solver->indices, 2 * n * sizeof(PetscInt) + n * width));
  scratch->lower    = solver->panels.data;
  scratch->upper    = scratch->lower + (copies - 1) * panels;
  scratch->inverse  = scratch->upper + panels + n * width;
  scratch->where    = solver->indices.data;
  scratch->relative = scratch->where + n;
  scratch->pivots   = (DDPivots){.tolerance = solver->options.tolerance,
                                 .may_grow  = solver->options.may_grow,
                                 .smallest  = 1,
                                 .scale     = scratch->upper + panels,
                                 .pinned    = (char *)(scratch->relative + n)};
  PetscCall(PetscArrayzero(scratch->pivots.pinned, n * width));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the unknowns with a zero diagonal the size of their largest entry as their scale, or 1 if they have none. */
static void ScaleZeroDiagonals(const DDFactor *factor, const PetscScalar lower[], const PetscScalar upper[],
                               PetscScalar scale[])
{
  const DDPattern *p     = &factor->symbolic->pattern;
  const PetscInt   width = factor->kernel->width, *diagonal = factor->symbolic->diagonal;

  for (PetscInt e = 0; e < p->entries; e++)
    for (PetscInt l = 0; l < width; l++) {
      const PetscReal size    = PetscMax(PetscAbsScalar(lower[e * width + l]), PetscAbsScalar(upper[e * width + l]));
      const PetscInt  ends[2] = {p->row[e], p->col[e]};
      for (int k = 0; k < 2; k++)
        if (lower[diagonal[ends[k]] * width + l] == 0 && size > PetscRealPart(scale[ends[k] * width + l]))
          scale[ends[k] * width + l] = size;
    }
  for (PetscInt k = 0; k < p->n * width; k++)
    if (scale[k] == 0) scale[k] = 1;
}

/* The factor that the fronts leave in the scratch. */
static DDStoredFactor InScratch(const DDSolver *solver)
{
  return (DDStoredFactor){
    .lower = solver->scratch.lower, .upper = solver->scratch.upper, .inverse = solver->scratch.inverse};
}

static DDFrontInput LaneOf(const DDSolver *solver, const DDFactor *factor, PetscInt lane, const PetscScalar lower[],
                           const PetscScalar upper[])
{
  return (DDFrontInput){factor->symbolic, factor->kernel,        lower + lane,
                        upper + lane,     factor->kernel->width, solver->options.symmetric};
}

PetscErrorCode DDSolverEliminate(DDSolver *solver, const DDFactor *factor, const PetscScalar lower[],
                                 const PetscScalar upper[])
{
  const DDSymbolic *s     = factor->symbolic;
  const PetscInt    width = factor->kernel->width;
  PetscInt          zeros = 0;
  PetscScalar      *scale;

  PetscFunctionBegin;
  PetscCall(PrepareScratch(solver, factor));
  scale = solver->scratch.pivots.scale;
  for (PetscInt i = 0; i < s->pattern.n; i++)
    for (PetscInt l = 0; l < width; l++) zeros += (scale[i * width + l] = lower[s->diagonal[i] * width + l]) == 0;
  if (zeros) ScaleZeroDiagonals(factor, lower, upper, scale);
  if (width == 1) {
    const DDFrontInput input  = LaneOf(solver, factor, 0, lower, upper);
    DDStoredFactor     result = solver->options.sole ? factor->stored : InScratch(solver);

    PetscCall(DDFrontsFactor(&solver->fronts, &input, &solver->scratch.pivots, &result));
  } else factor->kernel->eliminate(s, lower, upper, &solver->scratch);
  PetscCall(PetscLogFlops(s->flops * (double)factor->lanes * (solver->options.symmetric ? 1 : 2)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static size_t TriangleBytes(const DDFactor *factor, PetscBool single)
{
  const size_t entries = factor->kernel->width == 1 ? factor->symbolic->tiled : factor->symbolic->stored;

  return Bytes(factor, (entries + 1) / 2 * 2, single ? sizeof(DDSingle) : sizeof(PetscScalar));
}

static size_t StoredBytes(const DDSolver *solver, const DDFactor *factor, PetscBool single)
{
  return Bytes(factor, (size_t)factor->symbolic->pattern.n, sizeof(PetscScalar)) +
         (solver->options.symmetric ? 1 : 2) * TriangleBytes(factor, single);
}

static void PlaceAt(const DDSolver *solver, DDFactor *factor, PetscBool single, void *memory)
{
  DDStoredFactor *stored = &factor->stored;

  *stored       = (DDStoredFactor){.single = single, .inverse = memory};
  stored->lower = stored->inverse + factor->symbolic->pattern.n * factor->kernel->width;
  stored->upper = (char *)stored->lower + (solver->options.symmetric ? 0 : TriangleBytes(factor, single));
}

static PetscErrorCode Place(DDSolver *solver, DDFactor *factor)
{
  void *memory;

  PetscFunctionBegin;
  PetscCall(DDArenaTake(&solver->storage, StoredBytes(solver, factor, solver->options.single), &memory));
  PlaceAt(solver, factor, solver->options.single, memory);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSolverStore(DDSolver *solver, DDFactor *factor)
{
  PetscFunctionBegin;
  if (solver->options.sole) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Place(solver, factor));
  factor->kernel->store(factor->symbolic, &solver->scratch, &factor->stored);
  if (solver->stored_last) {
    solver->stored_last->next        = factor->stored.lower;
    solver->stored_last->next_strips = factor->symbolic->strips;
  }
  solver->stored_last = &factor->stored;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A factor in working precision from the last elimination. */
static PetscErrorCode Borrow(DDSolver *solver, DDFactor *exact)
{
  PetscFunctionBegin;
  if (exact->kernel->width == 1) exact->stored = InScratch(solver);
  else {
    PetscCall(DDBufferReserve(&solver->exact, StoredBytes(solver, exact, PETSC_FALSE)));
    PlaceAt(solver, exact, PETSC_FALSE, solver->exact.data);
    exact->kernel->store(exact->symbolic, &solver->scratch, &exact->stored);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSolverBorrowExact(DDSolver *solver, const DDFactor *factor, DDFactor *exact)
{
  PetscFunctionBegin;
  *exact = *factor;
  if (!factor->ksp && !factor->pivoted && factor->stored.single) PetscCall(Borrow(solver, exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factor is that of F = A + sum of d_p e_p e_p^T over the pins. If x = F^-1 d_p e_p has x_p = 1, then A x = 0. */
PetscErrorCode DDSolverNullVector(DDSolver *solver, const DDFactor *factor, PetscInt k, PetscScalar x[],
                                  PetscBool genuine[])
{
  const DDPivots *pivots = &solver->scratch.pivots;
  const PetscInt  n = factor->symbolic->pattern.n, width = factor->kernel->width;
  PetscInt        pin[DD_MAX_WIDTH];

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(x, n * width));
  for (PetscInt l = 0; l < width; l++) {
    pin[l] = -1;
    for (PetscInt i = 0, seen = 0; i < n && k < pivots->pins[l] && pin[l] < 0; i++)
      if (pivots->pinned[i * width + l] && seen++ == k) pin[l] = i * width + l;
    if (pin[l] >= 0) x[pin[l]] = pivots->scale[pin[l]];
  }
  PetscCall(DDSolverSolve(solver, factor, PETSC_FALSE, 1, x));
  for (PetscInt l = 0; l < width; l++)
    /* At its pin a null vector is 1, up to single precision and to the energy that a pinned pivot may stand for. A
       vector that is none misses by about 1. */
    genuine[l] = (PetscBool)(pin[l] < 0 || PetscAbsScalar(x[pin[l]] - 1) <
                                             DD_FEW_DIGITS + 2 * DD_NEGATIVE_MARGIN * pivots->tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NeedsPivoting(DDSolver *solver, const DDFactor *factor, PetscBool *needed)
{
  const DDPivots *pivots = &solver->scratch.pivots;
  PetscBool       genuine[DD_MAX_WIDTH];
  PetscInt        pins = 0, negative = 0;
  DDFactor        exact = *factor;

  PetscFunctionBegin;
  *needed = PETSC_FALSE;
  for (PetscInt l = 0; l < factor->lanes; l++) {
    pins = PetscMax(pins, pivots->pins[l]);
    negative += pivots->negative[l];
    if (pivots->unstable[l]) *needed = PETSC_TRUE;
  }
  /* A spring on a zero pivot with a nonzero column leaves a symmetric matrix with a negative pivot further on. */
  if (*needed || pins == 0 || (solver->options.symmetric && !negative)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!solver->options.sole) PetscCall(Borrow(solver, &exact));
  PetscCall(DDBufferReserve(&solver->vector, Bytes(factor, (size_t)factor->symbolic->pattern.n, sizeof(PetscScalar))));
  for (PetscInt k = 0; k < pins && !*needed; k++) {
    PetscCall(DDSolverNullVector(solver, &exact, k, solver->vector.data, genuine));
    for (PetscInt l = 0; l < factor->lanes; l++)
      if (!genuine[l]) *needed = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Noise with a mean of 1, which has a share of the smooth vectors and of all others. */
static PetscReal Load(PetscInt unknown)
{
  return 1 + DDNoise((uint64_t)unknown);
}

/* One step of inverse iteration: a lower bound on the norm of the inverse, for the matrix scaled to a unit diagonal. */
static PetscErrorCode EstimateCondition(DDSolver *solver, const DDFactor *factor)
{
  const PetscInt     n = factor->symbolic->pattern.n, width = factor->kernel->width;
  const PetscScalar *scale  = solver->scratch.pivots.scale;
  PetscReal          before = 0, after[DD_MAX_WIDTH] = {0};
  PetscScalar       *x;

  PetscFunctionBegin;
  PetscCall(DDBufferReserve(&solver->vector, Bytes(factor, (size_t)n, sizeof(PetscScalar))));
  x = solver->vector.data;
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal load = Load(i);
    before += load * load;
    for (PetscInt k = i * width; k < (i + 1) * width; k++) x[k] = load * PetscSqrtReal(PetscAbsScalar(scale[k]));
  }
  PetscCall(DDSolverSolve(solver, factor, PETSC_FALSE, 1, x));
  for (PetscInt i = 0; i < n; i++)
    for (PetscInt l = 0; l < width; l++)
      after[l] += PetscAbsScalar(scale[i * width + l] * x[i * width + l] * x[i * width + l]);
  for (PetscInt l = 0; l < factor->lanes && n > 0; l++)
    *solver->options.condition = PetscMax(*solver->options.condition, PetscSqrtReal(after[l] / before));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FactorPivoting(DDSolver *solver, DDFactor *factor, const PetscScalar lower[],
                                     const PetscScalar upper[])
{
  PetscFunctionBegin;
  solver->pivoted += factor->lanes;
  if (solver->options.sole) PetscCall(DDArenaFree(&solver->storage));
  PetscCall(DDArenaArray(&solver->storage, factor->lanes, &factor->pivoted));
  PetscCall(DDBufferReserve(&solver->lane, (size_t)factor->symbolic->pattern.n * DD_BLOCK * sizeof(PetscScalar)));
  for (PetscInt l = 0; l < factor->lanes && !solver->failed; l++) {
    const DDFrontInput input = LaneOf(solver, factor, l, lower, upper);
    PetscCall(DDFrontsFactorPivoting(&solver->fronts, &input, &solver->storage, &factor->pivoted[l], &solver->failed));
    PetscCall(PetscLogFlops(factor->symbolic->flops * (solver->options.symmetric ? 1 : 2)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSolverFactor(DDSolver *solver, DDFactor *factor, const PetscScalar lower[], const PetscScalar upper[])
{
  PetscBool repeated, needs_pivoting;

  PetscFunctionBegin;
  PetscCall(DDSolverRecall(solver, factor, lower, upper, &repeated));
  if (repeated) PetscFunctionReturn(PETSC_SUCCESS);
  if (solver->external) {
    PetscCall(DDExternalCreate(solver, factor, lower, upper));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (solver->options.sole) PetscCall(Place(solver, factor));
  PetscCall(DDSolverEliminate(solver, factor, lower, upper));
  PetscCall(NeedsPivoting(solver, factor, &needs_pivoting));
  PetscCall(needs_pivoting ? FactorPivoting(solver, factor, lower, upper) : DDSolverStore(solver, factor));
  if (!needs_pivoting && solver->options.condition &&
      (solver->factored % SAMPLE_SPACING == 0 || solver->scratch.pivots.smallest < DD_FEW_DIGITS))
    PetscCall(EstimateCondition(solver, factor));
  solver->factored++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolvePivoted(DDSolver *solver, const DDFactor *factor, PetscBool transpose, PetscInt columns,
                                   PetscScalar x[])
{
  const PetscInt width = factor->kernel->width, items = factor->symbolic->pattern.n * columns;
  PetscScalar   *lane = solver->lane.data;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < factor->lanes && !solver->failed; l++) {
    for (PetscInt k = 0; k < items; k++) lane[k] = x[k * width + l];
    factor->kernel->narrow->solve(factor->symbolic, &factor->pivoted[l], transpose, columns, lane);
    for (PetscInt k = 0; k < items; k++) x[k * width + l] = lane[k];
    PetscCall(PetscLogFlops(4 * (double)factor->pivoted[l].pivoting->entries * (double)columns + (double)items));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDSolverSolve(DDSolver *solver, const DDFactor *factor, PetscBool transpose, PetscInt columns,
                             PetscScalar x[])
{
  const DDSymbolic *s = factor->symbolic;

  PetscFunctionBegin;
  if (factor->ksp) PetscCall(DDExternalSolve(solver, factor, transpose, columns, x));
  else if (factor->pivoted) PetscCall(SolvePivoted(solver, factor, transpose, columns, x));
  else {
    factor->kernel->solve(s, &factor->stored, transpose, columns, x);
    PetscCall(PetscLogFlops((4 * (double)s->stored + (double)s->pattern.n) * (double)(factor->lanes * columns)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
