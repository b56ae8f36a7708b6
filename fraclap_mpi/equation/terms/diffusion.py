"""D(x, t), which multiplies the fractional Laplacian from outside."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array
from ...data.sampling import by_parts, is_formula, sampler
from ...data.thin_layers import ThinLayers, thin_layers
from ...errors import InputError
from ...fields.space import Space
from .base import ComponentContext, Term

ROUNDING = 1e-12
"""A real part of this relative size counts as none."""


class Diffusion(Term):
    keyword = "diffusivity"
    label = "the diffusivity"
    problems = ("solve", "apply", "evolve", "eigen")


class Diffusivity:
    """D on one grid. Construction and every method are collective."""

    def __init__(self, term: Diffusion, context: ComponentContext) -> None:
        space = context.space
        label = term.label
        self._space = space
        self._timed = context.timed
        self._values = by_parts(space, term.value, label, lambda part: sampler(space, part, label, context.timed))
        self.varies = self._values.varies
        self.thin_layers = ThinLayers(label)
        if is_formula(term.value) and not term.is_complex(space, context.unknowns):
            self.thin_layers = thin_layers(space, context.operator.scheme, term.value, label)

    def at(self, time: float) -> Array | complex:
        """D at the unknowns, or one number if it is the same at all of them."""
        space = self._space
        values = self._values(time)
        is_complex = np.iscomplexobj(values)
        least, greatest = space.extremes(np.abs(values) if is_complex else values)
        # Where it vanishes, only the time derivative is left to determine u.
        if least < 0 or (least == 0 and not self._timed):
            raise self._error("must be positive", least, time)
        if not is_complex:
            return least if least == greatest else values
        least_real, greatest_real = space.extremes(values.real)
        if least_real < -ROUNDING * greatest:
            raise self._error("must have no negative real part", least_real, time)
        least_imaginary, greatest_imaginary = space.extremes(values.imag)
        if least_real == greatest_real and least_imaginary == greatest_imaginary:
            return complex(least_real, least_imaginary)
        return values

    def _error(self, rule: str, reached: float, time: float) -> InputError:
        when = f" at t = {time:g}" if self.varies else ""
        return InputError(f"{Diffusion.label} {rule}, but reaches {reached:g}{when}")


def is_imaginary(space: Space, diffusivity: Any) -> bool:
    """Whether D is imaginary, so that A makes u oscillate without decay. Collective."""
    if not np.iscomplexobj(diffusivity):
        return False
    return space.extremes(diffusivity.real)[1] <= ROUNDING * space.extremes(abs(diffusivity))[1]
