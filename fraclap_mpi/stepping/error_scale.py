"""The size of each component, to which the errors of the steps are relative."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..errors import InputError

GONE = 1e-6
"""A component that has fallen to this part of its largest norm is no longer followed to its own relative accuracy."""
FIRST_MOTION = 0.03
"""The floor of a component that starts from rest, as a part of the size that its data would give it at once."""
FIRST_MOTION_IN_UNITS = 1e-3
"""The floor of one that only other components will move, as a part of its likely size."""
STEADY_FOLDINGS = 30.0
"""Growth at a steady rate cannot have lasted for more powers of e, unless it began in the rounding."""
VELOCITY_SLACK = 30.0
"""A velocity weighs a wave's finest modes most, whose phases hardly show in u. So its error may be this much larger."""
SAMPLED_TIMES = 9
"""The data is tried at so many times, and at its pulses."""


@dataclass
class ErrorScale:
    """Each component's largest norm so far, and its floor while it starts from rest. Both are in the user's units.

    A wave's velocity counts as a further component.
    """

    peaks: list[float]
    floors: list[float]
    pairs: list[tuple[int, int]] = field(default_factory=list)
    """The numbers of each wave and of its velocity."""

    @classmethod
    def starting_from(
        cls, equation: DiscreteEquation, time: float, y: Array, t_end: float, pulses: Sequence[float]
    ) -> ErrorScale:
        """The scale of a run that starts from y. Collective."""
        norms = equation.layout.norms(y)
        floors = np.zeros(len(norms))
        if not norms.all():
            times = np.union1d(np.linspace(time, t_end, SAMPLED_TIMES), pulses) if equation.depends_on_time else [time]
            motions = _first_motions(equation, times, y, t_end)
            likely = FIRST_MOTION_IN_UNITS * math.sqrt(equation.space.size)
            floors = np.where(norms > 0, 0, np.where(motions > 0, FIRST_MOTION * motions, likely))
        phase = equation.phase
        norms = phase.layout.norms(y)
        floors = np.pad(floors, (0, len(phase.waves)))
        for wave, velocity in phase.pairs:
            component = equation.components[wave]
            finest = component.largest_diffusivity(time) * component.operator.largest_eigenvalue
            if norms[velocity]:
                floors[wave] = FIRST_MOTION * norms[velocity] / math.sqrt(finest + component.least_rate)
            floors[velocity] = max(norms[wave], floors[wave]) * math.sqrt(component.least_rate)
        return cls((norms * phase.units).tolist(), (floors * phase.units).tolist(), phase.pairs)

    def scales(self, norms: Array, units: Sequence[float]) -> Array:
        """The scale of each component of a y that has these norms, in the solvers' units."""
        least = np.maximum(GONE * np.array(self.peaks), self.floors) / units
        scales = np.maximum(norms, least)
        for pair in map(list, self.pairs):
            # All of a wave passes through zero, and so does its velocity. The amplitude that they share does not.
            peaks = np.maximum(np.divide(self.peaks, units), scales)[pair]
            scales[pair] = peaks * (scales[pair] / peaks).max() * [1, VELOCITY_SLACK]
        return scales

    def runaway(self, norms: Array, units: Sequence[float], time: float, dt: float) -> Array:
        """The factor by which each component may be less accurate, in a step of dt to these norms.

        The moment of a blow-up or an ignition is uncertain by a part of the time so far. So where u grows far faster
        than that, an error only has to be small as a shift in time.
        """
        pairs = zip((norms * units).tolist(), self.peaks, strict=True)
        foldings = [math.log(norm / peak) if norm > peak > 0 else 0.0 for norm, peak in pairs]
        return np.maximum(np.array(foldings) * (time / dt / STEADY_FOLDINGS), 1)

    def follow(self, norms: Array, units: Sequence[float]) -> None:
        """Take in the norms of an accepted state."""
        peaks = np.maximum(self.peaks, norms * units)
        self.floors = np.where(peaks > self.floors, 0, self.floors).tolist()
        self.peaks = peaks.tolist()


def _first_motions(equation: DiscreteEquation, times: Sequence[float] | Array, y: Array, t_end: float) -> Array:
    """The largest norm of each component after one step of Jacobi's method, at any of these times. Collective."""
    layout = equation.layout
    motions = np.zeros(len(layout.names))
    residual = np.empty(layout.length)
    for time in times:
        # Data that goes bad later is reported when the run gets there.
        with contextlib.suppress(InputError), np.errstate(all="ignore"):
            equation.evaluate(time, y, residual)
            rates = np.abs(equation.linear_part(time).diagonal()) + 1 / t_end
            motions = np.fmax(motions, np.nan_to_num(layout.norms(residual / rates), posinf=0))
    return motions
