"""pcdd-sweep puts this folder on PYTHONPATH, so Python runs this file before the script that is swept.

petsc4py does not read the command line unless it is asked to, and DOLFINx gives each LinearProblem an options prefix
that is not known beforehand. So the options of the run, which come in PCDD_SWEEP, are handed over from inside. What
the sweep needs to know goes to standard error, in lines that start with "pcdd-sweep".
"""
import argparse
import contextlib
import functools
import importlib.abc
import importlib.machinery
import importlib.util
import inspect
import json
import os
import sys
import traceback
from types import ModuleType, TracebackType
from typing import Any, Optional, Sequence

RUN = json.loads(os.environ.get("PCDD_SWEEP", "{}"))
WRITTEN: list[list[str]] = RUN.get("written", [])  # each option's words on the command line
IN_EFFECT: list[tuple[str, list[str]]] = RUN.get("in effect", [])  # names and values, with those of included files


def tell(subject: str, text: str) -> None:
    """One write, so that the lines of several ranks do not mix."""
    os.write(2, f"\npcdd-sweep {subject}: {text}\n".encode(errors="replace"))


def pass_to_petsc() -> None:
    """PETSC_OPTIONS cannot hold a quote; such a value reaches PETSc on the command line only."""
    words = [word for option in WRITTEN if '"' not in option[-1] for word in option]
    quoted = (f'"{word}"' if " " in word else word for word in words)
    os.environ["PETSC_OPTIONS"] = " ".join([os.environ.get("PETSC_OPTIONS", ""), *quoted])


def hide_from_argparse() -> None:
    """A parser sees only those of the sweep's options that it declares. It would refuse the others, or take
    -options_left for its -o. Those with two dashes are meant for it."""
    parse = argparse.ArgumentParser.parse_known_args

    def parse_own(parser: argparse.ArgumentParser, args: Optional[Sequence[str]] = None, namespace: Any = None) -> Any:
        words = list(sys.argv[1:] if args is None else args)
        for option in WRITTEN:
            name = option[0]
            places = [k for k in range(len(words)) if words[k:k + len(option)] == option]
            if name.startswith("--") or name in parser._option_string_actions:
                tell("used", name)
            elif places:
                del words[places[-1]:places[-1] + len(option)]
        return parse(parser, words, namespace)

    setattr(argparse.ArgumentParser, "parse_known_args", parse_own)


def pass_to_linear_problem(problem_class: Any) -> None:
    """The sweep's options join, and override, each problem's petsc_options."""
    create = problem_class.__init__

    @functools.wraps(create)
    def create_with_options(problem: Any, *arguments: Any, **keywords: Any) -> None:
        call = inspect.signature(create).bind(problem, *arguments, **keywords)
        swept = {name[1:].lower(): "".join(value) or None for name, value in IN_EFFECT if not name.startswith("--")}
        call.arguments["petsc_options"] = {**(call.arguments.get("petsc_options") or {}), **swept}
        create(*call.args, **call.kwargs)
        tell("prefix", problem.solver.getOptionsPrefix())

    problem_class.__init__ = create_with_options


class DolfinxFinder(importlib.abc.MetaPathFinder):
    """Calls pass_to_linear_problem() if the script imports DOLFINx."""

    def find_spec(self, name: str, path: Optional[Sequence[str]],
                  target: Optional[ModuleType] = None) -> Optional[importlib.machinery.ModuleSpec]:
        if name != "dolfinx.fem.petsc":
            return None
        sys.meta_path.remove(self)
        spec = importlib.util.find_spec(name)
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_adapt(module: ModuleType) -> None:
                execute(module)
                pass_to_linear_problem(module.LinearProblem)

            setattr(spec.loader, "exec_module", execute_and_adapt)
        return spec


def report_exceptions() -> None:
    show = sys.excepthook

    def show_and_tell(kind: type[BaseException], error: BaseException, trace: Optional[TracebackType]) -> None:
        show(kind, error, trace)
        petsc = sys.modules.get("petsc4py.PETSc")
        lines = "".join(traceback.format_exception_only(kind, error)).strip().splitlines()
        if petsc and isinstance(error, petsc.Error):  # PETSc's stack, then the specific message
            lines = [lines[0], lines[-1].partition("] ")[2]]
        tell("error", "; ".join(filter(None, map(str.strip, lines[-1:] if isinstance(error, SyntaxError) else lines))))
        if petsc and petsc.Sys.isInitialized() and not petsc.Sys.isFinalized() and petsc.COMM_WORLD.size > 1:
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(1)  # finalizing PETSc would wait for the other ranks, which may be waiting for this one

    sys.excepthook = show_and_tell


def run_the_hidden_file() -> None:
    """The sitecustomize of the system or the user, if there is one."""
    with contextlib.suppress(ValueError):
        sys.path.remove(os.path.dirname(__file__))
    spec = importlib.machinery.PathFinder.find_spec(__name__)
    if spec and spec.loader:
        module = sys.modules[__name__] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)


run_the_hidden_file()
if WRITTEN:
    pass_to_petsc()
    hide_from_argparse()
    sys.meta_path.insert(0, DolfinxFinder())
    report_exceptions()
