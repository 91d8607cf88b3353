static const char help[] = "Solves -div(k grad u) = f on the unit square or cube with Q1 elements, u = 0 on the\n"
                           "boundary, and compares with the known solution. k is constant on blocks of cells.\n"
                           "  diffusion -dim 3 -cells 64 -pc_type bdd\n"
                           "  diffusion -cells 128 -jump 1e6 -jump_blocks 8 -pc_dd_subdomains 8,8\n\n";

#include "common/q1.h"

typedef struct {
  PetscReal jump;
  PetscInt  blocks;
  PetscBool random_jumps, random_rhs;
} Parameters;

static PetscErrorCode ReadParameters(Parameters *p)
{
  PetscFunctionBeginUser;
  *p = (Parameters){.jump = 1, .blocks = 4};
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Diffusion", NULL);
  PetscCall(
    PetscOptionsReal("-jump", "k on the black blocks of a chessboard; 1 on the others", NULL, p->jump, &p->jump, NULL));
  PetscCall(PetscOptionsInt("-jump_blocks", "Blocks a side", NULL, p->blocks, &p->blocks, NULL));
  PetscCall(PetscOptionsBool("-random_jumps", "k is jump^t on each block, with a random t in [0, 1)", NULL,
                             p->random_jumps, &p->random_jumps, NULL));
  PetscCall(PetscOptionsBool("-random_rhs", "A random right-hand side, for condition estimates", NULL, p->random_rhs,
                             &p->random_rhs, NULL));
  PetscOptionsEnd();
  PetscCheck(p->jump > 0 && !PetscIsInfReal(p->jump) && p->blocks > 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "-jump is %g and -jump_blocks %" PetscInt_FMT ": make both positive and finite", (double)p->jump,
             p->blocks);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Coefficient(const Q1Point *p, const Parameters *parameters)
{
  PetscInt64 block = 0, colour = 0;

  for (PetscInt d = 0; d < p->dim; d++) {
    const PetscInt position = (PetscInt)(p->centre[d] * parameters->blocks);

    block = block * parameters->blocks + position;
    colour += position;
  }
  if (parameters->random_jumps) return PetscPowReal(parameters->jump, ExampleNoise(block));
  return colour % 2 ? parameters->jump : 1;
}

/* The load is (k grad u, grad phi) for the known u. That is the weak form of f, with the sources that it takes on the
   faces where k jumps, so u is the solution for every k. */
static void Diffusion(const Q1Point *p, const void *context, Q1Element *element)
{
  const Parameters *parameters = context;
  const PetscReal   scale      = p->weight * Coefficient(p, parameters);
  const Q1Solution  u          = Q1KnownSolution(p);

  for (PetscInt a = 0; a < p->corners; a++) {
    for (PetscInt b = 0; b < p->corners; b++) element->matrix[a][b] += scale * Q1Dot(p->grad[a], p->grad[b]);
    if (parameters->random_rhs) element->load[a] += ExampleNoise((PetscInt64)p->cell * p->corners + a) - 0.5;
    else element->load[a] += scale * Q1Dot(u.grad, p->grad[a]);
  }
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
  PetscCall(Q1CreateGrid(PETSC_FALSE, &grid));
  PetscCall(Q1Assemble(grid, Q1_FIXED_ALL_ROUND, Diffusion, &parameters, &A, &b));

  PetscCall(ExampleCreateSolver(A, KSPCG, PCBDD, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetDM(pc, grid)); /* the subdomains are then boxes, and the levels coarser grids */
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(ExampleSolve(ksp, b, &x));
  if (!parameters.random_rhs) PetscCall(Q1ReportErrors(grid, x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
