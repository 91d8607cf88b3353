/* Applying the coarse correction of the interface. */
#include "coarse/projection.h"
#include "problem/rounding.h"

static PetscErrorCode CreateTestVectors(DDProjection *q)
{
  const DDInterface *f = &q->schur->sub->interface;
  PetscScalar       *values;
  Vec                scaling;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&q->Y));
  if (!f->scaling) {
    PetscCall(PetscObjectReference((PetscObject)(q->Y = q->basis.Z)));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatDuplicate(q->basis.Z, MAT_COPY_VALUES, &q->Y));
  PetscCall(MatCreateVecs(q->Y, NULL, &scaling));
  PetscCall(VecGetArrayWrite(scaling, &values));
  for (PetscInt i = 0; i < f->halo.n; i++) values[i] = f->scaling[i];
  PetscCall(VecRestoreArrayWrite(scaling, &values));
  PetscCall(MatDiagonalScale(q->Y, scaling, NULL));
  PetscCall(VecDestroy(&scaling));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ListImages(DDProjection *q)
{
  const DDSubstructures *sub = q->schur->sub;

  PetscFunctionBegin;
  PetscCall(DDWalkDestroy(&q->walk));
  for (PetscInt b = 0; b < sub->batches.count && q->images; b++)
    for (PetscInt l = 0; l < sub->batches.items[b].lanes; l++) {
      const DDBatch *batch = &sub->batches.items[b];
      const PetscInt s     = batch->subdomain[l];
      PetscBool      ghosts =
        DDHaloHasGhosts(&q->halo, DDListLength(&q->columns, s), q->columns.items + q->columns.start[s]);

      for (PetscInt i = 0; i < batch->shape->n - batch->shape->interior; i++)
        if (sub->outer[b][i * batch->width + l] >= sub->interface.halo.n) ghosts = PETSC_TRUE;
      if (q->interiors && DDHaloHasGhosts(&sub->patch.halo, batch->shape->interior * batch->width, batch->index))
        ghosts = PETSC_TRUE;
      PetscCall(DDWalkAppend(&q->walk, b * DD_MAX_WIDTH + l, ghosts));
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One step of inverse iteration with Q, from noise with a mean of 1: a lower bound on the condition number of the
   matrix with a unit diagonal, whatever the basis of the coarse space. */
static PetscErrorCode EstimateCondition(DDProjection *q, PetscReal *condition)
{
  const DDInterface *f = &q->schur->sub->interface;
  PetscScalar       *values;
  Vec                v;

  PetscFunctionBegin;
  PetscCall(DDCreateVec(f->map, &v));
  PetscCall(VecGetArrayWrite(v, &values));
  for (PetscInt i = 0; i < f->halo.n; i++)
    values[i] = (1 + DDNoise((uint64_t)(f->halo.first + i))) * PetscSqrtReal(PetscAbsScalar(f->diagonal[i]));
  PetscCall(VecRestoreArrayWrite(v, &values));
  PetscCall(MatMultTranspose(q->Y, v, q->b));
  PetscCall(DDCoarseSolve(&q->solver, PETSC_FALSE, q->b, q->x));
  PetscCall(MatMult(q->basis.Z, q->x, v));
  PetscCall(VecGetArray(v, &values));
  for (PetscInt i = 0; i < f->halo.n; i++)
    values[i] *= PetscSqrtReal(PetscAbsScalar(f->diagonal[i]) / (PetscReal)f->map->N);
  PetscCall(VecRestoreArray(v, &values));
  PetscCall(VecNorm(v, NORM_2, condition));
  PetscCall(VecDestroy(&v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An ill-conditioned coarse matrix asks for double precision everywhere, unless only its basis is to blame: where the
   interface cuts a stiff part, both sides bring nearly the same eigenvector. Then the coarse solutions are large and
   cancel in Z x, which the coarse factor and the images must bear, and nothing else. */
static PetscErrorCode SetUpSolver(DDProjection *q, const DDCoarseHints *hints)
{
  const DDSubstructures *sub        = q->schur->sub;
  DDArithmetic           arithmetic = *sub->request.arithmetic;
  PetscReal             *reported   = arithmetic.condition;

  PetscFunctionBegin;
  q->condition = 0;
  if (reported && q->solver.demand != DD_COARSE_ROUGH && !q->coarse_only) arithmetic.condition = &q->condition;
  PetscCall(DDCoarseSolverSetUp(sub->problem, &arithmetic, q->A, hints, &q->solver));
  if (arithmetic.condition == reported) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDReduceReals(q->halo.comm, MPIU_MAX, 1, &q->condition));
  if (q->condition * DD_ZERO_PIVOT < 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(sub->problem->parent,
                      "The coarse matrix has a condition number of %.1e: factoring it again in double precision\n",
                      (double)q->condition));
  PetscCall(DDFree(q->images));
  PetscCall(DDArenaFree(&q->storage));
  PetscCall(DDCoarseSolverSetUp(sub->problem, &(DDArithmetic){.kernel = arithmetic.kernel}, q->A, hints, &q->solver));
  PetscCall(EstimateCondition(q, &q->condition));
  *reported = PetscMax(*reported, q->condition);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProjectionSetUp(DDSchur *schur, PetscBool keep_images, DDProjection *q)
{
  DDCoarseHints hints = {q->basis.positions, q->basis.modes.values ? &q->basis.modes : NULL, 0,
                         schur->sub->request.coarse_cycle, PETSC_FALSE};

  PetscFunctionBegin;
  q->schur = schur;
  PetscCall(DDProjectionAssemble(q, keep_images));
  PetscCall(DDLogBegin(DD_EVENT_COARSE_SETUP));
  PetscCall(ListImages(q));
  PetscCall(CreateTestVectors(q));
  PetscCall(DDCoarsePinIdle(q->Y, schur->sub->interface.diagonal, q->A, &hints.unknowns));
  PetscCall(VecDestroy(&q->b));
  PetscCall(VecDestroy(&q->x));
  PetscCall(MatCreateVecs(q->A, &q->x, &q->b));
  PetscCall(SetUpSolver(q, &hints));
  PetscCall(DDLogEnd(DD_EVENT_COARSE_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One subdomain of fine -= image coarse or, if transposed, of coarse -= image^T fine. local is scratch. */
static PetscErrorCode SubtractImage(const DDProjection *q, const DDImage images[], PetscInt b, PetscInt lane,
                                    PetscBool transposed, const DDSpan *fine, const DDSpan *coarse, PetscScalar local[])
{
  const DDSubstructures *sub   = q->schur->sub;
  const DDBatch         *batch = &sub->batches.items[b];
  const PetscInt         s = batch->subdomain[lane], w = batch->width,
                 *rows    = (images == q->images ? sub->outer[b] : batch->index) + lane;
  const PetscInt *columns = q->columns.items + q->columns.start[s];
  const DDImage  *image   = &images[s];
  const PetscInt  count = image->columns, n = image->rows;
  PetscScalar    *values = local + DD_COLUMNS * count;

  if (transposed) {
    for (PetscInt i = 0; i < n; i++) values[i] = *DDSpanAt(fine, rows[i * w]);
    DDImageMultiplyTranspose(image, values, local);
    for (PetscInt c = 0; c < count; c++) *DDSpanAt(coarse, columns[c]) -= local[c];
  } else {
    for (PetscInt c = 0; c < count; c++) local[c] = *DDSpanAt(coarse, columns[c]);
    DDImageMultiply(image, local, values);
    for (PetscInt i = 0; i < n; i++) *DDSpanAt(fine, rows[i * w]) -= values[i];
  }
  return PetscLogFlops(2 * (double)count * n);
}

static PetscErrorCode SubtractImages(DDProjection *q, const DDImage images[], PetscBool transposed, Vec from, Vec to)
{
  const DDSubstructures *sub     = q->schur->sub;
  const DDHalo          *fine    = images == q->images ? &sub->interface.halo : &sub->patch.halo;
  const DDHalo          *in_halo = transposed ? fine : &q->halo, *out_halo = transposed ? &q->halo : fine;
  PetscScalar           *local;
  DDSpan                 in, out;

  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_TRANSFER));
  PetscCall(DDMalloc1(DD_COLUMNS * q->halo.size + sub->batches.most_unknowns + DD_IMAGE_TILE, &local));
  PetscCall(DDHaloReadStart(in_halo, from, &in));
  PetscCall(DDHaloAddBegin(out_halo, to, &out));
  for (PetscInt k = 0; k < q->walk.count; k++) {
    const PetscInt piece = DDWalkPiece(&q->walk, k);

    PetscCall(DDWalkReach(&q->walk, k, &in, &out));
    PetscCall(SubtractImage(q, images, piece / DD_MAX_WIDTH, piece % DD_MAX_WIDTH, transposed, transposed ? &in : &out,
                            transposed ? &out : &in, local));
  }
  PetscCall(DDHaloReadEnd(from, &in));
  PetscCall(DDHaloAddEnd(out_halo, to, &out));
  PetscCall(DDFree(local));
  PetscCall(DDLogEnd(DD_EVENT_TRANSFER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Restrict(DDProjection *q, PetscBool transpose, Vec r)
{
  PetscFunctionBegin;
  PetscCall(DDLogBegin(DD_EVENT_TRANSFER));
  PetscCall(MatMultTranspose(transpose ? q->basis.Z : q->Y, r, q->b));
  PetscCall(DDLogEnd(DD_EVENT_TRANSFER));
  if (q->interiors) PetscCall(SubtractImages(q, q->interiors, PETSC_TRUE, q->load, q->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u += Z A^-1 b. */
static PetscErrorCode SolveAndAdd(DDProjection *q, PetscBool transpose, Vec u)
{
  PetscFunctionBegin;
  PetscCall(DDCoarseSolve(&q->solver, transpose, q->b, q->x));
  PetscCall(DDLogBegin(DD_EVENT_TRANSFER));
  PetscCall(MatMultAdd(transpose ? q->Y : q->basis.Z, q->x, u, u));
  PetscCall(DDLogEnd(DD_EVENT_TRANSFER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProjectionAdd(DDProjection *q, PetscBool transpose, Vec r, Vec u)
{
  PetscFunctionBegin;
  if (!q->solver.ksp) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Restrict(q, transpose, r));
  PetscCall(SolveAndAdd(q, transpose, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProjectionBalance(DDProjection *q, PetscBool transpose, Vec g, Vec r, Vec work)
{
  PetscFunctionBegin;
  if (!q->solver.ksp || q->images) PetscCall(VecCopy(g, r));
  if (!q->solver.ksp) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Restrict(q, transpose, g));
  if (q->images) {
    PetscCall(DDCoarseSolve(&q->solver, transpose, q->b, q->x));
    PetscCall(SubtractImages(q, q->images, PETSC_FALSE, q->x, r));
  } else {
    PetscCall(VecZeroEntries(work));
    PetscCall(SolveAndAdd(q, transpose, work));
    PetscCall(DDSchurApply(q->schur, transpose, work, r));
    PetscCall(VecAYPX(r, -1, g));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProjectionCorrect(DDProjection *q, PetscBool transpose, Vec g, Vec u, Vec work)
{
  PetscFunctionBegin;
  if (!q->solver.ksp) PetscFunctionReturn(PETSC_SUCCESS);
  if (q->images)
    PetscCall(SubtractImages(q, q->images, PETSC_TRUE, u, q->b)); /* b still holds Z^T g from the balancing */
  else {
    PetscCall(DDSchurApply(q->schur, transpose, u, work));
    PetscCall(VecAYPX(work, -1, g));
    PetscCall(Restrict(q, transpose, work));
  }
  PetscCall(SolveAndAdd(q, transpose, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProjectionCondense(DDProjection *q, PetscBool transpose, Vec b, Vec g)
{
  q->load = b;
  return q->interiors ? DDInterfaceRestrict(&q->schur->sub->interface, b, g)
                      : DDSchurCondense(q->schur, transpose, b, g);
}

PetscErrorCode DDProjectionExtend(DDProjection *q, PetscBool transpose, Vec zero, Vec u, Vec x)
{
  PetscFunctionBegin;
  if (q->interiors) {
    PetscCall(DDInterfaceExtend(&q->schur->sub->interface, u, x));
    PetscCall(SubtractImages(q, q->interiors, PETSC_FALSE, q->x, x));
  } else PetscCall(DDSchurExtend(q->schur, transpose, zero, u, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProjectionView(const DDProjection *q, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (q->basis.description)
    PetscCall(PetscViewerASCIIPrintf(viewer, "coarse interpolation: %s\n", q->basis.description));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDProjectionDestroy(DDProjection *q)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&q->basis.Z));
  PetscCall(DDFree(q->basis.positions));
  PetscCall(DDModesDestroy(&q->basis.modes));
  PetscCall(MatDestroy(&q->Y));
  PetscCall(MatDestroy(&q->A));
  PetscCall(VecDestroy(&q->b));
  PetscCall(VecDestroy(&q->x));
  PetscCall(DDHaloDestroy(&q->halo));
  PetscCall(DDListsDestroy(&q->columns));
  PetscCall(DDFree(q->images));
  PetscCall(DDFree(q->interiors));
  PetscCall(DDWalkDestroy(&q->walk));
  PetscCall(DDArenaFree(&q->storage));
  PetscCall(DDCoarseSolverDestroy(&q->solver));
  *q = (DDProjection){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
