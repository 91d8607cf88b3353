#!/usr/bin/python3
"""-pc_dd_view, -pc_dd_load and pcdd-plot."""
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any, Callable
from xml.etree import ElementTree

from support import example, tap
from support.attempts import Attempts

try:
    import h5py
    import numpy as np
except ImportError as missing:
    tap.skip_all(f"needs the Python module {missing.name}")

INTERIOR, FACE, EDGE, VERTEX, DIRICHLET = range(5)
MESH = "unstructured -mesh tests/data/plate.msh -dm_refine 1"


def read_sets(file: h5py.File) -> list[Any]:
    return np.split(file["subdomains/unknowns"][:], np.cumsum(file["subdomains/size"][:])[:-1])


def shapes(path: str) -> set[frozenset[Any]]:
    """The subdomains as sets of positions, each with its core flag: they depend on no numbering."""
    with h5py.File(path) as file:
        places = file["unknowns/coordinates"][:].reshape(-1, 3).round(9)
        cores = np.split(file["subdomains/core"][:], np.cumsum(file["subdomains/size"][:])[:-1])
        return {frozenset(zip(map(tuple, places[s]), core)) for s, core in zip(read_sets(file), cores)}


def check_consistency(path: str) -> None:
    with h5py.File(path) as file:
        subdomain, multiplicity, kind = (file["unknowns"][name][:].ravel()
                                         for name in ("subdomain", "multiplicity", "class"))
        entries, size, core = (file["subdomains"][name][:] for name in ("unknowns", "size", "core"))
        free, keeper = kind != DIRICHLET, np.full(len(kind), -1)
        keeper[entries[core == 1]] = np.repeat(np.arange(len(size)), size)[core == 1]
        tap.ok(file.attrs["pcdd_format_version"] == 1 and len(size) == file.attrs["subdomains"] > 1
               and (np.bincount(entries, minlength=len(kind)) * free == multiplicity).all()
               and (np.bincount(entries[core == 1], minlength=len(kind)) == free).all()
               and (keeper == subdomain).all() and ((kind == INTERIOR) == (multiplicity == 1)).all(),
               f"{path}: the fields agree with the index sets")


def check_xdmf(path: str, topology: str) -> None:
    grid = ElementTree.parse(Path(path).with_suffix(".xmf")).find("Domain/Grid")
    with h5py.File(path) as file:
        def matches(item: ElementTree.Element) -> bool:
            name, dataset = item.text.split(":")
            data = file[dataset]
            shape = item.get("Dimensions").removeprefix("1 1 " if data.ndim == 1 else "").split()
            return (name, shape, item.get("NumberType")[0].lower(), item.get("Precision")) == (
                path, [str(n) for n in data.shape], data.dtype.kind, str(data.dtype.itemsize))

        tap.ok(grid.find("Topology").get("TopologyType") == topology and len(grid.findall("Attribute")) == 3
               and all(map(matches, grid.findall(".//DataItem[@Format='HDF']"))),
               f"{path}: the XDMF file describes its datasets, as a {topology}")


def check_round_trip(command: str, writer: str, path: str, ranks: tuple[int, int]) -> None:
    """Writes, and then loads and writes again, with an example."""
    first = example.solve(f"{command} {writer}", "-pc_dd_view", f"hdf5:{Path(path).resolve()}", ranks=ranks[0])
    second = example.solve(command, "-pc_dd_load", Path(path).resolve(), "-pc_dd_view",
                           f"hdf5:{Path('again.h5').resolve()}", ranks=ranks[1])
    tap.ok(first["iterations"] == second["iterations"],
           f"{command}: the same iterations on {tap.on(ranks[1])} as on {ranks[0]}", first.output + second.output)
    check_consistency(path)


def test_grid() -> None:
    check_round_trip("diffusion -dim 3 -cells 9,8,6 -pc_type wirebasket", "-pc_dd_subdomains 3,2,2", "cube.h5",
                     (2 if tap.SHORT else 4, 1))
    z, y, x = np.indices((7, 9, 10))
    cuts = 1 * np.isin(x, (3, 6)) + (y == 4) + (z == 3)
    boundary = (x % 9 == 0) | (y % 8 == 0) | (z % 6 == 0)
    with h5py.File("cube.h5") as file:
        tap.ok((file["unknowns/class"][:] == np.where(boundary, DIRICHLET, cuts)).all()
               and (file["unknowns/multiplicity"][:] == np.where(boundary, 0, 2 ** cuts)).all(),
               "faces, edges, vertices and Dirichlet rows lie where the cuts put them")
        tap.ok(np.allclose(file["unknowns/coordinates"][:], np.stack([x / 9, y / 8, z / 6], axis=3)),
               "the coordinates are the DMDA's, in the natural order")
    tap.ok(shapes("cube.h5") == shapes("again.h5"), "the boxes and their cores do not depend on the ranks")
    check_xdmf("cube.h5", "3DSMesh")


def test_types() -> None:
    types = ("bdd", "schurnn", "bps", "wirebasket", "schur", "wras", "mlas")
    names = " ".join(f"hdf5:{name}.h5@{name}" for name in types)
    cases = [("", ""), ("-periodic -block_size 2", "-pc_dd_subdomains 4,3 -pc_dd_overlap 2")]
    for model, choice in cases:
        model += " -nodes 40,33"
        writer, reader = Attempts(2, f"{model} {choice}", views=names), Attempts(3, model, loads=names)
        for name in types:
            reader.repeats(writer, f"hdf5:{name}.h5@{name}", f"{name} {model} {choice}")
    check_consistency("wras.h5")
    check_xdmf("wras.h5", "3DSMesh")


def test_plain_matrix() -> None:
    """Without its DM, the matrix of hdf5.c has another numbering on each rank count."""
    model = "-with_dm 0 -pc_wras_coarse_space none -pc_wras_type ras"
    names = "hdf5:a&b.h5 hdf5:ras.h5@wras"
    writer = Attempts(2, f"{model} -coordinates -pc_dd_subdomains 7 -pc_dd_overlap 2", views=names)
    reader = Attempts(3, f"{model} -coordinates -pc_dd_overlap 2 -pc_dd_view hdf5:twice.h5",
                      loads="hdf5:ras.h5@wras hdf5:a&b.h5 ras.h5")
    reader.repeats(writer, "hdf5:a&b.h5", "bdd on unknowns matched by their coordinates")
    reader.repeats(writer, "hdf5:ras.h5@wras", "ras on sets that have their overlap already")
    tap.ok(shapes("ras.h5") == shapes("twice.h5"), "the sets and their cores are kept")
    reader.refuses("ras.h5", "have overlap 2 and cannot shrink to the 1 that substructuring needs")
    with h5py.File("twice.h5") as file:
        owners = [np.bincount(s // 72, minlength=3) for s in read_sets(file)]
        tap.ok(all(count[rank] == count.max() for count, rank in zip(owners, file["subdomains/rank"])),
               "each subdomain goes to the rank that owns most of it")
    check_xdmf("a&b.h5", "Polyvertex")


def test_other_problems() -> None:
    Attempts(1, "-with_dm 0", loads="ras.h5@wras").refuses("ras.h5@wras", "another numbering")
    Attempts(1, "-box_stencil", loads="boxes.h5").refuses("boxes.h5", "another nonzero pattern")


def test_examples() -> None:
    check_round_trip(f"{MESH} -petscspace_degree 3", "-pc_dd_subdomains 9", "mesh.h5", (2, 3))
    tap.ok(shapes("mesh.h5") == shapes("again.h5"), "the subdomains of a DMPlex keep their places")
    check_round_trip("elasticity -cells 16", "-pc_dd_subdomains 4,2", "solid.h5", (1, 2))
    check_round_trip("diffusion -cells 16 -jump 1e3 -dm_mat_type is", "", "matis.h5", (4, 4))
    check_round_trip("subdomains -squares 3 -square_cells 4 -jump 1e4", "", "own.h5", (2, 3))
    example.refuses("subdomains -squares 4 -square_cells 3", "are not those of PCDDSetSubdomains()",
                    "-pc_dd_load", Path("own.h5").resolve())
    check_round_trip("solve_file -f tests/data/upwind.mtx -pc_wras_coarse_space none", "-pc_dd_subdomains 3",
                     "matrix.h5", (1, 4))
    check_xdmf("matrix.h5", "3DCoRectMesh")


def spoil(name: str, change: Callable[[h5py.File], object], source: str = "sets.h5") -> None:
    with h5py.File(shutil.copy(source, name), "r+") as file:
        change(file)


def edit(dataset: str, index: Any, value: int, checksum: bool = False) -> Callable[[h5py.File], None]:
    def change(file: h5py.File) -> None:
        file[dataset][index] = value
        if not checksum:
            del file[dataset].attrs["checksum"]
    return change


def test_bad_files() -> None:
    Attempts(1, "-pc_dd_subdomains 3,2", views="hdf5:boxes.h5")
    spoil("sets.h5", lambda file: file.attrs.modify("boxes", [0, 0, 0]), "boxes.h5")
    whole = Path("sets.h5").read_bytes()
    Path("half.h5").write_bytes(whole[:len(whole) // 2])
    Path("text.h5").write_text("no HDF5\n")
    h5py.File("foreign.h5", "w").close()
    reasons = {"absent.h5": "No such file", "half.h5": "truncated", "text.h5": "no HDF5 file",
               "foreign.h5": "holds no decomposition"}
    for name, change, reason in [
            ("later", lambda file: file.attrs.modify("pcdd_format_version", 2), "format version 2"),
            ("size", lambda file: file.attrs.modify("unknowns", 99), "it has 99 unknowns, and the matrix 216"),
            ("blocks", lambda file: file.attrs.modify("block_size", 2), "block size 2, and the matrix 1"),
            ("grid", lambda file: file.attrs.modify("grid", [12, 18, 1]), "its grid has 12 x 18 x 1 nodes"),
            ("ring", lambda file: file.attrs.modify("periodic", [1, 0, 0]), "18 (periodic) x 12"),
            ("absurd", lambda file: file.attrs.modify("subdomains", 2 ** 60), "wrong length"),
            ("bare", lambda file: file.attrs.pop("overlap"), "overlap is missing"),
            ("lost", lambda file: file.pop("subdomains/core"), "/subdomains/core is missing"),
            ("flipped", edit("subdomains/unknowns", -1, 3, checksum=True), "checksum"),
            ("stray", edit("subdomains/unknowns", -1, 216), "out of range"),
            ("twice", edit("subdomains/unknowns", 0, 1), "twice"),
            ("hole", edit("subdomains/unknowns", 0, 215), "Unknown 0 is missing")]:
        spoil(f"{name}.h5", change)
        reasons[f"{name}.h5"] = reason
    spoil("cuts.h5", edit("cuts/x", 1, 16), "boxes.h5")
    reasons["cuts.h5"] = "/cuts/x does not ascend"
    run = Attempts(3, loads=" ".join([*reasons, "sets.h5", "boxes.h5"]))
    for name, reason in reasons.items():
        run.refuses(name, reason)
    tap.ok(run["sets.h5"].endswith("iterations") and run["sets.h5"] == run["boxes.h5"],
           "the index sets of a grid load as its cuts do", run.output)


def test_targets() -> None:
    shutil.copy("boxes.h5", "kept.h5")
    os.mkdir("kept.xmf")
    os.mkdir("kept.pc.xmf")
    os.mkdir("folder.h5")
    reasons = {"hdf5:kept.h5": "the .xmf beside it", "hdf5:nowhere/dd.h5": "No such file", "hdf5:dd.xmf": "XDMF",
               "hdf5:folder.h5": "not a regular file", "hdf5:dd.h5::read": "give hdf5:FILE",
               "ascii:nowhere/dd.txt": "Cannot write", "binary:dd.bin": "give hdf5:FILE", "hdf5": "give hdf5:FILE",
               "dd.h5": "give hdf5:FILE"}
    run = Attempts(2, "-pc_dd_subdomains 2,2", views=" ".join([*reasons, "ascii", "ascii:dd.txt"]))
    for name, reason in reasons.items():
        run.refuses(name, reason)
    tap.ok(Path("kept.h5").read_bytes() == Path("boxes.h5").read_bytes() and not list(Path().glob("*.partial")),
           "a failed write leaves the earlier file whole, and nothing else behind")
    listing = Path("dd.txt").read_text()
    tap.ok("187 interior, 0 face, 28 edge, 1 vertex, 0 Dirichlet" in listing and listing in run.output
           and "subdomain 3: rank 1, 70 unknowns, nodes 8..17 x 5..11" in listing,
           "ascii lists the subdomains", listing)


def plot(*arguments: str) -> tap.Result:
    return tap.run([tap.PYTHON, tap.ROOT / "scripts" / "pcdd-plot", *arguments])


def test_plot() -> None:
    from matplotlib.image import imread
    for path, options, count in (("cube.h5", ["--slice", "y=0.25"], 6), ("mesh.h5", [], 9)):
        result = plot(path, *options, "--field", "subdomain", "--bare")
        pixels = imread(Path(path).with_suffix(".png")).reshape(-1, 4) @ [1, 1e3, 1e6, 0] if result.succeeded else []
        areas = np.unique(pixels, return_counts=True)[1]
        tap.ok((areas > len(pixels) / 100).sum() == count + 1, f"pcdd-plot shows {count} subdomains of {path} on white",
               result.output)
    for name, written in (("pic", "pic.png"), ("dot.", "dot.png"), ("pic.SVG", "pic.SVG")):
        result = plot("cube.h5", "-o", name)
        tap.ok(result.stdout == f"{written}\n" and Path(written).is_file(), f"-o {name} names what it wrote",
               result.output)
    Attempts(1, "-b_pc_dd_subdomains 3,2", views="hdf5:two.h5 hdf5:two.h5@bdd@b_")
    result = plot("two.h5", "--pc", "b_pc", "-o", "two.svg")
    tap.ok(result.succeeded and "6 subdomains" in Path("two.svg").read_text(), "--pc chooses", result.output)
    for arguments, reason in ((["two.h5", "--pc", "c"], "one of pc, b_pc"), (["matrix.h5"], "no coordinates"),
                              (["later.h5"], "format version 2"), (["half.h5"], "truncated"),
                              (["cube.h5", "--slice", "x=7"], "outside the domain")):
        result = plot(*arguments)
        tap.ok(result.status == 2 and reason in result.stderr, f"pcdd-plot refuses: {reason}", result.output)


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    if not tap.petsc_has("PETSC_HAVE_HDF5"):
        without = Attempts(2, views="hdf5:dd.h5", loads="dd.h5")
        without.refuses("hdf5:dd.h5", "PETSc has no HDF5")
        without.refuses("dd.h5", "PETSc has no HDF5")
        tap.done()
    test_grid()
    test_plain_matrix()
    test_bad_files()
    test_targets()
    if not tap.SHORT:
        test_types()
        test_other_problems()
        test_examples()
        test_plot()
    tap.done()
