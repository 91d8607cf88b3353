/* The answer is right, or the solve says that it failed: for every type on random coupled matrices, and through random
   sequences of the calls that programs make. dd also has to give the answer. -seeds N runs more of them. */
#include "support/coupled.h"
#include "support/formulas.h"
#include <string.h>

typedef struct {
  PetscInt seed, draws;
} Stream;

static PetscReal Draw(Stream *stream)
{
  return Random(stream->seed, stream->draws++);
}

static PetscBool Chance(Stream *stream, PetscReal probability)
{
  return (PetscBool)(Draw(stream) < probability);
}

static PetscReal Decades(Stream *stream, PetscReal low, PetscReal high)
{
  return PetscPowReal(10.0, low + (high - low) * Draw(stream));
}

static PetscInt DrawBelow(Stream *stream, PetscInt bound)
{
  return (PetscInt)(Draw(stream) * (PetscReal)bound);
}

static Coupled DrawCoupled(Stream *stream)
{
  Coupled c = {.seed = stream->seed};

  c.dim    = Chance(stream, 0.25) ? 3 : 2;
  c.side   = c.dim == 3 ? 7 : 18 + DrawBelow(stream, 8);
  c.fields = 1 + DrawBelow(stream, 3);
  c.flow   = Chance(stream, 0.3);
  c.upwind = Chance(stream, 0.5);
  if (Chance(stream, 0.5)) c.mass = (Chance(stream, 0.3) ? -1e-2 : 1) * Decades(stream, -3, 2);
  if (Chance(stream, 0.5)) c.peclet = Decades(stream, -1, 2);
  if (Chance(stream, 0.6)) c.coupling = Decades(stream, -2, 1);
  if (Chance(stream, 0.25)) c.contrast = Decades(stream, 1, 4);
  if (!c.flow && Chance(stream, 0.4)) c.multipliers = 1 + DrawBelow(stream, 20);
  c.insulated = (PetscBool)(c.multipliers > 0 && Chance(stream, 0.5));
  c.swapped   = (PetscBool)(c.fields > 1 && Chance(stream, 0.2));
  c.stacked   = Chance(stream, 0.3);
  if (Chance(stream, 0.4)) c.rowUnit = (Chance(stream, 0.3) ? -1 : 1) * Decades(stream, -10, 10);
  if (Chance(stream, 0.3)) c.columnUnit = Decades(stream, -3, 3);
  return c;
}

static const char *const krylovMethods[] = {"gmres", "bcgs", "gmres -ksp_pc_side right", "fgmres", "tfqmr"};

/* Some types refuse a matrix that is not for them, which is honest too. */
static PetscBool Accepts(KSP ksp)
{
  PetscErrorCode code;

  TRY(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  code = PCSetUp(PCOf(ksp));
  TRY(PetscPopErrorHandler());
  return (PetscBool)(code == 0);
}

static void TestMatrix(PetscInt seed)
{
  const char *const types[] = {"mlms",
                               "wras",
                               "mlas",
                               "gdsw",
                               "bdd",
                               "saddle",
                               "cpr",
                               "wras -pc_dd_local_fill 1",
                               "wras -pc_wras_coarse_space harmonic -pc_dd_subdomain_size 200",
                               "dd -pc_dd_fallback none"};
  Stream            stream  = {seed, 0};
  const Coupled     model   = DrawCoupled(&stream);
  const char       *krylov;
  Problem          *problem;

  if (!Case("a random coupled matrix, seed %d", (int)seed)) return;
  problem = NewCoupled(model);
  krylov  = Text("-ksp_type %s -ksp_gmres_restart 30 -ksp_rtol 1e-11", krylovMethods[seed % COUNT(krylovMethods)]);
  CheckOutcome(SolveCoupled(Solver(problem, Text("-pc_type dd %s", krylov)), model, PETSC_FALSE), 600);
  CheckOutcome(SolveCoupled(Solver(problem, Text("-pc_type dd -pc_dd_trial always %s", krylov)), model, PETSC_FALSE),
               600);
  for (PetscInt k = 0; k < COUNT(types); k++) {
    const KSP ksp = NewSolver(problem, Text("-pc_type %s -ksp_max_it 60 %s", types[k], krylov));

    if (Accepts(ksp)) CheckHonest(SolveCoupled(ksp, model, PETSC_FALSE));
  }
}

/* The preconditioner is that of a matrix in which some rows are far too stiff, so it hides their residuals. */
static void TestBlindPreconditioner(const Method *method, const char krylov[], PetscBool matrixFree)
{
  Problem *problem;
  Mat      stiff, A;
  KSP      ksp;

  if (!Case("%s, %s, a preconditioner that hides a residual%s", method->name, krylov,
            matrixFree ? ", matrix-free" : ""))
    return;
  problem = NewProblem((Model){.cells = {16, 16}});
  TRY(MatDuplicate(problem->A, MAT_COPY_VALUES, &stiff));
  OWN(stiff);
  if (Rank() == 0) TRY(MatSetValue(stiff, 40, 40, 1e12, ADD_VALUES));
  TRY(MatAssemblyBegin(stiff, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(stiff, MAT_FINAL_ASSEMBLY));
  A = problem->A;
  if (matrixFree) TRY(MatCreateTranspose(problem->A, &A));
  if (matrixFree) OWN(A);
  ksp =
    NewSolver(problem, Text("%s -ksp_type %s -ksp_rtol 1e-9 -ksp_max_it 150", MethodOptions(method, problem), krylov));
  TRY(KSPSetOperators(ksp, A, stiff));
  CheckHonest(Solve(ksp, problem));
}

static void TestInconsistentLoad(void)
{
  KSPConvergedReason reason;
  Problem           *problem;

  if (!Case("a load for which there is no solution")) return;
  problem = NewCoupled((Coupled){.side = 20, .insulated = PETSC_TRUE});
  for (PetscInt k = 0; k < 3; k++) {
    const KSP ksp = Solver(problem, Text("-pc_type %s -ksp_max_it 200", (const char *[]){"dd", "wras", "bdd"}[k]));
    const Vec b   = RandomVec(problem, 1, PETSC_FALSE);

    TRY(KSPSolve(ksp, b, ZeroLike(b)));
    TRY(KSPGetConvergedReason(ksp, &reason));
    Check(reason < 0, "the solve ends as %s", KSPConvergedReasons[reason]);
  }
}

typedef enum {
  NEW_VALUES,
  NEW_ENTRIES,
  NEW_MATRIX,
  BLOCK_SIZE,
  REUSE,
  KRYLOV,
  TYPE,
  RESET,
  SPOIL,
  VIEW,
  CALL_COUNT
} Call;

typedef struct {
  Stream    stream;
  Coupled   model;
  Mat       A;
  KSP       ksp;
  PetscBool reused;
} Program;

static void Assemble(Mat A)
{
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

/* A reused PC is for the matrix that it was made from. */
static void GiveNewMatrix(Program *p)
{
  p->model.side = 18 + 2 * DrawBelow(&p->stream, 3);
  p->A          = NewCoupled(p->model)->A;
  TRY(MatSetOption(p->A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  TRY(KSPReset(p->ksp));
  TRY(KSPSetOperators(p->ksp, p->A, p->A));
}

static void Make(Program *p, Call call)
{
  const char *const types[]  = {"dd", "mlms", "wras", "mlas", "gdsw", "bdd", "dd_bddc", "cpr", "dd"};
  const char *const krylov[] = {"gmres", "bcgs", "fgmres", "cgs"};
  const PetscInt    far      = 50 + DrawBelow(&p->stream, 200);

  if (call == NEW_VALUES) {
    p->model.mass     = Decades(&p->stream, -4, 2);
    p->model.contrast = Decades(&p->stream, 0, 3);
    p->model.peclet   = Chance(&p->stream, 0.5) ? 0.3 : 0;
    p->model.rowUnit  = p->model.fields > 1 && Chance(&p->stream, 0.3) ? 1e6 : 1;
    RefillCoupled(p->model, p->A);
  }
  if (call == NEW_ENTRIES && Rank() == 0)
    TRY(MatSetValues(p->A, 2, (PetscInt[]){0, 2 * (far / 2)}, 2, (PetscInt[]){0, 2 * (far / 2)},
                     (PetscScalar[]){1, -1, -1, 1}, ADD_VALUES));
  if (call == NEW_ENTRIES) Assemble(p->A);
  if (call == NEW_MATRIX) GiveNewMatrix(p);
  if (call == BLOCK_SIZE && Ranks() == 1) TRY(MatSetBlockSize(p->A, 2));
  if (call == BLOCK_SIZE) TRY(MatScale(p->A, 2));
  if (call == REUSE) TRY(KSPSetReusePreconditioner(p->ksp, p->reused = (PetscBool)!p->reused));
  if (call == KRYLOV) TRY(KSPSetType(p->ksp, krylov[DrawBelow(&p->stream, COUNT(krylov))]));
  if (call == TYPE) TRY(PCSetType(PCOf(p->ksp), types[DrawBelow(&p->stream, COUNT(types))]));
  if (call == RESET) TRY(PCReset(PCOf(p->ksp)));
  if (call == RESET) TRY(KSPSetOperators(p->ksp, p->A, p->A));
  if (call == VIEW) ViewText(p->ksp);
  if (call == SPOIL && !p->reused) {
    TRY(MatShift(p->A, NAN));
    Check(SolveCoupled(p->ksp, p->model, PETSC_FALSE).reason < 0, "a NaN fails the solve");
    RefillCoupled(p->model, p->A);
  }
}

static void TestSequence(PetscInt seed)
{
  Program p = {.stream = {1000 + seed, 0}, .model = {.side = 18, .fields = 1 + seed % 2, .coupling = 1e-3}};

  if (!Case("a random sequence of calls, seed %d", (int)seed)) return;
  p.ksp = NewSolver(NewCoupled(p.model), "-pc_type dd -ksp_rtol 1e-11 -ksp_max_it 150");
  GiveNewMatrix(&p);
  for (int step = 0; step < 25; step++) {
    Make(&p, (Call)DrawBelow(&p.stream, CALL_COUNT));
    if (Chance(&p.stream, 0.4)) continue;
    const Outcome outcome = SolveCoupled(p.ksp, p.model, PETSC_FALSE);
    if (p.reused) CheckHonest(outcome);
    else CheckOutcome(outcome, 150);
  }
}

static void TestNestedVectors(const Method *method)
{
  Problem *part;
  Mat      nest;
  Vec      b, x;
  KSP      ksp;

  if ((method->traits & (NEEDS_LEVELS | DUAL)) || !Case("%s, a VecNest", method->name)) return;
  part = NewCoupled((Coupled){.side = 12});
  TRY(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, (Mat[]){part->A, NULL, NULL, part->A}, &nest));
  OWN(nest);
  const Vec exact = RandomVec(part, 1, PETSC_FALSE), parts[2] = {ZeroLike(exact), ZeroLike(exact)};
  TRY(VecCreateNest(PETSC_COMM_WORLD, 2, NULL, (Vec[]){Product(part->A, exact), Product(part->A, exact)}, &b));
  OWN(b);
  TRY(VecCreateNest(PETSC_COMM_WORLD, 2, NULL, (Vec *)parts, &x));
  OWN(x);
  ksp = NewSolver(ProblemOfMat(nest),
                  Text("-pc_type %s -ksp_type %s", method->name, method->traits & NO_CG ? KSPGMRES : KSPCG));
  TRY(KSPSolve(ksp, b, x));
  CheckOutcome(OutcomeOf(ksp, part, parts[1], exact), method->ceiling);
}

static void TestHiddenMinres(void)
{
  const Coupled model = {.side = 12, .flow = PETSC_TRUE, .stacked = PETSC_TRUE};
  Outcome       outside;

  if (!Case("saddle inside PCREDUNDANT, under MINRES")) return;
  outside = SolveCoupled(Solver(NewCoupled(model), "-ksp_type minres -pc_type saddle"), model, PETSC_FALSE);
  CheckOutcome(SolveCoupled(Solver(NewCoupled(model), "-ksp_type minres -pc_type redundant -redundant_pc_type saddle"),
                            model, PETSC_FALSE),
               outside.iterations + outside.iterations / 4);
}

static void TestSetUpOnce(void)
{
  Problem *problem;
  Dense    before;
  int      scans;
  KSP      ksp;

  if (!Case("dd sets itself up no more than it must")) return;
  problem = NewProblem(Cube(2, 20));
  ksp     = Solver(problem, "-pc_type dd -pc_dd_overlap 2 -ksp_type cg");
  scans   = EventCount("DDLocalFactor");
  CheckSolve(ksp, problem, 40);
  Check(EventCount("DDLocalFactor") == scans, "the first solve finds it ready");
  ksp = Solver(problem, "-pc_type dd -ksp_type cg");
  CheckSolve(ksp, problem, 20);
  before = Response(ksp);
  TRY(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
  TRY(KSPSetType(ksp, KSPRICHARDSON));
  TRY(KSPSetTolerances(ksp, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT, 1));
  Solve(ksp, problem);
  Check(Distance(Response(ksp), before) == 0, "one that is reused stays what it is under another Krylov method");
  CheckSolve(Solver(problem, "-pc_type dd -pc_dd_overlap 2 -ksp_type richardson -pc_dd_fallback none"), problem, 20);
}

#if PETSC_VERSION_LT(3, 24, 0)
static int calls;

static PetscErrorCode CountCall(PC pc PETSC_UNUSED, KSP ksp PETSC_UNUSED)
{
  calls++;
  return 0;
}

static void TestPreSolve(void)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("the function of PCSetPreSolve() runs")) return;
  problem = NewProblem(Cube(2, 8));
  ksp     = Solver(problem, "-pc_type dd");
  TRY(PCSetPreSolve(PCOf(ksp), CountCall));
  Solve(ksp, problem);
  Solve(ksp, problem);
  Check(calls == 2, "%d calls in 2 solves", calls);
}
#else
  #define TestPreSolve()
#endif

static void TestOtherStorage(void)
{
  const Coupled model = {.side = 70};
  PetscInt      plain;

  if (!Case("coarse matrices that multiply with a copy of their values")) return;
  plain = SolveCoupled(Solver(NewCoupled(model), "-pc_type mlms"), model, PETSC_FALSE).iterations;
  CheckOutcome(SolveCoupled(Solver(NewCoupled(model), "-pc_type mlms -mat_seqaij_type seqaijcrl"), model, PETSC_FALSE),
               plain);
}

int main(int argc, char **argv)
{
  PetscInt seeds = ShortSuite() ? 8 : 20;

  TestsBegin(&argc, &argv);
  TRY(PetscOptionsGetInt(NULL, NULL, "-seeds", &seeds, NULL));
  for (PetscInt seed = 0; seed < seeds; seed++) TestMatrix(seed);
  for (PetscInt seed = 0; seed < seeds / 2; seed++) TestSequence(seed);
  for (PetscInt m = 0; m < typeCount; m++) {
    if (!(methods[m].traits & DUAL))
      TestBlindPreconditioner(&methods[m], m % 2 ? "gmres" : "cg", (PetscBool)(m % 3 == 0));
    TestNestedVectors(&methods[m]);
  }
  TestInconsistentLoad();
  TestHiddenMinres();
  TestSetUpOnce();
  TestPreSolve();
  TestOtherStorage();
  return TestsEnd();
}
