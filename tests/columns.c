/* PCMatApply() on blocks of columns, against single applications. */
#include "support/medium.h"
#include "support/solver.h"

/* A full block, and one that is not. */
#define COLUMNS 13

static void CheckColumnsOf(const Problem *problem, PC pc)
{
  PetscReal worst = 0, norm, distance;
  PetscInt  n;
  Mat       B, X;
  Vec       column;

  TRY(MatGetLocalSize(problem->A, &n, NULL));
  TRY(MatCreateDense(PETSC_COMM_WORLD, n, PETSC_DECIDE, PETSC_DETERMINE, COLUMNS, NULL, &B));
  OWN(B);
  TRY(MatSetRandom(B, NULL));
  TRY(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  OWN(X);
  const int before = EventCount("DDTransfer");
  TRY(PCMatApply(pc, B, X));
  const int together = EventCount("DDTransfer") - before;
  const Vec alone    = RandomVec(problem, 1, PETSC_FALSE);
  for (PetscInt c = 0; c < COLUMNS; c++) {
    TRY(MatDenseGetColumnVecRead(B, c, &column));
    TRY(PCApply(pc, column, alone));
    TRY(MatDenseRestoreColumnVecRead(B, c, &column));
    TRY(VecNorm(alone, NORM_2, &norm));
    TRY(MatDenseGetColumnVecRead(X, c, &column));
    TRY(VecAXPY(alone, -1, column));
    TRY(MatDenseRestoreColumnVecRead(X, c, &column));
    TRY(VecNorm(alone, NORM_2, &distance));
    if (!(distance <= worst * norm)) worst = distance / norm;
  }
  CheckAtMost(worst, 1e-10, "distance from the single applications:");
  const int apart = EventCount("DDTransfer") - before - together;
  Check(together > 0 && together * COLUMNS == 2 * apart, "%d transfers for two blocks, %d for their columns", together,
        apart);
}

static void CheckColumns(const Problem *problem, const char options[])
{
  CheckColumnsOf(problem, PCOf(Solver(problem, options)));
}

static void TestKeptLevels(void)
{
  const Problem *problem = NewProblem((Model){.cells = {48, 48}, .layout = NO_DM});
  const PC       pc      = PCOf(Solver(problem, "-pc_type mlms"));

  TRY(MatScale(problem->A, 5));
  TRY(PCSetUp(pc));
  CheckColumnsOf(problem, pc);
}

int main(int argc, char **argv)
{
  const char *mlms          = "-pc_type mlms";
  const char *overlapping[] = {"-pc_type wras",
                               "-pc_type wras -pc_wras_composition symmetric -pc_dd_levels 2 -pc_dd_precision double",
                               "-pc_type wras -pc_wras_type multiplicative -pc_dd_levels 2"};

  TestsBegin(&argc, &argv);
  if (Case("aggregates, with two cycles"))
    CheckColumns(NewProblem((Model){.cells = {200, 200}, .layout = NO_DM, .dirichlet = ROW_ONLY}), "-pc_type dd");
  if (Case("coarse levels that were kept")) TestKeptLevels();
  if (Case("a grid")) CheckColumns(NewProblem(Cube(2, 64)), mlms);
  if (Case("elasticity on a grid"))
    CheckColumns(NewProblem((Model){.cells = {13, 9, 8}, .equation = ELASTICITY, .modes = MODES_ON_MATRIX}), mlms);
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(overlapping); k++)
    if (Case("%s", overlapping[k]))
      CheckColumns(
        NewProblem((Model){.cells = {60, 60}, .layout = k == 1 ? FIRST_RANK_EMPTY : NO_DM, .dirichlet = ROW_ONLY}),
        overlapping[k]);
  if (Case("wras on elasticity"))
    CheckColumns(
      NewProblem((Model){.cells = {8, 8, 12}, .equation = ELASTICITY, .layout = NO_DM, .modes = MODES_ON_MATRIX}),
      overlapping[0]);
  if (Case("wras on convection"))
    CheckColumns(NewMedium((Medium){.cells = {32, 32}, .peclet = 10}), "-pc_type wras -pc_dd_levels 2");
  if (Case("an empty rank, in double precision"))
    CheckColumns(NewProblem((Model){.cells = {48, 48}, .layout = FIRST_RANK_EMPTY, .dirichlet = ELIMINATED}),
                 "-pc_type mlms -pc_dd_precision double");
  for (PetscInt depth = 0; depth <= 8; depth += 8)
    if (Case("elasticity in %d dimensions", depth ? 3 : 2))
      CheckColumns(NewProblem((Model){
                     .cells = {24, 12, depth}, .equation = ELASTICITY, .layout = NO_DM, .modes = MODES_ON_MATRIX}),
                   mlms);
  if (Case("ranks that take turns"))
    CheckColumns(
      NewProblem((Model){.cells = {24, 24, 8}, .equation = ELASTICITY, .layout = NO_DM, .modes = MODES_ON_MATRIX}),
      mlms);
  if (Case("convection")) CheckColumns(NewMedium((Medium){.cells = {64, 64}, .peclet = 10}), mlms);
  if (Case("scaled rows, and enclosed cells"))
    CheckColumns(NewMedium((Medium){.cells = {80, 80}, .contrast = 100, .solid = 0.3, .unitRows = PETSC_TRUE}), mlms);
  return TestsEnd();
}
