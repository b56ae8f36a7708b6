"""Finding the pulses and jumps of a formula in time, which a step might pass over unseen.

The formula is bounded over short spans of time, on the whole domain and at a few points. Where it is smooth,
the second difference of those bounds over one step is a sixteenth of that over four. At a pulse it is as large.
"""

from __future__ import annotations

import warnings

import numpy as np

from ..arrays import Array
from ..expressions.function import Function, State
from ..expressions.intervals import enclosure

SPANS = 4096
POINTS = 7
SAMPLES = 1024
"""The times at which a Python function is tried, if it takes no intervals."""
ABRUPT = 0.6
FAINT = 1e-5
PIECES = 32
ROUNDS = 4
HALVINGS = 28


def pulse_times(function: Function, box: Array, state: State, t_end: float, step: float) -> list[float]:
    """Times at the features that are narrower than `step`, for x in `box` and the unknowns at `state`."""
    centre = box.mean(axis=1, keepdims=True)
    width = np.ptp(box, axis=1)[:, None]
    points = centre + width * (np.outer(np.sqrt([2, 3, 5])[: len(box)], np.arange(1, POINTS + 1)) % 1 - 0.5)
    lower = np.hstack([box[:, :1], points])
    upper = np.hstack([box[:, 1:], points])

    def bounds(places: Array, starts: Array, length: float) -> Array | None:
        found = enclosure(function, lower[:, places], upper[:, places], (starts, starts + length), state)
        return None if found is None else np.array(found)

    span = t_end / SPANS
    places, spans = np.indices((POINTS + 1, SPANS)).reshape(2, -1)
    if (both := bounds(places, spans * span, span)) is None:
        _, spans, _ = _abrupt(_sampled(function, points, state, t_end), step * SAMPLES / t_end, np.zeros(POINTS))
        return sorted({(index + 0.5) * t_end / SAMPLES for index in spans.tolist()})

    # Each feature is followed down, as it may fill only a part of its span.
    outward = np.outer([-1, 1], np.arange(POINTS + 1) == 0).ravel()
    rows, spans, signs = _abrupt(both.reshape(-1, SPANS), step / span, outward)
    sides, places = np.divmod(rows, POINTS + 1)
    starts = spans * span
    if not len(rows):
        return []

    def heights(times: Array, length: float) -> Array:
        """One row for each feature, which is a peak in it."""
        both = bounds(places.repeat(times.shape[1]), times.ravel(), length)
        assert both is not None
        return np.asarray(signs[:, None] * both.reshape(2, *times.shape)[sides, np.arange(len(rows))])

    for _ in range(ROUNDS):
        span /= PIECES
        values = heights(starts[:, None] + span * np.arange(PIECES), span)
        starts = starts + span * np.array([_middle_of_top(row) for row in values])

    # A pulse also gets a time at either foot.
    offsets = np.append(step * 0.5 ** np.arange(HALVINGS), 0)
    around = np.maximum(*(heights(starts[:, None] + side * offsets, span) for side in (-1, 1)))
    rise = around - around[:, :1]
    pulses = rise[:, -1] > 0
    feet = offsets[(rise > 0.02 * rise[:, -1:]).argmax(axis=1) - 1][pulses]
    times = np.sort(np.concatenate([starts, starts[pulses] - feet, starts[pulses] + feet]) + span / 2)
    return times[(np.diff(times, prepend=0) > span) & (times < t_end)].tolist()


def _sampled(function: Function, points: Array, state: State, t_end: float) -> Array:
    """One row for each point. A fault is left for the run to report."""
    values = np.zeros((POINTS, SAMPLES))
    spread = {name: np.full(POINTS, value) for name, value in state.items()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for index in range(SAMPLES):
                found = function(list(points), (index + 0.5) * t_end / SAMPLES, spread)
                values[:, index] = found.real + found.imag / 3
    except Exception:  # a user's function may fail in any way
        values[:] = 0
    return values


def _abrupt(rows: Array, step: float, only: Array) -> tuple[Array, Array, Array]:
    """The row, the column and the sign of each stretch that stands out from the columns a `step` away.

    In a row where `only` is not zero, just the peaks of that sign count, as loose bounds have dents of their own.
    """
    rows = rows * 1.0
    rows[~np.isfinite(rows).all(axis=1)] = 0

    def bend(reach: int) -> Array:
        padded = np.pad(rows, ((0, 0), (reach, reach)), mode="edge")
        return np.asarray(rows - padded[:, : -2 * reach] / 2 - padded[:, 2 * reach :] / 2)

    reach = max(round(step), 2)
    near = bend(reach)
    far = np.abs(bend(4 * reach))
    # The far difference of a smooth function has zeros too, so its neighbours have a say.
    far = np.maximum(far, np.maximum(np.roll(far, reach, axis=1), np.roll(far, -reach, axis=1)) / 2)
    marks = np.sign(near) * (np.abs(near) > np.maximum(ABRUPT * far, FAINT * np.abs(rows).max()))
    for row in np.flatnonzero(only):
        peak = only[row] * near[row]
        flanks = np.pad(peak, reach, constant_values=-np.inf)
        marks[row] *= (peak > 0) & (np.maximum(flanks[: -2 * reach], flanks[2 * reach :]) < -peak / 4)
    changes = np.flatnonzero(np.diff(np.pad(marks, ((0, 0), (1, 1))).ravel()))
    found = []
    for start, stop in zip(changes[:-1], changes[1:], strict=True):
        row, first = divmod(int(start), rows.shape[1] + 2)
        if first < rows.shape[1] and (sign := marks[row, first]):
            found.append((row, first + _middle_of_top(sign * near[row, first : first + stop - start]), sign))
    places, columns, signs = np.array(found, dtype=int).reshape(-1, 3).T
    return places, columns, signs


def _middle_of_top(values: Array) -> int:
    values = np.nan_to_num(values)
    top = np.flatnonzero(values >= values.max() - 0.1 * np.ptp(values))
    return int(top[len(top) // 2])
