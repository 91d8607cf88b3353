"""Runs the programs of src/ksp_examples and reads their reports."""
import math
import re
from dataclasses import dataclass

from . import tap


@dataclass(frozen=True)
class Report:
    """report["L2 error"] is the number on that line. It is NaN, which passes no comparison, if the line is missing or
    the run was not clean: a failure, a solve that did not converge, an unused option or a leak."""

    result: tap.Result

    @property
    def output(self) -> str:
        return self.result.output

    @property
    def clean(self) -> bool:
        return self.result.succeeded and not re.search(r"DIVERGED|Option left|\] *\d+ bytes", self.output)

    def __getitem__(self, label: str) -> float:
        line = re.search(rf"^{re.escape(label)}  +(\S+)", self.result.stdout, re.MULTILINE)
        return float(line[1]) if line and self.clean else math.nan


def solve(command: str, *more: tap.Word, ranks: int = 1) -> Report:
    """Runs an example. The command is split at blanks; further arguments, such as paths, are taken whole."""
    name, *options = command.split()
    words = [tap.BUILD / "examples" / name, *options, *more, "-options_left", "-malloc_dump"]
    return Report(tap.run(words, ranks=ranks if ranks > 1 else None, cwd=tap.ROOT))


def refuses(command: str, message: str, *more: tap.Word, ranks: int = 1) -> None:
    """Reports one test: the example stops with this message, not with a signal."""
    result = solve(command, *more, ranks=ranks).result
    stopped = result.status not in (0, None) and "Caught signal" not in result.output
    tap.ok(stopped and message in result.stdout + result.stderr, f"{command} is refused: {message}", result.output)
