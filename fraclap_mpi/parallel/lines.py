"""One-dimensional transforms of a block of lines that fits in cache, on FFTW plans.

Each class owns its buffers. Fill `signal` and call `forward`, or fill `spectrum` and call
`backward`; what they return is overwritten by the next call. Nothing is normalized.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from mpi4py_fft import fftw
from numpy.typing import DTypeLike

from ..maths.arrays import Array

BLOCK_BYTES = 2**18
"""The size of one buffer. The three or four that a transform touches share the L2 cache."""

FORWARD, BACKWARD, REAL_FORWARD, REAL_BACKWARD = -1, 1, -2, 2


def fast_length(least: int) -> int:
    """The cheapest length from `least` up whose double FFTW transforms quickly."""
    lengths = (
        (odd << max(0, math.ceil(math.log2(least / odd))), 1 + 0.02 * math.log2(odd))
        for odd in (1, 3, 5, 7, 9, 15, 21, 25, 27, 35, 45, 75)
    )
    return min(lengths, key=lambda pair: pair[0] * pair[1])[0]


def awkward(length: int) -> bool:
    """Whether a long transform of this length would be slowed by a large prime factor."""
    rest = length
    for prime in (2, 3, 5, 7, 11, 13):
        while rest % prime == 0:
            rest //= prime
    return length > 64 and rest > 1


def block_rows(count: int, line_bytes: int) -> int:
    """How many of `count` lines to take at once, so that the last block is nearly full."""
    most = max(1, BLOCK_BYTES // line_bytes)
    return max(1, math.ceil(count / max(1, math.ceil(count / most))))


def _buffer(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    array: Array = fftw.aligned(shape, n=32, dtype=np.dtype(dtype), fill=0)
    return array


def _plan(source: Array, target: Array, kind: int) -> Any:
    return fftw.get_planned_FFT(source, target, (1,), kind, 1, (fftw.FFTW_ESTIMATE,), 1)


class Lines:
    """The interface: `signal` is (rows, points) and `spectrum` is (rows, modes)."""

    signal: Array
    spectrum: Array

    def forward(self) -> Array:
        raise NotImplementedError

    def backward(self) -> Array:
        raise NotImplementedError

    def filter(self, symbol: Array) -> None:
        """Apply some rows of a symbol to the leading rows of what `forward` has just returned."""
        raise NotImplementedError


class FourierLines(Lines):
    """The Fourier transform of lines padded with zeros to length 2 `half`."""

    def __init__(self, count: int, points: int, half: int, real: bool) -> None:
        dtype = np.dtype(float if real else complex)
        rows = block_rows(count, 2 * half * dtype.itemsize)
        padded, full = _buffer((rows, 2 * half), dtype), _buffer((rows, 2 * half), dtype)
        self.spectrum = _buffer((rows, half + 1 if real else 2 * half), complex)
        self.signal, self._cropped = padded[:, :points], full[:, :points]
        self._forward = _plan(padded, self.spectrum, REAL_FORWARD if real else FORWARD)
        self._backward = _plan(self.spectrum, full, REAL_BACKWARD if real else BACKWARD)
        self._half, self._full = half, full

    def forward(self) -> Array:
        self._forward()
        return self.spectrum

    def backward(self) -> Array:
        self._backward()
        return self._cropped

    def filter(self, symbol: Array) -> None:
        """Multiply by a real and even symbol, given up to its middle."""
        rows, half = len(symbol), self._half
        spectrum = self.spectrum[:rows]
        if spectrum.shape[1] == half + 1:
            spectrum *= symbol
            return
        # Real times real is several times faster than NumPy's complex times real.
        twice = self._full[:rows]
        twice.real[:, : half + 1] = symbol
        twice.imag[:, : half + 1] = symbol
        twice[:, half + 1 :] = twice[:, half - 1 : 0 : -1]
        parts = spectrum.view(float)
        parts *= twice.view(float)


class CosineLines(Lines):
    """t(0) + 2 Σ t(j) cos(π j k / `half`) at the given modes k: the symbol of an even kernel."""

    def __init__(self, count: int, points: int, half: int, modes: slice | Array) -> None:
        self._fourier = FourierLines(count, points, half, real=True)
        self._half, self._modes = half, modes
        self.signal = self._fourier.signal
        self.spectrum = self._fourier.spectrum.real[:, modes]

    def forward(self) -> Array:
        self.signal[:, 1 : self._half] *= 2
        return self._fourier.forward().real[:, self._modes]


class SineLines(Lines):
    """Σ x(j) sin(π j k / `half`) for k = 1 … half - 1, up to a factor, and its transpose.

    Two lines share one complex transform, as its real and imaginary parts. That is several times
    faster than FFTW's own DST-I.
    """

    gain = 2
    shift = 0.0

    def __init__(self, count: int, points: int, half: int, dtype: DTypeLike) -> None:
        pair = np.result_type(dtype, np.complex64)
        pairs = block_rows(math.ceil(count / 2), 2 * half * pair.itemsize)
        self._padded, self._full = _buffer((pairs, 2 * half), pair), _buffer((pairs, 2 * half), pair)
        self._plan = _plan(self._padded, self._full, FORWARD)
        self.signal = _buffer((2 * pairs, points), dtype)
        self.spectrum = _buffer((2 * pairs, half - 1), dtype)
        self._half = half

    def _transform(self, source: Array, target: Array) -> Array:
        half, given, wanted = self._half, source.shape[1], target.shape[1]
        self._padded.real[:, 1 : given + 1] = source[0::2]
        self._padded.imag[:, 1 : given + 1] = source[1::2]
        self._padded[:, given + 1 : half] = 0
        self._plan()
        full = self._full
        np.subtract(full.imag[:, : -wanted - 1 : -1], full.imag[:, 1 : wanted + 1], out=target[0::2])
        np.subtract(full.real[:, 1 : wanted + 1], full.real[:, : -wanted - 1 : -1], out=target[1::2])
        return target

    def forward(self) -> Array:
        return self._transform(self.signal, self.spectrum)

    def backward(self) -> Array:
        return self._transform(self.spectrum, self.signal)

    def filter(self, symbol: Array) -> None:
        """Divide by the symbol plus `shift`."""
        self.spectrum[: len(symbol)] /= symbol + symbol.dtype.type(self.shift) if self.shift else symbol
