/* Interfaces along elements of high order, and the constrained methods at high contrasts. */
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
  TestsBegin(&argc, &argv);
  TestElements(20);
  TestContrast("dd_bddc -pc_dd_adaptive_threshold 0.1", STAR, 1, 20);
  TestContrast("dd_bddc -pc_dd_adaptive_threshold 0.1", DIFFUSION, 2, 20);
  return TestsEnd();
}
