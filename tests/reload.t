#!/usr/bin/python3
"""-pc_dd_load gives the method that wrote the file."""
import itertools
import re
import shutil
import tempfile
from pathlib import Path

from support import example, tap

try:
    import h5py
except ImportError as missing:
    tap.skip_all(f"needs the Python module {missing.name}")
if not tap.petsc_has("PETSC_HAVE_HDF5"):
    tap.skip_all("PETSc has no HDF5")

PLATE = "unstructured -mesh tests/data/plate.msh"
MESH = f"{PLATE} -dm_refine 2"
MAXWELL = "staggered -problem maxwell -cells 10"
CELLS = "cells -rows 28 -contrast 1e5"
folder = tempfile.TemporaryDirectory()
FILE, AGAIN = Path(folder.name) / "dd.h5", Path(folder.name) / "again.h5"


def write(command: str) -> example.Report:
    FILE.unlink(missing_ok=True)
    return example.solve(command, "-ksp_view", "-pc_dd_view", f"hdf5:{FILE}")


def load(command: str, path: Path = FILE, ranks: int = 1) -> example.Report:
    AGAIN.unlink(missing_ok=True)
    return example.solve(command, "-ksp_view", "-pc_dd_load", path, "-pc_dd_view", f"hdf5:{AGAIN}", ranks=ranks)


def subdomains(report: example.Report) -> int:
    """How many the outermost PC has from the file."""
    line = re.search(r"subdomains: (\d+).*, from (.*)", report.output)
    return int(line[1]) if report.clean and line and "-pc_dd_load" in line[2] else 0


def keepers(path: Path) -> list[int]:
    with h5py.File(path) as file:
        return list(file["unknowns/subdomain"])


def contents(path: Path) -> dict[str, object]:
    """All that depends on no numbering, since that of a mesh changes with PETSc's version."""
    with h5py.File(path) as file:
        places = list(map(tuple, file["unknowns/coordinates"][:].reshape(-1, 3).round(9)))
        entries = zip([places[i] for i in file["subdomains/unknowns"][:]], file["subdomains/core"][:])
        return {"sets": {frozenset(itertools.islice(entries, size)) for size in file["subdomains/size"][:].tolist()},
                **{name: dict(zip(places, file["unknowns"][name][:].flat)) for name in ("class", "multiplicity")},
                **{name: list(cuts) for name, cuts in file.get("cuts", {}).items()},
                **{name: str(value) for name, value in file.attrs.items() if name not in ("pattern", "ownership")}}


def check_reload(command: str, choice: str = "", ranks: int = 3) -> None:
    """choice is for the writer alone. With ranks=1 the numbering depends on the ranks."""
    writer, same = write(f"{command} {choice}"), load(command)
    tap.ok(subdomains(same) > 1 and same["iterations"] == writer["iterations"]
           and abs(same["relative residual"] / writer["relative residual"] - 1) < 1e-2,
           f"{command} {choice}: the reload repeats the solve", writer.output + same.output)
    if ranks > 1:
        other = load(command, ranks=ranks)
        tap.ok(subdomains(other) > 1 and abs(other["iterations"] / writer["iterations"] - 1) <= 0.2,
               f"{command}: within 20% on {tap.on(ranks)}", writer.output + other.output)


def test_types() -> None:
    check_reload(f"{MAXWELL} -pc_type dd")
    check_reload(f"{MESH} -pc_type dd")
    check_reload("elasticity -cells 20 -pc_type dd")
    check_reload(f"{MESH} -pc_type wras", ranks=1)
    check_reload(f"{MESH} -pc_type gdsw")
    check_reload("elasticity -cells 40 -pc_type gdsw", "-pc_dd_overlap 3", ranks=1)
    check_reload("staggered -problem stokes -cells 6 -pc_type gdsw", "-pc_dd_subdomains 4", ranks=1)
    check_reload(f"{CELLS} -pc_type bdd")
    if not tap.SHORT:
        check_reload("staggered -problem graddiv -cells 6 -pc_type auxms", ranks=1)
        check_reload(f"{MESH} -pc_type bps", ranks=1)
        check_reload(f"{MESH} -pc_type mlas", ranks=1)
        check_reload(f"{MESH} -pc_type dd", "-pc_dd_subdomains 9", ranks=1)
        check_reload("diffusion -cells 40 -jump 1e4 -jump_blocks 7 -pc_type wras", ranks=1)
        check_reload(f"{CELLS} -pc_type dd_bddc")


def test_coupled_methods() -> None:
    check_reload("convection -cells 48 -pc_type wras -pc_wras_coarse_space harmonic")
    for method in "cpr", "wras -pc_dd_local_fill 1", "dd -pc_dd_local_fill 1":
        command = f"convection -cells 48 -pc_type {method}"
        writer, same = write(command), load(command)
        tap.ok(same.clean and same["iterations"] == writer["iterations"] and "ILU(" in same.output,
               f"{command}: the reload repeats the solve", writer.output + same.output)


def test_cells() -> None:
    write(f"{CELLS} -pc_dd_subdomains 6")
    exact = f"{CELLS} -pc_dd_precision double"  # at this contrast, rounding to single moves the count by two
    moved = load(exact, ranks=2)
    shutil.copy(AGAIN, FILE)
    back = load(exact)
    tap.ok(abs(back["iterations"] - moved["iterations"]) <= 1 and "exact, from the cell matrices" in back.output,
           "cells that have moved are written again", moved.output + back.output)
    with h5py.File(FILE, "r+") as file:
        file["subdomains/of_cell"][:] = 0
        del file["subdomains/of_cell"].attrs["checksum"]
    report = load(f"{CELLS} -ksp_rtol 1e-2")
    tap.ok(report.clean and "not used: the file of -pc_dd_load was not written with these cells" in report.output,
           "an edited list of cells is passed over, and the view says so", report.output)


def test_other_types() -> None:
    for problem, name, count in ((PLATE, "mlms", 7), ("staggered -cells 4", "auxms", 11)):
        write(f"{problem} -pc_type mlas -pc_dd_subdomains {count} -pc_dd_overlap 0")
        report = load(f"{problem} -pc_type {name}")
        tap.ok(subdomains(report) == count and keepers(AGAIN) == keepers(FILE),
               f"{name} sweeps through the subdomains of the file", report.output)
    grid = "diffusion -cells 32"
    write(f"{grid} -pc_dd_subdomains 2,2")
    report = load(f"{grid} -pc_type mlms")
    tap.ok(subdomains(report) > 4 and report["iterations"] < 10, "mlms cuts large closed boxes", report.output)
    report = load(f"{grid} -pc_type dd")
    tap.ok(subdomains(report) == 4 and "choice: -pc_type mlas" in report.output, "dd takes them whole", report.output)
    report = example.solve(f"{grid} -pc_type bpx -pc_dd_load", FILE)
    tap.ok(report.clean and "bpx has no subdomains" in report.output, "bpx says that it has no use for them",
           report.output)
    example.refuses("diffusion -cells 16 -pc_type hb", "is for another problem", "-pc_dd_load", FILE)
    for name in ("mlms", "bpx"):
        example.refuses(f"{grid} -pc_type {name} -pc_dd_load absent.h5", "No such file")
    write("diffusion -cells 2 -pc_type mlms")
    report = load("diffusion -cells 2 -pc_type mlms")
    tap.ok(report["iterations"] == 1, "a matrix of Dirichlet rows, with no subdomains at all, loads", report.output)
    write("staggered -problem stokes -cells 4 -pc_type gdsw")
    example.refuses("staggered -problem stokes -cells 4 -pc_type saddle", "saddle has no subdomains of its own to load",
                    "-pc_dd_load", FILE)


def test_first_release() -> None:
    """tests/data/README.md has the commands that wrote these files. Neither took more than 5 iterations."""
    for name, command, ranks in (("boxes", "diffusion -cells 9,6 -pc_type wras", 1), ("sets", PLATE, 2)):
        path = tap.ROOT / "tests" / "data" / f"version1_{name}.h5"
        report = load(command, path, ranks)
        tap.ok(report["iterations"] <= 5 and contents(path).items() <= contents(AGAIN).items(),
               f"all of {path.name} comes through a load and a view", report.output)
        report = example.solve(command, "-pc_dd_subdomains", 4, "-pc_dd_view", f"hdf5:{shutil.copy(path, FILE)}")
        tap.ok(report.clean and contents(FILE)["subdomains"] == "4", "and a new view replaces it", report.output)


with folder:
    test_types()
    test_coupled_methods()
    test_cells()
    test_other_types()
    test_first_release()
tap.done()
