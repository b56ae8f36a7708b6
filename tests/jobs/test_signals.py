"""Ctrl-C and SIGTERM, through `scripts/run` as a user sends them."""

import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import ENVIRONMENT, ROOT, TIMEOUT, distance

import fraclap_mpi as fl

EVOLVE = "evolve --points 7 --initial x --dt 0.001 --t-end 1000 --checkpoint c.h5"
HOLD = """
import ctypes, os, time
from pathlib import Path

def hold(event, arguments):
    if event != "import" or arguments[0] != "fraclap_mpi.cli.commands":
        return
    from fraclap_mpi.parallel.runtime import MPI
    from fraclap_mpi.laplacian import FractionalLaplacian
    from fraclap_mpi.stepping.stepper import Stepper

    def arrive():
        Path(f"rank-{MPI.COMM_WORLD.rank}-{os.getpid()}").touch()

    def slow_step(self, advance=Stepper.advance):
        arrive()
        while not Path("go").exists():
            time.sleep(0.01)
        return advance(self)

    def stuck_in_a_library(*_arguments, **_options):
        arrive()
        libc, lock = ctypes.PyDLL(None), ctypes.create_string_buffer(128)
        libc.pthread_mutex_lock(lock)
        libc.pthread_mutex_lock(lock)

    Stepper.advance = slow_step
    if "--checkpoint" not in sys.argv:
        FractionalLaplacian.__init__ = stuck_in_a_library

import sys
sys.addaudithook(hold)
"""
"""For the ranks: a step lasts until the file `go` exists, and without a checkpoint a run never returns to Python."""
SLOW = pytest.mark.slow


def wait_for(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def rank_pids():
    return [int(path.name.split("-")[2]) for path in sorted(Path().glob("rank-*"))]


def state_of(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(") ", 1)[1][0]
    except OSError:
        return "Z"


@contextmanager
def held(line, ranks):
    """`scripts/run` in a process group of its own, once every rank is held. In the end no rank may be left."""
    Path("sitecustomize.py").write_text(HOLD)
    variables = {"FRACLAP_VENV": sys.prefix, "PYTHONPATH": f"{Path.cwd()}:{ENVIRONMENT['PYTHONPATH']}"}
    # A copy, whose set-up does nothing: the environment under test is not to be rebuilt.
    Path("scripts").mkdir()
    for name, text in (("run", None), ("supervise.py", None), ("setup", "#!/bin/sh\n")):
        Path("scripts", name).write_text(text or (ROOT / "scripts" / name).read_text())
        Path("scripts", name).chmod(0o755)
    with open("log", "w") as log:
        process = subprocess.Popen(
            ["scripts/run", "-n", str(ranks), *shlex.split(line)],
            env=ENVIRONMENT | variables,
            stdin=subprocess.DEVNULL,
            stderr=log,
            process_group=0,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        wait_for(lambda: len(rank_pids()) == ranks or process.poll() is not None)
        assert process.poll() is None, Path("log").read_text()
        yield process
        wait_for(lambda: all(state_of(pid) == "Z" for pid in rank_pids()))
    finally:
        process.kill()
        process.wait()


def shell_status(process):
    status = process.wait(TIMEOUT)
    return status if status >= 0 else 128 - status


@pytest.mark.parametrize(
    ("sent", "target", "ranks"),
    [
        (signal.SIGINT, "group", 1),
        (signal.SIGTERM, "script", 2),
        pytest.param(signal.SIGINT, "group", 2, marks=SLOW),
        pytest.param(signal.SIGINT, "last rank", 3, marks=SLOW),
        pytest.param(signal.SIGTERM, "group", 3, marks=SLOW),
        pytest.param(signal.SIGUSR1, "script", 2, marks=SLOW),
    ],
)
def test_a_signal_during_a_long_step_ends_with_a_checkpoint(sent, target, ranks):
    with held(EVOLVE, ranks) as process:
        os.kill({"group": -process.pid, "script": process.pid, "last rank": rank_pids()[-1]}[target], sent)
        time.sleep(3 if ranks > 1 else 0)  # longer than mpiexec would wait
        Path("go").touch()
        assert shell_status(process) == 75
    assert Path("log").read_text().count(f"stopped by {sent.name} after step 1,") == 1
    unbroken = fl.evolve(fl.FractionalLaplacian(fl.Box(), points=7), "x", dt=0.001, t_end=0.005)
    assert distance(fl.resume("c.h5", t_end=0.005).local, unbroken.local) < 1e-8


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=SLOW)])
def test_a_second_ctrl_c_ends_the_run_at_once(ranks):
    with held(EVOLVE, ranks) as process:
        os.killpg(process.pid, signal.SIGINT)
        wait_for(lambda: "second Ctrl-C" in Path("log").read_text())
        os.killpg(process.pid, signal.SIGINT)
        assert shell_status(process) == 130
    assert not Path("c.h5").exists()


@pytest.mark.parametrize(
    ("line", "sent", "ranks"),
    [
        ("solve", signal.SIGINT, 1),
        pytest.param("eigen", signal.SIGINT, 2, marks=SLOW),
        pytest.param("evolve --initial 1", signal.SIGINT, 2, marks=SLOW),
        pytest.param("solve", signal.SIGTERM, 2, marks=SLOW),
        pytest.param("solve", signal.SIGKILL, 2, marks=SLOW),
    ],
)
def test_with_nothing_to_save_even_a_library_call_is_not_waited_for(line, sent, ranks):
    with held(f"{line} --points 7", ranks) as process:
        os.killpg(process.pid, sent)
        assert shell_status(process) == 128 + sent
    assert "Traceback" not in Path("log").read_text()


@SLOW
def test_ctrl_z_suspends_the_ranks():
    with held(EVOLVE, 2) as process:
        os.killpg(process.pid, signal.SIGTSTP)
        wait_for(lambda: all(state_of(pid) == "T" for pid in (process.pid, *rank_pids())))
        os.killpg(process.pid, signal.SIGCONT)
        Path("go").touch()
        process.terminate()
        assert shell_status(process) == 75


@pytest.fixture
def ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(("presses", "raised"), [(1, fl.Interrupted), (2, KeyboardInterrupt)])
def test_in_python_the_second_ctrl_c_is_a_keyboard_interrupt(ctrl_c, presses, raised):
    def press(_state):
        for _ in range(presses):
            ctrl_c()

    laplacian = fl.FractionalLaplacian(fl.Box(), points=3)
    with pytest.raises(raised):
        fl.evolve(laplacian, 1, t_end=1, dt=0.1, checkpoint="c.h5", callback=press)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert fl.evolve(laplacian, 1, checkpoint="c.h5").converged


def test_ctrl_c_during_a_write_leaves_no_temporary_file(ctrl_c, monkeypatch):
    result = fl.solve(fl.FractionalLaplacian(fl.Box(), points=3))
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    monkeypatch.setattr(os, "pwrite", lambda *_: ctrl_c())
    with pytest.raises(KeyboardInterrupt):
        result.save("u.npy")
    assert not list(Path().iterdir()) and signal.getsignal(signal.SIGINT) == signal.SIG_DFL
