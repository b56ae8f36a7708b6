"""Ways to say things on the command line, and what follows from data files."""

import json
from pathlib import Path

import numpy as np
import pytest

import fraclap_mpi as fl


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--bounds 0,2*pi", {"bounds": [[0, 2 * np.pi]] * 2}),
        ("--bounds (-max(1,L),L,0,(1+L)/2) --set L=2", {"bounds": [[-2, 2], [0, 1.5]]}),
        ("--domain disk --alpha 1/2", {"domain": "ball", "alpha": 0.5, "shape": [7, 7]}),
        ("--domain sphere", {"shape": [7, 7, 7]}),
        ("--probe 0.5,0.5,pi/9", {"shape": [7, 7, 7], "probe_points": [[0.5, 0.5, np.pi / 9]]}),
        ("--levelset r-R --bounds -1,1 --set a=0.3,R=2*a", {"unknowns": 21}),
    ],
)
def test_natural_spellings(cli, line, expected):
    report = cli(f"--points 2^3-1 {line}").report
    assert {key: report[key] for key in expected} == expected


def test_constants_reach_every_expression_and_a_config_file_holds_them(cli):
    Path("a.toml").write_text(
        'dim = 1\ndomain = "ball"\nalpha = 1\ndiffusivity = "D"\nrhs = "c"\nexact = "c/D * (1 - x^2)^s"\n'
        'probe = [[0.6], ["c"]]\nrecord = ["u / c"]\noutput = ["a.npy", "a.csv"]\n'
        '[set]\nD = 4\nc = 1\ns = "alpha / 2"\n'
    )
    report = cli("--config a.toml --set c=2 --report b.json").report
    assert report["error_l2"] < 1e-4 and report["probes"] == pytest.approx([0.4, 0], rel=1e-4)
    assert report["integrals"]["u / c"] == pytest.approx(np.pi / 8, rel=1e-4)
    assert np.array_equal(np.load("a.npy"), np.loadtxt("a.csv", delimiter=",", skiprows=1)[:, 1])
    assert json.loads(Path("b.json").read_text())["probes"] == report["probes"]


def test_a_data_file_sets_the_grid_when_nothing_else_does(cli):
    np.save("f.npy", np.ones((19, 9)))
    np.save("square.npy", np.ones((12, 12)))
    assert cli("--rhs f.npy").report["bounds"] == [[0, 1], [0, 0.5]]
    assert cli("--rhs f.npy --bounds 0,4,0,2").report["shape"] == [19, 9]
    report = cli("--potential square.npy --domain ball").report
    assert (report["shape"], report["bounds"]) == ([12, 12], [[-1, 1]] * 2)
    cli("--bounds 1,3,0,1 --points 9 --output u.h5")
    assert cli("--rhs u.h5").report["shape"] == [9, 4]
    assert cli("--exact u.h5 --points 39").report["error_l2"] < 0.05
    assert cli("evolve --initial u.h5 --points 19 --dt 0.1 --output u.h5").report["shape"] == [19, 9]


def test_a_commands_help_lists_its_own_options_in_groups(cli):
    solve, evolve = cli("solve --help").out, cli("evolve --help").out
    assert "\nthe equation:\n" in solve and "--diffusivity" in solve and "--t-end" in evolve
    assert "--t-end" not in solve and "--count" not in solve and "--alpha" not in cli("plot --help").out


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("--set k", "NAME=VALUE"),
        ("--set x=1", "cannot be set"),
        ("--rhs k*x", "set k=VALUE"),
        ("--domain disk --dim 3", "use --domain ball"),
        ("--domain dsik", "did you mean disk"),
        ("--bounds 0,x", "numbers separated"),
        ("--probe 0.5", "2 coordinates"),
        ("--record u*v", "unknown name 'v'"),
        ("evolve --initial 1 --save-at -1", "not negative"),
        ("evolve --initial 1 --dt 1e-12 --t-end 1", "1.0e+12"),
        ("--rhs f.csv --output f.csv", "same file"),
        ("--potential link.csv --report f.csv", "same file"),
        ("--output a.h5 --report a.xdmf", "same file"),
        ("--output a.npy --output ./b/../a.npy", "same file"),
    ],
)
def test_one_message(cli, line, reason):
    np.savetxt("f.csv", np.ones((5, 5)))
    Path("link.csv").symlink_to("f.csv")
    Path("b").mkdir()
    outcome = cli(f"--points 5 {line}")
    assert outcome.status == 2 and reason in outcome.err and outcome.err.count("\n") == 1
    assert np.loadtxt("f.csv").shape == (5, 5)


def test_a_thin_box_gets_a_grid_that_resolves_it_or_a_warning(cli):
    thin = fl.Box([(0, 1), (0, 0.01)])
    reference = fl.solve(fl.FractionalLaplacian(thin, points=4799))
    assert cli("--bounds 0,1,0,0.01").report["integral"] == pytest.approx(reference.integral, rel=5e-3)
    assert "only 1 point across" in cli("--bounds 0,1,0,0.01 --points 127").err
