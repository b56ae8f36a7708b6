"""The set-up script, the wheel, the batch scripts and CI's second environment."""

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
EMPTY_COMPILER = 'while [ "$1" != -o ]; do shift; done; touch "$2"'
MOCK_CONDA = """#!/bin/sh
while [ "$1" != --prefix ]; do shift; done
mkdir -p "$2/bin"
printf '#!/bin/sh\\n[ "$2" != pytest ] || exit %s\\n' {status} >"$2/bin/python"
chmod +x "$2/bin/python"
"""
"""It makes an environment whose Python does nothing, and whose pytest ends with a given status."""


def set_up(root=ROOT, **variables):
    """Run the script as far as choosing a source of PETSc."""
    environment = ENVIRONMENT | {"FRACLAP_VENV": "env", "FRACLAP_PETSC": "nowhere"} | variables
    return subprocess.run([root / "scripts/setup"], env=environment, capture_output=True, text=True, timeout=TIMEOUT)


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
    scripts = list((ROOT / "slurm").glob("*.sbatch"))
    assert scripts
    for script in scripts:
        assert not re.search(r"^#SBATCH +--mem", script.read_text(), re.M)


@pytest.mark.parametrize(
    ("conda", "status", "reason_to_skip"),
    [
        (None, 0, "none of micromamba, mamba and conda"),
        ("#!/bin/sh\nexit 1", 0, "could not make the environment"),
        (MOCK_CONDA.format(status=0), 0, None),
        (MOCK_CONDA.format(status=1), 1, None),
    ],
    ids=["no tool", "no environment", "tests pass", "tests fail"],
)
def test_ci_on_the_newest_stack_passes_fails_or_says_that_it_skips(conda, status, reason_to_skip):
    for tool in ("bash", "chmod", "dirname", "mkdir", "mktemp", "rm", "tail", "timeout"):
        Path(tool).symlink_to(shutil.which(tool))
    if conda:
        Path("conda").write_text(conda)
        Path("conda").chmod(0o755)
    environment = {"PATH": str(Path.cwd())}
    outcome = subprocess.run(
        [ROOT / ".ci/newest-stack"], env=environment, capture_output=True, text=True, timeout=TIMEOUT
    )
    assert outcome.returncode == status, outcome.stderr
    if reason_to_skip:
        assert re.search(f"SKIPPED: .*{reason_to_skip}", outcome.stderr)
    else:
        assert not outcome.stderr


def test_the_set_up_compiles_again_only_after_a_change():
    shutil.copytree(ROOT / "fraclap_mpi/compiled", "fraclap_mpi/compiled", ignore=shutil.ignore_patterns("*.so"))
    Path("scripts").mkdir()
    shutil.copy(ROOT / "scripts/setup", "scripts")
    Path("env/bin").mkdir(parents=True)
    Path("env/bin/python").symlink_to(sys.executable)
    Path("env/.lock").touch()
    subprocess.run('echo "$(cksum <scripts/setup) $(pwd -P)" >env/.ready-environment', shell=True, check=True)
    Path("compiler").write_text(EMPTY_COMPILER)

    def said(compiler="sh compiler"):
        outcome = set_up(Path.cwd(), CC=compiler)
        assert outcome.returncode == 0, outcome.stderr
        return outcome.stderr

    assert "NumPy ones will run" in said("no-such-compiler") and not said("no-such-compiler")
    assert "compiling" in said() and not said() and not said("no-such-compiler")
    before = set(Path().rglob("*.so"))
    Path("fraclap_mpi/compiled/lanes.h").write_text("")
    assert "compiling" in said()
    after = set(Path().rglob("*.so"))
    assert len(after) == len(before) > 0 and not after & before
    (lost := after.pop()).unlink()
    assert "compiling" in said() and lost.exists()


@pytest.mark.slow
@pytest.mark.parametrize("compiler, loops", [("cc", "compiled"), ("no-such-compiler", "NumPy")])
def test_a_wheel_made_from_the_source_archive_holds_every_module_and_solves(compiler, loops):
    pytest.importorskip("setuptools")
    pytest.importorskip("wheel")
    if loops == "compiled" and not shutil.which(compiler):
        pytest.skip("there is no compiler")
    shutil.copytree(ROOT / "fraclap_mpi", "source/fraclap_mpi", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, "source")
    packed = python("-c", "import os, setuptools.build_meta as b; os.chdir('source'); b.build_sdist('..')")
    assert packed.status == 0, packed.err
    (source,) = Path().glob("*.tar.gz")
    built = python("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index", source, CC=compiler)
    assert built.status == 0, built.err
    (wheel,) = Path().glob("*.whl")
    assert not wheel.name.endswith("-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {str(path.relative_to(ROOT)) for path in ROOT.glob("fraclap_mpi/**/*.py")} <= set(archive.namelist())
        archive.extractall()
    outcome = python("-m", "fraclap_mpi", "doctor", FRACLAP_VECTOR_BYTES="")
    assert outcome.status == 0 and re.search(f"inner loops +{loops}", outcome.out), outcome.out
