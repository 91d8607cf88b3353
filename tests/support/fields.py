"""Fields on small problems from DOLFINx, for fields.t. Each check prints "pass: " or "FAIL: "."""
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "python" / "examples"))

import dolfinx_fields as example  # noqa: E402
import numpy  # noqa: E402
import pcdd  # noqa: E402
import ufl  # noqa: E402
from cffi import FFI  # noqa: E402
from dolfinx import fem  # noqa: E402
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

WORLD = MPI.COMM_WORLD


def check(passed, description):
    PETSc.Sys.Print(f"{'pass' if WORLD.allreduce(bool(passed), MPI.LAND) else 'FAIL'}: {description}")


def noise(matrix, seed):
    vector = matrix.createVecRight()
    vector.array[:] = numpy.random.default_rng([seed, WORLD.rank]).uniform(-1, 1, vector.local_size)
    return vector


def iterations(solver):
    """Infinite unless the true residual is small too."""
    matrix = solver.getOperators()[0]
    b, x = matrix * noise(matrix, 0), matrix.createVecRight()
    solver.solve(b, x)
    return solver.its if solver.reason > 0 and (matrix * x - b).norm() < 1e-4 * b.norm() else numpy.inf


def at_most(solver, ceiling, description):
    count = iterations(solver)
    check(count <= ceiling, f"{description}: {count} iterations (at most {ceiling})")
    return count


def view(solver):
    with tempfile.TemporaryDirectory() as folder:
        path = WORLD.bcast(f"{folder}/view")
        viewer = PETSc.Viewer().createASCII(path)
        solver.view(viewer)
        viewer.destroy()
        return WORLD.bcast(Path(path).read_text() if WORLD.rank == 0 else None)


def refuses(solver, words, action=None):
    message = ""
    try:
        (action or solver.getPC().setUp)()
    except PETSc.Error as error:
        message = str(error)
    check(message and (words in message or WORLD.rank > 0), f"refused: {words}")


def adjoint_error(solver, transpose):
    """Of (M x, y) against (x, M^T y), or against (x, M y)."""
    pc, matrix = solver.getPC(), solver.getOperators()[0]
    x, y, mx, my = (noise(matrix, seed) for seed in range(1, 5))
    pc.apply(x, mx)
    (pc.applyTranspose if transpose else pc.apply)(y, my)
    return abs(mx.tDot(y) - my.tDot(x)) / (mx.norm() * y.norm())


def bare(system, pc_type):
    solver = example.solver_for(example.System(system.matrix, system.krylov))
    solver.getPC().setType(pc_type)
    return solver


def iterative(system, pc_type="auxms"):
    """Left to itself, dd would factor such small matrices."""
    solver = example.solver_for(system)
    solver.getPC().setType(pc_type)
    pcdd.set_fallback(solver.getPC(), "none")
    return solver


def test_elements(domain, problem, ceilings):
    name = problem.__name__
    for (mass, jump), ceiling in zip(((1e-4, 1), (1e4, 1), (1, 1e4), (1, 1e-4), (1, 1)), ceilings):
        system = problem(domain, mass, jump)
        solver = iterative(system, "dd")
        count = at_most(solver, ceiling, f"{name}, mass {mass:g}, jump {jump:g}")
        check(("no auxiliary spaces" in view(solver)) == (mass > 1), "the sweeps work alone only if the mass dominates")
    check("choice: -pc_type auxms" in view(solver), f"{name}: dd says that it chose auxms")
    check(adjoint_error(solver, False) < 1e-6, f"{name}: the preconditioner is symmetric")
    system.matrix.scale(-1e6)
    solver.setType("gmres")
    at_most(solver, count + 2, f"{name}: new values of the other sign")
    system.matrix.scale(-1e-6)
    return system, count


def constant_fields(system):
    x = system.gradient.createVecRight()
    for axis in range(3):
        x.setArray(system.coordinates[:, axis].copy())
        yield system.gradient * x


def test_setters(system, count):
    if PETSc.Sys.hasExternalPackage("hypre"):
        pc = (solver := bare(system, "hypre")).getPC()
        pc.setHYPREType("ams")
        pc.setHYPREDiscreteGradient(system.gradient)
        pc.setCoordinates(system.coordinates)
        pc.setType("dd")
        pcdd.set_fallback(pc, "none")
        check(iterations(solver) == count, "what was given to AMS survives the change to dd")
    pc = (solver := bare(system, "none")).getPC()
    pcdd.set_discrete_gradient(pc, system.gradient)
    pc.setType("auxms")
    refuses(solver, "call PCSetCoordinates()")
    pc.setCoordinates(system.coordinates[:-1] if WORLD.rank == WORLD.size - 1 else system.coordinates)
    refuses(solver, "give the vertices that the rank owns")
    pc.setHYPRESetEdgeConstantVectors(*constant_fields(system))
    check(iterations(solver) == count, "the constant fields do as well as the coordinates")
    pcdd.set_discrete_gradient(pc, system.matrix)
    refuses(solver, "give the interpolation to the edges")
    pcdd.set_discrete_gradient(pc, system.gradient.transpose(PETSc.Mat()))
    refuses(solver, "lay the gradient's rows out")
    refuses(bare(system, "auxms"), "call PCDDSetDiscreteGradient()")
    refuses(bare(system, "saddle"), "no two fields")


def same_result(solver, other):
    matrix = solver.getOperators()[0]
    b, x, y = (noise(matrix, seed) for seed in range(3))
    solver.getPC().apply(b, x)
    other.getPC().apply(b, y)
    return (x - y).norm() < 1e-4 * y.norm()


def partitions(action):
    """How often the action divides a matrix into subdomains."""
    PETSc.Log.begin()
    event = PETSc.Log.Event("DDPartition")
    before = event.getPerfInfo()["count"]
    action()
    return event.getPerfInfo()["count"] - before


def test_new_values(domain, problem):
    """The masses make the sweeps work alone, then with all spaces, then with an idle kernel, and so on."""
    system = problem(domain, 1e4, 1)
    solver = iterative(system)
    pcdd.set_rebuild(solver.getPC(), "never")
    for mass in 1e4, 1, 0, 3, 1e4, 2:
        problem(domain, mass, 1).matrix.copy(system.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        fresh = iterations(iterative(system))
        at_most(solver, min(fresh + 1, 15), f"{problem.__name__}, mass {mass:g} in the same pattern")
    system.matrix.scale(3)
    check(partitions(solver.getPC().setUp) == 0 < partitions(iterative(system).setUp),
          f"{problem.__name__}: new values keep all subdomains")


def test_changed_constants(domain):
    system = example.maxwell(domain, 1, 1)
    constants = [noise(system.matrix, seed) for seed in range(3)]
    solver = iterative(system)
    pcdd.set_edge_constants(solver.getPC(), *constants)
    solver.setUp()
    for constant, field in zip(constants, constant_fields(system)):
        field.copy(constant)
    system.matrix.scale(2)
    check(same_result(solver, iterative(system)), "objects that were changed in place are read again")


def test_conductors(domain):
    for mass, order, ceiling in (1e-4, 1, 14), (1e-4, 2, 20):
        solver = iterative(example.maxwell(domain, mass, 1, order))
        b, x = noise(solver.getOperators()[0], 0), solver.getOperators()[0].createVecRight()
        solver.solve(b, x)
        check(solver.reason > 0 and solver.its <= ceiling, f"cavities, order {order}: {solver.its} iterations")
        check("potential of their own: 3" in view(solver), "each cavity is a conductor")


def test_air(domain):
    """The matrix is singular, and the conductor touches no wall."""
    for inside, order, ceiling in (1e-3, 1, 15), (1, 1, 14), (1e6, 1, 26), (1, 2, 18):
        mass = example.coefficient(domain, 1, 1)
        mass.interpolate(lambda x: inside * (((x - 0.5) ** 2).sum(axis=0) < 0.06))
        solver = iterative(example.curl_curl(mass, order))
        at_most(solver, ceiling, f"a conductor of mass {inside:g} in the air, order {order}")


def components(matrix):
    if not matrix:
        return []
    rows = PETSc.IS().createStride(matrix.local_size[0], matrix.owner_range[0], 1)
    first, end = matrix.getOwnershipRangeColumn()
    return [matrix.createSubMatrix(rows, PETSc.IS().createStride((end - first) // 3, first + axis, 3))
            for axis in range(3)]


def test_order(system, ceiling, name):
    at_most(solver := iterative(system, "dd"), ceiling, name)
    check("choice: -pc_type auxms" in view(solver) and adjoint_error(solver, False) < 1e-6, f"{name}: auxms, symmetric")
    edges, faces = components(system.to_edges), components(system.to_faces)
    pcdd.set_nodal_interpolations((other := iterative(system)).getPC(), 3, edges, faces)
    check(pcdd.get_nodal_interpolations(other.getPC()) == (3, edges, faces), f"{name}: the getter")
    at_most(other, solver.its + 1, f"{name}, with a matrix for each component")
    if PETSc.Sys.hasExternalPackage("hypre"):
        pc = (other := bare(system, "hypre")).getPC()
        pc.setHYPREType("ads" if faces else "ams")
        pc.setHYPRESetInterpolations(3, system.to_faces, None, system.to_edges, None)
        pc.setType("auxms")
        pcdd.set_discrete_gradient(pc, system.gradient)
        if faces:
            pcdd.set_discrete_curl(pc, system.curl)
        check(same_result(solver, other), f"{name}: the interpolations survive the change from hypre")


def test_interpolation_errors(system):
    pc = (solver := iterative(system)).getPC()
    edges, faces, spoilt = [system.to_edges], [system.to_faces], system.to_edges.copy()
    spoilt.scale(numpy.nan)
    single = PETSc.Mat().createAIJ((system.gradient.sizes[0], (1, None)), nnz=1)
    single.assemble()
    for given, words in (((edges, []), "give the interpolation to the faces"), (([], faces), "to the edges with"),
                         ((faces, edges), "lay the rows out"), (([single], faces), "3 successive columns"),
                         (([system.gradient, single, single], faces), "the same nodes"), (([spoilt], faces), "NaN")):
        pcdd.set_nodal_interpolations(pc, 3, *given)
        refuses(solver, words)
    for given, words in ((3, 2 * edges, faces), "give none, one, or 3"), ((2, edges, faces), "it must be 3"):
        refuses(solver, words, lambda: pcdd.set_nodal_interpolations(pc, *given))


def test_saddle(domain, problem, source):
    name, system = problem.__name__, problem(domain, 1, 1)
    solver = iterative(system, "dd")
    count = at_most(solver, 70, name)
    check("choice: -pc_type saddle" in (text := view(solver)) and f"from {source}" in text,
          f"{name}: dd says that it chose saddle, with the fields from {source}")
    check(adjoint_error(solver, True) < 1e-6, f"{name}: the transpose is the transpose")
    at_most(monolithic := bare(system, "gdsw"), 70, f"{name}, gdsw")
    check("pivoting" not in view(monolithic), f"{name}: the saddle points of gdsw's subdomains stay on the kernels")
    solver.setType("minres")
    at_most(solver, 4 * count, f"{name}, MINRES")
    check(adjoint_error(solver, False) < 1e-6, f"{name}: for MINRES the preconditioner is symmetric")
    return system, count


def test_nested_vectors(system, count):
    """As DOLFINx assembles them."""
    b, x = (PETSc.Vec().createNest([system.matrix.getNestSubMatrix(row, 0).createVecLeft() for row in (0, 1)])
            for _ in range(2))
    b.getNestSubVecs()[0].array[:] = noise(system.matrix.getNestSubMatrix(0, 0), 5).array
    system.matrix.setNullSpace(PETSc.NullSpace())
    solver = example.solver_for(system)
    solver.solve(b, x)
    residual = b.duplicate()
    system.matrix.mult(x, residual)
    residual.axpy(-1, b)
    check(solver.its <= 2 * count and residual.norm() < 1e-4 * b.norm(), f"nested vectors: {solver.its} iterations")


def cell_matrices(form, space):
    """Of the owned cells, with their local unknowns."""
    domain, ffi = space.mesh, FFI()
    for cell in range(domain.topology.index_map(3).size_local):
        unknowns = space.dofmap.cell_dofs(cell)
        values, corners = numpy.zeros((len(unknowns),) * 2), domain.geometry.x[domain.geometry.dofmap.links(cell)]
        form.ufcx_form.integrals(0)[0].tabulate_tensor_float64(
            ffi.cast("double*", values.ctypes.data), ffi.NULL, ffi.NULL, ffi.cast("double*", corners.ctypes.data),
            ffi.NULL, ffi.NULL)
        yield unknowns, values


def test_balancing(domain):
    """Brinkman flow with Crouzeix-Raviart elements, whose pressure is discontinuous."""
    cell = domain.ufl_cell()
    space = fem.FunctionSpace(domain, ufl.VectorElement("CR", cell, 1) * ufl.FiniteElement("DG", cell, 0))
    (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    form = (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v) - p * ufl.div(v) - q * ufl.div(u)) * ufl.dx
    system, layout = example.System(example.assemble(form), "gmres"), space.dofmap.index_map
    numbers = numpy.concatenate([numpy.arange(*layout.local_range), layout.ghosts])
    cells = list(cell_matrices(fem.form(form), space))
    solver = bare(system, "bdd")
    pcdd.set_subdomain_size(solver.getPC(), 400)
    pcdd.set_cell_matrices(solver.getPC(), [(numpy.take(numbers, unknowns), values) for unknowns, values in cells])
    count = at_most(solver, 45, "balancing from cell matrices")
    check("pivoting" not in view(solver), "its local saddle points stay on the kernels")
    system.matrix.scale(-3)
    pcdd.set_cell_matrices(solver.getPC(), [(numpy.take(numbers, unknowns), -3 * values) for unknowns, values in cells])
    at_most(solver, count + 2, "balancing with new values of the other sign")

    used = numpy.unique([unknowns for unknowns, _ in cells])
    unassembled = PETSc.Mat().create(WORLD)
    unassembled.setSizes(system.matrix.getSizes())
    unassembled.setType("is")
    unassembled.setLGMap(PETSc.LGMap().create(numpy.take(numbers, used).astype(PETSc.IntType), comm=WORLD))
    own = PETSc.Mat().createAIJ(len(used), nnz=30, comm=MPI.COMM_SELF)
    for unknowns, values in cells:
        local = numpy.searchsorted(used, unknowns).astype(PETSc.IntType)
        own.setValues(local, local, values, addv=True)
    own.assemble()
    unassembled.setISLocalMat(own)
    unassembled.assemble()
    solver = bare(example.System(unassembled, "gmres"), "bdd")
    pcdd.set_subdomain_size(solver.getPC(), unassembled.getSize()[0])
    at_most(solver, 45, "balancing on a MATIS")
    check("exact, from the MATIS" in view(solver), "with its local matrices")


cube = example.cube(0.2)
test_balancing(cube)
test_setters(*test_elements(cube, example.maxwell, (13, 12, 28, 13, 12)))
test_elements(cube, example.graddiv, (15, 13, 24, 20, 15))
test_new_values(cube, example.maxwell)
test_new_values(cube, example.graddiv)
test_changed_constants(cube)
test_conductors(example.cube(0.2, cavities=3))
test_air(cube)
coarse = example.cube(0.35)
for order, ceilings in (2, (15, 19)), (3, (23, 20)):
    test_order(example.maxwell(coarse, 1, 1, order), ceilings[0], f"maxwell of order {order}")
    test_order(faces := example.graddiv(coarse, 1, 1, order), ceilings[1], f"graddiv of order {order}")
test_interpolation_errors(faces)
test_nested_vectors(*test_saddle(cube, example.stokes, "the MatNest"))
test_saddle(cube, example.stokes_p0, "the MatNest")
test_saddle(cube, example.elasticity, "the diagonal")
flow, _ = test_saddle(cube, example.darcy, "the diagonal")
for unfit in "bps", "bdd", "mlms", "bpx", "auxms":
    refuses(bare(flow, unfit), "use -pc_type saddle")
