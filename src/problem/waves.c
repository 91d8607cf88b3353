/* The energy of a matrix, and conjugate gradients on it.

   From noise, their first direction of negative energy proves that there are waves. If they go on, the combination of
   their residuals that is smallest keeps what E does not see, and that is the waves themselves. */
#include "problem/waves.h"

/* Negative energy shows after about as many steps as a wavelength has nodes. The search gives up after so many.
   A sample takes this multiple of those steps, which narrows its frequencies to about as small a part. */
static const int MOST_STEPS = 60, NARROWING = 10;

/* So many steps of Jacobi remove the rough part of a vector. */
static const int SMOOTHING_STEPS = 4;

/* The share of the rows that must have a mass term. Without symmetry, half have one by chance in a flow whose
   divergence is noise. */
static const PetscReal PLAIN_SHARE = 0.5, SKEW_SHARE = 2.0 / 3;

static const char REAL_FORM[] = "DDRealForm";

typedef enum {
  BY_SIGN,
  BY_DIAGONAL,
  OVER_DIAGONAL,
  REAL_PART
} Scaling;

/* y = x, scaled by rows, and zero on the fixed ones. They may be the same vector. */
static PetscErrorCode Scale(const DDMatrix *m, Scaling how, Vec x, Vec y)
{
  PetscScalar *v;

  PetscFunctionBegin;
  PetscCall(VecCopy(x, y));
  PetscCall(VecGetArray(y, &v));
  for (PetscInt i = 0; i < m->n; i++) {
    const PetscReal size = PetscAbsReal(PetscRealPart(m->diagonal[i]));

    v[i] = m->fixed[i] || size == 0 ? 0
           : how == BY_SIGN         ? v[i] * DDWavesSign(m, i)
           : how == BY_DIAGONAL     ? v[i] * size
           : how == OVER_DIAGONAL   ? v[i] / size
                                    : PetscRealPart(v[i]);
  }
  PetscCall(VecRestoreArray(y, &v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (S A + A^T S) x / 2. Unless the matrix is plain, work[1] is left with the second product. */
static PetscErrorCode Multiply(const DDWaves *w, Vec x, Vec y)
{
  const DDMatrix *m = w->matrix;

  PetscFunctionBegin;
  PetscCall(MatMult(m->A, x, y));
  PetscCall(Scale(m, BY_SIGN, y, y));
  if (w->plain) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Scale(m, BY_SIGN, x, w->work[0]));
  PetscCall(MatMultTranspose(m->A, w->work[0], w->work[1]));
  PetscCall(DDMatrixClearFixed(m, w->work[1]));
  PetscCall(VecAXPBY(y, 0.5, 0.5, w->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = E x, and the energy of x. */
static PetscErrorCode Energy(const DDWaves *w, Vec x, Vec y, PetscReal *energy)
{
  PetscFunctionBegin;
  PetscCall(Multiply(w, x, y));
  PetscCall(Scale(w->matrix, REAL_PART, y, y));
  PetscCall(VecDotRealPart(x, y, energy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetNoise(const DDMatrix *m, Vec x)
{
  PetscScalar *v;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(x, &v));
  for (PetscInt i = 0; i < m->n; i++) v[i] = m->fixed[i] ? 0 : DDNoise((uint64_t)(m->halo.first + i));
  PetscCall(VecRestoreArrayWrite(x, &v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Turns the row sums into the mass terms. */
static PetscErrorCode Lump(DDWaves *w)
{
  const DDMatrix *m        = w->matrix;
  PetscReal       sums[3]  = {0, 0, 0}; /* the rows with a mass term, those terms, and the diagonal */
  PetscBool       declared = PETSC_FALSE;
  PetscScalar    *v;

  PetscFunctionBegin;
  PetscCall(VecGetArray(w->mass, &v));
  for (PetscInt i = 0; i < m->n; i++) {
    const PetscReal size = PetscAbsReal(PetscRealPart(m->diagonal[i]));

    v[i] = PetscRealPart(v[i]) < -PETSC_SQRT_MACHINE_EPSILON * size ? -v[i] : 0;
    sums[0] += v[i] != 0;
    sums[1] += PetscRealPart(v[i]);
    sums[2] += m->fixed[i] ? 0 : size;
  }
  PetscCall(VecRestoreArray(w->mass, &v));
  PetscCall(DDReduceReals(m->comm, MPIU_SUM, 3, sums));
  PetscCall(DDIsDeclaredRealForm(m->A, &declared));
  const PetscReal share = w->plain || declared ? PLAIN_SHARE : SKEW_SHARE;

  w->likely     = (PetscBool)(sums[0] > share * (PetscReal)m->free_total && m->constraints == 0);
  w->coarseness = w->likely ? sums[1] / (sums[1] + sums[2]) : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Absorbing walls and layers are the lesser part of a matrix. Fields that drive each other have a larger skew part. */
static PetscErrorCode CheckSkew(DDWaves *w, Vec x, Vec y)
{
  PetscReal symmetric, skew;

  PetscFunctionBegin;
  PetscCall(SetNoise(w->matrix, x));
  PetscCall(Multiply(w, x, y));
  PetscCall(VecAXPY(w->work[1], -1, y));
  PetscCall(Scale(w->matrix, OVER_DIAGONAL, y, y));
  PetscCall(Scale(w->matrix, OVER_DIAGONAL, w->work[1], w->work[1]));
  PetscCall(VecNorm(y, NORM_2, &symmetric));
  PetscCall(VecNorm(w->work[1], NORM_2, &skew));
  w->likely = (PetscBool)(skew < symmetric);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDWavesCreate(const DDMatrix *m, DDWaves *w)
{
  PetscInt signs[2] = {0, 0};
  Vec x, y, *const vectors[] = {&x, &y, &w->mass, &w->work[0], &w->work[1]};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < m->n; i++) signs[DDWavesSign(m, i) < 0] += !m->fixed[i];
  PetscCall(DDReduceInts(m->comm, MPI_SUM, 2, signs));
  *w = (DDWaves){.matrix = m, .plain = (PetscBool)(m->symmetric && (signs[0] == 0 || signs[1] == 0))};
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(DDCreateVec(m->map, vectors[k]));
  PetscCall(VecSet(x, 1));
  PetscCall(DDMatrixClearFixed(m, x));
  PetscCall(Multiply(w, x, w->mass));
  PetscCall(Lump(w));
  if (w->likely && !w->plain) PetscCall(CheckSkew(w, x, y));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDWavesDestroy(DDWaves *w)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&w->mass));
  for (int k = 0; k < 2; k++) PetscCall(VecDestroy(&w->work[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDWavesGetMassTerm(const DDWaves *w, Vec term)
{
  PetscFunctionBegin;
  PetscCall(Scale(w->matrix, BY_SIGN, w->mass, term));
  PetscCall(VecScale(term, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDWavesSetMassTerm(DDWaves *w, Vec term)
{
  PetscFunctionBegin;
  PetscCall(Scale(w->matrix, BY_SIGN, term, w->mass));
  PetscCall(Lump(w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDDeclareRealForm(Mat A)
{
  PetscContainer mark;

  PetscFunctionBegin;
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &mark));
  PetscCall(PetscObjectCompose((PetscObject)A, REAL_FORM, (PetscObject)mark));
  PetscCall(PetscContainerDestroy(&mark));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDIsDeclaredRealForm(Mat A, PetscBool *declared)
{
  PetscObject mark;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)A, REAL_FORM, &mark));
  *declared = (PetscBool)(mark != NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDMatrixSuggestsWaves(const DDMatrix *m, PetscBool *likely)
{
  DDWaves waves;

  PetscFunctionBegin;
  PetscCall(DDIsDeclaredRealForm(m->A, likely));
  if (*likely || DDMatrixHasFewSinks(m) || m->constraints > 0 || m->block_size > 2) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DDWavesCreate(m, &waves));
  *likely = waves.likely;
  PetscCall(DDWavesDestroy(&waves));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Conjugate gradients on E, scaled by the diagonal. z is the scaled residual, and norm its product with r. */
typedef struct {
  Vec       r, z, direction, image;
  PetscReal norm, curvature;
} Descent;

static PetscErrorCode BeginDescent(const DDWaves *w, Descent *d)
{
  Vec *const vectors[] = {&d->r, &d->z, &d->direction, &d->image};

  PetscFunctionBegin;
  *d = (Descent){0};
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(DDCreateVec(w->matrix->map, vectors[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EndDescent(Descent *d)
{
  Vec *const vectors[] = {&d->r, &d->z, &d->direction, &d->image};

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes r one step further. The step's length is 0 if there was none to take. */
static PetscErrorCode Descend(const DDWaves *w, Descent *d, PetscReal *length)
{
  const PetscReal before = d->norm;

  PetscFunctionBegin;
  PetscCall(Scale(w->matrix, OVER_DIAGONAL, d->r, d->z));
  PetscCall(VecDotRealPart(d->r, d->z, &d->norm));
  PetscCall(VecAYPX(d->direction, before > 0 ? d->norm / before : 0, d->z));
  PetscCall(Energy(w, d->direction, d->image, &d->curvature));
  *length = d->norm > 0 && PetscAbsReal(d->curvature) > 0 ? d->norm / d->curvature : 0;
  PetscCall(VecAXPY(d->r, -*length, d->image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* So many steps from noise. Without a wave it stops at the first negative energy, and steps becomes that step or 0.
   The sum that makes a wave is tapered, since one that ends abruptly keeps a little of every frequency. */
static PetscErrorCode Run(const DDWaves *w, int *steps, Vec wave)
{
  const int last   = *steps;
  PetscReal length = 1, first = 0;
  Descent   d;

  PetscFunctionBegin;
  *steps = 0;
  PetscCall(BeginDescent(w, &d));
  PetscCall(SetNoise(w->matrix, d.r));
  PetscCall(Scale(w->matrix, BY_DIAGONAL, d.r, d.r));
  for (int step = 0; step < last && length != 0 && *steps == 0; step++) {
    PetscCall(Descend(w, &d, &length));
    if (step == 0) first = d.norm;
    if (!(d.norm > PETSC_MACHINE_EPSILON * first)) break;
    if (wave) PetscCall(VecAXPY(wave, (1 + PetscCosReal(PETSC_PI * step / last)) * first / d.norm, d.z));
    else if (d.curvature < -PETSC_SQRT_MACHINE_EPSILON * d.norm) *steps = step + 1;
  }
  PetscCall(EndDescent(&d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDWavesSample(const DDWaves *w, Vec wave, PetscBool *found)
{
  int steps = MOST_STEPS;

  PetscFunctionBegin;
  PetscCall(Run(w, &steps, NULL));
  *found = (PetscBool)(steps > 0);
  steps *= NARROWING;
  PetscCall(VecZeroEntries(wave));
  PetscCall(Run(w, &steps, wave));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One step of Jacobi on E u = 0, with the residual in r. Its length is the one that leaves the least residual, but
   never more than the last. */
static PetscErrorCode Relax(const DDWaves *w, Descent *d, Vec u, PetscReal *length)
{
  PetscReal square;

  PetscFunctionBegin;
  PetscCall(Scale(w->matrix, OVER_DIAGONAL, d->r, d->z));
  PetscCall(Energy(w, d->z, d->image, &d->curvature));
  PetscCall(Scale(w->matrix, OVER_DIAGONAL, d->image, d->direction));
  PetscCall(VecDotRealPart(d->image, d->direction, &square));
  if (d->curvature > 0) *length = PetscMin(*length, d->curvature / square);
  PetscCall(VecAXPY(u, -*length, d->z));
  PetscCall(VecAXPY(d->r, -*length, d->image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rough part goes in the first half of the steps. All along the energy also falls at a steady rate, since the waves
   are not of one frequency; the second half shows that rate. */
PetscErrorCode DDWavesRoughness(const DDWaves *w, Vec u, PetscReal *energy, PetscReal *rough)
{
  PetscReal length = 1, times[3] = {0, 0, 0}, sizes[3], energies[3];
  Descent   d;

  PetscFunctionBegin;
  PetscCall(BeginDescent(w, &d));
  PetscCall(Energy(w, u, d.r, energy));
  for (int stage = 0; stage < 3; stage++) {
    for (int step = 0; step < SMOOTHING_STEPS && stage > 0; step++) {
      PetscCall(Relax(w, &d, u, &length));
      times[stage] += length;
    }
    PetscCall(Scale(w->matrix, BY_DIAGONAL, u, d.z));
    PetscCall(VecDotRealPart(u, d.z, &sizes[stage]));
    PetscCall(VecDotRealPart(u, d.r, &energies[stage]));
    energies[stage] *= sizes[0] / sizes[stage];
  }
  *rough = energies[0] - energies[1] - (energies[1] - energies[2]) * times[1] / times[2];
  PetscCall(EndDescent(&d));
  PetscFunctionReturn(PETSC_SUCCESS);
}
