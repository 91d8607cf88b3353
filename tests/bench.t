#!/usr/bin/python3
"""The benchmark: its systems against integrals that are known, and a tiny race with its tables and its picture."""
import importlib
import math
import re
import sys
import tempfile
from pathlib import Path

from support import tap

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


def test_what_the_matrix_tells():
    """The dimension, from the assembled systems. Rubber of this size is soon left to the factorization."""
    for kind, dimension, choice, ceiling in [("triangles", 2, "mlms", 16), ("tets", 3, "mlms", 16),
                                             ("bracket-p2", 3, "mlms", 30), ("rubber", 3, "lu", 175)]:
        path = HERE / f"{kind}.bin"
        systems.save(systems.KINDS[kind](2 * UNKNOWNS, HERE), path,
                     *tap.run([tap.BUILD / "bench" / "model", "-number_types"]).stdout.split())
        result = tap.run([tap.BUILD / "bench" / "model", *tap.PLUGIN, "-system", path, "-pc_type", "dd", "-ksp_view",
                          *["-problem", "elastic"] * (kind in ("bracket-p2", "rubber"))], 3)
        count = re.search(r'"iterations": (\d+)', result.stdout)
        tap.ok(f"choice: -pc_type {choice}," in result.stdout and f"problem: {dimension}D" in result.stdout and count
               and int(count[1]) <= ceiling, f"{kind}: {dimension}D, {choice}, at most {ceiling} iterations",
               result.output)


def test_race():
    (HERE / "bench").mkdir()
    (HERE / "bench" / "model").symlink_to(tap.BUILD / "bench" / "model")
    command = [tap.PYTHON, tap.ROOT / "bench" / "run.py", "race", "--tiny", "--runs", 1, "--cases", "poisson3d,bracket",
               "--only", "dd,gamg"]
    result = tap.run(command, env={"PCDD_BUILD": str(HERE), "PCDD_LIB": str(tap.LIB),
                                   "PCDD_MPIEXEC": " ".join(tap.MPIEXEC)})
    for name in ("poisson3d", "bracket"):
        row = re.search(rf"^\| {name} \| [\d.]+ \((\d+)\) \| gamg [\d.]+ \((\d+)\) \| [\d.]+ \|", result.stdout,
                        re.MULTILINE)
        tap.ok(row and max(map(int, row.groups())) < 60, f"dd races GAMG on {name}", result.output)
    pixels = matplotlib.image.imread(HERE / "bench" / "race.png")[..., :3] if result.succeeded else np.zeros((1, 1, 3))
    tap.ok((np.ptp(pixels, axis=2) > 0.4).sum() > 600, "the picture has coloured bars", result.output)
    tap.ok(len(list(HERE.glob("bench/systems/*/bracket-*.bin"))) == 1, "the system is kept")
    result = tap.run([HERE / "bench" / "model", "-solves", 10 ** 9, "-n", 9, "-time_limit", 0.2], timeout=60)
    tap.ok(result.status and "over the time limit" in result.stderr, "a run is cut off at its limit", result.output)
    tap.ok(all("dd" in case.names.split() for case in cases.RACE.values())
           and {case.system for case in cases.RACE.values()} == {"", *systems.KINDS}, "dd races on every system")


def test_lu():
    if not tap.petsc_has("PETSC_HAVE_MUMPS"):
        return tap.skip("the comparison with MUMPS", "this PETSc has none")
    command = [tap.PYTHON, tap.ROOT / "bench" / "run.py", "lu", "--runs", 1, "--series", "plane", "--largest", 900]
    result = tap.run(command,
                     env={"PCDD_BUILD": str(HERE), "PCDD_LIB": str(tap.LIB), "PCDD_MPIEXEC": " ".join(tap.MPIEXEC)})
    tap.ok(re.search(r"^\| 900( \| [\d.]+){4} \| \w", result.stdout, re.MULTILINE)
           and (HERE / "bench" / "lu.png").exists(), "dd and MUMPS have a row and a picture", result.output)


test_finite_elements()
test_finite_volumes()
test_what_the_matrix_tells()
test_race()
test_lu()
tap.done()
