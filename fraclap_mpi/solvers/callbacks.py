"""Python functions that PETSc calls back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


class Callbacks:
    """Carries an exception out of a PETSc callback whole, without a traceback through C.

    The callback's residual is made infinite instead, which stops the solver on every rank.
    """

    def __init__(self) -> None:
        self._error: Exception | None = None

    def guard(self, callback: Callable[..., None], residual: bool) -> Callable[..., None]:
        def guarded(*arguments: Any) -> None:
            try:
                if self._error is None:
                    with np.errstate(all="ignore"):
                        callback(*arguments)
            except Exception as error:
                self._error = error
            if self._error is not None and residual:
                arguments[-1].set(np.inf)

        return guarded

    @contextmanager
    def running(self) -> Iterator[None]:
        """Round the call to the solver."""
        try:
            yield
        finally:
            error = self._error
            self._error = None
            if error is not None:
                raise error
