"""What `--help` and `--version` print."""

from __future__ import annotations

import textwrap

from .. import __version__
from .options import COMMANDS, GROUPS, PROBLEMS, Words

NOTES = """Words with one dash go to PETSc: -ksp_monitor, -pc_type gamg, -ts_type bdf, -log_view, -help.
Expressions use x y z r t alpha pi, ^ or **, comparisons, where, minimum, maximum, abs, the
elementary functions, gamma, erf, Bessel's functions, hyp1f1 and hyp2f1.

exit status: 0 done, 2 bad input, 3 not converged, 75 stopped by a signal with its work saved"""
EXAMPLES = {
    "solve": '--domain disk --alpha 0.8 --rhs "1 + x" --plot u.png',
    "apply": '--bounds -2,2 --field "exp(-r^2)" --exterior "exp(-r^2)" --output f.npy',
    "evolve": '--domain disk --diffusivity 0.1 --initial "exp(-3*r^2)" --probe 0.3,0.1 --record u',
    "eigen": "--domain disk --count 6 --plot modes.png",
    "plot": "u.h5 --plot u.png",
    "doctor": "",
}


def requested_text(words: Words) -> str | None:
    """The text that the command line asks for in place of a run, if any."""
    if ("help", None) in words.ours:
        return help_text(next((word for word in words.positional if word in COMMANDS), None))
    if ("version", None) in words.ours:
        return f"fraclap_mpi {__version__}"
    return None


def help_text(command: str | None) -> str:
    """The help for one command, or for all."""
    usage = f"usage: [mpiexec -n RANKS] python -m fraclap_mpi {command or '[COMMAND]'} [--options] [-petsc_options]"
    if command:
        parts = [usage, COMMANDS[command].removesuffix(" (the default)")]
    else:
        summary = "The integral fractional Laplacian on a bounded domain in 1D, 2D or 3D."
        parts = [usage, summary, _section("commands", COMMANDS)]
    for title, group in GROUPS.items():
        rows = {
            f"--{name} {option.placeholder}": f"{option.help}; repeatable" if option.repeats else option.help
            for name, option in group.items()
            if command in (None, *option.commands)
        }
        if rows:
            parts.append(_section(title, rows))
    if command in (None, *PROBLEMS):
        parts.append(NOTES)
    parts.append(f"example: python -m fraclap_mpi {command or 'solve'} {EXAMPLES[command or 'solve']}".rstrip())
    return "\n\n".join(parts)


def _section(title: str, rows: dict[str, str]) -> str:
    lines = (
        textwrap.fill(text, 100, initial_indent=f"  {name:<27}", subsequent_indent=" " * 29)
        for name, text in rows.items()
    )
    return "\n".join([f"{title}:", *lines])
