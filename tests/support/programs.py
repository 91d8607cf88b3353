"""Runs the C test programs (see harness.h) and passes their results on."""
import re
import sys
from typing import NoReturn, Sequence

from . import tap
from .counts import Counts

MOST_LAUNCHES = 12
CASE_TIMEOUT = 90

_LEAK = re.compile(r"^\[ *\d+\] *\d+ bytes .*", re.MULTILINE)
_NOISE = re.compile(r"Configure options|Option left|petsc\.org")


def check_no_leak(result: tap.Result, description: str) -> None:
    """Checks the output of a run with -malloc_dump."""
    leaks = _LEAK.findall(result.stdout + result.stderr)
    tap.ok(not leaks, f"{description}: {len(leaks)} blocks left at the end", "\n".join(leaks))


def _relay(name: str, ranks: int, leak_check: bool) -> None:
    """Runs a program to its end, starting it again after each case that brings it down."""
    label = tap.on(ranks)
    command: list[tap.Word] = [tap.BUILD / "tests" / name, "-case_timeout", CASE_TIMEOUT, *sys.argv[1:]]
    command += ["-malloc_dump"] if leak_check else []
    counts = Counts(name)
    first_case = 1
    for _ in range(MOST_LAUNCHES):
        result = tap.run([*command, "-first_case", first_case], ranks, timeout=1200)
        checks = re.findall(r"^(ok|not ok) \d+ - (.*)", result.stdout, re.MULTILINE)
        for verdict, description in checks:
            complaint = counts.complaint(description) if verdict == "ok" else ""
            tap.ok(verdict == "ok" and not complaint, f"{label}, {description}", complaint)
        counts.save()
        if f"\n1..{len(checks)}\n" in "\n" + result.stdout:
            clean = result.succeeded == all(verdict == "ok" for verdict, _ in checks)
            tap.ok(clean and "runtime error:" not in result.stderr, f"{label}, {name} ends cleanly", result.output)
            if leak_check:
                check_no_leak(result, f"{label}, {name}")
            return
        cases = re.findall(r"^# case (\d+): (.*)", result.stdout, re.MULTILINE)
        trace = "\n".join([line for line in result.stderr.splitlines() if not _NOISE.search(line)][:36]
                          + result.output.splitlines()[-1:])
        tap.ok(False, f"{label}, {cases[-1][1] if cases else name}: runs to its end", trace)
        if not cases:
            return
        first_case = int(cases[-1][0]) + 1
    tap.ok(False, f"{label}, {name}: given up before case {first_case}")


def main(name: str, ranks: Sequence[int], short_ranks: Sequence[int], leak_check: bool = True) -> NoReturn:
    """The whole of a .t file for tests/NAME.c. The short suite leaves PETSc's allocator plain, for the sanitizers."""
    if tap.SHORT and not short_ranks:
        tap.skip_all("not in the short suite")
    for count in short_ranks if tap.SHORT else ranks:
        _relay(name, count, leak_check and not tap.SHORT)
    tap.done()
