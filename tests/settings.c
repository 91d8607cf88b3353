/* Each setter does what its option does, before the type is chosen and after a set-up; and the types' other names. */
#include "support/formulas.h"

typedef enum {
  COUNTS,
  SIZE,
  OVERLAP,
  LEVELS,
  COARSENING,
  SCALING,
  PRECISION,
  MASS,
  BALANCING_SPACE,
  SYMBOL,
  WIREBASKET_TYPE,
  SCHUR_TYPE,
  WRAS_TYPE,
  WRAS_WEIGHTS,
  WRAS_SPACE,
  COMPOSITION,
  DAMPING,
  AUTOMATIC_DAMPING,
  SETTING_COUNT
} Setting;

static const struct {
  const char *method, *option;
} settings[] = {
  [COUNTS]            = {"bdd", "-pc_dd_subdomains 2,3,1"},
  [SIZE]              = {"bdd", "-pc_dd_subdomain_size 3"},
  [OVERLAP]           = {"wras -pc_dd_subdomains 3,3,3", "-pc_dd_overlap 3"},
  [LEVELS]            = {"bpx -pc_dd_coarsening 2", "-pc_dd_levels 2"},
  [COARSENING]        = {"bpx -pc_dd_levels 2", "-pc_dd_coarsening 3"},
  [SCALING]           = {"bdd -pc_dd_subdomains 3,3,3", "-pc_dd_scaling counting"},
  [PRECISION]         = {"bdd -pc_dd_subdomains 3,3,3", "-pc_dd_precision double"},
  [MASS]              = {"schurnn -pc_dd_subdomains 3,3,3", "-pc_schurnn_mass 0.25"},
  [BALANCING_SPACE]   = {"bdd -pc_dd_subdomains 3,3,3", "-pc_bdd_coarse_space floating"},
  [SYMBOL]            = {"bps -pc_dd_subdomains 3,3,3", "-pc_bps_symbol dryja"},
  [WIREBASKET_TYPE]   = {"wirebasket -pc_dd_subdomains 3,3,3", "-pc_wirebasket_type vertex"},
  [SCHUR_TYPE]        = {"schur -pc_dd_subdomains 3,3,3", "-pc_schur_type vertex_space"},
  [WRAS_TYPE]         = {"wras -pc_dd_subdomains 3,3,3", "-pc_wras_type wrash"},
  [WRAS_WEIGHTS]      = {"wras -pc_dd_subdomains 3,3,3 -pc_dd_overlap 2", "-pc_wras_weights linear"},
  [WRAS_SPACE]        = {"wras -pc_dd_subdomains 3,3,3", "-pc_wras_coarse_space partition_of_unity"},
  [COMPOSITION]       = {"wras -pc_dd_subdomains 3,3,3", "-pc_wras_composition additive"},
  [DAMPING]           = {"wras -pc_dd_subdomains 3,3,3", "-pc_wras_damping 0.5"},
  [AUTOMATIC_DAMPING] = {"wras -pc_dd_subdomains 3,3,3 -pc_wras_type as", "-pc_wras_damping auto"},
};

static const Model model = {.cells = {9, 9, 9}, .patch = 3, .decades = 1};

static void Set(PC pc, Setting setting)
{
  if (setting == COUNTS) TRY(PCDDSetSubdomainCounts(pc, 3, (PetscInt[]){2, 3, 1}));
  if (setting == SIZE) TRY(PCDDSetSubdomainSize(pc, 3));
  if (setting == OVERLAP) TRY(PCDDSetOverlap(pc, 3));
  if (setting == LEVELS) TRY(PCDDSetLevels(pc, 2));
  if (setting == COARSENING) TRY(PCDDSetCoarsening(pc, 3));
  if (setting == SCALING) TRY(PCDDSetScaling(pc, PC_DD_SCALING_COUNTING));
  if (setting == PRECISION) TRY(PCDDSetPrecision(pc, PC_DD_PRECISION_DOUBLE));
  if (setting == MASS) TRY(PCSchurNNSetMass(pc, 0.25));
  if (setting == BALANCING_SPACE) TRY(PCBDDSetCoarseSpace(pc, PC_BDD_COARSE_FLOATING));
  if (setting == SYMBOL) TRY(PCBPSSetSymbol(pc, PC_BPS_DRYJA));
  if (setting == WIREBASKET_TYPE) TRY(PCWirebasketSetType(pc, PC_WIREBASKET_VERTEX));
  if (setting == SCHUR_TYPE) TRY(PCSchurSetType(pc, PC_SCHUR_VERTEX_SPACE));
  if (setting == WRAS_TYPE) TRY(PCWRASSetType(pc, PC_WRAS_WRASH));
  if (setting == WRAS_WEIGHTS) TRY(PCWRASSetWeights(pc, PC_WRAS_WEIGHTS_LINEAR));
  if (setting == WRAS_SPACE) TRY(PCWRASSetCoarseSpace(pc, PC_WRAS_COARSE_PARTITION_OF_UNITY));
  if (setting == COMPOSITION) TRY(PCWRASSetComposition(pc, PC_WRAS_COMPOSITION_ADDITIVE));
  if (setting == DAMPING) TRY(PCWRASSetDamping(pc, 0.5));
  if (setting == AUTOMATIC_DAMPING) TRY(PCWRASSetDamping(pc, PETSC_DECIDE));
}

static void TestSetter(Setting setting)
{
  const char *options;
  Problem    *problem;
  Dense       expected;
  KSP         early, late;

  if (!Case("the setter of %s", settings[setting].option)) return;
  problem  = NewProblem(model);
  options  = Text("-pc_type %s", settings[setting].method);
  expected = Response(Solver(problem, Text("%s %s", options, settings[setting].option)));
  late     = Solver(problem, options);
  if (setting == LEVELS) TRY(PCDDSetLevels(PCOf(late), 3)); /* the default may be two */
  Check(Distance(Response(late), expected) > 1e-10, "the option changes the operator");
  Set(PCOf(late), setting);
  CheckAtMost(Distance(Response(late), expected), 1e-12, "after a set-up: distance from the option's operator");
  early = NewKSP(problem);
  Set(PCOf(early), setting);
  TRY(KSPSetFromOptions(early));
  CheckAtMost(Distance(Response(early), expected), 1e-12, "before the type: distance from the option's operator");
}

static void TestKernelSetter(void)
{
  KSP ksp;

  if (!Case("the setter of -pc_dd_kernel")) return;
  ksp = Solver(NewProblem(model), "-pc_type wras -pc_dd_subdomains 3,3,3");
  TRY(PCDDSetKernel(PCOf(ksp), PC_DD_KERNEL_REFERENCE));
  TRY(PCSetUp(PCOf(ksp)));
  CheckViewSays(ksp, "kernel: reference");
}

static void TestBackToDefaults(void)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("the setters restore the defaults")) return;
  problem = NewProblem(model);
  ksp     = Solver(problem, "-pc_type wras -pc_dd_subdomains 3,3,3 -pc_dd_overlap 3 -pc_dd_levels 2");
  TRY(PCDDSetSubdomainCounts(PCOf(ksp), 0, NULL));
  TRY(PCDDSetOverlap(PCOf(ksp), PETSC_DECIDE));
  TRY(PCDDSetLevels(PCOf(ksp), PETSC_DECIDE));
  CheckSameOperator(ksp, Solver(problem, "-pc_type wras"), 1e-12);
}

static void TestOtherName(const char type[])
{
  Problem *problem;
  KSP      ksp;

  if (!Case("pc%s is %s", type, type)) return;
  TRY(PCDDInitializePackage()); /* a second call is harmless */
  problem = NewProblem(model);
  ksp     = Solver(problem, Text("-pc_type pc%s -pc_dd_subdomains 3,3,3", type));
  CheckSameOperator(ksp, Solver(problem, Text("-pc_type %s -pc_dd_subdomains 3,3,3", type)), 1e-12);
}

int main(int argc, char **argv)
{
  const char *types[] = {PCSCHURNN, PCBDD, PCBPS, PCWIREBASKET, PCWRAS};

  TestsBegin(&argc, &argv);
  for (Setting setting = COUNTS; setting < SETTING_COUNT; setting++) TestSetter(setting);
  TestKernelSetter();
  TestBackToDefaults();
  for (PetscInt t = 0; t < COUNT(types); t++) TestOtherName(types[t]);
  return TestsEnd();
}
