"""What the .t files share: TAP output, the PCDD_* environment, running programs and building PETSc's tutorials.

    from support import tap
    result = tap.run([tap.tutorial("ksp/ksp/tutorials/ex2.c"), *tap.PLUGIN, "-pc_type", "bdd"], ranks=2)
    tap.ok(result.succeeded, "ex2 runs", result.output)
    tap.done()
"""
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Mapping, NoReturn, Optional, Sequence, Union

Word = Union[str, int, float, Path]


def _pkg_config(*arguments: str) -> str:
    """pkg-config's answer about PETSc, or nothing."""
    try:
        return subprocess.run(["pkg-config", *arguments, "PETSc"], capture_output=True, text=True).stdout
    except FileNotFoundError:
        return ""


ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("PCDD_BUILD") or ROOT / "build")
LIB = Path(os.environ.get("PCDD_LIB") or ROOT / "lib" / "libpcdd.so")
MPIEXEC = shlex.split(os.environ.get("PCDD_MPIEXEC") or "mpiexec --oversubscribe")
CC = shlex.split(os.environ.get("PCDD_CC") or "mpicc")
CFLAGS = shlex.split(os.environ.get("PCDD_CFLAGS") or "-O2 " + _pkg_config("--cflags"))
LIBS = shlex.split(os.environ.get("PCDD_LIBS") or _pkg_config("--libs") + " -lm")
FC = shlex.split(os.environ.get("PCDD_FC") or "mpif90")
PYTHON = os.environ.get("PCDD_PYTHON") or "/usr/bin/python3"
SHORT = os.environ.get("PCDD_SHORT", "") not in ("", "0")
IN_CI = os.environ.get("CI", "").lower() in ("true", "1")
PYTHON_PACKAGES = LIB.parent / "python"
PLUGIN = ["-dll_append", str(LIB)]

_DEFAULT_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",  # a rank that spins takes the core from the one it waits for
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
}
_MISSING_PACKAGE = re.compile(r"not installed|needs (the Python module|a Fortran compiler)")
_outcomes: list[bool] = []


def diag(text: str) -> None:
    """Prints text as TAP comments."""
    for line in text.splitlines():
        print("# " + line, flush=True)


def _report(passed: bool, description: str, directive: str = "") -> None:
    _outcomes.append(passed)
    escaped = " ".join(description.replace("#", r"\#").split())
    print(f"{'ok' if passed else 'not ok'} {len(_outcomes)} - {escaped}{directive}", flush=True)


def ok(passed: object, description: str, details: str = "") -> bool:
    """Reports one test. The last lines of the details are shown if it failed."""
    _report(bool(passed), description)
    if not passed:
        diag("\n".join(details.splitlines()[-40:]))
    return bool(passed)


def skip(description: str, reason: str) -> None:
    """Reports one test that cannot run here. For a missing package say "not installed": CI takes that for a failure,
    since it has installed them all."""
    if IN_CI and _MISSING_PACKAGE.search(reason):
        ok(False, f"{description}: {reason}", "CI skips nothing for a package; add it to scripts/install-packages")
    else:
        _report(True, description, " # SKIP " + reason)


def skip_all(reason: str) -> NoReturn:
    """Ends a file, before its first test, that cannot run here. The reason counts as for skip()."""
    if IN_CI and _MISSING_PACKAGE.search(reason):
        skip("the whole file", reason)
        done()
    print("1..0 # SKIP " + reason)
    sys.exit(0)


def on(ranks: int) -> str:
    """A rank count in words, for a description."""
    return f"{ranks} rank{'s' if ranks > 1 else ''}"


def done() -> NoReturn:
    """Prints the plan and exits; a file that ran no test has failed."""
    if not _outcomes:
        ok(False, "at least one test ran")
    print(f"1..{len(_outcomes)}")
    sys.exit(0 if all(_outcomes) else 1)


@dataclass(frozen=True)
class Result:
    """How a program ended. The status is None if it was stopped for taking too long."""

    command: list[str]
    status: Optional[int]
    stdout: str
    stderr: str

    @property
    def succeeded(self) -> bool:
        return self.status == 0

    @property
    def output(self) -> str:
        """Both streams, then the status and the command: the details for ok()."""
        ending = "timed out" if self.status is None else f"exit status {self.status}"
        return f"{self.stdout}{self.stderr}{ending}: {shlex.join(self.command)}\n"


def _stop(process: "subprocess.Popen[str]") -> tuple[str, str]:
    """Ends a process and its children, politely first so that mpiexec can end its ranks."""
    os.killpg(process.pid, signal.SIGTERM)
    try:
        return process.communicate(timeout=10)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        return process.communicate()


def run(command: Sequence[Word], ranks: Optional[int] = None, timeout: float = 300,
        env: Optional[Mapping[str, str]] = None, cwd: Optional[Path] = None) -> Result:
    """Runs a command, under mpiexec if ranks is given. env is added to the environment."""
    launcher = [] if ranks is None else [*MPIEXEC, "-n", str(ranks)]
    words = launcher + [str(word) for word in command]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # Open MPI programs that start side by side would race for a shared folder.
        return _wait_for(words, timeout, {**_DEFAULT_ENVIRONMENT, **os.environ, "TMPDIR": scratch, **(env or {})}, cwd)


def _wait_for(words: list[str], timeout: float, environment: Mapping[str, str], cwd: Optional[Path]) -> Result:
    try:
        process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                                   text=True, errors="replace", env=environment, cwd=cwd, start_new_session=True)
    except OSError as error:
        return Result(words, 127, "", f"{error}\n")
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        return Result(words, None, *_stop(process))
    except KeyboardInterrupt:
        _stop(process)
        raise
    return Result(words, process.returncode, stdout, stderr)


def petsc_has(macro: str) -> bool:
    """Whether the PETSc under test defines a macro, such as PETSC_USE_COMPLEX or PETSC_HAVE_HDF5."""
    result = run([*CC, *CFLAGS, "-E", "-dM", "-include", "petscconf.h", "-x", "c", os.devnull])
    if not result.succeeded:
        raise RuntimeError("cannot read petscconf.h:\n" + result.output)
    return f"#define {macro} " in result.stdout


def python_has(*modules: str) -> bool:
    """Whether PYTHON finds these modules."""
    return run([PYTHON, "-c", f"import importlib.util as u; exit(not all(map(u.find_spec, {modules})))"]).succeeded


def petsc4py_uses_this_petsc() -> bool:
    """A plugin only loads into the PETSc that it was built for."""
    linked = re.findall(r"libpetsc\S* => (/\S+)", run(["ldd", LIB]).stdout)
    # ldd cannot tell for the module, which may find PETSc by the interpreter's search path.
    loaded = run([PYTHON, "-c", "import petsc4py.lib as lib; lib.ImportPETSc(); print(open('/proc/self/maps').read())"])
    return any(os.path.realpath(path) in loaded.stdout for path in linked)


def has_fortran() -> bool:
    """MPI's wrapper can be there without the compiler that it calls, and PETSc without its modules."""
    return run([*FC, *CFLAGS, "-fsyntax-only", ROOT / "mk" / "probe.F90"]).succeeded


def _petsc_release() -> str:
    result = run([*CC, *CFLAGS, "-E", "-dM", "-include", "petscversion.h", "-x", "c", os.devnull])
    macros = dict(re.findall(r"#define PETSC_VERSION_(MAJOR|MINOR) +(\d+)", result.stdout))
    return f"{macros['MAJOR']}.{macros['MINOR']}"


def tutorial_source(name: str) -> Optional[Path]:
    """Finds a file such as ksp/ksp/tutorials/ex45.c in the sources of the PETSc under test, or else among Debian's."""
    prefixes = [Path(flag[2:]).parent for flag in CFLAGS if flag.startswith("-I")]
    trees = [prefix / part for prefix in prefixes for part in ("src", "share/petsc/examples/src")]
    trees += sorted(Path("/usr/share/petsc").glob("*/share/petsc/examples/src"), reverse=True)
    return next((tree / name for tree in trees if (tree / name).is_file()), None)


def tutorial(name: str) -> Path:
    """Builds a C or Fortran tutorial, named as for tutorial_source(), with no knowledge of PCDD."""
    source = tutorial_source(name)
    if source is None:
        raise FileNotFoundError(f"PETSc's {name} is missing: install its examples (Debian: libpetsc*-dev-examples)")
    return _build(source, BUILD / "tutorials" / f"{Path(name).parts[0]}_{source.stem}")


def tutorial_obstacle(name: str) -> Optional[str]:
    """Why a tutorial cannot run here, if so. One of another release serves as long as it compiles."""
    source = tutorial_source(name)
    if source is None:
        return "PETSc's tutorials are not installed"
    if source.is_relative_to("/usr/share/petsc") and not source.parts[4].startswith(_petsc_release()):
        try:
            tutorial(name)
        except RuntimeError:
            return f"this PETSc has no tutorials, and {source.name} of {source.parts[4]} does not compile with it"
    return None


def plain_program() -> Path:
    """Builds tests/programs/laplace.c, which does not link PCDD."""
    return _build(ROOT / "tests" / "programs" / "laplace.c", BUILD / "tutorials" / "laplace")


def _build(source: Path, program: Path) -> Path:
    if program.exists() and program.stat().st_mtime >= source.stat().st_mtime:
        return program
    program.parent.mkdir(parents=True, exist_ok=True)
    unfinished = program.with_suffix(f".{os.getpid()}")  # test files may run side by side
    compiler = CC if source.suffix == ".c" else [*FC, "-ffree-line-length-none"]
    result = run([*compiler, *CFLAGS, "-w", source, "-o", unfinished, *LIBS], cwd=program.parent)
    if not result.succeeded:
        raise RuntimeError(f"cannot build {source}:\n{result.output}")
    return unfinished.replace(program)
