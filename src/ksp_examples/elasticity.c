static const char help[] =
  "Solves linear elasticity with Q1 elements: a unit square (plane strain) or cube with Young's\n"
  "modulus 1, clamped at x = 0, under its own weight.\n"
  "  elasticity -dim 3 -cells 24 -pc_type bdd\n\n";

#include "common/q1.h"

typedef struct {
  PetscReal lambda, mu, gravity[3];
} Parameters;

static PetscErrorCode ReadParameters(Parameters *p)
{
  PetscReal nu = 0.3;
  PetscInt  n  = 3;

  PetscFunctionBeginUser;
  *p = (Parameters){.gravity = {0, -1, 0}};
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Elasticity", NULL);
  PetscCall(PetscOptionsReal("-poisson_ratio", "Above -1 and below 0.5", NULL, nu, &nu, NULL));
  PetscCall(PetscOptionsRealArray("-gravity", "The force on a unit of volume, GX,GY[,GZ]", NULL, p->gravity, &n, NULL));
  PetscOptionsEnd();
  PetscCheck(nu > -1 && nu < 0.5, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "-poisson_ratio is %g: put it above -1 and below 0.5", (double)nu);
  PetscCheck(n != 1, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-gravity is a vector: give GX,GY or GX,GY,GZ");
  p->lambda = nu / ((1 + nu) * (1 - 2 * nu));
  p->mu     = 1 / (2 * (1 + nu));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* lambda div u div v + 2 mu strain(u) : strain(v), for v = phi_a e_i and u = phi_b e_j. */
static void Elasticity(const Q1Point *p, const void *context, Q1Element *element)
{
  const Parameters *material = context;
  const PetscInt    dim      = p->dim;

  for (PetscInt row = 0; row < p->corners * dim; row++) {
    const PetscInt a = row / dim, i = row % dim;

    for (PetscInt b = 0; b < p->corners; b++) {
      const PetscReal *v = p->grad[a], *u = p->grad[b];
      PetscReal       *block_row = &element->matrix[row][b * dim];

      for (PetscInt j = 0; j < dim; j++)
        block_row[j] += p->weight * (material->lambda * v[i] * u[j] + material->mu * v[j] * u[i]);
      block_row[i] += p->weight * material->mu * Q1Dot(v, u);
    }
    element->load[row] += p->weight * p->phi[a] * material->gravity[i];
  }
}

/* The motions that cost no energy belong in the coarse space. The preconditioner finds them on the matrix. */
static PetscErrorCode AttachRigidBodyModes(DM grid, Mat A)
{
  Vec          coordinates;
  MatNullSpace modes;

  PetscFunctionBeginUser;
  PetscCall(DMGetCoordinates(grid, &coordinates));
  PetscCall(MatNullSpaceCreateRigidBody(coordinates, &modes));
  PetscCall(MatSetNearNullSpace(A, modes));
  PetscCall(MatNullSpaceDestroy(&modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReportDeformation(Vec load, Vec displacement)
{
  PetscReal   largest;
  PetscScalar work;

  PetscFunctionBeginUser;
  PetscCall(VecNorm(displacement, NORM_INFINITY, &largest));
  PetscCall(VecDot(load, displacement, &work));
  PetscCall(ExampleReport("max displacement", largest));
  PetscCall(ExampleReport("strain energy", PetscRealPart(work) / 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Parameters parameters;
  DM         grid;
  Mat        A;
  Vec        b, x;
  KSP        ksp;
  PC         pc;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDDInitializePackage());
  PetscCall(ReadParameters(&parameters));
  PetscCall(Q1CreateGrid(PETSC_TRUE, &grid));
  PetscCall(Q1Assemble(grid, Q1_FIXED_AT_LEFT, Elasticity, &parameters, &A, &b));
  PetscCall(AttachRigidBodyModes(grid, A));

  PetscCall(ExampleCreateSolver(A, KSPCG, PCBDD, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetDM(pc, grid));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(ExampleSolve(ksp, b, &x));
  PetscCall(ReportDeformation(b, x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
