"""One run of the program: its command line, its environment, and the options that make it report."""
import contextlib
import itertools
import json
import os
import re
import signal
import subprocess
import tempfile
from pathlib import Path
from typing import IO, Optional, Sequence

from .options import Option, Value, ambient_options, in_effect, options_among, words_of
from .report import Outcome, has_figures, read_report, summarise

HOOK = Path(__file__).resolve().parents[1] / "sweep-hook"
OPEN_MPI_DEFAULTS = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
                     "OMPI_MCA_rmaps_base_oversubscribe": "1",
                     "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}


class ViewerFile:
    """The file to which the user has sent a report that the sweep reads too. Made before the run."""

    def __init__(self, viewer: str) -> None:
        _, self.path, _, mode, *_ = viewer.split(":") + [""] * 3
        self.before = self.state()
        self.start = self.before[1] if mode.lower().startswith("append") else 0

    def state(self) -> tuple[int, int]:
        return (os.stat(self.path).st_mtime_ns, os.stat(self.path).st_size) if os.path.isfile(self.path) else (0, 0)

    def new_figures(self) -> list[str]:
        """None of an earlier run."""
        if self.state() != self.before:
            with contextlib.suppress(OSError), open(self.path, errors="replace") as file:
                file.seek(self.start)
                return list(filter(has_figures, file))
        return []


def viewer_elsewhere(value: Value) -> Optional[str]:
    """The first viewer of an option that does not write to the program's output, which the sweep consumes."""
    viewers = "".join(value).split(",")
    return next((viewer for viewer in viewers if not re.fullmatch(r"(ascii)?(:(stdout|stderr)?(:.*)?)?", viewer)), None)


def environment(command: Sequence[str], appended: Sequence[Option]) -> dict[str, str]:
    """A Python program gets the options through the hook, with those of its arguments that look like PETSc's."""
    given = [option for option in options_among(command) if re.fullmatch(r"-[A-Za-z]\w*_\w+", option[0])]
    words = [words_of([option]) for option in [*given, *appended]]
    return {**OPEN_MPI_DEFAULTS, **os.environ,
            "PYTHONPATH": os.pathsep.join(filter(None, [str(HOOK), os.environ.get("PYTHONPATH")])),
            "PCDD_SWEEP": json.dumps({"written": words, "in effect": list(in_effect([*given, *appended], []))})}


def execute(command: Sequence[str], variables: dict[str, str], output: IO[str],
            timeout: Optional[float]) -> Optional[int]:
    """The exit status, or None after the timeout. Nothing that the command started is left running."""
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT,
                               env=variables, start_new_session=True)
    try:
        return process.wait(timeout)
    except subprocess.TimeoutExpired:
        return None
    finally:
        if process.poll() is None:
            for request in (signal.SIGTERM, signal.SIGKILL):  # SIGTERM first lets mpiexec end its ranks
                with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                    os.killpg(process.pid, request)
                    process.wait(10)


def watched_prefixes(typed: dict[str, Value], prefix: str) -> list[str]:
    """The program's KSP and, in the Schur complement iteration, the KSP on the interface."""
    outer, inner = ("".join(typed.get(f"-{prefix}{part}ksp_type", ())) for part in ("", "dd_interface_"))
    return [prefix, prefix + "dd_interface_"] if outer == "preonly" and inner not in ("", "preonly") else [prefix]


def repeated_arguments(command: Sequence[str], setting: Sequence[Option]) -> list[Option]:
    """The program's own options that PETSc would let the setting override: by a swept -options_file, or by -n for -N.
    They win by coming again."""
    later = {name.lower() for name, _ in in_effect(setting, []) if not name.startswith("--")}
    return [option for option in in_effect(options_among(command), []) if option[0].lower() in later]


def measure(launcher: Sequence[str], command: Sequence[str], setting: Sequence[Option], prefix: str,
            timeout: Optional[float]) -> Outcome:
    options = [*setting, *repeated_arguments(command, setting)]
    everything = [*ambient_options(command), *options_among(command), *options]
    typed = {name.lower(): value for name, value in in_effect(everything, [])}
    prefixes = watched_prefixes(typed, prefix)
    reasons = [f"-{each}ksp_converged_reason" for each in prefixes]
    probes: dict[str, Value] = dict.fromkeys([*reasons, f"-{prefixes[-1]}ksp_view_singularvalues"], ())
    probes["-log_view"] = ("::ascii_csv",)
    files = {name: ViewerFile(viewer) for name in probes if (viewer := viewer_elsewhere(typed.get(name, ())))}
    options += [probe for probe in probes.items() if probe[0] not in files]
    options += [] if "-options_left" in typed else [("-options_left", ())]
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        try:
            status = execute([*launcher, *command, *words_of(options)], environment(command, options), output, timeout)
        except OSError as error:
            return Outcome(reason="FAILED", note=f"cannot run {(launcher or command)[0]}: {error.strerror}")
        output.seek(0)
        # An estimate belongs to the solve that was read before it.
        first = [line for name in files if name in reasons for line in files[name].new_figures()]
        last = [line for name in files if name not in reasons for line in files[name].new_figures()]
        report = read_report(itertools.chain(first, output, last))
    if status is None:
        return Outcome(reason="TIMEOUT", note=f"stopped after {timeout:g} s")
    outcome = summarise(report, prefixes)
    unused = [name for name in report.unused_options() if name.lower() not in probes]
    if status:
        ending = f"exit status {status}" if status > 0 else f"signal {-status}"
        outcome.reason, outcome.note = "FAILED", f"{ending}: {report.cause()}".rstrip(": ")
    elif unused and outcome.solves:
        outcome.note = "unused: " + " ".join(unused)
    return outcome
