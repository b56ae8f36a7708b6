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

from ..arrays import Array

BLOCK_BYTES = 2**18
"""The size of one buffer. The three or four that a transform touches share the L2 cache."""

DENSE = 300
"""The longest line whose sine transform is a matrix product."""

# The kinds of transform.
FORWARD = -1
BACKWARD = 1
REAL_FORWARD = -2
REAL_BACKWARD = 2


def has_single_precision() -> bool:
    """Whether mpi4py-fft was built with FFTW's single-precision library, which is optional."""
    return "F" in fftw.factory.fftlib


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
        padded = _buffer((rows, 2 * half), dtype)
        full = _buffer((rows, 2 * half), dtype)
        self.spectrum = _buffer((rows, half + 1 if real else 2 * half), complex)
        self.signal = padded[:, :points]
        self._cropped = full[:, :points]
        self._forward = _plan(padded, self.spectrum, REAL_FORWARD if real else FORWARD)
        self._backward = _plan(self.spectrum, full, REAL_BACKWARD if real else BACKWARD)

    def forward(self) -> Array:
        self._forward()
        return self.spectrum

    def backward(self) -> Array:
        self._backward()
        return self._cropped

    def filter(self, symbol: Array) -> None:
        """Multiply by a real symbol that lists every entry twice, once for each part of a complex number."""
        parts = self.spectrum[: len(symbol)].view(float)
        parts *= symbol


class CosineLines(Lines):
    """t(0) + 2 Σ t(j) cos(π j k / `half`) at the given modes k: the symbol of an even kernel."""

    def __init__(self, count: int, points: int, half: int, modes: slice | Array) -> None:
        self._fourier = FourierLines(count, points, half, real=True)
        self._half = half
        self._modes = modes
        self.signal = self._fourier.signal
        self.spectrum = self._fourier.spectrum.real[:, modes]

    def forward(self) -> Array:
        self.signal[:, 1 : self._half] *= 2
        return self._fourier.forward().real[:, self._modes]


class SineLines(Lines):
    """2 Σ x(j) sin(π j k / `half`) for k = 1 … half - 1, and its transpose.

    `modes` lists the k in the order of the spectrum.
    """

    modes: slice | Array = slice(1, -1)
    shift = 0.0

    def filter(self, symbol: Array) -> None:
        """Divide by the symbol plus `shift`."""
        self.spectrum[: len(symbol)] /= symbol + symbol.dtype.type(self.shift) if self.shift else symbol


class FastSineLines(SineLines):
    """Two lines share one complex FFT, as its real and imaginary parts. FFTW's own DST-I is slower."""

    def __init__(self, count: int, points: int, half: int, dtype: DTypeLike) -> None:
        pair = np.result_type(dtype, np.complex64)
        pairs = block_rows(math.ceil(count / 2), 2 * half * pair.itemsize)
        self._odd = _buffer((pairs, 2 * half), pair)
        self._full = _buffer((pairs, 2 * half), pair)
        self._plan = _plan(self._odd, self._full, FORWARD)
        self.signal = _buffer((2 * pairs, points), dtype)
        self.spectrum = _buffer((2 * pairs, half - 1), dtype)
        self._half = half

    def _transform(self, source: Array, target: Array) -> Array:
        odd = self._odd
        half = self._half
        given = source.shape[1]
        wanted = target.shape[1]
        pairs = len(odd)
        odd[:, given + 1 : half] = odd[:, half + 1 : -given] = 0
        for columns in (slice(1, given + 1), slice(None, -given - 1, -1)):
            odd.real[:, columns] = source[:pairs]
            odd.imag[:, columns] = source[pairs:]
            source *= -1
        self._plan()  # the transform of an odd a + ib is 2 S b - 2i S a, and is odd too
        target[:pairs] = self._full.imag[:, : -wanted - 1 : -1]
        target[pairs:] = self._full.real[:, 1 : wanted + 1]
        return target

    def forward(self) -> Array:
        return self._transform(self.signal, self.spectrum)

    def backward(self) -> Array:
        return self._transform(self.spectrum, self.signal)


class DenseSineLines(SineLines):
    """The sine transform as a matrix product, which for short lines beats the FFT, whatever their length.

    The modes of odd k are even about the middle and the others odd, which halves the work.
    """

    def __init__(self, count: int, points: int, dtype: DTypeLike, transposed: bool) -> None:
        rows = block_rows(count, 2 * points * np.dtype(dtype).itemsize)
        self.signal, self.spectrum, self._folded = (_buffer((rows, points), dtype) for _ in range(3))
        if transposed:  # the product transposes for nothing what would be stored transposed
            self.spectrum = _buffer((points, rows), dtype).T
        self._pairs = points // 2
        self._split = (points + 1) // 2
        self.modes = np.append(np.arange(1, points + 1, 2), np.arange(2, points + 1, 2))
        sines = 2 * np.sin(np.pi / (points + 1) * np.outer(np.arange(1, self._split + 1), self.modes))
        self._even = sines[:, : self._split].astype(dtype)
        self._odd = sines[: self._pairs, self._split :].astype(dtype)

    def forward(self) -> Array:
        signal = self.signal
        folded = self._folded
        pairs = self._pairs
        split = self._split
        folded[:, split:] = signal[:, : split - 1 : -1]
        np.add(signal[:, :pairs], folded[:, split:], out=folded[:, :pairs])
        np.subtract(signal[:, :pairs], folded[:, split:], out=folded[:, split:])
        folded[:, pairs:split] = signal[:, pairs:split]
        np.matmul(folded[:, :split], self._even, out=self.spectrum[:, :split])
        np.matmul(folded[:, split:], self._odd, out=self.spectrum[:, split:])
        return self.spectrum

    def backward(self) -> Array:
        signal = self.signal
        folded = self._folded
        pairs = self._pairs
        split = self._split
        np.matmul(self.spectrum[:, :split], self._even.T, out=signal[:, :split])
        np.matmul(self.spectrum[:, split:], self._odd.T, out=folded[:, split:])
        np.subtract(signal[:, :pairs], folded[:, split:], out=signal[:, : split - 1 : -1])
        signal[:, :pairs] += folded[:, split:]
        return signal
