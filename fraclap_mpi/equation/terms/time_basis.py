"""Exterior data that depends on t, as a combination of itself at a few times.

Most g(x, t) are close to a short sum of products a(t) g(x), and their integral is linear in g. So g is
sampled at many times on fixed points, and a pivoted QR picks the times that span the rest. A time
whose samples they do not reproduce is integrated afresh.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...parallel.runtime import MPI, Comm, warn

TIMES = 64
MOST_INTEGRALS = 40
BUCKETS = 2048
"""The samples are summed into so many, with random weights, which keeps their inner products roughly."""
TOLERANCE = 1e-9
CHECKED_AT = (0.377, 0.913)
"""Fractions of the run at which the combination is held against the integral itself."""
AUDIT_EVERY = 40
"""It is held against it again after so many uses."""


class TimeBasis:
    """`samples(t)` and `integral(t)` are this rank's parts of two arrays that are linear in g(·, t).

    Every method is collective. At most `room` integrals are stored.
    """

    def __init__(
        self, comm: Comm, samples: Callable[[float], Array], integral: Callable[[float], Array], t_end: float, room: int
    ) -> None:
        self._comm = comm
        self._sampler = samples
        self._integral = integral
        self._t_end = t_end
        self._room = room
        self._times: list[float] | None = None
        self._basis = self._triangle = self._weights = np.zeros(0)
        self._parts: Array | None = None
        self._afresh = self._uses = 0

    def __call__(self, time: float) -> Array:
        try:
            # A short run is over before the search, or the parts, would pay.
            if self._times is None and self._afresh >= 2:
                self._times, self._basis, self._triangle = self._spanning(self._room)
            if self._times and self._parts is None and len(self._times) <= 4 * self._afresh:
                self._integrate_parts(self._times)
        except InputError:  # data that goes bad later is reported when the run gets there
            self._times = []
            self._parts = None
        combined = None if self._parts is None else self._combined(time)
        self._uses += 1
        if combined is not None and self._uses % AUDIT_EVERY == 0:
            exact = self._integral(time)
            if self._mismatch(combined, exact) > 1e-3:
                fault = f"has a narrow feature that was first seen at t = {time:g}, and may have come earlier"
                warn(self._comm, f"the exterior data {fault}; write it as a sum of products a(t)*f(x)")
            return exact
        self._afresh += combined is None
        return self._integral(time) if combined is None else combined

    def _samples(self, time: float) -> Array:
        samples = self._sampler(time)
        if len(self._weights) != len(samples):
            self._weights = np.random.default_rng(0).normal(size=len(samples))
        weighted = np.pad(samples * self._weights, (0, -len(samples) % BUCKETS))
        return np.asarray(weighted.reshape(-1, BUCKETS).sum(axis=0))

    def _spanning(self, most: int) -> tuple[list[float], Array, Array]:
        """The chosen times, an orthonormal basis for their samples, and those in that basis."""
        times = self._t_end * (1 - np.cos(np.pi * np.arange(TIMES) / (TIMES - 1))) / 2
        samples = np.array([self._samples(time) for time in times])
        sizes = self._norms(samples)
        chosen = list[int]()
        basis = np.zeros((0, BUCKETS))
        rest = samples / np.maximum(sizes, 1e-6 * sizes.max() or 1)[:, None]
        while len(chosen) <= most and np.isfinite(norms := self._norms(rest)).all():
            worst = int(norms.argmax())
            if norms[worst] < TOLERANCE / 10:
                return times[chosen].tolist(), basis, self._summed(basis @ samples[chosen].T)
            direction = rest[worst] - self._summed(basis @ rest[worst]) @ basis
            direction /= self._norms(direction[None])[0]
            rest -= np.outer(self._summed(rest @ direction), direction)
            chosen = [*chosen, worst]
            basis = np.vstack([basis, direction])
        return [], basis[:0], basis[:0]

    def _integrate_parts(self, times: list[float]) -> None:
        self._parts = np.array([self._integral(time) for time in times])
        # The integral sees narrower features than the samples do.
        for time in np.multiply(CHECKED_AT, self._t_end):
            if self._parts is not None and (combined := self._combined(time)) is not None:
                self._mismatch(combined, self._integral(time))

    def _mismatch(self, combined: Array, exact: Array) -> float:
        """The relative error. If it is more than rounding, every time is integrated afresh from now on."""
        error, size = self._norms(np.array([combined - exact, exact]))
        if not error <= 1e3 * TOLERANCE * size:
            self._times = []
            self._parts = None
        return float(error / max(error, size)) if error else 0.0

    def _combined(self, time: float) -> Array | None:
        assert self._parts is not None
        samples = self._samples(time)
        coordinates = self._summed(self._basis @ samples)
        missed, size = self._norms(np.array([samples - coordinates @ self._basis, samples]))
        if not missed <= TOLERANCE * size:
            return None
        return np.asarray(np.linalg.solve(self._triangle, coordinates) @ self._parts)

    def _norms(self, rows: Array) -> Array:
        unit = self._comm.allreduce(np.abs(rows).max(initial=0), op=MPI.MAX) or 1.0  # as squares may overflow
        return np.asarray(unit * np.sqrt(self._summed(np.square(rows / unit).sum(axis=1))))

    def _summed(self, values: Array) -> Array:
        self._comm.Allreduce(MPI.IN_PLACE, values)
        return values
