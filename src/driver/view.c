/* What -ksp_view says of every type. */
#include "driver/driver.h"
#include <petsc/private/pcimpl.h>

static PetscErrorCode ViewCover(const DD *dd, PetscViewer viewer)
{
  const DDCover *cover       = dd->cover;
  PetscInt       extremes[2] = {PETSC_MIN_INT, 0}; /* minus the smallest size, and the largest */
  char           boxes[96]   = "";

  PetscFunctionBegin;
  for (PetscInt s = 0; s < cover->sets.n; s++) {
    extremes[0] = PetscMax(extremes[0], cover->sets.start[s] - cover->sets.start[s + 1]);
    extremes[1] = PetscMax(extremes[1], cover->sets.start[s + 1] - cover->sets.start[s]);
  }
  PetscCall(DDReduceInts(dd->problem.matrix.comm, MPI_MAX, 2, extremes));
  if (cover->boxes)
    PetscCall(PetscSNPrintf(boxes, sizeof boxes, " (%" PetscInt_FMT " x %" PetscInt_FMT " x %" PetscInt_FMT ")",
                            cover->cuts.count[0], cover->cuts.count[1], cover->cuts.count[2]));
  PetscCall(
    PetscViewerASCIIPrintf(viewer, "subdomains: %" PetscInt_FMT "%s, from %s\n", cover->total, boxes, cover->source));
  if (cover->total > 0)
    PetscCall(PetscViewerASCIIPrintf(
      viewer, "  of %" PetscInt_FMT " to %" PetscInt_FMT " unknowns, with overlap %" PetscInt_FMT "\n", -extremes[0],
      extremes[1], cover->overlap));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first rank that has a KSP of the user's shows one. */
static PetscErrorCode ViewExternal(MPI_Comm comm, const DDSolver *solver, PetscViewer viewer)
{
  PetscMPIInt rank;
  PetscInt    first;
  PetscViewer own;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  first = solver->sample ? rank : PETSC_MAX_INT;
  PetscCall(DDReduceInts(comm, MPI_MIN, 1, &first));
  PetscCall(PetscViewerASCIIPrintf(viewer, "one KSP for each subdomain, with the prefix %s; the first:\n",
                                   solver->options.role));
  PetscCall(PetscViewerGetSubViewer(viewer, PETSC_COMM_SELF, &own));
  if (rank == first) PetscCall(KSPView(solver->sample, own));
  PetscCall(PetscViewerRestoreSubViewer(viewer, PETSC_COMM_SELF, &own));
  PetscCall(PetscViewerFlush(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewSolvers(const DD *dd, PetscViewer viewer)
{
  const DDProblem *p       = &dd->problem;
  PetscReal        sums[2] = {0, 0}; /* bytes, matrices that needed pivoting */

  PetscFunctionBegin;
  for (PetscInt k = 0; k < dd->solver_count; k++) {
    sums[0] += (PetscReal)dd->solvers[k]->storage.used;
    sums[1] += (PetscReal)dd->solvers[k]->pivoted;
  }
  for (PetscInt k = 0; k < dd->dense_count; k++) sums[0] += (PetscReal)dd->dense[k]->storage.used;
  PetscCall(DDReduceReals(p->matrix.comm, MPIU_SUM, 2, sums));
  PetscCall(PetscViewerASCIIPrintf(viewer, "local solver: %s%s; kernel: %s; precision: %s; factor bytes: %.0f\n",
                                   dd->solver_count == 0 ? "dense " : "",
                                   p->matrix.symmetric ? "Cholesky (L D L^T)" : "LU",
                                   dd->solver_count == 0 ? dd->dense[0]->kernel->name : dd->arithmetic.kernel->name,
                                   dd->arithmetic.single ? "single" : "double", (double)sums[0]));
  if (sums[1] > 0)
    PetscCall(
      PetscViewerASCIIPrintf(viewer, "  %.0f subdomains had bad pivots and were factored again\n", (double)sums[1]));
  for (PetscInt k = 0; k < dd->solver_count; k++)
    if (dd->solvers[k]->external &&
        (k == 0 || strcmp(dd->solvers[k]->options.role, dd->solvers[k - 1]->options.role) != 0))
      PetscCall(ViewExternal(p->matrix.comm, dd->solvers[k], viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewUnits(const DDProblem *p, PetscViewer viewer)
{
  char factors[512] = "", pair[32];

  PetscFunctionBegin;
  for (PetscInt c = 0; c < p->matrix.block_size; c++) {
    PetscCall(PetscSNPrintf(pair, sizeof pair, "%s %.1e and %.1e", c > 0 ? "," : "", (double)p->units.rows[c],
                            (double)p->units.columns[c]));
    PetscCall(PetscStrlcat(factors, pair, sizeof factors));
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "the components' rows and columns are multiplied by%s\n", factors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DDView(PC pc, PetscViewer viewer)
{
  DD             *dd = pc->data;
  const DDMatrix *m  = &dd->problem.matrix;
  PetscBool       ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s (PCDD %s)\n", dd->type->description, PCDD_VERSION));
  PetscCall(DDChoiceView(dd, viewer));
  if (dd->method->view) PetscCall(dd->method->view(dd, viewer));
  if (!dd->ready || (dd->failed && dd->type->propose)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "problem: %" PetscInt_FMT "D, %s, %" PetscInt_FMT " Dirichlet rows",
                                   dd->problem.dimension, m->symmetric ? "symmetric" : "nonsymmetric",
                                   m->map->N - m->free_total));
  PetscCall(PetscViewerASCIIUseTabs(viewer, PETSC_FALSE));
  if (dd->problem.modes.source)
    PetscCall(PetscViewerASCIIPrintf(viewer, "; modes: %" PetscInt_FMT " (%s)", dd->problem.modes.count,
                                     dd->problem.modes.source));
  PetscCall(PetscViewerASCIIPrintf(viewer, "\n"));
  PetscCall(PetscViewerASCIIUseTabs(viewer, PETSC_TRUE));
  if (dd->problem.units.rows) PetscCall(ViewUnits(&dd->problem, viewer));
  if (dd->cover) PetscCall(ViewCover(dd, viewer));
  PetscCall(dd->method->family->view(dd, viewer));
  if (dd->solver_count + dd->dense_count > 0) PetscCall(ViewSolvers(dd, viewer));
  if (dd->coarse) PetscCall(DDCoarseSolverView(dd->coarse, viewer));
  PetscCall(DDViewAdvice(dd, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
