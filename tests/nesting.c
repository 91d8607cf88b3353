/* The types as parts of other solvers, and other solvers as parts of them. */
#include "support/formulas.h"

#define SSOR(prefix)                                                                                                   \
  " -" prefix "ksp_type richardson -" prefix "ksp_max_it 3 -" prefix "ksp_norm_type none -" prefix                     \
  "ksp_convergence_test skip -" prefix "pc_type sor "

static const Model square = {.cells = {24, 24}};

/* The splits of a DMDA have grids of their own. */
static void TestFieldSplit(const Method *method, Layout layout)
{
  const char *options = "-pc_type fieldsplit -pc_fieldsplit_type multiplicative";
  Problem    *problem;

  if (layout == NO_DM && (method->traits & NEEDS_LEVELS)) return;
  if (!Case("%s, inside fieldsplit, %s", method->name, layout == NO_DM ? "no DM" : "on a grid")) return;
  problem = NewProblem((Model){.cells = {24, 24}, .equation = TWO_FIELDS, .layout = layout});
  for (int f = 0; f < 2; f++)
    options = Text("%s -fieldsplit_%d_pc_type %s -fieldsplit_%d_pc_dd_subdomain_size 49", options, f, method->name, f);
  CheckSolve(Solver(problem, options), problem, 2 * method->ceiling);
  CheckOptionUsed("-fieldsplit_1_pc_type");
}

static void TestInMultigrid(const Method *method, const char role[], const char options[], PetscInt ceiling)
{
  Problem *problem;

  if (!Case("%s, as %s of mg", method->name, role)) return;
  problem = NewProblem(square);
  CheckSolve(Solver(problem, Text("-ksp_type fgmres -pc_type mg -pc_mg_levels 2 -pc_mg_galerkin both -%s_pc_type %s "
                                  "-%s_pc_dd_subdomain_size 25 %s",
                                  role, method->name, role, options)),
             problem, ceiling);
  CheckOptionUsed(Text("-%s_pc_type", role));
}

static void TestInBlockJacobi(const Method *method)
{
  Problem *problem;

  if ((method->traits & NEEDS_LEVELS) || !Case("%s, inside bjacobi", method->name)) return;
  problem = NewProblem(square);
  CheckSolve(Solver(problem, Text("-pc_type bjacobi -sub_pc_type %s -sub_pc_dd_subdomains 4", method->name)), problem,
             50 + method->ceiling);
}

/* Rank 0 and the rest solve different problems at the same time. */
static void TestSubcommunicator(const Method *method)
{
  MPI_Comm comm, inner;
  Problem *problem;
  IS       keeper;

  if (Ranks() == 1 || !Case("%s, on a subcommunicator", method->name)) return;
  TRY_MPI(MPI_Comm_split(PETSC_COMM_WORLD, Rank() > 0, -Rank(), &comm));
  TRY(ISCreateStride(comm, 0, 0, 1, &keeper)); /* holds PETSc's copy of the communicator for the rest of the case */
  OWN(keeper);
  inner = PetscObjectComm((PetscObject)keeper);
  TRY_MPI(MPI_Comm_free(&comm));
  problem = NewProblemOn(inner, Rank() > 0 ? square : Cube(3, 12));
  CheckSolve(Solver(problem, MethodOptions(method, problem)), problem, method->ceiling);
}

/* The operator is known only by its action, and the preconditioner is built from another matrix. */
static void TestSeparateOperator(const Method *method)
{
  Problem *problem, *simpler;
  Mat      action;
  KSP      ksp;

  if (!Case("%s, an operator that is not the preconditioning matrix", method->name)) return;
  problem = NewProblem(square);
  simpler = NewProblem((Model){.cells = {24, 24}, .equation = STAR});
  TRY(MatCreateTranspose(problem->A, &action));
  OWN(action);
  ksp = NewSolver(simpler, MethodOptions(method, simpler));
  TRY(KSPSetOperators(ksp, action, simpler->A));
  CheckSolve(ksp, problem, 2 * method->ceiling);
  CheckSameOperator(ksp, Solver(simpler, MethodOptions(method, simpler)), 1e-6);
}

typedef struct {
  const char *method, *options;
  const char *read;  /* an option that the PC must read */
  PetscBool   exact; /* the operator is that of the built-in solvers */
} Replacement;

static const Replacement replacements[] = {
  {"bdd", "-dd_dirichlet_pc_type lu", "-dd_dirichlet_pc_type", PETSC_TRUE},
  {"bdd", "-dd_neumann_pc_type svd", "-dd_neumann_pc_type", PETSC_TRUE},
  {"bps", "-dd_dirichlet_pc_type cholesky", "-dd_dirichlet_pc_type", PETSC_TRUE},
  {"bps", "-dd_coarse_ksp_type cg -dd_coarse_pc_type jacobi -dd_coarse_ksp_rtol 1e-14", "-dd_coarse_ksp_rtol",
   PETSC_TRUE},
  {"schurnn", "-dd_neumann_pc_type lu", "-dd_neumann_pc_type", PETSC_TRUE},
  {"wras", "-dd_local_pc_type lu", "-dd_local_pc_type", PETSC_TRUE},
  {"wras", "-dd_local_ksp_type cg -dd_local_ksp_rtol 1e-14", "-dd_local_ksp_rtol", PETSC_TRUE},
  {"wras -pc_wras_type multiplicative", "-dd_local_pc_type lu", "-dd_local_pc_type", PETSC_TRUE},
  {"mlas", "-dd_local_pc_type cholesky", "-dd_local_pc_type", PETSC_TRUE},
#if defined(PETSC_HAVE_MUMPS)
  {"wras", "-dd_local_pc_type lu -dd_local_pc_factor_mat_solver_type mumps", "-dd_local_pc_factor_mat_solver_type",
   PETSC_TRUE},
#endif
  {"bdd", SSOR("dd_dirichlet_"), "-dd_dirichlet_pc_type", PETSC_FALSE},
  {"bdd", SSOR("dd_neumann_"), "-dd_neumann_pc_type", PETSC_FALSE},
  {"bdd", SSOR("dd_coarse_"), "-dd_coarse_pc_type", PETSC_FALSE},
  {"bdd", SSOR("dd_dirichlet_") SSOR("dd_neumann_") SSOR("dd_coarse_"), "-dd_neumann_ksp_max_it", PETSC_FALSE},
  {"bdd", "-dd_coarse_pc_type wras -dd_coarse_pc_dd_subdomains 2", "-dd_coarse_pc_dd_subdomains", PETSC_FALSE},
  {"schurnn", SSOR("dd_dirichlet_") SSOR("dd_neumann_"), "-dd_neumann_pc_type", PETSC_FALSE},
  {"bps", SSOR("dd_dirichlet_") SSOR("dd_coarse_"), "-dd_coarse_pc_type", PETSC_FALSE},
  {"wirebasket", SSOR("dd_dirichlet_"), "-dd_dirichlet_pc_type", PETSC_FALSE},
  {"schur", SSOR("dd_dirichlet_"), "-dd_dirichlet_pc_type", PETSC_FALSE},
  {"wras", "-dd_local_pc_type ilu", "-dd_local_pc_type", PETSC_FALSE},
  {"wras", "-dd_coarse_pc_type jacobi", "-dd_coarse_pc_type", PETSC_FALSE},
  {"mlas", SSOR("dd_local_"), "-dd_local_pc_type", PETSC_FALSE},
  {"bpx", "-dd_coarse_pc_type jacobi", "-dd_coarse_pc_type", PETSC_FALSE},
  {"bdd", "-ksp_type fgmres -dd_interface_ksp_type cg -dd_interface_ksp_rtol 1e-2", "-dd_interface_ksp_rtol",
   PETSC_FALSE},
};

static void TestReplacement(const Replacement *replacement)
{
  const Method *method = MethodNamed(replacement->method);
  const char   *options;
  Problem      *problem;
  PetscReal     distance;
  Dense         builtIn;
  KSP           ksp;

  if (!Case("%s, with %s", method->name, replacement->options)) return;
  problem = NewProblem((Model){.cells = {24, 24}, .smooth = PETSC_TRUE});
  options = Text("%s" DOUBLE, MethodOptions(method, problem));
  builtIn = Response(Solver(problem, options));
  ksp     = Solver(problem, Text("%s %s", options, replacement->options));
  CheckSolve(ksp, problem, 4 * method->ceiling);
  CheckOptionUsed(replacement->read);
  distance = Distance(Response(ksp), builtIn);
  Check(replacement->exact ? distance < 1e-8 : distance > 1e-6, "the operator %s, by %.1e",
        replacement->exact ? "stays" : "changes", (double)distance);
  TRY(MatScale(problem->A, 1000));
  CheckSolve(ksp, problem, 4 * method->ceiling);
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  for (const Method *method = methods; method < methods + typeCount; method++) {
    TestFieldSplit(method, ON_GRID);
    TestFieldSplit(method, NO_DM);
    TestInMultigrid(method, "mg_levels", "-mg_levels_ksp_type gmres -mg_levels_ksp_max_it 3", 25);
    TestInMultigrid(method, "mg_coarse", "-mg_coarse_ksp_type gmres -mg_coarse_ksp_rtol 1e-4", 20);
    TestInBlockJacobi(method);
    TestSubcommunicator(method);
    TestSeparateOperator(method);
  }
  for (PetscInt i = 0; i < COUNT(replacements); i++) TestReplacement(&replacements[i]);
  return TestsEnd();
}
