"""Every example and benchmark runs, and says something that is true."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from helpers import ENVIRONMENT, ROOT, python
from PIL import Image


def benchmark(name, *words, **options):
    """Run a benchmark on its quick sizes. As in a user's shell, the tests' folder is not on the search path."""
    search_path = ENVIRONMENT["PYTHONPATH"].split(os.pathsep)
    search_path.remove(str(ROOT / "tests"))
    return python(ROOT / "benchmarks" / name, "--quick", *words, PYTHONPATH=os.pathsep.join(search_path), **options)


def numbers(pattern, text):
    return [float(number) for number in re.findall(pattern, text)]


def exit_time(out):
    # The room holds a disk of radius 0.6 and lies in one of radius 1.81, whose exit times are known.
    (longest,) = numbers(r"maximum ([\d.]+)", out)
    (estimate,) = numbers(r"estimate +(\S+)", out)
    return 0.545 * 0.6**1.2 < longest < 0.546 * 1.81**1.2 and estimate < 1e-3


def modes_of_the_l(out):
    # At α = 1 an eigenvalue is below the root of the Laplacian's, and above half of it.
    ratios = numbers(r"\S+", out) / np.sqrt([9.6397, 15.1973, 19.7392, 29.5215, 31.9126, 41.4745])
    return ratios.min() > 0.5 and ratios.max() < 1


def allen_cahn(out):
    squares = numbers(r"square (\S+)", out)
    return squares == sorted(squares) and 0.5 < squares[-1] < 1


def turing_patterns(out):
    # The even state is u = 1, and it was disturbed by 0.05.
    return numbers(r"u: .*minimum ([\d.]+)", out)[0] < 0.5 and numbers(r"u: .*maximum ([\d.]+)", out)[0] > 2


def soliton_collision(out):
    # ∫ a² sech²(a x) = 2a
    first, last = numbers(r"([\d.]+) at", out)
    return abs(first - 3.6) < 1e-3 and abs(last - first) < 1e-7


def escape_from_a_well(out):
    mean, decay = numbers(r": ([\d.]+)", out)
    return abs(mean / decay - 1) < 0.02


CHECKS = {
    "turing_patterns": turing_patterns,
    "soliton_collision": soliton_collision,
    "escape_from_a_well": escape_from_a_well,
    "exit_time": exit_time,
    "exit_probability": lambda out: abs(numbers(r": (\S+)", out)[0] - 0.25) < 1e-3,
    "allen_cahn": allen_cahn,
    "modes_of_the_l": modes_of_the_l,
    "own_petsc_program": lambda out: numbers(r": (\S+)", out)[0] < 1e-6,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "examples").glob("*.py")))
def test_example(name):
    if name == "modes_of_the_l":
        pytest.importorskip("slepc4py")
    outcome = python(ROOT / "examples" / f"{name}.py", ranks=2)
    assert outcome.status == 0 and "Warning" not in outcome.err, outcome.err
    assert CHECKS[name](outcome.out), outcome.out
    with Image.open(f"{name}.png") as picture:
        assert np.asarray(picture).std() > 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "ranks", "rows"),
    [
        ("paper.py --figures .", 1, 60),
        ("benchmark.py", 2, 15),
        ("scaling.py", 1, 13),
        ("accuracy.py", 1, 15),
        ("terms.py", 1, 23),
        ("work_precision.py --references kept --figure panels.png", 1, 34),
        ("kernel_floors.py smooth terms orders iterations", 1, 26),
    ],
)
def test_benchmark(line, ranks, rows):
    """The benchmarks check their own figures: against floors, the paper's tables, SciPy, and the traffic's formula."""
    name, *words = line.split()
    if name in ("accuracy.py", "kernel_floors.py"):
        pytest.importorskip("slepc4py")
    outcome = benchmark(name, *words, ranks=ranks)
    assert outcome.status == 0, outcome.out + outcome.err
    assert outcome.out.count("|\n") >= rows


@pytest.mark.slow
def test_a_missed_floor_fails_a_quick_benchmark():
    outcome = benchmark("terms.py", "iterations", PETSC_OPTIONS="-pc_type none")
    assert outcome.status == 1
    assert "missed: " in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "sections", "rows"),
    [
        ("7908779", "apply solve evolve reaction exterior sweep equations eigen small limits", 17),
        ("dc25dfe", "apply solve evolve reaction exterior sweep equations eigen small memory", 23),
        ("dc25dfe", "evolutions accuracy", 17),
        ("dc25dfe", "examples", 8),
    ],
)
def test_the_answers_are_those_of_a_release(release, sections, rows):
    pytest.importorskip("slepc4py")
    if not shutil.which("git") or subprocess.run(["git", "-C", ROOT, "cat-file", "-e", release]).returncode:
        pytest.skip("the history is not here")
    outcome = benchmark("against_release.py", "--commit", release, *sections.split())
    assert outcome.status == 0, outcome.out + outcome.err
    assert outcome.out.count("|\n") >= rows
