from pathlib import Path

import numpy as np
import pytest
from helpers import distance, program

import fraclap_mpi as fl

OPERATORS = ["--tempering 2 --horizon 0.7", "--alpha 2", "--set a=0.4 --alpha 1+a*x --coefficient 2+tanh(y)"]


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_saved_result_and_a_checkpoint_keep_their_operator(cli, operator):
    grid = f"--domain disk --points 15 {operator}"
    assert cli(f"solve {grid} --rhs 1+x --exterior 0.3 --output u.h5").status == 0
    assert cli("apply --field u.h5 --exact 1+x").report["error_max"] < 1e-6

    run = f"evolve {grid} --initial 1-r^2 --dt 0.01"
    whole = cli(f"{run} --t-end 0.06").report
    cli(f"{run} --t-end 0.03 --checkpoint c.h5")
    assert "--horizon does not match" in cli("--restart c.h5 --horizon 0.6").err
    assert cli(f"{run} --t-end 0.06 --restart c.h5").report["integral"] == pytest.approx(whole["integral"], rel=1e-8)


def test_a_config_file(cli):
    Path("run.toml").write_text("tempering = 2\nhorizon = inf\nalpha = 0.8\npoints = 15\n")
    outcome = cli("--config run.toml")
    assert "tempering = 2" in outcome.out and outcome.report["horizon"] is None
    ours = fl.solve(fl.FractionalLaplacian(fl.Box(), alpha=0.8, tempering=2, points=15))
    assert outcome.report["integral"] == pytest.approx(ours.integral, rel=1e-12)


@pytest.mark.parametrize(
    "operator",
    [OPERATORS[2], pytest.param("--scheme smooth --tempering 2 --horizon 0.7", marks=pytest.mark.slow)],
)
def test_three_ranks_agree_with_one(cli, operator):
    line = f"solve --domain disk --points 29 {operator} --exterior exp(-r^2) --rtol 1e-11"
    several = program(f"{line} --output three.npy", ranks=3)
    assert several.status == 0 and several.err.count("not smooth") == cli(f"{line} --output one.npy").err.count(
        "not smooth"
    )
    assert distance(np.load("three.npy"), np.load("one.npy")) < 1e-9
