"""Arrays in memory that know more than their values: xarray's, pandas' and NumPy's masked ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from .headings import find_axes


def unlabelled(data: Any) -> Array:
    """Indexed [ix, iy, iz] as far as its labels tell, with ascending coordinates, and NaN where it is masked."""
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biufc":
        return np.asarray((data * 1.0).filled(np.nan))
    array = np.asarray(data)
    if hasattr(data, "dims") and hasattr(data, "coords"):
        labels = [(name, data.coords.get(name)) for name in data.dims]
    elif hasattr(data, "axes") and hasattr(data, "index"):
        labels = [(axis.name, axis) for axis in data.axes]
    else:
        return array
    order = find_axes([str(name) for name, _ in labels])
    if len(order) != array.ndim:
        return array
    for axis, (_, coordinates) in enumerate(labels):
        if coordinates is not None and np.asarray(coordinates).dtype.kind in "iuf":
            array = array.take(np.argsort(np.asarray(coordinates)), axis)
    return array.transpose(order)
