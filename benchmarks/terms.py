"""The accuracy and the cost of systems, complex fields, drift and memory, each against its floor.

python benchmarks/terms.py [--quick] [SECTION ...]

The exit status is 1 if a floor is missed. --quick only shows that the script works.
"""

import argparse
import sys
import time

import numpy as np
from references import coupled_cases as cases
from tables import row, table

import fraclap_mpi as fl

missed = []


def judged(what, figure, floor, met):
    row(what, figure, floor, "yes" if met else "NO")
    if not met:
        missed.append(what)


def order_row(what, sizes, errors, floor):
    order = -np.polyfit(np.log(np.add(sizes, 1)), np.log(errors), 1)[0]
    judged(f"{what}, {sizes[0]} to {sizes[-1]}", f"order {order:.2f}, error {errors[-1]:.1e}", floor, order >= floor)


def accuracy(quick):
    table("problem", "measured", "floor", "met")
    plane, space = ((15, 31), (7, 15)) if quick else ((63, 127, 255), (31, 63))
    for what, error, sizes, floor in [
        ("a linear pair", cases.linear_pair_error, plane, 1.7),
        ("a nonlinear pair, α = 1.5 and 0.8", cases.nonlinear_pair_error, plane, 1.7),
        ("the travelling phase", cases.travelling_phase, plane, 1.8),
        ("a Gaussian in a rotating drift", cases.rotating_gaussian_error, plane, 1.8),
        ("the same, α = 0.8", lambda n: cases.rotating_gaussian_error(n, alpha=0.8), plane, 1.8),
        ("the same, D = 0.01", lambda n: cases.rotating_gaussian_error(n, diffusivity=0.01), plane, 1.8),
        ("the same in 3D", lambda n: cases.rotating_gaussian_error(n, dim=3), space, 1.8),
    ]:
        order_row(what, sizes, [error(points) for points in sizes], floor)
    drift = cases.mass_drift(cases.cubic_schrodinger(plane[1], 10 if quick else 1000))
    judged("the cubic Schrödinger equation's mass, 1,000 steps", f"{drift:.1e}", "1e-7", drift < 1e-7)
    result, exact = cases.exit_time_with_drift(1023)
    judged("the exit time, α = 1, b = 0.5", f"{result.error(exact)[0]:.1e}", "1e-3", result.error(exact)[0] < 1e-3)
    result = cases.strong_drift(plane[-1])
    judged("a drift of 1,000", f"least u {result.minimum:.1e}", "0", result.minimum >= 0)
    for beta in (0.3, 0.5, 0.8):
        errors = [result.error(exact)[0] for result, exact in (cases.relaxation(beta, n, 15) for n in (50, 100, 200))]
        order = np.log2(errors[0] / errors[2]) / 2
        figures = f"order {order:.2f}, error {errors[2]:.1e}"
        judged(f"Mittag-Leffler, β = {beta}, 50 to 200 steps", figures, "1.7, 1e-4", order > 1.7 and errors[2] < 1e-4)


def boundary(quick):
    """What a drift costs where u goes like a power of the distance from the boundary. There is no floor."""
    table("α", "order", "error", "estimate / error")
    sizes = (31, 63, 255) if quick else (127, 1023, 16383)
    for alpha in (0.5, 0.8, 1, 1.25, 1.5, 1.8):
        coarse, fine, reference = (
            fl.solve(
                fl.FractionalLaplacian(fl.Ball(dim=1), alpha=alpha, points=n),
                drift=0.5,
                rtol=1e-8,
                estimate_error=n == sizes[1],
            )
            for n in sizes
        )
        errors = [result.error(reference)[0] for result in (coarse, fine)]
        order = np.log(errors[0] / errors[1]) / np.log(coarse.spacing / fine.spacing)
        row(alpha, f"{order:.2f}", f"{errors[1]:.1e}", f"{fine.error_estimate / errors[1]:.1f}")


def iterations(quick):
    """Krylov iterations in all, with the same steps on every grid."""
    sizes = (15, 31) if quick else (127, 1023)
    table("Krylov iterations", f"{sizes[0]}², {sizes[1]}²", "growth at most", "met")
    memory = {"time_order": 0.5, "t_end": 1, "dt": 0.125, **cases.QUIET}
    for what, run in {
        "the linear pair, 8 steps": lambda n: cases.linear_pair(n, 8)[0],
        "the nonlinear pair, 8 steps": lambda n: cases.nonlinear_pair(n, 8)[0],
        "Gray-Scott, 8 steps": lambda n: cases.gray_scott(n, 8),
        "cubic Schrödinger, 8 steps": lambda n: cases.cubic_schrodinger(n, 8),
        "damped Helmholtz": lambda n: fl.solve(cases.disk(n), "exp(-30*r^2)", potential=-30 - 3j),
        "a rotating drift": lambda n: cases.rotating_gaussian(n)[0],
        "a drift of 0.5 at α = 1": lambda n: fl.solve(cases.disk(n, 1), drift=(0.5, 0)),
        "a drift of 1,000 along x": lambda n: cases.strong_drift(n, drift=(1000, 0)),
        "a drift of 1,000, oblique": cases.strong_drift,
        "β = 0.5, 8 steps": lambda n: fl.evolve(cases.disk(n), "(1 - r^2)^0.75", **memory),
    }.items():
        coarse, fine = (run(points).iterations for points in sizes)
        judged(what, f"{coarse}, {fine}", 1.5, fine <= 1.5 * coarse)


def cost(quick):
    """The processor time of the steps after the first ten."""
    table("the cost of a step", "measured", "at most", "met")
    for points in (31,) if quick else (127, 511):
        square, steps = fl.FractionalLaplacian(fl.Box(), points=points), 20 if quick else 110

        def seconds(run, steps=steps):
            times = []
            for count in (10, steps):
                started = time.process_time()
                run(count)
                times.append(time.process_time() - started)
            return (times[1] - times[0]) / (steps - 10)

        pair = seconds(lambda count, square=square: cases.gray_scott(None, count, square))
        apart = seconds(lambda count, square=square: cases.gray_scott_apart(count, square))
        figures = f"{pair / apart:.2f}: {1e3 * pair:.1f} ms against {1e3 * apart:.1f} ms"
        judged(f"Gray-Scott on {points}², over two scalar steps", figures, 1.5, pair <= 1.5 * apart)


def main():
    sections = {section.__name__: section for section in (accuracy, boundary, iterations, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    arguments = parser.parse_args()
    if set(arguments.sections) - sections.keys():
        parser.error(f"the sections are {', '.join(sections)}")
    fl.solve(fl.FractionalLaplacian(fl.Ball(), points=7))  # so that no import is timed
    for name in arguments.sections or sections:
        sections[name](arguments.quick)
    sys.exit(1 if missed and not arguments.quick else 0)


if __name__ == "__main__":
    main()
