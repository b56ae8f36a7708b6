"""The grid's error in an evolution, followed through its steps.

The scheme's relative error ε on a wave makes the motion of that wave wrong by the same share. So the error E obeys

    dE/dt = ε × (the rate at which the wave moves u) - (the rate at which the wave dies out) × E.

Nothing dies out in an oscillation. Nor does it where a reaction keeps a front alive, which carries the error of its
place along. But the error of a brief, sharp start is only a short delay: it fades once u is both smoother and slower.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from scipy.special import exprel

from ..arrays import Array
from ..equation.component import Component
from ..linear.jacobian import Row
from .content import Content, Wave
from .model import ErrorModel
from .steady import NEGLIGIBLE

LEADING_EDGE = 1.7
"""The steepness of a front's leading edge, over that of the front. It is fitted to Fisher's at α = 2.

A front that invades an unstable state moves at the speed of that edge, which is too faint to show in a norm.
"""
THROUGH_ZERO = 0.3
"""A wave counts as no less than this share of its largest size, as it may be passing through zero."""


@dataclass(frozen=True)
class Tally:
    """What is known of one component's error so far. A checkpoint holds the fields by these names."""

    time: float
    """That of the last look."""
    size: float
    largest_size: float
    tail: float = 0.0
    motion: float = 0.0
    """The relative rate at which u was changing."""
    bulk: float = 0.0
    finest: float = 0.0
    """The errors that have piled up in the two waves."""
    least_noise: float | None = None
    """The least size that the tail has had. That much of it may be left over from a random start."""
    error: float = 0.0
    """The whole relative error at the last look."""


class Look(NamedTuple):
    """One component at one time."""

    time: float
    values: Array
    speed: float
    """The norm of ∂u/∂t."""
    row: Row
    """Its row of the Jacobian."""
    invades: bool
    """Whether faint values grow, as they do ahead of a front that invades an unstable state."""


class EvolutionError:
    """The relative ℓ² error of one component of a run. Construction and every method are collective.

    A run from a `random` state has no right path, so only fine features that it has made itself count.
    """

    def __init__(self, component: Component, tally: Tally, random: bool) -> None:
        self._component = component
        self._model = ErrorModel(component)
        self._random = random
        self._oscillates = component.dispersive or component.is_wave
        self.tally = tally

    def advance(self, look: Look) -> None:
        """Take a state to stand for all since the last."""
        before = self.tally
        least_share = THROUGH_ZERO if self._component.is_wave else NEGLIGIBLE
        content = self._model.content(look.values, least_share * before.largest_size)
        largest_size = max(before.largest_size, content.size)
        self.tally = replace(before, time=look.time, size=content.size, largest_size=largest_size, tail=content.tail)
        if not content.size:
            return
        if self._random:
            self._count_new_features(content)
        else:
            self._pile_up(look, content, before)

    def _count_new_features(self, content: Content) -> None:
        noise = content.tail * content.size
        least = noise if self.tally.least_noise is None else min(noise, self.tally.least_noise)
        self.tally = replace(self.tally, least_noise=least, error=(noise - least) / content.size)

    def _pile_up(self, look: Look, content: Content, before: Tally) -> None:
        """Advance E for both waves, from the last look to this one."""
        model = self._model
        dt = look.time - before.time
        diffusivity = model.diffusivity(look.row, look.values)
        motion = look.speed / content.size
        kept = self._kept_share(before, content.tail, motion)
        is_damped = not self._oscillates and not self._is_sustained(look.row)
        # E is relative to u, so a wave dies out only as far as it does so faster than u.
        decay_of_u = math.log(before.size / content.size) if before.size else 0.0

        def advanced(error: float, wave: Wave, other_growth: float) -> float:
            growth = self._growth(wave, look, diffusivity, motion) + other_growth
            decay = max(dt * model.decay(wave, diffusivity) - decay_of_u, 0) if is_damped else 0.0
            return error * min(kept, math.exp(-decay)) + dt * growth * float(exprel(-decay))

        escape = look.row.drift.escape_defect if look.row.drift else 0.0
        bulk = advanced(before.bulk, content.bulk, model.lost_rate(content, look.row, diffusivity) + escape)
        finest = advanced(before.finest, content.finest, 0.0)
        error = model.of_shape(content) + self._combined(bulk, finest, content)
        self.tally = replace(self.tally, motion=motion, bulk=bulk, finest=finest, error=error)

    def _kept_share(self, before: Tally, tail: float, motion: float) -> float:
        """The share of the error so far that is left, if u has become both smoother and slower."""
        if self._oscillates or tail >= before.tail or motion >= before.motion:
            return 1.0
        return max(tail / before.tail, motion / before.motion)

    def _combined(self, bulk: float, finest: float, content: Content) -> float:
        """The error of u, from those of its two waves."""
        if not self._oscillates:
            return max(bulk, finest)
        # A wave that is wholly out of phase gets no worse, so the error is that of one between the two.
        return max(bulk, math.sqrt(min(bulk * finest, content.finest.share)))

    def _is_sustained(self, row: Row) -> bool:
        """Whether a reaction makes u grow anywhere."""
        return row.slope is not None and self._component.space.extremes(row.slope.real)[0] < 0

    def _growth(self, wave: Wave, look: Look, diffusivity: float, motion: float) -> float:
        """The rate at which the scheme puts a wave wrong. `motion` is the relative rate at which u changes."""
        if look.invades:
            wave = wave._replace(angle=min(LEADING_EDGE * wave.angle, math.pi))
        diffusion = self._model.diffusion(wave, diffusivity)
        drift = self._model.drift(wave, look.row)
        by_drift = drift.error * min(drift.rate, motion)
        if self._component.is_wave:  # whose frequency is the root of the eigenvalue
            return by_drift + math.sqrt(wave.share * diffusion.rate) * diffusion.error / 2
        if self._component.dispersive:
            return by_drift + diffusion.defect
        return by_drift + diffusion.error * min(diffusion.rate, motion)
