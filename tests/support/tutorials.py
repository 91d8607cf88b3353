"""Running PETSc's tutorials with the plugin, and judging their answers."""
import array
import functools
import math
import re
import shlex
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Optional

from . import tap
from .counts import Counts

# A solver of PETSc's own stands in for the exact answer: a direct one, or in 3D one that iterates down to rounding.
DIRECT = "-ksp_type gmres -ksp_rtol 1e-13 -ksp_max_it 3 -pc_type redundant"
TO_ROUNDING = "-ksp_type bcgs -ksp_rtol 1e-13 -ksp_max_it 5000 -pc_type bjacobi"

_SOLVE = re.compile(r"Linear solve (converged|did not converge) due to \w+ iterations (\d+)")
_SCRATCH = tempfile.TemporaryDirectory(prefix="pcdd-")
SCRATCH = Path(_SCRATCH.name)
_obstacle = functools.cache(tap.tutorial_obstacle)


@dataclass(frozen=True)
class Application:
    """A tutorial with its arguments."""

    source: str
    arguments: str
    reference: str = DIRECT
    singular: bool = False  # the answer is known up to a constant
    tolerance: float = 1e-5  # of the error in the maximum norm, relative to the answer

    @property
    def name(self) -> str:
        return f"{Path(self.source).parts[0]} {Path(self.source).stem} {self.arguments}".replace(f"{SCRATCH}/", "")


@dataclass(frozen=True)
class Run:
    """The iterations of each linear solve (none unless all converged) and the last answer."""

    result: tap.Result
    iterations: list[int]
    answer: "array.array[float]"


def _read_vector(path: Path) -> "array.array[float]":
    """The reals of a Vec in PETSc's binary format, whose two leading integers have 4 or 8 bytes each."""
    data = path.read_bytes() if path.exists() else b""
    values = array.array("d", data[16 if data[:4] == bytes(4) else 8:])
    if array.array("H", b"\0\1")[0] != 1:
        values.byteswap()
    return values


def solve(application: Application, options: str, ranks: int, plugin: bool = True) -> Run:
    """Runs an application to a tolerance of 1e-8, with options that may override it."""
    answer = SCRATCH / "answer"
    answer.unlink(missing_ok=True)
    solver = Path(application.source).parts[0]
    command: list[tap.Word] = [tap.tutorial(application.source), *shlex.split(application.arguments)]
    command += ["-ksp_rtol", 1e-8, "-ksp_converged_reason", f"-{solver}_view_solution", f"binary:{answer}"]
    result = tap.run([*command, *(tap.PLUGIN if plugin else []), *shlex.split(options)], ranks, cwd=SCRATCH)
    solves = _SOLVE.findall(result.stdout)
    converged = result.succeeded and all(verdict == "converged" for verdict, _ in solves)
    return Run(result, [int(count) for _, count in solves] if converged else [], _read_vector(answer))


_references: dict[tuple[Application, int], Run] = {}


def error(application: Application, run: Run, ranks: int) -> float:
    """The distance from the reference answer.

    A DMDA writes its vectors in the same order on any number of ranks. The order on a DMPlex changes from run to run,
    with the partition, so there the sorted values are compared.
    """
    on_plex = "-dm_plex_" in application.arguments
    key = (application, 1 if on_plex or "-da_" in application.arguments else ranks)
    if key not in _references:
        _references[key] = solve(application, application.reference, key[1], plugin=False)
    exact = _references[key].answer
    if not exact or len(exact) != len(run.answer):
        tap.diag(f"no answer to compare; the reference run ended so:\n{_references[key].result.output[-600:]}")
        return math.inf
    pairs = zip(sorted(run.answer), sorted(exact)) if on_plex else zip(run.answer, exact)
    difference = [a - b for a, b in pairs]
    mean = sum(difference) / len(difference)
    if math.isnan(mean):
        return math.inf
    shift = mean if application.singular else 0
    return max(max(difference) - shift, shift - min(difference)) / max(max(exact), -min(exact))


def check(application: Application, method: str, ceiling: int, ranks: int) -> Optional[int]:
    """One test: every linear solve converges within the ceiling, to the right answer. Returns the most iterations."""
    if obstacle := _obstacle(application.source):
        tap.skip(f"{application.name}, {method}, {tap.on(ranks)}", obstacle)
        return None
    run = solve(application, f"-pc_type {method}", ranks)
    most = max(run.iterations, default=None)
    distance = error(application, run, ranks) if run.iterations else math.inf
    counts = Counts("tutorials")
    complaint = counts.judge(f"{application.name}, {method}, {tap.on(ranks)}", most) if most is not None else ""
    counts.save()
    tap.ok(most is not None and most <= ceiling and not complaint and distance <= application.tolerance,
           f"{application.name}, {method}, {tap.on(ranks)}: {most} iterations (at most {ceiling}), "
           f"error {distance:.1e}", complaint or run.result.output)
    return most


def require(source: str) -> None:
    """Ends the file if this tutorial cannot run."""
    if obstacle := _obstacle(source):
        tap.skip_all(obstacle)


def poisson(nodes: int) -> Application:
    """The seven-point Laplacian on a DMDA, whose Dirichlet rows keep their columns."""
    sizes = " ".join(f"-da_grid_{axis} {nodes}" for axis in "xyz")
    return Application("ksp/ksp/tutorials/ex45.c", sizes, TO_ROUNDING)
