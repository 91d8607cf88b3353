"""Finds the figures of a row in what a run printed."""
import itertools
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Iterable, Optional, Sequence

SOLVE = re.compile(r"Linear (?:(\S+) )?solve (?:converged|did not converge) due to (\w+) iterations (\d+)")
SPECTRUM = re.compile(r"extreme singular values: max (\S+) min (\S+)")
EVENT = re.compile(r",(PCSetUp|KSPSolve),(\d+),\d+,([^,]+),")  # -log_view's CSV: stage, event, rank, count, time
TABLE_EVENT = re.compile(r"(PCSetUp|KSPSolve) +\d+ +\S+ +(\d\.\d+e[-+]\d+) ")  # its table: count, ratio, longest time
UNUSED = re.compile(r"Option left: name:(\S+)")
ERROR = re.compile(r"PETSC ERROR: (?!-----)(.*)")
TOLD = re.compile(r"pcdd-sweep (prefix|used|error): (.*)")  # by sweep-hook/sitecustomize.py, in a Python program
# What PETSc and the launcher print on the way out, after the cause of a failure.
EPILOGUE = re.compile(r"Stage Name,|.*(,[-+.\de]*){6}|WARNING! |There (is|are) .* options?\b|\[\S+:\d+\] ")
FRAME = re.compile(r"-{74}$|#(End of )?PETSc Option Table entries")  # around Open MPI's remarks, and the options
AFTER_CAUSE = ("See http", "WARNING", "Petsc ", "PETSc ", "Try option", "#")


@dataclass
class Solve:
    reason: str
    iterations: int
    condition: Optional[float] = None


@dataclass
class Report:
    """What a run printed."""

    solves: dict[str, list[Solve]] = field(default_factory=lambda: defaultdict(list))  # by the KSP's prefix
    seconds: dict[tuple[str, str], float] = field(default_factory=lambda: defaultdict(float))  # by event and rank
    unused: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    told: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by subject
    last_line: str = ""

    def slowest(self, event: str) -> Optional[float]:
        return max((time for (name, _), time in self.seconds.items() if name == event), default=None)

    def cause(self) -> str:
        """Python's exception; or the last line of PETSc's first error message, which is the specific one; or else the
        last line printed."""
        message = list(itertools.takewhile(lambda line: not line.startswith(AFTER_CAUSE), self.errors))
        return next(iter(self.told["error"] or message[-1:]), self.last_line)

    def unused_options(self) -> list[str]:
        """An option that was copied to the prefixes of LinearProblems is unused if all its copies are."""
        prefixes = ["-" + prefix.lower() for prefix in self.told["prefix"]]
        left = [next(((prefix, "-" + name[len(prefix):]) for prefix in prefixes if name.lower().startswith(prefix)),
                     ("", name)) for name in self.unused]
        copied = {prefix for prefix, _ in left if prefix}  # each rank has prefixes of its own, and one rank reports
        used = [name.lower() for name in self.told["used"]]
        return [name for prefix, name in left
                if not prefix and name.lower() not in used and all((each, name) in left for each in copied)]


@dataclass
class Outcome:
    """The measured part of a row. Its fields are the columns."""

    iterations: Optional[int] = None
    reason: str = "NO_SOLVE"
    condition: Optional[float] = None
    setup_s: Optional[float] = None
    solve_s: Optional[float] = None
    solves: int = 0
    note: str = ""


def has_figures(line: str) -> bool:
    return any(pattern.search(line) for pattern in (SOLVE, SPECTRUM, EVENT, TABLE_EVENT))


def read_report(lines: Iterable[str]) -> Report:
    report = Report()
    latest, framed = Solve("", 0), False
    for line in map(str.strip, lines):
        if match := TOLD.search(line):
            report.told[match[1]].append(match[2])
        elif match := SOLVE.search(line):
            latest = Solve(match[2], int(match[3]))
            report.solves[(match[1] or "").lower()].append(latest)
        elif match := SPECTRUM.search(line):
            largest, smallest = float(match[1]), float(match[2])  # -1 from a method that has no estimate
            if 0 < smallest <= largest:
                latest.condition = max(largest / smallest, latest.condition or 0)
        elif match := EVENT.search(line):
            report.seconds[match[1], match[2]] += float(match[3])
        elif match := TABLE_EVENT.match(line):
            report.seconds[match[1], "slowest"] += float(match[2])
        elif match := UNUSED.search(line):
            report.unused.append(match[1])
        elif match := ERROR.search(line):
            report.errors.append(match[1].strip())
        elif FRAME.match(line):
            framed = not framed
        elif line.strip("-") and not EPILOGUE.match(line) and not (framed and (report.last_line or line[0] == "-")):
            report.last_line = line
    return report


def summarise(report: Report, prefixes: Sequence[str]) -> Outcome:
    """The worst of the solves of the last KSP in prefixes that made any; a failure of any of them counts."""
    for problem, prefix in itertools.product(set(map(str.lower, report.told["prefix"])), prefixes):
        report.solves[prefix] += report.solves.pop(problem + prefix, [])
    every = [solve for prefix in prefixes for solve in report.solves[prefix]]
    if not every:
        return Outcome(note="no KSP reported a solve; if the program's KSP has an options prefix, give --prefix")
    solves = next(report.solves[prefix] for prefix in reversed(prefixes) if report.solves[prefix])
    failures = [solve for solve in solves + every if not solve.reason.startswith("CONVERGED")]
    return Outcome(iterations=max(solve.iterations for solve in solves),
                   reason=(failures or solves)[0].reason,
                   condition=max((solve.condition for solve in solves if solve.condition), default=None),
                   setup_s=report.slowest("PCSetUp"), solve_s=report.slowest("KSPSolve"), solves=len(solves))
