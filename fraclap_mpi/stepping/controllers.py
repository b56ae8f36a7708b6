"""The controllers, which say how long each step is and whether it is accepted. None of them communicates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

SAFETY = 0.9
"""The next step aims at this part of the longest that would do."""
MOST_GROWTH = 5.0
MOST_SHRINKING = 0.1
"""With the last, the range of one step over the one before."""
AFTER_FAILURE = 0.25
"""The factor on a step whose solver has failed, or whose end is not finite."""
NEGLIGIBLE_ERROR = 0.01
"""The trend of errors below this part of the tolerance says nothing."""

TIME_SCALES = 5.0
"""The steps of each e-fold in time may together leave the tolerance over this."""
PASSING_SHARE = 0.05
"""The part of the tolerance for an error that does not add up. Larger stiff errors get the next steps refused."""
LEAST_SHARE = 0.05
COUNTED_STEPS = (50, 1000)
"""However short, step n may leave LEAST_SHARE / n of the tolerance, to cross a jump. n is held in that range."""
SHORTEST = 1e-11
"""The part of the time so far below which no step falls. Shorter ones would be lost in its rounding."""
MOST_FORCED = 10
"""Steps of that length may pass over a singularity of the data beyond the tolerance, up to so many in a row."""


@dataclass
class FixedSteps:
    """Steps of one length, or of the lengths that PETSc's own adaptor gives."""

    dt: float
    judges: ClassVar[bool] = False

    def share(self, time: float, dt: float) -> float:
        """The part of the tolerance that a scheme's inner iteration may leave in one step."""
        return dt / (TIME_SCALES * (time + dt))

    def judge(self, time: float, dt: float, error: float, order: int) -> bool:
        return math.isfinite(error)

    @property
    def has_given_up(self) -> bool:
        """Whether a step that has been refused is the end of the run."""
        return True


@dataclass
class ErrorControl:
    """Steps that follow their error, by Gustafsson's predictive controller.

    See Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8. The error is controlled per unit
    step, with the time so far as the unit. So the errors add up to about the tolerance, and rough data, whose first
    errors die away, may start with steps that are long for its own age.

    The fields are the controller's whole state, which a checkpoint holds.
    """

    dt: float
    """The step to try next."""
    shortest: float
    """The least step at t = 0."""
    age: float = 0.0
    """The time that the solution counts as having had at t = 0."""
    accepted: int = 0
    last_dt: float = 0.0
    last_error: float = 0.0
    """The error of the last accepted step, or 0 if it is no guide to the next."""
    refused: bool = False
    """Whether the last attempt was."""
    forced: int = 0
    has_given_up: bool = False
    judges: ClassVar[bool] = True

    def share(self, time: float, dt: float) -> float:
        """The part of the tolerance that a step may leave."""
        fewest, most = COUNTED_STEPS
        return dt / (TIME_SCALES * (self.age + time + dt)) + LEAST_SHARE / min(self.accepted + fewest, most)

    def judge(self, time: float, dt: float, error: float, order: int) -> bool:
        """Whether to accept a step, whose error is given in shares of the tolerance. It also sets the next step."""
        shortest = self._shortest_at(time)
        at_the_limit = self.is_at_the_limit(time, dt)
        accepted = error <= 1 or (at_the_limit and math.isfinite(error) and self.forced < MOST_FORCED)
        self.has_given_up = at_the_limit and not accepted
        if accepted:
            self.forced = self.forced + 1 if error > 1 else 0
            factor = self._factor_after_success(dt, error, order)
            # A step that was cut short, to meet some time, is no reason to shorten the next.
            self.dt = max(factor * dt, self.dt if factor >= 1 else 0, shortest)
            self.accepted += 1
            self.last_dt = dt
            self.last_error = error
        else:
            factor = SAFETY * error ** (-1 / order) if math.isfinite(error) else AFTER_FAILURE
            self.dt = max(max(factor, MOST_SHRINKING) * dt, shortest)
        self.refused = not accepted
        return accepted

    def _shortest_at(self, time: float) -> float:
        return max(SHORTEST * time, self.shortest)

    def is_at_the_limit(self, time: float, dt: float) -> bool:
        """Whether a step is about as short as any may be, so that it would be forced."""
        return dt < 2 * self._shortest_at(time)

    def _factor_after_success(self, dt: float, error: float, order: int) -> float:
        if not error:
            return 1.0 if self.refused else MOST_GROWTH
        exponent = 1 / (order + 1)
        factor = SAFETY * error**-exponent
        if min(self.last_error, error) > NEGLIGIBLE_ERROR:
            factor *= min(dt / self.last_dt * (self.last_error / error) ** exponent, 1)
        return min(max(factor, MOST_SHRINKING), 1.0 if self.refused else MOST_GROWTH)

    def restart(self, dt: float) -> None:
        """Go on with a step of dt, and with another scheme, of which the last error says nothing."""
        self.dt = dt
        self.last_error = 0.0


Controller = FixedSteps | ErrorControl
