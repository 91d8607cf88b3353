#!/usr/bin/python3
"""Runs each file of petsc_options by the command in its "Try:" comment. An unused option fails the run."""
import itertools
import re
import tempfile
from pathlib import Path

from support import tap
from support.example import Report, solve

FOLDER = tap.ROOT / "petsc_options"
ALTERNATIVES = re.compile(r"\{([^}]*)\}")
TYPES = ("dd", "mlms", "dd_bddc", "fetidp", "feti", "schurnn", "bdd", "bps", "wirebasket", "schur", "wras",
         "mlas", "bpx", "hb", "gdsw", "auxms", "saddle")

# The condition numbers that Dryja and Widlund print, by mesh ratio and levels.
PUBLISHED = {(2, 3): 7.2, (2, 4): 9.3, (2, 5): 10.7, (2, 6): 11.7, (3, 2): 4.6, (3, 3): 7.1, (3, 4): 8.4, (3, 5): 9.4,
             (4, 2): 5.2, (4, 3): 7.3, (4, 4): 8.4, (5, 2): 5.7, (5, 3): 7.6}


def suggested_command(path: Path) -> str:
    comment = re.search(r"^# Try: (.*)", path.read_text(), re.MULTILINE)
    if not comment or str(path.relative_to(tap.ROOT)) not in comment[1].split():
        raise ValueError(f"{path} has no 'Try:' comment that runs it")
    return comment[1]


def combinations(path: Path) -> list[str]:
    """The options of a sweep, once for each choice among its alternatives."""
    pieces = ALTERNATIVES.split(" ".join(re.sub("#.*", "", path.read_text()).split()))
    choices = [piece.split(" & ") if index % 2 else [piece] for index, piece in enumerate(pieces)]
    return ["".join(choice) for choice in itertools.product(*choices)]


def option(name: str, options: str) -> str:
    words = options.split()
    return words[words.index(name) + 1]


def sweep(path: Path, more: str = "") -> list[tuple[str, Report]]:
    """The short suite runs only the first combination."""
    program = suggested_command(path).split(" -- ")[1]
    chosen = combinations(path)[:1] if tap.SHORT else combinations(path)
    return [(options, solve(f"{program} {options} {more}")) for options in chosen]


def check_starting_point(path: Path) -> None:
    """A report has its Newton steps only if they all converged."""
    report = solve(suggested_command(path), ranks=2)
    tap.ok(report["relative residual"] < 1e-5 or report["Newton steps"] > 0, f"{path.name} solves its example",
           report.output)


def check_zumbusch(path: Path) -> None:
    """Only inexact Dirichlet solves change the answer, and more sweeps must then bring it closer."""
    runs = sweep(path)
    details = "".join(report.output for _, report in runs if not report.clean) or runs[-1][1].output
    residuals = [report["relative residual"] for _, report in runs]
    if "-dd_dirichlet_" in runs[0][0]:
        sweeps = [int(option("-dd_dirichlet_ksp_max_it", options)) for options, _ in runs]
        sound = all(r > s for (m, r), (n, s) in itertools.product(zip(sweeps, residuals), repeat=2) if m < n)
    else:
        sound = all(residual < 1e-6 for residual in residuals)
    tap.ok(sound and all(report["interface iterations"] >= 1 for _, report in runs),
           f"{path.name}: {len(runs)} runs", f"{details}residuals {residuals}")


def check_dryja_widlund(paths: list[Path]) -> None:
    def row(options: str) -> tuple[int, int]:
        return int(option("-pc_dd_coarsening", options)), int(option("-pc_dd_levels", options))

    tap.ok(sorted(row(options) for path in paths for options in combinations(path)) == sorted(PUBLISHED),
           "the sweeps hold the 13 rows of Dryja and Widlund's table")
    for options, report in (run for path in paths for run in sweep(path, "-ksp_view_singularvalues")):
        ratio, levels = row(options)
        estimate = re.search(r"max/min (\S+)", report.output)
        tap.ok(report["unknowns"] == (ratio ** levels + 1) ** 2 and estimate
               and abs(float(estimate[1]) / PUBLISHED[ratio, levels] - 1) <= 0.04,
               f"ratio {ratio}, {levels} levels: within 4% of {PUBLISHED[ratio, levels]}", report.output)


def check_the_check() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "misspelt.opts"
        path.write_text("-pc_type bdd\n-pc_bdd_coarse_spase all\n")
        report = solve("diffusion -cells 8 -options_file", path)
    tap.ok(report.result.succeeded and not report.clean, "a misspelt option is noticed", report.output)


files = sorted(FOLDER.rglob("*.opts"))
tables = [path for path in files if path.parent.name == "zumbusch"]
multilevel = [path for path in files if path.parent.name == "dryja_widlund"]
tap.ok(all(FOLDER / f"{name}.opts" in files for name in TYPES), "each type has a starting point")
tap.ok([path.stem for path in tables] == [f"table{n:02}" for n in range(1, 26)], "all 25 experiments have a sweep")
check_the_check()
for file in files:
    if file in tables:
        check_zumbusch(file)
    elif file not in multilevel:
        check_starting_point(file)
check_dryja_widlund(multilevel)
tap.done()
