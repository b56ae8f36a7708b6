"""The form in which preconditioners see an operator:

    A ≈ diag(left) (scale S T S + diag(boundary potential) + diag(coefficient's potential)) diag(right).

T is the Toeplitz matrix of one kernel at unit spacing, and S holds the roots of the scheme's weights. The two sides
stand for an order or a coefficient that varies, and their product is at most 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..fields.space import Space
from ..kernel.entries import Kernel
from ..transforms.embedding import IDENTITY, Embedding, Scaling
from ..transforms.exchange import Workspace


class CoefficientParts(NamedTuple):
    """A coefficient K = k² under the integral, which makes A into k A k - k (A k). K is scaled to a maximum of 1."""

    root: Array
    """k at the unknowns."""
    least: float
    """The least K."""
    potential: Array
    """-(A k) / k."""


@dataclass(frozen=True)
class Approximation:
    """The parts of an operator's simpler form, at this rank's unknowns."""

    space: Space
    kernel: Kernel
    """The kernel of T, which has the middle order."""
    scale: float
    extreme_kernels: Sequence[Kernel]
    """The kernels of the lowest and the highest order; or the one, if they are the same."""
    strength: float
    """The constant factor of the continuous operator."""
    embedding: Embedding
    """Where the unknowns lie in this rank's block."""
    workspace: Workspace
    """The operator's buffers, which a preconditioner may borrow."""
    root_weights: Scaling = IDENTITY
    boundary_potential: Array | None = None
    coefficient: CoefficientParts | None = None
    left: Array | None = None
    right: Array | None = None

    @property
    def uniform(self) -> bool:
        """Whether the order and the coefficient are the same everywhere."""
        return self.left is None

    @property
    def diagonal(self) -> float:
        """The diagonal entry of scale T."""
        return self.scale * self.kernel.diagonal

    @property
    def local_scale(self) -> Array | float:
        """The product of the two sides."""
        if self.left is None:
            return 1.0
        return self.left if self.right is None else self.left * self.right

    def boundary_stiffness(self) -> Array | float:
        """The factor, 1 or more, by which the boundary's potential raises each diagonal entry."""
        if self.boundary_potential is None:
            return 1.0
        return 1 + np.maximum(self.boundary_potential, 0) / self.diagonal

    def least_symbol(self, angle: float) -> float:
        """The least factor that the continuous operator puts on a wave of this many radians a step."""
        spacing = self.space.grid.spacing
        least = min(spacing**-kernel.alpha * kernel.symbol(angle) for kernel in self.extreme_kernels)
        return float(self.strength * least * (self.coefficient.least if self.coefficient else 1))

    def nearest_coupling(self) -> Array | float:
        """Minus the entry between each unknown and its neighbours; or a little less, if the order varies."""
        offset = [np.array([float(axis == 0)]) for axis in range(self.space.grid.dim)]
        share = min(-float(kernel(offset)[0]) / kernel.diagonal for kernel in self.extreme_kernels)
        return share * self.diagonal * self.local_scale

    def effective_diffusivity(self) -> float:
        """The diffusivity with which (-Δ)^(α/2) itself would damp long waves about as fast. Collective."""
        angle = self.space.grid.lowest_angle
        mean = self.space.mean(self.coefficient.root**2) if self.coefficient else 1.0
        return mean * self.strength * (self.kernel.symbol(angle) / self.kernel.pure.symbol(angle))
