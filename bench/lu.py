"""The solver package dd against MUMPS, from small systems to large ones: a table, and a plot of time against size."""
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Optional

from matplotlib.figure import Figure

from cases import COUPLED, DIRECT, LOW_RANK, PCDD, Case, Contender
from parts import ratio, table
from plot import GREY, LOSS, WIN
from runner import LONG_RUN, PEER_PATIENCE, Figures, Results, Runner, fastest, finished

SIZES = (1_000, 3_000, 10_000, 30_000, 100_000, 300_000)
LEAST_TIMEOUT = 900  # seconds; the largest factorizations take minutes
# From so many seconds on, only the fastest ordering goes on to larger systems. If that is AMF, so does the fastest
# nested dissection, whose fill grows more slowly.
DECISIVE = 1
PANELS_IN_ROW = 4

_PACKAGE = "-pc_factor_mat_solver_type"  # the case has the -pc_type
_ONCE = "-ksp_type preonly -ksp_norm_type none"
OURS = Contender("dd", PCDD, f"{_ONCE} {_PACKAGE} dd")
# MUMPS takes another ordering in place of one that it was built without.
ORDERINGS = {"METIS or automatic": "-mat_mumps_icntl_7 5", "Scotch": "-mat_mumps_icntl_7 3",
             "PORD": "-mat_mumps_icntl_7 4", "AMF": "-mat_mumps_icntl_7 2"}


@dataclass(frozen=True)
class Series:
    title: str
    options: str = ""
    dimension: int = 3
    components: int = 1
    system: str = ""
    factor: str = "cholesky"
    largest: int = SIZES[-1]  # unless the command line says otherwise

    def case(self, unknowns: int) -> Case:
        side = round((unknowns / self.components) ** (1 / self.dimension))
        return Case(f"{self.options} -pc_type {self.factor}", unknowns if self.system else side, "", system=self.system)


SERIES = {
    "diffusion": Series("Diffusion in a cube", "-problem rough -no_dm"),
    "elasticity": Series("Elasticity in a cube", "-problem elastic -no_dm", components=3),
    "plane": Series("Diffusion in a square", "-problem rough -dim 2 -no_dm", dimension=2),
    "tets": Series("Diffusion in a bracket", system="tets"),
    "bracket": Series("Elasticity in a bracket", "-problem elastic", system="bracket"),
    **{kind: Series(system.title, "-problem coupled", system=kind, factor=system.factor, largest=100_000)
       for kind, system in COUPLED.items()},
}


def _mumps_options(ordering: str) -> str:
    """Pivots that it delays need more room than its default leaves."""
    return f"{_PACKAGE} mumps {ORDERINGS[ordering]} -mat_mumps_icntl_14 60"


def mumps(ordering: str) -> Contender:
    return Contender(ordering, DIRECT, f"{_ONCE} {_mumps_options(ordering)}")


def low_rank(ordering: str, tolerance: float = 1e-10) -> Contender:
    """Such a factor is a preconditioner, so it iterates to the same residual as dd."""
    return Contender(f"{ordering}, {LOW_RANK}", LOW_RANK,
                     f"-ksp_type fgmres -ksp_rtol {tolerance:g} {_mumps_options(ordering)} -pc_precision single "
                     "-mat_mumps_icntl_35 2 -mat_mumps_cntl_7 1e-4")


def has_single_precision(runner: Runner) -> bool:
    try:
        return "-pc_precision" in runner.launch("model", f"-pc_type lu {mumps('AMF').options} -n 3 -help".split())
    except RuntimeError:
        return False


def measure(runner: Runner, case: Case, orderings: list[str], single: bool) -> Results:
    """Each ordering runs once, and the fastest again with the others."""
    results: Results = {}
    for contender in map(mumps, orderings):
        best = fastest(results, DIRECT)
        results[contender] = runner.run(case, contender, limit=PEER_PATIENCE * best[1] if best else None)
    best = fastest(results, DIRECT)
    for contender in [OURS, *([low_rank(best[0].name)] if best and single else [])]:
        results[contender] = runner.run(case, contender)
    for _ in range(runner.runs - 1):
        for contender, seconds in filter(None, (fastest(results, family) for family in (DIRECT, PCDD, LOW_RANK))):
            again = runner.run(case, contender) if seconds < LONG_RUN else None
            if isinstance(again, Figures) and again.total < seconds:
                results[contender] = again
    return results


def best_of(results: Results, family: str) -> Optional[Figures]:
    best = fastest(results, family)
    return finished(results)[best[0]] if best else None


def run_series(runner: Runner, series: Series, sizes: list[int], single: bool) -> list[Results]:
    orderings, rows = list(ORDERINGS), []
    for unknowns in sizes:
        rows.append(measure(runner, series.case(unknowns), orderings, single))
        best = fastest(rows[-1], DIRECT)
        if best and best[1] > DECISIVE:
            dissection = fastest({each: result for each, result in rows[-1].items() if each.name != "AMF"}, DIRECT)
            orderings = list(dict.fromkeys(winner[0].name for winner in (dissection, best) if winner))
    return rows


def table_row(results: Results) -> list[str]:
    def cells(figures: Optional[Figures]) -> list[str]:
        return [f"{figures.total:.3f}", f"{figures.memory / 2**20:.0f}"] if figures else ["", ""]

    ours, theirs, rounded = (best_of(results, family) for family in (PCDD, DIRECT, LOW_RANK))
    sizes = [f"{figures.unknowns:,}" for figures in finished(results).values()]
    best = fastest(results, DIRECT)
    ratios = [ratio(ours.total, theirs.total), ratio(ours.memory, theirs.memory)] if ours and theirs else ["", ""]
    return [sizes[0] if sizes else "", *(cells(ours) if ours else [str(results[OURS]), ""]), *cells(theirs),
            best[0].name if best else "no answer", *ratios, *cells(rounded)]


def draw(measured: dict[str, list[Results]], paths: list[Path]) -> None:
    columns, lines = min(len(measured), PANELS_IN_ROW), -(-len(measured) // PANELS_IN_ROW)
    figure = Figure(figsize=(0.6 + 2.9 * columns, 3.2 * lines), constrained_layout=True)
    panels = figure.subplots(lines, columns, squeeze=False, sharey=True).ravel()
    for axes in panels[len(measured):]:
        axes.remove()
    for axes, (name, rows) in zip(panels, measured.items()):
        for family, label, colour in ((DIRECT, "MUMPS", LOSS), (LOW_RANK, "MUMPS, single and low rank", GREY),
                                      (PCDD, "dd", WIN)):
            points = [figures for figures in (best_of(results, family) for results in rows) if figures]
            if points:
                axes.loglog([point.unknowns for point in points], [point.total for point in points], "o-",
                            color=colour, label=label, markersize=4)
        axes.set_title(SERIES[name].title, loc="left", fontsize=11, weight="bold")
        axes.set_xlabel("Unknowns")
        axes.grid(color="#dddddd")
        axes.spines[["top", "right"]].set_visible(False)
    for axes in panels[::columns]:
        axes.set_ylabel("Set-up plus solve (s)")
    panels[0].legend(frameon=False, fontsize=9)
    for path in paths:
        figure.savefig(path, dpi=100, bbox_inches="tight")


def sizes_up_to(largest: int, tiny: bool) -> list[int]:
    sizes = [size for size in SIZES[:2 if tiny else None] if size < largest]
    return sizes if tiny and sizes else [*sizes, largest]


def compare(runner: Runner, names: list[str], largest: Optional[int], paths: list[Path]) -> str:
    sizes = {name: sizes_up_to(largest or SERIES[name].largest, runner.tiny) for name in names}
    runner = replace(runner, tiny=False, timeout=max(runner.timeout, LEAST_TIMEOUT))
    single = has_single_precision(runner)
    measured = {name: run_series(runner, SERIES[name], sizes[name], single) for name in names}
    draw(measured, paths)
    header = ["Unknowns", "dd (s)", "MiB", "MUMPS (s)", "MiB", "Ordering", "Ratio of times", "Of memory",
              *(["Single, low rank (s)", "MiB"] if single else [])]
    return ("## In place of MUMPS\n\n`-pc_type cholesky`, or `lu` for a nonsymmetric matrix, with "
            "`-pc_factor_mat_solver_type dd`, and with `mumps` in its fastest ordering. Times are for the set-up and "
            "one solve. Elastic fields have their rigid body modes.\n"
            + "".join(f"\n### {SERIES[name].title}\n\n" + table(header, (table_row(row)[:len(header)] for row in rows))
                      for name, rows in measured.items()))
