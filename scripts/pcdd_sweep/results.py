"""The table, the CSV file and the plot."""
import csv
import importlib.util
import math
import os
import re
import sys
from collections import defaultdict
from pathlib import Path
from typing import IO, Iterable, Sequence, Union

from .options import InputError
from .report import Outcome

Cell = Union[str, int, float, None]
Row = tuple[list[str], Outcome]  # the values of the swept options and the rank count; what was measured
MEASURED_WIDTHS = {"iterations": 10, "reason": 19, "condition": 9, "setup_s": 9, "solve_s": 9, "solves": 6, "note": 0}

# By these a later sweep knows the files that it may replace.
CSV_MARK = ",".join(f'"{name}"' for name in ["ranks", *MEASURED_WIDTHS])
PLOT_MARK = "drawn by pcdd-sweep"


def table_line(cells: Sequence[Cell], widths: Sequence[int]) -> str:
    texts = ["-" if cell is None else f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells]
    return "  ".join(text.ljust(width) for text, width in zip(texts, widths)).rstrip()


def csv_cell(cell: Cell) -> Cell:
    """A spreadsheet would evaluate text that starts like a formula; an apostrophe keeps it text."""
    if isinstance(cell, str) and re.match(r"\s*[-+=@]", cell) and not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", cell):
        return "'" + cell
    return float(f"{cell:.6g}") if isinstance(cell, float) else cell


def write_csv_row(file: IO[str], cells: Sequence[Cell]) -> None:
    csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerow(map(csv_cell, cells))
    file.flush()


def same_file(first: Path, second: Path) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.isfile(first) and os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def check_output(flag: str, path: Path, mark: str, in_use: Iterable[Path]) -> None:
    """Refuses a file that the sweep or the program is told to use, and one that no sweep wrote."""
    for other in in_use:
        if same_file(path, other):
            raise InputError(f"{flag} {path} would overwrite {other}, which this sweep uses; choose another name")
    if os.path.isfile(path) and path.stat().st_size:
        with open(path, "rb") as file:
            if not any(mark.encode() in line for line in file):
                raise InputError(f"{flag} would overwrite {path}, which is not marked as a sweep's result; "
                                 "choose another name, or remove the file")


def check_plot(path: Path) -> None:
    """Fails before the runs rather than after them."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {path}: the name must end in .png, .svg or .pdf")
    if not os.access(path.parent, os.W_OK) or path.is_dir():
        raise InputError(f"cannot write {path}; check its folder")
    if importlib.util.find_spec("matplotlib"):
        return
    system_python = "/usr/bin/python3"  # has the distribution's packages, which another Python on the PATH may lack
    if sys.executable != system_python and os.path.exists(system_python):
        os.execv(system_python, [system_python, *sys.argv])
    raise InputError("--plot needs matplotlib (Debian: python3-matplotlib)")


def draw(path: Path, title: str, columns: Sequence[str], rows: Sequence[Row]) -> None:
    """One column runs along x, by preference a numeric option with many values; the others make the lines."""
    from matplotlib.figure import Figure

    def plain(text: str) -> str:
        return text.replace("$", r"\$")

    values = [list(dict.fromkeys(key[column] for key, _ in rows)) for column in range(len(columns))]
    numeric = [len(texts) > 1 and all(text[:1].isdigit() for text in texts) for texts in values[:-1]] + [False]
    across = max(range(len(columns)), key=lambda column: (numeric[column], len(values[column])))
    others = [column for column in range(len(columns)) if column != across and len(values[column]) > 1]
    lines: dict[str, list[list[float]]] = defaultdict(list)
    for key, outcome in rows:
        total = (outcome.setup_s or 0) + (outcome.solve_s or 0)
        converged = outcome.reason.startswith("CONVERGED")
        figures = [figure if converged and figure else math.nan
                   for figure in (outcome.iterations, outcome.condition, total)]
        label = ", ".join(f"{columns[column]} {key[column]}" for column in others)
        lines[label].append([values[across].index(key[across]), *figures])

    figure = Figure(figsize=(12, 4 + 0.12 * len(lines)), constrained_layout=True)
    figure.suptitle(plain(title))
    for panel, name in enumerate(("iterations", "condition estimate", "set-up + solve (s)"), 1):
        axes = figure.add_subplot(1, 3, panel, xlabel=plain(columns[across]), ylabel=name)
        for index, (label, points) in enumerate(lines.items()):
            axes.plot([point[0] for point in points], [point[panel] for point in points],
                      marker="os^Dv"[index // 10 % 5], label=plain(label) if panel == 1 else None)
        shown = [point[panel] for points in lines.values() for point in points if math.isfinite(point[panel])]
        if shown and max(shown) > 20 * min(shown):
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.08 * max(shown, default=1))
        axes.set_xticks(range(len(values[across])), map(plain, values[across]), rotation=30, ha="right")
        axes.grid(alpha=0.3)
    if others:
        figure.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncol=2, frameon=False)
    figure.savefig(path, dpi=120, bbox_inches="tight", metadata={"Creator": PLOT_MARK})
