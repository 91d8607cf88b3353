"""The parts of the benchmark. Each measures one thing and gives a section of Markdown."""
import math
from operator import itemgetter
from typing import Callable, Iterable, Sequence

import cases
from cases import AMG, GEOMETRIC, PCDD, Case
from runner import Figures, Results, Runner, fastest


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column holds names and the others figures. Short rows are padded."""
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "".join("| " + " | ".join([*line, *[""] * (len(header) - len(line))]) + " |\n" for line in lines)


def contender_table(header: Sequence[str], results: Results, cells: Callable[[Figures], Sequence[str]]) -> str:
    return table(header, ([contender.name, *(cells(result) if isinstance(result, Figures) else [result])]
                          for contender, result in results.items()))


def ratio(numerator: float, denominator: float, digits: int = 2) -> str:
    return f"{numerator / denominator:.{digits}f}" if numerator and denominator else ""


def describe(runner: Runner, case: Case) -> str:
    return f"`model {case.options} -n {runner.nodes(case)}`"


def summary_row(name: str, results: Results) -> list[str]:
    ours = fastest(results, PCDD)
    others = [fastest(results, family) for family in (cases.DIRECT, cases.INEXACT_DD, cases.EXACT_DD)]
    other = min(filter(None, others), key=itemgetter(1), default=None)
    row = [name, f"{ours[0].name} {ours[1]:.2f}" if ours else ""]
    for peer in (fastest(results, AMG), fastest(results, GEOMETRIC), other):
        row += [f"{peer[0].name} {peer[1]:.2f}", ratio(ours[1], peer[1]) if ours else ""] if peer else ["", ""]
    return row


def case_table(results: Results) -> str:
    families = dict.fromkeys(contender.family for contender in results if contender.family != PCDD)
    bests = [best for best in (fastest(results, family) for family in families) if best]
    header = ["Solver", "Iterations", "Set-up (s)", "Solve (s)", "Total (s)", "MiB",
              *(f"Ratio to best {contender.family}" for contender, _ in bests)]
    return contender_table(header, results, lambda run: [
        str(run.iterations), f"{run.setup:.2f}", f"{run.solve:.2f}", f"{run.total:.2f}", f"{run.memory / 2**20:.0f}",
        *(ratio(run.total, seconds) for _, seconds in bests)])


def race(runner: Runner, names: Sequence[str]) -> str:
    results = {name: runner.race(cases.RACE[name]) for name in names}
    header = ["Case", "Best of PCDD (s)", "Best AMG (s)", "Ratio", "Geometric mg (s)", "Ratio",
              "Best other (s)", "Ratio"]
    return ("## Time to solution\n\nSet-up plus solve, to a true relative residual of 1e-8. "
            "A ratio below 1 is a win for PCDD.\n\n"
            + table(header, (summary_row(name, results[name]) for name in names))
            + "".join(f"\n### {name}\n\n{describe(runner, cases.RACE[name])}\n\n{case_table(results[name])}"
                      for name in names))


def memory(runner: Runner) -> str:
    return (f"## Memory\n\n{describe(runner, cases.MEMORY)}: the peak resident memory above the application's own, "
            "Krylov vectors included.\n\n"
            + contender_table(["Solver", "Bytes per unknown"], runner.race(cases.MEMORY),
                              lambda run: [f"{run.bytes_per_unknown:.0f}"]))


def growth(runner: Runner) -> str:
    by_size = [runner.race(case) for case in cases.GROWTH]
    rows = []
    for contender in by_size[0]:
        runs = [results[contender] for results in by_size]
        row = [contender.name, *(f"{1e6 * run.total / run.unknowns:.2f} µs, {run.bytes_per_unknown:.0f} B, "
                                 f"{run.iterations} it" if isinstance(run, Figures) else run for run in runs)]
        small, large = runs[0], runs[-1]
        if isinstance(small, Figures) and isinstance(large, Figures):
            row += [ratio(large.total / large.unknowns, small.total / small.unknowns),
                    ratio(large.bytes_per_unknown, small.bytes_per_unknown)]
        rows.append(row)
    header = ["Solver", *(f"{runner.nodes(case)}³" for case in cases.GROWTH), "Time growth", "Memory growth"]
    return (f"## Growth with size\n\n`model {cases.GROWTH[0].options}`: time and memory per unknown, and iterations. "
            "Growth is the figure of the largest grid over that of the smallest.\n\n" + table(header, rows))


def second_setup(runner: Runner) -> str:
    return (f"## A second set-up\n\n{describe(runner, cases.SECOND_SETUP)}: the same pattern with new values.\n\n"
            + contender_table(["Solver", "First (s)", "Second (s)", "Ratio"], runner.race(cases.SECOND_SETUP),
                              lambda run: [f"{run.setup:.2f}", f"{run.second_setup:.2f}",
                                           ratio(run.second_setup, run.setup)]))


def kernels(runner: Runner) -> str:
    bandwidth = float(runner.launch("bandwidth", ["-megabytes", "16"] if runner.tiny else []))

    def cells(run: Figures) -> list[str]:
        _, factor_seconds, factor_flops = run.event("DDLocalFactor")
        _, solve_seconds, solve_flops = run.event("DDLocalSolve")
        applications = run.event("PCApply")[0]
        streamed = run.factor_bytes * applications
        return [ratio(1e3 * factor_seconds, 1, 0), ratio(factor_flops / 1e9, factor_seconds, 1),
                ratio(1e3 * solve_seconds, applications, 1), ratio(solve_flops / 1e9, solve_seconds, 1),
                ratio(run.factor_bytes, 1e6, 0), ratio(streamed / 1e9, solve_seconds, 1),
                ratio(streamed / bandwidth, solve_seconds), f"{run.residual:.2e}"]

    header = ["Local solver", "Factor (ms)", "GFlop/s", "Solve (ms)", "GFlop/s", "Factors (MB)", "GB/s",
              "Share of bandwidth", "Residual"]
    return ("## Local kernels\n\nThe time for all subdomains, once, from the events DDLocalFactor and DDLocalSolve. "
            f"GB/s counts each byte of the factors once per solve. Together the ranks read {bandwidth / 1e9:.1f} GB/s "
            "from memory. Equal residuals show that the solvers do the same work.\n"
            + "".join(f"\n{describe(runner, case)}\n\n"
                      + contender_table(header, runner.race(case, cases.KERNELS, math.inf), cells)
                      for case in cases.KERNEL_CASES))
