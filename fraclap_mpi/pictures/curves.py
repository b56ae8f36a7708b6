"""Curves: a 1D result, a cut along a line, and time series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.facts import Facts
from .cuts import point_label
from .scales import Scale, scales_of, tidy_ticks
from .style import Style
from .views import Curve, LineSampler

LEGEND_ROWS = 9
"""A legend gets another column for every so many curves, or it would outgrow its panel."""
COLOUR_RANGE = 0.9
"""The share of a colour map that curves use. The end of many maps is too pale for a line."""
CYCLE_LENGTH = 10
"""The number of Matplotlib's own colours. Further curves repeat them, and so are dashed."""
MARGIN = 0.05
"""The room above and below the curves, as a share of their range. It is Matplotlib's default."""


class DrawnCut:
    """One quantity along a line, drawn in some axes. Each of the `frames` has the same number of curves."""

    def __init__(
        self, plot: Any, frames: Sequence[Sequence[Curve]], sampler: LineSampler, quantity: str, style: Style
    ) -> None:
        self._plot = plot
        self._frames = frames
        self._style = style
        self._place = str(sampler.line)
        self._scales = scales_of([[sampler.to_fit(curve, style.log) for curve in curves] for curves in frames], style)
        self._earlier_labels = _labels(plot)
        self._lines = _add_curves(plot, frames[0], style)
        plot.set(xlabel=sampler.label, ylabel=quantity)
        if not self._earlier_labels:  # or the shade would seem to be another cut's too
            for gap in sampler.gaps:
                plot.axvspan(*gap, color="0.93", linewidth=0, zorder=0)
        if len(self._lines) == 1 and self._title(0):
            self._lines[0].set_label(self._title(0))
        if plot.get_title() in self._earlier_labels:  # it named a curve that now has company
            plot.set_title("")
        if len(_labels(plot)) > 1:
            plot.legend(fontsize="small", framealpha=1)

    def show(self, frame: int) -> None:
        """Put a frame in the axes."""
        plot = self._plot
        for line, curve in zip(self._lines, self._frames[frame], strict=True):
            line.set_ydata(curve.values)
        _set_scale(plot, self._scales[frame], self._style, alone=len(plot.lines) == len(self._lines))
        title = self._title(frame)
        if title and (len(self._frames) > 1 or not (self._earlier_labels or plot.get_title())):
            plot.set_title(title, fontsize="medium")

    def _title(self, frame: int) -> str:
        curves = self._frames[frame]
        name = curves[0].name if len(curves) == 1 else ""
        return ", ".join(filter(None, [name, self._place]))


def _labels(plot: Any) -> list[str]:
    """The labels that the axes' legend would have."""
    _, labels = plot.get_legend_handles_labels()
    return list(labels)


def series_of(facts: Facts) -> dict[str, list[Curve]]:
    """The time series by quantity: the probes together, and each record apart, for its units are its own."""
    series = facts.series
    if not series:
        raise InputError("this result has no time series to draw; evolve makes them when given probes or records")

    groups: dict[str, list[Curve]] = {component.name: [] for component in facts.components}
    points = facts.measurements.probe_points if facts.measurements else []
    for point, column in zip(points, series.probes, strict=True):
        for index, component in enumerate(facts.components):
            label = f"{component.name}{point_label(point)}"
            groups[component.name] += _time_curves(label, series.times, [row[index] for row in column])
    for name, values in series.integrals.items():
        label = "∫ " + name.replace("$", r"\$")
        groups[label] = _time_curves(label, series.times, values)
    return {quantity: group for quantity, group in groups.items() if group}


def _time_curves(name: str, times: Sequence[float], values: Sequence[complex]) -> list[Curve]:
    """A curve for real values, or one for each part of complex ones."""
    along = np.array(times)
    array = np.array(values)
    if np.iscomplexobj(array):
        return [Curve(along, array.real, f"Re {name}"), Curve(along, array.imag, f"Im {name}")]
    return [Curve(along, array, name)]


def draw_series(plots: Sequence[Any], groups: Mapping[str, list[Curve]], style: Style) -> None:
    """Draw a quantity in each of the axes. If they are too few, the last takes the rest."""
    quantities = list(groups)
    for index, plot in enumerate(plots[: len(quantities)]):
        shown = quantities[index:] if index == len(plots) - 1 else [quantities[index]]
        curves = [curve for quantity in shown for curve in groups[quantity]]
        _add_curves(plot, curves, style)
        (scale,) = scales_of([[curve.values for curve in curves]], style, deepest=0)
        _set_scale(plot, scale, style, alone=len(plot.lines) == len(curves))
        plot.set(xlabel="t", ylabel=shown[0] if len(shown) == 1 else "")
        if [curve.name for curve in curves] != shown[:1]:
            plot.legend(fontsize="small", framealpha=1, ncols=1 + len(curves) // LEGEND_ROWS)


def _add_curves(plot: Any, curves: Sequence[Curve], style: Style) -> list[Any]:
    colours = style.colours()
    lines = []
    for index, curve in enumerate(curves):
        (line,) = plot.plot(curve.along, curve.values, label=curve.name or None)
        if colours is not None:
            line.set_color(colours(COLOUR_RANGE * index / max(len(curves) - 1, 1)))
        elif index >= CYCLE_LENGTH:
            line.set_linestyle("--")
        if len(curve.along) == 1:
            line.set_marker("o")
        lines.append(line)
    plot.grid(True, color="0.87")
    tidy_ticks(plot.xaxis)
    return lines


def _set_scale(plot: Any, scale: Scale, style: Style, alone: bool) -> None:
    """Set the vertical axis. Unless the curves are `alone` in the axes, Matplotlib's limits hold the others too."""
    if scale.kind == "symlog":
        plot.set_yscale("symlog", linthresh=scale.threshold)
    elif scale.kind == "log":
        plot.set_yscale("log")
    if plot.get_yscale() == scale.kind:
        tidy_ticks(plot.yaxis)
    if alone and plot.get_yscale() == scale.kind and (plot.get_autoscaley_on() or style.limits is not None):
        transform = plot.yaxis.get_transform()
        low, high = transform.transform(np.array([scale.low, scale.high]))
        margin = MARGIN * (high - low)
        plot.set_ylim(transform.inverted().transform(np.array([low - margin, high + margin])), auto=None)
    if style.limits is not None:
        plot.set_ylim(*style.ends())
