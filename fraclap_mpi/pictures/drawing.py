"""Pictures of a result: a curve in 1D, the field in its outline in 2D, three slices in 3D; cuts and time series.

Every rank helps to sample the views, and rank 0 draws them.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..expressions.constants import written_out
from ..fields.result_data import ResultData
from ..parallel.runtime import on_root, together
from ..storage.atomic import replacing
from .curves import DrawnCut, draw_series, series_of
from .cuts import Line, Plane, read_cut
from .panels import curve_panels, hold_still, image_panels, proportions
from .quantities import quantities_of
from .sheets import DrawnSheets
from .style import Style
from .views import Curve, LineSampler, PlaneSampler, Sheet
from .writing import MOVIES, require_drawable, write

MOST_FRAMES = 100
"""The frames of a movie, all of which rank 0 holds at once."""
MOST_CURVES = 8
"""The snapshots that can be told apart as curves in one panel."""
MOST_MODES = 12
"""The modes whose panels fit a page."""
STILL_PIXELS = 1024
MOVIE_PIXELS = 512
"""The most values along a side of an image. A movie has fewer, as rank 0 holds all its frames."""


class Drawn(NamedTuple):
    """A figure, with the parts of it that change from frame to frame."""

    figure: Any
    parts: Sequence[DrawnCut | DrawnSheets] = ()
    frames: int = 1

    def show(self, frame: int) -> None:
        for part in self.parts:
            part.show(frame)


class Picture(Protocol):
    """The values of a picture. Making it samples them, and is collective."""

    def draw(self, on_screen: bool) -> Drawn:
        """Draw the values, on rank 0."""


def plot(result: ResultData, name: str | os.PathLike[str] | None, style: Style) -> Any:
    """Draw a result, and return the figure on rank 0. Collective."""
    comm = result.partition.comm
    path = None if name is None else Path(name)
    if path:
        require_drawable(path, comm)
    style = dataclasses.replace(style, cut=written_out(style.cut, result.facts.constants))
    style.check(result.space)
    suffix = path.suffix.lower() if path else ""
    picture = _sampled(result, style, movie=suffix in MOVIES)

    with together(comm):
        if comm.rank == 0:
            drawn = picture.draw(on_screen=path is None)
            drawn.show(0)
            if style.ax is None:
                drawn.figure.suptitle(_heading(result))
                if suffix in MOVIES:
                    hold_still(drawn.figure)
    if path:
        with replacing(path, comm) as temporary:
            on_root(comm, lambda: write(drawn.figure, drawn.show, drawn.frames, temporary, suffix))
    elif comm.rank == 0 and style.ax is None:
        from matplotlib import pyplot

        pyplot.show()
    return drawn.figure if comm.rank == 0 else None


def _sampled(result: ResultData, style: Style, movie: bool) -> Picture:
    """The kind of picture that suits a result and a style. Collective."""
    if style.series:
        return _SeriesPicture(result, style)
    cut = on_root(result.partition.comm, lambda: None if style.cut is None else read_cut(style.cut, result.space))
    if isinstance(cut, Line):
        return _CurvePicture(result, cut, style, movie)
    if result.grid.dim == 1:
        return _CurvePicture(result, None, style, movie)
    return _ImagePicture(result, cut, style, movie)


class _SeriesPicture:
    """The probes and records against the time."""

    def __init__(self, result: ResultData, style: Style) -> None:
        self._facts = result.facts
        self._style = style

    def draw(self, on_screen: bool) -> Drawn:
        groups = series_of(self._facts)
        plots = self._style.plots() or curve_panels(len(groups), on_screen)
        draw_series(plots, groups, self._style)
        return Drawn(plots[0].figure.figure)


class _CurvePicture:
    """The values along a line: a curve for each mode or snapshot, or in a movie a frame for each snapshot."""

    def __init__(self, result: ResultData, line: Line | None, style: Style, movie: bool) -> None:
        self._style = style
        self._quantities = quantities_of(result)
        self._samplers = {component.name: LineSampler(component.space, line) for component in result.all_components}
        states = result.modes[:MOST_MODES] or _moments(result, MOST_FRAMES if movie else MOST_CURVES)
        views = [self._view(state) for state in states]
        self._frames = [[view] for view in views] if movie and not result.modes else [views]

    def _view(self, state: ResultData) -> dict[str, Curve]:
        return {name: sampler(state.component(name)) for name, sampler in self._samplers.items()}

    def draw(self, on_screen: bool) -> Drawn:
        style = self._style
        plots = style.plots() or curve_panels(len(self._quantities), on_screen)
        parts = []
        for plot, quantity in zip(plots, self._quantities, strict=False):
            if style.ax is None and plot is not plots[0]:
                plot.sharex(plots[0])
            curves = [[quantity.of_curve(view[quantity.component]) for view in frame] for frame in self._frames]
            own_style = dataclasses.replace(quantity.style(style), cmap=style.cmap)
            parts.append(DrawnCut(plot, curves, self._samplers[quantity.component], quantity.label, own_style))
        return Drawn(plots[0].figure.figure, parts, len(self._frames))


class _ImagePicture:
    """The values on planes: a panel for each slice or mode, and in a movie a frame for each snapshot."""

    def __init__(self, result: ResultData, plane: Plane | None, style: Style, movie: bool) -> None:
        self._style = style
        self._quantities = quantities_of(result)
        self._region = result.space.region
        pixels = MOVIE_PIXELS if movie else STILL_PIXELS
        samplers = {component.name: PlaneSampler(component.space, plane, pixels) for component in result.all_components}
        if result.modes:
            modes = result.modes[:MOST_MODES]
            frames = [{name: [_clearest(sampler(mode)) for mode in modes] for name, sampler in samplers.items()}]
        else:
            states = _moments(result, MOST_FRAMES) if movie else [result]
            frames = [{name: sampler(state.component(name)) for name, sampler in samplers.items()} for state in states]
        self._frames = frames

    def draw(self, on_screen: bool) -> Drawn:
        quantities = self._quantities
        frames = self._frames
        shapes = [proportions(self._region, sheet.plane) for sheet in frames[0][quantities[0].component]]
        plots = self._style.plots() or image_panels(shapes * len(quantities), on_screen, len(quantities))
        alone = len(quantities) == 1
        parts = []
        for start, quantity in zip(range(0, len(plots), len(shapes)), quantities, strict=False):
            own = plots[start : start + len(shapes)]
            sheets = [[quantity.of_sheet(sheet) for sheet in frame[quantity.component][: len(own)]] for frame in frames]
            parts.append(DrawnSheets(own, sheets, self._region, quantity.label, quantity.style(self._style), alone))
        return Drawn(plots[0].figure.figure, parts, len(frames))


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
