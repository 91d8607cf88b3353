static const char help[] =
  "Hybrid multigrid-Schwarz: solves Poisson's equation with Gauss-Lobatto spectral elements, by\n"
  "PETSc's mg over the degrees p, p/2, ..., 1. Each level offers its smoother overlapping\n"
  "subdomains made of elements; an option file chooses the smoother.\n"
  "  spectral -degree 8 -options_file petsc_options/spectral_wras.opts\n\n";

#include "common/spectral_subdomains.h"
#include "support/compat.h"

typedef struct {
  SpectralMesh   mesh;
  SpectralBlocks blocks;
  PetscInt       degree, arnoldi_steps;
} Parameters;

static PetscErrorCode CheckParameters(const Parameters *p)
{
  const MPI_Comm        comm = PETSC_COMM_WORLD;
  const SpectralMesh   *m    = &p->mesh;
  const SpectralBlocks *b    = &p->blocks;
  const PetscInt        legs = m->l_shaped ? 2 : 1; /* each leg of the L is a whole number of blocks wide */

  PetscFunctionBeginUser;
  PetscCheck(m->dim == 2 || (m->dim == 3 && !m->l_shaped), comm, PETSC_ERR_USER_INPUT,
             "Give -dim 2, or -dim 3 without -l_shape");
  PetscCheck(p->degree >= 1 && m->elements >= 2 * legs, comm, PETSC_ERR_USER_INPUT,
             "Give -degree of at least 1 and -elements of at least %" PetscInt_FMT, 2 * legs);
  PetscCheck(PetscPowRealInt((PetscReal)m->elements * p->degree, m->dim) < (PetscReal)PETSC_MAX_INT, comm,
             PETSC_ERR_USER_INPUT, "There are more unknowns than this PETSc can number: lower -elements or -degree");
  PetscCheck(b->block_elements >= 1 && m->elements % legs == 0 && m->elements / legs % b->block_elements == 0, comm,
             PETSC_ERR_USER_INPUT, "Make -elements a multiple of %s-block_elements", m->l_shaped ? "twice " : "");
  PetscCheck(b->overlap_elements >= 0 && b->overlap_elements <= m->elements && b->overlap_nodes >= 0 &&
               b->overlap_nodes <= m->elements * p->degree && b->overlap_elements + b->overlap_nodes > 0,
             comm, PETSC_ERR_USER_INPUT,
             "Give -overlap_nodes or -overlap_elements between 1 and the width of the mesh");
  PetscCheck(p->arnoldi_steps >= 0, comm, PETSC_ERR_USER_INPUT, "Give -arnoldi_steps of at least 0");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadParameters(Parameters *p)
{
  SpectralMesh   *m = &p->mesh;
  SpectralBlocks *b = &p->blocks;

  PetscFunctionBeginUser;
  *p = (Parameters){.mesh = {.dim = 2, .elements = 8}, .blocks = {.block_elements = 1}, .degree = 8};
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Spectral elements", NULL);
  PetscCall(PetscOptionsInt("-dim", "2 or 3", NULL, m->dim, &m->dim, NULL));
  PetscCall(PetscOptionsBool("-l_shape", "Leave out a quarter of the square", NULL, m->l_shaped, &m->l_shaped, NULL));
  PetscCall(PetscOptionsInt("-elements", "Elements a side", NULL, m->elements, &m->elements, NULL));
  PetscCall(PetscOptionsInt("-degree", "Polynomial degree", NULL, p->degree, &p->degree, NULL));
  PetscCall(PetscOptionsInt("-block_elements", "Elements a side of a subdomain, before it grows", NULL,
                            b->block_elements, &b->block_elements, NULL));
  PetscCall(PetscOptionsInt("-overlap_elements", "Elements by which it grows", NULL, b->overlap_elements,
                            &b->overlap_elements, NULL));
  b->overlap_nodes = b->overlap_elements ? 0 : 2;
  PetscCall(PetscOptionsInt("-overlap_nodes", "Nodes by which it grows; 1 gives the closed block", NULL,
                            b->overlap_nodes, &b->overlap_nodes, NULL));
  PetscCall(PetscOptionsBool("-tent_weights", "Weights that fall linearly from the centre of a subdomain", NULL,
                             b->tent_weights, &b->tent_weights, NULL));
  PetscCall(PetscOptionsInt("-arnoldi_steps", "Steps for the spectral radius of I - M^-1 A; 0 for none", NULL,
                            p->arnoldi_steps, &p->arnoldi_steps, NULL));
  PetscOptionsEnd();
  PetscCall(CheckParameters(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It is 0 wherever a coordinate is 0, 1/2 or 1, so it serves the L as well. */
static PetscReal KnownSolution(PetscInt dim, const PetscReal x[])
{
  PetscReal u = 1;

  for (PetscInt d = 0; d < dim; d++) u *= PetscExpReal(x[d]) * PetscSinReal(2 * PETSC_PI * x[d]);
  return u;
}

static PetscReal Source(PetscInt dim, const PetscReal x[])
{
  const PetscReal k = 2 * PETSC_PI;
  PetscReal       f = 0;

  for (PetscInt d = 0; d < dim; d++) {
    const PetscReal others[2] = {x[(d + 1) % dim], x[(d + 2) % dim]};

    f += PetscExpReal(x[d]) * ((k * k - 1) * PetscSinReal(k * x[d]) - 2 * k * PetscCosReal(k * x[d])) *
         KnownSolution(dim - 1, others);
  }
  return f;
}

/* Gives the smoother of a level its subdomains, and the level below its matrix and interpolation; then goes down. */
static PetscErrorCode BuildLevelsFrom(PC mg, PetscInt level, const SpectralSpace *space, const SpectralBlocks *blocks)
{
  SpectralSpace coarser;
  KSP           smoother;
  PC            schwarz;
  Mat           A, P;

  PetscFunctionBeginUser;
  if (level == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCMGGetSmoother(mg, level, &smoother));
  PetscCall(KSPGetPC(smoother, &schwarz));
  PetscCall(SpectralSetSubdomains(schwarz, space, blocks)); /* they wait there for the options to choose the type */

  PetscCall(SpectralSpaceCreate(space->mesh, (space->degree + 1) / 2, &coarser));
  PetscCall(SpectralInterpolation(&coarser, space, &P));
  PetscCall(PCMGSetInterpolation(mg, level, P));
  PetscCall(MatDestroy(&P));
  PetscCall(SpectralLaplacian(&coarser, &A));
  PetscCall(PCMGGetSmoother(mg, level - 1, &smoother));
  PetscCall(KSPSetOperators(smoother, A, A));
  PetscCall(MatDestroy(&A));
  PetscCall(BuildLevelsFrom(mg, level - 1, &coarser, blocks));
  PetscCall(SpectralSpaceDestroy(&coarser));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSolver(Mat A, const SpectralSpace *space, const SpectralBlocks *blocks, KSP *ksp)
{
  PC        pc;
  PetscInt  most_levels = 1, levels;
  PetscBool is_mg, is_wras;

  PetscFunctionBeginUser;
  for (PetscInt degree = space->degree; degree > 1; degree = (degree + 1) / 2) most_levels++;
  PetscCall(ExampleCreateSolver(A, KSPGMRES, PCMG, ksp));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCMGSetLevels(pc, most_levels, NULL));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCMG, &is_mg));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCWRAS, &is_wras));
  if (is_wras) PetscCall(SpectralSetSubdomains(pc, space, blocks));
  if (!is_mg) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCMGGetLevels(pc, &levels));
  PetscCheck(levels <= most_levels, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT,
             "This degree halves into %" PetscInt_FMT " levels: lower -pc_mg_levels", most_levels);
  PetscCall(BuildLevelsFrom(pc, levels - 1, space, blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* max |1 - lambda| over the Ritz values of M^-1 A: the factor by which u += M^-1 (b - A u) shrinks the error in the
   long run. GMRES without a convergence test or restarts is Arnoldi's method. */
static PetscErrorCode ReportSpectralRadius(KSP solver, PetscInt steps)
{
  KSP        arnoldi;
  PC         pc;
  Mat        A;
  Vec        start, x;
  PetscInt   n;
  PetscReal *real, *imaginary, radius = 0;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(solver, &pc));
  PetscCall(KSPGetOperators(solver, &A, NULL));
  PetscCall(MatCreateVecs(A, &x, &start));
  PetscCall(ExampleFillWithNoise(start));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &arnoldi));
  PetscCall(KSPSetPC(arnoldi, pc));
  PetscCall(KSPSetType(arnoldi, KSPGMRES));
  PetscCall(KSPGMRESSetRestart(arnoldi, steps));
  PetscCall(KSPOrthogonalizationSetCGSRefinementType(arnoldi, KSP_ORTHOGONALIZATION_CGS_REFINE_ALWAYS));
  PetscCall(KSPSetTolerances(arnoldi, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT, steps));
  PetscCall(KSPSetConvergenceTest(arnoldi, KSPConvergedSkip, NULL, NULL));
  PetscCall(KSPSetComputeEigenvalues(arnoldi, PETSC_TRUE));
  PetscCall(KSPSolve(arnoldi, start, x));

  PetscCall(PetscMalloc2(steps, &real, steps, &imaginary));
  PetscCall(KSPComputeEigenvalues(arnoldi, steps, real, imaginary, &n));
  PetscCheck(n > 0, PETSC_COMM_WORLD, PETSC_ERR_NOT_CONVERGED, "The preconditioner failed, so it has no spectrum");
  for (PetscInt i = 0; i < n; i++) radius = PetscMax(radius, PetscHypotReal(1 - real[i], imaginary[i]));
  PetscCall(ExampleReport("spectral radius", radius));
  PetscCall(PetscFree2(real, imaginary));
  PetscCall(KSPDestroy(&arnoldi));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Parameters    parameters;
  SpectralSpace space;
  Mat           A;
  Vec           b, x, exact;
  KSP           ksp;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PCDDInitializePackage());
  PetscCall(ReadParameters(&parameters));
  PetscCall(SpectralSpaceCreate(parameters.mesh, parameters.degree, &space));
  PetscCall(SpectralLaplacian(&space, &A));
  PetscCall(MatCreateVecs(A, &exact, &b));
  PetscCall(SpectralSample(&space, KnownSolution, PETSC_FALSE, exact));
  PetscCall(SpectralSample(&space, Source, PETSC_TRUE, b));

  PetscCall(CreateSolver(A, &space, &parameters.blocks, &ksp));
  PetscCall(ExampleSolve(ksp, b, &x));
  PetscCall(ExampleReportMaxError(x, exact));
  if (parameters.arnoldi_steps)
    PetscCall(ReportSpectralRadius(ksp, PetscMin(parameters.arnoldi_steps, space.unknowns)));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&exact));
  PetscCall(MatDestroy(&A));
  PetscCall(SpectralSpaceDestroy(&space));
  PetscCall(PetscFinalize());
  return 0;
}
