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
"""The number of Chebyshev times among which the basis is chosen."""
MOST_INTEGRALS = 40
"""Data that needs more is not worth the memory, as each integral is a vector."""
BUCKETS = 2048
"""The samples are summed into so many, with random weights, which keeps their inner products roughly."""
TOLERANCE = 1e-9
"""The relative error to which a combination must reproduce the samples. It is below any time step's."""
INTEGRAL_TOLERANCE = 1e3 * TOLERANCE
"""The relative error that is allowed in the integral, which may magnify the samples' error."""
NOTABLE_ERROR = 1e-3
"""A combination that is found to be this far off may have spoiled earlier steps, and gets a warning."""
SMALL_SAMPLES = 1e-6
"""Samples below this part of the largest are not scaled up any further, lest their rounding count."""
CHECKED_AT = (0.377, 0.913)
"""Fractions of the run at which the combination is held against the integral itself."""
AUDIT_EVERY = 40
"""The combination is held against the integral again after so many uses."""
SEARCH_AFTER = 2
"""A run that needs no more integrals than this is over before the search would pay."""
ADVANCE = 4
"""The basis is integrated once it costs at most so many times what the run has spent on integrals so far."""


class TimeBasis:
    """The integral of g at any time, from those at a few times. Every method is collective.

    `samples(t)` and `integral(t)` are this rank's parts of two arrays that are linear in g(·, t). At most `room`
    integrals are stored.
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
        """The chosen times. None before the search, and empty if there is no basis."""
        self._basis: Array = np.zeros(0)
        self._triangle = np.zeros(0)
        self._weights = np.zeros(0)
        self._integrals: Array | None = None
        self._fresh_integrals = 0
        self._uses = 0

    def __call__(self, time: float) -> Array:
        try:
            self._prepare_if_it_pays()
        except InputError:  # data that goes bad later is reported when the run gets there
            self._give_up()
        self._uses += 1
        combined = self._combined(time)
        if combined is None:
            self._fresh_integrals += 1
            return self._integral(time)
        if self._uses % AUDIT_EVERY:
            return combined
        exact = self._integral(time)
        if self._mismatch(combined, exact) > NOTABLE_ERROR:
            fault = f"has a narrow feature that was first seen at t = {time:g}, and may have come earlier"
            warn(self._comm, f"the exterior data {fault}; write it as a sum of products a(t)*f(x)")
        return exact

    def _prepare_if_it_pays(self) -> None:
        if self._times is None and self._fresh_integrals >= SEARCH_AFTER:
            self._choose_times()
        if self._times and self._integrals is None and len(self._times) <= ADVANCE * self._fresh_integrals:
            self._integrate_at(self._times)

    def _give_up(self) -> None:
        """Integrate every time afresh from now on."""
        self._times = []
        self._integrals = None

    def _samples(self, time: float) -> Array:
        """The samples at one time, summed into buckets."""
        samples = self._sampler(time)
        if len(self._weights) != len(samples):
            self._weights = np.random.default_rng(0).normal(size=len(samples))
        weighted = np.pad(samples * self._weights, (0, -len(samples) % BUCKETS))
        return np.asarray(weighted.reshape(-1, BUCKETS).sum(axis=0))

    def _choose_times(self) -> None:
        """Find the times, an orthonormal basis for their samples, and the triangle of those in that basis."""
        times = self._t_end * (1 - np.cos(np.pi * np.arange(TIMES) / (TIMES - 1))) / 2
        samples = np.array([self._samples(time) for time in times])
        sizes = self._norms(samples)
        chosen: list[int] = []
        basis = np.zeros((0, BUCKETS))
        rest = samples / np.maximum(sizes, SMALL_SAMPLES * sizes.max() or 1)[:, None]
        while len(chosen) <= self._room:
            norms = self._norms(rest)
            if not np.isfinite(norms).all():
                break
            worst = int(norms.argmax())
            if norms[worst] < TOLERANCE / 10:  # which leaves room for the times in between
                self._times = times[chosen].tolist()
                self._basis = basis
                self._triangle = self._summed(basis @ samples[chosen].T)
                return
            direction = rest[worst] - self._summed(basis @ rest[worst]) @ basis
            direction /= self._norms(direction[None])[0]
            rest -= np.outer(self._summed(rest @ direction), direction)
            chosen.append(worst)
            basis = np.vstack([basis, direction])
        self._give_up()

    def _integrate_at(self, times: list[float]) -> None:
        self._integrals = np.array([self._integral(time) for time in times])
        # The integral sees narrower features than the samples do.
        for time in np.multiply(CHECKED_AT, self._t_end):
            combined = self._combined(time)
            if combined is not None:
                self._mismatch(combined, self._integral(time))

    def _mismatch(self, combined: Array, exact: Array) -> float:
        """The relative error of a combination. If it is more than rounding, the basis is given up."""
        error, size = self._norms(np.array([combined - exact, exact]))
        if not error <= INTEGRAL_TOLERANCE * size:
            self._give_up()
        return float(error / max(error, size)) if error else 0.0

    def _combined(self, time: float) -> Array | None:
        """The integral from the stored ones, or None if there are none or they do not reproduce the samples."""
        if self._integrals is None:
            return None
        samples = self._samples(time)
        coordinates = self._summed(self._basis @ samples)
        missed, size = self._norms(np.array([samples - coordinates @ self._basis, samples]))
        if not missed <= TOLERANCE * size:
            return None
        return np.asarray(np.linalg.solve(self._triangle, coordinates) @ self._integrals)

    def _norms(self, rows: Array) -> Array:
        unit = self._comm.allreduce(np.abs(rows).max(initial=0), op=MPI.MAX) or 1.0  # as squares may overflow
        return np.asarray(unit * np.sqrt(self._summed(np.square(rows / unit).sum(axis=1))))

    def _summed(self, values: Array) -> Array:
        self._comm.Allreduce(MPI.IN_PLACE, values)
        return values
