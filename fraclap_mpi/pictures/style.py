"""How a picture is to look."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError


@dataclass(frozen=True)
class Style:
    """As `Result.plot` documents it."""

    ax: Any = None
    cmap: Any = None
    limits: Sequence[float | None] | None = None
    log: bool = False
    cut: str | ArrayLike | None = None
    series: bool = False

    def check(self, dim: int) -> None:
        """Refuse what cannot be drawn in so many dimensions."""
        if self.limits is not None and len(self.limits) != 2:
            raise InputError(f"limits must be a lowest and a highest value, not {self.limits!r}")
