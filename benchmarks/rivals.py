"""The integrators that a user would otherwise run on the package's matrix. Each returns y at the end time."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, eigh, eigh_tridiagonal
from semidiscrete import System

MOST_DENSE = 1000
"""The most unknowns for which dense algebra is tried."""
ABSOLUTE_SHARE = 0.01
"""SciPy's `atol` over its `rtol`, for solutions of size one or a little less."""

DAMPING = 2 / 13
STABLE_LENGTH = 0.65
"""With that damping, s stages of RKC are stable to this times s², over the spectral radius."""
STEP_SAFETY = 0.8
STEP_FACTORS = (0.1, 10)
"""RKC's own safety factor, and its bounds on the ratio of one step to the last."""

LANCZOS_GROWTH = 1.1
LANCZOS_GAP = 3
"""Lanczos's answer is formed again when its basis has grown by this factor and then by so many vectors."""

FEWEST_STEPS = 20
"""No problem here is solved to the target in fewer steps of RKC."""
DORMAND_PRINCE_COST = 1.8
"""RK45's products over the stiffness: its six stages are stable to 3.3 over the spectral radius."""


def scipy_method(method: str, system: System, tolerance: float, **options: object) -> np.ndarray:
    """One of `solve_ivp`'s methods."""
    solution = solve_ivp(
        system.slope,
        (0, system.t_end),
        system.start,
        method,
        t_eval=[system.t_end],
        rtol=tolerance,
        atol=ABSOLUTE_SHARE * tolerance,
        **options,
    )
    if not solution.success:
        return np.full_like(system.start, np.nan)
    return solution.y[:, -1]


def scipy_implicit(method: str, system: System, tolerance: float) -> np.ndarray:
    """One of `solve_ivp`'s implicit methods, with a dense Jacobian. A drift is left out of that."""
    blocks = [-block.component.diffusivity * system.dense_matrix(i) for i, block in enumerate(system.blocks)]
    diffusion = block_diag(*blocks)
    return scipy_method(method, system, tolerance, jac=lambda _, y: diffusion + system.reaction_jacobian(y))


def runge_kutta_chebyshev(system: System, tolerance: float) -> np.ndarray:
    """Sommeijer, Shampine and Verwer's RKC, of second order, with its error estimate."""
    t = 0.0
    y = system.start
    slope = system.slope(t, y)
    dt = 1 / system.radius
    while t < system.t_end:
        t_next = min(t + dt, system.t_end)
        dt = t_next - t
        y_next = _chebyshev_step(system, t, dt, y, slope)
        slope_next = system.slope(t_next, y_next)
        estimate = (12 * (y - y_next) + 6 * dt * (slope + slope_next)) / 15
        error = np.linalg.norm(estimate) / (tolerance * np.linalg.norm(y_next))
        if not np.isfinite(error):
            dt *= min(STEP_FACTORS)
            continue
        if error <= 1:
            t = t_next
            y = y_next
            slope = slope_next
        dt *= np.clip(STEP_SAFETY / np.cbrt(error), *STEP_FACTORS)
    return y


def _chebyshev_step(system: System, t: float, dt: float, y: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """One step of RKC, in as many stages as keep it stable."""
    stages = 1 + int(math.sqrt(1 + dt * system.radius / STABLE_LENGTH))
    w0 = 1 + DAMPING / stages**2
    values, first, second = _chebyshev_polynomials(stages, w0)
    w1 = first[-1] / second[-1]
    b = [second[max(j, 2)] / first[max(j, 2)] ** 2 for j in range(stages + 1)]

    before = y
    stage = y + b[1] * w1 * dt * slope
    for j in range(2, stages + 1):
        mu = 2 * w0 * b[j] / b[j - 1]
        nu = -b[j] / b[j - 2]
        length = mu * w1 / w0 * dt
        stage_time = t + w1 * b[j - 1] * first[j - 1] * dt
        following = length * system.slope(stage_time, stage)
        following -= length * (1 - b[j - 1] * values[j - 1]) * slope
        following += mu * stage
        following += nu * before
        following += (1 - mu - nu) * y
        before = stage
        stage = following
    return stage


def _chebyshev_polynomials(degree: int, x: float) -> tuple[list[float], list[float], list[float]]:
    """The Chebyshev polynomials up to `degree` at x, and their first and second derivatives."""
    values = [1.0, x]
    first = [0.0, 1.0]
    second = [0.0, 0.0]
    for j in range(1, degree):
        values.append(2 * x * values[j] - values[j - 1])
        first.append(2 * x * first[j] - first[j - 1] + 2 * values[j])
        second.append(2 * x * second[j] - second[j - 1] + 4 * first[j])
    return values, first, second


def lanczos(system: System, tolerance: float) -> np.ndarray:
    """exp(-T D A) y in one step, from a real y. The basis grows until the answer changes by less than `tolerance`."""
    size = np.linalg.norm(system.start)
    basis = [system.start.real / size]
    diagonal = []
    off_diagonal = []
    coefficients = np.zeros(0)
    while True:
        image = system.product(basis[-1])
        if off_diagonal:
            image -= off_diagonal[-1] * basis[-2]
        diagonal.append(image @ basis[-1])
        image -= diagonal[-1] * basis[-1]

        if len(basis) >= LANCZOS_GROWTH * len(coefficients) + LANCZOS_GAP:
            earlier = np.pad(coefficients, (0, len(basis) - len(coefficients)))
            eigenvalues, vectors = eigh_tridiagonal(diagonal, off_diagonal, lapack_driver="stev")
            coefficients = vectors @ (_decay(system, eigenvalues) * vectors[0])
            if np.linalg.norm(coefficients - earlier) < tolerance * np.linalg.norm(coefficients):
                return sum(weight * vector for weight, vector in zip(size * coefficients, basis, strict=True))

        off_diagonal.append(np.linalg.norm(image))
        basis.append(image / off_diagonal[-1])


def eigendecomposition(system: System, _tolerance: float) -> np.ndarray:
    """exp(-T D A) y, from all the eigenvectors of the dense matrix."""
    eigenvalues, vectors = eigh(system.dense_matrix())
    return vectors @ (_decay(system, eigenvalues) * (vectors.T @ system.start))


def _decay(system: System, eigenvalues: np.ndarray) -> np.ndarray:
    return np.exp(-system.t_end * system.blocks[0].component.diffusivity * eigenvalues)


def _dormand_prince_slopes(system: System) -> float:
    return DORMAND_PRINCE_COST * system.stiffness


def _chebyshev_slopes(system: System) -> float:
    return math.sqrt(FEWEST_STEPS * system.stiffness / STABLE_LENGTH)


def _no_slopes(_system: System) -> float:
    return 0


class Rival(NamedTuple):
    """An integrator."""

    name: str
    integrate: Callable[[System, float], np.ndarray]
    fewest_slopes: Callable[[System], float] = _no_slopes
    """A model of the evaluations that its stability alone needs."""
    wants_heavy_mass: bool = False


def rivals_for(system: System) -> list[Rival]:
    """The integrators that apply to a system, with those first that are likely to be fastest."""
    is_small = system.size <= MOST_DENSE
    rivals = []
    if system.is_pure_diffusion and is_small:
        rivals.append(Rival("eigenvectors", eigendecomposition))
    if system.is_pure_diffusion and not np.any(system.start.imag):
        rivals.append(Rival("Lanczos", lanczos, wants_heavy_mass=True))
    if is_small and not system.is_complex:
        rivals += [Rival(method, partial(scipy_implicit, method)) for method in ("LSODA", "BDF", "Radau")]
    if not system.is_complex:
        rivals.append(Rival("RKC", runge_kutta_chebyshev, _chebyshev_slopes, wants_heavy_mass=True))
    rivals.append(Rival("RK45", partial(scipy_method, "RK45"), _dormand_prince_slopes, wants_heavy_mass=True))
    return rivals
