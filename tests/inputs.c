/* Every type on the many forms in which applications hand over a matrix. Each solve checks the true error. */
#include "support/formulas.h"

#define SQUARE .cells = {32, 32}
#define CUBE   .cells = {12, 12, 12}

typedef struct {
  const char *name;
  Model       model;
  PetscInt    effort; /* by which the method's ceiling is multiplied */
} Input;

static const Input inputs[] = {
  {"3D", {CUBE}, 1},
  {"1D", {.cells = {200}}, 1},
  {"seven points, kept columns", {CUBE, .equation = STAR, .dirichlet = ROW_ONLY}, 1},
  {"no DM, 2D", {SQUARE, .equation = STAR, .dirichlet = ELIMINATED, .layout = NO_DM}, 2},
  {"no DM, 3D", {CUBE, .layout = NO_DM}, 2},
  {"a rank with no rows", {SQUARE, .layout = FIRST_RANK_EMPTY}, 2},
  {"singular", {SQUARE, .boundary = FLOATING}, 2},
  {"periodic, 2D", {SQUARE, .boundary = PERIODIC}, 2},
  {"two fields", {SQUARE, .equation = TWO_FIELDS}, 2},
  {"MATIS with a shared diagonal", {SQUARE, .layout = UNASSEMBLED}, 2},
  /* The short suite ends here. */
  {"sizes that the boxes do not divide", {.cells = {37, 23}}, 2},
  {"a thin slab", {.cells = {18, 15, 3}, .boundary = FIXED_AT_LEFT}, 3},
  {"an eliminated boundary on a grid", {SQUARE, .dirichlet = ELIMINATED}, 2},
  {"a Neumann boundary, 3D", {CUBE, .boundary = FIXED_AT_LEFT}, 2},
  {"singular, no DM", {SQUARE, .boundary = FLOATING, .layout = NO_DM}, 2},
  {"singular, cell-centred", {CUBE, .equation = STAR, .boundary = FLOATING, .cellCentred = PETSC_TRUE}, 2},
  {"singular MATIS", {SQUARE, .boundary = FLOATING, .layout = UNASSEMBLED}, 2},
  {"periodic, 3D", {CUBE, .equation = STAR, .boundary = PERIODIC}, 2},
  {"a periodic channel", {SQUARE, .boundary = CHANNEL}, 2},
  {"stencil width 2", {SQUARE, .equation = WIDE_STAR}, 2},
  {"two fields, no DM", {SQUARE, .equation = TWO_FIELDS, .layout = NO_DM}, 2},
  {"a smooth coefficient", {SQUARE, .smooth = PETSC_TRUE}, 3},
  {"unequal mesh widths", {SQUARE, .stretch = 2}, 2},
  {"a penalty, no DM", {SQUARE, .dirichlet = PENALTY, .layout = NO_DM}, 2},
  {"MATIS with empty ghost rows", {CUBE, .layout = UNASSEMBLED_WITH_GHOSTS}, 2},
  {"MATIS with a penalty", {SQUARE, .dirichlet = PENALTY, .layout = UNASSEMBLED}, 2},
  {"MATIS with two fields", {SQUARE, .equation = TWO_FIELDS, .layout = UNASSEMBLED}, 2},
};
static const PetscInt shortInputCount = 10;

/* Two ways to state one problem. */
typedef struct {
  const char *name;
  Model       model, plain;
} Restatement;

static const Restatement restatements[] = {
  {"kept columns", {SQUARE, .dirichlet = ROW_ONLY}, {SQUARE}},
  {"a penalty of 1e30", {SQUARE, .dirichlet = PENALTY}, {SQUARE}},
  {"scaled by 1e-30", {SQUARE, .scale = 1e-30}, {SQUARE}},
  {"scaled by 1e30", {SQUARE, .scale = 1e30}, {SQUARE}},
  {"SBAIJ", {SQUARE, .format = MATSBAIJ}, {SQUARE}},
  /* The short suite ends here. */
  {"Dirichlet diagonal 1e-12", {SQUARE, .diagonal = 1e-12}, {SQUARE}},
  {"Dirichlet diagonal 1e12", {SQUARE, .diagonal = 1e12}, {SQUARE}},
  {"Dirichlet diagonal -1, kept columns", {SQUARE, .diagonal = -1, .dirichlet = ROW_ONLY}, {SQUARE}},
  {"scaled by -1", {SQUARE, .scale = -1}, {SQUARE}},
  {"scaled by 1e-30, 3D", {CUBE, .scale = 1e-30}, {CUBE}},
  {"scaled by 1e30, no DM", {SQUARE, .scale = 1e30, .layout = NO_DM}, {SQUARE, .layout = NO_DM}},
  {"scaled by 1e-30, singular", {SQUARE, .scale = 1e-30, .boundary = FLOATING}, {SQUARE, .boundary = FLOATING}},
  {"stored zeros", {SQUARE, .equation = STAR, .storedZeros = PETSC_TRUE}, {SQUARE, .equation = STAR}},
  {"lopsided ownership", {SQUARE, .layout = ON_LOPSIDED_GRID}, {SQUARE}},
  {"BAIJ", {SQUARE, .equation = TWO_FIELDS, .format = MATBAIJ}, {SQUARE, .equation = TWO_FIELDS}},
  {"SBAIJ, two fields", {SQUARE, .equation = TWO_FIELDS, .format = MATSBAIJ}, {SQUARE, .equation = TWO_FIELDS}},
};
static const PetscInt shortRestatementCount = 5;

static int Accepts(const Method *method, Model model)
{
  if ((method->traits & DUAL) && model.equation == TWO_FIELDS && model.layout >= NO_DM) return 0;
  return model.layout < NO_DM || !(method->traits & NEEDS_LEVELS);
}

static PetscInt CheckMethod(const Method *method, const Problem *problem, const char options[], PetscInt effort)
{
  const KSP ksp = Solver(problem, Text("%s %s", MethodOptions(method, problem), options));

  return CheckSolve(ksp, problem, effort * method->ceiling);
}

static void TestInput(const Method *method, const Input *input)
{
  if (!Accepts(method, input->model) || !Case("%s, %s", method->name, input->name)) return;
  CheckMethod(method, NewProblem(input->model), "", input->effort);
}

static void TestRestatement(const Method *method, const Restatement *restatement)
{
  const char *single = "-pc_dd_precision single";
  PetscInt    plain, restated;

  if (!Accepts(method, restatement->model) || !Case("%s, %s", method->name, restatement->name)) return;
  plain    = CheckMethod(method, NewProblem(restatement->plain), single, 2);
  restated = CheckMethod(method, NewProblem(restatement->model), single, 2);
  Check(PetscAbsInt(restated - plain) <= 1, "the iteration count stays");
}

static void TestConjugateGradients(const Method *method, const char name[], Model model)
{
  Problem *problem;
  KSP      ksp;

  if ((method->traits & NO_CG) || !Case("%s, CG, %s", method->name, name)) return;
  problem = NewProblem(model);
  ksp     = Solver(problem, Text("%s -ksp_type cg", MethodOptions(method, problem)));
  CheckSolve(ksp, problem, method->ceiling * (model.boundary == FIXED_ALL_ROUND ? 1 : 2));
  for (int d = 0; d < 3; d++) model.cells[d] /= 2; /* for a dense matrix */
  problem = NewProblem(model);
  ksp     = Solver(problem, Text("%s -ksp_type cg", MethodOptions(method, problem)));
  CheckSolve(ksp, problem, 2 * method->ceiling);
  /* A solver is singular with the matrix, to within its tolerance. */
  if (!(method->traits & DUAL) || model.boundary != FLOATING) CheckSymmetricPositive(PCOf(ksp), problem->count);
}

/* The methods that are not built for jumps still must not stop early with a wrong answer. */
static void TestHighContrast(const Method *method)
{
  const Model model = {SQUARE, .patch = 8, .decades = 3, .seed = 3};

  if (!Case("%s, jumps of 1e-3 to 1e3", method->name)) return;
  CheckMethod(method, NewProblem(model), "-ksp_rtol 1e-12", 5);
}

static void TestDefaults(const Method *method, const char name[], Model model)
{
  Problem *problem;

  if (!Accepts(method, model) || !Case("%s, no options, %s", method->name, name)) return;
  problem = NewProblem(model);
  CheckSolve(Solver(problem, Text("-pc_type %s", method->name)), problem, 2 * method->ceiling);
}

static void TestOnAnyRanks(const Method *method)
{
  const Model model = {.cells = {29, 26}, .smooth = PETSC_TRUE};
  PetscInt    alone;

  if (Ranks() == 1 || !Case("%s, as on one rank", method->name)) return;
  alone = CheckMethod(method, NewProblemOn(PETSC_COMM_SELF, model), "", 3);
  Check(PetscAbsInt(CheckMethod(method, NewProblem(model), "", 3) - alone) <= 1, "the iteration count stays");
}

static void TestType(const Method *method)
{
  for (PetscInt i = 0; i < (ShortSuite() ? shortInputCount : COUNT(inputs)); i++) TestInput(method, &inputs[i]);
  for (PetscInt i = 0; i < (ShortSuite() ? shortRestatementCount : COUNT(restatements)); i++)
    TestRestatement(method, &restatements[i]);
  TestConjugateGradients(method, "2D", (Model){SQUARE});
  TestConjugateGradients(method, "singular", (Model){SQUARE, .boundary = FLOATING});
  TestDefaults(method, "a tiny grid", (Model){.cells = {6, 2}});
  TestDefaults(method, "one free unknown", (Model){.cells = {2, 2}, .layout = NO_DM});
  TestDefaults(method, "only Dirichlet rows", (Model){.cells = {8, 1}, .layout = NO_DM});
  if (ShortSuite()) return;
  TestConjugateGradients(method, "3D", (Model){CUBE});
  TestDefaults(method, "2D", (Model){.cells = {50, 41}});
  TestDefaults(method, "3D, no DM", (Model){.cells = {14, 13, 12}, .equation = STAR, .layout = NO_DM});
  TestHighContrast(method);
  TestOnAnyRanks(method);
}

static void TestVariant(const Method *method)
{
  for (PetscInt i = 0; i < (ShortSuite() ? 1 : shortInputCount); i++) TestInput(method, &inputs[i]);
  if (ShortSuite()) return;
  TestRestatement(method, &restatements[2]);
  if (method->traits & SYMMETRIC) TestConjugateGradients(method, "2D", (Model){SQUARE});
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  for (PetscInt m = 0; m < methodCount; m++) (m < typeCount ? TestType : TestVariant)(&methods[m]);
  return TestsEnd();
}
