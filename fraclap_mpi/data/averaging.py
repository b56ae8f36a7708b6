"""A formula at the unknowns: sampled where it is smooth, and integrated where it is rough.

The plain scheme is the paper's, and the smooth one would lose its order, so those always sample.
Data with rand() or randn() has values at the grid points alone, and is always sampled too.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import MORE_POINTS, AccuracyWarning, CoarseGridWarning
from ..expressions.function import Function
from ..expressions.separation import TimeProduct, separated
from ..fields.scheme import Scheme
from ..fields.space import Space
from ..geometry.region import indices_of
from ..parallel.partition import Field
from ..parallel.runtime import together, warn
from .cell_averages import CUBIC, LINEAR, CellAverages, Role, cell_averages, tolerable_miss
from .roughness import Roughness
from .sampling import Data, Sampler, by_parts, is_complex, resolved, sampler
from .thin_layers import ThinLayers

TRIAL_TIMES = (0, 0.03, 0.13, 0.29, 0.41, 0.53, 0.67, 0.83, 1)
"""Fractions of a run. Data that is smooth at all of these is taken to be so throughout."""
SMOOTH_MISS = 3e-3
"""Samples that miss this part of the mass are no use to the smooth scheme."""
NOTABLE_ERROR = 0.02
"""A quadrature's relative error that may outweigh the scheme's own, and so gets a warning."""
DIVERGENT_ERROR = 0.05
"""A quadrature that leaves this relative error round a pole is taken to diverge."""
LEAST_KEPT = 0.5
"""The share of an oscillation that averages must keep. They keep 0.4 of a wave of two points, or less."""
WIDENED_WALL = 1.9
"""A wall whose averages are high at about twice as many points as its samples is thinner than a cell."""
HIGHEST_WALL = 1e9
"""Heights are cut off here, where the average has no weight left, so that their squares do not overflow."""
BESIDE = 1e-4
"""How far, in cells, a function is tried to either side of a point where it has no value."""


class Averaging:
    """The data of one problem on one grid. Every method is collective.

    Args:
        t_end: None in a steady problem.
        diffusivity: a typical one, against which a potential counts as high.
        carried: whether a drift carries data off faster than the operator smooths it.
    """

    def __init__(
        self, space: Space, scheme: Scheme, t_end: float | None, diffusivity: float = 1.0, carried: bool = False
    ) -> None:
        self._space = space
        self._scheme = scheme
        self._t_end = t_end
        self._diffusivity = diffusivity
        self._carried = carried
        self._warned: set[str] = set()
        self._complex: set[str] = set()
        """The names of the data of which the real or the imaginary part may well be zero."""
        self.integrates_each_time = False
        """Whether some rough data moves, so that every new time costs an integration."""
        self.error = 0.0
        """The largest relative error that any integration has left."""

    def sampler(self, data: Data, name: str, role: Role) -> Sampler:
        """The data at the unknowns as a function of time. It may be complex."""
        given = resolved(self._space, data, name)
        if is_complex(self._space, given, name):
            self._complex.add(name)
        return by_parts(self._space, given, name, lambda part: self._real_sampler(part, name, role))

    def width(self, role: Role) -> int:
        """The width of the stencil that shares out a cell's integral. Not collective.

        Cubic weights are more accurate, but some are negative. A steady solve hides that if α > 1, unless a drift
        carries them off.
        """
        hidden = self._t_end is None and self._space.alpha > 1 and not self._carried
        return CUBIC if role is Role.LOAD and hidden else LINEAR

    def record(self, layers: ThinLayers) -> None:
        """Count what the samples of some data miss as an error of this problem, and warn if it is much."""
        self._count_error(layers.missed)
        if layers.missed > tolerable_miss(self._space):
            fault = f"has a feature that is too narrow for this grid, which misses {min(layers.missed, 1):.0%} of it"
            self._warn(layers.name, f"{fault}; {MORE_POINTS}", CoarseGridWarning)

    def _real_sampler(self, data: Data, name: str, role: Role) -> Sampler:
        space = self._space
        timed = self._t_end is not None
        given = resolved(space, data, name)
        if isinstance(given, Field):
            return sampler(space, given, name, timed)
        function = space.function(given, name, "t" if timed else "")
        # Where the order varies, each point has its own operator, and data in alpha goes with that point's.
        follows_order = "alpha" in function.names and space.order.values is not None
        if function.uniform or follows_order:
            return sampler(space, given, name, timed)
        if "t" not in function.names or role in (Role.STATE, Role.OSCILLATING_STATE):
            return Sampler(space, name, lambda _: self._values(function, 0.0, role), varies=False)
        if not self._scheme.corrects_boundary:
            return sampler(space, given, name, timed)
        products = separated(function.expression) if function.expression and role is Role.LOAD else None
        if products:
            return Sampler(space, name, self._sum_of_products(products, name), varies=True)
        times = (fraction * (self._t_end or 0) for fraction in TRIAL_TIMES)
        if not function.random and any(self._is_rough_at(function, time) for time in times):
            self.integrates_each_time = True
            return Sampler(space, name, lambda time: self._values(function, time, role), varies=True)
        return sampler(space, given, name, timed)

    def _sum_of_products(self, products: list[TimeProduct], name: str) -> Callable[[float], Array]:
        """The load Σ a(t) f(x) as a function of time. Each f is integrated once."""
        space = self._space
        factors = [space.function(product.in_time, name, "t") for product in products]
        loads = [self._values(space.function(product.in_space, name), 0.0, Role.LOAD) for product in products]

        def values(time: float) -> Array:
            with np.errstate(all="ignore"):
                first, *others = (factor((), time) * load for factor, load in zip(factors, loads, strict=True))
                return sum(others, first)

        return values

    def _is_rough_at(self, function: Function, time: float) -> bool:
        space = self._space
        with together(space.comm):
            samples = np.nan_to_num(space.evaluate(function, time), posinf=0, neginf=0)
        roughness = Roughness(space, function, time, space.expand(samples))
        return bool(space.comm.allreduce(int(roughness.rough.any())))

    def _values(self, function: Function, time: float, role: Role) -> Array:
        """The function at one time: its samples, with averages in their place where it is rough."""
        space = self._space
        name = function.name
        varies = "t" in function.names
        with together(space.comm):
            samples = space.evaluate(function, time)
            _fill_gaps(space, function, time, samples)
            poles = _poles(space, function, time, samples)
            # The integral tells whether a pole on a grid point will do.
            space.require_finite(
                name, np.where(poles, 0, samples) if poles.any() else samples, time if varies else None
            )
        if function.uniform or function.random:
            return samples
        roughness = Roughness(space, function, time, space.expand(samples))
        if not space.comm.allreduce(int(roughness.rough.any())):
            if not roughness.scale and not roughness.bounded and not varies and name not in self._complex:
                self._warn(name, "is zero wherever it was tried; if it has a narrow feature, write it as an expression")
            return samples

        finite = np.where(poles, 0, samples)
        averages = cell_averages(
            space, self._scheme, function, time, role=role, roughness=roughness, samples=finite, width=self.width(role)
        )
        if not self._scheme.corrects_boundary:
            self._check_samples(name, samples, averages)
            return samples
        if averages.error > DIVERGENT_ERROR and space.comm.allreduce(int(poles.any())):
            return samples  # which are not finite, and are refused as such
        if averages.error > NOTABLE_ERROR:
            fault = f"its effect may be wrong by up to {min(averages.error, 1):.0%}"
            self._warn(name, f"is too rough to integrate well; {fault}")
        self._count_error(averages.error)
        values = averages.values
        if role is Role.POTENTIAL:
            values = self._with_sharp_walls(name, np.where(poles, values, samples), averages)
        values = np.where(averages.chosen, values, samples)
        if role is Role.OSCILLATING_STATE:
            self.record(ThinLayers(name, self._lost_square(function, roughness, values)))
        self._check_cancellation(name, np.where(poles, 0, samples), values)
        return values

    def _check_cancellation(self, name: str, samples: Array, values: Array) -> None:
        """Warn if averaging has cancelled most of the data, as it does a wave that is too short for the grid."""
        space = self._space
        of_both_signs = space.mean(np.abs(samples)) - abs(space.mean(samples))
        kept = space.mean(np.abs(values))
        if kept < LEAST_KEPT * of_both_signs:
            fault = f"oscillates too fast for this grid, which loses about {1 - kept / of_both_signs:.0%} of it"
            self._warn(name, f"{fault}; {MORE_POINTS}", CoarseGridWarning)

    def _lost_square(self, function: Function, roughness: Roughness, values: Array) -> float:
        """The part of an initial state's ∫u² that its averages lack. Of a wave too short for the grid, that is most."""
        space = self._space
        unit = space.norms(values)[1] or 1.0

        def square(*points: Array) -> Array:
            return (function.unchecked(points, 0.0) / unit) ** 2

        kept = (values / unit) ** 2
        squares = cell_averages(
            space,
            self._scheme,
            space.function(square, function.name),
            0.0,
            role=Role.STATE,
            roughness=roughness,
            samples=kept.copy(),
        )
        whole = space.mean(np.where(squares.chosen, squares.values, kept))
        return 1 - space.mean(kept) / whole if whole else 0.0

    def _with_sharp_walls(self, name: str, samples: Array, averages: CellAverages) -> Array:
        """A potential's averages, giving way to its samples where it is high.

        A wall that is high for the grid keeps u out, so its average would make it too wide.
        """
        space = self._space
        unit = self._diffusivity / space.grid.spacing**space.alpha
        height = np.maximum(averages.values, 0) / unit
        counts = np.array([(averages.chosen & (height > 1)).sum(), (samples > unit).sum()])
        high_averages, high_samples = space.comm.allreduce(counts)
        if high_averages > WIDENED_WALL * high_samples:
            self._warn(name, f"has a high wall that is too thin for this grid; {MORE_POINTS}", CoarseGridWarning)
        return np.asarray(samples + (averages.values - samples) / (1 + np.minimum(height, HIGHEST_WALL) ** 2))

    def _check_samples(self, name: str, samples: Array, averages: CellAverages) -> None:
        """Warn if the samples, which this scheme must use, miss much of the data's mass."""
        space = self._space
        sampled_mass = space.mean(np.abs(samples))
        true_mass = space.mean(np.abs(np.where(averages.chosen, averages.values, samples)))
        if not np.isfinite(sampled_mass) or not true_mass:
            return
        remedy = "use more points, or the corrected scheme"
        if self._scheme.high_order:
            missed = abs(space.mean(np.where(averages.chosen, averages.values - samples, 0))) / true_mass
            if missed > SMOOTH_MISS:
                self._count_error(missed)
                fault = f"is too rough for the smooth scheme, whose samples miss {missed:.1%} of its mass"
                self._warn(name, f"{fault}; {remedy}", CoarseGridWarning)
        elif abs(sampled_mass - true_mass) > tolerable_miss(space) * true_mass:
            held = sampled_mass / true_mass
            self._count_error(abs(held - 1))
            fault = f"is too narrow for the plain scheme, whose samples hold {held:.0%} of its mass"
            self._warn(name, f"{fault}; {remedy}", CoarseGridWarning)

    def _count_error(self, error: float) -> None:
        self.error = max(self.error, min(error, 1))

    def _warn(self, name: str, fault: str, category: type[AccuracyWarning] = AccuracyWarning) -> None:
        if name not in self._warned:
            self._warned.add(name)
            warn(self._space.comm, f"{name} {fault}", category)


def _beside(space: Space, function: Function, time: float, chosen: Array) -> tuple[Array, Array]:
    """The function just to either side of some unknowns, in a direction that no grid line or diagonal has."""
    points = space.grid.position(indices_of(space.expand(chosen), space.partition.block))
    aside = BESIDE * space.grid.spacing * np.sqrt([2, 3, 5])[: len(points), None]
    return function(points + aside, time), function(points - aside, time)


def _fill_gaps(space: Space, function: Function, time: float, samples: Array) -> None:
    """Fill gaps in the samples, such as that of sin(r)/r. Where the function is undefined nearby too, NaN stays."""
    gaps = np.isnan(samples)
    if gaps.any():
        with np.errstate(all="ignore"):
            samples[gaps] = np.mean(_beside(space, function, time, gaps), axis=0)


def _poles(space: Space, function: Function, time: float, samples: Array) -> Array:
    """The unknowns at which the function is infinite, though not just beside them."""
    poles = np.isinf(samples)
    if poles.any():
        poles[poles] = ~np.isinf(_beside(space, function, time, poles)).any(axis=0)
    return poles
