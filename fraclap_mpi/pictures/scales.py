"""The range of values that an axis or a colour bar covers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from ..arrays import Array
from .style import Style

Kind: TypeAlias = Literal["linear", "log", "symlog"]

NOISE = 1e-9
"""Differences below this share of the values are the solver's, and are not magnified into a pattern."""
DEEPEST = 1e-12
DEEPEST_SIGNED = 1e-4
"""The least share of the largest value that a log scale tells from zero, unless limits say otherwise."""
LEAST_COVER = 0.25
"""A frame that covers less than this share of a scale looks like one colour."""
VISIBLE_SHARE = 0.02
"""The share of a linear scale that each sign must have to be seen. Less than that is taken for an undershoot."""
CONSTANT_MARGIN = 0.1
"""The reach of the scale on either side of constant values, as a share of their size."""
SIGNED_TICKS = 5
"""The powers of ten on each side of a symlog scale, which span those from `DEEPEST_SIGNED` to 1."""


@dataclass(frozen=True)
class Scale:
    """A "symlog" scale is logarithmic on both sides of zero."""

    kind: Kind
    low: float
    high: float

    @property
    def signed(self) -> bool:
        """Whether both signs have a visible part of it."""
        if self.kind == "symlog":
            return min(-self.low, self.high) > self.threshold
        return min(-self.low, self.high) > VISIBLE_SHARE * (self.high - self.low)

    @property
    def threshold(self) -> float:
        """The power of ten within which a symlog scale is linear."""
        return float(10 ** np.ceil(np.log10(DEEPEST_SIGNED * max(-self.low, self.high))))

    def centred(self) -> Scale:
        largest = max(-self.low, self.high)
        return Scale(self.kind, -largest, largest)

    def norm(self) -> Any:
        from matplotlib import colors

        if self.kind == "symlog":
            return colors.SymLogNorm(self.threshold, vmin=self.low, vmax=self.high)
        return (colors.LogNorm if self.kind == "log" else colors.Normalize)(self.low, self.high)


def scales_of(frames: Sequence[Sequence[Array]], style: Style, deepest: float = DEEPEST) -> list[Scale]:
    """A scale for the arrays of each frame. They are all the same, unless the picture would then fade."""
    extremes = [np.concatenate([_extremes(array, deepest) for array in arrays]) for arrays in frames]
    overall = np.concatenate(extremes)
    kind = _kind(overall, style)
    shared = _fitted(overall, kind, style)
    norm = shared.norm()
    shares = [np.ptp(norm(values.clip(shared.low, shared.high))) if len(values) else 0.0 for values in extremes]
    if len(frames) == 1 or min(shares[-1], np.median(shares)) >= LEAST_COVER:
        return [shared] * len(frames)
    return [_fitted(values, kind, style) if _can_fit(values, kind) else shared for values in extremes]


def _extremes(array: Array, deepest: float) -> Array:
    """The least, the greatest and the least positive value, where they exist. A tiny one counts as the `deepest`."""
    values = array[np.isfinite(array)]
    values = np.where(values > 0, values.clip(deepest * values.max(initial=0)), values)
    found = np.array([values.min(initial=np.inf), values.max(initial=-np.inf), values[values > 0].min(initial=np.inf)])
    return np.asarray(found[np.isfinite(found)])


def _kind(values: Array, style: Style) -> Kind:
    if style.log and style.ends() != (None, None):
        return "log"
    if not style.log or not values.any():
        return "linear"
    return "symlog" if -values.min() > DEEPEST_SIGNED * values.max() else "log"


def _can_fit(values: Array, kind: Kind) -> bool:
    return bool((values > 0).any() if kind == "log" else values.any())


def _fitted(values: Array, kind: Kind, style: Style) -> Scale:
    lowest, highest = style.ends()
    if kind == "log":
        values = values[values > 0]
    if not len(values):
        values = np.array([lowest or highest or 0.0])
    low = float(values.min())
    high = float(values.max())
    low = low if lowest is None else lowest
    high = high if highest is None else highest
    size = max(abs(low), abs(high))
    if high - low > NOISE * size or None not in (lowest, highest):
        return Scale(kind, low, high)

    # The values are constant, or all beyond the one limit given.
    centre = next((end for end in (lowest, highest) if end is not None), low)
    margin = CONSTANT_MARGIN * (abs(centre) or size or 1)
    return Scale(kind, centre - margin if lowest is None else lowest, centre + margin if highest is None else highest)


def tidy_ticks(axis: Any) -> None:
    """Keep a linear axis's labels short in any units, with a common power of ten. Give a log axis enough."""
    from matplotlib.ticker import FixedLocator, LogFormatterSciNotation, ScalarFormatter

    formatter = axis.get_major_formatter()
    if isinstance(formatter, ScalarFormatter):
        formatter.set_useMathText(True)
        formatter.set_powerlimits((-3, 4))
    elif axis.get_scale() == "log":
        axis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(2, 0.5)))
    elif axis.get_scale() == "symlog":  # Matplotlib's own choice depends on the units
        powers = axis.get_transform().linthresh * 10.0 ** np.arange(SIGNED_TICKS)
        axis.set_major_locator(FixedLocator([*-powers[::-1], 0, *powers]))
