"""The discretization schemes, and all that the rest of the package needs to know of one."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import require_choice
from .patch import Edge


@dataclass(frozen=True)
class Scheme:
    """One way to discretize the operator. `docs/method.md` describes each."""

    name: str
    edge: Edge
    """How its solutions meet the boundary."""
    stencil_radius: int
    """The reach, in grid steps, of the finite differences for the kernel's singular part."""
    usual_order: float
    """The highest order of convergence that an error estimate trusts.

    It is fitted so that the estimate errs equally on either side, over exact solutions in 1D to 3D.
    """
    least_order: float
    """The measured order below which the grids of an error estimate are taken to disagree."""
    boundary_constant: float
    boundary_order: int
    """The error that a boundary leaves, as a factor and a power of one over the steps across the domain.

    They are fitted to the exact solutions on balls in 1D to 3D.
    """

    def __str__(self) -> str:
        return self.name

    def boundary_error(self, steps_across: float) -> float:
        """The relative ℓ² error, roughly, that the boundary leaves in a domain of this many steps across."""
        return self.boundary_constant / steps_across**self.boundary_order

    @property
    def corrects_boundary(self) -> bool:
        """Whether it places the boundary between the grid points. Only then is rough data worth integrating."""
        return self.edge is Edge.PROFILE

    @property
    def high_order(self) -> bool:
        """Whether it assumes a solution that is smooth across the boundary, and gains a high order from that."""
        return self.edge is Edge.SMOOTH


# The plain scheme's staircase blurs its measured order, so half as much is asked of that.
PLAIN = Scheme(
    "plain",
    Edge.STAIRCASE,
    stencil_radius=1,
    usual_order=1.25,
    least_order=0.15,
    boundary_constant=1.0,
    boundary_order=1,
)
CORRECTED = Scheme(
    "corrected",
    Edge.PROFILE,
    stencil_radius=1,
    usual_order=2.1,
    least_order=0.3,
    boundary_constant=0.5,
    boundary_order=2,
)
SMOOTH = Scheme(
    "smooth", Edge.SMOOTH, stencil_radius=4, usual_order=7.0, least_order=0.3, boundary_constant=0.0, boundary_order=1
)
SCHEMES = {scheme.name: scheme for scheme in (PLAIN, CORRECTED, SMOOTH)}


def scheme_named(name: str) -> Scheme:
    require_choice("scheme", name, tuple(SCHEMES))
    return SCHEMES[name]
