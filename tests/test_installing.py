"""The set-up script, the wheel and the batch scripts."""

import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from helpers import ENVIRONMENT, ROOT, TIMEOUT, python

NFS_FLOCK = f"""#!{sys.executable}
import fcntl, pathlib, sys
fcntl.lockf(int(sys.argv[1]), fcntl.LOCK_EX)
pathlib.Path("locked").touch()
"""
"""NFS turns `flock` into a POSIX lock, which needs a descriptor that is open for writing."""


def set_up(**variables):
    """Run the script as far as choosing a source of PETSc."""
    environment = ENVIRONMENT | {"FRACLAP_VENV": "env", "FRACLAP_PETSC": "nowhere"} | variables
    return subprocess.run([ROOT / "scripts/setup"], env=environment, capture_output=True, text=True, timeout=TIMEOUT)


def test_the_set_ups_lock_works_as_on_nfs_and_a_failed_set_up_can_be_repeated():
    Path("flock").write_text(NFS_FLOCK)
    Path("flock").chmod(0o755)
    for _ in range(2):
        assert "not nowhere" in set_up(PATH=f"{Path.cwd()}:{ENVIRONMENT['PATH']}").stderr
        Path("locked").unlink()


def test_the_set_up_leaves_a_folder_of_other_files_alone():
    Path("env/thesis").mkdir(parents=True)
    outcome = set_up()
    assert outcome.returncode == 2 and "holds other files" in outcome.stderr
    assert list(Path("env").iterdir()) == [Path("env/thesis")]


def test_the_batch_scripts_leave_memory_to_the_command_line():
    for script in (ROOT / "slurm").glob("*.sbatch"):
        assert not re.search(r"^#SBATCH +--mem", script.read_text(), re.M)


@pytest.mark.slow
def test_a_wheel_holds_every_module_and_solves():
    pytest.importorskip("setuptools")
    pytest.importorskip("wheel")
    shutil.copytree(ROOT / "fraclap_mpi", "source/fraclap_mpi", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "source")
    built = python("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index", "./source")
    assert built.status == 0, built.err
    (wheel,) = Path().glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {str(path.relative_to(ROOT)) for path in ROOT.glob("fraclap_mpi/**/*.py")} <= set(archive.namelist())
        archive.extractall()
    assert "converged" in python("-m", "fraclap_mpi", "--points", "7").out
