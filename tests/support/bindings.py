"""Calls the functions of the Python package. python.t takes each line "verdict: description" for a test."""
import gc
import inspect
import sys
from pathlib import Path

import numpy as np
from petsc4py import PETSc

import pcdd

N = 24
WORLD, SELF = PETSc.COMM_WORLD, PETSc.COMM_SELF
FOLDER = Path(sys.argv[1])


def check(passed, description):
    everywhere = WORLD.tompi4py().allreduce(not passed) == 0
    PETSc.Sys.Print(f"{'pass' if everywhere else 'FAIL'}: {description}")


def chain(size, diagonal=2.0, comm=WORLD):
    """The three-point Laplacian."""
    matrix = PETSc.Mat().createAIJ(size, nnz=(3, 3), comm=comm)
    for row in range(*matrix.getOwnershipRange()):
        for column in range(max(row - 1, 0), min(row + 2, size)):
            matrix[row, column] = diagonal if row == column else -1
    matrix.assemble()
    return matrix


def solver(method):
    ksp = PETSc.KSP().create()
    ksp.setOperators(chain(N))
    ksp.setTolerances(rtol=1e-12)
    ksp.getPC().setType(method)
    return ksp, ksp.getPC()


def solves(ksp):
    exact, computed = ksp.getOperators()[0].createVecs()
    exact.setRandom()
    ksp.solve(ksp.getOperators()[0] * exact, computed)
    return (computed - exact).norm() < 1e-7


def dense(pc):
    """This rank's rows of the preconditioner."""
    unit, image = pc.getOperators()[0].createVecs()
    columns = []
    for column in range(N):
        unit.array[:] = np.arange(*unit.getOwnershipRange()) == column
        pc.apply(unit, image)
        columns.append(image.array.copy())
    return np.transpose(columns)


def own(items):
    return list(items)[WORLD.rank::WORLD.size]


def index_sets(ranges):
    return (PETSc.IS().createGeneral(list(each), comm=SELF) for each in own(ranges))


def test_schwarz():
    """Weighted Schwarz on two given subdomains, against its formula."""
    ranges, weights = [range(0, 15), range(10, N)], [1.0, 3.0]
    ksp, pc = solver("wras")
    pcdd.set_subdomains(pc, index_sets(ranges))
    pcdd.set_weights(pc, [PETSc.Vec().createWithArray(np.full(len(each), weight), comm=SELF)
                          for each, weight in own(zip(ranges, weights))])
    pcdd.wras_set_coarse_space(pc, pcdd.WRASCoarseSpace.NONE)
    pcdd.wras_set_type(pc, "wras")
    pcdd.wras_set_damping(pc, 0.25)
    gc.collect()
    matrix, expected, total = chain(N, comm=SELF)[:, :], np.zeros((N, N)), np.zeros((N, 1))
    for each, weight in zip(ranges, weights):
        expected[np.ix_(each, each)] += weight * np.linalg.inv(matrix[np.ix_(each, each)])
        total[each] += weight
    rows = slice(*pc.getOperators()[0].getOwnershipRange())
    check(np.allclose(dense(pc), 0.25 * (expected / total)[rows]), "subdomains, weights, members and a real arrive")
    check([list(each.indices) for each in pcdd.get_subdomains(pc)] == own(map(list, ranges)), "get_subdomains()")
    check(pcdd.get_coarse_ksp(pc) is None, "get_coarse_ksp() gives None where there is none")


def test_substructuring():
    ksp, pc = solver("bdd")
    pcdd.set_subdomains(pc, index_sets([range(0, 13), range(12, N)]))
    matrices = [chain(13, comm=SELF), chain(12, comm=SELF)]
    for matrix, end in zip(matrices, (12, 0)):
        matrix[end, end] = 1
        matrix.assemble()
    pcdd.set_neumann_matrices(pc, own(matrices))
    schur, interface = pcdd.get_schur_complement(pc), pcdd.get_interface(pc)
    one, image = schur.createVecs()
    one.set(1)
    schur.mult(one, image)
    check(interface.size == 1 and set(interface.indices) <= {12} and abs(image.sum() - (1 / 13 + 1 / 12)) < 1e-12,
          "get_schur_complement() and get_interface()")
    inner = pcdd.get_interface_ksp(pc)
    count = inner.getRefCount()
    pcdd.get_interface_ksp(pc).destroy()
    check(inner.getOptionsPrefix() == "dd_interface_" and inner.getRefCount() == count > 1 and solves(ksp),
          "a result has a reference of its own")


def test_cells():
    ksp, pc = solver("bdd")
    pcdd.set_subdomain_size(pc, 4)
    ends = np.array_split([(k - 1, k if k < N else -1) for k in range(N + 1)], WORLD.size)[WORLD.rank]
    pcdd.set_cell_matrices(pc, ((each, [[1, -1], [-1, 1]]) for each in ends))
    solved = solves(ksp)
    viewer = PETSc.Viewer().createASCII(str(FOLDER / "view.txt"), comm=WORLD)
    pc.view(viewer)
    viewer.destroy()
    check(solved and (WORLD.rank > 0 or "exact, from the cell matrices" in (FOLDER / "view.txt").read_text()),
          "set_cell_matrices()")


def test_counts_and_files():
    ksp, pc = solver("bdd")
    pcdd.set_subdomain_counts(pc, np.array([6]))
    pcdd.set_overlap(pc, pcdd.DECIDE)
    has_hdf5 = PETSc.Sys.hasExternalPackage("hdf5")
    pcdd.set_view_target(pc, f"hdf5:{FOLDER}/dd.h5" if has_hdf5 else None)
    made = [list(each.indices) for each in pcdd.get_subdomains(pc)]
    check(WORLD.tompi4py().allreduce(len(made)) == 6 and solves(ksp), "set_subdomain_counts() takes NumPy's integers")
    if has_hdf5:
        ksp, pc = solver("bdd")
        pcdd.set_load_file(pc, FOLDER / "dd.h5")
        check([list(each.indices) for each in pcdd.get_subdomains(pc)] == made, "a string and a path arrive")


def test_every_member():
    """The library refuses a value outside its enumerations, so this finds a member that Python numbers wrongly."""
    calls, forgotten = 0, []
    for name, function in inspect.getmembers(pcdd, inspect.isfunction):
        annotations = list(function.__annotations__.values())
        kind = getattr(pcdd, annotations[1].removesuffix(" | str"), None) if len(annotations) == 3 else None
        for member in kind if "set_" in name and kind else []:
            for given in (member, member.name.lower()):
                pc = PETSc.PC().create()
                function(pc, given)
                getter = getattr(pcdd, name.replace("set_", "get_"), None)
                forgotten += [name] if getter and getter(pc) is not member else []
            calls += 1
    check(calls > 30 and not forgotten,
          f"the setters take all {calls} members of their enumerations, and no getter gives another {forgotten or ''}")


def test_refusals():
    ksp, pc = solver("wras")
    for call, kind, message in [
            (lambda: pcdd.set_overlap(ksp, 1), TypeError, "pc must be a PETSc.PC, not KSP; take its getPC()"),
            (lambda: pcdd.set_overlap(PETSc.PC(), 1), ValueError, "create it first"),
            (lambda: pcdd.set_overlap(pc, 1.5), TypeError, "must be an integer"),
            (lambda: pcdd.set_overlap(pc, 2 ** 64 + 1), OverflowError, "does not fit"),
            (lambda: pcdd.set_overlap(pc, -7), PETSc.Error, "-7"),
            (lambda: pcdd.wras_set_damping(pc, "1"), TypeError, "must be a real number"),
            (lambda: pcdd.set_precision(pc, "half"), ValueError, "choose from 'auto', 'single', 'double'"),
            (lambda: pcdd.set_precision(pc, pcdd.Scaling.COUNTING), TypeError, "must be a pcdd.Precision"),
            (lambda: pcdd.set_subdomain_counts(pc, 4), TypeError, "must be a sequence"),
            (lambda: pcdd.set_subdomains(pc, [[0, 1]]), TypeError, "subdomains[0] must be a PETSc.IS"),
            (lambda: pcdd.set_cell_matrices(pc, [([0, 1], [[1]])]), ValueError, "a matrix of shape (1, 1)"),
            (lambda: pcdd.set_load_file(pc, 3), TypeError, "must be a string"),
            (lambda: pcdd.get_schur_complement(solver("jacobi")[1]), PETSc.Error, "PCDDGetSchurComplement")]:
        try:
            call()
            said = "nothing"
        except kind as error:
            said = str(error)
        check(message in said or (kind is PETSc.Error and WORLD.rank > 0 and said != "nothing"),
              f"{kind.__name__}: {message}")
    check(solves(ksp), "the PC works after those")


test_schwarz()
test_substructuring()
test_cells()
test_counts_and_files()
test_every_member()
test_refusals()
