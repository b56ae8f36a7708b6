"""Pictures of a result: a curve in 1D, the field in its outline in 2D, three slices in 3D; cuts and time series.

Every rank helps to sample the views, and rank 0 draws them.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..expressions.constants import written_out
from ..fields.result_data import ResultData
from ..parallel.runtime import on_root, together
from ..storage.atomic import replacing
from .curves import draw_cut, draw_series, series_of
from .cuts import Line, Plane, read_cut
from .panels import curve_panels, hold_still, image_panels, proportions
from .quantities import quantities_of
from .sheets import draw_sheets
from .style import Style
from .views import LineSampler, PlaneSampler, Sheet
from .writing import MOVIES, require_drawable, write

MOST_FRAMES = 100
"""The frames of a movie, all of which rank 0 holds at once."""
MOST_CURVES = 8
"""The snapshots that can be told apart as curves in one panel."""
MOST_MODES = 12
"""The modes whose panels fit a page."""


class Drawn(NamedTuple):
    """A figure, and a function that puts each of its frames in it."""

    figure: Any
    show: Callable[[int], None]
    frames: int


def plot(result: ResultData, name: str | os.PathLike[str] | None, style: Style) -> Any:
    """Draw a result, and return the figure on rank 0. Collective."""
    comm = result.partition.comm
    path = None if name is None else Path(name)
    if path:
        require_drawable(path, comm)
    style = dataclasses.replace(style, cut=written_out(style.cut, result.facts.constants))
    style.check(result.space)
    suffix = path.suffix.lower() if path else ""
    draw = _sampled(result, style, movie=suffix in MOVIES)

    with together(comm):
        if comm.rank == 0:
            figure, show, frames = draw(path is None)
            show(0)
            if style.ax is None:
                figure.suptitle(_heading(result))
                if suffix in MOVIES:
                    hold_still(figure)
    if path:
        with replacing(path, comm) as temporary:
            on_root(comm, lambda: write(figure, show, frames, temporary, suffix))
    elif comm.rank == 0 and style.ax is None:
        from matplotlib import pyplot

        pyplot.show()
    return figure if comm.rank == 0 else None


def _sampled(result: ResultData, style: Style, movie: bool) -> Callable[[bool], Drawn]:
    """The function with which rank 0 draws, when told whether that is for the screen. Collective."""
    if style.series:
        return _series(result, style)
    cut = on_root(result.partition.comm, lambda: None if style.cut is None else read_cut(style.cut, result.space))
    if isinstance(cut, Line):
        return _curves(result, cut, style, movie)
    return _curves(result, None, style, movie) if result.grid.dim == 1 else _images(result, cut, style, movie)


def _series(result: ResultData, style: Style) -> Callable[[bool], Drawn]:
    def draw(on_screen: bool) -> Drawn:
        groups = series_of(result.facts)
        plots = style.plots() or curve_panels(len(groups), on_screen)
        draw_series(plots, groups, style)
        return Drawn(plots[0].figure.figure, lambda _: None, 1)

    return draw


def _curves(result: ResultData, line: Line | None, style: Style, movie: bool) -> Callable[[bool], Drawn]:
    samplers = {component.name: LineSampler(component.space, line) for component in result.all_components}
    states = result.modes[:MOST_MODES] or _moments(result, MOST_FRAMES if movie else MOST_CURVES)
    views = [{name: sampler(state.component(name)) for name, sampler in samplers.items()} for state in states]
    frames = [[view] for view in views] if movie and not result.modes else [views]

    def draw(on_screen: bool) -> Drawn:
        quantities = quantities_of(result)
        shows = []
        plots = style.plots() or curve_panels(len(quantities), on_screen)
        for plot, quantity in zip(plots, quantities, strict=False):
            if style.ax is None and plot is not plots[0]:
                plot.sharex(plots[0])
            curves = [[quantity.of_curve(view[quantity.component]) for view in frame] for frame in frames]
            own = dataclasses.replace(quantity.style(style), cmap=style.cmap)
            shows.append(draw_cut(plot, curves, samplers[quantity.component], quantity.label, own))
        return Drawn(plots[0].figure.figure, partial(_show_all, shows), len(frames))

    return draw


def _images(result: ResultData, plane: Plane | None, style: Style, movie: bool) -> Callable[[bool], Drawn]:
    samplers = {
        component.name: PlaneSampler(component.space, plane, 512 if movie else 1024)
        for component in result.all_components
    }
    region = result.space.region
    if result.modes:
        modes = result.modes[:MOST_MODES]
        frames = [{name: [_clearest(sampler(mode)) for mode in modes] for name, sampler in samplers.items()}]
    else:
        states = _moments(result, MOST_FRAMES) if movie else [result]
        frames = [{name: sampler(state.component(name)) for name, sampler in samplers.items()} for state in states]

    def draw(on_screen: bool) -> Drawn:
        quantities = quantities_of(result)
        shows = []
        shapes = [proportions(region, sheet.plane) for sheet in frames[0][quantities[0].component]]
        plots = style.plots() or image_panels(shapes * len(quantities), on_screen, len(quantities))
        for start, quantity in zip(range(0, len(plots), len(shapes)), quantities, strict=False):
            own = plots[start : start + len(shapes)]
            sheets = [[quantity.of_sheet(sheet) for sheet in frame[quantity.component][: len(own)]] for frame in frames]
            shows.append(draw_sheets(own, sheets, region, quantity.label, quantity.style(style), len(quantities) == 1))
        return Drawn(plots[0].figure.figure, partial(_show_all, shows), len(frames))

    return draw


def _show_all(shows: Sequence[Callable[[int], None]], frame: int) -> None:
    for show in shows:
        show(frame)


def _moments(result: ResultData, most: int) -> Iterator[ResultData]:
    """Evenly chosen snapshots, read one at a time, and then the result itself. Collective."""
    count = len(result.snapshots)
    if count and result.snapshots[count - 1].facts.time == result.facts.time:
        count -= 1
    for index in np.linspace(0, count, min(count + 1, most)).round()[:-1]:
        yield result.snapshots[int(index)]
    yield result


def _clearest(sheets: list[Sheet]) -> Sheet:
    """The first slice of a mode that is not close to a nodal plane."""
    sizes = [np.abs(np.nan_to_num(sheet.values)).max(initial=0) for sheet in sheets]
    return next(sheet for sheet, size in zip(sheets, sizes, strict=True) if size >= max(sizes) / 2)


def _heading(result: ResultData) -> str:
    points = " × ".join(map(str, result.grid.shape))
    orders = " and ".join(dict.fromkeys(str(component.space.order) for component in result.all_components))
    return f"{result.facts.problem}, α = {orders}, {points} points"
