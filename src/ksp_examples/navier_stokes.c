static const char help[] =
  "Solves the steady Navier-Stokes equations on the unit square by Newton's method, and compares with\n"
  "Kovasznay's flow behind a grid. The preconditioner sees only the Jacobian that SNES makes.\n"
  "  navier_stokes -cells 128 -reynolds 40 -snes_monitor -ksp_converged_reason\n\n";

#include "common/example.h"
#include <petscdmda.h>
#include <petscsnes.h>

/* A staggered grid: u lives on the left face of a cell, v on its lower face, and p at its centre. */
typedef struct {
  PetscScalar u, v, p;
} Cell;

typedef struct {
  PetscInt  n; /* cells a side */
  PetscReal h, viscosity;
  Cell    **x;
} Flow;

/* Component c of Kovasznay's velocity, at a point given in cells. */
static PetscReal Known(const Flow *f, int c, PetscReal i, PetscReal j)
{
  const PetscReal k = 2 * PETSC_PI, half = 1 / (2 * f->viscosity);
  const PetscReal rate = -k * k / (half + PetscSqrtReal(half * half + k * k)), decay = PetscExpReal(rate * i * f->h);

  return c == 0 ? 1 - decay * PetscCosReal(k * j * f->h) : rate / k * decay * PetscSinReal(k * j * f->h);
}

/* From here on, a counts faces along the direction of component c, and b counts cells across it. */
static PetscReal KnownAt(const Flow *f, int c, PetscReal a, PetscReal b)
{
  return c == 0 ? Known(f, c, a, b + 0.5) : Known(f, c, b + 0.5, a);
}

/* The known velocity holds on the boundary. A value beyond it is the mirror image of the one inside. */
static PetscScalar Velocity(const Flow *f, int c, PetscInt a, PetscInt b)
{
  const PetscInt inside = PetscClipInterval(b, 0, f->n - 1);

  if (a == 0 || a == f->n) return KnownAt(f, c, (PetscReal)a, (PetscReal)b);
  const PetscScalar value = c == 0 ? f->x[inside][a].u : f->x[a][inside].v;
  return b == inside ? value : 2 * KnownAt(f, c, (PetscReal)a, (PetscReal)(b + inside) / 2) - value;
}

/* The balance of momentum around a face, by central differences. */
static PetscScalar Momentum(const Flow *f, int c, PetscInt a, PetscInt b)
{
  if (a == 0) return (c == 0 ? f->x[b][0].u : f->x[0][b].v) - Velocity(f, c, a, b);
  const PetscScalar own = Velocity(f, c, a, b);
  PetscScalar       sum = f->h * (c == 0 ? f->x[b][a].p - f->x[b][a - 1].p : f->x[a][b].p - f->x[a - 1][b].p);

  for (PetscInt side = -1; side <= 1; side += 2) {
    const PetscInt    face  = b + (side > 0);
    const PetscScalar along = Velocity(f, c, a + side, b), across = Velocity(f, c, a, b + side);
    const PetscScalar carrier = Velocity(f, 1 - c, face, a - 1) + Velocity(f, 1 - c, face, a);

    sum += (PetscReal)side * f->h / 4 * ((own + along) * (own + along) + carrier * (own + across));
    sum += f->viscosity * (2 * own - along - across);
  }
  return sum;
}

static PetscErrorCode Residual(DMDALocalInfo *info, void *unknowns, void *residual, void *context)
{
  Flow  *f = context;
  Cell **r = residual;

  PetscFunctionBeginUser;
  f->x = unknowns;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      r[j][i].u = Momentum(f, 0, i, j);
      r[j][i].v = Momentum(f, 1, j, i);
      r[j][i].p =
        f->h * (Velocity(f, 0, i, j) - Velocity(f, 0, i + 1, j) + Velocity(f, 1, j, i) - Velocity(f, 1, j + 1, i));
      if (i == 0 && j == 0) r[j][i].p = f->x[j][i].p; /* the equations leave a constant pressure free */
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReportError(DM grid, const Flow *f, Vec solution)
{
  DMDALocalInfo info;
  Cell        **x;
  PetscReal     sum = 0;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(grid, &info));
  PetscCall(DMDAVecGetArrayRead(grid, solution, &x));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++)
      sum += PetscSqr(PetscAbsScalar(x[j][i].u - KnownAt(f, 0, (PetscReal)i, (PetscReal)j))) +
             PetscSqr(PetscAbsScalar(x[j][i].v - KnownAt(f, 1, (PetscReal)j, (PetscReal)i)));
  PetscCall(DMDAVecRestoreArrayRead(grid, solution, &x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPIU_REAL, MPIU_SUM, PETSC_COMM_WORLD));
  PetscCall(ExampleReport("L2 error", f->h * PetscSqrtReal(sum)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadFlow(Flow *f)
{
  PetscReal reynolds = 40;

  PetscFunctionBeginUser;
  f->n = 32;
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Navier-Stokes flow", NULL);
  PetscCall(PetscOptionsInt("-cells", "Cells a side", NULL, f->n, &f->n, NULL));
  PetscCall(PetscOptionsReal("-reynolds", "One over the viscosity", NULL, reynolds, &reynolds, NULL));
  PetscOptionsEnd();
  PetscCheck(f->n >= 2 && reynolds > 0 && !PetscIsInfReal(reynolds), PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "Give -cells of at least 2, and a positive and finite -reynolds");
  f->h         = 1 / (PetscReal)f->n;
  f->viscosity = 1 / reynolds;
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Flow        flow;
  DM          grid;
  SNES        snes;
  KSP         ksp;
  PC          pc;
  Vec         x;
  PetscInt    steps, iterations;
  const char *reason;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDDInitializePackage());
  PetscCall(ReadFlow(&flow));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_BOX, flow.n, flow.n,
                         PETSC_DECIDE, PETSC_DECIDE, 3, 1, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDASNESSetFunctionLocal(grid, INSERT_VALUES, Residual, &flow));

  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, grid));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCDD));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(DMCreateGlobalVector(grid, &x));
  PetscCall(PetscObjectSetName((PetscObject)x, "solution"));
  PetscCall(SNESSolve(snes, NULL, x));

  PetscCall(SNESGetIterationNumber(snes, &steps));
  PetscCall(SNESGetLinearSolveIterations(snes, &iterations));
  PetscCall(SNESGetConvergedReasonString(snes, &reason));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Newton steps          %" PetscInt_FMT " (%s)\n", steps, reason));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations            %" PetscInt_FMT "\n", iterations));
  PetscCall(ReportError(grid, &flow, x));

  PetscCall(VecDestroy(&x));
  PetscCall(SNESDestroy(&snes));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
