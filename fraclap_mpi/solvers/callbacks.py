"""The pointwise term q(x, t) u + R(x, t, u), and its derivative in u."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..arrays import Array
from ..expressions.function import Formula
from ..fields.space import Data, Space
from ..parallel.runtime import together

NAME = "the reaction"


class Reaction:
    """A potential q and a reaction R, either of which may be None. Every method is collective.

    It is split as offset + slope u + rest(u). An expression that is linear in u has no rest.
    """

    def __init__(self, space: Space, reaction: Formula | None, potential: Data | None, timed: bool) -> None:
        self._space = space
        self._potential = None if potential is None else space.sampler(potential, "the potential", timed)
        self._function = None if reaction is None else space.function(reaction, NAME, "tu" if timed else "u")
        self.linear = self._function is None or self._function.linear
        self.varies = bool(self._potential and self._potential.varies) or bool(
            self._function and self.linear and "t" in self._function.names
        )
        """Whether the offset or the slope depends on t."""

    def affine(self, time: float) -> tuple[Array | None, Array | None]:
        """The offset and the slope; None for zero."""
        space, slope = self._space, None if self._potential is None else self._potential(time)
        if self._function is None or not self.linear:
            return None, slope
        with together(space.comm):
            large = 2.0**100  # so that the offset is lost in rounding, rather than the slope
            offset, far = (space.evaluate(self._function, time, np.full(space.count, u)) for u in (0, large))
            for values in (offset, far):
                space.require_finite(NAME, values, time if self.varies else None)
        if "u" not in self._function.names:
            return offset, slope
        return offset, (far - offset) / large + (0 if slope is None else slope)

    def rest(self, time: float, u: Array) -> Array:
        assert self._function
        with together(self._space.comm):
            return self._space.evaluate(self._function, time, u)

    def rest_slope(self, time: float, u: Array) -> Array:
        """By central differences; one-sided where R is undefined on the other side."""
        typical = self._space.comm.allreduce(np.abs(u).sum()) / self._space.size or 1.0
        step = 1e-6 * np.maximum(np.abs(u), 1e-3 * typical)
        with np.errstate(all="ignore"):
            above, below = self.rest(time, u + step), self.rest(time, u - step)
            slope = (above - below) / (2 * step)
            if self._space.comm.allreduce(int(np.count_nonzero(~np.isfinite(slope)))):
                here = self.rest(time, u)
                one_sided = np.where(np.isfinite(above), above - here, here - below) / step
                slope = np.nan_to_num(np.where(np.isfinite(slope), slope, one_sided), posinf=0, neginf=0)
        return np.asarray(slope)


class Callbacks:
    """Carries an exception out of a PETSc callback whole, without a traceback through C.

    The callback's residual is made infinite instead, which stops the solver on every rank.
    """

    def __init__(self) -> None:
        self._error: Exception | None = None

    def guard(self, callback: Callable[..., None], residual: bool) -> Callable[..., None]:
        def guarded(*arguments: Any) -> None:
            try:
                if self._error is None:
                    with np.errstate(all="ignore"):
                        callback(*arguments)
            except Exception as error:
                self._error = error
            if self._error is not None and residual:
                arguments[-1].set(np.inf)

        return guarded

    @contextmanager
    def running(self) -> Iterator[None]:
        """Round the call to the solver."""
        try:
            yield
        finally:
            error, self._error = self._error, None
            if error is not None:
                raise error
