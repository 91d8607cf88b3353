#include "solver.h"
#include "support/compat.h"
#include <stdlib.h>
#include <string.h>

#define VIEW_LENGTH 65536

const Method methods[] = {
  {"bdd", SUBSTRUCTURING | SYMMETRIC, 20},
  {"schurnn", SUBSTRUCTURING | SYMMETRIC | ONE_LEVEL, 80},
  {"bps", SUBSTRUCTURING | SYMMETRIC, 70},
  {"wirebasket", SUBSTRUCTURING | SYMMETRIC, 60},
  {"schur", SUBSTRUCTURING | SYMMETRIC | ONE_LEVEL, 90},
  {"wras", 0, 35},
  {"mlas", SYMMETRIC, 55},
  {"bpx", NEEDS_LEVELS | SYMMETRIC, 40},
  {"hb", NEEDS_LEVELS | SYMMETRIC, 100},
  {"mlms", OWN_SUBDOMAINS | SYMMETRIC, 15},
  {"dd", OWN_SUBDOMAINS | SYMMETRIC, 30},
  {"gdsw", SYMMETRIC, 30},
  {"dd_bddc", SUBSTRUCTURING | SYMMETRIC, 25},
  {"fetidp", SUBSTRUCTURING | SYMMETRIC | DUAL, 15},
  {"feti", SUBSTRUCTURING | SYMMETRIC | DUAL, 20},
  {"cpr", OWN_SUBDOMAINS | NO_CG, 15},
  {"bdd -pc_bdd_coarse_space floating", SUBSTRUCTURING | SYMMETRIC, 30},
  {"bdd -pc_bdd_coarse_space dryja_widlund", SUBSTRUCTURING | SYMMETRIC, 60},
  {"bdd -pc_dd_scaling counting", SUBSTRUCTURING | SYMMETRIC, 20},
  {"dd_bddc -pc_dd_scaling deluxe -pc_dd_adaptive_threshold 0.3", SUBSTRUCTURING | SYMMETRIC, 20},
  {"bps -pc_bps_symbol dryja", SUBSTRUCTURING | SYMMETRIC, 70},
  {"wirebasket -pc_wirebasket_type vertex", SUBSTRUCTURING | SYMMETRIC, 70},
  {"wirebasket -pc_wirebasket_type face", SUBSTRUCTURING | SYMMETRIC, 60},
  {"schur -pc_schur_type none", SUBSTRUCTURING | SYMMETRIC | ONE_LEVEL, 90},
  {"schur -pc_schur_type dirichlet_neumann", SUBSTRUCTURING | SYMMETRIC | ONE_LEVEL, 90},
  {"schur -pc_schur_type probing", SUBSTRUCTURING | SYMMETRIC | ONE_LEVEL, 90},
  {"schur -pc_schur_type vertex_space", SUBSTRUCTURING | SYMMETRIC, 50},
  {"wras -pc_wras_type wash", 0, 40},
  {"wras -pc_wras_type wrash", SYMMETRIC, 60},
  {"wras -pc_wras_type ras", 0, 40},
  {"wras -pc_wras_type rash", SYMMETRIC, 70},
  {"wras -pc_wras_type as", SYMMETRIC, 55},
  {"wras -pc_wras_type multiplicative", 0, 25},
  {"wras -pc_wras_composition symmetric", SYMMETRIC, 25},
  {"wras -pc_wras_weights linear -pc_dd_overlap 2", 0, 35},
  {"wras -pc_dd_overlap 0", 0, 55},
  {"wras -pc_wras_coarse_space none", ONE_LEVEL, 60},
  {"wras -pc_wras_coarse_space partition_of_unity", 0, 50},
  {"wras -pc_wras_coarse_space smoothed_aggregation", 0, 45},
  {"gdsw -pc_gdsw_type reduced -pc_gdsw_composition additive -pc_dd_overlap 2", SYMMETRIC, 45},
  {"auxms", OWN_SUBDOMAINS | SYMMETRIC, 22},
  {"saddle", OWN_SUBDOMAINS | NO_CG, 18},
};
const PetscInt typeCount = 16, methodCount = COUNT(methods) - 2, allCount = COUNT(methods);

const Method *MethodNamed(const char name[])
{
  for (PetscInt m = 0; m < allCount; m++)
    if (strcmp(methods[m].name, name) == 0) return &methods[m];
  TRY(PETSC_ERR_ARG_UNKNOWN_TYPE);
  return NULL;
}

const char *BoxOptions(const Problem *problem, PetscInt perSide)
{
  const int p = (int)perSide;

  if (!problem->grid || problem->dim == 1)
    return Text(" -pc_dd_subdomains %d ", (int)PetscPowInt(perSide, PetscMax(problem->dim, 1)));
  return problem->dim == 2 ? Text(" -pc_dd_subdomains %d,%d ", p, p) : Text(" -pc_dd_subdomains %d,%d,%d ", p, p, p);
}

const char *MethodOptions(const Method *method, const Problem *problem)
{
  if (method->traits & OWN_SUBDOMAINS) return Text("-pc_type %s ", method->name);
  if (method->traits & NEEDS_LEVELS) return Text("-pc_type %s -pc_dd_levels 3 -pc_dd_coarsening 2 ", method->name);
  return Text("-pc_type %s %s", method->name, BoxOptions(problem, problem->dim == 3 ? 3 : 4));
}

PC PCOf(KSP ksp)
{
  PC pc;

  TRY(KSPGetPC(ksp, &pc));
  return pc;
}

PC InterfacePC(KSP ksp)
{
  KSP iteration;

  TRY(PCDDGetInterfaceKSP(PCOf(ksp), &iteration));
  return PCOf(iteration);
}

KSP NewKSP(const Problem *problem)
{
  KSP ksp;

  TRY(KSPCreate(problem->comm, &ksp));
  OWN(ksp);
  TRY(KSPSetOperators(ksp, problem->A, problem->A));
  if (problem->grid) TRY(PCSetDM(PCOf(ksp), problem->grid));
  TRY(KSPSetType(ksp, KSPGMRES));
  TRY(KSPGMRESSetRestart(ksp, 300));
  TRY(KSPOrthogonalizationSetCGSRefinementType(ksp, KSP_ORTHOGONALIZATION_CGS_REFINE_ALWAYS));
  TRY(KSPSetTolerances(ksp, 1e-9, 0, PETSC_DEFAULT, 600));
  return ksp;
}

static void SetCoordinates(PC pc, const Problem *problem)
{
  const Vec          coordinates = Coordinates(problem);
  const PetscScalar *values;
  PetscReal         *copy;
  PetscInt           n;

  TRY(VecGetLocalSize(coordinates, &n));
  TRY(PetscMalloc1(n, &copy));
  TRY(VecGetArrayRead(coordinates, &values));
  for (PetscInt i = 0; i < n; i++) copy[i] = PetscRealPart(values[i]);
  TRY(VecRestoreArrayRead(coordinates, &values));
  TRY(PCSetCoordinates(pc, problem->dim, n / problem->dim, copy));
  TRY(PetscFree(copy)); /* the PC must not rely on it */
}

KSP NewSolver(const Problem *problem, const char options[])
{
  const KSP ksp = NewKSP(problem);

  UseOptions(options);
  TRY(KSPSetFromOptions(ksp));
  if (problem->model.modes == COORDINATES_ON_PC) SetCoordinates(PCOf(ksp), problem);
  return ksp;
}

KSP Solver(const Problem *problem, const char options[])
{
  const KSP ksp = NewSolver(problem, options);

  TRY(KSPSetUp(ksp));
  TRY(KSPSetUpOnBlocks(ksp));
  return ksp;
}

PetscErrorCode ConfigureAndSolve(KSP ksp)
{
  Mat A;
  Vec x, b;

  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(MatCreateVecs(A, &x, &b));
  OWN(x);
  OWN(b);
  PetscCall(VecSet(b, 1));
  return KSPSolve(ksp, b, x);
}

PetscInt FirstOfRank(PetscInt total, PetscMPIInt rank)
{
  return total * rank / Ranks();
}

void SetBoxSubdomains(KSP ksp, const Problem *problem, const PetscInt parts[3], PetscBool withNeumann)
{
  const PetscInt first = FirstOfRank(BoxCount(parts), Rank()), n = FirstOfRank(BoxCount(parts), Rank() + 1) - first;
  IS            *sets    = Scratch((size_t)n * sizeof(IS));
  Mat           *neumann = Scratch((size_t)n * sizeof(Mat));

  for (PetscInt s = 0; s < n; s++) {
    const Box box = BoxOf(problem, parts, first + s);

    sets[s] = BoxUnknowns(problem, box);
    if (withNeumann) neumann[s] = NeumannMatrix(problem, box, box);
  }
  TRY(PCDDSetSubdomains(PCOf(ksp), n, sets));
  if (withNeumann) TRY(PCDDSetNeumannMatrices(PCOf(ksp), n, neumann));
}

Vec ZeroLike(Vec x)
{
  Vec y;

  TRY(VecDuplicate(x, &y));
  OWN(y);
  TRY(VecZeroEntries(y));
  return y;
}

Vec Product(Mat A, Vec x)
{
  const Vec y = ZeroLike(x);

  TRY(MatMult(A, x, y));
  return y;
}

Outcome OutcomeOf(KSP ksp, const Problem *problem, Vec computed, Vec exact)
{
  const Vec    error = ZeroLike(exact);
  Outcome      outcome;
  MatNullSpace kernel;

  TRY(KSPGetConvergedReason(ksp, &outcome.reason));
  TRY(KSPGetIterationNumber(ksp, &outcome.iterations));
  TRY(VecWAXPY(error, -1, exact, computed));
  TRY(MatGetNullSpace(problem->A, &kernel));
  if (kernel) TRY(MatNullSpaceRemove(kernel, error));
  TRY(VecNorm(error, NORM_2, &outcome.error)); /* which, unlike the maximum, does not overlook a NaN */
  if (!PetscIsInfOrNanReal(outcome.error)) TRY(VecNorm(error, NORM_INFINITY, &outcome.error));
  return outcome;
}

Outcome Solve(KSP ksp, const Problem *problem)
{
  const Vec exact = RandomVec(problem, 1, PETSC_FALSE), x = ZeroLike(exact);

  TRY(KSPSolve(ksp, Product(problem->A, exact), x));
  return OutcomeOf(ksp, problem, x, exact);
}

void CheckOutcome(Outcome outcome, PetscInt ceiling)
{
  Check(outcome.reason > 0 && outcome.iterations <= ceiling && outcome.error <= SOLVE_ERROR,
        "%s in %d iterations (at most %d), error %.1e", KSPConvergedReasons[outcome.reason], (int)outcome.iterations,
        (int)ceiling, (double)outcome.error);
}

PetscInt CheckSolve(KSP ksp, const Problem *problem, PetscInt ceiling)
{
  const Outcome outcome = Solve(ksp, problem);

  CheckOutcome(outcome, ceiling);
  return outcome.iterations;
}

/* Not a number unless CG converges, so that no bound is met by accident. */
static Spectrum Lanczos(PC pc, Vec b)
{
  Spectrum           spectrum;
  KSPConvergedReason reason;
  KSP                cg;

  TRY(KSPCreate(PetscObjectComm((PetscObject)pc), &cg));
  TRY(KSPSetType(cg, KSPCG));
  TRY(KSPSetPC(cg, pc));
  TRY(KSPSetNormType(cg, KSP_NORM_NATURAL));
  TRY(KSPSetTolerances(cg, 1e-13, 0, PETSC_DEFAULT, 3000));
  TRY(KSPSetComputeSingularValues(cg, PETSC_TRUE));
  TRY(KSPSolve(cg, b, ZeroLike(b)));
  TRY(KSPGetConvergedReason(cg, &reason));
  TRY(KSPComputeExtremeSingularValues(cg, &spectrum.largest, &spectrum.smallest));
  TRY(KSPDestroy(&cg));
  if (reason <= 0) spectrum.smallest = spectrum.largest = NAN;
  spectrum.kappa = spectrum.largest / spectrum.smallest;
  return spectrum;
}

Spectrum SystemSpectrum(KSP ksp, const Problem *problem)
{
  const Vec b = RandomVec(problem, 2, PETSC_TRUE);

  TRY(VecAXPY(b, -1, RandomVec(problem, 3, PETSC_TRUE)));
  return Lanczos(PCOf(ksp), b);
}

Spectrum InterfaceSpectrum(KSP ksp)
{
  Mat S;
  Vec b;

  TRY(PCDDGetSchurComplement(PCOf(ksp), &S));
  b = RandomVec(ProblemOfMat(S), 2, PETSC_FALSE);
  TRY(VecShift(b, -0.5));
  return Lanczos(InterfacePC(ksp), b);
}

const char *ViewText(KSP ksp)
{
  const MPI_Comm comm = PetscObjectComm((PetscObject)ksp);
  char          *text = Scratch(VIEW_LENGTH);
  FILE          *file = tmpfile();
  PetscViewer    viewer;

  if (!file) TRY(PETSC_ERR_FILE_OPEN);
  TRY(PetscViewerASCIIOpenWithFILE(comm, file, &viewer));
  TRY(PCView(PCOf(ksp), viewer));
  TRY(PetscViewerFlush(viewer));
  TRY(PetscViewerDestroy(&viewer));
  rewind(file);
  text[fread(text, 1, VIEW_LENGTH - 1, file)] = '\0';
  fclose(file);
  TRY_MPI(MPI_Bcast(text, VIEW_LENGTH, MPI_CHAR, 0, comm));
  return text;
}

PetscInt ViewNumber(KSP ksp, const char key[])
{
  const char *label = Text(" %s: ", key), *found = strstr(ViewText(ksp), label);

  return found ? (PetscInt)strtod(found + strlen(label), NULL) : -1;
}

void CheckViewNumber(KSP ksp, const char key[], PetscInt expected)
{
  const PetscInt found = ViewNumber(ksp, key);

  Check(found == expected, "the view says %s: %d, expected %d", key, (int)found, (int)expected);
}

void CheckViewSays(KSP ksp, const char text[])
{
  Check(strstr(ViewText(ksp), text) != NULL, "the view says %s", text);
}

int EventCount(const char name[])
{
  PetscLogEvent      event;
  PetscEventPerfInfo info;
  int                count;

  TRY(PetscLogEventGetId(name, &event));
  TRY(PetscLogEventGetPerfInfo(PETSC_DETERMINE, event, &info));
  TRY_MPI(MPI_Allreduce(&info.count, &count, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD));
  return count;
}
