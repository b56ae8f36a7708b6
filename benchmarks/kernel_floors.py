"""The tables of docs/kernels.md. A figure that misses its floor is marked, and the exit status is then 1.

    python benchmarks/kernel_floors.py [--quick] [SECTION ...]

Only `costs` is timed, so it needs an idle machine.
"""

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from floors import exit_if_missed, fitted_order, held
from options import parser_for
from references.kernel_answers import bell, contrast_of_100, dyda, of_a_gaussian
from tables import row, table

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import jacobi_modes

ALPHAS = (0.5, 1, 1.5)
BELL = "exp(-r^2)"
AIRY = 1.018792972
"""Minus the first zero of Ai'."""
WAVY = "1.1 + 1.299*x*(1 - r^2)"
"""From 0.6 to 1.6, and 1.1 on the unit circle."""
OPERATORS: dict[str, dict[str, Any]] = {
    "plain kernel": {},
    "`smooth`": {"scheme": "smooth"},
    "α = 2": {"alpha": 2},
    "tempering 2": {"tempering": 2},
    "horizon 0.2": {"horizon": 0.2},
    "horizon 1.5": {"horizon": 1.5},
    "coefficient, contrast 100": {"coefficient": contrast_of_100(2)[0]},
    "coefficient, jump of 100": {"coefficient": "where(r < 0.5, 100, 1)"},
    "order 0.6 to 1.6": {"alpha": WAVY},
}

# The least fitted orders. Each is a little below the order in theory, which coarse grids do not reach.
SMOOTH_ORDER = 7
"""The smooth scheme's is 10 - α."""
INTERIOR_ORDER = 1.9
"""Second order, where the boundary does not limit it."""
BOUNDARY_ORDER = 1.7
"""Second order, for a solution that is singular at the boundary."""
SELF_CONVERGENCE_ORDER = 1.5
"""The same against a finer grid, whose own error blurs the fit."""

MOST_SMOOTH_ERROR = 1e-6
MOST_VARIABLE_ORDER_ERROR = 1e-4
MOST_TAU_ITERATIONS = 10
MOST_ITERATIONS = 40
MOST_ITERATION_GROWTH = 1.5
"""From 127² to the largest grid. Without a preconditioner the count would grow far more."""
MOST_TERMS = {(1.4, 1.5): 4, (0.6, 1.6): 7, (0.1, 2): 9}
"""For each range of α, on grids up to 1023². With the cost of a term, this bounds that of an application."""
MOST_COST = 5
"""An application of an operator of one order, in plain ones. The padding may be up to twice as long in 2D."""
MOST_COST_PER_TERM = 1.5
"""Each term of a variable order is one plain application, and a pass that weighs its rows."""


def convergence(
    what: str,
    results: Sequence[fl.Result],
    exact: Any,
    least_order: float,
    most_error: float = math.inf,
) -> str:
    """A cell with the error on the last grid, and the order."""
    errors = [result.error(exact)[0] for result in results]
    order = fitted_order([result.shape[0] for result in results], errors)
    return held(what, f"{errors[-1]:.1e} ({order:.2f})", order >= least_order and errors[-1] <= most_error)


def solved(domain: Any, sizes: Sequence[int], operator: dict[str, Any], **equation: Any) -> list[fl.Result]:
    return [fl.solve(fl.FractionalLaplacian(domain, points=n, **operator), **equation) for n in sizes]


def smooth(_largest: int) -> None:
    table("exp(−r²) on (−6, 6)^d", "α", "plain, 127 points", "smooth, 31", "smooth, 63 (order)", "`tau` iterations")
    for dim in (1, 2, 3):
        box = fl.Box((-6, 6), dim=dim)
        for alpha in (0.5, 1.5):
            what = f"the smooth scheme in {dim}D, α = {alpha}"
            (plain,) = solved(box, [127], {"alpha": alpha, "scheme": "plain"}, rhs=bell(dim))
            coarse, fine = solved(
                box, (31, 63), {"alpha": alpha, "scheme": "smooth"}, rhs=bell(dim), preconditioner="tau"
            )
            errors = [f"{result.error(BELL)[0]:.1e}" for result in (plain, coarse)]
            order = convergence(what, (coarse, fine), BELL, SMOOTH_ORDER, MOST_SMOOTH_ERROR)
            count = held(what, str(fine.iterations), fine.iterations <= MOST_TAU_ITERATIONS)
            row(f"{dim}D", alpha, *errors, order, count)
    laplacian = fl.FractionalLaplacian(fl.Box((-40, 40), dim=1), alpha=1, points=799, scheme="smooth")
    error = abs(fl.eigen(laplacian, potential="x^2").eigenvalue - AIRY)
    figure = held("Airy's eigenvalue", f"{error:.0e}", error < MOST_SMOOTH_ERROR)
    print(f"\nThe lowest eigenvalue for α = 1 and the potential x² is off by {figure}.")


def orders(largest: int) -> None:
    sizes = [(largest + 1) // 2**halvings - 1 for halvings in (5, 4, 3, 2)]
    table(f"the disk, {sizes[0]}² to {sizes[-1]}²: last error (order)", *(f"α = {alpha}" for alpha in ALPHAS))
    _orders_with_a_reach("tempering 2", {"tempering": 2}, sizes, largest)
    _orders_with_a_reach("horizon 0.5", {"horizon": 0.5}, sizes, largest)
    _orders_with_a_coefficient()
    _orders_against_exact_solutions()


def _orders_with_a_reach(name: str, reach: dict[str, float], sizes: Sequence[int], largest: int) -> None:
    applied = []
    forced = []
    for alpha in ALPHAS:
        what = f"{name}, α = {alpha}"
        plain = partial(fl.FractionalLaplacian, fl.Ball(), alpha=alpha, scheme="plain", **reach)
        images = [fl.apply(plain(points=n), BELL, exterior=BELL) for n in sizes]
        applied.append(convergence(what, images, of_a_gaussian(2, alpha, **reach), INTERIOR_ORDER))
        *solutions, finest = solved(fl.Ball(), [*sizes, largest], {"alpha": alpha, **reach})
        forced.append(convergence(what, solutions, finest, SELF_CONVERGENCE_ORDER))
    row(f"{name}: L exp(−r²) against quadrature", *applied)
    row(f"{name}: f = 1 against {largest}²", *forced)


def _orders_with_a_coefficient() -> None:
    coefficient, exact, rhs = contrast_of_100(2)
    sizes = (63, 127, 255, 511)  # those of docs/accuracy.md
    cells = []
    for alpha in ALPHAS:
        results = solved(fl.Ball(), sizes, {"alpha": alpha, "coefficient": coefficient}, rhs=rhs)
        cells.append(convergence(f"a coefficient, α = {alpha}", results, exact, BOUNDARY_ORDER))
    row("coefficient, contrast 100: an exact solution, 63² to 511²", *cells)


def _orders_against_exact_solutions() -> None:
    table("against exact solutions", "grids", "last error (order)")

    def problem(name: str, domain: Any, alpha: float | str, rhs: Any, exact: Any, *floors: float) -> None:
        results = solved(domain, (31, 63, 127), {"alpha": alpha}, rhs=rhs)
        row(name, "31² to 127²", convergence(name, results, exact, *floors))

    floors = (BOUNDARY_ORDER, MOST_VARIABLE_ORDER_ERROR)
    problem("order 0.6 to 1.6, the disk", fl.Ball(), WAVY, dyda(2, 0.55), "(1 - r^2)^0.55", *floors)
    modes = jacobi_modes(2, 2)
    problem("α = 2, the disk", fl.Ball(), 2, modes.rhs, modes.solution, INTERIOR_ORDER)
    wave = "sin(pi*x)*sin(2*pi*y)"
    problem("α = 2, the square", fl.Box(), 2, f"5*pi^2*{wave}", wave, INTERIOR_ORDER)


def term_count(laplacian: fl.FractionalLaplacian) -> int:
    """The convolutions in an application of an operator whose order varies."""
    return fl.apply(laplacian, 0).alpha_terms


def terms(largest: int) -> None:
    sizes = (31, 127, largest)
    table("range of α on the disk", *(f"{n}²" for n in sizes))
    for (low, high), most in MOST_TERMS.items():
        name = f"{low} to {high}"
        alpha = f"{(low + high) / 2} + {(high - low) / 2}*x"
        counts = [term_count(fl.FractionalLaplacian(fl.Ball(), alpha=alpha, points=n, scheme="plain")) for n in sizes]
        row(name, *(held(f"terms for α from {name}", str(count), count <= most) for count in counts))


def iterations(largest: int) -> None:
    table(f"iterations on the disk, 127² / {largest}²", "α = 0.5", "α = 1.5")

    def cell(name: str, operator: dict[str, Any]) -> str:
        smooth_data = {"rhs": bell(2), "exterior": BELL} if "scheme" in operator else {}
        coarse, fine = solved(fl.Ball(), (127, largest), operator, **smooth_data)
        most = min(MOST_ITERATIONS, MOST_ITERATION_GROWTH * coarse.iterations)
        return held(f"iterations, {name}", f"{coarse.iterations} / {fine.iterations}", 0 < fine.iterations <= most)

    for name, operator in OPERATORS.items():
        if "alpha" in operator:
            row(name, cell(name, operator), "likewise")
        else:
            row(name, *(cell(name, operator | {"alpha": alpha}) for alpha in (0.5, 1.5)))


def least_seconds(laplacians: dict[str, fl.FractionalLaplacian], rounds: int) -> dict[str, float]:
    """The shortest time of an application of each operator. They share a grid, and take turns."""
    mats = {name: laplacian.mat() for name, laplacian in laplacians.items()}
    x = laplacians["plain kernel"].vector(BELL)
    y = laplacians["plain kernel"].vector()
    least = dict.fromkeys(mats, np.inf)
    for _ in range(rounds):
        for name, mat in mats.items():
            mat.mult(x, y)  # which warms the caches
            started = time.perf_counter()
            mat.mult(x, y)
            least[name] = min(least[name], time.perf_counter() - started)
    return least


def cost_cells(points: int, rounds: int) -> dict[str, str]:
    """For each operator, the time of an application over that of a plain one."""
    disk = partial(fl.FractionalLaplacian, fl.Ball(), points=points)
    laplacians = {name: disk(**operator) for name, operator in OPERATORS.items()}
    seconds = least_seconds(laplacians, rounds)
    plain = seconds.pop("plain kernel")
    cells = {}
    for name in seconds:
        what = f"the cost at {points}², {name}"
        ratio = seconds[name] / plain
        if OPERATORS[name].get("alpha") == WAVY:
            count = term_count(laplacians[name])
            figure = f"{ratio:.2f}: {count} terms at {ratio / count:.2f}"
            cells[name] = held(what, figure, ratio / count <= MOST_COST_PER_TERM)
        else:
            cells[name] = held(what, f"{ratio:.2f}", ratio <= MOST_COST)
    return cells


def costs(largest: int) -> None:
    small = cost_cells(127, rounds=200)
    large = cost_cells(largest, rounds=15)
    table("an application, in plain ones", "127²", f"{largest}²")
    for name in small:
        row(name, small[name], large[name])


def main() -> None:
    sections = {section.__name__: section for section in (smooth, terms, orders, iterations, costs)}
    arguments = parser_for(__doc__, sections, quick="go up to 511² instead of 1023²").parse_args()
    for name in arguments.sections or sections:
        sections[name](511 if arguments.quick else 1023)
    exit_if_missed()


if __name__ == "__main__":
    main()
