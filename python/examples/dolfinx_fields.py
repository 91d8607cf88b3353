"""Maxwell, grad-div, Stokes, mixed elasticity and Darcy flow with DOLFINx and PCDD, on tetrahedra from Gmsh.

    mpiexec -n 2 python3 dolfinx_fields.py [PROBLEM ...] [--size 0.1] [--order 1] [--mass 1] [PETSc's options]

The calls are those that hypre's AMS and ADS, or fieldsplit, would need. This is written for DOLFINx 0.5.
"""
import argparse
import sys
from dataclasses import dataclass
from typing import Any

import petsc4py

petsc4py.init(sys.argv)

import gmsh  # noqa: E402
import numpy  # noqa: E402
import ufl  # noqa: E402
from dolfinx import cpp, fem, mesh  # noqa: E402
from dolfinx.io import gmshio  # noqa: E402
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402
from ufl import curl, div, dx, grad, inner  # noqa: E402

import pcdd  # noqa: E402, F401 (it registers the types)


@dataclass
class System:
    matrix: Any
    krylov: str
    gradient: Any = None
    curl: Any = None
    coordinates: Any = None
    to_edges: Any = None
    to_faces: Any = None


def cube(size: float, cavities: int = 0) -> Any:
    """The cavities are up to eight boxes, one in each octant."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    if MPI.COMM_WORLD.rank == 0:
        body = gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        for octant in range(cavities):
            cavity = gmsh.model.occ.addBox(*(0.15 + 0.5 * (octant >> axis & 1) for axis in range(3)), 0.2, 0.2, 0.2)
            body = gmsh.model.occ.cut([(3, body)], [(3, cavity)])[0][0][1]
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [body])
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(3)
    domain = gmshio.model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0)[0]
    gmsh.finalize()
    return domain


def coefficient(domain: Any, value: float, jump: float) -> Any:
    """A value for each cell, which is jump times as large in a ball."""
    c = fem.Function(fem.FunctionSpace(domain, ("DG", 0)))
    c.interpolate(lambda x: value * jump ** (((x - 0.5) ** 2).sum(axis=0) < 0.09))
    return c


def zero_on(space: Any, where: Any = lambda x: x[0] > -1) -> Any:
    facets = mesh.locate_entities_boundary(space.mesh, 2, where)
    return fem.dirichletbc(fem.Function(space), fem.locate_dofs_topological(space, 2, facets))


def assemble(form: Any, *conditions: Any) -> Any:
    """One matrix; from a table of forms, a MatNest."""
    assembler = fem.petsc.assemble_matrix_nest if isinstance(form, list) else fem.petsc.assemble_matrix
    matrix = assembler(fem.form(form), bcs=list(conditions))
    matrix.assemble()
    return matrix


def interpolation(source: Any, target: Any) -> Any:
    matrix = cpp.fem.petsc.interpolation_matrix(source._cpp_object, target._cpp_object)
    matrix.assemble()
    return matrix


def discrete_curl(edges: Any, faces: Any) -> Any:
    """DOLFINx has none. It is that of the reference cell, between the bases as each cell has turned them."""
    def turn(space: Any, orientation: int) -> Any:
        size = space.element.space_dimension
        values = numpy.identity(size).ravel()
        space.element.apply_dof_transformation(values, orientation, size)
        return values.reshape(size, size).T

    target, topology = faces.element.basix_element, edges.mesh.topology
    slopes = edges.element.basix_element.tabulate(1, target.points)[1:]  # by direction, point, function and component
    reference = target.interpolation_matrix @ numpy.vstack([slopes[j, :, :, k] - slopes[k, :, :, j]
                                                            for j, k in ((1, 2), (2, 0), (0, 1))])
    topology.create_entity_permutations()
    orientations = topology.get_cell_permutation_info()[:topology.index_map(3).size_local]
    blocks = {o: numpy.linalg.solve(turn(faces, o), reference @ turn(edges, o)) for o in set(orientations)}
    layouts = faces.dofmap.index_map, edges.dofmap.index_map
    matrix = PETSc.Mat().createAIJ([(layout.size_local, layout.size_global) for layout in layouts],
                                   nnz=(2 * edges.element.space_dimension,) * 2, comm=edges.mesh.comm)
    rows, columns = (numpy.r_[slice(*layout.local_range), layout.ghosts].astype(PETSc.IntType) for layout in layouts)
    for cell, orientation in enumerate(orientations):
        matrix.setValues(rows[faces.dofmap.cell_dofs(cell)], columns[edges.dofmap.cell_dofs(cell)], blocks[orientation])
    matrix.assemble()
    return matrix


def with_complex(matrix: Any, order: int, edges: Any, faces: Any = None) -> System:
    """At the lowest order the vertices stand for the interpolations of the continuous vector fields."""
    nodes = fem.FunctionSpace(edges.mesh, ("Lagrange", order))
    system = System(matrix, "cg", cpp.fem.petsc.discrete_gradient(nodes._cpp_object, edges._cpp_object))
    system.gradient.assemble()
    system.curl = faces and discrete_curl(edges, faces)
    if order == 1:
        system.coordinates = nodes.tabulate_dof_coordinates()[:nodes.dofmap.index_map.size_local]
    else:
        vectors = fem.VectorFunctionSpace(edges.mesh, ("Lagrange", order))
        system.to_edges, system.to_faces = interpolation(vectors, edges), faces and interpolation(vectors, faces)
    return system


def curl_curl(mass: Any, order: int = 1) -> System:
    edges = fem.FunctionSpace(mass.function_space.mesh, ("N1curl", order))
    u, v = ufl.TrialFunction(edges), ufl.TestFunction(edges)
    return with_complex(assemble((inner(curl(u), curl(v)) + mass * inner(u, v)) * dx, zero_on(edges)), order, edges)


def maxwell(domain: Any, mass: float, jump: float, order: int = 1) -> System:
    return curl_curl(coefficient(domain, mass, jump), order)


def graddiv(domain: Any, mass: float, jump: float, order: int = 1) -> System:
    faces, edges = fem.FunctionSpace(domain, ("RT", order)), fem.FunctionSpace(domain, ("N1curl", order))
    u, v = ufl.TrialFunction(faces), ufl.TestFunction(faces)
    form = (inner(div(u), div(v)) + coefficient(domain, mass, jump) * inner(u, v)) * dx
    return with_complex(assemble(form, zero_on(faces)), order, edges, faces)


def flow(domain: Any, jump: float, velocity: tuple[str, int], pressure: tuple[str, int]) -> System:
    """An enclosed flow in a MatNest, so that the constant pressure is a kernel."""
    velocities, pressures = fem.VectorFunctionSpace(domain, velocity), fem.FunctionSpace(domain, pressure)
    u, v = ufl.TrialFunction(velocities), ufl.TestFunction(velocities)
    p, q = ufl.TrialFunction(pressures), ufl.TestFunction(pressures)
    matrix = assemble([[coefficient(domain, 1, jump) * inner(grad(u), grad(v)) * dx, -inner(p, div(v)) * dx],
                       [-inner(div(u), q) * dx, None]], zero_on(velocities))
    constant = matrix.createVecRight()
    constant.array[:] = 1
    constant.array[:3 * velocities.dofmap.index_map.size_local] = 0
    constant.normalize()
    matrix.setNullSpace(PETSc.NullSpace().create(vectors=[constant]))
    return System(matrix, "gmres")


def stokes(domain: Any, mass: float, jump: float) -> System:
    return flow(domain, jump, ("Lagrange", 2), ("Lagrange", 1))


def stokes_p0(domain: Any, mass: float, jump: float) -> System:
    return flow(domain, jump, ("CR", 1), ("DG", 0))


def elasticity(domain: Any, mass: float, jump: float) -> System:
    """Poisson's ratio is 0.49995, and one side is clamped. The fields are mixed in one matrix."""
    cell = domain.ufl_cell()
    space = fem.FunctionSpace(domain, ufl.VectorElement("Lagrange", cell, 2) * ufl.FiniteElement("Lagrange", cell, 1))
    (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    shear = coefficient(domain, 1, jump)
    form = (2 * shear * inner(ufl.sym(grad(u)), ufl.sym(grad(v))) - inner(p, div(v)) - inner(div(u), q)
            - inner(p, q) / (1e4 * shear)) * dx
    displacements, places = space.sub(0).collapse()
    side = mesh.locate_entities_boundary(domain, 2, lambda x: x[0] < 1e-9)
    clamped = fem.locate_dofs_topological((space.sub(0), displacements), 2, side)
    matrix = assemble(form, fem.dirichletbc(fem.Function(displacements), clamped, space.sub(0)))

    # The rigid body modes, with zero pressure.
    coordinates, modes = fem.Function(displacements), []
    coordinates.interpolate(lambda x: x)
    rigid = PETSc.NullSpace().createRigidBody(coordinates.vector)
    for mode in rigid.getVecs():
        modes.append(matrix.createVecRight())
        modes[-1].set(0)
        modes[-1].array[places[:mode.local_size]] = mode.array_r
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes))
    return System(matrix, "gmres")


def darcy(domain: Any, mass: float, jump: float) -> System:
    cell = domain.ufl_cell()
    space = fem.FunctionSpace(domain, ufl.FiniteElement("RT", cell, 1) * ufl.FiniteElement("DG", cell, 0))
    (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    form = (coefficient(domain, mass, jump) * inner(u, v) - inner(p, div(v)) - inner(div(u), q)) * dx
    return System(assemble(form), "gmres")


PROBLEMS: dict[str, Any] = {problem.__name__: problem
                            for problem in (maxwell, graddiv, stokes, stokes_p0, elasticity, darcy)}


def solver_for(system: System) -> Any:
    solver = PETSc.KSP().create(system.matrix.comm)
    solver.setOperators(system.matrix)
    solver.setType(system.krylov)
    solver.setTolerances(rtol=1e-8, max_it=500)
    pc = solver.getPC()
    pc.setType("dd")
    solver.setFromOptions()
    if system.gradient:
        pc.setHYPREDiscreteGradient(system.gradient)
    if system.coordinates is not None:
        pc.setCoordinates(system.coordinates)
    if system.to_edges:
        pc.setHYPRESetInterpolations(3, system.to_faces, None, system.to_edges, None)
    if system.curl:
        pc.setHYPREDiscreteCurl(system.curl)
    return solver


def solve(name: str, system: System, solver: Any) -> None:
    """The right-hand side is that of a random solution."""
    x, b = system.matrix.createVecs()
    x.setRandom()
    system.matrix.mult(x, b)
    solver.solve(b, x)
    if solver.getConvergedReason() < 0:
        raise SystemExit(f"{name}: the solver stopped with the reason {solver.getConvergedReason()}")
    residual = b.duplicate()
    system.matrix.mult(x, residual)
    residual.axpy(-1, b)
    PETSc.Sys.Print(f"{name}: {b.size} unknowns, {solver.getIterationNumber()} iterations, "
                    f"relative residual {residual.norm() / b.norm():.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="*", help=f"any of {', '.join(PROBLEMS)} (all)")
    parser.add_argument("--size", type=float, default=0.1, help="of the cells (0.1)")
    parser.add_argument("--mass", type=float, default=1, help="the coefficient of the mass term, if there is one (1)")
    parser.add_argument("--jump", type=float, default=1, help="of that or of the viscosity, in a ball (1)")
    parser.add_argument("--order", type=int, choices=(1, 2, 3), default=1, help="of maxwell and graddiv (1)")
    parser.add_argument("--cavities", type=int, choices=range(9), default=0, help="in the cube (0)")
    arguments = parser.parse_known_args()[0]
    if not (arguments.size > 0 and arguments.jump > 0 and set(arguments.problems) <= set(PROBLEMS)):
        parser.error(f"--size and --jump must be positive, and the problems are {', '.join(PROBLEMS)}")
    domain = cube(arguments.size, arguments.cavities)
    for name in arguments.problems or PROBLEMS:
        order = [arguments.order] if name in ("maxwell", "graddiv") else []
        system = PROBLEMS[name](domain, arguments.mass, arguments.jump, *order)
        solve(name, system, solver_for(system))


if __name__ == "__main__":
    main()
