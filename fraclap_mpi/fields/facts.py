"""The facts of a run, as a typed record. `reports.py` turns it into the report that users see, and back.

A field that is also a key of the report has that key's name, and `docs/command-line.md` says what each means.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from .order import PYTHON_FUNCTION


class OperatorFacts(NamedTuple):
    """One component's operator. A note stands in for each argument that was a Python function."""

    alpha: float | str
    scheme: str
    window: float | None = None
    coefficient: float | str | None = None
    tempering: float | None = None
    horizon: float | None = None
    alpha_range: list[float] | None = None
    alpha_terms: int | None = None

    def arguments(self) -> dict[str, Any]:
        """The arguments of `FractionalLaplacian` that state this operator."""
        arguments = self._asdict()
        del arguments["alpha_range"]
        del arguments["alpha_terms"]
        return arguments

    def order(self) -> float | str:
        """The order α as a formula. The middle of its range stands in for a Python function."""
        if self.alpha == PYTHON_FUNCTION and self.alpha_range:
            return sum(self.alpha_range) / 2
        return self.alpha


class Figures(NamedTuple):
    """One component's integral and range. A complex component's range is that of its modulus."""

    integral: complex
    minimum: float
    maximum: float


class Errors(NamedTuple):
    """The relative errors against an exact solution."""

    error_l2: float
    error_max: float


class ComponentFacts(NamedTuple):
    """The facts that are one component's own."""

    name: str
    operator: OperatorFacts
    functions: tuple[str, ...] = ()
    """The keywords of its terms that were Python functions."""
    has_drift: bool = False
    is_complex: bool = False
    errors: Errors | None = None
    initial_matches: bool = False
    """Whether its initial state meets the exterior data as solutions do."""


class GridFacts(NamedTuple):
    """The domain, its grid, and the ranks that shared it."""

    domain: str
    bounds: list[list[float]]
    shape: list[int]
    spacing: float
    unknowns: int
    ranks: int
    process_grid: list[int]


class SolverFacts(NamedTuple):
    """The solver and its work. The defaults are those of a run that solves nothing."""

    preconditioner: str = "none"
    method: str | None = None
    iterations: int = 0
    residual: float | None = None
    newton_iterations: int | None = None
    data_error: float | None = None


class Evolution(NamedTuple):
    """The point that a time-dependent run has reached."""

    steps: int
    time: float
    stepper: str
    preconditioner_builds: int


class Spectrum(NamedTuple):
    """A mode's eigenvalue. The result of `eigen`, which is the first mode, also has those of all the modes."""

    eigenvalue: float
    eigenvalues: list[float] | None = None
    resolved_modes: int | None = None


class ErrorEstimate(NamedTuple):
    """The whole relative error as coarser grids show it, with its order in h and its part from the time steps."""

    error_estimate: float
    error_order: float | None = None
    error_in_time: float | None = None


class Measurements(NamedTuple):
    """The probes and records of one state."""

    probe_points: list[list[float]]
    probes: list[tuple[complex, ...]]
    """The value of each component, for each point."""
    integrals: dict[str, complex]


@dataclass
class Series:
    """The probes and records of a run, at each of its times."""

    times: list[float]
    integrals: dict[str, list[complex]]
    probes: list[list[tuple[complex, ...]]]
    """The value of each component, for each point and then each time."""

    def append(self, time: float, measurements: Measurements) -> None:
        self.times.append(time)
        for name, value in measurements.integrals.items():
            self.integrals[name].append(value)
        for column, values in zip(self.probes, measurements.probes, strict=True):
            column.append(values)

    def copy(self) -> Series:
        integrals = {name: list(column) for name, column in self.integrals.items()}
        return Series(list(self.times), integrals, [list(column) for column in self.probes])


class Cost(NamedTuple):
    """The work, time and memory that a run took."""

    applications: int
    seconds: dict[str, float]
    peak_memory_bytes: int


class Origin(NamedTuple):
    """The software and the command line with which to repeat a run."""

    versions: dict[str, str]
    command: str


class Facts(NamedTuple):
    """All that is known of the run that made a result. A part that the run lacks is None."""

    problem: str
    components: tuple[ComponentFacts, ...]
    lists_components: bool
    """Whether the report gives the components' names, which it need not for the usual u."""
    parameters: dict[str, Any]
    """The terms, constants and settings that are numbers or expressions; by name where the components differ."""
    grid: GridFacts
    solver: SolverFacts
    converged: bool
    figures: tuple[Figures, ...]
    """The integral and range of each component."""
    cost: Cost
    origin: Origin
    evolution: Evolution | None = None
    spectrum: Spectrum | None = None
    measurements: Measurements | None = None
    series: Series | None = None
    errors: Errors | None = None
    """The largest of the components' errors."""
    estimate: ErrorEstimate | None = None
    accuracy: float | None = None

    @property
    def time(self) -> float | None:
        return self.evolution.time if self.evolution else None

    @property
    def steps(self) -> int | None:
        return self.evolution.steps if self.evolution else None

    @property
    def eigenvalues(self) -> list[float]:
        """The eigenvalues of all the modes; empty unless this is the result of `eigen`."""
        if self.spectrum is None:
            return []
        return self.spectrum.eigenvalues or []

    @property
    def constants(self) -> dict[str, Any]:
        return dict(self.parameters.get("constants", {}))

    @property
    def has_drift(self) -> bool:
        return any(component.has_drift for component in self.components)

    @property
    def operator(self) -> OperatorFacts:
        """The first component's operator, which stands for the run's."""
        return self.components[0].operator

    def parameter(self, keyword: str, name: str) -> Any:
        """A term or setting of the component `name`; None unless it was a number or an expression."""
        value = self.parameters.get(keyword)
        return value.get(name) if isinstance(value, dict) else value

    def lost_arguments(self) -> set[str]:
        """The operators' arguments that were Python functions, which a file cannot hold."""
        lost = set[str]()
        for component in self.components:
            lost |= {key for key, value in component.operator.arguments().items() if value == PYTHON_FUNCTION}
        return lost

    def differing_arguments(self) -> dict[str, dict[str, Any]]:
        """The operators' arguments that are not the same for all components, each by the components' names."""
        own = {component.name: component.operator.arguments() for component in self.components}
        differing = {}
        for key, first in self.operator.arguments().items():
            values = {name: arguments[key] for name, arguments in own.items()}
            if any(value != first for value in values.values()):
                differing[key] = values
        return differing
