"""DOLFINx's LinearProblem and NewtonSolver with the package of the first argument. Prints what each one found."""
import sys

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem
from dolfinx.nls.petsc import NewtonSolver
from mpi4py import MPI
from petsc4py import PETSc

import pcdd  # noqa: F401

OPTIONS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": sys.argv[1]}

cube = mesh.create_unit_cube(MPI.COMM_WORLD, 16, 16, 16)
space = fem.FunctionSpace(cube, ("Lagrange", 1))
wall = fem.dirichletbc(PETSc.ScalarType(1), fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0)), space)
trial, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(cube)
load = ufl.inner(5 * x[1], v) * ufl.dx

problem = LinearProblem(ufl.inner(ufl.grad(trial), ufl.grad(v)) * ufl.dx, load, [wall], petsc_options=OPTIONS)
u = problem.solve()
PETSc.Sys.Print("linear", problem.solver.pc.getFactorSolverType(), 1, repr(u.vector.norm()))

residual = (1 + u ** 2) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx - load
newton = NewtonSolver(cube.comm, NonlinearProblem(residual, u, [wall]))
ksp = newton.krylov_solver
for name, value in OPTIONS.items():
    PETSc.Options(ksp.getOptionsPrefix())[name] = value
ksp.setFromOptions()
steps, _ = newton.solve(u)
PETSc.Sys.Print("Newton", ksp.pc.getFactorSolverType(), steps, repr(u.vector.norm()))
