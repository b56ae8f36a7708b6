"""The work-precision diagrams of `work_precision.py`."""

import math
from pathlib import Path

from contest import TARGET, Run, Standings
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

COLUMNS = 5
PANEL_INCHES = 2.6
ERROR_RANGE = (1e-8, 1e-1)
"""A smaller error is drawn at the lower edge, since the references are not much better."""
COLOURS = {"RK45": "C0", "RKC": "C1", "Lanczos": "C2", "eigenvectors": "C3", "LSODA": "C4", "BDF": "C5", "Radau": "C6"}


def draw(contests: dict[str, Standings], path: Path) -> None:
    """Draw a panel of errors against seconds for each problem."""
    columns = min(COLUMNS, len(contests))
    rows = math.ceil(len(contests) / columns)
    figure = Figure((PANEL_INCHES * columns + 2, PANEL_INCHES * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    for (name, standings), panel in zip(contests.items(), panels, strict=False):
        _draw_panel(panel, name, standings)
    for panel in panels[len(contests) :]:
        panel.remove()
    figure.supxlabel("seconds")
    figure.supylabel("relative ℓ² time error")

    key = [Line2D([], [], color="black", marker="o", label="evolve")]
    key.append(Line2D([], [], color="black", marker="*", markersize=12, linestyle="", label="its default"))
    key += [Line2D([], [], color=colour, marker=".", label=method) for method, colour in COLOURS.items()]
    key.append(Line2D([], [], color="grey", linestyle="--", label="heavier mass"))
    figure.get_layout_engine().set(rect=(0, 0, 1 - 1.6 / figure.get_figwidth(), 1))
    figure.legend(handles=key, loc="center right", frameon=False)
    figure.savefig(path, dpi=90)


def _draw_panel(panel: Axes, name: str, standings: Standings) -> None:
    panel.set(title=name, xscale="log", yscale="log", ylim=ERROR_RANGE)
    panel.axhline(TARGET, color="lightgrey", zorder=0)
    for method, heavy in dict.fromkeys((run.method, run.heavy) for run in standings.theirs):
        runs = [run for run in standings.theirs if (run.method, run.heavy) == (method, heavy)]
        _draw_curve(panel, runs, color=COLOURS[method], marker=".", linestyle="--" if heavy else "-")
    _draw_curve(panel, standings.ours, color="black", marker="o", markersize=4)
    _draw_curve(panel, standings.ours[:1], color="black", marker="*", markersize=12)

    # Whole decades, so that every panel has two labelled ticks.
    seconds = [run.seconds for run in standings.ours + standings.theirs]
    panel.set_xlim(10 ** math.floor(math.log10(min(seconds))), 10 ** math.ceil(math.log10(max(seconds))))
    panel.xaxis.set_minor_formatter(NullFormatter())


def _draw_curve(panel: Axes, runs: list[Run], **style: object) -> None:
    lowest, highest = ERROR_RANGE
    shown = sorted((run for run in runs if run.error <= highest), key=lambda run: run.tolerance)
    panel.plot([run.seconds for run in shown], [max(run.error, lowest) for run in shown], clip_on=False, **style)
