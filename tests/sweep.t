#!/usr/bin/env python3
"""pcdd-sweep: its figures against direct runs, its option files, and runs that fail, hang or are interrupted."""
import csv
import json
import math
import os
import re
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from support import tap

if tap.SHORT:
    tap.skip_all("the sweep does not depend on how PETSc was built")

SWEEP = [tap.PYTHON, str(tap.ROOT / "scripts" / "pcdd-sweep")]
PLAIN = tap.plain_program()
scratch = tempfile.TemporaryDirectory()
os.chdir(scratch.name)

# Stands in for a PETSc program: it records its arguments, and hangs or crashes on request.
Path("stand-in.py").write_text("""
import json, os, sys, time
with open("arguments", "a") as log:
    print(json.dumps(sys.argv[1:sys.argv.index("-ksp_converged_reason")]), file=log)
if "hang" in sys.argv:
    with open("pid.new", "w") as file:
        print(os.getpid(), file=file)
    os.rename("pid.new", "pid")
    time.sleep(600)
if "crash" in sys.argv:
    os.kill(os.getpid(), 9)
print("Linear solve converged due to CONVERGED_RTOL iterations 3")
""")
STAND_IN = [tap.PYTHON, "stand-in.py"]

MANY = "".join(f"-a{k} {{{' & '.join('0123456789')}}}\n" for k in range(40))

# Knows nothing of the sweep, of PCDD or of PETSc's options on the command line.
LINEAR_PROBLEM = """
import argparse, ufl
from dolfinx import fem, mesh
from mpi4py import MPI
parser = argparse.ArgumentParser()
parser.add_argument("--Cells", type=int)
parser.add_argument("-o", choices=["never given"])
cells = parser.parse_args().Cells
space = fem.FunctionSpace(mesh.create_unit_square(MPI.COMM_WORLD, cells, cells), ("Lagrange", 1))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
a, load = (ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx, ufl.SpatialCoordinate(space.mesh)[0] * v * ufl.dx
problems = [fem.petsc.LinearProblem(a, load, petsc_options={"ksp_type": "cg", "pc_type": "lu"}) for _ in range(2)]
for problem in problems:
    problem.solve()
with open("solves", "a") as log:
    if MPI.COMM_WORLD.rank == 0:
        print(problem.solver.getPC().getType(), problem.solver.its, problem.solver.rtol, file=log)
"""
FAILING_SCRIPT = """
import sys
from petsc4py import PETSc
mode = PETSc.Options().getString("mode")
if mode == "exit":
    sys.exit("no mesh was given")
if mode == "one rank" and PETSc.COMM_WORLD.rank == 1:
    raise ValueError("the mesh is torn")
PETSc.COMM_WORLD.barrier()
PETSc.PC().create().setType(mode)
"""


def prepare(text):
    for name in ("arguments", "pid", "rows.csv"):
        Path(name).unlink(missing_ok=True)
    Path("sweep.opts").write_bytes(text if isinstance(text, bytes) else text.encode())


def rows():
    if not Path("rows.csv").exists():
        return []
    with open("rows.csv", newline="") as file:
        return list(csv.DictReader(file))


def column(name):
    return [row[name] for row in rows()]


def received():
    return [json.loads(line) for line in Path("arguments").read_text().splitlines()]


def sweep(text, program, *flags):
    prepare(text)
    return tap.run([*SWEEP, "--csv", "rows.csv", *flags, "sweep.opts", "--", *program])


def hung_program_is_gone():
    state = Path("/proc", Path("pid").read_text().strip(), "stat")
    return not state.exists() or ") Z " in state.read_text()


def test_figures():
    result = sweep("-ksp_type cg\n-ksp_rtol 1e-12\n-pc_type {none & bjacobi}\n-m {8 & 16}\n-n 9\n", [PLAIN],
                   "--ranks", "1,2", "--plot", "plot.png")
    keys = [(row["pc_type"], row["m"], row["ranks"]) for row in rows()]
    expected = [(pc, m, ranks) for pc in ("none", "bjacobi") for m in ("8", "16") for ranks in "12"]
    tap.ok(result.succeeded and keys == expected, "every combination runs on every rank count", result.output)
    tap.ok(len(result.stdout.splitlines()) == 9 and "[8/8]" in result.stderr, "a table and progress", result.output)
    direct = tap.run([PLAIN, *"-ksp_type cg -ksp_rtol 1e-12 -pc_type bjacobi -m 16 -n 9".split()], ranks=2)
    tap.ok(f"iterations {rows()[-1]['iterations']}\n" in direct.stdout, "iterations of a direct run", direct.output)
    # The five-point matrix has the eigenvalues 4 - 2 cos(i pi / 9) - 2 cos(j pi / 10). The right-hand side is even,
    # so it excites i = 1..7 and j = 1..9, odd.
    low, high = (4 - 2 * math.cos(i * math.pi / 9) - 2 * math.cos(j * math.pi / 10) for i, j in ((1, 1), (7, 9)))
    tap.ok(math.isclose(float(rows()[0]["condition"]), high / low, rel_tol=1e-3), "condition number", result.output)
    tap.ok(all(float(text) > 0 for text in column("setup_s") + column("solve_s")), "both times", result.output)
    tap.ok(set(column("note")) == {""}, "no note on a clean run", result.output)
    tap.ok(Path("plot.png").read_bytes().startswith(b"\x89PNG"), "a plot")


def test_failures():
    result = sweep("-pc_type {nonesuch & none & lu}\n-ksp_type bcgs\n-ksp_max_it 2\n-mispelt 1\n", [PLAIN])
    reasons, notes = column("reason"), column("note")
    tap.ok(result.status == 1 and reasons[:2] == ["FAILED", "DIVERGED_ITS"] and reasons[2].startswith("CONVERGED"),
           "a failed and a diverged run are rows, and the sweep goes on", result.output)
    tap.ok("nonesuch" in notes[0], "the note holds PETSc's error", result.output)
    tap.ok(notes[1] == "unused: -mispelt", "the note names an unused option", result.output)
    tap.ok(column("condition") == [""] * 3, "no estimate from a method that has none", result.output)

    result = sweep("-mode {hang & crash & fine}\n", STAND_IN, "--timeout", "4", "--ranks", "1")
    tap.ok(column("reason") == ["TIMEOUT", "FAILED", "CONVERGED_RTOL"], "a timeout and a crash", result.output)
    tap.ok(hung_program_is_gone(), "the timeout ends the ranks")
    result = sweep("", ["true"])
    tap.ok(result.status == 1 and column("reason") == ["NO_SOLVE"], "a program that solves nothing", result.output)


def test_interruption():
    for number in (signal.SIGINT, signal.SIGTERM):
        prepare("-mode {fine & hang & never}\n")
        process = subprocess.Popen([*SWEEP, "--csv", "rows.csv", "--plot", f"{number.name}.svg", "sweep.opts", "--",
                                    *STAND_IN], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                                   preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        while not Path("pid").exists() and process.poll() is None:
            time.sleep(0.05)
        stored = column("mode")
        process.send_signal(number)
        output = process.communicate()[0]
        tap.ok(stored == column("mode") == ["fine"] and process.returncode == 128 + number,
               f"{number.name} keeps the finished row", output)
        tap.ok(hung_program_is_gone() and Path(f"{number.name}.svg").exists(), "and ends the run, and plots", output)


def test_inner_solves():
    options = "-ksp_type preonly -pc_type schur -pc_dd_subdomains 9 -dd_interface_ksp_type cg -m 30 -n 30"
    program = [PLAIN, *tap.PLUGIN]
    result = sweep(options.replace(" -", "\n-"), program)
    direct = tap.run([*program, *options.split(), "-dd_interface_ksp_converged_reason"])
    count = re.search(r"dd_interface_ solve converged .* iterations (\d+)", direct.stdout)
    tap.ok(count and column("iterations") == [count[1]] and int(count[1]) > 1 and float(column("condition")[0]) > 1,
           "the Schur complement iteration is reported from the interface", result.output + direct.output)
    result = sweep("-ksp_type preonly\n-pc_type ksp\n-ksp_ksp_type cg\n-ksp_ksp_max_it 3\n", [PLAIN],
                   "--prefix", "ksp_")
    tap.ok(column("iterations") == ["3"], "--prefix chooses the KSP", result.output)
    if obstacle := tap.tutorial_obstacle("snes/tutorials/ex19.c"):
        return tap.skip("Newton's method", obstacle)
    result = sweep("-snes_max_it 2\n-snes_rtol 1e-30\n", [tap.tutorial("snes/tutorials/ex19.c")])
    tap.ok(column("solves") == ["2"], "each Newton step counts as a solve", result.output)


def test_dolfinx():
    if not tap.petsc4py_uses_this_petsc() or not tap.python_has("dolfinx"):
        return tap.skip("a script of DOLFINx", "petsc4py or DOLFINx is not installed for this PETSc")
    Path("problem.py").write_text(LINEAR_PROBLEM)
    Path("tolerance").write_text("-ksp_rtol 1e-9\n")
    result = sweep(f"-dll_append {tap.LIB}\n-pc_type {{jacobi & dd}}\n-pc_dd_overlap 1\n-ksp_rtol 0.1\n--Cells 40\n",
                   [tap.PYTHON, "problem.py", "-ksp_max_it", "999", "-options_file", "tolerance"], "--ranks", "2")
    solves = [line.split() for line in Path("solves").read_text().splitlines()] if result.succeeded else []
    tap.ok(solves and [[row["pc_type"], row["iterations"], "1e-09"] for row in rows()] == solves
           and column("solves") == ["2", "2"] and all(map(float, column("condition") + column("solve_s"))),
           "the options reach each LinearProblem, and its figures the rows", result.output)
    tap.ok(column("note") == ["unused: -pc_dd_overlap", ""], "only what no problem used is named", result.output)


def test_python():
    if not tap.petsc4py_uses_this_petsc():
        return tap.skip("Python scripts", "petsc4py is not installed for this PETSc")
    Path("failing.py").write_text(FAILING_SCRIPT)
    result = sweep("-mode {exit & one rank & nonesuch}\n-mispelt 1\n", [tap.PYTHON, "failing.py"], "--ranks", "2",
                   "--timeout", "60")
    causes = ["no mesh was given", "ValueError: the mesh is torn", "Unable to find requested PC type nonesuch"]
    tap.ok(column("reason") == ["FAILED"] * 3 and all(map(str.endswith, column("note"), causes)),
           "the note of a failed Python run is its error", result.output)


def test_values():
    result = sweep("-v {3,3 & 007 & -1 & =1+1 & $(touch made); * & 'a & b' & }\n", STAND_IN)
    values = ["3,3", "007", "-1", "=1+1", "$(touch made); *", "a & b"]
    tap.ok(received() == [["-v", value] for value in values] + [[]] and not Path("made").exists(),
           "values arrive as single arguments, and an empty alternative drops the option", result.output)
    tap.ok(column("v") == [value.replace("=", "'=") for value in values] + ["default"]
           and '"007",1,' in Path("rows.csv").read_text(), "values stay text in the CSV", Path("rows.csv").read_text())
    Path("base.opts").write_text("-a 1\n-b 2\n")
    result = sweep("-options_file base.opts\n-b 3 -flag\n-prefix_push p_\n-c \"x # y\"\n-prefix_pop\n-d {1 & 2}\n",
                   [*STAND_IN, "-d", "5"])
    tap.ok(received() == [["-d", "5", "-a", "1", "-b", "3", "-flag", "-p_c", "x # y"]],
           "includes, prefixes and quotes; a later mention and the command line override", result.output)


def test_spelling():
    result = sweep("--Re {10 & 100}\n--re 1\n-N 2\n-n 3\n-pc_type a\n-PC_Type b\n--label ''\n"
                   "-prefix_push Up_\n-Flag\n", STAND_IN)
    rest = ["--re", "1", "-N", "2", "-n", "3", "-PC_Type", "b", "--label", "", "-Up_Flag"]
    tap.ok(received() == [["--Re", "10", *rest], ["--Re", "100", *rest]] and column("Re") == ["10", "100"],
           "names keep their case, and an empty value stays one", result.output)
    result = sweep("--Re {10 & 100}\n--re 1\n-ksp_type cg\n", [*STAND_IN, "--Re=5", "-KSP_TYPE", "bcgs"])
    tap.ok(received() == [["--Re=5", "-KSP_TYPE", "bcgs", "--re", "1"]],
           "an argument overrides the same option, and no other", result.output)


def test_precedence():
    """PETSc itself says which value won: no run converges within its limit."""
    for limit in (2, 3):
        Path(f"limit{limit}").write_text(f"-title a&b\n-prefix_push ksp_\n-max_it {limit}\n-prefix_pop\n")
    Path("outer").write_text("-options_file limit2\n")
    result = sweep("-ksp_max_it {4 & 5}\n-pc_type none\n", [PLAIN, "-options_file", "outer"])
    tap.ok(column("iterations") == ["2"] and "-ksp_max_it is not swept" in result.stderr,
           "an -options_file among the arguments overrides the sweep's file", result.output)
    result = sweep("-options_file {limit2 & limit3}\n-pc_type none\n", [PLAIN])
    swept = column("iterations")
    result = sweep("-options_file {limit2 & limit3}\n-pc_type none\n", [PLAIN, "-ksp_max_it", "4"])
    tap.ok(swept == ["2", "3"] and column("iterations") == ["4", "4"],
           "an argument overrides a swept -options_file", result.output)


def test_own_viewers():
    result = sweep("-ksp_type cg\n", [PLAIN])
    plain = [column(name) for name in ("iterations", "condition", "solves")]
    result = sweep("-ksp_type cg\n-ksp_view_singularvalues :values.txt\n",
                   [PLAIN, "-log_view", ":log.txt", "-ksp_converged_reason", ":reason.txt"])
    logged = re.search(r"^KSPSolve +1 1.0 (\S+)", Path("log.txt").read_text(), re.MULTILINE)
    tap.ok(plain == [column(name) for name in ("iterations", "condition", "solves")] and plain[1] != [""]
           and float(column("solve_s")[0]) == float(logged[1]) and "CONVERGED" in Path("reason.txt").read_text()
           and "singular values" in Path("values.txt").read_text(),
           "the user's viewers get their files, and the row its figures from them", result.output)
    result = sweep("-log_view :log.txt\n", STAND_IN)
    tap.ok(column("solve_s") == [""], "the log of an earlier run gives no times", result.output)
    prepare("-m {8 & 9}\n")
    result = tap.run([*SWEEP, "--csv", "rows.csv", "sweep.opts", "--", PLAIN],
                     env={"PETSC_OPTIONS": "-log_view :log.csv:ascii_csv:append"})
    logged = re.findall(r",KSPSolve,0,1,([^,]+),", Path("log.csv").read_text())
    tap.ok(len(logged) == 2 and [*map(float, logged)] == [*map(float, column("solve_s"))],
           "of a log that grows, each row has its own part", result.output)


def test_other_files():
    files = {"included": "-a 1\n", "empty": "", "nested": "-options_file empty\n", "thesis.csv": "a,b\n",
             "photo.png": "a picture"}
    for name, text in files.items():
        Path(name).write_text(text)
    os.link("empty", "linked")
    for text, arguments, flags in [("", [], "--csv sweep.opts"),
                                   ("-options_file included\n", [], "--csv included"),
                                   ("-options_file nested\n", [], "--csv linked"),
                                   ("-options_file {included & nested}\n", [], "--csv empty"),
                                   ("", ["-options_file", "nested"], "--csv empty"),
                                   ("-log_view :new.csv\n", [], "--csv new.csv"),
                                   ("", [], "--csv thesis.csv"),
                                   ("", [], "--plot photo.png"),
                                   ("", [], "--csv new.png --plot new.png")]:
        result = sweep(text, [*STAND_IN, *arguments], *flags.split())
        tap.ok(result.status == 2 and "would overwrite" in result.stderr and Path("sweep.opts").read_text() == text
               and all(Path(name).read_text() == files[name] for name in files),
               f"{flags} is refused beside '{text}{' '.join(arguments)}'", result.output)
    for plot in ("plot.png", "SIGINT.svg"):  # of the tests before
        result = sweep(f"-a {{1 & {plot[0]}}}\n", STAND_IN, "--csv", "again.csv", "--plot", plot)
        tap.ok(result.succeeded and f'"{plot[0]}",1' in Path("again.csv").read_text(),
               f"the results of an earlier sweep are replaced: {plot}", result.output)


def test_encodings():
    text = "# Poincaré\n-a {1,2 & 3}\n\n% a comment\n-b x # another\n"
    windows = text.replace("\n", " \t\r\n")
    for name, data in {"a byte-order mark, CRLF and trailing spaces": windows.encode("utf-8-sig"),
                       "UTF-16": windows.encode("utf-16"), "a code page in a comment": windows.encode("cp1252"),
                       "CR and no last newline": text.replace("\n", "\r").rstrip().encode()}.items():
        result = sweep(data, STAND_IN)
        tap.ok(received() == [["-a", "1,2", "-b", "x"], ["-a", "3", "-b", "x"]], f"reads {name}", result.output)


def test_refusals():
    for data, flags, message in [("-a 1\n-b {1 & 2\n", [], "sweep.opts:2: cannot read {1"),
                                 ("-a 1 & 2\n", [], "sweep.opts:1: expected an option"),
                                 ("-a{1 & 2}\n", [], "put a space before the value"),
                                 ('-a "x y\n', [], "is not closed"),
                                 ("-options_file sweep.opts\n", [], "includes itself"),
                                 ("-options_file absent\n", [], "cannot read absent"),
                                 (b"-a \xe9\n", [], "not UTF-8"),
                                 ("-a 1".encode("utf-16-le"), [], "without a byte-order mark"),
                                 ("", ["--ranks", "0"], "positive whole numbers"),
                                 ("", ["--timeout", "0"], "positive number of seconds"),
                                 ("", ["--plot", "absent/plot.png"], "cannot write"),
                                 (MANY, [], "about 1e40 runs, and the limit is 100000"),
                                 (MANY[:MANY.index("-a5 ")], ["--ranks", "1,2"], "has 200000 runs")]:
        result = sweep(data, STAND_IN, *flags)
        tap.ok(result.status == 2 and message in result.stderr and not Path("arguments").exists(),
               f"refused before any run: {message}", result.output)


test_figures()
test_failures()
test_interruption()
test_inner_solves()
test_dolfinx()
test_python()
test_values()
test_spelling()
test_precedence()
test_own_viewers()
test_other_files()
test_encodings()
test_refusals()
tap.done()
