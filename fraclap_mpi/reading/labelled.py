"""Arrays in memory that know more than their values: xarray's, pandas' and NumPy's masked ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..grid import Grid
from .gridded import Gridded
from .headings import axis_of, find_axes
from .margins import counts, distinct


def labelled_array(data: Any) -> Gridded:
    """Indexed [ix, iy, iz] as far as its labels tell, with their coordinates, and NaN where it is masked."""
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biufc":
        return Gridded.bare((data * 1.0).filled(np.nan))
    array = np.asarray(data)
    if hasattr(data, "dims") and hasattr(data, "coords"):
        labels = [(name, dict(data.coords).get(name)) for name in data.dims]
    elif hasattr(data, "axes") and hasattr(data, "index"):
        labels = [(axis.name, axis) for axis in data.axes]
    else:
        return Gridded.bare(array)
    long_axes = [axis for axis, n in enumerate(array.shape) if n > 1 or axis_of(str(labels[axis][0]))]
    order = [long_axes[place] for place in find_axes([str(labels[axis][0]) for axis in long_axes])]
    if not order or len(order) != len(long_axes):
        return Gridded.bare(array)
    return Gridded(array, tuple(order), tuple(_coordinates(labels[axis][1]) for axis in order))


def _coordinates(labels: Any) -> Array | None:
    numbers = np.asarray(labels)
    return numbers.astype(float) if numbers.dtype.kind in "iuf" and distinct(numbers) else None


def is_by_position(found: Gridded, grid: Grid) -> bool:
    """Whether an array's entries are the grid's points in order: it has no coordinates, or only ones that count."""
    if not found.is_placed or found.lies_on(grid) or len(found.squeezed().shape) != grid.dim:
        return True
    return found.shape == grid.shape and all(counts(np.sort(x)) for x in found.coordinates if x is not None)
