"""A formula at the unknowns: sampled where it is smooth, and integrated where it is rough.

The plain scheme is the paper's, and the smooth one would lose its order, so those always sample.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum

import numpy as np

from ..arrays import Array, along, dilated
from ..errors import AccuracyWarning, CoarseGridWarning
from ..expressions.algebra import call
from ..expressions.function import Formula, Function
from ..expressions.parser import Expression
from ..expressions.separation import TimeProduct, separated
from ..expressions.tree import Number
from ..fields.patch import Edge
from ..fields.scheme import Scheme
from ..fields.space import Space
from ..geometry.region import indices_of
from ..parallel.partition import Field
from ..parallel.redistribute import halo_exchange
from ..parallel.runtime import together, warn
from .refinement import Refinement
from .roughness import Roughness
from .sampling import Data, Sampler, by_parts, is_complex, resolved, sampler
from .spreading import Spreading, as_load

MARGIN = {1: 32, 2: 4, 3: 4}
"""The points round a rough one that are integrated too, so that a peak's flanks are, if they are not too many."""
TRIAL_TIMES = (0, 0.03, 0.13, 0.29, 0.41, 0.53, 0.67, 0.83, 1)
"""Fractions of a run. Data that is smooth at all of these is taken to be so throughout."""
SMOOTH_MISS = 3e-3
"""Samples that miss this part of the mass are no use to the smooth scheme."""


class Role(Enum):
    LOAD = "a density, which keeps its effect on the solution exactly"
    STATE = "values of u, which stay within the data's range"
    POTENTIAL = "a factor of u, which does so too"
    FACTOR = "one of a function of u, which does as well"


class Averaging:
    """For the data of one problem on one grid. Every method is collective.

    `error` is the largest relative error that any integration has left. `t_end` is None in a steady problem.
    `diffusivity` is a typical one, against which a potential counts as high.
    """

    def __init__(self, space: Space, scheme: Scheme, t_end: float | None) -> None:
        self._space = space
        self._scheme = scheme
        self._t_end = t_end
        self._warned: set[str] = set()
        self._complex: set[str] = set()
        """The names of the data of which one part may well be zero."""
        self.error = 0.0
        self.diffusivity = 1.0
        self.carried = False
        """Whether a drift carries data off faster than the operator smooths it."""

    def sampler(self, data: Data, name: str, role: Role) -> Sampler:
        """The data may be complex."""
        given = resolved(self._space, data, name)
        if is_complex(self._space, given, name):
            self._complex.add(name)
        return by_parts(self._space, given, name, lambda part: self._real_sampler(part, name, role))

    def _real_sampler(self, data: Data, name: str, role: Role) -> Sampler:
        space = self._space
        timed = self._t_end is not None
        given = resolved(space, data, name)
        if isinstance(given, Field) or (function := space.function(given, name, "t" if timed else "")).uniform:
            return sampler(space, given, name, timed)
        if "alpha" in function.names and space.order.values is not None:
            return sampler(space, given, name, timed)  # each point has its own operator, and this data goes with it
        varies = "t" in function.names and role is not Role.STATE
        if not varies:
            return Sampler(space, name, lambda _: self._values(function, 0.0, role), False)
        if (
            self._scheme.corrects_boundary
            and role is Role.LOAD
            and function.expression
            and (products := separated(function.expression))
        ):
            return Sampler(space, name, self._sum_of_products(products, name), True)
        if self._scheme.corrects_boundary and any(
            self._rough_at(function, part * (self._t_end or 0)) for part in TRIAL_TIMES
        ):
            return Sampler(space, name, lambda time: self._values(function, time, role), True)
        return sampler(space, given, name, timed)

    def width(self, role: Role) -> int:
        """Cubic weights are more accurate, but some are negative. A steady solve hides that if α > 1."""
        if self.carried:
            return 2
        return 4 if role is Role.LOAD and self._t_end is None and self._space.alpha > 1 else 2

    def _sum_of_products(self, products: list[TimeProduct], name: str) -> Callable[[float], Array]:
        space = self._space
        factors = [space.function(in_time, name, "t") for in_time, _ in products]
        parts = [self._values(space.function(in_space, name), 0.0, Role.LOAD) for _, in_space in products]

        def values(time: float) -> Array:
            with np.errstate(all="ignore"):
                first, *others = (factor((), time) * part for factor, part in zip(factors, parts, strict=True))
                return sum(others, first)

        return values

    def _rough_at(self, function: Function, time: float) -> bool:
        space = self._space
        with together(space.comm):
            samples = np.nan_to_num(space.evaluate(function, time), posinf=0, neginf=0)
        return bool(space.comm.allreduce(int(Roughness(space, function, time, space.expand(samples)).rough.any())))

    def _values(self, function: Function, time: float, role: Role) -> Array:
        space = self._space
        when = time if "t" in function.names else None
        with together(space.comm):
            samples = space.evaluate(function, time)
            _fill_gaps(space, function, time, samples)
            poles = _poles(space, function, time, samples)
            # The integral tells whether a pole on a grid point will do.
            space.require_finite(function.name, np.where(poles, 0, samples) if poles.any() else samples, when)
        if function.uniform:
            return samples
        roughness = Roughness(space, function, time, space.expand(samples))
        rough = space.comm.allreduce(int(np.count_nonzero(roughness.rough)))
        if not rough:
            if not roughness.scale and not roughness.bounded and when is None and function.name not in self._complex:
                hint = "if it has a narrow feature, write it as an expression"
                self._warn(function.name, f"is zero wherever it was tried; {hint}")
            return samples

        chosen, averages, error = self._integrated(function, time, role, roughness, rough, np.where(poles, 0, samples))
        if not self._scheme.corrects_boundary:
            self._compare(function.name, samples, chosen, averages)
            return samples
        if error > 0.05 and space.comm.allreduce(int(poles.any())):
            return samples  # which are not finite, and are refused as such
        if error > 0.02:
            fault = f"its effect may be wrong by up to {min(error, 1):.0%}"
            self._warn(function.name, f"is too rough to integrate well; {fault}")
        self.error = max(self.error, min(error, 1))
        if role is Role.POTENTIAL:
            averages = self._walled(function.name, np.where(poles, averages, samples), averages, chosen)
        return np.where(chosen, averages, samples)

    def _walled(self, name: str, samples: Array, averages: Array, chosen: Array) -> Array:
        """A wall that is high for the grid keeps u out, so its average would make it too wide."""
        space = self._space
        unit = self.diffusivity / space.grid.spacing**space.alpha
        height = np.maximum(averages, 0) / unit
        raised, seen = space.comm.allreduce(np.array([(chosen & (height > 1)).sum(), (samples > unit).sum()]))
        if raised > 1.9 * seen:
            self._warn(name, "has a high wall that is too thin for this grid; use more points", CoarseGridWarning)
        return np.asarray(samples + (averages - samples) / (1 + np.minimum(height, 1e9) ** 2))

    def check_samples(self, formula: Formula, name: str) -> None:
        """For positive data that can only be sampled. What that misses of its reciprocal counts as an error."""
        space = self._space
        function = self._space.function(formula, name, "t")
        if function.uniform or self._scheme.edge is Edge.STAIRCASE:
            return
        with together(space.comm), np.errstate(all="ignore"):
            samples = space.evaluate(reciprocal := function.reciprocal())
        if not np.isfinite(space.mean(samples)):
            return
        roughness = Roughness(space, reciprocal, 0.0, space.expand(samples))
        if rough := space.comm.allreduce(int(np.count_nonzero(roughness.rough & ~roughness.next_to_boundary()))):
            chosen, averages, _ = self._integrated(reciprocal, 0.0, Role.FACTOR, roughness, rough, samples.copy())
            interior = chosen & ~space.compress(roughness.next_to_boundary())
            missed = abs(space.mean(np.where(interior, averages - samples, 0))) / space.mean(samples)
            self.error = max(self.error, min(missed, 1))
            if missed > 0.1 + 4 / max(space.grid.shape):
                self._warn(name, "has a feature that is too narrow for this grid; use more points", CoarseGridWarning)

    def check_operator(self, alpha: Formula, coefficient: Formula | None) -> None:
        """The same for an order or a coefficient that varies. An order counts by its strength on the finest mode."""
        space = self._space
        steps = max(self._space.grid.shape)
        if isinstance(coefficient, str) or callable(coefficient):
            self.check_samples(coefficient, "the coefficient")
        if isinstance(alpha, str):
            expression = Expression(alpha)
            self.check_samples(expression.with_tree(call("**", Number(float(steps)), expression.tree)), "alpha")
        elif callable(alpha):
            order = space.function(alpha, "alpha")
            self.check_samples(lambda *points: steps ** order(points), "alpha")

    def _integrated(
        self, function: Function, time: float, role: Role, roughness: Roughness, rough: int, samples: Array
    ) -> tuple[Array, Array, float]:
        """Which unknowns are to be integrated, their values, and the relative error."""
        space = self._space
        width = self.width(role)
        if width > 2 and space.comm.allreduce(int((roughness.rough & roughness.next_to_boundary()).any())):
            width = 2  # cubics would extrapolate at a pole on the boundary
        margin = MARGIN[space.grid.dim] if rough < 8000 else width // 2
        chosen, cells = _chosen_and_cells(space, roughness.rough, margin, width)
        profiles = 2 if role is Role.POTENTIAL else 1  # a potential acts on the solution, which has the profile too
        power = profiles * space.order.boundary_exponent if self._scheme.corrects_boundary else None
        with together(space.comm):
            spreading = Spreading(space, cells, width, power)
        others = space.comm.allreduce(np.abs(samples[~chosen]).sum())
        moments, error = Refinement(space, spreading, function, time, roughness.bounded).integrate(others)
        masses = spreading.to_points(moments.data)
        if role is Role.LOAD:
            return chosen, as_load(space, masses, self._scheme.corrects_boundary), error
        volumes = spreading.to_points(moments.unit)
        return chosen, np.divide(masses, volumes, out=samples, where=volumes > 0), error

    def _compare(self, name: str, samples: Array, chosen: Array, averages: Array) -> None:
        space = self._space
        sampled = space.mean(np.abs(samples))
        true = space.mean(np.abs(np.where(chosen, averages, samples)))
        if not np.isfinite(sampled) or not true:
            return
        if self._scheme.high_order:
            missed = abs(space.mean(np.where(chosen, averages - samples, 0))) / true
            if missed > SMOOTH_MISS:
                self.error = max(self.error, min(missed, 1))
                fault = f"whose samples miss {missed:.1%} of its mass; use more points, or the corrected scheme"
                self._warn(name, f"is too rough for the smooth scheme, {fault}", CoarseGridWarning)
        # On a coarse grid any jump is that far off, and the plain scheme's own error is as large.
        elif abs(sampled - true) > (0.1 + 4 / max(space.grid.shape)) * true:
            self.error = max(self.error, min(abs(sampled / true - 1), 1))
            fault = f"whose samples hold {sampled / true:.0%} of its mass; use more points, or the corrected scheme"
            self._warn(name, f"is too narrow for the plain scheme, {fault}", CoarseGridWarning)

    def _warn(self, name: str, fault: str, category: type[AccuracyWarning] = AccuracyWarning) -> None:
        if name not in self._warned:
            self._warned.add(name)
            warn(self._space.comm, f"{name} {fault}", category)


def _beside(space: Space, function: Function, time: float, chosen: Array) -> tuple[Array, Array]:
    """The function just to either side of some unknowns."""
    points = space.grid.position(indices_of(space.expand(chosen), space.partition.block))
    aside = 1e-4 * space.grid.spacing * np.sqrt([2, 3, 5])[: len(points), None]
    return function(points + aside, time), function(points - aside, time)


def _fill_gaps(space: Space, function: Function, time: float, samples: Array) -> None:
    """Such as that of sin(r)/r. Where the function is undefined nearby too, NaN stays."""
    if (gaps := np.isnan(samples)).any():
        with np.errstate(all="ignore"):
            samples[gaps] = np.mean(_beside(space, function, time, gaps), axis=0)


def _poles(space: Space, function: Function, time: float, samples: Array) -> Array:
    """The unknowns at which the function is infinite, though not just beside them."""
    poles = np.isinf(samples)
    if poles.any():
        poles[poles] = ~np.isinf(_beside(space, function, time, poles)).any(axis=0)
    return poles


def _chosen_and_cells(space: Space, rough: Array, margin: int, width: int) -> tuple[Array, Array]:
    """Collective. The unknowns within `margin` of a rough point, and this rank's cells whose stencils reach one."""
    partition = space.partition
    dim = space.grid.dim
    halo = margin + width
    spread = halo_exchange(partition, halo)
    inside = spread(space.inside)
    chosen = dilated(spread(rough), margin) & inside
    reaching = dilated(chosen, width // 2 - 1)
    for axis in range(dim):
        for marks in (reaching, inside):
            marks[along(axis, slice(-1))] |= marks[along(axis, slice(1, None))]
    # A cell goes with its lower corner, and the first along an axis with its upper one.
    first = [halo - 1 if part.start == 0 else halo for part in partition.block]
    ours = np.zeros_like(reaching)
    ours[tuple(slice(start, -halo) for start in first)] = bool(space.inside.size)
    cells = indices_of(reaching & inside & ours, spread.block)
    return space.compress(chosen[(slice(halo, -halo),) * dim]), cells
