"""How a picture is to look."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, suggestion
from ..fields.space import Space
from ..parallel.runtime import on_root
from .cuts import read_cut


@dataclass(frozen=True)
class Style:
    """The user's choices for a picture, which `Result.plot` documents."""

    ax: Any = None
    cmap: Any = None
    limits: Sequence[float | None] | None = None
    log: bool = False
    cut: str | ArrayLike | None = None
    series: bool = False

    def check(self, space: Space) -> None:
        """Refuse what cannot be drawn on this domain. Collective."""

        def read_all() -> None:
            self.plots()
            self.colours()
            self.ends()
            if self.cut is not None and self.series:
                raise InputError("a time series has no cut; give either cut or series")
            if self.cut is not None:
                read_cut(self.cut, space)

        on_root(space.comm, read_all)

    def plots(self) -> list[Any]:
        """The user's axes, if any."""
        if self.ax is None:
            return []
        from matplotlib.axes import Axes

        plots = list(np.array(self.ax, dtype=object).flat)
        if not plots or not all(isinstance(plot, Axes) and plot.name == "rectilinear" for plot in plots):
            raise InputError(f"ax must be plain 2D Matplotlib axes, or a list of them, not {self.ax!r}")
        if any(plot.figure.figure is not plots[0].figure.figure for plot in plots):
            raise InputError("the axes in ax must all belong to one figure")
        return plots

    def colours(self) -> Any:
        """The user's colour map, or None."""
        if self.cmap is None:
            return None
        from matplotlib import colormaps, colors

        if isinstance(self.cmap, colors.Colormap):
            return self.cmap
        if not isinstance(self.cmap, str) or self.cmap not in colormaps:
            raise InputError(f"Matplotlib has no colour map {self.cmap!r}{suggestion(str(self.cmap), colormaps)}")
        return colormaps[self.cmap]

    def ends(self) -> tuple[float | None, float | None]:
        """The limits, with None for one that is left to the values."""
        if self.limits is None:
            return None, None
        wrong = InputError(f"limits must be a lowest and a highest value, in that order, not {self.limits!r}")
        try:
            first, second = self.limits
            low = -math.inf if first is None else float(first)
            high = math.inf if second is None else float(second)
        except (TypeError, ValueError):
            raise wrong from None
        if isinstance(self.limits, str) or not low < high:
            raise wrong
        if self.log and any(-math.inf < end <= 0 for end in (low, high)):
            raise InputError(f"the limits of a log scale must be positive, not {self.limits!r}")
        return (low if math.isfinite(low) else None), (high if math.isfinite(high) else None)
