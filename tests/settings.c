/* Each setter does what its option does, before the type is chosen and after a set-up, and its getter gives the
   value back; and the types' other names. */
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

static const Model small = {.cells = {4, 4}};

/* A PC that has read these options and is not set up; with none, it has no type. */
static PC Configured(const char options[])
{
  return PCOf(options ? NewSolver(NewProblem(small), Text("-pc_type %s", options)) : NewKSP(NewProblem(small)));
}

#define CHECK_GETTER(owner, Name, Type, value, options)                                                                \
  do {                                                                                                                 \
    PC   pc = Configured(NULL);                                                                                        \
    Type before, by_setter, by_option;                                                                                 \
    TRY(owner##Get##Name(pc, &before));                                                                                \
    TRY(owner##Set##Name(pc, value));                                                                                  \
    TRY(owner##Get##Name(pc, &by_setter));                                                                             \
    TRY(owner##Get##Name(Configured(options), &by_option));                                                            \
    Check(before != (value) && by_setter == (value) && by_option == (value),                                           \
          "%s: %g by default, %g after the setter, %g after the option", options, (double)before, (double)by_setter,   \
          (double)by_option);                                                                                          \
  } while (0)

static void TestSharedGetters(void)
{
  if (!Case("the getters of the shared options")) return;
  CHECK_GETTER(PCDD, SubdomainSize, PetscInt, 7, "dd -pc_dd_subdomain_size 7");
  CHECK_GETTER(PCDD, Overlap, PetscInt, 3, "dd -pc_dd_overlap 3");
  CHECK_GETTER(PCDD, Levels, PetscInt, 4, "dd -pc_dd_levels 4");
  CHECK_GETTER(PCDD, Coarsening, PetscInt, 5, "dd -pc_dd_coarsening 5");
  CHECK_GETTER(PCDD, Strength, PetscReal, 0.5, "dd -pc_dd_strength 0.5");
  CHECK_GETTER(PCDD, AdaptiveThreshold, PetscReal, 0.25, "dd -pc_dd_adaptive_threshold 0.25");
  CHECK_GETTER(PCDD, Scaling, PCDDScaling, PC_DD_SCALING_DELUXE, "dd -pc_dd_scaling deluxe");
  CHECK_GETTER(PCDD, Constraints, PCDDConstraints, PC_DD_CONSTRAINTS_FACES, "dd -pc_dd_constraints faces");
  CHECK_GETTER(PCDD, Precision, PCDDPrecision, PC_DD_PRECISION_DOUBLE, "dd -pc_dd_precision double");
  CHECK_GETTER(PCDD, Kernel, PCDDKernel, PC_DD_KERNEL_PORTABLE, "dd -pc_dd_kernel portable");
  CHECK_GETTER(PCDD, Trial, PCDDTrial, PC_DD_TRIAL_NEVER, "dd -pc_dd_trial never");
  CHECK_GETTER(PCDD, Fallback, PCDDFallback, PC_DD_FALLBACK_NONE, "dd -pc_dd_fallback none");
  CHECK_GETTER(PCDD, Rebuild, PCDDRebuild, PC_DD_REBUILD_ALWAYS, "dd -pc_dd_rebuild always");
}

static void TestTypesGetters(void)
{
  if (!Case("the getters of the types' options")) return;
  CHECK_GETTER(PCSchurNN, Mass, PetscReal, 0.25, "schurnn -pc_schurnn_mass 0.25");
  CHECK_GETTER(PCBDD, CoarseSpace, PCBDDCoarseSpace, PC_BDD_COARSE_FLOATING, "bdd -pc_bdd_coarse_space floating");
  CHECK_GETTER(PCBPS, Symbol, PCBPSSymbol, PC_BPS_DRYJA, "bps -pc_bps_symbol dryja");
  CHECK_GETTER(PCWirebasket, Type, PCWirebasketType, PC_WIREBASKET_FACE, "wirebasket -pc_wirebasket_type face");
  CHECK_GETTER(PCSchur, Type, PCSchurType, PC_SCHUR_PROBING, "schur -pc_schur_type probing");
  CHECK_GETTER(PCWRAS, Type, PCWRASType, PC_WRAS_RASH, "wras -pc_wras_type rash");
  CHECK_GETTER(PCWRAS, Weights, PCWRASWeights, PC_WRAS_WEIGHTS_LINEAR, "wras -pc_wras_weights linear");
  CHECK_GETTER(PCWRAS, CoarseSpace, PCWRASCoarseSpace, PC_WRAS_COARSE_GRID, "wras -pc_wras_coarse_space grid");
  CHECK_GETTER(PCWRAS, Composition, PCWRASComposition, PC_WRAS_COMPOSITION_SYMMETRIC,
               "wras -pc_wras_composition symmetric");
  CHECK_GETTER(PCWRAS, Damping, PetscReal, 0.5, "wras -pc_wras_damping 0.5");
  CHECK_GETTER(PCWRAS, Transmission, PCWRASTransmission, PC_WRAS_TRANSMISSION_ROBIN,
               "wras -pc_wras_transmission robin");
  CHECK_GETTER(PCWRAS, Robin, PetscReal, 0.125, "wras -pc_wras_robin 0.125");
  CHECK_GETTER(PCGDSW, Type, PCGDSWType, PC_GDSW_REDUCED, "gdsw -pc_gdsw_type reduced");
  CHECK_GETTER(PCGDSW, Composition, PCGDSWComposition, PC_GDSW_ADDITIVE, "gdsw -pc_gdsw_composition additive");
  CHECK_GETTER(PCFETI, Preconditioner, PCFETIPreconditioner, PC_FETI_LUMPED, "feti -pc_feti_preconditioner lumped");
}

static void TestCountsAndPaths(PetscBool by_option)
{
  const PetscInt *counts;
  const char     *target, *file;
  PetscInt        n;
  PC              pc;

  if (!Case("the getters of the counts and the files, after the %s", by_option ? "options" : "setters")) return;
  pc = Configured(by_option ? "dd -pc_dd_subdomains 2,3 -pc_dd_view hdf5:out.h5 -pc_dd_load in.h5" : NULL);
  if (!by_option) {
    TRY(PCDDSetSubdomainCounts(pc, 2, (PetscInt[]){2, 3}));
    TRY(PCDDSetViewTarget(pc, "hdf5:out.h5"));
    TRY(PCDDSetLoadFile(pc, "in.h5"));
  }
  TRY(PCDDGetSubdomainCounts(pc, &n, &counts));
  Check(n == 2 && counts[0] == 2 && counts[1] == 3, "the counts");
  TRY(PCDDGetViewTarget(pc, &target));
  TRY(PCDDSetViewTarget(pc, target));
  TRY(PCDDGetLoadFile(pc, &file));
  Check(!strcmp(target, "hdf5:out.h5") && !strcmp(file, "in.h5"), "the files");
  TRY(PCDDSetLoadFile(pc, NULL));
  TRY(PCDDGetLoadFile(pc, &file));
  Check(!file, "no file");
}

static void TestObjectGetters(void)
{
  const IS  *sets;
  const Mat *matrices;
  const Vec *vectors;
  PetscInt   n;
  PC         pc;
  IS         set;
  Mat        A, B, found;
  Vec        v[3], x, y, z;

  if (!Case("the getters of the application's objects")) return;
  pc = Configured(NULL);
  A  = NewProblem(small)->A;
  B  = NewProblem(small)->A;
  TRY(MatCreateVecs(A, &v[0], &v[1]));
  TRY(VecDuplicate(v[0], &v[2]));
  for (int d = 0; d < 3; d++) OWN(v[d]);
  TRY(ISCreateStride(PETSC_COMM_SELF, 2, 0, 1, &set));
  OWN(set);
  TRY(PCDDSetSubdomains(pc, 1, &set));
  TRY(PCDDSetNeumannMatrices(pc, 1, &A));
  TRY(PCDDSetInterpolations(pc, 2, (Mat[]){B, A}));
  TRY(PCDDSetWeights(pc, 3, v));
  TRY(PCDDSetDiscreteGradient(pc, A));
  TRY(PCDDSetDiscreteCurl(pc, B));
  TRY(PCDDSetEdgeConstants(pc, v[0], v[1], v[2]));
  TRY(PCDDGetGivenSubdomains(pc, &n, &sets));
  Check(n == 1 && sets[0] == set, "the subdomains");
  TRY(PCDDGetNeumannMatrices(pc, &n, &matrices));
  Check(n == 1 && matrices[0] == A, "the Neumann matrices");
  TRY(PCDDGetInterpolations(pc, &n, &matrices));
  Check(n == 2 && matrices[0] == B && matrices[1] == A, "the interpolations");
  TRY(PCDDGetWeights(pc, &n, &vectors));
  Check(n == 3 && vectors[2] == v[2], "the weights");
  TRY(PCDDGetDiscreteGradient(pc, &found));
  Check(found == A, "the gradient");
  TRY(PCDDGetDiscreteCurl(pc, &found));
  Check(found == B, "the curl");
  TRY(PCDDGetEdgeConstants(pc, &x, &y, &z));
  Check(x == v[0] && y == v[1] && z == v[2], "the constant fields");
}

static void TestCellGetter(void)
{
  const PetscInt    *sizes, *unknowns;
  const PetscScalar *values;
  PetscInt           n;
  PC                 pc;

  if (!Case("the getter of the cells, whose arrays may go back to the setter")) return;
  pc = Configured(NULL);
  TRY(PCDDGetCellMatrices(pc, &n, &sizes, &unknowns, &values));
  Check(n == 0, "none at first");
  TRY(PCDDSetCellMatrices(pc, 2, (PetscInt[]){1, 2}, (PetscInt[]){4, -1, 6}, (PetscScalar[]){1, 2, 3, 4, 5}));
  for (int pass = 0; pass < 2; pass++) {
    TRY(PCDDGetCellMatrices(pc, &n, &sizes, &unknowns, &values));
    Check(n == 2 && sizes[0] == 1 && sizes[1] == 2 && unknowns[1] == -1 && unknowns[2] == 6 && values[4] == 5,
          "the cells");
    TRY(PCDDSetCellMatrices(pc, n, sizes, unknowns, values));
  }
}

int main(int argc, char **argv)
{
  const char *types[] = {PCSCHURNN, PCBDD, PCBPS, PCWIREBASKET, PCWRAS};

  TestsBegin(&argc, &argv);
  for (Setting setting = COUNTS; setting < SETTING_COUNT; setting++) TestSetter(setting);
  TestKernelSetter();
  TestBackToDefaults();
  TestSharedGetters();
  TestTypesGetters();
  TestCountsAndPaths(PETSC_FALSE);
  TestCountsAndPaths(PETSC_TRUE);
  TestObjectGetters();
  TestCellGetter();
  for (PetscInt t = 0; t < COUNT(types); t++) TestOtherName(types[t]);
  return TestsEnd();
}
