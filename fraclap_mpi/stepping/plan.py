"""The plan of a run: which steppers it may use, and who chooses their steps."""

from __future__ import annotations

from typing import NamedTuple

from ..equation.discrete import DiscreteEquation
from ..errors import InputError
from .settings import AUTO, CRANK_NICOLSON, EXPONENTIAL, RUNGE_KUTTA, STABILIZED, Stepping, TsOptions

PETSC = "petsc"
"""The stepper that is whatever PETSc's options ask for."""


class Plan(NamedTuple):
    """The settings, with PETSc's options and the equation taken into account."""

    stepping: Stepping
    """Its `dt` is None only if our own controller, or PETSc, is to choose even the first step."""
    options: TsOptions
    steppers: tuple[str, ...]
    """The steppers among which the cheapest is taken."""

    @property
    def controlled(self) -> bool:
        """Whether our own controller chooses the steps."""
        return self.stepping.dt is None and not self.options.foreign


def plan_for(equation: DiscreteEquation, stepping: Stepping, options: TsOptions) -> Plan:
    """The plan, or an `InputError` if the stepper that the user wants does not suit the equation."""
    has_memory = any(component.time_order < 1 for component in equation.components)
    wanted = CRANK_NICOLSON if options.method else stepping.stepper
    if has_memory and (options.foreign or wanted not in (AUTO, CRANK_NICOLSON)):
        culprit = options.foreign or f"the stepper {wanted}"
        raise InputError(f"{culprit} cannot go with a time order below 1, which has a stepper of its own")
    has_waves = bool(equation.phase.waves)
    if has_waves and has_memory:
        raise InputError("a time order of 2 cannot go with one below 1 in the same system")
    if has_waves and options.foreign:
        raise InputError(f"{options.foreign} cannot go with the time order 2; choose a stepper instead")
    if options.foreign:
        return Plan(stepping, options, (PETSC,))
    if wanted == STABILIZED and equation.oscillates:
        raise InputError(f"the stepper {STABILIZED} is unstable where u oscillates; use {RUNGE_KUTTA} or {EXPONENTIAL}")
    if wanted != AUTO:
        return Plan(stepping, options, (wanted,))

    asks_for_implicit = (
        stepping.dt or not stepping.damped_start or stepping.preconditioner != AUTO or options.tunes_solver
    )
    # An implicit step needs the data at just one new time.
    if has_memory or asks_for_implicit or any(component.costly_data for component in equation.components):
        return Plan(stepping, options, (CRANK_NICOLSON,))
    if equation.oscillates:
        return Plan(stepping, options, (EXPONENTIAL, RUNGE_KUTTA, CRANK_NICOLSON))
    return Plan(stepping, options, (EXPONENTIAL, RUNGE_KUTTA, STABILIZED, CRANK_NICOLSON))
