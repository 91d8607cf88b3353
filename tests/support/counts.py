"""Holds iteration counts and condition numbers close to those in tests/data/counts.

A ceiling in a test serves many methods and inputs, and so is far above most of their counts. The file of a program
has a line "case: figures" for each case, with the largest that any number of ranks and any build has shown. With
PCDD_RECORD=1 a run raises the figures to its own, and adds new cases; delete the file first to lower them.
"""
import itertools
import os
import re

from . import tap

MARGIN = 1.3
RECORDING = os.environ.get("PCDD_RECORD", "") not in ("", "0")

_FIGURE = re.compile(r"(.*): (?:\w+ in (\d+) iterations \(at most|kappa ([\d.]+), at most)")


class Counts:
    """Of one run of a program."""

    def __init__(self, program: str) -> None:
        self.path = tap.ROOT / "tests" / "data" / "counts" / f"{program}.txt"
        self.recorded = self._read()
        self.seen: dict[str, list[float]] = {}

    def _read(self) -> dict[str, list[float]]:
        lines = self.path.read_text(encoding="utf-8").splitlines() if self.path.exists() else []
        return {case: [float(word) for word in figures.split()]
                for case, _, figures in (line.rpartition(": ") for line in lines)}

    def complaint(self, description: str) -> str:
        """Empty unless the check has a figure, and that is too far above the recorded one."""
        match = _FIGURE.match(description)
        if not match:
            return ""
        return self.judge(match[1], int(match[2])) if match[2] else self.judge(match[1], float(match[3]), slack=0)

    def judge(self, case: str, figure: float, slack: int = 1) -> str:
        """The same for the next figure of a case. The slack lets rounding move a small count by one."""
        figures = self.seen.setdefault(case, [])
        figures.append(figure)
        recorded = self.recorded.get(case, [])[len(figures) - 1:]
        if RECORDING or not recorded or figure <= MARGIN * recorded[0] + slack:
            return ""
        return f"{self.path.name} has {recorded[0]:g}; if the rise is meant, run this test with PCDD_RECORD=1"

    def save(self) -> None:
        if not RECORDING or not self.seen:
            return
        table = self._read()
        for case, figures in self.seen.items():
            table[case] = [max(pair) for pair in itertools.zip_longest(figures, table.get(case, []), fillvalue=0.0)]
        self.path.parent.mkdir(exist_ok=True)
        self.path.write_text("".join(f"{case}: {' '.join(f'{figure:g}' for figure in figures)}\n"
                                     for case, figures in sorted(table.items())), encoding="utf-8")
