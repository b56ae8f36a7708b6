"""Preconditioners that the sine transform S of the bounding box diagonalizes.

    poisson:  S (λ_L + σ)^-1 S,  λ_L the eigenvalues of the scheme's own finite-difference Laplacian
    tau:      S (λ_M + σ)^-1 S,  λ_M the symbol of M itself, so that it has the right order

Rows with a large potential p are nearly diagonal, and are blended towards Jacobi:
D T D + (1 - D²)/(m + p), with m the diagonal of M + σ and D = m/(m + p).
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Points, squared_norm
from ..kernel.padding import fast_length
from ..operators.approximation import Approximation
from ..parallel.runtime import event
from ..transforms.convolution import sine_solver
from ..transforms.embedding import IDENTITY, Scaling
from ..transforms.lines import DENSE
from ..transforms.plans import awkwardness

TOLERANT_ORDER = 0.9
"""Below this α, τ does not mind a box that is larger than the domain."""


def tolerates_larger_box(approximation: Approximation) -> bool:
    """Whether the order is that low even for the longest waves, which a kernel of short reach treats as α = 2 does."""
    angle = approximation.space.grid.lowest_angle
    symbol = approximation.kernel.symbol
    return symbol(2 * angle) < (1 - 1e-12) * 2**TOLERANT_ORDER * symbol(angle)


def fitting_length(points: int) -> int | None:
    """The steps across a box whose sine transform suits so many points and is fast enough, if there is one.

    A box that is one step too long costs two iterations. With a longer one, `multilevel` is faster.
    """
    if points <= DENSE or awkwardness(points + 1) <= 50:
        return points + 1
    return points + 2 if awkwardness(points + 2) <= 30 else None


class SinePreconditioner:
    """`tau`, or with `poisson` the paper's fast Poisson solve. Every method is collective."""

    def __init__(self, approximation: Approximation, poisson: bool, precision: type) -> None:
        self._approximation = approximation
        space = approximation.space
        kernel = approximation.kernel
        loose = not poisson and (tolerates_larger_box(approximation) or space.size < space.grid.size)
        halves = list(space.grid.steps)
        if loose:
            halves = [fast_length(half) if half - 1 > DENSE and awkwardness(half) else half for half in halves]
        elif not poisson:
            halves = [fitting_length(half - 1) or half for half in halves]

        def laplacian(offsets: Points) -> Array:
            squares = squared_norm(offsets)
            return np.asarray(kernel.stencil * (2 * kernel.dim * (squares == 0) - 1.0 * (squares == 1)))

        entries = laplacian if poisson else kernel
        self._solver = sine_solver(space.partition, approximation.workspace, entries, 1.0, halves, precision)
        self._shift = 0.0
        self._embedding = approximation.embedding
        self._jacobi = IDENTITY

    def update(self, shift: float, potential: Array | None) -> None:
        """Adapt to A + shift + diag(potential) at unit spacing, with neither addition negative."""
        approximation = self._approximation
        self._shift = shift
        total = potential
        if approximation.boundary_potential is not None:
            total = approximation.boundary_potential / approximation.scale + (0 if potential is None else potential)
        if total is None:
            self._embedding = approximation.embedding
            self._jacobi = IDENTITY
            return
        diagonal = approximation.kernel.diagonal + shift
        rows = np.flatnonzero(total > 0.2 * diagonal)
        damping = diagonal / (diagonal + total[rows])
        self._jacobi = Scaling(rows, (1 - damping**2) / (diagonal + total[rows]))
        # The weights' effect on the first points is nearly undone by V; the power is fitted to iteration counts.
        self._embedding = approximation.embedding.scaled(
            Scaling(approximation.root_weights.rows, approximation.root_weights.factors**0.2).times(
                Scaling(rows, damping)
            )
        )

    def __call__(self, x: Array, y: Array, factor: float) -> None:
        """y = `factor` times the approximate solution for x."""
        with event("FLSineSolve"):
            self._solver.apply(self._embedding, x, y, self._shift, factor)
            rows, entries = self._jacobi
            if len(rows):
                y[rows] += factor * entries * x[rows]
