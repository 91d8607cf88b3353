/* cpr, with its elliptic fields and with aggregates. */
#include "support/coupled.h"
#include "support/formulas.h"
#include <string.h>

#define ALONE " -pc_dd_fallback none -ksp_gmres_restart 30 "

/* Two phases that flow along x through layers. Each row is the balance of one, in the pressure and the saturation. */
typedef struct {
  PetscInt  side;
  PetscReal courant;
  PetscBool stacked, pressureLast;
} Flood;

static PetscInt Unknown(const Flood *f, PetscInt cell, PetscInt field)
{
  if (f->pressureLast) field = 1 - field;
  return f->stacked ? field * f->side * f->side + cell : 2 * cell + field;
}

static void AddBalance(const Flood *f, PetscInt cell, PetscInt phase, Mat A)
{
  const PetscInt  x = cell % f->side, y = cell / f->side, row = Unknown(f, cell, phase);
  const PetscReal sign = phase ? -1 : 1, slope = phase ? -0.4 : 1.1;

  for (int face = 0; face < 4; face++) {
    const PetscInt  u = x + (face == 0) - (face == 1), v = y + (face == 2) - (face == 3);
    const PetscReal share = 0.2 + 0.6 * (PetscReal)(x + u) / (PetscReal)(2 * f->side);
    const PetscReal t     = (phase ? share : 1 - share) * PetscPowReal(100, Random(3, PetscMin(y, v) / 4));

    if (u < 0 || v < 0 || v == f->side) continue;
    TRY(MatSetValue(A, row, Unknown(f, cell, 0), 1e-7 * t, ADD_VALUES));
    if (u < f->side) TRY(MatSetValue(A, row, Unknown(f, v * f->side + u, 0), -1e-7 * t, ADD_VALUES));
  }
  TRY(MatSetValue(A, row, Unknown(f, cell, 1), 1e-7 * (sign / f->courant + slope), ADD_VALUES));
  if (x > 0) TRY(MatSetValue(A, row, Unknown(f, cell - 1, 1), -1e-7 * slope, ADD_VALUES));
}

static void FillFlood(Flood f, Mat A)
{
  PetscInt first, end;

  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt k = 0; k < 2 * f.side * f.side; k++)
    if (Unknown(&f, k / 2, k % 2) >= first && Unknown(&f, k / 2, k % 2) < end) AddBalance(&f, k / 2, k % 2, A);
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

static Problem *NewFlood(Flood f)
{
  Mat A;

  TRY(MatCreate(PETSC_COMM_WORLD, &A));
  OWN(A);
  TRY(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, 2 * f.side * f.side, 2 * f.side * f.side));
  TRY(MatSetBlockSize(A, f.stacked ? 1 : 2));
  TRY(MatSetType(A, MATAIJ));
  TRY(MatSeqAIJSetPreallocation(A, 8, NULL));
  TRY(MatMPIAIJSetPreallocation(A, 8, NULL, 8, NULL));
  FillFlood(f, A);
  return ProblemOfMat(A);
}

static void TestReservoir(void)
{
  Flood    flood = {32, 2, PETSC_FALSE, PETSC_FALSE};
  Problem *problem;
  PetscInt small, partitions;
  KSP      ksp;

  if (!Case("cpr, a water flood")) return;
  problem = NewFlood(flood);
  ksp     = Solver(problem, "-pc_type cpr");
  small   = CheckSolve(ksp, problem, 11);
  CheckViewSays(ksp, "fields: 2, from the components of the blocks; elliptic: 0");
  CheckTranspose(PCOf(ksp), 2 * 32 * 32);
  partitions    = EventCount("DDPartition");
  flood.courant = 2.5;
  TRY(MatZeroEntries(problem->A));
  FillFlood(flood, problem->A);
  CheckSolve(ksp, problem, small + 2);
  Check(EventCount("DDPartition") == partitions, "new values keep the structure");
  CheckSolve(Solver(problem, "-pc_type cpr -pc_dd_local_fill exact"), problem, small + 4);
  CheckViewSays(Solver(problem, "-pc_type cpr -pc_cpr_fields 1"), "elliptic: 1");
  CHECK_ERROR("count from 0", ConfigureAndSolve((UseOptions("-pc_type cpr -pc_cpr_fields 2"), NewKSP(problem))));
  CHECK_ERROR("-ksp_type gmres", ConfigureAndSolve((UseOptions("-pc_type cpr -ksp_type cg"), NewKSP(problem))));
  problem = NewFlood((Flood){128, 2, PETSC_FALSE, PETSC_TRUE});
  ksp     = Solver(problem, "-pc_type dd" ALONE);
  CheckViewSays(ksp, "choice: -pc_type cpr");
  CheckViewSays(ksp, "elliptic: 1");
  CheckSolve(ksp, problem, small + 6 * small / 10);
}

static void TestReuse(void)
{
  const Problem *problem;
  PetscReal      difference;
  Vec            b, images[2];
  PC             pc;

  if (!Case("a reused cpr does not follow the matrix")) return;
  problem = NewFlood((Flood){16, 2, PETSC_FALSE, PETSC_FALSE});
  pc      = PCOf(Solver(problem, "-pc_type cpr"));
  b       = RandomVec(problem, 1, PETSC_FALSE);
  TRY(PCSetReusePreconditioner(pc, PETSC_TRUE));
  for (int k = 0; k < 2; k++) {
    TRY(PCApply(pc, b, images[k] = ZeroLike(b)));
    TRY(MatScale(problem->A, 3));
  }
  TRY(VecAXPY(images[1], -1, images[0]));
  TRY(VecNorm(images[1], NORM_2, &difference));
  Check(difference == 0, "the difference is %g", (double)difference);
}

static void TestIndexSets(void)
{
  const Coupled model = {.side = 30, .fields = 2, .coupling = 1e-3, .peclet = 0.5, .stacked = PETSC_TRUE};
  PetscInt      first, end;
  Problem      *problem;
  KSP           ksp;

  if (!Case("cpr, fields from PCFieldSplitSetIS()")) return;
  problem = NewCoupled(model);
  ksp     = NewSolver(problem, "-pc_type cpr -pc_cpr_fields 0,1");
  TRY(MatGetOwnershipRange(problem->A, &first, &end));
  for (PetscInt f = 0; f < 2; f++) {
    const PetscInt low = PetscMax(first, 900 * f), high = PetscMin(end, 900 * (f + 1));
    IS             set;

    TRY(ISCreateStride(PETSC_COMM_WORLD, PetscMax(0, high - low), low, 1, &set));
    OWN(set);
    TRY(PCFieldSplitSetIS(PCOf(ksp), Text("%d", (int)f), set));
  }
  CheckOutcome(SolveCoupled(ksp, model, PETSC_FALSE), 12);
  CheckViewSays(ksp, "fields: 2, from the index sets; elliptic: 0,1");
}

static void TestExchangedEquations(void)
{
  const Coupled model = {.side = 80, .fields = 2, .coupling = 1e-4, .peclet = 0.1, .swapped = PETSC_TRUE};

  if (!Case("two elliptic fields whose equations have changed places")) return;
  CheckViewSays(Solver(NewCoupled(model), "-pc_type dd" ALONE), "choice: -pc_type cpr -pc_cpr_coarse_space aggregates");
  CoupledIterations(model, "-pc_type dd" ALONE, 16);
  CoupledIterations(model, "-pc_type cpr", 12);
  CheckTranspose(PCOf(Solver(NewCoupled(model), "-pc_type cpr -pc_cpr_fields 0,1")), 2 * model.side * model.side);
  if (!Case("the same with an equation of the other sign is no saddle point")) return;
  const Coupled opposite = {
    .side = 80, .fields = 2, .coupling = 1e-4, .peclet = 0.1, .swapped = PETSC_TRUE, .rowUnit = -1};
  CheckViewSays(Solver(NewCoupled(opposite), "-pc_type dd -pc_dd_trial never" ALONE),
                "choice: -pc_type cpr -pc_cpr_coarse_space aggregates");
  CoupledIterations(opposite, "-pc_type dd" ALONE, 16);
}

#define AGGREGATES "-pc_type cpr -pc_cpr_coarse_space aggregates "

static void TestAggregates(void)
{
  Coupled  model = {.side = 32, .fields = 3, .coupling = 1e-4, .peclet = 0.1, .upwind = PETSC_TRUE};
  PetscInt small, large, partitions;
  Problem *problem;
  KSP      ksp;

  if (!Case("cpr with aggregates, on a finer grid and in other units")) return;
  small         = CoupledIterations(model, AGGREGATES, 14);
  model.side    = 96;
  large         = CoupledIterations(model, AGGREGATES, small + 6 * small / 10);
  model.swapped = PETSC_TRUE, model.rowUnit = 1e-30;
  CoupledIterations(model, AGGREGATES, large + 2);
  if (!Case("cpr with aggregates, as the time step grows")) return;
  model   = (Coupled){.side = 104, .fields = 2, .coupling = 1e-4, .peclet = 0.1, .mass = 1};
  problem = NewCoupled(model);
  ksp     = Solver(problem, AGGREGATES "-pc_dd_rebuild never");
  CheckViewSays(ksp, "fields: 2; unknowns on the levels of aggregates: none");
  for (int step = 0; step < 2; step++) {
    partitions = EventCount("DDPartition");
    model.mass /= 100;
    RefillCoupled(model, problem->A);
    CheckOutcome(SolveCoupled(ksp, model, PETSC_FALSE), large + 2);
  }
  Check(EventCount("DDPartition") == partitions, "new values keep the levels");
  CheckTranspose(PCOf(ksp), 2 * model.side * model.side);
  CHECK_ERROR("leave out -pc_cpr_fields",
              ConfigureAndSolve((UseOptions(AGGREGATES "-pc_cpr_fields 0"), NewKSP(problem))));
}

/* Some nodes have a Dirichlet row in one field, and so have whole aggregates. Without a block size, the ranks split
 * nodes. */
static void TestAggregatesWithFixedRows(void)
{
  const PetscInt side = 91, n = 3 * side * side;
  PetscInt      *rows, count  = 0, first, end;
  Problem       *problem;
  Mat            A;
  KSP            ksp;

  if (!Case("cpr with aggregates, Dirichlet rows in one field")) return;
  rows = Scratch((size_t)n * sizeof(PetscInt));
  TRY(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 15, NULL, 15, NULL, &A));
  OWN(A);
  TRY(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt node = i / 3, x = node % side, y = node / side;
    const PetscInt nodes[] = {node, x > 0 ? node - 1 : -1, x + 1 < side ? node + 1 : -1, y > 0 ? node - side : -1,
                              y + 1 < side ? node + side : -1};

    for (PetscInt k = 0; k < 15; k++)
      TRY(MatSetValue(A, i, nodes[k / 3] < 0 ? -1 : 3 * nodes[k / 3] + k % 3,
                      (k < 3 ? 4 : -1) * (k % 3 == i % 3  ? 1
                                          : k % 3 > i % 3 ? 0.3
                                                          : -0.1),
                      INSERT_VALUES));
    if (i % 3 == 1 && x < 9) rows[count++] = i;
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  TRY(MatZeroRows(A, count, rows, 1, NULL, NULL));
  problem = ProblemOfMat(A);
  ksp     = Solver(problem, AGGREGATES);
  CheckViewSays(ksp, "fields: 3; unknowns on the levels of aggregates: 6");
  CheckSolve(ksp, problem, 21);
  CheckTranspose(PCOf(ksp), n);
}

int main(int argc, char **argv)
{
  TestsBegin(&argc, &argv);
  TestReservoir();
  TestReuse();
  TestIndexSets();
  TestExchangedEquations();
  TestAggregates();
  TestAggregatesWithFixedRows();
  return TestsEnd();
}
