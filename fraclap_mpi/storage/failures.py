"""Writing the files of a run one by one, so that one which fails costs none of the others."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from ..errors import InputError, OutputError
from ..parallel.runtime import Comm, warn


class WriteFailures:
    """The first failure of each of a run's outputs. Writers raise on all ranks, so all have the same list."""

    def __init__(self) -> None:
        self._messages: dict[Hashable, str] = {}

    def __bool__(self) -> bool:
        return bool(self._messages)

    def __contains__(self, output: Hashable) -> bool:
        return output in self._messages

    def __str__(self) -> str:
        return "; ".join(dict.fromkeys(self._messages.values()))  # one fault may stop two outputs

    def add(self, output: Hashable, message: str) -> None:
        self._messages.setdefault(output, message)

    @contextmanager
    def catching(self, output: Hashable) -> Iterator[None]:
        """If the body cannot write this output, note that and go on."""
        try:
            yield
        except InputError as error:
            self.add(output, str(error))

    def require_none(self, result: object) -> None:
        """Raise them all as one error, which holds the result."""
        if self:
            raise OutputError(str(self), result)

    def warn(self, comm: Comm) -> None:
        """Give them as warnings, for a run that is ending with an error of its own."""
        for message in self._messages.values():
            warn(comm, message)
