import os
import pty
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import ENVIRONMENT, TIMEOUT, command, program, python
from PIL import Image

import fraclap_mpi as fl

KEYS = (
    "unknowns shape spacing ranks scheme preconditioner converged iterations residual integral minimum maximum "
    "applications seconds peak_memory_bytes versions command"
)


def test_no_arguments_solve_a_small_problem():
    outcome = python("-m", "fraclap_mpi", ranks=2)
    assert outcome.status == 0 and outcome.out.count("converged") == 1 and not outcome.err


def test_the_report(cli):
    outcome = cli("solve --dim 1 --bounds -1,1 --alpha 1 --rhs -x --exact -x*sqrt(1-x^2)/2 --quiet")
    report = outcome.report
    assert outcome[:3] == (0, "", "") and set(KEYS.split()) <= set(report)
    assert (report["shape"], report["spacing"], report["preconditioner"]) == ([127], 1 / 64, "tau")
    assert report["error_l2"] < 1e-3 and report["maximum"] == pytest.approx(0.25, rel=1e-3)
    assert set(report["seconds"]) == {"setup", "solve", "total", "apply"}


@pytest.mark.parametrize(
    ("line", "shape", "scheme"),
    [
        ("--bounds 0,1,0,2,0,1", [3, 7, 3], "corrected"),
        ("--levelset x^2+z^2+y^2-0.9 --bounds=-1,1", [7, 7, 7], "corrected"),
        ("--rhs line.npy", [7], "corrected"),
        ("apply --field x --domain ball --bounds 0,2,0,1", [7, 3], "plain"),
        ("--polygon corners.csv", [7, 3], "corrected"),
    ],
)
def test_defaults_follow_from_the_other_options(cli, line, shape, scheme):
    np.save("line.npy", np.ones(7))
    Path("corners.csv").write_text("x,y\n0,0\n4,0\n4,2\n0,2\n")
    report = cli(f"{line} --points 7").report
    assert (report["shape"], report["scheme"]) == (shape, scheme)


def test_a_mask_image_is_the_domain_as_drawn(cli):
    picture = np.zeros((15, 15), dtype=np.uint8)
    picture[:8, 7:] = 255
    Image.fromarray(picture).save("ell.png")
    outcome = cli("--mask ell.png --output drawn.npy")
    assert "plain scheme (a mask has no boundary" in outcome.out
    cli("--domain lshape --scheme plain --points 15 --output named.npy")
    np.testing.assert_allclose(np.load("drawn.npy"), np.load("named.npy"), atol=1e-12)


def test_a_config_file_gives_way_to_the_command_line():
    Path("a.toml").write_text(
        'command = "evolve"\nalpha = 1\ninitial = 1\npoints = 9\nbounds = [[0, 2], [0, 1]]\nt_end = 0.5\n'
        'domain = "ball"\nquiet = true\n[petsc]\nts_type = "beuler"\nksp_type = "gmres"\n'
        "ts_monitor = true\nksp_view = false\n",
        encoding="utf-8-sig",
    )
    report = program("--config a.toml --alpha 0.5 --levelset x+y-1.9 -ksp_type bcgs").report
    found = [report[key] for key in ("alpha", "shape", "time", "domain", "stepper", "method")]
    assert found == [0.5, [9, 4], 0.5, "levelset", "beuler", "bcgs"]


@pytest.mark.parametrize(("key", "meant"), [("t-end = 0.5", "evolve"), ("count = 3", "eigen"), ("field = 1", "apply")])
def test_a_config_file_for_another_command_is_not_solved_in_silence(cli, key, meant):
    Path("a.toml").write_text(f"points = 7\n{key}\n")
    outcome = cli("--config a.toml")
    assert outcome.status == 0 and f"over {key.split()[0]} in a.toml; if you mean {meant}, add command" in outcome.err
    assert not cli("solve --config a.toml").err


BAD = {
    "--alpha 2.1": "at most 2",
    "--alpha nan": "at most 2",
    "--alpha one": "must be a number",
    "--alpha 1+0.1j": "alpha must be real",
    "--set k=1j --coefficient 2+k": "coefficient must be real",
    "--alpha 1+0.1j*x": "alpha must give one real number",
    "--tempering where(1,1j,0)": "must be a real number",
    "--alpah 1": "did you mean --alpha?",
    "-alpha 1": "two dashes",
    "--ksp_monitor": "one dash",
    "slove": "did you mean solve?",
    "--points": "needs a value",
    "--points 0": "at least 1",
    "--points 1e40": "memory",
    "--dim 3 --points 5000": "TB of memory",
    "--dim 4": "1, 2 or 3",
    "--dim 3 --bounds 0,1,0,1": "3 dimensions",
    "--bounds 1,0": "lower end",
    "--bounds 0,1,0,1e-9": "empty",
    "--dim 1 --domain lshape": "2 or 3 dimensions",
    "--levelset 1": "empty",
    "--levelset x --domain ball": "give one",
    "--rhs 1/(x-0.5)": "inf at x = 0.5, y = 0.0078125",
    "--rhs t": "may use only",
    "--rhs x + y": "quotes",
    "--rhs missing.npy": "No such file",
    "--rhs wrong.npy --points 127 --bounds 0,1": "(3, 4), but the grid has shape (127, 127)",
    "--exact sqrt(x-0.5)": "exact solution is not finite",
    "--exterior r^2": "grows",
    "--mask wrong.npy --scheme corrected": "plain scheme",
    "--output nowhere/u.npy": "no folder",
    "--output u.txt": "must end in",
    "--plot u.doc": "must end in",
    "--output u.h5 --plot p.png --checkpoint c.h5": "belongs to evolve",
    "evolve --initial 1 --output u.h5 --checkpoint u.h5": "same file",
    "--preconditioner fast": "one of auto",
    "--rtol 0": "rtol",
    "--window 0": "window",
    "--process-grid 2,2": "process grid",
    "--config bad.toml": "unknown key 'pionts'; did you mean points?",
    "-options_file missing": "options file",
    "apply": "needs --field",
    "evolve": "needs --initial",
    "evolve --initial 1 --dt -1": "dt must be",
    "evolve --initial 1 --save-every 0": "at least 1",
    "evolve --initial 1 --dt 0.125 --rhs 1/(t-0.25)": "t = 0.25",
    "plot wrong.npy": "saved as .h5",
}


@pytest.fixture
def bad_files():
    np.save("wrong.npy", np.ones((3, 4)))
    Path("bad.toml").write_text("pionts = 3")


@pytest.mark.parametrize("line", BAD)
def test_bad_input_gets_one_message(cli, bad_files, line):
    outcome = cli(line)
    assert outcome.status == 2 and BAD[line] in outcome.err and outcome.err.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "status", "reason"),
    [
        ("--alpha 2.1", 2, "at most 2"),
        ("--rhs log(0.9-x)", 2, "not finite"),
        ("--rhs wrong.npy", 2, "shape"),
        ("--output nowhere/u.npy", 2, "no folder"),
        ("-ksp_type nonsense", 2, "nonsense"),
        ("-ksp_max_it 1 --output wrong.npy", 3, "DIVERGED"),
        ("-ksp_monitr", 0, "-ksp_monitr was not used"),
    ],
)
def test_one_message_on_several_ranks(bad_files, line, status, reason):
    outcome = program(f"--points 15 {line}", ranks=3)
    assert outcome.status == status and outcome.err.count("fraclap_mpi:") == 1 and reason in outcome.err
    assert "Traceback" not in outcome.err and np.load("wrong.npy").shape == (3, 4)
    assert status != 3 or outcome.report["converged"] is False


def test_a_crash_on_one_rank_ends_them_all():
    script = (
        "from mpi4py import MPI; from fraclap_mpi.cli import main, commands\n"
        "if MPI.COMM_WORLD.rank == 1: commands.solve = None\n"
        "raise SystemExit(main.main(['--points', '9']))"
    )
    outcome = python("-c", script, ranks=3)
    assert outcome.status == 1 and "on rank 1" in outcome.err


def test_a_launcher_of_another_mpi_is_refused_by_each_copy():
    variables = {"SLURM_STEP_NUM_TASKS": "4"}
    first, second = (program("--points 3", SLURM_PROCID=rank, **variables) for rank in "01")
    assert (first.status, second.status) == (2, 2) and "do not match" in first.err and "process 1 of 4" in second.err


def test_petscs_options_reach_the_solvers():
    line = "evolve --initial 1 --points 15 --dt 0.0625 -ts_monitor -ksp_converged_reason -ts_view -log_view"
    outcome = program(f"{line} -pc_type cholesky", ranks=2)
    assert outcome.status == 0 and not outcome.err and outcome.out.count(" TS dt ") == 5
    for word in ("CONVERGED_RTOL", "TS Object", "Set-up", "FLSymbol", "FLTransform", "FLExchange"):
        assert word in outcome.out


def test_doctor():
    outcome = python("-m", "fraclap_mpi", "doctor")
    assert outcome.status == 0 and "ok    solve" in outcome.out and fl.__version__ in outcome.out


def test_help_names_every_option(cli):
    from fraclap_mpi.cli.options import OPTIONS

    text = cli("--help").out
    assert all(f"--{name} " in text for name in OPTIONS)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_bar_on_a_terminal_and_none_in_a_log(ranks):
    words = command(ranks, "-m", "fraclap_mpi", "evolve", "--initial", "1", "--points", "7", "--dt", "0.125")
    ours, theirs = pty.openpty()
    subprocess.run(words, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stderr=theirs, timeout=TIMEOUT, check=True)
    os.write(theirs, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(ours, 4096)
    assert b"\r[####" in shown
    assert not program("evolve --initial 1 --points 7", ranks).err


def test_a_log_gets_plain_lines_now_and_then(cli, monkeypatch):
    monkeypatch.setattr("fraclap_mpi.jobs.progress.LOG_SECONDS", 0)
    err = cli("evolve --initial 1 --points 7 --dt 0.125").err
    assert err.count("\n") == 2 and "step 2" in err and "\r" not in err
