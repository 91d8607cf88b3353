static const char help[] =
  "Hands the preconditioner the application's own subdomains and Neumann matrices. The problem is\n"
  "Q1 diffusion on a square of square subdomains, each of its own material. There is no DM.\n"
  "  subdomains -squares 8 -square_cells 16 -jump 1e4\n\n";

#include "common/example.h"

/* The unknowns are the nodes off the boundary, numbered row by row. */
typedef struct {
  PetscInt  squares, cells; /* subdomains a side, and cells a side in each */
  PetscReal jump;
  PetscInt  n;       /* subdomains on this rank */
  IS       *sets;    /* the global unknowns of each, with those on its edges */
  Mat      *neumann; /* the sum of its element matrices, numbered like its set */
} Problem;

static PetscErrorCode ReadParameters(Problem *p)
{
  PetscFunctionBeginUser;
  *p = (Problem){.squares = 4, .cells = 8, .jump = 100};
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Own subdomains", NULL);
  PetscCall(PetscOptionsInt("-squares", "Subdomains a side", NULL, p->squares, &p->squares, NULL));
  PetscCall(PetscOptionsInt("-square_cells", "Cells a side of a subdomain", NULL, p->cells, &p->cells, NULL));
  PetscCall(PetscOptionsReal("-jump", "The coefficients lie between 1 and this", NULL, p->jump, &p->jump, NULL));
  PetscOptionsEnd();
  PetscCheck(p->squares >= 1 && p->cells >= 2 && p->jump > 0 && !PetscIsInfReal(p->jump), PETSC_COMM_WORLD,
             PETSC_ERR_USER_INPUT, "Give -squares of at least 1, -square_cells of at least 2 and a positive -jump");
  PetscCheck(PetscSqr((PetscReal)p->squares * p->cells) < (PetscReal)PETSC_MAX_INT, PETSC_COMM_WORLD,
             PETSC_ERR_USER_INPUT, "The grid has more unknowns than this PETSc can number: use fewer squares or cells");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes subdomain s, and adds its elements to A as well. */
static PetscErrorCode AssembleSubdomain(const Problem *p, PetscInt s, Mat A, IS *set, Mat *neumann)
{
  const PetscReal sixths[4][4] = {{4, -1, -1, -2}, {-1, 4, -2, -1}, {-1, -2, 4, -1}, {-2, -1, -1, 4}};
  const PetscInt  m = p->cells, side = p->squares * m, i0 = s % p->squares * m, j0 = s / p->squares * m;
  PetscScalar     element[16];
  PetscInt       *local, *unknowns, n = 0; /* local: a node's place in unknowns, or -1, which MatSetValues() skips */

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc2((m + 1) * (m + 1), &local, (m + 1) * (m + 1), &unknowns));
  for (PetscInt node = 0; node < (m + 1) * (m + 1); node++) {
    const PetscInt i = i0 + node % (m + 1), j = j0 + node / (m + 1);

    local[node] = i % side && j % side ? n : -1;
    if (local[node] >= 0) unknowns[n++] = (i - 1) + (side - 1) * (j - 1);
  }
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, n, unknowns, PETSC_COPY_VALUES, set));

  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, n, n, PetscMin(n, 9), NULL, neumann));
  for (PetscInt e = 0; e < 16; e++) element[e] = PetscPowReal(p->jump, ExampleNoise(s)) * sixths[e / 4][e % 4] / 6;
  for (PetscInt cell = 0; cell < m * m; cell++) {
    const PetscInt *corner  = &local[cell % m + (m + 1) * (cell / m)];
    const PetscInt  rows[4] = {corner[0], corner[1], corner[m + 1], corner[m + 2]};
    PetscInt        global[4];

    for (PetscInt a = 0; a < 4; a++) global[a] = rows[a] < 0 ? -1 : unknowns[rows[a]];
    PetscCall(MatSetValues(*neumann, 4, rows, 4, rows, element, ADD_VALUES));
    PetscCall(MatSetValues(A, 4, global, 4, global, element, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(*neumann, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*neumann, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscFree2(local, unknowns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The subdomains are dealt out apart from the rows of A: a rank may have none, or some whose rows live elsewhere. */
static PetscErrorCode Assemble(Problem *p, Mat *A)
{
  const PetscInt unknowns = PetscSqr(p->squares * p->cells - 1);
  PetscInt       first;

  PetscFunctionBeginUser;
  PetscCall(ExampleShareOut(p->squares * p->squares, &first, &p->n));
  PetscCall(PetscMalloc2(p->n, &p->sets, p->n, &p->neumann));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, unknowns, unknowns, 9, NULL, 8, NULL, A));
  for (PetscInt s = 0; s < p->n; s++) PetscCall(AssembleSubdomain(p, first + s, *A, &p->sets[s], &p->neumann[s]));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Problem problem;
  Mat     A;
  KSP     ksp;
  PC      pc;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDDInitializePackage());
  PetscCall(ReadParameters(&problem));
  PetscCall(Assemble(&problem, &A));

  PetscCall(ExampleCreateSolver(A, KSPCG, PCBDD, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCDDSetSubdomains(pc, problem.n, problem.sets));
  PetscCall(PCDDSetNeumannMatrices(pc, problem.n, problem.neumann));
  for (PetscInt s = 0; s < problem.n; s++) { /* the PC has its own references */
    PetscCall(ISDestroy(&problem.sets[s]));
    PetscCall(MatDestroy(&problem.neumann[s]));
  }
  PetscCall(PetscFree2(problem.sets, problem.neumann));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(ExampleSolveForKnownVector(ksp));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
