"""The checksums that datasets carry in their attribute `checksum`."""

from __future__ import annotations

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel.partition import Partition


def of_field(partition: Partition, block: Array) -> int:
    """The sum of the CRC-32s of the lines along the last axis, each started from the line's number. Collective.

    It does not depend on how the field is split, as no line is.
    """
    numbers = np.zeros((), dtype=np.int64)
    for length, part in zip(partition.shape[:-1], partition.block, strict=False):
        numbers = numbers[..., None] * length + np.arange(part.start, part.stop)
    total = 0
    if block.size:
        lines = np.ascontiguousarray(block).reshape(numbers.size, -1)
        total = sum(zlib.crc32(line.data, number) for line, number in zip(lines, numbers.ravel().tolist(), strict=True))
    return int(partition.comm.allreduce(total))


def of_dataset(dataset: Any) -> int:
    """The CRC-32 of a small dataset, which is read whole."""
    values = np.asarray(dataset[()])
    if values.dtype.hasobject:  # texts of any length
        return zlib.crc32(repr(values.tolist()).encode())
    return zlib.crc32(values.tobytes())


def require(path: Path, name: str, stored: int, found: int) -> None:
    if int(stored) != found:
        raise InputError(
            f"{path} is damaged: the checksum of {name} is wrong. "
            "If you have edited that dataset, delete its attribute `checksum`"
        )
