"""Our defaults for PETSc's options, under the names that the running release has for them.

A deprecated name prints a notice, and leaves its successor in the options database, where it looks like the user's.
"""

from __future__ import annotations

from ..parallel.runtime import PETSc

HUGE = 1e300
"""Stands for no limit."""


def _release() -> tuple[int, ...]:
    return tuple(PETSc.Sys.getVersion()[:2])


def unit_free_limits() -> dict[str, object]:
    """The options that lift those of PETSc's limits which would depend on the user's units."""
    limits: dict[str, object] = {"ts_adapt_dt_min": 1 / HUGE, "ts_adapt_dt_max": HUGE}
    if _release() < (3, 24):  # later releases bound only the fraction of a Newton step
        limits["snes_linesearch_maxstep"] = HUGE
    return limits


def reorthogonalization() -> dict[str, object]:
    """The option that keeps a long GMRES basis orthogonal."""
    family = "gmres" if _release() < (3, 26) else "orthogonalization"
    return {f"ksp_{family}_cgs_refinement_type": "refine_ifneeded"}


def full_newton_steps() -> dict[str, object]:
    """The options for Newton's method without a line search, in which the residual may rise on the way."""
    search = "basic" if _release() < (3, 26) else "none"
    return {"snes_linesearch_type": search, "snes_divergence_tolerance": HUGE}
