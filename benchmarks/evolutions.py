"""The evolution problems of `work_precision.py` and `against_release.py`.

    ∂u/∂t + D (-Δ)^(α/2) u + b·∇u + R(u) = f

Each term that `evolve` is given as a formula is also written in NumPy, for the integrators that it is compared with.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fraclap_mpi as fl


class Term(NamedTuple):
    """A term as a formula, and as a function of arrays."""

    formula: str
    function: Callable[..., np.ndarray]


class Component(NamedTuple):
    """One unknown and its equation."""

    initial: str
    diffusivity: complex = 1
    alpha: float = 1.5
    reaction: Term | None = None
    """Its function takes the values of every component."""
    rhs: Term | None = None
    """Its function takes t and the coordinates."""
    drift: tuple[Term, ...] = ()
    """One for each axis. Their functions take the coordinates."""
    exterior: float = 0


class Evolution(NamedTuple):
    """An initial value problem on a grid."""

    domain: Any
    points: int
    t_end: float
    components: dict[str, Component]
    local_rate: float = 0
    """About the largest rate of the reaction and the drift. An explicit step must be stable for it."""
    quick_points: int = 15

    def laplacian(self, name: str = "u") -> fl.FractionalLaplacian:
        """The operator of one component."""
        return fl.FractionalLaplacian(self.domain, alpha=self.components[name].alpha, points=self.points)

    def arguments(self) -> dict[str, Any]:
        """The arguments of `evolve` that follow the operator."""
        arguments: dict[str, Any] = {}
        for name, component in self.components.items():
            terms: dict[str, Any] = {"initial": component.initial, "diffusivity": component.diffusivity}
            if component.alpha != self.components["u"].alpha:
                terms["alpha"] = component.alpha
            if component.reaction:
                terms["reaction"] = component.reaction.formula
            if component.rhs:
                terms["rhs"] = component.rhs.formula
            if component.drift:
                terms["drift"] = [along.formula for along in component.drift]
            if component.exterior:
                terms["exterior"] = component.exterior
            for keyword, value in terms.items():
                arguments.setdefault(keyword, {})[name] = value
        if len(self.components) == 1:
            arguments = {keyword: by_name["u"] for keyword, by_name in arguments.items()}
        return arguments | {"t_end": self.t_end, "progress": False}


DISK = fl.Ball()
BUMP = "exp(-20*r^2)"
RIPPLES = "0.1*sin(21*x+5*sin(7*y))*sin(17*y)"
SOLITONS = "exp(1.5j*x) / cosh(x + 8) + 0.8 * exp(-1.5j*x) / cosh(0.8 * (x - 8))"
NEARLY_EVEN = "1 + 0.05 * sin(21*x + 5*sin(7*y)) * sin(17*y + 4*cos(9*x))"

CUBIC = Term("u^3", lambda u: u * u * u)
ALLEN_CAHN = Term("u^3-u", lambda u: u * u * u - u)
STIFF_ALLEN_CAHN = Term("1e7*(u^3-u)", lambda u: 1e7 * (u * u * u - u))
FISHER = Term("-12*u*(1-u)", lambda u: -12 * u * (1 - u))
FOCUSING = Term("-2j*abs(u)^2*u", lambda u: -2j * (u.real**2 + u.imag**2) * u)
TRAVELLING_WAVE = Term("sin(3*x + 20*t) * (1 + y)", lambda t, x, y: np.sin(3 * x + 20 * t) * (1 + y))
VORTEX = (
    Term("-3*y*(1-r^2)^2", lambda x, y: -3 * y * (1 - x * x - y * y) ** 2),
    Term("3*x*(1-r^2)^2", lambda x, y: 3 * x * (1 - x * x - y * y) ** 2),
)
"""About the strongest drift whose differences stay centred in its problem. Those that lean upstream follow the
steps, so that there is no one equation to integrate."""

TURING_PAIR = {
    "u": Component(NEARLY_EVEN, 0.004, reaction=Term("u-0.1-u^2*v", lambda u, v: u - 0.1 - u * u * v), exterior=1),
    "v": Component("0.9", 0.025, alpha=1.8, reaction=Term("u^2*v-0.9", lambda u, v: u * u * v - 0.9), exterior=0.9),
}
FAST_EXCHANGE = {
    "u": Component(BUMP, reaction=Term("1e6*(u^2-v)", lambda u, v: 1e6 * (u * u - v))),
    "v": Component("0.5*(1-x^2)", 0.1, reaction=Term("1e6*(v-u^2)", lambda u, v: 1e6 * (v - u * u))),
}

EVOLUTIONS = {
    "heat": Evolution(DISK, 127, 0.25, {"u": Component(BUMP)}),
    "heat-511": Evolution(DISK, 511, 0.25, {"u": Component("r<0.5")}, quick_points=41),
    "heat-3d": Evolution(fl.Ball(dim=3), 63, 0.25, {"u": Component("r<0.5")}, quick_points=7),
    "forced": Evolution(fl.LShape(), 127, 0.25, {"u": Component("0", rhs=TRAVELLING_WAVE)}),
    "vortex": Evolution(
        DISK, 127, 4, {"u": Component("exp(-30*((x-0.4)^2+y^2))", 0.02, alpha=1.8, drift=VORTEX)}, local_rate=80
    ),
    "phases": Evolution(fl.Box(), 127, 20, {"u": Component(RIPPLES, 1e-3, reaction=ALLEN_CAHN)}, local_rate=2),
    "fisher": Evolution(DISK, 255, 1, {"u": Component(f"0.1*{BUMP}", reaction=FISHER)}, local_rate=12),
    "fisher-1": Evolution(DISK, 255, 1, {"u": Component(f"0.1*{BUMP}", alpha=1, reaction=FISHER)}, local_rate=12),
    "cubic": Evolution(fl.Ball(dim=1), 31, 0.25, {"u": Component("1-x^2", reaction=CUBIC)}, local_rate=3),
    "turing": Evolution(DISK, 95, 30, TURING_PAIR, local_rate=8),
    "stiff": Evolution(DISK, 23, 0.5, {"u": Component("0.5+0.4*x", reaction=STIFF_ALLEN_CAHN)}, local_rate=2e7),
    "exchange": Evolution(fl.Ball(dim=1), 127, 1, FAST_EXCHANGE, local_rate=3e6),
    "particle": Evolution(fl.Box([(0, 1)]), 127, 0.25, {"u": Component("x*(1-x)", 1j, alpha=2)}),
    "packet": Evolution(DISK, 127, 0.25, {"u": Component(BUMP, 1j)}),
    "solitons": Evolution(
        fl.Box([(-20, 20)]),
        511,
        6,
        {"u": Component(SOLITONS, 1j, alpha=1.8, reaction=FOCUSING)},
        local_rate=10,
        quick_points=127,
    ),
}


def evolution_named(name: str, quick: bool) -> Evolution:
    """One of `EVOLUTIONS`; with `quick`, on a tiny grid."""
    problem = EVOLUTIONS[name]
    if not quick:
        return problem
    quick_problem = problem._replace(points=problem.quick_points)
    # A coarser grid ties its neighbours less strongly, and the drift's differences would lean upstream.
    components = {
        name: component._replace(diffusivity=10 * component.diffusivity) if component.drift else component
        for name, component in problem.components.items()
    }
    return quick_problem._replace(components=components)
