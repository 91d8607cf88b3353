/* Senseless input gets an error that names its cause, on every rank, even where only one rank is at fault. */
#include "support/formulas.h"

static const Model onGrid  = {.cells = {12, 12}};
static const Model offGrid = {.cells = {12, 12}, .dirichlet = ELIMINATED, .layout = NO_DM};

static const struct {
  const char  *options, *keywords;
  const Model *model;
} badOptions[] = {
  {"bdd -pc_dd_subdomains 0", "-pc_dd_subdomains", &onGrid},
  {"wras -pc_dd_subdomains 0", "-pc_dd_subdomains", &offGrid},
  {"bdd -pc_dd_subdomains 3,0", "-pc_dd_subdomains", &onGrid},
  {"wras -pc_dd_subdomains -4", "-pc_dd_subdomains", &onGrid},
  {"bdd -pc_dd_subdomains 13,2", "-pc_dd_subdomains", &onGrid},
  {"wras -pc_dd_subdomains 2,40", "-pc_dd_subdomains", &onGrid},
  {"bps -pc_dd_subdomains 1000", "-pc_dd_subdomains", &onGrid},
  {"bdd -pc_dd_subdomains 1000", "-pc_dd_subdomains", &offGrid},
  {"bdd -pc_dd_subdomains 2,2,2", "-pc_dd_subdomains", &onGrid},
  {"bdd -pc_dd_subdomains 2,2,1,2", "-pc_dd_subdomains", &onGrid},
  {"bdd -pc_dd_subdomain_size 0", "-pc_dd_subdomain_size", &onGrid},
  {"wras -pc_dd_overlap -3", "-pc_dd_overlap", &onGrid},
  {"mlas -pc_dd_levels 0", "-pc_dd_levels", &onGrid},
  {"bpx -pc_dd_levels 30", "-pc_dd_levels", &onGrid},
  {"bpx -pc_dd_coarsening 1", "-pc_dd_coarsening", &onGrid},
  {"bpx", "mlas", &offGrid},
  {"hb", "mlas", &offGrid},
  {"bdd -pc_dd_scaling even", "pc_dd_scaling", &onGrid},
  {"bdd -pc_dd_scaling deluxe", "dd_bddc", &onGrid},
  {"bdd -pc_dd_precision half", "pc_dd_precision", &onGrid},
  {"bdd -pc_dd_kernel neon", "pc_dd_kernel", &onGrid},
  {"bdd -pc_bdd_coarse_space some", "pc_bdd_coarse_space", &onGrid},
  {"schurnn -pc_schurnn_mass -0.5", "-pc_schurnn_mass", &onGrid},
  {"wras -pc_dd_local_fill many", "-pc_dd_local_fill", &onGrid},
  {"wras -pc_dd_local_fill -1", "-pc_dd_local_fill", &onGrid},
  {"wras -pc_wras_harmonic_vectors 0", "-pc_wras_harmonic_vectors", &onGrid},
  {"wras -pc_wras_damping 0", "-pc_wras_damping", &onGrid},
  {"wras -pc_wras_damping -0.5", "-pc_wras_damping", &onGrid},
  {"wras -pc_wras_damping much", "-pc_wras_damping|much", &onGrid},
  {"wras -pc_wras_coarse_space grid", "grid", &offGrid},
  {"wras -ksp_type cg -pc_wras_composition multiplicative -pc_dd_subdomains 3,3", "-pc_wras_composition symmetric",
   &onGrid},
  {"wras -ksp_type minres -pc_wras_composition additive -pc_dd_subdomains 3,3", "-pc_wras_composition symmetric",
   &onGrid},
};

static void TestBadOption(PetscInt i)
{
  if (!Case("%s%s", badOptions[i].options, badOptions[i].model == &offGrid ? ", no DM" : "")) return;
  UseOptions(Text("-pc_type %s", badOptions[i].options));
  CHECK_ERROR(badOptions[i].keywords, ConfigureAndSolve(NewKSP(NewProblem(*badOptions[i].model))));
}

static PetscErrorCode SetUpWith(const char type[], Mat A)
{
  PC pc;

  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  OWN(pc);
  PetscCall(PCSetType(pc, type));
  PetscCall(PCSetOperators(pc, A, A));
  return PCSetUp(pc);
}

static void TestBadMatrices(const char type[])
{
  Mat shell;

  if (!Case("%s, a matrix that it cannot use", type)) return;
  TRY(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 20, 20, NULL, &shell));
  OWN(shell);
  CHECK_ERROR("shell|assembled", SetUpWith(type, shell));
  CHECK_ERROR("square", SetUpWith(type, MatOfDense(PETSC_COMM_WORLD, Probes(20), PETSC_DECIDE, PETSC_DECIDE)));
}

/* ---- The user's data. The faults are on the last rank only. ---- */

typedef enum {
  NO_SUBDOMAINS,
  MISSING_UNKNOWN,
  INDEX_TOO_LARGE,
  NEGATIVE_INDEX,
  NEUMANN_SIZE,
  NEUMANN_COUNT,
  NEUMANN_ALONE,
  WEIGHTS_SIZE,
  WEIGHTS_NEGATIVE,
  WEIGHTS_ZERO,
  WEIGHTS_ALONE,
  FAULT_COUNT
} Fault;

static const struct {
  const char *name, *keywords;
} faults[] = {
  [NO_SUBDOMAINS]    = {"no index set on any rank", "PCDDSetSubdomains"},
  [MISSING_UNKNOWN]  = {"an unknown in no index set", "PCDDSetSubdomains"},
  [INDEX_TOO_LARGE]  = {"an index beyond the unknowns", "PCDDSetSubdomains"},
  [NEGATIVE_INDEX]   = {"a negative index", "PCDDSetSubdomains"},
  [NEUMANN_SIZE]     = {"a Neumann matrix of the wrong size", "Neumann"},
  [NEUMANN_COUNT]    = {"fewer Neumann matrices than index sets", "Neumann"},
  [NEUMANN_ALONE]    = {"Neumann matrices without index sets", "PCDDSetSubdomains"},
  [WEIGHTS_SIZE]     = {"weights of the wrong size", "weight"},
  [WEIGHTS_NEGATIVE] = {"negative weights", "weight"},
  [WEIGHTS_ZERO]     = {"an unknown whose weights are all zero", "weight"},
  [WEIGHTS_ALONE]    = {"weights without index sets", "PCDDSetSubdomains"},
};

static int OnThisRank(Fault fault, Fault candidate)
{
  return fault == candidate && Rank() == Ranks() - 1;
}

static IS FaultyIndexSet(const Problem *problem, Fault fault)
{
  PetscInt *indices = Scratch((size_t)problem->count * sizeof(PetscInt)), first, end, n = 0;
  IS        set;

  TRY(MatGetOwnershipRange(problem->A, &first, &end));
  for (PetscInt i = first; i < end - OnThisRank(fault, MISSING_UNKNOWN); i++) indices[n++] = i;
  if (OnThisRank(fault, INDEX_TOO_LARGE)) indices[n++] = end;
  if (OnThisRank(fault, NEGATIVE_INDEX)) indices[n++] = -1;
  TRY(ISCreateGeneral(PETSC_COMM_SELF, n, indices, PETSC_COPY_VALUES, &set));
  OWN(set);
  return set;
}

/* Either the setter or the set-up may object. */
static PetscErrorCode SolveWithFault(KSP ksp, const Problem *problem, Fault fault)
{
  const IS set = FaultyIndexSet(problem, fault);
  PetscInt n;

  PetscCall(ISGetLocalSize(set, &n));
  if (fault != NEUMANN_ALONE && fault != WEIGHTS_ALONE)
    PetscCall(PCDDSetSubdomains(PCOf(ksp), fault != NO_SUBDOMAINS, &set));
  if (fault >= WEIGHTS_SIZE) {
    Vec weights;

    PetscCall(VecCreateSeq(PETSC_COMM_SELF, n + OnThisRank(fault, WEIGHTS_SIZE), &weights));
    OWN(weights);
    PetscCall(VecSet(weights, OnThisRank(fault, WEIGHTS_NEGATIVE) ? -1 : !OnThisRank(fault, WEIGHTS_ZERO)));
    PetscCall(PCDDSetWeights(PCOf(ksp), 1, &weights));
  } else if (fault >= NEUMANN_SIZE) {
    const PetscInt size    = n + OnThisRank(fault, NEUMANN_SIZE);
    const Mat      neumann = MatOfDense(PETSC_COMM_SELF, Identity(size), size, size);

    PetscCall(PCDDSetNeumannMatrices(PCOf(ksp), !OnThisRank(fault, NEUMANN_COUNT), &neumann));
  }
  return ConfigureAndSolve(ksp);
}

static void TestFault(const char type[], Fault fault)
{
  Problem *problem;

  if (fault == NEUMANN_COUNT && Ranks() == 1) return; /* none at all is no fault */
  if (!Case("%s, %s", type, faults[fault].name)) return;
  problem = NewProblem(offGrid);
  CHECK_ERROR(faults[fault].keywords, SolveWithFault(NewSolver(problem, Text("-pc_type %s", type)), problem, fault));
}

static PetscErrorCode SolveWithInterpolations(KSP ksp, PetscInt n, const Mat interpolations[])
{
  PetscCall(PCDDSetInterpolations(PCOf(ksp), n, interpolations));
  return ConfigureAndSolve(ksp);
}

static void TestBadInterpolations(void)
{
  Problem *problem;
  PetscInt rows, localRows;
  Mat      chain[2];

  if (!Case("bpx, interpolations that do not fit")) return;
  problem = NewProblem(offGrid);
  TRY(MatGetSize(problem->A, &rows, NULL));
  TRY(MatGetLocalSize(problem->A, &localRows, NULL));
  chain[0] = MatOfDense(PETSC_COMM_WORLD, Ones(7), PETSC_DECIDE, PETSC_DECIDE);
  chain[1] = MatOfDense(PETSC_COMM_WORLD, Probes(rows), localRows, PETSC_DECIDE);
  CHECK_ERROR("interpolation", SolveWithInterpolations(NewSolver(problem, "-pc_type bpx"), 1, chain));
  CHECK_ERROR("interpolation", SolveWithInterpolations(NewSolver(problem, "-pc_type bpx"), 2, chain));
}

static void TestWrongType(const char type[])
{
  KSP ksp, iteration;
  Mat S;
  IS  interface;

  if (!Case("%s has no interface", type)) return;
  ksp = Solver(NewProblem(onGrid), Text("-pc_type %s", type));
  CHECK_ERROR("substructuring|bdd", PCDDGetSchurComplement(PCOf(ksp), &S));
  CHECK_ERROR("substructuring|bdd", PCDDGetInterface(PCOf(ksp), &interface));
  CHECK_ERROR("substructuring|bdd", PCDDGetInterfaceKSP(PCOf(ksp), &iteration));
}

static void TestRecovery(void)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("bdd, a PC is usable after an error")) return;
  problem = NewProblem(onGrid);
  ksp     = NewKSP(problem);
  UseOptions("-pc_type bdd -pc_dd_subdomains 50,50");
  CHECK_ERROR("-pc_dd_subdomains", ConfigureAndSolve(ksp));
  TRY(PCDDSetSubdomainCounts(PCOf(ksp), 2, (PetscInt[]){3, 3}));
  CheckSolve(ksp, problem, 20);
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  for (PetscInt i = 0; i < COUNT(badOptions); i++) TestBadOption(i);
  for (PetscInt m = 0; m < typeCount; m++) TestBadMatrices(methods[m].name);
  for (PetscInt m = methodCount; m < allCount; m++) TestBadMatrices(methods[m].name);
  for (Fault fault = NO_SUBDOMAINS; fault < FAULT_COUNT; fault++) {
    if (fault < WEIGHTS_SIZE) TestFault(PCBDD, fault);
    if (fault < NEUMANN_SIZE || fault >= WEIGHTS_SIZE) TestFault(PCWRAS, fault);
  }
  TestBadInterpolations();
  TestWrongType(PCWRAS);
  TestWrongType(PCJACOBI);
  TestRecovery();
  return TestsEnd();
}
