/* CG from a balanced guess, interfaces along elements of high order, and the constrained methods at high contrasts. */
#include "support/formulas.h"

#define CG " -ksp_type cg -pc_dd_subdomain_size 100 "

static Model Patches(Equation equation, PetscInt cells, PetscReal decades, PetscInt seed)
{
  Model model = Cube(3, cells);

  model.equation = equation;
  model.boundary = FIXED_AT_LEFT;
  model.layout   = NO_DM;
  model.patch    = 2;
  model.decades  = decades;
  model.seed     = seed;
  return model;
}

/* With a tolerance that refers to the first residual, CG starts from zero and has the whole operator. */
static void TestShortForm(const char name[], Model model, const char options[], PetscBool halved)
{
  PetscInt iterations[2], solves[2];
  Problem *problem;

  if (!Case("a balanced guess, %s", name)) return;
  problem = NewProblem(model);
  for (int whole = 0; whole < 2; whole++) {
    const KSP ksp =
      Solver(problem, Text("-pc_type bdd" CG "%s -ksp_converged_use_initial_residual_norm %d", options, whole));

    solves[whole]     = -EventCount("DDCoarseSolve");
    iterations[whole] = CheckSolve(ksp, problem, 60);
    solves[whole] += EventCount("DDCoarseSolve");
  }
  CheckAtMost((PetscReal)iterations[0], 1.1 * (PetscReal)iterations[1] + 1, "iterations");
  if (halved) CheckAtMost((PetscReal)solves[0], 0.5 * (PetscReal)solves[1] + 8, "coarse solves");
}

typedef struct {
  Vec       load, expected, result;
  PetscReal error;
} Bystander;

static PetscErrorCode ApplyMeanwhile(KSP ksp, PetscInt step PETSC_UNUSED, PetscReal norm PETSC_UNUSED, void *context)
{
  Bystander *b = context;
  PetscReal  error;

  PetscCall(PCApply(PCOf(ksp), b->load, b->result));
  PetscCall(VecAXPY(b->result, -1, b->expected));
  PetscCall(VecNorm(b->result, NORM_INFINITY, &error));
  b->error = PetscMax(b->error, error);
  return (PetscErrorCode)0;
}

static void TestBystander(void)
{
  Problem  *problem;
  Bystander b = {.error = -1};
  KSP       ksp;

  if (!Case("a monitor gets the whole operator")) return;
  problem    = NewProblem(Patches(DIFFUSION, 12, 0, 1));
  ksp        = Solver(problem, "-pc_type bdd" CG);
  b.load     = RandomVec(problem, 3, PETSC_TRUE);
  b.expected = ZeroLike(b.load);
  b.result   = ZeroLike(b.load);
  TRY(PCApply(PCOf(ksp), b.load, b.expected));
  TRY(KSPMonitorSet(ksp, ApplyMeanwhile, &b, NULL));
  CheckSolve(ksp, problem, 30);
  Check(b.error >= 0 && b.error < 1e-8, "it differs by %g", (double)b.error);
}

/* Squares of nine nodes, each of which couples all its nodes alike. Every rank has the whole mesh. */
static void TestElements(PetscInt cells)
{
  const PetscInt  side = 2 * cells + 1;
  const PetscInt *unknowns;
  PetscInt        count, centres = 0, nodes[9];
  PetscScalar     K[81];
  IS              interface;
  Mat             A;
  PC              pc;

  if (!Case("the interface follows quadratic elements")) return;
  TRY(MatCreateSeqAIJ(PETSC_COMM_SELF, side * side, side * side, 25, NULL, &A));
  for (int e = 0; e < 81; e++) K[e] = e / 9 == e % 9 ? 8.01 : -1;
  for (PetscInt c = 0; c < cells * cells; c++) {
    for (PetscInt k = 0; k < 9; k++) nodes[k] = (2 * (c / cells) + k / 3) * side + 2 * (c % cells) + k % 3;
    TRY(MatSetValues(A, 9, nodes, 9, nodes, K, ADD_VALUES));
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  OWN(A);
  pc = PCOf(Solver(ProblemOfMat(A), "-pc_type bdd" CG));
  TRY(PCDDGetInterface(pc, &interface));
  TRY(ISGetLocalSize(interface, &count));
  TRY(ISGetIndices(interface, &unknowns));
  for (PetscInt k = 0; k < count; k++) centres += unknowns[k] / side % 2 && unknowns[k] % side % 2;
  TRY(ISRestoreIndices(interface, &unknowns));
  Check(count > 0 && centres == 0, "%d of its %d nodes are centres", (int)centres, (int)count);
}

static void TestContrast(const char options[], Equation equation, PetscInt seed, PetscInt ceiling)
{
  Problem *problem;
  Outcome  outcome;

  if (!Case("%s over eight decades, %s", options, equation == STAR ? "a star" : "elements")) return;
  problem = NewProblem(Patches(equation, 16, 4, seed));
  outcome = Solve(Solver(problem, Text(CG "-pc_type %s", options)), problem);
  Check(outcome.reason > 0, "it converges: %s", KSPConvergedReasons[outcome.reason]);
  CheckAtMost((PetscReal)outcome.iterations, (PetscReal)ceiling, "iterations");
}

int main(int argc, char **argv)
{
  Model floating = Patches(DIFFUSION, 14, 0, 1), rows = floating;

  TestsBegin(&argc, &argv);
  floating.boundary = FLOATING;
  rows.dirichlet    = ROW_ONLY;
  TestShortForm("with columns at the Dirichlet rows", rows, "", PETSC_TRUE);
  TestShortForm("a singular matrix", floating, "", PETSC_TRUE);
  TestShortForm("the true residual", Patches(STAR, 16, 1, 2), "-ksp_norm_type unpreconditioned", PETSC_TRUE);
  TestShortForm("an inexact coarse solve", rows, "-dd_coarse_pc_type jacobi", PETSC_FALSE);
  TestShortForm("a contrast that spoils it", Patches(DIFFUSION, 14, 3.5, 3), "-ksp_rtol 1e-12", PETSC_FALSE);
  TestBystander();
  TestElements(20);
  TestContrast("dd_bddc -pc_dd_adaptive_threshold 0.1", STAR, 1, 20);
  TestContrast("dd_bddc -pc_dd_adaptive_threshold 0.1", DIFFUSION, 2, 20);
  return TestsEnd();
}
