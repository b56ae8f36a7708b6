"""The compiled loops against their NumPy twins, and how they are built and chosen."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import ROOT, on_ranks, python
from hypothesis import given
from hypothesis import strategies as st

import fraclap_mpi as fl
from fraclap_mpi.compiled import builder, library
from fraclap_mpi.grid import Grid
from fraclap_mpi.laplacian import operator_of
from fraclap_mpi.operators.definition import Definition
from fraclap_mpi.operators.factory import build_operator
from fraclap_mpi.parallel.runtime import MPI, communicator
from fraclap_mpi.preconditioners.multilevel import MultilevelPreconditioner
from fraclap_mpi.preconditioners.sine import SinePreconditioner
from fraclap_mpi.transforms import fused, passes

COMPILER = shutil.which("cc")
SANITIZER = (
    "-fsanitize=address -fno-sanitize-address-use-after-scope --param=asan-instrumentation-with-call-threshold=0"
)
"""The last two flags keep the unrolled loops quick to compile."""
needs_loops = pytest.mark.skipif(not library.widest(), reason="the loops are not compiled")
WIDTHS = [width for width in builder.WIDTHS if width <= library.widest()]
AWKWARD = [(1,), (37,), (1, 1), (2, 9), (17, 1), (33, 46), (44, 26), (126, 65), (1, 2, 1), (5, 3, 18), (22, 17, 9)]
SHORT_PADDING = [(401, 367), (3001, 47), (53, 51, 55)]


@contextmanager
def vectors_of(width):
    """Use exactly this width, even where a narrower one would be chosen. Small messages are tiled too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FRACLAP_VECTOR_BYTES", str(width))
        patch.setattr(fused, "VECTOR_COST", {width or 16: 1.0})
        patch.setattr(passes, "SMALLEST_TILE", 64)
        yield


def outputs(shape, holed, process_grid):
    """The correction, a product, and each preconditioner in double and then single precision."""
    sides = np.add(shape, 1.0)
    domain = fl.Box([(0, side) for side in sides])
    if holed and min(shape) > 4:
        domain = domain - fl.Ball(0.43 * sides, 0.21 * sides)
    grid, comm = Grid.spanning(domain.bounds, max(shape)), communicator(None)
    matrix = build_operator(domain, grid, Definition.checked(alpha=1.3, scheme="corrected"), comm, process_grid, None)
    x = np.random.default_rng(0).normal(size=matrix.space.count)
    found = [matrix.approximation.boundary_potential, np.empty_like(x)]
    matrix.multiply(x, found[-1])
    for precision in (np.float64, np.float32):
        for method in (
            SinePreconditioner(matrix.approximation, False, precision),
            MultilevelPreconditioner(matrix.approximation, precision),
        ):
            method.update(0.1, x * x)
            method(x[::-1].copy(), np.empty_like(x), 1.0)  # which must leave nothing behind
            found.append(np.empty_like(x))
            method(x, found[-1], 0.7)
    return found


def disagreement(shape, holed=True, process_grid=None, widths=WIDTHS):
    """The largest difference between the two paths, in units of what their precision allows."""

    def largest(values):
        return MPI.COMM_WORLD.allreduce(np.abs(np.nan_to_num(values, nan=np.inf)).max(initial=0), op=MPI.MAX)

    with vectors_of(0):
        expected = outputs(shape, holed, process_grid)
    worst, folded = 0.0, max(2e-5, 3e-8 * max(shape))  # the rounding in `compiled/sines.h` grows with the length
    for width in widths:
        with vectors_of(width):
            found = outputs(shape, holed, process_grid)
        for ours, theirs, allowed in zip(found, expected, [1e-9] * 4 + [folded, 2e-5], strict=True):
            worst = max(worst, largest(ours - theirs) / (largest(theirs) or 1) / allowed)
    return worst


def on_every_process_grid(shapes, widths=WIDTHS):
    size = MPI.COMM_WORLD.size
    grids = [(rows, size // rows) for rows in range(1, size + 1) if size % rows == 0]
    cases = [(shape, grid) for shape in shapes for grid in (grids if len(shape) == 3 else [None])]
    return {(shape, grid): disagreement(shape, True, grid, widths) for shape, grid in cases}


@needs_loops
@given(st.lists(st.integers(1, 40), min_size=2, max_size=3), st.booleans(), st.sampled_from(WIDTHS or [0]))
def test_any_small_shape(shape, holed, width):
    assert disagreement(shape, holed, widths=[width]) < 1


@needs_loops
@pytest.mark.parametrize("shape", [(37,), (292, 5), (7, 306), *SHORT_PADDING], ids=str)
def test_large_primes_and_short_padding(shape):
    assert disagreement(shape) < 1


@needs_loops
@pytest.mark.parametrize("ranks", [2, *(pytest.param(ranks, marks=pytest.mark.slow) for ranks in (3, 6))])
def test_slabs_pencils_and_idle_ranks(ranks):
    found = on_ranks(ranks, on_every_process_grid, AWKWARD + SHORT_PADDING[::2], WIDTHS[:: -1 if ranks > 2 else -3])
    assert max(found.values()) < 1, found


def solve_with_one_rank_uncompiled():
    os.environ["FRACLAP_VECTOR_BYTES"] = "64" if MPI.COMM_WORLD.rank else "0"
    return fl.solve(fl.FractionalLaplacian(fl.Ball(), points=40)).gather()


@needs_loops
def test_ranks_need_not_have_the_same_loops():
    expected = fl.solve(fl.FractionalLaplacian(fl.Ball(), points=40)).gather()
    np.testing.assert_allclose(on_ranks(2, solve_with_one_rank_uncompiled), expected, atol=1e-8)


@needs_loops
def test_vectors_that_do_not_fit_are_refused():
    matrix = operator_of(fl.FractionalLaplacian(fl.Ball(), points=9), "")
    x = np.ones(matrix.space.count)
    for y in (x[1:].copy(), x.astype(np.float32), x.repeat(2)[::2]):
        with pytest.raises(ValueError, match="expected vectors"):
            matrix.multiply(x, y)


@needs_loops
def test_doctor_names_the_loops_that_run(cli, monkeypatch):
    monkeypatch.setenv("FRACLAP_VECTOR_BYTES", "16")
    assert re.search("ok +inner loops +compiled, with 128-bit vectors", cli("doctor").out)


def test_an_unknown_width_is_refused(monkeypatch):
    monkeypatch.setenv("FRACLAP_VECTOR_BYTES", "wide")
    with pytest.raises(fl.InputError, match="FRACLAP_VECTOR_BYTES"):
        fl.FractionalLaplacian(fl.Box(), points=3)


@pytest.fixture
def copied(tmp_path):
    """The folder of C files in a copy of the package, which a process started here imports."""
    shutil.copytree(ROOT / "fraclap_mpi", tmp_path / "fraclap_mpi")
    return tmp_path / "fraclap_mpi/compiled"


@needs_loops
def test_changed_sources_without_a_compiler_fall_back_on_numpy(copied):
    with (copied / "lanes.h").open("a") as source:
        source.write("\n")
    stale = python("-m", "fraclap_mpi", "doctor")
    assert stale.status == 0 and re.search("note +inner loops +NumPy.*out of date", stale.out)
    failed = python(copied / "builder.py", CC="no-such-compiler")
    assert failed.status == 1 and "cannot run no-such-compiler" in failed.err and not list(copied.glob("*.so"))
    assert python("-m", "fraclap_mpi", "solve", "--points", "15").status == 0


@pytest.mark.slow
@pytest.mark.skipif(not COMPILER, reason="there is no compiler")
def test_under_the_address_sanitizer(copied):
    asked = subprocess.run([COMPILER, "-print-file-name=libasan.so"], capture_output=True, text=True)
    if not os.path.isabs(runtime := asked.stdout.strip()):
        pytest.skip("the compiler has no address sanitizer")
    for built in copied.glob("*.so"):
        built.unlink()
    assert python(copied / "builder.py", CC=f"cc {SANITIZER}").status == 0
    script = (
        "import runpy\n"
        "from fraclap_mpi.compiled import library\n"
        f"assert library.widest() and library.FOLDER.samefile({str(copied)!r})\n"
        f"tests = runpy.run_path({__file__!r})\n"
        f"assert max(tests['on_every_process_grid']({AWKWARD + SHORT_PADDING[::2]}).values()) < 1\n"
    )
    for ranks in (1, 3):
        outcome = python("-c", script, ranks=ranks, LD_PRELOAD=runtime, ASAN_OPTIONS="detect_leaks=0")
        assert outcome.status == 0, outcome.err
