"""Domains. All that the solver asks of one is its bounding box and whether it contains a point."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Points, squared_norm
from ..errors import InputError
from ..expressions.expression import Expression
from ..expressions.function import Formula, Function, Portable
from ..grid import place_along, points_along, steps_across, unit_bounds
from ..reading.placement import matching_points

SHORTEST_SIDE = 1e-50
LONGEST_SIDE = 1e50
"""The limits on a domain's longest side, within which volumes and powers of the spacing stay in range."""
LEAST_RELATIVE_SIDE = 1e-8
"""The least side over the largest coordinate. Half the digits then remain to tell the points apart."""
LANDMARK_OFFSET = 1e-6
"""The distance of a landmark from the boundary, in grid steps: clear of rounding, and within any thin part."""
ROUND_UP = 0.501
"""A little over a half, so that a point midway between two entries of a mask always takes the upper one."""
EDGE_CELLS = (1 - ROUND_UP, -ROUND_UP)
"""Where the cells of a mask's first and last entries end, in steps from the bounds around them."""


def as_bounds(bounds: ArrayLike, dim: int | None = None) -> Array:
    """Bounds as one (lower, upper) row per axis. A single pair serves every axis, of which there are 2 by default."""
    if dim is not None and dim not in (1, 2, 3):
        raise InputError(f"dim must be 1, 2 or 3, not {dim!r}")
    try:
        given = np.array(bounds, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"bounds must be numbers, not {bounds!r}") from None
    if given.size not in (2, 4, 6) or (given.ndim > 1 and given.shape[-1] != 2):
        raise InputError(f"bounds must be one, two or three pairs of numbers, not {given.tolist()}")
    pairs = given.reshape(-1, 2)
    if len(pairs) == 1:
        pairs = pairs.repeat(dim or (1 if given.ndim > 1 else 2), axis=0)
    if dim not in (None, len(pairs)):
        raise InputError(f"bounds has {len(pairs)} pairs, but the problem has {dim} dimensions")
    if not np.isfinite(pairs).all() or (pairs[:, 0] >= pairs[:, 1]).any():
        raise InputError(f"bounds must be finite, with each lower end below its upper end, not {given.tolist()}")
    sides = pairs[:, 1] - pairs[:, 0]
    if not SHORTEST_SIDE < sides.max() < LONGEST_SIDE or sides.max() < LEAST_RELATIVE_SIDE * np.abs(pairs).max():
        raise InputError(f"bounds {given.tolist()} are too extreme for double precision; shift or rescale them")
    return pairs


class Domain(ABC):
    """A bounded open set. Combine domains with `|` (union), `&` (intersection) and `-` (difference)."""

    bounds: Array
    staircase = False
    """Whether the boundary is known only to the nearest grid point."""

    @property
    def dim(self) -> int:
        return len(self.bounds)

    @abstractmethod
    def contains(self, points: Points) -> Array:
        """True at the points inside. The answer on the boundary itself does not matter."""

    def extends_to(self, points: Points) -> Array:
        """Like `contains`, for the shape before its own bounds cut it."""
        return self.contains(points)

    def distance_out(self, points: Array, axis: int, forward: Array) -> Array | None:
        """How far points inside are from the boundary, `forward` or backward along an axis, if there is a formula."""
        return None

    def describe(self) -> dict[str, Any] | None:
        """The constructor's arguments as JSON data, or None if they are not data."""
        return None

    def landmarks(self, spacing: float) -> Array:
        """Points, one row per axis, that lie in any feature which the grid might miss."""
        return self.bounds.mean(axis=1, keepdims=True)

    def __or__(self, other: Domain) -> Domain:
        return Combination("union", self, other)

    def __and__(self, other: Domain) -> Domain:
        return Combination("intersection", self, other)

    def __sub__(self, other: Domain) -> Domain:
        return Combination("difference", self, other)

    def __str__(self) -> str:
        return type(self).__name__.lower()


class Fitted(Domain):
    """A named shape that fills its bounds."""

    smallest_dim = 1

    def __init__(self, bounds: ArrayLike = (0, 1), *, dim: int | None = None) -> None:
        self.bounds = as_bounds(bounds, dim)
        if self.dim < self.smallest_dim:
            raise InputError(f"the {self} domain needs 2 or 3 dimensions")

    def contains(self, points: Points) -> Array:
        centred = self._centred(points)
        inside = self._contains_centred(centred)
        for x in centred:
            inside = inside & (np.abs(x) < 1)
        return np.asarray(inside)

    def _centred(self, points: Points) -> Points:
        """The coordinates in which the bounds are the cube (-1, 1)^d."""
        return [(x - (a + b) / 2) * (2 / (b - a)) for x, (a, b) in zip(points, self.bounds.tolist(), strict=True)]

    def _contains_centred(self, points: Points) -> Array | bool:
        """The shape within the cube (-1, 1)^d."""
        return True

    def describe(self) -> dict[str, Any]:
        return {"type": str(self), "bounds": self.bounds.tolist()}


class Box(Fitted):
    """An interval, rectangle or cuboid: `Box((0, 1), dim=3)` or `Box([(0, 2), (0, 1)])`."""


class LShape(Fitted):
    """The box less the quarter where x and y are both in their upper half; a prism in 3D."""

    smallest_dim = 2

    def _contains_centred(self, points: Points) -> Array:
        return (points[0] < 0) | (points[1] < 0)


class Octagon(Fitted):
    """The box with its corners cut off a quarter of the way along each side; a prism in 3D."""

    smallest_dim = 2

    def _contains_centred(self, points: Points) -> Array:
        return np.asarray(np.abs(points[0]) + np.abs(points[1]) < 1.5)


class Ball(Fitted):
    """An interval, disk or ball. One radius per axis makes it an ellipse or ellipsoid."""

    def __init__(self, center: ArrayLike = 0.0, radius: ArrayLike = 1.0, *, dim: int | None = None) -> None:
        try:
            middle, radii = np.broadcast_arrays(np.array(center, dtype=float), np.array(radius, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"center {center!r} and radius {radius!r} must be numbers, or one per axis") from None
        if not (radii > 0).all():
            raise InputError(f"radius must be positive, not {radius!r}")
        super().__init__(np.stack([middle - radii, middle + radii], axis=-1), dim=dim)

    @classmethod
    def fitted(cls, bounds: ArrayLike = (-1, 1), *, dim: int | None = None) -> Ball:
        """The ball or ellipsoid that fills `bounds`."""
        ball = cls()
        ball.bounds = as_bounds(bounds, dim)
        return ball

    def contains(self, points: Points) -> Array:
        return np.asarray(squared_norm(self._centred(points)) < 1)

    def distance_out(self, points: Array, axis: int, forward: Array) -> Array:
        middle = self.bounds.mean(axis=1, keepdims=True)
        radii = np.diff(self.bounds) / 2
        centred = (points - middle) / radii
        half_chord = np.sqrt(np.maximum(1 - squared_norm(np.delete(centred, axis, axis=0)), 0))
        return np.asarray(radii[axis] * (half_chord - np.where(forward, centred[axis], -centred[axis])))


class LevelSet(Domain):
    """The part of `bounds` where `formula`, an expression or a function, is negative.

    Only the sign is used, so the formula need be neither a distance nor smooth.
    """

    def __init__(self, formula: Formula, bounds: ArrayLike = (0, 1), *, dim: int | None = None) -> None:
        if dim is None and np.ndim(bounds) == 1 and np.size(bounds) == 2 and isinstance(formula, str):
            dim = 3 if "z" in Expression(formula).names else 2
        self._box = Box(bounds, dim=dim)
        self.bounds = self._box.bounds
        self.formula = formula
        self.level = Function(formula, "the level set", self.dim)

    def __reduce__(self) -> tuple[Any, ...]:
        return LevelSet, (Portable(self.formula), self.bounds)

    def __copy__(self) -> LevelSet:
        return LevelSet(self.formula, self.bounds)

    def contains(self, points: Points) -> Array:
        return np.asarray(self.extends_to(points) & self._box.contains(points))

    def extends_to(self, points: Points) -> Array:
        return self.level(points) < 0

    def describe(self) -> dict[str, Any] | None:
        if not isinstance(self.formula, str):
            return None
        return {"type": "levelset", "formula": self.formula, "bounds": self.bounds.tolist()}


class Mask(Domain):
    """The non-zero entries of an array, indexed [ix, iy, iz] over the interior points of `bounds`.

    A file's name gives an array or an image, as for `--mask`. By default the cells are square
    and the longest side is (0, 1). A file's coordinates place it within any bounds, and what it leaves is outside.
    A memory-mapped array is read only where it is needed.
    """

    staircase = True
    _frame: Array | None = None
    """The bounds of which the entries are the interior points, if coordinates make them differ from `bounds`."""

    def __init__(self, array: ArrayLike | os.PathLike[str], bounds: ArrayLike | None = None) -> None:
        if isinstance(array, str | os.PathLike):
            from ..reading.datafiles import mask_bounds, read_mask  # the readers are slow to import

            path = Path(array).expanduser()
            array = read_mask(path)
            own = mask_bounds(path)
            if bounds is None:
                bounds = own
            elif own is not None and _places(own, array.shape, as_bounds(bounds, len(own))):
                self._frame = own
        self.array = np.asarray(array)
        shape = self.array.shape
        if len(shape) not in (1, 2, 3) or 0 in shape or self.array.dtype.kind not in "biuf":
            raise InputError(f"a mask must be a real array of 1 to 3 dimensions, not {self.array.dtype} {shape}")
        self.bounds = as_bounds(unit_bounds(shape) if bounds is None else bounds, len(shape))
        frame = self.bounds if self._frame is None else self._frame
        sides = frame[:, 1] - frame[:, 0]
        steps = np.array([steps_across(n) for n in shape])
        spacing = sides.max() / steps.max()
        # An array of the grid's own shape lies on the grid; any other is stretched over the bounds.
        on_grid = tuple(points_along(side, spacing) for side in sides) == shape
        self._steps = np.full(len(shape), spacing) if on_grid else sides / steps

    @property
    def points(self) -> int:
        """The points along the longest side of a grid that has the spacing of the entries."""
        matching = None if self._frame is None else matching_points(self.array.shape, self._frame, self.bounds)
        return matching or max(self.array.shape)

    def contains(self, points: Points) -> Array:
        frame = self.bounds if self._frame is None else self._frame
        nearest = tuple(
            np.clip(np.floor(place_along(x, lower, step) + ROUND_UP), 0, n - 1).astype(np.intp)
            for x, lower, step, n in zip(points, frame[:, 0], self._steps, self.array.shape, strict=True)
        )
        entries = self.array[nearest]
        if entries.dtype.kind == "f" and np.isnan(entries).any():
            raise InputError("the mask holds NaN; use 0 for the points outside the domain")
        inside = (entries != 0) & Box(self.bounds).contains(points)
        if self._frame is not None:
            inside &= Box(self._frame + np.outer(self._steps, EDGE_CELLS)).contains(points)
        return np.asarray(inside)


def _places(own: Array, shape: tuple[int, ...], bounds: Array) -> bool:
    """Whether a mask's coordinates say where it lies in other bounds. Not if they only count, or lie elsewhere."""
    steps = (own[:, 1] - own[:, 0]) / [steps_across(n) for n in shape]
    counting = (steps == 1).all() and np.isin(own[:, 0], (-1, 0)).all()
    if counting:
        return bool(np.abs(own - bounds).max() <= 1)
    overlaps = ((own[:, 0] < bounds[:, 1]) & (bounds[:, 0] < own[:, 1])).all()
    return bool(overlaps) and not np.allclose(own, bounds, atol=0)


class Combination(Domain):
    """The union, intersection or difference of two domains."""

    def __init__(self, operation: str, first: Domain, second: Domain) -> None:
        if not isinstance(second, Domain) or first.dim != second.dim:
            raise InputError(f"the {operation} needs two domains of the same dimension")
        self.operation = operation
        self.parts = (first, second)
        self.staircase = first.staircase or second.staircase
        lowers, uppers = np.array([first.bounds, second.bounds]).T
        self.bounds = {
            "union": np.array([lowers.min(axis=1), uppers.max(axis=1)]).T,
            "intersection": np.array([lowers.max(axis=1), uppers.min(axis=1)]).T,
            "difference": first.bounds,
        }[operation]
        if (self.bounds[:, 0] >= self.bounds[:, 1]).any():
            raise InputError("the domain is empty: the two shapes of an intersection do not meet")

    def contains(self, points: Points) -> Array:
        return self._combine(*(part.contains(points) for part in self.parts))

    def extends_to(self, points: Points) -> Array:
        return self._combine(*(part.extends_to(points) for part in self.parts))

    def _combine(self, first: Array, second: Array) -> Array:
        if self.operation == "union":
            return np.asarray(first | second)
        return np.asarray(first & (second if self.operation == "intersection" else ~second))

    def describe(self) -> dict[str, Any] | None:
        parts = [part.describe() for part in self.parts]
        return None if None in parts else {"type": self.operation, "parts": parts}

    def landmarks(self, spacing: float) -> Array:
        return np.hstack([part.landmarks(spacing) for part in self.parts])

    def __str__(self) -> str:
        return self.operation


NAMED = {"box": Box, "lshape": LShape, "octagon": Octagon, "ball": Ball.fitted}
SYNONYMS = {
    "interval": ("box", 1),
    "square": ("box", 2),
    "rectangle": ("box", 2),
    "cube": ("box", 3),
    "disk": ("ball", 2),
    "disc": ("ball", 2),
    "circle": ("ball", 2),
    "ellipse": ("ball", 2),
    "sphere": ("ball", 3),
    "ellipsoid": ("ball", 3),
}
"""Other names for the named shapes, each with the dimension that it implies."""
