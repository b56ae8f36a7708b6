"""Bounds on a formula over whole boxes, which find features however narrow they are.

An `Interval` passes through NumPy's functions in place of an array, so expressions and most Python
functions take it as they are. A function is tried at the ends of each argument and at the point nearest
zero. That bounds those that are monotone or even. Waves have a rule of their own; the bounds
on other special functions are only estimates.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..arrays import Array
from ..grid import Grid
from .function import Function, State
from .noise import NOISE, Distribution, point_numbers

_INCREASING = (np.add, np.exp, np.tanh, np.arctan, np.minimum, np.maximum, np.positive)
_ON_CONDITIONS = {np.bitwise_and: np.logical_and, np.bitwise_or: np.logical_or, np.invert: np.logical_not}


class Interval(NDArrayOperatorsMixin):
    """Arrays of lower and upper bounds."""

    def __init__(self, low: Array, high: Array) -> None:
        self.low = low
        self.high = high
        self.shape = np.shape(low)
        self.ndim = np.ndim(low)

    def astype(self, _kind: object) -> Interval:
        return self

    def __bool__(self) -> bool:
        raise TypeError("an interval is neither true nor false")

    def __array__(self, *_: object, **__: object) -> Array:
        raise TypeError("an interval is not an array")

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        options.pop("out", None)  # `a += b` then rebinds a
        if method != "__call__" or options:
            return NotImplemented
        first = arguments[0]
        last = arguments[-1]
        if ufunc in _INCREASING:
            lows, highs = zip(*map(_ends, arguments), strict=True)
            return Interval(ufunc(*lows), ufunc(*highs))
        if ufunc is np.subtract:
            return Interval(_ends(first)[0] - _ends(last)[1], _ends(first)[1] - _ends(last)[0])
        if ufunc is np.multiply and first is last:
            return _tried(np.square, [first])
        if ufunc in (np.sin, np.cos):
            return _wave(self, ufunc, np.pi / 2 if ufunc is np.sin else 0)
        if ufunc is np.mod and not isinstance(last, Interval):
            wraps = np.floor(self.low / last) != np.floor(self.high / last)
            return _tried(np.where, [wraps, Interval(0 * last, last), _tried(np.mod, arguments)])
        return _tried(_ON_CONDITIONS.get(ufunc, ufunc), arguments)

    def __array_function__(self, function: Any, _types: object, arguments: Any, options: Any) -> Any:
        if function in (np.ndim, np.shape, np.zeros_like, np.ones_like, np.full_like):
            return function(np.asarray(self.low, dtype=float), *arguments[1:], **options)
        return _tried(function, arguments) if function in (np.where, np.clip, np.sinc) else NotImplemented


def _ends(value: Any) -> tuple[Any, Any]:
    return (value.low, value.high) if isinstance(value, Interval) else (value, value)


def _tried(function: Callable[..., Any], arguments: Sequence[Any]) -> Interval:
    """A function's range over the ends of its arguments and their points nearest zero. NaN is passed over."""
    choices = []
    for value in arguments:
        if not isinstance(value, Interval):
            choices.append([value])
        elif function is np.multiply or not np.any((value.low < 0) & (value.high > 0)):
            choices.append([value.low, value.high])
        else:
            choices.append([value.low, value.high, np.clip(0, value.low, value.high)])
    values = [np.asarray(function(*choice), dtype=float) for choice in itertools.product(*choices)]
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _wave(angle: Interval, function: Callable[..., Any], crest: float) -> Interval:
    """The range of a sine or a cosine, whose maximum is at `crest`."""

    def passes(phase: float) -> Array:
        return np.floor((angle.high - phase) / (2 * np.pi)) >= np.ceil((angle.low - phase) / (2 * np.pi))

    ends = function(angle.low), function(angle.high)
    low = np.where(passes(crest + np.pi), -1, np.fmin(*ends))
    high = np.where(passes(crest), 1, np.fmax(*ends))
    return Interval(low, high)


def _noise(grid: Grid, lower: Array, upper: Array, distribution: Distribution, stream: str) -> Interval:
    """The range of rand() or randn() over boxes. It has one value in a box that lies round a single grid point."""
    numbers = point_numbers(grid, lower)
    single = numbers == point_numbers(grid, upper)
    values = distribution.values(numbers, stream)
    return Interval(np.where(single, values, distribution.low), np.where(single, values, distribution.high))


def enclosure(
    function: Function, lower: Array, upper: Array, time: float | tuple[Array, Array], state: State | None = None
) -> tuple[Array, Array] | None:
    """Bounds on the function over boxes, whose corners have one row per axis. None if it takes no intervals.

    `time` is one, or the first and the last for each box.
    """
    when: Any = Interval(*time) if isinstance(time, tuple) else time
    variables: dict[str, Any] = dict(state or {})
    if function.random and function.grid:
        variables |= {name: partial(_noise, function.grid, lower, upper, kind) for name, kind in NOISE.items()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            low, high = _ends(function.unchecked([*map(Interval, lower, upper)], when, variables))
        if np.iscomplexobj(low):
            return None
        zeros = np.zeros(lower.shape[1])
        return zeros + low, zeros + high
    except Exception:  # a user's function may fail on an interval in any way
        return None
