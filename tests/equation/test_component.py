"""A component as the sum of its terms: their order, their Jacobians, and what is found only once."""

import random

import numpy as np
import pytest
from helpers import distance, on_ranks

import fraclap_mpi as fl
from fraclap_mpi.equation import statement
from fraclap_mpi.equation.component import Component
from fraclap_mpi.equation.terms.base import ComponentContext
from fraclap_mpi.equation.terms.slopes import DifferenceSteps
from fraclap_mpi.laplacian import operator_of
from fraclap_mpi.operators import base


def disk(points=21, **arguments):
    return fl.FractionalLaplacian(fl.Ball(), points=points, **arguments)


def component(unknowns, **terms):
    """The component u, in a run to t = 1."""
    context = ComponentContext(operator_of(disk(), "evolve"), 1.0, "u", unknowns)
    return Component(fl.Equation(components=list(unknowns), **terms), context)


def test_the_order_of_the_terms_does_not_matter(monkeypatch):
    """The drift decides how the rough f and the source are spread, and D whether the wall counts as high."""
    terms = {"rhs": "r < 0.3", "sources": {(0.2, -0.3): 0.1}, "potential": "5 * (x > 0.33)", "reaction": "u^3"}
    terms |= {"diffusivity": 0.02, "drift": (3, 1), "exterior": "0.01 / (1 + r^2)"}
    laplacian = disk(alpha=1.5)
    usual = np.asarray(fl.solve(laplacian, **terms))
    kinds = list(statement.TERMS.items())
    shuffled = [random.Random(seed).sample(kinds, len(kinds)) for seed in range(5)]
    for order in [kinds[::-1], *shuffled]:
        monkeypatch.setattr(statement, "TERMS", dict(order))
        assert distance(np.asarray(fl.solve(laplacian, **terms)), usual) < 1e-10


@pytest.mark.parametrize(
    ("reaction", "unknowns", "tolerance"),
    [
        ("u^3 - exp(t*u)", {"u": float}, 1e-9),
        ("(x > 0.13)*u^2 + (r < 0.4)*sin(x*u) + y", {"u": float}, 1e-9),
        ("u*v^2/(1 + u^2)", {"u": float, "v": float}, 1e-9),
        ("-1j*abs(u)^2*u + v*conj(u)", {"u": complex, "v": float}, 1e-9),
        ("u^2 - abs(v)^2", {"u": float, "v": complex}, 1e-9),
        ("exp(1j*u)", {"u": complex}, 1e-9),
        ("besselj(u, 2) * v", {"u": float, "v": float}, 1e-5),
        (lambda x, u, v: x * u * abs(v), {"u": float, "v": complex}, 1e-5),
    ],
)
def test_the_jacobian_is_that_of_the_reaction(reaction, unknowns, tolerance):
    own = component(unknowns, reaction=reaction)
    generator = np.random.default_rng(0)

    def drawn():
        values = {name: generator.uniform(0.5, 1.5, own.space.count) for name in unknowns}
        return {name: u * np.exp(3j * u) if unknowns[name] is complex else u for name, u in values.items()}

    state = drawn()
    change = drawn()
    steps = DifferenceSteps(own.space, state, dict.fromkeys(unknowns, 1.0))
    slope, couplings = own.linearized(0.4, state, steps)
    found = slope * change["u"]
    for column, conjugated, factor in couplings:
        other = list(change.values())[column]
        found = found + factor * (other.conj() if conjugated else other)
    moved = [
        own.reaction(0.4, {name: state[name] + s * change[name] for name in state}) for s in (-2e-4, -1e-4, 1e-4, 2e-4)
    ]
    assert distance(found, (moved[0] - 8 * moved[1] + 8 * moved[2] - moved[3]) / 12e-4) < tolerance


def with_a_vertical_tangent():
    """From u = 0, where the derivative is infinite or misleading. The first reaction is so on some ranks only."""
    found = []
    for text, function, start in [
        ("sqrt(abs(u))", lambda u: np.sqrt(abs(u)), "x > 0.5"),
        ("sqrt(u)", lambda u: np.sqrt(u), 0),
        ("cbrt(u)", lambda u: np.cbrt(u), 1e-200),
    ]:
        ours = fl.solve(disk(), 5, reaction=text, initial=start)
        by_differences = fl.solve(disk(), 5, reaction=function, initial=start)
        found.append((distance(ours.gather(), by_differences.gather()), ours.applications, by_differences.applications))
    return found


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_vertical_tangent_does_no_worse_than_differences(ranks):
    for error, ours, theirs in with_a_vertical_tangent() if ranks == 1 else on_ranks(ranks, with_a_vertical_tangent):
        assert error < 1e-7
        assert ours <= theirs + 2


@pytest.mark.parametrize("reaction", ["v^2", "real(v)*(u == u)", "where(t < 1, abs(v), 0)", "where(t < 1, v, u^2)"])
def test_a_reaction_gives_a_new_array(reaction):
    own = component({"u": float, "v": float}, reaction=reaction)
    state = {"u": np.ones(own.space.count), "v": np.ones(own.space.count)}
    values = own.reaction(0.0, state)
    values *= 2
    assert (values == 2).all()
    assert (state["v"] == 1).all()


@pytest.mark.parametrize(
    ("terms", "constant"),
    [
        ({"rhs": "sin(t*x)", "exterior": "t/(1 + r^2)", "sources": [[[0, 0], "t"]], "drift": (1, "x")}, True),
        ({"reaction": "x*u - cos(t)", "diffusivity": "2 + x"}, True),
        ({"reaction": "t*u"}, False),
        ({"reaction": "u^2"}, False),
        ({"potential": "t"}, False),
        ({"diffusivity": "1 + t"}, False),
        ({"drift": (1, "t")}, False),
    ],
)
def test_whether_the_jacobian_is_constant(terms, constant):
    assert component({"u": float}, **terms).constant_jacobian is constant


def test_a_slope_is_not_lost_beside_a_huge_offset():
    coefficients = component({"u": float}, reaction="3*u + 1e120").at(0.0)
    assert (coefficients.slope == 3).all()


def test_an_operator_is_searched_for_thin_layers_once_and_every_run_is_told(monkeypatch):
    searches = []
    search = base.thin_layers_of_kernel

    def counted(*arguments):
        searches.append(arguments)
        return search(*arguments)

    monkeypatch.setattr(base, "thin_layers_of_kernel", counted)
    laplacian = disk(coefficient="where(abs(x - 0.04) < 0.01, 0.01, 1)")
    for _ in range(2):
        with pytest.warns(fl.AccuracyWarning, match="the coefficient has a feature that is too narrow"):
            result = fl.solve(laplacian)
        assert result.report["data_error"] > 0.1
    assert len(searches) == 1
