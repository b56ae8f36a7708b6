"""Our defaults for PETSc's options, under the names that the running release has for them.

A deprecated name prints a notice, and leaves its successor in the options database, where it looks like the user's.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..parallel.runtime import PETSc

HUGE = 1e300
"""Stands for no limit."""
SMOOTHING_STEPS = 4
"""Chebyshev steps on each level of GAMG. They are cheap beside the product that a better cycle saves."""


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


def assembled_defaults(pc_type: str, symmetric: bool) -> dict[str, object]:
    """The options for one of PETSc's preconditioners on the assembled matrix."""
    defaults: dict[str, object] = {"pc_use_amat": False}  # or the finest level would be smoothed with the shell
    if not symmetric:
        defaults |= {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
        defaults["pc_factor_shift_type"] = "nonzero"  # an imaginary diffusivity leaves a zero on the diagonal
    elif pc_type == "gamg":
        defaults |= {"mg_levels_ksp_max_it": SMOOTHING_STEPS, "mg_levels_pc_type": "jacobi", "pc_gamg_threshold": 0}
    return defaults


def fieldsplit_defaults(names: Sequence[str]) -> dict[str, object]:
    """The options that make each component's split one application of its preconditioner."""
    defaults: dict[str, object] = {"pc_fieldsplit_diag_use_amat": True}
    for name in names:
        defaults[f"fieldsplit_{name}_ksp_type"] = "preonly"
        defaults[f"fieldsplit_{name}_pc_use_amat"] = False
    return defaults


def full_newton_steps() -> dict[str, object]:
    """The options for Newton's method without a line search, in which the residual may rise on the way."""
    search = "basic" if _release() < (3, 26) else "none"
    return {"snes_linesearch_type": search, "snes_divergence_tolerance": HUGE}
