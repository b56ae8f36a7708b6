"""Systems, complex fields, drift and memory with known answers. The tests and `benchmarks/terms.py` share them."""

import numpy as np
import scipy.linalg
from scipy.special import eval_jacobi, gammaln, roots_jacobi

import fraclap_mpi as fl

QUIET = {"progress": False}


def disk(points, alpha=1.5):
    return fl.FractionalLaplacian(fl.Ball(), alpha=alpha, points=points)


def bump(power, alpha):
    """(1 - r²)^power on the disk, and its fractional Laplacian (Dyda)."""
    s = alpha / 2
    factor = f"4^{s} * gamma(1 + {s}) * gamma({power} + 1) / gamma({power} + 1 - {s})"
    return f"max(1 - r^2, 0)^{power}", f"{factor} * hyp2f1(1 + {s}, {s} - {power}, 1, r^2)"


def lowest_mode(alpha, count=24):
    """The disk's lowest eigenvalue and its function, by Rayleigh and Ritz in the basis (1 - r²)^s P_k(2r² - 1)."""
    s = alpha / 2
    k = np.arange(count)

    def gram(power):
        nodes, weights = roots_jacobi(2 * count, power, 0)
        values = eval_jacobi(k[:, None], s, 0, nodes)
        return values * weights / 2**power @ values.T

    factors = 4**s * np.exp(2 * (gammaln(1 + s + k) - gammaln(1 + k)))
    values, vectors = scipy.linalg.eigh(gram(2 * s), factors * np.diag(np.diag(gram(s))))

    def mode(x, y):
        square = np.minimum(x * x + y * y, 1)
        return (1 - square) ** s * sum(c * eval_jacobi(n, s, 0, 2 * square - 1) for n, c in enumerate(vectors[:, -1]))

    return 1 / values[-1], mode


def linear_pair(points, steps=None):
    """Two diffusivities and a reaction matrix, from an eigenfunction. Returns the result and the exact solution."""
    value, mode = lowest_mode(1.5)
    reaction = {"u": "u - 2*v", "v": "3*u + 0.5*v"}
    start = [mode, lambda x, y: 0.5 * mode(x, y)]
    run = {"t_end": 0.5, "dt": 0.5 / (steps or (points + 1) // 2), **QUIET}
    result = fl.evolve(disk(points), start, components="u,v", diffusivity={"v": 0.2}, reaction=reaction, **run)
    sizes = scipy.linalg.expm(-0.5 * (value * np.diag([1, 0.2]) + [[1, -2], [3, 0.5]])) @ [1, 0.5]
    return result, [lambda x, y, size=size: size * mode(x, y) for size in sizes]


def linear_pair_error(points):
    result, exact = linear_pair(points)
    return result.error(exact)[0]


def nonlinear_pair(points, steps=None):
    """A pair with α = 1.5 and 0.8, and forces that make u and v known."""
    p, image_p = bump(0.75, 1.5)
    q, image_q = bump(1.4, 0.8)
    exact = {"u": f"exp(-t) * {p}", "v": f"cos(2*t) * {q}"}
    rhs = {
        "u": f"exp(-t) * ({image_p} - {p}) + exp(-t) * cos(2*t)^2 * {p} * ({q})^2",
        "v": f"cos(2*t) * {image_q} - 2 * sin(2*t) * {q} - exp(-2*t) * ({p})^2",
    }
    run = {"t_end": 0.5, "dt": 0.5 / (steps or (points + 1) // 2), **QUIET}
    reaction = {"u": "u*v^2", "v": "-u^2"}
    return fl.evolve(disk(points), exact, alpha={"v": 0.8}, rhs=rhs, reaction=reaction, **run), exact


def nonlinear_pair_error(points):
    result, exact = nonlinear_pair(points)
    return result.error(exact)[0]


SEED = "exp(-100 * ((x - 0.5)^2 + (y - 0.45)^2))"


def gray_scott(points, steps, square=None):
    square = square or fl.FractionalLaplacian(fl.Box(), points=points)
    return fl.evolve(
        square,
        {"u": f"1 - 0.5 * {SEED}", "v": f"0.25 * {SEED}"},
        diffusivity={"u": 2e-4, "v": 1e-4},
        reaction={"u": "u*v^2 - 0.03*(1 - u)", "v": "0.09*v - u*v^2"},
        exterior={"u": 1},
        dt=1,
        t_end=steps,
        **QUIET,
    )


def gray_scott_apart(steps, square):
    """Two scalar runs like `gray_scott`, each with the other component put at u + 2v = 1."""
    run = {"dt": 1, "t_end": steps, **QUIET}
    fl.evolve(
        square, f"1 - 0.5 * {SEED}", diffusivity=2e-4, reaction="u*((1 - u)/2)^2 - 0.03*(1 - u)", exterior=1, **run
    )
    fl.evolve(square, f"0.25 * {SEED}", diffusivity=1e-4, reaction="0.09*u - (1 - 2*u)*u^2", **run)


def travelling_phase(points):
    """e^{it} 2/(1 + x²) solves the quadratic Schrödinger equation at α = 1."""
    line = fl.FractionalLaplacian(fl.Box([(-4, 4)]), alpha=1, points=points)
    exact = "exp(1j*t) * 2 / (1 + x^2)"
    run = {"t_end": 1, "dt": 4 / (points + 1), **QUIET}
    return fl.evolve(line, exact, diffusivity=1j, reaction="-1j*abs(u)*u", exterior=exact, **run).error(exact)[0]


def cubic_schrodinger(points, steps):
    start = "2 * exp(-8*r^2 + 3j*x) * (1 - r^2)"
    terms = {"diffusivity": 1j, "reaction": "-1j*abs(u)^2*u"}
    return fl.evolve(disk(points), start, dt=0.002, t_end=0.002 * steps, record="abs(u)^2", **terms, **QUIET)


def mass_drift(result):
    masses = np.array(result.series["integrals"]["abs(u)^2"])
    return np.abs(masses / masses[0] - 1).max()


def rotating_gaussian(points, dim=2, alpha=1.5, diffusivity=1.0, conservative=False):
    """A Gaussian off the axis of a rotation, held there by a force. Returns the result and the exact solution."""
    s = alpha / 2
    square = "((x - 0.7)^2 + y^2 + z^2)" if dim == 3 else "((x - 0.7)^2 + y^2)"
    exact = f"exp(-{square})"
    image = f"4^{s} * gamma({dim / 2 + s}) / gamma({dim / 2}) * hyp1f1({dim / 2 + s}, {dim / 2}, -{square})"
    box = fl.FractionalLaplacian(fl.Box([(-5, 5)] * dim), alpha=alpha, points=points)
    terms = {"drift": ("-y", "x"), "diffusivity": diffusivity, "conservative": conservative}
    return fl.solve(box, f"{diffusivity} * {image} - 1.4 * y * {exact}", **terms), exact


def rotating_gaussian_error(points, **choices):
    result, exact = rotating_gaussian(points, **choices)
    return result.error(exact)[0]


def exit_time_with_drift(points, b=0.5, **choices):
    """At α = 1 the drift changes the boundary's exponents. Returns the result and the exact solution."""
    line = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1, points=points)
    power = 0.5 + np.arctan(b) / np.pi
    return fl.solve(line, 1, drift=-b, **choices), f"(1 - x)^{power} * (1 + x)^{1 - power} / sqrt(1 + {b}^2)"


def strong_drift(points, alpha=1.5, rhs="hypot(x + 0.4, y + 0.2) < 0.2", drift=(800, 600), **choices):
    return fl.solve(disk(points, alpha), rhs, drift=drift, **choices)


def mittag_leffler(order, z):
    """E_β(z), by Talbot's inversion of its Laplace transform. That needs any pole to lie near the origin."""
    count = 32
    a, b, c, d = 0.5017, 0.6407, 0.6122, 0.2645  # the contour is count (a θ cot bθ - c + i d θ)
    angles = np.pi * (2 * np.arange(count) - (count - 1)) / count
    s = count * (a * angles / np.tan(b * angles) - c + 1j * d * angles)
    slope = a / np.tan(b * angles) - a * b * angles / np.sin(b * angles) ** 2 + 1j * d
    return (np.exp(s) * s ** (order - 1) / (s**order - np.asarray(z)[..., None]) * slope).sum(axis=-1) / 1j


def relaxation(order, steps, points=31, **choices):
    """The disk's lowest mode decays like E_β(-λ t^β). Returns the result and the exact solution, on the same grid."""
    operator = disk(points)
    mode = fl.solve(operator, 1)
    for _ in range(30):  # inverse iteration
        value = mode.maximum
        mode = fl.solve(operator, np.asarray(mode) / value, rtol=1e-11)
    result = fl.evolve(operator, mode, time_order=order, t_end=1, dt=steps and 1 / steps, **choices, **QUIET)
    return result, mittag_leffler(order, -1 / value).real * np.asarray(mode)
