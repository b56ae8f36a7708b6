"""The loop that turns attempts into accepted steps. A scheme tries, a controller judges, and the choice is reviewed."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..equation.units import unit_factors
from .accumulation import lasting_errors
from .choice import Choice, second_order_step
from .conservation import conserving
from .controllers import PASSING_SHARE, Controller, ErrorControl
from .costs import implicit_step_cost
from .error_scale import ErrorScale
from .growth import Growth
from .implicit.solver import ImplicitSolver
from .methods import Methods
from .plan import Plan
from .poles import may_reach_pole, passes_pole
from .schemes.base import State, Step
from .schemes.crank_nicolson import CrankNicolson
from .settings import THETA_METHODS
from .timetable import SAME_TIME, STRETCH, Timetable, first_after

LARGEST_NORM = 1e140
"""A solution beyond this has blown up. Its square would soon overflow."""
SHRUNK = 1e-9
"""A last step that is this part of the time so far has shrunk to nothing."""
MOST_FORCED_CHANGE = 0.1
"""A forced step may change u by this part of its scale. With more, it is u that is singular, and not just the data."""
POLE = "the solution reaches a pole of the reaction"
AT_THE_HORIZON = 1e-7
"""A step that ends within this part of its length from where it should has got there, but for rounding."""
STEPS_FOR_DATA = 32
"""Data that depends on the time is looked at in at least so many steps. Briefer features are found beforehand."""


class Integrator:
    """The steps of one run, from `state` on. Every method is collective.

    Steps end at each of the `stops`. A scheme without a dense output also ends them wherever a state is wanted.
    """

    def __init__(
        self,
        equation: DiscreteEquation,
        plan: Plan,
        timetable: Timetable,
        stops: Sequence[float],
        methods: Methods,
        choice: Choice,
        controller: Controller,
        scale: ErrorScale,
        state: State,
    ) -> None:
        self._equation = equation
        self._phase = equation.phase
        self._plan = plan
        self._tolerance = plan.stepping.time_error
        self._t_end = plan.stepping.t_end
        self._timetable = timetable
        self._stops = stops
        self._methods = methods
        self.choice = choice
        self.controller = controller
        self.scale = scale
        self.state = state
        self.growth = Growth()
        self.method = methods.get(choice.current, state, controller.dt)
        self._survey()

    def step(self) -> Step:
        """The next accepted step, or the failed attempt with which the run ends."""
        work = 0.0
        while True:
            with np.errstate(all="ignore"):
                step, cost = self._attempt()
                sizes = self._phase.layout.norms(step.end.y)
                error = self._error(step, sizes)
                is_singular = False
                if self._may_be_accepted(step, error):
                    if passes_pole(self._equation, step):
                        step = dataclasses.replace(step, failure=POLE)
                    is_singular = bool(step.failure) or self._outruns_singularity(step)
            work += cost
            if is_singular:
                error = math.inf
            if self.controller.judge(step.start.time, step.dt or self.controller.dt, error, step.order):
                break
            if self.controller.has_given_up:
                return self._failed(step)
            self._survey()
            if self.method.ode and not math.isfinite(error) and not is_singular:
                self._change_to(self.choice.after_failure(), self.controller.dt)
        if not sizes.max() < LARGEST_NORM or step.dt < SAME_TIME * step.start.time:
            return self._failed(step)
        return self._accept(step, sizes, work)

    def _attempt(self) -> tuple[Step, float]:
        """One try at the next step, and its cost in evaluations."""
        method = self.method
        ode = method.ode
        start = ode.follow_fronts(self.state) if ode else self.state
        horizon = self._horizon()
        planned = self._planned_step()
        left = horizon - start.time
        dt = left if left < planned * (1 + STRETCH) else planned
        earlier_evaluations = ode.evaluations if ode else 0
        step = method.attempt(start, dt, partial(self._allowed, dt))
        arrives = horizon - step.end.time < AT_THE_HORIZON * dt
        if arrives:
            step.end.time = horizon
        if step.proposal and (dt == planned or not arrives):
            self.controller.dt = step.proposal
        cost = ode.evaluations - earlier_evaluations if ode else implicit_step_cost(self._equation.layout.size)
        return step, cost

    def _horizon(self) -> float:
        """The time that the next step may not pass."""
        time = self.state.time
        stop = first_after(time, self._stops, self._t_end)
        if self.controller.judges and self.method.scheme.interpolates:
            return stop
        return min(stop, first_after(time, self._timetable.times, self._t_end))

    def _planned_step(self) -> float:
        """The controller's step, within the limits that its estimate of the error knows nothing of."""
        dt = self.controller.dt
        if not self.controller.judges:
            return dt
        scheme = self.method.scheme
        dt = min(dt, self.growth.longest_step(scheme.order, scheme.error_constant, self._tolerance, self._t_end))
        if self.method.ode:
            dt = min(dt, scheme.stable_step(self.method.ode.rates))
        dt = scheme.rounded(max(dt, SAME_TIME * self.state.time / 2))  # a step as short as that ends the run
        if self._equation.depends_on_time:
            dt = min(dt, self._t_end / STEPS_FOR_DATA)
        return dt if scheme.interpolates else min(dt, self._timetable.spacing)

    def _allowed(self, dt: float, y: Array) -> float:
        """The norm of the error that a scheme's inner iteration may leave in a step of dt that ends at y."""
        scales = self.scale.scales(self._phase.layout.norms(y), self._phase.units)
        share = self.controller.share(self.state.time, dt)
        return float(self._tolerance * share * self.growth.tightening * scales.min())

    def _error(self, step: Step, sizes: Array) -> float:
        """A step's error over what it may be. That of a step which is of no use at all is infinite."""
        if step.failure or not np.isfinite(sizes).all() or (step.outgrown and self.controller.judges):
            return math.inf
        if step.error is None:
            return 0.0
        estimates = self._phase.layout.norms(step.error)
        scheme = self.method.scheme
        ode = self.method.ode
        if not (ode and scheme.estimates_dense_output and self.controller.judges) or self._equation.oscillates:
            return self._excess_of_norms(sizes, estimates, step.dt)
        lasting = lasting_errors(ode, step, estimates, scheme.error_constant)
        return self._excess_of_norms(sizes, lasting, step.dt, estimates)

    def _is_at_the_limit(self, step: Step) -> bool:
        controller = self.controller
        return isinstance(controller, ErrorControl) and controller.is_at_the_limit(step.start.time, step.dt)

    def _may_be_accepted(self, step: Step, error: float) -> bool:
        return math.isfinite(error) and (error <= 1 or not self.controller.judges or self._is_at_the_limit(step))

    def _outruns_singularity(self, step: Step) -> bool:
        """Whether a chosen step may have passed the end of the solution, whatever its estimate of the error says."""
        if not self.controller.judges:
            return False
        return may_reach_pole(self._equation, step) or (self._is_at_the_limit(step) and self._leaps(step))

    def _leaps(self, step: Step) -> bool:
        """Whether a step after the first changes some component by more than a forced one may."""
        if self._equation.linear or not step.start.time:
            return False
        layout = self._phase.layout
        scales = self.scale.scales(layout.norms(step.start.y), self._phase.units)
        return bool((layout.norms(step.end.y - step.start.y) > MOST_FORCED_CHANGE * scales).any())

    def _excess(self, sizes: Array, error: Array, dt: float) -> float:
        """An error over what a step of dt may leave, in the worst component. Their norms are `sizes`."""
        return self._excess_of_norms(sizes, self._phase.layout.norms(error), dt)

    def _excess_of_norms(self, sizes: Array, lasting: Array, dt: float, passing: Array | float = 0.0) -> float:
        """The same for the norms of errors that add up from step to step, and of those that end with the step."""
        units = self._phase.units
        runaway: Array | float = 1.0
        if not self._equation.depends_on_time:
            runaway = self.scale.runaway(sizes, units, self.state.time, dt)
        share = np.minimum(runaway * self.controller.share(self.state.time, dt), 1)
        errors = np.maximum(lasting / share, passing / np.maximum(share, PASSING_SHARE))
        return float((errors / self.scale.scales(sizes, units)).max() / self._tolerance)

    def _failed(self, step: Step) -> Step:
        """The step, with the reason why the run ends with it."""
        if step.failure and self._equation.linear:
            return step
        layout = self._equation.layout
        if step.failure == POLE:
            cause = POLE if self.controller.judges else f"{POLE}, or needs a smaller step"
        elif step.failure:
            cause = f"the step has shrunk to nothing ({step.failure})" if self.controller.judges else step.failure
            cause += self._advice
        elif step.dt <= SHRUNK * step.start.time or step.outgrown:
            cause = "the step has shrunk to nothing" + self._advice + layout.blame(step.end.y)
        else:
            cause = "the solution blows up" + layout.blame(step.end.y)
        return dataclasses.replace(step, failure=cause)

    @property
    def _advice(self) -> str:
        """What a failed step may mean. Not collective."""
        advice = "; the solution may blow up here"
        if any(component.pole_tests for component in self._equation.components):
            advice += ", or reach a pole of the reaction"
        is_chosen = self.controller.judges or self._plan.options.adaptive
        return advice if is_chosen else advice + ", or need a smaller step"

    def _accept(self, step: Step, sizes: Array, work: float) -> Step:
        """Go on to the step's end. Returns the step with that end, which may be projected or in new units."""
        method = self.method
        method.scheme.accept(step)
        if method.ode and method.scheme.interpolates and self._equation.dispersive:
            step = conserving(method.ode, step, self._tolerance)
        self.scale.follow(sizes, self._phase.units)
        self.choice.count(method.scheme.name, step, work)
        self.growth = step.growth or self.growth
        self.state = step.end
        if self._renews_units:
            self._renew_units(step)
        if step.end.time < self._t_end and (self.choice.review_is_due or not self.controller.judges):
            self._review(step, sizes, work)
        return dataclasses.replace(step, end=self.state)

    def _survey(self) -> None:
        """Renew an explicit scheme's bounds on the spectrum and on the growth."""
        if self.method.ode:
            self.method.ode.survey(self.state, self._t_end)
            self.growth = self.method.ode.growth

    def _review(self, step: Step, sizes: Array, work: float) -> None:
        """Renew the bounds on the spectrum, and change the stepper if another has become cheaper."""
        choice = self.choice
        choice.work = 0.0
        if not choice.is_open:
            self._survey()
            return
        ode = self._methods.ode(self.state)
        ode.survey(self.state, self._t_end)
        self.growth = ode.growth
        dt = self.controller.dt
        if self.method.scheme.order > 2:
            dt = second_order_step(step, work, self._equation.layout.size, partial(self._excess, sizes))
        longest = self.growth.longest_step(
            CrankNicolson.order, CrankNicolson.error_constant, self._tolerance, self._t_end
        )
        dt = min(dt, longest)
        if dt > 0:  # in a blow-up the third derivative may overflow
            self._change_to(choice.cheapest(ode, step, work, dt, self._t_end), dt)

    def _change_to(self, stepper: str, dt: float) -> None:
        """Go on with this stepper. If it is another, its first step is dt."""
        if stepper == self.choice.current:
            return
        assert isinstance(self.controller, ErrorControl)
        self.choice.current = stepper
        self.choice.steps = 0
        self.controller.restart(dt)
        self.method = self._methods.get(stepper, self.state, dt)
        self.method.scheme.resume(0, (), self.state)

    @property
    def _renews_units(self) -> bool:
        """Whether the steps solve for several components at once, and keep no states of their own."""
        options = self._plan.options
        is_theta = bool(self.method.solver) and (options.method or "cn") in THETA_METHODS and not options.adaptive
        return is_theta and len(self._equation.names) > 1

    def _renew_units(self, step: Step) -> None:
        """Measure the components anew, if one has come to hide another from the solver."""
        equation = self._equation
        solver = self.method.solver
        assert solver
        before, after = map(equation.layout.split, (step.start.y, step.end.y))
        factors = unit_factors(equation.components, solver.system.jacobian.rows, before, after, step.end.time)
        if all(factor == 1 for factor in factors):
            return
        equation.set_units([unit * factor for unit, factor in zip(equation.units, factors, strict=True)])
        divisors = self._phase.layout.spread([factors[owner] for owner in self._phase.owners])
        scheme = self.method.scheme
        earlier = [State(state.time, state.y / divisors) for state in scheme.earlier_states()]
        self.state = State(step.end.time, step.end.y / divisors)
        scheme.resume(self.choice.steps, earlier, self.state)
        solver.rescale(factors)

    @property
    def settled(self) -> float:
        """The time before which the states are not accurate enough to be shown. Not collective."""
        scaling = self._methods.scaling
        return max(self.method.scheme.settled, scaling.settled if scaling else 0.0)

    @property
    def solvers(self) -> list[ImplicitSolver]:
        """The solvers of the implicit steps so far. Not collective."""
        return [method.solver for method in self._methods.made.values() if method.solver]

    def record(self) -> dict[str, Any]:
        """All that decides the next steps besides the states, as JSON can hold it. Not collective."""
        ode = self.method.ode
        return {
            "controller": vars(self.controller).copy() if self.controller.judges else None,
            "scale": vars(self.scale).copy(),
            "choice": vars(self.choice) | {"durations": self.choice.durations.copy()},
            "scaling": self._methods.scaling,
            "rates": ode.rates if ode else None,
            "growth": self.growth,
        }
