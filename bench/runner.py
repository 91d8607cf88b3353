"""Runs the model program and keeps each contender's best figures."""
import functools
import hashlib
import json
import math
import re
import subprocess
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Optional, Sequence, Union

from cases import AMG, PCDD, Case, Contender

ACCEPTED_RESIDUAL = 2e-8  # the solvers aim at 1e-8, by their own recurrences
# A run is cut off when it takes so many times as long as: a peer, the best of its family; a type, the best AMG.
PEER_PATIENCE, TYPE_PATIENCE = 1.5, 3
LEAST_LIMIT = 1  # seconds; shorter times are mostly noise, and cost nothing
LONG_RUN = 10  # seconds; such a run is not repeated, since it evens out the noise by itself
CUT_OFF = "over the time limit"  # as model.c says it
GENERATORS = [Path(__file__).with_name(name) for name in ("systems.py", "definite.py", "coupled.py", "meshes.py")]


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
    patient: bool  # only the timeout cuts a run off
    done: dict[Case, Results] = field(default_factory=dict)

    def size(self, case: Case) -> int:
        """Tiny grids still have 2^k + 1 nodes a side, for the five levels of geometric multigrid."""
        if not self.tiny:
            return case.size
        return max(1000, case.size // 100) if case.system else 17 if case.size < 100 else 33

    def describe(self, case: Case) -> str:
        return " ".join(filter(None, [case.system, case.options, "" if case.system else f"-n {self.size(case)}"]))

    @functools.cached_property
    def number_types(self) -> list[str]:
        return self.launch("model", ["-number_types"]).split()

    def system_file(self, case: Case) -> Path:
        """Made on first use, and again when the generators change."""
        index, scalar = self.number_types
        version = hashlib.sha256(b"".join(map(Path.read_bytes, GENERATORS))).hexdigest()[:8]
        path = self.programs / "systems" / version / f"{case.system}-{self.size(case)}-{index}-{scalar}.bin"
        if not path.exists():
            print(f"Making {path}, once", file=sys.stderr)
            if subprocess.call([sys.executable, GENERATORS[0], case.system, str(self.size(case)), path,
                                "--index", index, "--scalar", scalar]):
                sys.exit(f"The system {case.system} could not be made; the cause is above. It takes Python's gmsh and "
                         "scipy (Debian: python3-gmsh, python3-scipy). The cases on grids, chosen by --cases, do not.")
        return path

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
        if process.returncode and CUT_OFF in errors:
            raise RuntimeError(f"over {options[options.index('-time_limit') + 1]} s")
        if process.returncode:
            print(" ".join(command), *errors.splitlines()[:4], sep="\n", file=sys.stderr)
            raise RuntimeError("failed")
        return output

    def run(self, case: Case, contender: Contender, tolerance: float = ACCEPTED_RESIDUAL,
            limit: Optional[float] = None) -> Result:
        options = ["-dll_append", str(self.library)] if contender.family == PCDD else []
        options += ["-system", str(self.system_file(case))] if case.system else ["-n", str(self.size(case))]
        options += ["-time_limit", f"{max(limit, LEAST_LIMIT):.2f}"] if limit and not self.patient else []
        result: Result
        try:
            output = self.launch("model", options + f"{case.options} {contender.options} {self.extra}".split())
            report = next(line for line in output.splitlines() if line[:1] == "{")
            figures = Figures(**json.loads(report), output=output)
            result = figures if figures.residual <= tolerance else f"residual {figures.residual:.0e}"
        except RuntimeError as reason:
            result = str(reason)
        outcome = f"{result.total:.2f} s" if isinstance(result, Figures) else result
        print(f"{self.describe(case).split(' -pc_type')[0]}, {contender.name}: {outcome}", file=sys.stderr)
        return result

    def entrants(self, case: Case) -> list[Contender]:
        return [entrant for entrant in case.contenders if not self.only or entrant.name in self.only]

    def race(self, case: Case) -> Results:
        """The contenders take turns, as a machine's speed drifts, and each keeps its best run. The peers go first, to
        set the time limits."""
        if case not in self.done:
            self.done[case] = dict.fromkeys(self.entrants(case), "not run")
            results = self.done[case]
            entrants = sorted(results, key=lambda entrant: entrant.family == PCDD)
            for _ in range(self.runs):
                for contender in entrants:
                    result = self.run(case, contender, limit=_time_limit(results, contender))
                    results[contender] = min(result, results[contender], key=seconds_of)
                entrants = [entrant for entrant in entrants if _worth_repeating(results, entrant)]
        return self.done[case]

    def measure(self, case: Case, contenders: Sequence[Contender] = (),
                tolerance: float = ACCEPTED_RESIDUAL) -> Results:
        """As in a race, but every contender runs to its end, each time."""
        results: Results = dict.fromkeys(contenders or self.entrants(case), "not run")
        for lap in range(self.runs):
            for contender in list(finished(results)) if lap else list(results):
                results[contender] = min(self.run(case, contender, tolerance), results[contender], key=seconds_of)
        return results

    def once(self, case: Case) -> Results:
        """One whole run of each contender, for figures that do not vary. That of an earlier race will do."""
        earlier = {contender: figures for other, results in self.done.items()
                   if replace(other, names=case.names) == case for contender, figures in finished(results).items()}
        return {contender: earlier.get(contender) or self.run(case, contender) for contender in self.entrants(case)}


def seconds_of(result: Result) -> float:
    return result.total if isinstance(result, Figures) else math.inf


def _time_limit(results: Results, contender: Contender) -> Optional[float]:
    """dd has none: its losses are to be seen in full."""
    ours = contender.family == PCDD
    best = fastest(results, AMG if ours else contender.family)
    return (TYPE_PATIENCE if ours else PEER_PATIENCE) * best[1] if best and contender.name != "dd" else None


def _worth_repeating(results: Results, contender: Contender) -> bool:
    """One that is far behind the best of its family sets no ratio."""
    best, seconds = fastest(results, contender.family), seconds_of(results[contender])
    return best is not None and seconds < LONG_RUN and (contender.name == "dd" or seconds <= 1.3 * best[1])
