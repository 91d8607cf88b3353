static const char help[] =
  "A plane wave along x meets a round lens in the unit square or cube: -laplace u - k^2 n^2 u = 0, with\n"
  "Q1 elements and a perfectly matched layer. With real scalars the system is solved in its 2 x 2 form.\n"
  "  scattering -cells 400 -wavelengths 20 -options_file petsc_options/waves.opts -wave_view binary:wave.bin\n\n";

#include "common/q1.h"
#include <complex.h>

static const PetscReal CENTRE[3] = {0.4, 0.5, 0.5}, RADIUS = 0.15;

/* The layer is so many wavelengths wide, but no more than the second number. A wave that crosses it falls by e to the
   power of the third. */
static const PetscReal LAYER_WAVES = 2, WIDEST_LAYER = 0.2, DECAY = 4;

typedef struct {
  PetscReal k, index, layer;
  PetscBool imaginary; /* the part that is being assembled */
} Scene;

static PetscReal Part(const Scene *s, double complex z)
{
  return s->imaginary ? cimag(z) : creal(z);
}

/* The unknown is the scattered wave, u - exp(i k x). In the layer each coordinate is stretched by a complex factor. */
static void Scattering(const Q1Point *p, const void *context, Q1Element *element)
{
  const Scene   *s = context;
  double complex stretch[3], volume = 1;
  PetscReal      distance = 0, square;

  for (PetscInt d = 0; d < p->dim; d++) {
    const PetscReal depth = PetscMax(0, 1 - PetscMin(p->x[d], 1 - p->x[d]) / s->layer);

    stretch[d] = 1 + I * 3 * DECAY * depth * depth / (s->k * s->layer);
    volume *= stretch[d];
    distance += PetscSqr(p->x[d] - CENTRE[d]);
  }
  square = PetscSqr(s->k * (distance < RADIUS * RADIUS ? s->index : 1));
  for (PetscInt d = 0; d < p->dim; d++) {
    const PetscReal weight = p->weight * Part(s, volume / (stretch[d] * stretch[d]));

    for (PetscInt a = 0; a < p->corners; a++)
      for (PetscInt b = 0; b < p->corners; b++) element->matrix[a][b] += weight * p->grad[a][d] * p->grad[b][d];
  }
  for (PetscInt a = 0; a < p->corners; a++) {
    for (PetscInt b = 0; b < p->corners; b++)
      element->matrix[a][b] -= p->weight * square * Part(s, volume) * p->phi[a] * p->phi[b];
    element->load[a] += p->weight * p->phi[a] * (square - s->k * s->k) * Part(s, cexp(I * s->k * p->x[0]));
  }
}

/* From the real and the imaginary parts. With real scalars each entry becomes a block [re -im; im re]. */
static PetscErrorCode Join(DM grid PETSC_UNUSED, Mat parts[2], Vec loads[2], Mat *A, Vec *b)
{
  PetscFunctionBeginUser;
#if defined(PETSC_USE_COMPLEX)
  PetscCall(MatDuplicate(parts[0], MAT_COPY_VALUES, A));
  PetscCall(MatAXPY(*A, PETSC_i, parts[1], SAME_NONZERO_PATTERN));
  PetscCall(VecDuplicate(loads[0], b));
  PetscCall(VecWAXPY(*b, PETSC_i, loads[1], loads[0]));
#else
  const PetscScalar blocks[2][4] = {{1, 0, 0, 1}, {0, 1, -1, 0}}; /* 1 and i, by columns */
  Mat               terms[2];
  DM                pairs;

  for (int part = 0; part < 2; part++) {
    PetscCall(MatCreateKAIJ(parts[part], 2, 2, NULL, blocks[part], &terms[part]));
    PetscCall(MatConvert(terms[part], MATAIJ, MAT_INPLACE_MATRIX, &terms[part]));
  }
  *A = terms[0];
  PetscCall(MatAXPY(*A, 1, terms[1], UNKNOWN_NONZERO_PATTERN));
  PetscCall(MatDestroy(&terms[1]));
  PetscCall(MatSetBlockSize(*A, 2));
  PetscCall(DMDACreateCompatibleDMDA(grid, 2, &pairs));
  PetscCall(MatSetDM(*A, pairs));
  PetscCall(DMDestroy(&pairs));
  PetscCall(MatCreateVecs(*A, NULL, b));
  PetscCall(VecStrideScatterAll(loads, *b, INSERT_VALUES));
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Views the real part of the whole wave, and reports its amplitude at the node nearest to the centre of the lens. */
static PetscErrorCode Report(DM grid, PetscReal k, Vec x)
{
  const PetscScalar *scattered;
  PetscScalar       *values;
  PetscReal          amplitude = 0;
  DMDALocalInfo      g;
  Vec                wave;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(grid, &g));
  PetscCall(DMCreateGlobalVector(grid, &wave));
  PetscCall(VecGetArrayWrite(wave, &values));
  PetscCall(VecGetArrayRead(x, &scattered));
  for (PetscInt i = 0, n = g.xm * g.ym * g.zm; i < n; i++) {
    const PetscInt node[3]  = {g.xs + i % g.xm, g.ys + i / g.xm % g.ym, g.zs + i / (g.xm * g.ym)},
                   cells[3] = {g.mx - 1, g.my - 1, g.mz - 1};
    const double complex u  = cexp(I * k * (PetscReal)node[0] / (PetscReal)cells[0]) +
                             (PetscDefined(USE_COMPLEX) ? scattered[i] : scattered[2 * i] + I * scattered[2 * i + 1]);
    PetscBool central = PETSC_TRUE;

    for (int d = 0; d < 3; d++)
      if (node[d] != (PetscInt)(CENTRE[d] * (PetscReal)cells[d] + 0.5)) central = PETSC_FALSE;
    if (central) amplitude = cabs(u);
    values[i] = creal(u);
  }
  PetscCall(VecRestoreArrayRead(x, &scattered));
  PetscCall(VecRestoreArrayWrite(wave, &values));
  PetscCall(PetscObjectSetName((PetscObject)wave, "wave"));
  PetscCall(VecViewFromOptions(wave, NULL, "-wave_view"));
  PetscCall(VecDestroy(&wave));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &amplitude, 1, MPIU_REAL, MPIU_MAX, PETSC_COMM_WORLD));
  PetscCall(ExampleReport("central amplitude", amplitude));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadScene(Scene *s)
{
  PetscReal wavelengths = 3;

  PetscFunctionBeginUser;
  s->index = 1.3;
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Scattering", NULL);
  PetscCall(PetscOptionsReal("-wavelengths", "Across the domain", NULL, wavelengths, &wavelengths, NULL));
  PetscCall(PetscOptionsReal("-index", "Of refraction, in the lens", NULL, s->index, &s->index, NULL));
  PetscOptionsEnd();
  PetscCheck(wavelengths > 0 && s->index > 0 && !PetscIsInfReal(wavelengths * s->index), PETSC_COMM_WORLD,
             PETSC_ERR_USER_INPUT, "-wavelengths is %g and -index %g: make both positive and finite",
             (double)wavelengths, (double)s->index);
  s->k     = 2 * PETSC_PI * wavelengths;
  s->layer = PetscMin(WIDEST_LAYER, LAYER_WAVES / wavelengths);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Scene scene;
  DM    grid;
  Mat   parts[2], A;
  Vec   loads[2], b, x;
  KSP   ksp;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDDInitializePackage());
  PetscCall(ReadScene(&scene));
  PetscCall(Q1CreateGrid(PETSC_FALSE, &grid));
  for (int part = 0; part < 2; part++) {
    scene.imaginary = (PetscBool)part;
    PetscCall(Q1Assemble(grid, Q1_FIXED_NOWHERE, Scattering, &scene, &parts[part], &loads[part]));
  }
  PetscCall(Join(grid, parts, loads, &A, &b));
  for (int part = 0; part < 2; part++) {
    PetscCall(MatDestroy(&parts[part]));
    PetscCall(VecDestroy(&loads[part]));
  }

  PetscCall(ExampleCreateSolver(A, KSPGMRES, PCDD, &ksp));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(ExampleSolve(ksp, b, &x));
  PetscCall(Report(grid, scene.k, x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
