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
"""The run is cut into so many spans of time, which is more than it usually has steps."""
POINTS = 7
"""The number of scattered points at which the formula is followed, besides its bounds over the whole box."""
SAMPLES = 1024
"""The times at which a Python function is tried, if it takes no intervals."""
ABRUPT = 0.6
"""A feature's second difference over one step is at least this part of that over four. A smooth one's is 1/16."""
NEGLIGIBLE = 1e-5
"""A feature below this part of the formula's largest value is passed over."""
PIECES = 32
ROUNDS = 4
"""A feature's span is cut into `PIECES` so many times, which places it to 2e-10 of the run."""
HALVINGS = 28
"""A pulse's feet are sought at a step's distance and at so many halvings of it, which reach that resolution."""
FOOT = 0.02
"""The part of a pulse's height at which it counts as having begun."""
TOP = 0.1
"""Values within this part of their range from the highest count as the top, so that a flat one has a middle."""


def pulse_times(function: Function, box: Array, state: State, t_end: float, step: float) -> list[float]:
    """Times at the features that are narrower than `step`, for x in `box` and the unknowns at `state`."""
    centre = box.mean(axis=1, keepdims=True)
    width = np.ptp(box, axis=1)[:, None]
    points = centre + width * (np.outer(np.sqrt([2, 3, 5])[: len(box)], np.arange(1, POINTS + 1)) % 1 - 0.5)
    # Place 0 is the whole box, and the others are the points.
    lower = np.hstack([box[:, :1], points])
    upper = np.hstack([box[:, 1:], points])

    def bounds(places: Array, starts: Array, length: float) -> Array | None:
        """The lower and the upper bounds at these places, over spans of time."""
        found = enclosure(function, lower[:, places], upper[:, places], (starts, starts + length), state)
        return None if found is None else np.array(found)

    span = t_end / SPANS
    places, spans = np.indices((POINTS + 1, SPANS)).reshape(2, -1)
    over_spans = bounds(places, spans * span, span)
    if over_spans is None:
        _, indices, _ = _abrupt(_sampled(function, points, state, t_end), step * SAMPLES / t_end, np.zeros(POINTS))
        return sorted({(index + 0.5) * t_end / SAMPLES for index in indices.tolist()})

    outward = np.outer([-1, 1], np.arange(POINTS + 1) == 0).ravel()
    rows, spans, signs = _abrupt(over_spans.reshape(-1, SPANS), step / span, outward)
    if not len(rows):
        return []
    sides, places = np.divmod(rows, POINTS + 1)

    def heights(times: Array, length: float) -> Array:
        """The bounds over spans of time, with one row for each feature, signed so that it is a peak."""
        found = bounds(places.repeat(times.shape[1]), times.ravel(), length)
        assert found is not None
        return np.asarray(signs[:, None] * found.reshape(2, *times.shape)[sides, np.arange(len(rows))])

    # Each feature is followed down, as it may fill only a part of its span.
    starts = spans * span
    for _ in range(ROUNDS):
        span /= PIECES
        values = heights(starts[:, None] + span * np.arange(PIECES), span)
        starts = starts + span * np.array([_middle_of_top(row) for row in values])

    # A pulse also gets a time at either foot.
    offsets = np.append(step * 0.5 ** np.arange(HALVINGS), 0)
    around = np.maximum(heights(starts[:, None] - offsets, span), heights(starts[:, None] + offsets, span))
    rise = around - around[:, :1]
    pulses = rise[:, -1] > 0
    feet = offsets[(rise > FOOT * rise[:, -1:]).argmax(axis=1) - 1][pulses]
    times = np.sort(np.concatenate([starts, starts[pulses] - feet, starts[pulses] + feet]) + span / 2)
    return times[(np.diff(times, prepend=0) > span) & (times < t_end)].tolist()


def _sampled(function: Function, points: Array, state: State, t_end: float) -> Array:
    """The function at evenly spaced times, with one row for each point. A fault is left for the run to report."""
    values = np.zeros((POINTS, SAMPLES))
    spread = {name: np.full(POINTS, value) for name, value in state.items()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for index in range(SAMPLES):
                found = function(list(points), (index + 0.5) * t_end / SAMPLES, spread)
                values[:, index] = found.real + found.imag / 3  # unequal weights, lest the two parts cancel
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
        """The second difference over so many columns."""
        padded = np.pad(rows, ((0, 0), (reach, reach)), mode="edge")
        return np.asarray(rows - padded[:, : -2 * reach] / 2 - padded[:, 2 * reach :] / 2)

    reach = max(round(step), 2)
    near = bend(reach)
    far = np.abs(bend(4 * reach))
    # The far difference of a smooth function has zeros too, so its neighbours have a say.
    far = np.maximum(far, np.maximum(np.roll(far, reach, axis=1), np.roll(far, -reach, axis=1)) / 2)
    marks = np.sign(near) * (np.abs(near) > np.maximum(ABRUPT * far, NEGLIGIBLE * np.abs(rows).max()))
    for row in np.flatnonzero(only):
        peak = only[row] * near[row]
        flanks = np.pad(peak, reach, constant_values=-np.inf)
        marks[row] *= (peak > 0) & (np.maximum(flanks[: -2 * reach], flanks[2 * reach :]) < -peak / 4)
    changes = np.flatnonzero(np.diff(np.pad(marks, ((0, 0), (1, 1))).ravel()))
    found = []
    for start, stop in zip(changes[:-1], changes[1:], strict=True):
        row, first = divmod(int(start), rows.shape[1] + 2)
        sign = marks[row, first] if first < rows.shape[1] else 0
        if sign:
            found.append((row, first + _middle_of_top(sign * near[row, first : first + stop - start]), sign))
    places, columns, signs = np.array(found, dtype=int).reshape(-1, 3).T
    return places, columns, signs


def _middle_of_top(values: Array) -> int:
    """The index at the middle of the highest values."""
    values = np.nan_to_num(values)
    top = np.flatnonzero(values >= values.max() - TOP * np.ptp(values))
    return int(top[len(top) // 2])
