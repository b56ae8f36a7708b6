"""Systems, against dense matrices, eigenfunctions and manufactured solutions."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from helpers import dense_matrix, distance, on_ranks, order, program
from references.coupled_cases import gray_scott, linear_pair_error, nonlinear_pair_error

import fraclap_mpi as fl

PAIR = {"components": "u,v", "alpha": {"v": 0.8}, "diffusivity": {"u": "1 + x", "v": 0.3}}


@pytest.fixture(scope="module")
def ell():
    return fl.FractionalLaplacian(fl.LShape(), points=11, scheme="plain")


def dense_pair(ell):
    inside, (x, _) = fl.apply(ell, 0).inside, ell.coordinates
    first, second = (dense_matrix(inside, alpha, ell.spacing) for alpha in (1.5, 0.8))
    return scipy.linalg.block_diag((1 + x)[:, None] * first, 0.3 * second)


def unknowns(result):
    return result.local[..., result.inside].ravel()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"pc_type": "fieldsplit"},
        {"pc_type": "fieldsplit", "pc_fieldsplit_type": "schur", "fieldsplit_v_pc_type": "gamg"},
        {"pc_type": "fieldsplit", "fieldsplit_u_ksp_type": "gmres", "fieldsplit_v_pc_type": "lu"},
        {"pc_type": "gamg"},
        {"pc_type": "lu", "ksp_type": "bcgs"},
    ],
)
def test_a_linear_pair_is_the_dense_one_under_any_preconditioner(ell, petsc_options, options):
    for name, value in options.items():
        petsc_options[name] = value
    x, y = ell.coordinates
    result = fl.solve(ell, {"u": 1, "v": "y"}, reaction={"u": "2*u - x*v", "v": "3*u + v - 1"}, **PAIR)
    one = np.eye(len(x))
    matrix = dense_pair(ell) + np.block([[2 * one, -x * one], [3 * one, one]])
    assert distance(matrix @ unknowns(result), np.append(1 + 0 * x, 1 + y)) < 1e-8
    assert "newton_iterations" not in result.report and result.iterations < 50
    assert result.solver.getPC().getType() == options.get("pc_type", "python")


def test_newton_needs_no_jacobian(ell):
    result = fl.solve(ell, 20, reaction={"u": "u*v^2", "v": lambda v, u: v**3 - u}, **PAIR)
    u, v = (unknowns(part) for part in result)
    assert distance(dense_pair(ell) @ unknowns(result) + np.append(u * v**2, v**3 - u), np.full(2 * len(u), 20)) < 1e-8
    assert result.newton_iterations < 12 and result["v"].alpha == 0.8 and result.maximum[1] == v.max()


@pytest.mark.parametrize("options", [{}, {"pc_type": "fieldsplit"}, {"ts_type": "bdf"}, {"ts_type": "arkimex"}])
def test_an_evolution_is_scipys(ell, petsc_options, options):
    for name, value in options.items():
        petsc_options[name] = value
    (x, y), matrix = ell.coordinates, dense_pair(ell)

    def rate(t, both):
        u, v = np.split(both, 2)
        return np.append(np.sin(5 * t) - 9 * u * v, 9 * u * v) - matrix @ both

    exact = scipy.integrate.solve_ivp(rate, (0, 0.3), np.append(x, y), rtol=1e-9, atol=1e-11).y[:, -1]
    result = fl.evolve(
        ell, ["x", "y"], rhs={"u": "sin(5*t)"}, reaction={"u": "9*u*v", "v": "-9*u*v"}, t_end=0.3, **PAIR
    )
    assert distance(unknowns(result), exact) < (2e-3 if "ts_type" in options else 3e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_trace_that_grows_is_followed_in_any_units(unit):
    """An epidemic, in which the sick stay at home."""
    line = fl.FractionalLaplacian(fl.Box(dim=1), points=15, scheme="plain")
    matrix = 0.01 * dense_matrix(np.ones(15, bool), 1.5, line.spacing)

    def rate(_, both):
        well, sick = np.split(both, 2)
        return np.append(-matrix @ well - 5 * well * sick, (5 * well - 1) * sick)

    exact = scipy.integrate.solve_ivp(rate, (0, 4), np.repeat([1, 1e-6], 15), rtol=1e-10, atol=1e-16).y[:, -1]
    terms = {"reaction": {"S": "5*S*I/k", "I": "I - 5*S*I"}, "diffusivity": {"S": 0.01, "I": 0}}
    well, sick = fl.evolve(line, {"S": 1, "I": 1e-6 * unit}, t_end=4, constants={"k": unit}, **terms)
    assert sick.maximum > 0.1 * unit
    assert distance(well.local, exact[:15]) < 3e-3
    assert distance(sick.local / unit, exact[15:]) < 3e-3


@pytest.mark.parametrize("error", [linear_pair_error, nonlinear_pair_error])
def test_the_order_in_space_and_time_together(error):
    sizes = [15, 31, 63]
    assert order(sizes, [error(points) for points in sizes]) > 1.7


def test_a_pair_takes_the_fast_path_on_one_operator():
    result = gray_scott(47, 40)
    assert result["u"].space is result["v"].space and result.applications < 2 * 3 * 40


def coupled_run(stop=None):
    disk = fl.FractionalLaplacian(fl.Ball(), points=23)
    x, _ = np.meshgrid(*fl.apply(disk, 0).axes, indexing="ij")
    terms = {"exterior": {"u": "exp(-r^2 - t)"}, "potential": {"v": 1j * x}, "reaction": {"u": "u*abs(v)^2", "v": "-u"}}
    run = {
        "dt": 0.02,
        "probes": [(0.2, 0.1)],
        "record": ["u", "u*v"],
        "save_every": 4,
        "output": "r.h5",
        **PAIR,
        **terms,
    }
    if stop is None:
        result = fl.evolve(disk, {"u": "exp(-r^2)", "v": 0}, t_end=0.2, **run)
    else:
        fl.evolve(disk, {"u": "exp(-r^2)", "v": 0}, t_end=stop, checkpoint="c.h5", **run)
        result = fl.resume("c.h5", t_end=0.2)
    result.save("r.npy")
    return result.gather(), result.series, result.snapshots[1]["v"].gather(), result([0.3, 2], 0.1)


@pytest.mark.slow
def test_ranks_and_a_restart_change_nothing():
    field, series, snapshot, values = on_ranks(3, coupled_run, 0.1)
    assert distance(np.load("r.npy"), field) == 0 and field.shape == (2, 23, 23)
    expected = coupled_run()
    assert all(gap < 1e-7 for gap in map(distance, (field, snapshot, values), (expected[0], *expected[2:])))
    assert distance(series["probes"], expected[1]["probes"]) < 1e-7
    assert distance(series["integrals"]["u*v"], expected[1]["integrals"]["u*v"]) < 1e-7
    assert [type(value) for value in series["probes"][0][1]] == [float, complex]
    assert values[0, 1] == pytest.approx(np.exp(-4.21))


def test_a_saved_system_comes_back_whole():
    field, series, *_ = coupled_run()
    with h5py.File("r.h5") as file:
        assert file.attrs["format_version"] == 2
        assert np.array_equal(file["fields/v_imag"][()].T, field[1].imag)
        assert set(file["snapshots/000001"]) == {"u", "v_real", "v_imag"}
    for result in (fl.load("r.h5"), pickle.loads(pickle.dumps(fl.load("r.h5")))):
        assert np.array_equal(result, field) and result.series == series and len(result["v"].snapshots) == 4
        assert result["u"].local.dtype == float and result["v"].alpha == 0.8
        assert result.integrate("u*v") == pytest.approx(series["integrals"]["u*v"][-1])
    result.save("r.csv")
    assert Path("r.csv").read_text().startswith("x,y,u,v_real,v_imag\n")
    reader = pytest.importorskip("vtkmodules.vtkIOXdmf2").vtkXdmfReader()
    reader.SetFileName("r.xdmf")
    reader.UpdateTimeStep(0.2)
    seen = reader.GetOutputDataObject(0).GetPointData().GetArray("v_imag")
    assert np.array_equal(np.reshape(seen, (23, 23)).T, field[1].imag)


def test_the_command_line_a_config_file_and_python_agree(cli, ell):
    expected = fl.solve(ell, {"u": 2, "v": 1}, reaction={"v": "u*v"}, sources={"v": [(0.3, 0.3)]}, **PAIR)
    expected.save("exact.npy")
    grid = "--domain lshape --points 11 --scheme plain --probe 0.2,0.3"
    words = "--components u,v --alpha.v 0.8 --diffusivity 0.3 --diffusivity.u 1+x --rhs 1 --rhs.u=2 --reaction.v u*v"
    report = cli(f"solve {grid} {words} --source.v 0.3,0.3 --exact exact.npy --output s.h5").report
    assert report["error_max"] < 1e-8 and report["by_component"]["v"]["error_l2"] < 1e-8
    np.testing.assert_allclose(report["probes"], [expected(0.2, 0.3)], rtol=1e-7)
    Path("pair.toml").write_text(
        'rhs = 1\n[components.u]\nrhs = 2\ndiffusivity = "1 + x"\n'
        '[components.v]\nalpha = 0.8\ndiffusivity = 0.3\nreaction = "u*v"\nsource = [0.3, 0.3]\n'
    )
    assert cli(f"solve {grid} --config pair.toml --exact s.h5").report["error_max"] < 1e-8
    # A steady state stays, and its file brings the names and the orders.
    terms = "--diffusivity 0.3 --diffusivity.u 1+x --rhs 1 --rhs.u=2 --reaction.v u*v --source.v 0.3,0.3"
    line = f"evolve --initial s.h5 {terms} --dt 0.1 --exact.v s.h5 --checkpoint c.h5"
    assert cli(line).report["error_max"] < 1e-7
    assert cli(f"{line} --restart c.h5 --t-end 0.5 --alpha.v 0.8").report["error_max"] < 1e-7
    assert "--alpha.v does not match" in cli("evolve --restart c.h5 --alpha.v 0.9").err
    assert "--rhs.u does not match" in cli("evolve --restart c.h5 --rhs 1").err
    assert cli("evolve --components u,v --initial exact.npy --dt 0.1").report["shape"] == [11, 11]


def test_the_estimate_covers_every_component():
    disk = fl.FractionalLaplacian(fl.Ball(), points=63)
    terms = {"rhs": {"u": 1e6}, "reaction": {"v": "-1e-12*u"}, "components": "u,v", "alpha": {"v": 1.0}}
    result = fl.solve(disk, estimate_error=True, **terms)
    true = result.error(fl.solve(fl.FractionalLaplacian(fl.Ball(), points=255), **terms))[0]
    assert true / 3 < result.error_estimate < 3 * true


@pytest.mark.parametrize(
    ("terms", "error", "reason"),
    [
        ({"rhs": {"w": 1}}, fl.InputError, "for 'w', but the components are u, v"),
        ({"reaction": {"v": "u*w"}}, fl.InputError, "component v, .* unknown name 'w'"),
        ({"diffusivity": {"v": -1}}, fl.InputError, "component v, the diffusivity must be positive"),
        ({"alpha": {"v": 3}}, fl.InputError, "component v, alpha"),
        ({"initial": {"u": 1}}, fl.InputError, "initial state of v is missing"),
        ({"initial": [1, 2, 3]}, fl.InputError, "3 parts"),
        ({"components": "u,x"}, fl.InputError, "x has a meaning"),
        ({"constants": {"v": 1}}, fl.InputError, "both a component and a constant"),
        ({"reaction": {"v": "-1e3*v^3"}, "dt": 0.1}, fl.ConvergenceError, "in the component v"),
        ({"reaction": {"v": "sqrt(u - 2)"}, "dt": 0.1}, fl.ConvergenceError, "in the component v"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*grows faster")
def test_a_failure_names_the_component(ell, terms, error, reason):
    with pytest.raises(error, match=reason):
        fl.evolve(ell, **{"initial": 1, "components": "u,v", **terms})


def test_a_bad_component_on_several_ranks_is_one_message():
    outcome = program("solve --points 15 --components u,v --rhs.v sqrt(0.8-y)", ranks=2)
    assert outcome.status == 2 and outcome.err.count("for the component v") == 1


def line(points, alpha=1.5):
    return fl.FractionalLaplacian(fl.Ball(dim=1), alpha=alpha, points=points)


def test_a_rough_exchange_keeps_the_mass():
    flow = "5 * u * (abs(x - 0.1) < 0.02)"
    start, terms = {"u": "exp(-30*x^2)", "v": 0}, {"reaction": {"u": flow, "v": f"-{flow}"}, "diffusivity": 1e-2}
    run = fl.evolve(line(127, 2), start, t_end=1, dt=0.02, progress=False, **terms)
    assert run["v"].integral > 0.05 and sum(run.integral) == pytest.approx(np.sqrt(np.pi / 30), rel=1e-4)


def test_a_coupling_between_the_grid_points_acts_as_a_point_source():
    peak = "exp(-((x - 0.3031) / 1e-4)^2) / (1e-4 * sqrt(pi))"
    u, v = fl.solve(line(127), components="u,v", rhs={"u": 1}, reaction={"v": f"-u * {peak}"})
    assert v.integral == pytest.approx(fl.solve(line(127), 0, sources={(0.3031,): u(0.3031)}).integral, rel=1e-3)


@pytest.mark.parametrize("rate", [1e3, 1e6])
def test_a_fast_exchange_is_solved_well(ell, rate):
    x, _ = ell.coordinates
    terms = PAIR | {"reaction": {"u": f"{rate} * (u - v)", "v": f"{rate} * (v - u)"}, "progress": False}
    run = fl.evolve(ell, {"u": "1 + x", "v": 0}, t_end=0.04, dt=0.02, **terms)
    half_step = np.eye(2 * len(x)) + 0.01 * (dense_pair(ell) + rate * np.kron([[1, -1], [-1, 1]], np.eye(len(x))))
    exact = np.linalg.matrix_power(np.linalg.inv(half_step), 4) @ np.append(1 + x, 0 * x)
    assert distance(unknowns(run), exact) < 1e-5 and run.iterations < 100


def fast_binding(points=31):
    terms = {"reaction": {"u": "1e6 * (u^2 - v)", "v": "1e6 * (v - u^2)"}, "alpha": {"v": 0.8}, "drift": {"u": [2, -1]}}
    run = fl.solve(fl.FractionalLaplacian(fl.Ball(), points=points), {"u": 5}, components="u,v", **terms)
    return run.gather(), run.iterations / run.newton_iterations


@pytest.mark.slow
def test_a_stiff_nonlinear_coupling_takes_few_iterations_on_any_ranks():
    (u, v), iterations = fast_binding()
    assert distance(v, u**2) < 1e-4 and iterations < 30
    shared, iterations = on_ranks(3, fast_binding)
    assert distance(shared, np.array([u, v])) < 1e-5 and iterations < 60


def test_alpha_in_a_formula_for_the_whole_system_must_be_one_order(ell, cli):
    outcome = cli("solve --components u,v --alpha.u 0.5 --alpha.v 1.5 --set k=2*alpha --record k*v -ksp_monitor")
    assert outcome.status == 2 and "alpha is ambiguous in the record 'k*v'" in outcome.err and not outcome.out
    pair = fl.solve(ell, **PAIR)
    with pytest.raises(fl.InputError, match="alpha is ambiguous in the integrand"):
        pair.integrate("alpha*v")
    assert pair["v"].integrate("alpha*v") == pytest.approx(0.8 * pair["v"].integral)
    alike = fl.solve(ell, components="u,v", alpha={"u": 0.8, "v": 0.8}, record="alpha*v")
    assert alike.integrals["alpha*v"] == pytest.approx(0.8 * alike["v"].integral)


def test_a_pulse_is_timed_by_its_own_components_order(ell):
    pulse = {"u": 0, "v": "exp(-((t - alpha)/1e-3)^2)"}
    run = fl.evolve(ell, {"u": 0, "v": 1e-3}, alpha={"v": 0.8}, diffusivity=0, rhs=pulse, t_end=1)
    assert run["v"].maximum == pytest.approx(1e-3 * (1 + np.sqrt(np.pi)), rel=1e-2)


def test_a_pole_is_judged_by_its_own_components_order(cli):
    line = "solve --dim 1 --components u,v --source.v 0.3 --rhs.u 1 --accuracy 1e-2"
    assert "no ℓ² norm" in cli(f"{line} --alpha.u 1.5 --alpha.v 0.4").err
    assert cli(f"{line} --alpha.u 0.4 --alpha.v 1.5").status == 0
