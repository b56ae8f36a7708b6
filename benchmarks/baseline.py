"""What the benchmarks compare with: the paper's method written plainly, and the bare transforms."""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft
from mpi4py import MPI
from mpi4py_fft import PFFT, fftw, newDistArray

from fraclap_mpi.arrays import Array
from fraclap_mpi.kernel.entries import Kernel
from fraclap_mpi.kernel.padding import half_lengths
from fraclap_mpi.transforms.lines import BACKWARD, FORWARD, REAL_BACKWARD, REAL_FORWARD, block_rows


class Baseline:
    """SciPy on one core: a precomputed symbol, padded real FFTs, a fast Poisson solve and CG."""

    def __init__(self, dim: int, points: int, alpha: float) -> None:
        self.shape = (points,) * dim
        self.padded = (2 * points + 2,) * dim
        offsets = points + 1 - np.abs(np.arange(2 * points + 2) - points - 1)
        kernel = Kernel(dim, alpha)(np.ix_(*[offsets] * dim)) * (points + 1) ** alpha
        self.symbol = scipy.fft.rfftn(kernel).real.copy()
        second_difference = 2 - 2 * np.cos(np.pi * np.arange(1, points + 1) / (points + 1))
        self.poisson = sum(np.ix_(*[second_difference] * dim))

    def apply(self, u: Array) -> Array:
        spectrum = scipy.fft.rfftn(u, self.padded)
        spectrum *= self.symbol
        return scipy.fft.irfftn(spectrum, self.padded, overwrite_x=True)[tuple(map(slice, self.shape))]

    def solve(self, rtol: float = 1e-9) -> Array:
        """The solution for f = 1, by preconditioned conjugate gradients."""
        u = np.zeros(self.shape)
        r = np.ones(self.shape)
        p = np.zeros(self.shape)
        previous = 1.0
        while np.linalg.norm(r) > rtol * math.sqrt(r.size):
            z = scipy.fft.idstn(scipy.fft.dstn(r, 1) / self.poisson, 1, overwrite_x=True)
            current = np.vdot(r, z)
            p = z + current / previous * p
            previous = current
            q = np.ascontiguousarray(self.apply(p))
            step = current / np.vdot(p, q)
            u += step * p
            r -= step * q
        return u


def pfft_application(baseline: Baseline, comm: MPI.Intracomm) -> Callable[[], None]:
    """One product by mpi4py-fft's `PFFT` on the padded array. Moving the field into it is not counted."""
    fft = PFFT(comm, baseline.padded, dtype=float)
    u = newDistArray(fft, False, val=1)
    symbol = baseline.symbol[fft.local_slice(True)].copy()

    def apply() -> None:
        spectrum = fft.forward(u)
        spectrum *= symbol
        fft.backward(spectrum)

    return apply


def _measured_plan(source: Array, target: Array, kind: int) -> Callable[[], object]:
    return fftw.get_planned_FFT(source, target, (1,), kind, 1, (fftw.FFTW_MEASURE,), 1)


def bare_transforms(shape: tuple[int, ...]) -> Callable[[], None]:
    """The transforms of one product on FFTW's measured plans, on blocks of lines that never leave the cache."""
    count = math.prod(shape)
    plans = []
    for axis, half in reversed(list(enumerate(half_lengths(shape)))):
        count //= shape[axis]
        real = axis == len(shape) - 1
        rows = block_rows(count, 2 * half * (8 if real else 16))
        signal = fftw.aligned((rows, 2 * half), dtype=float if real else complex)
        spectrum = fftw.aligned((rows, half + 1 if real else 2 * half), dtype=complex)
        forward, backward = (REAL_FORWARD, REAL_BACKWARD) if real else (FORWARD, BACKWARD)
        pair = [_measured_plan(signal, spectrum, forward), _measured_plan(spectrum, signal, backward)]
        signal[...] = 0
        spectrum[...] = 0
        plans += pair * math.ceil(count / rows)
        count *= spectrum.shape[1]

    def transform() -> None:
        for plan in plans:
            plan()

    return transform
