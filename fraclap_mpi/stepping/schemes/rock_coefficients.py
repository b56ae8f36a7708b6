"""The coefficients of ROCK4, computed from their definition. Nothing here is collective.

See Abdulle, Fourth order Chebyshev methods with recurrence relation, SIAM J. Sci. Comput. 23 (2002). With s stages, the
stability polynomial is

    R(z) = w(z) P(z) = exp(z) + O(z⁵),

where w is a quartic, and P has degree s - 4 and is orthogonal for the weight w(z)² / √(-z (z + L)) on [-L, 0]. Such a
product nearly equioscillates there, as a Chebyshev polynomial does. The first s - 4 stages follow the recurrence of the
orthogonal polynomials. The last four are a Runge-Kutta method, the finish, which gives the whole step order 4.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array

FINISHING_STAGES = 4
LIMIT_QUARTIC = (1.0, 0.67, 0.23, 0.055, 0.01)
"""About the coefficients of w for many stages. The fixed-point iteration for w starts from them."""
SWEEPS = 3
"""The sweeps of that iteration. The order is exact after any number, and so many bring |R| below 0.8."""
SECOND_NODE = 0.085
"""The finish's free c₂. It multiplies the errors of stiff modes by about z³, and near this value that term cancels."""
THIRD_NODE = 0.4
"""The finish's free c₃, midway between its neighbours, which keeps the coefficients small."""

LEAST_DAMPING_DEGREE = 8
"""From this degree on, the later half of P's stages are nearly free of stiff modes."""


class Coefficients(NamedTuple):
    """A step with some number of stages."""

    recurrence: Array
    """For each stage of P, the factors of the stage before last, of the last one, and of Δt f there."""
    finish: Array
    """The finish's Butcher tableau from its second row on, with its weights as the last row."""
    times: Array
    """The part of Δt at which each stage lies, from the start on. The last is about 1.02."""
    fourth_derivative: Array
    """The factors of Δt f at the start, at the finish's stages and at the end, in an estimate of Δt⁴ d⁴y/dt⁴."""
    third_derivative: dict[int, float]
    """The factors of Δt f at some stages of P, by number, in a rough Δt³ d³y/dt³. None are given if P is too short."""


class _Trees(NamedTuple):
    """The elementary weights of a Runge-Kutta method up to order 4, each named by the vector that b multiplies."""

    one: float
    c: float
    cc: float
    ac: float
    ccc: float
    cac: float
    acc: float
    aac: float


def stable_length(stages: int) -> float:
    """L. It could be 5% longer, but then stiff modes would hardly be damped, and their errors would pile up."""
    return 0.335 * stages**2 - 3


@cache
def coefficients(stages: int) -> Coefficients:
    """The coefficients for five stages or more."""
    quartic = LIMIT_QUARTIC
    for _ in range(SWEEPS):
        recurrence = _orthogonal_recurrence(stages, quartic)
        tableau = _tableau_of(recurrence)
        wanted = _left_to_finish(tableau)
        quartic = (1.0, wanted.one, wanted.c, wanted.ac, wanted.aac)
    finish = _finish(wanted)
    degree = len(recurrence)
    whole = np.pad(tableau, (0, FINISHING_STAGES))
    whole[degree:] = whole[degree]
    whole[degree + 1 :, degree:stages] = finish
    return Coefficients(
        recurrence, finish, whole[:-1].sum(axis=1), _fourth_derivative(whole), _third_derivative(tableau)
    )


def _orthogonal_recurrence(stages: int, quartic: tuple[float, ...]) -> Array:
    """(κ, ν, μ) in P_{j+1} = κ P_{j-1} + (ν + μ z) P_j, with P_j(0) = 1, by Stieltjes's procedure.

    The inner products are sums over Chebyshev's nodes, of which there are enough to make them exact.
    """
    angles = np.pi * (np.arange(stages) + 0.5) / stages
    z = stable_length(stages) * (np.cos(angles) - 1) / 2
    last = np.polyval(quartic[::-1], z)  # w P_j at the nodes
    before_last = np.zeros(stages)
    earlier_square = 1.0
    recurrence = np.empty((stages - FINISHING_STAGES, 3))
    for row in recurrence:
        raised = z * last
        square = float(last @ last)
        along_last = raised @ last / square
        along_before_last = raised @ before_last / earlier_square
        mu = -1 / (along_last + along_before_last)
        kappa = -mu * along_before_last
        nu = 1 - kappa
        row[:] = kappa, nu, mu
        before_last, last = last, kappa * before_last + nu * last + mu * raised
        earlier_square = square
    return recurrence


def _tableau_of(recurrence: Array) -> Array:
    """The recurrence as a square Butcher tableau, whose last row holds the weights."""
    tableau = np.zeros((len(recurrence) + 1,) * 2)
    for j, (kappa, nu, mu) in enumerate(recurrence):
        tableau[j + 1] = kappa * tableau[max(j - 1, 0)] + nu * tableau[j]
        tableau[j + 1, j] = mu
    return tableau


def _elementary_weights(tableau: Array) -> _Trees:
    """The elementary weights of the method with this tableau."""
    c = tableau.sum(axis=1)
    ac = tableau @ c
    vectors = np.array([np.ones_like(c), c, c**2, ac, c**3, c * ac, tableau @ c**2, tableau @ ac])
    return _Trees(*vectors @ tableau[-1])


def _left_to_finish(tableau: Array) -> _Trees:
    """The elementary weights of a method that follows this one, if the two together are to have order 4.

    They come from the rule for composing B-series: Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations
    I, section II.12.
    """
    p = _elementary_weights(tableau)
    one = 1 - p.one
    c = 1 / 2 - p.c - p.one * one
    cc = 1 / 3 - p.cc - p.one**2 * one - 2 * p.one * c
    ac = 1 / 6 - p.ac - p.c * one - p.one * c
    ccc = 1 / 4 - p.ccc - p.one**3 * one - 3 * p.one**2 * c - 3 * p.one * cc
    cac = 1 / 8 - p.cac - p.one * p.c * one - (p.one**2 + p.c) * c - p.one * (cc + ac)
    acc = 1 / 12 - p.acc - p.cc * one - p.one**2 * c - 2 * p.one * ac
    aac = 1 / 24 - p.aac - p.ac * one - p.c * c - p.one * ac
    return _Trees(one, c, cc, ac, ccc, cac, acc, aac)


def _finish(wanted: _Trees) -> Array:
    """The four-stage method with these elementary weights. They are solved for as in the classical case."""
    c2 = SECOND_NODE
    c3 = THIRD_NODE
    corner = wanted.acc - c2 * wanted.ac  # b₄ a₄₃ c₃ (c₃ - c₂)
    numerator = corner * wanted.cac - wanted.aac * (wanted.ccc - c2 * wanted.cc)
    c4 = numerator / (corner * wanted.ac - wanted.aac * (wanted.cc - c2 * wanted.c))
    powers = np.vander([0, c2, c3, c4], increasing=True).T
    b1, b2, b3, b4 = np.linalg.solve(powers, [wanted.one, wanted.c, wanted.cc, wanted.ccc])
    a43 = corner / (b4 * c3 * (c3 - c2))
    a32 = wanted.aac / (b4 * a43 * c2)
    a42 = (wanted.ac - b3 * a32 * c2 - b4 * a43 * c3) / (b4 * c2)
    return np.array([[c2, 0, 0, 0], [c3 - a32, a32, 0, 0], [c4 - a42 - a43, a42, a43, 0], [b1, b2, b3, b4]])


def _third_derivative(tableau: Array) -> dict[int, float]:
    """The second difference of three late slopes of P that is Δt³ d³y/dt³ for f = λ y, to leading order."""
    degree = len(tableau) - 1
    if degree < LEAST_DAMPING_DEGREE:
        return {}
    c = tableau.sum(axis=1)
    conditions = np.array([np.ones_like(c), c, tableau @ c])
    used = [degree // 2, 3 * degree // 4, degree - 1]
    return dict(zip(used, np.linalg.solve(conditions[:, used], [0, 0, 1]), strict=True))


def _fourth_derivative(tableau: Array) -> Array:
    """The combination of slopes that vanishes to order 3, and is Δt⁴ d⁴y/dt⁴ both for f = λ y and for f = g(t).

    Abdulle's embedded method leaves out the slope at the start, and so would miss a jump in the first third of a step.
    """
    c = tableau.sum(axis=1)
    ac = tableau @ c
    conditions = np.array([np.ones_like(c), c, c**2, ac, c**3 / 6, tableau @ ac])
    used = [0, *range(-FINISHING_STAGES - 1, 0)]
    return np.linalg.solve(conditions[:, used], [0, 0, 0, 0, 1, 1])
