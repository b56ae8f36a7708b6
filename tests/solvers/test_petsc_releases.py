"""Our own options suit the PETSc that runs."""

import pytest


@pytest.mark.parametrize(
    "line",
    [
        "solve --reaction u^3",
        "solve --drift-x 1000",
        "solve --components u,v --rhs.u 50 --reaction.u 1e6*(u^2-v) --reaction.v 1e6*(v-u^2)",
        "evolve --initial 1 --reaction u^3 --dt 0.1",
    ],
)
def test_a_run_prints_no_notice_and_leaves_no_option_behind(cli, petsc_options, line):
    outcome = cli(f"{line} --points 15 --quiet")
    assert outcome.status == 0
    assert outcome.out + outcome.err == ""
    assert not petsc_options.getAll()
