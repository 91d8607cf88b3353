"""PCDD against PETSc's own preconditioners. Run it as: make bench BENCH='race --cases rough3d,jumps3d'

The parts are race, memory, growth, second-setup, kernels, coupled, lu and scaling. The tables go to standard output
and to results.md, and the plots to race.png, lu.png and scaling.png, also as SVG. The systems without a grid are made
on first use, in a few minutes, and kept in systems/ beside the programs.
"""
import argparse
import os
import platform
import re
import shlex
import subprocess
from pathlib import Path
from typing import Callable, Collection

import cases
import coupled_race
import lu
import parts
import plot
import scaling
from runner import PEER_PATIENCE, TYPE_PATIENCE, Runner

OTHER_PARTS = {"memory": parts.memory, "growth": parts.growth, "second-setup": parts.second_setup,
               "kernels": parts.kernels}
PARTS = ["race", *OTHER_PARTS, "coupled", "lu", "scaling"]


def some_of(known: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        for name in text.split(","):
            if name not in known:
                raise argparse.ArgumentTypeError(f"'{name}' is not one of {', '.join(known)}")
        return text.split(",")
    return parse


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse_arguments(programs: Path) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="?", type=some_of(PARTS), default=PARTS, help="separated by commas (all)")
    parser.add_argument("--cases", type=some_of(cases.RACE), default=list(cases.RACE), help=",".join(cases.RACE))
    parser.add_argument("--only", type=some_of(cases.CONTENDERS), help=",".join(cases.CONTENDERS))
    parser.add_argument("--kinds", type=some_of(cases.COUPLED), default=list(cases.COUPLED),
                        help="for coupled: " + ",".join(cases.COUPLED))
    parser.add_argument("--series", type=some_of(lu.SERIES), default=list(lu.SERIES),
                        help="for lu: " + ",".join(lu.SERIES))
    parser.add_argument("--largest", type=positive, help="unknowns, for lu (300000, or 100000 if coupled)")
    parser.add_argument("--runs", type=positive, default=2, help="of which the best counts (2)")
    parser.add_argument("--ranks", type=positive, default=2, help="(2)")
    parser.add_argument("--timeout", type=positive, default=60, help="seconds for one run (60)")
    parser.add_argument("--patient", action="store_true", help="let hopeless runs go on until the timeout")
    parser.add_argument("--extra", default="", help="PETSc options for every run, as --extra='-name value'")
    parser.add_argument("--tiny", action="store_true", help="tiny problems, to try the benchmark itself")
    parser.add_argument("--out", type=Path, default=programs, help="folder for the results (%(default)s)")
    return parser.parse_args()


def preamble(runner: Runner, ranks: int) -> str:
    cpuinfo = Path("/proc/cpuinfo")
    processor = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    banner = subprocess.run([runner.programs / "model", "-version", "-n", "3"], capture_output=True, text=True).stdout
    version = re.search(r"Version (\d[\d.]*)", banner)
    return (f"# Benchmark\n\n{processor[1] if processor else platform.machine()}, {os.cpu_count()} cores; "
            f"PETSc {version[1] if version else 'in development'}; {ranks} ranks; the best of {runner.runs} runs, "
            "except for long runs and for solvers far behind the best of their kind, which run once."
            + ("" if runner.patient else f" A peer is cut off at {PEER_PATIENCE} times the best of its kind, and a "
               f"type other than dd at {TYPE_PATIENCE} times the best AMG.")
            + (f" Every run has `{runner.extra}`." if runner.extra else "") + "\n")


def main() -> None:
    programs = Path(os.environ.get("PCDD_BUILD", "build")) / "bench"
    arguments = parse_arguments(programs)
    launcher = [*shlex.split(os.environ.get("PCDD_MPIEXEC", "mpiexec")), "-n", str(arguments.ranks)]
    runner = Runner(launcher, programs, Path(os.environ.get("PCDD_LIB", "lib/libpcdd.so")).resolve(), arguments.runs,
                    arguments.timeout, arguments.extra, arguments.only, arguments.tiny, arguments.patient)
    arguments.out.mkdir(parents=True, exist_ok=True)
    with open(arguments.out / "results.md", "w", encoding="utf-8") as results:
        def publish(section: str) -> None:
            print(section, flush=True)
            print(section, file=results, flush=True)

        publish(preamble(runner, arguments.ranks))
        for part in arguments.parts:
            if part == "race":
                publish(parts.race(runner, arguments.cases))
                if not plot.draw({name: runner.race(cases.RACE[name]) for name in arguments.cases},
                                 [arguments.out / "race.png", arguments.out / "race.svg"]):
                    print("There is no plot, as no AMG ran.")
            elif part == "coupled":
                publish(coupled_race.race(runner, arguments.kinds))
            elif part == "lu":
                publish(lu.compare(runner, arguments.series, arguments.largest,
                                   [arguments.out / "lu.png", arguments.out / "lu.svg"]))
            elif part == "scaling":
                publish(scaling.report(runner, [arguments.out / "scaling.png", arguments.out / "scaling.svg"]))
            else:
                publish(OTHER_PARTS[part](runner))
    print(f"The results are in {arguments.out}")


if __name__ == "__main__":
    main()
