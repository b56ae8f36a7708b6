"""Fields on a plane, in colour, within the domain's outline."""

from __future__ import annotations

from collections.abc import Sequence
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

MARGIN = 0.02
"""The share of the domain's sides that is left round it, so that the axes do not hide its outline."""


class DrawnSheets:
    """One quantity in colour, a sheet to each of the axes, with one colour bar.

    `alone` says that the figure holds no other quantity.
    """

    def __init__(
        self,
        plots: Sequence[Any],
        frames: Sequence[Sequence[Sheet]],
        region: Region,
        quantity: str,
        style: Style,
        alone: bool,
    ) -> None:
        scales = scales_of([[sheet.values for sheet in sheets] for sheets in frames], style)
        colours = style.colours()
        signed = any(scale.signed for scale in scales)
        if signed and style.ends() == (None, None):
            scales = [scale.centred() for scale in scales]
        if colours is None and signed and all(scale.low == -scale.high for scale in scales):
            colours = "RdBu_r"
        self._frames = frames
        self._scales = scales

        outlines = {plane: outline(region, plane) for plane in {sheet.plane for sheet in frames[0]}}
        norm = scales[0].norm()
        self._images = []
        for plot, sheet in zip(plots, frames[0], strict=True):
            pixels = _pixels(sheet, scales[0])
            image = plot.imshow(pixels, colours, norm, origin="lower", extent=_extent(sheet), interpolation="nearest")
            _fit_to_outline(plot, image, outlines[sheet.plane], sheet.plane, region)
            self._images.append(image)
        self._bar = add_colour_bar(self._images, quantity, _overflow(frames, style), own=alone and style.ax is None)

    def show(self, frame: int) -> None:
        """Put a frame in the axes."""
        scale = self._scales[frame]
        norm = scale.norm()
        for image, sheet in zip(self._images, self._frames[frame], strict=True):
            image.set_data(_pixels(sheet, scale))
            image.set_norm(norm)
            if sheet.opacity is not None:
                image.set_alpha(np.pad(sheet.opacity, 1, mode="edge").T)
            title = ", ".join(filter(None, [sheet.name, str(sheet.plane)]))
            if title:
                image.axes.set_title(title, fontsize="medium")
        tidy_ticks(self._bar.ax.yaxis)
        self._bar.ax.yaxis.set_offset_position("left")


def _extent(sheet: Sheet) -> list[float]:
    """The outer edges of a sheet's `_pixels`: half a pixel beyond its points, and one more for the border."""
    beyond = 1.5 * sheet.step
    return [end for x in sheet.coordinates for end in (x[0] - beyond, x[-1] + beyond)]


def _pixels(sheet: Sheet, scale: Scale) -> Array:
    """The sheet with a border. A pixel outside takes the nearest value inside, so all within the outline has colour."""
    from scipy.ndimage import distance_transform_edt

    values = np.pad(sheet.values, 1, constant_values=np.nan)
    missing = np.isnan(values)
    if not missing.all():
        values = values[tuple(distance_transform_edt(missing, return_distances=False, return_indices=True))]
    if scale.kind == "log":  # Matplotlib would leave a hole for what is not positive
        values = np.where(values <= 0, scale.low / 2, values)
    return values.T


def _fit_to_outline(plot: Any, image: Any, boundary: Any, plane: Plane, region: Region) -> None:
    """Trim the image to the outline, and fit the axes round it."""
    from matplotlib.patches import PathPatch

    if boundary is not None:
        image.set_clip_path(boundary, plot.transData)
        plot.add_artist(PathPatch(boundary, fill=False, color="black", linewidth=0.9, joinstyle="round", snap=False))
    bounds = region.grid.bounds[plane.axes]
    sides = bounds[:, 1] - bounds[:, 0]
    shape = proportions(region, plane)
    margins = MARGIN * sides * np.array([shape, 1 / shape]) ** 0.5  # equally wide on the page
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
