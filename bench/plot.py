"""The race as a picture: a panel per case, a bar per solver."""
import math
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cases import PCDD
from runner import Results, finished

COLOURS = {True: ("#0b5394", "#6fa8dc"), False: ("#666666", "#bbbbbb")}  # set-up and solve, by whether it is PCDD


def draw(races: dict[str, Results], paths: list[Path]) -> None:
    columns = min(3, len(races))
    rows = math.ceil(len(races) / columns)
    figure = Figure(figsize=(4.2 * columns, 2.8 * rows), constrained_layout=True)
    for panel, (name, results) in enumerate(races.items(), 1):
        axes = figure.add_subplot(rows, columns, panel, title=name, xlabel="seconds")
        runs = sorted(finished(results).items(), key=lambda pair: -pair[1].total)
        for place, (contender, run) in enumerate(runs):
            dark, light = COLOURS[contender.family == PCDD]
            axes.barh(place, run.setup, color=dark)
            axes.bar_label(axes.barh(place, run.solve, left=run.setup, color=light), [f"{run.total:.2f}"],
                           padding=2, fontsize=8)
        axes.set_yticks(range(len(runs)), [contender.name for contender, _ in runs], fontsize=9)
        axes.set_xlim(0, 1.15 * max((run.total for _, run in runs), default=1))
        axes.spines[["top", "right"]].set_visible(False)
    handles = [Patch(color=colour, label=f"{'PCDD' if ours else 'peer'}, {phase}")
               for ours, colours in COLOURS.items() for colour, phase in zip(colours, ("set-up", "solve"))]
    figure.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncol=4, frameon=False)
    for path in paths:
        figure.savefig(path, dpi=90, bbox_inches="tight")
