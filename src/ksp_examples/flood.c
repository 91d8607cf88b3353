static const char help[] =
  "Water enters the unit square on the left and drives oil out on the right, through rock of varying\n"
  "permeability. Each step of TS is fully implicit, and the preconditioner sees only its Jacobian.\n"
  "  flood -cells 128 -contrast 1e3 -ts_monitor\n\n";

#include "common/example.h"
#include <petscdmda.h>
#include <petscts.h>

/* The equations of a cell are the balances of oil and of water, in this order. Time counts the pore volumes injected.
 */
typedef struct {
  PetscScalar pressure, water;
} Cell;

typedef struct {
  PetscInt  n; /* cells a side */
  PetscReal contrast, oil_viscosity;
  Vec       permeability; /* with ghosts, in the place of the pressure */
} Rock;

/* The permeability is constant on each of so many lenses, along the flow and across it. */
static const PetscInt LENSES[2] = {4, 16};

/* Newton's method overshoots where a flux has an inflection, so no step changes a saturation by more than this. */
static const PetscReal LARGEST_CHANGE = 0.2;

/* Adds what leaves a cell for another. Each phase moves with its mobility upstream. */
static void AddFlux(const Rock *rock, PetscScalar conductance, Cell from, Cell to, PetscScalar balances[2])
{
  const PetscScalar drive = conductance * (from.pressure - to.pressure);
  const PetscScalar water = PetscRealPart(drive) >= 0 ? from.water : to.water;

  balances[0] += drive * (1 - water) * (1 - water) / rock->oil_viscosity;
  balances[1] += drive * water * water;
}

static PetscErrorCode Residual(DMDALocalInfo *info, PetscReal time PETSC_UNUSED, void *unknowns, void *rates,
                               void *residual, void *context)
{
  const Rock     *rock = context;
  const PetscReal h    = 1 / (PetscReal)rock->n;
  Cell          **x = unknowns, **rate = rates, **r = residual, **k;

  PetscFunctionBeginUser;
  PetscCall(DMDAVecGetArrayRead(info->da, rock->permeability, &k));
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      const PetscScalar own         = k[j][i].pressure;
      PetscScalar       balances[2] = {-h * h * rate[j][i].water, h * h * rate[j][i].water};

      for (int face = 0; face < 4; face++) {
        const PetscInt a = i + (face == 0) - (face == 1), b = j + (face == 2) - (face == 3);

        if (a < 0) balances[1] -= h;
        else if (a == rock->n) AddFlux(rock, 2 * own, x[j][i], (Cell){0, x[j][i].water}, balances);
        else if (b >= 0 && b < rock->n)
          AddFlux(rock, 2 * own * k[b][a].pressure / (own + k[b][a].pressure), x[j][i], x[b][a], balances);
      }
      r[j][i] = (Cell){balances[0], balances[1]};
    }
  PetscCall(DMDAVecRestoreArrayRead(info->da, rock->permeability, &k));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The next iterate is x - step. */
static PetscErrorCode LimitStep(SNESLineSearch search PETSC_UNUSED, Vec x, Vec step, PetscBool *changed,
                                void *context PETSC_UNUSED)
{
  const PetscScalar *now;
  PetscScalar       *less;
  PetscInt           n;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArrayRead(x, &now));
  PetscCall(VecGetArray(step, &less));
  for (PetscInt i = 1; i < n; i += 2) {
    const PetscReal water = PetscRealPart(now[i]);

    less[i] =
      PetscClipInterval(PetscRealPart(less[i]), PetscMax(water - 1, -LARGEST_CHANGE), PetscMin(water, LARGEST_CHANGE));
  }
  PetscCall(VecRestoreArray(step, &less));
  PetscCall(VecRestoreArrayRead(x, &now));
  *changed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateRock(Rock *rock, DM *grid)
{
  DMDALocalInfo info;
  Cell        **k;

  PetscFunctionBeginUser;
  *rock = (Rock){32, 100, 5, NULL};
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "A water flood", NULL);
  PetscCall(PetscOptionsInt("-cells", "Cells a side", NULL, rock->n, &rock->n, NULL));
  PetscCall(
    PetscOptionsReal("-contrast", "The range of the permeability", NULL, rock->contrast, &rock->contrast, NULL));
  PetscCall(PetscOptionsReal("-oil_viscosity", "Water has 1", NULL, rock->oil_viscosity, &rock->oil_viscosity, NULL));
  PetscOptionsEnd();
  PetscCheck(rock->n >= 2 && rock->contrast > 0 && rock->oil_viscosity > 0 &&
               !PetscIsInfReal(rock->contrast + rock->oil_viscosity),
             PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "Give -cells of at least 2, and a positive and finite -contrast and -oil_viscosity");
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, rock->n, rock->n,
                         PETSC_DECIDE, PETSC_DECIDE, 2, 1, NULL, NULL, grid));
  PetscCall(DMSetUp(*grid));
  PetscCall(DMDAGetLocalInfo(*grid, &info));
  PetscCall(DMCreateLocalVector(*grid, &rock->permeability));
  PetscCall(DMDAVecGetArray(*grid, rock->permeability, &k));
  for (PetscInt j = info.gys; j < info.gys + info.gym; j++)
    for (PetscInt i = info.gxs; i < info.gxs + info.gxm; i++)
      k[j][i].pressure =
        PetscPowReal(rock->contrast, ExampleNoise(j * LENSES[1] / rock->n * LENSES[0] + i * LENSES[0] / rock->n) - 0.5);
  PetscCall(DMDAVecRestoreArray(*grid, rock->permeability, &k));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateStepper(DM grid, const Rock *rock, TS *ts)
{
  SNES           snes;
  SNESLineSearch search;
  KSP            ksp;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(TSCreate(PETSC_COMM_WORLD, ts));
  PetscCall(TSSetDM(*ts, grid));
  PetscCall(TSSetType(*ts, TSBEULER));
  PetscCall(TSSetTimeStep(*ts, 1 / (PetscReal)rock->n));
  PetscCall(TSSetMaxTime(*ts, 0.5));
  PetscCall(TSSetExactFinalTime(*ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSGetSNES(*ts, &snes));
  PetscCall(SNESGetLineSearch(snes, &search));
  PetscCall(SNESLineSearchSetType(search, SNESLINESEARCHBASIC));
  PetscCall(SNESLineSearchSetPreCheck(search, LimitStep, NULL));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCDD));
  PetscCall(TSSetFromOptions(*ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Report(TS ts, const Rock *rock, Vec x)
{
  TSConvergedReason reason;
  PetscInt          steps, newton, iterations;
  PetscReal         water;

  PetscFunctionBeginUser;
  PetscCall(TSGetConvergedReason(ts, &reason));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetSNESIterations(ts, &newton));
  PetscCall(TSGetKSPIterations(ts, &iterations));
  PetscCall(VecStrideNorm(x, 1, NORM_1, &water));
  PetscCall(
    PetscPrintf(PETSC_COMM_WORLD, "time steps            %" PetscInt_FMT " (%s)\n", steps, TSConvergedReasons[reason]));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Newton steps          %" PetscInt_FMT "\n", newton));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations            %" PetscInt_FMT "\n", iterations));
  PetscCall(ExampleReport("oil recovered", water / PetscSqr((PetscReal)rock->n)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Rock rock;
  DM   grid;
  TS   ts;
  Vec  x;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDDInitializePackage());
  PetscCall(CreateRock(&rock, &grid));
  PetscCall(DMDATSSetIFunctionLocal(grid, INSERT_VALUES, Residual, &rock));
  PetscCall(CreateStepper(grid, &rock, &ts));
  PetscCall(DMCreateGlobalVector(grid, &x));
  PetscCall(PetscObjectSetName((PetscObject)x, "solution"));
  PetscCall(TSSolve(ts, x));
  PetscCall(Report(ts, &rock, x));

  PetscCall(VecDestroy(&x));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&rock.permeability));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
