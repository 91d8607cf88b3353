"""Weak scaling by counts, on more ranks than there are cores, and a projection from them."""
import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Sequence

from runner import Runner

RANKS = [8, 27, 64, 216]
SOLVERS = {
    "dd": "-pc_type dd",
    "bdd": "-pc_type bdd",
    "dd_bddc": "-pc_type dd_bddc",
    "wras": "-pc_type wras -ksp_type gmres",
    "BoomerAMG": "-pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i "
                 "-pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_no_CF -pc_hypre_boomeramg_agg_nl 1",
    "GAMG": "-pc_type gamg",
}
UNLOGGED = "BoomerAMG"  # hypre does not count its operations
FARTHEST = 100000

# The machine of the projection: seconds for an operation, a round of messages, one message more, and a byte.
OPERATION, LATENCY, MESSAGE, BYTE = 0.5e-9, 2e-6, 0.3e-6, 0.2e-9

Counts = dict[str, Any]  # a line of scaling.c
Series = dict[int, Counts]  # by the number of ranks


@dataclass
class Projection:
    """The seconds of a set-up and a solve."""

    work: float
    talk: float


def measure(runner: Runner, ranks: Sequence[int]) -> dict[str, Series]:
    names = [name for name in SOLVERS if not runner.only or name in runner.only]
    options = ["-dll_append", str(runner.library), "-side", "6" if runner.tiny else "24", "-solvers", ",".join(names)]
    options += [f"-{name}_{word[1:]}" if word[0] == "-" else word for name in names for word in SOLVERS[name].split()]
    results: dict[str, Series] = {name: {} for name in names}
    for count in ranks:
        many = replace(runner, launcher=[*runner.launcher[:-1], str(count)],
                       timeout=runner.timeout * max(1, count / 10))
        for line in many.launch("scaling", options).splitlines():
            if line[:1] == "{":
                counts = json.loads(line)
                results[counts["solver"]][count] = counts
    return results


def table(results: dict[str, Series]) -> str:
    lines = ["| Solver | Ranks | Iterations | Set-up: reductions | gathers | messages | MB sent | Mflop | MB held "
             "| Application: collectives | rounds | messages | kB sent | Mflop | Solve: rounds |", "|---" * 15 + "|"]
    for name, series in results.items():
        for ranks, counts in series.items():
            setup, once, solve = counts["setup"], counts["application"], counts["solve"]
            flops = ["" if name == UNLOGGED else f"{phase['operations'] / 1e6:.1f}" for phase in (setup, once)]
            cells = [name, ranks, counts["iterations"] if counts["converged"] else "failed", setup["reductions"],
                     setup["gathers"], setup["messages"], f"{setup['bytes'] / 1e6:.1f}", flops[0],
                     f"{setup['memory'] / 1e6:.1f}", once["reductions"] + once["gathers"], once["rounds"],
                     once["messages"], f"{once['bytes'] / 1e3:.0f}", flops[1], solve["rounds"] + solve["reductions"]]
            lines.append("| " + " | ".join(map(str, cells)) + " |")
    return "\n".join(lines) + "\n"


def extrapolate(series: Series, count: str, ranks: int) -> float:
    """A level is added whenever the ranks grow by some factor, so a count is fitted by a line in log(ranks)."""
    points = [(math.log(p), c["setup"][count] + c["solve"][count]) for p, c in series.items()][-3:]
    mean_x, mean_y = (sum(values) / len(points) for values in zip(*points))
    spread = sum((x - mean_x) ** 2 for x, _ in points)
    slope = sum((x - mean_x) * (y - mean_y) for x, y in points) / spread if spread else 0
    return float(mean_y + max(slope, 0) * (math.log(ranks) - mean_x))


def project(series: Series, ranks: int) -> Projection:
    """A collective is a tree, up and down. A gather also brings 8 bytes from each rank."""
    def count(name: str) -> float:
        return extrapolate(series, name, ranks)

    rounds = count("rounds") + 2 * math.log2(ranks) * (count("reductions") + count("gathers"))
    return Projection(OPERATION * count("operations"), LATENCY * rounds + MESSAGE * count("messages")
                      + BYTE * (count("bytes") + 8 * ranks * count("gathers")))


def draw(results: dict[str, Series], paths: Sequence[Path]) -> None:
    import matplotlib
    matplotlib.use("Agg")
    from matplotlib import pyplot

    figure, (whole, talk) = pyplot.subplots(1, 2, figsize=(9, 3.4), constrained_layout=True)
    ranks = [27, 100, 300, 1000, 3000, 10000, 30000, FARTHEST]
    for colour, (name, series) in enumerate(results.items()):
        times = [project(series, count) for count in ranks]
        talk.plot(ranks, [1e3 * time.talk for time in times], color=f"C{colour}", label=name)
        if name != UNLOGGED:
            whole.plot(ranks, [1e3 * (time.work + time.talk) for time in times], color=f"C{colour}")
    for axes, title in (whole, "Operations and messages"), (talk, "Messages alone"):
        axes.set(xscale="log", xlabel="ranks", ylabel="projected ms", title=title, ylim=(0, None))
        axes.axvspan(ranks[0], max(max(series) for series in results.values()), color="0.92")
    talk.legend(frameon=False, fontsize="small")
    for path in paths:
        figure.savefig(path, dpi=90)
    pyplot.close(figure)


def report(runner: Runner, plots: Sequence[Path]) -> str:
    results = measure(runner, RANKS[:1] if runner.tiny else RANKS)
    draw(results, plots)
    return "## Weak scaling\n\nThe counts of the busiest rank.\n\n" + table(results)
