"""Compiles the inner loops when pip builds the package. Everything else is in pyproject.toml."""

import subprocess
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_ext import build_ext

COMPILED = Path("fraclap_mpi", "compiled")


class PlatformSpecific(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class BuildLoops(build_ext):
    def run(self) -> None:
        """A failure is no error: the builder explains it, and the NumPy loops will run."""
        folder = COMPILED if self.inplace else self.build_lib / COMPILED
        subprocess.run([sys.executable, COMPILED / "builder.py", folder], check=False)


setup(distclass=PlatformSpecific, cmdclass={"build_ext": BuildLoops})
