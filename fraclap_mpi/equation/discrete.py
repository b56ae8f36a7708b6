"""An equation on one grid: the sum of its terms, in the unknowns that PETSc sees.

Those are y = S u / k, with S the matrix's own scaling. For a diffusivity that varies in space alone, k = √D
keeps the operator symmetric; otherwise k = 1. With W = S / k the equation reads

    dy/dt + (D / k) A (k y) + slope y + W R(u) = W load.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..operators.shell import Sides
from ..parallel.runtime import PETSc
from .statement import UNKNOWN, Equation
from .term import Contribution, Setting


class Coefficients(NamedTuple):
    """The linear part of the equation at one time. `load` is weighted by W, and `guess` is not."""

    load: Array
    slope: Array | None
    sides: Sides
    guess: Array | None


class DiscreteEquation:
    """Construction and every method are collective."""

    def __init__(self, equation: Equation, setting: Setting) -> None:
        self.matrix, self.space, self._t_end = setting.matrix, setting.space, setting.t_end
        parts = (term.with_constants(equation.constants).discretized(setting) for term in equation.components[UNKNOWN])
        self._averaging = setting.averaging
        self._parts = [part for part in parts if part]
        self._nonlinear = [part.nonlinear for part in self._parts if part.nonlinear]
        self.linear, self.varies = not self._nonlinear, any(part.varies for part in self._parts)
        self._fixed = [part.at(0.0) for part in self._parts if not part.varies]
        self._root: Array | None = None
        for found in self._fixed:
            if isinstance(found.diffusivity, np.ndarray) and self.space.extremes(found.diffusivity)[0] > 0:
                self._root = np.sqrt(found.diffusivity)
        self._recent: dict[float, Coefficients] = {}

    def at(self, time: float) -> Coefficients:
        """The last two are remembered, as a step needs both its ends."""
        time = time if self.varies else 0.0
        if time not in self._recent:
            if len(self._recent) > 1:
                del self._recent[next(iter(self._recent))]
            self._recent[time] = self._summed([*self._fixed, *(part.at(time) for part in self._parts if part.varies)])
            if not self.varies:
                self._fixed = []
        return self._recent[time]

    def take(self) -> Coefficients:
        """The coefficients of a steady problem, which are not kept, so that the caller can free them."""
        self.at(0.0)
        return self._recent.pop(0.0)

    def _summed(self, found: list[Contribution]) -> Coefficients:
        diffusivity = next((one.diffusivity for one in found if one.diffusivity is not None), 1.0)
        sides = Sides(diffusivity) if self._root is None else Sides(self._root, self._root)
        load = np.zeros(self.space.count)
        with np.errstate(over="ignore"):  # the solvers report it
            for one in found:
                if one.load is not None:
                    load += one.load
                if one.inflow is not None:
                    load += diffusivity * one.inflow
            self.weighted(load)
        return Coefficients(load, _total(one.slope for one in found), sides, _total(one.guess for one in found))

    @property
    def data_error(self) -> float:
        """The relative error that the integration of rough data has left, roughly."""
        return self._averaging.error + sum(part.error() for part in self._parts if part.error)

    def weighted(self, values: Array) -> Array:
        """W `values`, in place."""
        if self._root is not None:
            values /= self._root
        return self.matrix.weighted(values)

    def vector(self, values: Array) -> PETSc.Vec:
        """A new `Vec` that stands for u = `values`."""
        return self.matrix.vector(values if self._root is None else values / self._root)

    def values(self, vector: PETSc.Vec) -> Array:
        """The u that a `Vec` stands for, as a new array."""
        values = self.matrix.values(vector)
        if self._root is not None:
            values *= self._root
        return values

    def block(self, values: Array, time: float) -> Array:
        """u over this rank's block, from its values at the unknowns."""
        space, block = self.space, self.space.expand(values)
        for part in self._parts:
            if part.outside and space.size < space.lattice.size:
                block = np.where(space.inside, block, part.outside(time))
        return block

    def reaction(self, time: float, u: Array) -> Array:
        """The terms that are not linear."""
        first, *others = (function(time, u) for function in self._nonlinear)
        return sum(others, first)

    def reaction_slope(self, time: float, u: Array) -> Array:
        """By central differences; one-sided where R is undefined on the other side."""
        typical = max(self.space.mean(np.abs(u)), 1e-3 * self.amplitude) or 1e-100
        step = 1e-6 * np.maximum(np.abs(u), 1e-3 * typical)
        with np.errstate(all="ignore"):
            above, below = self.reaction(time, u + step), self.reaction(time, u - step)
            slope = (above - below) / (2 * step)
            if self.space.comm.allreduce(int(np.count_nonzero(~np.isfinite(slope)))):
                here = self.reaction(time, u)
                one_sided = np.where(np.isfinite(above), above - here, here - below) / step
                slope = np.nan_to_num(np.where(np.isfinite(slope), slope, one_sided), posinf=0, neginf=0)
        return np.asarray(slope)

    @cached_property
    def amplitude(self) -> float:
        """The size of the u that the data alone would raise, very roughly."""
        coefficients, space = self.at(0.0), self.space
        push = coefficients.load * (1 if self._root is None else self._root)
        if not self.linear:
            push -= np.nan_to_num(self.reaction(0.0, np.zeros(space.count)), posinf=0, neginf=0)
        rate = space.extremes(coefficients.sides.product)[1] * self.matrix.lowest_eigenvalue
        return space.mean(np.abs(push)) / (rate + (1 / self._t_end if self._t_end else 0))


def _total(arrays: Iterable[Array | None]) -> Array | None:
    given = [array for array in arrays if array is not None]
    return sum(given[1:], given[0]) if given else None
