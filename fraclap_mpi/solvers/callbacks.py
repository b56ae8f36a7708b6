"""The passage of exceptions out of the Python functions that PETSc calls back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


class CallbackGuard:
    """A wrapper for a solver's callbacks, which carries an exception out whole, without a traceback through C.

    Until the solver has returned, its residual is infinite instead, which stops it on every rank.
    """

    def __init__(self) -> None:
        self._error: Exception | None = None

    def procedure(self, callback: Callable[..., object]) -> Callable[..., None]:
        """The guarded form of a callback."""

        def guarded(*arguments: Any) -> None:
            if self._error is not None:
                return
            try:
                with np.errstate(all="ignore"):
                    callback(*arguments)
            except Exception as error:
                self._error = error

        return guarded

    def function(self, callback: Callable[..., None]) -> Callable[..., None]:
        """The guarded form of a callback whose last argument is the residual."""
        procedure = self.procedure(callback)

        def guarded(*arguments: Any) -> None:
            procedure(*arguments)
            if self._error is not None:
                arguments[-1].set(np.inf)

        return guarded

    @contextmanager
    def running(self) -> Iterator[None]:
        """The context for a call to the solver, at whose end a callback's exception is raised."""
        try:
            yield
        finally:
            error = self._error
            self._error = None
            if error is not None:
                try:
                    raise error
                finally:
                    del error  # or the traceback and this frame would keep each other, and the run's arrays, alive
