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
FLAT = 0.4
TALL = 2.5
"""The proportions below which panels are stacked, and above which they stand in a row."""

# The sizes, in inches. They are chosen by eye, for Matplotlib's default fonts.
SMALLEST_FIGURE = 4.2
"""The least height of a figure of curves, and the least width of one of images, which its heading needs."""
CURVES_WIDTH = 6.4
CURVE_PANEL_HEIGHT = 1.9
CURVES_MARGIN = 0.8
"""The height that a figure of curves has beyond its panels, for the heading and the lowest labels."""
SINGLE_SIDE = 4.3
SHARED_SIDE = 2.7
"""The side of a square image that is alone, and of one among several. Other shapes get the same area."""
WIDEST_IMAGE = 8
TALLEST_IMAGE = 6
LABELS_WIDTH = 0.8
LABELS_HEIGHT = 0.85
"""The room beside an image for its ticks, labels and title."""
IMAGES_MARGIN = 0.3
HEADING_HEIGHT = 0.35
"""The width and the height that a figure of images has beyond its panels and bars."""
PADDING = 0.08
"""The least room round a panel."""
BAR_WIDTH = 0.17
BAR_ROOM = 1
"""The width of a colour bar alone, and with its labels."""
BAR_GAP = 0.12
"""The gap between an image and its own colour bar."""
TALLEST_BAR = 5
BAR_CLEARANCE = 1.2
"""The part of the figure's height that a shared colour bar cannot have."""
MOVIE_WIDENING = 0.7
MOVIE_HEIGHTENING = 0.2
"""The room that a movie adds, for labels that grow from frame to frame."""


def proportions(region: Region, plane: Plane) -> float:
    """The height of a panel over its width."""
    width, height = np.ptp(region.grid.bounds[plane.axes], axis=1)
    return float(np.clip(height / width, 1 / SLENDEREST, SLENDEREST))


def curve_panels(count: int, on_screen: bool) -> list[Any]:
    """Axes above one another, in a new figure."""
    height = max(SMALLEST_FIGURE, CURVES_MARGIN + CURVE_PANEL_HEIGHT * count)
    figure = _figure((CURVES_WIDTH, height), "constrained", on_screen)
    return list(figure.subplots(count, squeeze=False).flat)


def image_panels(shapes: Sequence[float], on_screen: bool, groups: int = 1) -> list[Any]:
    """Axes of these `proportions`, in a new figure. They form `groups`, which each have a colour bar."""
    count = len(shapes)
    shape = max(shapes)
    columns = _columns(shapes, groups)
    rows = math.ceil(count / columns)
    bars = columns if groups == count else 1
    side = SINGLE_SIDE if count == 1 else SHARED_SIDE
    longest = min(side * max(shape, 1 / shape) ** 0.5, WIDEST_IMAGE if shape < 1 else TALLEST_IMAGE)
    width = longest / max(shape, 1)
    height = longest * min(shape, 1)
    figure_width = max(columns * (width + LABELS_WIDTH) + IMAGES_MARGIN + bars * BAR_ROOM, SMALLEST_FIGURE)
    figure_height = rows * (height + LABELS_HEIGHT) + HEADING_HEIGHT
    layout = "compressed" if max(shapes) == min(shapes) else "constrained"
    figure = _figure((figure_width, figure_height), layout, on_screen)
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _columns(shapes: Sequence[float], groups: int) -> int:
    """The number of columns in which panels of these `proportions` fill a page best."""
    count = len(shapes)
    if 1 < groups < count:  # a row for each group
        return count // groups
    if max(shapes) < FLAT:
        return 1 if count <= 6 else 2
    if min(shapes) > TALL:
        return min(count, 6)
    if groups == count == 4 and max(shapes) <= TALL:  # four bars are too many for one row
        return 2
    if count in (5, 6, 9):
        return 3
    return min(count, 4)


def _figure(size: tuple[float, float], layout: str, on_screen: bool) -> Any:
    if on_screen:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout=layout)
    else:
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout=layout)
    figure.get_layout_engine().set(w_pad=PADDING, h_pad=PADDING)
    return figure


def add_colour_bar(images: Sequence[Any], label: str, extend: str, own: bool) -> Any:
    """A bar that is no taller than the images. In a figure that is not our `own`, it stands by the last."""
    plots = [image.axes for image in images]
    last = images[-1].axes
    figure = last.figure
    if own and len(plots) > 1:
        rows = last.get_gridspec().nrows
        room = figure.get_figheight() - BAR_CLEARANCE
        height = min(room, rows * max(_height(plot) for plot in plots), TALLEST_BAR)
        shrink = min(1, height / room)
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
    return plot.inset_axes([BAR_GAP, 0, BAR_WIDTH, 1], transform=blended_transform_factory(inches, plot.transAxes))


def hold_still(figure: Any) -> None:
    """Fix the panels for an animation, with room for labels that grow. The frames then draw faster, too."""
    width, height = figure.get_size_inches()
    figure.set_size_inches(width + MOVIE_WIDENING, height + MOVIE_HEIGHTENING)
    figure.get_layout_engine().set(rect=(MOVIE_WIDENING / 2 / width, 0, 1 - MOVIE_WIDENING / width, 1), h_pad=0.1)
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
