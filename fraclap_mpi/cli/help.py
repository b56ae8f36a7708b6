"""What `--help` and `--version` print."""

from __future__ import annotations

import textwrap

from .. import __version__
from .options import COMMANDS, OPTIONS, Words


def requested_text(words: Words) -> str | None:
    """The text that the command line asks for in place of a run, if any."""
    if ("help", None) in words.ours:
        return help_text()
    if ("version", None) in words.ours:
        return f"fraclap_mpi {__version__}"
    return None


def help_text() -> str:
    def rows(pairs: dict[str, str]) -> str:
        return "\n".join(
            textwrap.fill(text, 100, initial_indent=f"  {name:<27}", subsequent_indent=" " * 29)
            for name, text in pairs.items()
        )

    return f"""usage: [mpiexec -n RANKS] python -m fraclap_mpi [COMMAND] [--options] [-petsc_options]

The integral fractional Laplacian on a bounded domain in 1D, 2D or 3D.

commands:
{rows(COMMANDS)}

options:
{rows({f"--{name} {option.placeholder}": option.help for name, option in OPTIONS.items()})}

Words with one dash go to PETSc: -ksp_monitor, -pc_type gamg, -ts_type bdf, -log_view, -help.
Expressions use x y z r t alpha pi, ^ or **, comparisons, where, minimum, maximum, abs, the
elementary functions, gamma, erf, hyp1f1 and hyp2f1.

exit status: 0 done, 2 bad input, 3 not converged, 75 stopped by a signal after a checkpoint

example: python -m fraclap_mpi solve --domain ball --alpha 0.8 --rhs "1 + x" --plot u.png"""
