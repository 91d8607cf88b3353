#include "coupled.h"

typedef struct {
  Coupled  c;
  Mat      A;
  PetscInt nodes, first, end;
} Assembly;

static Assembly Begin(Coupled c, Mat A)
{
  Assembly a = {c, A, 0, 0, 0};

  a.c.dim        = c.dim ? c.dim : 2;
  a.c.fields     = c.flow ? a.c.dim + 1 : PetscMax(c.fields, 1);
  a.c.rowUnit    = c.rowUnit != 0 ? c.rowUnit : 1;
  a.c.columnUnit = c.columnUnit != 0 ? c.columnUnit : 1;
  a.nodes        = PetscPowInt(c.side, a.c.dim);
  if (A) TRY(MatGetOwnershipRange(A, &a.first, &a.end));
  return a;
}

/* The multipliers count as further nodes. */
static PetscInt Unknown(const Assembly *a, PetscInt node, PetscInt field)
{
  return a->c.stacked && node < a->nodes ? field * a->nodes + node : node * a->c.fields + field;
}

static PetscBool HasUnits(const Assembly *a, PetscInt node, PetscInt field)
{
  return (PetscBool)(a->c.multipliers ? node >= a->nodes : field == a->c.fields - 1);
}

static void Add(const Assembly *a, PetscInt node, PetscInt field, PetscInt other, PetscInt otherField, PetscReal value)
{
  const PetscInt row = Unknown(a, node, a->c.swapped && field < 2 ? 1 - field : field);

  if (HasUnits(a, node, field)) value *= a->c.rowUnit;
  if (HasUnits(a, other, otherField)) value *= a->c.columnUnit;
  if (row >= a->first && row < a->end) TRY(MatSetValue(a->A, row, Unknown(a, other, otherField), value, ADD_VALUES));
}

static PetscReal Place(const Assembly *a, PetscInt node, PetscInt d)
{
  return ((PetscReal)(node / PetscPowInt(a->c.side, d) % a->c.side) + 0.5) / (PetscReal)a->c.side;
}

/* The neighbour towards one side, or -1. */
static PetscInt Neighbour(const Assembly *a, PetscInt node, PetscInt d, PetscInt step)
{
  const PetscInt stride = PetscPowInt(a->c.side, d), at = node / stride % a->c.side + step;

  return at < 0 || at >= a->c.side ? -1 : node + step * stride;
}

static PetscReal Conductivity(const Assembly *a, PetscInt node)
{
  const PetscReal distance = PetscSqr(Place(a, node, 0) - 0.5) + PetscSqr(Place(a, node, 1) - 0.4);

  return a->c.contrast > 0 && distance < 0.05 ? a->c.contrast : 1;
}

static PetscReal Wind(const Assembly *a, PetscInt node, PetscInt d)
{
  return d > 1 ? 0 : (d == 0 ? 2 : -2) * a->c.peclet * (Place(a, node, 1 - d) - 0.5);
}

static void AddTransport(const Assembly *a, PetscInt node, PetscInt field)
{
  Add(a, node, field, node, field, a->c.mass);
  for (PetscInt side = 0; side < 2 * a->c.dim; side++) {
    const PetscInt  step = side % 2 ? 1 : -1, other = Neighbour(a, node, side / 2, step);
    const PetscReal k    = PetscMin(Conductivity(a, node), Conductivity(a, other < 0 ? node : other));
    const PetscReal flux = (PetscReal)step * Wind(a, node, side / 2);
    const PetscReal link = k - (a->c.upwind ? 2 * PetscMin(flux, 0) : flux);

    if (other >= 0) Add(a, node, field, other, field, -link);
    if (other >= 0 || !a->c.insulated) Add(a, node, field, node, field, link);
  }
}

static void AddNode(const Assembly *a, PetscInt node)
{
  const PetscInt last = a->c.fields - 1, primal = a->c.flow ? last : a->c.fields;

  for (PetscInt field = 0; field < primal; field++) {
    const PetscInt before = a->c.flow ? Neighbour(a, node, field, -1) : -1;

    AddTransport(a, node, field);
    for (PetscInt other = 0; other < primal; other++)
      if (other != field)
        Add(a, node, field, node, other, a->c.coupling * (2 * Random(a->c.seed, 8 * field + other) - 1));
    if (a->c.flow) Add(a, node, last, node, field, 1), Add(a, node, field, node, last, 1);
    if (before >= 0) Add(a, node, last, before, field, -1), Add(a, before, field, node, last, -1);
  }
}

void RefillCoupled(Coupled model, Mat A)
{
  const Assembly a = Begin(model, A);

  TRY(MatZeroEntries(A));
  for (PetscInt node = 0; node < a.nodes; node++) AddNode(&a, node);
  for (PetscInt k = 0; k < model.multipliers; k++) {
    const PetscInt run  = a.nodes / model.multipliers,
                   node = k * run + (PetscInt)(Random(model.seed, k) * (PetscReal)run);

    for (PetscInt field = 0; field < a.c.fields; field++) {
      Add(&a, a.nodes + k, field, node, field, 1);
      Add(&a, node, field, a.nodes + k, field, 1);
    }
  }
  TRY(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  TRY(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

Problem *NewCoupled(Coupled model)
{
  const Assembly a = Begin(model, NULL);
  const PetscInt n = (a.nodes + model.multipliers) * a.c.fields, room = 2 * a.c.dim + a.c.fields + 4;
  Mat            A;

  TRY(MatCreate(PETSC_COMM_WORLD, &A));
  OWN(A);
  TRY(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, n, n));
  if (!model.stacked) TRY(MatSetBlockSize(A, a.c.fields));
  TRY(MatSetType(A, MATAIJ));
  TRY(MatSeqAIJSetPreallocation(A, room, NULL));
  TRY(MatMPIAIJSetPreallocation(A, room, NULL, room, NULL));
  RefillCoupled(model, A);
  return ProblemOfMat(A);
}

/* The solution in natural units, and the factors from the matrix's unknowns to those. */
static void FillSolution(const Assembly *a, PetscBool transpose, Vec exact, Vec units)
{
  for (PetscInt node = 0; node < a->nodes + a->c.multipliers; node++)
    for (PetscInt field = 0; field < a->c.fields; field++) {
      const PetscInt i = Unknown(a, node, transpose && a->c.swapped && field < 2 ? 1 - field : field);

      if (i < a->first || i >= a->end) continue;
      TRY(VecSetValue(exact, i, PetscSinReal(3 * Place(a, node, 0) + (PetscReal)field) + 0.3 * Random(5, i),
                      INSERT_VALUES));
      TRY(VecSetValue(units, i,
                      !HasUnits(a, node, field) ? 1
                      : transpose               ? a->c.rowUnit
                                                : a->c.columnUnit,
                      INSERT_VALUES));
    }
  for (int k = 0; k < 2; k++) {
    TRY(VecAssemblyBegin(k ? exact : units));
    TRY(VecAssemblyEnd(k ? exact : units));
  }
}

Outcome SolveCoupled(KSP ksp, Coupled model, PetscBool transpose)
{
  Mat A;
  Vec exact;

  TRY(KSPGetOperators(ksp, &A, NULL));
  TRY(MatCreateVecs(A, &exact, NULL));
  OWN(exact);
  const Assembly a     = Begin(model, A);
  const Vec      units = ZeroLike(exact), x = ZeroLike(exact), b = ZeroLike(exact);
  FillSolution(&a, transpose, exact, units);
  TRY(VecPointwiseDivide(x, exact, units));
  TRY(transpose ? MatMultTranspose(A, x, b) : MatMult(A, x, b));
  TRY(VecZeroEntries(x));
  TRY(transpose ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x));
  TRY(VecPointwiseMult(x, x, units));
  return OutcomeOf(ksp, &(Problem){.A = A}, x, exact);
}

/* The check of a solve lets a residual through that has half the digits asked for. */
void CheckHonest(Outcome outcome)
{
  Check(outcome.reason < 0 || outcome.error <= 1e-3, "%s after %d iterations, with the error %.1e",
        KSPConvergedReasons[outcome.reason], (int)outcome.iterations, (double)outcome.error);
}

PetscInt CoupledIterations(Coupled model, const char options[], PetscInt ceiling)
{
  const KSP     ksp     = Solver(NewCoupled(model), options);
  const Outcome outcome = SolveCoupled(ksp, model, PETSC_FALSE);

  CheckOutcome(outcome, ceiling);
  return outcome.iterations;
}
