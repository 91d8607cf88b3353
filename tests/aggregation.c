/* The parts of the methods that follow the strong couplings: sweeps, dense solves, aggregates and coarse matrices. */
#include "support/formulas.h"
#include "support/medium.h"

typedef struct {
  const char *name;
  Model       model;
} Input;

/* Between them they have tiles of 1, 2 and 3 unknowns, Dirichlet rows, and 1, 2, 3 and 6 modes. */
static const Input inputs[] = {
  {"diffusion", {.cells = {19, 12}, .smooth = PETSC_TRUE, .layout = NO_DM}},
  {"convection", {.cells = {19, 12}, .equation = CONVECTION, .layout = NO_DM}},
  {"3D elasticity",
   {.cells = {4, 3, 5}, .equation = ELASTICITY, .boundary = FIXED_AT_LEFT, .layout = NO_DM, .modes = MODES_ON_MATRIX}},
  /* The short suite ends here. */
  {"two fields", {.cells = {19, 8}, .equation = TWO_FIELDS, .layout = NO_DM}},
  {"2D elasticity",
   {.cells = {19, 7}, .equation = ELASTICITY, .boundary = FIXED_AT_LEFT, .layout = NO_DM, .modes = MODES_ON_MATRIX}},
#if defined(PETSC_USE_COMPLEX)
  {"Hermitian", {.cells = {19, 12}, .equation = HERMITIAN, .layout = NO_DM}},
#endif
};

static PetscInt OwnerOf(const Problem *problem, PetscInt unknown)
{
  const PetscInt *range;
  PetscInt        rank = 0;

  TRY(MatGetOwnershipRanges(problem->A, &range));
  while (range[rank + 1] <= unknown) rank++;
  return rank;
}

/* What a sweep inverts: on each rank the couplings to the same and to earlier (or later) subdomains, and on the
   diagonal half of those to other ranks. */
static Dense SweepMatrix(const Problem *problem, Dense A, Cover cover, int direction)
{
  const Dense free = FreeMask(A), M = Zeros(A.rows, A.rows);
  PetscInt   *subdomain = Scratch((size_t)A.rows * sizeof *subdomain);

  for (PetscInt s = 0; s < cover.n; s++)
    for (PetscInt i = 0; i < A.rows; i++)
      if (cover.masks[s].values[i] != 0) subdomain[i] = s;
  for (PetscInt i = 0; i < A.rows; i++)
    for (PetscInt j = 0; j < A.rows; j++) {
      if (free.values[i] == 0 || free.values[j] == 0) continue;
      if (OwnerOf(problem, i) != OwnerOf(problem, j))
        AT(M, i, i) +=
          AT(A, i, i) * PetscAbsScalar(AT(A, i, j)) / PetscSqrtReal(PetscAbsScalar(AT(A, i, i) * AT(A, j, j))) / 2;
      else if (direction * (subdomain[i] - subdomain[j]) >= 0) AT(M, i, j) += AT(A, i, j);
    }
  return M;
}

static void TestSweeps(const Input *input, const char kernel[])
{
  Problem *problem;
  Dense    A, free;
  Cover    cover;
  KSP      ksp;

  if (!Case("the sweeps against their formula, %s, kernel %s", input->name, kernel)) return;
  problem = NewProblem(input->model);
  A       = DenseOfMat(problem->A);
  free    = FreeMask(A);
  ksp     = Solver(problem, Text("-pc_type mlms -pc_dd_levels 1 -pc_dd_kernel %s" DOUBLE, kernel));
  cover   = CoverOf(ksp, free);
  Check(cover.n > Ranks() && Distance(Multiplicity(cover), free) == 0, "%d subdomains hold each unknown once",
        (int)cover.n);
  CheckOperator(ksp, A,
                OneAfterAnother(A, LocalInverse(SweepMatrix(problem, A, cover, 1), free),
                                LocalInverse(SweepMatrix(problem, A, cover, -1), free)));
  CheckSameOperator(Solver(problem, Text("-pc_type mlms -pc_dd_levels 1 -pc_dd_kernel %s", kernel)), ksp, 1e-5);
}

/* The sparse solver, which an option under -dd_local_ brings in, is an independent way to the same operator. */
static void TestDenseSolves(const Input *input, const char variant[])
{
  const char *options;
  Problem    *problem;
  KSP         ksp;

  if (!Case("dense solves against sparse ones, %s, %s", input->name, variant)) return;
  problem = NewProblem(input->model);
  options = Text("-pc_type wras -pc_dd_levels 2 %s" DOUBLE, variant);
  ksp     = Solver(problem, options);
  CheckViewSays(ksp, "local solver: dense");
  Check(Norm(Above(Multiplicity(CoverOf(ksp, FreeMask(DenseOfMat(problem->A)))), 1)) > 0, "the subdomains overlap");
  CheckSameOperator(ksp, Solver(problem, Text("%s -dd_local_pc_type lu", options)), ROUNDING);
  CheckTranspose(PCOf(ksp), DenseOfMat(problem->A).rows);
}

/* The coarse correction C = P A_0^-1 P^T satisfies C A C = C only if A_0 = P^T A P. The additive method shows C. The
   multiplicative one then overshoots for no error. */
static void TestGalerkin(const Input *input)
{
  PetscReal *real, *imaginary, trace;
  Problem   *problem;
  Dense      A, free, C, CA;
  KSP        ksp;

  if (!Case("the coarse matrix is Galerkin's, %s", input->name)) return;
  problem = NewProblem(input->model);
  A       = DenseOfMat(problem->A);
  free    = Restriction(FreeMask(A));
  ksp     = Solver(problem, "-pc_type mlas -pc_dd_levels 2" DOUBLE);
  C       = Minus(PCTimes(PCOf(ksp), Identity(A.rows)),
                  WeightedSchwarz(A, CoverOf(ksp, FreeMask(A)), CoverOf(ksp, FreeMask(A)), 1, 1));
  C       = Times3(free, C, Transposed(free));
  CA      = Times(C, Times3(free, A, Transposed(free)));
  CheckAtMost(Distance(Times(CA, C), C), ROUNDING, "C A C - C");
  trace = PetscRealPart(Times(Transposed(Ones(CA.rows)), DiagonalOf(CA)).values[0]);
  CheckViewNumber(ksp, "coarse unknowns", (PetscInt)(trace + 0.5));
  if (input->model.equation == CONVECTION) return;
  real      = Scratch((size_t)A.rows * sizeof *real);
  imaginary = Scratch((size_t)A.rows * sizeof *real);
  Eigenvalues(PCTimes(PCOf(Solver(problem, "-pc_type mlms -pc_dd_levels 2" DOUBLE)), A), real, imaginary);
  TRY(PetscSortReal(A.rows, real));
  Check(real[0] > 0 && real[A.rows - 1] < 1 + ROUNDING, "the eigenvalues lie in (0, 1]");
}

/* In 3D a node touches more aggregates than a row of P keeps. */
static void TestModesSurvive(const char name[], Model model, PetscInt modes)
{
  PetscReal *real, *imaginary;
  Problem   *problem;
  Dense      coarse;
  KSP        ksp;
  Mat        A;

  if (!Case("the coarse matrix has the kernel of %s", name)) return;
  problem = NewProblem(model);
  TRY(PCDDGetCoarseKSP(PCOf(Solver(problem, "-pc_type mlms -pc_dd_levels 2")), &ksp));
  TRY(KSPGetOperators(ksp, &A, NULL));
  coarse    = DenseOfMat(A);
  real      = Scratch((size_t)coarse.rows * sizeof *real);
  imaginary = Scratch((size_t)coarse.rows * sizeof *real);
  Eigenvalues(coarse, real, imaginary);
  TRY(PetscSortReal(coarse.rows, real));
  CheckAtMost(PetscAbsReal(real[modes - 1]), 1e-8 * real[modes], "the last eigenvalue of the kernel");
}

/* How many unknowns share a subdomain with the one that is so many places on. */
static PetscInt PairsAt(KSP ksp, PetscInt distance)
{
  const IS *sets;
  PetscInt  n, pairs = 0;

  TRY(PCDDGetSubdomains(PCOf(ksp), &n, &sets));
  for (PetscInt s = 0; s < n; s++) {
    const PetscInt *indices;
    PetscInt        size;

    TRY(ISGetLocalSize(sets[s], &size));
    TRY(ISGetIndices(sets[s], &indices));
    for (PetscInt k = 0; k < size * size; k++) pairs += indices[k / size] + distance == indices[k % size];
    TRY(ISRestoreIndices(sets[s], &indices));
  }
  TRY_MPI(MPI_Allreduce(MPI_IN_PLACE, &pairs, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  return pairs;
}

static void TestSubdomainsFollowLines(const char type[], PetscBool onGrid)
{
  const PetscInt side = 42;
  Problem       *problem;
  KSP            ksp;

  if (!Case("%s, the subdomains follow the strong direction%s", type, onGrid ? ", on a grid" : "")) return;
  problem = NewMedium((Medium){.cells = {side, 30}, .stretch = {100}, .onGrid = onGrid});
  ksp     = Solver(problem, Text("-pc_type %s", type));
  Check(PairsAt(ksp, 1) > problem->count / 2 && PairsAt(ksp, side) == 0, "they hold neighbours along it, none across");
  Check(PairsAt(Solver(problem, Text("-pc_type %s -pc_dd_strength 0.001", type)), side) > problem->count / 4,
        "and across too once the weak couplings count as strong");
}

static void TestStrengthOption(void)
{
  KSP ksp;

  if (!Case("the range of the strength")) return;
  ksp = NewKSP(NewMedium((Medium){.cells = {20, 20}}));
  CHECK_ERROR("between 0 and 1", PCDDSetStrength(PCOf(ksp), -0.1));
  CHECK_ERROR("between 0 and 1", PCDDSetStrength(PCOf(ksp), 25));
  for (int theta = 0; theta <= 1; theta++) {
    Problem *problem = NewMedium((Medium){.cells = {30, 30}, .ragged = PETSC_TRUE});
    CheckSolve(Solver(problem, Text("-pc_type dd -pc_dd_strength %d", theta)), problem, 30);
  }
}

/* Returns whether a set-up for the present values makes coarse matrices. */
static PetscBool MakesCoarseLevels(KSP ksp)
{
  const int before = EventCount("DDCoarseSetUp");

  TRY(KSPSetUp(ksp));
  TRY(PCSetUp(PCOf(ksp)));
  return (PetscBool)(EventCount("DDCoarseSetUp") > before);
}

/* In the first third of the rows, each coupling to the next unknown grows by this share. */
static void StiffenPart(Mat A, PetscReal share)
{
  PetscInt     first, end, rows;
  PetscScalar *weights;

  TRY(MatGetOwnershipRange(A, &first, &end));
  TRY(MatGetSize(A, &rows, NULL));
  end     = PetscMin(end - 1, rows / 3);
  weights = Scratch((size_t)rows * sizeof *weights);
  for (PetscInt i = first; i < end; i++) TRY(MatGetValue(A, i, i + 1, weights + i));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt    pair[] = {i, i + 1};
    const PetscScalar w      = share * weights[i];

    if (w != 0) TRY(MatSetValues(A, 2, pair, 2, pair, (PetscScalar[]){-w, w, w, -w}, ADD_VALUES));
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

static void TestKeptLevels(void)
{
  Problem *problem;
  PetscInt iterations;
  Dense    before;
  KSP      ksp;
  Vec      factors;

  if (!Case("the coarse levels stay while the values change little")) return;
  problem    = NewProblem((Model){.cells = {90, 80}, .layout = NO_DM, .dirichlet = ELIMINATED});
  ksp        = Solver(problem, "-ksp_type cg -pc_type mlms -pc_dd_rebuild never");
  iterations = CheckSolve(ksp, problem, 14);
  before     = Response(ksp);
  TRY(MatScale(problem->A, 7));
  Check(!MakesCoarseLevels(ksp), "a multiple keeps them");
  CheckAtMost(Distance(Scaled(7, Response(ksp)), before), 1e-5, "the distance from the scaled operator:");
  factors = RandomVec(problem, 2, PETSC_FALSE);
  TRY(VecScale(factors, 1e-4));
  TRY(MatDiagonalSet(problem->A, factors, ADD_VALUES));
  Check(!MakesCoarseLevels(ksp), "so does a slight mass term");
  CheckSolve(ksp, problem, iterations + 1);
  StiffenPart(problem->A, 0.75);
  Check(!MakesCoarseLevels(ksp), "and a part that conducts a quarter more along x");
  CheckSolve(ksp, problem, iterations + 1);
  TRY(MatShift(problem->A, 1e-2));
  Check(MakesCoarseLevels(ksp), "one that only smooth vectors feel does not");
  TRY(VecSet(factors, 0));
  if (Rank() == 0) TRY(VecSetValue(factors, 1000, 100, INSERT_VALUES));
  TRY(VecAssemblyBegin(factors));
  TRY(VecAssemblyEnd(factors));
  TRY(MatDiagonalSet(problem->A, factors, ADD_VALUES));
  Check(MakesCoarseLevels(ksp), "nor does a change of one entry");
  CheckSolve(ksp, problem, iterations + 1);
}

/* Linear interior penalty elements on a line of unit cells, of which cell c has the unknowns 2 c and 2 c + 1. */
static Dense PenalisedLine(PetscInt cells, PetscReal penalty)
{
  const Dense slope = Zeros(cells, 2 * cells), jump = Zeros(cells + 1, 2 * cells), mean = Zeros(cells + 1, cells);
  Dense       flux;

  for (PetscInt c = 0; c < cells; c++) {
    AT(slope, c, 2 * c) = AT(jump, c, 2 * c) = -1;
    AT(slope, c, 2 * c + 1) = AT(jump, c + 1, 2 * c + 1) = 1;
    AT(mean, c, c)                                       = c == 0 ? 1 : 0.5;
    AT(mean, c + 1, c)                                   = c == cells - 1 ? 1 : 0.5;
  }
  flux = Times3(Transposed(jump), mean, slope);
  return Minus(Plus(Times(Transposed(slope), slope), Scaled(penalty, Times(Transposed(jump), jump))),
               Plus(flux, Transposed(flux)));
}

/* Its tensor product with the mass matrix, line after line of unknowns, so that the ranks cut through ties. */
static Problem *NewPenalised(PetscInt cells, PetscReal penalty)
{
  const PetscInt side = 2 * cells;
  const Dense    K    = PenalisedLine(cells, penalty);
  PetscInt       first, end;
  Mat            A;

  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, side * side, side * side, 20, NULL, 20, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++)
    for (PetscInt i = row / side, j = row % side, k = 0; k < side; k++)
      for (PetscInt c = 0; c < 2; c++) {
        const PetscReal mass = (PetscReal)(2 - c) / 6;

        if (AT(K, i, k) != 0) TRY(MatSetValue(A, row, k * side + (j ^ c), mass * AT(K, i, k), ADD_VALUES));
        if (AT(K, j, k) != 0) TRY(MatSetValue(A, row, (i ^ c) * side + k, mass * AT(K, j, k), ADD_VALUES));
      }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return ProblemOfMat(A);
}

static void TestTies(const char type[], PetscReal penalty, PetscInt ceiling)
{
  const PetscInt cells = 36;
  Problem       *problem;
  KSP            ksp;

  if (!Case("%s, discontinuous elements with a penalty of %g", type, (double)penalty)) return;
  problem = NewPenalised(cells, penalty);
  ksp     = Solver(problem, Text("-ksp_type cg -pc_type %s", type));
  Check(ViewNumber(ksp, "level 1") >= PetscSqr(cells - 1) && ViewNumber(ksp, "level 1") <= PetscSqr(cells + 3),
        "level 1 has the vertices, with %d unknowns", (int)ViewNumber(ksp, "level 1"));
  CheckSolve(ksp, problem, ceiling);
  TRY(MatScale(problem->A, -3));
  CheckSolve(ksp, problem, ceiling);
}

/* Where ranks take turns and no subdomain touches two others, the sweeps are true Gauss-Seidel. It ends on
   each rank's first subdomain, and leaves no residual there, which a spring would. */
static void TestTurns(void)
{
  const IS       *sets;
  Problem        *problem;
  PetscInt        count, size;
  PetscReal       rest = 0;
  PetscScalar     value;
  const PetscInt *indices;
  KSP             ksp;
  Vec             b, x;

  if (!Case("the ranks take turns on a large level")) return;
  problem = NewProblem(
    (Model){.cells = {10, 10, 12 * Ranks()}, .equation = ELASTICITY, .layout = NO_DM, .modes = MODES_ON_MATRIX});
  ksp = Solver(problem, "-pc_type mlms" DOUBLE);
  b   = RandomVec(problem, 1, PETSC_TRUE);
  x   = ZeroLike(b);
  TRY(PCApply(PCOf(ksp), b, x));
  TRY(VecAXPY(b, -1, Product(problem->A, x)));
  TRY(PCDDGetSubdomains(PCOf(ksp), &count, &sets));
  TRY(ISGetLocalSize(sets[0], &size));
  TRY(ISGetIndices(sets[0], &indices));
  for (PetscInt k = 0; k < size; k++) {
    TRY(VecGetValues(b, 1, indices + k, &value));
    rest = PetscMax(rest, PetscAbsScalar(value));
  }
  TRY(ISRestoreIndices(sets[0], &indices));
  TRY_MPI(MPI_Allreduce(MPI_IN_PLACE, &rest, 1, MPIU_REAL, MPIU_MAX, PETSC_COMM_WORLD));
  CheckAtMost(rest, 1e-10, "the residual on each rank's first subdomain:");
  TRY(VecGetSize(b, &size));
  const Dense probes = Probes(size);
  CheckAtMost(Asymmetry(Times(Adjoint(probes), PCTimes(PCOf(ksp), probes))), 1e-11, "the asymmetry:");
}

/* A record's columns have 16 bits unless they lie too far apart. Here the two sweeps leave an error of the second
   order in the couplings over the diagonal, and a coupling in the wrong place one of the first. */
static void TestDistantColumns(const char kernel[], PetscInt distance)
{
  const PetscInt n = distance + 1000, offsets[] = {-distance, -1, 0, 1, distance};
  PetscReal      norms[2];
  Mat            A;
  Vec            b, x, r;
  PC             pc;

  if (!Case("sweeps with couplings %d rows apart, kernel %s", (int)distance, kernel)) return;
  TRY(MatCreateSeqAIJ(PETSC_COMM_SELF, n, n, COUNT(offsets), NULL, &A));
  TRY(MatCreateVecs(A, &x, &b));
  TRY(VecDuplicate(b, &r));
  for (PetscInt i = 0; i < n; i++) {
    for (const PetscInt *d = offsets; d < offsets + COUNT(offsets); d++)
      if (i + *d >= 0 && i + *d < n) TRY(MatSetValue(A, i, i + *d, *d ? -1 : 1e4, INSERT_VALUES));
    TRY(VecSetValue(b, i, PetscSinReal((PetscReal)i), INSERT_VALUES));
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  TRY(PCCreate(PETSC_COMM_SELF, &pc));
  TRY(PCSetOperators(pc, A, A));
  TRY(PCSetType(pc, PCMLMS));
  TRY(PCDDSetLevels(pc, 1));
  TRY(PCDDSetKernel(pc, strcmp(kernel, "auto") ? PC_DD_KERNEL_REFERENCE : PC_DD_KERNEL_AUTO));
  TRY(PCApply(pc, b, x));
  TRY(MatResidual(A, b, x, r));
  TRY(VecNorm(b, NORM_INFINITY, &norms[0]));
  TRY(VecNorm(r, NORM_INFINITY, &norms[1]));
  CheckAtMost(norms[1] / norms[0], 1e-6, "the residual:");
  TRY(PCDestroy(&pc));
  TRY(VecDestroy(&b));
  TRY(VecDestroy(&x));
  TRY(VecDestroy(&r));
  TRY(MatDestroy(&A));
}

/* The bytes of a sweep along a chain whose unknowns are also coupled by this value to those 100 further on. */
static PetscReal BytesWithCoupling(PetscReal value)
{
  const PetscInt  n = 3000, offsets[] = {-100, -1, 0, 1, 100};
  const PetscReal values[] = {value, -1, 2.1, -1, value};
  Problem        *problem  = Scratch(sizeof *problem);
  PetscInt        first, end;

  *problem = (Problem){.comm = PETSC_COMM_WORLD};
  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, COUNT(offsets), NULL, COUNT(offsets), NULL,
                   &problem->A));
  OWN(problem->A);
  TRY(MatGetOwnershipRange(problem->A, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt k = 0; k < COUNT(offsets); k++)
      if (i + offsets[k] >= 0 && i + offsets[k] < n)
        TRY(MatSetValue(problem->A, i, i + offsets[k], values[k], INSERT_VALUES));
  TRY(MatAssemblyBegin(problem->A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(problem->A, MAT_FINAL_ASSEMBLY));
  return (PetscReal)ViewNumber(Solver(problem, "-pc_type mlms -pc_dd_levels 1"), "factor bytes");
}

static void TestRoundingNoise(void)
{
  if (!Case("a sweep leaves out couplings that are rounding errors")) return;
  const PetscReal plain = BytesWithCoupling(0);

  Check(BytesWithCoupling(-1e-15) == plain, "noise takes no room");
  Check(BytesWithCoupling(-1e-8) > plain, "a weak coupling stays");
}

int main(int argc, char **argv)
{
  const char *variants[] = {"-pc_wras_composition symmetric", "-pc_wras_type wrash",
                            "-pc_wras_type ras -pc_wras_damping 0.7", "-pc_wras_type multiplicative"};

  TestsBegin(&argc, &argv);
  for (PetscInt i = 0; i < COUNT(inputs); i++) {
    if (ShortSuite() && i > 2 && inputs[i].model.equation != HERMITIAN) continue;
    TestSweeps(&inputs[i], "auto");
    TestSweeps(&inputs[i], "reference");
    for (PetscInt v = 0; v < (i < 2 ? COUNT(variants) : 1); v++) TestDenseSolves(&inputs[i], variants[v]);
    TestGalerkin(&inputs[i]);
  }
  TestModesSurvive("diffusion", (Model){.cells = {11, 10, 12}, .boundary = FLOATING, .layout = NO_DM}, 1);
  TestModesSurvive(
    "elasticity",
    (Model){
      .cells = {7, 6, 8}, .equation = ELASTICITY, .boundary = FLOATING, .layout = NO_DM, .modes = MODES_ON_MATRIX},
    6);
  for (int onGrid = 0; onGrid < 2; onGrid++) {
    TestSubdomainsFollowLines("dd", (PetscBool)onGrid);
    TestSubdomainsFollowLines("wras", (PetscBool)onGrid);
    TestSubdomainsFollowLines("mlas", (PetscBool)onGrid);
  }
  TestDistantColumns("auto", 65536);
  TestDistantColumns("auto", 65537);
  TestDistantColumns("reference", 70000);
  TestRoundingNoise();
  TestStrengthOption();
  TestKeptLevels();
  TestTurns();
  TestTies("mlms", 20, 14);
  TestTies("mlms", 2000, 14);
  TestTies("wras", 200, 20);
  return TestsEnd();
}
