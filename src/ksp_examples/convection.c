static const char help[] =
  "Solves -eps laplace u + w . grad u = f on the unit square or cube with streamline-upwind Q1\n"
  "elements, u = 0 on the boundary, and compares with the known solution. The wind w circles\n"
  "the centre, so the matrix is not symmetric.\n"
  "  convection -cells 128 -diffusivity 1e-3 -pc_type wras\n\n";

#include "common/q1.h"

/* The test functions are phi + tau w . grad phi. tau is 0 where the cell resolves the layers (Peclet number below 1),
   and tends to h / 2|w|. Q1 functions have no Laplacian inside a box, so the diffusion term gets no share of it. */
static void ConvectionDiffusion(const Q1Point *p, const void *context, Q1Element *element)
{
  const PetscReal  eps     = *(const PetscReal *)context;
  const PetscReal  wind[3] = {1 - 2 * p->x[1], 2 * p->x[0] - 1, p->dim == 3 ? 0.5 : 0};
  const PetscReal  speed   = PetscSqrtReal(Q1Dot(wind, wind));
  const PetscReal  h       = PetscMax(p->h[0], PetscMax(p->h[1], p->h[2]));
  const PetscReal  peclet  = speed * h / (2 * eps);
  const PetscReal  tau     = peclet > 1 ? h / (2 * speed) * (1 - 1 / peclet) : 0;
  const Q1Solution u       = Q1KnownSolution(p);
  const PetscReal  f       = -eps * u.laplacian + Q1Dot(wind, u.grad);

  for (PetscInt a = 0; a < p->corners; a++) {
    const PetscReal test = p->phi[a] + tau * Q1Dot(wind, p->grad[a]);

    for (PetscInt b = 0; b < p->corners; b++)
      element->matrix[a][b] += p->weight * (eps * Q1Dot(p->grad[a], p->grad[b]) + test * Q1Dot(wind, p->grad[b]));
    element->load[a] += p->weight * test * f;
  }
}

int main(int argc, char **argv)
{
  PetscReal eps = 1e-2;
  DM        grid;
  Mat       A;
  Vec       b, x;
  KSP       ksp;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDDInitializePackage());
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Convection-diffusion", NULL);
  PetscCall(PetscOptionsReal("-diffusivity", "eps; the wind has a speed of about 1", NULL, eps, &eps, NULL));
  PetscOptionsEnd();
  PetscCheck(eps > 0 && !PetscIsInfReal(eps), PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "-diffusivity is %g: make it positive and finite", (double)eps);
  PetscCall(Q1CreateGrid(PETSC_FALSE, &grid));
  PetscCall(Q1Assemble(grid, Q1_FIXED_ALL_ROUND, ConvectionDiffusion, &eps, &A, &b));

  PetscCall(ExampleCreateSolver(A, KSPGMRES, PCWRAS, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetDM(pc, grid));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(ExampleSolve(ksp, b, &x));
  PetscCall(Q1ReportErrors(grid, x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
