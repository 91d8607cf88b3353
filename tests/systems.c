/* The methods for coupled fields: incomplete block factors, the forms of saddle, and the harmonic coarse space. */
#include "support/coupled.h"
#include "support/formulas.h"
#include <string.h>

#define ILU   "-pc_type wras -pc_wras_coarse_space none -pc_dd_local_fill "
#define ALONE " -pc_dd_fallback none -ksp_gmres_restart 30 "

static Problem *ProblemOfDense(Dense A, PetscInt blockSize)
{
  const PetscInt nodes = A.rows / blockSize, mine = FirstOfRank(nodes, Rank() + 1) - FirstOfRank(nodes, Rank());
  const Mat      M = MatOfDense(PETSC_COMM_WORLD, A, mine * blockSize, mine * blockSize);

  TRY(MatSetBlockSize(M, blockSize));
  return ProblemOfMat(M);
}

/* Random blocks between each node and a few others, which are all upwind of it if oneWay is set. The nodes are
   shuffled, and the equations of each are shifted by one, so that the diagonal itself is no good. */
static Dense RandomBlocks(PetscInt nodes, PetscInt b, PetscBool oneWay)
{
  const Dense A = Zeros(nodes * b, nodes * b);

  for (PetscInt i = 0, draw = 0; i < nodes; i++)
    for (PetscInt k = 0; k < 4; k++) {
      const PetscInt j = k == 0 ? i : (PetscInt)(Random(b, draw++) * (PetscReal)(oneWay ? i : nodes));

      for (PetscInt r = 0; r < b; r++)
        for (PetscInt c = 0; c < b; c++)
          AT(A, 7 * i % nodes * b + r, 7 * j % nodes * b + c) +=
            (Random(b, draw++) - 0.5) / (PetscReal)b + (k == 0 && c == (r + 1) % b ? 2 : 0);
    }
  return A;
}

/* An incomplete factorization has the matrix's own entries on the pattern of its blocks. */
static void TestPattern(PetscInt b)
{
  const PetscInt nodes = 12, n = nodes * b;
  const char    *whole = " -pc_dd_overlap 12 ";
  Problem       *problem;
  KSP            ksp;

  if (!Case("incomplete factors, blocks of %d", (int)b)) return;
  const Dense A = RandomBlocks(nodes, b, PETSC_FALSE), pattern = Above(A, 0);
  problem       = ProblemOfDense(A, b);
  ksp           = Solver(problem, Text(ILU "0 -pc_dd_subdomains 1" DOUBLE));
  const Dense M = PCTimes(PCOf(ksp), Identity(n));
  CheckAtMost(Distance(Entrywise(Inverse(M), pattern), A), ROUNDING, "L U against A, on the pattern");
  Check(Distance(Inverse(M), A) > 1e-3, "and not elsewhere");
  CheckTranspose(PCOf(ksp), n);
  ksp = Solver(problem, ILU "0 -pc_dd_subdomains 1");
  CheckAtMost(Distance(PCTimes(PCOf(ksp), Identity(n)), M), 1e-6, "single against double precision");
  CheckTranspose(PCOf(ksp), n);
  ksp = Solver(problem, Text(ILU "12 %s" DOUBLE, whole));
  CheckAtMost(Distance(PCTimes(PCOf(ksp), A), Identity(n)), ROUNDING, "all the fill gives the inverse");
}

static void TestDownwind(void)
{
  Problem *problem;
  KSP      ksp;

  if (!Case("transport on shuffled cells, without a block size")) return;
  problem = ProblemOfMat(MatOfDense(PETSC_COMM_WORLD, RandomBlocks(60, 3, PETSC_TRUE), PETSC_DECIDE, PETSC_DECIDE));
  ksp     = Solver(problem, ILU "0 -pc_dd_subdomains 1" DOUBLE);
  CheckViewSays(ksp, "ILU(0) by blocks of 3");
  CheckSolve(ksp, problem, 1);
}

static void TestFill(void)
{
  Coupled  model = {.side = 40, .fields = 3, .coupling = 0.02, .mass = 0.1, .peclet = 1.5};
  PetscInt none, one;
  Problem *problem;
  KSP      ksp;

  if (!Case("levels of fill, in any order and units of the equations")) return;
  none = CoupledIterations(model, ILU "0", 80);
  one  = CoupledIterations(model, ILU "1", 50);
  Check(one < none, "%d iterations with one level, %d with none", (int)one, (int)none);
  model.swapped = PETSC_TRUE, model.rowUnit = 1e-30;
  CoupledIterations(model, ILU "1", one + 2);
  CoupledIterations(model, ILU "1 -pc_dd_subdomain_size 300 -pc_wras_type multiplicative", 34);
  problem = NewProblem((Model){.cells = {24, 24}, .equation = ELASTICITY, .modes = MODES_ON_MATRIX});
  CheckSolve(Solver(problem, "-pc_type wras -pc_dd_local_fill 1 -ksp_type cg"), problem, 9);
  ksp = Solver(problem, "-pc_type dd -pc_dd_local_fill 2");
  CheckViewSays(ksp, "ILU(2) by blocks of 2");
  CheckSolve(ksp, problem, 9);
  CHECK_ERROR("leave one out", ConfigureAndSolve((UseOptions(ILU "0 -dd_local_pc_type lu"), NewKSP(problem))));
}

/* Two squares, one after the other, that are held at their far sides. Springs join each node on the second one's near
   side to a point between two nodes of the first. */
static Problem *NewContact(PetscInt side, PetscReal penalty)
{
  const PetscInt  nodes     = side * side;
  const PetscReal weights[] = {1, -0.63, -0.37};
  const Dense     A         = Zeros(2 * nodes, 2 * nodes);

  for (PetscInt i = 0; i < 2 * nodes; i++) {
    const PetscInt others[] = {i % side ? i - 1 : -1, i % nodes >= side ? i - side : -1};

    if (i < side || i >= 2 * nodes - side) AT(A, i, i) += 1;
    for (const PetscInt *j = others; j < others + 2; j++)
      if (*j >= 0) AT(A, i, i) += 1, AT(A, *j, *j) += 1, AT(A, i, *j) = AT(A, *j, i) = -1;
  }
  for (PetscInt x = 0; x + 1 < side; x++) {
    const PetscInt ends[] = {nodes + x, nodes - side + x, nodes - side + x + 1};

    for (int k = 0; k < 9; k++) AT(A, ends[k / 3], ends[k % 3]) += penalty * weights[k / 3] * weights[k % 3];
  }
  return ProblemOfDense(A, 1);
}

static void TestSprings(void)
{
  const char *options = "-pc_type wras -pc_dd_local_fill 1 -ksp_type cg";
  Problem    *problem;
  PetscInt    soft;

  if (!Case("stiffer springs take hardly more iterations")) return;
  problem = NewContact(20, 1e2);
  soft    = CheckSolve(Solver(problem, options), problem, 20);
  problem = NewContact(20, 1e5);
  CheckSolve(Solver(problem, options), problem, soft + soft / 3);
  if (!Case("springs on a middle level, and beyond single precision")) return;
  problem = NewContact(28, 1e2);
  soft    = CheckSolve(Solver(problem, Text("%s -pc_dd_levels 3", options)), problem, 20);
  problem = NewContact(28, 1e7);
  KSP ksp = Solver(problem, Text("%s -pc_dd_levels 3", options));
  CheckSolve(ksp, problem, soft + soft / 2);
  CheckViewSays(ksp, "composition: symmetric");
  CheckViewSays(ksp, "by blocks of 1; precision: double");
}

static void TestSaddleForm(const char form[], Coupled model, PetscInt ceiling)
{
  const PetscInt unknowns = model.side * model.side * (model.flow ? 3 : 1) + model.multipliers;
  KSP            ksp;

  if (!Case("saddle, %s", form)) return;
  ksp = Solver(NewCoupled(model), "-pc_type saddle");
  CheckViewSays(ksp, Text("Schur complement: %s", form));
  CheckOutcome(SolveCoupled(ksp, model, PETSC_FALSE), ceiling);
  CheckTranspose(PCOf(ksp), unknowns);
  model.peclet = 0;
  ksp          = Solver(NewCoupled(model), Text("-pc_type saddle -pc_saddle_schur %s -ksp_type minres", form));
  CheckOutcome(SolveCoupled(ksp, model, PETSC_FALSE), 3 * ceiling);
  CheckViewSays(ksp, Text("Schur complement: %s", form));
}

/* M A x does not depend on the sign that a field's equations are written with. */
static void TestSignOfField(void)
{
  Coupled   model = {.side = 40, .fields = 2, .coupling = 0.2};
  PetscReal size, difference;
  Vec       images[2];

  if (!Case("cpr, fields of opposite signs")) return;
  for (int k = 0; k < 2; k++) {
    model.rowUnit          = k ? -1 : 1;
    const Problem *problem = NewCoupled(model);
    const Vec      b       = Product(problem->A, RandomVec(problem, 1, PETSC_FALSE));

    images[k] = ZeroLike(b);
    TRY(PCApply(PCOf(Solver(problem, "-pc_type cpr -pc_cpr_fields 0,1" DOUBLE)), b, images[k]));
  }
  TRY(VecAXPY(images[1], -1, images[0]));
  TRY(VecNorm(images[0], NORM_2, &size));
  TRY(VecNorm(images[1], NORM_2, &difference));
  CheckAtMost(difference / size, 1e-8, "the difference");
}

static void TestSaddleGrowth(void)
{
  Coupled  model = {.side = 24, .flow = PETSC_TRUE};
  PetscInt coarse;
  KSP      ksp;

  if (!Case("saddle on a finer grid, and with a mass matrix")) return;
  coarse     = CoupledIterations(model, "-pc_type saddle", 40);
  model.side = 72;
  CoupledIterations(model, "-pc_type saddle", coarse + coarse / 4);
  model.mass = 100;
  ksp        = Solver(NewCoupled(model), "-pc_type saddle");
  CheckOutcome(SolveCoupled(ksp, model, PETSC_FALSE), coarse);
  CheckViewSays(ksp, "levels: 1,");
}

/* Without upwinding, sweeps diverge beyond a cell Peclet number of a few. */
static void TestSaddleConvection(void)
{
  Coupled model = {.side = 32, .flow = PETSC_TRUE, .peclet = 2, .upwind = PETSC_TRUE};
  KSP     ksp;

  if (!Case("saddle with convection: the commutator's share, and incomplete factors")) return;
  CheckViewSays(Solver(NewCoupled(model), "-pc_type saddle"), "share of the symmetric part: 0.33");
  Problem  *problem = NewCoupled(model);
  const Vec rows    = RandomVec(problem, 1, PETSC_FALSE);
  TRY(VecScale(rows, 3));
  TRY(VecExp(rows));
  TRY(MatDiagonalScale(problem->A, rows, NULL));
  CheckViewSays(Solver(problem, "-pc_type saddle"), "share of the symmetric part: 1.00");
  model.upwind = PETSC_FALSE, model.peclet = 6;
  ksp = Solver(NewCoupled(model), "-pc_type saddle -pc_dd_local_fill 1");
  CheckViewSays(ksp, "ILU(1) by blocks of 2");
  CheckOutcome(SolveCoupled(ksp, model, PETSC_FALSE), 80);
}

static void TestSaddleKeeps(const char form[], Coupled model)
{
  const char *options = "-pc_type saddle -pc_dd_rebuild never";
  Problem    *problem;
  PetscInt    partitions, afresh;
  KSP         ksp;

  if (!Case("saddle, %s, keeps its structure for new values", form)) return;
  problem    = NewCoupled(model);
  ksp        = Solver(problem, options);
  partitions = EventCount("DDPartition");
  model.mass = 0.05, model.peclet *= 2;
  RefillCoupled(model, problem->A);
  TRY(MatScale(problem->A, -1e3));
  const Outcome kept = SolveCoupled(ksp, model, PETSC_FALSE);
  Check(EventCount("DDPartition") == partitions, "no new subdomains");
  CheckViewSays(ksp, Text("Schur complement: %s", form));
  afresh = SolveCoupled(Solver(problem, options), model, PETSC_FALSE).iterations;
  CheckOutcome(kept, afresh + 2);
  if (!model.flow) return;
  model.coupling = 0.02, model.peclet = 1;
  RefillCoupled(model, problem->A); /* stored zeros become entries */
  afresh = SolveCoupled(Solver(problem, options), model, PETSC_FALSE).iterations;
  CheckOutcome(SolveCoupled(ksp, model, PETSC_FALSE), afresh + 2);
}

/* Stokes flow with a storage term, whose second equation is multiplied by -1. The fields come one after the other. */
static void TestSkewField(void)
{
  const Coupled model = {.side = 48, .flow = PETSC_TRUE, .stacked = PETSC_TRUE, .rowUnit = -1};
  Problem      *problem;
  KSP           ksp;

  if (!Case("a dual field with a diagonal of the primal one's sign")) return;
  problem = NewCoupled(model);
  TRY(MatSetOption(problem->A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  TRY(MatShift(problem->A, 1e-4));
  ksp = Solver(problem, "-pc_type dd" ALONE);
  CheckViewSays(ksp, "4608 primal and 2304 dual unknowns, from the signs of the couplings");
  CheckOutcome(SolveCoupled(ksp, model, PETSC_FALSE), 45);
}

/* As made for fieldsplit: the velocity's block, and a mass matrix for the pressure. */
static void TestBlockDiagonal(void)
{
  const Coupled  model = {.side = 40, .flow = PETSC_TRUE, .stacked = PETSC_TRUE};
  const PetscInt nodes = model.side * model.side;
  PetscInt       first, end;
  Problem       *problem;
  Mat            P;
  KSP            ksp;
  IS             velocity, pressure;

  if (!Case("a preconditioner's matrix without the couplings of the fields")) return;
  problem = NewCoupled(model);
  TRY(MatDuplicate(problem->A, MAT_COPY_VALUES, &P));
  OWN(P);
  TRY(MatGetOwnershipRange(P, &first, &end));
  TRY(ISCreateStride(PETSC_COMM_WORLD, PetscMax(0, end - PetscMax(first, 2 * nodes)), PetscMax(first, 2 * nodes), 1,
                     &pressure));
  OWN(pressure);
  TRY(MatSetOption(P, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  TRY(MatZeroRowsColumnsIS(P, pressure, 1, NULL, NULL));
  for (PetscInt i = PetscMax(first, 2 * nodes); i < end; i++)
    for (PetscInt j = PetscMax(i - 1, 2 * nodes); j <= PetscMin(i + 1, 3 * nodes - 1); j++)
      TRY(MatSetValue(P, i, j, i == j ? 1 : 0.1, INSERT_VALUES));
  TRY(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  ksp = NewSolver(problem, "-pc_type dd" ALONE);
  TRY(KSPSetOperators(ksp, problem->A, P));
  TRY(ISComplement(pressure, first, end, &velocity));
  OWN(velocity);
  TRY(PCFieldSplitSetIS(PCOf(ksp), "0", velocity));
  CheckOutcome(SolveCoupled(ksp, model, PETSC_FALSE), 90);
  CheckViewSays(ksp, "choice: -pc_type saddle");
}

static void TestHarmonic(void)
{
  const char   *harmonic = "-pc_type wras -pc_wras_coarse_space harmonic -pc_dd_subdomain_size 200";
  const Coupled waves = {.side = 64, .mass = -0.05}, eddies = {.side = 40, .flow = PETSC_TRUE, .peclet = 15};
  PetscInt      few, many;
  Problem      *problem;
  KSP           ksp;

  if (!Case("the harmonic coarse space")) return;
  few  = CoupledIterations(waves, Text("%s -pc_wras_harmonic_vectors 8", harmonic), 45);
  many = CoupledIterations(waves, harmonic, 10);
  Check(2 * many < few, "%d iterations with 30 vectors, %d with 8", (int)many, (int)few);
  ksp = Solver(NewCoupled(eddies), "-pc_type dd" ALONE);
  CheckViewSays(ksp, "choice: -pc_type wras -pc_wras_coarse_space harmonic");
  CheckOutcome(SolveCoupled(ksp, eddies, PETSC_FALSE), 23);
  ksp = Solver(NewCoupled((Coupled){.side = 20, .flow = PETSC_TRUE, .peclet = 3}), harmonic);
  CheckViewSays(ksp, "condition: least squares");
  CheckTranspose(PCOf(ksp), 1200);
  problem = NewProblem((Model){.cells = {48, 48}, .patch = 2, .decades = 3, .seed = 5});
  ksp     = Solver(problem, Text("%s -ksp_type cg", harmonic));
  CheckSolve(ksp, problem, 30);
  CheckViewSays(ksp, "condition: Galerkin's");
}

static void TestSettings(void)
{
  const PetscInt  *fields;
  PetscInt         fill, vectors, count;
  PCSaddleSchur    form;
  PCCPRCoarseSpace space;
  PC               pc;

  if (!Case("the setters and getters of these methods")) return;
  pc = PCOf(NewKSP(NewCoupled((Coupled){.side = 4})));
  TRY(PCDDGetLocalFill(pc, &fill));
  TRY(PCWRASGetHarmonicVectors(pc, &vectors));
  TRY(PCCPRGetFields(pc, &count, &fields));
  TRY(PCSaddleGetSchur(pc, &form));
  Check(fill == PETSC_DECIDE && vectors == PETSC_DECIDE && count == 0 && form == PC_SADDLE_SCHUR_AUTO, "the defaults");
  TRY(PCDDSetLocalFill(pc, PC_DD_FILL_EXACT));
  TRY(PCWRASSetHarmonicVectors(pc, 7));
  TRY(PCCPRSetCoarseSpace(pc, PC_CPR_COARSE_AGGREGATES));
  TRY(PCCPRSetFields(pc, 2, (PetscInt[]){3, 1}));
  TRY(PCSaddleSetSchur(pc, PC_SADDLE_SCHUR_AUGMENTED));
  TRY(PCDDGetLocalFill(pc, &fill));
  TRY(PCWRASGetHarmonicVectors(pc, &vectors));
  TRY(PCCPRGetFields(pc, &count, &fields));
  TRY(PCSaddleGetSchur(pc, &form));
  TRY(PCCPRGetCoarseSpace(pc, &space));
  Check(fill == PC_DD_FILL_EXACT && space == PC_CPR_COARSE_AGGREGATES && vectors == 7 && count == 2 && fields[0] == 3 &&
          fields[1] == 1 && form == PC_SADDLE_SCHUR_AUGMENTED,
        "what was set");
  CHECK_ERROR("give at least 0", PCDDSetLocalFill(pc, -7));
  CHECK_ERROR("give 1 to 1000", PCWRASSetHarmonicVectors(pc, 0));
  CHECK_ERROR("count them from 0", PCCPRSetFields(pc, 1, (PetscInt[]){-1}));
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  for (PetscInt b = 1; b <= 10; b++) TestPattern(b);
  TestDownwind();
  TestFill();
  TestSprings();
  TestSaddleForm("fitted", (Coupled){.side = 32, .flow = PETSC_TRUE}, 40);
  TestSaddleForm("commutator", (Coupled){.side = 32, .flow = PETSC_TRUE, .peclet = 2, .upwind = PETSC_TRUE}, 38);
  TestSaddleForm("augmented", (Coupled){.side = 48, .multipliers = 30, .insulated = PETSC_TRUE}, 16);
  TestSignOfField();
  TestSaddleGrowth();
  TestSaddleConvection();
  TestSaddleKeeps("fitted", (Coupled){.side = 32, .flow = PETSC_TRUE});
  TestSaddleKeeps("commutator", (Coupled){.side = 32, .flow = PETSC_TRUE, .peclet = 0.5, .upwind = PETSC_TRUE});
  TestSaddleKeeps("augmented", (Coupled){.side = 48, .multipliers = 30});
  TestSkewField();
  TestBlockDiagonal();
  TestHarmonic();
  TestSettings();
  return TestsEnd();
}
