"""The integrator at the start of a run: a new one, or one that goes on as a checkpoint has left it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from ..equation.discrete import DiscreteEquation
from ..errors import InputError
from ..parallel.runtime import warn
from .choice import Choice
from .controllers import Controller, ErrorControl, FixedSteps
from .error_scale import ErrorScale
from .growth import Growth
from .implicit.memory import Memory
from .integrator import STEPS_FOR_DATA, Integrator
from .mass import Scaling, relaxed
from .methods import Methods
from .plan import PETSC, Plan
from .position import Position
from .schemes.base import State
from .schemes.petsc import scale_tolerance
from .settings import EXPONENTIAL
from .spectrum import Rates
from .timetable import Timetable, observed_spacing, usual_step

MOST_STEPS = 10**9
"""A run of more steps would never end, and is refused."""
FIRST_STEP = 1 / 16
"""The first attempt of our controller, as a part of an observed run's spacing."""
SHORTEST_STEP = 1e-12
"""The least step at t = 0, as a part of that spacing."""
UNCHECKED_STEP = 1e-3
"""PETSc's adaptive methods may accept their first step unseen, so it is this part of the usual one."""
WAVE_AGE = 1 / 20
"""Where u oscillates no error dies away, so the first steps are judged as if this part of the run had passed."""


def new_integrator(
    equation: DiscreteEquation, plan: Plan, timetable: Timetable, memory: Memory | None, start: Position, state: State
) -> Integrator:
    """The integrator that goes on from `state`, which is at the position's time or at its step's start. Collective."""
    stepping = plan.stepping
    saved = start.integrator or {}
    methods = Methods(equation, plan, timetable, memory)
    if saved.get("scaling"):
        methods.scaling = Scaling(*saved["scaling"])
    choice = _choice(plan, methods, start)

    pulses: list[float] = []
    if equation.depends_on_time and stepping.dt is None and (plan.controlled or plan.options.adaptive):
        longest = stepping.t_end / STEPS_FOR_DATA if plan.controlled else _spacing(equation, plan)
        pulses = equation.pulses(stepping.t_end, longest, start.amplitude)
    scale = ErrorScale(**saved["scale"]) if saved else _new_scale(equation, plan, state, pulses)
    controller = _controller(equation, plan, start, choice)
    ode = methods.get(choice.current, state, controller.dt).ode
    if ode and ode.mass.cap < math.inf and not start.steps:  # a checkpoint's state at t = 0 is relaxed already
        state = State(0.0, relaxed(ode.mass, equation, state.y, ode.derivative(state)))
    integrator = Integrator(equation, plan, timetable, pulses, methods, choice, controller, scale, state)

    method = integrator.method
    if choice.current == PETSC:
        scale_tolerance(method.ts, start.amplitude)
    if start.steps:
        _recall(integrator, equation, start, saved)
    _require_feasible_steps(integrator, plan)
    return integrator


def _choice(plan: Plan, methods: Methods, start: Position) -> Choice:
    """The checkpoint's choice, as far as the plan still allows it, or else the first."""
    first = Choice.among(plan.steppers, lambda: methods.has_short_recurrence)
    if not start.integrator:
        return dataclasses.replace(first, steps=0 if first.is_open else start.steps)
    saved = Choice(**start.integrator["choice"])
    if saved.current in plan.steppers and (saved.current != EXPONENTIAL or first.current == EXPONENTIAL):
        keeps_steppers = first.is_open and saved.failures
        return dataclasses.replace(saved, steppers=saved.steppers if keeps_steppers else first.steppers)
    return dataclasses.replace(first, durations=saved.durations)


def _new_scale(equation: DiscreteEquation, plan: Plan, state: State, pulses: Sequence[float]) -> ErrorScale:
    return ErrorScale.starting_from(equation, state.time, state.y, plan.stepping.t_end, pulses)


def _spacing(equation: DiscreteEquation, plan: Plan) -> float:
    return observed_spacing(usual_step(equation, plan.stepping.t_end), plan.stepping.t_end)


def _controller(equation: DiscreteEquation, plan: Plan, start: Position, choice: Choice) -> Controller:
    t_end = plan.stepping.t_end
    options = plan.options
    if plan.controlled:
        if start.integrator and start.integrator["controller"]:
            return ErrorControl(**start.integrator["controller"] | {"has_given_up": False})
        spacing = _spacing(equation, plan)
        first = start.next_dt or FIRST_STEP * spacing
        if choice.current == EXPONENTIAL:  # which ends a step by itself, where its Krylov space is full
            first = t_end
        age = WAVE_AGE * t_end if equation.oscillates else 0.0
        return ErrorControl(first, SHORTEST_STEP * spacing, age, start.steps)
    if options.adaptive and start.next_dt:
        return FixedSteps(start.next_dt)
    if plan.stepping.dt:
        return FixedSteps(plan.stepping.dt)
    usual = usual_step(equation, t_end)
    if options.adaptive:
        return FixedSteps(UNCHECKED_STEP * min(usual, t_end))
    message = f"{options.foreign} takes steps of {usual:.3g} and does not check their error"
    warn(equation.space.comm, f"{message}; give a step, or estimate the error")
    return FixedSteps(usual)


def _recall(integrator: Integrator, equation: DiscreteEquation, start: Position, saved: dict[str, Any]) -> None:
    """Give the scheme its earlier states, and the survey the figures that the unbroken run had."""
    method = integrator.method
    now = integrator.state.time
    earlier = [State(time, equation.phase.pack(values)) for time, values in start.history if time < now]
    method.scheme.resume(integrator.choice.steps, earlier, integrator.state)
    if method.ode and saved.get("rates"):
        method.ode.rates = Rates(*saved["rates"])
    if saved:
        integrator.growth = Growth(*saved["growth"])


def _require_feasible_steps(integrator: Integrator, plan: Plan) -> None:
    """Refuse steps that are unstable, or too many ever to end."""
    if plan.options.adaptive or integrator.choice.is_open:
        return
    method = integrator.method
    stepper = integrator.choice.current
    t_end = plan.stepping.t_end
    stable = method.scheme.stable_step(method.ode.rates) if method.ode else t_end
    dt = min(integrator.controller.dt, t_end)
    if plan.controlled:
        dt = stable
    elif dt > stable:
        raise InputError(f"the stepper {stepper} is stable only for steps up to {stable:.3g} here, not {dt:g}")
    steps = (t_end - integrator.state.time) / dt
    if steps > MOST_STEPS and plan.options.most_steps < 0:
        raise InputError(
            f"steps of {dt:g} to t = {t_end:g} would number {steps:.1e}, and the limit is "
            f"{MOST_STEPS:.0e}; use a longer step, or let the program choose it"
        )
