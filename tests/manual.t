#!/usr/bin/env python3
"""Runs the sh blocks of the manual's guides. The text block after one must be in its output, with numbers close by."""
import os
import re
import shlex
import tempfile
from pathlib import Path

from support import tap

BLOCKS = re.compile(r"```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
NUMBER = r" *(\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
EVENT = re.compile(r"\w+ +\d+ \d\.\d \d\.\d+e")  # a line of -log_view
TOLERANCE = 0.1  # the partition of a mesh differs between builds of PETSc


def is_shown(line, output):
    """Of a log's line only the count of calls is compared, as the rest are times."""
    pieces = re.split(NUMBER, line)
    numbers = [float(text) for text in pieces[1::2]][:1 if EVENT.match(line) else None]
    slack = 1 if "iterations" in line and all(numbers) else 0
    return any(all(abs(float(found) - number) <= max(slack, TOLERANCE * number)
                   for found, number in zip(match.groups(), numbers))
               for match in re.finditer(NUMBER.join(map(re.escape, pieces[::2])), output))


def check_comparison():
    for line, output, same in [("iterations  9 (RTOL)", "iterations 10 (RTOL)", True),
                               ("iterations 11 (RTOL)", "iterations 13 (RTOL)", False),
                               ("levels: 3, by", "levels: 4, by", False), ("rows: 1875", "rows: 18750", False),
                               ("PCApply 12 1.0 7.2e-03 1.", "PCApply 12 1.0 3.0e-01 2.", True),
                               ("PCApply 12 1.0 7.2e-03 1.", "PCApply 24 1.0 7.2e-03 1.", False)]:
        tap.ok(is_shown(line, output) == same, f"'{output}' {'passes' if same else 'fails'} for '{line}'")


def check_page(page, folder):
    blocks = BLOCKS.findall((tap.ROOT / "docs" / page).read_text())
    tap.ok(blocks, f"{page} has commands")
    path = os.pathsep.join([str(tap.BUILD / "examples"), str(tap.ROOT / "scripts"), os.environ["PATH"]])
    for commands, shown in blocks:
        script = re.sub("^mpiexec", shlex.join(tap.MPIEXEC), commands, flags=re.MULTILINE)
        result = tap.run(["bash", "-eo", "pipefail", "-c", script], cwd=folder,
                         env={"PATH": path, "PETSC_OPTIONS": "-options_left"})
        missing = [line for line in shown.splitlines() if not is_shown(line, result.stdout)]
        as_shown = ("DIVERGED" in result.stdout) == ("DIVERGED" in shown or "advice" in shown)
        tap.ok(result.succeeded and as_shown and not missing and "Option left" not in result.stdout,
               f"{page}: {commands.splitlines()[-1]}", result.output + "\n".join(["not shown:", *missing]))


if tap.SHORT:
    tap.skip_all("not in the short suite")
check_comparison()
with tempfile.TemporaryDirectory() as name:
    (Path(name) / "tests").symlink_to(tap.ROOT / "tests")
    check_page("tutorial.md", Path(name))
    check_page("convergence.md", Path(name))
    check_page("choice.md", Path(name))
    check_page("lu.md", Path(name))
    rows = (Path(name) / "compare.csv").read_text()
    tap.ok(rows.count("CONVERGED_RTOL") == 8, "the tutorial's sweep has eight runs that converge", rows)
tap.done()
