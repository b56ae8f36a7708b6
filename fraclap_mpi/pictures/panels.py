"""The figure, its panels and their colour bar, sized to the shape of the domain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..geometry.region import Region
from .cuts import Plane

SLENDEREST = 10
"""A domain that is longer than this, for its width, is drawn stretched."""
BAR_WIDTH = 0.17
"""In inches, as all sizes here are."""


def proportions(region: Region, plane: Plane) -> float:
    """The height of a panel over its width."""
    width, height = np.ptp(region.grid.bounds[plane.axes], axis=1)
    return float(np.clip(height / width, 1 / SLENDEREST, SLENDEREST))


def curve_panels(count: int, on_screen: bool) -> list[Any]:
    """Axes above one another, in a new figure."""
    figure = _figure((6.4, max(4.2, 0.8 + 1.9 * count)), "constrained", on_screen)
    return list(figure.subplots(count, squeeze=False).flat)


def image_panels(shapes: Sequence[float], on_screen: bool, groups: int = 1) -> list[Any]:
    """Axes of these `proportions`, in a new figure. They form `groups`, which each have a colour bar."""
    count = len(shapes)
    shape = max(shapes)
    columns = count if count <= 4 else 3 if count in (5, 6, 9) else 4
    if shape < 0.4:
        columns = 1 if count <= 6 else 2
    elif min(shapes) > 2.5:
        columns = min(count, 6)
    if 1 < groups < count:
        columns = count // groups
    elif groups == count == 4 and 0.4 <= shape <= 2.5:
        columns = 2
    rows = math.ceil(count / columns)
    bars = columns if groups == count else 1
    side = 4.3 if count == 1 else 2.7
    longest = min(side * max(shape, 1 / shape) ** 0.5, 8 if shape < 1 else 6)
    width = longest / max(shape, 1)
    height = longest * min(shape, 1)
    size = (max(columns * (width + 0.8) + 0.3 + bars, 4.2), rows * (height + 0.85) + 0.35)
    figure = _figure(size, "compressed" if max(shapes) == min(shapes) else "constrained", on_screen)
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _figure(size: tuple[float, float], layout: str, on_screen: bool) -> Any:
    if on_screen:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout=layout)
    else:
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout=layout)
    figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)
    return figure


def add_colour_bar(images: Sequence[Any], label: str, extend: str, own: bool) -> Any:
    """A bar that is no taller than the images. In a figure that is not our `own`, it stands by the last."""
    plots = [image.axes for image in images]
    last = images[-1].axes
    figure = last.figure
    if own and len(plots) > 1:
        rows = last.get_gridspec().nrows
        height = min(figure.get_figheight() - 1.2, rows * max(_height(plot) for plot in plots), 5)
        shrink = min(1, height / (figure.get_figheight() - 1.2))
        place = {"ax": plots, "shrink": shrink, "aspect": height / BAR_WIDTH, "pad": 0.02}
    elif figure.figure.get_constrained_layout():
        place = {"cax": _inset(last)}
    else:
        from mpl_toolkits.axes_grid1 import make_axes_locatable

        place = {"cax": make_axes_locatable(last).append_axes("right", size=BAR_WIDTH, pad=0.1)}
        figure.sca(last)
    return figure.colorbar(images[0], label=label, extend=extend, **place)


def _height(plot: Any) -> float:
    return float(plot.get_position().height * plot.figure.get_figheight())


def _inset(plot: Any) -> Any:
    """Axes to the right of `plot`, as tall as it is, that a constrained layout makes room for."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    inches = plot.figure.figure.dpi_scale_trans + ScaledTranslation(1, 0, plot.transAxes)
    return plot.inset_axes([0.12, 0, BAR_WIDTH, 1], transform=blended_transform_factory(inches, plot.transAxes))


def hold_still(figure: Any) -> None:
    """Fix the panels for an animation, with room for labels that grow. The frames then draw faster, too."""
    width, height = figure.get_size_inches()
    figure.set_size_inches(width + 0.7, height + 0.2)
    figure.get_layout_engine().set(rect=(0.35 / width, 0, 1 - 0.7 / width, 1), h_pad=0.1)
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
