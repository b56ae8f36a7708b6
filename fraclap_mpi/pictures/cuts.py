"""Where a picture cuts through the domain: along a line, or in 3D on a plane."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..expressions.expression import Expression
from ..expressions.function import AXES
from ..fields.space import Space
from ..geometry.region import Region

EXAMPLES = {
    1: "two ends, such as 0,0.5",
    2: "like y=0.3, or two ends x0,y0,x1,y1",
    3: "like z=0.3 or y=0.1,z=0.3, or two ends x0,y0,z0,x1,y1,z1",
}

LINE_SAMPLES = 4097
PLANE_SAMPLES = 257
"""The points along a line, and along each side of a plane, at which a cut must meet the domain. Both hit the middle."""


@dataclass(frozen=True)
class Line:
    start: Array
    end: Array

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.end - self.start))

    @property
    def axis(self) -> int | None:
        """The axis that it is parallel to, if any."""
        moving = np.flatnonzero(self.start != self.end)
        return int(moving[0]) if len(moving) == 1 else None

    def points(self, fractions: Array) -> Array:
        """The points at these fractions of the line, one row per axis."""
        return np.asarray(self.start[:, None] + np.outer(self.end - self.start, fractions))

    def __str__(self) -> str:
        if self.axis is None:
            return f"from {point_label(self.start)} to {point_label(self.end)}"
        return ", ".join(f"{AXES[i]} = {x:.12g}" for i, x in enumerate(self.start) if i != self.axis)


@dataclass(frozen=True)
class Plane:
    """Where the coordinate `normal` equals `level`. With no normal, it is all of a 2D problem."""

    normal: int | None = None
    level: float = 0.0

    @property
    def axes(self) -> list[int]:
        return [0, 1] if self.normal is None else [axis for axis in range(3) if axis != self.normal]

    def points(self, across: Array, up: Array) -> list[Array]:
        """The problem's coordinates of points that are given in the plane's own two."""
        coordinates = [across, up]
        if self.normal is not None:
            coordinates.insert(self.normal, np.full((1,) * across.ndim, self.level))
        return coordinates

    def __str__(self) -> str:
        return "" if self.normal is None else f"{AXES[self.normal]} = {self.level:.4g}"


def point_label(point: ArrayLike) -> str:
    return f"({', '.join(f'{x:.12g}' for x in np.ravel(point))})"


def read_cut(cut: str | ArrayLike, space: Space) -> Line | Plane:
    """The line or plane that a user means. It must pass through the domain."""
    dim = space.grid.dim
    found = _by_coordinates(cut, space) if isinstance(cut, str) and "=" in cut else _by_ends(cut, dim)
    if found is None:
        raise InputError(f"a cut in {dim}D must be {EXAMPLES[dim]}, not {cut!r}")
    if not _meets(found, space.region):
        box = " x ".join(map(point_label, space.grid.bounds))
        raise InputError(f"the cut {cut!r} does not pass through the domain, which lies in {box}")
    return found


def _by_coordinates(text: str, space: Space) -> Line | Plane | None:
    grid = space.grid
    fixed = {}
    for part in re.split(r",(?=\s*\w+\s*=)", text):
        name, _, value = (word.strip() for word in part.partition("="))
        if name not in list(AXES[: grid.dim]) or AXES.index(name) in fixed or not value:
            return None
        try:
            expression = Expression(value)
        except InputError as error:
            raise InputError(f"the cut {text!r} cannot be read: {error}") from None
        if expression.names - {"alpha"}:
            return None
        fixed[AXES.index(name)] = float(expression.evaluate({"alpha": space.alpha}))
    if len(fixed) == grid.dim or not np.isfinite(list(fixed.values())).all():
        return None
    if grid.dim - len(fixed) == 2:
        return Plane(*fixed.popitem())
    ends = grid.bounds
    for axis, level in fixed.items():
        ends[axis] = level
    return Line(*ends.T)


def _by_ends(ends: str | ArrayLike, dim: int) -> Line | None:
    try:
        start, end = np.array(ends.split(",") if isinstance(ends, str) else ends, dtype=float).reshape(2, dim)
    except (TypeError, ValueError):
        return None
    if not np.isfinite([start, end]).all():
        return None
    if (start == end).all():
        raise InputError(f"a cut needs two different ends, but both are {point_label(start)}")
    return Line(start, end)


def _meets(cut: Line | Plane, region: Region) -> bool:
    if isinstance(cut, Line):
        return bool(region.holds(cut.points(np.linspace(0, 1, LINE_SAMPLES))).any())
    across, up = (np.linspace(low, high, PLANE_SAMPLES) for low, high in region.grid.bounds[cut.axes])
    return bool(region.contains(cut.points(across[:, None], up[None, :])).any())
