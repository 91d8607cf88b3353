"""Runs the model program and keeps each contender's best figures."""
import json
import math
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Optional, Sequence, Union

from cases import PCDD, Case, Contender

ACCEPTED_RESIDUAL = 2e-8  # the solvers aim at 1e-8, by their own recurrences


@dataclass(frozen=True)
class Figures:
    """What model.c prints. Times are in seconds; memory is the bytes above the application's own."""

    unknowns: int
    iterations: int
    setup: float
    solve: float
    second_setup: float
    residual: float
    memory: float
    output: str

    @property
    def total(self) -> float:
        return self.setup + self.solve

    @property
    def bytes_per_unknown(self) -> float:
        return self.memory / self.unknowns

    def event(self, name: str) -> tuple[int, float, float]:
        """From -log_view's CSV: the count, the seconds on the slowest rank and the flops of all ranks."""
        ranks = [row for row in (line.split(",") for line in self.output.splitlines())
                 if row[:2] == ["Main Stage", name]]
        return (max((int(row[3]) for row in ranks), default=0), max((float(row[4]) for row in ranks), default=0),
                sum(float(row[8]) for row in ranks))

    @property
    def factor_bytes(self) -> float:
        """From -ksp_view."""
        match = re.search(r"factor bytes: ([\d.e+]+)", self.output)
        return float(match[1]) if match else 0


Result = Union[Figures, str]  # or why there are none
Results = dict[Contender, Result]


def finished(results: Results) -> dict[Contender, Figures]:
    return {contender: result for contender, result in results.items() if isinstance(result, Figures)}


def fastest(results: Results, family: str) -> Optional[tuple[Contender, float]]:
    times = [(contender, figures.total) for contender, figures in finished(results).items()
             if contender.family == family]
    return min(times, key=lambda pair: pair[1]) if times else None


@dataclass
class Runner:
    launcher: list[str]  # with the rank count
    programs: Path
    library: Path
    runs: int
    timeout: float
    extra: str
    only: Optional[list[str]]
    tiny: bool
    done: dict[Case, Results] = field(default_factory=dict)

    def nodes(self, case: Case) -> int:
        """Tiny grids still have 2^k + 1 nodes a side, for the five levels of geometric multigrid."""
        return case.nodes if not self.tiny else 17 if case.nodes < 100 else 33

    def launch(self, program: str, options: Sequence[str]) -> str:
        """The program's output. Raises RuntimeError with the reason if it fails."""
        command = [*self.launcher, str(self.programs / program), *options]
        with subprocess.Popen(command, text=True, errors="replace", stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                              stderr=subprocess.PIPE) as process:
            try:
                output, errors = process.communicate(timeout=self.timeout)
            except subprocess.TimeoutExpired:
                process.terminate()
                process.communicate()
                raise RuntimeError(f"over {self.timeout:g} s") from None
        if process.returncode:
            print(" ".join(command), *errors.splitlines()[:4], sep="\n", file=sys.stderr)
            raise RuntimeError("failed")
        return output

    def run(self, case: Case, contender: Contender, tolerance: float) -> Result:
        plugin = ["-dll_append", str(self.library)] if contender.family == PCDD else []
        options = f"{case.options} -n {self.nodes(case)} {contender.options} {self.extra}".split()
        try:
            output = self.launch("model", plugin + options)
        except RuntimeError as reason:
            return str(reason)
        figures = Figures(**json.loads(next(line for line in output.splitlines() if line[:1] == "{")), output=output)
        return figures if figures.residual <= tolerance else f"residual {figures.residual:.0e}"

    def race(self, case: Case, contenders: Sequence[Contender] = (), tolerance: float = ACCEPTED_RESIDUAL) -> Results:
        """The contenders take turns, as a machine's speed drifts, and each keeps its best run."""
        if case in self.done:
            return self.done[case]
        results = self.done[case] = {}
        entrants = contenders or [entrant for entrant in case.contenders if not self.only or entrant.name in self.only]
        for _ in range(self.runs):
            for contender in entrants:
                result = self.run(case, contender, tolerance)
                outcome = f"{result.total:.2f} s" if isinstance(result, Figures) else result
                print(f"{case.options.split(' -pc_type')[0]} -n {self.nodes(case)}, {contender.name}: {outcome}",
                      file=sys.stderr)
                results[contender] = min(results.get(contender, result), result, key=_seconds)
            entrants = [entrant for entrant in finished(results) if _worth_repeating(results, entrant)]
        return results


def _seconds(result: Result) -> float:
    return result.total if isinstance(result, Figures) else math.inf


def _worth_repeating(results: Results, contender: Contender) -> bool:
    """A peer far behind the best of its family sets no ratio."""
    best = fastest(results, contender.family)
    return contender.family == PCDD or (best is not None and _seconds(results[contender]) <= 1.4 * best[1])
