/* What every type owes a definite matrix, on random media: it is regular, it is definite once CG has taken it, and a
   solve that converges is right. -seeds N runs more of them. */
#include "support/formulas.h"
#include "support/medium.h"

static Medium DrawMedium(PetscInt seed)
{
  const int solid = Random(seed, 100) < 0.4, space = Random(seed, 101) < 0.4;
  Medium    m = {.cells = {space ? 6 : 15, space ? 4 : 10, space ? 6 : 0}, .seed = seed};

  m.cells[0] += (PetscInt)(4 * Random(seed, 102));
  for (int d = 0; d < 3 && Random(seed, 103) < 0.5; d++)
    m.stretch[d] = PetscPowReal(10.0, 3 * Random(seed, 104 + d) - 1.5);
  m.contrast = Random(seed, 107) < 0.6 ? PetscPowReal(10.0, 8 * Random(seed, 108) - 4) : 0;
  m.solid    = solid ? 0.5 * Random(seed, 109) : 0;
  m.wall     = (PetscBool)(Random(seed, 110) < 0.3);
  m.ragged   = (PetscBool)(Random(seed, 111) < 0.5);
  m.hubs     = Random(seed, 112) < 0.25;
  m.onGrid   = (PetscBool)(!m.hubs && seed % 2);
  return m;
}

static void TestType(const Method *method, PetscInt seed)
{
  const Medium medium = DrawMedium(seed);
  PetscReal   *real, *imaginary;
  Problem     *problem;
  Outcome      outcome;
  KSP          ksp;

  if (method->traits & NO_CG) return;
  if ((method->traits & DUAL) && ShortSuite()) return; /* each column of the dense matrix is a whole solve */
  if (((method->traits & NEEDS_LEVELS) && !medium.onGrid) || !Case("%s, seed %d", method->name, (int)seed)) return;
  problem = NewMedium(medium);
  ksp     = Solver(problem, Text("-pc_type %s -ksp_type cg -ksp_rtol 1e-12 -ksp_max_it 3000 %s", method->name,
                             method->traits & SUBSTRUCTURING ? "-pc_dd_subdomain_size 27" : ""));
  outcome = Solve(ksp, problem);
  CheckOutcome(outcome, 3000);
  real      = Scratch((size_t)problem->count * sizeof *real);
  imaginary = Scratch((size_t)problem->count * sizeof *real);
  Eigenvalues(PCTimes(PCOf(ksp), DenseOfMat(problem->A)), real, imaginary);
  TRY(PetscSortReal(problem->count, real));
  Check(real[0] > 1e-11 * real[problem->count - 1],
        "the eigenvalues of the preconditioned matrix run from %.1e to %.1e", (double)real[0],
        (double)real[problem->count - 1]);
}

int main(int argc, char **argv)
{
  PetscInt seeds = ShortSuite() ? 2 : 10;

  TestsBegin(&argc, &argv);
  TRY(PetscOptionsGetInt(NULL, NULL, "-seeds", &seeds, NULL));
  for (PetscInt seed = 0; seed < seeds; seed++)
    for (PetscInt m = 0; m < typeCount; m++) TestType(&methods[m], seed);
  return TestsEnd();
}
