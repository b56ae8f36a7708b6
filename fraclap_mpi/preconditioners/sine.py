"""Preconditioners that the sine transform S of the bounding box diagonalizes.

    poisson:  S (λ_L + σ)^-1 S,  λ_L the eigenvalues of the scheme's own finite-difference Laplacian
    tau:      S (λ_M + σ)^-1 S,  λ_M the symbol of M itself, so that it has the right order

Rows with a large potential p are nearly diagonal, and are blended towards Jacobi:
D T D + (1 - D²)/(m + p), with m the diagonal of M + σ and D = m/(m + p).
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Points, squared_norm
from ..grid import steps_across
from ..kernel.padding import fast_length
from ..operators.approximation import Approximation
from ..parallel.runtime import event
from ..transforms.convolution import sine_solver
from ..transforms.embedding import IDENTITY, Scaling
from ..transforms.lines import DENSE
from ..transforms.plans import awkwardness

TOLERANT_ORDER = 0.9
"""Below this α, τ does not mind a box that is larger than the domain."""
EXACT_BOX_AWKWARDNESS = 50
"""The most `awkwardness` at which the transform of the grid's own box counts as fast enough."""
LONGER_BOX_AWKWARDNESS = 30
"""The same limit for a box that is one step too long. It is lower, as that box costs iterations too."""
JACOBI_FROM = 0.2
"""The potential, in diagonal entries, above which a row is blended towards Jacobi."""
WEIGHTS_POWER = 0.2
"""The power of the scheme's root weights in D, fitted to iteration counts.

It is small because the boundary's potential nearly undoes the weights' effect on the first points.
"""


def tolerates_larger_box(approximation: Approximation) -> bool:
    """Whether the order is below `TOLERANT_ORDER` even for the longest waves.

    A kernel of short reach treats those as α = 2 does.
    """
    angle = approximation.space.grid.lowest_angle
    symbol = approximation.kernel.symbol
    return symbol(2 * angle) < (1 - 1e-12) * 2**TOLERANT_ORDER * symbol(angle)


def fitting_length(points: int) -> int | None:
    """The steps across a box whose sine transform suits so many points and is fast enough, if there is one.

    A box that is one step too long costs two iterations. With a longer one, `multilevel` is faster.
    """
    steps = steps_across(points)
    if points <= DENSE or awkwardness(steps) <= EXACT_BOX_AWKWARDNESS:
        return steps
    if awkwardness(steps + 1) <= LONGER_BOX_AWKWARDNESS:
        return steps + 1
    return None


def _tau_steps(approximation: Approximation) -> list[int]:
    """The steps across τ's box along each axis. Where a larger box does no harm, it is one with a fast transform."""
    space = approximation.space
    axes = zip(space.grid.shape, space.grid.steps, strict=True)
    if tolerates_larger_box(approximation) or space.size < space.grid.size:
        return [fast_length(steps) if points > DENSE and awkwardness(steps) else steps for points, steps in axes]
    return [fitting_length(points) or steps for points, steps in axes]


class SinePreconditioner:
    """The τ preconditioner, or with `poisson` the paper's fast Poisson solve. Every method is collective."""

    def __init__(self, approximation: Approximation, poisson: bool, precision: type) -> None:
        self._approximation = approximation
        space = approximation.space
        kernel = approximation.kernel
        steps = list(space.grid.steps) if poisson else _tau_steps(approximation)

        def laplacian(offsets: Points) -> Array:
            squares = squared_norm(offsets)
            return np.asarray(kernel.stencil * (2 * kernel.dim * (squares == 0) - 1.0 * (squares == 1)))

        entries = laplacian if poisson else kernel
        self._solver = sine_solver(space.partition, approximation.workspace, entries, 1.0, steps, precision)
        self._shift = 0.0
        self._embedding = approximation.embedding
        self._jacobi = IDENTITY

    def update(self, shift: float, potential: Array | None) -> None:
        """Adapt to A + shift + diag(potential) at unit spacing, with neither addition negative."""
        approximation = self._approximation
        self._shift = shift
        total = potential
        if approximation.boundary_potential is not None:
            total = approximation.boundary_potential / approximation.scale
            if potential is not None:
                total = total + potential
        if total is None:
            self._embedding = approximation.embedding
            self._jacobi = IDENTITY
            return
        diagonal = approximation.kernel.diagonal + shift
        rows = np.flatnonzero(total > JACOBI_FROM * diagonal)
        damping = diagonal / (diagonal + total[rows])
        self._jacobi = Scaling(rows, (1 - damping**2) / (diagonal + total[rows]))
        weights = approximation.root_weights
        weakened = Scaling(weights.rows, weights.factors**WEIGHTS_POWER)
        self._embedding = approximation.embedding.scaled(weakened.times(Scaling(rows, damping)))

    def __call__(self, x: Array, y: Array, factor: float) -> None:
        """Set y to `factor` times the approximate solution for x."""
        with event("FLSineSolve"):
            self._solver.apply(self._embedding, x, y, self._shift, factor)
            rows, entries = self._jacobi
            if len(rows):
                y[rows] += factor * entries * x[rows]
