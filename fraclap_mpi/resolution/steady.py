"""The grid's error in a steady solution, and in the operator's product with a field."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..linear.jacobian import Jacobian
from .model import ErrorModel

NEGLIGIBLE = 1e-6
"""A component that has fallen to this share of its first guess, or of its largest size, is as good as zero."""


def error_of_solution(equation: DiscreteEquation, values: Sequence[Array], guess_sizes: Sequence[float]) -> float:
    """The relative ℓ² error of the worst component. `guess_sizes` are the norms of their first guesses. Collective."""
    jacobian = equation.linear_part(0.0) if equation.linear else equation.jacobian(0.0, equation.pack(values))
    gain = cache(partial(_gain, equation, jacobian, values))
    rows = zip(equation.components, values, jacobian.rows, guess_sizes, strict=True)
    return max(ErrorModel(component).of_solution(u, row, gain, NEGLIGIBLE * size) for component, u, row, size in rows)


def _gain(equation: DiscreteEquation, jacobian: Jacobian, values: Sequence[Array]) -> float:
    """One over the size of the Rayleigh quotient ⟨y, J y⟩ / ⟨y, y⟩, which is complex if the components are."""
    layout = equation.layout
    y = equation.pack(values)
    y = y / (layout.norm(y) or 1)
    image = np.empty_like(y)
    jacobian.apply(y, image)
    products = [complex(np.vdot(*pair)) for pair in zip(layout.split(y), layout.split(image), strict=True)]
    quotient = abs(layout.space.comm.allreduce(sum(products)))
    return 1 / quotient if quotient else 0.0


def error_of_product(equation: DiscreteEquation, fields: Sequence[Array], products: Sequence[Array]) -> float:
    """The relative ℓ² error of the worst component. Collective."""
    rows = zip(equation.components, fields, products, equation.linear_part(0.0).rows, strict=True)
    return max(ErrorModel(component).of_product(u, product, row) for component, u, product, row in rows)
