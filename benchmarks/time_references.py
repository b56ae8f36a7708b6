"""The true semi-discrete equation's last state, to about 1e-7, by integrators that share no code with `evolve`."""

import hashlib
from pathlib import Path

import numpy as np
from evolutions import Evolution
from rivals import MOST_DENSE, eigendecomposition, lanczos, runge_kutta_chebyshev, scipy_implicit, scipy_method
from semidiscrete import System

TOLERANCE = 1e-10
CHEBYSHEV_TOLERANCE = 3e-11
"""RKC's error goes like its tolerance to the power 2/3 only."""
MOST_EXPLICIT_STIFFNESS = 2e4
"""Beyond this, an explicit method of high order takes minutes."""


def solved(system: System) -> np.ndarray:
    """The values at the unknowns at the end time."""
    is_small = system.size <= MOST_DENSE
    if system.is_pure_diffusion:
        method = eigendecomposition if is_small else lanczos
        y = method(system, TOLERANCE)
    elif system.stiffness <= MOST_EXPLICIT_STIFFNESS:
        y = scipy_method("DOP853", system, TOLERANCE)
    elif is_small:
        y = scipy_implicit("LSODA", system, TOLERANCE)
    else:
        y = runge_kutta_chebyshev(system, CHEBYSHEV_TOLERANCE)
    return y / system.unit


def reference_for(name: str, problem: Evolution, system: System, cache: Path | None) -> np.ndarray:
    """The answer of `solved`, which is kept in the folder `cache`. A changed problem or matrix has another file."""
    if cache is None:
        return solved(system)
    file = cache / f"{name}-{_digest(problem, system)}.npy"
    if not file.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.save(file, solved(system))
    return np.load(file)


def _digest(problem: Evolution, system: System) -> str:
    """A short name for the terms, the initial state and the first slope, which stands for the matrix."""
    sizes = [f"{np.linalg.norm(y):.8e}" for y in (system.start, system.slope(0, system.start))]
    statement = repr((problem.points, problem.arguments(), system.size, f"{system.radius:.8e}", sizes))
    return hashlib.sha256(statement.encode()).hexdigest()[:8]
