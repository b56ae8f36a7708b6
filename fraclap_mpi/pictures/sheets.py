"""Fields on a plane, in colour, within the domain's outline."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..expressions.function import AXES
from ..geometry.region import Region
from .cuts import Plane
from .panels import add_colour_bar, proportions
from .rim import outline
from .scales import Scale, scales_of, tidy_ticks
from .style import Style
from .views import Sheet


def draw_sheets(
    plots: Sequence[Any], frames: Sequence[Sequence[Sheet]], region: Region, quantity: str, style: Style, alone: bool
) -> Callable[[int], None]:
    """Draw one quantity, a sheet to each of the axes, with one colour bar. Returns a function that shows frame i.

    `alone` says that the figure holds no other quantity.
    """
    scales = scales_of([[sheet.values for sheet in sheets] for sheets in frames], style)
    colours = style.colours()
    signed = any(scale.signed for scale in scales)
    if signed and style.ends() == (None, None):
        scales = [scale.centred() for scale in scales]
    if colours is None and signed and all(scale.low == -scale.high for scale in scales):
        colours = "RdBu_r"
    outlines = {plane: outline(region, plane) for plane in {sheet.plane for sheet in frames[0]}}
    norm = scales[0].norm()
    images = []
    for plot, sheet in zip(plots, frames[0], strict=True):
        extent = [end for x in sheet.coordinates for end in (x[0] - 1.5 * sheet.step, x[-1] + 1.5 * sheet.step)]
        pixels = _pixels(sheet, scales[0])
        images.append(plot.imshow(pixels, colours, norm, origin="lower", extent=extent, interpolation="nearest"))
        _frame(plot, images[-1], outlines[sheet.plane], sheet.plane, region)
    bar = add_colour_bar(images, quantity, _overflow(frames, style), own=alone and style.ax is None)

    def show(index: int) -> None:
        norm = scales[index].norm()
        for image, sheet in zip(images, frames[index], strict=True):
            image.set_data(_pixels(sheet, scales[index]))
            image.set_norm(norm)
            if sheet.opacity is not None:
                image.set_alpha(np.pad(sheet.opacity, 1, mode="edge").T)
            if title := ", ".join(filter(None, [sheet.name, str(sheet.plane)])):
                image.axes.set_title(title, fontsize="medium")
        tidy_ticks(bar.ax.yaxis)
        bar.ax.yaxis.set_offset_position("left")

    return show


def _pixels(sheet: Sheet, scale: Scale) -> Array:
    """The sheet with a border. A pixel outside takes the nearest value inside, so all within the outline has colour."""
    from scipy.ndimage import distance_transform_edt

    values = np.pad(sheet.values, 1, constant_values=np.nan)
    if not (missing := np.isnan(values)).all():
        values = values[tuple(distance_transform_edt(missing, return_distances=False, return_indices=True))]
    if scale.kind == "log":  # Matplotlib would leave a hole for what is not positive
        values = np.where(values <= 0, scale.low / 2, values)
    return values.T


def _frame(plot: Any, image: Any, boundary: Any, plane: Plane, region: Region) -> None:
    """Trim the image to the outline, and fit the axes round it."""
    from matplotlib.patches import PathPatch

    if boundary is not None:
        image.set_clip_path(boundary, plot.transData)
        plot.add_artist(PathPatch(boundary, fill=False, color="black", linewidth=0.9, joinstyle="round", snap=False))
    bounds = region.grid.bounds[plane.axes]
    sides = bounds[:, 1] - bounds[:, 0]
    shape = proportions(region, plane)
    margins = 0.02 * sides * np.array([shape, 1 / shape]) ** 0.5  # equally wide on the page
    xlim, ylim = bounds + np.outer(margins, [-1, 1])
    plot.set(xlabel=AXES[plane.axes[0]], ylabel=AXES[plane.axes[1]], xlim=xlim, ylim=ylim)
    plot.set_aspect(round(shape * sides[0] / sides[1], 12))
    tidy_ticks(plot.xaxis)
    tidy_ticks(plot.yaxis)


def _overflow(frames: Sequence[Sequence[Sheet]], style: Style) -> str:
    """Which ends of the colour bar get an arrow, for values beyond the user's limits."""
    low, high = style.ends()
    arrays = [sheet.values for sheets in frames for sheet in sheets]
    below = low is not None and any((values < low).any() for values in arrays)
    above = high is not None and any((values > high).any() for values in arrays)
    if below:
        return "both" if above else "min"
    return "max" if above else "neither"
