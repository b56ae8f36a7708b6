"""The steppers of one run, each made when it is first needed: a scheme, and the TS under which it steps."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from ..equation.discrete import DiscreteEquation
from ..parallel.memory import require_room
from ..parallel.runtime import PETSc, default_options
from ..solvers.linear_system import LinearSystem
from ..solvers.petsc_defaults import full_newton_steps
from .costs import dense_is_cheaper
from .exponential.linearization import symmetric_form
from .implicit.memory import Memory
from .implicit.solver import ImplicitSolver
from .mass import Mass, Scaling, lightest_scaling
from .ode import Ode, ode_of
from .plan import PETSC, Plan
from .schemes.base import State, Step, TimeScheme, Tolerance
from .schemes.caputo import Caputo
from .schemes.crank_nicolson import CrankNicolson
from .schemes.exponential import Exponential
from .schemes.petsc import PetscImplicit, PetscRungeKutta
from .schemes.rock import Rock
from .schemes.runge_kutta import RungeKutta
from .schemes.trigonometric import Trigonometric, is_exact_for
from .settings import AUTO, CRANK_NICOLSON, EXPONENTIAL, RUNGE_KUTTA, STABILIZED
from .shell_ts import ShellTS
from .spectrum import rates_of
from .timetable import Timetable

EXPLICIT_VECTORS = 10
"""The vectors that an explicit step keeps."""
SOLVER_SHARE = 1e-4
LEAST_RTOL = 1e-13
"""An implicit step's `rtol` is at most that share of the time tolerance, as far as rounding allows."""
MOST_NEWTON_STEPS = 15
"""A chosen step that needs more is taken again, shorter."""
LARGEST_INVERSE = 600
"""Real unknowns. Up to here a product with the dense inverse costs less than an iteration with a preconditioner."""
UNKNOWNS_PER_STEP = 5
"""Each step saves about as much as so many unknowns add to the cost of that inverse."""


class Method(NamedTuple):
    """A scheme at work."""

    scheme: TimeScheme
    ts: PETSc.TS
    attempt: Callable[[State, float, Tolerance], Step]
    """The scheme's `attempt`, as a step of the TS. Collective."""
    ode: Ode | None = None
    """The equation with its masses, if the scheme is explicit."""
    solver: ImplicitSolver | None = None
    """The solver of its equations, if it is implicit."""


class Methods:
    """The maker and keeper of a run's methods. Every method is collective.

    `scaling` is the choice of masses. It is made from the state at which it is first needed, unless it has been set.
    """

    def __init__(self, equation: DiscreteEquation, plan: Plan, timetable: Timetable, memory: Memory | None) -> None:
        self._equation = equation
        self._plan = plan
        self._stepping = plan.stepping
        self._timetable = timetable
        self._memory = memory
        self._ode: Ode | None = None
        self.scaling: Scaling | None = None
        self.made: dict[str, Method] = {}

    def get(self, stepper: str, start: State, dt: float) -> Method:
        """The method of a stepper, which is to go on from `start` with a step of about dt."""
        if stepper not in self.made:
            self.made[stepper] = self._new(stepper, start, dt)
        return self.made[stepper]

    def _new(self, stepper: str, start: State, dt: float) -> Method:
        options = self._plan.options
        t_end = self._stepping.t_end
        if stepper == PETSC and options.method == "rk":
            ode = self.ode(start)
            method = PetscRungeKutta(ode, options, t_end)
            return Method(method, method.ts, method.attempt, ode)
        if stepper in (PETSC, CRANK_NICOLSON):
            return self._implicit(stepper, start, dt)

        dense = stepper == EXPONENTIAL and self._suits_dense
        ode = Ode(self._equation, Mass(self._equation.linear_part(0.0))) if dense else self.ode(start)
        scheme: TimeScheme
        if stepper == RUNGE_KUTTA:
            scheme = RungeKutta(ode)
        elif stepper == STABILIZED:
            scheme = Rock(ode, t_end)
        elif is_exact_for(self._equation):
            scheme = Trigonometric(ode)
        else:
            scheme = Exponential(ode, dense)
        shell = ShellTS(scheme, ode, t_end)
        return Method(scheme, shell.ts, shell.attempt, ode)

    def _implicit(self, stepper: str, start: State, dt: float) -> Method:
        stepping = self._stepping
        options = self._plan.options
        controlled = self._plan.controlled
        rtol = min(stepping.rtol, max(SOLVER_SHARE * stepping.time_error, LEAST_RTOL)) if controlled else stepping.rtol
        system = LinearSystem(self._equation.layout, stepping.preconditioner, rtol, dense=self._suits_inverse)
        takes_stages = self._memory or (self._equation.dispersive and not options.method)
        ts_type = "theta" if takes_stages else options.method or "cn"
        # A line search only creeps along the valley of a stiff coupling. A shorter step is the better remedy.
        newton = full_newton_steps() | {"snes_max_it": MOST_NEWTON_STEPS} if controlled else {}
        with default_options(system.options, {} if self._equation.linear else newton):
            solver = ImplicitSolver(system, self._equation, ts_type, start, dt, stepping.t_end, self._memory)
        scheme: TimeScheme
        if stepper == PETSC:
            scheme = PetscImplicit(solver, options, stepping.damped_start)
        elif self._memory:
            scheme = Caputo(solver, self._memory, controlled, self._timetable)
        else:
            scheme = CrankNicolson(solver, stepping.damped_start, controlled)
        return Method(scheme, solver.ts, scheme.attempt, solver=solver)

    @property
    def _suits_inverse(self) -> bool:
        """Whether the implicit steps are many, and share one small matrix."""
        stepping = self._stepping
        options = self._plan.options
        if not stepping.dt or options.adaptive or options.tunes_solver or stepping.preconditioner != AUTO:
            return False
        equation = self._equation
        if not equation.constant_jacobian or self._memory or equation.upwinded(0.0):
            return False
        size = equation.layout.size
        return size <= LARGEST_INVERSE and stepping.t_end / stepping.dt * UNKNOWNS_PER_STEP > size

    def ode(self, start: State) -> Ode:
        """The equation with its masses, which the explicit schemes share."""
        if self._ode is None:
            equation = self._equation
            space = equation.space
            require_room(space.grid, space.comm, 8 * EXPLICIT_VECTORS * equation.phase.layout.size / space.grid.size)
            if self.scaling is None:
                first_output = self._timetable.next_after(start.time)
                self.scaling = lightest_scaling(
                    equation, start, self._stepping.t_end, first_output, self._stepping.time_error
                )
            self._ode = ode_of(equation, Mass(equation.linear_part(self.scaling.time), self.scaling.cap))
        return self._ode

    @cached_property
    def has_short_recurrence(self) -> bool:
        """Whether the exponential scheme is exact for the equation, and can use Lanczos's method."""
        equation = self._equation
        if equation.phase.waves:
            return is_exact_for(equation)
        return equation.linear and not equation.depends_on_time and bool(symmetric_form(equation.linear_part(0.0)))

    @property
    def _suits_dense(self) -> bool:
        equation = self._equation
        if equation.phase.waves or not self.has_short_recurrence:
            return False
        jacobian = equation.linear_part(0.0)
        rates = rates_of(jacobian, [operator.largest_eigenvalue for operator in equation.layout.operators], False)
        size = len(equation.names) * equation.space.size
        return dense_is_cheaper(size, rates.largest * self._stepping.t_end, rates.imaginary > 0)
