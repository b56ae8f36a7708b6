"""What the package raises and warns of, and the checks that several layers share."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """The problem as stated cannot be solved. Every rank raises it."""


class GridTooLargeError(InputError):
    """A grid does not fit in the memory, or in PETSc's indices. The message is its `reason`, then a remedy."""

    def __init__(self, reason: str, remedy: str) -> None:
        super().__init__(reason, remedy)
        self.reason = reason
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.reason}; {self.remedy}"


class OutputError(InputError):
    """Some files of a run could not be written. The others were, and `result` holds its last state."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class ConvergenceError(RuntimeError):
    """A solver failed or the solution is not finite. Every rank raises it.

    `result` holds the last good state, where there is one.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class Interrupted(RuntimeError):
    """A signal stopped a run after its checkpoint was written. `result` holds that state."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class AccuracyWarning(UserWarning):
    """The answer may be less accurate than was asked for. Rank 0 alone issues it."""


MORE_POINTS = "use more points, by --points or --accuracy"
"""The remedy for a `CoarseGridWarning`."""


class CoarseGridWarning(AccuracyWarning):
    """The grid misses a feature of the problem, and more points would show it."""


class ResolutionWarning(CoarseGridWarning):
    """The solution's own differences show that the grid is too coarse for it."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The tail of a message about a misspelt word: the nearest known one, if any is near."""
    nearest = difflib.get_close_matches(word, list(known), n=1)
    return f"; did you mean {nearest[0]}?" if nearest else ""


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def require_between(name: str, value: Any, low: float, high: float = math.inf) -> None:
    """Refuse anything but a real number in the open interval (low, high)."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < float(value) < high:
        limits = f"above {low:g}" if high == math.inf else f"strictly between {low:g} and {high:g}"
        raise InputError(f"{name} must be a finite number {limits}, not {value!r}")


def require_count(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
