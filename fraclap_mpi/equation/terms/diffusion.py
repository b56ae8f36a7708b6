"""D(x, t), which multiplies the fractional Laplacian from outside."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array
from ...data.sampling import by_parts, is_formula, sampler
from ...errors import InputError
from ...fields.space import Space
from .base import ComponentContext, Contribution, Part, Term

ROUNDING = 1e-12
"""A real part of this relative size counts as none."""


class Diffusion(Term):
    keyword = "diffusivity"
    label = "the diffusivity"
    problems = ("solve", "apply", "evolve", "eigen")

    def discretized(self, context: ComponentContext) -> Part:
        space = context.space
        values = by_parts(space, self.value, self.label, lambda part: sampler(space, part, self.label, context.timed))
        if is_formula(self.value) and not self.is_complex(space, context.unknowns):
            context.averaging.check_samples(self.value, self.label)

        def at(time: float) -> Contribution:
            found = values(time)
            when = f" at t = {time:g}" if values.varies else ""
            least, greatest = space.extremes(np.abs(found) if np.iscomplexobj(found) else found)
            # Where it vanishes, only the time derivative is left to determine u.
            if least < 0 or (least == 0 and not context.timed):
                raise InputError(f"{self.label} must be positive, but reaches {least:g}{when}")
            context.averaging.diffusivity = greatest or 1.0
            if not np.iscomplexobj(found):
                return Contribution(diffusivity=least if least == greatest else found)
            if (lowest := space.extremes(found.real)[0]) < -ROUNDING * greatest:
                raise InputError(f"{self.label} must have no negative real part, but reaches {lowest:g}{when}")
            return Contribution(diffusivity=_uniform(space, found))

        return Part(at, values.varies)


def is_imaginary(space: Space, diffusivity: Any) -> bool:
    """Collective. Whether A then makes u oscillate without decay."""
    if not np.iscomplexobj(diffusivity):
        return False
    return space.extremes(diffusivity.real)[1] <= ROUNDING * space.extremes(abs(diffusivity))[1]


def _uniform(space: Space, values: Array) -> Array | complex:
    """Collective. One number, if they are all the same."""
    real = space.extremes(values.real)
    imaginary = space.extremes(values.imag)
    return complex(real[0], imaginary[0]) if real[0] == real[1] and imaginary[0] == imaginary[1] else values
