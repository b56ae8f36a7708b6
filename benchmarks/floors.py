"""Figures held against their floors, so that a benchmark fails when one is missed."""

import sys
from collections.abc import Sequence

import numpy as np

_missed: list[str] = []


def held(what: str, figure: str, holds: bool) -> str:
    """A table's cell for `figure`. Unless it `holds`, it is marked, and `exit_if_missed` will name `what`."""
    if holds:
        return figure
    _missed.append(f"{what}: {figure}")
    return f"**{figure} (misses)**"


def exit_if_missed() -> None:
    """End with the status 1 if any figure has missed its floor."""
    if _missed:
        sys.exit("\n".join(f"missed: {miss}" for miss in _missed))


def fitted_order(sizes: Sequence[int], errors: Sequence[float]) -> float:
    """The order of convergence, by least squares, on grids of `sizes` points along a side."""
    log_cells = np.log(np.add(sizes, 1))
    slope, _ = np.polyfit(log_cells, np.log(errors), 1)
    return float(-slope)
