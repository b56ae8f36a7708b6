"""Conjugate gradients whose later products are in single precision.

This is an inexact Krylov method (Bouras and Frayssé 2005; Simoncini and Szyld 2003). A step along p, with a product
of the precision ε, makes CG's own residual drift from b - A x by about

    ε ‖A‖ ‖p‖.

The steps shrink with the residual. A product is in single precision once its drift is small beside the tolerance, so
the iterations are those of double precision. The worse A is conditioned, the later that is, and it may be never.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..linear.layout import Layout, Product
from ..parallel.runtime import PETSc
from .linear_system import LinearSystem

EPSILON = float(np.finfo(np.float32).eps)
DRIFT_SHARE = 0.2
"""The drift allowed to one product, in tolerances. It is noise, so it adds some 2% to a residual at the tolerance."""
FEWEST_POINTS = 2**17
"""On a smaller grid, the tables for single precision cost about what they save."""
PRECONDITIONERS = ("tau", "multilevel")
"""Those that are so close to the inverse that CG's step is about p itself."""
ORDINARY_NORMS = (1e-15, 1e15)
"""A vector with any other norm is multiplied in double precision, as single precision has a short range."""


class _RelaxedProduct:
    """y = A x, in single precision if `drift_per_norm` ‖x‖ is at most the `allowed_drift`. A call is collective."""

    def __init__(self, layout: Layout, drift_per_norm: float, allowed_drift: float) -> None:
        self._layout = layout
        self._drift_per_norm = drift_per_norm
        self._allowed_drift = allowed_drift

    @cached_property
    def _single(self) -> Product:
        return self._layout.operators[0].single_precision_product() or self._layout.multiply

    def __call__(self, x: Array, y: Array) -> None:
        norm = self._layout.norm(x)
        if ORDINARY_NORMS[0] < norm < ORDINARY_NORMS[1] and self._drift_per_norm * norm <= self._allowed_drift:
            self._single(x, y)
        else:
            self._layout.multiply(x, y)


def relax_products(system: LinearSystem, ksp: PETSc.KSP, size: float) -> None:
    """Allow single precision in the next solve, whose right-hand side has the norm `size`. Collective.

    The caller must end that with `restore_products`.
    """
    restore_products(system)
    if not _suits(system, ksp):
        return
    layout = system.layout
    rtol, atol, *_ = ksp.getTolerances()
    target = max(rtol * size, atol)
    _, largest_factor = layout.space.extremes(abs(system.jacobian.rows[0].sides.left))
    drift_per_norm = EPSILON * largest_factor * layout.operators[0].diagonal
    system.shell.multiply = _RelaxedProduct(layout, drift_per_norm, DRIFT_SHARE * target)


def restore_products(system: LinearSystem) -> None:
    """Put the matrix back in double precision, which frees the tables for single precision."""
    system.shell.multiply = None


def solve_mixed(system: LinearSystem, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
    """`ksp.solve(b, x)`, with products in single precision where they do no harm. Collective."""
    relax_products(system, ksp, b.norm())
    try:
        ksp.solve(b, x)
    finally:
        restore_products(system)


def _suits(system: LinearSystem, ksp: PETSc.KSP) -> bool:
    """Whether this is CG with one of our preconditioners, for one real field that diffuses on a large grid."""
    layout = system.layout
    if layout.widths != [1] or layout.immobile[0] or layout.space.grid.size < FEWEST_POINTS:
        return False
    return ksp.getType() == "cg" and system.name in PRECONDITIONERS
