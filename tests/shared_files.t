#!/usr/bin/python3
"""-pc_dd_view changes its own part of a file and nothing else."""
import os
import signal
import tempfile
from pathlib import Path

from support import example, tap
from support.attempts import Attempts

try:
    import h5py
except ImportError as missing:
    tap.skip_all(f"needs the Python module {missing.name}")
if not tap.petsc_has("PETSC_HAVE_HDF5"):
    tap.skip_all("PETSc has no HDF5")

FOREIGN = "<Xdmf>the user's own</Xdmf>\n"


def counts(path: str) -> dict[str, int]:
    """The subdomains of each decomposition in the file."""
    with h5py.File(path) as file:
        return {place.attrs["pcdd_name"].decode(): len(place["subdomains/size"])
                for place in [file, *file.get("pcdd", {}).values()] if "pcdd_format_version" in place.attrs}


def test_solution() -> None:
    command, path = "diffusion -cells 12 -pc_dd_subdomains 2,2", Path("r.h5").resolve()
    view, solution = ["-pc_dd_view", f"hdf5:{path}"], ["-ksp_view_solution", f"hdf5:{path}"]
    appended = [solution[0], solution[1] + "::append"]
    for description, runs in (("the solution, and then the view", [(solution, 1), (view, 2)]),
                              ("the view, and then the solution", [(view, 1), (appended, 1)]),
                              ("both in one run", [(view + solution, 1)]),
                              ("both on two ranks", [(solution + view, 2)])):
        path.unlink(missing_ok=True)
        reports = [example.solve(command, *options, ranks=ranks) for options, ranks in runs]
        with h5py.File(path) as file:
            tap.ok(all(report.clean for report in reports) and "solution" in file and file["solution"][:].any()
                   and counts("r.h5") == {"pc": 4}, f"one file keeps {description}", reports[-1].output)
    report = example.solve("diffusion -cells 12 -ksp_view -pc_dd_load", path)
    tap.ok(report.clean and "subdomains: 4 " in report.output, "it loads from beside the solution", report.output)
    example.refuses(command, "has it open for writing", *view, "-ksp_view_rhs", f"ascii:{path}")


def make_files() -> None:
    with h5py.File("user.h5", "w", libver="latest") as file:
        file["subdomains/size"], file.attrs["unknowns"] = [7], 5
    with h5py.File("taken.h5", "w") as file:
        file["pcdd/pc/data"] = [7]
    Attempts(1, "-pc_dd_subdomains 2,2", views="hdf5:ours.h5 hdf5:sealed.h5 hdf5:open.h5 ascii:ours.txt")
    with h5py.File("ours.h5", "r+") as file:
        file["unknowns/error"], file["notes"] = [7], [7]
    os.chmod("ours.h5", 0o640)
    for name in ("text.h5", "mesh.xmf", "log.txt", "sealed.txt"):
        Path(name).write_text(FOREIGN)
    for name in ("sealed.h5", "sealed.txt"):
        os.chmod(name, 0o444)
    os.mkdir("store")
    os.symlink("ours.h5", "link.h5")
    os.symlink("store/new.h5", "dangling.h5")
    os.symlink("circle.h5", "circle.h5")


def test_foreign() -> None:
    make_files()
    reasons = {"hdf5:text.h5": "no HDF5 file", "hdf5:sealed.h5": "read-only", "hdf5:taken.h5": "has other data",
               "hdf5:open.h5": "another program has it open", "ascii:sealed.txt": "read-only",
               "ascii:taken.h5": "no text", "hdf5:circle.h5": "symbolic links"}
    with h5py.File("open.h5", "r+", locking=True):
        before = {path: path.read_bytes() for path in (Path(name.split(":")[1]) for name in reasons) if path.exists()}
        run = Attempts(2, "-pc_dd_subdomains 3,2", views=" ".join(reasons) + " hdf5:user.h5::append hdf5:link.h5 "
                       "hdf5:dangling.h5 hdf5:mesh.h5 ascii:log.txt ascii:ours.txt", loads="user.h5")
        tap.ok(all(path.read_bytes() == content for path, content in before.items())
               and not list(Path().glob("*.partial")), "a refusal changes nothing, and leaves nothing behind")
    for name, reason in reasons.items():
        run.refuses(name, reason)
    with h5py.File("user.h5") as file:
        tap.ok(file["subdomains/size"][0] == 7 and dict(file.attrs) == {"unknowns": 5}
               and counts("user.h5") == {"pc": 6} and run["user.h5"] == run["hdf5:user.h5::append"] != ""
               and "user.h5:/pcdd/pc/unknowns/class" in Path("user.pc.xmf").read_text(),
               "the user's data stay, even under names that a decomposition has", run.output)
    with h5py.File("ours.h5") as file:
        tap.ok(file["unknowns/error"][0] == file["notes"][0] == 7 and counts("ours.h5") == {"pc": 6}
               and os.stat("ours.h5").st_mode & 0o777 == 0o640, "so do additions to our file, and its permissions")
    tap.ok(os.path.islink("link.h5") and os.path.islink("dangling.h5") and counts("store/new.h5") == {"pc": 6},
           "a symbolic link is followed")
    tap.ok(Path("mesh.xmf").read_text() == FOREIGN and "mesh.h5:/unknowns/class" in Path("mesh.pc.xmf").read_text(),
           "a foreign .xmf stays, and ours takes another name")
    listing = Path("ours.txt").read_text()
    tap.ok(listing.count("Decomposition") == 1 and "6 subdomains" in listing
           and Path("log.txt").read_text() == FOREIGN + listing, "a listing replaces a listing, and follows other text")


def test_several() -> None:
    names = "hdf5:all.h5@bdd@a_ hdf5:all.h5@bdd@b_ hdf5:all.h5 hdf5:all.h5@wras"
    writer = Attempts(2, "-a_pc_dd_subdomains 2,1 -b_pc_dd_subdomains 4,3 -pc_dd_subdomains 3,2",
                      views=f"{names} ascii:all.txt@bdd@a_ ascii:all.txt")
    tap.ok(counts("all.h5") == {"a_pc": 2, "b_pc": 12, "pc": 6, "pc_2": 6}, "each PC has its place", writer.output)
    tap.ok(Path("all.txt").read_text().count("Decomposition") == 2, "each has its listing")
    reader = Attempts(1, loads=f"{names} all.h5:b_pc all.h5:c all.h5@bdd@c_")
    for name in names.split():
        reader.repeats(writer, name, f"{name} loads its own")
    tap.ok(reader["all.h5:b_pc"] == writer["hdf5:all.h5@bdd@b_"] != writer["hdf5:all.h5"], "FILE:NAME chooses")
    reader.refuses("all.h5:c", "holds a_pc, b_pc, pc, pc_2")
    reader.refuses("all.h5@bdd@c_", "choose one with -pc_dd_load FILE:NAME")
    Attempts(1, "-pc_dd_subdomains 2,2", views="hdf5:steps.h5 " * 8 + "hdf5:once.h5 hdf5:all.h5")
    tap.ok(counts("all.h5") == {"a_pc": 2, "b_pc": 12, "pc": 4, "pc_2": 6}, "a later run replaces only its own")
    tap.ok(list(counts("steps.h5")) == ["pc"] and os.path.getsize("steps.h5") < 1.5 * os.path.getsize("once.h5"),
           "a new PC in each step does not make the file grow")
    run = Attempts(3, "-apart -keep", views="hdf5:apart.h5 hdf5:apart.h5")
    tap.ok(len(counts("apart.h5")) == 6, "PCs that live side by side, on ranks of their own, lose nothing", run.output)


def test_interruption() -> None:
    before = Path("all.h5").read_bytes()
    for limit in (len(before) // 2, len(before) + 1000):
        result = tap.run([tap.BUILD / "tests" / "hdf5", "-views", "hdf5:all.h5", "-file_limit", limit])
        tap.ok(result.status == -signal.SIGXFSZ and Path("all.h5").read_bytes() == before,
               "a run that is killed while it writes leaves the file as it was", result.output)


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    test_solution()
    test_foreign()
    test_several()
    test_interruption()
    tap.done()
