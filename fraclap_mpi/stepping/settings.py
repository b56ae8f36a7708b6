"""The settings of an evolution's steps: the user's arguments, and PETSc's options."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..errors import InputError, require_between, require_choice
from ..parallel.runtime import PETSc
from ..solvers.linear_system import PRECONDITIONERS

AUTO = "auto"
CRANK_NICOLSON = "crank-nicolson"
RUNGE_KUTTA = "runge-kutta"
STABILIZED = "stabilized"
EXPONENTIAL = "exponential"
STEPPERS = (AUTO, CRANK_NICOLSON, RUNGE_KUTTA, STABILIZED, EXPONENTIAL)
REPORTED_NAMES = {"rk": RUNGE_KUTTA, "cn": CRANK_NICOLSON, "midpoint": CRANK_NICOLSON, "caputo": CRANK_NICOLSON}
"""The stepper that each of the report's other names stands for."""

TIME_TOLERANCE = 2e-4
"""The default, which is about the error of the default grids."""
TIGHTEST_TOLERANCE = 1e-12
"""With a tolerance as small as this, the steps would follow the rounding."""

THETA_METHODS = ("cn", "beuler", "theta")
PETSC_METHODS = (*THETA_METHODS, "bdf", "arkimex", "rosw", "rk")
"""PETSc's others need another form of the equation, or a start that it does not give them, or cannot adapt."""
ADAPTORS = ("none", "basic", "dsp")
SOLVER_OPTIONS = ("snes_", "ksp_", "pc_", "mg_", "fieldsplit_", "ts_theta_")
"""The options that only an implicit step has a use for."""


@dataclass
class Stepping:
    """How to step, as `evolve` documents it. A checkpoint holds the fields by these names."""

    t_end: float = 0.25
    dt: float | None = None
    damped_start: bool = True
    preconditioner: str = AUTO
    rtol: float = 1e-9
    time_error: float = TIME_TOLERANCE
    """The time tolerance: the relative error that chosen steps aim to stay below."""
    stepper: str = AUTO

    def __post_init__(self) -> None:
        if isinstance(self.stepper, str):
            self.stepper = REPORTED_NAMES.get(self.stepper, self.stepper)

    def arguments(self) -> dict[str, Any]:
        """The settings by the names of `evolve`'s arguments."""
        return {"time_tolerance" if name == "time_error" else name: value for name, value in vars(self).items()}

    def changed(self, **arguments: Any) -> Stepping:
        """A copy with some of those arguments given anew."""
        given = self.arguments() | arguments
        return Stepping(time_error=given.pop("time_tolerance"), **given)

    def require_valid(self) -> None:
        require_between("t_end", self.t_end, 0)
        if self.dt is not None:
            require_between("dt", self.dt, 0)
        require_choice("preconditioner", self.preconditioner, PRECONDITIONERS)
        require_between("rtol", self.rtol, 0, 1)
        require_between("time_tolerance", self.time_error, TIGHTEST_TOLERANCE, 1)
        require_choice("stepper", self.stepper, STEPPERS)


class TsOptions:
    """What PETSc's options, under one prefix, say about the steps."""

    def __init__(self, prefix: str | None) -> None:
        options = PETSc.Options(prefix)
        self.method: str | None = options.getString("ts_type", "") or None
        method = self.method or "cn"
        adaptor = options.getString("ts_adapt_type", "none" if method in THETA_METHODS else "basic")
        for option, value, known in (("ts_type", method, PETSC_METHODS), ("ts_adapt_type", adaptor, ADAPTORS)):
            if value not in known:
                raise InputError(f"-{option} {value} does not suit this equation; use one of {', '.join(known)}")
        self.adaptive = adaptor != "none"
        """Whether PETSc chooses the steps."""
        self.foreign: str | None = None
        """The option that asks for a method of PETSc's, in place of one of ours."""
        if method != "cn":
            self.foreign = f"-ts_type {method}"
        elif self.adaptive:
            self.foreign = f"-ts_adapt_type {adaptor}"
        self.dt = _real(options, "ts_dt", "ts_time_step")
        self.t_end = _real(options, "ts_max_time")
        self.most_steps: int = options.getInt("ts_max_steps", -1)
        """-1 for no limit."""
        ours = tuple((prefix or "") + start for start in SOLVER_OPTIONS)
        self.tunes_solver = any(name.startswith(ours) for name in PETSc.Options().getAll())


def _real(options: PETSc.Options, *names: str) -> float | None:
    """The value of the first of these options that is given."""
    return next((float(options.getReal(name)) for name in names if options.hasName(name)), None)
