#!/usr/bin/python3
"""The benchmark: its systems against integrals that are known, and a tiny race with its tables and its picture."""
import importlib
import math
import re
import sys
import tempfile
from pathlib import Path

from support import tap
from support.counts import Counts

if tap.SHORT:
    tap.skip_all("not in the short suite")
sys.path.insert(0, str(tap.ROOT / "bench"))
try:
    import matplotlib.image
    import numpy as np
    cases, meshes, systems = map(importlib.import_module, ("cases", "meshes", "systems"))
except ImportError as missing:
    tap.skip_all(f"{missing.name} is not installed")

scratch = tempfile.TemporaryDirectory()
HERE = Path(scratch.name)
UNKNOWNS = 6000


def integral(mesh, function):
    """Of a function of degree 2 at most, from its values at the corners and the centre of each cell."""
    corners = mesh.nodes[mesh.cells[:, :mesh.dimension + 1]]
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(mesh.dimension)
    share = 1 / (mesh.dimension + 2)
    return volumes @ (share * function(corners).mean(axis=1) + (1 - share) * function(corners.mean(axis=1)))


def test_finite_elements():
    """With t the distance from the clamped end, the elements hold t^degree exactly, and so its energy."""
    for kind, dimension, degree, poisson_ratio in [("triangles", 2, 1, None), ("tets", 3, 1, None),
                                                   ("tets-p2", 3, 2, None), ("bracket", 3, 1, 0.3),
                                                   ("bracket-p2", 3, 2, 0.3), ("rubber", 3, 2, 0.499)]:
        matrix = systems.KINDS[kind](UNKNOWNS, HERE).matrix
        mesh = meshes.bracket(dimension, degree, UNKNOWNS // (3 if poisson_ratio else 1), HERE)
        u = (meshes.LEG - mesh.nodes[:, 1]) ** degree
        energy = integral(mesh, lambda x: (degree * (meshes.LEG - x[..., 1]) ** (degree - 1)) ** 2)
        if poisson_ratio:  # a shear and a stretch
            u = np.outer(u, [1, 1, 0]).ravel()
            energy *= (0.5 + (1 - poisson_ratio) / (1 - 2 * poisson_ratio)) / (1 + poisson_ratio)
        tap.ok(math.isclose(u @ matrix @ u, energy, rel_tol=1e-9) and abs(matrix - matrix.T).max() < 1e-10
               and 0.7 < len(u) / UNKNOWNS < 1.4, f"{kind}: {len(u)} unknowns, symmetric, with the right energy",
               f"{u @ matrix @ u} for {energy}")
    system = systems.KINDS["bracket"](UNKNOWNS, HERE)
    forces = system.matrix @ np.cross(system.coordinates, [1, 2, 3]).ravel()
    tap.ok(abs(forces.reshape(-1, 3)[system.coordinates[:, 1] < 1]).max() < 1e-12, "a rotation takes no force")
    for kind, plain, contrast in ("inclusions", "tets", 1e5), ("composite", "bracket", 1e4):
        stiff, soft = (systems.KINDS[each](UNKNOWNS, HERE).matrix.diagonal() for each in (kind, plain))
        tap.ok(min(stiff / soft) == 1 and contrast / 2 < max(stiff / soft) < 1.001 * contrast,
               f"{kind} has a contrast of {contrast:g}", f"{min(stiff / soft)} to {max(stiff / soft)}")


def test_finite_volumes():
    for kind in ("reservoir", "boundary-layer"):
        matrix = systems.KINDS[kind](8000, HERE).matrix
        couplings, leaks = -matrix.data[matrix.data < 0], matrix.sum(axis=1).A1 / matrix.diagonal()
        tap.ok((matrix != matrix.T).nnz == 0 and len(couplings) == matrix.nnz - len(leaks) and leaks.min() > -1e-12
               and 0 < (leaks > 1e-12).mean() < 0.1 and couplings.max() > 1e4 * couplings.min(),
               f"{kind} is an M-matrix that conserves mass inside, with couplings of all sizes")
    pressure = np.repeat(4 - (np.arange(20) + 0.5) / 5, 400)
    tap.ok(math.isclose((matrix @ pressure)[:400].sum(), 2) and abs((matrix @ pressure)[400:]).max() < 1e-9,
           "a linear pressure drives a uniform flow through the channel")


def fields_of(system, axes):
    """The unknowns [node, axis] of the vector field, whether a node has others, and the first of those."""
    has_more = np.diff(system.starts) > axes
    return np.add.outer(system.starts[:-1], np.arange(axes)), has_more, system.starts[:-1][has_more] + axes


def clear_of_fixed(matrix):
    """Whether no column of a row was cleared, or the row itself."""
    fixed = abs(matrix).sum(axis=1).A1 == abs(matrix.diagonal())
    pattern = matrix.copy()
    pattern.data[:] = 1
    return pattern @ fixed == 0


def test_mixed_elements():
    """The pressure rows hold the divergence, weighted by the integrals of their functions."""
    for kind, axes, nodes in ("navier-stokes-2d", 2, 2.25), ("poroelasticity", 3, 3.15):
        system, mesh = systems.KINDS[kind](UNKNOWNS, HERE), meshes.bracket(axes, 2, round(UNKNOWNS / nodes), HERE)
        vector, is_corner, pressure = fields_of(system, axes)
        corners = mesh.nodes[mesh.cells[:, :axes + 1]]
        volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(axes)
        shares = np.bincount(mesh.cells[:, :axes + 1].ravel(), np.repeat(volumes / (axes + 1), axes + 1), len(vector))
        stretch, clear = np.zeros(len(system.load)), clear_of_fixed(system.matrix)[pressure]
        stretch[vector[:, 0]] = mesh.nodes[:, 0]
        divergence = -(system.matrix @ stretch)[pressure] / shares[is_corner]
        tap.ok(clear.any() and np.allclose(divergence[clear], 1)
               and system.symmetric == (axes == 3), f"{kind}: a stretch has a divergence of 1")
    system = systems.KINDS["tied-contact"](UNKNOWNS, HERE)
    clear, multipliers = clear_of_fixed(system.matrix), fields_of(system, 3)[2]
    tap.ok(clear[multipliers].sum() > 50 and abs(system.matrix @ np.transpose(system.modes))[clear].max() < 1e-12,
           "tied bodies move as one without a force")


def test_conservation():
    """What leaves one node enters another, so the columns of a balance sum to what is stored or lost."""
    system = systems.KINDS["cahn-hilliard"](UNKNOWNS, HERE)
    sums = system.matrix[::2].sum(axis=0).A1
    volume = integral(meshes.bracket(3, 1, UNKNOWNS // 2, HERE), lambda x: 1 + 0 * x[..., 0])
    tap.ok(math.isclose(sums[::2].sum(), volume) and abs(sums[1::2]).max() < 1e-12, "cahn-hilliard conserves its phase")
    matrix = systems.KINDS["two-phase"](UNKNOWNS, HERE).matrix
    water, oil = (matrix[phase::2, 1::2].sum(axis=0).A1 for phase in (0, 1))
    tap.ok(water[0] > 0 and np.allclose([water, -oil], water[0], atol=0), "in two-phase, water takes the place of oil")
    matrix = systems.KINDS["transport"](UNKNOWNS, HERE).matrix
    rows, columns = (matrix.sum(axis=axis).A1 / matrix.diagonal() for axis in (1, 0))
    tap.ok(min(rows.min(), columns.min()) > 0 and max(np.median(rows), np.median(columns)) < 0.01,
           "transport carries a constant along, and loses only what decays or leaves")
    system, mesh = systems.KINDS["stabilised-flow"](UNKNOWNS, HERE), meshes.bracket(3, 1, UNKNOWNS // 4, HERE)
    forces = system.matrix @ np.tile([0, 0, 0, 1], len(mesh.nodes))
    forces = forces[clear_of_fixed(system.matrix) & (mesh.nodes[:, 0] < meshes.LEG - 1e-9).repeat(4)]
    tap.ok(len(forces) and abs(forces).max() < 1e-12, "in stabilised-flow a constant pressure acts only on the outlet")


def test_what_the_matrix_tells():
    """The dimension, from the assembled systems. Rubber of this size is soon left to the factorization."""
    counts = Counts("bench")
    for kind, dimension, choice in [("triangles", 2, "mlms"), ("tets", 3, "mlms"), ("bracket-p2", 3, "mlms"),
                                    ("rubber", 3, "lu")]:
        path = HERE / f"{kind}.bin"
        systems.save(systems.KINDS[kind](2 * UNKNOWNS, HERE), path,
                     *tap.run([tap.BUILD / "bench" / "model", "-number_types"]).stdout.split())
        result = tap.run([tap.BUILD / "bench" / "model", *tap.PLUGIN, "-system", path, "-pc_type", "dd", "-ksp_view",
                          *["-problem", "elastic"] * (kind in ("bracket-p2", "rubber"))], 3)
        count = re.search(r'"iterations": (\d+)', result.stdout)
        complaint = counts.judge(kind, int(count[1])) if count else result.output
        tap.ok(f"choice: -pc_type {choice}," in result.stdout and f"problem: {dimension}D" in result.stdout
               and not complaint, f"{kind}: {dimension}D, {choice}, in the usual iterations",
               complaint or result.output)
    counts.save()


def test_race():
    (HERE / "bench").mkdir()
    (HERE / "bench" / "model").symlink_to(tap.BUILD / "bench" / "model")
    command = [tap.PYTHON, tap.ROOT / "bench" / "run.py", "race", "--tiny", "--runs", 1, "--cases", "poisson3d,bracket",
               "--only", "dd,gamg"]
    result = tap.run(command, env={"PCDD_BUILD": str(HERE), "PCDD_LIB": str(tap.LIB),
                                   "PCDD_MPIEXEC": " ".join(tap.MPIEXEC)})
    counts = Counts("bench")
    for name in ("poisson3d", "bracket"):
        row = re.search(rf"^\| {name} \| [\d.]+ \((\d+)\) \| gamg [\d.]+ \((\d+)\) \| [\d.]+ \|", result.stdout,
                        re.MULTILINE)
        complaint = counts.judge(f"race, {name}", int(row[1])) if row else result.output
        tap.ok(not complaint, f"dd races GAMG on {name}", complaint)
    counts.save()
    pixels = matplotlib.image.imread(HERE / "bench" / "race.png")[..., :3] if result.succeeded else np.zeros((1, 1, 3))
    tap.ok((np.ptp(pixels, axis=2) > 0.4).sum() > 600, "the picture has coloured bars", result.output)
    tap.ok(len(list(HERE.glob("bench/systems/*/bracket-*.bin"))) == 1, "the system is kept")
    result = tap.run([HERE / "bench" / "model", "-solves", 10 ** 9, "-n", 9, "-time_limit", 0.2], timeout=60)
    tap.ok(result.status and "over the time limit" in result.stderr, "a run is cut off at its limit", result.output)
    tap.ok(all("dd" in case.names.split() for case in cases.RACE.values())
           and {case.system for case in cases.RACE.values()} | set(cases.COUPLED) == {"", *systems.KINDS},
           "dd races on every system")


def test_lu():
    if not tap.petsc_has("PETSC_HAVE_MUMPS"):
        return tap.skip("the comparison with MUMPS", "this PETSc has none")
    command = [tap.PYTHON, tap.ROOT / "bench" / "run.py", "lu", "--runs", 1, "--series", "plane", "--largest", 900]
    result = tap.run(command,
                     env={"PCDD_BUILD": str(HERE), "PCDD_LIB": str(tap.LIB), "PCDD_MPIEXEC": " ".join(tap.MPIEXEC)})
    tap.ok(re.search(r"^\| 900( \| [\d.]+){4} \| \w", result.stdout, re.MULTILINE)
           and (HERE / "bench" / "lu.png").exists(), "dd and MUMPS have a row and a picture", result.output)


def test_coupled_race():
    if not tap.petsc_has("PETSC_HAVE_MUMPS"):
        return tap.skip("the race on coupled systems", "this PETSc has no MUMPS")
    kinds = ["poroelasticity", "cahn-hilliard"]
    result = tap.run([tap.PYTHON, tap.ROOT / "bench" / "run.py", "coupled", "--tiny", "--runs", 1, "--kinds",
                      ",".join(kinds)],
                     env={"PCDD_BUILD": str(HERE), "PCDD_LIB": str(tap.LIB), "PCDD_MPIEXEC": " ".join(tap.MPIEXEC)})
    for kind in kinds:
        tap.ok(re.search(rf"^\| {kind} \| [\d,]+ \| \w.* \| [\d.]+ \(\d+\) \|.* \| [\d.]+ \| [\d.]+ \|$", result.stdout,
                         re.MULTILINE), f"dd races MUMPS and Schwarz on {kind}", result.output)


def test_scaling():
    (HERE / "bench" / "scaling").symlink_to(tap.BUILD / "bench" / "scaling")
    result = tap.run([tap.PYTHON, tap.ROOT / "bench" / "run.py", "scaling", "--tiny", "--only", "dd"],
                     env={"PCDD_BUILD": str(HERE), "PCDD_LIB": str(tap.LIB), "PCDD_MPIEXEC": " ".join(tap.MPIEXEC)})
    tap.ok(re.search(r"^\| dd \| 8( \| [\d.]+){13} \|$", result.stdout, re.MULTILINE)
           and (HERE / "bench" / "scaling.png").exists(), "the counts of dd have a row and a picture", result.output)


test_finite_elements()
test_finite_volumes()
test_mixed_elements()
test_conservation()
test_what_the_matrix_tells()
test_race()
test_lu()
test_coupled_race()
test_scaling()
tap.done()
